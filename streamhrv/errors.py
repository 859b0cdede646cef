"""Errors that a user can act on. Each message names the cause and the remedy."""

import re
from functools import cached_property

# Messages name the options of the command line. These are their equivalents in Python.
_KEYWORDS = {
    "--channel": "read(path, channel=...)",
    "--rate": "read(path, rate_hz=...)",
    "--markers": "read(path, markers=...)",
    "--signal": 'read(path, signals={"KIND": "CHANNEL"})',
    "--read": "read(path, KEY=VALUE)",
    "--preset": "analyze(..., preset=...)",
    "--correction": 'settings={"correction.method": ...}',
    "--segment": "analyze(..., selection=Selection(segments=...))",
    "--overwrite": "overwrite=True",
}


class StreamHrvError(Exception):
    """The root of every error that streamhrv raises on purpose.

    >>> import streamhrv
    >>> try:
    ...     streamhrv.read("absent.edf")
    ... except streamhrv.StreamHrvError as error:
    ...     print(type(error).__name__)
    InputError
    """

    @cached_property
    def __notes__(self) -> list[str]:  # type: ignore[override]
        """What a traceback adds below the message. The command line prints the message alone."""
        flags = dict.fromkeys(re.findall(r"--[a-z-]+", str(self)))
        equivalents = [f"{flag} is {_KEYWORDS[flag]}" for flag in flags if flag in _KEYWORDS]
        return [f"In Python, {'; '.join(equivalents)}."] if equivalents else []


class InputError(StreamHrvError, ValueError):
    """A file, option or argument cannot be used. It is also a `ValueError`.

    >>> import streamhrv
    >>> try:
    ...     streamhrv.analyze([0.81, 0.84, 0.83])
    ... except streamhrv.InputError as error:
    ...     print(error)
    These intervals look like seconds. Multiply them by 1000 to give ms.
    """


class AmbiguousInputError(InputError):
    """A file can be read in several ways.

    message: the cause and the remedy.
    option: the keyword of `read` that settles it.

    >>> import streamhrv
    >>> streamhrv.simulate("rest", duration_s=30).samples.tofile("ecg.txt", sep=" ")
    >>> try:
    ...     streamhrv.read("ecg.txt", signal="ecg")
    ... except streamhrv.AmbiguousInputError as error:
    ...     print(error.option)
    rate_hz
    """

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


class SettingsError(InputError):
    """A setting, device profile or protocol is unknown or out of range. It is an `InputError`.

    >>> import streamhrv
    >>> try:
    ...     streamhrv.Settings().updated({"detrend.lamda": 256})
    ... except streamhrv.SettingsError as error:
    ...     print(error)
    detrend.lamda is not a known key
    """


class SourceError(StreamHrvError):
    """A live source cannot work, and trying again would not help.

    >>> import streamhrv
    >>> try:
    ...     streamhrv.stream("serial:no-such-port?profile=bitalino").wait()
    ... except streamhrv.SourceError as error:
    ...     print("no-such-port" in str(error))
    True
    """


class Withheld(StreamHrvError):
    """The data cannot support a value. The message is the reason shown in its place.

    A metric of your own raises it. `analyze` never does: it gives None, and the reason.

    >>> import streamhrv
    >>> result = streamhrv.analyze([812, 845, 830, 798], metrics="lf_ms2")
    >>> result.metrics["lf_ms2"], list(result.withheld)
    (None, ['lf_ms2'])
    """
