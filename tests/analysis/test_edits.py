"""The edit layer, on intervals and an ECG whose true beats are known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhrv import analyze
from streamhrv.analysis import edits as e
from streamhrv.analysis.beats import BeatLoader, doubtful_times_s, load_beats, noisy_stretches
from streamhrv.analysis.choices import as_recording
from streamhrv.analysis.edits import (
    Mark,
    Span,
    SpanKind,
    edit_state,
    stored_edits,
    to_json_data,
    with_reviewed_choices,
)
from streamhrv.analysis.rhythm import silences
from streamhrv.errors import InputError
from streamhrv.events import Gap, Label, Marker
from streamhrv.formats.recording import Recording, RrSignal
from streamhrv.settings.tree import Settings
from streamhrv.sources.simulator import simulate
from tests.support.drawn_ecg import beat_times, draw_ecg

AUTO = Settings()
AS_STATED = AUTO.updated({"correction.method": "none"})
SMOOTH_MS = 900 + 40 * np.sin(np.arange(200) / 3)

# Files hold edits in exactly this form, so this text must never need to change.
VERSION_1 = """[
 {"op": "add_peak", "time_s": 1.5},
 {"op": "remove_peak", "time_s": 2.5},
 {"op": "move_peak", "time_s": 3.5, "to_s": 3.6},
 {"op": "redetect", "start_s": 4.0, "end_s": 9.0, "detector": {"polarity": "negative"}},
 {"op": "set_rr", "time_s": 10.0, "rr_ms": 812.0},
 {"op": "interpolate_rr", "time_s": 11.0},
 {"op": "relabel", "time_s": 12.0, "label": "ectopic"},
 {"op": "change_markers", "remove": [], "add": [{"time_s": 13.0, "label": "tilt"}]},
 {"op": "change_spans", "kind": "area", "remove": [],
  "add": [{"start_s": 14.0, "end_s": 15.0, "label": "é <b>"}]},
 {"op": "merge_segments", "merged": true},
 {"op": "change_settings", "changes": {"detrend.method": "polynomial"}},
 {"op": "set_protocol", "protocol": null}
]"""


def rr_recording(rr_ms, *edits, **fields):
    rr_ms = np.asarray(rr_ms, dtype=float)
    signal = RrSignal(np.cumsum(rr_ms) / 1000, rr_ms)
    return Recording(None, "test", rr=signal, edits=to_json_data(edits), **fields)


def end_of(rr_ms, interval):
    return float(np.cumsum(rr_ms)[interval] / 1000)


def nn_ms(rr_ms, *edits, settings=AS_STATED):
    return load_beats(rr_recording(rr_ms, *edits), settings).beats.nn_ms


def with_ectopic(at=100):
    rr_ms = SMOOTH_MS.copy()
    rr_ms[at : at + 2] += (-350, 350)
    return rr_ms


def test_the_stored_form_of_every_edit_is_read_and_written_unchanged():
    data = json.loads(VERSION_1)
    edits = stored_edits(Recording(None, "test", edits=tuple(data)))
    assert {type(edit) for edit in edits} == set(e.Edit.__args__)
    assert list(to_json_data(edits)) == data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"op": "bend_time"}, "bend_time.*Upgrade"),
        ({"op": "add_peak"}, "edit 1 is damaged"),
        ({"op": "set_rr", "time_s": 1, "rr_ms": -5}, "damaged"),
        ({"op": "add_peak", "time_s": float("nan")}, "damaged"),
        ({"op": "change_spans", "kind": "area", "add": [{"start_s": 2, "end_s": 1}]}, "damaged"),
        ({}, "damaged"),
        (7, "damaged"),
    ],
)
def test_an_edit_that_cannot_be_read_is_refused_and_not_skipped(data, words):
    with pytest.raises(InputError, match=words):
        load_beats(replace(rr_recording(SMOOTH_MS), edits=(data,)), AUTO)


def test_removing_a_beat_joins_its_intervals_and_adding_it_back_parts_them():
    time_s = end_of(SMOOTH_MS, 50)
    joined = nn_ms(SMOOTH_MS, e.RemovePeak(time_s))
    assert joined == pytest.approx([*SMOOTH_MS[:50], SMOOTH_MS[50:52].sum(), *SMOOTH_MS[52:]])
    assert nn_ms(SMOOTH_MS, e.RemovePeak(time_s), e.AddPeak(time_s)) == pytest.approx(SMOOTH_MS)


def test_moving_a_beat_changes_the_two_intervals_beside_it():
    time_s = end_of(SMOOTH_MS, 50)
    change_ms = nn_ms(SMOOTH_MS, e.MovePeak(time_s, time_s + 0.01)) - SMOOTH_MS
    assert change_ms == pytest.approx([0] * 50 + [10, -10] + [0] * 148, abs=1e-6)


def test_a_typed_interval_counts_as_corrected_and_moves_no_beat():
    recording = rr_recording(SMOOTH_MS, e.SetRr(end_of(SMOOTH_MS, 20), 777.0))
    beats = load_beats(recording, AS_STATED).beats
    assert beats.nn_ms[20] == 777
    assert beats.nn_series().corrected_pct == pytest.approx(0.5)
    assert beats.times_s[1:] == pytest.approx(recording.rr.times_s)
    assert beats.rr_ms[1:] == pytest.approx(SMOOTH_MS)


def test_interpolation_recovers_a_smooth_rhythm():
    spoiled = SMOOTH_MS.copy()
    spoiled[60] = 1500
    assert nn_ms(spoiled, e.InterpolateRr(end_of(spoiled, 60))) == pytest.approx(SMOOTH_MS, abs=0.5)


def test_labelling_a_beat_ectopic_replaces_both_of_its_intervals():
    rr_ms = with_ectopic()
    mended = nn_ms(rr_ms, e.Relabel(end_of(rr_ms, 100), Label.ECTOPIC))
    assert mended == pytest.approx(SMOOTH_MS, abs=1)


def test_labelling_an_ectopic_normal_gives_back_both_measured_intervals():
    rr_ms = with_ectopic()
    assert nn_ms(rr_ms, settings=AUTO)[100:102] == pytest.approx(SMOOTH_MS[100:102], abs=40)
    kept = nn_ms(rr_ms, e.Relabel(end_of(rr_ms, 100), Label.NORMAL), settings=AUTO)
    assert kept == pytest.approx(rr_ms)


def test_labelling_a_beat_extra_or_missed_keeps_the_total_time():
    extra = np.concatenate([SMOOTH_MS[:80], [300, SMOOTH_MS[80] - 300], SMOOTH_MS[81:]])
    assert nn_ms(extra, e.Relabel(end_of(extra, 80), Label.EXTRA)) == pytest.approx(SMOOTH_MS)
    missed = np.concatenate([SMOOTH_MS[:80], [SMOOTH_MS[80:83].sum()], SMOOTH_MS[83:]])
    mended = nn_ms(missed, e.Relabel(end_of(missed, 80), Label.MISSED))
    assert mended[80:83] == pytest.approx([SMOOTH_MS[80:83].mean()] * 3)
    assert mended.sum() == pytest.approx(SMOOTH_MS.sum())


def test_no_interval_or_difference_reaches_into_an_exclusion():
    span = Span(end_of(SMOOTH_MS, 49) + 0.1, end_of(SMOOTH_MS, 59) + 0.1)
    recording = rr_recording(SMOOTH_MS, e.ChangeSpans(SpanKind.EXCLUSION, add=(span,)))
    series = load_beats(recording, AS_STATED).beats.nn_series()
    assert [series.nn_ms[run].tolist() for run in series.runs()] == [
        SMOOTH_MS[:50].tolist(),
        SMOOTH_MS[61:].tolist(),
    ]
    assert series.corrected_pct == 0


def test_an_interval_merged_across_an_extra_beat_does_not_reach_into_an_exclusion():
    rr_ms = np.concatenate([SMOOTH_MS[:80], [300, SMOOTH_MS[80] - 300], SMOOTH_MS[81:]])
    span = Span(end_of(rr_ms, 79) + 0.1, end_of(rr_ms, 79) + 0.2)
    edits = (
        e.Relabel(end_of(rr_ms, 80), Label.EXTRA),
        e.ChangeSpans(SpanKind.EXCLUSION, add=(span,)),
    )
    assert nn_ms(rr_ms, *edits) == pytest.approx(np.delete(SMOOTH_MS, 80))


def test_a_beat_cannot_be_given_an_interval_across_a_gap():
    times_s = np.cumsum(SMOOTH_MS) / 1000 + 30 * (np.arange(200) >= 100)
    opening_s = times_s[100] - SMOOTH_MS[100] / 1000
    recording = replace(
        rr_recording(SMOOTH_MS, e.SetRr(opening_s, 900.0), e.Relabel(opening_s, Label.NORMAL)),
        rr=RrSignal(times_s, SMOOTH_MS),
        gaps=(Gap(times_s[99], opening_s),),
    )
    series = load_beats(recording, AS_STATED).beats.nn_series()
    assert series.nn_ms == pytest.approx(SMOOTH_MS)
    assert len(series.runs()) == 2


def test_markers_spans_and_settings_follow_their_edits_in_order():
    recording = rr_recording(
        SMOOTH_MS,
        e.ChangeMarkers((Mark(10, "tilt"),), (Mark(40, "up"),)),
        e.ChangeSpans(SpanKind.SEGMENT, add=(Span(50, 60), Span(0, 20))),
        e.ChangeSpans(SpanKind.SEGMENT, (Span(50, 60),), (Span(50, 90, "late"),)),
        e.ChangeSettings({"detrend.lambda": 100, "correction.method": "quotient"}),
        e.ChangeSettings({"detrend.lambda": 200}),
        markers=(Marker(10, "tilt"), Marker(30, "cough")),
    )
    state = edit_state(recording)
    assert state.markers == (Marker(30, "cough"), Marker(40, "up"))
    assert state.spans[SpanKind.SEGMENT] == (Span(0, 20), Span(50, 90, "late"))
    settings = with_reviewed_choices(recording).settings
    assert (settings.detrend.lambda_, settings.correction.method) == (200, "quotient")


BEAT_S = st.integers(0, 199).map(lambda interval: end_of(with_ectopic(), interval))
ANY_S = st.floats(0, 185)
ANY_EDIT = st.one_of(
    st.builds(e.AddPeak, ANY_S),
    st.builds(e.RemovePeak, BEAT_S),
    st.builds(e.MovePeak, BEAT_S, ANY_S),
    st.builds(e.SetRr, BEAT_S, st.floats(200, 3000)),
    st.builds(e.InterpolateRr, BEAT_S),
    st.builds(e.Relabel, BEAT_S, st.sampled_from(Label)),
    ANY_S.map(lambda at: e.ChangeSpans(SpanKind.EXCLUSION, add=(Span(at, at + 5),))),
)


@given(st.lists(ANY_EDIT, max_size=12))
def test_any_edits_give_a_sound_series_and_the_same_one_when_read_afresh(edits):
    loader = BeatLoader(rr_recording(with_ectopic()))
    for count in range(len(edits) + 1):
        beats = loader.load(AUTO, edits[:count]).beats
    assert list(beats) == list(load_beats(rr_recording(with_ectopic(), *edits), AUTO).beats)
    assert (np.diff(beats.times_s) > 0).all()
    assert (np.diff(beats.nn_times_s) > 0).all()
    assert (beats.nn_ms > 0).all()
    assert not beats.nn_counts[beats.breaks_series].any()


def test_redetecting_a_range_restores_its_true_beats_and_leaves_the_rest():
    simulation = simulate("rest", duration_s=90)
    true_s = simulation.beat_times_s
    inside_s, outside_s = true_s[(true_s > 40) & (true_s < 44)], true_s[true_s > 70][0]
    removals = [e.RemovePeak(float(time_s)) for time_s in (*inside_s, outside_s)]
    loader = BeatLoader(simulation.recording())
    found_s = loader.load(AUTO, []).beats.times_s
    again_s = loader.load(AUTO, [*removals, e.Redetect(35, 50, {})]).beats.times_s
    assert len(loader.load(AUTO, removals).beats) == len(found_s) - len(removals)
    assert again_s == pytest.approx(found_s[np.abs(found_s - outside_s) > 0.1], abs=0.002)


def test_a_doubtful_beat_is_settled_by_an_edit_or_an_exclusion():
    rr_ms = with_ectopic()
    time_s = end_of(rr_ms, 100)
    beats = load_beats(rr_recording(rr_ms), AUTO).beats
    assert doubtful_times_s(beats) == pytest.approx([time_s])
    assert len(doubtful_times_s(beats, edits=[e.Relabel(time_s, Label.ECTOPIC)])) == 0
    assert len(doubtful_times_s(beats, [Span(time_s - 3, time_s + 3)])) == 0


def test_noisy_stretches_cover_a_burst_of_artefacts_and_not_a_lone_ectopic():
    rr_ms = with_ectopic(20)
    for at in range(120, 138, 3):
        rr_ms[at : at + 2] += (-350, 350)
    beats = load_beats(rr_recording(rr_ms), AUTO).beats
    (span,) = noisy_stretches(beats, 30)
    assert (span.start_s, span.end_s) == pytest.approx((end_of(rr_ms, 119), end_of(rr_ms, 136)))


def test_an_edit_elsewhere_leaves_the_losses_that_a_pulse_stood_in_for():
    simulation = simulate("rest", duration_s=90, channels="pressure")
    simulation.samples[40 * 130 : 50 * 130] = 0
    loader = BeatLoader(simulation.recording())
    before = loader.load(AUTO, ())
    assert before.beats.between(42, 48).from_pulse.any()
    assert loader.load(AUTO, [e.AddPeak(10.3)]).silences == before.silences != ()


def test_a_pause_is_listed_once_until_beats_are_added_in_it():
    times_s = beat_times(60, 60)
    absent = (times_s > 30) & (times_s < 35)
    recording = as_recording(draw_ecg(times_s[~absent], 250, 60), 250)
    loader, last_s = BeatLoader(recording), times_s[times_s >= 35][0]

    def found(*edits):
        analysis = analyze(recording, metrics="mean_hr_bpm", beats=loader.load(AUTO, edits))
        return len(silences(analysis)), analysis.overall.n_pauses

    assert found() == found(e.MovePeak(last_s, last_s + 0.15)) == (1, 1)
    assert found(*map(e.AddPeak, times_s[absent])) == (0, 0)
