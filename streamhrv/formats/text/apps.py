"""What the exports of known apps add to the general rules for tables."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

from streamhrv.errors import InputError
from streamhrv.events import Marker
from streamhrv.formats.channels import is_ecg_name, words
from streamhrv.formats.reading import MAX_RATE_HZ, MIN_RATE_HZ, Reading, printable
from streamhrv.formats.text.cells import (
    PLAIN_STYLE,
    LineSource,
    first_lines,
    is_blank,
    numbered_lines,
    split_row,
    with_blank_lines,
)
from streamhrv.formats.text.stamps import StampParser, from_unix_time, parse_datetime
from streamhrv.formats.text.table import Column, TextTable

_LINES_OF_A_PREAMBLE = 100
_LONGEST_ROW = 500
_ACQKNOWLEDGE_HEADER = re.compile(r"([a-z]+[\t,; ])?(CH\d+[\t,; ]*)+", re.IGNORECASE)
_FINAPRES_TITLE = re.compile(r"novascope|beatscope", re.IGNORECASE)
_FINAPRES_COLUMN = re.compile(r"(fi|re)(sys|dia|map|b?ap)\b")
_BEATSCOPE_MESSAGE = re.compile(r'"?([\d.,:]*\d)[\s",;]+\[[A-Za-z]{3}\]\W*(.*)')
_BEATSCOPE_LOG = re.compile(r'[\s"]*[\d.,:]*\d[\s",;]+\[(Res|Por|Fin)\]')
_FEWEST_LOG_LINES = 2
_SAME_EVENT_S = 0.05
_PHYSIOZOO_TYPES = {"electrography": "ECG", "peak": "peaks", "interval": "RR", "beating rate": "HR"}
_PHYSIOZOO_UNITS = {"millivolt": "mV", "microvolt": "uV", "volt": "V"}


@dataclass
class Hints:
    """What is known about a table beyond its names and values."""

    signal: Column | None = None
    rate_hz: float | None = None
    counter: Column | None = None  # goes up with each sample and wraps round
    offline: Column | None = None  # true where a row is a time without contact
    unit: str = ""
    optical: bool = False
    stamps_each_beat: bool = False  # with the time since the recording's start
    explains_preamble: bool = False
    sums_intervals: bool = False  # so two rows can be the same only if one was logged twice
    blanks_open_runs: bool = False  # a row without an interval is the first beat after a gap
    has_other_rows: bool = False  # so a row without an interval is no loss
    sensors: dict[int, str] = field(default_factory=dict)  # column → its type, in the app's words


def _names(table: TextTable) -> list[str]:
    return [words(column.name) for column in table.columns]


def _column(table: TextTable, name: str) -> Column | None:
    return next((column for column in table.columns if words(column.name) == name), None)


def _own_beats(reading: Reading, table: TextTable) -> Hints | None:
    if _names(table)[:3] != ["time s", "rr ms", "label"]:
        return None
    return Hints(signal=table.columns[1], stamps_each_beat=True, blanks_open_runs=True)


def _polar_sensor_logger(reading: Reading, table: TextTable) -> Hints | None:
    if not _names(table)[0].startswith("phone "):
        return None
    cells = table.all_cells(blocker) if (blocker := _column(table, "blocker")) else ()
    if flagged := sum(cell.lower() in ("1", "true") for cell in cells):
        reading.details["rows_with_blocker"] = flagged
        reading.warn(f"the sensor flagged {flagged:,} intervals for movement; they are kept")
    return Hints()


def _polar_flow(reading: Reading, table: TextTable) -> Hints | None:
    if _names(table) != ["duration", "offline"]:
        return None
    return Hints(signal=table.columns[0], offline=table.columns[1])


def _fatmaxxer(reading: Reading, table: TextTable) -> Hints | None:
    """HRV Logger's first layout, which FatMaxxer copied."""
    return (
        Hints(sums_intervals=True) if _names(table) == ["timestamp", "rr", "since start"] else None
    )


def _hrv_logger(reading: Reading, table: TextTable) -> Hints | None:
    return Hints(sums_intervals=True) if _names(table) == ["date", "rr", "since start"] else None


def _firstbeat(reading: Reading, table: TextTable) -> Hints | None:
    if "artifact corrected rr" not in _names(table):
        return None
    return Hints(explains_preamble=True)


