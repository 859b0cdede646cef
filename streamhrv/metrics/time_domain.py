"""Statistics of the intervals and of their successive differences.

Heart rate comes from the measured beats. Of the corrected intervals, means and extremes are taken
before detrending, and measures of spread after it.
"""

import math
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray, Label
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import time_domain_values
from streamhrv.metrics.limits import too_irregular
from streamhrv.metrics.stretch import (
    RESOLUTION_MS,
    Stretch,
    leaves_out_pauses,
    logarithm,
    sample_sd,
    shared,
    unbroken_starts,
    varying_sd,
)

MS_PER_MINUTE = 60_000
NO_PAIRS = "no two intervals follow each other without a gap"
ECTOPY_METHODS = ("auto", "lipponen_tarvainen")
LEAP_RATIO = 1.3  # of an interval to its neighbour
# The other steps, as shares of RMSSD and of the leaps, below which the leaps draw a warning.
LEAPLESS_SHARE, LEAP_CONTRAST = 0.8, 0.2


def mean_rr(stretch: Stretch) -> float:
    return stretch.series.total_ms / len(stretch.series.nn_ms)


def mean_hr(stretch: Stretch) -> float:
    heartbeats = stretch.series.beats.heartbeats
    return MS_PER_MINUTE / (heartbeats.total_ms / len(heartbeats.rr_ms))


def _ectopic_share(stretch: Stretch) -> float:
    beats, settings = stretch.series.beats, stretch.settings
    usable = ~beats.breaks_series
    ectopic = np.count_nonzero(beats.labelled(Label.ECTOPIC) & usable)
    if not ectopic and settings.correction.method not in ECTOPY_METHODS:
        raise Withheld(f"correction {settings.correction.method} does not look for ectopic beats")
    if not len(stretch.series):
        raise Withheld("the beats are timed too coarsely to show an early one")
    if reason := too_irregular(100 * beats.irregular[usable].mean(), settings.limits):
        raise Withheld(reason)
    return 100 * ectopic / len(beats.heartbeats.rr_ms)


@shared
def sdnn(stretch: Stretch) -> float:
    return sample_sd(time_domain_values(stretch))


