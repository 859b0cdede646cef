"""The pressure read-outs on published manoeuvres and tilt tests, as the manual's tables.

python -m benchmarks.autonomic
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import streamhrv
from benchmarks.common import SHARED_DATA
from streamhrv.analysis.beats import load_beats
from streamhrv.analysis.whole import read_out
from streamhrv.clock_text import clock_text
from streamhrv.events import Marker
from streamhrv.present.numbers import MISSING, format_value
from streamhrv.protocols.model import load_protocol
from streamhrv.protocols.strain import find_strains
from streamhrv.settings.tree import Settings

SUPINE_S = 120.0  # at each end of a tilt test; inferred, as the records have no markers
VALSALVA = (
    *("strain_s", "valsalva_ratio", "pressure_recovery_s", "brs_vagal_ms_mmhg"),
    *("brs_adrenergic_mmhg_s", "phase2_recovery_mmhg", "overshoot_mmhg"),
)
UPRIGHT = ("sustained_rise_bpm", "lowest_sbp_mmhg")
FAINT = ("hr_fall_pct", "pressure_lead_s", "under_40_s", "longest_pause_s")


def values(readout: Mapping[str, Any], names: tuple[str, ...]) -> list[str]:
    return [format_value(name, readout.get("values", {}).get(name)) for name in names]


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def manoeuvre(recording: streamhrv.Recording, settings: Settings) -> Mapping[str, Any]:
    beats = load_beats(recording, settings)
    readouts = read_out(recording, beats, load_protocol("valsalva"), settings)["readouts"]
    (found,) = (readout for readout in readouts if readout["kind"] == "valsalva")
    return found


def main() -> None:
    settings = Settings()
    print_row("record", *VALSALVA, "ratio without the ECG")
    for path in sorted((SHARED_DATA / "signals" / "valsalva").glob("*.hea")):
        with_ecg = manoeuvre(streamhrv.read(path), settings)
        without = manoeuvre(streamhrv.read(path, signals={"ecg": "none"}), settings)
        print_row(path.stem, *values(with_ecg, VALSALVA), *values(without, ("valsalva_ratio",)))
    print_row("record", *UPRIGHT, "criteria met", *FAINT, "VASIS")
    n_false, total_s = 0, 0.0
    for path in sorted((SHARED_DATA / "signals" / "syncope").glob("*.hea")):
        recording = streamhrv.read(path)
        markers = Marker(SUPINE_S, "tilt"), Marker(recording.duration_s - SUPINE_S, "supine")
        beats = load_beats(replace(recording, markers=markers), settings)
        result = read_out(recording, beats, load_protocol("tilt"), settings)
        found = {readout["kind"]: readout for readout in result["readouts"]}
        upright, faint = found["orthostatic"], found.get("faint")
        met = [
            f"{each['label']} {clock_text(each['time_s'])}"
            for each in upright["criteria"]
            if each["time_s"] is not None
        ]
        pattern = (faint["criteria"][0]["outcome"] or "undecided") if faint else "no collapse"
        cells = (*values(upright, UPRIGHT), ", ".join(met) or MISSING, *values(faint or {}, FAINT))
        print_row(path.stem, *cells, pattern)
        n_false += len(find_strains(beats.beats))
        total_s += recording.duration_s
    print(f"Strains found in these tilt tests: {n_false} in {total_s / 3600:.1f} h")


if __name__ == "__main__":
    main()
