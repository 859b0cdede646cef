"""Sliding windows over final beats.

Windows end on multiples of their step. Each holds the beats in `(end - length, end]`, and closes
as soon as no more can fall in it, so its content depends on the beats alone.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np

from streamhrv.events import Beat, Silence, Window
from streamhrv.metrics.catalogue import resolve_names
from streamhrv.metrics.measure import measure
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.trial import with_protocol_band
from streamhrv.series import CHANNEL_COLUMNS, LABEL_CODES, ORIGIN_CODES, BeatSeries
from streamhrv.settings.protocols import SlidingWindow
from streamhrv.settings.tree import Settings

_FIRST_CAPACITY = 1024
_SAME_IN_BOTH = ("rr_ms", "quality", "amplitude", "pause", "irregular", *CHANNEL_COLUMNS)

SPECTRAL = "spectral"
_BY_END = attrgetter("end_s")


class BeatHistory:
    """The recent beats as columns, in bounded memory."""

    def __init__(self) -> None:
        self._beats = BeatSeries.from_beats([])  # with spare rows at the end
        self._nn_offsets = [0]  # of each beat's first corrected interval, and of the next free row
        self._needed_from_s = -math.inf

    def append(self, beat: Beat) -> None:
        is_full = len(self._nn_offsets) > len(self._beats)
        if is_full or self._nn_offsets[-1] + len(beat.nn_ms) > len(self._beats.nn_ms):
            self._make_room(len(beat.nn_ms))
        beats, row, nn_row = self._beats, len(self._nn_offsets) - 1, self._nn_offsets[-1]
        beats.times_s[row] = beat.time_s
        beats.label_codes[row] = LABEL_CODES[beat.label]
        beats.origin_codes[row] = ORIGIN_CODES[beat.origin]
        beats.nn_counts[row] = len(beat.nn_ms)
        for name in _SAME_IN_BOTH:
            getattr(beats, name)[row] = getattr(beat, name)  # numpy stores None as NaN
        for nn_ms, end_s in zip(beat.nn_ms, beat.nn_times_s, strict=True):
            beats.nn_ms[nn_row], beats.nn_times_s[nn_row] = nn_ms, end_s
            nn_row += 1
        self._nn_offsets.append(nn_row)

    def forget_before(self, time_s: float) -> None:
        self._needed_from_s = time_s

    def between(self, start_s: float, end_s: float) -> BeatSeries:
        """The beats with `start_s < time_s <= end_s`."""
        times_s, offsets = self._beats.times_s.data, self._nn_offsets
        first = bisect_right(times_s, start_s, 0, len(offsets) - 1)
        stop = bisect_right(times_s, end_s, first, len(offsets) - 1)
        return self._beats.cut(slice(first, stop), slice(offsets[first], offsets[stop]))

    def _make_room(self, intervals: int) -> None:
        """Move to new arrays, so that series handed out earlier stay as they were."""
        kept = self.between(self._needed_from_s, math.inf)
        spare = (0, max(len(kept), intervals, _FIRST_CAPACITY))
        self._beats = BeatSeries(*(np.pad(getattr(kept, f.name), spare) for f in fields(kept)))
        self._nn_offsets = [0, *kept.nn_counts.cumsum().tolist()]


@dataclass
class _Slide:
    kind: str
    length_s: float
    step_s: float
    names: tuple[str, ...]
    index: int = 0
    end_s: float = 0.0  # of the next window

    def __post_init__(self) -> None:
        self.advance()

    def advance(self, at_least_to_s: float = 0.0) -> None:
        self.index = max(self.index + 1, math.ceil(at_least_to_s / self.step_s))
        self.end_s = round(self.index * self.step_s, 9)


def window_shapes(settings: Settings, protocol: Protocol | None) -> dict[str, SlidingWindow]:
    """A run's windows by kind: the two usual ones, and the protocol's own."""
    usual = {"time": settings.windows.time, SPECTRAL: settings.windows.spectral}
    return usual | (protocol.windows if protocol else {})


class SlidingWindows:
    def __init__(
        self, shapes: Mapping[str, SlidingWindow], settings: Settings, protocol: Protocol | None
    ) -> None:
        self._slides = [
            _Slide(kind, shape.length_s, shape.step_s, resolve_names(shape.metrics))
            for kind, shape in shapes.items()
            if shape.metrics
        ]
        self._settings = with_protocol_band(settings, protocol)
        self._silences: list[Silence] = []
        self._history = BeatHistory()
        self._last_beat_s = -math.inf

    @property
    def metric_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for slide in self._slides for name in slide.names))

    def add(self, beat: Beat) -> list[Window]:
        """Take a beat, and return the windows that end before it."""
        windows = self.close_until(math.nextafter(beat.time_s, -math.inf))
        self._history.append(beat)
        self._last_beat_s = beat.time_s
        return windows

    def add_silence(self, silence: Silence) -> None:
        """The windows that are still open will note it."""
        needed_from_s = min((s.end_s - s.length_s for s in self._slides), default=math.inf)
        self._silences = [s for s in (*self._silences, silence) if s.end_s > needed_from_s]

    def close_until(self, time_s: float) -> list[Window]:
        """The windows that end by `time_s`, in time order."""
        windows = []
        while self._slides and (slide := min(self._slides, key=_BY_END)).end_s <= time_s:
            silent_since_s = self._last_beat_s + slide.length_s + slide.step_s
            if silent_since_s < slide.end_s < time_s - slide.length_s:
                # A night's sleep of the computer is not worth an empty window for each second.
                slide.advance(time_s - slide.length_s)
                continue
            windows.append(self._window(slide))
            slide.advance()
        if windows:
            self._history.forget_before(min(s.end_s - s.length_s for s in self._slides))
        return windows

    def _window(self, slide: _Slide) -> Window:
        end_s, length_s = slide.end_s, slide.length_s
        ends = (end_s - length_s, end_s)
        filling = end_s < length_s
        names = () if filling else slide.names
        found = measure(self._history.between(*ends), [ends], self._settings, names, self._silences)
        computed = found.computed
        metrics, withheld = computed.metrics, computed.withheld
        if filling:
            reason = f"the window is still filling: {end_s:g} of {length_s:g} s"
            metrics, withheld = dict.fromkeys(slide.names), dict.fromkeys(slide.names, reason)
        return Window(
            end_s,
            length_s,
            slide.kind,
            metrics,
            withheld,
            computed.corrected_pct,
            computed.spectrum,
            computed.hf_band_hz,
            found.n_pauses,
            found.variability,
            found.notes,
            found.pauses_in_doubt,
        )
