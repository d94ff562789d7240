"""The steps of a pursuit, each taken for many windows at once: placing an atom on the fine grid,
fitting, and the support refinement of the EWTFM paper. With p_k an atom's Taylor terms, that is

    omega <- omega + step * round(Im(p_1 / p_0) / step)
"""

import math

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.least_squares import dot
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.correlation import FrequencyLimits, allowed, limits_for, padded_length
from flowblocks.dsp.pursuit.fit import (
    MAX_MOVE,
    Freedom,
    Models,
    Work,
    bounded,
    empty_models,
    factorise,
    fit_models,
    list_atom,
    refine_off_grid,
    shift_matters,
    workspace,
)
from flowblocks.dsp.pursuit.sensing import ZERO, Sensing, Space

NEAR = 4 * math.pi
"""A block's Taylor terms take up part of any tone that is this close."""
SPARE_ATOMS = 12
"""Room in the workspace for what the reference fit adds."""
_PRIOR_CURVATURE = 3.0
"""In 1/s²: the `t^2` term of a ramp of 1 Hz/s."""
_MODULATION_SHARE, _MODULATION_EXCESS = 0.9, 3.0
"""Taylor terms beat a tone if they explain this share of what it does, and leave under this many
times what it leaves."""
_SIGNIFICANT_IN_PASSBAND = 96.0
"""Times the noise power, that an atom must take out of the residual to join the fundamental."""
_REFINEMENTS = 2


def slots_for(atoms: Atoms, freedom: float, max_atoms: int) -> int:
    """A third of the measurements is left spare, or noise would be fitted as well as mains."""
    other_order = atoms.fitted_order if atoms.off_grid else atoms.other_order
    room = (2 / 3 * freedom - 2 * atoms.fitted_order - 3) / (2 * other_order + 2)
    return max(atoms.comb_size, min(atoms.comb_size - 1 + max_atoms, 1 + int(room)))


