"""Small archives, and ways to watch a batch at work."""

import csv
import signal
import subprocess
import sys
from unittest.mock import patch

import soundfile
from click.testing import CliRunner

from flowblocks.cli.commands.batch import command
from flowblocks.signals.synthetic import Signal


def record(path, frequency=50.0, seconds=1.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = Signal(frequency=frequency, magnitude=0.5, snr=70).samples(2000, seconds)
    soundfile.write(path, samples, 2000)
    return path


def long_archive(folder):
    """Enough work for a test to step in part-way."""
    for number in range(12):
        record(folder / f"{number:02}.wav", 49.5 + number / 10, seconds=200)
    return folder


def batch(*arguments):
    """The command with its tasks done in this process, which spares the workers' start-up."""
    arguments = [*map(str, arguments)]
    defaults = [] if "--flow" in arguments else ["--estimator", "dft"]
    with patch(
        "flowblocks.core.workers.in_processes", lambda work, jobs, _: ((j, work(j)) for j in jobs)
    ):
        return CliRunner().invoke(command, [*defaults, *arguments], catch_exceptions=False)


def start_batch(*arguments):
    line = [sys.executable, "-m", "flowblocks", "batch", "--estimator", "dft", *map(str, arguments)]
    return subprocess.Popen(
        line,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's & ignores it.
    )


def results(folder):
    """The content of every file that a user sees."""
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(".")}


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def part_way(output):
    """Whether some results are whole while another is being written."""
    try:
        return any(output.glob("*.wav.csv")) and any(output.glob(".flowblocks/partial/*/*"))
    except FileNotFoundError:  # A scratch folder went as it was being listed.
        return False
