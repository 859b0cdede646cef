"""Axon .abf files, versions 1 and 2. neo parses the header; samples are read by range."""

import struct
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.axonrawio import parse_axon_soup

from streamhrv.events import Marker
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    FileData,
    Reading,
    check_limit,
    damaged,
    field_text,
    library_errors,
)
from streamhrv.formats.samples import (
    FileChannel,
    Frames,
    SharedFile,
    choose_channel,
    runs_from_starts,
    sample_bytes,
    sampled_data,
    scaled,
)

_KIND = "an Axon recording"
_BLOCK_BYTES = 512
_GAP_FREE = 3
_HEADER_BYTES = 4 << 20
_VERSION_1_TAGS = (44, "<ii")  # where the block and the number of tags are, and their form
_SECTION = "<IIq"  # in version 2: block, bytes an entry and entries
_SECTION_AT = {"adc": 92, "dac": 108, "epochs": 124, "dac epochs": 156, "names": 220, "tags": 252}
_TAG = struct.Struct("<i56s4x")
_MAX_ENTRIES = 100_000
_FIRST_VERSION_WITH_TELEGRAPHS = 1.6
_UNSET_YEAR = 1900


@dataclass(frozen=True)
class _Layout:
    """What the two versions keep in different places."""

    settings: dict[str, Any]
    inputs: list[dict[str, Any]]
    period_us: float
    data_offset: int
    n_values: int
    sweep_table: tuple[int, int]  # block and entries


def read_abf(reading: Reading) -> FileData:
    file = SharedFile(reading.path)
    with library_errors(_KIND):
        info, tag_table = _parsed_header(file)
        sample_type = "<f4" if info["nDataFormat"] else "<i2"
        layout = _version_2(info) if file.read(0, 4) == b"ABF2" else _version_1(info, sample_type)
        if not layout.inputs or layout.data_offset < 0:
            raise damaged(_KIND, "its header lists no channels")
        frames = Frames(file, layout.data_offset, len(layout.inputs) * sample_bytes(sample_type))
        if (declared := layout.n_values // len(layout.inputs)) > frames.count:
            reading.warn_truncated(f"it has {frames.count:,} of {declared:,} samples")
        n_samples = min(declared, frames.count)
        channels = [
            _channel(layout, i, frames, sample_type, n_samples) for i in range(len(layout.inputs))
        ]
        index = choose_channel(reading, channels)
        rate_hz = reading.rate_hz(channels[index].rate_hz)
        runs = runs_from_starts(_sweeps(layout, file, n_samples, rate_hz), n_samples, rate_hz)
        reading.markers += _tags(layout, file, tag_table, rate_hz)
        _note_header(reading, info)
    if len(runs) > 1:
        reading.markers += [
            Marker(run.start_s, f"sweep {n}") for n, run in enumerate(runs, start=1)
        ]
    reading.details["sweeps"] = len(runs)
    return sampled_data(reading, channels, index, runs, "between sweeps")


def _parsed_header(file: SharedFile) -> tuple[dict[str, Any], tuple[int, int]]:
    """What neo makes of the header, and the block and number of the tags.

    It is shown a padded copy without tags, since it reads past the end of a short file, fails on
    tags that were cut off, and looks for those of version 1 in the wrong place.
    """
    head = bytearray(file.read(0, _HEADER_BYTES).ljust(16 * _BLOCK_BYTES, b"\0"))
    if head.startswith(b"ABF2"):
        sections = {
            name: struct.unpack_from(_SECTION, head, at) for name, at in _SECTION_AT.items()
        }
        check_limit(max(entries for *_, entries in sections.values()), _MAX_ENTRIES, "entries")
        check_limit(sections["names"][1], _HEADER_BYTES, "bytes of names")
        block, _, count = sections["tags"]
        struct.pack_into(_SECTION, head, _SECTION_AT["tags"], 0, 0, 0)
    else:
        at, form = _VERSION_1_TAGS
        block, count = struct.unpack_from(form, head, at)
        struct.pack_into(form, head, at, 0, 0)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "header.abf")).write_bytes(head)
        return parse_axon_soup(str(copy)), (block, min(count, _MAX_ENTRIES))


