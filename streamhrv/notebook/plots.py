"""What `plot()` gives: plots that share a time axis, drawn as in the reports."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhrv.analysis.beats import ReviewedBeats
from streamhrv.analysis.curves import Curves
from streamhrv.analysis.results import (
    Result,
    Results,
    Span,
    between_markers,
    clipped,
    inside,
    select,
)
from streamhrv.analysis.whole import Analysis
from streamhrv.decoding import blank_unprintable
from streamhrv.errors import InputError, Withheld
from streamhrv.events import FloatArray, Label, Marker
from streamhrv.formats.recording import Recording, SampledSignal
from streamhrv.present import thinning
from streamhrv.present.numbers import heading, with_unit
from streamhrv.present.tables import columns_for
from streamhrv.report import fonts
from streamhrv.report.figures import courses, signals
from streamhrv.report.figures.nonlinear import draw_poincare
from streamhrv.report.figures.spectra import draw_spectrum
from streamhrv.report.figures.timeline import name_spans, shade, shade_phases, time_axis
from streamhrv.report.style import HAIRLINE_PT, LINE_PT, PAPER, dress, key, or_reason
from streamhrv.series import BeatSeries

Plot = Callable[[Axes], None]

_WIDTH_IN, _ROW_IN, _BELOW_IN = 9.0, 1.75, 3.0
_LEFT_IN, _RIGHT_IN, _TOP_IN, _GAP_IN, _AXIS_IN = 0.85, 0.25, 0.3, 0.3, 0.55
_COLUMNS = 1500
_MOST_SIGNALS = 12
_MOST_COURSES = 6
_MOST_NAMED = 40
_SPECTRA = {"welch": "welch", "lomb_scargle": "lomb"}


class ShownFigure(Figure):
    """A figure that pyplot does not hold, so a loop leaks none and a notebook shows each once."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        pyplot.figure(self)
        pyplot.show()


@singledispatch
def plot(thing: object, start_s: float | None, end_s: float | None) -> Figure:
    raise TypeError(f"A {type(thing).__name__} has no plot.")


@plot.register
def _of_recording(recording: Recording, start_s: float | None, end_s: float | None) -> Figure:
    span = _shown(0.0, recording.duration_s, start_s, end_s)
    by_use = sorted(recording.signals.values(), key=lambda signal: not signal.chosen)
    plots: list[Plot] = [partial(_draw_signal, signal=s, span=span) for s in by_use[:_MOST_SIGNALS]]
    if (rr := recording.rr) is not None:
        after_gaps = rr.times_s.searchsorted([gap.time_s for gap in recording.gaps], "right")
        joined = ~np.isin(np.arange(len(rr.rr_ms)), [0, *after_gaps])
        line = thinning.broken_line(rr.times_s, rr.rr_ms, joined)
        plots.append(partial(_draw_lines, label="RR (ms)", lines=[line[:2]], span=span))
    if (table := recording.beat_pressures) is not None:
        lines = [(table.times_s, table.sbp_mmhg), (table.times_s, table.dbp_mmhg)]
        plots.append(partial(_draw_lines, label="Pressure (mmHg)", lines=lines, span=span))
    return _marked(_stacked(plots, span, recording), recording.markers, span)


@plot.register
def _of_reviewed_beats(beats: ReviewedBeats, start_s: float | None, end_s: float | None) -> Figure:
    span = _shown(0.0, max([beats.duration_s, *beats.times_s[-1:]]), start_s, end_s)
    figure = _stacked(_beat_plots(beats.beats, span), span, beats.recording)
    return _marked(figure, beats.markers, span)


@plot.register
def _of_beats(beats: BeatSeries, start_s: float | None, end_s: float | None) -> Figure:
    first_s, last_s = beats.times_s[[0, -1]] if len(beats) else (0.0, 0.0)
    span = _shown(first_s, last_s, start_s, end_s)
    return _stacked(_beat_plots(beats, span), span)


