"""Putting several channels in time order, whatever the size of their chunks."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamhrv.events import (
    ChannelGap,
    ChannelKind,
    EcgChunk,
    Gap,
    InputEvent,
    Label,
    RrBatch,
    SampleChunk,
    SignalEvent,
)

STEP_S = 0.25  # channels take turns in steps of this length
MAX_HOLD_S = 2.0  # how long a stalled channel can hold the others back

_BEATS = ""  # the queue of the main ECG, the intervals and their gaps
_ROUNDING_SAMPLES = 1e-5
_ROUNDING_S = 1e-9


def beat_span_s(event: InputEvent) -> tuple[float, float] | None:
    """The time that the main ECG or the analysed intervals fill; None for any other event."""
    if isinstance(event, EcgChunk):
        return event.time_s, event.end_s
    if isinstance(event, RrBatch) and len(event.rr_ms) and not event.auxiliary:
        return float(event.times_s[0] - event.rr_ms[0] / 1000), event.time_s
    return None


def signal_span_s(event: InputEvent) -> tuple[float, float] | None:
    """As `beat_span_s`, with the pulse and the pressure, which can give beats too."""
    if isinstance(event, SampleChunk) and event.channel.gives_beats:
        return event.time_s, event.end_s
    return beat_span_s(event)


def step_start_s(event: SignalEvent) -> float:
    """The start of the step in which `ChannelMerger` puts the first of an event."""
    return STEP_S * math.floor(_time_s(event, 0) / STEP_S)


def _time_s(event: SignalEvent, row: int) -> float:
    """Of a sample or a beat. A gap stands at its end."""
    if isinstance(event, SampleChunk):
        return event.time_s + (row + _ROUNDING_SAMPLES) / event.clock_rate_hz
    return float(event.times_s[row]) if isinstance(event, RrBatch) else event.end_s


def chunk_part(chunk: SampleChunk, first: int, stop: int) -> SampleChunk:
    if first == 0 and stop >= len(chunk.samples):
        return chunk
    return _chunk_from(chunk, first, chunk.samples[first:stop])


def _chunk_from(chunk: SampleChunk, first: int, samples: np.ndarray) -> SampleChunk:
    # Field by field, which takes a third of the time that `replace` does.
    return type(chunk)(
        chunk.time_s + first / chunk.clock_rate_hz,
        chunk.rate_hz,
        samples,
        chunk.unit,
        chunk.true_rate_hz,
        None if first else chunk.device_time_s,
        chunk.channel,
    )


def batch_part(batch: RrBatch, first: int, stop: int) -> RrBatch:
    rows = slice(first, stop)
    labels = batch.labels and batch.labels[rows]
    return replace(batch, times_s=batch.times_s[rows], rr_ms=batch.rr_ms[rows], labels=labels)


def joined_batch(batches: Sequence[RrBatch]) -> RrBatch:
    labels = None
    if any(batch.labels for batch in batches):
        labels = tuple(
            label
            for batch in batches
            for label in batch.labels or [Label.NORMAL] * len(batch.rr_ms)
        )
    return RrBatch(
        times_s=np.concatenate([batch.times_s for batch in batches]),
        rr_ms=np.concatenate([batch.rr_ms for batch in batches]),
        labels=labels,
        optical=any(batch.optical for batch in batches),
        auxiliary=all(batch.auxiliary for batch in batches),
    )


class _Queue:
    """One channel's events, taken from the front up to a time."""

    def __init__(self, more: Iterable[SignalEvent] = ()) -> None:
        self.events: deque[SignalEvent] = deque()
        self.end_s = -math.inf  # of all that was put
        self._more = iter(more)
        self._taken = 0  # samples or intervals of the first event
        self._next_s: float | None = None

    def put(self, event: SignalEvent) -> None:
        self.events.append(event)
        self.end_s = max(self.end_s, event.time_s if isinstance(event, RrBatch) else event.end_s)

    @property
    def next_s(self) -> float:
        """The time of the next sample, beat or gap; infinite when there is none."""
        if self._next_s is None:
            if not self.events:
                if (following := next(self._more, None)) is None:
                    return math.inf
                self.put(following)
            self._next_s = _time_s(self.events[0], self._taken)
        return self._next_s

    def take_before(self, time_s: float) -> Iterator[SignalEvent]:
        while self.next_s < time_s:
            event, first = self.events[0], self._taken
            count = stop = 1
            if isinstance(event, SampleChunk):
                count = len(event.samples)
                before = (time_s - event.time_s) * event.clock_rate_hz - _ROUNDING_SAMPLES
                stop = max(math.ceil(min(before, count)), first + 1)
                event = chunk_part(event, first, stop)
            elif isinstance(event, RrBatch):
                count = len(event.rr_ms)
                stop = max(int(event.times_s.searchsorted(time_s)), first + 1)
                event = batch_part(event, first, stop)
            self._taken, self._next_s = stop if stop < count else 0, None
            if not self._taken:
                self.events.popleft()
            yield event


