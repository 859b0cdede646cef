"""The plots on the run's time axis: tachogram, pressure, trends and map, and the mouse."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QEvent, QObject, QRectF, Qt, Signal
from PySide6.QtGui import QHelpEvent, QMouseEvent, QPainter, QWheelEvent
from PySide6.QtWidgets import QFrame, QToolTip

from streamhrv.clock_text import clock_text
from streamhrv.engine.windows import SPECTRAL
from streamhrv.events import Gap, Marker, Silence
from streamhrv.gui.application import guarded, guarded_by
from streamhrv.gui.dashboard.chart import (
    Caption,
    Chart,
    PlotLabel,
    ink_for,
    plate,
    sized,
    stack,
    write,
    write_left,
    write_right,
)
from streamhrv.gui.live.monitor import TimeSpan
from streamhrv.gui.live.subject import ALPHA1, MEAN_HR, History, Index, ShadedPhase, SubjectView
from streamhrv.gui.live.wording import (
    PULSE_RATE_VARIABILITY,
    index_value,
    no_beats,
    no_spectrum,
    pressure,
)
from streamhrv.gui.note_lane import NoteLane
from streamhrv.gui.overlays import Annotations, draw_cuff_readings, draw_manoeuvres, draw_pressure
from streamhrv.gui.plots import Crosses, Dots, Layer, Line, PlotPainter
from streamhrv.gui.theme import current_theme, tint
from streamhrv.gui.widgets import plain_tooltip
from streamhrv.present.numbers import format_value
from streamhrv.present.thinning import thinned
from streamhrv.protocols.observations import Observation, note_text
from streamhrv.protocols.readouts.exercise import ALPHA1_THRESHOLDS
from streamhrv.protocols.readouts.valsalva import Borders, all_borders

_LEAST_RR_SPAN_MS, _LEAST_RATE_SPAN_BPM = 100.0, 20.0
_LEAST_SPAN_SHARE = 0.15  # of a trend's level: a steady value must not look restless
_EMPTY_RR_MS = 600.0, 1100.0
_EMPTY_MMHG = 60.0, 140.0
_LEAST_PRESSURE_SPAN_MMHG = 60.0
_EMPTY_RANGES = {MEAN_HR: (50.0, 100.0), ALPHA1: (0.3, 1.3)}

_INK = "#ffffff"  # on the map, whose colours are the same in both themes
_FEWEST_DECADES, _MOST_DECADES = 2.5, 5.0
_QUIET_PERCENTILE, _QUIET_DECADES = 15, 1.2
_BAND_JUMP_HZ = 0.04
_TOP_PERCENTILE = 97
_PHASE_STRIP = 0.07  # of the height: phases are shaded above the map, not over its colours
_TAIL_OPACITY = 130
_MOST_COLUMNS = 720

_GRAB_PX = 6
_ZOOM_PER_NOTCH = 1.3
_WHEEL_NOTCH = 120


# The plots that share the run's time axis: the tachogram and the trends.


def index_colour(name: str) -> str:
    """An index has one colour, in its tile and in its trend."""
    theme = current_theme()
    own = {MEAN_HR: theme.green, "rmssd_ms": theme.blue, "hf_ms2": theme.bands["hf"]}
    return (own | {"lf_ms2": theme.bands["lf"], ALPHA1: theme.orange}).get(name, theme.purple)


class Marks(NamedTuple):
    markers: Sequence[Marker]
    phases: Sequence[ShadedPhase]
    gaps: Sequence[Gap]
    silences: Sequence[Silence]


class TimeChart(Chart):
    def __init__(self, em: float, unit: str, *, names_phases: bool = False) -> None:
        super().__init__(em, unit, "Time (min:s)", time_axis=True)
        self.annotations = Annotations(self.plot, labelled=names_phases, font=sized(0.93 * em))

    def hide_time_axis(self) -> None:
        """For all but the lowest chart, whose axis serves them all."""
        axis = self.plot.getAxis("bottom")
        axis.showLabel(False)
        axis.setStyle(showValues=False)
        axis.setHeight(0.5 * self.em)

    def annotate(self, marks: Marks) -> None:
        self.annotations.set_data(*marks)

    def refresh(self, view: SubjectView, start_s: float, end_s: float) -> None:
        raise NotImplementedError


class TachogramChart(TimeChart):
    """Each beat's interval. Above a pressure band it is a heart rate, as tilt tests are read."""

    def __init__(self, em: float, *, as_rate: bool = False) -> None:
        super().__init__(em, "bpm" if as_rate else "ms", names_phases=True)
        theme, self._as_rate = current_theme(), as_rate
        self._least_span = _LEAST_RATE_SPAN_BPM if as_rate else _LEAST_RR_SPAN_MS
        self.line = Line(self.plot, theme.green if as_rate else tint(theme.text, 0.85), width=1)
        self.rate_only = Dots(self.plot, theme.purple, 2.5)
        self.provisional = Line(self.plot, theme.muted, width=1)
        self.corrected = Crosses(self.plot, theme.danger, em / 2)
        self.fit_y(*(_EMPTY_RANGES[MEAN_HR] if as_rate else _EMPTY_RR_MS), self._least_span)

    def annotate(self, marks: Marks) -> None:
        super().annotate(marks)
        self.corrected.top_px = 1.2 * self.em if marks.phases else 0

    def show_caption(self, view: SubjectView, *, looking_back: bool) -> None:
        theme = current_theme()
        if self._as_rate:
            title, remarks = "Pulse rate" if view.pulse_only else "Heart rate", ["each beat"]
        elif view.pulse_only:
            title, remarks = "Pulse intervals", [PULSE_RATE_VARIABILITY]
        else:
            title, remarks = "RR intervals", []
        if np.isfinite(self.rate_only.y).any():
            remarks.append("dots: from the pulse, left out of HRV")
        remark = " · ".join(remarks)
        if looking_back:
            self.set_caption(title, remark, "▲ Looking back: Z returns to now", theme.warning)
        else:
            self.set_caption(title, remark, "× corrected", theme.danger)

    def refresh(self, view: SubjectView, start_s: float, end_s: float) -> None:
        column_s = (end_s - start_s) / self.width_px

        def points(history: History, step_s: float, margin: int = 0) -> tuple[NDArray, NDArray]:
            times_s, rows = history.between(start_s, end_s, margin)
            return thinned(times_s, self._shown(rows[:, 0]), step_s)[:2]

        self.line.set_data(*points(view.nn_ms, column_s, margin=1))
        self.line.width = 2 if len(self.line.x) < self.width_px / 2 else 1
        self.rate_only.set_data(*points(view.rate_only_ms, column_s))
        newer = [point for point in view.provisional_intervals() if point[0] >= view.final_until_s]
        newer_s, newer_ms = np.reshape(newer, (-1, 2)).T
        self.provisional.set_data(newer_s, self._shown(newer_ms))
        drawn = np.append(self.line.y, self.rate_only.y)
        if not np.isfinite(drawn).any():
            self.corrected.set_data((), ())
            self.labels.set_text(message=no_beats(view))
            return
        self.labels.set_text()
        self.fit_y(float(np.nanmin(drawn)), float(np.nanmax(drawn)), self._least_span, headroom=0.2)
        self.corrected.set_data(*points(view.corrected_rr_ms, column_s * self.em / 2))

    def _shown(self, rr_ms: NDArray) -> NDArray:
        return 60_000 / rr_ms.clip(min=1) if self._as_rate else rr_ms


