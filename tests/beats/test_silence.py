"""Pauses and lost leads, drawn into an ECG whose beats are known."""

import pickle

import numpy as np
import pytest

from streamhrv import Settings
from streamhrv.beats.pipeline import BeatPipeline, correct_peaks, detect_peaks
from streamhrv.events import Beat, EcgChunk, Label, Quality, Silence
from tests.support.drawn_ecg import beat_times, draw_ecg
from tests.support.trials import final_result, marks, only, run_live

RATE_HZ = 250.0
STEADY_S = beat_times(72, 30)
SLOWING_S = np.append(STEADY_S, STEADY_S[-1] + np.cumsum([0.95, 1.1, 1.25]))


def with_silence(before_s, length_s, after_s=15.0, **drawing):
    """The samples, their times from the last beat before the silence, and a noise of unit size."""
    resumed_s = before_s[-1] + length_s
    beats_s = np.append(before_s, resumed_s + np.arange(0, after_s - 0.5, 0.85))
    samples = draw_ecg(beats_s, RATE_HZ, resumed_s + after_s, **drawing)
    since_s = np.arange(len(samples)) / RATE_HZ - before_s[-1]
    return samples, since_s, np.random.default_rng(1).normal(size=len(samples))


def chunks(samples, size=None):
    size = size or len(samples)
    starts = range(0, len(samples), size)
    return [EcgChunk(first / RATE_HZ, RATE_HZ, samples[first : first + size]) for first in starts]


def read(samples):
    """The one silence, which is the same live, and the beats."""
    peaks = detect_peaks(chunks(samples), Settings())
    pipeline = BeatPipeline(Settings())
    live = [e for chunk in chunks(samples, 73) for e in pipeline.push(chunk)] + pipeline.flush()
    assert tuple(event for event in live if isinstance(event, Silence)) == peaks.silences
    (silence,) = peaks.silences
    return silence, correct_peaks(peaks, Settings())


def assert_pause(samples, length_s, evidence):
    silence, beats = read(samples)
    assert silence.kind == "pause" and evidence in silence.reason
    assert beats.rr_ms[beats.pause] == pytest.approx([1000 * length_s], abs=5)
    assert beats.labelled(Label.NORMAL).all()


@pytest.mark.parametrize("length_s", [4, 35, 80])
def test_a_pause_after_slowing_has_its_length(length_s):
    assert_pause(with_silence(SLOWING_S, length_s)[0], length_s, "slowed")


@pytest.mark.parametrize("noise_mv", [0.15, 0.4, 1.0])
def test_convulsions_do_not_end_a_pause(noise_mv):
    samples, since_s, noise = with_silence(SLOWING_S, 15)
    assert_pause(samples + noise_mv * noise * (abs(since_s - 9.5) < 2), 15, "noise fills")


def test_p_waves_that_go_on_show_a_pause():
    blocked_s = STEADY_S[-1] + np.arange(0.83, 39.5, 0.83)
    assert_pause(with_silence(STEADY_S, 40, blocked_s=blocked_s)[0], 40, "P waves")


@pytest.mark.parametrize(
    ("before_s", "length_s"), [(STEADY_S, 40), (SLOWING_S, 130)], ids=["no sign", "too long"]
)
def test_a_long_quiet_stretch_can_stay_undecided(before_s, length_s):
    silence, beats = read(with_silence(before_s, length_s)[0])
    assert silence.kind == "undecided" and not beats.pause.any()
    assert silence.end_s - silence.time_s == pytest.approx(length_s, abs=0.01)


@pytest.mark.parametrize("length_s", [2.5, 12])
@pytest.mark.parametrize(
    ("floor_mv", "hum_mv", "hum_hz", "evidence"),
    [(0, 0, 50, "flat"), (0.002, 0, 50, "floor"), (0.01, 1, 50, "hum"), (0.01, 0.05, 60, "hum")],
)
def test_a_lead_that_comes_off_is_lost_signal(length_s, floor_mv, hum_mv, hum_hz, evidence):
    samples, since_s, noise = with_silence(STEADY_S, length_s)
    loose = floor_mv * noise + hum_mv * np.sin(2 * np.pi * hum_hz * since_s)
    silence, beats = read(np.where((since_s > 0.5) & (since_s < length_s - 0.35), loose, samples))
    assert silence.kind == "lost" and evidence in silence.reason
    assert not beats.pause.any() and beats.nn_ms.max() < 900


