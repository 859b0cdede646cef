"""A WFDB record: a header, the signals, and beats and markers as annotations.

The wfdb package is not used, since it needs each signal whole: 1.2 GB for one lead of 24 h at
250 Hz.
"""

import math
import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamhrv.events import Label
from streamhrv.formats.readers.wfdb import OWN_COMMENT, SIMULATED_COMMENT
from streamhrv.formats.readers.wfdb_annotations import (
    AUX,
    CODE_BITS,
    NOISE,
    NOTE,
    SKIP,
    SUBTYPE,
    TIME_MASK,
    UNREADABLE,
)
from streamhrv.formats.reading import printable
from streamhrv.formats.writers.contents import EvenSignal, ExportData, Survey, ascii_text
from streamhrv.series import LABELS

_RATE_WITHOUT_AN_ECG_HZ = 1000.0
_LIMIT = 32_767
_NORMAL, _UNCLASSIFIED, _ARTEFACT = 1, 13, 16
# Where an ectopic beat arose is a diagnosis, which streamhrv does not make. Each beat that is not
# plainly normal carries its label as a note.
_CODES = {Label.ECTOPIC: _UNCLASSIFIED, Label.UNUSABLE: _UNCLASSIFIED, Label.EXTRA: _ARTEFACT}
_LONGEST_NOTE = 255
_LONGEST_SKIP = 2**31 - 1


class _Annotation(NamedTuple):
    sample: int
    code: int
    note: str = ""
    subtype: int = 0


def record_paths(header: Path, has_signal: bool) -> list[Path]:
    """The header, the annotations, and the signal file, whose name must suit a header line."""
    signal = header.with_name(f"{_record_name(header)}.dat")
    return [header.with_suffix(".hea"), header.with_suffix(".atr"), *[signal] * has_signal]


def _record_name(path: Path) -> str:
    """A header is ASCII. Names that differ only in other letters must not share a signal file."""
    plain = re.sub(r"[^-\w]", "_", path.stem, flags=re.ASCII)
    return plain if path.stem.isascii() else f"{plain}_{zlib.crc32(os.fsencode(path.stem)):08x}"


def write_record(paths: dict[Path, Path], contents: ExportData) -> None:
    """`paths` maps each of `record_paths` to the place where it is to be written for now."""
    (header, header_at), (_, annotations_at), *signal = paths.items()
    main = contents.main
    annotations = sorted(_annotations(contents), key=lambda annotation: annotation.sample)
    annotations_at.write_bytes(b"".join(_encoded(annotations)))
    rate_hz = main.rate_hz if main else _RATE_WITHOUT_AN_ECG_HZ
    length = main.n_samples if main else max((a.sample for a in annotations), default=0) + 1
    lines = [f"{_record_name(header)} {len(contents.signals)} {rate_hz:.10g} {length}"]
    if start := contents.start_time:
        fraction = f".{start.microsecond // 1000:03}" if start.microsecond else ""
        lines[0] += f" {start:%H:%M:%S}{fraction} {start:%d/%m/%Y}"
    if main is not None:
        name, place = signal[0][0].name, signal[0][1]
        lines += (f"{name} {line}" for line in _write_signals(place, main, contents))
    lines += [f"# {OWN_COMMENT}", *[f"# {SIMULATED_COMMENT}"] * contents.simulated, ""]
    header_at.write_bytes("\n".join(lines).encode("ascii"))


