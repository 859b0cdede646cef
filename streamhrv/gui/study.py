"""The study window, and the summary that ends a team session."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QSpinBox,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from streamhrv.analysis import comparison
from streamhrv.analysis.batch import Job, refuse_to_replace_input
from streamhrv.analysis.beats import Progress
from streamhrv.analysis.choices import Choices
from streamhrv.analysis.comparison import BASELINE_TESTS, GROUPINGS, Tests, Trace
from streamhrv.analysis.study import StudyTest, load_study, measure_test, study_job
from streamhrv.formats.writing import write_table
from streamhrv.gui.application import exit_soon, windows
from streamhrv.gui.launch import review_file
from streamhrv.gui.review.controls import Choice, ProgressBar
from streamhrv.gui.review.result_page import FigureView
from streamhrv.gui.tables import TableView
from streamhrv.gui.tasks import Task, Work
from streamhrv.gui.widgets import (
    ask_for_folder,
    ask_to_save,
    ask_yes,
    button,
    label,
    show_error,
    shrinking,
    usual_paper,
)
from streamhrv.present.numbers import counted
from streamhrv.present.subject import subject_details
from streamhrv.present.tables import Table
from streamhrv.report import study as figures
from streamhrv.report.document import build_report
from streamhrv.report.letterhead import load_letterhead
from streamhrv.report.saving import save_pages
from streamhrv.report.style import Palette
from streamhrv.session.system import on_stop_signals

_SIZE_PX = 1280, 700
_SUMMARY_SIZE_PX = 1240, 480
_SUBJECTS_PX = 220
_CSV, _PDF = {".csv": "CSV table"}, {".pdf": "PDF"}


class _TestsWindow(QWidget):
    """A table of tests, each of which opens in review, and files made from them."""

    def __init__(self, parent: QWidget | None, job: Job) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.shown: Tests = []
        self.table, self.status = TableView(), shrinking(label(role="muted"))
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # names often differ at the end
        self.table.activated.connect(self.review)
        self.review_button = button("Review", self.review)
        self.progress = ProgressBar()
        self._job = job
        self._loading = Task(self, "batch")
        self.progress.follow(self._loading)

    @property
    def selected(self) -> Tests:
        return [self.shown[row] for row in self.table.selected_rows()]

    def reload(self) -> None:
        raise NotImplementedError

    def review(self) -> None:
        for test in self.selected[:1]:
            review_file(self, test.path)

    def changeEvent(self, event: QEvent) -> None:
        """Coming back from review, or from another test, shows what has changed."""
        is_activated = event.type() is QEvent.Type.ActivationChange and self.isActiveWindow()
        if is_activated and not self._loading.busy:
            self.reload()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._loading.cancel()

    def _write(self, path: Path, work: Work) -> None:
        """A newer task would supersede an unfinished file, so each file has its own."""
        inputs = [test.path for test in self.shown]

        def checked(progress: Progress) -> None:
            refuse_to_replace_input(path, inputs)
            work(progress)

        self.status.setText(f"Writing {path}…")
        task = Task(self, "figures", lasting=True)
        self.progress.follow(task)
        task.start(checked, lambda _: self.status.setText(f"Wrote {path}"), self._fail)

    def _fail(self, message: str) -> None:
        self.status.clear()
        show_error(self, "That did not work", message)


def _row(*widgets: QWidget, stretched: QWidget | None = None) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, stretch=widget is stretched)
    return row


# One comparison: its options, a table and a figure.


class ComparisonTab(QWidget):
    def __init__(self, *options: QWidget) -> None:
        super().__init__()
        self.table, self.figure = TableView(), FigureView()
        self.note = label(role="muted", wrap=True)
        sides = QSplitter(childrenCollapsible=False)
        sides.addWidget(self.table)
        sides.addWidget(self.figure)
        sides.setSizes([1000, 1000])
        rows = QVBoxLayout(self)
        rows.addLayout(_row(*options, self.note, stretched=self.note))
        rows.addWidget(sides, stretch=1)

    def show_result(
        self, table: Table, draw: Callable[..., None] | None, note: str, tests: Tests = ()
    ) -> None:
        """`draw` takes the axes and a `palette`."""

        def drawing(figure: Figure, palette: Palette) -> None:
            assert draw is not None
            draw(figure.add_subplot(), palette=palette)

        self.table.show_table(table)
        self.figure.show_drawing(drawing if draw else None)
        self.figure.update()
        self.note.setText(" ".join([note, *comparison.cautions(tests)]))

    def show_hint(self, hint: str) -> None:
        self.show_result(Table(), None, hint)


# The study.


class StudyWindow(_TestsWindow):
    def __init__(
        self, parent: QWidget | None, folder: Path, choices: Choices | None = None
    ) -> None:
        super().__init__(parent, study_job(choices))
        self.folder = folder
        self.tests: Tests = []
        self._found: Tests = []  # those that match the search
        self._subject_ids: list[str] = []
        self._pair: tuple[StudyTest, StudyTest, Sequence[Trace]] | None = None
        self._tracing = Task(self, "tables")
        self.search = QLineEdit(placeholderText="Search ID, group, comments, protocol or date")
        self.search.setClearButtonEnabled(True)
        self.search.setAccessibleName("Search")
        self.subjects = QListWidget()
        self.subjects.setMaximumWidth(_SUBJECTS_PX)
        self.subjects.setAccessibleName("Subjects")
        self.subjects.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.personal = QCheckBox("With subjects' details")
        self.csv_button, self.pdf_button = (
            button("CSV…", self.ask_csv),
            button("PDF…", self.ask_pdf),
        )
        self.protocol, self.value = Choice(12), Choice(22)
        self.grouping = Choice.of({title: name for name, title in GROUPINGS.items()})
        self.baseline = QSpinBox(minimum=1, maximum=99, value=BASELINE_TESTS)
        self.trend = ComparisonTab(label("Tests in the baseline"), self.baseline)
        self.pair, self.groups = ComparisonTab(), ComparisonTab(label("By"), self.grouping)
        self.tabs = QTabWidget()
        self._lay_out()
        self.search.textChanged.connect(self._list_subjects)
        self.subjects.currentRowChanged.connect(self._list_tests)
        self.table.selectionModel().selectionChanged.connect(self._take_selection)
        for choice in (self.protocol, self.value, self.grouping):
            choice.activated.connect(self._compare)
        self.baseline.valueChanged.connect(self._compare)
        self.tabs.currentChanged.connect(self._compare)
        QShortcut(QKeySequence.StandardKey.Find, self).activated.connect(self.search.setFocus)
        QShortcut(QKeySequence("F5"), self).activated.connect(self.reload)
        self.resize(*_SIZE_PX)
        self.open_folder(folder)

    def open_folder(self, folder: Path) -> None:
        self.folder, self.tests = folder, []
        self.setWindowTitle(f"Study: {folder.resolve().name} – streamhrv")
        self._list_subjects()
        self.status.setText(f"Reading {folder}…")
        self.reload()

    def reload(self) -> None:
        """List at once what is known, then analyse the rest."""
        load = partial(load_study, self.folder, self._job.choices)

        def listed(tests: Tests) -> None:
            if not any(test.values for test in self.tests):
                self._take(tests)
            self._loading.start(
                lambda progress: load(progress=progress), self._take, self.status.setText
            )

        self._loading.start(lambda _: load(analyse=False), listed, self.status.setText)

    def ask_csv(self) -> None:
        tests, personal = self.shown, self.personal.isChecked()

        def write(path: Path) -> None:
            header, rows = comparison.tidy_tests(tests, personal=personal)
            self._write(path, lambda _: write_table(path, header, rows, overwrite=True))

        ask_to_save(self, "Save the listed tests", self.folder.resolve().name, _CSV, write)

    def ask_pdf(self) -> None:
        name = self.folder.resolve().name
        build = partial(
            figures.build_study_report,
            self.shown,
            name,
            usual_paper(),
            grouping=self.grouping.currentData(),
            baseline_count=self.baseline.value(),
            pair=self._pair,
            personal=self.personal.isChecked(),
        )

        def write(path: Path) -> None:
            self._write(path, lambda _: save_pages(build(), path, overwrite=True))

        ask_to_save(self, "Report on the listed tests", name, _PDF, write)

    def _take(self, tests: Tests) -> None:
        if tests != self.tests or not tests:
            self.tests = tests
            self._list_subjects()

    def _list_subjects(self) -> None:
        chosen = self._chosen_id()
        self._found = [test for test in self.tests if test.matches(self.search.text())]
        named = comparison.by_subject([test for test in self._found if test.subject.id])
        self._subject_ids = list(named)
        self.subjects.blockSignals(True)
        self.subjects.clear()
        self.subjects.addItem(f"All subjects ({len(named)})")
        self.subjects.addItems(
            [f"{name} · {counted(len(own), 'test')}" for name, own in named.items()]
        )
        self.subjects.setCurrentRow(self._subject_ids.index(chosen) + 1 if chosen in named else 0)
        self.subjects.blockSignals(False)
        self._list_tests()

    def _chosen_id(self) -> str | None:
        row = self.subjects.currentRow()
        return self._subject_ids[row - 1] if row > 0 else None

    def _list_tests(self) -> None:
        chosen = self._chosen_id()
        self.shown = [test for test in self._found if chosen in (None, test.subject.id)]
        self.table.show_table(comparison.list_table(self.shown))
        waiting = sum(not test.values and not test.error for test in self.tests)
        facts = [f"{counted(len(self.shown), 'test')} in {self.folder}"]
        if chosen:
            subject = self.shown[-1].subject
            facts = [chosen, subject_details(subject), subject.group or "", subject.comments or ""]
        self.status.setText(
            " · ".join(filter(None, [*facts, f"analysing {waiting}…" * bool(waiting)]))
        )
        for export in (self.csv_button, self.pdf_button):
            export.setEnabled(bool(self.shown) and not waiting)
        self._take_selection()

    def _take_selection(self) -> None:
        selected = self.selected
        self.review_button.setEnabled(len(selected) == 1)
        self._pair = None
        self._tracing.cancel()
        if len(selected) == 2:
            self._tracing.start(
                lambda _: comparison.traces(selected[0], selected[1], self._job),
                partial(self._take_traces, selected[0], selected[1]),
                self.pair.note.setText,
            )
            self.tabs.setCurrentWidget(self.pair)
        elif len(selected) == 1:
            self.protocol.clear()  # so that the test's own is chosen
        self._compare()

    def _take_traces(self, first: StudyTest, second: StudyTest, traces: Sequence[Trace]) -> None:
        self._pair = first, second, traces
        self._compare()

    def _compare(self) -> None:
        tab, selected = self.tabs.currentWidget(), self.selected
        for choice in (self.protocol, self.value):
            choice.setEnabled(tab is not self.pair)
        if tab is self.pair:
            self._show_pair(selected)
            return
        tests = self._found
        if tab is self.trend:
            subject = selected[0].subject.id if selected else self._chosen_id()
            tests = [test for test in tests if subject and test.subject.id == subject]
        protocols = comparison.by_protocol(tests)
        titled = ((comparison.protocol_title(name), name) for name in protocols)
        self.protocol.offer(titled, selected and selected[0].protocol)
        if not (same := protocols.get(self.protocol.currentData())):
            self.trend.show_hint("Choose a subject, to see their tests against their own baseline.")
            self.groups.show_hint("There are no results to compare.")
            return
        every = comparison.value_names(same)
        self.value.offer(((comparison.value_title(n, same), n) for n in every), "rmssd_ms")
        name = self.value.currentData()
        names = list(dict.fromkeys([name, *comparison.main_names(same)]))
        if tab is self.trend:
            count = self.baseline.value()
            table = comparison.trend_table(same, names, count)
            draw = partial(figures.draw_trend, tests=same, name=name, count=count)
            note = (
                f"{table.title}. The baseline, dashed, is {comparison.baseline_text(same, count)}."
            )
            self.trend.show_result(table, draw, note, same)
        else:
            grouping = self.grouping.currentData()
            table = comparison.group_table(same, grouping, names)
            draw = partial(figures.draw_groups, tests=same, name=name, grouping=grouping)
            note = "Each subject counts once, by the mean of their tests."
            self.groups.show_result(table, draw, note, same)

    def _show_pair(self, selected: Tests) -> None:
        if len(selected) != 2:
            self.pair.show_hint("Choose two tests in the list, with Ctrl or Shift.")
            return
        draw = partial(figures.draw_overlay, traces=self._pair[2]) if self._pair else None
        note = "Dotted lines mark each test's changes of phase."
        self.pair.show_result(comparison.pair_table(*selected), draw, note, selected)

    def _lay_out(self) -> None:
        self.tabs.addTab(self.trend, "Over time")
        self.tabs.addTab(self.pair, "Two tests")
        self.tabs.addTab(self.groups, "Groups")
        corner = QWidget()
        corner.setLayout(row := _row(label("Protocol"), self.protocol, label("Value"), self.value))
        row.setContentsMargins(0, 0, 0, 2)
        self.tabs.setCornerWidget(corner)
        lists = QWidget()
        lists.setLayout(row := _row(self.subjects, self.table, stretched=self.table))
        row.setContentsMargins(0, 0, 0, 0)
        halves = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        halves.addWidget(lists)
        halves.addWidget(self.tabs)
        halves.setSizes([800, 1100])
        folder = button("Folder…", partial(ask_for_folder, self, "Open a study", self.open_folder))
        actions = (self.review_button, self.personal, self.csv_button, self.pdf_button)
        rows = QVBoxLayout(self)
        rows.addLayout(_row(folder, self.search, *actions, stretched=self.search))
        rows.addWidget(halves, stretch=1)
        rows.addLayout(_row(self.status, self.progress, stretched=self.status))
        self.search.setFocus()


def run_study(folder: Path, choices: Choices) -> None:
    """Run until the window closes."""
    with on_stop_signals(exit_soon), windows() as app:
        window = StudyWindow(None, folder, choices)
        window.show()
        app.exec()


# The end of a team session.


class TeamSummary(_TestsWindow):
    def __init__(self, parent: QWidget | None, paths: Sequence[Path]) -> None:
        super().__init__(parent, study_job())
        self._paths = paths
        self.setWindowTitle("Team summary – streamhrv")
        self.table.setSelectionMode(TableView.SelectionMode.SingleSelection)
        self.notes = label(role="muted", wrap=True)
        self.report_button = button("Report…", self.ask_report)
        self.reports_button = button("Reports for all…", self.ask_reports)
        self.csv_button = button("CSV…", self.ask_csv)
        self._actions = (
            self.review_button,
            self.report_button,
            self.reports_button,
            self.csv_button,
        )
        for action in self._actions:
            action.setEnabled(False)
        rows = QVBoxLayout(self)
        rows.addWidget(self.table, stretch=1)
        rows.addWidget(self.notes)
        rows.addLayout(_row(self.status, self.progress, *self._actions, stretched=self.status))
        self.status.setText("Analysing…")
        self.resize(*_SUMMARY_SIZE_PX)
        self._stamps: list[int] = []
        self.reload()

    def reload(self) -> None:
        def measure(progress: Progress) -> Tests:
            tests: list[StudyTest] = []
            for path in self._paths:
                progress(len(tests) / len(self._paths))
                tests.append(measure_test(self._job, path))
            return tests

        stamps = [path.stat().st_mtime_ns for path in self._paths if path.exists()]
        if stamps != self._stamps or not self.shown:
            self._stamps = stamps
            self._loading.start(measure, self._take, self._fail)

    def ask_report(self) -> None:
        def write(test: StudyTest, path: Path) -> None:
            self._write(path, lambda _: _save_report(test, path))

        for test in self.selected:
            ask_to_save(self, "Save the report", test.path.stem, _PDF, partial(write, test))

    def ask_reports(self) -> None:
        tests = [test for test in self.shown if not test.error]

        def write(folder: Path, progress: Progress) -> None:
            for done, test in enumerate(tests):
                progress(done / len(tests))
                _save_report(test, folder / f"{test.path.stem}.pdf")

        def confirm(folder: Path) -> None:
            start = partial(self._write, folder, partial(write, folder))
            if count := sum((folder / f"{test.path.stem}.pdf").exists() for test in tests):
                ask_yes(self, "Reports", f"Replace {counted(count, 'report')} in {folder}?", start)
            else:
                start()

        ask_for_folder(self, "Save a report for each subject in", confirm)

    def ask_csv(self) -> None:
        def write(path: Path) -> None:
            header, rows = self.table.table.for_file()
            self._write(path, lambda _: write_table(path, header, rows, overwrite=True))

        ask_to_save(self, "Save the summary", "team", _CSV, write)

    def _take(self, tests: Tests) -> None:
        row = next(iter(self.table.selected_rows()), 0)
        self.shown = tests
        self.table.show_table(comparison.team_table(tests))
        self.table.selectRow(row)
        self.notes.setText(" ".join(comparison.cautions(tests)))
        self.status.setText(f"Saved in {self._paths[0].absolute().parent}")
        for action in self._actions:
            action.setEnabled(True)


def _save_report(test: StudyTest, path: Path) -> None:
    pages = build_report(Job().run(test.path), usual_paper(), letterhead=load_letterhead())
    save_pages(pages, path, overwrite=True)
