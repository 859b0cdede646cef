"""A table of text: where its header and data are, its columns, and its rows in blocks."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import filterfalse, islice
from operator import methodcaller

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.formats.reading import DELIMITERS, Reading, ReadOptions, printable
from streamhrv.formats.text.cells import (
    JUDGED_LINES,
    WORDS_IN_A_NAME,
    CellKind,
    LineSource,
    NumberStyle,
    best_delimiter,
    cell_kind,
    column_kinds,
    first_lines,
    header_cells,
    is_blank,
    is_comment,
    is_plain_number,
    listed_lines,
    roles_in,
    split_row,
    trimmed,
    with_blank_lines,
)
from streamhrv.formats.text.names import ColumnRole, is_unit, role_of, ticks_per_second
from streamhrv.formats.text.stamps import StampParser, are_bare_times, is_stamp

_HEADER_SEARCH_LINES = 8
_STRAY_ROWS_IN_A_TITLE = 8
_WORD = re.compile(r"[^\W\d_]{3}")

_VALUES_IN_A_ONE_LINE_LIST = 5
_MOST_SERIES_IN_ROWS = 4
_VALUES_IN_A_SERIES = 20
# A spreadsheet that expects another delimiter keeps a whole row in its first cell, then saves
# that cell quoted, or followed by empty ones.
_ROW_IN_ONE_CELL = re.compile(
    r'"(?P<quoted>(?:[^"]|"")*+)"[,;\t]*|(?P<commas>[^;"]*+);+|(?P<others>[^,"]*+),+'
)

_MANY_LINES = 100

SAMPLE_LINES = 3000
_CHEST_LEADS = 6
_TOTALS = re.compile(
    r"\W{0,40}((grand )?totale?|sum|summe|somme|soma|suma|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|m[eé]dian?|sd|std|stdev|sdnn|rmssd|min|max|count)\b",
    re.IGNORECASE,
)


# Where a table's header and data are.


@dataclass(frozen=True)
class TableLayout:
    delimiter: str  # empty for a single column
    names: tuple[str, ...]  # empty without a header
    header_lines: tuple[int, ...]  # indexes from 0, as is the next
    first_data_line: int


def find_layout(lines: list[str], delimiter: str | None = None) -> TableLayout:
    """The layout of a table that starts with these lines."""
    content = [i for i, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    judged = _lines_to_judge([lines[i] for i in content])
    if delimiter is None:
        delimiter = best_delimiter(judged, [lines[i] for i in content])
    kinds = column_kinds([split_row(line, delimiter) for line in judged])
    first = _first_data_line(lines, content, delimiter, kinds)
    if first is None:
        raise InputError(
            "the file holds no table of numbers. Check that the right file was exported."
        )
    widths = Counter(len(trimmed(split_row(line, delimiter))) for line in judged)
    names, header_lines = _header(lines, first, delimiter, widths.most_common(1)[0][0])
    return TableLayout(delimiter, names, header_lines, first)


def _lines_to_judge(content: list[str]) -> list[str]:
    """Lines that are surely data, though a long block of results or settings can come first."""
    with_digits = [line for line in content if re.search(r"\d", line)]
    wordless = [line for line in with_digits if not _WORD.search(line)]
    if len(wordless) > 1 and sum(map(bool, map(_WORD.search, with_digits[-20:]))) < 5:
        with_digits = wordless
    return with_digits[len(with_digits) // 3 :][-JUDGED_LINES:]


def _is_data(cells: list[str], kinds: list[CellKind]) -> bool:
    found = [
        (cell_kind(cell), kind)
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in (CellKind.NUMBER, CellKind.STAMP)
    ]
    fits = all(kind in (expected, CellKind.EMPTY) for kind, expected in found)
    return fits and any(kind is expected for kind, expected in found)


def _first_data_line(
    lines: list[str], content: list[int], delimiter: str, kinds: list[CellKind]
) -> int | None:
    """The first row of data. Numbers in a title block count only if no header follows them."""
    first = None
    n_rows = 0
    has_header = False
    for index in content:
        if _is_data(split_row(lines[index], delimiter), kinds):
            first = index if first is None else first
            n_rows += 1
            if has_header or n_rows > _STRAY_ROWS_IN_A_TITLE:
                break
        elif roles_in(lines[index], delimiter) and index < content[-1] - n_rows:
            cells = trimmed(split_row(lines[index], delimiter))
            if not any(map(is_plain_number, cells)):
                first, n_rows = None, 0
                has_header = len(cells) > 1 and len(cells) >= kinds.count(CellKind.NUMBER)
    return first


def _header(
    lines: list[str], first: int, delimiter: str, width: int
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The names of the columns, each with its unit where a row of units follows."""
    above = [i for i in range(first - 1, -1, -1) if not is_blank(lines[i])][:_HEADER_SEARCH_LINES]
    rows = {i: _names_in(lines[i], delimiter, width) for i in above}
    if above and lines[first].startswith(f'"1"{delimiter}'):
        # R's write.table leaves its column of row numbers unnamed.
        names = _names_in(lines[above[0]], delimiter, width - 1)
        rows[above[0]] = ["", *names] if len(names) == width - 1 else rows[above[0]]
    rows = {i: names for i, names in rows.items() if names}
    units = next((i for i in above[:1] if _is_row_of_units(rows.get(i, []))), None)
    others = [i for i in rows if i != units]
    named = [i for i in others if roles_in("\t".join(rows[i]), "\t")]
    plain = [i for i in others[:1] if i in above[:2] and not is_comment(lines[i])]
    if not delimiter:  # any title could pass for the name of a single column
        named = [i for i in named if i in above[:2] or not is_comment(lines[i])]
    chosen = next(iter(named or plain), None)
    if chosen is None:
        return (tuple(rows[units]), (units,)) if units is not None else ((), ())
    if units is None:
        return tuple(rows[chosen]), (chosen,)
    padded = [*rows[units], *[""] * len(rows[chosen])]
    pairs = zip(rows[chosen], padded, strict=False)
    return tuple(f"{a} ({b.strip('()[]')})" if b else a for a, b in pairs), (chosen, units)


