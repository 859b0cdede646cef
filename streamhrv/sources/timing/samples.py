"""From packets of samples to chunks on an unbroken sample clock, with losses as gaps.

Samples are placed by counting them, so the moment of their arrival never moves a beat. Stamps
serve to fit the rate and to reveal losses. A packet whose stamp is not where the count says is
held until later ones show which it was: delayed, out of order, or the first after a loss.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamhrv.events import Channel, ChannelGap, FloatArray, chunk_type
from streamhrv.formats.rates import (
    FELL_SILENT,
    PACKETS_LOST,
    RATE_MEASURED,
    UNUSED_RATE,
    nominal_rate_hz,
)
from streamhrv.sources.timing.clock import (
    ARRIVAL_SLACK_S,
    CLOCK_JUMPED,
    Cursor,
    RateCheck,
    SampleClock,
    Stamps,
)

HOLD_S = 2.0  # how long a packet waits for the ones that would explain it
OUT_OF_ORDER = "out-of-order packets"
_MAX_HELD = 200
_REWORD_AT = 0.5  # a change, as a share, from which the warning gets a new figure
_USED = "samples come at about {:.1f} Hz, not the stated {:g} Hz: the measured rate is used"
_UNUSED = (
    f"{UNUSED_RATE}: unless a file is being played, intervals are wrong, so give the true ?rate="
)
_MAX_REORDER_S = 5.0
MAX_UNCHECKED_STEP_S = 120.0  # a longer step is a clock jump, unless time really passed


@dataclass(frozen=True, slots=True, eq=False)
class SamplePacket:
    samples: FloatArray  # a row for each moment, and with several channels a column for each
    stamp_s: float  # of the last sample
    arrival_s: float
    lost_before: int = 0  # samples that a frame counter shows to be missing

    @property
    def count(self) -> int:
        return self.lost_before + len(self.samples)


class SampleTimeline:
    """Channels that are sampled together. `units` has each one's, in the order of the columns."""

    def __init__(
        self,
        cursor: Cursor,
        rate_hz: float,
        units: Mapping[Channel, str],
        stamps: Stamps,
        on_drop: Callable[[str], None],
    ) -> None:
        self.format = (rate_hz, units, stamps)
        self._cursor = cursor
        # The main ECG goes first, since a recording follows its held-back data by that.
        self._columns = sorted(enumerate(units.items()), key=lambda c: not c[1][0].is_main_ecg)
        self._stamps = stamps
        self._on_drop = on_drop
        self._clock = SampleClock(rate_hz, stamps)
        self._check = RateCheck(rate_hz, stamps)
        self._announced = ("", 0.0)  # the warning about the rate, and the figure in it
        self._held: list[SamplePacket] = []
        self._count = 0
        self._last_stamp_s: float | None = None
        self._end_s: float | None = None

    @property
    def holding(self) -> bool:
        return bool(self._held)

    @property
    def rate_warning(self) -> str:
        clock, stated_hz = self._clock, self.format[0]
        is_measured = clock.differs or clock.nominal_hz != stated_hz
        # A warning that has been given stands until the difference falls to half its limit.
        remarkable = self._stamps.remarkable / (2 if self._announced[0] == _USED else 1)
        if rate_hz := self._check.unused_hz or clock.contradicting_hz:
            wording, stated_hz = _UNUSED, clock.nominal_hz
        elif is_measured and abs(clock.rate_hz / stated_hz - 1) > remarkable:
            wording, rate_hz = _USED, clock.rate_hz
        else:
            return ""
        # The first figure stands while it is about right, or a wavering one would flood the log.
        tolerance = remarkable if wording == _USED else _REWORD_AT
        if wording != self._announced[0] or abs(self._announced[1] / rate_hz - 1) > tolerance:
            self._announced = wording, rate_hz
        return wording.format(self._announced[1], stated_hz)

    def push(self, packet: SamplePacket) -> None:
        if not len(packet.samples):
            return
        if self._last_stamp_s is None or self._cursor.break_reason:
            self._check.restart()
            self._resume([packet])
            return
        column, (channel, _) = self._columns[0]
        table = packet.samples.reshape(len(packet.samples), -1)
        ecg = table[:, column] if channel.is_main_ecg else None
        self._check.observe(packet.count, packet.stamp_s, ecg)
        if not packet.lost_before and (rate_hz := self._check.better_hz(self._clock.nominal_hz)):
            self._change_rate(rate_hz, packet)
            return
        self._held.append(packet)
        self._release()
        while self._held and (len(self._held) > _MAX_HELD or self._held_s() > HOLD_S):
            self._give_up()

    def tick(self, now_s: float) -> None:
        """Stop waiting when nothing more arrives."""
        if self._held and now_s - self._held[-1].arrival_s > HOLD_S:
            self.flush()

    def flush(self) -> None:
        while self._held:
            self._give_up()

    def time_of(self, stamp_s: float) -> float | None:
        """The recording's time at another stamp of the same clock, such as a marker's."""
        if self._end_s is None or self._cursor.break_reason:
            return None
        since_last_s = self._clock.lateness_s(self._count, stamp_s)
        if abs(since_last_s) > MAX_UNCHECKED_STEP_S:
            return None
        return max(0.0, self._end_s - 1.0 / self._clock.rate_hz + since_last_s)

    @property
    def _stamps_give_order(self) -> bool:
        return self._stamps.per_packet or self._clock.exact

    def _held_s(self) -> float:
        first, last = self._held[0], self._held[-1]
        return max(last.stamp_s - first.stamp_s, last.arrival_s - first.arrival_s)

    def _lateness_s(self, packet: SamplePacket, after: int = 0) -> float:
        return self._clock.lateness_s(self._count + after + packet.count, packet.stamp_s)

    def _stepped_back(self, packet: SamplePacket) -> bool:
        last_s = self._last_stamp_s
        return self._stamps_give_order and last_s is not None and packet.stamp_s < last_s

    def _on_time(self, packet: SamplePacket, after: int = 0) -> bool:
        late = self._lateness_s(packet, after) > self._clock.tolerance_s
        return not late and not self._stepped_back(packet)

    def _fits(self, packet: SamplePacket, after: int = 0) -> bool:
        """Neither late nor early."""
        return abs(self._lateness_s(packet, after)) <= self._clock.tolerance_s

    def _shuffled(self) -> bool:
        steps_s = (a.stamp_s - b.stamp_s for a, b in pairwise(self._held))
        return self._stamps_give_order and any(0 < step_s < _MAX_REORDER_S for step_s in steps_s)

    def _release(self) -> None:
        """Accept every held packet that is now known to follow without a loss."""
        while self._held:
            if self._on_time(self._held[0]):
                self._accept(self._held.pop(0))
            elif (packet := self._overtaken()) is not None:
                self._held.remove(packet)
                self._accept(packet)
                self._drop_strays()
            elif self._caught_up():
                *delayed, last = self._held
                self._held.clear()
                for packet in delayed:
                    self._accept(packet, observe=False)
                self._accept(last)
            else:
                return

    def _overtaken(self) -> SamplePacket | None:
        if not self._stamps_give_order:
            return None
        return min(filter(self._fits, self._held), key=_stamp_s, default=None)

    def _caught_up(self) -> bool:
        before = sum(packet.count for packet in self._held[:-1])
        check = self._fits if self._stepped_back(self._held[0]) else self._on_time
        return check(self._held[-1], before) and not self._shuffled()

    def _drop_strays(self) -> None:
        for packet in list(filter(self._stepped_back, self._held)):
            self._held.remove(packet)
            self._on_drop(OUT_OF_ORDER)

    def _give_up(self) -> None:
        """Stop waiting for the packets before the first held one, and mark a gap."""
        if self._shuffled():
            self._held.sort(key=_stamp_s)
        self._resume(self._held)
        del self._held[0]
        self._release()

    def _resume(self, waiting: list[SamplePacket]) -> None:
        """Accept the first of these packets after a gap. The others help to measure it."""
        packet, cursor = waiting[0], self._cursor
        duration_s = len(packet.samples) / self._clock.rate_hz
        start_s, reason = cursor.start_by_arrival(packet.arrival_s, duration_s), CLOCK_JUMPED
        if self._end_s is not None:
            stamped_s = self._end_s + self._missing_s(waiting)
            if self._believable(stamped_s, start_s):
                start_s, reason = stamped_s, PACKETS_LOST
        self._break(start_s, reason if self._stamps.from_sender else FELL_SILENT)
        self._clock.restart()
        self._accept(SamplePacket(packet.samples, packet.stamp_s, packet.arrival_s))

    def _change_rate(self, rate_hz: float, packet: SamplePacket) -> None:
        """Go on at the measured rate, after a gap that analysis closes again."""
        for held in self._held:  # they were late by the wrong rate alone
            self._accept(held, observe=False)
        self._held.clear()
        self._clock = SampleClock(nominal_rate_hz(rate_hz), self._stamps)
        self._clock.true_hz = rate_hz
        duration_s = len(packet.samples) / rate_hz
        self._break(self._cursor.start_by_arrival(packet.arrival_s, duration_s), RATE_MEASURED)
        self._accept(packet)

    def _break(self, start_s: float, reason: str) -> float:
        """Mark the gap in every channel, and return the exact start of what follows it."""
        reason = self._cursor.break_reason or reason
        start_s = self._cursor.resume(start_s, reason)
        for _, (channel, _) in self._columns:
            if self._end_s is not None and not channel.is_main_ecg:
                self._cursor.emit(ChannelGap(self._end_s, start_s, channel.name, reason))
        return start_s

    def _missing_s(self, waiting: list[SamplePacket]) -> float:
        """The step in the stamps, as told by the packet that was delayed the least."""
        first = waiting[0]
        step_s, after = self._lateness_s(first), first.count
        for packet in waiting[1:]:
            if (lateness_s := self._lateness_s(packet, after)) > 0:
                step_s = min(step_s, lateness_s)
            after += packet.count
        return step_s + first.lost_before / self._clock.rate_hz

    def _believable(self, stamped_s: float, by_arrival_s: float) -> bool:
        """Whether data can really start where its stamps put it."""
        cursor = self._cursor
        missing_s = stamped_s - (cursor.end_s or 0.0)
        if missing_s < 0.5 / self._clock.rate_hz:
            return False
        if cursor.break_reason and not self._stamps.from_sender:
            return False
        if cursor.break_reason and stamped_s < by_arrival_s - ARRIVAL_SLACK_S:
            return False  # the clock stood still, or the computer slept
        if cursor.ahead and missing_s < MAX_UNCHECKED_STEP_S:
            return True
        return stamped_s < by_arrival_s + ARRIVAL_SLACK_S

    def _accept(self, packet: SamplePacket, observe: bool = True) -> None:
        clock, cursor = self._clock, self._cursor
        self._count += packet.count
        if observe:
            clock.observe(self._count, packet.stamp_s)
            self._last_stamp_s = packet.stamp_s
        start_s = cursor.end_s or 0.0
        if packet.lost_before:
            start_s = self._break(start_s + packet.lost_before / clock.rate_hz, PACKETS_LOST)
        table = packet.samples.reshape(len(packet.samples), -1)
        chunks = [
            chunk_type(channel)(
                start_s,
                clock.nominal_hz,
                np.ascontiguousarray(table[:, column]),
                unit,
                true_rate_hz=clock.true_hz,
                device_time_s=packet.stamp_s if self._stamps.from_sender else None,
                channel=channel,
            )
            for column, (channel, unit) in self._columns
        ]
        self._end_s = chunks[0].end_s
        cursor.advance(self._end_s, packet.arrival_s)
        for chunk in chunks:
            cursor.emit(chunk)


def _stamp_s(packet: SamplePacket) -> float:
    return packet.stamp_s
