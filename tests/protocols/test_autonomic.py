"""Pressure read-outs, on beats drawn with a known answer and on published recordings."""

from dataclasses import replace

import numpy as np
import pytest

import streamhrv
from streamhrv.analysis.beats import load_beats, with_exclusions
from streamhrv.analysis.whole import read_out
from streamhrv.events import Channel, SampleChunk
from streamhrv.present.readouts import readout_tables
from streamhrv.protocols.evaluate import evaluate
from streamhrv.protocols.readouts.valsalva import phase_borders
from streamhrv.protocols.strain import AirwayWatch, find_strains
from streamhrv.series import BeatSeries
from streamhrv.sources.simulator import simulate
from tests.support.trials import (
    final_result,
    intervals_following,
    marks,
    of_kind,
    only,
    run_live,
    setup,
)
from tests.support.trials import read_out as read_rr

TILT = ((200, "tilt"), (800, "supine"))


def course(*points):
    return lambda time_s: np.interp(time_s, *zip(*points, strict=True))


def drawn(name, sbp=None, hr=None, markers=TILT, changes=None, dbp=None, edit=None, end_s=900):
    """Read out beats that follow these courses exactly."""
    rr_ms = intervals_following(hr or course((0, 70)), end_s)
    beats = BeatSeries.from_intervals(rr_ms, rr_ms.cumsum() / 1000)
    if sbp is not None:
        sbp_mmhg = sbp(beats.times_s)
        dbp_mmhg = dbp(beats.times_s) if dbp else 70 + 0.4 * (sbp_mmhg - 120)
        beats = replace(beats, sbp_mmhg=sbp_mmhg, dbp_mmhg=dbp_mmhg)
    protocol, settings = setup(name, changes)
    return evaluate(protocol, edit(beats) if edit else beats, marks(*markers), (), settings, end_s)


def criteria(readout):
    return {criterion["name"]: criterion for criterion in readout["criteria"]}


def outcomes(readout):
    return {name: criterion["outcome"] for name, criterion in criteria(readout).items()}


def without_pressure(start_s, end_s):
    def edit(beats):
        lost = np.where((beats.times_s > start_s) & (beats.times_s < end_s), np.nan, 1.0)
        return replace(beats, sbp_mmhg=beats.sbp_mmhg * lost, dbp_mmhg=beats.dbp_mmhg * lost)

    return edit


@pytest.mark.parametrize(
    ("points", "met", "time_s"),
    [
        ([(206, 72), (210, 72), (222, 120)], "initial_fall", 8),
        ([(240, 120), (280, 80), (281, 90)], "sustained_fall", 60),
        ([(480, 120), (510, 90)], "delayed_fall", 300),
        ([(300, 120), (305, 92), (315, 92), (320, 120)], None, None),
    ],
)
def test_each_kind_of_fall_meets_its_own_criterion_alone(points, met, time_s):
    upright = only(drawn("tilt", course((200, 120), *points)), "orthostatic")
    assert {name for name, outcome in outcomes(upright).items() if outcome == "met"} == {met} - {
        None
    }
    assert upright["values"]["baseline_sbp_mmhg"] == pytest.approx(120)
    if met:
        assert criteria(upright)[met]["time_s"] == pytest.approx(time_s, abs=2.5)


def test_each_minute_upright_has_its_pressures_and_heart_rate():
    result = drawn("tilt", course((200, 120), (205, 108)), course((200, 60), (205, 80)))
    (table,) = (table for table in readout_tables(result) if table.title.startswith("Each minute"))
    assert len(table.rows) == 10
    assert [cell.text for cell in table.rows[2]] == ["3", "108 (-12)", "65 (-5)", "80 (+20)"]


def test_lost_pressure_leaves_a_criterion_undecided_rather_than_unmet():
    upright = only(drawn("tilt", course((0, 120)), edit=without_pressure(202, 330)), "orthostatic")
    assert outcomes(upright)["initial_fall"] is outcomes(upright)["sustained_fall"] is None


@pytest.mark.parametrize(
    ("age", "outcome"), [(11, None), (12, "not met"), (19.9, "not met"), (20, "met")]
)
def test_the_heart_rate_criterion_follows_the_subjects_age(age, outcome):
    hr = course((200, 65), (220, 100))
    result = drawn("tilt", course((0, 120)), hr, changes={"subject.age_years": age})
    upright = only(result, "orthostatic")
    assert outcomes(upright)["sustained_rise"] == outcome
    assert upright["values"]["rise_limit_bpm"] == (40 if outcome == "not met" else 30)


def test_the_heart_rate_criterion_needs_a_pressure_that_holds():
    hr = course((200, 65), (220, 110))
    for sbp, outcome in ((course((200, 120), (220, 90)), "not met"), (None, "met for HR")):
        assert outcomes(only(drawn("tilt", sbp, hr), "orthostatic"))["sustained_rise"] == outcome


