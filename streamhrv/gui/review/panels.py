"""The side panels: doubtful beats, the history of edits, markers and spans, and the settings."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QModelIndex, Qt, QTimer
from PySide6.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QMenu,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from streamhrv.analysis.edits import ChangeMarkers, ChangeSpans, Edit, Mark, Span, SpanKind
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.formats.writing import atomic_write
from streamhrv.gui.review.controls import menu_button
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.forms import ModelForm
from streamhrv.gui.review.view import Scope
from streamhrv.gui.review.wording import SPAN_NAMES, describe, field_title, range_text, span_noun
from streamhrv.gui.tables import TableView
from streamhrv.gui.widgets import (
    add_action,
    ask_to_open,
    ask_to_save,
    button,
    label,
    plain_tooltip,
    show_error,
)
from streamhrv.present.numbers import counted
from streamhrv.present.observations import values_text
from streamhrv.present.tables import Cell, LazyRows, Table
from streamhrv.protocols.observations import note_text
from streamhrv.series import LABELS
from streamhrv.settings.base import Section
from streamhrv.settings.loading import PRESETS, load_settings
from streamhrv.settings.tree import Settings

Entry = tuple[SpanKind, Span] | Marker

_LIVE_ONLY = ("alerts",)


# The doubtful beats still to look at, and the history of edits.


class _ListPanel(QWidget):
    """A caption over a list that is filled only while it is in sight."""

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self.editor = editor
        self.caption = label(role="muted", wrap=True)
        self.list = TableView()
        self.list.setSelectionMode(TableView.SelectionMode.SingleSelection)
        self.list.clicked.connect(self.choose)
        self.list.activated.connect(self.choose)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addWidget(self.caption)
        layout.addWidget(self.list)

    def choose(self, index: QModelIndex) -> None:
        raise NotImplementedError

    def fill(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        if self.isVisible():
            self.fill()

    def showEvent(self, _: object) -> None:
        self.fill()


class DoubtfulPanel(_ListPanel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        editor.document.loaded.connect(self.refresh)
        editor.view.picked.connect(self._follow_pick)

    def choose(self, index: QModelIndex) -> None:
        self.editor.go.to_beat(float(self.list.table.times_s[index.row()]))

    def fill(self) -> None:
        if (snapshot := self.editor.document.snapshot) is None:
            self.caption.setText("The beats are not ready.")
            self.list.show_table(Table())
            return
        beats = snapshot.reviewed.beats
        rows = np.searchsorted(beats.times_s, snapshot.doubtful_s)

        def cells(position: int) -> list[Cell]:
            row = rows[position]
            rr_ms = beats.rr_ms[row]
            return [
                Cell(clock_text(beats.times_s[row], 1), number=True),
                Cell("–" if np.isnan(rr_ms) else f"{rr_ms:.0f}", number=True),
                Cell("pause" if beats.pause[row] else LABELS[beats.label_codes[row]].value),
            ]

        header, times_s = ("Time", "RR (ms)", "Label"), snapshot.doubtful_s.tolist()
        self.list.show_table(Table("", header, LazyRows(len(rows), cells), times_s=times_s))
        self.caption.setText(
            f"{counted(len(rows), 'doubtful beat')}. One that you label or correct leaves the list."
        )
        self._follow_pick()

    def _follow_pick(self) -> None:
        times_s = self.list.table.times_s
        if self.isVisible() and self.editor.view.beat_s in times_s:
            self.list.selectRow(times_s.index(self.editor.view.beat_s))


class HistoryPanel(_ListPanel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.caption.setText("Click a step to return to it.")
        self.list.horizontalHeader().hide()
        editor.document.edited.connect(self.refresh)

    def choose(self, index: QModelIndex) -> None:
        self.editor.document.go_to([0, *self.editor.document.steps()][index.row()])

    def fill(self) -> None:
        document = self.editor.document
        steps = ["As recorded", *map(describe, document.steps().values())]
        standing = sum(stop <= len(document.edits) for stop in document.steps())
        rows = [[Cell(text, tip=text, faint=row > standing)] for row, text in enumerate(steps)]
        self.list.show_table(Table("", ("Edit",), rows))
        self.list.setColumnWidth(0, 0)  # the one column then fills the list, and no more
        self.list.selectRow(standing)


# Every marker and marked stretch in one list, to go to, change or remove.


class MarksPanel(QWidget):
    def __init__(self, editor: Editor, scope: Scope) -> None:
        super().__init__()
        self._editor, self._scope = editor, scope
        self._entries: list[Entry] = []
        self.list = TableView()
        self.list.clicked.connect(lambda index: self._go_to(self._entries[index.row()]))
        self.list.doubleClicked.connect(self.change)
        self.list.selectionModel().selectionChanged.connect(self._enable)
        additions = QMenu(self)
        add_action(additions, "Marker or observation…", editor.ask_new_marker)
        for kind in SpanKind:
            if kind is not SpanKind.BAD_PULSE or editor.has_pulses:
                text = f"{span_noun(kind).capitalize()}…"
                add_action(additions, text, partial(editor.add_span, kind))
        self._change, self._remove = button("Change…", self.change), button("Remove", self.remove)
        row = QHBoxLayout()
        for widget in (menu_button("Add", additions), self._change, self._remove):
            row.addWidget(widget)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addLayout(row)
        layout.addWidget(self.list)
        editor.document.edited.connect(self._fill)
        self._fill()

    def change(self) -> None:
        for entry in self._selected()[:1]:
            if isinstance(entry, Marker):
                self._editor.ask_marker(entry)
            else:
                self._editor.ask_span(*entry)

    def remove(self) -> None:
        selected = self._selected()
        changes: list[Edit] = []
        if marks := [Mark(m.time_s, m.label) for m in selected if isinstance(m, Marker)]:
            changes.append(ChangeMarkers(remove=tuple(marks)))
        stretches = [entry for entry in selected if not isinstance(entry, Marker)]
        for kind in SpanKind:
            if spans := [span for its_kind, span in stretches if its_kind is kind]:
                changes.append(ChangeSpans(kind, remove=tuple(spans)))
        self._editor.apply(*changes)

    def _selected(self) -> list[Entry]:
        return [self._entries[row] for row in self.list.selected_rows()]

    def _go_to(self, entry: Entry) -> None:
        if isinstance(entry, Marker):
            self._editor.view.centre_on(entry.time_s)
        else:
            self._editor.view.show_span(entry[1])
            self._scope.choose_span(*entry)

    def _fill(self) -> None:
        state = self._editor.document.state
        entries: list[Entry] = [(kind, s) for kind, spans in state.spans.items() for s in spans]
        entries += state.markers
        notes = set(self._editor.document.notes)
        rows = [_row(entry, is_note=entry in notes) for entry in entries]
        if (entries, rows) != (self._entries, self.list.table.rows) or not entries:
            self._entries = entries
            self.list.show_table(Table("", ("Kind", "Time", "Label"), rows))
        self._enable()

    def _enable(self) -> None:
        count = len(self.list.selected_rows())
        self._change.setEnabled(count == 1)
        self._remove.setEnabled(count > 0)


def _row(entry: Entry, *, is_note: bool) -> list[Cell]:
    if isinstance(entry, Marker):
        text, values = note_text(entry.label), values_text(entry.label)
        noun = "Reading" if values else "Note" if is_note else "Marker"
        return [Cell(noun), Cell(clock_text(entry.time_s)), Cell(text, tip=values or text)]
    kind, span = entry
    return [Cell(SPAN_NAMES[kind]), Cell(range_text(span)), Cell(span.label, tip=span.label)]


# Every setting that can change a result, as forms made from the settings tree.


class SettingsPanel(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor, self._document = editor, editor.document
        has_ecg = editor.has_ecg
        hidden = _LIVE_ONLY if has_ecg else (*_LIVE_ONLY, "detector", "quality")
        self.sections = {
            name: _SectionBox(editor, name, model)
            for name, model in _sections(Settings)
            if name not in hidden
        }
        content = QWidget()
        self._stack = QVBoxLayout(content)
        self._stack.setContentsMargins(0, 0, 6, 0)
        self._stack.setSpacing(0)
        for section in self.sections.values():
            self._stack.addWidget(section)
        self._stack.addStretch()
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 0, 0)
        layout.addLayout(self._buttons())
        layout.addWidget(self._scroll)

    def feature(self, names: Collection[str]) -> None:
        """Open the sections that bear on the results in view, and close the others."""
        for name, section in self.sections.items():
            section.set_open(name in names)
        first = next((box for name, box in self.sections.items() if name in names), None)
        if first is not None:
            QTimer.singleShot(0, self, partial(self._scroll_to, first))

    def _scroll_to(self, section: QWidget) -> None:
        self._stack.activate()
        self._scroll.verticalScrollBar().setValue(section.y())

    def use_preset(self, name: str) -> None:
        """A preset is laid over the present settings, as `--preset` is."""
        self._attempt(lambda: self._editor.update_settings(PRESETS[name]))

    def use_defaults(self) -> None:
        """The defaults, with the protocol's own settings; facts about the subject stay."""
        present, protocol = self._document.state.settings, self._document.protocol
        defaults = Settings().updated(protocol.settings if protocol else {})
        kept = {name: getattr(present, name) for name in (*_LIVE_ONLY, "subject")}
        self._editor.change_settings(defaults.model_copy(update=kept))

    def load_file(self, path: Path) -> None:
        base = self._document.state.settings
        self._attempt(lambda: self._editor.change_settings(load_settings(base=base, config=path)))

    def save_file(self, path: Path) -> None:
        from streamhrv.settings.loading import settings_toml

        def write() -> None:
            with atomic_write(path, overwrite=True) as temporary:
                temporary.write_text(
                    settings_toml(self._document.state.settings.for_anyone()), "utf-8"
                )

        self._attempt(write)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except InputError as error:
            show_error(self, "Settings", str(error))

    def _buttons(self) -> QHBoxLayout:
        presets, files = QMenu(self), QMenu(self)
        for name in PRESETS:
            add_action(presets, name, partial(self.use_preset, name))
        load = partial(ask_to_open, self, "Load settings", self.load_file, "Settings (*.toml)")
        kinds = {".toml": "Settings"}
        add_action(files, "Load…", load)
        add_action(
            files,
            "Save…",
            partial(ask_to_save, self, "Save settings", "settings", kinds, self.save_file),
        )
        row = QHBoxLayout()
        row.setContentsMargins(0, 0, 6, 0)
        row.addWidget(menu_button("Preset", presets))
        row.addWidget(button("Defaults", self.use_defaults))
        row.addWidget(menu_button("File", files))
        return row


