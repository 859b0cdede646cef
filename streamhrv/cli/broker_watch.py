"""Following a broker: each subject's latest values, as a table."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import aiomqtt
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamhrv.cli.console import say, warn
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError, SourceError
from streamhrv.events import Alert, Event, Marker, RecorderStatus, SourceState, Status, Window
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.present.numbers import format_value
from streamhrv.session.system import on_stop_signals
from streamhrv.sinks.base import event_from_payload
from streamhrv.sinks.jsonl import JsonLinesSink
from streamhrv.sources.base import ENDINGS
from streamhrv.sources.link import plain_text
from streamhrv.transports.broker import Broker, needs_user
from streamhrv.transports.tasks import first_to_end, retry_delays_s

MAX_SUBJECTS = 20_000
_METRICS = ("mean_hr_bpm", "rmssd_ms", "lf_hf")
_MAX_ALARMS = 16
_STALE_S = 10.0
_REDRAW_S = 0.5


class _Payload(BaseModel):
    """The fields that the table uses. Anyone may publish, so their types are checked."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False, strict=True)

    subject: str = Field(max_length=1000)
    time_s: float
    kind: str = ""
    label: str = ""
    message: str = ""
    state: str = ""
    metrics: Mapping[str, float | None] = {}


@dataclass
class _Row:
    subject: str
    state: str = SourceState.STREAMING
    time_s: float = 0.0
    heard_s: float = 0.0
    metrics: dict[str, float | None] = field(default_factory=dict)
    marker: str = ""
    message: str = ""
    alarms: dict[str, str] = field(default_factory=dict)

    def update(self, event: Event) -> None:
        self.time_s, self.heard_s = max(self.time_s, event.time_s), time.monotonic()
        match event:
            case Status():
                if self.state in ENDINGS:  # a new run
                    self.time_s, self.metrics, self.alarms = event.time_s, {}, {}
                self.state, self.message = event.state, event.message
            case Window(kind="time" | "spectral"):
                self.metrics |= {
                    key: event.metrics[key] for key in _METRICS if key in event.metrics
                }
            case Marker():
                self.marker = event.label
            case Alert(active=True) if len(self.alarms) < _MAX_ALARMS:
                self.alarms[event.kind] = event.message
            case Alert():
                self.alarms.pop(event.kind, None)
            case RecorderStatus():
                self.update(Alert(event.time_s, "recorder", event.message, not event.ok))

    def cells(self) -> list[Text]:
        streaming = self.state == SourceState.STREAMING
        silent = streaming and time.monotonic() - self.heard_s > _STALE_S
        style = "" if streaming and not silent else "dim"
        values = (format_value(name, self.metrics.get(name)) for name in _METRICS)
        note = "; ".join(self.alarms.values()) or self.message
        return [
            Text(plain_text(self.subject)),
            Text("silent" if silent else self.state, "green" if not style else "yellow"),
            *(Text(text, style) for text in (clock_text(self.time_s), *values)),
            Text(plain_text(self.marker), style),
            Text(plain_text(note), "bold red" if self.alarms else style),
        ]


class Watcher:
    def __init__(self, broker: Broker, lines: JsonLinesSink | None) -> None:
        self.dropped: Counter[str] = Counter()
        self._broker = broker
        self._lines = lines
        self._rows: dict[str, _Row] = {}  # by topic, since two collectors may share a subject name

    async def follow(self) -> None:
        topic, delays_s, problem = f"{self._broker.prefix}/#", retry_delays_s(), None
        while True:
            try:
                async with self._broker.subscription(topic, self._drop) as messages:
                    say(f"Watching {self._broker.shown}")
                    delays_s, problem = retry_delays_s(), None
                    async for message in messages:
                        self._take(message.topic.value.rpartition("/")[0], message.payload)
            except aiomqtt.MqttError as error:
                if needs_user(error) and not self._rows:
                    raise SourceError(f"{self._broker.explain(error)}.") from None
                if problem != (problem := self._broker.explain(error)):
                    warn(f"{problem}. Trying again.")
            await asyncio.sleep(next(delays_s))

    def table(self) -> Table:
        table = Table("Subject", "State", box=None, header_style="bold")
        table.add_column("Time", justify="right")
        for metric in map(CATALOGUE.__getitem__, _METRICS):
            table.add_column(f"{metric.label} {metric.unit}".strip(), justify="right")
        table.add_column("Marker")
        table.add_column("Note")
        for _, row in sorted(self._rows.items()):
            table.add_row(*row.cells())
        return table

    def _drop(self, kind: str) -> None:
        self.dropped[kind] += 1

    def _take(self, key: str, data: bytes) -> None:
        try:
            payload: dict[str, Any] = _Payload.model_validate_json(data).model_dump(
                exclude_unset=True
            )
            event = event_from_payload(payload)
        except (ValidationError, InputError):
            self._drop("malformed messages")
            return
        if self._lines is not None:
            self._lines.put(payload["subject"], event)
        if key in self._rows or len(self._rows) < MAX_SUBJECTS:
            self._rows.setdefault(key, _Row(payload["subject"])).update(event)
        else:
            self._drop("messages of subjects beyond the limit")


def run_watch(url: str, duration_s: float | None, jsonl: str | None, show_table: bool) -> None:
    broker = Broker.parse(url)
    lines = None if jsonl is None else JsonLinesSink(jsonl)
    watcher = Watcher(broker, lines)
    stopped: list[bool] = []
    console = Console(stderr=jsonl == "-", quiet=not show_table)

    async def draw(live: Live) -> None:
        until_s = time.monotonic() + (math.inf if duration_s is None else duration_s)
        while not stopped and time.monotonic() < until_s and not (lines and lines.gone):
            await asyncio.sleep(min(_REDRAW_S, until_s - time.monotonic()))
            if show_table and console.is_terminal:
                live.update(watcher.table(), refresh=True)
        live.update(watcher.table())

    try:
        with (
            on_stop_signals(lambda: stopped.append(True)),
            Live(console=console, auto_refresh=False, redirect_stdout=False) as live,
            asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
        ):
            runner.run(first_to_end(watcher.follow(), draw(live)))
    finally:
        if lines is not None:
            lines.close()
    for kind, count in watcher.dropped.items():
        warn(f"dropped {kind}: {count}")
