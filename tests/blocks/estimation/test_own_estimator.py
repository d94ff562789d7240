import runpy

import numpy as np
import pytest

from flowblocks import FlowError, TrackingEstimator, WindowEstimator, estimate
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal
from tests.rigs import ROOT

EXAMPLES = runpy.run_path(str(ROOT / "examples/trackers.py"))
SIGNAL = Signal(frequency=51, magnitude=230, phase=170)


class Fitted(WindowEstimator):
    def measure(self, window, time, nominal):
        carrier = np.exp(2j * np.pi * 51 * time)
        a, b = np.linalg.lstsq(np.c_[carrier.real, -carrier.imag], window)[0]
        return complex(a, b) / np.sqrt(2), 51, 0


METHODS = [Fitted, EXAMPLES["SogiPll"], EXAMPLES["Kalman"]]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rate", "reports"), [(1234.5, 7), (16_000, 100)])
def test_it_is_read_at_the_instant_and_referred_to_nominal(method, rate, reports):
    result = estimate(SIGNAL.samples(rate, 1), rate, method, reporting_rate=reports)
    found = errors(result, SIGNAL.truth(result.time, 50))
    assert result.valid[result.time > 0.35].all()
    assert found.tve[result.valid].max() < 0.2
    assert found.fe[result.valid].max() < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_gaps_clipping_and_silence_are_flagged_and_it_recovers(method):
    samples = SIGNAL.samples(2000, 2).repeat(3, axis=1)
    samples[2000:2010, 0], samples[:, 2] = np.nan, 0
    samples[:, 1] = samples[:, 1].clip(-200, 200)
    result = estimate(samples, 2000, method)
    assert "gap" in result.status[:, 0]
    assert all("clipped" in status for status in result.status[:, 1])
    assert set(result.status[:, 2]) == {"no_signal"}
    tve = errors(result, SIGNAL.but(phases=3).truth(result.time, 50)).tve[:, 0]
    assert result.valid[-10:, 0].all()
    assert tve[result.valid[:, 0]].max() < 0.2


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda x: (x, 70, 0), "out_of_range"),
        (lambda x: (np.inf, 51, 0), "no_signal"),
        (lambda x: (x * np.sqrt(2), 51, 0), "poor_fit"),
        (lambda x: (x * 1j, 51, 0), "poor_fit"),
    ],
)
def test_whatever_it_gives_is_checked(change, status):
    class Wrong(Fitted):
        def measure(self, *given):
            return change(super().measure(*given)[0])

    assert set(estimate(SIGNAL.samples(2000, 0.3), 2000, Wrong).status.ravel()) == {status}


@pytest.mark.parametrize(
    ("track", "words"),
    [
        (lambda samples: [(1, 50, 0) for _ in list(samples)], "once for each sample"),
        (lambda samples: ((1, 50, 0) for _ in samples for _ in "ab"), "once for each sample"),
        (lambda samples: ((1, 50) for _ in samples), "three numbers"),
    ],
)
def test_a_wrong_track_is_explained(track, words):
    class Wrong(TrackingEstimator):
        def track(self, samples, sample_rate, nominal):
            return track(samples)

    with pytest.raises(FlowError, match=words):
        estimate(SIGNAL.samples(2000, 0.3), 2000, Wrong)
