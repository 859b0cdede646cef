"""Finding a Valsalva strain in the arterial pressure, or in an airway pressure channel.

A strain hinders the heart's filling, so the pulse narrows until the release. It also adds its own
pressure to the artery's, so the diastolic pressure steps up as it starts and down as it ends.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamhrv.events import Channel, FloatArray, SampleChunk
from streamhrv.protocols.response import Pressures, beat_pressures, is_noisy, running_median
from streamhrv.series import BeatSeries

PHASES = ("I", "early II", "late II", "III", "IV")
SHORT_NAMES = {"early II": "IIE", "late II": "IIL"}
# A marker with one of these labels places the start of a phase, or the end of the last, by hand.
BORDER_LABELS = tuple(f"border {name}" for name in (*PHASES, "end"))

_LENGTH_S = (9.0, 24.0)
_USUAL_LENGTH_S, _LENGTH_SPREAD_S = 16.0, 5.0
_NEAR_S, _LAG_S = 5.0, 2.5

_NARROW_WINDOW_S = 8.0
_BEFORE_S, _AFTER_S = 26.0, 14.0  # from the narrowest pulse to the middle of each comparison
_AROUND_WINDOW_S = 16.0
_NARROWED, _WIDENED = 0.75, 1.25
_EMPTIED_S = 4.0  # until then, the lungs' blood still fills the heart
_APART_S = 30.0
_RELEASE_WITHIN_S = (-2.0, 14.0)  # of the narrowest pulse
_STEP_S = 2.0
_LEAST_STEP_MMHG, _LEAST_DROP_MMHG = 4.0, 8.0
_HIDING_GAP_S = 3.0
_RELEASE_LEAD_S = 1.5  # the pulse widens about this long after the release
_GRID_S = 0.25

_AIRWAY_NAME = re.compile(
    r"airway|mouth|thora|expirat|strain|valsalva|(?<![a-z])(?:pth|paw|itp|pmo)(?![a-z])", re.I
)
_MMHG_PER_UNIT = {"mmhg": 1.0, "cmh2o": 0.7356, "kpa": 7.5006, "mbar": 0.7501, "hpa": 0.7501}
_STRAINING_MMHG = 15.0
_LONGEST_LEAK_S = 1.0
_AIRWAY_LENGTH_S = (8.0, 40.0)


@dataclass(frozen=True)
class Strain:
    start_s: float
    end_s: float
    evidence: str = "the arterial pressure"
    airway_mmhg: float | None = None

    def is_near(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s + _NEAR_S and self.end_s > start_s - _NEAR_S


def find_strains(beats: BeatSeries, airway: Sequence[Strain] = ()) -> list[Strain]:
    """The airway channel's strains if it shows any, and else those of the arterial pressure."""
    if airway:
        return [fitted_to_pressure(strain, beats) for strain in airway]
    pressures = beat_pressures(beats, -np.inf, np.inf)
    found = (_strain_around(pressures, time_s) for time_s in _narrow_pulses_s(pressures))
    return [
        strain
        for strain in filter(None, found)
        if not keeps_its_pulse(pressures, strain)
        and not is_noisy(beats, strain.start_s, strain.end_s)
    ]


def keeps_its_pulse(pressures: Pressures, strain: Strain) -> bool:
    """Whether the pulse is seen to stay wide for most of it. A slow wave narrows it briefly."""
    before = pressures.between(strain.start_s - _AROUND_WINDOW_S, strain.start_s)
    during = pressures.between(strain.start_s + _EMPTIED_S, strain.end_s)
    pulses_mmhg = [part.sbp_mmhg - part.dbp_mmhg for part in (before, during)]
    if not all(np.isfinite(part).any() for part in pulses_mmhg):
        return False
    before_mmhg, during_mmhg = map(np.nanmedian, pulses_mmhg)
    return bool(during_mmhg > _NARROWED * before_mmhg)


