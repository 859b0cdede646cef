"""A series under analysis, with the intermediate results that its indices share."""

import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

Result = TypeVar("Result")
IntArray = NDArray[np.int64]

# Smaller differences are rounding error: no device times a beat to the nanosecond.
RESOLUTION_MS = 1e-6
NO_VARIABILITY = "the intervals do not vary"


class Stretch:
    __slots__ = ("hf_band_hz", "parts", "refusals", "results", "series", "settings")

    def __init__(
        self, series: NnSeries, settings: Settings, hf_band_hz: tuple[float, float] | None = None
    ) -> None:
        self.series = series
        self.settings = settings
        self.hf_band_hz = hf_band_hz
        self.parts: Sequence[NnSeries] = ()  # of the series: no epoch reaches from one to the next
        self.results: dict[object, Any] = {}
        self.refusals: dict[object, str] = {}


def leaves_out_irregular(settings: Settings) -> bool:
    """No correction, or a limit of 100 %, asks for the indices of the rhythm as it is."""
    return settings.correction.method != "none" and settings.limits.max_irregular_pct < 100


def leaves_out_pauses(settings: Settings) -> bool:
    """No correction asks for the indices of every interval, and gets a note with them."""
    return settings.correction.method != "none"


def regular_part(series: NnSeries, settings: Settings) -> NnSeries:
    """The series with a break in place of each pause and persistently irregular stretch."""
    if not leaves_out_pauses(settings):
        return series
    left_out = series.pause | series.irregular if leaves_out_irregular(settings) else series.pause
    return series.without(left_out) if np.count_nonzero(left_out) else series


def regular_stretch(series: NnSeries, settings: Settings) -> Stretch:
    """What the variability indices see of a series, so that a curve matches its numbers."""
    if not len(series := regular_part(series, settings)):
        raise Withheld("there are no intervals in a regular rhythm")
    return Stretch(series, settings)


def shared(function: Callable[[Stretch], Result]) -> Callable[[Stretch], Result]:
    """Run `function` once for each stretch, remembering a refusal as well as a result."""

    @wraps(function)
    def remembered(stretch: Stretch) -> Result:
        if function in stretch.results:
            return stretch.results[function]
        if function in stretch.refusals:
            raise Withheld(stretch.refusals[function])
        try:
            result = stretch.results[function] = function(stretch)
        except Withheld as refusal:
            stretch.refusals[function] = str(refusal)
            raise
        return result

    return remembered


@shared
def runs(stretch: Stretch) -> list[slice]:
    """The rows of each unbroken part."""
    return stretch.series.runs()


def unbroken_starts(joined: BoolArray, length: int) -> IntArray:
    """The rows at which `length` successive intervals begin."""
    count = len(joined) - length + 1
    if count <= 0:
        return np.empty(0, dtype=np.int64)
    breaks_so_far = (~joined).cumsum()
    return (breaks_so_far[length - 1 :] == breaks_so_far[:count]).nonzero()[0]


def sample_sd(values: FloatArray) -> float:
    if len(values) < 2:
        raise Withheld("too few successive intervals")
    centred = values - values.sum() / len(values)
    sd = math.sqrt(centred @ centred / (len(values) - 1))
    return 0.0 if sd < RESOLUTION_MS else sd


def varying_sd(values: FloatArray) -> float:
    """The SD of a series, for indices that a constant series does not have."""
    if (sd := sample_sd(values)) == 0:
        raise Withheld(NO_VARIABILITY)
    return sd


def ratio(numerator: float, denominator: float, denominator_name: str) -> float:
    if denominator <= 0:
        raise Withheld(f"{denominator_name} is zero")
    return numerator / denominator


def logarithm(value: float, name: str) -> float:
    if value <= 0:
        raise Withheld(f"{name} is zero")
    return math.log(value)


def fitted_slope(x: FloatArray, y: FloatArray) -> float:
    """By least squares."""
    centred = x - x.mean()
    return float(centred.dot(y) / centred.dot(centred))


def shannon_entropy(counts: IntArray) -> float:
    """In nats."""
    shares = counts[counts > 0] / counts.sum()
    return abs(float(shares.dot(np.log(shares))))