@pytest.mark.parametrize(
    ("readings", "outcome"),
    [
        ([(260, "BP 98/70"), (380, "BP 96/66")], "met"),
        ([(260, "BP 98/70"), (380, "BP 118/78")], "not met"),
        ([(260, "BP 118/78"), (385, "BP 119/68")], "met"),
        ([(260, "BP 118/78")], None),
        ([], None),
    ],
)
def test_cuff_readings_stand_in_for_a_pressure_channel(readings, outcome):
    result = drawn("stand", markers=[*TILT, (100, "BP 122/82"), (180, "118/78"), *readings])
    upright = only(result, "orthostatic")
    assert upright["values"]["baseline_sbp_mmhg"] == 120
    assert outcomes(upright)["sustained_fall"] == outcome
    assert outcomes(upright)["initial_fall"] is None


COLLAPSE = course((700, 120), (790, 50), (800, 50), (830, 115))


@pytest.mark.parametrize(
    ("low_bpm", "pause", "pattern"),
    [(87, False, "3"), (60, False, "1"), (32, False, "2A"), (60, True, "2B")],
)
def test_a_collapse_gets_the_vasis_pattern_of_its_heart_rate(low_bpm, pause, pattern):
    def with_pause(beats):
        kept = (beats.times_s < 790) | (beats.times_s > 796)
        times_s = beats.times_s[kept]
        rr_ms = 1000 * np.diff(times_s, prepend=0)
        return replace(
            BeatSeries.from_intervals(rr_ms, times_s),
            **{name: getattr(beats, name)[kept] for name in ("sbp_mmhg", "dbp_mmhg")},
            pause=rr_ms > 3000,
            quality=np.ones(len(rr_ms)),
        )

    hr = course((750, 90), (780, low_bpm), (805, low_bpm), (815, 70))
    result = drawn("tilt", COLLAPSE, hr, edit=with_pause if pause else None)
    faint = only(result, "faint")
    assert outcomes(faint) == {"vasis": f"type {pattern}"}
    assert 500 <= faint["values"]["sbp_fall_start_s"] <= 520
    assert (faint["values"]["under_40_s"] > 10) == (pattern == "2A")
    if pattern != "3":
        assert 550 <= faint["values"]["hr_fall_start_s"] <= 560
    cells = [cell for table in readout_tables(result) for row in table.rows for cell in row]
    assert any("Brignole 2000" in cell.text for cell in cells)


def test_a_collapse_is_found_without_markers_and_none_in_a_steady_test():
    assert only(drawn("tilt", COLLAPSE, markers=()), "faint")["values"]["faint_sbp_mmhg"] == 50
    assert not of_kind(drawn("tilt", course((200, 120), (220, 95))), "faint")


def test_the_lowest_pressure_is_seen_however_slow_the_heart():
    upright = only(drawn("tilt", COLLAPSE, course((750, 90), (770, 20))), "orthostatic")
    assert upright["values"]["lowest_sbp_mmhg"] == pytest.approx(50, abs=1)


def test_no_pattern_is_named_where_a_pause_could_hide():
    def with_hole(beats):
        return BeatSeries.concatenate([beats.between(0, 792), beats.between(800, 900)])

    assert outcomes(only(drawn("tilt", COLLAPSE, edit=with_hole), "faint")) == {"vasis": None}


def test_the_slow_beats_before_a_silence_count_however_fast_those_after_it():
    rr_ms = np.array([*[800.0] * 300, 1900, 2000, 30_000, *[600] * 100])
    beats = BeatSeries.from_intervals(rr_ms, rr_ms.cumsum() / 1000)
    result = drawn("tilt", edit=lambda _: beats, end_s=330)
    assert only(result, "slowest")["values"]["slowest_hr_bpm"] == pytest.approx(300 / 6.3)


def test_a_wrong_marker_does_not_hide_a_collapse():
    result = drawn("tilt", COLLAPSE, markers=[(200, "tilt"), (400, "supine")])
    assert only(result, "faint")["values"]["faint_sbp_mmhg"] == 50
    assert any("outside the phases marked upright" in note for note in result["notes"])


@pytest.mark.parametrize(("note", "pattern"), [("cough", None), ("syncope", "type 3")])
def test_a_slipped_cuff_is_pointed_out_and_fits_no_pattern_unless_a_faint_was_seen(note, pattern):
    result = drawn("tilt", course((500, 120), (500.5, 60)), markers=[*TILT, (505, note)])
    assert outcomes(only(result, "faint")) == {"vasis": pattern}
    assert any("within two beats at 5:00" in note for note in result["notes"])


