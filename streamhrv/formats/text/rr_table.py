"""Intervals or beat times from a column of a table, with warnings where they look wrong."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamhrv.errors import AmbiguousInputError
from streamhrv.events import FloatArray, Label, Origin
from streamhrv.formats.intervals import (
    BREAK_S,
    OWN_ZERO_WITHIN_S,
    milliseconds_per_unit,
    rr_end_to_end,
    rr_from_beats,
    rr_without_blanks,
    seconds_per_beat_unit,
    time_lost,
)
from streamhrv.formats.plausibility import RESAMPLED
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    MAX_INTERVALS,
    FileData,
    Reading,
    check_limit,
)
from streamhrv.formats.recording import BeatPressures, RrSignal
from streamhrv.formats.text.apps import Hints
from streamhrv.formats.text.cells import CellKind, is_missing, is_plain_number, split_row
from streamhrv.formats.text.names import ColumnRole, is_optical, is_processed, role_of, time_unit_of
from streamhrv.formats.text.pressure_columns import beat_pressures, pressure_columns, pressure_rows
from streamhrv.formats.text.side_columns import (
    Clock,
    RowMarkers,
    beat_label,
    best_clock,
    clocks,
    label_column,
)
from streamhrv.formats.text.stamps import StampParser
from streamhrv.formats.text.table import Block, Column, TextTable

_MIN_ROWS = 50
_MIN_ROWS_A_SUBJECT = 10
_TIME_IBI_AND_RATE = 3  # columns; a Finapres table with more has pressures

_CUT_SHORT_SHARE = 0.15
_UNLIKE_SHARE = 0.2
_FAR_FROM_USUAL = 40
_MIN_ROWS_TO_JUDGE = 20
_BLANK = "no interval in the row"
_NOT_A_NUMBER = "not a number"
_TRUE = ("1", "true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "tosi")


# Signs that a column of intervals is not one subject's beats, one after another.


def _warn_if_suspect(
    reading: Reading, table: TextTable, rr_ms: FloatArray, *, is_timed: bool
) -> None:
    if len(rr_ms) < _MIN_ROWS:
        return
    _warn_of_several_subjects(reading, table, len(rr_ms))
    if not is_timed and reading.options.time_column is None:
        _warn_of_unread_times(reading, table)
        if _has_a_row_a_second(table):
            reading.warn(RESAMPLED)


def _warn_of_several_subjects(reading: Reading, table: TextTable, n_rows: int) -> None:
    for column in table.columns:
        if column.role is ColumnRole.SUBJECT:
            count = len(set(table.all_cells(column)) - {""})
            if 1 < count <= n_rows / _MIN_ROWS_A_SUBJECT:
                reading.warn(
                    f"column {column.name!r} names {count} subjects, read here as one series; "
                    f"split the file, or make each a phase with --read marker_column={column.index}"
                )


def _warn_of_unread_times(reading: Reading, table: TextTable) -> None:
    for column in table.columns:
        is_unread = column.role is ColumnRole.TIME and column.kind in (CellKind.TEXT, CellKind.DATE)
        if is_unread and len(set(column.cells)) > len(column.cells) / 10:
            reading.warn(
                f"the times in {column.name!r} are in no known form, so gaps cannot be seen; "
                "save them as seconds or as 2025-03-11 09:30:00"
            )


def _has_a_row_a_second(table: TextTable) -> bool:
    in_seconds = (
        c for c in table.columns if c.role is ColumnRole.TIME and time_unit_of(c.name) == "s"
    )
    return any(column.counts_rows for column in in_seconds)


# Intervals or beat times from a column of a table.


class _Columns(NamedTuple):
    intervals: Column
    clock: Clock | None
    labels: Column | None


@dataclass
class _Rows:
    """A column's values with what stands beside them. NaN is a value that is left blank."""

    values: list[float] = field(default_factory=list)
    stamps_s: list[float] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    offline: list[bool] = field(default_factory=list)
    last_line: int = 0

    def extend(
        self,
        block: Block,
        values: FloatArray,
        sources: np.ndarray,
        columns: _Columns,
        offline: Column | None,
    ) -> None:
        """`sources` has the row of the block that each value came from."""
        self.values += values.tolist()
        check_limit(len(self.values), MAX_INTERVALS, "intervals")
        if len(sources):
            self.last_line = block.line_numbers[sources[-1]]
        if columns.clock:
            self.stamps_s += columns.clock.seconds(block)[sources].tolist()
        if columns.labels:
            self.labels += [beat_label(block.cells[columns.labels.index][at]) for at in sources]
        if offline:
            self.offline += [block.cells[offline.index][at].lower() in _TRUE for at in sources]


