"""A folder of recordings as a study: who was tested when, and the main results of each test.

The folder is the only database. Results are cached outside it, each under a key that changes with
its file, so the cache can be deleted at any time.
"""

import hashlib
import json
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from streamhrv.analysis import workers
from streamhrv.analysis.batch import Job, is_passed_over, task_key
from streamhrv.analysis.beats import Progress
from streamhrv.analysis.choices import Choices
from streamhrv.analysis.whole import Analysis, rest_result
from streamhrv.errors import InputError, StreamHrvError, Withheld
from streamhrv.formats.recording import Recording
from streamhrv.formats.registry import recordings_in
from streamhrv.formats.store import read_header
from streamhrv.formats.store.schema import EXTENSION
from streamhrv.formats.writing import atomic_write
from streamhrv.metrics.catalogue import CATALOGUE
from streamhrv.present.readouts import by_kind, load_unit
from streamhrv.present.subject import subject_id
from streamhrv.present.tidy import Data, changed_settings
from streamhrv.protocols.labels import hr_max
from streamhrv.protocols.model import Protocol
from streamhrv.protocols.readouts import resting
from streamhrv.protocols.response import PEAK_WINDOW_S, hr_course, mean_hr_bpm
from streamhrv.series import PRESSURE_COLUMNS
from streamhrv.settings.protocols import SubjectSettings
from streamhrv.settings.tree import Settings

INDICES = (*resting.NAMES, *PRESSURE_COLUMNS, "brs_sequence_ms_mmhg")
UNENDED = ", never ended"  # said of a rest that may hold a challenge that nobody marked

_CACHE_FORMAT = 1
_FEW_FILES = 8  # fewer are done before other processes would have started
_STILL_WRITTEN_S = 10.0
_YEAR_S = 365.25 * 86_400
_NOT_METHOD = ("subject.", "alerts.", "windows.", "breathing.pacer")


@dataclass(frozen=True)
class StudyTest:
    """One recording. Its indices are those of `basis`, and never pool a protocol's phases."""

    path: Path
    subject: SubjectSettings = field(default_factory=SubjectSettings)
    start_time: datetime | None = None
    protocol: str = ""
    complete: bool = True
    simulated: bool = False
    error: str = ""
    duration_s: float | None = None  # None until it is analysed
    basis: str = ""
    corrected_pct: float | None = None
    values: Mapping[str, float | None] = field(default_factory=dict)  # indices, then read-outs
    withheld: Mapping[str, str] = field(default_factory=dict)
    load_unit: str = ""
    whole_hr_bpm: float | None = None  # the mean and the peak over the whole recording
    highest_hr_bpm: float | None = None
    hr_max: tuple[float, str] | None = None  # with where it comes from
    method: str = ""  # the settings that differ from the defaults, as JSON
    notes: Sequence[str] = ()

    @property
    def state(self) -> str:
        """What a list should flag, if anything."""
        if self.error:
            return "unreadable"
        if not self.complete:
            recent = time.time() - _last_written_s(self.path) < _STILL_WRITTEN_S
            return "being recorded" if recent else "cut off"
        return "simulated" if self.simulated else ""

    @property
    def name(self) -> str:
        return self.subject.id or self.path.name

    @property
    def when(self) -> str:
        return f"{self.start_time:%Y-%m-%d %H:%M}" if self.start_time else ""

    def matches(self, search: str) -> bool:
        """Whether every word is in the subject's ID, group or comments, or the test's facts."""
        subject = self.subject
        facts = (subject.id, subject.group, subject.comments, self.protocol, self.when, self.state)
        text = " ".join([*filter(None, facts), self.path.name]).casefold()
        return all(word in text for word in search.casefold().split())


# One recording's place in the study.


def measure_test(job: Job, path: Path) -> StudyTest:
    """Nothing in one file may stop a study, so a fault becomes the test's `error`."""
    try:
        return _summarised(path, job.run(path))
    except StreamHrvError as error:
        cause = str(error).removeprefix(f"{path}: ")
    except Exception as error:
        cause = f"unexpected {type(error).__name__}: {error}"
    return replace(list_test(path), error=cause)


def list_test(path: Path) -> StudyTest:
    """What a .shrv says of itself, which takes no analysis."""
    if path.suffix.lower() != EXTENSION:
        return StudyTest(path)
    try:
        header = read_header(path)
        return _described(path, header, *Choices().resolve(header))
    except (StreamHrvError, OSError, ValueError) as error:
        return StudyTest(path, error=str(error).removeprefix(f"{path}: "))


