"""A protocol as its TOML file states it."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, field_validator, model_validator

from streamhrv.decoding import check_format, read_toml
from streamhrv.errors import SettingsError
from streamhrv.metrics.catalogue import resolve_names
from streamhrv.settings.base import Section
from streamhrv.settings.protocols import AlertSettings, SlidingWindow
from streamhrv.settings.tree import Settings, explain

FORMAT_VERSION = 1
SHIPPED = ("rest", "tilt", "stand", "deep-breathing", "valsalva", "battery", "exercise")

ReadoutName = Literal[
    "resting_hrv",
    "orthostatic",
    "faint",
    "ratio_30_15",
    "slowest",
    "deep_breathing",
    "valsalva",
    "ewing",
    "training_load",
    "thresholds",
    "recovery",
]


class Role(StrEnum):
    """What a phase is for. Read-outs find their phases by role, whatever the phases are named."""

    SETTLING = "settling"
    BASELINE = "baseline"
    UPRIGHT = "upright"
    PACED = "paced"
    STRAIN = "strain"
    EXERCISE = "exercise"
    RECOVERY = "recovery"
    OTHER = "other"


_NEEDED_ROLES = {
    "resting_hrv": Role.BASELINE,
    "orthostatic": Role.UPRIGHT,
    "ratio_30_15": Role.UPRIGHT,
    "deep_breathing": Role.PACED,
    "valsalva": Role.STRAIN,
    "training_load": Role.EXERCISE,
    "thresholds": Role.EXERCISE,
    "recovery": Role.RECOVERY,
}


class Phase(Section):
    name: str = Field(pattern=r"\w")
    role: Role = Role.OTHER
    instruction: str = ""
    duration_s: float | None = Field(default=None, ge=5)
    advance: Literal["key", "timer"] = "key"
    aliases: tuple[str, ...] = ()  # more marker labels that start this phase
    then: str | None = None  # the phase that follows, where that is not the next in the file
    load: float | None = Field(default=None, ge=0)
    load_step: float | None = Field(default=None, gt=0)  # it repeats, this much harder each time
    load_unit: str = "W"

    @field_validator("role", "advance", mode="before")
    @classmethod
    def _in_any_case(cls, word: object) -> object:
        return word.strip().lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.advance == "timer" and self.duration_s is None:
            raise ValueError(f"{self.name!r} advances by timer, so it needs a duration_s")
        if self.load_step is not None and self.load is None:
            raise ValueError(f"{self.name!r} has a load_step, so it needs a load to start from")
        return self


class Protocol(Section):
    """A test's phases, and what to measure in them. `load_protocol` gives one.

    format_version: of its file.
    name, title, description: what it is called, and what it is for.
    phases: each with a `name`, a `role` and a `duration_s` in seconds.
    readouts: the results to work out, such as "orthostatic".
    metrics: the indices that its table of phases shows.
    hf_follows_breathing: whether the HF band moves with the breathing rate.
    alerts: its limits.
    windows: sliding windows of its own, by name.
    settings: the changes that it makes to the settings.

    >>> import streamhrv
    >>> "orthostatic" in streamhrv.load_protocol("tilt").readouts
    True
    """

    format_version: int = FORMAT_VERSION
    name: str = Field(min_length=1)
    title: str = ""
    description: str = ""
    phases: tuple[Phase, ...] = Field(min_length=1)
    readouts: tuple[ReadoutName, ...] = ()
    metrics: tuple[str, ...] = ("mean_hr_bpm", "rmssd_ms", "lf_ms2", "hf_ms2", "lf_hf")
    hf_follows_breathing: bool = False
    alerts: AlertSettings = AlertSettings()
    windows: dict[str, SlidingWindow] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)

    @field_validator("metrics")
    @classmethod
    def _resolve(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return resolve_names(names)

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [phase.name for phase in self.phases]
        for phase in self.phases:
            if phase.then is not None and phase.then not in names:
                raise ValueError(f"then = {phase.then!r} names no phase. Use one of {names}")
        for readout in self.readouts:
            role = _NEEDED_ROLES.get(readout)
            if role and role not in self.roles:
                raise ValueError(f'the read-out {readout} needs a phase with role = "{role}"')
        if taken := {"time", "spectral"} & set(self.windows):
            raise ValueError(f"change the {min(taken)} window under [settings.windows]")
        return self

    @property
    def roles(self) -> frozenset[Role]:
        return frozenset(phase.role for phase in self.phases)

    @property
    def has_strain(self) -> bool:
        return Role.STRAIN in self.roles

    def __repr__(self) -> str:
        return f"<Protocol {self.name!r}: {', '.join(phase.name for phase in self.phases)}>"

    __str__ = __repr__

    def following(self, index: int) -> int | None:
        """The index of the phase that comes after this one, if any does."""
        then = self.phases[index].then
        if then is not None:
            return [phase.name for phase in self.phases].index(then)
        return index + 1 if index + 1 < len(self.phases) else None


def stored_protocol(data: Mapping[str, Any] | None) -> Protocol | None:
    """From the JSON data that a recording or an edit holds."""
    return Protocol.model_validate(data) if data else None


def shipped_protocols() -> tuple[str, ...]:
    """The names that `load_protocol` knows."""
    return SHIPPED


def protocol_path(name_or_path: str | Path) -> Path:
    """The file of a shipped protocol, or the user's own."""
    name = str(name_or_path).strip().lower().replace("_", "-").replace(" ", "-")
    if name in SHIPPED:
        return Path(__file__).with_name("shipped") / f"{name}.toml"
    path = Path(name_or_path)
    if not path.suffix and not path.is_file():
        raise SettingsError(
            f"No protocol is named {str(name_or_path)!r}. "
            f"Use one of {', '.join(SHIPPED)}, or the path of a TOML file."
        )
    return path


def load_protocol(name_or_path: str | Path) -> Protocol:
    """A `Protocol`, checked in full so that it cannot fail in mid-test.

    name_or_path: a shipped name such as "tilt", or a TOML file.

    >>> import streamhrv
    >>> streamhrv.load_protocol("tilt")
    <Protocol 'tilt': supine, tilt, ...>
    """
    path = protocol_path(name_or_path)
    content = {"name": path.stem, **read_toml(path)}
    check_format(path, "protocol", content.get("format_version"), FORMAT_VERSION)
    try:
        protocol = Protocol.model_validate(content)
        Settings().updated(protocol.settings)
        for window in protocol.windows.values():
            resolve_names(window.metrics)
    except (ValidationError, SettingsError) as error:
        cause = explain(error) if isinstance(error, ValidationError) else str(error)
        raise SettingsError(
            f"{path}: {cause.rstrip('.')}. `streamhrv protocols tilt` prints a file to start from."
        ) from None
    return protocol


def protocol_toml(protocol: Protocol) -> str:
    """A file that `load_protocol` reads back as this protocol, laid out as the shipped ones."""
    content = protocol.model_dump(mode="json", exclude_defaults=True)
    phases = [f"[[phases]]\n{tomli_w.dumps(phase)}" for phase in content.pop("phases")]
    tables: dict[str, Any] = {
        key: content.pop(key) for key in ("windows", "settings", "alerts") if key in content
    }
    head = tomli_w.dumps({"format_version": FORMAT_VERSION, **content})
    return "\n".join([head, *phases, tomli_w.dumps(tables)]).rstrip() + "\n"
