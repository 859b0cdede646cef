"""Finapres NOVA exports: one table of beats, or a folder with a file for each signal."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, Marker
from streamhrv.formats.markers import read_markers
from streamhrv.formats.readers.table import read_text
from streamhrv.formats.reading import (
    FILE_TIME_AT_START,
    MAX_INTERVALS,
    FileData,
    Reading,
    ReadOptions,
    beside,
    named_errors,
)
from streamhrv.formats.recording import BeatPressures, SampledSignal
from streamhrv.formats.text.cells import lines_of
from streamhrv.formats.text.pressure_columns import beat_pressures, pressure_columns, pressure_rows
from streamhrv.formats.text.side_columns import Clock
from streamhrv.formats.text.table import TextTable

_NAME = re.compile(r"(.*?\d\d\.\d\d\.\d\d\S*) ")
_WAVES = {ChannelKind.PRESSURE: ("reBAP", "fiAP"), ChannelKind.RESPIRATION: ("Resp Wave",)}


def read_nova(reading: Reading) -> FileData:
    """The file's own signal, with the pressures, breathing and markers in the files beside it."""
    data = read_text(reading)
    if data.signals and (first_s := _first_time_s(reading)):
        reading.details[FILE_TIME_AT_START] = first_s
    zero_s = reading.details.get(FILE_TIME_AT_START, 0.0)
    if path := _sibling(reading, "Markers"):
        with suppress(InputError):  # the marker column has the same labels
            listed = [Marker(m.time_s - zero_s, m.label) for m in read_markers(path)]
            reading.markers = listed or reading.markers
    if data.signals:
        return data._replace(signals=(*data.signals, *_other_waves(reading, data, zero_s)))
    return data._replace(beat_pressures=data.beat_pressures or _pressures(reading, zero_s))


def _sibling(reading: Reading, signal: str) -> Path | None:
    start = _NAME.match(reading.path.name)
    return beside(reading.path, f"{start[1]} {signal}.csv") if start else None


def _table(reading: Reading) -> TextTable:
    return TextTable(reading, lines_of(reading))


def _first_time_s(reading: Reading) -> float:
    return float(_table(Reading(reading.path, reading.options)).columns[0].known[:1].sum())


def _other_waves(reading: Reading, data: FileData, zero_s: float) -> list[SampledSignal]:
    waves = []
    settled = {*(reading.options.signals or {}), *(signal.kind for signal in data.signals)}
    for kind, names in _WAVES.items():
        path = next(filter(None, (_sibling(reading, name) for name in names)), None)
        if path is None or kind in settled:
            continue
        other = Reading(path, ReadOptions(channel=1, signal="ecg"))
        try:
            wave, shift_s = read_text(other).signals[0], _first_time_s(other) - zero_s
        except InputError as refusal:
            reading.warn(f"{path.name} is left out: {refusal}")
            continue
        runs = tuple(replace(run, start_s=run.start_s + shift_s) for run in wave.runs)
        waves.append(replace(wave, kind=kind, runs=runs))
    return waves


def _pressures(reading: Reading, zero_s: float) -> BeatPressures | None:
    parts = []
    for name in ("SYS", "DIA", "MAP"):
        if path := _sibling(reading, f"re{name}") or _sibling(reading, f"fi{name}"):
            with named_errors(path.name):
                table = _table(Reading(path))
                parts.append(
                    pressure_rows(table, pressure_columns(table), Clock(table.columns[0], "s"))
                )
    if not parts:
        return None
    times_s = np.unique(np.concatenate([own_s for own_s, _ in parts]))
    values = np.full((3, len(times_s)), np.nan)
    for own_s, own in parts:
        places = times_s.searchsorted(own_s)
        values[:, places] = np.fmax(values[:, places], own)
    if path := _sibling(reading, "PhysioCalActive"):
        with named_errors(path.name):
            table = _table(Reading(path))
            held = [table.first_values(column, MAX_INTERVALS) for column in table.columns[:2]]
            values[:, np.isin(times_s, held[0][held[-1] == 1])] = np.nan
    return beat_pressures(times_s - zero_s, values)
