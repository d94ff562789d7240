"""Makes the pictures of docs/window.md, docs/bench.md and docs/build-a-flow.md."""

import os
import re
import tempfile
from contextlib import chdir
from pathlib import Path

os.environ.update(QT_QPA_PLATFORM="offscreen", QT_FONT_DPI="96", OPENBLAS_NUM_THREADS="1")

import numpy as np
import soundfile
from picture import DOCS
from PyQt5.QtCore import QSettings
from PyQt5.QtGui import QFont
from PyQt5.QtTest import QTest

from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows
from flowblocks.gui.editor.edits import set_parameter
from flowblocks.gui.shell.startup import start_qt

CHAIN = ["anti_alias", "lms", "frame", "gaussian_projector", "dictionary", "omp", "csv_sink"]


def shoot(window, name, seconds):
    """After that much more signal."""
    QTest.qWait(500)
    bench = window.bench
    goal = bench.session.run.seconds + seconds
    while bench.running and bench.session.run.seconds < goal:
        QTest.qWait(100)
    QTest.qWait(2000)  # For the load to settle after any compiling.
    while bench.running and window.status.state.text() != "Running":  # On a busy machine.
        QTest.qWait(20)
    if not bench.running:
        raise SystemExit(window.banner.log.toPlainText())
    window.grab().save(str(DOCS / name))  # A palette would tint the panels.


def follow_the_tutorial(window):
    window.files.new()
    editor = window.build.editor
    QTest.qWait(200)
    editor.add_block("synth_source")
    shoot(window, "build-source.png", 1)
    for type_name in CHAIN:
        editor.add_block(type_name)
    tone = set_parameter("synth_source", "harmonics", [{"order": 3, "level": 0.1}])
    window.bench.document.edit(tone, set_parameter("synth_source", "snr", 60))
    editor.canvas.select("lms")
    shoot(window, "build-chain.png", 5)
    editor.bypass.trigger()
    editor.canvas.select("omp")
    shoot(window, "build-bypass.png", 1)


def catch_an_inrush(window):
    """The flow `wattmeter` on a made-up load, which is switched on after three seconds."""
    time = np.arange(12 * 48_000) / 48_000
    turns, since = 2 * np.pi * 49.98 * time, np.maximum(time - 3.001, 0)
    steady = 1.9 * np.sin(turns - 0.5) + 0.45 * np.sin(3 * turns)
    inrush = 24 * np.exp(-since / 0.05) * np.maximum(-np.cos(turns), 0) ** 2
    signal = np.column_stack([0.5 * np.sin(turns), (since > 0) * (steady + inrush) / 40])
    noise = np.random.default_rng(0).normal(0, 1e-4, signal.shape)
    soundfile.write("load.wav", signal + noise, 48_000)
    gains = "  ch0: {gain: 650, unit: V}\n  ch1: {gain: 40, unit: A}\n"
    Path("cal.yaml").write_text(f"version: 1\nchannels:\n{gains}")
    flow = shipped_flows()["wattmeter"].read_text()
    flow = re.sub("{type: audio_source.*}", "{type: file_source, path: load.wav}", flow)
    flow = flow.replace("calibration}", "calibration, path: cal.yaml}")
    Path("bench.yaml").write_text(flow + "views: {waveform: {span: 200 ms, level: 5}}\n")
    window.open(Path("bench.yaml"))
    QTest.qWait(200)
    window.face.views["Waveform"].single.click()
    shoot(window, "wattmeter.png", 6)


def main():
    application = start_qt()
    application.setFont(QFont("DejaVu Sans", 9))

    from flowblocks.gui.shell.window import MainWindow

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        window = MainWindow(QSettings(f"{folder}/window.ini", QSettings.IniFormat))
        window.resize(1366, 768)
        window.show()
        window.open(shipped_flows()[LIVE_DEMO])
        shoot(window, "window.png", 11)  # Enough to fill the plots of the errors.
        catch_an_inrush(window)
        follow_the_tutorial(window)
        window.shut_down()
        window.bench.session.wait()


if __name__ == "__main__":
    main()
