"""How cost grows with length and channels, and falls with cores: for arrays, and WAV to CSV."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.gridless_signals.recordings import SWING
from benchmarks.measure import report
from flowblocks import Graph, Run, estimate
from flowblocks.core.threads import usable_cores
from flowblocks.signals.synthetic import BASE_SIGNAL

CHANNELS, ROUNDS = 2, 4
CORES = usable_cores()

Job = Callable[[], object]
"""Does the work, and gives something that differs if any result does."""


def samples(rate: float, seconds: float, channels: int) -> np.ndarray:
    """The base signal at 60 dB, with other noise on each channel."""
    clean = BASE_SIGNAL.but(magnitude=0.5).samples(rate, seconds)
    return clean + np.random.default_rng(0).normal(0, 0.5e-3, (len(clean), channels))


def array_job(preset: str, seconds: float, channels: int) -> Job:
    values = samples(5000, seconds, channels)
    return lambda: estimate(values, 5000, preset).phasor.tobytes()


def real_job(seconds: float, channels: int) -> Job:
    """A power swing's voltages and currents, played again and again."""
    values, rate = SWING.read()
    values = np.resize(values[:, :channels], (round(seconds * rate), channels))
    return lambda: estimate(values, rate).phasor.tobytes()


def file_job(folder: Path, seconds: float, channels: int) -> Job:
    wav, log = folder / f"{seconds}s-{channels}.wav", folder / "phasors.csv"
    soundfile.write(wav, samples(48_000, seconds, channels), 48_000, "PCM_16")

    def job() -> bytes:
        graph = Graph()
        graph.add("recording", "file_source", path=wav)
        graph.add("pmu", "estimator")
        graph.add("log", "csv_sink", path=log)
        graph.connect("recording -> pmu -> log")
        Run(graph).run()
        return log.read_bytes()

    return job


def timed(job: Job, threads: int) -> tuple[float, float, object]:
    """CPU seconds, wall seconds and the outcome."""
    os.environ["FLOWBLOCKS_THREADS"] = str(threads)
    cpu, wall = time.process_time(), time.perf_counter()
    outcome = job()
    return time.process_time() - cpu, time.perf_counter() - wall, outcome


def scaling(what: str, make: Callable[[float, int], Job], seconds: float) -> None:
    wide = make(seconds, 10 * CHANNELS)
    jobs = [
        (make(seconds, CHANNELS), 1),
        (make(10 * seconds, CHANNELS), 1),
        (wide, 1),
        (wide, CORES),
    ]
    # In turns, so that a change in the machine's pace falls on all alike.
    rounds = [[timed(*job) for job in jobs] for _ in range(ROUNDS)]
    cpu, wall = np.min([[each[:2] for each in one] for one in rounds], axis=0).T
    baseline = f"{seconds:g} s of {CHANNELS} channels: {cpu[0]:.3f} s"
    for more, taken in {"length": cpu[1], "channels": cpu[2]}.items():
        report(f"{what}, ten times the {more}", f"{taken / cpu[0]:.1f} times", baseline)
    same = "identical" if all(one[2][2] == one[3][2] for one in rounds) else "DIFFERENT"
    report(
        f"{what}, {10 * CHANNELS} channels on {CORES} cores",
        f"{wall[2] / wall[3]:.2f} times as fast, {same} results",
        f"one core: {wall[2]:.2f} s",
    )


def main() -> None:
    scaling("`gridless` on recorder_power_swing.cfg", real_job, 16)
    scaling("`gridless` on an array", partial(array_job, "gridless"), 100)
    scaling("`cs-ewtfm` on an array", partial(array_job, "cs-ewtfm"), 10)
    with TemporaryDirectory() as folder:
        scaling("48 kHz WAV to CSV", partial(file_job, Path(folder)), 60)


if __name__ == "__main__":
    main()
