"""Figures show the numbers that the tables give."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from streamhrv.analysis.curves import Curves
from streamhrv.analysis.whole import Extras, analyze
from streamhrv.report.figures import distributions, maps, nonlinear, spectra
from streamhrv.report.figures.timeline import printable_line
from streamhrv.report.saving import page_image
from streamhrv.series import NnSeries
from streamhrv.settings.tree import Settings

RR_MS = 850 + np.random.default_rng(4).normal(0, 10, 900)
CURVE_FIGURES = [
    distributions.draw_rr_histogram,
    distributions.draw_hr_histogram,
    spectra.draw_spectrum,
    nonlinear.draw_poincare,
    nonlinear.draw_dfa,
    nonlinear.draw_multiscale_entropy,
    nonlinear.draw_turbulence,
    nonlinear.draw_prsa,
]


@pytest.fixture(scope="module")
def analysis():
    rr_ms = RR_MS.copy()
    rr_ms[50::100], rr_ms[51::100] = 550, 1150  # premature beats, each with its pause
    return analyze(
        rr_ms, {"detrend.method": "smoothness_priors"}, extras=Extras(time_frequency=True)
    )


def drawn(draw, *arguments, **options):
    axes = Figure((4, 3)).add_subplot(**options)
    draw(axes, *arguments)
    return axes


@pytest.mark.parametrize("draw", CURVE_FIGURES)
def test_each_figure_draws_data_or_else_its_reason(draw, analysis):
    full = drawn(draw, Curves(analysis.series, analysis.settings))
    assert full.has_data()
    assert full.get_xlabel()
    assert full.get_ylabel()
    empty = drawn(draw, Curves(NnSeries.from_intervals([]), Settings()).prepare())
    assert not empty.has_data()
    assert "no intervals" in empty.texts[0].get_text()


def test_the_ellipse_has_sd1_and_sd2_as_half_axes(analysis):
    (ellipse,) = drawn(nonlinear.draw_poincare, Curves(analysis.series, analysis.settings)).patches
    assert ellipse.height == pytest.approx(2 * analysis.metrics["sd1_ms"])
    assert ellipse.width == pytest.approx(2 * analysis.metrics["sd2_ms"])


def test_the_shaded_area_of_a_band_is_its_power(analysis):
    axes = drawn(spectra.draw_spectrum, Curves(analysis.series, analysis.settings))
    for band in axes.collections[1:]:
        x, y = band.get_paths()[0].vertices.T
        power_ms2 = analysis.metrics[f"{band.get_label().lower()}_ms2"]
        assert abs(np.trapezoid(y, x)) == pytest.approx(power_ms2, rel=0.01)


def test_the_map_and_the_surface_render_in_colour(analysis):
    found, settings = analysis.time_frequency, analysis.settings
    for axes in (
        drawn(maps.draw_map, found, settings),
        drawn(maps.draw_surface, found, settings, projection="3d"),
    ):
        pixels = page_image(axes.figure, 40)[..., :3]
        assert (np.ptp(pixels, axis=2) > 50).mean() > 0.05


def test_a_thinned_line_keeps_its_extremes_and_its_gaps():
    values = np.random.default_rng(0).normal(size=100_000)
    values[[123, 77_777]] = -9, 9
    joined = np.arange(100_000) % 50_000 > 0
    times_s, kept = printable_line(np.arange(100_000.0), values, joined)
    assert len(kept) < 4000
    assert (np.nanmin(kept), np.nanmax(kept)) == (-9, 9)
    (gap,) = np.flatnonzero(np.isnan(kept))
    assert times_s[gap - 1] < 50_000 <= times_s[gap + 1]
