"""The Valsalva manoeuvre: its ratio, and with pressure its phases and baroreflex sensitivities.

The definitions are those of JoVE e67222 (2025).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import Quantity
from streamhrv.protocols.model import Role
from streamhrv.protocols.readouts.reflexes import extreme_interval_ms, require_regular
from streamhrv.protocols.response import Pressures, beat_pressures, is_noisy, reflex_intervals
from streamhrv.protocols.strain import (
    BORDER_LABELS,
    PHASES,
    Strain,
    fitted_to_pressure,
    keeps_its_pulse,
)
from streamhrv.protocols.timeline import AT_REST, PhaseSpan
from streamhrv.protocols.trial import Readout, Trial

_RATIO = ("valsalva_ratio", "shortest_rr_ms", "longest_rr_ms")
_VAGAL = ("brs_vagal_ms_mmhg", "brs_vagal_r")
_ADRENERGIC = ("brs_adrenergic_mmhg_s", "brs_adrenergic_combined_mmhg_s")

_SHORTEST_STRAIN_S = 8.0
_PEAK_AFTER_RELEASE_S = 3.0  # the heart goes on speeding up for a few beats
_INHALED_S = 4.0  # until then, a quick rate is left over from the breath before the strain
_OVERSHOOT_S = 30.0
_SHORTEST_OVERSHOOT_S = 20.0
_FAR_FROM_MARKER_S = 5.0
_OUTDONE = 1.05  # an extreme beyond the stretch that it was sought in, by more than jitter

_BASELINE_S = (30.0, 3.0)  # before the strain; the breath that is taken for it comes later
_FEWEST_BASELINE_BEATS = 8
_PHASE_I_S, _PHASE_III_S = 5.0, 4.0  # at the most
_LONGEST_RECOVERY_S = 120.0
_LONGEST_GAP_S = 2.5  # between pressures; a longer one could hide a peak or a trough
_LEAST_RECOVERY_MMHG = 2.0
_FEWEST_SLOPE_BEATS = 4
_LEAST_SLOPE_FALL_MMHG = 8.0
_BORDER_REACH_S = (10.0, 60.0)  # a border's marker belongs to the strain that it lies this near
_DRAG_REACH_S = (8.0, 50.0)  # within that reach
_REFLEX_S = 10.0  # holds the overshoot and the slowing
_LATE_SHARE = 0.75

QUANTITIES = (
    Quantity("strain_s", "Strain", "s", decimals=1),
    Quantity("airway_mmhg", "Airway pressure", "mmHg"),
    Quantity("phase1_rise_mmhg", "Phase I rise", "mmHg"),
    Quantity("phase2_fall_mmhg", "Early II fall (A)", "mmHg"),
    Quantity("phase2_recovery_mmhg", "Late II recovery", "mmHg"),
    Quantity("phase3_fall_mmhg", "Phase III fall (B)", "mmHg"),
    Quantity("overshoot_mmhg", "Phase IV overshoot", "mmHg"),
    Quantity("pressure_recovery_s", "Pressure recovery time", "s", decimals=1, headline=True),
    Quantity("brs_vagal_ms_mmhg", "Vagal sensitivity", "ms/mmHg", decimals=2, headline=True),
    Quantity("brs_vagal_r", "Vagal sensitivity's r", decimals=2),
    Quantity("brs_adrenergic_mmhg_s", "Adrenergic, B / time", "mmHg/s", decimals=1),
    Quantity("brs_adrenergic_combined_mmhg_s", "Adrenergic, (A + 0.75 B) / time", "mmHg/s", 1),
)


class Borders(NamedTuple):
    """Where each of `PHASES` starts, and where the last ends, in the recording's time."""

    strain_s: float
    peak_s: float
    trough_s: float
    release_s: float
    dip_s: float
    end_s: float

    def moved(self, index: int, time_s: float) -> "Borders":
        """With one border at another time, as far as its neighbours allow."""
        reach_s = self.peak_s - _DRAG_REACH_S[0], self.release_s + _DRAG_REACH_S[1]
        earliest_s, _, latest_s = (reach_s[0], *self, reach_s[1])[index : index + 3]
        return self._replace(**{self._fields[index]: min(max(time_s, earliest_s), latest_s)})

    def phases(self) -> list[tuple[str, float, float]]:
        """Each phase's name, start and end."""
        return list(zip(PHASES, self, self[1:], strict=False))


