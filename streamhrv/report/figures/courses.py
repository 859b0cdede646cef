"""Plots against time: the tachogram, heart rate, indices in windows, and responses to events."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from streamhrv.analysis.around import EventResponse
from streamhrv.analysis.results import Result, Span, clipped
from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.detrending import trend_line
from streamhrv.present.numbers import heading
from streamhrv.present.readouts import by_kind
from streamhrv.present.tidy import Data
from streamhrv.protocols.readouts.exercise import ALPHA1_THRESHOLDS
from streamhrv.report import fonts
from streamhrv.report.figures.timeline import (
    name_spans,
    phase_labels,
    printable_line,
    rule_phases,
    shade,
    shade_phases,
    time_axis,
)
from streamhrv.report.style import (
    HAIRLINE_PT,
    LINE_PT,
    PAPER,
    Palette,
    dress,
    key,
    or_reason,
    size_pt,
    title,
    write,
)
from streamhrv.series import PAUSE_MS, Heartbeats, NnSeries

_FEW_POINTS = 120
_MOST_MARKS = 1500
_MOST_TRACES = 200
_LEAST_GAP_SHARE = 1 / 2000  # of the axis: a narrower gap would not print


@or_reason
def draw_tachogram(
    axes: Axes, analysis: Analysis, palette: Palette = PAPER, *, span: Span | None = None
) -> None:
    """The corrected series, or a span of it, with the selection, corrections, gaps and phases."""
    series, chosen = analysis.whole_series, analysis.overall.spans
    if span is not None:
        series = series.between(span.start_s, span.end_s)
    heartbeats = series.beats.heartbeats
    if not len(heartbeats.rr_ms):
        raise Withheld("there are no intervals")
    end_s = max(analysis.recording.duration_s, analysis.span.end_s)
    everything = span or Span(min(0.0, analysis.span.start_s), end_s)
    dress(axes, palette, y_label="RR (ms)")
    time_axis(axes, everything, palette)
    in_part = len(analysis.series) < len(series)
    if in_part:
        shade(axes, chosen, palette.tint(palette.blue, 0.12), "Selection")
        _draw_series(axes, series, series.nn_ms, palette.tint(palette.muted, 0.55))
    else:
        segments = [result.spans[0] for result in analysis.segments]
        shade(axes, segments, palette.tint(palette.blue, 0.12), "Segments")
    if series.beats.rate_only.any():
        coarse = palette.tint(palette.muted, 0.55)
        _draw_series(axes, heartbeats, heartbeats.rr_ms, coarse, "Heart rate only")
    shade(axes, _gaps(heartbeats, everything), palette.tint(palette.orange, 0.3), "Gap")
    excluded = clipped(analysis.beats.exclusions, everything)
    shade(axes, excluded, palette.tint(palette.muted, 0.25), "Excluded")
    _draw_series(axes, analysis.series, analysis.series.nn_ms, palette.blue)
    if analysis.settings.detrend.method != "none" and len(analysis.series):
        trend_ms = trend_line(analysis.series, analysis.settings)
        _draw_series(axes, analysis.series, trend_ms, palette.text, "Trend")
    _mark_corrections(axes, series, palette)
    if series.pause.any():
        pauses = series.times_s[series.pause], series.nn_ms[series.pause]
        axes.plot(*pauses, "v", color=palette.text, markersize=palette.font_pt / 3, label="Pause")
    if span is None:
        rule_phases(axes, analysis.phases, palette.border)
        name_spans(axes, phase_labels(analysis.phases or analysis.segments), palette, numbered=True)
    if axes.get_legend_handles_labels()[0]:
        key(axes, palette)


@or_reason
def draw_heart_rate(axes: Axes, analysis: Analysis, span: Span, palette: Palette = PAPER) -> None:
    """Beat by beat as measured, with the phases named."""
    heartbeats = analysis.beats.beats.between(span.start_s, span.end_s).heartbeats
    if not len(heartbeats.rr_ms):
        raise Withheld("there are no intervals")
    dress(axes, palette, y_label="HR (bpm)")
    time_axis(axes, span, palette)
    shade_phases(axes, analysis.phases, palette)
    # A pause is drawn level from its start, since a slope would read as a gradual slowing.
    rows = np.flatnonzero(heartbeats.rr_ms >= PAUSE_MS)
    times_s, rr_ms, joined, _ = heartbeats
    level = heartbeats._replace(
        times_s=np.insert(times_s, rows, times_s[rows] - 0.999 * rr_ms[rows] / 1000),
        rr_ms=np.insert(rr_ms, rows, rr_ms[rows]),
        joined=np.insert(joined, rows + 1, True),
    )
    _draw_series(axes, level, 60_000 / level.rr_ms, palette.danger)
    name_spans(axes, phase_labels(analysis.phases), palette, numbered=True)


def has_alpha1(analysis: Analysis) -> bool:
    return bool(alpha1_readouts(analysis))


@or_reason
def draw_alpha1(axes: Axes, analysis: Analysis, span: Span, palette: Palette = PAPER) -> None:
    """DFA α1 through an exercise test, with a dot where it crosses each threshold."""
    if not (readouts := alpha1_readouts(analysis)):
        raise Withheld("no exercise phase has an α1 course")
    dress(axes, palette, y_label="DFA α1")
    for readout in readouts:
        curve = readout["curves"]["alpha1"]
        times_s, values = (np.array(curve[name], dtype=float) for name in ("time_s", "dfa_alpha1"))
        draw_values(axes, times_s, values, palette.green, palette)
        for number, level in enumerate(ALPHA1_THRESHOLDS, start=1):
            if (time_s := readout["values"].get(f"threshold{number}_time_s")) is not None:
                axes.plot(time_s, level, "o", color=palette.text, markersize=0.4 * palette.font_pt)
    for level in ALPHA1_THRESHOLDS:
        axes.axhline(level, color=palette.muted, linewidth=HAIRLINE_PT, linestyle=(0, (3, 3)))
        write(
            axes,
            1.006,
            level,
            f"{level:g}",
            palette,
            transform=axes.get_yaxis_transform(),
            va="center",
        )
    time_axis(axes, span, palette)


@or_reason
def draw_course(
    axes: Axes,
    results: Sequence[Result],
    name: str,
    palette: Palette = PAPER,
    *,
    span: Span | None = None,
    colour: str | None = None,
    label: str = "",
) -> None:
    """One index at the middle of each epoch or window. Call it again to add another."""
    if not results:
        raise Withheld("the recording is shorter than one window")
    values = np.array([result.metrics.get(name) for result in results], dtype=float)
    if np.isnan(values).all():
        raise Withheld(results[0].withheld.get(name, "it was not computed"))
    times_s = np.array([(r.spans[0].start_s + r.spans[-1].end_s) / 2 for r in results])
    dress(axes, palette, y_label=heading(name))
    time_axis(axes, span or Span(results[0].spans[0].start_s, results[-1].spans[-1].end_s), palette)
    draw_values(axes, times_s, values, colour or palette.blue, palette, label)


def draw_values(
    axes: Axes,
    times_s: FloatArray,
    values: FloatArray,
    colour: str,
    palette: Palette,
    label: str = "",
) -> None:
    """A line, with dots where there are few values or one stands alone."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(
        times_s,
        values,
        ".-",
        markevery=(known[1:-1] if len(values) <= _FEW_POINTS / 2 else alone).tolist(),
        markersize=palette.font_pt / 2,
        markeredgewidth=0,
        color=colour,
        linewidth=LINE_PT,
        label=label,
    )


