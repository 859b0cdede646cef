"""Read-outs of an exercise test: thresholds and training load.

Rogers regresses α1 on heart rate over a stretch chosen by eye. Here the crossing is the one that
best splits the course into a part above the line and a part below it, which takes no choice.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.protocols import labels
from streamhrv.protocols.model import Role
from streamhrv.protocols.readouts import ventilatory
from streamhrv.protocols.response import (
    PEAK_WINDOW_S,
    Course,
    hr_course,
    mean_hr_bpm,
    plausible_intervals,
    require_cover,
)
from streamhrv.protocols.timeline import PhaseSpan
from streamhrv.protocols.trial import Readout, Trial

ALPHA1_THRESHOLDS = (0.75, 0.5)
WINDOW_S = 120.0
STEP_S = 5.0

_FEWEST_EACH_SIDE = 4  # windows
_LONGEST_HOLE_S = 30.0
_NO_LOAD = 'no marker states the load, as "150 W" does'

_CROSSINGS = [
    tuple(f"threshold{number}_{part}" for part in ("hr_bpm", "time_s", "load")) for number in (1, 2)
]
_ESTIMATES = [
    tuple(f"vt{number}_{part}" for part in ("hr_bpm", "hr_sd_bpm", "time_s", "load", "load_sd"))
    for number in (1, 2)
]
_MAXIMAL_SHARE = 0.9  # of the expected maximum heart rate
_FLOOR_SHARE = 0.8  # of it: in an easier test, RMSSD may have further to fall
_HR_MAX_SD_BPM = {"age": 10.0, labels.ASSUMED: 15.0}
_LEAST_RISE_BPM = 15.0
_MOST_IRREGULAR_SHARE = 0.5
_LOAD_WINDOW_S = 30.0
_WHOLE_LOADS_FROM = 40  # watts are given whole, and speeds to a tenth

_ZONES = tuple(f"zone{zone}_s" for zone in range(6))
_LOAD = ("peak_hr_bpm", "hr_max_bpm", *_ZONES, "trimp_edwards", "hr_rest_bpm", "trimp")

_REST_WINDOW_S = 30.0
_BANISTER = {"male": (0.64, 1.92), "female": (0.86, 1.67)}

QUANTITIES = (
    *(
        quantity
        for number, (hr, hr_sd, time, load, load_sd) in enumerate(_ESTIMATES, 1)
        for quantity in (
            Quantity(hr, f"HR at VT{number}, estimated", "bpm", headline=True),
            Quantity(hr_sd, f"HR at VT{number}, ± SD", "bpm", headline=True),
            Quantity(time, f"Time at VT{number}", CLOCK_UNIT),
            Quantity(load, f"Load at VT{number}", "{load}", decimals=None, headline=True),
            Quantity(load_sd, f"Load at VT{number}, ± SD", "{load}", decimals=None),
        )
    ),
    Quantity("threshold1_hr_bpm", "HR at α1 0.75", "bpm", headline=True),
    Quantity("threshold1_time_s", "Time at α1 0.75", CLOCK_UNIT),
    Quantity("threshold1_load", "Load at α1 0.75", "{load}", decimals=None, headline=True),
    Quantity("threshold2_hr_bpm", "HR at α1 0.5", "bpm", headline=True),
    Quantity("threshold2_time_s", "Time at α1 0.5", CLOCK_UNIT),
    Quantity("threshold2_load", "Load at α1 0.5", "{load}", decimals=None, headline=True),
    Quantity("n_windows", "α1 windows"),
    Quantity("n_windows_withheld", "α1 windows withheld"),
    Quantity("trimp", "TRIMP (Banister)", decimals=1, headline=True),
    Quantity("trimp_edwards", "TRIMP (Edwards)", decimals=1),
    Quantity("zone0_s", "Below zone 1", CLOCK_UNIT),
    Quantity("zone1_s", "Zone 1", CLOCK_UNIT),
    Quantity("zone2_s", "Zone 2", CLOCK_UNIT),
    Quantity("zone3_s", "Zone 3", CLOCK_UNIT),
    Quantity("zone4_s", "Zone 4", CLOCK_UNIT),
    Quantity("zone5_s", "Zone 5", CLOCK_UNIT),
    Quantity("hr_max_bpm", "Maximum HR used", "bpm"),
    Quantity("hr_rest_bpm", "Resting HR used", "bpm"),
)


# Where DFA α1 falls through 0.75 and 0.5 in a graded test (Rogers 2021).


def crossing_s(times_s: FloatArray, alpha1: FloatArray, level: float) -> float:
    """When α1 fell through `level`. NaN stands for a window that was withheld."""
    known = np.isfinite(alpha1)
    in_part = "" if known.all() else " in the usable windows"
    times_s, excess = times_s[known], alpha1[known] - level
    below = np.flatnonzero(excess < 0)
    if not len(below):
        raise Withheld(f"α1 did not fall below {level:g}{in_part}")
    # α1 often rebounds near exhaustion, which undoes no crossing.
    excess = excess[: below[-1] + 1]
    split = ventilatory.best_split(excess)
    if split == len(excess) or np.count_nonzero(excess[split:] < 0) < _FEWEST_EACH_SIDE:
        raise Withheld(f"α1 did not stay below {level:g}{in_part}")
    if np.count_nonzero(excess[:split] >= 0) < _FEWEST_EACH_SIDE:
        raise Withheld(f"α1 was below {level:g} from the start{in_part}")
    before_s, after_s = times_s[split - 1], times_s[split]
    if after_s - before_s > _LONGEST_HOLE_S:
        raise Withheld(f"α1 passed {level:g} while it was withheld")
    share = excess[split - 1] / (excess[split - 1] - excess[split])
    return float(before_s + share * (after_s - before_s))


# Thresholds and training load over the stages of an exercise test.


class _Windows(NamedTuple):
    """The windows of a bout, by their middle times. NaN stands for a value that was withheld."""

    time_s: FloatArray
    dfa_alpha1: FloatArray
    mean_hr_bpm: FloatArray
    trimmed_rmssd_ms: FloatArray
    breathing_per_min: FloatArray


def thresholds(trial: Trial) -> list[Readout]:
    """A window's α1 and heart rate describe its middle, so that is the time and load given."""
    readouts = []
    for label, stages in labelled_bouts(trial):
        readout = Readout("thresholds", label, stages[0].start_s, stages[-1].end_s)
        windows, reasons = _windows(trial, stages)
        times_s, alpha1, hr_bpm, *_ = windows
        for level, (hr, time, load) in zip(ALPHA1_THRESHOLDS, _CROSSINGS, strict=True):
            with readout.measuring(hr, time, load):
                if len(reasons) == len(times_s):
                    raise Withheld(reasons[-1] if reasons else "needs a 2 min window of exercise")
                time_s = crossing_s(times_s, alpha1, level)
                known = np.isfinite(alpha1)
                crossing_bpm = float(np.interp(time_s, times_s[known], hr_bpm[known]))
                readout.set(**{hr: crossing_bpm, time: time_s})
                readout.set(**{load: _load_at(stages, time_s)})
        readout.set(n_windows=len(times_s), n_windows_withheld=len(reasons))
        with readout.measuring(*(name for names in _ESTIMATES for name in names)):
            _estimate_thresholds(readout, trial, stages, windows)
        if trial.final:
            columns = {**windows._asdict(), "load": _ramp_loads(stages, times_s)}
            readout.curves["alpha1"] = {name: _plain(column) for name, column in columns.items()}
        readouts.append(readout)
    names = [name for group in (*_ESTIMATES, *_CROSSINGS) for name in group]
    return readouts or trial.not_marked("thresholds", Role.EXERCISE, names)


