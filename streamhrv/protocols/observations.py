"""What was observed during a test: cuff pressure, lactate, perceived exertion and notes.

An observation is a marker that starts no phase, so it can come from a key, a file, LSL or MQTT,
and is stored, moved and edited as any marker is.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import Any

from streamhrv.events import Marker
from streamhrv.metrics.definition import Quantity
from streamhrv.protocols.labels import standing_markers, stated_hr_max, typed_number, words_of
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.strain import BORDER_LABELS
from streamhrv.protocols.timeline import follow_markers

NOTE_PREFIX = "note: "  # makes a note of any text, even of a phase's name


class ObservationKind(StrEnum):
    PRESSURE = "pressure"
    LACTATE = "lactate"
    RPE = "rpe"
    NOTE = "note"


QUANTITIES = (
    Quantity("sbp_mmhg", "SBP", "mmHg"),
    Quantity("dbp_mmhg", "DBP", "mmHg"),
    Quantity("map_mmhg", "MAP", "mmHg"),
    Quantity("lactate_mmol_l", "Lactate", "mmol/L", None),
    Quantity("rpe", "RPE", "", None),
)


@dataclass(frozen=True)
class Observation:
    """`values` are named as in `QUANTITIES`. A pressure always has `sbp_mmhg`; a note has none."""

    time_s: float
    kind: ObservationKind
    label: str  # as typed
    values: Mapping[str, float] = field(default_factory=dict)

    def to_dict(self, phases: Sequence[Mapping[str, Any]] = ()) -> dict[str, Any]:
        """JSON data, with the label of the phase that it falls in and the time since that began."""
        phase = phase_at(phases, self.time_s)
        return {
            "time_s": self.time_s,
            "kind": self.kind.value,
            "label": self.label,
            "values": dict(self.values),
            "phase": phase and phase["label"],
            "phase_time_s": phase and round(self.time_s - phase["start_s"], 3),
        }


def phase_at(phases: Sequence[Mapping[str, Any]], time_s: float) -> Mapping[str, Any] | None:
    """Of phases as JSON data. A time on a border belongs to the later one."""
    return next((p for p in reversed(phases) if p["start_s"] <= time_s <= p["end_s"]), None)


def observations(markers: Iterable[Marker], protocol: Protocol | None = None) -> list[Observation]:
    """In time order. A label with several measurements gives an observation for each."""
    return [found for marker in note_markers(markers, protocol) for found in read_marker(marker)]


def note_markers(markers: Iterable[Marker], protocol: Protocol | None) -> list[Marker]:
    """The standing markers that have something to say and start no phase.

    Without a protocol any label may be a phase's name, so only evident observations count.
    """
    standing = [m for m in standing_markers(markers) if m.label not in BORDER_LABELS]
    if protocol is None:
        return [marker for marker in standing if is_observation(marker.label)]
    end_s = max((marker.time_s for marker in standing), default=0.0)
    notes = follow_markers(protocol, standing, end_s)[1]
    return [note for note in notes if note.label.strip() and not stated_hr_max(note.label)]


def cuff_readings(markers: Iterable[Marker]) -> list[Observation]:
    """The pressures that standing markers state. No protocol takes one for a phase."""
    found = (observation for marker in markers for observation in read_marker(marker))
    return [observation for observation in found if observation.kind is ObservationKind.PRESSURE]


def read_marker(marker: Marker) -> list[Observation]:
    """The measurements that a marker states, or else the note that it is."""
    found = _measurements(marker.label) or {ObservationKind.NOTE: {}}
    return [Observation(marker.time_s, kind, marker.label, dict(found[kind])) for kind in found]


@lru_cache(maxsize=1024)
def is_observation(label: str) -> bool:
    """Whether a label is evidently no phase's name: a measurement, symptom, dose or `note: …`."""
    text = _plain(label)
    return bool(
        label in BORDER_LABELS
        or _NAMED.search(text)
        or _DOSE.search(text)
        or not _SYMPTOM_WORDS.isdisjoint(words_of(label))
        or _measurements(label)
    )


