"""The actions on offer for what is picked: the context menu, the protocol menu and the buttons."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QMenu, QPushButton, QWidget

from streamhrv.analysis.edits import SpanKind
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import Beat, Label, Marker, Origin
from streamhrv.gui.review.controls import menu_button
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.wording import describe, range_text, span_noun
from streamhrv.gui.widgets import (
    add_action,
    ask_for_protocol,
    button,
    label,
    plain_tooltip,
    show_error,
    shrinking,
    without_mnemonics,
)
from streamhrv.present.subject import subject_id
from streamhrv.protocols.model import load_protocol, shipped_protocols

_HINT_ECG = "Double-click the ECG to add or remove a beat. Shift-drag to select a stretch."
_HINT_RR = "Click a beat to correct it. Shift-drag to select a stretch. Scroll to zoom."
_LONGEST_ID = 16


def fill_context_menu(menu: QMenu, editor: Editor, time_s: float, marker: Marker | None) -> None:
    if (picked := editor.view.picked_span) is not None:
        add_action(menu, "Analyse as a segment", partial(editor.add_span, SpanKind.SEGMENT))
        add_action(menu, "Exclude", partial(editor.add_span, SpanKind.EXCLUSION))
        if editor.has_pulses:
            add_action(menu, "Exclude its pulses", partial(editor.add_span, SpanKind.BAD_PULSE))
        add_action(menu, "Label as an area…", partial(editor.add_span, SpanKind.AREA))
        add_action(menu, "Mark as night", partial(editor.add_span, SpanKind.NIGHT))
        if editor.has_ecg:
            add_action(menu, "Re-detect…", editor.ask_redetect)
        add_action(menu, "Zoom to it", partial(editor.view.show_span, picked))
        return
    if (beat := editor.beat) is not None:
        add_action(menu, "Remove this beat", editor.remove_beat)
        if beat.rr_ms is not None:
            add_action(menu, "Interpolate its interval", editor.interpolate)
            add_action(menu, "Type its interval…", editor.ask_rr)
            fill_label_menu(menu.addMenu("Label it"), editor)
    else:
        add_action(menu, "Add a beat here", partial(editor.add_beat, time_s))
    menu.addSeparator()
    if marker is None:
        add_action(menu, "Add a marker here…", partial(editor.ask_new_marker, time_s))
    else:
        add_action(menu, "Change this marker…", partial(editor.ask_marker, marker))
        add_action(menu, "Remove this marker", partial(editor.remove_marker, marker))
    for kind, spans in editor.document.state.spans.items():
        for span in [span for span in spans if span.start_s <= time_s <= span.end_s][-1:]:
            menu.addSeparator()
            noun = span_noun(kind)
            add_action(menu, f"Change this {noun}…", partial(editor.ask_span, kind, span))
            remove = partial(editor.change_spans, kind, remove=(span,))
            add_action(menu, f"Remove this {noun}", remove)


def fill_label_menu(menu: QMenu, editor: Editor) -> None:
    for choice in Label:
        add_action(menu, choice.capitalize(), partial(editor.relabel, choice))


def fill_protocol_menu(menu: QMenu, editor: Editor) -> None:
    def use(name_or_path: str | Path | None) -> None:
        try:
            editor.use_protocol(None if name_or_path is None else load_protocol(name_or_path))
        except InputError as error:
            show_error(menu.parentWidget(), "Protocol", str(error))

    def tick_the_present_one() -> None:
        protocol = editor.document.protocol
        for name, action in actions.items():
            action.setCheckable(True)
            action.setChecked(name == (protocol and protocol.name))

    names = (None, *shipped_protocols())
    actions = {name: add_action(menu, name or "none", partial(use, name)) for name in names}
    menu.addSeparator()
    ask = partial(ask_for_protocol, menu.parentWidget(), use)
    add_action(menu, "From a file…", ask)
    menu.aboutToShow.connect(tick_the_present_one)


class ActionBar(QWidget):
    def __init__(self, editor: Editor, show_report: Callable[[], object]) -> None:
        super().__init__()
        self._editor, document = editor, editor.document
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(0, 0, 0, 0)
        self._row.setSpacing(4)
        self.undo, self.redo = self._add("Undo", document.undo), self._add("Redo", document.redo)
        self._row.addSpacing(8)
        self._add("‹", partial(editor.go.step_doubtful, -1), "Previous doubtful beat (P)")
        self.next_doubtful = self._add("", partial(editor.go.step_doubtful, 1), "Next (N)")
        self._row.addSpacing(8)
        self.caption = shrinking(label())
        self._hint = shrinking(label(_HINT_ECG if editor.has_ecg else _HINT_RR, "muted"))
        for words in (self.caption, self._hint):
            self._row.addWidget(words, 1)
        self._for_beat = [self._add("Remove", editor.remove_beat, "Remove this beat (Delete)")]
        self._for_interval = self._interval_buttons()
        self._for_span = self._span_buttons()
        self._row.addSpacing(8)
        self._subject = self._add("", editor.ask_subject, "Who was tested (Ctrl+I)")
        self._add("Report…", show_report, "Preview, print or save (Ctrl+P)", "primary")
        for signal in (document.edited, document.loaded, editor.view.picked):
            signal.connect(self._refresh)
        self._refresh()

    def _interval_buttons(self) -> list[QPushButton]:
        editor, labels = self._editor, QMenu(self)
        fill_label_menu(labels, editor)
        buttons = [
            self._add("Keep", partial(editor.relabel, Label.NORMAL), "Normal, as measured (K)"),
            self._add("Interpolate", editor.interpolate, "From the intervals around it (I)"),
            self._add("Type…", editor.ask_rr, "Type the interval (T)"),
            menu_button("Label", labels),
        ]
        self._row.addWidget(buttons[-1])
        return buttons

    def _span_buttons(self) -> list[QPushButton]:
        editor = self._editor
        buttons = [
            self._add(text, partial(editor.add_span, kind), tip)
            for text, kind, tip in (
                ("Analyse", SpanKind.SEGMENT, "Make it a segment (S)"),
                ("Exclude", SpanKind.EXCLUSION, "Leave it out of every result (X)"),
                ("Area…", SpanKind.AREA, "Give it a label (A)"),
                ("Night", SpanKind.NIGHT, "Mark it as night"),
            )
        ]
        if editor.has_pulses:
            exclude = partial(editor.add_span, SpanKind.BAD_PULSE)
            buttons.append(self._add("Bad pulse", exclude, "Leave out its pulses alone (Shift+X)"))
        if editor.has_ecg:
            buttons.append(self._add("Re-detect…", editor.ask_redetect, "Find its peaks again (R)"))
        return [*buttons, self._add("Zoom", editor.go.zoom_to_picked_span, "Zoom to it (Z)")]

    def _add(
        self, text: str, run: Callable[[], object], tip: str = "", role: str = ""
    ) -> QPushButton:
        widget = button(text, run, role)
        widget.setToolTip(tip)
        widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._row.addWidget(widget)
        return widget

    def _refresh(self) -> None:
        editor, document = self._editor, self._editor.document
        steps, standing = document.steps(), len(document.edits)
        done = [edit for stop, edit in steps.items() if stop <= standing]
        for widget, edits in ((self.undo, done[-1:]), (self.redo, document.undone[:1])):
            widget.setEnabled(bool(edits))
            widget.setToolTip(plain_tooltip("".join(map(describe, edits))))
        count = "…" if document.snapshot is None else f"{len(document.snapshot.doubtful_s):,}"
        self.next_doubtful.setText(f"{count} doubtful ›")
        beat, picked = editor.beat, editor.view.picked_span
        name = subject_id(document.state.settings.subject, document.recording) or "Subject"
        self._subject.setText(without_mnemonics(f"{name[:_LONGEST_ID]}…"))
        self._subject.setVisible(picked is None and beat is None)  # whose buttons need the room
        for widgets, shown in (
            (self._for_beat, beat is not None),
            (self._for_interval, beat is not None and beat.rr_ms is not None),
            (self._for_span, picked is not None),
        ):
            for widget in widgets:
                widget.setVisible(shown)
        if picked is not None:
            length = clock_text(picked.end_s - picked.start_s)
            self.caption.setText(f"Selected {range_text(picked)}, {length} long")
        elif beat is not None:
            self.caption.setText(_beat_text(beat))
        self.caption.setVisible(picked is not None or beat is not None)
        self._hint.setVisible(picked is None and beat is None)


def _beat_text(beat: Beat) -> str:
    parts = [f"Beat at {clock_text(beat.time_s, 3)}", "pause" if beat.pause else beat.label.value]
    if beat.origin in (Origin.PULSE, Origin.PRESSURE):
        parts.append(f"from the {beat.origin}")
    if beat.sbp_mmhg is not None and beat.dbp_mmhg is not None:
        parts.append(f"{beat.sbp_mmhg:.0f}/{beat.dbp_mmhg:.0f} mmHg")
    if beat.rr_ms is None:
        parts.append("no interval before it")
    elif beat.corrected:
        corrected = " + ".join(f"{nn_ms:.0f}" for nn_ms in beat.nn_ms[:3]) or "dropped"
        more = " + …" if len(beat.nn_ms) > 3 else ""
        parts.append(f"{beat.rr_ms:.0f} ms → {corrected}{more}")
    else:
        parts.append(f"{beat.rr_ms:.0f} ms")
    return "  ·  ".join(parts)
