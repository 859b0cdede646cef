"""What every live source shares: states, the data watchdog, and reconnection."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from streamhrv.decoding import blank_unprintable
from streamhrv.errors import InputError, SourceError, StreamHrvError
from streamhrv.events import Marker, SourceState, Status
from streamhrv.sources.base import SourceContext
from streamhrv.sources.timing.feed import Feed
from streamhrv.transports.tasks import first_to_end, retry_delays_s

MAX_TEXT_LENGTH = 200  # of a label or name that came from a device or the network
MAX_MARKERS_A_MINUTE = 600
_TICK_S = 0.25
_DROP_REPORT_S = 5.0
_SLEEP_S = 2.0

_log = logging.getLogger(__name__)


class LinkLost(Exception):
    """The link is down, or was never up, and trying again may help."""


class Unavailable(LinkLost):
    """Something that only the user can put right. It ends a run that has had no data yet."""


@dataclass(frozen=True)
class Patience:
    """The seconds of silence that the watchdog allows."""

    stale_s: float = 3.0
    reconnect_s: float = 10.0
    first_data_s: float = 10.0


WAIT_FOREVER = Patience(5.0, math.inf, math.inf)


class Link:
    """One source's state through all its connections."""

    def __init__(self, context: SourceContext) -> None:
        self.feed = Feed(context.emit)
        self.has_streamed = False
        self.state: SourceState | None = None
        self.note = ""  # shown for as long as data flows, such as why RR stands in for ECG
        self.silence_hint = ""  # shown when it does not
        self._context = context
        self._message = ""
        self._warning = ""
        self._contact: bool | None = None
        self._patience: Patience | None = None
        self._watched_from_s = 0.0
        self._data_s: float | None = None
        self._heard_s = 0.0
        self._marked_s: deque[float] = deque(maxlen=MAX_MARKERS_A_MINUTE)
        self._reported_drops = 0
        self._reported_s = -math.inf
        self._slept_s = self._sleep_so_far_s()

    def now_s(self) -> float:
        return self._context.now_s()

    def report(self, state: SourceState, message: str = "") -> None:
        """Announce a state, unless it is the one that stands."""
        if self.has_streamed and state in (SourceState.SEARCHING, SourceState.CONNECTING):
            state = SourceState.RECONNECTING
        if (state, message) != (self.state, self._message):
            # Within one state, an empty message would leave the last one standing.
            shown = message or ("back to normal" if state is self.state else "")
            self.state, self._message = state, message
            self._context.emit(Status(self.now_s(), state, shown))

    def describe(self, device: Mapping[str, Any] | None = None, **fields: Any) -> None:
        """Announce device details, `battery_pct` or `contact`."""
        state = self.state or SourceState.CONNECTING
        status = Status(self.now_s(), state, self._message, device=device or {}, **fields)
        self._context.emit(status)

    def set_contact(self, contact: bool | None) -> None:
        if contact is not None and contact != self._contact:
            self._contact = contact
            self.describe(contact=contact)

    def mark(self, label: str, time_s: float) -> None:
        recent_s = self._marked_s
        if len(recent_s) == MAX_MARKERS_A_MINUTE and self.now_s() - recent_s[0] < 60.0:
            self.feed.drop("markers in a flood")
            return
        recent_s.append(self.now_s())
        self._context.emit(Marker(time_s, plain_text(label)))

    def expect_data(self, patience: Patience, message: str = "waiting for data") -> None:
        """Start the watchdog."""
        self._patience, self._data_s = patience, None
        self._watched_from_s = self._heard_s = self.now_s()
        self.report(SourceState.CONNECTING, message)

    def heard(self) -> None:
        """The device is there, though what it sent holds no data."""
        self._heard_s = self.now_s()

    def got_data(self) -> None:
        """Call before the data is pushed to the feed."""
        self._check_for_sleep()
        self._data_s = self._heard_s = self.now_s()
        self.has_streamed = True
        self.report(SourceState.STREAMING, "; ".join(filter(None, (self._warning, self.note))))

    def hang_up(self, reason: str) -> bool:
        """End a connection. Returns whether it brought data."""
        self.feed.interrupt(reason)
        self.feed.forget_packets()
        self._report_drops()
        had_data, self._patience, self._data_s = self._data_s is not None, None, None
        return had_data

    async def watch(self) -> None:
        """Raise `LinkLost` when the device has been silent for too long."""
        while True:
            await self._pause()
            before_s = self.now_s()
            # If this process was the one that stalled, the data is waiting: let it be read first.
            await self._pause()
            self._check_for_sleep()
            self.feed.tick(before_s)
            self._warning = self.feed.rate_warning
            if before_s - self._reported_s > _DROP_REPORT_S:
                self._report_drops()
            if self._patience is not None:
                self._check_silence(self._patience, before_s)

    async def _pause(self) -> None:
        await asyncio.sleep(_TICK_S)
        if held := self.feed.held_events():
            self._context.safeguard(held)

    def _check_silence(self, patience: Patience, now_s: float) -> None:
        hint = f": {self.silence_hint}" if self.silence_hint else ""
        if self._data_s is None:
            waited_s = now_s - self._watched_from_s
            if waited_s > patience.first_data_s:
                raise LinkLost(f"no data came in {patience.first_data_s:g} s{hint}")
            if waited_s > patience.stale_s and hint:
                self.report(SourceState.CONNECTING, f"waiting for data{hint}")
        elif now_s - self._heard_s > patience.reconnect_s:
            raise LinkLost(f"no data came for {patience.reconnect_s:g} s{hint}")
        elif now_s - self._data_s > patience.stale_s:
            self.report(SourceState.STALE, f"no data is coming{hint}")

    def _sleep_so_far_s(self) -> float:
        # The recording's clock counts sleep. On Linux and macOS the monotonic clock does not.
        return self.now_s() - time.monotonic()

    def _check_for_sleep(self) -> None:
        before_s, self._slept_s = self._slept_s, self._sleep_so_far_s()
        if self._slept_s - before_s > _SLEEP_S:
            self.feed.interrupt("the computer slept")

    def _report_drops(self) -> None:
        dropped = self.feed.dropped
        if dropped.total() > self._reported_drops and self.state is not None:
            self._reported_drops, self._reported_s = dropped.total(), self.now_s()
            counts = ", ".join(f"{kind}: {count}" for kind, count in dropped.items())
            message = "; ".join(filter(None, (self._message, f"dropped so far ({counts})")))
            details = {"dropped": dict(dropped)}
            self._context.emit(Status(self.now_s(), self.state, message, device=details))


