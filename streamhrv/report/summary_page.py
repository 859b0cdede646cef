"""The HRV sheet: the indices of one stretch, their plots, and the method."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from streamhrv.analysis.curves import Curves
from streamhrv.analysis.results import clipped
from streamhrv.analysis.whole import Analysis
from streamhrv.metrics.catalogue import CATALOGUE, STANDARD
from streamhrv.present.numbers import heading
from streamhrv.present.tables import HEADLINES, value_cell
from streamhrv.present.tidy import Data
from streamhrv.report import details
from streamhrv.report.figures.courses import draw_tachogram
from streamhrv.report.figures.distributions import draw_rr_histogram
from streamhrv.report.figures.nonlinear import draw_dfa, draw_poincare
from streamhrv.report.figures.spectra import draw_spectrum
from streamhrv.report.method import method_text, settings_text
from streamhrv.report.rhythm_page import add_rhythm
from streamhrv.report.sheet import (
    AXIS_ABOVE_PT,
    AXIS_BELOW_PT,
    AXIS_LEFT_PT,
    BODY_PT,
    HEADING_HEIGHT_PT,
    PALETTE,
    SMALL_PT,
    Plot,
    Sheet,
    cell_text,
)

_UNIT_PT = 21.0
_LEAST_ROW_PT = 9.4
_MOST_ROW_PT = 12.0
_LEAST_SECTION_PT = 10 * _LEAST_ROW_PT
_TACHOGRAM_RISE_PT = 4.0
_PARAGRAPH_GAP_PT = 2.5
_LEAST_POOLED_S = 10.0
_IN_BOLD = (*HEADLINES, "sd1_ms", "sd2_ms")
_VARIABILITY = ("sdnn_ms", "rmssd_ms", "hf_ms2")
_TAKEN_WHOLE = "The recording is taken whole; “Day and night” has means over short epochs"
_METHODS = {"welch": "Welch", "lomb_scargle": "Lomb–Scargle"}


def add_summary_page(
    sheet: Sheet, analysis: Analysis, data: Data, opening: Mapping[str, str] | None
) -> None:
    """Of `analysis.overall`. As a report's first page, it has the `opening` facts and the norms."""
    at_rest = " at rest" * (analysis.overall is analysis.resting)
    sheet.start_page(f"{analysis.overall.variability.capitalize()} variability{at_rest}")
    details.draw_facts(sheet, {**(opening or {}), **details.beat_facts(analysis)})
    notes, asides = list(analysis.overall.notes), []
    if opening:
        notes[:0] = details.cautions(analysis)
        subject = analysis.settings.subject
        asides += [f"Comments: {subject.comments}"] * bool(subject.comments)
        if subject.age_years is not None:
            norms, note = details.norm_table(analysis)
            asides += ["{}, {}: {}. {}: {}.".format(*(c.text for c in row)) for row in norms.rows]
            asides.append(note)
    if pooled := _pooled_phases(analysis):
        notes.insert(0, f"These indices pool {pooled} phases, so they describe none of them")
    time = _standard_names(data, "time", "geometric")
    spectral = _standard_names(data, "spectral")
    nonlinear = [name for name in _standard_names(data) if name not in (*time, *spectral)]
    is_bare = has_no_variability(data)
    for name in () if is_bare else (*time, *spectral, *nonlinear):
        cell_text(sheet, value_cell(data, name))  # so that the room for the reasons is known
    warnings = " ".join(f"Note: {text.rstrip('.')}." for text in notes)
    closing = _method_paragraphs(analysis)
    texts = [sheet.reasons_text(), warnings, " ".join(asides), *(text for text, _ in closing)]
    fixed_pt = 5 * HEADING_HEIGHT_PT + sum(
        sheet.paragraph_height(t) + _PARAGRAPH_GAP_PT for t in texts
    )
    section_pt = max((sheet.room - fixed_pt) / 4, _LEAST_SECTION_PT)
    tachogram_pt = max(sheet.room - fixed_pt - 3 * section_pt, 0.7 * _LEAST_SECTION_PT)

    known = [name for name in _standard_names(data) if data["metrics"][name] is not None]
    tachogram_pt = _LEAST_SECTION_PT if is_bare else tachogram_pt

    sheet.heading("Tachogram")
    top = sheet.y + _TACHOGRAM_RISE_PT
    height = tachogram_pt - AXIS_BELOW_PT - _TACHOGRAM_RISE_PT
    axes = sheet.axes(sheet.left + AXIS_LEFT_PT, top, sheet.width - AXIS_LEFT_PT, height)
    draw_tachogram(axes, analysis, PALETTE, span=analysis.overall.spans[0] if at_rest else None)
    if legend := axes.get_legend():
        legend.set_bbox_to_anchor((1, 1 + (_TACHOGRAM_RISE_PT + 2) / height))
    sheet.y += tachogram_pt

    if is_bare:
        _without_variability(sheet, data, known)
    else:
        section = partial(_section, sheet, data, section_pt, () if pooled else _IN_BOLD)
        _domains(sheet, analysis, section, time, spectral, nonlinear)
    sheet.y += _PARAGRAPH_GAP_PT
    sheet.explain_marks()
    sheet.paragraph(warnings, colour=PALETTE.danger)
    sheet.paragraph(" ".join(asides))
    if is_bare and opening:
        add_rhythm(sheet, analysis)
    add_method(sheet, analysis)


