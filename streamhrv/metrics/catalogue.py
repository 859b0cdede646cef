"""Every index, by name. Live windows, analysis, exports and the docs all read this one table."""

import difflib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType

from streamhrv.errors import SettingsError
from streamhrv.metrics import (
    baroreflex,
    breathing,
    dfa,
    emd,
    entropy,
    fractal,
    geometric,
    phase_space,
    poincare,
    pressure,
    prsa,
    slow_waves,
    spectral,
    symbolic,
    time_domain,
    turbulence,
)
from streamhrv.metrics.definition import Metric

__all__ = ["CATALOGUE", "GROUPS", "STANDARD", "Metric", "resolve_names"]


GROUPS: Mapping[str, str] = MappingProxyType(
    {
        "time": "Time domain",
        "geometric": "Geometric",
        "spectral": "Frequency domain",
        "poincare": "Poincaré plot",
        "fractal": "Fractal",
        "entropy": "Entropy",
        "symbolic": "Symbolic dynamics",
        "phase_space": "Phase space",
        "emd": "Empirical mode decomposition",
        "turbulence": "Heart rate turbulence",
        "capacity": "Acceleration and deceleration",
        "breathing": "Breathing",
        "pressure": "Arterial pressure",
        "baroreflex": "Baroreflex",
    }
)
_NONLINEAR_GROUPS = ("poincare", "fractal", "entropy", "symbolic", "phase_space", "emd")
_MODULES = (
    *(time_domain, geometric, spectral, slow_waves, poincare, dfa, fractal, entropy),
    *(symbolic, phase_space, emd, turbulence, prsa, breathing, pressure, baroreflex),
)

CATALOGUE: Mapping[str, Metric] = MappingProxyType(
    {
        metric.name: metric
        for group in GROUPS
        for module in _MODULES
        for metric in module.METRICS
        if metric.group == group
    }
)

STANDARD = (
    *("mean_rr_ms", "mean_hr_bpm", "sdnn_ms", "sd_hr_bpm", "min_rr_ms", "max_rr_ms"),
    *("min_hr_bpm", "max_hr_bpm", "rmssd_ms", "ln_rmssd", "sdsd_ms", "nn50", "pnn50_pct"),
    *("sdann_ms", "sdnn_index_ms", "irrr_ms", "madrr_ms", "ectopic_pct"),
    *("triangular_index", "tinn_ms", "stress_index"),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "total_power_ms2", "lf_nu", "hf_nu", "lf_hf"),
    *("lf_peak_hz", "hf_peak_hz"),
    *("sd1_ms", "sd2_ms", "sd2_sd1", "dfa_alpha1", "dfa_alpha2"),
    *("approximate_entropy", "sample_entropy"),
)


def _in_groups(*groups: str) -> tuple[str, ...]:
    return tuple(name for name, metric in CATALOGUE.items() if metric.group in groups)


SETS: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {
        "standard": STANDARD,
        "all": tuple(CATALOGUE),
        "nonlinear": _in_groups(*_NONLINEAR_GROUPS),
        **{group: _in_groups(group) for group in GROUPS},
    }
)


def resolve_names(names: str | Iterable[str] | None = None) -> tuple[str, ...]:
    """Index names for names, groups, "standard" or "all"; each may be a list with commas."""
    if names is None:
        return STANDARD
    return _resolved(names if isinstance(names, str) else " ".join(map(str, names)))


@lru_cache(maxsize=64)
def _resolved(text: str) -> tuple[str, ...]:
    resolved: list[str] = []
    for word in text.lower().replace(",", " ").split():
        if word not in CATALOGUE and word not in SETS:
            raise SettingsError(_explain_unknown(word))
        resolved += SETS.get(word, (word,))
    return tuple(dict.fromkeys(resolved))


def _explain_unknown(word: str) -> str:
    stem = word.removeprefix("hrv_")  # as NeuroKit2 names them
    close = [name for name in CATALOGUE if name.startswith(f"{stem}_")][:3]
    close = close or difflib.get_close_matches(stem, [*CATALOGUE, *SETS])
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    return f"No index is named {word!r}.{hint} Groups are: {', '.join(SETS)}."
