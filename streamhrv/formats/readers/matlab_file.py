"""The variables of a Matlab file of any version, indexed without loading any large array.

SciPy's `loadmat` is not used. It gives nothing from a file that was cut short, and loads each
variable whole: 220 MB against 68 MB for one lead of 24 h at 250 Hz.

Version 7.3 is read through h5py, which reads by range.
"""

import math
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from streamhrv.events import FloatArray
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    MAX_UNPACKED_BYTES,
    check_limit,
    check_unpacked_size,
    damaged,
    library_errors,
    named_errors,
)
from streamhrv.formats.recording import BLOCK_SAMPLES, read_array
from streamhrv.formats.samples import (
    Frames,
    SampleReader,
    SharedFile,
    decode_samples,
    inflated,
    sample_bytes,
)

MAX_VARIABLES = 20_000
PROBE_VALUES = 3000
MAX_TEXT_CHARACTERS = 1 << 16

BANNER_BYTES = 128
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
CELL, STRUCT, CHAR, DOUBLE = 1, 2, 4, 6

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",  # UTF-16 and UTF-32
}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LAST_NUMERIC_CLASS = 15
_MAX_DEPTH = 8

_KIND = "a Matlab 7.3 or HDF5 file"


def leaf(name: str) -> str:
    """A variable's own name, without the structs that hold it."""
    return name.rpartition(".")[2]


@dataclass(frozen=True)
class Matrix:
    """Numbers that stay on disk. The longer side is time, and the shorter one is channels."""

    n_channels: int
    length: int
    channel: Callable[[int], SampleReader]
    channels_are_rows: bool = False

    @classmethod
    def holding(cls, values: FloatArray) -> "Matrix":
        return cls(1, len(values), lambda _: partial(read_array, values))

    def blocks(self) -> Iterator[FloatArray]:
        """Its first channel, a block at a time."""
        read = self.channel(0)
        for first in range(0, self.length, BLOCK_SAMPLES):
            yield read(first, min(first + BLOCK_SAMPLES, self.length))

    def values(self) -> FloatArray:
        """All of it, a channel a row. For small matrices."""
        return np.array([self.channel(i)(0, self.length) for i in range(self.n_channels)])


