"""The columns beside a table's signal: the one that keeps time, and those with markers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray, Label, Marker
from streamhrv.formats.channels import PULSATILE, find_name, kind_of, numbered, words
from streamhrv.formats.intervals import SECONDS_PER
from streamhrv.formats.readers.wfdb_annotations import BEAT_SYMBOLS, symbol_label
from streamhrv.formats.reading import Reading, printable
from streamhrv.formats.shapes import MIN_PULSE_RATE_HZ
from streamhrv.formats.text.cells import CellKind, is_missing
from streamhrv.formats.text.names import ColumnRole, start_of, time_unit_of
from streamhrv.formats.text.stamps import StampParser, from_unix_time
from streamhrv.formats.text.table import Block, Column, TextTable
from streamhrv.formats.timestamps import typical_period

ECG_RATES_HZ = (40.0, 25_000.0)

_COUNTED_UNITS = ("s", "ms", "us", "ns")
_COARSEST_CLOCK_S = 2.0  # a spreadsheet can round stamps to minutes, or to six digits
_MIN_ROWS_TO_JUDGE = 10

_MAX_GUESSED_MARKERS = 500
_NO_LABEL = (0, -999, -9999, -9.999)  # the last as a spreadsheet groups its thousands
_MIN_ROWS_A_STAGE = 20
_LABELS = {label.value: label for label in Label} | {
    symbol: symbol_label(symbol) for symbol in BEAT_SYMBOLS.values()
}


# Which column of a table keeps time, and in what unit.


@dataclass
class Clock:
    """A time column, read block by block as seconds."""

    column: Column
    unit: str
    parser: StampParser = field(default_factory=StampParser)

    @property
    def first_s(self) -> FloatArray:
        return self.column.known * SECONDS_PER[self.unit]

    @property
    def period_s(self) -> float:
        return typical_period(self.first_s)

    @property
    def is_absolute(self) -> bool:
        return self.column.kind is CellKind.STAMP or from_unix_time(self.first_s[0]) is not None

    def seconds(self, block: Block) -> FloatArray:
        if self.column.kind is CellKind.STAMP:
            return self.parser.column(block.cells[self.column.index])
        return block.numbers(self.column.index, self.column.style) * SECONDS_PER[self.unit]

    def moment(self, reading: Reading, seconds: float) -> datetime | None:
        if self.column.kind is not CellKind.STAMP:
            return from_unix_time(seconds)
        self.parser.column(self.column.cells[:1])
        return start_of(reading, self.parser, seconds)


def optional_column(table: TextTable, wanted: int | str, option: str) -> Column | None:
    """The column that an option names, or None for `none`."""
    if words(str(wanted)) == "none":
        return None
    names = [column.name for column in table.columns]
    if (index := find_name(names, wanted)) is None:
        raise InputError(
            f"no single column matches {option}={wanted}. Use none, or one of: {numbered(names)}."
        )
    return table.columns[index]


def sample_rates_hz(reading: Reading, column: Column) -> tuple[float, float]:
    """The lowest and highest rate at which a column can show beats."""
    overrides = reading.options.signals or {}
    is_pulse = kind_of(column.name) in PULSATILE or any(kind in overrides for kind in PULSATILE)
    return MIN_PULSE_RATE_HZ if is_pulse else ECG_RATES_HZ[0], ECG_RATES_HZ[1]


def keeps_time(column: Column) -> bool:
    if column.kind is CellKind.STAMP:
        return len(column.known) > 0
    if column.kind is not CellKind.NUMBER or not len(column.known):
        return False
    if column.role is ColumnRole.TIME:  # 0, 1, 2 without a unit may count samples as well as ms
        return not column.counts_rows or bool(time_unit_of(column.name)) or column.known[0] > 1e8
    is_unnamed = column.role in (ColumnRole.GENERIC, ColumnRole.UNKNOWN, ColumnRole.BEATS)
    return is_unnamed and column.index < 2 and column.rises and not column.counts_rows


def clocks(
    reading: Reading, table: TextTable, signal: Column, rr_s: float | None = None
) -> list[Clock]:
    """The table's time columns. `rr_s` is a typical interval; without it the rows are samples."""
    options = reading.options
    columns = [column for column in table.columns if column is not signal and keeps_time(column)]
    if options.time_column is not None:
        chosen = optional_column(table, options.time_column, "time_column")
        if chosen is not None and not len(chosen.known):
            raise InputError(f"column {chosen.name!r} holds no times. Give another time_column.")
        columns = [] if chosen is None else [chosen]
    return [
        Clock(column, _unit(reading, column, signal, rr_s), StampParser(options.date_order))
        for column in columns
    ]


def best_clock(reading: Reading, candidates: list[Clock], for_samples: bool) -> Clock | None:
    """For samples the steadiest clock. For intervals a wall clock: others may only sum them."""
    for clock in candidates:
        steps_s = np.diff(clock.first_s)
        if len(steps_s) > 2 and np.mean(steps_s < 0) > 0.5 and np.mean(steps_s > 0) < 0.05:
            raise InputError(
                f"the times in {clock.column.name!r} fall. Sort the rows oldest first."
            )
    usable = [clock for clock in candidates if _is_fine_enough(clock)]
    if candidates and not usable and len(candidates[0].first_s) >= _MIN_ROWS_TO_JUDGE:
        reading.warn(
            f"column {candidates[0].column.name!r} is too coarse to show gaps, as after a "
            "spreadsheet has rounded it; it was not used"
        )
    if not usable:
        return None
    clock = min(usable, key=_jitter) if for_samples else max(usable, key=lambda c: c.is_absolute)
    reading.guess("time_column", clock.column.name)
    if clock.column.kind is CellKind.NUMBER:
        reading.guess("time_unit", clock.unit)
    return clock


