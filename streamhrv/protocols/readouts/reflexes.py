"""Cardiovascular reflex tests: the 30:15 and E:I ratios, and the extremes of a response."""

from contextlib import suppress

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray
from streamhrv.metrics.breathing import breathing_from_beats_hz, whole_breaths_s
from streamhrv.metrics.definition import Quantity
from streamhrv.protocols.labels import words_of
from streamhrv.protocols.model import Role
from streamhrv.protocols.response import reflex_intervals
from streamhrv.protocols.timeline import PhaseSpan, pace_per_min
from streamhrv.protocols.trial import Readout, Trial
from streamhrv.series import PAUSE_MS, true_runs

_STAND = ("ratio_30_15", "shortest_rr_ms", "shortest_beat", "longest_rr_ms", "longest_beat")
_BREATHING = ("ei_ratio", "hr_swing_bpm", "n_breaths")

_MOST_LOST = 0.2  # of a stretch that an extreme is sought in
_MOST_IRREGULAR = 0.5
_FITTING_RATIO, _NEAR_EXTREME_RATIO = 1.12, 1.2
_LOST = "the signal was lost during the response"

_SHORTEST_BEATS = (5, 25)
_LONGEST_BEATS = (20, 40)
_STAND_SEARCH_S = 90.0

_FEWEST_BREATHS = 3
_OFF_PACE = 0.2
_OVERTONE = 1.8
_SLOWEST_MEASURED_PER_MIN = 4.5
_BREATH_SHORTFALL = 0.1  # the last breath may lack this share, as a recording ends on a beat
_SENSED_SLACK = 0.25  # of a breath, by which the subject may lead or trail the pacer

QUANTITIES = (
    Quantity("ratio_30_15", "30:15 ratio", decimals=2, headline=True),
    Quantity("valsalva_ratio", "Valsalva ratio", decimals=2, headline=True),
    Quantity("shortest_rr_ms", "Shortest RR", "ms"),
    Quantity("shortest_beat", "Shortest at beat"),
    Quantity("longest_rr_ms", "Longest RR", "ms"),
    Quantity("longest_beat", "Longest at beat"),
    Quantity("ei_ratio", "E:I ratio", decimals=2, headline=True),
    Quantity("hr_swing_bpm", "Mean HR swing", "bpm", decimals=1, headline=True),
    Quantity("n_breaths", "Breaths used"),
    Quantity("paced_per_min", "Pacer", "/min", decimals=1),
)


def ratio_30_15(trial: Trial) -> list[Readout]:
    """The longest interval near beat 30 over the shortest near beat 15, after standing up."""
    readouts = []
    onsets = {bout[0] for bout in trial.bouts(Role.UPRIGHT)}
    for label, span in trial.numbered(Role.UPRIGHT):
        if span in onsets:
            readout = Readout("ratio_30_15", label, span.start_s, span.end_s)
            with readout.measuring(*_STAND):
                _measure_stand(readout, trial, span)
            readouts.append(readout)
    return readouts or trial.not_marked("ratio_30_15", Role.UPRIGHT, _STAND)


def _measure_stand(readout: Readout, trial: Trial, span: PhaseSpan) -> None:
    words = words_of(span.label)
    if "stand" not in words and any(word.startswith(("tilt", "hut")) for word in words):
        raise Withheld("applies to active standing, not to a tilt")
    end_s = min(span.end_s, span.start_s + _STAND_SEARCH_S)
    times_s, rr_ms = reflex_intervals(trial.beats, span.start_s, end_s)
    last = _LONGEST_BEATS[1]
    if len(rr_ms) < last:
        raise Withheld(f"needs {last} beats after standing")
    rr_ms = rr_ms[:last]
    _require_most(rr_ms, times_s[last - 1] - span.start_s)
    # Beats are counted, so a break anywhere puts the later ones in doubt.
    if trial.beats.between(span.start_s, times_s[last - 1]).breaks_series[1:].any():
        raise Withheld(_LOST)
    require_regular(trial, span.start_s, times_s[last - 1])
    shortest = _extreme_beat(-rr_ms, *_SHORTEST_BEATS)
    longest = _extreme_beat(rr_ms, max(_LONGEST_BEATS[0], shortest + 1), last)
    readout.set(
        ratio_30_15=rr_ms[longest - 1] / rr_ms[shortest - 1],
        shortest_rr_ms=rr_ms[shortest - 1],
        shortest_beat=shortest,
        longest_rr_ms=rr_ms[longest - 1],
        longest_beat=longest,
    )


