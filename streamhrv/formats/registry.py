"""Opening any file: its format is told by its content first, and by its extension second."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from streamhrv.errors import AmbiguousInputError, InputError
from streamhrv.events import ChannelKind
from streamhrv.formats import signatures
from streamhrv.formats.arrays import Markers, checked_markers
from streamhrv.formats.channels import ChannelError, ecg_is_left_out, find_name
from streamhrv.formats.markers import with_markers
from streamhrv.formats.plausibility import resampling_warnings
from streamhrv.formats.readers.wfdb_annotations import ANNOTATION_EXTENSIONS
from streamhrv.formats.reading import (
    FileData,
    Reading,
    ReadOptions,
    checked_options,
    named_errors,
    read_head,
)
from streamhrv.formats.recording import Recording
from streamhrv.formats.signatures import FileStart


@dataclass(frozen=True)
class Format:
    name: str
    title: str
    extensions: tuple[str, ...]
    recognises: Callable[[FileStart], bool]
    reader: str  # "module:function" in `readers`, imported only when it is needed


# The first that recognises a file reads it, so those with a signature come before those without.
FORMATS = (
    Format("edf", "EDF, EDF+ or BDF", (".edf", ".bdf", ".rec"), signatures.edf, "edf:read_edf"),
    Format("ishne", "ISHNE Holter", (".ecg",), signatures.ishne, "ishne:read_ishne"),
    Format("abf", "Axon", (".abf",), signatures.abf, "abf:read_abf"),
    Format("xdf", "XDF", (".xdf", ".xdfz"), signatures.xdf, "xdf:read_xdf"),
    Format("fit", "Garmin FIT", (".fit",), signatures.fit, "fit:read_fit"),
    Format("matlab", "Matlab or HDF5", (".mat", ".h5"), signatures.matlab, "matlab:read_matlab"),
    Format("xlsx", "Excel", (".xlsx", ".xlsm"), signatures.xlsx, "workbook:read_workbook"),
    Format("wav", "WAV", (".wav",), signatures.wav, "wav:read_wav"),
    Format(
        "brainvision",
        "BrainVision",
        (".vhdr",),
        signatures.brainvision,
        "brainvision:read_brainvision",
    ),
    Format("bids", "BIDS physio", (), signatures.bids, "bids:read_bids"),
    Format("archive", "Archive", (".zip", ".gz"), signatures.archive, "archive:read_archive"),
    Format("wfdb", "WFDB record", (".hea", ".dat"), signatures.wfdb, "wfdb:read_record"),
    Format("acq", "Biopac", (".acq",), signatures.acq, "acq:read_acq"),
    Format("hrm", "Polar", (".hrm",), signatures.hrm, "polar_suunto:read_hrm"),
    Format("sdf", "Suunto", (".sdf", ".ste"), signatures.sdf, "polar_suunto:read_sdf"),
    Format("sml", "Suunto XML", (".sml",), signatures.suunto_xml, "polar_suunto:read_xml"),
    Format("labchart", "LabChart", (".txt",), signatures.labchart, "labchart:read_labchart_text"),
    Format("nova", "Finapres NOVA", (".csv",), signatures.nova, "nova:read_nova"),
    Format("kubios", "Kubios report", (".txt",), signatures.kubios, "kubios:read_kubios"),
    Format("fbe", "Firstbeat", (".fbe",), signatures.firstbeat, "firstbeat:read_firstbeat"),
    Format("json", "JSON", (".json",), signatures.json, "json_export:read_json"),
    Format(
        "text",
        "Text or CSV",
        (".txt", ".csv", ".tsv", ".rr", ".rri", ".ibi", ".beats", ".asc", ".prn", ".rrg"),
        signatures.text,
        "table:read_text",
    ),
    Format("das", "DAS", (".bin",), signatures.das, "das:read_das"),
    Format(
        "wfdb-annotations",
        "WFDB annotations",
        ANNOTATION_EXTENSIONS,
        signatures.wfdb_annotations,
        "wfdb_annotations:read_annotations",
    ),
    Format("raw", "Raw binary", (".bin", ".raw"), lambda start: False, "raw:read_raw"),
)
EXTENSIONS = tuple(dict.fromkeys([".shrv", *(e for form in FORMATS for e in form.extensions)]))

_NO_CHANNEL = "\0"
_RECORD_PARTS = (".hea", ".dat", ".mat", ".ecg", *ANNOTATION_EXTENSIONS)
_NOT_A_RECORDING = re.compile(
    r"^(\.|~\$)|(^|[\W_])(markers?|events?|readme|licen[cs]e|sha256sums|manifest)\.\w+$", re.I
)


def read(
    path: Path | str | os.PathLike[str],
    *,
    channel: int | str | None = None,
    rate_hz: float | None = None,
    markers: Path | str | Markers | None = None,
    **options: Any,
) -> Recording:
    """Open a file in any known format, as a `Recording`.

    A file that cannot be used raises `InputError`; `AmbiguousInputError` names the option that
    would settle it.

    path: the file.
    channel: the one that gives the beats, by name or by index from 0.
    rate_hz: samples a second, for a file that does not state them.
    markers: a marker file, or labels by their time in seconds, to add to the file's own.
    options: the keys of `--read`, such as `unit="s"`; `signals={"pressure": "ABP"}`; or
        `pressure="beats.csv"` for a table of beat-by-beat pressures.

    >>> import streamhrv
    >>> streamhrv.read("recordings/simulated-tilt.shrv")
    <Recording 'simulated-tilt.shrv' (simulated), 9:00: ECG at 130 Hz, ...>
    """
    chosen = checked_options({**options, "channel": channel, "rate_hz": rate_hz})
    reading = Reading(Path(path), chosen, has_marker_file=markers is not None)
    ecg = (chosen.signals or {}).get(ChannelKind.ECG)
    if channel is None and ecg is not None and not ecg_is_left_out(reading):
        reading.assume(channel=ecg)
    with named_errors(reading.path):
        head = read_head(reading.path)
        if head.startswith(signatures.SQLITE):
            from streamhrv.formats.store import read_recording

            recording = _with_unused_options(read_recording(reading.path, chosen.signals), chosen)
        else:
            recording = _recording(reading, read_data(reading))
    if chosen.start_time is not None:
        recording = replace(recording, start_time=chosen.start_time)
    if chosen.pressure is not None:
        from streamhrv.formats.pressures import with_pressures

        recording = with_pressures(recording, chosen.pressure)
    if isinstance(markers, str | os.PathLike):
        return with_markers(recording, markers, chosen.encoding)
    return recording if markers is None else recording.with_markers(checked_markers(markers))


def _with_unused_options(stored: Recording, options: ReadOptions) -> Recording:
    """A .shrv has its own beat channel and rate. Asking for others must not pass unnoticed."""
    ecg, wanted, unused = stored.ecg, options.channel, []
    if ecg and wanted not in (None, _NO_CHANNEL):
        index = find_name(stored.channels, str(wanted))
        if index is None or stored.channels[index] != ecg.channel:
            unused.append(
                f"--channel does not apply to a .shrv, so the beats are those of {ecg.channel!r}; "
                "--signal ecg=NAME chooses another lead"
            )
    if ecg and options.rate_hz not in (None, ecg.rate_hz):
        unused.append(f"--rate does not apply to a .shrv, which is read at {ecg.rate_hz:g} Hz")
    return replace(stored, warnings=(*stored.warnings, *unused)) if unused else stored


def read_data(reading: Reading) -> FileData:
    """Run the reader for `reading.path`."""
    form = _format_of(reading)
    reading.format = form.name
    module, _, function = form.reader.partition(":")
    reader = getattr(import_module(f"{__package__}.readers.{module}"), function)
    # Damaged numbers overflow. Each reader checks what comes of them, and needs no warning.
    with np.errstate(all="ignore"):
        return reader(reading)


def list_channels(path: Path | str, **options: Any) -> tuple[str, ...]:
    """The names of a file's channels or columns, whether or not one of them is an ECG."""
    try:
        return read(path, **{**options, "channel": _NO_CHANNEL}).channels
    except ChannelError as error:
        return error.channels


