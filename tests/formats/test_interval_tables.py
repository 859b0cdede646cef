"""Intervals give the same numbers however their table was saved."""

import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import streamhrv
from streamhrv import InputError
from streamhrv.errors import AmbiguousInputError
from streamhrv.events import Label
from tests.support.files import ENDS_S, RR_MS, marked, save

START = datetime(2024, 3, 25, 23, 59, 30)  # so that the recording runs past midnight
UNIX_S = START.replace(tzinfo=UTC).timestamp()


def rows(form, *header, kept=range(90)):
    """`form` is given the interval in ms and s, the beat's time, its stamp and its index."""

    def row(i):
        at = START + timedelta(seconds=ENDS_S[i])
        fields = {"ms": RR_MS[i], "s": RR_MS[i] / 1000, "t": ENDS_S[i], "at": at, "i": i + 1}
        fields |= {"unix": UNIX_S + ENDS_S[i], "t_ms": round(1000 * ENDS_S[i])}
        return form.format(**fields, bpm=round(60_000 / RR_MS[i]), unix_ms=1000 * fields["unix"])

    return [*header, *map(row, kept)]


def commas(lines):
    return [line.replace(".", ",") for line in lines]


LAYOUTS = {
    "ms": rows("{ms}"),
    "seconds": rows("{s:.3f}"),
    "microseconds": rows("{ms}000"),
    "scientific": rows("{ms:.8e}"),
    "decimal commas": commas(rows("{s:.3f}")),
    "decimal commas in ms": commas(rows("{ms:.1f}", "RR")),
    "quoted decimal commas": commas(rows('"{s:.3f}"')),
    "thousands with commas": rows("{ms:,}"),
    "thousands with points": [line.replace(",", ".") for line in rows("{ms:,}")],
    "thousands with spaces": [line.replace(",", " ") for line in rows("{ms:,}")],
    "units in the cells": rows("{ms} ms"),
    "padded": rows("  {ms} \t"),
    "trailing commas": rows("{ms},,", "RR,,"),
    "titles": rows("{ms}", "Heart rate variability study 2024", "Subject 12", "", "RR (ms)"),
    "a title that names the ECG": rows("{ms}", "Resting ECG"),
    "numbers in the title block": rows("{t:.3f};{ms}", "Age;25", "25.03.2024", "", "Zeit;RR"),
    "a count above the header": rows("{ms}", "90", "RR"),
    "results above the list": rows("{ms}", *["Mean RR (ms),ms,838.5"] * 70, "RR Intervals", "---"),
    "comments": rows("{ms} # beat {i}", "# made by a script", "% and Matlab"),
    "totals below": [*rows("{t:.3f};{ms}", "time;rr"), "Mean;901.2", f"Total;{RR_MS.sum()}"],
    "a sum below": [*rows("{ms}"), RR_MS.sum()],
    "full-width digits": [line.replace("9", "９") for line in rows("{ms}")],
    "each row quoted as one cell": rows('"{t:.3f},{ms}"', '"time,rr"'),
    "each row in the first of three cells": rows("{at:%H:%M:%S.%f};{ms},,", "Time;RR [ms],,"),
    "an empty first column": rows(",{ms}"),
    "a constant first column": rows("1,{ms}"),
    "constant columns": rows("{ms}\t0\t1"),
    "whole seconds without a header": rows("{t:.0f},{ms}"),
    "a misleading name": rows("{t:.3f},{ms}", "Time,HRV"),
    "the rate of its ECG in a title": rows("{ms}", "Sampling rate: 1000 Hz"),
    "rows logged twice": [
        line for line in rows("{unix_ms:.0f},{ms},{t_ms}", "timestamp,rr,since_start") for _ in "ab"
    ],
    "one line": [",".join(map(str, RR_MS))],
    "one line of seconds": [" ".join(commas(rows("{s:.3f}")))],
    "a Python list": [str(RR_MS.tolist())],
    "index": rows("{i},{ms}"),
    "R's write.csv": rows('"{i}",{ms}', '"","x"'),
    "R's write.table": rows('"{i}" {t:.3f} {ms}', '"time" "rr"'),
    "pandas": rows("{i},{ms}", ",rr"),
    "R's made-up names": rows("{t:.3f},{ms}", '"V1","V2"'),
    "a counter named like a lead": rows("{i},{ms}", "i,value"),
    "the height of each R wave": rows("{ms},{bpm}", "RR,ECG amplitude"),
    "a table on its side": [",".join(rows("{t:.3f}", "time")), ",".join(rows("{ms}", "RR"))],
    "pandas saved twice": rows("{i},{i},{ms:.1f}", ",Unnamed: 0,RR"),
    "cells kept as text by a formula": rows('="{ms}"', "RR"),
    "Arabic digits": [line.replace("9", "٩") for line in rows("{ms}")],
    "a count above the list": rows("{ms}", "90"),
    "a Chinese header": rows("{i},{ms}", "序号,RR间期"),
    "an unknown name beside heart rate": rows("{bpm},{ms}", "HR,delta"),
    "ticks of a stated clock": ["RR (1/1024 s)", *(f"{1.024 * ms:.3f}" for ms in RR_MS)],
    "time in ms": rows("{t_ms},{ms}"),
    "time and seconds": rows("{t:.3f}\t{s:.3f}"),
    "spaces and decimal commas": commas(rows("{t:.3f}   {s:.3f}")),
    "semicolons and decimal commas": commas(rows("{t:.3f};{s:.3f}", "TEMPS (S);INTERVALLE (S)")),
    "quoted with commas": commas(rows('"{t:.3f}"|"{s:.3f}"', "time|rr")),
    "unknown names": rows("{t:.3f};{bpm};{ms}", "idő;pulzus;köz"),
    "heart rate first": rows("{bpm},{ms}"),
    "a row of units": rows("{t:.3f},{ms}", "'Time','RR'", "'seconds','ms'"),
    "a commented header": rows("{ms} {bpm}", "# rr hr"),
    "Unix time": rows("{unix:.3f},{ms}"),
    "Unix time that Excel rounded": rows("{unix_ms:.5E},{ms}", "timestamp,rr"),
    "time of day": rows("{at:%H:%M:%S.%f},{ms}"),
    "Excel's mm:ss": [f"{x[:7]}{x[12:]}" for x in rows("{at:%M:%S.%f},{ms}")],
    "whole seconds": rows("{at:%Y-%m-%d %H:%M:%S} +0000, {ms}, {t_ms}", "date, rr, since start"),
    "whole minutes": rows("{at:%d/%m/%Y %H:%M},{ms}", "date,rr"),
    "American dates": rows("{at:%m/%d/%Y %I:%M:%S %p},{ms}", "Date,RR"),
    "month names": rows("{at:%d-%b-%Y %H:%M:%S.%f}\t{ms}"),
    "date and time apart": rows("{at:%d.%m.%Y};{at:%H:%M:%S};{ms}", "Datum;Uhrzeit;RR"),
    "stamps between spaces": rows("{at:%Y-%m-%d %H:%M:%S.%f} {ms}", "Phone timestamp RR [ms]"),
    "beat times": ["0", *rows("{t:.3f}")],
    "beat times in ms": ["0", *rows("{t_ms}")],
    "beat times with decimal commas": commas(["0.000", *rows("{t:.3f}")]),
    "beat stamps": [f"{START:%Y-%m-%dT%H:%M:%S.%f}", *rows("{at:%Y-%m-%dT%H:%M:%S.%f}")],
    "Polar Flow": rows("{ms},false", "duration,offline"),
    "Firstbeat": [
        *("Person name: Secret", "Start time: 25.03.2024 23:59:30", ""),
        *rows("900;{ms};0;", "Artifact corrected RR;RR;Raw artifact;"),
        "900;;;",
    ],
    "Movesense JSON": [json.dumps({"data": [{"heartRate": {"rrData": [int(v)]}} for v in RR_MS]})],
    "Polar JSON": [
        json.dumps({"rr": [{"duration": f"PT{v / 1000}S", "offline": False} for v in RR_MS]})
    ],
}


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, name="RÉSULTAT 1.CSV", **options):
        return streamhrv.read(save(tmp_path / name, lines), **options)

    return read_lines


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_intervals(read, layout):
    recording = read(LAYOUTS[layout])
    assert recording.rr.rr_ms == pytest.approx(RR_MS, abs=1e-3)
    assert recording.gaps == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = line_end.join(rows("{t:.3f};{ms}", "Répétition 2", "durée (s);RR (ms)"))
    recording = read(text.encode(encoding))
    assert recording.rr.rr_ms.tolist() == RR_MS.tolist()
    assert recording.channels == ("durée (s)", "RR (ms)")


