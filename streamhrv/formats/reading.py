"""What every reader is given and gives back: read options, size limits and the file being read."""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field, ValidationError, field_validator

from streamhrv.decoding import decode_text
from streamhrv.errors import AmbiguousInputError, InputError, StreamHrvError
from streamhrv.events import ChannelKind, Gap, Marker
from streamhrv.formats.recording import BeatPressures, RrSignal, SampledSignal
from streamhrv.settings.base import Section
from streamhrv.settings.tree import explain

if TYPE_CHECKING:
    from xml.etree import ElementTree

MAX_FILE_BYTES = 64 << 30
MAX_UNPACKED_BYTES = 16 << 30
MAX_PACKING_RATIO = 500  # real signals pack up to about 50 times
MAX_WHOLE_BYTES = 256 << 20  # for formats that are not read in blocks, such as JSON
MAX_SIDE_FILE_BYTES = 16 << 20  # for headers, markers and events
MAX_LINE_CHARACTERS = 16 << 20  # a week of intervals on one line
MAX_CHANNELS = 1024
MAX_INTERVALS = 10_000_000
MAX_DURATION_S = 366 * 86_400
STEM = "{stem}"
MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 1_000_000.0

_ALWAYS_UNPACKED_BYTES = 64 << 20

SampleType = Literal[
    "int8", "uint8", "int16", "uint16", "int24", "int32", "uint32", "int64", "float32", "float64"
]
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|", "none": ""}
DELIMITER_NAMES = {symbol: name for name, symbol in DELIMITERS.items()}
_OWN_FLAGS = {
    "channel": "--channel",
    "rate_hz": "--rate",
    "markers": "--markers",
    "pressure": "--pressure",
    "signals": "--signal",
}

HEAD_BYTES = 1 << 16
FILE_TIME_AT_START = "file_time_at_start_s"  # in `details`: the file's own time at time 0

_RANGES_IN_A_WARNING = 20
_RANGES_KEPT = 200_000
_QUOTED_CHARACTERS = 40


# What a file may hold. Each limit lies above a 7-day, 12-lead Holter recording.


def check_limit(amount: float, limit: float, what: str) -> None:
    if not amount <= limit:
        raise InputError(
            f"{amount:,.0f} {what} is past the limit of {limit:,.0f}. "
            "Check that the file is not damaged, or export a part of it."
        )


def check_unpacked_size(unpacked_bytes: int, packed_bytes: int) -> None:
    allowed = max(_ALWAYS_UNPACKED_BYTES, packed_bytes * MAX_PACKING_RATIO)
    check_limit(unpacked_bytes, min(allowed, MAX_UNPACKED_BYTES), "bytes once unpacked")


# Options that override what a reader would guess.