def labelled_bouts(trial: Trial) -> list[tuple[str, list[PhaseSpan]]]:
    bouts = trial.bouts(Role.EXERCISE)
    if len(bouts) == 1:
        return [("exercise", bouts[0])]
    return [(f"exercise {number}", bout) for number, bout in enumerate(bouts, 1)]


def _windows(trial: Trial, stages: Sequence[PhaseSpan]) -> tuple[_Windows, list[str]]:
    """With the reason for each α1 that was withheld."""
    first_s = max(stages[0].start_s + WINDOW_S / 2, trial.start_s + WINDOW_S)
    steps = range(math.ceil(first_s / STEP_S), math.floor(stages[-1].end_s / STEP_S) + 1)
    names = ("dfa_alpha1", "mean_hr_bpm", "breathing_per_min")
    rows, reasons = [], []
    for end_s in (step * STEP_S for step in steps):
        window = trial.compute(names, end_s - WINDOW_S, end_s)
        alpha1, hr_bpm, breaths_per_min = (window.metrics[name] for name in names)
        if alpha1 is None or hr_bpm is None:
            alpha1 = None
            reasons.append(next(iter(window.withheld.values())))
        trimmed = partial(ventilatory.trimmed_rmssd_ms, trial.series, end_s - WINDOW_S, end_s)
        rmssd_ms = trial.once(("trimmed_rmssd_ms", end_s), end_s, trimmed)
        rows.append((end_s - WINDOW_S / 2, alpha1, hr_bpm, rmssd_ms, breaths_per_min))
    return _Windows(*np.array(rows, dtype=float).reshape(-1, len(_Windows._fields)).T), reasons


