import numpy as np
import pytest

from flowblocks import Block, Channel, Graph, Run, Samples, Stream
from flowblocks.blocks.base import harmonic_fit
from tests.chunking import Playback
from tests.circuits import measure, polar, wave
from tests.pqopen_peer import CHANNELS, feeder, run_flowblocks

RATE = 20_000.0


def test_three_blocks_fit_each_window_once_and_give_what_each_gives_alone(monkeypatch):
    fits, fit_comb = [], harmonic_fit.fit_comb
    monkeypatch.setattr(harmonic_fit, "fit_comb", lambda *given: fits.append(1) or fit_comb(*given))
    values = feeder(rate=RATE, duration=1.2, snr=60)
    together = run_flowblocks(values, RATE, 50)
    assert len(fits) == len(together["harmonics"]) == 5
    for kind in ("distortion", "true_power"):
        alone = run_flowblocks(values, RATE, 50, [kind])[kind]
        np.testing.assert_array_equal(alone.values, together[kind].values)


@pytest.mark.parametrize("order", [1, -1])
def test_a_wire_with_the_same_stream_but_other_samples_gets_its_own_fit(order):
    class DoubleLater(Block):
        def process(self, samples: Samples) -> Samples:
            return samples.with_values(2 * samples.values) if samples.start >= 10_000 else samples

    graph, values = Graph(), feeder(rate=RATE, duration=1.2)
    graph.add("source", Playback(Samples(start=0, values=values), Stream(RATE, CHANNELS), [500]))
    graph.add("double", DoubleLater())
    chunks = {"plain": [], "doubled": []}
    for name in chunks:
        graph.add(name, "true_power")
    for wires in ["source -> plain", "source -> double -> doubled"][::order]:
        graph.connect(wires)
    run = Run(graph, realtime=False)
    for name, kept in chunks.items():
        run.tap(name, lambda _, chunk, kept=kept: kept.extend(chunk.values[:, 0, 4]))
    run.run()
    np.testing.assert_allclose(chunks["plain"], chunks["plain"][0])
    np.testing.assert_allclose(np.divide(chunks["doubled"], chunks["plain"]), [1, 1, 2, 2, 2], 1e-4)


@pytest.mark.parametrize("rate", [18_000.0, 50_000.0, 250_000.0])
@pytest.mark.parametrize("duration", [0.04, 0.5])
def test_true_power_goes_back_to_the_samples_for_what_lies_above_the_harmonics(rate, duration):
    def delay(frequency):
        return np.exp(-2j * np.pi * frequency * 2e-5)

    shape = {"rate": rate, "duration": duration, "frequency": 50.3}
    late = wave((1, polar(10, -60) * delay(50.3)), (5, 4j * delay(251.5)), (130, 3), **shape)
    waves = {"V": wave((1, 230), (5, 10), **shape), Channel("I", "A", responses=(delay,)): late}
    found = measure(waves, "true_power", rate=rate, sizes=(7001,))
    expected = [1150, 230.2173, 125**0.5]
    tolerance = 2e-5 if duration > 0.2 else 3e-3
    np.testing.assert_allclose(found.reports.values[:, 0, [0, 4, 5]] / expected, 1, rtol=tolerance)


def test_a_change_to_one_block_leaves_the_shared_fit_running_for_the_other():
    graph, values = Graph(), feeder(rate=RATE, duration=2)
    graph.add("source", Playback(Samples(start=0, values=values), Stream(RATE, CHANNELS), [500]))
    for name in ("first", "second"):
        graph.add(name, "distortion")
        graph.connect("source", name)
    run, times = Run(graph, realtime=False), {"first": [], "second": []}
    for name, kept in times.items():
        run.tap(name, lambda _, chunk, kept=kept: kept.extend(chunk.time))
    other = [CHANNELS[1].name]
    run.tap("source", lambda _, part: part.start == 20_000 and run.set("first", "reference", other))
    run.run()
    np.testing.assert_allclose(times["second"], 0.2 * np.arange(1, 10))
    assert times["first"][-1] == times["second"][-1]
