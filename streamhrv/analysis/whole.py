"""`analyze` and its result: the selection, its phases and segments, and the optional analyses."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from streamhrv.analysis.around import EventResponse, around_events
from streamhrv.analysis.beats import Progress, ReviewedBeats, load_beats, with_exclusions
from streamhrv.analysis.choices import Source, as_recording, metric_names, resolve_choices
from streamhrv.analysis.input_check import input_notes, require_beats
from streamhrv.analysis.periods import (
    DAY_NIGHT_METHOD,
    Nights,
    day_and_night,
    epochs,
    find_nights,
    time_varying,
)
from streamhrv.analysis.results import (
    Result,
    Results,
    Selection,
    Span,
    between_markers,
    clipped,
    inside,
    json_numbers,
    result_of,
    select,
    span_dict,
    union,
)
from streamhrv.errors import InputError, Withheld
from streamhrv.events import Silence
from streamhrv.formats.recording import Recording
from streamhrv.metrics.catalogue import CATALOGUE, resolve_names
from streamhrv.present.subject import subject_id
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.observations import (
    Observation,
    observations,
    phase_markers,
)
from streamhrv.protocols.readouts.resting import Rest, find_rest
from streamhrv.protocols.strain import AirwayWatch, airway_scale
from streamhrv.protocols.trial import with_protocol_band
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings
from streamhrv.version import __version__
from streamhrv.viewable import Viewable

if TYPE_CHECKING:
    from streamhrv.metrics.time_frequency import TimeFrequency
    from streamhrv.protocols.evaluate import ProtocolResult

_NO_RESULTS = Results()
_RESULT_LISTS = ("phases", "segments", "areas", "epochs", "time_varying", "day_night")

__all__ = ["Analysis", "Extras", "Selection", "Span", "Ways", "analyze"]

_LEAST_BEFORE_MARKERS_S = 10.0  # any less is the time that it took to press the key
_FEW_BEATS_S, _FEW_BEATS_SHARE = 60.0, 0.1


# Everything that one analysis found, and its JSON form.


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Viewable):
    """What `analyze` found: the results for the selection, its phases, and each extra.

    `to_frame()` is the tidy table of `analyze --csv`. `plot()` shows a test through time, and one
    phase or any other recording with its spectrum and Poincaré plot. An extra that was not asked
    for is empty.

    recording, settings, protocol: what was analysed, and how.
    beats: every beat of the recording, as `ReviewedBeats`.
    whole_series, series: the corrected intervals of the recording, and of the selection.
    span: the range, or the whole recording.
    overall: the `Result` of the selection. It pools any phases.
    phases: the `Results` of a protocol's phases, or else of the stretches between markers.
    before_markers: a `Result` that is often the baseline, but that no marker makes a phase.
    resting: the `Result` of a protocol's rest, unless another part was selected.
    readouts: a protocol's results as JSON data; `["readouts"]` lists each with its "kind",
        "label", "values", "withheld" and "criteria".
    segments, areas: the `Results` of those that were selected, or saved in review.
    epochs, time_varying, day_night: the `Results` of those extras.
    nights: the spans that `day_night` took as night.
    time_frequency: band `powers` and the map `density_ms2_hz`, at `times_s` seconds.
    events: the response around each label of `Extras.around`.
    notes: what a reader must know of the analysis and of `metrics`. Each phase has its own too.
    version: of streamhrv.

    >>> import streamhrv
    >>> result = streamhrv.analyze(streamhrv.simulate("tilt").recording(), protocol="tilt")
    >>> result.phases[0].metrics["rmssd_ms"] > result.phases[1].metrics["rmssd_ms"]
    True
    >>> result.to_frame()["scope"].unique().tolist()
    ['recording', 'phase', 'readout']
    >>> result.plot().savefig("tilt.png")
    """

    recording: Recording
    settings: Settings
    beats: ReviewedBeats
    whole_series: NnSeries
    series: NnSeries
    span: Span
    overall: Result
    protocol: Protocol | None = None
    phases: Results = _NO_RESULTS
    before_markers: Result | None = None
    readouts: Mapping[str, Any] | None = None
    segments: Results = _NO_RESULTS
    areas: Results = _NO_RESULTS
    epochs: Results = _NO_RESULTS
    time_varying: Results = _NO_RESULTS
    day_night: Results = _NO_RESULTS
    nights: Nights | None = None
    time_frequency: "TimeFrequency | None" = None
    events: tuple[EventResponse, ...] = ()
    notes: tuple[str, ...] = ()
    version: str = __version__
    resting: Result | None = None

    @property
    def metrics(self) -> Mapping[str, float | None]:
        """Each index of the selection by name, such as "rmssd_ms"; None where it is withheld."""
        return self.overall.metrics

    @property
    def withheld(self) -> Mapping[str, str]:
        """Why each index that is None has no value."""
        return self.overall.withheld

    @property
    def n_intervals(self) -> int:
        """How many corrected intervals the selection holds."""
        return self.overall.n_intervals

    @property
    def corrected_pct(self) -> float | None:
        """The share of those intervals that was corrected, in percent."""
        return self.overall.corrected_pct

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was skipped or is in doubt in the recording itself."""
        return self.recording.warnings

    @property
    def observations(self) -> list[Observation]:
        """Cuff readings, lactate, exertion and notes: the markers that start no phase."""
        return observations(self.beats.markers, self.protocol)

    @cached_property
    def windows(self) -> Results:
        """Indices in a window that slides as `settings.time_varying` says; made on first use."""
        names = [name for name in self.metrics if CATALOGUE[name].short_window]
        extras = Extras(time_varying=True)
        return self.time_varying or _with_windows(self, extras, names, None).time_varying

    def __repr__(self) -> str:
        phases = f", {len(self.phases)} phases" * (len(self.phases) > 1)
        to_read = " and ".join(f".{name}" for name in ("warnings", "notes") if getattr(self, name))
        return f"<Analysis{phases}: {self.overall.headline}{to_read and f'; see {to_read}'}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, as `analyze --json` prints it. An extra that was not run has no key."""
        recording = self.recording
        overall = self.overall.to_dict()
        del overall["label"], overall["notes"]
        data = {
            "file": None if recording.path is None else str(recording.path),
            "version": self.version,
            "subject_id": subject_id(self.settings.subject, recording),
            "channel": recording.ecg and recording.ecg.channel,
            "simulated": recording.simulated,
            "duration_s": recording.duration_s,
            **overall,
            "n_beat_edits": self.beats.n_beat_edits,
            "exclusions": [span_dict(span) for span in self.beats.exclusions],
        }
        for name in _RESULT_LISTS:
            if results := getattr(self, name):
                data[name] = [result.to_dict() for result in results]
        if self.before_markers is not None:
            data["before_markers"] = self.before_markers.to_dict()
        if self.resting is not None:
            data["resting"] = self.resting.to_dict()
        if self.readouts is not None:
            data |= {key: self.readouts[key] for key in ("protocol", "phases", "readouts")}
            data["protocol_metrics"] = self.readouts["columns"]
        data["observations"] = [each.to_dict(data.get("phases", ())) for each in self.observations]
        if (found := self.time_frequency) is not None:
            data["time_frequency"] = {
                "method": found.method,
                "times_s": found.times_s.tolist(),
                "metrics": {name: json_numbers(values) for name, values in found.powers.items()},
            }
        if self.events:
            data["events"] = [response.to_dict() for response in self.events]
        return data | {
            "warnings": list(recording.warnings),
            "notes": list(dict.fromkeys([*self.overall.notes, *self.notes])),
            "settings": self.settings.for_export().to_dict(),
        }


