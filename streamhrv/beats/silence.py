"""Tells a pause of the heart from lost signal, by what the ECG shows where it shows no beat.

An electrode that is still on keeps the noise and the wandering baseline that it had. One that is
off goes flat, picks up mains hum, or leaves only the amplifier's own noise, often after a jolt.
P waves that go on, and a heart that was already slowing, speak for a pause.

Times here are a human's: an animal's ECG is slowed by `detector.speed` first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.beats.detection.frontend import RATE_HZ, FrontEnd
from streamhrv.events import BoolArray, FloatArray, SilenceKind
from streamhrv.series import true_runs

BEFORE_S = 8.0  # of ECG before the last beat, for comparison
LONGEST_S = 120.0  # no more of a silence is read
TICK_S = 0.1
T_WAVE_S, NEXT_QRS_S = 0.6, 0.25  # left out at either end
BRIEF_S = 3.0  # a lead seldom comes off and back within this
OPENING_S = 2.0
SHOWS_BASELINE_S = 4.5  # about a breath, which is what moves it

# Shares of the usual QRS: the most that a quiet ECG holds, and the least that could hide a beat.
QUIET, HIDING = 0.3, 0.6
BRIEFLY_QUIET = 0.45  # nothing smaller is the beat that a brief silence would be filled with
MOST_NOISY = 0.6  # of a pause's length
SHORTEST_BURST_S = 0.5  # anything briefer may be a beat of another shape
BURST = 3.0  # times the noise floor
FLANK_S = (0.1, 0.4)  # beside a QRS

# Shares of the noise floor before the silence.
DEAD, FALLEN = 0.03, 0.4
SAME_FLOOR = (0.6, 1.6)
STILL = 0.3  # of the baseline's movement before
ROUNDING = 1e-6  # of the QRS

# A pull on a lead overloads the amplifier, which is then blind while it recovers. Sizes are shares
# of the usual beat's height, and times count from the last beat.
BEAT_S, JOLT_S = (-0.1, 0.4), (-0.6, 0.8)
SHIFTED, WANDERS = 0.7, 2.0  # the baseline after the T wave; and times its usual wander
RAIL, RAIL_FLOOR, RAIL_S = 0.4, 0.25, 0.2  # this far out, under this share of the noise floor
TOWERING = 4.0  # ventricular beats are seldom this large

MAINS_HZ = (50.0, 60.0)
HUM_BLOCK_S = 0.2  # in real time: whole cycles of either
HUM_RISE, HUM_SHARE, HUM_BLOCKS = 4.0, 0.5, 3

SLOWED = 1.15
P_WAVE = slice(-30, -6)  # samples at `RATE_HZ`, from the R peak
PQ_SEGMENT = slice(-9, -6)
P_LIKENESS = 0.8
P_HEIGHTS = (0.5, 2.0)
P_UNEVENNESS = 0.2

FLAT_LINE = "flat line"
NOISE = "noise that could hide a beat"


class Evidence(NamedTuple):
    kind: SilenceKind
    reason: str


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An ECG from some beats before a silence to its end. Times count from the first sample."""

    samples: FloatArray
    rate_hz: float  # divided by `speed`
    speed: float
    beats_s: Sequence[float]  # the last one starts the silence
    intervals_s: Sequence[float]  # the latest ones before it, which may reach further back
    qrs_size: float


