"""LSL streams: finding them, what they say about themselves, and pulling their samples."""

import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamhrv.events import ChannelKind, FloatArray
from streamhrv.formats.channels import kind_of
from streamhrv.sources.link import LinkLost, Unavailable, plain_text
from streamhrv.transports.liblsl import OWN_SOURCE_ID_PREFIX, load_pylsl
from streamhrv.transports.tasks import READ_PAUSE_S, in_thread

MAX_CHANNELS = 1024
# liblsl sizes its buffers by these two.
MAX_DECLARED_RATE_HZ = 100_000.0
MAX_VALUES_PER_S = 2e6
MAX_NAME_LENGTH = 200
MAX_DESCRIPTION_BYTES = 1 << 20
BAD_METADATA = "streams with unusable metadata"

_STRING_FORMAT = 3
# In this order: a name such as "ECG RR" holds intervals.
_SIGNALS = {
    "rr": re.compile(
        r"(?<![A-Za-z])(?i:r-?r(i|interval\w*|s)?|ibi|ppi)(?![a-z])|(?<=[a-z])(RR|IBI)"
    ),
    "ecg": re.compile(r"e[ck]g", re.IGNORECASE),
    "heart rate": re.compile(r"heart.?rate|bpm|(?<![a-z])hr(?![a-z])", re.IGNORECASE),
}
_UNITS = {
    "µV": ("microvolts", "microvolt", "uv", "µv", "μv", "-6"),
    "mV": ("millivolts", "millivolt", "mv", "-3"),
    "V": ("volts", "volt", "v"),
    "ms": ("milliseconds", "millisecond", "msec", "ms"),
    "s": ("seconds", "second", "sec", "s"),
}

_OPEN_TIMEOUT_S = 5.0
_FORGET_AFTER_S = 3.0
_BUFFER_S = 3600
_MAX_BUFFERED_VALUES = 1e7
_MAX_PULL_SAMPLES = 2048
_LOST = "the stream's outlet closed"


@dataclass(frozen=True)
class LslChannel:
    label: str = ""
    type: str = ""
    unit: str = ""

    @property
    def signal(self) -> str:
        return signal_named(self.type, self.label, "bpm" if self.unit.lower() == "bpm" else "")


@dataclass(frozen=True)
class LslStream:
    name: str
    type: str
    host: str
    source_id: str
    uid: str
    created_s: float
    rate_hz: float  # 0 where samples come irregularly
    holds_text: bool
    channels: tuple[LslChannel, ...]
    info: Any  # pylsl's own object, which opens it

    @property
    def signal(self) -> str:
        """One of "ecg", "rr", "heart rate" and "markers"; empty if its names do not tell."""
        if self.holds_text or self.type.lower().startswith(("marker", "event")):
            return "markers"
        return signal_named(self.type, self.name)

    @property
    def is_own(self) -> bool:
        return self.source_id.startswith(OWN_SOURCE_ID_PREFIX)

    def described(self, full_info: Any) -> "LslStream | None":
        """With the channels' descriptions, or None if they are oversized or not text."""
        try:
            if len(full_info.as_xml()) > MAX_DESCRIPTION_BYTES:
                return None
            node, channels = full_info.desc().child("channels").child("channel"), []
            for _ in self.channels:
                label = node.child_value("label") or node.child_value("name")
                texts = (label, node.child_value("type"), node.child_value("unit"))
                channels.append(LslChannel(*map(plain_text, texts)))
                node = node.next_sibling("channel")
        except UnicodeDecodeError:
            return None
        return replace(self, channels=tuple(channels))

    @property
    def channel_names(self) -> list[str]:
        if len(self.channels) == 1:
            return [self.channels[0].label or self.name]
        return [each.label or f"{self.name} {i}" for i, each in enumerate(self.channels)]

    @property
    def channel_kinds(self) -> list[ChannelKind]:
        """A channel without a label of its own is what the stream says that it is."""
        return [
            kind_of(each.label or self.name, each.unit, each.type or self.type * (not each.label))
            for each in self.channels
        ]

    def channel_index(self, wanted: str | None, signal: str | None) -> int:
        labels = [channel.label.casefold() for channel in self.channels]
        if wanted is None:
            signals = [channel.signal for channel in self.channels]
            best = [each for each in ((signal,) if signal else ("ecg", "rr")) if each in signals]
            kinds = self.channel_kinds
            likely = [each for each in (ChannelKind.ECG, ChannelKind.OTHER) if each in kinds]
            return signals.index(best[0]) if best else kinds.index(likely[0]) if likely else 0
        if wanted.casefold() in labels:
            return labels.index(wanted.casefold())
        if wanted.isdecimal() and int(wanted) < len(labels):
            return int(wanted)
        known = "".join(f"{channel.label}, " for channel in self.channels[:32] if channel.label)
        raise Unavailable(f"no channel {wanted!r}: use {known}an index from 0 to {len(labels) - 1}")


