"""Intervals and beat times: their unit, their place in time, and the gaps among them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import FloatArray, Gap, Label
from streamhrv.formats.reading import MAX_DURATION_S, MAX_INTERVALS, FileData, Reading, check_limit
from streamhrv.formats.recording import RrSignal

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
INTERVAL_UNITS = ("s", "ms", "us", "ns")
USUAL_RR_S = (0.225, 3.0)  # the median of a human series; below it, ms could be beats a minute
OWN_ZERO_WITHIN_S = 3600.0  # times that start later than this are on a device's clock
HEART_RATE_BPM = (25.0, 225.0)
HEART_RATE_ONLY = (
    "heart rate but no RR intervals, and HRV cannot be derived from heart rate. "
    "Export the RR (beat-to-beat) data or the ECG"
)

_MS_DECIMALS = 6  # 0.766 s is then exactly 766 ms, so a difference of 50 ms is not above 50
_NAMES_A_TIME = re.compile(r"time|stamp|zeit|temps|millis|^t$", re.IGNORECASE)
_UNIX_TIME_MS = 9e11
_MOST_WHOLE_SECONDS = 3

# A clock that stamps each beat shows any missing one. A clock that stamps packets as they arrive,
# about once a second, shows only a lasting step that is longer than its own jitter.
_BEAT_CLOCK_TOLERANCE_S = 0.11
_BEAT_CLOCK_GAP_S = 0.2
_ARRIVAL_CLOCK_GAP_S = 2.0
_BURST_S = 0.05  # between the stamps of intervals that arrived together
_CERTAIN_GAP_S = 10.0
BREAK_S = 1e-6  # a gap that takes no time, and only keeps two intervals apart
_LAG_BEATS = 30
_MIN_LAG_BEATS = 5
_MOST_DISAGREEMENT_S = 5.0
_MANY_LOSSES = 10
_MUCH_LOST = 0.01
_BLUETOOTH_EXCESS = 1024 / 1000 - 1


def usual_unit(median: float) -> str | None:
    """The unit in which `median` is a usual interval."""
    low_s, high_s = USUAL_RR_S
    return next((u for u in INTERVAL_UNITS if low_s <= median * SECONDS_PER[u] <= high_s), None)


def milliseconds_per_unit(reading: Reading, intervals: FloatArray, stated: str | None) -> float:
    """From the user's unit, or else the values; a header's unit settles what they leave open."""
    unit: str | None = reading.options.unit
    if unit == "samples" or (unit is None and stated == "samples"):
        reading.guess("unit", "samples")
        return 1000 / reading.rate_hz(None)
    if unit is None:
        positive = intervals[intervals > 0]
        if not len(positive):
            raise _no_intervals()
        median = float(np.median(positive))
        unit = usual_unit(median) or stated
        if unit is None:
            raise AmbiguousInputError(
                f"a typical interval of {median:g} is usual in no unit. "
                "State the unit with --read unit=ms, s, us or samples.",
                "unit",
            )
        if stated not in (None, unit):
            reading.warn(f"the header says {stated}, but the values are in {unit}")
        reading.guess("unit", unit)
    elif len(intervals):
        usual = usual_unit(float(np.nanmedian(intervals)))
        if usual not in (None, unit):
            reading.warn(f"read in {unit} as asked, but the values look like {usual}")
    return 1000 * SECONDS_PER[unit]


def seconds_per_beat_unit(
    reading: Reading, times: FloatArray, stated: str | None, name: str, rate_hz: float | None = None
) -> float:
    """The unit of beat times. Whole numbers may count samples as well as milliseconds."""
    options = reading.options
    may_count = stated not in SECONDS_PER and len(times) > 1 and not np.any(times % 1)
    if options.unit == "samples" or (options.unit is None and (may_count or stated == "samples")):
        is_timed = bool(_NAMES_A_TIME.search(name)) or (may_count and times[0] > _UNIX_TIME_MS)
        if options.rate_hz or (rate_hz and (options.unit or stated or not is_timed)):
            reading.guess("unit", "samples")
            return 1 / reading.rate_hz(rate_hz)
        step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        could_be_ms = usual_unit(step) == "ms"
        is_unclear = step > _MOST_WHOLE_SECONDS and not usual_unit(step)
        if options.unit or stated or (not is_timed and (is_unclear or (name and could_be_ms))):
            raise AmbiguousInputError(
                "the beats seem to be given as sample numbers. Give their rate with --rate HZ, or "
                "add --read unit=ms if they are milliseconds.",
                "rate_hz",
            )
        if could_be_ms and not is_timed:
            reading.warn(
                f"whole numbers were read as beat times in ms, which gives {60_000 / step:.0f} "
                "bpm; if they are sample numbers, give their rate with --rate HZ"
            )
    return milliseconds_per_unit(reading, np.diff(times), stated) / 1000


def rr_end_to_end(
    rr_ms: FloatArray,
    lost_s: FloatArray | None = None,
    *,
    labels: Sequence[Label] | None = None,
    optical: bool = False,
) -> FileData:
    """Intervals end to end, with `lost_s[i]` seconds of nothing before interval i."""
    if not len(rr_ms):
        raise _no_intervals()
    check_limit(len(rr_ms), MAX_INTERVALS, "intervals")
    rr_ms = np.round(rr_ms, _MS_DECIMALS)
    lost_s = np.zeros(len(rr_ms)) if lost_s is None else lost_s
    times_s = np.cumsum(rr_ms) / 1000 + np.cumsum(lost_s)
    check_limit(times_s[-1], MAX_DURATION_S, "seconds of recording")
    gaps = tuple(
        Gap(float(times_s[row]), float(times_s[row] + lost_s[row + 1]), "beats are missing")
        for row in np.flatnonzero(lost_s[1:] > 0)
    )
    signal = RrSignal(times_s, rr_ms, None if labels is None else tuple(labels), optical)
    return FileData(rr=signal, gaps=gaps)


def rr_without_blanks(
    rr_ms: FloatArray, *, labels: Sequence[Label] | None = None, optical: bool = False
) -> FileData:
    """Intervals among which NaN stands for one that is unknown. Each such one leaves a gap."""
    known = ~np.isnan(rr_ms)
    if not known.any():
        raise _no_intervals()
    blanks_so_far = np.cumsum(~known)[known]
    lost_s = np.diff(blanks_so_far, prepend=blanks_so_far[0]) * np.median(rr_ms[known]) / 1000
    kept = None if labels is None else [labels[row] for row in np.flatnonzero(known).tolist()]
    return rr_end_to_end(rr_ms[known], lost_s, labels=kept, optical=optical)


def rr_from_beats(
    reading: Reading,
    times_s: FloatArray,
    labels: Sequence[Label] | None = None,
    broken: np.ndarray | None = None,
) -> FileData:
    """The intervals between beats. `broken[i]` says that no signal lay between beats i and i+1."""
    in_order = np.diff(np.maximum.accumulate(times_s), prepend=-np.inf) > 1e-6
    if left_out := int(np.count_nonzero(~in_order)):
        reading.warn(f"left out {left_out:,} beat(s) that were not later than the one before")
    rows = np.flatnonzero(in_order)
    if len(rows) < 2:
        raise _no_intervals()
    steps_s = np.diff(times_s[rows])
    kept = np.ones(len(steps_s), dtype=bool) if broken is None else ~broken[rows[1:] - 1]
    lost_so_far_s = times_s[0] + np.cumsum(np.where(kept, 0, steps_s))[kept]
    return rr_end_to_end(
        1000 * steps_s[kept],
        np.diff(lost_so_far_s, prepend=0),
        labels=None if labels is None else [labels[row] for row in rows[1:][kept]],
    )


def rr_from_values(
    reading: Reading,
    values: FloatArray,
    are_beat_times: bool,
    stated: str | None = None,
    stamps: FloatArray | None = None,
    name: str = "",
) -> FileData:
    """Intervals or beat times from an array, in the unit that is stated or that they suggest.

    `stamps` has a time for each interval, in any unit, which shows the gaps.
    """
    usable = np.isfinite(values) & ((values > 0) | are_beat_times)
    if left_out := int(np.count_nonzero(~usable)):
        reading.warn(f"left out {left_out:,} value(s) that are blank or not above zero")
    if not are_beat_times and stamps is not None and np.count_nonzero(usable) > 1:
        rr_ms = values[usable] * milliseconds_per_unit(reading, values, stated)
        if unit := usual_unit(float(np.median(np.diff(stamps)))):
            lost_s = time_lost(reading, rr_ms, stamps[usable] * SECONDS_PER[unit])
            lost_s[0] = lost_s[0] if 0 <= lost_s[0] < OWN_ZERO_WITHIN_S else 0
            return rr_end_to_end(rr_ms, lost_s)
    if not are_beat_times:
        values = np.where(usable, values, np.nan)[values != 0]
        return rr_without_blanks(values * milliseconds_per_unit(reading, values, stated))
    times = values[usable]
    times_s = times * seconds_per_beat_unit(reading, times, stated, name)
    keeps_zero = len(times_s) and 0 <= times_s[0] < OWN_ZERO_WITHIN_S
    return rr_from_beats(reading, times_s if keeps_zero else times_s - times_s[:1])


def time_lost(
    reading: Reading, rr_ms: FloatArray, stamps_s: FloatArray, stamps_each_beat: bool = False
) -> FloatArray:
    """The time before each interval that its stamp shows to be missing.

    The first value is the stamp of the series' start. Programs stamp an interval's end, its
    start, or the arrival of its packet; the stamps themselves tell which.
    """
    rr_s = rr_ms / 1000
    lost_s = np.zeros(len(rr_s))
    if len(rr_s) < 2:
        return stamps_s - rr_s
    lags_s = [stamps_s - np.cumsum(rr_s), stamps_s - np.cumsum(rr_s) + rr_s]
    lag_s = min(
        lags_s[: 1 if stamps_each_beat else 2],
        key=lambda lag: np.minimum(np.abs(np.diff(lag)), 0.5).mean().round(6),
    )
    jumps_s = np.diff(lag_s, prepend=lag_s[0])
    restarts = np.flatnonzero(np.diff(stamps_s, prepend=stamps_s[0]) < -_CERTAIN_GAP_S)
    sessions = list(map(slice, [0, *restarts], [*restarts, len(rr_s)]))
    set_back = (jumps_s < -_BEAT_CLOCK_TOLERANCE_S) & (jumps_s > -_CERTAIN_GAP_S)
    if stamps_each_beat or (not set_back.any() and _stamps_beats(jumps_s, stamps_s)):
        shortest_beat_s = max(_BEAT_CLOCK_GAP_S, np.percentile(rr_s, 5) / 2)
        lost_s = np.where(jumps_s > shortest_beat_s, jumps_s, 0.0)
        start_s, settled_s = lag_s[0], lag_s
    else:
        settled_s = np.concatenate([_settled(lags_s[0][rows], stamps_s[rows]) for rows in sessions])
        is_first_late = lags_s[0][0] - settled_s[0] > _ARRIVAL_CLOCK_GAP_S
        start_s = settled_s[0] if is_first_late else lag_s[0]
        lost_s = np.concatenate([_lasting_steps(settled_s[rows]) for rows in sessions])
    unexplained_s = settled_s - np.cumsum(lost_s)
    worst_s = max((u - u[0] for rows in sessions for u in [unexplained_s[rows]]), key=np.ptp)
    _warn_of_disagreement(reading, lost_s, worst_s, stamps_s[-1] - stamps_s[0])
    lost_s[restarts] = BREAK_S
    lost_s[0] = start_s
    return lost_s


def _warn_of_disagreement(
    reading: Reading, lost_s: FloatArray, unexplained_s: FloatArray, span_s: float
) -> None:
    apart_s = float(np.abs(unexplained_s).max())
    if span_s > 60 and abs(unexplained_s[-1] / span_s + _BLUETOOTH_EXCESS) < 0.003:
        reading.warn(
            "the intervals are 2.4 % longer than their stamps allow; if they are in Bluetooth's "
            "1/1024 s, add --read unit=samples --rate 1024"
        )
    elif apart_s > _MOST_DISAGREEMENT_S:
        reading.warn(
            f"the intervals and their stamps drift up to {apart_s:,.0f} s apart, so markers may "
            "miss their beats: beats are missing or repeated at places that the file does not show"
        )
    if (count := np.count_nonzero(lost_s)) >= _MANY_LOSSES and lost_s.sum() > _MUCH_LOST * span_s:
        reading.warn(
            f"the stamps span {lost_s.sum():,.0f} s more than the intervals do; the lost beats "
            f"are marked as {count:,} gaps, which keep the others in their place"
        )


def _stamps_beats(jumps_s: FloatArray, stamps_s: FloatArray) -> bool:
    whole_seconds = np.allclose(np.diff(stamps_s), np.round(np.diff(stamps_s)), rtol=0, atol=1e-4)
    if whole_seconds and np.any((np.abs(jumps_s) > 1e-3) & (np.abs(jumps_s) < 0.5)):
        return False
    return bool(np.mean(np.abs(jumps_s) <= _BEAT_CLOCK_TOLERANCE_S / 2) >= 0.3)


def _settled(lag_s: FloatArray, stamps_s: FloatArray) -> FloatArray:
    """The stamps' lead over the intervals, less each packet's delay: a late packet catches up."""
    if len(lag_s) < 3:
        return lag_s
    burst_ends = np.flatnonzero(np.abs(np.diff(stamps_s, append=np.inf)) > _BURST_S)
    lag_s = lag_s[burst_ends[burst_ends.searchsorted(np.arange(len(lag_s)))]]
    without_strays = np.median(sliding_window_view(np.pad(lag_s, 1, "edge"), 3), axis=1)
    padded = np.pad(without_strays, (0, _LAG_BEATS - 1), "edge")
    return sliding_window_view(padded, _LAG_BEATS).min(axis=1)


def _lasting_steps(settled_s: FloatArray) -> FloatArray:
    """A gap wherever the clock has gained on the intervals, at once or by small losses.

    Intervals that had run ahead of the clock shorten it, so that the next beats are in place.
    """
    lost_s = np.zeros(len(settled_s))
    placed_s = settled_s[0]
    for row in (np.flatnonzero(np.diff(settled_s) > 0) + 1).tolist():
        level_s = min(placed_s, settled_s[max(0, row - 3 * _LAG_BEATS) : row].max())
        is_at_end = len(settled_s) - row < _MIN_LAG_BEATS  # with no time left to catch up
        if settled_s[row] - level_s > (_MOST_DISAGREEMENT_S if is_at_end else _ARRIVAL_CLOCK_GAP_S):
            lost_s[row] = max(settled_s[row] - placed_s, BREAK_S)
            placed_s += lost_s[row]
    return lost_s


def _no_intervals() -> InputError:
    return InputError("the file holds no RR intervals. Check that the right file was exported.")
