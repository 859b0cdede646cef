"""What the live views make of pressure, of beats from a pulse, and of pauses."""

from dataclasses import replace

import numpy as np
import pytest

from streamhrv.events import (
    Alert,
    Beat,
    Channel,
    ChannelKind,
    ChannelQuality,
    Label,
    Origin,
    Peak,
    Quality,
    SampleChunk,
    Silence,
    SilenceKind,
    SourceState,
    Status,
    Window,
)
from streamhrv.gui.live import wording
from streamhrv.gui.live.subject import SubjectView
from streamhrv.settings.tree import Settings


def steady(time_s, rr_ms=1000.0, **more):
    return Beat(time_s, rr_ms, Label.NORMAL, (rr_ms,), (time_s,), **more)


def view_of(kind, *events):
    """A subject with one channel, at 10 s."""
    view = SubjectView("S01", "", Settings())
    chunk = SampleChunk(0, 100, np.zeros(1000), channel=Channel("Finger", kind, chosen=True))
    for event in (Status(0, SourceState.STREAMING), chunk, *events):
        view.add(event)
    view.now_s = 10
    return view


def test_pressure_is_the_mean_of_the_last_beats_and_stale_while_the_cuff_recalibrates():
    beats = [steady(t, sbp_mmhg=100 + 2 * t, dbp_mmhg=70, map_mmhg=85) for t in range(1, 11)]
    view = view_of(ChannelKind.PRESSURE, *beats, ChannelQuality(1, "Finger", True))
    assert (wording.pressure(view).text, wording.pressure(view).current) == ("116/70", True)
    assert wording.signal_quality(view).text == "BP good"
    view.add(ChannelQuality(10, "Finger", False, "recalibration"))
    assert wording.pressure(view).note == "stale: recalibration"
    assert wording.signal_quality(view).text == "BP poor"


def test_a_pulse_alone_gives_a_pulse_rate_and_pulse_rate_variability():
    window = Window(10, 60, "time", {"rmssd_ms": 30.0}, {}, 0.0, variability="pulse rate")
    quality = Quality(10, 1.0, True, stand_in=Origin.PULSE)
    view = view_of(ChannelKind.PULSE, *map(Peak, np.arange(1, 10, 0.75)), quality, window)
    rate, rmssd = wording.heart_rate(view), wording.index_value(view, view.windows.find("rmssd_ms"))
    assert (rate.label, rate.text, rate.current) == ("Pulse rate", "80", True)
    assert (rmssd.tag, rmssd.current) == ("pulse rate variability", True)


@pytest.mark.parametrize("told", ["never", "before", "after"])
def test_a_pause_is_listed_once_and_breaks_the_line_of_intervals(told):
    pause = Silence(2.0, 8.0, SilenceKind.PAUSE)
    events = [steady(2.0), steady(8.0, 6000.0, pause=True), steady(9.0)]
    if told != "never":
        events.insert(1 if told == "before" else 2, pause)
    view = view_of(ChannelKind.PRESSURE, *events)
    assert list(view.silences) == [pause]
    np.testing.assert_array_equal(view.nn_ms.rows[:, 0], [1000, np.nan, 1000])


def test_a_stand_in_that_stops_is_not_called_good_and_its_pause_is_told_first():
    standing_in = Quality(9, 0.0, False, "flat line", stand_in=Origin.PULSE)
    lost = Alert(5, "ecg_lost", "ECG lost")
    view = view_of(ChannelKind.PULSE, ChannelQuality(1, "Finger", True), standing_in, lost)
    assert [badge.text for badge in wording.channel_badges(view)] == ["Pulse good"]
    view.add(replace(standing_in, quiet_s=4.0))
    view.add(Alert(10, "pause", "No beat for 4.0 s"))
    assert [badge.text for badge in wording.channel_badges(view)] == ["No pulse"]
    assert next(wording.subject_notices(view)).text == "No beat for 4.0 s"