class PressureChart(TimeChart):
    """Each beat's pressures as a band, and cuff readings as bars."""

    def __init__(self, em: float) -> None:
        super().__init__(em, "mmHg")
        self.band = np.empty(0), np.empty((0, 2))
        self.cuff_readings: Sequence[Observation] = ()
        self.manoeuvres: Sequence[Borders] = ()
        self._layer = Layer(self.plot, self._draw)
        self.fit_y(*_EMPTY_MMHG, _LEAST_PRESSURE_SPAN_MMHG)

    def show_latest(self, view: SubjectView) -> None:
        if (latest := pressure(view)) is not None:
            remarks = ["systolic to diastolic, each beat"] * view.has_pressure
            remarks += ["bars: cuff"] * bool(view.markers.cuff_readings)
            value = "" if latest.value is None else f"{latest.text} {latest.unit}"
            colour = ink_for(latest, current_theme().orange)
            self.set_caption("Pressure", " · ".join(remarks), value, colour)

    def refresh(self, view: SubjectView, start_s: float, end_s: float) -> None:
        times_s, rows = view.pressures_mmhg.between(start_s, end_s, margin=1)
        self.band = times_s.copy(), rows.copy()
        self.manoeuvres = all_borders(view.readouts.result) if view.readouts else ()
        self.cuff_readings = [r for r in view.markers.cuff_readings if start_s <= r.time_s <= end_s]
        shown = np.append(rows, [value for r in self.cuff_readings for value in r.values.values()])
        if known := bool(np.isfinite(shown).any()):
            low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
            self.fit_y(low, high, _LEAST_PRESSURE_SPAN_MMHG)
        self.labels.set_text(message="" if known else "no pressure in this stretch")
        self._layer.update()

    def _draw(self, canvas: PlotPainter) -> None:
        canvas.painter.setFont(sized(0.86 * self.em))
        draw_manoeuvres(canvas, self.manoeuvres, named=True)
        draw_pressure(canvas, *self.band)
        draw_cuff_readings(canvas, self.cuff_readings)


