"""Phases that no marker gives, where the signals themselves show them beyond doubt.

A tilt or a stand is never guessed: its read-outs depend on the very second it began.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray, Marker
from streamhrv.metrics.breathing import whole_breaths_s
from streamhrv.protocols.model import Phase, Protocol, Role
from streamhrv.protocols.readouts.resting import SHORTFALL_S
from streamhrv.protocols.response import hr_course, plausible_intervals
from streamhrv.protocols.strain import Strain
from streamhrv.protocols.timeline import AT_REST, PhaseSpan, next_span, planned_span
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

_UNKNOWN = Phase(name="unknown")
_SETTLE_THEN_REST = [Role.SETTLING, Role.BASELINE]

_SMOOTHING_S = 10.0
_EXERCISE_RISE_BPM = 40.0
_EXERCISE_HR_BPM = 110.0
_RECOVERY_FALL_BPM = 20.0
_NEAR_PEAK_BPM = 2.0

_FEWEST_PACED_BREATHS = 5
_PACED_EXPLAINED = 0.8
_PACED_TOLERANCE = 0.25
_FEWEST_BEATS_A_BREATH = 5


def inferred_spans(
    protocol: Protocol,
    spans: list[PhaseSpan],
    series: NnSeries,
    settings: Settings,
    *,
    final: bool,
    strains: Sequence[Strain] = (),
) -> tuple[list[PhaseSpan], list[str]]:
    """The phases with any that were inferred, and a note on each of those."""
    planned = protocol.roles
    if Role.EXERCISE in planned:
        return _with_exercise(protocol, spans, series, final=final)
    notes: list[str] = []
    if Role.PACED in planned and final and len(spans) == 1 and spans[0].role is not Role.PACED:
        whole = spans[0]
        spans, notes = _with_paced(protocol, whole, series, settings.breathing.pacer_per_min)
        if Role.STRAIN in planned and spans[-1].end_s < whole.end_s:
            spans.append(_after(protocol, spans[-1], whole))
    elif final and [span.role for span in spans if not span.marked] == _SETTLE_THEN_REST:
        spans, notes = _with_whole_rest(spans)
    if Role.STRAIN in planned:
        spans, strain_notes = _with_strains(protocol, spans, strains)
        notes += strain_notes
    return spans, notes


def _with_strains(
    protocol: Protocol, spans: list[PhaseSpan], strains: Sequence[Strain]
) -> tuple[list[PhaseSpan], list[str]]:
    """A phase for each strain that lies within a rest, clear of any that was marked."""
    notes = []
    marked = [span for span in spans if span.role is Role.STRAIN]
    for strain in strains:
        if any(strain.is_near(span.start_s, span.end_s) for span in marked):
            continue
        for place, rest in enumerate(spans):
            if rest.role in AT_REST and rest.start_s < strain.start_s < strain.end_s < rest.end_s:
                found = _span(protocol, Role.STRAIN, strain.start_s, strain.end_s)
                parts = [replace(rest, end_s=strain.start_s), found, _after(protocol, found, rest)]
                spans = [*spans[:place], *parts, *spans[place + 1 :]]
                notes.append(
                    f"No marker gives the strain, so it is taken as {strain.start_s:.1f} to "
                    f"{strain.end_s:.1f} s, from {strain.evidence}."
                )
                break
    return spans, notes


def _after(protocol: Protocol, found: PhaseSpan, rest: PhaseSpan) -> PhaseSpan:
    """What is left of a rest after a phase that was found in it."""
    following = next_span(protocol, found, found.end_s)
    if following is None or following.role not in AT_REST:
        following = replace(rest, start_s=found.end_s, marked=False)
    return replace(following, end_s=rest.end_s)


def spans_between(markers: Sequence[Marker], whole: PhaseSpan) -> list[PhaseSpan]:
    """A phase with no role from each marker to the next, for labels that cannot be understood."""
    starts = [Marker(whole.start_s, "start"), *markers]
    ends_s = [*(marker.time_s for marker in markers), whole.end_s]
    return [
        PhaseSpan(marker.label, marker.time_s, end_s, whole.index, _UNKNOWN, marked=True)
        for marker, end_s in zip(starts, ends_s, strict=True)
    ]


def _with_whole_rest(spans: list[PhaseSpan]) -> tuple[list[PhaseSpan], list[str]]:
    """Shorten the settling phase where that lets a whole rest phase fit in the recording."""
    settling, rest = spans[0], spans[-1]
    start_s = rest.end_s - (rest.phase.duration_s or 0)
    if len(spans) > 2 or not settling.start_s - SHORTFALL_S <= start_s < rest.start_s - SHORTFALL_S:
        return spans, []
    start_s = max(start_s, settling.start_s)
    note = f"The recording is short, so settling is cut to {start_s - settling.start_s:.0f} s."
    return [replace(settling, end_s=start_s), replace(rest, start_s=start_s)], [note]


def _with_exercise(
    protocol: Protocol, spans: list[PhaseSpan], series: NnSeries, *, final: bool
) -> tuple[list[PhaseSpan], list[str]]:
    notes = []
    first = spans[0]
    if first.role is Role.BASELINE and not any(span.role is Role.EXERCISE for span in spans):
        hr_bpm = _known_course(series, first)[1]
        if len(hr_bpm) and hr_bpm.max() >= max(hr_bpm.min() + _EXERCISE_RISE_BPM, _EXERCISE_HR_BPM):
            exercise = _span(protocol, Role.EXERCISE, first.start_s, first.end_s)
            spans = [replace(exercise, label="exercise", load=None, load_unit=""), *spans[1:]]
            notes.append("No marker starts the exercise, so it counts from the start.")
    last = spans[-1]
    # While a marked test runs, a falling heart rate may be an easier stage.
    if Role.RECOVERY in protocol.roles and last.role is Role.EXERCISE and (final or notes):
        times_s, hr_bpm = _known_course(series, last)
        if len(hr_bpm) and hr_bpm[-1] <= hr_bpm.max() - _RECOVERY_FALL_BPM:
            stop_s = float(times_s[hr_bpm >= hr_bpm.max() - _NEAR_PEAK_BPM][-1])
            recovery = _span(protocol, Role.RECOVERY, stop_s, last.end_s)
            spans = [*spans[:-1], replace(last, end_s=stop_s), recovery]
            notes.append(
                f"No marker starts the recovery, so it counts from {stop_s:.0f} s, where heart "
                "rate left its peak. That is often later than the stop: mark it for exact values."
            )
    return spans, notes


def _known_course(series: NnSeries, span: PhaseSpan) -> tuple[FloatArray, FloatArray]:
    course = hr_course(series, span.start_s, span.end_s, _SMOOTHING_S)
    known = np.isfinite(course.hr_bpm)
    return course.times_s[known], course.hr_bpm[known]


def _with_paced(
    protocol: Protocol, whole: PhaseSpan, series: NnSeries, pace_per_min: float
) -> tuple[list[PhaseSpan], list[str]]:
    """The longest run of breaths at the pacer's rate, in a respiration channel or the intervals."""
    breath_s = 60 / pace_per_min
    try:
        starts_s, ends_s = whole_breaths_s(series.beats.between(whole.start_s, whole.end_s))
        paced = np.abs((ends_s - starts_s) / breath_s - 1) <= _PACED_TOLERANCE
        evidence = "the subject breathes"
    except Withheld:
        if Role.UPRIGHT in protocol.roles:
            return [whole], []  # standing makes the intervals swing six times a minute too
        starts_s = np.arange(whole.start_s, whole.end_s - 0.9 * breath_s, breath_s)
        ends_s = np.minimum(starts_s + breath_s, whole.end_s)
        paced = np.array([_swings(series, start_s, breath_s) for start_s in starts_s], dtype=bool)
        evidence = "the intervals swing"
    best = run = (whole.start_s, whole.start_s)
    for start_s, end_s in zip(starts_s[paced].tolist(), ends_s[paced].tolist(), strict=True):
        run = (run[0] if math.isclose(start_s, run[1]) else max(start_s, whole.start_s), end_s)
        best = max(best, run, key=lambda ends: ends[1] - ends[0])
    if round((best[1] - best[0]) / breath_s) < _FEWEST_PACED_BREATHS:
        return [whole], []
    before: Sequence[PhaseSpan] = [replace(whole, end_s=best[0])] if best[0] > whole.start_s else []
    note = (
        f"No marker starts the paced breathing, so it is taken as {best[0]:.0f} to {best[1]:.0f} s,"
        f" where {evidence} {pace_per_min:g} times a minute."
    )
    return [*before, _span(protocol, Role.PACED, *best)], [note]


def _swings(series: NnSeries, start_s: float, breath_s: float) -> bool:
    times_s, nn_ms = plausible_intervals(series, start_s, start_s + breath_s)
    if len(nn_ms) < _FEWEST_BEATS_A_BREATH:
        return False
    angles = 2 * np.pi * times_s / breath_s
    waves = np.column_stack([np.ones(len(angles)), np.sin(angles), np.cos(angles)])
    residual = nn_ms - waves @ np.linalg.lstsq(waves, nn_ms)[0]
    return bool(residual.var() < (1 - _PACED_EXPLAINED) * nn_ms.var() and nn_ms.std() > 1)


def _span(protocol: Protocol, role: Role, start_s: float, end_s: float) -> PhaseSpan:
    index = next(index for index, phase in enumerate(protocol.phases) if phase.role is role)
    return replace(planned_span(protocol, index, start_s), end_s=end_s)
