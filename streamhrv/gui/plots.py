"""Themed pyqtgraph plots, their axes and curves, and painting on them in pixels."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontMetrics,
    QPainter,
    QPen,
    QPolygonF,
    QTransform,
)
from PySide6.QtWidgets import QApplication

from streamhrv.clock_text import clock_text
from streamhrv.events import FloatArray
from streamhrv.gui.application import guarded, guarded_by
from streamhrv.gui.theme import current_theme, tint
from streamhrv.present.thinning import Points
from streamhrv.series import true_runs

Colour = str | QColor
_Value = TypeVar("_Value", float, FloatArray)

_SMOOTH_UP_TO_POINTS = 1500  # Qt takes too long to smooth more in each frame
_OVERHANG_PX = 4
_CROSS_PEN_PX = 1.5

# Qt smooths a wide line far more slowly than a hairline, so a bold line is several hairlines.
_HAIRLINE_OFFSETS = {
    1: ((0.0, 0.0),),
    2: ((-0.4, -0.4), (0.4, 0.4), (-0.4, 0.4), (0.4, -0.4)),
    3: ((0.0, 0.0), (-0.9, 0.0), (0.9, 0.0), (0.0, -0.9), (0.0, 0.9)),
    4: tuple((x, y) for x in (-1.0, 0.0, 1.0) for y in (-1.0, 0.0, 1.0)),
}

_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86_400
_TIME_STEPS_S = (
    *(0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30),
    *(_MINUTE_S * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(_HOUR_S * hours for hours in (1, 2, 3, 6, 12, 24, 48, 168)),
)

# Drawing on a plot in pixels, so that symbols and text are not stretched with the data.


class PlotPainter:
    """One plot's painter, with the map from its axes to its pixels."""

    def __init__(self, painter: QPainter, view_rect: QRectF) -> None:
        self.painter = painter
        self._matrix = painter.transform()
        self.frame = self._matrix.mapRect(view_rect)
        painter.setTransform(QTransform())

    def x_px(self, x: _Value) -> _Value:
        return x * self._matrix.m11() + self._matrix.dx()

    def y_px(self, y: _Value) -> _Value:
        return y * self._matrix.m22() + self._matrix.dy()

    def pixels(self, x: FloatArray, y: FloatArray) -> np.ndarray:
        return np.column_stack([self.x_px(x), self.y_px(y)])

    def column(self, start_s: float, end_s: float) -> QRectF | None:
        """The full height over a time range, at least a pixel wide; None when out of view."""
        left = max(self.x_px(start_s), self.frame.left() - _OVERHANG_PX)
        right = min(self.x_px(end_s), self.frame.right() + _OVERHANG_PX)
        if right < left:
            return None
        return QRectF(left, self.frame.top(), max(right - left, 1), self.frame.height())

    def smooth(self, smooth: bool = True) -> None:
        self.painter.setRenderHint(QPainter.RenderHint.Antialiasing, smooth)

    def trace(self, points: Points, colour: Colour, *, bold: bool = False) -> None:
        pixels = self.pixels(points.times_s, points.values)
        self.smooth(not points.dense and len(pixels) <= _SMOOTH_UP_TO_POINTS)
        draw_line(self.painter, pixels, QPen(QColor(colour), 0), 2 if bold else 1)

    def dots(self, x: FloatArray, y: FloatArray, colour: Colour, size_px: float) -> None:
        self.smooth()
        self.painter.setPen(QPen(QColor(colour), size_px, c=Qt.PenCapStyle.RoundCap))
        self.painter.drawPoints(to_polygon(self._placed(x, y)))

    def crosses(
        self, x: FloatArray, y: FloatArray, colour: Colour, arm_px: float, top_px: float = 0
    ) -> None:
        """A point off the scale is an arrowhead at that edge: a cross would misstate its value.

        `top_px` is kept clear for the names of phases.
        """
        top, bottom = self.frame.top() + top_px + arm_px, self.frame.bottom() - arm_px
        points = self._placed(x, y, top - 1, bottom + 1)
        above, below = points[:, 1] < top, points[:, 1] > bottom
        left, right, up = np.array([[-arm_px, 0], [arm_px, 0], [0, -arm_px]])
        within = points[~above & ~below]
        strokes = [np.hstack([within + side + up, within - side - up]) for side in (left, right)]
        for held, tip in ((points[above], up / 2), (points[below], -up / 2)):
            strokes += [np.hstack([held + tip, held + side - tip]) for side in (left, right)]
        self.smooth()
        self.painter.setPen(QPen(QColor(colour), _CROSS_PEN_PX))
        self.painter.drawLines([QLineF(*ends) for ends in np.vstack(strokes).tolist()])

    def rule(
        self,
        time_s: float,
        colour: Colour,
        width_px: float = 1,
        style: Qt.PenStyle = Qt.PenStyle.SolidLine,
    ) -> None:
        x = self.x_px(time_s)
        if self.frame.left() - width_px <= x <= self.frame.right() + width_px:
            self.smooth(False)
            self.painter.setPen(QPen(QColor(colour), width_px, style))
            self.painter.drawLine(QLineF(x, self.frame.top(), x, self.frame.bottom()))

    def text(self, box: QRectF, text: str, colour: str, align: Qt.AlignmentFlag) -> None:
        """One line, shortened to its box, or left out where too little of it would show."""
        line = " ".join(text.split())
        metrics = self.painter.fontMetrics()
        shown = metrics.elidedText(line, Qt.TextElideMode.ElideRight, int(box.width()))
        if shown == line or len(shown) > 2:
            self.painter.setPen(QColor(colour))
            self.painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter, shown)

    def _placed(
        self, x: FloatArray, y: FloatArray, top: float | None = None, bottom: float | None = None
    ) -> np.ndarray:
        """Points in pixels, held within the plot's height. A crowd is thinned to a grid."""
        pixels = self.pixels(x, y)
        pixels = pixels[np.isfinite(pixels).all(axis=1)]
        top = self.frame.top() + _OVERHANG_PX if top is None else top
        bottom = self.frame.bottom() - _OVERHANG_PX if bottom is None else bottom
        if len(pixels) > _SMOOTH_UP_TO_POINTS:
            pixels[:, 1] = pixels[:, 1].clip(top - _OVERHANG_PX, bottom + _OVERHANG_PX)
            pixels = np.unique(np.round(pixels / _OVERHANG_PX), axis=0) * _OVERHANG_PX
        pixels[:, 1] = pixels[:, 1].clip(top, bottom)
        return pixels


