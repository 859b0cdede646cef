"""Batches in this process, in real worker processes, and on a real Dask cluster."""

import csv
import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from streamhrv.analysis import workers
from streamhrv.analysis.batch import Job, find_recordings, journal_path, run_batch
from streamhrv.analysis.choices import Choices
from streamhrv.analysis.edits import ChangeSpans, EditFile, Span, SpanKind
from streamhrv.analysis.whole import Extras
from streamhrv.errors import InputError, SettingsError
from tests.support import dask_node

needs_dask = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Dask never finishes calibrating its clock under wine",
)

JOB = Job(Choices(correction="none"), metrics=("mean_rr_ms",))
OPTIONS = ("--correction", "none", "--metrics", "mean_rr_ms")
MEANS_MS = {"a.txt": 700, "b.txt": 800, "d.txt": 900, "e.txt": 1000}


def write_intervals(path, mean_ms, count=200):
    path.write_text(f"{mean_ms - 10}\n{mean_ms + 10}\n" * (count // 2))


@pytest.fixture
def cohort(tmp_path):
    folder = tmp_path / "cohort"
    folder.mkdir()
    for name, mean_ms in MEANS_MS.items():
        write_intervals(folder / name, mean_ms)
    (folder / "c.txt").write_text("no numbers here\n")
    return folder


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_complete(table):
    rows = rows_of(table)
    assert [Path(row["file"]).name for row in rows] == ["a.txt", "b.txt", "c.txt", "d.txt", "e.txt"]
    good = {Path(row["file"]).name: float(row["mean_rr_ms"]) for row in rows if not row["error"]}
    assert good == MEANS_MS
    assert "c.txt" in rows[2]["error"]
    assert not journal_path(table).exists()


def wait_until(condition, timeout_s=150):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stop_after(count, cohort, table, job=JOB):
    seen = []
    return run_batch(
        [cohort], job, table, jobs=1, on_result=seen.append, cancelled=lambda: len(seen) >= count
    )


def test_a_bad_file_gets_a_row_and_the_rest_finish(cohort, tmp_path, command):
    done = command("analyze", "cohort", *OPTIONS, "--csv", "out.csv", "--json", "--jobs", 2)
    assert done.returncode == 2
    assert_complete(tmp_path / "out.csv")
    assert ["error" in json.loads(line) for line in done.stdout.splitlines()] == [0, 0, 1, 0, 0]
    assert "Analysed 4 of 5 files" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_cancelled_batch_resumes_without_reading_finished_files(cohort, tmp_path, monkeypatch):
    table = tmp_path / "out.csv"
    assert stop_after(3, cohort, table).cancelled
    assert not table.exists()
    with journal_path(table).open("ab") as journal:
        journal.write(b'0123 {"file": "cut sho')
    read, original = [], Job.read
    monkeypatch.setattr(
        Job, "read", lambda job, path: read.append(path.name) or original(job, path)
    )
    shares = []
    summary = run_batch([cohort], JOB, table, jobs=1, progress=shares.append)
    assert (summary.resumed, read) == (2, ["c.txt", "d.txt", "e.txt"])
    assert shares == [0.4, 0.6, 0.8, 1]
    assert_complete(table)


def test_a_changed_file_or_option_is_not_resumed(cohort, tmp_path):
    table = tmp_path / "out.csv"
    stop_after(2, cohort, table)
    assert stop_after(0, cohort, table, Job(metrics=("mean_rr_ms",))).resumed == 0
    write_intervals(cohort / "a.txt", 650, count=100)
    assert run_batch([cohort], JOB, table, jobs=1).resumed == 1
    assert float(rows_of(table)[0]["mean_rr_ms"]) == 650


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_process_leaves_no_worker_and_resumes(stop, tmp_path, command):
    for name, count in (("a.txt", 200), ("b.txt", 200), ("long.txt", 400_000)):
        write_intervals(tmp_path / name, 800, count)
    arguments = ["analyze", "a.txt", "b.txt", "long.txt", *OPTIONS, "--csv", "out.csv"]
    arguments += ["--time-varying", "10/0.5"]  # which keeps the long file busy for a long while
    in_parallel = [sys.executable, "-m", "streamhrv", *arguments, "--jobs", "2"]
    journal = journal_path(tmp_path / "out.csv")
    with running(in_parallel, cwd=tmp_path) as process:
        wait_until(lambda: journal.exists() and journal.read_bytes().count(b"\n") >= 3)
        children = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, stop))
        assert process.wait(100) == (130 if stop == "SIGINT" else -signal.SIGKILL)
    assert len(children) >= 2
    wait_until(lambda: not any(map(is_alive, children)))
    write_intervals(tmp_path / "long.txt", 900)
    done = command(*arguments, "--jobs", 1)
    assert (done.returncode, "2 resumed" in done.stderr) == (0, True)
    rows = [row for row in rows_of(tmp_path / "out.csv") if row["scope"] == "recording"]
    assert [float(row["mean_rr_ms"]) for row in rows] == [800, 800, 900]


def test_a_worker_that_dies_costs_only_its_own_item():
    items = ["1", "2", "__import__('os')._exit(1)", "4", "5", "6"]
    outcomes = dict(workers.run_in_processes(eval, items, lambda: False, jobs=2))
    assert isinstance(outcomes.pop(2), workers.WorkerLost)
    assert outcomes == {0: 1, 1: 2, 3: 4, 4: 5, 5: 6}


