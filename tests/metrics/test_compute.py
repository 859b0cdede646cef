import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scripts import metrics_page
from streamhrv.errors import SettingsError
from streamhrv.metrics.catalogue import CATALOGUE, STANDARD, resolve_names
from streamhrv.metrics.compute import refusal
from streamhrv.present.numbers import format_value
from streamhrv.settings.loading import PRESETS, load_settings
from streamhrv.settings.tree import Settings
from tests.support.intervals import coloured_noise, flagged, measured, value, with_gaps

NOISE = coloured_noise(400)
AWKWARD = {
    "empty": [],
    "one": [800],
    "two": [800, 810],
    "constant": [800.0] * 2500,
    "constant but for rounding": 1000 * np.diff(np.arange(700) * 0.8),
    "alternating": [700, 900] * 400,
    "ramp": np.linspace(400, 1200, 700),
    "one spike": [800] * 400 + [16_000] + [800] * 400,
    "absurdly long": [1e12, 800, 1e9] * 100,
    "absurdly short": [1e-9, 2e-9] * 400,
    "zero": [*NOISE, 0],
    "not a number": [*NOISE, np.nan],
    "single beats": with_gaps(*[[800 + i] for i in range(300)]),
    "pairs": with_gaps(*[[800 + i, 790] for i in range(300)]),
}
VARIANTS = [
    *(load_settings(preset=name).to_dict() for name in ("adult", "kubios", "sinuscor", "rhrv")),
    {"spectrum.method": "burg", "breathing.hf_band": "follow"},
    {"spectrum": {"method": "least_squares", "ar_factorize": True}},
    {"spectrum.method": "lomb_scargle", "long_series.average": "all"},
]


def assert_sound(result):
    json.dumps(result.metrics, allow_nan=False)
    assert set(result.withheld) == {name for name, v in result.metrics.items() if v is None}
    assert not [item for item in result.withheld.items() if "could not" in item[1] or not item[1]]


@pytest.mark.parametrize("name", AWKWARD)
def test_each_index_is_finite_or_withheld_with_a_reason(name):
    for changes in VARIANTS:
        assert_sound(measured(AWKWARD[name], ["all"], changes))


@given(
    st.lists(st.tuples(st.integers(1, 260), st.sampled_from([0, 0.5, 40])), min_size=1, max_size=4),
    st.sampled_from(VARIANTS),
)
def test_any_pattern_of_gaps_is_sound(runs, changes):
    rng = np.random.default_rng(0)
    series = with_gaps(*(np.rint(rng.normal(800, sd, count)) for count, sd in runs))
    assert_sound(measured(series, ["all"], changes))


@pytest.mark.parametrize("name", ["constant", "constant but for rounding"])
@pytest.mark.parametrize("changes", VARIANTS, ids=range(len(VARIANTS)))
def test_a_constant_series_has_no_variability_and_no_ratios(name, changes):
    result = measured(AWKWARD[name], STANDARD, changes).metrics
    assert [result[name] for name in ("sdnn_ms", "rmssd_ms", "sd1_ms", "hf_ms2")] == [0] * 4
    assert [result[name] for name in ("lf_hf", "dfa_alpha1", "sample_entropy")] == [None] * 3


def test_an_index_does_not_depend_on_which_others_are_asked_for():
    together = measured(NOISE, ["all"]).metrics
    assert {name: measured(NOISE, [name]).metrics[name] for name in CATALOGUE} == together


def test_every_index_that_suits_a_short_window_has_a_value_on_five_minutes():
    rr_ms = NOISE[:375] + 25 * np.sin(1.3 * np.arange(375))
    short = [name for name, metric in CATALOGUE.items() if metric.short_window]
    assert list(measured(rr_ms, short, span_s=300).withheld) == [
        "breathing_channel_per_min",
        "breathing_ecg_per_min",
        *resolve_names("pressure baroreflex"),
    ]


def test_a_gappy_window_is_withheld_up_to_the_limit_that_is_set():
    assert (
        measured(NOISE[:50], ["rmssd_ms"], span_s=60).withheld["rmssd_ms"].startswith("too gappy")
    )
    assert not measured(NOISE[:50], ["rmssd_ms"], {"limits.max_gap_pct": 50}, span_s=60).withheld


def test_a_heavily_corrected_series_is_withheld_unless_the_filter_only_smooths():
    series = flagged(NOISE, "corrected", slice(0, 100))
    result = measured(series, STANDARD)
    assert (result.corrected_pct, result.spectrum) == (25, None)
    assert "25.0 %" in result.withheld["lf_ms2"] == refusal(series, Settings())
    for changes in ({"limits.max_corrected_pct": 30}, {"correction.method": "moving_median"}):
        assert value(series, "sdnn_ms", changes) == value(NOISE, "sdnn_ms")


def test_dfa_can_have_a_stricter_limit_on_corrections():
    series = flagged(NOISE, "corrected", slice(0, 24))
    result = measured(series, ["rmssd_ms", "dfa_alpha1"], {"dfa.max_corrected_pct": 5})
    assert result.withheld == {"dfa_alpha1": "too heavily corrected: 6.0 % of intervals, limit 5 %"}


