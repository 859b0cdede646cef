"""The pages that show a time course: a test with its phases, or a day and its night."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from streamhrv.analysis.periods import DAY_NIGHT_METHOD, start_of_day_s, time_varying
from streamhrv.analysis.results import Result, Span
from streamhrv.analysis.whole import Analysis
from streamhrv.errors import Withheld
from streamhrv.metrics.time_frequency import time_frequency
from streamhrv.present import tables
from streamhrv.present.main_results import phase_and_readout_tables, without_empty
from streamhrv.present.tables import Cell, Table
from streamhrv.present.tidy import Data
from streamhrv.report.figures import courses, maps, signals
from streamhrv.report.figures.spectra import top_frequency_hz
from streamhrv.report.figures.thresholds import draw_alpha1_by_hr, draw_alpha1_by_load
from streamhrv.report.figures.timeline import (
    name_spans,
    phase_labels,
    rule_phases,
    shade,
    shade_phases,
    time_axis,
)
from streamhrv.report.figures.valsalva import draw_valsalva, manoeuvres
from streamhrv.report.sheet import (
    CHANGE,
    COLOUR_BAR_PT,
    KEYED_GAP_PT,
    NUMBER,
    PALETTE,
    PLOT_GAP_PT,
    Plot,
    Sheet,
    plot_row,
    plots_over_tables,
    row_height_pt,
)
from streamhrv.report.style import decade_ticks, key, show_reason
from streamhrv.report.summary_page import sheet_takes_it_whole

TRANSFORM_NAMES = {
    "stft": "short-time Fourier transform",
    "ar": "AR model",
    "wavelet": "wavelet transform",
}

_MOST_WINDOWS = 700
_RMSSD_WINDOW_S = 30.0

_TALL_ROWS = 12
_READOUT_PLOT_PT = 115.0
_LONG_WINDOW_S = 300.0


def add_phase_page(sheet: Sheet, analysis: Analysis, data: Data, events: Table | None) -> None:
    """The time course with its phases, the time-frequency map, and the tables.

    `events` are for a recording without a protocol, which has no front page to list them.
    """
    sheet.start_page("Phases")
    span = read_out_span(analysis)
    if analysis.protocol is None:
        found, left_out = without_empty([tables.marked_phase_table(data)])
    else:
        found, left_out = without_empty(phase_and_readout_tables(data))
    if analysis.phases:
        found[0] = _numbered(_with_change_columns(found[0]), 0 if analysis.before_markers else 1)
    # Criteria lead, and tables of a like height stand side by side.
    found[1:] = sorted(found[1:], key=lambda t: ("Rule" not in t.header, len(t.rows) < _TALL_ROWS))
    found = [_with_reasons_in_place(table) for table in found]
    changes = any(CHANGE in table.header for table in found)
    notes = [left_out, *[f"{CHANGE} is the change from the first baseline phase."] * changes]
    notes += tables.stretch_notes(data, "before_markers", "phases")
    plots: list[Plot] = []
    has_variability = analysis.overall.n_intervals > 0
    if analysis.protocol is None:
        plots.append(lambda axes: courses.draw_heart_rate(axes, analysis, span, PALETTE))
        if signals.has_pressure(analysis):
            plots.append(lambda axes: signals.draw_pressure(axes, analysis, span, PALETTE))
    if has_variability:
        plots += [rmssd_plot(analysis, span, named=not plots), partial(_draw_map, analysis, span)]
    chosen = analysis.settings.time_frequency
    window = "" if chosen.method == "wavelet" else f" in {chosen.window_s:g} s windows"
    aside = f"Map by {TRANSFORM_NAMES[chosen.method]}{window}" * has_variability
    found += [events] if events else []
    gap_pt = KEYED_GAP_PT if len(plots) > 3 else PLOT_GAP_PT
    plots_over_tables(sheet, aside, plots, found, notes, COLOUR_BAR_PT, gap_pt)


def add_readout_plots(sheet: Sheet, analysis: Analysis) -> None:
    if courses.has_alpha1(analysis):
        sheet.heading("Thresholds", keep_pt=row_height_pt(_READOUT_PLOT_PT))
        drawn = (draw_alpha1_by_hr, draw_alpha1_by_load)
        plots = [partial(draw, analysis=analysis, palette=PALETTE) for draw in drawn]
        plot_row(sheet, plots, _READOUT_PLOT_PT)
    for readout in manoeuvres(analysis):
        title = f"Valsalva manoeuvre: {readout['label']}"
        sheet.heading(title, keep_pt=row_height_pt(_READOUT_PLOT_PT))
        plot = partial(draw_valsalva, analysis=analysis, readout=readout, palette=PALETTE)
        plot_row(sheet, [plot], _READOUT_PLOT_PT)


def read_out_span(analysis: Analysis) -> Span:
    found = analysis.readouts
    if found is not None and found["end_s"] > found["start_s"]:
        return Span(found["start_s"], found["end_s"])
    return analysis.span


def rmssd_plot(analysis: Analysis, span: Span, *, named: bool = False) -> Plot:
    def plot(axes: Axes) -> None:
        least_step_s = _RMSSD_WINDOW_S / 6
        windows = _sliding_windows(analysis, span, _RMSSD_WINDOW_S, ["rmssd_ms"], least_step_s)
        courses.draw_course(axes, windows, "rmssd_ms", PALETTE, span=span)
        if axes.lines:
            axes.yaxis.label.set_text(f"{_RMSSD_WINDOW_S:g} s RMSSD (ms)")
            shade_phases(axes, analysis.phases, PALETTE)
            name_spans(axes, phase_labels(analysis.phases) * named, PALETTE, numbered=True)

    return plot


def _sliding_windows(
    analysis: Analysis, span: Span, window_s: float, names: Sequence[str], least_step_s: float = 1.0
) -> tuple[Result, ...]:
    step_s = max((span.end_s - span.start_s) / _MOST_WINDOWS, least_step_s)
    settings = analysis.settings.updated({"time_varying": {"window_s": window_s, "step_s": step_s}})
    return time_varying(analysis.whole_series, span, settings, names, None, analysis.beats.silences)


def _draw_map(analysis: Analysis, span: Span, axes: Axes) -> None:
    settings = analysis.settings
    step_s = max(settings.time_frequency.step_s, (span.end_s - span.start_s) / _MOST_WINDOWS)
    try:
        found = time_frequency(
            analysis.whole_series.between(span.start_s, span.end_s), settings, step_s=step_s
        )
    except Withheld as reason:
        show_reason(axes, f"no time-frequency map: {reason}", PALETTE)
        return
    tops_hz = [phase.hf_band_hz[1] for phase in analysis.phases if phase.hf_band_hz]
    top_hz = max([top_frequency_hz(settings), *tops_hz])
    maps.draw_map(axes, found, settings, PALETTE, span=span, top_hz=top_hz)
    rule_phases(axes, analysis.phases, "white")


def _with_reasons_in_place(table: Table) -> Table:
    """A finding is a sentence, so its cell has room for why there is none."""
    if "Finding" not in table.header:
        return table
    rows = [[Cell(f"undecided: {c.reason}") if c.reason else c for c in row] for row in table.rows]
    return replace(table, rows=rows)


def _numbered(table: Table, first: int) -> Table:
    """The number stands in the plots for a label that does not fit."""
    rows = ((Cell(str(number)), *row) for number, row in enumerate(table.rows, start=first))
    return Table(table.title, (NUMBER, *table.header), tuple(rows))


def _with_change_columns(table: Table) -> Table:
    """`75.8 (+13.1)` as two cells, so that values line up above each other."""
    header, columns = [table.header[0]], [[row[0] for row in table.rows]]
    for index, title in enumerate(table.header[1:], start=1):
        cells = [row[index] for row in table.rows]
        changes = [cell.text.partition(" (")[2] for cell in cells]
        header.append(title)
        columns.append([replace(cell, text=cell.text.partition(" (")[0]) for cell in cells])
        if any(changes):
            header.append(CHANGE)
            columns.append([Cell(change.removesuffix(")")) for change in changes])
    return Table(table.title, tuple(header), tuple(zip(*columns, strict=True)))


def add_day_night_page(sheet: Sheet, analysis: Analysis, data: Data) -> None:
    sheet.start_page("Day and night")
    span, nights = analysis.span, analysis.nights
    assert nights is not None
    clock_s = start_of_day_s(analysis.recording.start_time, analysis.settings)
    names = ("mean_hr_bpm", "sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2")
    windows = _sliding_windows(analysis, span, _LONG_WINDOW_S, names, least_step_s=_LONG_WINDOW_S)

    def plot(y_label: str, curves: dict[str, tuple[str, str]], axes: Axes) -> None:
        logarithmic = "lf_ms2" in curves
        if not _draw_courses(axes, windows, curves, span, logarithmic):
            return
        axes.yaxis.label.set_text(y_label)
        time_axis(axes, span, PALETTE, clock_s)
        label = "Night" if len(curves) == 1 and nights.spans else ""
        shade(axes, nights.spans, PALETTE.tint(PALETTE.blue, 0.12), label)
        if label or len(curves) > 1:
            key(axes, PALETTE)

    plots: list[Plot] = [
        partial(plot, "Heart rate (bpm)", {"mean_hr_bpm": ("", PALETTE.danger)}),
        partial(
            plot,
            "Variability (ms)",
            {"sdnn_ms": ("SDNN", PALETTE.green), "rmssd_ms": ("RMSSD", PALETTE.blue)},
        ),
        partial(
            plot, "Power (ms²)", {"lf_ms2": ("LF", PALETTE.orange), "hf_ms2": ("HF", PALETTE.blue)}
        ),
    ]
    halves, left_out = without_empty(_period_tables(analysis, data))
    notes = [
        left_out,
        f"Night is {nights.basis}." if nights.known else "",
        DAY_NIGHT_METHOD,
    ]
    aside = f"Each point is {_LONG_WINDOW_S / 60:g} min"
    plots_over_tables(sheet, aside, plots, halves, notes, gap_pt=KEYED_GAP_PT)


def _period_tables(analysis: Analysis, data: Data) -> list[Table]:
    """By how an index is computed. A mean over epochs stands beside the HRV sheet's value."""
    periods = data["day_night"]
    averaged = [n for n in data["metrics"] if any(n in p["averaged_over"] for p in periods)]
    others = [name for name in data["metrics"] if name not in averaged]
    unaveraged = [period | {"averaged_over": {}} for period in periods]
    whole = tables.period_table("Each period taken whole", unaveraged, others)
    means = tables.period_table("Means over short epochs", periods, averaged, with_counts=False)
    if sheet_takes_it_whole(analysis):
        values = (tables.value_cell(data, name) for name in averaged)
        rows = [(*row, value) for row, value in zip(means.rows, values, strict=True)]
        means = Table(means.title, (*means.header, "Entire, taken whole (page 1)"), rows)
    return [whole, means]


def _draw_courses(
    axes: Axes,
    windows: Sequence[Result],
    curves: dict[str, tuple[str, str]],
    span: Span,
    logarithmic: bool,
) -> bool:
    """Those of the curves that have values, or else the reason. Says whether any was drawn."""
    known = [name for name in curves if any(window.metrics[name] for window in windows)]
    if logarithmic and known:
        axes.set_yscale("log", nonpositive="mask")
    for name in known or list(curves)[:1]:
        label, colour = curves[name]
        courses.draw_course(axes, windows, name, PALETTE, span=span, colour=colour, label=label)
    if logarithmic and known:
        decade_ticks(axes)
    return bool(known)
