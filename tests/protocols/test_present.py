import numpy as np

from streamhrv.present.readouts import Row, headline_rows, phase_table, readout_tables
from streamhrv.present.tables import Cell
from tests.support.trials import intervals_following, marks, read_out


def two_tilts():
    rr_ms = intervals_following(lambda t: 60 + 20 * (t > 150) * (t < 300) + 40 * (t > 450), 600)
    markers = marks((150, "tilt"), (300, "supine"), (450, "tilt"))
    return read_out("tilt", rr_ms, markers, {"readouts.rise_bpm": 35})


def test_the_phase_table_shows_the_change_from_baseline():
    table = phase_table(two_tilts())
    assert table.header[:4] == ("Phase", "Start", "Length", "Mean HR (bpm)")
    assert [cell.text for cell in table.rows[1][:4]] == ["tilt", "2:30", "2:30", "80.0 (+20.0)"]


def test_repeats_stand_side_by_side_with_reasons():
    table = readout_tables(two_tilts())[0]
    rows = {label.text: cells for label, *cells in table.rows}
    assert table.header == ("Read-out", "tilt 1", "tilt 2")
    assert rows["Sustained rise (bpm)"] == [Cell("20", number=True), Cell("40", number=True)]
    assert rows["Passed +35 bpm at (min:s)"][0] == Cell("–", "the rise did not reach 35 bpm", True)


def test_a_rise_that_rounds_to_the_limit_says_how_near_it_came():
    rr_ms = intervals_following(lambda t: 60 + 29.7 * (t > 150), 300)
    upright = read_out("tilt", rr_ms, marks((150, "tilt")))["readouts"][0]
    assert upright["withheld"]["rise_time_s"].endswith("30 bpm, but came within 0.3")


def test_headlines_are_those_of_the_latest_repeat():
    assert Row("Sustained rise", "40 bpm") in headline_rows(two_tilts())


def test_a_tilt_shows_its_own_slowest_rate_taken_after_its_peak():
    def hr_bpm(t):
        return np.interp(t, [0, 60, 61, 150, 200, 260, 280, 300], [50, 50, 60, 60, 95, 80, 72, 72])

    rows = headline_rows(read_out("tilt", intervals_following(hr_bpm, 300), marks((150, "tilt"))))
    assert [row.text for row in rows if row.label.startswith("Slowest")] == ["72 bpm"]


def test_a_rebound_above_the_first_peak_does_not_hide_a_faint():
    def hr_bpm(t):
        return np.interp(t, [150, 200, 240, 250, 270, 300], [60, 95, 40, 40, 110, 110])

    rows = headline_rows(read_out("tilt", intervals_following(hr_bpm, 300), marks((150, "tilt"))))
    assert Row("Slowest HR", "40 bpm") in rows
