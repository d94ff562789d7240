import os
import tomllib

import pytest

from flowblocks.core.extras import EXTRAS
from flowblocks.hardware.checkup import CHECKS, debian_package, extra, sound
from tests.hardware.audio_rig import running_rig
from tests.rigs import ROOT, run_cli


def test_devices_and_doctor_see_the_card():
    with running_rig():
        listed = run_cli("devices")
        assert sound().state == "ok"
    assert listed.returncode == 0
    assert "pulse, ALSA" in listed.stdout
    assert "Serial ports" in listed.stdout


def test_doctor_gives_the_mend_for_each_thing_that_is_missing(tmp_path):
    hide = "import ctypes.util\nctypes.util.find_library = lambda name: None\n"
    (tmp_path / "sitecustomize.py").write_text(hide)
    (tmp_path / "numba.py").write_text("raise ImportError('built for another NumPy')")
    broken = {"PYTHONPATH": str(tmp_path), "QT_QPA_PLATFORM": "none"}
    done = run_cli("doctor", env=os.environ | broken)
    assert done.returncode == 1
    assert all(subject in done.stdout for subject in CHECKS)
    assert "sudo apt install libportaudio2" in done.stdout
    assert "pip install --force-reinstall numba" in done.stdout
    assert "Qt does not start" in done.stdout


def test_doctor_knows_every_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (everything,) = project["optional-dependencies"]["all"]
    checked = {EXTRAS[c.args[0]] for c in CHECKS.values() if getattr(c, "func", None) is extra}
    assert checked == set(everything.removeprefix("flowblocks[").removesuffix("]").split(","))


@pytest.mark.parametrize(
    ("library", "package"),
    [
        ("libxcb-icccm.so.4", "libxcb-icccm4"),
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
        ("libX11-xcb.so.1", "libx11-xcb1"),
        ("libdbus-1.so.3", "libdbus-1-3"),
        ("libglib-2.0.so.0", "libglib2.0-0"),
    ],
)
def test_libraries_map_to_their_packages(library, package):
    assert debian_package(library) == package
