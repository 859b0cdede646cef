"""EDF, EDF+, BDF and BDF+, read record by record.

edfio joins the records of a discontinuous file, and pyedflib refuses such a file and a cut one.
"""

import math
import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from streamhrv.events import FloatArray, Marker
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    FileData,
    Reading,
    check_limit,
    damaged,
    field_text,
)
from streamhrv.formats.recording import SampleRun
from streamhrv.formats.samples import (
    FileChannel,
    Frames,
    SharedFile,
    choose_channel,
    runs_from_starts,
    sample_bytes,
    sampled_data,
    scaled,
)

BLOCK_BYTES = 256
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header_bytes": 8,
    "kind": 44,
    "n_records": 8,
    "record_s": 8,
    "n_signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "per_record": 8,
    "reserved": 32,
}
NO_DATA = "BAD_ACQ_SKIP"  # the annotation with which MNE marks padding
SIMULATED = "Simulated_data"

_KIND = "EDF"
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
# One time-stamped annotation list: an onset, perhaps a duration, and texts.
_TAL = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Annotations:
    onsets_s: FloatArray  # of each record
    markers: list[Marker]
    blanks_s: list[tuple[float, float]]


def read_edf(reading: Reading) -> FileData:
    file = SharedFile(reading.path)
    header, signals = _read_header(file)
    is_bdf = file.read(0, 1) == b"\xff"
    sample_type = "<i3" if is_bdf else "<i2"
    sizes = [_count(signal["per_record"]) * sample_bytes(sample_type) for signal in signals]
    places = [
        slice(end - size, end) for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True)
    ]
    records = Frames(file, BLOCK_BYTES * (len(signals) + 1), max(1, sum(sizes)))
    n_records = _record_count(reading, header, records)
    record_s = _number(header["record_s"])
    channels, notes = [], []
    for signal, place in zip(signals, places, strict=True):
        if signal["label"].lower() in _ANNOTATION_LABELS:
            notes.append(place)
        else:
            channels.append(_channel(signal, records, place, sample_type, n_records, record_s))
    index = choose_channel(reading, channels)
    channel = channels[index]
    rate_hz = reading.rate_hz(channel.rate_hz)
    found = _read_annotations(records, n_records, [p for p in notes if p.stop > p.start])
    zero_s = float(np.nan_to_num(found.onsets_s[0]))
    _note_header(reading, header, is_bdf, zero_s)
    reading.markers += [replace(marker, time_s=marker.time_s - zero_s) for marker in found.markers]
    onsets_s = found.onsets_s - zero_s
    starts = [(0.0, 0)]
    if "+D" in header["kind"]:
        per_record = channel.n_samples // n_records
        late = np.flatnonzero(np.diff(onsets_s) - record_s > 0.6 / rate_hz) + 1
        starts += [(float(onsets_s[row]), int(row) * per_record) for row in late]
    runs = runs_from_starts(starts, channel.n_samples, rate_hz)
    for start_s, end_s in found.blanks_s:
        start_s, end_s = start_s - zero_s, end_s - zero_s
        first = bisect_left(runs, start_s, key=lambda run: run.end_s)
        touched = slice(first, bisect_left(runs, end_s, key=lambda run: run.start_s))
        runs[touched] = [part for run in runs[touched] for part in _around(run, start_s, end_s)]
    return sampled_data(reading, channels, index, runs)