def _narrow_pulses_s(pressures: Pressures) -> list[float]:
    """The times at which the pulse is at its narrowest, between wider ones before and after."""
    times_s = pressures.times_s
    pulse_mmhg = pressures.sbp_mmhg - pressures.dbp_mmhg
    narrow = running_median(times_s, pulse_mmhg, times_s, _NARROW_WINDOW_S)
    before = running_median(times_s, pulse_mmhg, times_s - _BEFORE_S, _AROUND_WINDOW_S)
    rows = np.flatnonzero((narrow > 0) & (narrow <= _NARROWED * before))
    after = running_median(times_s, pulse_mmhg, times_s[rows] + _AFTER_S, _AROUND_WINDOW_S)
    rows = rows[after >= _WIDENED * narrow[rows]]
    found: list[float] = []
    for time_s in times_s[rows[np.argsort(narrow[rows], kind="stable")]].tolist():
        if all(abs(time_s - other_s) > _APART_S for other_s in found):
            found.append(time_s)
    return sorted(found)


def _strain_around(pressures: Pressures, narrow_s: float) -> Strain | None:
    end_s = _release_s(pressures, narrow_s)
    if end_s is None:
        return None
    at_s = np.arange(end_s - _LENGTH_S[1], min(end_s - _LENGTH_S[0], narrow_s), _GRID_S)
    rises_mmhg = _steps_mmhg(pressures, at_s)
    # The breath that is taken first moves the pressure too, so a usual length is preferred.
    likely = np.exp(-0.5 * ((end_s - at_s - _USUAL_LENGTH_S) / _LENGTH_SPREAD_S) ** 2)
    # Late in the strain the pressure also rises, but under a pulse that is narrow already.
    pulse_mmhg = _course(pressures, pressures.sbp_mmhg - pressures.dbp_mmhg, at_s)
    if not len(at_s) or not rises_mmhg.max() >= _LEAST_STEP_MMHG:
        return None
    return Strain(float(at_s[np.argmax(rises_mmhg * likely * pulse_mmhg)]), end_s)


def _release_s(pressures: Pressures, narrow_s: float) -> float | None:
    """The last beat before the diastolic pressure drops, as the pulse is about to widen."""
    near = pressures.between(narrow_s + _RELEASE_WITHIN_S[0], narrow_s + _RELEASE_WITHIN_S[1])
    if len(near.times_s) < 2:
        return None
    drops_mmhg = -_steps_mmhg(pressures, near.times_s)
    steepest = int(np.nanargmax(drops_mmhg)) if np.isfinite(drops_mmhg).any() else 0
    gaps_s, pulse_mmhg = np.diff(near.times_s), near.sbp_mmhg - near.dbp_mmhg
    # A cuff often loses the narrowest pulses, and with them the drop.
    hiding = (gaps_s >= _HIDING_GAP_S) & (pulse_mmhg[1:] >= _WIDENED * pulse_mmhg[:-1])
    if hiding.any() and (not drops_mmhg[steepest] >= _LEAST_DROP_MMHG or hiding[:steepest].any()):
        return float(near.times_s[np.argmax(hiding) + 1] - _RELEASE_LEAD_S)
    if not drops_mmhg[steepest] >= _LEAST_DROP_MMHG:
        return None
    return _before_drop_s(pressures, float(near.times_s[steepest]))


def _before_drop_s(pressures: Pressures, from_s: float) -> float:
    """The last beat of a step that has yet to lose a fifth of its height."""
    step = pressures.between(from_s, from_s + _STEP_S + _HIDING_GAP_S / 2)
    dbp_mmhg = step.dbp_mmhg
    fallen = dbp_mmhg < dbp_mmhg[0] - (dbp_mmhg[0] - np.nanmin(dbp_mmhg)) / 5
    return float(step.times_s[max(int(np.argmax(fallen)) - 1, 0)])


def _steps_mmhg(pressures: Pressures, at_s: FloatArray) -> FloatArray:
    """The change of diastolic pressure over the seconds that follow each time."""
    dbp_mmhg = pressures.dbp_mmhg
    return _course(pressures, dbp_mmhg, at_s + _STEP_S) - _course(pressures, dbp_mmhg, at_s)


