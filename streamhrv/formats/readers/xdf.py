"""XDF recordings: their signal, RR and marker streams, read a block at a time.

pyxdf is not used, since it loads every stream whole: 536 MB and 7.8 s against 66 MB and 3.0 s for
one channel of 6 h at 250 Hz. The tests compare the two.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain
from xml.etree import ElementTree

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.decoding import decode_text
from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, FloatArray, Marker
from streamhrv.formats.channels import (
    ChannelError,
    choose_pulsatile,
    ecg_is_left_out,
    is_ecg_name,
    kind_of,
    requested_channel,
    words,
)
from streamhrv.formats.intervals import milliseconds_per_unit, rr_end_to_end, time_lost
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    MAX_INTERVALS,
    MAX_RATE_HZ,
    MAX_WHOLE_BYTES,
    MIN_RATE_HZ,
    FileData,
    Reading,
    check_limit,
    library_errors,
    parse_xml,
    printable,
)
from streamhrv.formats.recording import SampleRun
from streamhrv.formats.samples import FileChannel, SampleReader, SharedFile, Spool, sampled_data
from streamhrv.formats.shapes import MIN_PULSE_RATE_HZ
from streamhrv.formats.text.names import ColumnRole, is_optical, role_of, time_unit_of
from streamhrv.formats.text.stamps import parse_datetime
from streamhrv.formats.timestamps import TimestampFit, nominal_rate, typical_period

PLAUSIBLE_STAMP_S = 1e12

_KIND = "XDF"
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = 1, 2, 3, 4
_TYPES = {
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
    "float32": "<f4",
    "double64": "<f8",
}
_STAMP_BYTES = 8
_BLOCK_SAMPLES = 1 << 16

Blocks = Iterable[tuple[FloatArray, FloatArray]]  # stamps and values


# The chunks of an XDF file, indexed so that one stream can be read a block at a time.


@dataclass
class XdfStream:
    file: SharedFile
    name: str
    type: str
    rate_hz: float  # 0 for an irregular stream
    value_type: str | None  # None for text
    labels: list[str]  # one for each channel
    units: list[str]
    chunks: array = field(default_factory=lambda: array("q"))  # offset, size, offset, size...
    offsets: list[tuple[float, float]] = field(default_factory=list)  # clock time and correction
    damaged_chunks: int = 0

    def label(self, column: int) -> str:
        return self.labels[column] or self.name

    @property
    def stated_kind(self) -> str:
        """The stream's type, where that can only be its one channel's."""
        return self.type if len(self.labels) == 1 else ""

    def correction_s(self, stamps_s: FloatArray) -> FloatArray:
        """What to add to this stream's stamps to get the recording computer's time."""
        times_s, offsets_s = np.array(sorted(self.offsets) or [(0.0, 0.0)]).T
        nearby_s = sliding_window_view(np.pad(offsets_s, 2, mode="reflect"), 5)
        return np.interp(stamps_s, times_s, np.median(nearby_s, axis=1))  # single ones can be wild

    def numbers(self, channel: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Blocks of stamps and one channel's values."""
        assert self.value_type is not None
        size = np.dtype(self.value_type).itemsize
        stamps: list[float] = []
        values = bytearray()
        for stamp_s, data in self._samples(size * len(self.labels)):
            stamps.append(stamp_s)
            values += data[channel * size : (channel + 1) * size]
            if len(stamps) == _BLOCK_SAMPLES:
                yield np.array(stamps), np.frombuffer(values, self.value_type).astype(float)
                stamps, values = [], bytearray()
        if stamps:
            yield np.array(stamps), np.frombuffer(values, self.value_type).astype(float)

    def texts(self) -> Iterator[tuple[float, str]]:
        for stamp_s, data in self._samples(None):
            yield stamp_s, printable(decode_text(data))

    def _samples(self, sample_bytes: int | None) -> Iterator[tuple[float, bytes]]:
        stamp_s, period_s = 0.0, 1 / self.rate_hz if self.rate_hz else 0.0
        for offset, size in zip(self.chunks[::2], self.chunks[1::2], strict=True):
            data = self.file.read(offset, size)
            try:
                count, at = _length(data, 0)
                for _ in range(count):
                    if data[at]:
                        (stamp_s,) = struct.unpack_from("<d", data, at + 1)
                        at += 1 + _STAMP_BYTES
                    else:
                        stamp_s, at = stamp_s + period_s, at + 1
                    if sample_bytes is None:
                        value, at = self._joined_texts(data, at)
                    else:
                        value, at = data[at : at + sample_bytes], at + sample_bytes
                    if at > len(data):
                        raise IndexError(at)
                    yield stamp_s, value
            except (IndexError, struct.error):
                self.damaged_chunks += 1

    def _joined_texts(self, data: bytes, at: int) -> tuple[bytes, int]:
        texts = []
        for _ in self.labels:
            size, at = _length(data, at)
            texts.append(data[at : at + size])
            at += size
        return b" ".join(texts), at


