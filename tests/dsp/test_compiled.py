import os
import subprocess
import sys

import pytest

KERNEL = "from flowblocks.dsp.compiled import kernel\n"
SOURCES = {
    "__init__": "",
    "deep": "BASE = 1\n",
    "numbers": "from .deep import BASE\nUNITS = BASE\n",
    "inner": KERNEL + "@kernel\ndef tens():\n    return 10\n",
    "outer": KERNEL + "from lab import inner\nfrom lab.numbers import UNITS\n"
    "@kernel\ndef total():\n    return inner.tens() + UNITS\n",
}
MAIN = "import logging; logging.basicConfig(level='INFO'); import lab.outer as o; print(o.total())"


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "lab" / f"{name}.py").write_text(text)
    return tmp_path / "lab"


def run(lab, **more):
    """The kernel's result, and how often a compile was announced."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(lab / "cache")} | more
    command = [sys.executable, "-B", "-c", MAIN]
    done = subprocess.run(command, cwd=lab.parent, env=env, capture_output=True, check=True)
    return int(done.stdout), done.stderr.count(b"Compiling")


def test_a_compile_is_announced_cached_and_redone_when_anything_imported_changes(lab):
    assert [run(lab), run(lab)] == [(11, 1), (11, 0)]
    (lab / "inner.py").write_text(SOURCES["inner"].replace("10", "20"))
    assert run(lab) == (21, 1)
    (lab / "deep.py").write_text("BASE = 2\n")
    assert run(lab) == (22, 1)
    for file in lab.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:200])
    assert run(lab) == (22, 1)


def test_kernels_run_as_plain_python_for_debugging(lab):
    assert run(lab, NUMBA_DISABLE_JIT="1") == (11, 0)
