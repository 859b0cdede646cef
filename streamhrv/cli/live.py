"""The live commands: `demo`, `monitor`, `replay` and `watch`."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import starmap
from typing import Annotated

import typer

from streamhrv.cli import options
from streamhrv.errors import InputError


@dataclass(frozen=True)
class _DemoOptions(options.SettingOptions):
    protocol: options.ProtocolName = "tilt"


@options.with_groups
def demo(
    speed: options.Speed = "1",
    *,
    running: options.RunOptions,
    computing: _DemoOptions,
) -> None:
    """Run a simulated tilt test through the whole live path.

    Without --duration, the window and the terminal view open shortly before the first tilt.

    ```
    streamhrv demo
    streamhrv demo --protocol exercise --speed 10
    streamhrv demo --speed max --screenshot demo.png
    ```
    """
    from streamhrv.cli.session_runner import run
    from streamhrv.session import Session, Subject
    from streamhrv.session.subject import demo_source, record_paths
    from streamhrv.sources.playback import parse_speed

    settings, protocol = computing.choices().resolve()
    head_start = running.duration is None and running.ui is not options.Ui.NONE
    source = demo_source(protocol, parse_speed(speed), head_start=head_start)
    [path] = record_paths(["demo"], running.record, running.no_record, by_default=False)
    session = Session([Subject("demo", source, path)], settings, protocol, running.duration)
    run(session, running)


@options.with_groups
def monitor(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="[NAME=]SOURCE...",
            help="ble:[NAME], lsl:[NAME], serial:PORT?profile=ID, mqtt://HOST:PORT/TOPIC or "
            "sim:SCENARIO, such as sim:tilt. `streamhrv scan` lists those at hand.",
        ),
    ],
    *,
    running: options.RunOptions,
    computing: options.SettingOptions,
) -> None:
    """Monitor live sources, and record them into recordings/.

    Each source is a subject. Repeat a NAME to give one subject several.

    ```
    streamhrv monitor ble: --protocol tilt
    streamhrv monitor P1=ble: "P1=lsl:Finapres?delay=0.25"
    streamhrv monitor "serial:COM3?profile=bitalino" --record p01.shrv
    streamhrv monitor A=sim:rest "B=sim:tilt?seed=2" --ui none --jsonl -
    ```
    """
    from streamhrv.cli.session_runner import run
    from streamhrv.session import Session, Subject
    from streamhrv.session.subject import record_paths, subject_names
    from streamhrv.sources.registry import open_source, split_subject

    settings, protocol = computing.choices().resolve()
    given_names, addresses = zip(*map(split_subject, sources), strict=True)
    if (stated_id := settings.subject.id) is not None:
        if len(set(subject_names(given_names))) > 1:
            raise InputError(
                "subject.id would give several subjects one ID. Use ID=SOURCE for each."
            )
        given_names = tuple(name or stated_id for name in given_names)
    by_subject: dict[str, list[str]] = {}
    for name, address in zip(subject_names(given_names), addresses, strict=True):
        by_subject.setdefault(name, []).append(address)
    names = list(by_subject)
    paths = record_paths(names, running.record, running.no_record, by_default=True)
    subjects = list(map(Subject, names, starmap(open_source, by_subject.values()), paths))
    session = Session(subjects, settings, protocol, running.duration)
    run(session, running)


@options.with_groups
def replay(
    file: options.File,
    speed: options.Speed = "1",
    *,
    running: options.RunOptions,
    reading: options.FileOptions,
    computing: options.SettingOptions,
) -> None:
    """Play a file through the live path. A .shrv gives its run's beats and windows again.

    ```
    streamhrv replay rest.acq --speed 10
    streamhrv replay tilt.txt --markers tilt.csv --protocol tilt --speed max
    streamhrv replay 100.hea --speed max --record 100.shrv --ui none --jsonl -
    ```
    """
    from streamhrv.cli.session_runner import run
    from streamhrv.session import Session, Subject
    from streamhrv.session.subject import record_paths
    from streamhrv.sources.playback import ReplaySource, parse_speed

    multiple = parse_speed(speed)
    recording = reading.open(file)
    settings, protocol = computing.choices(reviewed=False).resolve(recording)
    source = ReplaySource(recording, multiple)
    name = source.subject_name or file.stem
    [path] = record_paths([name], running.record, running.no_record, by_default=False)
    session = Session([Subject(name, source, path)], settings, protocol, running.duration)
    run(session, running)


def start_screen(context: typer.Context) -> None:
    from streamhrv.cli.console import say
    from streamhrv.gui.launch import has_display, run_start_screen

    if has_display():
        run_start_screen()
    else:
        typer.echo(context.get_help())
        say("There is no display for the start screen. `streamhrv demo` runs in this terminal.")


class WatchUi(StrEnum):
    TERMINAL = "terminal"
    NONE = "none"


def watch(
    url: Annotated[
        str,
        typer.Argument(metavar="URL", help="The broker, as given to --mqtt on the collectors."),
    ],
    ui: Annotated[
        WatchUi | None,
        typer.Option("--ui", help="The default is the table, or none with --jsonl -."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option("--duration", metavar="S", min=0, help="Stop after this long.")
    ] = None,
    jsonl: Annotated[
        str | None,
        typer.Option("--jsonl", metavar="PATH|-", help="Write each event as a JSON line."),
    ] = None,
) -> None:
    """Watch every subject that collectors publish to an MQTT broker.

    A collector is any run with --mqtt. This command computes and records nothing. Examples:

    ```
    streamhrv watch mqtt://localhost
    streamhrv watch mqtts://coach@localhost/team --jsonl - --duration 600
    ```
    """
    from streamhrv.cli.broker_watch import run_watch

    run_watch(
        url, duration, jsonl, show_table=ui is WatchUi.TERMINAL or (ui is None and jsonl != "-")
    )
