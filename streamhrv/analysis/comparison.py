"""A study's tests side by side: as a list, over time, in pairs and in groups.

Only tests of one protocol are pooled, since a value means something else in another.
"""

import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhrv.analysis.batch import STUDY_HEADER_START, Job
from streamhrv.analysis.study import INDICES, UNENDED, StudyTest, natural_key
from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.present.numbers import (
    MISSING,
    change_text,
    duration_text,
    format_value,
    heading,
    share_text,
    spread_text,
    with_unit,
)
from streamhrv.present.tables import Cell, Grid, LazyRows, Table, number_cell
from streamhrv.present.tidy import withheld_text
from streamhrv.protocols.catalogue import quantity
from streamhrv.protocols.labels import ASSUMED
from streamhrv.protocols.response import PEAK_WINDOW_S, hr_course
from streamhrv.protocols.timeline import AT_REST
from streamhrv.settings.protocols import PERSONAL_DETAILS
from streamhrv.version import __version__

Tests = Sequence[StudyTest]

GROUPINGS = {"group": "Group", "sex": "Sex", "visit": "Test number", "folder": "Folder"}
BASELINE_TESTS = 3

_LISTED = ("mean_hr_bpm", "rmssd_ms", "sdnn_ms", "lf_hf")
_MAIN = ("mean_hr_bpm", "rmssd_ms", "sdnn_ms", "hf_ms2", "lf_hf", "sbp_mmhg", "dbp_mmhg")
_TEAM_VALUES = ("trimp", *(f"zone{zone}_s" for zone in range(1, 6)), "hrr60_bpm")
_HR_MAX_SOURCES = {"age": " from age", ASSUMED: " assumed"}
_MOST_POINTS = 3000


def protocol_title(protocol: str) -> str:
    return protocol or "no protocol"


def value_names(tests: Tests) -> list[str]:
    """Every value that some test has, in the order of the tables."""
    names = dict.fromkeys(name for test in tests for name in test.values)
    return [name for name in names if name != "rise_limit_bpm"]  # it is part of other labels


def main_names(tests: Tests) -> list[str]:
    """The usual indices and the read-outs' headlines, where any test has a value."""
    return [
        name
        for name in value_names(tests)
        if (name in _MAIN or (isinstance(found := quantity(name), Quantity) and found.headline))
        and any(test.values.get(name) is not None for test in tests)
    ]


def value_title(name: str, tests: Tests) -> str:
    """A value's heading, with the rise limits and load units of these tests filled in."""
    if name in INDICES and all(test.protocol for test in tests):
        return with_unit(f"{quantity(name).label} at rest", quantity(name).unit)
    limits = {f"{bpm:g}" for test in tests if (bpm := test.values.get("rise_limit_bpm"))}
    units = {test.load_unit for test in tests if test.load_unit}
    title = heading(name).replace("{limit:g}", "/".join(sorted(limits)) or "30")
    return title.replace("{load}", "/".join(sorted(units))).removesuffix(" ()")


def split(
    tests: Iterable[StudyTest], key: Callable[[StudyTest], str]
) -> dict[str, list[StudyTest]]:
    parts: dict[str, list[StudyTest]] = {}
    for test in tests:
        parts.setdefault(key(test), []).append(test)
    return parts


def by_protocol(tests: Tests) -> dict[str, list[StudyTest]]:
    """The tests that have results, with the commonest protocol first."""
    parts = split((test for test in tests if test.values), lambda test: test.protocol)
    return dict(sorted(parts.items(), key=lambda part: -len(part[1])))


def by_subject(tests: Tests) -> dict[str, list[StudyTest]]:
    """A test with no ID is a subject of its own."""
    return split(tests, lambda test: test.subject.id or str(test.path))


def cautions(tests: Tests) -> list[str]:
    """What a reader must know before these tests are compared."""
    found = []
    if len(methods := {test.method for test in tests if test.values}) > 1:
        found.append(f"These tests were analysed with {len(methods)} different sets of settings.")
    loaded = [test for test in tests if test.values.get("trimp") is not None]
    counts = {
        "Simulated": sum(test.simulated for test in tests),
        "Cut off, or still being recorded": sum(not test.complete for test in tests),
        "No marker ends the rest, so it is the whole test": sum(
            test.basis.endswith(UNENDED) for test in tests
        ),
        "TRIMP assumes a man, as no sex was given": sum(not test.subject.sex for test in loaded),
        "Zones and TRIMP assume a maximum heart rate": sum(
            test.hr_max is not None and test.hr_max[1] in _HR_MAX_SOURCES for test in loaded
        ),
    }
    found += [f"{what}: {count} of {len(tests)}." for what, count in counts.items() if count]
    return found


def _value_cell(test: StudyTest, name: str) -> Cell:
    return number_cell(name, test.values.get(name), test.withheld.get(name, ""))


def _change_cell(name: str, value: float | None, base: float | None) -> Cell:
    if value is None or base is None:
        return Cell(MISSING, number=True)
    if quantity(name).unit == CLOCK_UNIT:
        return Cell(f"{value - base:+z.0f} s", number=True)
    return Cell(change_text(name, value, value - base), number=True)


