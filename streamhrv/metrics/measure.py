"""One stretch, one answer. Windows, phases, segments and epochs are all measured here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhrv.clock_text import clock_text
from streamhrv.events import BoolArray, Silence, SilenceKind
from streamhrv.metrics.compute import Computed, compute
from streamhrv.metrics.limits import too_gappy
from streamhrv.metrics.stretch import leaves_out_pauses
from streamhrv.series import PAUSE_MS, BeatSeries, NnSeries
from streamhrv.settings.tree import Settings

Ends = tuple[float, float]  # a stretch holds the beats with start < time <= end

HEART_RATE, PULSE_RATE = "heart rate", "pulse rate"
PULSE_RATE_NOTE = (
    "Beats are timed from a pulse, not an ECG: these are indices of pulse rate variability."
)
UNCONFIRMED_NOTE = (
    "Without an ECG, a pause cannot be told from beats that the sensor missed: "
    "exclude it if the signal was lost."
)

_SAME_BEAT_S = 0.05
_MOST_LISTED = 3
_NOTED_GAPS_S, _NOTED_GAPS_SHARE = 10.0, 0.05  # time without beats that passes both gets a note
_SILENCE_TITLES = {
    SilenceKind.PAUSE: "Pause that does not end on a beat here, so is in no index",
    SilenceKind.UNDECIDED: "A pause or lost signal, which cannot be told apart, is in no index",
    SilenceKind.LOST: "Signal lost",
}


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    """The indices of a stretch, with what a reader needs beside them."""

    computed: Computed
    n_intervals: int
    covered_s: float  # the time that the intervals fill, gaps left out
    n_pauses: int
    pauses_in_doubt: bool  # any of them may be lost signal, as no ECG confirms it
    variability: str  # `HEART_RATE` or `PULSE_RATE`
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        computed = self.computed
        return {
            "n_intervals": self.n_intervals,
            "covered_s": self.covered_s,
            "corrected_pct": computed.corrected_pct,
            "n_pauses": self.n_pauses,
            "pauses_in_doubt": self.pauses_in_doubt,
            "variability": self.variability,
            "hf_band_hz": computed.hf_band_hz and list(computed.hf_band_hz),
            "metrics": dict(computed.metrics),
            "withheld": dict(computed.withheld),
            "averaged_over": dict(computed.averaged_over),
            "notes": list(self.notes),
        }


def measure(
    beats: BeatSeries,
    spans: Sequence[Ends],
    settings: Settings,
    names: Iterable[str],
    silences: Sequence[Silence] = (),
    *,
    allow_gaps: bool = False,
    parts: Sequence[NnSeries] = (),
) -> Measurement:
    """The beats of spans that are in order and apart. No difference spans a join.

    A stretch with too many gaps is withheld. `allow_gaps` is for one that the user chose, which
    gets a note instead. `parts` divide the stretch where no epoch of a long series may reach over.
    """
    series, span_s = series_within(beats, spans), sum(end_s - start_s for start_s, end_s in spans)
    silences = silences and [s for s in silences if _reaches_into(spans, s)]
    beats = series.beats
    computed = compute(series, settings, names, None if allow_gaps else span_s, parts=parts)
    n_pauses = int(np.count_nonzero(beats.pauses))
    notes = [*_pause_notes(series, settings)] if n_pauses else []
    in_doubt = bool(n_pauses and (beats.pauses & (_without_ecg(beats) | ~beats.pause)).any())
    if silences and (unspanned := _unspanned(silences, spans, beats)):
        counted = [
            s for s in unspanned if _counts_as_pause(s, beats, settings) and _holds(spans, s)
        ]
        n_pauses += len(counted)
        no_ecg = bool(len(beats) and _without_ecg(beats).all())
        in_doubt |= any(no_ecg or silence.kind is SilenceKind.UNDECIDED for silence in counted)
        notes += _silence_notes(unspanned)
    covered_s = beats.heartbeats.total_ms / 1000 if allow_gaps else 0.0
    unexplained_s = span_s - covered_s - sum(silence.duration_s for silence in silences)
    if covered_s and (
        too_gappy(covered_s, span_s, settings.limits)
        or unexplained_s > max(_NOTED_GAPS_S, _NOTED_GAPS_SHARE * span_s)
    ):
        notes.append(f"Beats cover only {covered_s:.0f} s of {span_s:.0f} s.")
    variability, origin_notes = _variability(beats)
    notes = [*origin_notes, *notes, *computed.notes]
    return Measurement(
        computed, len(series), series.covered_s, n_pauses, in_doubt, variability, tuple(notes)
    )


def series_within(beats: BeatSeries, spans: Sequence[Ends]) -> NnSeries:
    parts = [beats.between(*ends).nn_series() for ends in spans]
    return parts[0] if len(parts) == 1 else NnSeries.concatenate(parts)


def _variability(beats: BeatSeries) -> tuple[str, list[str]]:
    """By the origin of the intervals that enter the indices, or else of the beats."""
    if not np.count_nonzero(from_pulse := beats.from_pulse):
        return HEART_RATE, []
    weights = beats.nn_counts if len(beats.nn_ms) else None
    share_pct = 100 * float(np.average(from_pulse, weights=weights))
    if share_pct > 50:
        return PULSE_RATE, [PULSE_RATE_NOTE]
    note = f"{share_pct:.1f} % of the intervals are timed from a pulse, not an ECG."
    return HEART_RATE, [note] if share_pct else []


def _pause_notes(series: NnSeries, settings: Settings) -> Iterable[str]:
    beats = series.beats
    rows = beats.pauses.nonzero()[0]
    longest = rows[beats.rr_ms[rows].argmax()]
    length_s = beats.rr_ms[longest] / 1000
    count = "1 pause of" if len(rows) == 1 else f"{len(rows)} pauses, the longest"
    subject = f"{count} {length_s:.1f} s at {clock_text(max(beats.times_s[longest] - length_s, 0))}"
    if not leaves_out_pauses(settings):
        yield f"{subject}: included in every index, since beat correction is off."
    elif changed := np.count_nonzero(beats.corrected[rows]):
        yield f"{subject}: kept in mean heart rate; for variability, {changed} corrected."
    else:
        yield f"{subject}: kept in mean heart rate, and left out of variability."
    if _without_ecg(beats)[rows].any():
        yield UNCONFIRMED_NOTE


def _without_ecg(beats: BeatSeries) -> BoolArray:
    return np.isnan(beats.quality) | beats.from_pulse


def _counts_as_pause(silence: Silence, beats: BeatSeries, settings: Settings) -> bool:
    """Without an ECG to decide, a long interval is counted, though it enters no index."""
    if silence.kind is SilenceKind.UNDECIDED and np.isnan(beats.quality).all():
        return silence.duration_s <= settings.quality.max_pause_s
    return silence.kind is SilenceKind.PAUSE


def _unspanned(
    silences: Sequence[Silence], spans: Sequence[Ends], beats: BeatSeries
) -> list[Silence]:
    """The silences that no pause among the beats stands for, less short ones that end elsewhere."""
    ends_s = beats.times_s[beats.pauses]
    return [
        silence
        for silence in silences
        if not (np.abs(ends_s - silence.end_s) < _SAME_BEAT_S).any()
        and (_holds(spans, silence) or 1000 * silence.duration_s >= PAUSE_MS)
    ]


def _reaches_into(spans: Sequence[Ends], silence: Silence) -> bool:
    return any(silence.overlaps(*span) for span in spans)


def _holds(spans: Sequence[Ends], silence: Silence) -> bool:
    """A pause belongs where it ends, as an interval does."""
    return any(start_s < silence.end_s <= end_s + _SAME_BEAT_S for start_s, end_s in spans)


def _silence_notes(silences: Sequence[Silence]) -> Iterable[str]:
    for kind, title in _SILENCE_TITLES.items():
        found = sorted((s for s in silences if s.kind is kind), key=lambda s: -s.duration_s)
        listed = [
            f"{'' if s.ended else 'at least '}{s.duration_s:.1f} s at {clock_text(s.time_s)}"
            for s in found[:_MOST_LISTED]
        ]
        more = f" and {len(found) - len(listed)} shorter" if len(found) > len(listed) else ""
        if listed:
            yield f"{title}: {', '.join(listed)}{more}."
