"""All that a view knows of one subject, in bounded memory."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from streamhrv import events
from streamhrv.engine.windows import SPECTRAL, window_shapes
from streamhrv.events import (
    Alert,
    Beat,
    Channel,
    ChannelKind,
    Event,
    FloatArray,
    Gap,
    Marker,
    Origin,
    SampleChunk,
    Silence,
    SourceState,
    Status,
    Window,
    is_reported,
    long_interval,
)
from streamhrv.formats.channels import PULSATILE
from streamhrv.metrics.catalogue import CATALOGUE, resolve_names
from streamhrv.protocols.labels import hr_max, standing_markers, stated_hr_max
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.observations import Observation, cuff_readings, phase_markers
from streamhrv.protocols.timeline import ProtocolState, follow_markers, progress
from streamhrv.series import PAUSE_MS
from streamhrv.settings.protocols import SlidingWindow
from streamhrv.settings.tree import Settings

SAMPLES_KEPT_S = 12.0

ShadedPhase = tuple[str, float, float]  # label, start_s, end_s

_TIME = attrgetter("time_s")
_MOST_MARKERS = 4096
_MOST_SHADED = 60  # more markers than this are stimuli, not phases

ALPHA1 = "dfa_alpha1"
MEAN_HR = "mean_hr_bpm"

_TREND_ROWS = 16_384
_MAP_ROWS = 8192
_MAP_BINS = 300
_MAP_TOP_HZ = 1.5  # above the fastest breathing in exercise
_LEAST_DENSITY = 1e-3  # ms²/Hz; keeps the logarithm finite

_BEAT_ROWS = 65_536
_RECENT_BEATS = 64
_MOST_GAPS = 1024
_SLACK_S = 0.01
_STOPPED_S = 2.5  # without a pulse; less may be a slow heart


# Time series of fixed size that still span a run of any length.


class History:
    """Rows in time order. When it is full, the older half is thinned evenly in time."""

    def __init__(self, columns: int, capacity: int, dtype: DTypeLike = np.float32) -> None:
        self._times_s = np.empty(capacity)
        self._rows = np.empty((capacity, columns), dtype)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def times_s(self) -> FloatArray:
        return self._times_s[: self._count]

    @property
    def rows(self) -> NDArray:
        return self._rows[: self._count]

    def append(self, time_s: float, row: ArrayLike) -> None:
        if self._count == len(self._times_s):
            self._thin()
        self._times_s[self._count] = time_s
        self._rows[self._count] = row
        self._count += 1

    def between(self, start_s: float, end_s: float, margin: int = 0) -> tuple[FloatArray, NDArray]:
        """Times and rows in a range, and `margin` more each side. The next append voids them."""
        first = int(np.searchsorted(self.times_s, start_s))
        stop = int(np.searchsorted(self.times_s, end_s, side="right"))
        span = slice(max(first - margin, 0), stop + margin)
        return self.times_s[span], self.rows[span]

    def _thin(self) -> None:
        older_s = self.times_s[: self._count // 2]
        wanted_s = np.linspace(older_s[0], older_s[-1], len(older_s) // 2)
        survivors = np.unique(np.searchsorted(older_s, wanted_s))
        kept = np.concatenate([survivors, np.arange(len(older_s), self._count)])
        self._times_s[: len(kept)] = self._times_s[kept]
        self._rows[: len(kept)] = self._rows[kept]
        self._count = len(kept)


class RecentSamples:
    """The last seconds of one channel."""

    def __init__(self) -> None:
        self._chunks: deque[SampleChunk] = deque()
        self.end_s = -math.inf
        self.unit = ""

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def append(self, chunk: SampleChunk) -> None:
        if not len(chunk.samples):
            return
        self._chunks.append(chunk)
        self.end_s, self.unit = chunk.end_s, chunk.unit
        # The count bounds a source whose time stands still.
        most_chunks = SAMPLES_KEPT_S * chunk.rate_hz
        while (
            self._chunks[0].end_s < self.end_s - SAMPLES_KEPT_S or len(self._chunks) > most_chunks
        ):
            self._chunks.popleft()

    def trace(self) -> tuple[FloatArray, FloatArray]:
        """Times and samples. The first sample after a step in time is NaN, to break the line."""
        if not self._chunks:
            return np.empty(0), np.empty(0)
        facts = [(chunk.time_s, chunk.clock_rate_hz, len(chunk.samples)) for chunk in self._chunks]
        starts_s, rates_hz, counts = (np.array(column) for column in zip(*facts, strict=True))
        samples = np.concatenate([chunk.samples for chunk in self._chunks], dtype=float)
        firsts = np.cumsum(counts) - counts
        within = np.arange(len(samples)) - np.repeat(firsts, counts)
        times_s = np.repeat(starts_s, counts) + within / np.repeat(rates_hz, counts)
        steps_s = starts_s[1:] - (starts_s + counts / rates_hz)[:-1]
        samples[firsts[1:][np.abs(steps_s) * rates_hz[1:] > 2]] = np.nan
        recent = times_s >= self.end_s - SAMPLES_KEPT_S
        return times_s[recent], samples[recent]


# One subject's markers, and the phases that they give.


class MarkerLog:
    def __init__(self, protocol: Protocol | None, settings: Settings) -> None:
        self.standing: list[Marker] = []
        self.cuff_readings: list[Observation] = []
        self.keyed: list[Marker] = []  # all that the operator sent, moves included
        self.changes = 0
        self.hr_max_bpm, self.hr_max_source = hr_max(settings)
        self._protocol, self._settings = protocol, settings
        # Kept apart, so that a stream of stimulus markers does not slow the countdown.
        self._phase_changes: list[Marker] = []
        self.on_their_way: list[Marker] = []  # sent, and yet to come back from the session

    @property
    def expected(self) -> list[Marker]:
        """The markers as they will stand once those on their way are back."""
        pending = self.on_their_way
        return standing_markers([*self.standing, *pending]) if pending else self.standing

    @property
    def latest(self) -> Marker | None:
        return next(reversed(self.expected), None)

    def notes(self, markers: Sequence[Marker]) -> list[Marker]:
        """Those of these standing markers that start no phase."""
        if self._protocol is not None:
            starting = set(self._phase_changes)
        else:
            starting = set(self._named_phases())
        return [marker for marker in markers if marker not in starting]

    def would_change_phase(self, marker: Marker) -> bool:
        if self._protocol is None:
            return False
        earlier = [old for old in self.expected if old.time_s <= marker.time_s]
        return marker not in follow_markers(self._protocol, [*earlier, marker], marker.time_s)[1]

    def between(self, start_s: float, end_s: float) -> list[Marker]:
        first = bisect_left(self.standing, start_s, key=_TIME)
        return self.standing[first : bisect_right(self.standing, end_s, key=_TIME)]

    def expect(self, marker: Marker) -> None:
        self.on_their_way.append(marker)
        self.keyed.append(marker)

    def add(self, marker: Marker) -> None:
        self.changes += 1
        if marker in self.on_their_way:
            self.on_their_way.remove(marker)
        if stated_hr_max(marker.label):
            self.hr_max_bpm, self.hr_max_source = hr_max(self._settings, [marker])
        if marker.moved_from_s is None:
            insort(self.standing, marker, key=_TIME)
            self._find_phase_changes([*self._phase_changes, marker])
            readings = [*self.cuff_readings, *cuff_readings([marker])]
            self.cuff_readings = sorted(readings, key=_TIME)[-_MOST_MARKERS:]
        else:
            self.standing = standing_markers([*self.standing, marker])
            self._find_phase_changes(self.standing)
            self.cuff_readings = cuff_readings(self.standing)
        if len(self.standing) > _MOST_MARKERS:
            notes = (old for old in self.standing if old not in self._phase_changes)
            self.standing.remove(next(notes, self.standing[0]))

    def progress(self, now_s: float) -> ProtocolState | None:
        if self._protocol is None:
            return None
        return progress(self._protocol, self._phase_changes, now_s, self._settings)

    def phases(self, now_s: float) -> list[ShadedPhase]:
        """A protocol's phases, or without one the stretches between labelled markers."""
        if (state := self.progress(now_s)) is not None:
            return [(span.label, span.start_s, span.end_s) for span in state.spans]
        if not (named := self._named_phases()):
            return []
        ends_s = [*(marker.time_s for marker in named[1:]), now_s]
        return [(m.label, m.time_s, end_s) for m, end_s in zip(named, ends_s, strict=True)]

    def _named_phases(self) -> list[Marker]:
        named = [marker for marker in phase_markers(self.standing) if marker.label]
        return named if len(named) <= _MOST_SHADED else []

    def _find_phase_changes(self, markers: list[Marker]) -> None:
        if self._protocol is not None:
            end_s = max((marker.time_s for marker in markers), default=0.0)
            notes = set(follow_markers(self._protocol, markers, end_s)[1])
            self._phase_changes = [m for m in markers if m not in notes][-_MOST_MARKERS:]


