"""What the benchmarks of the windows share: a screen of their own, and timing a start."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.rigs import x_server

_PATIENCE_SECONDS = 300
"""Enough for a first compile. After it, a child prints the stack of each thread and ends."""
_SAYING = f"""
import faulthandler, sys, time
faulthandler.dump_traceback_later({_PATIENCE_SECONDS}, exit=True)

def say(what):
    print(what, time.time(), time.process_time(), flush=True)
"""
_WATCHED_COMMAND = """
from flowblocks.cli.main import main
from flowblocks.gui.shell import startup

def start_qt(usual=startup.start_qt):
    from PyQt5.QtCore import QTimer
    application = usual()
    timer, tops = QTimer(application), application.topLevelWidgets
    timer.timeout.connect(lambda: [w.close() for w in tops() if hasattr(w, "frames") and look(w)])
    timer.start(10)
    return application

startup.start_qt, sys.argv = start_qt, ["flowblocks", "gui", *sys.argv[1:]]
main()
"""


@contextmanager
def virtual_screen(size="1920x1080"):
    """An Xvfb of our own, and a settings folder, for this process and its children."""
    with x_server(size) as display, tempfile.TemporaryDirectory() as folder:
        os.environ.update(DISPLAY=display, QT_QPA_PLATFORM="xcb")
        os.environ.update(XDG_CONFIG_HOME=folder, XDG_RUNTIME_DIR=folder)
        yield Path(folder)


def spin(seconds):
    """Run Qt's event loop for a while."""
    from PyQt5.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def seconds_to(script, *arguments, runs=3):
    """The least wall and CPU seconds from a script's start until it first calls `say(word)`.

    The first run may compile kernels, and leaves the bytecode that an installed copy has.
    """
    command, found = [sys.executable, "-c", _SAYING + script, *arguments], {}
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    for _ in range(runs):
        began = time.time()
        printed = subprocess.check_output(command, text=True, env=environment)
        for word, wall, cpu in map(str.split, printed.splitlines()):
            seconds = float(wall) - began, float(cpu)
            found[word] = min(seconds, found.get(word, seconds))
    return {word: "{:.2f} s ({:.2f} s of CPU)".format(*each) for word, each in found.items()}


def seconds_to_open(looking, *arguments):
    """The same for `flowblocks gui`. `looking` defines `look(window)`; true closes it."""
    return seconds_to(looking + _WATCHED_COMMAND, *arguments)
