"""The report, read back from its files and checked for layout."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader

from streamhrv.analysis.choices import as_recording
from streamhrv.analysis.whole import Extras, Selection, Span, analyze
from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.report import fonts
from streamhrv.report.document import build_report
from streamhrv.report.saving import FORMATS, save_pages, unprintable_characters
from streamhrv.report.sheet import Sheet
from tests.support.commands import command, tilt_arguments  # noqa: F401
from tests.support.pages import drawn_texts, layout_faults

RR_MS = 850 + np.random.default_rng(3).normal(0, 20, 1500)


def page_texts(path):
    return [page.extract_text() for page in PdfReader(path).pages]


def assert_equal_as_printed(text, value):
    assert abs(float(text) - value) <= 0.5000001 * 10 ** -len(text.partition(".")[2])


def assert_sound(pages, count=None):
    assert [layout_faults(page) for page in pages] == [[]] * (count or len(pages))


def test_the_tilt_report_has_the_numbers_of_analyze(command, shared_data):  # noqa: F811
    done = command("report", *tilt_arguments(shared_data), "-o", "tilt.pdf")
    assert (done.returncode, done.stdout) == (0, "")
    data = json.loads(command("analyze", *tilt_arguments(shared_data), "--json").stdout)
    front, *middle, sheet = page_texts("tilt.pdf")
    test = "\n".join(middle)
    assert "Head-up tilt" in front
    assert f"{data['metrics']['sdnn_ms']:.1f}" not in front + sheet  # it pools lying and upright
    assert data["resting"]["metrics"] == data["phases"][0]["metrics"]
    for name in data["metrics"].keys() - data["resting"]["withheld"].keys():
        value = data["resting"]["metrics"][name]
        row = re.search(rf"(?:^|\s){re.escape(CATALOGUE[name].label)} (-?[\d.]+)", sheet)
        assert_equal_as_printed(row[1], value)
    for number, phase in enumerate(data["phases"], start=1):
        row = re.search(rf"^{number} {phase['label']} \S+ \S+ (.*)", test, re.MULTILINE)
        values = [cell for cell in row[1].split() if cell[0] not in "+-"]
        values = values[-len(data["protocol_metrics"]) :]  # after any count of pauses
        for text, name in zip(values, data["protocol_metrics"], strict=True):
            assert_equal_as_printed(text, phase["metrics"][name])
    rises = [r["values"]["peak_rise_bpm"] for r in data["readouts"] if r["kind"] == "orthostatic"]
    for text, rise in zip(
        re.search(r"Peak rise \(bpm\) (.*)", test)[1].split(), rises, strict=True
    ):
        assert_equal_as_printed(text, rise)
    assert "Circulation 1996" in " ".join(sheet.split())
    assert PdfReader("tilt.pdf").pages[0].mediabox.height == pytest.approx(841.89, abs=0.01)


# Letter is the shorter page, and so the harder one to fit.
@pytest.mark.parametrize(
    ("file", "protocol", "titles"),
    [
        (
            "graded-cycling/test_5.csv",
            "exercise",
            ["Graded exercise", "Phases", "Heart rate variability at rest"],
        ),
        ("holter/nsr001_rr_secs.txt", None, ["Heart rate variability", "Day and night"]),
    ],
)
def test_real_recordings_fit_their_pages(shared_data, file, protocol, titles):
    analysis = analyze(shared_data / "rr" / file, protocol=protocol)
    pages = build_report(analysis, "letter")
    assert_sound(pages)
    printed = [[text.get_text() for text in page.texts] for page in pages]
    assert list(dict.fromkeys(texts[0] for texts in printed))[: len(titles)] == titles
    assert printed[1].count("Δ") == (protocol == "exercise")  # heart rate's change alone
    assert tuple(pages[0].get_size_inches()) == (8.5, 11)
    if protocol is None:  # sample entropy, as a mean over epochs and then as on page one
        entire, _, _, epoch, whole = printed[1][printed[1].index("SampEn") + 1 :][:5]
        assert_equal_as_printed(whole, analysis.metrics["sample_entropy"])
        assert (epoch, float(entire) > float(whole)) == ("1000 RR", True)
        assert any("taken whole" in text for text in printed[0])


def test_a_40_s_file_shows_why_values_are_withheld(tmp_path):
    analysis = analyze(RR_MS[:47])
    pages = build_report(analysis, "letter")
    assert_sound(pages, 1)
    (text,) = page_texts(*save_pages(pages, tmp_path / "short.pdf"))
    assert "lf_ms2" in analysis.withheld
    assert all(reason in " ".join(text.split()) for reason in analysis.withheld.values())


@pytest.mark.parametrize("rr_ms", [[800], [1000] * 200, [9000] * 20])
def test_data_that_supports_little_still_gives_sound_pages(rr_ms):
    assert_sound(build_report(analyze(rr_ms, protocol="tilt")))


def test_labels_print_as_typed(tmp_path):
    labels = ["$5 and $x^2$", "<b>é ü</b> & 100%", "Наклон λ", "\\frac{1", "a long one " * 7]
    labels += [label for label in ("仰卧位", "기울기") if not fonts.missing_characters(label)]
    markers = tuple(Marker(150 * number, label) for number, label in enumerate(labels))
    pages = build_report(analyze(replace(as_recording(RR_MS), markers=markers)), title="Zoë_$1$")
    assert_sound(pages, 2)
    assert unprintable_characters(pages) == []
    text = "".join("".join(page_texts(*save_pages(pages, tmp_path / "labels.pdf"))).split())
    assert all("".join(label.split()) in text for label in [*labels, "Zoë_$1$"])


def test_a_character_with_no_font_is_named():
    assert fonts.missing_characters("a\U0010fffdλ") == ["\U0010fffd"]


def test_long_tables_run_over_pages_and_lose_no_row():
    markers = (Marker(300, "cold"), Marker(700, "cold"))
    recording = replace(as_recording(RR_MS), markers=markers, simulated=True)
    selection = Selection(segments=tuple(Span(50 * n, 50 * n + 30, f"s{n}") for n in range(22)))
    extras = Extras(phases=False, epochs=True, time_frequency=True, around=("cold",))
    analysis = analyze(recording, {"epochs.length_s": 15}, selection=selection, extras=extras)
    pages = build_report(analysis)
    assert_sound(pages)
    texts = [[text.get_text() for text in page.texts] for page in pages]
    assert all(any("Simulated" in text for text in page) for page in texts)
    printed = {text for page in texts[1:] for text in page}
    assert {result.label for result in (*analysis.segments, *analysis.epochs)} <= printed


def test_the_layout_check_sees_faults():
    sheet = Sheet("a4", "", simulated=False)
    sheet.start_page("Title")
    sheet.text(42, sheet.y - 10, "on the title")
    sheet.text(570, 300, "off the page")
    sheet.axes(100, 400, 200, 100)
    sheet.text(150, 450, "on a plot")
    assert len(drawn_texts(sheet.pages[0])) > 4
    assert len(layout_faults(sheet.pages[0])) == 3


@pytest.fixture(scope="module")
def two_pages():
    sheet = Sheet("letter", "subject", simulated=False)
    sheet.start_page("One")
    sheet.start_page("Two")
    return sheet.finish("1.0")


@pytest.mark.parametrize("extension", FORMATS)
def test_the_extension_picks_the_format(two_pages, tmp_path, extension):
    starts = {
        ".pdf": b"%PDF", ".svg": b"<?xml", ".eps": b"%!PS-Adobe-3.0 EPSF", ".png": b"\x89PNG",
        ".jpg": b"\xff\xd8", ".jpeg": b"\xff\xd8", ".tif": b"II*", ".tiff": b"II*", ".bmp": b"BM",
        ".pcx": b"\x0a", ".pbm": b"P4", ".pgm": b"P5", ".ppm": b"P6",
    }  # fmt: skip
    paths = save_pages(two_pages, tmp_path / f"r{extension.upper()}", dpi=50)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert [path.stem for path in paths] == (
        ["r"] if extension in (".pdf", ".tif", ".tiff") else ["r", "r-2"]
    )
    assert all(path.read_bytes().startswith(starts[extension]) for path in paths)
    if extension not in (".pdf", ".svg", ".eps"):
        with Image.open(paths[0]) as image:
            assert image.size == (425, 550)
            assert np.ptp(np.array(image.convert("L"))) > 150
            assert getattr(image, "n_frames", 1) * len(paths) == 2


def test_no_page_is_written_if_one_name_is_taken(two_pages, tmp_path):
    (tmp_path / "r-2.png").write_text("precious")
    with pytest.raises(InputError, match="already exists"):
        save_pages(two_pages, tmp_path / "r.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("options", "named"),
    [(["-o", "r.docx"], ".pdf"), (["-o", "no/r.pdf"], "folder"), (["--paper", "a3"], "letter")],
)
def test_a_bad_destination_is_refused(command, tmp_path, options, named):  # noqa: F811
    np.savetxt(tmp_path / "rr.txt", RR_MS, fmt="%d")
    done = command("report", "rr.txt", *options)
    assert (done.returncode, named in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["rr.txt"]