@pytest.mark.parametrize(
    "form",
    [
        "{t:.3f},{ms}",
        "{unix_ms:.0f},{ms}",
        "{at:%H:%M:%S.%f},{ms}",
        "{at:%Y-%m-%d %H:%M:%S} +0100,{ms}",
    ],
)
def test_missing_beats_that_stamps_reveal_are_a_gap(read, form):
    recording = read(rows(form, "time,rr", kept=[*range(40), *range(46, 90)]))
    (gap,) = recording.gaps
    assert (gap.time_s, gap.end_s) == pytest.approx((ENDS_S[39], ENDS_S[45]), abs=0.6)


def test_one_missing_beat_is_a_gap_where_each_beat_is_stamped(read):
    recording = read(rows("{t:.3f},{ms}", kept=[*range(40), *range(41, 90)]))
    assert [(g.time_s, g.end_s) for g in recording.gaps] == [pytest.approx(ENDS_S[39:41])]


def test_empatica_with_few_neighbouring_beats(read):
    recording = read(rows("{t:.3f},{s:.3f}", f"{UNIX_S}, IBI", kept=[0, *range(1, 90, 2)]))
    assert (len(recording.gaps), recording.rr.optical) == (44, True)


def test_late_packets_are_no_gap(read):
    arrivals_s = np.ceil(ENDS_S) + np.random.default_rng(0).uniform(0, 0.05, 90)
    arrivals_s[40:45] = arrivals_s[45]  # the phone stalled, then caught up
    lines = [f"{UNIX_S + at:.3f},{rr}" for at, rr in zip(arrivals_s, RR_MS, strict=True)]
    assert read(lines).gaps == ()


