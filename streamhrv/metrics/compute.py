"""Named indices of one series, each with a value or the reason why it has none."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import Spectrum
from streamhrv.metrics import spectral
from streamhrv.metrics.breathing import following_hf_band_hz, slow_breathing_notes
from streamhrv.metrics.catalogue import CATALOGUE, STANDARD, resolve_names
from streamhrv.metrics.definition import Metric
from streamhrv.metrics.limits import (
    shortfall,
    too_corrected,
    too_gappy,
    too_irregular,
    too_paused,
)
from streamhrv.metrics.long_series import epoch_text, is_averaged, mean_over_epochs
from streamhrv.metrics.stretch import Stretch, leaves_out_irregular, regular_part
from streamhrv.metrics.time_domain import leap_notes
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

WARM_UP_INTERVALS = 700

# What must remain of a series that is too corrected, for indices of its normal intervals alone.
LEAST_NORMAL_PCT = 50.0
LEAST_NORMAL_PAIRS = 20

NO_INTERVALS = "there are no intervals"
NOT_INTERVALS = "an interval is zero, negative or not a number"
RATE_ONLY = "the beats are timed too coarsely for anything but heart rate"


@dataclass(frozen=True, slots=True)
class Computed:
    metrics: dict[str, float | None]
    withheld: dict[str, str]
    corrected_pct: float | None
    spectrum: Spectrum | None = field(default=None, compare=False)  # if a band index was asked for
    hf_band_hz: tuple[float, float] | None = None
    averaged_over: dict[str, str] = field(default_factory=dict)  # the epoch of each such index
    notes: tuple[str, ...] = ()


def compute(
    series: NnSeries,
    settings: Settings,
    names: Iterable[str] = STANDARD,
    span_s: float | None = None,
    hf_band_hz: tuple[float, float] | None = None,
    parts: Sequence[NnSeries] = (),
) -> Computed:
    """Compute each index, or withhold it. No value is ever NaN or infinite.

    `span_s` is the nominal length of a window or epoch, which its beats must mostly cover.
    `hf_band_hz` stands in for the HF band that the settings fix, or let follow breathing.
    """
    metrics, has_bands = _metrics_named((names,) if isinstance(names, str) else tuple(names))
    values: dict[str, float | None] = {}
    withheld = {}
    with np.errstate(all="ignore"):
        limited = _LimitedStretch(Stretch(series, settings, hf_band_hz), span_s)
        limited.regular.parts = parts
        if has_bands and hf_band_hz is None and settings.breathing.hf_band == "follow":
            hf_band_hz = limited.follow_breathing()
        for metric in metrics:
            try:
                value = limited.value(metric)
                if not math.isfinite(value):
                    raise Withheld("not defined for these intervals")
                values[metric.name] = value if type(value) is int else float(value)
            except Withheld as refusal:
                values[metric.name], withheld[metric.name] = None, str(refusal)
            except Exception as error:  # one failing index must not end a live test
                values[metric.name] = None
                withheld[metric.name] = f"could not be computed: {type(error).__name__}: {error}"
        spectrum, notes = limited.spectrum() if has_bands else None, limited.notes()
        if values.get("rmssd_ms") is not None:
            notes += leap_notes(limited.normal or limited.regular)
        if spectrum is not None:
            notes += spectral.split_notes(limited.regular)
            notes += tuple(
                slow_breathing_notes(limited.regular.series, spectrum, settings.bands.hf_hz[0])
            )
        return Computed(
            values,
            withheld,
            limited.corrected_pct,
            spectrum,
            (hf_band_hz or settings.bands.hf_hz) if has_bands else None,
            limited.averaged_over,
            notes,
        )


def refusal(series: NnSeries, settings: Settings, span_s: float | None = None) -> str | None:
    """Why the series supports no variability index, and so no figure of one; or None."""
    return _LimitedStretch(Stretch(series, settings), span_s).refusal


def warm_up(settings: Settings, names: Iterable[str] = STANDARD) -> None:
    """Compile the loops that these indices need, so that the first live window is on time."""
    noise_ms = np.random.default_rng(0).normal(0, 20, WARM_UP_INTERVALS)
    compute(NnSeries.from_intervals(800 + noise_ms), settings, names)


@lru_cache(maxsize=64)
def _metrics_named(names: tuple[str, ...]) -> tuple[list[Metric], bool]:
    """The indices, and whether a band index is among them."""
    metrics = [CATALOGUE[name] for name in resolve_names(names)]
    return metrics, any(metric.group == "spectral" for metric in metrics)


def _normal_part(series: NnSeries, settings: Settings) -> Stretch | None:
    """The normal-to-normal intervals, if enough remain."""
    if settings.detrend.method != "none" and settings.detrend.time_domain:
        return None  # in runs this short, a trend would take the variability with it
    normal = series.without(series.corrected)
    is_enough = 100 * len(normal) >= LEAST_NORMAL_PCT * len(series)
    if is_enough and np.count_nonzero(normal.joined) >= LEAST_NORMAL_PAIRS:
        return Stretch(normal, settings)
    return None


class _LimitedStretch:
    """Applies the limits to a stretch once, then gives each index the data that it may use."""

    def __init__(self, stretch: Stretch, span_s: float | None) -> None:
        series, settings = stretch.series, stretch.settings
        self.limits = limits = settings.limits
        self.whole = self.regular = stretch
        self.covered_s = series.covered_s
        self.corrected_pct = series.corrected_pct
        self.span_s = span_s
        self.normal: Stretch | None = None  # stands in for a series that is too corrected
        self.used_normal = False
        self.averaged_over: dict[str, str] = {}
        self.unusable = self.corrected = self.irregular = self.paused = None
        if self.corrected_pct is None:
            self.unusable = RATE_ONLY if series.beats.rate_only.any() else NO_INTERVALS
            return
        if not (math.isfinite(self.covered_s) and series.nn_ms.min() > 0):
            self.unusable = NOT_INTERVALS
            return
        self.unusable = too_gappy(self.covered_s, span_s, limits)
        self.corrected = too_corrected(self.corrected_pct, settings)
        if (irregular := np.count_nonzero(series.irregular)) and leaves_out_irregular(settings):
            self.irregular = too_irregular(100 * irregular / len(series), limits)
        if (regular := regular_part(series, settings)) is not series:
            self.regular = Stretch(regular, settings, stretch.hf_band_hz)
            self.paused = too_paused(regular.covered_s, span_s, limits)
        if self.corrected and not self.irregular:
            self.normal = _normal_part(regular, settings)

    @property
    def refusal(self) -> str | None:
        return self.unusable or self.irregular or self.paused or self.corrected

    def follow_breathing(self) -> tuple[float, float] | None:
        if not self.refusal:
            fixed_hz = self.regular.settings.bands.hf_hz
            self.regular.hf_band_hz = following_hf_band_hz(self.regular.series, fixed_hz)
        return self.regular.hf_band_hz

    def value(self, metric: Metric) -> float:
        if metric.from_measured_beats:
            return self._measured_value(metric)
        stretch = self.regular if metric.needs_sinus_rhythm else self.whole
        corrected = self.corrected if metric.needs_few_corrections else None
        if self.normal is not None and corrected and metric.group == "time":
            stretch, corrected = self.normal, None
        reason = (
            self.unusable
            or (metric.needs_sinus_rhythm and (self.irregular or self.paused))
            or corrected
            or shortfall(metric, len(stretch.series.nn_ms), self.covered_s, self.limits)
        )
        if reason:
            raise Withheld(reason)
        self.used_normal |= stretch is self.normal
        if metric.epoch is not None and is_averaged(metric, stretch):
            self.averaged_over[metric.name] = epoch_text(metric.epoch, stretch)
            if metric.group != "spectral":  # those share the mean spectrum, so that they agree
                return mean_over_epochs(metric, stretch)
        return metric.function(stretch)

    def notes(self) -> tuple[str, ...]:
        if self.normal is None or not self.used_normal:
            return ()
        return (
            f"Too many intervals needed correction ({self.corrected_pct:.1f} %), so time-domain "
            f"variability is from the {len(self.normal.series)} normal-to-normal ones alone.",
        )

    def _measured_value(self, metric: Metric) -> float:
        heartbeats = self.whole.series.beats.heartbeats
        count, covered_s = len(heartbeats.rr_ms), heartbeats.total_ms / 1000
        if self.unusable == NOT_INTERVALS:
            raise Withheld(NOT_INTERVALS)
        reason = (
            (not count and NO_INTERVALS)
            or too_gappy(covered_s, self.span_s, self.limits)
            or shortfall(metric, count, covered_s, self.limits)
        )
        if reason:
            raise Withheld(reason)
        return metric.function(self.whole)

    def spectrum(self) -> Spectrum | None:
        if self.refusal:
            return None
        try:
            return spectral.estimate(self.regular).spectrum
        except Exception:  # each band index already states the cause
            return None