# Analyse a recording: the selection, its phases and segments, and the extras.


@dataclass(frozen=True)
class Extras:
    """Which analyses to add. Their lengths and steps are in the settings.

    phases: those of a protocol, or else the stretches between markers.
    epochs: successive stretches, of 5 min by default.
    time_varying: a sliding window, of 2 min by default.
    time_frequency: band powers over time.
    day_night: the entire recording, its day and its night.
    around: the labels of the markers to average a response around.

    >>> import streamhrv
    >>> streamhrv.analyze([800, 850] * 400, extras=streamhrv.Extras(epochs=True)).epochs
    <2 Results: '1', '2'>
    """

    phases: bool = True
    epochs: bool = False
    time_varying: bool = False
    time_frequency: bool = False
    day_night: bool = False
    around: tuple[str, ...] = ()


Ways = Extras  # its name in version 1
_USUAL_EXTRAS = Extras()


def analyze(
    source: Source,
    settings: Settings | Mapping[str, Any] | None = None,
    metrics: str | Iterable[str] | None = None,
    *,
    protocol: Protocol | str | os.PathLike[str] | None = None,
    beats: ReviewedBeats | None = None,
    selection: Selection | Span | None = None,
    extras: Extras | None = None,
    progress: Progress | None = None,
    ways: Extras | None = None,
    preset: str | None = None,
    rate_hz: float | None = None,
) -> Analysis:
    """Heart rate variability of a file, a recording, RR intervals or an ECG, as an `Analysis`.

    Beats come from the detector and corrector of a live run, with any edits applied.

    source: a path, a `Recording`, RR intervals in ms, or with `rate_hz` the samples of an ECG.
    settings: a `Settings`, or changes such as `{"correction.method": "none"}`. The default is
        what a .shrv was recorded or reviewed with.
    metrics: index names, groups or "all". The default is the standard set.
    protocol: a name such as "tilt", a TOML file or "none". The default is the recording's own.
    beats: the recording's beats, if already loaded. `protocol` then has no default.
    selection: a range, segments and exclusions; or a `Span`, for a range alone. The default is
        the segments saved in review.
    extras: the analyses to add, such as epochs.
    progress: a function to call with the share done, from 0 to 1.
    ways: the name of `extras` in version 1.
    preset: a name such as "kubios" or "dog"; commas combine several. Changes in `settings` win.
    rate_hz: samples a second, of an ECG array or of a file that does not state its own.

    >>> import streamhrv
    >>> streamhrv.analyze([800, 850] * 100, metrics="rmssd_ms").metrics
    {'rmssd_ms': 50.0}
    >>> ecg = streamhrv.simulate("rest", rate_hz=250, duration_s=120).samples
    >>> 55 < streamhrv.analyze(ecg, rate_hz=250, preset="kubios").metrics["mean_hr_bpm"] < 70
    True
    """
    recording = as_recording(source, rate_hz)
    if not isinstance(selection, Selection):
        selection = Selection(range=selection)
    if beats is not None and protocol is None:
        protocol = "none"
    settings, protocol = resolve_choices(recording, settings, protocol, preset)
    settings = with_protocol_band(settings, protocol)
    names, extras = metric_names(metrics), extras or ways or _USUAL_EXTRAS
    # Where the progress bar stands after the beats and after the windows, by a rough cost of each.
    costs = (
        1 if recording.ecg else 0.1,
        extras.epochs + extras.time_varying,
        extras.time_frequency,
    )
    beats_share, windows_share = costs[0] / sum(costs), sum(costs[:2]) / sum(costs)
    found_here = beats is None  # the review window must still open a file without beats
    if beats is None:
        beats = load_beats(recording, settings, _part_of(progress, 0, beats_share))
    if metrics is None and beats.beats.has_pressure:
        names += resolve_names("pressure baroreflex")
    try:
        if found_here:
            require_beats(recording, beats, settings)
        analysis = _selected(recording, beats, selection, settings, names)
        if notes := input_notes(recording, beats, settings):
            analysis = _noting(analysis, *notes)
        if extras.phases and (protocol is not None or beats.markers):
            analysis = _with_phases(analysis, protocol, names)
        if extras.epochs or extras.time_varying:
            # Unless they are asked for by name, leave out indices that no window could have.
            brief = [name for name in names if metrics is not None or CATALOGUE[name].short_window]
            part = _part_of(progress, beats_share, windows_share)
            analysis = _with_windows(analysis, extras, brief, part)
        if extras.day_night:
            analysis = with_day_and_night(analysis)
        if extras.time_frequency:
            analysis = _with_time_frequency(analysis, _part_of(progress, windows_share, 1))
        return _with_events(analysis, extras.around) if extras.around else analysis
    except InputError as error:
        if recording.path is None:
            raise
        raise InputError(f"{recording.path}: {error}") from None


