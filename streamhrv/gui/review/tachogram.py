"""The intervals before and after correction, and the strip that shows the whole recording."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPen

from streamhrv.analysis.edits import Span, SpanKind
from streamhrv.events import Label
from streamhrv.gui.plots import PlotPainter
from streamhrv.gui.review.document import Snapshot
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.time_plot import (
    BAND_PX,
    Grip,
    Pointer,
    TimePlot,
    draw_band,
    draw_span,
    shade,
    span_colour,
)
from streamhrv.gui.review.view import Scope
from streamhrv.gui.review.wording import span_name
from streamhrv.gui.theme import current_theme, tint
from streamhrv.present.thinning import NO_POINTS, Points, broken_line, visible

_MS_PER_MINUTE = 60_000
_DOTS_FROM_PX_PER_BEAT = 7
_LEAST_RANGE = 0.06  # of the value, so that a steady rhythm looks steady
_ARTEFACT_REACH = 2.2  # times the corrected range's ends; a wilder value is held at the edge
_NARROWEST_SPAN_S = 0.1
_MOST_BAND_ROWS = 3
_EMPTY_RANGE_MS = (500, 1200)

_HEIGHT_LINES = 3.9
_TICK_PX = 4
_NARROWEST_FRAME_PX = 5


# The intervals before and after correction, with the stretches that the user has marked.


@dataclass(frozen=True, eq=False)
class Traces:
    corrected: Points = NO_POINTS
    measured: Points = NO_POINTS
    artefacts: Points = NO_POINTS  # as measured
    rate_only: Points = NO_POINTS  # intervals that HRV leaves out

    @classmethod
    def of(cls, snapshot: Snapshot, *, as_rate: bool = False) -> "Traces":
        beats, series = snapshot.reviewed.beats, snapshot.series
        rr_ms, nn_ms = beats.rr_ms, series.nn_ms
        if as_rate:
            rr_ms, nn_ms = _MS_PER_MINUTE / rr_ms, _MS_PER_MINUTE / nn_ms
        flagged = ~beats.labelled(Label.NORMAL) & ~beats.breaks_series
        return cls(
            corrected=broken_line(series.times_s, nn_ms, series.joined),
            measured=Points(beats.times_s, rr_ms),
            artefacts=Points(beats.times_s[flagged], rr_ms[flagged]),
            rate_only=Points(beats.times_s[beats.rate_only], rr_ms[beats.rate_only]),
        )


class Tachogram(TimePlot):
    def __init__(self, editor: Editor, scope: Scope) -> None:
        super().__init__(editor, labelled=editor.document.recording.ecg is None)
        self._scope = scope
        self._as_rate, self._with_measured = False, True
        self._traces = self._shown = Traces()
        self._trend_ms = self._shown_trend = NO_POINTS
        self._rows: dict[tuple[SpanKind, Span], int] = {}
        self._dragged: tuple[SpanKind, Span, Span] | None = None  # from and to
        self.document.loaded.connect(self._take_beats)
        self.document.edited.connect(self._place_bands)
        scope.changed.connect(self.redraw)
        self.fit_values(*_EMPTY_RANGE_MS)
        self._place_bands()
        self._take_beats()

    def show_as(self, *, rate: bool, with_measured: bool) -> None:
        self._as_rate, self._with_measured = rate, with_measured
        self._take_beats()

    def show_trend(self, trend_ms: Points) -> None:
        self._trend_ms = trend_ms
        self.follow_view()

    def _take_beats(self) -> None:
        snapshot = self.document.snapshot
        self._traces = Traces.of(snapshot, as_rate=self._as_rate) if snapshot else Traces()
        beats = snapshot.reviewed.beats if snapshot else None
        if beats and beats.from_pulse.all():
            self.set_title(
                *(("Pulse rate", "(bpm)") if self._as_rate else ("Pulse", "interval (ms)"))
            )
        else:
            self.set_title(*(("Heart rate", "(bpm)") if self._as_rate else ("RR (ms)",)))
        self.follow_view()

    def refit(self) -> None:
        window = (self.view.start_s, self.view.end_s, self.columns)
        artefacts = self._traces.artefacts
        rows = slice(*np.searchsorted(artefacts.times_s, window[:2]))
        self._shown = Traces(
            visible(self._traces.corrected, *window),
            visible(self._traces.measured, *window) if self._with_measured else NO_POINTS,
            Points(artefacts.times_s[rows], artefacts.values[rows]),
            visible(self._traces.rate_only, *window),
        )
        trend = visible(self._trend_ms, *window)
        if self._as_rate:
            trend = trend._replace(values=_MS_PER_MINUTE / trend.values)
        self._shown_trend = trend
        self._fit()

    def _fit(self) -> None:
        corrected, view = self._shown.corrected, self.view
        values = corrected.values
        in_view = (corrected.times_s >= view.start_s) & (corrected.times_s <= view.end_s)
        if not np.isfinite(values[in_view]).any():
            values = self._shown.measured.values
        values = np.append(values, self._shown.rate_only.values)
        if not np.isfinite(values).any():
            return
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        if self._with_measured and self._beats_are_apart():
            near = self._shown.artefacts.values.clip(low / _ARTEFACT_REACH, high * _ARTEFACT_REACH)
            low, high = near.min(initial=low), near.max(initial=high)
        middle, height = (low + high) / 2, max(high - low, _LEAST_RANGE * high)
        # Room is left above for names and the legend, and below for the bands.
        total_px = self.plot.getViewBox().height()
        above_px = self._names_px() + 0.8 * BAND_PX
        below_px = BAND_PX * (max(self._rows.values(), default=-1) + 1.3)
        per_px = height / max(total_px - above_px - below_px, BAND_PX)
        self.fit_values(
            middle - height / 2 - below_px * per_px, middle + height / 2 + above_px * per_px
        )

    def _beats_are_apart(self) -> bool:
        corrected = self._shown.corrected
        return len(corrected.values) * _DOTS_FROM_PX_PER_BEAT < self.columns and not corrected.dense

    def draw(self, canvas: PlotPainter) -> None:
        theme, shown = current_theme(), self._shown
        for kind, span, _ in self._spans():
            shown_span = self._as_dragged(kind, span)
            draw_span(canvas, kind, shown_span, analysed=shown_span in self._scope.spans)
        canvas.trace(shown.measured, tint(theme.faint, 0.75))
        apart = self._beats_are_apart()
        canvas.trace(shown.corrected, theme.blue, bold=apart)
        if apart:
            canvas.dots(shown.corrected.times_s, shown.corrected.values, theme.blue, 5)
        canvas.trace(self._shown_trend, theme.orange, bold=True)
        legend = [("— trend", theme.orange)] if len(self._trend_ms.values) else []
        if len(self._traces.rate_only.values):
            canvas.dots(shown.rate_only.times_s, shown.rate_only.values, theme.purple, 3)
            legend.append(("• from the pulse, for heart rate only", theme.purple))
        if self._with_measured and len(self._traces.artefacts.values):
            arm_px = 4.0 if apart else 2.5
            times_s, values = shown.artefacts.times_s, shown.artefacts.values
            canvas.crosses(times_s, values, theme.danger, arm_px, self._names_px())
            legend += [("— corrected", theme.blue), ("× as measured", theme.danger)]
        for kind, span, name in self._spans():
            draw_band(canvas, kind, self._as_dragged(kind, span), name, self._rows[kind, span])
        _draw_legend(canvas, legend, self._names_px())

    def _names_px(self) -> int:
        """The room that phases' names take at the top, where there is no ECG to carry them."""
        return BAND_PX if self.document.phases and self.document.recording.ecg is None else 0

    def _spans(self) -> Iterator[tuple[SpanKind, Span, str]]:
        for kind, spans in self.document.state.spans.items():
            for number, span in enumerate(spans, start=1):
                yield kind, span, span_name(kind, span, number)

    def _as_dragged(self, kind: SpanKind, span: Span) -> Span:
        dragged = self._dragged
        return dragged[2] if dragged is not None and dragged[:2] == (kind, span) else span

    def _place_bands(self) -> None:
        """Each band goes in the lowest row where it covers no other."""
        free_from_s = [-math.inf] * _MOST_BAND_ROWS
        self._rows = {}
        for kind, span, _ in sorted(self._spans(), key=lambda entry: entry[1]):
            free = (row for row, from_s in enumerate(free_from_s) if from_s <= span.start_s)
            self._rows[kind, span] = row = next(free, _MOST_BAND_ROWS - 1)
            free_from_s[row] = max(free_from_s[row], span.end_s)
        self.follow_view()

    def _band_at(self, pointer: Pointer) -> tuple[SpanKind, Span] | None:
        under = [
            (kind, span)
            for (kind, span), row in self._rows.items()
            if row == pointer.above_axis_px // BAND_PX
            and span.start_s <= pointer.time_s <= span.end_s
        ]
        return under[-1] if under else None

    def own_grip_at(self, pointer: Pointer) -> Grip | None:
        """An edge resizes and a band moves. Of spans that touch, the one under the mouse wins."""
        band = self._band_at(pointer)
        edges = [
            (band != (kind, span), abs(edge_s - pointer.time_s), kind, span, is_start)
            for kind, span, _ in self._spans()
            for is_start, edge_s in ((True, span.start_s), (False, span.end_s))
            if abs(edge_s - pointer.time_s) <= pointer.reach_s
        ]
        if edges:
            *_, kind, span, is_start = min(edges)
            return self._span_grip(pointer, kind, span, start=is_start, end=not is_start)
        return None if band is None else self._span_grip(pointer, *band, start=True, end=True)

    def _span_grip(
        self, origin: Pointer, kind: SpanKind, span: Span, *, start: bool, end: bool
    ) -> Grip:
        def dragged(to: Pointer) -> Span:
            least_s = -span.start_s if start else span.start_s + _NARROWEST_SPAN_S - span.end_s
            most_s = self.view.duration_s - span.end_s
            if not end:
                most_s = span.end_s - _NARROWEST_SPAN_S - span.start_s
            shift_s = max(min(to.time_s - origin.time_s, most_s), least_s)
            return Span(span.start_s + shift_s * start, span.end_s + shift_s * end, span.label)

        def drag(to: Pointer) -> None:
            self._dragged = (kind, span, dragged(to))
            self._scope.preview(kind, span, dragged(to))
            self.redraw()

        def drop(to: Pointer) -> None:
            self._dragged = None
            self.editor.change_span(kind, span, dragged(to))
            self._scope.end_preview()
            self.redraw()

        shape = Qt.CursorShape.OpenHandCursor if start and end else Qt.CursorShape.SizeHorCursor
        return Grip(shape, drag, drop)

    def click(self, pointer: Pointer) -> None:
        if (band := self._band_at(pointer)) is None:
            super().click(pointer)
        else:
            self._scope.choose_span(*band)

    def double_click(self, pointer: Pointer) -> None:
        if (band := self._band_at(pointer)) is not None:
            self.editor.ask_span(*band)
        elif (marker := self.marker_at(pointer)) is not None:
            self.editor.ask_marker(marker)
        else:
            self.editor.go.zoom_to_beats(self.beat_at(pointer) or pointer.time_s)


