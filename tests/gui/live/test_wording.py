import numpy as np
import pytest

from streamhrv.engine.core import Engine
from streamhrv.events import (
    Beat,
    EcgChunk,
    Gap,
    Label,
    Peak,
    Quality,
    RrBatch,
    SourceState,
    Status,
    Window,
)
from streamhrv.gui.live import wording
from streamhrv.gui.live.subject import SubjectView
from streamhrv.settings.tree import Settings


@pytest.fixture
def view():
    view = SubjectView("S01", "test", Settings())
    view.add(Status(0, SourceState.STREAMING))
    return view


def send_intervals(view, rr_ms, from_s=0.0):
    times_s = from_s + np.cumsum(rr_ms) / 1000
    view.add(RrBatch(times_s, np.array(rr_ms, float)))
    view.now_s = times_s[-1]


def send_ecg(view, until_s):
    view.add(EcgChunk(0, 100.0, np.zeros(100 * until_s)))
    for time_s in np.arange(0.5, until_s, 0.75):
        view.add(Peak(time_s))
    view.now_s = until_s


@pytest.mark.parametrize("last_ms", [(800, 800), (450, 1150), (800, 1600), (300, 500)])
def test_heart_rate_is_not_moved_by_an_ectopic_missed_or_extra_beat(view, last_ms):
    send_intervals(view, [*[800] * 20, *last_ms])
    rate = wording.heart_rate(view)
    assert (rate.text, rate.current) == ("75", True)


def test_heart_rate_counts_every_beat_of_an_irregular_rhythm(view):
    send_intervals(view, [400, 1200, 900] * 6)
    assert wording.heart_rate(view).text == "72"


def test_heart_rate_follows_a_fall_before_its_beats_are_final(view):
    send_intervals(view, [*[600] * 20, *[1500] * 4])
    assert wording.heart_rate(view).text == "40"


def test_no_heart_rate_is_taken_from_before_a_gap_or_across_it(view):
    send_intervals(view, [800] * 20)
    view.add(Gap(16, 30))
    send_intervals(view, [500], from_s=30)
    assert wording.heart_rate(view).value is None
    send_intervals(view, [500, 500], from_s=30.5)
    assert wording.heart_rate(view).text == "120"


def test_no_heart_rate_is_taken_from_an_unusable_ecg(view):
    send_ecg(view, 10)
    assert wording.heart_rate(view).text == "80"
    view.add(Quality(10, 0.1, usable=False, reason="noise"))
    rate = wording.heart_rate(view)
    assert (rate.value, rate.note) == (None, "the ECG is not usable")
    assert wording.signal_quality(view).text == "ECG poor"


def test_values_go_stale_when_data_stops_or_the_link_drops(view):
    send_intervals(view, [1000] * 70)
    view.add(Window(70, 60, "time", {"rmssd_ms": 42.0}, {}, 0.0))
    rmssd = view.windows.find("rmssd_ms")
    assert wording.index_value(view, rmssd).current
    view.now_s = 82
    for shown in (wording.heart_rate(view), wording.index_value(view, rmssd)):
        assert (shown.stale, shown.note) == (True, "stale: no data for 0:12")
    view.now_s = 70
    view.add(Status(70, SourceState.RECONNECTING))
    assert wording.heart_rate(view).stale
    assert wording.signal_quality(view).text == "No signal"


def test_a_withheld_value_gives_its_reason_and_breaks_its_trend(view):
    view.add(Window(60, 60, "time", {"rmssd_ms": 42.0}, {}, 0.0))
    view.add(Window(61, 60, "time", {"rmssd_ms": None}, {"rmssd_ms": "too gappy"}, 0.0))
    rmssd = view.windows.find("rmssd_ms")
    shown = wording.index_value(view, rmssd)
    assert (shown.value, shown.note) == (None, "too gappy")
    times_s, values = view.windows.trend(rmssd, 0, 100)
    assert times_s.tolist() == [30, 31]
    np.testing.assert_array_equal(values, [42, np.nan])


def test_unusable_beats_are_one_gap_and_break_the_tachogram(view):
    view.add(Beat(1, 1000, Label.NORMAL, (1000,), (1,)))
    for time_s in (2, 3, 4):
        view.add(Beat(time_s, 1000, Label.UNUSABLE))
    view.add(Beat(5.4, 1400, Label.LONG, (1000,), (5.4,)))
    assert list(view.gaps) == [Gap(1, 4)]
    np.testing.assert_array_equal(view.nn_ms.rows[:, 0], [1000, *[np.nan] * 3, 1000])
    assert view.corrected_rr_ms.rows.tolist() == [[1400]]


def test_the_ecg_gives_way_when_a_strap_falls_back_to_intervals(view):
    send_ecg(view, 10)
    view.add(RrBatch(np.array([11.0]), np.array([800.0]), auxiliary=True))
    assert view.shows_ecg
    send_intervals(view, [800], from_s=12)
    assert not view.shows_ecg


def test_a_status_leaves_what_it_does_not_state(view):
    view.add(Status(1, SourceState.STREAMING, battery_pct=15, device={"simulated": True}))
    view.add(Status(2, SourceState.STREAMING, contact=True))
    assert wording.battery(view).text == "Battery 15 %"
    assert wording.simulation(view).text == "SIMULATED"


def test_a_long_interval_without_an_ecg_is_a_pause_or_dropout(view):
    rr_ms = np.r_[[800.0, 820.0] * 20, 3500.0, [800.0, 820.0] * 25]
    for event in Engine().push(RrBatch(np.cumsum(rr_ms) / 1000, rr_ms)):
        view.add(event)
    send_intervals(view, rr_ms)
    shown = wording.index_value(view, view.windows.find("rmssd_ms"))
    assert shown.note.startswith("1 pause or dropout left out")