def phase_markers(markers: Iterable[Marker]) -> list[Marker]:
    """The markers that divide a recording without a protocol into phases."""
    return [marker for marker in markers if not is_observation(marker.label)]


def note_text(label: str) -> str:
    """A label as it is shown, without the prefix that made it a note."""
    return label.removeprefix(NOTE_PREFIX).strip()


# Measurements, in the spellings that people use. A number that cannot be one stays a note.

_LONGEST_LABEL = 500
_SBP_MMHG, _DBP_MMHG = (30, 320), (10, 200)
_LEAST_UNNAMED_SBP_MMHG = 50  # a lower pair without a name is more likely a ratio or a date
_LEAST_PULSE_PRESSURE_MMHG = 5
_LACTATE_MMOL_L = (0.1, 35)
_LACTATE_MG_DL_PER_MMOL_L = 9.008
_HIGHEST_RPE = 20


def _word(names: str) -> str:
    return rf"(?<![^\W\d_])(?:{names})(?![^\W\d_])"


_PRESSURE = _word("n?i?bp|b[./]p|abp|rr|ta|pa|cuff|pressure|blutdruck|tension|mm ?hg")
_SYSTOLIC, _DIASTOLIC = _word("sbp|sap|sys|syst|systolic"), _word("dbp|dap|dia|diast|diastolic")
_LACTATE = _word("b?la|b?lac|lact|la[ck]tat[eo]?s?|lattato")
_RPE = _word(r"s?rpe|r\.p\.e|borg|cr|exertion")
_IS = r"[\s:=_]*(?:(?:is|of|was)\s+)?"
_MMHG = r"(?<![\d.])(\d{2,3}(?:\.\d+)?)(?!\d)"
_OTHER_UNIT = r"\s*(?:%|°|" + _word("w|watts?|s|sec|mins?|minutes?|h|km|kph|mph|rpm|bpm|deg") + ")"

_PAIR = re.compile(
    rf"(?<![\d/]){_MMHG}\s*(?:mm ?hg\s*)?(?:[/\\|⁄]|over|zu|sur)\s*{_MMHG}"
    rf"(?!/\d{{4}}|{_OTHER_UNIT})(?:\s*(?:mm ?hg\s*)?\({_MMHG}\))?"
)
_LOOSE_PAIR = re.compile(rf"{_PRESSURE}{_IS}{_MMHG}[\s,;:x_–-]+{_MMHG}(?!{_OTHER_UNIT})()")
_SYSTOLIC_ONLY = re.compile(
    rf"{_word('n?i?bp')}{_IS}{_MMHG}\s*(?:mm ?hg\s*)?(?:$|/\s*[-–?p]|palp|sys)"
)
_SCALE = re.compile(r"(?<=cr)[\s-]?10|\(?\b(?:6\s*[-–]\s*20|[01]\s*[-–]\s*10)\b\)?")
_AMOUNT = re.compile(
    rf"(?<![\d.,<>])(?<![<>] )(?<!\d[-–/:])(?<!stage )(?<!step )(\d*[.,]?\d+)"
    rf"(?![.,:]?\d|\s*[-–]\s*\d|{_OTHER_UNIT})"
)
_ANY_NAME = re.compile(f"{_PRESSURE}|{_SYSTOLIC}|{_LACTATE}|{_RPE}|{_word('hr|glucose|spo')}")
_NAMED = re.compile(
    rf"^\s*(?:note|comment)\s*:|^\s*{_word('n?i?bp|sbp|lactate|rpe|borg')}(?:.*\d|\s*$)"
)
_DOSE = re.compile(rf"\d\s*{_word('mg|mcg|[uμ]g|ml|iu|puffs?')}")
FAINT_WORDS = frozenset(words_of("faint fainted fainting syncope presyncope unconscious"))
_SYMPTOM_WORDS = FAINT_WORDS.union(
    words_of("feels feeling felt dizzy dizziness lightheaded headed nausea nauseous"),
    words_of("nauseated sick vomiting sweating sweaty clammy pale pallor palpitations blurred"),
    words_of("headache breathless dyspnoea dyspnea cramp tremor yawning symptoms recovered"),
)


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label[:_LONGEST_LABEL]).casefold()


