"""What `flowblocks doctor` looks at. What can abort a process is tried in another."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from flowblocks.core.errors import FlowError
from flowblocks.core.extras import install_command

from .audio.devices import audio_inputs

_PATIENCE_SECONDS = 60
_LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
    "pydantic": "pydantic",
    "yaml": "PyYAML",
    "ruamel.yaml": "ruamel.yaml",
    "soundfile": "soundfile",
    "pyarrow": "pyarrow",
    "chardet": "chardet",
    "serial": "pyserial",
    "matplotlib": "matplotlib",
}
_TRY_IMPORTS = """
import importlib, sys
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
    except Exception as error:
        print(name, str(error).partition("\\n")[0])
"""
_TRY_QT = """
from flowblocks.gui.shell.startup import prepare_qt
prepare_qt()
from PyQt5.QtCore import QPoint, QTimer
from PyQt5.QtWidgets import QApplication, QMenu
import pyqtgraph
application = QApplication(["flowblocks"])
print(application.platformName(), flush=True)
menu = QMenu()
menu.addAction("flowblocks")
QTimer.singleShot(0, lambda: menu.popup(QPoint()))
QTimer.singleShot(50, application.quit)
application.exec()
"""
_DEBIAN_NAMES = {
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libX11.so.6": "libx11-6",
}


class Verdict(NamedTuple):
    """A `note` is about something that not everyone needs."""

    state: Literal["ok", "note", "missing"]
    text: str
    mend: str = ""


def libraries() -> Verdict:
    """The Python packages that measuring needs."""
    tried = _run(sys.executable, "-P", "-c", _TRY_IMPORTS, *_LIBRARIES)
    failed = dict(line.partition(" ")[::2] for line in tried.stdout.splitlines())
    failed = {name: why for name, why in failed.items() if name in _LIBRARIES}
    if "sndfile" in failed.get("soundfile", ""):
        return Verdict("missing", "libsndfile, which reads WAV", "sudo apt install libsndfile1")
    if failed or tried.returncode:
        text = "; ".join(f"{name} ({why})" for name, why in failed.items()) or "one of them crashes"
        names = " ".join(_LIBRARIES[name] for name in failed or _LIBRARIES)
        return Verdict("missing", text, f"pip install --force-reinstall {names}")
    return Verdict("ok", f"all load, on Python {sys.version.split()[0]}")


def sound() -> Verdict:
    """PortAudio, and an input for it."""
    try:
        inputs = audio_inputs()
    except FlowError as error:
        text, _, mend = error.problem.rpartition("; ")
        return Verdict("missing", text, mend)
    if not inputs:
        mend = "plug one in" + "; if one is, run: sudo usermod -aG audio $USER" * _is_linux()
        return Verdict("note", "PortAudio works, but finds no input", mend)
    return Verdict("ok", f"PortAudio works; `flowblocks devices` lists its inputs ({len(inputs)})")


def serial() -> Verdict:
    """The right to open each USB port."""
    if not find_spec("serial"):
        return Verdict("missing", "pyserial", "pip install pyserial")
    from .serial.link import serial_ports

    ports = [port.device for port in serial_ports() if port.usb]
    if sys.platform == "linux" and (
        barred := [p for p in ports if not os.access(p, os.R_OK | os.W_OK)]
    ):
        mend = f"sudo usermod -aG {Path(barred[0]).group()} $USER, then log in again"
        return Verdict("missing", f"the right to open {', '.join(barred)}", mend)
    return Verdict("ok", ", ".join(ports)) if ports else Verdict("note", "none is on USB")


def window() -> Verdict:
    """Qt, the system libraries that it needs, a display, and a menu on it."""
    qt = find_spec("PyQt5")
    if not qt:
        mend = "pip install PyQt5; on a Raspberry Pi, sudo apt install python3-pyqt5"
        return Verdict("note", "there is no PyQt5; all but `flowblocks gui` works", mend)
    if _is_linux():
        folder = Path(next(iter(qt.submodule_search_locations or ["."])))
        plugins = [str(path) for path in folder.glob("Qt*/plugins/platforms/libqxcb.so")]
        lacking = re.findall(r"(\S+) => not found", _run("ldd", *plugins).stdout)
        if packages := " ".join(sorted({debian_package(name) for name in lacking})):
            return Verdict("missing", "libraries that Qt needs", f"sudo apt install {packages}")
        if not any(map(os.environ.get, ["DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"])):
            return Verdict("note", "there is no display", "run it on a desktop, or through ssh -X")
    tried = _run(sys.executable, "-P", "-c", _TRY_QT)
    if tried.returncode and tried.stdout:
        return Verdict("missing", "Qt starts, but dies on a menu", 'pip install "PyQt5==5.15.11"')
    if tried.returncode:
        lines = tried.stderr.strip().splitlines() or ["no reason given"]
        why = lines[-1] if lines[0].startswith("Traceback") else lines[0]
        mend = "pip install --force-reinstall PyQt5 pyqtgraph"
        mend = "set DISPLAY to one that is running" if "display" in why else mend
        return Verdict("missing", f"Qt does not start ({why})", mend)
    return Verdict("ok", f"Qt starts on {tried.stdout.strip()}, and opens a menu")


def fonts() -> Verdict:
    """A font for the Chinese channel names of many fault recorders. Windows and macOS have one."""
    if not _is_linux():
        return Verdict("ok", "the system has its own for Chinese names")
    if _run("fc-list", ":lang=zh-cn", "family").stdout.strip():
        return Verdict("ok", "there is one for Chinese names")
    text = "none has Chinese characters, so such channel names show as boxes"
    return Verdict("note", text, "sudo apt install fonts-noto-cjk")


def debian_package(library: str) -> str:
    """The package that holds a shared library, by Debian's rule for naming them."""
    stem, _, version = library.lower().partition(".so.")
    return _DEBIAN_NAMES.get(library, stem + "-" * stem[-1].isdigit() + version)


def clock() -> Verdict:
    """Whether the computer's time, which stamps every live report, is kept."""
    if shutil.which("timedatectl"):
        kept = _run("timedatectl", "show", "--property=NTPSynchronized", "--value").stdout.strip()
        if kept == "yes":
            return Verdict("ok", "kept by NTP")
        if kept == "no":
            return Verdict("note", "not kept by NTP", "sudo timedatectl set-ntp true")
    return Verdict("note", "cannot tell whether NTP keeps it", "have the system set its own time")


def extra(module: str) -> Verdict:
    """An optional part."""
    if find_spec(module):
        return Verdict("ok", "installed")
    return Verdict("note", "not installed", install_command(module))


def _is_linux() -> bool:
    return sys.platform == "linux"


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


CHECKS: dict[str, Callable[[], Verdict]] = {
    "libraries": libraries,
    "sound cards": sound,
    "serial ports": serial,
    "window": window,
    "fonts": fonts,
    "clock": clock,
    "MAT 7.3 input": partial(extra, "h5py"),
    "XLSX input": partial(extra, "python_calamine"),
    "TDMS input": partial(extra, "nptdms"),
    "MQTT": partial(extra, "paho"),
    "ZeroMQ": partial(extra, "zmq"),
    "pandas tables": partial(extra, "pandas"),
    "cluster batches": partial(extra, "distributed"),
}
