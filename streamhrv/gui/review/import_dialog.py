"""Say how a file is to be read, while watching what comes of it."""

import html
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase, QKeyEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QPlainTextEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from streamhrv.decoding import decode_text
from streamhrv.errors import InputError
from streamhrv.formats.reading import ReadOptions, checked_options
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import FORMATS, list_channels, read
from streamhrv.gui.plots import Layer, PlotPainter, make_plot
from streamhrv.gui.review.controls import Dialog, recording_facts
from streamhrv.gui.review.forms import ModelForm, field_title
from streamhrv.gui.review.waveforms import SignalTiles
from streamhrv.gui.tasks import Task
from streamhrv.gui.theme import current_theme
from streamhrv.gui.widgets import label
from streamhrv.present.thinning import NO_POINTS, Points, visible

_SIZE_PX = (940, 540)
_FORM_WIDTH_PX = 330
_PREVIEW_S = 10.0
_PREVIEW_COLUMNS = 1200
_HEAD_BYTES, _HEAD_LINES, _HEX_WIDTH = 4096, 40, 16
_MS_PER_MINUTE = 60_000
_USUAL_OPTIONS = ("format", "channel", "rate_hz", "signal", "unit")
_RAW_OPTIONS = ("sample_type", "byte_order", "header_bytes", "channel_count")
_FLAG = re.compile(r"--read (\w+)=([\w|]+)|--(rate|channel)(?: (\d+|[A-Z|]+\b))?")


@dataclass(frozen=True)
class Preview:
    """Either `problem` says why the file cannot be read so, or the rest shows what it gives."""

    problem: str = ""
    wanted: str = ""  # the option that would settle it
    channels: tuple[str, ...] = ()
    guesses: Mapping[str, str] = field(default_factory=dict)
    points: Points = NO_POINTS
    axis_title: str = ""
    facts: str = ""


class ImportDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        path: Path,
        options: Mapping[str, Any],
        chosen: Callable[[Mapping[str, Any]], object],
    ) -> None:
        super().__init__(parent, f"Import {path.name}", "Open")
        self._path, self._chosen = path, chosen
        self.options: dict[str, Any] = {}
        self.preview = Preview()
        self._trial = Task(self, "opening")
        self.form = ModelForm(
            ReadOptions, self._change, unset="auto", suggested=("format", "channel")
        )
        self.form.suggest("format", [form.name for form in FORMATS])
        self._relevant = set(_USUAL_OPTIONS)
        self.every_option = QCheckBox("Show every option")
        self.every_option.toggled.connect(self._show_options)
        self.facts = label(wrap=True)
        self._plot = make_plot(time_axis=True)
        self._plot.setMouseEnabled(False, False)
        self._layer = Layer(self._plot, self._draw)
        self.body.addLayout(self._arrange())
        self.resize(*_SIZE_PX)
        self._change(options)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter tries a value, and must not open the file as well."""
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def submit(self) -> None:
        if self.form.commit():
            self.accept()
            self._chosen(self.options)

    def _change(self, changes: Mapping[str, Any]) -> None:
        checked = checked_options({**self.options, **changes})
        self.options = options = checked.model_dump(mode="json", exclude_none=True)
        self.form.show_values(options)
        self._show_options()
        self.facts.setText("Reading…")
        self._trial.start(
            lambda _: _preview(self._path, options),
            self._show,
            lambda message: self._show(Preview(message)),
        )

    def _show(self, preview: Preview) -> None:
        self.preview = preview
        self.show_problem(preview.problem)
        self.confirm.setEnabled(not preview.problem)
        self._relevant |= {*preview.guesses, preview.wanted}
        self._show_options()
        if preview.wanted in ReadOptions.model_fields:
            self.form.widget(preview.wanted).setFocus()
        self.facts.setText(preview.facts or "The trace shows here once the file can be read.")
        self.form.suggest("channel", preview.channels)
        self.form.show_guesses(preview.guesses)
        times_s, values = preview.points.times_s, preview.points.values
        has_trace = bool(np.isfinite(values).any())
        for side in ("left", "bottom"):
            self._plot.showAxis(side, has_trace)
        if has_trace:
            self._plot.setLabel(
                "left", html.escape(preview.axis_title), color=current_theme().muted
            )
            self._plot.setXRange(times_s[0], times_s[-1], padding=0.01)
            self._plot.setYRange(*np.percentile(values[np.isfinite(values)], [0, 100]))
        self._layer.update()

    def _show_options(self) -> None:
        """Show the options that bear on this file. One that has been shown stays."""
        self._relevant |= set(self.options)
        if "sample_type" in self._relevant:
            self._relevant |= set(_RAW_OPTIONS)
        self.form.show_only(None if self.every_option.isChecked() else self._relevant)

    def _draw(self, canvas: PlotPainter) -> None:
        canvas.trace(self.preview.points, current_theme().blue)

    def _arrange(self) -> QHBoxLayout:
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setFixedWidth(_FORM_WIDTH_PX)
        scroll.setWidget(options := QWidget())
        column = QVBoxLayout(options)
        column.setContentsMargins(0, 0, 6, 0)
        column.addWidget(self.form)
        column.addWidget(self.every_option)
        column.addStretch()
        head = QPlainTextEdit(_head_text(self._path), readOnly=True)
        head.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        head.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        right = QVBoxLayout()
        right.addWidget(self.problem)
        right.addWidget(self.facts)
        right.addWidget(self._plot, 3)
        right.addWidget(label("The start of the file", "muted"))
        right.addWidget(head, 2)
        row = QHBoxLayout()
        row.addWidget(scroll)
        row.addLayout(right, 1)
        return row


def _preview(path: Path, options: Mapping[str, Any]) -> Preview:
    try:
        recording = read(path, **options)
    except InputError as error:
        problem = _FLAG.sub(_as_field, str(error).removeprefix(f"{path}: "))
        wanted = getattr(error, "option", "")
        return Preview(problem[:1].upper() + problem[1:], wanted, _channels(path, options))
    guesses = {"format": recording.format, **recording.guesses}
    facts = " ".join(
        [f"{_facts(recording)}.", *(f"Note: {text}." for text in recording.warnings[:2])]
    )
    points, title = _trace(recording)
    return Preview("", "", recording.channels, guesses, points, title, facts)


def _as_field(flag: re.Match[str]) -> str:
    """Readers name the command line's options, which here are fields."""
    key = flag[1] or {"rate": "rate_hz", "channel": "channel"}[flag[3]]
    value = flag[2] or flag[4] or ""
    is_example = value and not value.isupper()
    return f"“{field_title(key)}: {value}”" if is_example else f"“{field_title(key)}”"


def _channels(path: Path, options: Mapping[str, Any]) -> tuple[str, ...]:
    try:
        return list_channels(path, **options)
    except InputError:
        return ()


def _facts(recording: Recording) -> str:
    """The heart rate shows at a glance whether the unit is right."""
    facts = recording_facts(recording)
    if recording.ecg is None and recording.rr is not None and len(recording.rr.rr_ms):
        facts += f"  ·  median {_MS_PER_MINUTE / np.median(recording.rr.rr_ms):.3g} bpm"
    return facts


def _trace(recording: Recording) -> tuple[Points, str]:
    if (ecg := recording.ecg) is not None and ecg.runs:
        start_s = ecg.runs[0].start_s
        points = SignalTiles(ecg).points(start_s, start_s + _PREVIEW_S, _PREVIEW_COLUMNS)
        return points, f"ECG ({ecg.unit})" if ecg.unit else "ECG"
    if (rr := recording.rr) is None:
        return NO_POINTS, ""
    return visible(
        Points(rr.times_s, rr.rr_ms), 0, recording.duration_s, _PREVIEW_COLUMNS
    ), "RR (ms)"


def _head_text(path: Path) -> str:
    """Numbered lines of a text file, or the bytes of any other."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        return str(error)
    try:
        lines = decode_text(head).splitlines()[:_HEAD_LINES]
    except InputError:
        lines = []
    if lines and all(line.expandtabs().isprintable() for line in lines):
        return "\n".join(f"{number:>3}  {line}" for number, line in enumerate(lines, start=1))
    starts = range(0, min(len(head), _HEAD_LINES * _HEX_WIDTH), _HEX_WIDTH)
    return "\n".join(f"{start:>4}  {head[start : start + _HEX_WIDTH].hex(' ')}" for start in starts)
