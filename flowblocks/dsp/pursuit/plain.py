"""A pursuit whose atoms are the columns of a plain array, for other people's atoms and solvers.

    measurements = matrix @ window        window ~ atoms @ coefficients

The phasor is read from the waveform `atoms @ coefficients`, so the atoms may be anything. Nothing
is known of a solver's errors, so the Taylor-Fourier pursuit measures the same frames. With X and u
its result and uncertainty, the method's own result Y has the uncertainty sqrt(|Y - X|^2 + u^2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.least_squares import DEPENDENT, scaled_times
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules, Waveforms, drop_harmonics
from flowblocks.dsp.pursuit.sensing import multiply_rows, orthonormalised

MAX_ENTRIES = 1 << 25
"""Of an array of atoms."""
_BATCH_ENTRIES = 1 << 18
_MAX_OVERLAP = 0.99
"""The cosine of the angle between the fundamental and disturbances that can be told from it."""


@dataclass(frozen=True, eq=False)
class AtomTable:
    """A dictionary as an array."""

    columns: Floats
    """(samples, columns). A complex atom is two: its real part, and next its imaginary part."""
    paired: Bools
    """Which columns are the first of two."""
    disturbing: Bools
    """Which are fitted, but left out of the waveform that is measured."""
    tones: Atoms
    """The window, as a Taylor-Fourier dictionary."""


def table_of(
    tones: Atoms, atoms: Floats | Complexes, *disturbances: Floats | Complexes
) -> AtomTable:
    """From arrays of (samples, atoms)."""
    columns, paired, disturbing = [], [], []
    for number, each in enumerate((atoms, *disturbances)):
        real = np.ascontiguousarray(each, complex if np.iscomplexobj(each) else float).view(float)
        columns.append(real)
        paired.append(np.iscomplexobj(each) & (np.arange(real.shape[1]) % 2 == 0))
        disturbing.append(np.full(real.shape[1], number > 0))
    return AtomTable(np.hstack(columns), np.hstack(paired), np.hstack(disturbing), tones)


def grid_of(atoms: Atoms) -> tuple[Floats, Ints]:
    """The `omega` and the Taylor order at each point of a built-in dictionary's grid."""
    step, (lowest, highest) = atoms.omega(atoms.resolution), atoms.band
    omegas = np.arange(1, math.ceil(atoms.nyquist / step), dtype=np.float64) * step
    within = (omegas > lowest - step / 2) & (omegas < highest + step / 2)
    return omegas, np.where(within, atoms.order, atoms.other_order)


def tabulated(atoms: Atoms) -> AtomTable:
    """Every atom of a built-in dictionary: DC, and then by shape, power of t and frequency."""
    times, (omegas, orders) = scaled_times(atoms.length)[:, None], grid_of(atoms)
    carriers = np.exp(1j * omegas * times)
    terms = [
        carriers[:, orders >= power] * (times**power * np.exp((linear + quadratic * times) * times))
        for linear, quadratic in zip(*atoms.shapes(), strict=True)
        for power in range(orders.max() + 1)
    ]
    tones = replace(atoms, kind="taylor_fourier", order=max(atoms.order, 2))
    table = table_of(tones, np.hstack([np.ones((atoms.length, int(atoms.dc))), *terms]))
    kept = np.arange(len(table.paired)) != (1 if atoms.dc else -1)  # DC has no imaginary part.
    paired = table.paired & np.roll(kept, -1)
    return AtomTable(table.columns[:, kept], paired[kept], table.disturbing[kept], tones)


class Problem:
    """What a solver is given: a matrix of orthonormal rows, and atoms of unit length as sensed."""

    def __init__(self, table: AtomTable, operator: Floats | None) -> None:
        self.table, self.operator = table, operator
        if operator is None:
            self.matrix = self.whitening = np.eye(table.tones.length)
        else:
            self.matrix, self.whitening = orthonormalised(operator)
        # Peaks of 1 first, or the squares of very large or small atoms would be out of range.
        atoms = table.columns / np.maximum(np.abs(table.columns).max(axis=0), np.finfo(float).tiny)
        sensed = atoms if operator is None else self.matrix @ atoms
        lengths = np.linalg.norm(sensed, axis=0)
        scales = 1 / np.where(lengths > 1e-9, lengths, np.inf)
        self.atoms, self.sensed = atoms * scales, sensed * scales
        for shared in (self.matrix, self.atoms, self.sensed):
            shared.flags.writeable = False


