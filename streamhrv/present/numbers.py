"""How numbers are written, the same in the terminal, the windows and the reports."""

import math
from collections.abc import Sequence

from streamhrv.clock_text import clock_text
from streamhrv.metrics.definition import CLOCK_UNIT, Metric
from streamhrv.protocols.catalogue import quantity

MISSING = "–"


def format_value(name: str, value: float | None) -> str:
    """A value of the catalogue, without its unit. A small one keeps two significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    described = quantity(name)
    if described.unit == CLOCK_UNIT:
        return clock_text(value)
    if (decimals := described.decimals) is None:
        return f"{value:g}"
    if isinstance(described, Metric):
        if decimals == 0 and value != round(value):
            decimals = 1  # a count, averaged over epochs
        if decimals and 0 < abs(value) < 1:
            decimals = max(decimals, min(decimals + 2, 1 - math.floor(math.log10(abs(value)))))
    return f"{value:z.{decimals}f}"


def change_text(name: str, value: float, change: float) -> str:
    """A change with its sign, to as many decimals as the value that it led to."""
    decimals = len(format_value(name, value).partition(".")[2])
    return f"{change:+z.{decimals}f}"


def spread_text(name: str, mean: float | None, sd: float | None) -> str:
    return format_value(name, mean) + ("" if sd is None else f" ± {format_value(name, sd)}")


def band_text(band_hz: Sequence[float]) -> str:
    return "{:.2f}–{:.2f}".format(*band_hz)


def heading(name: str) -> str:
    """A value's label with its unit."""
    described = quantity(name)
    return with_unit(described.label, described.unit)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def duration_text(time_s: float | None) -> str:
    return MISSING if time_s is None else clock_text(time_s)


def share_text(share_pct: float | None) -> str:
    return MISSING if share_pct is None else f"{share_pct:.1f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
