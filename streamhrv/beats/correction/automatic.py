"""The default corrector.

Breathing and posture move the heart rate in slopes, so an interval is doubted only where it
departs from its neighbours on both sides. Limits scale with the steps between *normal* intervals:
they widen in deep breathing, but not when ectopic beats become frequent. Bigeminy and runs of
tachycardia leave no normal neighbour in sight, and are told by their own pattern first.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise, takewhile
from operator import mul
from statistics import median
from typing import NamedTuple

from streamhrv.beats.correction.base import Method, Verdict, long_or_short
from streamhrv.beats.raw import RawBeat
from streamhrv.events import Label
from streamhrv.settings.beats import CorrectionSettings


class Limit(NamedTuple):
    """A share of the last normal interval: `spreads` times the usual step, within bounds."""

    least: float
    spreads: float
    most: float


PREMATURE = Limit(0.14, 4.0, 0.25)
REBOUND = Limit(0.16, 5.0, 0.35)
PREMATURE_COMPENSATED = Limit(0.09, 2.5, 0.14)
REBOUND_COMPENSATED = Limit(0.17, 6.0, 0.36)
REBOUND_RUN = Limit(0.35, 6.0, 0.5)
PREMATURE_RUN = Limit(0.22, 5.0, 0.35)
DISPLACED = Limit(0.12, 5.0, 0.35)
ISOLATED = Limit(0.4, 8.0, 0.55)
FIT = Limit(0.2, 4.0, 0.3)  # of a merged or split interval to its neighbours
FRAGMENT = 0.7  # of two intervals that add up to one, one is shorter than this
DOUBLED = 1.55  # no breath changes an interval by this factor
HIDES_A_BEAT = 1.6
FALL_SHARE = 0.3  # of the rebound
REBOUND_SHARE = 0.75  # of the prematurity
VERY_EARLY = 0.25  # an earlier beat needs no larger rebound
RECOVERED = 0.95  # after one long interval, a return to this share of it is not premature
SLOWED = 1.2
KEPT_TIME = 0.05

SPREAD_STEPS = 40
SPREAD_QUANTILE = 0.6
OPENING_STEPS = (0.05,) * 3  # assumed until the subject's own outnumber them
# Where unmistakable ectopic beats recur, the faint ones among them must not widen the limits.
UNMISTAKABLE_REBOUND = 0.4
WARY_INTERVALS = 60
WARY_SPREAD = 0.03
OPENING_DOUBT = 0.2
LONGEST_RUN = 3
UNEVEN_RUN = 1.3
MOST_MISSED = 2
LONGEST_SHARE = 0.7  # of `max_interval_s`: a longer interval stands only in a slow rhythm

# Oddness of shape that marks a beat as ectopic if it is also early, and whenever it comes.
ODD, VERY_ODD = 1.0, 1.6
USUAL = 0.5  # a wave less odd than this is a QRS, unless it crowds another
REFRACTORY_RATIO = 1.5  # in units of `min_interval_s`
ODD_PREMATURE = 0.05
ODD_CONTRAST = 0.3
FAINTLY_ODD, FAINT_CONTRAST, FAINT_REBOUND = 0.7, 1.25, 1.25

# An interval is suspect outside these shares of the last one, or as a peak before a dip.
DIP, SURGE = 1 - PREMATURE_COMPENSATED.least, HIDES_A_BEAT * (1 + 1 / DOUBLED) / 2
PEAK, DISPLACED_TO = 1 + DISPLACED.least, 1 - DISPLACED.least
NEW_RHYTHM_INTERVALS, REMEMBERED_INTERVALS = 8, 60

# Long over short in bigeminy. Two beats to a breath alternate by less, and missed beats by more.
ALTERNATION_FROM = (1.28, 1.15)  # to begin, and to go on after an ectopic beat
ALTERNATION_TO = 2.7
SKIPPED = (1.6, 2.1)  # an interval with a beat left out, over the one before
RECURRENCE = 1.4  # long intervals over the short ones between them

# A run of tachycardia starts within one beat of a steady rhythm, as no sinus rhythm does.
RACING = (0.75, 0.85)  # of the last normal interval: to begin, and to go on
RACING_RATIO = 2.75  # its longest usual interval, in units of `min_interval_s`
LONGEST_RACE = 12  # beats, after which it is the new rhythm: read-outs must follow its rate
SETTLED = 1.02  # a run whose intervals become this alike is a new rhythm from the start
STEADY_STEP, STEADY_STEPS = 0.08, 12

SWING_INTERVALS = 24
SWING_STEP = 0.09  # the median
SWING_REACH = (0.85, 1.25)  # of the shortest and the longest recent intervals
# Autocorrelations: the least at one beat, and the most half a breath on (with few beats, less).
SWING_SMOOTHNESS = -0.15
SWING_RETURN = (-0.45, -0.25)

NORMAL = Label.NORMAL  # looking up a member of an enumeration is slow


class Automatic(Method):
    lookahead = LONGEST_RUN + 1

    def __init__(self, settings: CorrectionSettings) -> None:
        super().__init__(settings)
        self._steps = deque(OPENING_STEPS, maxlen=SPREAD_STEPS)
        self._spread = OPENING_STEPS[0]
        self._racing_ms = 1000 * RACING_RATIO * settings.min_interval_s
        self._wary_for = 0  # normal intervals
        self._measured_ms: deque[float] = deque(maxlen=SWING_INTERVALS)
        self._dropped = 0  # in a row
        self._undropped_ms, self._undropped_for = 0.0, 0  # the interval before those

    def start_run(self) -> None:
        self._last_ms = self._before_last_ms = 0.0
        self._after_pause = False
        self._disturbed = False  # by an ectopic beat just before
        self._raced = 0  # beats in a row

    def judge(self, ahead: Sequence[RawBeat], ending: bool) -> list[Verdict]:
        beat = ahead[0]
        rr_ms = beat.rr_ms
        after_pause, self._after_pause = self._after_pause, beat.pause
        disturbed, self._disturbed = self._disturbed, False
        next_ms = ahead[len(ahead) > 1].rr_ms
        least = ALTERNATION_FROM[disturbed]
        if next_ms > least * rr_ms and (verdicts := self._bigeminy(ahead, least)):
            return verdicts
        may_race = self._raced or rr_ms < RACING[0] * self._last_ms
        if may_race and (verdicts := self._tachycardia(ahead)):
            return verdicts
        # A heart takes a beat to recover its rate after a pause.
        recovering = after_pause and rr_ms > PEAK * self._last_ms > 0 and not _any_marked([beat])
        if beat.pause or recovering or (beat.empty and self._is_dropped_beat(beat)):
            self._undropped_ms, self._undropped_for = self._last_ms, REMEMBERED_INTERVALS
            if disturbed and not beat.pause:  # the sinus node is still recovering
                return [(Label.LONG, (self._last_ms,))]
            self._disturbed = beat.oddness > ODD
            if not (beat.pause or recovering) and self._recurs(ahead):
                self._last_ms = self._before_last_ms = rr_ms
                self._undropped_ms = 0.0
            return [(NORMAL, (rr_ms,))]
        if self._undropped_for:
            self._undropped_for -= 1
            if self._resumes(beat):
                self._last_ms = self._before_last_ms = rr_ms
        if not self._last_ms:
            self._last_ms = self._before_last_ms = _opening_interval_ms(ahead)
        last_ms, self._dropped = self._last_ms, 0
        # Whether any fault could be found at the narrowest limits. A run of early beats is told
        # by intervals further on, so every marked dip is suspect.
        now, following = rr_ms / last_ms, next_ms / last_ms
        suspect = not DIP < now < SURGE or following < (DISPLACED_TO if now > PEAK else FRAGMENT)
        marked = beat.oddness > FAINTLY_ODD or beat.label is not NORMAL
        if (suspect or marked) and (verdicts := self._repair(ahead)):
            judged = ahead[: len(verdicts)]
            if _any_marked(judged) or not self._is_breathing(ahead):
                if repaired_ms := verdicts[-1][1]:
                    self._before_last_ms = self._last_ms = repaired_ms[-1]
                self._measured_ms += (each.rr_ms for each in judged)
                self._disturbed = verdicts[0][0] is Label.ECTOPIC
                return verdicts
        self._wary_for -= 1
        self._steps.append(now - 1)
        self._measured_ms.append(rr_ms)
        self._before_last_ms, self._last_ms = last_ms, rr_ms
        return [(NORMAL, (rr_ms,))]

    def _bigeminy(self, ahead: Sequence[RawBeat], least: float) -> list[Verdict] | None:
        """An early beat and the wait after it, told without a normal interval to compare."""
        if len(ahead) <= self.lookahead or self._raced:
            return None
        shorts_ms, longs_ms = ([beat.rr_ms for beat in ahead[first::2]] for first in (0, 1))
        ratios = min(longs_ms) / max(shorts_ms), max(longs_ms) / min(shorts_ms)
        even = max(shorts_ms) < UNEVEN_RUN * min(shorts_ms)
        if not (even and least < ratios[0] and ratios[1] < ALTERNATION_TO):
            return None
        mean_ms = (shorts_ms[0] + longs_ms[0]) / 2
        if mean_ms < FRAGMENT * self._last_ms or any(beat.pause for beat in ahead):
            return None
        if self._skips_a_beat(shorts_ms[0], longs_ms[0]):
            return None
        self._last_ms = self._before_last_ms = mean_ms
        self._measured_ms += (shorts_ms[0], longs_ms[0])
        self._disturbed, self._wary_for = True, 2 * WARY_INTERVALS
        return [(Label.ECTOPIC, (mean_ms,)), (Label.LONG, (mean_ms,))]

    def _recurs(self, ahead: Sequence[RawBeat]) -> bool:
        """Whether a long interval comes again after a few short ones, which are then early."""
        long_ms, *later_ms = (beat.rr_ms for beat in ahead)
        shorts_ms = list(takewhile(lambda rr_ms: RECURRENCE * rr_ms < long_ms, later_ms))
        if not 0 < len(shorts_ms) < len(later_ms) or max(shorts_ms) > UNEVEN_RUN * min(shorts_ms):
            return False
        alike = abs(later_ms[len(shorts_ms)] / long_ms - 1) < FIT.least
        return alike and not self._skips_a_beat(self._last_ms, long_ms)

    def _skips_a_beat(self, short_ms: float, long_ms: float) -> bool:
        """Whether a known rhythm goes on, but for a beat that is dropped or missed."""
        if len(self._steps) < STEADY_STEPS:
            return False
        goes_on = short_ms > DIP * (self._last_ms or median(self._measured_ms))
        return goes_on and SKIPPED[0] < long_ms / short_ms < SKIPPED[1]

    def _tachycardia(self, ahead: Sequence[RawBeat]) -> list[Verdict] | None:
        """The next beat of a run whose end may be out of sight, or the wait after that run."""
        beat, last_ms, raced = ahead[0], self._last_ms, self._raced
        if not (raced or self._starts_to_race(ahead)):
            return None
        self._raced = 0
        if beat.pause:
            return None
        if raced >= LONGEST_RACE:
            self._last_ms = self._before_last_ms = beat.rr_ms
            return None
        waited_after = ahead[len(ahead) > 1].rr_ms > PEAK * beat.rr_ms
        is_fast = beat.rr_ms < self._racing_ms or waited_after
        if raced and not (is_fast and beat.rr_ms < RACING[1] * last_ms):
            return [(Label.LONG, (last_ms,))]
        self._raced = raced + 1
        return [(Label.ECTOPIC, (last_ms,))]

    def _starts_to_race(self, ahead: Sequence[RawBeat]) -> bool:
        # A heart may race after a pause, as it does when a faint ends.
        if len(ahead) <= LONGEST_RUN or len(self._steps) < STEADY_STEPS or self._undropped_for:
            return False
        run_ms = [beat.rr_ms for beat in ahead[: LONGEST_RUN + 1]]
        usual_ms = min(self._last_ms, self._before_last_ms, median(self._measured_ms))
        if max(run_ms) > RACING[0] * usual_ms or median(run_ms) > self._racing_ms:
            return False
        # False beats halve the intervals, and so does the end of a spell of missed ones.
        halved = all(abs((a + b) / self._last_ms - 1) < KEPT_TIME for a, b in pairwise(run_ms))
        latest_ms = [beat.rr_ms for beat in ahead[-3:]]
        settles = max(latest_ms) < SETTLED * min(latest_ms)
        is_run = max(run_ms[1:]) < UNEVEN_RUN * min(run_ms) and not settles
        return is_run and not halved and median(map(abs, self._steps)) < STEADY_STEP

    def _is_dropped_beat(self, beat: RawBeat) -> bool:
        """A long interval that the heart really made. It sets no standard unless it persists."""
        if not beat.rr_ms > SURGE * self._last_ms > 0 or beat.oddness > ODD:
            return False
        self._dropped += 1
        return self._dropped <= NEW_RHYTHM_INTERVALS and beat.label is NORMAL

    def _resumes(self, beat: RawBeat) -> bool:
        """Whether the rate is back where it was before every second beat was dropped."""
        halved = self._last_ms > DOUBLED * self._undropped_ms > 0
        near = abs(beat.rr_ms - self._undropped_ms) < PREMATURE.least * self._undropped_ms
        return halved and near and not _any_marked([beat])

    def _is_breathing(self, ahead: Sequence[RawBeat]) -> bool:
        """Whether the next interval belongs to a wide, smooth swing, such as a resting dog's.

        Ectopic beats also make large steps, but from short straight to long and back.
        """
        past_ms = list(self._measured_ms)
        logs = [math.log(rr_ms) for rr_ms in (*past_ms, *(beat.rr_ms for beat in ahead))]
        if len(ahead) <= self.lookahead and len(past_ms) < SWING_INTERVALS // 2:
            return False
        if median(abs(b - a) for a, b in pairwise(logs)) < SWING_STEP:
            return False
        young = len(past_ms) < SWING_INTERVALS // 2
        if not young:
            shortest_ms, *_, longest_ms = sorted(past_ms)[1:-1]
            if not SWING_REACH[0] * shortest_ms < ahead[0].rr_ms < SWING_REACH[1] * longest_ms:
                return False
        mean = sum(logs) / len(logs)
        centred = [value - mean for value in logs]
        power, first, *later = (sum(map(mul, centred, centred[lag:])) for lag in range(5))
        return first > SWING_SMOOTHNESS * power and min(later) < SWING_RETURN[young] * power

    def _repair(self, ahead: Sequence[RawBeat]) -> list[Verdict] | None:
        self._spread = sorted(map(abs, self._steps))[int(SPREAD_QUANTILE * len(self._steps))]
        if self._wary_for > WARY_INTERVALS:
            self._spread = min(self._spread, WARY_SPREAD)
        rr_ms = [beat.rr_ms for beat in ahead]
        return (
            self._extra(ahead, rr_ms)
            or (None if ahead[0].empty else self._missed(rr_ms))
            or self._ectopic(ahead, rr_ms)
            or self._late(ahead, rr_ms)
            or self._isolated(ahead[0], rr_ms)
        )

    def _limit(self, limit: Limit) -> float:
        return min(max(limit.least, limit.spreads * self._spread), limit.most)

    def _resumed_ms(self, later_ms: Sequence[float]) -> float | None:
        """The first later interval that continues the rhythm; None if the rhythm has changed."""
        for reach in (1 + self._limit(FIT), DOUBLED):
            for rr_ms in later_ms:
                if 1 / reach < rr_ms / self._last_ms < reach:
                    return rr_ms
        return None if len(later_ms) > 1 else self._last_ms

    def _misfit(self, rr_ms: float, resumed_ms: float) -> float:
        """How far an interval lies outside its two neighbours, as a share of them."""
        low_ms, high_ms = sorted((self._last_ms, resumed_ms))
        return max(1 - rr_ms / low_ms, rr_ms / high_ms - 1, 0.0)

    def _roughness(self, rr_ms: Sequence[float]) -> float:
        """The mean square step through intervals that follow the last normal one."""
        return sum((b - a) ** 2 for a, b in pairwise([self._last_ms, *rr_ms])) / len(rr_ms)

    def _extra(self, ahead: Sequence[RawBeat], rr_ms: list[float]) -> list[Verdict] | None:
        """Two or three intervals that add up to one."""
        for count in range(2, min(len(rr_ms), 3) + 1):
            parts_ms, later_ms = rr_ms[:count], rr_ms[count:]
            whole_ms, resumed_ms = sum(parts_ms), self._resumed_ms(later_ms)
            if resumed_ms is None or self._misfit(whole_ms, resumed_ms) > self._limit(FIT):
                continue
            if min(parts_ms) > FRAGMENT * self._last_ms:
                continue
            # Two ectopic beats in a row also add up to one, but end on another shape, and a wait.
            if ahead[count - 1].oddness > ODD and max(later_ms[:1], default=0) > SLOWED * whole_ms:
                continue
            # The last part may belong with the interval after it, or be that interval's match.
            if later_ms:
                roughness = self._roughness([whole_ms, *later_ms[:2]])
                moved_ms = [whole_ms - parts_ms[-1], parts_ms[-1] + later_ms[0], *later_ms[1:2]]
                halves_ms = [moved_ms[0], moved_ms[1] / 2, moved_ms[1] / 2]
                if roughness > min(self._roughness(moved_ms), self._roughness(halves_ms)):
                    continue
            dropped: list[Verdict] = [
                (Label.ECTOPIC if self._is_heartbeat(beat, after) else Label.EXTRA, ())
                for beat, after in pairwise(ahead[:count])
            ]
            return [*dropped, (Label.SHORT, (whole_ms,))]
        return None

    def _is_heartbeat(self, beat: RawBeat, after: RawBeat) -> bool:
        """Whether a beat between two others is real: by the file's label, or by its usual QRS."""
        refractory_ms = 1000 * REFRACTORY_RATIO * self.settings.min_interval_s
        apart = min(beat.rr_ms, after.rr_ms) > refractory_ms
        return beat.label is Label.ECTOPIC or (apart and beat.oddness < USUAL)

    def _missed(self, rr_ms: list[float]) -> list[Verdict] | None:
        resumed_ms = self._resumed_ms(rr_ms[1:])
        if resumed_ms is None or rr_ms[0] < HIDES_A_BEAT * (self._last_ms + resumed_ms) / 2:
            return None
        count = max(round(2 * rr_ms[0] / (self._last_ms + resumed_ms)), 2)
        if count > MOST_MISSED + 1:
            return [(Label.UNUSABLE, ())]
        # A heart that has slowed for more than a beat must fit more closely to pass for this.
        slowed = len(rr_ms) > 1 and rr_ms[1] > SLOWED * self._last_ms
        if self._misfit(rr_ms[0] / count, resumed_ms) > (KEPT_TIME if slowed else self._limit(FIT)):
            return None
        return [(Label.MISSED, self._split(rr_ms[0], count, resumed_ms))]

    def _ectopic(self, ahead: Sequence[RawBeat], rr_ms: list[float]) -> list[Verdict] | None:
        """Ectopic beats, with the interval that follows the last of them."""
        count = max(self._odd_run(ahead), self._premature_run(ahead, rr_ms))
        if not count and self._is_faintly_odd(ahead):
            count = 1
        if not count:
            return None
        # A beat that follows early too, and is waited after, belongs to the run whatever its shape.
        following_ms = rr_ms[count : count + 2]
        if len(following_ms) == 2 and following_ms[0] < DISPLACED_TO * self._last_ms:
            count += following_ms[1] > PEAK * self._last_ms
        spanned = min(count + 1, len(ahead))
        for index, beat in enumerate(ahead[:spanned]):
            if beat.pause and beat.rr_ms > 2 * self._last_ms:  # more than mere compensation
                spanned = min(spanned, index)
        values_ms = self._bridge(rr_ms[:spanned], rr_ms[spanned:])
        labels = [Label.ECTOPIC] * count + [long_or_short(rr_ms[spanned - 1], rr_ms[count - 1])]
        return [(label, (value,)) for label, value in zip(labels, values_ms, strict=False)]

    def _odd_run(self, ahead: Sequence[RawBeat]) -> int:
        """How many beats in a row are ectopic by their shape, or by the file's label."""
        stated = sum(1 for _ in takewhile(lambda beat: beat.label is Label.ECTOPIC, ahead))
        run = list(takewhile(self._is_odd, ahead))
        if stated or not run:
            return stated
        # Unless they race, odd beats with no usual one after them are noise or a change of posture.
        racing = max(beat.rr_ms for beat in run) < (1 - PREMATURE_RUN.least) * self._last_ms
        oddest = max(beat.oddness for beat in run)
        ends = any(beat.oddness < ODD_CONTRAST * oddest for beat in ahead[len(run) : len(run) + 2])
        return len(run) if racing or ends else 0

    def _is_odd(self, beat: RawBeat) -> bool:
        early = beat.rr_ms < (1 - ODD_PREMATURE) * self._last_ms
        return beat.oddness > (ODD if early else VERY_ODD)

    def _is_faintly_odd(self, ahead: Sequence[RawBeat]) -> bool:
        """A beat that neither its shape nor its time would mark, but the wait after it does."""
        if len(ahead) < 3 or not ahead[0].oddness > FAINTLY_ODD:
            return False
        beat, after, later = ahead[:3]
        stands_out = beat.oddness > FAINT_CONTRAST * max(after.oddness, later.oddness)
        waits = after.rr_ms > max(FAINT_REBOUND * beat.rr_ms, PEAK * self._last_ms)
        return stands_out and waits

    def _premature_run(self, ahead: Sequence[RawBeat], rr_ms: list[float]) -> int:
        """How many short intervals in a row end in a rebound."""
        usual_ms = min(self._last_ms, max(self._before_last_ms, RECOVERED * self._last_ms))
        for count in range(1, min(LONGEST_RUN + 1, len(rr_ms))):
            longest_ms = max(rr_ms[:count])
            early, rebound = 1 - longest_ms / usual_ms, (rr_ms[count] - longest_ms) / usual_ms
            if early < PREMATURE_COMPENSATED.least:
                return 0
            # An ordinary dip just before an ectopic beat is no part of a run.
            if early < PREMATURE_RUN.least and rr_ms[0] > UNEVEN_RUN * min(rr_ms[:count]):
                return 0
            # A rebound that stands alone compensates. One that lasts may be a breath out.
            fall = (rr_ms[count] - rr_ms[min(count + 1, len(rr_ms) - 1)]) / usual_ms
            compensated = FALL_SHARE * rebound < fall and rr_ms[count] > usual_ms
            limits = (PREMATURE, REBOUND) if count == 1 else (PREMATURE_RUN, REBOUND)
            may_hide = not ahead[count].empty
            trusting = self._wary_for <= WARY_INTERVALS
            if may_hide and trusting and _hides_a_beat(rr_ms[count - 1 :], usual_ms):
                return 0
            if rr_ms[count] > HIDES_A_BEAT * usual_ms:
                limits = (PREMATURE_RUN, REBOUND) if may_hide else limits
            elif compensated:
                limits = (PREMATURE_COMPENSATED, REBOUND_COMPENSATED if count == 1 else REBOUND_RUN)
            least_rebound = REBOUND_SHARE * min(early, VERY_EARLY)
            early_enough = early > self._limit(limits[0])
            if early_enough and rebound > max(self._limit(limits[1]), least_rebound):
                if compensated and count == 1 and rebound > UNMISTAKABLE_REBOUND:
                    self._wary_for = min(max(self._wary_for, 0), WARY_INTERVALS) + WARY_INTERVALS
                return count
        # Where the series breaks off, the rebound cannot be seen.
        cut_short = len(rr_ms) <= LONGEST_RUN and max(rr_ms) < (1 - PREMATURE_RUN.most) * usual_ms
        return len(rr_ms) if cut_short else 0

    def _late(self, ahead: Sequence[RawBeat], rr_ms: list[float]) -> list[Verdict] | None:
        """A beat placed too late: its interval is long, and the next is short by as much."""
        if len(rr_ms) < 3 or ahead[1].oddness > ODD:
            return None
        taken = rr_ms[0] / max(self._last_ms, rr_ms[2]) - 1
        given = 1 - rr_ms[1] / min(self._last_ms, rr_ms[2])
        if min(taken, given) < max(self._limit(DISPLACED), REBOUND_SHARE * max(taken, given)):
            return None
        first_ms, second_ms = self._split(rr_ms[0] + rr_ms[1], 2, rr_ms[2])
        return [(Label.LONG, (first_ms,)), (Label.SHORT, (second_ms,))]

    def _isolated(self, beat: RawBeat, rr_ms: list[float]) -> list[Verdict] | None:
        """An interval far from both neighbours, which no other fault explains."""
        longest_ms = max(LONGEST_SHARE * self.longest_ms, DOUBLED * self._last_ms)
        if not 1000 * self.settings.min_interval_s <= rr_ms[0] <= longest_ms:
            return [(Label.UNUSABLE, ())]
        resumed_ms, stated = self._resumed_ms(rr_ms[1:]), beat.label is not Label.NORMAL
        next_ms = rr_ms[1] if len(rr_ms) > 1 else self._last_ms
        if not stated and (
            not resumed_ms or self._misfit(rr_ms[0], next_ms) < self._limit(ISOLATED)
        ):
            return None
        expected_ms = (self._last_ms + (resumed_ms or self._last_ms)) / 2
        return [(beat.label if stated else long_or_short(rr_ms[0], expected_ms), (expected_ms,))]

    def _bridge(self, faulty_ms: list[float], later_ms: list[float]) -> tuple[float, ...]:
        """Replacements for faulty intervals, with the same total if the rhythm was not reset."""
        count, mean_ms = len(faulty_ms), sum(faulty_ms) / len(faulty_ms)
        if later_ms and abs(later_ms[0] / self._last_ms - 1) < self._limit(PREMATURE):
            resumed_ms = later_ms[0]
        else:
            # With no normal interval in sight, as in bigeminy, only the total follows the rate.
            resumed_ms = (self._last_ms + mean_ms) / 2 if count == 2 and later_ms else self._last_ms
        if self._misfit(mean_ms, resumed_ms) < KEPT_TIME:
            return self._split(sum(faulty_ms), count, resumed_ms)
        slope_ms = (resumed_ms - self._last_ms) / (count + 1)
        return tuple(self._last_ms + slope_ms * (index + 1) for index in range(count))

    def _split(self, total_ms: float, count: int, resumed_ms: float) -> tuple[float, ...]:
        """Parts of a total, sloping as a line between the neighbouring intervals does."""
        slope_ms = (resumed_ms - self._last_ms) / (count + 1)
        return tuple(total_ms / count + slope_ms * (i - (count - 1) / 2) for i in range(count))


def _hides_a_beat(rr_ms: list[float], usual_ms: float) -> bool:
    """Whether the second interval is two like its neighbours, in a spell of faster beats."""
    if len(rr_ms) < 3 or max(rr_ms[3:4], default=0) > FRAGMENT * rr_ms[1]:
        return False
    before_ms, long_ms, after_ms = rr_ms[:3]
    fast = after_ms < (1 - PREMATURE_COMPENSATED.least) * usual_ms
    return fast and abs(long_ms / (before_ms + after_ms) - 1) < 2 * KEPT_TIME


def _any_marked(beats: Sequence[RawBeat]) -> bool:
    """Whether a shape or a file's label speaks against any of these beats."""
    return any(beat.oddness > ODD or beat.label is not NORMAL for beat in beats)


def _opening_interval_ms(ahead: Sequence[RawBeat]) -> float:
    """What to compare a run's first interval with: itself, unless those after it disagree."""
    usual_ms = median(beat.rr_ms for beat in ahead)
    return ahead[0].rr_ms if abs(ahead[0].rr_ms / usual_ms - 1) < OPENING_DOUBT else usual_ms
