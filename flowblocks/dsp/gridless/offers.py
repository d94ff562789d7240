"""What changing a fitted model would do to the energy of its residual.

A table of offers has the columns slot, column, number of terms and energy.
"""

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.gridless.fitting import write_terms
from flowblocks.dsp.gridless.lean import inner_kernel, lean_kernel
from flowblocks.dsp.gridless.model import (
    DECAY,
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    LEADING_ATOMS,
    MOST_TERMS,
    MOST_TONE_TERMS,
    OFFSET,
    PASSBAND,
    SLOTS,
    SLOWEST_TONE,
    SPARE_ATOMS,
    STEADY_TERMS,
    Model,
    Workspace,
)

_LOBE = 7.0
_GRID = 2 / 3


@lean_kernel
def build_probe(model: Model, work: Workspace, slot: int, column: int, count: int) -> None:
    """Put an entry's next `count` terms after the model's atoms, and factor them."""
    weights, gated, times = work.scratch[0], work.weights[column], work.times
    for n in range(len(weights)):
        weights[n] = gated[n]
    for _ in range(model.terms[slot, column]):
        for n in range(len(weights)):
            weights[n] *= times[n]
    end = write_terms(model, work, model.atoms, slot, column, weights, count)
    ls.gram_rows(work.atoms, model.atoms, end, work.factor)
    ls.cholesky_rows(work.factor, model.atoms, end)


@lean_kernel
def probe_gains(model: Model, work: Workspace, count: int) -> tuple[float, float]:
    """The energy that the probe's first term would explain, and that all its terms would."""
    products, first, end = work.coordinates, model.atoms, model.atoms + 2 * count
    ls.correlate(work.atoms, first, end, work.weighted, products)
    ls.forward(work.factor, first, end, products)
    added = products[first:end]
    return ls.dot(added[:2], added), ls.dot(added, added)


@lean_kernel
def seek_near_tone(model: Model, work: Workspace, slot: int, reach: float) -> None:
    """Put an empty slot where, within reach of the fundamental, a steady tone explains most."""
    best, most = model.omega[slot], 0.0
    for at in range(-int(reach / _GRID), int(reach / _GRID) + 1):
        omega = model.omega[slot] = model.omega[FUNDAMENTAL] + at * _GRID
        if abs(at * _GRID) >= PASSBAND and SLOWEST_TONE <= omega < model.nyquist - SLOWEST_TONE:
            build_probe(model, work, slot, 0, 1)
            gain = probe_gains(model, work, 1)[0]
            if gain > most:
                best, most = omega, gain
    model.omega[slot] = best


@inner_kernel
def _record(offers: Floats, made: int, slot: int, column: int, count: int, energy: float) -> int:
    offers[made, 0], offers[made, 1], offers[made, 2], offers[made, 3] = slot, column, count, energy
    return made + 1


@inner_kernel
def _room(model: Model, slot: int, column: int) -> int:
    """How many terms an entry may gain at once. No step gives a component more than it had."""
    most = MOST_TERMS if slot == FUNDAMENTAL else MOST_TONE_TERMS
    if FUNDAMENTAL < slot < FIRST_TONE:
        most = 1
    elif slot == FUNDAMENTAL:
        most = model.terms[slot, 0] if column else most
    elif model.steps:  # Or high terms would stand in for a step.
        most = 2 if column else 3
    if model.cap and slot <= FIRST_HARMONIC:
        most = min(most, model.cap if slot == FUNDAMENTAL else 2 + (slot == FIRST_HARMONIC))
    if model.frozen and (not column or (slot == OFFSET and not model.terms[DECAY, column])):
        most = 0
    return int(min(most - model.terms[slot, column], 2))


@inner_kernel
def _stirred(model: Model, spectrum: Floats, slot: int) -> bool:
    """Whether a tone is in the model and the residual's spectrum stands out about it."""
    terms = 0
    for column in range(model.steps + 1):
        terms += model.terms[slot, column]
    if not terms:
        return False
    bins, omega = (len(spectrum) - 1) / model.nyquist, model.omega[slot]
    lobe = _LOBE * (2 if model.steps else 1)
    for at in range(int(max(omega - lobe, 0.0) * bins), int((omega + lobe) * bins)):
        if at < len(spectrum) and spectrum[at] > (4.0 if model.steps else 6.0) * model.noise:
            return True
    return False