def _course(pressures: Pressures, values: FloatArray, at_s: FloatArray) -> FloatArray:
    known = np.isfinite(values)
    return np.interp(at_s, pressures.times_s[known], values[known])


def fitted_to_pressure(strain: Strain, beats: BeatSeries) -> Strain:
    """With its ends moved to the pressure's steps nearby, since a key or a gauge lags a little."""
    pressures = beat_pressures(beats, strain.start_s - 2 * _NEAR_S, strain.end_s + 2 * _NEAR_S)

    def step_s(time_s: float, sign: int) -> float | None:
        at_s = pressures.between(time_s - _LAG_S, time_s + _LAG_S).times_s
        if not len(at_s) or np.isnan(pressures.dbp_mmhg).all():
            return None
        steps_mmhg = sign * _steps_mmhg(pressures, at_s)
        return float(at_s[np.argmax(steps_mmhg)]) if steps_mmhg.max() >= _LEAST_STEP_MMHG else None

    rise_s, drop_s = step_s(strain.start_s, 1), step_s(strain.end_s, -1)
    end_s = strain.end_s if drop_s is None else _before_drop_s(pressures, drop_s)
    return replace(strain, start_s=strain.start_s if rise_s is None else rise_s, end_s=end_s)


def airway_scale(channel: Channel, unit: str) -> float | None:
    """The mmHg in one unit of a channel, if its name and unit are an airway pressure's."""
    if channel.gives_beats or not _AIRWAY_NAME.search(channel.name):
        return None
    return _MMHG_PER_UNIT.get(re.sub(r"\W", "", unit.casefold().replace("₂", "2")))


class AirwayWatch:
    """Collects the strains in any airway pressure among the chunks, whatever their size."""

    def __init__(self) -> None:
        self._channels: dict[str, _AirwayChannel] = {}

    @property
    def strains(self) -> list[Strain]:
        """Of several such channels, those of the first by name that shows any."""
        found = (self._channels[name].strains for name in sorted(self._channels))
        return next(filter(None, found), [])

    def push(self, chunk: SampleChunk) -> None:
        if scale := airway_scale(chunk.channel, chunk.unit):
            name = chunk.channel.name
            channel = self._channels.setdefault(name, _AirwayChannel(name))
            channel.push(chunk.time_s, chunk.clock_rate_hz, scale * chunk.samples)


class _AirwayChannel:
    def __init__(self, name: str) -> None:
        self.name = name
        self.strains: list[Strain] = []
        self._start_s: float | None = None
        self._last_s = 0.0
        self._high_mmhg: list[float] = []

    def push(self, start_s: float, rate_hz: float, samples_mmhg: FloatArray) -> None:
        high = np.flatnonzero(samples_mmhg >= _STRAINING_MMHG)
        times_s = np.round(start_s + high / rate_hz, 6)
        for time_s, mmhg in zip(times_s.tolist(), samples_mmhg[high].tolist(), strict=True):
            self._close(time_s)
            if self._start_s is None:
                self._start_s = time_s
            self._last_s = time_s
            if time_s - self._start_s <= _AIRWAY_LENGTH_S[1]:
                self._high_mmhg.append(mmhg)
        self._close(start_s + (len(samples_mmhg) - 1) / rate_hz)

    def _close(self, now_s: float) -> None:
        if self._start_s is None or round(now_s - self._last_s, 5) <= _LONGEST_LEAK_S:
            return
        if _AIRWAY_LENGTH_S[0] <= self._last_s - self._start_s <= _AIRWAY_LENGTH_S[1]:
            held_mmhg = round(float(np.median(self._high_mmhg)), 1)
            evidence = f"the airway pressure in {self.name}"
            self.strains.append(Strain(self._start_s, self._last_s, evidence, held_mmhg))
        self._start_s, self._high_mmhg = None, []
