"""A collapse of pressure or heart rate while upright, and the VASIS pattern that it fits.

The patterns were defined for tests in which consciousness was lost, which signals cannot show.
"""

from functools import partial

import numpy as np

from streamhrv.clock_text import clock_text
from streamhrv.errors import Withheld
from streamhrv.events import FloatArray, SilenceKind
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.protocols.labels import words_of
from streamhrv.protocols.model import Role
from streamhrv.protocols.observations import FAINT_WORDS
from streamhrv.protocols.readouts import slowest, upright_pressure
from streamhrv.protocols.response import beat_pressures, reflex_intervals, running_median
from streamhrv.protocols.timeline import AT_REST
from streamhrv.protocols.trial import Readout, Rule, Trial

_PRESSURE = ("sbp_before_mmhg", "sbp_fall_start_s", "faint_sbp_mmhg")
_RATE = ("hr_before_bpm", "faint_hr_bpm", "hr_fall_pct", "hr_fall_start_s")

_SETTLED_S = 30.0  # the initial fall is over
_AFTER_S = 30.0  # the low point often comes while the table is going down
_PAUSE_AFTER_S = 60.0
_LOW_WINDOW_S, _TREND_WINDOW_S = 8.0, 20.0
_PLATEAU_S = (360.0, 120.0)  # before the low point
_COLLAPSES_MMHG = ((70.0, 30.0), (100.0, 60.0))  # down to this, and by this much
_ENDING_COLLAPSE_MMHG, _ENDING_S = (85.0, 30.0), 60.0  # enough if the phase is then ended
_WITNESSED_FALL_MMHG = 20.0  # enough beside a pause, or a note of a faint
_BEGUN_SHARE = 0.15  # of the whole fall
_PEAK_WITHIN_S = 180.0
_RATE_AFTER_S = 5.0  # any later, lying down is what slows the heart
_TOGETHER_S = 5.0
_SLOW_MS, _SLOW_FOR_S = 1500.0, 10.0
_ASYSTOLE_S = 3.0
_RATE_FALL_PCT = 10.0
_RECALIBRATION_S, _BRISK_BPM = 5.0, 60.0

_PATTERNS = {
    "1": "HR falls, under 40 bpm for 10 s at most; no pause over 3 s",
    "2A": "HR under 40 bpm for over 10 s; no pause over 3 s",
    "2B": "A pause over 3 s",
    "3": "HR falls no more than 10 % from its peak",
}
_VASIS = Rule("vasis", "VASIS pattern", "How HR behaves as the pressure collapses", "Brignole 2000")

QUANTITIES = (
    Quantity("sbp_before_mmhg", "SBP before", "mmHg"),
    Quantity("sbp_fall_start_s", "SBP began to fall at", CLOCK_UNIT),
    Quantity("faint_sbp_mmhg", "SBP at the low point", "mmHg"),
    Quantity("faint_time_s", "Low point at", CLOCK_UNIT),
    Quantity("hr_before_bpm", "Peak HR before", "bpm"),
    Quantity("hr_fall_start_s", "HR began to fall at", CLOCK_UNIT),
    Quantity("faint_hr_bpm", "HR at the low point", "bpm"),
    Quantity("hr_fall_pct", "HR fall from its peak", "%"),
    Quantity("pressure_lead_s", "SBP fell before HR by", "s"),
    Quantity("under_40_s", "Time under 40 bpm", "s", decimals=1),
)


def faint(trial: Trial) -> list[Readout]:
    """One for each upright phase that has a collapse. With none marked, the whole test is one."""
    sought = [(label, s.start_s, s.end_s) for label, s in trial.numbered(Role.UPRIGHT)]
    if not sought and trial.final:
        sought = [("whole test", trial.start_s, trial.end_s)]
    starts_s = {start_s for _, start_s, _ in sought}
    readouts = []
    for label, start_s, end_s in sought:
        last_s = end_s if end_s in starts_s else min(end_s + _AFTER_S, trial.end_s)
        noted = any(
            start_s <= marker.time_s <= last_s + _PAUSE_AFTER_S and _tells_of_faint(marker.label)
            for marker in trial.markers
        )
        make = partial(_collapse, trial, label, start_s, end_s, last_s, noted)
        key = ("faint", label, start_s, last_s, noted)
        readouts.append(trial.once(key, last_s + _PAUSE_AFTER_S + slowest.LONGEST_PAUSE_S, make))
    found = [readout for readout in readouts if readout is not None]
    if not found and trial.final and trial.with_role(Role.UPRIGHT):
        return _collapses_at_rest(trial)
    return found


