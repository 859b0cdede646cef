"""The tables of a recording, the header that identifies it, and input events as rows."""

import json
import math
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import closing
from numbers import Real
from pathlib import Path, PurePath
from typing import Any, NamedTuple, cast

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import (
    MAIN_ECG,
    BeatPressure,
    Channel,
    EcgChunk,
    FloatArray,
    InputEvent,
    Label,
    Marker,
    RrBatch,
    SampleChunk,
    Status,
    chunk_type,
)
from streamhrv.formats.event_json import TYPE_NAMES, event_fields, event_from_fields, to_json
from streamhrv.version import __version__

FORMAT_VERSION = 2
EXTENSION = ".shrv"
EDITS_RETIMED = "edits_retimed"  # in `meta`: the edits' times are by the measured sample rate
LOCAL_FILE = "local_file"  # in `meta`, while the data waits there to be copied to a network share

_SQLITE_MAGIC = b"SQLite format 3\0"
_APPLICATION_ID = b"sHRV"
_HEADER_BYTES = 100
_USER_VERSION_AT = slice(60, 64)
_APPLICATION_ID_AT = slice(68, 72)

_TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE channels (
    seq INTEGER PRIMARY KEY, name TEXT NOT NULL, kind TEXT NOT NULL, chosen INTEGER NOT NULL,
    source TEXT NOT NULL, delay_s REAL NOT NULL, unit TEXT NOT NULL, rate_hz REAL NOT NULL,
    runs TEXT, crc32 INTEGER
);
CREATE TABLE input (
    seq INTEGER PRIMARY KEY, type TEXT NOT NULL, fields TEXT NOT NULL,
    data BLOB NOT NULL, crc32 INTEGER NOT NULL,
    channel INTEGER, start_s REAL, end_s REAL, first_sample INTEGER
);
CREATE INDEX input_by_time ON input (channel, start_s, end_s);
CREATE INDEX input_by_sample ON input (channel, first_sample);
CREATE TABLE held (
    seq INTEGER PRIMARY KEY, type TEXT NOT NULL, fields TEXT NOT NULL,
    data BLOB NOT NULL, crc32 INTEGER NOT NULL
);
CREATE TABLE intervals (
    type TEXT NOT NULL, fields TEXT NOT NULL, data BLOB NOT NULL, crc32 INTEGER NOT NULL
);
CREATE TABLE results (
    seq INTEGER PRIMARY KEY, type TEXT NOT NULL, time_s REAL NOT NULL, fields TEXT NOT NULL
);
CREATE TABLE edits (seq INTEGER PRIMARY KEY, fields TEXT NOT NULL);
"""

_NARROW_TYPES = ("<i2", "<f4")
_FULL_TYPE = "<f8"
# In `input.channel`. Markers, gaps and states have NULL there.
RR_CHANNEL = 0
_CHUNK_FIELDS = ("time_s", "rate_hz", "unit", "true_rate_hz", "device_time_s")


def is_recording(head: bytes) -> bool:
    return head.startswith(_SQLITE_MAGIC) and head[_APPLICATION_ID_AT] == _APPLICATION_ID


def check_header(path: Path) -> int:
    """The format version. A foreign file, or one from a later release, is refused."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    if not is_recording(head):
        raise InputError(
            f"{path}: not a streamhrv recording, or its header is destroyed. Use a backup."
        )
    if (version := int.from_bytes(head[_USER_VERSION_AT])) > FORMAT_VERSION:
        raise InputError(
            f"{path}: recording format version {version} is newer than streamhrv {__version__}, "
            f"which reads up to version {FORMAT_VERSION}. Upgrade streamhrv."
        )
    return version


def empty_recording(meta: Mapping[str, Any]) -> bytes:
    """The bytes of a whole recording with no data yet, so that one write creates it."""
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        database.executescript(_TABLES)
        with database:
            set_meta(database, {"streamhrv_version": __version__, **meta})
        return database.serialize()


def set_meta(database: sqlite3.Connection, meta: Mapping[str, Any]) -> None:
    rows = [(key, to_json(value)) for key, value in meta.items()]
    database.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)


def connect(path: Path, query: str, timeout_s: float = 5.0) -> sqlite3.Connection:
    """Open an existing file. As a URI, any character may stand in its name."""
    return sqlite3.connect(f"{file_uri(path.absolute())}?{query}", uri=True, timeout=timeout_s)


