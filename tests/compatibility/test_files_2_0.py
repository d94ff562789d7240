"""The stored formats that are new in 2.0."""

import numpy as np
from pytest import approx

from flowblocks import Run, load_flow, run_stages
from tests.compatibility.frozen import FROZEN

CURVES = FROZEN.with_name("v2") / "calibration-2.0.yaml"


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