@pytest.mark.parametrize("length_s", [2.5, 6])
@pytest.mark.parametrize("evidence", ["saturated", "jumped"])
def test_an_amplifier_that_a_jolt_has_blinded_shows_no_pause(length_s, evidence):
    samples, since_s, _ = with_silence(STEADY_S, length_s)
    if evidence == "saturated":
        samples = np.maximum(samples - np.interp(since_s, [0, 0.2, 0.4, 0.9], [0, 2, 2, 0]), -0.8)
    else:
        samples += 2.5 * np.clip(since_s / 0.4, 0, 1) * np.exp(-np.abs(since_s) / 1.5)
    silence, beats = read(samples)
    assert silence.kind == "lost" and evidence in silence.reason and not beats.pause.any()


def test_a_wandering_baseline_or_a_slump_does_not_hide_a_pause():
    samples, since_s, _ = with_silence(SLOWING_S, 10)
    assert_pause(samples + 1.5 * np.cos(1.4 * (since_s - 0.7)), 10, "slowed")
    assert_pause(samples + 2 * np.exp(-((since_s - 5) ** 2)), 10, "slowed")


def test_hum_that_was_there_before_does_not_hide_a_pause():
    samples, since_s, _ = with_silence(SLOWING_S, 8)
    assert_pause(samples + 0.2 * np.sin(2 * np.pi * 50 * since_s), 8, "slowed")


def test_a_dropped_beat_too_short_for_a_pause_is_not_filled():
    beats_s = np.delete(beat_times(90, 40), 30)
    peaks = detect_peaks(chunks(draw_ecg(beats_s, RATE_HZ, 40)), Settings())
    beats = correct_peaks(peaks, Settings())
    assert beats.nn_ms == pytest.approx(1000 * np.diff(beats_s), abs=2)


@pytest.mark.parametrize("cycle_s", [[0.6, 1.3], [0.62, 0.6, 1.25]], ids=["single", "couplets"])
def test_early_beats_of_the_usual_shape_are_ectopic_though_the_ecg_shows_each_wait(cycle_s):
    beats_s = np.cumsum([0.5, *cycle_s * 25])
    samples = draw_ecg(beats_s, RATE_HZ, beats_s[-1] + 0.5)
    beats = correct_peaks(detect_peaks(chunks(samples), Settings()), Settings())
    assert beats.labelled(Label.ECTOPIC)[beats.rr_ms < 700].mean() > 0.4
    assert beats.corrected.mean() > 0.6
    assert beats.heartbeats.rr_ms.mean() == pytest.approx(1000 * np.mean(cycle_s), rel=0.02)
    pipeline = BeatPipeline(Settings())
    live = [e for chunk in chunks(samples, 73) for e in pipeline.push(chunk)] + pipeline.flush()
    assert [e.nn_ms for e in live if isinstance(e, Beat)] == [beat.nn_ms for beat in beats]


def test_a_pause_that_runs_to_the_end_is_read_out_as_at_least_that_long():
    samples = with_silence(SLOWING_S, 20, after_s=0)[0][:-50]
    result = final_result(run_live("tilt", [*marks((10, "tilt")), *chunks(samples, 100)]))
    for kind in ("slowest", "orthostatic"):
        values = only(result, kind)["values"]
        assert (values["n_pauses"], round(values["longest_pause_s"], 1)) == (1, 19.8)
    assert any("at least 19.8 s" in note for note in result["notes"])


def test_an_undecided_stretch_is_alerted_and_listed_but_never_counted_as_none():
    samples, since_s, noise = with_silence(STEADY_S, 12)
    samples += 0.02 * noise * (abs(since_s - 6) < 5.5)
    outputs = run_live("tilt", chunks(samples, 100))
    raised = [e.message for e in outputs if getattr(e, "kind", "") == "pause" and e.active]
    assert len(raised) == 1 and "may be lost signal" in raised[0]
    result = final_result(outputs)
    assert "12.0 s from 0:30 (undecided" in only(result, "slowest")["withheld"]["n_pauses"]
    assert any("12.0 s from 0:30" in note for note in result["notes"])


def test_hours_without_a_lead_take_no_memory():
    pipeline, noise = BeatPipeline(Settings()), np.random.default_rng(0).normal(size=25_000)
    pipeline.push(EcgChunk(0.0, RATE_HZ, draw_ecg(STEADY_S, RATE_HZ, 30)))
    sizes = []
    for start_s in range(30, 630, 100):
        events = pipeline.push(EcgChunk(start_s, RATE_HZ, 0.001 * noise))
        sizes.append(len(pickle.dumps(pipeline)))
    assert sizes[-1] < sizes[2] + 500
    assert not any(event.usable for event in events if isinstance(event, Quality))
