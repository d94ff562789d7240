import numpy as np
import pytest

from flowblocks import Samples
from flowblocks.signals.synthetic import Signal
from tests.chunking import block_of, play, stream_of


@pytest.mark.parametrize("duration", [0.7, 4])
def test_tones_read_true_between_bins_in_the_droop_and_beside_a_gap(duration, tmp_path):
    tones = [{"frequency": 76.5, "level": 0.1}, {"frequency": 1700.3, "level": 0.01}]
    values = Signal(frequency=50.3, magnitude=230, dc=99, interharmonics=tones).samples(
        48e3, duration
    )
    values[100_000:100_001] = np.nan
    samples, sink = (
        Samples(start=0, values=values),
        block_of("spectrum_sink", path=tmp_path / "spectrum.csv"),
    )

    def build(graph):
        graph.add("filter", "anti_alias")
        graph.add("view", sink)
        graph.connect("source -> filter -> view")

    play(build, samples, stream_of(samples, 48e3))
    expected = [(50.3, 230), (76.5, 23), (1700.3, 2.3)]
    np.testing.assert_allclose(sink.spectrum().tones(0, 3), expected, rtol=1e-3)
    saved = np.loadtxt(sink.path, delimiter=",", skiprows=1, usecols=(0, 2))
    np.testing.assert_allclose(saved[:, 1], sink.spectrum().rms[:, 0], rtol=1e-8)


def test_with_no_whole_window_the_longest_stretch_between_gaps_serves():
    values = Signal(frequency=50.3, magnitude=230).samples(2000, 2.2)
    values[800:1400] = values[2900:3800] = np.nan
    samples, sink = Samples(start=0, values=values), block_of("spectrum_sink")

    def build(graph):
        graph.add("view", sink)
        graph.connect("source -> view")

    play(build, samples, stream_of(samples, 2000))
    assert sink.spectrum().frequency[1] == pytest.approx(2000 / 1500)
    np.testing.assert_allclose(sink.spectrum().tones(0, 1), [(50.3, 230)], rtol=1e-3)
