"""The loop through a modelled sound card and PortAudio, in real time.

It calibrates the card, holds the curve against the model's, and runs the flow `loopback` for
`--seconds`, and then through mishaps.
`--comply quick` or `--comply whole` runs the standard's tests through it instead.
"""

import argparse
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import chdir

import numpy as np

from benchmarks.audio import usage
from benchmarks.measure import report
from flowblocks import Run, estimate, load_flow
from tests.hardware.audio_rig import RATE, running_rig, wait_until
from tests.hardware.looped_card import MODELS, curve_errors

SETTLED_SECONDS = 1.0
TOLD_EVERY_SECONDS = 300


def flowblocks(*arguments: str) -> tuple[int, float]:
    """A command's exit code and its seconds."""
    began = time.monotonic()
    code = subprocess.run([sys.executable, "-m", "flowblocks", *arguments], check=False).returncode
    return code, time.monotonic() - began


def calibrate(signal: str) -> None:
    _, seconds = flowblocks("calibrate", "response", "--device", "pulse", "--signal", signal)
    errors = [curve_errors("calibration.yaml", MODELS["card"], channel) for channel in (0, 1)]
    decibels, degrees = np.max(errors, axis=0)
    figure = f"{decibels:.4f} dB, {degrees:.4f}°"
    report(f"{signal}: worst error, 20 Hz to 2.5 kHz", figure, f"{seconds:.0f} s")


class Tally:
    """What came round the loop."""

    def __init__(self) -> None:
        self.samples = self.lost = self.good = self.flagged = 0
        self.worst = np.zeros(3)

    def count_samples(self, _, samples) -> None:
        self.samples += len(samples)
        self.lost += int(np.isnan(samples.values).any(axis=1).sum())

    def count_reports(self, _, errors) -> None:
        good = errors.status == 0
        self.good += int(good.sum())
        self.flagged += int((~good[errors.time > SETTLED_SECONDS]).sum())
        self.worst = np.maximum(self.worst, errors.values[good].max(axis=0, initial=0))


def loop(seconds: float, calibrated: bool) -> None:
    flow, tally = load_flow("loopback"), Tally()
    flow.set("card", "device", "pulse")
    if calibrated:
        flow.set("cal", "path", "calibration.yaml")
    run = Run(flow, duration=seconds, on_notice=lambda _, t: print(f"{run.seconds:.1f} s: {t}"))
    run.tap("card", tally.count_samples)
    run.tap("errors", tally.count_reports)
    thread = threading.Thread(target=run.run)
    thread.start()
    wait_until(lambda: tally.samples > 3 * RATE or not thread.is_alive())
    first = last = told = usage()
    while thread.is_alive() and (run.seconds < seconds - 2 or last is first):
        time.sleep(1)
        last = usage()
        if last[0] > told[0] + TOLD_EVERY_SECONDS:
            told = last
            print(f"{run.seconds:.0f} s: {tally.lost} lost, worst TVE {tally.worst[0]:.4f} %")
    thread.join()
    what = f"flow loopback, {'' if calibrated else 'un'}calibrated, {run.seconds:.0f} s"
    tve, fe, _ = tally.worst
    counted = f"{tally.good} ok, {tally.flagged} flagged after the first second"
    report(f"{what}: worst ok report", f"TVE {tve:.4f} %, FE {1e3 * fe:.3f} mHz", counted)
    report(f"{what}: samples lost", f"{tally.lost}", f"of {tally.samples}")
    share = 100 * (last[1] - first[1]) / (last[0] - first[0])
    report(f"{what}: one core", f"{share:.1f} %", f"{first[2]:.0f} to {last[2]:.0f} MB")


def mishaps(rig) -> None:
    """Each should give gaps, and no wrong report."""
    flow, tally, latest = load_flow("loopback"), Tally(), [np.ones(2, bool)]
    flow.set("card", "device", "pulse")
    flow.set("cal", "path", "calibration.yaml")
    run = Run(flow, on_notice=lambda _, text: print(f"{run.seconds:.1f} s: {text}"))
    stalls: list[float] = []
    run.tap("errors", tally.count_reports)
    run.tap("errors", lambda _, errors: latest.append(errors.status[-1] != 0))
    run.tap("errors", lambda *_: stalls and time.sleep(stalls.pop()))
    thread = threading.Thread(target=run.run)
    thread.start()
    steps = [
        ("a slipped sample", rig.slip, [False, False]),
        ("one cable out", rig.pull_cable, [False, True]),
        ("both cables out", rig.pull_cable, [True, True]),
        ("both back", rig.pull_cable, [False, False]),
        ("the flow stalls for 2 s", lambda: stalls.append(2), [False, False]),
        ("the input loses 0.3 s", lambda: rig.skip(0.3), [False, False]),
    ]
    try:
        wait_until(lambda: not latest[-1].any())
        for name, action, expected in steps:
            before = tally.flagged
            action()
            time.sleep(7)
            wait_until(lambda expected=expected: latest[-1].tolist() == expected, 20)
            flagged = f"{tally.flagged - before} flagged"
            report(f"{name}: worst ok report so far", f"TVE {tally.worst[0]:.4f} %", flagged)
    finally:
        run.stop()
        thread.join()


def comply(grid: str, classes: str) -> None:
    runs = [(each, ["--calibration", "calibration.yaml"]) for each in classes]
    for each, options in runs + [(classes[0], [])] * (grid == "quick"):
        quick = ["--quick"] * (grid == "quick")
        code, seconds = flowblocks(
            "comply", "--through", "pulse", "--class", each, *options, *quick
        )
        what = f"comply --through, {grid}, class {each}, {'' if options else 'un'}calibrated"
        report(what, {0: "pass", 1: "FAIL"}.get(code, "error"), f"{seconds:.0f} s")


def main(seconds: float = 30, grid: str | None = None, classes: str = "PM") -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), running_rig() as rig:
        estimate(rig.mains(1), RATE)  # Compile first.
        rig.wire("card")
        if not grid:
            calibrate("sweep")
        calibrate("multisine")
        if grid:
            comply(grid, classes)
        else:
            loop(10, calibrated=False)
            loop(seconds, calibrated=True)
            mishaps(rig)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="10 or more")
    parser.add_argument("--comply", choices=["quick", "whole"])
    parser.add_argument("--classes", choices=["P", "M", "PM"], default="PM")
    options = parser.parse_args()
    main(options.seconds, options.comply, options.classes)
