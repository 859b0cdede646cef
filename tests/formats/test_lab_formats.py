"""LabChart, Finapres, BrainVision, BIDS and the like, on files with a known answer."""

import gzip
import json
from dataclasses import replace
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

import streamhrv
from streamhrv import InputError
from streamhrv.analysis.export import export
from streamhrv.events import ChannelKind
from streamhrv.formats.registry import recordings_in
from streamhrv.formats.store import save_recording
from tests.support import files
from tests.support.files import ENDS_S, RR_MS, all_samples, marked, save
from tests.support.pulses import recording_of

MV, COUNTS = files.ecg_mv(), files.ecg_counts()
STARTS_S = ENDS_S - RR_MS / 1000
NINE = datetime(2024, 3, 5, 9)


def kinds(recording):
    return {name: signal.kind for name, signal in recording.signals.items() if signal.chosen}


def pulse_wave(rate_hz, duration_s=40):
    phases = np.arange(rate_hz * duration_s) / rate_hz % 0.85
    return np.round(80 + 900 * phases * np.exp(-phases / 0.12), 2)


def breathing(rate_hz, duration_s=40):
    return np.sin(np.arange(rate_hz * duration_s) / rate_hz * 2 * np.pi / 4).round(3)


@pytest.mark.parametrize(
    "saved",
    [
        lambda line: line,
        lambda line: line.replace(".", ","),
        lambda line: line.replace("\t", ";"),
        lambda line: line.replace("\t", "\t05/03/2024\t", line[0].isdigit()),
        lambda line: line.partition("\t")[2] if line[0].isdigit() else line,
    ],
    ids=["plain", "decimal commas", "semicolons", "with dates", "without times"],
)
def test_labchart_text_keeps_its_blocks_apart_and_its_comments(tmp_path, saved):
    recording = streamhrv.read(save(tmp_path / "a.txt", map(saved, files.labchart_lines(MV))))
    assert (all_samples(recording).tolist(), recording.ecg.unit) == (2 * MV.tolist(), "mV")
    assert kinds(recording) == {"ECG": "ecg", "Belt": "respiration"}
    assert [(gap.time_s, gap.end_s) for gap in recording.gaps] == [(20, 600)]
    assert marked(recording) == [(0.1, "supine"), (600.1, "tilt 70")]
    assert (recording.start_time, recording.warnings) == (NINE, ())


def test_labchart_matlab_joins_its_blocks(tmp_path):
    path = files.save_labchart_mat(tmp_path / "a.mat", MV)
    recording = streamhrv.read(path)
    assert (all_samples(recording).tolist(), recording.ecg.unit) == ([*MV, *-MV], "mV")
    assert marked(recording) == [(0.1, "supine"), (600.1, "tilt 70")]
    (run,) = recording.signals["Belt"].runs
    assert (run.start_s, run.end_s, recording.start_time) == (600, 620, NINE)
    assert all_samples(streamhrv.read(path, channel="ECG block 2")).tolist() == (-MV).tolist()


def test_beatscope_easy_gives_pulse_intervals_with_their_pressures(tmp_path):
    recording = streamhrv.read(save(tmp_path / "a.txt", files.beatscope_lines()))
    pressures = recording.beat_pressures
    assert (recording.rr.rr_ms.tolist(), recording.rr.optical) == (RR_MS.tolist(), True)
    assert pressures.times_s == pytest.approx(STARTS_S[1:])
    assert (pressures.sbp_mmhg[0], pressures.dbp_mmhg[0], pressures.map_mmhg[0]) == (121, 70, 90)
    assert (marked(recording), recording.warnings) == ([(round(STARTS_S[10], 3), "stand")], ())


def test_nova_prefers_brachial_pressures_and_drops_those_held_in_calibration(tmp_path):
    recording = streamhrv.read(save(tmp_path / "a.csv", files.nova_beat_lines()))
    assert recording.rr.times_s == pytest.approx(13 + ENDS_S)
    assert recording.beat_pressures.times_s == pytest.approx(13 + np.delete(STARTS_S, 5))
    assert recording.beat_pressures.sbp_mmhg[:6].tolist() == [120, 121, 122, 123, 124, 126]
    assert recording.start_time == datetime(2024, 3, 5, 9, 30, 0, 250_000)
    assert recording.warnings == ()


