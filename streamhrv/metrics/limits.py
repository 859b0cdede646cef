"""The rules by which data is too short, too gappy, too corrected or too irregular."""

import math

from streamhrv.metrics.definition import Metric
from streamhrv.settings.metrics import LimitSettings
from streamhrv.settings.tree import Settings

# These filters change nearly every interval, whether or not it is an artefact.
SMOOTHING_METHODS = ("moving_average", "moving_median")


def shortfall(metric: Metric, count: int, covered_s: float, limits: LimitSettings) -> str | None:
    if count < (least := metric.min_intervals * limits.length_scale):
        return f"too short: needs {math.ceil(least)} intervals, has {count}"
    if covered_s < (least_s := metric.min_duration_s * limits.length_scale):
        return f"too short: needs {least_s:g} s, has {int(covered_s)} s"
    return None


def too_gappy(covered_s: float, span_s: float | None, limits: LimitSettings) -> str | None:
    if span_s is None or covered_s >= span_s * (1 - limits.max_gap_pct / 100):
        return None
    return f"too gappy: beats cover {covered_s:.0f} s of {span_s:.0f} s"


def too_paused(beating_s: float, span_s: float | None, limits: LimitSettings) -> str | None:
    """A pause, unlike a gap, hides no beat. So beats need cover only half as much of the span."""
    if too_gappy(2 * beating_s, span_s, limits) is None:
        return None
    return f"too few beats between pauses: they cover {beating_s:.0f} s of {span_s:.0f} s"


def corrected_limit_pct(settings: Settings, stricter_pct: float = 100.0) -> float:
    if settings.correction.method in SMOOTHING_METHODS:
        return 100.0
    return min(settings.limits.max_corrected_pct, stricter_pct)


def too_corrected(
    corrected_pct: float, settings: Settings, stricter_pct: float = 100.0
) -> str | None:
    if corrected_pct <= (limit_pct := corrected_limit_pct(settings, stricter_pct)):
        return None
    return f"too heavily corrected: {corrected_pct:.1f} % of intervals, limit {limit_pct:g} %"


def too_irregular(irregular_pct: float, limits: LimitSettings) -> str | None:
    if irregular_pct <= limits.max_irregular_pct:
        return None
    return f"the rhythm is persistently irregular in {irregular_pct:.0f} % of intervals"
