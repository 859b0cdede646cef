"""A sensor's notifications, standard and Polar's own, decoded and handed to its link."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
from bleak import BleakClient

from streamhrv.events import Channel, ChannelKind
from streamhrv.sources.ble import discovery
from streamhrv.sources.link import Link
from streamhrv.sources.timing.clock import DEVICE_STAMPS
from streamhrv.sources.timing.rr import RrPacket
from streamhrv.sources.timing.samples import SamplePacket
from streamhrv.sources.wire import bluetooth
from streamhrv.sources.wire.bluetooth import (
    Operation,
    PmdKind,
    PmdResult,
    Setting,
    decode_heart_rate,
)
from streamhrv.sources.wire.errors import MalformedPacket

_MAX_WAITING_PACKETS = 20_000
_NO_RR_PATIENCE_S = 45.0  # longer than the pauses that tilt tests provoke
_PACKETS_WITHOUT_RR = 5
_NO_PULSE = "the sensor finds no heartbeat: wet the electrodes and put it on"
_NO_RR = "the sensor sends heart rate without RR intervals, and HRV cannot be had from that"

_PPG_UNITS = {
    Channel("PPG", ChannelKind.PULSE, chosen=True): "",
    **{Channel(name): "" for name in ("green 1", "green 2", "green 3", "ambient")},
}
# By Polar's list of known issues, an OH1 states 130 Hz and sends 135, and a Verity Sense with
# firmware 1.1.5 to 2.0 states 135 and sends 55. So the first frames' stamps decide.
_PPG_RATES_HZ = (55.0, 135.0)
_PPG_RATE_TOLERANCE = 0.025
_FRAMES_TO_KNOW_RATE = 3

_Handler = Callable[[bytes, float], None]

_H10_ECG = {Setting.RATE_HZ: bluetooth.H10_RATE_HZ, Setting.BITS: 14}
_REPLY_TIMEOUT_S = 30.0  # as long as Polar's own software waits
_STOP_REPLY_TIMEOUT_S = 1.0
_BAD_SETTINGS = (PmdResult.BAD_PARAMETER, PmdResult.BAD_RESOLUTION, PmdResult.BAD_RATE)
_REFUSALS: dict[int, str] = {
    PmdResult.BAD_MTU: "the Bluetooth adapter's packets are too small (MTU); try another adapter",
    PmdResult.ON_CHARGER: "the sensor is on its charger",
    PmdResult.BAD_STATE: "the sensor is busy; close other apps that use it",
    PmdResult.UNSUPPORTED: "its firmware has none; update it with Polar's app",
}


# Notifications.


class Packets:
    """Callbacks only queue, so that a flood cannot hold up the loop."""

    def __init__(self, link: Link, senses_contact: bool) -> None:
        self.stated_rate_hz = float(bluetooth.H10_RATE_HZ)
        self.optical = False
        self.use_pulses = False  # beats come from Polar's optical stream, not the standard service
        self.frame_s = -math.inf  # when that stream last sent something
        self._link = link
        self._senses_contact = senses_contact
        self._inbox: asyncio.Queue[tuple[_Handler, bytes, float]]
        self._inbox = asyncio.Queue(_MAX_WAITING_PACKETS)
        self._beat_s = link.now_s()
        self._without_rr = 0
        self._announced = ""
        self._ppg_rate_hz: float | None = None
        self._ppg_packets: list[SamplePacket] = []  # waiting for that rate

    def post_heart_rate(self, data: bytes) -> None:
        self._post(self._on_heart_rate, data)

    def post_frame(self, data: bytes) -> None:
        self.frame_s = self._link.now_s()
        self._post(self._on_frame, data)

    async def pump(self) -> None:
        while True:
            self._handle(*await self._inbox.get())
            await asyncio.sleep(0)  # other subjects get their turn

    def drain(self) -> None:
        while not self._inbox.empty():
            self._handle(*self._inbox.get_nowait())

    def _post(self, handler: _Handler, data: bytes) -> None:
        try:
            self._inbox.put_nowait((handler, data, self._link.now_s()))
        except asyncio.QueueFull:
            self._link.feed.drop("packets in a flood")
            if self._link.feed.signal == "rr":  # no stamp will show this loss later
                self._link.feed.interrupt("the sensor sent more than could be read")

    def _handle(self, handler: _Handler, data: bytes, arrival_s: float) -> None:
        try:
            handler(data, arrival_s)
        except MalformedPacket:
            self._link.feed.drop("malformed packets")

    def _on_heart_rate(self, data: bytes, arrival_s: float) -> None:
        measurement, link = decode_heart_rate(data), self._link
        if self.use_pulses:
            return
        link.set_contact(measurement.contact)
        rr_ms = np.array(measurement.rr_ms)
        if not rr_ms.any():
            self._on_no_interval(measurement.bpm, arrival_s)
        else:
            self._beat_s, self._without_rr = arrival_s, 0
            if not link.feed.has_ecg(arrival_s):
                self._announce("rr")
        unusable = np.full(len(rr_ms), measurement.contact is False)
        link.feed.push_rr(RrPacket(rr_ms, arrival_s, arrival_s, unusable, self.optical))

    def _on_no_interval(self, bpm: int, arrival_s: float) -> None:
        self._without_rr += 1
        if self._without_rr >= _PACKETS_WITHOUT_RR:
            self._link.silence_hint = _NO_RR if bpm else _NO_PULSE
        if bpm and arrival_s - self._beat_s < _NO_RR_PATIENCE_S:
            self._link.heard()

    def _on_frame(self, data: bytes, arrival_s: float) -> None:
        frame, feed = bluetooth.decode_frame(data), self._link.feed
        if frame.timestamp_ns and feed.is_repeat(data):
            return
        if frame.measurement == bluetooth.PmdKind.ECG:
            self._link.note = ""
            self._announce("ecg")
            packet = SamplePacket(frame.samples.astype(float), frame.timestamp_ns / 1e9, arrival_s)
            feed.push_ecg(packet, self.stated_rate_hz, "µV", DEVICE_STAMPS)
        elif frame.measurement == bluetooth.PmdKind.PPI:
            self._on_pulses(frame, arrival_s)
        elif frame.measurement == bluetooth.PmdKind.PPG:
            self._on_ppg(frame, arrival_s)

    def _on_ppg(self, frame: bluetooth.Frame, arrival_s: float) -> None:
        """The pulse channel is the sum of the three lights, each less the ambient one."""
        self._link.note = "an optical pulse, whose intervals match RR only at rest"
        self._announce("ppg")
        pulse = (frame.samples[:, :-1] - frame.samples[:, -1:]).sum(axis=1)
        columns = np.column_stack([pulse, frame.samples]).astype(float)
        self._ppg_packets.append(SamplePacket(columns, frame.timestamp_ns / 1e9, arrival_s))
        if self._ppg_rate_hz is None:
            if len(self._ppg_packets) < _FRAMES_TO_KNOW_RATE:
                return
            self._ppg_rate_hz = _ppg_rate_hz(self._ppg_packets, self.stated_rate_hz)
        for packet in self._ppg_packets:
            self._link.feed.push_samples(packet, self._ppg_rate_hz, _PPG_UNITS, DEVICE_STAMPS)
        self._ppg_packets.clear()

    def _on_pulses(self, frame: bluetooth.Frame, arrival_s: float) -> None:
        _, pulse_ms, _, flags = frame.samples.T
        link = self._link
        link.note = "optical pulse intervals, which match RR only at rest"
        self._announce("ppi")
        sensed = (flags & bluetooth.PPI_CONTACT_SUPPORTED != 0) & self._senses_contact
        off_skin = sensed & (flags & bluetooth.PPI_CONTACT == 0)
        if sensed[-1]:
            link.set_contact(not off_skin[-1])
        unusable = off_skin | (flags & bluetooth.PPI_INVALID != 0)
        link.feed.push_rr(RrPacket(pulse_ms.astype(float), arrival_s, arrival_s, unusable, True))

    def _announce(self, signal: str) -> None:
        self._link.got_data()
        if signal != self._announced:
            self._announced = signal
            optical = signal in ("ppi", "ppg") or (signal == "rr" and self.optical)
            self._link.describe({"signal": signal, "optical": optical})


def _ppg_rate_hz(packets: list[SamplePacket], stated_hz: float) -> float:
    """The stated or known rate that the stamps bear out. A lost frame only lowers an estimate."""
    steps = [(len(b.samples), b.stamp_s - a.stamp_s) for a, b in pairwise(packets)]
    seen_hz = max((count / step_s for count, step_s in steps if step_s > 0), default=stated_hz)
    nearest_hz = min((stated_hz, *_PPG_RATES_HZ), key=lambda rate_hz: abs(rate_hz - seen_hz))
    return nearest_hz if abs(seen_hz / nearest_hz - 1) < _PPG_RATE_TOLERANCE else stated_hz


# Polar's own stream: raw ECG from an H10, pulse intervals or raw PPG from its optical sensors.


class Refused(Exception):
    """The sensor will not stream. The message says why."""


class PolarStream:
    """The control point takes one command at a time, so one task at a time may use this."""

    def __init__(self, client: BleakClient, packets: Packets) -> None:
        self.stopped_by_device = False
        self._client = client
        self._packets = packets
        self._replies: asyncio.Queue[bluetooth.Reply] = asyncio.Queue(maxsize=16)
        self._subscribed: set[str] = set()
        self._started: PmdKind | None = None

    @staticmethod
    def is_offered(client: BleakClient) -> bool:
        return all(
            map(client.services.get_characteristic, (discovery.PMD_CONTROL, discovery.PMD_DATA))
        )

    async def measurements(self) -> frozenset[int]:
        try:
            features = await discovery.call(self._client.read_gatt_char(discovery.PMD_CONTROL))
            message = bluetooth.decode_control(bytes(features))
            if isinstance(message, bluetooth.Features):
                return message.measurements
        except (MalformedPacket, *discovery.BLUETOOTH_ERRORS) as error:
            if discovery.needs_pairing(error):
                raise
        return frozenset({PmdKind.ECG})  # it did not say: asking will tell

    async def start(self, measurement: PmdKind) -> None:
        await self._subscribe(discovery.PMD_CONTROL, self._on_control)
        await self._subscribe(discovery.PMD_DATA, self._packets.post_frame)
        self._started, self.stopped_by_device = measurement, False
        settings = _H10_ECG if measurement is PmdKind.ECG else {}
        if measurement is PmdKind.PPG:
            settings = await self._best_settings(measurement)
            if settings.get(Setting.CHANNELS, bluetooth.PPG_CHANNELS) != bluetooth.PPG_CHANNELS:
                self._started = None
                raise Refused("only that of a Verity Sense or an OH1 can be read")
        reply = await self._ask_to_start(measurement, settings)
        if reply.result == PmdResult.ALREADY_IN_STATE:  # left running by a program that crashed
            await self._ask(Operation.STOP, measurement)
            reply = await self._ask_to_start(measurement, settings)
        if reply.result in _BAD_SETTINGS and settings:
            reply = await self._ask_to_start(measurement, await self._best_settings(measurement))
        if reply.result not in (PmdResult.SUCCESS, PmdResult.ALREADY_IN_STATE):
            self._started = None
            raise Refused(_REFUSALS.get(reply.result, f"the sensor answered status {reply.result}"))

    async def stop(self) -> None:
        """A stream that is never stopped keeps an H10 awake until its battery is empty."""
        if (measurement := self._started) is not None and self._client.is_connected:
            with suppress(TimeoutError):
                await self._ask(Operation.STOP, measurement, timeout_s=_STOP_REPLY_TIMEOUT_S)
            self._started = None

    async def _subscribe(self, uuid: str, on_packet: Callable[[bytes], None]) -> None:
        if uuid not in self._subscribed:
            await discovery.subscribe(self._client, uuid, on_packet)
            self._subscribed.add(uuid)

    async def _best_settings(self, measurement: PmdKind) -> dict[Setting, int]:
        offered = (await self._ask(Operation.ASK_SETTINGS, measurement)).settings
        offered = {key: values for key, values in offered.items() if key is not Setting.FACTOR}
        return {setting: int(max(values)) for setting, values in offered.items() if values}

    async def _ask_to_start(
        self, measurement: PmdKind, settings: dict[Setting, int]
    ) -> bluetooth.Reply:
        # Set first, since frames may overtake the reply.
        self._packets.stated_rate_hz = float(settings.get(Setting.RATE_HZ) or bluetooth.H10_RATE_HZ)
        return await self._ask(Operation.START, measurement, settings)

    async def _ask(
        self,
        operation: Operation,
        measurement: PmdKind,
        settings: dict[Setting, int] | None = None,
        timeout_s: float = _REPLY_TIMEOUT_S,
    ) -> bluetooth.Reply:
        while not self._replies.empty():
            self._replies.get_nowait()
        request = bluetooth.command(operation, measurement, settings)
        await discovery.call(
            self._client.write_gatt_char(discovery.PMD_CONTROL, request, response=True)
        )
        async with asyncio.timeout(timeout_s):
            while True:
                reply = await self._replies.get()
                # A refusal for a small MTU was seen with its operation and type swapped.
                if reply.operation == operation or reply.result == PmdResult.BAD_MTU:
                    return reply

    def _on_control(self, packet: bytes) -> None:
        # BlueZ also echoes reads into this callback.
        with suppress(MalformedPacket, asyncio.QueueFull):
            match bluetooth.decode_control(packet):
                case bluetooth.Reply() as reply:
                    self._replies.put_nowait(reply)
                case bluetooth.Stopped(measurements) if self._started in measurements:
                    self.stopped_by_device = True