def recordings_in(folder: Path | str, recursive: bool = True) -> list[Path]:
    """The files that look like recordings by name, each recording once.

    A WFDB record counts by its header, and a Matlab file by itself. Marker files are left out.
    """
    return sorted(
        parent / name
        for parent, names in _folders(Path(folder), recursive)
        for lowered in [{name.lower() for name in names}]
        for name in names
        if is_recording_name(name, lowered)
    )


def is_recording_name(name: str, neighbours: Collection[str]) -> bool:
    """Whether a file counts as a recording, among files with these names in lower case."""
    stem, suffix = Path(name.lower()).stem, Path(name.lower()).suffix
    if _NOT_A_RECORDING.search(name):
        return False
    if suffix == ".json" and stem.endswith("physio"):
        return False
    if f"{stem}.vhdr" in neighbours and suffix == ".dat":
        return False
    if suffix == ".wav" and "ecg_i.wav" in neighbours:  # Hexoskin has a file for each sensor
        return stem == "ecg_i"
    if f"{stem}.hea" in neighbours and suffix in _RECORD_PARTS:
        is_matlab = f"{stem}.mat" in neighbours and f"{stem}.dat" not in neighbours
        return suffix == (".mat" if is_matlab else ".hea")
    return suffix in EXTENSIONS


