"""What every source shares: its SOURCE string, its options, and what a session gives it."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Protocol, TypeVar
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, InputEvent, SourceState
from streamhrv.formats.rates import MIN_ECG_RATE_HZ

MAX_RATE_HZ = 20_000.0  # no ECG amplifier runs above this

RateHz = Annotated[float, Field(ge=MIN_ECG_RATE_HZ, le=MAX_RATE_HZ)]
ENDINGS = (SourceState.FINISHED, SourceState.FAILED)
BeatSignal = Literal["ecg", "rr"]


class Options(BaseModel):
    """The options after `?` that one kind of source takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ChannelOptions(Options):
    """For a source that can send several channels: `KIND=CHANNEL`, and which rate counts."""

    ecg: str | None = None
    pulse: str | None = None
    pressure: str | None = None
    respiration: str | None = None
    other: str | None = None
    clock: Literal["measured", "stated"] = "measured"

    @property
    def kinds(self) -> dict[ChannelKind, str]:
        return {kind: name for kind in ChannelKind if (name := getattr(self, kind)) is not None}

    @property
    def without_ecg(self) -> bool:
        return (self.ecg or "").lower() == "none"


_OptionsT = TypeVar("_OptionsT", bound=Options)


@dataclass(frozen=True)
class Address:
    scheme: str
    target: str
    options: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> "Address":
        scheme, _, rest = text.strip().partition(":")
        target, _, query = rest.partition("?")
        pairs = (item.partition("=") for item in query.split("&") if item)
        options = {key.strip().lower(): unquote(value).strip() for key, _, value in pairs}
        return cls(scheme.lower(), unquote(target).strip(), options)

    def __str__(self) -> str:
        query = "&".join(f"{key}={_escape(value, '&')}" for key, value in self.options.items())
        return f"{self.scheme}:{_escape(self.target, '?')}{'?' if query else ''}{query}"


def check_options(model: type[_OptionsT], options: Mapping[str, str], source: str) -> _OptionsT:
    try:
        return model.model_validate(options)
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0]
        if problem["type"] == "extra_forbidden":
            known = ", ".join(model.model_fields)
            raise InputError(f"{source}: no option is named {key!r}. Use: {known}.") from None
        raise InputError(f"{source}: option {key}: {problem['msg']}. Correct it.") from None


def _escape(text: str, separator: str) -> str:
    """Escape only what would not survive parsing or printing, so that names stay readable."""
    return "".join(
        quote(char, errors="replace")
        if char in ("%", separator) or not char.isprintable()
        else char
        for char in text
    )


@dataclass(frozen=True)
class SourceContext:
    emit: Callable[[InputEvent], None]  # call on the event loop's thread; it never blocks
    now_s: Callable[[], float]  # since the recording's start; counts sleep, ignores clock steps
    sinks_ready: Callable[[], Awaitable[None]]  # for sources that can wait: files and simulators
    # Data that waits for later packets, as it would be emitted were the run to end now. It is
    # recorded in case of a crash, until the next signal or gap is emitted.
    safeguard: Callable[[list[InputEvent]], None] = lambda events: None


class Source(Protocol):
    @property
    def description(self) -> str:
        """For the window and the recording. It never holds a password."""

    async def run(self, context: SourceContext) -> None:
        """Emit until the data ends or the task is cancelled. Raise `SourceError` to give up."""
