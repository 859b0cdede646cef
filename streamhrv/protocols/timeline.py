"""Phases in time, from a protocol and the markers alone, and where a running test stands.

Nothing else records a phase, so a live run, its replay and a later analysis find the same ones.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from streamhrv.events import Marker
from streamhrv.protocols.labels import (
    ParsedLabel,
    beside_name,
    read_label,
    standing_markers,
    words_of,
)
from streamhrv.protocols.model import Phase, Protocol, Role
from streamhrv.settings.protocols import FASTEST_PACE_PER_MIN, SLOWEST_PACE_PER_MIN
from streamhrv.settings.tree import Settings

END_LABEL = "end"
AT_REST = frozenset({Role.SETTLING, Role.BASELINE, Role.RECOVERY})
_LEAST_BARE_LOAD = 20
_MOST_TIMED = 1000  # timers that repeat stop here, as nobody is tested that long
_DOUBLE_PRESS_S = 1.0  # a phase any shorter was skipped, or marked twice


# Phases in time, from a protocol and the markers alone.


@dataclass(frozen=True)
class PhaseSpan:
    """One run through a phase."""

    label: str
    start_s: float
    end_s: float
    index: int  # of the phase in the protocol
    phase: Phase
    marked: bool  # started by a marker, not by a timer or the start of the recording
    load: float | None = None
    load_unit: str = ""

    @property
    def role(self) -> Role:
        return self.phase.role


def phase_spans(protocol: Protocol, markers: Iterable[Marker], end_s: float) -> list[PhaseSpan]:
    """The phases up to `end_s`. A marker that names no phase is a note, and changes nothing."""
    return follow_markers(protocol, markers, end_s)[0]


def follow_markers(
    protocol: Protocol, markers: Iterable[Marker], end_s: float
) -> tuple[list[PhaseSpan], list[Marker]]:
    """The phases up to `end_s`, and the markers that started or ended none."""
    timeline = _Timeline(protocol)
    notes = [
        marker
        for marker in standing_markers(markers)
        if marker.time_s <= end_s and not timeline.mark(max(marker.time_s, 0.0), marker.label)
    ]
    timeline.run_timers(end_s)
    *earlier, last = timeline.spans
    kept = [span for span in earlier if span.end_s - span.start_s >= _DOUBLE_PRESS_S]
    return [*kept, replace(last, end_s=min(last.end_s, end_s))], notes


def next_span(protocol: Protocol, span: PhaseSpan, start_s: float) -> PhaseSpan | None:
    """What a key press or a timer starts after `span`."""
    step = span.phase.load_step
    if step is not None and span.load is not None:
        load = span.load + step
        label = _load_label(load, span.load_unit)
        return PhaseSpan(
            label, start_s, math.inf, span.index, span.phase, False, load, span.load_unit
        )
    index = protocol.following(span.index)
    return None if index is None else planned_span(protocol, index, start_s)


def planned_span(protocol: Protocol, index: int, start_s: float) -> PhaseSpan:
    """A phase as the protocol states it."""
    phase = protocol.phases[index]
    unit = "" if phase.load is None else phase.load_unit
    stepped = phase.load is not None and phase.load_step is not None
    label = _load_label(phase.load or 0, unit) if stepped else phase.name
    return PhaseSpan(label, start_s, math.inf, index, phase, False, phase.load, unit)


def _load_label(load: float, unit: str) -> str:
    return f"{load:g} {unit}".strip()


class _Timeline:
    """Spans so far. The last one's end is infinite while it runs."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self.spans = [planned_span(protocol, 0, 0.0)]

    def run_timers(self, now_s: float) -> None:
        while (span := self.spans[-1]).end_s == math.inf and span.phase.advance == "timer":
            due_s = span.start_s + (span.phase.duration_s or math.inf)
            if due_s > now_s or len(self.spans) >= _MOST_TIMED:
                return
            self._stop(due_s)
            if following := next_span(self._protocol, span, due_s):
                self.spans.append(following)

    def mark(self, time_s: float, label: str) -> bool:
        """Act on a marker, and say whether it changed the phases."""
        self.run_timers(time_s)
        current, parsed = self.spans[-1], read_label(self._with_unit(label))
        planned = next_span(self._protocol, current, time_s)
        if planned is not None and parsed.words == words_of(planned.label):
            self._start(replace(planned, marked=True))
            return True
        index = self._named_exactly(parsed)
        if index is None and parsed.ends:
            return self._end(time_s, parsed)
        if index is None:
            index = self._named_by_role(parsed)
        if index is None:
            index, rest = self._named_within(label)
            if index is None or rest is None:
                return False
            if rest.ends:
                return index == current.index and self._end(time_s, rest)
            if index == current.index and parsed.load is None and not parsed.breaths_per_min:
                return False
        span = self._marked_span(self._as_recovery(index), time_s, label, parsed)
        if span.index == current.index and not current.marked:
            self._restart(span)
        elif current.end_s == math.inf and words_of(label) == words_of(current.label):
            return False
        else:
            self._start(span)
        return True

    def _with_unit(self, label: str) -> str:
        """A bare number is a load where the protocol has loads, unless it looks like a count."""
        unit = next((p.load_unit for p in self._protocol.phases if p.load is not None), None)
        if unit and re.fullmatch(r"\d+(\.\d+)?", label.strip()):
            stops = float(label) == 0 and self.spans[-1].load
            return f"{label} {unit}" if stops or float(label) >= _LEAST_BARE_LOAD else label
        return label

    def _as_recovery(self, index: int) -> int:
        """A rest that comes straight after a challenge is its recovery."""
        phases, current = self._protocol.phases, self.spans[-1]
        if phases[index].role is not Role.BASELINE or current.role in (*AT_REST, Role.OTHER):
            return index
        return next((i for i, phase in self._nearest_first() if phase.role is Role.RECOVERY), index)

    def _marked_span(self, index: int, time_s: float, label: str, parsed: ParsedLabel) -> PhaseSpan:
        span = planned_span(self._protocol, index, time_s)
        span = replace(span, label=label.strip(), marked=True)
        if parsed.load is not None:
            return replace(span, load=parsed.load, load_unit=parsed.load_unit)
        if span.phase.load_step is None or parsed.words == words_of(span.phase.name):
            return span
        return replace(span, load=None, load_unit="")  # some stage, at a load that nobody stated

    def _start(self, span: PhaseSpan) -> None:
        self._stop(span.start_s)
        self.spans.append(span)

    def _stop(self, time_s: float) -> None:
        self.spans[-1] = replace(self.spans[-1], end_s=min(self.spans[-1].end_s, time_s))

    def _restart(self, span: PhaseSpan) -> None:
        """Move the start of the current phase from its planned time to its marker."""
        self.spans[-1] = span
        if len(self.spans) > 1:
            self.spans[-2] = replace(self.spans[-2], end_s=span.start_s)

    def _end(self, time_s: float, parsed: ParsedLabel) -> bool:
        """The end of a challenge starts what follows it; the end of a recovery ends the test."""
        current = self.spans[-1]
        timed_out = not current.marked and len(self.spans) > 1
        if timed_out and self.spans[-2].role in parsed.roles - AT_REST:
            self._restart(replace(current, start_s=time_s, marked=True))
            return True
        if current.end_s < math.inf or (parsed.roles and current.role not in parsed.roles):
            return False
        later = range(current.index + 1, len(self._protocol.phases))
        after = next((i for i in later if self._protocol.phases[i].role in AT_REST), None)
        if after is not None and current.role not in AT_REST:
            self._start(replace(planned_span(self._protocol, after, time_s), marked=True))
        elif parsed.roles and later:
            return False  # a baseline lasts until the next phase starts
        else:
            self._stop(time_s)
        return True

    def _named_exactly(self, parsed: ParsedLabel) -> int | None:
        for index, phase in self._nearest_first():
            if parsed.words and parsed.words in map(words_of, (phase.name, *phase.aliases)):
                return index
        return None

    def _named_by_role(self, parsed: ParsedLabel) -> int | None:
        current, roles = self.spans[-1], parsed.roles
        if parsed.load == 0 and roles == {Role.EXERCISE} and current.load:
            roles = frozenset({Role.RECOVERY})
        if Role.BASELINE in roles and any(span.role not in AT_REST for span in self.spans):
            roles |= {Role.RECOVERY}
        fitting = [(index, phase) for index, phase in self._nearest_first() if phase.role in roles]
        loaded = [(i, phase) for i, phase in fitting if phase.load and phase.load == parsed.load]
        return next((index for index, _ in loaded or fitting), None)

    def _named_within(self, label: str) -> tuple[int | None, ParsedLabel | None]:
        """A phase with a name of its own, as in "start cold pressor", and the rest of the label."""
        for index, phase in self._nearest_first():
            for name in (phase.name, *phase.aliases):
                if not read_label(name).roles and (rest := beside_name(label, name)):
                    return index, rest
        return None, None

    def _nearest_first(self) -> Iterator[tuple[int, Phase]]:
        """The current phase, those after it, then those before."""
        phases = self._protocol.phases
        for step in range(len(phases)):
            index = (self.spans[-1].index + step) % len(phases)
            yield index, phases[index]