def _collapses_at_rest(trial: Trial) -> list[Readout]:
    """A wrong marker must not hide a faint. A pause alone is left to the slowest heart rate."""
    readouts = []
    for span in (span for span in trial.spans if span.role in AT_REST):
        label = f"{span.label} from {clock_text(span.start_s)}"
        readout = _collapse(trial, label, span.start_s, span.end_s, span.end_s, noted=False)
        if readout is not None and readout.values["faint_sbp_mmhg"] is not None:
            at = clock_text(span.start_s + readout.value("faint_time_s"))
            readout.notes.append(
                f"The collapse at {at} lies outside the phases marked upright: check the markers."
            )
            readouts.append(readout)
    return readouts


def _tells_of_faint(label: str) -> bool:
    words = words_of(label)
    return not FAINT_WORDS.isdisjoint(words) and {"no", "not", "without"}.isdisjoint(words)


def _collapse(
    trial: Trial, label: str, start_s: float, end_s: float, last_s: float, noted: bool
) -> Readout | None:
    first_s = start_s + _SETTLED_S
    if last_s <= first_s:
        return None
    readout = Readout("faint", label, start_s, end_s)
    pause_s = _first_pause_s(trial, first_s, last_s)
    with readout.measuring(*_PRESSURE):
        _measure_pressure(readout, trial, start_s, last_s, pause_s, noted)
    if (low_s := readout.values.get("faint_time_s")) is not None:
        low_s += start_s
    elif (low_s := pause_s) is None:
        return None
    readout.set(faint_time_s=low_s - start_s)
    if not trial.with_role(Role.UPRIGHT):
        readout.notes.append(
            "No marker starts the upright phase, so the collapse was sought in the whole test, "
            "whatever the posture."
        )
    with readout.measuring(*_RATE):
        _measure_rate(readout, trial, start_s, low_s)
    with readout.measuring("pressure_lead_s"):
        lead_s = readout.value("hr_fall_start_s") - readout.value("sbp_fall_start_s")
        readout.set(pressure_lead_s=lead_s)
    from_s = max(low_s - _PAUSE_AFTER_S, first_s)
    to_s = min(low_s + _PAUSE_AFTER_S, trial.end_s)
    slowest.add_slowest(readout, trial, from_s, to_s, zero_s=start_s)
    readout.set(under_40_s=_slow_time_s(trial, from_s, to_s))
    with readout.judging(_VASIS):
        if not noted and pause_s is None:
            _require_no_step(readout, trial, first_s, low_s)
        _judge_pattern(readout, trial, low_s)
    return readout


def _first_pause_s(trial: Trial, start_s: float, end_s: float) -> float | None:
    """The start of the first confirmed pause that counts as asystole."""
    pauses = slowest.pauses_in(trial, start_s, end_s)
    return next((pause.time_s for pause in pauses if pause.duration_s > _ASYSTOLE_S), None)


