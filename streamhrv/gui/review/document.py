"""An open recording: its edits with undo and saving, the range on show, and the part analysed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Signal

from streamhrv.analysis.beats import (
    BeatLoader,
    Progress,
    ReviewedBeats,
    detection_key,
    doubtful_times_s,
)
from streamhrv.analysis.edits import (
    AddPeak,
    Edit,
    EditFile,
    EditState,
    MovePeak,
    RemovePeak,
    Span,
    SpanKind,
    edit_state,
    stored_edits,
)
from streamhrv.analysis.periods import HOUR_S, find_nights, start_of_day_s
from streamhrv.analysis.results import between_markers
from streamhrv.analysis.rhythm import with_long_intervals
from streamhrv.analysis.whole import read_out
from streamhrv.events import FloatArray, Gap, Label, Marker, Silence
from streamhrv.formats.recording import Recording
from streamhrv.gui.review.wording import range_text, span_name
from streamhrv.gui.tasks import Task
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.observations import cuff_readings, note_markers, phase_markers
from streamhrv.protocols.readouts.resting import find_rest
from streamhrv.protocols.readouts.valsalva import Borders, all_borders
from streamhrv.protocols.timeline import phase_spans
from streamhrv.series import BeatSeries, NnSeries, true_runs
from streamhrv.settings.tree import Settings

_NIGHT_SHOWN_FROM_S = 4 * HOUR_S

_NARROWEST_S = 0.25
_MOST_PHASES_OFFERED = 60

Key = tuple[str, int]
WHOLE: Key = ("whole", 0)
MERGED: Key = ("merged", 0)
REST: Key = ("rest", 0)


# An open recording with its edits: undo, redo, saving, and the beats that result.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The recording under one list of edits. It never changes, so any thread may read it."""

    recording: Recording
    edits: tuple[Edit, ...]
    settings: Settings
    protocol: Protocol | None
    reviewed: ReviewedBeats
    series: NnSeries
    doubtful_s: FloatArray
    unusable: tuple[Gap, ...]
    silences: tuple[Silence, ...]
    phases: tuple[Span, ...]
    rest: Span | None  # of a protocol
    manoeuvres: tuple[Borders, ...]
    loader: BeatLoader


