"""The reference fit, from which a pursuit's uncertainty is derived.

It keeps the tones outside the passband, but has one block of Taylor terms in place of all atoms
within it. Then come that block's higher orders, and last the probes: plain tones a few bins from
the fundamental. With the columns orthonormalised in that order, A = Q L', the coordinates z = Q' y
are independent, and each has the noise's power. Any linear function g' p of the coefficients is

    g' p = h' z        with h = inverse(L) g,        and its variance is noise power * h' h

Leaving out the last coordinates gives the fit of each lower order. The probes' coordinates hold
nothing but the noise beside the fundamental, and what the model has missed there.

The pursuit's own atoms come first, so its factor L is as a rule only extended.
"""

import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.least_squares import add_scaled, forward, scaled_times
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.fit import (
    MAX_MOVE,
    Models,
    Work,
    factorise,
    list_atom,
    place,
    shift_matters,
)
from flowblocks.dsp.pursuit.growth import NEAR
from flowblocks.dsp.pursuit.sensing import ONE, ZERO, Sensing, Space

_PROBES = 7
_PROBE_OFFSET = 3
"""Bins from the nominal frequency to the nearest probes. Taylor terms take up what is nearer."""
_WIDE_PROBES = 2, 4
"""Offset and count in a window under a cycle, whose bins are so wide that few are near."""
_DRIFT_CYCLES, _DRIFT_MEASUREMENTS = 3.5, 24
"""With more than these, fitting a wandering offset adds little noise to the fundamental."""


class Design(NamedTuple):
    """What the reference fits of one pursuit share."""

    first_order: int  # of the fundamental's terms that come before the other tones
    order: int
    other_order: int  # the least, so that a tone that was refined may still move
    shaped_order: int  # the least of a near tone with an envelope
    passband: float
    offset: bool  # whether DC is added, which the pursuit has left out
    drift: bool  # whether a slow tone is fitted too, to keep a wandering offset out of the block
    probes: Floats  # their `omega`
    values: int  # in a frame
    to_noise: float  # from the residual's energy to the mean square of one coordinate


class References(NamedTuple):
    """One row a window. Along `orders` is what each Taylor order adds to those before it.

    z is the fundamental's complex envelope, with its derivatives taken in scaled time.
    """

    linear: Complexes  # of the carrier that z multiplies
    envelope: Complexes  # (windows, orders, 3): z, z' and z'' at the instant
    variance: Floats  # (windows, orders, 5) in white noise of unit power: see `_read_orders`
    probe_energy: Floats
    probe_count: Floats


class ReferenceFit:
    """For the models of one pursuit, in that pursuit's workspace."""

    def __init__(self, atoms: Atoms, sensing: Sensing, work: Work) -> None:
        self._space, self._work = sensing.space, work
        # Two more orders, if the window can tell them from the fundamental's negative frequency.
        more = min(2, int(atoms.cycles + 0.1), int(sensing.freedom / 6))
        self.design = Design(
            first_order=min(atoms.fitted_order, 1) if atoms.short else atoms.fitted_order,
            order=max(2, max(1, atoms.fitted_order) + more),
            other_order=atoms.fitted_order if atoms.off_grid else 0,
            shaped_order=0 if atoms.short else 2,
            passband=atoms.passband,
            offset=not atoms.dc and atoms.cycles >= 1,
            drift=atoms.cycles > _DRIFT_CYCLES and sensing.freedom > _DRIFT_MEASUREMENTS,
            probes=_probe_omegas(atoms),
            values=sensing.values,
            to_noise=1 / (sensing.freedom * sensing.unit_energy),
        )
        self._filters = np.empty((7, *work.coordinates.shape))

    def blank(self, windows: int) -> References:
        """For `fill`."""
        orders = self.design.order + 1
        return References(
            np.zeros(windows, np.complex128),
            np.zeros((windows, orders, 3), np.complex128),
            np.zeros((windows, orders, 5)),
            *np.zeros((2, windows)),
        )

    def fill(self, found: References, models: Models, rows: Ints, times: Floats) -> None:
        """For these rows, at each window's scaled time."""
        _fit(self._space, self._work, models, rows, times, self.design, self._filters, found)


