"""Breathing rate: from a respiration channel, or from the rhythm that it leaves in the ECG.

The QRS amplitude and the intervals are each resampled, and the spectra of their half-minute
segments averaged. A rate is given only where a peak stands further above the background than noise
would put one, in either spectrum or in the two together.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.errors import Withheld
from streamhrv.events import BoolArray, FloatArray, Label, Spectrum
from streamhrv.metrics.definition import Metric
from streamhrv.series import BeatSeries, NnSeries

# A respiration channel's breaths.
_FEWEST_BREATHS = 2
_LEAST_COVERED = 0.5  # of a stretch, by whole breaths
_LONGEST_UNSEEN_S = 3.0  # more time between two beats may hide a breath
_MOST_UNEVEN = 0.35  # median log ratio of successive breaths; a drifting sensor gives 0.45
_FEWEST_BEATS_A_BREATH = 1.4
_HELD_FACTOR = 3.0  # times as long as its neighbours, a breath was held

# The spectrum of the QRS amplitude or the intervals.
_MOST_CORRECTED_PCT = 5.0
_TREND_BEATS = 15
_OUTLIER_MADS = 3.5
_RATE_HZ = 4.0
_SEGMENT = 112  # samples: 28 s, which a 30 s window holds whatever its beats
_PADDED = 512
_MOST_SEGMENTS = 128
_RAMP = np.linspace(-1, 1, _SEGMENT) / np.linalg.norm(np.linspace(-1, 1, _SEGMENT))
_TAPER = np.hanning(_SEGMENT)
_FREQUENCIES_HZ = np.arange(_PADDED // 2 + 1, dtype=np.float64) * _RATE_HZ / _PADDED
_SLOWEST_HEART_HZ = 0.42
_HIGHEST_HZ = 1.25

# A peak above the blood pressure waves.
_ABOVE_BLOOD_PRESSURE_WAVES_HZ = 0.14
_FASTEST_HZ = 1.05  # a faster rhythm is more often the pedals than the lungs
_LEAST_PROMINENCE = 2.5
_MOST_BEATS_A_BREATH = 8  # in RR, slower breathing needs a much clearer peak
_UNLIKELY_FACTOR = 3
_BACKGROUND_FITS = 3
_BACKGROUND_SCATTER = 0.3  # in natural log units
_PEAK_BINS = 6  # to each side of its top, for a steady rhythm
_VALLEY_BINS = 14
_VALLEY_DEPTH = 2.0
_LEAST_SHARE = 1e-3  # of the highest peak; anything lower may be its leakage

# Slow breathing, and its overtones.
_SLOWEST_HZ = 0.07
_PEAK_HALF_WIDTH_HZ = 0.05
_SLOW_SHARE = 0.85  # of all power; slow breathing leaves little room for any other rhythm
_SLOW_DEPTH = 0.03  # and swings the signal by at least this share of its mean
_OVERTONE_TOLERANCE_HZ = 0.02
_OVERTONE_SHARE = 0.02
_DEEP = 0.05  # a swing this large is deep breathing, whose overtones may be strong
_LEADING_SHARE = 0.6  # of all power
_LEAST_PHASE_LOCK = 0.85  # of an overtone to its fundamental; 1 is a fixed phase
_LOCKED_SHARE = 0.4  # the most power that such an overtone has, of its fundamental's
_LOWER_OVERTONE_SHARE = 0.25  # a high overtone does not come without the first
_SEGMENTS_TO_SHOW_A_LOCK = 6

# The two spectra together.
_LEVEL_ABOVE_HZ = 0.4  # the intervals' background falls up to here
_WANDER_BINS = 3
_JOINT_CHANCE = 8.5  # fitted to what noise reaches in one stretch in twenty
_FUNDAMENTAL_SHARE = 0.7
_EXERCISING_HZ = 2.0  # beats a second

# Breathing and the HF band.
_HF_HALF_WIDTH_HZ = 0.1
_LEAST_SLOW_SHARE = 1 / 3  # of the time, in a respiration channel's breaths
_VLF_TOP_HZ = 0.04
_SLOW_HALF_WIDTH_HZ = 0.025
SLOW_BREATHING = "Breathing is below the HF band"


@dataclass(frozen=True)
class _Spectrum:
    frequencies_hz: FloatArray
    power: FloatArray
    n_segments: int
    beat_rate_hz: float
    depth: float  # the signal's RMS swing over its mean
    transforms: np.ndarray  # of each segment
    of_intervals: bool = False


def breathing_hz(series: NnSeries) -> float:
    """From a respiration channel where there is a usable one, else from the beats."""
    with suppress(Withheld):
        return breathing_from_channel_hz(series.beats)
    return breathing_from_beats_hz(series)


def breathing_from_channel_hz(beats: BeatSeries) -> float:
    """Whole breaths over the time that they take."""
    starts_s, ends_s = whole_breaths_s(beats)
    return len(starts_s) / float((ends_s - starts_s).sum())


def whole_breaths_s(beats: BeatSeries) -> tuple[FloatArray, FloatArray]:
    """The start and end of each whole breath that a respiration channel showed."""
    known = np.isfinite(beats.breath_s)
    if not np.count_nonzero(known):
        raise Withheld("needs a usable respiration channel")
    steps_s = np.diff(beats.times_s)
    followed = known[1:] & known[:-1] & (steps_s <= _LONGEST_UNSEEN_S)
    followed &= ~np.isnan(beats.rr_ms[1:])
    ending = followed & (beats.breath_s[1:] > beats.breath_s[:-1])
    starts_s, ends_s = beats.breath_s[:-1][ending], beats.breath_s[1:][ending]
    lengths_s = ends_s - starts_s
    covered_s = steps_s[steps_s <= _LONGEST_UNSEEN_S].sum()
    if len(lengths_s) < _FEWEST_BREATHS or lengths_s.sum() < _LEAST_COVERED * covered_s:
        raise Withheld("the respiration channel shows too few breaths")
    if np.count_nonzero(followed) < _FEWEST_BEATS_A_BREATH * len(lengths_s):
        raise Withheld("the respiration channel follows the heartbeat")
    if np.median(np.abs(np.diff(np.log(lengths_s)))) > _MOST_UNEVEN:
        raise Withheld("the respiration channel shows no rhythm")
    # A held breath, or a capnograph that stops to zero itself, is no part of the rhythm.
    neighbours_s = np.maximum(np.append(0, lengths_s[:-1]), np.append(lengths_s[1:], 0))
    regular = lengths_s <= _HELD_FACTOR * neighbours_s
    return starts_s[regular], ends_s[regular]


def breathing_from_beats_hz(series: NnSeries) -> float:
    """From the QRS amplitude and the intervals together, or from the one that there is."""
    try:
        spectra = [_amplitude_spectrum(series.beats)]
    except Withheld:
        return breathing_from_rr_hz(series)
    with suppress(Withheld):
        spectra.append(_interval_spectrum(series))
    if (slow_hz := _shared_slow_hz(spectra)) is not None:
        return slow_hz
    # The amplitude comes first: it has no blood pressure waves, and it holds in exercise.
    alone_hz = _rhythm_hz(spectra[0])
    if alone_hz is None and not _is_too_corrected(series):
        alone_hz = _rhythm_hz(spectra[-1])
    if alone_hz is not None and alone_hz < _ABOVE_BLOOD_PRESSURE_WAVES_HZ:
        return alone_hz
    if (rate_hz := _joint_rhythm_hz(spectra) or alone_hz) is None:
        raise Withheld("no clear breathing rhythm in the ECG")
    return _without_overtone(spectra[0], rate_hz)


def breathing_from_rr_hz(series: NnSeries) -> float:
    """From respiratory sinus arrhythmia."""
    if _is_too_corrected(series):
        raise Withheld("too many intervals were corrected to show breathing")
    if (rate_hz := _rhythm_hz(spectrum := _interval_spectrum(series))) is None:
        raise Withheld("no clear breathing rhythm in the intervals")
    return _without_overtone(spectrum, rate_hz)


def breathing_from_ecg_hz(series: NnSeries) -> float:
    """From the QRS amplitude, which changes as the chest moves."""
    if (rate_hz := _rhythm_hz(spectrum := _amplitude_spectrum(series.beats))) is None:
        raise Withheld("no clear breathing rhythm in the QRS amplitude")
    return _without_overtone(spectrum, rate_hz)


def slow_breathing_notes(series: NnSeries, spectrum: Spectrum, hf_floor_hz: float) -> list[str]:
    """A warning if breathing lies below the HF band, where LF and HF lose their usual meaning."""
    try:
        starts_s, ends_s = whole_breaths_s(series.beats)
    except Withheld:
        rate_hz, share = math.inf, 1.0
        if _has_slow_peak(spectrum, hf_floor_hz):  # which spares most windows the search
            with suppress(Withheld):
                rate_hz = breathing_from_beats_hz(series)
    else:
        lengths_s = ends_s - starts_s
        slow_s = lengths_s[lengths_s * hf_floor_hz > 1]
        share = slow_s.sum() / lengths_s.sum()
        rate_hz = 1 / slow_s.mean() if share >= _LEAST_SLOW_SHARE else math.inf
    if (per_min := round(60 * rate_hz, 1)) >= (floor_per_min := round(60 * hf_floor_hz, 1)):
        return []
    part = "" if share == 1 else f", for {100 * share:.0f} % of the time"
    return [
        f"{SLOW_BREATHING}: {per_min:.1f} a minute, under {floor_per_min:g}{part}. Its swing is "
        "missing from HF, so LF, HF and their ratio do not have their usual meaning."
    ]


def _has_slow_peak(spectrum: Spectrum, hf_floor_hz: float) -> bool:
    """Whether one peak below the HF band holds most of the power above VLF."""
    first = spectrum.frequencies_hz.searchsorted(_VLF_TOP_HZ)
    frequencies_hz, density = spectrum.frequencies_hz[first:], spectrum.density_ms2_hz[first:]
    if not len(density):
        return False
    top_hz = frequencies_hz[density.argmax()]
    if not _SLOWEST_HZ <= top_hz < hf_floor_hz:
        return False
    near = np.abs(frequencies_hz - top_hz) <= _SLOW_HALF_WIDTH_HZ
    return bool(2 * density[near].sum() > density.sum())


def following_hf_band_hz(series: NnSeries, fixed_hz: tuple[float, float]) -> tuple[float, float]:
    """An HF band around the breathing rate, that never reaches down into LF.

    Where no rate is found, the band runs up to half the heart rate, so that it holds any.
    """
    if not len(series):
        return fixed_hz
    floor_hz = fixed_hz[0]
    ceiling_hz = min(500 / float(series.nn_ms.mean()), _HIGHEST_HZ)
    try:
        rate_hz = breathing_hz(series)
    except Withheld:
        return floor_hz, round(max(ceiling_hz, fixed_hz[1]), 2)
    if rate_hz <= floor_hz:
        return fixed_hz
    low_hz = max(round(rate_hz - _HF_HALF_WIDTH_HZ, 2), floor_hz)
    return low_hz, round(max(min(rate_hz + _HF_HALF_WIDTH_HZ, ceiling_hz), low_hz + 0.01), 2)


def _amplitude_spectrum(beats: BeatSeries) -> _Spectrum:
    """Of the beats that have the usual shape, whatever their timing."""
    odd = [beats.labelled(label) for label in (Label.ECTOPIC, Label.EXTRA, Label.UNUSABLE)]
    known = np.isfinite(beats.amplitude) & ~np.logical_or.reduce(odd)
    if np.count_nonzero(known) <= max(len(beats) / 2, 1):
        raise Withheld("needs an ECG with mostly normal beats")
    times_s = beats.times_s[known]
    joined = np.diff(times_s, prepend=-np.inf) <= _LONGEST_UNSEEN_S
    return _spectrum(times_s, np.abs(beats.amplitude[known]), joined)


def _interval_spectrum(series: NnSeries) -> _Spectrum:
    if (left_out := series.irregular | series.pause).any():
        if left_out.mean() > 0.5:
            raise Withheld("the rhythm is irregular")
        series = series.without(left_out)
    return replace(_spectrum(series.times_s, series.nn_ms, series.joined), of_intervals=True)


def _is_too_corrected(series: NnSeries) -> bool:
    return (series.corrected_pct or 0) > _MOST_CORRECTED_PCT


def _without_outliers(values: FloatArray) -> FloatArray:
    """One odd beat would otherwise spread power everywhere."""
    half = _TREND_BEATS // 2
    around = sliding_window_view(np.pad(values, half, "symmetric"), _TREND_BEATS)
    trend = np.sort(around)[:, half]
    reach = _OUTLIER_MADS * np.sort(np.abs(values - trend))[len(values) // 2]
    return np.clip(values, trend - reach, trend + reach) if reach else values


def _spectrum(times_s: FloatArray, values: FloatArray, joined: BoolArray) -> _Spectrum:
    """Every segment counts equally, so that a movement cannot outweigh minutes of breathing."""
    starts_s = _segment_starts_s(times_s, joined)
    values = _without_outliers(values)
    segments = np.interp(starts_s[:, None] + np.arange(_SEGMENT) / _RATE_HZ, times_s, values)
    level = float(segments.mean())
    segments -= segments.mean(axis=1, keepdims=True)
    segments -= np.outer(segments @ _RAMP, _RAMP)
    swings = np.sqrt(np.square(segments).mean(axis=1))
    varies = swings > 1e-6 * level
    if not varies.any():
        raise Withheld("the signal does not vary")
    beat_rate_hz = 1 / float(np.diff(times_s)[joined[1:]].mean())
    if beat_rate_hz < _SLOWEST_HEART_HZ:
        raise Withheld("the heart rate is too slow to sample breathing")
    stop = int(np.searchsorted(_FREQUENCIES_HZ, min(beat_rate_hz / 2, _HIGHEST_HZ)))
    transforms = np.fft.rfft(segments[varies] / swings[varies, None] * _TAPER, _PADDED)[:, :stop]
    frequencies_hz = _FREQUENCIES_HZ[:stop]
    power = np.square(np.abs(transforms)).mean(axis=0)
    power /= _interpolation_gain(frequencies_hz, beat_rate_hz)
    depth = float(swings.mean()) / level
    return _Spectrum(frequencies_hz, power, len(transforms), beat_rate_hz, depth, transforms)


def _interpolation_gain(frequencies_hz: FloatArray, beat_rate_hz: float) -> FloatArray:
    """Straight lines between beats are a low-pass filter."""
    return np.sinc(frequencies_hz / beat_rate_hz) ** 4


def _segment_starts_s(times_s: FloatArray, joined: BoolArray) -> FloatArray:
    """Half-overlapping segments, none of which spans a gap."""
    length_s = _SEGMENT / _RATE_HZ
    starts_s: list[float] = []
    for run_s in np.split(times_s, np.flatnonzero(~joined)):
        if len(run_s) and (last_s := run_s[-1] - length_s) >= (first_s := run_s[0]):
            count = min(1 + round(2 * (last_s - first_s) / length_s), _MOST_SEGMENTS)
            starts_s.extend(np.linspace(first_s, last_s, count))
    if not starts_s:
        raise Withheld("needs 30 s without a gap")
    return np.array(starts_s[:: math.ceil(len(starts_s) / _MOST_SEGMENTS)])


def _rhythm_hz(spectrum: _Spectrum) -> float | None:
    slow, fast = _slow_peak(spectrum), _fast_peak(spectrum)
    if slow is not None and (fast is None or _is_overtone(spectrum, fast, slow)):
        return _refined_hz(spectrum.power, slow)
    return None if fast is None else _refined_hz(spectrum.power, fast)


def _joint_rhythm_hz(spectra: list[_Spectrum]) -> float | None:
    """The highest peak of the spectra's mean, if it stands well above the median.

    Free breathing wanders, so a peak is measured with its neighbours.
    """
    stop, beat_rate_hz = min(len(each.power) for each in spectra), spectra[0].beat_rate_hz
    if beat_rate_hz > _EXERCISING_HZ:
        return None  # the band is then too wide for one median to stand for its background
    frequencies_hz = _FREQUENCIES_HZ[:stop]
    first = int(frequencies_hz.searchsorted(_ABOVE_BLOOD_PRESSURE_WAVES_HZ)) - 1
    power = np.zeros(stop)
    for spectrum in spectra:
        level = spectrum.power[:stop] * _interpolation_gain(frequencies_hz, beat_rate_hz)
        if spectrum.of_intervals:  # their background falls with frequency
            level *= np.minimum(frequencies_hz, _LEVEL_ABOVE_HZ) ** 2
        power += level / level[first:].mean()
    width = 2 * _WANDER_BINS + 1
    around = np.convolve(power, np.ones(width) / width, "same")
    if not len(tops := _peaks_from(first, around)):
        return None
    top = tops[around[tops].argmax()]
    count = spectra[0].n_segments * len(spectra)
    needed = max(1 + _JOINT_CHANCE / count**0.75, _LEAST_PROMINENCE)
    if around[top] < needed * np.median(power[first:]):
        return None
    # One signal may show only the first overtone of a rhythm that the other shows itself.
    halves = tops[np.abs(2 * frequencies_hz[tops] - frequencies_hz[top]) <= _OVERTONE_TOLERANCE_HZ]
    if len(halves) and around[halves[0]] >= _FUNDAMENTAL_SHARE * around[top]:
        top = halves[0]
    return _refined_hz(around, top)


def _leading_slow_peak(spectrum: _Spectrum, share: float = _LEADING_SHARE) -> int | None:
    """The highest peak, if it is a slow one that holds this share of the power."""
    top = int(np.argmax(spectrum.power))
    top_hz = spectrum.frequencies_hz[top]
    if not _SLOWEST_HZ <= top_hz < _ABOVE_BLOOD_PRESSURE_WAVES_HZ:
        return None
    near = np.abs(spectrum.frequencies_hz - top_hz) <= _PEAK_HALF_WIDTH_HZ
    return top if spectrum.power[near].sum() >= share * spectrum.power.sum() else None


def _shared_slow_hz(spectra: list[_Spectrum]) -> float | None:
    """A slow rhythm that leads the QRS amplitude and the intervals alike, however shallow."""
    tops = [top for top in map(_leading_slow_peak, spectra) if top is not None]
    if len(tops) < 2 or abs(tops[0] - tops[1]) > 1:
        return None
    return _refined_hz(spectra[0].power, tops[0])


def _without_overtone(spectrum: _Spectrum, rate_hz: float) -> float:
    """The rate, unless it is a weak multiple of a slow rhythm with which it keeps step.

    Breathing and blood pressure waves drift past each other. An overtone cannot.
    """
    if (slow := _leading_slow_peak(spectrum)) is None:
        return rate_hz
    slow_hz = _refined_hz(spectrum.power, slow)
    multiple, fast = round(rate_hz / slow_hz), round(rate_hz * _PADDED / _RATE_HZ)
    if multiple < 2 or abs(rate_hz - multiple * slow_hz) > _OVERTONE_TOLERANCE_HZ:
        return rate_hz
    if spectrum.power[fast] > _LOCKED_SHARE * spectrum.power[slow]:
        return rate_hz
    if multiple > 2 and spectrum.power[2 * slow] < _LOWER_OVERTONE_SHARE * spectrum.power[fast]:
        return rate_hz
    turns = np.exp(-1j * multiple * np.angle(spectrum.transforms[:, slow]))
    steps = spectrum.transforms[:, fast] * turns
    if abs(steps.sum()) < _LEAST_PHASE_LOCK * np.abs(steps).sum():
        return rate_hz
    if spectrum.n_segments < _SEGMENTS_TO_SHOW_A_LOCK:
        raise Withheld(f"breathing is {60 * slow_hz:.1f} a minute, or a multiple of that")
    return slow_hz


def _slow_peak(spectrum: _Spectrum) -> int | None:
    """Blood pressure waves share this range, so only a deep rhythm that rules the signal counts."""
    return None if spectrum.depth < _SLOW_DEPTH else _leading_slow_peak(spectrum, _SLOW_SHARE)


def _fast_peak(spectrum: _Spectrum) -> int | None:
    """The strongest peak that stands clear of the whole background, or of both its flanks."""
    frequencies_hz, power = spectrum.frequencies_hz, spectrum.power
    first = int(np.searchsorted(frequencies_hz, _ABOVE_BLOOD_PRESSURE_WAVES_HZ))
    # Fitted to what the highest peak reaches in one series of white noise in fifty.
    count = spectrum.n_segments
    by_chance = max(1 + 4.5 / math.sqrt(count) + 26 / count**2, _LEAST_PROMINENCE)
    prominence = _prominence(frequencies_hz[first:], power[first:])
    peaks = _peaks_from(first, power)
    peaks = peaks[power[peaks] >= _LEAST_SHARE * power.max()]
    for peak in peaks[np.argsort(-power[peaks])].tolist():
        unlikely = frequencies_hz[peak] * _MOST_BEATS_A_BREATH < spectrum.beat_rate_hz
        needed = by_chance * (_UNLIKELY_FACTOR if unlikely and spectrum.of_intervals else 1)
        before = power[peak - _VALLEY_BINS : peak][::-1]
        after = power[peak + 1 : peak + 1 + _VALLEY_BINS]
        sides = (before, after) if len(after) > _PEAK_BINS else (before,)
        if prominence[peak - first] >= needed:
            if all(_VALLEY_DEPTH * side.min() <= power[peak] for side in sides):
                return peak
        elif len(sides) == 2 and all(needed * s[_PEAK_BINS:].mean() <= power[peak] for s in sides):
            return peak
    return None


def _peaks_from(first: int, power: FloatArray) -> np.ndarray:
    """The bins of the local maxima, from `first` up to the fastest breathing."""
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return peaks[(peaks >= first) & (_FREQUENCIES_HZ[peaks] <= _FASTEST_HZ)]


def _prominence(frequencies_hz: FloatArray, power: FloatArray) -> FloatArray:
    """Power over a power law, which is fitted again with the peaks cut off.

    The background falls with frequency at rest, and rises in exercise, where timing error rules.
    """
    log_f, log_power = np.log(frequencies_hz), np.log(power + 1e-12)
    log_f -= log_f.mean()
    trimmed = log_power
    for _ in range(_BACKGROUND_FITS):
        background = trimmed.mean() + log_f * (log_f @ trimmed) / (log_f @ log_f)
        trimmed = np.minimum(log_power, background + _BACKGROUND_SCATTER)
    return np.exp(log_power - background)


def _refined_hz(power: FloatArray, peak: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    before, top, after = np.log(power[peak - 1 : peak + 2])
    shift = (before - after) / (2 * (before - 2 * top + after))
    return float((peak + shift) * _RATE_HZ / _PADDED)


def _is_overtone(spectrum: _Spectrum, fast: int, slow: int) -> bool:
    """Slow breaths are no sine wave, so they also leave peaks at multiples of their rate."""
    fast_hz, slow_hz = _refined_hz(spectrum.power, fast), _refined_hz(spectrum.power, slow)
    multiple = abs(fast_hz - round(fast_hz / slow_hz) * slow_hz) <= _OVERTONE_TOLERANCE_HZ
    faint = spectrum.power[fast] < _OVERTONE_SHARE * spectrum.power[slow]
    return multiple and (faint or spectrum.depth >= _DEEP)


_breathing = partial(
    Metric,
    unit="/min",
    group="breathing",
    citation="Charlton 2018",
    min_duration_s=_SEGMENT / _RATE_HZ,
)

METRICS = (
    _breathing(
        "breathing_per_min",
        "Breathing",
        description="Breathing rate: from a respiration channel, else the ECG or the intervals.",
        function=lambda s: 60 * breathing_hz(s.series),
        from_measured_beats=True,
    ),
    _breathing(
        "breathing_channel_per_min",
        "Breathing (sensor)",
        description="Breathing rate from a respiration channel: whole breaths over their time.",
        function=lambda s: 60 * breathing_from_channel_hz(s.series.beats),
        from_measured_beats=True,
    ),
    _breathing(
        "breathing_rr_per_min",
        "Breathing (RR)",
        description="Breathing rate from respiratory sinus arrhythmia.",
        function=lambda s: 60 * breathing_from_rr_hz(s.series),
    ),
    _breathing(
        "breathing_ecg_per_min",
        "Breathing (ECG)",
        description="Breathing rate from the QRS amplitude.",
        function=lambda s: 60 * breathing_from_ecg_hz(s.series),
        from_measured_beats=True,
    ),
)
