"""Batches: one job over many files, into one table, resumable after an interruption."""

import glob
import hashlib
import json
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from streamhrv.analysis import workers
from streamhrv.analysis.beats import Progress
from streamhrv.analysis.choices import Choices, metric_names
from streamhrv.analysis.edits import find_companion
from streamhrv.analysis.results import Selection
from streamhrv.analysis.whole import Analysis, Extras, analyze
from streamhrv.errors import InputError, StreamHrvError
from streamhrv.formats.reading import STEM, absolute_pattern, side_file
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import read, recordings_in
from streamhrv.formats.writing import check_destination
from streamhrv.present.tidy import HEADER_START, write_tidy_csv
from streamhrv.version import __version__

STUDY_HEADER_START = "subject_id,start_time,protocol,file"

_JOURNAL_SUFFIX = ".resume"
_JOURNAL_HEADER = b"streamhrv batch, format 1\n"

__all__ = ["BatchSummary", "Job", "find_recordings", "run_batch"]


# What to do with each file, in a form that can be sent to another process.


@dataclass(frozen=True)
class Job:
    """What `run_batch` does with each file.

    choices: the protocol and settings.
    metrics, selection: as in `analyze`.
    ways: the `extras` of `analyze`.
    channel, rate_hz: as in `read`, the rate in Hz.
    markers: a marker file, in which `{stem}` stands for each recording's name less its extension.
        Such a pattern with no folder in it is looked for beside each recording.
    read_options: other keywords of `read`.

    >>> import streamhrv
    >>> from pathlib import Path
    >>> job = streamhrv.Job(streamhrv.Choices(preset="kubios"), metrics=("mean_rr_ms",))
    >>> job.run(Path("recordings/simulated-rest.txt"))
    <Analysis: ... intervals, mean_rr_ms=...>
    """

    choices: Choices = field(default_factory=Choices)
    metrics: tuple[str, ...] | None = None
    selection: Selection | None = None
    ways: Extras = field(default_factory=Extras)
    channel: str | int | None = None
    rate_hz: float | None = None
    markers: Path | None = None
    read_options: Mapping[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse once what would otherwise fail for every file."""
        self.choices.resolve()
        metric_names(self.metrics)
        if self.markers is not None and STEM not in str(self.markers):
            from streamhrv.formats.markers import read_markers

            read_markers(self.markers)

    def markers_for(self, path: Path) -> Path | None:
        return self.markers and side_file(self.markers, path)

    def read(self, path: Path) -> Recording:
        recording = read(
            path,
            channel=self.channel,
            rate_hz=self.rate_hz,
            markers=self.markers_for(path),
            **self.read_options,
        )
        return replace(recording, warnings=(*recording.warnings, *edits_elsewhere(recording)))

    def run(self, path: Path, progress: Progress | None = None) -> Analysis:
        recording = self.read(path)
        settings, protocol = self.choices.resolve(recording)
        return analyze(
            recording,
            settings,
            self.metrics,
            protocol=protocol or "none",
            selection=self.selection,
            extras=self.ways,
            progress=progress,
        )

    def result(self, path: Path) -> dict[str, Any]:
        """The file's results as JSON data, or its error. Nothing in one file may stop a batch."""
        try:
            return self.run(path).to_dict()
        except StreamHrvError as error:
            return error_result(path, str(error))
        except Exception as error:
            return error_result(path, f"{path}: unexpected {type(error).__name__}: {error}")

    def with_absolute_paths(self) -> "Job":
        """For a worker that has another working folder."""
        choices = self.choices
        if choices.config is not None:
            choices = replace(choices, config=choices.config.absolute())
        if choices.protocol is not None and Path(choices.protocol).is_file():
            choices = replace(choices, protocol=str(Path(choices.protocol).absolute()))
        return replace(
            self, choices=choices, markers=self.markers and absolute_pattern(self.markers)
        )


def files_read(path: Path, job: Job) -> list[Path]:
    """A recording, then the markers, pressures, settings and protocol that a job reads with it."""
    pressure = job.read_options.get("pressure")
    pressures = side_file(Path(pressure), path) if pressure else None
    named = (job.markers_for(path), pressures, job.choices.config, job.choices.protocol)
    return [path, *(Path(name) for name in named if name)]


def error_result(path: Path, message: str) -> dict[str, Any]:
    return {"file": str(path), "version": __version__, "error": message}


def nothing_measured(result: Mapping[str, Any]) -> str:
    """The commonest reason, if a file was read but every index of it is withheld."""
    parts = [result, *result.get("phases", ()), *result.get("segments", ())]
    if "error" in result or any(v is not None for part in parts for v in part["metrics"].values()):
        return ""
    return Counter(result["withheld"].values()).most_common(1)[0][0]


def edits_elsewhere(recording: Recording) -> tuple[str, ...]:
    """A warning if this is an imported file whose edits lie in a .shrv of their own."""
    if recording.path is None or recording.stored_input is not None:
        return ()
    try:
        companion = find_companion(recording.path)
    except InputError as error:
        return (str(error),)
    if companion is None:
        return ()
    return (f"its edits are in {companion} and are not applied. Name that file to use them.",)


# The files that a batch is to read.


def find_recordings(
    paths: Iterable[Path | str], job: Job | None = None, table: Path | None = None
) -> list[Path]:
    """Each file that is named, and the recordings in each folder and below it, once each.

    A folder's marker and pressure files and earlier result tables are passed over, and a file that
    was edited gives way to the .shrv that holds its edits.
    """
    named = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    job = job or Job()
    found: dict[Path, Path] = {}
    for path in (match for pattern in named for match in _expanded(pattern)):
        for file in _in_folder(path, job) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    if not found:
        where = ", ".join(map(str, named)) or "The batch"
        raise InputError(f"{where}: no recording was found. Name the files themselves.")
    if table is not None:
        refuse_to_replace_input(
            table, (each for file in found.values() for each in files_read(file, job))
        )
    return list(found.values())


def is_folder_or_pattern(path: Path) -> bool:
    return any(match != path or match.is_dir() for match in _expanded(path))


def refuse_to_replace_input(output: Path, inputs: Iterable[Path | None]) -> None:
    for path in filter(None, inputs):
        with suppress(OSError):
            if output.samefile(path):
                raise InputError(f"{output}: this is one of the inputs. Write to another name.")


def _expanded(path: Path) -> list[Path]:
    """The files that a pattern matches, since Windows shells do not expand `*.txt`."""
    try:
        exists = path.exists()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    matches = [] if exists else sorted(glob.glob(str(path)))  # noqa: PTH207
    return list(map(Path, matches)) or [path]


def _in_folder(folder: Path, job: Job) -> list[Path]:
    files = recordings_in(folder)
    side_files = {each.resolve() for file in files for each in files_read(file, job)[1:]}
    return [file for file in files if not (file.resolve() in side_files or is_passed_over(file))]


def is_passed_over(path: Path) -> bool:
    """Whether a file in a folder holds results, or gives way to the .shrv with its edits."""
    return _is_result_table(path) or _has_companion(path)


def _is_result_table(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return False
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(200).replace("\t", ",").startswith((HEADER_START, STUDY_HEADER_START))
    except OSError:
        return False


def _has_companion(path: Path) -> bool:
    with suppress(InputError):  # a damaged companion gets its own error row
        return path.with_name(f"{path.name}.shrv").exists() and find_companion(path) is not None
    return False


# The results of a batch so far, on disk, so that an interrupted batch can resume.


def task_key(path: Path, job: Job) -> str:
    """Changes with the release, any option, and any file that the result depends on."""
    inputs = files_read(path, job)
    if path.suffix.lower() == ".hea":
        inputs += [path.with_suffix(suffix) for suffix in (".dat", ".atr")]
    facts = [__version__, repr(job), *map(_stamp, inputs)]
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


class Journal:
    """One line for each finished file: its key, then its JSON. Only offsets stay in memory."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file = file
        self._name = name
        self._offsets: dict[str, int] = {}
        file.seek(0)
        head = file.read(len(_JOURNAL_HEADER))
        if not _JOURNAL_HEADER.startswith(head):
            raise InputError(f"{name}: this file is in the way of the batch's notes. Move it.")
        if head == _JOURNAL_HEADER:
            self._index()
        else:
            self._append(_JOURNAL_HEADER[len(head) :])

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def __getitem__(self, key: str) -> dict[str, Any]:
        self._file.seek(self._offsets[key])
        found, _, text = self._file.readline().partition(b" ")
        if found != key.encode():
            raise InputError(f"{self._name}: another batch is using it. Give each its own CSV.")
        return json.loads(text)

    @property
    def is_empty(self) -> bool:
        return self._file.seek(0, os.SEEK_END) <= len(_JOURNAL_HEADER)

    def add(self, key: str, result: dict[str, Any]) -> None:
        self._offsets[key] = self._append(f"{key} {json.dumps(result)}\n".encode())

    def _index(self) -> None:
        """Find the good results. A line cut short, and a file that failed, are done again."""
        offset, line = self._file.tell(), b"\n"
        for line in iter(self._file.readline, b""):
            key, _, text = line.partition(b" ")
            try:
                if "error" not in json.loads(text):
                    self._offsets[key.decode()] = offset
            except (ValueError, TypeError):
                pass
            offset += len(line)
        if not line.endswith(b"\n"):
            self._append(b"\n")

    def _append(self, data: bytes) -> int:
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{self._name}: cannot write it: {error.strerror or error}. "
                "Free some space; the same command then resumes."
            ) from None
        return self._file.tell() - len(data)


def _stamp(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
    except OSError:
        return str(path), 0, 0
    return str(path.absolute()), status.st_size, status.st_mtime_ns


# One job over many files, into one table.


@dataclass
class BatchSummary:
    """How a batch went.

    total: how many files it had.
    finished: the files with a result or an error, the resumed ones included.
    resumed: those that an earlier, interrupted call had done.
    failures: the message for each file that failed.
    cancelled: whether it was stopped early.
    withheld: for each file that has no index at all, why.

    >>> import streamhrv
    >>> summary = streamhrv.run_batch(["recordings/simulated-rest.txt", "absent.edf"], jobs=1)
    >>> summary.finished, list(summary.failures)
    (2, ['absent.edf'])
    """

    total: int
    finished: int = 0
    resumed: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    cancelled: bool = False
    withheld: dict[str, str] = field(default_factory=dict)


def run_batch(
    paths: Iterable[Path | str],
    job: Job | None = None,
    csv_path: Path | str | None = None,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancelled: Callable[[], bool] = lambda: False,
    on_result: Callable[[dict[str, Any]], None] | None = None,
) -> BatchSummary:
    """Analyse many files, and return a `BatchSummary`. A bad file stops none of the others.

    A script must call this under `if __name__ == "__main__"`.

    paths: files and folders.
    job: what to do with each.
    csv_path: the tidy table, which appears when every file is done. Until then results gather
        beside it in `NAME.resume`, from which the same call carries on.
    overwrite: whether to replace that table.
    jobs: how many processes; the default is all cores.
    scheduler: the address of a Dask cluster to use instead.
    progress: a function to call with the share done, from 0 to 1.
    cancelled: a function that returns True to stop.
    on_result: gets each file's JSON data in the order of the files; a bad file's has `error`.

    >>> import streamhrv
    >>> streamhrv.run_batch(["recordings/simulated-rest.txt"], csv_path="cohort.csv").failures
    {}
    """
    if not isinstance(job := job or Job(), Job):
        raise InputError(
            'job is a Job, as in Job(Choices(preset="kubios")). The table is csv_path=.'
        )
    job.check()
    table = None if csv_path is None else Path(csv_path)
    if table is not None:
        check_destination(table, overwrite)
    files = find_recordings(paths, job, table)
    keys = [task_key(path, job) for path in files]
    with _open_journal(table) as journal:
        todo = [index for index, key in enumerate(keys) if key not in journal]
        done = len(files) - len(todo)
        summary = BatchSummary(len(files), finished=done, resumed=done)
        reporter = _Reporter(journal, keys, summary, progress, on_result)
        reporter.report()
        with closing(_outcomes([files[i] for i in todo], job, jobs, scheduler, cancelled)) as work:
            for position, outcome in work:
                index = todo[position]
                journal.add(keys[index], _checked(outcome, files[index]))
                summary.finished += 1
                reporter.report()
        summary.cancelled = summary.finished < summary.total
        if table is not None and not summary.cancelled:
            write_tidy_csv(table, lambda: (journal[key] for key in keys), overwrite)
    if table is not None and not summary.cancelled:
        journal_path(table).unlink(missing_ok=True)
    return summary


def journal_path(table: Path) -> Path:
    return table.with_name(table.name + _JOURNAL_SUFFIX)


@dataclass
class _Reporter:
    """Hands on results in the order of the files, whatever order they finish in."""

    journal: Journal
    keys: Sequence[str]
    summary: BatchSummary
    progress: Progress | None
    on_result: Callable[[dict[str, Any]], None] | None
    reported: int = 0

    def report(self) -> None:
        while self.reported < len(self.keys) and self.keys[self.reported] in self.journal:
            result = self.journal[self.keys[self.reported]]
            self.reported += 1
            if "error" in result:
                self.summary.failures[result["file"]] = result["error"]
            elif reason := nothing_measured(result):
                self.summary.withheld[result["file"]] = reason
            if self.on_result is not None:
                self.on_result(result)
        if self.progress is not None:
            self.progress(self.summary.finished / self.summary.total)


@contextmanager
def _open_journal(table: Path | None) -> Iterator[Journal]:
    name = "a temporary file" if table is None else str(journal_path(table))
    try:
        file = tempfile.TemporaryFile() if table is None else Path(name).open("a+b")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{name}: cannot write it: {error.strerror}. Check the folder.") from None
    journal, unused = None, False
    try:
        journal = Journal(file, name)
        yield journal
    finally:
        with suppress(OSError), file:  # a full disk has been reported already
            unused = journal is not None and journal.is_empty
        if unused and table is not None:
            Path(name).unlink(missing_ok=True)


def _outcomes(
    files: Sequence[Path],
    job: Job,
    jobs: int | None,
    scheduler: str | None,
    cancelled: workers.Cancelled,
) -> workers.Outcomes:
    if scheduler is not None and files:
        absolute = [path.absolute() for path in files]
        return workers.run_on_cluster(
            job.with_absolute_paths().result, absolute, cancelled, scheduler
        )
    return workers.run_locally(job.result, files, cancelled, jobs or workers.usable_cores())


def _checked(outcome: Any, path: Path) -> dict[str, Any]:
    if isinstance(outcome, workers.WorkerLost):
        return error_result(
            path, f"{path}: the process that read it died, perhaps out of memory. Try it alone."
        )
    if outcome["version"] != __version__:
        return error_result(
            path, f"{path}: its worker runs streamhrv {outcome['version']}. Install {__version__}."
        )
    return outcome | {"file": str(path)}
