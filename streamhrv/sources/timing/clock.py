"""A source's time: how far its data has come, and its true sample rate.

A stamp can be late but never early, so each half second keeps only its earliest one. One slope is
fitted through them, with a new intercept after every break. The result is pulled towards the
nominal rate for as long as it is uncertain. A nominal rate that is plainly wrong is first replaced,
by `RateCheck`.
"""

from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamhrv.events import FloatArray, Gap, InputEvent
from streamhrv.formats.rates import (
    FASTEST_BOARD,
    FASTEST_SENDER,
    WRONG_RATE,
    contrary_rate_hz,
    is_true_rate,
)

# Arrival times are trusted this far: radios and operating systems buffer a few seconds.
ARRIVAL_SLACK_S = 3.0

CLOCK_JUMPED = "the device's clock jumped"
_SHORTEST_GAP_S = 0.001


# How far a source's data has come, and the gaps in it.


class Cursor:
    """Shared by a source's ECG and RR, so that its time never runs backwards."""

    def __init__(self, emit: Callable[[InputEvent], None]) -> None:
        self.emit = emit
        self.end_s: float | None = None
        self.break_reason = ""  # why the next data does not continue the last
        self._arrival_s = 0.0

    @property
    def ahead(self) -> bool:
        """The sender runs faster than real time, so arrival says nothing of its timing."""
        return self.end_s is not None and self.end_s - self._arrival_s > ARRIVAL_SLACK_S

    def start_by_arrival(self, arrival_s: float, duration_s: float) -> float:
        """Where data starts whose only known time is that of its arrival."""
        start_s = max(0.0, arrival_s - duration_s)
        if self.end_s is not None and self.ahead:
            return max(start_s, self.end_s + start_s - self._arrival_s)
        return start_s

    def resume(self, start_s: float, reason: str) -> float:
        """Mark the gap before data that starts at about `start_s`, and return its exact start."""
        if self.end_s is not None:
            start_s = max(start_s, self.end_s + _SHORTEST_GAP_S)
            self.emit(Gap(self.end_s, start_s, self.break_reason or reason))
        self.end_s, self.break_reason = start_s, ""
        return start_s

    def advance(self, end_s: float, arrival_s: float) -> None:
        self.end_s, self._arrival_s = end_s, arrival_s


# A device's true sample rate, fitted to its timestamps.


@dataclass(frozen=True)
class Stamps:
    """How far one kind of timestamp can be trusted."""

    fit_s: float  # the rate is fitted over this much data
    min_fit_s: float  # and not used on less
    jitter_s: float  # a smaller step is never taken for a loss, unless the stamps prove exact
    first_jitter_s: float  # the same, until their scatter is known
    per_packet: bool = False  # one stamp a packet, so that stamps give the packets' order
    from_sender: bool = True
    wary_s: float = 0.0  # on less data, a fit is used only if the nominal rate cannot be true
    remarkable: float = 0.003  # a rate that is further off than this share is announced
    fastest: float = FASTEST_SENDER
    give_rate: bool = True  # false where the user asks for the stated rate


# From the converter's own clock, as in Polar's frames.
DEVICE_STAMPS = Stamps(120.0, 0.5, 0.05, 0.05, per_packet=True, remarkable=WRONG_RATE)
# From a program, which may have stamped samples as they reached it.
MESSAGE_STAMPS = Stamps(300.0, 2.0, 0.05, 0.4, per_packet=True)
SAMPLE_STAMPS = Stamps(300.0, 2.0, 0.05, 0.4)
# The device has none: they are the times of arrival at this computer.
ARRIVAL_STAMPS = Stamps(600.0, 4.0, 0.4, 1.0, from_sender=False, wary_s=120.0)
BOARD_STAMPS = replace(ARRIVAL_STAMPS, fastest=FASTEST_BOARD)

MAX_RATE_ERROR = 0.025  # Polar specifies 2 %. Beyond it, the stamps do not follow the samples.
_USUAL_RATE_ERROR = 0.003
_SMALLEST_RATE_CHANGE = 1e-6
_CONTRADICTION_S = 10.0
_LONGEST_DELAY_S = 1.0
_BLOCK_S = 0.5
_RECENT_BLOCKS = 20
_BLOCKS_TO_KNOW_SCATTER = 10
_EXACT_S = 2e-5  # only computed stamps scatter less
_OUTLIER_MEDIANS = 5.0
_CERTAIN_ERRORS = 5.0
_CERTAIN_DRIFT_S = 0.04  # more than the pause between reads can feign

