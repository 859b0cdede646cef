"""A recording's beats with its edits applied. Every result gets its beats from here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from streamhrv.analysis.edits import (
    AddPeak,
    Edit,
    InterpolateRr,
    IntervalEdit,
    MovePeak,
    PeakEdit,
    Redetect,
    Relabel,
    RemovePeak,
    SetRr,
    Span,
    SpanKind,
    edit_state,
    stored_edits,
)
from streamhrv.beats.columns import PRESSURE_COLUMNS, ChannelFindings
from streamhrv.beats.pipeline import correct_peaks, detect_all, detect_peaks
from streamhrv.beats.raw import PeakSeries
from streamhrv.events import (
    Beat,
    BoolArray,
    ChannelQuality,
    FloatArray,
    Gap,
    InputEvent,
    Label,
    Marker,
    Origin,
    Silence,
)
from streamhrv.formats.recording import Recording
from streamhrv.series import LABEL_CODES, LABELS, ORIGINS, BeatSeries, true_runs
from streamhrv.settings.tree import Settings
from streamhrv.viewable import Viewable

# Two detectors time one R wave within this; two beats of one heart are never this close.
SAME_BEAT_S = 0.05
_SPLINE_POINTS_EACH_SIDE = 3
_SPLINE_REACH_BEATS = 30
_UPSTROKE_TO_PEAK_S = 0.12
_SILENCE_EDGE_S = 0.2  # the beats that bound a silence may have been moved this far

Progress = Callable[[float], None]  # takes the share done, 0 to 1

_DETECTOR_RUN_IN_S = 15.0  # lets a detector settle before the range that it is asked about
_TIME = attrgetter("time_s")
_CORRECTIONS_KEPT = 4  # so that undo, and comparing two correctors, cost nothing

_NOISE_WINDOW_BEATS = 21


# Edits that overrule the corrector: typed and interpolated intervals, labels and exclusions.


def nearest_row(times_s: FloatArray, time_s: float, within_s: float = SAME_BEAT_S) -> int | None:
    """The row of the time nearest to `time_s`, if one is near enough."""
    after = int(np.searchsorted(times_s, time_s))
    rows = [row for row in (after - 1, after) if 0 <= row < len(times_s)]
    best = min(rows, key=lambda row: abs(times_s[row] - time_s), default=None)
    return best if best is not None and abs(times_s[best] - time_s) <= within_s else None


def with_interval_edits(beats: BeatSeries, edits: Sequence[IntervalEdit]) -> BeatSeries:
    """Apply each edit in turn. One whose beat is no longer there has no effect."""
    if not edits:
        return beats
    draft = _Draft(beats)
    for edit in edits:
        row = nearest_row(beats.times_s, edit.time_s)
        if row is None or not draft.has_interval(row):
            continue
        match edit:
            case SetRr():
                draft.overrule(row, edit.rr_ms)
            case InterpolateRr():
                draft.overrule(row, draft.interpolated_ms(row))
            case Relabel():
                draft.relabel(row, edit.label)
    return draft.finished()


def with_exclusions(beats: BeatSeries, exclusions: Sequence[Span]) -> BeatSeries:
    """Make unusable each beat whose interval reaches into an excluded stretch."""
    if not exclusions:
        return beats
    # An interval starts on the beat before, unless that one was merged into it.
    merged = beats.labelled(Label.EXTRA) & (beats.nn_counts == 0)
    standing_s = np.maximum.accumulate(np.where(merged, -np.inf, beats.times_s))
    previous_s = np.concatenate([beats.times_s[:1], standing_s[:-1]])
    starts_s = np.where(np.isnan(beats.rr_ms), beats.times_s, previous_s)
    excluded = np.zeros(len(beats), dtype=bool)
    for span in exclusions:
        first = np.searchsorted(beats.times_s, span.start_s, side="right")
        excluded[first : np.searchsorted(starts_s, span.end_s)] = True
    kept = np.repeat(~excluded, beats.nn_counts)
    unusable = np.uint8(LABEL_CODES[Label.UNUSABLE])
    return replace(
        beats,
        label_codes=np.where(excluded, unusable, beats.label_codes),
        pause=beats.pause & ~excluded,
        nn_counts=np.where(excluded, 0, beats.nn_counts),
        nn_ms=beats.nn_ms[kept],
        nn_times_s=beats.nn_times_s[kept],
    )


def without_bad_pulses(
    beats: BeatSeries, findings: ChannelFindings, spans: Sequence[Span]
) -> BeatSeries:
    """Take the pressures of pulses that peak in a span, and exclude beats that they stood for."""
    if not spans:
        return beats
    beats_s, upstrokes_s = findings.pressures[:, 0], findings.pressures[:, 4]
    measured = ~np.isnan(upstrokes_s)
    delays_s = np.full(len(beats), findings.pulse_delay_s)
    if measured.any():
        delays_s = np.interp(beats.times_s, beats_s[measured], (upstrokes_s - beats_s)[measured])
    pulses_s, bad = beats.times_s + delays_s, np.zeros(len(beats), dtype=bool)
    for span in spans:
        bad |= (pulses_s + _UPSTROKE_TO_PEAK_S >= span.start_s) & (pulses_s <= span.end_s)
    left = {name: np.where(bad, np.nan, getattr(beats, name)) for name in PRESSURE_COLUMNS}
    stood_in_s = beats.times_s[bad & beats.from_pulse].tolist()
    around = [Span(time_s - SAME_BEAT_S, time_s + SAME_BEAT_S) for time_s in stood_in_s]
    return with_exclusions(replace(beats, **left), around)


class _Draft:
    """A series being edited. Only the rows that change are held apart from the columns."""

    def __init__(self, beats: BeatSeries) -> None:
        self._beats = beats
        self._label_codes = beats.label_codes.copy()
        self._sound = ~beats.corrected & ~beats.breaks_series
        self._nn_ms: dict[int, tuple[float, ...]] = {}
        self._stated: set[int] = set()  # rows that an edit names, which a neighbour's leaves alone

    def has_interval(self, row: int) -> bool:
        return row < len(self._beats) and not np.isnan(self._beats.rr_ms[row])

    def overrule(self, row: int, nn_ms: float) -> None:
        label = self._label(row)
        if label in (Label.NORMAL, Label.UNUSABLE):
            label = Label.LONG if self._rr_ms(row) > nn_ms else Label.SHORT
        self._set(row, Label.NORMAL if nn_ms == self._rr_ms(row) else label, nn_ms)
        self._stated.add(row)

    def relabel(self, row: int, label: Label) -> None:
        """An ectopic or extra beat spoils the interval after it as well as its own."""
        rr_ms, after = self._rr_ms(row), row + 1
        follows = self._depends_on_previous(after)
        if follows and self._label(row) in (Label.ECTOPIC, Label.EXTRA):
            self._set(after, Label.NORMAL, self._rr_ms(after))
        if label is Label.ECTOPIC and follows:
            self._sound[row] = False
            self._set(after, Label.LONG, self.interpolated_ms(after))
        elif label is Label.EXTRA and follows:
            self._set(after, Label.SHORT, rr_ms + self._rr_ms(after))
        self._set(row, label, *self._replacement_ms(row, label))
        self._stated.add(row)

    def interpolated_ms(self, row: int) -> float:
        """A cubic spline through the sound intervals on each side, within the unbroken stretch."""
        before, after = self._sound_rows(row, -1)[::-1], self._sound_rows(row, 1)
        values_ms = self._beats.rr_ms[before + after]
        if not (before and after):
            return float(np.median(values_ms)) if len(values_ms) else self._rr_ms(row)
        from scipy.interpolate import CubicSpline

        estimate_ms = CubicSpline(before + after, values_ms, bc_type="natural")(row)
        # Across a long run of artefacts a spline can swing far beyond its points.
        return float(np.clip(estimate_ms, values_ms.min(), values_ms.max()))

    def finished(self) -> BeatSeries:
        beats, rows = self._beats, sorted(self._nn_ms)
        touched = np.zeros(len(beats), dtype=bool)
        touched[rows] = True
        counts = beats.nn_counts.copy()
        counts[rows] = [len(self._nn_ms[row]) for row in rows]
        kept, fresh = np.repeat(~touched, beats.nn_counts), np.repeat(touched, counts)
        nn_ms, nn_times_s = np.empty(len(fresh)), np.empty(len(fresh))
        nn_ms[~fresh], nn_times_s[~fresh] = beats.nn_ms[kept], beats.nn_times_s[kept]
        nn_ms[fresh] = [value for row in rows for value in self._nn_ms[row]]
        nn_times_s[fresh] = [time_s for row in rows for time_s in self._nn_times_s(row)]
        return replace(
            beats,
            label_codes=self._label_codes,
            nn_counts=counts,
            nn_ms=nn_ms,
            nn_times_s=nn_times_s,
        )

    def _depends_on_previous(self, row: int) -> bool:
        """Whether an interval was corrected only because of the beat that starts it."""
        unclaimed = self.has_interval(row) and row not in self._stated
        return unclaimed and self._label(row) in (Label.NORMAL, Label.LONG, Label.SHORT)

    def _replacement_ms(self, row: int, label: Label) -> tuple[float, ...]:
        rr_ms = self._rr_ms(row)
        if label is Label.NORMAL:
            return (rr_ms,)
        if label in (Label.EXTRA, Label.UNUSABLE):
            return ()
        if label is Label.MISSED:
            parts = max(2, round(rr_ms / self.interpolated_ms(row)))
            return (rr_ms / parts,) * parts
        return (self.interpolated_ms(row),)

    def _sound_rows(self, row: int, step: int) -> list[int]:
        found: list[int] = []
        for other in range(row + step, row + step * _SPLINE_REACH_BEATS, step):
            if other < 0 or not self.has_interval(other):
                break
            if self._sound[other]:
                found.append(other)
        return found[:_SPLINE_POINTS_EACH_SIDE]

    def _nn_times_s(self, row: int) -> list[float]:
        """Each value ends where the next begins, and the last ends on the beat."""
        values_ms = self._nn_ms[row]
        end_s = float(self._beats.times_s[row])
        return [end_s - sum(values_ms[part + 1 :]) / 1000 for part in range(len(values_ms))]

    def _set(self, row: int, label: Label, *nn_ms: float) -> None:
        self._label_codes[row] = LABEL_CODES[label]
        self._nn_ms[row] = nn_ms
        self._sound[row] = nn_ms == (self._rr_ms(row),)

    def _label(self, row: int) -> Label:
        return LABELS[self._label_codes[row]]

    def _rr_ms(self, row: int) -> float:
        return float(self._beats.rr_ms[row])


# A recording's beats with its edits applied: the one way in which every result gets them.


@dataclass(frozen=True, eq=False, repr=False)
class ReviewedBeats(Viewable):
    """Beats with edits and exclusions applied, and what was marked around them, in time order.

    A loop over it gives each `Beat`. `to_frame()` has the columns of `streamhrv beats`, and
    `plot()` shows the intervals as measured, their labels and any pressures.

    beats: every field of `Beat` as an array, such as `beats.sbp_mmhg`.
    markers, gaps, silences, channel_quality: the events of those kinds.
    areas, exclusions, segments: the spans that were marked in review.
    night: a span for each night that was marked.
    merge_segments: whether the segments count as one series.
    duration_s: of the recording, in seconds.
    n_beat_edits: edits to peaks and intervals, which a methods section should state.
    recording: where the beats were found.
    bad_pulses: the spans whose pulses were rejected in review.
    breaths_s: the start of each breath in, in seconds.

    >>> import streamhrv
    >>> beats = streamhrv.analyze([812, 845, 830]).beats
    >>> beats.nn_ms.tolist()
    [812.0, 845.0, 830.0]
    >>> beats.to_frame()["label"].unique().tolist()
    ['normal']
    """

    beats: BeatSeries
    markers: tuple[Marker, ...] = ()
    gaps: tuple[Gap, ...] = ()
    areas: tuple[Span, ...] = ()
    exclusions: tuple[Span, ...] = ()
    segments: tuple[Span, ...] = ()
    night: tuple[Span, ...] = ()
    merge_segments: bool = False
    duration_s: float = 0.0
    n_beat_edits: int = 0
    recording: Recording | None = None
    silences: tuple[Silence, ...] = ()
    bad_pulses: tuple[Span, ...] = ()
    channel_quality: tuple[ChannelQuality, ...] = ()
    breaths_s: FloatArray = field(default_factory=lambda: np.empty(0))

    @property
    def times_s(self) -> FloatArray:
        """Each beat's time, in seconds."""
        return self.beats.times_s

    @property
    def rr_ms(self) -> FloatArray:
        """The interval that ends on each beat, in ms, as measured; NaN after a gap."""
        return self.beats.rr_ms

    @property
    def nn_ms(self) -> FloatArray:
        """The corrected intervals, in ms. Neighbours here may lie on either side of a gap."""
        return self.beats.nn_ms

    def __len__(self) -> int:
        return len(self.beats)

    def __bool__(self) -> bool:
        return True  # without a beat, it still holds the markers and gaps

    def __iter__(self) -> Iterator[Beat]:
        return iter(self.beats)

    def __repr__(self) -> str:
        return f"<ReviewedBeats: {repr(self.beats)[1:]}"


