"""A protocol's results, from beats and markers. Live runs, replays and analyses all call this."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypedDict

from streamhrv.events import Gap, Marker, Silence
from streamhrv.protocols.catalogue import READOUTS
from streamhrv.protocols.labels import standing_markers, stated_hr_max
from streamhrv.protocols.model import Protocol, Role
from streamhrv.protocols.observations import is_observation
from streamhrv.protocols.strain import Strain, find_strains
from streamhrv.protocols.timeline import AT_REST, PhaseSpan, follow_markers
from streamhrv.protocols.trial import Criterion, Memo, Readout, Trial, with_protocol_band
from streamhrv.protocols.unmarked import inferred_spans, spans_between
from streamhrv.series import BeatSeries
from streamhrv.settings.tree import Settings

LEAD_IN_SHARE = 0.25  # of `readouts.span_s`, kept before a test that starts late in a recording
_AIRWAY_LAG_S = 2.0  # by then a live run knows that a strain is over, however its chunks came
_MOST_QUOTED = 5
_LONGEST_QUOTE = 40


class PhaseResult(TypedDict):
    label: str
    role: str
    start_s: float
    end_s: float
    load: float | None
    load_unit: str
    n_intervals: int
    covered_s: float
    corrected_pct: float | None
    n_pauses: int
    pauses_in_doubt: bool
    variability: str
    hf_band_hz: list[float] | None
    metrics: dict[str, float | None]
    withheld: dict[str, str]
    averaged_over: dict[str, str]
    notes: list[str]
    change: dict[str, float]  # from the first baseline phase


class ReadoutResult(TypedDict):
    kind: str
    label: str
    start_s: float | None
    end_s: float | None
    values: dict[str, float | None]  # named as in the catalogue
    withheld: dict[str, str]
    curves: dict[str, dict[str, list[float | None]]]
    criteria: list[Criterion]


class ProtocolResult(TypedDict):
    """A protocol's results. They are plain JSON data, since they are published as they are."""

    protocol: str
    start_s: float
    end_s: float
    columns: list[str]
    phases: list[PhaseResult]
    readouts: list[ReadoutResult]
    notes: list[str]


def evaluate(
    protocol: Protocol,
    beats: BeatSeries,
    markers: Iterable[Marker],
    gaps: Iterable[Gap],
    settings: Settings,
    end_s: float,
    *,
    metrics: Sequence[str] = (),
    memo: Memo | None = None,
    silences: Iterable[Silence] = (),
    airway: Sequence[Strain] = (),
) -> ProtocolResult:
    """Phases and read-outs as plain JSON data, for a recording that ends at `end_s`.

    `metrics` adds indices to each phase. A test that is still running passes the `memo` of its
    previous update, and is spared the work on phases that are over. `airway` holds the strains
    that an airway pressure channel showed.
    """
    # A file's length and the sum of its live chunks can differ in the last digit.
    end_s = round(round(float(end_s), 7), 3)
    markers, final = standing_markers(markers), memo is None
    spans, unused = follow_markers(protocol, markers, end_s)
    first_s, last_s = read_out_bounds_s(spans, settings)
    stop_s = min(last_s, end_s)
    beats = beats.between(first_s, stop_s)
    series = beats.nn_series()
    spans = _clipped(spans, first_s, stop_s)
    airway = [s for s in airway if first_s < s.start_s and s.end_s + _AIRWAY_LAG_S <= stop_s]
    strains = find_strains(beats, airway) if protocol.has_strain else []
    spans, notes = inferred_spans(protocol, spans, series, settings, final=final, strains=strains)
    unused = [m for m in unused if first_s <= m.time_s <= stop_s and not stated_hr_max(m.label)]
    unused = [marker for marker in unused if not is_observation(marker.label)]
    notes += _unused_note(unused)
    waiting = len(spans) == 1 and not spans[0].marked and spans[0].role is Role.BASELINE
    if final and waiting and unused and len(protocol.phases) > 1:
        spans = spans_between(unused, spans[0])
    if first_s > 0 or last_s < end_s:
        notes.append(f"Only {first_s:.0f} to {stop_s:.0f} s is read out. Raise readouts.span_s.")
    markers = [marker for marker in markers if marker.time_s <= stop_s]
    trial = Trial(
        protocol=protocol,
        settings=with_protocol_band(settings, protocol),
        beats=beats,
        series=series,
        spans=spans,
        markers=markers,
        gaps=list(gaps),
        silences=list(silences),
        start_s=first_s,
        end_s=stop_s,
        final=final,
        memo=memo or Memo(),
        strains=strains,
    )
    trial.memo.next_round()
    readouts = [readout for name in protocol.readouts for readout in READOUTS[name].read(trial)]
    return {
        "protocol": protocol.name,
        "start_s": first_s,
        "end_s": stop_s,
        "columns": list(protocol.metrics),
        "phases": _phases(trial, tuple(dict.fromkeys((*protocol.metrics, *metrics)))),
        "readouts": [_plain(readout) for readout in readouts],
        "notes": list(dict.fromkeys([*notes, *(note for r in readouts for note in r.notes)])),
    }