_CHECK_S = 40.0  # a rate that holds for this long is not put in doubt by later delays
_FIRST_CHECK_S = 3.0
_CHECK_GROWTH = 1.1
_MOST_CHECKED_SAMPLES = 200_000


class SampleClock:
    """Samples are counted from the stream's start, lost ones included."""

    def __init__(self, nominal_hz: float, stamps: Stamps) -> None:
        self.nominal_hz = nominal_hz
        self.true_hz: float | None = None
        self.differs = False  # whether the fit shows for certain that the nominal rate is not true
        self._stamps = stamps
        self._points: deque[tuple[int, float, int]] = deque(maxlen=round(stamps.fit_s / _BLOCK_S))
        self._recent: deque[tuple[int, float]] = deque(maxlen=_RECENT_BLOCKS)
        self._earliest: tuple[int, float] | None = None  # in the block that is filling
        self._block_start = 0
        self._origin: tuple[int, float] | None = None  # the promptest of the first blocks
        self._blocks = 0
        self._segment = 0
        self._offsets_s = (0.0, 0.0)  # the least and greatest among recent blocks
        self._scatter_s: float | None = None

    def __deepcopy__(self, memo: object) -> "SampleClock":
        """Far quicker than copying each point, which never changes."""
        twin = copy(self)
        twin._points, twin._recent = self._points.copy(), self._recent.copy()
        return twin

    @property
    def rate_hz(self) -> float:
        return self.true_hz or self.nominal_hz

    @property
    def exact(self) -> bool:
        return self._scatter_s is not None and self._scatter_s < _EXACT_S

    @property
    def tolerance_s(self) -> float:
        """The lateness from which samples are presumed lost."""
        if self.exact and self._stamps.from_sender:
            return 0.75 / self.rate_hz
        known = self._blocks >= _BLOCKS_TO_KNOW_SCATTER
        jitter_s = self._stamps.jitter_s if known else self._stamps.first_jitter_s
        return jitter_s + 1.5 * (self._offsets_s[1] - self._offsets_s[0])

    @property
    def contradicting_hz(self) -> float | None:
        """The rate at which samples really come, if the nominal rate cannot be true."""
        if self._origin is None:
            return None
        (first, first_s), (last, last_s) = self._origin, self._promptest()
        elapsed_s = last_s - first_s
        surplus_s = abs((last - first) / self.nominal_hz - elapsed_s)
        explained_s = MAX_RATE_ERROR * elapsed_s + _LONGEST_DELAY_S
        if elapsed_s < _CONTRADICTION_S or surplus_s < explained_s:
            return None
        return (last - first) / elapsed_s

    def lateness_s(self, count: int, stamp_s: float) -> float:
        """How long after its due time the `count`th sample was stamped."""
        return self._offset_s(count, stamp_s) - self._offsets_s[0]

    def observe(self, count: int, stamp_s: float) -> None:
        """The `count`th sample bears this stamp."""
        offset_s = self._offset_s(count, stamp_s)
        if not self._recent:
            self._offsets_s = (offset_s, offset_s)
        elif offset_s < self._offsets_s[0] - self.tolerance_s:
            self._segment += 1
        if self._earliest is None or offset_s < self._offset_s(*self._earliest):
            self._earliest = (count, stamp_s)
        if count - self._block_start >= _BLOCK_S * self.nominal_hz:
            self._close_block(self._earliest)
            self._earliest, self._block_start = None, count

    def restart(self) -> None:
        """Stamps from here on need not line up with earlier ones. The rate still holds."""
        self._segment += 1
        self._recent.clear()
        self._earliest = self._origin = None

    def _offset_s(self, count: int, stamp_s: float) -> float:
        return stamp_s - count / self.rate_hz

    def _promptest(self) -> tuple[int, float]:
        return min(self._recent, key=lambda point: self._offset_s(*point))

    def _close_block(self, point: tuple[int, float]) -> None:
        self._points.append((*point, self._segment))
        self._recent.append(point)
        self._blocks += 1
        if self._origin is None and len(self._recent) == _RECENT_BLOCKS:
            self._origin = self._promptest()
        young = self._blocks <= 2 * _RECENT_BLOCKS
        if young or self._blocks % _RECENT_BLOCKS == 0:
            self._refit()
        offsets_s = [self._offset_s(*recent) for recent in self._recent]
        self._offsets_s = (min(offsets_s), max(offsets_s))
        if len(offsets_s) >= 4:
            self._scatter_s = self._offsets_s[1] - self._offsets_s[0]
        elif not self.exact:  # after a restart, the scatter must be learnt again
            self._blocks = min(self._blocks, len(offsets_s))

    def _refit(self) -> None:
        counts, stamps_s, segments = np.array(self._points).T
        nominal_s = counts / self.nominal_hz
        span_s = nominal_s[-1] - nominal_s[0]
        if span_s < self._stamps.min_fit_s or not self._stamps.give_rate:
            return
        runs = np.unique(segments, return_inverse=True)[1]
        slope, error = _common_slope(nominal_s, stamps_s - nominal_s, runs)
        if self._stamps is DEVICE_STAMPS and len(counts) < 4:
            error = 0.0  # too few to judge their scatter, which is known to be slight
        if abs(slope) > MAX_RATE_ERROR or not np.isfinite(error):
            self.true_hz, self.differs = None, False
            return
        self.differs |= abs(slope) > max(_CERTAIN_ERRORS * error, _CERTAIN_DRIFT_S / span_s)
        if span_s < self._stamps.wary_s and not (self.differs or self.true_hz):
            return
        weight = _USUAL_RATE_ERROR**2 / (_USUAL_RATE_ERROR**2 + error**2)
        rate_hz = float(self.nominal_hz / (1.0 + weight * slope))
        if self.true_hz is None or abs(rate_hz / self.true_hz - 1.0) > _SMALLEST_RATE_CHANGE:
            self.true_hz = rate_hz


