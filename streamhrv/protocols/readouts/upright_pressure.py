"""The pressure's response to tilting or standing, beat by beat or from typed cuff readings."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.clock_text import clock_text
from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.protocols.observations import Observation
from streamhrv.protocols.response import Pressures, beat_pressures, running_median
from streamhrv.protocols.timeline import PhaseSpan
from streamhrv.protocols.trial import MET, NOT_MET, Readout, Rule, Trial, change_beside_limit

EARLY_S = 180.0
MOMENT_S = 20.0  # the beats that stand for one moment; two of the pressure's slow waves

_BASELINE = ("baseline_sbp_mmhg", "baseline_dbp_mmhg")
_INITIAL = ("initial_sbp_fall_mmhg", "initial_dbp_fall_mmhg", "initial_fall_time_s")
_SUSTAINED = ("sustained_sbp_fall_mmhg", "sustained_dbp_fall_mmhg")

_FALL_MMHG = (20.0, 10.0)  # systolic, diastolic
_INITIAL_FALL_MMHG = (40.0, 20.0)
_INITIAL_S, _BRIEF_S = 15.0, 40.0
_RECOVERED_MMHG = 10.0
_HELD_FROM_S, _HELD_FOR_S = 30.0, 30
_HYPERTENSIVE_MMHG, _HYPERTENSIVE_FALL_MMHG = 160.0, 30.0
_FEWEST_BASELINE_BEATS = 15
_LONGEST_GAP_S = 5.0  # a finger cuff's recalibration is shorter
_MOST_LOST = 0.3
_STEP_MMHG, _STEP_WITHIN_S, _STEP_BEATS = 30.0, 3.0, 6  # on either side of the step
_CUFF_BASELINE_S = 300.0
_CUFF_SLACK_S = 30.0  # a cuff takes this long to give its reading
_CUFF_DECIDES_FROM_S = 90.0

_INITIAL_RULE = Rule(
    "initial_fall",
    "Initial fall",
    "SBP down over 40 or DBP over 20 mmHg within 15 s, briefly",
    "Wieling 2007",
)
_SUSTAINED_RULE = Rule(
    "sustained_fall",
    "Sustained fall",
    "SBP down 20 or DBP down 10 mmHg within 3 min, held",
    "Freeman 2011",
)
_DELAYED_RULE = Rule(
    "delayed_fall", "Delayed fall", "The sustained fall, first after 3 min", "Freeman 2011"
)

QUANTITIES = (
    Quantity("baseline_sbp_mmhg", "Baseline SBP", "mmHg"),
    Quantity("baseline_dbp_mmhg", "Baseline DBP", "mmHg"),
    Quantity("initial_sbp_fall_mmhg", "Initial SBP fall", "mmHg"),
    Quantity("initial_dbp_fall_mmhg", "Initial DBP fall", "mmHg"),
    Quantity("initial_fall_time_s", "Initial low at", CLOCK_UNIT),
    Quantity("initial_recovery_s", "Back within 10 mmHg at", CLOCK_UNIT),
    Quantity("sustained_sbp_fall_mmhg", "SBP fall held by 3 min", "mmHg", headline=True),
    Quantity("sustained_dbp_fall_mmhg", "DBP fall held by 3 min", "mmHg"),
    Quantity("sustained_fall_time_s", "Held −20/10 mmHg from", CLOCK_UNIT),
    Quantity("lowest_sbp_mmhg", "Lowest SBP", "mmHg", headline=True),
    Quantity("lowest_dbp_mmhg", "DBP then", "mmHg"),
    Quantity("lowest_sbp_time_s", "Lowest SBP at", CLOCK_UNIT),
)


def add_pressures(
    readout: Readout,
    trial: Trial,
    span: PhaseSpan,
    lying: PhaseSpan | None,
    cuff: Sequence[Observation],
) -> None:
    """Add the pressure's values and criteria. With no pressure at all, only the reason."""
    upright = beat_pressures(trial.beats, span.start_s, span.end_s)
    if len(upright.times_s):
        _from_beats(readout, trial, span, lying, upright)
    elif any(each.time_s <= span.end_s for each in cuff):
        _from_cuff(readout, span, lying, _as_pressures(cuff))
    elif trial.beats.between(trial.start_s, span.start_s).has_pressure:
        readout.judge(_SUSTAINED_RULE, None, "the pressure was lost while upright")
    else:
        readout.judge(_SUSTAINED_RULE, None, "needs a pressure channel or typed cuff readings")