class LiveSource(ABC):
    """A source that connects again and again, into one recording.

    Only a stop or a `StreamHrvError` ends it. Whatever else a device library raises is a lost link.
    """

    description: str

    @abstractmethod
    async def stream(self, link: Link) -> None:
        """Connect, and feed `link` until `LinkLost` is raised or the task is cancelled."""

    async def run(self, context: SourceContext) -> None:
        link = Link(context)
        try:
            await self._keep_trying(link, lambda: self.keep_streaming(link))
        finally:
            link.hang_up("the run ended")

    async def keep_streaming(self, link: Link) -> None:
        """Override this to hold what outlives a connection. It too starts again if it fails."""
        await self._keep_trying(link, lambda: first_to_end(self.stream(link), link.watch()))

    async def _keep_trying(self, link: Link, attempt: Callable[[], Awaitable[None]]) -> None:
        delays_s = retry_delays_s()
        while True:
            loss = await _until_lost(attempt)
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # an error in cleaning up took the stop's place
            if isinstance(loss, Unavailable) and link.feed.signal == "":
                raise SourceError(f"{self.description}: {loss}.") from loss
            if link.hang_up(str(loss)):
                delays_s = retry_delays_s()
            link.report(SourceState.SEARCHING, str(loss))
            await asyncio.sleep(next(delays_s))


async def _until_lost(attempt: Callable[[], Awaitable[None]]) -> LinkLost:
    try:
        with stray_cancellation_as_error():
            await attempt()
    except LinkLost as loss:
        return loss
    except StreamHrvError:
        raise
    except Exception as error:
        _log.debug("A source's connection failed.", exc_info=True)
        return LinkLost(explain_unexpected(error))
    return LinkLost("the device ended the stream")


@contextmanager
def stray_cancellation_as_error() -> Iterator[None]:
    """Windows ends an operation that it gives up with `CancelledError`, which looks like a stop.

    It becomes `ConnectionAbortedError`, unless this task itself was cancelled meanwhile.
    """
    task = asyncio.current_task()
    assert task is not None
    requests = task.cancelling()
    try:
        yield
    except asyncio.CancelledError as error:
        if task.cancelling() > requests:
            raise
        raise ConnectionAbortedError("the system cancelled the operation") from error


@contextmanager
def bad_input_as_unavailable() -> Iterator[None]:
    """For options that can be checked only once the device has said what it sends."""
    try:
        yield
    except InputError as error:
        raise Unavailable(str(error).rstrip(".")) from None


def explain_unexpected(error: Exception) -> str:
    """An unexpected error as text, with its type for a bug report."""
    return plain_text(f"unexpected {type(error).__name__}: {error}").rstrip(":.")


def plain_text(text: str) -> str:
    """Text from a device, safe to show in a terminal and short enough for a label."""
    return blank_unprintable(text[:MAX_TEXT_LENGTH]).strip()