class RateCheck:
    """Compares a stream's first packets, as they come, with the rate that they are read at."""

    def __init__(self, stated_hz: float, stamps: Stamps) -> None:
        self.unused_hz: float | None = None  # a steady rate that is not taken for the true one
        self._stated_hz = stated_hz
        self._stamps = stamps
        self._ended = False
        self.restart()

    def __deepcopy__(self, memo: object) -> "RateCheck":
        """A timeline's copy is only flushed, and checks nothing."""
        return self

    def restart(self) -> None:
        self._counts: list[int] = []
        self._stamps_s: list[float] = []
        self._ecg: list[FloatArray] = []
        self._due_s = _FIRST_CHECK_S

    def observe(self, count: int, stamp_s: float, ecg: FloatArray | None) -> None:
        """A packet stands for `count` samples, lost ones included."""
        if not self._ended:
            self._counts.append(count + (self._counts[-1] if self._counts else 0))
            self._stamps_s.append(stamp_s)
            self._ecg += [] if ecg is None else [ecg]

    def better_hz(self, rate_hz: float) -> float | None:
        """The rate to go on with, if `rate_hz` has just proved wrong."""
        if len(self._counts) < 2:
            return None
        span_s = abs(self._stamps_s[-1] - self._stamps_s[0])
        is_full = self._counts[-1] > _MOST_CHECKED_SAMPLES
        if span_s < self._due_s and not is_full:
            return None
        self._due_s = min(span_s, _CHECK_GROWTH * self._due_s) * _CHECK_GROWTH
        counts = np.array(self._counts, dtype=float)
        measured_hz = contrary_rate_hz(counts, np.array(self._stamps_s), rate_hz)
        if measured_hz and self._stamps.give_rate:
            ecg = np.concatenate(self._ecg) if self._ecg else None
            if is_true_rate(measured_hz, self._stated_hz, self._stamps.fastest, ecg):
                self.unused_hz = None
                self.restart()
                return measured_hz
        self.unused_hz = measured_hz
        if is_full or min(span_s, counts[-1] / rate_hz) > _CHECK_S:
            self._ended = True
            self.restart()
        return None


def _common_slope(x: FloatArray, y: FloatArray, runs: NDArray[np.intp]) -> tuple[float, float]:
    """The slope that all runs share, and its standard error, with outliers left out."""
    kept = np.ones(len(x))
    slope, error = 0.0, np.inf
    for _ in range(3):
        sizes = np.maximum(np.bincount(runs, kept), 1.0)
        dx = x - (np.bincount(runs, x * kept) / sizes)[runs]
        dy = y - (np.bincount(runs, y * kept) / sizes)[runs]
        if (spread := float(kept @ dx**2)) == 0.0:
            break
        slope = float(kept @ (dx * dy)) / spread
        misses = np.abs(dy - slope * dx)
        freedom = kept.sum() - len(sizes) - 1
        if freedom < 2:
            return slope, np.inf
        # A few points can line up by luck: the second factor distrusts them.
        error = float(np.sqrt(kept @ misses**2 / freedom / spread) * (1.0 + 4.0 / freedom))
        kept = (misses <= _OUTLIER_MEDIANS * np.median(misses[sizes[runs] > 1]) + _EXACT_S) * 1.0
    return slope, error
