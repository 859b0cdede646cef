from dataclasses import replace

import pytest

import streamhrv
from streamhrv.formats.store import save_recording
from streamhrv.gui.review.workspace import Layout
from streamhrv.protocols.model import load_protocol
from streamhrv.protocols.readouts.valsalva import all_borders
from streamhrv.settings.tree import Settings
from streamhrv.sources.simulator import simulate
from tests.support.review import cells


def test_review_opens_on_an_unmarked_manoeuvre_whose_borders_can_be_dragged(review, tmp_path):
    recording, path = simulate("valsalva", duration_s=120).recording(), tmp_path / "a.shrv"
    recording = replace(recording, markers=())
    save_recording(recording, path, Settings(), load_protocol("valsalva"))
    user = review(path)
    (found,) = user.document.manoeuvres
    assert user.scope.spans[0].end_s == pytest.approx(found.strain_s, abs=1)
    assert user.view.start_s < found.strain_s < found.end_s < user.view.end_s < 120
    assert user.results.page.tab.title == "Protocol"
    assert "Valsalva ratio" in cells(user.tab("Protocol"))
    user.show_layout(Layout.PLOTS)
    user.view.show_range(50, 100)
    user.drag(user.browser.pressure_plot, found.trough_s, found.trough_s + 2, above_axis_px=20)
    user.drag(user.browser.pressure_plot, found.trough_s + 2, 95, above_axis_px=20)
    (moved,) = user.document.manoeuvres
    assert moved == pytest.approx(found._replace(trough_s=found.release_s))
    analysis = streamhrv.analyze(path, metrics="mean_hr_bpm")
    assert all_borders(analysis.readouts) == (moved,)
    assert not analysis.observations
    user.document.undo()
    user.wait()
    assert user.document.manoeuvres[0].trough_s == pytest.approx(found.trough_s + 2, abs=0.1)
