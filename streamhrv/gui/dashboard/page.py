"""One subject's dashboard: the large numbers, the latest window's plots, and their layout."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from streamhrv.engine.windows import SPECTRAL
from streamhrv.events import Channel
from streamhrv.gui.dashboard.chart import (
    LEFT,
    RIGHT,
    Canvas,
    Caption,
    Chart,
    PlotLabel,
    colour_of,
    ink_for,
    plate,
    shrunk_to_fit,
    sized,
    stack,
    width_of,
    wrap,
    write,
)
from streamhrv.gui.dashboard.protocol_panel import ProtocolPanel
from streamhrv.gui.dashboard.timeline import Timeline, index_colour, top_frequency_hz
from streamhrv.gui.dashboard.waveforms import ChannelChart, EcgChart, WaveformChart, WaveformClock
from streamhrv.gui.live import wording
from streamhrv.gui.live.monitor import Monitor, TimeSpan
from streamhrv.gui.live.subject import MEAN_HR, Index, SubjectView
from streamhrv.gui.live.wording import Badge, LiveValue, no_beats, no_spectrum, window_staleness
from streamhrv.gui.plots import Area, Dots, Line
from streamhrv.gui.theme import channel_order, current_theme, tint
from streamhrv.gui.widgets import card, plain_tooltip
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.present.numbers import band_text, format_value
from streamhrv.protocols.model import Role

_STALE_OPACITY = 0.3
_LEAST_POINCARE_SPAN_MS = 60.0

_SIDE_EM = 19.5
_PROTOCOL_EM = 25
# Of the height, beside 31 for the tachogram and 16 for each other time plot.
_ECG_SHARE, _CHANNEL_SHARE, _AXIS_SHARE = 23, 9, 4
_MOST_TILES = 3  # with more, the Poincaré plot gives way


# The large numbers.


class NumberTile(Canvas):
    """A value in its trend's colour. Stale it turns grey, and withheld it gives the reason."""

    content: tuple[LiveValue, Badge | None]

    def __init__(self, em: float, colour: str) -> None:
        super().__init__(em)
        self._colour = colour
        self.setMinimumHeight(round(5.5 * em))

    def show_value(self, shown: LiveValue, zone: Badge | None = None) -> None:
        self.show_content((shown, zone))
        self.setAccessibleName(f"{shown.label} {shown.text} {shown.unit}, {shown.note}")
        self.setToolTip(plain_tooltip(f"{shown.note}\n{shown.detail}".strip()))

    def draw(self, pen: QPainter, area: QRectF) -> None:
        (shown, zone), theme, em = self.content, current_theme(), self.em
        plate(pen, area, theme.panel, 8)
        inner = area.adjusted(em, 0.4 * em, -em, -0.4 * em)
        top = QRectF(inner.left(), inner.top(), inner.width(), 1.6 * em)
        foot = QRectF(inner.left(), inner.bottom() - 1.3 * em, inner.width(), 1.3 * em)
        middle = QRectF(top.bottomLeft(), foot.topRight())
        write(pen, top, shown.label, sized(1.2 * em, bold=True), theme.text)
        if zone is not None:
            write(pen, top, zone.text, sized(1.2 * em, bold=True), colour_of(zone.level), RIGHT)
        elif tag := shown.tag or "▲ point for a note" * bool(shown.detail):
            write(pen, top, tag, sized(0.93 * em), theme.warning, RIGHT)
        if shown.value is None:
            dash_px = write(pen, middle, shown.text, sized(3 * em, bold=True), theme.faint)
            reason = QRectF(middle.topLeft(), foot.bottomRight()).adjusted(
                dash_px + em, 0, 0, -em / 2
            )
            wrap(pen, reason, shown.note, sized(em), theme.muted)
            return
        self._draw_value(pen, middle, shown)
        note = zone.detail if zone is not None else shown.note
        ink = theme.warning if shown.stale else theme.muted
        write(pen, foot, note, sized(0.93 * em, bold=shown.stale), ink)

    def _draw_value(self, pen: QPainter, box: QRectF, shown: LiveValue) -> None:
        unit_font = sized(1.3 * self.em)
        room_px = box.width() - width_of(f" {shown.unit}", unit_font)
        # Sized for three digits at least, so that it does not jump at 100.
        widest = max(shown.text, "000", key=len)
        font = shrunk_to_fit(sized(1.1 * box.height(), bold=True), widest, room_px)
        used_px = write(pen, box, shown.text, font, ink_for(shown, self._colour), LEFT)
        drop_px = 0.35 * (font.pixelSize() - unit_font.pixelSize())
        unit_box = box.translated(used_px + 0.3 * self.em, drop_px)
        write(pen, unit_box, shown.unit, unit_font, ink_for(shown, current_theme().muted))


