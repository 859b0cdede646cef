"""A sheet of an .xlsx workbook, as the lines of a table."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.formats import signatures
from streamhrv.formats.channels import find_name, numbered
from streamhrv.formats.readers.kubios import read_kubios
from streamhrv.formats.readers.mindware import STATISTICS_SHEET, interval_sheet, read_segments
from streamhrv.formats.readers.polar_suunto import read_hrm
from streamhrv.formats.readers.table import read_table
from streamhrv.formats.reading import (
    FileData,
    Reading,
    check_unpacked_size,
    library_errors,
    printable,
)
from streamhrv.formats.text.cells import TYPED_FORMS, LineSource, first_lines

_KIND = "an Excel workbook"
_BLOCK_ROWS = 2000
_TOP_ROWS = 20
_MORE_THAN_A_SUMMARY = 60
_MAX_ROWS = 1 << 20  # Excel's own limit


def read_workbook(reading: Reading) -> FileData:
    """The sheet that was asked for, or else the first that holds more than a few values."""
    with _opened(reading.path) as book:
        held = [sheet.title for sheet in book.worksheets]
    names = _wanted_sheets(reading, held)
    if (segments := interval_sheet(held)) in names and reading.options.channel is None:
        reading.guess("sheet", segments)
        return read_segments(
            reading, sheet_lines(reading, segments), sheet_lines(reading, STATISTICS_SHEET)
        )
    refusals: list[InputError] = []
    found = []
    for name in names:
        attempt = Reading(reading.path, reading.options, has_marker_file=reading.has_marker_file)
        try:
            data = _read_sheet(attempt, sheet_lines(reading, name))
        except InputError as refusal:
            refusal.args = (f"sheet {name!r}: {refusal}",)
            refusals.append(refusal)
            continue
        found.append((name, attempt, data))
        if _length(data) >= _MORE_THAN_A_SUMMARY:
            break
    if not found:
        raise next((r for r in refusals if isinstance(r, AmbiguousInputError)), refusals[0])
    name, attempt, data = max(found, key=lambda sheet: _length(sheet[2]))
    vars(reading).update(vars(attempt), format=reading.format)
    reading.guess("sheet", name)
    if len(names) > 1:
        reading.warn(f"read sheet {name!r} of {len(names)}; --read sheet=NAME chooses another")
    return data


def _read_sheet(reading: Reading, source: LineSource) -> FileData:
    """A report or a Polar file may have been opened in a spreadsheet and saved from there."""
    start = signatures.FileStart(reading.path, "\n".join(first_lines(source, _TOP_ROWS)).encode())
    if signatures.kubios(start):
        return read_kubios(reading, source)
    if signatures.hrm(start):
        return read_hrm(reading, source)
    if signatures.labchart(start):
        from streamhrv.formats.readers.labchart import read_labchart_text

        return read_labchart_text(reading, source)
    return read_table(reading, source, is_text=False)


def _length(data: FileData) -> int:
    return len(data.rr.rr_ms) if data.rr else max(s.n_samples for s in data.signals)


def sheet_lines(reading: Reading, name: str | None = None) -> LineSource:
    """Rows with tabs between their cells. Without a name, those of the first sheet."""

    def blocks() -> Iterator[list[str]]:
        with _opened(reading.path) as book:
            sheet = book.worksheets[0] if name is None else book[name]
            sheet.reset_dimensions()  # some programs state a wrong size
            rows = islice(sheet.iter_rows(values_only=True), _MAX_ROWS)
            while block := list(islice(rows, _BLOCK_ROWS)):
                yield ["\t".join(map(_cell_text, row)) for row in block]
        yield [""]

    return blocks


def _wanted_sheets(reading: Reading, names: list[str]) -> list[str]:
    wanted = reading.options.sheet
    if wanted is None and names:
        return names
    if wanted is None or (index := find_name(names, wanted)) is None:
        raise InputError(f"no sheet matches. Give --read sheet= one of: {numbered(names)}.")
    return [names[index]]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    with library_errors(_KIND), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked_size(unpacked, path.stat().st_size)
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return printable(value.translate(TYPED_FORMS)) if isinstance(value, str) else str(value)