def pressures_at(
    trial: Trial, span: PhaseSpan, cuff: Sequence[Observation], times_s: Sequence[float]
) -> dict[str, list[float | None]]:
    """The median of the beats up to each time, or else the nearest cuff reading."""
    at_s = np.array(times_s)
    found = beat_pressures(trial.beats, span.start_s, span.end_s)
    if len(found.times_s):
        middles_s = at_s - MOMENT_S / 2
        columns = [running_median(found.times_s, v, middles_s, MOMENT_S) for v in found[1:]]
    elif len((found := _as_pressures(cuff).between(span.start_s, span.end_s)).times_s):
        apart_s = np.abs(at_s[:, None] - found.times_s)
        near = apart_s.min(axis=1) <= _CUFF_SLACK_S
        columns = [np.where(near, v[apart_s.argmin(axis=1)], np.nan) for v in found[1:]]
    else:
        return {}
    return {
        name: [None if np.isnan(value) else value for value in column.tolist()]
        for name, column in zip(("sbp_mmhg", "dbp_mmhg"), columns, strict=True)
    }


def _as_pressures(cuff: Sequence[Observation]) -> Pressures:
    rows = [(r.time_s, r.values["sbp_mmhg"], r.values.get("dbp_mmhg", np.nan)) for r in cuff]
    return Pressures(*np.array(rows, dtype=float).reshape(-1, 3).T)


def _set_known(readout: Readout, **values: float) -> None:
    """Set those that are numbers: a table or a typed reading may lack the diastolic pressure."""
    readout.set(**{name: value for name, value in values.items() if np.isfinite(value)})
    readout.withhold(list(values), "no diastolic pressure")