def _names_in(line: str, delimiter: str, width: int) -> list[str]:
    cells = header_cells(line, delimiter)
    if delimiter == " " and len(cells) != width:
        cells = _regrouped_names(line, cells, width)
    if any(map(is_stamp, cells)) or any(cell.endswith((":", "=")) for cell in cells):
        return []
    if width == 1 and len(cells) == 1:
        is_name = len(cells[0].split()) <= WORDS_IN_A_NAME and not re.search(r"[:=]| {3}", cells[0])
        return cells if is_name else []
    if cells and sum(map(is_plain_number, cells)) >= len(cells) / 2:
        return []
    is_named = len(cells) > 1 and roles_in("\t".join(cells), "\t") >= 2
    return cells if len(cells) >= width or is_named else []


def _regrouped_names(line: str, cells: list[str], width: int) -> list[str]:
    """Names that hold spaces, in a table whose delimiter is the space."""
    if len(wide := re.split(r"\s{2,}", line.strip())) == width:
        return wide
    names, pending = [], []
    for cell in cells:
        pending.append(cell)
        if role_of(cell) is not ColumnRole.UNKNOWN or cell.endswith((")", "]")):
            names.append(" ".join(pending))
            pending = []
    names += pending
    return names if len(names) == width else []


def _is_row_of_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and sum(map(is_unit, filled)) >= len(filled) / 2


# Tables whose lines are not plain rows, turned into ones that are.


def as_rows(source: LineSource, top: list[str]) -> LineSource:
    """The source itself, unless its first lines show that it needs reshaping."""
    if _is_one_line_list(top):
        return _one_value_a_line(source)
    if series := _series_in_rows(top):
        return listed_lines(list(map("\t".join, zip(*series, strict=True))))
    return with_rows_unwrapped(source, top)


