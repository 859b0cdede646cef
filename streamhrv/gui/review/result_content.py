"""What a result tab is asked for and gives back. Nothing here touches a widget."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from streamhrv.analysis.beats import Progress
from streamhrv.analysis.results import Result
from streamhrv.analysis.whole import Analysis, Extras, Selection, Span, analyze
from streamhrv.gui.review.document import Snapshot
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.present.tables import Grid, Table, course_table, pause_title, period_table
from streamhrv.present.tidy import by_reason, tidy_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streamhrv.report.style import Palette

Drawing = Callable[["Figure", "Palette"], object]
Offered = Sequence[tuple[str, Any]]  # each as its text and its value

NO_EXTRAS = Extras(phases=False)

_NAMES_PER_REASON = 3
_REASONS_SHOWN = 2


@dataclass(frozen=True, eq=False)
class Request:
    snapshot: Snapshot
    name: str  # of the part
    spans: tuple[Span, ...]  # none: the whole recording
    options: Mapping[str, Any] = field(default_factory=dict)
    progress: Progress | None = None
    with_marked: bool = False  # also analyse each segment and area
    memo: dict[object, Analysis] = field(default_factory=dict)  # outlives a change of options
    at_rest: bool = False  # nothing was chosen, so the part is the protocol's rest

    def analyze(
        self, names: tuple[str, ...] | None, extras: Extras = NO_EXTRAS, **settings: Any
    ) -> Analysis:
        """By the very function that the command line calls, so that the two cannot disagree.

        `settings` are changes to whole sections, as in `spectrum={"method": "burg"}`.
        """
        key = (names, extras, repr(settings))
        if key not in self.memo:
            snapshot = self.snapshot
            chosen = snapshot.settings.updated(settings) if settings else snapshot.settings
            beats = snapshot.loader.load(chosen, snapshot.edits) if settings else snapshot.reviewed
            self.memo[key] = analyze(
                snapshot.recording,
                chosen,
                names,
                protocol=snapshot.protocol,
                beats=beats if self.with_marked else replace(beats, segments=(), areas=()),
                selection=self.selection(),
                extras=extras,
                progress=self.progress,
            )
        return self.memo[key]

    def selection(self) -> Selection:
        if len(self.spans) < 2:
            return Selection(range=next(iter(self.spans), None))
        hull = Span(min(s.start_s for s in self.spans), max(s.end_s for s in self.spans))
        return Selection(range=hull, segments=self.spans, merge=True)


@dataclass(frozen=True)
class Content:
    table: Table = field(default_factory=Table)
    draw: Drawing | None = None
    note: str = ""
    choices: Mapping[str, Offered] = field(default_factory=dict)  # for options that results decide


@dataclass(frozen=True)
class Option:
    key: str
    title: str
    choices: Offered = ()
    default: Any = None


@dataclass(frozen=True)
class Tab:
    title: str
    compute: Callable[[Request], Content]
    sections: tuple[str, ...] = ()  # the settings that bear on it most
    options: tuple[Option, ...] = ()
    whole: bool = False  # always for the whole recording, whatever part is chosen
    over_time: bool = False  # for the whole recording, until a part is chosen
    table_share: float = 0.4  # of the width, at most, until the user moves the divider


def named(texts: Iterable[str]) -> Offered:
    """Choices whose values are their own texts."""
    return tuple((text, text) for text in texts)


def by_index(
    columns: Sequence[tuple[str, Result]], tidy: Callable[[], Grid], *, with_counts: bool = False
) -> Table:
    results = [result.to_dict() | {"label": title} for title, result in columns]
    names = list(dict.fromkeys(name for _, result in columns for name in result.metrics))
    table = period_table("", results, names, with_counts=with_counts)
    return replace(table, header=("Index", *(title for title, _ in columns)), tidy=tidy)


def by_time(results: Sequence[Result], names: Sequence[str], tidy: Callable[[], Grid]) -> Table:
    pauses = pause_title(result.to_dict() for result in results if result.n_pauses)
    table = course_table(len(results), lambda row: results[row].to_dict(), names, pauses)
    middles_s = [((result.start_s or 0) + (result.end_s or 0)) / 2 for result in results]
    return replace(table, tidy=tidy, times_s=middles_s)


def tidy_of(analyses: Mapping[str, Analysis], scopes: Collection[str]) -> Callable[[], Grid]:
    """The rows of some scopes from analyses of the same indices, each under its own label."""

    def build() -> Grid:
        grids = [
            tidy_table(analysis.to_dict() | {"label": label}, scopes)
            for label, analysis in analyses.items()
        ]
        return grids[0][0], [row for _, rows in grids for row in rows]

    return build


def withheld_note(result: Result) -> str:
    """The commonest reasons in a line. Each dash has its own as a tool tip."""
    reasons = sorted(by_reason(result.withheld).items(), key=lambda item: -len(item[1]))
    parts = []
    for reason, names in reasons[:_REASONS_SHOWN]:
        labels = [CATALOGUE[name].label for name in names]
        if len(labels) > _NAMES_PER_REASON:
            labels = [f"{labels[0]} and {len(labels) - 1} more"]
        parts.append(f"{', '.join(labels)}: {reason}.")
    more = " Point at a dash for its reason." if len(reasons) > _REASONS_SHOWN else ""
    return f"Withheld: {' '.join(parts)}{more}" if parts else ""
