"""A study's figures, which its window also draws, and its report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from streamhrv.analysis import comparison
from streamhrv.analysis.comparison import BASELINE_TESTS, GROUPINGS, Tests, Trace
from streamhrv.analysis.results import Span
from streamhrv.analysis.study import INDICES, StudyTest
from streamhrv.decoding import blank_unprintable
from streamhrv.errors import Withheld
from streamhrv.metrics.definition import CLOCK_UNIT
from streamhrv.present.numbers import duration_text
from streamhrv.present.subject import subject_details
from streamhrv.present.tables import Table
from streamhrv.protocols.catalogue import quantity
from streamhrv.report import fonts
from streamhrv.report.figures.timeline import time_axis
from streamhrv.report.sheet import (
    AXIS_BELOW_PT,
    AXIS_LEFT_PT,
    BODY_PT,
    HEADING_HEIGHT_PT,
    KEYED_GAP_PT,
    NOTE_GAP_PT,
    PALETTE,
    Sheet,
    arrange_tables,
    draw_tables,
)
from streamhrv.report.style import (
    HAIRLINE_PT,
    LINE_PT,
    Palette,
    dress,
    key,
    or_reason,
    size_pt,
    title,
)
from streamhrv.version import __version__

_DATE_EM = 7.0  # the room that a date takes on an axis
_LEAST_RANGE = 0.3  # of the value in the middle of an axis
_PLOTS_ACROSS = 3
_PLOT_PT = 80.0
_OVERLAY_PT = 170.0
_TICKS_PT = 22.0
_ROWS_A_TABLE = 300
_MOST_TREND_COLUMNS = 7
_METHOD = (
    "With a protocol, indices are those of the first resting phase, and read-outs those of the "
    "first repeat; slowest heart rate and pauses cover the whole test. Without one, indices cover "
    "the recording or its selected segments. In a group each subject counts once, by the mean of "
    "their tests. Withheld values are left out of means."
)


@or_reason
def draw_trend(
    axes: Axes, tests: Tests, name: str, palette: Palette, count: int = BASELINE_TESTS
) -> None:
    """One subject's values by date, or in order if a date is missing, over their baseline."""
    values = np.array([test.values.get(name) for test in tests], dtype=float)
    _name_values(axes, tests, name, palette)
    if np.isnan(values).all():
        raise Withheld(tests[-1].withheld.get(name) or "no test has this value")
    starts = [test.start_time for test in tests if test.start_time]
    if len(starts) == len(tests):
        places = np.array([start.timestamp() for start in starts])
        one_day = starts[0].date() == starts[-1].date()
        labels = [f"{start:%H:%M}" if one_day else f"{start:%Y-%m-%d}" for start in starts]
    else:
        places = np.arange(1.0, len(tests) + 1)
        labels = [f"Test {place:.0f}" for place in places]
    base = comparison.baseline(tests, name, count)
    if base.mean is not None:
        axes.axhline(base.mean, color=palette.muted, linewidth=LINE_PT, linestyle="--")
        if base.sd:
            colour = palette.tint(palette.blue, 0.15)
            axes.axhspan(
                base.mean - base.sd, base.mean + base.sd, color=colour, linewidth=0, zorder=0
            )
    dot_pt = palette.font_pt / 2
    axes.plot(places, values, "o-", color=palette.blue, linewidth=LINE_PT, markersize=dot_pt)
    _widen(axes)
    margin = 0.12 * np.ptp(places) or 1.0
    axes.set_xlim(places.min() - margin, places.max() + margin)
    room = _DATE_EM * palette.font_pt / size_pt(axes)[0] * np.ptp(axes.get_xlim())
    ticks: dict[float, str] = {}
    for place, label in zip(places, labels, strict=True):
        if not ticks or place - max(ticks) >= room:
            ticks[place] = label
    axes.set_xticks(list(ticks), list(ticks.values()))


