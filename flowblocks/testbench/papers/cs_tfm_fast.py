"""The two-pass paper's example: nine harmonics and two interharmonics, each set 1 % in all."""

from collections.abc import Iterator

import numpy as np

from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.papers.figures import (
    Figure,
    PaperTrial,
    harmonics,
    pursuit_and_frames,
    seconds_to_pursue,
    trial,
)

SECONDS = 2
ORDERS, TONES = range(2, 11), (11.62, 75.24)

_SPEED = (
    "Does not reproduce. The paper's OMP takes a 5010-point transform and a pseudo-inverse for "
    "each atom. Ours takes 1024 points and extends one Cholesky factor, so there is less to save. "
    "Part of the gain is that the preset's other tones have one Taylor term fewer."
)


def figures(seed: int) -> Iterator[Figure]:
    """The paper does not print its random levels and phases, so each seed draws a set."""
    run = trial("cs-tfm-fast", example(seed), SECONDS)
    yield Figure(
        "All 11 tones found, % of reports", (100 * _all_found(run),), "100", at_least=(100,)
    )
    yield Figure("Fundamental, max TVE in %", (float(run.errors.tve.max()),), "0.01", (0.015,))
    each_order = [run.harmonic_tve(order).mean() for order in ORDERS]
    yield Figure("Worst harmonic, mean TVE in %", (float(np.max(each_order)),), "under 1")


def timings() -> Iterator[Figure]:
    """CPU time against `cs-tfm`, on the same frames."""
    plain = example(0).but(interharmonics=[])
    for case, signal, cycles, printed in (
        ("Window of 3 cycles, harmonics alone", plain, 3, "9.7 to 11"),
        ("Window of 5 cycles, harmonics alone", plain, 5, "19 to 58"),
        ("Window of 5 cycles, all tones", example(0), 5, "12 to 30"),
    ):
        ratio = _seconds("cs-tfm", signal, cycles) / _seconds("cs-tfm-fast", signal, cycles)
        yield Figure(f"{case}: times faster than OMP", (ratio,), printed, note=_SPEED)


def example(seed: int) -> Signal:
    """Levels vary by a quarter either way, which keeps the tones over the paper's 0.5 % floor."""
    random = np.random.default_rng(seed)
    levels, between = (random.uniform(0.75, 1.25, len(group)) for group in (ORDERS, TONES))
    levels, between = (0.01 * each / np.linalg.norm(each) for each in (levels, between))
    tones = [
        {"frequency": frequency, "level": level, "phase": random.uniform(-180, 180)}
        for frequency, level in zip(TONES, between, strict=True)
    ]
    distortion = harmonics(dict(zip(ORDERS, levels, strict=True)), seed)
    return Signal(magnitude=230, harmonics=distortion, interharmonics=tones, snr=80, seed=seed)


def _all_found(run: PaperTrial) -> float:
    """The share of reports with every harmonic, and each other tone within the 1 Hz grid step."""
    result = run.result
    tied = np.isfinite([result.harmonic(order) for order in ORDERS])
    free = np.any([np.abs(result.component_frequency - tone) < 1 for tone in TONES], axis=2)
    return float(np.vstack([tied, free]).all(axis=0).mean())


def _seconds(preset: str, signal: Signal, cycles: int) -> float:
    parts = {"frame": {"cycles": cycles}, "omp": {"max_atoms": 16}}
    return seconds_to_pursue(*pursuit_and_frames(preset, signal, SECONDS, **parts))