def read_stream(info: Any) -> LslStream | None:
    """None for a stream whose header is malformed or beyond the limits."""
    try:
        texts = (info.name(), info.type(), info.hostname(), info.source_id(), info.uid())
    except UnicodeDecodeError:
        return None
    count, rate_hz = info.channel_count(), info.nominal_srate()
    if max(map(len, texts)) > MAX_NAME_LENGTH or not 0 < count <= MAX_CHANNELS:
        return None
    if not 0 <= rate_hz <= MAX_DECLARED_RATE_HZ or rate_hz * count > MAX_VALUES_PER_S:
        return None
    name, kind, host, source_id, uid = map(plain_text, texts)
    holds_text = info.channel_format() == _STRING_FORMAT
    channels = (LslChannel(),) * count
    return LslStream(
        name, kind, host, source_id, uid, info.created_at(), rate_hz, holds_text, channels, info
    )


def signal_named(*texts: str) -> str:
    """The signal that the first telling text names."""
    return _first(name for text in texts for name, words in _SIGNALS.items() if words.search(text))


def short_unit(unit: str) -> str:
    return _first(short for short, names in _UNITS.items() if unit.lower() in names) or unit


def _first(texts: Iterable[str]) -> str:
    return next(iter(texts), "")


class Resolver:
    """Listens for streams for as long as it exists."""

    def __init__(self, on_drop: Callable[[str], None]) -> None:
        self._resolver = load_pylsl().ContinuousResolver(forget_after=_FORGET_AFTER_S)
        self._on_drop = on_drop
        self._refused = 0

    def streams(self) -> list[LslStream]:
        found = [read_stream(info) for info in self._resolver.results()]
        while self._refused < found.count(None):
            self._refused += 1
            self._on_drop(BAD_METADATA)
        return [stream for stream in found if stream is not None]


class Inlet:
    def __init__(self, stream: LslStream) -> None:
        self.stream = stream
        values_per_s = max(stream.rate_hz, 1.0) * len(stream.channels)
        buffer_s = max(1, min(_BUFFER_S, int(_MAX_BUFFERED_VALUES / values_per_s)))
        # liblsl's own recovery would take any outlet with the same ID, and some apps give every
        # strap the same one.
        self._inlet = load_pylsl().StreamInlet(stream.info, buffer_s, recover=False)
        self._clock_offset_s = 0.0
        self._keeping_up = True

    async def open(self, on_drop: Callable[[str], None]) -> None:
        def subscribe() -> Any:
            full_info = self._inlet.info(_OPEN_TIMEOUT_S)
            self._inlet.open_stream(_OPEN_TIMEOUT_S)
            return full_info

        try:
            described = self.stream.described(await in_thread(subscribe))
        except (RuntimeError, TimeoutError) as error:
            raise LinkLost(f"{self.stream.name} does not answer") from error
        if described is None:
            on_drop(BAD_METADATA)
        self.stream = described or self.stream
        self.clock_offset_s()  # the first call only starts the measurement

    def clock_offset_s(self) -> float:
        """What to add to its stamps to have them on this computer's LSL clock."""
        with suppress(RuntimeError, TimeoutError):
            self._clock_offset_s = self._inlet.time_correction(timeout=0.0)
        return self._clock_offset_s

    def pull_channels(self, indexes: list[int]) -> tuple[FloatArray, FloatArray] | None:
        """A column for each index, and the stamps. It pauses first, so give it its own thread."""
        if self._keeping_up:
            time.sleep(READ_PAUSE_S)
        rows, stamps_s = self._pull(_MAX_PULL_SAMPLES)
        self._keeping_up = len(rows) < _MAX_PULL_SAMPLES
        if not rows:
            return None
        return np.array(rows, dtype=float)[:, indexes], np.array(stamps_s)

    def waiting(self) -> int:
        return self._inlet.samples_available()

    def pull_marker(self) -> tuple[str, float] | None:
        """A label and its stamp. Raises `UnicodeDecodeError` for a marker that is not text."""
        rows, stamps_s = self._pull(1)
        if not rows:
            return None
        value = rows[0][0]
        return value if isinstance(value, str) else f"{value:g}", stamps_s[0]

    def _pull(self, count: int) -> tuple[list[list[Any]], list[float]]:
        try:
            return self._inlet.pull_chunk(timeout=0.0, max_samples=count)
        except RuntimeError as error:
            raise LinkLost(_LOST) from error
