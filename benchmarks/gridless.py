"""The cost of a `gridless` report. With --accuracy, its accuracy and robustness instead."""

import argparse
import os
import subprocess
import sys
import time
from itertools import product

from benchmarks.measure import best_seconds, fft_seconds, report, run_measured

import numpy as np  # isort: skip (after `measure`, which holds BLAS to one thread)

from benchmarks.gridless_signals import lines, upsets
from benchmarks.gridless_signals.accuracy import RATE, accuracy, mix_errors
from benchmarks.gridless_signals.coverage import SHAPES, banded_errors, error_ratios
from benchmarks.gridless_signals.faults import early_fault, fault_counts
from benchmarks.gridless_signals.recordings import FOLDER, REAL, SWING, frequency_noise
from flowblocks import estimate, run_stages
from flowblocks.dsp.gridless.estimator import GridlessEstimator
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal


def distorted(count):
    """Mains with so many harmonics, drifting as a real grid does."""
    harmonics = [{"order": n, "level": 0.1 / n, "phase": 37 * n % 360} for n in range(2, count + 2)]
    return Signal(frequency=49.9, ramp=0.003, harmonics=harmonics, snr=60)


def mean_cost(signal, duration):
    """Seconds a report through `estimate`: framing, flags and all."""
    samples = signal.samples(RATE, duration)[:, 0]
    return best_seconds(lambda: estimate(samples, RATE), 3) / (50 * duration)


def each_cost(samples, rate, nominal):
    """Seconds for every report on its own, as a live stream asks for them."""
    stages = "anti_alias", ("frame", {"nominal": nominal, "min_samples": 33})
    framed = run_stages(samples, rate, *stages)["frame"]
    frames, length, rate = framed.data, framed.stream.framed.length, framed.stream.sample_rate
    costs = np.empty((3, *frames.status.shape))
    for run, channel in np.ndindex(3, frames.status.shape[1]):
        estimator = GridlessEstimator(
            1, length, rate, nominal, nominal, (0.85 * nominal, 1.15 * nominal)
        )
        windows = np.ascontiguousarray(frames.values[:, channel])
        for row in range(len(windows)):
            began = time.perf_counter()
            estimator(windows[None, row : row + 1], frames.offset[row : row + 1])
            costs[run, row, channel] = time.perf_counter() - began
    return costs.min(axis=0)  # The work is the same in every run; the interruptions are not.


def print_real_speed(real):
    samples, rate = real.read()
    found = real.measure(samples, rate)
    cost = best_seconds(lambda: real.measure(samples, rate)) / found.phasor.size
    slowest = 1e3 * np.percentile(each_cost(samples, rate, real.nominal), 99.9)
    fft = fft_seconds()
    figure = f"{cost / fft:.2f} FFT; {slowest:.2f} ms at 99.9 %"
    report(f"a report, {real.label}", figure, f"5000-point FFT {fft * 1e6:.1f} µs")


def print_speed():
    command = sys.executable, "-m", "flowblocks", "analyze", FOLDER / SWING.file
    seconds = min(run_measured(command, stderr=subprocess.DEVNULL)[0] for _ in range(3))
    report(f"`analyze` of {SWING.label}", f"{seconds:.1f} s")
    os.environ["FLOWBLOCKS_THREADS"] = "1"
    for real in REAL:
        print_real_speed(real)
    fft, base = fft_seconds(), BASE_SIGNAL.but(snr=60)
    for what, signal, duration in (
        ("base signal, 60 dB", base, 120),
        ("noise alone", Signal(snr=-60), 60),
        ("12 harmonics", distorted(12), 120),
        ("48 harmonics", distorted(48), 60),
        ("base signal with 5 Hz phase modulation", base.but(pm_depth=0.1, pm_frequency=5), 20),
    ):
        cost = mean_cost(signal, duration)
        figure = f"{cost * 1e6:.1f} µs = {cost / fft:.2f} FFT"
        report(f"a report, {what}", figure, f"5000-point FFT {fft * 1e6:.1f} µs")


