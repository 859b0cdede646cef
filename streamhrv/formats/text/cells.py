"""A text file as lines, and lines as cells: the delimiter, and numbers in any locale."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from streamhrv.decoding import STRAYS_AS_WESTERN, guess_encoding
from streamhrv.events import FloatArray
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    MAX_LINE_CHARACTERS,
    Reading,
    check_limit,
    read_head,
)
from streamhrv.formats.text.names import ColumnRole, is_unit, role_of
from streamhrv.formats.text.stamps import is_compact_stamp, is_stamp, possible_dates

# Each call starts from the top. A file that ends with a line end has an empty last line.
LineSource = Callable[[], Iterator[list[str]]]

COMMENT_STARTS = ("#", "%", "//")
# Full-width and Arabic figures, and the invisible marks that joined files, web pages and DOS leave.
TYPED_FORMS = str.maketrans(
    "０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹．٫－−",
    3 * "0123456789" + "..--",
    "\ufeff\u200b\u200e\u200f\x1a\0",
)

_BLOCK_CHARACTERS = 1 << 18
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MISSING_IN_A_SPREADSHEET = re.compile(r"#(n/a|nv|value!|div/0!|num!|ref!)", re.IGNORECASE)

_MISSING = frozenset(
    ("", "-", "--", "–", "—", ".", "?", "[]", "na", "n/a", "nan", "-nan", "null", "none", "<na>")
) | frozenset(("!", "inf", "-inf", "+inf", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"))
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<mark>[.,'’ \xa0\u202f\u2009])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d+))?",
    re.ASCII,
)
_UNIT_OR_COMMENT = re.compile(r"(?<=\d)\s*(ms|msec|s|sec|[mµμu]v|bpm|(#|//).*)$", re.IGNORECASE)
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_LIST_SEPARATOR = re.compile(r"\s*[;|/]\s*|,?\s+|,(?=\d{3,4}(?!\d))")
# Between spaces, a date keeps its time, zone and half of the day, and a name keeps its unit.
_SPACED_CELL = re.compile(
    r""""[^"]*"|'[^']*'|\[[^\]]*\]"""
    r"|(?:\d{1,4}[-./]\w{1,4}[-./]\d{1,4},? )?\d+:\d\d\S*(?: [AP]M\b)?(?: [-+]\d\d:?[03]0\b(?= ))?"
    r"|\S+(?: [(\[][^)\]]{1,12}[)\]])?"
)
_LONGEST_NUMBER = 400

JUDGED_LINES = 120
WORDS_IN_A_NAME = 4

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER_WITH_A_NOTE = re.compile(r" *\d[\d.,]* *([\t;]) *[^\s;]")
_ROWS_BEYOND_CHANCE = 3


# A text file as blocks of lines, so that its size does not matter.


def head_text(head: bytes, encoding: str | None = None) -> str | None:
    """The start of a file as text, or None for a binary file."""
    text = head.decode(encoding or guess_encoding(head), errors="replace").rstrip("\0")
    if len(_CONTROL.findall(text)) > (len(text) + 70) // 100:
        return None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def file_lines(path: Path, encoding: str) -> LineSource:
    def blocks() -> Iterator[list[str]]:
        rest = ""
        with path.open(encoding=encoding, errors=STRAYS_AS_WESTERN) as file:
            while text := file.read(_BLOCK_CHARACTERS):
                if not text.isascii() or "\x1a" in text or "\0" in text:
                    text = text.translate(TYPED_FORMS)
                *lines, rest = (rest + text).split("\n")
                check_limit(len(rest), MAX_LINE_CHARACTERS, "characters on one line")
                yield lines
        yield [rest]

    return blocks


def lines_of(reading: Reading) -> LineSource:
    encoding = reading.options.encoding or guess_encoding(read_head(reading.path))
    if not encoding.startswith("utf"):
        reading.guess("encoding", encoding)
    return file_lines(reading.path, encoding)


