"""LabChart's text and Matlab exports: blocks of samples, each with its own start, and comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import groupby, islice

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray, Marker
from streamhrv.formats.channels import unique_names
from streamhrv.formats.intervals import SECONDS_PER
from streamhrv.formats.readers.matlab_file import Matrix, Variables
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    MAX_CHANNELS,
    MAX_RATE_HZ,
    FileData,
    Reading,
    check_limit,
    damaged,
    printable,
)
from streamhrv.formats.recording import SampleRun
from streamhrv.formats.samples import (
    FileChannel,
    SampleReader,
    Spool,
    choose_channel,
    joined,
    sampled_data,
    scaled,
)
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    CellKind,
    LineSource,
    cell_kind,
    first_lines,
    is_blank,
    lines_of,
    split_row,
    trimmed,
)
from streamhrv.formats.text.names import time_unit_of
from streamhrv.formats.text.sample_rows import sample_rows
from streamhrv.formats.text.stamps import DAY_S
from streamhrv.formats.text.table import with_rows_unwrapped

_KIND = "a LabChart export"
_FIELD = re.compile(r'[\s"]*([A-Za-z][A-Za-z ]{0,20})="?[ ]*?([\t;,|]|(?= )|$)')
_COMMENT = re.compile(r'#\*\s|(?<=[\t;,"])#\d+\s')  # on all channels, or on one
_ROW = re.compile(r"\W*(\d|nan)", re.IGNORECASE)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_EPOCH_AS_DATENUM = 693_960
_MOST_DAYS = 100_000
_TOP_LINES = 40
_ROUNDING = 1.5  # in sample periods, of the time column
_MOST_COMMENTS = 100_000
_TABLES = ("datastart", "dataend", "samplerate")


@dataclass
class _Block:
    rate_hz: float
    day: float  # of its first sample, as Excel counts; NaN if it is not stated
    n_samples: int = 0
    comments: list[tuple[float, str]] = field(default_factory=list)  # at seconds from its start


def _block_starts_s(reading: Reading, blocks: list[_Block]) -> list[float]:
    """Each at its own time, unless it would overlap the one before."""
    starts_s: list[float] = []
    end_s = 0.0
    for block in blocks:
        stated_s = (block.day - blocks[0].day) * DAY_S
        if starts_s and not stated_s > end_s - 1:
            reading.warn("the time between its blocks is not known; they follow one another")
        starts_s.append(round(stated_s, 4) if stated_s > end_s else end_s)
        end_s = starts_s[-1] + (block.n_samples + 1) / block.rate_hz
    if 0 < blocks[0].day < _MOST_DAYS:
        reading.start_time = _EXCEL_EPOCH + timedelta(seconds=round(blocks[0].day * DAY_S, 3))
    return starts_s


def _result(
    reading: Reading, channels: list[FileChannel], blocks: list[_Block], starts_s: list[float]
) -> FileData:
    index = choose_channel(reading, channels)
    stated_hz = channels[index].rate_hz or 1.0
    scale = reading.rate_hz(stated_hz) / stated_hz

    def rescaled(channel: FileChannel) -> FileChannel:
        runs = [
            SampleRun(r.start_s / scale, r.first, r.stop, r.rate_hz * scale)
            for r in channel.runs or ()
        ]
        return replace(channel, runs=runs)

    channels = list(map(rescaled, channels))
    reading.markers += [
        Marker(round(float(start_s + at_s) / scale, 6), label)
        for block, start_s in zip(blocks, starts_s, strict=True)
        for at_s, label in block.comments
    ]
    return sampled_data(reading, channels, index, channels[index].runs, "between blocks")


# Text: each block repeats a header of `Key=` lines, whose cells leave out the time column.


class _TextExport:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.blocks: list[_Block] = []
        self.spools: dict[str, Spool] = {}
        self.units: dict[str, str] = {}
        self.n_samples = 0
        self._header: dict[str, list[str]] = {}
        self._delimiter = "\t"
        self._titles: list[str] = []
        self._n_leading = 0  # cells before the first channel's
        self._last_s = np.nan

    def take_field(self, line: str) -> None:
        found = _FIELD.match(line)
        assert found is not None
        key = found[1].lower().replace(" ", "")
        if key in ("interval", "channeltitle") and found[2]:
            self._delimiter = found[2]
        cells = split_row(line, found[2])[1:] if found[2] else line[found.end() :].split()
        self._header[key] = cells

    def take_rows(self, numbers: list[int], lines: list[str]) -> None:
        if "interval" in self._header and any(map(_ROW.match, lines)):
            self._open_block(lines)
        if not self.blocks or "interval" in self._header:
            for number in numbers:
                self.reading.skip(number, "a title or comment")
            return
        parts = [_COMMENT.split(line) if "#" in line else [line] for line in lines]
        timed = min(self._n_leading, 1)
        rows = sample_rows(
            [part[0].rstrip('"') if len(part) > 1 else part[0] for part in parts],
            self._delimiter,
            self._n_leading - timed,
            len(self._titles) + timed,
        )
        kept = np.isfinite(rows).sum(axis=0) > 0
        for at in np.flatnonzero(~kept).tolist():
            if not _ROW.match(lines[at]):
                self.reading.skip(numbers[at], "not a number")
            else:
                kept[at] = True
        block, places = self.blocks[-1], np.cumsum(kept) - kept
        for at, part in enumerate(parts):
            for comment in part[1:]:
                label = printable(comment).strip('",; ')
                block.comments.append(((block.n_samples + places[at]) / block.rate_hz, label))
        if timed:
            self._check_times(rows[0, kept], block)
        columns = dict(zip(self._titles, rows[timed:, kept], strict=True))
        count = int(kept.sum())
        for title, spool in self.spools.items():
            spool.append(columns.get(title, np.full(count, np.nan)))
        block.n_samples += count
        self.n_samples += count

    def _check_times(self, times: FloatArray, block: _Block) -> None:
        steps = np.diff(times, prepend=self._last_s)
        self._last_s = times[-1] if len(times) else self._last_s
        if not self.n_samples and len(times) and times[0] > 0:
            self.reading.details[FILE_TIME_AT_START] = float(times[0])
        usual = np.nanmedian(steps) if np.isfinite(steps).any() else np.nan
        if usual > 0 and np.any(np.abs(steps - usual) > _ROUNDING * usual):
            self.reading.warn("its times are not evenly spaced, as if rows had been deleted")

    def _open_block(self, lines: list[str]) -> None:
        header, self._header, self._last_s = self._header, {}, np.nan
        interval = ("," if self._delimiter == "," else " ").join(trimmed(header["interval"]))
        number, _, unit = interval.partition(" ")
        period_s = PLAIN_STYLE.number(number) * SECONDS_PER.get(time_unit_of(unit) or "s", 1)
        if not 1 / MAX_RATE_HZ <= period_s < DAY_S:
            raise damaged(_KIND, f"a block states {printable(interval)[:20]!r} as its interval")
        day = PLAIN_STYLE.number("".join(header.get("exceldatetime", [])[:1]))
        self.blocks.append(_Block(float(f"{1 / period_s:.9g}"), day))
        top = islice(filter(_ROW.match, lines), _TOP_LINES)
        data = [_COMMENT.split(line)[0].rstrip('"') for line in top]
        if self._delimiter == "\t" and not any("\t" in line for line in data):
            self._delimiter = " "
        rows = [trimmed(split_row(line, self._delimiter)) for line in data]
        row = max(rows, key=len)
        titles = trimmed(header.get("channeltitle", []))
        titles = titles or [f"channel {i}" for i in range(max(1, len(row) - 1))]
        check_limit(len(titles) + len(self.spools), 2 * MAX_CHANNELS, "channels")
        self._titles = unique_names([printable(title) for title in titles])
        has_date = len(row) > 1 and CellKind.DATE in map(cell_kind, row[:2])
        self._n_leading = min(max(0, len(row) - len(titles)), 1 + has_date)
        named, ranges = (header.get(key, []) + [""] * len(titles) for key in ("unitname", "range"))
        for title, unit, limit in zip(self._titles, named, ranges, strict=False):
            if title not in self.spools:
                self.spools[title] = Spool()
                self.spools[title].append(np.full(self.n_samples, np.nan))
                self.units[title] = unit if unit.strip("*") else limit.partition(" ")[2]


def read_labchart_text(reading: Reading, source: LineSource | None = None) -> FileData:
    export = _TextExport(reading)
    for is_field, numbers, lines in _line_groups(source or lines_of(reading)):
        if is_field:
            for line in lines:
                export.take_field(line)
        else:
            export.take_rows(numbers, lines)
    if not (blocks := [block for block in export.blocks if block.n_samples]):
        raise InputError("the file holds no samples. Check that the right file was exported.")
    starts_s = _block_starts_s(reading, blocks)
    runs = _runs(starts_s, [(block.n_samples, block.rate_hz) for block in blocks])
    channels = [
        FileChannel(
            title, export.units[title], _usual_rate_hz(runs), spool.n_samples, spool.read, runs=runs
        )
        for title, spool in export.spools.items()
    ]
    return _result(reading, channels, blocks, starts_s)


def _line_groups(source: LineSource) -> Iterator[tuple[bool, list[int], list[str]]]:
    """Header lines and rows in turn, with their line numbers."""
    done = 0
    for lines in with_rows_unwrapped(source, first_lines(source, _TOP_LINES))():
        filled = (pair for pair in enumerate(lines, done + 1) if not is_blank(pair[1]))
        for is_field, group in groupby(filled, lambda p: "=" in p[1] and bool(_FIELD.match(p[1]))):
            numbers, texts = zip(*group, strict=True)
            yield is_field, list(numbers), list(texts)
        done += len(lines)


def _runs(starts_s: list[float], parts: list[tuple[int, float]]) -> list[SampleRun]:
    runs, first = [], 0
    for start_s, (count, rate_hz) in zip(starts_s, parts, strict=True):
        if count:
            runs.append(SampleRun(start_s, first, first + count, rate_hz))
        first += count
    return runs


def _usual_rate_hz(runs: list[SampleRun]) -> float | None:
    return max(runs, key=lambda run: run.stop - run.first).rate_hz if runs else None


# Matlab: all samples are in `data`, and tables with a row for each channel and a column for each
# block say where.


def is_labchart(contents: Variables) -> bool:
    tables = [contents.matrices.get(name) for name in _TABLES]
    sizes = {table and table.length * table.n_channels for table in tables}
    return "data" in contents.matrices and len(sizes) == 1 and 0 < (sizes.pop() or 0) < 1 << 16


def _table(contents: Variables, name: str, n_rows: int) -> FloatArray:
    """Empty where the variable is absent or has another shape."""
    matrix = contents.matrices.get(name)
    size = 0 if matrix is None else matrix.length * matrix.n_channels
    if matrix is None or size % n_rows or size > _MOST_COMMENTS:
        return np.empty((n_rows, 0))
    return (matrix.values() if matrix.channels_are_rows else matrix.values().T).reshape(n_rows, -1)


def _parts(contents: Variables) -> list[list[tuple[int, float, SampleReader]]]:
    """For each channel and block: the number of samples, their rate and their reader."""
    data, n_channels = contents.matrices["data"], len(contents.texts.get("titles", [])) or 1
    starts, ends, rates_hz = (_table(contents, name, n_channels) for name in _TABLES)
    gains, offsets = (_table(contents, name, n_channels) for name in ("scaleunits", "scaleoffset"))
    check_limit(n_channels, MAX_CHANNELS, "channels")

    def part(at: tuple[int, int]) -> tuple[int, float, SampleReader]:
        is_held = 1 <= starts[at] <= ends[at] <= data.length and 0 < rates_hz[at] <= MAX_RATE_HZ
        first, stop = (int(starts[at]) - 1, int(ends[at])) if is_held else (0, 0)

        def read(a: int, b: int) -> FloatArray:
            return data.channel(0)(first + a, min(first + b, stop))

        if gains.shape == offsets.shape == starts.shape:  # a 16-bit export
            return stop - first, rates_hz[at], scaled(read, gains[at], gains[at] * offsets[at])
        return stop - first, float(rates_hz[at]), read

    return [[part((c, b)) for b in range(starts.shape[1])] for c in range(n_channels)]


def split_blocks(contents: Variables) -> None:
    """Make each block of each channel a variable, such as `ECG block 2`."""
    titles = contents.texts.get("titles", []) or ["channel 0"]
    for title, parts in zip(titles, _parts(contents), strict=True):
        for number, (count, rate_hz, read) in enumerate(parts, start=1):
            if count:
                name = title if len(parts) == 1 else f"{title} block {number}"
                contents.matrices[name] = Matrix(1, count, lambda _, read=read: read)  # type: ignore[misc]
                contents.matrices[f"{name}.fs"] = Matrix.holding(np.full(1, rate_hz))
    for name in ("data", *_TABLES):
        contents.matrices.pop(name)


def read_labchart_variables(reading: Reading, contents: Variables) -> FileData:
    parts = _parts(contents)
    days = _table(contents, "blocktimes", 1)[0] - _EXCEL_EPOCH_AS_DATENUM
    blocks = {}
    for at, column in enumerate(zip(*parts, strict=True)):
        count, rate_hz, _ = max(column, key=lambda part: part[0] and part[0] / part[1])
        if count:
            blocks[at] = _Block(rate_hz, float(days[at]) if at < len(days) else np.nan, count)
    if not blocks:
        raise damaged(_KIND, "no block holds samples")
    _add_comments(contents, blocks)
    starts_s = _block_starts_s(reading, list(blocks.values()))
    units = dict(enumerate(contents.texts.get("unittext", []), start=1))
    codes = _table(contents, "unittextmap", len(parts))
    channels = []
    for at, title in enumerate(contents.texts.get("titles", []) or ["channel 0"]):
        own = [parts[at][block] for block in blocks]
        runs = _runs(starts_s, [part[:2] for part in own])
        unit = next((units[code] for code in codes[at].tolist() if code in units), "")
        read = joined([(count, read) for count, _, read in own])
        count = sum(part[0] for part in own)
        channels.append(
            FileChannel(title, unit.strip(), _usual_rate_hz(runs), count, read, runs=runs)
        )
    return _result(reading, channels, list(blocks.values()), starts_s)


def _add_comments(contents: Variables, blocks: dict[int, _Block]) -> None:
    """A row of `com` has the channel, the block, the tick, the type and the text's number."""
    com = contents.matrices.get("com")
    if com is None or (size := com.length * com.n_channels) % 5 or not size:
        return
    texts = dict(enumerate(contents.texts.get("comtext", []), start=1))
    ticks_hz = _table(contents, "tickrate", 1)[0]
    for _, number, tick, _, text in _table(contents, "com", size // 5).tolist():
        if block := blocks.get(number - 1):
            tick_hz = ticks_hz[int(number) - 1] if number <= len(ticks_hz) else block.rate_hz
            block.comments.append(
                (float(tick / np.float64(tick_hz)), printable(texts.get(text, "")))
            )
