"""Running a session from the command line: its view, its outputs and its exit code."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress

import typer
from rich.console import Console
from rich.live import Live

from streamhrv.cli.console import progress_bar, say, warn
from streamhrv.cli.options import RunOptions
from streamhrv.decoding import blank_unprintable
from streamhrv.errors import InputError, SourceError
from streamhrv.events import Alert, Event, SourceState, Status
from streamhrv.gui.launch import has_display, run_window
from streamhrv.gui.live.monitor import Monitor
from streamhrv.gui.terminal import Keys, ReadKeys, keyboard, log_line, screen
from streamhrv.present.readouts import tables
from streamhrv.present.tables import Table
from streamhrv.present.terminal import table_lines
from streamhrv.session import Session, Subject
from streamhrv.session.doctor import Check, SourceProbe
from streamhrv.session.system import on_stop_signals
from streamhrv.settings.tree import Settings
from streamhrv.sinks.jsonl import STANDARD_OUTPUT, JsonLinesSink

_FRAME_S = 0.2
_LOG_EVERY_S = 5.0

_POLL_S = 0.1
_COMPILING_NOTICE_AFTER_S = 3.0
_FIRST_DATA_S = 60.0  # an optical sensor needs about 25 s, and a strap's ECG can take 30 s


# The terminal view. It draws on stderr, so stdout stays free for data.


def run_terminal(session: Session) -> None:
    """Where the screen cannot be redrawn, as in a log file, a line is printed now and then."""
    console = Console(stderr=True)
    monitor = Monitor(session)
    redraws = console.is_terminal and not console.is_dumb_terminal and "utf" in console.encoding
    with keyboard() as read_keys, monitor.watching():
        with suppress(OSError):
            (_draw if redraws else _log)(monitor, console, read_keys)
        while not session.wait(_FRAME_S):  # the terminal has gone, which need not end the test
            monitor.update()
    with suppress(OSError):
        _print_results(monitor, console.width if redraws else math.inf)


def _print_results(monitor: Monitor, width: float) -> None:
    for view in monitor.views:
        if view.readouts is not None and len(view.nn_ms):
            say(f"\n{blank_unprintable(view.name)}{' (simulated)' * view.simulated}")
            result = view.readouts.result
            blocks = [block for table in tables(result) for block in _blocks(table, width)]
            blocks.append(result["notes"])
            say("\n\n".join("\n".join(map(blank_unprintable, lines)) for lines in blocks if lines))


def _blocks(table: Table, width: float) -> Iterator[list[str]]:
    """A table in parts that fit the terminal, each with its first column."""
    reasons = {cell.reason for row in table.rows for cell in row[1:]}
    if len(reasons) == 1 and all(reasons):
        yield [table.title, f"  withheld: {reasons.pop()}"]
        return

    def lines(first: int, stop: int) -> list[str]:
        rows = tuple((row[0], *row[first:stop]) for row in table.rows)
        return table_lines(Table(table.title, (table.header[0], *table.header[first:stop]), rows))

    first, count = 1, len(table.header)
    for stop in range(2, count + 1):
        if stop == count or len(lines(first, stop + 1)[1]) > width:
            yield lines(first, stop)
            first = stop


def _draw(monitor: Monitor, console: Console, read_keys: ReadKeys) -> None:
    keys = Keys(monitor)
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        while monitor.running:
            keys.press(read_keys(_FRAME_S))
            monitor.update()
            live.update(screen(monitor, keys.label, *console.size), refresh=True)
            if monitor.alarm_due(monitor.notices()):
                console.bell()


def _log(monitor: Monitor, console: Console, read_keys: ReadKeys) -> None:
    keys, logged_s, told = Keys(monitor), -math.inf, set[str]()
    while monitor.running:
        keys.press(read_keys(_FRAME_S))
        monitor.update()
        notices = [notice.text for notice in monitor.notices() if not notice.logged]
        for text in notices:
            if text not in told:
                say(blank_unprintable(text))
        told = set(notices)
        if time.monotonic() - logged_s >= _LOG_EVERY_S or not monitor.running:
            logged_s = time.monotonic()
            for view in monitor.views:
                say(log_line(monitor, view))


# A run's outputs, its signals and its ending.


def run(session: Session, options: RunOptions) -> None:
    ui = _choose_ui(options)
    lines = _add_outputs(session, options)
    with on_stop_signals(session.stop):
        try:
            if ui == "window":
                run_window(session, options.screenshot)
            elif ui == "terminal":
                run_terminal(session)
            else:
                _run_without_ui(session, lines)
        except BaseException:
            session.stop()
            raise
        finally:
            session.wait()
        # Lines that nothing else holds wait for their reader, as they would in any pipeline.
        while lines and lines.unwritten and not session.recordings and not session.stopped:
            time.sleep(_POLL_S)
    code = _conclude(session, lines)
    if session.left_compiling:
        os._exit(code)  # the compiler cannot be stopped, nor Python shut down safely around it
    raise typer.Exit(code)


def _choose_ui(options: RunOptions) -> str:
    if options.screenshot is not None:
        if options.ui not in (None, "window"):
            raise InputError(
                "--screenshot pictures the window. Leave out --ui, or use --ui window."
            )
        if not options.screenshot.absolute().parent.is_dir():
            raise InputError(f"{options.screenshot}: its folder does not exist. Create it first.")
        if not has_display():
            os.environ["QT_QPA_PLATFORM"] = "offscreen"
        return "window"
    if options.ui in (None, "window") and has_display():
        return "window"
    if options.ui == "window":
        warn("there is no display for the window, so the terminal view runs instead")
    elif options.ui is None and options.jsonl == STANDARD_OUTPUT:
        return "none"
    return "none" if options.ui == "none" else "terminal"


def _add_outputs(session: Session, options: RunOptions) -> JsonLinesSink | None:
    names = [subject.name for subject in session.subjects]
    if options.lsl_out:
        from streamhrv.sinks.lsl import LslSink

        session.add_sink(LslSink(names, session.now_s))
    lines = None
    if options.jsonl is not None:
        lines = JsonLinesSink(options.jsonl, spectra=options.spectra)
        session.add_sink(lines)
    if options.mqtt is not None:  # last, since it connects, and a later error would fire its will
        from streamhrv.sinks.mqtt import MqttSink

        session.add_sink(MqttSink(options.mqtt, names))
    return lines


class _Notices:
    """Keeps what a person should hear of, for the main thread to print: stderr may block too."""

    busy = False

    def __init__(self) -> None:
        self.waiting: list[str] = []
        self._states: dict[str, tuple[SourceState, str]] = {}

    def put(self, subject: str, event: Event) -> None:
        if isinstance(event, Alert) and event.active:
            self.waiting.append(f"{subject}: at {event.time_s:.0f} s: {event.message}")
        elif isinstance(event, Status) and event.state is not SourceState.FINISHED:
            state, message = self._states.get(subject, (None, ""))
            if event.state is not state or event.message not in ("", message):
                self._states[subject] = event.state, event.message
                self.waiting.append(": ".join(filter(None, (subject, event.state, event.message))))

    def close(self) -> None:
        pass

    def print_waiting(self) -> None:
        while self.waiting:
            say(self.waiting.pop(0))


def _run_without_ui(session: Session, lines: JsonLinesSink | None) -> None:
    notices = _Notices()
    session.add_sink(notices)
    session.start()
    for path in session.recordings.values():
        say(f"Recording to {path}")
    notice_at_s = time.monotonic() + _COMPILING_NOTICE_AFTER_S
    playback = session.playback
    with progress_bar("Replaying", shown=playback is not None) as advance:
        while not session.wait(_POLL_S):
            notices.print_waiting()
            if session.preparing and time.monotonic() > notice_at_s:
                say("Compiling for this computer, on first use only. No data is lost meanwhile.")
                notice_at_s = math.inf
            if playback is not None:
                advance(playback.position_s / (min(playback.duration_s, playback.stop_at_s) or 1))
            if lines is not None and lines.gone and not session.recordings:
                session.stop()
    notices.print_waiting()


def probe_source(subject: Subject, settings: Settings, duration_s: float) -> list[Check]:
    """Listen for `duration_s` from the first data, and say how the source did."""
    is_played = hasattr(subject.source, "playback")
    session = Session([subject], settings, duration_s=duration_s if is_played else None)
    probe, notices = SourceProbe(), _Notices()
    session.add_sink(probe)
    session.add_sink(notices)
    with on_stop_signals(session.stop):
        session.start()
        give_up_s = time.monotonic() + max(_FIRST_DATA_S, duration_s)
        while not session.wait(_POLL_S):
            notices.print_waiting()
            end_s = give_up_s if probe.first_data_s is None else probe.first_data_s + duration_s
            if time.monotonic() > end_s and not (session.preparing or is_played):
                session.stop()
    failure = session.failures.get(subject.name)
    if session.left_compiling:
        say(f"error: {failure or 'stopped before the signal could be judged.'}")
        os._exit(2 if failure else 1)
    if failure:
        raise SourceError(failure)
    return list(probe.checks())


def _conclude(session: Session, lines: JsonLinesSink | None) -> int:
    """Say how the run went, and return the exit code."""
    for path in session.recordings.values():
        say(f"error: {path} is incomplete." if path in session.incomplete else f"Saved {path}")
    remedy = " Replaying the recording gives them all." if session.recordings else ""
    if lines is not None and (lost := lines.dropped + lines.unwritten):
        warn(f"{lost} JSON lines were not delivered.{remedy}")
    for name in session.unanalysed:
        warn(f"{name}: some beats and windows were not worked out during the run.{remedy}")
    for name in session.silent:
        warn(f"{name}: no ECG or RR came during the whole run.")
    for name, failure in session.failures.items():
        say(f"error: {name}: {failure}" if len(session.subjects) > 1 else f"error: {failure}")
    if len(session.failures) == len(session.subjects):
        return 2
    return 1 if session.failures or not session.whole else 0
