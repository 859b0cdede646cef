"""A recording, with its edits applied, written for other programs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from streamhrv.analysis.batch import refuse_to_replace_input
from streamhrv.analysis.beats import Progress, load_beats
from streamhrv.analysis.edits import edit_state, stored_edits
from streamhrv.engine.windows import SlidingWindows, window_shapes
from streamhrv.errors import InputError
from streamhrv.events import Window
from streamhrv.formats.reading import named_errors
from streamhrv.formats.recording import Recording
from streamhrv.formats.store import save_recording
from streamhrv.formats.writers.bids import bids_paths, write_bids
from streamhrv.formats.writers.contents import EvenSignal, ExportData
from streamhrv.formats.writers.wfdb import record_paths, write_record
from streamhrv.formats.writing import atomic_write, check_destination, write_rows
from streamhrv.present.tidy import withheld_text
from streamhrv.protocols.model import Protocol
from streamhrv.settings.loading import load_settings
from streamhrv.settings.protocols import PERSONAL_DETAILS
from streamhrv.settings.tree import Settings


@dataclass(frozen=True)
class Export:
    kind: str
    title: str
    extension: str
    needs_ecg: bool = False
    needs_signal: bool = False  # any sampled channel
    writer: str = ""  # "module:function" in formats.writers, for those that need only `ExportData`

    def suits(self, recording: Recording) -> bool:
        if self.needs_ecg:
            return recording.ecg is not None
        return bool(recording.signals) or not self.needs_signal


# Without a kind, a file's extension chooses the first that has it.
EXPORTS = (
    Export("beats", "Beats with raw and corrected RR", ".csv", writer="lists:write_beats"),
    Export("rr", "RR list for Kubios and RHRV", ".txt", writer="lists:write_rr_list"),
    Export("beat-times", "Beat times for RHRV", ".beats", writer="lists:write_beat_times"),
    Export("windows", "Sliding-window metrics", ".csv"),
    Export("markers", "Markers", ".csv", writer="lists:write_markers"),
    Export("ecg", "ECG samples", ".csv", needs_ecg=True, writer="lists:write_ecg"),
    Export("signals", "All channels", ".csv", needs_signal=True, writer="lists:write_signals"),
    Export(
        "edf", "EDF+ with signals and markers", ".edf", needs_signal=True, writer="edf:write_edf"
    ),
    Export(
        "bdf", "BDF+ with signals and markers", ".bdf", needs_signal=True, writer="edf:write_bdf"
    ),
    Export("wfdb", "WFDB record and annotations", ".hea"),
    Export("bids", "BIDS physio with events", ".tsv.gz", needs_signal=True),
    Export("hrm", "Polar R-R file", ".hrm", writer="lists:write_hrm"),
    Export("matlab", "Matlab variables", ".mat", writer="matlab:write_matlab"),
    Export("shrv", "streamhrv recording", ".shrv"),
)
_ON_ONE_GRID = ("edf", "bdf", "wfdb", "matlab", "bids")
_OTHER_EXTENSIONS = {
    ".rr": ".txt",
    ".rri": ".txt",
    ".atr": ".hea",
    ".dat": ".hea",
    ".gz": ".tsv.gz",
}


def export(
    recording: Recording,
    path: Path | str,
    settings: Settings | None = None,
    protocol: Protocol | None = None,
    *,
    kind: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    warn: Callable[[str], None] = lambda message: None,
) -> list[Path]:
    """Write `path` in the format of its extension, or of `kind`. Returns the files written.

    Nothing appears under its final name until all is written. `warn` is told what the format
    could not keep.
    """
    chosen = choose_export(Path(path), kind)
    if not chosen.suits(recording):
        raise InputError(
            f"{recording.path or path}: there is no ECG to write as {chosen.title}. "
            "Export the intervals as .csv, .txt, .hrm, .hea or .mat."
        )
    paths = [Path(path)]
    if chosen.kind == "wfdb":
        paths = record_paths(Path(path), bool(recording.signals))
    elif chosen.kind == "bids":
        paths = bids_paths(Path(path), bool(edit_state(recording, stored_edits(recording)).markers))
    for target in paths:
        refuse_to_replace_input(target, [recording.path])
        check_destination(target, overwrite)
    settings = settings or load_settings(base=recording.settings)
    contents = _contents(recording, settings, progress, warn)
    if contents.main is not None and chosen.kind in _ON_ONE_GRID:
        with named_errors(recording.path or path):
            contents.main.check_rate()
    with ExitStack() as stack:
        places = {target: stack.enter_context(atomic_write(target, overwrite)) for target in paths}
        place = places[paths[0]]
        if chosen.kind == "wfdb":
            write_record(places, contents)
        elif chosen.kind == "bids":
            write_bids(places, contents)
        elif chosen.kind == "shrv":
            _write_shrv(place, recording, settings, protocol, warn)
        elif chosen.kind == "windows":
            _write_windows(place, contents, protocol, recording.duration_s, progress)
        else:
            module, _, function = chosen.writer.partition(":")
            getattr(import_module(f"streamhrv.formats.writers.{module}"), function)(place, contents)
    return paths


def choose_export(path: Path, kind: str | None = None) -> Export:
    if kind is not None:
        if chosen := next((e for e in EXPORTS if e.kind == kind.strip().lower()), None):
            return chosen
        kinds = ", ".join(e.kind for e in EXPORTS)
        raise InputError(f"No export is named {kind!r}. Use one of: {kinds}.")
    extension = _OTHER_EXTENSIONS.get(path.suffix.lower(), path.suffix.lower())
    if chosen := next((e for e in EXPORTS if e.extension == extension), None):
        return chosen
    extensions = ", ".join(dict.fromkeys(e.extension for e in EXPORTS))
    raise InputError(f"{path}: no export has that extension. Use one of {extensions}, or --kind.")


def _contents(
    recording: Recording, settings: Settings, progress: Progress | None, warn: Callable[[str], None]
) -> ExportData:
    signals = sorted(recording.signals.values(), key=lambda signal: signal is not recording.ecg)
    return ExportData(
        signals=tuple(signals),
        main=EvenSignal(signals[0], progress) if signals else None,
        find_beats=cache(lambda: load_beats(recording, settings, progress).beats),
        markers=edit_state(recording, stored_edits(recording)).markers,
        gaps=recording.gaps,
        start_time=recording.start_time,
        simulated=recording.simulated,
        settings=settings.for_export(),
        warn=warn,
    )


def _write_shrv(
    path: Path,
    recording: Recording,
    settings: Settings,
    protocol: Protocol | None,
    warn: Callable[[str], None],
) -> None:
    """Personal details are also in the edits, if they were corrected in review."""
    if not settings.subject.share_details:
        personal = {f"subject.{name}" for name in PERSONAL_DETAILS}
        edits = tuple(
            {**edit, "changes": {k: v for k, v in edit["changes"].items() if k not in personal}}
            if edit.get("op") == "change_settings"
            else edit
            for edit in recording.edits
        )
        if edits != recording.edits or settings.for_export() != settings:
            warn(
                "the subject's details are left out, so zones and TRIMP may differ; "
                "--set subject.share_details=true keeps them"
            )
            recording = replace(recording, edits=edits)
    save_recording(recording, path, settings.for_export(), protocol)


def _write_windows(
    path: Path,
    contents: ExportData,
    protocol: Protocol | None,
    end_s: float,
    progress: Progress | None,
) -> None:
    """The live run's windows, over the beats as they are after review: a row for each."""
    settings = contents.settings
    sliding = SlidingWindows(window_shapes(settings, protocol), settings, protocol)
    names = sliding.metric_names

    def windows() -> Iterator[Window]:
        for beat in contents.find_beats():
            yield from sliding.add(beat)
            if progress is not None:
                progress(beat.time_s / max(end_s, 1.0))
        yield from sliding.close_until(round(end_s, 6))

    def row(window: Window) -> list[Any]:
        facts = [window.time_s, window.kind, window.window_s, window.corrected_pct]
        return [*facts, *map(window.metrics.get, names), withheld_text(window.withheld)]

    with path.open("w", encoding="utf-8", newline="") as stream:
        write_rows(stream, [("time_s", "kind", "window_s", "corrected_pct", *names, "withheld")])
        write_rows(stream, map(row, windows()))