def with_day_and_night(analysis: Analysis) -> Analysis:
    series, span, settings = analysis.whole_series, analysis.span, analysis.settings
    start_time, marked = analysis.recording.start_time, analysis.beats.night
    nights = find_nights(series, span, settings, start_time, marked)
    results = day_and_night(
        series, span, nights, settings, tuple(analysis.metrics), analysis.beats.silences
    )
    note = f"Night is {nights.basis}." if nights.known else f"No day or night: {nights.basis}."
    return _noting(
        replace(analysis, day_night=Results(results), nights=nights), note, DAY_NIGHT_METHOD
    )


def _with_time_frequency(analysis: Analysis, progress: Progress | None) -> Analysis:
    from streamhrv.metrics.time_frequency import time_frequency

    series = select(analysis.whole_series, [analysis.span])
    try:
        found = time_frequency(series, analysis.settings, progress=progress)
        return replace(analysis, time_frequency=found)
    except Withheld as refusal:
        return _noting(analysis, f"No time-frequency analysis: {refusal}.")


def _selected(
    recording: Recording,
    beats: ReviewedBeats,
    selection: Selection,
    settings: Settings,
    names: Sequence[str],
) -> Analysis:
    """The results for the selection, and for each of its segments and areas."""
    everything = _whole_span(beats, recording.duration_s)
    span = everything if selection.range is None else inside(selection.range, everything, "range")
    if selection.exclusions:
        beats = _excluding(beats, clipped(selection.exclusions, everything))
    if beats.exclusions:
        beats = replace(beats, silences=_not_excluded(beats))
    segments = [inside(segment, span, "segment") for segment in selection.segments]
    merge = selection.merge
    if not segments and selection.range is None:
        segments, merge = clipped(beats.segments, span), merge or beats.merge_segments
    if selection.merge and not segments:
        raise InputError("There are no segments to merge. Give each with --segment START-END.")
    areas = [*clipped(beats.areas, span), *(inside(area, span, "area") for area in selection.areas)]
    chosen = union(segments) if segments and (merge or len(segments) == 1) else [span]
    whole = beats.beats.nn_series()
    series = whole if chosen == [everything] else select(whole, chosen)
    chosen_s = sum(part.end_s - part.start_s for part in chosen)
    # A few beats in much noise are chance matches, and stand for nothing.
    least_ms = 1000 * min(_FEW_BEATS_S, _FEW_BEATS_SHARE * chosen_s)
    is_noise = recording.ecg and series.beats.heartbeats.total_ms < least_ms
    result = partial(
        result_of, whole, settings=settings, names=names, silences=beats.silences, allow_gaps=True
    )
    overall = result(chosen, allow_gaps=not is_noise)
    return Analysis(
        recording=recording,
        settings=settings,
        beats=beats,
        whole_series=whole,
        series=series,
        span=span,
        overall=overall,
        notes=overall.notes,
        segments=Results(
            result([segment], label=segment.label or str(number))
            for number, segment in enumerate(segments, start=1)
        ),
        areas=Results(result([area], label=area.label) for area in areas),
    )


