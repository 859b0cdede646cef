"""The signal files of a WFDB record."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.formats.readers.wfdb_header import SignalSpec, WfdbHeader
from streamhrv.formats.reading import (
    beside,
    check_unpacked_size,
    library_errors,
)
from streamhrv.formats.samples import (
    SampleReader,
    SharedFile,
    Spool,
    decode_samples,
    sample_bytes,
)

_BLOCK_SAMPLES = 1 << 20
_PLAIN_TYPES = {8: "<i1", 16: "<i2", 24: "<i3", 32: "<i4", 61: ">i2", 80: "<u1", 160: "<u2"}
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_FIRST_DIFFERENCES = 8
_OFFSET_BINARY = (80, 160)


def signal_path(header: WfdbHeader, spec: SignalSpec) -> Path | None:
    """The file that the header names, or else one that was renamed along with the header."""
    renamed = header.path.stem + Path(spec.file_name).suffix
    return beside(header.path, spec.file_name) or beside(header.path, renamed)


def open_signal(header: WfdbHeader, index: int) -> tuple[SampleReader, int]:
    """A signal in physical units, with NaN for invalid samples, and how many samples it has."""
    spec = header.signals[index]
    if (path := signal_path(header, spec)) is None:
        raise InputError(
            f"its signal file {spec.file_name!r} is missing. Put it in the same folder."
        )
    sharing = [i for i, other in enumerate(header.signals) if other.file_name == spec.file_name]
    if spec.format in _FLAC_BITS:
        counts, n_samples = _flac_reader(path, sharing.index(index), _FLAC_BITS[spec.format])
    else:
        before = sum(header.signals[i].per_frame for i in sharing if i < index)
        frame = sum(header.signals[i].per_frame for i in sharing)
        counts, n_samples = _interleaved_reader(SharedFile(path), spec, before, frame)
    if spec.format == _FIRST_DIFFERENCES:
        counts = _summed(counts, n_samples, spec.initial)
    invalid = -(2.0 ** ((_BITS | _FLAC_BITS).get(spec.format, np.inf) - 1))
    skew = spec.skew * spec.per_frame

    def read(first: int, stop: int) -> FloatArray:
        values = np.full(stop - first, np.nan)
        found = counts(min(first + skew, n_samples), min(stop + skew, n_samples))
        values[: len(found)] = np.where(found == invalid, np.nan, found)
        return (values - spec.baseline) / spec.gain

    return read, n_samples


def _interleaved_reader(
    file: SharedFile, spec: SignalSpec, before: int, frame: int
) -> tuple[SampleReader, int]:
    group_bytes, group_samples, decode = _packing(spec.format)
    n_frames = max(0, file.size - spec.offset) * group_samples // group_bytes // frame
    step = max(1, _BLOCK_SAMPLES // frame)

    def frames(first: int, stop: int) -> FloatArray:
        group, skipped = divmod(first * frame, group_samples)
        size = (-(-stop * frame // group_samples) - group) * group_bytes
        values = decode(file.read(spec.offset + group * group_bytes, size).ljust(size, b"\0"))
        rows = values[skipped : skipped + (stop - first) * frame].reshape(-1, frame)
        return rows[:, before : before + spec.per_frame].flatten()

    def read(first: int, stop: int) -> FloatArray:
        start, skipped = divmod(first, spec.per_frame)
        end = -(-stop // spec.per_frame)
        parts = [frames(at, min(at + step, end)) for at in range(start, end, step)]
        return np.concatenate([np.empty(0), *parts])[skipped : skipped + stop - first]

    return read, n_frames * spec.per_frame


def _packing(code: int) -> tuple[int, int, Callable[[bytes], FloatArray]]:
    """Bytes and samples in the format's smallest whole group, and its decoder."""
    if code in _PLAIN_TYPES:
        kind = _PLAIN_TYPES[code]
        zero = 2 ** (_BITS[code] - 1) if code in _OFFSET_BINARY else 0
        return sample_bytes(kind), 1, lambda data: decode_samples(data, kind) - zero
    packed = {212: (3, 2, _decode_212), 310: (4, 3, _decode_310), 311: (4, 3, _decode_311)}
    if code not in packed:
        raise InputError(f"WFDB signal format {code} is not known. Convert it to format 16.")
    return packed[code]


def _signed(columns: list[np.ndarray], bits: int) -> FloatArray:
    sign = 1 << (bits - 1)
    values = np.stack(columns, axis=1).ravel().astype(np.int32) & (2 * sign - 1)
    return ((values ^ sign) - sign).astype(np.float64)


def _decode_212(data: bytes) -> FloatArray:
    low_a, highs, low_b = np.frombuffer(data, np.uint8).reshape(-1, 3).astype(np.int16).T
    return _signed([low_a | (highs & 0x0F) << 8, low_b | (highs & 0xF0) << 4], 12)


def _decode_310(data: bytes) -> FloatArray:
    a, b = np.frombuffer(data, "<u2").reshape(-1, 2).T
    return _signed([a >> 1, b >> 1, a >> 11 | b >> 11 << 5], 10)


def _decode_311(data: bytes) -> FloatArray:
    word = np.frombuffer(data, "<u4")
    return _signed([word, word >> 10, word >> 20], 10)


def _summed(differences: SampleReader, n_samples: int, initial: float) -> SampleReader:
    spool = Spool()
    for first in range(0, n_samples, _BLOCK_SAMPLES):
        values = initial + np.cumsum(differences(first, min(first + _BLOCK_SAMPLES, n_samples)))
        spool.append(values)
        initial = values[-1]
    return spool.read


def _flac_reader(path: Path, column: int, bits: int) -> tuple[SampleReader, int]:
    import soundfile

    spool = Spool()
    with library_errors("a FLAC signal file"), soundfile.SoundFile(path) as file:
        check_unpacked_size(file.frames * bits // 8, path.stat().st_size)
        for block in file.blocks(_BLOCK_SAMPLES, dtype="int32", always_2d=True):
            spool.append(block[:, column] >> (32 - bits))
    return spool.read, spool.n_samples
