"""A WFDB record, opened by its header or its signal file.

The wfdb package is not used: it loads a record whole, which takes 309 MB against 59 MB for one
lead of 24 h at 250 Hz, and it brings pandas with it. The tests compare the two.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from streamhrv.errors import InputError
from streamhrv.events import FloatArray
from streamhrv.formats.readers.wfdb_annotations import load_annotations, read_annotations
from streamhrv.formats.readers.wfdb_header import WfdbHeader, header_beside, read_wfdb_header
from streamhrv.formats.readers.wfdb_signals import open_signal, signal_path
from streamhrv.formats.reading import (
    FileData,
    Reading,
    beside,
    damaged,
)
from streamhrv.formats.samples import (
    FileChannel,
    SampleReader,
    choose_channel,
    joined,
    runs_from_starts,
    sampled_data,
)

OWN_COMMENT = "Written by streamhrv; markers are the notes in the atr file"
SIMULATED_COMMENT = "Simulated data"
BEAT_ANNOTATORS = ("atr", "ecg", "qrs", "wqrs", "gqrs", "sqrs", "ari", "ann")


def is_signal_file(path: Path) -> bool:
    if path.suffix.lower() == ".hea" or (header_path := header_beside(path)) is None:
        return False
    try:
        header = read_wfdb_header(header_path)
    except InputError:
        return path.suffix.lower() == ".dat"  # reading it will say what is wrong with the header
    return any(signal_path(header, spec) == path for spec in header.signals)


def read_record(reading: Reading) -> FileData:
    path = reading.path
    header = read_wfdb_header((header_beside(path) if is_signal_file(path) else None) or path)
    reading.start_time = header.start_time
    if header.time_of_day is not None and header.day is None:
        reading.details["start_time_of_day"] = header.time_of_day.isoformat()
    reading.note_personal(comments="; ".join(header.comments))
    reading.simulated = SIMULATED_COMMENT in header.comments
    if annotations := _annotations_instead(reading, header):
        return read_annotations(reading, annotations)
    if OWN_COMMENT in header.comments and (notes := beside(path, f"{path.stem}.atr")):
        found, rate_hz = load_annotations(reading, notes)
        reading.markers += found.notes(rate_hz)
    if header.segments:
        return _read_segments(reading, header)
    _refuse_side_car(reading, header)
    channels = [_channel(header, i) for i in range(len(header.signals))]
    index = choose_channel(reading, channels)
    channels[index] = _opened(reading, header, index)
    n_frames = channels[index].n_samples // header.signals[index].per_frame
    for other, spec in enumerate(header.signals):
        if other != index:
            if not (is_present := signal_path(header, spec) is not None):
                reading.warn(f"{spec.file_name} is missing, so its signals are left out")
            count = n_frames * spec.per_frame * is_present
            channels[other] = replace(channels[other], n_samples=count)
    return sampled_data(reading, channels, index)


def _annotations_instead(reading: Reading, header: WfdbHeader) -> Path | None:
    """The annotation file to read: the one asked for, or the beats of a record without signals."""
    options, path = reading.options, header.path
    has_signals = header.segments or any(signal_path(header, spec) for spec in header.signals)
    asked = options.annotator is not None or options.signal in ("rr", "beats")
    if has_signals and not asked:
        return None
    names = [options.annotator.lstrip(".")] if options.annotator else BEAT_ANNOTATORS
    found = next(filter(None, (beside(path, f"{path.stem}.{name}") for name in names)), None)
    if found is None and (asked or not header.signals):
        raise InputError(
            f"no annotation file ({', '.join(names)}) lies beside this header. "
            "Put it in the same folder, or name its extension with --read annotator=NAME."
        )
    if found is not None:
        reading.guess("annotator", found.suffix[1:])
        if header.signals and not asked:
            reading.warn(
                f"{header.signals[0].file_name} is missing; reading beats from {found.name}"
            )
    return found


def _refuse_side_car(reading: Reading, header: WfdbHeader) -> None:
    """A Matlab file is the recording, and a folder that holds both must not count it twice."""
    name = header.signals[0].file_name
    if name.lower().endswith(".mat") and reading.options.channel is None:
        raise InputError(
            f"this is the side-car header of {name!r}, and holds no ECG itself. Open that file, "
            "or give --channel to read it through this header in physical units."
        )


def _channel(header: WfdbHeader, index: int) -> FileChannel:
    """A signal whose file is opened only if its samples are looked at."""
    spec = header.signals[index]
    opened = cache(lambda: open_signal(header, index))
    rate_hz = header.frame_rate_hz * spec.per_frame
    n_samples = header.n_frames * spec.per_frame or int(3600 * min(rate_hz, 1e4))
    return FileChannel(spec.name, spec.unit, rate_hz, n_samples, lambda a, b: opened()[0](a, b))


def _opened(reading: Reading, header: WfdbHeader, index: int) -> FileChannel:
    read, n_samples = open_signal(header, index)
    declared = header.n_frames * header.signals[index].per_frame
    if declared > n_samples:
        reading.warn_truncated(f"it has {n_samples:,} of {declared:,} samples")
    return replace(
        _channel(header, index), read=read, n_samples=min(n_samples, declared or n_samples)
    )


def _read_segments(reading: Reading, record: WfdbHeader) -> FileData:
    """A record made of other records. Where one lacks a signal there is a gap."""
    segments = _segment_headers(reading, record)
    channels: dict[str, FileChannel] = {}
    for _, header in segments:
        for index, spec in enumerate(header.signals):
            channels.setdefault(spec.name, _channel(header, index))
    chosen = choose_channel(reading, list(channels.values()))
    stated_hz = list(channels.values())[chosen].rate_hz or 1.0
    scale = reading.rate_hz(stated_hz) / stated_hz
    whole = [_across_segments(reading, record, segments, c, scale) for c in channels.values()]
    return sampled_data(reading, whole, chosen, whole[chosen].runs)


def _across_segments(
    reading: Reading,
    record: WfdbHeader,
    segments: list[tuple[int, WfdbHeader]],
    channel: FileChannel,
    rate_scale: float,
) -> FileChannel:
    name, rate_hz = channel.name, (channel.rate_hz or 1.0) * rate_scale
    per_frame = round((channel.rate_hz or 0) / record.frame_rate_hz)
    parts: list[tuple[int, SampleReader]] = []
    starts, n_samples = [], 0
    expected = None
    for frame, header in segments:
        if name not in (names := [spec.name for spec in header.signals]):
            continue
        length = _opened(reading, header, names.index(name)).n_samples
        parts.append((length, partial(_read_segment, header, names.index(name))))
        if frame * per_frame != expected:
            starts.append((frame * per_frame / rate_hz, n_samples))
        n_samples += length
        expected = frame * per_frame + length
    runs = runs_from_starts(starts, n_samples, rate_hz) if parts else []
    return replace(channel, n_samples=n_samples, read=joined(parts), runs=runs)


def _read_segment(header: WfdbHeader, index: int, first: int, stop: int) -> FloatArray:
    """Opened again for each read: a record can have more segments than a process has files."""
    return open_signal(header, index)[0](first, stop)


def _segment_headers(reading: Reading, record: WfdbHeader) -> list[tuple[int, WfdbHeader]]:
    """Each segment that holds samples, with its first frame."""
    segments, frame = [], 0
    for name, length in record.segments:
        if name != "~" and length:
            if path := beside(record.path, f"{name}.hea"):
                segments.append((frame, read_wfdb_header(path)))
            else:
                reading.warn(f"segment {name!r} is missing, and is left as a gap")
        frame += length
    if not any(header.signals for _, header in segments):
        raise damaged("a WFDB record", "none of its segments is in the same folder")
    return segments
