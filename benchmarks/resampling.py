"""How often resampled intervals draw their warning, and how often beat-to-beat ones do."""

import numpy as np
from scipy.interpolate import CubicSpline

import streamhrv
from benchmarks.common import SHARED_DATA, show
from streamhrv.formats.plausibility import resampling_warnings

STRETCH_S = 300
SCENARIOS = ("rest", "tilt", "exercise", "syncope", "valsalva", "battery")


def stretches(rr_ms):
    numbers = (np.cumsum(rr_ms) / 1000 // STRETCH_S).astype(int)
    return np.split(rr_ms, np.flatnonzero(np.diff(numbers)) + 1)[:-1]


def real_series():
    folder = SHARED_DATA / "rr"
    paths = [*folder.glob("holter/*"), *folder.glob("graded-cycling/test_*")]
    for path in sorted([*paths, folder / "tilt/tilt_rr_ms.txt"]):
        rr_ms = streamhrv.read(path).rr.rr_ms
        yield from stretches(rr_ms[rr_ms < 3000])


def simulated_series():
    for scenario in SCENARIOS:
        for seed in range(10):
            rr_ms = 1000 * np.diff(streamhrv.simulate(scenario, seed).beat_times_s)
            yield from (rr_ms, *stretches(rr_ms))


def resampled(rr_ms, rate_hz, by_spline):
    times_s = np.cumsum(rr_ms) / 1000
    grid_s = np.arange(times_s[0], times_s[-1], 1 / rate_hz)
    return CubicSpline(times_s, rr_ms)(grid_s) if by_spline else np.interp(grid_s, times_s, rr_ms)


def show_share(measure, series):
    warned = [bool(resampling_warnings(rr_ms.round(1))) for rr_ms in series]
    show(measure, f"{sum(warned)} of {len(warned)}, {100 * np.mean(warned):.0f} %")


def main():
    real = list(real_series())
    show_share("Real intervals", real)
    show_share("Simulated intervals", simulated_series())
    for rate_hz in (4, 2, 1):
        for method, by_spline in (("straight lines", False), ("splines", True)):
            series = (resampled(rr_ms, rate_hz, by_spline) for rr_ms in real)
            show_share(f"Resampled at {rate_hz} Hz by {method}", series)


if __name__ == "__main__":
    main()
