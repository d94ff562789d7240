"""The chirplet paper's claim that chirplets hold a signal in fewer atoms than Gabor atoms do."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.pursuit.atoms import Atoms, Kind
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules
from flowblocks.dsp.pursuit.sensing import gaussian_operator
from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.papers.figures import (
    NOMINAL,
    SAMPLE_RATE,
    Figure,
    harmonics,
    seconds_to_pursue,
)

KINDS: tuple[Kind, ...] = ("chirplet", "gabor")
LENGTH, WINDOWS, RATIO, TOLERANCE = 1001, 6, 0.25, 0.005

_STEADY = (
    "Holds only for a signal that sweeps. Where frequencies hold still, or a lopsided envelope "
    "takes the atoms, a chirplet is little better than a Gabor atom."
)


def pursued(
    kind: Kind, windows: Floats, rate: float = SAMPLE_RATE, nominal: float = NOMINAL, seed: int = 0
) -> tuple[Pursuit, Floats]:
    """A pursuit of plain atoms, refined off the grid, and the windows' measurements for it."""
    length = windows.shape[1]
    atoms = Atoms(kind, rate, length, nominal, 0.85 * nominal, 1.15 * nominal, 0.5, order=0)
    operator = gaussian_operator(min(length, round(RATIO * LENGTH)), length, seed)
    rules = Rules(refine=True, max_atoms=16, tolerance=TOLERANCE)
    return Pursuit(atoms, rules, operator), windows @ operator.T


def atom_counts(seed: int) -> Iterator[Figure]:
    """The mean number of atoms that leave half a percent of ten cycles."""
    for case, windows in _cases(seed).items():
        runs = (pursued(kind, windows, seed=seed) for kind in KINDS)
        counts = tuple(float(pursuit.models(frames).size.mean()) for pursuit, frames in runs)
        yield Figure(f"{case}: chirplets, Gabor atoms", counts, "fewer chirplets", note=_STEADY)


def atom_timings() -> Iterator[Figure]:
    """The CPU time that those pursuits take."""
    for case, windows in list(_cases(0).items())[::4]:
        times = tuple(1e3 * seconds_to_pursue(*pursued(kind, windows)) for kind in KINDS)
        yield Figure(
            f"{case}: chirplet, Gabor, ms a window", times, "chirplet faster", note=_STEADY
        )


def _cases(seed: int) -> dict[str, Floats]:
    random = np.random.default_rng(seed)
    mains = Signal(phase=random.uniform(-180, 180), snr=70, seed=seed)
    swing = mains.but(am_depth=0.1, pm_depth=0.5)
    steady = mains.but(harmonics=harmonics({3: 0.1, 5: 0.05, 6: 0.03}, seed))
    return {
        "Swing of 10 % and 0.5 rad at 1 Hz": _windows(swing),
        "Burst that sweeps from 400 to 150 Hz in 120 ms": _windows(mains) + _bursts(random),
        "Ringing that glides from 300 to 200 Hz": _windows(mains) + _ringing(random, 200),
        "Ringing that stays at 300 Hz": _windows(mains) + _ringing(random, 300),
        "Steady harmonics 3, 5 and 6": _windows(steady),
    }


def _windows(signal: Signal) -> Floats:
    """Spread over a second."""
    samples = signal.samples(SAMPLE_RATE, 1 + LENGTH / SAMPLE_RATE)[:, 0]
    return np.array(sliding_window_view(samples, LENGTH)[:: SAMPLE_RATE // WINDOWS][:WINDOWS])


def _bursts(random: np.random.Generator) -> Floats:
    """A fifth of the fundamental at their peak, under a Hann envelope, which no atom has."""
    onsets, phases = random.uniform(0.02, 0.06, (WINDOWS, 1)), random.random((WINDOWS, 1))
    age = np.clip(np.arange(LENGTH) / SAMPLE_RATE - onsets, 0, 0.12)
    turns = (400 - 250 / 2 * age / 0.12) * age + phases
    return np.asarray(
        0.2 * np.sqrt(2) * np.sin(np.pi * age / 0.12) ** 2 * np.cos(2 * np.pi * turns)
    )


def _ringing(random: np.random.Generator, final: float) -> Floats:
    """Oscillations that peak at a fifth of the fundamental after 20 ms, and then die away.

    Neither the envelope nor the glide is that of any atom.
    """
    onsets, phases = random.uniform(0.02, 0.06, (WINDOWS, 1)), random.random((WINDOWS, 1))
    age = np.maximum(np.arange(LENGTH) / SAMPLE_RATE - onsets, 0)
    turns = final * age + (300 - final) * 0.05 * (1 - np.exp(-age / 0.05)) + phases
    envelope = (age / 0.02 * np.exp(1 - age / 0.02)) ** 2
    return np.asarray(0.2 * np.sqrt(2) * envelope * np.cos(2 * np.pi * turns))