def read_rr_column(reading: Reading, table: TextTable, hints: Hints, column: Column) -> FileData:
    stated = time_unit_of(column.name) if column.named else None
    clock = _clock(reading, table, column, stated)
    labelled = label_column(table)
    markers = RowMarkers(reading, table, labelled)
    rows = _collect(reading, table, hints, _Columns(column, clock, labelled), markers)
    _drop_false_last_value(reading, table, rows)
    if len(table.columns) == 1:
        _drop_header_value(reading, table, rows)
        _drop_count(reading, table, rows)
    _refuse_if_mostly_skipped(reading, column, len(rows.values))
    rr_ms = np.array(rows.values)
    rr_ms *= milliseconds_per_unit(reading, rr_ms, stated)
    _warn_if_suspect(reading, table, rr_ms, is_timed=clock is not None)
    labels = rows.labels if labelled else None
    optical = hints.optical or is_optical(column.name) or _came_from_pulses(reading, table)
    known = ~np.isnan(rr_ms)
    if clock is None and hints.offline is None:
        data = rr_without_blanks(rr_ms, labels=labels, optical=optical)
    else:
        if clock is None:
            known &= ~np.array(rows.offline, dtype=bool)
            offline_so_far_s = np.nancumsum(np.where(known, 0, rr_ms))[known] / 1000
            lost_s = np.diff(offline_so_far_s, prepend=0)
        else:
            lost_s = _lost_by_clock(reading, hints, clock, rr_ms, np.array(rows.stamps_s))
        labels = labels and [labels[row] for row in np.flatnonzero(known)]
        data = rr_end_to_end(rr_ms[known], lost_s, labels=labels, optical=optical)
    assert data.rr is not None
    starts_s = data.rr.beat_times_s.round(9).clip(0)
    known_before = np.append(0, np.cumsum(known))
    markers.finish(len(known), lambda row: float(starts_s[known_before[min(row, len(known))]]))
    stamps_s = np.array(rows.stamps_s)[known] if clock else None
    return data._replace(beat_pressures=_pressures(reading, table, clock, stamps_s, data.rr))


def _came_from_pulses(reading: Reading, table: TextTable) -> bool:
    """By the `origin` column of streamhrv's own table of beats."""
    column = next((column for column in table.columns if column.name == "origin"), None)
    origins = list(table.all_cells(column)) if column else []
    count = sum(origin in (Origin.PULSE, Origin.PRESSURE) for origin in origins)
    if 0 < count < len(origins):
        reading.warn(
            f"{count} of the beats were timed from a pulse, and enter variability here like the "
            "others; analyse the recording itself to leave them out"
        )
    return 0 < count == len(origins)


