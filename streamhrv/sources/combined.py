"""Several sources as one subject: on one clock, each with its delay, and failing apart."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streamhrv.errors import SourceError, StreamHrvError
from streamhrv.events import (
    BeatPressure,
    Channel,
    ChannelGap,
    EcgChunk,
    Gap,
    InputEvent,
    Marker,
    RrBatch,
    SampleChunk,
    SourceState,
    Status,
    chunk_type,
)
from streamhrv.formats.channels import joining
from streamhrv.merging import beat_span_s
from streamhrv.sources.base import Source, SourceContext

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Member:
    source: Source
    delay_s: float = 0.0  # how late its signal comes; taken off its times
    may_give_beats: bool = True


class CombinedSource:
    """The first member to send ECG or RR gives the beats, and the first with each other kind of
    channel gives that. What the rest send is recorded. The run ends when all have ended.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = tuple(members)
        self.failures: dict[Member, str] = {}
        self._leader: Member | None = None  # gives the beats
        self._outrun: set[Member] = set()  # sent beats too, but after the leader
        self._channels: dict[tuple[Member, str], Channel] = {}
        self._statuses: dict[Member, Status] = {}

    @property
    def description(self) -> str:
        return " + ".join(member.source.description for member in self.members)

    async def run(self, context: SourceContext) -> None:
        await asyncio.gather(*(self._run_member(member, context) for member in self.members))
        if len(self.failures) == len(self.members):
            raise SourceError(" ".join(self.failures.values()))

    async def _run_member(self, member: Member, context: SourceContext) -> None:
        def emit(event: InputEvent) -> None:
            for merged in self._merged(member, event):
                context.emit(merged)

        def safeguard(held: list[InputEvent]) -> None:
            if member is self._leader:
                context.safeguard([e for event in held for e in self._merged(member, event)])

        await asyncio.sleep(member.delay_s)  # so that none of its times falls before the start
        try:
            await member.source.run(replace(context, emit=emit, safeguard=safeguard))
        except Exception as error:
            known = isinstance(error, StreamHrvError)
            message = str(error) if known else f"{member.source.description} failed: {error!r}"
            self.failures[member] = message
            if len(self.failures) < len(self.members):
                _log.warning("%s The other sources go on.", message)
                emit(Status(context.now_s(), SourceState.FAILED, message))

    def _merged(self, member: Member, event: InputEvent) -> list[InputEvent]:
        if isinstance(event, Status):
            return [self._status(member, event)]
        if isinstance(event, Marker):
            return [event]
        if beat_span_s(event) and member.may_give_beats:
            self._claim_beats(member)
        delay_s = member.delay_s
        if isinstance(event, BeatPressure):
            return [replace(event, time_s=event.time_s - delay_s)]
        if isinstance(event, RrBatch):
            auxiliary = event.auxiliary or member is not self._leader
            return [replace(event, times_s=event.times_s - delay_s, auxiliary=auxiliary)]
        if isinstance(event, SampleChunk):
            channel = self._channel(member, event)
            values = event.rate_hz, event.samples, event.unit, event.true_rate_hz
            return [
                chunk_type(channel)(event.time_s - delay_s, *values, event.device_time_s, channel)
            ]
        gap = replace(event, time_s=event.time_s - delay_s, end_s=event.end_s - delay_s)
        if isinstance(gap, Gap):
            return [gap] if member is self._leader else []
        known = self._channels.get((member, gap.channel))
        return [ChannelGap(gap.time_s, gap.end_s, known.name, gap.reason)] if known else []

    def _claim_beats(self, member: Member) -> None:
        self._leader = self._leader or member
        if member is not self._leader and member not in self._outrun:
            self._outrun.add(member)
            _log.warning(
                "Beats come from %s, which sent them first; those of %s are only recorded. Add "
                "?ecg=none to the source that should not give them.",
                self._leader.source.description,
                member.source.description,
            )

    def _channel(self, member: Member, chunk: SampleChunk) -> Channel:
        key = member, chunk.channel.name
        if key not in self._channels:
            stands_back = isinstance(chunk, EcgChunk) and member is not self._leader
            own = replace(
                chunk.channel,
                chosen=chunk.channel.chosen and not stands_back,
                source=member.source.description,
                delay_s=member.delay_s,
            )
            self._channels[key] = joining(list(self._channels.values()), own)
        return self._channels[key]

    def _status(self, member: Member, status: Status) -> Status:
        """The state of the member that gives the beats, with any trouble of the others."""
        if len(self.members) == 1:
            return status
        last = self._statuses.get(member)
        kept = last.message if last and last.state is status.state else ""
        self._statuses[member] = replace(status, message=status.message or kept)
        states = self._statuses
        running = [each for each in self.members if each in states and each not in self.failures]
        streaming = [each for each in running if states[each].state is SourceState.STREAMING]
        main = next(iter([m for m in running if m is self._leader] or streaming or running), None)
        troubles = [
            f"{each.source.description}: {own.message or own.state}"
            for each, own in states.items()
            if each is not main and own.state is not SourceState.STREAMING
        ]
        state = states[main].state if main else SourceState.CONNECTING
        message = "; ".join(filter(None, (states[main].message if main else "", *troubles)))
        device = status.device
        if member is not self.members[0] and device:
            simulated = {"simulated": True} if device.get("simulated") else {}
            device = {member.source.description: dict(device)} | simulated
        return replace(
            status,
            state=state,
            message=message or ("all sources are streaming" if streaming else ""),
            device=device,
        )
