"""The accuracy figures of docs/power.md."""

import numpy as np

from benchmarks.measure import report
from flowblocks.signals.synthetic import Signal
from tests.circuits import measure
from tests.pqopen_peer import MODAQ, feeder, read_modaq, side_by_side
from tests.rigs import ROOT

RATE = 50_000.0
FREQUENCIES = np.arange(43.0, 57.1, 0.7)


def harmonic_error(snr: float | None) -> float:
    """The worst vector error of any order, each being 1 % of the fundamental."""
    harmonics = [{"order": n, "level": 0.01, "phase": 7 * n} for n in range(2, 51)]
    worst = 0.0
    for frequency in FREQUENCIES:
        signal = Signal(frequency=frequency, harmonics=harmonics, snr=snr)
        found = measure({"V": signal.samples(RATE, 0.6)}, "harmonics", rate=RATE).reports
        truth = np.stack([signal.harmonic_truth(found.time, 50, n) for n in range(2, 51)], axis=2)
        worst = max(worst, np.abs(found.component_phasor / truth - 1).max())
    return worst


def current_errors(name: str, **current: object) -> str:
    """The worst TVE and FE of a current beside a voltage at 70 dB, and the share of it flagged."""
    voltage = Signal(frequency=50.2, snr=70)
    signal = voltage.but(phase=-30, seed=1, **current)
    found = measure(
        {"V": voltage.samples(5000, 4), name: signal.samples(5000, 4)}, "estimator"
    ).reports
    vector = np.abs(found.phasor[:, 1] / signal.truth(found.time, 50).phasor[:, 0] - 1)
    hertz = np.abs(found.frequency[:, 1] - voltage.frequency)
    return (
        f"TVE {100 * np.fmax.reduce(vector):.2g} %, FE {1e3 * np.fmax.reduce(hertz):.3g} mHz, "
        f"{1 - found.valid[:, 1].mean():.0%} flagged"
    )


def main() -> None:
    for snr in (None, 60):
        report(f"harmonic phasors, worst TVE, noise {snr}", f"{100 * harmonic_error(snr):.2g} %")
    rectifier = [{"order": n, "level": 1 - n / 40} for n in range(3, 40, 2)]
    for what, current in {"25 dB": {"snr": 25}, "THD 240 %": {"harmonics": rectifier}}.items():
        shared, alone = (current_errors(name, **current) for name in ("I", "unrelated"))
        report(f"current, {what}, in a circuit", shared, f"alone {alone}")
    compared = {"synthetic": side_by_side(feeder(), RATE, 50)}
    if (path := ROOT.parent / "shared" / MODAQ).is_file():
        compared["recorded"] = side_by_side(*read_modaq(path), 60, cycles=8)
    for source, quantities in compared.items():
        for name, (ours, theirs) in quantities.items():
            apart = 100 * np.abs(ours / theirs - 1).max()
            figure = f"{ours[0]:.6g}; at most {apart:.1g} % apart"
            report(f"{source} feeder, {name}", figure, f"pqopen-lib {theirs[0]:.6g}")


if __name__ == "__main__":
    main()
