"""A recording inside a zip or gzip file, as Garmin, Empatica and Firstbeat hand them out."""

import gzip
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import FloatArray
from streamhrv.formats.channels import find_name, numbered
from streamhrv.formats.reading import (
    FileData,
    Reading,
    check_unpacked_size,
    library_errors,
    named_errors,
    read_head,
)
from streamhrv.formats.registry import is_recording_name, read_data
from streamhrv.formats.samples import SampleReader
from streamhrv.formats.signatures import GZIP, FileStart, archive, xlsx

_KIND = "an archive"
_BLOCK_BYTES = 1 << 20
_THE_ONE_WITH_BEATS = ("ibi.csv", "data.xml", "ecg_i.wav")  # Empatica, Firstbeat and Hexoskin
_BESIDE_A_WAV = re.compile(r"^respiration_|^info\.json$|-events\.txt$")


class _FolderKeeper:
    """Removes the unpacked files once no signal can read from them any more."""

    def __init__(self, folder: Path) -> None:
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)

    def read(self, read: SampleReader, first: int, stop: int) -> FloatArray:
        return read(first, stop)


def read_archive(reading: Reading) -> FileData:
    packed = reading.path
    folder = Path(tempfile.mkdtemp(prefix="streamhrv-"))
    in_use = False
    try:
        with library_errors(_KIND):
            is_gzip = read_head(packed).startswith(GZIP)
            reading.path = _gunzip(reading, folder) if is_gzip else _unzip(reading, folder)
        with named_errors(reading.path.name):
            inner = FileStart(reading.path, read_head(reading.path))
            if archive(inner) and not xlsx(inner):
                raise InputError("this is another archive. Unpack it first.")
            reading.details["member"] = reading.path.name
            reading.assume(format=None)
            data = read_data(reading)
        if not data.signals:
            return data
        keeper = _FolderKeeper(folder)
        kept = [replace(each, read=partial(keeper.read, each.read)) for each in data.signals]
        in_use = True
        ecg = data.ecg and kept[data.signals.index(data.ecg)]
        return data._replace(ecg=ecg, signals=tuple(kept))
    finally:
        reading.path = packed
        if not in_use:
            shutil.rmtree(folder, ignore_errors=True)


def _gunzip(reading: Reading, folder: Path) -> Path:
    target = folder / (reading.path.stem.strip(".") or "data")
    with gzip.open(reading.path) as source:
        _copy(reading, source, target)
    return target


def _unzip(reading: Reading, folder: Path) -> Path:
    """Unpack the chosen member, and those of the same name that a WFDB record needs."""
    with zipfile.ZipFile(reading.path) as file:
        members = {PurePosixPath(m.filename.replace("\\", "/")): m for m in file.infolist()}
        members = {p: m for p, m in members.items() if not m.is_dir() and p.name.strip(".")}
        chosen = _choose(reading, list(members))
        needed = {p: m for p, m in members.items() if p.with_suffix("") == chosen.with_suffix("")}
        if chosen.suffix.lower() == ".wav":  # its breathing, start time or events
            others = (
                p for p in members if p.parent == chosen.parent and _BESIDE_A_WAV.search(p.name)
            )
            needed |= {path: members[path] for path in others}
        check_unpacked_size(sum(m.file_size for m in needed.values()), reading.path.stat().st_size)
        for path, member in needed.items():
            with file.open(member) as source:
                _copy(reading, source, folder / _local_name(path))
    return folder / _local_name(chosen)


def _local_name(path: PurePosixPath) -> str:
    """Only the last part of a member's name is used, so none can land outside the folder."""
    return path.name.replace(":", "_")


def _choose(reading: Reading, paths: list[PurePosixPath]) -> PurePosixPath:
    if (wanted := reading.options.member) is not None:
        found = (
            [] if (index := find_name(list(map(str, paths)), wanted)) is None else [paths[index]]
        )
    else:
        names = {path.name.lower() for path in paths}
        found = [path for path in paths if path.name.lower() in _THE_ONE_WITH_BEATS]
        found = found or [path for path in paths if is_recording_name(path.name, names)]
    if len(found) != 1:
        raise AmbiguousInputError(
            f"the archive holds no single recording, but: {numbered(list(map(str, paths)))}. "
            "Choose one with --read member=NAME, or unpack it.",
            "member",
        )
    reading.guess("member", found[0])
    return found[0]


def _copy(reading: Reading, source: IO[bytes] | gzip.GzipFile, target: Path) -> None:
    packed_bytes = reading.path.stat().st_size
    with target.open("wb") as file:
        try:
            while data := source.read1(_BLOCK_BYTES):  # type: ignore[union-attr]
                check_unpacked_size(file.tell() + len(data), packed_bytes)
                file.write(data)
        except (EOFError, zlib.error):
            reading.warn_truncated("the archive ends early")