def test_each_skipped_line_is_reported(read):
    lines = rows("{ms}", "A title with a name in it")
    lines[10:10] = ["sensor error", "", "# a remark", "0"]
    recording = read(lines)
    assert recording.rr.rr_ms.tolist() == RR_MS.tolist()
    assert recording.details["skipped_lines"] == {
        "a title or comment": [[1, 1], [13, 13]],
        "not a number": [[11, 11]],
        "not above zero": [[14, 14]],
    }
    assert "skipped line 11: not a number ('sensor error')" in recording.warnings
    assert "name in it" not in str(recording.warnings)


def test_a_blank_value_breaks_the_series(read):
    recording = read([*RR_MS[:40], "NaN", *RR_MS[40:]])
    assert [gap.time_s for gap in recording.gaps] == pytest.approx([ENDS_S[39]])
    assert "line 41" in recording.warnings[0]


def test_a_file_cut_inside_a_number_drops_that_number(read):
    recording = read("812\n790\n805\n79")
    assert recording.rr.rr_ms.tolist() == [812, 790, 805]
    assert "truncated" in recording.warnings[0]


def test_rising_intervals_are_not_beat_times(read):
    assert read([800, 801, 803, 804, 806]).rr.rr_ms.tolist() == [800, 801, 803, 804, 806]


