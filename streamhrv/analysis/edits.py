"""Edits: an ordered list of JSON objects laid over a recording, their effect, and their storage.

Each edit is one action of the user's, so undo drops the last. Beats, markers and spans are named
by their times rather than by position, so an edit keeps its meaning when the detector changes or
the recording grows. The stored shapes are a promise: add operations, never alter one.

A .shrv holds its own. Any other file is never changed: its first edit makes a companion, a copy
as `NAME.EXT.shrv` beside it, or in the user's data folder where nothing can be written beside it.
"""

import hashlib
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from streamhrv.errors import InputError
from streamhrv.events import Label, Marker
from streamhrv.formats import store
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import read
from streamhrv.formats.writing import can_write
from streamhrv.protocols.labels import standing_markers
from streamhrv.protocols.model import Protocol, stored_protocol
from streamhrv.settings.tree import DEFAULTS, Settings, dotted, explain

_IMPORTED_FROM = "imported_from"  # the key, in a companion's details, that ties it to its original
_FINGERPRINT_BYTES = 1 << 20
_FINGERPRINT_SAMPLES = 1 << 12
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


# The edit layer: an ordered list of plain JSON objects, laid over a recording.


class SpanKind(StrEnum):
    SEGMENT = "segment"  # chosen for analysis
    AREA = "area"  # named, to be analysed by its label
    EXCLUSION = "exclusion"  # left out of every result
    NIGHT = "night"
    BAD_PULSE = "bad_pulse"  # in the pulse or pressure waveform; the ECG's beats stay


class _Stored:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False, extra="forbid")


@dataclass(frozen=True, order=True)
class Span(_Stored):
    """A stretch of time.

    start_s, end_s: in seconds from the start of the recording.
    label: its name in results.

    >>> import streamhrv
    >>> streamhrv.Span(60, 360, "rest")
    Span(start_s=60, end_s=360, label='rest')
    """

    start_s: float
    end_s: float
    label: str = ""

    def __post_init__(self) -> None:
        if not self.start_s < self.end_s:
            raise InputError(f"A stretch must end after its start at {self.start_s:g} s.")


@dataclass(frozen=True, order=True)
class Mark(_Stored):
    time_s: float
    label: str = ""


@dataclass(frozen=True)
class AddPeak(_Stored):
    time_s: float
    op: Literal["add_peak"] = "add_peak"


@dataclass(frozen=True)
class RemovePeak(_Stored):
    time_s: float
    op: Literal["remove_peak"] = "remove_peak"


@dataclass(frozen=True)
class MovePeak(_Stored):
    time_s: float
    to_s: float
    op: Literal["move_peak"] = "move_peak"


@dataclass(frozen=True)
class Redetect(_Stored):
    """Find the peaks of a range again, with changes to the `detector` settings."""

    start_s: float
    end_s: float
    detector: dict[str, Any]
    op: Literal["redetect"] = "redetect"


@dataclass(frozen=True)
class SetRr(_Stored):
    """Replace the interval that ends on a beat. No beat moves."""

    time_s: float
    rr_ms: Annotated[float, Field(gt=0)]
    op: Literal["set_rr"] = "set_rr"


@dataclass(frozen=True)
class InterpolateRr(_Stored):
    time_s: float
    op: Literal["interpolate_rr"] = "interpolate_rr"


@dataclass(frozen=True)
class Relabel(_Stored):
    time_s: float
    label: Label
    op: Literal["relabel"] = "relabel"


@dataclass(frozen=True)
class ChangeMarkers(_Stored):
    """Moving or renaming a marker removes the old one and adds the new."""

    remove: tuple[Mark, ...] = ()
    add: tuple[Mark, ...] = ()
    op: Literal["change_markers"] = "change_markers"


@dataclass(frozen=True)
class ChangeSpans(_Stored):
    kind: SpanKind
    remove: tuple[Span, ...] = ()
    add: tuple[Span, ...] = ()
    op: Literal["change_spans"] = "change_spans"


