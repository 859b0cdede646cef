"""What every sink implements, and the JSON object as which each event is published."""

from collections.abc import Mapping
from typing import Any, Protocol

from streamhrv.events import Event, Window
from streamhrv.formats.event_json import TYPE_NAMES, event_fields, event_from_fields


class Sink(Protocol):
    def put(self, subject: str, event: Event) -> None:
        """Called for every event, always from the engines' thread. It must not block."""

    @property
    def busy(self) -> bool:
        """Ask a replay to wait. Live sources never do, so queues must still be bounded."""

    def close(self) -> None:
        """Deliver what can be delivered, and return within seconds."""


def payload(subject: str, event: Event, *, spectra: bool = False) -> dict[str, Any] | None:
    """None for the raw signal and for the engine's own bookkeeping, which are not published."""
    if (type_name := TYPE_NAMES.get(type(event))) is None:
        return None
    data = {"type": type_name, "subject": subject, **event_fields(event)}
    if spectra and isinstance(event, Window) and event.spectrum is not None:
        data["spectrum"] = {
            "frequencies_hz": event.spectrum.frequencies_hz.tolist(),
            "density_ms2_hz": event.spectrum.density_ms2_hz.tolist(),
        }
    return data


def event_from_payload(data: Mapping[str, Any]) -> Event:
    """Raises `InputError` for anything but a published event."""
    return event_from_fields(str(data.get("type")), data)