# Where a running test stands: what the operator sees, and the marker that moves it on.


@dataclass(frozen=True)
class Pacer:
    breaths_per_min: float
    inhaling: bool
    fill: float  # of the lungs, 0 to 1


@dataclass(frozen=True)
class ProtocolState:
    spans: tuple[PhaseSpan, ...]
    current: PhaseSpan | None = None
    instruction: str = "The protocol is complete."
    elapsed_s: float = 0.0
    remaining_s: float | None = None  # negative once the planned time has passed
    automatic: bool = False  # a timer ends this phase
    next_label: str | None = None  # a marker with this label starts the next phase
    skip_label: str | None = None  # and one with this label leaves a run of stages
    pacer: Pacer | None = None

    @property
    def finished(self) -> bool:
        return self.current is None


def progress(
    protocol: Protocol, markers: Iterable[Marker], now_s: float, settings: Settings | None = None
) -> ProtocolState:
    now_s = max(now_s, 0.0)
    spans = tuple(phase_spans(protocol, markers, now_s))
    span = spans[-1]
    if span.end_s < now_s:
        return ProtocolState(spans)
    phase, elapsed_s = span.phase, now_s - span.start_s
    following = next_span(protocol, span, now_s)
    next_label = END_LABEL if following is None else following.label
    return ProtocolState(
        spans=spans,
        current=span,
        instruction=phase.instruction,
        elapsed_s=elapsed_s,
        remaining_s=None if phase.duration_s is None else phase.duration_s - elapsed_s,
        automatic=phase.advance == "timer",
        next_label=next_label,
        skip_label=_skip_label(protocol, span, next_label),
        pacer=_pacer(span, elapsed_s, settings or Settings()) if span.role is Role.PACED else None,
    )


