"""Spectral estimates of one unbroken run (Welch, Lomb-Scargle, autoregressive), and band powers."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.detrending import checked_duration_s
from streamhrv.settings.metrics import BandSettings, SpectrumSettings

Edges = tuple[float, float]

VLF, LF, HF, TOTAL = range(4)
KUBIOS_STEP_HZ = 0.001

BLOCK_VALUES = 1_000_000  # work on long series in blocks of this size, to bound memory

ComplexArray = NDArray[np.complex128]

SAMPLES_PER_COEFFICIENT = 3
EXHAUSTED = 1e-13  # the share of variance below which only rounding error is left to predict
QR_BLOCK_ROWS = 4096
# A pole that takes longer than this share of the series to decay is a steady sinusoid.
STEADY_SHARE = 0.5
SINUSOID_BLOCK = 400  # samples: short enough that a small error in frequency does not add up
INDISTINCT_WAVES = 0.03
LARGEST_RADIUS = 1 - 1e-9


# Band powers as weighted sums of a spectrum's bins.


def band_edges(bands: BandSettings, hf_band_hz: Edges | None = None) -> tuple[Edges, ...]:
    """VLF, LF, HF and the total. A given HF band takes over whatever it overlaps of LF."""
    hf_hz, lf_hz = hf_band_hz or bands.hf_hz, bands.lf_hz
    if hf_hz[0] < lf_hz[1]:
        lf_hz = (lf_hz[0], max(lf_hz[0], hf_hz[0]))
    return bands.vlf_hz, lf_hz, hf_hz, (0.0, max(hf_hz[1], lf_hz[1]))


@lru_cache(maxsize=16)
def band_weights(
    edges: tuple[Edges, ...], step_hz: float, bins: int, integration: str = "exact"
) -> FloatArray:
    """One row for each band: `weights @ density` is its power."""
    if integration == "exact":
        return np.array(
            [
                _area_below(high, step_hz, bins) - _area_below(low, step_hz, bins)
                for low, high in edges
            ]
        )
    shifts = {HF: -KUBIOS_STEP_HZ, TOTAL: KUBIOS_STEP_HZ}
    return np.array(
        [
            _regridded(low, high + shifts.get(band, 0), step_hz, bins)
            for band, (low, high) in enumerate(edges)
        ]
    )


def bins_within(edges: Edges, step_hz: float, bins: int) -> slice:
    first, last = math.ceil(edges[0] / step_hz - 1e-9), math.floor(edges[1] / step_hz + 1e-9)
    return slice(first, min(last + 1, bins))


def _area_below(edge_hz: float, step_hz: float, bins: int) -> FloatArray:
    """Each bin's part in the area under the straight lines that join the bins."""
    reach = np.clip(min(edge_hz / step_hz, bins - 1) - np.arange(bins), -1, 1)
    return step_hz * (reach - reach * np.abs(reach) / 2)


def _regridded(low_hz: float, high_hz: float, step_hz: float, bins: int) -> FloatArray:
    """Each bin's part in trapezoids over the spectrum interpolated at steps of 0.001 Hz."""
    points = np.arange(round(low_hz / KUBIOS_STEP_HZ), round(high_hz / KUBIOS_STEP_HZ) + 1)
    if len(points) < 2:
        return np.zeros(bins)
    widths = np.full(len(points), KUBIOS_STEP_HZ)
    widths[[0, -1]] /= 2
    positions = np.minimum(points * KUBIOS_STEP_HZ / step_hz, bins - 1)
    below = np.minimum(positions.astype(np.int64), bins - 2)
    share = positions - below
    weights = np.zeros(bins)
    np.add.at(weights, below, widths * (1 - share))
    np.add.at(weights, below + 1, widths * share)
    return weights


# Welch and Lomb-Scargle estimates of one unbroken run, one-sided and in ms²/Hz.


def segment_samples(choices: SpectrumSettings) -> int:
    return round(choices.segment_s * choices.resample_hz)


def transform_size(choices: SpectrumSettings, segment: int | None = None) -> int:
    """An even size that depends on the settings alone, so that all spectra share one grid."""
    size = max(
        segment or segment_samples(choices), round(choices.points_per_hz * choices.resample_hz)
    )
    return size + size % 2


