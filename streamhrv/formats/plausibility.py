"""Signs that a series of numbers is not one interval for each heartbeat."""

import numpy as np

from streamhrv.events import FloatArray
from streamhrv.formats.shapes import has_a_pulse, looks_like_ecg, without_copies

RESAMPLED = (
    "the intervals look resampled, or like a waveform, and not one for each beat; if so, export "
    "beat-to-beat intervals, since variability cannot be measured from these"
)

_MIN_ROWS = 50
_MIN_RISING = 10
_PROBE_VALUES = 40_000
_COPIED_SHARE = 0.9
_HELD_SHARE = 0.6  # a coarse clock repeats intervals too, but then steps by one tick
_COARSEST_TICK_MS = 10
_ARTEFACT_SHARE = 0.15  # of the usual interval
_SPIKE = 5  # times the usual step
_PART = 64
_FAST_CYCLES = 0.3  # for each value
_LEAST_FAST_POWER = 0.055  # real intervals have 0.08 or more
_MOST_BEND_MS = 4.5  # a simulator's regular breathing has little fast power, but bends more
_STRAIGHT_SHARE = 0.28  # and up to 0.22 of their steps repeat the one before
_CLEAR_STEP_MS = 3
_LINES_OF_A_DRAWN_SERIES = 12


def are_beat_times(values: FloatArray) -> bool:
    """Whether they rise throughout, to several times their start or far past any interval."""
    if len(values) <= _MIN_RISING or not (values[-1] > 3 * values[0] or values[0] > 60_000):
        return False
    return bool(np.mean(np.diff(values) > 0) >= 0.95)


def is_an_ecg(values: FloatArray) -> bool:
    """By its shape, or by beats that recur and are not artefacts among intervals."""
    values = values[:_PROBE_VALUES]
    if looks_like_ecg(values):
        return True
    if len(values := without_copies(values[np.isfinite(values)])) < _MIN_ROWS:
        return False
    usual = np.median(values)
    values = values[np.abs(values - usual) < _ARTEFACT_SHARE * usual]
    if not has_a_pulse(values):
        return False
    typical, steep = np.percentile(np.abs(np.diff(values)), [50, 99])
    return bool(steep > _SPIKE * typical)


def resampling_warnings(rr_ms: FloatArray) -> list[str]:
    """Warnings for intervals that were repeated or resampled."""
    rr_ms = rr_ms[:_PROBE_VALUES]
    if len(rr_ms) < _MIN_ROWS:
        return []
    steps_ms = np.diff(rr_ms)
    if copies := _copies_of_each(steps_ms):
        how_often = "twice" if copies == 2 else f"{copies} times"
        return [
            f"each interval is listed {how_often}, as if doubled or resampled, which lowers RMSSD "
            "and shifts the spectrum; remove the repeats"
        ]
    return [RESAMPLED] if _are_held(steps_ms) or _are_smooth(steps_ms) else []


def _copies_of_each(steps_ms: FloatArray) -> int:
    """0 unless nearly every run of equal values is a multiple of one length."""
    lengths = np.diff(steps_ms.nonzero()[0])
    if len(lengths) < _MIN_RISING or np.count_nonzero(lengths > 1) <= _COPIED_SHARE * len(lengths):
        return 0
    return next((n for n in (4, 3, 2) if np.mean(lengths % n == 0) > _COPIED_SHARE), 0)


def _are_held(steps_ms: FloatArray) -> bool:
    sizes_ms = np.abs(steps_ms)
    moves_ms = sizes_ms[sizes_ms > 0]
    is_held = _MIN_ROWS <= len(moves_ms) < (1 - _HELD_SHARE) * len(steps_ms)
    return is_held and bool(np.median(moves_ms) > _COARSEST_TICK_MS)


def _are_smooth(steps_ms: FloatArray) -> bool:
    """Real intervals change from one beat to the next. Interpolation leaves no such fast change.

    Slow, deep breathing comes close, but has nearly all its power at one frequency.
    """
    if len(steps_ms) < 3 * _PART:
        return False
    parts = steps_ms[: len(steps_ms) // _PART * _PART].reshape(-1, _PART)
    power = np.abs(np.fft.rfft(parts * np.hanning(_PART))) ** 2
    power = power[power.sum(axis=1) > 0]
    if len(power) < 2:
        return False
    shares = power / power.sum(axis=1, keepdims=True)
    fast = shares[:, np.fft.rfftfreq(_PART) >= _FAST_CYCLES].sum(axis=1)
    is_smooth = np.median(fast) < _LEAST_FAST_POWER or _are_joined_by_lines(steps_ms)
    is_smooth = is_smooth and _bend_ms(steps_ms) < _MOST_BEND_MS
    return bool(is_smooth) and not _is_a_few_tones(steps_ms)


def _bend_ms(steps_ms: FloatArray) -> float:
    """How far a value usually is from the cubic through its four neighbours."""
    return float(np.median(np.abs(np.diff(steps_ms, 3)))) / 6


def _are_joined_by_lines(steps_ms: FloatArray) -> bool:
    sizes_ms = np.abs(steps_ms[1:])
    is_clear = sizes_ms >= _CLEAR_STEP_MS
    repeats = np.abs(np.diff(steps_ms)) <= np.maximum(0.21, 0.02 * sizes_ms)  # but for rounding
    is_coarse = len(np.unique(sizes_ms.round(1))) < _MIN_RISING
    return (
        not is_coarse
        and is_clear.sum() > _MIN_ROWS
        and bool(repeats[is_clear].mean() > _STRAIGHT_SHARE)
    )


def _is_a_few_tones(steps_ms: FloatArray) -> bool:
    power = np.sort(np.abs(np.fft.rfft(steps_ms * np.hanning(len(steps_ms)))) ** 2)
    return bool(power[-_LINES_OF_A_DRAWN_SERIES:].sum() > 0.9 * power.sum())