class ReadOptions(Section):
    """Keywords of `streamhrv.read`, and keys of `--read KEY=VALUE`. None leaves it to a guess."""

    format: str | None = Field(default=None, description="The reader to use, by its name.")
    channel: int | str | None = Field(
        default=None, description="The channel, column or variable, by name or by index from 0."
    )
    signals: dict[ChannelKind, str] | None = Field(
        default=None, description="The channel of each kind, by name or index, or none."
    )
    rate_hz: float | None = Field(
        default=None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="The sample rate."
    )
    signal: Literal["ecg", "rr", "beats"] | None = Field(
        default=None, description="What the values are: ECG samples, intervals or beat times."
    )
    unit: Literal["s", "ms", "us", "ns", "samples"] | None = Field(
        default=None, description="The unit of intervals or beat times. Samples need a rate."
    )
    start_time: datetime | None = Field(
        default=None, description="When the recording began, as ISO 8601."
    )
    pressure: str | None = Field(
        default=None, description="A table of beat-by-beat pressures to join to the beats."
    )
    time_column: int | str | None = Field(default=None, description="The column of times, or none.")
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = Field(
        default=None, description="The unit of the time column."
    )
    marker_column: int | str | None = Field(
        default=None, description="The column whose changes become markers, or none."
    )
    delimiter: Literal["comma", "semicolon", "tab", "space", "bar", "none"] | None = Field(
        default=None, description="What stands between the cells of a row."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark. The other mark then groups thousands."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="How to read a date such as 01/02/2024."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251.")
    skip_lines: int | None = Field(default=None, ge=0, description="Lines to pass over at the top.")
    sheet: int | str | None = Field(default=None, description="The sheet of a workbook.")
    member: str | None = Field(default=None, description="The file to read inside a zip archive.")
    variable: str | None = Field(default=None, description="The variable of a Matlab or HDF5 file.")
    annotator: str | None = Field(
        default=None,
        description="Read a WFDB record's annotations with this extension, not its ECG.",
    )
    sample_type: SampleType | None = Field(
        default=None, description="Raw binary: the type of a value."
    )
    byte_order: Literal["little", "big"] | None = Field(
        default=None, description="Raw binary: the byte order; little unless given."
    )
    header_bytes: int | None = Field(
        default=None, ge=0, description="Raw binary: bytes before the data."
    )
    channel_count: int | None = Field(
        default=None,
        ge=1,
        le=MAX_CHANNELS,
        description="Raw binary: how many channels are interleaved.",
    )

    @field_validator(
        *("format", "signal", "unit", "time_unit", "delimiter", "decimal", "date_order"),
        *("sample_type", "byte_order"),
        mode="before",
    )
    @classmethod
    def _as_people_type_it(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, str):
            return value
        symbols = DELIMITER_NAMES | {".": "point"}
        if info.field_name in ("delimiter", "decimal"):
            value = symbols.get(value.replace("\\t", "\t"), value)
        return value.strip().lower().replace("µ", "u").replace("μ", "u")

    @field_validator("signals", mode="before")
    @classmethod
    def _indexes_as_text(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {kind: "none" if name is None else str(name) for kind, name in value.items()}

    @field_validator("pressure", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, Path) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                b"text".decode(name, errors="replace")
                codecs.getincrementaldecoder(name)
        except LookupError:
            raise ValueError("no text encoding has that name") from None
        return name


def checked_options(options: Mapping[str, Any]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(options)
    except ValidationError as error:
        known = ", ".join(ReadOptions.model_fields)
        raise InputError(f"Cannot use that option: {explain(error)}. Keys are: {known}.") from None


def side_file(pattern: Path, recording: Path | None) -> Path:
    """`{stem}` stands for the recording's name. With no folder, such a file lies beside it."""
    if recording is None or STEM not in str(pattern):
        return pattern
    if recording.suffix == ".shrv" and recording.with_suffix("").is_file():
        recording = recording.with_suffix("")  # the file whose edits it holds
    own = Path(str(pattern).replace(STEM, recording.stem))
    return recording.parent / own if _lies_beside(pattern) else own


def absolute_pattern(pattern: Path) -> Path:
    """A pattern for `side_file` that means the same in any working folder."""
    return pattern if _lies_beside(pattern) else pattern.absolute()


def _lies_beside(pattern: Path) -> bool:
    return STEM in pattern.name and pattern.parent == Path()


def parse_read_options(
    assignments: Iterable[str], signals: Iterable[str] = (), pressure: Path | None = None
) -> dict[str, Any]:
    """`--read KEY=VALUE`, `--signal KIND=CHANNEL` and `--pressure FILE` as keywords for `read`."""
    texts: dict[str, Any] = {}
    if pressure is not None:  # options are kept with edits, and sent to workers in other folders
        texts["pressure"] = absolute_pattern(pressure)
    for assignment in signals:
        kind, _, name = (part.strip() for part in assignment.partition("="))
        if kind.lower() not in tuple(ChannelKind) or not name:
            raise InputError(
                f"--signal takes KIND=CHANNEL, as in pressure=ABP, not {assignment!r}. "
                f"The kinds are {', '.join(ChannelKind)}."
            )
        chosen = texts.setdefault("signals", {})
        if kind.lower() == ChannelKind.OTHER and ChannelKind.OTHER in chosen:
            name = f"{chosen[ChannelKind.OTHER]},{name}"
        chosen[kind.lower()] = name
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        key = key.strip().lower().replace("-", "_")
        if not equals or not key:
            raise InputError(f"--read takes KEY=VALUE, as in unit=s, not {assignment!r}.")
        if flag := _OWN_FLAGS.get("rate_hz" if key == "rate" else key):
            raise InputError(f"{key} has an option of its own. Use {flag} {value}.")
        texts[key] = value.strip() or value
    return checked_options(texts).model_dump(exclude_none=True)


# What every reader is given, and what it gives back.


class FileData(NamedTuple):
    ecg: SampledSignal | None = None
    rr: RrSignal | None = None
    gaps: tuple[Gap, ...] = ()
    signals: tuple[SampledSignal, ...] = ()  # every sampled channel, the ECG among them
    beat_pressures: BeatPressures | None = None


@dataclass
class Reading:
    """One file being read. The reader notes here all that it learns beside the signal."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    format: str = ""
    start_time: datetime | None = None
    channels: tuple[str, ...] = ()
    markers: list[Marker] = field(default_factory=list)
    guesses: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    personal: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    has_marker_file: bool = False
    skipped: dict[str, list[list[int]]] = field(default_factory=dict)  # reason → ranges of lines
    _examples: dict[str, str] = field(default_factory=dict)

    def guess(self, option: str, value: object) -> None:
        """Note what was assumed for an option, unless the user gave it."""
        if getattr(self.options, option) is None:
            self.guesses[option] = f"{value:.10g}" if isinstance(value, float) else str(value)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def warn_truncated(self, what: str = "") -> None:
        self.warn(f"the file is truncated{what and ': '}{what}; reading what it holds")

    def assume(self, **options: object) -> None:
        """Go on as if the user had given these options."""
        self.options = self.options.model_copy(update=options)

    def note_personal(self, **fields: object) -> None:
        self.personal |= {key: text for key, value in fields.items() if (text := _text(value))}

    def skip(self, line_number: int, reason: str, text: str = "") -> None:
        """Note a line that gave no data. Pass its text only where that cannot be personal."""
        if is_full := len(self.skipped.get(reason, ())) >= _RANGES_KEPT:
            reason += ", on many of these lines"
        ranges = self.skipped.setdefault(reason, [])
        if ranges and (is_full or 0 <= line_number - ranges[-1][1] <= 1):
            ranges[-1][1] = line_number
        else:
            ranges.append([line_number, line_number])
        if text:
            self._examples.setdefault(reason, text.strip()[:_QUOTED_CHARACTERS])

    def skip_warnings(self) -> list[str]:
        """One warning for each reason, with the lines that it applies to."""
        warnings = []
        for reason, ranges in self.skipped.items():
            count = sum(last - first + 1 for first, last in ranges)
            shown = ", ".join(map(_range_text, ranges[:_RANGES_IN_A_WARNING]))
            if len(ranges) > _RANGES_IN_A_WARNING:
                shown += f" and more, {count:,} in all (`streamhrv info --json` lists each)"
            example = f" ({self._examples[reason]!r})" if reason in self._examples else ""
            warnings.append(f"skipped line{'s' * (count > 1)} {shown}: {reason}{example}")
        return warnings

    def named_warnings(self) -> list[str]:
        """All warnings, each after the file's name, for a file that is added to a recording."""
        return [f"{self.path.name}: {text}" for text in self.warnings + self.skip_warnings()]

    def rate_hz(self, stated_hz: float | None) -> float:
        """The user's rate, or else the file's."""
        if self.options.rate_hz is not None:
            if stated_hz and abs(stated_hz / self.options.rate_hz - 1) > 1e-6:
                self.warn(f"using {self.options.rate_hz:g} Hz; the file states {stated_hz:g} Hz")
            return self.options.rate_hz
        if stated_hz is None or not MIN_RATE_HZ <= stated_hz <= MAX_RATE_HZ:
            cause = "does not state its" if stated_hz is None else f"has {stated_hz:g} Hz as its"
            raise AmbiguousInputError(
                f"the file {cause} sample rate. Give the rate with --rate HZ.", "rate_hz"
            )
        return float(stated_hz)


def read_head(path: Path) -> bytes:
    """The first bytes of an ordinary file that is neither empty nor too large."""
    if path.is_dir():
        raise InputError("this is a folder. Name a file in it.")
    if path.exists() and not path.is_file():
        raise InputError("this is a pipe or a device. Save the data to a file first.")
    check_limit(path.stat().st_size, MAX_FILE_BYTES, "bytes")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError("the file is empty. Copy or export it again.")
    return head


def check_size(path: Path, what: str = "bytes", limit: int = MAX_WHOLE_BYTES) -> None:
    """For a file that is to be held in memory whole."""
    check_limit(path.stat().st_size, limit, what)


def whole_text(path: Path, what: str, limit: int = MAX_SIDE_FILE_BYTES) -> str:
    check_size(path, what, limit)
    return decode_text(path.read_bytes())


def beside(path: Path, name: str) -> Path | None:
    """The file of that name in the same folder, in any letter case."""
    name = re.split(r"[/\\]", name)[-1]
    with suppress(OSError, ValueError):
        if (exact := path.parent / name).is_file():
            return exact
        for other in path.parent.iterdir():
            if other.name.casefold() == name.casefold() and other.is_file():
                return other
    return None


@contextmanager
def named_errors(name: Path | str) -> Iterator[None]:
    """Put the file's name before each refusal, and turn the system's errors into refusals."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(f"{name}: "):
            error.args = (f"{name}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{name}: {error}. Give another --read encoding=NAME.") from error


def damaged(kind: str, cause: object) -> InputError:
    return InputError(
        f"cannot be read as {kind}: {str(cause).rstrip('.')}. The file may be damaged; "
        "copy or export it again."
    )


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """File libraries fail on a damaged file with whatever exception comes first."""
    try:
        yield
    except (StreamHrvError, ImportError):
        raise
    except Exception as error:
        raise damaged(kind, str(error)[:200] or type(error).__name__) from error


def parse_xml(data: bytes, kind: str) -> "ElementTree.Element":
    from xml.etree import ElementTree

    text = decode_text(data)
    if "<!ENTITY" in text:  # entities can unpack without bound, and no recorder writes them
        raise damaged(kind, "it defines XML entities")
    with library_errors(kind):
        return ElementTree.fromstring(text)


def printable(text: str) -> str:
    """Text from a file, on one line and without codes that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ufeff]+", " ", text).strip()


def field_text(data: bytes) -> str:
    """A header's text field, which may be padded with zeros."""
    return printable(decode_text(data.replace(b"\0", b" ")))


def _text(value: object) -> str:
    return "" if value is None else printable(str(value))


def _range_text(lines: list[int]) -> str:
    first, last = lines
    return str(first) if first == last else f"{first}-{last}"
