from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from flowblocks import FlowError, Mark, Samples
from flowblocks.hardware.calibration import file, procedures
from flowblocks.hardware.calibration.listening import Listener
from flowblocks.hardware.commands.calibrate import command
from flowblocks.hardware.timing.device_clock import ArrivalFit
from tests.chunking import Playback, stream_of
from tests.hardware.card_model import CardModel
from tests.hardware.serial.rig import Cable, binary_frame, board, lines, sine

CARD = CardModel()
NEW = file.FrontEndCalibration()
NOISE = np.random.default_rng(0).normal(0, 0.1, 48000)


def hearing(*channels, rate=CARD.rate, marks=None):
    samples = Samples(start=0, values=np.column_stack(channels), marks=marks)
    return Listener(Playback(samples, stream_of(samples, rate), [10_000]))


@pytest.mark.parametrize(
    ("rate", "corner", "wave"),
    [
        (48000, 10, {}),
        (48000, 0, {}),
        (44100, 0.7, {"duty": 0.3}),
        (48000, 20, {"frequency": 200.0}),
        (48000, 5, {"frequency": 1.0, "duty": 0.1}),
        (2000, 3, {"frequency": 10.0}),
    ],
)
def test_corner(rate, corner, wave):
    card = replace(CARD, rate=rate, corner=corner, ppm=0)
    found = procedures.corner(hearing(card.square(4, **wave) + 0.1, rate=rate), NEW)
    assert found.calibration.channel("ch0").corner == pytest.approx(corner, abs=0.01)


@pytest.mark.parametrize("signal", [CARD.mains(1), NOISE, 0 * NOISE, CARD.square(1, 0, 700.0)])
def test_corner_refuses_what_is_no_square_wave(signal):
    with pytest.raises(FlowError, match="no clean square wave on 'ch0'"):
        procedures.corner(hearing(signal), NEW)


@pytest.mark.parametrize("wave", ["mains", "square"])
@pytest.mark.parametrize("skew", [1, -0.3, 12])
def test_skew_is_told_from_unequal_corners(wave, skew):
    other = replace(CARD, corner=11.0, skew=skew)
    known = NEW.with_channel("ch0", corner=10).with_channel("ch1", corner=11, delay=0.001)
    listener = hearing(getattr(CARD, wave)(2), 0.5 * getattr(other, wave)(2, 1))
    found = procedures.skew(listener, known).calibration
    assert found.channel("ch1").delay == pytest.approx(skew / 48000, abs=1.2e-7)


@pytest.mark.parametrize(
    ("second", "known", "message"),
    [
        (NOISE, NEW, "do not carry the same signal"),
        (0 * NOISE, NEW, "do not carry the same signal"),
        (-CARD.mains(1), NEW, "upside down"),
        (replace(CARD, skew=80).mains(1, 1), NEW, "µs from 'ch0', which is too much"),
        (CARD.mains(1), NEW.with_channel("ch0", corner=10), "corner of 'ch1' is unknown"),
    ],
)
def test_skew_refuses(second, known, message):
    with pytest.raises(FlowError, match=message):
        procedures.skew(hearing(CARD.mains(1), second), known)


@pytest.mark.parametrize("known", [NEW, NEW.with_channel("ch0", corner=10)])
def test_gain_is_that_of_a_true_rms_meter_whether_or_not_the_corner_is_known(known):
    values = CARD.mains(2) + 0.2
    values[1000] = np.nan
    reading = 230 * np.sqrt(1 + 0.03**2 + 0.02**2)
    found = procedures.gain(hearing(values), known, None, reading).calibration.channel("ch0")
    assert found.gain * 0.4 / np.hypot(1, 10 / 50.2) == pytest.approx(230, rel=5e-5)
    assert (found.unit, found.gain_frequency) == ("V", pytest.approx(50.2, abs=0.011))


@pytest.mark.parametrize(
    ("listener", "message"),
    [
        (hearing(NOISE), "no steady tone"),
        (hearing(0 * NOISE), "no steady tone"),
        (hearing(CARD.mains(1) * np.linspace(1, 1.1, 48000)), "automatic gain control"),
        (hearing(CARD.mains(0.1)), "measure for longer"),
        (hearing(CARD.mains(1), marks=np.full((48000, 1), Mark.CLIPPED, np.uint8)), "'ch0' clips"),
    ],
)
def test_gain_refuses(listener, message):
    with pytest.raises(FlowError, match=message):
        procedures.gain(listener, NEW, "ch0", 230)


