"""One source's channels and RR on one time axis."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import replace

import numpy as np

from streamhrv.events import MAIN_ECG, Channel, Gap, InputEvent
from streamhrv.sources.timing.clock import Cursor, Stamps
from streamhrv.sources.timing.rr import MAX_RR_MS, REPEATED, RrPacket, RrTimeline
from streamhrv.sources.timing.samples import SamplePacket, SampleTimeline

ECG_PATIENCE_S = 5.0  # after this long without ECG, the device's own RR takes over
_REMEMBERED_PACKETS = 64


class Feed:
    """ECG is analysed while it flows, with RR recorded beside it. Without ECG, RR is analysed."""

    def __init__(self, emit: Callable[[InputEvent], None]) -> None:
        self.dropped: Counter[str] = Counter()
        self.signal = ""  # "ecg" or "rr", whichever gives the beats; "other" with neither
        self.keeps_stated_rate = False  # whatever is measured, as for a file that is played
        self._emit = emit
        self._cursor = Cursor(emit)
        self._side_cursor = Cursor(self._emit_unless_gap)
        self._ecg: SampleTimeline | None = None
        self._rr = RrTimeline(self._cursor, self.drop)
        self._side_rr = RrTimeline(self._side_cursor, self.drop, auxiliary=True)
        self._others: dict[tuple[Channel, ...], tuple[SampleTimeline, Cursor]] = {}
        self._ecg_heard_s = -np.inf
        self._seen: deque[Hashable] = deque(maxlen=_REMEMBERED_PACKETS)

    @property
    def rate_warning(self) -> str:
        warnings = [self._ecg.rate_warning] if self._ecg else []
        for (channel, *_), (timeline, _) in self._others.items():
            warnings.append(timeline.rate_warning and f"{channel.name}: {timeline.rate_warning}")
        return "; ".join(filter(None, warnings))

    def drop(self, kind: str, count: int = 1) -> None:
        self.dropped[kind] += count

    def is_repeat(self, key: Hashable) -> bool:
        """Whether a packet was just seen, and so is dropped. `key` must cover its stamp."""
        if key in self._seen:
            self.drop(REPEATED)
            return True
        self._seen.append(key)
        return False

    def expect_ecg(self, now_s: float) -> None:
        """Keep RR on the side for a moment, so that a run does not start with a switch."""
        self._ecg_heard_s = now_s

    def give_up_on_ecg(self) -> None:
        self._ecg_heard_s = -np.inf

    def has_ecg(self, now_s: float) -> bool:
        return now_s - self._ecg_heard_s < ECG_PATIENCE_S

    def push_ecg(self, packet: SamplePacket, rate_hz: float, unit: str, stamps: Stamps) -> None:
        self.push_samples(packet, rate_hz, {MAIN_ECG: unit}, stamps)

    def push_samples(
        self, packet: SamplePacket, rate_hz: float, units: Mapping[Channel, str], stamps: Stamps
    ) -> None:
        """Channels that are sampled together. `units` has each one's, in the columns' order."""
        if self.keeps_stated_rate:
            stamps = replace(stamps, give_rate=False)
        if not (finite := np.isfinite(packet.samples)).all():
            packet = replace(packet, samples=np.where(finite, packet.samples, np.nan))
        if not any(channel.is_main_ecg for channel in units):
            self._other_timeline(rate_hz, units, stamps).push(packet)
            return
        self._switch_to("ecg", "the ECG took over from the device's RR")
        if self._ecg is None or self._ecg.format != (rate_hz, units, stamps):
            if self._ecg is not None:
                self.interrupt("the ECG's rate, unit or clock changed")
            self._ecg = SampleTimeline(self._cursor, rate_hz, units, stamps, self.drop)
        self._ecg_heard_s = packet.arrival_s
        self._ecg.push(packet)

    def _other_timeline(
        self, rate_hz: float, units: Mapping[Channel, str], stamps: Stamps
    ) -> SampleTimeline:
        self.signal = self.signal or "other"
        timeline, cursor = self._others.get(tuple(units), (None, Cursor(self._emit_unless_gap)))
        if timeline is None or timeline.format != (rate_hz, units, stamps):
            if timeline is not None:
                timeline.flush()
                cursor.break_reason = "its rate, unit or clock changed"
            timeline = SampleTimeline(cursor, rate_hz, units, stamps, self.drop)
            self._others[tuple(units)] = timeline, cursor
        return timeline

    def push_rr(self, packet: RrPacket) -> None:
        beside_ecg = self.has_ecg(packet.arrival_s)
        timeline = self._side_rr if beside_ecg else self._rr
        if not beside_ecg and len(packet.rr_ms):
            self._switch_to("rr", "the ECG stopped")
        unknown = ~((packet.rr_ms >= 0) & (packet.rr_ms <= MAX_RR_MS))
        if unknown.any():
            self.drop("impossible intervals", int(unknown.sum()))
        start = 0
        for stop in [*np.flatnonzero(unknown), len(unknown)]:
            timeline.push(_part(packet, start, stop))
            if stop < len(unknown) and not beside_ecg:
                self.interrupt("the device sent an impossible interval")
            start = stop + 1

    def time_of(self, stamp_s: float) -> float | None:
        """The recording's time at a stamp of the sender's clock, if the data ties the two."""
        return self._analysed().time_of(stamp_s)

    def now_s(self, clock_s: float) -> float:
        """The present, which for a sender that runs ahead is the end of its data."""
        return max(clock_s, self._cursor.end_s or 0.0) if self._cursor.ahead else clock_s

    def tick(self, now_s: float) -> None:
        for timeline in self._timelines():
            timeline.tick(now_s)

    def held_events(self) -> list[InputEvent]:
        """What the packets that are held back would give if no more came. Nothing changes."""
        events: list[InputEvent] = []
        timeline = self._analysed()
        if timeline.holding and self.signal != "other":
            deepcopy(timeline, {id(self._emit): events.append}).flush()
        return events

    def interrupt(self, reason: str) -> None:
        """Emit what is held back. Whatever comes next follows a gap."""
        for timeline in self._timelines():
            timeline.flush()
        for cursor in (self._cursor, self._side_cursor, *(c for _, c in self._others.values())):
            cursor.break_reason = cursor.break_reason or reason

    def forget_packets(self) -> None:
        """A device that starts again may use the same stamps again."""
        self._seen.clear()

    def _analysed(self) -> SampleTimeline | RrTimeline:
        if self.signal == "other":
            return next(iter(self._others.values()))[0]
        return self._ecg if self._ecg and self.signal == "ecg" else self._rr

    def _timelines(self) -> list[SampleTimeline | RrTimeline]:
        others = (timeline for timeline, _ in self._others.values())
        return [each for each in (self._ecg, self._rr, self._side_rr, *others) if each is not None]

    def _switch_to(self, signal: str, reason: str) -> None:
        if self.signal not in ("", "other", signal):
            self.interrupt(reason)
        self.signal = signal

    def _emit_unless_gap(self, event: InputEvent) -> None:
        if not isinstance(event, Gap):  # a loss on the side does not break the ECG
            self._emit(event)


def _part(packet: RrPacket, start: int, stop: int) -> RrPacket:
    """Part of a packet, without the zeros that some straps send as filler."""
    kept = start + np.flatnonzero(packet.rr_ms[start:stop])
    unusable = None if packet.unusable is None else packet.unusable[kept]
    return replace(packet, rr_ms=packet.rr_ms[kept], unusable=unusable)
