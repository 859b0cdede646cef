"""Device profiles: all that streamhrv knows about a serial board."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PositiveInt, ValidationError, model_validator

from streamhrv.decoding import check_format, read_toml
from streamhrv.errors import SettingsError
from streamhrv.settings.base import Section
from streamhrv.sources.base import RateHz
from streamhrv.sources.wire.frames import FrameLayout, HexBytes

FORMAT_VERSION = 1

_PACKAGE = Path(__file__).resolve().parents[2]
# Inside the package in a wheel, and beside it in a checkout.
_SHIPPED = _PACKAGE / "devices" if (_PACKAGE / "devices").is_dir() else _PACKAGE.parent / "devices"

_ChannelCount = Annotated[int, Field(ge=1, le=256)]


class Command(Section):
    """Bytes to send, given in exactly one of these ways."""

    text: str | None = None
    hex: HexBytes | None = None
    by_rate: Mapping[int, HexBytes] | None = None
    by_channel: tuple[HexBytes, ...] | None = None  # the board then sends that channel alone

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give one of text, hex, by_rate and by_channel")
        return self

    def encode(self, rate_hz: float, channel: int) -> bytes:
        if self.by_rate is not None:
            return self.by_rate[round(rate_hz)]
        if self.by_channel is not None:
            return self.by_channel[channel]
        return self.hex or (self.text or "").encode()


class Commands(Section):
    identify: Command | None = None
    ready: str = ""  # in the reply to `identify`; if empty, the name of any variant will do
    reply_s: float = Field(default=1.0, gt=0, le=30)
    start: tuple[Command, ...] = ()
    stop: Command | None = None
    pause_s: float = Field(default=0.1, ge=0, le=5)  # between commands


class Variant(Section):
    """What differs on a board whose reply to `identify` holds this variant's name."""

    rate_hz: RateHz | None = None
    channels: _ChannelCount | tuple[_ChannelCount, ...] = ()  # of several, the frames show which
    alternating: bool = False  # odd frames hold the first channels, even frames as many again

    @property
    def channel_counts(self) -> tuple[int, ...]:
        return (self.channels,) if isinstance(self.channels, int) else self.channels


class TextLines(Section):
    leads_off: str = "!"


class Profile(Section):
    name: str
    baud_rates: tuple[PositiveInt, ...] = Field(min_length=1)
    rate_hz: RateHz
    channel: int = Field(default=0, ge=0)
    channel_names: tuple[str, ...] = ()
    unit: str = ""
    zero: float = 0.0  # a sample is (count − zero) × scale
    scale: float = 1.0
    port_hints: tuple[str, ...] = ()  # `scan` suggests the profile for ports described so
    frame: FrameLayout | None = None
    text: TextLines | None = None
    commands: Commands = Commands()
    variants: Mapping[str, Variant] = {}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.frame is None) == (self.text is None):
            raise ValueError("give either a [frame] or a [text] table")
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        if self.commands.identify and not (self.commands.ready or self.variants):
            raise ValueError("commands.identify needs commands.ready or [variants]")
        return self

    @property
    def all_commands(self) -> list[Command]:
        commands = self.commands
        return [each for each in (commands.identify, *commands.start, commands.stop) if each]

    def variant_in(self, reply: str) -> str | None:
        return max((name for name in self.variants if name in reply), key=len, default=None)


def load_profile(name_or_path: str) -> Profile:
    """A shipped profile by its ID, or a TOML file."""
    shipped = {path.stem: path for path in _SHIPPED.glob("*.toml")}
    path = shipped.get(name_or_path.lower()) or Path(name_or_path).expanduser()
    if path.suffix.lower() != ".toml":
        raise SettingsError(
            f"No device profile is named {name_or_path!r}. Use one of "
            f"{', '.join(sorted(shipped))}, or the path of a .toml file."
        )
    table = read_toml(path)
    check_format(path, "device profile", table.pop("format_version", None), FORMAT_VERSION)
    try:
        return Profile.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"])) or "profile"
        cause = problem["msg"].removeprefix("Value error, ")
        raise SettingsError(
            f"{path}: {key}: {cause}. docs/device-profiles.md has every key."
        ) from None


def shipped_profiles() -> dict[str, Profile]:
    return {path.stem: load_profile(path.stem) for path in sorted(_SHIPPED.glob("*.toml"))}
