"""Faults done to the real process. The tests run each once, and `benchmarks.faults` many times.

Each takes a new path to record to, and raises `AssertionError` if the product falls short.
"""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np

import streamhrv
from streamhrv.formats.store import read_recording
from streamhrv.sources.simulator import simulate
from tests.support.broker import Mosquitto
from tests.support.runs import STREAMHRV, LiveRun, of_type, wait_for

CHANNELS = "pressure,respiration"
SOURCE = f"sim:rest?channels={CHANNELS}"
FAST = f"{SOURCE}&speed=20"
# The command, with a signal that makes its main thread, which is the window's, spin.
FREEZABLE = """
import signal, sys, time
from streamhrv.cli.app import main

def freeze(*_):
    print("frozen", file=sys.stderr, flush=True)
    until_s = time.monotonic() + {for_s}
    while time.monotonic() < until_s:
        pass
    print("thawed", file=sys.stderr, flush=True)

signal.signal(signal.SIGUSR1, freeze)
main()
"""


def whole_recording(path):
    """The recording, checked sample for sample against what the simulator sends."""
    recording = streamhrv.read(path)
    simulation = simulate("rest", duration_s=recording.duration_s + 1, channels=CHANNELS)
    sent = simulation.recording().signals
    assert list(recording.signals) == list(sent)
    for name, stored in recording.signals.items():
        count = stored.n_samples
        assert np.array_equal(stored.read(0, count), sent[name].read(0, count))
        assert count / stored.rate_hz > recording.duration_s - 0.5  # one may be a chunk ahead
        assert not stored.gaps
    assert not recording.gaps
    return recording


def assert_finished_cleanly(path):
    assert not whole_recording(path).warnings
    assert [file.name for file in path.parent.glob(f"{path.name}*")] == [path.name]


def recorded_s(path):
    return read_recording(path).duration_s


def kill(path, after_s=2.0):
    """Returns the seconds of signal that the file lacks."""
    with LiveRun("monitor", SOURCE, "--record", path) as run:
        run.wait_for("peak")
        time.sleep(after_s)
        run.process.kill()
        killed_at_s = time.time()
    recording = whole_recording(path)
    kept_s = min(each.n_samples / each.rate_hz for each in recording.signals.values())
    return killed_at_s - recording.start_time.timestamp() - kept_s


def stop_by_signal(path, number=signal.SIGTERM):
    with LiveRun("monitor", FAST, "--record", path) as run:
        run.wait_for("beat")
        run.process.send_signal(number)
        assert run.finish() == 0, run.messages
    assert_finished_cleanly(path)
    assert recorded_s(path) >= of_type(run.lines, "beat")[-1]["time_s"]


def fill_disk(path):
    """A limit on file size makes writes fail as a full disk does, and can be lifted again."""
    import resource  # which Windows lacks

    with LiveRun("monitor", FAST, "--record", path) as run:
        run.wait_for("window")
        limits = resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        failed_s = run.wait_for("recorder", ok=False)["time_s"]
        wait_for(lambda: of_type(run.lines, "beat")[-1:] and last_beat_s(run) > failed_s + 15)
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, limits)
        wait_for(lambda: of_type(run.lines, "recorder")[-1]["ok"])
        run.process.terminate()
        assert run.finish() == 0, run.messages
    assert "RECORDING HAS STOPPED" in "".join(run.messages)
    assert_finished_cleanly(path)
    assert recorded_s(path) > failed_s + 15


def last_beat_s(run):
    return of_type(run.lines, "beat")[-1]["time_s"]


