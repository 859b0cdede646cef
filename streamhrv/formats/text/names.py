"""What a table says in words: its columns' names, and the lines above it."""

import re
from collections.abc import Iterable
from datetime import datetime
from enum import Enum, auto

from streamhrv.errors import InputError
from streamhrv.formats.channels import is_ecg_name, words
from streamhrv.formats.reading import Reading
from streamhrv.formats.text.stamps import StampParser, parse_datetime, possible_dates

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e-?\d)?)"
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|\bsrate\b|abtast\w+|messrate|^\W*(?:rate|frequency)\b"
    rf"|chantillonnage|muestreo|amostragem|campionamento)\W{{0,24}}[^\d\n]{{0,16}}{_NUMBER}\s*(k?)",
    re.IGNORECASE,
)
_HERTZ = re.compile(rf"(?<![\d.,-]){_NUMBER}\s*(k?)(?:hz|hertz|samples/s(?:ec)?)\b", re.IGNORECASE)
_PERIOD = re.compile(  # LabChart and AcqKnowledge
    rf"^\W*interval=\s*{_NUMBER}\s*(m?)s\b|{_NUMBER}\s*(m?)sec/sample", re.IGNORECASE
)
_NOT_A_SAMPLE_RATE = re.compile(r"filter|pass|notch|mains|band|cut|heart|resp", re.IGNORECASE)
_START_KEY = re.compile(r"start|record|begin|measur|aufzeich|^\W*(date|datum|time)", re.IGNORECASE)
_NOT_THE_START = re.compile(
    r"birth|geburt|export|generat|print|saved|modif|analy[sz]ed|\b(end|stop|dob)\b", re.IGNORECASE
)
_DATE_AND_TIME = re.compile(
    r"\b(\d{1,4}[-./ ] ?(\d\d?|[^\W\d]{3,10}\.?)[-./ ] ?|[A-Z][a-z]{2,8} \d\d?, )\d{2,4},?[ T_/]+"
    r"\d\d?:\d\d(:\d\d([.,]\d{1,6})?)?( ?[AP]M)?(Z| ?[-+]\d\d:?\d\d)?"
)
_TITLE_LINES = 3
_NAMED_START = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[ _T-](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)"
)
_LONGEST_LINE = 300


class ColumnRole(Enum):
    ECG = auto()
    RR = auto()
    BEATS = auto()
    HEART_RATE = auto()
    TIME = auto()
    MARKER = auto()
    LOAD = auto()
    SUBJECT = auto()
    SUMMARY = auto()  # computed from intervals, and not intervals itself
    GENERIC = auto()
    UNKNOWN = auto()


