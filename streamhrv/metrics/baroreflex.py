"""Spontaneous baroreflex sensitivity by four methods, and the variability of systolic pressure.

A systolic pressure is paired with the interval in which it falls: that is a lag of 0 beats.
Everything is taken within runs of normal, unrepaired beats that all have a pressure.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray, Label
from streamhrv.metrics.definition import Metric
from streamhrv.metrics.detrending import cubic_spline
from streamhrv.metrics.estimators import ComplexArray, Edges, band_edges, band_weights, taper
from streamhrv.metrics.pressure import measured_mmhg
from streamhrv.metrics.stretch import Stretch, sample_sd, shared
from streamhrv.series import BeatSeries, true_runs

LEAST_SBP_STEP_MMHG = 1.0
LEAST_RR_STEP_MS = 4.0
LEAST_COHERENCE = 0.5

_FEWEST_PAIRS = 30
_LONGEST_DELAY_S = 5
_CHANCE_Z = 3.5  # one in a thousand, allowing for the lags that are tried
_AUTOCORRELATION_LAGS = 6

_RAMP_STEPS = 2  # three beats
_LONGEST_LAG_S = 3.0
_LEAST_SEQUENCE_CORRELATION = 0.8
_FEWEST_ESTIMATES = 3

_XBRS_WINDOW_S = 10
_XBRS_CORRELATION = 0.765  # p < 0.01, two-sided, for ten samples

_CYCLES_PER_SEGMENT = 2  # of the slowest LF wave
_PADDING = 4
_FEWEST_SEGMENTS = 3
_CHANCE_COHERENCE_P = 0.05
_ROUNDING = 1e-9


class Pairs(NamedTuple):
    """Each beat's systolic pressure with the interval that the beat begins."""

    times_s: FloatArray
    sbp_mmhg: FloatArray
    rr_ms: FloatArray
    usable: BoolArray


class Ramp(NamedTuple):
    """A sequence: beats over which pressure and interval rose, or fell, together."""

    sbp_mmhg: FloatArray
    rr_ms: FloatArray
    slope_ms_mmhg: float


class Sequences(NamedTuple):
    found: list[Ramp]
    lag_beats: int
    n_pressure_ramps: int
    n_followed: int


class Transfer(NamedTuple):
    """From systolic pressure to interval. Densities are one-sided, per Hz."""

    frequencies_hz: FloatArray
    sbp_density: FloatArray
    rr_density: FloatArray
    gain_ms_mmhg: FloatArray
    coherence: FloatArray  # magnitude squared
    least_coherence: float  # that a frequency needs in order to count


# The beats that may be used, and whether their intervals follow pressure at all.


def _has_normal_pulse(beats: BeatSeries) -> BoolArray:
    """The pulse after a premature beat is as unusual as its own."""
    normal = beats.labelled(Label.NORMAL) & ~beats.corrected & ~beats.pauses
    normal[1:] &= ~beats.labelled(Label.ECTOPIC)[:-1]
    return normal & np.isfinite(beats.sbp_mmhg) & ~beats.breaks_series


def _runs(marked: BoolArray, least: int) -> list[slice]:
    edges = true_runs(marked)
    return [slice(*ends) for ends in edges[edges[:, 1] - edges[:, 0] >= least].tolist()]


@shared
def _pairs(stretch: Stretch) -> Pairs:
    beats = stretch.series.beats
    if not sample_sd(measured_mmhg(beats.sbp_mmhg)):
        raise Withheld("systolic pressure does not vary")
    sinus = beats.labelled(Label.NORMAL) & (beats.nn_counts == 1) & ~beats.irregular
    sinus &= ~(beats.corrected | beats.pauses | beats.breaks_series)
    usable = _has_normal_pulse(beats)[:-1] & sinus[1:]
    if (count := np.count_nonzero(usable)) < _FEWEST_PAIRS:
        raise Withheld(f"needs {_FEWEST_PAIRS} normal beats with a pressure, has {count}")
    return Pairs(beats.times_s[:-1], beats.sbp_mmhg[:-1], beats.rr_ms[1:], usable)


def _within_runs(usable: BoolArray, length: int) -> BoolArray:
    """For each row, whether `length` usable rows begin at it."""
    padded = np.append(usable, np.zeros(length - 1, dtype=bool))
    return np.asarray(sliding_window_view(padded, length).all(axis=1))


def _lagged_products(first: FloatArray, second: FloatArray, longest_lag: int) -> FloatArray:
    """The correlation at each lag from 0, of series that have no mean and are 0 where unknown."""
    lags = range(min(longest_lag, len(first) - 1) + 1)
    products = np.array([first[: len(first) - lag] @ second[lag:] for lag in lags])
    return products / max(math.sqrt((first @ first) * (second @ second)), _ROUNDING)