def test_nothing_is_overwritten_and_bad_options_fail_once(cohort, tmp_path):
    table = tmp_path / "out.csv"
    table.write_text("precious")
    with pytest.raises(InputError, match="already exists"):
        run_batch([cohort], JOB, table)
    with pytest.raises(InputError, match="one of the inputs"):
        run_batch([cohort], JOB, cohort / "a.txt", overwrite=True)
    journal_path(table).write_text("also precious")
    with pytest.raises(InputError, match="in the way"):
        run_batch([cohort], JOB, table, overwrite=True)
    with pytest.raises(SettingsError):
        run_batch([cohort], Job(Choices(preset="nope")))
    assert (table.read_text(), journal_path(table).read_text()) == ("precious", "also precious")


def test_a_folder_gives_each_recording_once(cohort):
    run_batch([cohort], JOB, cohort / "results.csv", jobs=1)
    (cohort / "a.phases.csv").write_text("time_s,label\n0,rest\n")
    EditFile.open(cohort / "b.txt").save([ChangeSpans(SpanKind.EXCLUSION, add=(Span(0, 10),))])
    job = Job(markers=Path("{stem}.phases.csv"))
    found = find_recordings([cohort, cohort / "a.txt", cohort / "d*.txt"], job)
    assert [path.name for path in found] == ["a.txt", "b.txt.shrv", "c.txt", "d.txt", "e.txt"]
    assert job.markers_for(found[1]) == cohort / "b.phases.csv"
    assert "b.txt.shrv" in JOB.result(cohort / "b.txt")["warnings"][-1]


def test_every_way_lands_in_one_tidy_table(cohort, tmp_path):
    (cohort / "e_markers.csv").write_text("time_s,label\n0,=1+1\n100,tilt\n", encoding="utf-8")
    choices = Choices("tilt", correction="none", assignments=("epochs.length_s=60",))
    ways = Extras(
        epochs=True, time_varying=True, time_frequency=True, day_night=True, around=("=1+1",)
    )
    job = Job(choices, ("mean_rr_ms",), ways=ways, markers=Path("{stem}_markers.csv"))
    run_batch([cohort / "e.txt"], job, tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    scopes = {row["scope"] for row in rows}
    assert scopes == {
        "recording",
        "phase",
        "epoch",
        "observation",
        "window",
        "period",
        "readout",
        "time_frequency",
        "event",
    }
    assert [float(row["mean_rr_ms"]) for row in rows if row["scope"] == "epoch"] == [1000] * 3
    assert {row["label"] for row in rows if row["scope"] == "event"} == {"'=1+1"}
    assert all(
        row["version"] and json.loads(row["settings"])["epochs.length_s"] == 60 for row in rows
    )


@needs_dask
def test_a_dask_cluster_gives_the_same_table(cohort, tmp_path, command):
    distributed = pytest.importorskip("distributed")
    contact, elsewhere = tmp_path / "scheduler.json", tmp_path / "elsewhere"
    elsewhere.mkdir()
    (tmp_path / "lab.toml").write_text('[correction]\nmethod = "none"\n')
    dask = [sys.executable, "-P", dask_node.__file__]
    loopback = ["--host", "127.0.0.1", "--no-dashboard"]
    with ExitStack() as stack:
        scheduler = [*dask, "scheduler", *loopback, "--port", "0", "--scheduler-file", contact]
        nodes = [stack.enter_context(running(scheduler, cwd=elsewhere))]
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            worker = [*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny"]
            nodes.append(stack.enter_context(running(worker, cwd=elsewhere)))
        client = stack.enter_context(distributed.Client(address, timeout=100))
        client.wait_for_workers(2, timeout=150)
        options = ["--metrics", "mean_rr_ms", "--config", "lab.toml", "--scheduler", address]
        done = command("analyze", "cohort", *options, "--csv", "out.csv")
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
        sockets = [c for node in nodes for c in psutil.Process(node.pid).net_connections()]
    # One port each, on loopback: no dashboard.
    assert [c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 3
    assert done.returncode == 2, done.stderr
    assert_complete(tmp_path / "out.csv")
    assert rows_of(tmp_path / "out.csv")[0]["file"] == str(Path("cohort", "a.txt"))
    assert len(counts) == 2
    assert min(counts.values()) > 0


@needs_dask
def test_a_malformed_scheduler_address_is_explained(cohort):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="No Dask scheduler"):
        run_batch([cohort], JOB, scheduler="nonsense://127.0.0.1:1")


@contextmanager
def running(command, cwd):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(os.fspath, command)), cwd=cwd, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_pressure_tables_are_not_taken_for_recordings_or_written_over(tmp_path, command):
    recording, pressures = tmp_path / "a.txt", tmp_path / "a_bp.csv"
    write_intervals(recording, 1000)
    rows = "time_s,sbp_mmhg,dbp_mmhg\n" + "".join(f"{t + 0.2},120,80\n" for t in range(199))
    pressures.write_text(rows)
    job = Job(metrics=("sbp_mmhg",), read_options={"pressure": "{stem}_bp.csv"})
    assert find_recordings([tmp_path], job) == [recording]
    with pytest.raises(InputError, match="one of the inputs"):
        run_batch([tmp_path], job, pressures, overwrite=True)
    command("analyze", recording, "--pressure", pressures, "--csv", pressures, "--overwrite")
    assert pressures.read_text() == rows

    EditFile.open(recording).save([ChangeSpans(SpanKind.EXCLUSION, add=(Span(10, 20),))])
    [edited] = find_recordings([tmp_path], job)
    assert edited.suffix == ".shrv"
    assert job.result(edited)["metrics"]["sbp_mmhg"] == 120