class Trend(TimeChart):
    """Windows stand at their middle. A dotted line carries the latest on to its end."""

    def __init__(self, em: float, index: Index) -> None:
        super().__init__(em, index.unit or "no unit")
        self.index = index
        self._colour = index_colour(index.name)
        self.line = Line(self.plot, self._colour, width=3)
        self._tail = Line(self.plot, tint(self._colour, 0.6), 2, Qt.PenStyle.DotLine)
        self._limits = ALPHA1_THRESHOLDS if index.name == ALPHA1 else ()
        self._levels = {
            limit: Line(self.plot, current_theme().muted, 1, Qt.PenStyle.DashLine)
            for limit in self._limits
        }
        self._crossings = Dots(self.plot, current_theme().text, 0.7 * em)
        self.fit_y(*_EMPTY_RANGES.get(index.name, (0.0, 50.0)), least_span=0)

    def show_latest(self, view: SubjectView) -> None:
        index, latest = self.index, index_value(view, self.index)
        value = f"{latest.text} {latest.unit}" if latest.value is not None else "withheld"
        crossed = (f"● {limit:g} at {bpm:.0f} bpm" for _, limit, bpm in self._crossings_of(view))
        remark = " ".join([f"{index.window_s:g} s windows", *crossed])
        self.set_caption(index.label, remark, value, ink_for(latest, self._colour))

    def refresh(self, view: SubjectView, start_s: float, end_s: float) -> None:
        index, latest = self.index, index_value(view, self.index)
        times_s, values = view.windows.trend(index, start_s, end_s)
        times_s, values, _ = thinned(times_s, values, (end_s - start_s) / self.width_px)
        self.line.set_data(times_s, values)
        for limit, level in self._levels.items():
            level.set_data((start_s, end_s), (limit, limit))
        window = view.windows.latest.get(index.kind)
        if window is not None and latest.value is not None:
            reach_s = window.time_s - index.window_s / 2, window.time_s
            self._tail.set_data(reach_s, (latest.value, latest.value))
        else:
            self._tail.set_data((), ())
        known = values[np.isfinite(values)]
        crossings = np.reshape(self._crossings_of(view), (-1, 3))
        self._crossings.set_data(crossings[:, 0], crossings[:, 1])
        levels: list[PlotLabel] = [(None, y, f"{y:g}", current_theme().text) for y in self._limits]
        self.labels.set_text(levels, "" if len(known) else latest.note)
        if len(known):
            low, high = (
                min(known.min(), *self._limits, np.inf),
                max(known.max(), *self._limits, -np.inf),
            )
            self.fit_y(float(low), float(high), _LEAST_SPAN_SHARE * abs(high))

    def _crossings_of(self, view: SubjectView) -> list[tuple[float, float, float]]:
        """The time, level and heart rate at each α1 line that has been crossed."""
        readouts = view.readouts.result["readouts"] if view.readouts and self._limits else ()
        found: dict[str, float | None] = next(
            (r["values"] for r in reversed(readouts) if r["kind"] == "thresholds"), {}
        )
        return [
            (time_s, limit, bpm)
            for number, limit in enumerate(self._limits, start=1)
            if (time_s := found.get(f"threshold{number}_time_s")) is not None
            and (bpm := found.get(f"threshold{number}_hr_bpm")) is not None
        ]


