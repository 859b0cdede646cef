"""The terminal view: its lines and its keys. Users' text is never read as markup."""

import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rich.text import Text

from streamhrv.clock_text import clock_text
from streamhrv.decoding import blank_unprintable
from streamhrv.engine.windows import SPECTRAL
from streamhrv.events import FloatArray
from streamhrv.formats.channels import PULSATILE
from streamhrv.gui.live import wording
from streamhrv.gui.live.marking import EDIT_KEY, LONGEST_LABEL, PHASE_KEY, SYMPTOM_KEYS, Draft
from streamhrv.gui.live.monitor import PACE_STEP_PER_MIN, Monitor, speed_text
from streamhrv.gui.live.subject import SubjectView
from streamhrv.gui.live.wording import Badge, Level, LiveValue, summarize
from streamhrv.present.numbers import band_text, format_value
from streamhrv.present.observations import silence_text
from streamhrv.present.thinning import step_means
from streamhrv.protocols.observations import note_text
from streamhrv.protocols.timeline import ProtocolState

_DIGITS = {
    "0": ("┏━┓", "┃ ┃", "┗━┛"),
    "1": ("╺┓ ", " ┃ ", "╺┻╸"),
    "2": ("╺━┓", "┏━┛", "┗━╸"),
    "3": ("╺━┓", " ━┫", "╺━┛"),
    "4": ("╻ ╻", "┗━┫", "  ╹"),
    "5": ("┏━╸", "┗━┓", "╺━┛"),
    "6": ("┏━╸", "┣━┓", "┗━┛"),
    "7": ("╺━┓", "  ┃", "  ╹"),
    "8": ("┏━┓", "┣━┫", "┗━┛"),
    "9": ("┏━┓", "┗━┫", "╺━┛"),
    "/": ("  ╱", " ╱ ", "╱  "),
    ".": (" ", " ", "•"),
}
_DASH = ("   ", "╺━╸", "   ")
_BARS = "▁▂▃▄▅▆▇█"
_BRAILLE_BLANK = 0x2800
_BRAILLE_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])

ReadKeys = Callable[[float], str]  # waits at most so many seconds

_WINDOWS_POLL_S = 0.02

_KEY = re.compile(r"\x1b\[\[[A-E]|\x1b[\[O][0-9;]*[@-~]|.", re.DOTALL)
_ESCAPE, _UP, _DOWN = "\x1b", "\x1b[A", "\x1b[B"
_FUNCTION_KEYS = {  # as xterm, VT220 and the Linux console send them
    f"\x1b{code}": f"F{number}"
    for codes in (
        ("OQ", "OR", "OS"),
        ("[12~", "[13~", "[14~", "[15~", "[17~", "[18~", "[19~", "[20~"),
        ("[[B", "[[C", "[[D", "[[E"),
    )
    for number, code in enumerate(codes, start=2)
}
# The Windows console's second character for the arrows and for F2 to F9.
_WINDOWS_KEYS = {"H": _UP, "P": _DOWN} | dict(
    zip("<=>?@ABC", (code for code in _FUNCTION_KEYS if code.endswith("~")), strict=True)
)

_STYLES = {
    Level.PLAIN: "none",
    Level.INFO: "cyan",
    Level.GOOD: "green",
    Level.WARNING: "yellow",
    Level.DANGER: "red",
}
_MOST_NOTICES = 3
_MOST_NOTES = 12
_FULL_WIDTH = 80
_TRACE_S = 4.0
_TRACE_LINES = 3
_MOST_TRACES = 2
_NAME_CELLS, _RANGE_CELLS = 9, 18
_LISTED = ("sdnn_ms", "pnn50_pct", "lf_ms2", "hf_ms2", "lf_hf")


# Large digits and small plots, made of characters.


def large(text: str) -> list[str]:
    """A number, three lines high."""
    return ["".join(parts) for parts in zip(*(_DIGITS.get(c, _DASH) for c in text), strict=True)]