@dataclass(frozen=True)
class MergeSegments(_Stored):
    merged: bool
    op: Literal["merge_segments"] = "merge_segments"


@dataclass(frozen=True)
class ChangeSettings(_Stored):
    changes: dict[str, Any]  # by dotted key, as `--set` takes them
    op: Literal["change_settings"] = "change_settings"


@dataclass(frozen=True)
class SetProtocol(_Stored):
    """Holds the whole protocol, so that results do not depend on a file elsewhere."""

    protocol: dict[str, Any] | None
    op: Literal["set_protocol"] = "set_protocol"


PeakEdit = AddPeak | RemovePeak | MovePeak | Redetect
IntervalEdit = SetRr | InterpolateRr | Relabel
Edit = (
    PeakEdit
    | IntervalEdit
    | ChangeMarkers
    | ChangeSpans
    | MergeSegments
    | ChangeSettings
    | SetProtocol
)


def stored_edits(recording: Recording) -> tuple[Edit, ...]:
    """A recording's edits. One that cannot be read is refused: skipping it would alter results."""
    edits = []
    for number, data in enumerate(recording.edits, start=1):
        try:
            edits.append(_adapter().validate_python(data))
        except ValidationError as error:
            unknown = error.errors()[0]["type"] == "union_tag_invalid"
            problem = (
                f"is of a kind that this release does not know ({data['op']!r}). Upgrade streamhrv."
                if unknown
                else f"is damaged ({explain(error)}). Use a copy of the file from before."
            )
            raise InputError(f"{recording.path}: edit {number} {problem}") from None
    return tuple(edits)


def to_json_data(edits: Iterable[Edit]) -> tuple[Mapping[str, Any], ...]:
    """The edits as they are stored."""
    return tuple({"op": edit.op} | _adapter().dump_python(edit, mode="json") for edit in edits)


@cache
def _adapter() -> TypeAdapter[Edit]:
    """Built on first use, since most files have no edits and start-up time counts."""
    return TypeAdapter(Annotated[Edit, Field(discriminator="op")])


# What a list of edits makes of a recording's markers, spans, settings and protocol.


_NO_SPANS: dict[SpanKind, tuple[Span, ...]] = dict.fromkeys(SpanKind, ())


@dataclass(frozen=True)
class EditState:
    """Everything but the beats. Markers and spans are in time order."""

    markers: tuple[Marker, ...]
    spans: Mapping[SpanKind, tuple[Span, ...]]
    merge_segments: bool
    settings: Settings
    protocol: Mapping[str, Any] | None


def edit_state(recording: Recording, edits: Sequence[Edit] | None = None) -> EditState:
    """Apply `edits`, or else the recording's own."""
    marks = [Mark(marker.time_s, marker.label) for marker in recording.markers]
    spans: dict[SpanKind, list[Span]] = {}
    merged, protocol = False, recording.protocol
    changes: dict[str, Any] = {}
    for edit in stored_edits(recording) if edits is None else edits:
        match edit:
            case ChangeMarkers():
                marks = _changed(marks, edit.remove, edit.add)
            case ChangeSpans():
                spans[edit.kind] = _changed(spans.get(edit.kind, []), edit.remove, edit.add)
            case MergeSegments():
                merged = edit.merged
            case ChangeSettings():
                changes |= edit.changes
            case SetProtocol():
                protocol = edit.protocol
    settings = recording.settings or DEFAULTS
    marks.sort(key=lambda mark: mark.time_s)
    return EditState(
        markers=tuple(Marker(mark.time_s, mark.label) for mark in marks),
        spans=_NO_SPANS | {kind: tuple(sorted(found)) for kind, found in spans.items()},
        merge_segments=merged,
        settings=settings.updated(changes) if changes else settings,
        protocol=protocol,
    )