def _flag_cell(test: StudyTest) -> Cell:
    return Cell(test.state, tip=test.error or " ".join(test.notes))


# The list of tests.


def list_table(tests: Tests) -> Table:
    def cells(row: int) -> list[Cell]:
        test = tests[row]
        return [
            Cell(test.name, tip=str(test.path), faint=not test.subject.id),
            Cell(test.when),
            Cell(test.protocol),
            Cell(duration_text(test.duration_s), number=True),
            Cell(test.basis),
            *(_value_cell(test, name) for name in _LISTED),
            _flag_cell(test),
        ]

    facts = ("Subject", "Start", "Protocol", "Length", "Indices of")
    header = (*facts, *map(heading, _LISTED), "Note")
    return Table("Tests", header, LazyRows(len(tests), cells), lambda: tidy_tests(tests))


def tidy_tests(tests: Tests, *, personal: bool = False) -> Grid:
    """A row for each test, in full precision. `personal` adds everyone's details."""
    shares = [personal or test.subject.share_details for test in tests]
    details, names = PERSONAL_DETAILS if any(shares) else (), value_names(tests)
    header = [*STUDY_HEADER_START.split(","), *details, "duration_s", "indices_of", "corrected_pct"]
    header += [*names, "load_unit", "state", "withheld", "error", "notes", "version", "settings"]

    def row(test: StudyTest, shared: bool) -> list[Any]:
        start = test.start_time and test.start_time.isoformat(timespec="seconds")
        return [
            *(test.subject.id, start, test.protocol, str(test.path)),
            *(getattr(test.subject, name) if shared else None for name in details),
            *(test.duration_s, test.basis, test.corrected_pct),
            *map(test.values.get, names),
            *(test.load_unit, test.state, withheld_text(test.withheld), test.error),
            *(" ".join(test.notes), __version__, test.method),
        ]

    return header, list(map(row, tests, shares))


def team_table(tests: Tests) -> Table:
    """A row for each subject of one session. Heart rates are those of the whole recording."""
    present = value_names(tests)
    names = [name for name in _TEAM_VALUES if name in present] or main_names(tests)[1:]

    def cells(test: StudyTest) -> list[Cell]:
        max_bpm, source = test.hr_max or (None, "")
        peak_bpm, reason = test.highest_hr_bpm, test.error or "too few usable beats"
        share = f"{100 * peak_bpm / max_bpm:.0f}" if peak_bpm and max_bpm else MISSING
        stated = format_value("hr_max_bpm", max_bpm) + _HR_MAX_SOURCES.get(source, "")
        return [
            Cell(test.name, tip=str(test.path)),
            Cell(duration_text(test.duration_s), number=True),
            number_cell("mean_hr_bpm", test.whole_hr_bpm, reason),
            number_cell("peak_hr_bpm", peak_bpm, reason),
            Cell(share, number=True),
            Cell(stated, number=True),
            *(_value_cell(test, name) for name in names),
            _flag_cell(test),
        ]

    titles = (value_title(name, tests).removesuffix(f" ({CLOCK_UNIT})") for name in names)
    header = (
        "Subject",
        "Length",
        "Mean HR (bpm)",
        "Peak HR (bpm)",
        "Peak (% of max)",
        "Max HR (bpm)",
    )
    return Table("Team", (*header, *titles, "Note"), list(map(cells, tests)))


# Mean and spread.


@dataclass(frozen=True)
class Spread:
    values: Sequence[float]

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Spread":
        return cls([value for value in values if value is not None])

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.values) if self.values else None

    @property
    def sd(self) -> float | None:
        return float(np.std(self.values, ddof=1)) if len(self.values) > 1 else None

    def text(self, name: str) -> str:
        return spread_text(name, self.mean, self.sd)


# One subject over time.


def baseline_tests(tests: Tests, count: int = BASELINE_TESTS) -> Tests:
    """A subject's first tests. The last is left out, so that there is one to compare."""
    return tests[: max(min(count, len(tests) - 1), 1)]


def baseline(tests: Tests, name: str, count: int = BASELINE_TESTS) -> Spread:
    return Spread.of(test.values.get(name) for test in baseline_tests(tests, count))


def baseline_text(tests: Tests, count: int = BASELINE_TESTS) -> str:
    used = len(baseline_tests(tests, count))
    return "the first test" if used == 1 else f"mean ± SD of the first {used} tests"


def trend_table(tests: Tests, names: Sequence[str], count: int = BASELINE_TESTS) -> Table:
    """One subject's tests of one protocol. Later ones have their change from baseline."""
    bases = {name: baseline(tests, name, count) for name in names}
    summary = [Cell("Baseline"), *(Cell(bases[name].text(name), number=True) for name in names)]
    rows = [summary] if len(baseline_tests(tests, count)) > 1 else []
    for place, test in enumerate(tests):
        rows.append([Cell(test.when or test.path.name)])
        for name in names:
            cell = _value_cell(test, name)
            change = _change_cell(name, test.values.get(name), bases[name].mean).text
            is_later = place >= len(baseline_tests(tests, count)) and change != MISSING
            rows[-1].append(Cell(f"{cell.text} ({change})", number=True) if is_later else cell)
    title = f"{tests[0].name}, {protocol_title(tests[0].protocol)}"
    return Table(title, ("Test", *(value_title(name, tests) for name in names)), rows)


