"""Every signal and the markers as EDF+ or BDF+, written record by record.

Gaps are filled and annotated in a continuous file, as MNE does it, since most programs refuse a
discontinuous one or join its records.

edfio is not used, since it needs each signal whole: 538 MB against 181 MB for one lead of 24 h at
250 Hz, although it is five times as fast.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.formats.readers.edf import (
    BLOCK_BYTES,
    FILE_FIELDS,
    NO_DATA,
    SIGNAL_FIELDS,
    SIMULATED,
)
from streamhrv.formats.reading import printable
from streamhrv.formats.writers.contents import EvenSignal, ExportData, ascii_text

_FIELD_WIDTH = 8
_TIMEKEEPING_BYTES = 24
_LONGEST_LABEL = 500
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_YEARS = range(1985, 2085)
_US = 1_000_000


def write_edf(path: Path, contents: ExportData) -> None:
    _write(path, contents, sample_bytes=2)


def write_bdf(path: Path, contents: ExportData) -> None:
    _write(path, contents, sample_bytes=3)


def _write(path: Path, contents: ExportData, sample_bytes: int) -> None:
    main = contents.main
    assert main is not None
    per_record = round(main.rate_hz)
    record_us = round(_US * per_record / main.rate_hz)
    n_records = -(-main.n_samples // per_record)
    start_us = contents.start_time.microsecond if contents.start_time else 0
    notes = _annotations(contents, main, n_records * per_record, record_us / per_record, start_us)
    for other in contents.others:
        if len(other.runs) > len(main.signal.runs) and other.gaps:
            contents.warn(
                f"the gaps in {other.channel} hold its last value; .hea and .mat mark them"
            )
    notes_a_record = -(-len(notes) // n_records)
    note_bytes = _TIMEKEEPING_BYTES + notes_a_record * max(map(len, notes), default=0)
    note_bytes += -note_bytes % sample_bytes
    limit = 2 ** (8 * sample_bytes - 1) - 1
    channels = [(main, per_record)]
    for other in contents.others:
        count = max(1, round(per_record * other.rate_hz / main.signal.rate_hz))
        channels.append(
            (main.at_rate(other, main.rate_hz * count / per_record, contents.warn), count)
        )
    ranges = [_physical_range(each, limit) for each, _ in channels]
    for (each, _), (low, high) in zip(channels, ranges, strict=True):
        if each.survey.whole_numbers and float(high) - float(low) > 2 * limit:
            contents.warn(
                f"{_label(each)} needs more bits than this format has; .bdf or .hea keeps it"
            )
    family = "EDF" if sample_bytes == 2 else "BDF"
    digital = {"digital_min": -limit, "digital_max": limit}
    signals = [
        *(
            {"label": _label(each), "transducer": _transducer(each), "unit": each.signal.unit}
            | {"physical_min": low, "physical_max": high, "per_record": count, **digital}
            for (each, count), (low, high) in zip(channels, ranges, strict=True)
        ),
        {"label": f"{family} Annotations", "physical_min": -1, "physical_max": 1}
        | {
            "digital_min": -limit - 1,
            "digital_max": limit,
            "per_record": note_bytes // sample_bytes,
        },
    ]
    header = _file_fields(contents, len(signals)) | {"kind": f"{family}+C", "n_records": n_records}
    header |= {"record_s": _seconds(record_us)}
    columns = [_records(each, count, n_records) for each, count in channels]
    with path.open("wb") as file:
        file.write(b"0       " if family == "EDF" else b"\xffBIOSEMI")
        file.write(_packed([header], FILE_FIELDS)[_FIELD_WIDTH:] + _packed(signals, SIGNAL_FIELDS))
        for record, parts in enumerate(zip(*columns, strict=True)):
            for samples, (low, high) in zip(parts, ranges, strict=True):
                scaled = (samples - float(low)) * 2 * limit / (float(high) - float(low)) - limit
                counts = np.rint(scaled).clip(-limit, limit).astype("<i4")
                file.write(counts.view(np.uint8).reshape(-1, 4)[:, :sample_bytes].tobytes())
            own = notes[record * notes_a_record : (record + 1) * notes_a_record]
            onset = f"+{_seconds(start_us + record * record_us)}\x14\x14\0".encode()
            file.write(b"".join([onset, *own]).ljust(note_bytes, b"\0"))


def _seconds(time_us: float) -> str:
    return f"{time_us / _US:.6f}".rstrip("0").rstrip(".")


def _label(even: EvenSignal) -> str:
    return "ECG" if even.signal.identity.is_main_ecg else even.signal.channel


def _transducer(even: EvenSignal) -> str:
    """The ECG's own name, or another channel's kind."""
    return even.signal.channel if even.signal.identity.is_main_ecg else even.signal.kind


def _records(even: EvenSignal, per_record: int, n_records: int) -> Iterator[FloatArray]:
    """Whole records. A gap holds the last value, so that filters do not ring at its start."""
    last = min(max(0.0, even.survey.low), even.survey.high)
    for block in even.frames(per_record, n_records):
        values = np.append(last, block)
        filled = values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))]
        yield from filled[1:].reshape(-1, per_record)
        last = filled[-1]


def _annotations(
    contents: ExportData, main: EvenSignal, n_padded: int, sample_us: float, start_us: int
) -> list[bytes]:
    events = [
        (at, "", printable(marker.label)[:_LONGEST_LABEL] or "marker")
        for at, marker in zip(
            main.positions(contents.marker_times_s), contents.markers, strict=True
        )
    ]
    for first, stop in [*main.survey.blanks, (main.n_samples, n_padded)]:
        if first < stop:
            events.append((first, f"\x15{_seconds((stop - first) * sample_us)}", NO_DATA))
    notes = []
    for at, duration, label in sorted(events, key=lambda event: event[0]):
        onset = _seconds(start_us + at * sample_us)
        sign = "" if onset.startswith("-") else "+"
        notes.append(f"{sign}{onset}{duration}\x14{label}\x14\0".encode(errors="replace"))
    return notes


def _physical_range(even: EvenSignal, limit: int) -> tuple[str, str]:
    """Bounds that fit their eight characters and still enclose every sample."""
    survey = even.survey
    if survey.fits(limit):
        return str(-limit), str(limit)
    for decimals in range(6, -1, -1):
        scale = 10**decimals
        low, high = math.floor(survey.low * scale), math.floor(survey.high * scale) + 1
        texts = f"{low / scale:.{decimals}f}", f"{high / scale:.{decimals}f}"
        if max(map(len, texts)) <= _FIELD_WIDTH:
            return texts
    raise InputError(
        f"{even.signal.channel} has values too large for EDF's header. Export it as .mat."
    )


def _file_fields(contents: ExportData, n_signals: int) -> dict[str, object]:
    start = (
        contents.start_time if contents.start_time and contents.start_time.year in _YEARS else None
    )
    day = f"{start:%d}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    return {
        "patient": "X X X X",
        "recording": f"Startdate {day} X X streamhrv {SIMULATED if contents.simulated else ''}",
        "date": f"{start:%d.%m.%y}" if start else "01.01.85",
        "time": f"{start:%H.%M.%S}" if start else "00.00.00",
        "header_bytes": (n_signals + 1) * BLOCK_BYTES,
        "n_signals": n_signals,
    }


def _packed(rows: list[dict[str, object]], widths: Mapping[str, int]) -> bytes:
    cells = (
        ascii_text(str(row.get(name, "")))[:width].ljust(width)
        for name, width in widths.items()
        for row in rows
    )
    return "".join(cells).encode("ascii")
