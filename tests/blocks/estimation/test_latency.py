"""Reporting from late in the window."""

import numpy as np
import pytest

from flowblocks import FlowError, Samples, estimate, run_stages
from flowblocks.signals import metrics
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal
from flowblocks.testbench.standard import suite
from flowblocks.testbench.standard.bench import Conditions
from flowblocks.testbench.standard.subject import Subject
from tests.chunking import assert_cut_invariant, chain


@pytest.mark.parametrize(("rate", "nominal"), [(5000, 60), (48_000, 50)])
def test_ten_milliseconds_pass_both_classes(rate, nominal):
    graph = suite.preset_graph("gridless")
    graph.set("estimator", "latency", 0.01)
    conditions = Conditions(sample_rate=rate, snr=70, quick=True)
    outcome = suite.comply("", Subject.of(graph), [(nominal, nominal)], conditions=conditions)
    assert outcome.passed
    waits = [c.worst for s in outcome.sections for c in s.checks if c.quantity == "latency"]
    assert 9.5 < min(waits) <= max(waits) <= 10


@pytest.mark.parametrize("block", ["estimator", "circuit"])
@pytest.mark.parametrize("rate", [1200, 44_100])
def test_a_report_needs_no_sample_beyond_its_latency(block, rate):
    samples = Signal(snr=60).samples(rate, 0.51 + 1 / rate)
    stage = run_stages(samples, rate, (block, {"latency": 0.01}))[block]
    assert stage.result.time[-1] == pytest.approx(0.5)
    assert stage.stream.latency <= 0.01


def test_the_uncertainty_holds_just_after_a_step():
    ratios = []
    for seed, at in enumerate(metrics.step_times(0.3, 50, 40)):
        step = {"angle": 10} if seed % 2 else {"magnitude": -0.1}
        signal = Signal(snr=60, seed=seed, steps=[{"time": at, **step}])
        found = estimate(signal.samples(5000, 0.5)[:, 0], 5000, latency=0.01)
        error = np.abs(found.phasor - signal.truth(found.time, 50).phasor[:, 0])
        assert error[found.valid].max() < 0.01
        ratios += list((error / found.phasor_uncertainty)[np.abs(found.time - at - 0.02) < 0.02])
    assert 0.5 < np.sqrt(np.mean(np.square(ratios))) < 1.4


def test_chunks_do_not_matter():
    samples = Samples(start=0, values=BASE_SIGNAL.but(snr=60).samples(5000, 0.5))
    assert_cut_invariant(chain(("estimator", {"latency": 0.007})), samples)


@pytest.mark.parametrize(
    ("preset", "latency", "words"),
    [
        ("iec-p", 0.01, "cannot report that soon"),
        ("gridless", 0.001, r"must be 0\.00\d+ s or more"),
    ],
)
def test_what_cannot_be_done_is_refused(preset, latency, words):
    with pytest.raises(FlowError, match=words):
        estimate(Signal().samples(48_000, 0.5), 48_000, preset, latency=latency)


def test_a_latency_that_a_preset_already_meets_changes_nothing():
    samples = Signal(snr=60).samples(5000, 0.5)
    asked, plain = estimate(samples, 5000, "dft", latency=0.1), estimate(samples, 5000, "dft")
    np.testing.assert_array_equal(asked.phasor, plain.phasor)
