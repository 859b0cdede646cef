"""Floors on real recordings. The benchmarks give the figures themselves."""

import numpy as np
import pytest

import streamhrv
from benchmarks import corrector, detector
from benchmarks.annotated import SINUS_RECORDS, read_leads, read_record, record_names
from streamhrv.beats.pipeline import correct_peaks, detect_peaks
from streamhrv.events import EcgChunk, Label
from streamhrv.settings.tree import Settings

pytestmark = pytest.mark.usefixtures("shared_data")


def f1_pct(records, find, annotated_span=False):
    counts = [detector.tally(r, find(r), annotated_span=annotated_span) for r in records]
    return detector.f1_pct(np.sum(counts, axis=0))[0]


def test_every_beat_of_mitdb_100():
    assert len(detector.stream(read_record("mitdb", "100"))) == pytest.approx(2273, abs=1)


def test_hard_mitdb_records_with_weights_that_never_saw_them():
    records = [read_record("mitdb", name) for name in ("104", "105", "203", "208", "222", "228")]
    assert f1_pct(records, detector.held_out) > 99.4


@pytest.mark.parametrize(("database", "floor_pct"), [("nstdb", 95), ("wrist", 98)])
def test_noise_and_exercise(database, floor_pct):
    records = [read_record(database, name) for name in record_names(database)]
    assert f1_pct(records, detector.stream, database == "wrist") > floor_pct


def test_intervals_at_130_hz_equal_those_at_full_rate():
    record = read_record("mitdb", "103")
    found_s = detector.stream(record), detector.stream(record.resampled(130))
    assert np.sqrt(np.mean(detector.rr_errors_ms(record, *found_s) ** 2)) < 0.1


def test_delay_in_heavy_ectopy():
    assert np.median(detector.delays_s(read_record("mitdb", "119"))) < 0.3
    assert detector.delays_s(read_record("mitdb", "203")).max() < 2


@pytest.mark.parametrize("name", corrector.TARGETS_PCT)
def test_ectopic_beats(name):
    records = [read_record("mitdb", record) for record in SINUS_RECORDS]
    counts = sum(corrector.ectopic_tally(r, corrector.CORRECTORS[name](r)) for r in records)
    assert all(100 * counts[::2] / counts[1::2] >= corrector.TARGETS_PCT[name])


@pytest.mark.parametrize("label", [Label.MISSED, Label.EXTRA])
def test_faults_put_into_clean_series(label):
    found_pct, errors_pct = corrector.repair_figures(corrector.clean_series(), label)
    assert found_pct >= 99 and errors_pct.mean() < 2


def test_a_tilt_test_is_corrected_only_where_its_signal_failed(shared_data):
    beats = corrector.corrected(
        np.cumsum(np.loadtxt(shared_data / "rr/tilt/tilt_rr_ms.txt")) / 1000
    )
    touched = ~beats.labelled(Label.NORMAL)
    assert beats.rr_ms[touched & ~np.isnan(beats.rr_ms)].min() > 1350
    assert beats.nn_ms.max() < 1400 and not beats.pause.any()


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_pure_noise_gives_no_usable_beat(name):
    leads, rate_hz = read_leads("nstdb", name)
    assert all(corrector.unusable(lead, rate_hz).all() for lead in leads)


@pytest.mark.parametrize(("name", "irregular"), [("221", True), ("113", False), ("119", False)])
def test_fibrillation_is_irregular_but_sinus_arrhythmia_and_bigeminy_are_not(name, irregular):
    share = corrector.corrected(read_record("mitdb", name).times_s).irregular.mean()
    assert share > 0.85 if irregular else share == 0


def test_the_polar_strap_and_its_ecg_show_the_same_ectopic_beats(shared_data):
    table = np.genfromtxt(
        shared_data / "ecg/polar-h10/ectopic_10min.csv", delimiter=",", names=True
    )
    settings = Settings()
    from_ecg = correct_peaks(detect_peaks([EcgChunk(0, 130, table["ecg"])], settings), settings)
    from_rr = corrector.corrected(np.cumsum(table["rr"][np.isfinite(table["rr"])]) / 1000)
    by_shape, by_time = (beats.labelled(Label.ECTOPIC).sum() for beats in (from_ecg, from_rr))
    assert by_shape > 200 and by_time == pytest.approx(by_shape, rel=0.03)
    assert from_rr.nn_ms.mean() == pytest.approx(from_ecg.nn_ms.mean(), rel=0.01)


def test_real_atrial_bigeminy_keeps_its_heart_rate_only(shared_data):
    result = streamhrv.analyze(shared_data / "signals/cves/ss_c0376.hea")
    rater = streamhrv.read(shared_data / "signals/cves/ss_c0376.rpk").rr.rr_ms
    assert "too heavily corrected" in result.withheld["rmssd_ms"]
    count = len(rater) + np.count_nonzero(rater > 1750)  # the rater passed over some early beats
    assert result.metrics["mean_hr_bpm"] == pytest.approx(60_000 * count / rater.sum(), rel=0.01)


@pytest.mark.parametrize(
    "name", ["signals/cves/ss_c0184", "signals/cinc2014/1804", "ecg/mitdb/116", "ecg/mitdb/121"]
)
def test_a_real_overload_of_the_amplifier_is_no_pause(shared_data, name):
    ecg = streamhrv.read(shared_data / f"{name}.hea").ecg
    assert not detect_peaks(ecg.chunks(), Settings()).pause.any()
