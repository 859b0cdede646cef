"""The text header of a WFDB record."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path

from streamhrv.formats.reading import (
    MAX_CHANNELS,
    beside,
    check_limit,
    damaged,
    whole_text,
)

_NUMBER = r"[-+]?(?:\d{1,20}[.,]?\d{0,30}|[.,]\d{1,30})(?:[eE][-+]?\d{1,2})?"
_RECORD = re.compile(
    rf"(?P<name>[^\s/#]+)(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:/\S*)?(?:\s+(?P<length>\d{{1,15}})"
    r"(?:\s+(?P<time>[\d:.,]+)(?:\s+(?P<date>\S+))?)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,5}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,15}))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,15}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,15})(?:\s+(?P<initial>-?\d{1,15})"
    r"(?:\s+-?\d+(?:\s+\d+)?)?)?)?)?)?(?:\s+(?P<name>.*))?",
    re.IGNORECASE,
)
_SEGMENT = re.compile(r"(\S+)\s+(\d{1,15})")
_DEFAULT_RATE_HZ = 250.0
_DEFAULT_GAIN = 200.0
_KIND = "a WFDB header"


@dataclass(frozen=True)
class SignalSpec:
    file_name: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    initial: int
    unit: str
    name: str


@dataclass(frozen=True)
class WfdbHeader:
    path: Path
    frame_rate_hz: float
    n_frames: int  # 0 where the header does not say
    time_of_day: time | None
    day: date | None
    signals: tuple[SignalSpec, ...]
    segments: tuple[tuple[str, int], ...]  # record names and lengths; "~" is a gap
    comments: tuple[str, ...]

    @property
    def start_time(self) -> datetime | None:
        if self.day is None or self.time_of_day is None:
            return None
        return datetime.combine(self.day, self.time_of_day)


def is_header(text: str) -> bool:
    lines = _content_lines(text)
    record = _RECORD.fullmatch(lines[0]) if lines else None
    if record is None or len(lines) < 2:
        return False
    if record["segments"]:
        return bool(_SEGMENT.fullmatch(lines[1]))
    signal = _SIGNAL.fullmatch(lines[1])
    return signal is not None and bool(re.search(r"\.[a-z]\w*$", signal["file"], re.IGNORECASE))


def header_beside(path: Path) -> Path | None:
    return beside(path, f"{path.stem}.hea")


def read_wfdb_header(path: Path) -> WfdbHeader:
    text = whole_text(path, "bytes of header")
    lines = _content_lines(text)
    record = _RECORD.match(lines[0]) if lines else None
    if record is None:
        raise damaged(_KIND, "its first line does not name a record and a number of signals")
    check_limit(int(record["signals"]), MAX_CHANNELS, "channels")
    count = int(record["segments"] or record["signals"])
    pattern = _SEGMENT if record["segments"] else _SIGNAL
    matches = [match for line in lines[1 : count + 1] if (match := pattern.fullmatch(line))]
    if len(matches) < count:
        raise damaged(_KIND, f"it announces {count} lines and has {len(matches)} valid ones")
    notes = (line.strip() for line in text.split("\n"))
    return WfdbHeader(
        path=path,
        frame_rate_hz=_number(record["rate"]) or _DEFAULT_RATE_HZ,
        n_frames=int(record["length"] or 0),
        time_of_day=_time_of_day(record["time"]),
        day=_day(record["date"]),
        signals=() if record["segments"] else tuple(map(_signal, matches)),
        segments=tuple((m[1], int(m[2])) for m in matches) if record["segments"] else (),
        comments=tuple(line.lstrip("# ") for line in notes if line.startswith("#")),
    )


def _content_lines(text: str) -> list[str]:
    lines = (line.strip() for line in text.split("\n"))
    return [line for line in lines if line and not line.startswith("#")]


def _number(text: str | None) -> float:
    return max(0.0, float(text.replace(",", "."))) if text else 0.0


def _signal(match: re.Match[str]) -> SignalSpec:
    zero = int(match["zero"] or 0)
    return SignalSpec(
        file_name=match["file"],
        format=int(match["format"]),
        per_frame=max(1, int(match["per_frame"] or 1)),
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=float((match["gain"] or "0").replace(",", ".")) or _DEFAULT_GAIN,
        baseline=zero if match["baseline"] is None else int(match["baseline"]),
        initial=zero if match["initial"] is None else int(match["initial"]),
        unit=match["unit"] or "mV",
        name=(match["name"] or "").strip(),
    )


def _time_of_day(text: str | None) -> time | None:
    with suppress(ValueError, OverflowError):
        if text:
            hour, minute, second = (0.0, 0.0, *map(float, text.replace(",", ".").split(":")))[-3:]
            return time(int(hour), int(minute), int(second), int(second % 1 * 1e6 + 0.5))
    return None


def _day(text: str | None) -> date | None:
    with suppress(ValueError, OverflowError):
        if text:
            first, month, last = map(int, re.split(r"[-/.]", text))
            return date(first, month, last) if first > 31 else date(last, month, first)
    return None
