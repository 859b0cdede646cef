"""The recorded signals, in step above the tachogram, and the peaks and pulses that are edited."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QMenu, QVBoxLayout, QWidget

from streamhrv.analysis.beats import Progress, nearest_row
from streamhrv.analysis.edits import Span, SpanKind
from streamhrv.errors import StreamHrvError, Withheld
from streamhrv.events import ChannelKind, FloatArray, Gap, Label, Marker, SampleChunk
from streamhrv.formats.channels import PULSATILE
from streamhrv.formats.recording import BLOCK_SAMPLES, SampledSignal
from streamhrv.gui.note_lane import NoteLane
from streamhrv.gui.overlays import draw_cuff_readings, draw_pressure
from streamhrv.gui.plots import PlotPainter
from streamhrv.gui.review.editor import Editor
from streamhrv.gui.review.tachogram import Overview, Tachogram
from streamhrv.gui.review.time_plot import Grip, Pointer, TimePlot, draw_span
from streamhrv.gui.review.view import Scope
from streamhrv.gui.tasks import Task
from streamhrv.gui.theme import channel_order, current_theme, kind_colour, softened, theme_switch
from streamhrv.gui.widgets import add_action
from streamhrv.present.thinning import NO_POINTS, Points, thinned, visible
from streamhrv.series import LABELS, PAUSE_MS, BeatSeries

_TILE_SAMPLES = 1 << 15
_TILES_KEPT = 48
_MOST_SAMPLES_READ = 1 << 18  # a wider view is drawn from the envelope
_SMALLEST_BIN = 128
_MOST_BINS = 1 << 20

_PEAKS_SHOWN_FROM_PX_PER_S = 6
_PEAKS_EDITED_FROM_PX_PER_S = 20  # any further out, a click cannot tell one wave from the next
_ON_THE_PEAK_S = 0.06
_BEFORE_S = 3.0
_LONGEST_NAME = 9
_PULSE_REACH_S = 0.4  # how far from the mouse a pulse's peak is sought
_PULSE_MARK_S = 0.15  # what is marked on each side of that peak
_LEAST_PRESSURE_SPAN_MMHG = 40.0
_DENSE_PERCENTILE = 0.5  # one burst of noise must not flatten a day of ECG


# As much of a long ECG as a plot can show, at a cost that does not grow with its length.


@dataclass(frozen=True, eq=False)
class Envelope:
    """The lowest and highest sample of each short bin of a whole signal."""

    times_s: FloatArray
    lows: np.ndarray
    highs: np.ndarray

    @classmethod
    def of(cls, signal: SampledSignal, progress: Progress) -> "Envelope":
        size = _SMALLEST_BIN
        while signal.n_samples > size * _MOST_BINS and size < BLOCK_SAMPLES:
            size *= 2
        times_s, lows, highs = [np.empty(0)], [np.empty(0, np.float32)], [np.empty(0, np.float32)]
        for chunk in signal.events():
            if not isinstance(chunk, SampleChunk):  # a gap, which breaks the line
                times_s.append(np.array([chunk.time_s]))
                lows.append(np.full(1, np.nan, np.float32))
                highs.append(lows[-1])
                continue
            progress(chunk.time_s / signal.runs[-1].end_s)
            firsts = np.arange(0, len(chunk.samples), size)
            times_s.append(chunk.time_s + firsts / chunk.clock_rate_hz)
            lows.append(np.fmin.reduceat(chunk.samples, firsts).astype(np.float32))
            highs.append(np.fmax.reduceat(chunk.samples, firsts).astype(np.float32))
        return cls(np.concatenate(times_s), np.concatenate(lows), np.concatenate(highs))


class SignalTiles:
    """Reads a signal by range, keeping recent tiles so that panning seldom touches the disk."""

    def __init__(self, signal: SampledSignal) -> None:
        self.signal = signal
        self.envelope: Envelope | str = "Reading the signal…"  # or why there is none
        self._run_starts_s = np.array([run.start_s for run in signal.runs])
        self._run_ends_s = np.array([run.end_s for run in signal.runs])
        self._tile = lru_cache(_TILES_KEPT)(self._read_tile)

    def points(self, start_s: float, end_s: float, columns: int) -> Points:
        """Raises `Withheld` where the range is too wide to read and there is no envelope."""
        if (end_s - start_s) * self.signal.rate_hz <= _MOST_SAMPLES_READ:
            return visible(self._samples(start_s, end_s), start_s, end_s, columns)
        if isinstance(envelope := self.envelope, str):
            raise Withheld(envelope)
        rows = slice(*np.searchsorted(envelope.times_s, [start_s, end_s]))
        column_s = (end_s - start_s) / columns
        return thinned(envelope.times_s[rows], envelope.lows[rows], column_s, envelope.highs[rows])

    def values_at(self, times_s: FloatArray) -> FloatArray:
        """The signal at some times, in order, that lie near together."""
        margin_s = 2 / self.signal.rate_hz
        near = (
            self._samples(times_s[0] - margin_s, times_s[-1] + margin_s) if len(times_s) else None
        )
        if near is None or not len(near.values):
            return np.full(len(times_s), np.nan)
        return np.interp(times_s, near.times_s, near.values)

    def _samples(self, start_s: float, end_s: float) -> Points:
        times_s, values = [np.empty(0)], [np.empty(0)]
        first_run = int(np.searchsorted(self._run_ends_s, start_s))
        stop_run = int(np.searchsorted(self._run_starts_s, end_s))
        for index in range(first_run, stop_run):
            run = self.signal.runs[index]
            if index > first_run and run.start_s - self._run_ends_s[index - 1] > 1 / run.rate_hz:
                times_s.append(self._run_ends_s[index - 1 : index])
                values.append(np.array([np.nan]))
            first = max(math.floor((start_s - run.start_s) * run.rate_hz), 0)
            stop = min(math.ceil((end_s - run.start_s) * run.rate_hz) + 1, run.stop - run.first)
            if first < stop:
                times_s.append(run.start_s + np.arange(first, stop) / run.rate_hz)
                values.append(self._read(run.first + first, run.first + stop))
        return Points(np.concatenate(times_s), np.concatenate(values))

    def _read(self, first: int, stop: int) -> FloatArray:
        starts = range(first - first % _TILE_SAMPLES, stop, _TILE_SAMPLES)
        return np.concatenate([self._tile(at)[max(first - at, 0) : stop - at] for at in starts])

    def _read_tile(self, first: int) -> FloatArray:
        return self.signal.read(first, min(first + _TILE_SAMPLES, self.signal.n_samples))


# The ECG with its R peaks, which the mouse adds, removes and moves.


class SignalPlot(TimePlot):
    def __init__(self, editor: Editor, tiles: SignalTiles, name: str, *, labelled: bool) -> None:
        super().__init__(editor, labelled=labelled)
        self.tiles = tiles
        self._points, self._notice = NO_POINTS, ""
        self.hide_times()
        self.set_title(name[:_LONGEST_NAME], f"({tiles.signal.unit or 'a.u.'})")

    def refit(self) -> None:
        try:
            self._points = self.tiles.points(self.view.start_s, self.view.end_s, self.columns)
            self._notice = ""
        except (StreamHrvError, OSError) as error:
            self._points, self._notice = NO_POINTS, str(error)
        values = self._points.values[np.isfinite(self._points.values)]
        if len(values):
            outer = _DENSE_PERCENTILE if self._points.dense else 0
            low, high = np.percentile(values, [outer, 100 - outer])
            height = high - low or 1.0
            self.fit_values(low - 0.2 * height, high + 0.15 * height)

    def draw(self, canvas: PlotPainter) -> None:
        for span in self.document.state.spans[SpanKind.EXCLUSION]:
            draw_span(canvas, SpanKind.EXCLUSION, span)
        colour = kind_colour(self.tiles.signal.kind)
        canvas.trace(self._points, softened(colour) if self._is_crowded(canvas) else colour)
        canvas.text(
            canvas.frame, self._notice, current_theme().muted, Qt.AlignmentFlag.AlignHCenter
        )

    def double_click(self, pointer: Pointer) -> None:
        self.editor.go.zoom_to_beats(pointer.time_s)

    def _is_crowded(self, canvas: PlotPainter) -> bool:
        return self.view.width_s > canvas.frame.width() / _PEAKS_SHOWN_FROM_PX_PER_S


class EcgPlot(SignalPlot):
    def __init__(self, editor: Editor, tiles: SignalTiles) -> None:
        super().__init__(editor, tiles, "ECG", labelled=True)
        self._dragged_to_s: float | None = None

    def draw(self, canvas: PlotPainter) -> None:
        theme = current_theme()
        super().draw(canvas)
        snapshot = self.document.snapshot
        if snapshot and len(self._points.values) and not self._is_crowded(canvas):
            # From a little earlier, to know what came before the first beat in view.
            beats = snapshot.reviewed.beats.between(self.view.start_s - _BEFORE_S, self.view.end_s)
            self._draw_peaks(canvas, beats)
            self._draw_intervals(canvas, beats)
        if self._dragged_to_s is not None:
            canvas.rule(self._dragged_to_s, theme.text)

    def _draw_peaks(self, canvas: PlotPainter, beats: BeatSeries) -> None:
        theme = current_theme()
        added_s, removed_s = self.document.pending_peaks()
        fresh_s = np.array([t for t in added_s if self.view.start_s <= t <= self.view.end_s])
        canvas.dots(fresh_s, self.tiles.values_at(fresh_s), theme.text, 7)
        heights = self.tiles.values_at(beats.times_s)
        heights[np.isin(beats.times_s, removed_s)] = np.nan
        heights[beats.from_pulse] = np.nan  # no R peak was found there
        normal, unusable = beats.labelled(Label.NORMAL), beats.labelled(Label.UNUSABLE)
        # The interval after an ectopic or false beat is corrected, but ends on a normal beat.
        spoiling = beats.labelled(Label.ECTOPIC) | beats.labelled(Label.EXTRA)
        spoiled = beats.labelled(Label.LONG) | beats.labelled(Label.SHORT)
        normal[1:] |= spoiling[:-1] & spoiled[1:]
        canvas.dots(beats.times_s[normal], heights[normal], theme.blue, 7)
        canvas.dots(beats.times_s[unusable], heights[unusable], theme.faint, 5)
        artefact = ~normal & ~unusable
        canvas.crosses(beats.times_s[artefact], heights[artefact], theme.danger, 4.5)

    def _draw_intervals(self, canvas: PlotPainter, beats: BeatSeries) -> None:
        """Each interval's length under it, with its label where that is not normal and fits."""
        theme, metrics = current_theme(), canvas.painter.fontMetrics()
        top = canvas.frame.bottom() - metrics.height()
        columns = (beats.times_s, beats.rr_ms, beats.label_codes, beats.breaks_series)
        for time_s, rr_ms, code, breaks in zip(*(c.tolist() for c in columns), strict=True):
            if breaks:
                continue
            left, right = canvas.x_px(time_s - rr_ms / 1000), canvas.x_px(time_s)
            normal = LABELS[code] is Label.NORMAL
            texts = [f"{rr_ms:.0f}"] if normal else [f"{rr_ms:.0f} {LABELS[code]}", f"{rr_ms:.0f}"]
            fitting = (text for text in texts if metrics.horizontalAdvance(text) + 4 < right - left)
            if left >= canvas.frame.left():
                canvas.text(
                    QRectF(left, top, right - left, metrics.height()),
                    next(fitting, ""),
                    theme.muted if normal else theme.danger,
                    Qt.AlignmentFlag.AlignHCenter,
                )

    def own_grip_at(self, pointer: Pointer) -> Grip | None:
        if (beat_s := self._peak_at(pointer, pointer.reach_s)) is None:
            return None

        def drag(to: Pointer) -> None:
            self._dragged_to_s = self.editor.snapped(to.time_s) if to.snapping else to.time_s
            self.view.pick(beat_s=beat_s)
            self.redraw()

        def drop(to: Pointer) -> None:
            self._dragged_to_s = None
            self.editor.move_beat(beat_s, to.time_s, snap=to.snapping)
            self.redraw()

        return Grip(Qt.CursorShape.PointingHandCursor, drag, drop)

    def double_click(self, pointer: Pointer) -> None:
        if pointer.px_per_s < _PEAKS_EDITED_FROM_PX_PER_S:
            self.editor.go.zoom_to_beats(pointer.time_s)
        elif (beat_s := self._peak_at(pointer, max(pointer.reach_s, _ON_THE_PEAK_S))) is not None:
            self.editor.remove_peak(beat_s)
        else:
            self.editor.add_beat(pointer.time_s, snap=pointer.snapping)

    def _peak_at(self, pointer: Pointer, within_s: float) -> float | None:
        if pointer.px_per_s < _PEAKS_EDITED_FROM_PX_PER_S:
            return None
        times_s = self.document.peak_times_s(self.view.start_s, self.view.end_s)
        row = nearest_row(times_s, pointer.time_s, within_s)
        return None if row is None else float(times_s[row])


