"""Which column of a table is the signal, and whether it holds samples, intervals or beat times."""

import re

import numpy as np

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import ChannelKind, FloatArray
from streamhrv.formats.channels import (
    PROBE_S,
    PULSATILE,
    ChannelError,
    beat_channel_kind,
    choose_pulsatile,
    ecg_is_left_out,
    is_other_signal,
    kind_of,
    no_beat_channel,
    numbered,
    requested_channel,
    says_ecg,
    tells_nothing,
    words,
)
from streamhrv.formats.intervals import HEART_RATE_BPM, HEART_RATE_ONLY, SECONDS_PER, usual_unit
from streamhrv.formats.plausibility import is_an_ecg
from streamhrv.formats.reading import Reading
from streamhrv.formats.shapes import has_a_pulse, kind_by_shape, looks_like_ecg
from streamhrv.formats.text.apps import Hints
from streamhrv.formats.text.cells import CellKind
from streamhrv.formats.text.names import ColumnRole, is_average, is_processed, time_unit_of
from streamhrv.formats.text.side_columns import (
    ECG_RATES_HZ,
    clocks,
    keeps_time,
    label_column,
    sample_rates_hz,
)
from streamhrv.formats.text.table import Column, TextTable

_LEAST_BEAT_STEP = 0.002  # of an interval
_ROUNDING = 0.002  # of an interval in whole ms
_MIN_ROWS = 20

_SIGNALS = {ColumnRole.ECG: "ecg", ColumnRole.RR: "rr", ColumnRole.BEATS: "beats"}
_ONLY_ECG = re.compile(r"(raw )?\w+( ([um]?v|raw|adc|counts|data|signal|values?|\d))*")
_GAS_EXCHANGE = re.compile(r"\b(vo2|vco2|ve|rer|peto2|petco2|feo2|feco2)\b")
_BREATHS_OR_STEPS = re.compile(r"breath|resp|ttot|stride|step|stroke|lap\b|reaction|latency")
_RATE_MISFIT = 0.25
_MOST_SHAPED = 12  # columns whose shape is looked at
_PROBE_ROWS = 40_000
_MIN_LABELLED_BEATS = 20


# What a column's first values look like, whatever its name.


def _has_a_new_interval_a_row(column: Column) -> bool:
    """False where most rows are blank, repeated or interpolated, as beside an ECG."""
    steps = np.abs(np.diff(column.values))
    n_new = np.count_nonzero(steps > _LEAST_BEAT_STEP * column.values[1:])
    return _are_intervals(column) and int(n_new) > 0.4 * len(steps)


def _swings(column: Column) -> bool:
    """Whether it is negative too often to be intervals, which have only codes such as -1."""
    negative = column.known[column.known < 0]
    return len(negative) > 0.02 * len(column.known) and len(np.unique(negative)) > 2


def _are_intervals(column: Column) -> bool:
    positive = column.known[column.known > 0]
    if not len(positive) or _swings(column):
        return False
    low, median, high = np.percentile(positive, [25, 50, 75])
    return usual_unit(median) in ("s", "ms", "us") and high - low < 1.5 * median


def _as_seconds(column: Column) -> FloatArray:
    """Its first values, taken as intervals in the unit that they suggest."""
    return column.values * SECONDS_PER[usual_unit(float(np.median(column.known))) or "s"]


def _follows(rr_s: FloatArray, expected_s: FloatArray) -> bool:
    """Near the expected values and moving with them, as an altitude of 800 m would not."""
    misfit = np.abs(rr_s / expected_s - 1)
    near = misfit < 0.1
    if np.count_nonzero(near) < _MIN_ROWS or np.mean(misfit < _ROUNDING) > 0.9:
        return False
    return bool(np.mean(near) > 0.6 and np.corrcoef(rr_s[near], expected_s[near])[0, 1] > 0.5)


def _are_heart_rates(column: Column) -> bool:
    positive = column.known[column.known > 0]
    low, high = HEART_RATE_BPM
    return len(positive) > 0 and low <= float(np.median(positive)) <= high


