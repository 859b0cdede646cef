"""Exports as plain text: beats, intervals, beat times, markers, samples and Polar .hrm."""

import math
from datetime import datetime
from itertools import chain, starmap
from pathlib import Path
from typing import TextIO

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import Beat, FloatArray, Label
from streamhrv.formats.readers.polar_suunto import RR_MODE, SIMULATED_NOTE, UNKNOWN_DATE
from streamhrv.formats.reading import printable
from streamhrv.formats.recording import SampledSignal
from streamhrv.formats.text.stamps import seconds_of_day, stamp_text
from streamhrv.formats.writers.contents import ExportData
from streamhrv.formats.writing import open_text, write_rows
from streamhrv.series import PRESSURE_COLUMNS, BeatSeries, NnSeries

# `corrected_rr_ms` is the first interval that stands for the beat in the corrected series, and
# `corrected_count` is how many do: none for a deleted beat, two or more where beats were missed.
COLUMNS = (
    *("time_s", "rr_ms", "label", "corrected_rr_ms", "corrected_count"),
    *("quality", "pause", "irregular", "origin"),
)

# Polar's programs expect every key. Those about the person and the heart rate zones stay at zero.
_UNUSED_HRM_PARAMS = (
    *(f"{end}{zone}=0" for zone in (1, 2, 3) for end in ("Upper", "Lower")),
    *(f"Timer{number}=00:00:00.0" for number in (1, 2, 3)),
    *(f"{key}=0" for key in ("ActiveLimit", "MaxHR", "RestHR", "StartDelay", "VO2max", "Weight")),
)
_STEP_S = 60.0
_UNUSED_LAP_ROWS = ["\t".join("0" * count) for count in (6, 5, 6, 6)]


def write_beats_csv(stream: TextIO, beats: BeatSeries) -> None:
    has_pressure = any(not np.isnan(getattr(beats, name)).all() for name in PRESSURE_COLUMNS)
    pressures = PRESSURE_COLUMNS if has_pressure else ()
    write_rows(stream, [COLUMNS + pressures])
    write_rows(stream, (_row(beat, pressures) for beat in beats))


def _row(beat: Beat, pressures: tuple[str, ...]) -> tuple[object, ...]:
    pressures_mmhg = (getattr(beat, name) for name in pressures)
    return (
        round(beat.time_s, 6),
        None if beat.rr_ms is None else round(beat.rr_ms, 4),
        beat.label.value,
        round(beat.nn_ms[0], 4) if beat.nn_ms else None,
        len(beat.nn_ms),
        None if beat.quality is None else round(beat.quality, 3),
        int(beat.pause),
        int(beat.irregular),
        beat.origin.value,
        *(None if value is None else round(value, 2) for value in pressures_mmhg),
    )


def write_beats(path: Path, contents: ExportData) -> None:
    with open_text(path) as stream:
        write_beats_csv(stream, contents.find_beats())


def write_markers(path: Path, contents: ExportData) -> None:
    with open_text(path) as stream:
        write_rows(stream, [("time_s", "label")])
        write_rows(stream, ((round(m.time_s, 6), m.label) for m in contents.markers))


def write_ecg(path: Path, contents: ExportData) -> None:
    assert contents.main is not None
    signal = contents.main.signal
    with open_text(path) as stream:
        write_rows(stream, [("time_s", f"ecg ({signal.unit})" if signal.unit else "ecg")])
        for chunk in signal.chunks():
            times_s = chunk.time_s + np.arange(len(chunk.samples)) / chunk.clock_rate_hz
            rows = map("{:.6f},{:.10g}\n".format, times_s.tolist(), chunk.samples.tolist())
            stream.write("".join(rows).replace("nan", ""))


def write_signals(path: Path, contents: ExportData) -> None:
    """A column for each channel, and a row for each time at which any has a sample."""
    signals = contents.signals
    names = [
        f"{s.channel} ({s.unit})" if s.unit and s.unit not in s.channel else s.channel
        for s in signals
    ]
    steps = (
        range(math.floor(run.start_s / _STEP_S), math.floor(run.end_s / _STEP_S) + 1)
        for signal in signals
        for run in signal.runs
    )
    with open_text(path) as stream:
        write_rows(stream, [("time_s", *names)])
        for step in sorted(set(chain.from_iterable(steps))):
            columns = [_samples_in_step(signal, step) for signal in signals]
            times_us = np.unique(np.concatenate([times for times, _ in columns]))
            table = np.full((len(times_us), 1 + len(signals)), np.nan)
            table[:, 0] = times_us / 1e6
            for place, (own_us, values) in enumerate(columns, start=1):
                table[times_us.searchsorted(own_us), place] = values
            row = "{:.6f}" + ",{:.10g}" * len(signals) + "\n"
            stream.write("".join(starmap(row.format, table.tolist())).replace("nan", ""))


