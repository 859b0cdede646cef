"""One result tab as a widget: its options, its table and its figure."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter
from PySide6.QtWidgets import QHBoxLayout, QSplitter, QVBoxLayout, QWidget

from streamhrv.gui.application import guarded
from streamhrv.gui.review.controls import Choice, Fading
from streamhrv.gui.review.printing import to_image
from streamhrv.gui.review.result_content import Content, Drawing, Request, Tab
from streamhrv.gui.tables import TableView
from streamhrv.gui.tasks import Task
from streamhrv.gui.theme import current_theme, theme_switch
from streamhrv.gui.widgets import label
from streamhrv.report.saving import rendering
from streamhrv.report.style import Palette

FIGURE_KINDS = {".png": "PNG picture", ".svg": "SVG drawing", ".pdf": "PDF"}

_PX_PER_INCH = 96
_FONT_PT = 9.5
_LEAST_SIZE_PX = (240, 120)
_FIRST_ANGLES = (32.0, 50.0)  # elevation and azimuth of a 3D plot
_DEGREES_PER_PX = 0.5

Size = tuple[float, float]

_OPTION_CHARACTERS = 13
_WAITING = "Finding the beats…\nThe very first ECG takes longer, while the detector is compiled."
_DIVIDER_PX = 10
_MARGIN_PX = 6


# A matplotlib figure that is drawn off the GUI thread, and shown as a picture.


class FigureView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.image: QImage | None = None
        self.problem = ""
        self._draw: Drawing | None = None
        self._angles: tuple[float, float] | None = None  # once the user has turned it
        self._has_depth = False
        self._dragged_from: QPointF | None = None
        self._task = Task(self, "figures")
        self.setMinimumSize(*_LEAST_SIZE_PX)
        theme_switch().changed.connect(self._render)

    def show_drawing(self, draw: Drawing | None) -> None:
        self._draw = draw
        if draw is None:
            self._task.cancel()
            self.image = None
        self._render()

    def on_paper(self) -> Callable[[], Figure]:
        """Makes the figure in its present shape, in colours for paper, off the GUI thread."""
        assert self._draw is not None
        size_px = (self.width(), self.height())
        return partial(_figure, self._draw, size_px, Palette(font_pt=_FONT_PT), self._angles)

    def _render(self) -> None:
        if (draw := self._draw) is None:
            return
        size_px, scale, angles = (
            (self.width(), self.height()),
            self.devicePixelRatioF(),
            self._angles,
        )
        theme = current_theme()
        colours = {
            f.name: getattr(theme, f.name) for f in fields(Palette) if hasattr(theme, f.name)
        }
        palette = Palette(**colours, font_pt=_FONT_PT)

        def render(_: object) -> tuple[QImage, bool]:
            figure = _figure(draw, size_px, palette, angles)
            figure.set_dpi(_PX_PER_INCH * scale)
            canvas = FigureCanvasAgg(figure)
            with rendering():
                canvas.draw()
            has_depth = any(axes.name == "3d" for axes in figure.axes)
            return to_image(np.asarray(canvas.buffer_rgba())), has_depth

        self._task.start(render, self._take, self._fail)

    def _take(self, outcome: tuple[QImage, bool]) -> None:
        (self.image, self._has_depth), self.problem = outcome, ""
        shape = Qt.CursorShape.OpenHandCursor if self._has_depth else Qt.CursorShape.ArrowCursor
        self.setCursor(shape)
        self.update()

    def _fail(self, message: str) -> None:
        self.image, self.problem = None, message
        self.update()

    @guarded
    def paintEvent(self, _: object) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(current_theme().panel))
            if self.image is not None:  # stretched, while one of the new size is being drawn
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                painter.drawImage(self.rect(), self.image)
            painter.setPen(QColor(current_theme().muted))
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect(), flags, self.problem)

    def resizeEvent(self, _: object) -> None:
        self._render()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._dragged_from = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._has_depth and self._dragged_from is not None:
            turn = (event.position() - self._dragged_from) * _DEGREES_PER_PX
            elevation, azimuth = self._angles or _FIRST_ANGLES
            self._angles = (min(max(elevation + turn.y(), 0), 90), azimuth - turn.x())
            self._dragged_from = event.position()
            if not self._task.busy:  # or no picture would ever finish while the mouse moves
                self._render()

    def mouseReleaseEvent(self, _: object) -> None:
        self._dragged_from = None
        if self._has_depth:
            self._render()


def _figure(draw: Drawing, size_px: Size, palette: Palette, angles: Size | None) -> Figure:
    size_in = (size_px[0] / _PX_PER_INCH, size_px[1] / _PX_PER_INCH)
    figure = Figure(size_in, facecolor=palette.panel, layout="constrained")
    draw(figure, palette)
    for axes in figure.axes:
        if angles is not None and axes.name == "3d":
            axes.view_init(*angles)  # type: ignore[attr-defined]
    return figure


# One result tab: its options, its table and its figure.


class Page(QWidget):
    """Computes only while it is in sight. `request` gives None while the beats are not ready."""

    time_chosen = Signal(float)
    changed = Signal()

    def __init__(self, tab: Tab, request: Callable[[], Request | None]) -> None:
        super().__init__()
        self.tab, self._request = tab, request
        self.content = Content()
        self._last_request: Request | None = None
        self.task = Task(self, "tables")
        self.table, self.figure = TableView(), FigureView()
        self.note = label(role="muted", wrap=True)
        self.message = label(role="muted", wrap=True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.options: dict[str, Choice] = {}
        self.option_row = QHBoxLayout()
        self.option_row.setSpacing(_MARGIN_PX)
        self._stale, self._divider_moved = True, False
        self._split = QSplitter(handleWidth=_DIVIDER_PX)
        self._split.setChildrenCollapsible(False)
        for widget in (self.table, self.figure):
            self._split.addWidget(widget)
        self._split.setStretchFactor(1, 1)
        self._split.splitterMoved.connect(lambda: setattr(self, "_divider_moved", True))
        self.table.doubleClicked.connect(lambda index: self._go_to_row(index.row()))
        self._fading = Fading(self._split)
        self._add_options()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(_MARGIN_PX, 4, _MARGIN_PX, 4)
        layout.setSpacing(3)
        layout.addLayout(self.option_row)
        layout.addWidget(self._split, 1)
        layout.addWidget(self.message, 1)
        layout.addWidget(self.note)
        self._show(Content(note=_WAITING))

    @property
    def up_to_date(self) -> bool:
        return not self._stale and not self.task.busy

    def choose(self, key: str, value: object) -> None:
        self.options[key].select(value)
        self.refresh()

    def outdate(self) -> None:
        """The beats are about to change: whatever is being computed is of no more use."""
        self._stale = True
        self.task.cancel()
        self._fading.fade()
        self.changed.emit()

    def refresh(self) -> None:
        if not self.isVisible() or (request := self._request()) is None:
            self.outdate()
            return
        options = {key: choice.currentData() for key, choice in self.options.items()}
        if self.tab.whole or (self.tab.over_time and request.at_rest):
            request = replace(request, name="Whole recording", spans=())
        last = self._last_request
        if last is not None and (last.snapshot, last.spans) == (request.snapshot, request.spans):
            request = replace(request, memo=last.memo)
        self._last_request = request = replace(request, options=options)
        self._stale = False
        if self.message.text() == _WAITING:
            self.message.setText("Computing…")
        self._fading.fade()
        self.task.start(
            lambda progress: self.tab.compute(replace(request, progress=progress)),
            self._show,
            self.show_failure,
        )
        self.changed.emit()

    def show_failure(self, message: str) -> None:
        self._show(Content(note=message))

    def showEvent(self, _: object) -> None:
        if self._stale:
            self.refresh()

    def hideEvent(self, _: object) -> None:
        if self.task.busy:
            self.outdate()

    def _show(self, content: Content) -> None:
        self.content = content
        for key, choices in content.choices.items():
            self.options[key].offer(choices)
        has_results = bool(content.table.header) or content.draw is not None
        self._split.setVisible(has_results)
        self.message.setVisible(not has_results)
        self.message.setText(content.note)
        self.note.setVisible(has_results and bool(content.note))
        self.note.setText(content.note)
        self.table.show_table(content.table)
        self.figure.setVisible(content.draw is not None)
        if not self._divider_moved:
            table_px = self.table.natural_width(self.tab.table_share * self.width())
            self._split.setSizes([table_px, self._room_px() - table_px])
        self.figure.show_drawing(content.draw)
        self._fading.restore()
        self.changed.emit()

    def _room_px(self) -> int:
        return self.width() - 2 * _MARGIN_PX - _DIVIDER_PX

    def _add_options(self) -> None:
        for option in self.tab.options:
            self.options[option.key] = choice = Choice(_OPTION_CHARACTERS)
            choice.offer(option.choices)
            choice.select(option.default)
            choice.activated.connect(self.refresh)
            self.option_row.addWidget(label(option.title, "muted"))
            self.option_row.addWidget(choice)
        self.option_row.addStretch()

    def _go_to_row(self, row: int) -> None:
        if times_s := self.content.table.times_s:
            self.time_chosen.emit(times_s[row])
