"""Spans of a recording, the choice of which to analyse, and their indices."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, SupportsIndex, overload

from streamhrv.analysis.edits import Span
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import Marker, Silence
from streamhrv.metrics.measure import HEART_RATE, measure, series_within
from streamhrv.present.numbers import format_value
from streamhrv.present.tables import HEADLINES
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings
from streamhrv.viewable import Viewable

__all__ = ["Selection", "Span", "between_markers", "clipped", "inside", "outside", "union"]


@dataclass(frozen=True)
class Selection:
    """What to analyse. A span's end may be `math.inf`, for the end of the recording.

    The headline results cover the segments if they are merged or there is only one, or else the
    range, or else the whole recording.

    range: the only `Span` to analyse.
    segments: spans that each get a result.
    merge: whether to take the segments together as one series.
    exclusions: spans to leave out of every result, besides those saved with the recording.
    areas: labelled spans to add to the results, besides those saved with the recording.

    >>> import streamhrv
    >>> first_minute = streamhrv.Selection(range=streamhrv.Span(0, 60.5))
    >>> streamhrv.analyze([1000] * 300, selection=first_minute).n_intervals
    60
    """

    range: Span | None = None
    segments: tuple[Span, ...] = ()
    merge: bool = False
    exclusions: tuple[Span, ...] = ()
    areas: tuple[Span, ...] = ()

    def __post_init__(self) -> None:
        if self.range is not None:
            object.__setattr__(self, "range", _as_span(self.range))
        for name in ("segments", "exclusions", "areas"):
            given = getattr(self, name) or ()
            spans = [given] if isinstance(given, Span) else given
            object.__setattr__(self, name, tuple(map(_as_span, spans)))


def _as_span(given: Any) -> Span:
    try:
        return given if isinstance(given, Span) else Span(*given)
    except TypeError:
        raise InputError(f"Give a Span(start_s, end_s) or such a pair, not {given!r}.") from None


def inside(span: Span, bounds: Span, what: str) -> Span:
    """The part of a span that a user asked for which lies within `bounds`."""
    parts = clipped([span], bounds)
    if not parts:
        raise InputError(
            f"The {what} from {span.start_s:g} s lies outside {bounds.start_s:g} to "
            f"{bounds.end_s:g} s, which is all there is to analyse. Choose times within that."
        )
    return parts[0]


def clipped(spans: Iterable[Span], bounds: Span) -> list[Span]:
    """The spans cut to `bounds`, less those that lie outside."""
    return [
        replace(
            span, start_s=max(span.start_s, bounds.start_s), end_s=min(span.end_s, bounds.end_s)
        )
        for span in spans
        if span.start_s < bounds.end_s and span.end_s > bounds.start_s
    ]


def union(spans: Iterable[Span]) -> list[Span]:
    """The same time in order, with spans that overlap or touch joined, so no beat counts twice."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.start_s <= joined[-1].end_s:
            joined[-1] = Span(joined[-1].start_s, max(joined[-1].end_s, span.end_s))
        else:
            joined.append(span)
    return joined


def outside(spans: Iterable[Span], bounds: Span) -> list[Span]:
    """The time within `bounds` that no span covers."""
    covered = union(clipped(spans, bounds))
    starts_s = [bounds.start_s, *(span.end_s for span in covered)]
    ends_s = [*(span.start_s for span in covered), bounds.end_s]
    return [Span(*ends) for ends in zip(starts_s, ends_s, strict=True) if ends[0] < ends[1]]


def between_markers(markers: Sequence[Marker], bounds: Span) -> list[Span]:
    """From each marker to the next, and from the last to the end, under the opening label."""
    ordered = sorted(markers, key=lambda marker: marker.time_s)
    ends_s = [*(marker.time_s for marker in ordered[1:]), bounds.end_s]
    spans = (
        Span(marker.time_s, end_s, marker.label)
        for marker, end_s in zip(ordered, ends_s, strict=False)
        if marker.time_s < end_s
    )
    return clipped(spans, bounds)


_IN_A_REPR = 3
_MEASURED = (
    *("n_intervals", "covered_s", "corrected_pct", "n_pauses", "pauses_in_doubt"),
    *("variability", "metrics", "withheld", "averaged_over"),
)


