"""How heart rate and RMSSD come back after exercise. Times count from the stop."""

from functools import partial
from itertools import pairwise

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import Quantity
from streamhrv.protocols.model import Role
from streamhrv.protocols.response import mean_hr_bpm, plausible_intervals, require_cover
from streamhrv.protocols.trial import Readout, Trial

_FALLS = {"hrr60_bpm": 60.0, "hrr120_bpm": 120.0}
_NAMES = ("end_hr_bpm", *_FALLS, "t30_s", "tau_s", "asymptote_hr_bpm")

_LONGEST_S = 600.0
_END_WINDOW_S = 5.0
_FIT_HALF_WIDTH_S = 5.0
_SHORTFALL_S = 1.5  # a recording of just the needed length ends on its last whole beat
_T30_S = 30.0
_LEAST_T30_CORRELATION = 0.5
_SHORTEST_FIT_S = 90.0
_TAU_RANGE_S = (5.0, 1000.0)
_TAU_GRID = 12
_TAU_REFINEMENTS = 5
_LEAST_EXPLAINED = 0.6
_RMSSD_S = 30.0

QUANTITIES = (
    Quantity("end_hr_bpm", "HR at the stop", "bpm"),
    Quantity("hrr60_bpm", "HRR60", "bpm", headline=True),
    Quantity("hrr120_bpm", "HRR120", "bpm", headline=True),
    Quantity("t30_s", "T30", "s", headline=True),
    Quantity("tau_s", "τ", "s", headline=True),
    Quantity("asymptote_hr_bpm", "HR levels off at", "bpm"),
)


def recovery(trial: Trial) -> list[Readout]:
    bouts = trial.bouts(Role.RECOVERY)
    readouts = []
    for number, bout in enumerate(bouts, 1):
        label = f"recovery {number}" if len(bouts) > 1 else "recovery"
        start_s = bout[0].start_s
        end_s = min(bout[-1].end_s, start_s + _LONGEST_S)
        make = partial(_measure, trial, label, start_s, end_s)
        readouts.append(trial.once(("recovery", label, start_s, end_s), end_s, make))
    return readouts or trial.not_marked("recovery", Role.RECOVERY, _NAMES)


def _measure(trial: Trial, label: str, start_s: float, end_s: float) -> Readout:
    readout = Readout("recovery", label, start_s, end_s)
    fall = _Fall(trial, start_s, end_s)
    with readout.measuring("end_hr_bpm", *_FALLS):
        end_bpm = _end_hr_bpm(trial, start_s)
        readout.set(end_hr_bpm=end_bpm)
        for name, after_s in _FALLS.items():
            with readout.measuring(name):
                readout.set(**{name: end_bpm - fall.hr_bpm_at(after_s)})
    with readout.measuring("t30_s"):
        readout.set(t30_s=fall.t30_s())
    with readout.measuring("tau_s", "asymptote_hr_bpm"):
        tau_s, asymptote_bpm = fall.exponential()
        readout.set(tau_s=tau_s, asymptote_hr_bpm=asymptote_bpm)
    count = int((end_s - start_s + _SHORTFALL_S) / _RMSSD_S)
    edges_s = [_RMSSD_S * step for step in range(count + 1)]
    for first_s, last_s in pairwise(edges_s):
        computed = trial.compute(("rmssd_ms",), start_s + first_s, start_s + last_s)
        name = f"rmssd30_{last_s:.0f}s_ms"
        if (rmssd_ms := computed.metrics["rmssd_ms"]) is None:
            readout.withhold([name], computed.withheld["rmssd_ms"])
        else:
            readout.set(**{name: rmssd_ms})
        curve = readout.curves.setdefault("rmssd30", {"time_s": [], "rmssd_ms": []})
        curve["time_s"].append(start_s + last_s)
        curve["rmssd_ms"].append(rmssd_ms)
    return readout


def _end_hr_bpm(trial: Trial, stop_s: float) -> float:
    """The last seconds of exercise, or the first of a recording that begins at the stop."""
    if stop_s - trial.start_s < _END_WINDOW_S:
        return mean_hr_bpm(trial.series, trial.start_s, trial.start_s + _END_WINDOW_S)
    return mean_hr_bpm(trial.series, stop_s - _END_WINDOW_S, stop_s)


class _Fall:
    """Beat-by-beat heart rate through one recovery."""

    def __init__(self, trial: Trial, start_s: float, end_s: float) -> None:
        times_s, self._nn_ms = plausible_intervals(trial.series, start_s, end_s)
        self._times_s = times_s - start_s
        self._length_s = end_s - start_s

    def hr_bpm_at(self, time_s: float) -> float:
        """Read off a line through the beats around that time, which evens out breathing."""
        self._require(time_s)
        reach_s = _FIT_HALF_WIDTH_S
        times_s, hr_bpm = self._between(time_s - reach_s, time_s + reach_s)
        return float(np.polyfit(times_s - time_s, hr_bpm, 1)[1])

    def t30_s(self) -> float:
        """The negative reciprocal of the slope of ln HR over the first 30 s."""
        self._require(_T30_S)
        times_s, hr_bpm = self._between(0.0, _T30_S)
        log_hr = np.log(hr_bpm)
        slope = float(np.polyfit(times_s, log_hr, 1)[0])
        if -slope * times_s.std() <= _LEAST_T30_CORRELATION * log_hr.std() + 1e-9:
            raise Withheld("heart rate did not fall steadily in the first 30 s")
        return -1 / slope

    def exponential(self) -> tuple[float, float]:
        """τ and HR∞ of the least-squares HR∞ + A·exp(−t/τ).

        For a given τ the rest is linear, so only τ is searched, on ever finer grids.
        """
        self._require(_SHORTEST_FIT_S)
        times_s, hr_bpm = self._between(0.0, self._length_s)
        deviations = hr_bpm - hr_bpm.mean()
        low_s, high_s = _TAU_RANGE_S
        for _ in range(_TAU_REFINEMENTS):
            taus_s = np.geomspace(low_s, high_s, _TAU_GRID)
            decays = np.exp(-times_s / taus_s[:, None])
            centred = decays - decays.mean(axis=1, keepdims=True)
            products = (centred * deviations).sum(axis=1)
            sizes_bpm = products / np.square(centred).sum(axis=1)
            best = int(np.argmax(sizes_bpm * products))
            low_s, high_s = taus_s[max(best - 1, 0)], taus_s[min(best + 1, _TAU_GRID - 1)]
        explained = sizes_bpm[best] * products[best]
        if sizes_bpm[best] < 1 or explained < _LEAST_EXPLAINED * np.square(deviations).sum():
            raise Withheld("heart rate did not follow an exponential fall")
        if low_s <= _TAU_RANGE_S[0]:
            raise Withheld("heart rate fell in a step, not along a curve")
        if taus_s[best] > self._length_s:
            raise Withheld("heart rate has not levelled off enough to give τ")
        return taus_s[best], hr_bpm.mean() - sizes_bpm[best] * decays[best].mean()

    def _require(self, length_s: float) -> None:
        if self._length_s < length_s - _SHORTFALL_S:
            raise Withheld(f"needs {length_s:.0f} s of recovery")

    def _between(self, start_s: float, end_s: float) -> tuple[FloatArray, FloatArray]:
        rows = (self._times_s >= start_s) & (self._times_s <= end_s)
        require_cover(self._nn_ms[rows], min(end_s, self._length_s) - start_s)
        if np.count_nonzero(rows) < 3:
            raise Withheld("too few beats")
        return self._times_s[rows], 60_000 / self._nn_ms[rows]
