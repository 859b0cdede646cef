"""What the dashboard is built from: painted text that scales, and a plot under its caption."""

import html
import math
from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QPainter
from PySide6.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from streamhrv.gui.application import guarded
from streamhrv.gui.live.wording import Badge, Level, LiveValue
from streamhrv.gui.plots import PlotPainter, ViewItem, make_plot
from streamhrv.gui.theme import current_theme, tint

LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
CENTRE = Qt.AlignmentFlag.AlignCenter

_SMALLEST_PX = 9

# A shape for each level, for those who cannot tell the colours apart.
SYMBOLS = {Level.GOOD: "●", Level.WARNING: "▲", Level.DANGER: "✖"}

AXIS_WIDTH_EM = 4.3  # the same on every time plot, so that they line up

PlotLabel = tuple[float | None, float | None, str, str]  # x, y, text, colour


# Painted text, sized in lines of the window's font so that it grows with the window.


def sized(size_px: float, *, bold: bool = False) -> QFont:
    font = QFont()
    font.setPixelSize(max(round(size_px), 1))
    font.setBold(bold)
    return font


def width_of(text: str, font: QFont) -> float:
    return QFontMetricsF(font).horizontalAdvance(text)


def shrunk_to_fit(font: QFont, text: str, width_px: float) -> QFont:
    share = min(width_px / max(width_of(text, font), 1), 1)
    return sized(int(font.pixelSize() * share), bold=font.bold())


def colour_of(level: Level) -> str:
    return str(getattr(current_theme(), level))


def ink_for(shown: LiveValue, colour: str) -> str:
    return colour if shown.current else current_theme().faint


class Canvas(QWidget):
    """A widget that paints `content`, and repaints only when that changes."""

    def __init__(self, em: float) -> None:
        super().__init__()
        self.em = em  # the window's font size, in pixels
        self.content: object = None

    def show_content(self, content: object) -> None:
        if content != self.content:
            self.content = content
            self.update()

    @guarded
    def paintEvent(self, event: object) -> None:
        if self.content is not None:
            with QPainter(self) as pen:
                pen.setRenderHint(QPainter.RenderHint.Antialiasing)
                self.draw(pen, QRectF(self.rect()))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        raise NotImplementedError


def write(
    pen: QPainter, box: QRectF, text: str, font: QFont, colour: str, align: Qt.AlignmentFlag = LEFT
) -> float:
    """One line of plain text, shortened to fit its box. Returns its width."""
    metrics = QFontMetricsF(font)
    text = metrics.elidedText(" ".join(text.split()), Qt.TextElideMode.ElideRight, box.width() + 1)
    pen.setFont(font)
    pen.setPen(QColor(colour))
    pen.drawText(box, align | Qt.TextFlag.TextDontClip, text)
    return metrics.horizontalAdvance(text)


def write_left(
    pen: QPainter, box: QRectF, text: str, font: QFont, colour: str, gap_px: float = 0
) -> None:
    """Write at the left of a box, and shrink the box to the room that is left."""
    box.setLeft(box.left() + write(pen, box, text, font, colour) + gap_px * bool(text))


def write_right(
    pen: QPainter, box: QRectF, text: str, font: QFont, colour: str, gap_px: float = 0
) -> None:
    box.setRight(box.right() - write(pen, box, text, font, colour, RIGHT) - gap_px * bool(text))


def wrapped_box(font: QFont, text: str, room: QRectF, align: Qt.AlignmentFlag = LEFT) -> QRectF:
    return QFontMetricsF(font).boundingRect(room, align | Qt.TextFlag.TextWordWrap, text)


def fitting_wrapped(font: QFont, text: str, room: QRectF) -> QFont:
    """The font, made smaller until the wrapped text is no taller than its room."""
    while (
        font.pixelSize() > _SMALLEST_PX and wrapped_box(font, text, room).height() > room.height()
    ):
        font = sized(font.pixelSize() - 1, bold=font.bold())
    return font


def wrap(
    pen: QPainter, box: QRectF, text: str, font: QFont, colour: str, align: Qt.AlignmentFlag = LEFT
) -> None:
    pen.setFont(fitting_wrapped(font, text, box))
    pen.setPen(QColor(colour))
    pen.drawText(box, align | Qt.TextFlag.TextWordWrap, text)


def plate(pen: QPainter, box: QRectF, colour: str | QColor, radius_px: float = 8) -> None:
    pen.setPen(Qt.PenStyle.NoPen)
    pen.setBrush(QColor(colour))
    pen.drawRoundedRect(box, radius_px, radius_px)


def badge_text(badge: Badge) -> str:
    return f"{SYMBOLS.get(badge.level, '')} {badge.text}".strip()


# A plot under its caption, with a unit on each axis.


