"""Settings, edits, spans and times in the user's words, and typed times back into seconds."""

import math
from typing import Any

from streamhrv.analysis import edits
from streamhrv.analysis.edits import Edit, Span, SpanKind
from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.present.numbers import counted

SPAN_NAMES = {
    SpanKind.SEGMENT: "Segment",
    SpanKind.AREA: "Area",
    SpanKind.EXCLUSION: "Excluded",
    SpanKind.NIGHT: "Night",
    SpanKind.BAD_PULSE: "Bad pulse",
}
_SETTINGS_NAMED = 2


# Settings by their keys. A title that is not listed is made from its key's words.

_UNITS = {"s": "s", "ms": "ms", "h": "h", "hz": "Hz", "pct": "%", "bpm": "bpm", "sd": "SD"}
_UNITS |= {"mmhg": "mmHg", "cm": "cm", "kg": "kg", "years": "years", "beats": "beats"}
_SPELLINGS = {word.lower(): word for word in ("AR", "DFA", "HF", "HR", "LF", "PRSA", "SD2", "ULF")}
_SPELLINGS |= {"vlf": "VLF", "hz": "Hz", "alpha1": "α1", "id": "ID", "ecg": "ECG", "hrv": "HRV"}
_SPELLINGS |= {"rr": "RR", "qrs": "QRS", "sbp": "SBP", "brs": "BRS", "tinn": "TINN", "stft": "STFT"}
_SPELLINGS |= {"kubios": "Kubios", "min": "least", "max": "largest"}
_TITLES = {
    "day_night": "Day and night",
    "time_frequency": "Time-frequency",
    "time_varying": "Time-varying",
    "readouts": "Read-outs",
    "detrend": "Detrending",
    "windows.time": "Time-domain windows",
    "windows.spectral": "Spectral windows",
    "low_hz": "Pass band from (Hz)",
    "high_hz": "Pass band to (Hz)",
    "min_index": "Lowest usable quality",
    "speed": "Speed (× human)",
    "fusion": "Beats from a pulse",
    "min_pause_s": "Shortest pause (s)",
    "min_interval_s": "Shortest interval (s)",
    "max_pause_s": "Longest pause (s)",
    "max_interval_s": "Longest interval (s)",
    "order": "Intervals in the window",
    "quotient_pct": "Largest change (%)",
    "cheung_rise_pct": "Largest rise (%)",
    "cheung_fall_pct": "Largest fall (%)",
    "exclude_after_s": "Longest run rebuilt (s)",
    "vila_min_bpm": "Lowest HR (bpm)",
    "vila_max_bpm": "Highest HR (bpm)",
    "max_gap_pct": "Most without beats (%)",
    "max_corrected_pct": "Most corrected (%)",
    "max_irregular_pct": "Most irregular (%)",
    "min_spectrum_s": "Shortest spectrum (s)",
    "max_bridged_pct": "Most gaps bridged (%)",
    "length_scale": "Data needed (× usual)",
    "lambda": "Smoothness λ",
    "round_trip": "Resample as Kubios does",
    "nnxx_ms": "NNxx threshold (ms)",
    "pnn_denominator": "pNN50 as a share of",
    "hr_average_beats": "HR extremes over (beats)",
    "sd2": "SD2 formula",
    "bin_ms": "Bin width (ms)",
    "tinn": "TINN triangle",
    "resample_hz": "Resampling rate (Hz)",
    "window": "Taper",
    "kaiser_beta": "Kaiser β",
    "integration": "Band edges",
    "ar_factorize": "Power by AR component",
    "max_hz": "Top frequency (Hz)",
    "short_beats": "α1 boxes (beats)",
    "long_beats": "α2 boxes (beats)",
    "dimension": "Template length m",
    "tolerance_sd": "Tolerance r (SD)",
    "scales": "Largest scale",
    "max_templates": "Most templates",
    "embedding": "Embedding dimension",
    "higuchi_max_lag": "Largest Higuchi lag",
    "levels": "Symbol levels",
    "prsa_max_change_pct": "Largest PRSA step (%)",
    "min_turbulence_beats": "Fewest premature beats",
    "average": "Average over epochs",
    "whole_up_to_beats": "Never split up to (beats)",
    "fractal_beats": "Fractal epoch (beats)",
    "entropy_beats": "Entropy epoch (beats)",
    "symbolic_beats": "Symbolic epoch (beats)",
    "spectral_s": "Spectral epoch (s)",
    "by": "Divide by",
    "outlier_sd": "Leave out beyond (SD)",
    "hr_max_bpm": "Maximum HR (bpm)",
    "hr_rest_bpm": "Resting HR (bpm)",
    "share_details": "Details in exports",
    "pacer_per_min": "Pacer (breaths/min)",
    "span_s": "Longest test (s)",
    "rise_bpm": "Upright rise timed (bpm)",
    "zone_edges_pct": "Zones start at (% of maximum)",
    "metrics": "Indices",
}
_CHOICES = {
    "lipponen_tarvainen": "Lipponen–Tarvainen",
    "lomb_scargle": "Lomb–Scargle",
    "sinuscor": "SinusCor",
    "burg": "AR, Burg",
    "least_squares": "AR, least squares",
    "from_sdnn": "From SDNN",
    "linear_hr": "Linear in HR",
    "costly": "Costly indices",
    "follow": "Follows breathing",
    "protocol": "As the protocol says",
}


