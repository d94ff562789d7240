"""The `monitor` flow flat out on three phases: is every event found once, in flat memory?

The full week is `python -m benchmarks.week --days 7`, which takes about ten minutes.
"""

import argparse
import os
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import report, run_measured  # isort: skip (it limits BLAS's threads)

import csv
import sys

import numpy as np
import psutil

from flowblocks import Channel, Run, Samples, Source, Stream, load_flow

RATE, LOOP_SECONDS, FREQUENCY = 1600, 20, 50.05
UTC = 1_767_571_200  # A Monday's midnight.
KINDS = {"dip": (0.1, 0.85), "swell": (1.15, 1.4), "interruption": (0.0, 0.02)}
SPANS = 8


def planned_events(seconds: float, every: float) -> list[tuple[float, float, str, int, float]]:
    """Start, duration, kind, phase and level. They fall anywhere, across chunks and files too."""
    rng, events = np.random.default_rng(0), []
    for slot in np.arange(every, seconds - every / 2, every):
        kind = str(rng.choice(list(KINDS), p=[0.6, 0.25, 0.15]))
        duration = np.exp(rng.uniform(np.log(0.06), np.log(20)))
        start = slot - rng.choice([duration / 2, rng.uniform(0, every / 2)])
        events.append((start, duration, kind, int(rng.integers(3)), rng.uniform(*KINDS[kind])))
    return events


class Supply(Source):
    """Twenty noisy, distorted seconds over and over, which costs little, with events put in."""

    examines_itself = True

    def __init__(self, seconds: float, events: list) -> None:
        super().__init__()
        self.seconds, self.events = seconds, events

    def configure(self) -> Stream:
        return Stream(RATE, tuple(Channel(f"V{p}", "V") for p in "abc"), duration=self.seconds)

    def produce(self) -> Iterator[Samples]:
        clock = np.arange(RATE * LOOP_SECONDS)[:, None] / RATE
        angle = 2 * np.pi * (FREQUENCY * clock - np.arange(3) / 3)
        clean = 230 * 2**0.5 * (np.sin(angle) + 0.03 * np.sin(5 * angle))
        noise = np.random.default_rng(1).normal(0, 0.1, clean.shape)
        steady = clean + noise
        for begin in range(0, round(self.seconds), LOOP_SECONDS):
            values = steady
            for start, duration, kind, phase, level in self.events:
                if start < begin + LOOP_SECONDS and start + duration > begin:
                    phases = (np.arange(3) == phase) | (kind == "interruption")
                    during = (clock + begin >= start) & (clock + begin < start + duration) & phases
                    values = np.where(during, level * clean + noise, values)
            yield Samples(start=begin * RATE, utc_ns=UTC * 10**9, values=values)


def monitor(supply: Supply):
    graph = load_flow("monitor")
    del graph.blocks["mains"]
    graph.add("mains", supply)
    graph.set("distortion", "orders", 15)
    graph.set("pmu", "reporting_rate", 1)
    graph.set("waveforms", "budget", 2)
    return graph


def silent(*_) -> None:
    """Notices would break the table."""


def main(days: float, keep: Path | None) -> None:
    seconds = round(days * 86_400 / 600) * 600
    planned = planned_events(seconds, every=600)
    process, megabytes = psutil.Process(), np.zeros(SPANS)

    def weigh(_, reports) -> None:
        span = min(int(SPANS * reports.time[0] / seconds), SPANS - 1)
        megabytes[span] = max(megabytes[span], process.memory_info().rss / 2**20)

    with TemporaryDirectory() as scratch:
        os.chdir(scratch)
        Run(monitor(Supply(LOOP_SECONDS * 2, [(10, 1, "dip", 0, 0.5)])), on_notice=silent).run()
        (folder := keep or Path("week")).mkdir(exist_ok=True)  # Compiling is now behind us.
        os.chdir(folder)
        run = Run(monitor(Supply(seconds, planned)), on_notice=silent)
        run.tap("voltage", weigh)
        began = time.process_time()
        run.run()
        taken = time.process_time() - began
        logs = (path.read_text().splitlines() for path in sorted(Path().glob("dips-*.csv")))
        found = [row for lines in logs for row in csv.DictReader(lines)]
        records = sum(path.stat().st_size for path in Path().glob("event-*")) / 1e6
        page_seconds, page_megabytes = run_measured(
            [sys.executable, "-m", "flowblocks", "report", "."]
        )
        os.chdir("/")
    starts = np.array([float(row["time"]) for row in found])
    errors = []
    for start, duration, kind, _, level in planned:
        near = [found[n] for n in np.flatnonzero(np.abs(starts - start) < 0.05)]
        if [row["kind"] for row in near] == [kind]:
            extreme = float(near[0]["extreme"]) / 230 - level * np.hypot(1, 0.03)
            errors.append((abs(float(near[0]["duration"]) - duration), abs(extreme)))
    worst_duration, worst_extreme = np.max(errors, axis=0)
    what = f"{seconds / 86_400:.3g} days of three phases at {RATE} S/s"
    report(what, f"{taken:.0f} s of CPU, {seconds / taken:.0f}× real time")
    once = f"{len(errors)} found once, {len(found) - len(errors)} others"
    report("events", once, f"{len(planned)} injected")
    errors_text = f"{1000 * worst_duration:.0f} ms, {100 * worst_extreme:.2f} % of 230 V"
    report("worst error of duration and extreme", errors_text)
    memory = f"{megabytes[-1]:.1f} MB", f"second eighth: {megabytes[1]:.1f} MB"
    report("memory in the last eighth", *memory)
    report("triggered records kept", f"{records:.2f} MB")
    report("`flowblocks report` on the logs", f"{page_seconds:.1f} s, {page_megabytes:.0f} MB")
    if not len(errors) == len(found) == len(planned):
        sys.exit("not every event was found once")


def absolute(text: str) -> Path:
    return Path(text).resolve()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=0.25, help="of signal; the full run is 7")
    parser.add_argument("--keep", type=absolute, help="a new folder in which to leave the files")
    main(**vars(parser.parse_args()))
