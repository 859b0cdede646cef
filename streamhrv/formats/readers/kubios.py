"""The RR series in the table that ends a Kubios HRV text report."""

import re
from itertools import pairwise

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray, Gap, Marker
from streamhrv.formats.channels import words
from streamhrv.formats.intervals import rr_end_to_end
from streamhrv.formats.reading import FileData, Reading, check_size
from streamhrv.formats.recording import RrSignal
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    LineSource,
    is_missing,
    lines_of,
    numbered_lines,
    split_row,
)
from streamhrv.formats.text.names import start_from

_TABLE_TITLE = "rr interval data"
_SETTING = re.compile(r'[\s"]*([^:]{3,40}):[\s,;"]*(.*?)[\s,;"]*')
_DETAILS = ("detrending method", "artifact correction", "beat correction")


def read_kubios(reading: Reading, source: LineSource | None = None) -> FileData:
    check_size(reading.path)
    lines = list(numbered_lines(source or lines_of(reading)))
    title = next((i for i, (_, x) in enumerate(lines) if _TABLE_TITLE in x.lower()), len(lines))
    _note_settings(reading, [line[:300] for _, line in lines[:title]])
    header = next((i for i in range(title + 1, len(lines)) if _rr_columns(lines[i][1])), None)
    if header is None:
        raise InputError(
            "this Kubios report has no table of RR intervals. Save it again as text with the RR "
            "data included, or open the file that it was made from."
        )
    names, rows = lines[header][1], lines[header + 1 :]
    samples = [_sample(reading, rows, _delimiter(names), column) for column in _rr_columns(names)]
    return _joined(reading, [sample for sample in samples if len(sample)])


def _note_settings(reading: Reading, lines: list[str]) -> None:
    settings = {words(m[1]): m[2] for m in filter(None, map(_SETTING.fullmatch, lines))}
    reading.details |= {key.replace(" ", "_"): settings[key] for key in _DETAILS if key in settings}
    reading.note_personal(analyst=settings.get("analyzed by"), file=settings.get("file name"))
    reading.start_time = start_from(reading, settings.get("measurement date", ""))
    if any(settings.get(key, "none").lower() != "none" for key in _DETAILS[1:]):
        reading.warn("Kubios has already corrected these intervals")


def _delimiter(header: str) -> str:
    return max(";\t,", key=header.count)


def _rr_columns(line: str) -> list[int]:
    names = [words(cell) for cell in split_row(line, _delimiter(line))]
    return [i + 1 for i, pair in enumerate(pairwise(names)) if pair == ("time", "rr interval")]


def _sample(
    reading: Reading, rows: list[tuple[int, str]], delimiter: str, column: int
) -> FloatArray:
    """One analysis sample, as rows of time and interval in seconds."""
    pairs = []
    for number, line in rows:
        cells = [*split_row(line, delimiter), *[""] * (column + 1)][column - 1 : column + 1]
        time_s, rr_s = map(PLAIN_STYLE.number, cells)
        if rr_s > 0 and not np.isnan(time_s):
            pairs.append((time_s, rr_s))
        elif pairs and not (all(map(is_missing, cells)) and delimiter in line):
            reading.skip(number, "not a time and an interval", line)
    return np.array(pairs).reshape(-1, 2)


def _joined(reading: Reading, samples: list[FloatArray]) -> FileData:
    """The samples in time order, on the report's own time column.

    After a correction that column disagrees with the intervals, which shows no gap.
    """
    table = np.empty((0, 2))
    gaps = []
    for number, sample in sorted(enumerate(samples, start=1), key=lambda pair: pair[1][0, 0]):
        end_s = table[-1, 0] if len(table) else -np.inf
        start_s = float(sample[0, 0] - sample[0, 1])
        if len(table) and start_s > end_s + sample[0, 1] / 2:
            gaps.append(Gap(float(end_s), start_s, "between the report's samples"))
        if len(samples) > 1:
            reading.markers.append(Marker(max(start_s, 0.0), f"sample {number}"))
        table = np.concatenate([table, sample[sample[:, 0] > end_s]])
    summed = rr_end_to_end(1000 * table[:, 1])
    assert summed.rr is not None
    times_s = table[:, 0] + max(0.0, table[0, 1] - table[0, 0])
    if np.any(np.diff(times_s) <= 0) or times_s[-1] > 1e7:
        reading.warn("the report's times are out of order; its intervals were laid end to end")
        return summed
    return FileData(rr=RrSignal(times_s, summed.rr.rr_ms), gaps=tuple(gaps))