def _estimate_thresholds(
    readout: Readout, trial: Trial, stages: Sequence[PhaseSpan], windows: _Windows
) -> None:
    start_s, end_s = stages[0].start_s, stages[-1].end_s
    # The first minute's rise is the start of exercise, whether or not the load then grows.
    loaded = (windows.time_s >= start_s + WINDOW_S) & np.isfinite(windows.mean_hr_bpm)
    if not loaded.any():
        raise Withheld("needs 3 min of exercise with a usable heart rate")
    if np.ptp(windows.mean_hr_bpm[loaded]) < _LEAST_RISE_BPM:
        raise Withheld("heart rate has not risen as in a graded test")
    if trial.beats.between(start_s, end_s).irregular.mean() > _MOST_IRREGULAR_SHARE:
        raise Withheld("the rhythm is persistently irregular")
    peak_bpm, _ = hr_course(trial.series, start_s, end_s, PEAK_WINDOW_S).highest()
    running = not trial.final and stages[-1] is trial.spans[-1]
    reserve, maximal = _reserve(readout, trial, peak_bpm, running=running)
    within = windows.time_s >= start_s + WINDOW_S / 2
    hr_bpm, breaths_per_min = windows.mean_hr_bpm, windows.breathing_per_min[within]
    floor_bpm = ventilatory.rmssd_floor_bpm(hr_bpm, windows.trimmed_rmssd_ms)
    quickening_bpm = ventilatory.breathing_rise_bpm(hr_bpm[within], breaths_per_min)
    signs_bpm = {
        "rmssd": floor_bpm if peak_bpm >= _FLOOR_SHARE * reserve.max_bpm else None,
        "breathing": quickening_bpm if maximal else None,
    }
    course = hr_course(trial.series, start_s, end_s, _LOAD_WINDOW_S)
    for number, blend in enumerate(ventilatory.BLENDS, 1):
        signs_bpm["alpha1"] = readout.values[f"threshold{number}_hr_bpm"]
        shown_bpm = {name: bpm for name in blend.signs if (bpm := signs_bpm[name]) is not None}
        found = ventilatory.estimate(blend, reserve, shown_bpm)
        hr, hr_sd, time, load, load_sd = names = _ESTIMATES[number - 1]
        with readout.measuring(*names):
            if found.hr_bpm > peak_bpm:
                raise Withheld("the test has not reached it")
            readout.set(**{hr: found.hr_bpm, hr_sd: found.sd_bpm})
            if not running:
                readout.notes.append(_basis_note(number, shown_bpm))
            readout.set(**{time: (time_s := _reached_s(course, found.hr_bpm))})
            readout.set(**dict(zip((load, load_sd), _load_of(found, course, stages), strict=True)))
            if time_s < stages[0].end_s:
                readout.notes.append(f"VT{number} came in the first stage: its load may be lower.")
    if trial.final:  # so that the blend can be checked, and fitted again
        inputs = {"rest": reserve.rest_bpm, "max": reserve.max_bpm, **signs_bpm}
        del inputs["alpha1"]
        readout.curves["vt_inputs"] = {f"{name}_hr_bpm": [bpm] for name, bpm in inputs.items()}


