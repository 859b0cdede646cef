"""`serial:PORT?profile=ID`: the port, the handshake with the board, and its stream."""

import asyncio
import errno
import math
import re
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from itertools import cycle

import serial

from streamhrv.errors import InputError
from streamhrv.events import SourceState
from streamhrv.sources.base import Address, check_options
from streamhrv.sources.link import (
    Link,
    LinkLost,
    LiveSource,
    Patience,
    Unavailable,
    bad_input_as_unavailable,
    plain_text,
)
from streamhrv.sources.serial.board import Board, SerialOptions
from streamhrv.sources.serial.profile import Command, Variant, load_profile, shipped_profiles
from streamhrv.sources.timing.clock import BOARD_STAMPS
from streamhrv.sources.timing.rr import RrPacket
from streamhrv.sources.timing.samples import SamplePacket
from streamhrv.transports.tasks import READ_PAUSE_S, Backlog, in_thread, within

_READ_BYTES = 4096
_WINDOWS_BUFFER_BYTES = 1 << 18  # pyserial asks for 4096, which 16 channels fill in 0.23 s
_WRITE_TIMEOUT_S = 1.0
_CLOSE_TIMEOUT_S = 1.0
_LOST = "the port closed: check the cable"

_HANDSHAKE_S = 12.0  # opening the port resets an Arduino, which then needs about 2 s
_LAST_WORDS_S = 0.1  # for the rest of a reply, after the part that was waited for
_STOP_TIMEOUT_S = 1.5
_MAX_REPLY_BYTES = 4096
_STREAMING_S = 0.25  # this much signal shows a board that streams without being asked
_ECG_PATIENCE = Patience(stale_s=2.0, reconnect_s=8.0, first_data_s=15.0)
_RR_PATIENCE = Patience(stale_s=5.0, reconnect_s=60.0, first_data_s=60.0)

_WORDS = re.compile(rb"[ -~]{2,}")

_Reads = list[tuple[bytes, float]]


# pyserial, in threads.


class Port:
    def __init__(self, device: serial.Serial, now_s: Callable[[], float]) -> None:
        self.backlog = Backlog(self._read)
        self._device = device
        self._now_s = now_s
        self._keeping_up = True
        self._written_s = -math.inf

    async def read(self) -> _Reads:
        """What has come since the last call, with the times of arrival."""
        return await self.backlog.take()

    async def write(self, data: bytes, pause_s: float) -> None:
        """Write once `pause_s` has passed since the last write."""
        await asyncio.sleep(max(0.0, self._written_s + pause_s - self._now_s()))
        self._written_s = self._now_s()  # now too, in case a stop cuts the write short
        await self._call(lambda: self._device.write(data))
        self._written_s = self._now_s()

    async def set_baud_rate(self, baud_rate: int) -> None:
        if baud_rate != self._device.baudrate:
            await self._call(lambda: setattr(self._device, "baudrate", baud_rate))

    async def _call(self, call: Callable[[], object]) -> None:
        try:
            await in_thread(call)
        except Exception as error:  # an unplugged port raises three unrelated types
            raise LinkLost(_LOST) from error

    def _read(self) -> tuple[bytes, float] | None:
        if self._keeping_up:
            time.sleep(READ_PAUSE_S)
        try:
            data = self._device.read(_READ_BYTES)
        except Exception as error:
            raise LinkLost(_LOST) from error
        self._keeping_up = len(data) < _READ_BYTES // 4
        return (data, self._now_s()) if data else None


@asynccontextmanager
async def open_port(name: str, baud_rate: int, now_s: Callable[[], float]) -> AsyncIterator[Port]:
    try:
        device = await in_thread(lambda: _open(name, baud_rate))
    except Exception as error:
        raise Unavailable(explain(error)) from error
    port = Port(device, now_s)
    try:
        async with port.backlog.reading():
            yield port
    finally:
        with suppress(Exception):
            await within(_CLOSE_TIMEOUT_S, in_thread(device.close))


def _open(name: str, baud_rate: int) -> serial.Serial:
    device = serial.Serial(
        name, baud_rate, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
    )
    if sys.platform == "win32":
        device.set_buffer_size(_WINDOWS_BUFFER_BYTES, _READ_BYTES)
    return device


def explain(error: Exception) -> str:
    """Why a port did not open. On Windows, pyserial gives the cause in its text alone."""
    code = getattr(error, "errno", None)
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return "no such port: plug the board in, and take its name from `streamhrv scan`"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return "the port is busy: close the program that uses it, such as a serial monitor"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied: join the port's group (dialout or uucp) and log in again"
    return (
        "it does not open as a serial port at that baud rate: check the name with `streamhrv scan`"
    )


# The handshake and the stream.