def file_uri(path: PurePath) -> str:
    """SQLite refuses a URI with a host, so the server of a Windows share goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


class InputRow(NamedTuple):
    type: str
    fields: str
    data: bytes
    crc32: int


def blob_bytes(row: tuple[Any, ...]) -> int:
    return sum(len(cell) for cell in row if isinstance(cell, bytes))


def to_row(event: InputEvent, channel: int | None = None, first_sample: int = 0) -> InputRow:
    """A chunk's row names its `channel` by number, and how many of its samples came before."""
    _check(event)
    data = b""
    if isinstance(event, SampleChunk):
        samples = _narrowed(np.asarray(event.samples, dtype=float))
        type_name, data = "ecg" if isinstance(event, EcgChunk) else "samples", samples.tobytes()
        fields = {name: getattr(event, name) for name in _CHUNK_FIELDS}
        fields |= {"dtype": samples.dtype.str, "channel": channel, "first_sample": first_sample}
    elif isinstance(event, RrBatch):
        type_name = "rr"
        data = np.array([event.times_s, event.rr_ms], dtype=_FULL_TYPE).tobytes()
        fields = {"labels": event.labels, "optical": event.optical, "auxiliary": event.auxiliary}
    else:
        type_name, fields = TYPE_NAMES[type(event)], event_fields(event)
    text = to_json(fields)
    return InputRow(type_name, text, data, _checksum(type_name, text, data))


def from_row(row: InputRow, channels: Mapping[int | None, Channel]) -> InputEvent | None:
    """None for a row that is damaged, or holds what no event can."""
    if tuple(map(type, row)) != (str, str, bytes, int) or row.crc32 != _checksum(*row[:3]):
        return None
    try:
        event = _event(row.type, json.loads(row.fields), row.data, channels)
        _check(event)
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        return None
    return event


def _check(event: InputEvent) -> None:
    """Raise `ValueError` or `TypeError` for an event that nothing downstream could use."""
    if isinstance(event, RrBatch):
        count = len(event.rr_ms)
        is_sound = np.isfinite(event.times_s).all() and len(event.labels or event.rr_ms) == count
    elif isinstance(event, SampleChunk):
        rates_hz = event.rate_hz, event.clock_rate_hz
        is_sound = (
            all(0 < rate_hz < math.inf for rate_hz in rates_hz) and np.ndim(event.samples) == 1
        )
        is_sound = is_sound and math.isfinite(event.time_s) and isinstance(event.unit, str)
    elif isinstance(event, Marker):
        is_sound = isinstance(event.label, str)
        is_sound = is_sound and math.isfinite(event.time_s + (event.moved_from_s or 0.0))
    elif isinstance(event, Status):
        is_sound = isinstance(event.message, str) and isinstance(event.device, Mapping)
        is_sound = is_sound and math.isfinite(event.time_s)
    elif isinstance(event, BeatPressure):
        values = event.sbp_mmhg, event.dbp_mmhg, event.map_mmhg
        is_sound = math.isfinite(event.time_s) and all(isinstance(v, Real | None) for v in values)
    else:
        is_sound = math.isfinite(event.end_s - event.time_s) and isinstance(event.reason, str)
    if not is_sound:
        raise ValueError("it has an impossible time, rate or text")


def _event(
    type_name: str, fields: dict[str, Any], data: bytes, channels: Mapping[int | None, Channel]
) -> InputEvent:
    if type_name in ("ecg", "samples"):
        number = fields.get("channel")  # version 1 has one ECG, and no numbers
        nameless = MAIN_ECG if type_name == "ecg" else Channel(f"channel {number}")
        channel = channels.get(number, nameless)
        samples = np.frombuffer(data, dtype=fields["dtype"]).astype(float)
        values = {name: fields[name] for name in _CHUNK_FIELDS}
        values["time_s"] = float(values["time_s"])
        return chunk_type(channel)(samples=samples, channel=channel, **values)
    if type_name == "rr":
        times_s, rr_ms = np.frombuffer(data, dtype=_FULL_TYPE).astype(float).reshape(2, -1)
        labels = None if fields["labels"] is None else tuple(map(Label, fields["labels"]))
        return RrBatch(times_s, rr_ms, labels, fields["optical"], fields["auxiliary"])
    return cast(InputEvent, event_from_fields(type_name, fields))


def channel_cells(channel: Channel, unit: str, rate_hz: float) -> tuple[Any, ...]:
    """A row of `channels`, from `name` to `rate_hz`."""
    name, source, unit = (
        text.encode(errors="replace").decode() for text in (channel.name, channel.source, unit)
    )
    delay_s = float(channel.delay_s)
    return name, channel.kind.value, int(channel.chosen), source, delay_s, unit, float(rate_hz)


def channel_checksum(cells: tuple[Any, ...], runs: str | None) -> int:
    return zlib.crc32(to_json([*cells, runs]).encode())


def _checksum(type_name: str, fields: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32((type_name + fields).encode()))


def _narrowed(samples: FloatArray) -> np.ndarray:
    """The samples in the smallest type that holds every one exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        for dtype in _NARROW_TYPES:
            narrow = samples.astype(dtype)
            if (narrow == samples).all():
                return narrow
    return samples.astype(_FULL_TYPE)
