"""The results panel: the main figures, the tabs, and copying or saving what they show."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtPrintSupport import QPrinter
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from streamhrv.analysis.beats import Progress
from streamhrv.analysis.edits import SpanKind
from streamhrv.analysis.results import Result
from streamhrv.clock_text import clock_text
from streamhrv.errors import Withheld
from streamhrv.formats.writing import write_table
from streamhrv.gui.review import result_tabs
from streamhrv.gui.review.actions import fill_protocol_menu
from streamhrv.gui.review.controls import Choice, Fading, menu_button
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.printing import ask_printer, print_pages
from streamhrv.gui.review.result_content import Request
from streamhrv.gui.review.result_page import FIGURE_KINDS, Page
from streamhrv.gui.review.view import Scope
from streamhrv.gui.tasks import Task, Work, Worker
from streamhrv.gui.widgets import add_action, ask_to_save, button, label, plain_tooltip, show_error
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.metrics.detrending import trend_line
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.present.numbers import MISSING, counted, share_text
from streamhrv.present.tables import pauses_text, value_cell
from streamhrv.present.thinning import NO_POINTS, Points, broken_line
from streamhrv.report.saving import save_figure

_TITLES = {"mean_hr_bpm": "HR", "rmssd_ms": "RMSSD", "sdnn_ms": "SDNN", "lf_hf": "LF/HF"}
_CORRECTED = "corrected_pct"
_PART_CHARACTERS = 18
_WELL_COVERED = 0.9

TABS = (
    *(result_tabs.TIME, result_tabs.FREQUENCY, result_tabs.NONLINEAR, result_tabs.TURBULENCE),
    result_tabs.BAROREFLEX,
    *(result_tabs.TIME_VARYING, result_tabs.TIME_FREQUENCY, result_tabs.EPOCHS, result_tabs.EVENTS),
    *(result_tabs.COMPARE, result_tabs.DAY_NIGHT, result_tabs.PROTOCOL, result_tabs.CORRECTION),
)
_TABLE_KINDS = {".csv": "Comma-separated table", ".tsv": "Tab-separated table"}


# The part being analysed and its main figures, in view whichever tab is open.


class Headline(QWidget):
    trend_changed = Signal(object)

    def __init__(self, editor: Editor, scope: Scope, request: Callable[[], Request | None]) -> None:
        super().__init__()
        self._document, self._scope, self._request = editor.document, scope, request
        self.result: Result | None = None
        self.task = Task(self, "headline")
        self.part = Choice(_PART_CHARACTERS)
        self.part.setToolTip("The part of the recording that the results are for")
        self.part.activated.connect(lambda row: scope.choose(scope.parts[row].key))
        self.merge = QCheckBox("Merge")
        self.merge.setToolTip("Analyse the segments as one series")
        self.merge.clicked.connect(editor.merge_segments)
        self.values: dict[str, QLabel] = {}
        figures = QWidget()
        self._fading = Fading(figures)
        cells = QHBoxLayout(figures)
        cells.setContentsMargins(0, 0, 0, 0)
        cells.setSpacing(4)
        for name, title in (_TITLES | {_CORRECTED: "Corrected"}).items():
            self.values[name] = label(MISSING, "heading")
            cells.addSpacing(8)
            cells.addWidget(label(title, "muted"))
            cells.addWidget(self.values[name])
        self.coverage = label(role="warning")
        cells.addSpacing(8)
        cells.addWidget(self.coverage)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.part, self.merge, figures):
            row.addWidget(widget)
        row.addStretch()
        scope.changed.connect(self._show_parts)
        self._show_parts()

    def refresh(self) -> None:
        self._fading.fade()
        if (request := self._request()) is None:
            self.task.cancel()
        else:
            self.task.start(lambda _: _compute(request), self._show, self.show_failure)

    def show_failure(self, message: str) -> None:
        self.result = None
        self.coverage.clear()
        for value in self.values.values():
            value.setText(MISSING)
            value.setToolTip(plain_tooltip(message))
        self._fading.restore()
        self.trend_changed.emit(NO_POINTS)

    def _show(self, outcome: tuple[Result, Points]) -> None:
        result, trend_ms = outcome
        self.result = result
        for name in _TITLES:
            cell = value_cell(result.to_dict(), name)
            unit = "" if cell.reason else CATALOGUE[name].unit
            self.values[name].setText(f"{cell.text} {unit}".strip())
            self.values[name].setToolTip(plain_tooltip(cell.explanation))
        share = result.corrected_pct
        self.values[_CORRECTED].setText(share_text(share) + " %" * (share is not None))
        self.values[_CORRECTED].setToolTip(f"Of {result.n_intervals:,} intervals")
        self._show_coverage(result)
        self._fading.restore()
        self.trend_changed.emit(trend_ms)

    def _show_coverage(self, result: Result) -> None:
        """A few seconds of beats in a long stretch of noise would show 0 % corrected."""
        length_s = sum(span.end_s - span.start_s for span in result.spans)
        patchy = result.covered_s < _WELL_COVERED * length_s
        cautions = [f"{100 * result.covered_s / length_s:.0f} % used"] * patchy
        cautions += [pauses_text(result.n_pauses, result.pauses_in_doubt)] * bool(result.n_pauses)
        cautions += ["pulse rate variability"] * (result.variability == PULSE_RATE)
        text = " · ".join(cautions) or counted(len(result.notes), "note") * bool(result.notes)
        self.coverage.setText(text and f"▲ {text}")
        covered = (
            f"Intervals cover {clock_text(result.covered_s)} of {clock_text(length_s)}. "
            "The rest is lost, unusable or excluded."
        )
        self.coverage.setToolTip(plain_tooltip("\n".join([*[covered] * patchy, *result.notes])))

    def _show_parts(self) -> None:
        self.part.offer((part.title, None) for part in self._scope.parts)
        self.part.setCurrentIndex(self._scope.parts.index(self._scope.part))
        state = self._document.state
        self.merge.setVisible(len(state.spans[SpanKind.SEGMENT]) > 1)
        self.merge.setChecked(state.merge_segments)


def _compute(request: Request) -> tuple[Result, Points]:
    analysis = request.analyze(tuple(_TITLES))
    series, settings = analysis.series, analysis.settings
    if settings.detrend.method == "none" or not len(series):
        return analysis.overall, NO_POINTS
    try:
        trend_ms = trend_line(series, settings)
    except Withheld:
        return analysis.overall, NO_POINTS
    return analysis.overall, broken_line(series.times_s, trend_ms, series.joined)


# The results: the headline, the tabs, and ways to take a table or a figure elsewhere.


class ResultsPanel(QWidget):
    tab_shown = Signal(object)

    def __init__(self, editor: Editor, scope: Scope) -> None:
        super().__init__()
        self._editor, self._document, self._scope = editor, editor.document, scope
        self.headline = Headline(editor, scope, self.request)
        self.pages = {tab.title: Page(tab, self.request) for tab in TABS}
        self.tabs = QTabWidget()
        for title, page in self.pages.items():
            self.tabs.addTab(page, title)
            page.changed.connect(self._enable)
            page.time_chosen.connect(editor.view.centre_on)
        protocols = QMenu(self)
        fill_protocol_menu(protocols, editor)
        self.pages[result_tabs.PROTOCOL.title].option_row.insertWidget(
            0, menu_button("Protocol", protocols)
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(self._top_row())
        layout.addWidget(self.tabs)
        self.tabs.currentChanged.connect(self._tab_changed)
        self._document.loaded.connect(self._refresh)
        self._document.failed.connect(self._show_failure)
        scope.changed.connect(self._refresh)
        self._enable()

    @property
    def page(self) -> Page:
        return self.pages[TABS[self.tabs.currentIndex()].title]

    def show_tab(self, title: str) -> Page:
        self.tabs.setCurrentWidget(self.pages[title])
        return self.page

    def request(self) -> Request | None:
        """None until the beats have caught up with the edits."""
        snapshot = self._document.snapshot
        if snapshot is None or snapshot.edits is not self._document.edits:
            return None
        scope = self._scope
        return Request(snapshot, scope.part.name, scope.spans, at_rest=scope.opened_on_rest)

    def copy_table(self) -> None:
        self.page.table.copy()
        self._editor.said.emit("The table is on the clipboard")

    def save_table(self, path: Path, *, append: bool = False) -> None:
        table = self.page.content.table

        def write(_: object) -> None:
            write_table(path, *table.for_file(), append=append, overwrite=not append)

        self._write("writing", path, write, "Appended to" if append else "Saved")

    def save_figure(self, path: Path) -> None:
        make = self.page.figure.on_paper()
        self._write("figures", path, lambda _: save_figure(make(), path, overwrite=True), "Saved")

    def print_figure(self, printer: QPrinter) -> None:
        make, failed = self.page.figure.on_paper(), partial(show_error, self, "Not printed")
        task = Task(self, "figures", lasting=True)
        print_pages(task, printer, lambda: [make()], self._editor.said.emit, failed)

    def _write(self, worker: Worker, path: Path, write: Work, verb: str) -> None:
        """Each write has a task of its own, since none supersedes another."""

        def work(progress: Progress) -> None:
            self._document.file.refuse_to_replace(path)
            write(progress)

        Task(self, worker, lasting=True).start(
            work,
            lambda _: self._editor.said.emit(f"{verb} {path}"),
            partial(show_error, self, "Not saved"),
        )

    def _top_row(self) -> QHBoxLayout:
        saving = QMenu(self)
        self._table_actions = [
            add_action(saving, "Save the table…", partial(self._ask_table, append=False)),
            add_action(
                saving, "Append the table to a file…", partial(self._ask_table, append=True)
            ),
        ]
        self._figure_actions = [
            add_action(saving, "Save the figure…", self._ask_figure),
            add_action(saving, "Print the figure…", self._ask_printer),
        ]
        self._copy = button("Copy", self.copy_table)
        self._copy.setToolTip("Copy the table, to paste into a spreadsheet or a document")
        row = QHBoxLayout()
        row.addWidget(self.headline, 1)
        row.addWidget(self._copy)
        row.addWidget(menu_button("Save", saving))
        return row

    def _ask_table(self, *, append: bool) -> None:
        title = "Append the table to" if append else "Save the table"
        save = partial(self.save_table, append=append)
        ask_to_save(self, title, self._stem(), _TABLE_KINDS, save, confirm=not append)

    def _ask_figure(self) -> None:
        ask_to_save(self, "Save the figure", self._stem(), FIGURE_KINDS, self.save_figure)

    def _ask_printer(self) -> None:
        ask_printer(self, self._stem(), self.print_figure)

    def _stem(self) -> str:
        return (
            f"{self._document.file.original.stem}-{self.page.tab.title.lower().replace('/', '-')}"
        )

    def _refresh(self) -> None:
        self.headline.refresh()
        for page in self.pages.values():
            page.refresh()

    def _show_failure(self, message: str) -> None:
        self.headline.show_failure(message)
        for page in self.pages.values():
            page.show_failure(message)

    def _tab_changed(self) -> None:
        self._enable()
        self.tab_shown.emit(self.page.tab)

    def _enable(self) -> None:
        """Stale results cannot be taken away."""
        page = self.page
        has_table = page.up_to_date and bool(page.content.table.rows)
        self._copy.setEnabled(has_table)
        for action in self._table_actions:
            action.setEnabled(has_table)
        for action in self._figure_actions:
            action.setEnabled(page.up_to_date and page.content.draw is not None)