def _whole_span(beats: ReviewedBeats, duration_s: float) -> Span:
    series = beats.beats
    times_s = [0.0, duration_s, *series.times_s[:1].tolist(), *series.times_s[-1:].tolist()]
    start_s = min(times_s)
    return Span(start_s, max(*times_s, math.nextafter(start_s, math.inf)))


def _excluding(beats: ReviewedBeats, spans: Sequence[Span]) -> ReviewedBeats:
    if not spans:
        return beats
    exclusions = tuple(sorted((*beats.exclusions, *spans)))
    return replace(beats, beats=with_exclusions(beats.beats, spans), exclusions=exclusions)


def _not_excluded(beats: ReviewedBeats) -> tuple[Silence, ...]:
    return tuple(
        silence
        for silence in beats.silences
        if not any(silence.overlaps(e.start_s, e.end_s) for e in beats.exclusions)
    )


def _with_phases(analysis: Analysis, protocol: Protocol | None, names: Sequence[str]) -> Analysis:
    if protocol is None:
        return _with_marked_phases(analysis, names)
    found = read_out(analysis.recording, analysis.beats, protocol, analysis.settings, names)
    phases = (_phase_result(phase) for phase in found["phases"])
    analysis = replace(analysis, protocol=protocol, readouts=found, phases=Results(phases))
    rest = find_rest(protocol, found)
    if rest and not rest.unended and analysis.series is analysis.whole_series:
        analysis = replace(analysis, resting=rest_result(analysis, rest))
    return _noting(analysis, *found["notes"])


