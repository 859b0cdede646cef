"""The review window's small parts: controls, the notice strip, the status bar and prompts."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from PySide6.QtCore import QObject, QSize, Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QGraphicsOpacityEffect,
    QHBoxLayout,
    QLineEdit,
    QMenu,
    QProgressBar,
    QPushButton,
    QStatusBar,
    QVBoxLayout,
    QWidget,
)

from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import Label
from streamhrv.formats.recording import Recording
from streamhrv.gui.review.document import Document
from streamhrv.gui.tasks import Task, cancel_all
from streamhrv.gui.theme import current_theme
from streamhrv.gui.widgets import button, card, label, plain_tooltip, shrinking
from streamhrv.present.numbers import counted

_SHOWN_CHARACTERS = 8  # the least that a list shows of its choices
_LISTED_CHOICES = 25
_FADE_AFTER_MS = 250
_FADED_OPACITY = 0.35

_STYLE = """
QTabWidget::pane {{ background: {t.panel}; border: none; }}
QTabBar {{ qproperty-drawBase: 0; }}
QTabBar::tab {{
    background: transparent; color: {t.muted}; border: none; border-bottom: 2px solid transparent;
    padding: 4px 7px;
}}
QTabBar::tab:hover {{ color: {t.text}; }}
QTabBar::tab:selected {{ background: {t.panel}; color: {t.text}; border-color: {t.accent}; }}
QTabWidget QScrollArea, QTabWidget QScrollArea > QWidget > .QWidget {{ background: {t.panel}; }}
QSplitter::handle {{ background: transparent; }}
QSplitter::handle:hover {{ background: {t.border}; }}
QLineEdit {{ padding: 1px 3px; border-radius: 4px; }}
"""

_LONGEST_TEXT = 330

_MESSAGE_MS = 6000
_BAR_WIDTH_PX = 160
_BAR_STEPS = 1000
_LONGEST_NAME = 44

_PROMPT_WIDTH_PX = 380


# Small widgets that the review window uses in several places.


class Choice(QComboBox):
    """A list that the wheel passes over, so that scrolling a form never changes a value."""

    def __init__(self, characters: int = _SHOWN_CHARACTERS) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(characters)
        self.setIconSize(QSize(0, 0))
        self.setMaxVisibleItems(_LISTED_CHOICES)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """From each choice's text and its value."""
        choice = cls()
        for text, value in values.items():
            choice.addItem(text, value)
        return choice

    def minimumSizeHint(self) -> QSize:
        """With large fonts it gives way, rather than make the window wider than the screen."""
        usual = super().minimumSizeHint()
        return QSize(usual.width() // 2, usual.height())

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def showPopup(self) -> None:
        view = self.view()
        view.setMinimumWidth(view.sizeHintForColumn(0) + 2 * self.fontMetrics().height())
        super().showPopup()

    def offer(self, choices: Iterable[tuple[str, Any]], first: Any = None) -> None:
        """Replace the texts and values. What was chosen stays if it can, or else `first` is."""
        choices, chosen = list(choices), self.currentData()
        if choices != [(self.itemText(row), self.itemData(row)) for row in range(self.count())]:
            self.clear()
            for text, value in choices:
                self.addItem(text, value)
            self.select(chosen if any(value == chosen for _, value in choices) else first)

    def select(self, data: Any) -> None:
        rows = (row for row in range(self.count()) if self.itemData(row) == data)
        self.setCurrentIndex(next(rows, 0))


class Fading(QObject):
    """Makes stale values look stale, once the wait for fresh ones is long enough to notice."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self._effect = QGraphicsOpacityEffect(widget, opacity=_FADED_OPACITY)
        self._effect.setEnabled(False)
        widget.setGraphicsEffect(self._effect)
        self._timer = QTimer(self, singleShot=True, interval=_FADE_AFTER_MS)
        self._timer.timeout.connect(self._fade_now)

    def fade(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def restore(self) -> None:
        self._timer.stop()
        self._effect.setEnabled(False)

    def _fade_now(self) -> None:
        self._effect.setEnabled(True)


def menu_button(text: str, menu: QMenu) -> QPushButton:
    widget = QPushButton(f"{text}  ")  # the spaces leave room for the arrow
    widget.setMenu(menu)
    return widget


# What the review window adds to the shared style, to fit its many controls on a small screen.


def style_sheet() -> str:
    return _STYLE.format(t=current_theme())


# A strip at the top of the window for what the user must know about the file.


class Notices(QWidget):
    """At most one notice for each topic."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: dict[str, str] = {}
        self._rows: dict[str, QWidget] = {}
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(6, 4, 6, 0)
        self._layout.setSpacing(3)
        self.hide()

    def post(
        self,
        topic: str,
        text: str,
        role: str = "warning",
        remedies: Mapping[str, Callable[[], object]] | None = None,
    ) -> None:
        self.dismiss(topic)
        self.texts[topic], self._rows[topic] = text, card()
        shown = label(
            text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…", role, wrap=True
        )
        shown.setToolTip(plain_tooltip(text))
        row = QHBoxLayout(self._rows[topic])
        row.setContentsMargins(10, 3, 3, 3)
        row.addWidget(shown, 1)
        for name, remedy in {**(remedies or {}), "Dismiss": lambda: self.dismiss(topic)}.items():
            row.addWidget(button(name, remedy))
        self._layout.addWidget(self._rows[topic])
        self.show()

    def dismiss(self, *topics: str) -> None:
        for topic in topics:
            if (row := self._rows.pop(topic, None)) is not None:
                del self.texts[topic]
                row.hide()
                row.deleteLater()
        self.setVisible(bool(self._rows))


# The status bar: what the file is, what was just done, progress, and where the edits are.


class ProgressBar(QProgressBar):
    """Shows while a task that it follows reports progress."""

    def __init__(self) -> None:
        super().__init__()
        self.setRange(0, _BAR_STEPS)
        self.setTextVisible(False)
        self.setMaximumHeight(self.fontMetrics().height())
        self.hide()

    def follow(self, task: Task) -> None:
        task.progressed.connect(self._show_share)
        task.busy_changed.connect(self._hide_when_idle)

    def _show_share(self, share: float) -> None:
        task = self.sender()
        self.setValue(round(share * _BAR_STEPS))
        self.setVisible(isinstance(task, Task) and task.busy)

    def _hide_when_idle(self, busy: bool) -> None:
        if not busy:
            self.hide()


class StatusBar(QStatusBar):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.facts = shrinking(label(role="muted"))
        self.saved = label(role="muted")
        self.progress = ProgressBar()
        self.progress.setFixedWidth(_BAR_WIDTH_PX)
        self.setSizeGripEnabled(False)
        self.setContentsMargins(4, 0, 6, 0)
        self.addWidget(self.facts, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.saved)

    def say(self, message: str) -> None:
        self.showMessage(message, _MESSAGE_MS)

    def describe(self, document: Document) -> None:
        parts = [recording_facts(document.recording)]
        if document.snapshot is not None:
            beats = document.snapshot.reviewed.beats
            parts.append(counted(len(beats), "beat"))
            if unusable := int(beats.labelled(Label.UNUSABLE).sum()):
                parts[-1] += f", {unusable:,} unusable"
        self.facts.setText("  ·  ".join(parts))
        self.saved.setText(_save_text(document))
        self.saved.setToolTip(plain_tooltip(str(document.file.path or "")))


def recording_facts(recording: Recording) -> str:
    ecg = recording.ecg
    parts = ["Simulated"] if recording.simulated else []
    parts.append("RR intervals" if ecg is None else f"{ecg.channel} at {ecg.rate_hz:.6g} Hz")
    parts.append(clock_text(recording.duration_s))
    if recording.start_time is not None:
        parts.append(f"from {recording.start_time:%Y-%m-%d %H:%M}")
    if recording.gaps:
        parts.append(counted(len(recording.gaps), "gap"))
    return "  ·  ".join(parts)


def _save_text(document: Document) -> str:
    path = document.file.path
    if document.saving.busy:
        return "Saving…"
    if document.save_error:
        return "Edits are not saved"
    if path is None:
        return "Edits will go to a .shrv; this file is never changed"
    name = path.name if len(path.name) <= _LONGEST_NAME else f"…{path.name[-_LONGEST_NAME:]}"
    return f"Edits are saved in {name}"


# The frame that the dialogs share, and a prompt for a few typed values.


class Dialog(QDialog):
    """Contents in `body`, then a line for what is wrong, then the buttons."""

    def __init__(self, parent: QWidget | None, title: str, verb: str = "OK") -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.body = QVBoxLayout()
        self.problem = label(role="danger", wrap=True)
        self.buttons = QDialogButtonBox()
        self.confirm: QPushButton = self.buttons.addButton(
            verb, QDialogButtonBox.ButtonRole.AcceptRole
        )
        self.confirm.setProperty("role", "primary")
        self.confirm.setDefault(True)
        self.cancel: QPushButton = self.buttons.addButton(
            "Cancel", QDialogButtonBox.ButtonRole.RejectRole
        )
        self.buttons.accepted.connect(self._submit)
        self.buttons.rejected.connect(self.reject)
        self.finished.connect(lambda: cancel_all(self))
        layout = QVBoxLayout(self)
        layout.addLayout(self.body, 1)
        layout.addWidget(self.problem)
        layout.addWidget(self.buttons)
        self.show_problem("")

    def submit(self) -> None:
        """Act and close, or raise `InputError` to stay open with its message."""
        self.accept()

    def show_problem(self, message: str) -> None:
        self.problem.setText(message)
        self.problem.setVisible(bool(message))

    def _submit(self) -> None:
        self.show_problem("")
        try:
            self.submit()
        except InputError as error:
            self.show_problem(str(error))


class Prompt(Dialog):
    """`accept` gets the texts in the order of `fields`."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, str],
        accept: Callable[..., object],
        note: str = "",
    ) -> None:
        super().__init__(parent, title)
        self._accept = accept
        self.fields = {name: QLineEdit(text) for name, text in fields.items()}
        self.setMinimumWidth(_PROMPT_WIDTH_PX)
        if note:
            self.body.addWidget(label(note, "muted", wrap=True))
        form = QFormLayout()
        self.body.addLayout(form)
        for name, field in self.fields.items():
            form.addRow(name, field)
        first = next(iter(self.fields.values()))
        first.selectAll()
        first.setFocus()

    def submit(self) -> None:
        self._accept(*(field.text() for field in self.fields.values()))
        self.accept()
