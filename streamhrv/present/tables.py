"""The one table model, and results laid out in it for the terminal, windows and reports."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from streamhrv.metrics.catalogue import CATALOGUE, GROUPS
from streamhrv.metrics.measure import PULSE_RATE_NOTE, UNCONFIRMED_NOTE
from streamhrv.present.numbers import (
    MISSING,
    band_text,
    counted,
    duration_text,
    format_value,
    heading,
    share_text,
    spread_text,
)
from streamhrv.present.tidy import Data

HEADLINES = ("mean_hr_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2", "lf_hf")
TITLES = {
    "segments": "Segments",
    "areas": "Areas",
    "epochs": "Epochs",
    "time_varying": "Time-varying",
}
_NOTE_TITLES = {
    "before_markers": "Phase",
    "phases": "Phase",
    "segments": "Segment",
    "areas": "Area",
    "epochs": "Epoch",
    "time_varying": "Window",
    "day_night": "Period",
}
STRETCH_KEYS = tuple(_NOTE_TITLES)
_SAID_ONCE = (PULSE_RATE_NOTE, UNCONFIRMED_NOTE)
_MOST_NOTES = 8
_MOST_COLUMNS = 8
_COUNTS = ("Intervals", "Corrected (%)")


Grid = tuple[Sequence[str], Sequence[Sequence[Any]]]  # a header and rows of plain values


@dataclass(frozen=True)
class Cell:
    text: str
    reason: str = ""  # why the value is withheld
    number: bool = False
    tip: str = ""
    faint: bool = False

    @property
    def explanation(self) -> str:
        return f"Withheld: {self.reason}" if self.reason else self.tip


@dataclass(frozen=True)
class Table:
    """`tidy` gives the same results in full precision, with the columns of `analyze --csv`."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    tidy: Callable[[], Grid] | None = None
    times_s: Sequence[float] = ()  # where in the recording each row is, if anywhere

    def as_shown(self) -> Grid:
        return self.header, [[_plain(cell) for cell in row] for row in self.rows]

    def for_file(self) -> Grid:
        return self.as_shown() if self.tidy is None else self.tidy()


class LazyRows(Sequence[Sequence[Cell]]):
    """Rows made as they are looked at, since a day of results has tens of thousands."""

    def __init__(self, count: int, make: Callable[[int], Sequence[Cell]]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: Any) -> Any:
        return self._make(range(self._count)[row])


class _Shown(float):
    """A number that is written as it was shown, and that no spreadsheet takes for a formula."""

    text: str

    def __repr__(self) -> str:
        return self.text


def _plain(cell: Cell) -> Any:
    if cell.number and cell.text == MISSING:
        return None
    text = cell.text.replace("−", "-")
    try:
        value = _Shown(text) if cell.number else None
    except ValueError:
        value = None
    if value is None:
        return cell.text
    value.text = text
    return value


def reason_marks(rows: Iterable[Sequence[Cell]]) -> dict[str, str]:
    """Each reason for a withheld value, with the mark that stands in for it: `[1]`, `[2]`."""
    reasons = dict.fromkeys(cell.reason for row in rows for cell in row if cell.reason)
    return {reason: f"[{number}]" for number, reason in enumerate(reasons, start=1)}


def number_cell(name: str, value: float | None, reason: str = "") -> Cell:
    is_missing = value is None or math.isnan(value)
    return Cell(format_value(name, value), reason if is_missing else "", number=True)


def value_cell(result: Data, name: str) -> Cell:
    return number_cell(name, result["metrics"].get(name), result["withheld"].get(name, ""))


def _time_cells(result: Data) -> list[Cell]:
    return [Cell(duration_text(result[end]), number=True) for end in ("start_s", "end_s")]


def _count_cells(result: Data) -> list[Cell]:
    """In the order of `_COUNTS`."""
    texts = str(result["n_intervals"]), share_text(result["corrected_pct"])
    return [Cell(text, number=True) for text in texts]


def with_bands(table: Table, results: Sequence[Data]) -> Table:
    """With a last column for each row's HF band, where that is not the same in all."""
    bands = [result.get("hf_band_hz") for result in results]
    if len({tuple(band_hz) for band_hz in bands if band_hz}) <= 1:
        return table
    cells = (Cell(band_text(band_hz) if band_hz else MISSING, number=True) for band_hz in bands)
    rows = tuple((*row, cell) for row, cell in zip(table.rows, cells, strict=True))
    return Table(table.title, (*table.header, "HF band (Hz)"), rows)


def pause_title(results: Iterable[Data]) -> str:
    """A name for their counts of pauses that claims no more than is known."""
    return "Pauses or dropouts" if any(r["pauses_in_doubt"] for r in results) else "Pauses"


def pauses_text(count: int, in_doubt: bool) -> str:
    """Such as `1 pause`, or `2 pauses or dropouts`."""
    return counted(count, "pause") + f" or dropout{'s' * (count > 1)}" * in_doubt


def pause_column(results: Sequence[Data]) -> list[list[Cell]]:
    """Each result's count of pauses, as a column that is there only if any has one."""
    counts = [result.get("n_pauses", 0) for result in results]
    return [[Cell(str(count), number=True)] * any(counts) for count in counts]