# The other channels: pulses that can be excluded, and each beat's pressures.


class ChannelPlot(SignalPlot):
    """Hatched where this channel is unusable, whatever the ECG is there."""

    def __init__(self, editor: Editor, tiles: SignalTiles) -> None:
        super().__init__(editor, tiles, tiles.signal.channel, labelled=False)
        identity = tiles.signal.identity
        self._has_pulses = identity.analysed and identity.kind in PULSATILE

    def lost(self) -> Sequence[Gap]:
        snapshot, name = self.document.snapshot, self.tiles.signal.channel
        states = snapshot.reviewed.channel_quality if snapshot else ()
        own = [state for state in states if state.channel == name]
        ends_s = [*(state.time_s for state in own[1:]), self.view.duration_s]
        return [
            Gap(state.time_s, end_s, state.reason)
            for state, end_s in zip(own, ends_s, strict=False)
            if not state.usable
        ]

    def draw(self, canvas: PlotPainter) -> None:
        super().draw(canvas)
        self._draw_faults(canvas)

    def _draw_faults(self, canvas: PlotPainter) -> None:
        for span in self.document.state.spans[SpanKind.BAD_PULSE] if self._has_pulses else ():
            draw_span(canvas, SpanKind.BAD_PULSE, span)
        metrics = canvas.painter.fontMetrics()
        for gap in self.annotations.gaps:
            area = canvas.column(gap.time_s, gap.end_s)
            if area is not None and area.width() > metrics.horizontalAdvance(gap.reason):
                area.setHeight(metrics.height())
                canvas.text(area, gap.reason, current_theme().text, Qt.AlignmentFlag.AlignHCenter)

    def double_click(self, pointer: Pointer) -> None:
        if self._has_pulses and pointer.px_per_s >= _PEAKS_EDITED_FROM_PX_PER_S:
            self._toggle_pulse(pointer.time_s)
        else:
            super().double_click(pointer)

    def extend_menu(self, menu: QMenu, pointer: Pointer) -> None:
        near = pointer.px_per_s >= _PEAKS_EDITED_FROM_PX_PER_S
        if self._has_pulses and near and self.view.picked_span is None:
            menu.addSeparator()
            toggle = partial(self._toggle_pulse, pointer.time_s)
            add_action(menu, "Exclude or restore this pulse", toggle)

    def _toggle_pulse(self, time_s: float) -> None:
        points = self._points
        near = (np.abs(points.times_s - time_s) <= _PULSE_REACH_S) & np.isfinite(points.values)
        if not near.any():
            return
        peak_s = float(points.times_s[near][points.values[near].argmax()])
        spans = self.document.state.spans[SpanKind.BAD_PULSE]
        there = [s for s in spans if any(s.start_s <= t <= s.end_s for t in (peak_s, time_s))]
        marked = () if there else (Span(peak_s - _PULSE_MARK_S, peak_s + _PULSE_MARK_S),)
        self.editor.change_spans(SpanKind.BAD_PULSE, remove=there, add=marked)