def phase_borders(readout: Mapping[str, Any]) -> Borders | None:
    """Those of a read-out in its JSON form, if it is a manoeuvre whose phases were found."""
    found = readout["curves"].get("phases")
    return Borders(*found["borders_s"]) if found else None


def all_borders(result: Mapping[str, Any]) -> tuple[Borders, ...]:
    return tuple(filter(None, map(phase_borders, result["readouts"])))


def valsalva(trial: Trial) -> list[Readout]:
    readouts = [_manoeuvre(trial, label, span) for label, span in trial.numbered(Role.STRAIN)]
    if readouts:
        return readouts
    readouts = trial.not_marked("valsalva", Role.STRAIN, _RATIO)
    if trial.final and trial.beats.has_pressure:
        readouts[0].notes.append("The pressure shows no strain beyond doubt: mark where it starts.")
    return readouts


def _manoeuvre(trial: Trial, label: str, span: PhaseSpan) -> Readout:
    readout = Readout("valsalva", label, span.start_s, span.end_s)
    later = (s for s in trial.spans if s.start_s > span.start_s and s.role not in AT_REST)
    until_s = next((s.start_s for s in later if s.role is not Role.OTHER), trial.end_s)
    near = (s for s in trial.strains if s.is_near(span.start_s, span.end_s))
    seen = min(near, key=lambda s: abs(s.start_s - span.start_s), default=None)
    strain = seen or fitted_to_pressure(Strain(span.start_s, span.end_s), trial.beats)
    placed = _placed_borders(trial, span, until_s)
    start_s, release_s = placed.get(0, strain.start_s), placed.get(3, strain.end_s)
    with readout.measuring(*_RATIO):
        _require_whole(trial, start_s, release_s, until_s, _SHORTEST_OVERSHOOT_S)
        _measure_ratio(readout, trial, start_s, release_s, until_s)
        if seen is None:
            _note_extremes_elsewhere(readout, trial, start_s, release_s, until_s)
    if strain.airway_mmhg is not None:
        readout.set(airway_mmhg=strain.airway_mmhg)
    until_s = min(until_s, release_s + _LONGEST_RECOVERY_S)
    pressures = beat_pressures(trial.beats, start_s - _BASELINE_S[0], until_s)
    with readout.measuring("pressure_recovery_s", "brs_vagal_ms_mmhg"):
        if not len(pressures.times_s):
            raise Withheld("needs beat-by-beat pressure")
        _require_whole(trial, start_s, release_s, until_s, _PHASE_III_S)
        if seen is None and keeps_its_pulse(pressures, Strain(start_s, release_s)):
            readout.notes.append(
                f"In {label}, the pulse did not narrow as it usually does: check the marker and "
                "the effort before using its values."
            )
        with readout.measuring("baseline_sbp_mmhg"):
            readout.set(baseline_sbp_mmhg=_baseline_mmhg(pressures, start_s))
        baseline_mmhg = readout.values["baseline_sbp_mmhg"]
        borders = _borders(pressures, start_s, release_s, until_s, baseline_mmhg, placed)
        readout.curves["phases"] = {"borders_s": list(borders)}
        readout.set(strain_s=release_s - start_s)
        _measure_pressures(readout, trial, pressures, borders, until_s)
        with readout.measuring(*_VAGAL):
            _measure_vagal(readout, trial, pressures, borders)
    if not placed and abs(start_s - span.start_s) > _FAR_FROM_MARKER_S:
        readout.notes.append(
            f"The marker of {label} is at {span.start_s:.1f} s, but it is measured from "
            f"{start_s:.1f} to {release_s:.1f} s, where {strain.evidence} shows it."
        )
    if placed:
        names = ", ".join((*PHASES, "the end")[index] for index in sorted(placed))
        readout.notes.append(f"In {label}, these borders were placed by hand: {names}.")
    return readout