def _empatica(reading: Reading, table: TextTable) -> Hints | None:
    top = next((line for line in table.preamble if re.search(r"\bibi\W*$", line, re.I)), "")
    first = split_row(top, table.layout.delimiter)[:1] or [""]
    start_time = from_unix_time(PLAIN_STYLE.number(first[0])) or parse_datetime(first[0])
    if start_time is None or len(table.columns) != 2:
        return None
    reading.start_time = start_time
    table.name_columns(["time (s)", "IBI (s)"])
    return Hints(optical=True, stamps_each_beat=True, explains_preamble=True)


def _movesense(reading: Reading, table: TextTable) -> Hints | None:
    names = set(_names(table))
    is_ecg = {"timestamp", "sample"} <= names and len(names) <= 3
    if not (is_ecg or {"average", "rrdata"} <= names):
        return None
    stamp = re.search(r"(\d\d)\.(\d\d)\.(\d\d)(\d\d\.\d\d\.\d\d)", " ".join(table.preamble))
    if stamp:
        reading.start_time = parse_datetime("20{}-{}-{} {}".format(*stamp.groups()))
    if named := re.search(r"(\d{4})_(\d\d)_(\d\d)-(\d\d)_(\d\d)_(\d\d)", reading.path.name):
        reading.start_time = parse_datetime("{}-{}-{} {}:{}:{}".format(*named.groups()))
    return Hints(explains_preamble=stamp is not None)