def _extreme_beat(values: FloatArray, first: int, last: int) -> int:
    """The number of the beat with the highest value, counting from 1."""
    searched = values[first - 1 : last]
    if np.isnan(searched).mean() > _MOST_LOST:
        raise Withheld(f"too many artefacts among beats {first} to {last}")
    return first + int(np.nanargmax(searched))


def deep_breathing(trial: Trial) -> list[Readout]:
    readouts = []
    for label, span in trial.numbered(Role.PACED):
        readout = Readout("deep_breathing", label, span.start_s, span.end_s)
        readout.set(paced_per_min=(paced := pace_per_min(span, trial.settings)))
        breaths_s = _sensed_breaths_s(readout, trial, span, paced)
        if breaths_s is None:
            breaths_s = _even_breaths_s(span, 60 / _breathing_rate(readout, trial, span, paced))
        with readout.measuring(*_BREATHING):
            shortest_ms, longest_ms = _breath_extremes(trial, span, *breaths_s)
            readout.set(
                ei_ratio=longest_ms.mean() / shortest_ms.mean(),
                hr_swing_bpm=(60_000 / shortest_ms - 60_000 / longest_ms).mean(),
                n_breaths=len(shortest_ms),
            )
        readouts.append(readout)
    return readouts or trial.not_marked("deep_breathing", Role.PACED, _BREATHING)


def _sensed_breaths_s(
    readout: Readout, trial: Trial, span: PhaseSpan, paced: float
) -> tuple[FloatArray, FloatArray] | None:
    """The starts and ends of the breaths that a respiration channel shows, if it shows enough."""
    slack_s = _SENSED_SLACK * 60 / paced
    first_s, last_s = span.start_s - slack_s, span.end_s + slack_s
    with suppress(Withheld):
        starts_s, ends_s = whole_breaths_s(trial.beats.between(first_s, last_s))
        inside = starts_s >= first_s
        if np.count_nonzero(inside) >= _FEWEST_BREATHS:
            measured = 60 / (ends_s - starts_s)[inside].mean()
            readout.set(breathing_per_min=measured)
            readout.notes.append(f"In {readout.label}, breaths are cut by the respiration channel.")
            if abs(measured / paced - 1) > _OFF_PACE:
                readout.notes.append(_off_pace(readout, measured, paced))
            return starts_s[inside], ends_s[inside]
    return None


def _even_breaths_s(span: PhaseSpan, breath_s: float) -> tuple[FloatArray, FloatArray]:
    count = int((span.end_s - span.start_s) / breath_s + _BREATH_SHORTFALL)
    edges_s = np.minimum(span.start_s + breath_s * np.arange(count + 1), span.end_s)
    return edges_s[:-1], edges_s[1:]


def _off_pace(readout: Readout, measured: float, paced: float) -> str:
    return (
        f"In {readout.label}, breathing was {measured:.1f} a minute against the pacer's {paced:g}."
    )


def _breathing_rate(readout: Readout, trial: Trial, span: PhaseSpan, paced: float) -> float:
    """The pacer's rate, unless the beats show that the subject plainly breathed at another."""
    with readout.measuring("breathing_per_min"):
        if paced < _SLOWEST_MEASURED_PER_MIN:
            raise Withheld("too slow to be measured")
        measured = 60 * breathing_from_beats_hz(trial.series.between(span.start_s, span.end_s))
        readout.set(breathing_per_min=measured)
        # A much faster rhythm may be an overtone, and a longer cut holds its extremes anyway.
        if abs(measured / paced - 1) > _OFF_PACE and measured < _OVERTONE * paced:
            note = _off_pace(readout, measured, paced)
            readout.notes.append(f"{note} Breaths are cut at the measured rate.")
            return measured
    return paced