# The latest window as a picture: its spectrum and its Poincaré plot.


class _WindowChart(Chart):
    """With a second line of caption, for the window's own numbers."""

    def __init__(self, em: float, y_unit: str, x_unit: str) -> None:
        super().__init__(em, y_unit, x_unit)
        self.numbers = Caption(em)
        self.numbers.setFixedHeight(round(1.2 * em))
        self.rows.insertWidget(1, self.numbers)

    def show_numbers(self, view: SubjectView, kind: str, *groups: tuple[str, ...]) -> None:
        """Each group's indices share a unit, which is written once."""
        window, parts = view.windows.latest.get(kind), []
        for names in groups:
            values = {n: v for n in names if window and (v := window.metrics.get(n)) is not None}
            texts = [f"{CATALOGUE[n].label} {_short(n, value)}" for n, value in values.items()]
            if texts:
                parts.append(f"{' · '.join(texts)} {CATALOGUE[names[0]].unit}".strip())
        self.numbers.show_content(("", " · ".join(parts), "", ""))


class SpectrumChart(_WindowChart):
    def __init__(self, em: float) -> None:
        super().__init__(em, "ms²/Hz", "Frequency (Hz)")
        theme = current_theme()
        self.areas = {band: Area(self.plot, tint(c, 0.6)) for band, c in theme.bands.items()}
        self.line = Line(self.plot, theme.text, width=1)
        self.fit_y(0, 10_000, 0)

    def refresh(self, view: SubjectView) -> None:
        theme, bands = current_theme(), view.settings.bands
        window, stale = view.windows.latest.get(SPECTRAL), window_staleness(view, SPECTRAL)
        hf_hz = (window and window.hf_band_hz) or bands.hf_hz
        edges_hz = {"vlf": bands.vlf_hz, "lf": bands.lf_hz, "hf": hf_hz}
        top_hz = top_frequency_hz(max(hf_hz[1], bands.hf_hz[1]))
        self.plot.setXRange(0, top_hz, padding=0)
        remark = "stale" if stale and window and window.spectrum else ""
        self.set_caption("Spectrum", remark, f"HF {band_text(hf_hz)} Hz", theme.bands["hf"])
        self.show_numbers(view, SPECTRAL, ("lf_ms2", "hf_ms2"), ("lf_hf",))
        for item in (self.line, *self.areas.values()):
            item.set_data((), ())
            item.setOpacity(_STALE_OPACITY if stale else 1)
        if window is None or window.spectrum is None:
            self.labels.set_text(message=no_spectrum(view))
            return
        hz, density = window.spectrum.frequencies_hz, window.spectrum.density_ms2_hz
        # Scaled to LF and HF: drift can make VLF dwarf them both.
        peak = density[(hz >= bands.lf_hz[0]) & (hz <= top_hz)].max(initial=0)
        _, top = self.fit_y(0, float(peak), 0, headroom=0.15)
        density = density.clip(max=2 * top)
        self.line.set_data(hz[hz <= top_hz], density[hz <= top_hz])
        for band, (low_hz, high_hz) in edges_hz.items():
            inside_hz = np.r_[low_hz, hz[(hz > low_hz) & (hz < high_hz)], high_hz]
            self.areas[band].set_data(inside_hz, np.interp(inside_hz, hz, density))
        names: list[PlotLabel] = [
            (sum(edges_hz[band]) / 2, None, band.upper(), theme.bands[band])
            for band in ("lf", "hf")
        ]
        self.labels.set_text(names)