def sparkline(times_s: FloatArray, values: NDArray, end_s: float, width: int) -> str:
    """The mean in each of `width` steps from zero to `end_s`. Where there is none, a space."""
    means = step_means(times_s, values, end_s, width)
    known = np.isfinite(means)
    if not known.any():
        return " " * width
    steps = _steps(np.nan_to_num(means), means[known].min(), means[known].max(), len(_BARS))
    return "".join(_BARS[step] if there else " " for step, there in zip(steps, known, strict=True))


def trace(shares: FloatArray, values: FloatArray, width: int, height: int) -> list[str]:
    """A curve in braille dots. `shares` run from 0 at the left to 1 at the right."""
    dots = np.zeros((4 * height, 2 * width), bool)
    known = np.isfinite(values) & (shares >= 0)
    if known.any():
        values, columns = values[known], _steps(shares[known], 0, 1, 2 * width)
        rows = _steps(-values, -values.max(), -values.min(), 4 * height)
        for column in np.unique(columns):
            first, stop = columns.searchsorted((column, column + 1))
            reach = rows[max(first - 1, 0) : stop]
            dots[reach.min() : reach.max() + 1, column] = True
    codes = (dots.reshape(height, 4, width, 2) * _BRAILLE_DOTS[:, None]).sum(axis=(1, 3))
    return ["".join(chr(_BRAILLE_BLANK + code) for code in row) for row in codes]


def _steps(values: NDArray, low: float, high: float, count: int) -> NDArray:
    return ((values - low) / ((high - low) or 1) * count).astype(int).clip(0, count - 1)


# Keys from a terminal, as they are pressed.


