"""Browsing and editing by mouse and keys."""

import json
import shutil

import numpy as np
import pytest
from PySide6.QtCore import Qt
from typer.testing import CliRunner

from streamhrv import read
from streamhrv.analysis.edits import Relabel, Span, SpanKind
from streamhrv.cli.app import app
from streamhrv.events import Label, Marker
from streamhrv.formats.store import save_recording
from streamhrv.gui.review.controls import Prompt
from streamhrv.protocols.model import load_protocol
from streamhrv.settings.tree import Settings
from streamhrv.sources.simulator import simulate
from tests.support.review import CONTROL, SHIFT


@pytest.fixture
def ecg(tmp_path):
    """A minute of simulated ECG as a .shrv, and its true beats."""
    simulation = simulate("rest", rate_hz=250, duration_s=60)
    save_recording(simulation.recording(), tmp_path / "ecg.shrv", Settings())
    return tmp_path / "ecg.shrv", simulation.beat_times_s


def nearest(times_s, time_s):
    return times_s[np.argmin(np.abs(times_s - time_s))]


def test_a_peak_is_removed_and_added_by_mouse_in_a_real_ecg_and_the_edits_are_kept(
    review, shared_data, tmp_path
):
    for name in ("100.hea", "100.dat"):
        shutil.copyfile(shared_data / "ecg" / "mitdb" / name, tmp_path / name)
    annotated_s = read(shared_data / "ecg" / "mitdb" / "100.atr").rr.times_s
    peak_s, original = nearest(annotated_s, 10), (tmp_path / "100.dat").read_bytes()
    user = review(tmp_path / "100.hea")
    user.settings.sections["correction"].form.widget("method").select("none")
    user.settings.sections["correction"].form.commit()  # or the corrector would mend the hole
    user.wait()
    plot, whole, count = user.browser.ecg_plot, user.rmssd_text, len(user.beats)

    user.double_click(plot, peak_s)
    without = user.rmssd_text
    assert len(user.beats) == count - 1
    assert float(without.split()[0]) > float(whole.split()[0]) + 2

    user.double_click(plot, peak_s + 0.05)
    assert nearest(user.beats.times_s, peak_s) == pytest.approx(peak_s, abs=0.005)
    assert user.rmssd_text == whole

    user.press(Qt.Key_Z, CONTROL)
    assert user.rmssd_text == without
    user.close()

    again = review(tmp_path / "100.hea")
    assert (len(again.beats), again.rmssd_text) == (count - 1, without)
    result = json.loads(
        CliRunner().invoke(app, ["analyze", f"{tmp_path}/100.hea.shrv", "--json"]).stdout
    )
    assert result["metrics"]["rmssd_ms"] == again.results.headline.result.metrics["rmssd_ms"]
    again.press(Qt.Key_Z, CONTROL)
    assert again.rmssd_text == whole
    assert (tmp_path / "100.dat").read_bytes() == original


def test_a_dragged_peak_snaps_to_the_wave_unless_control_is_held(review, ecg):
    path, true_s = ecg
    user, peak_s = review(path), nearest(true_s, 8)
    user.drag(user.browser.ecg_plot, peak_s, peak_s + 0.3, CONTROL)
    assert nearest(user.beats.times_s, peak_s) == pytest.approx(peak_s + 0.3, abs=0.02)
    user.drag(user.browser.ecg_plot, peak_s + 0.3, peak_s + 0.05)
    assert nearest(user.beats.times_s, peak_s) == pytest.approx(peak_s, abs=0.004)


def test_a_selected_stretch_is_detected_again(review, ecg):
    path, true_s = ecg
    user = review(path)
    found_s = user.beats.times_s
    user.double_click(user.browser.ecg_plot, nearest(true_s, 8))
    user.drag(user.browser.ecg_plot, 5.2, 12.2, SHIFT)
    user.press(Qt.Key_R)
    inside = int(
        ((true_s > user.view.picked_span.start_s) & (true_s < user.view.picked_span.end_s)).sum()
    )
    assert user.dialog.outcome.text() == f"Finds {inside} beats, where there are now {inside - 1}."
    user.dialog.confirm.click()
    user.wait()
    assert user.beats.times_s == pytest.approx(found_s, abs=0.002)


