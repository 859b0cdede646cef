"""What each version saved still opens, and what it named still exists.

sources/test_serial.py opens the device profile, and protocols/test_model.py the protocol. The tests
in sinks/ pin the topics and stream names.
"""

import hashlib
import json
import shutil
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest

import streamhrv
from scripts.make_fixtures import describe
from streamhrv.formats.store import read_results, save_edits
from streamhrv.formats.store.schema import check_header
from tests.support.interface import interface

V1 = Path(__file__).parent / "fixtures" / "v1"
V2 = V1.with_name("v2")
each_release = pytest.mark.parametrize("release", [V1, V2], ids=["v1", "v2"])


def holds(whole, part):
    """Whether `whole` has all of `part`; a later release may add keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    return whole == part


@each_release
def test_every_pinned_name_is_still_there(release):
    pinned = set((release / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert len(pinned) > 500
    assert pinned - interface() == set()


@pytest.mark.parametrize(
    "name",
    [
        "metrics.definition:Metric",
        "metrics.stretch:Stretch",
        "metrics.time_domain:successive_pairs",
        "report.figures.courses:draw_tachogram",
    ],
)
def test_the_import_paths_of_the_first_manual_work(name):
    assert callable(resolve_name(f"streamhrv.{name}"))


def test_a_version_1_recording_takes_edits_and_stays_version_1(tmp_path):
    path = Path(shutil.copy(V1 / "recording.shrv", tmp_path))
    before = streamhrv.read(path)
    assert path.read_bytes() == (V1 / "recording.shrv").read_bytes()
    save_edits(path, before.edits[:1])
    assert (check_header(path), streamhrv.read(path).edits) == (1, before.edits[:1])


def test_a_version_2_recording_opens_whole(tmp_path):
    recording = streamhrv.read(shutil.copy(V2 / "recording.shrv", tmp_path))
    saved = json.loads((V2 / "recording.json").read_text(encoding="utf-8"))
    assert {name: describe(signal) for name, signal in recording.signals.items()} == saved
    assert (recording.warnings, recording.markers) == ((), (streamhrv.Marker(15.0, "tilt"),))
    assert streamhrv.analyze(recording).protocol.name == "tilt"


def test_a_version_1_recording_opens_whole(tmp_path):
    path = Path(shutil.copy(V1 / "recording.shrv", tmp_path))
    saved = json.loads((V1 / "recording.json").read_text(encoding="utf-8"))
    recording = streamhrv.read(path)
    samples = recording.ecg.read(0, recording.ecg.n_samples)
    assert recording.warnings == ()
    assert hashlib.sha256(samples.astype("<f8").tobytes()).hexdigest() == saved["samples_sha256"]
    assert [run.rate_hz for run in recording.ecg.runs] == pytest.approx(saved["rates_hz"])
    assert recording.rr.rr_ms.tolist() == saved["rr_ms"]
    assert [[gap.time_s, gap.end_s, gap.reason] for gap in recording.gaps] == saved["gaps"]
    assert [[marker.time_s, marker.label] for marker in recording.markers] == saved["markers"]
    assert holds(recording.details, saved["details"])
    assert recording.start_time.isoformat() == saved["start_time"]
    assert recording.settings.windows.time.length_s == 20
    assert len(list(read_results(path))) == saved["n_results"]

    analysis = streamhrv.analyze(recording)
    assert analysis.protocol.name == "tilt"
    assert analysis.beats.n_beat_edits == saved["n_beat_edits"]
    assert [marker.label for marker in analysis.beats.markers] == saved["edited_markers"]
    assert len(analysis.beats.exclusions) == 1
    assert analysis.settings.detrend.method == "polynomial"


@each_release
def test_a_settings_file_opens_whole(release):
    saved = tomllib.loads((release / "settings.toml").read_text(encoding="utf-8"))
    assert saved.pop("format_version") == 1
    assert holds(streamhrv.load_settings(config=release / "settings.toml").to_dict(), saved)


@each_release
def test_all_but_the_samples_of_a_recording_outlives_its_file(release, tmp_path):
    path = Path(shutil.copy(release / "recording.shrv", tmp_path))
    recording, kept = map(streamhrv.read, (path, shutil.copy(path, tmp_path / "kept.shrv")))
    path.unlink()
    assert (recording.details, recording.gaps, recording.warnings) == (kept.details, kept.gaps, ())
    with pytest.raises(streamhrv.InputError, match="moved or deleted"):
        recording.ecg.read(0, 10)
