"""Results as plain aligned text. Nothing is cut to fit the terminal."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len

from streamhrv.decoding import blank_unprintable
from streamhrv.metrics.catalogue import CATALOGUE, GROUPS
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.present import tables
from streamhrv.present.main_results import main_results, only_rests, phase_and_readout_tables
from streamhrv.present.numbers import band_text, duration_text, share_text
from streamhrv.present.readouts import detail_tables
from streamhrv.present.tables import Table
from streamhrv.present.tidy import Data, changed_settings


def file_text(data: Data) -> str:
    """A test opens on its main results and its rest. Indices that pool its phases are left out."""
    blocks, found = [summary_lines(data)], list(detail_tables(data))
    notes = tables.stretch_notes(data, *tables.STRETCH_KEYS)
    if "protocol" not in data:
        blocks += _index_blocks(data)
    else:
        blocks += [_main_results(data), *_rest_blocks(data)]
        own = phase_and_readout_tables(data)
        found[: len(own)] = [] if only_rests(data) else own
    return _joined([*blocks, *map(table_lines, found), [*data["notes"], *notes]])


def _main_results(data: Data) -> list[str]:
    lines = ["Main results"]
    for result in main_results(data):
        for label, rows in result.repeats:
            values = "; ".join(f"{row.label} {row.text}" for row in rows)
            lines.append(f"  {', '.join(filter(None, (result.title, label)))}: {values}")
        if result.missing:
            lines.append(f"  {result.title}, withheld. {result.missing}")
    return lines


def _rest_blocks(data: Data) -> list[list[str]]:
    """The indices of the resting phase, or of the part that was selected instead."""
    if rest := data.get("resting"):
        rest = {**rest, "metrics": {name: rest["metrics"][name] for name in data["metrics"]}}
        return [[f"At rest: {rest['label']}, {_times(rest)}"], *_index_blocks(rest)]
    selected = "spans" in data or data["start_s"] > 0 or data["end_s"] < data["duration_s"]
    if selected or len(data["phases"]) <= 1:
        return [[f"Indices of {_times(data)}"], *_index_blocks(data)]
    return [["No phase is at rest. --range gives the indices of any stretch."]]


def batch_text(results: Sequence[Data]) -> str:
    """A row for each file, then any further tables of each."""
    if not results:
        return ""
    names = tables.columns_for(results[0]["metrics"])
    rests = [data | data["resting"] for data in results if "resting" in data]
    others = [data for data in results if "resting" not in data]
    blocks = [
        table_lines(tables.stretch_table(title, rows, names, "file"))
        for title, rows in (("Files, at rest", rests), ("Files", others))
        if rows
    ]
    for data in results:
        for table in detail_tables(data):
            blocks.append(table_lines(replace(table, title=f"{data['file']}: {table.title}")))
    blocks.append(
        [
            f"{data['file']}: {note}"
            for data in results
            for note in (*data["notes"], *tables.stretch_notes(data, *tables.STRETCH_KEYS))
        ]
    )
    provenances = dict.fromkeys(map(_provenance, results))
    return _joined([*blocks, list(provenances)])


def table_lines(table: Table) -> list[str]:
    """A withheld value shows a number, which a line below the table explains."""
    marks = tables.reason_marks(table.rows)
    rows = [[marks.get(cell.reason, cell.text) for cell in row] for row in table.rows]
    notes = [f"  {mark} withheld: {reason}" for reason, mark in marks.items()]
    lines = _aligned([table.header, *rows], _word_columns(table))
    return [table.title, *map(str.rstrip, lines), *notes]


def _word_columns(table: Table) -> set[int]:
    columns = enumerate(zip(*table.rows, strict=True))
    return {place for place, cells in columns if not any(cell.number for cell in cells)}


def _times(data: Data) -> str:
    spans = data.get("spans", [data])
    return ", ".join(f"{duration_text(s['start_s'])}–{duration_text(s['end_s'])}" for s in spans)


def summary_lines(data: Data) -> list[str]:
    facts = [f"{data['n_intervals']} intervals in {_times(data)}"]
    facts.append(f"{share_text(data['corrected_pct'])} % corrected")
    if data["n_pauses"]:
        facts.append(f"{tables.pause_title([data]).lower()}: {data['n_pauses']}")
    if data["hf_band_hz"] not in (None, data["settings"]["bands"]["hf_hz"]):
        facts.append(f"HF band {band_text(data['hf_band_hz'])} Hz")
    if data["variability"] == PULSE_RATE:
        facts.append("pulse rate variability")
    if data["n_beat_edits"]:
        facts.append(f"manual edits: {data['n_beat_edits']}")
    if data["exclusions"]:
        facts.append(f"excluded stretches: {len(data['exclusions'])}")
    simulated = " (simulated)" if data["simulated"] else ""
    return [f"{data['file']}{simulated}", ", ".join(facts), _provenance(data)]


def _provenance(data: Data) -> str:
    changes = (f"{key}={value}" for key, value in changed_settings(data["settings"]).items())
    return f"streamhrv {data['version']}, {'; '.join(changes) or 'default settings'}"


def _index_blocks(data: Data) -> Iterator[list[str]]:
    cells = {name: tables.value_cell(data, name) for name in data["metrics"]}
    aligned = _aligned([(CATALOGUE[name].label, cell.text) for name, cell in cells.items()])
    name_width = max(map(len, cells))
    unit_width = max(len(CATALOGUE[name].unit) for name in cells)
    groups: dict[str, list[str]] = {}
    for (name, cell), line in zip(cells.items(), aligned, strict=True):
        metric = CATALOGUE[name]
        reason = cell.reason and f"withheld: {cell.reason}"
        groups.setdefault(metric.group, [GROUPS[metric.group]]).append(
            f"{line} {metric.unit:<{unit_width}}  {name:<{name_width}}  {reason}".rstrip()
        )
    return iter(groups.values())


def _aligned(rows: Sequence[Sequence[str]], words: Container[int] = ()) -> list[str]:
    """The first column and those of `words` to the left, and the rest to the right."""
    cells = [[blank_unprintable(text) for text in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(place: int, text: str) -> str:
        spaces = " " * (widths[place] - cell_len(text))
        return text + spaces if not place or place in words else spaces + text

    return ["  ".join(["", *(padded(*cell) for cell in enumerate(row))]) for row in cells]


def _joined(blocks: Sequence[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(map(blank_unprintable, block)) for block in blocks if block) + "\n"