class ViewItem(pg.GraphicsObject):
    """An item that fills its plot's view, and takes no part in choosing the range."""

    def __init__(self, plot: pg.PlotWidget, z: float = 0) -> None:
        super().__init__()
        self.setZValue(z)
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        plot.addItem(self, ignoreBounds=True)

    def draw(self, canvas: PlotPainter) -> None:
        raise NotImplementedError

    @guarded
    def paint(self, painter: QPainter, *_: object) -> None:
        self.draw(PlotPainter(painter, self.boundingRect()))

    @guarded_by(QRectF)
    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def viewTransformChanged(self) -> None:
        super().viewTransformChanged()
        self.prepareGeometryChange()


class Layer(ViewItem):
    """Calls `draw` whenever the plot repaints."""

    def __init__(self, plot: pg.PlotWidget, draw: Callable[[PlotPainter], None]) -> None:
        super().__init__(plot, z=1)
        self._draw = draw

    def draw(self, canvas: PlotPainter) -> None:
        self._draw(canvas)


def draw_line(painter: QPainter, points: np.ndarray, hairline: QPen, width: int) -> None:
    """Join points, given in pixels, except across those that are not finite."""
    runs = [to_polygon(points[a:b]) for a, b in true_runs(np.isfinite(points).all(axis=1))]
    painter.setPen(hairline)
    # A hairline is one device pixel wide, so a dense screen needs more of them.
    density = painter.device().devicePixelRatioF()
    for x_px, y_px in _HAIRLINE_OFFSETS[min(round(width * density), max(_HAIRLINE_OFFSETS))]:
        offset = QPointF(x_px, y_px) / density
        painter.translate(offset)
        for run in runs:
            painter.drawPolyline(run)
        painter.translate(-offset)