def test_the_plots_share_one_axis_which_the_overview_moves(review, ecg):
    user = review(ecg[0])
    user.click(user.browser.overview, 40, above_axis_px=10)
    user.drag(user.browser.tachogram, 40, 38)
    for plot in (user.browser.ecg_plot, user.browser.tachogram):
        assert plot.plot.viewRange()[0] == pytest.approx([34.5, 49.5], abs=0.15)
    assert user.document.edits == ()


def test_keys_go_from_one_doubtful_beat_to_the_next_and_settle_them(review, rr_file):
    ends_s = np.cumsum(np.loadtxt(rr_file)) / 1000
    user = review(rr_file)
    for key, interval in ((Qt.Key_N, 200), (Qt.Key_N, 450), (Qt.Key_N, 450), (Qt.Key_P, 200)):
        user.press(key)
        assert user.view.beat_s == pytest.approx(ends_s[interval])
        assert user.view.start_s < user.view.beat_s < user.view.end_s
    user.press(Qt.Key_K)
    assert user.editor.beat.nn_ms == (user.editor.beat.rr_ms,)
    assert user.action_bar.next_doubtful.text().startswith("1 doubtful")
    user.press(Qt.Key_N)
    assert user.editor.beat.label is Label.ECTOPIC


def test_an_interval_is_typed_or_interpolated_and_nonsense_is_refused(review, rr_file):
    user = review(rr_file)
    user.view.show_range(20, 50)
    user.click(user.browser.tachogram, nearest(user.beats.times_s, 30))
    user.press(Qt.Key_T)
    assert "not a number" in user.answer(rr="fast")
    assert "from 50" in user.answer(rr="0,8")
    assert user.answer(rr="1234,5") == ""
    assert user.editor.beat.nn_ms == (1234.5,)
    user.press(Qt.Key_I)
    assert user.editor.beat.nn_ms[0] == pytest.approx(user.editor.beat.rr_ms, abs=30)


def test_a_marker_is_added_dragged_and_renamed(review, rr_file):
    user = review(rr_file)
    user.press(Qt.Key_M)
    assert "ends at" in user.answer(time="2:00:00")
    user.answer(label="<b>tilt & $1", time="1:40")
    assert user.document.state.markers == (Marker(100, "<b>tilt & $1"),)
    user.drag(user.browser.tachogram, 100, 250)
    (moved,) = user.document.state.markers
    assert moved.time_s == pytest.approx(250, abs=1)
    user.double_click(user.browser.tachogram, moved.time_s)
    user.answer(label="stand")
    assert user.document.state.markers == (Marker(moved.time_s, "stand"),)


def test_a_segment_is_drawn_resized_and_moved_and_results_follow_the_drag(review, rr_file):
    user = review(rr_file)
    plot, headline = user.browser.tachogram, user.results.headline

    def analysed_s():
        return [headline.result.start_s, headline.result.end_s]

    def follows():
        assert analysed_s() == pytest.approx([20, 140], abs=1)
        assert len(user.document.edits) == 1

    user.drag(plot, 20, 100, SHIFT)
    user.press(Qt.Key_S)
    assert analysed_s() == pytest.approx([20, 100], abs=1)
    user.drag(plot, 100, 140, midway=follows)
    user.drag(plot, 80, 280, above_axis_px=8)
    assert analysed_s() == pytest.approx([220, 340], abs=2)
    user.drag(plot, 280, 599, above_axis_px=8)
    assert analysed_s()[1] == pytest.approx(user.view.duration_s)