# The sliding windows seen so far: a trend for each index, and spectra for the map.


@dataclass(frozen=True)
class Index:
    """One metric of one kind of window."""

    kind: str
    name: str
    window_s: float

    @property
    def label(self) -> str:
        return CATALOGUE[self.name].label

    @property
    def unit(self) -> str:
        return CATALOGUE[self.name].unit


class WindowLog:
    """Each window is kept at its middle, so that a change lines up with its cause."""

    def __init__(self, shapes: Mapping[str, SlidingWindow], settings: Settings) -> None:
        self.shapes = shapes
        self.latest: dict[str, Window] = {}
        self._names = {kind: resolve_names(shape.metrics) for kind, shape in shapes.items()}
        self._trends = {kind: History(len(self._names[kind]), _TREND_ROWS) for kind in shapes}
        top_hz = max(_MAP_TOP_HZ, 1.25 * settings.bands.hf_hz[1])
        self.frequencies_hz = (np.arange(_MAP_BINS) + 0.5) * top_hz / _MAP_BINS
        self.log_spectra = History(_MAP_BINS, _MAP_ROWS, np.float16)  # log10 of ms²/Hz
        self.hf_bands_hz = History(2, _MAP_ROWS)

    @property
    def indices(self) -> list[Index]:
        return [
            Index(kind, name, self.shapes[kind].length_s)
            for kind, names in self._names.items()
            for name in names
        ]

    def find(self, name: str) -> Index | None:
        """An index, from the shortest window that gives it."""
        found = [index for index in self.indices if index.name == name]
        return min(found, key=lambda index: index.window_s, default=None)

    def headlines(self) -> list[Index]:
        """What is shown large beside heart rate: RMSSD or what there is, and α1 where it runs."""
        others = (i for i in self.indices if i.name not in (MEAN_HR, "mean_rr_ms", ALPHA1))
        chosen = self.find("rmssd_ms") or next(others, None), self.find(ALPHA1)
        return [index for index in chosen if index]

    def default_trends(self) -> list[Index]:
        rate = next((index for index in self.indices if index.name == MEAN_HR), None)
        return [index for index in (rate, *self.headlines()) if index]

    def add(self, window: Window) -> None:
        if window.kind not in self._trends:
            return
        self.latest[window.kind] = window
        middle_s = window.time_s - window.window_s / 2
        values = (window.metrics.get(name) for name in self._names[window.kind])
        self._trends[window.kind].append(middle_s, [math.nan if v is None else v for v in values])
        if window.kind == SPECTRAL:
            self.log_spectra.append(middle_s, self._log_density(window))
            self.hf_bands_hz.append(middle_s, window.hf_band_hz or math.nan)

    def trend(self, index: Index, start_s: float, end_s: float) -> tuple[FloatArray, NDArray]:
        """Times and values, which are NaN where withheld."""
        times_s, rows = self._trends[index.kind].between(start_s, end_s, margin=1)
        return times_s, rows[:, self._names[index.kind].index(index.name)]

    def _log_density(self, window: Window) -> FloatArray | float:
        if (spectrum := window.spectrum) is None:
            return math.nan
        density = np.interp(
            self.frequencies_hz, spectrum.frequencies_hz, spectrum.density_ms2_hz, right=0
        )
        return np.log10(np.maximum(density, _LEAST_DENSITY))


