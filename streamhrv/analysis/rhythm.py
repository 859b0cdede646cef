"""What interrupts the rhythm of a recording: ectopic beats, pauses and undecided stretches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamhrv.analysis.whole import Analysis
from streamhrv.events import Label, Silence, is_reported, long_interval
from streamhrv.series import BeatSeries, true_runs

_NEIGHBOURS = 4  # beats on each side of an example, which should all be usable


@dataclass(frozen=True)
class Ectopy:
    count: int
    share_pct: float
    per_hour: float
    n_runs: int  # of two or more in a row
    longest_run: int
    longest_run_s: float  # the time of its middle
    typical_s: float  # the time of a beat of median prematurity


def ectopy(analysis: Analysis) -> Ectopy | None:
    """Over the range that was analysed. None where no beat is labelled ectopic."""
    beats = _beats(analysis)
    ectopic = beats.labelled(Label.ECTOPIC) & ~beats.breaks_series
    if not (count := int(np.count_nonzero(ectopic))):
        return None
    firsts, stops = true_runs(ectopic).T
    longest = (stops - firsts).argmax()
    heartbeats = beats.heartbeats
    return Ectopy(
        count=count,
        share_pct=100 * count / len(heartbeats.rr_ms),
        per_hour=count * 3_600_000 / heartbeats.total_ms,
        n_runs=int(np.count_nonzero(stops - firsts > 1)),
        longest_run=int(stops[longest] - firsts[longest]),
        longest_run_s=float(beats.times_s[firsts[longest] : stops[longest]].mean()),
        typical_s=_typical_s(beats, firsts.tolist()),
    )


def silences(analysis: Analysis) -> list[Silence]:
    """Every pause, undecided stretch and loss of signal in the range."""
    span = analysis.span
    reported = [s for s in analysis.beats.silences if s.overlaps(span.start_s, span.end_s)]
    return with_long_intervals(reported, _beats(analysis))


def with_long_intervals(reported: Sequence[Silence], beats: BeatSeries) -> list[Silence]:
    """The silences that a signal showed and those known from beats alone, once each, in order."""
    ends_s, confirmed = beats.times_s[beats.pauses], beats.pause[beats.pauses]
    starts_s = ends_s - beats.rr_ms[beats.pauses] / 1000
    intervals = map(long_interval, starts_s.tolist(), ends_s.tolist(), confirmed.tolist())
    further = (interval for interval in intervals if not is_reported(interval, reported))
    return sorted([*reported, *further], key=lambda silence: silence.time_s)


def _beats(analysis: Analysis) -> BeatSeries:
    return analysis.beats.beats.between(analysis.span.start_s, analysis.span.end_s)


def _typical_s(beats: BeatSeries, rows: list[int]) -> float:
    broken = beats.breaks_series
    clear = [
        row
        for row in rows
        if row >= _NEIGHBOURS and not broken[row - _NEIGHBOURS : row + _NEIGHBOURS].any()
    ]
    ranked = sorted(clear, key=lambda row: beats.rr_ms[row] / beats.rr_ms[row - 1]) or rows
    return float(beats.times_s[ranked[len(ranked) // 2]])