class PoincareChart(_WindowChart):
    """The pairs of the latest time window, with the ellipse of its SD1 and SD2."""

    def __init__(self, em: float) -> None:
        super().__init__(em, "Next (ms)", "RR (ms)")
        theme = current_theme()
        self.plot.showGrid(y=False)
        self._identity = Line(self.plot, theme.border, width=1)
        self.dots = Dots(self.plot, tint(theme.blue, 0.65), 0.36 * em)
        self._ellipse = Line(self.plot, theme.orange)
        self._ellipse.setZValue(3)
        self._show_range(600, 1100)

    def refresh(self, view: SubjectView) -> None:
        window, length_s = view.windows.latest.get("time"), view.settings.windows.time.length_s
        end_s = window.time_s if window else view.now_s
        nn_ms = view.nn_ms.between(end_s - length_s, end_s)[1][:, 0]
        known_ms = nn_ms[np.isfinite(nn_ms)]
        # A cloud of mostly interpolated intervals would look as tidy as a true one.
        withheld = window and (window.corrected_pct or 0) > view.settings.limits.max_corrected_pct
        doubt = "withheld" if withheld else "stale" if window_staleness(view, "time") else ""
        self.set_caption("Poincaré plot", doubt or f"last {length_s:g} s")
        self.show_numbers(view, "time", ("sd1_ms", "sd2_ms"))
        self.dots.set_data(nn_ms[:-1], nn_ms[1:])  # a break is NaN, so no pair spans one
        self._ellipse.set_data((), ())
        for item in (self.dots, self._ellipse):
            item.setOpacity(_STALE_OPACITY if doubt else 1)
        self.labels.set_text(message="" if len(known_ms) else no_beats(view))
        if not len(known_ms):
            return
        self._show_range(float(known_ms.min()), float(known_ms.max()))
        sd1, sd2 = (window and window.metrics.get(name) for name in ("sd1_ms", "sd2_ms"))
        if sd1 and sd2:
            turn = np.linspace(0, 2 * math.pi, 49)
            along, across = sd2 * np.cos(turn) / math.sqrt(2), sd1 * np.sin(turn) / math.sqrt(2)
            centre_ms = known_ms.mean()
            self._ellipse.set_data(centre_ms + along - across, centre_ms + along + across)

    def _show_range(self, low_ms: float, high_ms: float) -> None:
        """A millisecond is as long on both axes, so that the cloud keeps its shape."""
        bottom, top = self.fit_y(low_ms, high_ms, _LEAST_POINCARE_SPAN_MS)
        aspect = self.width_px / max(self.plot.getViewBox().height(), 1)
        middle, reach = (bottom + top) / 2, (top - bottom) / 2 * min(max(aspect, 1), 3)
        self.plot.setXRange(middle - reach, middle + reach, padding=0)
        self._identity.set_data((bottom, top), (bottom, top))


def _short(name: str, value: float) -> str:
    return f"{value:.0f}" if value >= 100 else format_value(name, value)


# One subject's dashboard.