def listed_lines(lines: list[str]) -> LineSource:
    return lambda: iter([[*lines, ""]])


def first_lines(source: LineSource, count: int) -> list[str]:
    """Fewer than `count` where they are very long."""
    lines, size = [], 0
    for line in islice(chain.from_iterable(source()), count):
        lines.append(line)
        if (size := size + len(line)) > MAX_LINE_CHARACTERS:
            break
    return lines


def with_blank_lines(source: LineSource, first: int, stop: int) -> LineSource:
    """Lines `first` to `stop - 1` are left blank, so that the others keep their numbers."""

    def blocks() -> Iterator[list[str]]:
        done = 0
        for lines in source():
            if done < stop:
                yield ["" if first <= at < stop else line for at, line in enumerate(lines, done)]
            else:
                yield lines
            done += len(lines)

    return blocks


def numbered_lines(source: LineSource) -> Iterator[tuple[int, str]]:
    """Each line that holds something, with its number from 1."""
    for number, line in enumerate(chain.from_iterable(source()), start=1):
        if not is_blank(line):
            yield number, line


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(COMMENT_STARTS) and not _MISSING_IN_A_SPREADSHEET.match(text)


def is_blank(line: str) -> bool:
    """True also for the row of bare delimiters that a spreadsheet saves for an empty one."""
    return not line.strip(' \t,;|"\xa0')


# Rows split into cells, and cells read as numbers in any locale.


def split_row(line: str, delimiter: str) -> list[str]:
    """A row's cells without their quotes and padding. An empty delimiter means one column."""
    if delimiter == " ":
        cells = _SPACED_CELL.findall(line)
    elif not delimiter:
        cells = [line.strip().rstrip(",;")]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [_unquoted(cell, "'") for cell in cells]
    else:
        cells = line.split(delimiter)
    return [_unquoted(cell, "\"'") for cell in cells]