@dataclass
class Variables:
    """By full name, such as `header.freq`."""

    matrices: dict[str, Matrix] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    truncated: bool = False
    _visited: int = 0

    def count_one(self) -> None:
        self._visited += 1
        check_limit(self._visited, MAX_VARIABLES, "variables")

    def add_matrix(
        self, name: str, file: SharedFile, offset: int, sample_type: str, rows: int, columns: int
    ) -> None:
        """Values stored column after column, of which the file may hold only the first."""
        size = sample_bytes(sample_type)
        held = min(rows * columns, max(0, file.size - offset) // size)
        self.truncated |= held < rows * columns
        if held <= 0:
            return
        if rows < columns:
            frames = Frames(file, offset, rows * size)
            matrix = Matrix(
                rows, held // rows, lambda i: frames.reader(i * size, sample_type), True
            )
        else:
            matrix = Matrix(
                max(1, held // rows),
                min(rows, held),
                lambda i: Frames(file, offset + i * rows * size, size).reader(0, sample_type),
            )
        if matrix.length:
            self.matrices[name] = matrix

    def add_text(self, name: str, codes: np.ndarray, rows: int) -> None:
        """Characters stored column after column. A cell array's texts gather under its name."""
        if not len(codes):
            self.texts.setdefault(name.partition("{")[0], []).append("")
        elif 0 < rows <= len(codes):
            table = np.nan_to_num(codes[: len(codes) // rows * rows]).reshape(-1, rows).T
            lines = ("".join(map(chr, row)) for row in table.clip(0, 0xD7FF).astype(int).tolist())
            self.texts.setdefault(name.partition("{")[0], []).extend(x.strip(" \0") for x in lines)


# Matlab versions 4 and 5 (which includes 6 and 7).


class _Element(NamedTuple):
    type: int
    offset: int
    size: int
    end: int


def read_version_4(file: SharedFile) -> Variables:
    contents, at = Variables(), 0
    while len(head := file.read(at, 20)) == 20:
        order = "<" if 0 <= int.from_bytes(head[:4], "little") < 100 else ">"
        kind, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5i", head)
        precision = kind % 100 // 10
        if (
            min(kind, rows, columns) < 0
            or precision >= len(_VERSION_4_TYPES)
            or not 0 < name_bytes < 256
        ):
            contents.truncated = True
            break
        contents.count_one()
        name = file.read(at + 20, name_bytes).decode("latin-1").strip("\0")
        at += 20 + name_bytes
        sample_type = order + _VERSION_4_TYPES[precision]
        size = rows * columns * sample_bytes(sample_type)
        if kind % 10 == 0:
            contents.add_matrix(name, file, at, sample_type, rows, columns)
        elif size < MAX_TEXT_CHARACTERS and at + size <= file.size:
            contents.add_text(name, decode_samples(file.read(at, size), sample_type), rows)
        at += size * (2 if imaginary else 1)
    return contents


def read_version_5(file: SharedFile) -> Variables:
    contents = Variables()
    order = "<" if file.read(BANNER_BYTES - 2, 2) == b"IM" else ">"
    plain = _Walker(file, order, contents)
    packed: list[int] = []
    at = BANNER_BYTES
    while at < file.size:
        element = plain.element(at)
        contents.count_one()
        if element.type == COMPRESSED:
            packed.append(element.offset)
        elif element.type == MATRIX:
            plain.matrix(element, "", 0)
        at = element.offset + element.size if element.type == COMPRESSED else element.end
        contents.truncated |= element.offset + element.size > file.size
    for unpacked, offset in _unpack(file, packed):
        walker = _Walker(unpacked, order, contents)
        walker.matrix(walker.element(offset), "", 0)
    return contents


def _unpack(file: SharedFile, offsets: list[int]) -> list[tuple[SharedFile, int]]:
    """Each compressed variable, in a temporary file that they share."""
    if not offsets:
        return []
    temporary = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    unpacked = SharedFile(file.path, temporary)
    starts = []
    for offset in offsets:
        starts.append(temporary.tell())
        for data in _inflated_variable(file, offset):
            unpacked.size += temporary.write(data)
            check_unpacked_size(unpacked.size, file.size)
    return [(unpacked, start) for start in starts]


def _inflated_variable(file: SharedFile, offset: int) -> Iterator[bytes]:
    try:
        yield from inflated(file.path, offset, MAX_UNPACKED_BYTES)
    except zlib.error as error:
        raise damaged("a Matlab file", "a compressed variable does not unpack") from error


class _Walker:
    def __init__(self, file: SharedFile, order: str, contents: Variables) -> None:
        self._file, self._order, self._contents = file, order, contents

    def element(self, at: int) -> _Element:
        kind, size = struct.unpack(f"{self._order}II", self._file.read(at, 8).ljust(8, b"\0"))
        if kind >> 16:  # up to four bytes share the tag's own eight
            return _Element(kind & 0xFFFF, at + 4, min(kind >> 16, 4), at + 8)
        return _Element(kind, at + 8, size, at + 8 + size + -size % 8)

    def matrix(self, element: _Element, name: str, depth: int) -> None:
        self._contents.count_one()
        if element.type != MATRIX or not element.size or depth > _MAX_DEPTH:
            return
        flags = self.element(element.offset)
        sizes = self.element(flags.end)
        label = self.element(sizes.end)
        name = name or self._bytes(label).decode("latin-1")
        shape = [int(size) for size in self._numbers(sizes)[:8] if 0 <= size < 2**31]
        if not name or len(shape) < 2:
            return
        kind = int(np.nan_to_num(self._numbers(flags)[:1].sum(), posinf=0, neginf=0)) & 0xFF
        rows, count = shape[0], math.prod(shape)
        data = self.element(label.end)
        if kind == CHAR:
            self._contents.add_text(name, self._characters(data), rows)
        elif DOUBLE <= kind <= _LAST_NUMERIC_CLASS and data.type in _TYPES and count:
            sample_type = self._order + _TYPES[data.type]
            if count * sample_bytes(sample_type) <= data.size:
                self._contents.add_matrix(
                    name, self._file, data.offset, sample_type, rows, count // rows
                )
        elif kind == CELL:
            self._children(data, element.end, (f"{name}{{{i}}}" for i in range(count)), depth)
        elif kind == STRUCT:
            self._fields(data, element.end, name, count, depth)

    def _fields(self, width: _Element, end: int, name: str, count: int, depth: int) -> None:
        table = self.element(width.end)
        text, step = self._bytes(table).decode("latin-1"), 0
        with suppress(ValueError, OverflowError):
            step = int(self._numbers(width)[:1].sum())
        if step > 0 and (
            fields := [text[i : i + step].strip("\0") for i in range(0, len(text), step)]
        ):
            parents = (name if count == 1 else f"{name}({i})" for i in range(count))
            names = (f"{parent}.{field}" for parent in parents for field in fields)
            self._children(self.element(table.end), end, names, depth)

    def _children(self, child: _Element, end: int, names: Iterable[str], depth: int) -> None:
        for name in names:
            if child.offset > min(end, self._file.size):
                return
            self.matrix(child, name, depth + 1)
            child = self.element(child.end)

    def _bytes(self, element: _Element) -> bytes:
        return self._file.read(element.offset, min(element.size, MAX_TEXT_CHARACTERS))

    def _numbers(self, element: _Element) -> np.ndarray:
        sample_type = self._order + _TYPES.get(element.type, "u1")
        data = self._bytes(element)
        return decode_samples(
            data[: len(data) - len(data) % sample_bytes(sample_type)], sample_type
        )

    def _characters(self, element: _Element) -> np.ndarray:
        if element.type != UTF8:
            return self._numbers(element)
        return np.array([ord(letter) for letter in self._bytes(element).decode(errors="replace")])


# Matlab 7.3 and other HDF5 files, through h5py.


def read_hdf5(path: Path) -> Variables:
    contents = Variables()

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # Matlab's own store, which cell arrays point into
            return
        contents.count_one()
        name = name.replace("/", ".")
        _add_attributes(contents, f"{name}.", item)
        # Data that a file only points to, in other files, is not the user's to open by this one.
        if isinstance(item, h5py.Dataset) and item.size and not (item.external or item.is_virtual):
            check_unpacked_size(item.nbytes, path.stat().st_size)
            _add_dataset(contents, path, name, item)

    with library_errors(_KIND):
        file = h5py.File(path, "r", locking=False)  # closes with the last dataset that is in use
        _add_attributes(contents, "", file)
        file.visititems(visit)
    return contents


def _add_attributes(contents: Variables, prefix: str, item: Any) -> None:
    for key in item.attrs:
        if not key.startswith("MATLAB_"):
            value = np.asarray(item.attrs[key])
            if value.size == 1 and value.dtype.kind in "iuf":
                number = np.full(1, value.item(), dtype=float)
                contents.matrices[prefix + key] = Matrix.holding(number)
            elif value.size == 1 and isinstance(text := value.item(), str | bytes):
                contents.texts[prefix + key] = [
                    text if isinstance(text, str) else text.decode(errors="replace")
                ]


def _add_dataset(contents: Variables, path: Path, name: str, data: Any) -> None:
    if data.attrs.get("MATLAB_empty"):
        return
    if data.attrs.get("MATLAB_class") in (b"char", "char"):
        if data.size < MAX_TEXT_CHARACTERS:
            contents.add_text(name, data[()].ravel(), data.shape[-1])
    elif data.dtype == h5py.ref_dtype and data.size <= MAX_CHANNELS:
        for index, reference in enumerate(data[()].ravel()):
            if isinstance(item := data.file[reference], h5py.Dataset) and item.dtype.kind in "iuf":
                _add_dataset(contents, path, f"{name}{{{index}}}", item)
    elif data.dtype.kind in "iuf" and data.ndim == 0:
        contents.matrices[name] = Matrix.holding(np.full(1, data[()], dtype=float))
    elif data.dtype.kind in "iuf" and data.ndim <= 2:
        length = max(data.shape)
        time_is_first = data.shape[0] == length
        contents.matrices[name] = Matrix(
            data.size // length,
            length,
            lambda index: _reader(path, data, index, time_is_first),
            channels_are_rows=time_is_first,  # Matlab shows each array transposed
        )


def _reader(path: Path, data: Any, index: int, time_is_first: bool) -> SampleReader:
    def read(first: int, stop: int) -> FloatArray:
        span = slice(first, stop)
        place = span if data.ndim == 1 else (span, index) if time_is_first else (index, span)
        with named_errors(path), library_errors(_KIND):
            return np.asarray(data[place], dtype=float)

    return read
