"""What plots against time share: the axis, shaded stretches, and lines thinned for print."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from streamhrv.analysis.periods import DAY_S, HOUR_S
from streamhrv.analysis.results import Result, Span, union
from streamhrv.decoding import blank_unprintable
from streamhrv.events import BoolArray, FloatArray
from streamhrv.present import thinning
from streamhrv.present.numbers import duration_text
from streamhrv.report import fonts
from streamhrv.report.style import HAIRLINE_PT, Palette, size_pt, write

_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
_STEPS_H = (1, 2, 3, 6, 12, 24)
_TICK_SPACING_EM = 5.5
_SMALL_LABEL = 0.78
_LEAST_GAIN = 0.2
_COLUMNS = 1500  # finer than a page prints


def time_axis(axes: Axes, span: Span, palette: Palette, clock_s: float | None = None) -> None:
    """Elapsed time, or the time of day if `clock_s` gives it for time 0."""
    length_s = span.end_s - span.start_s
    least_step_s = length_s * _TICK_SPACING_EM * palette.font_pt / max(size_pt(axes)[0], 1)
    steps_s = (*_STEPS_S, *(hours * HOUR_S for hours in _STEPS_H))
    whole_days_s = DAY_S * math.ceil(least_step_s / DAY_S)
    step_s = next((step for step in steps_s if step >= least_step_s), whole_days_s)
    offset_s = clock_s or 0.0

    def text(time_s: float, _position: int | None) -> str:
        if clock_s is not None:
            hours, minutes = divmod(round((time_s + clock_s) / 60), 60)
            return f"{hours % 24:02}:{minutes:02}"
        return f"{time_s / unit_s:zg}" if unit_s else duration_text(time_s)

    unit_s, unit = (HOUR_S, "h") if step_s >= HOUR_S else (60, "min") if step_s >= 60 else (0, "")
    unit = unit or ("h:min:s" if span.end_s >= HOUR_S else "min:s")
    axes.xaxis.set_major_locator(MultipleLocator(step_s, offset=-offset_s % step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(text))
    axes.xaxis.label.set_text(f"Time ({unit})" if clock_s is None else "Time of day")
    axes.set_xlim(span.start_s, span.start_s + max(length_s, 1))


def shade(axes: Axes, spans: Sequence[Span], colour: str, label: str = "") -> None:
    """Stretches behind the data, as one artist however many they are."""
    if spans:
        axes.broken_barh(
            [(span.start_s, span.end_s - span.start_s) for span in union(spans)],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colour,
            linewidth=0,
            zorder=0,
            label=label,
        )


def shade_phases(axes: Axes, phases: Sequence[Result], palette: Palette) -> None:
    """Every other phase."""
    shade(axes, [phase.spans[0] for phase in phases[1::2]], palette.tint(palette.border, 0.3))


def rule_phases(axes: Axes, phases: Sequence[Result], colour: str) -> None:
    starts_s = [phase.spans[0].start_s for phase in phases]
    transform = axes.get_xaxis_transform()
    axes.vlines(
        starts_s, 0, 1, transform=transform, color=colour, linewidth=HAIRLINE_PT, zorder=1.5
    )


def name_spans(
    axes: Axes, spans: Sequence[Span], palette: Palette, *, numbered: bool = False
) -> None:
    """Each label in headroom above the data. One that does not fit gives way to its number."""
    if not spans:
        return
    (left_s, right_s), (width_pt, height_pt) = axes.get_xlim(), size_pt(axes)
    low, high = axes.get_ylim()
    headroom = min(1.5 * palette.font_pt / max(height_pt, 1), 0.4)
    axes.set_ylim(low, low + (high - low) / (1 - headroom))
    # Labels of spans that overlap take only the room that earlier ones leave.
    earlier_ends_s = np.maximum.accumulate([left_s, *(span.end_s for span in spans[:-1])])
    starts_s = np.maximum([span.start_s for span in spans], earlier_ends_s)
    ends_s = np.minimum([span.end_s for span in spans], right_s)
    rooms_pt = (ends_s - starts_s) / (right_s - left_s) * width_pt - palette.font_pt / 5
    labels = [blank_unprintable(span.label) for span in spans]
    small = replace(palette, font_pt=_label_size_pt(labels, rooms_pt, palette.font_pt))
    place = {"transform": axes.get_xaxis_transform(), "ha": "center", "color": palette.text}
    for row, label in enumerate(labels):
        for text in (label, f"#{row + 1}" if numbered else ""):
            if text and fonts.width_pt(text, small.font_pt) <= rooms_pt[row]:
                middle_s = (starts_s[row] + ends_s[row]) / 2
                write(axes, middle_s, 1 - 0.7 * headroom, text, small, **place)
                break


def _label_size_pt(labels: Sequence[str], rooms_pt: FloatArray, usual_pt: float) -> float:
    """One size for all: smaller only if that lets a good many more of them fit."""
    widths_pt = np.array([fonts.width_pt(label, usual_pt) for label in labels])
    gained = np.mean(_SMALL_LABEL * widths_pt <= rooms_pt) - np.mean(widths_pt <= rooms_pt)
    return usual_pt * (_SMALL_LABEL if gained >= _LEAST_GAIN else 1)


def phase_labels(phases: Sequence[Result]) -> list[Span]:
    return [Span(p.spans[0].start_s, p.spans[0].end_s, p.label) for p in phases]


def printable_line(
    times_s: FloatArray, values: FloatArray, joined: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """A line that breaks at gaps, with no more points than a page can print."""
    line = thinning.broken_line(times_s, values, joined)
    if len(times_s) > 1:
        line = thinning.visible(line, times_s[0], times_s[-1], _COLUMNS)
    return line[:2]
