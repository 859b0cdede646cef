import json
import os

import numpy as np
import pytest

from streamhrv import Beat, EcgChunk, InputError, Marker, Window
from streamhrv.events import Label, SourceState, Spectrum, Status
from streamhrv.formats.event_json import to_json
from streamhrv.sinks import jsonl
from streamhrv.sinks.base import event_from_payload, payload
from streamhrv.sinks.jsonl import JsonLinesSink
from tests.support.runs import wait_for

SPECTRUM = Spectrum(np.array([0.1]), np.array([2.0]))
EVENTS = [
    Beat(1.5, None, Label.NORMAL),
    Beat(3.1, 1600.0, Label.MISSED, (800.0, 800.0), (2.3, 3.1), 0.9, 1.2),
    Window(120.0, 120.0, "spectral", {"lf_hf": None}, {"lf_hf": "why"}, 0.0, SPECTRUM, (0.15, 0.4)),
    Marker(2.0, 'a "quoted"\nlabel\u2028é'),
    Status(0.0, SourceState.STALE, battery_pct=5),
]


@pytest.mark.parametrize("event", EVENTS)
def test_a_payload_gives_its_event_back(event):
    [line] = to_json(payload("A", event)).splitlines()
    assert event_from_payload(json.loads(line)) == event


@pytest.mark.parametrize("data", [{}, {"type": "beat"}, {"type": "marker", "time_s": "x"}])
def test_a_foreign_payload_is_refused(data):
    with pytest.raises(InputError):
        event_from_payload(data)


def test_nan_is_never_written():
    assert json.loads(to_json({"a": [np.nan, np.float32(1)]})) == {"a": [None, 1]}


def test_lines_reach_a_file_that_is_then_not_overwritten(tmp_path):
    sink = JsonLinesSink(str(tmp_path / "a.jsonl"), spectra=True)
    for event in [EcgChunk(0.0, 130.0, np.zeros(3)), *EVENTS]:
        sink.put("A", event)
    sink.close()
    lines = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
    assert [line["type"] for line in lines] == ["beat", "beat", "window", "marker", "status"]
    assert lines[2]["spectrum"] == {"frequencies_hz": [0.1], "density_ms2_hz": [2.0]}
    with pytest.raises(InputError, match="never overwritten"):
        JsonLinesSink(str(tmp_path / "a.jsonl"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no named pipe in a folder")
def test_a_stalled_reader_costs_bounded_memory_and_may_leave(tmp_path, monkeypatch):
    monkeypatch.setattr(jsonl, "QUEUE_LIMIT_LINES", 100)
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    sink = JsonLinesSink(str(tmp_path / "pipe"))
    for _ in range(5000):
        sink.put("A", EVENTS[1])
    assert sink.dropped > 4000
    for _ in range(20):
        sink.put("A", EVENTS[1])
    os.close(reader)
    wait_for(lambda: sink.put("A", EVENTS[1]) or sink.gone)
    assert not sink.busy
    sink.close()
