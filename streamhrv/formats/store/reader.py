"""Opening a recording: finished, still being written, cut off by a crash, or damaged.

A finished file opens through its indexes, at the same cost whatever its length; its rows are
checked as they are read, and all of them once its warnings or gaps are asked for. Any other file,
one of version 1 or of intervals alone, and one whose sample rate was not as stated, is scanned from
end to end.
"""

import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain, starmap
from pathlib import Path
from typing import Any, cast

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import (
    MAIN_ECG,
    BeatPressure,
    Channel,
    ChannelKind,
    Event,
    FloatArray,
    Gap,
    InputEvent,
    Marker,
    RrBatch,
    SampleChunk,
    Status,
)
from streamhrv.formats.channels import ChannelError, assign_kinds, find_name
from streamhrv.formats.event_json import event_from_fields
from streamhrv.formats.recording import BeatPressures, Recording, RrSignal, SampledSignal, SampleRun
from streamhrv.formats.store.header import (
    ChannelRow,
    header_fields,
    local_file,
    read_channels,
    read_meta,
    stored_details,
)
from streamhrv.formats.store.index import ScannedChannel
from streamhrv.formats.store.retiming import (
    RetimedRecording,
    Retiming,
    may_need_retiming,
    unused_rate_warnings,
)
from streamhrv.formats.store.scanning import TableScan, open_for_reading
from streamhrv.formats.store.schema import (
    EDITS_RETIMED,
    LOCAL_FILE,
    RR_CHANNEL,
    InputRow,
    check_header,
    from_row,
)
from streamhrv.merging import beat_span_s, joined_batch
from streamhrv.protocols.labels import standing_markers

DAMAGE = "damaged in the file"
_SHORTEST_LOSS_S = 1e-3
_ROUNDING_S = 1e-6
_DAMAGED = "the recording is damaged; what could be saved is read, with gaps marked"
Channels = Mapping[int | None, Channel]  # by their number in the file


@dataclass(frozen=True)
class _Deferred:
    recording: Callable[[], Recording]


