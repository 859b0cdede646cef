"""Page one of a test: who, the main results, the time course, what happened, and the caveats."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from streamhrv.analysis import rhythm
from streamhrv.analysis.results import Span
from streamhrv.analysis.whole import Analysis
from streamhrv.events import Marker, SilenceKind
from streamhrv.metrics.measure import PULSE_RATE, PULSE_RATE_NOTE
from streamhrv.present.main_results import MainResult, main_results, only_rests
from streamhrv.present.numbers import MISSING, duration_text, format_value
from streamhrv.present.observations import pressure_text, short_text, silence_text
from streamhrv.present.readouts import Row
from streamhrv.present.tables import Cell, Table
from streamhrv.present.tidy import Data
from streamhrv.protocols.observations import note_text, phase_at
from streamhrv.report import details, fonts
from streamhrv.report.figures import courses, signals
from streamhrv.report.figures.timeline import phase_labels
from streamhrv.report.letterhead import Letterhead
from streamhrv.report.phase_page import read_out_span, rmssd_plot
from streamhrv.report.sheet import (
    AXIS_BELOW_PT,
    AXIS_LEFT_PT,
    BODY_PT,
    HEADING_HEIGHT_PT,
    KEYED_GAP_PT,
    LEADING,
    NOTE_GAP_PT,
    PALETTE,
    SMALL_PT,
    Plot,
    Sheet,
    arrange_tables,
    draw_tables,
    height_of,
    stack_plots,
)

_TITLE_COLUMN_PT = 118.0
_RESULT_PT = 9.0
_RESULT_LINE_PT = 12.0
_RESULT_GAP_PT = 11.0
_REPEATS_PT = 280.0  # the room beside the labels
_WIDEST_REPEAT_PT = 75.0
_LANE_PT = signals.NOTE_ROWS * 9.0
_LEVEL_LABELS_PT = 18.0  # to the right of the α1 plot
_LEAST_PLOT_PT, _MOST_PLOT_PT = 70.0, 190.0
_BEFORE_EVENT_S = 10.0  # over which the heart rate and pressure at an event are averaged
_MOST_KEYED = 12
_MOST_SILENCES = 12


def add_front_page(sheet: Sheet, analysis: Analysis, data: Data, letterhead: Letterhead) -> None:
    assert analysis.protocol is not None
    assert analysis.readouts is not None
    title = analysis.protocol.title or analysis.protocol.name
    from_pulse = analysis.overall.variability == PULSE_RATE
    sheet.start_page(title.replace("HRV", "pulse rate variability") if from_pulse else title)
    quality = details.beat_facts(analysis)
    whole = quality["Analysed"] == "The whole recording"
    kept = ("Corrected", "Quality", "Manual changes") if whole else ("Manual changes",)
    facts = details.opening_facts(analysis, letterhead) | {key: quality[key] for key in kept}
    details.draw_facts(sheet, facts)

    asides = ["Pulse rate variability"] * from_pulse
    results = [*main_results(data), *_ectopic_burden(analysis)]
    timed = any(":" in row.text for result in results for _, rows in result.repeats for row in rows)
    asides += ["Times count from the start of the phase"] * timed
    sheet.heading("Main results", ". ".join(asides))
    for result in results:
        _draw_result(sheet, result, from_pulse)

    norms, norm_note = details.norm_table(analysis)
    bands = arrange_tables(sheet, [t for t in (event_table(analysis, data), norms) if t.rows])
    comments = analysis.settings.subject.comments or ""
    notes = [PULSE_RATE_NOTE] * from_pulse + details.cautions(analysis) + analysis.readouts["notes"]
    notes = [note for note in dict.fromkeys([*notes, norm_note]) if note]
    below_pt = height_of(bands) + 2 * HEADING_HEIGHT_PT + NOTE_GAP_PT
    below_pt += sum(map(sheet.paragraph_height, notes)) + sheet.paragraph_height(comments, BODY_PT)
    draw_time_course(sheet, analysis, below_pt, with_rmssd=only_rests(data))
    draw_tables(sheet, bands)
    if comments:
        sheet.heading("Comments", keep_pt=BODY_PT)
        for line in comments.splitlines():
            sheet.paragraph(line, BODY_PT)
    if notes:
        sheet.heading("Assumptions and notes", keep_pt=BODY_PT)
        for note in notes:
            sheet.paragraph(note)


def _ectopic_burden(analysis: Analysis) -> list[MainResult]:
    if (found := rhythm.ectopy(analysis)) is None:
        return []
    share = format_value("ectopic_pct", found.share_pct)
    rows = [Row("Ectopic beats", str(found.count)), Row("Burden", f"{share} %")]
    return [MainResult("Ectopy", [("", rows)])]


def _draw_result(sheet: Sheet, result: MainResult, from_pulse: bool) -> None:
    """The title, and beside it the values."""
    left = sheet.left + _TITLE_COLUMN_PT
    sheet.make_room(2 * _RESULT_LINE_PT)
    title = result.title.replace("HRV", "values") if from_pulse else result.title
    lines = fonts.wrap(title, _TITLE_COLUMN_PT - 4, BODY_PT, bold=True)
    for number, line in enumerate(lines):
        sheet.text(sheet.left, sheet.y + _RESULT_PT + number * _RESULT_PT, line, bold=True)
    page, least_y = len(sheet.pages), sheet.y + len(lines) * _RESULT_PT + 2
    named = [repeat for repeat in result.repeats if repeat[0]]
    widths_pt = (fonts.width_pt(row.text, _RESULT_PT, True) for _, rows in named for row in rows)
    across = max(int(_REPEATS_PT // (max(widths_pt, default=0) + 4)), 1)
    for first in range(0, len(named), across):
        _draw_repeats(sheet, named[first : first + across], left)
    for label, rows in result.repeats:
        if not label:
            _draw_values(sheet, rows, left)
    for line in fonts.wrap(result.missing, sheet.right - left, SMALL_PT) if result.missing else ():
        sheet.make_room(_RESULT_LINE_PT)
        sheet.text(left, sheet.y + _RESULT_PT - 0.5, line, SMALL_PT, PALETTE.muted)
        sheet.y += LEADING * SMALL_PT + 1
    sheet.y = max(sheet.y, least_y if page == len(sheet.pages) else 0) + 2


def _draw_repeats(sheet: Sheet, repeats: Sequence[tuple[str, Sequence[Row]]], left: float) -> None:
    """A line for each value, and a column for each repeat."""
    texts = [{row.label: row.text for row in rows} for _, rows in repeats]
    labels = list(dict.fromkeys(label for column in texts for label in column))
    first_x = left + max(fonts.width_pt(label, BODY_PT) for label in labels)
    step_pt = min((sheet.right - first_x) / len(repeats), _WIDEST_REPEAT_PT)
    sheet.make_room((len(labels) + 1) * _RESULT_LINE_PT)
    for number, ((name, _), column) in enumerate(zip(repeats, texts, strict=True), start=1):
        x, y = first_x + number * step_pt, sheet.y + _RESULT_PT
        name = fonts.wrap_within(name, step_pt - 4, BODY_PT, 1)[0]
        sheet.text(x, y, name, colour=PALETTE.muted, right=True)
        for line, label in enumerate(labels, start=1):
            text, baseline = column.get(label, MISSING), y + line * _RESULT_LINE_PT
            sheet.text(x, baseline, text, _RESULT_PT, bold=True, right=True)
    for label in labels:
        sheet.y += _RESULT_LINE_PT
        sheet.text(left, sheet.y + _RESULT_PT, label)
    sheet.y += _RESULT_LINE_PT


def _draw_values(sheet: Sheet, rows: Sequence[Row], left: float) -> None:
    x = left
    for row in rows:
        label_pt = fonts.width_pt(f"{row.label} ", BODY_PT)
        first, *more = fonts.wrap(row.text, sheet.right - left - label_pt, _RESULT_PT, bold=True)
        value_pt = sheet.right if more else fonts.width_pt(first, _RESULT_PT, bold=True)
        if x > left and x + label_pt + value_pt > sheet.right:
            x, sheet.y = left, sheet.y + _RESULT_LINE_PT
            sheet.make_room(_RESULT_LINE_PT)
        sheet.text(x, sheet.y + _RESULT_PT, row.label)
        sheet.text(x + label_pt, sheet.y + _RESULT_PT, first, _RESULT_PT, bold=True)
        for line in more:
            sheet.y += _RESULT_LINE_PT
            sheet.text(x + label_pt, sheet.y + _RESULT_PT, line, _RESULT_PT, bold=True)
        x += label_pt + value_pt + _RESULT_GAP_PT
    sheet.y += _RESULT_LINE_PT


def draw_time_course(
    sheet: Sheet, analysis: Analysis, below_pt: float, *, with_rmssd: bool
) -> None:
    """Heart rate under the notes, then any pressure and α1. It leaves `below_pt` free."""
    span = read_out_span(analysis)
    notes = _lane_notes(analysis, span)
    plots: list[Plot] = [lambda axes: courses.draw_heart_rate(axes, analysis, span, PALETTE)]
    if signals.has_pressure(analysis):
        plots.append(lambda axes: signals.draw_pressure(axes, analysis, span, PALETTE))
    if has_alpha1 := courses.has_alpha1(analysis):
        plots.append(lambda axes: courses.draw_alpha1(axes, analysis, span, PALETTE))
    if with_rmssd:
        plots.append(rmssd_plot(analysis, span))
    lane_pt, right_pt = _LANE_PT * bool(notes), _LEVEL_LABELS_PT * has_alpha1
    phase_key = _phase_key(analysis, span, sheet.width - AXIS_LEFT_PT - right_pt)
    below_pt += sheet.paragraph_height(phase_key)
    fixed_pt = HEADING_HEIGHT_PT + lane_pt + AXIS_BELOW_PT + len(plots) * KEYED_GAP_PT
    plot_pt = min(
        max((sheet.room - below_pt - fixed_pt) / len(plots), _LEAST_PLOT_PT), _MOST_PLOT_PT
    )
    sheet.heading("Time course", keep_pt=fixed_pt - HEADING_HEIGHT_PT + len(plots) * plot_pt)
    if notes:
        width = sheet.width - AXIS_LEFT_PT - right_pt
        lane = sheet.axes(sheet.left + AXIS_LEFT_PT, sheet.y, width, lane_pt)
        signals.draw_notes(lane, notes, span, PALETTE)
    sheet.y += lane_pt + 2 - KEYED_GAP_PT  # the first plot has no legend

    def with_notes(plot: Plot) -> Plot:
        def drawing(axes: Axes) -> None:
            plot(axes)
            if axes.lines and notes:
                signals.rule_notes(axes, notes, PALETTE)

        return drawing

    stack_plots(sheet, [with_notes(plot) for plot in plots], plot_pt, right_pt, KEYED_GAP_PT)
    sheet.paragraph(phase_key, colour=PALETTE.muted)


def _phase_key(analysis: Analysis, span: Span, width_pt: float) -> str:
    """The phases that are too short for their name in the plot."""
    pt_per_s = width_pt / (span.end_s - span.start_s)
    cramped = [
        f"#{number} {phase.label} from {duration_text(phase.start_s)}"
        for number, phase in enumerate(phase_labels(analysis.phases), start=1)
        if fonts.width_pt(phase.label, PALETTE.font_pt) + 2
        > (phase.end_s - phase.start_s) * pt_per_s
    ]
    more = len(cramped) > _MOST_KEYED
    return "; ".join(cramped[:_MOST_KEYED] + ["the table of phases has the rest"] * more)


def _lane_notes(analysis: Analysis, span: Span) -> list[Marker]:
    """Observations and pauses. A bare cuff reading is a bar in the plot of pressure instead."""
    texts = {(found.time_s, short_text(found.label)) for found in analysis.observations}
    texts -= {(c.time_s, pressure_text(c.values)) for c in signals.cuff_pressures(analysis)}
    pauses = (s for s in rhythm.silences(analysis) if s.kind is SilenceKind.PAUSE)
    texts |= {(pause.time_s, silence_text(pause)) for pause in pauses}
    return [Marker(*note) for note in sorted(texts) if span.start_s <= note[0] <= span.end_s]


def event_table(analysis: Analysis, data: Data) -> Table:
    """Observations and the longest beatless stretches, with the subject's state at each."""
    silences = sorted(rhythm.silences(analysis), key=lambda s: -s.duration_s)
    events = {(found.time_s, note_text(found.label)) for found in analysis.observations}
    events |= {(silence.time_s, silence_text(silence)) for silence in silences[:_MOST_SILENCES]}
    header = ("Event", "Time", "Phase", "In phase", "HR before (bpm)", "BP before (mmHg)")
    rows = [
        (text, duration_text(time_s), *_place(data, time_s), *_state(analysis, time_s))
        for time_s, text in sorted(events)
    ]
    filled = [i for i in range(len(header)) if any(row[i] != MISSING for row in rows)]
    more = f", with the {_MOST_SILENCES} longest of {len(silences)} beatless stretches"
    return Table(
        "Events" + more * (len(silences) > _MOST_SILENCES),
        tuple(header[i] for i in filled),
        tuple(tuple(Cell(row[i]) for i in filled) for row in rows),
    )


def _place(data: Data, time_s: float) -> tuple[str, str]:
    if (phase := phase_at(data.get("phases", ()), time_s)) is None:
        return MISSING, MISSING
    return phase["label"], duration_text(time_s - phase["start_s"])


def _state(analysis: Analysis, time_s: float) -> tuple[str, str]:
    """The means of the seconds up to an event."""
    beats = analysis.beats.beats.between(time_s - _BEFORE_EVENT_S, time_s + 1e-3)
    rr_ms = beats.heartbeats.rr_ms if len(beats) else ()
    rate = f"{60_000 / np.mean(rr_ms):.0f}" if len(rr_ms) else MISSING
    columns = {"sbp_mmhg": beats.sbp_mmhg, "dbp_mmhg": beats.dbp_mmhg}
    means = {name: float(np.nanmean(c)) for name, c in columns.items() if np.isfinite(c).any()}
    return rate, pressure_text(means) if "sbp_mmhg" in means else MISSING
