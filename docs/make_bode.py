"""Makes docs/bode.png: the flow `loopback` on the tests' virtual card, with a transformer."""

import os
import tempfile
from pathlib import Path

os.environ.update(QT_QPA_PLATFORM="offscreen", QT_FONT_DPI="96", OPENBLAS_NUM_THREADS="1")

from PyQt5.QtCore import QSettings
from PyQt5.QtGui import QFont
from PyQt5.QtTest import QTest

from flowblocks.flow.catalogue import shipped_flows
from flowblocks.gui.shell.startup import start_qt
from tests.hardware.audio_rig import running_rig

SECONDS = 10


def main():
    application = start_qt()
    application.setFont(QFont("DejaVu Sans", 9))

    from flowblocks.gui.shell.window import MainWindow

    with tempfile.TemporaryDirectory() as folder, running_rig() as rig:
        rig.wire("transformer")
        flow = Path(folder, "noise.yaml")
        text = shipped_flows()["loopback"].read_text(encoding="utf-8")
        flow.write_text(text.replace("magnitude: 0.35", "snr: 0\n    magnitude: 0.1"), "utf-8")
        window = MainWindow(QSettings(f"{folder}/window.ini", QSettings.IniFormat))
        window.resize(1366, 768)
        window.show()
        window.open(flow)
        bench, view = window.bench, window.face.views["Bode"]
        bench.run()
        while bench.running and bench.session.run.seconds < SECONDS:
            QTest.qWait(100)
        if not bench.running:
            raise SystemExit(window.banner.log.toPlainText())
        view.setParent(None)
        view.resize(900, 360)
        view.show()
        QTest.qWait(500)
        view.grab().save(str(Path(__file__).with_name("bode.png")))
        window.shut_down()
        bench.session.wait()


if __name__ == "__main__":
    main()
