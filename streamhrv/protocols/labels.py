"""What markers say: which stand after a move, the phase that a label names, and HR zones."""

import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from streamhrv.events import Marker
from streamhrv.protocols.model import Role
from streamhrv.settings.tree import Settings

_SAME_TIME_S = 1e-6
WITHDRAWN = "void"  # a move with this label removes the marker that it names

ASSUMED = "assumed"
_ASSUMED_HR_MAX_BPM = 190.0
_PLAUSIBLE_HR_MAX_BPM = range(60, 261)


# Which markers stand, once some have been moved. Live views, read-outs and files all ask here.


def standing_markers(markers: Iterable[Marker]) -> list[Marker]:
    """The markers in time order, once each move has replaced the marker that it names."""
    standing: list[Marker] = []
    for marker in markers:
        if (from_s := marker.moved_from_s) is not None:
            there = [old for old in standing if abs(old.time_s - from_s) < _SAME_TIME_S]
            if there:
                # Of several, a move takes its namesake, and a new label the one that has none.
                fitting = [old for old in there if old.label == marker.label]
                fitting += [old for old in there if not old.label and marker.label != WITHDRAWN]
                moved = fitting[0] if fitting else there[-1]
                standing.remove(moved)
                marker = Marker(marker.time_s, marker.label or moved.label)
            if marker.label == WITHDRAWN:
                continue
        standing.append(Marker(marker.time_s, marker.label))
    return sorted(
        (m for m in standing if math.isfinite(m.time_s)), key=lambda marker: marker.time_s
    )


# What a marker's label says, in whatever case and wording it was written.


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.strip() for phrase in text.split(","))


# Said of the time before a challenge and of the time after it alike.
_REST_PHRASES = _phrases(
    "rest, resting, supine, lying, lie, lie down, lay down, laying, recumbent, horizontal, flat,"
    "sit, sitting, seated, sit down, tilt down, tilted down, tilting down, tiltdown, tilt back,"
    "tilted back, tiltback, head down, table down, lowered, down, back, normal breathing,"
    "spontaneous breathing, free breathing, quiet breathing, liegen, liegend, ruhe, repos, couche,"
    "reposo, repouso, riposo, supino, decubito, deitado"
)
_VOCABULARY = {
    Role.SETTLING: _phrases(
        "settling, settle, stabilisation, stabilization, acclimatisation, acclimatization,"
        "acclimation, adaptation, habituation"
    ),
    Role.BASELINE: _REST_PHRASES | _phrases("baseline, base line, base, basal, bl, control"),
    Role.UPRIGHT: _phrases(
        "tilt, tilted, tilting, tiltup, head up, headup, hut, hutt, upright, stand, standing,"
        "stands, stood, standup, orthostatic, orthostasis, ortho, vertical, erect, up, stehen,"
        "stehend, aufstehen, kippen, debout, de pie, em pe, ortostatismo, bipedestacion"
    ),
    Role.PACED: _phrases(
        "deep breathing, deep breath, deep breaths, deepbreathing, paced, paced breathing, pacer,"
        "breathing, breathe, metronome, db, dbt, hrdb, rsa"
    ),
    Role.STRAIN: _phrases("strain, straining, valsalva, blow, blowing, vm"),
    Role.EXERCISE: _phrases(
        "exercise, stage, step, level, load, ramp, warm up, warmup, unloaded, work, run, running,"
        "walk, walking, cycling, pedalling, pedaling, bike, treadmill, effort, sprint, belastung,"
        "stufe, palier, ejercicio, exercicio"
    ),
    Role.RECOVERY: _REST_PHRASES
    | _phrases(
        "recovery, recover, recovering, rec, cool down, cooldown, warm down, release, released,"
        "relax, return, exhaustion, active recovery, passive recovery, recovery walk,"
        "walking recovery, erholung, recuperation, recuperacion, recuperacao, recupero"
    ),
}
_EVERY_PHRASE = frozenset().union(*_VOCABULARY.values())
_LONG_WORDS = sorted(phrase for phrase in _EVERY_PHRASE if len(phrase) > 5 and " " not in phrase)
# Everyday words, which give way to any other name of a phase in the label.
_WEAK = _phrases("up, down, back, flat, base, control, work, level, step, rec, breathing, breathe")
_ENDING = _phrases("end, ends, ended, stop, stops, stopped, off, finish, finished, done, ende, fin")
_RELATIVE = {
    **dict.fromkeys(("pre", "before"), Role.BASELINE),
    **dict.fromkeys(("post", "after"), Role.RECOVERY),
}
_LOWERING = _phrases("down, back, lowered, lowering, return, returned, reversed, flat, supine")
_QUALIFYING = (_VOCABULARY[Role.BASELINE] | _VOCABULARY[Role.RECOVERY]) - _REST_PHRASES
_FILLER = _phrases(
    "start, starts, started, begin, begins, onset, initiate, on, of, the, to, at, in, a, phase,"
    "period, position, test, trial, subject, patient, table, slow, rapid, fast, passive, active,"
    "transition, manoeuvre, maneuver, first, second, third, min, s, deg, degree, degrees, w, watt,"
    "watts, km, h, kmh, kph, mph, per, bpm, cpm, breaths, met, mets, rpm, incline, grade, speed,"
    "bruce, mins, minute, minutes, sec, seconds, beginning, starting, commence, now, again, and,"
    "from, for, is, with, participant, bed, chair, raised, raise, raising, upward, upwards, full,"
    "quiet, quietly, eyes, open, closed, initial, final, repeat, block, condition, protocol,"
    "recording, measurement, marker, event, hrv, ii, iii, iv, vi, vii, viii, ix, inicio, debut,"
    "beginn, grad"
)
_KNOWN_WORDS = _FILLER.union(_ENDING, _RELATIVE, _LOWERING, *map(str.split, _EVERY_PHRASE))
_LONGEST_LABEL = 200
_MISSPELLING_LIKENESS = 0.82
_NO_MISSPELLINGS = _phrases("waking, setting, sitter, resisting, stable, strange, standard")