@or_reason
def draw_groups(axes: Axes, tests: Tests, name: str, palette: Palette, grouping: str) -> None:
    """A dot for each subject, beside the group's mean and SD."""
    groups = comparison.grouped(tests, grouping)
    spreads = [comparison.group_spread(subjects, name) for subjects in groups.values()]
    _name_values(axes, tests, name, palette)
    if not any(spread.values for spread in spreads):
        raise Withheld("no test has this value")
    dot_pt = palette.font_pt / 2
    for place, spread in enumerate(spreads):
        if spread.mean is not None:
            offsets = np.linspace(-0.25, 0, len(spread.values) + 2)[1:-1]
            colour = palette.tint(palette.blue, 0.7)
            axes.plot(place + offsets, spread.values, "o", color=colour, markersize=0.7 * dot_pt)
            axes.errorbar(
                place + 0.12,
                spread.mean,
                spread.sd,
                fmt="s",
                color=palette.text,
                markersize=dot_pt,
                linewidth=LINE_PT,
                capsize=dot_pt / 2,
            )
    room_pt = max(0.95 * size_pt(axes)[0] / len(groups), 2 * palette.font_pt)
    labels = [
        "\n".join(fonts.wrap_within(blank_unprintable(label), room_pt, palette.font_pt, 2))
        for label in groups
    ]
    axes.set_xticks(range(len(groups)), labels)
    for label in axes.get_xticklabels():
        label.set(**fonts.text_style(label.get_text(), palette.font_pt))
    axes.set_xlim(-0.6, len(groups) - 0.4)
    _widen(axes)


@or_reason
def draw_overlay(axes: Axes, traces: Sequence[Trace], palette: Palette) -> None:
    """Two heart rates on one time axis, each with a dotted line where its phases change."""
    times_s = np.concatenate([trace.times_s for trace in traces])
    if not len(times_s):
        raise Withheld("the tests are too short")
    dress(axes, palette, y_label="HR (bpm)")
    colours = (palette.blue, palette.orange)
    for place, (trace, colour) in enumerate(zip(traces, colours, strict=True)):
        # The number also keeps a leading underscore from hiding the label.
        label = f"{place + 1}: {blank_unprintable(trace.label)}"
        label = fonts.wrap_within(label, 0.42 * size_pt(axes)[0], palette.font_pt, 1)[0]
        axes.plot(trace.times_s, trace.hr_bpm, color=colour, linewidth=1.3 * LINE_PT, label=label)
        for start_s in trace.phase_starts_s:
            axes.axvline(start_s, color=colour, linewidth=2 * HAIRLINE_PT, linestyle=":")
    time_axis(axes, Span(times_s.min(), times_s.max()), palette)
    anchors = " and ".join(dict.fromkeys(trace.aligned_at for trace in traces))
    text = axes.get_xlabel().replace("Time", f"Time from {blank_unprintable(anchors)}")
    axes.xaxis.label.set(text=text, **fonts.text_style(text, palette.font_pt))
    key(axes, palette)


def _name_values(axes: Axes, tests: Tests, name: str, palette: Palette) -> None:
    dress(axes, palette)
    title(axes, comparison.value_title(name, tests), palette)
    if quantity(name).unit == CLOCK_UNIT:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda time_s, _: duration_text(time_s)))
    axes.margins(y=0.15)


def _widen(axes: Axes) -> None:
    """So that a trifling difference does not fill the plot."""
    low, high = axes.get_ylim()
    if (lacking := _LEAST_RANGE * abs(low + high) / 2 - (high - low)) > 0:
        axes.set_ylim(low - lacking / 2, high + lacking / 2)


# The report.


def build_study_report(
    tests: Tests,
    name: str,
    paper: str = "a4",
    *,
    grouping: str = "group",
    baseline_count: int = BASELINE_TESTS,
    pair: tuple[StudyTest, StudyTest, Sequence[Trace]] | None = None,
    personal: bool = False,
) -> list[Figure]:
    """Groups for each protocol, two tests if given, each subject over time, then every test."""
    sheet = Sheet(paper, blank_unprintable(name), all(test.simulated for test in tests))
    sheet.start_page("Study")
    sheet.y += NOTE_GAP_PT
    sheet.paragraph(_overview(tests), BODY_PT)
    sheet.paragraph(_METHOD, colour=PALETTE.muted)
    protocols = comparison.by_protocol(tests)
    for protocol, same in protocols.items():
        names = comparison.main_names(same)
        heading = f"Protocol: {protocol}" if protocol else "No protocol"
        plots = [
            partial(draw_groups, tests=same, name=n, palette=PALETTE, grouping=grouping)
            for n in _plotted(names)
        ]
        if len(comparison.by_subject(same)) > 1:
            _plot_row(sheet, heading, "A dot for each subject, with mean ± SD", plots)
            heading = f"By {GROUPINGS[grouping].lower()}"
        table = comparison.group_table(same, grouping, names)
        _table(
            sheet,
            replace(table, title=heading),
            comparison.cautions(same),
        )
    if pair is not None:
        _add_pair(sheet, *pair)
    repeated = [
        own
        for same in protocols.values()
        for own in comparison.by_subject(same).values()
        if len(own) > 1
    ]
    if repeated:
        sheet.start_page("Subjects over time")
    for own in repeated:
        _add_trend(sheet, own, baseline_count, personal)
    sheet.start_page("All tests")
    for first in range(0, len(tests), _ROWS_A_TABLE):
        some = tests[first : first + _ROWS_A_TABLE]
        table = comparison.list_table(some)
        errors = [f"{test.path.name}: {test.error}" for test in some if test.error]
        _table(sheet, replace(table, rows=list(table.rows)), errors)
    return sheet.finish(__version__)


