"""The engine: events in, events out, with no I/O and no clock."""

import math

from streamhrv.beats import pipeline
from streamhrv.engine.windows import SlidingWindows, window_shapes
from streamhrv.events import (
    Beat,
    BeatPressure,
    Event,
    InputEvent,
    SampleChunk,
    Settled,
    SignalEvent,
    Silence,
)
from streamhrv.merging import ChannelMerger, signal_span_s
from streamhrv.metrics import compute
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.tracker import ProtocolTracker
from streamhrv.settings.tree import Settings


class Engine:
    """One subject's beats, windows, alerts and read-outs: push events in, and take events out.

    The output depends on the input alone, never on how it is cut into chunks or how channels
    interleave.

    settings: without them, the protocol's own apply.
    protocol: the test that is being run, if any.

    >>> import streamhrv
    >>> engine, ecg = streamhrv.Engine(), streamhrv.simulate("rest", duration_s=30).samples
    >>> events = engine.push(streamhrv.EcgChunk(0.0, 130.0, ecg)) + engine.flush()
    >>> 25 < sum(isinstance(event, streamhrv.Beat) for event in events) < 35
    True
    """

    def __init__(self, settings: Settings | None = None, protocol: Protocol | None = None) -> None:
        self.settings = settings or Settings().updated(protocol.settings if protocol else {})
        self._merger = ChannelMerger()
        self._protocol = protocol
        self._pipeline = pipeline.BeatPipeline(self.settings)
        self._tracker = ProtocolTracker(protocol, self.settings)
        shapes = window_shapes(self.settings, protocol)
        self._windows = SlidingWindows(shapes, self.settings, protocol)
        self._signal_end_s = -math.inf

    def push(self, event: InputEvent) -> list[Event]:
        """Take one input event, and return what follows from it."""
        if isinstance(event, BeatPressure):
            return self._follow(self._pipeline.push(event))
        # A channel that is not analysed gives no beats, but may be a strain's airway pressure.
        aside = isinstance(event, SampleChunk) and not event.channel.analysed
        if aside or not isinstance(event, SignalEvent):
            return self._tracker.push(event)
        return [result for due in self._merger.push(event) for result in self._process(due)]

    def flush(self) -> list[Event]:
        """End the input, and return what was still held back."""
        output = [event for held in self._merger.flush() for event in self._process(held)]
        output += self._follow(self._pipeline.flush())
        if self._signal_end_s > -math.inf:
            # Rounded, since the sum that gives a chunk's end differs in its last bit by chunking.
            output += self._follow([Settled(round(self._signal_end_s, 6))])
        return output + list(self._tracker.flush())

    def restarted(self) -> "Engine":
        """A fresh engine to go on with after a fault. The test's markers and beats carry over."""
        fresh = Engine(self.settings, self._protocol)
        fresh._tracker = self._tracker
        return fresh

    def warm_up(self) -> None:
        """Compile the loops that this engine will run. It changes no state."""
        pipeline.warm_up(self.settings)
        compute.warm_up(self.settings, self._windows.metric_names)

    def _process(self, event: SignalEvent) -> list[Event]:
        if span_s := signal_span_s(event):
            self._signal_end_s = max(self._signal_end_s, span_s[1])
        return self._tracker.push(event) + self._follow(self._pipeline.push(event))

    def _follow(self, beat_events: list[Event]) -> list[Event]:
        """Each event with the windows that it closes, and what the protocol makes of them."""
        output: list[Event] = []
        for beat_event in beat_events:
            events: list[Event] = [beat_event]
            if isinstance(beat_event, Beat):
                events = [*self._windows.add(beat_event), beat_event]
            elif isinstance(beat_event, Settled):
                events = [*self._windows.close_until(beat_event.time_s), beat_event]
            elif isinstance(beat_event, Silence):
                self._windows.add_silence(beat_event)
            for event in events:
                output.append(event)
                output += self._tracker.push(event)
        return output