def print_real_accuracy():
    report("recording", "ok", "median uncertainty", "frequency noise")
    for real in (each for each in REAL if each.channel and "clipped" not in each.file):
        found = real.measure(*real.read())
        share = 100 * np.nanmedian(found.phasor_uncertainty / np.abs(found.phasor))
        stated = f"{share:.3f} %, {1e3 * np.nanmedian(found.frequency_uncertainty):.1f} mHz"
        good = f"{found.valid.sum()} of {found.valid.size}"
        report(real.label, good, stated, f"{frequency_noise(found):.2f} mHz")


def print_coverage():
    report("error over uncertainty, 20 to 80 dB", "phasor", "frequency", "ROCOF")
    for shape, colour in product(SHAPES, ("white", "pink")):
        ratios = np.array([error_ratios(shape, colour, snr) for snr in range(20, 81, 10)])
        report(f"{shape}, {colour}", *(f"{r.min():.2f} to {r.max():.2f}" for r in ratios.T))
    for cutoff in 70, 100, 300:
        errors, stated = np.stack([banded_errors(cutoff, seed) for seed in range(10)], axis=1)
        ratios = [np.sqrt(np.mean((errors / stated)[:, first:] ** 2)) for first in (0, 10)]
        figure = "{:.2f}; {:.2f} from the eleventh report".format(*ratios)
        report(f"steady, below {cutoff} Hz, 40 dB", figure, f"worst TVE {errors.max():.2f} %")


def print_lines(count):
    found = lines.simulated(range(count))
    report("simulated line faults", "TVE at 90 and 99 %", "flagged", "ok and over 1 %")
    for what, chosen in ("faulted phases", found.faulted), ("all", found.faulted | True):
        tve, flagged = found.tve[chosen], found.flagged[chosen]
        figure = "{:.3f} and {:.2f} %".format(*np.percentile(tve, [90, 99]))
        wrong = f"{(tve[~flagged] > 1).sum()} of {len(tve)}"
        report(what, figure, f"{flagged.mean():.1%}", wrong)
    report("both edges are steps", f"{found.both_edges.mean():.1%}")
    real = lines.real()
    report("real line faults, median uncertainty", f"{np.median(real.uncertainty):.2f} %")
    report("RMS distance from the stage's size", f"{np.sqrt(np.nanmean(real.distance**2)):.2f} %")
    report("inceptions that are no step", f"{real.missed.sum()} of {len(real.missed)}")
    ratio = np.sqrt(np.mean(real.disagreement**2))
    report(
        "disagreement of differences", f"{ratio:.2f} RMS", f"at most {real.disagreement.max():.1f}"
    )


def print_accuracy(count):
    print_lines(count)
    print_real_accuracy()
    print_coverage()
    print(f"\nRandom faults: {fault_counts(range(5 * count))}")
    print(f"In the first window: {fault_counts(range(5 * count), early_fault)}\n")
    for figure in accuracy(density=4):
        report(figure.case, figure.name, f"{figure.value:.2g}", f"{figure.limit:g}")
    mixes = [mix_errors(seed) for seed in range(10 * count)]
    tve = np.concatenate(mixes)
    given = tve[np.isfinite(tve)]
    print(
        f"\n{len(mixes)} mixes, {len(tve)} reports: {np.mean(tve < 0.1):.2%} under 0.1 % TVE, "
        f"{len(tve) - len(given)} flagged, {(given > 1).sum()} over 1 % unflagged, "
        f"the worst {given.max():.2f} %\n"
    )
    report("upset", "flagged share", "unflagged over 1 %, and the worst", "late to recover")
    for kind in upsets.KINDS:
        outcomes = [upsets.judge(upsets.random_upset(kind, seed)) for seed in range(count)]
        wrong, flagged, clear = map(np.concatenate, zip(*outcomes, strict=True))
        share = f"{flagged[~clear].mean():.0%} of {(~clear).sum()}"
        report(kind, share, f"{(wrong > 1).sum()}, {wrong.max():.2f} %", f"{flagged[clear].sum()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true", help="takes a few minutes")
    parser.add_argument("--count", type=int, default=100, help="upsets of each kind")
    options = parser.parse_args()
    if options.accuracy:
        print_accuracy(options.count)
    else:
        print_speed()


if __name__ == "__main__":
    main()