def _unit(reading: Reading, column: Column, signal: Column, rr_s: float | None) -> str:
    if column.kind is CellKind.STAMP:
        return "s"
    if reading.options.time_unit is not None:
        return reading.options.time_unit
    if (stated := time_unit_of(column.name)) in SECONDS_PER and column.named:
        return str(stated)
    first, step = column.known[0], typical_period(column.known)
    if rr_s and len(signal.known) < len(column.known) / 2:  # most rows are another signal's
        step *= len(column.known) / max(len(signal.known), 1)
    if rr_s and 1e-30 < step / rr_s < 1e30:
        return min(SECONDS_PER, key=lambda u: abs(math.log(step * SECONDS_PER[u] / rr_s)))
    low_hz, high_hz = sample_rates_hz(reading, signal)
    unix = (u for u in _COUNTED_UNITS if from_unix_time(first * SECONDS_PER[u]))
    fitting = (u for u in _COUNTED_UNITS if 1 / high_hz <= step * SECONDS_PER[u] <= 1 / low_hz)
    # A device's uptime in µs can look like Unix time in seconds, but not with a step of one second.
    guesses = [*fitting, *unix] if first < 1e11 and step != 1 else [*unix, *fitting]
    return guesses[0] if guesses else "s"


def _is_fine_enough(clock: Clock) -> bool:
    steps_s = np.diff(clock.first_s)
    if not np.any(steps_s > 0):
        return len(steps_s) == 0
    return np.mean(steps_s == 0) < 0.8 or steps_s[steps_s > 0].min() <= _COARSEST_CLOCK_S


def _jitter(clock: Clock) -> float:
    """How uneven a clock's steps are. It is rounded, so that the first exact clock wins."""
    period_s = clock.period_s
    if not period_s > 0:
        return math.inf
    return round(float(np.mean(np.minimum(np.abs(np.diff(clock.first_s) / period_s - 1), 1))), 2)


# Markers and beat labels from a column of a table.


def beat_label(cell: str) -> Label:
    return _LABELS.get(cell) or _LABELS.get(cell.lower(), Label.NORMAL)


def label_column(table: TextTable) -> Column | None:
    """A column of WFDB beat symbols, or of streamhrv's own labels."""
    for column in table.columns:
        if column.kind is CellKind.TEXT:
            normal = sum(cell == "N" or cell.lower() == Label.NORMAL for cell in column.cells)
            known = sum(cell in _LABELS or cell.lower() in _LABELS for cell in column.cells)
            named = column.role in (ColumnRole.MARKER, ColumnRole.GENERIC) or "type" in words(
                column.name
            )
            if normal and known >= 0.9 * len(column.cells) and (named or normal > known / 2):
                return column
    return None


class RowMarkers:
    """Collects the rows at which a column of events, phases or work loads changes."""

    def __init__(self, reading: Reading, table: TextTable, taken: Column | None = None) -> None:
        self._reading = reading
        self.column = self._choose(table, taken)
        self._changes: list[tuple[int, str]] = []
        self._last = ""

    def _choose(self, table: TextTable, taken: Column | None) -> Column | None:
        if (wanted := self._reading.options.marker_column) is not None:
            return optional_column(table, wanted, "marker_column")
        roles = (
            [ColumnRole.MARKER]
            if self._reading.has_marker_file
            else [ColumnRole.MARKER, ColumnRole.LOAD]
        )
        found = (c for role in roles for c in table.columns if c.role is role and c is not taken)
        return next(found, None)

    def changes_in(self, block: Block) -> list[int]:
        """The rows of the next block that start a marker."""
        cells = [] if self.column is None else block.cells[self.column.index]
        before = [self._last, *cells]
        return [at for at, cell in enumerate(cells) if cell != before[at] and not is_missing(cell)]

    def push(self, block: Block, places: np.ndarray) -> None:
        """`places` has the position of each of the block's rows in the signal."""
        if self.column is None:
            return
        cells = block.cells[self.column.index]
        self._changes += [(int(places[at]), cells[at]) for at in self.changes_in(block)]
        self._last = cells[-1]
        if len(self._changes) > _MAX_GUESSED_MARKERS and self._is_guessed:
            self._give_up()

    def finish(self, n_rows: int, time_of_row_s: Callable[[int], float]) -> None:
        if self.column is None:
            return
        is_load = self.column.role is ColumnRole.LOAD
        if (
            is_load
            and self._is_guessed
            and not 1 < len(self._changes) <= n_rows / _MIN_ROWS_A_STAGE
        ):
            return
        markers: list[Marker] = []
        for row, cell in self._changes:
            label = self._label(self.column, cell, is_first=not markers)
            if label and not (is_load and markers and markers[-1].label == label):
                markers.append(Marker(time_of_row_s(row), label))
        if markers:
            self._reading.guess("marker_column", self.column.name)
            self._reading.markers += markers

    @property
    def _is_guessed(self) -> bool:
        return self._reading.options.marker_column is None

    def _give_up(self) -> None:
        if self.column is not None and self.column.role is ColumnRole.MARKER:
            self._reading.warn(
                f"column {self.column.name!r} changes too often to be taken as markers; "
                "--read marker_column=NAME takes it all the same"
            )
        self.column = None

    @staticmethod
    def _label(column: Column, cell: str, is_first: bool) -> str:
        value = column.style.number(cell)
        if column.role is ColumnRole.LOAD and not np.isnan(value):
            return f"{value:g} W" if value else "rest" if is_first else "recovery"
        return "" if value in _NO_LABEL else printable(cell)