def with_reviewed_choices(recording: Recording) -> Recording:
    """The recording with the settings and protocol that were chosen for it in review."""
    if not recording.edits:
        return recording
    state = edit_state(recording)
    return replace(recording, settings=state.settings, protocol=state.protocol)


def choice_edits(state: EditState, settings: Settings, protocol: Protocol | None) -> list[Edit]:
    """The edits that would put these settings and this protocol in force."""
    edits: list[Edit] = []
    if protocol != stored_protocol(state.protocol):
        data = None if protocol is None else protocol.model_dump(mode="json", by_alias=True)
        edits.append(SetProtocol(data))
    if changes := settings_changes(state.settings, settings):
        edits.append(ChangeSettings(changes))
    return edits


def marker_edits(known: Iterable[Marker | Mark], markers: Iterable[Marker]) -> list[Edit]:
    """The edit that adds those of `markers` that are not known, if there are any."""
    seen = {(marker.time_s, marker.label) for marker in known}
    fresh = tuple(Mark(m.time_s, m.label) for m in markers if (m.time_s, m.label) not in seen)
    return [ChangeMarkers(add=fresh)] if fresh else []


def moved_marker_edits(standing: Sequence[Marker], sent: Iterable[Marker]) -> list[Edit]:
    """The edit that does to `standing` what markers and moves sent in a live run would do."""
    before = [Mark(marker.time_s, marker.label) for marker in standing]
    after = [Mark(marker.time_s, marker.label) for marker in standing_markers([*standing, *sent])]
    gone, fresh = tuple(_changed(before, after, ())), tuple(_changed(after, before, ()))
    return [ChangeMarkers(gone, fresh)] if gone or fresh else []


def settings_changes(old: Settings, new: Settings) -> dict[str, Any]:
    """What turns `old` into `new`, by dotted key."""
    before = dotted(old.to_dict())
    return {key: value for key, value in dotted(new.to_dict()).items() if before.get(key) != value}


def _changed(items: list[Any], remove: Iterable[Any], add: Iterable[Any]) -> list[Any]:
    kept = list(items)
    for item in remove:
        if item in kept:
            kept.remove(item)
    return [*kept, *add]


# Where a recording's edits are kept.


class EditFile:
    """A recording opened for editing. `path` is the .shrv that holds its edits, once one does."""

    def __init__(
        self, original: Path, recording: Recording, read_options: Mapping[str, Any] | None = None
    ) -> None:
        self.original, self.recording, self.read_options = original, recording, read_options
        # Writing to a damaged database could destroy what is left of it.
        sound = recording.format == "shrv" and not recording.details.get("damaged")
        self.path = recording.path if sound else None

    @classmethod
    def open(cls, path: Path, read_options: Mapping[str, Any] | None = None) -> "EditFile":
        """Open a file, or its companion. With options, only a companion of that same signal."""
        if read_options is None:
            return cls(path, read(find_companion(path) or path))
        return cls.of(path, read(path, **read_options), read_options)

    @classmethod
    def of(
        cls, path: Path, recording: Recording, read_options: Mapping[str, Any] | None = None
    ) -> "EditFile":
        """A file as it has been read, or the companion of that same signal."""
        signal = _signal_fingerprint(recording)
        same = (
            found
            for found in _companions(path)
            if found.details[_IMPORTED_FROM]["signal"] == signal
        )
        return cls(path, next(same, recording), read_options)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The recording's own, and one if edits lie beside it that were not taken up."""
        first = next(_companion_names(self.original, self.original.parent))
        if self.recording.path != self.original or not first.is_file():
            return self.recording.warnings
        unused = (
            f"{first.name} is not used: it was made from another version or channel of this file"
        )
        return (*self.recording.warnings, unused)

    def save(self, edits: Sequence[Edit]) -> Path:
        """Replace the stored edits, and say where they are."""
        try:
            if self.path != self.recording.path and not (self.path and self.path.exists()):
                self.path = None  # a companion that has been deleted is made again
            if self.path is not None and _writable(self.path) and _writable(self.path.parent):
                store.save_edits(self.path, to_json_data(edits))
            else:
                self.path = self._save_companion(edits)
        except OSError as error:
            where = self.path or self.original
            raise InputError(f"{where}: {error.strerror or error}.") from None
        return self.path

    def save_as(self, path: Path, edits: Sequence[Edit]) -> None:
        """Write the recording and its edits as a new .shrv, which takes later edits too."""
        self._write(path, edits, self.recording.details)
        self.path = path

    def refuse_to_replace(self, target: Path) -> None:
        """No table, figure or export may be written over the recording or its edits."""
        own = (path for path in (self.original, self.path) if path is not None and path.exists())
        if target.exists() and any(map(target.samefile, own)):
            raise InputError(f"{target}: this is the recording itself. Choose another name.")

    def _save_companion(self, edits: Sequence[Edit]) -> Path:
        fingerprints = {
            "file": _file_fingerprint(self.original),
            "signal": _signal_fingerprint(self.recording),
        }
        folder = self.original.parent
        if not _writable(folder):
            folder = _data_folder(fingerprints["file"])
            folder.mkdir(parents=True, exist_ok=True)
        path = next(name for name in _companion_names(self.original, folder) if not name.exists())
        self._write(path, edits, {**self.recording.details, _IMPORTED_FROM: fingerprints})
        return path

    def _write(self, path: Path, edits: Sequence[Edit], details: Mapping[str, Any]) -> None:
        copy = replace(self.recording, edits=to_json_data(edits), details=details)
        protocol = stored_protocol(copy.protocol)
        store.save_recording(copy, path, copy.settings or Settings(), protocol)