def with_rows_unwrapped(source: LineSource, top: list[str]) -> LineSource:
    """The source itself, unless each row is in one cell."""
    last = [line for line in top if not is_blank(line)][-20:]
    inner = [row for line in last if (row := _unwrapped(line)) != line]
    other_marks = (set(row) & set(",;\t") for row in inner)
    if sum(map(bool, other_marks)) > 0.8 * len(last):
        return lambda: (list(map(_unwrapped, lines)) for lines in source())
    return source


def _unwrapped(line: str) -> str:
    match = _ROW_IN_ONE_CELL.fullmatch(line)
    return line if match is None else match[match.lastgroup or 0].replace('""', '"')


def _values_in(line: str) -> list[str]:
    text = line.strip().strip("[]")
    delimiter = next((mark for mark in ("\t", ";", ", ", " ", ",") if mark in text), ",")
    return [cell.strip().strip('"') for cell in text.split(delimiter) if cell.strip()]


def _is_one_line_list(lines: list[str]) -> bool:
    """All values in one row, as Matlab writes a row vector and Python prints a list."""
    with_numbers = (line for line in lines if not is_comment(line) and re.search(r"\d", line))
    rows = [_values_in(line[:2000]) for line in islice(with_numbers, 10)]
    counts = [count for row in rows if (count := sum(map(is_plain_number, row))) > 1]
    one_row = len(rows) < 4 and len(counts) == 1
    return one_row and counts[0] >= max(_VALUES_IN_A_ONE_LINE_LIST, max(map(len, rows)) - 2)


def _series_in_rows(lines: list[str]) -> list[list[str]]:
    """A few long rows of one length, such as times above intervals: a table on its side."""
    filled = list(islice(filterfalse(is_blank, lines), _MOST_SERIES_IN_ROWS + 1))
    if not 1 < len(filled) <= _MOST_SERIES_IN_ROWS:
        return []
    rows = list(map(_values_in, filled))
    is_even = len(set(map(len, rows))) == 1 and len(rows[0]) >= _VALUES_IN_A_SERIES
    return rows if is_even and all(is_plain_number(row[-1]) for row in rows) else []


def _one_value_a_line(source: LineSource) -> LineSource:
    def blocks() -> Iterator[list[str]]:
        for lines in source():
            for line in lines:
                values = _values_in(line)
                is_list = sum(map(is_plain_number, values[:10])) >= _VALUES_IN_A_ONE_LINE_LIST
                yield values if is_list and not is_comment(line) else [line]

    return blocks


# Some rows of a table, split into columns as quickly as their form allows.


