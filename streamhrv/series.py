"""Beats and intervals as columns, for work on whole stretches at once."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamhrv.events import NEVER_DELETED, Beat, BoolArray, FloatArray, Label, Origin
from streamhrv.viewable import Viewable

LABELS = tuple(Label)
LABEL_CODES = {label: code for code, label in enumerate(LABELS)}
ORIGINS = tuple(Origin)
ORIGIN_CODES = {origin: code for code, origin in enumerate(ORIGINS)}
# Tables to look a column of codes up in.
_IS_PULSE = np.array([origin in (Origin.PULSE, Origin.PRESSURE) for origin in ORIGINS])
_IS_NEVER_DELETED = np.array([label in NEVER_DELETED for label in LABELS])
# What other channels add to a beat, named alike in `Beat` and `BeatSeries`.
PRESSURE_COLUMNS = ("sbp_mmhg", "dbp_mmhg", "map_mmhg")
CHANNEL_COLUMNS = (*PRESSURE_COLUMNS, "breath_s")

PAUSE_MS = 3000.0  # an interval this long is a pause, with or without an ECG to confirm it
# How near to twice or half its neighbours an unexplained interval lies, if a detector made it.
_FALSE_DETECTION_FIT = 0.15


_Value = TypeVar("_Value")


class _Remembered(Generic[_Value]):
    """`functools.cached_property` without the lock that Python 3.11 shares among all instances."""

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        self._function = function

    def __get__(self, series: object, owner: type | None = None) -> _Value:
        value = vars(series)[self._function.__name__] = self._function(series)
        return value


def true_runs(flags: BoolArray) -> NDArray[np.intp]:
    """A row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


class Heartbeats(NamedTuple):
    """The intervals between the heart's own beats, ectopic ones and pauses included."""

    times_s: FloatArray
    rr_ms: FloatArray
    joined: BoolArray
    total_ms: float