def _sections(tree: type[Section], prefix: str = "") -> Iterator[tuple[str, type[Section]]]:
    """Each section that holds values, by its dotted key."""
    branches = {
        prefix + name: type(info.default)
        for name, info in tree.model_fields.items()
        if isinstance(info.default, Section)
    }
    if not branches:
        yield prefix.removesuffix("."), tree
    for key, branch in branches.items():
        yield from _sections(branch, f"{key}.")


class _SectionBox(QWidget):
    """One section under a heading that folds it. The form is made when first opened."""

    def __init__(self, editor: Editor, name: str, model: type[Section]) -> None:
        super().__init__()
        self._editor, self._name, self._model = editor, name, model
        self.form: ModelForm | None = None
        self._heading = QToolButton(autoRaise=True)
        self._heading.setCheckable(True)
        self._heading.setToolTip(plain_tooltip(" ".join((model.__doc__ or "").split())))
        self._heading.setStyleSheet("border: none; font-weight: bold; padding: 4px 0;")
        self._heading.toggled.connect(self._show)
        self.reset = QToolButton(autoRaise=True)
        self.reset.setText("Reset")
        self.reset.setToolTip("Back to this section's defaults")
        self.reset.clicked.connect(self._reset)
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 2)
        self._grid.setVerticalSpacing(0)
        self._grid.addWidget(self._heading, 0, 0, Qt.AlignmentFlag.AlignLeft)
        self._grid.addWidget(self.reset, 0, 1, Qt.AlignmentFlag.AlignRight)
        editor.document.edited.connect(self._show)
        self._show()

    def set_open(self, is_open: bool) -> None:
        self._heading.setChecked(is_open)

    def _show(self) -> None:
        is_open = self._heading.isChecked()
        section = attrgetter(self._name)(self._editor.document.state.settings)
        title = field_title(self._name)
        self._heading.setText(f"{'▾' if is_open else '▸'} {title}")
        self.reset.setVisible(section != self._model())
        if is_open and self.form is None:
            self.form = ModelForm(self._model, self._change)
            self.form.setContentsMargins(10, 0, 0, 6)
            self._grid.addWidget(self.form, 1, 0, 1, 2)
        if self.form is not None:
            self.form.setVisible(is_open)
            self.form.show_values(section.model_dump(mode="json", by_alias=True))

    def _change(self, changes: Mapping[str, Any]) -> None:
        self._editor.update_settings({self._name: changes})

    def _reset(self) -> None:
        try:
            self._change(self._model().model_dump(mode="json", by_alias=True))
        except InputError as error:  # another section may depend on this one
            show_error(self, "Settings", str(error))
