"""Numbers, states and notices as they are worded, alike in the window and the terminal."""

import logging
import math
import time
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from statistics import fmean, median_low

from streamhrv.clock_text import clock_text
from streamhrv.engine.windows import SPECTRAL
from streamhrv.events import Channel, ChannelKind, Label, SourceState
from streamhrv.gui.live.subject import ALPHA1, Index, SubjectView
from streamhrv.metrics.breathing import SLOW_BREATHING
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.present.numbers import MISSING, format_value, share_text
from streamhrv.present.observations import pressure_text
from streamhrv.present.readouts import Row, by_kind, headline_rows
from streamhrv.present.tables import pauses_text
from streamhrv.present.tidy import Data
from streamhrv.protocols.labels import ASSUMED, zone_of
from streamhrv.protocols.timeline import ProtocolState

_HEART_RATE_S = 5.0
_FEWEST_INTERVALS = 3
_OUTLIER_SHARE = 0.25
PULSE_RATE_VARIABILITY = "pulse rate variability"
_CHANNEL_NAMES = {
    ChannelKind.PRESSURE: "BP",
    ChannelKind.PULSE: "Pulse",
    ChannelKind.RESPIRATION: "Resp",
}
_CUFF_VALID_S = 300.0
_STALE_AFTER_S = 5.0  # without data for longer, every value is stale
_BEAT_DELAY_S = 15.0  # beats are final a few beats late, which is no fault
_LOW_BATTERY_PCT = 20
_GOOD_QUALITY = 0.8
_MANY_CORRECTED_PCT = 5.0

_LINGER_S = 20.0  # a short alert stays in view this long, for whoever was watching the subject
_MOST_WARNINGS = 3


# Values and badges.


class Level(StrEnum):
    """How grave a state is. Each value names a colour of the theme."""

    PLAIN = "muted"
    INFO = "accent"
    GOOD = "good"
    WARNING = "warning"
    DANGER = "danger"


@dataclass(frozen=True)
class LiveValue:
    label: str
    unit: str
    value: float | None  # None where withheld, and `note` is then the reason
    text: str = MISSING
    note: str = ""
    stale: bool = False
    tag: str = ""  # what kind of index it is, where that is not the usual
    detail: str = ""  # what else a reader must know

    @property
    def current(self) -> bool:
        return self.value is not None and not self.stale


@dataclass(frozen=True)
class Badge:
    text: str
    level: Level = Level.PLAIN
    detail: str = ""
    loud: bool = False


def no_beats(view: SubjectView) -> str:
    if view.recent_beats and view.recent_beats[-1].rate_only:
        return "these beats give heart rate only"
    return "no usable beats" if view.ended else "waiting for beats"


def no_spectrum(view: SubjectView) -> str:
    """Why the latest spectral window has none."""
    window = view.windows.latest.get(SPECTRAL)
    return next(iter(window.withheld.values()), "") if window else no_beats(view)


def heart_rate(view: SubjectView) -> LiveValue:
    """The mean of the last seconds' intervals, without those far from their median."""
    label, unit = "Pulse rate" if view.pulse_only or view.stand_in else "Heart rate", "bpm"
    intervals = view.provisional_intervals()
    judged = view.shows_ecg or view.pulse_only  # so that a long interval is no lost signal
    longest_ms = math.inf if judged else 1000 * view.settings.correction.max_interval_s
    rr_ms: list[float] = []
    for _, interval_ms in reversed(intervals):
        enough = sum(rr_ms) >= 1000 * _HEART_RATE_S and len(rr_ms) >= _FEWEST_INTERVALS
        if enough or not 0 < interval_ms <= longest_ms:
            break
        rr_ms.append(interval_ms)
    if len(rr_ms) < _FEWEST_INTERVALS:
        return LiveValue(label, unit, None, note=_poor_signal(view) or no_beats(view))
    usual_ms = median_low(rr_ms)
    kept_ms = [ms for ms in rr_ms if abs(ms / usual_ms - 1) <= _OUTLIER_SHARE]
    # In an irregular rhythm, intervals far from the median are no errors.
    irregular = 3 * len(kept_ms) < 2 * len(rr_ms) or (
        view.recent_beats and view.recent_beats[-1].irregular
    )
    bpm = 60_000 / fmean(rr_ms if irregular else kept_ms)
    stale = staleness(view, intervals[-1][0])
    note = f"last {_HEART_RATE_S:g} s" + f", from the {view.stand_in}" * bool(view.stand_in)
    return LiveValue(label, unit, bpm, f"{bpm:.0f}", stale or note, bool(stale))


