"""DFA α1 against heart rate and against load, with the estimated ventilatory thresholds."""

import numpy as np
from matplotlib.axes import Axes

from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.present.numbers import with_unit
from streamhrv.present.readouts import load_unit
from streamhrv.protocols.readouts.exercise import ALPHA1_THRESHOLDS, WINDOW_S
from streamhrv.report.figures.courses import alpha1_readouts
from streamhrv.report.style import (
    HAIRLINE_PT,
    LINE_PT,
    PAPER,
    Palette,
    dress,
    key,
    or_reason,
    title,
)


@or_reason
def draw_alpha1_by_hr(axes: Axes, analysis: Analysis, palette: Palette = PAPER) -> None:
    title(axes, "α1 against HR", palette)
    _draw(axes, analysis, "mean_hr_bpm", ("hr_bpm", "hr_sd_bpm"), "HR (bpm)", palette)


@or_reason
def draw_alpha1_by_load(axes: Axes, analysis: Analysis, palette: Palette = PAPER) -> None:
    title(axes, "α1 against load", palette)
    label = with_unit("Load", load_unit(analysis.readouts or {}))
    _draw(axes, analysis, "load", ("load", "load_sd"), label, palette)


def _draw(
    axes: Axes,
    analysis: Analysis,
    column: str,
    estimate_names: tuple[str, str],
    x_label: str,
    palette: Palette,
) -> None:
    """The longest bout's windows, without those that reach back into rest. Bands are ± 1 SD."""
    if not (bouts := alpha1_readouts(analysis)):
        raise Withheld("no exercise phase has an α1 course")
    bout = max(bouts, key=lambda readout: len(readout["curves"]["alpha1"]["time_s"]))
    curve = bout["curves"]["alpha1"]
    times_s, x, alpha1 = (np.array(curve[n], dtype=float) for n in ("time_s", column, "dfa_alpha1"))
    shown = (times_s >= (bout["start_s"] or 0) + WINDOW_S / 2) & np.isfinite(alpha1)
    if not shown.any():
        raise Withheld("no window of exercise has an α1")
    if not np.ptp(x[shown]) > 0:
        raise Withheld("no marker states a change of load" if column == "load" else "too short")
    dress(axes, palette, x_label, "DFA α1")
    for number, colour in ((1, palette.blue), (2, palette.orange)):
        value, sd = (bout["values"].get(f"vt{number}_{name}") for name in estimate_names)
        if value is not None and sd is not None:
            axes.axvspan(value - sd, value + sd, color=palette.tint(colour, 0.14), lw=0, zorder=0)
            axes.axvline(value, color=colour, linewidth=LINE_PT, label=f"VT{number}")
    for level in ALPHA1_THRESHOLDS:
        axes.axhline(level, color=palette.muted, linewidth=HAIRLINE_PT, linestyle=(0, (3, 3)))
    size_pt = palette.font_pt / 2
    axes.plot(x[shown], alpha1[shown], ".", color=palette.green, ms=size_pt, markeredgewidth=0)
    axes.set_ylim(bottom=0)
    axes.set_yticks(np.arange(0, axes.get_ylim()[1], 0.25))
    if axes.get_legend_handles_labels()[0]:
        key(axes, palette)