def _reserve(
    readout: Readout, trial: Trial, peak_bpm: float, *, running: bool
) -> tuple[ventilatory.Reserve, bool]:
    """The heart rate reserve, and whether the test was maximal. Its peak then beats a guess."""
    max_bpm, source = labels.hr_max(trial.settings, trial.markers)
    sd_bpm = _HR_MAX_SD_BPM.get(source, 0.0)
    maximal = not running and peak_bpm >= _MAXIMAL_SHARE * max_bpm
    if peak_bpm > max_bpm or (maximal and sd_bpm):
        max_bpm, sd_bpm = peak_bpm, 0.0
        if maximal:
            readout.notes.append(
                f"The VT estimates take the test as maximal, with its peak of {peak_bpm:.0f} bpm."
            )
    elif not (maximal or running):
        kind = {"age": "age-predicted", labels.ASSUMED: "assumed"}.get(source, "stated")
        readout.notes.append(
            f"The test was not maximal: its peak of {peak_bpm:.0f} bpm is under "
            f"{100 * _MAXIMAL_SHARE:.0f} % of the {kind} maximum of {max_bpm:.0f} bpm, "
            "on which the VT estimates rest."
        )
    if running:
        readout.notes.append("The VT estimates are provisional until recovery is marked.")
    if (rest_bpm := _rest_bpm(readout, trial)) >= max_bpm:
        raise Withheld("the resting heart rate is not below the maximum")
    return ventilatory.Reserve(rest_bpm, max_bpm, sd_bpm), maximal


def _basis_note(number: int, signs: Iterable[str]) -> str:
    titles = {"alpha1": "α1", "rmssd": "the fall of RMSSD", "breathing": "breathing"}
    *others, last = "HR reserve", *(titles[name] for name in signs)
    basis = f"{', '.join(others)} and {last}" if others else f"{last} alone"
    return f"VT{number} is estimated from {basis}."


def _reached_s(course: Course, hr_bpm: float) -> float:
    """When heart rate rose through a level; the start or end of the course if it lies beyond."""
    known = np.isfinite(course.hr_bpm)
    times_s = course.times_s[known]
    split = min(ventilatory.best_split(hr_bpm - course.hr_bpm[known]), len(times_s) - 1)
    if split and times_s[split] - times_s[split - 1] > WINDOW_S:
        raise Withheld("heart rate passed it while the signal was lost")
    return float(times_s[split - 1 : split + 1].mean() if split else times_s[0])


def _load_of(
    found: ventilatory.Threshold, course: Course, stages: Sequence[PhaseSpan]
) -> tuple[float, float]:
    """The load at an estimate, and the further of those one SD to either side."""
    times_s = [_reached_s(course, found.hr_bpm + side * found.sd_bpm) for side in (0, -1, 1)]
    load, *others = _ramp_loads(stages, np.array(times_s)).tolist()
    if math.isnan(load):
        raise Withheld(_NO_LOAD)
    if len({stage.load for stage in stages}) == 1:
        raise Withheld("no marker states a change of load")
    decimals = 0 if load >= _WHOLE_LOADS_FROM else 1
    return round(load, decimals), round(max(abs(other - load) for other in others), decimals)