def pressure(view: SubjectView) -> LiveValue | None:
    """The mean of the last seconds' beats, or without such pressures the latest cuff reading."""
    if not view.has_pressure:
        return _cuff_pressure(view)
    label, unit = "Pressure", "mmHg"
    channel = view.analysed(ChannelKind.PRESSURE)
    fault = channel_fault(view, channel) if channel else ""
    beats = [beat for beat in view.recent_beats if beat.sbp_mmhg is not None]
    if not beats:
        return LiveValue(label, unit, None, note=fault or no_beats(view))
    recent = [beat for beat in beats if beat.time_s > beats[-1].time_s - _HEART_RATE_S]
    means = {
        name: fmean(known)
        for name in ("sbp_mmhg", "dbp_mmhg", "map_mmhg")
        if (known := [value for beat in recent if (value := getattr(beat, name)) is not None])
    }
    stale = f"stale: {fault}" if fault else staleness(view, beats[-1].time_s)
    mean = f"mean {means['map_mmhg']:.0f} · " if "map_mmhg" in means else ""
    note = stale or f"{mean}over {_HEART_RATE_S:g} s"
    return LiveValue(label, unit, means["sbp_mmhg"], pressure_text(means), note, bool(stale))


def _cuff_pressure(view: SubjectView) -> LiveValue | None:
    if not view.markers.cuff_readings:
        return None
    latest = view.markers.cuff_readings[-1]
    age_s, values = max(view.now_s - latest.time_s, 0), latest.values
    stale = age_s > _CUFF_VALID_S
    note = "stale: " * stale + f"{clock_text(age_s // 1)} ago"
    return LiveValue(
        "Cuff pressure", "mmHg", values["sbp_mmhg"], pressure_text(values), note, stale
    )


def channel_fault(view: SubjectView, channel: Channel) -> str:
    """Why a channel cannot be used now, or nothing if it can."""
    no_data_s = view.now_s - view.channels[channel].end_s
    if no_data_s >= _STALE_AFTER_S * max(view.speed, 1.0) and not view.ended:
        return f"no data for {clock_text(no_data_s)}"
    quality = view.channel_quality.get(channel.name)
    return (quality.reason or "not usable") if quality and not quality.usable else ""


def _poor_signal(view: SubjectView) -> str:
    return f"the {'ECG' if view.shows_ecg else 'pulse'} is not usable" * view.lacks_beats


def is_pulse_rate_variability(view: SubjectView, kind: str) -> bool:
    window = view.windows.latest.get(kind)
    return view.pulse_only or (window is not None and window.variability == PULSE_RATE)


def index_value(view: SubjectView, index: Index) -> LiveValue:
    """An index of the latest window."""
    window = view.windows.latest.get(index.kind)
    if window is None:
        return LiveValue(index.label, index.unit, None, note=no_beats(view))
    if (value := window.metrics.get(index.name)) is None:
        return LiveValue(index.label, index.unit, None, note=window.withheld.get(index.name, ""))
    stale = window_staleness(view, index.kind)
    basis = f"last {index.window_s:g} s"
    if window.n_pauses:
        basis = f"{pauses_text(window.n_pauses, window.pauses_in_doubt)} left out"
    note = stale or f"{basis} · {share_text(window.corrected_pct or 0)} % corrected"
    text = f"{value:.2f}" if index.name == ALPHA1 else format_value(index.name, value)
    tag = PULSE_RATE_VARIABILITY * is_pulse_rate_variability(view, index.kind)
    detail = " ".join(window.notes)
    return LiveValue(index.label, index.unit, value, text, note, bool(stale), tag, detail)


def window_staleness(view: SubjectView, kind: str) -> str:
    window = view.windows.latest.get(kind)
    return staleness(view, window.time_s + view.windows.shapes[kind].step_s) if window else ""


def staleness(view: SubjectView, valid_at_s: float) -> str:
    """Why a value from that time no longer tells of the present, or nothing if it does."""
    if view.ended and not view.replayed:
        return "stale: the run has ended"
    # A fast replay's clock runs ahead of what has reached the view.
    slack = max(view.speed, 1.0)
    no_data_s = view.now_s - view.signal_end_s
    if no_data_s > _STALE_AFTER_S * slack or (
        view.state is not SourceState.STREAMING and not view.ended
    ):
        return f"stale: no data for {clock_text(max(no_data_s, 0))}"
    if poor := _poor_signal(view):
        return f"stale: {poor}"
    if (pause := view.alerts.get("pause")) is not None and pause.ended_s is None:
        return "stale: no beat is coming"
    if view.now_s - valid_at_s > _BEAT_DELAY_S * slack:
        return f"stale: {clock_text(view.now_s - valid_at_s)} old"
    return ""


