"""Reading a table's rows in order, stepping over whatever is damaged."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from streamhrv.errors import InputError
from streamhrv.formats.store.schema import blob_bytes, connect

_BATCH_ROWS = 2048
_BATCH_BYTES = 4 << 20
_SMALLEST_ROW_BYTES = 40
# The step over damage grows with its extent: at most this share more is lost than had to be.
_OVERSTEP = 0.01


def open_for_reading(path: Path) -> sqlite3.Connection:
    """A connection that never changes the file."""
    # A crashed file on read-only media opens only as immutable, since its log cannot be indexed.
    for query in ("mode=ro", "mode=ro&immutable=1"):
        try:
            return _opened(path, query)
        except sqlite3.Error as error:
            cause = error
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: another program has locked it. Try again.") from error
    if not path.exists():
        raise InputError(f"{path}: it was moved or deleted while in use. Read it again.")
    raise InputError(f"{path}: the recording is damaged beyond reading ({cause}). Use a backup.")


def _opened(path: Path, query: str) -> sqlite3.Connection:
    database = connect(path, query)
    try:
        database.text_factory = lambda data: data.decode(errors="replace")
        # On a read-only connection this only lets a truncated file open.
        database.execute("PRAGMA writable_schema = ON")
        database.execute("SELECT seq FROM input LIMIT 0")
    except sqlite3.Error:
        database.close()
        raise
    return database


class TableScan:
    """The rows numbered `first` to `last`. `damaged` says afterwards whether any were lost.

    Each batch has a connection of its own, so that a scan may be slow, abandoned or passed between
    threads without holding a lock.
    """

    def __init__(self, path: Path, table: str, first: int = 1, last: int | None = None) -> None:
        self.damaged = False
        self._path = path
        self._query = f"SELECT * FROM {table} WHERE seq BETWEEN ? AND ? ORDER BY seq"
        self._next = first
        self._knows_last = last is not None
        self._last = self._most_rows() if last is None else last

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        while self._next <= self._last:
            with closing(open_for_reading(self._path)) as database:
                try:
                    rows = self._batch(database)
                except sqlite3.DatabaseError:
                    self.damaged = True
                    rows = self._one_by_one(database)
            yield from rows

    def _batch(self, database: sqlite3.Connection) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = []
        size_bytes, previous = 0, self._next - 1
        for row in database.execute(self._query, (self._next, self._last)):
            if row[0] != previous + 1:
                raise sqlite3.DatabaseError("rows are missing or out of order")
            previous += 1
            rows.append(row)
            size_bytes += blob_bytes(row)
            if len(rows) == _BATCH_ROWS or size_bytes > _BATCH_BYTES:
                self._next = previous + 1
                return rows
        if self._knows_last and previous < self._last:
            raise sqlite3.DatabaseError("the last rows are missing")
        self._next = self._last + 1
        return rows

    def _one_by_one(self, database: sqlite3.Connection) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = []
        lost = 0
        query = self._query.replace("BETWEEN ? AND ?", "= ?")
        while self._next <= self._last and (lost or len(rows) < _BATCH_ROWS):
            try:
                found = database.execute(query, (self._next,)).fetchall()
            except sqlite3.DatabaseError:
                found = []
            rows += found
            step = 1 if found else 1 + int(lost * _OVERSTEP)
            lost = 0 if found else lost + step
            self._next += step
        return rows

    def _most_rows(self) -> int:
        """More than the file can hold: the true count may itself be unreadable."""
        log = self._path.with_name(f"{self._path.name}-wal")
        size_bytes = self._path.stat().st_size
        with suppress(OSError):
            size_bytes += log.stat().st_size
        return size_bytes // _SMALLEST_ROW_BYTES
