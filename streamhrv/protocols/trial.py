"""One run of a protocol on one subject: what every read-out is given, and what it gives back."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, TypeVar

from streamhrv.errors import Withheld
from streamhrv.events import Gap, Marker, Silence
from streamhrv.metrics.compute import Computed
from streamhrv.metrics.measure import Measurement, measure
from streamhrv.protocols.model import Protocol, Role
from streamhrv.protocols.timeline import PhaseSpan
from streamhrv.series import BeatSeries, NnSeries
from streamhrv.settings.tree import Settings

if TYPE_CHECKING:
    from streamhrv.protocols.strain import Strain

Value = TypeVar("Value")

_SETTLED_S = 10.0  # a later beat can still add intervals this far back


class Criterion(TypedDict):
    """How a read-out stands against a published rule."""

    name: str
    label: str
    rule: str
    source: str
    outcome: str | None  # None where the data cannot decide, with the reason in `detail`
    detail: str
    time_s: float | None  # when it was met, from the start of the read-out


class Rule(NamedTuple):
    name: str
    label: str
    rule: str
    source: str


MET, NOT_MET = "met", "not met"


def change_beside_limit(change: float, limit: float) -> str:
    """A whole number with its sign, or with a decimal where it would be rounded onto a limit."""
    if round(change) != limit or math.isclose(change, limit):
        return f"{change:+z.0f}"
    away = math.ceil if change > limit else math.floor
    return f"{away(10 * change) / 10:+.1f}"


@dataclass
class Readout:
    """Named values. Each is a number, or None with its reason in `withheld`."""

    kind: str
    label: str
    start_s: float | None = None
    end_s: float | None = None
    values: dict[str, float | None] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)
    curves: dict[str, dict[str, list[float | None]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    criteria: list[Criterion] = field(default_factory=list)

    def set(self, **values: float) -> None:
        for name, value in values.items():
            self.values[name] = value if isinstance(value, int) else float(value)
            self.withheld.pop(name, None)

    def withhold(self, names: Sequence[str], reason: str) -> "Readout":
        """Withhold those of `names` that have no value or reason yet."""
        for name in names:
            if self.values.setdefault(name, None) is None:
                self.withheld.setdefault(name, reason)
        return self

    @contextmanager
    def measuring(self, *names: str) -> Iterator[None]:
        """Turn `Withheld` into the reason for whichever of `names` the block did not set."""
        self.values.update(dict.fromkeys(names))
        try:
            yield
        except Withheld as reason:
            self.withhold(names, str(reason))

    def judge(
        self, rule: Rule, outcome: str | None, detail: str = "", time_s: float | None = None
    ) -> None:
        self.criteria.append(
            {
                "name": rule.name,
                "label": rule.label,
                "rule": rule.rule,
                "source": rule.source,
                "outcome": outcome,
                "detail": detail,
                "time_s": None if time_s is None else float(time_s),
            }
        )

    @contextmanager
    def judging(self, rule: Rule) -> Iterator[None]:
        """Turn `Withheld` into the reason why a rule is undecided."""
        try:
            yield
        except Withheld as reason:
            self.judge(rule, None, str(reason))

    def value(self, name: str) -> float:
        """A value that another rests on, which is withheld for the same reason."""
        if (value := self.values.get(name)) is None:
            raise Withheld(self.withheld.get(name, "not measured"))
        return value


class Memo:
    """Results about finished stretches, kept from one live update to the next and no longer."""

    def __init__(self) -> None:
        self._previous: dict[Hashable, Any] = {}
        self._current: dict[Hashable, Any] = {}

    def next_round(self) -> None:
        self._previous, self._current = self._current, {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._current:
            self._current[key] = self._previous[key] if key in self._previous else make()
        return self._current[key]


@dataclass(frozen=True)
class Trial:
    protocol: Protocol
    settings: Settings
    beats: BeatSeries
    series: NnSeries
    spans: Sequence[PhaseSpan]
    markers: Sequence[Marker]
    gaps: Sequence[Gap]
    silences: Sequence[Silence]
    start_s: float
    end_s: float
    final: bool
    memo: Memo
    strains: Sequence["Strain"] = ()  # as the signals show them, marked or not

    def once(self, key: Hashable, until_s: float, make: Callable[[], Value]) -> Value:
        """`make()`, remembered once the data that it reads, up to `until_s`, is complete."""
        return self.memo.get(key, make) if until_s + _SETTLED_S <= self.end_s else make()

    def measure(self, names: Sequence[str], start_s: float, end_s: float) -> Measurement:
        def make() -> Measurement:
            return measure(self.beats, [(start_s, end_s)], self.settings, names, silences)

        # A silence is reported only once it is over, which can be long after the stretch.
        silences = tuple(s for s in self.silences if s.overlaps(start_s, end_s))
        return self.once((tuple(names), start_s, end_s, silences), end_s, make)

    def compute(self, names: Sequence[str], start_s: float, end_s: float) -> Computed:
        return self.measure(names, start_s, end_s).computed

    def baseline_start_s(self, rest: PhaseSpan) -> float:
        """Where the end of a rest begins to count as the baseline of the challenge after it."""
        return max(rest.start_s, rest.end_s - self.settings.readouts.baseline_s)

    def with_role(self, role: Role) -> list[PhaseSpan]:
        return [span for span in self.spans if span.role is role]

    def bouts(self, role: Role) -> list[list[PhaseSpan]]:
        """Runs of consecutive phases with a role."""
        return [list(run) for key, run in groupby(self.spans, lambda s: s.role) if key is role]

    def numbered(self, role: Role) -> list[tuple[str, PhaseSpan]]:
        """The phases with a role, each with a label that tells it from its repeats."""
        spans = self.with_role(role)
        labels = [span.label for span in spans]
        return [
            (f"{label} {labels[: i + 1].count(label)}" if labels.count(label) > 1 else label, span)
            for i, (label, span) in enumerate(zip(labels, spans, strict=True))
        ]

    def not_marked(self, kind: str, role: Role, names: Sequence[str]) -> list[Readout]:
        """What stands for a read-out whose phase has not come."""
        name = next((p.name for p in self.protocol.phases if p.role is role), role.value)
        reason = f'no marker starts the phase "{name}"' if self.final else f"waiting for {name}"
        return [Readout(kind, name).withhold(names, reason)]


def with_protocol_band(settings: Settings, protocol: Protocol | None) -> Settings:
    """The settings, with HF following breathing if they leave that to a protocol that asks it."""
    if protocol is None or not protocol.hf_follows_breathing:
        return settings
    if settings.breathing.hf_band != "protocol":
        return settings
    following = settings.breathing.model_copy(update={"hf_band": "follow"})
    return settings.model_copy(update={"breathing": following})
