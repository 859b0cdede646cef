"""Results as one tidy table: a row for each stretch or moment, a column for each index."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from streamhrv.formats.writing import write_table
from streamhrv.settings.tree import Settings, dotted

Data = Mapping[str, Any]  # one file's results, as `Analysis.to_dict` gives them
TidyRow = dict[str, Any]

_LEADING = ("file", "scope", "label", "start_s", "end_s", "n_intervals", "corrected_pct")
HEADER_START = ",".join(_LEADING)
_TRAILING = ("withheld", "error", "notes", "variability", "subject_id", "version", "settings")
_SCOPES = {
    "phases": "phase",
    "segments": "segment",
    "areas": "area",
    "epochs": "epoch",
    "time_varying": "window",
    "day_night": "period",
}


def tidy_table(
    results: Data | Iterable[Data], scopes: Collection[str] | None = None
) -> tuple[list[str], list[list[Any]]]:
    """The header and rows for one file or several, or only the rows of some scopes."""
    every = [results] if isinstance(results, Mapping) else results
    rows = [
        row for data in every for row in tidy_rows(data) if scopes is None or row["scope"] in scopes
    ]
    header = _header(rows)
    return header, [[row.get(name) for name in header] for row in rows]


def write_tidy_csv(
    path: Path | str, results: Callable[[], Iterable[Data]], overwrite: bool = False
) -> None:
    """`results` is read twice, first for the columns, so a cohort need not fit in memory."""
    header = _header(row for data in results() for row in tidy_rows(data))
    rows = ([row.get(name) for name in header] for data in results() for row in tidy_rows(data))
    write_table(path, header, rows, overwrite=overwrite)


def tidy_rows(data: Data) -> Iterator[TidyRow]:
    """Each row names its file, the release, and the settings that differ from the defaults."""
    provenance = {"file": data["file"], "version": data["version"]}
    if "error" in data:
        yield provenance | {"scope": "recording", "error": data["error"]}
        return
    provenance["settings"] = json.dumps(changed_settings(data["settings"]), ensure_ascii=False)
    provenance["subject_id"] = data.get("subject_id")
    simulated = ["The data is simulated."] if data["simulated"] else []
    notes = " ".join([*simulated, *data["warnings"], *data["notes"]])
    yield provenance | {"scope": "recording"} | stretch_row(data) | {"notes": notes}
    if "before_markers" in data:
        yield provenance | {"scope": "before_markers"} | stretch_row(data["before_markers"])
    for key, scope in _SCOPES.items():
        for result in data.get(key, ()):
            yield provenance | {"scope": scope} | stretch_row(result)
    yield from (provenance | _observation_row(entry) for entry in data.get("observations", ()))
    # These rows have no intervals of their own, so they carry the selection's corrected share.
    provenance["corrected_pct"] = data["corrected_pct"]
    for readout in data.get("readouts", ()):
        yield provenance | _readout_row(readout)
    if "time_frequency" in data:
        yield from (provenance | row for row in _time_frequency_rows(data["time_frequency"]))
    for response in data.get("events", ()):
        yield from (provenance | row for row in _event_rows(response))


def changed_settings(settings: Data) -> dict[str, Any]:
    """The settings that differ from the defaults, by the keys that `--set` takes."""
    defaults = _defaults()
    return {key: value for key, value in dotted(settings).items() if value != defaults.get(key)}


def by_reason(withheld: Mapping[str, str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, reason in withheld.items():
        names.setdefault(reason, []).append(name)
    return names


@cache
def _defaults() -> dict[str, Any]:
    return dotted(Settings().to_dict())


def _header(rows: Iterable[TidyRow]) -> list[str]:
    seen: TidyRow = dict.fromkeys(_LEADING)
    for row in rows:
        seen |= row
    return [*(name for name in seen if name not in _TRAILING), *_TRAILING]


def withheld_text(withheld: Mapping[str, str]) -> str:
    return " | ".join(f"{' '.join(names)}: {why}" for why, names in by_reason(withheld).items())


def stretch_row(result: Data) -> TidyRow:
    facts = {name: result.get(name) for name in _LEADING[2:]}
    return {
        **facts,
        "n_pauses": result["n_pauses"],
        **result["metrics"],
        "variability": result["variability"],
        "notes": " ".join(result["notes"]),
        "withheld": withheld_text(result["withheld"]),
    }


def _readout_row(readout: Data) -> TidyRow:
    return {
        "scope": "readout",
        **{name: readout[name] for name in ("label", "start_s", "end_s", "kind")},
        **readout["values"],
        **{f"{each['name']}_criterion": each["outcome"] for each in readout.get("criteria", ())},
        "withheld": withheld_text(readout["withheld"]),
    }


def _observation_row(entry: Data) -> TidyRow:
    facts = {name: entry[name] for name in ("label", "kind", "time_s", "phase", "phase_time_s")}
    return {"scope": "observation", **facts, **entry["values"]}


def _time_frequency_rows(found: Data) -> Iterator[TidyRow]:
    for column, time_s in enumerate(found["times_s"]):
        powers = {name: values[column] for name, values in found["metrics"].items()}
        yield {"scope": "time_frequency", "label": found["method"], "time_s": time_s, **powers}


def _event_rows(response: Data) -> Iterator[TidyRow]:
    """`trace` is an event's number from 1, or mean, sd or count."""
    traces = [
        (str(row + 1), time_s, {name: rows[row] for name, rows in response["traces"].items()})
        for row, time_s in enumerate(response["times_s"])
    ]
    traces += [(statistic, None, response[statistic]) for statistic in ("mean", "sd", "count")]
    withheld = withheld_text(response["withheld"])
    for trace, time_s, columns in traces:
        for column, offset_s in enumerate(response["offsets_s"]):
            yield {
                "scope": "event",
                "label": response["label"],
                "trace": trace,
                "time_s": None if time_s is None else time_s + offset_s,
                "offset_s": offset_s,
                **{name: values[column] for name, values in columns.items()},
                "withheld": withheld,
            }
