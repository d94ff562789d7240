"""Faults on three-phase lines, simulated and real, through `estimate` with its defaults."""

import runpy
from typing import NamedTuple

import numpy as np

from benchmarks.gridless_signals.recordings import FOLDER
from flowblocks import estimate

NEAR = 0.003
"""Seconds within which a step must be given."""
REAL_RATE = 6400
STAGES = [
    # Fault, its largest current, and that one's first stage: from, to, and its RMS where known.
    (0, 3, 0.2756, 0.3975, 796),
    (1, 5, 0.3069, 0.3665, 1378),
    (2, 3, 0.2822, 0.3652, 231.8),
    (3, 4, 0.2859, 0.3408, 5032),
    (4, 4, 0.3031, 0.3898, np.nan),
    (5, 4, 0.2822, 0.3476, np.nan),
    (6, 5, 0.2980, 0.4341, np.nan),
    (7, 5, 0.2950, 0.4100, 4539),
    (8, 4, 0.3167, 0.3673, np.nan),
    (10, 5, 0.3231, 0.3856, np.nan),
    (11, 4, 0.2850, 0.3556, 4170),
]
"""Model-labelled, in the README beside the recordings."""


class Simulated(NamedTuple):
    """Of the reports that lie in a fault, a quarter of a cycle or more from a switching."""

    tve: np.ndarray  # in %, (reports, 6)
    flagged: np.ndarray
    faulted: np.ndarray  # whether the channel is on a faulted phase
    both_edges: np.ndarray  # for each fault: whether its current's start and end are steps


def simulated(seeds, folder=FOLDER):
    simulate = runpy.run_path(str(folder.parent / "cases/line_faults.py"))["simulate"]
    each = [_judge(simulate(seed)) for seed in seeds]
    return Simulated(*map(np.concatenate, zip(*each, strict=True)))


def _judge(case):
    found, times = estimate(case.samples, case.sample_rate), case.switchings
    margin = 0.25 / case.nominal
    during = (times[0] + margin < found.time) & (found.time < times[1] - margin)
    tve = 100 * np.abs(found.phasor / case.true(found.time) - 1)[during]
    faulted = np.isin(np.arange(6) % 3, case.faulted) & np.ones(tve.shape, bool)
    current = 3 + case.faulted[0]
    end = times[np.argmax(np.abs(case.true(times + 1e-9)[:, current]) < 0.05)]
    steps = found.events.time[found.events.channel == current]
    edges = all((np.abs(steps - edge) < NEAR).any() for edge in (times[0], end))
    return np.nan_to_num(tve, nan=100), ~found.valid[during], faulted, [edges]


class Real(NamedTuple):
    """Of the largest current, from half a cycle into its first stage."""

    uncertainty: np.ndarray  # in %
    distance: np.ndarray  # in % of the stage's size, or NaN
    missed: np.ndarray  # for each fault: whether its inception is no step
    disagreement: np.ndarray
    """Of the phasor of two channels' difference from the difference of their phasors, over their
    joint uncertainty, from a cycle before the fault to five after that stage."""


def real(folder=FOLDER, offset=0.0):
    """The `offset`, which a converter with one supply adds, is a share of each channel's peak."""
    with np.load(folder / "faults/rte_faults.npz") as file:
        faults = file[file.files[0]][:, :, :4500].astype(float)
    faults += offset * np.abs(faults).max(axis=2, keepdims=True)
    each = [_judge_real(faults[number].T, *stage) for number, *stage in STAGES]
    return Real(*map(np.concatenate, zip(*each, strict=True)))


def _judge_real(samples, channel, begin, end, size):
    found = estimate(samples, REAL_RATE)
    during = (begin + 0.01 < found.time) & (found.time < end - 0.005)
    rms = np.abs(found.phasor[during, channel])
    steps = found.events.time[found.events.channel == channel]
    one, two = [0, 1, 3, 4], [1, 2, 4, 5]
    between = estimate(samples[:, one] - samples[:, two], REAL_RATE)
    variance = found.phasor_uncertainty**2
    joint = np.sqrt(between.phasor_uncertainty**2 + variance[:, one] + variance[:, two])
    ratios = np.abs(between.phasor - found.phasor[:, one] + found.phasor[:, two]) / joint
    ratios = ratios[(begin - 0.02 < found.time) & (found.time < end + 0.1)]
    uncertainty = 100 * found.phasor_uncertainty[during, channel] / rms
    missed = not (np.abs(steps - begin) < NEAR).any()
    return uncertainty, 100 * (rms / size - 1), [missed], ratios[np.isfinite(ratios)]
