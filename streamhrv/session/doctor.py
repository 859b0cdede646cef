"""What a bug report needs to say of this computer, and how a source does in a short run."""

import platform
import re
import sqlite3
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from shutil import disk_usage
from typing import Any, NamedTuple

import numpy as np
from platformdirs import user_config_path, user_data_path

from streamhrv.errors import SourceError
from streamhrv.events import (
    Beat,
    Channel,
    ChannelGap,
    ChannelQuality,
    Event,
    Gap,
    Label,
    Quality,
    RrBatch,
    SampleChunk,
    SourceState,
    Status,
)
from streamhrv.formats.rates import RATE_MEASURED, WRONG_RATE, packet_period_s
from streamhrv.formats.writing import can_write
from streamhrv.session.subject import default_record_path
from streamhrv.sources.link import plain_text
from streamhrv.sources.scan import scan
from streamhrv.transports.liblsl import load_pylsl
from streamhrv.version import __version__

_SCAN_S = 3.0
_SCANNED = {"ble": "Bluetooth", "lsl": "LSL streams", "serial": "Serial ports"}
_LOW_SPACE_BYTES = 200e6
_LOW_BATTERY_PCT = 15
_FEWEST_CHUNKS = 8
_FEWEST_BEATS = 5
_GOOD_SHARE = 0.9  # of the time with a usable signal, and of the beats that are normal


class Check(NamedTuple):
    name: str
    result: str
    ok: bool = True


# This computer.


def computer_checks(*, with_scan: bool = True) -> Iterator[Check]:
    """Devices are listed, and none is connected to."""
    yield Check("streamhrv", __version__)
    yield Check("Python", f"{platform.python_version()}, {sys.executable}")
    yield Check("System", f"{platform.platform()}, SQLite {sqlite3.sqlite_version}")
    yield _libraries()
    try:
        yield Check("liblsl", "{}.{}".format(*divmod(load_pylsl().library_version(), 100)))
    except SourceError as error:
        yield Check("liblsl", str(error), ok=False)
    if with_scan:
        yield from _in_reach()
    yield _folder("Recordings", default_record_path("").parent.absolute())
    yield _folder("Preferences", user_config_path("streamhrv", appauthor=False))
    yield _folder("Data", user_data_path("streamhrv", appauthor=False))
    yield _folder("Temporary", Path(tempfile.gettempdir()))


def _in_reach() -> Iterator[Check]:
    result = scan(timeout_s=_SCAN_S)
    for kind, name in _SCANNED.items():
        found = [f"{each.source} ({each.detail})" for each in result.found if each.kind == kind]
        problems = [text.partition(": ")[2] for text in result.problems if text.startswith(kind)]
        yield Check(name, "\n".join(found + problems) or "none found", not problems)


def _libraries() -> Check:
    try:
        needed = [line for line in metadata.requires("streamhrv") or () if "extra ==" not in line]
        names = [re.split(r"[^\w.-]", line)[0] for line in needed]
    except metadata.PackageNotFoundError:  # run from a checkout
        names = ["aiomqtt", "bleak", "numba", "numpy", "pylsl", "pyserial", "PySide6-Essentials"]
    versions = {}
    for name in names:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "missing"
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return Check("Libraries", listed, "missing" not in versions.values())


def _folder(name: str, folder: Path) -> Check:
    """One that does not exist yet is judged by the folder that it would be made in."""
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        free_bytes = disk_usage(existing).free
    except (OSError, StopIteration):
        return Check(name, f"{folder}: cannot be reached", ok=False)
    if not can_write(existing):
        return Check(name, f"{folder}: cannot be written", ok=False)
    return Check(name, f"{folder}: {free_bytes / 1e9:.1f} GB free", free_bytes > _LOW_SPACE_BYTES)


# A source.


@dataclass
class _HeardChannel:
    stated_hz: float
    last: SampleChunk
    ends_s: list[float] = field(default_factory=list)  # of its chunks, at the rate in use
    arrivals_s: list[float] = field(default_factory=list)

    @property
    def measured_hz(self) -> float | None:
        """The rate that was fitted, or else the one at which samples reached this computer."""
        if self.last.true_rate_hz or len(self.ends_s) < _FEWEST_CHUNKS:
            return self.last.true_rate_hz
        counts = np.array(self.ends_s) * self.last.rate_hz
        period_s, _ = packet_period_s(counts, np.array(self.arrivals_s))
        return 1 / period_s if period_s > 0 else None


