"""The live window: it draws what the session has sent, and never holds the session up."""

import time
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QEvent, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QKeyEvent, QPixmap, QResizeEvent
from PySide6.QtWidgets import (
    QApplication,
    QLayout,
    QVBoxLayout,
    QWidget,
)

from streamhrv.clock_text import clock_text
from streamhrv.events import Channel, Marker
from streamhrv.gui.application import guarded, has_screen, load_preferences, remember, toggle_theme
from streamhrv.gui.dashboard.header import Alarm, Header, NoticeBar
from streamhrv.gui.dashboard.note_field import typed_text
from streamhrv.gui.dashboard.page import SubjectPage
from streamhrv.gui.dashboard.team import TeamPage
from streamhrv.gui.dashboard.toolbar import Toolbar
from streamhrv.gui.launch import review_file, review_replay
from streamhrv.gui.live.monitor import Monitor, TimeSpan
from streamhrv.gui.live.subject import ALPHA1, Index, SubjectView
from streamhrv.gui.live.wording import Badge, Level
from streamhrv.gui.theme import theme_switch
from streamhrv.gui.widgets import ask_yes
from streamhrv.sources.playback import ReplaySource

DESIGN_SIZE_PX = 1280, 768
FRAME_MS = 28

_DESIGN_EM = 14
_CYCLE_FRAMES = 12  # each slow job runs once in so many frames
_HEADER_FRAMES = 4
_RUSHED_SPEED = 50  # a replay this fast has better use for the processor than smooth frames
_RUSHED_FRAME_MS = 150
_RESCALE_MS = 150
_TITLE_PX = 32