class _IndexedRecording(Recording):
    """A recording whose `_Deferred` fields are worked out when they are first used."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return getattr(value.recording(), name) if isinstance(value, _Deferred) else value


def read_recording(path: Path | str, kinds: Mapping[ChannelKind, str] | None = None) -> Recording:
    """Everything stored so far. Damaged rows become gaps, with a warning.

    `kinds` chooses the channel of a kind anew, as `ReadOptions.signals` does.
    """
    path = Path(path)
    version = check_header(path)
    warnings: list[str] = []
    meta = read_meta(path, warnings)
    if local := meta.get(LOCAL_FILE):
        return read_recording(local_file(path, Path(local)), kinds)
    # Read first: if the run is still going, its input may then have replaced what was held.
    held = [] if meta.get("complete") else _read_held(path)
    table, is_sound = read_channels(path) if version > 1 else ({}, False)
    if version > 1 and not is_sound:
        warnings.append("its table of channels is damaged; some names and kinds may be lost")
    channels: Channels = _rechosen({number: row.channel for number, row in table.items()}, kinds)
    if version == 1:
        channels = {None: replace(MAIN_ECG, name=meta.get("channel") or MAIN_ECG.name)}
    header = header_fields(path, meta, version, warnings)
    scan = partial(_scanned, path, meta, channels, held, warnings, header)
    scanned = cache(scan)
    if table and is_sound and meta.get("complete"):
        with suppress(sqlite3.DatabaseError):
            indexed = _indexed(path, meta, table, channels, warnings, header)
            if not any(may_need_retiming(signal.runs) for signal in indexed.signals.values()):
                return _checked_on_use(indexed, meta, lambda: scanned()[0])
    recorded, statuses = scanned()

    def events() -> Iterator[InputEvent]:
        stored = (event for _, event in _InputScan(path, channels, last=meta.get("n_rows")))
        return chain(stored, filter(None, (from_row(row, channels) for row in held)))

    is_run = "subject" in meta  # an exported copy has its final times
    if not is_run or (retiming := Retiming.find(recorded, events, statuses, version)) is None:
        return recorded
    retimed, _ = scan(retiming)
    if not meta.get(EDITS_RETIMED):
        retimed = replace(retimed, edits=tuple(map(retiming.edit, retimed.edits)))
    return RetimedRecording(**vars(retimed), recorded=recorded, stored_markers=retimed.markers)


def _indexed(
    path: Path,
    meta: dict[str, Any],
    table: Mapping[int, ChannelRow],
    channels: Channels,
    warnings: list[str],
    header: dict[str, Any],
) -> Recording:
    """Raises `sqlite3.DatabaseError` at the first sign that the indexes cannot be trusted."""
    select = "SELECT type, fields, data, crc32 FROM input WHERE channel"
    with closing(open_for_reading(path)) as database:
        database.execute("PRAGMA writable_schema = OFF")  # so that a truncated file is noticed
        database.execute("SELECT type FROM input ORDER BY seq DESC LIMIT 1").fetchall()
        notes = [
            from_row(InputRow(*row), channels)
            for row in database.execute(f"{select} IS NULL ORDER BY seq")
        ]
        has_rr = bool(database.execute(f"{select} = ? LIMIT 1", [RR_CHANNEL]).fetchall())
        if has_rr:
            rows = database.execute("SELECT * FROM intervals").fetchall()
            notes.append(from_row(InputRow(*rows[0]), channels) if rows else None)
    if None in notes or any(row.runs is None for row in table.values()):
        raise sqlite3.DatabaseError("a row cannot be read")
    contents = _Contents()
    for event in filter(None, notes):
        contents.add(0, event)
    signals, n_rows = [], meta.get("n_rows")
    for number, row in table.items():
        if runs := tuple(SampleRun(*run) for run in json.loads(row.runs or "[]")):
            read = partial(_read_samples, path, n_rows, number, runs[-1].stop)
            signals.append(SampledSignal.of(channels[number], row.rate_hz, row.unit, runs, read))

    def stored_input() -> Iterator[InputEvent]:
        return (
            event
            for _, event in _InputScan(path, channels, last=n_rows)
            if not isinstance(event, Marker)
        )

    return Recording(
        **header,
        **_signal_fields(signals, has_rr),
        **contents.recording_fields(meta),
        warnings=(*warnings, *unused_rate_warnings(contents.statuses)),
        stored_input=stored_input,
    )


def _checked_on_use(
    indexed: Recording, meta: dict[str, Any], scanned: Callable[[], Recording]
) -> Recording:
    """The fields that would show damage wait for a scan. If the file has gone, they do without."""

    @cache
    def checked() -> Recording:
        with suppress(InputError):
            now = read_meta(cast(Path, indexed.path), [])
            if all(now.get(key) == meta.get(key) for key in ("start_time", "n_rows")):
                return scanned()
        return indexed

    deferred: Any = dict.fromkeys(("gaps", "warnings", "details"), _Deferred(checked))
    return _IndexedRecording(**vars(indexed) | deferred)


def _read_samples(
    path: Path, n_rows: int | None, number: int, n_samples: int, first: int, stop: int
) -> FloatArray:
    """A range of one channel, with NaN for the samples of a row that cannot be read."""
    stop = max(first, min(stop, n_samples))
    samples = np.full(stop - first, np.nan)

    def fill(rows: Iterable[Sequence[Any]]) -> int:
        filled = 0
        for row in starmap(InputRow, rows):
            if isinstance(chunk := from_row(row, {}), SampleChunk):
                fields = json.loads(row.fields)
                at = fields["first_sample"] - first
                if fields["channel"] == number and -len(chunk.samples) < at < len(samples):
                    part = chunk.samples[max(-at, 0) : len(samples) - at]
                    samples[max(at, 0) :][: len(part)] = part
                    filled += len(part)
        return filled

    query = """
        SELECT type, fields, data, crc32 FROM input
        WHERE channel = :number AND first_sample < :stop AND first_sample >=
        (SELECT max(first_sample) FROM input WHERE channel = :number AND first_sample <= :first)
    """
    with closing(open_for_reading(path)) as database, suppress(sqlite3.DatabaseError):
        rows = database.execute(query, {"number": number, "first": first, "stop": stop})
        if fill(rows) == len(samples):
            return samples
    fill(row[1:5] for row in TableScan(path, "input", last=n_rows))  # a row or the index is damaged
    return samples


def _scanned(
    path: Path,
    meta: dict[str, Any],
    channels: Channels,
    held_rows: list[InputRow],
    earlier_warnings: list[str],
    header: dict[str, Any],
    retiming: Retiming | None = None,
) -> tuple[Recording, list[Status]]:
    def timed(rows: Iterable[tuple[int, InputEvent]]) -> Iterator[tuple[int, InputEvent]]:
        for seq, event in rows:
            if moved := retiming.apply(event) if retiming else event:
                yield seq, moved

    scan, contents, warnings = (
        _InputScan(path, channels, last=meta.get("n_rows")),
        _Contents(),
        list(earlier_warnings),
    )
    for seq, event in timed(scan):
        contents.add(seq, event)
    last_row = contents.last_seq
    held = list(filter(None, (from_row(row, channels) for row in held_rows)))
    tail = list(timed(enumerate(held, last_row + 1))) if len(held) == len(held_rows) else []
    if tail and abs(tail[0][1].time_s - contents.signal_end_s) >= _ROUNDING_S:
        tail = []
    for seq, event in tail:
        contents.add(seq, event)
    if scan.damaged:
        warnings.append(_DAMAGED)
    elif not meta.get("complete"):
        warnings.append("the run is still going, or did not end cleanly; all it stored is read")
    warnings += retiming.warnings if retiming else unused_rate_warnings(contents.statuses)

    def read_rows(first: int, last: int) -> Iterator[InputEvent]:
        rows = _InputScan(path, channels, first, min(last, last_row))
        yield from (event for _, event in timed(rows))
        yield from (event for seq, event in tail if first <= seq <= last)

    def stored_input() -> Iterator[InputEvent]:
        return (e for e in read_rows(1, contents.last_seq) if not isinstance(e, Marker))

    signals = [index.signal(read_rows) for index in contents.channels.values()]
    fields = contents.recording_fields(meta)
    if scan.damaged:
        fields["details"] |= {"damaged": True}
    recording = Recording(
        **header,
        **_signal_fields(signals, has_rr=bool(contents.batches)),
        **fields,
        warnings=tuple(warnings),
        stored_input=stored_input,
    )
    return recording, contents.statuses


def _signal_fields(signals: list[SampledSignal], has_rr: bool) -> dict[str, Any]:
    return {
        "ecg": next((signal for signal in signals if signal.identity.is_main_ecg), None),
        "signals": {signal.channel: signal for signal in signals},
        "channels": (*(signal.channel for signal in signals), *["RR"] * has_rr),
    }


def _rechosen(stored: dict[int, Channel], kinds: Mapping[ChannelKind, str] | None) -> Channels:
    """The channels with the user's choice of each kind. The other kinds stay as recorded."""
    channels: dict[int | None, Channel] = dict(stored.items())
    if not kinds or not stored:
        return channels
    names = [channel.name for channel in stored.values()]
    main = next((i for i, c in enumerate(stored.values()) if c.is_main_ecg), None)
    if ChannelKind.ECG in kinds and (main := find_name(names, kinds[ChannelKind.ECG])) is None:
        remedy = "Give ecg= one of these. To leave the ECG out, export the recording as EDF first."
        raise ChannelError(f"no single channel matches ecg={kinds[ChannelKind.ECG]}", names, remedy)
    assigned = assign_kinds(names, [channel.kind for channel in stored.values()], main, kinds)
    for (number, old), new in zip(stored.items(), assigned, strict=True):
        if old.kind in kinds or new.kind in kinds:
            channels[number] = replace(old, kind=new.kind, chosen=new.chosen)
    return channels