_TIME_WORDS = (
    r"time|times|timestamps?|stamp|date|datetime|clock|elapsed|epoch|millis|micros|onset"
    r"|since start|zeit\w*|uhrzeit|datum|temps|heure|tempo|tiempo|hora|fecha|tijd|tid|aika|czas"
    r"|cas|время|时间|時間|時刻|시간"
)
_RR_WORDS = (
    r"rr[is]?\d?|r r|r ?(to|2) ?r|rr ?(interval\w*|data|ms|values?)|nni?|ibis?|ppi|pp|bbi"
    r"|inter ?beat\w*|beat to beat|heart period|tacho(gram)?|интервал\w*"
    r"|between beats|cycle length|peak to peak|intervall?\w*"
)
# The first match decides, so `rr time` is a time and `mean rr` is no interval.
_PATTERNS = (
    (ColumnRole.SUMMARY, r"sdnn|rmssd|p?nn\d\d|sdsd|hrv(?! (rri?|ibi)\b)|error|alpha ?\d"),
    (ColumnRole.SUMMARY, r"(mean|avg|average|median|sd|std) ?(rr|nn|ibi)"),
    (
        ColumnRole.SUMMARY,
        r"(rr|nn|ibi) (mean|avg|sd|std|count|quality|status|diff\w*)|resp\w*|breath\w*",
    ),
    (ColumnRole.BEATS, r"r ?(peak|wave|loc)s?|peaks?|locs|qrs|beat ?times?\w*|beat timestamps?"),
    (ColumnRole.TIME, rf"^(?!.*interval)(.* )?({_TIME_WORDS})"),
    (ColumnRole.TIME, r"^(t|ts|secs?|seconds|min|minutes)( \w?s)?$"),
    (ColumnRole.RR, _RR_WORDS),
    (
        ColumnRole.HEART_RATE,
        r"hr|heart ?rate|bpm|pulse?|herzfrequenz|hf|fc|frequenc\w+ cardiaca|syke",
    ),
    (
        ColumnRole.MARKER,
        r"markers?|events?|annotations?|labels?|phase|stage|comments?|notes?|condition",
    ),
    (
        ColumnRole.SUBJECT,
        r"^(subject|subj|participant|patient|proband|athlete|id)( id| no| name)?$",
    ),
    (ColumnRole.LOAD, r"^(power|load|workload|watts?)( w| watts?)?$"),
    (ColumnRole.GENERIC, r"^(values?|val|data|signal|samples?|raw|x|y|var1|\d+|[mnu]?[sv]|)$"),
    (
        ColumnRole.GENERIC,
        r"^(column|col|channel|ch|unnamed|value|amplitude|voltage) ?(\d*|[mu]?[sv])$",
    ),
)
_ROLES = [(role, re.compile(rf"(?<!\w)(?:{pattern})(?!\w)")) for role, pattern in _PATTERNS]
_TIME_UNITS = {
    "ms": r"ms|msecs?|millis\w*|rrms|мс",
    "us": r"us|usecs?|micros\w*",
    "ns": r"ns|nanos\w*",
    "s": r"s|secs?|seconds?|sek\w*|seg\w*",
    "min": r"mins?|minutes?",
    "h": r"h|hours?",
    "samples": r"samples?|index|idx|indices",
}
_VOLTS = {"uv": "µV", "microvolts": "µV", "mv": "mV", "millivolts": "mV", "v": "V", "volts": "V"}
_PROCESSED = re.compile(r"correct|filter|clean|interpol|smooth|edit|korri|^nn")