def _opensignals(reading: Reading, table: TextTable) -> Hints | None:
    lines = (line.lower() if line.isupper() else line for line in table.preamble)
    text = next((line for line in lines if "sampling rate" in line and "{" in line), "")
    if '""sampling rate""' in text:  # quoted by a spreadsheet
        text = text.replace('""', '"')
    with suppress(ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
        described = json.loads(text[text.index("{") : text.rindex("}") + 1])
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        names: list[str] = []
        sensors: list[str] = []
        for device in devices:
            kinds = list(device.get("sensor", []))
            names += map(str, device["column"])
            sensors += [""] * (len(device["column"]) - len(kinds)) + list(map(str, kinds))
        rate_hz = float(devices[0]["sampling rate"])
        table.name_columns(names)
        ecg = [i for i, sensor in enumerate(sensors) if "ECG" in sensor.upper()]
        reading.start_time = opensignals_start(
            str(devices[0].get("date")), str(devices[0].get("time"))
        )
        reading.details["device"] = str(devices[0].get("device", ""))
        reading.details["sensors"] = {n: s for n, s in zip(names, sensors, strict=False) if s}
        reading.note_personal(comments=devices[0].get("comments"), address=", ".join(described))
        unit = "" if devices[0].get("convertedValues") else "ADC counts"
        signal = table.columns[ecg[0]] if ecg else None
        hints = Hints(signal, rate_hz, _column(table, "nseq"), unit=unit, explains_preamble=True)
        hints.sensors = dict(enumerate(sensors))
        return hints
    return None


def opensignals_start(date: str, time: str) -> datetime | None:
    """Its numbers are written without leading zeros, as in 7:3:47.29."""
    parts = re.fullmatch(r"(\d+):(\d+):(\d+)(?:\.(\d+))?", time)
    if parts is None:
        return None
    return parse_datetime("{} {:0>2}:{:0>2}:{:0>2}.{:0>3}".format(date, *parts.groups("0")))


def _acqknowledge(reading: Reading, table: TextTable) -> Hints | None:
    """Its columns are CH1, CH2 and so on. Above them each has a line for its name and its unit."""
    counts = (re.fullmatch(r"(\d+) channels?\W*", line) for line in table.preamble[:4])
    at, count = next(((i, int(m[1])) for i, m in enumerate(counts) if m), (0, 0))
    described = [line.strip(' \t,;"') for line in table.preamble[at + 1 : at + 1 + 2 * count]]
    if not 0 < count <= len(table.columns) or len(described) < 2 * count:
        return None
    times = [column.name for column in table.columns[:-count]]
    table.name_columns([*times, *map("{} ({})".format, described[::2], described[1::2])])
    return Hints(explains_preamble=True)


def _openbci(reading: Reading, table: TextTable) -> Hints | None:
    if not any("openbci" in line.lower() for line in table.preamble[:5]):
        return None
    if not any(name.startswith("exg") for name in _names(table)):
        n_signals = max(n for n in (0, 4, 8, 16) if n == 0 or n < len(table.columns))
        others = (f"Accel or time {i}" for i in range(len(table.columns) - n_signals - 1))
        exg = (f"EXG Channel {i}" for i in range(n_signals))
        table.name_columns(["Sample Index", *exg, *others])
    return Hints(counter=table.columns[0], unit="µV", explains_preamble=True)


def _vu_ams(reading: Reading, table: TextTable) -> Hints | None:
    if not {"r peak time", "ibi"} <= set(_names(table)):
        return None
    reading.assume(date_order=reading.options.date_order or "dmy")
    return Hints(signal=_column(table, "ibi"))


def _finapres(reading: Reading, table: TextTable) -> Hints | None:
    """BeatScope's and NOVAScope's tables. A row's interval starts with the row's pulse."""
    names = _names(table)
    is_titled = any(_FINAPRES_TITLE.search(line) for line in table.preamble[:3])
    if not (is_titled or reading.format == "finapres" or any(map(_FINAPRES_COLUMN.match, names))):
        return None
    if start := re.search(r"(\d{4}-\d\d-\d\d)_(\d\d:\d\d:[\d.]+)", " ".join(table.preamble)):
        reading.start_time = parse_datetime(f"{start[1]} {start[2]}")
    hints = Hints(explains_preamble=True, has_other_rows=True)
    if not any(name.startswith("ecg") for name in names):
        for prefix in ("rr int", "ibi", "pulse interval"):
            named = (c for c in table.columns if words(c.name).startswith(prefix) and len(c.known))
            if column := next(named, None):
                hints.signal, hints.optical = column, prefix != "rr int"
                break
        else:
            hints.optical = reading.format == "finapres"  # BeatScope sees no ECG
    return hints


def _physiozoo(reading: Reading, table: TextTable) -> Hints | None:
    """A YAML header gives the rate, and each column's type and unit."""
    pairs = (
        re.match(r"\W*(\w+):\W*(.*?)[\s,;\"]*$", line[:_LONGEST_ROW]) for line in table.preamble
    )
    fields = [(pair[1].lower(), pair[2]) for pair in pairs if pair]
    header = dict(fields)
    if not {"mammal", "integration_level"} & set(header):
        return None
    channels: list[dict[str, str]] = []
    for key, value in fields:
        if key == "type":
            channels.append({})
        if channels:
            channels[-1][key] = value
    if channels and all(words(channel["type"]) == "signal quality" for channel in channels):
        raise InputError("this holds PhysioZoo's quality annotations. Open its ECG or its peaks.")
    table.name_columns([_physiozoo_name(channel) for channel in channels])
    if (mammal := words(header.get("mammal", ""))) not in ("", "human"):
        reading.details["mammal"] = mammal
    rate_hz = PLAIN_STYLE.number(header.get("fs", ""))
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        return Hints(explains_preamble=True)
    if any(words(channel.get("unit", "")) == "index" for channel in channels):
        rate_hz = reading.rate_hz(rate_hz)
        reading.assume(rate_hz=rate_hz)
    return Hints(rate_hz=rate_hz, explains_preamble=True)


def _physiozoo_name(channel: dict[str, str]) -> str:
    if words(channel.get("enable", "")) == "no":
        return "not enabled"
    name = _PHYSIOZOO_TYPES.get(words(channel["type"]), channel["type"])
    if name == "ECG" and is_ecg_name(channel.get("name", "")):
        name = channel["name"]
    unit = channel.get("unit", "")
    return f"{name} ({_PHYSIOZOO_UNITS.get(unit.lower(), unit)})" if unit else name


APPS: tuple[tuple[str, str, Callable[[Reading, TextTable], Hints | None]], ...] = (
    ("streamhrv-beats", "streamhrv beats", _own_beats),
    ("polar-sensor-logger", "Polar Sensor Logger", _polar_sensor_logger),
    ("polar-flow", "Polar Flow RR", _polar_flow),
    ("fatmaxxer", "FatMaxxer or HRV Logger", _fatmaxxer),
    ("hrv-logger", "HRV Logger", _hrv_logger),
    ("firstbeat", "Firstbeat", _firstbeat),
    ("empatica", "Empatica E4", _empatica),
    ("movesense", "Movesense", _movesense),
    ("opensignals", "OpenSignals", _opensignals),
    ("openbci", "OpenBCI", _openbci),
    ("acqknowledge-text", "AcqKnowledge text", _acqknowledge),
    ("vu-ams", "VU-AMS", _vu_ams),
    ("finapres", "Finapres BeatScope or NOVA", _finapres),
    ("physiozoo", "PhysioZoo", _physiozoo),
)
APP_TITLES = {name: title for name, title, _ in APPS} | {
    "openhrv": "OpenHRV",
    "mindware": "MindWare",
}


def recognise_app(reading: Reading, table: TextTable) -> Hints:
    for name, _, recognise in APPS:
        if (hints := recognise(reading, table)) is not None:
            reading.format = name
            return hints
    return Hints()


def as_plain_table(reading: Reading, source: LineSource) -> LineSource:
    """The source with each line that is not what it seems rewritten, and none moved."""
    top = first_lines(source, _LINES_OF_A_PREAMBLE)
    if header := next((line for line in top if words(line) == "event value timestamp"), None):
        reading.format = "openhrv"
        return _openhrv_rows(source, header)
    is_beatscope = any(_FINAPRES_COLUMN.match(word) for word in words(" ".join(top[:5])).split())
    if is_beatscope or sum(map(bool, map(_BEATSCOPE_LOG.match, top))) >= _FEWEST_LOG_LINES:
        reading.format = "finapres"
        return _without_beatscope_messages(reading, source)
    for at, (above, line) in enumerate(pairwise(top), start=1):
        if _ACQKNOWLEDGE_HEADER.fullmatch(above) and _are_sample_counts(line, top[at + 1 :]):
            return with_blank_lines(source, at, at + 1)
    return source


def _without_beatscope_messages(reading: Reading, source: LineSource) -> LineSource:
    """The device and the program each log an event, among messages that describe the subject."""
    events = []
    for _, line in numbered_lines(source):
        if "[" in line and (found := _BEATSCOPE_MESSAGE.match(line.strip())):
            label = printable(found[2]).strip('",; ')
            time_s = (
                StampParser().seconds(found[1]) if ":" in found[1] else PLAIN_STYLE.number(found[1])
            )
            if re.search(r"mark(?!chan)", label, re.IGNORECASE) and time_s >= 0:
                events.append(Marker(time_s, label))
    last_s = -1.0
    for event in sorted(events, key=lambda event: event.time_s):
        if event.time_s - last_s > _SAME_EVENT_S:
            reading.markers.append(event)
        last_s = event.time_s

    def row(line: str) -> str:
        return "" if "[" in line and _BEATSCOPE_MESSAGE.match(line.strip()) else line

    return lambda: ([row(line) for line in lines] for lines in source())


def _are_sample_counts(line: str, below: list[str]) -> bool:
    """AcqKnowledge puts the length of each channel under its name, as if it were a sample."""
    is_whole = re.fullmatch(r"([\t,; ]*[1-9]\d{2,}( samples)?\b)+[\t,; ]*", line[:_LONGEST_ROW])
    return bool(is_whole) and any(re.search(r"\d[.,]\d{4}", row) for row in below)


def _openhrv_rows(source: LineSource, header: str) -> LineSource:
    """OpenHRV's log of events as a table of intervals and markers."""
    delimiter = next((mark for mark in "\t;," if mark in header), " ")

    def row(line: str) -> str:
        event, *cells = split_row(line.rstrip(f"{delimiter} "), delimiter) or [""]
        value, stamp = delimiter.join(cells[:-1]).replace("\t", " "), "".join(cells[-1:])
        if words(line) == "event value timestamp":
            return "timestamp\tIBI\tmarker"
        if words(event) in ("interbeatinterval", "ibi"):
            return f"{stamp}\t{value}\t"
        if words(event) in ("marker", "annotation"):
            return f"{stamp}\t\t{value}"
        return line if is_blank(line) else "# another kind of event"

    def blocks() -> Iterator[list[str]]:
        return ([row(line) for line in lines] for lines in source())

    return blocks
