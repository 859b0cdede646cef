"""BIDS physiological recordings: a table without a header, its JSON, and the run's events."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from streamhrv.decoding import guess_encoding
from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, Marker
from streamhrv.formats.channels import kind_of, words
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    HEAD_BYTES,
    MAX_CHANNELS,
    FileData,
    Reading,
    check_limit,
    check_unpacked_size,
    damaged,
    library_errors,
    printable,
    read_head,
    whole_text,
)
from streamhrv.formats.samples import FileChannel, Spool, choose_channel, sampled_data
from streamhrv.formats.signatures import GZIP
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    TYPED_FORMS,
    is_blank,
    is_missing,
    split_row,
    trimmed,
)
from streamhrv.formats.text.sample_rows import sample_rows
from streamhrv.formats.text.stamps import parse_datetime
from streamhrv.formats.writing import unescaped

_KIND = "a BIDS recording"
_ENDING = re.compile(r"\.(tsv(\.gz)?|json)$", re.IGNORECASE)
_ROW = re.compile(r'[\s"(]*([-+.]*\d|n/?a|null|-?inf)', re.IGNORECASE)
_LEVELS = 4  # the folders of the data type, the session, the subject and the study
_BLOCK_LINES = 20_000


def stem_of(path: Path) -> str:
    return _ENDING.sub("", path.name)


def events_path(path: Path) -> Path:
    run = re.sub(r"(_recording-[^_]*)?(_physio)?$", "", stem_of(path), count=1)
    return path.with_name(f"{run}_events.tsv")


def side_cars(path: Path) -> list[Path]:
    """The JSON files that describe a table, farthest first: a study may have one for all runs."""
    if not _ENDING.search(path.name):
        return []
    if not (stem := stem_of(path)).endswith("_physio"):
        own = path.with_name(f"{stem}.json")
        return [own] if path.suffix.lower() == ".gz" and own.is_file() else []
    folders = reversed(list(islice(path.absolute().parents, _LEVELS)))
    found = (
        each
        for folder in folders
        for each in sorted(folder.glob("*physio.json"), key=lambda p: len(p.name))
    )
    return [each for each in found if set(each.stem.split("_")) <= set(stem.split("_"))]


def read_bids(reading: Reading) -> FileData:
    path = _table_of(reading.path)
    described = _description(path)
    names = described.get("Columns")
    rate_hz = PLAIN_STYLE.number(str(described.get("SamplingFrequency")))
    if not isinstance(names, list) or not names:
        raise InputError("no JSON beside it names its Columns. Add one, or --read format=archive.")
    check_limit(len(names), MAX_CHANNELS, "channels")
    spools = [Spool() for _ in names]
    rows, delimiter = _rows(reading, path), ""
    while lines := list(islice(rows, _BLOCK_LINES)):
        delimiter = delimiter or _delimiter(lines[0], len(names))
        for spool, samples in zip(
            spools, sample_rows(lines, delimiter, 0, len(names)), strict=True
        ):
            spool.append(samples)
    channels = [
        _channel(str(name), described.get(str(name)), None if np.isnan(rate_hz) else rate_hz, spool)
        for name, spool in zip(names, spools, strict=True)
    ]
    index = choose_channel(reading, channels)
    zero_s = float(np.nan_to_num(PLAIN_STYLE.number(str(described.get("StartTime")))))
    if zero_s:
        reading.details[FILE_TIME_AT_START] = zero_s
    reading.start_time = parse_datetime(str(described.get("AcquisitionDateTime", "")))
    reading.simulated = described.get("Simulated") is True
    reading.markers += _events(reading, events_path(path), zero_s)
    return sampled_data(reading, channels, index)


def _table_of(path: Path) -> Path:
    if path.suffix.lower() != ".json":
        return path
    tables = (path.with_suffix(suffix) for suffix in (".tsv.gz", ".tsv"))
    if (table := next(filter(Path.is_file, tables), None)) is None:
        raise InputError(f"this only describes a BIDS recording. Open {path.stem}.tsv.gz.")
    return table


def _description(path: Path) -> dict[str, Any]:
    described: dict[str, Any] = {}
    for side_car in side_cars(path):
        with library_errors(f"{_KIND}, for its {side_car.name}"):
            described |= json.loads(whole_text(side_car, "bytes of JSON"))
    return described


def _lines(reading: Reading, path: Path) -> Iterator[str]:
    opened: Any = gzip.open if read_head(path).startswith(GZIP) else open
    size, packed_bytes = 0, path.stat().st_size
    try:
        with opened(path, "rb") as file:
            encoding = reading.options.encoding or guess_encoding(file.read1(HEAD_BYTES))
        with opened(path, "rt", encoding=encoding, errors="replace") as file:
            while line := file.readline(HEAD_BYTES):
                check_unpacked_size(size := size + len(line), packed_bytes)
                yield (line if line.isascii() else line.translate(TYPED_FORMS)).rstrip("\n")
    except (EOFError, zlib.error, gzip.BadGzipFile):
        reading.warn_truncated("the archive ends early")


def _rows(reading: Reading, path: Path) -> Iterator[str]:
    """The standard forbids a header, but some tables have one."""
    for number, line in enumerate(_lines(reading, path), start=1):
        if _ROW.match(line):
            yield line
        elif not is_blank(line):
            reading.skip(number, "a header or comment")


def _delimiter(row: str, width: int) -> str:
    for mark in "\t;, ":
        cells = split_row(row, mark)
        if len(trimmed(cells)) <= width <= len(cells):
            return mark
    raise damaged(_KIND, f"its rows do not have the {width} cells that its JSON names")


def _channel(name: str, facts: object, rate_hz: float | None, spool: Spool) -> FileChannel:
    """`cardiac` is the standard's name for an ECG and for a pulse wave alike."""
    facts = facts if isinstance(facts, dict) else {}
    unit = str(facts.get("Units", ""))
    stated = str(facts.get("MeasureType") or facts.get("LongName") or "")
    channel = FileChannel(name, unit, rate_hz, spool.n_samples, spool.read, stated)
    if words(name) != "cardiac" or kind_of(stated) is not ChannelKind.OTHER:
        return channel
    return replace(channel, stated_kind="ecg" if channel.has_ecg_shape() else "pulse")


def _events(reading: Reading, path: Path, zero_s: float) -> list[Marker]:
    """Onsets count from the start of the scan, as `StartTime` does."""
    if not path.is_file():
        return []
    names, *rows = (
        split_row(line, "\t") for line in whole_text(path, "bytes of events").split("\n")
    )
    markers = []
    for row in filter(any, rows):
        cells = dict(zip(names, row, strict=False))
        labels = (cells.get(key, "") for key in ("trial_type", "value", "event_type", *names[2:3]))
        label = next((text for text in labels if not is_missing(text)), "event")
        if np.isnan(onset_s := PLAIN_STYLE.number(cells.get("onset", ""))):
            reading.warn(f"{path.name}: rows without an onset were left out")
        else:
            markers.append(Marker(round(onset_s - zero_s, 6), unescaped(printable(label))))
    return markers
