"""JSON exports, such as Movesense's and Polar's, turned into the lines of a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamhrv.errors import InputError
from streamhrv.formats.channels import is_ecg_name, words
from streamhrv.formats.readers.table import read_table
from streamhrv.formats.reading import (
    MAX_WHOLE_BYTES,
    FileData,
    Reading,
    damaged,
    printable,
    whole_text,
)
from streamhrv.formats.text.cells import listed_lines
from streamhrv.formats.text.names import ColumnRole, role_of

_RATE_KEY = re.compile(r"fs|sampl\w* ?(rate|freq\w*)( ?hz)?")
_SAMPLES_KEY = re.compile(r"samples|signal")
_PER_BEAT_ROWS = 4096


def read_json(reading: Reading) -> FileData:
    objects = list(_objects(_documents(reading)))
    wants_ecg = reading.options.signal in (None, "ecg")
    lines = (wants_ecg and _ecg_lines(objects)) or _interval_lines(objects) or _row_lines(objects)
    if not lines:
        raise InputError(
            "this JSON holds neither ECG samples nor RR intervals under a known name. "
            "Export the data as CSV."
        )
    data = read_table(reading, listed_lines(lines), is_text=False)
    reading.format = "json"
    return data


def _documents(reading: Reading) -> list[Any]:
    """One document, or one for each line."""
    text, decoder = whole_text(reading.path, "bytes of JSON", MAX_WHOLE_BYTES), json.JSONDecoder()
    documents: list[Any] = []
    at = 0
    while start := re.compile(r"\S").search(text, at):
        try:
            document, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            if not documents:
                raise damaged("JSON", error) from None
            reading.warn_truncated(f"it breaks off after {len(documents):,} objects")
            break
        documents.append(document)
    return documents


def _objects(documents: list[Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each object in the order written, with the key that it lies under."""
    pending: list[tuple[str, Any]] = [("", documents)]
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict):
            yield key, value
            children = list(value.items())
        else:
            children = [(key, item) for item in value]
        pending += [child for child in reversed(children) if isinstance(child[1], dict | list)]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _are_numbers(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and _is_number(value[0])


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, dict | list) else printable(str(value))


def _ecg_lines(objects: list[tuple[str, dict[str, Any]]]) -> list[str]:
    """Packets of samples, with a stated rate or a stamp for the first sample of each."""
    packets, stamps, lines = [], [], []
    for parent, fields in objects:
        for key, value in fields.items():
            if _is_number(value) and _RATE_KEY.fullmatch(words(key)):
                lines = [f"# sample rate: {value} Hz"]
            elif _are_numbers(value) and (is_ecg_name(key) or _holds_samples(parent, key)):
                packets.append(value)
                stamps += [
                    v for k, v in fields.items() if k.lower() == "timestamp" and _is_number(v)
                ]
                break
    if not packets:
        return []
    if len(packets) < 2 or len(stamps) != len(packets):
        return [*lines, "ECG", *(_cell(value) for packet in packets for value in packet)]
    period = float(np.median(np.diff(np.array(stamps, float)) / [len(p) for p in packets[:-1]]))
    rows = (
        f"{stamp + index * period}\t{_cell(value)}"
        for stamp, packet in zip(stamps, packets, strict=True)
        for index, value in enumerate(packet)
    )
    return [*lines, "timestamp\tECG", *rows]


def _holds_samples(parent: str, key: str) -> bool:
    named = bool(_SAMPLES_KEY.fullmatch(key.lower()))
    return named and (is_ecg_name(parent) or parent.lower() in ("", "body", "data", "reading"))


def _interval_lines(objects: list[tuple[str, dict[str, Any]]]) -> list[str]:
    """Lists of intervals under the first key that names them, or Polar's list of durations."""
    polar = [fields for _, fields in objects if "offline" in fields]
    if durations := [fields.get("durationMillis", fields.get("duration")) for fields in polar]:
        cells = (re.sub(r"^PT|S$", "", _cell(duration)) for duration in durations)
        rows = (
            f"{cell}\t{_cell(fields['offline'])}" for cell, fields in zip(cells, polar, strict=True)
        )
        return ["duration\toffline", *rows]
    lists = [
        (parent if key.lower() == "data" else key, value)  # Suunto has "R-R": {"Data": […]}
        for parent, fields in objects
        for key, value in fields.items()
        if _are_numbers(value)
    ]
    name = next((key for key in dict(lists) if role_of(key) is ColumnRole.RR), None)
    if name is None:
        return []
    return [
        _cell(name),
        *(_cell(value) for key, values in lists if key == name for value in values),
    ]


def _row_lines(objects: list[tuple[str, dict[str, Any]]]) -> list[str]:
    """Objects that are the rows of a table, as in streamhrv's own JSON lines."""
    rows = [fields for _, fields in objects]
    if beats := [fields for fields in rows if fields.get("type") == "beat"]:
        if len({str(fields.get("subject")) for fields in beats}) > 1:
            raise InputError("these JSON lines hold several subjects. Open each one's .shrv.")
        rows, names = beats, ["time_s", "rr_ms", "label"]
    else:
        signals = (
            f
            for f in rows[:_PER_BEAT_ROWS]
            if {ColumnRole.RR, ColumnRole.ECG} & set(map(role_of, f))
        )
        names = list(next(signals, {}))
        rows = [fields for fields in rows if list(fields) == names]
    if not names or len(rows) < 2:
        return []
    return [
        "\t".join(map(_cell, names)),
        *("\t".join(_cell(f.get(n)) for n in names) for f in rows),
    ]