def to_polygon(points: np.ndarray) -> QPolygonF:
    points = points.reshape(-1, 2)
    polygon = pg.functions.create_qpolygonf(len(points))
    if len(points):
        pg.functions.ndarray_from_qpolygonf(polygon)[:] = points
    return polygon


# Themed pyqtgraph plots, with a time axis that reads like a clock.


class ValueAxis(pg.AxisItem):
    """One level of round ticks, as many as its font leaves room for."""

    def __init__(self, orientation: str, font: QFont | None = None) -> None:
        font = font or QApplication.font()
        self.line_px = QFontMetrics(font).height()
        super().__init__(orientation, maxTickLength=0)
        self.enableAutoSIPrefix(False)
        self.setTickFont(font)
        self.setStyle(tickTextOffset=self.line_px // 4, textFillLimits=[(0, 1.0)])
        self.setStyle(hideOverlappingLabels=True)
        self.label.setFont(font)
        self.setPen(current_theme().border)
        self.setTickPen(tint(current_theme().border, 0.6))
        self.setTextPen(current_theme().muted)

    def tickSpacing(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, float]]:
        upright = self.orientation in ("left", "right")
        low, high = sorted((minVal, maxVal))
        least = (high - low) * self.line_px / max(size, 1) * (1.5 if upright else 2.6)
        if not 0 < least < math.inf:
            return []
        steps = [10.0 ** math.floor(math.log10(least)) * step for step in (0.5, 1, 2, 5, 10)]
        place = next(place for place, step in enumerate(steps) if step >= least)
        if math.floor(high / steps[place]) - math.ceil(low / steps[place]) < 1:
            place -= 1  # one tick alone gives no scale
        return [(steps[place], 0)]

    @guarded
    def paint(self, *arguments: object) -> None:
        super().paint(*arguments)

    @guarded_by(QRectF)
    def boundingRect(self) -> QRectF:
        """A label may reach a little past the end of its axis, or zero would often be left out."""
        reach_px = self.line_px / 2
        return super().boundingRect().adjusted(-reach_px, -reach_px, reach_px, reach_px)

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if self.logMode:
            return list(super().tickStrings(values, scale, spacing))
        largest = max(map(abs, values), default=0)
        unit, prefix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e4 else (1, "")
        texts = (f"{round(v / unit, 9):z.10g}{prefix if v else ''}" for v in values)
        return [text.replace("-", "−") for text in texts]


class TimeAxis(ValueAxis):
    """Seconds from the recording's start, shown as m:ss or h:mm:ss, or as the time of day."""

    _clock_s: float | None = None

    def __init__(self, font: QFont | None = None) -> None:
        super().__init__("bottom", font)

    def show_from(self, clock_s: float | None) -> None:
        """`clock_s` is the time of day at which the recording starts; None shows elapsed time."""
        self._clock_s, self.picture = clock_s, None  # pyqtgraph keeps the ticks as a picture
        self.update()

    def tickSpacing(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, float]]:
        least_s = abs(maxVal - minVal) * self.line_px * 4.2 / max(size, 1)
        step_s = next((step for step in _TIME_STEPS_S if step >= least_s), least_s)
        return [(step_s, -(self._clock_s or 0.0))]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        decimals = 0 if spacing >= 1 else 1 if spacing >= 0.1 else 2
        if self._clock_s is None:
            return [clock_text(value, decimals) for value in values]
        texts = [_time_of_day(value + self._clock_s, decimals) for value in values]
        return [text.removesuffix(":00") for text in texts] if spacing >= _MINUTE_S else texts


