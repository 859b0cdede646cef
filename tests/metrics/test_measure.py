"""What enters each index, and that every way of naming a stretch gives one answer."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhrv
from streamhrv import Beat, Engine, Extras, Marker, RrBatch, Selection, Settings, Span, Window
from streamhrv.events import Label, Origin, Silence, SilenceKind
from streamhrv.metrics.catalogue import STANDARD
from streamhrv.metrics.measure import measure
from streamhrv.present.terminal import file_text
from streamhrv.present.tidy import tidy_rows
from streamhrv.protocols.model import load_protocol
from streamhrv.report.method import method_text
from streamhrv.series import BeatSeries
from streamhrv.settings.loading import load_settings
from tests.support.intervals import coloured_noise, following, sinusoids, value

NOISE = coloured_noise(300, sd_ms=15)
RATES = ("mean_hr_bpm", "min_hr_bpm", "max_hr_bpm")


def beats_of(rr_ms, **changes):
    ends_s = (np.cumsum(rr_ms) / 1000).tolist()
    normal = (Beat(t, rr, Label.NORMAL, (rr,), (t,)) for t, rr in zip(ends_s, rr_ms, strict=True))
    return [replace(beat, **changes) for beat in normal]


def measured(beats, names, changes=None, silences=()):
    spans = [(0.0, beats[-1].time_s)]
    chosen = Settings().updated(changes or {})
    return measure(BeatSeries.from_beats(beats), spans, chosen, names, silences).to_dict()


def rms(*runs):
    return np.sqrt(np.mean(np.concatenate([np.diff(run) for run in runs]) ** 2))


@pytest.mark.parametrize(("pause_ms", "confirmed"), [(8000, True), (2200, True), (8000, False)])
def test_a_pause_breaks_variability_and_stays_in_heart_rate(pause_ms, confirmed):
    rr_ms = np.insert(NOISE, 150, pause_ms)
    beats = beats_of(rr_ms, quality=1.0 if confirmed else None)
    beats[150] = replace(beats[150], pause=confirmed)
    found = measured(beats, STANDARD)
    assert found["metrics"]["rmssd_ms"] == pytest.approx(rms(NOISE[:150], NOISE[150:]))
    assert found["metrics"]["sdnn_ms"] == pytest.approx(NOISE.std(ddof=1))
    assert found["metrics"]["total_power_ms2"] < 2 * NOISE.var()
    assert found["metrics"]["mean_hr_bpm"] == pytest.approx(60_000 / rr_ms.mean())
    assert (found["n_pauses"], found["corrected_pct"]) == (1, 0)
    assert any("Without an ECG" in note for note in found["notes"]) != confirmed
    assert found["pauses_in_doubt"] != confirmed


def test_without_correction_a_pause_stays_in_and_every_output_says_so():
    rr_ms = np.insert(NOISE, 150, 8000)
    analysis = streamhrv.analyze(rr_ms, {"correction.method": "none"})
    data = analysis.to_dict()
    assert data["metrics"]["rmssd_ms"] == pytest.approx(rms(rr_ms))
    row = next(tidy_rows(data))
    assert data["n_pauses"] == row["n_pauses"] == 1
    for text in (data["notes"][0], row["notes"], file_text(data)):
        assert re.search(r"1 pause of 8.0 s at [\d:]+: included in every index", text)
    assert "Pauses (1) were included" in method_text(analysis)[0]


def test_a_window_that_a_pause_fills_has_a_heart_rate_and_no_variability():
    found = measured(beats_of([800.0, 900.0, 28_000.0, 1400.0, 1000.0], quality=1.0), STANDARD)
    assert found["metrics"]["mean_hr_bpm"] == pytest.approx(5 * 60 / 32.1)
    assert "between pauses" in found["withheld"]["rmssd_ms"]


def test_a_long_interval_that_the_corrector_set_aside_is_an_unconfirmed_pause():
    rr_ms = np.insert(NOISE, 150, 8000)
    beats = beats_of(rr_ms)
    end_s = beats[150].time_s
    beats[150] = Beat(end_s, None, Label.UNUSABLE)
    found = measured(beats, STANDARD, silences=[Silence(end_s - 8, end_s, SilenceKind.UNDECIDED)])
    assert (found["n_pauses"], found["pauses_in_doubt"]) == (1, True)
    assert found["metrics"]["mean_hr_bpm"] == pytest.approx(60_000 / NOISE.mean())
    assert found["metrics"]["min_hr_bpm"] == pytest.approx(value(NOISE, "min_hr_bpm"), rel=0.01)
    assert found["metrics"]["rmssd_ms"] == pytest.approx(rms(NOISE[:150], NOISE[150:]))


@pytest.mark.parametrize(
    ("name", "hr_bpm"), [("fibrillation.txt", 89.1), ("frequent_ectopy.edf", 79.9)]
)
def test_real_arrhythmias_keep_their_heart_rate(shared_data, name, hr_bpm):
    analysis = streamhrv.analyze(shared_data / "field" / "cases" / name)
    assert analysis.metrics["mean_hr_bpm"] == pytest.approx(hr_bpm, abs=0.2)
    assert analysis.metrics["rmssd_ms"] is None


def test_an_excluded_pause_is_not_counted(shared_data):
    recording = streamhrv.read(shared_data / "field" / "cases" / "asystole_15s_with_jerks.edf")
    assert streamhrv.analyze(recording).overall.n_pauses == 1
    excluded = streamhrv.analyze(recording, selection=Selection(exclusions=(Span(70, 72),)))
    assert excluded.overall.n_pauses == 0
    assert not any("pause" in note.lower() for note in excluded.notes)


def test_silences_are_noted_and_only_pauses_counted():
    silences = [
        Silence(20, 32, SilenceKind.UNDECIDED),
        Silence(50, 55, SilenceKind.LOST),
        Silence(200, 220, SilenceKind.PAUSE, ended=False),
        Silence(900, 950, SilenceKind.LOST),
    ]
    found = measured(beats_of(NOISE, quality=1.0), ["rmssd_ms"], silences=silences)
    assert (found["n_pauses"], found["pauses_in_doubt"]) == (1, False)
    times = [note.partition(": ")[2] for note in found["notes"]]
    assert times == ["at least 20.0 s at 3:20.", "12.0 s at 0:20.", "5.0 s at 0:50."]


@pytest.mark.parametrize("method", ["auto", "quotient", "kubios_medium", "lipponen_tarvainen"])
def test_false_detections_do_not_move_the_heart_rate(method):
    faulty = NOISE.tolist()
    faulty[200:202] = [NOISE[200] + NOISE[201]]
    faulty[100:101] = [0.4 * NOISE[100], 0.6 * NOISE[100]]
    faulty[50:52] = [NOISE[50] + NOISE[51]]
    found = streamhrv.analyze(faulty, {"correction.method": method}, RATES).metrics
    assert found == pytest.approx({name: value(NOISE, name) for name in RATES}, rel=0.001)


def with_ectopy(every):
    """Beats of which each `every`th is early, and the intervals that stay normal."""
    rr_ms, rows = NOISE.copy(), np.arange(5, 295, every)
    rr_ms[rows] -= 300
    rr_ms[rows + 1] += 300
    return rr_ms, rows, [run[2:] for run in np.split(np.append([0, 0], rr_ms), rows + 2)]


@pytest.mark.parametrize("every", [40, 6])
def test_successive_differences_are_of_normal_intervals_alone(every):
    rr_ms, rows, runs = with_ectopy(every)
    analysis = streamhrv.analyze(rr_ms)
    assert analysis.metrics["rmssd_ms"] == pytest.approx(rms(*runs))
    assert analysis.metrics["ectopic_pct"] == pytest.approx(100 * len(rows) / len(rr_ms))
    too_corrected = every == 6
    assert ("lf_ms2" in analysis.withheld) == too_corrected
    assert ("normal-to-normal" in " ".join(analysis.to_dict()["notes"])) == too_corrected


def test_bigeminy_has_a_heart_rate_and_no_variability():
    rr_ms = with_ectopy(2)[0]
    analysis = streamhrv.analyze(rr_ms)
    assert analysis.metrics["mean_hr_bpm"] == pytest.approx(60_000 / rr_ms.mean())
    assert {"rmssd_ms", "sdnn_ms"} <= set(analysis.withheld)


def test_coarse_beats_give_heart_rate_alone_and_are_not_corrected():
    coarse = beats_of(NOISE, nn_ms=(), nn_times_s=(), origin=Origin.PRESSURE)
    found = measured(coarse, ["mean_hr_bpm", "rmssd_ms"])
    assert found["metrics"]["mean_hr_bpm"] == pytest.approx(60_000 / NOISE.mean())
    assert "too coarsely" in found["withheld"]["rmssd_ms"]
    fused = beats_of(NOISE)
    fused[100:120] = coarse[100:120]
    found = measured(fused, ["rmssd_ms"])
    assert found["metrics"]["rmssd_ms"] == pytest.approx(rms(NOISE[:100], NOISE[120:]))
    assert (found["corrected_pct"], found["variability"]) == (0, "heart rate")


def test_beats_from_a_pulse_give_pulse_rate_variability():
    found = measured(beats_of(NOISE, origin=Origin.PULSE), ["rmssd_ms"])
    assert found["variability"] == "pulse rate"
    assert "pulse rate variability" in found["notes"][0]


def test_welch_sees_the_end_of_a_stretch_unless_a_preset_says_otherwise():
    late = following(lambda t: 50 * np.sin(0.2 * np.pi * t) * (t > 305), 440)
    assert value(late, "lf_ms2") > 100
    for preset in ("kubios", "rhrv"):
        chosen = load_settings(preset=preset, correction="none")
        assert streamhrv.analyze(late, chosen, "lf_ms2").metrics["lf_ms2"] < 1


@cache
def troubled_test():
    """Fast breathing with ectopic, missed and extra beats and a pause."""
    rr_ms = sinusoids({0.1: 12, 0.55: 8}, 420, mean_ms=500).tolist()
    for row in range(800, 30, -70):
        first, second = rr_ms[row : row + 2]
        faults = ([first + second], [first - 150, second + 150], [200, first - 200, second])
        rr_ms[row : row + 2] = faults[row % 3]
    rr_ms[400] = 3200
    return streamhrv.analyze(rr_ms, metrics="mean_hr_bpm").recording


@settings(max_examples=8)
@given(
    length_s=st.integers(60, 200),
    protocol=st.sampled_from(["exercise", "tilt"]),
    preset=st.sampled_from([None, "kubios"]),
    names=st.lists(st.sampled_from(STANDARD), min_size=1, max_size=3, unique=True),
)
def test_every_way_to_a_stretch_gives_one_answer(length_s, protocol, preset, names):
    start_s, end_s = length_s, 2 * length_s
    protocol = load_protocol(protocol)
    shape = {"length_s": length_s, "step_s": length_s, "metrics": STANDARD}
    changes = {"windows.time": shape, "windows.spectral.metrics": (), "epochs.length_s": length_s}
    chosen = load_settings(preset=preset).updated(changes)
    markers = (Marker(start_s, protocol.phases[1].name), Marker(end_s, "recovery"))
    recording = replace(troubled_test(), markers=markers)

    def analysed(metrics, **options):
        return streamhrv.analyze(recording, chosen, metrics, protocol=protocol, **options)

    span = Span(start_s, end_s)
    whole = analysed(STANDARD, selection=Selection(segments=(span,)), extras=Extras(epochs=True))
    engine = Engine(chosen, protocol)
    events = engine.push(RrBatch(recording.rr.times_s, recording.rr.rr_ms)) + engine.flush()
    window = [e for e in events if isinstance(e, Window) and e.kind == "time"][1]
    phase = next(phase for phase in whole.phases if phase.start_s == start_s)
    assert whole.metrics["lf_nu"] or length_s < 100
    for other in (whole.segments[0], whole.epochs[1], phase, window):
        assert {name: other.metrics[name] for name in STANDARD} == whole.metrics
        for fact in ("corrected_pct", "n_pauses", "hf_band_hz"):
            assert getattr(other, fact) == getattr(whole.overall, fact)
    few = analysed(names, selection=Selection(range=span))
    assert few.metrics == {name: whole.metrics[name] for name in names}
    alone = next(phase for phase in few.phases if phase.start_s == start_s)
    assert {name: alone.metrics[name] for name in names} == few.metrics