@dataclass(frozen=True, eq=False, repr=False)
class BeatSeries(Viewable):
    """`Beat` events as columns, with NaN for None and labels as indexes into `LABELS`.

    The `nn_` columns hold the corrected intervals of all beats in turn, `nn_counts[i]` for beat i.
    """

    times_s: FloatArray
    rr_ms: FloatArray
    label_codes: NDArray[np.uint8]
    quality: FloatArray
    amplitude: FloatArray
    pause: BoolArray
    irregular: BoolArray
    nn_counts: NDArray[np.int64]
    nn_ms: FloatArray
    nn_times_s: FloatArray
    origin_codes: NDArray[np.uint8]  # indexes into `ORIGINS`
    sbp_mmhg: FloatArray
    dbp_mmhg: FloatArray
    map_mmhg: FloatArray
    breath_s: FloatArray

    @classmethod
    def from_beats(cls, beats: Iterable[Beat]) -> Self:
        rows = list(beats)
        return cls(
            times_s=np.array([beat.time_s for beat in rows], dtype=float),
            rr_ms=np.array([beat.rr_ms for beat in rows], dtype=float),
            label_codes=np.array([LABEL_CODES[beat.label] for beat in rows], dtype=np.uint8),
            quality=np.array([beat.quality for beat in rows], dtype=float),
            amplitude=np.array([beat.amplitude for beat in rows], dtype=float),
            pause=np.array([beat.pause for beat in rows], dtype=bool),
            irregular=np.array([beat.irregular for beat in rows], dtype=bool),
            nn_counts=np.array([len(beat.nn_ms) for beat in rows], dtype=np.int64),
            nn_ms=np.array([nn for beat in rows for nn in beat.nn_ms], dtype=float),
            nn_times_s=np.array([t for beat in rows for t in beat.nn_times_s], dtype=float),
            origin_codes=np.array([ORIGIN_CODES[beat.origin] for beat in rows], dtype=np.uint8),
            **{n: np.array([getattr(b, n) for b in rows], dtype=float) for n in CHANNEL_COLUMNS},
        )

    @classmethod
    def from_intervals(cls, rr_ms: FloatArray, times_s: FloatArray) -> Self:
        """Normal beats, each with its interval as it is."""
        count = len(rr_ms)
        unknown, unmarked = np.full(count, np.nan), np.zeros(count, dtype=bool)
        return cls(
            times_s=times_s,
            rr_ms=rr_ms,
            label_codes=np.full(count, LABEL_CODES[Label.NORMAL], dtype=np.uint8),
            quality=unknown,
            amplitude=unknown,
            pause=unmarked,
            irregular=unmarked,
            nn_counts=np.ones(count, dtype=np.int64),
            nn_ms=rr_ms,
            nn_times_s=times_s,
            origin_codes=np.full(count, ORIGIN_CODES[Origin.RR], dtype=np.uint8),
            **dict.fromkeys(CHANNEL_COLUMNS, unknown),
        )

    @classmethod
    def concatenate(cls, parts: Iterable["BeatSeries"]) -> Self:
        every = [cls.from_beats([]), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in every]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.times_s)

    def __repr__(self) -> str:
        return f"<{len(self):,} beats, {np.count_nonzero(self.corrected):,} corrected>"

    def __iter__(self) -> Iterator[Beat]:
        nn_ms, nn_times_s = self.nn_ms.tolist(), self.nn_times_s.tolist()
        columns = (self.times_s, self.rr_ms, self.label_codes, self.quality, self.amplitude)
        flags = (self.pause, self.irregular, self.nn_counts, self.origin_codes)
        added = [getattr(self, name) for name in CHANNEL_COLUMNS]
        first = 0
        every: list[NDArray] = [*columns, *flags, *added]
        for row in zip(*(column.tolist() for column in every), strict=True):
            time_s, rr_ms, code, quality, amplitude, pause, irregular, count, origin, *more = row
            yield Beat(
                time_s,
                _none_for_nan(rr_ms),
                LABELS[code],
                tuple(nn_ms[first : first + count]),
                tuple(nn_times_s[first : first + count]),
                _none_for_nan(quality),
                _none_for_nan(amplitude),
                pause,
                irregular,
                ORIGINS[origin],
                *map(_none_for_nan, more),
            )
            first += count

    def labelled(self, label: Label) -> BoolArray:
        return self.label_codes == LABEL_CODES[label]

    @_Remembered
    def breaks_series(self) -> BoolArray:
        return np.isnan(self.rr_ms) | self.labelled(Label.UNUSABLE)

    @property
    def rate_only(self) -> BoolArray:
        """The intervals that count for heart rate alone. No difference spans one."""
        kept = _IS_NEVER_DELETED.take(self.label_codes)
        return (self.nn_counts == 0) & kept & ~self.breaks_series

    @property
    def corrected(self) -> BoolArray:
        return self._changed & ~self.breaks_series & ~self.rate_only

    @_Remembered
    def pauses(self) -> BoolArray:
        """The beats that end a pause: one that the ECG confirms, or any interval as long."""
        found = self.pause | (self.rr_ms >= PAUSE_MS)
        if not np.count_nonzero(found):
            return found
        return found & ~self.breaks_series & (self.pause | ~self.labelled(Label.MISSED))

    @property
    def has_pressure(self) -> bool:
        return bool(np.isfinite(self.sbp_mmhg).any())

    @property
    def from_pulse(self) -> BoolArray:
        return _IS_PULSE.take(self.origin_codes)

    @_Remembered
    def _one_for_one(self) -> bool:
        """Whether no beat breaks the series, or is merged or split, as in most live windows."""
        return not np.count_nonzero((self.nn_counts != 1) | self.breaks_series)

    @property
    def _changed(self) -> BoolArray:
        """The beats that do not have their own interval as their only corrected one."""
        single = self.nn_counts == 1
        changed = ~single
        changed[single] = self.nn_ms[single.repeat(self.nn_counts)] != self.rr_ms[single]
        return changed

    @_Remembered
    def _nn_offsets(self) -> NDArray[np.int64]:
        return np.concatenate(([0], self.nn_counts.cumsum()))

    def between(self, start_s: float, end_s: float) -> "BeatSeries":
        """The beats with `start_s < time_s <= end_s`."""
        times_s = self.times_s
        if not len(times_s) or (start_s < times_s[0] and times_s[-1] <= end_s):
            return self
        first, stop = times_s.searchsorted([start_s, end_s], side="right").tolist()
        rows, nn_rows = slice(first, stop), slice(self._nn_offsets[first], self._nn_offsets[stop])
        return self.cut(rows, nn_rows)

    def cut(self, rows: slice, nn_rows: slice) -> "BeatSeries":
        """The beats in `rows`, whose corrected intervals are those in `nn_rows`."""
        return BeatSeries(*[getattr(self, n)[nn_rows if nn else rows] for n, nn in _BEAT_COLUMNS])

    @_Remembered
    def heartbeats(self) -> Heartbeats:
        """What heart rate is taken from: the measured intervals, with false detections undone."""
        if self._one_for_one and self._all_beats_true:
            return Heartbeats(self.times_s, self.rr_ms, _unbroken(len(self)), self.rr_ms.sum())
        counts, unknown = self._true_counts()
        rows = counts.nonzero()[0]
        # The time up to a false beat belongs to the next true one.
        elapsed_ms = np.where(unknown, 0.0, self.rr_ms).cumsum()
        opening = np.maximum.accumulate(np.where(unknown | (counts > 0), elapsed_ms, 0.0))
        before_ms = (np.append(0.0, elapsed_ms) - np.append(0.0, opening))[rows]
        beat_rows = rows.repeat(counts[rows])
        rr_ms = ((self.rr_ms[rows] + before_ms) / counts[rows]).repeat(counts[rows])
        still_to_come = counts.cumsum()[beat_rows] - 1 - np.arange(len(beat_rows))
        joined = ~_marked_since_last_row(unknown, beat_rows)
        joined[:1] = False
        times_s = self.times_s[beat_rows] - still_to_come * rr_ms / 1000
        return Heartbeats(times_s, rr_ms, joined, rr_ms.sum())

    @property
    def _all_beats_true(self) -> bool:
        """Whether each beat is normal, ectopic, or ends the wait after an ectopic one."""
        codes, ectopic = self.label_codes, LABEL_CODES[Label.ECTOPIC]
        return all(
            codes[row] == ectopic
            or (row > 0 and codes[row - 1] == ectopic and codes[row] == LABEL_CODES[Label.LONG])
            for row in (codes != LABEL_CODES[Label.NORMAL]).nonzero()[0].tolist()
        )

    def _true_counts(self) -> tuple[NDArray[np.int64], BoolArray]:
        """How many heartbeats each beat stands for, and the intervals for which none can say."""
        # In an irregular rhythm, intervals that add up or divide evenly do so by chance.
        judged = ~self.irregular & ~self.pause
        extra = self.labelled(Label.EXTRA) & (self.nn_counts == 0) & judged
        missed = self.labelled(Label.MISSED) & judged
        unknown = self.breaks_series | (missed & (self.nn_counts == 0))
        counts = np.where(missed, self.nn_counts, 1)
        counts[extra] = 0
        # Most published correctors only say that an interval is too long or too short.
        doubted = (self.labelled(Label.LONG) | self.labelled(Label.SHORT)) & judged
        doubted[1:] &= ~(self.labelled(Label.ECTOPIC) | extra)[:-1]
        if np.count_nonzero(doubted):
            padded = np.concatenate(([np.nan], self.rr_ms, [np.nan, np.nan]))
            before, own, after, later = (padded[i : i + len(self)] for i in range(4))
            counts[doubted & _fits(own / 2, before) & _fits(own / 2, after)] = 2
            counts[doubted & _fits(own + after, before) & _fits(own + after, later)] = 0
        # The first beat may end the rest of an interval that a false beat cut before the stretch.
        unknown[:1] |= self.labelled(Label.SHORT)[:1] & (self.nn_ms[:1].sum() > self.rr_ms[:1])
        counts[unknown] = 0
        return counts, unknown

    def nn_series(self) -> "NnSeries":
        """The corrected series, which metrics are computed from."""
        if self._one_for_one:
            joined, corrected = _unbroken(len(self.nn_ms)), self.nn_ms != self.rr_ms
            columns = (self.nn_times_s, self.nn_ms, joined, corrected, self.irregular)
            return NnSeries(*columns, self.amplitude, self.pauses & ~corrected, self)
        beat_rows = np.arange(len(self)).repeat(self.nn_counts)
        breaks = self.breaks_series | self.rate_only
        joined = ~_marked_since_last_row(breaks, beat_rows)
        joined[:1] = False
        corrected = self._changed & ~breaks
        return NnSeries(
            times_s=self.nn_times_s,
            nn_ms=self.nn_ms,
            joined=joined,
            # A deleted interval has no row of its own: the next row carries its mark.
            corrected=corrected[beat_rows] | _marked_since_last_row(corrected, beat_rows),
            irregular=self.irregular[beat_rows],
            amplitude=self.amplitude[beat_rows],
            pause=(self.pauses & ~corrected)[beat_rows],
            beats=self,
        )


