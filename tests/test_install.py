"""The package as others get it: built from git into a wheel, and installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

from tests.rigs import ROOT, require, x_server

SHIPPED = ("flowblocks", "flows", "gui", "hardware")
CLICKS = {
    "File": (18, 10),
    "Edit": (56, 10),
    "Source": (105, 10),
    "Run": (152, 10),
    "View": (195, 10),
    "Help": (238, 10),
    "the tool bar's Source": (185, 35),
}


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    require(shutil.which("git") and (ROOT / ".git").exists(), "this is not a git checkout")
    folder = tmp_path_factory.mktemp("wheel")
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps"]
    call(*pip, "--wheel-dir", folder, f"git+{ROOT.as_uri()}")
    (built,) = folder.glob("*.whl")
    return built


def test_the_wheel_holds_every_file(wheel):
    tracked = call("git", "ls-tree", "-r", "--name-only", "HEAD", *SHIPPED, cwd=ROOT).stdout.split()
    wanted = {name if name.startswith("flowblocks/") else f"flowblocks/{name}" for name in tracked}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == wanted


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The command, among the newest releases of all that it needs, as `pip install .` gives."""
    uv = shutil.which("uv", path=Path(sys.executable).parent)
    require(uv and os.name == "posix", "this needs uv, which `make test` installs")
    venv = tmp_path_factory.mktemp("venv")
    call(uv, "venv", "--python", sys.executable, venv)
    call(uv, "pip", "install", "--python", venv / "bin/python", wheel, cwd=venv)
    for folder in [p for p in venv.glob("lib/*/site-packages/flowblocks/**") if p.is_dir()]:
        (folder / "__pycache__").touch()  # Unwritable, as permissions would not be for root.
    return venv / "bin/flowblocks"


@pytest.fixture(scope="module")
def newcomer(tmp_path_factory):
    """The environment of a user with no settings."""
    return {"PATH": os.environ["PATH"], "HOME": str(tmp_path_factory.mktemp("home"))}


def test_the_demo_runs_from_a_folder_that_cannot_be_written(installed, newcomer, tmp_path):
    command = [installed, "run", "demo", "--set", "pmu.preset=dft"]
    first, second = (call(*command, cwd=tmp_path, env=newcomer) for _ in range(2))
    assert "50.20" in first.stdout
    assert (tmp_path / "phasors.csv").stat().st_size
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr


class Desktop:
    """A user's mouse and keys on one program."""

    def __init__(self, program, environment):
        self._program, self._environment = program, environment

    def do(self, *words):
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, env=self._environment, capture_output=True, text=True).stdout

    def windows(self, count):
        """Waits until so many are in sight; a menu is one too."""
        deadline = time.monotonic() + 120
        while len(found := self.do("search", "--onlyvisible", "--class", "flow").split()) != count:
            assert self._program.poll() is None, f"it died with {self._program.returncode}"
            assert time.monotonic() < deadline, f"{len(found)} windows are open, not {count}"
            time.sleep(0.05)
        return set(found)

    def click(self, window, x, y):
        self.do("mousemove", "--window", window, x, y, "click", 1)


def test_the_window_survives_real_clicks(installed, newcomer, tmp_path):
    require(shutil.which("Xvfb") and shutil.which("xdotool"), "this needs Xvfb and xdotool")
    with x_server("1366x768") as display, (tmp_path / "errors").open("w") as errors:
        environment = newcomer | {"DISPLAY": display}
        doctor = subprocess.run([installed, "doctor"], env=environment, capture_output=True)
        assert b"opens a menu" in doctor.stdout
        program = subprocess.Popen(
            [installed, "gui", "dft"], cwd=tmp_path, env=environment, stderr=errors
        )
        try:
            desktop = Desktop(program, environment)
            (window,) = desktop.windows(1)
            for place in CLICKS.values():
                desktop.click(window, *place)
                desktop.windows(2)
                desktop.do("key", "Escape")
                desktop.windows(1)
            desktop.click(window, *CLICKS["File"])
            (menu,) = desktop.windows(2) - {window}
            desktop.click(menu, 40, 35)  # Open…
            while menu in desktop.windows(2):
                time.sleep(0.05)
            (dialog,) = desktop.windows(2) - {window}
            desktop.do("windowfocus", "--sync", dialog, "key", "Escape")
            desktop.windows(1)
            desktop.do("windowfocus", "--sync", window, "key", "ctrl+q")
            assert program.wait(120) == 0
        finally:
            program.kill()
    assert "Traceback" not in (tmp_path / "errors").read_text()