# All that a view knows of one subject.


@dataclass
class RaisedAlert:
    alert: Alert
    ended_s: float | None = None


class SubjectView:
    """Events are folded in with `add`. Memory is bounded however long the run."""

    def __init__(
        self, name: str, description: str, settings: Settings, protocol: Protocol | None = None
    ) -> None:
        self.name, self.description, self.settings = name, description, settings
        self.now_s = 0.0
        self.speed = 1.0  # of a replay; 0 once it stands still
        self.replayed = False

        self.state = SourceState.CONNECTING
        self.message = ""
        self.battery_pct: int | None = None
        self.contact: bool | None = None
        self.device: dict[str, Any] = {}
        self.optical = False
        self.quality: events.Quality | None = None
        self.recorder: events.RecorderStatus | None = None

        self.ecg = RecentSamples()
        self.channels: dict[Channel, RecentSamples] = {}  # all but the main ECG
        self.channel_quality: dict[str, events.ChannelQuality] = {}
        self.intervals_end_s = -math.inf
        self.peaks_s: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._raw: deque[tuple[float, float]] = deque(maxlen=_RECENT_BEATS)  # end_s, rr_ms
        self._unusable_until_s = -math.inf
        self.recent_beats: deque[Beat] = deque(maxlen=_RECENT_BEATS)
        self.nn_ms = History(1, _BEAT_ROWS)  # NaN where the series breaks
        self.corrected_rr_ms = History(1, _BEAT_ROWS // 8)  # as they were measured
        self.rate_only_ms = History(1, _BEAT_ROWS)  # intervals that HRV leaves out
        self.pressures_mmhg = History(2, _BEAT_ROWS)  # systolic and diastolic; NaN where unknown
        self.gaps: deque[Gap] = deque(maxlen=_MOST_GAPS)
        self.silences: deque[Silence] = deque(maxlen=_MOST_GAPS)

        self.windows = WindowLog(window_shapes(settings, protocol), settings)
        self.markers = MarkerLog(protocol, settings)
        self.alerts: dict[str, RaisedAlert] = {}  # the latest of each kind
        self.readouts: events.Readouts | None = None

    @property
    def simulated(self) -> bool:
        return bool(self.device.get("simulated"))

    @property
    def ended(self) -> bool:
        return self.state in (SourceState.FINISHED, SourceState.FAILED)

    @property
    def shows_ecg(self) -> bool:
        """False for a source of intervals, and while a strap has fallen back to them."""
        return bool(self.ecg) and self.ecg.end_s >= self.intervals_end_s

    def analysed(self, kind: ChannelKind) -> Channel | None:
        return next((c for c in self.channels if c.analysed and c.kind is kind), None)

    @property
    def has_pressure(self) -> bool:
        """Whether pressure is measured for each beat."""
        return self.analysed(ChannelKind.PRESSURE) is not None or bool(len(self.pressures_mmhg))

    @property
    def pulse_only(self) -> bool:
        """Whether there is only a pulse or a pressure to find beats in."""
        if self.ecg or self.intervals_end_s > -math.inf:
            return False
        return any(self.analysed(kind) for kind in PULSATILE)

    @property
    def stand_in(self) -> Origin | None:
        """The signal that gives the beats while the ECG cannot."""
        return self.quality.stand_in if self.quality else None

    @property
    def stand_in_stopped(self) -> bool:
        """Whether that signal is sound, but its pulses have stopped coming."""
        return bool(self.stand_in and self.quality and self.quality.quiet_s >= _STOPPED_S)

    @property
    def lacks_beats(self) -> bool:
        """Whether the waveform that gives the beats is unusable, with none to stand in."""
        judged = self.quality is not None and (self.shows_ecg or self.pulse_only)
        return bool(judged and self.quality and not self.quality.usable and not self.stand_in)

    @property
    def signal_end_s(self) -> float:
        """How far the signal that gives the beats has come."""
        ends_s = [self.ecg.end_s, self.intervals_end_s]
        if self.pulse_only or self.stand_in:
            channels = filter(None, map(self.analysed, PULSATILE))
            ends_s += (self.channels[channel].end_s for channel in channels)
        return max(ends_s)

    @property
    def final_until_s(self) -> float:
        return self.recent_beats[-1].time_s if self.recent_beats else 0.0

    def provisional_intervals(self) -> list[tuple[float, float]]:
        """The latest end times and intervals since the signal was last lost, uncorrected.

        Final beats come several seconds late, which is too late to watch a heart rate fall.
        """
        since_s = max(self._unusable_until_s, self.gaps[-1].end_s if self.gaps else -math.inf)
        return [(end_s, ms) for end_s, ms in self._raw if end_s - ms / 1000 > since_s - _SLACK_S]

    def add(self, event: Event) -> None:
        match event:
            case events.Window():
                self.windows.add(event)
            case Beat():
                self._add_beat(event)
            case events.EcgChunk():
                self.ecg.append(event)
            case SampleChunk():
                self.channels.setdefault(event.channel, RecentSamples()).append(event)
            case events.ChannelQuality():
                self.channel_quality[event.channel] = event
            case events.RrBatch() if len(event.times_s) and not event.auxiliary:
                self.intervals_end_s, self.optical = event.time_s, event.optical
                recent = slice(-_RECENT_BEATS, None)
                self._raw += zip(event.times_s[recent], event.rr_ms[recent], strict=True)
            case events.Peak():
                if self.peaks_s:
                    self._raw.append((event.time_s, 1000 * (event.time_s - self.peaks_s[-1])))
                self.peaks_s.append(event.time_s)
            case events.Quality():
                self.quality = event
                if not event.usable and not event.stand_in:
                    self._unusable_until_s = event.time_s
            case Gap():
                self._add_gap(event.time_s, event.end_s)
            case Silence():
                self._add_silence(event)
            case events.Marker():
                self.markers.add(event)
            case Status():
                self._add_status(event)
            case Alert(active=True):
                self.alerts[event.kind] = RaisedAlert(event)
            case Alert() if event.kind in self.alerts:
                self.alerts[event.kind].ended_s = event.time_s
            case events.Readouts():
                self.readouts = event
            case events.RecorderStatus():
                self.recorder = event

    def _add_beat(self, beat: Beat) -> None:
        before = self.recent_beats[-1] if self.recent_beats else None
        self.recent_beats.append(beat)
        rr_ms = beat.rr_ms or 0.0
        paused = not beat.breaks_series and (
            beat.pause or (rr_ms >= PAUSE_MS and not beat.corrected)
        )
        if beat.breaks_series and before is not None:
            self._add_gap(before.time_s, beat.time_s)
        if paused:
            interval = long_interval(beat.time_s - rr_ms / 1000, beat.time_s, beat.pause)
            if not is_reported(interval, self.silences):
                self.silences.append(interval)
        self._add_pressure(beat, joined=not paused and beat.rr_ms is not None)
        # A pause is drawn by its length in time: in the series it would flatten all the rest.
        if beat.rate_only and not paused:
            self.rate_only_ms.append(beat.time_s, rr_ms)
        elif before is not None and before.rate_only:
            self.rate_only_ms.append(beat.time_s, math.nan)
        if beat.breaks_series or beat.rate_only or paused:
            self.nn_ms.append(beat.time_s, math.nan)
            return
        if beat.corrected:
            self.corrected_rr_ms.append(beat.time_s, rr_ms)
        for time_s, nn_ms in zip(beat.nn_times_s, beat.nn_ms, strict=True):
            self.nn_ms.append(time_s, nn_ms)

    def _add_pressure(self, beat: Beat, *, joined: bool) -> None:
        history = self.pressures_mmhg
        if len(history) and (beat.sbp_mmhg is None or not joined):
            history.append(beat.time_s, math.nan)
        if beat.sbp_mmhg is not None:
            history.append(beat.time_s, (beat.sbp_mmhg, beat.dbp_mmhg or math.nan))

    def _add_silence(self, silence: Silence) -> None:
        """Its beat may have come first, and been taken as a long interval."""
        if self.silences and is_reported(self.silences[-1], [silence]):
            self.silences.pop()
        self.silences.append(silence)

    def _add_gap(self, start_s: float, end_s: float) -> None:
        """Lost data and unusable beats are drawn alike, and as one where they meet."""
        while self.gaps and self.gaps[-1].end_s >= start_s and self.gaps[-1].time_s <= end_s:
            last = self.gaps.pop()
            start_s, end_s = min(start_s, last.time_s), max(end_s, last.end_s)
        self.gaps.append(Gap(start_s, end_s))

    def _add_status(self, status: Status) -> None:
        if status.message or status.state is not self.state:
            self.message = status.message
        self.state = status.state
        self.device |= status.device
        if status.battery_pct is not None:
            self.battery_pct = status.battery_pct
        if status.contact is not None:
            self.contact = status.contact