class SourceProbe:
    """A sink that gathers what shows whether a source is fit for a test."""

    busy = False

    def __init__(self) -> None:
        self.first_data_s: float | None = None  # by `time.monotonic`
        self._channels: dict[Channel, _HeardChannel] = {}
        self._beats: list[Beat] = []
        self._gaps: list[Gap | ChannelGap] = []
        self._qualities: list[Quality] = []
        self._unusable: dict[str, str] = {}  # why, by channel
        self._device: dict[str, Any] = {}
        self._battery_pct: int | None = None
        self._state = Status(0.0, SourceState.CONNECTING)

    def put(self, subject: str, event: Event) -> None:
        if isinstance(event, SampleChunk | RrBatch) and self.first_data_s is None:
            self.first_data_s = time.monotonic()
        if isinstance(event, SampleChunk) and len(event.samples):
            heard = self._channels.setdefault(event.channel, _HeardChannel(event.rate_hz, event))
            heard.last = event
            heard.ends_s.append(event.end_s)
            heard.arrivals_s.append(time.monotonic())
        elif isinstance(event, Beat):
            self._beats.append(event)
        elif isinstance(event, Gap | ChannelGap) and event.reason != RATE_MEASURED:
            self._gaps.append(event)
        elif isinstance(event, Quality):
            self._qualities.append(event)
        elif isinstance(event, ChannelQuality):
            self._unusable[event.channel] = "" if event.usable else event.reason or "unusable"
        elif isinstance(event, Status) and event.state is not SourceState.FINISHED:
            self._device |= event.device
            if event.battery_pct is not None:
                self._battery_pct = event.battery_pct
            if event.message or event.state is not self._state.state:
                self._state = event

    def close(self) -> None:
        pass

    def checks(self) -> Iterator[Check]:
        """Once the run has ended."""
        state = self._state
        is_streaming = state.state is SourceState.STREAMING and self.first_data_s is not None
        yield Check("State", ": ".join(filter(None, (state.state, state.message))), is_streaming)
        if facts := [f"{key} {value}" for key, value in self._device.items() if key != "dropped"]:
            yield Check("Device", ", ".join(map(plain_text, facts)))
        if self._battery_pct is not None:
            yield Check("Battery", f"{self._battery_pct} %", self._battery_pct >= _LOW_BATTERY_PCT)
        if self.first_data_s is None:
            yield Check("Signal", "none came", ok=False)
            return
        yield from map(_rate_check, self._channels.values())
        yield self._losses()
        if self._qualities:
            yield self._quality()
        for name, reason in self._unusable.items():
            yield Check(f"Quality of {name}", reason or "usable", not reason)
        yield self._beat_check()

    def _losses(self) -> Check:
        # Channels that are sampled together share their gaps.
        gaps = {(gap.time_s, gap.end_s): gap.reason for gap in self._gaps}
        lines = [
            f"{end_s - start_s:.2f} s at {start_s:.0f} s: {reason}"
            for (start_s, end_s), reason in gaps.items()
        ]
        if len(lines) > 3:
            lost_s = sum(end_s - start_s for start_s, end_s in gaps)
            lines = [f"{lost_s:.1f} s in {len(gaps)} gaps: {', '.join(sorted({*gaps.values()}))}"]
        lines += (f"dropped {kind}: {n}" for kind, n in self._device.get("dropped", {}).items())
        return Check("Losses", "\n".join(lines) or "none", not gaps)

    def _quality(self) -> Check:
        share = statistics.fmean(quality.usable for quality in self._qualities)
        index = statistics.median(quality.index for quality in self._qualities)
        text = f"usable {100 * share:.0f} % of the time, median index {index:.2f}"
        reasons = Counter(q.reason for q in self._qualities if q.reason and not q.usable)
        causes = [reason for reason, _ in reasons.most_common(2)]
        has_ecg = any(channel.is_main_ecg for channel in self._channels)
        title = "ECG quality" if has_ecg else "Pulse quality"
        return Check(title, "; ".join((text, *causes)), share >= _GOOD_SHARE)

    def _beat_check(self) -> Check:
        beats = self._beats
        rr_ms = [beat.rr_ms for beat in beats if beat.rr_ms and beat.label is not Label.UNUSABLE]
        if len(rr_ms) < _FEWEST_BEATS:
            return Check("Beats", f"{len(rr_ms)} usable intervals: check the sensor", ok=False)
        share = statistics.fmean(beat.label is Label.NORMAL for beat in beats)
        rate_bpm = 60_000 / statistics.median(rr_ms)
        text = f"{len(beats)} at {rate_bpm:.0f} bpm, {100 * share:.0f} % normal"
        return Check("Beats", text, share >= _GOOD_SHARE)


def _rate_check(heard: _HeardChannel) -> Check:
    name, stated = f"Rate of {heard.last.channel.name}", f"stated {heard.stated_hz:g} Hz"
    if (measured_hz := heard.measured_hz) is None:
        return Check(name, f"{stated}; too few packets to measure it")
    text = f"measured {measured_hz:.1f} Hz, {stated}"
    if abs(measured_hz / heard.last.clock_rate_hz - 1) > WRONG_RATE:
        return Check(name, f"{text}; the stated one is used, as for a file being played", ok=False)
    return Check(name, text)