def neglect_output(path, *, leave):
    """The reader of `--jsonl -` takes one line, and then stalls or leaves."""
    command = ["monitor", f"{SOURCE}&speed=100", "--duration", "150", "--record", path]
    process = subprocess.Popen(
        [*STREAMHRV, *map(str, command), "--ui", "none", "--jsonl", "-"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    with process:
        try:
            process.stdout.readline()
            if leave:
                process.stdout.close()
            assert process.wait(150) == 0
        finally:
            process.kill()
    assert_finished_cleanly(path)
    assert recorded_s(path) == 150


def suspend(path, for_s=1.0):
    """The process stands still, as it does while the computer sleeps."""
    with LiveRun("monitor", FAST, "--record", path) as run:
        before_s = run.wait_for("beat")["time_s"]
        run.process.send_signal(signal.SIGSTOP)
        time.sleep(for_s)
        run.process.send_signal(signal.SIGCONT)
        wait_for(lambda: last_beat_s(run) > before_s + 20 * for_s + 10)
        run.process.terminate()
        assert run.finish() == 0, run.messages
    assert_finished_cleanly(path)


def step_wall_clock(path):
    """libfaketime moves the process's wall clock a day back, and then two days on."""
    offset = path.with_suffix(".offset")
    offset.write_text("+0")
    [library, *_] = subprocess.check_output(
        ["faketime", "-m", "now", "printenv", "LD_PRELOAD"]
    ).split()
    faked = {
        "LD_PRELOAD": library.decode(),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # or a thread spins as it waits for Python's lock
    }
    with LiveRun("monitor", FAST, "--record", path, env=os.environ | faked) as run:
        for step in ("-1d", "+1d"):
            before_s = run.wait_for("beat")["time_s"]
            offset.write_text(step)
            wait_for(lambda: last_beat_s(run) > before_s + 20)  # noqa: B023
        run.process.terminate()
        assert run.finish() == 0, run.messages
    assert_finished_cleanly(path)
    assert recorded_s(path) < 3600


def freeze_window(path, for_s=10.0):
    """The window's thread spins, which is worse than sleeping: it competes for the interpreter."""
    program = [sys.executable, "-c", FREEZABLE.format(for_s=for_s)]
    command = ["monitor", SOURCE, "--record", path, "--screenshot", path.with_suffix(".png")]
    offscreen = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    with LiveRun(*command, env=offscreen, program=program, ui="window") as run:
        run.wait_for("beat")
        run.process.send_signal(signal.SIGUSR1)
        wait_for(lambda: "frozen\n" in run.messages)
        frozen_at_s = recorded_s(path)
        wait_for(lambda: recorded_s(path) > frozen_at_s + for_s / 2)
        assert "thawed\n" not in run.messages
        wait_for(lambda: "thawed\n" in run.messages)
        run.process.terminate()
        assert run.finish() == 0, run.messages
    assert_finished_cleanly(path)


def flood(path, length_s=120):
    """A sender bursts an ECG through mosquitto: repeated, out of order and among rubbish."""
    samples = simulate("rest", rate_hz=200, duration_s=length_s).samples
    messages = []
    for first in (0, *(np.arange(100, len(samples) - 100, 100).reshape(-1, 2)[:, ::-1].flat)):
        chunk = {"time_s": first / 200, "rate_hz": 200, "samples": samples[first:][:100].tolist()}
        messages += [*[json.dumps(chunk)] * 10, b"\xff{", '{"samples": "x"}']
    with (
        Mosquitto(path.parent) as broker,
        LiveRun("monitor", f"{broker.url}/ecg", "--record", path) as run,
    ):
        broker.wait_for_subscriber("ecg")
        sender = broker.client()
        for message in messages:
            sender.publish("ecg", message, qos=1)
        wait_for(lambda: of_type(run.lines, "beat") and last_beat_s(run) > length_s - 10)
        wait_for(lambda: read_recording(path).ecg.n_samples >= len(samples) - 100)
        run.process.terminate()
        assert run.finish() == 0, run.messages
    ecg = streamhrv.read(path).ecg
    assert np.array_equal(ecg.read(0, ecg.n_samples), samples[:-100])


def use_while_recording(path):
    """Other commands read the file, and a second run is refused its path."""

    def command(*arguments):
        return subprocess.run([*STREAMHRV, *map(str, arguments)], capture_output=True, text=True)

    with LiveRun("monitor", f"{SOURCE}&speed=10", "--record", path) as run:
        run.wait_for("beat")
        wait_for(lambda: recorded_s(path) > 10)
        assert json.loads(command("info", path, "--json").stdout)["duration_s"] > 10
        assert command("export", path, "-o", path.with_suffix(".edf")).returncode == 0
        second = command("monitor", "sim:tilt", "--record", path, "--ui", "none")
        assert (second.returncode, "never overwritten" in second.stderr) == (2, True)
        run.process.terminate()
        if sys.platform == "win32":  # where that kills it
            run.finish()
            whole_recording(path)
            return
        assert run.finish() == 0, run.messages
    assert_finished_cleanly(path)