def _mean(values: FloatArray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _largest(values: FloatArray) -> float:
    return float(np.fmax.reduce(values, initial=np.nan))


def _falls(readout: Readout, pressures: Pressures) -> Pressures:
    """How far each pressure lies below the baseline, with times from the start of the phase."""
    dbp_mmhg = readout.values.get("baseline_dbp_mmhg") or np.nan
    return Pressures(
        pressures.times_s - (readout.start_s or 0.0),
        readout.value("baseline_sbp_mmhg") - pressures.sbp_mmhg,
        dbp_mmhg - pressures.dbp_mmhg,
    )


def _meets(falls: Pressures) -> BoolArray:
    return (falls.sbp_mmhg >= _FALL_MMHG[0]) | (falls.dbp_mmhg >= _FALL_MMHG[1])


def _falls_text(falls_mmhg: Sequence[float], limits_mmhg: Sequence[float] = _FALL_MMHG) -> str:
    changes = (
        f"{name} {change_beside_limit(-fall, -limit)}"
        for name, fall, limit in zip(("SBP", "DBP"), falls_mmhg, limits_mmhg, strict=True)
        if np.isfinite(fall)
    )
    return f"{', '.join(changes)} mmHg"


# From beat-by-beat pressure.


def _from_beats(
    readout: Readout, trial: Trial, span: PhaseSpan, lying: PhaseSpan | None, upright: Pressures
) -> None:
    with readout.measuring(*_BASELINE):
        if lying is None:
            raise Withheld("needs a rest before it")
        rest = beat_pressures(trial.beats, trial.baseline_start_s(lying), lying.end_s)
        if len(rest.times_s) < _FEWEST_BASELINE_BEATS:
            raise Withheld("too few pressures in the rest before it")
        _set_known(
            readout, baseline_sbp_mmhg=_mean(rest.sbp_mmhg), baseline_dbp_mmhg=_mean(rest.dbp_mmhg)
        )
    _set_lowest(readout, _of_three(upright))
    if (gap_s := upright.longest_gap_s(span.start_s, span.end_s)) > _INITIAL_S:
        note = f"In {readout.label}, a lower pressure could lie in {gap_s:.0f} s without any."
        readout.notes.append(note)
    if steps_s := steps_down_s(upright.between(span.start_s + _HELD_FROM_S, span.end_s)):
        readout.notes.append(
            f"In {readout.label}, SBP dropped by {_STEP_MMHG:g} mmHg or more within two beats at "
            f"{clock_text(steps_s[0] - span.start_s)}, as when a cuff slips or the hand is raised: "
            "check the pressures that follow."
        )
    length_s = span.end_s - span.start_s
    with readout.measuring(*_INITIAL, "initial_recovery_s"):
        _measure_initial(readout, _falls(readout, upright), length_s)
    with readout.judging(_INITIAL_RULE):
        _judge_initial(readout, _falls(readout, upright), length_s)
    with readout.measuring(*_SUSTAINED, "sustained_fall_time_s"):
        held = _held_falls(_falls(readout, upright), length_s)
        early = held.between(0, EARLY_S)
        lost = np.isnan(early.sbp_mmhg).mean() > _MOST_LOST
        doubt = "too much of the pressure is lost" if lost else ""
        if length_s < EARLY_S - _INITIAL_S:
            doubt = f"not met in {clock_text(length_s)}, and needs 3 min upright"
        _judge_held(readout, held, EARLY_S, doubt, "")
    if not any(criterion["name"] == _SUSTAINED_RULE.name for criterion in readout.criteria):
        readout.judge(_SUSTAINED_RULE, None, readout.withheld[_SUSTAINED[0]])


def steps_down_s(pressures: Pressures) -> list[float]:
    """When SBP dropped to a new level faster than it does while the heart goes on beating."""
    if len(pressures.times_s) <= 2 * _STEP_BEATS:
        return []
    times_s, sbp_mmhg = (sliding_window_view(v, 2 * _STEP_BEATS + 1) for v in pressures[:2])
    drops_mmhg = sbp_mmhg[:, :_STEP_BEATS].min(axis=1) - sbp_mmhg[:, -_STEP_BEATS:].max(axis=1)
    quick = times_s[:, _STEP_BEATS + 1] - times_s[:, _STEP_BEATS - 1] <= _STEP_WITHIN_S
    return list(times_s[quick & (drops_mmhg >= _STEP_MMHG), _STEP_BEATS].tolist())


def _set_lowest(readout: Readout, pressures: Pressures) -> None:
    low = np.argmin(pressures.sbp_mmhg)
    _set_known(
        readout,
        lowest_sbp_mmhg=pressures.sbp_mmhg[low],
        lowest_dbp_mmhg=pressures.dbp_mmhg[low],
        lowest_sbp_time_s=pressures.times_s[low] - (readout.start_s or 0.0),
    )


def _of_three(pressures: Pressures) -> Pressures:
    """Each beat's median with its neighbours, which one bad pulse cannot move."""
    padded = (np.pad(values, 1, mode="reflect") for values in pressures[1:])
    medians = (np.median(sliding_window_view(values, 3), axis=1) for values in padded)
    return Pressures(pressures.times_s, *medians)


def _measure_initial(readout: Readout, falls: Pressures, length_s: float) -> None:
    if length_s < _INITIAL_S:
        raise Withheld(f"needs {_INITIAL_S:.0f} s upright")
    if falls.longest_gap_s(0, _INITIAL_S) > _LONGEST_GAP_S:
        raise Withheld(f"the pressure was lost in the first {_INITIAL_S:.0f} s")
    falls = _of_three(falls)
    first = falls.between(0, _INITIAL_S)
    low = int(np.argmax(first.sbp_mmhg))
    _set_known(
        readout,
        initial_sbp_fall_mmhg=first.sbp_mmhg[low],
        initial_dbp_fall_mmhg=_largest(first.dbp_mmhg),
        initial_fall_time_s=first.times_s[low],
    )
    if first.sbp_mmhg[low] <= _RECOVERED_MMHG:
        raise Withheld(f"SBP fell no more than {_RECOVERED_MMHG:g} mmHg")
    after = falls.between(first.times_s[low], EARLY_S)
    if not (back := after.sbp_mmhg <= _RECOVERED_MMHG).any():
        raise Withheld(f"SBP had not recovered by {clock_text(after.times_s[-1])}")
    row = int(np.argmax(back))
    if after.times_s[row] - after.times_s[row - 1] > _LONGEST_GAP_S:
        raise Withheld("the pressure was lost as it recovered")
    readout.set(initial_recovery_s=after.times_s[row])


def _judge_initial(readout: Readout, falls: Pressures, length_s: float) -> None:
    sbp_mmhg, low_s = readout.value(_INITIAL[0]), readout.value("initial_fall_time_s")
    dbp_mmhg = np.nan if (known := readout.values[_INITIAL[1]]) is None else known
    detail = _falls_text((sbp_mmhg, dbp_mmhg), _INITIAL_FALL_MMHG)
    if not (sbp_mmhg > _INITIAL_FALL_MMHG[0] or dbp_mmhg > _INITIAL_FALL_MMHG[1]):
        readout.judge(_INITIAL_RULE, NOT_MET, detail)
        return
    after = falls.between(_INITIAL_S, low_s + _BRIEF_S)
    if np.count_nonzero(~_meets(after)) > 1:
        readout.judge(_INITIAL_RULE, MET, detail, low_s)
    elif length_s < low_s + _BRIEF_S or after.longest_gap_s(_INITIAL_S, _BRIEF_S) > _INITIAL_S:
        raise Withheld(f"{detail}, but its recovery was not seen")
    else:
        readout.judge(_INITIAL_RULE, NOT_MET, f"{detail}, but it lasted over {_BRIEF_S:.0f} s")


def _held_falls(falls: Pressures, length_s: float) -> Pressures:
    """At each second, the falls that the next half minute never comes back from."""
    at_s = np.arange(_HELD_FROM_S, length_s)
    if len(at_s) <= _HELD_FOR_S:
        raise Withheld(f"needs {_HELD_FROM_S + _HELD_FOR_S:.0f} s upright")
    courses = (running_median(falls.times_s, v, at_s, MOMENT_S) for v in falls[1:])
    held = (sliding_window_view(v, _HELD_FOR_S + 1).min(axis=1) for v in courses)
    return Pressures(at_s[:-_HELD_FOR_S], *held)


def _judge_held(readout: Readout, held: Pressures, early_s: float, doubt: str, how: str) -> None:
    """Set the sustained fall and judge it. `doubt` is why an unmet criterion stays undecided."""
    early, met = held.between(0, early_s), _meets(held)
    time_s = float(held.times_s[np.argmax(met)]) if met.any() else None
    sbp_mmhg, dbp_mmhg = _largest(early.sbp_mmhg), _largest(early.dbp_mmhg)
    if np.isnan(sbp_mmhg):
        readout.withhold(_SUSTAINED, doubt)
    else:
        _set_known(readout, sustained_sbp_fall_mmhg=sbp_mmhg, sustained_dbp_fall_mmhg=dbp_mmhg)
    if time_s is None:
        where = " where the pressure was usable" if np.isnan(held.sbp_mmhg).any() else ""
        readout.withhold(["sustained_fall_time_s"], f"no such fall was held{where}")
    else:
        readout.set(sustained_fall_time_s=time_s)
    detail = _falls_text((sbp_mmhg, dbp_mmhg)) + how
    if time_s is not None and time_s <= early_s:
        high = readout.value("baseline_sbp_mmhg") >= _HYPERTENSIVE_MMHG
        if high and sbp_mmhg < _HYPERTENSIVE_FALL_MMHG:
            detail += "; under the 30 that may suit so high a baseline"
        readout.judge(_SUSTAINED_RULE, MET, detail, time_s)
        return
    readout.judge(_SUSTAINED_RULE, None if doubt else NOT_MET, doubt or detail)
    late = held.between(np.nextafter(early_s, np.inf), np.inf)
    if not len(late.times_s):
        return
    detail = _falls_text((_largest(late.sbp_mmhg), _largest(late.dbp_mmhg))) + how
    if time_s is not None:
        detail += "; it may have begun sooner" if doubt else ""
        # The fall that ends in a faint meets this rule too.
        if (left_s := (readout.end_s or 0.0) - (readout.start_s or 0.0) - time_s) < EARLY_S:
            detail += f"; only in the last {clock_text(left_s)} upright"
        readout.judge(_DELAYED_RULE, MET, detail, time_s)
    elif np.isnan(late.sbp_mmhg).mean() > _MOST_LOST:
        readout.judge(_DELAYED_RULE, None, "too much of the pressure is lost")
    else:
        readout.judge(_DELAYED_RULE, NOT_MET, detail)


# From cuff readings.


def _from_cuff(readout: Readout, span: PhaseSpan, lying: PhaseSpan | None, cuff: Pressures) -> None:
    readout.notes.append("Upright pressures are from typed cuff readings.")
    upright = cuff.between(np.nextafter(span.start_s, np.inf), span.end_s)
    with readout.measuring(*_BASELINE):
        rest = cuff.between(lying.start_s, lying.end_s) if lying else cuff.between(1, 0)
        if not len(rest.times_s):
            raise Withheld("no cuff reading in the rest before it")
        rest = rest.between(min(span.start_s - _CUFF_BASELINE_S, rest.times_s[-1]), span.start_s)
        if np.ptp(rest.sbp_mmhg) > _FALL_MMHG[0]:
            readout.notes.append(
                f"The baseline of {readout.label} is the mean of cuff readings from "
                f"{rest.sbp_mmhg.min():.0f} to {rest.sbp_mmhg.max():.0f} mmHg systolic: check them."
            )
        _set_known(
            readout, baseline_sbp_mmhg=_mean(rest.sbp_mmhg), baseline_dbp_mmhg=_mean(rest.dbp_mmhg)
        )
    if len(upright.times_s):
        _set_lowest(readout, upright)
    readout.judge(_INITIAL_RULE, None, "too brief for a cuff to show")
    try:
        falls = _falls(readout, upright).between(_INITIAL_S, np.inf)
        if not len(falls.times_s):
            raise Withheld("no cuff reading while upright")
    except Withheld as reason:
        readout.withhold((*_SUSTAINED, "sustained_fall_time_s"), str(reason))
        readout.judge(_SUSTAINED_RULE, None, str(reason))
        return
    # A fall is held if the next reading shows it too. The last has no next, so it counts.
    held = Pressures(falls.times_s, *(np.minimum(v, np.append(v[1:], v[-1])) for v in falls[1:]))
    early_s = EARLY_S + _CUFF_SLACK_S
    decided = len(held.between(_CUFF_DECIDES_FROM_S, early_s).times_s)
    doubt = "" if decided else "needs a cuff reading at 2 or 3 min"
    alone = _meets(held)[-1] and np.count_nonzero(_meets(held)) == 1
    how = ", by one cuff reading" if alone else ", by cuff"
    _judge_held(readout, held, early_s, doubt, how)