def successive_pairs(stretch: Stretch, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each value and the next, leaving out the pairs that a gap divides.

    Under `auto`, so do pairs with a corrected interval: it keeps time, but its steps are made up.
    """
    series, earlier, later = stretch.series, values[:-1], values[1:]
    adjacent = series.joined[1:]
    if stretch.settings.correction.method == "auto" and np.count_nonzero(series.corrected):
        adjacent = adjacent & ~series.corrected[:-1] & ~series.corrected[1:]
    if np.count_nonzero(adjacent) < len(adjacent):
        earlier, later = earlier[adjacent], later[adjacent]
    if not len(earlier):
        raise Withheld(NO_PAIRS)
    return earlier, later


@shared
def differences(stretch: Stretch) -> FloatArray:
    earlier, later = successive_pairs(stretch, time_domain_values(stretch))
    return later - earlier


@shared
def _step_sizes(stretch: Stretch) -> FloatArray:
    return np.abs(differences(stretch))


@shared
def rmssd(stretch: Stretch) -> float:
    value = _rms(differences(stretch))
    return 0.0 if value < RESOLUTION_MS else value


def leap_notes(stretch: Stretch) -> tuple[str, ...]:
    """A warning if RMSSD comes from leaps that stand apart from the other steps.

    Wide sinus arrhythmia has steps of every size, and a reflex leaps only to a slower rate.
    """
    earlier, later = successive_pairs(stretch, stretch.series.nn_ms)
    if not np.count_nonzero(falls := earlier > LEAP_RATIO * later):
        return ()
    leaps = falls | (later > LEAP_RATIO * earlier)
    leaps_ms, rest_ms = (_rms(differences(stretch)[rows]) for rows in (leaps, ~leaps))
    if rest_ms >= min(LEAPLESS_SHARE * rmssd(stretch), LEAP_CONTRAST * leaps_ms):
        return ()
    return (
        "Abrupt changes of interval, as ectopic or dropped beats give, inflate variability: "
        f"{np.count_nonzero(leaps)} of the {len(leaps)} differences raise RMSSD from "
        f"{rest_ms:.0f} to {rmssd(stretch):.0f} ms. Check the beats.",
    )


def _rms(steps: FloatArray) -> float:
    return math.sqrt(steps.dot(steps) / max(len(steps), 1))


def nn_count(stretch: Stretch, threshold_ms: float | None = None) -> int:
    if threshold_ms is None:
        threshold_ms = stretch.settings.time_domain.nnxx_ms
    # A step of exactly the threshold must not count because seconds were turned into ms.
    return int(np.count_nonzero(_step_sizes(stretch) > threshold_ms + RESOLUTION_MS))


def nn_share(stretch: Stretch, threshold_ms: float | None = None) -> float:
    of_differences = stretch.settings.time_domain.pnn_denominator == "differences"
    total = len(differences(stretch)) if of_differences else len(stretch.series)
    return 100 * nn_count(stretch, threshold_ms) / total


def _sd_hr(stretch: Stretch) -> float:
    values = time_domain_values(stretch)
    if values.min() <= 0:
        raise Withheld("detrending leaves an interval of zero or less")
    return sample_sd(MS_PER_MINUTE / values)


@shared
def _averaged_hr(stretch: Stretch) -> FloatArray:
    """Kubios runs its moving average forwards and backwards, which gives triangular weights."""
    beats = stretch.settings.time_domain.hr_average_beats
    box = np.full(beats, 1 / beats)
    triangle = np.convolve(box, box)
    measured = stretch.series.beats
    heartbeats = measured.heartbeats
    joined, unconfirmed = heartbeats.joined, measured.pauses & ~measured.pause
    if np.count_nonzero(unconfirmed) and leaves_out_pauses(stretch.settings):
        # Beats that a sensor missed must not pass for the slowest heart rate.
        doubted = np.isin(heartbeats.times_s, measured.times_s[unconfirmed])
        joined = joined & ~doubted & ~np.roll(doubted, 1)
    starts = unbroken_starts(joined, len(triangle))
    if not len(starts):
        raise Withheld(f"too short: needs {len(triangle)} intervals in a row")
    return MS_PER_MINUTE / np.convolve(heartbeats.rr_ms, triangle, "valid")[starts]


@shared
def _segments(stretch: Stretch) -> tuple[FloatArray, FloatArray]:
    """The mean and SD of each whole segment that is not too gappy, counted from the first beat."""
    series, settings = stretch.series, stretch.settings
    length_s = settings.time_domain.segment_s
    too_short = f"too short: needs two whole segments of {length_s:g} s"
    if series.times_s[-1] - series.times_s[0] < length_s:
        raise Withheld(too_short)
    # The last beat falls short of a segment's end by up to one interval.
    elapsed_s = series.times_s - (series.times_s[0] - series.nn_ms[0] / 1000)
    numbers = ((elapsed_s - RESOLUTION_MS) / length_s).astype(np.int64)
    whole = (elapsed_s[-1] + series.nn_ms[-1] / 1000) // length_s
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
    least_ms = 10 * length_s * (100 - settings.limits.max_gap_pct)
    means, sds = [], []
    for number, raw, detrended in zip(
        numbers[firsts],
        np.split(series.nn_ms, firsts[1:]),
        np.split(time_domain_values(stretch), firsts[1:]),
        strict=True,
    ):
        if number < whole and len(raw) > 1 and raw.sum() + raw.max() >= least_ms:
            means.append(raw.mean())
            sds.append(sample_sd(detrended))
    if len(means) < 2:
        raise Withheld(too_short)
    return np.array(means), np.array(sds)


def _interquartile_range(stretch: Stretch) -> float:
    lower, upper = np.quantile(time_domain_values(stretch), [0.25, 0.75])
    return upper - lower


def _standard_moment(stretch: Stretch, order: int) -> float:
    values = time_domain_values(stretch)
    varying_sd(values)
    centred = values - values.mean()
    squares = centred * centred
    return (
        squares.dot(centred if order == 3 else squares)
        / len(values)
        / squares.mean() ** (order / 2)
    )


_time = partial(Metric, group="time", citation="Task Force 1996")
_level = partial(_time, min_intervals=1, needs_sinus_rhythm=False)
_rate = partial(_level, from_measured_beats=True)
_moment = partial(_time, min_intervals=20, decimals=2, epoch=Epoch.FRACTAL, citation="Pichot 2016")


def _threshold_metrics(threshold_ms: int | None) -> tuple[Metric, Metric]:
    suffix = threshold_ms or "xx"
    limit = f"{threshold_ms} ms" if threshold_ms else "`time_domain.nnxx_ms`"
    return (
        _time(
            f"nn{suffix}",
            f"NN{suffix}",
            "",
            f"Number of successive differences larger than {limit}.",
            partial(nn_count, threshold_ms=threshold_ms),
            decimals=0,
        ),
        _time(
            f"pnn{suffix}_pct",
            f"pNN{suffix}",
            "%",
            f"NN{suffix} as a share of all successive differences.",
            partial(nn_share, threshold_ms=threshold_ms),
        ),
    )


METRICS = (
    _level("mean_rr_ms", "Mean RR", "ms", "Mean corrected interval.", mean_rr),
    _rate("mean_hr_bpm", "Mean HR", "bpm", "60000 divided by the mean measured interval.", mean_hr),
    _time("sdnn_ms", "SDNN", "ms", "Sample standard deviation of the intervals.", sdnn),
    _time("sd_hr_bpm", "SD HR", "bpm", "SD of the beat-to-beat heart rate.", _sd_hr, decimals=2),
    _level("min_rr_ms", "Min RR", "ms", "Shortest interval.", lambda s: s.series.nn_ms.min()),
    _level("max_rr_ms", "Max RR", "ms", "Longest interval.", lambda s: s.series.nn_ms.max()),
    _rate(
        "min_hr_bpm",
        "Min HR",
        "bpm",
        "Lowest heart rate, averaged over `time_domain.hr_average_beats`.",
        lambda s: _averaged_hr(s).min(),
    ),
    _rate(
        "max_hr_bpm",
        "Max HR",
        "bpm",
        "Highest heart rate, averaged in the same way.",
        lambda s: _averaged_hr(s).max(),
    ),
    _rate(
        "ectopic_pct",
        "Ectopic beats",
        "%",
        "Share of the measured beats that are labelled ectopic.",
        _ectopic_share,
        citation="streamhrv",
    ),
    _time("rmssd_ms", "RMSSD", "ms", "Root mean square of successive differences.", rmssd),
    _time(
        "ln_rmssd",
        "ln RMSSD",
        "",
        "Natural logarithm of RMSSD in ms.",
        lambda s: logarithm(rmssd(s), "RMSSD"),
        decimals=2,
    ),
    _time(
        "sdsd_ms",
        "SDSD",
        "ms",
        "SD of successive differences.",
        lambda s: sample_sd(differences(s)),
        min_intervals=3,
    ),
    *(metric for threshold in (20, 30, 50, None) for metric in _threshold_metrics(threshold)),
    _time(
        "sdann_ms",
        "SDANN",
        "ms",
        "SD of the means of whole 5 min segments, never detrended.",
        lambda s: sample_sd(_segments(s)[0]),
        whole_recording=True,
    ),
    _time(
        "sdnn_index_ms",
        "SDNN index",
        "ms",
        "Mean of the SDs of whole 5 min segments.",
        lambda s: float(np.mean(_segments(s)[1])),
        whole_recording=True,
    ),
    _time(
        "irrr_ms",
        "IRRR",
        "ms",
        "Interquartile range of the intervals.",
        _interquartile_range,
        min_intervals=4,
        citation="RHRV",
    ),
    _time(
        "madrr_ms",
        "MADRR",
        "ms",
        "Median absolute successive difference.",
        lambda s: float(np.median(_step_sizes(s))),
        citation="RHRV",
    ),
    _moment(
        "skewness", "Skewness", "", "Third standard moment.", partial(_standard_moment, order=3)
    ),
    _moment(
        "kurtosis",
        "Kurtosis",
        "",
        "Fourth standard moment: 3 for a normal distribution.",
        partial(_standard_moment, order=4),
    ),
)