def _write_signals(path: Path, main: EvenSignal, contents: ExportData) -> Iterator[str]:
    """Write the samples, a frame for each one of `main`, and give the rest of each header line."""
    sizes = [1, *(math.ceil(s.rate_hz / main.signal.rate_hz - 1e-6) for s in contents.others)]
    signals = [main]
    for other, size in zip(contents.others, sizes[1:], strict=True):
        signals.append(main.at_rate(other, main.rate_hz * size, contents.warn))
    is_wide = any(s.survey.fits(2**31 - 1) and not s.survey.fits(_LIMIT) for s in signals)
    bits = 32 if is_wide else 16
    scales = [_scale(each.survey) for each in signals]
    totals, initials = [0] * len(signals), list[int]()
    frames = (s.frames(size, main.n_samples) for s, size in zip(signals, sizes, strict=True))
    with path.open("wb") as file:
        for blocks in zip(*frames, strict=True):
            counts = [
                np.nan_to_num(np.rint(samples * gain + baseline), nan=-(2 ** (bits - 1)))
                for samples, (gain, baseline) in zip(blocks, scales, strict=True)
            ]
            file.write(np.hstack(counts).astype(f"<i{bits // 8}").tobytes())
            totals = [total + int(each.sum()) for total, each in zip(totals, counts, strict=True)]
            initials = initials or [int(each[0, 0]) for each in counts]
    for index, (even, (gain, baseline)) in enumerate(zip(signals, scales, strict=True)):
        form = f"{bits}x{sizes[index]}" if sizes[index] > 1 else bits
        unit = re.sub(r"\W", "_", ascii_text(even.signal.unit)) or "NU"
        scale = f"{np.format_float_positional(gain, trim='-')}({baseline})/{unit}"
        checksum = (totals[index] + 2**15) % 2**16 - 2**15
        name = "ECG" if even.signal.identity.is_main_ecg else ascii_text(even.signal.channel)
        yield f"{form} {scale} {bits} 0 {initials[index]} {checksum} 0 {name}"


def _scale(survey: Survey) -> tuple[float, int]:
    """The gain and the baseline. Whole numbers are kept as they are."""
    if survey.fits(2**31 - 1):
        return 1.0, 0
    span = max(survey.high - survey.low, abs(survey.high) / 1000, 1e-12)
    gain = float(f"{1.99 * _LIMIT / span:.4g}")
    return gain, -round(gain * (survey.low + survey.high) / 2)


def _annotations(contents: ExportData) -> Iterator[_Annotation]:
    def samples(times_s: np.ndarray) -> list[int]:
        main = contents.main
        at = main.positions(times_s) if main else times_s * _RATE_WITHOUT_AN_ECG_HZ
        return np.rint(at).clip(0, main.n_samples - 1 if main else None).astype(int).tolist()

    beats = contents.find_beats()
    previous = None
    columns = samples(beats.times_s), beats.label_codes.tolist(), np.isnan(beats.rr_ms).tolist()
    for sample, label_code, after_gap in zip(*columns, strict=True):
        if after_gap and previous is not None:
            yield _Annotation(previous, NOISE, subtype=UNREADABLE)
            yield _Annotation(sample, NOISE)
        label = LABELS[label_code]
        yield _Annotation(
            sample, _CODES.get(label, _NORMAL), "" if label is Label.NORMAL else label
        )
        previous = sample
    for sample, marker in zip(samples(contents.marker_times_s), contents.markers, strict=True):
        # Readers take a note at sample 0 for a definition, and drop it.
        yield _Annotation(max(sample, 1), NOTE, printable(marker.label) or "marker")


def _encoded(annotations: list[_Annotation]) -> Iterator[bytes]:
    def word(code: int, value: int) -> bytes:
        return struct.pack("<H", code << CODE_BITS | value)

    at = 0
    for annotation in annotations:
        while (step := annotation.sample - at) > TIME_MASK:
            step = min(step, _LONGEST_SKIP)
            yield word(SKIP, 0) + struct.pack("<HH", step >> 16, step & 0xFFFF)
            at += step
        yield word(annotation.code, step)
        at = annotation.sample
        if annotation.subtype:
            yield word(SUBTYPE, annotation.subtype)
        if text := _note_bytes(annotation.note):
            yield word(AUX, len(text)) + text + b"\0" * (len(text) % 2)
    yield word(0, 0)


def _note_bytes(note: str) -> bytes:
    """Latin-1 where it suffices, since that is what the wfdb package reads."""
    try:
        return note.encode("latin-1")[:_LONGEST_NOTE]
    except UnicodeEncodeError:
        return note.encode(errors="replace")[:_LONGEST_NOTE].decode(errors="ignore").encode()
