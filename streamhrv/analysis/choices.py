"""The recording, settings and protocol that the arguments of an analysis stand for."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from streamhrv.analysis.edits import with_reviewed_choices
from streamhrv.errors import InputError, SettingsError
from streamhrv.formats.arrays import from_arrays
from streamhrv.formats.recording import Recording
from streamhrv.metrics.catalogue import resolve_names
from streamhrv.protocols.model import Protocol, load_protocol
from streamhrv.settings.loading import load_settings
from streamhrv.settings.tree import DEFAULTS, Settings

Source = Recording | ArrayLike | str | os.PathLike[str]


@dataclass(frozen=True)
class Choices:
    """What the user asked for, to be laid over what each recording holds. A later one wins.

    protocol: a shipped name, a TOML file, or "none".
    preset: a name such as "kubios".
    config: a TOML file of settings.
    correction: the corrector, such as "none".
    assignments: texts such as "detrend.lambda=256".
    reviewed: False ignores choices made in review, to reproduce the live run.

    >>> import streamhrv
    >>> settings, protocol = streamhrv.Choices(protocol="tilt", preset="kubios").resolve()
    >>> settings.detrend.method, protocol.name
    ('smoothness_priors', 'tilt')
    """

    protocol: str | None = None
    preset: str | None = None
    config: Path | None = None
    correction: str | None = None
    assignments: tuple[str, ...] = ()
    reviewed: bool = True

    def resolve(self, recording: Recording | None = None) -> tuple[Settings, Protocol | None]:
        """A .shrv's own settings, then a newly named protocol's, then the other choices."""
        if recording is not None and self.reviewed:
            recording = with_reviewed_choices(recording)
        base = (recording and recording.settings) or Settings()
        protocol = None
        if self.protocol is None:
            if recording is not None and recording.protocol is not None:
                protocol = Protocol.model_validate(recording.protocol)
        elif self.protocol != "none":
            protocol = load_protocol(self.protocol)
            base = base.updated(protocol.settings)
        settings = load_settings(
            base=base,
            preset=self.preset,
            config=self.config,
            correction=self.correction,
            assignments=self.assignments,
        )
        return settings, protocol


def as_recording(source: Source, rate_hz: float | None = None) -> Recording:
    """An array with a rate holds an ECG, and one without holds intervals."""
    if isinstance(source, Recording):
        if rate_hz is not None:
            raise InputError("A Recording has its rate already. Give rate_hz= to streamhrv.read.")
        return source
    if isinstance(source, str | os.PathLike):
        from streamhrv.formats.registry import read

        return read(Path(source), rate_hz=rate_hz)
    if rate_hz is not None:
        return from_arrays(source, rate_hz=rate_hz)
    return from_arrays(rr_ms=source)


def metric_names(metrics: str | Iterable[str] | None) -> tuple[str, ...]:
    if not (names := resolve_names(metrics)):
        raise SettingsError("No index was asked for. Name some, such as rmssd_ms, or say all.")
    return names


def resolve_choices(
    recording: Recording | None,
    settings: Settings | Mapping[str, Any] | None,
    protocol: Protocol | str | os.PathLike[str] | None,
    preset: str | None = None,
    *,
    reviewed: bool = True,
) -> tuple[Settings, Protocol | None]:
    """The settings and protocol to use. A preset changes a `Settings`; a mapping comes last."""
    if not isinstance(settings, Settings | Mapping | None):
        raise SettingsError(
            f'settings= cannot be {settings!r}. Give a name as preset="kubios", '
            'or changes such as {"detrend.method": "none"}.'
        )
    chosen, protocol = _brought(recording, protocol, reviewed)
    if isinstance(settings, Settings):
        chosen = settings
    if preset is not None:
        chosen = load_settings(base=chosen, preset=preset)
    if isinstance(settings, Mapping):
        chosen = chosen.updated(settings)
    mammal = recording and recording.details.get("mammal")
    if mammal and chosen.detector == DEFAULTS.detector:
        logging.getLogger("streamhrv").warning(
            "the file is of a %s, and the defaults suit humans; see --preset", mammal
        )
    return chosen, protocol


def _brought(
    recording: Recording | None, protocol: Protocol | str | os.PathLike[str] | None, reviewed: bool
) -> tuple[Settings, Protocol | None]:
    """What the recording and the protocol bring with them."""
    has_own = recording and (recording.settings or recording.protocol or recording.edits)
    if protocol is None and not has_own:
        return DEFAULTS, None
    if isinstance(protocol, Protocol):
        own = Choices("none", reviewed=reviewed).resolve(recording)[0]
        return own.updated(protocol.settings), protocol
    name = None if protocol is None else os.fspath(protocol)
    return Choices(name, reviewed=reviewed).resolve(recording)
