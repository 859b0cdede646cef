"""The result tabs and their settings, against figures worked out apart from the window."""

import csv
import threading
from itertools import pairwise

import numpy as np
import pypdf
import pytest
from PIL import Image
from PySide6.QtCore import QObject, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QPushButton

from streamhrv import analyze
from streamhrv.analysis.edits import ChangeMarkers, Mark, Span, SpanKind
from streamhrv.gui.application import toggle_theme
from streamhrv.gui.review.results import TABS
from streamhrv.gui.tasks import Task
from streamhrv.protocols.model import load_protocol
from tests.support.review import cells, write_rr


def rmssd_ms(*runs_ms):
    return np.sqrt(np.mean(np.concatenate([np.diff(run) for run in runs_ms]) ** 2))


def type_into(field, text):
    field.setText(text)
    QTest.keyClick(field, Qt.Key_Return)


def test_segments_are_analysed_apart_or_merged_with_no_difference_across_the_join(review, tmp_path):
    rr_ms = write_rr(tmp_path / "clean.txt")
    ends_s = np.cumsum(rr_ms) / 1000
    first, second = rr_ms[(ends_s > 10) & (ends_s <= 100)], rr_ms[(ends_s > 300) & (ends_s <= 500)]
    user = review(tmp_path / "clean.txt")
    user.editor.update_settings({"correction.method": "none"})
    user.editor.change_spans(SpanKind.SEGMENT, add=[Span(10, 100), Span(300, 500, "late")])
    page = user.tab("Compare")
    assert list(page.content.table.header) == ["Index", "Segment 1", "late"]
    assert cells(page, 1)["RMSSD (ms)"] == f"{rmssd_ms(first):.1f}"
    assert cells(page, 2)["RMSSD (ms)"] == f"{rmssd_ms(second):.1f}"
    user.results.headline.merge.click()
    user.wait()
    assert user.results.headline.result.metrics["rmssd_ms"] == pytest.approx(
        rmssd_ms(first, second)
    )


def test_every_tab_gives_a_table_that_saves_and_a_figure_that_draws(review, rr_file, tmp_path):
    user = review(rr_file)
    user.editor.apply(ChangeMarkers(add=(Mark(0, "supine"), Mark(300, "tilt"))))
    user.editor.use_protocol(load_protocol("tilt"))
    user.editor.change_spans(SpanKind.NIGHT, add=[Span(0, 300)])
    for tab in TABS:
        page = user.tab(tab.title)
        assert len(page.content.table.rows) > 1, tab.title
        assert page.figure.image is not None or tab.title == "Compare", page.figure.problem
        user.results.save_table(tmp_path / "table.csv")
        user.wait()
        rows = list(csv.DictReader((tmp_path / "table.csv").open(encoding="utf-8")))
        assert {row["file"] for row in rows} == {str(rr_file)}, tab.title
    pictures = [
        user.tab("Time-frequency", view=view).figure.image
        for _, view in user.results.pages["Time-frequency"].tab.options[0].choices
    ]
    assert all(a is not None and a != b for a, b in pairwise(pictures))


def test_a_file_too_short_for_most_indices_gives_reasons(review, tmp_path):
    write_rr(tmp_path / "short.txt", count=12)
    user = review(tmp_path / "short.txt")
    for tab in TABS:
        page = user.tab(tab.title)
        assert page.figure.problem == ""
        assert page.content.table.rows or page.message.text(), tab.title
    frequency = user.tab("Frequency")
    assert all("short" in row[1].reason for row in frequency.content.table.rows)
    assert "too short" in frequency.note.text()


def test_a_table_is_copied_saved_and_appended(review, rr_file, tmp_path):
    user = review(rr_file)
    user.editor.change_spans(SpanKind.AREA, add=[Span(0, 200, "=SUM(A1)")])
    user.tab("Compare")
    user.results.copy_table()
    assert QApplication.clipboard().text().startswith("Index\t'=SUM(A1)\nTime analysed\t")
    page = user.tab("Turbulence")
    user.results.copy_table()
    copied = dict(line.split("\t") for line in QApplication.clipboard().text().splitlines())
    assert copied["Acceleration capacity (ms)"] == cells(page)["Acceleration capacity (ms)"]
    assert float(copied["Acceleration capacity (ms)"]) < 0

    user.tab("Time")
    for key in (("whole", 0), ("area", 0)):
        user.scope.choose(key)
        user.wait()
        user.results.save_table(tmp_path / "study.csv", append=True)
    user.wait()
    whole, area = csv.DictReader((tmp_path / "study.csv").open(encoding="utf-8"))
    expected = analyze(rr_file).metrics
    assert float(whole["sdnn_ms"]) == expected["sdnn_ms"] != float(area["sdnn_ms"])
    assert area["label"] == "'=SUM(A1)"