def field_title(key: str) -> str:
    """`overlap_pct` as `Overlap (%)`."""
    if key in _TITLES:
        return _TITLES[key]
    words = key.split("_")
    has_unit = len(words) > 1 and words[-1] in _UNITS and words[-2] != "per"
    unit = f" ({_UNITS[words.pop()]})" if has_unit else ""
    return _spelled(words) + unit


def choice_text(value: object) -> str:
    """One of a setting's named values."""
    return _CHOICES.get(str(value)) or _spelled(str(value).split("_"))


def _spelled(words: list[str]) -> str:
    text = " ".join(_SPELLINGS.get(word, word) for word in words)
    return text[0].upper() + text[1:] if text[:1].isascii() and text else text


# Edits, spans and times.


def describe(edit: Edit) -> str:
    match edit:
        case edits.AddPeak():
            return f"Add a beat at {clock_text(edit.time_s, 2)}"
        case edits.RemovePeak():
            return f"Remove the beat at {clock_text(edit.time_s, 2)}"
        case edits.MovePeak():
            shift_ms = 1000 * (edit.to_s - edit.time_s)
            return f"Move the beat at {clock_text(edit.time_s, 2)} by {shift_ms:+.0f} ms"
        case edits.Redetect():
            return f"Re-detect {range_text(edit)}"
        case edits.SetRr():
            return f"Set RR at {clock_text(edit.time_s, 2)} to {edit.rr_ms:g} ms"
        case edits.InterpolateRr():
            return f"Interpolate RR at {clock_text(edit.time_s, 2)}"
        case edits.Relabel():
            return f"Label the beat at {clock_text(edit.time_s, 2)} {edit.label}"
        case edits.ChangeMarkers():
            return _describe_change(edit, "marker")
        case edits.ChangeSpans():
            return _describe_change(edit, span_noun(edit.kind))
        case edits.MergeSegments():
            return "Merge the segments" if edit.merged else "Analyse the segments apart"
        case edits.ChangeSettings():
            if len(edit.changes) > _SETTINGS_NAMED:
                return f"Change {len(edit.changes)} settings"
            return "Set " + ", ".join(map(_describe_setting, edit.changes.items()))
        case edits.SetProtocol():
            return f"Use the {edit.protocol['name']} protocol" if edit.protocol else "No protocol"


def range_text(span: Any) -> str:
    """Anything with `start_s` and `end_s`, to tenths where whole seconds would blur it."""
    decimals = 1 if span.end_s - span.start_s < 10 else 0
    return f"{clock_text(span.start_s, decimals)}–{clock_text(span.end_s, decimals)}"


def span_noun(kind: SpanKind) -> str:
    return kind.replace("_", " ")


def span_name(kind: SpanKind, span: Span, number: int) -> str:
    numbered = kind in (SpanKind.SEGMENT, SpanKind.AREA)
    return span.label or (f"{SPAN_NAMES[kind]} {number}" if numbered else SPAN_NAMES[kind])


def parse_number(text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    try:
        value = float(text.strip().replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text.strip()!r} is not a number.")
    return value


def editable_text(value: object) -> str:
    """A value as it would be typed: in full precision, and empty for None."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def parse_time_s(text: str) -> float:
    """Seconds, `m:ss` or `h:mm:ss`."""
    try:
        parts = [parse_number(part) for part in text.split(":")]
    except InputError:
        parts = []
    if not 1 <= len(parts) <= 3 or "-" in text or min(parts) < 0:
        raise InputError(f"{text.strip()!r} is not a time. Type seconds, m:ss or h:mm:ss.")
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


def typed_time_s(text: str, duration_s: float) -> float:
    """A time within the recording. Its end, as shown to the nearest second, is accepted."""
    if (time_s := parse_time_s(text)) > duration_s + 1:
        raise InputError(f"The recording ends at {clock_text(duration_s)}.")
    return min(time_s, duration_s)


def _describe_setting(change: tuple[str, Any]) -> str:
    (section, _, name), value = change[0].rpartition("."), change[1]
    text = (
        ("on" if value else "off") if isinstance(value, bool) else _CHOICES.get(str(value), value)
    )
    return f"{field_title(section)}: {field_title(name)} to {'unset' if value is None else text}"


def _describe_change(edit: edits.ChangeMarkers | edits.ChangeSpans, noun: str) -> str:
    verb = "Change" if edit.add and edit.remove else "Add" if edit.add else "Remove"
    items = edit.add or edit.remove
    if len(items) != 1:
        return f"{verb} {counted(len(items), noun)}"
    item = items[0]
    place = range_text(item) if isinstance(item, Span) else f"at {clock_text(item.time_s)}"
    return " ".join(filter(None, (verb, noun, item.label and f"“{item.label}”", place)))