def find_companion(path: Path) -> Path | None:
    """The .shrv that holds the latest edits made to this file as it is now, if there is one."""
    return next((companion.path for companion in _companions(path)), None)


def _companions(original: Path) -> Iterator[Recording]:
    """Most recently edited first."""
    try:
        fingerprint = _file_fingerprint(original)
    except OSError:
        return  # reading the file will say what is wrong with it
    paths = [
        path
        for folder in (original.parent, _data_folder(fingerprint))
        for path in takewhile(Path.is_file, _companion_names(original, folder))
    ]
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        try:
            companion = store.read_recording(path)
        except InputError as error:
            raise InputError(
                f"{error} It may hold edits to {original.name}; move it away to start afresh."
            ) from None
        if companion.details.get(_IMPORTED_FROM, {}).get("file") == fingerprint:
            yield companion


def _companion_names(original: Path, folder: Path) -> Iterator[Path]:
    """A second channel of one file, or a changed file of the same name, takes the next name."""
    yield folder / f"{original.name}.shrv"
    for number in count(2):
        yield folder / f"{original.name}.{number}.shrv"


def _data_folder(fingerprint: str) -> Path:
    from platformdirs import user_data_path

    return user_data_path("streamhrv", appauthor=False) / "edits" / fingerprint


def _writable(path: Path) -> bool:
    """False for a file marked read-only, even if an administrator could write to it."""
    return can_write(path) and bool(path.stat().st_mode & _ANY_WRITE)


def _file_fingerprint(path: Path) -> str:
    """A hash of the size and both ends, which survives copying and is quick at any length."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_FINGERPRINT_BYTES)
        file.seek(max(size - _FINGERPRINT_BYTES, 0))
        return _digest(str(size).encode(), head, file.read(_FINGERPRINT_BYTES))


def _signal_fingerprint(recording: Recording) -> str:
    """Tells one reading of a file from another: its channel, rate, unit or layout."""
    if (ecg := recording.ecg) is not None:
        samples = ecg.read(0, min(ecg.n_samples, _FINGERPRINT_SAMPLES))
        return _digest(f"{ecg.channel} {ecg.rate_hz:.6g}".encode(), samples.tobytes())
    return _digest(b"" if recording.rr is None else recording.rr.rr_ms.tobytes())


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:20]