def _changes(values: FloatArray, usable: BoolArray, beats: int) -> FloatArray:
    """The change over so many beats, less its mean. It is 0 where it would leave a run."""
    known = _within_runs(usable, beats + 1)[:-beats]
    changes = values[beats:] - values[:-beats]
    return np.where(known, changes - changes[known].sum() / max(known.sum(), 1), 0.0)


def _beats_in(span_s: float, pairs: Pairs) -> int:
    return round(1000 * span_s / pairs.rr_ms[pairs.usable].mean())


@shared
def _related_pairs(stretch: Stretch) -> Pairs:
    """Every method finds some gain in unrelated signals, so these must correlate beyond chance.

    Changes over one beat show breathing, and those over four the slower waves. Both series are
    autocorrelated, so Bartlett's formula gives the number of independent pairs.
    """
    pairs = _pairs(stretch)
    for beats in (1, 4):
        sbp, rr = (_changes(v, pairs.usable, beats) for v in (pairs.sbp_mmhg, pairs.rr_ms))
        sbp_auto, rr_auto = (_lagged_products(v, v, _AUTOCORRELATION_LAGS) for v in (sbp, rr))
        inflation = max(2 * float(sbp_auto @ rr_auto) - 1, 1)
        count = np.count_nonzero(_within_runs(pairs.usable, beats + 1)) / inflation
        best = _lagged_products(sbp, rr, _beats_in(_LONGEST_DELAY_S, pairs)).max()
        if math.atanh(min(best, 1 - _ROUNDING)) * math.sqrt(max(count - 3, 0)) > _CHANCE_Z:
            return pairs
    raise Withheld("intervals follow pressure no more than by chance")


def _resampled(times_s: FloatArray, columns: Sequence[FloatArray], rate_hz: float) -> FloatArray:
    """One row for each column of a run, on an even grid."""
    grid_s = np.arange(times_s[0], times_s[-1], 1 / rate_hz)
    return np.array([cubic_spline(times_s, column, grid_s) for column in columns])


# Sequences (Bertinieri et al. 1985) and the effectiveness index (Di Rienzo et al. 2001).


@shared
def sequences(stretch: Stretch) -> Sequences:
    """At the lag at which steps of pressure and of interval correlate best."""
    pairs = _related_pairs(stretch)
    sbp, rr = (_changes(values, pairs.usable, 1) for values in (pairs.sbp_mmhg, pairs.rr_ms))
    lag = int(_lagged_products(sbp, rr, _beats_in(_LONGEST_LAG_S, pairs)).argmax())
    count = len(pairs.usable) - lag
    sbp_mmhg, rr_ms = pairs.sbp_mmhg[:count], pairs.rr_ms[lag:]
    within = _within_runs(pairs.usable, lag + 2)[: count - 1]
    found, n_ramps, n_followed = [], 0, 0
    for sign in (1, -1):
        ramping = within & (sign * np.diff(sbp_mmhg) >= LEAST_SBP_STEP_MMHG - _ROUNDING)
        following = ramping & (sign * np.diff(rr_ms) >= LEAST_RR_STEP_MS - _ROUNDING)
        ramp_starts = [run.start for run in _runs(ramping, _RAMP_STEPS)]
        starts = []
        for run in _runs(following, _RAMP_STEPS):
            rows = slice(run.start, run.stop + 1)
            x, y = sbp_mmhg[rows] - sbp_mmhg[rows].mean(), rr_ms[rows] - rr_ms[rows].mean()
            if x @ y > _LEAST_SEQUENCE_CORRELATION * math.sqrt((x @ x) * (y @ y)):
                found.append(Ramp(sbp_mmhg[rows], rr_ms[rows], float(x @ y / (x @ x))))
                starts.append(run.start)
        n_ramps += len(ramp_starts)
        n_followed += len(np.unique(np.searchsorted(ramp_starts, starts, side="right")))
    return Sequences(found, lag, n_ramps, n_followed)


def _require(count: int, things: str) -> None:
    if count < _FEWEST_ESTIMATES:
        raise Withheld(f"needs {_FEWEST_ESTIMATES} {things}, has {count}")


def _sequence_gain(stretch: Stretch) -> float:
    found = sequences(stretch).found
    _require(len(found), "sequences")
    return sum(ramp.slope_ms_mmhg for ramp in found) / len(found)


def _effectiveness(stretch: Stretch) -> float:
    found = sequences(stretch)
    _require(found.n_pressure_ramps, "pressure ramps")
    return found.n_followed / found.n_pressure_ramps


# xBRS (Westerhof et al. 2004).