def read_out_bounds_s(spans: Sequence[PhaseSpan], settings: Settings) -> tuple[float, float]:
    """The stretch that is read out. Its limit lets a live run forget every other beat."""
    challenges = [span for span in spans if span.role not in AT_REST]
    marked = [span for span in spans if span.marked]
    anchor = next(iter(challenges[:1] or marked[-1:]), spans[0])
    span_s = settings.readouts.span_s
    first_s = max(anchor.start_s - LEAD_IN_SHARE * span_s, 0.0)
    return first_s, first_s + span_s


def _clipped(spans: Sequence[PhaseSpan], first_s: float, last_s: float) -> list[PhaseSpan]:
    return [
        replace(span, start_s=max(span.start_s, first_s), end_s=min(span.end_s, last_s))
        for span in spans
        if span.end_s >= first_s and span.start_s <= last_s
    ]


def _phases(trial: Trial, names: tuple[str, ...]) -> list[PhaseResult]:
    """Each phase's indices, and their change from the first baseline phase."""
    spans = [span for span in trial.spans if span.end_s > span.start_s]
    found = [trial.measure(names, span.start_s, span.end_s) for span in spans]
    baseline = next((i for i, span in enumerate(spans) if span.role is Role.BASELINE), len(spans))
    phases: list[PhaseResult] = []
    for index, (span, measured) in enumerate(zip(spans, found, strict=True)):
        reference = found[baseline].computed.metrics if index > baseline else {}
        phases.append(
            {
                "label": span.label,
                "role": span.role.value,
                "start_s": span.start_s,
                "end_s": span.end_s,
                "load": span.load,
                "load_unit": span.load_unit,
                **measured.to_dict(),  # type: ignore[typeddict-item]
                "change": {
                    name: value - before
                    for name, value in measured.computed.metrics.items()
                    if value is not None and (before := reference.get(name)) is not None
                },
            }
        )
    return phases


def _unused_note(unused: Sequence[Marker]) -> list[str]:
    labels = (marker.label.strip() for marker in unused)
    quoted = [f'"{label[:_LONGEST_QUOTE]}"' for label in dict.fromkeys(labels) if label]
    if not quoted:
        return []
    more = f" and {len(quoted) - _MOST_QUOTED} more" if len(quoted) > _MOST_QUOTED else ""
    return [
        f"Markers not taken for a phase of the protocol: {', '.join(quoted[:_MOST_QUOTED])}{more}."
    ]


def _plain(readout: Readout) -> ReadoutResult:
    return {
        "kind": readout.kind,
        "label": readout.label,
        "start_s": readout.start_s,
        "end_s": readout.end_s,
        "values": dict(readout.values),
        "withheld": dict(readout.withheld),
        "curves": readout.curves,
        "criteria": list(readout.criteria),
    }
