"""The power spectrum and its band indices.

Each unbroken run that is long enough has a spectrum of its own. They are averaged by duration.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray, Spectrum
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import detrended, even_run
from streamhrv.metrics.estimators import (
    HF,
    LF,
    TOTAL,
    VLF,
    Edges,
    band_edges,
    band_weights,
    bins_within,
    fit_model,
    frequency_grid,
    lomb_scargle,
    transform_size,
    welch,
)
from streamhrv.metrics.long_series import averages_spectra, in_each_epoch
from streamhrv.metrics.stretch import (
    RESOLUTION_MS,
    Stretch,
    logarithm,
    ratio,
    regular_stretch,
    runs,
    shared,
)
from streamhrv.series import NnSeries
from streamhrv.settings.metrics import SpectralMethod
from streamhrv.settings.tree import Settings

NEGLIGIBLE_MS2 = RESOLUTION_MS**2
MIN_RUN_INTERVALS = 8
MIN_USED_SHARE = 0.5
VLF_MIN_DURATION_S = 90.0  # a two-minute window still has it after losing a quarter
_MANY_SEGMENTS_S = 1800.0  # in a longer series, every moment counts about equally
BAND_NAMES = ("VLF", "LF", "HF", "total power")


@dataclass(frozen=True, eq=False)
class Estimate:
    spectrum: Spectrum
    longest_run_s: float
    components: tuple[FloatArray, FloatArray] | None  # frequencies and powers, when factorised


def power_spectrum(
    series: NnSeries, settings: Settings, method: SpectralMethod | None = None
) -> Spectrum:
    """The spectrum by `method`, or by the one that the settings name."""
    if method is not None:
        settings = settings.updated({"spectrum.method": method})
    return estimate(regular_stretch(series, settings)).spectrum


@shared
def estimate(stretch: Stretch) -> Estimate:
    if not averages_spectra(stretch):
        return _of_runs(stretch)
    each = in_each_epoch(_of_runs, stretch, Epoch.SPECTRAL)
    density = sum(part.spectrum.density_ms2_hz for part in each) / len(each)
    components = [np.array(part.components) for part in each if part.components]
    return Estimate(
        Spectrum(each[0].spectrum.frequencies_hz, np.asarray(density)),
        max(part.longest_run_s for part in each),
        tuple(np.hstack(components) / [[1], [len(each)]]) if components else None,
    )


def _of_runs(stretch: Stretch) -> Estimate:
    choices = stretch.settings.spectrum
    size, rate_hz = transform_size(choices), choices.resample_hz
    usable = usable_runs(stretch)
    total_s = sum(duration_s for _, duration_s in usable)
    density, components = np.empty(0), []
    for rows, duration_s in usable:
        weight = duration_s / total_s
        if choices.method == "welch":
            part = welch(even_run(stretch, rows).residual_ms, choices)
        elif choices.method == "lomb_scargle":
            times_s = stretch.series.times_s[rows]
            part = lomb_scargle(times_s, detrended(stretch)[rows], choices)
        else:
            model = fit_model(even_run(stretch, rows).residual_ms, choices.method, choices.ar_order)
            part = model.density(size, rate_hz)
            if choices.ar_factorize:
                components.append(np.array(model.components(rate_hz)) * [[1], [weight]])
        part = part if weight == 1 else weight * part
        density = density + part if len(density) else part
    if not math.isfinite(density.sum()):
        raise Withheld("the spectrum of these intervals is not defined")
    return Estimate(
        Spectrum(frequency_grid(size, rate_hz), density),
        max(duration_s for _, duration_s in usable),
        tuple(np.hstack(components)) if components else None,
    )


@shared
def _timed_runs(stretch: Stretch) -> list[tuple[slice, float]]:
    nn_ms, every = stretch.series.nn_ms, runs(stretch)
    if len(every) == 1:
        return [(every[0], stretch.series.covered_s)]
    return [(rows, float(nn_ms[rows].sum()) / 1000) for rows in every]


def long_runs(stretch: Stretch) -> list[tuple[slice, float]]:
    """The runs that are long enough for a spectrum, each with its duration in s."""
    return [
        (rows, duration_s)
        for rows, duration_s in _timed_runs(stretch)
        if duration_s >= stretch.settings.limits.min_spectrum_s
        and rows.stop - rows.start >= MIN_RUN_INTERVALS
    ]


def usable_runs(stretch: Stretch) -> list[tuple[slice, float]]:
    """The long runs, provided that they hold enough of the series to stand for it."""
    least_s = stretch.settings.limits.min_spectrum_s
    every, usable = _timed_runs(stretch), long_runs(stretch)
    if not usable:
        longest_s = max((duration_s for _, duration_s in every), default=0)
        if longest_s >= least_s:
            raise Withheld("too few beats in a row for a spectrum")
        raise Withheld(f"too short: needs {least_s:g} s without a gap, has {int(longest_s)} s")
    if len(usable) < len(every):
        share = sum(run[1] for run in usable) / sum(run[1] for run in every)
        if share < MIN_USED_SHARE:
            raise Withheld(
                f"too gappy: {100 * share:.0f} % of the data is in unbroken runs of {least_s:g} s"
            )
    return usable


def split_notes(stretch: Stretch) -> tuple[str, ...]:
    """A taper favours the middle of each run, so a break changes which moments count most."""
    if len(runs(stretch)) == 1 or stretch.series.covered_s > _MANY_SEGMENTS_S:
        return ()
    return (
        f"Band powers are from {len(long_runs(stretch))} of {len(runs(stretch))} unbroken runs, "
        "each taken alone. If variability changed over time, they can differ much from those "
        "without a break.",
    )


@shared
def _edges(stretch: Stretch) -> tuple[Edges, ...]:
    return band_edges(stretch.settings.bands, stretch.hf_band_hz)


def powers_between(
    stretch: Stretch, edges: tuple[Edges, ...], integration: str = "exact"
) -> list[float]:
    result = estimate(stretch)
    if result.components is not None:
        frequencies_hz, parts = result.components
        powers = [
            float(parts[(frequencies_hz >= low) & (frequencies_hz < high)].sum())
            for low, high in edges
        ]
    else:
        grid, density = result.spectrum.frequencies_hz, result.spectrum.density_ms2_hz
        powers = band_weights(edges, float(grid[1]), len(grid), integration).dot(density).tolist()
    return [0.0 if abs(power) < NEGLIGIBLE_MS2 else power for power in powers]


@shared
def _powers(stretch: Stretch) -> list[float]:
    return powers_between(stretch, _edges(stretch), stretch.settings.spectrum.integration)


def band_power(stretch: Stretch, band: int) -> float:
    power = _powers(stretch)[band]
    if power < 0:
        raise Withheld(f"the AR components of {BAND_NAMES[band]} sum to a negative power")
    return power


def _vlf_power(stretch: Stretch) -> float:
    least_s = VLF_MIN_DURATION_S * stretch.settings.limits.length_scale
    if (longest_s := estimate(stretch).longest_run_s) < least_s:
        raise Withheld(f"too short: needs {least_s:g} s without a gap, has {int(longest_s)} s")
    return band_power(stretch, VLF)


def _reported_power(stretch: Stretch, band: int) -> float:
    return _vlf_power(stretch) if band == VLF else band_power(stretch, band)


def _log_power(stretch: Stretch, band: int) -> float:
    return logarithm(_reported_power(stretch, band), BAND_NAMES[band])


@shared
def _total_for_shares(stretch: Stretch) -> float:
    """Withheld if any band is negative, which would push the others' shares past 100."""
    powers = _powers(stretch)
    band_power(stretch, powers.index(min(powers)))
    return powers[TOTAL]