def _xbrs(stretch: Stretch) -> float:
    pairs = _related_pairs(stretch)
    gains: list[float] = []
    for run in _runs(pairs.usable, _XBRS_WINDOW_S):
        even = _resampled(pairs.times_s[run], (pairs.sbp_mmhg[run], pairs.rr_ms[run]), 1.0)
        if (count := even.shape[1] - _XBRS_WINDOW_S - _LONGEST_DELAY_S + 1) < 1:
            continue
        windows = sliding_window_view(even, _XBRS_WINDOW_S, axis=1)
        sbp, rr = centred = windows - windows.mean(axis=2, keepdims=True)
        sbp_size, rr_size = np.maximum(np.linalg.norm(centred, axis=2), _ROUNDING)
        delayed = np.arange(count) + np.arange(_LONGEST_DELAY_S + 1)[:, None]
        products = np.array([(sbp[:count] * rr[rows]).sum(axis=1) for rows in delayed])
        correlations = products / (sbp_size[:count] * rr_size[delayed])
        ratios = rr_size[delayed[0] + correlations.argmax(axis=0)] / sbp_size[:count]
        gains += ratios[correlations.max(axis=0) > _XBRS_CORRELATION].tolist()
    _require(len(gains), "windows in which intervals follow pressure")
    return math.exp(np.log(gains).mean())


# Spectra: Welch's mean over segments short enough to fit between a finger cuff's recalibrations.


class _Segments(NamedTuple):
    transforms: ComplexArray  # by column, segment and frequency; their squares are densities
    step_hz: float
    independent: float  # how many segments without overlap they are worth


def _segments(
    stretch: Stretch,
    times_s: FloatArray,
    columns: Sequence[FloatArray],
    usable: BoolArray,
    fewest: int,
) -> _Segments:
    rate_hz = stretch.settings.spectrum.resample_hz
    length_s = _CYCLES_PER_SEGMENT / stretch.settings.bands.lf_hz[0]
    length = round(length_s * rate_hz)
    parts, independent = [], 0.0
    for run in _runs(usable, 4):
        if times_s[run.stop - 1] - times_s[run.start] > length_s + 1 / rate_hz:
            even = _resampled(times_s[run], [column[run] for column in columns], rate_hz)
            halves = 2 * (even.shape[1] - length) / length
            starts = np.linspace(0, even.shape[1] - length, round(halves) + 1, dtype=int)
            parts.append(sliding_window_view(even, length, axis=1)[:, starts])
            independent += min(1 + halves, len(starts))
    if independent < fewest:
        raise Withheld(
            f"needs {fewest} segments of {length_s:.0f} s with a normal beat and a pressure "
            f"throughout, has {int(independent)}"
        )
    values = np.concatenate(parts, axis=1)
    line = np.linspace(-1, 1, length)
    values -= values.mean(axis=2, keepdims=True) + (values @ line / (line @ line))[..., None] * line
    transforms = np.fft.rfft(values * taper("hann", length, 0.0), _PADDING * length)
    return _Segments(transforms * math.sqrt(2 / rate_hz), rate_hz / _PADDING / length, independent)


@shared
def transfer(stretch: Stretch) -> Transfer:
    pairs = _pairs(stretch)
    columns = (pairs.sbp_mmhg, pairs.rr_ms)
    segments = _segments(stretch, pairs.times_s, columns, pairs.usable, _FEWEST_SEGMENTS)
    sbp, rr = segments.transforms
    sbp_density, rr_density = np.maximum((np.abs(segments.transforms) ** 2).mean(axis=1), _ROUNDING)
    cross = np.abs((sbp.conj() * rr).mean(axis=0))
    # Few segments are coherent by chance.
    chance = 1 - _CHANCE_COHERENCE_P ** (1 / (segments.independent - 1))
    return Transfer(
        segments.step_hz * np.arange(len(cross), dtype=float),
        sbp_density,
        rr_density,
        cross / sbp_density,
        cross**2 / (sbp_density * rr_density),
        max(LEAST_COHERENCE, chance),
    )


def _band_hz(stretch: Stretch, band: str) -> Edges:
    """The fixed bands, so that an index does not depend on which others were asked for."""
    _, lf_hz, hf_hz, _ = band_edges(stretch.settings.bands)
    return lf_hz if band == "LF" else hf_hz


def _in_band(stretch: Stretch, band: str) -> BoolArray:
    frequencies_hz, (low_hz, high_hz) = transfer(stretch).frequencies_hz, _band_hz(stretch, band)
    return (frequencies_hz > low_hz - _ROUNDING) & (frequencies_hz < high_hz - _ROUNDING)