Solve = Callable[[Floats], Floats]
"""From (windows, measurements), each row of unit RMS, to (windows, columns)."""


class MatchingPursuit:
    """OMP as the textbooks have it, for many windows at once. A complex atom counts as one."""

    def __init__(self, sensed: Floats, paired: Bools, max_atoms: int, tolerance: float) -> None:
        self._rows, self._paired, self._tolerance = sensed.T.copy(), paired, tolerance
        self._width, self._firsts = 1 + int(paired.any()), np.flatnonzero(paired)
        # Leave a third of the measurements spare, or noise would be fitted as well as mains.
        self.most_atoms = min(max_atoms, 2 * len(sensed) // (3 * self._width))
        # The energy that a pair explains is the sum of two squares, once they are orthonormal.
        first, second = sensed[:, self._firsts], sensed[:, self._firsts + 1]
        second = second - first * np.sum(first * second, axis=0)
        lengths = np.linalg.norm(second, axis=0)
        self._tested = sensed.copy()
        self._tested[:, self._firsts + 1] = second / np.where(
            lengths**2 > DEPENDENT, lengths, np.inf
        )

    def __call__(self, measurements: Floats) -> Floats:
        (windows, size), slots = measurements.shape, self._width * self.most_atoms
        basis, chosen = np.zeros((windows, slots, size)), np.zeros((windows, slots), np.int64)
        triangle, residual = np.tile(np.eye(slots), (windows, 1, 1)), measurements.copy()
        enough = self._tolerance**2 * np.sum(measurements**2, axis=1)
        for first in range(0, slots, self._width):
            if not (going := np.sum(residual**2, axis=1) > enough).any():
                break
            scores = np.square(residual @ self._tested)
            scores[:, self._firsts] += scores[:, self._firsts + 1]
            best = scores.argmax(axis=1)
            for part, slot in enumerate(range(first, first + self._width)):
                chosen[:, slot] = best + part * self._paired[best]
                column, shares = self._rows[chosen[:, slot]], np.zeros((windows, slot))
                for _ in range(2):  # Gram-Schmidt keeps its precision if it is done twice.
                    shares += (along := np.einsum("wsm,wm->ws", basis[:, :slot], column))
                    column -= np.einsum("ws,wsm->wm", along, basis[:, :slot])
                length = np.linalg.norm(column, axis=1)
                new = going & (length**2 > DEPENDENT)
                unit = basis[:, slot] = column / np.where(new, length, np.inf)[:, None]
                triangle[new, :slot, slot], triangle[new, slot, slot] = shares[new], length[new]
                residual -= unit * np.sum(unit * residual, axis=1, keepdims=True)
        solved = np.linalg.solve(triangle, basis @ measurements[:, :, None])[:, :, 0]
        coefficients = np.zeros((windows, len(self._rows)))
        np.add.at(coefficients, (np.arange(windows)[:, None], chosen), solved)
        return coefficients


class PlainPursuit:
    """A `ChannelEstimator` around a solver."""

    def __init__(self, problem: Problem, solve: Solve, rules: Rules, reporting_rate: float) -> None:
        self._problem, self._solve, self._harmonics = problem, solve, rules.harmonics
        tones, ours = problem.table.tones, Rules(refine=True, max_atoms=16)
        self._limit = rules.max_frequency_uncertainty * tones.nominal
        self._reader = Pursuit(tones, ours)
        self._check = Pursuit(tones, ours, problem.operator, reporting_rate)
        self._disturbances = problem.atoms[:, problem.table.disturbing]

    @np.errstate(all="ignore")
    def __call__(self, frames: Floats, offsets: Floats, /) -> Estimates:
        windows, weights, residuals = self._solved(frames)
        found, _ = self._reader.read_out(self._reader.models(windows), offsets)
        found.residual[:] = np.sqrt(np.mean(residuals**2, axis=1))
        frames, inflation = frames.copy(), np.ones(len(frames))
        for row in np.flatnonzero(weights.any(axis=1) & np.isfinite(found.frequency)):
            disturbance, inflation[row] = self._refitted(
                weights[row], residuals[row], found.frequency[row]
            )
            operator = self._problem.operator
            frames[row] -= disturbance if operator is None else operator @ disturbance
        checked = self._check(frames, offsets)
        for name in ("phasor", "frequency", "rocof"):
            apart = np.abs(getattr(found, name) - getattr(checked, name))
            stated = inflation * getattr(checked, f"{name}_uncertainty")
            getattr(found, f"{name}_uncertainty")[:] = np.hypot(apart, stated)
        found.rocof[np.isnan(checked.rocof)] = np.nan
        found.doubtful[:] = checked.doubtful | ~(found.frequency_uncertainty < self._limit)
        if not self._harmonics:
            drop_harmonics(found, self._problem.table.tones)
        return found

    def waveforms(self, frames: Floats) -> Waveforms:
        """With the disturbances."""
        windows, weights, residuals = self._solved(frames)
        windows += weights @ self._disturbances.T
        # One sample more, by the cubic through the last four.
        beyond = windows[:, -4:] @ np.array([-1.0, 4.0, -6.0, 4.0])
        windows, half = np.column_stack([windows, beyond]), windows.shape[1] // 2
        left = np.sqrt(np.mean(residuals**2, axis=1))
        return Waveforms(lambda row, samples: windows[row, samples + half], left)

    def _solved(self, frames: Floats) -> tuple[Floats, Floats, Floats]:
        """Each window without its disturbances, their coefficients, and the residual."""
        problem, disturbing = self._problem, self._problem.table.disturbing
        residuals = (
            frames.copy() if problem.operator is None else multiply_rows(frames, problem.whitening)
        )
        scales = np.sqrt(np.mean(residuals**2, axis=1, keepdims=True))
        windows = np.tile(np.where(scales == 0, 0, np.nan), len(problem.atoms))
        weights = np.zeros((len(frames), self._disturbances.shape[1]))
        usable = np.flatnonzero((scales > 0) & (scales < np.inf))
        batch = 1 + _BATCH_ENTRIES // len(disturbing)
        for rows in (usable[first : first + batch] for first in range(0, len(usable), batch)):
            solved = scales[rows] * self._solve(residuals[rows] / scales[rows])
            for row, coefficients in zip(rows, solved, strict=True):
                used = np.flatnonzero(coefficients)
                residuals[row] -= problem.sensed[:, used] @ coefficients[used]
                used = used[~disturbing[used]]
                windows[row] = problem.atoms[:, used] @ coefficients[used]
            weights[rows] = solved[:, disturbing]
        return windows, weights, residuals

    def _refitted(
        self, weights: Floats, residual: Floats, frequency: float
    ) -> tuple[Floats, float]:
        """The chosen disturbances, fitted again beside the fundamental's Taylor terms so that they
        take none of it from the check; and the factor by which that raises its noise."""
        matrix, tones = self._problem.matrix, self._problem.table.tones
        times, chosen = scaled_times(tones.length)[:, None], self._disturbances[:, weights != 0]
        terms = times ** np.arange(tones.order + 1) * np.exp(1j * tones.omega(frequency) * times)
        fundamental, sensed = np.linalg.qr(matrix @ terms.view(float))[0], matrix @ chosen
        overlap = float(np.linalg.norm(fundamental.T @ np.linalg.qr(sensed)[0], 2))
        if not overlap < _MAX_OVERLAP:
            return np.zeros(tones.length), 1.0
        outside = sensed - fundamental @ (fundamental.T @ sensed)
        refitted = weights[weights != 0] + np.linalg.lstsq(outside, residual, rcond=None)[0]
        return chosen @ refitted, 1 / math.sqrt(1 - overlap**2)
