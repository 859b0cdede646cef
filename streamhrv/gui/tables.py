"""A view of a `Table` that only draws what is in sight."""

import io
import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QHeaderView, QTableView

from streamhrv.formats.writing import write_rows
from streamhrv.gui.theme import current_theme
from streamhrv.gui.widgets import plain_tooltip
from streamhrv.present.tables import Cell, Table

ModelIndex = QModelIndex | QPersistentModelIndex

_ROWS_MEASURED = 60
_WIDEST_COLUMN_LINES = 18


class _Model(QAbstractTableModel):
    table = Table()

    def rowCount(self, _: ModelIndex | None = None) -> int:
        return len(self.table.rows)

    def columnCount(self, _: ModelIndex | None = None) -> int:
        return len(self.table.header)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.table.header):
            return None
        if role == Qt.ItemDataRole.TextAlignmentRole and self.table.rows:
            return _alignment(self.table.rows[0][section])
        return self.table.header[section] if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: ModelIndex, role: int = 0) -> Any:
        show = _ROLES.get(role)
        return None if show is None else show(self.table.rows[index.row()][index.column()])


def _alignment(cell: Cell) -> Qt.AlignmentFlag:
    side = Qt.AlignmentFlag.AlignRight if cell.number else Qt.AlignmentFlag.AlignLeft
    return side | Qt.AlignmentFlag.AlignVCenter


_ROLES: dict[int, Callable[[Cell], Any]] = {
    Qt.ItemDataRole.DisplayRole: lambda cell: (
        cell.text.replace("-", "−") if cell.number else cell.text
    ),
    Qt.ItemDataRole.ToolTipRole: lambda cell: plain_tooltip(cell.explanation),
    Qt.ItemDataRole.TextAlignmentRole: _alignment,
    Qt.ItemDataRole.ForegroundRole: lambda cell: (
        QColor(current_theme().faint) if cell.faint or cell.reason else None
    ),
}


class TableView(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self._column_ends_px: list[int] = []
        self.setModel(self._model)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setFrameShape(QTableView.Shape.NoFrame)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        line_px = self.fontMetrics().height()
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        rows.hide()
        rows.setMinimumSectionSize(line_px)
        rows.setDefaultSectionSize(line_px + 4)
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        columns.setHighlightSections(False)
        columns.setResizeContentsPrecision(_ROWS_MEASURED)
        columns.setStretchLastSection(True)

    @property
    def table(self) -> Table:
        return self._model.table

    def show_table(self, table: Table) -> None:
        """The scroll position stays, so that a value can be watched as it changes."""
        bars = (self.verticalScrollBar(), self.horizontalScrollBar())
        positions = [bar.value() for bar in bars]
        self._model.beginResetModel()
        self._model.table = table
        self._model.endResetModel()
        widest_px = _WIDEST_COLUMN_LINES * self.fontMetrics().height()
        widths_px = []
        for column in range(len(table.header)):
            title_px = self.horizontalHeader().sectionSizeHint(column)
            width_px = max(title_px, self.sizeHintForColumn(column) + 4)
            widths_px.append(min(width_px, widest_px))
            self.setColumnWidth(column, widths_px[-1])
        self._column_ends_px = list(accumulate(widths_px))
        self.updateGeometries()
        for bar, position in zip(bars, positions, strict=True):
            bar.setValue(position)

    def natural_width(self, most_px: float = math.inf) -> int:
        """What shows as many whole columns as fit."""
        rows_px = self.verticalHeader().length() + self.horizontalHeader().sizeHint().height()
        bar_px = self.verticalScrollBar().sizeHint().width()
        if rows_px + bar_px < self.height():
            bar_px = 0
        fitting_px = [end_px for end_px in self._column_ends_px if end_px + bar_px <= most_px]
        return bar_px + max(fitting_px + self._column_ends_px[:2], default=0)

    def selected_rows(self) -> list[int]:
        return sorted(index.row() for index in self.selectionModel().selectedRows())

    def copy(self, rows: Sequence[int] = ()) -> None:
        """Some rows or all, with the header, as text that a spreadsheet pastes into cells."""
        header, cells = self.table.as_shown()
        text = io.StringIO()
        write_rows(text, [header, *([cells[row] for row in rows] or cells)], delimiter="\t")
        QApplication.clipboard().setText(text.getvalue())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy(self.selected_rows())
        else:
            super().keyPressEvent(event)