@lru_cache(maxsize=1024)
def _measurements(label: str) -> dict[ObservationKind, dict[str, float]]:
    text = _plain(label)
    return {kind: values for kind, read in _READERS.items() if (values := read(text))}


def _pressure(text: str) -> dict[str, float]:
    pair = _PAIR.search(text) or _LOOSE_PAIR.search(text)
    if pair:
        sbp, dbp, mean = (float(number) if number else None for number in pair.groups())
    else:
        sbp, dbp, mean = _named_mmhg(_SYSTOLIC, text), _named_mmhg(_DIASTOLIC, text), None
        if sbp is None and (alone := _SYSTOLIC_ONLY.search(text)):
            sbp = float(alone[1])
    unnamed = pair and not re.search(_PRESSURE, text)
    if sbp is None or not _within(sbp, _SBP_MMHG) or (unnamed and sbp < _LEAST_UNNAMED_SBP_MMHG):
        return {}
    if dbp is None:
        return {"sbp_mmhg": sbp}
    if not _within(dbp, _DBP_MMHG) or sbp - dbp < _LEAST_PULSE_PRESSURE_MMHG:
        return {}
    mean = _named_mmhg(_word("map|mean"), text) or mean
    stated_mean = {"map_mmhg": mean} if mean and dbp < mean < sbp else {}
    return {"sbp_mmhg": sbp, "dbp_mmhg": dbp, **stated_mean}


def _named_mmhg(name: str, text: str) -> float | None:
    found = re.search(rf"{name}(?:\s*bp)?{_IS}{_MMHG}", text)
    return float(found[1]) if found else None


def _lactate(text: str) -> dict[str, float]:
    bare = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*mmol(?:/l)?\s*", text)
    amount = typed_number(bare[1]) if bare else _amount_beside(_LACTATE, text)
    if amount is not None and re.search(r"mg\s*/?\s*dl", text):
        amount = round(amount / _LACTATE_MG_DL_PER_MMOL_L, 2)
    return {"lactate_mmol_l": amount} if amount and _within(amount, _LACTATE_MMOL_L) else {}


def _rpe(text: str) -> dict[str, float]:
    rating = _amount_beside(_RPE, re.sub(r"borg\W*(?=cr|rpe)", "", _SCALE.sub(" ", text)))
    return {"rpe": rating} if rating is not None and rating <= _HIGHEST_RPE else {}


def _amount_beside(name: str, text: str) -> float | None:
    """The one number between this name and the next, or else the one that opens the label.

    Times and loads are passed over, as in "lactate at 150 W: 3.2".
    """
    named = re.search(name, text)
    if named is None:
        return None
    after = _PAIR.sub(" ", _ANY_NAME.split(text[named.end() :])[0])
    amounts = _AMOUNT.findall(after)
    if not amounts:
        amounts = re.findall(r"^\s*(\d*[.,]?\d+)\s*(?:mm|mmol(?:/l)?)?\s*$", text[: named.start()])
    decimals = [amount for amount in amounts if not amount.isdecimal()]
    if len(amounts) > 1 and len(decimals) == 1:
        amounts = decimals  # the other is a count, as in "lactate 2: 3.4"
    return typed_number(amounts[0]) if len(amounts) == 1 else None


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


_READERS: Mapping[ObservationKind, Callable[[str], dict[str, float]]] = {
    ObservationKind.PRESSURE: _pressure,
    ObservationKind.LACTATE: _lactate,
    ObservationKind.RPE: _rpe,
}
