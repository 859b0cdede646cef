"""The response to tilting or standing. Times count from the start of that phase."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.clock_text import clock_text
from streamhrv.errors import Withheld
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.protocols.model import Role
from streamhrv.protocols.observations import Observation, cuff_readings
from streamhrv.protocols.readouts import slowest, upright_pressure
from streamhrv.protocols.response import PEAK_WINDOW_S, Course, hr_course, mean_hr_bpm
from streamhrv.protocols.timeline import AT_REST, PhaseSpan
from streamhrv.protocols.trial import MET, NOT_MET, Readout, Rule, Trial, change_beside_limit
from streamhrv.settings.tree import Settings

_PEAK = ("peak_hr_bpm", "peak_time_s")
_RISE = ("baseline_hr_bpm", "peak_rise_bpm", "rise_time_s")
_SUSTAINED = ("sustained_rise_bpm", "sustained_rise_time_s")

_SHORTEST_BASELINE_S = 30.0
_SUSTAINED_WINDOW_S = 30.0
_SUSTAINED_FOR_S = 60
_SUSTAINED_WITHIN_S = 600.0
_INITIAL_RESPONSE_S = 45.0  # standing up makes the rate overshoot and fall back
_FAINT_FALL_BPM = 30.0
_ADULT_RISE_BPM, _ADOLESCENT_RISE_BPM = 30.0, 40.0
_ADOLESCENT_YEARS = (12, 20)
_EARLY_END_S = 15.0  # a test may end this much early and still count as whole
_MOST_LOST = 0.2

QUANTITIES = (
    Quantity("baseline_hr_bpm", "Baseline HR", "bpm"),
    Quantity("peak_hr_bpm", "Peak HR", "bpm"),
    Quantity("peak_rise_bpm", "Peak rise", "bpm", headline=True),
    Quantity("peak_time_s", "Peak at", CLOCK_UNIT),
    Quantity("rise_time_s", "Passed +{limit:g} bpm at", CLOCK_UNIT, headline=True),
    Quantity("sustained_rise_bpm", "Sustained rise", "bpm", headline=True),
    Quantity("sustained_rise_time_s", "Held +{limit:g} bpm from", CLOCK_UNIT),
)


def orthostatic(trial: Trial) -> list[Readout]:
    readouts = []
    cuff = cuff_readings(trial.markers)
    for label, span in trial.numbered(Role.UPRIGHT):
        before = [s for s in trial.spans if s.role in AT_REST and s.end_s <= span.start_s]
        lying = before[-1] if before else None
        make = partial(_response, trial, label, span, lying, cuff)
        readings = tuple((each.time_s, each.label) for each in cuff if each.time_s <= span.end_s)
        until_s = span.end_s + slowest.LONGEST_PAUSE_S
        readouts.append(trial.once(("orthostatic", label, span, lying, readings), until_s, make))
    if not readouts:
        names = (*_RISE, *_PEAK, *_SUSTAINED, *slowest.NAMES)
        readouts = trial.not_marked("orthostatic", Role.UPRIGHT, names)
        readouts[0].set(rise_limit_bpm=_timed_rise_bpm(trial.settings))
    return readouts


def _response(
    trial: Trial, label: str, span: PhaseSpan, lying: PhaseSpan | None, cuff: Sequence[Observation]
) -> Readout:
    readout = Readout("orthostatic", label, span.start_s, span.end_s)
    limit_bpm = _timed_rise_bpm(trial.settings)
    readout.set(rise_limit_bpm=limit_bpm)
    course = hr_course(trial.series, span.start_s, span.end_s, PEAK_WINDOW_S)
    with readout.measuring(*_PEAK):
        peak_bpm, peak_s = course.highest()
        readout.set(peak_hr_bpm=peak_bpm, peak_time_s=peak_s - span.start_s)
    with readout.measuring(*_RISE, *_SUSTAINED):
        baseline_bpm = _baseline_bpm(trial, lying)
        readout.set(baseline_hr_bpm=baseline_bpm)
        readout.set(peak_rise_bpm=course.highest()[0] - baseline_bpm)
        with readout.measuring("rise_time_s"):
            passed_s = _first_above(course, baseline_bpm + limit_bpm, f"reach {limit_bpm:g} bpm")
            readout.set(rise_time_s=passed_s - span.start_s)
        held = _held_course(trial, span)
        readout.set(sustained_rise_bpm=held.highest()[0] - baseline_bpm)
        held_s = _first_above(held, baseline_bpm + limit_bpm, f"hold {limit_bpm:g} bpm for 1 min")
        readout.set(sustained_rise_time_s=held_s - span.start_s)
    from_s = _peak_before_slowing_s(course, span)
    slowest.add_slowest(
        readout, trial, span.start_s, span.end_s, zero_s=span.start_s, slowest_from_s=from_s
    )
    upright_pressure.add_pressures(readout, trial, span, lying, cuff)
    _judge_rise(readout, trial, span)
    readout.curves["minutes"] = _minutes(trial, span, cuff)
    return readout


def _published_rise_bpm(settings: Settings) -> float:
    age = settings.subject.age_years
    young = age is not None and _ADOLESCENT_YEARS[0] <= age < _ADOLESCENT_YEARS[1]
    return _ADOLESCENT_RISE_BPM if young else _ADULT_RISE_BPM


def _timed_rise_bpm(settings: Settings) -> float:
    """The limit for the subject's age, unless the setting has been changed."""
    chosen_bpm = settings.readouts.rise_bpm
    return _published_rise_bpm(settings) if chosen_bpm == _ADULT_RISE_BPM else chosen_bpm


