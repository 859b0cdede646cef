"""`stream`: one subject's live run as events to loop over, in plain or asynchronous code."""

import asyncio
import atexit
import logging
import math
import os
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, cast

from streamhrv.analysis.choices import resolve_choices
from streamhrv.engine.windows import window_shapes
from streamhrv.errors import InputError, SourceError, StreamHrvError
from streamhrv.events import Beat, Event, Marker, Readouts, Settled, SourceState, Status, Window
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import read
from streamhrv.protocols.model import Protocol
from streamhrv.session.running import Session
from streamhrv.session.subject import Subject, record_paths
from streamhrv.settings.tree import Settings
from streamhrv.sources.base import ENDINGS, Source
from streamhrv.sources.playback import Playback, ReplaySource, parse_speed
from streamhrv.sources.registry import open_source, split_subject

Wanted = TypeVar("Wanted", bound=Event)

MOST_UNREAD = 100_000  # events: about an hour of a strap's ECG
_REPLAY_LEAD_S = 10.0  # how far a replay may get ahead of the loop, which may yet mark it
_POLL_S = 0.01
_TROUBLE = (SourceState.STALE, SourceState.RECONNECTING)

_log = logging.getLogger("streamhrv")


def stream(
    source: str | Sequence[str] | os.PathLike[str] | Recording,
    *,
    record: str | os.PathLike[str] | None = None,
    duration_s: float | None = None,
    protocol: Protocol | str | os.PathLike[str] | None = None,
    preset: str | None = None,
    settings: Settings | Mapping[str, Any] | None = None,
    speed: float | str | None = None,
) -> "Stream":
    """One subject's live beats, windows, alerts and raw samples, as a `Stream` to loop over.

    source: a device as `streamhrv monitor` takes it, such as "ble:", "P01=lsl:ECG" or "sim:tilt";
        a list of them for one subject; or a file or `Recording` to replay.
    record: a new .shrv file, or a folder to put one in; end a new folder's name with "/". The
        default records nothing.
    duration_s: stop at this time in the recording, in seconds.
    protocol: a name such as "tilt", a TOML file or a `Protocol`. A replay's default is its own.
    preset: a name such as "kubios" or "dog"; commas combine several.
    settings: a `Settings`, or changes such as `{"windows.time.length_s": 30}`.
    speed: of a replay, as a multiple of real time or "max". The default is 1.

    >>> import streamhrv
    >>> with streamhrv.stream("sim:rest?speed=max", record="p01.shrv", duration_s=30) as live:
    ...     live.mark("eyes closed", time_s=10)
    ...     rates_bpm = [beat.hr_bpm for beat in live.beats() if beat.hr_bpm]
    >>> 50 < min(rates_bpm) < max(rates_bpm) < 80
    True
    >>> streamhrv.read("p01.shrv").markers[-1].label
    'eyes closed'
    """
    if not isinstance(record, str | os.PathLike | None):
        raise InputError(f'record= is a file such as "p01.shrv", or a folder, not {record!r}.')
    if not isinstance(duration_s, Real | None):
        raise InputError(f"duration_s= is a number of seconds, not {duration_s!r}.")
    name, opened, recording = _open(source, speed)
    chosen, plan = resolve_choices(recording, settings, protocol, preset, reviewed=False)
    name = name or chosen.subject.id or "subject"
    target = None if record is None else os.fspath(record)
    [path] = record_paths([name], target, no_record=False, by_default=False)
    return Stream(Session([Subject(name, opened, path)], chosen, plan, duration_s))


def _open(
    source: str | Sequence[str] | os.PathLike[str] | Recording, speed: float | str | None
) -> tuple[str | None, Source, Recording | None]:
    """The subject's name if one is given, the source, and the recording that it replays."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _names_a_file(source)):
        source = read(source)
    if isinstance(source, Recording):
        replay = ReplaySource(source, 1.0 if speed is None else parse_speed(str(speed)))
        return replay.subject_name, replay, source
    texts = [source] if isinstance(source, str) else source
    if not (isinstance(texts, Sequence) and texts and all(isinstance(t, str) for t in texts)):
        raise InputError('Give a source such as "ble:", a list of them, a file or a Recording.')
    if speed is not None:
        raise InputError('speed= is for a replay. A simulation takes it as "sim:tilt?speed=10".')
    given, addresses = zip(*map(split_subject, texts), strict=True)
    if len(names := set(filter(None, given))) > 1:
        raise InputError("A stream has one subject. Open a stream for each.")
    return next(iter(names), None), open_source(*addresses), None


def _names_a_file(text: str) -> bool:
    """Every device has a colon, which a missing file has only after a drive's letter."""
    return os.path.isfile(text) or (":" not in text[2:] and bool(Path(text).suffix))  # noqa: PTH113