def _coherent(stretch: Stretch, band: str) -> tuple[Transfer, BoolArray]:
    _related_pairs(stretch)
    found = transfer(stretch)
    rows = _in_band(stretch, band) & (found.coherence >= found.least_coherence)
    if not rows.any():
        raise Withheld(f"coherence is below {found.least_coherence:.2g} throughout {band}")
    return found, rows


def _alpha(band: str, stretch: Stretch) -> float:
    found, rows = _coherent(stretch, band)
    return math.sqrt(found.rr_density[rows].sum() / found.sbp_density[rows].sum())


def _transfer_gain(stretch: Stretch) -> float:
    found, rows = _coherent(stretch, "LF")
    return found.gain_ms_mmhg[rows].mean()


def _coherence(stretch: Stretch) -> float:
    return transfer(stretch).coherence[_in_band(stretch, "LF")].mean()


# The variability of pressure, which needs no exact beat times.


def _sbp_sd(stretch: Stretch) -> float:
    beats = stretch.series.beats
    measured_mmhg(beats.sbp_mmhg)
    return sample_sd(beats.sbp_mmhg[_has_normal_pulse(beats)])


def _sbp_lf(stretch: Stretch) -> float:
    beats = stretch.series.beats
    measured_mmhg(beats.sbp_mmhg)
    segments = _segments(stretch, beats.times_s, [beats.sbp_mmhg], _has_normal_pulse(beats), 1)
    density = (np.abs(segments.transforms[0]) ** 2).mean(axis=0)
    return band_weights((_band_hz(stretch, "LF"),), segments.step_hz, len(density))[0] @ density


def _index(
    name: str,
    label: str,
    unit: str,
    description: str,
    function: Callable[[Stretch], float],
    citation: str = "",
    *,
    least_s: float = 50.0,
    decimals: int = 1,
) -> Metric:
    of_pressure = name.startswith("sbp")
    return Metric(
        name,
        label,
        unit,
        description,
        function,
        group="pressure" if of_pressure else "baroreflex",
        citation=citation,
        min_duration_s=least_s,
        decimals=decimals,
        needs_sinus_rhythm=not of_pressure,
        needs_few_corrections=False,
        from_measured_beats=of_pressure,
    )


METRICS = (
    _index(
        "sbp_sd_mmhg",
        "Systolic SD",
        "mmHg",
        "Standard deviation of the systolic pressures of normal beats.",
        _sbp_sd,
        least_s=10.0,
    ),
    _index(
        "sbp_lf_mmhg2",
        "Systolic LF power",
        "mmHg²",
        "Power of systolic pressure in the LF band.",
        _sbp_lf,
    ),
    _index(
        "brs_sequence_ms_mmhg",
        "BRS, sequence",
        "ms/mmHg",
        "Mean slope over three or more beats in which pressure and interval move together.",
        _sequence_gain,
        "Bertinieri et al. 1985",
    ),
    _index(
        "brs_sequences",
        "Sequences",
        "",
        "How many such sequences there are.",
        lambda stretch: len(sequences(stretch).found),
        decimals=0,
    ),
    _index(
        "brs_lag_beats",
        "Sequence lag",
        "beats",
        "Their lag. At 0, a pressure is paired with the interval in which it falls.",
        lambda stretch: sequences(stretch).lag_beats,
        decimals=0,
    ),
    _index(
        "brs_effectiveness",
        "Effectiveness index",
        "",
        "Share of pressure ramps that hold a sequence, from 0 to 1.",
        _effectiveness,
        "Di Rienzo et al. 2001",
        decimals=2,
    ),
    _index(
        "brs_xbrs_ms_mmhg",
        "xBRS",
        "ms/mmHg",
        "Geometric mean of SD(RR) / SD(SBP) over the 10 s windows in which they correlate.",
        _xbrs,
        "Westerhof et al. 2004",
    ),
    *(
        _index(
            f"brs_alpha_{band.lower()}_ms_mmhg",
            f"BRS, alpha {band}",
            "ms/mmHg",
            f"√(RR power / SBP power) over the coherent part of {band}.",
            partial(_alpha, band),
            "Pagani et al. 1988",
            least_s=100.0,
        )
        for band in ("LF", "HF")
    ),
    _index(
        "brs_transfer_lf_ms_mmhg",
        "BRS, transfer LF",
        "ms/mmHg",
        "Mean gain from pressure to interval over the coherent part of LF.",
        _transfer_gain,
        "Robbe et al. 1987",
        least_s=100.0,
    ),
    _index(
        "brs_coherence_lf",
        "Coherence LF",
        "",
        "Mean squared coherence of pressure and interval over all of LF.",
        _coherence,
        least_s=100.0,
        decimals=2,
    ),
)
