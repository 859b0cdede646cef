"""A recording from samples or beats that are already in memory."""

import logging
import math
from collections.abc import Iterable, Mapping
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhrv.errors import InputError
from streamhrv.events import MAIN_ECG, Channel, ChannelKind, FloatArray, Marker
from streamhrv.formats.plausibility import are_beat_times, is_an_ecg, resampling_warnings
from streamhrv.formats.reading import MAX_RATE_HZ, MIN_RATE_HZ
from streamhrv.formats.recording import (
    BeatPressures,
    Recording,
    RrSignal,
    SampledSignal,
    SampleRun,
    read_array,
)
from streamhrv.formats.shapes import kind_by_shape, looks_like_ecg
from streamhrv.formats.text.pressure_columns import beat_pressures

Markers = Mapping[float, str] | Mapping[int, str] | Iterable[Marker]

_LARGEST_MEDIAN_IN_SECONDS = 10.0
_LONGEST_USUAL_MS = 30_000.0
LEAST_SYSTOLIC_MMHG = 35.0  # in kPa, no pressure reaches it
_FEWEST_SAMPLES = 500  # a few seconds of ECG; short windows are spared the test
_PROBES, _PROBE_S = 5, 30.0
_NOT_AN_ECG = (
    "The ECG looks like a pulse wave or an arterial pressure. If it is one, give it to "
    "from_arrays as pulse= or pressure=."
)


def from_arrays(
    ecg: ArrayLike | None = None,
    *,
    rate_hz: float | None = None,
    pulse: ArrayLike | None = None,
    pressure: ArrayLike | None = None,
    respiration: ArrayLike | None = None,
    markers: Markers = (),
    rr_ms: ArrayLike | None = None,
    beat_times_s: ArrayLike | None = None,
    sbp_mmhg: ArrayLike | None = None,
    dbp_mmhg: ArrayLike | None = None,
) -> Recording:
    """A `Recording` of signals or beats that are in memory, with their markers.

    Signals start together and share a rate. NaN marks a missing sample or pressure.

    ecg: one lead, in any unit. Without it or beats, the pulse or the pressure gives the beats.
    rate_hz: samples a second, of the signals.
    pulse: a photoplethysmogram, in any unit.
    pressure: an arterial waveform, in mmHg.
    respiration: a belt's signal, in any unit.
    markers: labels by their time in seconds, or `Marker`s.
    rr_ms: intervals in ms, in place of an ECG. The first starts at 0 s.
    beat_times_s: the time of each beat in seconds, in place of an ECG or intervals.
    sbp_mmhg, dbp_mmhg: a pressure for each of those beats, or for the first of each interval.

    >>> import streamhrv
    >>> ecg = streamhrv.simulate("rest", rate_hz=250, duration_s=60).samples
    >>> streamhrv.from_arrays(ecg, rate_hz=250, markers={30: "stand"})
    <Recording, 1:00: ECG at 250 Hz, 1 marker>
    >>> streamhrv.from_arrays(rr_ms=[1000] * 60, sbp_mmhg=[120] * 60, markers={30: "stand"})
    <Recording, 1:00: 60 intervals, 1 marker>
    """
    n_sources = sum(values is not None for values in (ecg, rr_ms, beat_times_s))
    if n_sources > 1:
        raise InputError("Give only one of ecg, rr_ms and beat_times_s.")
    if not n_sources and pulse is None and pressure is None:
        raise InputError("Give an ecg, a pulse or a pressure to find the beats in, or the beats.")
    given = (
        (MAIN_ECG, "", ecg),
        (Channel("Pulse", ChannelKind.PULSE, chosen=True), "", pulse),
        (Channel("Pressure", ChannelKind.PRESSURE, chosen=True), "mmHg", pressure),
        (Channel("Respiration", ChannelKind.RESPIRATION, chosen=True), "", respiration),
    )
    signals = {
        channel.name: _signal(channel, unit, values, rate_hz)
        for channel, unit, values in given
        if values is not None
    }
    if len({signal.n_samples for signal in signals.values()}) > 1:
        counts = ", ".join(f"{s.kind} has {s.n_samples:,}" for s in signals.values())
        raise InputError(f"Signals of one rate need as many samples each, but {counts}.")
    rr = _intervals(rr_ms, beat_times_s)
    warnings = tuple(resampling_warnings(rr.rr_ms)) if rr else ()
    warnings += _ecg_warnings(signals.get(MAIN_ECG.name))
    for warning in warnings:
        logging.getLogger("streamhrv").warning(warning)
    return Recording(
        None,
        "array",
        signals.get(MAIN_ECG.name),
        rr,
        markers=checked_markers(markers),
        channels=tuple(signals),
        warnings=warnings,
        signals=signals,
        beat_pressures=_beat_pressures(rr, sbp_mmhg, dbp_mmhg),
    )


def _one_row(values: Any, what: str) -> FloatArray:
    """A copy of a list, array or single column, with NaN for what is masked. Durations are ms."""
    try:
        given = np.asarray(values if hasattr(values, "__len__") else list(values))
        if given.size and isinstance(given.flat[0], timedelta):
            given = given.astype("timedelta64[us]")
        if given.dtype.kind == "M":
            raise TypeError
        row = given / np.timedelta64(1, "ms") if given.dtype.kind == "m" else given.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"Give a Recording, or a sequence of {what}.") from None
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        row[values.mask] = np.nan
    if row.ndim == 2 and 1 in row.shape:
        row = row.ravel()
    if row.ndim != 1 or not len(row):
        raise InputError(f"Give one row of {what}, not an array of shape {row.shape}.")
    return row