def load_beats(
    recording: Recording, settings: Settings, progress: Progress | None = None
) -> ReviewedBeats:
    """Detect, apply peak edits, correct, then apply interval edits and exclusions."""
    if recording.edits:
        return BeatLoader(recording).load(settings, stored_edits(recording), progress)
    peaks, findings = _detected(recording, settings, progress)
    return ReviewedBeats(
        beats=findings.added_to(correct_peaks(peaks, settings)),
        markers=tuple(sorted(recording.markers, key=_TIME)),
        gaps=_all_gaps(recording, peaks),
        duration_s=recording.duration_s,
        recording=recording,
        silences=peaks.silences,
        channel_quality=findings.quality,
        breaths_s=findings.breaths_s,
    )


class BeatLoader:
    """Loads one recording many times over, from any thread, redoing only what a change affects."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._detected: dict[object, tuple[PeakSeries, ChannelFindings]] = {}
        self._redetections: dict[object, PeakSeries] = {}
        self._edited: tuple[object, list[PeakEdit], PeakSeries] | None = None
        self._corrected: tuple[tuple[object, BeatSeries], ...] = ()  # the latest first

    def load(
        self, settings: Settings, edits: Sequence[Edit], progress: Progress | None = None
    ) -> ReviewedBeats:
        peak_edits = [edit for edit in edits if isinstance(edit, PeakEdit)]
        interval_edits = [edit for edit in edits if isinstance(edit, IntervalEdit)]
        detected, findings = self._detect_all(settings, progress)
        corrected = self._corrected_beats(detected, settings, peak_edits)
        state = edit_state(self._recording, edits)
        exclusions = state.spans[SpanKind.EXCLUSION]
        bad_pulses = state.spans[SpanKind.BAD_PULSE]
        beats = findings.added_to(with_interval_edits(corrected, interval_edits))
        return ReviewedBeats(
            beats=with_exclusions(without_bad_pulses(beats, findings, bad_pulses), exclusions),
            markers=state.markers,
            gaps=_all_gaps(self._recording, detected),
            areas=state.spans[SpanKind.AREA],
            exclusions=exclusions,
            segments=state.spans[SpanKind.SEGMENT],
            night=state.spans[SpanKind.NIGHT],
            merge_segments=state.merge_segments,
            duration_s=self._recording.duration_s,
            n_beat_edits=len(peak_edits) + len(interval_edits),
            recording=self._recording,
            silences=_unfilled(detected, beats) if peak_edits else detected.silences,
            bad_pulses=bad_pulses,
            channel_quality=findings.quality,
            breaths_s=findings.breaths_s,
        )

    def _corrected_beats(
        self, detected: PeakSeries, settings: Settings, edits: list[PeakEdit]
    ) -> BeatSeries:
        key = (detection_key(settings), settings.correction, edits)
        for known, beats in self._corrected:
            if known == key:
                return beats
        beats = correct_peaks(self._edited_peaks(detected, settings, edits), settings)
        self._corrected = ((key, beats), *self._corrected[: _CORRECTIONS_KEPT - 1])
        return beats

    def _edited_peaks(
        self, detected: PeakSeries, settings: Settings, edits: list[PeakEdit]
    ) -> PeakSeries:
        """Carries on from the last call, since each edit copies the whole series."""
        key, peaks, done = detection_key(settings), detected, 0
        if (last := self._edited) is not None and last[:2] == (key, edits[: len(last[1])]):
            peaks, done = last[2], len(last[1])
        for edit in edits[done:]:
            peaks = self._apply(peaks, edit, settings)
        self._edited = (key, edits, peaks)
        return peaks

    def _detect_all(
        self, settings: Settings, progress: Progress | None
    ) -> tuple[PeakSeries, ChannelFindings]:
        key = detection_key(settings)
        if (found := self._detected.get(key)) is None:
            found = self._detected[key] = _detected(self._recording, settings, progress)
        return found

    def _apply(self, peaks: PeakSeries, edit: PeakEdit, settings: Settings) -> PeakSeries:
        match edit:
            case AddPeak():
                return _with(_without(peaks, edit.time_s), edit.time_s)
            case RemovePeak():
                return _without(peaks, edit.time_s)
            case MovePeak():
                return _with(_without(_without(peaks, edit.time_s), edit.to_s), edit.to_s)
            case Redetect():
                return self._redetected(peaks, edit, settings)

    def _redetected(self, peaks: PeakSeries, edit: Redetect, settings: Settings) -> PeakSeries:
        if self._recording.ecg is None:
            return peaks
        chosen = settings.updated({"detector": edit.detector})
        key = (edit.start_s, edit.end_s, detection_key(chosen))
        if key not in self._redetections:
            reach_s = (edit.start_s - _DETECTOR_RUN_IN_S, edit.end_s + _DETECTOR_RUN_IN_S)
            self._redetections[key] = detect_peaks(self._recording.ecg.chunks(*reach_s), chosen)
        return peaks.spliced(edit.start_s, edit.end_s, self._redetections[key])


def detection_key(settings: Settings) -> object:
    """Settings with equal keys find the same peaks."""
    return settings.detector, settings.quality, settings.fusion


def _detected(
    recording: Recording, settings: Settings, progress: Progress | None
) -> tuple[PeakSeries, ChannelFindings]:
    events = _reporting(recording, progress) if progress else recording.analysed_events()
    return detect_all(events, settings)


def _all_gaps(recording: Recording, peaks: PeakSeries) -> tuple[Gap, ...]:
    """Those that the file shows, and those that detection found."""
    return tuple(sorted({*recording.gaps, *peaks.gaps}, key=_TIME))


def _unfilled(detected: PeakSeries, beats: BeatSeries) -> tuple[Silence, ...]:
    """The silences less those in which edits have put beats. A stand-in's beats end none."""
    added_s = np.setdiff1d(beats.times_s[~beats.labelled(Label.UNUSABLE)], detected.times_s)

    def is_empty(silence: Silence) -> bool:
        inner_s = silence.time_s + _SILENCE_EDGE_S, silence.end_s - _SILENCE_EDGE_S
        return bool(np.diff(added_s.searchsorted(inner_s))[0] <= 0)

    return tuple(filter(is_empty, detected.silences))


