"""Settings from presets, TOML files and `--set`, and back to a commented TOML file."""

import logging
import textwrap
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamhrv.decoding import check_format, read_toml
from streamhrv.errors import SettingsError
from streamhrv.settings.tree import Settings
from streamhrv.version import __version__


def _human_bands(ulf: float, vlf: float, lf: float, hf: float) -> dict[str, tuple[float, float]]:
    """From the top of each, in Hz. VLF includes ULF."""
    return {"ulf_hz": (0.0, ulf), "vlf_hz": (0.0, vlf), "lf_hz": (vlf, lf), "hf_hz": (lf, hf)}


def _species(
    speed: float,
    *,
    intervals_s: tuple[float, float],
    min_pause_s: float,
    band_edges_hz: tuple[float, float, float, float],
    resample_hz: float,
    nnxx_ms: float,
) -> dict[str, Any]:
    ulf, vlf, lf, hf = band_edges_hz  # the top of each
    return {
        "detector": {"speed": speed},
        "quality": {"min_pause_s": min_pause_s},
        "correction": {"min_interval_s": intervals_s[0], "max_interval_s": intervals_s[1]},
        "time_domain": {"nnxx_ms": nnxx_ms},
        "histogram": {"bin_ms": 7.8125 / round(speed)},
        "bands": {"ulf_hz": (0, ulf), "vlf_hz": (ulf, vlf), "lf_hz": (vlf, lf), "hf_hz": (lf, hf)},
        "spectrum": {"resample_hz": resample_hz},
    }


PRESETS: dict[str, dict[str, Any]] = {
    "kubios": {
        "detrend": {"method": "smoothness_priors", "lambda": 500.0},
        "spectrum": {"segment_s": 300.0, "integration": "kubios"},
    },
    "sinuscor": {
        "detector": {"method": "sinuscor"},
        "correction": {"method": "quotient"},
        "detrend": {"method": "polynomial", "degree": 1, "time_domain": False, "nonlinear": False},
        "time_domain": {"pnn_denominator": "intervals", "sd2": "from_sdnn"},
        "spectrum": {"segment_s": 64.0, "points_per_hz": 64, "placement": "from_start"},
        "time_frequency": {"window_s": 128.0, "step_s": 64.0},
    },
    "hrvanalysis": {
        "correction": {"method": "cheung"},
        "histogram": {"placement": "zero"},
        "spectrum": {"window": "hamming", "segment_s": 64.0, "placement": "from_start"},
        "time_frequency": {"method": "wavelet", "wavelet": "db4"},
        "long_series": {"average": "nonlinear"},
    },
    "rhrv": {
        "correction": {"method": "vila"},
        "time_domain": {"sd2": "from_sdnn"},
        "histogram": {"placement": "midrange", "tinn": "area"},
        "bands": {"ulf_hz": (0.0, 0.03), "vlf_hz": (0.03, 0.05), "lf_hz": (0.05, 0.15)},
        "spectrum": {"interpolation": "linear_hr", "window": "hamming", "placement": "from_start"},
        "time_frequency": {"wavelet": "db2"},
    },
    "adult": {"bands": _human_bands(0.003, 0.04, 0.15, 0.4)},
    "baby": {"bands": _human_bands(0.003, 0.04, 0.15, 1.4)},
    "newborn": {"bands": _human_bands(0.0001, 0.02, 0.2, 2.0), "spectrum": {"resample_hz": 8.0}},
    # Bands and NNxx are those of Behar et al. 2018 (PhysioZoo, Table 3), which has no rat.
    "dog": _species(
        1.25,
        intervals_s=(0.16, 4.0),
        min_pause_s=2.0,
        band_edges_hz=(0.0033, 0.067, 0.235, 0.877),
        resample_hz=4.0,
        nnxx_ms=25.0,
    ),
    "rabbit": _species(
        2.5,
        intervals_s=(0.1, 1.4),
        min_pause_s=0.6,
        band_edges_hz=(0.0033, 0.088, 0.341, 1.155),
        resample_hz=8.0,
        nnxx_ms=17.0,
    ),
    "rat": _species(
        4.0,
        intervals_s=(0.07, 1.0),
        min_pause_s=0.4,
        band_edges_hz=(0.0033, 0.2, 0.75, 2.5),
        resample_hz=12.0,
        nnxx_ms=5.0,
    ),
    "mouse": _species(
        6.0,
        intervals_s=(0.05, 0.7),
        min_pause_s=0.3,
        band_edges_hz=(0.0056, 0.152, 1.24, 5.0),
        resample_hz=20.0,
        nnxx_ms=5.0,
    ),
}