# Each column's name, and whether it has a row for each corrected interval rather than each beat.
_BEAT_COLUMNS = tuple((f.name, f.name in ("nn_ms", "nn_times_s")) for f in fields(BeatSeries))


@dataclass(frozen=True, eq=False, repr=False)
class NnSeries:
    """Corrected intervals. `nn_ms[i]` ends at `times_s[i]`.

    `joined[i]` says that interval i directly follows interval i - 1. It is False at the start and
    after a gap, where no successive difference may be taken.
    """

    times_s: FloatArray
    nn_ms: FloatArray
    joined: BoolArray
    corrected: BoolArray
    irregular: BoolArray
    amplitude: FloatArray  # of the QRS that ends the interval; NaN without an ECG
    pause: BoolArray  # a pause that stands as measured, which variability leaves out
    beats: BeatSeries  # of the same stretch, as measured

    @staticmethod
    def from_intervals(nn_ms: ArrayLike, times_s: ArrayLike | None = None) -> "NnSeries":
        """An unbroken series, taken as it is."""
        values = np.asarray(nn_ms, dtype=float)
        ends_s = np.cumsum(values) / 1000 if times_s is None else np.asarray(times_s, dtype=float)
        return BeatSeries.from_intervals(values, ends_s).nn_series()

    @classmethod
    def concatenate(cls, parts: Iterable["NnSeries"]) -> Self:
        """Stretches in time order, with a break between each and the next."""
        every = list(parts) or [cls.from_intervals([])]
        columns = {name: np.concatenate([getattr(p, name) for p in every]) for name in _NN_COLUMNS}
        return cls(**columns, beats=_concatenated_beats(every))

    def __len__(self) -> int:
        return len(self.nn_ms)

    def __repr__(self) -> str:
        return f"<NnSeries: {len(self):,} intervals in {self.covered_s:.1f} s>"

    @_Remembered
    def total_ms(self) -> float:
        return float(self.nn_ms.sum())

    @property
    def covered_s(self) -> float:
        """The time that the intervals fill, gaps left out."""
        return self.total_ms / 1000

    @property
    def corrected_pct(self) -> float | None:
        count = len(self.nn_ms)
        return 100 * int(np.count_nonzero(self.corrected)) / count if count else None

    def rows(self, first: int, stop: int) -> "NnSeries":
        """Intervals `first` to `stop - 1`, with the beats from the one to the other."""
        columns = {name: getattr(self, name)[first:stop] for name in _NN_COLUMNS}
        columns["joined"] = columns["joined"].copy()
        columns["joined"][:1] = False
        times_s = columns["times_s"]
        ends_s = (np.nextafter(times_s[0], -np.inf), times_s[-1]) if len(times_s) else (0.0, 0.0)
        return NnSeries(**columns, beats=self.beats.between(*ends_s))

    def without(self, left_out: BoolArray) -> "NnSeries":
        """The series with a break in place of these intervals. It keeps all of its beats."""
        kept = ~left_out
        columns = {name: getattr(self, name)[kept] for name in _NN_COLUMNS}
        columns["joined"] = (self.joined & np.append(False, kept[:-1]))[kept]
        return NnSeries(**columns, beats=self.beats)

    def between(self, start_s: float, end_s: float) -> "NnSeries":
        """The intervals of the beats with `start_s < time_s <= end_s`."""
        return self.beats.between(start_s, end_s).nn_series()

    def runs(self) -> list[slice]:
        """The rows of each unbroken stretch."""
        starts = (~self.joined).nonzero()[0].tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(self)], strict=False)]