def _samples_in_step(signal: SampledSignal, step: int) -> tuple[FloatArray, FloatArray]:
    """Times in whole µs, so that channels of one clock share their rows."""
    times_s, values = signal.samples_between(step * _STEP_S - 0.01, (step + 1) * _STEP_S + 0.01)
    times_us = np.rint(times_s * 1e6)
    inside = (times_us // (_STEP_S * 1e6) == step) & ~np.isnan(values)
    return times_us[inside], values[inside]


def write_rr_list(path: Path, contents: ExportData) -> None:
    """Corrected intervals in ms, one a line and nothing else."""
    values = _unbroken_series(contents).nn_ms.round(3).tolist()
    with open_text(path) as stream:
        stream.writelines(f"{value:.10g}\n" for value in values)


def write_beat_times(path: Path, contents: ExportData) -> None:
    """The corrected series' beats in seconds, which keeps the time that gaps take."""
    series = _series(contents)
    if gaps := len(series.runs()) - 1:
        contents.warn(f"a list of times cannot mark gaps: {gaps:,} will look like long intervals")
    openings_s = (series.times_s - series.nn_ms / 1000)[~series.joined]
    times_s = np.unique(np.concatenate([openings_s, series.times_s]).round(6).clip(0)) + 0.0
    with open_text(path) as stream:
        stream.writelines(f"{time_s:.6f}\n" for time_s in times_s.tolist())


def write_hrm(path: Path, contents: ExportData) -> None:
    series = _unbroken_series(contents)
    rr_ms = np.maximum(np.rint(series.nn_ms), 1).astype(int)
    ends_s = np.cumsum(rr_ms) / 1000
    # Gaps are closed up, so each lap moves with the beats around it.
    known_s = np.append(series.times_s[0] - series.nn_ms[0] / 1000, series.times_s)
    laps_s = np.interp(contents.marker_times_s, known_s, np.append(0, ends_s))
    start = contents.start_time or datetime.fromisoformat(UNKNOWN_DATE)
    start_s = int(seconds_of_day(start))
    lines = [
        *("[Params]", "Version=106", "Monitor=1", "SMode=000000000", f"Date={start:%Y%m%d}"),
        *(
            f"StartTime={stamp_text(start_s)}",
            f"Length={stamp_text(ends_s[-1])}",
            f"Interval={RR_MODE}",
        ),
        *_UNUSED_HRM_PARAMS,
        *("", "[Note]", *([SIMULATED_NOTE] if contents.simulated else [])),
        *("", "[IntTimes]"),
        *(row for at_s in laps_s for row in (f"{stamp_text(at_s)}\t0\t0\t0\t0", *_UNUSED_LAP_ROWS)),
        *("", "[IntNotes]"),
        *(f"{n}\t{printable(m.label)}" for n, m in enumerate(contents.markers, start=1) if m.label),
        *("", "[HRData]", *map(str, rr_ms.tolist()), ""),
    ]
    text = "\r\n".join(lines)
    try:
        path.write_bytes(text.encode("cp1252"))  # what Polar's own programs read
    except UnicodeEncodeError:
        path.write_bytes(text.encode("utf-8", errors="replace"))


def _series(contents: ExportData) -> NnSeries:
    beats = contents.find_beats()
    if not len(series := beats.nn_series()):
        cause = (
            "all its beats are unusable" if beats.labelled(Label.UNUSABLE).any() else "it has none"
        )
        raise InputError(
            f"there are no intervals to export: {cause}. Check the channel with `streamhrv info`."
        )
    return series


def _unbroken_series(contents: ExportData) -> NnSeries:
    series = _series(contents)
    if gaps := len(series.runs()) - 1:
        contents.warn(
            f"this format cannot mark gaps: {gaps:,} were closed up, so other programs will take "
            "differences across them. A .csv keeps them."
        )
    return series
