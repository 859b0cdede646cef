"""WFDB annotation files in the MIT format: beats with their labels, and notes."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import Label, Marker
from streamhrv.formats.intervals import rr_from_beats
from streamhrv.formats.readers.wfdb_header import header_beside, read_wfdb_header
from streamhrv.formats.reading import (
    FileData,
    Reading,
    check_size,
    field_text,
)

NOISE, NOTE, SKIP, SUBTYPE, AUX = 14, 22, 59, 61, 63
CODE_BITS, TIME_MASK = 10, 0x3FF
BEAT_SYMBOLS = {
    **dict(enumerate("NLRaVFJASEj/Q", start=1)),
    25: "B",
    30: "?",
    34: "e",
    35: "n",
    38: "f",
    41: "r",
}
# Bundle branch block beats start in the sinus node, and an unclassified beat may well do so.
SINUS_SYMBOLS = frozenset("NLRBQ?")

_LAST_ANNOTATION_CODE = 49
_FLUTTER_ON, _FLUTTER_OFF = 32, 33
UNREADABLE = 0xFF  # the subtype of a noise annotation when no signal can be read
_RESOLUTION = re.compile(r"## time resolution: *(\d{1,9}(?:\.\d*)?)")
_OWN_LABELS = {label.value: label for label in Label}  # as streamhrv's export notes them
ANNOTATION_EXTENSIONS = (".atr", ".qrs", ".wqrs", ".gqrs", ".sqrs", ".ari", ".ann")


@dataclass
class WfdbAnnotations:
    samples: list[int] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    subtypes: dict[int, int] = field(default_factory=dict)  # by row, as are the texts
    texts: dict[int, str] = field(default_factory=dict)
    unknown_codes: int = 0
    bytes_after_end: int | None = None  # None without an end mark

    @property
    def beat_rows(self) -> list[int]:
        return [row for row, code in enumerate(self.codes) if code in BEAT_SYMBOLS]

    @property
    def resolution_hz(self) -> float | None:
        found = _RESOLUTION.match(self.texts.get(0, ""))
        return float(found[1]) if found else None

    def notes(self, rate_hz: float) -> list[Marker]:
        return [
            Marker(self.samples[row] / rate_hz, text)
            for row, text in self.texts.items()
            if self.codes[row] == NOTE and not self._is_definition(row)
        ]

    def _is_definition(self, row: int) -> bool:
        text = self.texts[row]
        return self.samples[row] == 0 and bool(re.match(r"## |\d+ \S ", text))


def symbol_label(symbol: str) -> Label:
    return Label.NORMAL if symbol in SINUS_SYMBOLS else Label.ECTOPIC


def parse_annotations(data: bytes) -> WfdbAnnotations:
    words = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    found = WfdbAnnotations()
    sample = at = 0
    while at < len(words):
        code, value = words[at] >> CODE_BITS, words[at] & TIME_MASK
        at += 1
        if code == value == 0:
            found.bytes_after_end = len(data[2 * at :].rstrip(b"\0"))
            break
        if code <= _LAST_ANNOTATION_CODE:
            sample += value
            found.samples.append(sample)
            found.codes.append(code)
        elif code == SKIP and at + 2 <= len(words):
            sample += ((words[at] << 16 | words[at + 1]) ^ 1 << 31) - (1 << 31)
            at += 2
        elif code == AUX and found.codes:
            text = data[2 * at : 2 * at + value].partition(b"\0")[0]
            found.texts[len(found.codes) - 1] = field_text(text)
            at += (value + 1) // 2
        elif code == SUBTYPE:
            found.subtypes[len(found.codes) - 1] = value & 0xFF
        elif code < SKIP:
            found.unknown_codes += 1
    return found


def is_annotation_file(path: Path, head: bytes) -> bool:
    """The format has no signature, so it must parse, and be named or placed as annotations are."""
    found = parse_annotations(head)
    if found.unknown_codes or found.bytes_after_end or not found.codes:
        return False
    if path.suffix.lower() in ANNOTATION_EXTENSIONS or found.resolution_hz:
        return True
    usual = sum(code in BEAT_SYMBOLS or code == NOTE for code in found.codes) / len(found.codes)
    if header_beside(path):
        return usual > 0.3 and path.suffix.lower() != ".dat"
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2))
        return usual > 0.9 and file.read() == b"\0\0"


def load_annotations(reading: Reading, path: Path) -> tuple[WfdbAnnotations, float]:
    """The annotations, and the rate that their sample numbers count at."""
    check_size(path, "bytes of annotations")
    found = parse_annotations(path.read_bytes())
    if found.bytes_after_end is None:
        reading.warn_truncated("the annotations have no end mark")
    stated_hz = found.resolution_hz
    if header_path := header_beside(path):
        header = read_wfdb_header(header_path)
        stated_hz = stated_hz or header.frame_rate_hz
        reading.start_time = header.start_time
        reading.note_personal(comments="; ".join(header.comments))
    if stated_hz is None and reading.options.rate_hz is None:
        raise AmbiguousInputError(
            "these are WFDB beat annotations, not an ECG, and their sample rate is unknown. "
            f"Put {path.stem}.hea in the same folder, or give the rate with --rate HZ.",
            "rate_hz",
        )
    return found, reading.rate_hz(stated_hz)


def read_annotations(reading: Reading, path: Path | None = None) -> FileData:
    found, rate_hz = load_annotations(reading, path or reading.path)
    rows = found.beat_rows
    if len(rows) < 2:
        raise InputError(
            "these WFDB annotations hold no beats. Open the record or its beat annotations, and "
            "add this file with --markers."
        )
    symbols = [BEAT_SYMBOLS[found.codes[row]] for row in rows]
    reading.format = "wfdb-annotations"
    reading.markers += found.notes(rate_hz)
    reading.details["beat_labels"] = {name: symbols.count(name) for name in sorted(set(symbols))}
    no_beats = [
        code in (_FLUTTER_ON, _FLUTTER_OFF)
        or (code == NOISE and found.subtypes.get(row) == UNREADABLE)
        for row, code in enumerate(found.codes)
    ]
    return rr_from_beats(
        reading,
        np.maximum(np.array(found.samples)[rows], 0) / rate_hz,
        [
            _OWN_LABELS.get(found.texts.get(row, ""), symbol_label(symbol))
            for row, symbol in zip(rows, symbols, strict=True)
        ],
        broken=np.diff(np.cumsum(no_beats)[rows]) > 0,
    )
