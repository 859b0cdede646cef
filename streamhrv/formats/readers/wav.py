"""Signals in WAV files, as Hexoskin and Backyard Brains save them, through soundfile."""

import json
import threading
import weakref
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from streamhrv.errors import InputError
from streamhrv.events import ChannelKind, FloatArray, Marker
from streamhrv.formats.channels import kind_of
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    FileData,
    Reading,
    beside,
    check_limit,
    library_errors,
    named_errors,
    printable,
    read_head,
    whole_text,
)
from streamhrv.formats.samples import FileChannel, choose_channel, sampled_data, scaled
from streamhrv.formats.text.cells import PLAIN_STYLE, is_comment
from streamhrv.formats.text.stamps import from_unix_time

_KIND = "a WAV file"
_COUNTS = {"PCM_16": 1 << 15, "PCM_24": 1 << 23, "PCM_32": 1 << 31}
_HEXOSKIN_ECG = "ecg_i.wav"
_HEXOSKIN_MV = 0.0064
_HEXOSKIN_BELTS = ("respiration_thoracic.wav", "respiration_abdominal.wav")
_HEXOSKIN_TICKS_HZ = (256, 1000)


class _Sound:
    """An open file that any thread can read ranges from."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        with library_errors(_KIND):
            self.file = soundfile.SoundFile(path)
        weakref.finalize(self, self.file.close)

    def read(self, first: int, stop: int) -> FloatArray:
        with self._lock, named_errors(self._path), library_errors(_KIND):
            self.file.seek(min(first, self.file.frames))
            return np.asarray(self.file.read(max(0, stop - first), always_2d=True))


def read_wav(reading: Reading) -> FileData:
    path = reading.path
    channels = _channels(path)
    if path.name.lower() == _HEXOSKIN_ECG:
        channels[0] = replace(channels[0], unit="mV", read=scaled(channels[0].read, _HEXOSKIN_MV))
        for belt in filter(None, (beside(path, name) for name in _HEXOSKIN_BELTS)):
            try:
                channels += _channels(belt)
            except InputError:
                reading.warn(f"{belt.name} cannot be read, and is left out")
        _note_hexoskin_start(reading)
    head = read_head(path)
    if head.startswith(b"RIFF") and path.stat().st_size < int.from_bytes(head[4:8], "little"):
        reading.warn_truncated()
    if events := beside(path, f"{path.stem}-events.txt"):
        reading.markers += _spike_recorder_events(events)
    return sampled_data(reading, channels, choose_channel(reading, channels))


def _channels(path: Path) -> list[FileChannel]:
    """A file of one channel may be named for it."""
    sound = _Sound(path)
    file = sound.file
    check_limit(file.channels, MAX_CHANNELS, "channels")
    is_named = file.channels == 1 and kind_of(path.stem) is not ChannelKind.OTHER
    gain, unit = (_COUNTS[file.subtype], "ADC counts") if file.subtype in _COUNTS else (1, "")

    def channel(at: int) -> FileChannel:
        name = path.stem if is_named else f"channel {at}"
        return FileChannel(
            name, unit, file.samplerate, file.frames, lambda a, b: sound.read(a, b)[:, at] * gain
        )

    return list(map(channel, range(file.channels)))


def _note_hexoskin_start(reading: Reading) -> None:
    if info := beside(reading.path, "info.json"):
        with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            ticks = json.loads(whole_text(info, "bytes of JSON"))["start"]
            moments = (from_unix_time(ticks / hz) for hz in _HEXOSKIN_TICKS_HZ)
            reading.start_time = next(filter(None, moments), None)


def _spike_recorder_events(path: Path) -> list[Marker]:
    """Backyard Brains writes a label, a comma and a time in seconds."""
    lines = whole_text(path, "bytes of events").split("\n")
    pairs = (line.partition(",") for line in lines if not is_comment(line))
    return [Marker(PLAIN_STYLE.number(time), printable(label)) for label, _, time in pairs]