def _length(data: bytes, at: int) -> tuple[int, int]:
    """A number that starts with its own size, and where it ends."""
    size = data[at]
    if size not in (1, 4, 8) or at + size >= len(data):
        raise IndexError(at)
    return int.from_bytes(data[at + 1 : at + 1 + size], "little"), at + 1 + size


def index_streams(reading: Reading) -> tuple[list[XdfStream], str]:
    """The streams, and the file's date as text."""
    file = SharedFile(reading.path)
    streams: dict[bytes, XdfStream] = {}
    date, at = "", len(b"XDF:")
    while at < file.size:
        head = file.read(at, 15)
        try:
            size, start = _length(head, 0)
        except IndexError:
            size = start = 0
        if not 2 <= size <= MAX_WHOLE_BYTES or at + start + size > file.size:
            reading.warn_truncated(f"it ends or is damaged at byte {at:,}")
            if not 2 <= size <= MAX_WHOLE_BYTES:
                break
        tag, key = int.from_bytes(head[start : start + 2], "little"), head[start + 2 : start + 6]
        content, at = (at + start + 6, max(0, size - 6)), at + start + size
        if tag == _FILE_HEADER:
            date = parse_xml(file.read(content[0] - 4, size - 2), _KIND).findtext("datetime", "")
        elif tag == _STREAM_HEADER:
            streams[key] = _stream(file, parse_xml(file.read(*content), _KIND))
            check_limit(len(streams), MAX_CHANNELS, "streams")
        elif tag == _SAMPLES and key in streams:
            streams[key].chunks.extend(content)
        elif tag == _CLOCK_OFFSET and key in streams:
            time_s, offset_s = struct.unpack("<dd", file.read(content[0], 16).ljust(16, b"\xff"))
            if abs(time_s) + abs(offset_s) < PLAUSIBLE_STAMP_S:
                streams[key].offsets.append((time_s, offset_s))
    return list(streams.values()), date


def _stream(file: SharedFile, info: ElementTree.Element) -> XdfStream:
    with library_errors(_KIND):
        count = int(info.findtext("channel_count", ""))
        rate_hz = float(info.findtext("nominal_srate", "0").replace(",", "."))
        form = info.findtext("channel_format", "")
        value_type = None if form == "string" else _TYPES[form]
    check_limit(count, MAX_CHANNELS, "channels")
    described = info.findall("desc/channels/channel")

    def each(name: str) -> list[str]:
        return [*(c.findtext(name, "") for c in described), *[""] * count][: max(count, 0)]

    name, kind = (printable(info.findtext(key, "")) for key in ("name", "type"))
    rate_hz = rate_hz if 1e-6 < rate_hz < np.inf else 0.0
    return XdfStream(file, name, kind, rate_hz, value_type, each("label"), each("unit"))


# The stream that gives the beats, and those beside it.


