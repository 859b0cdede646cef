"""What read-outs measure: heart rate over time, and a reflex's sound intervals and pressures."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray, Label
from streamhrv.series import PAUSE_MS, BeatSeries, NnSeries

_LEAST_COVERED = 0.7  # of a stretch, for a heart rate to stand for it
PEAK_WINDOW_S = 10.0  # a peak heart rate is the highest mean over this long
UNCONFIRMED_MS = PAUSE_MS  # with no ECG, an interval this long may as well be lost signal

_NEIGHBOURS = 5
_FLAGGED_RATIO = 1.12
_UNFLAGGED_RATIO = 1.6
_ALTERNATING_RATIO = 1.2
_CONTEXT_S = 10.0
_FEWEST_FOR_MEDIAN = 3
_NOISY_SHARE, _ONE_ECTOPIC = 0.25, 2  # an ectopic beat spoils two intervals
_FALSE_BEAT_MS = 400.0


@dataclass(frozen=True)
class Course:
    """Heart rate each second, over windows centred on `times_s`; NaN where data is short."""

    times_s: FloatArray
    hr_bpm: FloatArray

    def highest(self) -> tuple[float, float]:
        """The highest heart rate and its time."""
        if np.isnan(self.hr_bpm).all():
            raise Withheld("too few usable beats")
        top = np.nanargmax(self.hr_bpm)
        return float(self.hr_bpm[top]), float(self.times_s[top])


def plausible_intervals(
    series: NnSeries, start_s: float, end_s: float
) -> tuple[FloatArray, FloatArray]:
    """The middle time and length of the corrected intervals that end in a stretch."""
    first, stop = np.searchsorted(series.times_s, [start_s, end_s], side="right")
    nn_ms = series.nn_ms[first:stop]
    kept = (nn_ms > 0) & ((nn_ms < UNCONFIRMED_MS) | np.isfinite(series.amplitude[first:stop]))
    return (series.times_s[first:stop] - nn_ms / 2000)[kept], nn_ms[kept]


def _measured_intervals(
    series: NnSeries, start_s: float, end_s: float
) -> tuple[FloatArray, FloatArray]:
    """The middle time and length of the heart's own intervals, which give every heart rate."""
    beats = series.beats
    times_s, rr_ms, *_ = beats.heartbeats
    rows = slice(*times_s.searchsorted([start_s, end_s], side="right"))
    times_s, rr_ms = times_s[rows], rr_ms[rows]
    has_ecg = np.isfinite(beats.amplitude[beats.times_s.searchsorted(times_s)])
    kept = (rr_ms > 0) & ((rr_ms < UNCONFIRMED_MS) | has_ecg)
    return (times_s - rr_ms / 2000)[kept], rr_ms[kept]


def mean_hr_bpm(series: NnSeries, start_s: float, end_s: float) -> float:
    _, rr_ms = _measured_intervals(series, start_s, end_s)
    require_cover(rr_ms, end_s - start_s)
    return 60_000 / float(rr_ms.mean())


def require_cover(intervals_ms: FloatArray, length_s: float) -> None:
    if not len(intervals_ms) or intervals_ms.sum() / 1000 < _LEAST_COVERED * length_s:
        raise Withheld("too much of the signal is lost")


def hr_course(series: NnSeries, start_s: float, end_s: float, window_s: float) -> Course:
    """Means over `window_s`, for every window that lies within the stretch."""
    times_s, rr_ms = _measured_intervals(series, start_s, end_s + _CONTEXT_S)
    starts_s = start_s + np.arange(max(int(end_s - start_s - window_s + 1), 0))
    first, stop = np.searchsorted(times_s, starts_s), np.searchsorted(times_s, starts_s + window_s)
    sums_s = np.concatenate(([0.0], np.cumsum(rr_ms) / 1000))
    covered_s = sums_s[stop] - sums_s[first]
    covered_s[covered_s < _LEAST_COVERED * window_s] = np.nan
    return Course(starts_s + window_s / 2, 60 * (stop - first) / covered_s)


def reflex_intervals(
    beats: BeatSeries, start_s: float, end_s: float
) -> tuple[FloatArray, FloatArray]:
    """End times and lengths of the intervals as measured, with NaN for each artefact.

    A corrector can take a reflex's sharp swing for an artefact and flatten the very extreme that
    is wanted. So an interval is dropped only where it also departs from the median of five, which
    follows any swing that lasts three beats.
    """
    near = beats.between(start_s - _CONTEXT_S, end_s + _CONTEXT_S)
    rr_ms = np.where(_artefacts(near), np.nan, near.rr_ms)
    inside = (near.times_s > start_s) & (near.times_s <= end_s)
    return near.times_s[inside], rr_ms[inside]


