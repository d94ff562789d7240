"""Makes record-view.png: a real record of a breaker opening, as `flowblocks gui` shows it."""

import os
import tempfile
from pathlib import Path

os.environ.update(QT_QPA_PLATFORM="offscreen", QT_FONT_DPI="96", OPENBLAS_NUM_THREADS="1")

from picture import recording, save_small
from PyQt5.QtCore import QSettings
from PyQt5.QtGui import QFont
from PyQt5.QtTest import QTest

from flowblocks.gui.shell.startup import start_qt


def settle(window):
    QTest.qWait(300)
    while window.record.opening or not window.record.desk.work.idle:
        QTest.qWait(100)
    QTest.qWait(300)


def main():
    application = start_qt()
    application.setFont(QFont("DejaVu Sans", 9))

    from flowblocks.gui.plot.pyramid import TimeSpan
    from flowblocks.gui.shell.window import MainWindow

    with tempfile.TemporaryDirectory() as folder:
        settings = QSettings(f"{folder}/window.ini", QSettings.IniFormat)
        window = MainWindow(settings)
        window.open(recording("transformer_float32.cfg"))
        window.show()
        window.resize(1366, 768)
        settle(window)
        selection = window.record.desk.selection
        selection.show(TimeSpan(0.8, 1.3))
        selection.place(1, 1.2)
        selection.place(0, 0.9)
        settle(window)
        window.grab().save(str(png := Path(folder, "window.png")))
        window.shut_down()
        save_small(png, "record-view.png")


if __name__ == "__main__":
    main()
