"""The start screen: monitor a sensor, open a recording or the study, or try the demo."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QEvent, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QDragEnterEvent, QDropEvent, QShowEvent
from PySide6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QListWidget,
    QListWidgetItem,
    QVBoxLayout,
    QWidget,
)

from streamhrv.analysis.study import StudyTest, earlier_subjects, recent_tests
from streamhrv.errors import AmbiguousInputError, StreamHrvError
from streamhrv.events import SourceState
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import read
from streamhrv.gui.application import toggle_theme
from streamhrv.gui.dashboard.window import LiveWindow
from streamhrv.gui.launch import review_file
from streamhrv.gui.live.monitor import Monitor
from streamhrv.gui.run_setup import DevicePicker, RunForm, entered_over
from streamhrv.gui.tasks import Task
from streamhrv.gui.theme import current_theme, theme_switch
from streamhrv.gui.widgets import (
    ask_for_folder,
    ask_for_recording,
    button,
    card,
    dropped_paths,
    label,
    plain_tooltip,
    show_error,
)
from streamhrv.session import Session, Subject
from streamhrv.session.subject import demo_source
from streamhrv.settings.protocols import SubjectSettings
from streamhrv.sources.playback import ReplaySource
from streamhrv.sources.scan import permission_hint
from streamhrv.sources.scenarios import SCENARIOS
from streamhrv.version import __version__

_MOST_RECENT = 30
_TYPING_MS = 200

_SIZE_PX = 1240, 690
_STYLE = """
* { font-size: 14px }
QLabel[role="heading"] { font-size: 17px }
QLabel[role="title"] { font-size: 30px; font-weight: bold }
QPushButton[role="primary"] { font-size: 17px; padding: 10px }
QListWidget::item { padding: 6px }
QComboBox { min-height: 26px }
"""


# The latest recordings in the folder, which is also the study.


class RecentRecordings(QFrame):
    opened = Signal(Path)

    def __init__(self, open_study: Callable[[], object]) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._tests: Sequence[StudyTest] = ()
        self.list = QListWidget()
        self.list.setAccessibleName("Recent recordings")
        self.list.setFrameShape(QListWidget.Shape.NoFrame)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.itemActivated.connect(
            lambda item: self.opened.emit(self._tests[self.list.row(item)].path)
        )
        self.note = label(role="muted", wrap=True)
        self.study = button("Study", open_study)
        heading, rows = QHBoxLayout(), QVBoxLayout(self)
        rows.setContentsMargins(16, 12, 16, 16)
        heading.addWidget(label("Recent", "heading"), stretch=1)
        heading.addWidget(self.study)
        rows.addLayout(heading)
        rows.addWidget(self.list, stretch=1)
        rows.addWidget(self.note)
        theme_switch().changed.connect(self._fill)

    def show_tests(self, newest_first: Sequence[StudyTest]) -> None:
        self._tests = newest_first[:_MOST_RECENT]
        self._fill()

    def _fill(self) -> None:
        self.list.clear()
        for test in self._tests:
            facts = " · ".join(filter(None, (test.when, test.protocol)))
            item = QListWidgetItem(f"{test.name}\n{facts}".strip(), self.list)
            item.setToolTip(plain_tooltip(f"{test.path}\n{test.error}".strip()))
            if test.error or not test.complete:
                item.setText(f"▲ {test.state.capitalize()}: {item.text()}")
                item.setForeground(QColor(current_theme().warning))
        note = "Double-click one to review it." if self._tests else "This folder has no recording."
        if any(test.state == "cut off" for test in self._tests):
            note += " One that was cut off holds all that was stored until then."
        self.note.setText(note)


# The start screen itself.


class StartWindow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("streamhrv")
        self.setStyleSheet(_STYLE)
        self.setAcceptDrops(True)
        self.live: LiveWindow | None = None
        self.devices, self.form = DevicePicker(), RunForm()
        self.progress = label(role="muted")
        self.recent = RecentRecordings(self.open_study)
        self.recent.opened.connect(partial(review_file, self))
        self._listing = Task(self, "reading")
        self._list_soon = QTimer(self, singleShot=True, interval=_TYPING_MS)
        self._list_soon.timeout.connect(self._list_recent)
        self.form.folder.textChanged.connect(lambda: self._list_soon.start())
        self._run = ExitStack()
        self._opening = Task(self, "opening")
        self.devices.changed.connect(lambda: self.form.expect(len(self.devices.sources_by_subject)))
        self.devices.changed.emit()
        self.devices.activated.connect(self.monitor)
        self.form.submitted.connect(self.monitor)
        self._lay_out()
        self.resize(*_SIZE_PX)
        self.form.subject.setFocus()
        if not permission_hint():  # where there is one, it must be read before the first scan
            self.devices.scan()

    def monitor(self) -> None:
        if not self.devices.sources or self.live is not None:
            return
        try:
            session = self.form.session(self.devices.sources_by_subject)
            self._watch(session)
        except StreamHrvError as error:
            self.form.problem.setText(str(error))
        else:
            self.form.remember(session, self.devices.sources_by_subject[0])

    def demo(self) -> None:
        choices = self.form.choices()
        if choices.protocol not in SCENARIOS:
            choices = replace(choices, protocol="tilt")

        def prepare() -> Session:
            settings, protocol = choices.resolve()
            return Session([Subject("demo", demo_source(protocol))], settings, protocol)

        self._in_background("Simulating…", prepare, self._watch)

    def replay(self, path: Path, options: Mapping[str, Any] | None = None) -> None:
        def opened() -> Recording | None:
            try:
                return read(path, **options or {})
            except AmbiguousInputError:
                return None

        self._in_background(f"Reading {path.name}…", opened, partial(self._replay, path))

    def open_study(self) -> None:
        """Of the folder that is recorded in, or of another if that has yet to be made."""
        from streamhrv.gui.study import StudyWindow

        def show(folder: Path) -> None:
            window = StudyWindow(self, folder)
            window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            window.show()

        if self.form.record_folder.is_dir():
            show(self.form.record_folder)
        else:
            ask_for_folder(self, "Open a study", show)

    def finish_run(self) -> None:
        """Stop the session, if there is one, and wait until its recordings are finished."""
        if self.live is not None:
            self.live.close()
            self.live.deleteLater()
        self.live = None
        self._run.close()

    def showEvent(self, event: QShowEvent) -> None:
        self._list_soon.start()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() is QEvent.Type.ActivationChange and self.isActiveWindow():
            self._list_soon.start()  # a subject may have been corrected in review

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if dropped_paths(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        for path in dropped_paths(event):
            review_file(self, path)

    def _list_recent(self) -> None:
        def show(tests: Sequence[StudyTest]) -> None:
            self.recent.show_tests(tests)
            self.form.offer_subjects(earlier_subjects(tests))

        folder = self.form.record_folder
        self._listing.start(lambda _: recent_tests(folder), show, self.recent.note.setText)

    def _replay(self, path: Path, recording: Recording | None) -> None:
        if recording is None:
            from streamhrv.gui.review.import_dialog import ImportDialog

            ImportDialog(self, path, {}, partial(self.replay, path)).open()
            return
        # A .shrv replays as it ran, whatever the form says.
        choices = self.form.choices()
        if recording.settings is not None:
            choices = replace(choices, protocol=None)
        try:
            settings, protocol = choices.resolve(recording)
            if recording.settings is None:
                settings = settings.with_subject(
                    entered_over(settings, self.form.subject.subject())
                )
            subject = Subject(path.stem, ReplaySource(recording))
            self._watch(Session([subject], settings, protocol), recording.warnings)
        except StreamHrvError as error:
            self._fail(str(error))

    def _watch(self, session: Session, warnings: tuple[str, ...] = ()) -> None:
        if self.live is not None:
            return
        monitor = Monitor(session)
        self._run.enter_context(monitor.watching())
        for warning in warnings:
            monitor.warnings.add(warning)
        self.live = LiveWindow(monitor, offers_new_test=True)
        self.live.new_test_asked.connect(self._come_back, Qt.ConnectionType.QueuedConnection)
        self.live.show_on_screen()
        self.hide()

    def _come_back(self) -> None:
        """Show the start screen again. The subject is cleared, unless the run failed to start."""
        views = self.live.monitor.views if self.live else ()
        if any(len(view.nn_ms) or view.state is not SourceState.FAILED for view in views):
            self.form.subject.show_subject(SubjectSettings())
        self.form.problem.clear()
        self.show()
        self.finish_run()

    def _in_background(
        self, doing: str, work: Callable[[], Any], then: Callable[[Any], None]
    ) -> None:
        def done(result: Any) -> None:
            self.progress.clear()
            then(result)

        self.progress.setText(doing)
        self._opening.start(lambda _: work(), done, self._fail)

    def _fail(self, message: str) -> None:
        self.progress.clear()
        show_error(self, "That did not work", message)

    def _lay_out(self) -> None:
        heading, live, others = QHBoxLayout(), QHBoxLayout(), QHBoxLayout()
        heading.addWidget(label("streamhrv", "title"))
        heading.addSpacing(8)
        heading.addWidget(
            label(f"Heart rate variability, live · {__version__}", "muted"), stretch=1
        )
        heading.addWidget(self.progress)
        heading.addWidget(button("Light or dark", toggle_theme))
        live.addWidget(self.devices, stretch=4)
        live.addWidget(self.form, stretch=6)
        live.addWidget(self.recent, stretch=3)
        replay = partial(ask_for_recording, self, "Replay a file", self.replay)
        review = partial(ask_for_recording, self, "Review a file", partial(review_file, self))
        for entry in (
            _entry_card("Try the demo", "A simulated test. It needs no sensor.", self.demo),
            _entry_card("Replay a file…", "Watch a recording as if it were live.", replay),
            _entry_card("Review a file…", "Edit, analyse and report. Or drop it here.", review),
        ):
            others.addWidget(entry, stretch=1)
        rows = QVBoxLayout(self)
        rows.setContentsMargins(20, 14, 20, 20)
        rows.setSpacing(12)
        rows.addLayout(heading)
        rows.addLayout(live, stretch=1)
        rows.addLayout(others)


def _entry_card(title: str, about: str, go: Callable[[], object]) -> QFrame:
    frame = card()
    rows = QVBoxLayout(frame)
    rows.setContentsMargins(16, 14, 16, 12)
    rows.addWidget(button(title, go))
    rows.addWidget(note := label(about, "muted"))
    note.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return frame
