"""The scrolling waveforms: the ECG, and any other channel in step with it."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from PySide6.QtGui import QColor

from streamhrv.events import Channel, ChannelKind, FloatArray, Gap, Marker, Quality
from streamhrv.gui.dashboard.chart import Chart, PlotLabel
from streamhrv.gui.live.subject import RecentSamples, SubjectView
from streamhrv.gui.live.wording import channel_fault
from streamhrv.gui.overlays import Annotations
from streamhrv.gui.plots import Dots, Line
from streamhrv.gui.theme import current_theme, kind_colour
from streamhrv.present.thinning import Points, visible

_EM_PER_S = 8.0
_SPANS_S = 4.0, 10.0
_LONGEST_DELAY_S = 1.5
_LEAST_PRESSURE_SPAN_MMHG = 40.0
_DELAY_DECAY = 0.9995  # per frame


class WaveformClock:
    """The right edge that a subject's waveforms share.

    A device sends in bursts, so the traces run just far enough behind to scroll evenly.
    """

    def __init__(self) -> None:
        self.edge_s = -math.inf
        self._delay_s = 0.0

    def advance(self, view: SubjectView, shown: Sequence[RecentSamples]) -> None:
        ends_s = [samples.end_s for samples in shown]
        if view.ended or view.speed > 1:
            self.edge_s = max(ends_s)
            return
        lags_s = [view.now_s - end_s for end_s in ends_s if view.now_s - end_s < _LONGEST_DELAY_S]
        if view.speed and lags_s:
            self._delay_s = max(self._delay_s * _DELAY_DECAY, *lags_s)
        self.edge_s = max(view.now_s - self._delay_s, self.edge_s)


class WaveformChart(Chart):
    """Subclasses say what the trace is, and how good, in `_show_quality`."""

    def __init__(self, em: float, samples: RecentSamples) -> None:
        super().__init__(em, "", "")
        self.samples = samples
        ticks = [(-s, f"−{s} s" if s else "now") for s in range(int(_SPANS_S[1]) + 1)]
        self.plot.getAxis("bottom").setTicks([ticks])
        self.show_time_axis(True)
        self.line = Line(self.plot, current_theme().green)
        self._annotations = Annotations(self.plot)
        self._quality: Quality | None = None
        self._offset = self._span_s = 0.0
        self._edge_s = self._trace_end_s = -math.inf
        self._trace = np.empty(0), np.empty(0)

    def show_time_axis(self, shown: bool) -> None:
        axis = self.plot.getAxis("bottom")
        axis.setStyle(showValues=shown)
        axis.setHeight((1.5 if shown else 0.4) * self.em)

    def refresh(self, view: SubjectView, edge_s: float) -> None:
        span_s = float(np.clip(round(self.width_px / self.em / _EM_PER_S), *_SPANS_S))
        state = edge_s, span_s, self.samples.end_s
        stands = view.speed == 0 and state == (self._edge_s, self._span_s, self._trace_end_s)
        if stands and view.quality is self._quality:  # peaks and quality can trail the samples
            self._annotate(view)
            return
        self._quality = view.quality
        if span_s != self._span_s:
            self.plot.setXRange(-span_s, 0.02 * span_s, padding=0)
        if self.samples.end_s != self._trace_end_s:
            self._trace = self.samples.trace()
        self._edge_s, self._span_s, self._trace_end_s = state
        times_s, samples = self._trace
        shown = slice(*times_s.searchsorted((edge_s - span_s, edge_s)))
        times_s, samples = times_s[shown], samples[shown]
        self._fit(samples, self.samples.unit)
        samples = samples - self._offset
        line = visible(Points(times_s, samples), edge_s - span_s, edge_s, round(self.width_px))
        self.line.set_data(line.times_s - edge_s, line.values)
        self._show_quality(view, times_s, samples)
        self._annotate(view)

    def _fit(self, samples: FloatArray, unit: str) -> None:
        self.set_unit("left", unit or "a.u.")
        finite = samples[np.isfinite(samples)]
        if not len(finite):
            return
        low, high = float(finite.min()), float(finite.max())
        # An amplifier's raw counts can lie so far from zero that the axis could not be read.
        # A pressure that has lost its pulse must still read true.
        if unit != "mmHg" and max(low - self._offset, self._offset - high) > 5 * (high - low):
            self._offset = float(np.median(finite))
        least_span = _LEAST_PRESSURE_SPAN_MMHG if unit == "mmHg" else 0
        self.fit_y(low - self._offset, high - self._offset, least_span, headroom=0.05)

    def _show_quality(self, view: SubjectView, times_s: FloatArray, samples: FloatArray) -> None:
        raise NotImplementedError

    def _annotate(self, view: SubjectView) -> None:
        """Only the ECG carries the markers and gaps."""


class EcgChart(WaveformChart):
    def __init__(self, em: float, view: SubjectView) -> None:
        super().__init__(em, view.ecg)
        self.peaks = Dots(self.plot, current_theme().text, em / 2)

    def _show_quality(self, view: SubjectView, times_s: FloatArray, samples: FloatArray) -> None:
        theme, quality = current_theme(), view.quality
        poor = quality is not None and not quality.usable
        self.line.colour = QColor(theme.faint if poor else theme.green)
        peaks_s = np.array(view.peaks_s)
        if len(times_s) and not view.stand_in:  # whose beats are no R peaks
            peaks_s = peaks_s[(peaks_s >= times_s[0]) & (peaks_s <= times_s[-1])]
            self.peaks.set_data(peaks_s - self._edge_s, np.interp(peaks_s, times_s, samples))
        else:
            self.peaks.set_data((), ())
        remark = "● R peaks" + " · offset removed" * bool(self._offset)
        reason = (quality.reason or "not usable") if quality and poor else ""
        if view.stand_in_stopped:
            reason = f"no beat here, and none in the {view.stand_in}"
        elif view.stand_in:
            reason = f"{reason or 'not usable'}: beats come from the {view.stand_in}"
        self.set_caption("ECG", remark, reason, theme.danger)
        self.labels.set_text(message="" if len(times_s) else "No ECG is arriving")

    def _annotate(self, view: SubjectView) -> None:
        edge_s, start_s = self._edge_s, self._edge_s - self._span_s
        markers = view.markers.between(start_s, math.inf)
        gaps = takewhile(lambda gap: gap.end_s > start_s, reversed(view.gaps))
        self._annotations.set_data(
            [Marker(marker.time_s - edge_s, marker.label) for marker in markers],
            gaps=[Gap(gap.time_s - edge_s, gap.end_s - edge_s) for gap in gaps],
        )


class ChannelChart(WaveformChart):
    """Low, with its name and any fault on the plot, so that several leave the time plots room."""

    def __init__(self, em: float, view: SubjectView, channel: Channel) -> None:
        super().__init__(em, view.channels[channel])
        self._channel = channel
        self._scaled = channel.kind in (ChannelKind.PRESSURE, ChannelKind.OTHER, ChannelKind.ECG)
        self.caption.hide()
        if not self._scaled:  # the size of a pulse or a breath has no unit worth reading
            self.plot.getAxis("left").setStyle(showValues=False)
            self.plot.showGrid(y=False)

    def set_unit(self, side: str, unit: str) -> None:
        """There is no room along the axis: the unit follows the name."""

    def _show_quality(self, view: SubjectView, times_s: FloatArray, samples: FloatArray) -> None:
        theme, channel = current_theme(), self._channel
        fault, colour = channel_fault(view, channel), kind_colour(channel.kind)
        self.line.colour = QColor(theme.faint if fault else colour)
        unit = f" ({self.samples.unit})" * bool(self._scaled and self.samples.unit)
        name = channel.name + unit + ", offset removed" * bool(self._offset and self._scaled)
        labels: list[PlotLabel] = [(None, None, name, colour)]
        labels += [(None, None, fault, theme.danger)] * bool(fault)
        self.labels.set_text(labels, "" if len(times_s) else "No signal is arriving")
