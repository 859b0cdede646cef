import logging
import subprocess
import sys

import numpy as np

from streamhrv.events import Alert, EcgChunk, Marker, RecorderStatus, SourceState, Status
from streamhrv.gui.live.monitor import Inbox, TimeSpan
from streamhrv.gui.live.subject import MarkerLog
from streamhrv.gui.live.wording import Level
from streamhrv.protocols.model import load_protocol
from streamhrv.settings.tree import Settings


def test_the_model_and_the_terminal_view_need_no_qt():
    check = "import sys, streamhrv.cli.session_runner, streamhrv.gui.terminal;"
    check += "exit('PySide6' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_flood_of_ecg_is_bounded_and_pushes_out_no_marker():
    inbox = Inbox(["S01"])
    inbox.put("S01", Marker(1, "tilt"))
    for second in range(50_000):
        inbox.put("S01", EcgChunk(second, 1.0, np.zeros(1)))
    taken = list(inbox.take("S01"))
    assert len(taken) < 5000
    assert Marker(1, "tilt") in taken
    assert taken[-1].time_s == 49_999


def test_a_flood_of_notes_is_bounded_and_leaves_the_phases():
    log = MarkerLog(load_protocol("tilt"), Settings())
    log.add(Marker(10, "tilt"))
    for count in range(4200):
        log.add(Marker(20 + count, "stimulus"))
    assert len(log.standing) <= 4096
    log.add(Marker(8, "tilt", moved_from_s=10))
    assert log.phases(5000) == [("supine", 0, 8), ("tilt", 8, 5000)]


def test_moves_in_quick_succession_leave_one_marker(watch):
    monitor = watch()
    source, [view] = monitor.session.subjects[0].source, monitor.views
    source.beat(30)
    monitor.marking.begin_note([view])
    monitor.marking.draft.text = " a \n cough "
    monitor.marking.finish_note()
    for _ in range(3):
        monitor.marking.nudge([view], -1)
    source.send()
    monitor.update()
    assert view.markers.standing == [Marker(27, "a cough")]


def test_an_alarm_sounds_once_silenced_only_for_something_new(watch):
    monitor = watch()
    [view] = monitor.views
    view.add(Alert(1, "hr_high", "Heart rate 150 bpm, above 140"))
    assert monitor.alarm_due(monitor.notices())
    assert monitor.ringing(monitor.notices())
    monitor.silence_alarms()
    assert not monitor.ringing(monitor.notices())
    assert not monitor.alarm_due(monitor.notices())
    assert [notice.level for notice in monitor.notices()] == [Level.DANGER]
    for _ in range(2):
        view.add(RecorderStatus(2, "a.shrv", ok=False, message="The disk is full."))
        assert monitor.alarm_due(monitor.notices())
        assert monitor.ringing(monitor.notices())
        monitor.silence_alarms()
        view.add(RecorderStatus(3, "a.shrv", ok=True))
        assert not monitor.alarm_due(monitor.notices())


def test_an_alert_that_ends_between_two_frames_is_still_seen_and_heard(watch):
    monitor = watch()
    [view] = monitor.views
    view.add(Alert(10, "pause", "No beat for 3.1 s"))
    view.add(Alert(10.2, "pause", "A beat came", active=False))
    view.now_s = 12
    [notice] = monitor.notices()
    assert "No beat for 3.1 s" in notice.text
    assert monitor.alarm_due([notice])
    view.now_s = 60
    assert monitor.notices() == []


def test_a_team_notice_names_its_subject_and_logged_warnings_are_shown(watch):
    monitor = watch(names=["S01", "S02"])
    monitor.views[1].add(Status(1, SourceState.FAILED, "The port is busy."))
    logging.getLogger("streamhrv.sinks").warning("The broker is out of reach.")
    texts = [notice.text for notice in monitor.notices() if notice.level is not Level.PLAIN]
    assert texts == ["S02: The port is busy.", "The broker is out of reach."]


def test_the_span_zooms_about_the_pointer_and_returns_to_the_present():
    span = TimeSpan()
    span.zoom(0.5, around_s=200, now_s=1000)
    assert span.range_s(2000) == (100, 600)
    span.step()
    assert span.range_s(2000) == (1500, 2000)
    span.pan(-5000, now_s=2000)
    assert span.range_s(2000) == (0, 500)
    span.zoom(10, around_s=200, now_s=2000)
    assert span.range_s(2000) == (0, 2000)