class Caption(Canvas):
    content: tuple[str, str, str, str]  # title, remark, value and the value's colour

    def __init__(self, em: float) -> None:
        super().__init__(em)
        self.setFixedHeight(round(1.35 * em))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (title, remark, value, colour), theme, em = self.content, current_theme(), self.em
        area.adjust(em / 2, 0, -0.6 * em, 0)
        write_left(pen, area, title, sized(em, bold=True), theme.text, 0.7 * em)
        write_right(pen, area, value, sized(em, bold=True), colour)
        write(pen, area, remark, sized(0.86 * em), theme.muted)


class Labels(ViewItem):
    """Words on a plot, and across its middle the reason why it is empty.

    A label without an x stands at the left edge, and one without a y at the top.
    """

    def __init__(self, plot: pg.PlotWidget, em: float) -> None:
        super().__init__(plot, z=20)
        self._em = em
        self._labels: Sequence[PlotLabel] = ()
        self.message = ""

    def set_text(self, labels: Sequence[PlotLabel] = (), message: str = "") -> None:
        if (labels, message) != (self._labels, self.message):
            self._labels, self.message = labels, message
            self.update()

    def draw(self, canvas: PlotPainter) -> None:
        painter, frame, em, theme = canvas.painter, canvas.frame, self._em, current_theme()
        font = sized(0.86 * em, bold=True)
        taken = QRectF()
        for x, y, text, colour in self._labels:
            box = QRectF(0, 0, width_of(text, font) + 2, 1.2 * em)
            x_px = frame.left() + em / 3 + box.width() / 2 if x is None else canvas.x_px(x)
            box.moveCenter(QPointF(x_px, frame.top() + 0.6 * em if y is None else canvas.y_px(y)))
            if box.intersects(taken):
                box.moveLeft(taken.right() + em / 2)
            taken = box
            plate(painter, box.adjusted(-2, 0, 2, 0), tint(theme.panel, 0.85), 3)
            write(painter, box, text, font, colour, CENTRE)
        if self.message:  # on a plate, or hatching and grid lines would run through it
            font = fitting_wrapped(sized(em), self.message, frame)
            box = wrapped_box(font, self.message, frame, CENTRE)
            plate(painter, box.adjusted(-em / 2, -2, em / 2, 2), theme.panel, 4)
            wrap(painter, frame, self.message, font, theme.muted, CENTRE)


class Chart(QWidget):
    caption_type = Caption

    def __init__(self, em: float, y_unit: str, x_unit: str, *, time_axis: bool = False) -> None:
        super().__init__()
        self.em = em
        self.caption = self.caption_type(em)
        self.plot = make_plot(time_axis=time_axis, font=sized(0.93 * em))
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot.setMouseEnabled(x=False, y=False)
        self.plot.disableAutoRange()
        self.plot.getAxis("left").setWidth(AXIS_WIDTH_EM * em)
        self.plot.getAxis("bottom").setHeight(2.7 * em)
        self.set_unit("left", y_unit)
        self.set_unit("bottom", x_unit)
        self.labels = Labels(self.plot, em)
        self._y_range = math.inf, -math.inf
        self.rows = layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.caption)
        layout.addWidget(self.plot, stretch=1)

    def set_caption(self, title: str, remark: str = "", value: str = "", colour: str = "") -> None:
        self.caption.show_content((title, remark, value, colour or current_theme().text))

    def set_unit(self, side: str, unit: str) -> None:
        axis, text = self.plot.getAxis(side), html.escape(unit)
        if text != axis.labelText:
            axis.setLabel(text, color=current_theme().muted)

    def settle(self) -> None:
        """Apply a new range now. Left to the next painting, it would set off a second one."""
        self.plot.scene().prepareForPaint()

    @property
    def width_px(self) -> float:
        return max(float(self.plot.getViewBox().width()), 100.0)

    def fit_y(
        self, low: float, high: float, least_span: float, *, headroom: float = 0.0
    ) -> tuple[float, float]:
        """Hold `low` to `high`. The range changes only when it must, to keep the plot still."""
        floor = 0.0 if low >= 0 else -math.inf
        spare = max(least_span - (high - low), 0) / 2
        low, high = max(low - spare, floor), high + spare
        span = (high - low) or 1.0
        high += headroom * span
        bottom, top = self._y_range
        if low < bottom or high > top or top - bottom > 1.7 * (high - low):
            self._y_range = max(low - 0.1 * span, floor), high + 0.1 * span
            self.plot.setYRange(*self._y_range, padding=0)
        return self._y_range


def stack(charts: Sequence[tuple[Chart, int]], parent: QWidget, em: float) -> QVBoxLayout:
    """Lay charts out down a card, each with its share of the height."""
    layout = QVBoxLayout(parent)
    margin_px = round(0.4 * em)
    layout.setContentsMargins(margin_px, margin_px // 2, margin_px // 2, margin_px // 2)
    layout.setSpacing(0)
    for chart, share in charts:
        layout.addWidget(chart, share)
    return layout
