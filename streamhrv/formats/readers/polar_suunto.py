"""Polar .hrm and Suunto .sdf, with intervals in bracketed sections, and Suunto's XML logs."""

import re
from dataclasses import dataclass, field

import numpy as np

from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.formats.intervals import (
    HEART_RATE_ONLY,
    milliseconds_per_unit,
    rr_from_values,
    rr_without_blanks,
)
from streamhrv.formats.reading import (
    MAX_WHOLE_BYTES,
    FileData,
    Reading,
    check_size,
    printable,
    whole_text,
)
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    LineSource,
    NumberStyle,
    is_comment,
    is_missing,
    lines_of,
    numbered_lines,
)
from streamhrv.formats.text.names import start_from
from streamhrv.formats.text.stamps import StampParser

_HEADING = re.compile(r"\[([^\]]{1,40})\]")

RR_MODE = 238  # the `Interval` that means one row for each beat
UNKNOWN_DATE = "19850101"  # as in EDF+: an export must state some date
SIMULATED_NOTE = "Simulated data"

_DETAILS = {"interval": "interval", "smode": "smode", "length": "length", "monitor": "monitor"}
_PERSONAL = ("weight", "maxhr", "resthr", "vo2max")
_LAP_TIME = re.compile(r"\d{1,3}:\d\d:\d\d(?:[.,]\d{1,3})?")
_LAP_NOTE = re.compile(r'(\d{1,5})["\s;,]+(.+)')
_SHORT_SHARE = 0.9

_FILLER_MS = 10_004


@dataclass
class BracketedSection:
    line_numbers: list[int] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    def settings(self) -> dict[str, str]:
        """Its `Key=value` lines, with keys in lower case."""
        pairs = (line.partition("=") for line in self.lines)
        return {key.strip().lower(): value.strip() for key, equals, value in pairs if equals}


class Sections(dict[str, BracketedSection]):
    """By name in lower case. One that the file lacks is empty."""

    def __missing__(self, name: str) -> BracketedSection:
        return BracketedSection()


def read_sections(reading: Reading, source: LineSource | None = None) -> Sections:
    check_size(reading.path)
    sections = Sections()
    section = None
    for number, padded in numbered_lines(source or lines_of(reading)):
        line = padded.strip(' \t\xa0,;"')  # as a spreadsheet leaves them
        if heading := _HEADING.fullmatch(line):
            section = sections.setdefault(heading[1].strip().lower(), BracketedSection())
        elif section is None:
            reading.skip(number, "a title or comment")
        else:
            section.line_numbers.append(number)
            section.lines.append(line)
    return sections


def intervals_in(reading: Reading, section: BracketedSection) -> FileData:
    """The first cell of each line, in milliseconds."""
    cells = [re.split(r'[\t;"]| (?!\d{3}$)', line, maxsplit=1)[0] for line in section.lines]
    values = NumberStyle.of(cells[:5000], reading.options.decimal).numbers(cells)
    kept = values > 0
    for row in np.flatnonzero(~kept).tolist():
        number, line = section.line_numbers[row], section.lines[row]
        if is_comment(line):
            reading.skip(number, "a title or comment")
        else:
            reading.skip(number, "not an interval", line)
            kept[row] = values[row] < 0 or is_missing(line)  # an unknown interval leaves a gap
    values = np.where(values > 0, values, np.nan)[kept]
    if reading.options.unit is not None:
        values *= milliseconds_per_unit(reading, values, "ms")
    return rr_without_blanks(values)


def read_hrm(reading: Reading, source: LineSource | None = None) -> FileData:
    sections = read_sections(reading, source)
    params = sections["params"].settings()
    _require_rr_mode(reading, params.get("interval", ""))
    if not sections["hrdata"].lines:
        raise InputError(
            "it is in R-R mode, but holds no RR intervals: [HRData] is empty or absent. "
            "Export the session again, or record with a chest strap."
        )
    data = intervals_in(reading, sections["hrdata"])
    assert data.rr is not None
    reading.start_time = start_from(reading, f"{params.get('date')} {params.get('starttime')}")
    if params.get("date") == UNKNOWN_DATE:
        reading.start_time = None
    reading.simulated = SIMULATED_NOTE in sections["note"].lines
    reading.details |= {name: params[key] for key, name in _DETAILS.items() if key in params}
    reading.note_personal(note=" ".join(sections["note"].lines))
    reading.note_personal(**{key: params[key] for key in _PERSONAL if params.get(key, "0") != "0"})
    reading.markers += _laps(sections)
    length_s, end_s = StampParser().seconds(params.get("length", "")), data.rr.times_s[-1]
    if end_s < _SHORT_SHARE * length_s - 3:
        reading.warn_truncated(f"its intervals fill {end_s:,.0f} of {length_s:,.0f} s")
    return data


def _require_rr_mode(reading: Reading, interval: str) -> None:
    if interval.lstrip("0") == str(RR_MODE) or reading.options.signal == "rr":
        return
    if not interval:
        raise InputError(
            "[Params] has no Interval, so its rows may be heart rates. If they are RR intervals, "
            "add --read signal=rr."
        )
    raise InputError(
        f"with Interval={printable(interval)[:10]} the file has sampled {HEART_RATE_ONLY}; "
        f"a file in R-R mode has Interval={RR_MODE}."
    )


def _laps(sections: Sections) -> list[Marker]:
    """Each lap is a line that starts with the time at its end, and lines of other figures."""
    notes = filter(None, map(_LAP_NOTE.match, sections["intnotes"].lines))
    labels = {int(note[1]): printable(note[2]) for note in notes}
    times = filter(None, map(_LAP_TIME.match, sections["inttimes"].lines))
    return [
        Marker(StampParser().seconds(time[0]), labels.get(lap, f"lap {lap}"))
        for lap, time in enumerate(times, start=1)
    ]


def read_xml(reading: Reading) -> FileData:
    """Moveslink's logs have several root elements, so no XML parser takes them."""
    text = whole_text(reading.path, "bytes", MAX_WHOLE_BYTES)
    lists = list(re.finditer(r"<(?:IBI|R-R>\s*<Data)>([^<]*)(<?)", text))
    cells = [cell for found in lists for cell in re.findall(r"[^\s,;]+", found[1])]
    if cells and not lists[-1][2]:
        reading.warn_truncated("it ends among its intervals")
        del cells[-1]
    if not cells:
        raise InputError(f"this Suunto log has {HEART_RATE_ONLY}, recorded with a chest strap.")
    if start := re.search(r"<DateTime>([^<]{1,40})<", text):
        reading.start_time = start_from(reading, start[1])
    return rr_from_values(reading, PLAIN_STYLE.numbers(cells), are_beat_times=False, stated="ms")


def read_sdf(reading: Reading) -> FileData:
    sections = read_sections(reading)
    if not sections["custom1"].lines:
        raise InputError(
            "it holds no RR intervals: [CUSTOM1] is empty or absent, as in a GPS track. "
            "Export a log that has R-R data."
        )
    header = sections["header"].settings()
    reading.start_time = start_from(reading, header.get("starttime", ""))
    reading.note_personal(name=header.get("name"), notes=header.get("notes"))
    data = intervals_in(reading, sections["custom1"])
    assert data.rr is not None
    if (fillers := np.count_nonzero(data.rr.rr_ms == _FILLER_MS)) > 1:
        reading.warn(
            f"{fillers:,} intervals are exactly {_FILLER_MS} ms, which seems to stand for lost "
            "signal; --correction none takes them as they are"
        )
    return data
