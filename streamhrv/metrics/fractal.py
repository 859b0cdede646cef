"""The Hurst exponent and two fractal dimensions of the tachogram."""

import math
from functools import lru_cache, partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import varying_values
from streamhrv.metrics.stretch import (
    RESOLUTION_MS,
    Stretch,
    fitted_slope,
    runs,
    unbroken_starts,
)
from streamhrv.metrics.time_domain import successive_pairs

SMALLEST_HURST_BOX = 8
HURST_SIZES = 10


def _hurst(stretch: Stretch) -> float:
    """Rescaled range, less the slope that white noise has at these sizes (Anis and Lloyd 1976)."""
    values = varying_values(stretch)
    parts = [values[rows] for rows in runs(stretch)]
    largest = max(map(len, parts)) // 2
    if largest < 4 * SMALLEST_HURST_BOX:
        raise Withheld(f"too short: needs {8 * SMALLEST_HURST_BOX} intervals in a row")
    sizes = np.unique(np.rint(np.geomspace(SMALLEST_HURST_BOX, largest, HURST_SIZES)))
    excess = [_rescaled_range(parts, int(size)) / _white_range(int(size)) for size in sizes]
    return 0.5 + fitted_slope(np.log(sizes), np.log(excess))


def _rescaled_range(parts: list[FloatArray], size: int) -> float:
    boxes = np.concatenate([part[: len(part) // size * size] for part in parts]).reshape(-1, size)
    centred = boxes - boxes.mean(axis=1, keepdims=True)
    sds = np.sqrt(np.einsum("ij,ij->i", centred, centred) / size)
    varying = sds > RESOLUTION_MS
    if not varying.any():
        raise Withheld("the intervals vary too seldom")
    return np.mean(np.ptp(np.cumsum(centred, axis=1), axis=1)[varying] / sds[varying])


@lru_cache(maxsize=256)
def _white_range(size: int) -> float:
    steps = np.arange(1, size)
    gammas = math.exp(math.lgamma((size - 1) / 2) - math.lgamma(size / 2))
    return gammas / math.sqrt(math.pi) * float(np.sqrt((size - steps) / steps).sum())


def _higuchi(stretch: Stretch) -> float:
    """The curve's length at lag k is its mean step over k², with all offsets pooled."""
    values, joined = varying_values(stretch), stretch.series.joined
    lags = np.arange(1, stretch.settings.nonlinear.higuchi_max_lag + 1)
    steps = np.empty(len(lags))
    for lag in lags[::-1]:
        starts = unbroken_starts(joined, lag + 1)
        if len(starts) < lag:
            raise Withheld(f"too short: needs {2 * lag} intervals in a row")
        steps[lag - 1] = np.mean(np.abs(values[starts + lag] - values[starts]))
    if steps.min() < RESOLUTION_MS:
        raise Withheld("the intervals repeat exactly")
    return 2 - fitted_slope(np.log(lags), np.log(steps))


def _katz(stretch: Stretch) -> float:
    values = varying_values(stretch)
    earlier, later = successive_pairs(stretch, values)
    step = np.mean(np.abs(later - earlier))
    reach = max(float(np.abs(values[rows] - values[rows.start]).max()) for rows in runs(stretch))
    if reach <= step + RESOLUTION_MS:
        raise Withheld("the intervals never move further than one step")
    return math.log(len(earlier)) / math.log(reach / step)


_fractal = partial(Metric, group="fractal", decimals=3, epoch=Epoch.FRACTAL, min_intervals=50)

METRICS = (
    _fractal(
        "hurst_exponent",
        "Hurst exponent",
        "",
        "Rescaled-range exponent, corrected so that white noise gives 0.5.",
        _hurst,
        citation="Hurst 1951",
        min_intervals=100,
    ),
    _fractal(
        "higuchi_dimension",
        "Higuchi dimension",
        "",
        "Fractal dimension from the curve's length at lags 1 to `nonlinear.higuchi_max_lag`.",
        _higuchi,
        citation="Higuchi 1988",
    ),
    _fractal(
        "katz_dimension",
        "Katz dimension",
        "",
        "log(number of steps) / log(furthest reach from the first interval / mean step).",
        _katz,
        citation="Katz 1988",
    ),
)
