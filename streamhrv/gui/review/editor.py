"""What the user can do to a recording. Menus, keys, buttons and the mouse all come here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from streamhrv.analysis import edits
from streamhrv.analysis.beats import SAME_BEAT_S, nearest_row, noisy_stretches
from streamhrv.analysis.edits import (
    Edit,
    Mark,
    Redetect,
    Span,
    SpanKind,
    choice_edits,
    marker_edits,
    settings_changes,
)
from streamhrv.beats.detector import snap_to_wave
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import Beat, FloatArray, Label, Marker
from streamhrv.formats.channels import PULSATILE
from streamhrv.formats.markers import with_markers
from streamhrv.gui.review.controls import Dialog, Prompt
from streamhrv.gui.review.document import Document
from streamhrv.gui.review.forms import ModelForm
from streamhrv.gui.review.view import View
from streamhrv.gui.review.wording import (
    describe,
    parse_number,
    parse_time_s,
    range_text,
    span_noun,
    typed_time_s,
)
from streamhrv.gui.subject_form import SubjectForm
from streamhrv.gui.tasks import Task
from streamhrv.gui.widgets import ask_to_open, label, show_error
from streamhrv.present.numbers import counted
from streamhrv.present.subject import subject_id
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.readouts.valsalva import Borders
from streamhrv.protocols.strain import BORDER_LABELS
from streamhrv.settings.beats import DetectorSettings
from streamhrv.settings.tree import Settings, dotted

_ECG_VIEW_S = 12.0
_RR_VIEW_S = 60.0

_WIDTH_PX = 380

_SNAP_CONTEXT_S = 10.0
_DEFAULT_SEGMENT_S = 300.0  # the standard short-term recording
_TYPED_RR_MS = (50, 60_000)
_NOISY_FROM_PCT = 30
_TIME_DECIMALS = 3


# Moving the view to a beat, a marker or a time.


class Navigator:
    """A `step` is 1 for the next, and -1 for the previous."""

    def __init__(
        self, window: QWidget, document: Document, view: View, say: Callable[[str], object]
    ) -> None:
        self.document, self.view = document, view
        self._window, self._say = window, say

    def zoom_to_beats(self, time_s: float) -> None:
        """Centre on a time, from near enough to tell beats apart."""
        near_s = _ECG_VIEW_S if self.document.recording.ecg else _RR_VIEW_S
        near_enough = self.view.width_s <= 3 * near_s
        self.view.centre_on(time_s, None if near_enough else near_s)

    def zoom_to_picked_span(self) -> None:
        if self.view.picked_span is not None:
            self.view.show_span(self.view.picked_span)

    def to_beat(self, time_s: float) -> None:
        self.view.pick(beat_s=time_s)
        self.zoom_to_beats(time_s)

    def step_doubtful(self, step: int) -> None:
        if (snapshot := self.document.snapshot) is None:
            return
        if (row := self._next_row(snapshot.doubtful_s, step)) is None:
            self._say(f"No doubtful beat {'after' if step > 0 else 'before'} this point")
            return
        self.to_beat(float(snapshot.doubtful_s[row]))
        self._say(f"Doubtful beat {row + 1:,} of {len(snapshot.doubtful_s):,}")

    def step_beat(self, step: int) -> None:
        if (snapshot := self.document.snapshot) is None:
            return
        times_s = snapshot.reviewed.beats.times_s
        if (row := self._next_row(times_s, step)) is not None:
            self.view.pick(beat_s=float(times_s[row]))
            if not self.view.start_s < times_s[row] < self.view.end_s:
                self.view.centre_on(float(times_s[row]))

    def step_marker(self, step: int) -> None:
        """Centre the next marker that would move the view."""
        before_s = self.view.centre_s
        for marker in self.document.state.markers[::step]:
            if step * (marker.time_s - before_s) > SAME_BEAT_S:
                self.view.centre_on(marker.time_s)
                return
        self._say(f"No marker {'after' if step > 0 else 'before'} this point")

    def ask_time(self) -> None:
        def go(centre: str, width: str) -> None:
            self.view.centre_on(typed_time_s(centre, self.view.duration_s), parse_time_s(width))

        view = self.view
        fields = {
            "Time": clock_text(view.centre_s),
            "Width of the view": clock_text(view.width_s, 1),
        }
        Prompt(self._window, "Go to time", fields, go).open()

    def _next_row(self, times_s: FloatArray, step: int) -> int | None:
        """On from the picked beat, or else from the edge of the view that lies behind."""
        view, from_s = self.view, self.view.beat_s
        if from_s is None or not view.start_s <= from_s <= view.end_s:
            from_s = view.start_s if step > 0 else view.end_s
        else:
            from_s += step * SAME_BEAT_S
        row = int(np.searchsorted(times_s, from_s)) - (step < 0)
        return row if 0 <= row < len(times_s) else None


# Find the R peaks of a stretch again with other detector settings.


class RedetectDialog(Dialog):
    """Counts the beats that the settings would find, before anything is changed."""

    def __init__(self, parent: QWidget, document: Document, picked: Span) -> None:
        super().__init__(parent, f"Re-detect {range_text(picked)}", "Re-detect")
        self._document, self._span = document, picked
        self._settings = document.state.settings
        self._counting = Task(self, "beats")
        self.form = ModelForm(DetectorSettings, self._change)
        self.outcome = label(role="heading", wrap=True)
        self.setMinimumWidth(_WIDTH_PX)
        note = "These settings apply to this stretch alone, and replace its peaks."
        for widget in (label(note, "muted", wrap=True), self.form, self.outcome):
            self.body.addWidget(widget)
        self._change({})

    def submit(self) -> None:
        if self.form.commit():
            self._document.apply(self._edit())
            self.accept()

    def _edit(self) -> Redetect:
        detector = self._settings.to_dict()["detector"]
        return Redetect(self._span.start_s, self._span.end_s, detector)

    def _change(self, changes: Mapping[str, Any]) -> None:
        self._settings = self._settings.updated({"detector": changes})
        self.form.show_values(self._settings.to_dict()["detector"])
        if (snapshot := self._document.snapshot) is None:
            return
        edits, ends_s = (
            (*snapshot.edits, self._edit()),
            (self._span.start_s, self._span.end_s),
        )

        def count(_: object) -> str:
            found = snapshot.loader.load(snapshot.settings, edits).beats.between(*ends_s)
            now = snapshot.reviewed.beats.between(*ends_s)
            return f"Finds {counted(len(found), 'beat')}, where there are now {len(now):,}."

        self.outcome.setText("Counting…")
        self._counting.start(count, self.outcome.setText, self.outcome.setText)


class SubjectDialog(Dialog):
    def __init__(self, parent: QWidget, editor: "Editor") -> None:
        super().__init__(parent, "Subject")
        self._editor, document = editor, editor.document
        subject = document.state.settings.subject
        self.form = SubjectForm()
        self.form.show_subject(subject)
        if recorded_as := subject_id(subject, document.recording):
            self.form.lines["id"].setPlaceholderText(recorded_as)
        self.body.addWidget(self.form)
        self.form.setFocus()

    def submit(self) -> None:
        settings = self._editor.document.state.settings
        self._editor.change_settings(settings.with_subject(self.form.subject()))
        self.accept()


# The edits.


class Editor(QObject):
    said = Signal(str)

    def __init__(self, window: QWidget, document: Document, view: View) -> None:
        super().__init__(window)
        self.document, self.view = document, view
        self._window = window
        self.go = Navigator(window, document, view, self.said.emit)

    @property
    def has_ecg(self) -> bool:
        return self.document.recording.ecg is not None

    @property
    def has_pulses(self) -> bool:
        channels = (signal.identity for signal in self.document.recording.signals.values())
        return any(channel.analysed and channel.kind in PULSATILE for channel in channels)

    @property
    def beat(self) -> Beat | None:
        """The picked beat, as it now stands."""
        snapshot = self.document.snapshot
        if snapshot is None or self.view.beat_s is None:
            return None
        beats = snapshot.reviewed.beats
        if (row := nearest_row(beats.times_s, self.view.beat_s)) is None:
            return None
        time_s = beats.times_s[row]
        return next(iter(beats.between(np.nextafter(time_s, -np.inf), time_s)))

    def apply(self, *changes: Edit) -> None:
        """As one step of undo."""
        if changes:
            self.document.apply(*changes)
            self.said.emit(describe(changes[0]))

    # Beats.

    def snapped(self, time_s: float) -> float:
        """The R wave nearest a time, where there is an ECG to find one in."""
        ecg, detector = self.document.recording.ecg, self.document.state.settings.detector
        chunks = ecg.chunks(time_s - _SNAP_CONTEXT_S, time_s + _SNAP_CONTEXT_S) if ecg else ()
        chunk = next((chunk for chunk in chunks if chunk.time_s <= time_s < chunk.end_s), None)
        return time_s if chunk is None else float(snap_to_wave(chunk, time_s, detector))

    def add_beat(self, time_s: float, *, snap: bool = True) -> None:
        if self.document.snapshot is None or not self._has_signal(time_s):
            return
        time_s = self.snapped(time_s) if snap else time_s
        if nearest_row(self.document.peak_times_s(time_s - 1, time_s + 1), time_s) is None:
            self.apply(edits.AddPeak(time_s))
        else:
            self.said.emit("That wave is a beat already. Hold Ctrl to place one without snapping.")
        self.view.pick(beat_s=time_s)

    def add_beat_at_pointer(self) -> None:
        if self.view.pointer_s is not None:
            self.add_beat(self.view.pointer_s)

    def move_beat(self, from_s: float, to_s: float, *, snap: bool = True) -> None:
        if self._has_signal(to_s):
            to_s = self.snapped(to_s) if snap else to_s
            self.apply(edits.MovePeak(from_s, to_s))
            self.view.pick(beat_s=to_s)

    def remove_beat(self) -> None:
        if (beat := self.beat) is not None:
            self.remove_peak(beat.time_s)

    def remove_peak(self, time_s: float) -> None:
        """Remove a peak. Its time stays picked, so that stepping goes on from there."""
        self.view.pick(beat_s=time_s)
        if time_s in self.document.peak_times_s(time_s - 1, time_s + 1):
            self.apply(edits.RemovePeak(time_s))

    def relabel(self, label: Label) -> None:
        if (beat := self.beat) is not None and beat.rr_ms is not None:
            self.apply(edits.Relabel(beat.time_s, label))

    def interpolate(self) -> None:
        if (beat := self.beat) is not None and beat.rr_ms is not None:
            self.apply(edits.InterpolateRr(beat.time_s))

    def ask_rr(self) -> None:
        if (beat := self.beat) is None or beat.rr_ms is None:
            return

        def set_rr(text: str) -> None:
            rr_ms, (least, most) = parse_number(text), _TYPED_RR_MS
            if not least <= rr_ms <= most:
                raise InputError(f"Type an interval from {least} to {most:,} ms.")
            self.apply(edits.SetRr(beat.time_s, rr_ms))

        shown_ms = beat.nn_ms[0] if len(beat.nn_ms) == 1 else beat.rr_ms
        note = f"Measured as {beat.rr_ms:.0f} ms. The new value counts as a correction."
        Prompt(
            self._window, "Type an interval", {"RR (ms)": f"{shown_ms:.0f}"}, set_rr, note
        ).open()

    def ask_redetect(self) -> None:
        if self.has_ecg:
            picked = self.view.picked_span or Span(self.view.start_s, self.view.end_s)
            RedetectDialog(self._window, self.document, picked).open()

    def _has_signal(self, time_s: float) -> bool:
        in_gap = any(gap.time_s < time_s < gap.end_s for gap in self.document.gaps)
        if in_gap or not 0 <= time_s <= self.view.duration_s:
            self.said.emit("Nothing was recorded at that time")
            return False
        return True

    # Markers.

    def ask_new_marker(self, time_s: float | None = None) -> None:
        """At the time given, or else under the mouse, on the picked beat or mid-view."""
        places_s = (time_s, self.view.pointer_s, self.view.beat_s, self.view.centre_s)
        self._ask_mark("Add a marker", Mark(next(t for t in places_s if t is not None)), ())

    def ask_marker_file(self) -> None:
        def add(path: Path) -> None:
            try:
                found = with_markers(
                    replace(self.document.recording, markers=(), warnings=()), path
                )
            except InputError as error:
                show_error(self._window, "Markers", str(error))
                return
            if changes := marker_edits(self.document.state.markers, found.markers):
                self.apply(*changes)
            if found.warnings:
                show_error(self._window, "Markers", "\n".join(found.warnings))

        ask_to_open(self._window, "Add markers", add, "Marker tables (*.csv *.tsv *.txt)")

    def ask_marker(self, marker: Marker) -> None:
        mark = Mark(marker.time_s, marker.label)
        self._ask_mark("Change the marker", mark, (mark,))

    def change_marker(self, marker: Marker, time_s: float, label: str) -> None:
        old, new = Mark(marker.time_s, marker.label), Mark(self.view.clamped(time_s), label)
        self.apply(edits.ChangeMarkers((old,), (new,)))

    def move_border(self, borders: Borders, index: int, time_s: float) -> None:
        """Place a border of a Valsalva phase by a marker, in place of any that placed it before."""
        label = BORDER_LABELS[index]
        old = Mark(borders[index], label)
        placed = Marker(old.time_s, label) in self.document.state.markers
        new = Mark(self.view.clamped(borders.moved(index, time_s)[index]), label)
        self.apply(edits.ChangeMarkers((old,) * placed, (new,)))

    def remove_marker(self, marker: Marker) -> None:
        self.apply(edits.ChangeMarkers(remove=(Mark(marker.time_s, marker.label),)))

    def _ask_mark(self, title: str, mark: Mark, replaced: tuple[Mark, ...]) -> None:
        def accept(label: str, time_text: str) -> None:
            new = Mark(self._typed_time_s(time_text, mark.time_s), label.strip())
            if (new,) != replaced:
                self.apply(edits.ChangeMarkers(replaced, (new,)))

        fields = {"Label": mark.label, "Time": clock_text(mark.time_s, _TIME_DECIMALS)}
        note = "A phase's name, or an observation: BP 118/76, lactate 3.2, RPE 15 or any note."
        Prompt(self._window, title, fields, accept, note).open()

    # Spans.

    def add_span(self, kind: SpanKind) -> None:
        """From the picked stretch. Without one, its times are asked for."""
        picked = self.view.picked_span
        if picked is None or kind is SpanKind.AREA:
            start_s = self.view.start_s
            end_s = min(start_s + _DEFAULT_SEGMENT_S, self.view.duration_s)
            self._ask_span(f"Add {span_noun(kind)}", kind, picked or Span(start_s, end_s), ())
        else:
            self.change_spans(kind, add=(picked,))

    def ask_span(self, kind: SpanKind, span: Span) -> None:
        self._ask_span(f"Change the {span_noun(kind)}", kind, span, (span,))

    def change_span(self, kind: SpanKind, old: Span, new: Span) -> None:
        self.change_spans(kind, remove=(old,), add=(new,))

    def change_spans(
        self, kind: SpanKind, *, remove: Sequence[Span] = (), add: Sequence[Span] = ()
    ) -> None:
        if remove != add:
            self.apply(edits.ChangeSpans(kind, tuple(remove), tuple(add)))
        self.view.pick()

    def merge_segments(self, merged: bool) -> None:
        if merged != self.document.state.merge_segments:
            self.apply(edits.MergeSegments(merged))

    def ask_exclude_noise(self) -> None:
        def exclude(text: str) -> None:
            if (snapshot := self.document.snapshot) is None:
                raise InputError("The beats are still being found.")
            if not 0 < (share_pct := parse_number(text)) < 100:
                raise InputError("Type a share between 0 and 100.")
            spans = noisy_stretches(snapshot.reviewed.beats, share_pct)
            self.change_spans(SpanKind.EXCLUSION, add=spans)
            self.said.emit(f"{counted(len(spans), 'exclusion')} added")

        note = (
            "Excludes each stretch in which more than this share of 21 beats in a row is corrected."
        )
        fields = {"Corrected (%)": str(_NOISY_FROM_PCT)}
        Prompt(self._window, "Exclude noisy stretches", fields, exclude, note).open()

    def ask_night(self) -> None:
        """By the clock, in place of any night marked by hand."""
        settings, start = self.document.state.settings, self.document.recording.start_time

        def accept(night_start: str, night_end: str, recording_start: str) -> None:
            if not recording_start.strip() and start is None:
                raise InputError("The file does not say when it starts. Type that time of day.")
            times = {"night_start": night_start, "night_end": night_end}
            times["recording_start"] = recording_start.strip()
            changes: list[Edit] = []
            if changed := settings_changes(settings, settings.updated({"day_night": times})):
                changes.append(edits.ChangeSettings(changed))
            if marked := self.document.state.spans[SpanKind.NIGHT]:
                changes.append(edits.ChangeSpans(SpanKind.NIGHT, remove=marked))
            self.apply(*changes)

        own = settings.day_night
        fields = {"Night starts": own.night_start, "Night ends": own.night_end}
        fields["Recording starts"] = own.recording_start
        note = "Times of day, such as 23:00."
        if start is not None:
            note += f" Leave the last empty to use the file's own, {start:%H:%M}."
        Prompt(self._window, "Set night time", fields, accept, note).open()

    def _ask_span(self, title: str, kind: SpanKind, span: Span, replaced: tuple[Span, ...]) -> None:
        def accept(label: str, start: str, end: str) -> None:
            ends_s = self._typed_time_s(start, span.start_s), self._typed_time_s(end, span.end_s)
            self.change_spans(kind, remove=replaced, add=(Span(*ends_s, label.strip()),))

        start, end = (clock_text(time_s, _TIME_DECIMALS) for time_s in (span.start_s, span.end_s))
        Prompt(
            self._window, title, {"Label": span.label, "Start": start, "End": end}, accept
        ).open()

    def _typed_time_s(self, text: str, shown_s: float | None = None) -> float:
        """A time left as it was shown keeps its full precision."""
        if shown_s is not None and text == clock_text(shown_s, _TIME_DECIMALS):
            return shown_s
        return typed_time_s(text, self.view.duration_s)

    # Settings.

    def ask_subject(self) -> None:
        SubjectDialog(self._window, self).open()

    def change_settings(self, settings: Settings) -> None:
        if changes := settings_changes(self.document.state.settings, settings):
            self.apply(edits.ChangeSettings(changes))

    def update_settings(self, changes: Mapping[str, Any]) -> None:
        """Raises `SettingsError` where the result would not be valid."""
        self.change_settings(self.document.state.settings.updated(changes))

    def use_protocol(self, protocol: Protocol | None) -> None:
        """As with `--protocol`, the protocol's own settings come and go with it."""
        if protocol != self.document.protocol:
            settings = _without_protocol(self.document.state.settings, self.document.protocol)
            chosen = settings if protocol is None else settings.updated(protocol.settings)
            self.apply(*choice_edits(self.document.state, chosen, protocol))


def _without_protocol(settings: Settings, protocol: Protocol | None) -> Settings:
    """The defaults again, for each setting that still stands as the protocol set it."""
    defaults, present = Settings(), dotted(settings.to_dict())
    own = settings_changes(defaults, defaults.updated(protocol.settings if protocol else {}))
    usual = dotted(defaults.to_dict())
    return settings.updated({key: usual[key] for key in own if present[key] == own[key]})
