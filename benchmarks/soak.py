"""Hours of signal flat out, beginning a year in: does phase drift or memory grow?"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.measure import report
from flowblocks import Graph, Run

YEAR = 365 * 86_400
OFFSET = 1 / 64  # Hz; exact in binary, so that the expected phase needs no rounding.
SPANS = 8


def main(hours: float = 2) -> None:
    error_sum, worst, counts, megabytes = np.zeros((4, SPANS))
    process, seconds = psutil.Process(), 3600 * hours

    def follow(_, phasors) -> None:
        since = phasors.time - YEAR
        span = int(SPANS * since[0] / seconds)
        errors = np.angle(phasors.phasor[:, 0] * np.exp(-2j * np.pi * (OFFSET * since % 1)))
        error_sum[span] += errors.sum()
        worst[span] = np.maximum(worst[span], np.abs(errors).max())
        counts[span] += phasors.valid.sum()
        megabytes[span] = max(megabytes[span], process.memory_info().rss / 2**20)

    with TemporaryDirectory() as folder:
        graph = Graph(folder=folder)
        timing = {"sample_rate": 10_000.37, "begin": YEAR, "duration": seconds}
        graph.add("mains", "synth_source", frequency=50 + OFFSET, snr=60, **timing)
        graph.add("pmu", "estimator")
        graph.add("log", "csv_sink", rotate=3600)
        graph.connect("mains -> pmu -> log")
        run = Run(graph)
        run.tap("pmu", follow)
        began = time.perf_counter()
        run.run()
        taken, files = time.perf_counter() - began, len(list(Path(folder).iterdir()))
    mean = 1e6 * error_sum / counts
    report(
        f"{hours:g} h from a year in, to hourly logs",
        f"{counts.sum():.0f} good reports in {taken:.0f} s; files: {files}",
        f"{50 * seconds:.0f} instants, less those at the ends",
    )
    report(
        "phase error at 60 dB, in the last eighth",
        f"mean {mean[-1]:.2f} µrad, worst {1e6 * worst[-1]:.0f}",
        f"first eighth: {mean[0]:.2f}, {1e6 * worst[0]:.0f}",
    )
    report(
        "memory in the last eighth",
        f"{megabytes[-1]:.1f} MB",
        f"first eighth: {megabytes[0]:.1f} MB",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2, help="of signal; the full soak is 24")
    main(parser.parse_args().hours)
