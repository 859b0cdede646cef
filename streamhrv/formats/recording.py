"""A file's contents in one shape, whatever its format."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from streamhrv.clock_text import clock_text
from streamhrv.events import (
    BeatPressure,
    Channel,
    ChannelGap,
    ChannelKind,
    EcgChunk,
    FloatArray,
    Gap,
    InputEvent,
    Label,
    Marker,
    RrBatch,
    SampleChunk,
    SignalEvent,
    chunk_type,
)
from streamhrv.merging import MAX_HOLD_S, interleave
from streamhrv.settings.tree import Settings
from streamhrv.viewable import Viewable

BLOCK_SAMPLES = 1 << 18
BLOCK_INTERVALS = 1 << 12

_NAMED_IN_A_REPR = 4
_MOST_CLOCK_ERROR = 0.15  # a run that is further off was recorded at another rate


@dataclass(frozen=True)
class SampleRun:
    """Samples `first` to `stop - 1`, evenly spaced from `start_s`."""

    start_s: float
    first: int
    stop: int
    rate_hz: float

    @property
    def end_s(self) -> float:
        return self.start_s + (self.stop - self.first) / self.rate_hz


def read_array(samples: FloatArray, first: int, stop: int) -> FloatArray:
    return samples[first:stop]


@dataclass(frozen=True)
class SampledSignal:
    """One channel, read by range so that a long recording need not fit in memory."""

    rate_hz: float  # nominal; each run has the true one
    unit: str
    channel: str
    runs: tuple[SampleRun, ...]
    read: Callable[[int, int], FloatArray]  # samples `first` to `stop - 1`; safe from any thread
    kind: ChannelKind = ChannelKind.ECG
    chosen: bool = True  # this and the next two as in `Channel`
    source: str = ""
    delay_s: float = 0.0

    def __repr__(self) -> str:
        unit = self.unit and f" in {self.unit}"
        samples = f"{self.n_samples:,} samples at {self.rate_hz:g} Hz"
        return f"<SampledSignal {self.channel!r}: {self.kind}{unit}, {samples}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the samples themselves, since their file may not be there."""
        return vars(self) | {"read": partial(read_array, self.read(0, self.n_samples))}

    @classmethod
    def of(
        cls,
        channel: Channel,
        rate_hz: float,
        unit: str,
        runs: tuple[SampleRun, ...],
        read: Callable[[int, int], FloatArray],
    ) -> "SampledSignal":
        sent = channel.source, channel.delay_s
        return cls(rate_hz, unit, channel.name, runs, read, channel.kind, channel.chosen, *sent)

    @property
    def identity(self) -> Channel:
        return Channel(self.channel, self.kind, self.chosen, self.source, self.delay_s)

    @property
    def gaps(self) -> tuple[ChannelGap, ...]:
        return tuple(
            ChannelGap(before.end_s, after.start_s, self.channel)
            for before, after in pairwise(self.runs)
            if (after.start_s - before.end_s) * before.rate_hz > 0.5
        )

    @property
    def n_samples(self) -> int:
        return self.runs[-1].stop if self.runs else 0

    def samples_between(self, start_s: float, end_s: float) -> tuple[FloatArray, FloatArray]:
        """The times and values of about that range, with a NaN in each gap."""
        blocks = [(np.empty(0), np.empty(0)), *self.blocks_between(start_s, end_s)]
        times_s, values = zip(*blocks, strict=True)
        return np.concatenate(times_s), np.concatenate(values)

    def blocks_between(
        self, start_s: float, end_s: float
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """`samples_between` a block at a time, so that a day need not fit in memory."""
        last_s = math.inf
        for chunk in self.chunks(start_s, end_s):
            if (chunk.time_s - last_s) * chunk.rate_hz > 0.5:
                yield np.array([last_s]), np.array([np.nan])
            yield chunk.time_s + np.arange(len(chunk.samples)) / chunk.clock_rate_hz, chunk.samples
            last_s = chunk.end_s

    def values_at(self, times_s: FloatArray) -> FloatArray:
        """The signal at rising times, by straight lines; NaN where it has no samples."""
        if len(times_s):
            margin_s = 2 / self.rate_hz
            known_s, values = self.samples_between(times_s[0] - margin_s, times_s[-1] + margin_s)
            if len(values):
                return np.interp(times_s, known_s, values, left=np.nan, right=np.nan)
        return np.full(len(times_s), np.nan)

    def events(self) -> Iterator[SignalEvent]:
        """Its chunks and gaps, in time order."""
        parts: tuple[Iterable[SignalEvent], ...] = self.chunks(), self.gaps
        return heapq.merge(*parts, key=_order)

    def chunks(self, start_s: float = -math.inf, end_s: float = math.inf) -> Iterator[SampleChunk]:
        """The samples in a time range, in blocks."""
        channel = self.identity
        for run in self.runs:
            if run.end_s <= start_s or run.start_s >= end_s:
                continue
            first = run.first + math.floor(max(start_s - run.start_s, 0) * run.rate_hz)
            stop = run.stop
            if end_s < run.end_s:
                stop = min(stop, run.first + math.ceil((end_s - run.start_s) * run.rate_hz))
            is_nominal = abs(run.rate_hz / self.rate_hz - 1) < _MOST_CLOCK_ERROR
            rate_hz = self.rate_hz if is_nominal else float(max(round(run.rate_hz), 1))
            for block in range(first, stop, BLOCK_SAMPLES):
                yield chunk_type(channel)(
                    time_s=run.start_s + (block - run.first) / run.rate_hz,
                    rate_hz=rate_hz,
                    samples=self.read(block, min(block + BLOCK_SAMPLES, stop)),
                    unit=self.unit,
                    true_rate_hz=None if run.rate_hz == rate_hz else run.rate_hz,
                    channel=channel,
                )


@dataclass(frozen=True, eq=False)
class RrSignal:
    """Intervals as the file states them; `rr_ms[i]` ends on the beat at `times_s[i]`."""

    times_s: FloatArray
    rr_ms: FloatArray
    labels: tuple[Label, ...] | None = None
    optical: bool = False

    def __repr__(self) -> str:
        return f"<RrSignal: {len(self.rr_ms):,} intervals>"

    @property
    def beat_times_s(self) -> FloatArray:
        """The beat that starts each interval, and the one that ends the last."""
        return np.append(self.times_s - self.rr_ms / 1000, self.times_s[-1:])

    def batches(self, gaps: tuple[Gap, ...], *, auxiliary: bool = False) -> Iterator[RrBatch]:
        """The intervals in blocks, none of which spans a gap."""
        edges = [*range(0, len(self.rr_ms), BLOCK_INTERVALS), len(self.rr_ms)]
        if gaps:
            after_gaps = self.times_s.searchsorted([gap.time_s for gap in gaps], "right")
            edges = sorted({*edges, *after_gaps.tolist()})
        for rows in map(slice, edges, edges[1:]):
            labels = None if self.labels is None else self.labels[rows]
            yield RrBatch(self.times_s[rows], self.rr_ms[rows], labels, self.optical, auxiliary)


@dataclass(frozen=True, eq=False)
class BeatPressures:
    """Pressures that a monitor gave beat by beat. NaN where it gave none.

    Row `i` is the pulse that the beat at about `times_s[i]` ejects, on the recording's clock.
    """

    times_s: FloatArray  # rising
    sbp_mmhg: FloatArray
    dbp_mmhg: FloatArray
    map_mmhg: FloatArray

    def rows(self) -> Iterator[BeatPressure]:
        columns = np.array([self.times_s, self.sbp_mmhg, self.dbp_mmhg, self.map_mmhg], dtype=float)
        for time_s, *values in columns.T.tolist():
            sbp, dbp, mean = (None if math.isnan(value) else value for value in values)
            yield BeatPressure(time_s, sbp, dbp, mean)


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Viewable):
    """Sampled signals, intervals or both, as `read` gives them. With both, the ECG gives the beats.

    `to_frame()` has `time_s`, a column for each signal, and `rr_ms` if there are intervals; its
    `attrs["units"]` holds the signals' units. `plot()` shows them all, with the markers.

    path, format: the file, and the reader that opened it.
    signals: each channel by name, with its `kind`, `unit`, `rate_hz`, `n_samples`,
        `read(first, stop)` and `samples_between(start_s, end_s)`.
    ecg: the one of those that gives the beats, or None.
    rr: the file's own intervals, with `times_s` in seconds and `rr_ms` in ms; or None.
    beat_pressures: a monitor's table, with `times_s`, `sbp_mmhg`, `dbp_mmhg` and `map_mmhg`.
    gaps: in the ECG or the intervals, in time order.
    markers: in time order.
    start_time: the date and time, if the file states them.
    channels: the names of all that the file holds.
    guesses: for each read option that was left open, what was assumed.
    warnings: what was skipped or is in doubt.
    details: facts about the device and from the header.
    personal: the header's personal fields, shown only when asked for.
    simulated: whether the simulator made it.
    settings, protocol, edits, stored_input: what only a .shrv holds.

    >>> import streamhrv
    >>> recording = streamhrv.read("recordings/simulated-tilt.shrv")
    >>> recording.ecg.rate_hz, recording.duration_s
    (130.0, 540.0)
    >>> recording.to_frame().columns.tolist()
    ['time_s', 'ECG']
    >>> recording.plot(start_s=60, end_s=70).savefig("strip.png")
    """

    path: Path | None
    format: str
    ecg: SampledSignal | None = None
    rr: RrSignal | None = None
    gaps: tuple[Gap, ...] = ()
    markers: tuple[Marker, ...] = ()
    start_time: datetime | None = None
    channels: tuple[str, ...] = ()
    guesses: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    personal: Mapping[str, str] = field(default_factory=dict)
    simulated: bool = False
    settings: Settings | None = None
    protocol: Mapping[str, Any] | None = None
    edits: tuple[Mapping[str, Any], ...] = ()
    stored_input: Callable[[], Iterator[InputEvent]] | None = None
    signals: Mapping[str, SampledSignal] = field(default_factory=dict)
    beat_pressures: BeatPressures | None = None

    def __post_init__(self) -> None:
        ecg, signals = self.ecg, self.signals
        if ecg is None or signals.get(ecg.channel) is not ecg:
            others = {name: s for name, s in signals.items() if not s.identity.is_main_ecg}
            object.__setattr__(self, "signals", {ecg.channel: ecg} | others if ecg else others)

    def __repr__(self) -> str:
        held = [f"{name} at {signal.rate_hz:g} Hz" for name, signal in self.signals.items()]
        del held[_NAMED_IN_A_REPR:]
        counts = {
            "more signal": len(self.signals) - len(held),
            "interval": len(self.rr.rr_ms) if self.rr else 0,
            "gap": len(self.gaps),
            "marker": len(self.markers),
            "warning": len(self.warnings),
        }
        held += (f"{count:,} {word}{'s' * (count > 1)}" for word, count in counts.items() if count)
        name = (f" {self.path.name!r}" if self.path else "") + " (simulated)" * self.simulated
        return f"<Recording{name}, {clock_text(self.duration_s)}: {', '.join(held) or 'empty'}>"

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in vars(self)}
        if self.stored_input is not None:
            state["stored_input"] = partial(iter, list(self.stored_input()))
        return state

    def with_markers(self, added: Iterable[Marker]) -> "Recording":
        """A copy that has these markers too."""
        markers = sorted(dict.fromkeys((*self.markers, *added)), key=lambda marker: marker.time_s)
        return replace(self, markers=tuple(markers))

    def signal_of(self, kind: ChannelKind) -> SampledSignal | None:
        """The channel of that kind that is analysed."""
        return next((s for s in self.signals.values() if s.kind is kind and s.chosen), None)

    @property
    def duration_s(self) -> float:
        """Up to the end of what gives the beats, in seconds."""
        ends_s = [0.0]
        if self.rr is not None and len(self.rr.times_s):
            ends_s.append(float(self.rr.times_s[-1]))
        signals = [s for s in self.signals.values() if s is self.ecg or s.identity.gives_beats]
        if not signals and self.rr is None:
            signals = list(self.signals.values())
        ends_s += (signal.runs[-1].end_s for signal in signals if signal.runs)
        return max(ends_s)

    def signal_events(self) -> Iterator[InputEvent]:
        """The ECG, intervals and their gaps: as they arrived for a .shrv, else in time order."""
        if self.stored_input is not None:
            return (event for event in self.stored_input() if not _is_of_another_channel(event))
        return self._beat_events()

    def input_events(
        self, channels: Collection[str] | None = None, step_s: Callable[[], float] = lambda: 60.0
    ) -> Iterator[InputEvent]:
        """The engine's input, markers aside: `signal_events` with all channels, or those named.

        A .shrv gives all that it holds, as it arrived. The channels of another file take turns
        of at most `step_s()` seconds.
        """
        if self.stored_input is not None:
            return self.stored_input()
        others = [
            signal
            for name, signal in self.signals.items()
            if signal is not self.ecg and (channels is None or name in channels)
        ]
        if not others and self.beat_pressures is None:
            return self._beat_events()
        # With longer turns, the engine would take the channels that wait for stalled ones.
        waits = self.beat_pressures is not None or any(s.identity.analysed for s in others)
        longest_s = MAX_HOLD_S / 2 if waits else math.inf
        streams = [self._beat_events(), *(signal.events() for signal in others)]
        return self._with_pressures(interleave(streams, lambda: min(step_s(), longest_s)))

    def analysed_events(self) -> Iterator[InputEvent]:
        """What beats are made from, in long blocks that are only roughly in time order."""
        if self.stored_input is not None:
            return self.stored_input()
        others = (s for s in self.signals.values() if s is not self.ecg and s.identity.analysed)
        streams = [self._beat_events(), *(signal.events() for signal in others)]
        return self._with_pressures(heapq.merge(*streams, key=_order))

    def _with_pressures(self, events: Iterator[SignalEvent]) -> Iterator[InputEvent]:
        """A table's rows go between the events, unless a waveform gives the pressures."""
        if self.beat_pressures is None or self.signal_of(ChannelKind.PRESSURE) is not None:
            return events
        return heapq.merge(self.beat_pressures.rows(), events, key=lambda event: event.time_s)

    def _beat_events(self) -> Iterator[SignalEvent]:
        data: list[Iterator[SignalEvent]] = []
        if self.ecg is not None:
            data.append(self.ecg.chunks())
        if self.rr is not None:
            data.append(self.rr.batches(self.gaps, auxiliary=self.ecg is not None))
        return heapq.merge(*data, self.gaps, key=_order)


def _is_of_another_channel(event: InputEvent) -> bool:
    return isinstance(event, SampleChunk | ChannelGap) and not isinstance(event, EcgChunk)


def _order(event: InputEvent) -> tuple[float, bool]:
    """A gap follows the interval that ends where it starts, and precedes a chunk there."""
    if isinstance(event, RrBatch):
        return float(event.times_s[0]), False
    return event.time_s + (1e-9 if isinstance(event, SampleChunk) else 0), True
