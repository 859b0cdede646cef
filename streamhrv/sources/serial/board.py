"""A board: from its bytes to runs of samples, with the losses between them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from math import nan

import numpy as np
from pydantic import Field, ValidationError

from streamhrv.errors import InputError
from streamhrv.events import MAIN_ECG, Channel, FloatArray
from streamhrv.formats.channels import assign_kinds, channels_to_record, kind_of
from streamhrv.sources.base import BeatSignal, ChannelOptions, RateHz
from streamhrv.sources.serial.profile import Profile, Variant
from streamhrv.sources.timing.rr import REPEATED
from streamhrv.sources.wire.frames import (
    FrameFinder,
    FrameLayout,
    LineDecoder,
    LossCounter,
    NoValue,
)

_Row = tuple[int, Sequence[float]]  # the samples lost before it, and each channel's count
_LINES_TO_TRUST = 3  # boot messages may hold a number too


class SerialOptions(ChannelOptions):
    profile: str
    channel: str | None = None
    rate: RateHz | None = None
    baud: int | None = Field(default=None, gt=0, le=12_000_000)
    channels: int | None = Field(default=None, ge=1, le=256)
    signal: BeatSignal = "ecg"


class Board:
    """A profile with the user's options and the board's own variant applied."""

    def __init__(
        self,
        profile: Profile,
        options: SerialOptions,
        variant: Variant | None = None,
        on_drop: Callable[[str, int], None] = lambda kind, count: None,
    ) -> None:
        variant = variant or Variant()
        self.rate_hz = options.rate or variant.rate_hz or profile.rate_hz
        self.channel = _channel_index(
            profile, options.channel or (None if options.without_ecg else options.ecg)
        )
        self.leads_on: bool | None = None
        self._profile = profile
        self._on_drop = on_drop
        self._alternating = variant.alternating
        self._options = options
        self._layout = profile.frame
        # The frames that the board may send, widest first, until its bytes show which.
        self._candidates: list[tuple[FrameLayout, FrameFinder]] = []
        if frame := profile.frame:
            counts = (options.channels,) if options.channels else variant.channel_counts
            layouts = [_resized(frame, count) for count in sorted(counts, reverse=True)] or [frame]
            self._candidates = [(layout, FrameFinder(layout)) for layout in layouts]
            self._layout, self._finder = self._candidates[0]
            self._losses = LossCounter(self._layout)
        elif profile.text:
            self._lines = LineDecoder(self.channel, profile.text.leads_off, mid_line=True)
        self._check()
        self._sent_alone = any(command.by_channel for command in profile.commands.start)
        self.column = 0 if self._sent_alone else self.channel  # of `channel`, in what `push` gives
        self._width = 0  # the channels in a row, known from the first one
        self._other_half: list[float] = []
        self._owed = 0  # lost samples that no run has reported yet
        self._first_lines: list[_Row] | None = []

    def push(self, data: bytes) -> list[tuple[int, FloatArray]]:
        """Runs of consecutive rows, each with the number lost before it."""
        if self._layout is None:
            return self._runs(self._from_lines(data))
        skipped_before = self._finder.skipped_bytes
        frames = self._settle_layout(data) if self._candidates else self._finder.push(data)
        if skipped := self._finder.skipped_bytes - skipped_before:
            self._on_drop("garbled bytes", skipped)
            if self._layout.counter is None:
                # Where and how much is unknown, so no interval may cross these frames.
                self._owed += len(frames) + max(1, round(skipped / self._layout.length))
                return []
        return self._runs(self._from_frames(frames))

    @cached_property
    def recorded(self) -> tuple[list[int], dict[Channel, str], str]:
        """Once a row has come: the columns to record, their channels and units, and any warning."""
        profile, options = self._profile, self._options
        known = list(profile.channel_names) or (self._lines.labels if profile.text else [])
        numbers = [self.channel] if self._sent_alone else range(self._width)
        names = [
            known[number] if number < len(known) else f"channel {number}" for number in numbers
        ]
        kinds = [kind_of(name) for name in names]
        ecg = None if options.without_ecg else self.column
        if ecg is not None and numbers[ecg] >= len(known):
            names[ecg] = MAIN_ECG.name
        channels = assign_kinds(names, kinds, ecg, options.kinds)
        columns, warning = channels_to_record(channels)
        return columns, dict.fromkeys((channels[i] for i in columns), profile.unit), warning

    def _settle_layout(self, data: bytes) -> list[bytes]:
        """The first frames of whichever layout fits the bytes."""
        for layout, finder in self._candidates:
            if frames := finder.push(data):
                self._layout, self._finder, self._losses = layout, finder, LossCounter(layout)
                self._candidates = []
                self._check()
                return frames
        return []

    def _check(self) -> None:
        profile, options = self._profile, self._options
        if options.signal == "rr" and profile.text is None:
            raise InputError("signal=rr needs a board that prints intervals. Use profile=text.")
        count = None if self._layout is None else len(self._layout.slots) * (1 + self._alternating)
        for command in profile.all_commands:
            count = len(command.by_channel) if command.by_channel else count
            if command.by_rate and self.rate_hz not in command.by_rate:
                rates = " or ".join(map(str, command.by_rate))
                raise InputError(f"{profile.name} cannot run at {self.rate_hz:g} Hz. Use {rates}.")
        if count is not None and self.channel >= count:
            raise InputError(f"{profile.name} has no channel {self.channel}. Use 0 to {count - 1}.")

    def _from_frames(self, frames: Iterable[bytes]) -> Iterator[_Row]:
        layout = self._layout
        assert layout is not None
        half = self.column // len(layout.slots)
        for frame in frames:
            if (lost := self._losses.lost_before(frame)) is None:
                self._on_drop(REPEATED, 1)
                continue
            counts: list[float] = [slot.read(frame) for slot in layout.slots]
            if self._alternating and layout.counter:
                ours = layout.counter.read(frame) % 2 != half
                other = self._other_half if self._other_half and not lost else [nan] * len(counts)
                self._other_half = [] if ours else counts
                counts = other + counts if half else counts + other
                lost = (lost + (not ours)) // 2
                if not ours:
                    self._owed += lost
                    continue
            yield lost, counts

    def _from_lines(self, data: bytes) -> Iterator[_Row]:
        for value in self._lines.push(data):
            if value is not NoValue.GARBLED:
                yield from self._once_trusted(self._line_row(value))
            elif self._first_lines is None:
                self._on_drop("garbled lines", 1)
                self._owed += 1
            else:
                self._first_lines.clear()

    def _line_row(self, value: tuple[float, ...] | NoValue) -> _Row:
        if isinstance(value, NoValue):
            self.leads_on = False
            return 0, [nan] * (self.column + 1)
        if self.leads_on is False:
            self.leads_on = True
        return 0, value

    def _once_trusted(self, row: _Row) -> list[_Row]:
        if self._first_lines is None:
            return [row]
        self._first_lines.append(row)
        if len(self._first_lines) < _LINES_TO_TRUST:
            return []
        rows, self._first_lines = self._first_lines, None
        return rows

    def _runs(self, rows: Iterable[_Row]) -> list[tuple[int, FloatArray]]:
        runs: list[tuple[int, list[Sequence[float]]]] = []
        for lost, counts in rows:
            if lost or self._owed or not runs:
                runs.append((lost + self._owed, []))
                self._owed = 0
            self._width = self._width or len(counts)
            runs[-1][1].append([*counts, *[nan] * self._width][: self._width])
        zero, scale = self._profile.zero, self._profile.scale
        return [(lost, (np.array(counts, dtype=float) - zero) * scale) for lost, counts in runs]


def _channel_index(profile: Profile, channel: str | None) -> int:
    if channel is None:
        return profile.channel
    names = [name.lower() for name in profile.channel_names]
    if channel.lower() in names:
        return names.index(channel.lower())
    if channel.isdecimal():
        return int(channel)
    known = "".join(f"{name}, " for name in profile.channel_names)
    raise InputError(f"{profile.name} has no channel {channel!r}. Use {known}an index from 0.")


def _resized(layout: FrameLayout, count: int) -> FrameLayout:
    try:
        return layout.with_channel_count(count)
    except ValidationError:
        raise InputError(f"The frame cannot hold {count} channels. Check channels=.") from None