# Groups.


def grouped(tests: Tests, grouping: str) -> dict[str, list[list[StudyTest]]]:
    """Each group's subjects, each with their tests.

    A test with no group or sex takes that of the subject's latest test that has one.
    """
    if grouping not in GROUPINGS:
        raise InputError(f"Tests cannot be grouped by {grouping!r}. Use {', '.join(GROUPINGS)}.")
    groups: dict[str, list[list[StudyTest]]] = {}
    unknown = f"No {grouping} given"
    for own in by_subject(tests).values():
        if grouping == "visit":
            labels = [f"Test {number}" for number in range(1, len(own) + 1)]
        elif grouping == "folder":
            labels = [test.path.absolute().parent.name for test in own]
        else:
            stated = [getattr(test.subject, grouping) for test in own]
            latest = next(filter(None, reversed(stated)), unknown)
            labels = [label or latest for label in stated]
        for label in dict.fromkeys(labels):
            members = [test for test, its in zip(own, labels, strict=True) if its == label]
            groups.setdefault(label, []).append(members)
    if list(groups) == [unknown]:
        return {"All": groups[unknown]}
    order = sorted(groups, key=lambda label: (label == unknown, natural_key(label)))
    return {label: groups[label] for label in order}


def group_spread(subjects: Iterable[Tests], name: str) -> Spread:
    """Each subject counts once, by the mean of their tests."""
    return Spread.of(Spread.of(test.values.get(name) for test in own).mean for own in subjects)


def group_table(tests: Tests, grouping: str, names: Sequence[str]) -> Table:
    """Mean ± SD, with the number of subjects wherever some have no value."""
    groups = grouped(tests, grouping)

    def cell(subjects: Sequence[Tests], name: str) -> Cell:
        spread = group_spread(subjects, name)
        fewer = f" (n = {len(spread.values)})" if 0 < len(spread.values) < len(subjects) else ""
        return Cell(spread.text(name) + fewer, number=True)

    members = groups.values()
    rows = [
        (Cell("Subjects"), *(Cell(str(len(each)), number=True) for each in members)),
        (Cell("Tests"), *(Cell(str(sum(map(len, each))), number=True) for each in members)),
        *((Cell(value_title(n, tests)), *(cell(each, n) for each in members)) for n in names),
    ]
    return Table("Groups", ("Mean ± SD", *groups), rows)


# Two tests.


@dataclass(frozen=True)
class Trace:
    """A test's heart rate. Time 0 is the start of its first challenge, or else its own."""

    label: str
    times_s: FloatArray
    hr_bpm: FloatArray
    phase_starts_s: Sequence[float]
    aligned_at: str


def pair_labels(first: StudyTest, second: StudyTest) -> tuple[str, str]:
    one, other = (
        f"{test.subject.id or test.path.stem} {test.when}".strip() for test in (first, second)
    )
    return (one, other) if one != other else (first.path.name, second.path.name)


def traces(first: StudyTest, second: StudyTest, job: Job) -> list[Trace]:
    """Aligned at the first challenge, such as the tilt, if both tests have one."""
    analyses = [job.run(test.path) for test in (first, second)]
    phases: list[Any] = [found.readouts["phases"] if found.readouts else [] for found in analyses]
    anchors = [next((p for p in own if p["role"] not in AT_REST), None) for own in phases]
    found = []
    for place, label in enumerate(pair_labels(first, second)):
        analysis, anchor = analyses[place], anchors[place] if all(anchors) else None
        zero_s, span = anchor["start_s"] if anchor else 0.0, analysis.span
        window_s = max(PEAK_WINDOW_S, (span.end_s - span.start_s) / _MOST_POINTS)
        course = hr_course(analysis.whole_series, span.start_s, span.end_s, window_s)
        shown = slice(None, None, len(course.times_s) // _MOST_POINTS + 1)
        starts_s = [phase["start_s"] - zero_s for phase in phases[place][1:]]
        aligned_at = anchor["label"] if anchor else "the start"
        found.append(
            Trace(label, course.times_s[shown] - zero_s, course.hr_bpm[shown], starts_s, aligned_at)
        )
    return found


def pair_table(first: StudyTest, second: StudyTest) -> Table:
    pair = (first, second)
    rows = [
        (
            Cell("Indices of"),
            *(Cell(test.basis, number=True) for test in pair),
            Cell("", number=True),
        ),
        (
            Cell("Corrected (%)"),
            *(Cell(share_text(test.corrected_pct), number=True) for test in pair),
            Cell(""),
        ),
        *(
            (
                Cell(value_title(name, pair)),
                *(_value_cell(test, name) for test in pair),
                _change_cell(name, second.values.get(name), first.values.get(name)),
            )
            for name in value_names(pair)
        ),
    ]
    return Table("Two tests", ("Value", *pair_labels(first, second), "Change"), rows)