def test_undo_and_redo_cover_every_kind_of_change(review, rr_file):
    user = review(rr_file)
    editor, document = user.editor, user.document

    def present():
        user.wait()
        return document.state, list(user.beats), user.rmssd_text

    steps = [
        lambda: editor.change_spans(SpanKind.EXCLUSION, add=[Span(10, 90)]),
        lambda: editor.change_spans(SpanKind.NIGHT, add=[Span(100, 200)]),
        lambda: editor.add_beat(300.4),
        lambda: user.settings.use_preset("kubios"),
        user.settings.use_defaults,
    ]
    history = [present()]
    for step in steps:
        step()
        history.append(present())
        assert history[-1] != history[-2]
    for earlier in history[-2::-1]:
        user.action_bar.undo.click()
        assert present() == earlier
    assert not user.action_bar.undo.isEnabled()
    for later in history[1:]:
        user.action_bar.redo.click()
        assert present() == later


def test_the_wheel_zooms_about_the_mouse_and_a_right_click_offers_what_applies(review, rr_file):
    user = review(rr_file)
    plot, beat_s = user.browser.tachogram, nearest(user.beats.times_s, 150)
    share = beat_s / user.view.duration_s
    user.scroll(plot, beat_s, notches=4)
    assert user.view.width_s < user.view.duration_s / 3
    assert (beat_s - user.view.start_s) / user.view.width_s == pytest.approx(share, abs=0.005)
    user.view.centre_on(beat_s, 20)
    assert "Remove this beat" not in user.menu_at(plot, beat_s + 0.4)
    user.menu_at(plot, beat_s)["Remove this beat"].trigger()
    assert beat_s not in user.document.peak_times_s(100, 200)  # at once, before any recomputing
    user.wait()
    assert len(user.beats) == 700


def test_night_is_set_by_the_clock(review, rr_file):
    user = review(rr_file)
    user.editor.ask_night()
    assert "does not say when it starts" in user.answer()
    assert isinstance(user.dialog, Prompt)
    user.answer(recording="22:56")
    user.press(Qt.Key_D)
    assert user.browser.tachogram.time_axis.tickStrings([0, 240], 1, 60) == ["22:56", "23:00"]
    table = user.tab("Day/night").content.table
    assert list(table.header[1:4]) == ["Entire", "Day", "Night"]
    before_23h = np.searchsorted(np.cumsum(np.loadtxt(rr_file)), 240_000)
    assert [int(cell.text) for cell in table.rows[1][1:4]] == [700, before_23h, 700 - before_23h]


def test_marks_are_listed_and_removed_from_the_side_panel(review, rr_file):
    user = review(rr_file)
    user.editor.change_spans(SpanKind.AREA, add=[Span(10, 90, "a"), Span(200, 290, "b")])
    user.marks.list.selectRow(0)
    user.marks.remove()
    assert user.document.state.spans[SpanKind.AREA] == (Span(200, 290, "b"),)
    user.side.setCurrentWidget(user.history)
    user.history.choose(user.history.list.model().index(1, 0))
    assert [row[2].text for row in user.marks.list.table.rows] == ["a", "b"]


def test_a_protocol_and_its_settings_are_one_step_of_undo(review, rr_file):
    user = review(rr_file)
    before = user.document.state.settings
    user.editor.use_protocol(load_protocol("exercise"))
    chosen = user.document.state.settings
    assert chosen != before
    user.document.undo()
    assert (user.document.protocol, user.document.state.settings) == (None, before)
    user.document.redo()
    assert (user.document.protocol.name, user.document.state.settings) == ("exercise", chosen)
    user.document.undo()
    user.editor.change_spans(SpanKind.SEGMENT, add=[Span(0, 100)])
    user.editor.change_spans(SpanKind.SEGMENT, add=[Span(200, 300)])
    user.document.undo()
    assert user.document.state.spans[SpanKind.SEGMENT] == (Span(0, 100),)
    user.wait()


def test_unusable_beats_are_hatched_and_the_headline_says_how_little_is_used(review, rr_file):
    user = review(rr_file)
    assert not user.results.headline.coverage.text()
    times_s = user.beats.times_s
    user.editor.apply(*(Relabel(time_s, Label.UNUSABLE) for time_s in times_s[100:240].tolist()))
    user.wait()
    (gap,) = user.browser.tachogram.annotations.gaps
    assert (gap.time_s, gap.end_s) == (times_s[99], times_s[239])
    assert user.results.headline.coverage.text() == "▲ 80 % used"
