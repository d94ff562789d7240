import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from flowblocks import FlowError
from flowblocks.hardware.calibration import file, procedures
from flowblocks.hardware.commands.calibrate import command
from flowblocks.hardware.timing import device_clock
from tests.circuits import RATE, measure, wave
from tests.hardware.calibration.test_procedures import CARD, NEW, NOISE, hearing

VOLTS = wave((1, 200), (2, 4), (3, 8), duration=1.0)
HISS = 4 * NOISE[: len(VOLTS)]


def test_with_its_offset_a_biased_sensor_shows_a_rectifiers_dc(tmp_path):
    listener = hearing(np.round(508.3 + VOLTS + HISS), np.round(515.2 + HISS), rate=RATE)
    found = procedures.offset(listener, NEW).calibration
    offsets = [found.channel(name).offset for name in ("ch0", "ch1")]
    assert offsets == pytest.approx([508.3, 515.2], abs=0.05)
    known = found.with_channel("ch0", gain=1.15, unit="V").with_channel("ch1", gain=0.02, unit="A")
    file.save(known, tmp_path / "c.yaml")
    volts = wave((1, 230))
    counts = {"ch0": 508.3 + volts / 1.15, "ch1": 515.2 + np.clip(volts / 52.9, 0, None) / 0.02}
    power = measure(counts, ("calibration", {"path": tmp_path / "c.yaml"}), "true_power")
    np.testing.assert_allclose(power.reports.values[:, 0, [0, 5]] / [500, 3.0744], 1, rtol=1e-3)
    assert not power.notices


def test_an_offset_is_not_taken_from_a_rectified_current():
    with pytest.raises(FlowError, match="switch the load off"):
        procedures.offset(hearing(512 + np.clip(VOLTS, 0, None), rate=RATE), NEW)
    rare_flips = np.round(512.1 + HISS / 2)
    assert procedures.offset(hearing(rare_flips, rate=RATE), NEW).calibration.channel("ch0").offset


def gain(known, level):
    return procedures.gain(hearing(level * CARD.mains(1) + NOISE / 50), known, None, 230 * level)


def skew(known, level):
    one = level * CARD.mains(1)
    return procedures.skew(hearing(one + NOISE / 50, one + NOISE[::-1] / 50), known)


def corner(known, level):
    return procedures.corner(hearing(CARD.square(1)), known, looped=level < 1)


def offset(known, level):
    return procedures.offset(hearing(512 + np.linspace(0, 10 * (1 - level), 12_000)), known)


def clock(known, level):
    listener = hearing(CARD.pulses(6))
    if level == 1:
        return procedures.clock(listener, known, "ch0")
    listener.source.live = True
    return procedures.clock(listener, known)


@pytest.mark.parametrize("step", [gain, skew, corner, offset, clock])
def test_only_a_rough_value_in_place_of_a_good_one_is_objected_to(step, monkeypatch):
    monkeypatch.setattr(
        device_clock.ArrivalFit, "rate", lambda _: device_clock.MeasuredRate(48005, 0.01)
    )
    good, rough = step(NEW, 1), step(NEW, 0.05)
    assert (good.objection, rough.objection) == ("", "")
    assert "is good only to" in step(good.calibration, 0.05).objection
    assert not step(rough.calibration, 0.05).objection
    mended = step(rough.calibration, 1)
    assert not mended.objection
    assert "uncertainty" not in str(mended.calibration.model_dump(exclude_none=True))


def test_the_command_asks_first(tmp_path):
    def calibrate(*more, answer=None):
        arguments = ["gain", "--rms", "10", "--recording", tmp_path / "weak.wav", "-o", path, *more]
        CliRunner().invoke(command, list(map(str, arguments)), answer, catch_exceptions=False)

    soundfile.write(tmp_path / "weak.wav", CARD.mains(1) / 20 + NOISE / 50, 48000)
    path, held = tmp_path / "c.yaml", "version: 1\nchannels: {ch0: {gain: 586.3}}\n"
    path.write_text(held)
    with pytest.raises(FlowError, match="add --replace"):
        calibrate()
    calibrate(answer="n\n")
    assert path.read_text() == held
    for way in ({"answer": "y\n"}, {}):
        path.write_text(held)
        calibrate(*["--replace"] * (not way), **way)
        assert file.load(path).channel("ch0").gain_uncertainty > 1
