"""Limits on what is measured. An alert reports the measurement and diagnoses nothing."""

import math
from collections import deque
from statistics import median

from streamhrv.events import Alert, Beat, Gap, Label, Peak, Quality, SourceState, Status
from streamhrv.settings.protocols import AlertSettings

DEFAULT_LIMITS = AlertSettings(
    hr_above_bpm=0,
    hr_below_bpm=0,
    pause_s=3.0,
    signal_lost_s=3.0,
    battery_below_pct=15,
    sbp_below_mmhg=80,
    sbp_fall_mmhg=0,
)

_HR_INTERVALS = 7  # their median is moved by neither an ectopic beat nor a missed one
_HR_HYSTERESIS_BPM = 3.0
_BATTERY_HYSTERESIS_PCT = 5
_NO_DATA_STATES = (SourceState.STALE, SourceState.RECONNECTING, SourceState.FAILED)

_BASELINE_S = (30.0, 120.0)  # after the first pressure: when a baseline exists, and is fixed
_RECENT_BEATS, _FEWEST_BEATS = 5, 3  # their median is not moved by an ectopic beat's weak pulse
_RECENT_S = 20.0
_HYSTERESIS_MMHG = 5.0


class _ActiveAlerts(set[str]):
    """The kinds that are up, so that each is raised once and cleared once."""

    def start(self, kind: str, time_s: float, message: str) -> list[Alert]:
        if kind in self:
            return []
        self.add(kind)
        return [Alert(time_s, kind, message)]

    def end(self, kind: str, time_s: float, message: str) -> list[Alert]:
        if kind not in self:
            return []
        self.remove(kind)
        return [Alert(time_s, kind, message, active=False)]