@dataclass(frozen=True)
class Block:
    line_numbers: Sequence[int]
    lines: list[str]
    delimiter: str  # empty for a single column
    indexes: set[int]  # of the columns that will be asked for

    def numbers(self, index: int, style: NumberStyle) -> FloatArray:
        """A column as numbers. NumPy parses plain ones without making a string of each cell."""
        if self._splits_plainly and len(self.lines) >= _MANY_LINES:
            kind = int if style.grouping else float  # so that 1.023 is left to the style
            delimiter = None if self.delimiter == " " else self.delimiter or "\0"
            # Older NumPy only warns of a fraction in a whole number.
            strictly = warnings.catch_warnings(action="error", category=DeprecationWarning)
            with suppress(ValueError, DeprecationWarning), strictly:
                values = np.loadtxt(
                    self.lines, kind, delimiter=delimiter, usecols=index, comments=None, ndmin=1
                )
                if len(values) == len(self.lines):  # it passes over a line of white space
                    return style.finite(values)
        return style.numbers(self.cells[index])

    @cached_property
    def cells(self) -> dict[int, list[str]]:
        """The text of each column's cells."""
        delimiter, lines, indexes = self.delimiter, self.lines, self.indexes
        if self._splits_plainly and not delimiter:
            return {index: [line.strip().rstrip(",;") for line in lines] for index in indexes}
        if self._splits_plainly and (width := self._common_width()) > max(indexes):
            cells = self._text.split(None if delimiter == " " else delimiter)
            return {index: list(map(str.strip, cells[index::width])) for index in indexes}
        rows = [split_row(line, delimiter) for line in lines]
        return {i: [row[i] if i < len(row) else "" for row in rows] for i in indexes}

    @cached_property
    def _text(self) -> str:
        return (self.delimiter or "\n").join(self.lines)

    @cached_property
    def _splits_plainly(self) -> bool:
        """Whether every delimiter ends a cell: none is inside quotes, brackets or a stamp."""
        if '"' in self._text or "'" in self._text:
            return False
        return self.delimiter != " " or not re.search(r"[:(\[]", self._text)

    def _common_width(self) -> int:
        """How many cells each row has, or 0 if they differ."""
        if self.delimiter == " ":
            widths = {len(line.split()) for line in self.lines}
        else:
            widths = {n + 1 for n in set(map(methodcaller("count", self.delimiter), self.lines))}
        return widths.pop() if len(widths) == 1 else 0


# A table whose columns are known from its first rows, and which is read in blocks.


@dataclass(eq=False)
class Column:
    index: int
    name: str
    kind: CellKind
    cells: list[str] = field(repr=False)  # of the first rows
    named: bool
    options: ReadOptions = field(repr=False)

    @cached_property
    def role(self) -> ColumnRole:
        return role_of(self.name) if self.named else ColumnRole.GENERIC

    @cached_property
    def style(self) -> NumberStyle:
        style = NumberStyle.of(self.cells, self.options.decimal)
        stated = self.options.time_unit if self.role is ColumnRole.TIME else self.options.unit
        return style if stated else replace(style, ticks_per_unit=ticks_per_second(self.name))

    @cached_property
    def values(self) -> FloatArray:
        """The first rows as numbers, or as seconds for stamps; NaN where they are neither."""
        if self.kind is CellKind.STAMP:
            return StampParser().column(self.cells)
        return self.style.numbers(self.cells)

    @cached_property
    def known(self) -> FloatArray:
        return self.values[~np.isnan(self.values)]

    @property
    def rises(self) -> bool:
        steps = np.diff(self.known)
        return bool(np.any(steps > 0) and np.mean(steps >= 0) >= 0.9 and steps.sum() > 0)

    @property
    def is_constant(self) -> bool:
        return len(self.known) > 2 and not np.ptp(self.known)

    @property
    def counts_rows(self) -> bool:
        steps = np.diff(self.known)
        whole = self.kind is CellKind.NUMBER and not np.any(self.known % 1)
        return whole and len(steps) > 0 and bool(np.mean(steps == 1) >= 0.98)