def _draw_legend(canvas: PlotPainter, entries: Sequence[tuple[str, str]], top_px: float) -> None:
    """Words in their colours, at the right."""
    metrics = canvas.painter.fontMetrics()
    right = canvas.frame.right() - 4
    for text, colour in reversed(entries):
        width = metrics.horizontalAdvance(text) + 10
        box = QRectF(right - width, canvas.frame.top() + top_px, width, metrics.height())
        canvas.painter.fillRect(box, tint(current_theme().panel, 0.8))
        canvas.text(box, text, colour, Qt.AlignmentFlag.AlignHCenter)
        right -= width


# The whole recording in one strip, with a frame around the part on show.


class Overview(TimePlot):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor, labelled=False)
        self._points, self._doubtful_s = NO_POINTS, np.empty(0)
        self._fitted_to: object = None
        self.setFixedHeight(round(self.fontMetrics().height() * _HEIGHT_LINES))
        self.plot.showGrid(x=False, y=False)
        self.plot.getAxis("left").setStyle(showValues=False)
        self.plot.setXRange(0, self.view.duration_s, padding=0)
        self.document.loaded.connect(self.follow_view)
        self.set_title("All")

    def follow_view(self) -> None:
        if self._fitted_to != (self.document.snapshot, self.columns):
            self._fitted_to = (self.document.snapshot, self.columns)
            self.refit()
        self.redraw()

    def refit(self) -> None:
        self._points, self._doubtful_s = NO_POINTS, np.empty(0)
        if (snapshot := self.document.snapshot) is None or not len(snapshot.series):
            return
        series, step_s = snapshot.series, self.view.duration_s / self.columns
        line = broken_line(series.times_s, series.nn_ms, series.joined)
        self._points = visible(line, 0, self.view.duration_s, self.columns // 2)
        self._doubtful_s = np.unique(np.round(snapshot.doubtful_s / step_s)) * step_s
        low, high = np.percentile(series.nn_ms, [0.2, 99.8])
        height = high - low or 1.0
        self.plot.setYRange(low - 0.05 * height, high + 0.2 * height, padding=0)

    def draw(self, canvas: PlotPainter) -> None:
        theme, painter = current_theme(), canvas.painter
        for kind, spans in self.document.state.spans.items():
            for span in spans:
                shade(canvas, span, span_colour(kind), 0.25, edges=False)
        canvas.trace(self._points, theme.muted)
        danger = QColor(theme.danger)
        for time_s in self._doubtful_s.tolist():
            painter.fillRect(QRectF(canvas.x_px(time_s), canvas.frame.top(), 1, _TICK_PX), danger)
        if (frame := canvas.column(self.view.start_s, self.view.end_s)) is not None:
            wider_px = max(_NARROWEST_FRAME_PX - frame.width(), 0) / 2
            painter.setPen(QPen(QColor(theme.text), 1))
            painter.setBrush(tint(theme.text, 0.1))
            painter.drawRect(frame.adjusted(-wider_px, 1, wider_px - 1, -1))

    def grip_at(self, pointer: Pointer) -> Grip:
        view = self.view
        start_s, end_s = view.start_s, view.end_s
        if pointer.selecting:
            return self.selection_grip(pointer)
        if view.width_s > 4 * pointer.reach_s:
            for edge_s, other_s in ((start_s, end_s), (end_s, start_s)):
                if abs(pointer.time_s - edge_s) <= pointer.reach_s:
                    return self._frame_grip(other_s)
        if view.width_s >= view.duration_s:
            return self._frame_grip(view.clamped(pointer.time_s))
        offset_s = view.centre_s - pointer.time_s if start_s <= pointer.time_s <= end_s else 0.0
        return Grip(Qt.CursorShape.OpenHandCursor, lambda to: view.centre_on(to.time_s + offset_s))

    def _frame_grip(self, fixed_s: float) -> Grip:
        return Grip(
            Qt.CursorShape.SizeHorCursor,
            lambda to: self.view.show_range(*sorted((fixed_s, self.view.clamped(to.time_s)))),
        )

    def click(self, pointer: Pointer) -> None:
        self.view.centre_on(pointer.time_s)

    def double_click(self, pointer: Pointer) -> None:
        self.view.show_all()

    def wheel(self, pointer: Pointer, zoom_notches: float, pan_notches: float) -> None:
        super().wheel(replace(pointer, time_s=self.view.centre_s), zoom_notches, pan_notches)