def test_a_value_just_short_of_a_limit_is_not_printed_as_the_limit():
    result = drawn("tilt", course((200, 120), (205, 100.3)), course((200, 60), (205, 89.8)))
    found = criteria(only(result, "orthostatic"))
    assert found["sustained_fall"]["detail"].startswith("SBP -19.")
    assert found["sustained_rise"]["detail"].startswith("+29.")


def test_cuff_readings_that_disagree_at_rest_are_pointed_out():
    markers = [*TILT, (100, "BP 120/80"), (180, "BP 210/80"), (320, "BP 118/80")]
    assert any("from 120 to 210" in note for note in drawn("stand", markers=markers)["notes"])


def test_bigeminy_gives_no_reflex_ratio():
    rr_ms = np.tile([630.0, 1170.0], 250)
    markers = marks((100, "deep breathing"), (160, "rest"), (200, "strain"), (280, "stand"))
    values = only(read_rr("battery", rr_ms, markers), "ewing")["values"]
    assert set(values.values()) == {None}


def manoeuvre(markers=(), edit=None, end_s=130):
    sbp = course((60, 120), (62, 145), (68, 90), (75, 110), (77, 80), (83, 140), (95, 119))
    dbp = course((60, 70), (62, 95), (68, 70), (75, 88), (77, 58), (83, 80), (95, 70))
    hr = course((62, 70), (76, 110), (84, 55), (100, 70))
    return drawn("valsalva", sbp, hr, markers, dbp=dbp, edit=edit, end_s=end_s)


@pytest.mark.parametrize("markers", [(), [(61.5, "strain")]])
def test_the_phases_are_the_same_marked_late_or_unmarked(markers):
    result = manoeuvre(markers)
    found = only(result, "valsalva")
    assert phase_borders(found)[:5] == pytest.approx((60, 62, 68, 75, 77), abs=0.8)
    assert found["values"]["pressure_recovery_s"] == pytest.approx(4, abs=0.5)
    assert found["values"]["brs_adrenergic_mmhg_s"] == pytest.approx(30 / 4, rel=0.2)
    assert any("from the arterial pressure" in note for note in result["notes"]) == (not markers)


def test_a_marker_pressed_at_the_release_still_gives_the_strain_before_it():
    result = manoeuvre([(77, "strain")])
    assert only(result, "valsalva")["values"] == only(manoeuvre(), "valsalva")["values"]
    assert any("marker of strain is at 77.0 s" in note for note in result["notes"])


def test_a_marked_strain_that_the_pressure_does_not_show_is_pointed_out():
    notes = drawn("valsalva", course((0, 120)), markers=[(60, "strain")], end_s=130)["notes"]
    assert any("did not narrow" in note for note in notes)
    assert not manoeuvre([(60, "strain")])["notes"]


@pytest.mark.parametrize(("marker_s", "doubted"), [(50, True), (60, False), (72, True)])
def test_without_pressure_a_misplaced_strain_shows_in_the_heart_rate(marker_s, doubted):
    hr = course((62, 70), (76, 110), (84, 55), (90, 70))
    notes = drawn("valsalva", hr=hr, markers=[(marker_s, "strain")], end_s=130)["notes"]
    assert any("misplaced" in note for note in notes) == doubted


def test_a_recording_that_ends_soon_after_the_release_keeps_what_it_shows():
    short, whole = (only(manoeuvre(end_s=end_s), "valsalva") for end_s in (87, 130))
    for name in ("pressure_recovery_s", "brs_vagal_ms_mmhg", "phase2_fall_mmhg"):
        assert short["values"][name] == pytest.approx(whole["values"][name])
    assert {"overshoot_mmhg", "valsalva_ratio"} <= set(short["withheld"])


def test_slow_waves_of_a_tilt_are_not_taken_for_a_strain(shared_data):
    recording = streamhrv.read(shared_data / "signals/syncope/pots_5.hea")
    assert not find_strains(load_beats(recording, setup("valsalva")[1]).beats)


def test_a_marker_moves_a_border_and_what_is_measured_from_it():
    found = only(manoeuvre([(78, "border IV")]), "valsalva")
    assert phase_borders(found).dip_s == 78
    assert found["values"]["pressure_recovery_s"] == pytest.approx(3, abs=0.05)


def test_a_vagal_sensitivity_from_part_of_the_fall_says_so():
    notes = manoeuvre([(60, "strain")], without_pressure(66.5, 71))["notes"]
    assert any("from a part of its fall" in note for note in notes)


def test_recovery_time_is_withheld_where_the_trough_was_lost():
    found = only(manoeuvre([(60, "strain")], without_pressure(75.5, 79)), "valsalva")
    assert "lost" in found["withheld"]["pressure_recovery_s"]
    assert found["values"]["valsalva_ratio"] == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("size", [7, 10_000])
