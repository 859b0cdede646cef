"""Small widgets and file dialogs that every window uses. Users' text is never rich text."""

import html
from collections.abc import Callable, Mapping
from pathlib import Path

from PySide6.QtCore import QLocale, Qt
from PySide6.QtGui import QAction, QDropEvent, QKeySequence
from PySide6.QtWidgets import (
    QFileDialog,
    QFrame,
    QLabel,
    QMenu,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from streamhrv.formats.registry import EXTENSIONS
from streamhrv.gui.application import load_preferences, remember

OnPath = Callable[[Path], object]


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Plain text. Roles: muted, heading, warning, danger."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setWordWrap(wrap)
    widget.setProperty("role", role)
    return widget


def button(text: str, on_click: Callable[[], object], role: str = "") -> QPushButton:
    """Roles: primary."""
    widget = QPushButton(without_mnemonics(text))
    widget.setProperty("role", role)
    widget.clicked.connect(lambda: on_click())
    return widget


def key_button(text: str, on_click: Callable[[], object], role: str = "") -> QPushButton:
    """A button that never takes the focus, so that Space always means the next phase."""
    widget = button(text, on_click, role)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return widget


def dialog_button(text: str, on_click: Callable[[], object]) -> QPushButton:
    """A button that Enter passes over."""
    widget = button(text, on_click)
    widget.setAutoDefault(False)
    return widget


def card() -> QFrame:
    frame = QFrame()
    frame.setProperty("role", "card")
    return frame


def shrinking(widget: QLabel) -> QLabel:
    """A label that is cut short rather than make the window wider."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def add_action(menu: QMenu, text: str, run: Callable[[], object], *keys: str) -> QAction:
    action = menu.addAction(text)
    action.setShortcuts([QKeySequence(key) for key in keys])
    action.triggered.connect(lambda: run())
    return action


def add_toggle(
    menu: QMenu, text: str, run: Callable[[], object], *keys: str, checked: bool
) -> QAction:
    action = add_action(menu, text, run, *keys)
    action.setCheckable(True)
    action.setChecked(checked)
    return action


def without_mnemonics(text: str) -> str:
    """For buttons and menus, which would swallow an ampersand."""
    return text.replace("&", "&&")


def plain_tooltip(text: str) -> str:
    """Tool tips guess their format, so plain text is given as escaped rich text."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>" if text else ""


def show_error(parent: QWidget | None, title: str, message: str) -> QMessageBox:
    box = _message_box(parent, QMessageBox.Icon.Warning, title, message)
    box.open()
    return box


def ask_yes(parent: QWidget, title: str, question: str, yes: Callable[[], object]) -> QMessageBox:
    buttons = QMessageBox.StandardButton
    box = _message_box(parent, QMessageBox.Icon.Question, title, question)
    box.setStandardButtons(buttons.Yes | buttons.No)
    box.setDefaultButton(buttons.No)
    box.button(buttons.Yes).clicked.connect(lambda: yes())
    box.open()
    return box


def _message_box(
    parent: QWidget | None, icon: QMessageBox.Icon, title: str, text: str
) -> QMessageBox:
    """To be opened, not executed: no message may block its caller."""
    box = QMessageBox(icon, title, "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box


def dropped_paths(event: QDropEvent) -> list[Path]:
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]


def ask_for_recording(parent: QWidget, title: str, chosen: OnPath) -> QFileDialog:
    patterns = " ".join(f"*{extension}" for extension in EXTENSIONS)
    return ask_to_open(parent, title, chosen, f"Recordings ({patterns})")


def ask_for_protocol(parent: QWidget | None, chosen: OnPath) -> QFileDialog:
    return ask_to_open(parent, "Choose a protocol", chosen, "Protocols (*.toml)")


def ask_to_open(parent: QWidget | None, title: str, chosen: OnPath, *filters: str) -> QFileDialog:
    dialog = _dialog(parent, title, chosen)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.setNameFilters([*filters, "All files (*)"])
    dialog.open()
    return dialog


def ask_for_folder(parent: QWidget, title: str, chosen: OnPath) -> QFileDialog:
    dialog = _dialog(parent, title, chosen)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.open()
    return dialog


def ask_to_save(
    parent: QWidget,
    title: str,
    stem: str,
    kinds: Mapping[str, str],
    chosen: OnPath,
    *,
    confirm: bool = True,
) -> QFileDialog:
    """`kinds` maps extensions to names. With `confirm`, the user has agreed to any overwriting."""
    filters = {f"{name} (*{suffix})": suffix for suffix, name in kinds.items()}

    def named(path: Path) -> None:
        if path.suffix.lower() not in kinds:  # a name such as "rest.2" has no extension yet
            path = path.with_name(path.name + filters[dialog.selectedNameFilter()])
            if confirm and path.exists():
                ask_yes(parent, title, f"{path.name} exists. Replace it?", lambda: chosen(path))
                return
        chosen(path)

    dialog = _dialog(parent, title, named)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite, not confirm)
    dialog.setNameFilters(list(filters))
    dialog.selectFile(stem + next(iter(kinds)))
    dialog.open()
    return dialog


def _dialog(parent: QWidget | None, title: str, chosen: OnPath) -> QFileDialog:
    def take(name: str) -> None:
        remember(open_folder=str(Path(name).parent))
        chosen(Path(name))

    dialog = QFileDialog(parent, title, load_preferences().open_folder)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(take)
    return dialog


def usual_paper() -> str:
    letter = QLocale().territory() in (QLocale.Country.UnitedStates, QLocale.Country.Canada)
    return "letter" if letter else "a4"