class SubjectPage(QWidget):
    def __init__(
        self,
        em: float,
        monitor: Monitor,
        view: SubjectView,
        span: TimeSpan,
        trends: Sequence[Index],
        is_shown: Callable[[Channel], bool],
        *,
        with_map: bool = True,
    ) -> None:
        super().__init__()
        self.view, self._em = view, em
        protocol = monitor.session.protocol
        self._shows_zone = bool(protocol and Role.EXERCISE in protocol.roles)
        self.heart_rate = NumberTile(em, index_colour(MEAN_HR))
        self.tiles = {i: NumberTile(em, index_colour(i.name)) for i in view.windows.headlines()}
        self.spectrum, self.poincare, self.ecg = (
            SpectrumChart(em),
            PoincareChart(em),
            EcgChart(em, view),
        )
        self.pressure = NumberTile(em, current_theme().orange) if wording.pressure(view) else None
        move_marker = partial(monitor.marking.move, view)
        self.timeline = Timeline(em, view, span, trends, move_marker, with_map=with_map)
        self.protocol = ProtocolPanel(em, monitor, view) if protocol else None
        self.channels: dict[Channel, ChannelChart] = {}
        self._is_shown, self._clock = is_shown, WaveformClock()
        self._waveforms: list[WaveformChart] = []
        self._waveform_card = card()
        self._waveform_rows = stack([(self.ecg, _ECG_SHARE)], self._waveform_card, em)
        self._waveform_card.hide()
        self._lay_out()

    @property
    def slow_jobs(self) -> list[Callable[[], None]]:
        """What is redrawn a few times a second. The window gives each a frame of its own."""
        return [self._refresh_numbers, self.timeline.refresh, self._refresh_window_charts]

    def animate(self) -> None:
        """What moves in every frame."""
        self._arrange_waveforms()
        if self._waveforms:
            self._clock.advance(self.view, [chart.samples for chart in self._waveforms])
        for chart in self._waveforms:
            chart.refresh(self.view, self._clock.edge_s)
        if self.protocol is not None:
            self.protocol.animate()

    def _arrange_waveforms(self) -> None:
        """Channels appear as their sources connect."""
        channels = sorted(filter(self._is_shown, self.view.channels), key=channel_order)
        for place, channel in enumerate(channels, start=1):
            if channel not in self.channels:
                self.channels[channel] = ChannelChart(self._em, self.view, channel)
                self._waveform_rows.insertWidget(place, self.channels[channel])
        shown = [*[self.ecg] * self.view.shows_ecg, *map(self.channels.__getitem__, channels)]
        if shown != self._waveforms:
            self._waveforms = shown
            self.ecg.setVisible(self.view.shows_ecg)
            self._waveform_card.setVisible(bool(shown))
            shares = [_ECG_SHARE, *[_CHANNEL_SHARE] * len(shown)][: len(shown)]
            if len(shown) > 1:  # the lowest has the time axis
                shares[0], shares[-1] = shares[0] - _AXIS_SHARE, shares[-1] + _AXIS_SHARE
            for chart, share in zip(shown, shares, strict=True):
                chart.show_time_axis(chart is shown[-1])
                self._waveform_rows.setStretchFactor(chart, share)
            self._plots.setStretchFactor(self._waveform_card, sum(shares))

    def _refresh_numbers(self) -> None:
        rate = wording.heart_rate(self.view)
        self.heart_rate.show_value(
            rate, wording.zone(self.view, rate) if self._shows_zone else None
        )
        for index, tile in self.tiles.items():
            tile.show_value(wording.index_value(self.view, index))
        if self.pressure is not None and (latest := wording.pressure(self.view)) is not None:
            self.pressure.show_value(latest)
        if self.timeline.pressure is not None:
            self.timeline.pressure.show_latest(self.view)
        for trend in self.timeline.trends:  # in the same frame, or two values would disagree
            trend.show_latest(self.view)
        if self.protocol is not None:
            self.protocol.refresh()

    def _refresh_window_charts(self) -> None:
        for chart in (self.spectrum, self.poincare):
            chart.refresh(self.view)
            chart.settle()

    def _card(self, chart: Chart) -> QWidget:
        frame = card()
        stack([(chart, 1)], frame, self._em)
        return frame

    def _lay_out(self) -> None:
        side = QWidget()
        side.setFixedWidth(round(_SIDE_EM * self._em))
        numbers, plots, columns = QVBoxLayout(side), QVBoxLayout(), QHBoxLayout(self)
        for layout in (numbers, plots, columns):
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(round(self._em / 2))
        numbers.addWidget(self.heart_rate, 23)
        tiles = [*filter(None, [self.pressure]), *self.tiles.values()]
        for tile in tiles:
            numbers.addWidget(tile, 19)
        spectrum = self._card(self.spectrum)
        numbers.addWidget(spectrum, 29)
        spectrum.setVisible(bool(self.view.windows.shapes[SPECTRAL].metrics))
        poincare = self._card(self.poincare)
        numbers.addWidget(poincare, 29)
        poincare.setVisible(1 + len(tiles) <= _MOST_TILES)
        self._plots = plots
        plots.addWidget(self._waveform_card, _ECG_SHARE)
        plots.addWidget(
            self.timeline, 31 + 16 * max(len(self.timeline.charts) - 1, 3 * self.view.has_pressure)
        )
        columns.addWidget(side)
        columns.addLayout(plots, stretch=1)
        if self.protocol is not None:
            self.protocol.setFixedWidth(round(_PROTOCOL_EM * self._em))
            columns.addWidget(self.protocol)