def zone(view: SubjectView, rate: LiveValue) -> Badge | None:
    if rate.value is None or rate.stale:
        return None
    hr_max_bpm, assumed = view.markers.hr_max_bpm, view.markers.hr_max_source == ASSUMED
    number = zone_of(rate.value, hr_max_bpm, view.settings)
    levels = Level.PLAIN, Level.PLAIN, Level.INFO, Level.GOOD, Level.WARNING, Level.DANGER
    detail = f"{100 * rate.value / hr_max_bpm:.0f} % of {hr_max_bpm:.0f}"
    return Badge(f"Zone {number}", levels[min(number, 5)], detail + " (assumed)" * assumed)


def source_state(view: SubjectView) -> Badge:
    if view.state is SourceState.STREAMING:
        if view.replayed and view.speed == 0:
            return Badge("Paused", Level.WARNING)
        return Badge("Replaying" if view.replayed else "Streaming", Level.GOOD, view.message)
    level = Level.PLAIN if view.state is SourceState.FINISHED else Level.WARNING
    lost = view.state in (SourceState.STALE, SourceState.RECONNECTING, SourceState.FAILED)
    return Badge(view.state.capitalize(), Level.DANGER if lost else level, view.message, lost)


def signal_quality(view: SubjectView) -> Badge:
    """The ECG's quality index, or without an ECG the share of corrected beats."""
    waiting = view.state is not SourceState.STREAMING and not view.ended
    if waiting or view.now_s - view.signal_end_s >= _STALE_AFTER_S * max(view.speed, 1.0):
        return Badge("No signal")
    if view.contact is False:
        return Badge("No contact", Level.DANGER, "The sensor has no skin contact.")
    if view.pulse_only:
        badges = channel_badges(view, (ChannelKind.PRESSURE, ChannelKind.PULSE))
        return min(badges, key=lambda badge: badge.level is not Level.GOOD)
    if view.shows_ecg and (quality := view.quality) is not None:
        detail = quality.reason or f"Quality index {quality.index:.2f}"
        if not quality.usable:
            return Badge("ECG poor", Level.DANGER, detail)
        if quality.index < _GOOD_QUALITY:
            return Badge("ECG fair", Level.WARNING, detail)
        return Badge("ECG good", Level.GOOD, detail)
    kind = "ECG" if view.shows_ecg else "Optical" if view.optical else "RR"
    if not (beats := view.recent_beats):
        return Badge(f"{kind} starting")
    share_pct = 100 * sum(b.corrected or b.label is Label.UNUSABLE for b in beats) / len(beats)
    detail = f"{share_pct:.0f} % of the last {len(beats)} beats were corrected or unusable."
    if share_pct > view.settings.limits.max_corrected_pct:
        return Badge(f"{kind} poor", Level.DANGER, detail)
    if share_pct > _MANY_CORRECTED_PCT:
        return Badge(f"{kind} fair", Level.WARNING, detail)
    return Badge(f"{kind} good", Level.GOOD, detail)


def channel_badges(view: SubjectView, kinds: Iterable[ChannelKind] = _CHANNEL_NAMES) -> list[Badge]:
    """One for each analysed channel beside the ECG."""
    badges = []
    for channel in filter(None, map(view.analysed, kinds)):
        name = _CHANNEL_NAMES[channel.kind]
        if fault := channel_fault(view, channel):
            badges.append(Badge(f"{name} poor", Level.WARNING, f"{channel.name}: {fault}"))
        elif view.stand_in_stopped and channel.kind.value == view.stand_in:
            badges.append(Badge("No pulse", Level.DANGER, f"{channel.name} shows no beat."))
        elif channel.name in view.channel_quality:
            badges.append(Badge(f"{name} good", Level.GOOD, channel.name))
        else:
            badges.append(Badge(f"{name} starting", detail=channel.name))
    return badges


def slow_breathing(view: SubjectView) -> Badge | None:
    window = view.windows.latest.get(SPECTRAL)
    found = [note for note in (window.notes if window else ()) if note.startswith(SLOW_BREATHING)]
    return Badge("Slow breathing", Level.WARNING, found[0]) if found else None


def battery(view: SubjectView) -> Badge | None:
    if view.battery_pct is None:
        return None
    level = Level.WARNING if view.battery_pct <= _LOW_BATTERY_PCT else Level.PLAIN
    return Badge(f"Battery {view.battery_pct} %", level)


def recording_state(view: SubjectView, *, running: bool) -> Badge:
    if (recorder := view.recorder) is None:
        return Badge("Not recording", Level.PLAIN if view.replayed else Level.WARNING)
    if not recorder.ok:
        return Badge("NOT RECORDING", Level.DANGER, recorder.message, loud=True)
    detail = str(Path(recorder.path).absolute())
    return Badge("Recording" if running else "Saved", Level.GOOD, detail)


