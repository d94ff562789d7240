"""The Stage view on a run of the chain."""

import numpy as np
import pytest

from flowblocks import load_flow
from flowblocks.gui.live.scene import Scene
from flowblocks.gui.live.session import Session
from flowblocks.gui.views.stages import StageView, has_stage


@pytest.fixture
def staged(qtbot, tmp_path, monkeypatch):
    """Runs a shipped flow with some changes, and gives a function from block names to pictures."""
    monkeypatch.chdir(tmp_path)
    view, scene = StageView(), Scene()
    qtbot.addWidget(view)
    view.resize(1050, 250)

    def run(flow="cs-chirplet", **changes):
        graph = load_flow(flow)
        for name, value in {"mains_duration": 0.6, **changes}.items():
            graph.set(*name.split("_", 1), value)
        session = Session(
            graph, realtime=False, on_notice=print, begins={}, hold_at=np.inf, after=None
        )
        assert session.wait(180)
        assert session.failure is None
        scene.begin(graph)
        scene.probes = session.probes
        scene.settle_instant()

        def pictures(name, instant=None):
            scene.instant = instant or scene.instant
            assert has_stage(graph, name)
            scene.selected = name
            view.redraw(scene)
            view.grab()
            return [plot.picture for plot in view.plots]

        return pictures

    return run


def traces(picture):
    return {trace.name: trace.y for trace in picture.traces}


def test_each_stage_shows_its_work(staged):
    pictures = staged()
    waves, error, weights = map(traces, pictures("lms"))
    assert np.std(waves["removed"]) == pytest.approx(230 * np.hypot(0.05, 0.03), 0.3)
    assert error["error"][-1] == pytest.approx(10, 0.3)  # The interharmonic.
    assert weights["weights"][1::3][[1, 3, 5]] == pytest.approx([100, 5, 3], 0.2)

    assert "M = 101 of 1001" in pictures("project")[2].key[0][0]
    assert len(pictures("atoms")[2].traces) == 3

    plane, residual, rebuilt = map(traces, pictures("omp"))
    assert plane["atom 1"][-1] - plane["atom 1"][0] == pytest.approx(0.2, 0.1)  # 1 Hz/s for 0.2 s
    assert plane["atom 2"][50] == pytest.approx(76, abs=0.1)
    assert residual["residual"][:2] == pytest.approx([100, 10], 0.3)
    assert (np.diff(residual["residual"]) < 0).all()
    assert np.std(rebuilt["true"] - rebuilt["rebuilt"]) < 0.002 * 230


def test_it_shows_the_settings_that_are_really_in_use(staged):
    assert len(staged()("omp")[0].traces) > 1
    pictures = staged(project_ratio=0.02, atoms_kind="gabor", omp_max_atoms=1)
    assert "M = 21 of 1001" in pictures("project")[2].key[0][0]
    assert len(pictures("atoms")[2].traces) == len(pictures("omp")[0].traces) == 1


def test_a_dead_input_is_said_to_be_so(staged):
    pictures = staged("chirplet", mains_magnitude=0)
    assert "no fundamental" in pictures("lms")[2].absent
    assert "No atoms" in pictures("omp")[0].absent


def test_atoms_that_lean_to_one_end_keep_their_labels_in_the_window(staged):
    comb = {"atoms_kind": "comb", "atoms_order": 2, "mains_snr": 50}
    pictures = staged(**comb, mains_duration=1.5)
    for instant in np.arange(0.1, 1.4, 0.04):
        plane = pictures("omp", instant)[0]
        assert len(plane.markers) >= 5
        assert np.isfinite([marker.y for marker in plane.markers]).all()
