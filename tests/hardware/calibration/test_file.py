import numpy as np
import pytest
import soundfile

from flowblocks import FlowError, Graph, Run, Samples
from flowblocks.hardware.calibration import file
from tests.chunking import chain, play, stream_of
from tests.hardware.card_model import CardModel, errors
from tests.rigs import ROOT

FROZEN = ROOT / "tests/compatibility/v1/calibration.yaml"


def calibrated(path, values, *blocks, rate=48000.0):
    samples = Samples(start=0, values=values)
    return play(chain(("calibration", {"path": path}), *blocks), samples, stream_of(samples, rate))


def test_the_frozen_version_1_file_corrects_each_component_at_its_own_frequency():
    card = CardModel(noise=0)
    coupled = np.hypot(1, 10 / 50.2)
    values = np.column_stack([card.mains(0.5, 0), card.mains(0.5, 1)])
    reports = calibrated(FROZEN, values, "estimator")
    for channel, rms in enumerate([0.4 * 586.3 / coupled, 0.4 * -25]):
        tve, fe = errors(reports, reports.time, rms=rms, channel=channel)
        assert tve.max() < 1e-3
        assert fe.max() < 0.01
        fifth = reports.component_phasor[:, channel][reports.component_order[:, channel] == 5]
        true = 0.02 * rms * np.exp(2j * np.pi * 5 * 0.2 * reports.time)
        np.testing.assert_allclose(fifth, true, rtol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_means_the_same(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text(FROZEN.read_text(), encoding, newline="\r\n")
    assert file.load(tmp_path / "c.yaml") == file.load(FROZEN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1\n", "version: 3\n", "line 2: is a version 3 calibration; upgrade"),
        ("version: 1\n", "", "needs the line 'version: 2'"),
        ("clock_ppm:", "clock_pmm:", "line 5.*did you mean 'clock_ppm'"),
        ("120.0", "120,5", "line 5, parameter 'clock_ppm'"),
        ("586.3", "586,3", "line 7.*with a point"),
        ("586.3", "0", "line 7, parameter 'gain': cannot be 0"),
        ("586.3", ".nan", "line 7, parameter 'gain'"),
        ("586.3", "true", "line 7, parameter 'gain'"),
        ("2.0831e-05", "20.8", r"line 8, parameter 'delay'.*\(s\)"),
        ("ch1: {gain: -25.0, unit: A, delay: 2.0831e-05, corner: 10.0}", "ch1: 5", "line 8: 'ch1'"),
        ("  ch", "  - ch", "line 6: 'channels' must hold"),
        ("device", "blocks", "is not a calibration"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, old, new, message):
    (tmp_path / "c.yaml").write_text(FROZEN.read_text().replace(old, new))
    with pytest.raises(FlowError, match=message):
        file.load(tmp_path / "c.yaml")


def test_saving_keeps_comments_and_other_values(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(FROZEN.read_text().replace("corner: 10.0}", "corner: 10.0}  # blue lead", 1))
    changed = file.load(path).with_channel("ch0", gain=600.0).with_channel("no", delay=1e-5)
    file.save(changed, path)
    assert file.load(path) == changed
    assert "# blue lead" in path.read_text()
    file.save(changed, tmp_path / "new.yaml")
    assert file.load(tmp_path / "new.yaml") == changed


def test_a_file_for_something_else_is_refused(tmp_path):
    values = np.zeros((100, 2))
    with pytest.raises(FlowError, match="holds for 48000 samples/s, but the source gives 44100"):
        calibrated(FROZEN, values, rate=44100.0)
    (tmp_path / "c.yaml").write_text("version: 1\nchannels: {A0: {gain: 2}}")
    with pytest.raises(FlowError, match="is for A0, but the channels here are ch0, ch1"):
        calibrated(tmp_path / "c.yaml", values)


@pytest.mark.parametrize(
    "known",
    ["channels: {ch0: {gain: 800, unit: V}}", "channels: {ch0: {offset: 0.1}}", "clock_ppm: 900"],
)
def test_a_calibrated_recording_is_not_calibrated_again(tmp_path, known):
    def through_calibration(path):
        graph, seen = Graph(), []
        graph.add("file", "file_source", path=tmp_path / path)
        graph.add("cal", "calibration", path=tmp_path / "c.yaml")
        graph.add("tape", "wav_sink", path=tmp_path / f"again-{path}")
        graph.connect("file -> cal -> tape")
        run = Run(graph)
        run.tap("cal", lambda stream, chunk: seen.append((stream, chunk.values)))
        run.run()
        return seen[0]

    (tmp_path / "c.yaml").write_text(f"version: 1\nsample_rate: 8000\n{known}\n")
    soundfile.write(tmp_path / "a.wav", 0.5 * np.cos(0.04 * np.arange(800)), 8000)
    (first, values), (second, replayed) = map(through_calibration, ["a.wav", "again-a.wav"])
    assert (second.sample_rate, second.channels) == (first.sample_rate, first.channels)
    np.testing.assert_allclose(replayed, values, rtol=1e-5)