def _fields(data: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    """A header lists one field of every signal before the next field."""
    rows: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, width in widths.items():
        for row in rows:
            row[name] = field_text(data[at : at + width])
            at += width
    return rows


def _read_header(file: SharedFile) -> tuple[dict[str, str], list[dict[str, str]]]:
    header = _fields(file.read(0, BLOCK_BYTES), FILE_FIELDS, 1)[0]
    count = _count(header["n_signals"])
    check_limit(count, MAX_CHANNELS, "channels")
    if not count or file.size < BLOCK_BYTES * (count + 1):
        raise damaged(_KIND, f"its header claims {count} signals, and the file ends within it")
    return header, _fields(file.read(BLOCK_BYTES, BLOCK_BYTES * count), SIGNAL_FIELDS, count)


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise damaged(_KIND, f"its header has {text!r} where a number belongs")


def _count(text: str) -> int:
    if not 0 <= (value := _number(text)) < 1e8 or value % 1:
        raise damaged(_KIND, f"its header has {text!r} where a count belongs")
    return int(value)


def _record_count(reading: Reading, header: dict[str, str], records: Frames) -> int:
    declared = int(_number(header["n_records"] or "-1"))  # -1 while the file is being written
    if not records.count:
        raise damaged(
            _KIND, f"its header claims records of {records.frame_bytes:,} bytes, and it holds none"
        )
    if declared > records.count:
        reading.warn_truncated(f"it has {records.count:,} of {declared:,} records")
    elif 0 < declared < records.count:
        reading.warn(f"left out {records.count - declared:,} records past those in the header")
    return declared if 0 < declared < records.count else records.count


def _channel(
    signal: dict[str, str],
    records: Frames,
    place: slice,
    sample_type: str,
    n_records: int,
    record_s: float,
) -> FileChannel:
    per_record = _count(signal["per_record"])
    gain, offset, unit = 1.0, 0.0, "ADC counts"
    with suppress(ValueError, ZeroDivisionError):  # an uncalibrated channel still has beats
        low, high, digital_low, digital_high = (
            _number(signal[f"{kind}_{end}"])
            for kind in ("physical", "digital")
            for end in ("min", "max")
        )
        if 0 < abs(high - low) < 1e30:
            gain = (high - low) / (digital_high - digital_low)
            offset, unit = low - gain * digital_low, signal["unit"]
    read = scaled(records.reader(place.start, sample_type, max(per_record, 1)), gain, offset)
    rate_hz = per_record / record_s if record_s > 0 else None
    return FileChannel(
        signal["label"], unit, rate_hz, per_record * n_records, read, signal["transducer"]
    )


def _read_annotations(records: Frames, n_records: int, places: list[slice]) -> _Annotations:
    found = _Annotations(np.full(n_records, np.nan), [], [])
    for place in places:
        size = place.stop - place.start
        blocks = records.blocks(0, n_records, place)
        texts = (block[at : at + size] for block in blocks for at in range(0, len(block), size))
        for record, text in enumerate(texts):
            for number, (onset, duration, labels) in enumerate(_TAL.findall(text)):
                onset_s = float(onset)
                if number == 0 and place is places[0]:
                    found.onsets_s[record] = onset_s
                for label in filter(None, labels.split(b"\x14")):
                    if label == NO_DATA.encode() and duration:
                        found.blanks_s.append((onset_s, onset_s + float(duration)))
                    else:
                        found.markers.append(Marker(onset_s, field_text(label)))
    return found


def _around(run: SampleRun, start_s: float, end_s: float) -> list[SampleRun]:
    """What is left of a run when a stretch of padding is taken out."""
    first, stop = (run.first + round((t - run.start_s) * run.rate_hz) for t in (start_s, end_s))
    if stop <= max(first, run.first) or first >= run.stop:
        return [run]
    after_s = run.start_s + (stop - run.first) / run.rate_hz
    parts = [replace(run, stop=first), replace(run, start_s=after_s, first=stop)]
    return [part for part in parts if part.first < part.stop]


def _note_header(reading: Reading, header: dict[str, str], is_bdf: bool, zero_s: float) -> None:
    variant = re.match(r"[EB]DF\+[CD]", header["kind"])
    reading.details["variant"] = variant[0] if variant else "BDF" if is_bdf else "EDF"
    reading.note_personal(patient=header["patient"].strip("X "), recording=header["recording"])
    reading.simulated = SIMULATED in header["recording"]
    if header["recording"].startswith("Startdate X") and header["date"] == "01.01.85":
        return  # the date that EDF+ prescribes for an unknown one
    with suppress(ValueError, OverflowError):
        day, month, year, hour, minute, second = map(
            int, re.findall(r"\d+", f"{header['date']} {header['time']}")
        )
        full_year = re.match(r"Startdate \d\d-\w{3}-(\d{4})", header["recording"])
        year = int(full_year[1]) if full_year else year + (1900 if year >= 85 else 2000)
        start = datetime(year, month, day, hour, minute, second)
        reading.start_time = start + timedelta(seconds=zero_s)