def _pressures_in_view(plot: TimePlot) -> tuple[FloatArray, FloatArray]:
    """Times, and rows of systolic and diastolic pressure, which are NaN across a break."""
    if (snapshot := plot.document.snapshot) is None:
        return np.empty(0), np.empty((0, 2))
    beats = snapshot.reviewed.beats
    first, stop = beats.times_s.searchsorted([plot.view.start_s, plot.view.end_s])
    rows = slice(max(first - 1, 0), stop + 1)
    times_s = beats.times_s[rows]
    pressures = np.column_stack([beats.sbp_mmhg[rows], beats.dbp_mmhg[rows]])
    breaks = np.flatnonzero(np.diff(times_s) >= PAUSE_MS / 1000) + 1
    return np.insert(times_s, breaks, times_s[breaks]), np.insert(pressures, breaks, np.nan, axis=0)


def _fit_pressures(plot: TimePlot, pressures: FloatArray) -> None:
    view, readings = plot.view, plot.document.cuff_readings
    cuff = (r.values.values() for r in readings if view.start_s <= r.time_s <= view.end_s)
    shown = np.append(pressures, [value for values in cuff for value in values])
    if np.isfinite(shown).any():
        low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
        spare = max(_LEAST_PRESSURE_SPAN_MMHG - (high - low), 0.2 * (high - low)) / 2
        plot.fit_values(low - spare, high + spare)


