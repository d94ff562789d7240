"""Memory and time of `analyze` on large files, beside the same on a tenth of them.

`--full` takes a 1 GB WAV and a 500 MB CSV. The files are made in the temporary folder and deleted.
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import report, run_measured  # isort: skip

import numpy as np
import soundfile

BLOCK = 100_000


def signal(first: int, rate: int, channels: int) -> np.ndarray:
    times = (first + np.arange(BLOCK))[:, None] / rate
    angles = 2 * np.pi * (50.02 * times - np.arange(channels) / 3)
    noise = np.random.default_rng(first).normal(0, 3.5e-4, angles.shape)
    return 0.5 * np.cos(angles) + 0.02 * np.cos(3 * angles) + noise


def write_wav(path: Path, size: float) -> None:
    """Stereo, 24 bits, 48 kHz."""
    with soundfile.SoundFile(path, "w", 48000, 2, "PCM_24") as file:
        for first in range(0, round(size / 6), BLOCK):
            file.write(signal(first, 48000, 2))


def write_csv(path: Path, size: float) -> None:
    """Time and three phases at 10 kHz."""
    with path.open("w") as file:
        file.write("time,Ua,Ub,Uc\n")
        first = 0
        while file.tell() < size:
            rows = np.column_stack(
                [(first + np.arange(BLOCK)) / 1e4, 650 * signal(first, 10_000, 3)]
            )
            for part in np.split(rows, 10):
                if file.tell() < size:
                    file.write("%.6f,%.5f,%.5f,%.5f\n" * len(part) % tuple(part.ravel().tolist()))
            first += BLOCK


def analyze(path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""

    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    command = [sys.executable, "-m", "flowblocks", "analyze", path, "-o", path.with_name("out.csv")]
    _, megabytes = run_measured(command)
    return spent() - before, megabytes


def main(full: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for kind, write, largest in (("WAV", write_wav, 1e9), ("CSV", write_csv, 5e8)):
            path, size = Path(folder, f"in.{kind.lower()}"), largest if full else largest / 10
            write(path, size / 1000)
            analyze(path)  # Compiles, if need be.
            results = []
            for each in (size / 10, size):
                write(path, each)
                results.append(analyze(path))
            path.unlink()
            (short_time, short_peak), (time, peak) = results
            what, tenth = f"`analyze` of a {size / 1e6:g} MB {kind} file", "for a tenth of it"
            report(f"{what}, memory", f"{peak:.0f} MB", f"{short_peak:.0f} MB {tenth}")
            figure = f"{time:.1f} s ({time / short_time:.1f} times)"
            report(f"{what}, CPU time", figure, f"{short_time:.1f} s {tenth}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="1 GB of WAV and 500 MB of CSV")
    main(parser.parse_args().full)
