"""Any table of text or cells: choosing how to read it, and reading its sampled signals."""

import math
import re
from copy import copy
from dataclasses import replace

import numpy as np

from streamhrv.errors import AmbiguousInputError
from streamhrv.events import ChannelKind, FloatArray, Marker
from streamhrv.formats.channels import kind_of
from streamhrv.formats.reading import (
    DELIMITER_NAMES,
    FILE_TIME_AT_START,
    MAX_RATE_HZ,
    FileData,
    Reading,
)
from streamhrv.formats.recording import SampleRun
from streamhrv.formats.samples import (
    FileChannel,
    Spool,
    runs_from_starts,
    sampled_data,
    time_of_sample_s,
)
from streamhrv.formats.shapes import MIN_PULSE_RATE_HZ
from streamhrv.formats.text.apps import Hints, as_plain_table, recognise_app
from streamhrv.formats.text.cells import CellKind, LineSource, is_missing, lines_of
from streamhrv.formats.text.columns import choose_signal
from streamhrv.formats.text.names import (
    ColumnRole,
    start_in_name,
    stated_rate_hz,
    stated_start,
    stated_voltage_unit,
    voltage_unit_of,
)
from streamhrv.formats.text.rr_table import read_beat_column, read_rr_column
from streamhrv.formats.text.side_columns import (
    Clock,
    RowMarkers,
    best_clock,
    clocks,
    sample_rates_hz,
)
from streamhrv.formats.text.table import Block, Column, TextTable
from streamhrv.formats.timestamps import (
    RATE_AGREEMENT,
    SampleCounter,
    TimestampFit,
    nominal_rate,
    typical_period,
)

_FEWEST_OWN_SAMPLES = 10
_SAME_RATE = 0.01
_ROUNDING_SAMPLES = 0.01


# Sampled signals from the columns of a table.


def _read_sampled_column(
    reading: Reading, table: TextTable, hints: Hints, column: Column
) -> FileData:
    candidates = clocks(reading, table, column)
    counted = hints.counter if reading.options.time_column is None else None
    counter = SampleCounter.of(counted.known) if counted else None
    clock = None if counter else _agreeing_clock(reading, hints, column, candidates)
    if clock is None:
        reading.rate_hz(hints.rate_hz)  # refuse before reading a day of samples
    fit = TimestampFit(_sample_stamps_s(clock, column), _period_s(clock, column)) if clock else None
    spool, markers = Spool(), RowMarkers(reading, table)
    wanted = [column, markers.column, clock.column if clock else None, counted if counter else None]
    taken = [*wanted, *(each.column for each in candidates)]
    apart = _own_clocks(table, column, clock, taken) if clock else {}
    taken += apart
    others = {other: Spool() for other in table.columns if _is_sampled(other, column, taken)}
    for block in table.blocks([*wanted, *others, *apart]):
        samples = block.numbers(column.index, column.style)
        theirs = np.zeros(len(samples), dtype=bool)
        for own in apart.values():
            theirs |= own.push(block)
        kept = _rows_to_keep(reading, block, column, samples, theirs, is_timed=clock is not None)
        markers.push(block, spool.n_samples + np.cumsum(kept) - kept)
        if clock and fit:
            fit.push(clock.seconds(block)[kept])
        if counted and counter:
            counter.push(block.numbers(counted.index, counted.style)[kept])
        spool.append(samples[kept])
        for other, values in others.items():
            values.append(block.numbers(other.index, other.style)[kept])
    rate_hz, runs = _timing(reading, hints, spool.n_samples, fit, counter)
    _note_start(reading, candidates)
    markers.finish(spool.n_samples, lambda row: time_of_sample_s(runs, row))
    unit = voltage_unit_of(column.name) or hints.unit or stated_voltage_unit(table.preamble)
    channels = []
    for each in table.columns:
        held = spool if each is column else others.get(each) or Spool()
        own_unit = (each is column and unit) or voltage_unit_of(each.name) or _bracketed(each.name)
        sensor = hints.sensors.get(each.index, "")
        channel = FileChannel(each.name, own_unit, rate_hz, held.n_samples, held.read, sensor)
        channels.append(
            apart[each].timed(channel, fit.start_s) if fit and each in apart else channel
        )
    return sampled_data(reading, channels, column.index, runs, "samples are missing")


