"""The evidence for pauses and ectopy: their counts, and strips of the signal that shows them."""

from operator import attrgetter
from typing import NamedTuple

from streamhrv.analysis import rhythm
from streamhrv.analysis.results import Span
from streamhrv.analysis.whole import Analysis
from streamhrv.events import ChannelKind, Silence, SilenceKind
from streamhrv.present.numbers import duration_text, format_value
from streamhrv.present.observations import silence_text
from streamhrv.present.tables import Cell, Table
from streamhrv.report.figures.signals import draw_strip
from streamhrv.report.sheet import (
    AXIS_BELOW_PT,
    AXIS_LEFT_PT,
    HEADING_HEIGHT_PT,
    NOTE_GAP_PT,
    PALETTE,
    Sheet,
    arrange_tables,
    draw_tables,
    height_of,
)

_STRIP_PT = 85.0
_STRIP_S = 10.0
_AROUND_SILENCE_S = 3.0
_LONGEST_STRIP_S = 60.0
_FEW = 5  # silences, which the notes on other pages list in full
_MOST_LISTED = 10
_SILENCE_TITLES = {SilenceKind.PAUSE: "Pauses", SilenceKind.UNDECIDED: "Undecided stretches"}


class _Strip(NamedTuple):
    title: str
    aside: str
    span: Span
    marked: tuple[Span, ...] = ()


def add_rhythm(sheet: Sheet, analysis: Analysis) -> None:
    """Nothing for an unbroken rhythm. A few silences without a strip get no page of their own."""
    recording = analysis.recording
    ectopy, silences = rhythm.ectopy(analysis), rhythm.silences(analysis)
    kinds = {kind: [s for s in silences if s.kind is kind] for kind in _SILENCE_TITLES}
    tables = [_ectopy_table(ectopy)] if ectopy else []
    tables += [_silence_table(_SILENCE_TITLES[k], found) for k, found in kinds.items() if found]
    signal = recording.ecg or recording.signal_of(ChannelKind.PRESSURE)
    signal = signal or recording.signal_of(ChannelKind.PULSE)
    strips = _strips(analysis, ectopy, kinds) if signal else []
    bands = arrange_tables(sheet, tables)
    strip_pt = HEADING_HEIGHT_PT + _STRIP_PT + AXIS_BELOW_PT
    if height_of(bands) + len(strips) * strip_pt + HEADING_HEIGHT_PT > sheet.room:
        if not strips and sum(map(len, kinds.values())) <= _FEW:
            return
        sheet.start_page("Pauses and ectopy")
    draw_tables(sheet, bands)
    for strip in strips:
        assert signal is not None
        sheet.heading(strip.title, strip.aside, keep_pt=_STRIP_PT + AXIS_BELOW_PT)
        axes = sheet.axes(sheet.left + AXIS_LEFT_PT, sheet.y, sheet.width - AXIS_LEFT_PT, _STRIP_PT)
        draw_strip(axes, signal, analysis.beats.beats, strip.span, strip.marked, PALETTE)
        sheet.y += _STRIP_PT + AXIS_BELOW_PT
    notes = ["A dot marks a beat that was found, and E an ectopic one."] * bool(strips)
    notes += ["Beats are labelled automatically, and not as ventricular or atrial."] * bool(ectopy)
    sheet.y += NOTE_GAP_PT
    sheet.paragraph(" ".join(notes), colour=PALETTE.muted)


def _ectopy_table(found: rhythm.Ectopy) -> Table:
    rows = {
        "Ectopic beats": str(found.count),
        "Burden (% of beats)": format_value("ectopic_pct", found.share_pct),
        "Rate (per hour)": f"{found.per_hour:.{int(found.per_hour < 10)}f}",
        "Runs of two or more": str(found.n_runs),
    }
    if found.n_runs:
        rows["Longest run (beats)"] = str(found.longest_run)
    return Table("Ectopy", ("Measure", "Value"), [tuple(map(Cell, row)) for row in rows.items()])


def _silence_table(title: str, found: list[Silence]) -> Table:
    longest = sorted(found, key=attrgetter("duration_s"))[-_MOST_LISTED:]
    if len(longest) < len(found):
        title += f": longest of {len(found)}"
    columns = 3 if any(silence.reason for silence in longest) else 2
    rows = [
        (duration_text(s.time_s), f"{'' if s.ended else '≥ '}{s.duration_s:.1f}", s.reason)
        for s in found
        if s in longest
    ]
    header = ("From", "Length (s)", "Evidence")[:columns]
    return Table(title, header, [tuple(map(Cell, row[:columns])) for row in rows])


def _strips(
    analysis: Analysis, ectopy: rhythm.Ectopy | None, kinds: dict[SilenceKind, list[Silence]]
) -> list[_Strip]:
    speed, strips = analysis.settings.detector.speed, []
    half_s = _STRIP_S / speed / 2
    titles = {
        SilenceKind.PAUSE: "Longest pause",
        SilenceKind.UNDECIDED: "Longest undecided stretch",
    }
    for kind, found in kinds.items():
        if found:
            longest = max(found, key=attrgetter("duration_s"))
            margin_s = max(_AROUND_SILENCE_S / speed, half_s - longest.duration_s / 2)
            start_s = max(longest.time_s - margin_s, 0)
            span = Span(start_s, min(longest.end_s + margin_s, start_s + _LONGEST_STRIP_S))
            aside = f"From {duration_text(longest.time_s)}, {silence_text(longest)}"
            strips.append(_Strip(titles[kind], aside, span, (Span(longest.time_s, longest.end_s),)))
    examples = {"Typical ectopy": ectopy.typical_s} if ectopy else {}
    if ectopy and ectopy.n_runs:
        examples["Longest run of ectopic beats"] = ectopy.longest_run_s
    for title, time_s in examples.items():
        start_s = max(time_s - half_s, 0)
        strips.append(
            _Strip(title, f"At {duration_text(time_s)}", Span(start_s, start_s + 2 * half_s))
        )
    return strips
