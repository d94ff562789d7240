"""`calibrate response` and its curves, on the modelled card with no device in between."""

from dataclasses import replace

import numpy as np
import pytest

from flowblocks import Channel, FlowError, Run, Stream, load_flow, run_stages
from flowblocks.hardware.blocks.sources.audio_source import AudioSource
from flowblocks.hardware.calibration import file, procedures
from flowblocks.hardware.calibration.listening import Heard, Listener
from flowblocks.signals.synthetic import Signal
from tests.hardware.looped_card import MODELS, RATE, curve_errors

# A whole number of samples late on channel 0, so that no delay is left to find.
CARD = replace(MODELS["transformer"], delays=(0.0, 0.63))
LATE = 32


def through(card, values):
    return card.running()(np.r_[values, np.zeros(LATE)][:, None].repeat(2, 1))[LATE:]


class Cable(Listener):
    def __init__(self, card):
        super().__init__(AudioSource(), 4)
        self.card = card

    def echo(self, values, output, timed_by):
        stream = Stream(RATE, (Channel("ch0"), Channel("ch1")))
        return Heard(stream, ["ch0", "ch1"], through(self.card, values))


def calibrated(path, card=CARD, known=None, reference=None, **stimulus):
    known, stimulus = known or file.FrontEndCalibration(), procedures.Stimulus(**stimulus)
    found = procedures.response(Cable(card), known, (), reference, stimulus)
    file.save(found.calibration, path)
    return found.text


@pytest.mark.parametrize("excitation", ["multisine", "sweep"])
@pytest.mark.parametrize("reference", [None, 0])
def test_a_transformers_curve(tmp_path, excitation, reference):
    path = tmp_path / "card.yaml"
    calibrated(path, reference=None if reference is None else "ch0", excitation=excitation)
    decibels, degrees = curve_errors(path, CARD, 1, reference)
    assert decibels < 0.02
    assert degrees < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_harmonics_of_an_outside_signal_come_right_behind_the_transformer(tmp_path, sign):
    path, outside = tmp_path / "card.yaml", replace(CARD, corners=CARD.corners[1:])
    gain = sign / abs(outside.response(np.array([50.0]), 1)[0])
    known = file.FrontEndCalibration().with_channel("ch0", corner=10).with_channel("ch1", gain=gain)
    path.write_text("version: 1  # mine\n")
    calibrated(path, replace(CARD, gains=(0.93, 0.96 * sign)), known, "ch0")
    assert "# mine" in path.read_text()
    orders = (3, 13, 49)
    mains = Signal(frequency=50.1, magnitude=0.3, harmonics=[{"order": n} for n in orders])
    heard = through(outside, mains.samples(RATE, 1.5)[:, 0]) * [1, sign]
    found = run_stages(heard, RATE, ("calibration", {"path": path}), "harmonics")["harmonics"].data
    found = found[-2:-1]
    assert found.phasor[0, 1] == pytest.approx(mains.truth(found.time, 50).phasor[0, 0], rel=5e-4)
    for order in orders:
        (tone,) = found.component_phasor[0, 1][found.component_order[0, 1] == order]
        assert tone == pytest.approx(mains.harmonic_truth(found.time, 50, order)[0, 0], rel=2e-3)


def test_a_loops_curve_corrects_no_outside_signal_unless_the_output_is_flat(tmp_path):
    calibrated(path := tmp_path / "card.yaml")
    assert file.load(path).correction("ch0") == (1, ())
    calibrated(path, replace(CARD, corners=(10.0,)), is_flat=True)
    factor, (curve,) = file.load(path).correction("ch0")
    assert curve(np.array([50.0])) / factor == pytest.approx(0.93 / (1 - 10j / 50), rel=2e-4)


def test_an_input_with_no_cable_gets_no_curve(tmp_path):
    text = calibrated(path := tmp_path / "card.yaml", replace(CARD, gains=(0.9, 1e-3)))
    assert "ch1: too little comes back" in text
    assert list(file.load(path).loop) == ["ch0"]


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ("channels: {ch0: {corner: 3}}", "no loop's curve"),
        ("loop: {ch0: [[50, 0, 0], [40, 0, 0]]}", "line 2.*frequencies that rise"),
        ("loop: {ch0: [[40, .nan, 0], [50, 0, 0]]}", "line 2"),
        ("loop: {ch1: [[40, 0, 0], [50, 0, 0]]}\nloop_timed_by: ch1", "set timed_by"),
        ("loop: {ch0: [[40, 0, 0], [50, 0, 0]]}\nsample_rate: 44100", "44100"),
    ],
)
def test_a_file_that_does_not_suit_the_loop_is_refused(tmp_path, lines, problem):
    (path := tmp_path / "card.yaml").write_text(f"version: 2\n{lines}\n")
    flow = load_flow("loopback")
    flow.set("cal", "path", path)
    with pytest.raises(FlowError, match=problem):
        Run(flow).check()