FORMAT_VERSION = 1

_WIDTH = 96
_HEADER = (
    f"Settings for streamhrv {__version__}. Use a copy with --config FILE, or change one key with "
    "--set SECTION.KEY=VALUE. A file is applied after --preset, and a key that it leaves out keeps "
    "its value, so keep only the keys that you change."
)
# Taken as typed, so that 1.10 is not a number and a comma makes no list.
_FREE_TEXT = ("subject.id", "subject.group", "subject.comments")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def load_settings(
    *,
    base: Settings | None = None,
    preset: str | None = None,
    config: Path | str | None = None,
    correction: str | None = None,
    assignments: Iterable[str] = (),
) -> Settings:
    """`Settings` with each argument applied in turn; a later one wins.

    base: what to start from, in place of the defaults.
    preset: a name such as "kubios" or "dog"; commas combine several.
    config: a TOML file of settings.
    correction: the corrector, such as "none".
    assignments: texts such as "detrend.lambda=256".

    >>> import streamhrv
    >>> streamhrv.load_settings(preset="kubios").detrend.method
    'smoothness_priors'
    """
    settings = base or Settings()
    for name in preset.split(",") if preset else ():
        if (changes := PRESETS.get(name.strip().lower())) is None:
            raise SettingsError(f"No preset is named {name!r}. Use one of: {', '.join(PRESETS)}.")
        settings = settings.updated(changes)
    if config is not None:
        settings = _with_file(settings, Path(config))
    changes = {} if correction is None else {"correction.method": correction}
    changes.update(_parse_assignment(assignment) for assignment in assignments)
    try:
        return settings.updated(changes)
    except SettingsError as error:
        raise SettingsError(f"{error}. `streamhrv settings` lists every key.") from None


def _with_file(settings: Settings, path: Path) -> Settings:
    if not (changes := read_toml(path)):
        logging.getLogger("streamhrv").warning("%s holds no settings, so it changes none.", path)
    check_format(path, "settings", changes.pop("format_version", None), FORMAT_VERSION)
    try:
        return settings.updated(changes)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}. `streamhrv settings` lists every key.") from None


def _parse_assignment(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise SettingsError(f"--set takes KEY=VALUE, as in detrend.lambda=500, not {assignment!r}.")
    value = _parse_value(text)
    return key, text if key.lower() in _FREE_TEXT and not isinstance(value, str) else value


def _parse_value(text: str) -> Any:
    """A TOML value; or, since shells eat quotes, a bare word or a list without them."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if "," in text or text.startswith("["):
            return [_parse_value(item.strip()) for item in text.strip("[]").split(",") if item]
        return text


def settings_toml(settings: Settings | None = None, *, only_changed: bool = False) -> str:
    """Each key with its meaning and its limits. A key with no value is commented out."""
    settings = settings or Settings()
    defaults = Settings().to_dict() if only_changed else None
    lines = [*_comment(_HEADER), "", f"format_version = {FORMAT_VERSION}"]
    lines += _section(settings, settings.to_dict(), defaults, ())
    return "\n".join(lines) + "\n"


def _section(
    model: BaseModel,
    values: Mapping[str, Any],
    defaults: Mapping[str, Any] | None,
    path: tuple[str, ...],
) -> Iterator[str]:
    entries: list[str] = []
    subsections: list[str] = []
    for name, field in type(model).model_fields.items():
        key = field.alias or name
        if isinstance(child := getattr(model, name), BaseModel):
            subsections += _section(child, values[key], defaults and defaults[key], (*path, key))
        elif defaults is None or defaults[key] != values[key]:
            entries += [*_comment(_help(field)), _assignment(key, values[key])]
    if entries:
        summary = (type(model).__doc__ or "").strip().partition("\n")[0]
        yield from ("", *_comment(summary), f"[{'.'.join(path)}]", *entries)
    yield from subsections


def _help(field: FieldInfo) -> str:
    text = field.description or ""
    if get_origin(field.annotation) is Literal:
        return f"{text} One of: {', '.join(map(str, get_args(field.annotation)))}."
    limits = [
        f"{words} {getattr(rule, bound):g}"
        for rule in field.metadata
        for bound, words in _BOUNDS.items()
        if hasattr(rule, bound)
    ]
    return f"{text} ({', '.join(limits)})" if limits else text


def _assignment(key: str, value: Any) -> str:
    return f"# {key} =" if value is None else f"{key} = {_value(value)}"


def _value(value: Any) -> str:
    """On one line, where tomli_w would give each item of a list its own."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )
