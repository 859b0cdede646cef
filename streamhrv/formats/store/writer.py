"""Creating a recording, appending to it, and saving its edits."""

import math
import os
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import astuple, dataclass, field
from datetime import datetime
from itertools import chain, count, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamhrv.errors import InputError
from streamhrv.events import Channel, Event, InputEvent, RrBatch, SampleChunk
from streamhrv.formats.event_json import TYPE_NAMES, event_fields, to_json
from streamhrv.formats.recording import Recording
from streamhrv.formats.store.index import BlockTiming, RunFinder
from streamhrv.formats.store.schema import (
    EDITS_RETIMED,
    EXTENSION,
    RR_CHANNEL,
    InputRow,
    blob_bytes,
    channel_cells,
    channel_checksum,
    check_header,
    connect,
    empty_recording,
    from_row,
    set_meta,
    to_row,
)
from streamhrv.formats.writing import is_on_network
from streamhrv.merging import joined_batch
from streamhrv.settings.tree import Settings

if TYPE_CHECKING:
    from streamhrv.protocols.model import Protocol

WRITE_ERRORS = (sqlite3.Error, OSError)

_LOCK_TIMEOUT_S = 2.0
_LEAVE_WAL_ATTEMPTS = 20
_LEAVE_WAL_PAUSE_S = 0.05

_ROWS_A_STATEMENT, _BYTES_A_STATEMENT = 32, 1 << 20

Statement = tuple[str, tuple[Any, ...]]

_FILE_STATE = ("complete", "damaged")


@dataclass
class _StoredChannel:
    number: int
    cells: tuple[Any, ...]
    finder: RunFinder = field(default_factory=RunFinder)


class _PendingRows:
    """Rows for one `append`. The writer's own state changes only once they are committed."""

    def __init__(self, known: Mapping[Channel, _StoredChannel]) -> None:
        self.channels = dict(known)
        self.blocks: list[tuple[_StoredChannel, BlockTiming]] = []
        self._added: Counter[int] = Counter()  # samples, by channel

    def channel_of(self, chunk: SampleChunk) -> _StoredChannel:
        if chunk.channel not in self.channels:
            cells = channel_cells(chunk.channel, chunk.unit, chunk.rate_hz)
            self.channels[chunk.channel] = _StoredChannel(len(self.channels) + 1, cells)
        return self.channels[chunk.channel]

    def input_row(self, event: InputEvent) -> tuple[Any, ...]:
        if isinstance(event, SampleChunk):
            stored = self.channel_of(event)
            first = stored.finder.n_samples + self._added[stored.number]
            row = to_row(event, stored.number, first)
            self._added[stored.number] += len(event.samples)
            self.blocks.append((stored, BlockTiming.of(event)))
            return *row, stored.number, float(event.time_s), float(event.end_s), first
        if isinstance(event, RrBatch):
            times_s = event.times_s[[0, -1]].tolist() if len(event.times_s) else (None, None)
            return *to_row(event), RR_CHANNEL, *times_s, None
        return (
            *to_row(event),
            None,
            float(event.time_s),
            float(getattr(event, "end_s", event.time_s)),
            None,
        )

    def held_row(self, event: InputEvent) -> tuple[Any, ...]:
        return to_row(
            event, self.channel_of(event).number if isinstance(event, SampleChunk) else None
        )


def _result_row(event: Event) -> tuple[Any, ...]:
    if not math.isfinite(event.time_s):
        raise ValueError("it has an impossible time")
    return TYPE_NAMES[type(event)], float(event.time_s), to_json(event_fields(event))


def _rows(
    events: Iterable[Any], to_cells: Callable[[Any], tuple[Any, ...]], left_out: list[Any]
) -> Iterator[tuple[Any, ...]]:
    for event in events:
        try:
            cells = to_cells(event)
        except MemoryError:
            raise
        except Exception:  # whatever is wrong with one event, the others must be stored
            left_out.append(event)
        else:
            yield cells


def _inserts(table: str, rows: Iterator[tuple[Any, ...]]) -> Iterator[Statement]:
    """Several rows to a statement.

    Each call into SQLite hands Python's lock to another thread, which is costly with many subjects.
    """
    for first in rows:
        batch, size_bytes = [first], blob_bytes(first)
        while size_bytes < _BYTES_A_STATEMENT and len(batch) < _ROWS_A_STATEMENT:
            if (row := next(rows, None)) is None:
                break
            batch.append(row)
            size_bytes += blob_bytes(row)
        places = ", ".join([f"(NULL{', ?' * len(first)})"] * len(batch))
        yield f"INSERT INTO {table} VALUES {places}", tuple(chain(*batch))


def _commit(database: sqlite3.Connection, statements: Iterator[Statement]) -> None:
    """All or none. A lone statement is a transaction of its own, which saves two calls."""
    opening = list(islice(statements, 2))
    with _transaction(database) if len(opening) > 1 else nullcontext():
        for statement in chain(opening, statements):
            database.execute(*statement)


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    with database:  # commits, or rolls back after an error
        database.execute("BEGIN")
        yield


class RecordingWriter:
    """After it is made, use it from one thread. A failed `append` may be repeated."""

    def __init__(self, path: Path, meta: Mapping[str, Any]) -> None:
        self.path = path
        self._database: sqlite3.Connection | None = None
        self._channels: dict[Channel, _StoredChannel] = {}
        self._holds_rows = False
        self._unwritten_start: bytes | None = empty_recording(meta)
        _claim(path)
        # On a full disk the first `append` fails in its turn, and says so.
        with suppress(OSError):
            self._write_start()

    def append(
        self, inputs: Iterable[InputEvent], held: Iterable[InputEvent] = ()
    ) -> list[InputEvent]:
        """Store the events or, raising one of `WRITE_ERRORS`, none of them.

        Returns those that no row can hold, such as a marker at NaN. `held` follows the input
        provisionally: the next call replaces it.
        """
        left_out: list[InputEvent] = []
        rows = _PendingRows(self._channels)
        held = list(held)

        def statements() -> Iterator[Statement]:
            yield from _inserts("input", _rows(inputs, rows.input_row, left_out))
            if self._holds_rows:
                yield "DELETE FROM held", ()
            yield from _inserts("held", _rows(held, rows.held_row, []))
            for stored in list(rows.channels.values())[len(self._channels) :]:
                yield _channel_statement(stored, runs=None)

        _commit(self._connection(), statements())
        self._channels, self._holds_rows = rows.channels, bool(held)
        for stored, block in rows.blocks:
            stored.finder.add(block)
        return left_out

    def append_results(self, results: Iterable[Event]) -> None:
        """One that no row can hold is left out: the input gives it again."""
        _commit(self._connection(), _inserts("results", _rows(results, _result_row, [])))

    def sync(self) -> None:
        """Move what is committed into the main file and onto the disk.

        A power cut then loses nothing, and a copy made after a crash needs no -wal file.
        """
        self._connection().execute("PRAGMA wal_checkpoint(PASSIVE)")

    def copy_to(self, path: Path) -> None:
        """Write what is committed to another file, even if this one has been deleted."""
        with closing(sqlite3.connect(path)) as copy:
            self._connection().backup(copy)
            _leave_wal_mode(copy)

    def close(self, *, complete: bool) -> None:
        """Leave one whole file. `complete` notes that the run ended with everything stored."""
        with suppress(*WRITE_ERRORS):
            database = self._connection()
            with _transaction(database):
                for stored in self._channels.values():
                    runs = to_json(list(map(astuple, stored.finder.runs)))
                    database.execute(*_channel_statement(stored, runs))
                (n_rows,) = database.execute("SELECT max(seq) FROM input").fetchone()
                set_meta(database, {"complete": complete, "n_rows": n_rows or 0})
            if self._channels:
                _gather_intervals(database)
            _leave_wal_mode(database)
        if self._database is not None:
            self._database.close()

    def _write_start(self) -> None:
        if self._unwritten_start is not None:
            self.path.write_bytes(self._unwritten_start)
            self._unwritten_start = None

    def _connection(self) -> sqlite3.Connection:
        if self._database is None:
            self._write_start()
            database = connect(self.path, "mode=rw", _LOCK_TIMEOUT_S)
            database.isolation_level = None  # `_commit` opens a transaction where one is needed
            try:
                # With a write-ahead log no reader can hold up the recorder.
                if not is_on_network(self.path):  # where the log's shared memory does not work
                    database.execute("PRAGMA journal_mode = WAL")
                database.execute("PRAGMA synchronous = NORMAL")
            except sqlite3.Error:
                database.close()
                raise
            self._database = database
        return self._database


def _channel_statement(stored: _StoredChannel, runs: str | None) -> Statement:
    row = (stored.number, *stored.cells, runs, channel_checksum(stored.cells, runs))
    return "INSERT OR REPLACE INTO channels VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row


def _gather_intervals(database: sqlite3.Connection) -> None:
    """Copy the intervals into one row, which a reader can take without passing the samples."""
    query = "SELECT type, fields, data, crc32 FROM input WHERE channel = ? ORDER BY seq"
    with suppress(*WRITE_ERRORS):  # without that row, a reader scans the file
        events = [from_row(InputRow(*row), {}) for row in database.execute(query, [RR_CHANNEL])]
        batches = [event for event in events if isinstance(event, RrBatch)]
        if batches and len(batches) == len(events):
            row = to_row(joined_batch(batches))
            database.execute("INSERT INTO intervals VALUES (?, ?, ?, ?)", row)


def unused_path(folder: Path, stem: str, taken: Collection[Path] = ()) -> Path:
    # Case is ignored, as it is by the file systems of macOS and Windows.
    names = {str(path).casefold() for path in taken}
    paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}{EXTENSION}" for n in count(1))
    return next(p for p in paths if str(p).casefold() not in names and not _exists(p))


def _exists(path: Path) -> bool:
    """`Path.exists` raises for a closed folder or a name that is too long."""
    return os.path.lexists(path)


def _claim(path: Path) -> None:
    """Create the file. Of two runs given one path, only one succeeds."""
    log = path.with_name(f"{path.name}-wal")
    try:
        if log.exists() and not path.exists():
            raise InputError(
                f"{log} is left from an earlier recording of that name, and may hold its last "
                "second. Use a new name."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        if _exists(path):
            raise InputError(
                f"{path}: the file exists, and a recording is never overwritten. Use a new name."
            ) from None
        raise InputError(
            f"{path}: cannot record there: {error.strerror}. Use another path."
        ) from error


def _leave_wal_mode(database: sqlite3.Connection) -> None:
    """A file in rollback mode opens from read-only media. A passing reader delays the change."""
    for _ in range(_LEAVE_WAL_ATTEMPTS):
        try:
            database.execute("PRAGMA journal_mode = DELETE")
            return
        except sqlite3.OperationalError:
            database.execute("PRAGMA busy_timeout = 0")
            time.sleep(_LEAVE_WAL_PAUSE_S)


def run_meta(
    settings: Settings, protocol: "Protocol | None", start_time: datetime | None
) -> dict[str, Any]:
    """What every recording says of itself."""
    return {
        "start_time": start_time and start_time.isoformat(),
        "settings": settings.to_dict(),
        "protocol": protocol and protocol.model_dump(mode="json"),
    }


def inherited_meta(recording: Recording) -> dict[str, Any]:
    """What carries over from the file that a recording was made from. Personal fields do not."""
    details = {key: value for key, value in recording.details.items() if key not in _FILE_STATE}
    if recording.simulated:
        details["simulated"] = True
    return {
        "start_time": recording.start_time and recording.start_time.isoformat(),
        "details": details,
    }


def save_recording(
    recording: Recording, path: Path | str, settings: Settings, protocol: "Protocol | None" = None
) -> None:
    """Write a new .shrv with the recording's signals, markers and edits."""
    path = Path(path)
    meta = run_meta(settings, protocol, None) | inherited_meta(recording)
    if recording.path is not None:
        meta["source"] = recording.path.name
    writer = RecordingWriter(path, meta)
    complete = False
    try:
        if left_out := writer.append(chain(recording.input_events(), recording.markers)):
            raise InputError(f"{path}: this cannot be stored: {left_out[0]!r:.200}. Remove it.")
        writer.sync()
        complete = True
    except WRITE_ERRORS as error:
        raise InputError(f"{path}: cannot be written: {error}. Use another disk.") from error
    finally:
        writer.close(complete=complete)
        if not complete:
            path.unlink(missing_ok=True)
    if recording.edits:
        save_edits(path, recording.edits)


def save_edits(path: Path | str, edits: Sequence[Mapping[str, Any]]) -> None:
    """Replace the layer of edits in one transaction. The input is never touched."""
    path = Path(path)
    check_header(path)
    rows = [(seq, to_json(edit)) for seq, edit in enumerate(edits, start=1)]
    try:
        with closing(connect(path, "mode=rw")) as database, database:
            database.execute("DELETE FROM edits")
            database.executemany("INSERT INTO edits VALUES (?, ?)", rows)
            set_meta(database, {EDITS_RETIMED: True})
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: the edits cannot be saved: {error}. Export a copy to a writable folder."
        ) from error
