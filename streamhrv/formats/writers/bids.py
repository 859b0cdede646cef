"""A BIDS physiological recording: samples in .tsv.gz, their JSON, and markers as events."""

import gzip
import json
from collections.abc import Mapping
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from streamhrv.events import ChannelKind
from streamhrv.formats.channels import unique_names
from streamhrv.formats.readers.bids import events_path, stem_of
from streamhrv.formats.recording import SampledSignal
from streamhrv.formats.writers.contents import ExportData
from streamhrv.formats.writing import open_text, write_rows

_FRAME = 64
_TAKEN = ("SamplingFrequency", "StartTime", "Columns", "AcquisitionDateTime", "Simulated")
_MEASURE_TYPES = {
    ChannelKind.ECG: "ECG",
    ChannelKind.PULSE: "PPG",
    ChannelKind.PRESSURE: "Arterial pressure",
    ChannelKind.RESPIRATION: "Respiration",
    ChannelKind.OTHER: "Other",
}


def bids_paths(path: Path, has_markers: bool) -> list[Path]:
    """The table, its JSON and, with markers, the events."""
    stem = stem_of(path)
    paths = [path.with_name(f"{stem}.tsv.gz"), path.with_name(f"{stem}.json")]
    return [*paths, events_path(path)] if has_markers else paths


def write_bids(places: Mapping[Path, Path], contents: ExportData) -> None:
    """`places` maps each of `bids_paths` to where it is written."""
    table, side_car, *events = places.values()
    main = contents.main
    assert main is not None
    signals = [main, *(main.at_rate(s, main.rate_hz, contents.warn) for s in contents.others)]
    row = "\t".join(["{:.10g}"] * len(signals)) + "\n"
    frames = (signal.frames(_FRAME, -(-main.n_samples // _FRAME)) for signal in signals)
    left = main.n_samples
    with table.open("wb") as file, gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
        for blocks in zip(*frames, strict=True):
            rows = np.stack([block.ravel()[:left] for block in blocks], axis=1)
            packed.write("".join(starmap(row.format, rows.tolist())).replace("nan", "n/a").encode())
            left -= len(rows)
    text = json.dumps(_description(contents, main.rate_hz), indent=2, ensure_ascii=False)
    side_car.write_text(f"{text}\n", "utf-8", "replace")
    for place in events:
        onsets_s = (main.positions(contents.marker_times_s) / main.rate_hz).round(6).tolist()
        labels = (marker.label or "n/a" for marker in contents.markers)
        with open_text(place) as stream:
            write_rows(stream, [("onset", "duration", "trial_type")], "\t")
            write_rows(
                stream, ((t, 0, label) for t, label in zip(onsets_s, labels, strict=True)), "\t"
            )


def _description(contents: ExportData, rate_hz: float) -> dict[str, Any]:
    names = [_column_name(signal, contents) for signal in contents.signals]
    names = unique_names([*_TAKEN, *names])[len(_TAKEN) :]
    described: dict[str, Any] = {"SamplingFrequency": rate_hz, "StartTime": 0, "Columns": names}
    if contents.start_time is not None:
        described["AcquisitionDateTime"] = contents.start_time.isoformat()
    if contents.simulated:
        described["Simulated"] = True
    for name, signal in zip(names, contents.signals, strict=True):
        described[name] = {"LongName": _MEASURE_TYPES[signal.kind], "Description": signal.channel}
        described[name] |= {"Units": signal.unit} if signal.unit else {}
    return described


def _column_name(signal: SampledSignal, contents: ExportData) -> str:
    """The standard's own names go to the channels that are analysed."""
    if signal is contents.signals[0] and signal.kind in (ChannelKind.ECG, ChannelKind.PULSE):
        return "cardiac"
    is_breathing = signal.chosen and signal.kind is ChannelKind.RESPIRATION
    return "respiratory" if is_breathing else signal.channel
