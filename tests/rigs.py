"""What tests need from the machine."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def require(condition, reason):
    """Skip on a user's machine, but fail in CI, where everything must have been set up."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def run_cli(*arguments, timeout=300, **options):
    """Run the real command in its own process."""
    command = [sys.executable, "-m", "flowblocks", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=timeout, **options
    )


@contextmanager
def x_server(size):
    """An Xvfb of our own. Gives its display."""
    # Without -noreset it restarts after each client, and may drop the next as that connects.
    command = f"Xvfb -displayfd 1 -screen 0 {size}x24 -dpi 96 -nolisten tcp -noreset".split()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()