@plot.register
def _of_analysis(analysis: Analysis, start_s: float | None, end_s: float | None) -> Figure:
    """A test is shown through time. One steady stretch gets its spectrum and Poincaré plot."""
    span = _shown(analysis.span.start_s, analysis.span.end_s, start_s, end_s)
    parts = [*analysis.phases, *filter(None, [analysis.before_markers])]
    is_test = sum(bool(clipped(part.spans, span)) for part in parts) > 1
    is_all = span == analysis.span

    def draw_rmssd(axes: Axes) -> None:
        courses.draw_course(axes, analysis.windows, "rmssd_ms", span=span)
        shade_phases(axes, analysis.phases, PAPER)

    pressure: list[Plot] = []
    if signals.has_pressure(analysis):
        pressure.append(partial(signals.draw_pressure, analysis=analysis, span=span))
    if is_test:
        heart_rate = partial(courses.draw_heart_rate, analysis=analysis, span=span)
        rmssd = [draw_rmssd] if "rmssd_ms" in analysis.metrics else []
        return _stacked([heart_rate, *pressure, *rmssd], span, analysis.recording)
    tachogram = partial(courses.draw_tachogram, analysis=analysis, span=None if is_all else span)
    series = analysis.series if is_all else select(analysis.whole_series, [span])
    curves = Curves(series, analysis.settings)
    below: list[Plot] = [
        lambda axes: draw_spectrum(
            axes, curves, _SPECTRA.get(analysis.settings.spectrum.method, "ar")
        ),
        lambda axes: draw_poincare(axes, curves),
    ]
    return _stacked([tachogram, *pressure], span, analysis.recording, below)


@plot.register
def _of_results(results: Results, start_s: float | None, end_s: float | None) -> Figure:
    """The main indices, each as a level over its stretch or, of many stretches, as a course."""
    if not (spans := [span for result in results for span in result.spans]):
        raise InputError("There are no results to plot.")
    span = _shown(min(s.start_s for s in spans), max(s.end_s for s in spans), start_s, end_s)
    names = columns_for(results[0].metrics)[:_MOST_COURSES]
    if len(results) > _MOST_NAMED or sum(s.end_s - s.start_s for s in spans) > 1.5 * (
        spans[-1].end_s - spans[0].start_s
    ):
        draw = partial(courses.draw_course, results=results, span=span)
        return _stacked([partial(draw, name=name) for name in names], span)
    figure = _stacked([partial(_draw_levels, results=results, name=n) for n in names], span)
    labels = [Span(s.start_s, s.end_s, result.label) for result in results for s in result.spans]
    name_spans(figure.axes[0], sorted(labels), PAPER)
    return figure


@plot.register
def _of_result(result: Result, start_s: float | None, end_s: float | None) -> Figure:
    return _of_results(Results([result]), start_s, end_s)


def _shown(first_s: float, last_s: float, start_s: float | None, end_s: float | None) -> Span:
    asked = Span(-np.inf if start_s is None else start_s, np.inf if end_s is None else end_s)
    return inside(asked, Span(first_s, max(last_s, first_s + 1)), "range")


def _stacked(
    plots: Sequence[Plot],
    span: Span,
    recording: Recording | None = None,
    below: Sequence[Plot] = (),
) -> Figure:
    """Each Axes has its final size before it is drawn on, since labels are fitted to it."""
    if not plots:
        raise InputError("There is no signal to plot.")
    floor_in = _AXIS_IN + (_BELOW_IN + _GAP_IN + _AXIS_IN) * bool(below)
    height_in = floor_in + len(plots) * (_ROW_IN + _GAP_IN) + _TOP_IN
    figure = ShownFigure((_WIDTH_IN, height_in), facecolor=PAPER.background)

    def add(left_in: float, bottom_in: float, wide_in: float, high_in: float) -> Axes:
        x, width = left_in / _WIDTH_IN, wide_in / _WIDTH_IN
        return figure.add_axes((x, bottom_in / height_in, width, high_in / height_in))

    for row, draw in enumerate(plots, start=1):
        bottom_in = floor_in + (len(plots) - row) * (_ROW_IN + _GAP_IN)
        draw(axes := add(_LEFT_IN, bottom_in, _WIDTH_IN - _LEFT_IN - _RIGHT_IN, _ROW_IN))
        time_axis(axes, span, PAPER)
        axes.xaxis.label.set_visible(row == len(plots))
        axes.tick_params(labelbottom=row == len(plots))
        if row > 1:
            axes.sharex(figure.axes[0])
    for column, draw in enumerate(below):
        each_in = (_WIDTH_IN - _RIGHT_IN) / len(below)
        draw(add(_LEFT_IN + column * each_in, _AXIS_IN, each_in - _LEFT_IN, _BELOW_IN))
    if recording is not None:
        name = blank_unprintable(recording.path.name) if recording.path else ""
        title = f"{name} (simulated)".strip() if recording.simulated else name
        style = fonts.text_style(title, 1.1 * PAPER.font_pt, bold=True)
        figure.text(_LEFT_IN / _WIDTH_IN, 1 - _TOP_IN / height_in, title, **style)
    return figure


