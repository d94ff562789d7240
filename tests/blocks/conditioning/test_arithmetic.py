import numpy as np
import pytest

from flowblocks import ArraySource, Channel, Collector, FlowError, Graph, Run, Samples, run_stages
from flowblocks.formats.recording import ChannelDelay
from flowblocks.signals.synthetic import Signal
from tests.chunking import chain, play, stream_of

RATE = 5000
THREE = Signal(phases=3, frequency=50.5).samples(RATE, 0.4)
REFERENCE = ("estimator", {"preset": "tff"})


def combined(kind, first, second, units=("", ""), before=("scale", {})):
    graph, out, notices = Graph(), Collector(), []
    graph.add("a", ArraySource(first, RATE, unit=units[0]))
    graph.add("b", ArraySource(second, RATE, unit=units[1]))
    graph.add("before", before[0], **before[1])
    graph.add("both", kind)
    graph.add("out", out)
    graph.connect("a -> before -> both -> out")
    graph.connect("b -> both.second")
    Run(graph, on_notice=lambda _, text: notices.append(text)).run()
    return out, notices


def test_one_channel_goes_with_every_other():
    out, notices = combined("add", THREE, THREE[:, 0], ("V", ""))
    np.testing.assert_array_equal(out.data.values, THREE + THREE[:, :1])
    assert (out.stream.channels[2].unit, notices) == ("V", [])
    out, _ = combined("multiply", THREE[:, 1], THREE, ("V", "A"))
    np.testing.assert_array_equal(out.data.values, THREE * THREE[:, 1:2])
    assert (out.stream.names, out.stream.channels[0].unit) == (("ch0", "ch1", "ch2"), "V·A")


def test_what_cannot_be_added_is_refused_and_what_cannot_be_corrected_is_told():
    with pytest.raises(FlowError, match="in V to 'ch0' in kV"):
        combined("add", THREE, THREE, ("V", "kV"))
    with pytest.raises(FlowError, match="3 and 2 channels"):
        combined("add", THREE, THREE[:, :2])
    out, (notice,) = combined("add", THREE, THREE, before=("dc_block", {}))
    assert "cannot be corrected" in notice
    assert not out.stream.channels[0].responses


def test_noise_has_its_size_and_differs_between_blocks():
    noise = ("add_noise", {"rms": 3})
    values = run_stages(np.zeros((20_000, 2)), RATE, noise, noise)["add_noise2"].data.values
    np.testing.assert_allclose(np.cov(values.T), 18 * np.eye(2), atol=0.5)


def test_line_to_line_a_neutral_and_a_turned_copy():
    sums = {"ab": {"a": 1, "b": -1}, "n": {"a": 1, "b": 1, "c": 1}, "q": {"a": 2}}
    block = ("weighted_sum", {"channels": sums, "angles": {"q": 60}, "nominal": 50, "keep": True})
    stages = run_stages(THREE, RATE, block, REFERENCE, names=["a", "b", "c"])
    assert np.abs(stages["weighted_sum"].data.values[:, 4]).max() < 1e-12
    phasor = stages["estimator"].result.phasor
    expected = [np.sqrt(3) * np.exp(1j * np.pi / 6), 2 * np.exp(1j * np.pi / 3)]
    assert np.abs(phasor[:, [3, 5]] / phasor[:, :1] - expected).max() < 3e-4


def test_channels_that_were_sampled_in_turn_are_summed_as_if_at_once():
    skews = np.array([0, 104e-6])
    time = np.arange(2000)[:, None] / RATE + skews
    samples = Samples(start=0, values=np.sqrt(2) * np.cos(2 * np.pi * 50 * time - [0, 2]))
    channels = (Channel("a"), Channel("b", responses=(ChannelDelay(-skews[1]),)))
    block = ("weighted_sum", {"channels": {"ba": {"b": 1, "a": -1}}})
    found = play(chain(block, REFERENCE), samples, stream_of(samples, RATE, channels=channels))
    np.testing.assert_allclose(found.phasor, np.exp(-2j) - 1, atol=1e-5)


def test_a_gap_reaches_only_the_sums_that_use_its_channel():
    samples = THREE.copy()
    samples[100, 2] = np.nan
    block = ("weighted_sum", {"channels": {"x": {"ch0": 1, "ch2": 0}, "y": {"ch2": 1}}})
    values = run_stages(samples, RATE, block)["weighted_sum"].data.values
    assert np.argwhere(np.isnan(values)).tolist() == [[100, 1]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": {"x": {}}}, "needs weights"),
        ({"channels": {"x": {"ch9": 1}}}, "no channel 'ch9'"),
        ({"channels": {"ch0": {"ch1": 1}}, "keep": True}, "rename"),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused(settings, words):
    with pytest.raises(FlowError, match=words):
        run_stages(THREE, RATE, ("weighted_sum", settings))