def read_out(
    recording: Recording,
    beats: ReviewedBeats,
    protocol: Protocol,
    settings: Settings,
    names: Sequence[str] = (),
) -> "ProtocolResult":
    """A protocol's phases and read-outs, as a live run of this recording gives them."""
    from streamhrv.protocols.evaluate import evaluate

    airway = AirwayWatch()
    for signal in recording.signals.values():
        if protocol.has_strain and airway_scale(signal.identity, signal.unit):
            for chunk in signal.chunks():
                airway.push(chunk)
    return evaluate(
        protocol,
        beats.beats,
        beats.markers,
        beats.gaps,
        settings,
        recording.duration_s,
        metrics=names,
        silences=beats.silences,
        airway=airway.strains,
    )


def rest_result(analysis: Analysis, rest: Rest) -> Result:
    """The indices of a protocol's rest, which may be only the start of its phase."""
    phase = analysis.phases[rest.row]
    if rest.end_s >= phase.spans[0].end_s:
        return phase
    spans, names = [Span(rest.start_s, rest.end_s)], tuple(analysis.metrics)
    silences = analysis.beats.silences
    return result_of(analysis.whole_series, spans, analysis.settings, names, phase.label, silences)


def _with_marked_phases(analysis: Analysis, names: Sequence[str]) -> Analysis:
    series, settings, start_s = analysis.whole_series, analysis.settings, analysis.span.start_s
    spans = between_markers(phase_markers(analysis.beats.markers), analysis.span)

    def result(span: Span) -> Result:
        return result_of(series, [span], settings, names, span.label, analysis.beats.silences)

    before = None
    if spans and spans[0].start_s - start_s >= _LEAST_BEFORE_MARKERS_S:
        before = result(Span(start_s, spans[0].start_s, "(before)"))
    phases = Results(map(result, spans))
    return replace(analysis, phases=phases, before_markers=before)


def _phase_result(phase: Mapping[str, Any]) -> Result:
    start_s, end_s = phase["start_s"], phase["end_s"]
    span = Span(start_s, max(end_s, math.nextafter(start_s, math.inf)))
    return Result.from_dict(phase["label"], [span], phase)


def _with_windows(
    analysis: Analysis, extras: Extras, names: Sequence[str], progress: Progress | None
) -> Analysis:
    over = (analysis.whole_series, analysis.span, analysis.settings, names)
    silences = analysis.beats.silences
    middle = extras.epochs / max(extras.epochs + extras.time_varying, 1)
    if extras.epochs:
        found = epochs(*over, _part_of(progress, 0, middle), silences)
        analysis = replace(analysis, epochs=Results(found))
        if not analysis.epochs:
            analysis = _noting(analysis, "No epochs: the recording is shorter than one.")
    if extras.time_varying:
        windows = time_varying(*over, _part_of(progress, middle, 1), silences)
        analysis = replace(analysis, time_varying=Results(windows))
        if not windows:
            analysis = _noting(
                analysis, "No time-varying table: the window is longer than the data."
            )
    return analysis


def _with_events(analysis: Analysis, labels: Sequence[str]) -> Analysis:
    span = analysis.span
    markers = [m for m in analysis.beats.markers if span.start_s <= m.time_s <= span.end_s]
    responses = (
        around_events(analysis.whole_series, markers, label, analysis.settings)
        for label in ([labels] if isinstance(labels, str) else labels)
    )
    return replace(analysis, events=tuple(responses))


def _noting(analysis: Analysis, *notes: str) -> Analysis:
    return replace(analysis, notes=(*analysis.notes, *notes))


def _part_of(progress: Progress | None, start: float, end: float) -> Progress | None:
    if progress is None:
        return None
    return lambda share: progress(start + share * (end - start))
