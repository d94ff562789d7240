"""The joint least-squares fit of a window's atoms A to its measurements y, by Cholesky.

    p = argmin |y - A p|^2 + ridge |p_2 - prior_mean|^2

The ridge penalty acts on the fundamental's curvature p_2, in short windows only.

Plain chirplets are also moved off the grid, by Levenberg-Marquardt on all of a window's atoms at
once. The two complex exponents of an atom are its four parameters. In the chirplet paper's terms,

    linear = u / s^2 + j (frequency at t = 0)        quadratic = -1 / (2 s^2) + j (chirp rate) / 2

Each step solves (J'J + damping diag(J'J)) step = J'r. The amplitudes are then fitted afresh, and
the step stands only if the residual r has fallen.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.least_squares import (
    add_scaled,
    backward,
    cholesky_rows,
    correlate,
    dot,
    forward,
    gram_rows,
    rotate,
    subtract_model,
)
from flowblocks.dsp.pursuit.sensing import (
    ONE,
    TWO,
    ZERO,
    Sensing,
    Space,
    copy_row,
    moments_at,
    sense_atom,
)

MAX_MOVE = math.pi / 2
"""Taylor terms tell nothing about an atom more than half a bin away."""
_FACTOR_BYTES = 1 << 24
_MAX_STEPS = 20
_FIRST_DAMPING = 1e-4
_CONVERGED = 0.05
"""A step that promises less than this share of one measurement's noise power is not taken."""
SIGNIFICANT_GAIN = 4.0
"""Times that power: two standard deviations. Moving an atom for less is moving it for noise."""
_NARROWEST = 1 / 16
"""The least scale of an envelope, in half windows. It keeps the exponentials within range."""
_MAX_CONVEXITY = 2.0
"""An envelope may also curve upwards this much, as the trough of a swing does."""
_FARTHEST, _MAX_TILT = 1.2, 8.0
"""An envelope peaks within this many half windows of the middle, or is at most this steep."""
_MAX_CHIRP_PHASE = 100.0
"""In radians at the ends of a window."""


class Models(NamedTuple):
    """One row a window and one slot an atom. Slot 0 is the fundamental."""

    measured: Floats  # (windows, parts, size)
    residual: Floats
    energy: Floats  # of the residual
    chance: Floats  # the energy of the last atoms, if noise alone could have given them
    dc: Floats
    ridge: Floats  # the penalty in the last fit
    size: Ints  # slots in use
    order: Ints  # (windows, slots)
    linear: Complexes
    quadratic: Complexes
    terms: Complexes  # (windows, slots, powers of t)


class Work(NamedTuple):
    """Room for a fit, and the list of atoms that it is of.

    Each window of a batch keeps its factor in a line, and a later fit of plain tones goes on from
    the atoms that are still the same. The last line is for trials.
    """

    linear: Complexes
    quadratic: Complexes
    powers: Ints  # (atoms, 2): the lowest and highest power of t
    tone: Floats  # one atom's rows on the times of the space
    columns: Floats  # (rows, size): all atoms as sensed, or only the cosine and sine of each tone
    moments: Floats
    coordinates: Floats  # (parts, rows)
    factors: Floats  # (lines, parts, rows, rows)
    factored: Floats  # (lines, atoms, 3): `omega` and the powers; the list ends at a NaN


class Freedom(NamedTuple):
    """How atoms may move."""

    degree: int  # of the exponent
    chirps: bool
    fundamental: tuple[float, float]  # the lowest and highest `omega`
    others: tuple[float, float]
    measurements: float


def empty_models(measured: Floats, slots: int, order: int) -> Models:
    """Models that explain nothing yet."""
    count = len(measured)
    return Models(
        measured=measured,
        residual=np.empty_like(measured),
        energy=np.zeros(count),
        chance=np.zeros(count),
        dc=np.zeros(count),
        ridge=np.zeros(count),
        size=np.zeros(count, np.int64),
        order=np.zeros((count, slots), np.int64),
        linear=np.zeros((count, slots), np.complex128),
        quadratic=np.zeros((count, slots), np.complex128),
        terms=np.zeros((count, slots, order + 1), np.complex128),
    )


def slots_in_use(models: Models) -> Bools:
    """(windows, slots)."""
    return np.asarray(np.arange(models.order.shape[1]) < models.size[:, None])


