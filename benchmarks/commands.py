"""Whole commands: start-up beside `import neurokit2`, and growth with the length of a file."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.common import SHARED_DATA, STREAMHRV, best_process_s, show
from streamhrv.sources.simulator import simulate

TURNS = 11


def start_up(folder):
    rr_file = folder / "rr.txt"
    np.savetxt(rr_file, 1000 * np.diff(simulate("rest", duration_s=300).beat_times_s), "%.0f")
    peer = [sys.executable, "-c", "import neurokit2"]
    report = [rr_file, "--protocol", "rest", "-o", folder / "two-pages.pdf", "--overwrite"]
    commands = (("--help", [], 1 / 3), ("analyze", [rr_file], 1), ("report", report, 1))
    for name, arguments, limit in commands:
        # In turns, as a shared machine's speed drifts.
        ratios = [
            best_process_s([*STREAMHRV, name, *arguments], 1) / best_process_s(peer, 1)
            for _ in range(TURNS)
        ]
        low, ratio, high = np.percentile(ratios, [25, 50, 75])
        measure = f"streamhrv {name} over import neurokit2 ({low:.2f} to {high:.2f})"
        show(measure, f"{ratio:.2f}", f"< {limit:.2f}", ratio < limit)


def growth(folder):
    record = wfdb.rdrecord(str(SHARED_DATA / "ecg/mitdb/100"), channels=[0])
    for name, repeats in (("usual", 1), ("long", 10)):
        signal = np.tile(record.p_signal, (repeats, 1))
        wfdb.wrsamp(name, record.fs, ["mV"], ["MLII"], signal, fmt=["16"], write_dir=str(folder))
    export = ["-o", folder / "windows.csv", "--kind", "windows", "--overwrite"]
    for command, arguments in (("beats", []), ("analyze", []), ("export", export)):
        usual_s, long_s = (
            best_process_s([*STREAMHRV, command, folder / f"{name}.hea", *arguments], repeats=2)
            for name in ("usual", "long")
        )
        ratio = long_s / usual_s
        measure = f"{command}: 5 h of ECG ({long_s:.1f} s) over 30 min ({usual_s:.1f} s)"
        show(measure, f"{ratio:.1f}", "<= 12", ratio <= 12)


def main():
    with tempfile.TemporaryDirectory() as folder:
        start_up(Path(folder))
        growth(Path(folder))


if __name__ == "__main__":
    main()
