"""The simulated subject's signals: a whole test with its truth, or the source `sim:SCENARIO`."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from streamhrv.errors import InputError
from streamhrv.events import (
    MAIN_ECG,
    Channel,
    ChannelKind,
    FloatArray,
    InputEvent,
    Marker,
    RrBatch,
    SourceState,
    Status,
    chunk_type,
)
from streamhrv.formats.recording import Recording, SampledSignal, SampleRun, read_array
from streamhrv.sources.base import BeatSignal, Options, SourceContext, check_options
from streamhrv.sources.playback import Playback, Player, parse_speed
from streamhrv.sources.scenarios import (
    BREATH_IN_PHASE,
    Scenario,
    SimulatedBeat,
    heartbeats,
    scenario_named,
)
from streamhrv.sources.scenarios import SCENARIOS as SCENARIOS

UNIT = "µV"
BLOCK_S = 8

# P, Q, R, S and T at 60 bpm. P and T close in on the QRS as the rate rises.
_OFFSETS_S = np.array([-0.17, -0.032, 0.0, 0.034, 0.27])
_WIDTHS_S = np.array([0.022, 0.009, 0.011, 0.011, 0.045])
_HEIGHTS_UV = np.array([110.0, -110.0, 1250.0, -290.0, 300.0])
_FOLLOWS_RATE = np.array([True, False, False, False, True])
_REACH_S = 0.6
_BREATH_MODULATION = 0.1
_BASELINE_UV = 45.0
_BASELINE_HZ = 0.21
_NOISE_UV = 9.0

# From the R wave to the foot of its pulse, at a finger.
PRESSURE_DELAY_S = 0.18
PULSE_DELAY_S = 0.22
_PRESSURE_RISE_S = 0.11
_PULSE_RISE_S = 0.16
_UNIT_PULSE_MMHG = 48.0  # the pulse pressure that gives the photoplethysmogram a height of 1

_CHUNK_S = 0.25


# A chest-lead ECG drawn around known beats, each of its five waves a Gaussian.


def ecg_blocks(beats: Iterable[SimulatedBeat], rate_hz: float, seed: int) -> Iterator[FloatArray]:
    """Consecutive blocks without end, in whole microvolts as a strap sends them."""
    noise = np.random.default_rng(seed)
    coming, near = iter(beats), deque[SimulatedBeat]()
    count, first = round(BLOCK_S * rate_hz), 0
    while True:
        times_s = np.arange(first, first + count) / rate_hz
        while not near or near[-1].time_s < times_s[-1] + _REACH_S:
            if (beat := next(coming, None)) is None:
                break
            near.append(beat)
        while near and near[0].time_s < times_s[0] - _REACH_S:
            near.popleft()
        samples = _BASELINE_UV * np.sin(math.tau * _BASELINE_HZ * times_s)
        samples += noise.normal(0, _NOISE_UV, count)
        for beat in near:
            rows = slice(*times_s.searchsorted((beat.time_s - _REACH_S, beat.time_s + _REACH_S)))
            samples[rows] += _complex(beat, times_s[rows])
        yield samples.round() + 0.0  # adding zero turns -0.0 into 0.0
        first += count


def first_samples(blocks: Iterator[FloatArray], rate_hz: float, duration_s: float) -> FloatArray:
    count = round(duration_s * rate_hz)
    needed = count // round(BLOCK_S * rate_hz) + 1
    return np.concatenate([next(blocks) for _ in range(needed)])[:count]


def synthesize_ecg(
    beat_times_s: ArrayLike, rate_hz: float, duration_s: float, seed: int = 0
) -> FloatArray:
    """An ECG, in microvolts, with an R wave at each of the given times."""
    times_s = np.asarray(beat_times_s, dtype=float)
    rr_s = np.diff(times_s, prepend=times_s[:1] - 1)
    beats = (SimulatedBeat(*timing, 0.0) for timing in zip(times_s, rr_s, strict=True))
    return first_samples(ecg_blocks(beats, rate_hz, seed), rate_hz, duration_s)


def _complex(beat: SimulatedBeat, times_s: FloatArray) -> FloatArray:
    scale = np.where(_FOLLOWS_RATE, math.sqrt(min(beat.rr_s, 1.2)), 1.0)
    distance = (times_s[:, None] - beat.time_s - _OFFSETS_S * scale) / (_WIDTHS_S * scale)
    waves = np.exp(-0.5 * np.minimum(distance**2, 200.0))
    return (1 + _BREATH_MODULATION * beat.breath) * (waves * _HEIGHTS_UV).sum(axis=1)


# Pressure, pulse and breathing, each drawn between one beat and the next.


def _wave(
    since_foot_s: FloatArray, length_s: float, rise_s: float, levels: tuple[float, float, float]
) -> FloatArray:
    """One arterial pulse through the levels of its foot, its peak and the next foot."""
    foot, peak, next_foot = levels
    scale = math.sqrt(min(length_s, 1.2))
    rise_s *= scale

    def fall(after_s: FloatArray) -> FloatArray:
        ejected = 0.5 * np.exp(-((after_s / (0.14 * scale)) ** 2))
        dicrotic = 0.09 * np.exp(-(((after_s / scale - 0.29) / 0.06) ** 2))
        run_off = 0.5 * np.exp((0.08 - np.hypot(after_s, 0.08)) / (0.55 * length_s))
        return ejected + dicrotic + run_off

    top, bottom = fall(np.array([0.0, length_s - rise_s]))
    rising = foot + (peak - foot) * np.sin(math.pi / 2 * since_foot_s / rise_s) ** 2
    left = (fall(since_foot_s - rise_s) - bottom) / (top - bottom)
    return np.where(since_foot_s < rise_s, rising, next_foot + (peak - next_foot) * left)


def _pressure(beat: SimulatedBeat, following: SimulatedBeat, since_s: FloatArray) -> FloatArray:
    levels = beat.dbp_mmhg, beat.sbp_mmhg, following.dbp_mmhg
    return _wave(since_s, following.rr_s, _PRESSURE_RISE_S, levels)


def _pulse(beat: SimulatedBeat, following: SimulatedBeat, since_s: FloatArray) -> FloatArray:
    height = (beat.sbp_mmhg - beat.dbp_mmhg) / _UNIT_PULSE_MMHG
    return _wave(since_s, following.rr_s, _PULSE_RISE_S, (0.0, height, 0.0))


def _lung_volume(beat: SimulatedBeat, following: SimulatedBeat, since_s: FloatArray) -> FloatArray:
    ends_s = 0.0, following.rr_s
    phase = np.interp(since_s, ends_s, (beat.breath_phase, following.breath_phase))
    tidal_l = np.interp(since_s, ends_s, (beat.tidal_l, following.tidal_l))
    return tidal_l * (1 - np.cos(phase - BREATH_IN_PHASE)) / 2


class _Sensor(NamedTuple):
    channel: Channel
    unit: str
    draw: Callable[[SimulatedBeat, SimulatedBeat, FloatArray], FloatArray]
    delay_s: float
    noise: float  # SD, in its unit
    decimals: int


_SENSORS = (
    _Sensor(
        Channel("ABP", ChannelKind.PRESSURE, True), "mmHg", _pressure, PRESSURE_DELAY_S, 0.1, 2
    ),
    _Sensor(Channel("PPG", ChannelKind.PULSE, True), "", _pulse, PULSE_DELAY_S, 0.003, 4),
    _Sensor(Channel("RESP", ChannelKind.RESPIRATION, True), "L", _lung_volume, 0.0, 0.003, 4),
)


def _sensors_named(channels: str) -> list[_Sensor]:
    """From `all`, `none`, or kinds with commas between them."""
    kinds = {word.strip() for word in channels.lower().split(",")}
    known = [sensor.channel.kind.value for sensor in _SENSORS]
    if unknown := kinds - {*known, "all", "none", "ecg"}:
        raise InputError(
            f"The simulator has no channel {min(unknown)!r}. "
            f"Use channels=all, none, or some of {','.join(known)}."
        )
    return [sensor for sensor in _SENSORS if kinds & {"all", sensor.channel.kind.value}]


def _sensor_blocks(
    sensor: _Sensor, scenario: Scenario, rate_hz: float, seed: int
) -> Iterator[FloatArray]:
    """Consecutive blocks without end, as long as those of the ECG."""
    noise = np.random.default_rng([seed, _SENSORS.index(sensor) + 1])
    cycles = pairwise(heartbeats(scenario, seed))
    beat, following = next(cycles)
    count, first = round(BLOCK_S * rate_hz), 0
    while True:
        times_s = np.arange(first, first + count) / rate_hz - sensor.delay_s
        samples, done = noise.normal(0, sensor.noise, count), 0
        while True:
            stop = int(times_s.searchsorted(following.time_s))
            since_s = np.maximum(times_s[done:stop] - beat.time_s, 0)
            samples[done:stop] += sensor.draw(beat, following, since_s)
            if (done := stop) == count:
                break
            beat, following = next(cycles)
        yield samples.round(sensor.decimals) + 0.0
        first += count


# A whole simulated test at once, with the truth beside it.


@dataclass(frozen=True, eq=False)
class Simulation:
    """The signals and what they were drawn from. The last five fields are truth too."""

    name: str
    samples: FloatArray  # of the ECG, in microvolts
    rate_hz: float  # of every channel
    beat_times_s: FloatArray
    markers: tuple[Marker, ...]
    signals: Mapping[ChannelKind, FloatArray]  # the channels beside the ECG
    breath_times_s: FloatArray  # the start of each breath in
    # One for each beat:
    sbp_mmhg: FloatArray
    dbp_mmhg: FloatArray
    map_mmhg: FloatArray
    brs_ms_mmhg: FloatArray

    def recording(self) -> Recording:
        others = {
            sensor.channel.name: self._signal(sensor.channel, sensor.unit, samples)
            for sensor in _SENSORS
            if (samples := self.signals.get(sensor.channel.kind)) is not None
        }
        return Recording(
            None,
            f"simulated {self.name} test",
            self._signal(MAIN_ECG, UNIT, self.samples),
            markers=self.markers,
            channels=(MAIN_ECG.name, *others),
            simulated=True,
            signals=others,
        )

    def _signal(self, channel: Channel, unit: str, samples: FloatArray) -> SampledSignal:
        run = SampleRun(0.0, 0, len(samples), self.rate_hz)
        return SampledSignal.of(channel, self.rate_hz, unit, (run,), partial(read_array, samples))


def simulate(
    scenario: str,
    seed: int = 0,
    rate_hz: float = 130.0,
    duration_s: float | None = None,
    channels: str | None = None,
) -> Simulation:
    """A simulated subject: the signals of `sim:SCENARIO?seed=SEED&rate=RATE&channels=CHANNELS`.

    Its `recording()` is ready to analyse. It also has the ECG's `samples` in µV, other `signals`
    by kind, `markers`, and the true `beat_times_s`, `sbp_mmhg` and `dbp_mmhg`.

    scenario: "rest", "tilt", "exercise", "syncope", "valsalva" or "battery".
    seed: another gives another subject.
    rate_hz: samples a second.
    duration_s: in seconds; the default is the scenario's own.
    channels: "all", "none", or some of "pressure,pulse,respiration".

    >>> import streamhrv
    >>> streamhrv.simulate("rest", duration_s=60, channels="pressure").recording()
    <Recording (simulated), 1:00: ECG at 130 Hz, ABP at 130 Hz...>
    """
    plan = scenario_named(scenario)
    end_s = plan.duration_s if duration_s is None else duration_s
    whole = partial(first_samples, rate_hz=rate_hz, duration_s=end_s)
    signals = {
        sensor.channel.kind: whole(_sensor_blocks(sensor, plan, rate_hz, seed))
        for sensor in _sensors_named(plan.channels if channels is None else channels)
    }
    cycles = list(takewhile(lambda pair: pair[0].time_s < end_s, pairwise(heartbeats(plan, seed))))
    shares = (np.arange(50) + 0.5) / 50
    return Simulation(
        name=scenario,
        samples=whole(ecg_blocks(heartbeats(plan, seed), rate_hz, seed)),
        rate_hz=rate_hz,
        beat_times_s=np.array([beat.time_s for beat, _ in cycles]),
        markers=tuple(takewhile(lambda marker: marker.time_s < end_s, plan.markers())),
        signals=signals,
        breath_times_s=_breath_times_s([beat for beat, _ in cycles]),
        sbp_mmhg=np.array([beat.sbp_mmhg for beat, _ in cycles]),
        dbp_mmhg=np.array([beat.dbp_mmhg for beat, _ in cycles]),
        map_mmhg=np.array([_pressure(a, b, shares * b.rr_s).mean() for a, b in cycles]),
        brs_ms_mmhg=np.array([beat.brs_ms_mmhg for beat, _ in cycles]),
    )


def _breath_times_s(beats: Sequence[SimulatedBeat]) -> FloatArray:
    if not beats:
        return np.empty(0)
    turns = [(beat.breath_phase - BREATH_IN_PHASE) / math.tau for beat in beats]
    whole_turns = np.arange(math.ceil(turns[0]), turns[-1])
    return np.interp(whole_turns, turns, [beat.time_s for beat in beats])


# `sim:SCENARIO`: the simulated subject as a live source that runs until it is stopped.


class SimulatorOptions(Options):
    seed: int = Field(0, ge=0)
    rate: float = Field(130.0, ge=100, le=2000)
    signal: BeatSignal = "ecg"
    speed: str = "1"
    channels: str | None = None


class SimulatedSource:
    def __init__(self, scenario: str, options: Mapping[str, str] | None = None) -> None:
        self._scenario = scenario_named(scenario)
        self._name = scenario.strip().lower() or "rest"
        self._options = check_options(SimulatorOptions, options or {}, f"sim:{self._name}")
        channels = self._options.channels
        self._sensors = _sensors_named(self._scenario.channels if channels is None else channels)
        self.playback = Playback(parse_speed(self._options.speed))

    @property
    def description(self) -> str:
        return f"sim:{self._name} (simulated)"

    async def run(self, context: SourceContext) -> None:
        device = {"simulated": True, "scenario": self._name, "seed": self._options.seed}
        context.emit(Status(0.0, SourceState.STREAMING, "simulated subject", device=device))
        player = Player(self.playback, context, like_a_device=True)
        await player.play(self._events(), self._scenario.markers())

    def _events(self) -> Iterator[InputEvent]:
        """All channels, in the order in which devices would send them."""
        rate_hz, seed = self._options.rate, self._options.seed
        streams = [
            self._chunks(s.channel, s.unit, _sensor_blocks(s, self._scenario, rate_hz, seed))
            for s in self._sensors
        ]
        beats = heartbeats(self._scenario, seed)
        if self._options.signal == "ecg":
            first = self._chunks(MAIN_ECG, UNIT, ecg_blocks(beats, rate_hz, seed))
        else:
            first = (
                RrBatch(np.array([beat.time_s]), np.array([1000 * beat.rr_s]))
                for beat in islice(beats, 1, None)
            )
        return heapq.merge(first, *streams, key=lambda event: event.time_s)

    def _chunks(
        self, channel: Channel, unit: str, blocks: Iterator[FloatArray]
    ) -> Iterator[InputEvent]:
        rate_hz = self._options.rate
        count, first = round(_CHUNK_S * rate_hz), 0
        for block in blocks:
            for offset in range(0, len(block), count):
                time_s, samples = (first + offset) / rate_hz, block[offset : offset + count]
                yield chunk_type(channel)(time_s, rate_hz, samples, unit, channel=channel)
            first += len(block)
