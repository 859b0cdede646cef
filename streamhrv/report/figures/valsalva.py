"""One Valsalva manoeuvre: pressure and heart rate, with its four phases shaded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamhrv.analysis.results import Span
from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.present.readouts import by_kind
from streamhrv.protocols.readouts.valsalva import phase_borders
from streamhrv.protocols.response import reflex_intervals
from streamhrv.protocols.strain import SHORT_NAMES
from streamhrv.report.figures.timeline import shade, time_axis
from streamhrv.report.fonts import width_pt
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

_BEFORE_S, _AFTER_S = 12.0, 32.0


def manoeuvres(analysis: Analysis) -> list[Mapping[str, Any]]:
    """The read-out of each manoeuvre that was marked or found."""
    readouts = by_kind(analysis.readouts or {}).get("valsalva", ())
    return [readout for readout in readouts if readout["start_s"] is not None]


@or_reason
def draw_valsalva(
    axes: Axes, analysis: Analysis, readout: Mapping[str, Any], palette: Palette = PAPER
) -> None:
    """Without pressure, the heart rate alone with the strain shaded."""
    span = Span(readout["start_s"] - _BEFORE_S, readout["end_s"] + _AFTER_S)
    beats = analysis.beats.beats.between(span.start_s, span.end_s)
    times_s, rr_ms = reflex_intervals(analysis.beats.beats, span.start_s, span.end_s)
    if np.isnan(rr_ms).all():
        raise Withheld("there are no usable beats")
    has_pressure = beats.has_pressure
    dress(axes, palette, y_label="mmHg and bpm" if has_pressure else "HR (bpm)")
    time_axis(axes, span, palette)
    line: dict[str, Any] = {"linewidth": LINE_PT, "marker": "o", "markersize": 1.6 * LINE_PT}
    if has_pressure:
        axes.plot(beats.times_s, beats.sbp_mmhg, color=palette.danger, label="SBP", **line)
        axes.plot(beats.times_s, beats.dbp_mmhg, color=palette.muted, label="DBP", **line)
    axes.plot(times_s, 60_000 / rr_ms, color=palette.blue, label="HR", **line)
    if (baseline_mmhg := readout["values"].get("baseline_sbp_mmhg")) is not None:
        dashes: dict[str, Any] = {"linewidth": HAIRLINE_PT, "linestyle": "--"}
        axes.axhline(baseline_mmhg, color=palette.danger, label="Baseline", **dashes)
    borders = phase_borders(readout)
    phases = borders.phases() if borders else [("strain", readout["start_s"], readout["end_s"])]
    colours = (palette.blue, palette.orange, palette.orange, palette.purple, palette.green)
    strengths = (0.16, 0.12, 0.24, 0.22, 0.12)
    named = []
    for (name, start_s, end_s), colour, strength in zip(phases, colours, strengths, strict=False):
        if end_s > start_s:
            named.append(Span(start_s, end_s, name))
            shade(axes, named[-1:], palette.tint(colour, strength))
    _name_phases(axes, named, palette)
    key(axes, palette)


def _name_phases(axes: Axes, phases: list[Span], palette: Palette) -> None:
    """Each over its middle, even where it is too brief for its name, as phase III always is."""
    low, high = axes.get_ylim()
    headroom = min(1.5 * palette.font_pt / max(size_pt(axes)[1], 1), 0.4)
    axes.set_ylim(low, low + (high - low) / (1 - headroom))
    per_s_pt = size_pt(axes)[0] / np.ptp(axes.get_xlim())
    place = {"transform": axes.get_xaxis_transform(), "ha": "center", "color": palette.text}
    for phase in phases:
        fits = width_pt(phase.label, palette.font_pt) < per_s_pt * (phase.end_s - phase.start_s)
        name = phase.label if fits else SHORT_NAMES.get(phase.label, phase.label)
        write(axes, (phase.start_s + phase.end_s) / 2, 1 - 0.7 * headroom, name, palette, **place)
