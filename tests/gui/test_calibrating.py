"""The calibration dialog, on a recording of a modelled card."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PyQt5.QtWidgets import QMessageBox

from flowblocks.gui.shell.calibrating import CalibrationDialog
from flowblocks.hardware.calibration import file
from tests.hardware.card_model import CardModel

CARD = CardModel(rate=24000, ppm=120, corner=10, skew=1)
FLOW = """\
version: 2
blocks:
  card: {type: file_source, path: card.wav}
  pmu: {type: estimator, preset: dft}
connections: [card -> pmu]
"""


def feed(*channels):
    soundfile.write("next.wav", np.column_stack(channels), round(CARD.rate))
    Path("next.wav").replace("card.wav")  # Whole, since the window is playing it.


def test_each_step_adds_to_the_file_and_the_flow_uses_it(user):
    feed(CARD.square(30), np.zeros(720_000))
    user.open(FLOW)
    user.tool("calibrate")
    dialog = user.window.findChild(CalibrationDialog)
    user.wait(dialog.isActiveWindow)

    def measure(step, channel=None):
        user.choose(dialog.step, step)
        if channel:
            user.choose(dialog.channel, channel)
        dialog.measure.click()
        user.wait(dialog.measure.isEnabled)
        return dialog.outcome.text()

    assert "no clean square wave on 'ch1'" in measure("Coupling corner")
    assert not Path("calibration.yaml").exists()
    assert measure("Coupling corner", "ch0").startswith("ch0: corner at")
    feed(CARD.square(2), CARD.square(2, 1))
    assert "measure it first" in measure("Skew")
    assert "ch1: corner at" in measure("Coupling corner")
    assert "1.000 samples" in measure("Skew")
    feed(CARD.mains(6, harmonics=()), CARD.pulses(6))
    assert "enter the multimeter's reading" in measure("Gain")
    dialog.reading.setText("230")
    assert "is 230 V" in measure("Gain")
    assert "against the pulse" in measure("Clock, by a pulse")
    assert "no clock to compare" in measure("Clock, by this computer")
    assert "what a sound card plays" in measure("Response")
    found = file.load(Path("calibration.yaml"))
    assert found.clock_ppm == pytest.approx(120, abs=0.5)
    assert [each.corner for each in found.channels.values()] == pytest.approx([10, 10], abs=0.01)

    user.wait(lambda: user.reading("magnitude") == pytest.approx(230, rel=0.005))
    assert dialog.isVisible(), "the views go on between the steps"
    dialog.reject()
    user.wait(lambda: user.reading("magnitude") == pytest.approx(230, rel=0.005))
    assert user.document.text.count("type: calibration") == 1


def test_an_offset_is_measured_and_a_better_gain_is_replaced_only_if_wanted(user):
    noise = np.random.default_rng(0).normal(0, 0.04, 120_000)
    feed(0.1 + noise + 0.3 * np.sin(2 * np.pi * np.arange(len(noise)) / 480))
    Path("calibration.yaml").write_text("version: 1\nchannels: {ch0: {gain: 1}}\n")
    user.open(FLOW)
    user.tool("calibrate")
    dialog = user.window.findChild(CalibrationDialog)
    user.wait(dialog.isActiveWindow)
    user.choose(dialog.step, "Offset")
    user.click(dialog.measure)
    user.wait(dialog.measure.isEnabled)
    assert file.load(Path("calibration.yaml")).channel("ch0").offset == pytest.approx(0.1, abs=1e-3)

    user.choose(dialog.step, "Gain")
    dialog.reading.setText("230")
    for answer, replaced in ((QMessageBox.No, False), (QMessageBox.Yes, True)):
        with user.replying(answer):
            dialog.measure.click()
            user.wait(dialog.measure.isEnabled)
        assert (file.load(Path("calibration.yaml")).channel("ch0").gain > 1000) == replaced
        assert ("Not kept" in dialog.outcome.text()) != replaced


def test_a_device_s_run_goes_on_afterwards_and_its_log_is_kept(user):
    rig = pytest.importorskip("tests.hardware.serial.rig")
    cable = rig.Cable(Path.cwd())

    def sketch():
        for first in count(0, 20):
            yield first / 2000
            cable.write(rig.binary_frame(first, rig.sine(np.arange(first, first + 20), 2000, 50)))

    flow = FLOW.replace("file_source, path: card.wav", f"serial_source, port: {cable.port}")
    flow = flow.replace("connections", "  log: {type: csv_sink, path: log.csv}\nconnections")
    with rig.board(sketch()):
        user.open(flow.replace("-> pmu", "-> pmu -> log"), seconds=0.5)
        user.wait(Path("log.csv").exists)
        user.tool("calibrate")
        dialog = user.window.findChild(CalibrationDialog)
        dialog.reading.setText("230")
        dialog.measure.click()
        user.wait(dialog.measure.isEnabled)
        dialog.reject()
        assert user.bench.running and not user.bench.standing()
        user.wait(lambda: len(list(Path().glob("log*.csv"))) == 2)
        user.bench.stop()
        user.bench.session.wait()
    cable.unplug()
