"""A session as its operator meets it: a view of each subject, and what the keys do."""

import logging
import math
import time
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from streamhrv import events
from streamhrv.events import Event
from streamhrv.gui.live import wording
from streamhrv.gui.live.marking import Marking
from streamhrv.gui.live.subject import SubjectView
from streamhrv.gui.live.wording import Badge, Level, LoggedWarnings, Notice, subject_notices
from streamhrv.protocols.labels import ASSUMED
from streamhrv.protocols.model import Role
from streamhrv.protocols.timeline import next_span, pacer_label
from streamhrv.session import Session
from streamhrv.settings.protocols import FASTEST_PACE_PER_MIN, SLOWEST_PACE_PER_MIN

# Each kind of event waits in a queue of its own, so that a flood of ECG cannot push out a marker.
# A full queue drops its oldest. The view then lacks them; the recorder never does.
_QUEUE_LENGTHS: dict[type, int] = {
    events.Status: 1024,
    events.RecorderStatus: 16,
    events.Marker: 4096,
    events.Gap: 4096,
    events.Silence: 1024,
    events.EcgChunk: 2048,
    events.SampleChunk: 8192,
    events.ChannelQuality: 256,
    events.RrBatch: 16,
    events.Peak: 256,
    events.Quality: 64,
    events.Beat: 32_768,
    events.Window: 32_768,
    events.Alert: 1024,
    events.Readouts: 1,
}
_BUSY_WINDOWS = 4096

SPANS_S = (None, 120.0, 300.0, 900.0, 3600.0)

_SHORTEST_S = 10.0
_OPENING_S = 180.0  # the axis stands still while the first windows fill

SPEEDS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, math.inf)
PACE_STEP_PER_MIN = 0.5

_FASTEST_AUDIBLE_SPEED = 5.0
_ALARM_EVERY_S = 4.0
_COMPILING_NOTICE_AFTER_S = 2.0


# The sink between acquisition and a view, which may fall behind or freeze.


class Inbox:
    """Events on their way from the engines' thread to a view. Neither side ever waits."""

    def __init__(self, subjects: Sequence[str]) -> None:
        self._queues: dict[str, dict[type, deque[Event]]] = {
            name: {kind: deque(maxlen=length) for kind, length in _QUEUE_LENGTHS.items()}
            for name in subjects
        }
        self._abandoned = False

    def put(self, subject: str, event: Event) -> None:
        queue = self._queues[subject].get(type(event))
        if queue is not None:
            queue.append(event)

    @property
    def busy(self) -> bool:
        return not self._abandoned and any(
            len(queues[events.Window]) + len(queues[events.Beat]) > _BUSY_WINDOWS
            for queues in self._queues.values()
        )

    def close(self) -> None:
        """Stop making a replay wait for the view. What has arrived can still be taken."""
        self._abandoned = True

    def take(self, subject: str) -> Iterator[Event]:
        """What has arrived so far, in order within each kind."""
        for queue in self._queues[subject].values():
            for _ in range(len(queue)):
                yield queue.popleft()


# The stretch of the run that the time plots show.