def _measure_pressure(
    readout: Readout,
    trial: Trial,
    start_s: float,
    last_s: float,
    pause_s: float | None,
    noted: bool,
) -> None:
    times_s, sbp_mmhg, _ = beat_pressures(trial.beats, start_s, last_s)
    if not len(times_s):
        raise Withheld("needs beat-by-beat pressure")
    at_s = np.arange(start_s + _SETTLED_S, last_s)
    low_mmhg = running_median(times_s, sbp_mmhg, at_s, _LOW_WINDOW_S)
    if pause_s is not None:
        # The beats around it are too few for a median, and what follows is noise.
        low_mmhg[np.abs(at_s - pause_s + _AFTER_S / 2) > _AFTER_S] = np.nan
    if np.isnan(low_mmhg).all():
        raise Withheld("the pressure was lost")
    low = int(np.nanargmin(low_mmhg))
    low_s, lowest_mmhg = float(at_s[low]), float(low_mmhg[low])
    plateau_to_s = max(low_s - _PLATEAU_S[1], (start_s + low_s) / 2)
    plateau = (times_s >= low_s - _PLATEAU_S[0]) & (times_s <= plateau_to_s)
    if not plateau.any():
        raise Withheld("the pressure was lost before the low point")
    before_mmhg = float(np.median(sbp_mmhg[plateau]))
    fall_mmhg = before_mmhg - lowest_mmhg
    witnessed = (noted or pause_s is not None) and fall_mmhg >= _WITNESSED_FALL_MMHG
    ended = low_s >= (readout.end_s or last_s) - _ENDING_S
    limits_mmhg = [*_COLLAPSES_MMHG, *[_ENDING_COLLAPSE_MMHG] * ended]
    if not witnessed and not any(lowest_mmhg <= to and fall_mmhg >= by for to, by in limits_mmhg):
        raise Withheld("the pressure did not fall around the pause")
    readout.set(
        sbp_before_mmhg=before_mmhg, faint_sbp_mmhg=lowest_mmhg, faint_time_s=low_s - start_s
    )
    at_s = np.arange(start_s, low_s)
    trend_mmhg = running_median(times_s, sbp_mmhg, at_s, _TREND_WINDOW_S)
    began_s = _last_above_s(at_s, trend_mmhg, before_mmhg - _BEGUN_SHARE * fall_mmhg)
    readout.set(sbp_fall_start_s=began_s - start_s)


def _last_above_s(at_s: FloatArray, course: FloatArray, level: float) -> float:
    above = np.flatnonzero(course >= level)
    if not len(above):
        raise Withheld("no steady level came before the fall")
    return float(at_s[above[-1]])


def _measure_rate(readout: Readout, trial: Trial, start_s: float, low_s: float) -> None:
    first_s = max(low_s - _PEAK_WITHIN_S, start_s)
    last_s = low_s + _RATE_AFTER_S
    times_s, rr_ms = reflex_intervals(trial.beats, first_s, last_s + _LOW_WINDOW_S / 2)
    at_s = np.arange(first_s, last_s)
    trend_bpm = running_median(times_s, 60_000 / rr_ms, at_s, _TREND_WINDOW_S)
    hr_bpm = running_median(times_s, 60_000 / rr_ms, at_s, _LOW_WINDOW_S)
    if np.isnan(trend_bpm).all():
        raise Withheld("too few usable beats")
    top = int(np.nanargmax(trend_bpm))
    peak_bpm = float(trend_bpm[top])
    readout.set(hr_before_bpm=peak_bpm)
    hr_bpm[at_s < max(at_s[top], low_s - _TREND_WINDOW_S)] = np.nan
    if np.isnan(hr_bpm).all():
        raise Withheld("too few usable beats at the low point")
    low = int(np.nanargmin(hr_bpm))
    fall_bpm = max(peak_bpm - hr_bpm[low], 0.0)
    readout.set(faint_hr_bpm=hr_bpm[low], hr_fall_pct=100 * fall_bpm / peak_bpm)
    pause_s = _first_pause_s(trial, low_s - _PAUSE_AFTER_S, low_s + _PAUSE_AFTER_S)
    if readout.value("hr_fall_pct") > _RATE_FALL_PCT:
        # The peak may be one wave among many, so the rate must also leave its usual level.
        level_bpm = min(peak_bpm - _BEGUN_SHARE * fall_bpm, np.nanmedian(trend_bpm))
        began_s = _last_above_s(at_s[: low + 1], trend_bpm[: low + 1], level_bpm)
    elif pause_s is None:
        raise Withheld(f"HR fell no more than {_RATE_FALL_PCT:g} %")
    else:
        began_s = pause_s
    readout.set(hr_fall_start_s=min(began_s, pause_s or np.inf) - start_s)


