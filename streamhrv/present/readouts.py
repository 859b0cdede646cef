"""A protocol's results as labelled text, the same in the terminal, the window and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamhrv.clock_text import clock_text
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.present.numbers import MISSING, change_text, heading, with_unit
from streamhrv.present.observations import observation_table
from streamhrv.present.tables import (
    TITLES,
    Cell,
    Table,
    columns_for,
    marked_phase_table,
    number_cell,
    pause_column,
    pause_title,
    period_table,
    response_table,
    stretch_table,
    time_frequency_table,
    with_bands,
)
from streamhrv.present.tidy import Data
from streamhrv.protocols.catalogue import READOUT_QUANTITIES, READOUTS, quantity
from streamhrv.protocols.readouts import battery, slowest

_ORDER = {name: place for place, name in enumerate(READOUT_QUANTITIES)}
_MINUTE_HEADINGS = {"sbp_mmhg": "SBP (mmHg)", "dbp_mmhg": "DBP (mmHg)", "hr_bpm": "HR (bpm)"}
_HEADLINE_INDICES = ("mean_hr_bpm", "rmssd_ms", "sdnn_ms", "lf_hf")


@dataclass(frozen=True)
class Row:
    label: str
    text: str  # with its unit
    reason: str = ""


def by_kind(result: Data) -> dict[str, list[Data]]:
    """The repeats of each kind of read-out, in order."""
    kinds: dict[str, list[Data]] = {}
    for readout in result.get("readouts", ()):
        kinds.setdefault(readout["kind"], []).append(readout)
    return kinds


def load_unit(result: Data) -> str:
    return next((p["load_unit"] for p in result.get("phases", ()) if p.get("load_unit")), "")


def tables(result: Data) -> list[Table]:
    return [phase_table(result), *readout_tables(result)]


def phase_table(result: Data) -> Table:
    """A row for each phase, with each index's change from baseline in brackets."""
    names = result["columns"]
    header = ["Phase", "Start", "Length"]
    pauses = pause_column(result["phases"])
    header += [*[pause_title(result["phases"])] * any(pauses), *map(heading, names)]
    rows = []
    for phase, paused in zip(result["phases"], pauses, strict=True):
        times_s = (phase["start_s"], phase["end_s"] - phase["start_s"])
        row = [Cell(phase["label"]), *(Cell(clock_text(time_s), number=True) for time_s in times_s)]
        row += [*paused, *(_phase_cell(phase, name) for name in names)]
        rows.append(tuple(row))
    return with_bands(Table("Phases", tuple(header), tuple(rows)), result["phases"])


def readout_tables(result: Data) -> list[Table]:
    """A table for each kind of read-out: a row for each value, a column for each repeat."""
    made = []
    for kind, readouts in by_kind(result).items():
        rows = []
        for name in _shown_names(readouts):
            label, unit = _describe(result, readouts[0], name)
            cells = (_value_cell(readout, name) for readout in readouts)
            rows.append((Cell(with_unit(label, unit)), *cells))
        header = ("Read-out", *(readout["label"] for readout in readouts))
        title = READOUTS[kind].title if kind in READOUTS else kind
        if kind == "ewing":  # its criteria state its values
            made.append(criteria_table(title, readouts))
            continue
        made.append(Table(title, header, tuple(rows)))
        if any(readout.get("criteria") for readout in readouts):
            made.append(criteria_table(f"{title}: published criteria", readouts))
        made += filter(None, map(minute_table, readouts))
    return made


def criteria_table(title: str, readouts: Sequence[Data]) -> Table:
    """Each published rule with its source, and how each read-out stands against it."""
    repeated = len(readouts) > 1
    rows = tuple(
        (
            *[Cell(readout["label"])] * repeated,
            Cell(criterion["label"]),
            Cell(_outcome_text(criterion), "" if criterion["outcome"] else criterion["detail"]),
            Cell(f"{criterion['rule']} ({criterion['source']})"),
        )
        for readout in readouts
        for criterion in readout["criteria"]
    )
    return Table(title, (*["Phase"] * repeated, "Criterion", "Finding", "Rule"), rows)


def _outcome_text(criterion: Data) -> str:
    if criterion["outcome"] is None:
        return MISSING
    when = "" if criterion["time_s"] is None else f" at {clock_text(criterion['time_s'])}"
    return f"{criterion['outcome']}{when}: {criterion['detail']}".removesuffix(": ")


