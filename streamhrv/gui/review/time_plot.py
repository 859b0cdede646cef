"""What the review's time plots share: the linked axis, marked spans, and the mouse."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, QPoint, QRectF, Qt
from PySide6.QtGui import QBrush, QContextMenuEvent, QFont, QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QApplication, QMenu, QVBoxLayout, QWidget

from streamhrv.analysis.beats import nearest_row
from streamhrv.analysis.edits import Span, SpanKind
from streamhrv.events import Gap, Marker
from streamhrv.gui.application import guarded_by
from streamhrv.gui.overlays import Annotations, draw_manoeuvres
from streamhrv.gui.plots import Layer, PlotPainter, TimeAxis, make_plot
from streamhrv.gui.review.actions import fill_context_menu
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.theme import current_theme, tint
from streamhrv.protocols.readouts.valsalva import Borders

REACH_PX = 6  # how near the mouse must be to take hold of something
_DRAG_FROM_PX = 4
_WHEEL_NOTCH = 120

BAND_PX = 16  # the strip along the axis that names a span, and by which it is moved

_AXIS_WIDTH_LINES = 4.8  # the same on every plot, so that their times line up
_ZOOM_PER_NOTCH = 0.75
_PAN_PER_NOTCH = 0.12
_LEAST_FILL = 0.55  # of the height, before the value axis is fitted again
_PICK_WIDTH_PX = 9


# Mouse events on a time plot, turned into clicks and drags in seconds.


@dataclass(frozen=True)
class Pointer:
    time_s: float
    x_px: float
    above_axis_px: float
    px_per_s: float
    modifiers: Qt.KeyboardModifier

    @property
    def reach_s(self) -> float:
        return REACH_PX / self.px_per_s

    @property
    def selecting(self) -> bool:
        return bool(self.modifiers & Qt.KeyboardModifier.ShiftModifier)

    @property
    def snapping(self) -> bool:
        return not self.modifiers & Qt.KeyboardModifier.ControlModifier


@dataclass(frozen=True)
class Grip:
    """What a drag from one place would do."""

    cursor: Qt.CursorShape
    drag: Callable[[Pointer], object]
    drop: Callable[[Pointer], object] = lambda pointer: None


class Gestures(Protocol):
    def grip_at(self, pointer: Pointer) -> Grip: ...
    def hover(self, pointer: Pointer | None) -> None: ...
    def click(self, pointer: Pointer) -> None: ...
    def double_click(self, pointer: Pointer) -> None: ...
    def show_menu(self, pointer: Pointer, position: QPoint) -> None: ...
    def wheel(self, pointer: Pointer, zoom_notches: float, pan_notches: float) -> None: ...


class PlotMouse(QObject):
    """Takes every mouse event of a plot away from pyqtgraph and hands it to `gestures`."""

    def __init__(self, plot: pg.PlotWidget, gestures: Gestures) -> None:
        super().__init__(plot)
        self._plot, self._gestures = plot, gestures
        self._pressed: tuple[Pointer, Grip] | None = None
        self._dragging = False
        plot.viewport().setMouseTracking(True)
        plot.viewport().installEventFilter(self)

    @guarded_by(bool)
    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if isinstance(event, QMouseEvent):
            if event.button() == Qt.MouseButton.RightButton:
                event.ignore()  # Qt asks for a context menu only after a click that nobody took
                return True
            self._mouse(event)
        elif isinstance(event, QWheelEvent):
            self._wheel(event)
        elif isinstance(event, QContextMenuEvent):
            self._gestures.show_menu(self._pointer(event.pos(), event), event.globalPos())
        else:
            if event.type() == QEvent.Type.Leave:
                self._gestures.hover(None)
            return False
        event.accept()
        return True

    def _mouse(self, event: QMouseEvent) -> None:
        pointer = self._pointer(event.position().toPoint(), event)
        if event.type() == QEvent.Type.MouseMove:
            self._move(pointer)
        elif event.button() != Qt.MouseButton.LeftButton:
            return
        elif event.type() == QEvent.Type.MouseButtonPress:
            self._plot.setFocus()  # out of any text field, so that the editing keys work
            self._pressed, self._dragging = (pointer, self._gestures.grip_at(pointer)), False
        elif event.type() == QEvent.Type.MouseButtonDblClick:
            self._pressed = None
            self._gestures.double_click(pointer)
        elif self._pressed is not None:
            (_, grip), self._pressed = self._pressed, None
            (grip.drop if self._dragging else self._gestures.click)(pointer)

    def _move(self, pointer: Pointer) -> None:
        if self._pressed is None:
            self._plot.viewport().setCursor(self._gestures.grip_at(pointer).cursor)
            self._gestures.hover(pointer)
            return
        origin, grip = self._pressed
        self._dragging |= abs(pointer.x_px - origin.x_px) >= _DRAG_FROM_PX
        if self._dragging:
            grip.drag(pointer)

    def _wheel(self, event: QWheelEvent) -> None:
        pointer = self._pointer(event.position().toPoint(), event)
        across, up = event.angleDelta().x() / _WHEEL_NOTCH, event.angleDelta().y() / _WHEEL_NOTCH
        if pointer.selecting or abs(across) > abs(up):
            self._gestures.wheel(pointer, 0.0, across or up)
        else:
            self._gestures.wheel(pointer, up, 0.0)

    def _pointer(
        self, position: QPoint, event: QMouseEvent | QWheelEvent | QContextMenuEvent
    ) -> Pointer:
        box = self._plot.getViewBox()
        frame = box.mapRectToScene(box.rect())
        start_s, end_s = box.viewRange()[0]
        px_per_s = max(frame.width(), 1) / (end_s - start_s)
        at = self._plot.mapToScene(position)
        time_s = start_s + (at.x() - frame.left()) / px_per_s
        return Pointer(time_s, at.x(), frame.bottom() - at.y(), px_per_s, event.modifiers())


# Segments, areas, exclusions and nights, as they are drawn on the time plots.


def span_colour(kind: SpanKind) -> str:
    theme = current_theme()
    return {
        SpanKind.SEGMENT: theme.accent,
        SpanKind.AREA: theme.green,
        SpanKind.EXCLUSION: theme.danger,
        SpanKind.NIGHT: theme.purple,
        SpanKind.BAD_PULSE: theme.warning,
    }[kind]


def shade(
    canvas: PlotPainter, span: Span, colour: str, opacity: float, *, edges: bool = True
) -> None:
    if (area := canvas.column(span.start_s, span.end_s)) is not None:
        canvas.painter.fillRect(area, tint(colour, opacity))
        for edge_s in (span.start_s, span.end_s) if edges else ():
            canvas.rule(edge_s, colour)


def draw_span(canvas: PlotPainter, kind: SpanKind, span: Span, *, analysed: bool = False) -> None:
    colour = span_colour(kind)
    shade(canvas, span, colour, 0.16 if analysed else 0.07)
    left_out = kind in (SpanKind.EXCLUSION, SpanKind.BAD_PULSE)
    if left_out and (area := canvas.column(span.start_s, span.end_s)):
        canvas.painter.fillRect(area, QBrush(tint(colour, 0.4), Qt.BrushStyle.FDiagPattern))


def draw_band(canvas: PlotPainter, kind: SpanKind, span: Span, name: str, row: int) -> None:
    if (area := canvas.column(span.start_s, span.end_s)) is None:
        return
    band = QRectF(area.left(), area.bottom() - (row + 1) * BAND_PX, area.width(), BAND_PX - 1)
    canvas.painter.fillRect(band, tint(span_colour(kind), 0.9))
    room = band.intersected(canvas.frame).adjusted(3, 0, -3, 0)
    canvas.text(room, name, current_theme().on_accent, Qt.AlignmentFlag.AlignHCenter)


# What the ECG and the tachogram share: the linked axis, and dragging to pan, select and mark.


def _small_font() -> QFont:
    font = QApplication.font()
    font.setPointSizeF(font.pointSizeF() * 0.9)
    return font


class TimePlot(QWidget):
    """Subclasses fit their data to the view in `refit`, and paint it in `draw`."""

    holds_borders = False  # the phases of a Valsalva manoeuvre are named and dragged here

    def __init__(self, editor: Editor, *, labelled: bool) -> None:
        super().__init__()
        self.editor, self.document, self.view = editor, editor.document, editor.view
        self.setFont(_small_font())
        self.plot = make_plot(time_axis=True, font=self.font())
        self.plot.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.time_axis: TimeAxis = self.plot.getAxis("bottom")
        self.plot.getAxis("left").setWidth(self.fontMetrics().height() * _AXIS_WIDTH_LINES)
        self.plot.disableAutoRange()
        self.annotations = Annotations(self.plot, labelled=labelled, font=self.font())
        self._layer = Layer(self.plot, self._paint)
        self._values = (0.0, 0.0)
        self._dragged_borders: Borders | None = None
        PlotMouse(self.plot, self)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plot)
        self.plot.getViewBox().sigResized.connect(self.follow_view)
        self.view.moved.connect(self.follow_view)
        self.view.picked.connect(self.redraw)
        self.document.edited.connect(self.show_marks)
        self.document.loaded.connect(self.show_marks)

    def refit(self) -> None:
        raise NotImplementedError

    def draw(self, canvas: PlotPainter) -> None:
        raise NotImplementedError

    @property
    def columns(self) -> int:
        return max(round(self.plot.getViewBox().width() * self.devicePixelRatioF()), 1)

    def follow_view(self) -> None:
        self.plot.setXRange(self.view.start_s, self.view.end_s, padding=0)
        self.refit()
        self.redraw()

    def redraw(self) -> None:
        self._layer.update()

    def show_marks(self, markers: Sequence[Marker] | None = None) -> None:
        self.annotations.set_data(
            self.document.state.markers if markers is None else markers,
            self.document.shaded_phases,
            self.lost(),
            self.document.silences,
        )
        self.redraw()

    def lost(self) -> Sequence[Gap]:
        """What is hatched."""
        return self.document.lost

    def set_title(self, *lines: str) -> None:
        text = "<br>".join(map(html.escape, lines))
        self.plot.getAxis("left").setLabel(text, color=current_theme().muted)

    def hide_times(self) -> None:
        """For the plots above the tachogram, whose axis serves them all."""
        self.time_axis.setStyle(showValues=False)
        self.time_axis.setHeight(self.time_axis.line_px / 2)  # room for the lowest value's label

    def fit_values(self, low: float, high: float) -> None:
        """Keep the present scale while it suits, so that a trace does not jump as it pans."""
        shown_low, shown_high = self._values
        fits = shown_low <= low and high <= shown_high
        if not fits or high - low < _LEAST_FILL * (shown_high - shown_low):
            slack = 0.04 * (high - low)
            self._values = (low - slack, high + slack)
            self.plot.setYRange(*self._values, padding=0)

    def _paint(self, canvas: PlotPainter) -> None:
        canvas.painter.setFont(self.font())
        theme = current_theme()
        for night in self.document.clock_nights:
            shade(canvas, night, span_colour(SpanKind.NIGHT), 0.12, edges=False)
        manoeuvres = (self._dragged_borders,) if self._dragged_borders else self.document.manoeuvres
        draw_manoeuvres(canvas, manoeuvres, named=self.holds_borders)
        if self.view.picked_span is not None:
            shade(canvas, self.view.picked_span, theme.text, 0.14)
        if self.view.beat_s is not None:
            canvas.rule(self.view.beat_s, tint(theme.warning, 0.35), _PICK_WIDTH_PX)
        self.draw(canvas)

    # What the mouse does.

    def grip_at(self, pointer: Pointer) -> Grip:
        if pointer.selecting:
            return self.selection_grip(pointer)
        if (grip := self._border_grip(pointer) or self.own_grip_at(pointer)) is not None:
            return grip
        if (marker := self.marker_at(pointer)) is not None:
            return self._marker_grip(marker)
        if self.view.width_s >= self.view.duration_s:  # there is nowhere to pan to
            return self.selection_grip(pointer)
        centre_s = self.view.centre_s
        return Grip(
            Qt.CursorShape.ArrowCursor,
            lambda to: self.view.centre_on(centre_s - (to.x_px - pointer.x_px) / pointer.px_per_s),
        )

    def own_grip_at(self, pointer: Pointer) -> Grip | None:
        return None

    def hover(self, pointer: Pointer | None) -> None:
        self.view.pointer_s = None if pointer is None else self.view.clamped(pointer.time_s)

    def click(self, pointer: Pointer) -> None:
        self.view.pick(beat_s=self.beat_at(pointer))

    def double_click(self, pointer: Pointer) -> None:
        raise NotImplementedError

    def show_menu(self, pointer: Pointer, position: QPoint) -> None:
        picked = self.view.picked_span
        if picked is None or not picked.start_s <= pointer.time_s <= picked.end_s:
            self.view.pick(beat_s=self.beat_at(pointer))
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        time_s = self.view.clamped(pointer.time_s)
        fill_context_menu(menu, self.editor, time_s, self.marker_at(pointer))
        self.extend_menu(menu, pointer)
        menu.popup(position)

    def extend_menu(self, menu: QMenu, pointer: Pointer) -> None:
        """Add what applies to this plot alone."""

    def wheel(self, pointer: Pointer, zoom_notches: float, pan_notches: float) -> None:
        if zoom_notches:
            self.view.zoom(_ZOOM_PER_NOTCH**zoom_notches, pointer.time_s)
        else:
            self.view.pan(-_PAN_PER_NOTCH * pan_notches)

    def beat_at(self, pointer: Pointer) -> float | None:
        """A doubtful beat within reach comes before a nearer one that is not."""
        if (snapshot := self.document.snapshot) is None:
            return None
        times_s = snapshot.reviewed.beats.times_s
        for candidates_s in (snapshot.doubtful_s, times_s):
            if (row := nearest_row(candidates_s, pointer.time_s, pointer.reach_s)) is not None:
                return float(candidates_s[row])
        return None

    def marker_at(self, pointer: Pointer) -> Marker | None:
        def distance_s(marker: Marker) -> float:
            return abs(marker.time_s - pointer.time_s)

        nearest = min(self.document.state.markers, key=distance_s, default=None)
        return nearest if nearest and distance_s(nearest) <= pointer.reach_s / 2 else None

    def selection_grip(self, origin: Pointer) -> Grip:
        def drag(to: Pointer) -> None:
            start_s, end_s = sorted(self.view.clamped(end.time_s) for end in (origin, to))
            self.view.pick(span=Span(start_s, end_s) if start_s < end_s else None)

        return Grip(Qt.CursorShape.IBeamCursor, drag, drag)

    def _border_grip(self, pointer: Pointer) -> Grip | None:
        # Of two borders at one time, the side of the mouse chooses, so that both can be moved.
        near = [
            (abs(time_s - pointer.time_s), -index if pointer.time_s > time_s else index, borders)
            for borders in (self.document.manoeuvres if self.holds_borders else ())
            for index, time_s in enumerate(borders)
        ]
        if not near or min(near)[0] > pointer.reach_s:
            return None
        _, place, borders = min(near)

        def drag(to: Pointer) -> None:
            self._dragged_borders = borders.moved(abs(place), to.time_s)
            self.redraw()

        def drop(to: Pointer) -> None:
            self._dragged_borders = None
            self.editor.move_border(borders, abs(place), to.time_s)

        return Grip(Qt.CursorShape.SplitHCursor, drag, drop)

    def _marker_grip(self, marker: Marker) -> Grip:
        def drag(to: Pointer) -> None:
            moved = replace(marker, time_s=self.view.clamped(to.time_s))
            self.show_marks([moved if m is marker else m for m in self.document.state.markers])

        return Grip(
            Qt.CursorShape.SplitHCursor,
            drag,
            lambda to: self.editor.change_marker(marker, to.time_s, marker.label),
        )