def _without(peaks: PeakSeries, time_s: float) -> PeakSeries:
    row = nearest_row(peaks.times_s, time_s)
    return peaks if row is None else peaks.removed(float(peaks.times_s[row]))


def _with(peaks: PeakSeries, time_s: float) -> PeakSeries:
    """Where pulses give all the beats, an added one is a pulse too."""
    result = peaks.added(time_s)
    origins = {ORIGINS[code] for code in np.unique(peaks.origin_codes)}
    if len(result) > len(peaks) and origins and origins <= {Origin.PULSE, Origin.PRESSURE}:
        row = int(np.searchsorted(peaks.times_s, time_s))
        result.origin_codes[row] = peaks.origin_codes[max(row - 1, 0)]
    return result


def _reporting(recording: Recording, progress: Progress) -> Iterator[InputEvent]:
    duration_s = recording.duration_s
    for event in recording.analysed_events():
        if duration_s > 0:
            progress(min(max(event.time_s / duration_s, 0.0), 1.0))
        yield event
    progress(1.0)


# Where a recording most needs a look, and which stretches are too noisy to keep.


def doubtful_times_s(
    beats: BeatSeries, exclusions: Sequence[Span] = (), edits: Sequence[Edit] = ()
) -> FloatArray:
    """Artefacts, pauses and the start of each unusable stretch, but for those already settled."""
    unusable = beats.labelled(Label.UNUSABLE)
    stretch_starts = unusable & ~np.roll(unusable, 1)
    stretch_starts[:1] = unusable[:1]
    doubtful = (~beats.labelled(Label.NORMAL) & ~unusable) | stretch_starts
    # The interval after an ectopic or extra beat is the same fault, not a second one.
    for cause, effect in ((Label.ECTOPIC, Label.LONG), (Label.EXTRA, Label.SHORT)):
        doubtful[1:] &= ~(beats.labelled(cause)[:-1] & beats.labelled(effect)[1:])
    doubtful |= beats.pause
    for span in exclusions:
        first, last = np.searchsorted(beats.times_s, [span.start_s, span.end_s])
        doubtful[first : last + 1] = False
    for edit in edits:
        if isinstance(edit, IntervalEdit):
            row = nearest_row(beats.times_s, edit.time_s)
            if row is not None:
                doubtful[row] = False
    return beats.times_s[doubtful]


def noisy_stretches(beats: BeatSeries, corrected_pct: float) -> tuple[Span, ...]:
    """Stretches in which more than this share of any 21 beats in a row had to be corrected."""
    corrected = beats.corrected
    if not corrected.any():
        return ()
    crowded = 100 * _count_around(corrected) > corrected_pct * _NOISE_WINDOW_BEATS
    spans = []
    for first, stop in true_runs(_count_around(crowded) > 0).tolist():
        rows = first + np.flatnonzero(corrected[first:stop])
        start_s, end_s = beats.times_s[[max(rows[0] - 1, 0), rows[-1]]].tolist()
        if start_s < end_s:
            spans.append(Span(start_s, end_s))
    return tuple(spans)


def _count_around(flags: BoolArray) -> np.ndarray:
    half = _NOISE_WINDOW_BEATS // 2
    return np.convolve(flags, np.ones(_NOISE_WINDOW_BEATS, dtype=int))[half : half + len(flags)]