def fast_size(least: int) -> int:
    """An even transform size with small factors only, about a quarter above `least` at most."""
    return min(factor << ((least - 1) // factor).bit_length() for factor in (8, 10, 12, 14))


@lru_cache(maxsize=8)
def frequency_grid(size: int, rate_hz: float) -> FloatArray:
    grid = np.arange(size // 2 + 1) * rate_hz / size
    grid.flags.writeable = False
    return grid


@lru_cache(maxsize=32)
def taper(name: str, length: int, kaiser_beta: float) -> FloatArray:
    """A symmetric window of unit energy. Hann's has no zeros at its ends, as in Kubios."""
    if name == "hann":
        window = np.hanning(length + 2)[1:-1]
    elif name == "triangular":
        window = np.bartlett(length + 2)[1:-1]
    elif name == "kaiser":
        window = np.kaiser(length, kaiser_beta)
    elif name == "hamming":
        window = np.hamming(length)
    elif name == "blackman":
        window = np.blackman(length)
    else:
        window = np.ones(length)
    return window / math.sqrt(window.dot(window))


def periodogram(values: FloatArray, choices: SpectrumSettings, size: int) -> FloatArray:
    """The tapered periodogram along the last axis."""
    window = taper(choices.window, values.shape[-1], choices.kaiser_beta)
    transform = np.fft.rfft(values * window, size)
    density = (transform.real**2 + transform.imag**2) * (2 / choices.resample_hz)
    density[..., :: size // 2] /= 2  # zero and the Nyquist frequency have no mirror image
    return density


def welch(values: FloatArray, choices: SpectrumSettings) -> FloatArray:
    """The mean periodogram of overlapping segments; a shorter run is one segment."""
    length, size = segment_samples(choices), transform_size(choices)
    if len(values) <= length:
        return periodogram(values, choices, size)
    step, last = max(1, length - int(length * choices.overlap_pct / 100)), len(values) - length
    if choices.covers_all:
        starts = np.linspace(0, last, math.ceil(last / step) + 1).round().astype(np.int64)
    else:
        starts = np.arange(0, last + 1, step)
    segments = sliding_window_view(values, length)
    block = max(1, BLOCK_VALUES // size)
    total = np.zeros(size // 2 + 1)
    for first in range(0, len(starts), block):
        total += periodogram(segments[starts[first : first + block]], choices, size).sum(axis=0)
    return total / len(starts)


def lomb_scargle(times_s: FloatArray, values: FloatArray, choices: SpectrumSettings) -> FloatArray:
    """The mean periodogram of equal segments of the beats themselves, with no resampling."""
    size = transform_size(choices)
    duration_s = checked_duration_s(times_s)
    count = math.ceil(duration_s / choices.segment_s)
    cuts = np.searchsorted(times_s, times_s[0] + duration_s * np.arange(1, count) / count)
    step_hz = choices.resample_hz / size
    total = np.zeros(size // 2 + 1)
    for times, part in zip(
        np.split(times_s, cuts), np.split(values - values.mean(), cuts), strict=True
    ):
        if len(part) < 3:
            continue
        interval_s = float(times[-1] - times[0]) / (len(part) - 1)
        # Above half the heart rate there are only aliases.
        bins = min(size // 2, math.ceil(0.5 / interval_s / step_hz) - 1)
        level = part.mean()
        power = _lomb_power(times - times[0], part - level, step_hz, bins)
        total[1 : bins + 1] += 2 * interval_s * power
        # A segment's offset is variance too slow to resolve. Its trapezoid is half a bin wide.
        total[0] += 2 * level**2 / step_hz
    return total / count


def _lomb_power(times_s: FloatArray, values: FloatArray, step_hz: float, bins: int) -> FloatArray:
    """Half the sum of squares that a sinusoid explains, at 1 to `bins` times `step_hz`."""
    count = len(values)
    turn = np.exp(2j * np.pi * step_hz * times_s)
    phase = np.ones(count, dtype=complex)
    power = np.empty(bins)
    block = max(1, BLOCK_VALUES // count)
    for first in range(0, bins, block):
        rows = min(block, bins - first)
        phases = phase * np.cumprod(np.broadcast_to(turn, (rows, count)), axis=0)
        phase = phases[-1]
        doubled = np.einsum("ij,ij->i", phases, phases)
        shifted = (phases @ values) * np.exp(-0.5j * np.angle(doubled))
        imbalance = np.minimum(np.abs(doubled), count * (1 - 1e-9))
        of_cosine = shifted.real**2 / (count + imbalance)
        power[first : first + rows] = of_cosine + shifted.imag**2 / (count - imbalance)
    return power


# Autoregressive models of an evenly sampled series, their spectra and their components.


@dataclass(frozen=True, eq=False)
class ArModel:
    """A model as its poles, each with the part of the variance that it accounts for."""

    poles: ComplexArray
    residues: ComplexArray

    @classmethod
    def from_coefficients(cls, coefficients: FloatArray, noise_variance: float) -> Self:
        poles = np.roots(np.trim_zeros(coefficients, "b")).astype(complex)
        # Mirroring an unstable pole into the unit circle leaves the spectrum as it is.
        outside = np.abs(poles) > 1
        noise_variance /= float(np.prod(np.abs(poles[outside]) ** 2))
        poles[outside] = 1 / poles[outside].conj()
        poles *= np.minimum(1, LARGEST_RADIUS / np.abs(poles))
        distances = poles[:, None] - poles
        np.fill_diagonal(distances, 1)
        mirrored = 1 - poles[:, None] * poles
        residues = noise_variance * poles ** (len(poles) - 1) / (distances * mirrored).prod(axis=1)
        return cls(poles, residues)

    def components(self, rate_hz: float) -> tuple[FloatArray, FloatArray]:
        """The frequency and power of each real pole and each conjugate pair."""
        upper = self.poles.imag >= 0
        poles = self.poles[upper]
        powers = self.residues[upper].real * np.where(poles.imag > 0, 2, 1)
        return np.abs(np.angle(poles)) * rate_hz / (2 * np.pi), powers

    def density(self, size: int, rate_hz: float) -> FloatArray:
        """The one-sided spectrum on the grid of a transform of `size` points."""
        step = 2 * np.pi / size
        angles = step * np.arange(size // 2 + 1)
        if np.all(1 - np.abs(self.poles) > step):
            poles, cosines = self.poles[:, None], np.cos(angles)
            shapes = (1 - poles**2) / (1 + poles**2 - 2 * poles * cosines)
            density = 2 / rate_hz * (self.residues @ shapes).real
            density[:: size // 2] /= 2
        else:
            # A peak this narrow could fall between grid points, so each bin gets its integral.
            edges = np.clip(np.append(angles, np.pi + step) - step / 2, 0, np.pi)
            density = np.diff(self._power_below(edges)) * size / rate_hz
        return np.maximum(density, 0)

    def _power_below(self, angles: FloatArray) -> FloatArray:
        poles, turns = self.poles[:, None], np.exp(1j * angles)
        integrals = angles + 1j * (np.log(1 - poles * turns) - np.log(1 - poles * turns.conj()))
        return (self.residues @ integrals).real / np.pi


def fit_model(values: FloatArray, method: str, order: int) -> ArModel:
    """Fit a series that has no mean, by "burg" or by forward-backward "least_squares"."""
    if len(values) < SAMPLES_PER_COEFFICIENT * order:
        raise Withheld(f"too short for an AR model of order {order}")
    if not values.any():
        return ArModel(np.empty(0, dtype=complex), np.empty(0, dtype=complex))
    if method == "burg":
        return ArModel.from_coefficients(*burg(values, order))
    return _with_steady_powers(ArModel.from_coefficients(*least_squares(values, order)), values)


def burg(values: FloatArray, order: int) -> tuple[FloatArray, float]:
    """The prediction error filter, which starts with 1, and the variance of its error."""
    coefficients = np.zeros(order + 1)
    coefficients[0] = 1
    variance = total = float(values.dot(values)) / len(values)
    forward, backward = values[1:], values[:-1]
    for step in range(1, order + 1):
        reflection = -2 * forward.dot(backward) / (forward.dot(forward) + backward.dot(backward))
        remaining = variance * (1 - reflection**2)
        if step > 1 and not remaining > EXHAUSTED * total:
            break
        variance = remaining
        coefficients[: step + 1] += reflection * coefficients[step::-1]
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
    return coefficients, variance


def least_squares(values: FloatArray, order: int) -> tuple[FloatArray, float]:
    """As `burg`. The variance is the squared error over twice the length, as in Kubios."""
    rows = sliding_window_view(values, order + 1)
    # QR in blocks: the normal equations lose too many digits on an oversampled series.
    triangle = np.empty((0, order + 1))
    for first in range(0, len(rows), QR_BLOCK_ROWS):
        stacked = np.vstack([triangle, rows[first : first + QR_BLOCK_ROWS]])
        triangle = np.asarray(np.linalg.qr(stacked, "r"))
    both = np.vstack([triangle, triangle[:, ::-1]])
    coefficients = np.append(1, np.linalg.lstsq(both[:, 1:], -both[:, 0])[0])
    errors = both @ coefficients
    return coefficients, float(errors.dot(errors)) / (2 * len(values))


def _with_steady_powers(model: ArModel, values: FloatArray) -> ArModel:
    """Take the power of undamped poles from the data, as in Prony's method.

    Least squares places such a pole at any distance from the unit circle, and its power with it.
    """
    steady = (1 - np.abs(model.poles)) * len(values) * STEADY_SHARE < 1
    if not steady.any():
        return model
    angles = np.angle(model.poles)
    blocks = np.array_split(values, max(1, len(values) // SINUSOID_BLOCK))
    drifting = steady & (np.abs(angles) * len(blocks[0]) < 2 * np.pi)  # less than one whole wave
    waving = steady & ~drifting
    residues = model.residues.copy()
    if waving.any():
        residues[waving] = sum(_explained(angles[waving], block) for block in blocks) / len(values)
    if drifting.any():
        unexplained = values.dot(values) / len(values) - residues[~drifting].sum().real
        residues[drifting] = max(unexplained, 0) / np.count_nonzero(drifting)
    return ArModel(model.poles, residues)


def _explained(angles: FloatArray, values: FloatArray) -> FloatArray:
    """The sum of squares that each complex sinusoid accounts for in a joint fit."""
    waves = np.exp(1j * np.outer(np.arange(len(values)), angles))
    amplitudes = np.linalg.lstsq(waves, values, rcond=INDISTINCT_WAVES)[0]
    return (amplitudes * (values @ waves)).real
