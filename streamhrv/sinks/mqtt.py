"""`--mqtt URL`: each subject's events under `streamhrv/SUBJECT/TYPE`."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import aiomqtt

from streamhrv.events import (
    Alert,
    Beat,
    Breath,
    ChannelGap,
    ChannelQuality,
    Event,
    Gap,
    Marker,
    Readouts,
    RecorderStatus,
    Silence,
    SourceState,
    Status,
    Window,
)
from streamhrv.formats.event_json import to_json
from streamhrv.sinks.base import payload
from streamhrv.transports.broker import Broker, connected, topic_level
from streamhrv.transports.tasks import first_to_end, retry_delays_s, within

MAX_QUEUED_EVENTS = 5000  # for each subject: about half an hour

_PUBLISHED = (
    *(Beat, Window, Marker, Status, Gap, Alert, Readouts, RecorderStatus),
    *(Silence, Breath, ChannelQuality, ChannelGap),
)
_IN_FLIGHT = 20  # what brokers accept unacknowledged by default
_CLOSE_TIMEOUT_S = 3.0
_log = logging.getLogger("streamhrv")


class _Outbox:
    """One subject's events. `put` is called on the engines' thread, the rest on the sink's."""

    def __init__(self, subject: str, topic: str) -> None:
        self.subject = subject
        self.topic = topic
        self.events: deque[Event] = deque(maxlen=MAX_QUEUED_EVENTS)
        self.unconfirmed: list[Event] = []
        self.status: Status | None = None
        self.dropped = 0
        self.time_s = 0.0
        self.waiting = False  # the publisher sleeps, and must be woken
        self.woken = asyncio.Event()

    def next_batch(self) -> list[Event]:
        while self.events and len(self.unconfirmed) < _IN_FLIGHT:
            self.unconfirmed.append(self.events.popleft())
        return self.unconfirmed

    def message(self, event: Event) -> tuple[str, str]:
        data = payload(self.subject, event) or {}
        return f"{self.topic}/{data['type']}", to_json(data)

    def will(self) -> aiomqtt.Will:
        lost = Status(self.time_s, SourceState.FAILED, "the collector lost touch with the broker")
        return aiomqtt.Will(*self.message(lost), qos=1, retain=True)


class MqttSink:
    """Publishes from a thread of its own. Each subject has a connection, and so a last will."""

    def __init__(self, url: str, subjects: Sequence[str]) -> None:
        self._broker = Broker.parse(url)
        prefix = self._broker.prefix
        self._outboxes = {name: _Outbox(name, f"{prefix}/{topic_level(name)}") for name in subjects}
        self._problem = ""
        self._closing = False
        self._loop = asyncio.SelectorEventLoop()  # aiomqtt cannot use Windows' default loop
        self._task = self._loop.create_task(self._publish_all())
        self._thread = threading.Thread(target=self._run, name="streamhrv-mqtt", daemon=True)
        self._thread.start()

    def put(self, subject: str, event: Event) -> None:
        if not isinstance(event, _PUBLISHED) or self._closing:
            return
        outbox = self._outboxes[subject]
        outbox.dropped += len(outbox.events) == MAX_QUEUED_EVENTS
        outbox.time_s = event.time_s
        outbox.events.append(event)
        if outbox.waiting:
            self._wake(outbox)

    @property
    def busy(self) -> bool:
        """A replay waits for a slow broker, but not for a lost one."""
        longest = max((len(outbox.events) for outbox in self._outboxes.values()), default=0)
        return not self._problem and longest > MAX_QUEUED_EVENTS // 10

    @property
    def dropped(self) -> int:
        return sum(outbox.dropped for outbox in self._outboxes.values())

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        for outbox in self._outboxes.values():
            self._wake(outbox)
        self._thread.join(_CLOSE_TIMEOUT_S)
        with suppress(RuntimeError):  # the loop has closed, as it should have
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_CLOSE_TIMEOUT_S / 2)
        unsent = sum(len(each.events) + len(each.unconfirmed) for each in self._outboxes.values())
        if lost := self.dropped + unsent:
            _log.warning("MQTT: %d messages did not reach %s.", lost, self._broker.shown)

    def _wake(self, outbox: _Outbox) -> None:
        outbox.waiting = False
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(outbox.woken.set)

    def _run(self) -> None:
        with (
            asyncio.Runner(loop_factory=lambda: self._loop) as runner,
            suppress(asyncio.CancelledError),
        ):
            runner.get_loop().run_until_complete(self._task)

    async def _publish_all(self) -> None:
        await asyncio.gather(*map(self._keep_publishing, self._outboxes.values()))

    async def _keep_publishing(self, outbox: _Outbox) -> None:
        delays_s = retry_delays_s()
        while True:
            client = self._broker.client(will=outbox.will())
            try:
                async with connected(client):
                    self._report("")
                    delays_s = retry_delays_s()
                    await first_to_end(self._publish(client, outbox), _until_lost(client))
                return
            except aiomqtt.MqttError as error:
                self._report(self._broker.explain(error))
            if self._closing:
                return
            outbox.woken.clear()
            with suppress(TimeoutError):  # closing ends the wait, for one last try
                await within(next(delays_s), outbox.woken.wait())

    async def _publish(self, client: aiomqtt.Client, outbox: _Outbox) -> None:
        if outbox.status is not None:  # the last will has replaced it, or the broker forgot it
            await client.publish(*outbox.message(outbox.status), qos=1, retain=True)
        try:
            while batch := await self._wait_for_batch(outbox):
                await asyncio.gather(*(self._send(client, outbox, event) for event in batch))
                batch.clear()
        finally:
            outbox.waiting = False

    async def _wait_for_batch(self, outbox: _Outbox) -> list[Event]:
        """Empty only once the sink is closing."""
        while True:
            outbox.woken.clear()
            outbox.waiting = True  # before looking, so that no event slips in unnoticed
            closing = self._closing
            if (batch := outbox.next_batch()) or closing:
                outbox.waiting = False
                return batch
            await outbox.woken.wait()

    async def _send(self, client: aiomqtt.Client, outbox: _Outbox, event: Event) -> None:
        if isinstance(event, Status):
            outbox.status = event
        await client.publish(*outbox.message(event), qos=1, retain=isinstance(event, Status))

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            news = f"{problem}. Monitoring goes on" if problem else "the broker is back"
            _log.warning("MQTT: %s.", news)


async def _until_lost(client: aiomqtt.Client) -> None:
    """Nothing is subscribed to, so this only raises when the connection ends."""
    async for _ in client.messages:
        pass