def interleave(
    channels: Iterable[Iterable[SignalEvent]], step_s: Callable[[], float]
) -> Iterator[SignalEvent]:
    """Stored channels in turns of `step_s()` seconds, as one device would have sent them."""
    queues = [_Queue(events) for events in channels]
    while (start_s := min((queue.next_s for queue in queues), default=math.inf)) < math.inf:
        until_s = start_s + step_s()
        for queue in queues:
            yield from queue.take_before(until_s)


def _joined(events: Iterable[SignalEvent]) -> list[SignalEvent]:
    """With chunks that continue each other as one, since a processor's cost is by the chunk."""
    groups: list[list] = []
    for event in events:
        if groups and _continues(groups[-1][-1], event):
            groups[-1].append(event)
        else:
            groups.append([event])
    return [
        _chunk_from(first, 0, np.concatenate([each.samples for each in (first, *rest)]))
        if rest
        else first
        for first, *rest in groups
    ]


def _continues(before: SignalEvent, after: SignalEvent) -> bool:
    return (
        isinstance(before, SampleChunk)
        and isinstance(after, SampleChunk)
        and (before.rate_hz, before.true_rate_hz) == (after.rate_hz, after.true_rate_hz)
        and before.unit == after.unit
        and abs(after.time_s - before.end_s) < _ROUNDING_S
    )


class ChannelMerger:
    """Gives the analysed channels in one fixed order, however they interleave on arrival.

    In each step of `STEP_S` the ECG or RR comes first, then the other kinds in turn. A step is
    released once every channel has passed it, or one is `MAX_HOLD_S` ahead; what arrives for a
    released step is passed on at once. While ECG or RR is the only channel, nothing is held.
    """

    def __init__(self) -> None:
        self._queues = {_BEATS: _Queue()}  # in the order of their turns
        self._ranks = {_BEATS: -1}
        self._first_s, self._until_s = math.inf, -math.inf

    def push(self, event: SignalEvent) -> list[SignalEvent]:
        """Take an event, and return those whose turn has come."""
        if (name := self._queue_name(event)) is None:
            return []
        self._first_s = min(self._first_s, event.time_s)
        queue = self._queues[name]
        last_step = queue.end_s // STEP_S
        queue.put(event)
        if len(self._queues) == 1:
            return [queue.events.pop()]
        if queue.end_s // STEP_S == last_step and queue.next_s >= self._until_s > -math.inf:
            return []
        ends_s = [each.end_s for each in self._queues.values() if each.end_s > -math.inf]
        overdue_s = max(ends_s) - MAX_HOLD_S + STEP_S
        if overdue_s < self._first_s:  # a channel that has not been seen yet may still come
            return []
        until_s = STEP_S * math.floor(max(min(ends_s), overdue_s) / STEP_S)
        if until_s == self._until_s and queue.next_s >= until_s:
            return []
        self._until_s = until_s
        return self._release(until_s)

    def flush(self) -> list[SignalEvent]:
        return self._release(math.inf)

    def _queue_name(self, event: SignalEvent) -> str | None:
        """None for what is not analysed."""
        if isinstance(event, ChannelGap):
            return event.channel if event.channel in self._queues else None
        if isinstance(event, Gap):
            return _BEATS
        if isinstance(event, RrBatch):
            return _BEATS if len(event.rr_ms) and not event.auxiliary else None
        if not (len(event.samples) and event.channel.analysed):
            return None
        name = _BEATS if isinstance(event, EcgChunk) else event.channel.name
        if name not in self._queues:
            self._ranks[name] = list(ChannelKind).index(event.channel.kind)
            self._queues[name] = _Queue()
            names = sorted(self._queues, key=lambda each: (self._ranks[each], each))
            self._queues = {each: self._queues[each] for each in names}
        return name

    def _release(self, until_s: float) -> list[SignalEvent]:
        queues = self._queues.values()
        released: list[SignalEvent] = []
        while (next_s := min(queue.next_s for queue in queues)) < until_s:
            step_end_s = STEP_S * (math.floor(next_s / STEP_S) + 1)
            for queue in queues:
                released += _joined(queue.take_before(step_end_s))
        return released
