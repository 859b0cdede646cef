"""The kind of each channel, by its type and name, and which one gives the beats."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import numpy as np

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import Channel, ChannelKind, FloatArray
from streamhrv.formats.reading import MAX_CHANNELS, Reading, check_limit, printable
from streamhrv.formats.shapes import is_stepped

PROBE_S = 40.0
PULSATILE = (ChannelKind.PRESSURE, ChannelKind.PULSE)


_ECG = re.compile(r"ecg|ekg|экг|心电|心電|심전|ele[ck]tro[ck]ardio")
_LEAD = re.compile(
    r"(lead ?)?(ml ?(i{1,3}|[1-5])|d?i{1,3}|av[rlf]|(mod )?v[1-9x-z]r?|mcl\d?|c[mcs]\d\d?)"
    r"( [um]?v)?|lead( ?\w{1,3})?( [um]?v)?"
)
# Channels that software computes from the ECG often keep its name.
_DERIVED = re.compile(
    r"\b(hr|rate|bpm|rr|r r|ibi|peaks?|quality|status\d*|time|timestamps?|phase|onsets?|offsets?"
    r"|resp\w*|edr|marker|fs|off|gain|flags?|valid|contact|sqi|e[ck]g(hr|rr|rate))\b"
)
_OTHER_SIGNAL = re.compile(
    r"eeg|eog|emg|eda|gsr|resp|pleth|ppg|bvp|abp|press|temp|spo2|sao2|acc|gyr|flow|stim|trig|vm"
    r"|sync|\bttl|breath|belt|oxim"
    r"|fina?pres|rebap|fiap|potential|marker|status|\b(bp|art|pap|cvp|icp|co2|hr|pulse|time|digital)\b"
)
# The first that fits a name decides, so CO2 and venous pressure in mmHg are not arterial.
_KINDS_BY_NAME = {
    ChannelKind.OTHER: re.compile(
        r"\b(hr|(?<!flow )rate|bpm|rr|ibi|spo2(?! wave)|sao2|cvp|pap|icp|lap|rap|nbp"
        r"|sys\w*|dia\w*|[sdm]bp|map|mean"
        r"|height|cuff|mcav\w*|peaks?|quality|status\d*|time|timestamps?|labels?|artif\w*|x)\b"
        r"|(re|fi)(sys|dia|map)|etco2|(blood|skin|doppler|cerebral|aortic) ?flow"
    ),
    ChannelKind.RESPIRATION: re.compile(
        r"resp|breath|thermi?st|airflow|\b(rsp|pzt|rip|co2|flow|belt|thor\w*|abdo\w*|nasal|atem\w*)\b"
    ),
    ChannelKind.PULSE: re.compile(r"pleth|ppg|bvp|pulse|spo2 wave"),
    ChannelKind.PRESSURE: re.compile(
        r"\b([aic]?bp|art|rebap|fiap|niap|cnap|nibp)\d?\b|blood ?press|arterial|finger ?press"
        r"|fina?pres|finometer|portapres|blodtryk|blutdruck"
    ),
}
_NOT_ARTERIAL = re.compile(r"h2o|airway|mouth|expir|thora|strain|venous|lbnp|\b(paw|itp|pth)\b")
_SYSTOLIC_MMHG = (60.0, 280.0)
_LEAST_PULSE_PRESSURE_MMHG = 10.0
_RATE_UNITS = ("bpm", "min", "1 min", "pm")  # as a monitor's PULSE and RESP numbers have
_WAVE_OR_RATE = re.compile(r"(\w+ )?pulse|a?bp( mmhg)?")
_PLACE = re.compile(
    r"((analog|channel|chan|ch|column|col|signal|sig|data|val|value|input|in|ai?|adc|aux|kanal|raw)"
    r" ?)*[\d ]*( ?[um]?v)?"
)
_NONE = "none"
MAX_RECORDED_CHANNELS = 16
_SHOWN_NAMES = 40


# Choosing the channel that gives a file's beats.


class ChannelError(AmbiguousInputError):
    """The channel to read is not known. It is an `AmbiguousInputError`.

    cause, remedy: the parts of its message.
    channels: the names of those that the file holds.

    >>> import streamhrv
    >>> with open("two.csv", "w") as file:
    ...     print("left,right", *["812,845", "830,798"] * 50, sep="\\n", file=file)
    >>> try:
    ...     streamhrv.read("two.csv", channel="middle")
    ... except streamhrv.ChannelError as error:
    ...     print(error.channels)
    ('left', 'right')
    """

    def __init__(self, cause: str, channels: Sequence[str], remedy: str = "") -> None:
        remedy = remedy or "If one of them is an ECG, choose it with --channel NAME or INDEX."
        super().__init__(f"{cause}. It holds: {numbered(channels)}. {remedy}", "channel")
        self.channels = tuple(channels)
        self._arguments = cause, self.channels, remedy

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can come back from another process, with any change to its message."""
        return type(self), self._arguments, {"args": self.args}