@dataclass
class TimeSpan:
    length_s: float | None = None  # None is the whole run
    end_s: float | None = None  # None follows the present

    @property
    def text(self) -> str:
        if self.length_s is None:
            return "Whole run"
        length = (
            f"{self.length_s / 60:.0f} min" if self.length_s >= 90 else f"{self.length_s:.0f} s"
        )
        return f"Last {length}" if self.end_s is None else "Back to now"

    def range_s(self, now_s: float, *, ended: bool = False) -> tuple[float, float]:
        if self.length_s is None:
            return 0.0, max(now_s, _SHORTEST_S if ended else _OPENING_S)
        end_s = max(now_s if self.end_s is None else self.end_s, self.length_s)
        return end_s - self.length_s, end_s

    def choose(self, length_s: float | None) -> None:
        self.length_s, self.end_s = length_s, None

    def step(self) -> None:
        """Show the present again or, if it is on show, switch to the next length."""
        if self.end_s is not None:
            self.end_s = None
        else:
            longer = (s for s in SPANS_S if s is not None and s > (self.length_s or 0))
            self.choose(next(longer, None))

    def zoom(self, factor: float, around_s: float, now_s: float) -> None:
        """Zoom about a time. Near the present, the present stays in view."""
        start_s, end_s = self.range_s(now_s)
        length_s = max((end_s - start_s) * factor, _SHORTEST_S)
        if length_s >= max(now_s, _OPENING_S):
            self.choose(None)
            return
        after = (end_s - around_s) / (end_s - start_s)
        self.length_s = length_s
        if self.end_s is not None or after > 1 / 4:
            self._end_at(around_s + after * length_s, now_s)

    def pan(self, by_s: float, now_s: float) -> None:
        if self.length_s is not None:
            self._end_at(self.range_s(now_s)[1] + by_s, now_s)

    def _end_at(self, end_s: float, now_s: float) -> None:
        self.end_s = None if end_s >= now_s else end_s


# The views and the commands.


