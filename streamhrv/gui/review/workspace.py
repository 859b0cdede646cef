"""Everything that the window shows of one open recording, with its menus and keys."""

from collections.abc import Iterator, Sequence
from enum import Enum
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import (
    QHBoxLayout,
    QMainWindow,
    QMenu,
    QMenuBar,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from streamhrv.analysis.edits import Edit, EditFile, Span, SpanKind
from streamhrv.events import Label
from streamhrv.gui.application import toggle_theme
from streamhrv.gui.review.actions import ActionBar, fill_label_menu, fill_protocol_menu
from streamhrv.gui.review.controls import Dialog
from streamhrv.gui.review.document import Document
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.output_dialogs import ReportDialog
from streamhrv.gui.review.panels import DoubtfulPanel, HistoryPanel, MarksPanel, SettingsPanel
from streamhrv.gui.review.result_content import Tab
from streamhrv.gui.review.result_tabs import PROTOCOL, is_valsalva
from streamhrv.gui.review.results import ResultsPanel
from streamhrv.gui.review.view import Scope, View
from streamhrv.gui.review.waveforms import Browser
from streamhrv.gui.tables import TableView
from streamhrv.gui.widgets import add_action, add_toggle
from streamhrv.present.tables import Cell, Table
from streamhrv.version import __version__

_FIRST_ECG_VIEW_S = 15.0
_SIDE_WIDTH_LINES = 19

_SIZE_PX = (940, 560)
MOUSE = {
    "Scroll": "Zoom about the mouse",
    "Drag, or Shift-scroll": "Pan",
    "Shift-drag": "Select a stretch",
    "Click a beat": "Pick it",
    "Double-click the ECG": "Add an R peak, or remove the one there",
    "Double-click a pulse": "Exclude it, or restore it",
    "Drag an R peak": "Move it",
    "Ctrl, while doing either": "Do not snap to the wave",
    "Drag a marker": "Move it",
    "Drag a Valsalva border, on the pressure": "Move it",
    "Drag the edge of a stretch": "Resize it",
    "Drag the band of a stretch": "Move it",
    "Click a band": "Show its results",
    "Double-click a band or marker": "Rename it, or type its times",
    "Right-click": "Everything that applies there",
    "Double-click a row of a table": "Go to its time",
    "Drag the 3D surface": "Turn it",
}

_PAN_STEP = 0.15
_PAGE_STEP = 0.9
_ZOOM_STEP = 1.6


# Everything that the window shows of one open recording.


class Layout(Enum):
    BOTH = "Plots and results"
    PLOTS = "Plots alone"
    RESULTS = "Results alone"


class Workspace(QWidget):
    def __init__(self, parent: QWidget, file: EditFile, opening: Sequence[Edit] = ()) -> None:
        super().__init__(parent)
        self.document = Document(self, file, opening)
        self.view = View(self, file.recording.duration_s)
        if file.recording.ecg is not None and file.recording.ecg.runs:
            start_s = file.recording.ecg.runs[0].start_s
            self.view.show_range(start_s, start_s + _FIRST_ECG_VIEW_S)
        self.editor = Editor(self, self.document, self.view)
        self.scope = Scope(self.document)
        self.action_bar = ActionBar(self.editor, self.show_report)
        self.browser = Browser(self.editor, self.scope)
        self.results = ResultsPanel(self.editor, self.scope)
        self.settings = SettingsPanel(self.editor)
        self.marks = MarksPanel(self.editor, self.scope)
        self.doubtful = DoubtfulPanel(self.editor)
        self.history = HistoryPanel(self.editor)
        self.side = QTabWidget()
        self.side.addTab(self.settings, "Settings")
        self.side.addTab(self.marks, "Marks")
        self.side.addTab(self.doubtful, "Beats")
        self.side.addTab(self.history, "History")
        self._arrange()
        self.results.headline.trend_changed.connect(self.browser.show_trend)
        self.results.tab_shown.connect(self._feature_settings)
        self._feature_settings(self.results.page.tab)
        if is_valsalva(self.document.protocol):
            self.results.show_tab(PROTOCOL.title)
            self._opening_range_s = self.view.start_s, self.view.end_s
            self.document.loaded.connect(
                self._show_manoeuvre, Qt.ConnectionType.SingleShotConnection
            )

    def show_layout(self, layout: Layout) -> None:
        """The headline stays in all of them."""
        self.browser.setVisible(layout is not Layout.RESULTS)
        self.results.tabs.setVisible(layout is not Layout.PLOTS)
        headline_px = self.results.headline.sizeHint().height() + 6
        self.results.setMaximumHeight(
            headline_px if layout is Layout.PLOTS else self.maximumHeight()
        )
        self._share_height()

    def show_report(self) -> ReportDialog:
        dialog = ReportDialog(self, self.document, self.results.request)
        dialog.open()
        return dialog

    def _show_manoeuvre(self) -> None:
        """Unless the user has gone elsewhere while the beats were being found."""
        unmoved = (self.view.start_s, self.view.end_s) == self._opening_range_s
        if unmoved and (found := self.document.manoeuvres):
            self.view.show_span(Span(found[0].strain_s, found[0].end_s))

    def _feature_settings(self, tab: Tab) -> None:
        self.settings.feature(tab.sections)

    def _share_height(self) -> None:
        plots_share = min(40 + 10 * len(self.browser.shown), 65)
        self._rows.setSizes([plots_share * 100, (100 - plots_share) * 100])

    def _arrange(self) -> None:
        self._rows = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        self._rows.addWidget(self.browser)
        self._rows.addWidget(self.results)
        self._share_height()
        columns = QSplitter(childrenCollapsible=False, handleWidth=6)
        columns.addWidget(self._rows)
        columns.addWidget(self.side)
        columns.setStretchFactor(0, 1)
        columns.setSizes([1, _SIDE_WIDTH_LINES * self.fontMetrics().height()])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 0)
        layout.setSpacing(4)
        layout.addWidget(self.action_bar)
        layout.addWidget(columns, 1)


