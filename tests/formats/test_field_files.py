"""Files from the field give their known values, and mistaken input is never taken in silence."""

from datetime import datetime

import numpy as np
import pytest

import streamhrv
from streamhrv import InputError
from tests.support.files import ENDS_S, RR_MS, marked, save


@pytest.fixture
def field(shared_data):
    return lambda name, **options: streamhrv.read(shared_data / "field/files" / name, **options)


@pytest.fixture
def cases(shared_data):
    return shared_data / "field/cases"


@pytest.mark.parametrize(
    ("name", "count", "mean_ms"),
    [
        ("HRV_Interval.xlsx", 62, 949.129),
        ("AG-001_1_supine.rrg", 724, 912.265),
        ("Suunto-Ambit3-only-RR-reduced.sml", 4468, 410.659),
        ("Suunto-Ambit-reduced.xml", 5098, 402.416),
        ("ldsbeatbybeat.txt", 1109, 988.359),
    ],
)
def test_intervals(field, name, count, mean_ms):
    recording = field(name)
    assert (len(recording.rr.rr_ms), recording.gaps) == (count, ())
    assert recording.rr.rr_ms.mean() == pytest.approx(mean_ms, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("test_NO.vhdr", "no ECG channel. It holds: 0 '1', 1 '2'"),
        ("labchart_file.example.txt", "no ECG channel. It holds: 0 'PushSWE', 1 'Flow'"),
        ("ramp_cosmed.xlsx", "breath-by-breath"),
        ("ECG.xlsx", "look like an ECG.*--rate"),
    ],
)
def test_refusals(field, name, cause):
    with pytest.raises(InputError, match=cause):
        field(name)


@pytest.mark.parametrize(
    ("name", "rate_hz", "counts"),
    [
        ("ecg_5_min.h5", 1000, [386]),
        ("S4_exercise.wav", 10_000, [132, 133]),
        ("Subject_2.mat", 1000, [240]),
    ],
)
def test_beats_in_an_ecg(field, name, rate_hz, counts):
    recording = field(name)
    assert recording.ecg.rate_hz == rate_hz
    assert (
        streamhrv.analyze(recording, {"correction.method": "none"}, "mean_hr_bpm").n_intervals + 1
        in counts
    )


def test_intervals_go_on_while_a_garmin_timer_is_paused(field):
    recording = field("HRV-example.fit")
    assert (len(recording.rr.rr_ms), recording.gaps, int(recording.duration_s)) == (146, (), 148)


@pytest.mark.parametrize("name", ["test_kyto.csv", "test_rhythm.csv"])
def test_beats_stay_with_their_arrival_stamps(field, name):
    recording = field(name)
    stamps_ms, rr_ms, _ = np.loadtxt(recording.path, delimiter=",", skiprows=2).T
    assert recording.rr.rr_ms.tolist() == rr_ms.tolist()
    times_s = recording.start_time.timestamp() + recording.rr.times_s
    assert np.abs(times_s - stamps_ms / 1000).max() < 5
    assert "lost beats" in recording.warnings[0]


def test_markers_and_start_times(field):
    assert marked(field("ldsbeatbybeat.txt")) == [(405.48, "EVENTMARK"), (728.48, "EVENTMARK")]
    assert marked(field("Subject_2.mat")) == [(41.249, "Valsalva1"), (163.649, "flyt")]
    assert field("20170808002e.txt").start_time == datetime(2017, 8, 8, 18, 51, 1)
    vu_ams = field("test_vu.txt")
    assert (vu_ams.start_time, vu_ams.markers) == (datetime(2023, 6, 30, 14, 8, 59, 580_000), ())
    labchart = field("labchart_file.example.txt", channel="Flow")
    assert labchart.gaps[0].end_s == pytest.approx(22 * 60 + 57.435, abs=0.01)
    assert marked(labchart)[0] == (1.93, "INSPI")


def test_sample_numbers_need_their_rate(cases, tmp_path):
    path = cases / "peak_indices_500hz.csv"
    with pytest.raises(InputError, match=r"sample numbers.*--rate"):
        streamhrv.read(path)
    assert 60_000 / streamhrv.read(path, rate_hz=500).rr.rr_ms.mean() == pytest.approx(71, abs=0.05)
    bare = save(tmp_path / "a.txt", np.cumsum(RR_MS // 2))
    assert "if they are sample numbers" in streamhrv.read(bare).warnings[0]
    with pytest.raises(InputError, match=r"sample numbers.*--rate"):
        streamhrv.read(save(tmp_path / "a.txt", np.cumsum(RR_MS // 8)))


@pytest.mark.parametrize(
    ("name", "cause"), [("peak_times_s.txt", "beat times"), ("ecg_counts.txt", "samples of an ECG")]
)
def test_arrays_that_are_not_intervals_are_refused(cases, name, cause):
    with pytest.raises(InputError, match=cause):
        streamhrv.analyze(np.loadtxt(cases / name))


@pytest.mark.parametrize(
    ("name", "cause"), [("rr_resampled_4hz.txt", "look resampled"), ("rr_each_twice.txt", "twice")]
)
def test_resampled_and_doubled_intervals_get_a_warning(cases, caplog, name, cause):
    assert cause in streamhrv.read(cases / name).warnings[0]
    streamhrv.analyze(np.loadtxt(cases / name), metrics="rmssd_ms")
    assert cause in caplog.text


def test_slow_deep_breathing_is_not_taken_for_resampling(tmp_path):
    rr_ms, noise = [900.0], np.random.default_rng(0)
    while sum(rr_ms) < 300_000:
        rr_ms.append(round(900 + 150 * np.sin(sum(rr_ms) * np.pi / 5000) + noise.normal(0, 4)))
    assert streamhrv.read(save(tmp_path / "a.txt", rr_ms)).warnings == ()


@pytest.mark.parametrize("start_s", [35_970, 86_370])
@pytest.mark.parametrize(
    "form", ["{:02}{:02}{:02}", "{:02}{:02}{:02}.{:03}", "{:02}{:02}{:02}{:03}"]
)
def test_bare_times_of_day_make_no_gaps(tmp_path, start_s, form):
    def stamp(ms):
        return form.format(ms // 3_600_000 % 24, ms // 60_000 % 60, ms // 1000 % 60, ms % 1000)

    rows = map("{},{}".format, map(stamp, 1000 * start_s + np.cumsum(RR_MS)), RR_MS)
    recording = streamhrv.read(save(tmp_path / "a.csv", ["time,rr", *rows]))
    assert (recording.gaps, recording.duration_s) == ((), pytest.approx(ENDS_S[-1]))


def test_numbers_that_only_pass_for_intervals_are_refused(tmp_path):
    report = [*("a setting was changed" for _ in range(60)), 800, 900, 850, 1000]
    with pytest.raises(InputError, match=r"only 4 of its 6. lines"):
        streamhrv.read(save(tmp_path / "a.txt", report))
    breaths = (f"{2 * t:.3f},{ms / 500},120" for t, ms in zip(ENDS_S, RR_MS, strict=True))
    with pytest.raises(InputError, match="no RR intervals"):
        streamhrv.read(save(tmp_path / "a.csv", ["time (s),cycle,HR", *breaths]))


@pytest.mark.parametrize("scenario", ["rest", "tilt", "battery"])
def test_regular_simulated_breathing_is_not_taken_for_resampling(scenario):
    rr_ms = 1000 * np.diff(streamhrv.simulate(scenario).beat_times_s)
    assert streamhrv.analyze(rr_ms, metrics="rmssd_ms").recording.warnings == ()
