"""What the first page of any report states: who and what was recorded, the norms, the caveats."""

from collections.abc import Mapping

import numpy as np

from streamhrv.analysis.input_check import input_notes
from streamhrv.analysis.norms import compare_with_norms
from streamhrv.analysis.whole import Analysis
from streamhrv.events import ChannelKind, Label
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.present.numbers import duration_text, format_value, heading, share_text
from streamhrv.present.subject import subject_details, subject_id
from streamhrv.present.tables import Cell, Table, pauses_text
from streamhrv.report import fonts
from streamhrv.report.letterhead import Letterhead
from streamhrv.report.sheet import LEADING, PALETTE, SMALL_PT, Sheet

_COLUMNS = 4
_TEXT_PT = 9.0


def draw_facts(sheet: Sheet, facts: Mapping[str, str]) -> None:
    """Labelled texts in a grid. Those that are empty are left out."""
    items = [item for item in facts.items() if item[1]]
    columns = sheet.columns(_COLUMNS + (len(items) % _COLUMNS == 1))  # none stands alone in a row
    sheet.y += 1
    for first in range(0, len(items), len(columns)):
        most_lines = 1
        for (label, text), (x, width) in zip(items[first:], columns, strict=False):
            sheet.text(x, sheet.y + 10, label, SMALL_PT, PALETTE.muted)
            lines = fonts.wrap_within(text, width, _TEXT_PT, 3)
            for number, line in enumerate(lines):
                sheet.text(x, sheet.y + 19.5 + number * LEADING * _TEXT_PT, line, _TEXT_PT)
            most_lines = max(most_lines, len(lines))
        sheet.y += 11 + most_lines * LEADING * _TEXT_PT


def opening_facts(analysis: Analysis, letterhead: Letterhead) -> dict[str, str]:
    recording, subject = analysis.recording, analysis.settings.subject
    who = (subject_id(subject, recording), subject_details(subject))
    started = recording.start_time
    return {
        "Subject": ", ".join(filter(None, who)),
        "Group": subject.group or "",
        "Recorded": f"{started:%Y-%m-%d %H:%M %Z}".strip() if started else "Date not stated",
        "Lab": letterhead.lab,
        "Operator": letterhead.operator,
        "Signal": _signal(analysis),
        "Duration": duration_text(recording.duration_s),
    }


def beat_facts(analysis: Analysis) -> dict[str, str]:
    """Of the stretch that `analysis.overall` covers."""
    overall = analysis.overall
    spans = overall.spans
    times = ", ".join(f"{duration_text(s.start_s)}–{duration_text(s.end_s)}" for s in spans[:2])
    if len(spans) > 1:
        times = f"{times}, merged" if len(spans) == 2 else f"{len(spans)} segments, merged"
    elif overall.label:
        times = f"{overall.label}, {times}"
    elif len(analysis.series) == len(analysis.whole_series):
        times = "The whole recording"
    corrected = int(np.count_nonzero(analysis.series.corrected))
    counts = [f"{overall.n_intervals}"]
    if ectopic := int(np.count_nonzero(analysis.series.beats.labelled(Label.ECTOPIC))):
        counts.append(f"{ectopic} ectopic")
    if overall.n_pauses:
        counts.append(pauses_text(overall.n_pauses, overall.pauses_in_doubt))
    edits, exclusions = analysis.beats.n_beat_edits, len(analysis.beats.exclusions)
    share = share_text(overall.corrected_pct)
    of_all = f"{share} % ({corrected} of {overall.n_intervals})"
    by_hand = f"Beat edits {edits}, exclusions {exclusions}"
    return {
        "Analysed": times,
        "Intervals": ", ".join(counts),
        "Corrected": of_all if overall.n_intervals else "",
        "Quality": _quality(analysis),
        "Manual changes": by_hand if edits or exclusions else "",
    }


def cautions(analysis: Analysis) -> list[str]:
    """What is amiss with the recording as a whole."""
    recording = analysis.recording
    return [*recording.warnings, *input_notes(recording, analysis.beats, analysis.settings)]


def norm_table(analysis: Analysis) -> tuple[Table, str]:
    """The comparisons, which may be none, and a note of their sources or of why there are none."""
    norms = compare_with_norms(analysis)
    rows = [
        (
            Cell(heading(found.name)),
            *map(Cell, (found.measured, format_value(found.name, found.value))),
            *map(Cell, (found.group, found.reference)),
        )
        for found in norms.comparisons
    ]
    sources = "; ".join(dict.fromkeys(found.source for found in norms.comparisons))
    note = " ".join([*[f"Norms: {sources}."] * bool(sources), *norms.notes])
    return Table("Norms", ("Index", "Over", "Subject", "Reference group", "Reference"), rows), note


def _signal(analysis: Analysis) -> str:
    recording = analysis.recording
    if (ecg := recording.ecg) is not None:
        channel = "" if ecg.channel.upper() in ("", "ECG") else f" ({ecg.channel})"
        parts = [f"ECG{channel} at {ecg.rate_hz:.5g} Hz"]
    elif recording.rr is None:
        parts = []
    elif recording.rr.optical:
        parts = ["optical pulse intervals"]
    else:
        from_pulse = analysis.overall.variability == PULSE_RATE
        parts = ["pulse intervals" if from_pulse else "RR intervals"]
    kinds = (ChannelKind.PULSE, ChannelKind.PRESSURE, ChannelKind.RESPIRATION)
    parts += (kind.value for kind in kinds if recording.signal_of(kind))
    parts += ["beat pressures"] * (recording.beat_pressures is not None)
    text = ", ".join(parts)
    return text[:1].upper() + text[1:]


def _quality(analysis: Analysis) -> str:
    heartbeats = analysis.series.beats.heartbeats
    length_s = sum(span.end_s - span.start_s for span in analysis.overall.spans)
    usable_pct = min(heartbeats.total_ms / 10 / length_s, 100)
    gaps = max(int(np.count_nonzero(~heartbeats.joined)) - len(analysis.overall.spans), 0)
    return f"{usable_pct:.1f} % usable, {gaps or 'no'} gap{'' if gaps == 1 else 's'}"
