"""Makes docs/window.png: the window on the demo, as `flowblocks gui` opens it."""

import os
import tempfile
from pathlib import Path

os.environ.update(QT_QPA_PLATFORM="offscreen", QT_FONT_DPI="96", OPENBLAS_NUM_THREADS="1")

from PyQt5.QtCore import QSettings
from PyQt5.QtGui import QFont
from PyQt5.QtTest import QTest

from flowblocks.flow.catalogue import LIVE_DEMO, shipped_flows
from flowblocks.gui.startup import start_qt

SECONDS = 11
"""Enough to fill the plots of the errors."""


def main():
    application = start_qt()
    application.setFont(QFont("DejaVu Sans", 9))

    from flowblocks.gui.window import Window

    with tempfile.TemporaryDirectory() as folder:
        window = Window(QSettings(f"{folder}/window.ini", QSettings.IniFormat))
        window.resize(1366, 768)
        window.show()
        window.open(shipped_flows()[LIVE_DEMO])
        bench = window.bench
        while bench.running and bench.session.run.seconds < SECONDS:
            QTest.qWait(100)
        QTest.qWait(2000)  # For the load to settle after any compiling.
        if not bench.running:
            raise SystemExit(window.banner.log.toPlainText())
        window.grab().save(str(Path(__file__).with_name("window.png")))
        window.shut_down()
        bench.session.wait()


if __name__ == "__main__":
    main()
