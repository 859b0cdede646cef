"""Marker files: a time and a label a row, or the notes in a WFDB annotation file."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from streamhrv.decoding import guess_encoding
from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.formats import signatures
from streamhrv.formats.intervals import SECONDS_PER
from streamhrv.formats.readers.wfdb_annotations import is_annotation_file, load_annotations
from streamhrv.formats.readers.workbook import sheet_lines
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    MAX_SIDE_FILE_BYTES,
    Reading,
    check_size,
    named_errors,
    printable,
    read_head,
)
from streamhrv.formats.recording import Recording
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    LineSource,
    NumberStyle,
    file_lines,
    first_lines,
    head_text,
    is_comment,
    is_plain_number,
    numbered_lines,
    split_row,
)
from streamhrv.formats.text.names import ColumnRole, role_of, since_start_s, time_unit_of
from streamhrv.formats.text.stamps import (
    DAY_S,
    StampParser,
    from_unix_time,
    is_stamp,
    seconds_of_day,
)
from streamhrv.formats.text.table import with_rows_unwrapped
from streamhrv.formats.writing import unescaped

_LABEL_NAME = re.compile(
    r"label|marker|event|name|trial.type|descr|text|phase|note|annot|comment", re.I
)
_SECOND_TIME_NAME = re.compile(r"end|stop|duration|offset", re.IGNORECASE)
_TOP_LINES = 200
REMEDY = "Write one marker a line, as in 300,tilt, under the header time_s,label."


# The rows: a time, in any spelling, and a label.


@dataclass(frozen=True)
class _Columns:
    time: int = 0
    label: int | None = None  # None: all that follows the time
    unit_s: float = 1.0
    count: int | None = None  # in the header


def _markers_in(reading: Reading, source: LineSource) -> list[Marker]:
    lines = {}
    for number, line in numbered_lines(
        with_rows_unwrapped(source, first_lines(source, _TOP_LINES))
    ):
        if is_comment(line):
            reading.skip(number, "a title or comment")
        else:
            lines[number] = line
    delimiter = _delimiter(list(lines.values()))
    rows = {number: split_row(line, delimiter) for number, line in lines.items()}
    header = next((n for n, cells in rows.items() if _is_header(cells)), None)
    names, data = rows.pop(header or 0, None), list(rows.values())
    columns = _named_columns(names, data[-1] if data else []) if names else _unnamed_columns(data)
    if delimiter == ",":
        rows = {number: _with_decimals_joined(cells, columns) for number, cells in rows.items()}
    times = {n: cells[columns.time] for n, cells in rows.items() if columns.time < len(cells)}
    style = NumberStyle.of(list(times.values()))
    markers: list[Marker] = []
    for number, cells in rows.items():
        time_s = _time_s(reading, times.get(number, ""), style, columns.unit_s)
        if number < (header or 0):
            reading.skip(number, "a title or comment")
        elif math.isnan(time_s):
            reading.skip(number, "no time in the row", lines[number] if markers else "")
        else:
            markers.append(Marker(time_s, _label(cells, columns, delimiter)))
    if not markers and (header is None or max(rows, default=0) > header):
        raise InputError(f"no row holds a marker's time. {REMEDY}")
    return markers


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or not math.isnan(PLAIN_STYLE.number(cell))


def _delimiter(lines: list[str]) -> str:
    """The one that sets a time apart in most rows."""

    def rows_read(delimiter: str) -> float:
        rows = [split_row(line, delimiter) for line in lines[:200]]
        read = sum(len(row) > 1 and (_is_header(row) or any(map(_is_time, row))) for row in rows)
        split_numbers = all(re.match(r"-?\d+,\d+(\s|$)|[^,]*$", line) for line in lines[1:200])
        has_header = any(map(_is_header, rows))
        return (
            0 if delimiter == "," and split_numbers and not has_header and len(lines) > 1 else read
        )

    counts = {delimiter: rows_read(delimiter) for delimiter in ("\t", ";", ",", "|", " ")}
    enough = 0.5 * max(counts.values())
    return next((mark for mark, count in counts.items() if count > enough), "")


def _is_header(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell]
    if any(map(_is_time, named)) or any(len(cell.split()) > 3 for cell in named):
        return False
    has_time = any(_names_time(cell) for cell in named)
    return has_time and (len(named) == 1 or any(map(_LABEL_NAME.search, named)) or len(named) == 2)


def _names_time(name: str) -> bool:
    return role_of(name) is ColumnRole.TIME or bool(re.match(r"(start|begin)\b|start_", name, re.I))


def _named_columns(names: list[str], row: list[str]) -> _Columns:
    while not names[-1]:
        names = names[:-1]
    timed = [i for i, name in enumerate(names) if _names_time(name)]
    time = next((i for i in timed if any(map(_is_time, row[i : i + 1]))), timed[0])
    others = [i for i, name in enumerate(names) if i not in timed and name]
    others = [i for i in others if not _SECOND_TIME_NAME.match(names[i])]
    label = next(
        (i for i in others if _LABEL_NAME.search(names[i])), next(iter(others), len(names))
    )
    return _Columns(time, label, SECONDS_PER.get(time_unit_of(names[time]) or "s", 1.0), len(names))


def _unnamed_columns(rows: list[list[str]]) -> _Columns:
    def times_in(index: int) -> int:
        return sum(index < len(row) and _is_time(row[index]) for row in rows)

    if times_in(1) > times_in(0):
        return _Columns(time=1, label=0)
    counts_rows = all(row[:1] == [str(number)] for number, row in enumerate(rows, start=1))
    if counts_rows and 1 < len(rows) == times_in(1) and min(map(len, rows)) > 2:
        return _Columns(time=1)
    return _Columns()


def _with_decimals_joined(cells: list[str], columns: _Columns) -> list[str]:
    """`348,748,tilt` has a decimal comma where the file has two columns."""
    at = columns.time
    filled = len(cells) - next((i for i, cell in enumerate(reversed(cells)) if cell), 0)
    if filled > max(columns.count or 2, at + 1) and re.fullmatch(r"-?\d+", cells[at]):
        is_end_time = columns.count is None and len(cells[at + 1]) != 3
        if cells[at + 1].isdecimal() and not is_end_time:
            return [*cells[:at], f"{cells[at]}.{cells[at + 1]}", *cells[at + 2 :]]
    return cells


def _label(cells: list[str], columns: _Columns, delimiter: str) -> str:
    if columns.label is None:
        rest = [cell for cell in cells[columns.time + 1 :] if cell]
        if len(rest) > 1 and delimiter != " " and is_plain_number(rest[0]):
            rest = rest[1:]  # Audacity writes a start, an end and a label
    elif columns.label + 1 == columns.count:
        rest = [cell for cell in cells[columns.label :] if cell]
    else:
        rest = cells[columns.label : columns.label + 1]
    return unescaped(printable((", " if delimiter == "," else " ").join(rest)))


def _time_s(reading: Reading, cell: str, style: NumberStyle, unit_s: float) -> float:
    """Seconds from the start, from a number, a duration, a time of day, a date or Unix time."""
    if not is_stamp(cell):
        seconds = style.number(cell) * unit_s
        moment = from_unix_time(seconds) or from_unix_time(seconds / 1000)
        return seconds if moment is None else since_start_s(reading, cell, moment)
    start = reading.start_time
    moments = []
    for order in ("dmy", "mdy"):
        parser = StampParser(order)
        seconds = parser.seconds(cell)
        moments.append(parser.datetime_at(seconds))
    if moments[0] is not None:
        return min((since_start_s(reading, cell, moment) for moment in moments if moment), key=abs)
    if start is None or cell.count(":") < 2:
        return seconds
    # 10:05:00 is a time of day if that puts it nearer the start than a duration would.
    if (by_clock_s := (seconds - seconds_of_day(start) + 1) % DAY_S - 1) < seconds:
        reading.warn(f"times such as {cell} were read as times of day")
        return max(by_clock_s, 0.0)
    return seconds


# The file, and its place on the recording's time axis.


def read_markers(
    path: Path | str,
    start_time: datetime | None = None,
    warnings: list[str] | None = None,
    encoding: str | None = None,
) -> tuple[Marker, ...]:
    """Markers in time order. Clock times need `start_time`. Skipped lines go to `warnings`."""
    reading = Reading(Path(path), start_time=start_time)
    with named_errors(reading.path):
        head = read_head(reading.path)
        if signatures.xlsx(signatures.FileStart(reading.path, head)):
            markers = _markers_in(reading, sheet_lines(reading))
        elif head_text(head) is not None:
            check_size(reading.path, "bytes of markers", MAX_SIDE_FILE_BYTES)
            markers = _markers_in(
                reading, file_lines(reading.path, _encoding(reading, head, encoding))
            )
        elif is_annotation_file(reading.path, head):
            annotations, rate_hz = load_annotations(reading, reading.path)
            markers = annotations.notes(rate_hz)
        else:
            raise InputError(f"this is not a marker file. {REMEDY}")
    if not markers:
        reading.warn("it holds no markers")
    if warnings is not None:
        warnings += reading.named_warnings()
    return tuple(sorted(markers, key=lambda marker: marker.time_s))


def _encoding(reading: Reading, head: bytes, stated: str | None) -> str:
    """Labels are the one place where a wrong code page would show in results."""
    guessed = guess_encoding(head)
    if guessed.startswith("utf"):
        return guessed
    if stated is None:
        reading.warn(
            f"not UTF-8; labels were read as {guessed} (--read encoding=NAME overrides it)"
        )
    return stated or guessed


def with_markers(recording: Recording, path: Path | str, encoding: str | None = None) -> Recording:
    """The recording with a marker file's markers added to its own."""
    path, warnings = Path(path), list(recording.warnings)
    added = read_markers(path, recording.start_time, warnings, encoding)
    zero_s = recording.details.get(FILE_TIME_AT_START, 0.0)
    if zero_s and added and _fit_better(added, zero_s, recording.duration_s):
        added = tuple(Marker(marker.time_s - zero_s, marker.label) for marker in added)
        warnings.append(f"{path.name}: marker times were read on the file's own time axis")
    elif added and zero_s < 0:
        warnings.append(
            f"{path.name}: marker times count from the first beat, which the file puts at "
            f"{zero_s:g} s"
        )
    if outside := sum(not 0 <= marker.time_s <= recording.duration_s + 1 for marker in added):
        warnings.append(
            f"{path.name}: {outside} marker(s) lie outside the recording's "
            f"{recording.duration_s:,.0f} s; times must be seconds from its start"
        )
    return replace(recording.with_markers(added), warnings=tuple(warnings))


def _fit_better(markers: tuple[Marker, ...], zero_s: float, duration_s: float) -> bool:
    """Whether more markers lie in the recording if they are on an axis that starts at `zero_s`."""
    times_s = np.array([marker.time_s for marker in markers])
    inside = [
        np.count_nonzero(np.abs(t - duration_s / 2) <= duration_s / 2 + 1)
        for t in (times_s, times_s - zero_s)
    ]
    return bool(inside[1] > inside[0])
