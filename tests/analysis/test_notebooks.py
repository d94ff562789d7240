import matplotlib
import numpy as np
import pandas
import pytest

from flowblocks import Block, FlowError, Frames, estimate, run_stages
from flowblocks.signals.synthetic import Signal

SAMPLES = Signal(phases=3, frequency=50.2).samples(5000, 0.4)
SAMPLES[1000, 1] = np.nan


def test_each_stage_of_a_row_comes_back():
    class Negate(Block):
        def process(self, samples):
            return samples.with_values(-samples.values)

    twice = ("scale", {"factor": 2})
    stages = run_stages(SAMPLES, 5000, twice, Negate(), twice, "frame", "dft")
    assert list(stages) == ["input", "scale", "negate", "scale2", "frame", "dft"]
    np.testing.assert_array_equal(stages["scale2"].data.values, -4 * SAMPLES)
    np.testing.assert_array_equal(stages["input"].time, np.arange(2000) / 5000)
    assert isinstance(stages["frame"].data, Frames)
    np.testing.assert_allclose(abs(stages["dft"].result.phasor[:, 0]), 4, rtol=0.01)
    with pytest.raises(FlowError, match="holds Samples"):
        stages["scale"].result.plot()


@pytest.mark.parametrize(
    ("block", "words"),
    [(["scale", "frame"], "argument of its own"), (abs, "Block object"), ("dft", "takes Frames")],
)
def test_a_wrong_row_is_explained(block, words):
    with pytest.raises(FlowError, match=words):
        run_stages(SAMPLES, 5000, block)


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES[:, 1]], ids=["three", "one"])
def test_a_result_is_a_table_and_a_picture(samples):
    result = estimate(samples, 5000, "dft")
    rows = result.to_pandas()
    name, pick = ("ch1", np.s_[:, 1]) if samples.ndim == 2 else ("ch0", np.s_[:])
    mine = rows[rows.channel == name]
    np.testing.assert_array_equal(mine.time, result.time)
    np.testing.assert_array_equal(mine.magnitude, np.abs(result.phasor[pick]))
    assert list(mine.status) == list(result.status[pick])
    matplotlib.use("agg")
    figure = result.plot()
    drawn = figure.axes[2].lines[2 * (samples.ndim - 1)].get_ydata()
    np.testing.assert_array_equal(drawn, result.frequency[pick])
    matplotlib.pyplot.close(figure)


def test_a_data_frame_names_the_channels():
    wave = np.cos(2 * np.pi * 50 * np.arange(400) / 2000)
    result = estimate(pandas.DataFrame({"Va": wave, "Vb": -wave}), 2000, "dft")
    assert set(result.to_pandas().channel) == {"Va", "Vb"}
    assert "reports of Va, Vb; 0 flagged" in repr(result)