def read_results(path: Path | str) -> Iterator[Event]:
    """The beats, windows, alerts and read-outs that the run itself gave.

    path: a .shrv that a live run recorded.

    >>> import streamhrv
    >>> streamhrv.stream("sim:rest?speed=max", duration_s=20, record="p01.shrv").wait()
    >>> any(isinstance(event, streamhrv.Beat) for event in streamhrv.read_results("p01.shrv"))
    True
    """
    check_header(Path(path))
    for _, type_name, _, fields in TableScan(Path(path), "results"):
        with suppress(InputError, TypeError, ValueError):
            yield event_from_fields(type_name, json.loads(fields))


class _InputScan:
    """Numbered input events, with a gap wherever damage has taken signal away."""

    def __init__(
        self, path: Path, channels: Channels, first: int = 1, last: int | None = None
    ) -> None:
        self._rows = TableScan(path, "input", first, last)
        self._channels = channels
        self._first = first
        self._bad_rows = False

    @property
    def damaged(self) -> bool:
        return self._rows.damaged or self._bad_rows

    def __iter__(self) -> Iterator[tuple[int, InputEvent]]:
        expected, lost, signal_end_s = self._first, False, 0.0
        for seq, *cells in self._rows:
            if (event := from_row(InputRow(*cells[:4]), self._channels)) is None:
                self._bad_rows = True
                continue
            lost, expected = lost or seq != expected, seq + 1
            if span_s := beat_span_s(event):
                if lost and span_s[0] - signal_end_s > _SHORTEST_LOSS_S:
                    yield seq, Gap(signal_end_s, span_s[0], DAMAGE)
                lost, signal_end_s = False, span_s[1]
            yield seq, event


