"""Several subjects, a tile each."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetricsF, QMouseEvent, QPainter, QPen, QResizeEvent
from PySide6.QtWidgets import QGridLayout, QScrollArea, QWidget

from streamhrv.gui.dashboard.chart import (
    RIGHT,
    Canvas,
    badge_text,
    colour_of,
    ink_for,
    plate,
    shrunk_to_fit,
    sized,
    width_of,
    write,
    write_left,
    write_right,
)
from streamhrv.gui.dashboard.timeline import index_colour
from streamhrv.gui.live.subject import MEAN_HR, SubjectView
from streamhrv.gui.live.wording import Badge, Level, Summary, summarize
from streamhrv.gui.plots import draw_line
from streamhrv.gui.theme import current_theme, tint
from streamhrv.gui.widgets import plain_tooltip
from streamhrv.present.thinning import step_means
from streamhrv.protocols.labels import ASSUMED

_TILE_EM = 14.5, 10.0  # the least at which all can be read
_RATE_SHARE = 0.5  # of a tile's width
_SPARK_S = 180.0
_SPARK_STEPS = 36
_SPARK_STEP_S = _SPARK_S / _SPARK_STEPS
_LEAST_SPARK_BPM = 20.0
_BATCHES = 6
_ZONE_OPACITY = 0.2
_ZONE_EM = 8.5  # so that the line beside it does not move as the digits change


@lru_cache(maxsize=8)
def distinct_names(names: tuple[str, ...], size_px: int, width_px: int) -> list[str]:
    """The names, shortened to fit at whichever end keeps them apart, or else numbered."""
    metrics, modes = QFontMetricsF(sized(size_px, bold=True)), Qt.TextElideMode
    for mode in (modes.ElideMiddle, modes.ElideRight, modes.ElideLeft):
        short = [metrics.elidedText(name, mode, width_px) for name in names]
        if len(set(short)) == len(names):
            return short
    numbered = (f"{place} {name}" for place, name in enumerate(names, start=1))
    return [metrics.elidedText(name, modes.ElideMiddle, width_px) for name in numbered]


class TeamTile(Canvas):
    clicked = Signal()
    mark_asked = Signal()
    content: tuple[Summary, bool, float]  # and whether it is chosen, and its last beat's time

    def __init__(self, em: float, view: SubjectView, names: Sequence[str] = ()) -> None:
        """`names` are those of the whole team, from which this one's must stay distinct."""
        super().__init__(em)
        self.view, self.chosen, self._names = view, False, names or [view.name]
        self.setMinimumSize(*(round(0.9 * size * em) for size in _TILE_EM))
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def refresh(self) -> None:
        summary = summarize(self.view)
        self.show_content((summary, self.chosen, self.view.signal_end_s // 2))
        self.setAccessibleName(f"{summary.name}: {summary.heart_rate.text} bpm")
        notes = (
            summary.name,
            f"{summary.zone.text}: {summary.zone.detail}" if summary.zone else "",
            f"{summary.index.label}: {summary.index.note}" if summary.index else "",
            summary.alert.text if summary.alert else "",
        )
        self.setToolTip(plain_tooltip("\n".join(filter(None, notes))))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        (self.mark_asked if event.button() is Qt.MouseButton.RightButton else self.clicked).emit()

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (summary, chosen, _), theme = self.content, current_theme()
        em = min(area.width() / _TILE_EM[0], area.height() / _TILE_EM[1], 2.6 * self.em)
        plate(pen, area, theme.panel)
        if (zone := summary.zone) is not None and zone.level is not Level.PLAIN:
            plate(
                pen,
                area,
                tint(colour_of(zone.level), _ZONE_OPACITY).name(QColor.NameFormat.HexArgb),
            )
        grave = summary.alert is not None and summary.alert.level is Level.DANGER
        if chosen or grave:
            pen.setPen(QPen(QColor(theme.accent if chosen else theme.danger), 3))
            pen.drawRoundedRect(area.adjusted(1.5, 1.5, -1.5, -1.5), 7, 7)
        inner = area.adjusted(0.7 * em, 0.4 * em, -0.7 * em, -0.4 * em)

        def row(top_em: float, height_em: float) -> QRectF:
            return QRectF(inner.left(), inner.top() + top_em * em, inner.width(), height_em * em)

        top, bold = row(0, 1.7), sized(1.15 * em, bold=True)
        if width_of(summary.name, bold) > top.width():
            bold = sized(0.9 * em, bold=True)
        names = distinct_names(tuple(self._names), bold.pixelSize(), int(top.width()))
        write(pen, top, names[self._names.index(self.view.name)], bold, theme.text)
        self._draw_numbers(pen, row(1.7, 3.9), summary, em)
        foot = QRectF(inner.left(), inner.bottom() - 1.5 * em, inner.width(), 1.5 * em)
        middle = QRectF(row(5.6, 0).topLeft(), foot.topRight()).adjusted(0, 0, 0, -em / 4)
        if zone is not None and summary.heart_rate.value is not None:
            self._draw_zone(pen, middle, zone, summary.heart_rate.value, em)
        self._draw_spark(pen, middle)
        self._draw_foot(pen, foot, summary, em)

    def _draw_zone(self, pen: QPainter, box: QRectF, zone: Badge, hr_bpm: float, em: float) -> None:
        """The share of maximum heart rate. It takes the left of `box`, and leaves the rest."""
        theme, markers, left = current_theme(), self.view.markers, box.left()
        about = "≈" if markers.hr_max_source == ASSUMED else ""
        share = f"{about}{100 * hr_bpm / markers.hr_max_bpm:.0f} %"
        write_left(pen, box, share, sized(1.4 * em, bold=True), theme.text, em / 3)
        write_left(pen, box, zone.text, sized(0.9 * em, bold=True), colour_of(zone.level), em / 2)
        box.setLeft(max(box.left(), left + _ZONE_EM * em))

    def _draw_numbers(self, pen: QPainter, box: QRectF, summary: Summary, em: float) -> None:
        theme, rate, index = current_theme(), summary.heart_rate, summary.index
        # Sized for three digits, so that nothing jumps or overlaps at 100, whatever the font.
        font = shrunk_to_fit(sized(3.5 * em, bold=True), "000", _RATE_SHARE * box.width())
        rate_px = write(pen, box, rate.text, font, ink_for(rate, index_colour(MEAN_HR)))
        unit_font, unit = sized(0.8 * em), box.translated(rate_px + em / 5, 0.3 * font.pixelSize())
        write(pen, unit, rate.unit, unit_font, theme.muted)
        if index is None:
            return
        name = QRectF(box.left(), box.top() + 0.3 * em, box.width(), 1.2 * em)
        name.setLeft(box.left() + _RATE_SHARE * box.width())
        title = f"{index.label} {index.unit}"
        font = shrunk_to_fit(sized(0.9 * em), title, name.width())
        write(pen, name, title, font, theme.muted, RIGHT)
        side = box.adjusted(0, 1.2 * em, 0, 0)
        side.setLeft(name.left() + width_of(rate.unit, unit_font) + em / 2)
        font = shrunk_to_fit(sized(1.9 * em, bold=True), index.text, side.width())
        write(pen, side, index.text, font, ink_for(index, index_colour(summary.index_name)), RIGHT)

    def _draw_spark(self, pen: QPainter, box: QRectF) -> None:
        """Heart rate over the last minutes."""
        start_s = max(self.view.now_s - _SPARK_S, 0) // _SPARK_STEP_S * _SPARK_STEP_S
        times_s, rows = self.view.nn_ms.between(start_s, math.inf)
        bpm = 60_000 / step_means(times_s - start_s, rows[:, 0], _SPARK_S, _SPARK_STEPS)
        if not np.isfinite(bpm).any():
            return
        low, high = np.nanmin(bpm), np.nanmax(bpm)
        heights = (bpm - (low + high) / 2) / max(high - low, _LEAST_SPARK_BPM)
        x = np.linspace(box.left(), box.right(), _SPARK_STEPS)
        points = np.column_stack([x, box.center().y() - heights * box.height()])
        draw_line(pen, points, QPen(tint(current_theme().muted, 0.7), 0), width=2)

    def _draw_foot(self, pen: QPainter, box: QRectF, summary: Summary, em: float) -> None:
        theme, font = current_theme(), sized(0.9 * em)
        if (alert := summary.alert) is not None:
            plate(pen, box.adjusted(-em / 3, 0, em / 3, 0), colour_of(alert.level), em / 3)
            write(pen, box, alert.text, sized(0.9 * em, bold=True), theme.on_accent)
            return
        state = summary.state
        write_left(pen, box, badge_text(state), font, colour_of(state.level), em / 2)
        if summary.battery is not None and (charge_pct := self.view.battery_pct) is not None:
            colour = colour_of(summary.battery.level)
            write_right(pen, box, f"{charge_pct} %", font, colour, gap_px=em / 3)
            cell = QRectF(box.right() - 1.1 * em, box.center().y() - 0.3 * em, 1.1 * em, 0.6 * em)
            plate(pen, cell, theme.border, 2)
            plate(pen, cell.adjusted(0, 0, (charge_pct / 100 - 1) * cell.width(), 0), colour, 2)
            box.setRight(cell.left() - em / 2)
        write(pen, box, summary.phase, font, theme.muted, RIGHT)


class TeamPage(QScrollArea):
    opened = Signal(object)
    mark_asked = Signal(object)

    def __init__(self, em: float, views: Sequence[SubjectView]) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._em, self._columns = em, 0
        self.tiles = [TeamTile(em, view, [each.name for each in views]) for view in views]
        for tile in self.tiles:
            tile.clicked.connect(partial(self.opened.emit, tile.view))
            tile.mark_asked.connect(partial(self.mark_asked.emit, tile.view))
        sheet = QWidget()
        self._grid = QGridLayout(sheet)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(round(em / 2))
        self.setWidget(sheet)

    @property
    def slow_jobs(self) -> list[Callable[[], None]]:
        """A few tiles a frame, so that no frame is long."""
        return [partial(self._refresh, self.tiles[first::_BATCHES]) for first in range(_BATCHES)]

    @property
    def chosen(self) -> SubjectView | None:
        return next((tile.view for tile in self.tiles if tile.chosen), None)

    def animate(self) -> None:
        """Nothing here moves between beats."""

    def choose(self, by_places: int) -> None:
        place = next((p + by_places for p, tile in enumerate(self.tiles) if tile.chosen), 0)
        for tile in self.tiles:
            tile.chosen = tile is self.tiles[place % len(self.tiles)]
        self._refresh(self.tiles)
        self.ensureWidgetVisible(self.tiles[place % len(self.tiles)])

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        count, (wide, high) = len(self.tiles), _TILE_EM
        most = min(max(int(self.width() / (wide * self._em)), 1), count)

        def tile_scale(columns: int) -> float:
            return min(
                self.width() / columns / wide, self.height() / math.ceil(count / columns) / high
            )

        columns = max(range(1, most + 1), key=tile_scale)
        if columns != self._columns:
            self._columns = columns
            for place, tile in enumerate(self.tiles):
                self._grid.removeWidget(tile)
                self._grid.addWidget(tile, *divmod(place, columns))

    @staticmethod
    def _refresh(tiles: Sequence[TeamTile]) -> None:
        for tile in tiles:
            tile.refresh()