def test_regular_ectopic_beats_are_not_an_ecg(read):
    rr_ms = np.rint(np.random.default_rng(0).normal(800, 15, 3000))
    rr_ms[50::50], rr_ms[51::50] = 500, 1100
    assert read(rr_ms).rr.rr_ms.tolist() == rr_ms.tolist()


@pytest.mark.parametrize("form", ['{},75,"[{}, {}]"', "{},75,{}|{}", "{},75,{},{}"])
def test_several_intervals_in_a_packet(read, form):
    lines = ["time,hr,rr"]
    for first in range(0, 90, 3):
        lines += [f"{ENDS_S[first]},75,{RR_MS[first]}"]
        lines += [form.format(ENDS_S[first + 2], *RR_MS[first + 1 : first + 3])]
    recording = read(lines)
    assert (recording.rr.rr_ms.tolist(), recording.gaps) == (RR_MS.tolist(), ())


def test_raw_intervals_are_not_joined_to_the_corrected_ones_below(read):
    raw = rows("{s:.3f}", "RR-Intervalle - Rohwerte")
    raw[5] += "\tNotiz: Start"
    recording = read([*raw, "RR-Intervalle - Korrigierte Werte", *rows("0.900")])
    assert recording.rr.rr_ms.tolist() == RR_MS.tolist()
    assert "skip_lines=91" in recording.warnings[0]
    assert set(read(recording.path.read_bytes(), skip_lines=91).rr.rr_ms) == {900}


def test_polar_flow_time_offline_is_a_gap(read):
    recording = read(["duration,offline", "800,false", "810,0", "5000,true", "820,false"])
    assert recording.rr.rr_ms.tolist() == [800, 810, 820]
    assert [(g.time_s, g.end_s) for g in recording.gaps] == [pytest.approx((1.61, 6.61))]


def test_openhrv_events_and_appended_recordings(read):
    form = "InterBeatInterval,{ms},{at:%Y-%m-%dT%H:%M:%S.%f}"
    first = rows(form, "event,value,timestamp", kept=range(30))
    first[11:11] = ["PacerRate,6.0,2024-03-25T23:59:39", "Annotation,stand,2024-03-25T23:59:39"]
    recording = read([*first, *rows(form, "event,value,timestamp", kept=range(60, 90))])
    assert recording.format == "openhrv"
    assert recording.rr.rr_ms.tolist() == [*RR_MS[:30], *RR_MS[60:]]
    assert (len(recording.gaps), marked(recording)) == (1, [(ENDS_S[9], "stand")])


def test_a_row_that_holds_only_a_marker_is_no_interval(read):
    lines = rows("{ms},", "rr,event")
    lines[11:11], lines[22:22] = [",stand"], [",sit"]
    recording = read(lines)
    assert marked(recording) == [(ENDS_S[9], "stand"), (ENDS_S[19], "sit")]
    assert (recording.gaps, recording.warnings) == ((), ())


def test_phases_and_beat_labels_carry_over(read):
    lines = [f"{rr},{'NV'[i == 5]},{'supine' if i < 30 else 'tilt'}" for i, rr in enumerate(RR_MS)]
    recording = read(["rr,label,phase", *lines])
    assert marked(recording) == [(0, "supine"), (ENDS_S[29], "tilt")]
    assert np.flatnonzero(np.array(recording.rr.labels) == Label.ECTOPIC).tolist() == [5]


@pytest.mark.parametrize("layout", ["American dates", "month names", "Firstbeat", "beat stamps"])
def test_the_start_time_is_kept(read, layout):
    assert abs((read(LAYOUTS[layout]).start_time - START).total_seconds()) < 1


def test_an_ambiguous_date_is_named_and_can_be_settled(read):
    lines = ["date,rr", "01/02/2024 10:00:00.8,800", "01/02/2024 10:00:01.6,800"]
    assert "date_order=mdy" in read(lines).warnings[0]
    assert read(lines, date_order="mdy").start_time == datetime(2024, 1, 2, 10)