def words(name: str) -> str:
    """A name in lower case, without accents, as words with one space between them."""
    plain = unicodedata.normalize("NFKD", name).replace("μ", "u").casefold()
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def numbered(names: Sequence[str]) -> str:
    shown = ", ".join(f"{index} {name!r}" for index, name in enumerate(names[:_SHOWN_NAMES]))
    more = len(names) - _SHOWN_NAMES
    return f"{shown} and {more} more" if more > 0 else shown or "nothing"


def is_ecg_name(name: str) -> bool:
    plain = words(name)
    return bool(_ECG.search(plain) or _LEAD.fullmatch(plain)) and not _DERIVED.search(plain)


def says_ecg(name: str) -> bool:
    """Whether the name holds ECG itself, which is surer than a lead's name such as I or V1."""
    return bool(_ECG.search(words(name)))


def is_other_signal(name: str) -> bool:
    return bool(_OTHER_SIGNAL.search(words(name)))


def find_name(names: Sequence[str], wanted: int | str) -> int | None:
    """By exact name, then by index, then in any letter case, then by a part that only one has."""
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    text = str(wanted).strip()
    if re.fullmatch(r"-?\d{1,9}", text, re.ASCII):
        return int(text) if 0 <= int(text) < len(names) else None
    if not (plain := words(text)):
        return None
    plain_names = [words(name) for name in names]
    if plain in plain_names:
        return plain_names.index(plain)
    for part in (f" {plain} ", plain):
        if len(matches := [i for i, name in enumerate(plain_names) if part in f" {name} "]) == 1:
            return matches[0]
    return None


def requested_channel(reading: Reading, names: Sequence[str]) -> int | None:
    """Note the file's channels, and find the one that the user asked for."""
    check_limit(len(names), MAX_CHANNELS, "channels")
    reading.channels = tuple(printable(name) or f"channel {i}" for i, name in enumerate(names))
    wanted = reading.options.channel
    if wanted is None:
        return None
    if (index := find_name(reading.channels, wanted)) is None:
        raise ChannelError(
            f"no single channel matches {wanted!r}",
            reading.channels,
            "Give --channel one of these names or indexes.",
        )
    return index


def ecg_is_left_out(reading: Reading) -> bool:
    return words((reading.options.signals or {}).get(ChannelKind.ECG, "")) == _NONE


