"""Transport, files and devices."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import soundfile
from PyQt5.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt5.QtGui import QDragEnterEvent, QDropEvent
from PyQt5.QtWidgets import QApplication

from flowblocks.dsp.compile_watch import WATCH
from flowblocks.flow.flowfile import parse_flow
from flowblocks.formats.opening import open_recording
from flowblocks.gui.editor.starters import recording_flow
from flowblocks.gui.shell.calibrating import CalibrationDialog
from tests.gui.hands import FLOW, PATIENCE_MS
from tests.hardware.audio_rig import running_rig, wait_until
from tests.rigs import run_cli

LONG = PATIENCE_MS // 1000
"""Seconds of signal that outlast any wait."""
LOGGING = FLOW.replace("connections", "  log: {type: csv_sink}\nconnections") + "  - pmu -> log\n"


def drop(user, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(Path(path).absolute()))])
    carried = Qt.CopyAction, data, Qt.LeftButton, Qt.NoModifier
    handle, over = user.window.windowHandle(), user.window.centralWidget()
    at = over.mapTo(user.window, over.rect().center())
    QApplication.sendEvent(handle, QDragEnterEvent(at, *carried))
    QApplication.sendEvent(handle, QDropEvent(QPointF(at), *carried))
    user.frames()


def test_pause_record_and_stop_lose_no_sample_though_the_window_stalls(user):
    user.open()
    run = user.bench.session.run
    user.tool("record")
    user.wait(lambda: "Recording" in user.window.status.state.text())
    before = run.seconds
    wait_until(lambda: run.seconds > before + 0.6)  # No event is handled meanwhile.
    user.tool("pause")
    user.frames(3)
    assert user.cells()[0][-1] == "paused" and user.views["Spectrum"].plot.picture.flag == "paused"
    user.press("F5")
    user.measure(0.2)
    user.tool("stop")
    user.frames()
    assert user.cells()[0][-1] == "stopped" and "Recorded" in user.said()

    (recording,) = Path().glob("recording-*.wav")
    values, rate = soundfile.read(recording)
    values = values[np.isfinite(values[:, 0]).argmax() :]  # It is padded to a whole second.
    assert rate == 5000 and len(values) > 3500
    assert values[100:] == pytest.approx(values[:-100], abs=1e-3) and values.max() > 325


def test_a_recording_keeps_its_calibration(user):
    Path("cal.yaml").write_text("version: 1\nchannels: {ch0: {gain: 650, unit: V}}\n")
    soundfile.write("card.wav", 0.5 * np.cos(np.pi * np.arange(300_000) / 50), 5000)
    user.open("""version: 2
blocks:
  card: {type: file_source, path: card.wav}
  cal: {type: calibration, path: cal.yaml}
  pmu: {type: estimator, preset: dft}
connections:
  - card -> cal -> pmu
