"""A sound card on the audio rig: lost samples, memory, CPU share, latency and noticing a failure.

`--seconds 600` is the long run. `--accuracy` calibrates an imperfect card instead, and scores it.
"""

import argparse
import binascii
import socket
import struct
import tempfile
import threading
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import report
from flowblocks import Graph, Run, estimate, load_flow
from flowblocks.formats.c37118.frames import TIME_BASE
from tests.hardware import calibrated_rig
from tests.hardware.audio_rig import RATE, counts, running_rig, wait_until

WARM_UP_SECONDS = 3
PERIOD = 7 * RATE
"""The dither repeats after this many samples, so only a loss of whole multiples could hide."""


class Audit:
    """Compares every sample that is heard with the one that was played."""

    def __init__(self, played: np.ndarray) -> None:
        self.played = counts(played) / 32768
        self.first: int | None = None
        self.compared = self.wrong = 0

    def __call__(self, _, samples) -> None:
        if self.first is None:
            if not (heard := np.nan_to_num(samples.values[:, 0])).any():
                return
            self.first = samples.start + int(np.flatnonzero(heard)[0])
            samples = samples[self.first - samples.start :]
        rows = np.arange(samples.start - self.first, samples.end - self.first) % PERIOD
        self.wrong += np.count_nonzero((samples.values != self.played[rows]).any(axis=1))
        self.compared += len(samples)


def usage() -> tuple[float, float, float]:
    """Wall seconds, and CPU seconds and megabytes of this process with its PortAudio worker."""
    me = psutil.Process()
    ours = [me, *(child for child in me.children() if "audio.worker" in "".join(child.cmdline()))]
    cpu = sum(sum(process.cpu_times()[:2]) for process in ours)
    return time.monotonic(), cpu, sum(process.memory_info().rss for process in ours) / 2**20


def listen(rig, graph: Graph, seconds: float) -> tuple[Audit, float, list[float], np.ndarray]:
    """Run a graph: its audit, CPU share in percent, megabytes over time, and latencies in ms."""
    signal = rig.mains(PERIOD / RATE) + np.random.default_rng(0).normal(0, 3e-4, (PERIOD, 2))
    run, audit = Run(graph, on_notice=lambda _, text: print(text)), Audit(signal)
    latencies = np.full(round(60 * (seconds + 60)), np.nan)

    def note(_, reports) -> None:
        late = time.time() - reports.utc_ns / 1e9 - reports.time
        latencies[reports.start : reports.end] = 1e3 * late

    run.tap("mains", audit)
    if "pmu" in graph.blocks:
        run.tap("pmu", note)
    rig.silence()
    thread = threading.Thread(target=run.run)
    thread.start()
    try:
        wait_until(lambda: run.seconds)
        rig.play(signal, repeats=int((seconds + 60) * RATE / PERIOD))
        wait_until(lambda: audit.compared > WARM_UP_SECONDS * RATE)
        latencies[:] = np.nan
        readings = [usage()]
        for _ in range(10):
            time.sleep(seconds / 10)
            readings.append(usage())
    finally:
        run.stop()
        thread.join()
    wall, cpu, megabytes = np.array(readings).T
    return audit, 100 * np.ptp(cpu) / np.ptp(wall), megabytes, latencies[~np.isnan(latencies)]


def bare_source() -> Graph:
    graph = Graph()
    graph.add("mains", "audio_source", device="pulse")
    return graph


def steady(rig, seconds: float) -> None:
    estimate(rig.mains(1), RATE)  # Compile first.
    _, bare_share, *_ = listen(rig, bare_source(), 5)
    flow = load_flow("soundcard")
    audit, share, megabytes, latencies = listen(rig, flow, seconds)
    what = f"flow soundcard, {seconds:g} s of 48 kHz stereo"
    report(f"{what}: samples lost or changed", f"{audit.wrong}", f"of {audit.compared}")
    report(f"{what}: one core", f"{share:.1f} %", f"{bare_share:.1f} % for the source")
    report(f"{what}: memory at the end", f"{megabytes[-1]:.1f} MB", f"{megabytes[0]:.1f} MB")
    median, high = np.percentile(latencies, [50, 99])
    inherent = Run(flow).check()["pmu"].latency
    report(
        f"{what}: from a report's instant to the report",
        f"{median:.0f} ms median, {high:.0f} ms at 99 %",
        f"{inherent * 1e3:.0f} ms of filter and half window",
    )