class _OwnClock:
    """A signal at another rate than the ECG's, with values only in the rows of its own times."""

    def __init__(self, column: Column, clock: Clock) -> None:
        self._column = column
        self._clock = replace(clock, parser=copy(clock.parser))
        self._fit = TimestampFit(_sample_stamps_s(clock, column), _period_s(clock, column))
        self._spool = Spool()

    def push(self, block: Block) -> np.ndarray:
        """Returns which rows held a sample."""
        samples = block.numbers(self._column.index, self._column.style)
        held = ~np.isnan(samples)
        self._fit.push(self._clock.seconds(block)[held])
        self._spool.append(samples[held])
        return held

    def timed(self, channel: FileChannel, zero_s: float) -> FileChannel:
        """The channel with these samples, from the ECG's first at `zero_s` on."""
        runs = []
        for run in self._fit.runs():
            start_s = run.start_s + self._fit.start_s - zero_s
            early = max(math.ceil(-start_s * run.rate_hz - _ROUNDING_SAMPLES), 0)
            if run.first + early < run.stop:
                start_s = max(start_s + early / run.rate_hz, 0.0)
                runs.append(replace(run, start_s=start_s, first=run.first + early))
        if not runs:
            return channel
        skipped, read = runs[0].first, self._spool.read
        return replace(
            channel,
            rate_hz=runs[0].rate_hz,
            n_samples=runs[-1].stop - skipped,
            read=lambda first, stop: read(first + skipped, stop + skipped),
            runs=[replace(run, first=run.first - skipped, stop=run.stop - skipped) for run in runs],
        )


def _own_clocks(
    table: TextTable, ecg: Column, clock: Clock, taken: list[Column | None]
) -> dict[Column, _OwnClock]:
    ecg_period_s = _period_s(clock, ecg)
    return {
        other: _OwnClock(other, clock)
        for other in table.columns
        if other not in taken
        and other.kind is CellKind.NUMBER
        and kind_of(other.name) is not ChannelKind.OTHER
        and len(other.known) >= _FEWEST_OWN_SAMPLES
        and (period_s := _period_s(clock, other)) > 0
        and abs(period_s / ecg_period_s - 1) > _SAME_RATE
    }


def _is_sampled(other: Column, ecg: Column, taken: list[Column | None]) -> bool:
    """Whether a column holds another signal, with values in rows of the ECG."""
    if other in taken or other.kind is not CellKind.NUMBER or other.counts_rows:
        return False
    shares_rows = len(other.values) == len(ecg.values) and np.isfinite(other.values + ecg.values)
    return other.role is not ColumnRole.TIME and bool(np.any(shares_rows))


def _bracketed(name: str) -> str:
    return found[1].strip() if (found := re.search(r"[(\[]([^()\[\]]{1,12})[)\]]$", name)) else ""


def _sample_stamps_s(clock: Clock, column: Column) -> FloatArray:
    """The first stamps of rows with a sample. Other signals may have rows of their own."""
    return clock.first_s[~np.isnan(column.values[~np.isnan(clock.column.values)])]


def _period_s(clock: Clock, column: Column) -> float:
    return typical_period(_sample_stamps_s(clock, column))


def _agreeing_clock(
    reading: Reading, hints: Hints, column: Column, candidates: list[Clock]
) -> Clock | None:
    low_hz, high_hz = sample_rates_hz(reading, column)
    if stated_hz := reading.options.rate_hz or hints.rate_hz:
        low_hz, high_hz = stated_hz * (1 - RATE_AGREEMENT), stated_hz * (1 + RATE_AGREEMENT)
    fitting = [c for c in candidates if 1 / high_hz <= _period_s(c, column) <= 1 / low_hz]
    if fitting or not candidates:
        return best_clock(reading, fitting, for_samples=True)
    cause = f"the times in {candidates[0].column.name!r} do not give"
    if stated_hz is None:
        raise AmbiguousInputError(
            f"{cause} the sample rate of an ECG. Give the rate with --rate HZ, or their unit with "
            "--read time_unit=UNIT.",
            "rate_hz",
        )
    reading.warn(f"{cause} a rate near {stated_hz:g} Hz; they were not used")
    return None


