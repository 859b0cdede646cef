"""Published values for age and sex, beside those of a recording that was made as theirs were."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from streamhrv.analysis.results import Result, Span, result_of
from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.protocols.model import Role

Entry = TypeVar("Entry")

VOSS = "Voss et al. PLoS One 2015;10:e0118308 (1,906 healthy adults, 5 min lying)"
LIFELINES = "Tegegne et al. Eur J Prev Cardiol 2020;27:2191–4 (Lifelines cohort, 10 s resting ECG)"

# Tables are keyed by the first and last year of an age group. Women come first, then men.
_MEAN_AND_SD_MS = {
    "rmssd_ms": {
        (25, 34): ((42.9, 22.8), (39.7, 19.9)),
        (35, 44): ((35.4, 18.5), (32.0, 16.5)),
        (45, 54): ((26.3, 13.6), (23.0, 10.9)),
        (55, 64): ((21.4, 11.9), (19.9, 11.1)),
        (65, 74): ((19.1, 11.8), (19.1, 10.7)),
    },
    "sdnn_ms": {
        (25, 34): ((48.7, 19.0), (50.0, 20.9)),
        (35, 44): ((45.4, 20.5), (44.6, 16.8)),
        (45, 54): ((36.9, 13.8), (36.8, 14.6)),
        (55, 64): ((30.6, 12.4), (32.8, 14.7)),
        (65, 74): ((27.8, 11.8), (29.6, 13.2)),
    },
}
_STRIP_RMSSD_CENTILES_MS = {  # the 2nd, 50th and 98th
    (13, 14): ((17.4, 66.5, 232.2), (12.8, 67.4, 213.0)),
    (15, 19): ((12.4, 60.7, 225.9), (9.8, 59.9, 213.2)),
    (20, 24): ((11.3, 52.1, 205.5), (9.6, 47.6, 174.0)),
    (25, 29): ((11.5, 47.5, 180.7), (10.1, 42.3, 172.7)),
    (30, 34): ((11.5, 42.3, 161.0), (10.2, 36.9, 140.8)),
    (35, 39): ((10.8, 37.9, 141.9), (8.6, 32.8, 123.8)),
    (40, 44): ((9.7, 33.9, 123.7), (8.1, 29.0, 105.5)),
    (45, 49): ((8.3, 29.2, 109.5), (7.1, 26.0, 95.5)),
    (50, 54): ((7.5, 26.6, 96.3), (6.7, 23.7, 87.5)),
    (55, 59): ((6.7, 22.5, 83.6), (5.5, 21.0, 89.5)),
    (60, 64): ((5.5, 20.5, 79.3), (4.8, 19.1, 86.6)),
    (65, 69): ((5.0, 17.8, 83.0), (4.9, 17.7, 110.5)),
    (70, 74): ((5.0, 18.3, 115.8), (4.7, 16.0, 161.9)),
    (75, 120): ((3.5, 16.1, 106.2), (3.7, 14.9, 130.3)),
}

_OLDEST_YEARS = 120
_STANDARD_S, _STANDARD_SLACK_S = 300.0, 30.0
_STRIP_S = 10.0
_LEAST_STRIP_COVER = 0.8
_LYING = re.compile(r"\b(supine?o?|lie|lies|lying|recumbent|liegend?|deitado)\b", re.IGNORECASE)
_NOT_LYING = re.compile(r"\b(sit|seat|stand|upright)", re.IGNORECASE)


class NormComparison(NamedTuple):
    name: str  # in the catalogue
    value: float
    measured: str  # over what
    group: str
    reference: str
    source: str


@dataclass(frozen=True)
class Norms:
    comparisons: tuple[NormComparison, ...]
    notes: tuple[str, ...]  # what was assumed, or why a norm does not apply


def compare_with_norms(analysis: Analysis) -> Norms:
    """Of the resting phase, or of the selection where there is none."""
    rest = analysis.resting or analysis.overall
    try:
        age_years = _age_years(analysis)
        assumed = _require_lying(analysis, rest)
        return Norms(tuple(_at_rest(analysis, rest, age_years)), tuple(assumed))
    except Withheld as reason:
        return Norms((), (f"Resting values are not compared with norms: {reason}.",))


def _age_years(analysis: Analysis) -> int:
    settings = analysis.settings
    if settings.detector.speed != 1:
        raise Withheld("the settings are an animal's")
    if settings.subject.age_years is None:
        raise Withheld("no age was given")
    if analysis.overall.variability == PULSE_RATE:
        raise Withheld("those are from ECG, and this is pulse rate variability")
    return int(settings.subject.age_years)


def _require_lying(analysis: Analysis, rest: Result) -> list[str]:
    """Posture is never measured. Returns the note to print if no label states it."""
    if len(rest.spans) != 1:
        raise Withheld("those are for one unbroken stretch")
    span = rest.spans[0]
    unmarked = analysis.protocol and not analysis.resting and len(analysis.phases) == 1
    around = [
        result.label
        for result in (*(() if unmarked else analysis.phases), *analysis.segments)
        if result.spans[0].start_s <= span.start_s and span.end_s <= result.spans[0].end_s
    ]
    said = " ".join(around).replace("_", " ")
    if not _NOT_LYING.search(said):
        if _LYING.search(said):
            return []
        phases = analysis.protocol.phases if analysis.protocol and analysis.resting else ()
        resting = (phase for phase in phases if phase.role in (Role.SETTLING, Role.BASELINE))
        asked = " ".join(f"{phase.name} {phase.instruction}" for phase in resting)
        if _LYING.search(asked) and not _NOT_LYING.search(asked):
            return ["The norms assume that the subject lay down, as the protocol asks."]
    raise Withheld("those are for lying down, which no label or protocol states of this stretch")


def _at_rest(analysis: Analysis, rest: Result, age_years: int) -> list[NormComparison]:
    """Five minutes where the age and the length allow it, or else a strip of ten seconds."""
    settings, span = analysis.settings, rest.spans[0]
    if settings.subject.sex is None:
        raise Withheld("no sex was given")
    if settings.correction.method == "none":
        raise Withheld("those are for normal beats, and beat correction is off")
    if rest.metrics.get("rmssd_ms") is None:
        raise Withheld("RMSSD is withheld")
    column = ("female", "male").index(settings.subject.sex)
    people = ("Women", "Men")[column]
    long_enough = span.end_s - span.start_s >= _STANDARD_S - _STANDARD_SLACK_S
    if long_enough and _age_group(_MEAN_AND_SD_MS["rmssd_ms"], age_years):
        return list(_five_minutes(analysis, rest, age_years, column, people))
    if (group := _age_group(_STRIP_RMSSD_CENTILES_MS, age_years)) is None:
        raise Withheld(f"there are none for age {age_years}")
    low_ms, median_ms, high_ms = group[1][column]
    reference = f"median {median_ms:.1f}; 2nd to 98th centile {low_ms:.1f}–{high_ms:.1f}"
    value_ms, measured = _last_strip_rmssd_ms(analysis, span), "last clean 10 s"
    return [
        NormComparison(
            "rmssd_ms", value_ms, measured, f"{people}, {group[0]}", reference, LIFELINES
        )
    ]


def _five_minutes(
    analysis: Analysis, rest: Result, age_years: int, column: int, people: str
) -> Iterator[NormComparison]:
    settings, span, measured = analysis.settings, rest.spans[0], "5 min"
    if span.end_s - span.start_s > _STANDARD_S + _STANDARD_SLACK_S:
        last, measured = Span(span.end_s - _STANDARD_S, span.end_s), "last 5 min"
        rest = result_of(analysis.whole_series, [last], settings, tuple(_MEAN_AND_SD_MS))
    if rest.covered_s < _STANDARD_S - 2 * _STANDARD_SLACK_S:
        raise Withheld(f"those are for 5 min, and beats cover only {rest.covered_s:.0f} s")
    # Detrending takes much of SDNN away, and next to nothing of RMSSD.
    detrended = settings.detrend.method != "none" and settings.detrend.time_domain
    for name in ("rmssd_ms",) if detrended else _MEAN_AND_SD_MS:
        group, value = _age_group(_MEAN_AND_SD_MS[name], age_years), rest.metrics.get(name)
        if group is not None and value is not None:
            reference = "mean ± SD {:.1f} ± {:.1f}".format(*group[1][column])
            yield NormComparison(name, value, measured, f"{people}, {group[0]}", reference, VOSS)


def _last_strip_rmssd_ms(analysis: Analysis, span: Span) -> float:
    """The cohort's strips had no ectopic beat and no noise."""
    for end_s in np.arange(span.end_s, span.start_s + _STRIP_S - 1e-6, -_STRIP_S):
        strip = analysis.whole_series.between(end_s - _STRIP_S, end_s)
        flawed = strip.corrected | strip.irregular | strip.pause
        whole = strip.covered_s >= _LEAST_STRIP_COVER * _STRIP_S and strip.joined[1:].all()
        if whole and not flawed.any():
            return float(np.sqrt(np.mean(np.diff(strip.nn_ms) ** 2)))
    raise Withheld("no 10 s are free of ectopic beats and artefacts")


def _age_group(table: Mapping[tuple[int, int], Entry], age_years: int) -> tuple[str, Entry] | None:
    for (first, last), entry in table.items():
        if first <= age_years <= last:
            return (f"{first} and over" if last == _OLDEST_YEARS else f"{first}–{last}"), entry
    return None