def stretch_notes(data: Data, *keys: str) -> list[str]:
    """The notes of the results under these keys, each after its label."""
    lines = []
    for key in keys:
        results = [data[key]] if isinstance(data.get(key), Mapping) else data.get(key, ())
        noted = []
        for result in results:
            notes = [n for n in result["notes"] if n not in _SAID_ONCE or n not in data["notes"]]
            noted += [(result["label"], " ".join(notes))] * bool(notes)
        lines += [f"{_NOTE_TITLES[key]} {label}: {text}" for label, text in noted[:_MOST_NOTES]]
        if (more := len(noted) - _MOST_NOTES) > 0:
            lines.append(f"{more} more have notes, which the JSON and CSV hold.")
    return lines


def _index_cell(name: str) -> Cell:
    metric = CATALOGUE[name]
    return Cell(heading(name), tip=f"{metric.description}\n{metric.citation}\nName: {name}")


def columns_for(names: Sequence[str] | Mapping[str, object]) -> list[str]:
    """The indices that fit across a table: all of a few, or else the usual ones."""
    if len(names) <= _MOST_COLUMNS:
        return list(names)
    return [name for name in HEADLINES if name in names] or list(names)[:_MOST_COLUMNS]


def stretch_table(
    title: str, results: Sequence[Data], names: Sequence[str], label_key: str = "label"
) -> Table:
    """A row for each stretch."""
    pauses = pause_column(results)
    counts = (*_COUNTS, *[pause_title(results)] * any(pauses))
    header = (label_key.capitalize(), "Start", "End", *counts, *map(heading, names))
    rows = [
        (
            Cell(r[label_key]),
            *_time_cells(r),
            *_count_cells(r),
            *paused,
            *(value_cell(r, n) for n in names),
        )
        for r, paused in zip(results, pauses, strict=True)
    ]
    return with_bands(Table(title, header, rows), results)


def course_table(
    count: int, result_at: Callable[[int], Data], names: Sequence[str], pauses: str
) -> Table:
    """A row for each of many windows or epochs, made only when it is looked at.

    `pauses` is their `pause_title`.
    """

    def cells(row: int) -> list[Cell]:
        result = result_at(row)
        return [
            *_time_cells(result),
            *(value_cell(result, n) for n in names),
            *_count_cells(result),
            Cell(str(result["n_pauses"]), number=True),
        ]

    header = ("Start", "End", *map(heading, names), *_COUNTS, pauses)
    return Table("", header, LazyRows(count, cells))


def period_table(
    title: str, results: Sequence[Data], names: Sequence[str], *, with_counts: bool = True
) -> Table:
    """A row for each index, and a column for each period. A last one names any averaging."""
    covered = (Cell(duration_text(result["covered_s"]), number=True) for result in results)
    counts = [
        (Cell("Time analysed"), *covered),
        *zip(map(Cell, _COUNTS), *map(_count_cells, results), strict=True),
        (
            Cell(pause_title(results)),
            *(Cell(str(result["n_pauses"]), number=True) for result in results),
        ),
    ]
    epochs = {name: text for r in results for name, text in r["averaged_over"].items()}
    rows = [(_index_cell(name), *(value_cell(r, name) for r in results)) for name in names]
    header = ("Index", *(r["label"][:1].upper() + r["label"][1:] for r in results))
    if epochs:
        header += ("Epoch",)
        counts = [(*row, Cell("")) for row in counts]
        rows = [(*row, Cell(epochs.get(n, "whole"))) for row, n in zip(rows, names, strict=True)]
    return Table(title, header, (*(counts if with_counts else ()), *rows))


def index_tables(result: Data, names: Sequence[str]) -> list[Table]:
    """A table for each group of indices."""
    groups: dict[str, list[tuple[Cell, ...]]] = {}
    for name in names:
        row = (_index_cell(name), value_cell(result, name))
        groups.setdefault(CATALOGUE[name].group, []).append(row)
    return [Table(GROUPS[group], ("Index", "Value"), tuple(rows)) for group, rows in groups.items()]


def marked_phase_table(data: Data) -> Table:
    """The stretches between markers, after the one before them if there is one."""
    before = [data["before_markers"]] if "before_markers" in data else []
    return stretch_table("Phases", [*before, *data["phases"]], columns_for(data["metrics"]))


def time_frequency_table(found: Data) -> Table:
    powers = found["metrics"]
    rows = (
        (Cell(f"{time_s:.1f}"), *(Cell(format_value(name, powers[name][row])) for name in powers))
        for row, time_s in enumerate(found["times_s"])
    )
    title = f"Band powers over time ({found['method']})"
    return Table(title, ("Time (s)", *map(heading, powers)), tuple(rows))


def response_table(response: Data) -> Table:
    def cell(name: str, row: int) -> Cell:
        mean, sd = response["mean"][name][row], response["sd"][name][row]
        return Cell(spread_text(name, mean, sd), response["withheld"].get(name, ""))

    names = list(response["mean"])
    rows = (
        (Cell(f"{offset_s:+.0f}"), *(cell(name, row) for name in names))
        for row, offset_s in enumerate(response["offsets_s"])
    )
    title = f"Around {response['label']}: mean ± SD of {len(response['times_s'])}"
    return Table(title, ("Offset (s)", *map(heading, names)), tuple(rows))
