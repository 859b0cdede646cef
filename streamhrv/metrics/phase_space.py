"""Recurrence measures, correlation dimension and the largest Lyapunov exponent.

All three rest on the Euclidean distances between delay vectors, which one pass surveys without
ever holding their matrix.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.jit import compiled
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import nonlinear_values
from streamhrv.metrics.stretch import (
    IntArray,
    Stretch,
    fitted_slope,
    shannon_entropy,
    shared,
    unbroken_starts,
    varying_sd,
)

MIN_VECTORS = 80
SHORTEST_LINE = 2
# Distances are in units of SD times √dimension, where unrelated vectors lie about 1.4 apart.
DISTANCE_BINS = 4096
BINS_PER_UNIT = 2048.0
SAME_POINT = 1e-18  # a squared distance
SCALING_SHARES = (0.005, 0.1)  # of all pairs: the range in which the correlation sum is fitted
SCALING_POINTS = 12


@dataclass(frozen=True, eq=False)
class _Survey:
    vectors: FloatArray  # one a column; NaN where it would span a gap
    count: int
    diagonals: IntArray  # lines by length, above the identity line; row 0 means nothing
    verticals: IntArray
    distances: IntArray  # a histogram of the pairs that share no beat
    nearest: IntArray  # each vector's nearest such neighbour, or -1


@shared
def _survey(stretch: Stretch) -> _Survey:
    values, choices = nonlinear_values(stretch), stretch.settings.nonlinear
    scaled = (values - values.mean()) / (varying_sd(values) * math.sqrt(choices.embedding))
    offsets = choices.delay_beats * np.arange(choices.embedding)
    span = int(offsets[-1]) + 1
    starts = unbroken_starts(stretch.series.joined, span)
    if len(starts) < MIN_VECTORS:
        raise Withheld(f"too short: needs {MIN_VECTORS} unbroken vectors of {span} intervals")
    size = len(values)  # the last column is always NaN, which ends every line
    vectors = np.full((len(offsets), size), np.nan)
    vectors[:, starts] = scaled[offsets[:, None] + starts]
    tallies = np.zeros((5, size + 1), dtype=np.int64)
    tallies[2] = -1
    distances, work = np.zeros(DISTANCE_BINS, dtype=np.int64), np.full((2, size), np.inf)
    _survey_pairs(vectors, choices.recurrence_radius_sd**2, span, work, tallies, distances)
    return _Survey(vectors, len(starts), tallies[0], tallies[1], distances, tallies[2, :size])


@compiled
def _survey_pairs(
    vectors: FloatArray,
    radius_squared: float,
    span: int,
    work: FloatArray,
    tallies: IntArray,
    distances: IntArray,
) -> None:
    """Walk the triangle above the identity line row by row, extending the lines that are open."""
    diagonals, verticals, nearest = tallies[0], tallies[1], tallies[2]
    open_diagonals, open_verticals = tallies[3], tallies[4]
    size = len(nearest) - 1
    for i in range(size):
        count = size - i  # squares[lag] is the distance to vector i + lag
        squares, least = work[0][:count], work[1][i:]
        for lag in range(count):
            squares[lag] = 0.0
        for axis in range(len(vectors)):
            later, own = vectors[axis][i:], vectors[axis, i]
            for lag in range(count):
                squares[lag] += (later[lag] - own) ** 2
        # The plot is symmetric, so column i goes on below the identity line as row i does.
        line, columns = open_verticals[i] + (squares[0] == 0), open_verticals[i:]
        for lag in range(1, count):
            if squares[lag] <= radius_squared:
                line += 1
                columns[lag] += 1
                open_diagonals[lag] += 1
            elif line | columns[lag] | open_diagonals[lag]:
                verticals[line] += 1
                verticals[columns[lag]] += 1
                diagonals[open_diagonals[lag]] += 1
                line = columns[lag] = open_diagonals[lag] = 0
        for lag in range(span, count):
            square = squares[lag]
            if square >= 0:  # not NaN
                distances[min(int(math.sqrt(square) * BINS_PER_UNIT), DISTANCE_BINS - 1)] += 1
            if square > SAME_POINT:
                if square < least[0]:
                    nearest[i], least[0] = i + lag, square
                if square < least[lag]:
                    nearest[i + lag], least[lag] = i, square


def _points(lines: IntArray, shortest: int = 1) -> int:
    return int(lines[shortest:].dot(np.arange(shortest, len(lines))))


def _lines(stretch: Stretch, vertical: bool = False) -> IntArray:
    survey = _survey(stretch)
    lines = survey.verticals if vertical else survey.diagonals
    if not lines[SHORTEST_LINE:].any():
        raise Withheld("the recurrence plot has no lines")
    return lines


def _recurrence_rate(stretch: Stretch) -> float:
    survey = _survey(stretch)
    return 100 * _points(survey.verticals) / survey.count**2


def _share_in_lines(stretch: Stretch, vertical: bool = False) -> float:
    lines = _lines(stretch, vertical)
    return 100 * _points(lines, SHORTEST_LINE) / _points(lines)


def _mean_line(stretch: Stretch, vertical: bool = False) -> float:
    lines = _lines(stretch, vertical)
    return _points(lines, SHORTEST_LINE) / lines[SHORTEST_LINE:].sum()


def _longest_line(stretch: Stretch, vertical: bool = False) -> int:
    return int(np.flatnonzero(_lines(stretch, vertical))[-1])


def _correlation_dimension(stretch: Stretch) -> float:
    distances = _survey(stretch).distances
    if not distances.any():
        raise Withheld("too short: every two vectors share a beat")
    shares = np.cumsum(distances) / distances.sum()
    rows = np.unique(np.searchsorted(shares, np.geomspace(*SCALING_SHARES, SCALING_POINTS)))
    rows = rows[(rows > 0) & (rows < DISTANCE_BINS - 1)]
    if len(rows) < 3:
        raise Withheld("the distances have no scaling range")
    return fitted_slope(np.log(rows + 1.0), np.log(shares[rows]))


def _lyapunov(stretch: Stretch) -> float:
    survey, steps = _survey(stretch), stretch.settings.nonlinear.lyapunov_steps
    followed = np.zeros(len(survey.nearest) + 1, dtype=bool)  # the extra row answers for -1
    followed[unbroken_starts(np.isfinite(survey.vectors[0]), steps)] = True
    own = np.flatnonzero(followed[:-1] & followed[survey.nearest] & np.isfinite(survey.vectors[0]))
    if len(own) < MIN_VECTORS // 2:
        raise Withheld(f"too few neighbours can be followed for {steps} beats")
    divergence = np.empty(steps)
    for step in range(steps):
        apart = survey.vectors[:, own + step] - survey.vectors[:, survey.nearest[own] + step]
        squares = np.einsum("ij,ij->j", apart, apart)
        if not (distinct := squares > SAME_POINT).any():
            raise Withheld("the intervals repeat exactly")
        divergence[step] = np.mean(np.log(squares[distinct])) / 2
    return fitted_slope(np.arange(float(steps)), divergence)


_phase = partial(
    Metric,
    group="phase_space",
    citation="Webber 1994",
    min_intervals=100,
    epoch=Epoch.ENTROPY,
    costly=True,
)

METRICS = (
    _phase(
        "recurrence_pct",
        "Recurrence rate",
        "%",
        "Share of all pairs of vectors that lie within the radius.",
        _recurrence_rate,
    ),
    _phase(
        "determinism_pct",
        "Determinism",
        "%",
        "Share of recurrences in diagonal lines of two or more, the identity line left out.",
        _share_in_lines,
        decimals=2,
    ),
    _phase("mean_line_beats", "Lmean", "beats", "Mean length of those lines.", _mean_line),
    _phase("max_line_beats", "Lmax", "beats", "The longest of them.", _longest_line, decimals=0),
    _phase("divergence", "Divergence", "", "1 / Lmax.", lambda s: 1 / _longest_line(s), decimals=4),
    _phase(
        "line_entropy",
        "Line entropy",
        "",
        "Shannon entropy of their lengths, in nats.",
        lambda s: shannon_entropy(_lines(s)[SHORTEST_LINE:]),
        decimals=3,
    ),
    _phase(
        "laminarity_pct",
        "Laminarity",
        "%",
        "Share of recurrences in vertical lines of two or more.",
        partial(_share_in_lines, vertical=True),
        decimals=2,
        citation="Marwan 2002",
    ),
    _phase(
        "trapping_time_beats",
        "Trapping time",
        "beats",
        "Mean length of the vertical lines.",
        partial(_mean_line, vertical=True),
        citation="Marwan 2002",
    ),
    _phase(
        "max_vertical_beats",
        "Vmax",
        "beats",
        "The longest of them.",
        partial(_longest_line, vertical=True),
        decimals=0,
        citation="Marwan 2002",
    ),
    _phase(
        "correlation_dimension",
        "Correlation dimension",
        "",
        "Slope of log C(r) on log r, where C(r) holds 0.5 to 10 % of the pairs that share no beat.",
        _correlation_dimension,
        decimals=3,
        min_intervals=200,
        citation="Grassberger 1983",
    ),
    _phase(
        "lyapunov_per_beat",
        "Lyapunov exponent",
        "1/beat",
        "Largest exponent: the rate at which nearest neighbours part.",
        _lyapunov,
        decimals=3,
        min_intervals=200,
        citation="Rosenstein 1993",
    ),
)
