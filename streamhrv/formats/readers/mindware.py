"""The intervals in a MindWare HRV workbook: a column for each segment, under its number."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import FloatArray, Marker
from streamhrv.formats.channels import words
from streamhrv.formats.intervals import BREAK_S, rr_end_to_end
from streamhrv.formats.reading import FileData, Reading
from streamhrv.formats.text.cells import PLAIN_STYLE, LineSource, numbered_lines

_SHEETS = ("ibi", "ibi series")
STATISTICS_SHEET = "HRV Stats"


def interval_sheet(names: Sequence[str]) -> str | None:
    """None for a workbook that is not MindWare's."""
    found = (name for name in names if words(name) in _SHEETS and STATISTICS_SHEET in names)
    return next(found, None)


def read_segments(reading: Reading, intervals: LineSource, statistics: LineSource) -> FileData:
    """A segment's first and last values only reach from its edges to the nearest beats."""
    rows = (line.split("\t") for _, line in numbered_lines(intervals))
    columns = [column for column in zip_longest(*rows, fillvalue="") if column[0]]
    starts_s = _starts_s(statistics)
    rr_ms, lost_s, end_s, edge_s = [], [], 0.0, 0.0
    for number, *cells in columns:
        values_ms = PLAIN_STYLE.numbers(cells)
        values_ms = values_ms[values_ms >= 0]
        start_s = starts_s.get(words(number).rpartition(" ")[2], edge_s)
        edge_s = start_s + float(values_ms.sum()) / 1000
        if not len(whole_ms := values_ms[1:-1][values_ms[1:-1] > 0]):
            continue
        first_s = start_s + values_ms[0] / 1000
        if first_s < end_s - 0.01:
            reading.warn("its segments overlap, so some beats count twice, and later ones are late")
        lost_s += [max(first_s - end_s, BREAK_S), *[0.0] * (len(whole_ms) - 1)]
        rr_ms.append(whole_ms)
        end_s = max(first_s, end_s) + float(whole_ms.sum()) / 1000
        if len(columns) > 1:
            label = f"segment {number}" if number.isdecimal() else number
            reading.markers.append(Marker(start_s, label))
    if not rr_ms:
        raise InputError("no segment holds a whole interval. Export the workbook again.")
    reading.format = "mindware"
    return rr_end_to_end(np.concatenate(rr_ms), np.array(lost_s))


def _starts_s(statistics: LineSource) -> dict[str, float]:
    """Each segment's start, by its number."""
    rows = {
        words(cells[0]): cells[1:]
        for _, line in numbered_lines(statistics)
        for cells in [line.split("\t")]
    }
    starts_s: FloatArray = PLAIN_STYLE.numbers(rows.get("start time", []))
    pairs = zip(rows.get("segment number", []), starts_s.tolist(), strict=False)
    return {number: start_s for number, start_s in pairs if start_s >= 0}
