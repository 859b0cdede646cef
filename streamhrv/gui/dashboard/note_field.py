"""The field in which a note is typed."""

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLineEdit

from streamhrv.gui.live.marking import LONGEST_LABEL, Marking


class NoteField(QLineEdit):
    """Shows the draft, and has the keys for as long as there is one. It never closes by itself."""

    def __init__(self, marking: Marking) -> None:
        super().__init__(maxLength=LONGEST_LABEL)
        self.setPlaceholderText("BP 118/76, lactate 3.2, RPE 15 or any note")
        self._marking = marking
        self.textEdited.connect(self._take_text)
        self.hide()

    def refresh(self) -> None:
        draft = self._marking.draft
        if draft is None and self.window().focusWidget() is self:
            self.window().setFocus()
        self.setVisible(draft is not None)
        if self.text() != (text := draft.text if draft else ""):
            self.setText(text)
        if draft is not None and self.window().focusWidget() is not self:
            self.setFocus()

    def finish(self) -> None:
        self._marking.finish_note()
        self.refresh()

    def _take_text(self, text: str) -> None:
        if self._marking.draft is not None:
            self._marking.draft.text = text

    def event(self, event: QEvent) -> bool:
        if event.type() is QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent):
            is_function_key = Qt.Key.Key_F1 <= event.key() <= Qt.Key.Key_F12
            if not (is_function_key or event.modifiers() & Qt.KeyboardModifier.ControlModifier):
                event.accept()  # keys are text here, not commands
                return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.isAutoRepeat() and not self.text():
            return  # the marker key is still held down
        if event.key() == Qt.Key.Key_Escape:
            self._marking.cancel_note()
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._marking.finish_note()
        else:
            super().keyPressEvent(event)
        event.accept()
        self.refresh()

    def focusNextPrevChild(self, forward: bool) -> bool:
        return False  # Tab must not hand the rest of a note to the commands


def typed_text(event: QKeyEvent) -> str:
    """The character that a key writes, if it is one that a note could start with."""
    modifier = Qt.KeyboardModifier
    held = modifier.ControlModifier | modifier.AltModifier | modifier.MetaModifier
    return event.text() if event.text().isalnum() and not event.modifiers() & held else ""
