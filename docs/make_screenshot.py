"""Makes docs/window.png, the Bench on the demo, and the pictures of docs/build-a-flow.md."""

import os
import tempfile
from contextlib import chdir

os.environ.update(QT_QPA_PLATFORM="offscreen", QT_FONT_DPI="96", OPENBLAS_NUM_THREADS="1")

from picture import save_small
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
    if not bench.running:
        raise SystemExit(window.banner.log.toPlainText())
    window.grab().save("shot.png")
    save_small("shot.png", name)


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


def main():
    application = start_qt()
    application.setFont(QFont("DejaVu Sans", 9))

    from flowblocks.gui.shell.window import Window

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        window = Window(QSettings(f"{folder}/window.ini", QSettings.IniFormat))
        window.resize(1366, 768)
        window.show()
        window.open(shipped_flows()[LIVE_DEMO])
        shoot(window, "window.png", 11)  # Enough to fill the plots of the errors.
        follow_the_tutorial(window)
        window.shut_down()
        window.bench.session.wait()


if __name__ == "__main__":
    main()