def read_xdf(reading: Reading) -> FileData:
    streams, date = index_streams(reading)
    channels = [(s, i) for s in streams if s.value_type for i in range(len(s.labels))]
    index = requested_channel(reading, [_name(stream, i) for stream, i in channels])
    if index is None:
        index = _guess(reading, channels)
        reading.guess("channel", reading.channels[index])
    stream, column = channels[index]
    signal = reading.options.signal or ("rr" if _is_rr(stream, column) else "ecg")
    reading.guess("signal", signal)
    blocks = ((_plausible(stamps_s), values) for stamps_s, values in stream.numbers(column))
    first = next(blocks, (np.empty(0), np.empty(0)))
    if not np.any(np.isfinite(first[0])):
        raise InputError(f"stream {stream.name!r} holds no samples. Choose another with --channel.")
    if signal == "ecg":
        data, zero_s = _sampled(reading, channels, index, first[0], chain([first], blocks))
    else:
        data, zero_s = _rr(reading, stream, column, chain([first], blocks))
    reading.start_time = parse_datetime(date)
    reading.details["streams"] = [f"{s.name} ({s.type})" for s in streams]
    for other in filter(_is_markers, streams):
        reading.markers += _markers(other, stream, zero_s)
    if lost := sum(s.damaged_chunks for s in streams):
        reading.warn(f"{lost} chunk(s) are cut short or damaged; reading what they hold")
    return data


def _plausible(stamps_s: FloatArray) -> FloatArray:
    return np.where(np.abs(stamps_s) < PLAUSIBLE_STAMP_S, stamps_s, np.nan)


def _name(stream: XdfStream, column: int) -> str:
    if len(stream.labels) == 1:
        return stream.name
    return f"{stream.name}: {stream.labels[column] or column}"


def _is_ecg(stream: XdfStream, column: int) -> bool:
    label = stream.labels[column]
    if _is_rr(stream, column) or role_of(label) in (ColumnRole.HEART_RATE, ColumnRole.TIME):
        return False
    whole = is_ecg_name(stream.type) or (len(stream.labels) == 1 and is_ecg_name(stream.name))
    return whole or is_ecg_name(label)


def _is_rr(stream: XdfStream, column: int) -> bool:
    names = [stream.labels[column], *([stream.type, stream.name] * (len(stream.labels) == 1))]
    return stream.rate_hz < 10 and any(role_of(name) is ColumnRole.RR for name in names)


def _is_markers(stream: XdfStream) -> bool:
    return not stream.value_type or (not stream.rate_hz and "marker" in words(stream.type))


def _guess(reading: Reading, channels: list[tuple[XdfStream, int]]) -> int:
    for signal, fits in (("ecg", _is_ecg), ("rr", _is_rr)):
        found = [i for i, (s, column) in enumerate(channels) if s.chunks and fits(s, column)]
        is_left_out = signal == "ecg" and ecg_is_left_out(reading)
        if found and reading.options.signal in (None, signal) and not is_left_out:
            if len({id(channels[i][0]) for i in found}) > 1:
                reading.warn("several streams could be read; --channel chooses another")
            return found[0]
    names = [stream.label(column) for stream, column in channels]
    if (index := choose_pulsatile(reading, names, lambda i: _kind(*channels[i]))) is not None:
        return index
    raise ChannelError("the file has no ECG channel and no RR stream", reading.channels)


def _kind(stream: XdfStream, column: int) -> ChannelKind:
    if not stream.chunks or stream.rate_hz < MIN_PULSE_RATE_HZ:
        return ChannelKind.OTHER
    return kind_of(stream.label(column), stream.units[column], stream.stated_kind)


