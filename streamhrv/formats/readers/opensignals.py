"""OpenSignals' HDF5 files: a group for each device, with its channels under `raw`."""

import re

from streamhrv.formats.readers.matlab_file import Matrix, Variables
from streamhrv.formats.reading import FileData, Reading
from streamhrv.formats.samples import FileChannel, choose_channel, runs_from_starts, sampled_data
from streamhrv.formats.text.apps import opensignals_start
from streamhrv.formats.timestamps import SampleCounter

_CHANNEL = re.compile(r"(.+)\.raw\.(channel_\d+)")


def is_opensignals(contents: Variables) -> bool:
    return bool(_channel_names(contents))


def _channel_names(contents: Variables) -> list[re.Match[str]]:
    found = filter(None, map(_CHANNEL.fullmatch, contents.matrices))
    return [match for match in found if f"{match[1]}.sampling rate" in contents.matrices]


def read_opensignals(reading: Reading, contents: Variables) -> FileData:
    def text(name: str) -> str:
        return "".join(contents.texts.get(name, []))

    found = _channel_names(contents)
    devices = list(dict.fromkeys(match[1] for match in found))
    channels = [
        FileChannel(
            name=match[2]
            if len(devices) == 1
            else f"device {devices.index(match[1]) + 1} {match[2]}",
            unit="ADC counts",
            rate_hz=float(contents.matrices[f"{match[1]}.sampling rate"].values()[0, 0]),
            n_samples=contents.matrices[match[0]].length,
            read=contents.matrices[match[0]].channel(0),
            stated_kind=text(f"{match[0]}.sensor"),
        )
        for match in found
    ]
    index = choose_channel(reading, channels)
    device, rate_hz = found[index][1], reading.rate_hz(channels[index].rate_hz)
    reading.format = "opensignals"
    reading.start_time = opensignals_start(text(f"{device}.date"), text(f"{device}.time"))
    reading.details = {"device": text(f"{device}.device")}
    reading.details["sensors"] = {channel.name: channel.stated_kind for channel in channels}
    reading.note_personal(comments=text(f"{device}.comments"), address=", ".join(devices))
    starts = _run_starts(contents.matrices.get(f"{device}.raw.nSeq"), rate_hz)
    runs = runs_from_starts(starts, channels[index].n_samples, rate_hz)
    return sampled_data(reading, channels, index, runs, "samples are missing")


def _run_starts(counts: Matrix | None, rate_hz: float) -> list[tuple[float, int]]:
    if counts is None or not (counter := SampleCounter.of(next(counts.blocks()))):
        return [(0.0, 0)]
    for block in counts.blocks():
        counter.push(block)
    return counter.starts(rate_hz)