@lean_kernel
def offer_terms(model: Model, work: Workspace, spectrum: Floats, offers: Floats) -> int:
    """Offer one or two more terms for each entry where they would explain more than noise."""
    made = 0
    for slot in range(SLOTS):
        if slot >= FIRST_TONE and not _stirred(model, spectrum, slot):
            continue
        for column in range(model.steps + 1):
            count = _room(model, slot, column)
            if count > 0:
                build_probe(model, work, slot, column, count)
                gains = probe_gains(model, work, count)
                for k in range(count):
                    if gains[k] > 3.0 * model.noise:
                        made = _record(offers, made, slot, column, k + 1, gains[k])
    return int(made)


@lean_kernel
def losses(model: Model, work: Workspace, top: int, count: int, out: Floats) -> None:
    """For the atoms from `top` down, values whose squares add up to what losing them costs.

    The factor of their coefficients' covariance is left in `work.small`, from row `SPARE_ATOMS`.
    """
    inverse, block = work.small, work.small[SPARE_ATOMS:]
    for k in range(count):
        line = inverse[k]
        for row in range(model.atoms):
            line[row] = 1.0 if row == top - k else 0.0
        ls.forward(work.factor, top - k, model.atoms, line)
        for other in range(k + 1):
            block[k, other] = ls.dot(line[: model.atoms], inverse[other])
        out[k] = work.coefficients[top - k]
    ls.cholesky_rows(block, 0, count)
    ls.forward(block, 0, count, out)


@lean_kernel
def offer_cuts(model: Model, work: Workspace, dearest: float, offers: Floats) -> int:
    """Offer to drop each entry's highest terms, as long as that costs less than `dearest`."""
    made, parts = 0, work.small[2 * SPARE_ATOMS]
    for slot in range(SLOTS):
        for column in range(model.steps + 1):
            terms = model.terms[slot, column]
            kept = 0
            if slot == FUNDAMENTAL:
                kept = 1 if column else STEADY_TERMS
            elif slot == OFFSET and not column:
                kept = 1
            if terms > kept:
                top = model.row[slot, column] + 2 * terms - 1
                losses(model, work, top, 2 * (terms - kept), parts)
                for count in range(1, terms - kept + 1):
                    loss = ls.dot(parts[: 2 * count], parts)
                    if loss < dearest * count:
                        made = _record(offers, made, slot, column, count, loss)
    return int(made)


@inner_kernel
def _sum_from_end(left: Floats, right: Floats, sums: Floats) -> None:
    total = 0.0
    for n in range(len(left) - 1, -1, -1):
        total += left[n] * right[n]
        sums[n] = total


@lean_kernel
def step_gains(model: Model, work: Workspace, out: Floats) -> None:
    """In `out[0]`, the energy that a step of the fundamental at each sample would explain.

    The step's two atoms are projected off the orthonormalised model. High harmonics are left out
    of that, being nearly orthogonal to them. The other rows of `out` are workspace.
    """
    cosine, sine = work.atoms[0], work.atoms[1]
    on_cosine, on_sine, cc, cs, ss = out[1], out[2], out[3], out[4], out[5]
    _sum_from_end(cosine, cosine, cc)
    _sum_from_end(cosine, sine, cs)
    _sum_from_end(sine, sine, ss)
    guard = 1e-9 * (cc[0] + ss[0])
    for row in range(min(model.row[FIRST_HARMONIC + 2, 0], LEADING_ATOMS)):
        unit, atom, line = work.scratch[row], work.atoms[row], work.factor[row]
        for n in range(len(unit)):
            unit[n] = atom[n] * line[row]
        for earlier in range(row):
            ls.add_scaled(unit, -line[earlier] * line[row], work.scratch[earlier])
        _sum_from_end(unit, cosine, on_cosine)
        _sum_from_end(unit, sine, on_sine)
        for n in range(len(unit)):
            cc[n] -= on_cosine[n] * on_cosine[n]
            cs[n] -= on_cosine[n] * on_sine[n]
            ss[n] -= on_sine[n] * on_sine[n]
    _sum_from_end(work.residual, cosine, on_cosine)
    _sum_from_end(work.residual, sine, on_sine)
    for n in range(len(cc)):
        a, b, c, x, y = cc[n] + guard, cs[n], ss[n] + guard, on_cosine[n], on_sine[n]
        out[0, n] = (c * x * x - 2.0 * b * x * y + a * y * y) / (a * c - b * b)