def _share(stretch: Stretch, band: int) -> float:
    return 100 * ratio(_reported_power(stretch, band), _total_for_shares(stretch), "total power")


def _normalised(stretch: Stretch, band: int) -> float:
    """Of the power above VLF, which need not start at 0 Hz."""
    above_vlf = _total_for_shares(stretch) - band_power(stretch, VLF)
    if (lowest_hz := stretch.settings.bands.vlf_hz[0]) > 0:
        above_vlf -= powers_between(stretch, ((0.0, lowest_hz),))[0]
    return 100 * ratio(band_power(stretch, band), above_vlf, "the power above VLF")


def peak_within(spectrum: Spectrum, edges: Edges) -> float:
    grid = spectrum.frequencies_hz
    rows = bins_within(edges, float(grid[1]), len(grid))
    if rows.stop <= rows.start:
        raise Withheld("the band is narrower than the spectrum's resolution")
    return float(grid[rows][spectrum.density_ms2_hz[rows].argmax()])


def _peak(stretch: Stretch, band: int) -> float:
    if _reported_power(stretch, band) == 0:
        raise Withheld(f"{BAND_NAMES[band]} is zero")
    result, (low, high) = estimate(stretch), _edges(stretch)[band]
    if result.components is None:
        return peak_within(result.spectrum, (low, high))
    frequencies_hz, parts = result.components
    inside = (frequencies_hz >= low) & (frequencies_hz < high)
    return frequencies_hz[inside][parts[inside].argmax()]


_spectral = partial(Metric, group="spectral", citation="Task Force 1996", epoch=Epoch.SPECTRAL)


def _band_metrics(band: int) -> list[Metric]:
    label = BAND_NAMES[band]
    name = label.lower()
    rows = [
        ("_ms2", "", "ms²", f"Power in `bands.{name}_hz`.", _reported_power, 1),
        ("_log", " log", "", f"Natural logarithm of {label} in ms².", _log_power, 2),
        ("_pct", " share", "%", f"{label} as a share of total power.", _share, 1),
        ("_nu", " norm.", "n.u.", f"100 {label} / (total power - VLF).", _normalised, 1),
        ("_peak_hz", " peak", "Hz", f"Frequency of the highest density in {label}.", _peak, 3),
    ]
    return [
        _spectral(
            name + suffix, label + word, unit, text, partial(function, band=band), decimals=places
        )
        for suffix, word, unit, text, function, places in rows
        if (band, suffix) != (VLF, "_nu")
    ]


METRICS = (
    *(metric for band in (VLF, LF, HF) for metric in _band_metrics(band)),
    _spectral(
        "total_power_ms2",
        "Total power",
        "ms²",
        "Power from 0 Hz to the top of HF.",
        partial(band_power, band=TOTAL),
    ),
    _spectral(
        "total_power_log",
        "Total power log",
        "",
        "Natural logarithm of total power in ms².",
        partial(_log_power, band=TOTAL),
        decimals=2,
    ),
    _spectral(
        "lf_hf",
        "LF/HF",
        "",
        "LF over HF.",
        lambda s: ratio(band_power(s, LF), band_power(s, HF), "HF"),
        decimals=2,
    ),
)
