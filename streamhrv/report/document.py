"""The report: which pages a recording gets, and the pages of the optional analyses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from streamhrv.analysis.around import EventResponse
from streamhrv.analysis.periods import HOUR_S
from streamhrv.analysis.results import Result, Span, select
from streamhrv.analysis.whole import Analysis, with_day_and_night
from streamhrv.decoding import blank_unprintable
from streamhrv.metrics.catalogue import STANDARD
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.present import tables
from streamhrv.present.main_results import only_rests
from streamhrv.present.tables import Table
from streamhrv.present.tidy import Data
from streamhrv.report import fonts
from streamhrv.report.details import opening_facts
from streamhrv.report.figures import courses, maps
from streamhrv.report.front_page import add_front_page, draw_time_course, event_table
from streamhrv.report.letterhead import Letterhead
from streamhrv.report.phase_page import (
    TRANSFORM_NAMES,
    add_day_night_page,
    add_phase_page,
    add_readout_plots,
)
from streamhrv.report.pressure_page import add_pressure, pressure_names
from streamhrv.report.rhythm_page import add_rhythm
from streamhrv.report.sheet import (
    AXIS_BELOW_PT,
    COLOUR_BAR_PT,
    KEYED_GAP_PT,
    NOTE_GAP_PT,
    PALETTE,
    SMALL_PT,
    USUAL_PLOT_PT,
    Plot,
    Sheet,
    arrange_tables,
    draw_tables,
    height_of,
    stack,
)
from streamhrv.report.summary_page import add_method, add_summary_page, has_no_variability

_PLOTTED = ("mean_hr_bpm", "rmssd_ms", "lf_hf")
_EVENT_ROWS = (("rr_ms", "hr_bpm"), ("lf_ms2", "hf_ms2"), ("lf_nu", "lf_hf"))
_SMALL_PLOT_PT = 62.0
_ID_PT = 100.0
_TICKS_PT = 22.0

DAY_NIGHT_FROM_S = 4 * HOUR_S


def add_further_pages(sheet: Sheet, analysis: Analysis, data: Data) -> None:
    names = tables.columns_for(data["metrics"])
    # A lone segment is the selection, which page one already shows.
    keys = ["segments"] * (len(analysis.segments) > 1) + ["areas"] * bool(analysis.areas)
    found = [tables.stretch_table(tables.TITLES[key], data[key], names) for key in keys]
    extra = [name for name in data["metrics"] if name not in (*STANDARD, *pressure_names(data))]
    found += tables.index_tables(data.get("resting", data), extra)
    if not found and not data.keys() & {"epochs", "time_varying", "time_frequency", "events"}:
        return
    sheet.start_page("Further results")
    _tables(sheet, found)
    notes = tables.stretch_notes(data, *keys, "epochs", "time_varying")
    sheet.paragraph(" ".join(notes), colour=PALETTE.muted)
    _time_frequency_plots(sheet, analysis)
    for response in analysis.events:
        _event_plots(sheet, response)
    _course_plots(sheet, "Time-varying", analysis.time_varying, analysis.span)
    _course_plots(sheet, "Epochs", analysis.epochs, analysis.span)
    if analysis.epochs:
        names = tables.columns_for(analysis.epochs[0].metrics)
        _tables(sheet, [tables.stretch_table("Epochs", data["epochs"], names)])


def _tables(sheet: Sheet, found: Sequence[Table]) -> None:
    draw_tables(sheet, arrange_tables(sheet, found))
    if sheet.reasons_text():
        sheet.y += NOTE_GAP_PT
        sheet.explain_marks()


def _course_plots(sheet: Sheet, title: str, results: Sequence[Result], span: Span) -> None:
    plots = [
        partial(courses.draw_course, results=results, name=name, palette=PALETTE, span=span)
        for name in _PLOTTED
        if results and name in results[0].metrics
    ]
    if plots:
        stack(sheet, title, "", plots, _SMALL_PLOT_PT)


def _time_frequency_plots(sheet: Sheet, analysis: Analysis) -> None:
    if (found := analysis.time_frequency) is None:
        return
    plots: list[Plot] = [
        lambda axes: maps.draw_map(axes, found, analysis.settings, PALETTE, span=analysis.span),
        lambda axes: maps.draw_band_powers(axes, found, PALETTE, span=analysis.span),
    ]
    aside = f"By {TRANSFORM_NAMES[found.method]}"
    stack(sheet, "Time-frequency", aside, plots, USUAL_PLOT_PT, COLOUR_BAR_PT, KEYED_GAP_PT)


def _event_plots(sheet: Sheet, response: EventResponse) -> None:
    row_pt = KEYED_GAP_PT + _SMALL_PLOT_PT + AXIS_BELOW_PT
    sheet.heading(
        f"Around {response.label}",
        "Mean ± SD; powers by wavelet transform",
        keep_pt=len(_EVENT_ROWS) * row_pt,
    )
    for names in _EVENT_ROWS:
        for name, (x, width) in zip(names, sheet.columns(2), strict=True):
            axes = sheet.axes(
                x + _TICKS_PT, sheet.y + KEYED_GAP_PT, width - _TICKS_PT, _SMALL_PLOT_PT
            )
            courses.draw_event_response(axes, response, name, palette=PALETTE)
        sheet.y += row_pt


def build_report(
    analysis: Analysis,
    paper: str = "a4",
    title: str | None = None,
    letterhead: Letterhead | None = None,
) -> list[Figure]:
    """A report's pages, as matplotlib Figures.

    Indices and read-outs are printed from `analysis.to_dict()`, so they cannot differ from the
    JSON's.

    analysis: what `analyze` returned.
    paper: "a4" or "letter".
    title: stands at the head of each page, in place of the file's name.
    letterhead: adds the lab, operator and logo; the saved one comes from
        `streamhrv.report.letterhead.load_letterhead()`.

    >>> import streamhrv
    >>> pages = streamhrv.build_report(streamhrv.analyze([800, 850] * 20), paper="letter")
    >>> pages[0].get_size_inches().tolist()
    [8.5, 11.0]
    """
    recording, letterhead = analysis.recording, letterhead or Letterhead()
    if title is None:
        title = letterhead.heading("" if recording.path is None else recording.path.name)
    sheet = Sheet(paper, blank_unprintable(title), recording.simulated, letterhead.logo_pixels())
    if not analysis.day_night and analysis.span.end_s - analysis.span.start_s >= DAY_NIGHT_FROM_S:
        analysis = with_day_and_night(analysis)
    data = analysis.to_dict()
    if analysis.protocol is None:
        _add_recording_pages(sheet, analysis, data, letterhead)
    else:
        _add_test_pages(sheet, analysis, data, letterhead)
    add_further_pages(sheet, analysis, data)
    remarks = ["Pulse rate variability."] * (analysis.overall.variability == PULSE_RATE)
    if subject := data["subject_id"]:
        remarks.insert(0, f"Subject {fonts.wrap_within(subject, _ID_PT, SMALL_PT, 1)[0]}.")
    return sheet.finish(analysis.version, *remarks)


def _add_recording_pages(
    sheet: Sheet, analysis: Analysis, data: Data, letterhead: Letterhead
) -> None:
    add_summary_page(sheet, analysis, data, opening_facts(analysis, letterhead))
    if len(analysis.phases) > 1 or analysis.before_markers:
        add_phase_page(sheet, analysis, data, event_table(analysis, data))
    elif analysis.observations:
        sheet.start_page("Observations")
        bands = arrange_tables(sheet, [event_table(analysis, data)])
        draw_time_course(sheet, analysis, height_of(bands), with_rmssd=True)
        draw_tables(sheet, bands)
    if analysis.day_night:
        add_day_night_page(sheet, analysis, data)
    add_pressure(sheet, analysis, data)
    if not has_no_variability(data):
        add_rhythm(sheet, analysis)


def _add_test_pages(sheet: Sheet, analysis: Analysis, data: Data, letterhead: Letterhead) -> None:
    """The test, its phases, and an HRV sheet that pools no phases unless the user selected that."""
    add_front_page(sheet, analysis, data, letterhead)
    if not only_rests(data):
        add_phase_page(sheet, analysis, data, None)
        add_readout_plots(sheet, analysis)
    pools = analysis.series is analysis.whole_series and len(analysis.phases) > 1
    stretch = None if pools else (analysis, data)
    if (rest := analysis.resting) is not None:
        series = select(analysis.whole_series, rest.spans)
        stretch = replace(analysis, overall=rest, series=series), data["resting"]
    if stretch:
        add_pressure(sheet, *stretch)
    add_rhythm(sheet, analysis)
    if stretch:
        add_summary_page(sheet, *stretch, None)
    else:
        add_method(sheet, analysis)
        sheet.paragraph("There is no HRV sheet, since no phase is at rest and none was selected.")
    if analysis.day_night:
        add_day_night_page(sheet, analysis, data)
