"""The true rate and the gaps of a sampled signal, from its timestamps or its counter."""

from itertools import pairwise

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.formats.recording import SampleRun

RATE_AGREEMENT = 0.1  # stamps that are further than this from a stated rate are not its clock

_COMMON_RATES_HZ = np.array(
    [100, 120, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048]
)
_NOMINAL_TOLERANCE = 0.012
_ANCHOR_EVERY_S = 0.25
_LAG_ANCHORS = 60
_MIN_BURST_GAP_S = 0.25
_CLOCK_RESET_S = 2.0
_USUAL_TURNS = (16, 256, 65_536)  # of a sample counter
_OWN_RATE_JITTERS = 2000  # a run this many times longer than the jitter can give its own rate


def typical_period(stamps: FloatArray) -> float:
    """The time per sample, unmoved by gaps and by packets whose samples share a stamp."""
    steps = np.diff(stamps := stamps[np.isfinite(stamps)])
    if not np.any(steps > 0):
        return 0.0
    usual = float(np.median(steps))
    even = np.abs(steps - usual) <= 0.5 * usual
    if usual > 0 and np.mean(even) > 0.97 and steps[even].sum() > 0.5 * _without_gaps(steps).sum():
        return float(_without_gaps(steps).mean())
    ends = np.flatnonzero(steps > 3 * max(usual, 0))
    if len(ends) >= 4:  # bursts: measure from the end of one to the end of a later one
        stride = max(1, len(ends) // 8)
        periods = (stamps[ends[stride:]] - stamps[ends[:-stride]]) / (
            ends[stride:] - ends[:-stride]
        )
        return max(0.0, float(np.median(periods)))
    return max(0.0, float(_without_gaps(steps).mean()))


def _without_gaps(steps: FloatArray) -> FloatArray:
    """The steps without those rare, long ones."""
    positive = steps[steps > 0]
    longest = 2.5 * np.percentile(positive, 90)
    long = steps > longest
    is_rhythm = np.count_nonzero(long) >= 8 and np.count_nonzero(steps < 0) == 0
    if is_rhythm:  # packets of equal size leave long steps at even distances
        distances = np.diff(np.flatnonzero(long))
        is_rhythm = bool(np.mean(distances == np.median(distances)) > 0.6)
    if is_rhythm:
        longest = 2.5 * np.percentile(steps[long], 75)
    return steps[np.abs(steps) <= longest]


def nominal_rate(rate_hz: float) -> float:
    """The round figure that a device with this measured rate was set to."""
    if abs(round(rate_hz) / rate_hz - 1) < 1e-5:
        return float(round(rate_hz))
    nearest = _COMMON_RATES_HZ[np.argmin(np.abs(_COMMON_RATES_HZ - rate_hz))]
    return float(nearest) if abs(nearest / rate_hz - 1) < _NOMINAL_TOLERANCE else round(rate_hz, 4)


class TimestampFit:
    """Keeps a few stamps a second, and those on both sides of each jump, to fit runs to."""

    def __init__(self, first_stamps_s: FloatArray, period_s: float) -> None:
        self._period_s = period_s
        self._every = max(1, round(_ANCHOR_EVERY_S / period_s))
        steps_s = np.diff(first_stamps_s)
        # Stamps that are often early are rounded or mark arrivals, and one long step proves little.
        self._exact = not len(steps_s) or bool(np.mean(steps_s < 0.55 * period_s) < 0.002)
        self._jitter_s = 0.0 if self._exact else _burst_length_s(steps_s, period_s)
        self._gap_s = 0.6 * period_s if self._exact else max(self._jitter_s, 2 * period_s)
        if self._jitter_s > 4 * period_s:
            self._gap_s = max(0.75 * self._jitter_s, _MIN_BURST_GAP_S)
        self._rows: list[np.ndarray] = []
        self._stamps_s: list[FloatArray] = []
        self.n_samples = 0
        self.start_s = np.nan  # time 0 on the stamps' clock, once the runs are fitted

    def push(self, stamps_s: FloatArray) -> None:
        """Take the stamps of the next samples, NaN where unknown."""
        rows = self.n_samples + np.flatnonzero(np.isfinite(stamps_s))
        self.n_samples += len(stamps_s)
        stamps_s = stamps_s[np.isfinite(stamps_s)]
        jumps = np.abs(np.diff(stamps_s) - np.diff(rows) * self._period_s) > self._gap_s
        kept = rows % self._every == 0
        kept[:1] = kept[-1:] = True
        kept[1:] |= jumps
        kept[:-1] |= jumps
        self._rows.append(rows[kept])
        self._stamps_s.append(stamps_s[kept])

    def runs(self, rate_hz: float | None = None) -> list[SampleRun]:
        """Stretches without a loss, from time 0. A rate that is given is not fitted."""
        rows, stamps_s = np.concatenate(self._rows), np.concatenate(self._stamps_s)
        if not len(rows):
            raise InputError("no sample has a time. Check that the right channel was chosen.")
        edges = [0, *self._breaks(rows, stamps_s), len(rows)]
        parts = [(rows[a:b], stamps_s[a:b]) for a, b in pairwise(edges)]
        pooled_s = self._fitted_period_s(parts)
        firsts = [0, *(int(rows[edge]) for edge in edges[1:-1]), self.n_samples]
        runs: list[SampleRun] = []
        shift_s = np.nan
        for (first, stop), part in zip(pairwise(firsts), parts, strict=True):
            long_enough = stop - first > _OWN_RATE_JITTERS * max(1, self._jitter_s / pooled_s)
            period_s = self._fitted_period_s([part]) if long_enough else pooled_s
            period_s = 1 / rate_hz if rate_hz else self._rounded_period_s(period_s, stop - first)
            offsets_s = part[1] - (part[0] - first) * (period_s if rate_hz is None else pooled_s)
            stamp_s = float(np.mean(offsets_s - offsets_s[0]) + offsets_s[0])
            if not runs:
                self.start_s, shift_s = stamp_s, -stamp_s
            start_s = stamp_s + shift_s
            if runs and start_s < (earliest_s := runs[-1].end_s + period_s):
                shift_s += earliest_s - start_s  # the clock was set back
                start_s = earliest_s
            runs.append(SampleRun(start_s, first, stop, round(1 / period_s, 9)))
        return runs

    def _rounded_period_s(self, period_s: float, n_samples: int) -> float:
        """The nominal period, where the stamps are too coarse to tell it from the fitted one."""
        nominal_s = 1 / nominal_rate(1 / period_s)
        unseen_s = max(0.2 * period_s, 0.05 * self._jitter_s)
        return nominal_s if abs(nominal_s - period_s) * n_samples < unseen_s else period_s

    def _breaks(self, rows: np.ndarray, stamps_s: FloatArray) -> list[int]:
        lag_s = stamps_s - stamps_s[0] - rows * self._period_s
        jumps_s = np.diff(lag_s, prepend=lag_s[0])
        resets = np.append(np.flatnonzero(jumps_s < -_CLOCK_RESET_S), len(rows))
        reach = 4 if self._exact else _LAG_ANCHORS
        breaks = [0]
        for at in np.flatnonzero((jumps_s > self._gap_s) | (jumps_s < -_CLOCK_RESET_S)).tolist():
            stop = min(at + reach, resets[np.searchsorted(resets, at, side="right")])
            # Samples can be stamped late but not early, so the least lag is the true one.
            step_s = lag_s[at:stop].min() - lag_s[max(breaks[-1], at - reach) : at].min()
            too_near_the_end = not self._exact and stop - at < reach / 4
            needed_s = max(self._gap_s, _CLOCK_RESET_S * too_near_the_end)
            if step_s > needed_s or step_s < -_CLOCK_RESET_S:
                breaks.append(at)
        return breaks[1:]

    def _fitted_period_s(self, parts: list[tuple[np.ndarray, FloatArray]]) -> float:
        """One least-squares slope for stretches that each have their own start."""
        product = square = 0.0
        for rows, stamps_s in parts:
            centred = rows - rows.mean()
            product += float(centred @ (stamps_s - stamps_s[0]))
            square += float(centred @ centred)
        period_s = product / square if square else 0.0
        return period_s if 0.5 < period_s / self._period_s < 2 else self._period_s


def _burst_length_s(steps_s: FloatArray, period_s: float) -> float:
    long_s = steps_s[steps_s > 1.3 * period_s]
    return float(np.median(long_s)) if len(long_s) >= 3 else period_s


class SampleCounter:
    """Finds lost samples from a counter that may wrap round."""

    def __init__(self, step: float, turn: float) -> None:
        self._step, self._turn = step, turn
        self._last = np.nan
        self._n_samples = 0
        self._lost_before = [(0, 0.0)]  # a run's first sample, and how many were lost until then

    @classmethod
    def of(cls, first_counts: FloatArray) -> "SampleCounter | None":
        """None unless these count as a counter does."""
        if not len(steps := np.diff(first_counts := first_counts[np.isfinite(first_counts)])):
            return None
        step = float(np.median(steps))
        turn = np.ptp(first_counts) + step if np.any(steps < 0) else np.inf
        # A loss as the counter wraps round hides its highest or lowest values.
        turn = next((usual for usual in _USUAL_TURNS if 0.9 * usual < turn <= usual), turn)
        return cls(step, turn) if step > 0 and np.mean(steps % turn == step) >= 0.9 else None

    def push(self, counts: FloatArray) -> None:
        """Take the counts of the next samples."""
        steps = np.diff(counts, prepend=self._last)
        self._last = counts[-1] if len(counts) else self._last
        lost = (steps % self._turn if np.isfinite(self._turn) else steps) / self._step - 1
        for row in np.flatnonzero((lost >= 1) & np.isfinite(lost)).tolist():
            so_far = self._lost_before[-1][1] + float(lost[row])
            self._lost_before.append((self._n_samples + row, so_far))
        self._n_samples += len(counts)

    def starts(self, rate_hz: float) -> list[tuple[float, int]]:
        """The time and first sample of each run."""
        return [((first + lost) / rate_hz, first) for first, lost in self._lost_before]
