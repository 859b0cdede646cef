"""Page layout: text, tables and plots that flow down a page and on to the next.

A layout library such as ReportLab or fpdf2 is not used. Those write PDF, whereas `build_report`
promises a matplotlib figure for each page, which is also saved as SVG, EPS, PNG, JPEG or TIFF and
printed through Qt. Headings, paragraphs and tables flow on to new pages through `Sheet.make_room`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import NDArray

from streamhrv.errors import InputError
from streamhrv.present.numbers import MISSING
from streamhrv.present.tables import Cell, Table
from streamhrv.report import fonts
from streamhrv.report.style import HAIRLINE_PT, PAPER, dress

PAPER_SIZES_PT = {"a4": (595.276, 841.89), "letter": (612.0, 792.0)}
PALETTE = replace(PAPER, font_pt=7.5)

MARGIN_PT = 40.0
TOP_PT = 30.0
BODY_PT = 8.5
SMALL_PT = 7.5
HEADING_PT = 10.5
TITLE_PT = 19.0
SUBTITLE_PT = 10.5
LEADING = 1.2
HEADING_HEIGHT_PT = 21.0
GUTTER_PT = 16.0
AXIS_LEFT_PT = 33.0  # for tick labels and the axis label
AXIS_BELOW_PT = 21.0
AXIS_ABOVE_PT = 12.0  # for a title and a legend

Plot = Callable[[Axes], None]

_DISCLAIMER = "reports measurements and makes no diagnosis."
_LOGO_PT = (90.0, 28.0)  # at most
_FOOT_PT = 40.0
_FOOT_BASELINE_PT = 26.0
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")

CHANGE = "Δ"  # heads a column of changes, which is printed in grey
NUMBER = "#"  # heads a column of row numbers, before the labels

_TEXT_PT = 8.0
_LINE_PT = 9.0
_ROW_PADDING_PT = 1.2
_CELL_GAP_PT = 7.0
_EDGE_PT = 2.0
# The room for a header and for a cell, which are tried in turn until a table fits.
_EVER_NARROWER_PT = ((62.0, 280.0), (62.0, 220.0), (62.0, 175.0), (62.0, 130.0), (38.0, 130.0))
_WORD = re.compile(r"[^\W\d_]{3}")
_MOST_LINES = 4
_MOST_ROWS = 300  # a day in epochs of five minutes
_LEAST_WIDTH_PT = 160.0  # three across a page
_MOST_COLUMNS_BESIDE = 7
_ROWS_KEPT_TOGETHER = 20
_STRIPE = PALETTE.tint(PALETTE.border, 0.2)

Lines = tuple[str, ...]
WrappedRow = tuple[Lines, ...]

COLOUR_BAR_PT = 40.0
USUAL_PLOT_PT = 85.0
KEYED_GAP_PT = AXIS_ABOVE_PT + 2  # between plots that have a legend above them
NOTE_GAP_PT = 5.0
PLOT_GAP_PT = 8.0
_LEAST_PLOT_PT = 40.0
_MOST_PLOT_PT = 125.0


# Pages that fill from the top. Lengths are in points, and `y` runs down the page.


def paper_size_pt(paper: str) -> tuple[float, float]:
    if (size := PAPER_SIZES_PT.get(paper.lower())) is None:
        raise InputError(f"No paper is named {paper!r}. Use a4 or letter.")
    return size


class Sheet:
    """Whatever does not fit goes on to another page under the same title."""

    def __init__(
        self, paper: str, caption: str, simulated: bool, logo: NDArray[np.uint8] | None = None
    ) -> None:
        self._logo = logo
        self._size_pt = paper_size_pt(paper)
        self._caption = caption
        self._simulated = simulated
        self._title = ""
        self._numbers: dict[str, int] = {}  # of each reason for withholding
        self._unexplained: dict[str, None] = {}
        self.pages: list[Figure] = []
        self.left = MARGIN_PT
        self.width = self._size_pt[0] - 2 * MARGIN_PT
        self.y = TOP_PT

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def room(self) -> float:
        """The height left on this page."""
        return self._size_pt[1] - _FOOT_PT - self.y

    def start_page(self, title: str, *, continued: bool = False) -> None:
        if not continued:
            self._title = title
            self._numbers.clear()
        page = Figure((self._size_pt[0] / 72, self._size_pt[1] / 72), 72, facecolor="white")
        page.set_layout_engine("none")
        page.set_label(f"{title}: {self._caption}".removesuffix(": "))
        self.pages.append(page)
        self.y = TOP_PT + TITLE_PT
        shown = fonts.wrap_within(title, 0.6 * self.width, TITLE_PT, 1, bold=True)[0]
        self.text(self.left, self.y, shown, TITLE_PT, bold=True)
        right = self.right - self._draw_logo()
        room_pt = right - self.left - fonts.width_pt(shown, TITLE_PT, bold=True) - GUTTER_PT
        lines = fonts.wrap_within(self._caption, room_pt, SUBTITLE_PT, 2)
        for above, line in enumerate(reversed(lines)):
            self.text(right, self.y - above * LEADING * SUBTITLE_PT, line, SUBTITLE_PT, right=True)
        self.y += 7
        self.rule(self.left, self.right, self.y, PALETTE.blue, 1.2)
        self.y += 1
        if self._simulated:
            self.box(self.left, self.y, self.width, 12, PALETTE.tint(PALETTE.orange, 0.25))
            notice = "Simulated data: no person was measured."
            self.text(self.left + 4, self.y + 8.6, notice, BODY_PT, bold=True)
            self.y += 12

    def _draw_logo(self) -> float:
        """At the top right. Returns the width that it takes."""
        if self._logo is None:
            return 0.0
        rows, columns = self._logo.shape[:2]
        scale = min(_LOGO_PT[0] / columns, _LOGO_PT[1] / rows)
        width, height, page = scale * columns, scale * rows, self.pages[-1]
        place = self._rectangle(self.right - width, self.y + 3 - height, width, height)
        image = BboxImage(TransformedBbox(Bbox.from_bounds(*place), page.transFigure))
        image.set_data(self._logo)
        page.add_artist(image)
        return width + GUTTER_PT / 2

    def make_room(self, height_pt: float) -> None:
        if height_pt > self.room + 1e-6:
            self.start_page(self._title, continued=True)
            self.y += 4

    def finish(self, version: str, *remarks: str) -> list[Figure]:
        """The pages, each with its number and a footer that starts with `remarks`."""
        footer = " ".join([*remarks, f"streamhrv {version} {_DISCLAIMER}"])
        pages, baseline = self.pages, self._size_pt[1] - _FOOT_BASELINE_PT
        footer = fonts.wrap_within(footer, 0.85 * self.width, SMALL_PT, 1)[0]
        for number in range(1, len(pages) + 1):
            self.pages = pages[:number]
            self.text(self.left, baseline, footer, SMALL_PT, PALETTE.muted)
            count = f"Page {number} of {len(pages)}"
            self.text(self.right, baseline, count, SMALL_PT, PALETTE.muted, right=True)
        return pages

    def text(
        self,
        x: float,
        baseline: float,
        text: str,
        size_pt: float = BODY_PT,
        colour: str = PALETTE.text,
        *,
        bold: bool = False,
        right: bool = False,
    ) -> None:
        if text:
            self.pages[-1].text(
                *self._place(x, baseline),
                text,
                color=colour,
                ha="right" if right else "left",
                va="baseline",
                **fonts.text_style(text, size_pt, bold),
            )

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        left, bottom, *size = self._rectangle(x, y, width, height)
        shape = Rectangle((left, bottom), size[0], size[1], color=colour, linewidth=0, zorder=-1)
        self.pages[-1].add_artist(shape)

    def rule(
        self,
        left: float,
        right: float,
        y: float,
        colour: str = PALETTE.border,
        thick_pt: float = HAIRLINE_PT,
    ) -> None:
        xs, ys = zip(self._place(left, y), self._place(right, y), strict=True)
        line = Line2D(xs, ys, color=colour, linewidth=thick_pt, solid_capstyle="butt")
        self.pages[-1].add_artist(line)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        return self.pages[-1].add_axes(self._rectangle(x, y, width, height))

    def heading(self, text: str, aside: str = "", keep_pt: float = 30) -> None:
        """A section's title, kept with the first `keep_pt` of the section."""
        self.make_room(HEADING_HEIGHT_PT + keep_pt)
        self.heading_at(self.left, self.width, text, aside)
        self.y += HEADING_HEIGHT_PT

    def heading_at(self, x: float, width: float, text: str, aside: str = "") -> None:
        baseline = self.y + HEADING_HEIGHT_PT - 6
        text = fonts.wrap_within(text, width, HEADING_PT, 1, bold=True)[0]
        self.text(x, baseline, text, HEADING_PT, PALETTE.blue, bold=True)
        if aside:
            room_pt = width - fonts.width_pt(text, HEADING_PT, bold=True) - GUTTER_PT
            aside = fonts.wrap_within(aside, room_pt, SMALL_PT, 1)[0]
            self.text(x + width, baseline, aside, SMALL_PT, PALETTE.muted, right=True)
        self.rule(x, x + width, baseline + 3.5)

    def paragraph(self, text: str, size_pt: float = SMALL_PT, colour: str = PALETTE.text) -> None:
        for line in fonts.wrap(text, self.width, size_pt) if text else ():
            self.make_room(LEADING * size_pt)
            self.text(self.left, self.y + size_pt, line, size_pt, colour)
            self.y += LEADING * size_pt

    def paragraph_height(self, text: str, size_pt: float = SMALL_PT) -> float:
        return LEADING * size_pt * len(fonts.wrap(text, self.width, size_pt)) if text else 0

    def columns(self, count: int) -> list[tuple[float, float]]:
        """The left edge and width of each of `count` equal columns."""
        width = (self.width - (count - 1) * GUTTER_PT) / count
        return [(self.left + index * (width + GUTTER_PT), width) for index in range(count)]

    def mark(self, reason: str) -> str:
        """The raised number that leads from a withheld value to its reason."""
        self._unexplained[reason] = None
        return str(self._numbers.setdefault(reason, len(self._numbers) + 1)).translate(
            _SUPERSCRIPTS
        )

    def reasons_text(self) -> str:
        """The reasons of the values that were marked since `explain_marks`."""
        reasons: Sequence[str] = sorted(self._unexplained, key=self._numbers.__getitem__)
        notes = "; ".join(f"{self.mark(reason)} {reason}" for reason in reasons)
        return notes and f"Withheld: {notes}."

    def explain_marks(self) -> None:
        self.paragraph(self.reasons_text(), colour=PALETTE.muted)
        self._unexplained.clear()

    def _place(self, x: float, y: float) -> tuple[float, float]:
        return x / self._size_pt[0], 1 - y / self._size_pt[1]

    def _rectangle(
        self, x: float, y: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        return (*self._place(x, y + height), width / self._size_pt[0], height / self._size_pt[1])


# Tables on a sheet. Columns are as wide as their text, so nothing overlaps or is cut.


@dataclass(frozen=True)
class MeasuredTable:
    """A table, measured. Each cell is its lines of text."""

    title: str
    header: WrappedRow
    rows: tuple[WrappedRow, ...]
    widths: tuple[float, ...]

    @property
    def label_columns(self) -> int:
        """How many columns name a row. They stand to the left, and the values to the right."""
        return 2 if self.header[0] == (NUMBER,) else 1

    @cached_property
    def worded(self) -> tuple[bool, ...]:
        """The columns of words, which are set to the left as those of numbers are to the right."""
        return tuple(
            any(_WORD.search(row[column][0]) for row in self.rows)
            for column in range(len(self.header))
        )

    @property
    def width(self) -> float:
        natural = sum(self.widths) + _CELL_GAP_PT * (len(self.widths) - 1) + 2 * _EDGE_PT
        return max(natural, _LEAST_WIDTH_PT, fonts.width_pt(self.title, HEADING_PT, bold=True))

    @property
    def height(self) -> float:
        return HEADING_HEIGHT_PT + sum(map(_height, (self.header, *self.rows)))


Band = list[MeasuredTable]  # tables side by side


def cell_text(sheet: Sheet, cell: Cell) -> str:
    return f"{MISSING}{sheet.mark(cell.reason)}" if cell.reason else cell.text


def arrange_tables(sheet: Sheet, tables: Sequence[Table]) -> list[Band]:
    """Measure tables, split those that are too wide, and put narrow neighbours side by side."""
    bands: list[Band] = []
    for table in map(_shortened, tables):
        for header_pt, cell_pt in _EVER_NARROWER_PT:
            if (measured := _measured(sheet, table, header_pt, cell_pt)).width <= sheet.width:
                break
        for grid in _within_width(measured, sheet.width):
            beside = bands[-1] if bands else []
            needed = sum(other.width + GUTTER_PT for other in beside) + grid.width
            if beside and all(map(_may_share, (*beside, grid))) and needed <= sheet.width:
                beside.append(grid)
            else:
                bands.append([grid])
    return bands


def height_of(bands: Sequence[Band]) -> float:
    return sum(max(grid.height for grid in band) for band in bands)


def draw_tables(sheet: Sheet, bands: Sequence[Band]) -> None:
    for band in bands:
        if len(band) == 1 and len(band[0].rows) > _ROWS_KEPT_TOGETHER:
            _draw_over_pages(sheet, band[0])
        else:
            sheet.make_room(height_of([band]))
            _draw_band(sheet, band)


def _shortened(table: Table) -> Table:
    if len(table.rows) <= _MOST_ROWS:
        return table
    title = f"{table.title}: first {_MOST_ROWS} of {len(table.rows)}; analyze lists all"
    return Table(title, table.header, table.rows[:_MOST_ROWS])


def _may_share(grid: MeasuredTable) -> bool:
    return len(grid.rows) <= 2 * _ROWS_KEPT_TOGETHER and len(grid.widths) <= _MOST_COLUMNS_BESIDE


def _measured(sheet: Sheet, table: Table, header_pt: float, cell_pt: float) -> MeasuredTable:
    rows = tuple(
        tuple(_lines(cell_text(sheet, cell), cell_pt) for cell in row) for row in table.rows
    )
    widths = [
        max((fonts.width_pt(line, _TEXT_PT) for row in rows for line in row[column]), default=0)
        for column in range(len(table.header))
    ]
    header = tuple(
        _lines(text, max(width, header_pt), bold=True)
        for text, width in zip(table.header, widths, strict=True)
    )
    widest = (
        max(width, *(fonts.width_pt(line, _TEXT_PT, bold=True) for line in lines))
        for width, lines in zip(widths, header, strict=True)
    )
    title = fonts.wrap_within(table.title, sheet.width, HEADING_PT, 1, bold=True)[0]
    return MeasuredTable(title, header, rows, tuple(widest))


def _lines(text: str, room_pt: float, bold: bool = False) -> Lines:
    return tuple(fonts.wrap_within(text, room_pt, _TEXT_PT, _MOST_LINES, bold))


def _within_width(grid: MeasuredTable, room_pt: float) -> Iterator[MeasuredTable]:
    """Parts of the table that each repeat its labels."""

    def part(columns: Sequence[int]) -> MeasuredTable:
        header, *rows = (tuple(row[i] for i in columns) for row in (grid.header, *grid.rows))
        return MeasuredTable(
            grid.title, header, tuple(rows), tuple(grid.widths[i] for i in columns)
        )

    labels = range(grid.label_columns)
    columns = list(labels)
    for column in range(len(labels), len(grid.widths)):
        if len(columns) > len(labels) and part([*columns, column]).width > room_pt:
            yield part(columns)
            columns = list(labels)
        columns.append(column)
    yield part(columns)


def _draw_over_pages(sheet: Sheet, grid: MeasuredTable) -> None:
    rows = grid.rows
    while rows:
        sheet.make_room(replace(grid, rows=rows[:5]).height)
        count, used = 0, replace(grid, rows=()).height
        while count < len(rows) and (used := used + _height(rows[count])) <= sheet.room + 1e-6:
            count += 1
        _draw_band(sheet, [replace(grid, rows=rows[:count])])
        rows = rows[count:]


def _draw_band(sheet: Sheet, band: Band) -> None:
    room_pt = sheet.width - GUTTER_PT * (len(band) - 1)
    stretch = room_pt / sum(grid.width for grid in band)
    if all(grid.width == _LEAST_WIDTH_PT for grid in band):
        stretch = sheet.columns(3)[0][1] / _LEAST_WIDTH_PT
    x = sheet.left
    for grid in band:
        width = grid.width * stretch
        sheet.heading_at(x, width, grid.title)
        y = sheet.y + HEADING_HEIGHT_PT
        for number, row in enumerate((grid.header, *grid.rows)):
            if number % 2:
                sheet.box(x, y, width, _height(row), _STRIPE)
            _draw_row(sheet, grid, row, x, y, width, is_header=number == 0)
            y += _height(row)
        x += width + GUTTER_PT
    sheet.y += height_of([band])


def _draw_row(
    sheet: Sheet,
    grid: MeasuredTable,
    row: WrappedRow,
    x: float,
    y: float,
    width: float,
    is_header: bool,
) -> None:
    label = grid.label_columns - 1
    spare_pt = width - 2 * _EDGE_PT - sum(grid.widths) - label * _CELL_GAP_PT
    gap_pt = spare_pt / max(len(row) - 1 - label, 1)
    x += _EDGE_PT
    for column, (lines, column_pt) in enumerate(zip(row, grid.widths, strict=True)):
        muted = is_header or column < label or grid.header[column] == (CHANGE,)
        colour, right = PALETTE.muted if muted else PALETTE.text, column != label
        right = right and not grid.worded[column]
        skipped = max(map(len, row)) - len(lines) if is_header else 0
        for number, line in enumerate(lines, start=skipped):
            baseline = y + number * _LINE_PT + _TEXT_PT
            anchor = x + column_pt if right else x
            sheet.text(anchor, baseline, line, _TEXT_PT, colour, bold=is_header, right=right)
        x += column_pt + (_CELL_GAP_PT if column < label else gap_pt)


def _height(row: WrappedRow) -> float:
    return max(map(len, row)) * _LINE_PT + _ROW_PADDING_PT


# Plots above each other on one time axis, with tables below them.


def plots_over_tables(
    sheet: Sheet,
    aside: str,
    plots: Sequence[Plot],
    found: Sequence[Table],
    notes: Sequence[str],
    right_pt: float = 0,
    gap_pt: float = PLOT_GAP_PT,
) -> None:
    """The plots take the room that the tables leave, unless those need a second page anyway."""
    bands = arrange_tables(sheet, [table for table in found if table.rows])
    note = " ".join(filter(None, notes))
    below_pt = (
        height_of(bands)
        + NOTE_GAP_PT
        + sum(map(sheet.paragraph_height, (sheet.reasons_text(), note)))
    )
    if plots:
        plot_pt = (sheet.room - below_pt - HEADING_HEIGHT_PT - AXIS_BELOW_PT) / len(plots) - gap_pt
        plot_pt = min(plot_pt, _MOST_PLOT_PT) if plot_pt >= _LEAST_PLOT_PT else USUAL_PLOT_PT
        stack(sheet, "Time course", aside, plots, plot_pt, right_pt, gap_pt)
    draw_tables(sheet, bands)
    sheet.y += NOTE_GAP_PT
    sheet.explain_marks()
    sheet.paragraph(note, colour=PALETTE.muted)


def stack(
    sheet: Sheet,
    title: str,
    aside: str,
    plots: Sequence[Plot],
    plot_pt: float,
    right_pt: float = 0,
    gap_pt: float = PLOT_GAP_PT,
) -> None:
    """`stack_plots` under a heading."""
    sheet.heading(title, aside, keep_pt=len(plots) * (plot_pt + gap_pt) + AXIS_BELOW_PT)
    stack_plots(sheet, plots, plot_pt, right_pt, gap_pt)


def stack_plots(
    sheet: Sheet, plots: Sequence[Plot], plot_pt: float, right_pt: float, gap_pt: float
) -> None:
    """Plots above each other on one time axis, which the lowest that has data labels."""
    above: Axes | None = None
    for plot in plots:
        width = sheet.width - AXIS_LEFT_PT - right_pt
        axes = sheet.axes(sheet.left + AXIS_LEFT_PT, sheet.y + gap_pt, width, plot_pt)
        plot(axes)
        axes.yaxis.set_label_coords(-(AXIS_LEFT_PT - PALETTE.font_pt - 1) / width, 0.5)
        if above is not None:
            if not axes.has_data() and above.has_data():
                _borrow_time_axis(axes, above)
            above.tick_params(labelbottom=False)
            above.xaxis.label.set_visible(False)
        above = axes
        sheet.y += gap_pt + plot_pt
    sheet.y += AXIS_BELOW_PT


def plot_row(sheet: Sheet, plots: Sequence[Plot], plot_pt: float) -> None:
    """Plots with axes of their own, side by side."""
    sheet.make_room(row_height_pt(plot_pt))
    for plot, (x, width) in zip(plots, sheet.columns(len(plots)), strict=True):
        plot(sheet.axes(x + AXIS_LEFT_PT, sheet.y + KEYED_GAP_PT, width - AXIS_LEFT_PT, plot_pt))
    sheet.y += row_height_pt(plot_pt)


def row_height_pt(plot_pt: float) -> float:
    return KEYED_GAP_PT + plot_pt + AXIS_BELOW_PT + NOTE_GAP_PT


def _borrow_time_axis(empty: Axes, source: Axes) -> None:
    dress(empty, PALETTE, source.get_xlabel())
    empty.set(facecolor=PALETTE.tint(PALETTE.border, 0.18), yticks=[])
    empty.sharex(source)
    empty.plot([], [])