class Pressures(NamedTuple):
    """The beats of a stretch that have a pressure."""

    times_s: FloatArray
    sbp_mmhg: FloatArray
    dbp_mmhg: FloatArray

    def between(self, start_s: float, end_s: float) -> "Pressures":
        """Those with `start_s <= time_s <= end_s`."""
        rows = slice(self.times_s.searchsorted(start_s), self.times_s.searchsorted(end_s, "right"))
        return Pressures(self.times_s[rows], self.sbp_mmhg[rows], self.dbp_mmhg[rows])

    def longest_gap_s(self, start_s: float, end_s: float) -> float:
        inside_s = self.between(start_s, end_s).times_s
        return float(np.diff(inside_s, prepend=start_s, append=end_s).max())


def beat_pressures(beats: BeatSeries, start_s: float, end_s: float) -> Pressures:
    """Without premature beats, whose weak pulse would pass for a fall."""
    near = beats.between(start_s - _CONTEXT_S, end_s + _CONTEXT_S)
    kept = np.isfinite(near.sbp_mmhg)
    if kept.any():
        kept &= ~(near.labelled(Label.ECTOPIC) & _artefacts(near))
    found = Pressures(near.times_s[kept], near.sbp_mmhg[kept], near.dbp_mmhg[kept])
    return found.between(start_s, end_s)


def is_noisy(beats: BeatSeries, start_s: float, end_s: float) -> bool:
    """Whether so many beats are artefacts that their pressures cannot be trusted either."""
    near = beats.between(start_s - _CONTEXT_S, end_s + _CONTEXT_S)
    inside = (near.times_s > start_s) & (near.times_s <= end_s) & np.isfinite(near.rr_ms)
    doubted = (_artefacts(near) | (near.corrected & (near.rr_ms < _FALSE_BEAT_MS)))[inside]
    return int(np.count_nonzero(doubted)) > max(_NOISY_SHARE * len(doubted), _ONE_ECTOPIC)


def running_median(
    times_s: FloatArray, values: FloatArray, at_s: FloatArray, window_s: float
) -> FloatArray:
    """The median of the beats in a window centred on each time; NaN with fewer than three."""
    known = np.isfinite(values)
    times_s, values = times_s[known], values[known]
    first, stop = times_s.searchsorted([at_s - window_s / 2, at_s + window_s / 2])
    counts = stop - first
    if not counts.any():
        return np.full(len(at_s), np.nan)
    rows = first[:, None] + np.arange(counts.max())
    ordered = np.sort(np.where(rows < stop[:, None], values.take(rows, mode="clip"), np.nan))
    middles = np.take_along_axis(ordered, np.column_stack([(counts - 1) // 2, counts // 2]), 1)
    return np.where(counts >= _FEWEST_FOR_MEDIAN, middles.mean(axis=1), np.nan)


def _artefacts(beats: BeatSeries) -> BoolArray:
    unconfirmed = np.isnan(beats.quality) & (beats.rr_ms >= UNCONFIRMED_MS)
    bad = beats.breaks_series | unconfirmed | ~(beats.rr_ms > 0)
    # The ECG has confirmed a pause, and its neighbours are not judged against it.
    judged = ~bad & ~beats.pause
    rr_ms = beats.rr_ms[judged]
    if len(rr_ms) >= _NEIGHBOURS:
        ratio = rr_ms / _usual_ms(beats.times_s[judged], rr_ms)
        limit = np.where(beats.labelled(Label.NORMAL)[judged], _UNFLAGGED_RATIO, _FLAGGED_RATIO)
        early = (ratio < 1 / limit) | _early_in_bigeminy(rr_ms)
        follows_early = np.concatenate(([False], early[:-1]))
        bad[judged] = early | follows_early | (ratio > limit)
    return bad


def _usual_ms(times_s: FloatArray, rr_ms: FloatArray) -> FloatArray:
    """The median of five, from one side of any silence: a faint's slowest beats come before it."""
    usual_ms = _median_of_neighbours(rr_ms)
    resumed = np.flatnonzero(1000 * np.diff(times_s) - rr_ms[1:] >= PAUSE_MS) + 1
    for first, stop in pairwise([0, *resumed, len(rr_ms)] if len(resumed) else []):
        if stop - first >= _NEIGHBOURS:
            usual_ms[first:stop] = _median_of_neighbours(rr_ms[first:stop])
    return usual_ms


def _median_of_neighbours(rr_ms: FloatArray) -> FloatArray:
    padded = np.pad(rr_ms, _NEIGHBOURS // 2, mode="reflect")
    return np.sort(sliding_window_view(padded, _NEIGHBOURS))[:, _NEIGHBOURS // 2]


def _early_in_bigeminy(rr_ms: FloatArray) -> BoolArray:
    """Where every second beat is premature, each interval is the median of its own five."""
    padded = np.pad(rr_ms, 1, mode="reflect")
    short = _ALTERNATING_RATIO * rr_ms < np.minimum(padded[:-2], padded[2:])
    around = np.pad(short, 2)
    return np.asarray(short & (around[:-4] | around[4:]))