class PressureWavePlot(ChannelPlot):
    """From near, the waveform with each beat's pressures. From afar, their band."""

    holds_borders = True

    def refit(self) -> None:
        self.pressures = _pressures_in_view(self)
        width_px = self.plot.getViewBox().width()
        far = self.view.width_s > width_px / _PEAKS_SHOWN_FROM_PX_PER_S
        self._as_band = far and bool(np.isfinite(self.pressures[1]).any())
        if self._as_band:
            self._points = NO_POINTS
            _fit_pressures(self, self.pressures[1])
        else:
            super().refit()

    def show_marks(self, markers: Sequence[Marker] | None = None) -> None:
        self.refit()
        super().show_marks(markers)

    def draw(self, canvas: PlotPainter) -> None:
        if self._as_band:
            draw_pressure(canvas, *self.pressures)
        super().draw(canvas)
        draw_cuff_readings(canvas, self.document.cuff_readings)
        if not self._as_band:
            self._write_pressures(canvas)

    def _write_pressures(self, canvas: PlotPainter) -> None:
        """Each beat's under the pulse that it ejects, where all have room."""
        metrics, (times_s, pressures) = canvas.painter.fontMetrics(), self.pressures
        known = np.isfinite(pressures).all(axis=1)
        lefts_px, width_px = canvas.x_px(times_s[known]), metrics.horizontalAdvance("000/00") + 4
        if len(lefts_px) < 2 or np.median(np.diff(lefts_px)) < width_px:
            return
        top, free_px = canvas.frame.bottom() - metrics.height(), canvas.frame.left()
        for left_px, (sbp, dbp) in zip(lefts_px.tolist(), pressures[known].tolist(), strict=True):
            if left_px >= free_px:
                box, free_px = (
                    QRectF(left_px, top, 2 * width_px, metrics.height()),
                    left_px + width_px,
                )
                text = f"{sbp:.0f}/{dbp:.0f}"
                canvas.text(box, text, current_theme().text, Qt.AlignmentFlag.AlignLeft)


