"""What a test opens on, in the terminal and the report, and tables without what says nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.present.numbers import format_value
from streamhrv.present.observations import pressure_text
from streamhrv.present.readouts import Row, by_kind, headline_rows, protocol_tables
from streamhrv.present.tables import Cell, Table
from streamhrv.present.tidy import Data
from streamhrv.protocols.catalogue import READOUTS
from streamhrv.protocols.model import Role
from streamhrv.protocols.readouts import battery

_AT_REST = ("mean_hr_bpm", "rmssd_ms", "sdnn_ms")
_UNDECIDED = "undecided"


class MainResult(NamedTuple):
    """The headline values of one kind of read-out."""

    title: str
    repeats: Sequence[tuple[str, Sequence[Row]]]  # each one's label, if it needs one, and values
    missing: str = ""  # the withheld values, with the reasons


def main_results(data: Data) -> list[MainResult]:
    """The resting state, then each read-out that has headline values in the catalogue."""
    kinds, found = by_kind(data), []
    for kind, readouts in kinds.items():
        if kind == "ewing":
            found.append(_battery(readouts))
        if "ewing" in kinds and kind in (*battery.KINDS, "ewing"):  # its criteria state them
            continue
        every = [(r["label"], headline_rows({**data, "readouts": [r]})) for r in readouts]
        repeats = [
            (label if len(every) > 1 else "", known)
            for label, rows in every
            if (known := _with_spreads([row for row in rows if not row.reason]))
        ]
        missing = _missing(every)
        if outcomes := _outcomes(readouts):
            repeats.append(("", outcomes))
        if repeats or missing:
            found.append(MainResult(READOUTS[kind].title, repeats, missing))
    if "resting" in data and not any(
        readout["values"].get("mean_hr_bpm") for readout in kinds.get("resting_hrv", ())
    ):
        found.insert(0, _at_rest(data["resting"]))
    return found


def _missing(every: Sequence[tuple[str, Sequence[Row]]]) -> str:
    """Beside a value that one repeat has, its reason must name the repeat that lacks it."""
    known = {row.label for _, rows in every for row in rows if not row.reason}
    return _reasons_text(
        (row.label, f"{row.reason} (in {label})" if row.label in known else row.reason)
        for label, rows in every
        for row in rows
        if row.reason
    )


def _with_spreads(rows: Sequence[Row]) -> list[Row]:
    """An estimate and the SD that follows it, as `136 ± 10 bpm`."""
    joined: list[Row] = []
    for row in rows:
        if joined and row.label.endswith("± SD"):
            joined[-1] = Row(joined[-1].label, f"{joined[-1].text.split()[0]} ± {row.text}")
        else:
            joined.append(row)
    return joined


def _outcomes(readouts: Sequence[Data]) -> list[Row]:
    """Each published criterion's outcome. Repeats are named only where they differ."""
    found: dict[str, dict[str, list[str]]] = {}
    for readout in readouts:
        for criterion in readout.get("criteria", ()):
            outcomes = found.setdefault(criterion["label"], {})
            outcomes.setdefault(criterion["outcome"] or _UNDECIDED, []).append(readout["label"])
    rows = []
    for label, outcomes in found.items():
        *rare, usual = sorted(outcomes, key=lambda outcome: len(outcomes[outcome]))
        named = "".join(f"{each} in {', '.join(outcomes[each])}; " for each in rare)
        if rare or usual != _UNDECIDED:
            rows.append(Row(f"{label}:", f"{named}{'else ' * bool(rare)}{usual}"))
    return rows


def _battery(readouts: Sequence[Data]) -> MainResult:
    criteria = [criterion for readout in readouts for criterion in readout["criteria"]]
    rows = [Row(c["label"], f"{c['detail']} ({c['outcome']})") for c in criteria if c["outcome"]]
    missing = _reasons_text((c["label"], c["detail"]) for c in criteria if not c["outcome"])
    return MainResult(READOUTS["ewing"].title, [("", rows)] if rows else [], missing)


def _at_rest(resting: Data) -> MainResult:
    known = {name: value for name in _AT_REST if (value := resting["metrics"].get(name))}
    rows = [
        Row(CATALOGUE[name].label, f"{format_value(name, value)} {CATALOGUE[name].unit}")
        for name, value in known.items()
    ]
    pressures = {k: v for k in ("sbp_mmhg", "dbp_mmhg") if (v := resting["metrics"].get(k))}
    if "sbp_mmhg" in pressures:
        rows.append(Row("Pressure", f"{pressure_text(pressures)} mmHg"))
    missing = _reasons_text((CATALOGUE[n].label, resting["withheld"].get(n, "")) for n in _AT_REST)
    return MainResult("At rest", [("", rows)] if rows else [], missing)


def only_rests(data: Data) -> bool:
    """Whether the resting indices say all that there is, so that phases would repeat them."""
    roles = [phase["role"] for phase in data["phases"] if phase["role"] != Role.SETTLING]
    kinds = {readout["kind"] for readout in data["readouts"]}
    return "resting" in data and roles == [Role.BASELINE] and kinds <= {"resting_hrv"}


def phase_and_readout_tables(data: Data) -> list[Table]:
    """In exercise only heart rate shows its change, as variability falls to next to nothing."""
    if any(phase["role"] == Role.EXERCISE for phase in data["phases"]):
        phases = [
            {**phase, "change": {k: v for k, v in phase["change"].items() if k == "mean_hr_bpm"}}
            for phase in data["phases"]
        ]
        data = {**data, "phases": phases}
    return protocol_tables(data)


def without_empty(tables: Iterable[Table]) -> tuple[list[Table], str]:
    """The tables less each column and row that is withheld throughout, and a note of those."""
    kept, dropped = [], list[tuple[str, str]]()
    for table in tables:
        rows = [row for row in table.rows if not _all_withheld(row[1:])]
        empty_rows = (row for row in table.rows if _all_withheld(row[1:]))
        dropped += ((row[0].text, cell.reason) for row in empty_rows for cell in row[1:])
        columns = []
        for column, title in enumerate(table.header):
            cells = [row[column] for row in rows]
            if _all_withheld(cells):
                dropped += ((title, cell.reason) for cell in cells)
            else:
                columns.append(column)
        if rows:
            header = tuple(table.header[column] for column in columns)
            rows = [tuple(row[column] for column in columns) for row in rows]
            kept.append(replace(table, header=header, rows=tuple(rows)))
    note = _reasons_text((label.partition(" (")[0], reason) for label, reason in dropped)
    return kept, note and f"Left out. {note}"


def _all_withheld(cells: Sequence[Cell]) -> bool:
    return bool(cells) and all(cell.reason and cell.number for cell in cells)


def _reasons_text(withheld: Iterable[tuple[str, str]]) -> str:
    """The labels under each reason. Of `why` and `why (in tilt 2)`, only the longer is kept."""
    pairs = [pair for pair in dict.fromkeys(withheld) if pair[1]]
    labels: dict[str, list[str]] = {}
    for label, reason in pairs:
        if not any(one == label and why.startswith(f"{reason} ") for one, why in pairs):
            labels.setdefault(reason, []).append(label)
    return " ".join(f"{'; '.join(names)}: {reason}." for reason, names in labels.items())