def _folders(folder: Path, recursive: bool) -> Iterator[tuple[Path, list[str]]]:
    for parent, children, names in os.walk(folder):
        children[:] = [c for c in children if recursive and not c.startswith((".", "__MACOSX"))]
        yield Path(parent), names


def _format_of(reading: Reading) -> Format:
    options = reading.options
    named = options.format or (options.sample_type and "raw")
    by_name = {form.name: form for form in FORMATS}
    if named:
        if named not in by_name:
            raise InputError(f"no format is named {named!r}. Use one of: {', '.join(by_name)}.")
        return by_name[named]
    start = FileStart(reading.path, read_head(reading.path), options.encoding)
    if form := next((form for form in FORMATS if form.recognises(start)), None):
        return form
    if foreign := signatures.foreign_kind(start):
        raise InputError(foreign)
    suffix = reading.path.suffix.lower()
    expected = [form.title for form in FORMATS[:-1] if suffix in form.extensions]
    raise AmbiguousInputError(
        f"its content is not that of {f'its extension ({expected[0]}) or ' if expected else ''}any "
        "known format. Export it as EDF or CSV; or, if it is raw binary, state its layout, as in "
        "--read sample_type=int16 --rate 250.",
        "sample_type",
    )


def _recording(reading: Reading, data: FileData) -> Recording:
    reading.simulated |= any(name.lower().startswith("simulated") for name in reading.channels)
    # A model's intervals can be as smooth as resampled ones.
    if data.rr is not None and data.ecg is None and not reading.simulated:
        for warning in resampling_warnings(data.rr.rr_ms):
            reading.warn(warning)
    if reading.skipped:
        reading.details["skipped_lines"] = reading.skipped
    markers = (marker for marker in reading.markers if np.isfinite(marker.time_s))
    return Recording(
        path=reading.path,
        format=reading.format,
        ecg=data.ecg,
        rr=data.rr,
        signals={signal.channel: signal for signal in data.signals},
        gaps=data.gaps,
        beat_pressures=data.beat_pressures,
        markers=tuple(sorted(markers, key=lambda marker: marker.time_s)),
        start_time=reading.start_time,
        channels=reading.channels,
        guesses=reading.guesses,
        warnings=(*reading.warnings, *reading.skip_warnings()),
        details=reading.details,
        personal=reading.personal,
        simulated=reading.simulated,
    )
