"""The stored formats that are new in 2.0."""

import json
import shutil

import numpy as np
from pytest import approx

from flowblocks import Run, estimate, load_flow, read, run_stages
from tests.compatibility.frozen import FROZEN

SAMPLES = FROZEN.with_name("v2")
CURVES = SAMPLES / "calibration-2.0.yaml"


def test_a_calibration_with_curves():
    """An output with a corner at 3 Hz, inputs with one at 10, and on ch1 a clamp with one at 15."""
    mains = np.array([50.0])
    output, coupling, clamp = (1 / (1 - 1j * corner / 50) for corner in (3, 10, 15))
    stage = run_stages(np.ones((9, 2)), 48000, ("calibration", {"path": CURVES}))["calibration"]
    assert stage.data.values[0] == approx([1, 25])
    assert stage.stream.channels[1].unit == "A"
    lag = 2 * np.pi * 50 * 0.63 / 48000 + 50 / 3000 / 1.5  # Skew, and the clamp's resonance.
    turn = np.exp(1j * (np.angle(coupling * clamp) - lag))
    assert stage.stream.channels[1].gain_at(mains) == approx(turn, abs=3e-4)
    flow = load_flow("loopback")
    flow.set("cal", "path", CURVES)
    looped = Run(flow).check()["cal"].channels[0].gain_at(mains)
    assert looped == approx(np.exp(1j * np.angle(output * coupling)), abs=1e-4)


def test_a_recording():
    recording = read(SAMPLES / "recording-2.0.wav")
    assert (recording.names, recording.units) == (("Va0", "Ia0"), ("V", "A"))
    assert np.abs(estimate(recording).phasor[0]) == approx([230, 10], 1e-4)


def test_logs_and_totals_are_continued(tmp_path):
    folder = shutil.copytree(SAMPLES, tmp_path / "v2")
    flow = load_flow(folder / "bench-2.0.yaml")
    assert flow.views == {"shown": {"signal": "probe", "channel": "Ia0"}}
    Run(flow).run()
    for name in ("phasors-2.0.csv", "dips-2.0.csv"):
        stored, now = ((place / name).read_text().splitlines() for place in (SAMPLES, folder))
        assert now[: len(stored)] == stored
        assert len(now) == 2 * len(stored) - 1
    totals = json.loads((folder / "totals-2.0.json").read_text())["channels"]["Va0*Ia0"]
    assert totals["imported"] == approx(2 * 0.5175, 1e-3)
