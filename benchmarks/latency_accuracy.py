"""Accuracy against `latency`, on the standard's signals and real ones. --chart FILE draws it."""

import argparse

import numpy as np

from benchmarks.gridless_signals.recordings import REAL, frequency_noise
from benchmarks.measure import report
from flowblocks import estimate
from flowblocks.signals import metrics
from flowblocks.signals.synthetic import Signal

LATENCIES = np.array([5, 7.5, 10, 15, 20, 30, 40])  # ms
SIGNALS = {
    "54 Hz": (Signal(frequency=54), (1, 5, 0.1)),
    "10 % at 25 Hz": (Signal(interharmonics=[{"frequency": 25}]), (1.3, 10, np.nan)),
    "5 Hz PM": (Signal(pm_depth=0.1, pm_frequency=5), (3, 300, 14)),
}
"""Each with the limits of class M."""
TITLES = "worst TVE, %", "worst FE, mHz", "worst RFE, Hz/s", "real frequency noise, mHz"
LEFT_OUT = "relay_83_rates.cfg", "iith_clipped.wav"
"""One is never steady, and the other has no `ok` report."""
STEADY = [real for real in REAL if real.channel and not real.file.endswith(LEFT_OUT)]


def worst_errors(signal, latency):
    found = estimate(signal.but(snr=70).samples(5000, 6)[:, 0], 5000, latency=latency / 1e3)
    errors = metrics.errors(found, signal.truth(found.time, 50), found.valid)
    return np.max(np.array(errors)[:, found.time > 1], axis=1) * [1, 1e3, 1]


def real_figures(real):
    """For each latency: the frequency's noise, the median uncertainty in %, and the flags."""
    samples = real.read()
    for found in (real.measure(*samples, latency=each / 1e3) for each in LATENCIES):
        share = 100 * np.nanmedian(found.phasor_uncertainty / np.abs(found.phasor))
        yield frequency_noise(found), share, 100 * np.mean(np.char.find(found.status, "poor") >= 0)


def chart(path, synthetic, recorded):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.2), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for name, errors in synthetic.items():
        for panel, values, limit in zip(panels, errors.T, SIGNALS[name][1], strict=False):
            (line,) = panel.semilogy(LATENCIES, values, "o-", label=name)
            panel.axhline(limit, color=line.get_color(), linestyle=":")
    for name, figures in recorded.items():
        panels[3].semilogy(LATENCIES, figures[:, 0], "o-", label=name)
    for panel, title in zip(panels, TITLES, strict=True):
        panel.set(title=title, xlabel="latency, ms")
    for panel, side, title in (0, "left", "dotted: class M limit"), (3, "right", "recording"):
        curves, names = panels[panel].get_legend_handles_labels()
        figure.legend(curves, names, title=title, loc=f"outside lower {side}", ncols=2, fontsize=8)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", metavar="FILE")
    path = parser.parse_args().chart
    synthetic = {
        name: np.array([worst_errors(signal, each) for each in LATENCIES])
        for name, (signal, _) in SIGNALS.items()
    }
    recorded = {real.label: np.array(list(real_figures(real))) for real in STEADY}
    shown = np.isin(LATENCIES, (5, 10, 40))
    report("TVE, FE, RFE; or noise, uncertainty, % poor_fit", "5 ms", "10 ms", "40 ms")
    for name, figures in (recorded | synthetic).items():
        report(name, *(", ".join(f"{value:.2g}" for value in row) for row in figures[shown]))
    if path:
        chart(path, synthetic, recorded)


if __name__ == "__main__":
    main()