def _probe_omegas(atoms: Atoms) -> Floats:
    """The nearest bins that lie between DC and half the sample rate."""
    nearest, count = _WIDE_PROBES if atoms.cycles < 1 else (_PROBE_OFFSET, _PROBES)
    offsets = np.arange(nearest, nearest + count)[:, None] * [1, -1]
    omegas = atoms.omega(atoms.nominal) + math.pi * offsets.ravel()
    return np.asarray(omegas[(omegas > 1.5 * math.pi) & (omegas < atoms.nyquist - 1)][:count])


@subroutine
def _centred(models: Models, row: int, slot: int, order: int, noise: float) -> complex:
    """An atom's `linear`, moved to the frequency that its Taylor terms give, if that matters."""
    value, slope = models.terms[row, slot, 0], models.terms[row, slot, 1]
    shift = (slope * value.conjugate()).imag / (value.real**2 + value.imag**2)
    linear: complex = models.linear[row, slot]
    if abs(shift) < min(MAX_MOVE, linear.imag / 2) and shift_matters(value, shift, order, noise):
        linear += 1j * shift
    return linear


@subroutine
def _list_atoms(work: Work, models: Models, row: int, design: Design) -> tuple[int, int]:
    """All but the probes. Returns how many atoms there are, and how many Taylor terms.

    The fundamental is flat, but has its chirp.
    """
    noise, drift = design.to_noise * models.energy[row], design.drift
    omega, chirp = models.linear[row, 0].imag, 1j * models.quadratic[row, 0].imag
    carrier = 1j * _centred(models, row, ZERO, design.order, noise).imag
    count = list_atom(work, ZERO, carrier, chirp, ZERO, design.first_order)
    for slot in range(1, models.size[row]):
        if abs(models.linear[row, slot].imag - omega) >= design.passband:
            order = max(models.order[row, slot], design.other_order)
            # An envelope from the grid may be wrong, and the fundamental has made up for it.
            shaped = models.quadratic[row, slot].real != 0
            if shaped and abs(models.linear[row, slot].imag - omega) < NEAR:
                order = max(order, design.shaped_order)
            linear = _centred(models, row, slot, order, noise)
            count = list_atom(work, count, linear, models.quadratic[row, slot], ZERO, order)
            drift &= linear.imag > omega  # A lower tone leaves no room for it.
    if design.offset:
        count = list_atom(work, count, 0j, 0j, ZERO, ZERO)
    if drift:
        count = list_atom(work, count, 1j, 0j, ZERO, ZERO)
    if design.order > design.first_order:
        count = list_atom(work, count, carrier, chirp, design.first_order + 1, design.order)
    terms = 0
    for at in range(count):
        terms += work.powers[at, 1] - work.powers[at, 0] + 1
    return count, terms


@subroutine
def _envelope_filters(
    factors: Floats, first: int, end: int, design: Design, time: float, filters: Floats
) -> None:
    """h of the cosine's and the sine's share of z, z' and z'', in the first six `filters`.

    The higher orders lie in the rows from `first` to `end`.
    """
    filters[:] = 0.0
    parts = len(factors)
    for power in range(design.order + 1):
        higher = power - design.first_order - 1
        for sine in range(2):
            begin, step = (first, higher) if higher >= 0 else (ONE, power)
            part, own = place(parts, begin, step, power, sine)
            unit, scale = filters[6, part][:end], 1.0
            unit[:] = 0.0
            unit[own] = 1.0
            forward(factors[part], own, end, unit)
            for derivative in range(min(power, 2) + 1):
                weight = scale * time ** (power - derivative)
                add_scaled(filters[2 * derivative + sine, part][:end], weight, unit)
                scale *= power - derivative


