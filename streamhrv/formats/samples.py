"""Samples on disk, read by range so that memory does not grow with the recording."""

import tempfile
import threading
import weakref
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import IO

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, FloatArray, Gap
from streamhrv.formats.channels import (
    PROBE_S,
    PULSATILE,
    assign_kinds,
    beat_channel_kind,
    choose_ecg,
    choose_pulsatile,
    kind_of,
    no_beat_channel,
    tells_nothing,
    words,
)
from streamhrv.formats.reading import (
    MAX_DURATION_S,
    MAX_RATE_HZ,
    FileData,
    Reading,
    check_limit,
    printable,
)
from streamhrv.formats.recording import SampledSignal, SampleRun
from streamhrv.formats.shapes import MIN_PULSE_RATE_HZ, kind_by_shape, looks_like_ecg

SampleReader = Callable[[int, int], FloatArray]

_READ_BYTES = 8 << 20
_SPOOL_IN_MEMORY_BYTES = 4 << 20
_MIN_PROBE_RATE_HZ = 50.0
_SENSOR_UNITS = ("", "v", "mv", "volts", "nu", "au", "a u", "adu", "adc counts")
_MAX_PROBE_SAMPLES = 1 << 21


@dataclass(frozen=True)
class FileChannel:
    name: str
    unit: str
    rate_hz: float | None
    n_samples: int
    read: SampleReader
    stated_kind: str = ""  # its type, in the file's own words
    runs: Sequence[SampleRun] | None = None  # where it has a clock of its own

    def guess_kind(self) -> ChannelKind:
        kind = kind_of(
            self.name, self.unit, self.stated_kind, lambda: np.concatenate(list(self._probes()))
        )
        is_open = tells_nothing(self.name) and tells_nothing(self.stated_kind)
        if kind is not ChannelKind.OTHER or not is_open or words(self.unit) not in _SENSOR_UNITS:
            return kind
        if not self.rate_hz or not 0 < self.rate_hz <= MAX_RATE_HZ:
            return kind
        shapes = {kind_by_shape(samples, self.rate_hz) for samples in self._probes()}
        return shapes.pop() if len(shapes) == 1 else kind

    def is_known_by_shape_alone(self) -> bool:
        return kind_of(self.name, self.unit, self.stated_kind) is ChannelKind.OTHER

    def kind_for_beats(self) -> ChannelKind:
        """Its kind, unless it has too few samples a second to show a beat."""
        is_slow = self.rate_hz is not None and self.rate_hz < MIN_PULSE_RATE_HZ
        return ChannelKind.OTHER if is_slow or self.n_samples <= 0 else self.guess_kind()

    def has_ecg_shape(self) -> bool:
        if self.rate_hz is not None and not _MIN_PROBE_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            return False
        return any(looks_like_ecg(samples, self.rate_hz) for samples in self._probes())

    def is_flat(self) -> bool:
        """Whether the samples never change, as those of an unconnected lead."""
        return not any(np.any(np.abs(np.diff(samples)) > 0) for samples in self._probes())

    def _probes(self) -> Iterator[FloatArray]:
        rate_hz = self.rate_hz if self.rate_hz and 0 < self.rate_hz <= MAX_RATE_HZ else 2000
        count = max(0, min(int(PROBE_S * rate_hz), _MAX_PROBE_SAMPLES, self.n_samples))
        starts = {0, (self.n_samples - count) // 2}  # electrodes are often still off at the start
        return (self.read(at, at + count) for at in starts)


class SharedFile:
    """An open file that any thread can read ranges from. It closes with its last user."""

    def __init__(self, path: Path, unpacked: IO[bytes] | None = None) -> None:
        self.path = path
        self._file = unpacked or path.open("rb", buffering=0)
        self._lock = threading.Lock()
        self.size = self._file.seek(0, 2)
        weakref.finalize(self, self._file.close)

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes; fewer where the file ended when it was opened."""
        count = max(0, min(count, self.size - offset))
        try:
            with self._lock:
                self._file.seek(min(offset, self.size))
                data = self._file.read(count)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Check the drive.") from error
        if len(data) < count:
            raise InputError(f"{self.path}: the file changed while it was read. Open it again.")
        return data


@dataclass(frozen=True)
class Frames:
    """Records of one size that follow a header; each holds some bytes of every channel."""

    file: SharedFile
    offset: int
    frame_bytes: int

    @property
    def count(self) -> int:
        return max(0, self.file.size - self.offset) // self.frame_bytes

    @property
    def spare_bytes(self) -> int:
        return max(0, self.file.size - self.offset) % self.frame_bytes

    def blocks(self, first: int, stop: int, part: slice) -> Iterator[bytes]:
        """The bytes `part` of each frame in a range, a few megabytes of frames at a time."""
        step = max(1, _READ_BYTES // self.frame_bytes)
        for at in range(first, stop, step):
            size = (min(at + step, stop) - at) * self.frame_bytes
            data = self.file.read(self.offset + at * self.frame_bytes, size)
            yield np.frombuffer(data, np.uint8).reshape(-1, self.frame_bytes)[:, part].tobytes()

    def reader(self, at_byte: int, sample_type: str, per_frame: int = 1) -> SampleReader:
        """One channel, with `per_frame` samples from `at_byte` in each frame."""
        part = slice(at_byte, at_byte + per_frame * sample_bytes(sample_type))

        def read(first: int, stop: int) -> FloatArray:
            frame, skipped = divmod(first, per_frame)
            data = b"".join(self.blocks(frame, min(-(-stop // per_frame), self.count), part))
            return decode_samples(data, sample_type)[skipped : skipped + stop - first]

        return read


class Spool:
    """Samples that had to be parsed or unpacked, kept in a temporary file once they are many."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self.n_samples = 0
        weakref.finalize(self, self._file.close)

    def append(self, samples: np.ndarray) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.asarray(samples, dtype=np.float64).tobytes())
        except OSError as error:
            raise InputError(
                f"cannot keep its samples in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error
        self.n_samples += len(samples)

    def read(self, first: int, stop: int) -> FloatArray:
        with self._lock:
            self._file.seek(8 * first)
            return np.frombuffer(self._file.read(8 * max(0, stop - first))).copy()


def inflated(path: Path, offset: int, limit_bytes: int) -> Iterator[bytes]:
    """The zlib stream that starts at `offset`, unpacked a block at a time."""
    stream = zlib.decompressobj()
    with path.open("rb") as file:
        file.seek(offset)
        while limit_bytes > 0 and not stream.eof:
            packed = stream.unconsumed_tail or file.read(_READ_BYTES // 64)
            data = stream.decompress(packed, min(limit_bytes, _READ_BYTES))
            if not packed and not data:
                return
            limit_bytes -= len(data)
            yield data


def sample_bytes(sample_type: str) -> int:
    """The size of a NumPy type such as `<i2`. `<i3` and `>i3` are 24-bit integers."""
    return int(sample_type[2:])


def decode_samples(data: bytes, sample_type: str) -> FloatArray:
    if sample_bytes(sample_type) != 3:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, sample_type).astype(np.float64)
    triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
    padded = np.zeros((len(triples), 4), np.uint8)
    padded[:, 1:] = triples if sample_type[0] == "<" else triples[:, ::-1]
    return (padded.view("<i4")[:, 0] >> 8).astype(np.float64)


def scaled(read: SampleReader, gain: float, offset: float = 0.0) -> SampleReader:
    return lambda first, stop: read(first, stop) * gain + offset


def joined(parts: Sequence[tuple[int, SampleReader]]) -> SampleReader:
    """Parts end to end, each given as its number of samples and its reader."""
    firsts = [0, *accumulate(count for count, _ in parts)]

    def read(first: int, stop: int) -> FloatArray:
        pieces = [np.empty(0)]
        while first < min(stop, firsts[-1]):
            part = bisect_right(firsts, first) - 1
            end = min(stop, firsts[part + 1])
            pieces.append(parts[part][1](first - firsts[part], end - firsts[part]))
            first = end
        return np.concatenate(pieces)

    return read


def choose_channel(reading: Reading, channels: Sequence[FileChannel]) -> int:
    """The channel that gives the beats: the ECG, or else the pressure or the pulse."""
    names = [channel.name for channel in channels]
    index = choose_ecg(
        reading,
        names,
        lambda i: channels[i].has_ecg_shape(),
        lambda i: channels[i].is_flat(),
        [channel.stated_kind for channel in channels],
    )
    if index is None:
        index = choose_pulsatile(reading, reading.channels, lambda i: channels[i].kind_for_beats())
    if index is None:
        raise no_beat_channel(reading, reading.channels)
    return index


def sampled_data(
    reading: Reading,
    channels: Sequence[FileChannel],
    index: int,
    runs: Sequence[SampleRun] | None = None,
    gap_reason: str = "no samples in the file",
) -> FileData:
    """A reader's result: every channel that has samples and a rate.

    Channel `index` gives the beats, and is the ECG unless it is a pulse or a pressure. It has
    `runs`, with a gap between each and the next, and so has every channel without runs of its own.
    """
    main, name = channels[index], reading.channels[index]
    if main.n_samples <= 0:
        raise InputError(f"channel {name!r} holds no samples. Copy or export the file again.")
    rate_hz = reading.rate_hz(main.rate_hz)
    runs = tuple(runs or [SampleRun(0.0, 0, main.n_samples, rate_hz)])
    check_limit(runs[-1].end_s, MAX_DURATION_S, "seconds of recording")
    gaps = tuple(Gap(a.end_s, max(a.end_s, b.start_s), gap_reason) for a, b in pairwise(runs))
    reading.details["channel_index"] = index
    names = [*reading.channels, *(printable(c.name) for c in channels[len(reading.channels) :])]
    ratios = [_rate_ratio(channel, main) for channel in channels]
    kinds = [
        channel.guess_kind() if ratio and channel is not main else ChannelKind.OTHER
        for channel, ratio in zip(channels, ratios, strict=True)
    ]
    kind = beat_channel_kind(reading, names, index, main.guess_kind)
    is_ecg = kind is ChannelKind.ECG
    overrides = dict(reading.options.signals or {})
    if not is_ecg:
        rivals = dict.fromkeys(PULSATILE if reading.options.channel is not None else (), "none")
        overrides = rivals | overrides | {kind: name if names.count(name) == 1 else str(index)}
        reading.guess("channel", name)
        reading.guesses.pop("signal", None)
    identities = assign_kinds(names, kinds, index if is_ecg else None, overrides)
    for channel, identity in zip(channels, identities, strict=True):
        is_guessed = identity.kind not in (reading.options.signals or {}) and identity.analysed
        if is_guessed and not identity.is_main_ecg and channel.is_known_by_shape_alone():
            reading.warn(
                f"reading {identity.name!r} as {identity.kind}, by its shape "
                f"(--signal {identity.kind}=none leaves it out)"
            )
    beat_signal = SampledSignal.of(
        identities[index], rate_hz, printable(main.unit), runs, main.read
    )
    signals = []
    for channel, identity, ratio in zip(channels, identities, ratios, strict=True):
        if channel is main:
            signals.append(beat_signal)
        elif ratio and (own := channel.runs or _scaled_runs(runs, ratio, main, channel)):
            own_hz = channel.rate_hz if channel.runs and channel.rate_hz else rate_hz * ratio
            facts = float(f"{own_hz:.12g}"), printable(channel.unit), tuple(own)
            signals.append(SampledSignal.of(identity, *facts, _padded(channel)))
    return FileData(
        beat_signal if is_ecg else None, gaps=gaps if is_ecg else (), signals=tuple(signals)
    )


def _rate_ratio(channel: FileChannel, main: FileChannel) -> float:
    """A channel's samples for each one of `main`; 0 where it has none that can be placed."""
    if channel.n_samples <= 0:
        return 0.0
    if channel.rate_hz == main.rate_hz or not (channel.rate_hz and main.rate_hz):
        return 1.0 if channel.rate_hz == main.rate_hz else channel.n_samples / main.n_samples
    return channel.rate_hz / main.rate_hz if 0 < channel.rate_hz <= MAX_RATE_HZ else 0.0


def _scaled_runs(
    runs: Sequence[SampleRun], ratio: float, main: FileChannel, channel: FileChannel
) -> list[SampleRun]:
    """The runs of `main` in the samples of a channel on the same clock."""

    def place(sample: int) -> int:
        at_end = sample == main.n_samples
        return channel.n_samples if at_end else min(round(sample * ratio), channel.n_samples)

    scaled_runs = (
        SampleRun(run.start_s, place(run.first), place(run.stop), run.rate_hz * ratio)
        for run in runs
    )
    return [run for run in scaled_runs if run.first < run.stop]


def _padded(channel: FileChannel) -> SampleReader:
    """NaN for samples that a truncated file declares and lacks."""

    def read(first: int, stop: int) -> FloatArray:
        stop = max(first, min(stop, channel.n_samples))
        samples = channel.read(first, stop)
        return np.pad(samples, (0, stop - first - len(samples)), constant_values=np.nan)

    return read


def time_of_sample_s(runs: Sequence[SampleRun], sample: float) -> float:
    run = runs[max(0, bisect_right(runs, sample, key=lambda run: run.first) - 1)]
    return run.start_s + (sample - run.first) / run.rate_hz


def runs_from_starts(
    starts: Sequence[tuple[float, int]], n_samples: int, rate_hz: float
) -> list[SampleRun]:
    """Runs from the time and first sample of each. One that would overlap the last follows it."""
    runs: list[SampleRun] = []
    stops = [*(first for _, first in starts[1:]), n_samples]
    for (start_s, first), stop in zip(starts, stops, strict=True):
        if first < min(stop, n_samples):
            earliest_s = runs[-1].end_s + 1 / rate_hz if runs else 0.0
            runs.append(SampleRun(max(start_s, earliest_s), first, min(stop, n_samples), rate_hz))
    return runs