def _described(
    path: Path, recording: Recording, settings: Settings, protocol: Protocol | None
) -> StudyTest:
    return StudyTest(
        path,
        settings.subject.model_copy(update={"id": subject_id(settings.subject, recording)}),
        recording.start_time,
        protocol.name if protocol else "",
        complete=recording.details.get("complete") is not False,
        simulated=recording.simulated or bool(recording.details.get("simulated")),
    )


def _summarised(path: Path, analysis: Analysis) -> StudyTest:
    data, settings, span = analysis.to_dict(), analysis.settings, analysis.span
    basis, stretch = _basis(analysis, data)
    names = INDICES if analysis.beats.beats.has_pressure else resting.NAMES
    values = {name: stretch["metrics"].get(name) for name in names}
    withheld = dict(stretch["withheld"])
    # The first repeat of each read-out. Pauses over the whole test outrank those of one tilt.
    firsts = {kind: repeats[0] for kind, repeats in by_kind(data).items()}
    for kind in sorted(firsts, key=lambda kind: kind == "slowest"):
        for name, value in firsts[kind]["values"].items():
            if name not in CATALOGUE and (name not in values or kind == "slowest"):
                values[name], withheld[name] = value, firsts[kind]["withheld"].get(name, "")
    whole_bpm = highest_bpm = None
    with suppress(Withheld):
        course = hr_course(analysis.whole_series, span.start_s, span.end_s, PEAK_WINDOW_S)
        highest_bpm, _ = course.highest()
        whole_bpm = mean_hr_bpm(analysis.whole_series, span.start_s, span.end_s)
    changed = changed_settings(data["settings"])
    method = {key: value for key, value in changed.items() if not key.startswith(_NOT_METHOD)}
    return replace(
        _described(path, analysis.recording, settings, analysis.protocol),
        duration_s=data["duration_s"],
        basis=basis,
        corrected_pct=stretch.get("corrected_pct"),
        values=values,
        withheld={name: withheld.get(name, "") for name in values if values[name] is None},
        load_unit=load_unit(data),
        whole_hr_bpm=whole_bpm,
        highest_hr_bpm=highest_bpm,
        hr_max=hr_max(settings, analysis.beats.markers),
        method=json.dumps(method, ensure_ascii=False),
        notes=(*data["warnings"], *data["notes"]),
    )


def _basis(analysis: Analysis, data: Data) -> tuple[str, Data]:
    """The stretch whose indices stand for a test, with its name."""
    if analysis.protocol is None:
        is_selection = len(analysis.segments) == 1 or "spans" in data
        return "selected segments" if is_selection else "whole recording", data
    if (rest := resting.find_rest(analysis.protocol, data)) is None:
        return "", {"metrics": {}, "withheld": dict.fromkeys(INDICES, "there is no resting phase")}
    found = (analysis.resting or rest_result(analysis, rest)).to_dict()
    # A rest that is too short for its protocol cannot be compared with those of other tests.
    for standard in by_kind(data).get("resting_hrv", [])[:1]:
        found["metrics"] |= standard["values"]
        found["withheld"] |= standard["withheld"]
    return found["label"] + UNENDED * rest.unended, found


# The folder.


def study_job(choices: Choices | None = None) -> Job:
    return Job(choices or Choices(), INDICES)