@subroutine
def _read_orders(
    filters: Floats,
    coordinates: Floats,
    first: int,
    end: int,
    lumped: int,
    envelope: Complexes,
    variance: Floats,
) -> None:
    """The variances are those of z, Im(z' / z), Im(z' / z)', z' / z and z''.

    All the rows before `first` count as the order `lumped`.
    """
    parts = len(coordinates)
    for part in range(parts):
        for at in range(end):
            order = lumped if at < first else lumped + 1 + (at - first) * parts // 2
            for k in range(3):
                unit = complex(filters[2 * k, part, at], -filters[2 * k + 1, part, at])
                envelope[order, k] += unit * coordinates[part, at]
    value = slope = curve = 0j
    for terms in envelope[: max(lumped, 1) + 1]:
        value, slope, curve = value + terms[0], slope + terms[1], curve + terms[2]
    inverse = value.conjugate() * (1.0 / (value.real**2 + value.imag**2))
    growth, bend = slope * inverse, curve * inverse
    for part in range(parts):
        for at in range(end):
            order = lumped if at < first else lumped + 1 + (at - first) * parts // 2
            of_value = complex(filters[0, part, at], -filters[1, part, at])
            of_slope = complex(filters[2, part, at], -filters[3, part, at])
            of_curve = complex(filters[4, part, at], -filters[5, part, at])
            of_growth = (of_slope - growth * of_value) * inverse
            of_rocof = (of_curve - bend * of_value) * inverse - 2.0 * growth * of_growth
            variance[order, 0] += of_value.real**2 + of_value.imag**2
            variance[order, 1] += of_growth.imag**2
            variance[order, 2] += of_rocof.imag**2
            variance[order, 3] += of_growth.real**2 + of_growth.imag**2
            variance[order, 4] += of_curve.real**2 + of_curve.imag**2


@kernel
def _fit(
    space: Space,
    work: Work,
    models: Models,
    rows: Ints,
    times: Floats,
    design: Design,
    filters: Floats,
    found: References,
) -> None:
    parts = len(work.coordinates)
    for row in rows:
        line = row % (len(work.factors) - 1)
        listed, terms = _list_atoms(work, models, row, design)
        for omega in design.probes[: max(0, (design.values - 1) // 2 - terms)]:
            listed = list_atom(work, listed, 1j * omega, 0j, ZERO, ZERO)
        count = factorise(space, work, listed, line, models.measured[row], 0.0, 0j)
        end, factors = 1 + terms * 2 // parts, work.factors[line]
        first = end - (design.order - design.first_order) * 2 // parts
        _envelope_filters(factors, first, end, design, times[row], filters)
        found.linear[row] = work.linear[0]
        envelope, variance = found.envelope[row], found.variance[row]
        _read_orders(filters, work.coordinates, first, end, design.first_order, envelope, variance)
        for part in range(parts):
            for at in range(end, count):
                found.probe_energy[row] += work.coordinates[part, at] ** 2
                found.probe_count[row] += factors[part, at, at] > 0


class Gains(NamedTuple):
    """Under weights W a coordinate q has the variance q' W q, and not 1. That is about a constant
    factor, on each of phasor, frequency and ROCOF."""

    own: Floats  # on the variance of the fit
    higher: Floats  # on what the higher orders add to it
    probes: float


def weight_gains(atoms: Atoms, weights: Floats, design: Design) -> Gains:
    """Those of a fundamental that is alone, shifted to DC."""
    if np.all(weights == 1):
        return Gains(np.ones(3), np.ones(3), 1.0)
    times, own = scaled_times(atoms.length), max(atoms.fitted_order, 1)
    probes = np.exp(1j * np.outer(times, design.probes - atoms.omega(atoms.nominal)))
    columns = np.hstack([np.vander(times, own + 3, True), probes])[:, : atoms.length]
    basis, triangle = np.linalg.qr(weights[:, None] * columns)
    inverse, gains = np.linalg.pinv(triangle), []
    for orders in (np.s_[: own + 1], np.s_[own + 1 : own + 3]):
        filters = np.abs(basis[:, orders] @ inverse[:3, orders].T.conj()) ** 2
        gains.append((weights**2 @ filters + 1e-30) / (filters.sum(axis=0) + 1e-30))
    of_probes = weights**2 @ np.abs(basis[:, own + 3 :]) ** 2
    return Gains(gains[0], gains[1], float(of_probes.mean()) if len(of_probes) else 1.0)
