"""A signal that is changed while it plays."""

import numpy as np
import pytest

from flowblocks.signals.synthetic import Leads, Signal

TONES = [{"frequency": 76}, {"frequency": 19.7, "phase": 40}]
BEFORE = Signal(interharmonics=TONES, harmonics=[{"order": 5}], am_depth=0.1, pm_depth=0.2)


@pytest.mark.parametrize(
    "change",
    [
        {"frequency": 53.1},
        {"ramp": 0.01},
        {"am_frequency": 2.3},
        {"pm_frequency": 0.7},
        {"pm_depth": 1.0},
        {"interharmonics": [{"frequency": 81.3}, TONES[1]]},
        {"interharmonics": TONES[::-1]},
    ],
)
def test_no_phase_breaks(change):
    at, random = np.array([123.4567]), np.random.default_rng(0)
    leads, after = Leads(0.1, 0.2, 0.3, 0.4, (0.5, 0.6)), BEFORE.but(**change)
    new = after.going_on_from(BEFORE, leads, at[0])
    assert after.waveform(at, random, new) == pytest.approx(BEFORE.waveform(at, random, leads))
    assert after.truth(at, 50, new).phasor == pytest.approx(BEFORE.truth(at, 50, leads).phasor)
