"""The pursuit itself: choose an atom, fit all that are chosen, and decide when to stop.

    A <- [A, argmax_g |P_g r|^2]        p = argmin |y - A p|^2        r = y - A p

This is OMP as Bertocco et al. (2015) apply it to blocks of Taylor-Fourier atoms. With z(t)
the sum of the atoms in the fundamental's passband,

    phasor = z / sqrt(2)        frequency = Im(z' / z) / (2 pi)        ROCOF = Im(z' / z)' / (2 pi)
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.estimates import Estimates, blank_estimates
from flowblocks.dsp.least_squares import phasor_at
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.correlation import Correlator, padded_length
from flowblocks.dsp.pursuit.fit import Models, waveform
from flowblocks.dsp.pursuit.growth import Growth, slots_for
from flowblocks.dsp.pursuit.reference import ReferenceFit
from flowblocks.dsp.pursuit.sensing import Sensing, Weighting, freedom_of
from flowblocks.dsp.pursuit.two_pass import TwoPass
from flowblocks.dsp.pursuit.uncertainty import Uncertainty

Search = Literal["greedy", "two_pass", "fixed"]

_SIGNIFICANT_ATOM = 24.0
"""An atom must explain this many times the power of the noise; noise does so about once in 1000."""
_SIGNIFICANT_SHARE = 0.75
"""Of what the atom leaves. With few measurements, this much is enough."""
_BATCH_POINTS = 1 << 18
"""Windows are pursued together, up to so many points of their spectra."""


@dataclass(frozen=True)
class Rules:
    """How to search and when to stop."""

    search: Search = "greedy"
    weighting: Weighting = "rectangular"
    refine: bool = False
    max_atoms: int = 8
    tolerance: float = 1e-4
    """Stop once the residual's RMS is this share of the window's."""
    max_frequency_uncertainty: float = math.inf
    """As a share of the nominal frequency. A row with more is doubtful."""
    harmonics: bool = True
    """Whether they are given out. They are fitted either way."""

    def applied_to(self, atoms: Atoms) -> Atoms:
        """Refinement takes plain Gaussian atoms off the grid."""
        if self.refine and atoms.gaussian and atoms.order == 0:
            return replace(atoms, off_grid=True, other_order=0)
        return atoms


def most_atoms(atoms: Atoms, rules: Rules, operator: Floats | None) -> int:
    """That a pursuit has room for, a comb counting as one."""
    atoms, freedom = rules.applied_to(atoms), freedom_of(rules.weighting, atoms.length, operator)
    return slots_for(atoms, freedom, rules.max_atoms) - atoms.comb_size + 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class Waveforms(NamedTuple):
    """Rebuilt windows."""

    at: Callable[[int, Ints], Floats]
    """A row's samples, numbered from its middle to one past its end."""
    unexplained: Floats
    """The RMS that each leaves."""