class TextTable:
    def __init__(self, reading: Reading, source: LineSource) -> None:
        self._reading = reading
        options = reading.options
        n_skipped = options.skip_lines or 0
        source = with_blank_lines(source, 0, n_skipped)
        top = first_lines(source, SAMPLE_LINES + n_skipped)
        if all(map(is_blank, top)):
            raise InputError("the file holds no data. Check that the right file was exported.")
        if (reshaped := as_rows(source, top)) is not source:
            source, top = reshaped, first_lines(reshaped, SAMPLE_LINES + n_skipped)
        self._source = source
        self.layout = find_layout(top, options.delimiter and DELIMITERS[options.delimiter])
        self.preamble = top[: self.layout.first_data_line]
        self._header_texts = {top[index].strip() for index in self.layout.header_lines}
        self.unended_line: int | None = None  # known once read: the last, if no line end follows
        data = [line for line in top[len(self.preamble) :] if self._is_row(line)]
        if not data:
            raise InputError("the file holds only totals. Export the intervals or the ECG.")
        self.rows = [split_row(line, self.layout.delimiter) for line in data]
        self.columns: list[Column] = []
        self.name_columns(self.layout.names)

    def name_columns(self, names: Sequence[str]) -> None:
        kinds = [c.kind for c in self.columns] or column_kinds(self.rows)
        kinds += [CellKind.EMPTY] * (len(names) - len(kinds))
        while len(kinds) > max(len(names), 1) and kinds[-1] is CellKind.EMPTY:
            kinds.pop()
        self.columns = []
        is_named = not _are_made_up_by_r(names)
        for index, kind in enumerate(kinds):
            name = printable(names[index]) if index < len(names) else ""
            cells = [row[index] if index < len(row) else "" for row in self.rows]
            options = self._reading.options
            may_be_time = role_of(name) is ColumnRole.TIME or (index == 0 and len(kinds) > 1)
            if kind is CellKind.NUMBER and may_be_time and options.time_unit is None:
                kind = CellKind.STAMP if are_bare_times(cells) else kind
            self.columns.append(
                Column(
                    index, name or f"column {index}", kind, cells, is_named and bool(name), options
                )
            )

    def note_preamble(self) -> None:
        """Report the lines above the data, without their text, which often names the subject."""
        for index, line in enumerate(self.preamble):
            if not is_blank(line) and index not in self.layout.header_lines:
                self._reading.skip(index + 1, "a title or comment")

    def blocks(
        self, columns: Sequence[Column | None], report: bool = True, unique: bool = False
    ) -> Iterator[Block]:
        """`report` notes the lines that are not rows; `unique` leaves out a row's repeats."""
        self._last_row = ""
        indexes = {column.index for column in columns if column is not None}
        n_lines = 0
        for lines in self._source():
            above = max(0, self.layout.first_data_line - n_lines)
            numbers: Sequence[int] = range(n_lines + above + 1, n_lines + len(lines) + 1)
            n_lines += len(lines)
            self.unended_line = n_lines if lines and lines[-1].strip() else None
            lines = lines[above:]
            if unique or not _all_start_as_numbers(lines):
                numbers, lines = self._rows_among(numbers, lines, report, unique)
            if lines:
                yield Block(numbers, lines, self.layout.delimiter, indexes)

    def first_values(self, column: Column, count: int) -> FloatArray:
        return column.style.numbers(list(islice(self.all_cells(column), count)))

    def all_cells(self, column: Column) -> Iterator[str]:
        for block in self.blocks([column], report=False):
            yield from block.cells[column.index]

    def _is_row(self, line: str) -> bool:
        return not (is_blank(line) or self._why_not_data(line))

    def _why_not_data(self, line: str) -> str | None:
        if is_comment(line):
            return "a title or comment"
        if line.strip() in self._header_texts:
            return "the header again"
        return "a row of totals" if _TOTALS.match(line) else None

    def _rows_among(
        self, numbers: Sequence[int], lines: list[str], report: bool, unique: bool
    ) -> tuple[list[int], list[str]]:
        rows = {}
        for number, line in zip(numbers, lines, strict=True):
            if is_blank(line):
                continue
            is_repeat = unique and line == self._last_row
            if not (reason := "the row before again" if is_repeat else self._why_not_data(line)):
                rows[number] = self._last_row = line
            elif report:
                self._reading.skip(number, reason)
        return list(rows), list(rows.values())


def _are_made_up_by_r(names: Sequence[str]) -> bool:
    """R calls nameless columns V1, V2 and so on. All six would be the chest leads."""
    given = [name for name in names if name]
    return len(given) < _CHEST_LEADS and given == [f"V{i + 1}" for i in range(len(given))]


def _all_start_as_numbers(lines: list[str]) -> bool:
    """Whether each line starts as a number, so that none is a blank, comment or header."""
    return not re.search(r"\n(?![-+.0-9])", "\n".join(["", *lines]))