def _breath_extremes(
    trial: Trial, span: PhaseSpan, starts_s: FloatArray, ends_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The shortest and longest interval of each usable breath.

    A whole cycle holds both, however far the heart lags behind the pacer.
    """
    if (count := len(starts_s)) < _FEWEST_BREATHS:
        raise Withheld(f"needs {_FEWEST_BREATHS} whole breaths")
    require_regular(trial, span.start_s, span.end_s)
    times_s, rr_ms = reflex_intervals(trial.beats, starts_s[0], ends_s[-1])
    breaths = []
    for ends in zip(starts_s, ends_s, strict=True):
        breath = rr_ms[slice(*times_s.searchsorted(ends, side="right"))]
        needed_ms = 1000 * (1 - _MOST_LOST) * (ends[1] - ends[0])
        if len(breath) > 1 and breath.sum() >= needed_ms - breath[0]:
            breaths.append(breath)
    if len(breaths) < _FEWEST_BREATHS:
        raise Withheld(f"only {len(breaths)} of {count} breaths are free of artefacts")
    return np.array([b.min() for b in breaths]), np.array([b.max() for b in breaths])


def extreme_interval_ms(trial: Trial, start_s: float, end_s: float, *, longest: bool) -> float:
    """The longest or shortest sound interval of a stretch, unless lost signal could hide it."""
    beats = trial.beats.between(start_s, end_s)
    times_s, rr_ms = reflex_intervals(trial.beats, start_s, end_s)
    before_ms, after_ms = _last_known(rr_ms), _last_known(rr_ms[::-1])[::-1]
    low_ms, high_ms = np.fmin(before_ms, after_ms), np.fmax(before_ms, after_ms)
    # A strain changes the pulse's shape, which makes true pulses unusable. One that fits between
    # its sound neighbours gives no value, but shows that the heart kept its course.
    fits = (beats.rr_ms > low_ms / _FITTING_RATIO) & (beats.rr_ms < high_ms * _FITTING_RATIO)
    seen = np.isfinite(rr_ms) | (beats.breaks_series & fits)
    _require_most(beats.rr_ms[seen], end_s - start_s)
    if longest:
        extreme_ms = float(np.nanmax(rr_ms))
        seen &= beats.rr_ms <= extreme_ms
        near, harmless_ms = _NEAR_EXTREME_RATIO * high_ms > extreme_ms, extreme_ms
    else:
        extreme_ms = _shortest_ms(rr_ms, beats.from_pulse)
        seen &= np.isfinite(rr_ms) | (beats.rr_ms >= extreme_ms)
        # The heart slows within a beat, but takes several to speed up.
        near, harmless_ms = low_ms < _NEAR_EXTREME_RATIO * extreme_ms, 2 * extreme_ms
    for first, stop in true_runs(~seen).tolist():
        unseen_ms = 1000 * (times_s[stop - 1] - (times_s[first - 1] if first else start_s))
        could_hide = unseen_ms > (harmless_ms if near[first] else PAUSE_MS)
        if could_hide and beats.breaks_series[first:stop].any():
            raise Withheld(_LOST)
    require_regular(trial, start_s, end_s)
    return extreme_ms


def _shortest_ms(rr_ms: FloatArray, from_pulse: BoolArray) -> float:
    """A mistimed pulse takes from one interval what it adds to the next, so two are averaged."""
    pairs_ms = (rr_ms + np.append(np.nan, rr_ms[:-1])) / 2
    if np.isnan(candidates_ms := np.where(from_pulse, pairs_ms, rr_ms)).all():
        raise Withheld(_LOST)
    return float(np.nanmin(candidates_ms))


def _last_known(values: FloatArray) -> FloatArray:
    """Each NaN replaced by the latest number before it, if there is one."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _require_most(rr_ms: FloatArray, length_s: float) -> None:
    if np.nansum(rr_ms) / 1000 < (1 - _MOST_LOST) * length_s:
        raise Withheld("too much of the response is lost signal or artefact")


def require_regular(trial: Trial, start_s: float, end_s: float) -> None:
    irregular = trial.beats.between(start_s, end_s).irregular
    if np.count_nonzero(irregular) > _MOST_IRREGULAR * len(irregular):
        raise Withheld("the rhythm is irregular")
