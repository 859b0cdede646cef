"""ULF power and the 1/f slope, from one periodogram of the whole series, never detrended.

Their waves last minutes to hours, so these indices alone bridge gaps, with straight lines and only
up to `limits.max_bridged_pct`.
"""

from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray, Spectrum
from streamhrv.metrics import spectral
from streamhrv.metrics.definition import Metric
from streamhrv.metrics.detrending import even_run
from streamhrv.metrics.estimators import TOTAL, fast_size
from streamhrv.metrics.stretch import (
    Stretch,
    fitted_slope,
    logarithm,
    ratio,
    runs,
    shared,
    varying_sd,
)

MIN_CYCLES = 3  # of the fastest ULF wave
SLOPE_BAND_HZ = (1e-4, 1e-2)
SLOPE_STEPS_PER_DECADE = 60


def resolves_ulf(ulf_hz: tuple[float, float], duration_s: float) -> bool:
    return ulf_hz[1] * duration_s >= MIN_CYCLES


@shared
def _bridged(stretch: Stretch) -> FloatArray:
    series, settings = stretch.series, stretch.settings
    parts = [even_run(stretch, rows) for rows in runs(stretch)]
    span_s = float(series.times_s[-1] - series.times_s[0])
    gaps_s = span_s - sum(float(np.ptp(series.times_s[part.rows])) for part in parts)
    if 100 * gaps_s > settings.limits.max_bridged_pct * span_s + 1e-6:
        raise Withheld(
            f"too gappy: {100 * gaps_s / span_s:.1f} % of the time has no beats, "
            f"limit {settings.limits.max_bridged_pct:g} %"
        )
    times_s = np.concatenate([part.times_s for part in parts])
    values = np.concatenate([part.trend_ms + part.residual_ms for part in parts])
    grid_s = np.arange(times_s[0], times_s[-1], 1 / settings.spectrum.resample_hz)
    even = np.interp(grid_s, times_s, values)
    return even - even.mean()


def _periodogram(values: FloatArray, rate_hz: float) -> Spectrum:
    size = fast_size(len(values))
    density = 2 * np.abs(np.fft.rfft(values, size)) ** 2 / (len(values) * rate_hz)
    return Spectrum(np.linspace(0, rate_hz / 2, len(density)), density)


@shared
def _ulf(stretch: Stretch) -> tuple[float, float, Spectrum]:
    """ULF, total power and their spectrum: the ordinary one, where its segments resolve ULF."""
    bands, choices = stretch.settings.bands, stretch.settings.spectrum
    covered_s = stretch.series.covered_s
    if not resolves_ulf(bands.ulf_hz, covered_s):
        raise Withheld(
            f"too short: needs {MIN_CYCLES / bands.ulf_hz[1]:.0f} s, has {int(covered_s)} s"
        )
    if resolves_ulf(bands.ulf_hz, choices.segment_s):
        (power,) = spectral.powers_between(stretch, (bands.ulf_hz,))
        if power < 0:
            raise Withheld("the AR components of ULF sum to a negative power")
        return power, spectral.band_power(stretch, TOTAL), spectral.estimate(stretch).spectrum
    spectrum = _periodogram(_bridged(stretch), choices.resample_hz)
    grid = spectrum.frequencies_hz
    parts = spectrum.density_ms2_hz * grid[1]
    power = float(parts[(grid >= bands.ulf_hz[0]) & (grid < bands.ulf_hz[1])].sum())
    total = float(parts[grid < bands.hf_hz[1]].sum())
    return (power, total, spectrum) if total > spectral.NEGLIGIBLE_MS2 else (0.0, 0.0, spectrum)


def _ulf_peak(stretch: Stretch) -> float:
    power, _, spectrum = _ulf(stretch)
    if power == 0:
        raise Withheld("ULF is zero")
    return spectral.peak_within(spectrum, stretch.settings.bands.ulf_hz)


def _power_law_slope(stretch: Stretch) -> float:
    varying_sd(stretch.series.nn_ms)
    values = _bridged(stretch)
    # Without a taper, the day's own swing would leak into the band with a slope of -2.
    spectrum = _periodogram(values * np.hanning(len(values)), stretch.settings.spectrum.resample_hz)
    grid = spectrum.frequencies_hz
    inside = (grid >= max(SLOPE_BAND_HZ[0], 2 * grid[1])) & (grid <= SLOPE_BAND_HZ[1])
    log_hz, log_density = np.log10(grid[inside]), np.log10(spectrum.density_ms2_hz[inside])
    # Equal steps of log frequency get equal weight. Averaging the logarithms, not the densities,
    # gives a step of one bin the same bias as a step of many.
    _, steps, sizes = np.unique(
        np.floor(log_hz * SLOPE_STEPS_PER_DECADE), return_inverse=True, return_counts=True
    )
    return fitted_slope(np.bincount(steps, log_hz) / sizes, np.bincount(steps, log_density) / sizes)


_slow = partial(Metric, group="spectral", citation="Task Force 1996", whole_recording=True)

METRICS = (
    _slow(
        "ulf_ms2",
        "ULF",
        "ms²",
        "Power in `bands.ulf_hz`, over at least three waves of its upper edge. May bridge gaps.",
        lambda s: _ulf(s)[0],
    ),
    _slow(
        "ulf_log",
        "ULF log",
        "",
        "Natural logarithm of ULF in ms².",
        lambda s: logarithm(_ulf(s)[0], "ULF"),
        decimals=2,
    ),
    _slow(
        "ulf_pct",
        "ULF share",
        "%",
        "ULF as a share of the total power of the same spectrum.",
        lambda s: 100 * ratio(_ulf(s)[0], _ulf(s)[1], "total power"),
    ),
    _slow(
        "ulf_peak_hz",
        "ULF peak",
        "Hz",
        "Frequency of the highest density in ULF.",
        _ulf_peak,
        decimals=5,
    ),
    _slow(
        "power_law_slope",
        "1/f slope",
        "",
        "Slope of log density on log frequency from 0.0001 to 0.01 Hz. May bridge gaps.",
        _power_law_slope,
        group="fractal",
        citation="Bigger 1996",
        min_duration_s=3600,
        decimals=3,
    ),
)