@contextmanager
def keyboard() -> Iterator[ReadKeys]:
    """Without a terminal on stdin, or in the background, no key ever comes."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield _no_keys
    elif sys.platform == "win32":
        yield _windows_keys
    elif not _in_foreground():
        yield _no_keys
    else:
        import termios
        import tty

        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield _posix_keys
        finally:
            with suppress(termios.error):  # the terminal has gone
                termios.tcsetattr(sys.stdin, termios.TCSADRAIN, before)


def _in_foreground() -> bool:
    if sys.platform == "win32":
        return True
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # not the controlling terminal, so reading it cannot suspend the run
        return True


def _no_keys(timeout_s: float) -> str:
    time.sleep(timeout_s)
    return ""


def _posix_keys(timeout_s: float) -> str:
    import select

    if not select.select([sys.stdin], [], [], timeout_s)[0]:
        return ""
    with suppress(OSError):
        if typed := os.read(sys.stdin.fileno(), 1024):
            return typed.decode(sys.stdin.encoding, errors="ignore")
    return _no_keys(timeout_s)


def _windows_keys(timeout_s: float) -> str:
    if sys.platform == "win32":
        import msvcrt

        until_s = time.monotonic() + timeout_s
        while time.monotonic() < until_s:
            if msvcrt.kbhit():
                key = msvcrt.getwch()
                if key not in "\0\xe0":
                    return key
                return _WINDOWS_KEYS.get(msvcrt.getwch(), "")
            time.sleep(_WINDOWS_POLL_S)
    return ""


# What keys do in the terminal view. They are the window's keys.


class Keys:
    """Markers and phases go to every subject."""

    def __init__(self, monitor: Monitor) -> None:
        self._marking = marking = monitor.marking
        self._views = views = monitor.views
        self._commands: dict[str, Callable[[], object]] = {
            "m": partial(marking.begin_note, views),
            " ": partial(monitor.advance, views)
            if monitor.session.protocol
            else monitor.toggle_pause,
            "r": partial(monitor.advance, views, skip=True),
            **dict.fromkeys("[,", partial(marking.nudge, views, -1.0)),
            **dict.fromkeys("].", partial(marking.nudge, views, 1.0)),
            "u": partial(marking.take_back, views),
            _UP: partial(monitor.change_pace, views, PACE_STEP_PER_MIN),
            _DOWN: partial(monitor.change_pace, views, -PACE_STEP_PER_MIN),
            "p": monitor.toggle_pause,
            **dict.fromkeys("+=", partial(monitor.change_speed, faster=True)),
            "-": partial(monitor.change_speed, faster=False),
            "a": monitor.silence_alarms,
            EDIT_KEY: partial(marking.edit_note, views),
            PHASE_KEY: partial(marking.make_phase, views),
            **{key: partial(marking.mark, views, label) for key, label in SYMPTOM_KEYS.items()},
        }
        if monitor.session.playback is not None:  # one stray key must not end a live test
            self._commands["q"] = monitor.session.stop

    @property
    def label(self) -> str | None:
        """The note that is being typed."""
        return self._marking.draft.text if self._marking.draft else None

    def press(self, typed: str) -> None:
        marking = self._marking
        for code in _KEY.findall(typed):
            key = _FUNCTION_KEYS.get(code, code)
            command = self._commands.get(key) or self._commands.get(key.lower())
            if marking.draft is not None and code not in _FUNCTION_KEYS:
                self._type(key, marking.draft)
            elif command is not None and not marking.continues_word(key):
                marking.notice_command(key)
                command()
            elif code.isalnum():
                marking.begin_typing(self._views, key)

    def _type(self, key: str, draft: Draft) -> None:
        if key in "\r\n":
            self._marking.finish_note()
        elif key == _ESCAPE:
            self._marking.cancel_note()
        elif key in "\b\x7f":
            draft.text = draft.text[:-1]
        elif key.isprintable():
            draft.text = (draft.text + key)[:LONGEST_LABEL]


# The terminal view's lines. Users' text is never read as markup or as control codes.


def screen(monitor: Monitor, label: str | None, width: int, height: int) -> Text:
    """As much as fits. The state, the notices and the keys always do."""
    views, one = monitor.views, len(monitor.views) == 1
    clock = clock_text(views[0].now_s // 1)
    badges = monitor.badges(views[0]) if one else monitor.team_badges()
    title = _text(f"{clock}  {views[0].name if one else 'Team'}", "bold")
    title.truncate(max(width // 3, 20), overflow="ellipsis")
    head = _flow([title, *map(_badge, badges)], width, Text("  "))
    for notice in monitor.notices()[:_MOST_NOTICES]:
        style = _STYLES[notice.level] + " bold reverse" * (notice.level is Level.DANGER)
        head += _flow((_text(word, style) for word in notice.text.split()), width, Text(" ", style))
    foot = _footer(monitor, label, width)
    body = list(_subject(monitor, width) if one else map(_team_row, views))
    if len(body) > (room := max(height - len(head) - len(foot) - 1, 1)):
        body[room - 1 :] = [
            _text(f"… {len(body) - room + 1} more lines in a taller terminal", "dim")
        ]
    return Text("\n", no_wrap=True, overflow="ellipsis").join([*head, *body, *foot])


def log_line(monitor: Monitor, view: SubjectView) -> str:
    """One subject's state on one line, for a log."""
    summary = summarize(view)
    values = (
        f"{r.label} {r.text} {r.unit}".strip() + f" ({r.tag})" * bool(r.tag) + " (stale)" * r.stale
        for r in (
            summary.heart_rate,
            *filter(None, [wording.pressure(view)]),
            *(wording.index_value(view, i) for i in view.windows.headlines()),
        )
    )
    states = (badge.text for badge in monitor.badges(view))
    parts = (clock_text(view.now_s // 1), view.name, summary.phase, *values, ", ".join(states))
    return blank_unprintable("  ".join(filter(None, parts)))


def _subject(monitor: Monitor, width: int) -> Iterator[Text]:
    view = monitor.views[0]
    headlines = [wording.index_value(view, index) for index in view.windows.headlines()]
    pressure = filter(None, [wording.pressure(view)])
    yield from _numbers([wording.heart_rate(view), *pressure, *headlines], width)
    for remark in dict.fromkeys(filter(None, (each.detail or each.tag for each in headlines))):
        yield from _flow((_text(word, "yellow") for word in remark.split()), width, Text(" "))
    listed = [wording.index_value(view, i) for name in _LISTED if (i := view.windows.find(name))]
    parts = [_value(shown) for shown in listed]
    window = view.windows.latest.get(SPECTRAL)
    if window and window.hf_band_hz and window.hf_band_hz != view.settings.bands.hf_hz:
        parts.append(_text(f"HF band {band_text(window.hf_band_hz)} Hz"))
    yield from _flow(parts, width)
    if (state := view.markers.progress(view.now_s)) is not None:
        yield from _protocol(view, state, width)
    yield from _latest_notes(view, width)
    yield Text()
    yield from _trends(view, max(width - _NAME_CELLS - _RANGE_CELLS, 10))
    traces = [("ECG", view.ecg)] * view.shows_ecg
    for channel in filter(None, map(view.analysed, PULSATILE)):
        traces.append((channel.name, view.channels[channel]))
    for title, recent in traces[:_MOST_TRACES]:
        times_s, samples = recent.trace()
        end_s = recent.end_s if view.ended or view.speed > 1 else max(recent.end_s, view.now_s - 1)
        shares = (times_s - end_s) / _TRACE_S + 1
        rows = trace(shares, samples, max(width - _NAME_CELLS, 10), _TRACE_LINES)
        for name, row in zip((title, f"{_TRACE_S:g} s", ""), rows, strict=True):
            yield _text(name[: _NAME_CELLS - 1].ljust(_NAME_CELLS)) + Text(row, "green")


def _numbers(values: list[LiveValue], width: int) -> Iterator[Text]:
    columns = []
    for shown in values:
        style = "bold" if shown.current else "dim"
        *upper, lowest = large(shown.text)
        digits = [_text(row, style) for row in (*upper, f"{lowest} {shown.unit}")]
        note = _text(shown.note, "yellow" if shown.stale else "dim")
        columns.append([_text(shown.label), *digits, note])
    # Each has the room that its digits need, and an equal share of the rest for its note.
    needs = [column[-2].cell_len + 1 for column in columns]
    spare = (width - sum(needs)) // len(values)
    for cells in zip(*columns, strict=True):
        for cell, need in zip(cells, needs, strict=True):
            cell.truncate(max(min(need + spare, 40) - 1, 1), overflow="ellipsis", pad=True)
        yield Text(" ").join(cells)


def _protocol(view: SubjectView, state: ProtocolState, width: int) -> Iterator[Text]:
    yield Text()
    if state.current is None or view.ended:
        yield _text("The run has ended." if view.ended else state.instruction, "bold")
    else:
        now = _text(f"{state.current.label}  {wording.countdown(state)}", "bold cyan")
        yield now + _text(f"   next: {state.next_label}")
        yield _text(state.instruction)
    if (pacer := state.pacer) is not None and not view.ended:
        words = f"{'IN ' if pacer.inhaling else 'OUT'} {pacer.breaths_per_min:g}/min "
        yield _text(words + "█" * round(pacer.fill * (width - len(words))), "cyan")
    if view.readouts is not None:
        rows = wording.main_readouts(view.readouts.result)
        yield from _flow(
            (_text(f"{r.label} {r.text}", "dim" * bool(r.reason)) for r in rows), width
        )


def _latest_notes(view: SubjectView, width: int) -> list[Text]:
    """Notes and beatless stretches, the latest first, as many as fill a line."""
    markers = view.markers.notes(view.markers.standing[-_MOST_NOTES:])
    found = [(note.time_s, note_text(note.label), "yellow") for note in markers if note.label]
    found += [(each.time_s, silence_text(each), "red") for each in view.silences]
    latest = sorted(found, reverse=True)[:_MOST_NOTES]
    return _flow((_text(f"{clock_text(s)} {text}", style) for s, text, style in latest), width)[:1]


def _trends(view: SubjectView, width: int) -> Iterator[Text]:
    """The whole run, under the names of its phases."""
    end_s = max(view.now_s, float(width))
    names = " " * width
    for label, start_s, _ in view.markers.phases(view.now_s):
        column = min(int(start_s / end_s * width), width - 1)
        names = f"{names[:column]}▏{blank_unprintable(label)}".ljust(width)[:width]
    if names.strip():
        yield _text(" " * _NAME_CELLS + names, "dim")
    courses = [
        (index.label, index.name, index.unit, *view.windows.trend(index, 0, math.inf))
        for index in (*view.windows.default_trends(), *filter(None, [view.windows.find("hf_ms2")]))
    ]
    if view.has_pressure:
        beats = view.pressures_mmhg
        courses.insert(1, ("SBP", "sbp_mmhg", "mmHg", beats.times_s, beats.rows[:, 0]))
    for label, metric, unit, times_s, values in courses:
        known = values[np.isfinite(values)]
        ends = (known.min(), known.max()) if len(known) else ()
        limits = "–".join(format_value(metric, float(end)) for end in ends)
        limits = f" {limits} {unit}" if ends else " no value yet"
        name = label[: _NAME_CELLS - 1].ljust(_NAME_CELLS)
        yield Text.assemble(
            name, (sparkline(times_s, values, end_s, width), "cyan"), (limits, "dim")
        )


def _team_row(view: SubjectView) -> Text:
    summary = summarize(view)
    rate, index = summary.heart_rate, summary.index
    cells = (
        (_text(summary.name, "bold"), 12),
        (_text(f"{rate.text:>3} bpm", "bold" if rate.current else "dim"), 7),
        (_badge(summary.zone), 6),
        (_value(index) if index else Text(), 14),
        (_badge(summary.state), 12),
    )
    for cell, width in cells:
        cell.truncate(width, overflow="ellipsis", pad=True)
    alert = _text(summary.alert.text, _STYLES[summary.alert.level]) if summary.alert else None
    rest = filter(None, (alert, _text(summary.phase), _badge(summary.battery)))
    return Text("  ").join([*(cell for cell, _ in cells), *rest])


def _footer(monitor: Monitor, label: str | None, width: int) -> list[Text]:
    if not monitor.running:
        return []
    if label is not None:
        return [_text(f"Note, then Enter: {label[-max(width - 20, 10) :]}▏", "bold reverse")]
    session, state = monitor.session, monitor.views[0].markers.progress(monitor.views[0].now_s)
    keys = ["M marker or note", f"{EDIT_KEY} change it", "[ ] move it", "U undo it"]
    if state is not None:
        keys += ["Space next phase", *[f"R {state.skip_label}"] * bool(state.skip_label)]
        keys += ["↑↓ pace"] * bool(state.pacer)
    if session.playback is not None:
        keys += ["P pause", f"+ - speed {speed_text(session.playback.speed)}"]
    keys += ["A silence"] * monitor.ringing(monitor.notices())
    parts = [_text(key, "dim") for key in (*keys, "Ctrl-C stop")]
    symptoms = (_text(f"{key} {symptom}", "dim") for key, symptom in SYMPTOM_KEYS.items())
    lines = _flow([*parts, _text(monitor.marking.feedback, "bold")], width)
    return [*_flow(symptoms, width, Text("  "))[:1], *lines] if width >= _FULL_WIDTH else lines


def _flow(parts: Iterable[Text], width: int, between: Text | None = None) -> list[Text]:
    """Parts side by side, on as many lines as they need."""
    between = between or Text(" · ", "dim")
    lines: list[Text] = []
    for part in filter(None, parts):
        if lines and lines[-1].cell_len + between.cell_len + part.cell_len <= width:
            lines[-1] = Text.assemble(lines[-1], between, part)
        else:
            lines.append(part)
    return lines


def _value(shown: LiveValue) -> Text:
    text = f"{shown.label} {shown.text} {shown.unit}".strip()
    return _text(text, "" if shown.current else "dim")


def _badge(badge: Badge | None) -> Text:
    if badge is None:
        return Text()
    return _text(badge.text, _STYLES[badge.level] + " reverse" * badge.loud)


def _text(text: str, style: str = "") -> Text:
    return Text.assemble((blank_unprintable(text), style))
