import numpy as np
import pytest

from flowblocks.blocks.base.phasor_block import verdict
from flowblocks.core.status import status_text
from flowblocks.core.streams import Framing
from flowblocks.dsp.estimates import blank_estimates

GOOD = {"phasor": 1, "frequency": 50, "residual": 0.01, "level": 1}
OTHER_TONE = {"component_frequency": 25, "component_phasor": 1}


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "ok"),
        ({"level": 0}, "no_signal"),
        ({"phasor": np.nan, "frequency": np.nan}, "no_signal"),
        ({"phasor": 0.005, "residual": 0}, "no_signal"),
        ({"residual": 0.8}, "no_signal"),
        ({"phasor": 0.2, "residual": np.nan}, "no_signal"),
        ({"phasor": 0.95, "residual": np.nan}, "ok"),
        ({"frequency": 57.6}, "out_of_range"),
        ({"frequency": 42.4}, "out_of_range"),
        ({"phasor": 0.1, **OTHER_TONE}, "out_of_range"),
        ({"phasor": 0.1, **OTHER_TONE, "component_order": 3}, "ok"),  # A neutral current.
        ({"residual": 0.3}, "poor_fit"),
        ({"doubtful": True}, "poor_fit"),
        ({"phasor": 0.005, "residual": 0.9, "noise": 1e-4, "frequency_uncertainty": 0.01}, "ok"),
        ({"noise": 0.3}, "no_signal"),
        ({"frequency": 60, "noise": 0.01, "frequency_uncertainty": 0.1}, "out_of_range"),
        ({"frequency": 60, "noise": 0.01, "frequency_uncertainty": 2}, "poor_fit"),
    ],
)
def test_the_status_of_an_estimate(changes, status):
    found, fields = blank_estimates(1, components=1), GOOD | changes
    level = np.array([fields.pop("level")], float)
    for name, value in fields.items():
        getattr(found, name)[:] = value
    assert status_text(int(verdict(found, level, Framing(50, 50, 401, 42.5, 57.5))[0])) == status