def _rises_by_intervals(column: Column, rate_hz: float | None) -> bool:
    steps = np.diff(column.known)
    if len(steps) < 2 or np.mean(steps > 0) < 0.9 or column.counts_rows:
        return False
    step = float(np.median(steps))
    stated = time_unit_of(column.name) if column.named else None
    if stated in SECONDS_PER:
        return usual_unit(step * SECONDS_PER[str(stated)]) == "s"
    in_samples = rate_hz is not None and usual_unit(step / rate_hz) == "s"
    unit = usual_unit(step)
    # Intervals that happen to rise, such as 800, 801, 802.5, rise by little of their size.
    is_rising_rr = unit != usual_unit(float(np.median(column.known))) and _are_intervals(column)
    is_rising_rr = is_rising_rr and column.known[-1] < 1.5 * column.known[0]
    return in_samples or (unit is not None and not is_rising_rr)


# The choice.


def choose_signal(reading: Reading, table: TextTable, hints: Hints) -> tuple[Column, str]:
    """The column to read, and "ecg", "rr" or "beats"."""
    chooser = _ColumnChooser(reading, table, hints)
    if (index := requested_channel(reading, [c.name for c in table.columns])) is not None:
        column = table.columns[index]
        if column.kind in (CellKind.TEXT, CellKind.DATE):
            raise ChannelError(f"column {column.name!r} holds no numbers", reading.channels)
    else:
        chooser.refuse_breath_by_breath()
        column = chooser.asked_pulse() or hints.signal or chooser.by_name() or chooser.by_values()
        if len(table.columns) > 1:
            reading.guess("channel", column.name)
    signal = reading.options.signal or chooser.signal_of(column)
    reading.guess("signal", signal)
    return column, signal