def _plain(name: str) -> str:
    """Chinese and Japanese put no space between `RR` and the next word."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[\u3040-\u9fff])", " ", name[:200]))


def role_of(name: str) -> ColumnRole:
    plain = _plain(name)
    role = next((role for role, pattern in _ROLES if pattern.search(plain)), ColumnRole.UNKNOWN)
    return (
        ColumnRole.ECG
        if role in (ColumnRole.UNKNOWN, ColumnRole.GENERIC) and is_ecg_name(name)
        else role
    )


def time_unit_of(name: str) -> str | None:
    plain = _plain(name)
    if re.search(r"\b(hh?|mm) (mm|min|ss)\b", plain):
        return None
    return next((u for u, form in _TIME_UNITS.items() if re.search(rf"\b({form})\b", plain)), None)


def ticks_per_second(name: str) -> int:
    """1 unless the name has a unit such as `1/1024 s` or `s/256`."""
    match = re.search(r"\b(?:1 ?/ ?([1-9]\d{1,5}) ?s(?:ec)?|s(?:ec)? ?/ ?([1-9]\d{1,5}))\b", name)
    return int(match[1] or match[2]) if match else 1


def voltage_unit_of(name: str) -> str:
    return next((_VOLTS[word] for word in reversed(words(name).split()) if word in _VOLTS), "")


def is_processed(name: str) -> bool:
    return bool(_PROCESSED.search(_plain(name)))


def is_average(name: str) -> bool:
    return bool(re.search(r"mean|avg|average|median|mittel|moyen", _plain(name)))


def is_optical(name: str) -> bool:
    return bool(re.search(r"\b(ppi?|ppg|bbi|systolic)\b", _plain(name)))


def is_unit(cell: str) -> bool:
    plain = words(cell)
    return len(plain) <= 14 and bool(
        plain in _VOLTS
        or re.fullmatch(rf"{'|'.join(_TIME_UNITS.values())}|bpm|mmhg|hh? mm ss\b.*", plain)
    )


def stated_rate_hz(lines: list[str]) -> float | None:
    lines = [line[:_LONGEST_LINE] for line in lines]
    lines = [line for line in lines if not _NOT_A_SAMPLE_RATE.search(line)]
    for pattern in (_RATE, _PERIOD, _HERTZ):
        for match in filter(None, map(pattern.search, lines)):
            digits, prefix = [group for group in match.groups() if group is not None]
            value = float(digits.replace(",", "."))
            if value > 0 and pattern is _PERIOD:
                return (1000 if prefix else 1) / value
            if value > 0:
                return value * (1000 if prefix else 1)
    return None


def stated_voltage_unit(lines: Iterable[str]) -> str:
    keyed = (line for line in lines if re.match(r"\W*(unit|einheit)", line, re.IGNORECASE))
    return next(filter(None, map(voltage_unit_of, keyed)), "")


def stated_start(reading: Reading, lines: list[str]) -> datetime | None:
    for line in lines:
        line = line[:_LONGEST_LINE]
        if _START_KEY.search(line) and not _NOT_THE_START.search(line):
            value = re.sub(r"^\D*", "", line).strip(' \t,;"')
            if start_time := start_from(reading, re.sub(r'"?[\t;]"?', " ", value)):
                return start_time
    return _lone_stamp(reading, lines[:_TITLE_LINES])


def _lone_stamp(reading: Reading, lines: list[str]) -> datetime | None:
    """A date and time in a title, with no word to say that it is anything but the start."""
    for line in lines:
        line = re.sub(r'["\t;]+', " ", line[:_LONGEST_LINE])
        found = None if _NOT_THE_START.search(line) else _DATE_AND_TIME.search(line)
        if found and (start_time := start_from(reading, found[0])):
            reading.guess("start_time", f"{start_time} (from the title)")
            return start_time
    return None


def start_from(reading: Reading, text: str) -> datetime | None:
    parser = StampParser(reading.options.date_order)
    return start_of(reading, parser, parser.seconds(text))


def start_of(reading: Reading, parser: StampParser, seconds: float) -> datetime | None:
    """The moment of a stamp, with a warning if its day and month could be the other way round."""
    start_time = parser.datetime_at(seconds)
    if start_time is not None and parser.is_ambiguous:
        reading.guess("date_order", "dmy")
        reading.warn(
            f"the start date was read as {start_time:%d %B %Y}; if the month comes first, "
            "add --read date_order=mdy"
        )
    return start_time


def since_start_s(reading: Reading, cell: str, moment: datetime) -> float:
    """A date's time in the recording that the file being read is added to."""
    if (start := reading.start_time) is None:
        raise InputError(
            f"{cell} is a date, and the recording has no start time. Give seconds from the start, "
            "or add --read start_time=2025-03-11T09:30:00."
        )
    if (start.tzinfo is None) != (moment.tzinfo is None):
        reading.warn("only one of this file and the recording has a time zone; it was left out")
        start, moment = start.replace(tzinfo=None), moment.replace(tzinfo=None)
    return (moment - start).total_seconds()


def start_in_name(reading: Reading) -> datetime | None:
    """Elite HRV and other apps keep the start time only in the file's name."""
    match = _NAMED_START.search(reading.path.name)
    if match is None or not possible_dates("".join(match.groups()[:3])):
        return None
    if int(match[4]) > 23 or max(int(match[5]), int(match[6])) > 59:
        return None
    start_time = parse_datetime("{}-{}-{} {}:{}:{}".format(*match.groups()))
    reading.guess("start_time", f"{start_time} (from the file's name)")
    return start_time
