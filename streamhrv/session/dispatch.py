"""From sources to sinks: each subject's recorder and engine, and the thread that runs them."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from queue import Empty, SimpleQueue

from streamhrv.engine.core import Engine
from streamhrv.events import (
    Beat,
    Event,
    Gap,
    InputEvent,
    Marker,
    RecorderStatus,
    RrBatch,
    SampleChunk,
    SignalEvent,
)
from streamhrv.formats.store.writer import inherited_meta, run_meta
from streamhrv.merging import beat_span_s, signal_span_s
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.timeline import planned_span
from streamhrv.session.subject import Subject
from streamhrv.settings.tree import Settings
from streamhrv.sinks.base import Sink
from streamhrv.sinks.recorder import Recorder, size_bytes
from streamhrv.sources.playback import Playback, ReplaySource

LIMIT_BYTES = 128 << 20
LIMIT_S = 12 * 3600.0  # of signal, which an engine works off within a minute
SKIPPED = "recorded but not analysed live: data came too fast"
RESTARTED = "recorded but not analysed live: the analysis restarted"

_PROMPT_START_S = 2.0

_log = logging.getLogger(__name__)

_BUSY_ITEMS = 64
_POLL_S = 0.02


# A bound on the input that waits for an engine, however fast a device sends.


class InputLimiter:
    """Passes input on until too much waits, and then a gap in its place.

    One thread at a time may call `admit`, and another `done`.
    """

    def __init__(self, *, may_shut: bool) -> None:
        self.has_skipped = False
        self._may_shut = may_shut
        self._admitted = self._done = 0.0
        self._gap: Gap | None = None

    @property
    def load(self) -> float:
        """What waits, as a share of the limit."""
        return self._admitted - self._done

    def admit(self, event: InputEvent) -> list[InputEvent]:
        # Once shut it stays so until half is worked off, or there would be a gap after each beat.
        shut = self._may_shut and self.load > (1.0 if self._gap is None else 0.5)
        span_s = (event.time_s, event.end_s) if isinstance(event, Gap) else beat_span_s(event)
        if shut and isinstance(event, SignalEvent):
            if span_s:
                self._gap = Gap(self._gap.time_s if self._gap else span_s[0], span_s[1], SKIPPED)
                self.has_skipped = True
            return []
        events = [*self.flush(), event] if span_s else [event]
        self._admitted += _share(event)
        return events

    def flush(self) -> list[InputEvent]:
        """The gap for what has been skipped, if any has."""
        gap, self._gap = self._gap, None
        if gap is None:
            return []
        self._admitted += _share(gap)
        return [gap]

    def done(self, event: InputEvent) -> None:
        self._done += _share(event)


def _share(event: InputEvent) -> float:
    start_s, end_s = beat_span_s(event) or (0.0, 0.0)
    return max(size_bytes(event) / LIMIT_BYTES, (end_s - start_s) / LIMIT_S)


# Each subject's recorder and engine.


@dataclass(frozen=True)
class End:
    """The source has sent its last event."""


Item = InputEvent | RecorderStatus | End


class SubjectRun:
    """One subject's recorder and engine. `hand_on` queues an item for the engines' thread."""

    def __init__(
        self,
        subject: Subject,
        settings: Settings | None,
        protocol: Protocol | None,
        clock_s: Callable[[], float],
        hand_on: Callable[["SubjectRun", Item], None],
    ) -> None:
        self.subject = subject
        self.engine = Engine(subject.own_settings(settings, protocol), protocol)
        self.recorder: Recorder | None = None
        self.playback: Playback | None = getattr(subject.source, "playback", None)
        self.failure = ""
        self.engine_faults = 0
        self.has_signal = False
        # A replay waits for the engine instead.
        self.limiter = InputLimiter(may_shut=not isinstance(subject.source, ReplaySource))
        self._protocol = protocol
        is_device = self.playback is None
        self._first_phase = planned_span(protocol, 0, 0.0).label if protocol and is_device else None
        self._clock_s = clock_s
        self._hand_on = hand_on
        self._ended = False
        self._signal_end_s = 0.0
        self._analysed_s = 0.0  # the last beat, or the end of the last gap
        self._restarted = False
        # The file and the engine must see events from different threads in the same order.
        self._order = threading.Lock()

    def now_s(self) -> float:
        if self.playback is not None:
            return self.playback.position_s
        # A sender that plays a file can run ahead of the clock.
        return max(self._clock_s(), self._signal_end_s)

    def start_recording(self) -> None:
        if (path := self.subject.record_path) is None:
            return
        source = self.subject.source
        meta = run_meta(self.engine.settings, self._protocol, datetime.now().astimezone())
        meta |= {"subject": self.subject.name, "source": source.description}
        if isinstance(source, ReplaySource):
            meta |= inherited_meta(source.recording)
        self._report_recorder(True, "")
        self.recorder = Recorder(path, meta, self._report_recorder)

    def discard_empty_recording(self) -> None:
        """Remove a file that holds no data, so that the same command can be run again."""
        if self.recorder is not None and not self.recorder.holds_data:
            self.recorder.close()
            self.recorder.path.unlink(missing_ok=True)
            self.recorder = None

    def accept(self, event: InputEvent) -> None:
        """Raw first: the recorder has the event before anything is derived from it."""
        if isinstance(event, Marker) and not math.isfinite(event.time_s):
            _log.warning("%s: the marker %r has no time, and is left out.", self.name, event.label)
            return
        with self._order:
            if self._ended:
                return
            if isinstance(event, Marker) and event.label:
                self._first_phase = None
            if span_s := signal_span_s(event):
                # The time that a device took to connect must not come off the baseline.
                if self._first_phase and not self.has_signal and span_s[0] > _PROMPT_START_S:
                    self._pass_on(Marker(span_s[0], self._first_phase))
                self.has_signal, self._signal_end_s = True, max(self._signal_end_s, span_s[1])
            self._pass_on(event)

    def safeguard(self, held: list[InputEvent]) -> None:
        if self.recorder is not None:
            self.recorder.put_held(held)

    def end(self) -> None:
        with self._order:
            if not self._ended:
                self._ended = True
                for item in (*self.limiter.flush(), End()):
                    self._hand_on(self, item)

    def derive(self, item: InputEvent | End) -> list[Event]:
        events = self._analyse(item)
        if isinstance(item, End) and self._restarted:
            events += self._analyse(item)  # the fresh engine may yet give the final read-outs
        if not isinstance(item, End):
            self.limiter.done(item)
        if self.recorder is not None:
            self.recorder.put_results(events)
            if isinstance(item, End):
                self.recorder.finish()
        return events

    @property
    def name(self) -> str:
        return self.subject.name

    def _analyse(self, item: InputEvent | End) -> list[Event]:
        """An engine that raises is restarted, and the beats that it had in hand become a gap."""
        events: list[Event] = []
        span_s = (self._signal_end_s,) if isinstance(item, End) else signal_span_s(item)
        try:
            if self._restarted and span_s:
                self._restarted = False
                if span_s[0] > self._analysed_s:
                    gap = Gap(self._analysed_s, span_s[0], RESTARTED)
                    events += [gap, *self.engine.push(gap)]
            events += self.engine.flush() if isinstance(item, End) else self.engine.push(item)
        except Exception:
            if not self.engine_faults:
                _log.exception("%s: analysis failed and restarts; the raw data is kept.", self.name)
            self.engine_faults += 1
            self.engine, self._restarted = self.engine.restarted(), True
        for event in (*events, item):
            if isinstance(event, Beat | Gap):
                end_s = event.end_s if isinstance(event, Gap) else event.time_s
                self._analysed_s = max(self._analysed_s, end_s)
        return events

    def _pass_on(self, event: InputEvent) -> None:
        if self.recorder is not None:
            self.recorder.put_input(event)
        for admitted in self.limiter.admit(event):
            self._hand_on(self, admitted)

    def _report_recorder(self, ok: bool, message: str) -> None:
        if message:
            _log.warning("%s", message)
        path = str(self.subject.record_path)
        self._hand_on(self, RecorderStatus(self.now_s(), path, ok, message))


# The engines' thread: it takes what sources have sent, and gives events to the sinks.


class Dispatcher:
    def __init__(self) -> None:
        self.sinks: list[Sink] = []
        self.warm = threading.Event()
        self.abandoned = False  # what still waits is passed over, since a stop cannot wait for it
        self._queue: SimpleQueue[tuple[SubjectRun, Item] | threading.Event | None] = SimpleQueue()
        # While the loops compile, input is shown at once and waits here for its engine.
        self._held: deque[tuple[SubjectRun, InputEvent | End] | threading.Event] = deque()
        self._faulty: set[int] = set()
        self._thread = threading.Thread(target=self._run, name="engines", daemon=True)

    def start(self, warm_up: Callable[[], None]) -> None:
        threading.Thread(target=self._warm, args=(warm_up,), name="compiler", daemon=True).start()
        self._thread.start()

    def put(self, run: SubjectRun, item: Item) -> None:
        self._queue.put((run, item))

    @property
    def backlog(self) -> int:
        return self._queue.qsize() + len(self._held)

    @property
    def busy(self) -> bool:
        if not self.warm.is_set() or self.backlog > _BUSY_ITEMS:
            return True
        return any(sink.busy for sink in self.sinks if id(sink) not in self._faulty)

    def drain(self, give_up: Callable[[], bool]) -> None:
        """Wait until everything put so far has reached the sinks, or is to be abandoned."""
        done = threading.Event()
        self._queue.put(done)
        while not done.wait(_POLL_S):
            self.abandoned = self.abandoned or give_up()

    def close(self) -> None:
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()
        for sink in self.sinks:
            try:
                sink.close()
            except Exception:
                self._blame(sink)

    def _warm(self, warm_up: Callable[[], None]) -> None:
        try:
            warm_up()
        except Exception:
            _log.exception("Preparing the analysis failed; the run goes on.")
        finally:
            self.warm.set()

    def _run(self) -> None:
        while True:
            with suppress(Empty):
                entry = self._queue.get(timeout=_POLL_S if self._held else None)
                if entry is None:
                    return
                if isinstance(entry, threading.Event):
                    self._held.append(entry)
                else:
                    self._take(*entry)
            if self.warm.is_set() or self.abandoned:
                self._derive_held()

    def _take(self, run: SubjectRun, item: Item) -> None:
        if self.abandoned and isinstance(item, SampleChunk | RrBatch):
            return
        if self.warm.is_set():  # once nothing need wait, new input overtakes no result
            self._derive_held()
        if not isinstance(item, End | Gap):
            self._deliver(run, [item])
        if not isinstance(item, RecorderStatus):
            self._held.append((run, item))

    def _derive_held(self) -> None:
        while self._held:
            entry = self._held.popleft()
            if isinstance(entry, threading.Event):
                entry.set()
            elif not self.abandoned:
                run, item = entry
                events = run.derive(item)
                self._deliver(run, _with_gap(events, item) if isinstance(item, Gap) else events)

    def _deliver(self, run: SubjectRun, events: Iterable[Event]) -> None:
        name = run.name
        for event in events:
            for sink in self.sinks:
                try:
                    sink.put(name, event)
                except Exception:
                    self._blame(sink)

    def _blame(self, sink: Sink) -> None:
        if id(sink) not in self._faulty:
            self._faulty.add(id(sink))
            _log.exception("%s failed; the run and its recording go on.", type(sink).__name__)


def _with_gap(events: list[Event], gap: Gap) -> list[Event]:
    """A gap makes the beats before it final, and sinks must have those first."""
    place = max((i + 1 for i, event in enumerate(events) if isinstance(event, Beat)), default=0)
    return [*events[:place], gap, *events[place:]]