def _placed_borders(trial: Trial, span: PhaseSpan, until_s: float) -> dict[int, float]:
    first_s = span.start_s - _BORDER_REACH_S[0]
    last_s = span.end_s + _BORDER_REACH_S[1]
    if until_s < trial.end_s:
        last_s = min(last_s, until_s - _BORDER_REACH_S[0])
    return {
        BORDER_LABELS.index(marker.label): marker.time_s
        for marker in trial.markers
        if marker.label in BORDER_LABELS and first_s <= marker.time_s < last_s
    }


def _require_whole(
    trial: Trial, start_s: float, release_s: float, until_s: float, least_after_s: float
) -> None:
    """A running test waits for the whole response; one that is over makes do with the least."""
    if release_s - start_s < _SHORTEST_STRAIN_S:
        raise Withheld(f"needs {_SHORTEST_STRAIN_S:.0f} s of strain")
    if until_s - release_s < (least_after_s if trial.final else _OVERSHOOT_S - 1):
        raise Withheld(f"needs {_OVERSHOOT_S:.0f} s after release")


def _measure_ratio(
    readout: Readout, trial: Trial, start_s: float, release_s: float, until_s: float
) -> None:
    """The longest interval after release over the shortest that the strain brings."""
    first_s, peak_s = start_s + _INHALED_S, release_s + _PEAK_AFTER_RELEASE_S
    shortest_ms = extreme_interval_ms(trial, first_s, peak_s, longest=False)
    end_s = min(release_s + _OVERSHOOT_S, until_s)
    longest_ms = extreme_interval_ms(trial, release_s, end_s, longest=True)
    readout.set(
        valsalva_ratio=longest_ms / shortest_ms,
        shortest_rr_ms=shortest_ms,
        longest_rr_ms=longest_ms,
    )
    if is_noisy(trial.beats, release_s, release_s + _REFLEX_S):
        readout.notes.append(
            f"In {readout.label}, artefacts follow the release: check the beats behind its ratio."
        )


def _note_extremes_elsewhere(
    readout: Readout, trial: Trial, start_s: float, release_s: float, until_s: float
) -> None:
    """A marker that is far out cuts the response in two, and makes the ratio too low."""
    from_s = release_s + _PEAK_AFTER_RELEASE_S
    _, after_ms = reflex_intervals(trial.beats, from_s, min(from_s + _REFLEX_S, until_s))
    _, during_ms = reflex_intervals(trial.beats, (start_s + release_s) / 2, release_s)
    if (_OUTDONE * after_ms < readout.value("shortest_rr_ms")).any():
        finding = "went on speeding up after the release"
    elif (during_ms > _OUTDONE * readout.value("longest_rr_ms")).any():
        finding = "was slower before the release than after it"
    else:
        return
    readout.notes.append(
        f"In {readout.label}, the heart {finding}: a misplaced marker makes the ratio too low."
    )


def _baseline_mmhg(pressures: Pressures, start_s: float) -> float:
    sbp_mmhg = pressures.between(start_s - _BASELINE_S[0], start_s - _BASELINE_S[1]).sbp_mmhg
    if len(sbp_mmhg) < _FEWEST_BASELINE_BEATS:
        raise Withheld("too few pressures before the strain")
    return float(sbp_mmhg.mean())


