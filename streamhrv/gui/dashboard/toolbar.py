"""The row of controls under the plots."""

from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import (
    QHBoxLayout,
    QMenu,
    QWidget,
)

from streamhrv.gui.dashboard.menu import build_menu
from streamhrv.gui.dashboard.note_field import NoteField
from streamhrv.gui.live.monitor import speed_text
from streamhrv.gui.widgets import (
    add_toggle,
    key_button,
    label,
    plain_tooltip,
    shrinking,
    without_mnemonics,
)

if TYPE_CHECKING:
    from streamhrv.gui.dashboard.window import LiveWindow


MOST_TRENDS = 4
MOST_CHANNELS = 4  # under the ECG

_CONFIRM_MS = 4000


class Toolbar(QWidget):
    def __init__(self, window: "LiveWindow") -> None:
        super().__init__()
        self._window, self._monitor = window, window.monitor
        monitor = window.monitor
        self.back = key_button("‹ Team  [Esc]", window.show_team)
        self.marker = key_button("", window.mark)
        self.symptoms = key_button("Symptom", lambda: None)
        self.symptoms.setMenu(QMenu(self.symptoms))
        self.next = key_button("Next phase, all  [Space]", window.advance, "primary")
        self.field = NoteField(monitor.marking)
        self.feedback = shrinking(label(role="muted"))
        self.pause = key_button("", monitor.toggle_pause)
        self.slower = key_button("−", partial(monitor.change_speed, faster=False))
        self.speed = label()
        self.faster = key_button("+", partial(monitor.change_speed, faster=True))
        self.span = key_button("", window.step_span)
        self.trends = key_button("Trends", lambda: None)
        self.trends.setMenu(QMenu(self.trends))
        self.trends.menu().aboutToShow.connect(self._list_trends)
        self.channels = key_button("Channels", lambda: None)
        self.channels.setMenu(QMenu(self.channels))
        self.channels.menu().aboutToShow.connect(self._list_channels)
        more = key_button("Menu", lambda: None)
        more.setMenu(build_menu(window, self.symptoms.menu()))
        self.stop = key_button("Stop", self._stop)
        self.review = key_button("Review", window.review, "primary")
        self.again = key_button("New test", window.new_test_asked.emit)
        self._confirming = QTimer(self, singleShot=True, interval=_CONFIRM_MS)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.back, self.marker, self.symptoms, self.next):
            row.addWidget(widget)
        row.addWidget(self.field, stretch=1)
        row.addWidget(self.feedback, stretch=1)
        replay = self.pause, self.slower, self.speed, self.faster
        for other in (
            *replay,
            self.span,
            self.trends,
            self.channels,
            more,
            self.stop,
            self.again,
            self.review,
        ):
            row.addWidget(other)

    def refresh(self) -> None:
        window, monitor, session = self._window, self._monitor, self._monitor.session
        one, running, playback = window.shown, monitor.running, session.playback
        self.back.setVisible(one is not None and len(monitor.views) > 1)
        self.marker.setVisible(running)
        self.marker.setText("Note  [M]" if one else "Note, all  [M]")
        draft = monitor.marking.draft
        self.field.refresh()
        self.symptoms.setVisible(running and one is not None)
        for_plots = one is not None and draft is None  # a note needs their room
        self.next.setVisible(running and one is None and session.protocol is not None)
        for widget in (self.pause, self.slower, self.speed, self.faster):
            widget.setVisible(running and playback is not None)
        if playback is not None:
            self.pause.setText("Play  [P]" if playback.paused else "Pause  [P]")
            self.speed.setText(speed_text(playback.speed))
        self.span.setVisible(for_plots)
        self.span.setText(f"{window.span.text}  [Z]")
        self.trends.setVisible(for_plots)
        self.channels.setVisible(for_plots and bool(one and one.channels))
        self.stop.setVisible(running)
        self.stop.setEnabled(not session.stopped)
        self.stop.setText("Click again to stop" if self._confirming.isActive() else "Stop")
        self.again.setVisible(not running and window.offers_new_test)
        self.review.setVisible(not running and bool(window.reviewable or session.recordings))
        self.review.setText("Review" if one else "Summary")
        path = session.recordings.get(one.name) if one else None
        writes = path and one and one.recorder and one.recorder.ok
        resting = f"{'Recording to' if running else 'Saved'} {path}" if writes else ""
        if running and session.stopped:
            resting = "Finishing…"
        typing = draft and f"Note at {draft.time_text}. Enter keeps it and frees the keys."
        self.feedback.setText(typing or monitor.marking.feedback or resting)
        self.feedback.setToolTip(plain_tooltip(str(path.absolute()) if path else ""))

    def _stop(self) -> None:
        """A test on a person cannot be run again, so one stray click does not end it."""
        if self._confirming.isActive() or self._monitor.session.playback is not None:
            self._window.stop()
        else:
            self._confirming.start()
        self.refresh()

    def _list_channels(self) -> None:
        menu, window = self.channels.menu(), self._window
        menu.clear()
        channels = list(window.shown.channels if window.shown else ())
        is_full = sum(map(window.shows_channel, channels)) >= MOST_CHANNELS
        for channel in channels:
            text = f"{without_mnemonics(channel.name)} ({channel.kind})"
            action = add_toggle(
                menu,
                text,
                partial(window.toggle_channel, channel),
                checked=window.shows_channel(channel),
            )
            action.setEnabled(action.isChecked() or not is_full)

    def _list_trends(self) -> None:
        menu, chosen = self.trends.menu(), self._window.trends
        menu.clear()
        for index in self._monitor.views[0].windows.indices:
            text = f"{index.label}, {index.window_s:g} s"
            action = add_toggle(
                menu, text, partial(self._window.toggle_trend, index), checked=index in chosen
            )
            action.setEnabled(index in chosen or len(chosen) < MOST_TRENDS)
        menu.addSeparator()
        add_toggle(
            menu, "Time-frequency map", self._window.toggle_map, checked=self._window.shows_map
        )