class Pursuit:
    """A `ChannelEstimator` that pursues each window, or `operator @ window`, on its own."""

    def __init__(
        self, atoms: Atoms, rules: Rules, operator: Floats | None = None, reporting_rate: float = 50
    ) -> None:
        atoms = rules.applied_to(atoms)
        self.atoms, self._rules = atoms, rules
        # Threads gain nothing on matrices so small, and would spin on long after.
        with _blas().limit(limits=1):
            sensing = self._sensing = Sensing(atoms, rules.weighting, operator)
            growth = self._growth = Growth(atoms, sensing, rules.max_atoms, rules.refine)
            correlator = self._correlator = Correlator(atoms, sensing, growth.limits)
            self._search: Callable[[Models, Ints], None] = self._greedy
            if rules.search == "two_pass":
                self._search = TwoPass(atoms, sensing, growth, correlator, rules.tolerance)
            self._reference = ReferenceFit(atoms, sensing, growth.work)
            self._uncertainty = Uncertainty(atoms, sensing, self._reference.design, reporting_rate)
        # Each further shape of atom gives noise another chance.
        self._beyond_chance = _SIGNIFICANT_ATOM + 2 * math.log(len(correlator.linear))
        share = min(_SIGNIFICANT_ATOM / sensing.freedom, _SIGNIFICANT_SHARE)
        self._significant = share / (1 + share)
        """Of the residual: an atom that explains so much stands above the noise."""
        self._batch = max(1, _BATCH_POINTS // padded_length(atoms.length))
        if sensing.parts == 2:
            self._batch = min(self._batch, len(growth.work.factors) - 1)

    def __call__(self, frames: Floats, offsets: Floats, /) -> Estimates:
        models, reference = self._growth.begin(frames), self._reference.blank(len(frames))
        times = offsets / self.atoms.half_span
        for rows in self._batches(models):
            self._search(models, rows)
            self._reference.fill(reference, models, rows, times)
        found, growth = self.read_out(models, offsets)
        self._uncertainty.state(found, growth, models, reference, times, self._spare(models))
        limit = self._rules.max_frequency_uncertainty * self.atoms.nominal
        found.doubtful[:] |= ~(found.frequency_uncertainty < limit)
        if not self._rules.harmonics:
            drop_harmonics(found, self.atoms)
        return found

    def models(self, frames: Floats) -> Models:
        """The atoms chosen for each frame, fitted."""
        models = self._growth.begin(frames)
        for rows in self._batches(models):
            self._search(models, rows)
        return models

    @np.errstate(all="ignore")
    def read_out(self, models: Models, offsets: Floats) -> tuple[Estimates, Complexes]:
        """What the models say about the instants `offsets` seconds after the windows' middles.

        Also the fundamental's growth rate z' / z there, in 1/s.
        """
        atoms, span = self.atoms, self.atoms.half_span
        found = blank_estimates(len(offsets), models.order.shape[1] - 1)
        local = np.full((len(offsets), 2, 3), np.nan, np.complex128)
        _read(models, offsets / span, span, atoms.passband, atoms.comb_size, local, found)
        found.residual[:] = self._unexplained(models)
        found.dc[:] = models.dc if atoms.dc else np.nan
        # Neither a sweep that is only a point of the grid, nor one held at zero, is a measurement.
        if atoms.fitted_order < 2 or (atoms.off_grid and atoms.kind == "gabor"):
            found.rocof[:] = np.nan
        _name_harmonics(found, atoms, self._sensing.freedom)
        return found, local[:, 0, 1] / local[:, 0, 0] / span

    def waveforms(self, frames: Floats) -> Waveforms:
        """The sum of each frame's atoms."""
        models, half = self.models(frames), self.atoms.length // 2
        return Waveforms(
            lambda row, at: waveform(models, row, at / half), self._unexplained(models)
        )

    def _unexplained(self, models: Models) -> Floats:
        """The RMS that the atoms leave of each window, allowing for the noise that they absorb."""
        sensing, spare = self._sensing, np.maximum(self._spare(models), 1)
        return np.asarray(np.sqrt(models.energy / sensing.unit_energy * sensing.freedom / spare))

    def residuals(self, models: Models, row: int) -> Floats:
        """The share of one window's RMS that its first atoms leave, from none of them up to all."""
        sizes = np.arange(models.size[row] + 1)
        partial = Models._make(field[np.full(len(sizes), row)] for field in models)
        partial.size[:] = sizes
        self._growth.fit(partial, sizes)
        return np.asarray(np.sqrt(partial.energy / partial.energy[0]))

    def _batches(self, models: Models) -> list[Ints]:
        """The rows that hold a signal."""
        rows = np.flatnonzero((models.energy > 0) & (models.energy < np.inf))
        return np.array_split(rows, math.ceil(len(rows) / self._batch)) if len(rows) else []

    def _spare(self, models: Models, rows: Ints | slice = np.s_[:]) -> Floats:
        """The degrees of freedom that each window's residual has."""
        atoms, used = self.atoms, np.arange(self._growth.slots) < models.size[rows, None]
        orders = atoms.fitted_order if atoms.off_grid else models.order[rows]
        return np.asarray(
            self._sensing.freedom - 2 * np.sum((orders + 1) * used, axis=1) - atoms.dc
        )

    def _greedy(self, models: Models, rows: Ints) -> None:
        growth, enough = self._growth, self._rules.tolerance**2 * models.energy
        faint = np.zeros(len(rows), np.bool_)
        if searching := self._rules.search != "fixed":
            faint = self._correlator.point_to_fundamental(models, rows) <= self._significant
        else:
            models.linear[:, 0] = 1j * self.atoms.omega(self.atoms.nominal)
        growth.add_fundamental(models, rows, searching)
        faint &= self.atoms.off_grid  # Refining an atom of noise takes long, and gains nothing.
        growth.fit(models, rows[faint])
        growth.fit_and_refine(models, rows[~faint])
        while True:
            rows = rows[(models.energy[rows] > enough[rows]) & (models.size[rows] < growth.slots)]
            if not len(rows):
                return
            shares = self._correlator.point_to_next(models, rows, self._significant)
            rows, shares = rows[shares > self._significant], shares[shares > self._significant]
            self._count_chance(models, rows, shares)
            growth.add_other(models, rows)
            rows = growth.keep_if_better(models, rows, models.size[rows] - 1)

    def _count_chance(self, models: Models, rows: Ints, shares: Floats) -> None:
        """With few measurements to spare, the best of many atoms takes much of mere noise:

            P(it leaves less than a share q) = q^((spare - 2) / 2) for each atom

        An atom that is beyond chance shows that those before it were real too.
        """
        spare = self._spare(models, rows)
        by_chance = 1 - shares > np.exp(-self._beyond_chance / np.maximum(spare - 2, 1))
        models.chance[rows] = by_chance * (models.chance[rows] + shares * models.energy[rows])


def drop_harmonics(found: Estimates, atoms: Atoms) -> None:
    """Blank every tone within half a DFT bin of a multiple of the fundamental."""
    multiple = found.component_frequency / found.frequency[:, None]
    near = np.abs(multiple - np.rint(multiple)) < 0.5 / atoms.cycles
    found.component_frequency[near], found.component_order[near] = np.nan, 0
    found.component_phasor[near] = complex(np.nan, np.nan)


def _name_harmonics(found: Estimates, atoms: Atoms, freedom: float) -> None:
    """A tone is a harmonic if it lies as near a multiple as its noise and the grid allow."""
    base = found.frequency[:, None]
    multiple = np.rint(found.component_frequency / base)
    noise = found.residual[:, None] / np.abs(found.component_phasor) / math.sqrt(freedom)
    slack = np.minimum(0.05 + 8 * noise, 0.3) / (2 * atoms.half_span)
    if atoms.other_order == 0 and not atoms.off_grid:
        slack += atoms.resolution
    near = (np.abs(found.component_frequency - multiple * base) < slack) & (multiple >= 2)
    found.component_order[:] = np.where(near, multiple, 0)
    in_comb = np.arange(2, atoms.comb_size + 1)
    found.component_order[:, : len(in_comb)] = in_comb
    tied = found.component_order > 0
    found.component_frequency[tied] = (found.component_order * base)[tied]


@subroutine
def _expand(
    terms: Complexes, linear: complex, quadratic: complex, time: float, out: Complexes
) -> None:
    """An atom's analytic signal as three Taylor terms about `time`."""
    value = slope = curvature = 0j
    for power in range(len(terms) - 1, -1, -1):
        curvature = curvature * time + slope
        slope = slope * time + value
        value = value * time + terms[power]
    growth = linear + 2.0 * quadratic * time
    carrier = cmath.exp((linear + quadratic * time) * time)
    out[0] = carrier * value
    out[1] = carrier * (slope + growth * value)
    out[2] = carrier * (curvature + growth * slope + (0.5 * growth * growth + quadratic) * value)


@kernel
def _read(
    models: Models,
    times: Floats,
    half_span: float,
    band: float,
    comb_size: int,
    local: Complexes,
    found: Estimates,
) -> None:
    for row in range(len(times)):
        if models.size[row] == 0:
            continue
        whole, own = local[row, 0], local[row, 1]
        whole[0] = whole[1] = whole[2] = 0j
        for slot in range(models.size[row]):
            linear = models.linear[row, slot]
            _expand(models.terms[row, slot], linear, models.quadratic[row, slot], times[row], own)
            if abs(linear.imag - models.linear[row, 0].imag) < band:
                for power in range(3):
                    whole[power] += own[power]
            else:
                phasor, frequency, _ = phasor_at(own, 0.0, 0.0, half_span)
                # Terms that point a bin away, or below zero, mop up a transient: they are no tone.
                omega = math.tau * frequency * half_span
                if abs(omega - linear.imag) < min(math.pi, linear.imag) or slot < comb_size:
                    found.component_phasor[row, slot - 1] = phasor
                    found.component_frequency[row, slot - 1] = frequency
        found.phasor[row], found.frequency[row], found.rocof[row] = phasor_at(
            whole, 0.0, 0.0, half_span
        )
