"""The window as `flowblocks gui` shows it on a screen of 1366x768, on any machine and under
any load: its type is fixed, and nothing in it expires by the clock unless a test asks."""

import math

import pytest
from PyQt5.QtCore import QSettings, QTimer
from PyQt5.QtGui import QFont
from PyQt5.QtWidgets import QApplication

from flowblocks.gui.editor import document
from flowblocks.gui.live import messages, probes
from flowblocks.gui.shell.window import MainWindow
from tests.gui.hands import PATIENCE_MS, User


@pytest.fixture(scope="session")
def qapp(qapp):
    font = QFont("DejaVu Sans")
    font.setPixelSize(12)
    qapp.setFont(font)
    return qapp


@pytest.fixture
def timeless(monkeypatch):
    monkeypatch.setattr(probes, "_STALE_SECONDS", math.inf)
    monkeypatch.setattr(document, "_TYPING_BURST", math.inf)
    for level in messages.SECONDS_SHOWN:
        monkeypatch.setitem(messages.SECONDS_SHOWN, level, math.inf)


@pytest.fixture
def watchdog(qapp):
    """A dialog that no test expects must fail it, not hang it."""
    seen = [None]

    def close_dialog():
        dialog = QApplication.activeModalWidget() or QApplication.activePopupWidget()
        if dialog and dialog is seen[0]:
            dialog.close()
        seen[0] = dialog

    timer = QTimer()
    timer.timeout.connect(close_dialog)
    timer.start(PATIENCE_MS // 2)
    yield
    timer.stop()


@pytest.fixture
def new_user(qtbot, tmp_path, monkeypatch, timeless, watchdog):
    """Opens a window each time that it is called, all with the same settings file."""
    monkeypatch.chdir(tmp_path)
    users = []

    def open_window():
        window = MainWindow(QSettings(str(tmp_path / "window.ini"), QSettings.IniFormat))
        window.resize(1366, 768)  # The offscreen platform's screen is small.
        window.setUpdatesEnabled(False)  # It would take most of the time: see `User.painting`.
        window.show()
        window.activateWindow()
        users.append(User(qtbot, window))
        users[-1].wait(window.isActiveWindow)
        return users[-1]

    yield open_window
    for user in users:
        user.paint()
        user.window.shut_down()
        if user.bench.session:
            assert user.bench.session.wait(PATIENCE_MS / 1000)
        user.window.hide()
        user.window.deleteLater()


@pytest.fixture
def user(new_user):
    return new_user()
