"""Biopac AcqKnowledge files, through bioread."""

import io
import logging
import math
import re
import threading
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from bioread.header_reader import GraphHeaderReader
from bioread.reader import Reader

from streamhrv.events import FloatArray, Marker
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    FileData,
    Reading,
    check_limit,
    check_unpacked_size,
    damaged,
    library_errors,
    printable,
)
from streamhrv.formats.samples import (
    FileChannel,
    Spool,
    choose_channel,
    decode_samples,
    inflated,
    runs_from_starts,
    sampled_data,
    time_of_sample_s,
)

_KIND = "a Biopac recording"
_CHUNK_BYTES = 1 << 20
_MAX_PATTERN = 1 << 20  # samples before channels of different rates repeat their order
_BYTES_FOR_A_READ = 200  # of the file: a long recording may have many markers
_DTYPE_SEARCH_READS = 10_000
_MAX_HEADER_READS = 500_000
_WRAPPED = 1 << 31
_SEGMENT_TEXT = re.compile(r"segment \d+", re.IGNORECASE)

# It prints what it also raises or returns, and each such thing is reported here.
logging.getLogger("bioread").setLevel(logging.CRITICAL)


class _BoundedFile(io.BufferedReader):
    """Keeps a damaged count or length in a header from costing time or memory."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size
        self.reads_left: float = _DTYPE_SEARCH_READS + min(
            self._size // _BYTES_FOR_A_READ, _MAX_HEADER_READS
        )

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads_left -= 1
        if self.reads_left < 0:
            raise EOFError("its headers never end")
        return super().read(max(0, min(size or 0, self._size - self.tell())))


def read_acq(reading: Reading) -> FileData:
    file = _BoundedFile(reading.path)  # left open, since a channel is unpacked when first read
    with library_errors(_KIND):
        check_limit(GraphHeaderReader.bootstrap(file).channel_count, MAX_CHANNELS, "channels")
        reader = Reader.read_headers(file)
        if reader.datafile is None:
            raise damaged(_KIND, "its headers are incomplete or of another format")
        file.reads_left = math.inf
        spools = _Spools(reading.path, reader, file)
        channels = [
            FileChannel(
                channel.name or "",
                channel.units or "",
                channel.samples_per_second,
                channel.point_count,
                partial(spools.read, index),
            )
            for index, channel in enumerate(reader.datafile.channels)
        ]
        index = choose_channel(reading, channels)
        spool = spools.of(index)
        if spool.n_samples < channels[index].n_samples:
            reading.warn_truncated(
                f"it has {spool.n_samples:,} of {channels[index].n_samples:,} samples"
            )
        elif reader.event_markers is None:
            reading.warn_truncated("its markers are lost")
        reading.details |= {
            "revision": reader.file_revision,
            "compressed": bool(reader.is_compressed),
        }
        reading.note_personal(journal=getattr(reader.datafile, "journal", None))
        share = spool.n_samples / max(channels[index].n_samples, 1)
        channels = [replace(each, n_samples=round(share * each.n_samples)) for each in channels]
        return _with_segments(reading, reader, channels, index)


class _Spools:
    """Each channel's samples, unpacked once and from any thread."""

    def __init__(self, path: Path, reader: Any, file: _BoundedFile) -> None:
        self._unpack = cache(partial(_spooled, path, reader))
        self._lock = threading.Lock()
        weakref.finalize(self, file.close)

    def of(self, index: int) -> Spool:
        with self._lock, library_errors(_KIND):
            return self._unpack(index)

    def read(self, index: int, first: int, stop: int) -> FloatArray:
        return self.of(index).read(first, stop)


def _spooled(path: Path, reader: Any, index: int) -> Spool:
    channel = reader.datafile.channels[index]
    spool = Spool()
    blocks = (
        _compressed(path, reader, index) if reader.is_compressed else _plain(path, reader, index)
    )
    for values in blocks:
        if channel.dtype.kind != "f":
            values = values * channel.raw_scale_factor + channel.raw_offset
        spool.append(values)
    return spool


def _plain(path: Path, reader: Any, index: int) -> Iterator[Any]:
    channels = reader.datafile.channels
    if any(channel.frequency_divider < 1 or channel.point_count < 0 for channel in channels):
        raise damaged(_KIND, "a channel has a negative length or rate")
    pattern = math.lcm(*(channel.frequency_divider for channel in channels)) * len(channels)
    check_limit(pattern, _MAX_PATTERN, "samples in a frame")
    held = path.stat().st_size - reader.data_start_offset
    # bioread gives whole chunks only, so a file that was cut short is read in small ones.
    chunk_bytes = _CHUNK_BYTES if held >= reader.data_length else max(1024, held // 2000)
    chunks = reader.stream([index], chunk_bytes)
    try:
        for buffers in chunks:
            yield buffers[index].buffer.astype(float)
    except ValueError:
        return


def _compressed(path: Path, reader: Any, index: int) -> Iterator[Any]:
    if len(reader.channel_compression_headers) <= index:
        raise damaged(_KIND, "it is compressed, and ends before its table of channels does")
    channel, header = reader.datafile.channels[index], reader.channel_compression_headers[index]
    check_unpacked_size(channel.data_length, path.stat().st_size)
    size, rest = channel.dtype.itemsize, b""
    try:
        for data in inflated(path, header.compressed_data_offset, channel.data_length):
            data = rest + data
            whole = len(data) - len(data) % size
            # Compressed samples are little-endian on every platform.
            yield decode_samples(data[:whole], f"<{channel.dtype.str[1:]}")
            rest = data[whole:]
    except zlib.error:
        return


def _with_segments(
    reading: Reading, reader: Any, channels: list[FileChannel], index: int
) -> FileData:
    """An append marker starts a segment, which was recorded after a pause of unknown length."""
    channel = channels[index]
    rate_hz = reading.rate_hz(channel.rate_hz)
    divider = reader.datafile.channels[index].frequency_divider
    events = reader.event_markers or []
    appends = [e for e in events if e.type_code == "apnd" or _SEGMENT_TEXT.fullmatch(e.text or "")]
    # Some files count their markers from a point before the first sample, which wraps round.
    zero = appends[0].sample_index if appends and appends[0].sample_index >= _WRAPPED else 0
    samples = {id(e): (e.sample_index - zero) % (2 * _WRAPPED) / divider for e in events}
    firsts = sorted({0, *(int(samples[id(event)]) for event in appends)})
    runs = runs_from_starts(
        [(first / rate_hz, first) for first in firsts], channel.n_samples, rate_hz
    )
    data = sampled_data(reading, channels, index, runs, "between segments")
    markers = (
        Marker(time_of_sample_s(runs, sample), printable(event.text or event.type_code or ""))
        for event in events
        if (sample := samples[id(event)]) <= channel.n_samples
    )
    reading.markers += dict.fromkeys(markers)  # one event can be marked on several channels
    if appends and samples[id(appends[0])] == 0:
        reading.start_time = appends[0].date_created_utc
    return data
