"""Empirical mode decomposition of the resampled series, and the powers of four of its modes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.events import FloatArray
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import cubic_spline, even_run, varying_values
from streamhrv.metrics.spectral import usable_runs
from streamhrv.metrics.stretch import IntArray, Stretch, ratio, shared

SIFTINGS = 10  # a fixed number keeps the modes about an octave apart
MAX_MODES = 12
MIRRORED = 2  # extrema reflected past each end, to hold the envelopes there
LF1_HZ = 0.1
HF2, HF1, LF1, LF2 = range(4)


def intrinsic_modes(values: FloatArray) -> Iterator[FloatArray]:
    """The modes from fastest to slowest, until what is left no longer oscillates."""
    positions = np.arange(float(len(values)))
    rest = values
    for _ in range(MAX_MODES):
        mode = rest
        for _ in range(SIFTINGS):
            rising = mode[1:] > mode[:-1]
            turns = (rising[1:] != rising[:-1]).nonzero()[0] + 1
            if len(turns) < 2 * MIRRORED:
                break
            # Maxima and minima alternate.
            one, other = (_envelope(mode, turns[first::2], positions) for first in (0, 1))
            mode = mode - (one + other) / 2
        if mode is rest:
            return
        yield mode
        rest = rest - mode


def _envelope(values: FloatArray, extrema: IntArray, positions: FloatArray) -> FloatArray:
    before, after = extrema[MIRRORED - 1 :: -1], extrema[: -MIRRORED - 1 : -1]
    knots = np.concatenate([-before, extrema, 2 * (len(values) - 1) - after], dtype=np.float64)
    return cubic_spline(knots, values[np.concatenate([before, extrema, after])], positions)


def _run_powers(values: FloatArray, rate_hz: float) -> FloatArray:
    powers, octaves = [], []
    for mode in intrinsic_modes(values):
        crossings = max(1, int(np.count_nonzero(np.diff(mode > 0))))
        powers.append(float(mode.var()))
        octaves.append(math.log2(crossings * rate_hz / (2 * len(mode)) / LF1_HZ))
        if len(octaves) > 1 and octaves[-2] < 0:
            break  # both candidates for LF1, and the mode after each, are known
    if not powers:
        raise Withheld("the intervals do not oscillate")
    lf1 = int(np.abs(octaves).argmin())
    faster, slower = powers[:lf1], powers[lf1 + 1 :]
    return np.array([sum(faster[:-1]), sum(faster[-1:]), powers[lf1], sum(slower[:1])])


@shared
def _powers(stretch: Stretch) -> FloatArray:
    varying_values(stretch)
    settings, usable = stretch.settings, usable_runs(stretch)
    powers = []
    for rows, _ in usable:
        run = even_run(stretch, rows)
        values = run.residual_ms if settings.detrend.nonlinear else run.residual_ms + run.trend_ms
        powers.append(_run_powers(values, settings.spectrum.resample_hz))
    return np.average(powers, axis=0, weights=[duration_s for _, duration_s in usable])


def _power(stretch: Stretch, mode: int) -> float:
    return _powers(stretch)[mode]


def _over_hf(stretch: Stretch, mode: int) -> float:
    powers = _powers(stretch)
    return ratio(powers[mode], powers[HF1] + powers[HF2], "the power of the faster modes")


_emd = partial(
    Metric,
    group="emd",
    citation="Balocchi 2004",
    min_duration_s=90,
    epoch=Epoch.SPECTRAL,
    costly=True,
)

METRICS = (
    *(
        _emd(f"emd_{label.lower()}_ms2", f"p{label}", "ms²", text, partial(_power, mode=mode))
        for label, mode, text in (
            ("LF1", LF1, "Power of the mode nearest 0.1 Hz."),
            ("LF2", LF2, "Power of the next slower mode; 0 if there is none."),
            ("HF1", HF1, "Power of the next faster mode; 0 if there is none."),
            ("HF2", HF2, "Power of all modes faster still; 0 if there is none."),
        )
    ),
    _emd("imai1", "IMAI1", "", "pLF1 / (pHF1 + pHF2).", partial(_over_hf, mode=LF1), decimals=2),
    _emd("imai2", "IMAI2", "", "pLF2 / (pHF1 + pHF2).", partial(_over_hf, mode=LF2), decimals=2),
)
