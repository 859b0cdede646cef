"""Signs that an input is not what it was taken for: no beats, an odd rate, an unusable channel."""

from collections.abc import Iterator

import numpy as np

from streamhrv.analysis.beats import ReviewedBeats
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, FloatArray, Label, Origin
from streamhrv.formats.arrays import LEAST_SYSTOLIC_MMHG
from streamhrv.formats.recording import Recording
from streamhrv.series import ORIGIN_CODES
from streamhrv.settings.tree import Settings

_HUMAN_BPM = (20.0, 200.0)  # the median of a whole recording
_FEWEST_INTERVALS = 3
_MARGIN_S = 5.0  # the last beat of a run can come this long before a last key press
_PROBES, _PROBE_S = 9, 2.0
_PRESETS = "--preset dog, rabbit, rat or mouse"


def require_beats(recording: Recording, beats: ReviewedBeats, settings: Settings) -> None:
    """Raise `InputError`, with the likely cause, if an ECG gave next to no usable interval."""
    if recording.ecg is None or beats.exclusions:
        return
    if np.count_nonzero(~beats.beats.breaks_series) < _FEWEST_INTERVALS:
        cause = _likely_cause(recording, settings)
        raise InputError(f"No beats were found in the ECG: {cause}.")


def input_notes(recording: Recording, beats: ReviewedBeats, settings: Settings) -> list[str]:
    return [
        *_rate_notes(recording, beats, settings),
        *_pressure_notes(recording, beats),
        *_breathing_notes(recording, beats),
        *_marker_notes(recording, beats),
    ]


def _pressure_notes(recording: Recording, beats: ReviewedBeats) -> Iterator[str]:
    if (signal := recording.signal_of(ChannelKind.PRESSURE)) is None or not len(beats):
        return
    sbp_mmhg = beats.beats.sbp_mmhg[np.isfinite(beats.beats.sbp_mmhg)]
    if len(sbp_mmhg) and (usual := np.median(sbp_mmhg)) < LEAST_SYSTOLIC_MMHG:
        yield f"Systolic pressure is about {usual:.0f}. Check that {signal.channel!r} is in mmHg."
    elif 2 * len(sbp_mmhg) < len(beats) and (reasons := _reasons(beats, signal.channel)):
        yield (
            f"The channel {signal.channel!r} gave a pressure for {len(sbp_mmhg):,} of "
            f"{len(beats):,} beats: {reasons}.{' Check that it is in mmHg.' * (not len(sbp_mmhg))}"
        )


def _breathing_notes(recording: Recording, beats: ReviewedBeats) -> Iterator[str]:
    signal = recording.signal_of(ChannelKind.RESPIRATION)
    if signal and not len(beats.breaths_s) and (reasons := _reasons(beats, signal.channel)):
        yield f"The channel {signal.channel!r} gave no breaths: {reasons}."


def _reasons(beats: ReviewedBeats, channel: str) -> str:
    found = (each.reason for each in beats.channel_quality if each.channel == channel)
    return "; ".join(dict.fromkeys(filter(None, found)))


def _marker_notes(recording: Recording, beats: ReviewedBeats) -> Iterator[str]:
    end_s = recording.duration_s
    if outside := [m for m in beats.markers if not -_MARGIN_S <= m.time_s <= end_s + _MARGIN_S]:
        more = f", as do {len(outside) - 1} more" * (len(outside) > 1)
        yield (
            f"The marker {outside[0].label!r} at {outside[0].time_s:,.0f} s lies outside the "
            f"recording's {end_s:,.0f} s{more}."
        )


def _rate_notes(recording: Recording, beats: ReviewedBeats, settings: Settings) -> list[str]:
    """A warning if the heart is too fast or too slow for the settings, throughout or in part."""
    series, speed = beats.beats, settings.detector.speed
    refused = series.labelled(Label.UNUSABLE) & (series.origin_codes == ORIGIN_CODES[Origin.ECG])
    if recording.ecg is not None and refused.any():
        times_s = series.times_s[refused]
        chosen_s = times_s[np.unique(np.linspace(0, len(times_s) - 1, _PROBES).astype(int))]
        for time_s in chosen_s.tolist():
            if bpm := _too_fast_bpm(recording, time_s, speed):
                return [f"Beats are left out near {clock_text(time_s)}: {_too_fast(bpm, speed)}."]
    rr_ms = np.sort(series.rr_ms[series.rr_ms > 0])
    if not len(rr_ms):
        return []
    bpm, (lowest, highest) = 60_000 / rr_ms[len(rr_ms) // 2], (speed * b for b in _HUMAN_BPM)
    if lowest <= bpm <= highest:
        return []
    return [
        f"The median heart rate, {bpm:.0f} bpm, is out of range for these settings "
        f"({lowest:g} to {highest:g}), so the bands and limits may not suit it. For an animal, use "
        f"{_PRESETS}; otherwise check the sampling rate or unit."
    ]


def _likely_cause(recording: Recording, settings: Settings) -> str:
    speed = settings.detector.speed
    if recording.duration_s < (_FEWEST_INTERVALS + 1) / speed:
        return f"it lasts only {recording.duration_s:.1f} s"
    times_s = np.linspace(0, recording.duration_s, _PROBES + 2)[1:-1].tolist()
    probes = [_samples_near(recording, time_s, speed) for time_s in times_s]
    if not any(map(len, probes)):
        return "its samples are missing"
    if not any(len(samples) and np.ptp(samples) for samples in probes):
        return "it is a flat line. Check the electrodes, or choose another --channel"
    if rates_bpm := [bpm for t in times_s if (bpm := _too_fast_bpm(recording, t, speed))]:
        return _too_fast(float(np.median(rates_bpm)), speed)
    return (
        "nothing in it repeats like a QRS complex. It may be noise or hum from a loose electrode, "
        f"another signal (--channel), read at the wrong rate (--rate), or an animal's ({_PRESETS})"
    )


def _too_fast(bpm: float, speed: float) -> str:
    return (
        f"the heart rate, about {bpm:.0f} bpm, is out of range: the limit is {300 * speed:g} bpm. "
        f"For an animal, use {_PRESETS}; otherwise check the sampling rate"
    )


def _too_fast_bpm(recording: Recording, time_s: float, speed: float) -> float | None:
    # Imported here so that work on intervals alone never loads numba.
    from streamhrv.beats.quality import too_short_interval_s

    assert recording.ecg is not None
    samples = _samples_near(recording, time_s, speed)
    interval_s = too_short_interval_s(samples, recording.ecg.rate_hz / speed)
    return interval_s and 60 * speed / interval_s


def _samples_near(recording: Recording, time_s: float, speed: float) -> FloatArray:
    assert recording.ecg is not None
    reach_s = _PROBE_S / speed / 2
    chunks = recording.ecg.chunks(max(time_s - reach_s, 0.0), time_s + reach_s)
    samples = np.concatenate([np.empty(0), *(chunk.samples for chunk in chunks)])
    return samples[np.isfinite(samples)]