def _marked(figure: Figure, markers: Sequence[Marker], span: Span) -> Figure:
    times_s = [marker.time_s for marker in markers]
    for axes in figure.axes:
        upright = axes.get_xaxis_transform()
        axes.vlines(times_s, 0, 1, transform=upright, color=PAPER.muted, linewidth=HAIRLINE_PT)
    name_spans(figure.axes[0], between_markers(markers, span), PAPER)
    return figure


def _draw_lines(
    axes: Axes, label: str, lines: Sequence[tuple[FloatArray, FloatArray]], span: Span
) -> None:
    dress(axes, PAPER, y_label=label)
    for line in lines:
        shown = thinning.visible(thinning.Points(*line), span.start_s, span.end_s, _COLUMNS)
        axes.plot(shown.times_s, shown.values, color=PAPER.blue, linewidth=1.2 * HAIRLINE_PT)


def _draw_signal(axes: Axes, signal: SampledSignal, span: Span) -> None:
    """Thinned block by block, so that a day of ECG need not fit in memory."""
    column_s = (span.end_s - span.start_s) / _COLUMNS
    blocks = signal.blocks_between(span.start_s, span.end_s)
    parts = [thinning.NO_POINTS, *(thinning.thinned(*block, column_s) for block in blocks)]
    line = np.concatenate([p.times_s for p in parts]), np.concatenate([p.values for p in parts])
    _draw_lines(axes, blank_unprintable(with_unit(signal.channel, signal.unit)), [line], span)


def _beat_plots(beats: BeatSeries, span: Span) -> list[Plot]:
    beats = beats.between(span.start_s, span.end_s)
    plots: list[Plot] = [partial(_draw_beats, beats=beats, span=span)]
    if beats.has_pressure:
        lines = [(beats.times_s, beats.sbp_mmhg), (beats.times_s, beats.dbp_mmhg)]
        plots.append(partial(_draw_lines, label="Pressure (mmHg)", lines=lines, span=span))
    return plots


@or_reason
def _draw_beats(axes: Axes, beats: BeatSeries, span: Span) -> None:
    """The intervals as measured, with a mark on each that is not normal."""
    if beats.breaks_series.all():
        raise Withheld("there are no usable intervals")
    rr_ms = np.where(beats.breaks_series, np.nan, beats.rr_ms)
    _draw_lines(axes, "RR (ms)", [(beats.times_s, rr_ms)], span)
    marks = {Label.ECTOPIC: "o", Label.MISSED: "s", Label.EXTRA: "x", Label.LONG: "^"}
    for label, mark in (marks | {Label.SHORT: "v"}).items():
        if (rows := beats.labelled(label)).any():
            style = {"color": PAPER.danger, "markersize": 4, "label": label.capitalize()}
            axes.plot(beats.times_s[rows], rr_ms[rows], mark, **style)  # type: ignore[arg-type]
    before = np.flatnonzero(beats.labelled(Label.UNUSABLE)[1:] & (np.diff(beats.times_s) > 0))
    unusable = [Span(*beats.times_s[row : row + 2]) for row in before]
    shade(axes, unusable, PAPER.tint(PAPER.orange, 0.3), "Unusable")
    if axes.get_legend_handles_labels()[0]:
        key(axes, PAPER)


@or_reason
def _draw_levels(axes: Axes, results: Results, name: str) -> None:
    levels = [
        (value, span.start_s, span.end_s)
        for result in results
        for span in result.spans
        if (value := result.metrics.get(name)) is not None
    ]
    if not levels:
        raise Withheld(f"{heading(name)}: {results[0].withheld.get(name, 'it has no value')}")
    dress(axes, PAPER, y_label=heading(name))
    axes.hlines(*np.transpose(levels), color=PAPER.blue, linewidth=3 * LINE_PT)
    axes.margins(y=0.15)