# The time-frequency map.


def top_frequency_hz(hf_top_hz: float) -> float:
    """Room for the HF band and a little above it."""
    return math.ceil(hf_top_hz * 12.4) / 10


def _band_names(view: SubjectView, hf_hz: NDArray) -> list[PlotLabel]:
    """At the left edge, beside the bands as they were there."""
    used_hz = hf_hz[np.isfinite(hf_hz[:, 0])]
    bands = {"lf": view.settings.bands.lf_hz, "hf": used_hz[0] if len(used_hz) else ()}
    colours = current_theme().bands
    return [(None, float(np.mean(hz)), b.upper(), colours[b]) for b, hz in bands.items() if len(hz)]


class _ColourBar(Caption):
    """The caption's value is the colour scale: its two ends, split by a bar."""

    def draw(self, pen: QPainter, area: QRectF) -> None:
        title, remark, ends, _ = self.content
        theme, em = current_theme(), self.em
        font = sized(0.86 * em)
        area.adjust(em / 2, 0, -0.6 * em, 0)
        if ends:
            low, high = ends.split("|")
            write_right(pen, area, high, font, theme.muted, em / 3)
            bar = QRectF(area.right() - 6 * em, area.center().y() - em / 3, 6 * em, em / 1.5)
            plate(pen, bar, theme.panel)
            pen.setBrush(
                pg.colormap.get(theme.colour_map).getGradient(bar.topLeft(), bar.topRight())
            )
            pen.drawRect(bar)
            area.setRight(bar.left() - em / 3)
            write_right(pen, area, low, font, theme.muted)
        write_left(pen, area, title, sized(em, bold=True), theme.text, 0.7 * em)
        write(pen, area, remark, font, theme.muted)


class _Image(pg.ImageItem):
    @guarded
    def paint(self, *arguments: object) -> None:
        super().paint(*arguments)