def workspace(sensing: Sensing, atoms: int, terms: int) -> Work:
    """For up to that many atoms, with that many Taylor terms in all."""
    parts, powers = sensing.parts, len(sensing.space.powers)
    rows = 1 + 2 * terms // parts
    lines = 1 + (max(1, _FACTOR_BYTES // (16 * rows * rows)) if parts == 2 else 1)
    lines = min(lines, 513)
    return Work(
        linear=np.zeros(atoms, np.complex128),
        quadratic=np.zeros(atoms, np.complex128),
        powers=np.zeros((atoms, 2), np.int64),
        tone=np.empty((2 * powers, len(sensing.space.times))),
        columns=np.zeros((rows if parts == 1 else 2 * atoms, sensing.size)),
        moments=np.empty((2, 2 * powers)),
        coordinates=np.empty((parts, rows)),
        factors=np.empty((lines, parts, rows, rows)),
        factored=np.full((lines, atoms + 1, 3), np.nan),
    )


def analytic_atoms(models: Models, row: int, times: Floats) -> Complexes:
    """(atoms, times): each chosen atom of one window, as an analytic signal."""
    used = np.s_[row, : models.size[row]]
    exponents = (models.linear[used][:, None] + models.quadratic[used][:, None] * times) * times
    return np.asarray(polyval(times, models.terms[used].T) * np.exp(exponents))


def waveform(models: Models, row: int, times: Floats) -> Floats:
    """DC and all the atoms of one window. It is NaN if the window had a gap."""
    dc = models.dc[row] if np.isfinite(models.energy[row]) else np.nan
    return np.asarray(dc + analytic_atoms(models, row, times).real.sum(axis=0))


@subroutine
def place(parts: int, row: int, step: int, power: int, sine: int) -> tuple[int, int]:
    """Part and row of `t^power` times a cosine or sine, `step` terms into the atom at `row`."""
    if parts == 2:
        return (power + sine) % 2, row + step
    return 0, row + 2 * step + sine


@subroutine
def list_atom(
    work: Work, at: int, linear: complex, quadratic: complex, lowest: int, highest: int
) -> int:
    """Put an atom in the list, and return the next place."""
    work.linear[at], work.quadratic[at] = linear, quadratic
    work.powers[at, 0], work.powers[at, 1] = lowest, highest
    return at + 1


@subroutine
def _sense_listed(space: Space, work: Work, listed: int) -> int:
    """Fill `work.columns` with DC and the listed atoms, and count the rows."""
    copy_row(space.constant, work.columns[0])
    count = ONE
    for at in range(listed):
        lowest, highest = work.powers[at, 0], work.powers[at, 1]
        rows = work.columns[count : count + 2 * (highest - lowest + 1)]
        sense_atom(space, work.tone, work.linear[at], work.quadratic[at], lowest, rows)
        count += len(rows)
    return count


@subroutine
def _correlate_tones(space: Space, work: Work, listed: int, values: Floats) -> int:
    """Inner products of DC and the listed tones with a folded vector. Returns the rows."""
    products, step, row = work.coordinates, space.times[1], ONE
    products[0, 0], products[1, 0] = dot(space.constant, values[0]), 0.0
    for at in range(listed):
        cosine, sine = work.columns[2 * at], work.columns[2 * at + 1]
        rotate(cosine, sine, 0.0, work.linear[at].imag * step)
        for power in range(work.powers[at, 0], work.powers[at, 1] + 1):
            part = power & 1
            ramp, with_cosine, with_sine = space.powers[power], values[part], values[1 - part]
            a = b = 0.0
            for n in range(len(cosine)):
                a += ramp[n] * with_cosine[n] * cosine[n]
                b += ramp[n] * with_sine[n] * sine[n]
            products[part, row], products[1 - part, row] = a, b
            row += 1
    return row


@subroutine
def _subtract_tones(space: Space, work: Work, listed: int, values: Floats) -> float:
    """Leave the residual in a folded vector, and return its energy."""
    coefficients, row = work.coordinates, ONE
    add_scaled(values[0], -coefficients[0, 0], space.constant)
    for at in range(listed):
        cosine, sine = work.columns[2 * at], work.columns[2 * at + 1]
        for power in range(work.powers[at, 1] + 1):
            part = power & 1
            ramp, with_cosine, with_sine = space.powers[power], values[part], values[1 - part]
            a, b = coefficients[part, row], coefficients[1 - part, row]
            for n in range(len(cosine)):
                with_cosine[n] -= a * ramp[n] * cosine[n]
                with_sine[n] -= b * ramp[n] * sine[n]
            row += 1
    return dot(values[0], values[0]) + dot(values[1], values[1])


@subroutine
def _gram_of_tones(space: Space, work: Work, listed: int, line: int, afresh: bool) -> int:
    """The inner products of the tones that a line's factor lacks. Returns their first row."""
    known, even, odd = work.factored[line], work.factors[line, 0], work.factors[line, 1]
    table, powers, linear = space.moments, work.powers, work.linear
    spacing, points = space.nyquist / (len(table) - 1), (len(table) - 1) / space.nyquist
    apart, summed = work.moments[0], work.moments[1]
    kept, row = 0, ONE
    while kept < listed and not afresh and known[kept, 0] == linear[kept].imag:
        if known[kept, 1] != powers[kept, 0] or known[kept, 2] != powers[kept, 1]:
            break
        row += powers[kept, 1] - powers[kept, 0] + 1
        kept += 1
    first, dc = row if kept else ZERO, space.constant[0] != 0
    if not kept:
        even[0, 0], odd[0, 0] = table[0, 0] * dc, 0.0
    for at in range(kept, listed):
        omega, lowest, highest, column = linear[at].imag, powers[at, 0], powers[at, 1], ONE
        known[at, 0], known[at, 1], known[at, 2], known[at + 1, 0] = omega, lowest, highest, np.nan
        moments_at(table, spacing, omega * points, highest + 1, apart)
        for a in range(lowest, highest + 1):
            even[row + a - lowest, 0], odd[row + a - lowest, 0] = apart[a] * dc, 0.0
        for other in range(at + 1):
            count = highest + powers[other, 1] + 1
            moments_at(table, spacing, (omega - linear[other].imag) * points, count, apart)
            moments_at(table, spacing, (omega + linear[other].imag) * points, count, summed)
            for b in range(powers[other, 0], powers[other, 1] + 1):
                # The even part has the cosine of an even power, and the sine of an odd one.
                flip = -0.5 if b & 1 else 0.5
                p, q, sign = (0.5, flip, -1.0) if lowest & 1 else (flip, 0.5, 1.0)
                for a in range(lowest, highest + 1):
                    k, to = np.uint64(a + b), (np.uint64(row + a - lowest), np.uint64(column))
                    even[to] = p * apart[k] + q * summed[k]
                    odd[to] = sign * (q * apart[k] - p * summed[k])
                    p, q, sign = q, p, -sign
                column += 1
        row += highest - lowest + 1
    if afresh:
        known[0, 0] = np.nan
    return first


@subroutine
def factorise(
    space: Space, work: Work, listed: int, line: int, values: Floats, ridge: float, mean: complex
) -> int:
    """Factor DC and the listed atoms in a line, and put the coordinates of `values` along them,
    as orthonormalised in that order, in `work.coordinates`. Returns the rows in each part."""
    parts, factors = len(values), work.factors[line]
    if parts == 2:
        count = _correlate_tones(space, work, listed, values)
        first = _gram_of_tones(space, work, listed, line, ridge > 0)
    else:
        first, count = ZERO, _sense_listed(space, work, listed)
        gram_rows(work.columns, ZERO, count, factors[0])
        correlate(work.columns, ZERO, count, values[0], work.coordinates[0])
    for sine in range(2 if ridge > 0 else 0):
        part, row = place(parts, ONE, TWO, TWO, sine)
        factors[part, row, row] += ridge
        work.coordinates[part, row] += ridge * (-mean.imag if sine else mean.real)
    for part in range(parts):
        cholesky_rows(factors[part], first, count)
        forward(factors[part], ZERO, count, work.coordinates[part])
    return count


@kernel
def fit_models(space: Space, work: Work, models: Models, rows: Ints, ridge_scale: float) -> None:
    """Fit these windows.

    A `ridge_scale` above zero penalises the fundamental's curvature, in proportion to the residual
    of the last fit: noise and steps then cannot pass for a steep chirp. The first fit has no
    residual to go by, and takes a large penalty.
    """
    solution, parts = work.coordinates, len(work.coordinates)
    for row in rows:
        size, terms, residual = models.size[row], models.terms[row], models.residual[row]
        power, line = terms[0, 0].real ** 2 + terms[0, 0].imag ** 2, row % (len(work.factors) - 1)
        ridge = ridge_scale * (models.energy[row] / power if power > 0 else space.nyquist)
        ridge *= size > 0
        for slot in range(size):
            work.linear[slot] = models.linear[row, slot]
            work.quadratic[slot] = models.quadratic[row, slot]
            work.powers[slot, 0], work.powers[slot, 1] = 0, models.order[row, slot]
        mean = -models.quadratic[row, 0] * terms[0, 0]
        count = factorise(space, work, size, line, models.measured[row], ridge, mean)
        for part in range(parts):
            backward(work.factors[line, part], count, solution[part])
            copy_row(models.measured[row, part], residual[part])
        if parts == 2:
            models.energy[row] = _subtract_tones(space, work, size, residual)
        else:
            models.energy[row] = subtract_model(work.columns, count, solution[0], residual[0])
        models.dc[row], models.ridge[row], first = solution[0, 0], ridge, ONE
        for slot in range(size):
            order = models.order[row, slot]
            for k in range(order + 1):
                cosine, sine = place(parts, first, k, k, ZERO), place(parts, first, k, k, ONE)
                terms[slot, k] = complex(solution[cosine], -solution[sine])
            for k in range(order + 1, terms.shape[1]):
                terms[slot, k] = 0
            first += (order + 1) * 2 // parts


@subroutine
def shift_matters(amplitude: complex, shift: float, order: int, noise: float) -> bool:
    """Whether a block of that order, so far from its tone, leaves more of it than noise hides.

    What it leaves is the next Legendre term, of mean square 1.4 ((shift / 2)^n / n!)^2 or so.
    `noise` is the mean square that noise gives to one coordinate of the fit.
    """
    left = 0.7 * (amplitude.real**2 + amplitude.imag**2)
    for n in range(1, order + 2):
        left *= (shift / (2 * n)) ** 2
    return left > SIGNIFICANT_GAIN * noise


@subroutine
def bounded(value: float, limit: float) -> float:
    """Within `limit` of zero."""
    return min(max(value, -limit), limit)


@subroutine
def _normal_equations(space: Space, work: Work, models: Models, row: int, freedom: Freedom) -> int:
    """J'J in the line for trials, and J'r in the row after it. J holds the model's derivatives by
    the real and imaginary part of each exponent's coefficients."""
    size, rows, width = models.size[row], work.columns, 2 * freedom.degree + 2
    for slot in range(size):
        list_atom(
            work, slot, models.linear[row, slot], models.quadratic[row, slot], ZERO, freedom.degree
        )
    count, normal = _sense_listed(space, work, size), work.factors[1, 0]
    for at in range(1, count, 2):
        amplitude = models.terms[row, (at - 1) // width, 0]
        free = freedom.chirps or (at - 1) % width < 4
        cosine, sine = rows[at], rows[at + 1]
        for n in range(len(cosine)):
            value = amplitude * complex(cosine[n], sine[n])
            cosine[n], sine[n] = value.real, -value.imag * free
    gram_rows(rows, ZERO, count, normal)
    correlate(rows, ZERO, count, models.residual[row, 0], normal[count])
    return count


@subroutine
def _move(models: Models, row: int, step: Floats, freedom: Freedom) -> None:
    for slot in range(models.size[row]):
        at = 1 + slot * (2 * freedom.degree + 2)
        linear = models.linear[row, slot] + complex(step[at + 2], step[at + 3])
        quadratic = models.quadratic[row, slot]
        if freedom.degree > 1:
            quadratic += complex(step[at + 4], step[at + 5])
        curvature = min(max(quadratic.real, -0.5 / _NARROWEST**2), _MAX_CONVEXITY)
        tilt = bounded(linear.real, max(_MAX_TILT, -2.0 * _FARTHEST * curvature))
        lowest, highest = freedom.others if slot else freedom.fundamental
        models.linear[row, slot] = complex(tilt, min(max(linear.imag, lowest), highest))
        models.quadratic[row, slot] = complex(curvature, bounded(quadratic.imag, _MAX_CHIRP_PHASE))


@kernel
def refine_off_grid(space: Space, work: Work, models: Models, rows: Ints, freedom: Freedom) -> None:
    """The models must be fitted, and are so afterwards."""
    factor, normal, step = work.factors[0, 0], work.factors[1, 0], work.coordinates[0]
    slots = models.linear.shape[1]
    earlier_linear, earlier_quadratic = work.linear[slots:], work.quadratic[slots:]
    for index, row in enumerate(rows):
        damping, own, energy = _FIRST_DAMPING, rows[index : index + 1], models.energy[row]
        count, fitted = ZERO, True
        for _ in range(_MAX_STEPS):
            if fitted:
                count = _normal_equations(space, work, models, row, freedom)
            for at in range(count):
                copy_row(normal[at][: at + 1], factor[at])
                factor[at, at] *= 1.0 + damping
                step[at] = normal[count, at]
            cholesky_rows(factor, ZERO, count)
            forward(factor, ZERO, count, step)
            promised, noise = dot(step[:count], step), energy / freedom.measurements
            if not promised > (_CONVERGED if fitted else SIGNIFICANT_GAIN) * noise:
                break
            backward(factor, count, step)
            for slot in range(models.size[row]):
                earlier_linear[slot] = models.linear[row, slot]
                earlier_quadratic[slot] = models.quadratic[row, slot]
            _move(models, row, step, freedom)
            fit_models(space, work, models, own, 0.0)
            gain = energy - models.energy[row]
            fitted = gain > 0
            if fitted:
                if gain < SIGNIFICANT_GAIN * noise:
                    break
                damping, energy = damping / 10.0, models.energy[row]
                continue
            damping = max(30.0 * damping, _FIRST_DAMPING)
            for slot in range(models.size[row]):
                models.linear[row, slot] = earlier_linear[slot]
                models.quadratic[row, slot] = earlier_quadratic[slot]
        if not fitted:
            fit_models(space, work, models, own, 0.0)