class PressurePlot(TimePlot):
    """Pressures without their waveform: those of a beat-by-beat table, and cuff readings."""

    holds_borders = True

    def __init__(self, editor: Editor) -> None:
        super().__init__(editor, labelled=False)
        self.hide_times()
        self.set_title("Pressure", "(mmHg)")

    def refit(self) -> None:
        self.pressures = _pressures_in_view(self)
        _fit_pressures(self, self.pressures[1])

    def show_marks(self, markers: Sequence[Marker] | None = None) -> None:
        snapshot = self.document.snapshot
        measured = snapshot is not None and snapshot.reviewed.beats.has_pressure
        self.setVisible(bool(measured or self.document.cuff_readings))
        self.refit()
        super().show_marks(markers)

    def draw(self, canvas: PlotPainter) -> None:
        draw_pressure(canvas, *self.pressures)
        draw_cuff_readings(canvas, self.document.cuff_readings)

    def double_click(self, pointer: Pointer) -> None:
        if (marker := self.marker_at(pointer)) is not None:
            self.editor.ask_marker(marker)


# The plots, one above another.


@dataclass(frozen=True)
class Display:
    heart_rate: bool = False
    measured: bool = True  # the intervals before correction
    time_of_day: bool = False


class Browser(QWidget):
    def __init__(self, editor: Editor, scope: Scope) -> None:
        super().__init__()
        self._editor, self._scope = editor, scope
        self._trend_ms = NO_POINTS
        self.display = Display()
        self.plots: list[TimePlot] = []
        self.ecg_plot: EcgPlot | None = None
        self.notes: NoteLane
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(0)
        recording = editor.document.recording
        self._tiles: dict[str, SignalTiles] = {}
        self.shown = {
            name for name, signal in recording.signals.items() if signal.identity.analysed
        }
        self._build()
        editor.document.edited.connect(self._show_clock)
        editor.document.edited.connect(self._show_notes)
        editor.document.loaded.connect(self._show_notes)
        theme_switch().changed.connect(self._build)

    def toggle(self, field: str) -> None:
        """Switch one field of `display`."""
        self.display = replace(self.display, **{field: not getattr(self.display, field)})
        self._apply_display()

    def _apply_display(self) -> None:
        display = self.display
        self.tachogram.show_as(rate=display.heart_rate, with_measured=display.measured)
        self._show_clock()

    def _show_clock(self) -> None:
        clock_s = self._editor.document.clock_s if self.display.time_of_day else None
        for plot in self.plots:
            plot.time_axis.show_from(clock_s)

    def show_trend(self, trend_ms: Points) -> None:
        self._trend_ms = trend_ms
        self.tachogram.show_trend(trend_ms)

    def toggle_channel(self, name: str) -> None:
        self.shown ^= {name}
        self._build()

    def _tiles_of(self, signal: SampledSignal) -> SignalTiles:
        if signal.channel not in self._tiles:
            tiles = self._tiles[signal.channel] = SignalTiles(signal)
            take = partial(self._take_envelope, tiles)
            Task(self, "reading").start(partial(Envelope.of, signal), take, take)
        return self._tiles[signal.channel]

    def _take_envelope(self, tiles: SignalTiles, envelope: Envelope | str) -> None:
        tiles.envelope = envelope
        for plot in self.plots:
            plot.follow_view()

    def _show_notes(self) -> None:
        document = self._editor.document
        self.notes.show_notes(document.notes, document.silences, document.shaded_phases)

    def _channel_plot(self, signal: SampledSignal) -> ChannelPlot:
        is_pressure = signal.identity.analysed and signal.kind is ChannelKind.PRESSURE
        plot_type = PressureWavePlot if is_pressure else ChannelPlot
        return plot_type(self._editor, self._tiles_of(signal))

    def _build(self) -> None:
        """Plots take their colours when they are made, so a new theme makes them again."""
        for part in (*self.plots, self.notes) if self.plots else ():
            self._layout.removeWidget(part)
            part.hide()
            part.deleteLater()
        recording = self._editor.document.recording
        self.ecg_plot = (
            EcgPlot(self._editor, self._tiles_of(recording.ecg)) if recording.ecg else None
        )
        others = (s for name, s in recording.signals.items() if name in self.shown)
        self.channel_plots = [
            self._channel_plot(signal)
            for signal in sorted(others, key=lambda signal: channel_order(signal.identity))
            if signal is not recording.ecg
        ]
        waves = [plot for plot in self.channel_plots if isinstance(plot, PressureWavePlot)]
        self.pressure_plot = waves[0] if waves else PressurePlot(self._editor)
        self.tachogram = Tachogram(self._editor, self._scope)
        self.overview = Overview(self._editor)
        upper = (self.ecg_plot, *self.channel_plots, self.pressure_plot)
        self.plots = [*dict.fromkeys(filter(None, upper)), self.tachogram, self.overview]
        self.notes = NoteLane(self.tachogram.plot, self.tachogram.font())
        self.notes.chosen.connect(self._editor.ask_marker)
        self.tachogram.plot.getViewBox().sigResized.connect(self._show_notes)
        self.tachogram.plot.getViewBox().sigXRangeChanged.connect(self._show_notes)
        self._layout.addWidget(self.notes)
        for plot in self.plots:
            self._layout.addWidget(plot, 2 if type(plot) is ChannelPlot else 3)
            plot.show_marks()
            plot.follow_view()
        self._apply_display()
        self.show_trend(self._trend_ms)