def _pressures(
    reading: Reading,
    table: TextTable,
    clock: Clock | None,
    stamps_s: FloatArray | None,
    rr: RrSignal,
) -> BeatPressures | None:
    """A row's pulse is the beat that it stamps, or else the one that starts its interval."""
    if not (columns := pressure_columns(table)):
        if reading.format == "finapres" and len(table.columns) > _TIME_IBI_AND_RATE:
            reading.warn(
                "no column is named as a pressure: name them SBP, DBP and MAP to read them"
            )
        return None
    clock = clock and Clock(clock.column, clock.unit, StampParser(reading.options.date_order))
    times_s, values = pressure_rows(table, columns, clock)
    starts_s = rr.times_s - rr.rr_ms / 1000
    if stamps_s is None or not (stamped := np.isfinite(stamps_s)).any():
        if len(times_s) == len(starts_s):
            return beat_pressures(starts_s, values)
        reading.warn("the pressures were left out: some rows have no interval, and none has a time")
        return None
    stamps_s = stamps_s[stamped]
    lags_s = min(
        (beats_s[stamped] - stamps_s for beats_s in (starts_s, rr.times_s)),
        key=lambda lags: np.minimum(np.abs(np.diff(lags)), 0.5).sum().round(6),
    )
    return beat_pressures((times_s + np.interp(times_s, stamps_s, lags_s)).round(6), values)


def read_beat_column(reading: Reading, table: TextTable, hints: Hints, column: Column) -> FileData:
    labelled = label_column(table)
    markers = RowMarkers(reading, table, labelled)
    clock = Clock(column, "s", StampParser(reading.options.date_order))
    times: list[float] = []
    labels: list[Label] = []
    for block in table.blocks([column, labelled, markers.column]):
        values = clock.seconds(block)
        known = ~np.isnan(values)
        for at in np.flatnonzero(~known).tolist():
            reading.skip(block.line_numbers[at], "not a time", block.cells[column.index][at])
        markers.push(block, len(times) + np.cumsum(known) - known)
        times += values[known].tolist()
        check_limit(len(times), MAX_INTERVALS, "beats")
        if labelled:
            labels += [beat_label(block.cells[labelled.index][at]) for at in np.flatnonzero(known)]
    stated = time_unit_of(column.name) if column.named else None
    if column.kind is CellKind.STAMP:
        stated = "s"
    name = column.name if column.named else ""
    unit_s = seconds_per_beat_unit(reading, np.array(times), stated, name, hints.rate_hz)
    first_s = times[0] * unit_s
    times_s = (np.array(times) - times[0]) * unit_s + _start_s(reading, hints, clock, first_s)
    markers.finish(len(times), lambda row: float(times_s[min(row, len(times) - 1)]))
    data = rr_from_beats(reading, times_s, labels if labelled else None)
    if columns := pressure_columns(table):
        stamps, values = pressure_rows(table, columns, Clock(column, "s"))
        pressures = beat_pressures((stamps - times[0]) * unit_s + times_s[0], values)
        data = data._replace(beat_pressures=pressures)
    return data


def _clock(reading: Reading, table: TextTable, column: Column, stated: str | None) -> Clock | None:
    positive = column.known[column.known > 0]
    rr_s = 1.0
    if len(positive):
        quiet = Reading(reading.path, reading.options)
        rr_s = float(np.median(positive)) * milliseconds_per_unit(quiet, positive, stated) / 1000
    # A column that is named time but counts the rows tells nothing.
    candidates = [c for c in clocks(reading, table, column, rr_s) if not c.column.counts_rows]
    return best_clock(reading, candidates, for_samples=False)


def _collect(
    reading: Reading, table: TextTable, hints: Hints, columns: _Columns, markers: RowMarkers
) -> _Rows:
    rows = _Rows()
    column, clock, labelled = columns
    wanted = [column, clock.column if clock else None, labelled, hints.offline, markers.column]
    for block in table.blocks(wanted, unique=hints.sums_intervals):
        values, sources, problems = _intervals(table, block, column)
        end = _end_of_series(reading, block, problems)
        marked = markers.changes_in(block)
        for at, reason in problems.items():
            is_expected = at in marked or hints.blanks_open_runs or hints.has_other_rows
            if at < end and not (reason == _BLANK and is_expected):
                text = "" if reason == _BLANK else block.cells[column.index][at]
                reading.skip(block.line_numbers[at], reason, text)
        # A blank row stands for an unknown interval, unless it has a marker or a clock to say more.
        is_timed = clock is not None and not hints.blanks_open_runs
        kept = (sources < end) & ~(np.isnan(values) & (np.isin(sources, marked) | is_timed))
        places = len(rows.values) + np.searchsorted(sources[kept], np.arange(len(block.lines)))
        markers.push(block, places)
        rows.extend(block, values[kept], sources[kept], columns, hints.offline)
        if end < len(block.lines):
            break
    return rows