class LiveWindow(QWidget):
    new_test_asked = Signal()

    def __init__(
        self, monitor: Monitor, *, close_at_end: bool = False, offers_new_test: bool = False
    ) -> None:
        super().__init__()
        self.monitor, self.offers_new_test = monitor, offers_new_test
        views = monitor.views
        self.shown: SubjectView | None = views[0] if len(views) == 1 else None
        self.span = TimeSpan()
        self._chosen_trends: list[Index] | None = None
        self.shows_map = True
        self.alarm, self.sound_on = Alarm(self), load_preferences().sound
        self.frames = 0
        self.summary: QWidget | None = None  # of a team, once its session has ended
        self._toggled_channels: set[str] = set()
        self._close_at_end, self._stopped_here = close_at_end, False
        self._em = 0
        self._rows = QVBoxLayout(self)
        self._rows.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        self._parts: list[QWidget] = []
        self.toolbar = Toolbar(self)
        self._rows.addWidget(self.toolbar)
        self.frame_timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.frame_timer.timeout.connect(self._frame)
        self._rescale = QTimer(self, singleShot=True, interval=_RESCALE_MS)
        self._rescale.timeout.connect(self._fit_to_size)
        theme_switch().changed.connect(self._rebuild)
        self.setWindowTitle(f"{views[0].name if self.shown else 'Team'} – streamhrv")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumSize(960, 560)
        self.resize(*DESIGN_SIZE_PX)
        self._fit_to_size()

    @property
    def addressed(self) -> Sequence[SubjectView]:
        """Whom the keys apply to: the subject on show, or the whole team."""
        return [self.shown] if self.shown else self.monitor.views

    @property
    def trends(self) -> list[Index]:
        """Until the operator chooses, the pressure band takes the room of all trends but α1."""
        if self._chosen_trends is not None:
            return self._chosen_trends
        view = self.shown or self.monitor.views[0]
        usual = view.windows.default_trends()
        return [i for i in usual if i.name == ALPHA1 or not view.has_pressure]

    @property
    def reviewable(self) -> Path | None:
        if self.shown is None:
            return None
        source = self.monitor.session.subjects[0].source
        replayed = source.recording.path if isinstance(source, ReplaySource) else None
        return self.monitor.session.recordings.get(self.shown.name, replayed)

    def show_on_screen(self) -> None:
        """At its design size, or filling a screen that is too small for that."""
        room = self.screen().availableSize()
        if has_screen() and (
            room.width() < self.width() or room.height() < self.height() + _TITLE_PX
        ):
            self.resize(self.size().boundedTo(room))
            self.showMaximized()
        else:
            self.show()

    def refresh(self) -> None:
        """Bring everything up to date at once."""
        self.monitor.update()
        self._refresh_surroundings()
        self._draw_page(whole=True)

    def picture(self) -> QPixmap:
        """The window as it stands, even after it has closed."""
        for _ in range(3):  # plots take their size from the layout, and their detail from that
            self.refresh()
            QApplication.processEvents()
            picture = self.grab()
        return picture

    # Commands

    def mark(self, views: Sequence[SubjectView] = ()) -> None:
        self.monitor.marking.begin_note(views or self.addressed)
        self.toolbar.refresh()

    def mark_symptom(self, symptom: str) -> None:
        self.monitor.marking.mark(self.addressed, symptom)

    def edit_note(self, marker: Marker | None = None) -> None:
        self.monitor.marking.edit_note(self.addressed, marker)
        self.toolbar.refresh()

    def advance(self) -> None:
        self.monitor.advance(self.addressed)

    def stop(self) -> None:
        self.toolbar.field.finish()
        self._stopped_here = True
        self.monitor.session.stop()

    def show_subject(self, view: SubjectView | None) -> None:
        if view is not self.shown:
            self.shown = view
            self._rebuild()

    def show_team(self) -> None:
        self.show_subject(None)

    def step_subject(self, by_places: int) -> None:
        views = self.monitor.views
        if isinstance(self.page, TeamPage):
            self.page.choose(by_places)
        else:
            self.show_subject(views[(views.index(self.page.view) + by_places) % len(views)])

    def open_chosen(self) -> None:
        if isinstance(self.page, TeamPage):
            self.show_subject(self.page.chosen)

    def open_results(self) -> None:
        if isinstance(self.page, SubjectPage) and self.page.protocol is not None:
            self.page.protocol.open_results()

    def step_span(self) -> None:
        self.span.step()
        self.refresh()

    def toggle_trend(self, index: Index) -> None:
        chosen = self.trends
        others = [other for other in chosen if other != index]
        self._chosen_trends = others if index in chosen else [*chosen, index]
        self._rebuild()

    def toggle_map(self) -> None:
        self.shows_map = not self.shows_map
        self._rebuild()

    def shows_channel(self, channel: Channel) -> bool:
        """The analysed ones, until the operator chooses otherwise."""
        return channel.analysed != (channel.name in self._toggled_channels)

    def toggle_channel(self, channel: Channel) -> None:
        self._toggled_channels ^= {channel.name}
        self._rebuild()

    def toggle_sound(self) -> None:
        self.sound_on = not self.sound_on
        remember(sound=self.sound_on)

    def toggle_theme(self) -> None:
        self.monitor.marking.undo_if_typing(toggle_theme)
        toggle_theme()

    def toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def review(self) -> None:
        self.toolbar.field.finish()
        self.monitor.update()
        session, view = self.monitor.session, self.shown
        source = session.subjects[0].source
        if view is None:
            self.show_summary()
        elif view.name not in session.recordings and isinstance(source, ReplaySource):
            review_replay(self, source.recording, session, view.markers.keyed)
        else:
            review_file(self, self.reviewable)

    def show_summary(self) -> None:
        from streamhrv.gui.study import TeamSummary

        if self.summary is None:
            self.summary = TeamSummary(self, list(self.monitor.session.recordings.values()))
        self.summary.show()
        self.summary.raise_()

    # Keys that are no command start a note.

    def event(self, event: QEvent) -> bool:
        if event.type() is QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent):
            marking = self.monitor.marking
            if marking.continues_word(typed_text(event)):
                event.accept()
                return True
            marking.notice_command(typed_text(event))
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if (key := typed_text(event)) and self.monitor.marking.draft is None:
            self.monitor.marking.begin_typing(self.addressed, key)
            self.toolbar.refresh()

    # Drawing

    def showEvent(self, event: object) -> None:
        self.frame_timer.start()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._rescale.start()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.toolbar.field.finish()
        session = self.monitor.session
        recorded = any(view.recorder for view in self.monitor.views)
        if session.running and not session.stopped and (recorded or session.playback is None):
            event.ignore()
            question = "The test is still running. Stop it and close?"
            saved = " What has been recorded is kept." * recorded
            ask_yes(self, "Stop the test", question + saved, self._stop_and_close)
            return
        self.frame_timer.stop()
        if session.running:
            self.stop()

    def _stop_and_close(self) -> None:
        self.stop()
        self.close()

    def _frame(self) -> None:
        monitor = self.monitor
        monitor.update()
        self.frames += 1
        if self.frames % _HEADER_FRAMES == 1:
            self._refresh_surroundings()
        self._draw_page()
        rushed = monitor.views[0].speed > _RUSHED_SPEED or not monitor.running
        if self.frame_timer.interval() != (frame_ms := _RUSHED_FRAME_MS if rushed else FRAME_MS):
            self.frame_timer.setInterval(frame_ms)
            self._draw_page(whole=True)
        stopped_outside = monitor.session.stopped and not self._stopped_here
        if not monitor.running and (self._close_at_end or stopped_outside):
            self.close()
        elif not monitor.running and len(monitor.session.recordings) > 1 and self.summary is None:
            self.show_summary()

    @guarded
    def _draw_page(self, *, whole: bool = False) -> None:
        if self._pressure_kinds != self._built_for:
            self._rebuild()
        self.page.animate()
        jobs = self.page.slow_jobs
        turn, rest = divmod(self.frames % _CYCLE_FRAMES, _CYCLE_FRAMES // len(jobs))
        for job in jobs if whole or not self.monitor.running else [jobs[turn]] * (rest == 0):
            job()

    @guarded
    def _refresh_surroundings(self) -> None:
        monitor, view = self.monitor, self.shown
        badges = monitor.badges(view) if view else monitor.team_badges()
        if not self.sound_on:
            badges.insert(0, Badge("Sound off", Level.WARNING))
        clock = clock_text((view or monitor.views[0]).now_s // 1)
        name, source = (view.name, view.description) if view else ("Team", monitor.zone_remark)
        self.header.show_state(name, source, badges, clock)
        notices = monitor.notices()
        flash = time.monotonic() % 1 < 0.5
        self.notices.show_notices(notices, ringing=monitor.ringing(notices), flash=flash)
        if monitor.alarm_due(notices):
            QApplication.alert(self)
            if self.sound_on:
                self.alarm.sound()
        self.toolbar.refresh()

    def _fit_to_size(self) -> None:
        """Text grows with the window, so that a larger screen is read from farther away."""
        scale = min(self.width() / DESIGN_SIZE_PX[0], 1.08 * self.height() / DESIGN_SIZE_PX[1])
        if (em := max(int(_DESIGN_EM * scale), 11)) != self._em:
            self._em = em
            self.setStyleSheet(f"* {{ font-size: {em}px }}")
            self._rebuild()

    @property
    def _pressure_kinds(self) -> tuple[bool, bool]:
        """Whether there is pressure for each beat, and from a cuff. Each changes the layout."""
        view = self.shown
        return bool(view and view.has_pressure), bool(view and view.markers.cuff_readings)

    def _rebuild(self) -> None:
        """Plots take their colours and sizes when made, and all their data from the model."""
        em, self._built_for = self._em, self._pressure_kinds
        for part in self._parts:
            self._rows.removeWidget(part)
            part.hide()
            part.deleteLater()
        self.header, self.notices = Header(em), NoticeBar(em, self.monitor.silence_alarms)
        self.page = self._make_page()
        self._parts = [self.header, self.notices, self.page]
        for place, part in enumerate(self._parts):
            self._rows.insertWidget(place, part, stretch=part is self.page)
        self._rows.setContentsMargins(*[em // 2] * 4)
        self._rows.setSpacing(em // 2)
        if self.isVisible():
            self.refresh()

    def _make_page(self) -> SubjectPage | TeamPage:
        if self.shown is not None:
            subject_page = SubjectPage(
                self._em,
                self.monitor,
                self.shown,
                self.span,
                self.trends,
                self.shows_channel,
                with_map=self.shows_map,
            )
            subject_page.timeline.note_chosen.connect(self.edit_note)
            return subject_page
        page = TeamPage(self._em, self.monitor.views)
        page.opened.connect(self.show_subject)
        page.mark_asked.connect(lambda view: self.mark([view]))
        return page
