"""The reflex tests of one run, against Ewing's limits and the age limits of the E:I ratio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.metrics.definition import Quantity
from streamhrv.protocols.readouts import orthostatic, reflexes, valsalva
from streamhrv.protocols.trial import Readout, Rule, Trial

KINDS = ("deep_breathing", "valsalva", "ratio_30_15")  # the read-outs that it sums up

_EWING = "Ewing, in World J Diabetes 9:1"
_STANDING_MINUTES = (2, 3, 1)  # the first of these that has a pressure
# The lowest normal E:I ratio for each five years of age, as in World J Diabetes 6(1):80.
_EI_LIMITS = (1.17, 1.15, 1.13, 1.12, 1.10, 1.08, 1.07, 1.06, 1.04, 1.03, 1.02)
_EI_AGES = (20, 76)

QUANTITIES = (Quantity("standing_sbp_fall_mmhg", "SBP fall on standing", "mmHg"),)


class _Limits(NamedTuple):
    """The last normal and the last borderline value, at the precision that they are stated in."""

    label: str
    normal: float
    borderline: float
    decimals: int
    unit: str = ""


_LIMITS = {
    "hr_swing_bpm": _Limits("Deep breathing swing", 15, 11, 0, " bpm"),
    "valsalva_ratio": _Limits("Valsalva ratio", 1.21, 1.11, 2),
    "ratio_30_15": _Limits("30:15 ratio", 1.04, 1.01, 2),
    "standing_sbp_fall_mmhg": _Limits("SBP fall on standing", 10, 29, 0, " mmHg"),
}


def ewing(trial: Trial) -> list[Readout]:
    """Each value is the mean of the repeats that gave one."""
    readout = Readout("ewing", "whole test", trial.start_s, trial.end_s)
    breathing = reflexes.deep_breathing(trial)
    repeats = {
        "ei_ratio": breathing,
        "hr_swing_bpm": breathing,
        "valsalva_ratio": valsalva.valsalva(trial),
        "ratio_30_15": reflexes.ratio_30_15(trial),
        "standing_sbp_fall_mmhg": [_standing_fall(r) for r in orthostatic.orthostatic(trial)],
    }
    for name, readouts in repeats.items():
        with readout.measuring(name):
            readout.set(**{name: _mean_of(readouts, name)})
    _judge_ei(readout, trial.settings.subject.age_years)
    for name, limits in _LIMITS.items():
        _judge(readout, name, limits)
    return [readout]


def _mean_of(readouts: Sequence[Readout], name: str) -> float:
    values = [value for readout in readouts if (value := readout.values.get(name)) is not None]
    return float(np.mean(values)) if values else readouts[-1].value(name)


def _standing_fall(upright: Readout) -> Readout:
    fall = Readout(upright.kind, upright.label)
    with fall.measuring("standing_sbp_fall_mmhg"):
        if upright.start_s is None:
            upright.value("baseline_hr_bpm")  # withheld, since nobody has stood up
        if "baseline_sbp_mmhg" not in upright.values:
            raise Withheld("needs a pressure channel or typed cuff readings")
        by_minute = dict(enumerate(upright.curves["minutes"].get("sbp_mmhg", ()), start=1))
        sbp_mmhg = next(filter(None, map(by_minute.get, _STANDING_MINUTES)), None)
        if sbp_mmhg is None:
            raise Withheld("needs a pressure at 1, 2 or 3 min of standing")
        fall.set(standing_sbp_fall_mmhg=upright.value("baseline_sbp_mmhg") - sbp_mmhg)
    return fall


def _judge(readout: Readout, name: str, limits: _Limits) -> None:
    sign, word = (1, "from") if limits.normal > limits.borderline else (-1, "up to")
    text = f"Normal {word} {limits.normal:g}, borderline {word} {limits.borderline:g}{limits.unit}"
    rule = Rule(name, limits.label, text, _EWING)
    with readout.judging(rule):
        value = round(readout.value(name), limits.decimals)
        outcome = "borderline" if sign * value >= sign * limits.borderline else "abnormal"
        outcome = "normal" if sign * value >= sign * limits.normal else outcome
        readout.judge(rule, outcome, f"{value:z.{limits.decimals}f}{limits.unit}")


def _judge_ei(readout: Readout, age_years: float | None) -> None:
    rule = Rule("ei_ratio", "E:I ratio", "The lower limit for age", "World J Diabetes 6:80")
    with readout.judging(rule):
        ratio = round(readout.value("ei_ratio"), 2)
        if age_years is None:
            raise Withheld(f"{ratio:.2f}; its limit needs the subject's age")
        if not _EI_AGES[0] <= age_years < _EI_AGES[1]:
            raise Withheld(f"{ratio:.2f}; limits are published for ages 20 to 75")
        limit = _EI_LIMITS[min(int(age_years - _EI_AGES[0]) // 5, len(_EI_LIMITS) - 1)]
        rule = rule._replace(rule=f"Normal from {limit:.2f} at this age")
        readout.judge(rule, "normal" if ratio >= limit else "abnormal", f"{ratio:.2f}")
