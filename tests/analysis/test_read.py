import matplotlib
import numpy as np
import pytest
import soundfile

from flowblocks import Collector, FlowError, Graph, Run, estimate, read


@pytest.mark.parametrize(
    "name",
    ["comtrade/recorder_multirate.cfg", "csv/modaq_three_phase.csv", "faults/motor_start.cfg"],
)
def test_a_recording_measures_as_its_file_does(shared, name):
    path = shared / "recordings" / name
    graph = Graph()
    graph.add("file", "file_source", path=path)
    graph.add("pmu", "estimator")
    kept = graph.add("kept", Collector())
    graph.connect("file -> pmu -> kept")
    Run(graph).run()
    found, streamed = estimate(read(path)).to_pandas(), kept.result.to_pandas()
    assert "utc" in found
    assert found.equals(streamed)


def test_a_fault_record_keeps_its_contacts_and_its_units_apart(shared):
    recording = read(shared / "recordings/comtrade/recorder_multirate.cfg")
    table = recording.to_pandas()
    assert list(table) == [*recording.names, *recording.status]
    assert any(0 < states.sum() < len(table) for states in recording.status.values())
    assert (recording.nominal, table.index[1]) == (50, 1 / recording.sample_rate)
    matplotlib.use("agg")
    figure = estimate(recording, estimator="dft").plot()
    assert {"RMS (V)", "RMS (A)"} <= {axes.get_ylabel() for axes in figure.axes}
    matplotlib.pyplot.close(figure)


@pytest.fixture
def sound(tmp_path):
    wave = np.cos(2 * np.pi * 60 * np.arange(4000) / 8000)
    soundfile.write(tmp_path / "two.wav", np.c_[0.5 * wave, np.clip(2 * wave, -1, 1)], 8000)
    return tmp_path / "two.wav"


def test_clipping_and_the_users_scaling_reach_the_estimate(sound):
    recording = read(sound)
    assert recording.clipped.any(axis=0).tolist() == [False, True]
    recording.samples *= 100
    result = estimate(recording, estimator="dft")
    assert abs(result.phasor[:, 0]) == pytest.approx(50 / np.sqrt(2), rel=0.01)
    assert all("clipped" in status for status in result.status[:, 1])
    np.testing.assert_array_equal(read(sound, "ch1")["ch1"] * 100, recording["ch1"])


def test_mistakes_are_explained(sound):
    recording = read(sound)
    for words, call in {
        "flowblocks.read": lambda: estimate(sound),
        "its own sample rate": lambda: estimate(recording, "dft"),
        "needs its sample rate": lambda: estimate(recording.samples),
        "no channel 'Va'": lambda: recording["Va"],
        "check the path": lambda: read(sound.with_name("absent.wav")),
    }.items():
        with pytest.raises(FlowError, match=words):
            call()
