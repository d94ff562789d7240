"""The CS-COMB paper's tests: four harmonics on a fundamental that is never on the grid."""

from collections.abc import Iterator

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.papers.figures import (
    SAMPLE_RATE,
    Figure,
    PaperTrial,
    harmonics,
    pursuit_and_frames,
    trial,
)

SECONDS, GRID = 2, 0.2
DISTORTED = Signal(harmonics=harmonics({2: 0.011, 3: 0.061, 4: 0.005, 5: 0.049}))


def figures(seed: int) -> Iterator[Figure]:
    """Each is the worst of any frequency. There is no noise, so one seed is enough."""
    if seed:
        return
    sweep = [DISTORTED.but(frequency=f) for f in np.arange(45.05, 55, 0.1)]
    case = "Fundamental from 45.05 to 54.95 Hz: "
    right = 100 * np.mean([_right_comb(signal) for signal in sweep])
    yield Figure(
        case + "nearest comb chosen, % of reports", (float(right),), "100", at_least=(100,)
    )
    trials = [trial("cs-comb", signal, SECONDS) for signal in sweep]
    tve, _, rfe = np.max([each.errors for each in trials], axis=(0, 2))
    second = float(np.max([each.harmonic_tve(2) for each in trials]))
    yield Figure(case + "max TVE in %", (tve,), "under 0.01", (0.01,))
    yield Figure(case + "max RFE in Hz/s", (rfe,), "under 0.006", (0.008,))
    yield Figure(case + "max TVE of harmonic 2 in %", (second,), "under 0.05", (0.06,))

    tones = [*np.linspace(10, 25, 11), *np.linspace(75, 90, 11)]
    trials = [_beside(tone) for tone in tones]
    case = "A 1 % tone at 10 to 25 Hz or 75 to 90 Hz: "
    yield Figure(
        case + "RMS FE in mHz", _worst_rms([1e3 * t.errors.fe for t in trials]), "under 0.5"
    )
    yield Figure(case + "RMS RFE in Hz/s", _worst_rms([t.errors.rfe for t in trials]), "under 0.06")
    fourth = _worst_rms([each.harmonic_tve(4) for each in trials])
    yield Figure(case + "RMS TVE of harmonic 4 in %", fourth, "under 0.23")


def _right_comb(signal: Signal) -> float:
    """The share of windows for which the comb nearest to the true frequency is chosen."""
    pursuit, frames = pursuit_and_frames("cs-comb", signal, SECONDS)
    half_span = frames.shape[1] // 2 / SAMPLE_RATE
    chosen = pursuit.models(frames).linear[:, 0].imag / (2 * np.pi * half_span)
    return float(np.mean(np.abs(chosen - signal.frequency) < GRID / 2))


def _beside(tone: float) -> PaperTrial:
    signal = DISTORTED.but(frequency=50.65, interharmonics=[{"frequency": tone, "level": 0.01}])
    return trial("cs-comb", signal, SECONDS)


def _worst_rms(runs: list[Floats]) -> tuple[float]:
    return (float(np.sqrt(np.max(np.mean(np.square(runs), axis=1)))),)
