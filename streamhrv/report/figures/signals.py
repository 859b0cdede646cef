"""What was measured and seen beside the intervals: ECG strips, pressure and notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamhrv.analysis.results import Span
from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.events import Label, Marker
from streamhrv.formats.recording import SampledSignal
from streamhrv.protocols.observations import Observation, ObservationKind
from streamhrv.report import fonts
from streamhrv.report.figures.timeline import printable_line, shade, shade_phases, time_axis
from streamhrv.report.style import (
    HAIRLINE_PT,
    LINE_PT,
    PAPER,
    Palette,
    dress,
    key,
    or_reason,
    size_pt,
    write,
)
from streamhrv.series import BeatSeries

NOTE_ROWS = 3
_WIDEST_NOTE_PT = 110.0
_LONGEST_BRIDGE_S = 5.0  # a line joins pressures over a beat or two that have none
_GRID_S = 0.2
_MOST_GRID_LINES = 100


@or_reason
def draw_strip(
    axes: Axes,
    signal: SampledSignal,
    beats: BeatSeries,
    span: Span,
    marked: Sequence[Span] = (),
    palette: Palette = PAPER,
) -> None:
    """The signal as recorded, with a dot over each beat and an E over each ectopic one."""
    times_s, values = signal.samples_between(span.start_s, span.end_s)
    if not np.isfinite(values).any():
        raise Withheld("the signal has no samples here")
    name = "ECG" if signal.identity.is_main_ecg else signal.kind.value.capitalize()
    unit = signal.unit.replace("uV", "µV")
    dress(axes, palette, y_label=f"{name} ({unit})" if unit else name)
    time_axis(axes, span, palette)
    step_s = _GRID_S if span.end_s - span.start_s <= _MOST_GRID_LINES * _GRID_S else 1.0
    grid_s = step_s * np.arange(np.ceil(span.start_s / step_s), span.end_s / step_s)
    upright = axes.get_xaxis_transform()
    faint = palette.tint(palette.border, 0.5)
    axes.vlines(grid_s, 0, 1, transform=upright, color=faint, linewidth=HAIRLINE_PT, zorder=1)
    shade(axes, marked, palette.tint(palette.orange, 0.15))
    axes.plot(times_s, values, color=palette.text, linewidth=1.2 * HAIRLINE_PT)
    low, high = np.nanmin(values), np.nanmax(values)
    height = (high - low) or 1.0
    axes.set_ylim(low - 0.05 * height, high + 0.25 * height)
    shown = beats.between(span.start_s, span.end_s)
    ectopic = shown.labelled(Label.ECTOPIC)
    others_s = shown.times_s[~ectopic]
    dots: dict[str, Any] = {
        "color": palette.blue,
        "markersize": palette.font_pt / 2,
        "transform": upright,
    }
    axes.plot(others_s, np.full(len(others_s), 0.94), ".", **dots)
    for time_s in shown.times_s[ectopic]:
        write(axes, time_s, 0.9, "E", palette, transform=upright, ha="center", color=palette.danger)


def cuff_pressures(analysis: Analysis) -> list[Observation]:
    return [found for found in analysis.observations if found.kind is ObservationKind.PRESSURE]


def has_pressure(analysis: Analysis) -> bool:
    return analysis.beats.beats.has_pressure or bool(cuff_pressures(analysis))


def draw_pressure(axes: Axes, analysis: Analysis, span: Span, palette: Palette = PAPER) -> None:
    """Systolic and diastolic pressure beat by beat, and each cuff reading as a bar."""
    dress(axes, palette, y_label="Pressure (mmHg)")
    time_axis(axes, span, palette)
    shade_phases(axes, analysis.phases, palette)
    beats = analysis.beats.beats.between(span.start_s, span.end_s)
    curves = (
        ("Systolic", beats.sbp_mmhg, palette.purple),
        ("Diastolic", beats.dbp_mmhg, palette.tint(palette.purple, 0.55)),
    )
    for label, values, colour in curves:
        if (known := np.isfinite(values)).any():
            times_s = beats.times_s[known]
            joined = np.diff(times_s, prepend=-np.inf) <= _LONGEST_BRIDGE_S
            line = printable_line(times_s, values[known], joined)
            axes.plot(*line, color=colour, linewidth=1.2 * HAIRLINE_PT, label=label)
    if cuffs := cuff_pressures(analysis):
        bars = [
            point
            for cuff in cuffs
            for point in (
                (cuff.time_s, cuff.values["sbp_mmhg"]),
                (cuff.time_s, cuff.values.get("dbp_mmhg", np.nan)),
                (np.nan, np.nan),
            )
        ]
        style: dict[str, Any] = {
            "color": palette.text,
            "linewidth": LINE_PT,
            "markersize": 0.6 * palette.font_pt,
        }
        axes.plot(*zip(*bars, strict=True), "_-", label="Cuff", **style)
    key(axes, palette)


def draw_notes(axes: Axes, notes: Sequence[Marker], span: Span, palette: Palette = PAPER) -> None:
    """A lane with a tick for each note, and its text on the lowest row that has room."""
    axes.set_axis_off()
    axes.set(xlim=(span.start_s, span.end_s), ylim=(0, NOTE_ROWS))
    width_pt = size_pt(axes)[0]
    s_per_pt = (span.end_s - span.start_s) / width_pt
    taken: list[list[tuple[float, float]]] = [[] for _ in range(NOTE_ROWS)]
    tops = []
    # From the right, so that a text which steps up passes over the ticks of later notes.
    for note in reversed(notes):
        text = fonts.wrap_within(note.label, _WIDEST_NOTE_PT, palette.font_pt, 1)[0]
        length_s = (fonts.width_pt(text, palette.font_pt) + 4) * s_per_pt
        leftwards = note.time_s + length_s > span.end_s
        first_s = note.time_s - leftwards * length_s
        free = (
            row
            for row, others in enumerate(taken)
            if all(first_s + length_s <= start_s or end_s <= first_s for start_s, end_s in others)
        )
        if (row := next(free, None)) is not None:
            taken[row].append((first_s, first_s + length_s))
            write(axes, first_s + 2 * s_per_pt, row + 0.2, text, palette, color=palette.text)
        tops.append(0.15 if row is None else row + 0.9)
    times_s = [note.time_s for note in reversed(notes)]
    axes.vlines(times_s, 0, tops, color=palette.green, linewidth=HAIRLINE_PT, clip_on=False)


def rule_notes(axes: Axes, notes: Sequence[Marker], palette: Palette = PAPER) -> None:
    style: dict[str, Any] = {
        "color": palette.green,
        "linewidth": HAIRLINE_PT,
        "linestyle": (0, (1, 2)),
    }
    times_s = [note.time_s for note in notes]
    axes.vlines(times_s, 0, 1, transform=axes.get_xaxis_transform(), zorder=1, **style)