def test_a_figure_is_saved_on_white_whatever_the_theme(review, rr_file, tmp_path):
    user = review(rr_file)
    page = user.tab("Frequency")
    for suffix in ("png", "svg", "pdf"):
        user.results.save_figure(tmp_path / f"spectra.{suffix}")
    corner = page.figure.image.pixelColor(0, 0)
    toggle_theme()
    user.wait()
    changed = page.figure.image.pixelColor(0, 0)
    toggle_theme()
    assert changed != corner
    assert Image.open(tmp_path / "spectra.png").getpixel((0, 0)) == (255, 255, 255)
    assert "<svg" in (tmp_path / "spectra.svg").read_text(encoding="utf-8")
    assert "AR spectrum" in pypdf.PdfReader(tmp_path / "spectra.pdf").pages[0].extract_text()


def test_the_correction_tab_shows_before_and_after(review, rr_file):
    page = review(rr_file).tab("Correction")
    assert cells(page, 1)["RMSSD (ms)"] == f"{rmssd_ms(np.loadtxt(rr_file)):.1f}"
    assert float(cells(page, 2)["RMSSD (ms)"]) < float(cells(page, 1)["RMSSD (ms)"]) - 10


def test_every_settings_form_shows_its_values_and_reads_them_back_unchanged(review, rr_file):
    user = review(rr_file)
    user.settings.use_preset("rhrv")
    user.settings.feature(user.settings.sections)
    assert all(section.form.commit() for section in user.settings.sections.values())
    assert len(user.document.edits) == 1


def test_a_refused_setting_says_why_and_waits_for_the_one_that_puts_it_right(review, rr_file):
    user = review(rr_file)
    before = cells(user.tab("Frequency"))["LF (ms²)"]
    section = user.settings.sections["bands"]
    lf_top = section.form.widget("lf_hz").children()[-1]
    hf_bottom = section.form.widget("hf_hz").children()[-2]
    type_into(lf_top, "0,3")
    assert "overlap" in section.form.problem.text()
    assert user.document.edits == ()
    type_into(hf_bottom, "0.3")
    user.wait()
    assert user.document.state.settings.bands.lf_hz == (0.04, 0.3)
    assert float(cells(user.results.page)["LF (ms²)"]) > float(before) + 300
    section.reset.click()
    user.wait()
    assert (lf_top.text(), cells(user.results.page)["LF (ms²)"]) == ("0.15", before)


def test_settings_are_saved_to_a_file_and_loaded_from_it(review, rr_file, tmp_path):
    user = review(rr_file)
    user.settings.use_preset("kubios")
    kubios = user.document.state.settings
    user.settings.save_file(tmp_path / "lab.toml")
    user.settings.use_defaults()
    assert user.document.state.settings != kubios
    user.settings.load_file(tmp_path / "lab.toml")
    assert user.document.state.settings == kubios


def test_a_protocols_settings_come_and_go_with_it(review, rr_file):
    user = review(rr_file)
    user.editor.update_settings({"spectrum.ar_order": 20})
    own = user.document.state.settings
    user.editor.use_protocol(load_protocol("exercise"))
    assert user.document.state.settings.dfa.short_beats == (4, 16)
    user.editor.use_protocol(None)
    assert user.document.state.settings == own


def test_the_headline_has_the_rest_and_the_doubt_that_analyze_gives(review, tmp_path):
    rr_ms = write_rr(tmp_path / "rest.txt")
    np.savetxt(tmp_path / "rest.txt", np.insert(rr_ms, 200, 8000), "%d")
    user = review(tmp_path / "rest.txt")
    user.editor.use_protocol(load_protocol("rest"))
    user.wait()
    headline = user.results.headline
    rest = analyze(tmp_path / "rest.txt", metrics="sdnn_ms", protocol="rest").resting
    assert rest.end_s - rest.start_s == 300
    assert headline.result.metrics["sdnn_ms"] == rest.metrics["sdnn_ms"]
    assert "1 pause or dropout" in headline.coverage.text()


def test_results_cannot_be_copied_while_they_are_stale(review, rr_file):
    user = review(rr_file)
    user.tab("Time")
    copy = next(b for b in user.results.findChildren(QPushButton) if b.text() == "Copy")
    user.editor.add_beat(100.4)
    assert not copy.isEnabled()
    user.wait()
    assert copy.isEnabled()


def test_a_slow_result_never_replaces_a_newer_one(qtbot):
    owner, delivered = QObject(), []
    task, started, release = Task(owner, "tables"), threading.Event(), threading.Event()

    def slow(_):
        started.set()
        release.wait(60)
        return "old"

    task.start(slow, delivered.append, delivered.append)
    assert started.wait(60)
    for name in ("never begun", "new"):
        task.start(lambda _, name=name: (name, threading.current_thread()), delivered.append, print)
    release.set()
    qtbot.waitUntil(lambda: not task.busy, timeout=60_000)
    ((name, thread),) = delivered
    assert name == "new"
    assert thread is not threading.main_thread()