class SpectralMap(TimeChart):
    """Each spectrum stands at its window's middle. The latest runs on, faded, to its end."""

    caption_type = _ColourBar

    def __init__(self, em: float) -> None:
        super().__init__(em, "Hz")
        self.plot.showGrid(y=False)
        self.image = _Image(axisOrder="row-major")
        self.image.setZValue(-5)
        self.plot.addItem(self.image, ignoreBounds=True)
        self.plot.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self._colours = pg.colormap.get(current_theme().colour_map).getLookupTable(
            nPts=256, alpha=True
        )
        self._edges = [Line(self.plot, tint(_INK, 0.7), 1, Qt.PenStyle.DotLine) for _ in range(4)]
        self._boundaries = Annotations(self.plot)
        self._boundaries.ink = tint(_INK, 0.9)
        self._boundaries.setZValue(5)
        self._scale = -9.0, -8.0  # log10 of the density at each end of the colours

    def annotate(self, marks: Marks) -> None:
        super().annotate(marks)
        starts = (Marker(start_s) for _, start_s, _ in marks.phases[1:])
        self._boundaries.set_data([*marks.markers, *starts])

    def refresh(self, view: SubjectView, start_s: float, end_s: float) -> None:
        band_times_s, hf_hz = view.windows.hf_bands_hz.between(start_s, end_s, margin=1)
        # A moment's stray estimate of the breathing rate must not squeeze the whole map.
        tops_hz = np.nan_to_num(np.append(0, hf_hz[:, 1]))
        usual_hz = np.percentile(tops_hz, _TOP_PERCENTILE)
        top_hz = top_frequency_hz(max(view.settings.bands.hf_hz[1], usual_hz, tops_hz[-1]))
        self.plot.setYRange(0, top_hz * (1 + _PHASE_STRIP), padding=0)
        drawn = self._draw_image(view, start_s, end_s, top_hz)
        self._boundaries.setVisible(drawn)  # white lines would hide those beneath on an empty map
        shown = slice(None if drawn else 0)
        self._draw_bands(view, band_times_s[shown], hf_hz[shown], (end_s - start_s) / self.width_px)
        if drawn:
            self.labels.set_text(_band_names(view, hf_hz))
        else:
            self.labels.set_text(message=no_spectrum(view))
        low, high = (float(f"{10**level:.1g}") for level in self._scale)
        ends = f"{low:,g}|{high:,.7g} ms²/Hz" if drawn else ""
        remark = f"{view.windows.shapes[SPECTRAL].length_s:g} s windows"
        self.set_caption("Time-frequency map", remark, ends)

    def _draw_image(self, view: SubjectView, start_s: float, end_s: float, top_hz: float) -> bool:
        windows = view.windows
        times_s, spectra = windows.log_spectra.between(start_s, end_s, margin=1)
        if not len(times_s):
            self.image.clear()
            return False
        count = int(min(self.width_px, _MOST_COLUMNS))
        # Columns are fixed in time, so that a scrolling map does not shimmer.
        column_s = (end_s - start_s) / count
        columns_s = (np.arange(count + 1) + start_s // column_s + 0.5) * column_s
        nearest = np.searchsorted((times_s[:-1] + times_s[1:]) / 2, columns_s)
        bins = int(windows.frequencies_hz.searchsorted(top_hz))
        levels = spectra[nearest, :bins].T.astype(np.float32)
        levels[:, columns_s > windows.latest[SPECTRAL].time_s] = np.nan
        known = np.isfinite(levels[0])
        if not known.any():
            self.image.clear()
            return False
        hf_row = int(windows.frequencies_hz.searchsorted(view.settings.bands.hf_hz[0]))
        pixels = self._colour(levels, known, hf_row)
        pixels[:, columns_s > windows.log_spectra.times_s[-1] + column_s, 3] = _TAIL_OPACITY
        pixels[:, ~known, 3] = 0
        height_hz = bins * 2 * windows.frequencies_hz[0]
        frame = QRectF(columns_s[0] - column_s / 2, 0, (count + 1) * column_s, height_hz)
        self.image.setImage(pixels, autoLevels=False, levels=None, rect=frame)
        return True

    def _colour(self, levels: NDArray, known: NDArray, hf_row: int) -> NDArray:
        """On a logarithmic scale that moves in half decades, and seldom."""
        sample = levels[:, np.flatnonzero(known)[::8]]
        top = float(np.percentile(sample, _TOP_PERCENTILE))
        # Power falls a thousandfold in exercise, where the breathing must still show.
        peaks = sample[min(hf_row, len(sample) - 1) :].max(axis=0)
        quiet = float(np.percentile(peaks, _QUIET_PERCENTILE)) - _QUIET_DECADES
        wanted = max(min(top - _FEWEST_DECADES, quiet), top - _MOST_DECADES), top
        if not np.allclose(wanted, self._scale, rtol=0, atol=0.4):
            self._scale = round(2 * wanted[0]) / 2, round(2 * top) / 2
        low, high = self._scale
        shares = np.nan_to_num((levels - low) / (high - low)).clip(0, 1)
        steps = np.ascontiguousarray(shares * 255, np.uint8)
        return self._colours.take(steps, axis=0)

    def _draw_bands(
        self, view: SubjectView, times_s: NDArray, hf_hz: NDArray, column_s: float
    ) -> None:
        """The edges of LF, and of HF as it was in each window."""
        known = np.where(np.isfinite(hf_hz[:, 0]), 1.0, np.nan)
        edges_hz = (*(edge_hz * known for edge_hz in view.settings.bands.lf_hz), *hf_hz.T)
        for line, edge_hz in zip(self._edges, edges_hz, strict=True):
            line_s, line_hz, _ = thinned(times_s, edge_hz, 4 * column_s)
            line_hz[1:][np.abs(np.diff(line_hz)) > _BAND_JUMP_HZ] = np.nan  # a jump is no edge
            line.set_data(line_s, line_hz)


# The stack of time plots, and the mouse on it: zooming, looking back and moving markers.


class Timeline(QFrame):
    note_chosen = Signal(object)  # a marker, to be changed

    def __init__(
        self,
        em: float,
        view: SubjectView,
        span: TimeSpan,
        trends: Sequence[Index],
        move_marker: Callable[[Marker, float], None],
        *,
        with_map: bool = True,
    ) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self._view, self._span, self._move_marker = view, span, move_marker
        self.tachogram = TachogramChart(em, as_rate=view.has_pressure)
        self.trends = [Trend(em, index) for index in trends]
        self.pressure = PressureChart(em) if pressure(view) else None
        self.map = SpectralMap(em) if with_map and view.windows.shapes[SPECTRAL].metrics else None
        shares: dict[TimeChart | None, int] = {self.tachogram: 12 if view.has_pressure else 10}
        shares[self.pressure] = 15 if view.has_pressure else 10
        shares |= {trend: 13 if trend.index.name == ALPHA1 else 10 for trend in self.trends}
        shares[self.map] = 12
        self.charts = [chart for chart in shares if chart is not None]
        shares[self.charts[-1]] += 4  # for the time axis
        rows = stack([(chart, shares[chart]) for chart in self.charts], self, em)
        self.notes = NoteLane(self.tachogram.plot, sized(0.93 * em))
        self.notes.chosen.connect(self.note_chosen)
        rows.insertWidget(0, self.tachogram.caption)
        rows.insertWidget(1, self.notes)
        for chart in self.charts[:-1]:
            chart.hide_time_axis()
        for chart in self.charts:
            chart.plot.viewport().installEventFilter(self)
        self._range_s = 0.0, 1.0
        self._phases: Sequence[ShadedPhase] = ()
        self._drawn: object = None
        self._held: Marker | None = None
        self._pressed_s: float | None = None
        self._pointer_s = 0.0

    def refresh(self) -> None:
        """Redrawn only for a change that can be seen, so a long run costs no more than a short."""
        view = self._view
        self.tachogram.show_caption(view, looking_back=self._span.end_s is not None)
        start_s, end_s = self._span.range_s(view.now_s, ended=view.ended)
        step_s = (end_s - start_s) / self.tachogram.width_px / 2
        state = (
            [round((time_s - start_s) / step_s) for time_s in (view.now_s, view.final_until_s)],
            (self._span.length_s, self._span.end_s, view.ended),
            (view.markers.changes, len(view.silences), self.tachogram.plot.getViewBox().size()),
        )
        if state == self._drawn and abs(end_s - self._range_s[1]) < step_s:
            return
        self._drawn, self._range_s = state, (start_s, end_s)
        self._phases = view.markers.phases(view.now_s)
        self.charts[-1].set_unit("bottom", "Time (h:min:s)" if end_s >= 3600 else "Time (min:s)")
        for chart in self.charts:
            chart.plot.setXRange(start_s, end_s, padding=0)
            chart.refresh(view, start_s, end_s)
            chart.settle()
        self._annotate()

    def _annotate(self) -> None:
        start_s, end_s = self._range_s
        column_s = _GRAB_PX * (end_s - start_s) / self.tachogram.width_px
        # No more lines than can be told apart, however many markers there are.
        markers = self._view.markers.between(start_s, end_s)
        notes, silences = self._view.markers.notes(markers), list(self._view.silences)
        markers = list({m.time_s // column_s: m for m in markers if m != self._held}.values())
        if self._held is not None:
            markers.append(Marker(self._pointer_s, self._held.label))
        marks = Marks(markers, self._phases, list(self._view.gaps), silences)
        for chart in self.charts:
            chart.annotate(marks)
        # A protocol's panel names the phase that has just begun.
        running = self._view.markers.progress(self._view.now_s) is not None
        self.notes.show_notes(notes, silences, self._phases[: -1 if running else None])

    @guarded_by(bool)
    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent):
            QToolTip.showText(event.globalPos(), plain_tooltip(self._describe_pointer()), self)
            return True
        if not isinstance(event, QMouseEvent | QWheelEvent):
            return False
        box = self.tachogram.plot.getViewBox().sceneBoundingRect()
        start_s, end_s = self._range_s
        share = (event.position().x() - box.left()) / max(box.width(), 1)
        self._pointer_s = start_s + share * (end_s - start_s)
        if isinstance(event, QWheelEvent):
            factor = _ZOOM_PER_NOTCH ** (-event.angleDelta().y() / _WHEEL_NOTCH)
            self._span.zoom(factor, self._pointer_s, self._view.now_s)
            self.refresh()
        elif event.type() is QEvent.Type.MouseMove:
            self._on_move()
        elif event.button() is Qt.MouseButton.LeftButton:
            self._on_button(event.type())
        return True

    def _on_button(self, kind: QEvent.Type) -> None:
        if kind is QEvent.Type.MouseButtonPress:
            self._held, self._pressed_s = self._marker_at_pointer(), self._pointer_s
            return
        if kind is QEvent.Type.MouseButtonDblClick:
            self._span.choose(None)
        elif self._held is not None and self._marker_at_pointer() != self._held:
            self._move_marker(self._held, self._pointer_s)
        self._held = self._pressed_s = self._drawn = None
        self.refresh()

    def _on_move(self) -> None:
        if self._held is not None:
            self._annotate()
        elif self._pressed_s is not None:
            self._span.pan(self._pressed_s - self._pointer_s, self._view.now_s)
            self.refresh()
        else:
            marker = self._marker_at_pointer()
            shape = Qt.CursorShape.SizeHorCursor if marker else Qt.CursorShape.ArrowCursor
            for chart in self.charts:
                chart.plot.viewport().setCursor(shape)

    def _describe_pointer(self) -> str:
        """The marker there, in full, or else the value of each trend."""
        if (marker := self._marker_at_pointer()) is not None:
            name = note_text(marker.label) or "Marker"
            return f"{name} at {clock_text(marker.time_s)}. Drag to move it."
        lines = [clock_text(self._pointer_s)]
        for trend in self.trends:
            index, line = trend.index, trend.line
            value = (
                np.interp(self._pointer_s, line.x, line.y, np.nan, np.nan)
                if len(line.x)
                else np.nan
            )
            if np.isfinite(value):
                lines.append(f"{index.label} {format_value(index.name, float(value))} {index.unit}")
        return "\n".join(lines)

    def _marker_at_pointer(self) -> Marker | None:
        start_s, end_s = self._range_s
        reach_s = _GRAB_PX * (end_s - start_s) / self.tachogram.width_px
        near = self._view.markers.between(self._pointer_s - reach_s, self._pointer_s + reach_s)
        return min(near, key=lambda marker: abs(marker.time_s - self._pointer_s), default=None)