class Stream:
    """A run, as `stream` makes it. Loop over it with `for` or `async for` to get every event.

    It starts with `with`, `async with`, `start()` or the first loop, and whichever started it
    also ends it. An interrupt finishes the recording and lets go of the device before it is
    raised. A source that fails raises `SourceError` after its last event.

    The run has threads of its own, so a slow loop delays neither the device nor the recording.
    A replay, or the simulator at full speed, waits for the loop, even after `start()`. A device's
    oldest events are dropped once 100,000 are unread.

    >>> import asyncio, streamhrv
    >>> async def times_s():
    ...     async with streamhrv.stream("sim:rest?speed=max", duration_s=30) as live:
    ...         return [event.time_s async for event in live if isinstance(event, streamhrv.Beat)]
    >>> round(asyncio.run(times_s())[-1], -1)  # in a notebook: await times_s()
    30.0
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._inbox = _Inbox(getattr(session.subjects[0].source, "playback", None))
        self._started = self._concluded = self._exhausted = False
        session.add_sink(self._inbox)

    def __repr__(self) -> str:
        state = "running" if self.running else "ended" if self._started else "not started"
        source = self._session.subjects[0].source.description
        return f"<Stream of {source}: {state}, at {self.time_s:.1f} s>"

    @property
    def running(self) -> bool:
        """Whether it has started, and not yet ended."""
        return self._session.running

    @property
    def time_s(self) -> float:
        """The present, in seconds from the start of the recording."""
        return self._session.now_s()

    @property
    def path(self) -> Path | None:
        """The file that is being recorded, or was; else None."""
        return next(iter(self._session.recordings.values()), None)

    @property
    def readouts(self) -> Mapping[str, Any] | None:
        """The protocol's latest results, as in `Readouts.result`. They are final after the end."""
        return self._inbox.readouts

    def beats(self) -> "Events[Beat]":
        """The final beats alone, for `for` or `async for`."""
        return self.events(Beat)

    def windows(self, kind: str = "time") -> "Events[Window]":
        """The windows of one `kind` alone: "time", "spectral", or one that the protocol names."""
        if kind not in (kinds := window_shapes(self._session.settings, self._session.protocol)):
            raise InputError(f"No window is named {kind!r}. Use one of: {', '.join(kinds)}.")
        return Events(self, lambda event: isinstance(event, Window) and event.kind == kind)

    def events(self, *types: type[Wanted]) -> "Events[Wanted]":
        """The events of these `types` alone, as in `live.events(Alert, Status)`; or all."""
        if not all(isinstance(kind, type) for kind in types):
            raise InputError("Give the classes themselves, as in live.events(streamhrv.Beat).")
        return Events(self, lambda event: not types or isinstance(event, types))

    def __iter__(self) -> Iterator[Event]:
        return iter(self.events())

    def __aiter__(self) -> AsyncIterator[Event]:
        return aiter(self.events())

    def mark(self, label: str = "", time_s: float | None = None) -> None:
        """Add a marker with this `label`, now or at `time_s` seconds. Any thread may call it.

        A phase's name starts that phase, and a reading such as "BP 120/80" is an observation.
        At full speed, now may be 30 s ahead of the loop, so give the time.
        """
        if not self._started:
            raise InputError("The stream has not started. Mark inside `with`, or after start().")
        if time_s is not None and not 0 <= time_s < math.inf:
            raise InputError(f"A marker's time is in seconds from the start, and not {time_s!r}.")
        if not self.running or self._inbox.state in ENDINGS:
            _log.warning("The stream has ended, so the marker %r is not recorded.", label)
        self._session.mark(str(label), time_s=time_s)

    def start(self) -> Self:
        """Start in the background, as from one cell of a notebook. End it with `close()`."""
        if not self._started:
            self._session.start()
            self._started = True
            atexit.register(self._end_before_exit)
        return self

    def stop(self) -> None:
        """Ask the run to end, and return at once. A loop still gets the last events."""
        self._session.stop()

    def wait(self) -> None:
        """Run to the end of the data or of `duration_s`, with no loop over the events."""
        self._inbox.taken_s = math.inf
        with self:
            self._await_end()

    def close(self) -> None:
        """Stop, and return once the recording is finished."""
        self._end()
        self._conclude()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._end()
        self._conclude(may_raise=kind is None)

    async def __aenter__(self) -> Self:
        return self.start()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop()
        try:
            while self.running:
                await asyncio.sleep(_POLL_S)
        finally:  # a second cancellation must not cut the recording short
            self.__exit__(kind)

    def _arrivals(self) -> Iterator[Event | None]:
        """Each event until the end, and None whenever there is nothing to do but wait."""
        if self._exhausted:
            _log.warning("An earlier loop took all of this stream's events. Use one loop.")
        while True:
            was_running = self.running
            if (event := self._inbox.take()) is None and not was_running:
                self._exhausted = True
                self._conclude()
                return
            yield event

    def _await_end(self) -> None:
        while not self._session.wait(_POLL_S):  # on Windows, no interrupt breaks an endless wait
            pass

    def _end(self) -> None:
        self.stop()
        self._await_end()
        if not self._session.left_compiling:
            atexit.unregister(self._end_before_exit)

    def _end_before_exit(self) -> None:
        self.stop()
        self._await_end()
        while self._session.left_compiling:  # Python cannot shut down safely around the compiler
            time.sleep(_POLL_S)

    def _conclude(self, *, may_raise: bool = True) -> None:
        """Say once what went wrong. An error is logged where it would hide another."""
        if self._concluded or not self._started:
            return
        self._concluded, session = True, self._session
        if session.unanalysed:
            _log.warning("Some beats and windows were not worked out during the run.")
        if session.silent:
            _log.warning("No ECG or RR came during the whole run.")
        errors: list[StreamHrvError] = [SourceError(text) for text in session.failures.values()]
        errors += (StreamHrvError(f"{path} is incomplete.") for path in session.incomplete)
        for error in errors[may_raise:]:
            _log.error("%s", error)
        if errors and may_raise:
            raise errors[0]


