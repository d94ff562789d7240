"""The test for clipping: the least cut that it finds, and what it costs."""

import numpy as np

from benchmarks.measure import best_seconds, report
from flowblocks import Mark, Samples
from flowblocks.formats.inspection import SampleInspection

RATES = (1000, 2000, 5000, 48_000)
CUTS = (0.03, 0.05, 0.07, 0.1, 0.12, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
SECONDS = 4


def inspected(values: np.ndarray, rate: int) -> list[Samples]:
    chunks = (Samples(start=n, values=values[n : n + 65536]) for n in range(0, len(values), 65536))
    return list(SampleInspection(rate).recorded(chunks))


def mains(rate: int, seconds: int) -> np.ndarray:
    return np.cos(2 * np.pi * 50.02 * np.arange(seconds * rate) / rate + 1)[:, None]


def is_found(cut: float, both: bool, noise: float, rate: int) -> bool:
    """In nine of ten windows of four cycles."""
    wave = mains(rate, SECONDS).clip(cut - 1 if both else -1, 1 - cut)
    wave += np.random.default_rng(0).normal(0, noise, wave.shape)
    marks = Samples.join(inspected(wave, rate)).marks
    windows = (
        np.zeros((1, 1)) if marks is None else marks.reshape(-1, rate * 2 // 25) & Mark.CLIPPED
    )
    return windows.any(axis=1).mean() >= 0.9


def least_cut(both: bool, noise: float, rates: tuple[int, ...]) -> str:
    found = (cut for cut in CUTS if all(is_found(cut, both, noise, rate) for rate in rates))
    return next((f"{cut:.0%}" for cut in found), "none")


def main() -> None:
    for noise in (0, 0.002, 0.005, 0.02):
        for rates in RATES[1:], RATES[:1]:
            one, both = (least_cut(both, noise, rates) for both in (False, True))
            what = f"least cut found in {noise:.1%} noise, from {rates[0]} samples/s"
            report(what, f"{one} of one crest, {both} of both")
    for rate in RATES:
        wave = mains(rate, 2_000_000 // rate)
        ours = best_seconds(lambda wave=wave, rate=rate: inspected(wave, rate), 3)
        extremes = best_seconds(lambda wave=wave: (wave.min(), wave.max()), 3)
        each, baseline = (f"{seconds / len(wave) * 1e9:.1f} ns" for seconds in (ours, extremes))
        report(f"inspecting a sample at {rate} samples/s", each, f"its extremes: {baseline}")


if __name__ == "__main__":
    main()