def _end_of_series(reading: Reading, block: Block, problems: dict[int, str]) -> int:
    """Some apps list the raw intervals and then, under a heading, the corrected ones."""
    texts = (at for at, reason in problems.items() if reason == _NOT_A_NUMBER)
    for at in texts:
        if is_processed(block.lines[at]) and role_of(block.lines[at]) is ColumnRole.RR:
            line = block.line_numbers[at]
            reading.warn(
                f"another series starts at line {line} and was left out; "
                f"--read skip_lines={line - 1} reads it"
            )
            return at
    return len(block.lines)


def _intervals(
    table: TextTable, block: Block, column: Column
) -> tuple[FloatArray, np.ndarray, dict[int, str]]:
    """A block's intervals, the row that each came from, and why some rows gave none."""
    cells = block.cells[column.index]
    if table.layout.names and len(table.layout.names) - 1 == column.index < len(table.columns) - 1:
        # Loggers add a cell for each further interval in a packet.
        split = (split_row(line, table.layout.delimiter) for line in block.lines)
        more = (filter(is_plain_number, row[column.index + 1 :]) for row in split)
        cells = ["|".join([cell, *rest]) for cell, rest in zip(cells, more, strict=True)]
    values = column.style.numbers(cells)
    counts = np.ones(len(values), dtype=int)
    problems, lists = {}, {}
    for at in np.flatnonzero(~(values > 0)).tolist():
        if values[at] <= 0:
            problems[at] = "not above zero"
            counts[at], values[at] = values[at] < 0, np.nan  # a zero takes no time
        elif is_missing(cells[at]):
            problems[at] = _BLANK
        elif several := [value for value in column.style.several(cells[at]) if value > 0]:
            counts[at], lists[at] = len(several), several
        else:
            counts[at], problems[at] = 0, _NOT_A_NUMBER
    values, firsts = np.repeat(values, counts), np.cumsum(counts) - counts
    for at, several in lists.items():
        values[firsts[at] : firsts[at] + len(several)] = several
    return values, np.repeat(np.arange(len(counts)), counts), problems


def _drop_false_last_value(reading: Reading, table: TextTable, rows: _Rows) -> None:
    """A file that was cut inside 812 ends with 81, and a spreadsheet may end with a sum."""
    if len(rows.values) < 4:
        return
    last, is_unended = rows.values[-1], table.unended_line == rows.last_line
    if is_unended and last < _CUT_SHORT_SHARE * min(rows.values[-3:-1]):
        reading.warn_truncated(f"line {rows.last_line} ends inside a number")
    elif math.isclose(last, np.nansum(rows.values[:-1])):
        reading.skip(rows.last_line, "a row of totals")
    else:
        return
    for column in (rows.values, rows.stamps_s, rows.labels, rows.offline):
        del column[-1:]


def _drop_header_value(reading: Reading, table: TextTable, rows: _Rows) -> None:
    """A whole number above the intervals, such as a sample rate or the number of a segment."""
    if len(rows.values) <= _MIN_ROWS_TO_JUDGE or rows.values[0] % 1:
        return
    first, rest = rows.values[0], np.array(rows.values[1:])
    usual = np.nanmedian(rest)
    is_counted_out = str(len(rest)) in re.split(r"[^\d.:/-]+", " ".join(table.preamble))
    is_unlike = not np.any(np.abs(first / rest[:_MIN_ROWS_TO_JUDGE] - 1) < _UNLIKE_SHARE)
    is_impossible = not 1 / _FAR_FROM_USUAL < first / usual < _FAR_FROM_USUAL
    if is_impossible or (is_counted_out and is_unlike):
        reading.skip(table.layout.first_data_line + 1, "part of the header", f"{first:g}")
        del rows.values[0]