# What the mouse and the keys do. The keys are read from the menus, so the list is always true.


class HelpDialog(Dialog):
    def __init__(self, window: QMainWindow) -> None:
        super().__init__(window, f"Mouse and keys – streamhrv {__version__}", "Close")
        self.cancel.hide()
        row = QHBoxLayout()
        for title, entries in (("Mouse", MOUSE.items()), ("Key", _keys(window))):
            view = TableView()
            view.show_table(Table("", (title, "Does"), [[Cell(a), Cell(b)] for a, b in entries]))
            row.addWidget(view, view.natural_width())
        self.body.addLayout(row)
        self.resize(*_SIZE_PX)


def _keys(window: QMainWindow) -> Iterator[tuple[str, str]]:
    menus = {menu.menuAction(): menu for menu in window.findChildren(QMenu)}
    for heading in window.menuBar().actions():
        for action in menus[heading].actions():
            keys = [
                key.toString(QKeySequence.SequenceFormat.NativeText) for key in action.shortcuts()
            ]
            if keys:
                yield " or ".join(keys), action.text().removesuffix("…")


# The menus of an open recording, and with them every key.


def add_workspace_menus(bar: QMenuBar, before: QAction, workspace: Workspace) -> None:
    """The menus belong to the workspace, and so leave the bar when it goes."""
    for title, fill in (("&Edit", _edit), ("&Mark", _mark), ("&Go", _go), ("&View", _view)):
        menu = QMenu(title, workspace)
        fill(menu, workspace)
        bar.insertMenu(before, menu)


def _edit(menu: QMenu, workspace: Workspace) -> None:
    editor, document = workspace.editor, workspace.document
    undo = add_action(menu, "Undo", document.undo, "Ctrl+Z")
    redo = add_action(menu, "Redo", document.redo, "Ctrl+Shift+Z", "Ctrl+Y")
    menu.addSeparator()
    add_action(menu, "Add a beat under the mouse", editor.add_beat_at_pointer, "B", "Insert")
    labels = QMenu("Label the beat", menu)
    fill_label_menu(labels, editor)
    for_beat = [
        add_action(menu, "Remove the beat", editor.remove_beat, "Delete", "Backspace"),
        add_action(menu, "Keep it as measured", partial(editor.relabel, Label.NORMAL), "K"),
        add_action(menu, "Label it ectopic", partial(editor.relabel, Label.ECTOPIC), "E"),
        add_action(menu, "Interpolate its interval", editor.interpolate, "I"),
        add_action(menu, "Type its interval…", editor.ask_rr, "T"),
        menu.addMenu(labels),
    ]
    menu.addSeparator()
    add_action(menu, "Re-detect…", editor.ask_redetect, "R").setEnabled(editor.has_ecg)
    add_action(menu, "Subject…", editor.ask_subject, "Ctrl+I")
    add_action(menu, "Pick nothing", workspace.view.pick, "Esc")

    def enable() -> None:
        undo.setEnabled(bool(document.edits))
        redo.setEnabled(bool(document.undone))
        for action in for_beat:
            action.setEnabled(editor.beat is not None)

    for signal in (document.edited, document.loaded, workspace.view.picked):
        signal.connect(enable)
    enable()