def test_nova_files_of_one_measurement_are_joined(tmp_path):
    def signal(name, unit, times_s, values):
        rows = (f"{t:.4f};{value}" for t, value in zip(times_s, values, strict=True))
        lines = files.nova_lines(f"{name}({unit})", rows)
        return save(tmp_path / f"2024-03-05_09.29.00 {name}.csv", lines)

    intervals = signal("IBI", "ms", 13 + STARTS_S, RR_MS)
    signal("reSYS", "mmHg", 13 + STARTS_S, RR_MS // 8)
    signal("reDIA", "mmHg", 13 + STARTS_S, RR_MS // 12)
    ecg = signal("ECG II", "mV", 1 + np.arange(len(MV)) / 250, MV)
    wave = signal("reBAP", "mmHg", 3 + np.arange(8000) / 200, pulse_wave(200))
    save(tmp_path / "2024-03-05_09.29.00 Markers.csv", ["Time(sec);Label;", "15.5;tilt;"])
    recording = streamhrv.read(intervals)
    assert recording.beat_pressures.dbp_mmhg.tolist() == (RR_MS // 12).tolist()
    assert recording.beat_pressures.times_s == pytest.approx(13 + STARTS_S)
    assert marked(recording) == [(15.5, "tilt")]
    recording = streamhrv.read(ecg)
    assert recording.signals["reBAP(mmHg)"].runs[0].start_s == pytest.approx(2)
    assert marked(recording) == [(14.5, "tilt")]
    assert kinds(streamhrv.read(wave)) == {"reBAP(mmHg)": "pressure"}


@pytest.mark.parametrize(
    ("header", "row", "delay_s"),
    [
        ("time_s,sbp_mmhg,dbp_mmhg", "{t:.3f},{sbp},70", 0.2),
        ("Zeit [ms];DIA;SYS", "{ms:.0f};70,0;{sbp},0", 0.2),
        ("", "{t:.3f} {sbp} 70", 0.2),
        ("SBP,DBP", "{sbp},70", 0),
    ],
)
def test_a_pressure_table_joins_a_list_of_intervals(tmp_path, header, row, delay_s):
    rows = (row.format(t=t, ms=1000 * t, sbp=110 + i) for i, t in enumerate(STARTS_S + 0.2))
    save(tmp_path / "rr_bp.csv", [header, *rows])
    pressures = streamhrv.read(
        save(tmp_path / "rr.txt", RR_MS), pressure="{stem}_bp.csv"
    ).beat_pressures
    assert pressures.times_s == pytest.approx(STARTS_S + delay_s)
    assert pressures.sbp_mmhg.tolist() == list(range(110, 200))
    assert set(pressures.dbp_mmhg) == {70}


def test_a_pressure_table_that_does_not_fit_is_named(tmp_path):
    def read(times_s):
        table = save(tmp_path / "bp.csv", ["time_s,sbp", *(f"{t},120" for t in times_s)])
        return streamhrv.read(save(tmp_path / "rr.txt", RR_MS), pressure=table)

    assert "do not keep step" in read(np.arange(80) * 1.01).warnings[0]
    with pytest.raises(InputError, match=r"bp\.csv: its times.*outside"):
        read(ENDS_S + 500)


@pytest.mark.parametrize("layout", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize("kind", ["INT_16", "IEEE_FLOAT_32", "ASCII"])
def test_brainvision(tmp_path, layout, kind):
    path = files.save_brainvision(tmp_path, COUNTS, layout, kind)
    recording = streamhrv.read(path.with_suffix(".eeg"))
    assert all_samples(recording).tolist() == (COUNTS / 2).tolist()
    assert recording.signals["Cz"].read(0, 500) == pytest.approx(-COUNTS[:500] / 10)
    assert [(gap.time_s, gap.end_s) for gap in recording.gaps] == [(4, 60)]
    assert marked(recording) == [(61, "tilt, 70")]
    assert recordings_in(tmp_path) == [path]


def test_brainvision_agrees_with_neo(tmp_path):
    from neo.rawio import BrainVisionRawIO

    path = files.save_brainvision(tmp_path, COUNTS)
    peer = BrainVisionRawIO(str(path))
    peer.parse_header()
    samples = peer.rescale_signal_raw_to_float(
        peer.get_analogsignal_chunk(stream_index=0), stream_index=0
    )
    assert all_samples(streamhrv.read(path)) == pytest.approx(samples[:, 1])


@pytest.mark.parametrize(("cardiac", "kind"), [(MV, "ecg"), (pulse_wave(250, 20), "pulse")])
def test_bids_cardiac_is_an_ecg_or_a_pulse_and_events_count_from_the_scan(tmp_path, cardiac, kind):
    folder = tmp_path / "sub-01" / "func"
    folder.mkdir(parents=True)
    columns = {"cardiac": cardiac, "respiratory": breathing(250, 20)}
    path = files.save_bids(folder, "sub-01_task-grip", columns)
    (folder / "sub-01_task-grip_physio.json").rename(tmp_path / "task-grip_physio.json")
    recording = streamhrv.read(path)
    assert kinds(recording) == {"cardiac": kind, "respiratory": "respiration"}
    assert recording.signals["cardiac"].read(0, 5000).tolist() == cardiac.tolist()
    assert (marked(recording), recordings_in(tmp_path)) == ([(5.5, "grip")], [path])


def test_bids_export_follows_the_standard_and_reads_back(tmp_path):
    source = streamhrv.read(save(tmp_path / "a.txt", files.labchart_lines(MV)))
    table, side_car, events = export(source, tmp_path / "sub-01_task-tilt_physio.tsv.gz")
    described = json.loads(side_car.read_text("utf-8"))
    assert (described["SamplingFrequency"], described["StartTime"]) == (250, 0)
    assert described["Columns"] == ["cardiac", "respiratory"]
    lines = gzip.decompress(table.read_bytes()).decode().splitlines()
    assert (len(lines), lines[5000]) == (620 * 250, "n/a\tn/a")
    assert np.loadtxt(lines[-5000:])[:, 0].tolist() == MV.tolist()
    assert events.name == "sub-01_task-tilt_events.tsv"
    assert events.read_text().splitlines()[::2] == [
        "onset\tduration\ttrial_type",
        "600.1\t0\ttilt 70",
    ]
    back = streamhrv.read(table)
    assert (marked(back), back.start_time, back.ecg.unit) == (marked(source), NINE, "mV")


def test_hexoskin_folder_and_its_zip(tmp_path):
    path = files.save_wav(tmp_path / "ECG_I.wav", files.ecg_counts(256), 256)
    files.save_wav(tmp_path / "respiration_thoracic.wav", 900 * breathing(128, 20), 128)
    save(tmp_path / "info.json", json.dumps({"start": 256 * 1_709_629_200}))
    members = {f"record_1/{each.name}": each.read_bytes() for each in tmp_path.iterdir()}
    for each in (path, files.save_zip(tmp_path / "a.zip", members)):
        recording = streamhrv.read(each)
        assert all_samples(recording) == pytest.approx(0.0064 * files.ecg_counts(256))
        assert recording.signals["respiration_thoracic"].runs[0].end_s == 20
        assert recording.start_time == NINE.replace(tzinfo=UTC)


def test_spike_recorder_events_and_a_wav_of_sound(tmp_path):
    save(tmp_path / "a-events.txt", ["# Marker ID,\tTime (in s)", "1,\t2.5000"])
    assert marked(streamhrv.read(files.save_wav(tmp_path / "a.wav", COUNTS, 250))) == [(2.5, "1")]
    noise = np.random.default_rng(0).normal(0, 900, 80_000)
    with pytest.raises(InputError, match="no ECG channel"):
        streamhrv.read(files.save_wav(tmp_path / "b.wav", noise, 8000))


def test_mindware_segments_lose_their_part_intervals_and_keep_their_place(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = "HRV Stats"
    for row in (("Segment Number", 1, 2), ("Start Time", 10, 20)):
        book.active.append(row)
    sheet = book.create_sheet("IBI")
    for row in ((1, 2), (300, 500), (800, 900), (810, 910), (820, 100), (200, None)):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    recording = streamhrv.read(tmp_path / "a.xlsx")
    assert recording.rr.rr_ms.tolist() == [800, 810, 820, 900, 910]
    assert recording.rr.times_s == pytest.approx([11.1, 11.91, 12.73, 21.4, 22.31])
    assert (marked(recording), len(recording.gaps)) == ([(10, "segment 1"), (20, "segment 2")], 1)


@pytest.mark.parametrize(
    ("kind", "unit", "values"),
    [
        ("peak", "index", np.cumsum([7, *RR_MS // 8])),
        ("peak", "second", np.cumsum([7, *RR_MS // 8]) / 500),
        ("interval", "millisecond", RR_MS // 8 * 2),
        ("interval", "index", RR_MS // 8),
    ],
)
def test_physiozoo_takes_its_unit_from_its_header(tmp_path, kind, unit, values):
    recording = streamhrv.read(save(tmp_path / "a.txt", files.physiozoo_lines(kind, unit, values)))
    assert recording.rr.rr_ms == pytest.approx(RR_MS // 8 * 2)


def test_a_cut_suunto_log_loses_only_its_last_number(tmp_path):
    text = files.sml_text().partition("</Data>")[0][:-1]
    recording = streamhrv.read(save(tmp_path / "a.sml", text))
    assert recording.rr.rr_ms.tolist() == RR_MS[:-1].tolist()
    assert "truncated" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM\2\0\0\0", "DICOM"),
        (b'<?xml version="1.0"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3"/>', "HL7 aECG"),
        (b"ALIVE\0\0\0\4\0\0\0info", "Kardia"),
    ],
)
def test_files_with_seconds_of_ecg_are_refused_by_name(tmp_path, content, name):
    with pytest.raises(InputError, match=f"{name} file, which holds only seconds"):
        streamhrv.read(save(tmp_path / "a.dat", content))


def test_a_pulse_or_pressure_gives_the_beats_where_no_ecg_does(tmp_path):
    wave = pulse_wave(250, 20)
    path = files.save_edf(tmp_path / "a.edf", {"ECG": MV, "PLETH": wave, "ABP": wave})
    assert kinds(streamhrv.read(path, signals={"ecg": None})) == {
        "PLETH": "pulse",
        "ABP": "pressure",
    }
    assert kinds(streamhrv.read(path, channel="PLETH")) == {"PLETH": "pulse"}
    rows = (f"{i / 20},{60 + i // 17 % 9},{mmhg}" for i, mmhg in enumerate(pulse_wave(20)))
    recording = streamhrv.read(save(tmp_path / "a.csv", ["time,Pulse,ABP", *rows]))
    assert (recording.ecg, kinds(recording)) == (None, {"ABP": "pressure"})


def test_channels_without_telling_names_get_their_kind_from_their_shape(tmp_path):
    noise = np.random.default_rng(0).normal(size=10_000)
    signals = [noise.cumsum(), breathing(250), files.ecg_mv(250, 40), pulse_wave(250), noise]
    named = {f"CH{number}": samples for number, samples in enumerate(signals, start=1)}
    recording = streamhrv.read(files.save_edf(tmp_path / "a.edf", named))
    assert kinds(recording) == {"CH2": "respiration", "CH3": "ecg", "CH4": "pulse"}
    assert sum("by its shape" in warning for warning in recording.warnings) == 2


def test_a_csv_is_marked_for_excel_only_if_it_needs_it(tmp_path):
    recording = streamhrv.read(save(tmp_path / "rr.txt", RR_MS))
    for label, start in (("tilt", b"time_s"), ("Rückenlage", b"\xef\xbb\xbftime_s")):
        marked_one = replace(recording, markers=(streamhrv.Marker(3.0, label),))
        (path,) = export(marked_one, tmp_path / f"{label}.csv", kind="markers")
        assert path.read_bytes() == start + f",label\n3.0,{label}\n".encode()


def test_files_that_hold_no_markers_or_settings_get_a_warning(tmp_path, caplog):
    markers = save(tmp_path / "m.csv", ["time_s,label"])
    recording = streamhrv.read(save(tmp_path / "rr.txt", RR_MS), markers=markers)
    assert recording.warnings == ("m.csv: it holds no markers",)
    streamhrv.load_settings(config=save(tmp_path / "s.toml", ""))
    assert "holds no settings" in caplog.text


def test_a_pressure_table_joins_a_shrv_as_it_joins_any_file(tmp_path):
    rows = (f"{time_s},{110 + i},70" for i, time_s in enumerate(STARTS_S + 0.2))
    table = save(tmp_path / "bp.csv", ["time_s,sbp_mmhg,dbp_mmhg", *rows])
    text, copy = save(tmp_path / "rr.txt", RR_MS), tmp_path / "rr.shrv"
    save_recording(streamhrv.read(text), copy, streamhrv.Settings())
    expected = streamhrv.analyze(streamhrv.read(text, pressure=table)).beats.beats.sbp_mmhg
    assert np.isfinite(expected).sum() > 80
    recording, engine = streamhrv.read(copy, pressure=table), streamhrv.Engine()
    np.testing.assert_array_equal(streamhrv.analyze(recording).beats.beats.sbp_mmhg, expected)
    events = [each for event in recording.input_events() for each in engine.push(event)]
    replayed = [e.sbp_mmhg for e in (*events, *engine.flush()) if isinstance(e, streamhrv.Beat)]
    np.testing.assert_array_equal(np.array(replayed, dtype=float), expected)


def beatscope_log(header):
    rows = (
        f"{t:.3f}\t{120 + i % 9}\t70\t90\t{ms / 1000}"
        for i, (t, ms) in enumerate(zip(STARTS_S, RR_MS, strict=True))
    )
    return [header, "0.000\t[Res] un-delayed", "0.005\t[Por] cuff", *rows, "9.5\t[Por] EVENTMARK"]


def test_beatscope_is_known_by_its_log_whatever_its_columns_are_called(tmp_path):
    lines = beatscope_log("Time\tSystolic\tDiastolic\tMean\tIBI")
    recording = streamhrv.read(save(tmp_path / "a.txt", lines))
    pressures = recording.beat_pressures
    assert (pressures.sbp_mmhg[1], pressures.dbp_mmhg[1], pressures.map_mmhg[1]) == (121, 70, 90)
    assert (marked(recording), recording.rr.optical) == ([(9.5, "EVENTMARK")], True)
    recording = streamhrv.read(save(tmp_path / "b.txt", beatscope_log("Time\tHi\tLo\tMid\tIBI")))
    assert "no column is named as a pressure" in recording.warnings[0]


@pytest.mark.parametrize("name", ["a.mat", "a.csv"])
def test_the_export_of_a_pulse_is_read_back_as_pulse_rate_variability(tmp_path, name):
    export(recording_of(pulse=(pulse_wave(100), 100)), tmp_path / name)
    result = streamhrv.analyze(streamhrv.read(tmp_path / name), metrics=["mean_hr_bpm"])
    assert result.to_dict()["variability"] == "pulse rate"
    assert result.metrics["mean_hr_bpm"] == pytest.approx(60 / 0.85, abs=0.1)


def test_a_table_of_signals_at_several_rates_is_read_back_whole(tmp_path):
    channels = {
        "ecg": (MV, 250),
        "pulse": (pulse_wave(64), 64),
        "respiration": (np.round(np.sin(np.arange(1000) / 16), 3), 25),
    }
    export(recording_of(**channels), tmp_path / "a.csv", kind="signals")
    recording = streamhrv.read(tmp_path / "a.csv")
    assert recording.warnings == ()
    for kind, (samples, rate_hz) in channels.items():
        signal = recording.signal_of(ChannelKind(kind))
        assert (signal.rate_hz, signal.runs[0].start_s) == pytest.approx((rate_hz, 0), abs=1e-3)
        assert signal.read(0, signal.n_samples) == pytest.approx(samples, abs=1e-6)


def test_bare_samples_that_are_not_shaped_like_an_ecg_get_a_warning(tmp_path):
    wave = np.sin(np.arange(4000) / 14)
    path = save(tmp_path / "a.txt", [f"{value:.4f}" for value in wave])
    assert "--signal pulse=0" in streamhrv.read(path, rate_hz=100).warnings[0]
    assert streamhrv.read(path, rate_hz=100, signals={"pulse": "0"}).ecg is None


@pytest.mark.parametrize(("turn", "first"), [(16, 3), (65_536, 65_000), (1 << 31, 7)])
def test_opensignals_hdf5_marks_what_its_counter_shows_lost(tmp_path, turn, first):
    kept = np.delete(np.arange(len(COUNTS)), range(534, 539))  # the 16-bit counter wraps here
    with h5py.File(tmp_path / "a.h5", "w") as file:
        device = file.create_group("98:D3")
        device.attrs["sampling rate"] = 250
        device["raw/nSeq"] = (first + kept) % turn
        device["raw/channel_1"] = COUNTS[kept]
        device["raw/channel_1"].attrs["sensor"] = "ECG"
    [gap] = streamhrv.read(tmp_path / "a.h5").gaps
    assert (gap.time_s, gap.end_s) == pytest.approx((534 / 250, 539 / 250))