class Growth:
    """Places, fits and refines atoms. `rows` says which of the models' windows to work on."""

    def __init__(self, atoms: Atoms, sensing: Sensing, max_atoms: int, refining: bool) -> None:
        self._atoms, self._sensing, self._refining = atoms, sensing, refining
        order = atoms.fitted_order
        other_order = max(atoms.other_order, 2 * atoms.gaussian)
        self.slots = slots_for(atoms, sensing.freedom, max_atoms)
        self.limits = limits_for(atoms)
        terms = self.slots * (other_order + 1) + atoms.higher_order + order + SPARE_ATOMS
        self.work = workspace(sensing, 2 * self.slots + SPARE_ATOMS, terms)
        # The fundamental may leave its range by a bin, so that a tone out there is read as such.
        (lowest, highest), others = atoms.band, self.limits[:2]
        band = max(lowest - math.pi, others[0]), min(highest + math.pi, others[1])
        self._freedom = Freedom(order, atoms.kind == "chirplet", band, others, sensing.freedom)
        self._step = atoms.omega(atoms.resolution)
        spacing = 2 * atoms.nyquist / padded_length(atoms.length)
        self._stride = 1 << max(0, math.floor(math.log2(spacing / self._step / 4)))
        self._has_terms = min(atoms.order, atoms.other_order) > 0 and not atoms.short
        self._ridge_scale = 0.0
        if atoms.order >= 2 and atoms.short:
            self._ridge_scale = 1 / (sensing.freedom * (_PRIOR_CURVATURE * atoms.half_span**2) ** 2)

    def begin(self, frames: Floats) -> Models:
        """Models of DC alone."""
        models = empty_models(
            self._sensing.vectors(frames), self.slots, max(self._atoms.higher_order, 2)
        )
        self.fit(models, np.arange(len(frames)))
        return models

    def fit(self, models: Models, rows: Ints) -> None:
        """Fit the atoms where they are."""
        if len(rows):
            fit_models(self._sensing.space, self.work, models, rows, self._ridge_scale)

    def fit_and_refine(self, models: Models, rows: Ints) -> None:
        """After atoms were added."""
        self.fit(models, rows)
        self.refine(models, rows)

    def refine(self, models: Models, rows: Ints) -> None:
        """If refining, move fitted atoms: plain ones to the least residual, and the others to where
        their own Taylor terms place them."""
        if self._atoms.off_grid:
            refine_off_grid(self._sensing.space, self.work, models, rows, self._freedom)
            return
        if self._ridge_scale and not self._refining:
            self.fit(models, rows)  # The first fit only scaled the ridge penalty.
        atoms = self._atoms
        step, chirps = 0.0 if atoms.gaussian else self._step, atoms.kind == "chirplet"
        to_noise = 1 / (self._sensing.freedom * self._sensing.unit_energy)
        how = atoms.comb_size, step, chirps, to_noise
        for _ in range(_REFINEMENTS if self._refining else 0):
            moved = np.zeros(len(rows), np.bool_)
            _refine(models, rows, self.limits, how, moved)
            self.fit(models, rows := rows[moved])

    def add_fundamental(self, models: Models, rows: Ints, search: bool) -> None:
        """Take in the block that the first slot points to, or with `search` the best near it."""
        atoms = self._atoms
        if search:
            bounds = np.tile(atoms.band, (len(rows), 1))
            self._search_grid(models, rows, 1, bounds)
            if atoms.comb_size > 1:
                self._search_grid(models, rows, atoms.comb_size, bounds)
        for harmonic in range(1, atoms.comb_size):
            models.linear[rows, harmonic] = (harmonic + 1) * models.linear[rows, 0]
            models.order[rows, harmonic] = atoms.other_order
        models.order[rows, 0], models.size[rows] = atoms.order, atoms.comb_size

    def add_other(self, models: Models, rows: Ints) -> None:
        """Take in the best block within a bin of where the first unused slot points."""
        sizes = models.size[rows]
        reach = max(math.pi, self._step) * np.array([-1, 1])
        bounds = models.linear[rows, sizes, None].imag + reach
        self._search_grid(models, rows, 1, np.clip(bounds, *self.limits[:2]))
        models.size[rows] += 1
        give_orders(models, rows, sizes, self.limits)

    def keep_if_better(self, models: Models, rows: Ints, sizes: Ints) -> Ints:
        """Fit the atoms added beyond `sizes`, and return the rows that keep them.

        Modulation or a step leaves a residual beside the fundamental. A tone placed there would
        wreck the fit, so it must explain more than further Taylor terms would. A plain atom in the
        passband joins the fundamental, whose ROCOF it would wreck if it were noise.
        """
        offsets = (models.linear[rows, models.size[rows] - 1] - models.linear[rows, 0]).imag
        near = np.abs(offsets) < (NEAR if self._atoms.order else self._atoms.passband)
        if not near.any():
            self.fit_and_refine(models, rows)
            return rows
        close = rows[near]
        earlier = Models._make(field[close] for field in models)
        earlier.size[:] = sizes[near]
        self.fit_and_refine(models, rows)
        left = models.energy[close]
        if self._atoms.order:
            modulated = Models._make(field.copy() for field in earlier)
            modulated.order[:, 0] = self._atoms.higher_order
            self.fit(modulated, np.arange(len(close)))
            undone = earlier.energy - modulated.energy > _MODULATION_SHARE * (earlier.energy - left)
            undone &= modulated.energy < _MODULATION_EXCESS * left
        else:
            share = min(_SIGNIFICANT_IN_PASSBAND / self._sensing.freedom, 1)
            undone = earlier.energy - left < share * left
        for field, saved in zip(models, earlier, strict=True):
            field[close[undone]] = saved[undone]
        near[near] = undone
        return np.compress(~near, rows)

    def _search_grid(self, models: Models, rows: Ints, comb_size: int, bounds: Floats) -> None:
        if self._atoms.off_grid:
            return
        # With no neighbours and Taylor terms of its own, the FFT places an atom well enough.
        rough = self._refining or (self._stride == 1 and models.size[rows].all())
        strides = (
            (0 if rough and self._has_terms and comb_size == 1 else self._stride),
            self._stride,
        )
        grid = (comb_size, self._step / comb_size, strides, bounds)
        _search_grid(self._sensing.space, self.work, models, rows, self.limits, *grid)


@subroutine
def _order_at(limits: FrequencyLimits, omega: float) -> int:
    """The Taylor order of such an atom: lower where it nears DC or its own image."""
    bins = min(omega, limits.highest + math.pi / 2 - omega) / math.pi
    return min(limits.order, int(1.5 * bins + 0.25))


@kernel
def give_orders(models: Models, rows: Ints, firsts: Ints, limits: FrequencyLimits) -> None:
    """Give the atoms from slot `firsts` on their Taylor terms."""
    for index, row in enumerate(rows):
        for slot in range(firsts[index], models.size[row]):
            models.order[row, slot] = _order_at(limits, models.linear[row, slot].imag)