def _mark(menu: QMenu, workspace: Workspace) -> None:
    editor = workspace.editor
    add_action(menu, "Add a marker or observation…", editor.ask_new_marker, "M")
    add_action(menu, "Add markers from a file…", editor.ask_marker_file)
    menu.addSeparator()
    add_action(menu, "Add a segment", partial(editor.add_span, SpanKind.SEGMENT), "S")
    add_action(menu, "Add a labelled area…", partial(editor.add_span, SpanKind.AREA), "A")
    add_action(menu, "Exclude a stretch", partial(editor.add_span, SpanKind.EXCLUSION), "X")
    if editor.has_pulses:
        exclude = partial(editor.add_span, SpanKind.BAD_PULSE)
        add_action(menu, "Exclude its pulses alone", exclude, "Shift+X")
    add_action(menu, "Exclude noisy stretches…", editor.ask_exclude_noise)
    add_action(menu, "Set night time…", editor.ask_night)
    menu.addSeparator()
    fill_protocol_menu(menu.addMenu("Protocol"), editor)


def _go(menu: QMenu, workspace: Workspace) -> None:
    editor, view = workspace.editor, workspace.view
    for noun, step, next_keys, previous_keys in (
        ("doubtful beat", editor.go.step_doubtful, ("N",), ("P", "Shift+N")),
        ("beat", editor.go.step_beat, (".",), (",",)),
        ("marker", editor.go.step_marker, ("]",), ("[",)),
    ):
        add_action(menu, f"Next {noun}", partial(step, 1), *next_keys)
        add_action(menu, f"Previous {noun}", partial(step, -1), *previous_keys)
    menu.addSeparator()
    add_action(menu, "Later", partial(view.pan, _PAN_STEP), "Right")
    add_action(menu, "Earlier", partial(view.pan, -_PAN_STEP), "Left")
    add_action(menu, "Next page", partial(view.pan, _PAGE_STEP), "PgDown", "Shift+Right")
    add_action(menu, "Previous page", partial(view.pan, -_PAGE_STEP), "PgUp", "Shift+Left")
    add_action(menu, "Start", partial(view.centre_on, 0.0), "Home")
    add_action(menu, "End", partial(view.centre_on, view.duration_s), "End")
    add_action(menu, "Time…", editor.go.ask_time, "G")


def _view(menu: QMenu, workspace: Workspace) -> None:
    view, browser = workspace.view, workspace.browser
    add_action(menu, "Zoom in", partial(view.zoom, 1 / _ZOOM_STEP), "+", "=")
    add_action(menu, "Zoom out", partial(view.zoom, _ZOOM_STEP), "-")
    add_action(menu, "Zoom to the selection", workspace.editor.go.zoom_to_picked_span, "Z")
    add_action(menu, "Whole recording", view.show_all, "0")
    menu.addSeparator()
    for field, text, keys in (
        ("measured", "Intervals before correction", "C"),
        ("heart_rate", "Heart rate in place of RR", "H"),
        ("time_of_day", "Time of day", "D"),
    ):
        action = add_toggle(
            menu,
            text,
            partial(browser.toggle, field),
            keys,
            checked=getattr(browser.display, field),
        )
    clock, document = action, workspace.document
    clock.setEnabled(document.clock_s is not None)
    document.edited.connect(lambda: clock.setEnabled(document.clock_s is not None))
    recording = document.recording
    if others := [signal for signal in recording.signals.values() if signal is not recording.ecg]:
        channels = menu.addMenu("Channels")
        for signal in others:
            text = f"{signal.channel.replace('&', '&&')} ({signal.kind})"
            add_toggle(
                channels,
                text,
                partial(browser.toggle_channel, signal.channel),
                checked=signal.channel in browser.shown,
            )
    menu.addSeparator()
    layouts = QActionGroup(menu)
    for number, layout in enumerate(Layout, start=1):
        action = add_toggle(
            menu,
            layout.value,
            partial(workspace.show_layout, layout),
            str(number),
            checked=layout is Layout.BOTH,
        )
        layouts.addAction(action)
    side = workspace.side
    add_toggle(menu, "Side panel", lambda: side.setHidden(not side.isHidden()), "4", checked=True)
    menu.addSeparator()
    add_action(menu, "Light or dark theme", toggle_theme, "Ctrl+T")
