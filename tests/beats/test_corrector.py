import numpy as np
import pytest

from streamhrv import BeatCorrector, InputError
from streamhrv.events import Label
from tests.support.intervals import following

STEADY_MS = [800.0, 810.0, 820.0, 810.0] * 5


def correct(rr_ms):
    corrector = BeatCorrector()
    return corrector.push(np.cumsum([0, *rr_ms]) / 1000) + corrector.flush()


def faults(beats):
    return {row: beat.label for row, beat in enumerate(beats) if beat.label is not Label.NORMAL}


def nn_ms(beats):
    return [value for beat in beats for value in beat.nn_ms]


@pytest.mark.parametrize(
    ("fault_ms", "labels", "count"),
    [
        ([1620], ["missed"], 2),
        ([2430], ["missed"], 3),
        ([1620, 1620], ["missed", "missed"], 4),
        ([530, 700], ["ectopic", "long"], 2),
        ([300, 510], ["extra", "short"], 1),
        ([770, 40], ["extra", "short"], 1),
        ([200, 300, 310], ["extra", "extra", "short"], 1),
        ([560, 1060], ["ectopic", "long"], 2),
        ([560, 860], ["ectopic", "long"], 2),
        ([520, 560, 1350], ["ectopic", "ectopic", "long"], 3),
        ([990, 630], ["long", "short"], 2),
        ([1220], ["long"], 1),
    ],
)
def test_each_fault_is_labelled_and_repaired(fault_ms, labels, count):
    beats = correct(STEADY_MS + fault_ms + STEADY_MS)
    assert faults(beats) == dict(enumerate(labels, start=21))
    assert [beat.rr_ms for beat in beats[1:]] == pytest.approx(STEADY_MS + fault_ms + STEADY_MS)
    assert nn_ms(beats[21:-20]) == pytest.approx([810] * count, abs=20)
    assert (np.diff([t for beat in beats for t in beat.nn_times_s]) > 0).all()


def test_bigeminy_does_not_blunt_the_limits():
    beats = correct(STEADY_MS + [560, 1060] * 100 + STEADY_MS)
    assert [beat.label for beat in beats[21:221]] == ["ectopic", "long"] * 100
    assert not any(beat.irregular for beat in beats)


@pytest.mark.parametrize("pair_ms", [[600, 1200], [1200, 600], [780, 1100]])
def test_bigeminy_from_the_first_beat_is_not_filled_or_taken_as_normal(pair_ms):
    beats = correct(pair_ms * 30)[2:-4]
    assert {(round(beat.rr_ms), beat.label) for beat in beats} == {
        (min(pair_ms), "ectopic"),
        (max(pair_ms), "long"),
    }


@pytest.mark.parametrize("count", [4, 7, 11])
def test_a_run_of_tachycardia_is_ectopic_to_its_end(count):
    run_ms = [500, *np.resize([440, 450, 460], count - 1)]
    beats = correct([*STEADY_MS, *run_ms, 1000, *STEADY_MS])
    assert faults(beats) == dict(enumerate(["ectopic"] * count + ["long"], start=21))


def test_a_tachycardia_that_goes_on_becomes_the_rhythm():
    assert list(faults(correct(STEADY_MS + [470, 490] * 50))) == list(range(21, 33))


def test_early_beats_just_before_lost_signal_are_ectopic():
    beats = correct([*STEADY_MS, 510, 505, 8000, *STEADY_MS])
    assert faults(beats) == {21: "ectopic", 22: "ectopic", 23: "unusable"}


@pytest.mark.parametrize("lost_ms", [3300, 8000, 600_000])
def test_lost_signal_breaks_the_series_and_is_not_filled(lost_ms):
    beats = correct([*STEADY_MS, lost_ms, *STEADY_MS])
    assert faults(beats) == {21: "unusable"}
    assert beats[21].breaks_series and not beats[21].pause
    assert nn_ms(beats) == pytest.approx(2 * STEADY_MS)


PHYSIOLOGY = {
    "deep breathing": following(lambda t: 280 * (t > 60) * np.sin(t * np.pi / 5), 200, 950),
    "quick breathing": following(lambda t: 140 * np.sin(t * np.pi / 2), 200, 1000),
    "standing up": [1050] * 30 + [900, 760, 690, 640, 610, 600, 600, 640, 800, 950] + [850] * 20,
    "two beats to a breath": [900, 1080] * 30,
    "sudden slowing": [600] * 30 + [1100, 1150, 1250] + [1200] * 20,
    "sudden doubling of rate": [900] * 30 + [440] * 30,
    "a step to a settled rate": [1200] * 30 + [460] * 30,
    "quantised 180 bpm": [332] * 100 + [336, 328, 332, 332, 340, 332] * 20,
    "30 bpm": [2000, 2100, 2200, 2100] * 10,
}


@pytest.mark.parametrize("name", PHYSIOLOGY)
def test_physiology_is_left_alone(name):
    beats = correct(PHYSIOLOGY[name])
    assert faults(beats) == {}
    assert not any(beat.corrected or beat.irregular for beat in beats)


def test_a_persistently_irregular_rhythm_is_marked_until_it_ends():
    irregular_ms = np.random.default_rng(0).uniform(450, 1100, 300).tolist()
    marks = np.array([beat.irregular for beat in correct(irregular_ms + 8 * STEADY_MS)])
    assert marks[80:300].all()
    assert not marks[380:].any()


def test_each_beat_comes_back_once_within_four_beats():
    times_s = np.cumsum(STEADY_MS + [560, 1060, 300, 510, 1620] * 3 + STEADY_MS) / 1000
    corrector, beats = BeatCorrector(), []
    for count, time_s in enumerate(times_s, start=1):
        beats += corrector.push([time_s])
        assert count - len(beats) <= 4
    beats += corrector.flush()
    assert [beat.time_s for beat in beats] == times_s.tolist()
    at_once = BeatCorrector()
    assert beats == at_once.push(times_s) + at_once.flush()


def test_times_out_of_order_are_refused_and_lose_nothing():
    corrector = BeatCorrector()
    beats = corrector.push([1.0, 1.8])
    for bad in ([1.2], [np.nan], [3.0, 2.6]):
        with pytest.raises(InputError, match="in order"):
            corrector.push(bad)
    beats += corrector.push([]) + corrector.push([2.6]) + corrector.flush()
    assert [beat.time_s for beat in beats] == [1.0, 1.8, 2.6]


def test_the_parts_of_a_split_interval_are_even():
    beats = correct([780, 840] * 20 + [810, 1620, 810] + [780, 840] * 5)
    assert beats[42].nn_ms == pytest.approx((810, 810))


@pytest.mark.parametrize(("base_ms", "swing_ms", "breath_s"), [(450, 600, 3), (550, 900, 6)])
def test_a_wide_swing_with_breathing_stands_but_a_missed_beat_in_it_does_not(
    base_ms, swing_ms, breath_s
):
    rr_ms = list(following(lambda t: swing_ms * np.sin(np.pi * t / breath_s) ** 4, 90, base_ms))
    assert faults(correct(rr_ms)) == {}
    top = 60 + int(np.argmax(np.convolve(rr_ms[60:80], [1, 1], "valid")))
    rr_ms[top : top + 2] = [sum(rr_ms[top : top + 2])]
    assert top + 1 in faults(correct(rr_ms))