def choose_ecg(
    reading: Reading,
    names: Sequence[str],
    has_ecg_shape: Callable[[int], bool],
    is_flat: Callable[[int], bool],
    stated: Sequence[str],
) -> int | None:
    """The requested channel, or the first named as an ECG, or the first shaped like one."""
    if (index := requested_channel(reading, names)) is not None or ecg_is_left_out(reading):
        return index
    names = reading.channels
    named = [i for i, name in enumerate(names) if is_ecg_name(name) or is_ecg_name(stated[i])]
    named.sort(key=lambda i: not says_ecg(f"{names[i]} {stated[i]}"))
    index = next(iter(named), None)
    if len(named) > 1 and (live := next(filterfalse(is_flat, named), named[0])) != index:
        reading.warn(f"{names[named[0]]!r} is flat; reading {names[live]!r}")
        index = live
    if index is None and len(names) == 1 and reading.options.signal == "ecg":
        index = 0
    if index is None:
        taken = [find_name(names, name) for name in (reading.options.signals or {}).values()]
        unnamed = (
            i
            for i, name in enumerate(names)
            if not is_other_signal(f"{name} {stated[i]}") and i not in taken
        )
        if (index := next(filter(has_ecg_shape, unnamed), None)) is None:
            return None
        if len(names) > 1:
            reading.warn(
                f"no channel is named as an ECG; reading {names[index]!r}, which is shaped like "
                "one (--channel chooses another)"
            )
    reading.guess("channel", names[index])
    return index


def choose_pulsatile(
    reading: Reading, names: Sequence[str], kind_at: Callable[[int], ChannelKind]
) -> int | None:
    """The pressure or pulse channel that gives the beats where no ECG does."""
    overrides = reading.options.signals or {}
    for kind in sorted(PULSATILE, key=lambda kind: kind not in overrides):
        if words(overrides.get(kind, _NONE)) != _NONE:
            return _index_of(names, kind, overrides[kind])
        found = (i for i in range(len(names)) if kind not in overrides and kind_at(i) is kind)
        if (index := next(found, None)) is not None:
            return index
    return None


def beat_channel_kind(
    reading: Reading, names: Sequence[str], index: int, guess: Callable[[], ChannelKind]
) -> ChannelKind:
    """What the channel that gives the beats is read as: an ECG, unless it is known to be none."""
    overrides = reading.options.signals or {}
    for kind in (ChannelKind.ECG, *PULSATILE):
        if kind in overrides and find_name(names, overrides[kind]) == index:
            return kind
    if reading.options.signal != "ecg" and (kind := guess()) in PULSATILE:
        return kind
    return ChannelKind.PULSE if ecg_is_left_out(reading) else ChannelKind.ECG


def no_beat_channel(reading: Reading, names: Sequence[str]) -> ChannelError:
    lacks = "pulse or pressure channel" if ecg_is_left_out(reading) else "ECG channel"
    return ChannelError(
        f"the file has no {lacks}",
        names,
        "If one of them is an ECG, choose it with --channel NAME or INDEX; if it is a pulse wave, "
        "with --signal pulse=NAME.",
    )


# The kind of each channel, alike for files and live sources.


def kind_of(
    name: str, unit: str = "", stated: str = "", probe: Callable[[], FloatArray] | None = None
) -> ChannelKind:
    """By the type that the source states, then the name and unit, then some samples' shape."""
    if words(stated) in tuple(ChannelKind):
        return ChannelKind(words(stated))
    for text in (stated, name):
        plain = words(text)
        if is_ecg_name(text) or (plain == "v" and words(unit) in ("mv", "uv")):
            return ChannelKind.ECG
        kind = next((k for k, pattern in _KINDS_BY_NAME.items() if pattern.search(plain)), None)
        if kind is not None:
            is_rate = words(unit) in _RATE_UNITS
            if probe and not is_rate and _WAVE_OR_RATE.fullmatch(plain):
                is_rate = is_stepped(probe())
            return ChannelKind.OTHER if is_rate else kind
    in_mmhg = "mmhg" in words(f"{name} {unit}").replace("mm hg", "mmhg").split()
    if (in_mmhg or words(name) == "pressure") and not _NOT_ARTERIAL.search(words(f"{name} {unit}")):
        return ChannelKind.PRESSURE if probe is None or _is_arterial(probe()) else ChannelKind.OTHER
    return ChannelKind.OTHER