def _slow_time_s(trial: Trial, start_s: float, end_s: float) -> float:
    """The intervals of a rate under 40 bpm, and the pauses, added up."""
    pauses = slowest.pauses_in(trial, start_s, end_s)
    times_s, rr_ms = reflex_intervals(trial.beats, start_s, end_s)
    slow = rr_ms > _SLOW_MS
    for pause in pauses:
        middles_s = times_s - rr_ms / 2000
        slow &= (middles_s < pause.time_s) | (middles_s > pause.end_s)
    return float(rr_ms[slow].sum() / 1000 + sum(pause.duration_s for pause in pauses))


def _require_no_step(readout: Readout, trial: Trial, first_s: float, low_s: float) -> None:
    """A cuff that slips looks like a collapse, but for its speed and the heart's calm."""
    if readout.value("under_40_s"):
        return
    from_s = max(low_s - _PLATEAU_S[0], first_s)
    pressures = beat_pressures(trial.beats, from_s, low_s + _TREND_WINDOW_S)
    zero_s = readout.start_s or 0.0
    began_s = zero_s + (readout.values["sbp_fall_start_s"] or 0.0)
    for step_s in upright_pressure.steps_down_s(pressures):
        if step_s > began_s - _TREND_WINDOW_S:
            at = clock_text(step_s - zero_s)
            raise Withheld(f"SBP dropped in one step at {at}, as when a cuff slips")


def _judge_pattern(readout: Readout, trial: Trial, low_s: float) -> None:
    readout.value("faint_sbp_mmhg")
    details = []
    if (pause_s := readout.values["longest_pause_s"] or 0.0) > _ASYSTOLE_S:
        pattern = "2B"
        details.append(f"pause of {pause_s:.1f} s")
        if trial.beats.between(low_s - _PAUSE_AFTER_S, low_s).from_pulse.all():
            details[0] += " in the pulse, with no ECG"
    else:
        if (slow_s := readout.value("under_40_s")) > _SLOW_FOR_S:
            pattern = "2A"
            details.append(f"{slow_s:.0f} s under 40 bpm")
        else:
            fall_pct = readout.value("hr_fall_pct")
            pattern = "1" if fall_pct > _RATE_FALL_PCT else "3"
            details.append(f"HR fell {fall_pct:.0f} %")
        _require_no_hidden_pause(readout, trial, low_s, pattern)
    if (lead_s := readout.values["pressure_lead_s"]) is not None:
        if abs(lead_s) <= _TOGETHER_S:
            details.append("pressure and HR fell together")
        else:
            details.append("pressure fell first" if lead_s > 0 else "but HR fell first")
    rule = _VASIS._replace(rule=_PATTERNS[pattern])
    readout.judge(rule, f"type {pattern}", "; ".join(details), readout.value("faint_time_s"))


def _require_no_hidden_pause(readout: Readout, trial: Trial, low_s: float, pattern: str) -> None:
    """A cuff's recalibration amid brisk beats hides no asystole. Any other silence may."""
    first_s, last_s = low_s - _AFTER_S, min(low_s + _AFTER_S, trial.end_s)
    beats = trial.beats.between(first_s, last_s)
    edges_s = np.concatenate(([first_s], beats.times_s, [last_s]))
    lost_s = [s.time_s for s in trial.silences if s.kind is SilenceKind.LOST]
    brisk = (readout.values["faint_hr_bpm"] or 0.0) >= _BRISK_BPM
    for row in np.flatnonzero((gaps_s := np.diff(edges_s)) > _ASYSTOLE_S):
        is_lost = any(edges_s[row] - _RECALIBRATION_S <= s < edges_s[row + 1] for s in lost_s)
        if not (brisk and is_lost and gaps_s[row] <= _RECALIBRATION_S):
            at = clock_text(edges_s[row] - (readout.start_s or 0.0))
            raise Withheld(
                f"type {pattern}, unless the {gaps_s[row]:.1f} s without beats at {at} was a pause"
            )
