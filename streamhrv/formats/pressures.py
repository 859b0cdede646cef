"""Tables of beat-by-beat pressures, beside a file's intervals or in a file of their own."""

import heapq
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import BeatPressure, ChannelKind, FloatArray, InputEvent
from streamhrv.formats import signatures
from streamhrv.formats.readers.workbook import sheet_lines
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    Reading,
    named_errors,
    read_head,
    side_file,
)
from streamhrv.formats.recording import BeatPressures, Recording
from streamhrv.formats.text.apps import as_plain_table
from streamhrv.formats.text.cells import CellKind, head_text, lines_of
from streamhrv.formats.text.names import since_start_s
from streamhrv.formats.text.pressure_columns import beat_pressures, pressure_columns, pressure_rows
from streamhrv.formats.text.side_columns import Clock, clocks
from streamhrv.formats.text.stamps import DAY_S, seconds_of_day
from streamhrv.formats.text.table import Column, TextTable
from streamhrv.merging import signal_span_s

_REMEDY = "Write one beat a line, as in 0.22,118,74, under the header time_s,sbp_mmhg,dbp_mmhg."
_LEAST_COVERED = 0.5
_MIN_ROWS_TO_JUDGE = 30
_MOST_DELAY_SPREAD_S = 0.12  # between the quartiles of the time from a beat to its pulse


def with_pressures(recording: Recording, name: str) -> Recording:
    """The recording with a table's pressures."""
    path = side_file(Path(name), recording.path)
    reading = Reading(path, start_time=recording.start_time)
    with named_errors(path), np.errstate(all="ignore"):
        table = _table(reading)
        columns = pressure_columns(table) or _unnamed_columns(reading, table)
        first = next(iter(columns.values()))
        clock = next(iter(clocks(reading, table, first, rr_s=1.0)), None)
        stamps_s, values = pressure_rows(table, columns, clock)
        if clock is None:
            times_s = _beat_times_s(recording, len(stamps_s))
        else:
            times_s = stamps_s - _zero_s(reading, recording, clock, stamps_s)
        if (pressures := beat_pressures(times_s, values)) is None:
            raise InputError(f"no row holds a pressure in mmHg. {_REMEDY}")
        _check_fit(reading, recording, pressures)
    table.note_preamble()
    warnings = reading.named_warnings()
    if (stored := recording.stored_input) and not recording.signal_of(ChannelKind.PRESSURE):
        recording = replace(recording, stored_input=lambda: _among(stored(), pressures))
    return replace(recording, beat_pressures=pressures, warnings=(*recording.warnings, *warnings))


def _among(stored: Iterator[InputEvent], pressures: BeatPressures) -> Iterator[InputEvent]:
    """A .shrv's input with these pressures in place of any of its own, each ahead of its beat."""
    others = (event for event in stored if not isinstance(event, BeatPressure))
    return heapq.merge(pressures.rows(), others, key=lambda e: (signal_span_s(e) or [e.time_s])[-1])


def _table(reading: Reading) -> TextTable:
    head = read_head(reading.path)
    if signatures.xlsx(signatures.FileStart(reading.path, head)):
        source = sheet_lines(reading)
    elif head_text(head) is not None:
        source = lines_of(reading)
    else:
        raise InputError(f"this is not a table of pressures. {_REMEDY}")
    return TextTable(reading, as_plain_table(reading, source))


def _unnamed_columns(reading: Reading, table: TextTable) -> dict[str, Column]:
    """Without a header, their order by size tells them apart."""
    found = [c for c in table.columns[1:] if c.kind is CellKind.NUMBER and len(c.known)]
    if table.layout.names or len(found) not in (2, 3) or not table.columns[0].rises:
        raise InputError(f"no column is named as systolic, diastolic or mean pressure. {_REMEDY}")
    found.sort(key=lambda column: float(np.median(column.known)))
    reading.warn("it has no header, and was read as a time and pressures in mmHg")
    return dict(zip(("dbp", "map", "sbp")[:: 4 - len(found)], found, strict=True))


def _beat_times_s(recording: Recording, n_rows: int) -> FloatArray:
    """Without times, each row is the pulse that starts the interval in the same row."""
    rr = recording.rr if recording.ecg is None else None
    if rr is None or n_rows - len(rr.rr_ms) not in (0, 1):
        raise InputError(
            f"it has no column of times, and its {n_rows:,} rows are not one for each interval. "
            f"{_REMEDY}"
        )
    return rr.beat_times_s[:n_rows]


def _zero_s(reading: Reading, recording: Recording, clock: Clock, stamps_s: FloatArray) -> float:
    """The table's time at the recording's start."""
    first_s, start = float(clock.first_s[0]), recording.start_time
    if (moment := clock.moment(reading, first_s)) is not None:
        return first_s - since_start_s(reading, clock.column.cells[0], moment)
    zeros_s = [float(recording.details.get(FILE_TIME_AT_START, 0.0)), 0.0]
    if start is not None and re.search(r":.*:", clock.column.cells[0]):
        zeros_s += [seconds_of_day(start), seconds_of_day(start) - DAY_S]
    return max(zeros_s, key=lambda zero_s: _count_inside(stamps_s - zero_s, recording))


def _count_inside(times_s: FloatArray, recording: Recording) -> int:
    return int(np.count_nonzero((times_s >= 0) & (times_s <= recording.duration_s + 1)))


def _check_fit(reading: Reading, recording: Recording, pressures: BeatPressures) -> None:
    times_s = pressures.times_s
    if not (inside := _count_inside(times_s, recording)):
        raise InputError(
            f"its times, {times_s[0]:,.0f} to {times_s[-1]:,.0f} s, lie outside the recording's "
            f"{recording.duration_s:,.0f} s. Give seconds from the recording's start."
        )
    if inside < _LEAST_COVERED * len(times_s):
        reading.warn(f"only {inside:,} of its {len(times_s):,} rows lie within the recording")
    if recording.rr is None or recording.ecg is not None or len(recording.rr.times_s) < 2:
        return
    beats_s = recording.rr.times_s
    times_s = times_s[(times_s >= beats_s[0]) & (times_s < beats_s[-1])]
    if len(times_s) >= _MIN_ROWS_TO_JUDGE:
        delays_s = times_s - beats_s[beats_s.searchsorted(times_s + 0.05).clip(1) - 1]
        if np.ptp(np.percentile(delays_s, [25, 75])) > _MOST_DELAY_SPREAD_S:
            reading.warn(
                "its rows do not keep step with the beats, so baroreflex indices may be wrong; "
                "check that it has a row for each beat, and that both files start together"
            )
