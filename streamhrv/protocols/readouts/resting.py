"""Standard short-term HRV (Task Force 1996), and the rest whose indices stand for a test."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from streamhrv.protocols.model import Protocol, Role
from streamhrv.protocols.timeline import AT_REST
from streamhrv.protocols.trial import Readout, Trial

NAMES = (
    *("mean_hr_bpm", "mean_rr_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct", "sd1_ms", "sd2_ms"),
    *("lf_ms2", "hf_ms2", "lf_nu", "hf_nu", "lf_hf", "breathing_per_min"),
)
_STANDARD_S = 300.0
SHORTFALL_S = 3.0  # a 5 min recording ends on its last whole beat


def resting_hrv(trial: Trial) -> list[Readout]:
    readouts = []
    for label, span in trial.numbered(Role.BASELINE):
        readout = Readout("resting_hrv", label, span.start_s, span.end_s)
        length_s, needed_s = span.end_s - span.start_s, span.phase.duration_s or _STANDARD_S
        if length_s < needed_s - SHORTFALL_S:
            readout.withhold(NAMES, f"needs {needed_s:.0f} s of rest, and has {length_s:.0f} s")
        else:
            readout.end_s = min(span.end_s, span.start_s + needed_s)
            computed = trial.compute(NAMES, span.start_s, readout.end_s)
            readout.values.update(computed.metrics)
            readout.withheld.update(computed.withheld)
        readouts.append(readout)
    return readouts or trial.not_marked("resting_hrv", Role.BASELINE, NAMES)


class Rest(NamedTuple):
    row: int  # among the phases
    start_s: float
    end_s: float
    unended: bool  # no challenge was marked or found, so one may lie anywhere in it


def find_rest(protocol: Protocol, result: Mapping[str, Any]) -> Rest | None:
    """The first baseline phase of `evaluate`'s result, or as much of it as resting HRV takes."""
    roles = [phase["role"] for phase in result["phases"]]
    if Role.BASELINE not in roles:
        return None
    phase = result["phases"][row := roles.index(Role.BASELINE)]
    own = (r for r in result["readouts"] if r["kind"] == "resting_hrv")
    end_s = next((r["end_s"] for r in own if r["start_s"] == phase["start_s"]), phase["end_s"])
    unended = len(roles) == 1 and not protocol.roles <= AT_REST
    return Rest(row, phase["start_s"], end_s, unended)
