"""Several channels, from a file or a source to the engine, the recording and the exports."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamhrv
from streamhrv.analysis.export import export
from streamhrv.errors import InputError
from streamhrv.events import (
    Beat,
    Channel,
    ChannelKind,
    ChannelQuality,
    EcgChunk,
    Gap,
    RrBatch,
    SampleChunk,
)
from streamhrv.formats.channels import kind_of
from streamhrv.formats.event_json import TYPE_NAMES, event_fields, to_json
from streamhrv.formats.recording import SampledSignal, SampleRun
from streamhrv.formats.store import save_recording, scanning
from streamhrv.formats.store.writer import RecordingWriter
from streamhrv.merging import MAX_HOLD_S, ChannelMerger, chunk_part
from streamhrv.sources.simulator import simulate

ABP = Channel("ABP", ChannelKind.PRESSURE, chosen=True)
BELT = Channel("Belt", ChannelKind.RESPIRATION, chosen=True)
LENGTH_S = 20


def whole_chunks():
    ecg = simulate("rest", duration_s=LENGTH_S).samples
    pressure = 90 + 20 * np.sin(np.arange(200 * LENGTH_S) / 30)
    pressure[1500:1700] = np.nan
    belt = np.sin(np.arange(25 * LENGTH_S) / 16) * (np.arange(25 * LENGTH_S) < 200)
    return [
        EcgChunk(0.0, 130.0, ecg, "µV"),
        SampleChunk(0.0, 200.0, pressure, "mmHg", channel=ABP),
        SampleChunk(0.0, 25.0, belt, channel=BELT),
    ]


def three_channels():
    signals = {}
    for chunk in whole_chunks():
        runs = (SampleRun(0.0, 0, len(chunk.samples), chunk.rate_hz),)
        read = lambda first, stop, values=chunk.samples: values[first:stop]  # noqa: E731
        signal = SampledSignal.of(chunk.channel, chunk.rate_hz, chunk.unit, runs, read)
        signals[signal.channel] = signal
    return streamhrv.Recording(None, "array", ecg=signals["ECG"], signals=signals)


def arrivals(seed):
    """Chunks of random sizes, each channel late by its own amount."""
    generator, pieces = np.random.default_rng(seed), []
    for chunk in whole_chunks():
        lag_s, size = generator.uniform(0, 0.8), generator.integers(1, 0.6 * chunk.rate_hz) + 4
        parts = [chunk_part(chunk, at, at + size) for at in range(0, len(chunk.samples), size)]
        pieces += [(part.end_s + lag_s, part) for part in parts]
    return [part for _, part in sorted(pieces, key=lambda piece: piece[0])]


def output_of(chunks):
    engine = streamhrv.Engine()
    return [event for chunk in chunks for event in engine.push(chunk)] + engine.flush()


def as_text(events):
    return [to_json(event_fields(event)) for event in events if type(event) in TYPE_NAMES]


@given(st.integers(1, 1000))
def test_the_output_does_not_depend_on_how_channels_interleave(seed):
    output = output_of(arrivals(seed))
    assert as_text(output) == as_text(output_of(arrivals(0)))
    assert {e.channel for e in output if isinstance(e, ChannelQuality) and not e.usable} == {
        "ABP",
        "Belt",
    }


def test_a_channel_that_is_not_analysed_changes_no_beat():
    beats = [e for e in output_of(whole_chunks()[:1]) if isinstance(e, Beat)]
    other = [
        c if isinstance(c, EcgChunk) else replace(c, channel=Channel(c.channel.name))
        for c in arrivals(3)
    ]
    assert len(beats) > 15
    assert [e for e in output_of(other) if isinstance(e, Beat)] == beats


def test_a_stalled_channel_holds_the_others_back_for_two_seconds_at_most():
    merger, released_s = ChannelMerger(), 0.0
    ecg, pressure, _ = whole_chunks()
    merger.push(chunk_part(pressure, 0, 200))
    for first in range(0, 1300, 13):
        piece = chunk_part(ecg, first, first + 13)
        ends_s = [each.end_s for each in merger.push(piece) if isinstance(each, EcgChunk)]
        released_s = max([released_s, *ends_s])
        assert piece.end_s - released_s <= MAX_HOLD_S
    assert 8 <= released_s < 10


@pytest.mark.parametrize(
    ("name", "unit", "kind"),
    [
        ("PLETH", "NU", "pulse"),
        ("PPG_green", "", "pulse"),
        ("PULSE", "bpm", "other"),
        ("ABP", "mmHg", "pressure"),
        ("reBAP", "", "pressure"),
        ("Blodtryk", "mmHg", "pressure"),
        ("Kanal 3", "mm Hg", "pressure"),
        ("CVP", "mmHg", "other"),
        ("Airway pressure", "mmHg", "other"),
        ("CO2", "mmHg", "respiration"),
        ("Resp", "", "respiration"),
        ("Resp rate", "", "other"),
        ("V5", "mV", "ecg"),
        ("EEG Fz", "µV", "other"),
    ],
)
def test_a_kind_is_told_by_name_and_unit(name, unit, kind):
    assert kind_of(name, unit) == kind


def test_a_replayed_file_keeps_every_channel_and_replays_the_same(shared_data, command, tmp_path):
    import wfdb

    path = shared_data / "signals/bidmc/bidmc04.hea"
    quiet = ("--speed", "max", "--ui", "none")
    command("replay", path, "--record", "a.shrv", "--jsonl", "first.jsonl", *quiet)
    command("replay", "a.shrv", "--jsonl", "second.jsonl", *quiet)
    truth, stored = wfdb.rdrecord(str(path.with_suffix(""))), streamhrv.read(tmp_path / "a.shrv")
    assert sorted(s.kind for s in stored.signals.values()) == [
        "ecg",
        "pressure",
        "pulse",
        "respiration",
    ]
    for name, samples in zip(truth.sig_name, truth.p_signal.T, strict=True):
        signal = stored.signals[name]
        np.testing.assert_array_equal(signal.read(0, signal.n_samples), samples)

    def results(name):
        lines = map(json.loads, (tmp_path / name).read_text().splitlines())
        return [line for line in lines if line["type"] not in ("status", "recorder")]

    assert len(results("first.jsonl")) > 1000
    assert results("first.jsonl") == results("second.jsonl")


def test_a_kind_can_be_chosen_anew_or_left_out(tmp_path):
    for name in ("a.shrv", "a.edf"):
        export(three_channels(), tmp_path / name)
        chosen = streamhrv.read(tmp_path / name, signals={"pulse": "belt", "pressure": None})
        assert chosen.signal_of(ChannelKind.PULSE).channel == "Belt"
        assert chosen.signal_of(ChannelKind.PRESSURE) is None
        with pytest.raises(InputError, match="no single channel matches pulse=toe"):
            streamhrv.read(tmp_path / name, signals={"pulse": "toe"})


def test_a_minute_is_read_from_a_finished_recording_without_scanning_it(tmp_path, monkeypatch):
    save_recording(three_channels(), tmp_path / "a.shrv", streamhrv.Settings())
    scanned, opening = [], scanning.TableScan.__init__

    def noting(scan, path, table, *arguments, **keywords):
        scanned.append(table)
        opening(scan, path, table, *arguments, **keywords)

    monkeypatch.setattr(scanning.TableScan, "__init__", noting)
    pressure = streamhrv.read(tmp_path / "a.shrv").signals["ABP"]
    np.testing.assert_array_equal(pressure.read(1234, 2345), whole_chunks()[1].samples[1234:2345])
    assert (pressure.kind, pressure.unit, pressure.rate_hz) == ("pressure", "mmHg", 200)
    assert scanned and "input" not in scanned


@pytest.mark.parametrize("replaced", [False, True])
def test_all_but_the_samples_of_a_recording_outlives_its_file(tmp_path, replaced):
    path, gap = tmp_path / "a.shrv", Gap(1.0, 2.0, "link lost")
    writer = RecordingWriter(path, {"subject": "P1"})
    for time_s in (0.0, 2.0):
        rr = RrBatch(np.array([time_s + 0.9]), np.array([800 + time_s]), auxiliary=True)
        writer.append([EcgChunk(time_s, 130.0, np.arange(130.0)), rr, *[gap] * (not time_s)])
    writer.close(complete=True)
    recording = streamhrv.read(path)
    path.unlink()
    if replaced:
        save_recording(three_channels(), path, streamhrv.Settings())
    assert (recording.gaps, recording.warnings) == ((gap,), ())
    assert recording.details["subject"] == "P1"
    assert recording.rr.rr_ms.tolist() == [800, 802]


def test_edf_holds_every_channel_at_its_own_rate(tmp_path):
    import edfio

    export(three_channels(), tmp_path / "a.edf")
    for signal, chunk in zip(
        edfio.read_edf(tmp_path / "a.edf").signals, whole_chunks(), strict=True
    ):
        known = ~np.isnan(chunk.samples)
        assert (signal.label, signal.sampling_frequency) == (chunk.channel.name, chunk.rate_hz)
        np.testing.assert_allclose(signal.data[known], chunk.samples[known], atol=1e-3)


def test_wfdb_holds_every_channel_and_says_which_it_interpolates(tmp_path):
    import wfdb

    warnings = []
    export(three_channels(), tmp_path / "a.hea", warn=warnings.append)
    record = wfdb.rdrecord(str(tmp_path / "a"), smooth_frames=False)
    assert (record.sig_name, record.samps_per_frame) == (["ECG", "ABP", "Belt"], [1, 2, 1])
    expected = 90 + 20 * np.sin(np.arange(1000) / 260 * 200 / 30)
    np.testing.assert_allclose(record.e_p_signal[1][:1000], expected, atol=0.02)
    assert [warning.split()[0] for warning in warnings] == ["ABP", "Belt"]


def test_matlab_and_csv_hold_every_sample(tmp_path):
    from scipy.io import loadmat

    export(three_channels(), tmp_path / "a.mat")
    export(three_channels(), tmp_path / "a.csv", kind="signals")
    variables = loadmat(tmp_path / "a.mat", squeeze_me=True)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", skip_header=1)
    for column, chunk in enumerate(whole_chunks(), start=1):
        np.testing.assert_array_equal(variables[chunk.channel.kind], chunk.samples)
        assert variables[f"{chunk.channel.kind}_fs"] == chunk.rate_hz
        known, rows = ~np.isnan(chunk.samples), ~np.isnan(table[:, column])
        np.testing.assert_allclose(table[rows, column], chunk.samples[known], atol=1e-7)
        np.testing.assert_allclose(table[rows, 0], np.flatnonzero(known) / chunk.rate_hz, atol=1e-6)
    again = streamhrv.read(tmp_path / "a.mat").signals
    assert {s.kind: s.rate_hz for s in again.values()} == {
        "ecg": 130,
        "pressure": 200,
        "respiration": 25,
    }