def test_an_airway_pressure_gives_the_strain_in_chunks_of_any_size(size):
    times_s, watch = np.arange(6000) / 100, AirwayWatch()
    cmh2o = 54.4 * (
        ((times_s >= 20) & (times_s < 35)) | (np.abs(times_s - 50) < 0.3)
    )  # and a cough
    for first in range(0, len(times_s), size):
        part = cmh2o[first : first + size]
        watch.push(SampleChunk(first / 100, 100, part, "cmH2O", channel=Channel("Mouth pressure")))
    assert [(s.start_s, s.end_s, s.airway_mmhg) for s in watch.strains] == [(20, 34.99, 40)]


def test_vm1_gives_its_published_values(shared_data):
    analysis = streamhrv.analyze(
        shared_data / "signals/valsalva/vm1.hea", metrics="mean_hr_bpm", protocol="valsalva"
    )
    values = only(analysis.readouts, "valsalva")["values"]
    assert values["valsalva_ratio"] == pytest.approx(3.30, abs=0.02)
    assert values["pressure_recovery_s"] == pytest.approx(1.0, abs=0.3)
    assert values["brs_vagal_ms_mmhg"] == pytest.approx(4.46, abs=0.4)


def test_vm1_gives_its_published_ratio_from_pressure_alone(shared_data):
    recording = streamhrv.read(shared_data / "signals/valsalva/vm1.hea", signals={"ecg": "none"})
    analysis = streamhrv.analyze(recording, metrics="mean_hr_bpm", protocol="valsalva")
    ratio = only(analysis.readouts, "valsalva")["values"]["valsalva_ratio"]
    assert ratio == pytest.approx(3.30, rel=0.03)


@pytest.mark.parametrize(
    ("start_s", "end_s", "beats_seen", "stands"),
    [
        (78.5, 81.5, True, True),  # doubted beats, on the way from one extreme to the other
        (98, 99, False, True),  # lost beats, far from either
        (82.5, 85, False, False),  # the slowest beats are lost
        (80, 87.5, True, False),  # or doubted
        (75, 76.5, False, False),  # the fastest
    ],
)
def test_a_break_withholds_the_ratio_only_if_it_could_hide_an_extreme(
    start_s, end_s, beats_seen, stands
):
    def broken(beats):
        if not beats_seen:
            resumed = beats.between(end_s, 130)
            resumed = replace(resumed, rr_ms=np.append(np.nan, resumed.rr_ms[1:]))
            return BeatSeries.concatenate([beats.between(0, start_s), resumed])
        return with_exclusions(beats, [streamhrv.Span(start_s, end_s)])

    whole, found = (
        only(manoeuvre([(60, "strain")], edit), "valsalva")["values"]["valsalva_ratio"]
        for edit in (None, broken)
    )
    assert found == (whole if stands else None)


def test_a_strain_in_an_airway_channel_is_the_same_live_and_afterwards(shared_data):
    recording = streamhrv.read(shared_data / "signals/valsalva/fp2_vm6.hea")
    protocol, settings = setup("valsalva")
    result = read_out(recording, load_beats(recording, settings), protocol, settings)
    assert "from the airway pressure in PTH" in result["notes"][0]
    assert final_result(run_live("valsalva", recording.input_events())) == result


def test_waves_of_standing_are_not_taken_for_an_unmarked_deep_breathing():
    result = drawn("battery", hr=lambda time_s: 85 + 4 * np.sin(0.2 * np.pi * time_s), markers=())
    assert "no marker" in only(result, "ewing")["withheld"]["hr_swing_bpm"]


def test_the_battery_gives_one_table_against_the_limits():
    recording = simulate("battery", channels="pressure").recording()
    result = streamhrv.analyze(
        recording, {"subject.age_years": 42}, "mean_hr_bpm", protocol="battery"
    ).readouts
    assert list(outcomes(only(result, "ewing")).values()) == ["normal"] * 5
    assert "1.10" in criteria(only(result, "ewing"))["ei_ratio"]["rule"]


@pytest.mark.parametrize(
    ("fall", "outcome"), [(10, "normal"), (11, "borderline"), (30, "abnormal")]
)
def test_ewings_limits_of_the_fall_on_standing(fall, outcome):
    markers = [(190, "BP 130/80"), (200, "stand"), (320, f"BP {130 - fall}/70")]
    found = outcomes(only(drawn("battery", markers=markers, end_s=400), "ewing"))
    assert found["standing_sbp_fall_mmhg"] == outcome
    assert (found["ratio_30_15"], found["valsalva_ratio"]) == ("abnormal", None)