def _version_1(info: dict[str, Any], sample_type: str) -> _Layout:
    count = int(info["nADCNumChannels"])
    order = [int(number) for number in info["nADCSamplingSeq"][:count]]
    if len(set(order)) != count or min(order, default=0) < 0:
        order = list(range(count))
    keys = (
        *("fInstrumentScaleFactor", "fSignalGain", "fADCProgrammableGain", "fTelegraphAdditGain"),
        *("nTelegraphEnable", "fInstrumentOffset", "fSignalOffset"),
    )
    inputs = [
        {key: info[key][number] for key in keys}
        | {"ADCChNames": info["sADCChannelName"][number], "ADCChUnits": info["sADCUnits"][number]}
        for number in order
    ]
    if info["fFileVersionNumber"] < _FIRST_VERSION_WITH_TELEGRAPHS:  # samples lie there instead
        inputs = [settings | {"nTelegraphEnable": 0} for settings in inputs]
    ignored_bytes = int(info["nNumPointsIgnored"]) * sample_bytes(sample_type)
    return _Layout(
        settings=info,
        inputs=inputs,
        period_us=float(info["fADCSampleInterval"]) * count,
        data_offset=int(info["lDataSectionPtr"]) * _BLOCK_BYTES + ignored_bytes,
        n_values=int(info["lActualAcqLength"]),
        sweep_table=(int(info["lSynchArrayPtr"]), int(info["lSynchArraySize"])),
    )


def _version_2(info: dict[str, Any]) -> _Layout:
    data, sweeps = (info["sections"][name] for name in ("DataSection", "SynchArraySection"))
    check_limit(len(info["listADCInfo"]), MAX_CHANNELS, "channels")
    return _Layout(
        settings=info["protocol"] | {"lActualEpisodes": info["lActualEpisodes"]},
        inputs=info["listADCInfo"],
        period_us=float(info["protocol"]["fADCSequenceInterval"]),
        data_offset=int(data["uBlockIndex"]) * _BLOCK_BYTES,
        n_values=int(data["llNumEntries"]),
        sweep_table=(int(sweeps["uBlockIndex"]), int(sweeps["llNumEntries"])),
    )


def _channel(
    layout: _Layout, index: int, frames: Frames, sample_type: str, n_samples: int
) -> FileChannel:
    adc = layout.inputs[index]
    read = frames.reader(index * sample_bytes(sample_type), sample_type)
    if sample_type == "<i2":
        gains = [adc["fInstrumentScaleFactor"], adc["fSignalGain"], adc["fADCProgrammableGain"]]
        gains += [adc["fTelegraphAdditGain"]] if adc["nTelegraphEnable"] == 1 else []
        gain = layout.settings["fADCRange"] / np.prod([*gains, layout.settings["lADCResolution"]])
        offset = adc["fInstrumentOffset"] - adc["fSignalOffset"]
        if gain and np.isfinite(gain + offset):
            read = scaled(read, float(gain), float(offset))
    # The period is a float32, so 360 Hz comes back as 359.99999.
    rate_hz = float(f"{1e6 / layout.period_us:.7g}") if layout.period_us > 0 else None
    return FileChannel(
        field_text(adc["ADCChNames"]), field_text(adc["ADCChUnits"]), rate_hz, n_samples, read
    )


def _tick_s(layout: _Layout, rate_hz: float) -> float:
    """The unit of tag and sweep times: stated in µs, or else one value of any channel."""
    return float(layout.settings["fSynchTimeUnit"]) / 1e6 or 1 / (rate_hz * len(layout.inputs))


def _sweeps(
    layout: _Layout, file: SharedFile, n_samples: int, rate_hz: float
) -> list[tuple[float, int]]:
    """The time and first sample of each sweep."""
    block, count = layout.sweep_table
    data = file.read(max(block, 0) * _BLOCK_BYTES, 8 * max(count, 0))
    ticks, lengths = np.frombuffer(data, "<u4", len(data) // 8 * 2).reshape(-1, 2).astype(int).T
    if len(ticks):
        firsts = (np.cumsum(lengths) - lengths) // len(layout.inputs)
        times_s = np.nan_to_num(ticks * _tick_s(layout, rate_hz), posinf=0)
        return list(zip(times_s.tolist(), firsts.tolist(), strict=True))
    episodes = int(layout.settings["lActualEpisodes"])
    if layout.settings["nOperationMode"] == _GAP_FREE or not 1 < episodes <= _MAX_ENTRIES:
        return [(0.0, 0)]
    length = max(1, layout.n_values // len(layout.inputs) // episodes)
    step_s = np.nan_to_num(layout.settings.get("fEpisodeStartToStart", 0.0), posinf=0)
    return [(float(n * step_s), n * length) for n in range(episodes) if n * length < n_samples]


def _note_header(reading: Reading, info: dict[str, Any]) -> None:
    reading.details["version"] = f"{info['fFileVersionNumber']:.2f}"
    start_time = info.get("rec_datetime")
    reading.start_time = start_time if start_time and start_time.year > _UNSET_YEAR else None


def _tags(
    layout: _Layout, file: SharedFile, table: tuple[int, int], rate_hz: float
) -> list[Marker]:
    block, count = table
    data = file.read(max(block, 0) * _BLOCK_BYTES, _TAG.size * max(count, 0))
    tags = _TAG.iter_unpack(data[: len(data) - len(data) % _TAG.size])
    return [
        Marker(ticks * _tick_s(layout, rate_hz), field_text(text) or "tag") for ticks, text in tags
    ]