@dataclass
class _Contents:
    channels: dict[Channel, ScannedChannel] = field(default_factory=dict)
    batches: list[RrBatch] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    device: dict[str, Any] = field(default_factory=dict)
    statuses: list[Status] = field(default_factory=list)
    pressures: list[BeatPressure] = field(default_factory=list)
    last_seq: int = 0
    signal_end_s: float = 0.0

    def add(self, seq: int, event: InputEvent) -> None:
        self.last_seq = seq
        if span_s := beat_span_s(event):
            self.signal_end_s = span_s[1]
        if isinstance(event, SampleChunk) and len(event.samples):
            if event.channel not in self.channels:
                self.channels[event.channel] = ScannedChannel(event)
            self.channels[event.channel].add(seq, event)
        elif isinstance(event, RrBatch):
            self.batches.append(event)
        elif isinstance(event, Gap):
            self.gaps.append(event)
        elif isinstance(event, Status):
            self.device.update(event.device)
            self.statuses.append(event)
        elif isinstance(event, Marker):
            self.markers.append(event)
        elif isinstance(event, BeatPressure):
            self.pressures.append(event)

    def recording_fields(self, meta: dict[str, Any]) -> dict[str, Any]:
        """All that a `Recording` takes from the rows without samples."""
        details = stored_details(meta, self.device)
        return {
            "rr": self.rr,
            "beat_pressures": self.beat_pressures,
            "gaps": tuple(sorted(self.gaps, key=lambda gap: gap.time_s)),
            "markers": tuple(standing_markers(self.markers)),
            "details": details,
            "simulated": bool(details.get("simulated")),
        }

    @property
    def rr(self) -> RrSignal | None:
        if not self.batches:
            return None
        every = joined_batch(self.batches)
        return RrSignal(every.times_s, every.rr_ms, every.labels, every.optical)

    @property
    def beat_pressures(self) -> BeatPressures | None:
        rows = [(p.time_s, p.sbp_mmhg, p.dbp_mmhg, p.map_mmhg) for p in self.pressures]
        return BeatPressures(*np.array(rows, dtype=float).T) if rows else None


def _read_held(path: Path) -> list[InputRow]:
    """The gap and the signal that were waiting for later packets."""
    with closing(open_for_reading(path)) as database, suppress(sqlite3.DatabaseError):
        rows = database.execute("SELECT type, fields, data, crc32 FROM held ORDER BY seq")
        return [InputRow(*row) for row in rows]
    return []