class Document(QObject):
    """`state` follows an edit at once, and `snapshot` as soon as the beats are worked out."""

    edited = Signal()
    loaded = Signal()
    failed = Signal(str)
    save_changed = Signal()

    def __init__(self, parent: QObject, file: EditFile, opening: Sequence[Edit] = ()) -> None:
        """`opening` edits come from the command line, and are saved with the first real one."""
        super().__init__(parent)
        self.file = file
        self.recording = file.recording
        self.edits = (*stored_edits(file.recording), *opening)
        self.undone: tuple[Edit, ...] = ()  # the next to redo comes first
        self._within_step: set[int] = set()  # counts of edits that fall inside one user action
        self._take_state(self.edits)
        self.snapshot: Snapshot | None = None
        self.save_error = ""
        self.loading = Task(self, "beats")
        self.saving = Task(self, "edits", lasting=True)
        self._loader = BeatLoader(self.recording)
        self._load(interrupt=True)

    @property
    def gaps(self) -> tuple[Gap, ...]:
        return self.recording.gaps if self.snapshot is None else self.snapshot.reviewed.gaps

    @property
    def lost(self) -> tuple[Gap, ...]:
        """Where there was no signal, or none that could be used."""
        return self.gaps if self.snapshot is None else self.gaps + self.snapshot.unusable

    @property
    def silences(self) -> tuple[Silence, ...]:
        return () if self.snapshot is None else self.snapshot.silences

    @property
    def phases(self) -> tuple[Span, ...]:
        """Those of the markers, until the beats show any that nobody marked."""
        snapshot = self.snapshot
        if snapshot is None or snapshot.protocol != self.protocol:
            return self._marked_phases
        is_current = snapshot.reviewed.markers == self.state.markers
        return snapshot.phases if is_current else self._marked_phases

    @property
    def manoeuvres(self) -> tuple[Borders, ...]:
        return () if self.snapshot is None else self.snapshot.manoeuvres

    def pending_peaks(self) -> tuple[list[float], list[float]]:
        """The times of peaks added and removed since the snapshot was made."""
        known = () if self.snapshot is None else self.snapshot.edits
        added_s: list[float] = []
        removed_s: list[float] = []
        for edit in self.edits[len(known) :] if self.edits[: len(known)] == known else ():
            if isinstance(edit, RemovePeak | MovePeak):
                removed_s.append(edit.time_s)
                added_s = [time_s for time_s in added_s if time_s != edit.time_s]
            if isinstance(edit, AddPeak | MovePeak):
                added_s.append(edit.to_s if isinstance(edit, MovePeak) else edit.time_s)
        return sorted(added_s), removed_s

    def peak_times_s(self, start_s: float, end_s: float) -> FloatArray:
        """The peaks in a range as the latest edits leave them."""
        added_s, removed_s = self.pending_peaks()
        known_s = np.empty(0) if self.snapshot is None else self.snapshot.reviewed.beats.times_s
        times_s = known_s[slice(*np.searchsorted(known_s, [start_s, end_s]))]
        return np.union1d(np.setdiff1d(times_s, removed_s), added_s)

    def steps(self) -> dict[int, Edit]:
        """Each action of the user, done or undone: how many edits stand after it, and its first."""
        history = (*self.edits, *self.undone)
        stops = [count for count in range(len(history) + 1) if count not in self._within_step]
        return {stop: history[start] for start, stop in pairwise(stops)}

    def apply(self, *edits: Edit) -> None:
        """As one step of undo."""
        before = len(self.edits)
        self._within_step = {count for count in self._within_step if count < before}
        self._within_step |= set(range(before + 1, before + len(edits)))
        self._change((*self.edits, *edits), ())

    def undo(self) -> None:
        self.go_to(max((stop for stop in self.steps() if stop < len(self.edits)), default=0))

    def redo(self) -> None:
        standing = len(self.edits)
        self.go_to(min((stop for stop in self.steps() if stop > standing), default=standing))

    def go_to(self, n_edits: int) -> None:
        """Undo or redo until this many edits stand."""
        history = (*self.edits, *self.undone)
        if 0 <= n_edits <= len(history) and n_edits != len(self.edits):
            self._change(history[:n_edits], history[n_edits:])

    def save(self) -> None:
        edits = self.edits
        self.saving.start(lambda _: self.file.save(edits), self._saved, self._save_failed)
        self.save_changed.emit()

    def save_as(self, path: Path, failed: Callable[[str], object]) -> None:
        """Edits made while the new file is written follow it there."""
        edits, task = self.edits, Task(self, "edits", lasting=True)
        task.start(lambda _: self.file.save_as(path, edits), lambda _: self.save(), failed)

    def _change(self, edits: tuple[Edit, ...], undone: tuple[Edit, ...]) -> None:
        detection = detection_key(self.state.settings)
        self._take_state(edits)
        self.edits, self.undone = edits, undone
        # Detection under way is still wanted, and is kept, unless the detector itself changed.
        self._load(interrupt=detection_key(self.state.settings) != detection)
        self.save()
        self.edited.emit()

    def _take_state(self, edits: tuple[Edit, ...]) -> None:
        self.state = state = edit_state(self.recording, edits)
        self.protocol = Protocol.model_validate(state.protocol) if state.protocol else None
        self.clock_s = start_of_day_s(self.recording.start_time, state.settings)
        self.clock_nights = _clock_nights(self.recording, state)
        self._marked_phases = _phases(self.protocol, state.markers, self.recording.duration_s)
        self.notes = note_markers(state.markers, self.protocol)
        self.cuff_readings = cuff_readings(state.markers)

    def _load(self, *, interrupt: bool) -> None:
        edits, state, protocol, marked = self.edits, self.state, self.protocol, self._marked_phases

        def load(progress: Progress) -> Snapshot:
            reviewed = self._loader.load(state.settings, edits, progress)
            phases, rest, manoeuvres = (
                _read_out(self.recording, reviewed, protocol, state.settings)
                if protocol
                else (marked, None, ())
            )
            return Snapshot(
                recording=self.recording,
                edits=edits,
                settings=state.settings,
                protocol=protocol,
                reviewed=reviewed,
                series=reviewed.beats.nn_series(),
                doubtful_s=doubtful_times_s(reviewed.beats, reviewed.exclusions, edits),
                unusable=_unusable_stretches(reviewed.beats),
                silences=tuple(with_long_intervals(reviewed.silences, reviewed.beats)),
                phases=phases,
                rest=rest,
                manoeuvres=manoeuvres,
                loader=self._loader,
            )

        self.loading.start(load, self._take, self._load_failed, interrupt=interrupt)

    def _take(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.loaded.emit()

    def _load_failed(self, message: str) -> None:
        self.snapshot = None  # older results must not pass for those of the present edits
        self.loaded.emit()
        self.failed.emit(message)

    def _saved(self, _: object) -> None:
        self.save_error = ""
        self.save_changed.emit()

    def _save_failed(self, message: str) -> None:
        self.save_error = message
        self.save_changed.emit()


def _unusable_stretches(beats: BeatSeries) -> tuple[Gap, ...]:
    """Each run of unusable intervals."""
    firsts, stops = true_runs(beats.labelled(Label.UNUSABLE)).T
    starts_s, ends_s = beats.times_s[(firsts - 1).clip(0)], beats.times_s[stops - 1]
    return tuple(map(Gap, starts_s.tolist(), ends_s.tolist()))


def _read_out(
    recording: Recording, reviewed: ReviewedBeats, protocol: Protocol, settings: Settings
) -> tuple[tuple[Span, ...], Span | None, tuple[Borders, ...]]:
    """The phases with any that the signals show, the rest, and each Valsalva's borders."""
    wanted = tuple(name for name in protocol.readouts if name in ("resting_hrv", "valsalva"))
    brief = protocol.model_copy(update={"readouts": wanted, "metrics": ()})
    found = read_out(recording, reviewed, brief, settings)
    phases = tuple(Span(p["start_s"], p["end_s"], p["label"]) for p in found["phases"])
    if (rest := find_rest(protocol, found)) is None or rest.unended:
        return phases, None, all_borders(found)
    return phases, replace(phases[rest.row], end_s=rest.end_s), all_borders(found)


def _clock_nights(recording: Recording, state: EditState) -> tuple[Span, ...]:
    """Night by the clock, to shade: where none is marked, and the user would look for it."""
    wanted = state.settings.day_night.recording_start or recording.duration_s >= _NIGHT_SHOWN_FROM_S
    if not wanted or state.spans[SpanKind.NIGHT]:
        return ()
    whole, no_beats = Span(0.0, max(recording.duration_s, 1.0)), NnSeries.from_intervals([])
    return find_nights(no_beats, whole, state.settings, recording.start_time).spans


def _phases(protocol: Protocol | None, markers: Sequence[Marker], end_s: float) -> tuple[Span, ...]:
    whole = Span(0.0, max(end_s, 1.0))
    found = (
        between_markers(phase_markers(markers), whole)
        if protocol is None
        else phase_spans(protocol, markers, end_s)
    )
    return tuple(Span(p.start_s, p.end_s, p.label) for p in found if p.start_s < p.end_s)


# The time range on show and what is picked in it, which the plots and commands share.


class View(QObject):
    """At most one thing is picked: a beat, or a stretch."""

    moved = Signal()
    picked = Signal()

    def __init__(self, parent: QObject, duration_s: float) -> None:
        super().__init__(parent)
        self.duration_s = max(duration_s, _NARROWEST_S)
        self.start_s, self.end_s = 0.0, self.duration_s
        self.beat_s: float | None = None
        self.stretch: Span | None = None
        self.pointer_s: float | None = None  # under the mouse, while it is over a plot

    @property
    def width_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def clamped(self, time_s: float) -> float:
        return min(max(time_s, 0.0), self.duration_s)

    def show_range(self, start_s: float, end_s: float) -> None:
        """A range that reaches past an end slides back, keeping its width."""
        width_s = min(max(end_s - start_s, _NARROWEST_S), self.duration_s)
        start_s = min(max(start_s, 0.0), self.duration_s - width_s)
        if (start_s, start_s + width_s) != (self.start_s, self.end_s):
            self.start_s, self.end_s = start_s, start_s + width_s
            self.moved.emit()

    def show_all(self) -> None:
        self.show_range(0.0, self.duration_s)

    def show_span(self, span: Span) -> None:
        margin_s = (span.end_s - span.start_s) / 10
        self.show_range(span.start_s - margin_s, span.end_s + margin_s)

    def centre_on(self, time_s: float, width_s: float | None = None) -> None:
        half_s = (width_s or self.width_s) / 2
        self.show_range(time_s - half_s, time_s + half_s)

    def pan(self, widths: float) -> None:
        self.centre_on(self.centre_s + widths * self.width_s)

    def zoom(self, factor: float, about_s: float | None = None) -> None:
        """Widen by `factor`, with `about_s` staying where it is on the screen."""
        if about_s is None:
            in_view = self.beat_s is not None and self.start_s <= self.beat_s <= self.end_s
            about_s = self.beat_s if in_view and self.beat_s is not None else self.centre_s
        factor = max(factor, _NARROWEST_S / self.width_s)
        start_s = about_s - (about_s - self.start_s) * factor
        self.show_range(start_s, start_s + self.width_s * factor)

    def pick(self, *, beat_s: float | None = None, stretch: Span | None = None) -> None:
        """Pick one thing, or with no argument nothing."""
        if (beat_s, stretch) != (self.beat_s, self.stretch):
            self.beat_s, self.stretch = beat_s, stretch
            self.picked.emit()


# Which part of the recording the results are for.


@dataclass(frozen=True)
class Part:
    key: Key
    name: str
    spans: tuple[Span, ...] = ()  # none: the whole recording

    @property
    def title(self) -> str:
        return f"{self.name}  {range_text(self.spans[0])}" if len(self.spans) == 1 else self.name


class Scope(QObject):
    """A test's rest, or the segment last made or moved, until the user picks another part."""

    changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._segments: tuple[Span, ...] = ()
        self._merged = False
        self._previewed: tuple[Span, ...] | None = None
        self.key = WHOLE
        self.opened_on_rest = False
        self._picked = False
        self.parts: list[Part] = []
        document.edited.connect(self._follow_edits)
        document.loaded.connect(self._follow_phases)
        self._follow_edits()

    @property
    def part(self) -> Part:
        return next(part for part in self.parts if part.key == self.key)

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.part.spans if self._previewed is None else self._previewed

    def choose(self, key: Key) -> None:
        self._picked = True
        if key != self.key or self.opened_on_rest:
            self.key, self.opened_on_rest = key, False
            self.changed.emit()

    def choose_span(self, kind: SpanKind, span: Span) -> None:
        """Analyse a segment, with those merged with it, or an area."""
        for part in self.parts:
            merged = part.key == MERGED and kind is SpanKind.SEGMENT
            if span in part.spans and (merged or part.key[0] == kind):
                self.choose(part.key)
                return

    def preview(self, kind: SpanKind, span: Span, dragged: Span) -> None:
        """Let the results follow a drag before it becomes an edit."""
        self.choose_span(kind, span)
        if kind in (SpanKind.SEGMENT, SpanKind.AREA):
            self._previewed = tuple(dragged if own == span else own for own in self.part.spans)
            self.changed.emit()

    def end_preview(self) -> None:
        if self._previewed is not None:
            self._previewed = None
            self.changed.emit()

    def _follow_phases(self) -> None:
        if self._parts(self._merged) != self.parts:
            self._follow_edits()

    def _follow_edits(self) -> None:
        state = self._document.state
        segments = state.spans[SpanKind.SEGMENT]
        merged = state.merge_segments and len(segments) > 1
        self.parts = self._parts(merged)
        if (segments, merged) != (self._segments, self._merged):
            fresh = (row for row, span in enumerate(segments) if span not in self._segments)
            self.key = MERGED if merged else (SpanKind.SEGMENT, next(fresh, 0))
        keys = [part.key for part in self.parts]
        unchosen = self.key not in keys or not (self._picked or segments)
        if unchosen:
            self.key, self._picked = REST if REST in keys else WHOLE, False
        self.opened_on_rest = unchosen and self.key == REST
        self._segments, self._merged = segments, merged
        self.changed.emit()

    def _parts(self, merged: bool) -> list[Part]:
        spans = self._document.state.spans
        parts = [Part(WHOLE, "Whole recording")]
        if merged:
            segments = spans[SpanKind.SEGMENT]
            parts.append(Part(MERGED, f"{len(segments)} segments merged", segments))
        for kind in (SpanKind.SEGMENT, SpanKind.AREA):
            for row, span in enumerate(spans[kind]):
                parts.append(Part((kind, row), span_name(kind, span, row + 1), (span,)))
        snapshot = self._document.snapshot
        if (rest := snapshot.rest if snapshot else None) is not None:
            parts.append(Part(REST, rest.label, (rest,)))
        for row, span in enumerate(self._document.phases[:_MOST_PHASES_OFFERED]):
            if span != rest:
                parts.append(Part(("phase", row), span.label or f"Phase {row + 1}", (span,)))
        return parts
