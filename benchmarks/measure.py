"""Timing and printing shared by the benchmarks. Run one with `python -m benchmarks.NAME`."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Sequence

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

# A child's peak memory starts from its parent's, so commands are started from a small process.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
failed = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(failed)
"""


def best_seconds(work: Callable[[], object], repeats: int = 5, wall: bool = False) -> float:
    """The least CPU time, or wall time, of several calls after one that warms up."""
    work()
    timer = time.perf_counter if wall else time.process_time
    return min(timeit.repeat(work, timer=timer, number=1, repeat=repeats))


def fft_seconds() -> float:
    """One 5000-point `numpy.fft.rfft`: the yardstick for the cost of a report."""
    samples = np.random.default_rng(0).standard_normal(5000)
    return best_seconds(lambda: [np.fft.rfft(samples)[0] for _ in range(200)], 15) / 200


def run_measured(command: Sequence[object], **options) -> tuple[float, float]:
    """Wall seconds and peak megabytes of a command, which must succeed."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, stdout=subprocess.PIPE, check=True, **options)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def report(what: str, figure: str, baseline: str = "", *more: str) -> None:
    """Print one figure beside its baseline, as a row of a table."""
    print("|", " | ".join((what, figure, baseline, *more)), "|", flush=True)