def _time_of_day(time_s: float, decimals: int) -> str:
    # A day is added so that the hours always show, and taken off again in the text.
    hours, _, rest = clock_text(round(time_s, 3) % _DAY_S + _DAY_S, decimals).partition(":")
    return f"{int(hours) % 24:02}:{rest}"


def make_plot(*, time_axis: bool = False, font: QFont | None = None) -> pg.PlotWidget:
    """A plot in the current theme, with a light grid and without pyqtgraph's own menu."""
    bottom = TimeAxis(font) if time_axis else ValueAxis("bottom", font)
    plot = pg.PlotWidget(
        background=current_theme().panel,
        axisItems={"bottom": bottom, "left": ValueAxis("left", font)},
        enableMenu=False,
    )
    plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    plot.setAcceptDrops(False)  # a dropped file is the window's business
    plot.hideButtons()
    # pyqtgraph leaves its menu to the garbage collector, which would delete it at any moment.
    menu = plot.getPlotItem().ctrlMenu
    menu.setParent(plot, menu.windowFlags())
    plot.getPlotItem().layout.setContentsMargins(1, bottom.line_px / 4, bottom.line_px / 2, 1)
    plot.showGrid(x=False, y=True, alpha=0.6)
    for side in ("left", "bottom"):
        plot.getAxis(side).setZValue(-200)  # the grid lies under the curves
    return plot


# Lines and dots that Qt draws fast, without a graphics card.


class _Curve(ViewItem):
    def __init__(self, plot: pg.PlotWidget, colour: Colour, z: float) -> None:
        super().__init__(plot, z)
        self.colour = QColor(colour)
        self.x, self.y = np.empty(0), np.empty(0)

    def set_data(self, x: ArrayLike, y: ArrayLike) -> None:
        self.x, self.y = np.array(x, float), np.array(y, float)
        self.update()


class Line(_Curve):
    """A smooth line, 1 to 3 pixels wide, broken wherever a value is NaN."""

    def __init__(
        self,
        plot: pg.PlotWidget,
        colour: Colour,
        width: int = 2,
        style: Qt.PenStyle = Qt.PenStyle.SolidLine,
    ) -> None:
        super().__init__(plot, colour, z=1)
        self.width, self._style = width, style

    def draw(self, canvas: PlotPainter) -> None:
        canvas.smooth()
        hairline = QPen(self.colour, 0, self._style)
        draw_line(canvas.painter, canvas.pixels(self.x, self.y), hairline, self.width)


class Area(_Curve):
    """The area between a curve and zero."""

    def __init__(self, plot: pg.PlotWidget, colour: Colour) -> None:
        super().__init__(plot, colour, z=0)

    def set_data(self, x: ArrayLike, y: ArrayLike) -> None:
        x = np.asarray(x)
        super().set_data(np.r_[x[:1], x, x[-1:]], np.pad(np.asarray(y), 1) if len(x) else ())

    def draw(self, canvas: PlotPainter) -> None:
        canvas.smooth()
        canvas.painter.setPen(Qt.PenStyle.NoPen)
        canvas.painter.setBrush(self.colour)
        canvas.painter.drawPolygon(to_polygon(canvas.pixels(self.x, self.y)))


class Dots(_Curve):
    def __init__(self, plot: pg.PlotWidget, colour: Colour, size_px: float) -> None:
        super().__init__(plot, colour, z=2)
        self.size_px = size_px

    def draw(self, canvas: PlotPainter) -> None:
        canvas.dots(self.x, self.y, self.colour, self.size_px)


class Crosses(Dots):
    """Points drawn as crosses, so that two sets differ by more than colour."""

    top_px = 0.0

    def draw(self, canvas: PlotPainter) -> None:
        canvas.crosses(self.x, self.y, self.colour, self.size_px / 2, self.top_px)