def read_silence(excerpt: Excerpt, believed_up_to_s: float) -> Evidence:
    """A silence longer than `believed_up_to_s` is a pause only if the heart gave a sign of it."""
    samples, rate_hz, last_s = excerpt.samples, excerpt.rate_hz, excerpt.beats_s[-1]
    length_s = len(samples) / rate_hz - last_s
    signal, sizes = _filtered(samples, rate_hz)
    hiss = _hiss(samples, rate_hz)
    first = math.ceil((last_s + T_WAVE_S) / TICK_S)
    stop = min(int((last_s + length_s - NEXT_QRS_S) / TICK_S), len(sizes), len(hiss))
    if stop <= first:
        return Evidence(SilenceKind.UNDECIDED, "too brief to be read")
    least = ROUNDING * excerpt.qrs_size
    usual_floor = max(_floor(hiss[:first]), least)
    sizes, floors = sizes[first:stop] / excerpt.qrs_size, hiss[first:stop] / usual_floor

    # A coarse or noiseless signal is flat between any two beats.
    if usual_floor > least and _longest_run(floors < DEAD) * TICK_S >= SHORTEST_BURST_S:
        return Evidence(SilenceKind.LOST, FLAT_LINE)
    if _hum_sets_in(excerpt):
        return Evidence(SilenceKind.LOST, "mains hum set in")
    if length_s <= BRIEF_S and sizes.max() <= BRIEFLY_QUIET:
        sizes = np.minimum(sizes, QUIET)
    if doubt := _noise_doubt(sizes):
        return Evidence(SilenceKind.UNDECIDED, doubt)

    noisy_s = np.count_nonzero((sizes > QUIET) | (floors > BURST)) * TICK_S / excerpt.speed
    remark = f"; noise fills {noisy_s:.1f} s of it" if noisy_s else ""
    beats = np.rint(np.array(excerpt.beats_s) * RATE_HZ).astype(int)
    beats = beats[beats >= -P_WAVE.start]
    silent = signal[round(first * TICK_S * RATE_HZ) : round(stop * TICK_S * RATE_HZ)]
    if length_s > BRIEF_S and _p_waves_go_on(signal, beats, silent):
        return Evidence(SilenceKind.PAUSE, f"P waves go on{remark}")

    slowed = _was_slowing(excerpt.intervals_s)
    if jolt := _jolt(excerpt, (hiss < RAIL_FLOOR * usual_floor) & (usual_floor > least)):
        return jolt._replace(kind=SilenceKind.UNDECIDED) if slowed else jolt

    quiet_floors, ticks = floors[sizes <= QUIET], round(OPENING_S / TICK_S)
    opening = _floor(quiet_floors[:ticks])
    lowest = min(opening, _floor(quiet_floors[-ticks:]))
    if usual_floor == least:
        same_floor = False
    elif lowest < FALLEN:
        # Muscles also fall silent in a faint.
        kind = SilenceKind.UNDECIDED if slowed else SilenceKind.LOST
        return Evidence(kind, f"the noise floor fell to {100 * lowest:.0f} % of what it was")
    else:
        same_floor = SAME_FLOOR[0] < lowest and opening < SAME_FLOOR[1]
    if length_s <= BRIEF_S:
        if opening > BURST and usual_floor > least:
            return Evidence(SilenceKind.UNDECIDED, "the noise floor rose")
        return Evidence(SilenceKind.PAUSE, "a quiet ECG")
    still = length_s > SHOWS_BASELINE_S and _baseline_stops(signal, beats, silent)
    if still and not (slowed and same_floor):
        return Evidence(SilenceKind.UNDECIDED, "the baseline stopped moving, as when a lead is off")
    if slowed:
        return Evidence(SilenceKind.PAUSE, f"a quiet ECG, after the heart had slowed{remark}")
    if not same_floor:
        changed = "is flat between all beats" if usual_floor == least else "changed its noise floor"
        return Evidence(SilenceKind.UNDECIDED, f"the ECG {changed}, and the heart had not slowed")
    if length_s > believed_up_to_s:
        return Evidence(SilenceKind.UNDECIDED, "a quiet ECG, but no slowing before and no P waves")
    return Evidence(SilenceKind.PAUSE, f"a quiet ECG with its usual noise floor{remark}")


def is_in_burst(around: FloatArray, before: FloatArray, rate_hz: float) -> bool:
    """Whether noise far above that of `before` flanks the wave in the middle of `around`."""
    hiss, ticks = _hiss(around, rate_hz), round((FLANK_S[1] - FLANK_S[0]) / TICK_S)
    if len(hiss) < 2 * ticks or len(before) < rate_hz:
        return False
    flank = max(np.median(hiss[:ticks]), np.median(hiss[-ticks:]))
    return bool(flank > BURST * _floor(_hiss(before, rate_hz)))


