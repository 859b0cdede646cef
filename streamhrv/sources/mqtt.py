"""`mqtt://HOST:PORT/TOPIC`"""

from dataclasses import dataclass

import aiomqtt
import numpy as np

from streamhrv.errors import InputError, SourceError
from streamhrv.events import Channel, ChannelKind, SourceState
from streamhrv.formats.channels import (
    MAX_RECORDED_CHANNELS,
    assign_kinds,
    channels_to_record,
    find_name,
    joining,
    kind_of,
)
from streamhrv.formats.rates import MIN_ECG_RATE_HZ
from streamhrv.sources.base import (
    MAX_RATE_HZ,
    BeatSignal,
    ChannelOptions,
    RateHz,
    check_options,
)
from streamhrv.sources.link import WAIT_FOREVER, Link, LinkLost, LiveSource, Unavailable, plain_text
from streamhrv.sources.timing.clock import ARRIVAL_STAMPS, MESSAGE_STAMPS
from streamhrv.sources.timing.rr import RrPacket
from streamhrv.sources.timing.samples import SamplePacket
from streamhrv.sources.wire.errors import MalformedPacket
from streamhrv.sources.wire.messages import (
    MarkerMessage,
    RrMessage,
    SamplesMessage,
    decode_message,
)
from streamhrv.transports.broker import Broker, needs_user

_LOWEST_OTHER_RATE_HZ = 1.0


class MqttOptions(ChannelOptions):
    rate: RateHz | None = None
    unit: str = ""
    signal: BeatSignal | None = None


@dataclass
class _Group:
    """Channels that come in one message, with the rate and units that it last stated."""

    columns: list[int]
    units: dict[Channel, str]
    rate_hz: float = 0.0


class MqttSource(LiveSource):
    def __init__(self, text: str) -> None:
        self._broker = Broker.parse(text)
        self.description = self._broker.shown
        if not self._broker.topic:
            raise InputError(f"{self.description}: add the topic, as in mqtt://HOST:1883/lab/ecg.")
        self._options = check_options(MqttOptions, self._broker.options, self.description)
        self._topics: dict[tuple[str, ...], str] = {}  # by the names in a message; none for RR
        self._groups: dict[tuple[str, ...], _Group] = {}

    async def stream(self, link: Link) -> None:
        broker = self._broker
        link.feed.keeps_stated_rate = self._options.clock == "stated"
        link.report(SourceState.CONNECTING, f"connecting to {broker.host}:{broker.port}")
        try:
            async with broker.subscription(broker.topic, link.feed.drop) as messages:
                link.expect_data(WAIT_FOREVER, f"waiting for messages on {broker.topic}")
                async for message in messages:
                    self._take(link, message)
        except aiomqtt.MqttError as error:
            raise (Unavailable if needs_user(error) else LinkLost)(broker.explain(error)) from None

    def _take(self, link: Link, received: aiomqtt.Message) -> None:
        options = self._options
        try:
            message = decode_message(
                received.payload, options.signal or ("ecg" if options.rate else "rr")
            )
        except MalformedPacket:
            link.feed.drop("malformed messages")
            return
        if message is None:
            return
        if received.retain:  # kept by the broker from some earlier time
            link.feed.drop("retained messages")
        elif message.time_s is not None and link.feed.is_repeat(hash(received.payload)):
            return
        elif isinstance(message, MarkerMessage):
            time_s = None if message.time_s is None else link.feed.time_of(message.time_s)
            link.mark(message.label, link.feed.now_s(link.now_s()) if time_s is None else time_s)
        elif not self._is_first_sender(message, received.topic.value):
            link.feed.drop("messages from a second sender")  # a wildcard must not mix two hearts
        elif isinstance(message, RrMessage):
            self._take_rr(link, message)
        else:
            self._take_samples(link, message)

    def _is_first_sender(self, message: RrMessage | SamplesMessage, topic: str) -> bool:
        names = tuple(message.columns) if isinstance(message, SamplesMessage) else ()
        if names not in self._topics and len(self._topics) > MAX_RECORDED_CHANNELS:
            return False
        return self._topics.setdefault(names, topic) == topic

    def _take_rr(self, link: Link, message: RrMessage) -> None:
        arrival_s = link.now_s()
        if not link.feed.has_ecg(arrival_s):
            link.got_data()
        stamp_s = arrival_s if message.time_s is None else message.time_s
        rr_ms = np.array(message.rr_ms, dtype=float)
        link.feed.push_rr(RrPacket(rr_ms, stamp_s, arrival_s, optical=message.optical))

    def _take_samples(self, link: Link, message: SamplesMessage) -> None:
        options, names = self._options, tuple(message.columns)
        if names not in self._groups:
            self._groups[names] = self._new_group(link, message)
        group = self._groups[names]
        has_ecg = any(channel.is_main_ecg for channel in group.units)
        if has_ecg and options.signal == "rr":
            return
        given_hz = options.rate if has_ecg or not message.rate_hz else None
        rate_hz = given_hz or message.rate_hz or group.rate_hz
        lowest_hz = MIN_ECG_RATE_HZ if has_ecg else _LOWEST_OTHER_RATE_HZ
        if not lowest_hz <= rate_hz <= MAX_RATE_HZ:
            kind = "ECG" if has_ecg else "sample"
            link.feed.drop(
                f"{kind} messages without a rate_hz from {lowest_hz:g} to {MAX_RATE_HZ:g}"
            )
            return
        group.rate_hz, arrival_s = rate_hz, link.now_s()
        group.units = {
            channel: (options.unit if channel.is_main_ecg else "")
            or plain_text(message.unit_of(names[i]))
            or unit
            for i, (channel, unit) in zip(group.columns, group.units.items(), strict=True)
        }
        samples = np.array([message.columns[names[i]] for i in group.columns], dtype=float).T
        stamp_s, stamps = arrival_s, ARRIVAL_STAMPS
        if message.time_s is not None:
            stamp_s, stamps = message.time_s + (len(samples) - 1) / rate_hz, MESSAGE_STAMPS
        if len(samples):
            link.got_data()
            packet = SamplePacket(samples, stamp_s, arrival_s)
            link.feed.push_samples(packet, rate_hz, group.units, stamps)

    def _new_group(self, link: Link, message: SamplesMessage) -> _Group:
        """A kind that an earlier message has is recorded, and not analysed again."""
        stated = "" if isinstance(message.samples, dict) else message.type
        kinds = [kind_of(name, message.unit_of(name), stated) for name in message.columns]
        names = [plain_text(name) or "signal" for name in message.columns]
        asked = self._options.kinds
        # A name that is not in this message may come in another.
        overrides = {
            kind: name if find_name(names, name.split(",")[0]) is not None else "none"
            for kind, name in asked.items()
        }
        ecg = kinds.index(ChannelKind.ECG) if ChannelKind.ECG in kinds else None
        if ChannelKind.ECG in asked:
            ecg = find_name(names, asked[ChannelKind.ECG])
        try:
            channels = assign_kinds(names, kinds, ecg, overrides)
        except InputError as error:
            raise SourceError(f"{self.description}: {error}") from None
        earlier = [channel for group in self._groups.values() for channel in group.units]
        channels = [joining(earlier, channel) for channel in channels]
        columns, warning = channels_to_record(channels)
        link.note = warning or link.note
        return _Group(columns, dict.fromkeys((channels[i] for i in columns), ""))
