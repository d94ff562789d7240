import numpy as np
import pytest

from flowblocks import Block, Graph, Phasors, Readings, Run, Samples
from flowblocks.core import alignment
from tests.chunking import CUTS, eventful_samples, play, stream_of

RATE = 10_000.0


class Both(Block):
    def start(self):
        self.calls = []

    def process(self, samples: Samples, phasors: Phasors, more: Readings | None = None) -> None:
        self.calls.append((samples, phasors, more))


def calls_of(samples, sizes, samples_first=True, **estimator):
    both = Both()

    def build(graph):
        graph.add("both", both)
        graph.add("pmu", "estimator", preset="dft", **estimator)
        for chain in ["source -> both", "source -> pmu -> both.phasors"][:: 2 * samples_first - 1]:
            graph.connect(chain)

    play(build, samples, stream_of(samples, RATE), sizes)
    return both.calls


@pytest.mark.parametrize("samples_first", [True, False])
@pytest.mark.parametrize("cut", CUTS)
def test_every_sample_comes_once_with_the_reports_among_it(cut, samples_first):
    samples = eventful_samples(RATE, 0.5)
    calls = calls_of(samples, CUTS[cut], samples_first, reporting_rate=30)
    np.testing.assert_array_equal(Samples.join([c[0] for c in calls]).values, samples.values)
    for span, phasors, unconnected in calls:
        assert len(span)
        assert unconnected is None
        assert ((span.start <= phasors.time * RATE) & (phasors.time * RATE < span.end)).all()
    times = np.concatenate([phasors.time for _, phasors, _ in calls])
    assert len(times) >= 13
    np.testing.assert_allclose(np.diff(times), 1 / 30)


def test_samples_with_no_report_at_all_still_come():
    ((span, phasors, _),) = calls_of(eventful_samples(RATE)[:100], [1000])
    assert len(span) == 100
    assert phasors.phasor.shape == phasors.valid.shape == (0, 3)


def test_reports_that_lag_too_far_come_late_rather_than_fill_the_memory(monkeypatch):
    samples = eventful_samples(RATE, 0.5)
    on_time = sum(len(phasors) for _, phasors, _ in calls_of(samples, [37]))
    monkeypatch.setattr(alignment, "MAX_LEAD", 50)
    calls = calls_of(samples, [37])
    assert sum(len(phasors) for _, phasors, _ in calls) == on_time
    assert any(len(phasors) and phasors.time[0] * RATE < span.start for span, phasors, _ in calls)


def test_a_change_while_running_loses_no_sample():
    graph, both = Graph(), Both()
    graph.add("mains", "synth_source", duration=14)
    graph.add("pmu", "estimator", preset="dft")
    graph.add("both", both)
    graph.connect("mains -> pmu -> both.phasors")
    graph.connect("mains -> both")
    run = Run(graph)
    run.tap("mains", lambda _, chunk: chunk.start or run.set("pmu", "reporting_rate", 10))
    run.run()
    assert sum(len(span) for span, _, _ in both.calls) == 70_000