def simulation(view: SubjectView) -> Badge | None:
    detail = "These data come from a model, not from a person."
    return Badge("SIMULATED", Level.INFO, detail, loud=True) if view.simulated else None


def countdown(state: ProtocolState) -> str:
    """The time left in a phase, the time past its plan, or with no plan the time spent in it."""
    if state.finished:
        return ""
    if state.remaining_s is None:
        return clock_text(state.elapsed_s // 1)
    if state.remaining_s <= -1:
        return f"+{clock_text(-state.remaining_s // 1)}"
    return clock_text(-(-state.remaining_s // 1))


def main_readouts(result: Data) -> list[Row]:
    """Of repeated manoeuvres only the latest is shown, so the first row says which that is."""
    latest = [repeats[-1] for repeats in by_kind(result).values() if len(repeats) > 1]
    which = [Row("Latest", readout["label"]) for readout in latest[-1:]]
    return [*which, *headline_rows(result)]


# What must catch the operator's eye: alerts, a failing recorder, a failing source.


@dataclass(frozen=True)
class Notice:
    text: str
    level: Level
    alarm: Hashable | None = None  # tells one audible occurrence from the next
    logged: bool = False  # and so printed on stderr already

    @property
    def dismissible(self) -> bool:
        """Whether silencing removes it. A grave notice stays while its cause lasts."""
        return self.alarm is not None and self.level is not Level.DANGER


def subject_notices(view: SubjectView) -> Iterator[Notice]:
    """The gravest first."""
    if (recorder := view.recorder) is not None and not recorder.ok:
        yield Notice(recorder.message or "NOT RECORDING", Level.DANGER, (view.name, "recorder"))
    if view.state is SourceState.FAILED:
        yield Notice(view.message or "The source failed.", Level.DANGER, (view.name, "source"))
    for kind, raised in sorted(view.alerts.items(), key=lambda item: item[0] != "pause"):
        alert, alarm = raised.alert, (view.name, kind, raised.alert.time_s)
        if raised.ended_s is None and not view.ended:
            level = Level.WARNING if kind == "battery_low" else Level.DANGER
            yield Notice(alert.message, level, alarm)
        elif raised.ended_s is not None and view.now_s - raised.ended_s < _LINGER_S:
            text = f"Over now, from {clock_text(alert.time_s)}: {alert.message}"
            yield Notice(text, Level.WARNING, alarm)
    if view.state in (SourceState.SEARCHING, SourceState.CONNECTING) and view.message:
        yield Notice(view.message, Level.PLAIN)
    elif view.state in (SourceState.STALE, SourceState.RECONNECTING) and view.message:
        yield Notice(view.message, Level.WARNING)


class LoggedWarnings(logging.Handler):
    """Recent warnings, such as a lost broker: nobody reads a terminal behind a window."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._recent: deque[tuple[float, str]] = deque(maxlen=_MOST_WARNINGS)

    def add(self, text: str) -> None:
        self._recent.append((time.monotonic(), text))

    def emit(self, record: logging.LogRecord) -> None:
        self.add(record.getMessage())
        others = [*logging.getLogger("streamhrv").handlers, *logging.getLogger().handlers]
        if others == [self] and logging.lastResort is not None:
            logging.lastResort.handle(record)  # which would have printed it, but for this handler

    def notices(self) -> list[Notice]:
        since_s = time.monotonic() - _LINGER_S
        texts = (text for at_s, text in list(self._recent) if at_s > since_s)
        return [Notice(text, Level.WARNING, logged=True) for text in texts]


# A subject at a glance, for the team view.


@dataclass(frozen=True)
class Summary:
    name: str
    heart_rate: LiveValue
    zone: Badge | None
    index_name: str
    index: LiveValue | None  # α1 where it runs, else RMSSD
    state: Badge  # the signal's quality, or the source's state while that is not streaming
    battery: Badge | None
    phase: str
    alert: Notice | None


def summarize(view: SubjectView) -> Summary:
    rate, state = heart_rate(view), source_state(view)
    index = next(reversed(view.windows.headlines()), None)
    progress = view.markers.progress(view.now_s)
    battery_low = view.alerts.get("battery_low")  # which the battery's own badge shows
    left_out = battery_low.alert.message if battery_low else None
    alerts = [n for n in subject_notices(view) if n.alarm and n.text != left_out]
    return Summary(
        name=view.name,
        heart_rate=rate,
        zone=zone(view, rate),
        index_name=index.name if index else "",
        index=index_value(view, index) if index else None,
        state=signal_quality(view) if state.level is Level.GOOD else state,
        battery=battery(view),
        phase=progress.current.label if progress and progress.current else "",
        alert=min(alerts, key=lambda notice: notice.level is not Level.DANGER, default=None),
    )