def _borders(
    pressures: Pressures,
    start_s: float,
    release_s: float,
    until_s: float,
    baseline_mmhg: float | None,
    placed: Mapping[int, float],
) -> Borders:
    """Each border is a turn of the systolic pressure, sought after the border before it."""

    def turn_s(index: int, sign: int, first_s: float, last_s: float) -> float:
        if index in placed:
            return placed[index]
        inside = pressures.between(first_s, last_s)
        if not len(inside.times_s):
            return (first_s + last_s) / 2  # only for drawing: what is measured here is withheld
        return float(inside.times_s[np.argmax(sign * inside.sbp_mmhg)])

    if len(pressures.between(start_s, release_s).times_s) < _FEWEST_SLOPE_BEATS:
        raise Withheld("the pressure was lost during the strain")
    peak_s = turn_s(1, 1, start_s, min(start_s + _PHASE_I_S, placed.get(2, release_s)))
    trough_s = turn_s(2, -1, peak_s, release_s)
    late_mmhg = pressures.between(trough_s, release_s).sbp_mmhg
    if 2 not in placed and len(late_mmhg) and np.ptp(late_mmhg) < _LEAST_RECOVERY_MMHG:
        trough_s = release_s
    lost = pressures.longest_gap_s(release_s - _LONGEST_GAP_S, release_s + 1) >= _LONGEST_GAP_S
    dip_by_s = release_s + (_LONGEST_GAP_S if lost else _PHASE_III_S)
    dip_s = turn_s(4, -1, np.nextafter(release_s, np.inf), dip_by_s)
    end_s = min(release_s + _OVERSHOOT_S, until_s)
    after = pressures.between(turn_s(-1, 1, dip_s, dip_s + _SHORTEST_OVERSHOOT_S), end_s)
    if baseline_mmhg is not None and (over := after.sbp_mmhg > baseline_mmhg)[:1].any():
        end_s = end_s if over.all() else float(after.times_s[np.argmin(over)])
    borders = Borders(start_s, peak_s, trough_s, release_s, dip_s, placed.get(5, end_s))
    return Borders(*np.maximum.accumulate(borders).tolist())


def _sbp_at(pressures: Pressures, time_s: float, where: str) -> float:
    """The pressure at a border, unless a gap beside it could hide the true turn."""
    if pressures.longest_gap_s(time_s - _LONGEST_GAP_S, time_s + _LONGEST_GAP_S) >= _LONGEST_GAP_S:
        raise Withheld(f"the pressure was lost {where}")
    return float(np.interp(time_s, pressures.times_s, pressures.sbp_mmhg))


def _require_clean(trial: Trial, start_s: float, end_s: float) -> None:
    if is_noisy(trial.beats, start_s, end_s):
        raise Withheld("too many artefacts after the release")


def _measure_pressures(
    readout: Readout, trial: Trial, pressures: Pressures, borders: Borders, until_s: float
) -> None:
    def above_baseline_mmhg(time_s: float, where: str) -> float:
        return _sbp_at(pressures, time_s, where) - readout.value("baseline_sbp_mmhg")

    with readout.measuring("phase1_rise_mmhg"):
        readout.set(phase1_rise_mmhg=above_baseline_mmhg(borders.peak_s, "in phase I"))
    with readout.measuring("phase2_fall_mmhg"):
        readout.set(phase2_fall_mmhg=-above_baseline_mmhg(borders.trough_s, "in phase II"))
    with readout.measuring("phase2_recovery_mmhg", "phase3_fall_mmhg"):
        late_mmhg = _sbp_at(pressures, borders.release_s, "at the release")
        readout.set(phase3_fall_mmhg=late_mmhg - _sbp_at(pressures, borders.dip_s, "in phase III"))
        trough_mmhg = _sbp_at(pressures, borders.trough_s, "in phase II")
        readout.set(phase2_recovery_mmhg=late_mmhg - trough_mmhg)
    with readout.measuring("overshoot_mmhg"):
        _require_whole(trial, borders.strain_s, borders.release_s, until_s, _SHORTEST_OVERSHOOT_S)
        _require_clean(trial, borders.dip_s, borders.dip_s + _REFLEX_S)
        after = pressures.between(borders.dip_s, borders.end_s)
        top_s = after.times_s[np.argmax(after.sbp_mmhg)] if len(after.times_s) else borders.end_s
        readout.set(overshoot_mmhg=above_baseline_mmhg(float(top_s), "in phase IV"))
    with readout.measuring("pressure_recovery_s", *_ADRENERGIC):
        baseline_mmhg = readout.value("baseline_sbp_mmhg")
        recovery_s = _recovery_s(pressures, borders, baseline_mmhg, until_s)
        _require_clean(trial, borders.release_s, borders.dip_s + recovery_s + _LONGEST_GAP_S)
        readout.set(pressure_recovery_s=recovery_s)
        if not recovery_s:
            raise Withheld("phase III stayed above the baseline")
        dip_mmhg = readout.value("phase3_fall_mmhg")
        readout.set(brs_adrenergic_mmhg_s=dip_mmhg / recovery_s)
        both_mmhg = readout.value("phase2_fall_mmhg") + _LATE_SHARE * dip_mmhg
        readout.set(brs_adrenergic_combined_mmhg_s=both_mmhg / recovery_s)


