"""Resampling and trend removal, run by run, so that nothing is interpolated across a gap.

The procedure is Kubios': resample, subtract the trend, read the rest back at the beat times and
restore the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, splrep

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.jit import compiled, plain
from streamhrv.metrics.stretch import Stretch, runs, shared, varying_sd
from streamhrv.series import NnSeries
from streamhrv.settings.metrics import DetrendSettings
from streamhrv.settings.tree import Settings

# Bounds the memory that a file with absurd intervals can claim.
MAX_MEAN_INTERVAL_S = 30.0

MAX_BASIS_VALUES = 25_000_000  # 200 MB


# From unevenly spaced beats to an evenly sampled series, and back.


def checked_duration_s(times_s: FloatArray) -> float:
    """The time from a run's first beat to its last, if its beats can carry a spectrum."""
    duration_s = float(times_s[-1] - times_s[0])
    if duration_s > MAX_MEAN_INTERVAL_S * len(times_s):
        raise Withheld("the beats are too far apart")
    if np.count_nonzero(times_s[1:] <= times_s[:-1]):
        raise Withheld("the beat times do not increase")
    return duration_s


def resample(
    times_s: FloatArray, nn_ms: FloatArray, rate_hz: float, interpolation: str = "cubic"
) -> tuple[FloatArray, FloatArray]:
    """Times and values of an unbroken run at `rate_hz`, from its first beat on."""
    duration_s = checked_duration_s(times_s)
    grid_s = float(times_s[0]) + np.arange(int(duration_s * rate_hz + 1e-6) + 1.0) / rate_hz
    if interpolation == "cubic":
        return grid_s, cubic_spline(times_s, nn_ms, grid_s)
    if interpolation == "linear":
        return grid_s, np.interp(grid_s, times_s, nn_ms)
    return grid_s, 1 / np.interp(grid_s, times_s, 1 / nn_ms)


def cubic_spline(x: FloatArray, y: FloatArray, at: FloatArray) -> FloatArray:
    """The not-a-knot spline through (x, y). Under four knots, straight lines."""
    if len(x) < 4:
        return np.interp(at, x, y)
    return BSpline.construct_fast(*splrep(x, y, s=0))(at)


# Trend removal.


class EvenRun(NamedTuple):
    """An unbroken run, evenly sampled and split into trend and residual."""

    rows: slice
    times_s: FloatArray
    trend_ms: FloatArray
    residual_ms: FloatArray


def even_run(stretch: Stretch, rows: slice, detrend: DetrendSettings | None = None) -> EvenRun:
    key = (even_run, rows.start)
    if (resampled := stretch.results.get(key)) is None:
        series, spectrum = stretch.series, stretch.settings.spectrum
        resampled = stretch.results[key] = resample(
            series.times_s[rows], series.nn_ms[rows], spectrum.resample_hz, spectrum.interpolation
        )
    times_s, values = resampled
    trend_ms = _trend(values, detrend or stretch.settings.detrend)
    return EvenRun(rows, times_s, trend_ms, values - trend_ms)


def detrended_by(stretch: Stretch, detrend: DetrendSettings) -> FloatArray:
    """The intervals without their trend, about their own mean."""
    series = stretch.series
    if detrend.method == "none" or not len(series):
        return series.nn_ms
    values = np.empty(len(series))
    for rows in runs(stretch):
        run, times_s = even_run(stretch, rows, detrend), series.times_s[rows]
        if detrend.round_trip:
            values[rows] = cubic_spline(run.times_s, run.residual_ms, times_s)
        else:
            values[rows] = series.nn_ms[rows] - cubic_spline(run.times_s, run.trend_ms, times_s)
    return values + series.nn_ms.mean()


@shared
def detrended(stretch: Stretch) -> FloatArray:
    return detrended_by(stretch, stretch.settings.detrend)


def time_domain_values(stretch: Stretch) -> FloatArray:
    detrend = stretch.settings.detrend
    applies = detrend.method != "none" and detrend.time_domain
    return detrended(stretch) if applies else stretch.series.nn_ms


def nonlinear_values(stretch: Stretch) -> FloatArray:
    detrend = stretch.settings.detrend
    applies = detrend.method != "none" and detrend.nonlinear
    return detrended(stretch) if applies else stretch.series.nn_ms


def varying_values(stretch: Stretch) -> FloatArray:
    """The nonlinear values, for indices that a constant series does not have."""
    varying_sd(values := nonlinear_values(stretch))
    return values


def trend_line(series: NnSeries, settings: Settings) -> FloatArray:
    """The trend in ms at each beat; with no detrending, the mean of the beat's run."""
    stretch = Stretch(series, settings)
    values = np.empty(len(series))
    for rows in runs(stretch):
        run = even_run(stretch, rows)
        values[rows] = cubic_spline(run.times_s, run.trend_ms, series.times_s[rows])
    return values


def _trend(values: FloatArray, detrend: DetrendSettings) -> FloatArray:
    level = values.sum() / len(values)
    if detrend.method == "none" or len(values) < 3:
        return np.zeros(len(values)) + level
    if detrend.method == "polynomial":
        return level + polynomial_trend(values - level, detrend.degree)
    return level + smoothness_priors_trend(values - level, detrend.lambda_)


def polynomial_trend(values: FloatArray, degree: int) -> FloatArray:
    """The least-squares polynomial, through a basis that stays orthogonal at any degree."""
    count = len(values)
    if degree >= count - 1:
        return values
    if count * (degree + 1) > MAX_BASIS_VALUES:
        raise Withheld(f"a polynomial of degree {degree} is too large for so long a series")
    x = np.linspace(-1, 1, count)
    basis = np.empty((degree + 1, count))
    basis[0] = count**-0.5
    for order in range(1, degree + 1):
        row, lower = x * basis[order - 1], basis[:order]
        row -= (lower @ row) @ lower
        basis[order] = row / np.linalg.norm(row)
    return (basis @ values) @ basis


def smoothness_priors_trend(values: FloatArray, weight: float) -> FloatArray:
    """Solve (I + λ² D₂ᵀD₂) trend = values in linear time (Tarvainen et al. 2002)."""
    trend = plain(values).copy()
    _solve_pentadiagonal(trend, float(weight) ** 2, np.zeros((3, len(values) + 2)))
    return trend


@compiled
def _solve_pentadiagonal(values: FloatArray, penalty: float, bands: FloatArray) -> None:
    count = len(values)
    main, first, second = bands[0], bands[1], bands[2]
    for i in range(count - 2):
        main[i] += penalty
        main[i + 1] += 4 * penalty
        main[i + 2] += penalty
        first[i] -= 2 * penalty
        first[i + 1] -= 2 * penalty
        second[i] = penalty
    for i in range(count):
        main[i] += 1
        near, far = first[i] / main[i], second[i] / main[i]
        main[i + 1] -= near * first[i]
        first[i + 1] -= near * second[i]
        main[i + 2] -= far * second[i]
        if i + 1 < count:
            values[i + 1] -= near * values[i]
        if i + 2 < count:
            values[i + 2] -= far * values[i]
    next_value = next_but_one = 0.0
    for i in range(count - 1, -1, -1):
        values[i] = (values[i] - first[i] * next_value - second[i] * next_but_one) / main[i]
        next_value, next_but_one = values[i], next_value