def _rows_to_keep(
    reading: Reading,
    block: Block,
    column: Column,
    samples: FloatArray,
    theirs: np.ndarray,
    is_timed: bool,
) -> np.ndarray:
    """Without a clock, a blank sample must stay as NaN to keep the later ones in their place.

    `theirs` marks the rows that hold a sample of a signal at another rate.
    """
    kept = ~np.isnan(samples)
    for at in np.flatnonzero(~kept).tolist():
        cell, line = block.cells[column.index][at], block.lines[at]
        if theirs[at] and not cell:
            continue
        if is_missing(cell) and (cell or any(map(str.isdigit, line))):
            reading.skip(block.line_numbers[at], "no sample in the row")
            kept[at] = not is_timed
        else:
            reading.skip(block.line_numbers[at], "not a number", cell)
    return kept


def _timing(
    reading: Reading,
    hints: Hints,
    n_samples: int,
    fit: TimestampFit | None,
    counter: SampleCounter | None,
) -> tuple[float, list[SampleRun]]:
    if fit is None:
        rate_hz = reading.rate_hz(hints.rate_hz)
        starts = counter.starts(rate_hz) if counter else [(0.0, 0)]
        return rate_hz, runs_from_starts(starts, n_samples, rate_hz)
    runs = fit.runs(reading.options.rate_hz)
    measured_hz = max(runs, key=lambda run: run.stop - run.first).rate_hz
    if hints.rate_hz is None:
        reading.guess("rate_hz", f"{measured_hz:.7g} (from the time column)")
    return reading.options.rate_hz or hints.rate_hz or nominal_rate(measured_hz), runs


def _note_start(reading: Reading, candidates: list[Clock]) -> None:
    moments = (clock.moment(reading, clock.first_s[0]) for clock in candidates)
    reading.start_time = reading.start_time or next(filter(None, moments), None)


# Any table, from its lines to its signal.


_READERS = {"ecg": _read_sampled_column, "rr": read_rr_column, "beats": read_beat_column}


def read_text(reading: Reading) -> FileData:
    return read_table(reading, lines_of(reading))


def read_table(reading: Reading, source: LineSource, *, is_text: bool = True) -> FileData:
    table = TextTable(reading, as_plain_table(reading, source))
    _refuse_split_numbers(table)
    hints = recognise_app(reading, table)
    if not hints.explains_preamble:
        table.note_preamble()
    stated_hz = stated_rate_hz(table.preamble)
    if (
        hints.rate_hz is None
        and stated_hz is not None
        and MIN_PULSE_RATE_HZ <= stated_hz <= MAX_RATE_HZ
    ):
        hints.rate_hz = stated_hz
    reading.start_time = reading.start_time or stated_start(reading, table.preamble)
    column, signal = choose_signal(reading, table, hints)
    if is_text:
        reading.guess("delimiter", DELIMITER_NAMES[table.layout.delimiter])
        if any("," in cell for cell in column.cells):
            reading.guess("decimal", "point" if "," in column.style.grouping else "comma")
    logged, reading.markers = reading.markers, []  # on the file's own time axis
    data = _READERS[signal](reading, table, hints, column)
    zero_s = reading.details.get(FILE_TIME_AT_START, 0.0)
    reading.markers += [Marker(marker.time_s - zero_s, marker.label) for marker in logged]
    reading.start_time = reading.start_time or start_in_name(reading)
    return data


def _refuse_split_numbers(table: TextTable) -> None:
    """Decimal commas between comma delimiters give rows with more cells than the header."""
    named = len(table.layout.names)
    if table.layout.delimiter != "," or not 0 < named < len(table.columns):
        return
    last, extra = table.columns[named - 1], table.columns[named]
    if extra.kind is not CellKind.NUMBER:
        return
    more_intervals = last.role is ColumnRole.RR and len(extra.known) < 0.9 * len(table.rows)
    if more_intervals and len(last.known) and extra.known.min(initial=1e9) > last.known.min() / 4:
        return
    raise AmbiguousInputError(
        f"the header names {named} columns, but rows have more cells, as when commas are both the "
        "delimiter and the decimal mark. Save it with semicolons or decimal points; or pass over "
        "the header with --read skip_lines=N and choose the column with --channel.",
        "skip_lines",
    )
