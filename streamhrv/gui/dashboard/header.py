"""What must be noticed: the states of source, signal and recorder, notices, and the alert tone."""

import shutil
import sys
import wave
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PySide6.QtCore import QObject, QProcess, QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QApplication, QHBoxLayout

from streamhrv.gui.dashboard.chart import (
    CENTRE,
    SYMBOLS,
    Canvas,
    badge_text,
    colour_of,
    plate,
    sized,
    width_of,
    wrap,
    write,
    write_left,
    write_right,
)
from streamhrv.gui.live.wording import Badge, Level, Notice
from streamhrv.gui.theme import current_theme, tint
from streamhrv.gui.widgets import key_button, plain_tooltip

_PLAYERS = ("afplay", "pw-play", "paplay", "aplay")
_RATE_HZ = 22_050
_NOTES_HZ = (880, 660, 880)
_NOTE_S = 0.17

_MOST_JOINED = 3
_NOTICE_EM = 2.7


class Alarm(QObject):
    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._players = [path for name in _PLAYERS if (path := shutil.which(name))]
        self._folder: TemporaryDirectory[str] | None = None
        self._process = QProcess(self)
        self._process.finished.connect(self._after_playing)

    def sound(self) -> None:
        """Start the tone, and return at once."""
        try:
            if sys.platform == "win32":
                import winsound

                winsound.PlaySound(self._tone(), winsound.SND_FILENAME | winsound.SND_ASYNC)
            elif not self._players:
                QApplication.beep()
            elif self._process.state() is QProcess.ProcessState.NotRunning:
                self._process.start(self._players[0], [self._tone()])
        except (OSError, RuntimeError):  # a full disk is one of the things to sound for
            QApplication.beep()

    def _after_playing(self, exit_code: int) -> None:
        if exit_code and self._players:
            self._players.pop(0)
            self.sound()

    def _tone(self) -> str:
        self._folder = self._folder or TemporaryDirectory(prefix="streamhrv-")
        path = Path(self._folder.name, "alert.wav")
        if not path.exists():
            times_s = np.arange(round(_NOTE_S * _RATE_HZ)) / _RATE_HZ
            swell = np.sin(np.pi * times_s / _NOTE_S) ** 0.5
            notes = np.concatenate([swell * np.sin(2 * np.pi * hz * times_s) for hz in _NOTES_HZ])
            with wave.open(str(path), "wb") as file:
                file.setparams((1, 2, _RATE_HZ, 0, "NONE", ""))
                file.writeframes((notes * 20_000).astype("<i2").tobytes())
        return str(path)


class Header(Canvas):
    content: tuple[str, str, Sequence[Badge], str]  # name, source, badges, clock

    def __init__(self, em: float) -> None:
        super().__init__(em)
        self.setFixedHeight(round(2.6 * em))

    def show_state(self, name: str, source: str, badges: Sequence[Badge], clock: str) -> None:
        self.show_content((name, source, badges, clock))
        details = (f"{badge.text}: {badge.detail}" for badge in badges if badge.detail)
        self.setToolTip(plain_tooltip("\n".join([source, *details])))
        self.setAccessibleName(", ".join([name, *(badge.text for badge in badges), clock]))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (name, source, badges, clock), theme, em = self.content, current_theme(), self.em
        area.adjust(em / 3, 0, -em / 3, 0)
        write_right(pen, area, clock, sized(2 * em, bold=True), theme.text, em)
        font = sized(1.07 * em, bold=True)
        for badge in reversed(badges):
            text, colour = badge_text(badge), colour_of(badge.level)
            box = QRectF(0, 0.25 * em, width_of(text, font) + 1.5 * em, 2.1 * em)
            box.moveRight(area.right())
            plate(pen, box, colour if badge.loud else tint(colour, 0.13), box.height() / 2)
            write(pen, box, text, font, theme.on_accent if badge.loud else colour, CENTRE)
            area.setRight(box.left() - em / 2)
        write_left(pen, area, name, sized(1.6 * em, bold=True), theme.text, em)
        write(pen, area.translated(0, 0.15 * em), source, sized(em), theme.muted)


class NoticeBar(Canvas):
    """Hidden until there is something to say. A grave notice flashes until it is silenced."""

    content: tuple[Sequence[Notice], bool]

    def __init__(self, em: float, silence: Callable[[], None]) -> None:
        super().__init__(em)
        self.silence = key_button("Silence  [A]", silence)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 1, 1, 0)
        layout.addStretch()
        layout.addWidget(self.silence, alignment=Qt.AlignmentFlag.AlignTop)
        self.hide()

    def show_notices(self, notices: Sequence[Notice], *, ringing: bool, flash: bool) -> None:
        """The gravest has a row of its own, and the rest share one: the plots need the room."""
        self.setToolTip(plain_tooltip("\n".join(notice.text for notice in notices)))
        shown, rest = list(notices[:1]), notices[1:]
        if rest:
            more = f"  ·  and {len(rest) - _MOST_JOINED} more" * (len(rest) > _MOST_JOINED)
            text = "  ·  ".join(notice.text for notice in rest[:_MOST_JOINED])
            shown.append(Notice(text + more, rest[0].level))
        self.setVisible(bool(shown))
        self.silence.setVisible(ringing or any(notice.dismissible for notice in notices))
        self.setFixedHeight(round(len(shown) * _NOTICE_EM * self.em))
        self.show_content((shown, ringing and flash))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (notices, dimmed), theme, em = self.content, current_theme(), self.em
        for place, notice in enumerate(notices):
            row = QRectF(0, place * _NOTICE_EM * em, area.width(), _NOTICE_EM * em - 2)
            colour, grave = colour_of(notice.level), notice.level is Level.DANGER
            plate(pen, row, tint(colour, (0.72 if dimmed else 1) if grave else 0.16))
            row.adjust(em, 0, -em - self.silence.width() * self.silence.isVisible(), 0)
            text = f"{SYMBOLS.get(notice.level, '')} {notice.text}"
            ink, font = theme.on_accent if grave else colour, sized(1.35 * em, bold=True)
            wrap(pen, row, text, font, ink)  # the remedy comes last, and must not be cut off
