"""Every preset's speed on one channel at 50 reports/s, and the cost of a `cs-ewtfm` report."""

from functools import partial
from typing import get_args

import numpy as np

from benchmarks.measure import best_seconds, fft_seconds, report
from flowblocks import estimate
from flowblocks.blocks.estimation.presets import Preset
from flowblocks.signals.synthetic import BASE_SIGNAL

SECONDS, REPORTS = 10, 50
HARMONICS = [{"order": order, "level": 0.03 / order} for order in range(2, 14)]


def seconds_taken(samples: np.ndarray, rate: float, preset: str, nominal: int = 50) -> float:
    return best_seconds(partial(estimate, samples, rate, preset, nominal, REPORTS), 2)


def main() -> None:
    base = BASE_SIGNAL.but(snr=60)
    each = seconds_taken(base.samples(5000, 60), 5000, "cs-ewtfm") / (60 * REPORTS)
    fft = fft_seconds()
    report(
        "`cs-ewtfm`, a report of the base signal at 60 dB",
        f"{each * 1e6:.0f} µs, {each / fft:.1f} FFTs",
        f"5000-point FFT {fft * 1e6:.0f} µs",
    )
    noise = np.random.default_rng(0).standard_normal(5000 * SECONDS)
    for preset in get_args(Preset):
        taken = []
        for nominal in (50, 60):
            signal = base.but(frequency=nominal + 0.55)
            # Just under 10 kHz is not decimated, so its windows are the longest.
            cases = [(signal, 5000), (signal.but(harmonics=HARMONICS), 9999)]
            taken += [seconds_taken(s.samples(r, SECONDS), r, preset, nominal) for s, r in cases]
        taken.append(seconds_taken(noise, 5000, preset))
        report(
            f"`{preset}`: base signal at 50 Hz; worst of 60 Hz, 12 harmonics and noise alone",
            f"{SECONDS / taken[0]:.0f}; {SECONDS / max(taken):.0f} times real time",
            f"{taken[0] / (SECONDS * REPORTS) / fft:.1f} FFTs a report",
        )


if __name__ == "__main__":
    main()