def _signal(channel: Channel, unit: str, values: ArrayLike, rate_hz: float | None) -> SampledSignal:
    if not (isinstance(rate_hz, int | float | np.number) and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ):
        raise InputError(f"rate_hz is the number of samples a second, and cannot be {rate_hz!r}.")
    samples = _one_row(values, f"{channel.kind} samples")
    samples[np.isinf(samples)] = np.nan
    run = SampleRun(0.0, 0, len(samples), float(rate_hz))
    return SampledSignal.of(channel, run.rate_hz, unit, (run,), partial(read_array, samples))


def _ecg_warnings(ecg: SampledSignal | None) -> tuple[str, ...]:
    """The detector finds beats in a pulse wave too, which would pass for an ECG's."""
    if ecg is None:
        return ()
    size = round(_PROBE_S * ecg.rate_hz)
    for first in np.unique(np.linspace(0, max(ecg.n_samples - size, 0), _PROBES, dtype=int)):
        samples = ecg.read(first, first + size)
        is_pulse = kind_by_shape(samples, ecg.rate_hz) is ChannelKind.PULSE
        if is_pulse and not looks_like_ecg(samples, ecg.rate_hz):
            return (_NOT_AN_ECG,)
    return ()


def _intervals(rr_ms: ArrayLike | None, beat_times_s: ArrayLike | None) -> RrSignal | None:
    if rr_ms is not None:
        checked_ms = _checked_intervals(rr_ms)
        return RrSignal(np.cumsum(checked_ms) / 1000, checked_ms)
    if beat_times_s is None:
        return None
    if np.asarray(beat_times_s).dtype.kind in "mM":
        raise InputError("Give beat_times_s as numbers: seconds from the start of the recording.")
    times_s = _one_row(beat_times_s, "beat times in seconds")
    steps_s = np.diff(times_s)
    if not (len(steps_s) and np.isfinite(times_s).all() and times_s[0] >= 0 and steps_s.min() > 0):
        raise InputError("beat_times_s must be two or more times that rise, from 0 s or later.")
    if np.median(steps_s) > _LARGEST_MEDIAN_IN_SECONDS:
        raise InputError(
            "These beat times are too far apart to be seconds. Divide sample numbers by their "
            "rate, or ms by 1000."
        )
    return RrSignal(times_s[1:], 1000 * steps_s)


def _checked_intervals(source: ArrayLike) -> FloatArray:
    rr_ms = _one_row(source, "RR intervals in ms")
    if len(rr_ms) > 1 and np.isnan(rr_ms[0]):  # as pandas' diff() leaves it
        rr_ms = rr_ms[1:]
    if are_beat_times(rr_ms):
        raise InputError(
            "These values only rise, so they are beat times or sample numbers, not intervals. Give "
            "1000 * numpy.diff(times_s), or 1000 * numpy.diff(samples) / rate_hz."
        )
    if len(rr_ms) >= _FEWEST_SAMPLES and is_an_ecg(rr_ms):
        raise InputError(
            "These values look like the samples of an ECG, not intervals. Give their rate, as in "
            "streamhrv.analyze(ecg, rate_hz=250)."
        )
    if len(bad := np.flatnonzero(~(np.isfinite(rr_ms) & (rr_ms > 0)))):
        raise InputError(
            f"The interval at index {bad[0]} is {rr_ms[bad[0]]:g}. Each must be a positive number "
            "of ms; for a series with gaps, give streamhrv.from_arrays its beat_times_s."
        )
    if np.count_nonzero(rr_ms < _LARGEST_MEDIAN_IN_SECONDS) > len(rr_ms) / 2:
        raise InputError("These intervals look like seconds. Multiply them by 1000 to give ms.")
    if np.count_nonzero(rr_ms > _LONGEST_USUAL_MS) > len(rr_ms) / 2:
        raise InputError("These intervals are too long to be in ms. Divide µs by 1000, to give ms.")
    return rr_ms


def _beat_pressures(
    rr: RrSignal | None, sbp_mmhg: ArrayLike | None, dbp_mmhg: ArrayLike | None
) -> BeatPressures | None:
    given = enumerate((sbp_mmhg, dbp_mmhg))
    rows = {i: _one_row(values, "pressures in mmHg") for i, values in given if values is not None}
    if not rows:
        return None
    count, *others = set(map(len, rows.values()))
    if rr is None or others or count - len(rr.rr_ms) not in (0, 1):
        raise InputError("Give one pressure for each of beat_times_s, or for each of rr_ms.")
    table = np.array([rows.get(i, np.full(count, np.nan)) for i in range(3)])
    pressures = beat_pressures(rr.beat_times_s[:count], table)
    if pressures is None or np.nanmax(table) < LEAST_SYSTOLIC_MMHG:
        raise InputError("These are not arterial pressures in mmHg. Check their unit.")
    return pressures


def checked_markers(given: Markers) -> tuple[Marker, ...]:
    try:
        pairs = (
            given.items() if isinstance(given, Mapping) else [(m.time_s, m.label) for m in given]
        )
        markers = [Marker(float(time_s), str(label)) for time_s, label in pairs]
        if all(math.isfinite(marker.time_s) for marker in markers):
            return tuple(sorted(markers, key=lambda marker: marker.time_s))
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError('Give markers as labels by their time in seconds, such as {300: "tilt"}.')