def test_an_irregular_rhythm_keeps_its_heart_rate_only():
    series = flagged(NOISE, "irregular", slice(100, 400))
    result = measured(series, ["mean_hr_bpm", "rmssd_ms"])
    assert result.metrics["mean_hr_bpm"] == value(NOISE, "mean_hr_bpm")
    assert "irregular" in result.withheld["rmssd_ms"]
    for changes in ({"limits.max_irregular_pct": 100}, {"correction.method": "none"}):
        assert value(series, "sdnn_ms", changes) == value(NOISE, "sdnn_ms")


def test_a_short_irregular_stretch_is_left_out_like_a_gap():
    series = flagged([*NOISE[:200], *[400, 1100] * 10, *NOISE[200:]], "irregular", slice(200, 220))
    assert value(series, "rmssd_ms") == value(with_gaps(NOISE[:200], NOISE[200:]), "rmssd_ms")


def test_rmssd_that_comes_from_dropped_beats_draws_a_warning():
    steady_ms = [800, 820] * 30
    (note,) = measured([*steady_ms, 1400, *steady_ms], ["rmssd_ms"]).notes
    assert "2 of the 120 differences raise RMSSD from 20 to 79 ms" in note


@pytest.mark.parametrize(
    "rr_ms",
    [[530, 560, 790, 1200, 750, 550, 540, 680, 1160, 860, 580] * 9, [550] * 50 + [1000] * 50],
    ids=["a dog's breathing", "a reflex"],
)
def test_leaps_of_a_sinus_rhythm_draw_no_warning(rr_ms):
    assert measured(rr_ms, ["rmssd_ms"]).notes == ()


def test_the_least_data_can_be_scaled():
    assert "needs 50 intervals, has 40" in measured(NOISE[:40], STANDARD).withheld["dfa_alpha1"]
    assert not measured(NOISE[:40], ["dfa_alpha1"], {"limits.length_scale": 0.5}).withheld


def test_one_failing_index_does_not_stop_the_rest(monkeypatch):
    monkeypatch.setattr("streamhrv.metrics.time_domain.sample_sd", lambda values: 1 / 0)
    result = measured([800, 810], ["sdnn_ms", "rmssd_ms"])
    assert result.metrics == {"sdnn_ms": None, "rmssd_ms": 10}
    assert "ZeroDivisionError" in result.withheld["sdnn_ms"]


@pytest.mark.parametrize(
    ("average", "name", "epoch"),
    [
        ("costly", "symbolic_0v_pct", 300),
        ("costly", "recurrence_pct", 1000),
        ("costly", "sample_entropy", 3100),
        ("nonlinear", "sample_entropy", 1000),
        ("nonlinear", "dfa_alpha1", 3100),
    ],
)
def test_a_long_series_is_averaged_over_whole_epochs(average, name, epoch):
    rr_ms = coloured_noise(3100)
    parts = [value(rr_ms[end - epoch : end], name) for end in range(epoch, 3101, epoch)]
    assert value(rr_ms, name, {"long_series.average": average}) == pytest.approx(np.mean(parts))


def test_band_powers_can_be_averaged_over_five_minute_epochs():
    rr_ms = np.concatenate([np.full(1500, 600.0), np.full(900, 1000.0)])
    assert value(rr_ms, "vlf_ms2") > 1000
    assert value(rr_ms, "vlf_ms2", {"long_series.average": "all"}) == 0


def test_names_groups_and_lists_resolve_in_order():
    assert resolve_names(["RMSSD_ms, capacity", "rmssd_ms"]) == (
        "rmssd_ms",
        "deceleration_capacity_ms",
        "acceleration_capacity_ms",
    )
    assert resolve_names("all") == tuple(CATALOGUE)
    with pytest.raises(SettingsError, match="Did you mean rmssd_ms"):
        resolve_names("rmssd")


@pytest.mark.parametrize(
    ("name", "number", "text"),
    [
        ("rmssd_ms", 42.26, "42.3"),
        ("hf_ms2", 0.0374, "0.037"),
        ("nn50", 12, "12"),
        ("symbolic_0v", 12.26, "12.3"),
        ("skewness", -1e-9, "0.0000"),
        ("lf_hf", None, "–"),
    ],
)
def test_values_for_display(name, number, text):
    assert format_value(name, number) == text


@pytest.mark.parametrize(
    "assignment",
    ["bands.lf_hz=0.2,0.1", "bands.lf_hz=0.04,0.2", "bands.hf_hz=0.15,3", "dfa.short_beats=2,12"],
)
def test_impossible_settings_are_refused(assignment):
    with pytest.raises(SettingsError, match=assignment.partition(".")[0]):
        load_settings(assignments=[assignment])


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_gives_the_standard_indices(preset):
    withheld = measured(NOISE, STANDARD, load_settings(preset=preset).to_dict()).withheld
    assert set(withheld) - {"ectopic_pct"} == {"sdann_ms", "sdnn_index_ms"}


def test_the_standard_indices_import_nothing_slow():
    code = (
        "import sys; from streamhrv.metrics.compute import Settings, warm_up; warm_up(Settings());"
        "print([m for m in ('scipy.signal', 'pywt') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_docs_page_lists_the_catalogue_as_it_is():
    assert metrics_page.PAGE.read_text(encoding="utf-8") == metrics_page.page_text()
