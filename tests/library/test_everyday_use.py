"""What people pass from pandas or NeuroKit2, send between processes, or get wrong."""

import pickle
import traceback

import numpy as np
import pandas as pd
import pytest

import streamhrv
from streamhrv import InputError, Selection, Span
from streamhrv.formats.store import save_recording

RR_MS = 800 + 30 * np.random.default_rng(1).standard_normal(300)


@pytest.fixture(scope="module")
def subject():
    return streamhrv.simulate("tilt", duration_s=300, channels="pressure")


def pressure_of(subject):
    return subject.signals[streamhrv.ChannelKind.PRESSURE]


def test_a_result_outlives_its_file_in_a_pickle(tmp_path):
    path = tmp_path / "a.shrv"
    streamhrv.stream("sim:tilt?speed=max", record=path, duration_s=40).wait()
    result = streamhrv.analyze(path)
    samples, pickled = result.recording.ecg.read(100, 200), pickle.dumps(result)
    path.unlink()
    copy = pickle.loads(pickled)
    assert copy.to_dict() == result.to_dict()
    np.testing.assert_array_equal(copy.recording.ecg.read(100, 200), samples)
    assert streamhrv.analyze(copy.recording).metrics == result.metrics


def test_every_error_comes_back_from_another_process(tmp_path):
    (tmp_path / "two.csv").write_text("left,right\n" + "812,845\n830,798\n" * 50)
    with pytest.raises(streamhrv.ChannelError) as caught:
        streamhrv.read(tmp_path / "two.csv", channel="middle")
    for error in (caught.value, streamhrv.AmbiguousInputError("which?", "unit")):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_differences_of_timestamps_are_intervals():
    stamps = pd.Series(pd.Timestamp("2025-01-01") + pd.to_timedelta(RR_MS.cumsum(), unit="ms"))
    for given in (stamps.diff(), stamps.diff().dropna().tolist()):
        np.testing.assert_allclose(streamhrv.analyze(given).beats.rr_ms[1:], RR_MS[1:], atol=2e-3)


def test_a_tilt_test_is_analysed_from_beats_in_memory(subject):
    recording = streamhrv.from_arrays(
        beat_times_s=subject.beat_times_s, sbp_mmhg=subject.sbp_mmhg, markers=subject.markers
    )
    tilt = streamhrv.analyze(recording, protocol="tilt").phases["tilt"]
    inside = subject.beat_times_s > tilt.start_s
    assert tilt.metrics["sbp_mmhg"] == pytest.approx(subject.sbp_mmhg[inside].mean(), abs=0.1)
    true_bpm = 60 / np.diff(subject.beat_times_s)[inside[1:]].mean()
    assert tilt.metrics["mean_hr_bpm"] == pytest.approx(true_bpm, abs=0.1)


def test_missing_samples_and_a_split_spectrum_are_noted(subject):
    ecg = subject.samples.copy()
    ecg[100 * 130 : 140 * 130] = np.nan
    result = streamhrv.analyze(ecg, rate_hz=130)
    assert [note.split(" ")[:2] for note in result.notes] == [
        ["Beats", "cover"],
        ["Band", "powers"],
    ]
    assert "see .notes" in repr(result)
    assert streamhrv.analyze(subject.samples, rate_hz=130).notes == ()


def test_a_pressure_in_the_wrong_unit_and_a_marker_past_the_end_are_noted(subject):
    in_kpa = pressure_of(subject) / 7.5
    recording = streamhrv.from_arrays(
        subject.samples, pressure=in_kpa, rate_hz=130, markers={23_400: "tilt"}
    )
    pressure, marker = streamhrv.analyze(recording).notes
    assert pressure.endswith("Check that 'Pressure' is in mmHg.")
    assert "'tilt' at 23,400 s" in marker
    in_volts = streamhrv.from_arrays(subject.samples, pressure=in_kpa / 13, rate_hz=130)
    assert "a pressure for 0 of" in streamhrv.analyze(in_volts).notes[0]


