"""Indices of a long recording by epoch, by sliding window, and by day and night."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import partial

import numpy as np

from streamhrv.analysis.beats import Progress
from streamhrv.analysis.results import (
    Result,
    Span,
    clipped,
    outside,
    result_of,
    select,
    union,
    withheld_result,
)
from streamhrv.events import Silence
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

# A recording of intervals ends on its last beat, up to one interval short of a round duration.
_END_TOLERANCE_S = 2.0

HOUR_S = 3600
DAY_S = 24 * HOUR_S

DAY_NIGHT_METHOD = (
    "An index with an epoch is a mean over epochs of that length; band powers and their ratios "
    "come from the epochs' mean spectrum. The recording taken whole gives other values, since it "
    "also holds the slow changes between epochs: those add to VLF, and lower entropy by widening "
    "its tolerance. Compare only values that were computed in the same way."
)

_LEAST_FOR_ESTIMATE_S = 18 * HOUR_S  # any shorter, and the slowest hours need not be a night
_ESTIMATE_STEP_S = 300
_LEAST_COVERED_SHARE = 0.5
_AVERAGED = {"average": "all", "whole_up_to_beats": 300}
_NO_CLOCK = "the time of day is not known: give --start-time, or set the night in review"


def epochs(
    series: NnSeries,
    span: Span,
    settings: Settings,
    names: Sequence[str],
    progress: Progress | None = None,
    silences: Sequence[Silence] = (),
) -> tuple[Result, ...]:
    """Epochs of one duration or one number of intervals, labelled from 1."""
    chosen = settings.epochs
    if chosen.by == "beats":
        spans = list(_by_count(series.between(span.start_s, span.end_s), chosen.beats))
    else:
        spans = list(_by_time(span, chosen.length_s, chosen.length_s))
    return _measure_each(series, spans, settings, names, progress, silences)


def time_varying(
    series: NnSeries,
    span: Span,
    settings: Settings,
    names: Sequence[str],
    progress: Progress | None = None,
    silences: Sequence[Silence] = (),
) -> tuple[Result, ...]:
    """A window at every step, labelled from 1."""
    chosen = settings.time_varying
    spans = list(_by_time(span, chosen.window_s, chosen.step_s))
    return _measure_each(series, spans, settings, names, progress, silences)


def _by_time(span: Span, length_s: float, step_s: float) -> Iterator[Span]:
    tolerance_s = min(_END_TOLERANCE_S, length_s / 100, step_s / 2)
    room_s = span.end_s - span.start_s - length_s + tolerance_s
    for index in range(math.floor(room_s / step_s) + 1):
        start_s = span.start_s + index * step_s
        yield Span(start_s, start_s + length_s, str(index + 1))


def _by_count(series: NnSeries, count: int) -> Iterator[Span]:
    for number, first in enumerate(range(0, len(series) - count + 1, count), start=1):
        start_s = series.times_s[first] - series.nn_ms[first] / 1000
        if first:
            # A corrected interval may reach back past the beat before it.
            before_s = series.times_s[first - 1]
            start_s = before_s if series.joined[first] else max(start_s, before_s)
        yield Span(float(start_s), float(series.times_s[first + count - 1]), str(number))


def _measure_each(
    series: NnSeries,
    spans: Sequence[Span],
    settings: Settings,
    names: Sequence[str],
    progress: Progress | None,
    silences: Sequence[Silence],
) -> tuple[Result, ...]:
    results = []
    for span in spans:
        results.append(result_of(series, [span], settings, names, span.label, silences))
        if progress is not None:
            progress(len(results) / len(spans))
    return tuple(results)


@dataclass(frozen=True)
class Nights:
    spans: tuple[Span, ...]
    basis: str  # how they were found, or why none was
    known: bool = True


def start_of_day_s(start_time: datetime | None, settings: Settings) -> float | None:
    """The time of day at which the recording starts, in seconds from midnight."""
    if settings.day_night.recording_start:
        return _seconds(time.fromisoformat(settings.day_night.recording_start))
    return None if start_time is None else _seconds(start_time.time())


def find_nights(
    series: NnSeries,
    span: Span,
    settings: Settings,
    start_time: datetime | None = None,
    marked: Sequence[Span] = (),
) -> Nights:
    """The nights as marked, or else by the clock, or else where the heart is slowest."""
    chosen = settings.day_night
    if marked:
        return Nights(tuple(clipped(marked, span)), "as set in review")
    if (clock_s := start_of_day_s(start_time, settings)) is not None:
        basis = f"from {chosen.night_start} to {chosen.night_end}"
        if start_time and start_time.tzinfo and not chosen.recording_start:
            basis += f" {start_time.tzname()}, the file's time zone (--start-time gives another)"
        return Nights(tuple(_by_clock(span, clock_s, settings)), basis)
    if chosen.estimated_night_h and (spans := _slowest(series, span, chosen.estimated_night_h)):
        basis = (
            f"estimated as the {chosen.estimated_night_h:g} h with the slowest heart rate, "
            "since the time of day is not known"
        )
        return Nights(tuple(spans), basis)
    return Nights((), _NO_CLOCK, known=False)


def day_and_night(
    series: NnSeries,
    span: Span,
    nights: Nights | Sequence[Span],
    settings: Settings,
    names: Sequence[str],
    silences: Sequence[Silence] = (),
) -> tuple[Result, ...]:
    """Results labelled `entire`, `day` and `night`, each index by one method in all three.

    Spectra and nonlinear indices are means over epochs. Those of `entire` are the day's and the
    night's together, so its mean lies between theirs.
    """
    if not isinstance(nights, Nights):
        nights = Nights(tuple(nights), _NO_CLOCK, known=bool(nights))
    averaged = settings.updated({"long_series": _AVERAGED})
    result = partial(result_of, series, settings=averaged, names=names, silences=silences)
    periods = {"day": outside(nights.spans, span), "night": clipped(nights.spans, span)}
    parts = [select(series, union(spans)) for spans in periods.values() if spans]
    results = [result([span], label="entire", allow_gaps=True, parts=parts)]
    for label, spans in periods.items():
        if not nights.known:
            results.append(withheld_result(label, names, nights.basis))
        elif not spans:
            results.append(withheld_result(label, names, f"the recording holds no {label}"))
        else:
            results.append(result(spans, label=label, allow_gaps=True))
    return tuple(results)


def _seconds(clock: time) -> float:
    return clock.hour * HOUR_S + clock.minute * 60 + clock.second


def _by_clock(span: Span, clock_s: float, settings: Settings) -> list[Span]:
    dusk_s = _seconds(time.fromisoformat(settings.day_night.night_start))
    length_s = (_seconds(time.fromisoformat(settings.day_night.night_end)) - dusk_s) % DAY_S
    days = range(-1, math.ceil((clock_s + span.end_s) / DAY_S))
    starts_s = (day * DAY_S + dusk_s - clock_s for day in days)
    return clipped((Span(start_s, start_s + length_s) for start_s in starts_s), span)


def _slowest(series: NnSeries, span: Span, hours: float) -> list[Span]:
    """The stretch of each 24 h with the longest mean interval."""
    length_s = hours * HOUR_S
    filled_s = np.concatenate([[0.0], np.cumsum(series.nn_ms) / 1000])
    nights = []
    for day_start_s in np.arange(span.start_s, span.end_s - _LEAST_FOR_ESTIMATE_S, DAY_S):
        day_end_s = min(day_start_s + DAY_S, span.end_s)
        starts_s = np.arange(day_start_s, day_end_s - length_s, _ESTIMATE_STEP_S)
        first, stop = np.searchsorted(series.times_s, [starts_s, starts_s + length_s], "right")
        covered_s = filled_s[stop] - filled_s[first]
        usable = covered_s >= _LEAST_COVERED_SHARE * length_s
        if usable.any():
            mean_rr_s = np.where(usable, covered_s / np.maximum(stop - first, 1), 0)
            start_s = float(starts_s[np.argmax(mean_rr_s)])
            nights.append(Span(start_s, start_s + length_s))
    return nights
