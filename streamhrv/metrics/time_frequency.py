"""Spectra and band powers over time. NaN marks a time that the data cannot support.

The squared gains of a bank sum to one, so its channels share out the variance in true ms². Filters
have zero phase, so every channel is aligned in time, and power is the squared envelope, which does
not ripple with the wave itself.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from streamhrv.errors import SettingsError, Withheld
from streamhrv.events import BoolArray, FloatArray
from streamhrv.metrics.compute import compute
from streamhrv.metrics.detrending import even_run
from streamhrv.metrics.estimators import (
    Edges,
    band_edges,
    fast_size,
    frequency_grid,
    transform_size,
)
from streamhrv.metrics.limits import corrected_limit_pct
from streamhrv.metrics.slow_waves import resolves_ulf
from streamhrv.metrics.spectral import NEGLIGIBLE_MS2, long_runs
from streamhrv.metrics.stretch import Stretch, regular_stretch
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

MAP_CHANNEL_HZ = 0.016  # the widest packet that the map uses
MORLET_CYCLES = 6.0  # ω₀
MORLET_PER_OCTAVE = 8
MORLET_LOWEST_HZ = 0.004
PADDING_S = 300.0
GAIN_POINTS = 1 << 14

POWER_NAMES = ("vlf_ms2", "lf_ms2", "hf_ms2", "total_power_ms2", "lf_nu", "hf_nu", "lf_hf")
MAX_MAP_CELLS = 25_000_000  # 200 MB
COLUMNS_PER_REPORT = 200

Progress = Callable[[float], object]


# Wavelet filter banks, applied in the frequency domain.


@dataclass(frozen=True)
class FilterBand:
    low_hz: float
    high_hz: float
    squared_gain: Callable[[FloatArray], FloatArray]


class PacketBank:
    """Maximal-overlap wavelet packets, as RHRV uses."""

    def __init__(self, wavelet: str, rate_hz: float, tolerance_hz: float) -> None:
        import pywt  # only this transform needs it

        self._rate_hz, self._tolerance_hz = rate_hz, tolerance_hz
        self._low_pass = np.abs(np.fft.fft(pywt.Wavelet(wavelet).dec_lo, GAIN_POINTS)) ** 2 / 2

    def cover(self, band: Edges, level: int = 0, index: int = 0) -> list[FilterBand]:
        """The widest packets that fill `band` to within the tolerance."""
        packet = self._packet(level, index)
        width_hz = packet.high_hz - packet.low_hz
        inside_hz = min(packet.high_hz, band[1]) - max(packet.low_hz, band[0])
        # Neighbouring bands split a packet in the same way, so that no power is counted twice.
        if min(inside_hz, width_hz - inside_hz) <= min(self._tolerance_hz, width_hz / 4) or (
            width_hz <= 2 * self._tolerance_hz
        ):
            return [packet] if band[0] <= packet.low_hz + width_hz / 2 < band[1] else []
        return self.cover(band, level + 1, 2 * index) + self.cover(band, level + 1, 2 * index + 1)

    def map_channels(self, top_hz: float) -> list[FilterBand]:
        level = math.ceil(math.log2(self._rate_hz / 2 / MAP_CHANNEL_HZ))
        packets = (self._packet(level, index) for index in range(2**level))
        return [packet for packet in packets if packet.low_hz < top_hz]

    def _packet(self, level: int, index: int) -> FilterBand:
        width_hz = self._rate_hz / 2 ** (level + 1)
        return FilterBand(
            index * width_hz, (index + 1) * width_hz, partial(self._gain, level, index)
        )

    def _gain(self, level: int, index: int, frequencies_hz: FloatArray) -> FloatArray:
        # Each high-pass step mirrors the spectrum, so the path to a packet is its Gray code.
        path = index ^ (index >> 1)
        gain = np.ones(len(frequencies_hz))
        for step in range(level):
            points = np.rint(frequencies_hz * (2**step * GAIN_POINTS / self._rate_hz))
            low_pass = self._low_pass[points.astype(np.int64) % GAIN_POINTS]
            gain *= 1 - low_pass if path >> (level - 1 - step) & 1 else low_pass
        return np.maximum(gain, 0)


class MorletBank:
    """Morlet wavelets at even steps of log frequency, with a channel edge on every band edge."""

    def __init__(self, bands: Iterable[Edges], rate_hz: float) -> None:
        fixed = {MORLET_LOWEST_HZ, rate_hz / 2, *(edge for band in bands for edge in band)}
        edges = [0.0, MORLET_LOWEST_HZ]
        for low, high in pairwise(sorted(edge for edge in fixed if edge >= MORLET_LOWEST_HZ)):
            count = math.ceil(MORLET_PER_OCTAVE * math.log2(high / low))
            edges += np.geomspace(low, high, count + 1)[1:].tolist()
        self._cells = list(pairwise(edges))
        self._grid_hz = np.append(0, np.geomspace(MORLET_LOWEST_HZ / 8, rate_hz / 2, 4096))
        gains = np.array([self._shape(*cell) for cell in self._cells])
        self._gains = gains / gains.sum(axis=0)

    def cover(self, band: Edges) -> list[FilterBand]:
        return [
            c for c in self.map_channels(math.inf) if band[0] < (c.low_hz + c.high_hz) / 2 < band[1]
        ]

    def map_channels(self, top_hz: float) -> list[FilterBand]:
        return [
            FilterBand(low, high, partial(self._gain, gain))
            for (low, high), gain in zip(self._cells, self._gains, strict=True)
            if low < top_hz
        ]

    def _gain(self, gain: FloatArray, frequencies_hz: FloatArray) -> FloatArray:
        return np.interp(frequencies_hz, self._grid_hz, gain)

    def _shape(self, low_hz: float, high_hz: float) -> FloatArray:
        if low_hz == 0:  # everything slower than the slowest wavelet
            return np.exp(-((self._grid_hz / high_hz) ** 8))
        detuning = MORLET_CYCLES * (self._grid_hz / math.sqrt(low_hz * high_hz) - 1)
        return (
            math.log(high_hz / low_hz) * MORLET_CYCLES / math.sqrt(math.pi) * np.exp(-(detuning**2))
        )


def channel_powers(
    values: FloatArray, rate_hz: float, channels: Iterable[FilterBand]
) -> Iterator[FloatArray]:
    """The power in each channel at each sample. The series is mirrored past its ends."""
    margin = min(len(values) - 1, round(PADDING_S * rate_hz))
    size = fast_size(len(values) + 2 * margin)
    transform = np.fft.rfft(np.pad(values, (margin, size - len(values) - margin), "reflect"))
    transform[0] /= math.sqrt(2)  # a level has no second half to its swing
    frequencies_hz = np.linspace(0, rate_hz / 2, len(transform))
    for channel in channels:
        filtered = transform * np.sqrt(channel.squared_gain(frequencies_hz))
        envelope = np.fft.ifft(filtered, size)[margin : margin + len(values)]
        yield 2 * (envelope.real**2 + envelope.imag**2)


# The maps.


@dataclass(frozen=True, eq=False)
class TimeFrequency:
    method: str
    times_s: FloatArray  # the centre of each column
    frequencies_hz: FloatArray
    density_ms2_hz: FloatArray  # [time, frequency]
    powers: dict[str, FloatArray]  # by index name; with `ulf_ms2` if that band is wide enough


def time_frequency(
    series: NnSeries,
    settings: Settings,
    method: str | None = None,
    step_s: float | None = None,
    progress: Progress | None = None,
) -> TimeFrequency:
    """The transform that `method`, or else the settings, name: "stft", "ar" or "wavelet".

    `progress` is told the share that is done.
    """
    changes = {"method": method, "step_s": step_s}
    settings = settings.updated({"time_frequency": {k: v for k, v in changes.items() if v}})
    if not len(series):
        raise Withheld("there are no intervals")
    if settings.time_frequency.method == "wavelet":
        result = _wavelet_map(series, settings)
    else:
        result = _sliding_map(series, settings, progress)
    if np.isnan(result.powers["hf_ms2"]).all():
        raise Withheld("no stretch is long and clean enough for a spectrum")
    return result


def wavelet_powers(
    series: NnSeries, settings: Settings, times_s: FloatArray, average_s: float = 0.0
) -> dict[str, FloatArray]:
    """Wavelet band powers and their ratios at any times, each a mean over `average_s`."""
    stretch = regular_stretch(series, settings)
    bands = _bands(settings)
    bank = _bank(settings)
    covers = {name: bank.cover(band) for name, band in bands.items()}
    channels = [channel for cover in covers.values() for channel in cover]
    times_s = np.asarray(times_s, dtype=float)
    columns = iter(_channel_table(stretch, channels, times_s.ravel(), average_s).T)
    powers = {
        name: sum((next(columns) for _ in cover), np.zeros(times_s.size))
        for name, cover in covers.items()
    }
    slowest = powers["below_vlf"] + powers["vlf_ms2"]
    faster = powers["below_lf"] + powers["lf_ms2"] + powers["below_hf"] + powers["hf_ms2"]
    for name in _power_names(settings):
        if name in covers and not covers[name]:  # narrower than any wavelet
            powers[name] = np.full(times_s.size, np.nan)
    powers["total_power_ms2"] = slowest + faster
    powers["lf_nu"] = 100 * _ratio(powers["lf_ms2"], faster)
    powers["hf_nu"] = 100 * _ratio(powers["hf_ms2"], faster)
    powers["lf_hf"] = _ratio(powers["lf_ms2"], powers["hf_ms2"])
    return {name: powers[name].reshape(times_s.shape) for name in _power_names(settings)}


def _power_names(settings: Settings) -> tuple[str, ...]:
    with_ulf = resolves_ulf(settings.bands.ulf_hz, settings.time_frequency.window_s)
    return ("ulf_ms2", *POWER_NAMES) if with_ulf else POWER_NAMES


def _frequencies(settings: Settings) -> FloatArray:
    choices = settings.spectrum
    grid = frequency_grid(transform_size(choices), choices.resample_hz)
    top_hz = max(settings.time_frequency.max_hz, settings.bands.hf_hz[1])
    return grid[grid < top_hz + grid[1]]


def _column_times(series: NnSeries, settings: Settings, width_s: float) -> FloatArray:
    """Centres of columns `width_s` wide, from the start of the first interval on."""
    start_s, step_s = series.times_s[0] - series.nn_ms[0] / 1000, settings.time_frequency.step_s
    duration_s = series.times_s[-1] - start_s
    if duration_s < width_s:
        raise Withheld(f"too short: needs {width_s:g} s, has {int(duration_s)} s")
    count = int((duration_s - width_s) / step_s) + 1
    if (excess := count * len(_frequencies(settings)) / MAX_MAP_CELLS) > 1:
        raise SettingsError(
            f"A time-frequency map of {count} columns is too large. Set time_frequency.step_s "
            f"to {np.ceil(excess * step_s):.0f} or more, or analyse a shorter range."
        )
    return start_s + width_s / 2 + step_s * np.arange(count)


def _sliding_map(series: NnSeries, settings: Settings, progress: Progress | None) -> TimeFrequency:
    """Each column is what a live spectral window of that length gives."""
    method, window_s = settings.time_frequency.method, settings.time_frequency.window_s
    ar_method = "least_squares" if settings.spectrum.method == "least_squares" else "burg"
    settings = settings.updated(
        {
            "spectrum.method": "welch" if method == "stft" else ar_method,
            "spectrum.segment_s": window_s,
            "limits.min_spectrum_s": max(10, min(settings.limits.min_spectrum_s, 0.75 * window_s)),
            "long_series.average": "costly",
        }
    )
    times_s, frequencies_hz = _column_times(series, settings, window_s), _frequencies(settings)
    names = _power_names(settings)
    density = np.full((len(times_s), len(frequencies_hz)), np.nan)
    powers = np.empty((len(names), len(times_s)))
    for column, time_s in enumerate(times_s):
        if progress is not None and column % COLUMNS_PER_REPORT == 0:
            progress(column / len(times_s))
        window = series.between(time_s - window_s / 2, time_s + window_s / 2)
        result = compute(window, settings, names, window_s)
        powers[:, column] = np.array(list(result.metrics.values()), dtype=float)
        if result.spectrum is not None:
            density[column] = result.spectrum.density_ms2_hz[: len(frequencies_hz)]
    return TimeFrequency(
        method, times_s, frequencies_hz, density, dict(zip(names, powers, strict=True))
    )


def _wavelet_map(series: NnSeries, settings: Settings) -> TimeFrequency:
    step_s = settings.time_frequency.step_s
    times_s, frequencies_hz = _column_times(series, settings, step_s), _frequencies(settings)
    channels = _bank(settings).map_channels(float(frequencies_hz[-1]))
    table = _channel_table(regular_stretch(series, settings), channels, times_s, step_s)
    # Spread each channel's power evenly over the bins that it overlaps.
    lows, highs = np.array([(channel.low_hz, channel.high_hz) for channel in channels]).T[..., None]
    half_bin = frequencies_hz[1] / 2
    overlaps = np.minimum(highs, frequencies_hz + half_bin) - np.maximum(
        lows, frequencies_hz - half_bin
    )
    density = table @ (np.maximum(overlaps, 0) / (highs - lows) / (2 * half_bin))
    powers = wavelet_powers(series, settings, times_s, step_s)
    return TimeFrequency("wavelet", times_s, frequencies_hz, density, powers)


def _bands(settings: Settings) -> dict[str, Edges]:
    """The bands, and the parts of total power that lie outside them."""
    vlf, lf, hf, _ = band_edges(settings.bands)
    bands = {"vlf_ms2": vlf, "lf_ms2": lf, "hf_ms2": hf}
    if "ulf_ms2" in _power_names(settings):
        bands["ulf_ms2"] = settings.bands.ulf_hz
    return bands | {
        "below_vlf": (0.0, vlf[0]),
        "below_lf": (vlf[1], lf[0]),
        "below_hf": (lf[1], hf[0]),
    }


def _bank(settings: Settings) -> PacketBank | MorletBank:
    choices, rate_hz = settings.time_frequency, settings.spectrum.resample_hz
    if choices.wavelet == "morlet":
        return MorletBank(_bands(settings).values(), rate_hz)
    return PacketBank(choices.wavelet, rate_hz, choices.band_tolerance_hz)


def _channel_table(
    stretch: Stretch, channels: Sequence[FilterBand], times_s: FloatArray, average_s: float
) -> FloatArray:
    """Power by [time, channel]. Each unbroken run is transformed alone."""
    rate_hz = stretch.settings.spectrum.resample_hz
    reach_s = max(average_s, 1 / rate_hz) / 2
    table = np.full((len(times_s), len(channels)), np.nan)
    clean = _clean_around(stretch, times_s)
    for rows, _ in long_runs(stretch):
        run = even_run(stretch, rows)
        inside = clean & (times_s >= run.times_s[0]) & (times_s <= run.times_s[-1])
        if not inside.any():
            continue
        edges_s = np.append(run.times_s, run.times_s[-1] + 1 / rate_hz) - 0.5 / rate_hz
        spans_s = np.clip(times_s[inside] + [[-reach_s], [reach_s]], edges_s[0], edges_s[-1])
        for column, power in enumerate(channel_powers(run.residual_ms, rate_hz, channels)):
            energies = np.interp(spans_s, edges_s, np.append(0, np.cumsum(power)) / rate_hz)
            table[inside, column] = (energies[1] - energies[0]) / (spans_s[1] - spans_s[0])
    return table


def _clean_around(stretch: Stretch, times_s: FloatArray) -> BoolArray:
    """Whether the shortest stretch that a spectrum needs, about each time, has few corrections."""
    series, reach_s = stretch.series, stretch.settings.limits.min_spectrum_s / 2
    first, stop = np.searchsorted(series.times_s, times_s + np.array([[-reach_s], [reach_s]]))
    so_far = np.append(0, np.cumsum(series.corrected))
    return 100 * (so_far[stop] - so_far[first]) <= corrected_limit_pct(stretch.settings) * (
        stop - first
    )


def _ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    return numerator / np.where(denominator > NEGLIGIBLE_MS2, denominator, np.nan)