def test_clock_against_a_pulse():
    found = procedures.clock(hearing(CARD.pulses(6)), NEW, "ch0").calibration
    assert (found.clock_ppm, found.sample_rate) == (pytest.approx(120, abs=0.05), 48000)
    with pytest.raises(FlowError, match="no 3 pulses in a row"):
        procedures.clock(hearing(NOISE), NEW, "ch0")
    with pytest.raises(FlowError, match="a recording has no clock"):
        procedures.clock(hearing(NOISE), NEW)


def test_clock_against_a_busy_computer():
    counts = 1200.0 * np.arange(4800)
    times = counts / (48000 * (1 + 120e-6)) + np.random.default_rng(0).exponential(0.005, 4800)
    times[1000:1200] = times[1200]  # A stall.
    arrivals = ArrivalFit()
    for arrival in zip(counts, times, strict=True):
        arrivals.add(*arrival)
    rate = arrivals.rate()
    assert (rate.value / 48000 - 1) * 1e6 == pytest.approx(120, abs=0.5)
    assert rate.error / 48000 < 0.5e-6


def test_a_measurement_can_be_cancelled():
    listener = hearing(CARD.mains(2))
    with pytest.raises(FlowError, match="cancelled"):
        listener.listen(2, lambda *_: listener.cancel())
    assert listener.progress < 1


def test_the_command_adds_to_its_file_from_a_recording_and_a_failure_changes_nothing(tmp_path):
    def calibrate(*arguments):
        shared = ["--recording", tmp_path / "in.wav", "-o", tmp_path / "c.yaml"]
        arguments = [arguments[0], *map(str, shared), *arguments[1:]]
        return CliRunner().invoke(command, arguments, catch_exceptions=False).output

    soundfile.write(tmp_path / "in.wav", np.column_stack([CARD.mains(1), CARD.mains(1, 1)]), 48000)
    assert "ch1: delay of 20.8" in calibrate("skew")
    assert "is 5 A" in calibrate("gain", "--rms", "5", "--unit", "A", "--channel", "ch1")
    saved = file.load(tmp_path / "c.yaml")
    assert saved.channel("ch1").delay
    assert saved.channel("ch1").gain
    mistakes = [
        (["corner"], "no clean square wave"),
        (["gain", "--rms", "nan"], "above 0"),
        (["gain", "--rms", "1", "--channel", "ch2"], "--channel: no channel 'ch2'"),
        (["skew", "--device", "USB"], "--device: does not go with a recording"),
        (["skew", "--sample-rate", "44100"], "holds for 48000"),
        (["skew", "-o", "-"], "must be a file"),
        (["skew", "-o", str(tmp_path / "in.wav")], "would overwrite an input"),
    ]
    for arguments, message in mistakes:
        with pytest.raises(FlowError, match=message):
            calibrate(*arguments)
    assert file.load(tmp_path / "c.yaml") == saved


def test_a_serial_adc_is_calibrated_and_its_multiplexer_is_not_counted_twice(tmp_path):
    cable = Cable(tmp_path)

    def sketch():
        """The second channel is converted 160 µs after the first, as the frames say."""
        for first in count(0, 20):
            yield first / 2000
            numbers = np.arange(first, first + 20)
            pair = np.hstack([sine(numbers, 2000, 50.3), sine(numbers + 0.32, 2000, 50.3)])
            cable.write(binary_frame(first, pair, skew=2560))

    shared = ["--port", str(cable.port), "--seconds", "1", "-o", str(tmp_path / "c.yaml")]
    file.save(file.FrontEndCalibration(device="USB Audio"), tmp_path / "c.yaml")
    with board(sketch()):
        said = [
            CliRunner().invoke(command, arguments + shared, catch_exceptions=False).output
            for arguments in (["skew"], ["gain", "--rms", "230"])
        ]
    cable.unplug()
    assert ["other values are from 'USB Audio'" in text for text in said] == [True, False]
    found = file.load(tmp_path / "c.yaml")
    assert found.channel("ch0").gain == pytest.approx(230 / (400 / np.sqrt(2)), rel=1e-3)
    assert abs(found.channel("ch1").delay) < 2e-6


def test_a_printing_sketch_is_calibrated_at_the_rate_in_the_file(tmp_path):
    cable, path = Cable(tmp_path), tmp_path / "c.yaml"

    def sketch():
        for first in count(0, 20):
            yield first / 1000
            cable.write(lines(sine(range(first, first + 20), 1000, 50.3)))

    file.save(file.FrontEndCalibration(sample_rate=1000), path)
    port = ["--port", str(cable.port), "--protocol", "ascii", "--seconds", "1", "-o", str(path)]
    with board(sketch()):
        CliRunner().invoke(command, ["gain", "--rms", "230", *port], catch_exceptions=False)
    cable.unplug()
    assert file.load(path).channel("ch0").gain_frequency == pytest.approx(50.3, abs=0.02)