class Monitor:
    """The views and commands of a session. Make it before the start; use it from one thread."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.views = [
            SubjectView(
                s.name, s.source.description, s.own_settings(session.settings), session.protocol
            )
            for s in session.subjects
        ]
        self.running = True
        self.pace_per_min = session.settings.breathing.pacer_per_min
        self._inbox = Inbox([view.name for view in self.views])
        self.warnings = LoggedWarnings()
        self._made_s = time.monotonic()
        self.marking = Marking(session)
        self._heard: set[Hashable] = set()
        self._silenced: set[Hashable] = set()
        self._sounded_s = -math.inf
        session.add_sink(self._inbox)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Start the session. On leaving, stop it and wait for its recordings to be finished."""
        logger = logging.getLogger("streamhrv")
        logger.addHandler(self.warnings)
        try:
            self.session.start()
            yield
        finally:
            self.marking.finish_note()
            self._inbox.close()
            if self.session.running:
                self.session.stop()
            self.session.wait()
            logger.removeHandler(self.warnings)
            self.update()

    def update(self) -> None:
        """Take in all that has arrived."""
        self.running = self.session.running
        for view, subject in zip(self.views, self.session.subjects, strict=True):
            view.now_s = self.session.now_s(view.name)
            view.replayed = self.session.playback is not None
            if (playback := getattr(subject.source, "playback", None)) is not None:
                view.speed = 0.0 if playback.paused or not self.running else playback.current_speed
            for event in self._inbox.take(view.name):
                view.add(event)
            if not self.running and (problem := self.marking.keep_late_markers(view)):
                self.warnings.add(problem)

    # What to show

    def badges(self, view: SubjectView) -> list[Badge]:
        recorded = self.running or view.name in self.session.recordings
        badges = (
            wording.simulation(view),
            wording.source_state(view),
            wording.signal_quality(view),
            *wording.channel_badges(view),
            wording.slow_breathing(view),
            wording.battery(view),
            wording.recording_state(view, running=self.running)
            if recorded or view.recorder is None
            else Badge("Nothing recorded"),
        )
        return list(dict.fromkeys(filter(None, badges)))

    def team_badges(self) -> list[Badge]:
        views, count = self.views, len(self.views)
        streaming = sum(wording.source_state(view).level is Level.GOOD for view in views)
        recording = sum(view.recorder is not None and view.recorder.ok for view in views)
        badges = list(dict.fromkeys(filter(None, map(wording.simulation, views))))
        if not self.running:
            return [*badges, Badge("Finished"), Badge(f"{len(self.session.recordings)} saved")]
        for share, state in ((streaming, "streaming"), (recording, "recording")):
            level = Level.GOOD if share == count else Level.WARNING
            badges.append(Badge(f"{share} of {count} {state}", level))
        return badges

    @property
    def zone_remark(self) -> str:
        assumed = [v.markers.hr_max_bpm for v in self.views if v.markers.hr_max_source == ASSUMED]
        if not assumed:
            return ""
        return f"zones assume a maximum of {assumed[0]:.0f} bpm for {len(assumed)} subjects"

    def notices(self) -> list[Notice]:
        """For all subjects, the gravest first."""
        notices = [
            replace(notice, text=f"{view.name}: {notice.text}") if len(self.views) > 1 else notice
            for view in self.views
            for notice in subject_notices(view)
            if not (notice.dismissible and notice.alarm in self._silenced)
        ]
        if self.session.preparing and time.monotonic() - self._made_s > _COMPILING_NOTICE_AFTER_S:
            text = "Compiling for this computer, on first use only. No data is lost meanwhile."
            notices.append(Notice(text, Level.PLAIN))
        unique: list[Notice] = []
        for notice in (*notices, *self.warnings.notices()):
            if notice.alarm or not any(notice.text in other.text for other in unique):
                unique.append(notice)
        return sorted(unique, key=lambda notice: list(Level).index(notice.level), reverse=True)

    # Alarms

    def alarm_due(self, notices: Sequence[Notice]) -> bool:
        """Whether to sound now: for anything new, and again while a grave notice is unsilenced."""
        alarms = {notice.alarm for notice in notices if notice.alarm}
        new, self._heard = alarms - self._heard, alarms
        if self._silenced:  # a recorder that fails anew must ring anew
            self._silenced &= {n.alarm for view in self.views for n in subject_notices(view)}
        if self.views[0].replayed and not 0 < self.views[0].speed <= _FASTEST_AUDIBLE_SPEED:
            return False
        again = self.ringing(notices) and time.monotonic() - self._sounded_s > _ALARM_EVERY_S
        if new or again:
            self._sounded_s = time.monotonic()
        return bool(new or again)

    def ringing(self, notices: Sequence[Notice]) -> bool:
        return self.running and any(
            notice.level is Level.DANGER and notice.alarm not in self._silenced
            for notice in notices
        )

    def silence_alarms(self) -> None:
        self.marking.undo_if_typing(partial(self._silenced.difference_update, self._heard))
        self._silenced |= self._heard

    # Protocols

    def advance(self, views: Sequence[SubjectView], *, skip: bool = False) -> None:
        """Start the next phase, or with `skip` the one after the exercise stages."""
        protocol = self.session.protocol
        for view in views:
            state = view.markers.progress(self.session.now_s(view.name))
            if view.ended or protocol is None or state is None or state.current is None:
                continue
            label = state.skip_label if skip else state.next_label
            following = next_span(protocol, state.current, 0.0)
            changed = self.pace_per_min != self.session.settings.breathing.pacer_per_min
            if changed and not skip and following is not None and following.role is Role.PACED:
                label = pacer_label(following, self.pace_per_min)
            if label:
                self.marking.mark([view], label)

    def change_pace(self, views: Sequence[SubjectView], by_per_min: float) -> None:
        """A running paced phase starts afresh, so that the recording states its rate."""
        before = self.pace_per_min
        wanted = before + by_per_min
        self.pace_per_min = min(max(wanted, SLOWEST_PACE_PER_MIN), FASTEST_PACE_PER_MIN)
        for view in views if self.pace_per_min != before else ():
            state = view.markers.progress(view.now_s)
            if state and state.current and state.pacer and not view.ended:
                self.marking.mark([view], pacer_label(state.current, self.pace_per_min))

    # Replay

    def toggle_pause(self) -> None:
        if (playback := self.session.playback) is not None:
            self.marking.undo_if_typing(partial(setattr, playback, "paused", playback.paused))
            playback.paused = not playback.paused

    def change_speed(self, *, faster: bool) -> None:
        if (playback := self.session.playback) is not None:
            now = playback.speed
            if faster:
                playback.speed = min((s for s in SPEEDS if s > now), default=now)
            else:
                playback.speed = max((s for s in SPEEDS if s < now), default=now)


def speed_text(speed: float) -> str:
    return "max" if math.isinf(speed) else f"{speed:g}×"