def _ramp_loads(stages: Sequence[PhaseSpan], times_s: FloatArray) -> FloatArray:
    """The load, as if it rose evenly from the middle of each stage to that of the next."""
    stated = [((s.start_s + s.end_s) / 2, s.load) for s in stages if s.load is not None]
    return np.interp(times_s, *np.array(stated).T) if stated else np.full(len(times_s), np.nan)


def _load_at(stages: Sequence[PhaseSpan], time_s: float) -> float:
    load = next(stage.load for stage in reversed(stages) if stage.start_s <= time_s)
    if load is None:
        raise Withheld(_NO_LOAD)
    return load


def _plain(values: FloatArray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def training_load(trial: Trial) -> list[Readout]:
    """Time in each zone, with Edwards' and Banister's training impulse."""
    readouts = []
    for label, stages in labelled_bouts(trial):
        readout = Readout("training_load", label, stages[0].start_s, stages[-1].end_s)
        with readout.measuring(*_LOAD):
            _measure_load(readout, trial, stages[0].start_s, stages[-1].end_s)
        readouts.append(readout)
    return readouts or trial.not_marked("training_load", Role.EXERCISE, _LOAD)


def _measure_load(readout: Readout, trial: Trial, start_s: float, end_s: float) -> None:
    peak_bpm, _ = hr_course(trial.series, start_s, end_s, PEAK_WINDOW_S).highest()
    max_bpm, source = labels.hr_max(trial.settings, trial.markers)
    readout.set(peak_hr_bpm=peak_bpm, hr_max_bpm=max_bpm)
    if source == labels.ASSUMED:
        readout.notes.append(
            f"Zones and TRIMP assume a maximum heart rate of {max_bpm:.0f} bpm. "
            "Set subject.hr_max_bpm or subject.age_years."
        )
    elif source == "age":
        readout.notes.append(
            f"Zones and TRIMP assume a maximum heart rate of {max_bpm:.0f} bpm, from age. "
            "Set subject.hr_max_bpm if it was measured."
        )
    _, nn_ms = plausible_intervals(trial.series, start_s, end_s)
    require_cover(nn_ms, end_s - start_s)
    hr_bpm, lengths_s = 60_000 / nn_ms, nn_ms / 1000
    beat_zones = np.digitize(100 * hr_bpm / max_bpm, trial.settings.readouts.zone_edges_pct)
    zone_s = np.bincount(beat_zones, weights=lengths_s, minlength=len(_ZONES))
    readout.set(**dict(zip(_ZONES, zone_s, strict=True)))
    readout.set(trimp_edwards=(zone_s * np.arange(len(_ZONES))).sum() / 60)
    rest_bpm = _rest_bpm(readout, trial)
    readout.set(hr_rest_bpm=rest_bpm)
    if rest_bpm >= max_bpm:
        raise Withheld("the resting heart rate is not below the maximum")
    reserve = np.clip((hr_bpm - rest_bpm) / (max_bpm - rest_bpm), 0, 1)
    if (sex := trial.settings.subject.sex) is None:
        readout.notes.append("TRIMP assumes a man, as no sex was given. Set subject.sex.")
    scale, growth = _BANISTER[sex or "male"]
    readout.set(trimp=(lengths_s / 60 * reserve * scale * np.exp(growth * reserve)).sum())


def _rest_bpm(readout: Readout, trial: Trial) -> float:
    if (stated_bpm := trial.settings.subject.hr_rest_bpm) is not None:
        return stated_bpm
    for span in trial.with_role(Role.BASELINE)[:1]:
        if span.end_s - span.start_s >= _REST_WINDOW_S:
            return mean_hr_bpm(trial.series, span.start_s, span.end_s)
    course = hr_course(trial.series, trial.start_s, trial.end_s, _REST_WINDOW_S)
    if np.isnan(course.hr_bpm).all():
        raise Withheld("needs a rest phase, or subject.hr_rest_bpm")
    readout.notes.append(
        "With no rest phase, the lowest 30 s heart rate is taken as the resting one. "
        "Set subject.hr_rest_bpm."
    )
    return float(np.nanmin(course.hr_bpm))
