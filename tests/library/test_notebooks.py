import ast
import asyncio
import inspect
import io
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamhrv
from streamhrv import InputError, Marker

TUTORIAL = Path(__file__).parents[2] / "docs" / "tilt-test.ipynb"


@pytest.fixture(scope="module")
def subject():
    return streamhrv.simulate("tilt", duration_s=300, channels="pressure")


@pytest.fixture(scope="module")
def result(subject):
    return streamhrv.analyze(subject.recording(), protocol="tilt")


def viewable(result):
    beats = result.beats
    return (
        result,
        result.recording,
        beats,
        beats.beats,
        result.phases,
        result.windows,
        result.overall,
    )


async def run_cell(source, names):
    """As a kernel does: inside a running loop, with `await` allowed, showing the last value."""
    body = ast.parse(source).body
    last = body.pop().value if isinstance(body[-1], ast.Expr) else ast.parse("None").body[0].value
    code = compile(ast.Module(body, []), "cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    if inspect.iscoroutine(running := eval(code, names)):
        await running
    value = eval(compile(ast.Expression(last), "cell", "eval"), names)
    return getattr(value, "_repr_png_", getattr(value, "_repr_html_", str))()


def test_the_tutorial_runs_from_file_to_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cells, names = json.loads(TUTORIAL.read_text(encoding="utf-8"))["cells"], {}
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    shown = [asyncio.run(run_cell(source, names)) for source in sources]
    assert sum(each[:4] == b"\x89PNG" for each in shown) == 3
    # The simulator's gains, supine and upright.
    assert names["phases"]["brs_sequence_ms_mmhg"].tolist() == pytest.approx([15, 7, 15], rel=0.1)
    assert {path.suffix for path in names["folder"].iterdir()} >= {".csv", ".svg", ".pdf"}
    assert "mmHg" in capsys.readouterr().out


def test_arrays_give_the_true_beats_and_pressures(subject):
    pressure = pd.Series(subject.signals["pressure"])
    recording = streamhrv.from_arrays(subject.samples[:, None], rate_hz=130, pressure=pressure)
    beats = streamhrv.analyze(recording).beats.to_frame()[:300]
    assert beats["time_s"].tolist() == pytest.approx(subject.beat_times_s[:300], abs=0.004)
    assert (beats["sbp_mmhg"] - subject.sbp_mmhg[:300]).abs().median() < 1


def test_no_interval_spans_missing_samples_of_an_array(subject):
    ecg = subject.samples.copy()
    ecg[100 * 130 : 110 * 130] = np.nan
    found = streamhrv.analyze(ecg, rate_hz=130)
    assert found.beats.nn_ms.max() < 1200
    assert found.overall.covered_s == pytest.approx(287, abs=3)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda ecg: streamhrv.analyze(ecg), "rate_hz=250"),
        (lambda ecg: streamhrv.analyze(ecg, rate_hz=0), "cannot be 0"),
        (lambda ecg: streamhrv.analyze([ecg, ecg], rate_hz=130), "one row"),
        (lambda ecg: streamhrv.analyze([800, 850] * 100, rate_hz=130), "No beats"),
        (lambda ecg: streamhrv.analyze(ecg, rate_hz=130, preset="cubios"), "No preset"),
        (lambda ecg: streamhrv.from_arrays(ecg, rate_hz=130, pulse=ecg[1:]), "as many samples"),
        (lambda ecg: streamhrv.from_arrays(ecg, rate_hz=130, markers={"tilt": 9}), "by their time"),
        (lambda ecg: streamhrv.from_arrays(ecg, rate_hz=130).plot(start_s=900), "outside"),
    ],
)
def test_a_mistake_with_an_array_is_named(subject, mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(subject.samples)


def test_a_path_preset_and_protocol_give_the_table_of_the_command(example_folder, command):
    path = "recordings/simulated-tilt.shrv"
    command("analyze", path, "--preset", "kubios", "--protocol", "stand", "--csv", "all.csv")
    frame = streamhrv.analyze(path, preset="kubios", protocol="stand").to_frame()
    written = pd.read_csv("all.csv")
    assert list(frame) == list(written)
    numbers = list(frame.select_dtypes("number"))
    assert len(numbers) > 20
    pd.testing.assert_frame_equal(frame[numbers], written[numbers], check_dtype=False)


def test_the_beats_frame_is_the_table_of_the_command(tmp_path, command):
    rr_ms = [800, 810] * 20 + [1610] + [800, 810] * 10 + [300, 505] + [800, 810] * 10
    np.savetxt(path := tmp_path / "rr.txt", rr_ms, "%d")
    printed = command("beats", path).stdout
    beats = streamhrv.analyze(path).beats
    frame, written = beats.to_frame(), pd.read_csv(io.StringIO(printed))
    assert {0, 2} < set(frame["corrected_count"])
    flags = {"pause": bool, "irregular": bool}
    pd.testing.assert_frame_equal(frame, written.astype(flags), check_dtype=False)
    assert [beat.hr_bpm for beat in beats if beat.hr_bpm] == pytest.approx([74.5] * 82, abs=0.6)


def test_changes_win_over_a_preset():
    found = streamhrv.analyze([800, 850] * 20, {"detrend.lambda": 9}, preset="kubios").settings
    assert found == streamhrv.load_settings(preset="kubios", assignments=["detrend.lambda=9"])


def test_a_recordings_frame_puts_channels_of_different_rates_on_one_clock(subject):
    recording = subject.recording()
    slow = streamhrv.from_arrays(pulse=np.arange(3000.0), rate_hz=10).signals
    frame = replace(recording, signals=recording.signals | slow).to_frame()
    assert frame["ECG"].tolist() == subject.samples.tolist()
    slow_rows = frame.dropna()
    assert slow_rows["Pulse"].tolist() == pytest.approx(10 * slow_rows["time_s"])
    assert (len(slow_rows), frame.attrs["units"]["ABP"]) == (3000, "mmHg")


def test_windows_are_one_attribute_away(result, subject):
    windows = result.windows.to_frame()
    assert windows["start_s"].tolist() == list(range(0, 181, 30))
    true_ms = 1000 * np.diff(subject.beat_times_s[subject.beat_times_s <= 120])
    assert windows["rmssd_ms"][0] == pytest.approx(
        np.sqrt(np.mean(np.diff(true_ms) ** 2)), rel=0.02
    )
    assert result.windows[2:4].to_frame()["start_s"].tolist() == [60, 90]
    assert streamhrv.analyze([800, 850] * 5).windows.to_frame().empty


def test_a_label_that_is_not_one_phases_alone_is_refused():
    markers = (Marker(0, "rest"), Marker(20, "rest"))
    recording = replace(streamhrv.analyze([800, 850] * 30).recording, markers=markers)
    with pytest.raises(InputError, match="2 of"):
        streamhrv.analyze(recording).phases.named("rest")


def test_reprs_are_one_short_line(result):
    more = (result.settings, result.protocol, result.series, result.recording.ecg)
    texts = [show(thing) for thing in (*viewable(result), *more) for show in (repr, str)]
    assert [text for text in texts if len(text) > 160] == []


def test_html_keeps_a_users_text_as_text_and_hides_personal_details(result):
    label = "<script>x</script>"
    recording = replace(
        result.recording, markers=(Marker(0, label), Marker(99, "b")), personal={"name": "Secret"}
    )
    found = streamhrv.analyze(recording, metrics="rmssd_ms,lf_ms2")
    pages = [thing._repr_html_() for thing in (*viewable(found), found.phases[0])]
    assert all("<table>" in page and label not in page and "Secret" not in page for page in pages)
    assert sum("&lt;script&gt;" in page for page in pages) == 4
    assert f"{found.phases[1].metrics['rmssd_ms']:.1f}" in pages[0]


def test_plots_show_the_data_of_the_range_asked_for(result, subject):
    ecg, pressure = result.recording.plot(start_s=10, end_s=12).axes
    assert ecg.lines[0].get_ydata().tolist() == subject.samples[1300:1560].tolist()
    assert pressure.get_ylabel() == "ABP (mmHg)"
    assert result.recording.plot().axes[0].lines[0].get_ydata().max() == subject.samples.max()
    for thing in viewable(result):
        top = thing.plot(start_s=60, end_s=200).axes[0]
        assert top.get_xlim() == (60, 200)
        assert top.has_data()


def test_too_little_data_is_plotted_as_withheld():
    figure = streamhrv.analyze([800, 850, 820]).plot()
    assert figure.axes[1].texts[0].get_text().startswith("Withheld")


def test_without_pandas_only_frames_fail_and_say_why(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for name in ("frames", "markup", "plots"):
        monkeypatch.delitem(sys.modules, f"streamhrv.notebook.{name}", raising=False)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()
    assert "<table>" in result._repr_html_()
    assert result.phases.plot().axes


def test_a_pressure_given_as_the_ecg_draws_a_warning(shared_data):
    frame = streamhrv.read(shared_data / "signals/cves/ss_c0184.hea").to_frame()
    assert streamhrv.from_arrays(frame.ECG, rate_hz=500).warnings == ()
    (warning,) = streamhrv.analyze(frame.ABP, rate_hz=500).recording.warnings
    assert "pressure=" in warning
