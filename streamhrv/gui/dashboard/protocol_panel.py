"""The running protocol: its phase, what comes next, the pacer and the results so far."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QResizeEvent
from PySide6.QtWidgets import (
    QDialog,
    QFrame,
    QHBoxLayout,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from streamhrv.events import Readouts
from streamhrv.gui.dashboard.chart import (
    CENTRE,
    RIGHT,
    Canvas,
    plate,
    shrunk_to_fit,
    sized,
    write,
    write_left,
)
from streamhrv.gui.live.monitor import PACE_STEP_PER_MIN, Monitor
from streamhrv.gui.live.subject import SubjectView
from streamhrv.gui.live.wording import countdown, main_readouts
from streamhrv.gui.tables import TableView
from streamhrv.gui.theme import current_theme, tint
from streamhrv.gui.widgets import key_button, label, plain_tooltip, without_mnemonics
from streamhrv.present.numbers import heading as index_heading
from streamhrv.present.readouts import Row, phase_table, tables
from streamhrv.present.tables import Table, reason_marks
from streamhrv.present.tidy import Data
from streamhrv.protocols.model import Role
from streamhrv.protocols.timeline import Pacer, ProtocolState

_ROW_EM = 1.6
_NARROW_INDICES = 6
_SMALLEST_TABLE_EM, _SMALLEST_TABLE_PX = 0.7, 9

_LONGEST_BUTTON_LABEL = 22


# A protocol's read-outs and tables. A withheld value gives its reason when pointed at.


def _narrow_phase_table(result: Data) -> Table:
    """Only names and indices, with each unit and each change from baseline on a second line."""
    table = phase_table(result)
    headings = [index_heading(name) for name in result["columns"][:_NARROW_INDICES]]
    first = table.header.index(headings[0]) if headings else 0
    indices = slice(first, first + len(headings))

    def two_lines(text: str) -> str:
        return text.replace(" (", "\n").removesuffix(")") if " (" in text else f"{text}\n"

    header = (table.header[0], *(two_lines(_abridged(name)) for name in table.header[indices]))
    rows = tuple(
        (row[0], *(replace(cell, text=two_lines(_rounded(cell.text))) for cell in row[indices]))
        for row in table.rows
    )
    return Table(table.title, header, rows)


def _abridged(heading: str) -> str:
    for long, short in (("Mean ", ""), (" power", ""), ("DFA ", ""), ("Breathing", "Resp.")):
        heading = heading.replace(long, short)
    return heading


def _rounded(text: str) -> str:
    """With no more than three digits, unless they stand before the point."""

    def shorter(number: re.Match[str]) -> str:
        return f"{float(number[0]):.{max(3 - len(number[1]), 0)}f}"

    return re.sub(r"(\d{3,}|\d\d(?=\.\d\d))\.\d+", shorter, text)


class HeadlineRows(Canvas):
    content: Sequence[Row]

    def show_rows(self, rows: Sequence[Row]) -> None:
        self.setFixedHeight(round(len(rows) * _ROW_EM * self.em))
        self.show_content(rows)
        reasons = (f"{row.label}: {row.reason}" for row in rows if row.reason)
        self.setToolTip(plain_tooltip("\n".join(reasons)))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        theme, em = current_theme(), self.em
        for place, row in enumerate(self.content):
            line = QRectF(0, place * _ROW_EM * em, area.width(), _ROW_EM * em)
            write_left(pen, line, row.label, sized(em), theme.muted, em)
            if row.reason:
                write(pen, line, row.reason, sized(0.86 * em), theme.faint, RIGHT)
            else:
                write(pen, line, row.text, sized(1.3 * em, bold=True), theme.text, RIGHT)


class PhaseTable(TableView):
    """The narrow table beside the plots. It follows the latest phase, and takes no keys."""

    def __init__(self, em: float) -> None:
        super().__init__()
        self._table = Table()
        self.setWordWrap(True)
        self.setSelectionMode(TableView.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setVerticalScrollMode(TableView.ScrollMode.ScrollPerItem)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.verticalHeader().setDefaultSectionSize(round(2.75 * em))
        self.horizontalHeader().setMinimumSectionSize(round(2 * em))
        self.horizontalHeader().setStretchLastSection(False)
        self._smallest_px = max(round(_SMALLEST_TABLE_EM * em), _SMALLEST_TABLE_PX)
        self._set_font_px(round(0.9 * em))

    def show_result(self, result: Data) -> None:
        self._table = _narrow_phase_table(result)
        self._show_what_fits(self._following)

    def resizeEvent(self, event: QResizeEvent) -> None:
        following = self._following
        super().resizeEvent(event)
        self._show_what_fits(following)

    @property
    def _following(self) -> bool:
        """False once the operator has scrolled back."""
        return self.verticalScrollBar().value() == self.verticalScrollBar().maximum()

    def _set_font_px(self, size_px: int) -> None:
        self._font_px = size_px
        self.setStyleSheet(
            f"* {{ font-size: {size_px}px }} QTableView::item {{ padding: 0 }}"
            "QHeaderView::section { padding: 0 1px }"
        )
        self.ensurePolished()

    def _show_what_fits(self, following: bool) -> None:
        """The text shrinks until every index fits. Only past that do the last give way."""
        for column in range(len(self._table.header)):
            self.showColumn(column)
        self.show_table(self._table)
        room_px = self.width() - self.verticalScrollBar().sizeHint().width()
        name_px = min(self.columnWidth(0), room_px // 6)
        indices = range(1, len(self._table.header))
        is_too_wide = name_px + sum(map(self.columnWidth, indices)) > room_px
        if is_too_wide and self.isVisible() and self._font_px > self._smallest_px:
            self._set_font_px(self._font_px - 1)
            self._show_what_fits(following)
            return
        for column in indices:
            fits = self.columnWidth(column) <= room_px - name_px
            room_px -= self.columnWidth(column) * fits
            self.setColumnHidden(column, not fits)
        self.setColumnWidth(0, room_px)
        if following:
            self.scrollToBottom()


class ResultsDialog(QDialog):
    """Every table, kept up to date while the test goes on."""

    def __init__(self, parent: QWidget, em: float, subject: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Results: {subject}")
        self.sections: dict[str, _Section] = {}
        self._em = em
        self._notes = label("There are no results yet.", "muted", wrap=True)
        sheet, scroll = QWidget(), QScrollArea(widgetResizable=True)
        self._rows = QVBoxLayout(sheet)
        self._rows.addWidget(self._notes)
        self._rows.addStretch()
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setWidget(sheet)
        QVBoxLayout(self).addWidget(scroll)
        self.resize(round(78 * em), round(44 * em))

    def show_result(self, result: Data) -> None:
        shown = {table.title: table for table in tables(result)}
        for title, table in shown.items():
            if title not in self.sections:
                self.sections[title] = _Section(self._em, title)
                self._rows.insertWidget(len(self.sections) - 1, self.sections[title])
            self.sections[title].show_table(table)
        for title, section in self.sections.items():
            section.setVisible(title in shown)
        self._notes.setText("\n".join(result["notes"]))


class _Section(QWidget):
    """A table in full, between its title and the reasons for what it withholds."""

    def __init__(self, em: float, title: str) -> None:
        super().__init__()
        self.view, self._reasons = TableView(), label(role="muted", wrap=True)
        self.view.setStyleSheet("QTableView::item, QHeaderView::section { padding: 0 6px }")
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.view.setSelectionMode(TableView.SelectionMode.NoSelection)
        self.view.verticalHeader().setDefaultSectionSize(round(1.8 * em))
        heading, rows = QHBoxLayout(), QVBoxLayout(self)
        heading.addWidget(label(title, "heading"))
        heading.addWidget(key_button("Copy", self.view.copy))
        heading.addStretch()
        rows.addLayout(heading)
        rows.addWidget(self.view)
        rows.addWidget(self._reasons)

    def show_table(self, table: Table) -> None:
        view = self.view
        view.ensurePolished()
        view.show_table(table)
        parts = view.horizontalHeader(), view.horizontalScrollBar()
        around_px = sum(part.sizeHint().height() for part in parts)
        view.setFixedHeight(view.verticalHeader().length() + around_px + 1)
        view.setMaximumWidth(view.natural_width())
        reasons = reason_marks(table.rows)
        self._reasons.setText(f"Withheld: {'; '.join(reasons)}.")
        self._reasons.setVisible(bool(reasons))


# The panel, with its clock and pacer.


class PhaseClock(Canvas):
    content: tuple[str, str, str, float | None]  # phase, countdown, its meaning, share done

    def __init__(self, em: float) -> None:
        super().__init__(em)
        self.setFixedHeight(round(5.2 * em))

    def show_progress(self, state: ProtocolState, *, ended: bool) -> None:
        if state.finished:
            self.show_content(("Complete", "", "", 1.0))
        elif state.current is None or ended:
            self.show_content(("Run ended", "", "", None))
        elif state.remaining_s is None:
            self.show_content((state.current.label, countdown(state), "so far", None))
        else:
            meaning = "left" if state.remaining_s > -1 else "over the plan"
            share = state.elapsed_s / (state.elapsed_s + state.remaining_s)
            self.show_content((state.current.label, countdown(state), meaning, round(share, 2)))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (phase, clock, meaning, share), theme, em = self.content, current_theme(), self.em
        colour = theme.warning if clock.startswith("+") else theme.accent
        line = QRectF(0, 0, area.width(), 3.2 * em)
        clock_px = write(pen, line, clock, sized(2.9 * em, bold=True), colour, RIGHT)
        write(
            pen, QRectF(0, 3 * em, area.width(), em), meaning, sized(0.93 * em), theme.muted, RIGHT
        )
        line.adjust(0, 0, -clock_px - em / 2, 0)
        font = shrunk_to_fit(sized(2.6 * em, bold=True), phase, line.width())
        write(pen, line, phase, sized(max(font.pixelSize(), 1.1 * em), bold=True), theme.text)
        if share is not None:
            bar = QRectF(0, 4.4 * em, area.width(), em / 2)
            plate(pen, bar, theme.raised if theme.name == "dark" else theme.background, em / 4)
            bar.setWidth(bar.width() * min(share, 1))
            plate(pen, bar, colour, em / 4)


class PacerDisc(Canvas):
    """A disc that swells with each breath in."""

    content: Pacer

    def draw(self, pen: QPainter, area: QRectF) -> None:
        pacer, theme = self.content, current_theme()
        centre, full_px = area.center(), min(area.width(), area.height()) / 2 - 3
        pen.setPen(QPen(QColor(theme.border), 2))
        pen.drawEllipse(centre, full_px, full_px)
        radius_px = full_px * (0.35 + 0.65 * pacer.fill)
        pen.setPen(Qt.PenStyle.NoPen)
        pen.setBrush(tint(theme.accent, 0.55 + 0.45 * pacer.fill))
        pen.drawEllipse(QPointF(centre), radius_px, radius_px)
        word = "In" if pacer.inhaling else "Out"
        write(pen, area, word, sized(0.24 * full_px, bold=True), theme.on_accent, CENTRE)


class ProtocolPanel(QFrame):
    def __init__(self, em: float, monitor: Monitor, view: SubjectView) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._monitor, self._view = monitor, view
        self._protocol = protocol = monitor.session.protocol
        assert protocol is not None
        self._shown: Readouts | None = None
        self._dialog: ResultsDialog | None = None
        self.clock, self.pacer = PhaseClock(em), PacerDisc(em)
        self.instruction = label(wrap=True)
        self.next = key_button("", partial(monitor.advance, [view]), "primary")
        self.skip = key_button("", partial(monitor.advance, [view], skip=True))
        self.pace = label()
        self.headlines, self.table = HeadlineRows(em), PhaseTable(em)
        self._title = label(protocol.title or protocol.name, "muted")
        self._lay_out(em, paced=Role.PACED in protocol.roles)

    def animate(self) -> None:
        if not self.pacer.isHidden():
            state = self._view.markers.progress(self._view.now_s)
            self.pacer.show_content(state and state.pacer)

    def refresh(self) -> None:
        view = self._view
        state = view.markers.progress(view.now_s)
        assert state is not None
        self.clock.show_progress(state, ended=view.ended)
        self.instruction.setText(state.instruction)
        self.instruction.setVisible(not view.ended and not state.finished)
        follows = "Then" if state.automatic else "Next"
        for button, target, text in (
            (self.next, state.next_label, f"{follows}: {{}}  [Space]"),
            (self.skip, state.skip_label, "{}  [R]"),
        ):
            button.setVisible(target is not None and not view.ended)
            button.setText(without_mnemonics(text.format((target or "")[:_LONGEST_BUTTON_LABEL])))
        pacing = state.pacer is not None and not view.ended
        self.pacer.setVisible(pacing)
        self.table.setVisible(not pacing)
        rate = state.pacer.breaths_per_min if state.pacer else self._monitor.pace_per_min
        self.pace.setText(f"Pacer: {rate:g} breaths/min")
        if view.readouts is not None and view.readouts is not self._shown:
            self._shown, result = view.readouts, view.readouts.result
            self.headlines.show_rows(main_readouts(result))
            self.table.show_result(result)
            if self._dialog is not None and self._dialog.isVisible():
                self._dialog.show_result(result)

    def open_results(self) -> ResultsDialog:
        if self._dialog is None:
            self._dialog = ResultsDialog(self, self.clock.em, self._view.name)
            # The test goes on behind the dialog, so its keys must work there too.
            self._dialog.addActions([a for a in self.window().actions() if a.shortcut() != "Esc"])
        if self._view.readouts is not None:
            self._dialog.show_result(self._view.readouts.result)
        self._dialog.show()
        return self._dialog

    def _lay_out(self, em: float, *, paced: bool) -> None:
        rows = QVBoxLayout(self)
        rows.setContentsMargins(*(round(share * em) for share in (0.8, 0.5, 0.8, 0.5)))
        rows.setSpacing(round(0.45 * em))
        heading, buttons = QHBoxLayout(), QHBoxLayout()
        heading.addWidget(self._title, stretch=1)
        heading.addWidget(key_button("All results", self.open_results))
        buttons.addWidget(self.next, stretch=1)
        buttons.addWidget(self.skip)
        rows.addLayout(heading)
        rows.addWidget(self.clock)
        rows.addWidget(self.instruction)
        rows.addLayout(buttons)
        if paced:
            pace = QHBoxLayout()
            pace.addWidget(self.pace, stretch=1)
            for text, step in (("↓", -PACE_STEP_PER_MIN), ("↑", PACE_STEP_PER_MIN)):
                pace.addWidget(
                    key_button(text, partial(self._monitor.change_pace, [self._view], step))
                )
            rows.addLayout(pace)
        rows.addWidget(self.pacer, stretch=1)
        self.pacer.hide()
        rows.addWidget(self.headlines)
        rows.addWidget(self.table, stretch=1)