@dataclass(frozen=True, repr=False)
class Result(Viewable):
    """The indices of one stretch, such as a phase.

    `to_frame()` has one row, and `plot()` shows the main indices as levels. For its beats and
    spectrum, use `analysis.plot(result.start_s, result.end_s)`.

    label, spans: its name, and the time that it covers.
    n_intervals: how many corrected intervals it holds.
    covered_s: the seconds that they fill, gaps left out.
    corrected_pct: the share of them that was corrected, in percent.
    metrics: each index by name, such as "rmssd_ms"; None where it is withheld.
    withheld: the reason for each None.
    hf_band_hz: the band in use, in Hz.
    n_pauses: how many pauses it holds.
    variability: "heart rate", or "pulse rate" where the beats come from a pulse.
    averaged_over: in a long series, the epoch that each index is a mean of.
    notes: what a reader of these indices must know.
    pauses_in_doubt: whether any of its pauses may be lost signal, as no ECG confirms it.

    >>> import streamhrv
    >>> streamhrv.analyze([800, 850] * 100, metrics="rmssd_ms").overall
    <Result 0:00–2:45: 200 intervals, rmssd_ms=50.0>
    """

    label: str
    spans: tuple[Span, ...]
    n_intervals: int
    covered_s: float
    corrected_pct: float | None
    metrics: Mapping[str, float | None]
    withheld: Mapping[str, str]
    hf_band_hz: tuple[float, float] | None = None
    n_pauses: int = 0
    variability: str = HEART_RATE
    averaged_over: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    pauses_in_doubt: bool = False

    @classmethod
    def from_dict(cls, label: str, spans: Sequence[Span], data: Mapping[str, Any]) -> "Result":
        """From what `Measurement.to_dict` gives."""
        values = {name: data[name] for name in _MEASURED}
        values["hf_band_hz"] = data["hf_band_hz"] and tuple(data["hf_band_hz"])
        return cls(label, tuple(spans), **values, notes=tuple(data["notes"]))

    @property
    def start_s(self) -> float | None:
        """Where the first span starts, in seconds."""
        return self.spans[0].start_s if self.spans else None

    @property
    def end_s(self) -> float | None:
        """Where the last span ends, in seconds."""
        return self.spans[-1].end_s if self.spans else None

    @property
    def headline(self) -> str:
        """The count of intervals and the first few indices, as text."""
        names = ([name for name in HEADLINES if name in self.metrics] or list(self.metrics))[
            :_IN_A_REPR
        ]
        values = (
            f"{name}={'withheld' if value is None else format_value(name, value)}"
            for name, value in zip(names, map(self.metrics.get, names), strict=True)
        )
        return ", ".join([f"{self.n_intervals:,} intervals", *values])

    def __repr__(self) -> str:
        times = "–".join(clock_text(end) for end in (self.start_s, self.end_s) if end is not None)
        name = " ".join(filter(None, ("Result", self.label and repr(self.label), times)))
        return f"<{name}: {self.headline}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        data: dict[str, Any] = {
            "label": self.label,
            "start_s": self.start_s,
            "end_s": self.end_s,
            "n_intervals": self.n_intervals,
            "covered_s": self.covered_s,
            "corrected_pct": self.corrected_pct,
            "n_pauses": self.n_pauses,
            "pauses_in_doubt": self.pauses_in_doubt,
            "variability": self.variability,
            "hf_band_hz": self.hf_band_hz and list(self.hf_band_hz),
            "metrics": dict(self.metrics),
            "withheld": dict(self.withheld),
            "averaged_over": dict(self.averaged_over),
            "notes": list(self.notes),
        }
        if len(self.spans) > 1:
            data["spans"] = [span_dict(span) for span in self.spans]
        return data


class Results(tuple[Result, ...], Viewable):
    """A tuple with a `Result` for each phase, window, epoch or segment.

    It takes a position or a label in brackets. `to_frame()` has a row for each, and `plot()` shows
    their main indices through time.

    >>> import streamhrv
    >>> phases = streamhrv.analyze(streamhrv.simulate("tilt", duration_s=300).recording()).phases
    >>> phases.named("tilt").start_s
    180.0
    >>> phases.to_frame()["label"].tolist()
    ['supine', 'tilt']
    """

    @overload
    def __getitem__(self, place: SupportsIndex | str) -> Result: ...
    @overload
    def __getitem__(self, place: slice) -> "Results": ...
    def __getitem__(self, place: SupportsIndex | str | slice) -> "Result | Results":
        if isinstance(place, str):
            return self.named(place)
        if isinstance(place, slice):
            return Results(super().__getitem__(place))
        return super().__getitem__(place)

    def named(self, label: str) -> Result:
        """The one result with this `label`. Raises `InputError` if there is none, or several."""
        if len(found := [result for result in self if result.label == label]) != 1:
            raise InputError(f"{len(found)} of {self!r} are named {label!r}. Choose by position.")
        return found[0]

    def __repr__(self) -> str:
        labels = [repr(result.label) for result in self]
        if len(labels) > 3 * _IN_A_REPR:
            labels[_IN_A_REPR:-1] = ["…"]
        return f"<{len(self):,} Results{': ' * bool(self)}{', '.join(labels)}>"


def result_of(
    series: NnSeries,
    spans: Iterable[Span],
    settings: Settings,
    names: Sequence[str],
    label: str = "",
    silences: Sequence[Silence] = (),
    **options: Any,
) -> Result:
    """`measure`, with its options, of spans that may overlap."""
    joined = union(spans)
    found = measure(series.beats, _ends(joined), settings, names, silences, **options)
    return Result.from_dict(label, joined, found.to_dict())


def select(series: NnSeries, spans: Sequence[Span]) -> NnSeries:
    """The intervals of spans that are in order and apart, with a break at each join."""
    return series_within(series.beats, _ends(spans))


def _ends(spans: Sequence[Span]) -> list[tuple[float, float]]:
    return [(span.start_s, span.end_s) for span in spans]


def withheld_result(label: str, names: Sequence[str], reason: str) -> Result:
    return Result(label, (), 0, 0.0, None, dict.fromkeys(names), dict.fromkeys(names, reason))


def span_dict(span: Span) -> dict[str, float]:
    return {"start_s": span.start_s, "end_s": span.end_s}


def json_numbers(values: Iterable[float]) -> list[float | None]:
    """The values with None for NaN, which JSON cannot hold."""
    return [float(value) if math.isfinite(value) else None for value in values]