def _refuse_if_mostly_skipped(reading: Reading, column: Column, n_values: int) -> None:
    """A few numbers among much else are no series, unless a name or the user says so."""
    options = reading.options
    if (
        column.role is ColumnRole.RR
        or options.signal
        or options.unit
        or options.channel is not None
    ):
        return
    n_lines = sum(b - a + 1 for ranges in reading.skipped.values() for a, b in ranges)
    if n_lines > max(n_values, _MIN_ROWS_TO_JUDGE):
        raise AmbiguousInputError(
            f"only {n_values:,} of its {n_values + n_lines:,} lines could be intervals, so it "
            "seems to be a report, a log or a header. Open the file with the data; or, if these "
            "are intervals, add --read signal=rr.",
            "signal",
        )


def _drop_count(reading: Reading, table: TextTable, rows: _Rows) -> None:
    """Some programs start a list with its length, which is then unlike the intervals after it."""
    count = len(rows.values) - 1
    if count < _MIN_ROWS_TO_JUDGE or rows.values[0] != count:
        return
    if not any(
        abs(count / value - 1) < _UNLIKE_SHARE for value in rows.values[1:_MIN_ROWS_TO_JUDGE]
    ):
        reading.skip(table.layout.first_data_line + 1, "the number of intervals")
        del rows.values[0]


def _lost_by_clock(
    reading: Reading, hints: Hints, clock: Clock, rr_ms: FloatArray, stamps_s: FloatArray
) -> FloatArray:
    known = ~np.isnan(rr_ms)
    blanks_before = np.diff(np.cumsum(~known)[known], prepend=0) > 0
    rr_ms, stamps_s = rr_ms[known], stamps_s[known]
    stamped = ~np.isnan(stamps_s)
    if not stamped.any():
        return np.zeros(len(rr_ms))
    ends_s = np.cumsum(rr_ms) / 1000
    if not stamped.all():
        lag_s = (stamps_s - ends_s)[stamped][np.maximum(np.cumsum(stamped) - 1, 0)]
        stamps_s = ends_s + lag_s
    _refuse_resampled(clock, rr_ms, stamps_s)
    lost_s = time_lost(reading, rr_ms, stamps_s, hints.stamps_each_beat)
    if hints.blanks_open_runs:
        jumps_s = np.diff(stamps_s - ends_s, prepend=0)
        lost_s[1:] = np.where(blanks_before, np.maximum(jumps_s, BREAK_S), lost_s)[1:]
    lost_s[0] = _start_s(reading, hints, clock, float(lost_s[0]))
    return lost_s


def _refuse_resampled(clock: Clock, rr_ms: FloatArray, stamps_s: FloatArray) -> None:
    steps_s = np.diff(stamps_s)
    if len(steps_s) < _MIN_ROWS_TO_JUDGE or np.ptp(steps_s) > 1e-4 or np.ptp(rr_ms) == 0:
        return
    if abs(np.mean(rr_ms) / 1000 - steps_s[0]) > 0.1 * steps_s[0]:
        raise AmbiguousInputError(
            f"the intervals come every {steps_s[0]:g} s by {clock.column.name!r}, so they are "
            "resampled and not one for each beat. Export beat-to-beat intervals; or, if these "
            "are such, add --read time_column=none.",
            "time_column",
        )


def _start_s(reading: Reading, hints: Hints, clock: Clock, first_s: float) -> float:
    """Where the first beat goes: at its own time if the column counts from the start, else at 0."""
    if start_time := clock.moment(reading, first_s):
        reading.start_time = start_time
        return 0.0
    if hints.stamps_each_beat or 0 <= first_s < OWN_ZERO_WITHIN_S:
        return max(first_s, 0.0)
    if abs(first_s) > 1e-6:
        reading.details[FILE_TIME_AT_START] = round(first_s, 6)
    return 0.0