class AlertWatch:
    """Alerts on heart rate, pauses, the signal, the battery and pressure.

    With an ECG it reads provisional peaks, since final beats come a few beats late.
    """

    def __init__(self, limits: AlertSettings) -> None:
        limits = limits.over(DEFAULT_LIMITS)
        self._above_bpm = limits.hr_above_bpm
        self._below_bpm = limits.hr_below_bpm
        self._pause_s = limits.pause_s
        self._lost_s = limits.signal_lost_s
        self._battery_pct = limits.battery_below_pct
        self._active = _ActiveAlerts()
        self._intervals_s: deque[float] = deque(maxlen=_HR_INTERVALS)
        self._peak_s: float | None = None  # None unless the signal has been good ever since
        self._beat_s: float | None = None
        self._lost_at_s = self._pause_raised_s = -math.inf
        self._unusable_since_s: float | None = None
        self._stand_in_since_s: float | None = None
        self._has_contact = True
        self._pressure = PressureWatch(limits.sbp_below_mmhg, limits.sbp_fall_mmhg)

    def on_peak(self, peak: Peak) -> list[Alert]:
        time_s, previous_s = peak.time_s, self._peak_s
        alerts = self._active.end("pause", time_s, "Beats have resumed")
        if self._unusable_since_s is None:
            self._peak_s = time_s
            if previous_s is not None and time_s > previous_s:
                alerts += self._on_interval(time_s, time_s - previous_s)
        return alerts

    def on_beat(self, beat: Beat) -> list[Alert]:
        return self._check_beat(beat) + self._pressure.on_beat(beat)

    def on_quality(self, quality: Quality) -> list[Alert]:
        time_s = quality.time_s
        if quality.usable or quality.stand_in:
            self._unusable_since_s = None
            return self._check_lead(quality) + self._check_pause(time_s, quality.quiet_s)
        if self._unusable_since_s is None:
            self._unusable_since_s = time_s - 1
        if quality.quiet_s:  # it may be a pause or lost signal, so both are checked
            self._forget_beats()
            alerts = self._check_pause(time_s, quality.quiet_s, "; it may be lost signal")
        else:
            alerts = self._interrupt(time_s)
        if self._lost_s and time_s - self._unusable_since_s >= self._lost_s:
            alerts += self._raise_lost(time_s, quality.reason or "the ECG is not usable")
        return alerts

    def on_gap(self, gap: Gap) -> list[Alert]:
        alerts = self._interrupt(gap.time_s)
        length_s = gap.end_s - gap.time_s
        if self._lost_s and length_s >= self._lost_s:
            alerts += self._raise_lost(gap.time_s, f"no data for {length_s:.0f} s")
        return alerts

    def on_status(self, status: Status) -> list[Alert]:
        time_s, alerts = status.time_s, []
        if status.contact is not None:
            self._has_contact = status.contact
        if self._lost_s and status.state in _NO_DATA_STATES:
            alerts += self._raise_lost(time_s, status.message or "no data is arriving")
        elif self._lost_s and status.contact is False:
            alerts += self._raise_lost(time_s, "the sensor has no skin contact")
        if self._battery_pct and status.battery_pct is not None:
            message = f"Battery at {status.battery_pct} %"
            if status.battery_pct < self._battery_pct:
                alerts += self._active.start("battery_low", time_s, message)
            elif status.battery_pct >= self._battery_pct + _BATTERY_HYSTERESIS_PCT:
                alerts += self._active.end("battery_low", time_s, message)
        return alerts

    def _check_beat(self, beat: Beat) -> list[Alert]:
        previous_s, self._beat_s = self._beat_s, beat.time_s
        if beat.quality is None:
            return self._on_beat_without_ecg(beat, previous_s)
        if beat.pause and beat.rr_ms and self._pause_raised_s < beat.time_s - beat.rr_ms / 1000:
            # It may have passed the limit and ended between two quality reports.
            return self._check_pause(beat.time_s, beat.rr_ms / 1000)
        return []

    def _on_beat_without_ecg(self, beat: Beat, previous_s: float | None) -> list[Alert]:
        time_s = beat.time_s
        if beat.rr_ms:
            length_s = beat.rr_ms / 1000
            alerts = self._on_interval(time_s, length_s)
        elif beat.label is Label.UNUSABLE and previous_s is not None:
            # The corrector gave this interval up as lost signal, which it may not be.
            length_s, alerts = time_s - previous_s, self._interrupt(time_s)
        else:
            return []
        if self._pause_s and length_s >= self._pause_s:
            message = f"An interval of {length_s:.1f} s; with no ECG, it may be lost signal"
            return alerts + self._active.start("long_interval", time_s, message)
        return alerts + self._active.end(
            "long_interval", time_s, "Intervals are within the limit again"
        )

    def _check_lead(self, quality: Quality) -> list[Alert]:
        """Heart rate and its alerts go on from a pulse, but the lead still needs attention."""
        if quality.usable:
            self._stand_in_since_s = None
            return self._active.end("ecg_lost", quality.time_s, "The ECG is back")
        if quality.quiet_s:  # the pulse has stopped too, so the lead may be sound
            self._stand_in_since_s = None
            return []
        if self._stand_in_since_s is None:
            self._stand_in_since_s = quality.time_s - 1
        if not self._lost_s or quality.time_s - self._stand_in_since_s < self._lost_s:
            return []
        message = f"ECG lost: beats go on from the {quality.stand_in}"
        return self._active.start("ecg_lost", quality.time_s, message)

    def _check_pause(self, time_s: float, quiet_s: float, doubt: str = "") -> list[Alert]:
        if not self._pause_s or quiet_s < self._pause_s:
            return []
        self._pause_raised_s = time_s
        return self._active.start("pause", time_s, f"No beat for {quiet_s:.1f} s{doubt}")

    def _on_interval(self, time_s: float, interval_s: float) -> list[Alert]:
        alerts = []
        if self._active and self._has_contact and time_s > self._lost_at_s:
            alerts += self._active.end("signal_lost", time_s, "The signal is back")
        if self._above_bpm or self._below_bpm:
            self._intervals_s.append(interval_s)
            alerts += self._check_heart_rate(time_s)
        return alerts

    def _check_heart_rate(self, time_s: float) -> list[Alert]:
        if len(self._intervals_s) < _HR_INTERVALS:
            return []
        hr_bpm = 60 / sorted(self._intervals_s)[_HR_INTERVALS // 2]
        alerts = []
        for kind, limit_bpm, sign, side in (
            ("hr_high", self._above_bpm, 1, "above"),
            ("hr_low", self._below_bpm, -1, "below"),
        ):
            if not limit_bpm:
                continue
            excess_bpm = sign * (hr_bpm - limit_bpm)
            if kind not in self._active and excess_bpm > 0:
                message = f"Heart rate {hr_bpm:.0f} bpm, {side} {limit_bpm:g}"
                alerts += self._active.start(kind, time_s, message)
            elif kind in self._active and excess_bpm <= -_HR_HYSTERESIS_BPM:
                alerts += self._active.end(kind, time_s, f"Heart rate {hr_bpm:.0f} bpm")
        return alerts

    def _interrupt(self, time_s: float) -> list[Alert]:
        """No interval, and so no pause, is measured across lost signal."""
        self._forget_beats()
        return self._active.end("pause", time_s, "The signal was lost before the next beat")

    def _forget_beats(self) -> None:
        self._peak_s = None
        self._intervals_s.clear()

    def _raise_lost(self, time_s: float, cause: str) -> list[Alert]:
        self._lost_at_s = time_s
        return self._active.start("signal_lost", time_s, f"Signal lost: {cause}")


class PressureWatch:
    """Alerts on systolic pressure: below a limit, and fallen from its baseline. 0 is off."""

    def __init__(self, below_mmhg: float | None, fall_mmhg: float | None) -> None:
        self._below_mmhg, self._fall_mmhg = below_mmhg, fall_mmhg
        self._recent: deque[tuple[float, float]] = deque(maxlen=_RECENT_BEATS)
        self._first_s: float | None = None
        self._first_mmhg: list[float] = []
        self._baseline_mmhg: float | None = None
        self._active = _ActiveAlerts()

    def on_beat(self, beat: Beat) -> list[Alert]:
        if beat.sbp_mmhg is None:
            return []
        time_s = beat.time_s
        self._learn_baseline(time_s, beat.sbp_mmhg)
        self._recent.append((time_s, beat.sbp_mmhg))
        recent_mmhg = [mmhg for at_s, mmhg in self._recent if at_s > time_s - _RECENT_S]
        if len(recent_mmhg) < _FEWEST_BEATS:
            return []
        sbp_mmhg, alerts = median(recent_mmhg), []
        text = f"Systolic pressure {sbp_mmhg:.0f} mmHg"
        if self._below_mmhg:
            detail = f"below {self._below_mmhg:g}"
            alerts += self._check("pressure_low", time_s, self._below_mmhg - sbp_mmhg, text, detail)
        if self._fall_mmhg and self._baseline_mmhg is not None:
            fall_mmhg = self._baseline_mmhg - sbp_mmhg
            detail = f"{fall_mmhg:.0f} below its baseline of {self._baseline_mmhg:.0f}"
            alerts += self._check(
                "pressure_fall", time_s, fall_mmhg - self._fall_mmhg, text, detail
            )
        return alerts

    def _learn_baseline(self, time_s: float, sbp_mmhg: float) -> None:
        if self._first_s is None:
            self._first_s = time_s
        elapsed_s = time_s - self._first_s
        # A fall that has begun must not drag its own baseline down.
        if elapsed_s <= _BASELINE_S[1] and "pressure_fall" not in self._active:
            self._first_mmhg.append(sbp_mmhg)
        if elapsed_s >= _BASELINE_S[0] and (elapsed_s <= _BASELINE_S[1] or not self._baseline_mmhg):
            self._baseline_mmhg = median(self._first_mmhg)

    def _check(
        self, kind: str, time_s: float, excess_mmhg: float, text: str, detail: str
    ) -> list[Alert]:
        if excess_mmhg > 0:
            return self._active.start(kind, time_s, f"{text}, {detail}")
        return self._active.end(kind, time_s, text) if excess_mmhg <= -_HYSTERESIS_MMHG else []
