"""Beats from several channels: what stands in for the ECG, and that live equals a whole file."""

from dataclasses import replace

import numpy as np
import pytest

import streamhrv
from streamhrv.analysis.beats import load_beats, without_bad_pulses
from streamhrv.beats.pipeline import detect_all
from streamhrv.events import (
    Alert,
    Beat,
    Origin,
    Peak,
    Quality,
    Silence,
    SilenceKind,
)
from streamhrv.formats.recording import BeatPressures, RrSignal
from streamhrv.formats.store import save_recording
from streamhrv.protocols.alerts import PressureWatch
from streamhrv.sources.simulator import simulate
from tests.support.pulses import beats_of, drawn_pressure, recording_of

SETTINGS = streamhrv.Settings()
RATE_HZ, LENGTH_S, DELAY_S = 250, 70, 0.24
BEATS_S = np.cumsum(0.85 + 0.05 * np.sin(np.arange(80) * 1.3))
AROUND_PAUSE_S = BEATS_S[(BEATS_S < 30) | (BEATS_S > 37)]
LOST = slice(30 * RATE_HZ, 45 * RATE_HZ)


def ecg(beats_s, lost=None):
    since_s = np.arange(LENGTH_S * RATE_HZ)[:, None] / RATE_HZ - beats_s
    waves = np.exp(-((since_s / 0.012) ** 2)) + 0.25 * np.exp(-(((since_s - 0.25) / 0.05) ** 2))
    noise = np.random.default_rng(0).normal(size=len(since_s))
    samples = waves.sum(axis=1) + 0.01 * noise
    if lost is not None:
        fillers = {"flat": 0.0, "quiet": 0.01 * noise[LOST], "noise": noise[LOST], "gap": np.nan}
        samples[LOST] = fillers[lost]
    return samples, RATE_HZ


def pressure(beats_s):
    return drawn_pressure(beats_s + DELAY_S, 125, LENGTH_S), 125


def live(events, settings=SETTINGS):
    engine = streamhrv.Engine(settings)
    return [out for event in events for out in engine.push(event)] + engine.flush()


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def assert_live_equals_whole(recording, step_s=0.3):
    whole, events = (
        load_beats(recording, SETTINGS),
        live(recording.input_events(None, lambda: step_s)),
    )
    assert only(Beat, events) == list(whole.beats)
    assert only(Silence, events) == list(whole.silences)
    return whole, events


@pytest.mark.parametrize("kind", ["pressure", "pulse"])
@pytest.mark.parametrize("lost", ["flat", "quiet", "noise", "gap"])
def test_beats_go_on_from_a_pulse_for_heart_rate_alone(lost, kind):
    recording = recording_of(ecg=ecg(BEATS_S, lost), **{kind: pressure(BEATS_S)})
    whole, events = assert_live_equals_whole(recording)
    np.testing.assert_allclose(whole.beats.times_s, BEATS_S, atol=0.15)
    during = whole.beats.between(33, 44)
    np.testing.assert_allclose(during.times_s, BEATS_S[(BEATS_S > 33) & (BEATS_S < 44)], atol=0.01)
    assert {beat.origin for beat in during} == {Origin(kind)}
    assert during.rate_only.all() and not whole.beats.pause.any()
    assert all(silence.kind is SilenceKind.LOST for silence in whole.silences)
    assert len([peak for peak in only(Peak, events) if 35 < peak.time_s < 42]) >= 7
    assert {q.stand_in for q in only(Quality, events) if 36 < q.time_s < 44} == {Origin(kind)}
    assert "pause" not in [alert.kind for alert in only(Alert, events)]


def test_settings_let_those_beats_into_hrv_or_turn_them_off():
    channels = {"ecg": ecg(BEATS_S, "flat"), "pressure": pressure(BEATS_S)}
    beats = beats_of(SETTINGS.updated({"fusion.in_hrv": True}), **channels).beats
    np.testing.assert_allclose(beats.nn_ms, 1000 * np.diff(BEATS_S), atol=8)
    beats = beats_of(SETTINGS.updated({"fusion.enabled": False}), **channels).beats
    assert not beats.from_pulse.any() and not np.isnan(beats.between(5, 25).sbp_mmhg).any()


@pytest.mark.parametrize("has_ecg", [True, False])
def test_a_pressure_that_runs_off_confirms_a_pause(has_ecg):
    channels = {"pressure": pressure(AROUND_PAUSE_S)}
    if has_ecg:
        channels["ecg"] = ecg(AROUND_PAUSE_S)
        channels["ecg"][0][31 * RATE_HZ : 36 * RATE_HZ] = 0  # alone, this reads as a lost lead
    whole, events = assert_live_equals_whole(recording_of(**channels))
    [silence], length_s = whole.silences, np.diff(AROUND_PAUSE_S).max()
    assert silence.kind is SilenceKind.PAUSE
    assert whole.beats.rr_ms[whole.beats.pause] == pytest.approx([1000 * length_s], abs=30)
    assert any(a.kind == "pause" and a.active and a.time_s <= 35 for a in only(Alert, events))