def _filtered(samples: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """The signal as the detector sees it, and its largest size in each tick."""
    front = FrontEnd(rate_hz)
    front.start(float(samples[0]))
    front.push(samples)
    start = -front.signal.first
    energy = _blocks(front.energy.values[start:], round(TICK_S * RATE_HZ))[:-1]
    return front.signal.values[start:], np.sqrt(energy.max(axis=1))


def _blocks(values: FloatArray, size: int) -> FloatArray:
    return values[: len(values) // size * size].reshape(-1, size)


def _hiss(samples: FloatArray, rate_hz: float) -> FloatArray:
    """The RMS third difference in each tick, to which P and T waves add next to nothing."""
    squares = np.diff(samples, 3) ** 2
    edges = np.arange(0, len(squares), TICK_S * rate_hz).astype(int)
    if len(edges) < 2:
        return np.empty(0)
    return np.sqrt(np.add.reduceat(squares, edges)[:-1] / np.diff(edges))


def _floor(hiss: FloatArray) -> float:
    return float(np.sort(hiss)[len(hiss) // 3])


def _run_lengths(flags: BoolArray) -> FloatArray:
    return np.diff(true_runs(flags)).ravel().astype(float)


def _longest_run(flags: BoolArray) -> float:
    return float(_run_lengths(flags).max(initial=0))


def _hum_sets_in(excerpt: Excerpt) -> bool:
    rate_hz = excerpt.rate_hz * excerpt.speed
    size = round(HUM_BLOCK_S * rate_hz)
    blocks = _blocks(excerpt.samples, size)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    waves = np.exp(2j * np.pi * np.outer(np.arange(size) / rate_hz, MAINS_HZ))
    power = 2 * np.abs(blocks @ waves / size).max(axis=1) ** 2
    first = max(int(excerpt.beats_s[-1] * excerpt.rate_hz / size), 1)
    risen = power > HUM_RISE**2 * np.median(power[:first])
    humming = (risen & (power > HUM_SHARE * blocks.var(axis=1)))[first:]
    return _longest_run(humming) >= HUM_BLOCKS


def _jolt(excerpt: Excerpt, hushed: BoolArray) -> Evidence | None:
    """What a jolt at the start of a silence says. `hushed` marks the ticks without noise."""
    *earlier_s, last_s = excerpt.beats_s
    if len(earlier_s) < 2:
        return None

    def part(from_s: float, start_s: float, end_s: float) -> FloatArray:
        first, stop = (round((from_s + each_s) * excerpt.rate_hz) for each_s in (start_s, end_s))
        return excerpt.samples[max(first, 0) : stop]

    height = np.median([np.ptp(part(beat_s, *BEAT_S)) for beat_s in earlier_s])
    levels = np.array([np.median(part(0, *ends_s)) for ends_s in pairwise(earlier_s)])
    baseline = np.median(levels)
    ticks = range(*(max(round((last_s + each_s) / TICK_S), 0) for each_s in JOLT_S))
    offsets = np.abs([part(tick * TICK_S, 0, TICK_S).mean() - baseline for tick in ticks])
    if _longest_run(hushed[ticks] & (offsets > RAIL * height)) >= round(RAIL_S / TICK_S):
        return Evidence(SilenceKind.LOST, "the signal saturated")
    shift = abs(np.median(part(last_s, T_WAVE_S, JOLT_S[1])) - baseline)
    if shift > max(SHIFTED * height, WANDERS * np.median(np.abs(levels - baseline))):
        return Evidence(SilenceKind.LOST, "the baseline jumped, as when a lead is pulled")
    if np.ptp(part(last_s, *JOLT_S)) > TOWERING * height:
        return Evidence(SilenceKind.UNDECIDED, "it starts with a wave far larger than a beat")
    return None


def _noise_doubt(sizes: FloatArray) -> str:
    """Why noise leaves a silence open. Convulsions come some seconds into a pause, and pass."""
    loud, hiding = sizes > QUIET, sizes > HIDING
    if not loud.any():
        return ""
    opening_s, closing_s = TICK_S * np.argmax(loud), TICK_S * np.argmax(loud[::-1])
    if opening_s < OPENING_S:
        return NOISE
    in_bursts = all(
        np.count_nonzero(loud[max(tick - 5, 0) : tick + 6]) * TICK_S >= SHORTEST_BURST_S
        for tick in np.flatnonzero(hiding).tolist()
    )
    passes = in_bursts and closing_s >= OPENING_S - T_WAVE_S and loud.mean() <= MOST_NOISY
    return "" if passes or not hiding.any() else f"a quiet ECG at first, then {NOISE}"


def _was_slowing(intervals_s: Sequence[float]) -> bool:
    """Whether the last two intervals are longer than breathing had made any before."""
    earlier_s = intervals_s[:-5]
    if len(earlier_s) < 5:
        return False
    latest_s = (intervals_s[-1] + intervals_s[-2]) / 2
    middle_s, high_s = np.percentile(earlier_s, [50, 90])
    return bool(latest_s > max(SLOWED * middle_s, high_s))


def _p_waves_go_on(signal: FloatArray, beats: np.ndarray, silent: FloatArray) -> bool:
    """Whether the wave that came before each QRS recurs evenly throughout the silence."""
    if len(beats) < 3:
        return False
    rows = np.arange(P_WAVE.start, P_WAVE.stop)
    tilt = (rows - rows.mean()) / np.linalg.norm(rows - rows.mean())

    def levelled(waves: FloatArray) -> FloatArray:
        return waves - waves.mean(axis=-1, keepdims=True) - (waves @ tilt)[..., None] * tilt

    p_wave = levelled(np.median(levelled(signal[beats[:, None] + rows]), axis=0))
    windows = levelled(sliding_window_view(silent, len(rows)))
    cross, power = windows @ p_wave, float(p_wave @ p_wave)
    alike = cross > P_LIKENESS * np.sqrt(power * (windows**2).sum(axis=1))
    alike &= (cross > P_HEIGHTS[0] * power) & (cross < P_HEIGHTS[1] * power)
    found = np.flatnonzero(alike[1:] & ~alike[:-1])
    if len(found) < 3:
        return False
    spacings = np.diff(found)
    usual = np.median(spacings)
    even = np.abs(spacings / usual - 1) < P_UNEVENNESS
    plausible = 0.5 < usual / np.median(np.diff(beats)) < 2
    return bool(plausible and spacings[even].sum() + 2 * usual > 0.7 * len(silent))


def _baseline_stops(signal: FloatArray, beats: np.ndarray, silent: FloatArray) -> bool:
    """Whether the level moves far less from one beat's time to the next than it did."""
    if len(beats) < 4:
        return False
    rows = np.arange(PQ_SEGMENT.start, PQ_SEGMENT.stop)
    before = np.diff(signal[beats[:, None] + rows].mean(axis=1))
    levels = sliding_window_view(silent, len(rows)).mean(axis=1)
    lag = min(int(np.median(np.diff(beats))), len(levels) // 2)
    return bool(np.median(np.abs(levels[lag:] - levels[:-lag])) < STILL * np.median(np.abs(before)))
