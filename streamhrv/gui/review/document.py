"""An open recording with its edits: undo, redo, saving, and the beats that result."""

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
from streamhrv.gui.tasks import Task
from streamhrv.protocols.model import Protocol, stored_protocol
from streamhrv.protocols.observations import cuff_readings, note_markers, phase_markers
from streamhrv.protocols.readouts.resting import find_rest
from streamhrv.protocols.readouts.valsalva import Borders, all_borders
from streamhrv.protocols.timeline import phase_spans
from streamhrv.series import BeatSeries, NnSeries, true_runs
from streamhrv.settings.tree import Settings

_NIGHT_SHOWN_FROM_S = 4 * HOUR_S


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
    def shaded_phases(self) -> list[tuple[str, float, float]]:
        return [(span.label, span.start_s, span.end_s) for span in self.phases]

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
        self.protocol = stored_protocol(state.protocol)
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