class _ColumnChooser:
    def __init__(self, reading: Reading, table: TextTable, hints: Hints) -> None:
        self.reading, self.table, self.hints = reading, table, hints
        self.options = reading.options
        self.numeric = [column for column in table.columns if column.kind is CellKind.NUMBER]

    def asked_pulse(self) -> Column | None:
        if not ecg_is_left_out(self.reading):
            return None
        column = self._pulsatile() or next(iter(self._named(ColumnRole.RR)), None)
        if column is None:
            raise no_beat_channel(self.reading, self.reading.channels)
        return column

    def _named(self, role: ColumnRole) -> list[Column]:
        return [column for column in self.numeric if column.role is role]

    def _pulsatile(self) -> Column | None:
        columns = self.table.columns
        index = choose_pulsatile(
            self.reading, self.reading.channels, lambda i: self._kind(columns[i])
        )
        return None if index is None else columns[index]

    def _kind(self, column: Column) -> ChannelKind:
        """Other where the rows are too far apart for a wave, as in a table of beats."""
        if column not in self.numeric or column.role is ColumnRole.RR:
            return ChannelKind.OTHER
        may_be_slow = column.role is ColumnRole.HEART_RATE or clocks(
            self.reading, self.table, column
        )
        if may_be_slow and not self._rate_hz(column):
            return ChannelKind.OTHER
        stated = self.hints.sensors.get(column.index, "")
        kind = kind_of(column.name, "", stated, lambda: column.known)
        is_open = kind is ChannelKind.OTHER and tells_nothing(column.name) and tells_nothing(stated)
        if (
            is_open
            and len(self.table.columns) <= _MOST_SHAPED
            and (rate_hz := self._rate_hz(column))
        ):
            return kind_by_shape(self._probe(column, rate_hz), rate_hz)
        return kind

    def by_name(self) -> Column | None:
        for role, signal in _SIGNALS.items():
            named = self._named(role)
            if role is ColumnRole.BEATS:
                named = [column for column in named if column.rises]
            if role is ColumnRole.ECG:
                named = [] if self._has_intervals_a_row() else _likeliest_ecgs_first(named)
            if named and self.options.signal in (None, signal):
                raw = [column for column in named if not is_processed(column.name)] or named
                if role is ColumnRole.RR and len(raw) > 1:
                    self.reading.warn(f"read {raw[0].name!r}; --channel chooses another RR column")
                return raw[0]
        return None

    def by_values(self) -> Column:
        others = [
            column
            for column in self.numeric
            if column.role in (ColumnRole.GENERIC, ColumnRole.UNKNOWN, ColumnRole.RR)
            and not (column.counts_rows or keeps_time(column) or column is self.hints.counter)
        ]
        if len(self.table.columns) == 1:
            return self.table.columns[0]
        timed = (
            c
            for c in self.numeric
            if not c.rises and self._matches_the_clock(c) and self._suits_the_heart_rate(c)
        )
        if self.options.signal in (None, "rr") and (column := next(timed, None)):
            return column
        if self.options.signal in (None, "rr") and (column := self._matching_the_heart_rate()):
            self.reading.warn(
                f"no column is named as RR; reading {column.name!r}, which matches the heart rate"
            )
            return column
        pulse = self._pulsatile() if self.options.signal is None else None
        if self.options.signal == "beats" or (self._has_only_times(others) and not pulse):
            return self._beat_times()
        others = [column for column in others if not column.is_constant] or others
        unnamed = [c for c in others if not is_other_signal(c.name) and c is not pulse]
        if (
            not pulse
            and len(others) == len(unnamed) == 1
            and (others[0].role is ColumnRole.GENERIC or self.options.signal)
        ):
            return others[0]
        sampled = [c for c in unnamed if self._rate_hz(c) or not self._rows_are_seconds_apart(c)]
        if shaped := next(filter(self._has_ecg_shape, sampled), None):
            self.reading.warn(
                f"no column is named as an ECG; reading {shaped.name!r}, which is shaped like one "
                "(--channel chooses another)"
            )
            return shaped
        if pulse:
            return pulse
        intervals = [c for c in unnamed if c.role is ColumnRole.GENERIC and _are_intervals(c)]
        intervals = [c for c in intervals if not c.is_constant and self._suits_the_heart_rate(c)]
        has_results = any(column.role is ColumnRole.SUMMARY for column in self.table.columns)
        if len(intervals) == 1 and not has_results and self._rate_hz(intervals[0]) is None:
            return intervals[0]
        raise self._nothing_to_read()

    def signal_of(self, column: Column) -> str:
        if column.kind is CellKind.STAMP or _rises_by_intervals(column, self.options.rate_hz):
            return "beats"
        if _are_peak_positions(column):
            return "beats"
        if self.options.unit is not None:
            return "beats" if column.rises and column.role is not ColumnRole.RR else "rr"
        if column.role is ColumnRole.RR or (column is self.hints.signal and self.hints.offline):
            return "rr" if len(self.table.columns) > 1 or not _swings(column) else "ecg"
        is_title = len(self.table.columns) == 1 and not _ONLY_ECG.fullmatch(words(column.name))
        if (column.role is ColumnRole.ECG and not is_title) or column is self.hints.signal:
            return "ecg"
        if self._matches_the_clock(column):
            return "rr"
        names = self.reading.channels
        if (
            beat_channel_kind(self.reading, names, column.index, lambda: self._kind(column))
            in PULSATILE
        ):
            return "ecg"
        if column.role is ColumnRole.HEART_RATE and not _are_intervals(column):
            raise InputError(f"column {column.name!r} holds {HEART_RATE_ONLY}.")
        if self._rate_hz(column) is not None and not self._has_a_slow_clock(column):
            return self._signal_with_a_rate(column)
        return self._signal_without_a_rate(column)

    def _signal_with_a_rate(self, column: Column) -> str:
        """A list of intervals may state the rate of the ECG that it came from."""
        if self._has_ecg_shape(column):
            return "ecg"
        doubt = (
            "read as an ECG, though it is not shaped like one; if it is a pulse wave, add "
            f"--signal pulse={column.index}"
        )
        if not _are_intervals(column):
            self.reading.warn(doubt)
            return "ecg"
        is_only_stated = self.options.rate_hz is None and len(self.table.columns) == 1
        if is_only_stated and not looks_like_ecg(self._probe(column)):
            self.reading.warn("read as intervals; if this is an ECG, add --read signal=ecg")
            return "rr"
        self.reading.warn(f"{doubt}; if these are intervals, add --read signal=rr")
        return "ecg"

    def _signal_without_a_rate(self, column: Column) -> str:
        if _swings(column) or is_an_ecg(self._probe(column)):
            raise AmbiguousInputError(
                "the values look like an ECG, and the file does not state its sample rate. Give "
                "the rate with --rate HZ, or --read signal=rr if they are intervals.",
                "rate_hz",
            )
        is_another = is_other_signal(column.name) and len(column.name.split()) <= 2
        if is_another and column.role is ColumnRole.UNKNOWN and self.options.channel is None:
            raise self._nothing_to_read()
        if _are_intervals(column) or time_unit_of(column.name) == "ms":
            if not column.named and has_a_pulse(self._probe(column)):
                self.reading.warn(
                    "read as intervals, though the values recur as those of a noisy ECG do; if "
                    "this is an ECG, give its rate with --rate HZ"
                )
            return "rr"
        if _are_heart_rates(column):
            raise AmbiguousInputError(
                f"the values look like {HEART_RATE_ONLY}. If they are an animal's intervals, "
                "add --read unit=ms.",
                "unit",
            )
        raise AmbiguousInputError(
            f"{column.name} holds neither usual RR intervals nor beat times. For an ECG give "
            "--rate HZ; for intervals or beat times give --read unit=ms, s or us.",
            "signal",
        )

    def _has_intervals_a_row(self) -> bool:
        """A table of beats may have an ECG column too, for the height of each R wave."""
        rr = (column for column in self.numeric if column.role is ColumnRole.RR)
        return any(self._matches_the_clock(c) or _has_a_new_interval_a_row(c) for c in rr)

    def _has_only_times(self, others: list[Column]) -> bool:
        has_labels = label_column(self.table) is not None
        return not others or (has_labels and all(column.is_constant for column in others))

    def _beat_times(self) -> Column:
        """A column of times is the signal only where nothing else was measured at those times."""
        timed = [column for column in self.table.columns if keeps_time(column)]
        measured = [c for c in self.numeric if not (c in timed or c.counts_rows or c.is_constant)]
        measured += [
            c
            for c in self.table.columns
            if c.role in (ColumnRole.ECG, ColumnRole.RR, ColumnRole.HEART_RATE)
        ]
        if timed and self.options.signal == "beats":
            return timed[0]
        if timed and not measured and len(timed[0].known) >= _MIN_LABELLED_BEATS:
            usual = _rises_by_intervals(timed[0], self.options.rate_hz)
            if usual and np.ptp(np.diff(timed[0].known)) > 1e-6:
                return timed[0]
        raise self._nothing_to_read()

    def _nothing_to_read(self) -> InputError:
        names = self.reading.channels
        measured = [c for c in self.numeric if not (keeps_time(c) or c.counts_rows)]
        unnamed_rate = (
            len(measured) == 1 and not measured[0].named and _are_heart_rates(measured[0])
        )
        if unnamed_rate or any(
            column.role is ColumnRole.HEART_RATE for column in self.table.columns
        ):
            return InputError(f"the file has {HEART_RATE_ONLY}. It holds: {numbered(names)}.")
        return ChannelError(
            "the file has no ECG channel and no column of RR intervals",
            names,
            "If one of them is an ECG, intervals or beat times, choose it with --channel.",
        )

    def _matches_the_clock(self, column: Column) -> bool:
        """Whether each value is the step from one row's time to the next."""
        if not _are_intervals(column):
            return False
        rr_s = _as_seconds(column)
        for clock in clocks(self.reading, self.table, column, float(np.median(rr_s[rr_s > 0]))):
            steps_s = np.diff(clock.column.values) * SECONDS_PER[clock.unit]
            is_even = len(clock.first_s) > 3 and np.ptp(np.diff(clock.first_s)) < 1e-6
            if is_even and np.ptp(column.known) > 1e-6:
                continue
            for own_s in (rr_s[1:], rr_s[:-1]):
                if len(own_s) and np.mean(np.abs(steps_s - own_s) < 0.03 * own_s) >= 0.5:
                    return True
        return False

    def _suits_the_heart_rate(self, column: Column) -> bool:
        """The time between breaths or strides matches a clock too."""
        rates = (c for c in self._named(ColumnRole.HEART_RATE) if _are_heart_rates(c))
        if (rate := next(rates, None)) is None:
            return not _BREATHS_OR_STEPS.search(words(column.name))
        usual, bpm = (float(np.median(c.known[c.known > 0])) for c in (column, rate))
        return abs(usual * SECONDS_PER[usual_unit(usual) or "s"] * bpm / 60 - 1) < _RATE_MISFIT

    def refuse_breath_by_breath(self) -> None:
        """A gas analyser's table. Its `RR`, if it has one, is the respiratory rate."""
        top = words(" ".join([*self.reading.channels, *self.table.preamble[-8:]]).replace("'", ""))
        has_intervals = any(map(_has_a_new_interval_a_row, self._named(ColumnRole.RR)))
        is_sampled = any(map(self._rate_hz, self._named(ColumnRole.ECG)))
        if len(set(_GAS_EXCHANGE.findall(top))) >= 3 and not (has_intervals or is_sampled):
            raise InputError(
                "this is breath-by-breath data from a gas analyser, with no RR intervals and no "
                "ECG. Export the beats from the heart rate monitor or the ECG's own program."
            )

    def _matching_the_heart_rate(self) -> Column | None:
        """Intervals under any name. Not those worked out from the rate, nor a window's mean."""
        rate = next((c for c in self.numeric if c.role is ColumnRole.HEART_RATE), None)
        if rate is None or any(column.role is ColumnRole.SUMMARY for column in self.numeric):
            return None
        for column in self.numeric:
            may_be_rr = (
                column is not rate and _are_intervals(column) and not is_average(column.name)
            )
            if may_be_rr and _follows(_as_seconds(column), 60 / rate.values):
                return column
        return None

    def _has_a_slow_clock(self, column: Column) -> bool:
        """Times that step by 0.8 may be in ms or in seconds. The values beside them tell which."""
        if self.options.rate_hz or self.hints.rate_hz or self.options.time_unit:
            return False
        in_seconds = any(clock.unit == "s" for clock in clocks(self.reading, self.table, column))
        is_slow = (_are_intervals(column) or _are_heart_rates(column)) and not _swings(column)
        return is_slow and not in_seconds and not self._has_ecg_shape(column)

    def _rows_are_seconds_apart(self, column: Column) -> bool:
        timed = (clock for clock in clocks(self.reading, self.table, column) if clock.is_absolute)
        return any(clock.period_s > 1 / ECG_RATES_HZ[0] for clock in timed)

    def _rate_hz(self, column: Column) -> float | None:
        if rate_hz := self.options.rate_hz or self.hints.rate_hz:
            return rate_hz
        periods_s = [clock.period_s for clock in clocks(self.reading, self.table, column)]
        low_hz, high_hz = sample_rates_hz(self.reading, column)
        return next((1 / p for p in periods_s if 1 / high_hz <= p <= 1 / low_hz), None)

    def _has_ecg_shape(self, column: Column) -> bool:
        rate_hz = self._rate_hz(column)
        return looks_like_ecg(self._probe(column, rate_hz), rate_hz)

    def _probe(self, column: Column, rate_hz: float | None = None) -> FloatArray:
        """Enough of its first values to judge its shape by."""
        count = _PROBE_ROWS if rate_hz is None else min(int(PROBE_S * rate_hz), 10 * _PROBE_ROWS)
        return self.table.first_values(column, count)


def _are_peak_positions(column: Column) -> bool:
    """Sample numbers or times that rise by uneven steps, whatever the rate or the species."""
    steps = np.diff(column.known)
    if len(steps) < _MIN_ROWS or np.mean(steps > 0) < 0.98 or column.counts_rows:
        return False
    is_whole = not np.any(column.known % 1) and np.median(steps) > _MIN_ROWS
    return column.role is ColumnRole.BEATS or bool(is_whole and np.ptp(steps) > 0)


def _likeliest_ecgs_first(named: list[Column]) -> list[Column]:
    """A column named `i` that counts the rows is not lead I."""
    sampled = [column for column in named if not column.counts_rows]
    return sorted(sampled, key=lambda c: (c.is_constant, not says_ecg(c.name)))