class SerialSource(LiveSource):
    def __init__(self, text: str) -> None:
        address = Address.parse(text)
        self.description = str(address)
        if not address.target or "profile" not in address.options:
            raise InputError(
                f"{text}: name the port and the board, as in serial:/dev/ttyUSB0?profile=olimex. "
                f"The profiles are {', '.join(shipped_profiles())}; `streamhrv scan` lists ports."
            )
        self._port_name = address.target
        self._options = check_options(SerialOptions, address.options, text)
        self._profile = load_profile(self._options.profile)
        self._baud_rates = (self._options.baud,) if self._options.baud else self._profile.baud_rates
        self._board = self._any_board()
        self._variant: Variant | None = None

    async def stream(self, link: Link) -> None:
        link.report(SourceState.CONNECTING, f"opening {self._port_name}")
        link.feed.keeps_stated_rate = self._options.clock == "stated"
        commands = self._profile.commands
        async with open_port(self._port_name, self._baud_rates[0], link.now_s) as port:
            try:
                early = await self._greet(port, link)
                await self._send(port, commands.start)
                link.silence_hint = "check the board, its profile and the baud rate"
                link.expect_data(_ECG_PATIENCE if self._options.signal == "ecg" else _RR_PATIENCE)
                self._deliver(link, early)
                while True:
                    self._deliver(link, await port.read())
            finally:
                with suppress(LinkLost, TimeoutError):
                    timeout_s = commands.pause_s + _STOP_TIMEOUT_S
                    await within(timeout_s, self._send(port, [commands.stop]))

    def _any_board(self) -> Board:
        """Check the options now. Which variant they must suit is only known once it answers."""
        for variant in self._profile.variants.values():
            with suppress(InputError):
                return Board(self._profile, self._options, variant)
        try:
            return Board(self._profile, self._options)
        except InputError as error:
            raise InputError(f"{self.description}: {error}") from None

    async def _send(self, port: Port, commands: Iterable[Command | None]) -> None:
        for command in filter(None, commands):
            data = command.encode(self._board.rate_hz, self._board.channel)
            await port.write(data, self._profile.commands.pause_s)

    async def _greet(self, port: Port, link: Link) -> _Reads:
        """Settle which board this is. Returns what it sent if it was streaming all along."""
        profile = self._profile
        reply, early = await self._identify(port, link) if profile.commands.identify else ("", [])
        details = {"name": profile.name, "signal": self._options.signal}
        answered = self._is_ready(reply)
        if answered:  # if not, it is presumably the board that answered before
            self._variant = profile.variants.get(profile.variant_in(reply) or "")
            details["model"] = plain_text(reply)
        with bad_input_as_unavailable():
            self._board = Board(profile, self._options, self._variant, link.feed.drop)
        guess = f"the board did not name itself: taken to run at {self._board.rate_hz:g} Hz"
        link.note = guess if profile.commands.identify and not answered else ""
        link.describe({**details, "channel": self._board.channel})
        return early

    async def _identify(self, port: Port, link: Link) -> tuple[str, _Reads]:
        commands = self._profile.commands
        deadline_s = link.now_s() + _HANDSHAKE_S
        for baud_rate in cycle(self._baud_rates):
            if link.now_s() > deadline_s:
                break
            await port.set_baud_rate(baud_rate)
            await self._send(port, [commands.stop, commands.identify])
            reply, reads = await self._listen(port, link)
            if self._is_ready(reply):
                return reply, []
            lately_s = link.now_s() - commands.reply_s / 2  # a stop command takes a moment
            if self._holds_signal([read for read in reads if read[1] > lately_s]):
                return "", reads
        await port.set_baud_rate(self._baud_rates[0])
        return "", []

    async def _listen(self, port: Port, link: Link) -> tuple[str, _Reads]:
        until_s = link.now_s() + self._profile.commands.reply_s
        reads: _Reads = []
        tail = b""
        while link.now_s() < until_s:
            for read in await port.read():
                reads.append(read)
                tail = (tail + read[0])[-_MAX_REPLY_BYTES:]
            if self._is_ready(tail.decode("latin-1")):
                until_s = min(until_s, link.now_s() + _LAST_WORDS_S)
        return _words_in(tail), reads

    def _is_ready(self, reply: str) -> bool:
        ready = self._profile.commands.ready
        return ready in reply if ready else self._profile.variant_in(reply) is not None

    def _holds_signal(self, reads: _Reads) -> bool:
        with suppress(InputError):
            board = Board(self._profile, self._options)
            runs = board.push(b"".join(data for data, _ in reads))
            return sum(len(samples) for _, samples in runs) > _STREAMING_S * board.rate_hz
        return False

    def _deliver(self, link: Link, reads: _Reads) -> None:
        board = self._board
        for data, arrival_s in reads:
            runs = board.push(data)
            if runs:
                link.got_data()
                link.set_contact(board.leads_on)
            for lost, values in runs:
                if self._options.signal == "ecg":
                    with bad_input_as_unavailable():
                        columns, units, warning = board.recorded
                    link.note = warning or link.note
                    packet = SamplePacket(values[:, columns], arrival_s, arrival_s, lost)
                    link.feed.push_samples(packet, board.rate_hz, units, BOARD_STAMPS)
                    continue
                if lost:
                    link.feed.interrupt("a line was garbled")
                link.feed.push_rr(RrPacket(values[:, board.column], arrival_s, arrival_s))


def _words_in(data: bytes) -> str:
    """The text in what a board sent, without the boot noise and frames around it."""
    return " ".join(words.decode() for words in _WORDS.findall(data))