def test_a_flat_belt_is_noted(subject):
    flat = np.zeros(len(subject.samples))
    recording = streamhrv.from_arrays(subject.samples, respiration=flat, rate_hz=130)
    assert streamhrv.analyze(recording).notes == (
        "The channel 'Respiration' gave no breaths: flat line.",
    )


def test_a_second_loop_and_a_marker_before_the_start_are_told_why_they_fail(caplog):
    with streamhrv.stream("sim:rest?speed=max", duration_s=10) as live:
        with pytest.raises(InputError, match="seconds from the start"):
            live.mark("tilt", time_s=-5)
        assert list(live.beats()) and "earlier loop" not in caplog.text
        assert not list(live.windows()) and "earlier loop" in caplog.text


def test_a_range_is_a_span_or_a_pair():
    counts = {
        streamhrv.analyze([1000] * 300, selection=selection).n_intervals
        for selection in (Span(0, 60.5), Selection((0, 60.5)), Selection(segments=Span(0, 60.5)))
    }
    assert counts == {60}


def test_markers_from_code_join_those_of_a_file(tmp_path):
    np.savetxt(tmp_path / "rr.txt", RR_MS)
    assert streamhrv.read(tmp_path / "rr.txt", markers={60: "tilt"}).markers[0].label == "tilt"
    assert "look like ms" in streamhrv.read(tmp_path / "rr.txt", unit="s").warnings[0]


def test_one_phase_is_plotted_with_its_own_poincare_plot(subject):
    result = streamhrv.analyze(subject.recording(), protocol="tilt")
    tilt = result.phases["tilt"]
    poincare = result.plot(tilt.start_s, tilt.end_s).axes[-1]
    most_points = max(len(line.get_xdata()) for line in poincare.lines)
    assert most_points == pytest.approx(tilt.n_intervals, abs=3)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: streamhrv.analyze(1000 * RR_MS), "too long to be in ms"),
        (lambda: streamhrv.analyze(RR_MS, metrics="HRV_RMSSD"), "mean rmssd_ms"),
        (lambda: streamhrv.analyze(RR_MS, selection="first minute"), "Give a Span"),
        (lambda: streamhrv.from_arrays(beat_times_s=RR_MS.cumsum()), "too far apart"),
        (lambda: streamhrv.from_arrays(beat_times_s=RR_MS), "times that rise"),
        (lambda: streamhrv.from_arrays(rr_ms=RR_MS, sbp_mmhg=[120] * 7), "one pressure for each"),
        (lambda: streamhrv.from_arrays(rr_ms=RR_MS, sbp_mmhg=[16] * 300), "Check their unit"),
        (lambda: streamhrv.run_batch(["recordings"], "out.csv"), "csv_path="),
        (lambda: streamhrv.stream("sim:rest", record=True), "record= is a file"),
        (lambda: streamhrv.stream("sim:rest", duration_s="5min"), "number of seconds"),
        (lambda: streamhrv.stream("sim:rest").events("Beat"), "classes themselves"),
    ],
)
def test_a_slip_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()


def test_a_traceback_gives_the_keyword_for_a_flag_in_the_message(tmp_path):
    streamhrv.simulate("rest", duration_s=30).samples.tofile(tmp_path / "ecg.txt", sep=" ")
    with pytest.raises(streamhrv.AmbiguousInputError) as caught:
        streamhrv.analyze(tmp_path / "ecg.txt")
    assert "--rate is read(path, rate_hz=...)" in traceback.format_exception(caught.value)[-1]
    assert "Python" not in str(caught.value)
    assert traceback.format_exception(streamhrv.InputError("no flag"))[-1].endswith("no flag\n")


def test_a_shrv_says_when_it_does_not_take_a_channel_or_a_rate(tmp_path):
    simulated = streamhrv.simulate("rest", duration_s=10, channels="pulse").recording()
    save_recording(simulated, path := tmp_path / "a.shrv", streamhrv.Settings())
    assert not streamhrv.read(path, channel="ecg", rate_hz=130).warnings
    channel, rate = streamhrv.read(path, channel="PPG", rate_hz=250).warnings
    assert "those of 'ECG'" in channel
    assert "130 Hz" in rate