@subroutine
def _list_neighbours(models: Models, row: int, work: Work) -> int:
    """List the atoms near the first unused one, and count them."""
    size, count = models.size[row], ZERO
    for slot in range(size):
        linear, order = models.linear[row, slot], models.order[row, slot]
        if abs(linear.imag - models.linear[row, size].imag) < NEAR:
            count = list_atom(work, count, linear, models.quadratic[row, slot], ZERO, order)
    return count


@kernel
def _search_grid(
    space: Space,
    work: Work,
    models: Models,
    rows: Ints,
    limits: FrequencyLimits,
    comb_size: int,
    step: float,
    strides: tuple[int, int],
    bounds: Floats,
) -> None:
    """Move each window's first unused atom to the point of the grid that explains most.

    With a `comb_size` above one it is a comb. The residual is projected on the block's zeroth-order
    atoms together with its neighbours, which have taken up part of its tone. `bounds` holds the
    lowest and highest `omega` for each of `rows`. `strides` has the first move, in steps, of an
    atom without neighbours and of one with them; 0 takes the nearest point.
    """
    trials = len(work.factors) - 1
    for index, row in enumerate(rows):
        size, first = models.size[row], _list_neighbours(models, row, work)
        start, quadratic = models.linear[row, size], models.quadratic[row, size]
        lowest, highest = math.ceil(bounds[index, 0] / step), math.floor(bounds[index, 1] / step)
        point = best = min(max(round(start.imag / step), lowest), highest)
        alone = first == 0 and NEAR / 2 < start.imag < limits.highest - NEAR / 2
        least, move, turned = math.inf, strides[0 if alone else 1], False
        while move != 0:
            energy = math.inf
            free = size == 0 or allowed(limits, models.linear[row], size, size, point * step)
            if free and lowest <= point <= highest:
                for harmonic in range(comb_size):
                    linear = complex(start.real, (harmonic + 1) * point * step)
                    list_atom(work, first + harmonic, linear, quadratic, ZERO, ZERO)
                residual, energy = models.residual[row], models.energy[row]
                count = factorise(space, work, first + comb_size, trials, residual, 0.0, 0j)
                for part in range(len(residual)):
                    energy -= dot(work.coordinates[part][:count], work.coordinates[part])
            if energy < least:
                least, turned, best = energy, point != best, point
            elif turned:
                move, turned = abs(move) // 2, False
            else:
                move, turned = -move, True
            point = best + move
        models.linear[row, size] = complex(start.real, best * step)


@kernel
def _refine(
    models: Models,
    rows: Ints,
    limits: FrequencyLimits,
    how: tuple[int, float, bool, float],
    moved: Bools,
) -> None:
    """Move each atom by the logarithmic derivative of its own Taylor terms.

    With a `step` that is its frequency, in whole steps. With none, it is its envelope too, and
    its chirp if `chirps`. A comb's harmonics move with its fundamental.
    """
    comb_size, step, chirps, to_noise = how
    for index, row in enumerate(rows):
        linear, size, noise = models.linear[row], models.size[row], to_noise * models.energy[row]
        for slot in range(size):
            terms, order = models.terms[row, slot], models.order[row, slot]
            power = terms[0].real ** 2 + terms[0].imag ** 2
            if 0 < slot < comb_size:
                linear[slot] = (slot + 1) * linear[0]
            if 0 < slot < comb_size or order == 0 or not power > 0:
                continue
            inverse = terms[0].conjugate() * (1.0 / power)
            growth = terms[1] * inverse
            turn = bounded(growth.imag, MAX_MOVE)
            move = complex(bounded(growth.real, 0.5), turn)
            if step > 0:
                grid = step if slot else step / comb_size
                move = complex(0.0, grid * np.rint(turn / grid))
                if slot and not shift_matters(terms[0], turn, order, noise):
                    continue
            if move == 0 or not allowed(limits, linear, size, slot, (linear[slot] + move).imag):
                continue
            linear[slot] += move
            moved[index] = True
            if step == 0 and order > 1:
                curvature = terms[2] * inverse - 0.5 * growth * growth
                chirp = bounded(curvature.imag, 0.5) if chirps else 0.0
                models.quadratic[row, slot] += complex(bounded(curvature.real, 0.5), chirp)
