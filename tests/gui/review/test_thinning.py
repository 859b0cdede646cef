"""A long ECG is read by range, and thinned without losing a spike or bridging a gap."""

import numpy as np
import pytest

from streamhrv.formats.recording import SampledSignal, SampleRun
from streamhrv.gui.review.waveforms import Envelope, SignalTiles

RATE_HZ, HOUR = 250.0, 900_000
SPIKE = HOUR + 12_345


@pytest.fixture
def ecg():
    """Two hours with an hour's gap between them, and the sizes of the reads made."""
    reads = []

    def read(first, stop):
        reads.append(stop - first)
        rows = np.arange(first, stop)
        return np.where(rows == SPIKE, 9.0, rows % 7 / 7)

    runs = (SampleRun(0, 0, HOUR, RATE_HZ), SampleRun(7200, HOUR, 2 * HOUR, RATE_HZ))
    return SampledSignal(RATE_HZ, "mV", "ECG", runs, read), reads


def test_a_near_view_gives_the_samples_themselves_and_panning_seldom_reads(ecg):
    signal, reads = ecg
    window, spike_s = SignalTiles(signal), 7200 + 12_345 / RATE_HZ
    points = window.points(spike_s - 5, spike_s + 5, 1000)
    assert points.times_s[np.argmax(points.values)] == pytest.approx(spike_s)
    assert np.diff(points.times_s) == pytest.approx(1 / RATE_HZ)
    for step in range(100):
        window.points(spike_s + step, spike_s + step + 10, 1000)
    assert len(reads) <= 2


@pytest.mark.parametrize("range_s", [(0, 10_800), (3000, 7300), (7000, 7600)])
def test_a_wide_view_keeps_a_lone_spike_and_leaves_the_gap_empty(ecg, range_s):
    signal, reads = ecg
    window = SignalTiles(signal)
    window.envelope = Envelope.of(signal, lambda share: None)
    reads.clear()
    points = window.points(*range_s, 1000)
    assert len(points.values) <= 2002
    assert np.nanmax(points.values) == 9
    assert np.isnan(points.values[(points.times_s > 3620) & (points.times_s < 7180)]).all()
    assert sum(reads) < HOUR / 5


def test_a_line_is_broken_at_a_short_gap():
    runs = (SampleRun(0, 0, 500, RATE_HZ), SampleRun(3, 500, 1000, RATE_HZ))
    signal = SampledSignal(RATE_HZ, "", "ECG", runs, lambda first, stop: np.ones(stop - first))
    points = SignalTiles(signal).points(0, 5, 1000)
    assert points.times_s[np.isnan(points.values)].tolist() == [2.0]
