"""Recordings, beats and results as the HTML that a notebook shows. Every text is escaped."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import singledispatch
from html import escape

from streamhrv.analysis.beats import ReviewedBeats
from streamhrv.analysis.results import Result, Results
from streamhrv.analysis.whole import Analysis
from streamhrv.decoding import blank_unprintable
from streamhrv.formats.recording import Recording
from streamhrv.present import tables
from streamhrv.present.numbers import duration_text
from streamhrv.present.readouts import detail_tables
from streamhrv.present.tables import Cell, Table
from streamhrv.present.terminal import summary_lines
from streamhrv.series import LABELS, BeatSeries

_MOST_ROWS = 40
_MOST_STRETCHES = 12


@singledispatch
def to_html(thing: object) -> str:
    return _block(repr(thing))


@to_html.register
def _of_recording(recording: Recording) -> str:
    signals = [
        (name, signal.kind, f"{signal.rate_hz:g}", signal.unit, f"{signal.n_samples:,}")
        for name, signal in recording.signals.items()
    ]
    markers = [(duration_text(marker.time_s), marker.label) for marker in recording.markers]
    return _block(
        _heading(recording),
        _text_table("Signals", ("Name", "Kind", "Rate (Hz)", "Unit", "Samples"), signals),
        _text_table("Markers", ("Time", "Label"), markers),
        _lines(f"Guessed {name}: {guess}" for name, guess in recording.guesses.items()),
        _lines(f"Warning: {warning}" for warning in recording.warnings),
    )


@to_html.register
def _of_reviewed_beats(reviewed: ReviewedBeats) -> str:
    return _of_beats(reviewed.beats)


@to_html.register
def _of_beats(beats: BeatSeries) -> str:
    counts = sorted(Counter(beats.label_codes.tolist()).items())
    rows = [(LABELS[code], f"{count:,}") for code, count in counts]
    return _block(_heading(beats), _text_table("", ("Label", "Beats"), rows))


@to_html.register
def _of_result(result: Result) -> str:
    found = tables.index_tables(result.to_dict(), list(result.metrics))
    return _block(_heading(result), _side_by_side(found), _lines(result.notes))


@to_html.register
def _of_results(results: Results) -> str:
    if not results:
        return _block(_heading(results))
    shown = [result.to_dict() for result in results[:_MOST_STRETCHES]]
    table = tables.stretch_table("", shown, tables.columns_for(results[0].metrics))
    notes = dict.fromkeys(note for result in results[:_MOST_STRETCHES] for note in result.notes)
    return _block(_heading(results), _table(table, len(results)), _lines(notes))


@to_html.register
def _of_analysis(analysis: Analysis) -> str:
    data = analysis.to_dict()
    title, *facts = summary_lines(data | {"file": data["file"] or "Analysis"})
    indices = _side_by_side(tables.index_tables(data, list(data["metrics"])))
    details = "".join(map(_table, detail_tables(data)))
    if len(analysis.phases) > 1:  # pooled over a test's phases, they are seldom what is wanted
        indices = f"<details><summary>Indices of all phases together</summary>{indices}</details>"
    return _block(
        title,
        _lines([*facts, *(f"Warning: {warning}" for warning in data["warnings"])]),
        indices,
        details,
        _lines([*data["notes"], *tables.stretch_notes(data, *tables.STRETCH_KEYS)]),
    )


def _heading(thing: object) -> str:
    return repr(thing)[1:-1]


def _text(text: str) -> str:
    """A notebook would also take what lies between two dollar signs for mathematics."""
    return escape(blank_unprintable(text)).replace("$", "<span>$</span>")


def _block(title: str, *parts: str) -> str:
    return f"<div><p><strong>{_text(title)}</strong></p>{''.join(parts)}</div>"


def _lines(lines: Iterable[str]) -> str:
    text = "<br>".join(map(_text, lines))
    return text and f"<p>{text}</p>"


def _side_by_side(found: Iterable[Table]) -> str:
    parts = "".join(f'<div style="max-width:24em">{_table(table)}</div>' for table in found)
    return f'<div style="display:flex;flex-wrap:wrap;gap:0 2em">{parts}</div>'


def _text_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return _table(Table(title, header, [list(map(Cell, row)) for row in rows])) if rows else ""


def _table(table: Table, count: int | None = None) -> str:
    """The first rows of `count`. A withheld value shows a number, which a line below explains."""
    rows = [table.rows[row] for row in range(min(len(table.rows), _MOST_ROWS))]
    marks = tables.reason_marks(rows)

    def element(tag: str, cell: Cell) -> str:
        tip = cell.explanation and f' title="{escape(cell.explanation)}"'
        style = f'style="text-align:{"right" if cell.number else "left"}"'
        return f"<{tag} {style}{tip}>{_text(marks.get(cell.reason, cell.text))}</{tag}>"

    numbers = [cell.number for cell in rows[0]] if rows else []
    titles = (Cell(t, number=any(numbers[i : i + 1])) for i, t in enumerate(table.header))
    head = "".join(element("th", cell) for cell in titles)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows)
    notes = [f"{mark} withheld: {reason}" for reason, mark in marks.items()]
    if more := (count or len(table.rows)) - len(rows):
        notes.append(f"and {more:,} more rows")
    title = table.title and f"<p><em>{_text(table.title)}</em></p>"
    grid = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return title + grid + _lines(notes)