def _sampled(
    reading: Reading,
    columns: list[tuple[XdfStream, int]],
    index: int,
    first_s: FloatArray,
    blocks: Blocks,
) -> tuple[FileData, float]:
    """The stream that gives the beats, and every other regular one on its clock."""
    main = columns[index][0]
    first_s = first_s[np.isfinite(first_s)]
    period_s = typical_period(first_s)
    stated_hz = main.rate_hz or (nominal_rate(1 / period_s) if period_s > 1e-9 else None)
    rate_hz = reading.rate_hz(stated_hz)
    clock, spool = TimestampFit(first_s, 1 / rate_hz), Spool()
    for stamps_s, values in blocks:
        clock.push(stamps_s)
        spool.append(values)
    runs = clock.runs(reading.options.rate_hz)
    runs_by_stream: dict[int, list[SampleRun]] = {id(main): runs}
    channels = []
    for place, (stream, column) in enumerate(columns):
        if id(stream) not in runs_by_stream:
            runs_by_stream[id(stream)] = _runs_beside(stream, main, clock.start_s)
        own = runs_by_stream[id(stream)]
        channels.append(
            FileChannel(
                name=stream.label(column),
                unit=stream.units[column],
                rate_hz=rate_hz if stream is main else stream.rate_hz,
                n_samples=own[-1].stop if own else 0,
                read=spool.read if place == index else _lazy_reader(stream, column),
                stated_kind=stream.stated_kind,
                runs=own,
            )
        )
    return sampled_data(reading, channels, index, runs, "samples are missing"), clock.start_s


def _runs_beside(stream: XdfStream, main: XdfStream, zero_s: float) -> list[SampleRun]:
    """A stream that is irregular or empty has no runs."""
    if not MIN_RATE_HZ <= stream.rate_hz <= MAX_RATE_HZ or _is_rr(stream, 0):
        return []
    clock = None
    for stamps_s, _ in stream.numbers(0):
        stamps_s = _plausible(stamps_s)
        clock = clock or TimestampFit(stamps_s[np.isfinite(stamps_s)], 1 / stream.rate_hz)
        clock.push(_on_clock_of(main, stream, stamps_s))
    try:
        runs = clock.runs() if clock else []
    except InputError:  # none of its samples has a time
        return []
    shift_s = clock.start_s - zero_s if clock else 0.0
    return [replace(run, start_s=run.start_s + shift_s) for run in runs]


def _lazy_reader(stream: XdfStream, column: int) -> SampleReader:
    @cache
    def spooled() -> Spool:
        spool = Spool()
        for _, values in stream.numbers(column):
            spool.append(values)
        return spool

    return lambda first, stop: spooled().read(first, stop)


def _on_clock_of(signal: XdfStream, stream: XdfStream, stamps_s: FloatArray) -> FloatArray:
    """A stream's stamps, moved to the clock of the computer that sent the signal."""
    stamps_s = stamps_s + stream.correction_s(stamps_s)
    return stamps_s - signal.correction_s(stamps_s - signal.correction_s(stamps_s))


def _rr(reading: Reading, stream: XdfStream, column: int, blocks: Blocks) -> tuple[FileData, float]:
    parts = []
    for part in blocks:
        parts.append(np.stack(part))
        check_limit(len(parts) * parts[0].shape[1], MAX_INTERVALS, "intervals")
    stamps_s, values = np.concatenate(parts, axis=1)
    kept = (values > 0) & np.isfinite(values + stamps_s)
    if left_out := int(np.count_nonzero(~kept)):
        reading.warn(f"left out {left_out:,} value(s) that are not intervals")
    rr_ms = values[kept] * milliseconds_per_unit(
        reading, values[kept], time_unit_of(stream.units[column])
    )
    lost_s = time_lost(reading, rr_ms, stamps_s[kept])
    zero_s = float(lost_s[:1].sum())
    lost_s[:1] = 0
    return rr_end_to_end(rr_ms, lost_s, optical=is_optical(stream.type)), zero_s


def _markers(stream: XdfStream, signal: XdfStream, zero_s: float) -> list[Marker]:
    if stream.value_type is None:
        events = list(stream.texts())
    else:
        blocks = stream.numbers(0) if stream.labels else iter(())
        events = [(t, f"{value:g}") for block in blocks for t, value in zip(*block, strict=True)]
    stamps_s = _on_clock_of(signal, stream, np.array([stamp_s for stamp_s, _ in events]))
    return [
        Marker(float(t - zero_s), label) for t, (_, label) in zip(stamps_s, events, strict=True)
    ]