class Events(Generic[Wanted]):
    """Some of a stream's events. The others are passed over, so use one loop at a time."""

    def __init__(self, live: Stream, is_wanted: Callable[[Event], bool]) -> None:
        self._live = live
        self._is_wanted = is_wanted

    def __iter__(self) -> Iterator[Wanted]:
        live = self._live
        if not live._started:
            with live:
                yield from self
            return
        for event in live._arrivals():
            if event is None:
                time.sleep(_POLL_S)
            elif self._is_wanted(event):
                yield cast(Wanted, event)

    async def __aiter__(self) -> AsyncIterator[Wanted]:
        live = self._live
        if not live._started:
            async with live:
                async for wanted in self:
                    yield wanted
            return
        for event in live._arrivals():
            if event is not None and self._is_wanted(event):
                yield cast(Wanted, event)
            await asyncio.sleep(_POLL_S if event is None else 0)


class _Inbox:
    """The sink that keeps events for the user's loop."""

    def __init__(self, playback: Playback | None) -> None:
        self._playback = playback
        self.readouts: Mapping[str, Any] | None = None
        self.taken_s = 0.0  # how far the loop has got
        self._unread: deque[Event] = deque(maxlen=MOST_UNREAD)
        self._overflowed = self._warned = False
        self.state: SourceState | None = None

    @property
    def busy(self) -> bool:
        playback = self._playback
        return playback is not None and playback.position_s > self.taken_s + _REPLAY_LEAD_S

    def put(self, subject: str, event: Event) -> None:
        if isinstance(event, Settled):
            return
        if isinstance(event, Readouts):
            self.readouts = event.result
        elif isinstance(event, Status) and event.state is not self.state:
            # A loop over beats alone would otherwise fall silent with no word of why.
            self.state = event.state
            level = logging.WARNING if event.state in _TROUBLE else logging.INFO
            _log.log(level, "%s", ": ".join(filter(None, (subject, event.state, event.message))))
        self._overflowed |= len(self._unread) == MOST_UNREAD
        self._unread.append(event)

    def take(self) -> Event | None:
        if self._overflowed and not self._warned:
            self._warned = True
            _log.warning("The loop fell behind, and misses events. A recording has them all.")
        if not self._unread:
            return None
        if not isinstance(event := self._unread.popleft(), Marker):
            self.taken_s = max(self.taken_s, getattr(event, "end_s", event.time_s))
        return event

    def close(self) -> None:
        pass