def _judge_rise(readout: Readout, trial: Trial, span: PhaseSpan) -> None:
    limit_bpm, age = _published_rise_bpm(trial.settings), trial.settings.subject.age_years
    text = f"HR up {limit_bpm:g} bpm within 10 min, held, with no sustained fall"
    rule = Rule("sustained_rise", "Sustained HR rise", text, "Raj 2022")
    with readout.judging(rule):
        if age is not None and age < _ADOLESCENT_YEARS[0]:
            raise Withheld(f"no limit is published under {_ADOLESCENT_YEARS[0]} years")
        rise_bpm, held = readout.value("sustained_rise_bpm"), _held_course(trial, span)
        details = [f"{change_beside_limit(rise_bpm, limit_bpm)} bpm held"]
        if rise_bpm < limit_bpm:
            if np.isnan(held.hr_bpm).mean() > _MOST_LOST:
                raise Withheld("too much of the signal is lost")
            if (length_s := span.end_s - span.start_s) < _SUSTAINED_WITHIN_S - _EARLY_END_S:
                details.append(f"in only {clock_text(length_s)} upright")
            readout.judge(rule, NOT_MET, ", ".join(details))
            return
        above = held.hr_bpm >= readout.value("baseline_hr_bpm") + limit_bpm
        time_s = held.times_s[np.argmax(above)] - span.start_s
        fall_s = readout.values.get("sustained_fall_time_s")
        if fall_s is not None and fall_s <= max(
            time_s + _SUSTAINED_FOR_S, upright_pressure.EARLY_S
        ):
            readout.judge(rule, NOT_MET, f"{details[0]}, but with a sustained fall of pressure")
            return
        if age is None and rise_bpm < _ADOLESCENT_RISE_BPM:
            details.append("age not given: ages 12 to 19 need 40")
        if not any(c["name"] == "sustained_fall" and c["outcome"] for c in readout.criteria):
            readout.judge(rule, "met for HR", "; ".join([*details, "pressure unknown"]), time_s)
        else:
            readout.judge(rule, MET, "; ".join(details), time_s)


def _minutes(
    trial: Trial, span: PhaseSpan, cuff: Sequence[Observation]
) -> dict[str, list[float | None]]:
    """Heart rate, and pressure where there is any, at the end of each minute upright."""
    count = int((span.end_s - span.start_s + _EARLY_END_S / 3) // 60)
    times_s = [60.0 * minute for minute in range(1, count + 1)]
    ends_s = [min(span.start_s + time_s, span.end_s) for time_s in times_s]
    hr_bpm: list[float | None] = [None] * count
    for index, end_s in enumerate(ends_s):
        with suppress(Withheld):
            hr_bpm[index] = mean_hr_bpm(trial.series, end_s - upright_pressure.MOMENT_S, end_s)
    pressures = upright_pressure.pressures_at(trial, span, cuff, ends_s)
    return {"time_s": [*times_s], **pressures, "hr_bpm": hr_bpm}


def _peak_before_slowing_s(course: Course, span: PhaseSpan) -> float | None:
    """The peak's time; or an earlier peak's, if the highest rate is the rebound from a faint."""
    if np.isnan(course.hr_bpm).all():
        return None
    top = int(np.nanargmax(course.hr_bpm))
    hr_bpm = course.hr_bpm[:top]
    fallen = np.fmax.accumulate(hr_bpm) - hr_bpm >= _FAINT_FALL_BPM
    fallen &= course.times_s[:top] > span.start_s + _INITIAL_RESPONSE_S
    if fallen.any():
        top = int(np.nanargmax(hr_bpm[: np.argmax(fallen)]))
    return float(course.times_s[top])


def _baseline_bpm(trial: Trial, lying: PhaseSpan | None) -> float:
    """The end of the rest before this tilt, so that a repeat has a baseline of its own."""
    if lying is None or lying.end_s - lying.start_s < _SHORTEST_BASELINE_S:
        raise Withheld(f"needs {_SHORTEST_BASELINE_S:.0f} s of rest before it")
    try:
        return mean_hr_bpm(trial.series, trial.baseline_start_s(lying), lying.end_s)
    except Withheld:
        raise Withheld("too much of the baseline's signal is lost") from None


def _held_course(trial: Trial, span: PhaseSpan) -> Course:
    """At each second, the heart rate that the next minute never falls below."""
    end_s = min(span.end_s, span.start_s + _SUSTAINED_WITHIN_S)
    course = hr_course(trial.series, span.start_s, end_s, _SUSTAINED_WINDOW_S)
    if len(course.hr_bpm) <= _SUSTAINED_FOR_S:
        raise Withheld(f"needs {_SUSTAINED_FOR_S + _SUSTAINED_WINDOW_S:.0f} s upright")
    held_bpm = sliding_window_view(course.hr_bpm, _SUSTAINED_FOR_S + 1).min(axis=1)
    return Course(course.times_s[: len(held_bpm)], held_bpm)


def _first_above(course: Course, level_bpm: float, failed_to: str) -> float:
    above = np.flatnonzero(course.hr_bpm >= level_bpm)
    if not len(above):
        where = " where the signal was usable" if np.isnan(course.hr_bpm).any() else ""
        short_bpm = level_bpm - np.fmax.reduce(course.hr_bpm, initial=-np.inf)
        # Rounded, the highest rise would seem to have reached the limit.
        nearly = f", but came within {max(short_bpm, 0.1):.1f}" if short_bpm <= 0.5 else ""
        raise Withheld(f"the rise did not {failed_to}{where}{nearly}")
    if above[0] and np.isnan(course.hr_bpm[above[0] - 1]):
        raise Withheld("the rise passed the limit while the signal was lost")
    return float(course.times_s[above[0]])