def minute_table(readout: Data) -> Table | None:
    """Pressure and heart rate at each minute upright, with the change from the baseline."""
    curve = readout["curves"].get("minutes")
    if not curve or not curve["time_s"]:
        return None
    names = [name for name in _MINUTE_HEADINGS if name in curve]

    def cell(name: str, value: float | None) -> Cell:
        baseline = readout["values"].get(f"baseline_{name}")
        change = "" if value is None or baseline is None else f" ({value - baseline:+z.0f})"
        return Cell(MISSING if value is None else f"{value:.0f}{change}", number=True)

    rows = tuple(
        (Cell(f"{time_s / 60:.0f}", number=True), *(cell(name, curve[name][row]) for name in names))
        for row, time_s in enumerate(curve["time_s"])
    )
    header = ("Minute", *(_MINUTE_HEADINGS[name] for name in names))
    return Table(f"Each minute of {readout['label']}", header, rows)


def headline_rows(result: Data) -> list[Row]:
    """The main values of the latest repeat of each read-out, for a narrow panel."""
    rows = []
    latest = {readout["kind"]: readout for readout in result["readouts"]}
    tilted = latest.get("orthostatic", {}).get("start_s") is not None
    if "ewing" in latest:  # it sums up the others, which together would overfill the panel
        latest = {
            kind: latest[kind] for kind in latest if kind not in ("resting_hrv", *battery.KINDS)
        }
    for kind, readout in latest.items():
        for name in (name for name in _shown_names([readout]) if _is_headline(kind, name, tilted)):
            label, unit = _describe(result, readout, name)
            if kind == "slowest" and len(latest) > 1:
                label += ", whole test"
            cell = _value_cell(readout, name)
            bare = cell.reason or unit == CLOCK_UNIT
            rows.append(
                Row(label, cell.text if bare else f"{cell.text} {unit}".strip(), cell.reason)
            )
    return rows


def _is_headline(kind: str, name: str, tilted: bool) -> bool:
    # The slowest rate is that of the tilt, if there was one. Pauses are those of the whole test.
    shown_by = "orthostatic" if tilted and name == "slowest_hr_bpm" else "slowest"
    if name in slowest.NAMES and kind != shown_by:
        return False
    described = quantity(name)
    return described.headline if isinstance(described, Quantity) else name in _HEADLINE_INDICES


def _value_cell(readout: Data, name: str) -> Cell:
    return number_cell(name, readout["values"].get(name), readout["withheld"].get(name, ""))


def _shown_names(readouts: Sequence[Data]) -> list[str]:
    names = dict.fromkeys(name for readout in readouts for name in readout["values"])
    names.pop("rise_limit_bpm", None)  # it is part of other labels
    return sorted(names, key=lambda name: _ORDER.get(name, len(_ORDER)))


def _describe(result: Data, readout: Data, name: str) -> tuple[str, str]:
    """A value's label and unit."""
    label, unit = quantity(name).label, quantity(name).unit
    limit_bpm = readout["values"].get("rise_limit_bpm")
    return label.format(limit=limit_bpm), unit.format(load=load_unit(result))


def _phase_cell(phase: Data, name: str) -> Cell:
    value, change = phase["metrics"].get(name), phase["change"].get(name)
    cell = number_cell(name, value, phase["withheld"].get(name, ""))
    if value is None or change is None:
        return cell
    return Cell(f"{cell.text} ({change_text(name, value, change)})", number=True)


def protocol_tables(data: Data) -> list[Table]:
    """The phases, then each kind of read-out."""
    return tables({**data, "columns": data["protocol_metrics"]})


def detail_tables(data: Data) -> Iterator[Table]:
    """A table for the phases, and for each extra analysis that was run."""
    if "protocol" in data:
        yield from protocol_tables(data)
    elif "phases" in data:
        yield marked_phase_table(data)
    if data.get("observations"):
        yield observation_table(data["observations"])
    for key, title in TITLES.items():
        if key in data:
            yield stretch_table(title, data[key], columns_for(data[key][0]["metrics"]))
    if "day_night" in data:
        yield period_table("Day and night", data["day_night"], list(data["metrics"]))
    if "time_frequency" in data:
        yield time_frequency_table(data["time_frequency"])
    yield from map(response_table, data.get("events", ()))