_NUMBER = r"(?<![\d.])(\d{1,4}(?:[.,]\d+)?)[\s_]*"
_LOAD = re.compile(_NUMBER + r"(w|watts?|km/?h|kph|mph|m/s|mets?)(?![a-z])")
_LOAD_UNITS = {"w": "W", "watt": "W", "watts": "W", "kmh": "km/h", "kph": "km/h"}
_ANGLE = re.compile(_NUMBER + r"(?:°|º|deg)|(?:tilt|hut)[\s_]*(\d\d)(?!\d)")
_OBSERVATION = re.compile(r"\d\d\s*[/\\]\s*\d\d|^\s*note\s*:")  # as in "supine 120/80"
_PACE = re.compile(_NUMBER + r"(?:breaths?\s*)?(?:/\s*min|per min|bpm|cpm)")


@dataclass(frozen=True)
class ParsedLabel:
    """A label, understood."""

    words: tuple[str, ...]
    roles: frozenset[Role]  # every role that it may name
    plain: bool  # it holds only words about phases; any other label is a note
    ends: bool  # as in "end of tilt", or "stop" alone
    load: float | None
    load_unit: str
    breaths_per_min: float | None


@lru_cache(maxsize=1024)
def words_of(label: str) -> tuple[str, ...]:
    """Words and numbers, without case, accents or punctuation: "TiltUp_2" is tilt, up, 2."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label[:_LONGEST_LABEL])
    letters = unicodedata.normalize("NFKD", spaced.replace("º", "°").casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(re.findall(r"\d+|[^\W\d_]+", bare))


@lru_cache(maxsize=1024)
def read_label(label: str) -> ParsedLabel:
    text = label[:_LONGEST_LABEL].casefold()
    words = [_respelled(word) for word in words_of(label) if not word.isdigit()]
    # A single letter numbers a phase or a subject, as in "Baseline B".
    plain = all(w in _KNOWN_WORDS or (len(w) == 1 and w.isascii()) for w in words)
    plain = plain and not _OBSERVATION.search(text)
    load, pace = _LOAD.search(text), _PACE.search(text)
    roles = _named_roles(words) if plain else set()
    if plain and load and Role.RECOVERY not in roles:
        roles = roles & {Role.BASELINE} or {Role.EXERCISE}
    elif plain and (angle := _ANGLE.search(text)) and Role.RECOVERY not in roles:
        level = typed_number(angle[1] or angle[2]) == 0
        roles = {Role.BASELINE, Role.RECOVERY} if level else {Role.UPRIGHT}
    return ParsedLabel(
        words=words_of(label),
        roles=frozenset(roles),
        plain=plain,
        ends=plain and not _ENDING.isdisjoint(words),
        load=typed_number(load[1]) if load else None,
        load_unit=_LOAD_UNITS.get(load[2], load[2]) if load else "",
        breaths_per_min=typed_number(pace[1]) if pace else None,
    )


def beside_name(label: str, name: str) -> ParsedLabel | None:
    """What a label says besides a name that it holds, or None if it is more than that name."""
    text, wanted = (f" {' '.join(words_of(each))} " for each in (label, name))
    if not wanted.strip() or wanted not in text or _OBSERVATION.search(label.casefold()):
        return None
    rest = read_label(text.replace(wanted, " ", 1))
    return rest if rest.plain else None


def _named_roles(words: list[str]) -> set[Role]:
    """The roles of the most telling phrase. In "supine to stand" only the destination counts."""
    if "to" in words and (roles := _named_roles(words[words.index("to") + 1 :])):
        return roles
    for place, word in enumerate(words):
        if word in _RELATIVE:
            return _named_roles(words[:place]) or {_RELATIVE[word]}
    if any(word.startswith("tilt") for word in words) and not _LOWERING.isdisjoint(words):
        return {Role.BASELINE, Role.RECOVERY}
    text = f" {' '.join(words)} "
    found = [p for p in _EVERY_PHRASE if f" {p} " in text]

    def rank(phrase: str) -> tuple[int, bool, bool, bool, int]:
        # "tilt recovery" is a recovery, and "standing rest" is upright.
        specific = phrase not in ("rest", "resting")
        qualifies = phrase in _QUALIFYING
        return phrase.count(" "), phrase not in _WEAK, qualifies, specific, -text.index(phrase)

    best = max(sorted(found), key=rank, default=None)
    return {role for role, phrases in _VOCABULARY.items() if best in phrases}


def _respelled(word: str) -> str:
    """The known word that this one misspells, or the word itself."""
    # Another ending makes another word: "recovered" and "restless" are remarks.
    if word in _KNOWN_WORDS | _NO_MISSPELLINGS or len(word) < 5 or word.endswith(("ed", "less")):
        return word
    alike = [w for w in _LONG_WORDS if w[:2] == word[:2] and abs(len(w) - len(word)) <= 1]
    return next(iter(get_close_matches(word, alike, 1, _MISSPELLING_LIKENESS)), word)


def typed_number(text: str) -> float:
    """Digits with a decimal point or a decimal comma."""
    return float(text.replace(",", "."))


# Heart rate zones, as shares of the subject's maximum.


def hr_max(settings: Settings, markers: Iterable[Marker] = ()) -> tuple[float, str]:
    """The maximum heart rate, and where it comes from.

    Subjects of one run share their settings, so a marker such as "HRmax 195" gives each their own.
    """
    for marker in reversed(list(markers)):
        if (stated_bpm := stated_hr_max(marker.label)) is not None:
            return stated_bpm, "marker"
    subject = settings.subject
    if subject.hr_max_bpm is not None:
        return subject.hr_max_bpm, "setting"
    if subject.age_years is not None:
        return 208 - 0.7 * subject.age_years, "age"  # Tanaka 2001
    return _ASSUMED_HR_MAX_BPM, ASSUMED


def stated_hr_max(label: str) -> float | None:
    words = [word for word in words_of(label) if word != "bpm"]
    if "".join(words[:-1]) in ("hrmax", "maxhr") and words[-1].isdecimal():
        return float(words[-1]) if int(words[-1]) in _PLAUSIBLE_HR_MAX_BPM else None
    return None


def zone_of(hr_bpm: float, hr_max_bpm: float, settings: Settings) -> int:
    """1 to 5, or 0 below the first zone."""
    return bisect_right(settings.readouts.zone_edges_pct, 100 * hr_bpm / hr_max_bpm)
