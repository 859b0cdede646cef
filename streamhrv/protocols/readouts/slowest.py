"""The slowest heart rate, the pauses that a signal confirms, and stretches that could hide one."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamhrv.clock_text import clock_text
from streamhrv.errors import Withheld
from streamhrv.events import Silence, SilenceKind
from streamhrv.metrics.definition import CLOCK_UNIT, Quantity
from streamhrv.protocols.response import UNCONFIRMED_MS, reflex_intervals
from streamhrv.protocols.trial import Readout, Trial

NAMES = ("slowest_hr_bpm", "slowest_time_s", "longest_pause_s", "pause_time_s", "n_pauses")
LONGEST_PAUSE_S = 120.0
_SLOWEST_BEATS = 5
_SAME_TIME_S = 0.2
_MOST_LISTED = 8
_DURATION = attrgetter("duration_s")

QUANTITIES = (
    Quantity("slowest_hr_bpm", "Slowest HR", "bpm", headline=True),
    Quantity("slowest_time_s", "Slowest at", CLOCK_UNIT),
    Quantity("longest_pause_s", "Longest pause", "s", decimals=1, headline=True),
    Quantity("pause_time_s", "Pause at", CLOCK_UNIT),
    Quantity("n_pauses", "Pauses"),
)


def slowest(trial: Trial) -> list[Readout]:
    readout = Readout("slowest", "whole test", trial.start_s, trial.end_s)
    add_slowest(readout, trial, trial.start_s, trial.end_s, zero_s=0.0)
    if _has_waveform(trial, trial.start_s, trial.end_s):
        readout.notes += _notes(*_silences(trial, trial.start_s, trial.end_s))
    return [readout]


def add_slowest(
    readout: Readout,
    trial: Trial,
    start_s: float,
    end_s: float,
    *,
    zero_s: float,
    slowest_from_s: float | None = None,
) -> None:
    """Add `NAMES` for a stretch, with times counted from `zero_s`."""
    with readout.measuring("slowest_hr_bpm", "slowest_time_s"):
        hr_bpm, time_s = _slowest_hr(trial, slowest_from_s or start_s, end_s)
        readout.set(slowest_hr_bpm=hr_bpm, slowest_time_s=time_s - zero_s)
    with readout.measuring("longest_pause_s", "pause_time_s", "n_pauses"):
        if not _has_waveform(trial, start_s, end_s):
            raise Withheld(_why_no_pauses(trial, start_s, end_s))
        pauses, blind = _silences(trial, start_s, end_s)
        if blind and not pauses:
            more = f", and {len(blind) - 1} more" if len(blind) > 1 else ""
            raise Withheld(f"one could lie in {_span_text(max(blind, key=_DURATION))}{more}")
        readout.set(n_pauses=len(pauses))
        if not pauses:
            raise Withheld("no pause in the usable signal")
        longest = max(pauses, key=_DURATION)
        readout.set(longest_pause_s=longest.duration_s, pause_time_s=longest.time_s - zero_s)


def pauses_in(trial: Trial, start_s: float, end_s: float) -> list[Silence]:
    """The confirmed pauses that begin in a stretch, in time order."""
    return sorted(_silences(trial, start_s, end_s)[0], key=lambda pause: pause.time_s)


def _slowest_hr(trial: Trial, start_s: float, end_s: float) -> tuple[float, float]:
    times_s, rr_ms = reflex_intervals(trial.beats, start_s, end_s)
    if len(rr_ms) >= _SLOWEST_BEATS:
        means_ms = sliding_window_view(rr_ms, _SLOWEST_BEATS).mean(axis=1)
        if not np.isnan(means_ms).all():
            first = int(np.nanargmax(means_ms))
            return 60_000 / means_ms[first], times_s[first + _SLOWEST_BEATS // 2]
    raise Withheld(f"needs {_SLOWEST_BEATS} usable beats in a row")


def _has_waveform(trial: Trial, start_s: float, end_s: float) -> bool:
    """Whether the beats in or around a stretch came from a signal that can show a pause."""
    quality = trial.beats.between(start_s, end_s).quality
    if not len(quality):
        quality = trial.beats.between(start_s - LONGEST_PAUSE_S, end_s + LONGEST_PAUSE_S).quality
    return not np.isnan(quality).all()


def _why_no_pauses(trial: Trial, start_s: float, end_s: float) -> str:
    times_s = trial.beats.between(start_s, end_s).times_s
    if not len(times_s):
        return "no beats"
    count = np.count_nonzero(np.diff(times_s) >= UNCONFIRMED_MS / 1000)
    seen = f" (seen here: {count})" if count else ""
    return f"needs an ECG: long intervals may be lost signal{seen}"


def _silences(trial: Trial, start_s: float, end_s: float) -> tuple[list[Silence], list[Silence]]:
    """The pauses that begin in a stretch, however late they end, and where one could not show."""
    beats = trial.beats.between(start_s - LONGEST_PAUSE_S, end_s + LONGEST_PAUSE_S)
    usable = ~beats.breaks_series
    stops_s = beats.times_s[usable]
    starts_s = stops_s - beats.rr_ms[usable] / 1000
    lost = [silence for silence in _with_gaps(trial) if silence.kind is SilenceKind.LOST]
    paused = beats.pause[usable]
    pauses = [
        Silence(first_s, stop_s, SilenceKind.PAUSE)
        for first_s, stop_s in zip(starts_s[paused].tolist(), stops_s[paused].tolist(), strict=True)
        if not any(_overlaps(span.time_s, span.end_s, first_s, stop_s) for span in lost)
    ]
    # A pause that the signal ends in, or that another channel confirms, has no measured interval.
    for silence in (s for s in trial.silences if s.kind is SilenceKind.PAUSE):
        rr_ms = beats.between(silence.time_s + _SAME_TIME_S, silence.end_s + _SAME_TIME_S).rr_ms
        if np.isnan(rr_ms).all():
            pauses.append(silence)

    shown_from_s = np.sort(np.append(starts_s, [*(pause.time_s for pause in pauses), end_s]))
    shown_to_s = np.sort(np.append(stops_s, [*(pause.end_s for pause in pauses), -np.inf]))
    firsts_s, lasts_s = np.maximum(shown_to_s, start_s), np.minimum(shown_from_s, end_s)
    long = lasts_s - firsts_s >= 2 * trial.settings.quality.min_pause_s
    spans = zip(firsts_s[long].tolist(), lasts_s[long].tolist(), strict=True)
    blind = [_explained(trial, *span) for span in spans]
    return [pause for pause in pauses if start_s <= pause.time_s < end_s], blind


def _explained(trial: Trial, start_s: float, end_s: float) -> Silence:
    """A stretch without a usable interval, with what is known of its longest part."""
    known = [
        silence
        for silence in _with_gaps(trial)
        if silence.kind is not SilenceKind.PAUSE
        and _overlaps(silence.time_s, silence.end_s, start_s, end_s)
    ]
    if not known:
        return Silence(start_s, end_s, SilenceKind.UNDECIDED, "no usable beats")
    return replace(max(known, key=_DURATION), time_s=start_s, end_s=end_s)


def _with_gaps(trial: Trial) -> list[Silence]:
    gaps = (Silence(gap.time_s, gap.end_s, SilenceKind.LOST, "no data") for gap in trial.gaps)
    return [*trial.silences, *gaps]


def _notes(pauses: Sequence[Silence], blind: Sequence[Silence]) -> list[str]:
    notes = [
        f"The pause at {clock_text(pause.time_s)} does not end on a usable beat: "
        f"it lasted at least {pause.duration_s:.1f} s."
        for pause in pauses
        if not pause.ended
    ]
    if blind:
        longest = sorted(blind, key=_DURATION)[-_MOST_LISTED:]
        listed = "; ".join(_span_text(silence) for silence in blind if silence in longest)
        more = f"; and {len(blind) - len(longest)} shorter" if len(blind) > len(longest) else ""
        notes.append(f"A pause could lie uncounted in {listed}{more}.")
    return notes


def _span_text(silence: Silence) -> str:
    kind = "signal lost" if silence.kind is SilenceKind.LOST else "undecided"
    return (
        f"{silence.duration_s:.1f} s from {clock_text(silence.time_s)} ({kind}: {silence.reason})"
    )


def _overlaps(start_s: float, end_s: float, other_start_s: float, other_end_s: float) -> bool:
    return min(end_s, other_end_s) - max(start_s, other_start_s) > _SAME_TIME_S