def load_study(
    folder: Path,
    choices: Choices | None = None,
    *,
    analyse: bool = True,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> list[StudyTest]:
    """Every test in a folder and below it, by subject and then in order of time.

    Without `analyse`, those that were not seen before are listed with no results.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name the one with the recordings.")
    job = study_job(choices)
    job.check()
    keys = {path: _key(path, job) for path in recordings_in(folder)}
    cache = _Cache(folder, job, keys.values())
    try:
        unseen = [path for path, key in keys.items() if key not in cache.entries]
        cache.entries |= {keys[path]: None for path in unseen if is_passed_over(path)}
        unseen = [path for path in unseen if keys[path] not in cache.entries]
        tests = [_revived(path, seen) for path in keys if (seen := cache.entries.get(keys[path]))]
        if not analyse:
            return _in_order([*tests, *map(list_test, unseen)])
        with closing(_measured(unseen, job, jobs)) as outcomes:
            for done, (index, test) in enumerate(outcomes, start=1):
                path = unseen[index]
                if isinstance(test, workers.WorkerLost):
                    test = StudyTest(path, error="the process that read it died")
                elif not test.error:  # an error may not last, as when a file is locked
                    cache.entries[keys[path]] = _stored(test)
                tests.append(test)
                if progress is not None:
                    progress(done / len(unseen))
    finally:
        cache.save()
    return _in_order(tests)


def recent_tests(folder: Path) -> list[StudyTest]:
    """The folder's own .shrv files, newest first, with no results."""
    files = recordings_in(folder, recursive=False)
    tests = (list_test(path) for path in files if path.suffix.lower() == EXTENSION)
    return sorted(tests, key=lambda test: _time_s(test) or _last_written_s(test.path), reverse=True)


def earlier_subjects(newest_first: Iterable[StudyTest]) -> dict[str, SubjectSettings]:
    """Each lasting detail as last given, with the age older by the whole years since."""
    known: dict[str, dict[str, Any]] = {}
    for test in newest_first:
        if test.subject.id is not None:
            given = test.subject.model_dump(exclude_none=True, exclude={"comments", "hr_rest_bpm"})
            if "age_years" in given and test.start_time is not None:
                given["age_years"] += max(time.time() - _time_s(test), 0) // _YEAR_S
            known[test.subject.id] = given | known.get(test.subject.id, {})
    subjects = {name: SubjectSettings().model_copy(update=given) for name, given in known.items()}
    return dict(sorted(subjects.items(), key=lambda item: natural_key(item[0])))


def _measured(paths: Sequence[Path], job: Job, jobs: int | None) -> workers.Outcomes:
    jobs = jobs or (workers.usable_cores() if len(paths) > _FEW_FILES else 1)
    return workers.run_locally(partial(measure_test, job), paths, lambda: False, jobs)


def _in_order(tests: Iterable[StudyTest]) -> list[StudyTest]:
    def place(test: StudyTest) -> tuple[object, ...]:
        undated = test.start_time is None
        return not test.subject.id, natural_key(test.name), undated, _time_s(test), test.path.name

    return sorted(tests, key=place)


def natural_key(name: str) -> tuple[str, str]:
    """Puts P2 before P10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()), name


def _time_s(test: StudyTest) -> float:
    """Seconds since 1970, or 0 if unknown. A time with no zone is taken as UTC."""
    if (start := test.start_time) is None:
        return 0.0
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp()


def _last_written_s(path: Path) -> float:
    return max(_written_s(path), _written_s(Path(f"{path}-wal")))


def _written_s(path: Path) -> float:
    """0 for an empty file, since merely reading a database can leave an empty log."""
    try:
        status = path.stat()
    except OSError:
        return 0.0
    return status.st_mtime if status.st_size else 0.0


# The cache.


def _key(path: Path, job: Job) -> str:
    """Also changes with SQLite's log of a recording, and with the .shrv of an imported file."""
    beside = "-wal" if path.suffix.lower() == EXTENSION else EXTENSION
    return f"{task_key(path, job)} {_written_s(Path(f'{path}{beside}'))}"


def _cache_folder() -> Path:
    return user_cache_path("streamhrv", appauthor=False) / "studies"


class _Cache:
    """`entries` has None for a file that is no test. A cache that fails only costs time."""

    def __init__(self, folder: Path, job: Job, keys: Iterable[str]) -> None:
        name = hashlib.sha256(ascii((_CACHE_FORMAT, folder.resolve(), job)).encode()).hexdigest()
        self._path = _cache_folder() / f"{name[:32]}.json"
        self.entries: dict[str, Any] = {}
        self._saved_keys: set[str] = set()
        with suppress(OSError, ValueError):
            digest, _, text = self._path.read_bytes().partition(b"\n")
            if digest.decode() == hashlib.sha256(text).hexdigest():
                saved = json.loads(text)
                self._saved_keys = set(saved)
                self.entries = {key: saved[key] for key in keys if key in saved}

    def save(self) -> None:
        if self.entries.keys() != self._saved_keys:
            text = json.dumps(self.entries).encode()
            with suppress(OSError, InputError):
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                with atomic_write(self._path, overwrite=True) as temporary:
                    temporary.write_bytes(hashlib.sha256(text).hexdigest().encode() + b"\n" + text)


def _stored(test: StudyTest) -> dict[str, Any]:
    return vars(test) | {
        "path": None,
        "subject": test.subject.model_dump(exclude_defaults=True),
        "start_time": test.start_time and test.start_time.isoformat(),
    }


def _revived(path: Path, stored: dict[str, Any]) -> StudyTest:
    typed: dict[str, Any] = {
        "path": path,
        "subject": SubjectSettings(**stored["subject"]),
        "start_time": stored["start_time"] and datetime.fromisoformat(stored["start_time"]),
        "hr_max": tuple(stored["hr_max"]),
        "notes": tuple(stored["notes"]),
    }
    return StudyTest(**stored | typed)