_NN_COLUMNS = tuple(f.name for f in fields(NnSeries) if f.name != "beats")


def _marked_since_last_row(marks: BoolArray, beat_rows: NDArray[np.int64]) -> BoolArray:
    """For each row, whether a marked beat came after the last row's beat, up to its own."""
    marked = np.zeros(len(beat_rows) + 1, dtype=bool)
    marked[beat_rows.searchsorted(marks.nonzero()[0])] = True
    return marked[:-1]


def _unbroken(count: int) -> BoolArray:
    return np.arange(count) > 0


def _fits(rr_ms: FloatArray, neighbour_ms: FloatArray) -> BoolArray:
    return np.abs(rr_ms - neighbour_ms) < _FALSE_DETECTION_FIT * neighbour_ms


def _none_for_nan(value: float) -> float | None:
    return None if value != value else value


def _concatenated_beats(parts: list[NnSeries]) -> BeatSeries:
    """The parts' beats. Each later part opens as a run does: with a beat that ends no interval."""
    pieces: list[BeatSeries] = []
    for beats in (part.beats for part in parts if len(part.beats)):
        if pieces and not np.isnan(beats.rr_ms[0]):
            start_s = max(beats.times_s[0] - beats.rr_ms[0] / 1000, pieces[-1].times_s[-1])
            opening = Beat(start_s, None, Label.NORMAL, origin=ORIGINS[beats.origin_codes[0]])
            pieces.append(BeatSeries.from_beats([opening]))
        pieces.append(beats)
    return BeatSeries.concatenate(pieces)