def test_the_next_day_settles_an_ambiguous_date(read):
    lines = rows("{at:%m/%d/%Y %H:%M:%S.%f},{ms}")
    recording = read([line.replace("/25/", "/04/").replace("/26/", "/05/") for line in lines])
    assert (recording.start_time, recording.gaps) == (START.replace(day=4), ())


def test_options_override_each_guess(read):
    lines = rows("{i};{bpm};{ms}", "a;b;c")
    recording = read(lines, channel="b", unit="ms", delimiter=";", time_column="none")
    assert recording.rr.rr_ms[0] == round(60_000 / RR_MS[0])
    assert dict(recording.guesses) == {"signal": "rr"}
    samples = read(["0", *np.rint(ENDS_S * 360).astype(int)], rate_hz=360)
    assert samples.rr.rr_ms == pytest.approx(RR_MS, abs=1000 / 360)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (rows("{bpm}"), "heart rate but no RR"),
        (rows("{i},{bpm}", "Time,HR (bpm)"), "heart rate but no RR"),
        (rows("{t:.3f},{bpm}"), "heart rate but no RR"),
        (rows("{at:%H:%M:%S};{bpm};{ms};", "Phone timestamp;HR [bpm];HRV [ms];"), "heart rate but"),
        (rows("{i},{ms},41.5", "window,mean rr,rmssd"), "no column of RR"),
        ([f"{i / 4},{rr}" for i, rr in enumerate(RR_MS)], "resampled"),
        (["time,rr", *(f"{i / 4},{rr}" for i, rr in enumerate(RR_MS))], "resampled"),
        (commas(rows("{t:.3f},{s:.3f}", "time,rr")), "both the delimiter and the decimal"),
        (rows("{at:%H:%M:%S.%f};", "time;rr"), "no column of RR"),
        (["time,rr", *reversed(rows("{t:.3f},{ms}"))], "oldest first"),
        (["Mean RR,850", "SDNN,50", "Max RR,1100"], "only totals"),
        (["time,rr"], "no table of numbers"),
        (["Dear reader,", "this is a letter."], "no table of numbers"),
        (["", " "], "no data"),
        ("", "empty"),
        ("<?xml version='1.0'?><gpx/>", "XML"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (bytes(range(256)) * 8, "sample_type"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, lines, cause):
    with pytest.raises(InputError, match=rf"RÉSULTAT 1\.CSV: .*({cause})"):
        read(lines)


def test_an_ambiguous_file_names_the_option_that_settles_it(read):
    mouse = np.rint(RR_MS / 8)
    with pytest.raises(AmbiguousInputError) as refusal:
        read(mouse)
    assert read(mouse, **{refusal.value.option: "ms"}).rr.rr_ms.tolist() == mouse.tolist()


def test_a_workbook_reads_as_its_text_would(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes about the study"])
    sheet = book.create_sheet("Données")
    for row in (["Subject 7"], [], [None, "Time", "RR (s)"]):
        sheet.append(row)
    for end_s, rr_ms in zip(ENDS_S, RR_MS, strict=True):
        sheet.append([None, START + timedelta(seconds=end_s), rr_ms / 1000])
    book.save(tmp_path / "rr.XLSX")
    recording = streamhrv.read(tmp_path / "rr.XLSX")
    assert recording.rr.rr_ms.tolist() == RR_MS.tolist()
    assert (recording.guesses["sheet"], recording.start_time) == ("Données", START)


@pytest.mark.parametrize(
    "form",
    [
        "%Y年%m月%d日 %H:%M:%S",
        "%a %b %d %H:%M:%S GMT+01:00 %Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d %H:%M:%S CET",
        "%d. März %Y %H:%M:%S",
        "%Hh%Mm%Ss",
        "0 days %H:%M:%S.%f",
    ],
)
def test_stamps_in_other_spellings_show_a_gap(read, form):
    stamp = re.sub(r"[ -~]+", r"{at:\g<0>}", form)  # Windows' strftime takes only its code page
    recording = read(rows(f"{stamp};{{ms}}", "time;rr", kept=[*range(40), *range(60, 90)]))
    (gap,) = recording.gaps
    assert gap.end_s - gap.time_s == pytest.approx(RR_MS[40:60].sum() / 1000, abs=1)


@pytest.mark.parametrize(
    ("lines", "doubt"),
    [
        (rows("{at:%H.%M.%S};{ms}", "time;rr"), "no known form"),
        (rows("{i},{ms}", "time (s),rr"), "resampled"),
        (np.repeat(RR_MS, 4).tolist(), "resampled"),
        ([*rows("a,{ms}", "subject,rr"), *rows("b,{ms}")], "2 subjects"),
    ],
)
def test_a_doubtful_series_is_not_read_silently(read, lines, doubt):
    assert doubt in " ".join(read(lines).warnings)


def test_two_rising_columns_of_breaths_are_not_beat_times_with_a_decimal_comma(read):
    rows = [*(f"{63 + 470 * n},{71 + 470 * n}" for n in range(40)), "NaN,19000"]
    with pytest.raises(InputError, match="no column of RR intervals"):
        read(["breaths by one [sample], breaths by another [sample]", *rows])


def test_two_columns_are_not_joined_into_decimal_numbers(read):
    ends_s = np.cumsum(np.tile(RR_MS, 4)) / 1000  # 812,104.5 alone could be one number
    lines = [f"{ms},{end_s:.3f}" for ms, end_s in zip(np.tile(RR_MS, 4), ends_s, strict=True)]
    assert read(lines).rr.rr_ms.tolist() == np.tile(RR_MS, 4).tolist()
    with pytest.raises(AmbiguousInputError, match="--channel"):
        read([f"{a % 300 + 600},{b % 300 + 600}" for a, b in zip(RR_MS, RR_MS[::-1], strict=True)])


def test_a_steady_altitude_beside_heart_rate_is_not_taken_for_intervals(read):
    with pytest.raises(InputError, match="heart rate but no RR"):
        read(["HR,Altitude", *(f"{70 + i % 3},{845 + i // 30}" for i in range(90))])


@pytest.mark.parametrize("fault", [(2, 1), (0.6, 1.4), (0.5, 0.5)])
def test_evenly_spaced_artefacts_are_not_taken_for_an_ecg(read, fault):
    rr_ms = 800 + 40 * np.sin(np.arange(1500) * 2 * np.pi / 5)
    rr_ms[50::50] *= fault[0]
    rr_ms[51::50] *= fault[1]
    assert read(rr_ms.round().tolist()).rr.rr_ms == pytest.approx(rr_ms, abs=0.5)


def test_intervals_on_a_few_of_an_ecg_s_rows_keep_its_time_unit(read):
    beats = dict(zip(np.rint(130 * ENDS_S).astype(int).tolist(), RR_MS, strict=True))
    lines = (f"{1.7e18 + i * 1e9 / 130!r},0.1,{beats.get(i, '')}" for i in range(max(beats) + 1))
    recording = read(["time,ecg,rr", *lines], channel="rr")
    assert (recording.rr.rr_ms.tolist(), recording.gaps) == (RR_MS.tolist(), ())


def test_a_list_pasted_many_times_is_not_taken_for_an_ecg(read, shared_data):
    rr_ms = np.tile(np.loadtxt(shared_data / "rr/tilt/tilt_rr_ms.txt")[:300], 140)
    assert read(rr_ms.tolist()).rr.rr_ms.tolist() == rr_ms.tolist()


def test_a_clock_that_starts_again_breaks_the_series(read):
    (gap,) = read(2 * rows("{t:.3f},{ms}", "time,rr")).gaps
    assert gap.time_s == pytest.approx(ENDS_S[-1])