def to_the_wire(rig, seconds: float) -> None:
    """From a report's instant to its C37.118 frame at a client, by the frame's own time stamp."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    graph = bare_source()
    graph.add("estimator", "circuit", latency=0.01)
    graph.add("server", "c37118_server", port=port)
    graph.connect("mains -> estimator -> server")
    delays: list[float] = []

    def client() -> None:
        time.sleep(WARM_UP_SECONDS)
        command = struct.pack(">HHHIIH", 0xAA41, 18, 1, 0, 0, 2)  # Data on.
        with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as frames:
            link.sendall(command + struct.pack(">H", binascii.crc_hqx(command, 0xFFFF)))
            while len(head := frames.read(14)) == 14:
                _, size, _, second, fraction = struct.unpack(">HHHII", head)
                delays.append(1e3 * (time.time() - second - (fraction & 0xFFFFFF) / TIME_BASE))
                frames.read(size - 14)

    reader = threading.Thread(target=client)
    reader.start()
    audit, *_ = listen(rig, graph, seconds)
    reader.join()
    median, high = np.percentile(delays, [50, 99])
    report(
        f"latency 0.01: from a report's instant to its frame, {len(delays)} frames",
        f"{median:.0f} ms median, {high:.0f} ms at 99 %",
        f"{audit.wrong} of {audit.compared} samples lost or changed",
    )


def failures(rig) -> None:
    graph = bare_source()
    source, run = graph.blocks["mains"], Run(graph, on_notice=lambda *_: None)
    thread = threading.Thread(target=run.run)
    thread.start()

    def timed(action, condition) -> str:
        action()
        began = time.monotonic()
        wait_until(condition)
        return f"{time.monotonic() - began:.2f} s"

    try:
        wait_until(lambda: run.seconds)
        for name, fail, mend in [
            ("unplugged", rig.kill, rig.start),
            ("frozen", rig.freeze, rig.thaw),
        ]:
            noticed = timed(fail, lambda: source.trouble)
            back = timed(mend, lambda: not source.trouble)
            report(f"noticing that the card is {name}", noticed, f"{back} to resume")
        rig.freeze()
    finally:
        report("stopping while it is frozen", timed(run.stop, lambda: not thread.is_alive()))


def accuracy(rig) -> None:
    estimate(rig.mains(1), RATE)
    path = Path("card.yaml").absolute()
    print(calibrated_rig.calibrate_card(rig, path, seconds=4, pulse_seconds=20))
    gain = calibrated_rig.VOLTS / 0.4
    chains = {
        "the pulse alone": {"scale": {"factor": gain}, "pps": {}},
        "calibration alone": {"calibration": {"path": path}},
        "calibration and the pulse": {"calibration": {"path": path}, "pps": {}},
    }
    for name, blocks in chains.items():
        reports, tve, fe = calibrated_rig.measure(rig, blocks, 20)
        good = reports.valid[:, 0] & (reports.synchronised if "pps" in blocks else reports.time > 2)
        worst = f"{tve[good].max():.4f} %" if "pps" in blocks else "undefined"
        figure = f"max TVE {worst}, max FE {fe[good].max():.3f} mHz"
        report(f"120 ppm, 10 Hz, one sample: {name}", figure, f"{good.sum()} reports")


def main(seconds: float = 20, calibrating: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), running_rig() as rig:
        if calibrating:
            accuracy(rig)
        else:
            steady(rig, seconds)
            to_the_wire(rig, seconds)
            failures(rig)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--accuracy", action="store_true")
    options = parser.parse_args()
    main(options.seconds, options.accuracy)
