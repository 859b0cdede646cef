"""Writing files so that none is left half done and none is overwritten unasked."""

import codecs
import csv
import io
import math
import os
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from streamhrv.decoding import decode_text
from streamhrv.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@")
_DRIVE_REMOTE = 4
_BLOCK_BYTES = 1 << 20


def can_write(path: Path) -> bool:
    """Whether a file can be changed, or a folder takes new files.

    It is tried, since on Windows `os.access` calls every folder writable.
    """
    try:
        if path.is_dir():
            probe = path / f".probe-{secrets.token_hex(6)}"
            probe.touch(exist_ok=False)
            with suppress(OSError):
                probe.unlink()
        else:
            path.open("r+b").close()
    except OSError:
        return False
    return True


def is_on_network(path: Path) -> bool:
    """Whether it is on a Windows share, by name or as a mapped drive."""
    if sys.platform == "win32":
        import ctypes

        drive = path.absolute().drive.upper().replace("\\\\?\\UNC", "\\").removeprefix("\\\\?\\")
        kind = ctypes.windll.kernel32.GetDriveTypeW
        return drive.startswith("\\\\") or kind(f"{drive}\\") == _DRIVE_REMOTE
    return False


def check_destination(path: Path | str, overwrite: bool = False) -> None:
    """Refuse a path that cannot be written, before any long work is done for it."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if not overwrite and os.path.lexists(path):
            raise _already_exists(path)
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        if sys.platform == "win32" and path.exists():
            path.open("r+b").close()  # Windows replaces no file that is open or read-only
    except OSError as error:
        raise _cannot_write(path, error) from error


@contextmanager
def atomic_write(path: Path | str, overwrite: bool = False) -> Iterator[Path]:
    """Yield an unused path with the same extension, which becomes `path` if the block succeeds."""
    path = Path(path)
    check_destination(path, overwrite)
    temporary = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        if path.suffix.lower() == ".csv":
            _mark_as_unicode(temporary)
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if overwrite:
            temporary.replace(path)
        else:
            _move_without_replacing(temporary, path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def spreadsheet_text(cell: Any) -> Any:
    """The cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS):
        return f"'{cell}"
    return cell


def unescaped(text: str) -> str:
    """The reverse of `spreadsheet_text`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def open_text(path: Path) -> TextIO:
    """For writing UTF-8, with line ends as they are given."""
    return path.open("w", encoding="utf-8", errors="replace", newline="")


def write_rows(stream: TextIO, rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    """Rows as CSV. None and NaN are empty cells, and text stays text."""
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in rows)


def write_table(
    path: Path | str,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    append: bool = False,
    overwrite: bool = False,
) -> None:
    """A CSV file, or tab-separated text for `.tsv`. `append` needs the same columns."""
    path = Path(path)
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic_write(path, overwrite or append) as temporary:
        earlier = _earlier_text(path, header, delimiter) if append and path.exists() else ""
        with open_text(temporary) as stream:
            if earlier:
                stream.write(f"{earlier}\n")
            else:
                write_rows(stream, [header], delimiter)
            write_rows(stream, rows, delimiter)
        if delimiter == "\t":
            _mark_as_unicode(temporary)


def _mark_as_unicode(path: Path) -> None:
    """Excel garbles UTF-8 that has no byte-order mark. Plain ASCII needs none."""
    with path.open("r+b") as file:
        is_marked = file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if is_marked or all(map(bytes.isascii, iter(lambda: file.read(_BLOCK_BYTES), b""))):
            return
        for at in reversed(range(0, size, _BLOCK_BYTES)):
            file.seek(at)
            block = file.read(min(_BLOCK_BYTES, size - at))
            file.seek(at + len(codecs.BOM_UTF8))
            file.write(block)
        file.seek(0)
        file.write(codecs.BOM_UTF8)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str):
        return spreadsheet_text(value.replace("\r\n", "\n").replace("\r", "\n"))
    return value


def _earlier_text(path: Path, header: Sequence[str], delimiter: str) -> str:
    text = decode_text(path.read_bytes()).rstrip("\n")
    first_line = io.StringIO(text.partition("\n")[0][: csv.field_size_limit()])
    found = next(csv.reader(first_line, delimiter=delimiter), [])
    if text and found != [_cell(name) for name in header]:
        raise InputError(
            f"{path}: its columns differ from those of the new rows, so nothing was added. "
            "Ask for the same columns, or write to a new file."
        )
    return text


def _move_without_replacing(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)  # fails, as a rename would not, if the name was taken meanwhile
    except FileExistsError:
        raise _already_exists(path) from None
    except OSError:  # FAT and some network shares have no links
        check_destination(path)
        temporary.rename(path)


def _already_exists(path: Path) -> InputError:
    return InputError(f"{path}: the file already exists. Choose another name, or add --overwrite.")


def _cannot_write(path: Path, error: OSError) -> InputError:
    if not isinstance(error, PermissionError):
        remedy = "Check the folder and its free space"
    elif os.path.lexists(path) and can_write(path.parent):
        remedy = "It is open in another program, such as Excel, or read-only. Close it there"
    else:
        remedy = "Choose a folder that you may write to"
    return InputError(f"{path}: cannot write it: {error.strerror or error}. {remedy}.")