def test_a_good_ecg_keeps_its_beats_whatever_the_pressure_does():
    noisy = pressure(AROUND_PAUSE_S)[0]
    noisy[6000:7000] = np.random.default_rng(0).normal(90, 30, 1000)
    fused, alone = beats_of(ecg=ecg(BEATS_S), pressure=(noisy, 125)), beats_of(ecg=ecg(BEATS_S))
    bare = [replace(b, sbp_mmhg=None, dbp_mmhg=None, map_mmhg=None) for b in fused.beats]
    assert bare == list(alone.beats) and not fused.silences


@pytest.mark.parametrize("step_s", [0.07, 1.0])
def test_four_channels_give_the_same_beats_live_and_whole(step_s):
    simulated = simulate("rest", rate_hz=200.0, duration_s=45, channels="all")
    beats = assert_live_equals_whole(simulated.recording(), step_s)[0].beats
    np.testing.assert_allclose(beats.sbp_mmhg[2:40], simulated.sbp_mmhg[2:40], atol=2)
    late = beats.between(20, 40)
    since_s = late.breath_s[:, None] - simulated.breath_times_s
    assert (np.abs(since_s).min(axis=1) < 1).all() and (late.breath_s <= late.times_s).all()


@pytest.mark.parametrize("kind", ["ecg", "pressure"])
@pytest.mark.parametrize("absent_s", [(0, 20), (30, 45), (40, LENGTH_S)])
def test_a_source_that_joins_late_drops_out_or_ends_gives_the_same_beats(kind, absent_s):
    recording = recording_of(ecg=ecg(BEATS_S), pressure=pressure(BEATS_S))
    chunks = [
        chunk
        for chunk in recording.input_events(None, lambda: 0.2)
        if chunk.channel.kind != kind or not absent_s[0] <= chunk.time_s < absent_s[1]
    ]
    whole = load_beats(replace(recording, stored_input=lambda: iter(chunks)), SETTINGS).beats
    assert only(Beat, live(chunks)) == list(whole)
    assert len(whole) >= len(BEATS_S) - 1


def test_a_table_of_pressures_reaches_the_beats_and_the_recording(tmp_path):
    sbp_mmhg = 100.0 + np.arange(len(BEATS_S))
    rows = np.arange(len(BEATS_S)) != 20
    columns = BEATS_S + 0.2, sbp_mmhg, sbp_mmhg - 40, sbp_mmhg * np.nan
    recording = streamhrv.Recording(
        None,
        "array",
        rr=RrSignal(BEATS_S[1:], 1000 * np.diff(BEATS_S)),
        beat_pressures=BeatPressures(*(column[rows] for column in columns)),
    )
    save_recording(recording, tmp_path / "a.shrv", SETTINGS)
    for each in (recording, streamhrv.read(tmp_path / "a.shrv")):
        beats = assert_live_equals_whole(each)[0].beats
        np.testing.assert_array_equal(beats.sbp_mmhg, np.where(rows, sbp_mmhg, np.nan))


def test_a_bad_pulse_loses_its_pressures_and_only_a_beat_that_it_gave():
    recording = recording_of(ecg=ecg(BEATS_S, "flat"), pressure=pressure(BEATS_S))
    beats, (_, findings) = (
        load_beats(recording, SETTINGS).beats,
        detect_all(recording.analysed_events(), SETTINGS),
    )
    spans = [streamhrv.Span(at_s + 0.3, at_s + 0.4) for at_s in BEATS_S[[10, 42]]]
    edited = without_bad_pulses(beats, findings, spans)
    assert np.flatnonzero(np.isnan(edited.sbp_mmhg) & ~np.isnan(beats.sbp_mmhg)).tolist() == [
        10,
        42,
    ]
    assert np.flatnonzero(edited.breaks_series & ~beats.breaks_series).tolist() == [42, 43]


def test_pressure_alerts_follow_a_fall_but_not_one_weak_beat():
    sbp_mmhg = np.r_[np.full(150, 120.0), np.arange(120, 60, -1), np.full(10, 120)]
    sbp_mmhg[140] = 60
    watch = PressureWatch(80, 20)
    beats = (Beat(float(at), 1000, "normal", sbp_mmhg=mmhg) for at, mmhg in enumerate(sbp_mmhg))
    alerts = [(a.kind, a.active, a.time_s) for beat in beats for a in watch.on_beat(beat)]
    assert alerts == [
        ("pressure_fall", True, 173),
        ("pressure_low", True, 193),
        ("pressure_low", False, 212),
        ("pressure_fall", False, 212),
    ]


@pytest.mark.parametrize("kind", ["pressure", "pulse"])
def test_where_both_signals_stop_nothing_says_that_the_pulse_goes_on(kind):
    beats_s = BEATS_S[BEATS_S < 60]
    samples, _ = ecg(beats_s)
    samples[int(60.5 * RATE_HZ) :] = 0
    recording = recording_of(ecg=(samples, RATE_HZ), **{kind: pressure(beats_s)})
    whole, events = assert_live_equals_whole(recording)
    assert [silence.kind for silence in whole.silences] == [SilenceKind.PAUSE]
    assert [alert.kind for alert in only(Alert, events) if alert.time_s > 60] == ["pause"]