def _unquoted(cell: str, quotes: str) -> str:
    cell = cell.strip()
    if len(cell) >= 2 and cell[0] == cell[-1] and cell[0] in quotes:
        return cell[1:-1].strip()
    return cell


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_plain_number(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and bool(_PLAIN.fullmatch(cell))


@dataclass(frozen=True)
class NumberStyle:
    """`grouping` holds the marks that group thousands where they could also be decimal marks."""

    grouping: str = ""
    ticks_per_unit: int = 1  # as in a column of 1/1024 s

    @classmethod
    def of(cls, cells: list[str], decimal: str | None = None) -> "NumberStyle":
        """The style of a column. If its values below 1000 have no mark, 1,023 is 1023."""
        if decimal is not None:
            return cls("," if decimal == "point" else ".")
        marked = [cell for cell in cells if "," in cell or "." in cell]
        grouped = [_GROUPED.fullmatch(cell) for cell in marked]
        plain = [cell.lstrip("-+") for cell in cells if cell.lstrip("-+").isdecimal()]
        if not plain or len(max(plain, key=len)) != 3 or not all(grouped):
            return cls()
        if marked and not any(re.match(r"[-+]?\d[.,]", cell) for cell in marked):
            return cls()
        return cls("".join({match["mark"] for match in grouped if match}) or ".,")

    def number(self, cell: str) -> float:
        """NaN for a cell that is not one finite number."""
        text = _UNIT_OR_COMMENT.sub("", cell[:_LONGEST_NUMBER].strip().lstrip("'=").strip('"'))
        if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        grouped = _GROUPED.fullmatch(text)
        plain = is_plain_number(text)
        if grouped and (not plain or grouped["mark"] in self.grouping):
            text = f"{grouped['whole'].replace(grouped['mark'], '')}.{grouped['fraction'] or 0}"
        elif not plain:
            return math.nan
        value = float(text.replace(",", ".")) / self.ticks_per_unit
        return value if math.isfinite(value) else math.nan

    def numbers(self, cells: list[str]) -> FloatArray:
        text = "\n".join(cells)
        if cells and "_" not in text and not any(mark in text for mark in self.grouping):
            try:
                plain = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
                return self.finite(np.array(list(map(float, plain))))
            except ValueError:
                pass
        return np.array([self.number(cell) for cell in cells], dtype=float)

    def finite(self, plain_values: FloatArray) -> FloatArray:
        return np.where(np.isfinite(plain_values), plain_values / self.ticks_per_unit, np.nan)

    def several(self, cell: str) -> list[float]:
        """The numbers in a cell such as `[812, 790]`, as loggers write one packet's intervals."""
        parts = _LIST_SEPARATOR.split(cell.strip("[]() "))
        return [self.number(part) for part in parts] if all(map(is_plain_number, parts)) else []


PLAIN_STYLE = NumberStyle()  # for cells with no column to judge them by


# What kind of thing a cell, a column or a line holds.


class CellKind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    STAMP = auto()
    DATE = auto()
    TEXT = auto()


def cell_kind(cell: str) -> CellKind:
    if is_plain_number(cell):
        return CellKind.STAMP if is_compact_stamp(cell) else CellKind.NUMBER
    if is_missing(cell):
        return CellKind.EMPTY
    if is_stamp(cell):
        return CellKind.STAMP
    if not np.isnan(PLAIN_STYLE.number(cell)):
        return CellKind.NUMBER
    if len(cell) <= 20 and possible_dates(cell):
        return CellKind.DATE
    return CellKind.NUMBER if PLAIN_STYLE.several(cell) else CellKind.TEXT


def column_kinds(rows: list[list[str]]) -> list[CellKind]:
    """The commonest kind in each column, blanks aside."""
    width = max(map(len, rows), default=0)
    check_limit(width, MAX_CHANNELS, "columns")
    kinds = []
    for index in range(width):
        cells = [row[index] for row in rows if index < len(row) and row[index]]
        counts = Counter(map(cell_kind, cells[:: len(cells) // JUDGED_LINES + 1]))
        del counts[CellKind.EMPTY]
        # In a tie, as between a header and one row, the values win.
        kinds.append(max(counts, key=lambda k: (counts[k], -k.value), default=CellKind.EMPTY))
    return kinds


def roles_in(line: str, delimiter: str) -> int:
    """How many of a line's cells are the short names of columns that matter."""
    cells = header_cells(line, delimiter)[:MAX_CHANNELS]
    names = [cell for cell in cells if len(cell.split()) <= WORDS_IN_A_NAME]
    return sum(role_of(name) not in (ColumnRole.UNKNOWN, ColumnRole.GENERIC) for name in names)


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def header_cells(line: str, delimiter: str) -> list[str]:
    return trimmed(split_row(re.sub(r"^\s*(#|%|//)+ *", "", line), delimiter))


# What separates a table's cells, where commas and spaces may also be part of numbers.


def best_delimiter(judged: list[str], content: list[str]) -> str:
    """The one that most lines have and that leaves the most cells readable."""
    top = list(takewhile(lambda line: not re.match(r"\W*\d", line), content))
    header = top[-1] if top else ""
    scores = {mark: _readable_share(judged, mark) for mark in _DELIMITERS}
    names_columns = roles_in(header, ",") >= 2 or all(map(is_unit, header.partition(",")[::2]))
    if scores[","] and not names_columns and _commas_are_in_numbers(judged):
        scores[","] *= _has_rows_of_several_numbers(content)
    if scores[" "] and _spaces_are_in_numbers(judged):
        scores[" "] = 0
    if scores[best := max(scores, key=lambda mark: scores[mark])] > 0:
        return best
    # Rows may leave out their empty cells, as where only a few have a marker.
    named = (mark for mark in "\t;," if mark in header and roles_in(header, mark) >= 2)
    noted = (match[1] for match in map(_NUMBER_WITH_A_NOTE.match, content) if match)
    return next(chain(named, noted), "")


def _readable_share(judged: list[str], delimiter: str) -> float:
    rows = [split_row(line, delimiter) for line in judged if delimiter in line.strip(" ")]
    rows = [row for row in rows if len(row) > 1]
    if not rows or len(rows) < 0.6 * len(judged):
        return 0.0
    cells = [cell for row in rows[:30] for cell in row[:50]]
    if delimiter in "\t;":  # seldom there by chance, so columns of text do not count against them
        return float(any(cell_kind(cell) is not CellKind.TEXT for cell in cells))
    share = sum(is_plain_number(cell) or not cell or is_stamp(cell) for cell in cells) / len(cells)
    splits_cells = delimiter == " " and share < 1 and re.search(r"[,;]", "".join(cells))
    return share / 4 if splits_cells else share


def _commas_are_in_numbers(judged: list[str]) -> bool:
    """Is `1,812` a number, or a row's index and its interval?"""
    lines = [line.strip() for line in judged]
    numbers = [line for line in lines if not np.isnan(PLAIN_STYLE.number(line)) or is_stamp(line)]
    if len(numbers) < 0.8 * len(lines) or all(line.startswith(",") for line in lines):
        return False
    if any(re.fullmatch(r"[\d:.]+:\d\d\.\d+,\d+", line) for line in numbers):
        return False
    times = [float(m[1]) for line in numbers if (m := re.fullmatch(r"(\d{1,3}\.\d+),\d+", line))]
    if len(times) > 0.8 * len(numbers) and np.all(np.diff(times) >= 0):
        return False  # 1.848,939 is a time and a value, though it could be one German number
    pairs = [line.split(",") for line in numbers if re.fullmatch(r"\d{1,18},\d{1,18}", line)]
    if len(pairs) < len(numbers) or any(len(b) > 1 and b[0] == "0" for _, b in pairs):
        return True
    return not _are_two_columns(*np.array(pairs, dtype=float).T)


def _has_rows_of_several_numbers(content: list[str]) -> bool:
    """`980,101.5` could be one number, but not in a column that also has `980,1.5`."""
    rows = (line for line in content if "," in line and np.isnan(PLAIN_STYLE.number(line)))
    split = (row for row in rows if all(map(is_plain_number, split_row(row, ","))))
    return len(list(islice(split, _ROWS_BEYOND_CHANCE))) == _ROWS_BEYOND_CHANCE


def _are_two_columns(first: FloatArray, second: FloatArray) -> bool:
    """Whether whole numbers are a count, a time or a heart rate, and a value beside it."""
    steps = np.diff(first)
    rises = len(steps) > 1 and np.all(steps > 0)
    if rises and (np.ptp(steps) <= 1 or np.median(np.abs(second[1:] / steps - 1)) < 0.1):
        return True
    both_rise = len(steps) >= 20 and np.mean((steps > 0) & (np.diff(second) > 0)) > 0.9
    if both_rise and np.median(np.abs(second - first)) < 0.25 * np.median(first):
        return True  # two lists of times on one clock
    if len(steps) >= 20 and first.min() > (0 if np.all(steps >= 0) else 250):
        # So many fractions would hardly all be large, nor would all intervals be over 1.5 s.
        return bool(second.min() >= 250 and np.median(second) >= 500 and second.max() < 3000)
    return bool(first.min() > 20 and np.median(np.abs(first * second / 60_000 - 1)) < 0.1)


def _spaces_are_in_numbers(judged: list[str]) -> bool:
    """`1 023` and `812 ms` are one cell each."""
    lines = [line.strip() for line in judged]
    single = [line for line in lines if not np.isnan(PLAIN_STYLE.number(line))]
    leading = {line.split()[0] for line in single if line[-1].isdigit() and " " in line}
    return len(single) >= 0.8 * len(lines) and len(leading) <= 3
