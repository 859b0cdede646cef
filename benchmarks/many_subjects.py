"""`monitor` with many simulated subjects, headless and recording: who falls behind, at what cost.

python -m benchmarks.many_subjects [SUBJECTS [CHANNELS [PROCESSES]]]

CHANNELS are those beside the ECG: "pressure,respiration" by default, or "none". The subjects are
shared among PROCESSES runs of `monitor`, one by default.
"""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import psutil

import streamhrv
from benchmarks.common import STREAMHRV, show

DURATION_S = 180
STEADY_FROM_S = 125  # both windows are full from here on


def main(count=200, beside_ecg="pressure,respiration", processes=1):
    count, processes, channels = int(count), int(processes), f"&channels={beside_ecg}"
    sources = [f"S{number}=sim:tilt?seed={number}{channels}" for number in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        with ThreadPoolExecutor(processes) as pool:
            shares = [sources[first::processes] for first in range(processes)]
            runs = list(pool.map(partial(monitor, folder), shares))
        paths = list(Path(folder).iterdir())
        recordings = [streamhrv.read(path) for path in paths]
        file_bytes = sum(path.stat().st_size for path in paths)
        started_s = {r.details["subject"]: r.start_time.timestamp() for r in recordings}
        whole = sum(r.duration_s == DURATION_S and not (r.gaps or r.warnings) for r in recordings)

    heard, core_shares, memories_bytes, lines_bytes = zip(*runs, strict=True)
    lag_s = max(at_s - started_s[subject] - time_s for subject, time_s, at_s in chain(*heard))
    core_share, memory_bytes, line_bytes = map(sum, (core_shares, memories_bytes, lines_bytes))
    show("Whole recordings", f"{whole} of {count}", "all", whole == count)
    show("Longest wait from an R wave to its peak line", f"{lag_s:.2f} s", "< 2 s", lag_s < 2)
    show("CPU, of one core (simulating included)", f"{100 * core_share:.0f} %")
    show("CPU for each subject", f"{100 * core_share / count:.2f} %")
    show("Memory in all", f"{memory_bytes / 1e6:.0f} MB")
    show("Recording for each subject", f"{file_bytes / count / DURATION_S * 3600 / 1e6:.1f} MB/h")
    show("JSON lines for each subject", f"{line_bytes / count / DURATION_S / 1e3:.1f} kB/s")


def monitor(folder, sources):
    outputs = ["--record", folder, "--ui", "none", "--jsonl", "-"]
    command = [*STREAMHRV, "monitor", *sources, "--duration", str(DURATION_S), *outputs]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        heard, usage, line_bytes = follow(process)
    (first_s, first_cpu_s, _), (last_s, last_cpu_s, memory_bytes) = usage[0], usage[-1]
    return heard, (last_cpu_s - first_cpu_s) / (last_s - first_s), memory_bytes, line_bytes


def follow(process):
    """Once steady: when each peak was heard, and the process's use of the machine."""
    heard, usage, line_bytes = [], [], 0
    for line in process.stdout:
        line_bytes += len(line)
        if not line.startswith(b'{"type": "peak"'):
            continue
        peak = json.loads(line)
        if STEADY_FROM_S < peak["time_s"] < DURATION_S - 3:
            heard.append((peak["subject"], peak["time_s"], time.time()))
            if not usage or time.time() > usage[-1][0] + 1:
                usage.append((time.time(), sum(process.cpu_times()[:2]), process.memory_info().rss))
    return heard, usage, line_bytes


if __name__ == "__main__":
    main(*sys.argv[1:])
