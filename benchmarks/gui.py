"""The window under Xvfb: frames a second with every view in sight, time to open, and memory.

`--minutes 10` is the long run. The signal is 48 kHz stereo from the tests' sound card rig.
The short run takes about 45 s, and twice that if the kernels have yet to be compiled.
"""

import argparse
import faulthandler
import time
from contextlib import contextmanager

from benchmarks.measure import report
from benchmarks.screen import seconds_to, seconds_to_open, spin, virtual_screen

_SETTLING_SECONDS = 8
# A sound card has no true values, so a synthetic source gives the errors view its work.
_FLOW = """version: 2
blocks:
  card: {type: audio_source, device: pulse, sample_rate: 48000, channels: 2}
  pmu: {type: estimator}
  power: {type: power, voltages: [ch0], currents: [ch1]}
  made: {type: synth_source, snr: 70}
  scored: {type: estimator}
connections:
  - card -> pmu -> power
  - made -> scored
"""
_LOOKING = """
def look(window):
    diagram = window.face.views["Phasors"].diagram
    if diagram.paints:
        say("window")
    if diagram.arrows:
        say("reading")
        return True
"""
_BARE_PLOT = """
import pyqtgraph
application, plot = pyqtgraph.mkQApp(), pyqtgraph.PlotWidget()
plot.show()
application.processEvents()
say("window")
"""


@contextmanager
def running_window(flow, folder, size, seconds):
    """The window, once it has measured that much of a flow."""
    from PyQt5.QtCore import QSettings

    from flowblocks.gui.shell.window import MainWindow

    window = MainWindow(QSettings(str(folder / "window.ini"), QSettings.IniFormat))
    window.resize(*size)
    window.show()
    window.open(flow)
    try:
        while window.bench.running and window.bench.session.run.seconds < seconds:
            spin(0.1)
        if not window.bench.running:
            spin(0.1)
            raise RuntimeError(window.banner.log.toPlainText())
        yield window
    finally:
        window.shut_down()
        window.bench.session.wait()


def _opening():
    ours, bare = seconds_to_open(_LOOKING), seconds_to(_BARE_PLOT, runs=2)["window"]
    report("window up", ours["window"], f"an empty pyqtgraph plot: {bare}")
    report("first reading of the demo shown", ours["reading"])


def _bare_frames():
    """Paints a second of one plain pyqtgraph plot of a third of the screen's width, flat out."""
    import numpy as np
    import pyqtgraph as pg

    plot = pg.PlotWidget()
    plot.resize(640, 340)
    plot.show()
    curve, random = plot.plot(), np.random.default_rng(0)
    spin(0.2)
    began = time.perf_counter()
    for _ in range(100):
        curve.setData(random.standard_normal(500))
        pg.QtWidgets.QApplication.processEvents()
        plot.repaint()
    plot.close()
    return 100 / (time.perf_counter() - began)


def _measure(window, seconds):
    import psutil

    process = psutil.Process()
    # Digits and bars are slowed on purpose, so the other views give the figure.
    painted = {
        v.title: (v.plots or [v.diagram])[0] for v in window.face.views.values() if not v.each_tenth
    }
    before = {title: widget.paints for title, widget in painted.items()}
    began, used, memory = time.perf_counter(), time.thread_time(), []
    for _ in range(seconds):
        spin(1)
        memory.append(process.memory_info().rss / 2**20)
    passed, used = time.perf_counter() - began, time.thread_time() - used
    rates = {title: (widget.paints - before[title]) / passed for title, widget in painted.items()}
    slowest = min(rates, key=rates.get)
    report(
        "window, views tiled at 1920x1080, 48 kHz stereo",
        f"{rates[slowest]:.1f} frames/s ({slowest}, the slowest), {used / passed:.0%} of a core, "
        f"{1e3 * used / passed / rates[slowest]:.1f} ms of CPU a frame",
        f"one plain pyqtgraph plot flat out: {_bare_frames():.0f} frames/s",
    )
    report(
        f"window, memory over {passed:.0f} s",
        f"{memory[len(memory) // 2]:.1f} MB half way, {memory[-1]:.1f} MB at the end",
        f"{memory[0]:.1f} MB at the start",
    )
    report("window, samples lost", str(window.bench.scene.samples("card").lost))


def main(minutes=0.25):
    import numpy as np

    from flowblocks.gui.shell.startup import start_qt
    from tests.hardware.audio_rig import running_rig

    with virtual_screen() as folder:
        _opening()
        faulthandler.dump_traceback_later(60 * minutes + 300, exit=True)  # A hang shows where.
        application = start_qt()
        (flow := folder / "flow.yaml").write_text(_FLOW)
        with running_rig() as rig, running_window(flow, folder, (1920, 1080), 1) as window:
            seconds = round(60 * minutes)
            second = rig.mains(1) + rig.mains(1, 250, 0.02) + rig.mains(1, 76, 0.02)
            rig.play(np.tile(second.astype(np.float32), (round(1.1 * seconds) + 30, 1)))
            window.face.tile()
            window.bench.scene.look_at("card")
            spin(_SETTLING_SECONDS)
            _measure(window, seconds)
        application.quit()
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=0.25)
    main(parser.parse_args().minutes)
