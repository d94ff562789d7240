"""Whole commands as a user runs them: start-up, compiling, an hour of WAV, the test benches."""

import os
import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.measure import report, run_measured
from flowblocks.core.threads import usable_cores
from flowblocks.signals.synthetic import Signal

RATE = 48_000
COMMAND = [sys.executable, "-m", "flowblocks"]
MAINS = Signal(
    frequency=50.03,
    magnitude=0.5,
    harmonics=[{"order": h, "level": 0.06 / h, "phase": 25 * h} for h in range(2, 14)],
    snr=60,
)


def write_wav(path: Path, seconds: int) -> None:
    """Fresh noise on a signal that repeats each 100 s, which is much quicker to make."""
    clean = MAINS.but(snr=None).samples(RATE, min(seconds, 100))
    random = np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for _ in range(max(1, seconds // 100)):
            file.write(clean + random.normal(0, 1e-3 * MAINS.magnitude, clean.shape))


def best(command, repeats: int = 5) -> tuple[float, float]:
    return min(run_measured(command) for _ in range(repeats))


def start_up(folder: Path) -> None:
    write_wav(folder / "short.wav", 2)
    analyze = [*COMMAND, "analyze", folder / "short.wav", "-o", folder / "short.csv"]
    python, _ = best([sys.executable, "-c", ""])
    numba, _ = best([sys.executable, "-c", "import numba"])
    report("`--help`", f"{best([*COMMAND, '--help'])[0]:.2f} s", f"Python: {python:.2f} s")
    cold, _ = run_measured(analyze, env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")})
    warm, _ = best(analyze)
    report("`analyze` of 2 s", f"{warm:.2f} s", f"`import numba`: {numba:.2f} s")
    report("the same, with the first compile", f"{cold:.0f} s", f"compiled: {warm:.2f} s")


def an_hour(folder: Path) -> None:
    wav = folder / "hour.wav"
    write_wav(wav, 3600)
    taken, megabytes = best([*COMMAND, "analyze", wav, "-o", folder / "hour.csv"], 2)
    reading = f"import soundfile\nfor _ in soundfile.blocks({str(wav)!r}, 65536): pass"
    bare, _ = best([sys.executable, "-c", reading], 2)
    report(
        "an hour of 48 kHz WAV to CSV, a dozen harmonics, 60 dB",
        f"{3600 / taken:.0f} times real time, {megabytes:.0f} MB",
        f"reading it alone: {3600 / bare:.0f} times",
    )


def bench(name: str, folder: Path) -> None:
    """With no options, so on every core."""
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    taken, _ = run_measured([*COMMAND, name], cwd=folder)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began
    report(f"`{name}` on {usable_cores()} cores", f"{taken:.1f} s", f"{cpu:.1f} s of CPU")


def main() -> None:
    with TemporaryDirectory() as folder:
        start_up(Path(folder))
        an_hour(Path(folder))
        bench("comply", Path(folder))
        bench("reproduce", Path(folder))


if __name__ == "__main__":
    main()