@or_reason
def draw_event_response(
    axes: Axes,
    response: EventResponse,
    name: str,
    all_traces: bool = False,
    palette: Palette = PAPER,
    *,
    colour: str | None = None,
) -> None:
    """The mean, over either its SD or every event's trace. Call it again to add another label."""
    colour = colour or palette.blue
    title(axes, heading(name), palette)
    if name in response.withheld:
        if axes.lines:
            return
        raise Withheld(response.withheld[name])
    dress(axes, palette, "Time from the marker (s)")
    offsets_s, mean, sd = response.offsets_s, response.mean(name), response.sd(name)
    if all_traces:
        traces = response.traces[name][:_MOST_TRACES].T
        axes.plot(offsets_s, traces, color=palette.tint(colour, 0.4), linewidth=HAIRLINE_PT)
    elif np.isfinite(sd).any():
        axes.fill_between(
            offsets_s, mean - sd, mean + sd, color=palette.tint(colour, 0.2), linewidth=0
        )
        edges = np.column_stack([mean - sd, mean + sd])  # still seen under a second label's band
        axes.plot(offsets_s, edges, color=palette.tint(colour, 0.4), linewidth=HAIRLINE_PT)
    short = fonts.wrap_within(response.label, size_pt(axes)[0] / 4, palette.font_pt, 1)[0]
    label = f" {short} (n = {len(response.times_s)})"  # a leading underscore would hide it
    axes.plot(offsets_s, mean, color=colour, linewidth=1.3 * LINE_PT, label=label)
    axes.axvline(0, color=palette.muted, linewidth=HAIRLINE_PT)
    axes.set_xlim(offsets_s[0], offsets_s[-1])
    key(axes, palette)


def alpha1_readouts(analysis: Analysis) -> list[Data]:
    bouts = by_kind(analysis.readouts or {}).get("thresholds", ())
    return [bout for bout in bouts if "alpha1" in bout["curves"]]


def _draw_series(
    axes: Axes, series: NnSeries | Heartbeats, values: FloatArray, colour: str, label: str = ""
) -> None:
    few = len(values) <= _FEW_POINTS
    axes.plot(
        *printable_line(series.times_s, values, series.joined),
        ".-" if few else "-",
        markersize=2,
        color=colour,
        linewidth=LINE_PT if few or label else HAIRLINE_PT,
        label=label,
    )


def _mark_corrections(axes: Axes, series: NnSeries, palette: Palette) -> None:
    if len(rows := np.flatnonzero(series.corrected)):
        rows = rows[:: -(-len(rows) // _MOST_MARKS)]
        axes.plot(
            series.times_s[rows],
            series.nn_ms[rows],
            ".",
            color=palette.danger,
            markersize=palette.font_pt / 2,
            markeredgewidth=0,
            label="Corrected",
        )


def _gaps(series: Heartbeats, bounds: Span) -> list[Span]:
    rows = np.flatnonzero(~series.joined)[1:]
    starts_s, ends_s = series.times_s[rows - 1], series.times_s[rows] - series.rr_ms[rows] / 1000
    wide = ends_s - starts_s > _LEAST_GAP_SHARE * (bounds.end_s - bounds.start_s)
    return [Span(float(a), float(b)) for a, b in zip(starts_s[wide], ends_s[wide], strict=True)]