def pace_per_min(span: PhaseSpan, settings: Settings) -> float:
    """The rate that a paced phase's label states, or else the setting."""
    stated = read_label(span.label).breaths_per_min
    if stated is not None and SLOWEST_PACE_PER_MIN <= stated <= FASTEST_PACE_PER_MIN:
        return stated
    return settings.breathing.pacer_per_min


def pacer_label(span: PhaseSpan, breaths_per_min: float) -> str:
    """The marker that starts a paced phase afresh at another rate, and so records the change."""
    rate = min(max(breaths_per_min, SLOWEST_PACE_PER_MIN), FASTEST_PACE_PER_MIN)
    return f"{span.phase.name} {rate:g}/min"


def _pacer(span: PhaseSpan, elapsed_s: float, settings: Settings) -> Pacer:
    rate = pace_per_min(span, settings)
    cycle = elapsed_s * rate / 60 % 1
    return Pacer(rate, inhaling=cycle < 0.5, fill=(1 - math.cos(2 * math.pi * cycle)) / 2)


def _skip_label(protocol: Protocol, span: PhaseSpan, next_label: str) -> str | None:
    """The first phase after the exercise stages, which end whenever the subject has to stop."""
    if span.role is not Role.EXERCISE:
        return None
    later = range(span.index + 1, len(protocol.phases))
    index = next((i for i in later if protocol.phases[i].role is not Role.EXERCISE), None)
    label = END_LABEL if index is None else planned_span(protocol, index, 0.0).label
    return None if label == next_label else label
