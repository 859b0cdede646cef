"""Approximate, sample and multiscale entropy. No template spans a gap."""

import math
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray
from streamhrv.jit import compiled
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import nonlinear_values
from streamhrv.metrics.stretch import (
    IntArray,
    Stretch,
    regular_stretch,
    runs,
    shared,
    unbroken_starts,
    varying_sd,
)
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

MIN_TEMPLATES = 30
SHORT_SCALES = 5


class Matches:
    """For a set of templates, the share of all templates within the tolerance of each.

    Each length uses all of its templates, as in Kubios, so m has one more than m + 1.
    """

    def __init__(
        self, values: FloatArray, joined: BoolArray, tolerance: float, length: int, most: int
    ) -> None:
        starts = unbroken_starts(joined, length)
        starts = starts[np.argsort(values[starts], kind="stable")]
        extended = np.append(joined, False)[starts + length]
        self.short_total, self.long_total = len(starts), int(np.count_nonzero(extended))
        if self.long_total < MIN_TEMPLATES:
            raise Withheld(f"too short: needs {MIN_TEMPLATES} unbroken templates")
        columns = np.append(values, np.nan)[np.arange(length + 1)[:, None] + starts]
        columns[length, ~extended] = np.nan  # matches nothing
        chosen = np.arange(len(starts))
        if len(starts) > most:
            chosen = _spread_sample(columns, most)
        counts = np.empty((2, len(chosen)), dtype=np.int64)
        _count_matches(columns, chosen, tolerance, np.empty(len(starts), dtype=np.int64), counts)
        self.short, self.long = counts[0], counts[1][extended[chosen]]

    def approximate_entropy(self) -> float:
        return np.mean(np.log(self.short / self.short_total)) - np.mean(
            np.log(self.long / self.long_total)
        )

    def sample_entropy(self) -> float:
        short = (self.short.mean() - 1) / (self.short_total - 1)
        long = (self.long.mean() - 1) / (self.long_total - 1)
        if long <= 0:
            raise Withheld("no two templates match")
        return math.log(short / long)


def _spread_sample(columns: FloatArray, count: int) -> IntArray:
    """Templates at even steps through their sorted order, which covers every kind of them."""
    order = np.lexsort(columns[::-1])
    return np.sort(order[((np.arange(count) + 0.5) * len(order) / count).astype(np.int64)])


@compiled
def _count_matches(
    columns: FloatArray, chosen: IntArray, tolerance: float, near: IntArray, counts: IntArray
) -> None:
    """Count each chosen template's matches, itself included, without and with its last value.

    Templates are sorted by their first value, so only a band of them needs comparing. The inner
    loops have no branches, which lets the compiler vectorise them.
    """
    length, leading = len(columns) - 1, columns[0]
    first = stop = 0
    for row in range(len(chosen)):
        template = chosen[row]
        while leading[template] - leading[first] > tolerance:
            first += 1
        while stop < len(leading) and leading[stop] - leading[template] <= tolerance:
            stop += 1
        size = stop - first
        # The last two values are compared in one pass; any between the first and those, here.
        for j in range(size if length > 2 else 0):
            near[j] = 1
        for position in range(1, length - 1):
            band, value = columns[position][first:stop], columns[position, template]
            for j in range(size):
                near[j] &= abs(band[j] - value) <= tolerance
        band, value = columns[length - 1][first:stop], columns[length - 1, template]
        last_band, last_value = columns[length][first:stop], columns[length, template]
        short = long = 0
        for j in range(size):
            match = (near[j] if length > 2 else 1) & (abs(band[j] - value) <= tolerance)
            short += match
            long += match & (abs(last_band[j] - last_value) <= tolerance)
        counts[0, row], counts[1, row] = short, long


@shared
def _tolerance(stretch: Stretch) -> float:
    return stretch.settings.entropy.tolerance_sd * varying_sd(nonlinear_values(stretch))


@shared
def _matches(stretch: Stretch) -> Matches:
    values, joined = nonlinear_values(stretch), stretch.series.joined
    choices = stretch.settings.entropy
    return Matches(values, joined, _tolerance(stretch), choices.dimension, choices.max_templates)


def _entropy_at_scale(stretch: Stretch, scale: int) -> float:
    """Sample entropy of the means of `scale` intervals, with the tolerance of the whole series."""
    if scale == 1:
        return _matches(stretch).sample_entropy()
    values = nonlinear_values(stretch)
    parts = [values[rows] for rows in runs(stretch) if rows.stop - rows.start >= scale]
    if not parts:
        raise Withheld(f"too short: needs {MIN_TEMPLATES} unbroken templates")
    means = [part[: len(part) // scale * scale].reshape(-1, scale).mean(axis=1) for part in parts]
    joined = np.concatenate([np.arange(len(part)) > 0 for part in means])
    choices = stretch.settings.entropy
    most = choices.max_templates // scale
    matches = Matches(np.concatenate(means), joined, _tolerance(stretch), choices.dimension, most)
    return matches.sample_entropy()


def _remembered_at_scale(stretch: Stretch, scale: int) -> float:
    key = (_remembered_at_scale, scale)
    if key not in stretch.results:
        stretch.results[key] = _entropy_at_scale(stretch, scale)
    return stretch.results[key]


def _complexity_index(stretch: Stretch, scales: int | None = None) -> float:
    # The largest scale is the first to fail, so it goes first.
    largest = scales or stretch.settings.entropy.scales
    return sum(_remembered_at_scale(stretch, scale) for scale in range(largest, 0, -1))


def multiscale_entropy(series: NnSeries, settings: Settings) -> tuple[FloatArray, FloatArray]:
    """The scales that the series supports, and the sample entropy at each."""
    stretch = regular_stretch(series, settings)
    points = [(1, _entropy_at_scale(stretch, 1))]  # without it there is no curve
    for scale in range(2, settings.entropy.scales + 1):
        try:
            points.append((scale, _entropy_at_scale(stretch, scale)))
        except Withheld:
            continue
    scales, entropies = np.array(points).T
    return scales, entropies


_entropy = partial(Metric, group="entropy", decimals=3, epoch=Epoch.ENTROPY, min_intervals=50)
_multiscale = partial(_entropy, citation="Costa 2002", epoch=Epoch.FRACTAL)

METRICS = (
    _entropy(
        "approximate_entropy",
        "ApEn",
        "",
        "Approximate entropy, with m = 2 and r = 0.2 SD by default.",
        lambda s: _matches(s).approximate_entropy(),
        citation="Pincus 1994",
    ),
    _entropy(
        "sample_entropy",
        "SampEn",
        "",
        "Sample entropy, with the same m and r.",
        lambda s: _matches(s).sample_entropy(),
        citation="Richman 2000",
    ),
    _multiscale(
        "mse_short",
        "MSE 1-5",
        "",
        "Sum of multiscale entropy over scales 1 to 5.",
        partial(_complexity_index, scales=SHORT_SCALES),
        min_intervals=200,
    ),
    _multiscale(
        "mse_index",
        "MSE index",
        "",
        "Sum of multiscale entropy over scales 1 to `entropy.scales`.",
        _complexity_index,
        min_intervals=640,
    ),
)
