"""Playing stored or simulated events against the clock, as a device would send them."""

import asyncio
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from streamhrv.errors import InputError
from streamhrv.events import (
    ChannelGap,
    Gap,
    InputEvent,
    Marker,
    RrBatch,
    SampleChunk,
    SourceState,
    Status,
)
from streamhrv.formats.channels import channels_to_record
from streamhrv.formats.recording import Recording
from streamhrv.formats.store.retiming import as_recorded
from streamhrv.merging import batch_part, chunk_part
from streamhrv.sources.base import ENDINGS, SourceContext

_TICK_S = 0.04  # of wall time between pieces: enough for a smooth trace
_LONGEST_PIECE_S = 20.0
_LONGEST_SLEEP_S = 0.1  # so that a change of speed is felt at once
_LONGEST_SILENCE_S = 10.0  # of wall time; a longer gap is skipped

_log = logging.getLogger(__name__)


def parse_speed(text: str) -> float:
    """A multiple of real time, or `max`."""
    word = text.strip().lower()
    try:
        speed = math.inf if word == "max" else float(word.removesuffix("x").replace(",", "."))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"The speed must be a positive number or max, not {text!r}.")
    return speed


@dataclass
class Playback:
    """The controls and the position. Any thread may read them, and set `speed` and `paused`."""

    speed: float = 1.0
    duration_s: float = math.inf  # of the whole recording
    stop_at_s: float = math.inf
    paused: bool = False
    position_s: float = 0.0
    head_start_s: float = 0.0  # up to here it plays at full speed

    @property
    def current_speed(self) -> float:
        return math.inf if self.position_s < self.head_start_s else self.speed


class Player:
    """`like_a_device` keeps time whatever the sinks do, unless it plays at full speed."""

    def __init__(self, playback: Playback, context: SourceContext, *, like_a_device: bool) -> None:
        self._playback = playback
        self._context = context
        self._like_a_device = like_a_device
        self._clock_s = context.now_s()
        self._reached_s = 0.0  # how far the clock has got, in the recording's time

    async def play(self, events: Iterable[InputEvent], markers: Iterable[Marker] = ()) -> None:
        """Markers are sent, in time order, as the signal passes them."""
        waiting = iter(markers)
        marker = next(waiting, None)
        for piece in self._pieces(events):
            due_s = _due_s(piece)
            await self._wait_until(due_s)
            while marker is not None and marker.time_s <= due_s:
                self._context.emit(marker)
                marker = next(waiting, None)
            self._context.emit(piece)
            self._playback.position_s = max(self._playback.position_s, due_s)
        while marker is not None and marker.time_s <= self._playback.stop_at_s:
            self._context.emit(marker)
            marker = next(waiting, None)

    def _pieces(self, events: Iterable[InputEvent]) -> Iterator[InputEvent]:
        end_s = self._playback.stop_at_s
        for event in events:
            if isinstance(event, SampleChunk):
                yield from self._sample_pieces(event, end_s)
            elif isinstance(event, RrBatch):
                yield from self._rr_pieces(event, end_s)
            elif isinstance(event, Gap | ChannelGap):
                if event.time_s < end_s:
                    yield replace(event, end_s=min(event.end_s, end_s))
            elif event.time_s <= end_s:
                yield event
            # Other channels may still owe what came before the end.
            if _due_s(event) > end_s + _LONGEST_PIECE_S and not isinstance(event, Status):
                return

    def piece_s(self) -> float:
        return min(_TICK_S * self._playback.current_speed, _LONGEST_PIECE_S)

    def _sample_pieces(self, chunk: SampleChunk, end_s: float) -> Iterator[SampleChunk]:
        rate_hz, first, stop = chunk.clock_rate_hz, 0, len(chunk.samples)
        if chunk.end_s > end_s:
            stop = round((end_s - chunk.time_s) * rate_hz)
        while first < stop:
            count = stop if self._like_a_device else math.ceil(self.piece_s() * rate_hz)
            yield chunk_part(chunk, first, min(first + count, stop))
            first += count

    def _rr_pieces(self, batch: RrBatch, end_s: float) -> Iterator[RrBatch]:
        times_s = batch.times_s
        first, stop = 0, int(times_s.searchsorted(end_s, "right"))
        while first < stop:
            reach = int(times_s.searchsorted(times_s[first] + self.piece_s(), "right"))
            rows = slice(first, stop if batch.auxiliary else min(max(reach, first + 1), stop))
            yield batch_part(batch, first, rows.stop)
            first = rows.stop

    async def _wait_until(self, due_s: float) -> None:
        playback = self._playback
        if math.isinf(playback.current_speed) or not self._like_a_device:
            await self._context.sinks_ready()
        while True:
            speed, now_s = playback.current_speed, self._context.now_s()
            elapsed_s, self._clock_s = now_s - self._clock_s, now_s
            if playback.paused:
                await asyncio.sleep(_LONGEST_SLEEP_S)
                self._clock_s = self._context.now_s()
                continue
            if math.isinf(speed) or due_s - self._reached_s > _LONGEST_SILENCE_S * max(speed, 1):
                self._reached_s = max(due_s, playback.position_s)
                return
            if not self._like_a_device:
                # A replay that was held up goes on at its speed; it does not rush to catch up.
                elapsed_s = min(elapsed_s, 2 * _LONGEST_SLEEP_S)
            self._reached_s += elapsed_s * speed
            playback.position_s = max(playback.position_s, min(self._reached_s, due_s))
            if self._reached_s >= due_s:
                await asyncio.sleep(0)
                return
            await asyncio.sleep(min((due_s - self._reached_s) / speed, _LONGEST_SLEEP_S))


def _due_s(event: InputEvent) -> float:
    """When a device would have sent it."""
    if isinstance(event, SampleChunk | Gap | ChannelGap):
        return event.end_s
    if isinstance(event, RrBatch) and (event.auxiliary or not len(event.times_s)):
        # Waiting for these beats would hold back the ECG that they lie beside.
        return -math.inf
    return event.time_s


class ReplaySource:
    def __init__(self, recording: Recording, speed: float = 1.0) -> None:
        self.recording = recording = as_recorded(recording)
        self.playback = Playback(speed, recording.duration_s)

    @property
    def description(self) -> str:
        path = self.recording.path
        return self.recording.format if path is None else f"replay of {path.name}"

    @property
    def subject_name(self) -> str | None:
        """The name that the subject was recorded under, or else the file's."""
        recording = self.recording
        recorded = recording.details.get("subject") if recording.stored_input else None
        return str(recorded) if recorded else recording.path.stem if recording.path else None

    async def run(self, context: SourceContext) -> None:
        device = {"simulated": True} if self.recording.simulated else {}
        context.emit(Status(0.0, SourceState.STREAMING, self.description, device=device))
        player = Player(self.playback, context, like_a_device=False)
        await player.play(self._events(player), self.recording.markers)

    def _events(self, player: Player) -> Iterator[InputEvent]:
        """All but the original run's ending: the replay has its own."""
        channels = [signal.identity for signal in self.recording.signals.values()]
        indexes, warning = channels_to_record(channels)
        if warning and self.recording.stored_input is None:
            _log.warning("%s: %s (with --signal).", self.description, warning)
        names = [channels[index].name for index in indexes]
        for event in self.recording.input_events(names, player.piece_s):
            if not (isinstance(event, Status) and event.state in ENDINGS):
                yield event
