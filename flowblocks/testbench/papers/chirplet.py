"""The chirplet paper's tests, with the presets `cs-chirplet` and `chirplet`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.pursuit.atoms import Atoms, Kind
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules
from flowblocks.dsp.pursuit.sensing import gaussian_operator
from flowblocks.signals.metrics import errors, interleave, response_time, step_times
from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.papers.figures import (
    NOMINAL,
    SAMPLE_RATE,
    Figure,
    harmonics,
    seconds_to_pursue,
    trial,
)

KINDS: tuple[Kind, ...] = ("chirplet", "gabor")
LENGTH, WINDOWS, RATIO, TOLERANCE = 1001, 6, 0.25, 0.005

_STEADY = (
    "Holds only for a signal that sweeps. Where frequencies hold still, or a lopsided envelope "
    "takes the atoms, a chirplet is little better than a Gabor atom."
)
SECONDS = 4
STEPS = {  # phase before, step, and the printed response times of chirplet and dft
    "Magnitude step of 10 %": (45, {"magnitude": 0.1}, "8", "64"),
    "Phase step of 18°": (18, {"angle": 18.0}, "7", "46"),
}
SHORTER = 0.36
_HARMONICS = "Harmonics 3, 5 and 6 with noise at 50 dB"

_OSCILLATION = (
    "The paper prints 50 Hz as the frequency of this low-frequency oscillation, which cannot be "
    "meant. The standard's modulation tests end at 2 Hz (P class) and 5 Hz (M class)."
)
_LEVELS = "The paper's levels were not available to us; these are 10, 5 and 3 %."
_WINDOW = (
    "A fit is disturbed for as long as the step is inside its window, here 10 ms. A shorter window "
    "comes nearer to the paper's times but lets in more noise, so it is not the preset."
)
_LONG = "Does not reproduce. A window long enough to show a chirp holds a step for as long."
_DFT = "Our dft sums one cycle, so it cannot take much over 20 ms. The paper gives no window."
_OURS = "The paper has no such case. The limits are this project's own."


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


def figures(seed: int) -> Iterator[Figure]:
    """TVE is the worst of any report, from the first on. A seed draws the noise and the matrix."""
    yield from _tenth(seed)
    yield from atom_counts(seed)
    yield from _half_cycle(seed)
    if not seed:
        yield from _steps()


def timings() -> Iterator[Figure]:
    """Those of the two dictionaries."""
    return atom_timings()


def _tenth(seed: int) -> Iterator[Figure]:
    tone = [{"frequency": 76, "level": 0.1}]
    distortion = harmonics({3: 0.05, 5: 0.03}, seed)
    ramp = Signal(
        frequency=48, ramp=1, harmonics=distortion, interharmonics=tone, snr=60, seed=seed
    )
    tve, fe, rfe = _worst("cs-chirplet", ramp, seed, 50)
    case = "Ramp of 1 Hz/s with a tone and harmonics: cs-chirplet, "
    yield Figure(case + "TVE in %", (tve,), at_most=(0.3,), note=_OURS)
    yield Figure(case + "FE in mHz", (1e3 * fe,), at_most=(10,), note=_OURS)
    yield Figure(case + "RFE in Hz/s", (rfe,), at_most=(0.2,), note=_OURS)
    tve = _worst("cs-chirplet", _oscillating(Signal(phase=45), 1), seed, 25)[0]
    yield Figure(
        "Modulated at 1 Hz: cs-chirplet, TVE in %", (tve,), "0.5", (0.5,), note=_OSCILLATION
    )
    tve = _worst("cs-chirplet", _distorted(seed), seed, 25)[0]
    yield Figure(f"{_HARMONICS}: cs-chirplet, TVE in %", (tve,), "under 1", (1,), note=_LEVELS)


def _half_cycle(seed: int) -> Iterator[Figure]:
    def tve(signal: Signal, ratio: float = 0.5, **settings: Any) -> tuple[float, ...]:
        return _worst("chirplet", signal, seed, ratio=ratio, **settings)[:1]

    for hertz in (1, 2, 5):
        case = f"Modulated at {hertz} Hz: chirplet, TVE in %"
        ours = tve(_oscillating(Signal(phase=45), hertz))
        yield Figure(case, ours, "0.5", (0.5,), note=_OSCILLATION)
    distorted, named = _distorted(seed), (_HARMONICS + "{}: chirplet, TVE in %").format
    yield Figure(named(""), tve(distorted), "under 1", (1,), note=_LEVELS)
    both = tve(_oscillating(distorted, 2))
    yield Figure(named(", modulated at 2 Hz"), both, "under 1", (1,))
    yield Figure(named(", at 47.3 Hz"), tve(distorted.but(frequency=47.3)), at_most=(1,))
    yield Figure(named(f", window of {SHORTER} cycles"), tve(distorted, cycles=SHORTER))
    for ratio in (1, 0.2):
        yield Figure(named(f", {ratio:.0%} of the samples kept"), tve(distorted, ratio))


def _steps() -> Iterator[Figure]:
    for name, (phase, step, printed, printed_dft) in STEPS.items():
        ours = _response("chirplet", phase, step)
        yield Figure(f"{name}: chirplet, response in ms", ours, printed, (30,), note=_WINDOW)
        ours = _response("chirplet", phase, step, cycles=SHORTER)
        yield Figure(f"{name}, window of {SHORTER} cycles: chirplet, response in ms", ours, printed)
        ours = _response("cs-chirplet", phase, step, 0.2, 200)
        yield Figure(f"{name}: cs-chirplet, response in ms", ours, printed, note=_LONG)
        ours = _response("dft", phase, step)
        yield Figure(f"{name}: dft, response in ms", ours, printed_dft, note=_DFT)


def _distorted(seed: int) -> Signal:
    distortion = harmonics({3: 0.1, 5: 0.05, 6: 0.03})
    return Signal(phase=45, harmonics=distortion, snr=50, seed=seed)


def _oscillating(signal: Signal, hertz: float) -> Signal:
    return signal.but(am_depth=0.1, am_frequency=hertz, pm_depth=0.1, pm_frequency=hertz)


def _worst(
    preset: str,
    signal: Signal,
    seed: int,
    reports: float = 230,
    ratio: float = 0.1,
    **settings: Any,
) -> tuple[float, ...]:
    """TVE in %, FE in Hz and RFE in Hz/s."""
    parts = {"gaussian_projector": {"seed": seed, "ratio": ratio}}
    return tuple(np.max(trial(preset, signal, SECONDS, reports, parts=parts, **settings).errors, 1))


def _response(
    preset: str,
    phase: float,
    step: dict[str, float],
    at: float = 0.1,
    reports: float = 1000,
    **settings: Any,
) -> tuple[float]:
    """The paper steps at one point on the wave; five runs are interleaved about it."""
    times, curves = [], []
    for when in step_times(at, reports, 5):
        shifted = phase - 360 * NOMINAL * (when - at)
        signal = Signal(phase=shifted, steps=[{"time": when, **step}])
        result = trial(preset, signal, 3 * at, reports, **settings).result
        times.append(result.time - when)
        curves.append(errors(result, signal.truth(result.time, NOMINAL)).tve)
    return (1e3 * response_time(*interleave(times, curves), threshold=1),)