def sheet_takes_it_whole(analysis: Analysis) -> bool:
    """Whether page one has, unaveraged, the very span that the day and night page averages."""
    overall = analysis.overall
    same_span = bool(analysis.day_night) and analysis.day_night[0].spans == overall.spans
    return same_span and analysis.protocol is None and not overall.averaged_over


def has_no_variability(data: Data) -> bool:
    """Whether the main indices are all withheld. Ectopy, the usual cause, then takes their room."""
    return all(name in data["withheld"] for name in _VARIABILITY)


def _without_variability(sheet: Sheet, data: Data, known: Sequence[str]) -> None:
    """The few indices that stand, in place of a page of withheld ones."""
    sheet.heading("Results")
    for reason in dict.fromkeys(filter(None, map(data["withheld"].get, _VARIABILITY))):
        sheet.paragraph(f"Variability is withheld: {reason}.", BODY_PT, PALETTE.danger)
    values = {heading(name): value_cell(data, name).text for name in known}
    details.draw_facts(sheet, values)


def _domains(
    sheet: Sheet,
    analysis: Analysis,
    section: Callable[[Sequence[Sequence[str]], Sequence[Plot]], None],
    time: Sequence[str],
    spectral: Sequence[str],
    nonlinear: Sequence[str],
) -> None:
    curves = Curves(analysis.series, analysis.settings)
    method = analysis.settings.spectrum.method
    periodogram = "lomb" if method == "lomb_scargle" else "welch"
    half = (len(time) + 1) // 2
    sheet.heading("Time domain")
    section([time[:half], time[half:]], [lambda a: draw_rr_histogram(a, curves, PALETTE)])
    whole = _TAKEN_WHOLE * sheet_takes_it_whole(analysis)
    estimator = f"Values are from the {_METHODS.get(method, 'AR')} spectrum"
    sheet.heading("Frequency domain", ". ".join(filter(None, (estimator, whole))))
    section(
        [spectral],
        [
            lambda a: draw_spectrum(a, curves, periodogram, PALETTE),
            lambda a: draw_spectrum(a, curves, "ar", PALETTE),
        ],
    )
    sheet.heading("Nonlinear", whole)
    section(
        [nonlinear],
        [lambda a: draw_poincare(a, curves, PALETTE), lambda a: draw_dfa(a, curves, PALETTE)],
    )


def add_method(sheet: Sheet, analysis: Analysis) -> None:
    sheet.heading("Method")
    for text, colour in _method_paragraphs(analysis):
        sheet.paragraph(text, colour=colour)
        sheet.y += _PARAGRAPH_GAP_PT


def _method_paragraphs(analysis: Analysis) -> list[tuple[str, str]]:
    method, references = method_text(analysis)
    small_print = (references, settings_text(analysis))
    return [(method, PALETTE.text), *((text, PALETTE.muted) for text in small_print)]


def _pooled_phases(analysis: Analysis) -> int:
    """How many phases the indices mix, or 0 if they keep to one."""
    phases = [*analysis.phases, *filter(None, [analysis.before_markers])]
    count = sum(
        sum(part.end_s - part.start_s for part in clipped(analysis.overall.spans, phase.spans[0]))
        > _LEAST_POOLED_S
        for phase in phases
    )
    return count if count > 1 else 0


def _standard_names(data: Data, *groups: str) -> list[str]:
    names = (name for name in STANDARD if name in data["metrics"])
    return [name for name in names if not groups or CATALOGUE[name].group in groups]


def _section(
    sheet: Sheet,
    data: Data,
    height_pt: float,
    bold_names: Sequence[str],
    lists: Sequence[Sequence[str]],
    plots: Sequence[Plot],
) -> None:
    """Lists of indices, then plots, in equal columns."""
    columns = sheet.columns(len(lists) + len(plots))
    row_pt = min((height_pt - 2) / max(*map(len, lists), 1), _MOST_ROW_PT)
    for names, (x, width) in zip(lists, columns, strict=False):
        for row, name in enumerate(names):
            y = sheet.y + row * row_pt
            if row % 2:
                sheet.box(x, y, width, row_pt, PALETTE.tint(PALETTE.border, 0.2))
            baseline = y + row_pt / 2 + 0.33 * BODY_PT
            _index_row(sheet, data, name, x, baseline, width, name in bold_names)
    for plot, (x, width) in zip(plots, columns[len(lists) :], strict=True):
        inner_pt = height_pt - AXIS_ABOVE_PT - AXIS_BELOW_PT
        plot(
            sheet.axes(
                x + AXIS_LEFT_PT - 6, sheet.y + AXIS_ABOVE_PT, width - AXIS_LEFT_PT + 6, inner_pt
            )
        )
    sheet.y += height_pt


def _index_row(
    sheet: Sheet, data: Data, name: str, x: float, baseline: float, width: float, bold: bool
) -> None:
    metric, cell = CATALOGUE[name], value_cell(data, name)
    sheet.text(x + 2, baseline, metric.label, bold=bold)
    unit_x = x + width - _UNIT_PT
    if cell.reason:
        text = f"withheld{sheet.mark(cell.reason)}"
        sheet.text(unit_x - 3, baseline, text, colour=PALETTE.muted, right=True)
    else:
        sheet.text(unit_x - 3, baseline, cell.text, bold=bold, right=True)
        sheet.text(unit_x, baseline, metric.unit, SMALL_PT, PALETTE.muted)
