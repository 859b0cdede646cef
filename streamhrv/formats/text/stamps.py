"""Dates and times of day, however they are spelled."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np

from streamhrv.events import FloatArray
from streamhrv.formats.channels import words

DAY_S = 86_400
_HOUR_S = 3600
_LONGEST_STAMP = 64
_EPOCH_RANGE_S = (9.4e8, 4e9)  # 1999 to 2096; Polar's sensors, which count from 2000, fall below
_STAMP = re.compile(
    r"(?:(?P<date>.*?\d{2}\.?)(?:T|,?\s+(?:at\s+|-\s+)?|_))??"
    r"(?P<a>\d{1,3})(?(date)[:.-]|:)(?P<b>\d\d)(?:(?(date)[:.-]|:)(?P<c>\d\d))?"
    r"(?:[.,:](?P<fraction>\d{1,9}))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?:(?P<utc>Z|UTC|GMT)?\s*(?P<zone>[-+]\d\d(?::?\d\d)?)?)",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-./_ ]) ?(\d{1,2})[-./_ ] ?(\d{1,4})\.?")
_COMPACT = r"(20[0-4]\d[01]\d[0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)"
_UNUSUAL = re.compile(rf"[^-+\d\s:.,/TZ]|^{_COMPACT}|-\d+/")
_RESPELLINGS = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rf"^{_COMPACT}", r"\1 \2:\3:\4"),
        (r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 "),
        (r"(\d+)[h時时] ?(\d\d)(?:min|m|分) ?([\d.,]+)[s秒]?$", r"\1:\2:\3"),
        (r"^(.*\d) (\d+:\d\d:.*) (\d{4})$", r"\1 \3 \2"),  # the year last, as C and Java print it
        (r"(?<=[\dM]) (?!UTC)[A-Z]{1,3}[SDE]T$|(?<=\d) \(\D+\)$", ""),  # the name of a zone
        (r"(?i)([ap])\.\sm\.", r"\1m"),
        (r"^(\d+-\d+-\d+)/", r"\1 "),  # VU-AMS
        (r"^\d days? ", ""),  # pandas' time since the start
    )
)
_MONTHS = {
    "Jan": "jan|ene|gen", "Feb": "feb|fev", "Mar": "mar|mrz|mrt|maa", "Apr": "apr|avr|abr",
    "May": "ma[yijg]|mei", "Jun": "jun|juin|giu", "Jul": "jul|juil|lug", "Aug": "aug|aou|ago",
    "Sep": "se[pt]", "Oct": "o[cktu]t", "Nov": "nov", "Dec": "de[cz]|dic",
}  # fmt: skip
_BARE_TIME = re.compile(r"\d{1,6}([.,]\d{1,6})?|\d{8,9}", re.ASCII)
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?")


def is_compact_stamp(cell: str) -> bool:
    """Such as 20250311093000, which would pass for a number."""
    return re.match(_COMPACT, cell) is not None and is_stamp(cell)


def are_bare_times(cells: list[str]) -> bool:
    """Whether numbers are HHMMSS, which leaps by 40 as each minute ends and never reaches 60."""
    bare = list(filter(_BARE_TIME.fullmatch, cells))
    if len(bare) < 0.9 * sum(map(bool, cells)):
        return False
    parts = np.array(list(map(_bare_time, bare))).reshape(-1, 3)
    if len(parts) < 3 or np.any(parts >= (24, 60, 60)):
        return False
    steps_s = np.diff(parts @ (_HOUR_S, 60, 1)) % DAY_S
    turns = steps_s[np.diff(parts[:, 1]) != 0]
    return bool(len(turns) and np.mean(steps_s < 5) > 0.9 and np.median(turns) < 5)


def _bare_time(cell: str) -> tuple[int, int, float]:
    whole, _, fraction = cell.replace(",", ".").partition(".")
    if len(whole) > 6:
        whole, fraction = whole[:-3], whole[-3:]
    return int(whole) // 10_000, int(whole) // 100 % 100, float(f"{int(whole) % 100}.{fraction}")


def is_stamp(cell: str) -> bool:
    match = _match(cell)
    return match is not None and (not match["date"] or bool(possible_dates(match["date"])))


def possible_dates(text: str) -> dict[str, date]:
    """The dates that a text can mean, by day and month order; the likelier one comes first."""
    text = text.strip()
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not (match := _NUMERIC_DATE.fullmatch(text)):
        named = _date_with_month_name(text)
        return {} if named is None else {"dmy": named, "mdy": named}
    first, second, third = int(match[1]), int(match[3]), int(match[4])
    year = third if third > 99 else third + (2000 if third < 70 else 1900)
    orders = {"dmy": (year, second, first), "mdy": (year, first, second)}
    if len(match[1]) > 2:
        orders = dict.fromkeys(orders, (first, second, third))
    elif match[2] == "." and second <= 12:  # no country writes the month first with dots
        orders["mdy"] = orders["dmy"]
    dates = {}
    for order, parts in orders.items():
        with suppress(ValueError):
            if 1800 < parts[0] < 3000:
                dates[order] = date(*parts)
    return dates


def _date_with_month_name(text: str) -> date | None:
    # The last word that can be a month, since a weekday may look like one too.
    names = re.findall(r"[a-z]+", words(text))
    months = [m for name in names for m, starts in _MONTHS.items() if re.match(starts, name)]
    if not months or len(numbers := re.findall(r"\d+", text)) != 2:
        return None
    from dateutil import parser

    with suppress(ValueError, OverflowError):
        day = parser.parse(f"{numbers[0]} {months[-1]} {numbers[1]}", dayfirst=True).date()
        return day if 1800 < day.year < 3000 else None
    return None


def stamp_text(time_s: float) -> str:
    """As hh:mm:ss.t, which is also how Polar writes it."""
    minutes, tenths = divmod(round(10 * abs(time_s)), 600)
    sign = "-" if time_s <= -0.05 else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{tenths / 10:04.1f}"


def seconds_of_day(moment: datetime) -> float:
    return _HOUR_S * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def from_unix_time(seconds: float) -> datetime | None:
    low_s, high_s = _EPOCH_RANGE_S
    return datetime.fromtimestamp(seconds, UTC) if low_s < seconds < high_s else None


def parse_datetime(text: str, date_order: str | None = None) -> datetime | None:
    parser = StampParser(date_order)
    return parser.datetime_at(parser.seconds(text))


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_STAMP:
        return None
    text = cell.strip(" []\"'")
    if _UNUSUAL.search(text):
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
    return _STAMP.fullmatch(text)


class StampParser:
    """Reads a column's stamps in turn, as seconds from the midnight before the first one.

    Stamps without a date go on past midnight. Whether 01/02 is in January is settled by the
    dates that follow it, as far as they can.
    """

    def __init__(self, date_order: str | None = None) -> None:
        self._date_order = date_order
        self._first_days: dict[str, date] = {}
        self._days: dict[str, int | None] = {}
        self._zone_s: int | None = None
        self._last_s = self._wrapped_s = 0.0

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self._first_days.values())) > 1

    def datetime_at(self, seconds: float) -> datetime | None:
        """None where the stamps have no date."""
        if not self._first_days or not abs(seconds) < 1e9:
            return None
        zone = None if self._zone_s is None else timezone(timedelta(seconds=self._zone_s))
        midnight = datetime.combine(
            next(iter(self._first_days.values())), datetime.min.time(), zone
        )
        return midnight + timedelta(seconds=seconds)

    def column(self, cells: list[str]) -> FloatArray:
        if cells and all(map(_ISO_STAMP.fullmatch, cells)):
            with suppress(ValueError):
                moments = np.array(cells, dtype="datetime64[us]")
                return (moments - moments[0]) / np.timedelta64(1, "s") + self.seconds(cells[0])
        if 2 * sum(map(bool, bare := [_BARE_TIME.fullmatch(cell) for cell in cells])) > len(cells):
            cells = ["{}:{:02}:{:09.6f}".format(*_bare_time(m[0])) if m else "" for m in bare]
        return np.array([self.seconds(cell) for cell in cells], dtype=float)

    def seconds(self, cell: str) -> float:
        if (match := _match(cell)) is None:
            return math.nan
        seconds = _time_of_day_s(match) - self._zone_change_s(match)
        if match["date"]:
            days = self._days_since_first(match["date"])
            return math.nan if days is None else days * DAY_S + seconds
        turn_s = DAY_S if match["c"] else _HOUR_S
        if self._last_s - seconds > 0.45 * turn_s:
            # A 12-hour clock with no AM or PM falls back by half a day.
            self._wrapped_s += turn_s / 2 if self._last_s - seconds < 0.55 * turn_s else turn_s
        self._last_s = seconds
        return self._wrapped_s + seconds

    def _zone_change_s(self, match: re.Match[str]) -> int:
        if not (match["zone"] or match["utc"]):
            return 0
        digits = (match["zone"] or "+00").replace(":", "").ljust(5, "0")
        size_s = int(digits[1:3]) % 24 * _HOUR_S + int(digits[3:]) % 60 * 60
        zone_s = -size_s if digits[0] == "-" else size_s
        if self._zone_s is None:
            self._zone_s = zone_s
        return zone_s - self._zone_s

    def _days_since_first(self, text: str) -> int | None:
        if text not in self._days:
            dates = possible_dates(text)
            if self._date_order in dates:
                dates = {self._date_order: dates[self._date_order]}
            self._first_days = self._first_days or dates
            days = {
                order: (dates[order] - first).days
                for order, first in self._first_days.items()
                if order in dates
            }
            self._days[text] = nearest = min(days.values(), key=abs, default=None)
            if days:
                self._first_days = {o: self._first_days[o] for o in days if days[o] == nearest}
        return self._days[text]


def _time_of_day_s(match: re.Match[str]) -> float:
    fraction = float(f"0.{match['fraction'] or 0}")
    if not (match["c"] or match["date"] or match["half"]):
        return int(match["a"]) * 60 + int(match["b"]) + fraction
    hour = int(match["a"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    return hour * _HOUR_S + int(match["b"]) * 60 + int(match["c"] or 0) + fraction
