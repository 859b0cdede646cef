"""What flows from sources through the engine to sinks.

Every `time_s` counts from the start of the recording. Events are never changed once emitted.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]


class Label(StrEnum):
    """What a beat, and the interval that ends on it, was found to be. Each equals its text.

    >>> import streamhrv
    >>> rr_ms = [800, 810] * 20 + [1610] + [800, 810] * 20
    >>> [beat.rr_ms for beat in streamhrv.analyze(rr_ms).beats if beat.label == "missed"]
    [1610.0]
    """

    NORMAL = "normal"
    ECTOPIC = "ectopic"
    MISSED = "missed"  # one or more beats are missing before this one
    EXTRA = "extra"
    LONG = "long"
    SHORT = "short"
    UNUSABLE = "unusable"  # in noise or in an excluded stretch: breaks the series


# No corrector deletes an interval under these labels.
NEVER_DELETED = (Label.NORMAL, Label.MISSED)


class Origin(StrEnum):
    """The signal in which a beat was found.

    >>> import streamhrv
    >>> {beat.origin for beat in streamhrv.analyze([812, 845, 830]).beats}
    {<Origin.RR: 'rr'>}
    """

    ECG = "ecg"
    RR = "rr"
    PULSE = "pulse"
    PRESSURE = "pressure"


class SilenceKind(StrEnum):
    """Why a `Silence` held no beat.

    >>> import streamhrv
    >>> streamhrv.SilenceKind("pause") is streamhrv.SilenceKind.PAUSE
    True
    """

    PAUSE = "pause"  # the heart did not beat
    LOST = "lost"  # the signal could not have shown a beat
    UNDECIDED = "undecided"


class SourceState(StrEnum):
    """What a live source is doing, as its `Status` reports.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=5)
    >>> [str(status.state) for status in live.events(streamhrv.Status)]
    ['streaming', 'finished']
    """

    SEARCHING = "searching"
    CONNECTING = "connecting"
    STREAMING = "streaming"
    STALE = "stale"
    RECONNECTING = "reconnecting"
    FINISHED = "finished"
    FAILED = "failed"


class ChannelKind(StrEnum):
    """What a sampled signal measures.

    >>> import streamhrv
    >>> recording = streamhrv.simulate("rest", duration_s=10, channels="all").recording()
    >>> recording.signal_of(streamhrv.ChannelKind.PRESSURE).unit
    'mmHg'
    """

    ECG = "ecg"
    PULSE = "pulse"  # a photoplethysmogram
    PRESSURE = "pressure"  # arterial, in mmHg
    RESPIRATION = "respiration"
    OTHER = "other"  # recorded and drawn; only an airway pressure is also read


@dataclass(frozen=True, slots=True)
class Channel:
    """One sampled signal of a subject.

    name: unique among that subject's channels.
    kind: what it measures.
    chosen: whether it is the one of its kind to analyse, or an `other` that the user named.
    source: where it comes from, if a subject has several sources.
    delay_s: its source's delay in seconds, already taken off every time.

    >>> import streamhrv
    >>> streamhrv.Channel("Finger", streamhrv.ChannelKind.PRESSURE, chosen=True).gives_beats
    True
    """

    name: str
    kind: ChannelKind = ChannelKind.OTHER
    chosen: bool = False
    source: str = ""
    delay_s: float = 0.0

    @property
    def analysed(self) -> bool:
        return self.chosen and self.kind is not ChannelKind.OTHER

    @property
    def gives_beats(self) -> bool:
        return self.analysed and self.kind is not ChannelKind.RESPIRATION

    @property
    def is_main_ecg(self) -> bool:
        return self.chosen and self.kind is ChannelKind.ECG


MAIN_ECG = Channel("ECG", ChannelKind.ECG, chosen=True)


# Input: recorded before anything is derived from it.


@dataclass(frozen=True, slots=True, eq=False)
class SampleChunk:
    """Consecutive samples of one channel; sample i stands at `time_s + i / clock_rate_hz`.

    time_s: of the first sample, in seconds.
    rate_hz: the nominal rate, constant through a stream, which the filters are designed for.
    samples, unit: the values, and what they are in.
    true_rate_hz: the rate fitted to the device's timestamps, if any was.
    device_time_s: the device's own stamp in seconds, kept as evidence for that fit.
    channel: the signal that they belong to.

    >>> import numpy as np, streamhrv
    >>> belt = streamhrv.Channel("Belt", streamhrv.ChannelKind.RESPIRATION, chosen=True)
    >>> streamhrv.SampleChunk(10.0, 25.0, np.zeros(50), channel=belt).end_s
    12.0
    """

    time_s: float
    rate_hz: float
    samples: FloatArray
    unit: str = ""
    true_rate_hz: float | None = None
    device_time_s: float | None = None
    channel: Channel = Channel("signal")

    @property
    def clock_rate_hz(self) -> float:
        return self.true_rate_hz or self.rate_hz

    @property
    def end_s(self) -> float:
        """Where the next chunk starts if nothing is lost."""
        return self.time_s + len(self.samples) / self.clock_rate_hz


@dataclass(frozen=True, slots=True, eq=False)
class EcgChunk(SampleChunk):
    """Samples of the main ECG, in which R peaks are found. Other leads are plain chunks.

    time_s, rate_hz, samples, unit, true_rate_hz, device_time_s, channel: as in `SampleChunk`.

    >>> import numpy as np, streamhrv
    >>> streamhrv.EcgChunk(0.0, 250.0, np.zeros(125), "mV").end_s
    0.5
    """

    channel: Channel = MAIN_ECG


def chunk_type(channel: Channel) -> type[SampleChunk]:
    return EcgChunk if channel.is_main_ecg else SampleChunk


@dataclass(frozen=True, slots=True, eq=False)
class RrBatch:
    """One or more intervals; `rr_ms[i]` ends on the beat at `times_s[i]`.

    times_s, rr_ms: arrays of the beats' times in seconds, and of the intervals in ms.
    labels: one for each, if the file or device states them.
    optical: whether they come from a pulse sensor.
    auxiliary: whether they are recorded beside an ECG, and so not analysed.

    >>> import numpy as np, streamhrv
    >>> streamhrv.RrBatch(np.array([0.8, 1.65]), np.array([800.0, 850.0])).time_s
    1.65
    """

    times_s: FloatArray
    rr_ms: FloatArray
    labels: tuple[Label, ...] | None = None
    optical: bool = False
    auxiliary: bool = False

    @property
    def time_s(self) -> float:
        return float(self.times_s[-1])


@dataclass(frozen=True, slots=True)
class Gap:
    """Time without ECG or RR. It precedes the data that follows it, and no interval spans it.

    time_s, end_s: its start and end, in seconds.
    reason: why, if that is known.

    >>> import streamhrv
    >>> streamhrv.Gap(60.0, 62.5, "connection lost").end_s
    62.5
    """

    time_s: float
    end_s: float
    reason: str = ""


@dataclass(frozen=True, slots=True)
class ChannelGap:
    """As `Gap`, for any channel but the main ECG.

    time_s, end_s: its start and end, in seconds.
    channel: the channel's name.
    reason: why, if that is known.

    >>> import streamhrv
    >>> streamhrv.ChannelGap(60.0, 62.5, "ABP").channel
    'ABP'
    """

    time_s: float
    end_s: float
    channel: str
    reason: str = ""


@dataclass(frozen=True, slots=True)
class BeatPressure:
    """The pressures of the pulse that one beat ejects: a row of a monitor's table.

    time_s: about when the beat was, in seconds.
    sbp_mmhg, dbp_mmhg, map_mmhg: systolic, diastolic and mean pressure in mmHg, or None.
    pulse_s: the upstroke in seconds, where they were measured in a waveform instead.

    >>> import streamhrv
    >>> streamhrv.BeatPressure(12.4, 121.0, 78.0, None).sbp_mmhg
    121.0
    """

    time_s: float
    sbp_mmhg: float | None
    dbp_mmhg: float | None
    map_mmhg: float | None
    pulse_s: float | None = None


@dataclass(frozen=True, slots=True)
class Marker:
    """A time with a label, which starts a phase or states an observation.

    time_s: in seconds.
    label: such as "tilt" or "BP 120/80".
    moved_from_s: if given, it replaces the marker that stood at this time.

    >>> import streamhrv
    >>> streamhrv.simulate("tilt", duration_s=300).markers[-1]
    Marker(time_s=180.0, label='tilt', moved_from_s=None)
    """

    time_s: float
    label: str = ""
    moved_from_s: float | None = None


@dataclass(frozen=True, slots=True)
class Status:
    """A source's state. `None` and empty fields leave the last known value standing.

    time_s: in seconds.
    state, message: what the source is doing, and any more that it says.
    battery_pct: the charge, in percent.
    contact: whether the sensor touches the skin.
    device: facts about it, such as its name.

    >>> import streamhrv
    >>> with streamhrv.stream("sim:rest") as live:
    ...     next(iter(live.events(streamhrv.Status))).device["simulated"]
    True
    """

    time_s: float
    state: SourceState
    message: str = ""
    battery_pct: int | None = None
    contact: bool | None = None
    device: Mapping[str, Any] = field(default_factory=dict)


SignalEvent = SampleChunk | RrBatch | Gap | ChannelGap
InputEvent = SignalEvent | BeatPressure | Marker | Status

# Output: derived from the input alone.


@dataclass(frozen=True, slots=True)
class Peak:
    """An R wave, or a pulse that stands in for one: immediate and provisional.

    time_s: in seconds.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=20)
    >>> 17 < len(list(live.events(streamhrv.Peak))) < 25
    True
    """

    time_s: float


@dataclass(frozen=True, slots=True)
class Beat:
    """A final beat, with the interval that ends on it.

    time_s: in seconds.
    rr_ms: the interval as measured, in ms; None after a gap.
    label: what the corrector found it to be.
    nn_ms: what stands for the interval in the corrected series, in ms: itself, a replacement, two
        or more for a missed beat, or nothing. A normal beat with nothing is timed well enough for
        heart rate, but not for variability.
    nn_times_s: where each of those ends, in seconds.
    quality: from 0 to 1; None without an ECG.
    amplitude: of the QRS, in the ECG's unit.
    pause: whether it ends a long interval over a good ECG that holds no beat.
    irregular: whether it lies within a persistently irregular rhythm.
    origin: the signal in which it was found.
    sbp_mmhg, dbp_mmhg, map_mmhg: systolic, diastolic and mean pressure of the pulse that it
        ejects, in mmHg; None without a usable pressure.
    breath_s: when the breath in hand began, in seconds; None without usable respiration.

    >>> import streamhrv
    >>> [beat.hr_bpm for beat in streamhrv.analyze([800, 750, 800]).beats][-2:]
    [80.0, 75.0]
    """

    time_s: float
    rr_ms: float | None
    label: Label
    nn_ms: tuple[float, ...] = ()
    nn_times_s: tuple[float, ...] = ()
    quality: float | None = None
    amplitude: float | None = None
    pause: bool = False
    irregular: bool = False
    origin: Origin = Origin.RR
    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None
    breath_s: float | None = None

    @property
    def hr_bpm(self) -> float | None:
        """Beats a minute, with a false or missed detection undone; None if none can be given."""
        if self.rr_ms is None or self.label in (Label.UNUSABLE, Label.EXTRA):
            return None
        if self.label in (Label.MISSED, Label.SHORT) and not (self.pause or self.irregular):
            return 60_000 / self.nn_ms[-1] if self.nn_ms else None
        return 60_000 / self.rr_ms if self.rr_ms else None

    @property
    def breaks_series(self) -> bool:
        """Whether it has no usable interval."""
        return self.rr_ms is None or self.label is Label.UNUSABLE

    @property
    def rate_only(self) -> bool:
        """Whether the interval counts for heart rate alone. No difference spans it."""
        return not self.nn_ms and not self.breaks_series and self.label in NEVER_DELETED

    @property
    def corrected(self) -> bool:
        """Whether its interval was replaced or deleted."""
        return not (self.breaks_series or self.rate_only) and self.nn_ms != (self.rr_ms,)


@dataclass(frozen=True, slots=True)
class Silence:
    """A long stretch without a beat in a signal that kept coming, reported once it is over.

    time_s, end_s: the last beat before it, and its end, in seconds.
    kind, reason: what it was, and the evidence.
    ended: False if the signal ended first, so that it lasted at least this long.

    >>> import streamhrv
    >>> ecg = streamhrv.simulate("rest", duration_s=90).samples
    >>> ecg[40 * 130 : 50 * 130] = 0  # a lead comes off
    >>> [str(silence.kind) for silence in streamhrv.analyze(ecg, rate_hz=130).beats.silences]
    ['lost']
    """

    time_s: float
    end_s: float
    kind: SilenceKind
    reason: str = ""
    ended: bool = True

    @property
    def duration_s(self) -> float:
        return self.end_s - self.time_s

    def overlaps(self, start_s: float, end_s: float) -> bool:
        """Whether any of it lies between these times."""
        return self.time_s < end_s and self.end_s > start_s


def long_interval(start_s: float, end_s: float, confirmed: bool) -> Silence:
    """An interval as long as a pause, which counts as one only if a signal confirms it."""
    if confirmed:
        return Silence(start_s, end_s, SilenceKind.PAUSE)
    return Silence(start_s, end_s, SilenceKind.UNDECIDED, "no ECG confirms it")


def is_reported(interval: Silence, reported: Iterable[Silence]) -> bool:
    """Whether a `long_interval` is one of these silences, even if an edit has moved its beats."""
    middle_s = (interval.time_s + interval.end_s) / 2
    return any(silence.time_s < middle_s < silence.end_s for silence in reported)


@dataclass(frozen=True, slots=True)
class Breath:
    """The start of a breath in, from a respiration channel.

    time_s: in seconds.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max&channels=respiration", duration_s=60)
    >>> 10 < len(list(live.events(streamhrv.Breath))) < 18
    True
    """

    time_s: float


@dataclass(frozen=True, slots=True)
class Quality:
    """The ECG's quality over one second; without an ECG, the pulse's.

    time_s: the end of that second, in seconds.
    index: from 0 to 1.
    usable, reason: whether its beats count, and why not.
    quiet_s: seconds since the last beat, while a good ECG holds nothing like one; else 0.
    stand_in: the signal that gives sound beats while the ECG gives none.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=20)
    >>> list(live.events(streamhrv.Quality))[-1].usable
    True
    """

    time_s: float
    index: float
    usable: bool
    reason: str = ""
    quiet_s: float = 0.0
    stand_in: Origin | None = None


@dataclass(frozen=True, slots=True)
class ChannelQuality:
    """Whether an analysed channel other than the ECG is usable. It holds until the next one.

    time_s: in seconds.
    channel: the channel's name.
    usable, reason: whether it counts, and why not.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max&channels=pressure", duration_s=20)
    >>> {event.channel for event in live.events(streamhrv.ChannelQuality) if event.usable}
    {'ABP'}
    """

    time_s: float
    channel: str
    usable: bool
    reason: str = ""


@dataclass(frozen=True, slots=True)
class Settled:
    """Every beat up to `time_s` has been emitted. It lets windows advance when no beat comes."""

    time_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    frequencies_hz: FloatArray
    density_ms2_hz: FloatArray


@dataclass(frozen=True, slots=True)
class Window:
    """The indices of one sliding window.

    time_s, window_s: its end and its length, in seconds.
    kind: "time", "spectral", or a name that a protocol gives.
    metrics: each index by name, such as "rmssd_ms"; None where it is withheld.
    withheld: the reason for each None.
    corrected_pct: the share of its intervals that was corrected, in percent.
    spectrum: on spectral windows, `frequencies_hz` and `density_ms2_hz`.
    hf_band_hz: on spectral windows, the band in use, in Hz.
    n_pauses: how many pauses it holds.
    variability: "heart rate", or "pulse rate" where the beats come from a pulse.
    notes: what a reader of these indices must know.
    pauses_in_doubt: whether any of its pauses may be lost signal, as no ECG confirms it.

    >>> import streamhrv
    >>> *_, last = streamhrv.stream("sim:rest?speed=max", duration_s=70).windows()
    >>> last.window_s, last.metrics["rmssd_ms"] > 20
    (60.0, True)
    """

    time_s: float
    window_s: float
    kind: str
    metrics: Mapping[str, float | None]
    withheld: Mapping[str, str]
    corrected_pct: float | None
    spectrum: Spectrum | None = field(default=None, compare=False)
    hf_band_hz: tuple[float, float] | None = None
    n_pauses: int = 0
    variability: str = "heart rate"
    notes: tuple[str, ...] = ()
    pauses_in_doubt: bool = False


@dataclass(frozen=True, slots=True)
class Alert:
    """A limit was passed, or is met again. Never rely on one for a subject's safety.

    time_s: in seconds.
    kind, message: which limit, such as "hr_high", and the same in words.
    active: True when it is passed, False when it is met again.

    >>> import streamhrv
    >>> limit = {"alerts.hr_above_bpm": 45}
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=20, settings=limit)
    >>> [alert.kind for alert in live.events(streamhrv.Alert)]
    ['hr_high']
    """

    time_s: float
    kind: str
    message: str
    active: bool = True


@dataclass(frozen=True, slots=True)
class Readouts:
    """A protocol's results so far.

    time_s: in seconds.
    protocol: its name.
    result: plain JSON data, with the "phases" and "readouts" of `analyze --json`.
    final: whether the run has ended.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=20, protocol="rest")
    >>> list(live.events(streamhrv.Readouts))[-1].final
    True
    """

    time_s: float
    protocol: str
    result: Mapping[str, Any]
    final: bool = False


@dataclass(frozen=True, slots=True)
class RecorderStatus:
    """Whether data is reaching the disk.

    time_s: in seconds.
    path: of the recording.
    ok, message: whether all is well, and what is not.

    >>> import streamhrv
    >>> live = streamhrv.stream("sim:rest?speed=max", duration_s=5, record="p01.shrv")
    >>> {status.ok for status in live.events(streamhrv.RecorderStatus)}
    {True}
    """

    time_s: float
    path: str
    ok: bool
    message: str = ""


Event = (
    InputEvent
    | Peak
    | Beat
    | Silence
    | Breath
    | Quality
    | ChannelQuality
    | Settled
    | Window
    | Alert
    | Readouts
    | RecorderStatus
)