def _recovery_s(
    pressures: Pressures, borders: Borders, baseline_mmhg: float, until_s: float
) -> float:
    """From the trough of phase III until the systolic pressure regains its baseline."""
    _sbp_at(pressures, borders.release_s, "at the release")
    if _sbp_at(pressures, borders.dip_s, "in phase III") >= baseline_mmhg:
        return 0.0
    regained = (pressures.times_s > borders.dip_s) & (pressures.sbp_mmhg >= baseline_mmhg)
    if not regained.any():
        seen_s = min(until_s, pressures.times_s[-1]) - borders.dip_s
        raise Withheld(f"the baseline was not regained in {seen_s:.0f} s")
    pair = slice((row := int(np.argmax(regained))) - 1, row + 1)
    if np.ptp(pressures.times_s[pair]) >= _LONGEST_GAP_S:
        raise Withheld("the pressure was lost as it recovered")
    regained_s = np.interp(baseline_mmhg, pressures.sbp_mmhg[pair], pressures.times_s[pair])
    return float(regained_s - borders.dip_s)


def _measure_vagal(readout: Readout, trial: Trial, pressures: Pressures, borders: Borders) -> None:
    """The slope, in early phase II, of each interval on the pressure of the beat that starts it."""
    require_regular(trial, borders.peak_s, borders.trough_s)
    early = pressures.between(borders.peak_s, borders.trough_s)
    rr_ms = _following_intervals_ms(trial, early.times_s)
    sbp_mmhg, rr_ms = early.sbp_mmhg[np.isfinite(rr_ms)], rr_ms[np.isfinite(rr_ms)]
    if len(rr_ms) < _FEWEST_SLOPE_BEATS:
        raise Withheld(f"needs {_FEWEST_SLOPE_BEATS} usable beats in early phase II")
    # The first intervals still lengthen, in answer to phase I.
    first = int(np.argmax(rr_ms[: len(rr_ms) - _FEWEST_SLOPE_BEATS + 1]))
    sbp_mmhg, rr_ms = sbp_mmhg[first:], rr_ms[first:]
    if np.ptp(sbp_mmhg) < _LEAST_SLOPE_FALL_MMHG:
        raise Withheld(f"the pressure fell less than {_LEAST_SLOPE_FALL_MMHG:g} mmHg in phase II")
    slope = np.polyfit(sbp_mmhg, rr_ms, 1)[0]
    if not np.ptp(rr_ms) or slope <= 0:
        raise Withheld("the intervals did not shorten as the pressure fell")
    readout.set(brs_vagal_ms_mmhg=slope, brs_vagal_r=np.corrcoef(sbp_mmhg, rr_ms)[0, 1])
    end_s = min(borders.trough_s + _LONGEST_GAP_S, borders.release_s)
    if pressures.longest_gap_s(borders.peak_s, end_s) >= _LONGEST_GAP_S:
        readout.notes.append(
            f"In {readout.label}, the pressure was lost in phase II, so the vagal sensitivity "
            f"rests on {len(rr_ms)} beats from a part of its fall."
        )


def _following_intervals_ms(trial: Trial, times_s: FloatArray) -> FloatArray:
    if not len(times_s):
        return times_s
    ends_s, rr_ms = reflex_intervals(trial.beats, times_s[0], times_s[-1] + _LONGEST_GAP_S)
    return np.append(rr_ms, np.nan)[ends_s.searchsorted(times_s, side="right")]
