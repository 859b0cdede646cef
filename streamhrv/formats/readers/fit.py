"""RR intervals in a Garmin FIT activity, through fitdecode."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import fitdecode
import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray, Marker
from streamhrv.formats.intervals import HEART_RATE_ONLY, rr_end_to_end, rr_from_beats
from streamhrv.formats.reading import (
    FileData,
    Reading,
    check_size,
    damaged,
    printable,
)

_EPOCH = datetime(1989, 12, 31, tzinfo=UTC)
_FIRST_REAL_TIME_S = 0x10000000  # smaller stamps count from power-up
_BEAT_TICKS_HZ = 1024
_INVALID_MS = 0xFFFF
# Intervals have no stamp of their own, only that of a record up to several seconds earlier.
_MIN_GAP_S = 10.0


@dataclass
class _Activity:
    rr_ms: list[int] = field(default_factory=list)
    stamps_s: list[float] = field(default_factory=list)
    beat_ticks: list[int] = field(default_factory=list)
    lap_starts_s: list[int] = field(default_factory=list)
    first_s: int | None = None
    now_s: float = np.nan
    zone: timezone = UTC


def read_fit(reading: Reading) -> FileData:
    check_size(reading.path)
    activity = _read_activity(reading)
    if reading.options.signal == "beats" and activity.beat_ticks:
        ticks = np.array(activity.beat_ticks, dtype=float)
        return rr_from_beats(reading, (ticks - ticks[0]) / _BEAT_TICKS_HZ)
    if not activity.rr_ms:
        swim = " Its strap stored beat times, which --read signal=beats reads."
        raise InputError(
            f"the activity has no hrv messages, so it has {HEART_RATE_ONLY}; on a Garmin device, "
            f"turn on Log HRV before recording.{swim if activity.beat_ticks else ''}"
        )
    rr_ms = np.array(activity.rr_ms, dtype=float)
    lost_s = np.zeros(len(rr_ms))
    if (first_s := activity.first_s) is not None:
        stamps_s = np.nan_to_num(np.array(activity.stamps_s), nan=first_s) - first_s
        if np.ptp(stamps_s) > 0:  # some programs write all intervals after the last record
            lost_s = _time_lost_s(rr_ms, stamps_s)
        if first_s >= _FIRST_REAL_TIME_S:
            reading.start_time = (_EPOCH + timedelta(seconds=first_s)).astimezone(activity.zone)
        if len(activity.lap_starts_s) > 1:
            laps = enumerate(activity.lap_starts_s, start=1)
            reading.markers += [Marker(max(0.0, at_s - first_s), f"lap {n}") for n, at_s in laps]
    return rr_end_to_end(rr_ms, lost_s)


def _time_lost_s(rr_ms: FloatArray, stamps_s: FloatArray) -> FloatArray:
    """Only a clock that is ahead of the intervals' sum shows a loss.

    While the timer is paused the records stop and the intervals may go on. The stamps then fall
    behind, and leap back when it resumes.
    """
    lead_s = stamps_s - np.cumsum(rr_ms) / 1000
    lost_s, total_s = np.zeros(len(rr_ms)), 0.0
    for row in np.flatnonzero(lead_s > _MIN_GAP_S).tolist():
        if lead_s[row] - total_s > _MIN_GAP_S:
            lost_s[row], total_s = lead_s[row] - total_s, lead_s[row]
    return lost_s


def _read_activity(reading: Reading) -> _Activity:
    activity = _Activity()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            reading.path.open("rb") as file,
            fitdecode.FitReader(file, processor=None, check_crc=fitdecode.CrcCheck.RAISE) as frames,
        ):
            for frame in frames:
                if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                    _take(reading, activity, frame)
    except fitdecode.FitCRCError as error:
        if not activity.rr_ms:
            raise damaged("a FIT activity", "its checksum is wrong") from error
        reading.warn("the checksum is wrong, so some intervals may be damaged")
    except Exception as error:  # fitdecode fails on damage with whatever exception comes first
        if not activity.rr_ms:
            raise damaged("a FIT activity", "it ends or breaks off before any interval") from error
        reading.warn_truncated("it ends or breaks off inside a message")
    return activity


def _take(reading: Reading, activity: _Activity, message: Any) -> None:
    def numbers(name: str) -> list[int]:
        raw = message.get_raw_value(name, fallback=None)
        return [v for v in (raw if isinstance(raw, tuple | list) else [raw]) if isinstance(v, int)]

    if message.name == "hrv":
        intervals = [value for value in numbers("time") if 0 < value < _INVALID_MS]
        activity.rr_ms += intervals
        activity.stamps_s += [activity.now_s] * len(intervals)
    elif message.name in ("record", "event"):
        for stamp_s in numbers("timestamp"):
            activity.now_s = stamp_s
            activity.first_s = stamp_s if activity.first_s is None else activity.first_s
    elif message.name == "hr":
        _take_beat_ticks(
            activity.beat_ticks, numbers("event_timestamp"), numbers("event_timestamp_12")
        )
    elif message.name == "lap":
        activity.lap_starts_s += numbers("start_time")
    elif message.name == "activity":
        for local_s, utc_s in zip(numbers("local_timestamp"), numbers("timestamp"), strict=False):
            with suppress(ValueError):
                activity.zone = timezone(timedelta(minutes=round((local_s - utc_s) / 60)))
    elif message.name == "file_id" and "device" not in reading.details:
        names = (message.get_value(name, fallback=None) for name in ("manufacturer", "product"))
        reading.details["device"] = printable(" ".join(str(name) for name in names if name))


def _take_beat_ticks(ticks: list[int], whole: list[int], packed: list[int]) -> None:
    """A full beat time is followed by messages with only the low 12 bits of each further one."""
    if not packed:
        ticks += whole
    elif ticks:
        bits = int.from_bytes(bytes(value & 0xFF for value in packed), "little")
        for shift in range(0, 8 * len(packed) - 11, 12):
            ticks.append(ticks[-1] + ((bits >> shift) - ticks[-1]) % 4096)
