"""A figure of a paper beside ours, and the runs that such figures come from."""

import timeit
from typing import Any, NamedTuple

import numpy as np

from flowblocks.analysis.estimate import estimate
from flowblocks.analysis.result import Result
from flowblocks.blocks.estimation.presets import overridden, wiring
from flowblocks.blocks.estimation.pursuit import Omp
from flowblocks.core.chunks import Frames
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.pursuit.estimator import Pursuit
from flowblocks.signals.metrics import Errors, errors, tve
from flowblocks.signals.synthetic import Signal

SAMPLE_RATE, NOMINAL = 5000, 50
COLUMNS = ["case", "paper", "ours", "worst seed", "limit", "verdict", "note"]


class Figure(NamedTuple):
    """One line of a table. It has several numbers where its `case` names several."""

    case: str
    ours: tuple[float, ...]
    paper: str = ""
    at_most: tuple[float, ...] = ()
    at_least: tuple[float, ...] = ()
    note: str = ""
    """Why ours differs from the paper's, where it does."""
    others: tuple[tuple[float, ...], ...] = ()
    """`ours` is of seed 0, and these are of the further seeds."""
    timed: bool = False

    @property
    def met(self) -> list[bool]:
        """For each seed, whether it keeps the limits that this project holds itself to."""
        return [
            all(ours <= limit for ours, limit in zip(run, self.at_most, strict=False))
            and all(ours >= limit for ours, limit in zip(run, self.at_least, strict=False))
            for run in (self.ours, *self.others)
        ]

    @property
    def missed(self) -> bool:
        """Whether any seed breaks a limit."""
        return not all(self.met)

    def cells(self) -> list[str]:
        """One for each of `COLUMNS`."""
        low, high = _listed(self.at_least, 4), _listed(self.at_most, 4)
        limit = (
            f"{low} to {high}" if low and high else f">= {low}" if low else high and f"<= {high}"
        )
        verdict = limit and ("MISSED" if self.missed else "met")
        worst = ""
        if self.others:
            verdict = limit and f"{verdict}, {sum(self.met)} of {len(self.met)}"
            pick = np.min if low and not high else np.max
            worst = _listed(tuple(pick([self.ours, *self.others], axis=0)), 3)
        return [self.case, self.paper or "-", _listed(self.ours, 3), worst, limit, verdict]


def tabulate(figures: list[Figure]) -> tuple[list[list[str]], list[str]]:
    """Each figure's cells and then the number of its note; and the notes."""
    notes = list(dict.fromkeys(figure.note for figure in figures if figure.note))
    numbers = [f"[{notes.index(figure.note) + 1}]" if figure.note else "" for figure in figures]
    return [[*figure.cells(), n] for figure, n in zip(figures, numbers, strict=True)], notes


def _listed(values: tuple[float, ...], digits: int) -> str:
    return ", ".join(
        np.format_float_positional(value, digits, fractional=False, trim="-") for value in values
    )


class PaperTrial(NamedTuple):
    """A preset's reports on a signal."""

    signal: Signal
    result: Result

    @property
    def errors(self) -> Errors:
        """Of every report that holds numbers, flagged or not; NaN for the others."""
        return errors(self.result, self.signal.truth(self.result.time, NOMINAL))

    def harmonic_tve(self, order: int) -> Floats:
        """NaN where that harmonic was not found."""
        true = self.signal.harmonic_truth(self.result.time, NOMINAL, order)[:, 0]
        return tve(self.result.harmonic(order), true)


def trial(
    preset: str, signal: Signal, seconds: float, reporting_rate: float = 100, **settings: Any
) -> PaperTrial:
    """Further keywords are parameters of the `estimator` block."""
    samples = signal.samples(SAMPLE_RATE, seconds)[:, 0]
    return PaperTrial(
        signal, estimate(samples, SAMPLE_RATE, preset, NOMINAL, reporting_rate, **settings)
    )


def pursuit_and_frames(
    preset: str, signal: Signal, seconds: float, **parts: dict[str, Any] | None
) -> tuple[Pursuit, Floats]:
    """The pursuit inside a preset's `omp` block, and the frames that reach that block.

    `parts` changes the settings of the preset's blocks; None leaves a block out.
    """
    graph, changes = Graph(), {name: each for name, each in parts.items() if each is not None}
    graph.add("mains", "synth_source", **signal.given(), sample_rate=SAMPLE_RATE, duration=seconds)
    for name, settings in overridden(wiring(preset, NOMINAL, NOMINAL), changes, None).items():
        if parts.get(name, {}) is not None:
            graph.add(name, name, **settings)
    omp = graph.blocks.pop("omp")
    assert isinstance(omp, Omp)
    graph.connect(*graph.blocks)
    run = Run(graph, realtime=False)
    chunks: list[Frames] = []
    run.tap("dictionary", lambda _, chunk: chunks.append(chunk))
    run.run()
    pursuit = omp.pursuits(run.streams["dictionary"], omp.notify)()
    assert isinstance(pursuit, Pursuit)
    return pursuit, Frames.join(chunks).values[:, 0]


def seconds_to_pursue(pursuit: Pursuit, frames: Floats) -> float:
    """The time to choose and fit a frame's atoms. The best of several runs had a core to itself."""
    best = min(timeit.repeat(lambda: pursuit.models(frames), number=1, repeat=12))
    return best / len(frames)


def harmonics(levels: dict[int, float], seed: int = 0) -> list[dict[str, float]]:
    """For `Signal.harmonics`: these orders at these levels, with random phases."""
    random = np.random.default_rng(seed)
    return [
        {"order": order, "level": level, "phase": random.uniform(-180, 180)}
        for order, level in levels.items()
    ]