def _overview(tests: Tests) -> str:
    subjects = {test.subject.id for test in tests if test.subject.id}
    days = sorted({test.when[:10] for test in tests if test.when})
    facts = [f"Subjects: {len(subjects)}.", f"Tests: {len(tests)}."]
    if count := sum(not test.subject.id and not test.error for test in tests):
        facts.append(f"With no subject ID, each counted as a subject in groups: {count}.")
    if count := sum(bool(test.error) for test in tests):
        facts.append(f"Unreadable: {count}.")
    if days:
        facts.append(f"Recorded {' to '.join(dict.fromkeys((days[0], days[-1])))}.")
    return " ".join(facts)


def _plotted(names: Sequence[str]) -> list[str]:
    """Heart rate, RMSSD, and the protocol's first read-out or else the next index."""
    readouts = [name for name in names if name not in INDICES]
    usual = [name for name in ("mean_hr_bpm", "rmssd_ms") if name in names]
    return list(dict.fromkeys([*usual, *readouts, *names]))[:_PLOTS_ACROSS]


def _add_trend(sheet: Sheet, own: Tests, count: int, personal: bool) -> None:
    names = comparison.main_names(own)
    names = list(dict.fromkeys([*_plotted(names), *names]))[:_MOST_TREND_COLUMNS]
    table, subject = comparison.trend_table(own, names, count), own[-1].subject
    details = subject_details(subject) if personal or subject.share_details else ""
    plots = [
        partial(draw_trend, tests=own, name=n, palette=PALETTE, count=count)
        for n in _plotted(names)
    ]
    heading = blank_unprintable(f"{table.title} ({details})" if details else table.title)
    _plot_row(
        sheet, heading, f"Dashed: baseline, {comparison.baseline_text(own, count)}", plots, len(own)
    )
    _table(
        sheet, replace(table, title="Values, with change from baseline"), comparison.cautions(own)
    )


def _add_pair(sheet: Sheet, first: StudyTest, second: StudyTest, traces: Sequence[Trace]) -> None:
    sheet.start_page("Two tests")
    sheet.heading("Heart rate", "Dotted lines mark each test's changes of phase")
    width_pt = sheet.width - AXIS_LEFT_PT
    axes = sheet.axes(sheet.left + AXIS_LEFT_PT, sheet.y + KEYED_GAP_PT, width_pt, _OVERLAY_PT)
    draw_overlay(axes, traces, PALETTE)
    sheet.y += KEYED_GAP_PT + _OVERLAY_PT + AXIS_BELOW_PT
    _table(
        sheet,
        replace(comparison.pair_table(first, second), title="Values"),
        comparison.cautions([first, second]),
    )


def _plot_row(
    sheet: Sheet,
    heading: str,
    aside: str,
    plots: Sequence[Callable[[Axes], None]],
    kept_rows: int = 10,
) -> None:
    """Plots side by side, on the same page as the first rows of the table that follows."""
    row_pt = (KEYED_GAP_PT + _PLOT_PT + AXIS_BELOW_PT) * bool(plots)
    table_pt = HEADING_HEIGHT_PT + 1.4 * BODY_PT * (min(kept_rows, 20) + 3)
    sheet.heading(heading, aside, keep_pt=row_pt + table_pt)
    for plot, (x, width) in zip(plots, sheet.columns(_PLOTS_ACROSS), strict=False):
        plot(sheet.axes(x + _TICKS_PT, sheet.y + KEYED_GAP_PT, width - _TICKS_PT, _PLOT_PT))
    sheet.y += row_pt


def _table(sheet: Sheet, table: Table, warnings: Sequence[str]) -> None:
    draw_tables(sheet, arrange_tables(sheet, [table]))
    sheet.y += NOTE_GAP_PT
    sheet.explain_marks()
    for warning in warnings:
        sheet.paragraph(blank_unprintable(warning), colour=PALETTE.danger)
