"""BrainVision recordings: a .vhdr header, with samples in .eeg and markers in .vmrk.

neo's reader is not used: it takes only multiplexed binary data, and section names in one spelling.
"""

import re
from datetime import datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    FileData,
    Reading,
    beside,
    check_limit,
    damaged,
    printable,
    whole_text,
)
from streamhrv.formats.samples import (
    FileChannel,
    Frames,
    SampleReader,
    SharedFile,
    Spool,
    choose_channel,
    runs_from_starts,
    sample_bytes,
    sampled_data,
    scaled,
    time_of_sample_s,
)
from streamhrv.formats.text.cells import PLAIN_STYLE, file_lines, is_blank
from streamhrv.formats.text.sample_rows import sample_rows
from streamhrv.formats.text.stamps import parse_datetime

_KIND = "a BrainVision recording"
_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_NEW_SEGMENT = "new segment"

Fields = dict[str, str]


def read_brainvision(reading: Reading) -> FileData:
    path = header_of(reading.path) or reading.path
    fields = _fields(path)
    count, interval_us = (_number(fields, key) for key in ("numberofchannels", "samplinginterval"))
    if not (count >= 1 and interval_us > 0):
        raise damaged(_KIND, "its header states no channels, or no sampling interval")
    if fields.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError("this holds spectra, not samples. Open the recording that they came from.")
    check_limit(count, MAX_CHANNELS, "channels")
    data = _named_file(path, fields.get("datafile", ""), (".eeg", ".dat", ".seg"))
    if data is None:
        raise InputError(f"its samples, {path.stem}.eeg, are missing. Put that file beside it.")
    is_text = fields.get("dataformat", "").upper() == "ASCII"
    n_samples, readers = (_text if is_text else _binary)(reading, fields, data, int(count))
    channels = []
    for number, read in enumerate(readers, start=1):
        name, _, resolution, unit = _cells(fields.get(f"ch{number}", ""), 4)
        gain = float(np.nan_to_num(PLAIN_STYLE.number(resolution), nan=1.0))
        channels.append(
            FileChannel(name, unit or "µV", 1e6 / interval_us, n_samples, scaled(read, gain))
        )
    index = choose_channel(reading, channels)
    rate_hz = reading.rate_hz(channels[index].rate_hz)
    marks = _marks(reading, path, fields.get("markerfile", ""))
    runs = runs_from_starts(_segment_starts(reading, marks, rate_hz), n_samples, rate_hz)
    reading.markers += [
        Marker(time_of_sample_s(runs, sample), label or kind)
        for kind, label, sample, _ in marks
        if runs and kind.lower() != _NEW_SEGMENT and sample <= n_samples
    ]
    return sampled_data(reading, channels, index, runs, "between segments")


def header_of(path: Path) -> Path | None:
    return beside(path, f"{path.stem}.vhdr") if path.suffix.lower() in (".eeg", ".vmrk") else None


def _fields(path: Path) -> Fields:
    """The first value of each key. Later sections, such as the coordinates, reuse `Ch1`."""
    pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)$", whole_text(path, "bytes of header"))
    return {key.lower(): value.strip() for key, value in reversed(pairs)}


def _number(fields: Fields, key: str) -> float:
    return PLAIN_STYLE.number(fields.get(key, ""))


def _cells(text: str, count: int) -> list[str]:
    cells = [printable(cell.replace("\\1", ",")) for cell in text.split(",")]
    return [*cells, *[""] * count][:count]


def _named_file(header: Path, name: str, suffixes: tuple[str, ...]) -> Path | None:
    """Files are often renamed without the names inside them."""
    stated = PureWindowsPath(printable(name).replace("$b", header.stem)).name
    own = [header.stem + suffix for suffix in (Path(stated).suffix, *suffixes) if suffix]
    found = (beside(header, each) for each in (stated, *own) if each)
    return next((path for path in found if path and path != header), None)


def _is_vectorized(fields: Fields) -> bool:
    return fields.get("dataorientation", "").upper() == "VECTORIZED"


def _binary(
    reading: Reading, fields: Fields, path: Path, count: int
) -> tuple[int, list[SampleReader]]:
    if (kind := _TYPES.get(fields.get("binaryformat", "INT_16").upper())) is None:
        raise damaged(_KIND, "its samples are of no known type")
    is_big = fields.get("usebigendianorder", "").upper() == "YES" and kind != "f4"
    sample_type = (">" if is_big else "<") + kind
    size, file = sample_bytes(sample_type), SharedFile(path)
    frames = Frames(file, 0, count * size)
    if frames.spare_bytes or _number(fields, "datapoints") > frames.count:
        if _is_vectorized(fields):
            raise damaged(_KIND, f"{path.name} is cut short")
        reading.warn_truncated(f"{path.name} ends early")
    if not _is_vectorized(fields):
        return frames.count, [frames.reader(at * size, sample_type) for at in range(count)]
    parts = (Frames(file, at * frames.count * size, size) for at in range(count))
    return frames.count, [part.reader(0, sample_type) for part in parts]


def _text(
    reading: Reading, fields: Fields, path: Path, count: int
) -> tuple[int, list[SampleReader]]:
    above, first = (
        int(np.clip(np.nan_to_num(_number(fields, key)), 0, MAX_CHANNELS))
        for key in ("skiplines", "skipcolumns")
    )
    spools, done = [Spool() for _ in range(count)], 0
    unfilled = iter(spools)
    for block in file_lines(path, "cp1252")():
        lines = [line for line in block[max(0, above - done) :] if not is_blank(line)]
        done += len(block)
        if _is_vectorized(fields):
            for line, spool in zip(lines, unfilled, strict=False):
                spool.append(PLAIN_STYLE.numbers(line.split()[first:]))
        elif lines:
            for spool, samples in zip(spools, sample_rows(lines, " ", first, count), strict=True):
                spool.append(samples)
    return min(spool.n_samples for spool in spools), [spool.read for spool in spools]


def _marks(
    reading: Reading, header: Path, name: str
) -> list[tuple[str, str, int, datetime | None]]:
    """Each marker's type, description, sample from 0, and date."""
    if (path := _named_file(header, name, (".vmrk",))) is None:
        if name:
            reading.warn(f"{printable(name)} is missing, so it has no markers")
        return []
    marks = []
    for key, value in reversed(_fields(path).items()):
        kind, label, position, _, _, stamp = _cells(value, 6)
        if re.fullmatch(r"mk\d+", key) and re.fullmatch(r"\d{1,15}", position, re.ASCII):
            date = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{6})", stamp)
            moment = parse_datetime("{}-{}-{} {}:{}:{}.{}".format(*date.groups())) if date else None
            marks.append((kind, label, max(0, int(position) - 1), moment))
    return sorted(marks, key=lambda mark: mark[2])


def _segment_starts(
    reading: Reading, marks: list[tuple[str, str, int, datetime | None]], rate_hz: float
) -> list[tuple[float, int]]:
    """Recording was paused before each new segment. Its date says for how long."""
    moments = {sample: at for kind, _, sample, at in marks if kind.lower() == _NEW_SEGMENT}
    reading.start_time = start = moments.pop(0, None)
    if moments and not (start and all(moments.values())):
        reading.warn("the time between its segments is not known; they follow one another")
    later = (
        ((moment - start).total_seconds() if moment and start else sample / rate_hz, sample)
        for sample, moment in moments.items()
    )
    return [(0.0, 0), *later]