""")
    user.tool("record")
    user.wait(lambda: user.bench.recorder and user.bench.recorder.seconds > 0.1)
    user.tool("stop")
    (path,) = Path().glob("recording-*.wav")
    recording = open_recording(path)
    assert recording.channels[0].unit == "V"
    assert next(recording.read(0)).values.max() == pytest.approx(325, rel=1e-3)


def test_a_log_is_not_overwritten_unasked(user):
    Path("phasors.csv").write_text("last night")
    user.open(LOGGING)
    assert "overwrites" in user.said() and not user.bench.running
    assert Path("phasors.csv").read_text() == "last night"
    assert user.tab("Trend").plot.picture.absent == "Nothing has been measured."
    user.click(user.window.banner.button)
    user.measure(0.3)
    session = user.bench.session
    user.enter(user.select("mains")["unit"].line, "A")
    assert "takes effect at a restart" in user.said() and user.bench.session is session
    user.click(user.window.banner.button)
    user.wait(lambda: user.cells() and user.cells()[0][1].endswith(" A"))


def test_a_recording_plays_and_seeks(user):
    time = np.arange(100_000) / 5000
    soundfile.write("a&b.wav", (0.1 + time / 40) * np.sqrt(2) * np.cos(120 * np.pi * time), 5000)
    user.open()
    Path("junk.wav").write_text("not sound")
    user.window.files.run(Path("junk.wav"))
    user.wait(lambda: "junk.wav" in user.said())
    assert user.bench.running and user.document.text == FLOW

    user.window.files.run(Path("a&b.wav"))
    user.wait(lambda: user.reading("frequency") == pytest.approx(60, abs=0.01))
    user.wait(lambda: user.status("device") == "a&b.wav")
    user.press("Space")
    seek = user.window.seek
    user.click(seek.slider, QPoint(seek.slider.width() * 3 // 4, 8))
    user.wait(lambda: user.reading("magnitude") == pytest.approx(0.475, abs=0.005))
    user.wait(lambda: user.bench.session.run.paused)
    assert user.cells()[0][-1] == "paused" and not user.document.modified
    user.click(seek.flat_out, QPoint(6, 10))
    user.wait(lambda: user.cells() and user.cells()[0][-1] == "ended")
    assert user.reading("magnitude") == pytest.approx(0.6, abs=0.005)
    assert seek.time.text() == "19.967 s of 20.000 s"


def test_a_dropped_recording_opens_in_the_record_view_and_the_run_goes_on(user):
    soundfile.write("mains.wav", 0.5 * np.cos(np.pi * np.arange(1000) / 50), 5000)
    user.open()
    drop(user, "mains.wav")
    user.wait(lambda: "mains.wav" in user.window.windowTitle() and user.window.record.desk)
    assert user.window.record.isVisible() and not user.window.face.isVisible()
    user.at("build")
    assert user.editor.canvas.isVisible() and "flow.yaml" in user.window.windowTitle()
    user.at("record")
    user.tool("close_recording")
    assert user.window.record is None and user.window.space == "build"
    assert user.bench.running and user.document.text == FLOW


def test_a_played_recording_with_a_live_voltage_is_one_circuit(shared):
    flow = recording_flow(shared / "recordings/comtrade/relay_850_nrates0.cfg", print)
    assert parse_flow(flow).blocks["estimator"].type_name == "estimator"


def test_what_a_file_does_not_say_can_be_filled_in(user):
    np.save("bare.npy", np.sqrt(2) * np.cos(2 * np.pi * np.arange(2000) / 100))
    with (
        user.naming("bare.npy"),
        user.answering(lambda menu: user.pick(menu, "Recording…"), popup=True),
    ):
        user.click(user.window.menus.source)
    user.wait(lambda: "no time or sample rate" in user.said())
    assert "the setting sample_rate" in user.said() and "--" not in user.said().rpartition("npy")[2]
    user.enter(user.select("mains")["sample_rate"].line, "5000")
    user.wait(lambda: user.reading("magnitude") == pytest.approx(1, abs=1e-3))


def test_a_flow_with_a_mistake_opens_at_its_line(user):
    Path("flow.yaml").write_text(FLOW.replace("estimator", "estimater"))
    drop(user, "flow.yaml")
    assert "line 6" in user.said() and "did you mean 'estimator'?" in user.said()
    assert user.editor.yaml.text.textCursor().blockNumber() == 5


def test_a_compile_shows_progress_while_frames_go_on(user, monkeypatch):
    monkeypatch.setattr("flowblocks.gui.live.probes._STALE_SECONDS", 0.3)
    user.open()
    status, done = user.window.status, []

    def compile_until_seen(*_):
        while not done:
            numba.njit(lambda x: x + 1)(1)

    before = WATCH.compiled
    user.bench.session.run.tap("mains", compile_until_seen)
    try:
        user.wait(lambda: "Compiling" in status.state.text() and WATCH.compiled > before)
        assert status.busy.isVisible()
        user.wait(lambda: user.cells()[0][-1] == "stale")
    finally:
        done.append(True)
    user.wait(lambda: status.state.text() == "Running" and user.cells()[0][-1] == "ok")


def test_a_sound_card_in_two_clicks_calibrated_clipped_and_unplugged(user):
    user.open()
    with running_rig() as rig:
        rig.play(rig.mains(1), LONG)
        with user.answering(lambda menu: user.pick(menu, "Sound card: pulse"), popup=True):
            user.click(user.window.menus.source)
        user.wait(lambda: user.reading("magnitude") == pytest.approx(0.5 / np.sqrt(2), rel=1e-3))
        user.wait(lambda: user.status("level") == "peak -6.0 dBFS")
        user.wait(lambda: user.reading("phase_deg", 1) == pytest.approx(-30, abs=0.05))
        shown = [user.status(name) for name in ("device", "calibration", "time")]
        assert shown == ["pulse", "uncalibrated", "unsynchronised"]

        user.tool("pause")
        held, run = user.scene.samples().end, user.bench.session.run
        user.measure(0.2)
        assert user.scene.samples().end == held and not run.paused

        user.tool("calibrate")
        dialog = user.window.findChild(CalibrationDialog)
        user.wait(dialog.isActiveWindow)
        user.enter(dialog.reading, "230")
        user.wait(dialog.measure.isEnabled)
        for _ in range(5):  # A busy machine can break the signal, which the dialog then refuses.
            if "Kept" not in dialog.outcome.text():
                user.click(dialog.measure)
                user.wait(dialog.measure.isEnabled)
        assert "Kept in calibration.yaml" in dialog.outcome.text()
        user.press("Esc")
        user.wait(lambda: user.reading("magnitude") == pytest.approx(230, rel=0.01))
        user.wait(lambda: user.status("calibration") == "partly calibrated")

        rig.play(rig.mains(1, peak=1.3), LONG)
        user.wait(lambda: "CLIPPING" in user.status("level") and "clipped" in user.cells()[0][-1])
        rig.kill()
        user.wait(lambda: user.cells()[0][1] == "—" and user.status("gaps") != "no gaps")
        user.wait(lambda: user.window.status.state.text() != "Running")
        rig.start()
        rig.play(rig.mains(1), LONG)
        user.wait(lambda: user.cells()[0][-1] == "ok")

        user.window.activateWindow()
        user.window.files.save()
        user.open()
        user.menu("&Source", "Sound card: pulse")
        user.wait(lambda: "calibration.yaml holds a calibration of pulse" in user.said())
        assert "# The method." in user.document.text
        user.wait(lambda: user.status("calibration") == "uncalibrated")
        user.click(user.window.banner.button)
        user.wait(lambda: user.reading("magnitude") == pytest.approx(230, rel=0.01))
        user.tool("stop")
        assert user.bench.session.wait(60)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize("display", [{}, {"QT_QPA_PLATFORM": "xcb"}])
def test_without_a_display_the_command_says_so(display):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    ended = run_cli("gui", env={k: v for k, v in os.environ.items() if k not in unset} | display)
    assert ended.returncode == 2 and "no display" in ended.stderr
    assert len(ended.stderr.splitlines()) == 1


def test_a_misspelt_flow_is_refused_before_the_window_opens():
    ended = run_cli("gui", "demmo")
    assert ended.returncode == 2 and "did you mean 'demo'?" in ended.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="has no SIGTERM")
def test_the_command_runs_a_flow_and_closes_its_log_when_terminated(tmp_path):
    (tmp_path / "flow.yaml").write_text(LOGGING)
    log, command = (
        tmp_path / "phasors.csv",
        [sys.executable, "-m", "flowblocks", "gui", "flow.yaml"],
    )
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE) as window:
        try:
            wait_until(lambda: log.exists() and log.stat().st_size, 180)
            window.terminate()
            assert b"Traceback" not in window.communicate(timeout=120)[1]
        finally:
            window.kill()
    assert window.returncode == 128 + signal.SIGTERM
    assert log.read_text().endswith(",ok,nan,nan,nan,false\n")
    assert (tmp_path / "flowblocks" / "window.ini").exists()