def tells_nothing(name: str) -> bool:
    """Whether it is only a place, such as `CH2`, `A1` or `data[:,1]`."""
    return bool(_PLACE.fullmatch(words(name)))


def _is_arterial(samples_mmhg: FloatArray) -> bool:
    if not len(known := samples_mmhg[np.isfinite(samples_mmhg)]):
        return False
    low, high = np.percentile(known, [5, 95])
    lowest, highest = _SYSTOLIC_MMHG
    return bool(lowest <= high <= highest and high - low >= _LEAST_PULSE_PRESSURE_MMHG)


def assign_kinds(
    names: Sequence[str],
    guesses: Sequence[ChannelKind],
    main_ecg: int | None,
    overrides: Mapping[ChannelKind, str],
) -> list[Channel]:
    """Each channel under a name of its own. The first of each kind is the one analysed.

    `overrides` maps a kind to a channel's name or index, or to `none`. That of `other` may list
    several, with commas.
    """
    kinds = list(guesses)
    picked: dict[int, ChannelKind] = {}
    for kind, text in overrides.items():
        if kind is not ChannelKind.ECG and words(text) != _NONE:
            wanted = text.split(",") if kind is ChannelKind.OTHER and text not in names else [text]
            picked |= dict.fromkeys((_index_of(names, kind, each) for each in wanted), kind)
    if main_ecg is not None:
        if main_ecg in picked:
            raise InputError(
                f"{names[main_ecg]!r} is read as the ECG, so it cannot be {picked[main_ecg]}. "
                "Choose another channel for one of them."
            )
        picked[main_ecg] = ChannelKind.ECG
    for kind in (ChannelKind.PULSE, ChannelKind.PRESSURE, ChannelKind.RESPIRATION):
        free = [i for i, guess in enumerate(kinds) if guess is kind and i not in picked]
        # A name is surer than a shape, and CO2 is the usual reference for breathing.
        free.sort(key=lambda i: (tells_nothing(names[i]), "co2" not in words(names[i])))
        if free and kind not in overrides:
            picked[free[0]] = kind
    return [
        Channel(name, picked.get(index, kinds[index]), chosen=index in picked)
        for index, name in enumerate(unique_names(names, first=main_ecg))
    ]


def _index_of(names: Sequence[str], kind: ChannelKind, wanted: str) -> int:
    if (index := find_name(names, wanted)) is None:
        remedy = f"Give {kind}= one of these names or indexes, or none."
        raise ChannelError(f"no single channel matches {kind}={wanted}", names, remedy)
    return index


def unique_names(names: Sequence[str], first: int | None = None) -> list[str]:
    """A name that is taken gets a number. The channel `first` keeps its own."""
    unique, taken = list(names), set()
    for index in sorted(range(len(names)), key=lambda index: index != first):
        count = 1
        while unique[index] in taken:
            count += 1
            unique[index] = f"{names[index]} ({count})"
        taken.add(unique[index])
    return unique


def joining(earlier: Sequence[Channel], channel: Channel) -> Channel:
    """A channel that joins others: it takes neither a name nor an analysed kind from them."""
    name = unique_names([*(each.name for each in earlier), channel.name])[-1]
    is_taken = any(each.analysed and each.kind is channel.kind for each in earlier)
    return replace(channel, name=name, chosen=channel.chosen and not is_taken)


def channels_to_record(channels: Sequence[Channel]) -> tuple[list[int], str]:
    """The indexes of those that a run records, and a warning if any is left out."""
    if len(channels) <= MAX_RECORDED_CHANNELS:
        return list(range(len(channels))), ""
    kept = [i for i, c in enumerate(channels) if c.chosen or c.kind is not ChannelKind.OTHER]
    if len(kept) == len(channels):
        return kept, ""
    return kept, (
        f"recording {len(kept)} of its {len(channels)} channels, those of a known kind or chosen: "
        "other=NAME,NAME adds more"
    )
