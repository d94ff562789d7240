"""Least squares for a window's model, and Gauss-Newton steps in its poles and edges.

The envelope's atoms come last, so that every number of its terms is a leading part of one factor.
"""

import math
from typing import Annotated

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import Boxed, Struct, kernel, subroutine
from flowblocks.dsp.gridless.model import (
    JUMP,
    MAIN_LOBE,
    MOST_ATOMS,
    MOST_TERMS,
    PASSBAND,
    PROBE_ATOMS,
    STEADY_TERMS,
    TINY,
    TONE,
    Model,
    Part,
    Shape,
    Window,
    exp,
    polynomial,
    ratio,
    squared,
    term_energy,
)
from flowblocks.dsp.gridless.noise import Noise, envelope_noise, falloff, usual_limit

LOWEST_FLOOR = 2e-6
"""Of the window's RMS: detail that could not move a report by the accuracy table's 0.0002 %."""
HIGHEST_FLOOR = 1e-4
"""The same beside a jump or under strong modulation, where 0.01 % is plenty."""
FLOOR_SLOPE = 0.003
"""The floor over the envelope's curvature: what a ramp of 1 Hz/s leaves to its fourth term."""
DENSEST_BAND = 0.05
"""The same for noise in a band. Denser noise flags a report anyway, and may be an upset."""

# A penalty is twice a log likelihood: noise alone gains p with a chance of exp(-p / 2) for each
# pair of atoms and each place looked at.
MODULATION_PENALTY = 20.0
"""Reading more than three terms of the envelope. One false report among the 30 000 of a
compliance sweep would fail its ROCOF limit."""
READING_PENALTY = 3.0
"""Each such term: about Akaike's."""
BURST_PENALTY = 17.0
"""A variance of their own for the envelope's unread terms."""
SIDEBAND_SHARE = 0.03
"""Of the energy of such sidebands: what any one term may hold."""
DEEPEST = 0.1
"""Of the fundamental: the second term that modulation may be taken to have."""
UNMISTAKABLE = 1e5
"""Variances. Terms that hold so much are no chance, so a burst is no likelier than modulation."""
SIGNIFICANT = 25.0
"""Variances by which a fundamental, or what its carrier misses, must stand out."""

STEPS = 6
"""Of Gauss-Newton, after each change of a model."""
FASTEST_DECAY = 12.0
"""Np per half window. Faster rings are left to `segments`."""
PROGRESS = 0.05
"""The share of the way to the usual residual that a step must go, for another to follow."""
STEP_EVIDENCE = 9.0
"""Variances that a tone's second term must explain for its pole to move."""
SLOWEST_DECAY, FASTEST_GROWTH = 0.1, 1.0
"""Np per half window."""
FOLLOWING = 4.0
"""Times the energy of the fundamental's modulation, scaled to it: what a harmonic's may have."""
MIMICKED_GROWTH = 0.1
"""Np per half window: what modulation in the unread terms can lend to a steady tone."""
CENTRING = 1.5
"""The energy of exp(σt) has its centre near σ / (1.5 + |σ|)."""
DEGENERATE = 1e-3
"""The least share of a part's energy that must be its own."""
COMB_REACH = 0.3
"""rad from the fundamental's frequency: twice the swing of the standard's phase modulation."""
COMB_EVIDENCE = 9.0
"""Variances by which the harmonics must differ from the fundamental to lead the comb."""
EDGE_REACH = 4
"""Guards by which an edge may move in one step."""
EDGE_EVIDENCE = 4.25
"""Variances that it must gain by that."""
RINGING = 3.0
"""The variance of a guard's samples beside the edge, over their mean."""


class WindowFit(Struct):
    """Of the present model to the present window."""

    instant: float  # in samples
    power: float  # the samples' mean square
    factored: bool  # whether the atoms are those of the model
    rows: int
    freedom: float  # the residual's degrees of freedom, with all the envelope's terms
    coordinates: Annotated[Floats, MOST_ATOMS + PROBE_ATOMS]  # along the orthonormalised atoms
    coefficients: Annotated[Floats, MOST_ATOMS]
    energy: Annotated[Floats, MOST_TERMS]  # that each term of the envelope explains
    floor: float  # the variance below which nothing is modelled
    variance: float  # of the residual with all the envelope's terms, and the floor
    misfit: float  # the same with the terms that are solved for
    terms: int  # of the envelope, that a report reads
    envelope_cost: float  # their part of J
    burst: float  # the variance of the other terms if it is their own, else 0
    skirts: float  # the density that changing parts spread to the fundamental
    side_variance: float  # of the phasor, as the instant may lie on the other side of an edge
    gained: bool  # whether these two are those of the factor:
    gain: Annotated[Floats, (3, MOST_TERMS)]  # from each term to the envelope and two derivatives
    exposure: Annotated[Floats, MOST_TERMS]  # the share of each term that no other part mimics


@subroutine
def write_atoms(window: Window, part: Part, terms: int, row: int) -> None:
    """From `row` on, w (t - t₀)ᵏ exp(σt) times cos ωt and sin ωt, for each term k."""
    times, weights, atoms = window.times, window.weights, window.atoms
    cosine, sine, start = atoms[row], atoms[row + 1], exp(-part.pole)
    turn, known = exp(part.pole * (1.0 / window.shape.half)), 1
    cosine[0], sine[0] = start.real, start.imag
    while known < len(cosine):  # Each pass turns all that is known, and doubles it.
        new_cosine, new_sine = cosine[known : 2 * known], sine[known : 2 * known]
        for n in range(len(new_cosine)):
            old_cosine, old_sine = cosine[n], sine[n]
            new_cosine[n] = old_cosine * turn.real - old_sine * turn.imag
            new_sine[n] = old_sine * turn.real + old_cosine * turn.imag
        turn, known = turn * turn, 2 * known
    first, end, origin = part.first, part.end, part.origin
    for n in range(len(cosine)):
        weight = weights[n] * ((n >= first) & (n < end))
        cosine[n] *= weight
        sine[n] *= weight
    for higher in range(row + 2, row + 2 * terms):
        atom, lower = atoms[higher], atoms[higher - 2]
        for n in range(len(atom)):
            atom[n] = lower[n] * (times[n] - origin)


@subroutine
def place(part: Part, model: Model, shape: Shape, instant: float) -> None:
    """Give a part the pole, the samples and the origin that its kind calls for."""
    part.first, part.end, part.origin = 0, shape.length, 0.0
    if part.order == JUMP:
        part.pole, part.origin = model.envelope.pole, part.edge / shape.half - 1.0
        if part.edge - 0.5 <= instant:
            part.end = part.edge
        else:
            part.first = part.edge
    elif part.order == TONE:  # Near the centre of its energy, where its two terms are orthogonal.
        part.origin = part.pole.real / (CENTRING + abs(part.pole.real))
    else:
        part.pole = complex(0.0, part.order * model.comb)


@subroutine
def _factor(model: Model, fit: WindowFit, window: Window) -> None:
    shape, weights = window.shape, window.weights
    for n in range(shape.length):
        weights[n] = 1.0
    model.jumps = model.changing = model.decays = fit.rows = 0
    fit.freedom = shape.length
    for index in range(model.count):
        part = model.parts[index]
        model.changing += part.terms > 1
        model.decays += part.order == TONE and part.pole.imag < MAIN_LOBE
        if part.order == JUMP:
            model.jumps += 1
            for n in range(max(part.edge - shape.guard, 0), part.edge + shape.guard):
                if n < shape.length:
                    fit.freedom -= weights[n]
                    weights[n] = 0.0
    for index in range(model.count + 1):
        part, terms = model.envelope, shape.most_terms
        if index < model.count:
            part = model.parts[index]
            terms = part.terms
            place(part, model, shape, fit.instant)
        part.row = fit.rows
        write_atoms(window, part, terms, part.row)
        fit.rows += 2 * terms
    ls.gram_rows(window.atoms, 0, fit.rows, window.factor)
    fit.freedom = max(fit.freedom - fit.rows + ls.cholesky_rows(window.factor, 0, fit.rows), 1.0)
    fit.factored, fit.gained = True, False
    for k in range(shape.most_terms):
        row = model.envelope.row + 2 * k
        cosine, sine = (
            window.factor[row, row],
            window.factor[row + 1, row + 1],
        )  # Reciprocals, or 0.
        share = 2.0 / (term_energy(k, shape.length) * squared(complex(cosine, sine)))
        fit.exposure[k] = min(share, 1.0) if cosine * sine else ls.DEPENDENT


@subroutine
def sidebands(fit: WindowFit, terms: int) -> float:
    """The energy that phase modulation in so many terms may put beyond its band, by its square."""
    modulation = 0.0
    for k in range(1, terms):
        modulation += fit.energy[k]
    return modulation * modulation / float(fit.energy[0] + TINY)


@subroutine
def _choose_terms(fit: WindowFit, noise: Noise, shape: Shape, most_read: int) -> None:
    """Those of the envelope that a report reads, by penalised likelihood.

    A term that is read has a variance of its own, of at most what modulation within the band
    could give. The rest share that of the noise beside the fundamental, or in a burst one of their
    own: modulation's terms fall off, and theirs do not.
    """
    density, rest, read = envelope_noise(noise, fit.variance), 0.0, 0.0
    for k in range(STEADY_TERMS, shape.most_terms):
        rest += fit.energy[k] / density
    least, fit.envelope_cost = max(min(noise.terms, most_read), STEADY_TERMS), math.inf
    last = (fit.energy[STEADY_TERMS - 1] / density + 2.0) / fit.exposure[STEADY_TERMS - 1]
    # The carrier takes up the second term, so that says nothing of the fourth.
    before = fit.energy[1] / density / fit.exposure[1] + DEEPEST**2 * fit.energy[0] / density
    for terms in range(STEADY_TERMS, most_read + 1):
        freedom, unread, burst = 2 * (shape.most_terms - terms), rest, 0.0
        most = falloff(terms) * (max(last, falloff(terms - 1) * before) + SIGNIFICANT)
        most += SIDEBAND_SHARE * sidebands(fit, terms) / density
        if rest > freedom + BURST_PENALTY and freedom:
            own = freedom * (math.log(rest / freedom) + 1.0) + BURST_PENALTY
            own += MODULATION_PENALTY * (rest > UNMISTAKABLE)
            modulated = terms > STEADY_TERMS + 1 and rest < 2.0 * most * fit.exposure[terms]
            if own < rest and not modulated:
                unread, burst = own, density * rest / freedom
            elif own < rest and terms == most_read:  # No more can be read, but nothing is amiss.
                unread = own
        if terms >= least and read + unread - freedom < fit.envelope_cost:
            fit.terms, fit.burst, fit.envelope_cost = terms, burst, read + unread - freedom
        read += READING_PENALTY + (terms == STEADY_TERMS == least) * MODULATION_PENALTY
        if terms == most_read or read >= fit.envelope_cost + 2 * shape.most_terms:
            break
        energy = fit.energy[terms] / density
        own = min(energy, most * fit.exposure[terms])
        last, before = own / fit.exposure[terms], last
        read += 2.0 * math.log(1.0 + own / 2) + (energy - own) / (1.0 + own / 2)
        rest = max(rest - energy, 0.0)


@subroutine
def project(model: Model, fit: WindowFit, noise: Noise, window: Window) -> float:
    """Find the samples' coordinates. Returns the variance that they leave, over the most that is
    usual."""
    shape, samples, coordinates = window.shape, window.samples, fit.coordinates
    weights, left = window.weights, 0.0
    for n in range(len(samples)):
        left += weights[n] * samples[n] * samples[n]
    for row in range(fit.rows):
        coordinates[row] = ls.dot(samples, window.atoms[row])
    ls.forward(window.factor, 0, fit.rows, coordinates)
    left -= ls.dot(coordinates[: fit.rows], coordinates)
    bend = 0.0  # The envelope's curvature, squared; under modulation its terms take turns.
    for k in range(shape.most_terms):
        row = model.envelope.row + 2 * k
        fit.energy[k] = squared(complex(coordinates[row], coordinates[row + 1]))
        if STEADY_TERMS - 1 <= k <= STEADY_TERMS:
            bend += fit.energy[k] / (
                2.0 * term_energy(k, shape.length) * fit.exposure[k] * fit.power
            )
    # Modulation has no end of terms, and the last of them would pass for tones.
    share = max(min(FLOOR_SLOPE**2 * bend + model.jumps, HIGHEST_FLOOR**2), LOWEST_FLOOR**2)
    fit.floor = share * fit.power + noise.banded * min(noise.beside, DENSEST_BAND**2 * fit.power)
    fit.variance = max(left, 0.0) / fit.freedom + fit.floor
    # What a decay leaves unexplained would pass for modulation.
    _choose_terms(fit, noise, shape, STEADY_TERMS if model.decays else shape.most_read)
    return fit.variance / (usual_limit(noise, fit.freedom) + fit.floor)


@subroutine
def solve(model: Model, fit: WindowFit, window: Window) -> None:
    """Give the model its amplitudes, with those of the envelope's terms that are read."""
    model.envelope.terms = fit.terms
    rows, coefficients = model.envelope.row + 2 * model.envelope.terms, fit.coefficients
    for row in range(rows):
        coefficients[row] = fit.coordinates[row]
    ls.backward(window.factor, rows, coefficients)
    for index in range(model.count + 1):
        part = model.parts[index] if index < model.count else model.envelope
        for k in range(part.terms):
            row = part.row + 2 * k
            part.amplitude[k] = complex(coefficients[row], -coefficients[row + 1])
    fit.skirts = _skirts(model, fit, window.shape)


@subroutine
def _skirts(model: Model, fit: WindowFit, shape: Shape) -> float:
    """The density that parts which come and go spread to the fundamental, falling as 1 / Δω².

    The model follows them in this window, so its residual does not show it. A harmonic may change
    as the fundamental does, and any one of them may hold a steady tone beside it.
    """
    modulation, total, largest = 0.0, 0.0, 0.0
    for k in range(1, fit.terms):
        modulation += fit.energy[k] / (fit.energy[0] * fit.exposure[k] + TINY)
    for index in range(model.count):
        part = model.parts[index]
        if part.terms > 1 and part.order != JUMP and part.pole.imag:
            size, change = squared(part.amplitude[0]), 0.0
            reach = PASSBAND**2 / squared(part.pole - model.envelope.pole)
            if part.order == TONE:
                growth = (part.pole + ratio(part.amplitude[1], part.amplitude[0])).real
                growth = max(
                    abs(growth) - MIMICKED_GROWTH * (fit.terms + model.jumps > STEADY_TERMS), 0.0
                )
                change = size * growth * growth - SIGNIFICANT * fit.variance / (
                    part.exposure + TINY
                )
                total += reach * max(change, 0.0) * term_energy(1, shape.length)
                continue
            for k in range(1, part.terms):
                change += squared(part.amplitude[k]) * term_energy(k, shape.length)
            change -= FOLLOWING * modulation * part.order * part.order * size * shape.length / 2
            change *= reach / (2 * part.terms - 2)
            total, largest = total + max(min(change, largest), 0.0), max(change, largest)
    return total


@subroutine
def wald(fit: WindowFit, factor: Floats, rows: int, first: int, count: int) -> float:
    """The energy that a fit of the leading `rows` would lose without `count` atoms from `first`.

    It is that of the coordinates along those atoms' dual vectors, the columns of L⁻¹.
    """
    loss, lines = 0.0, factor[fit.rows :]  # Its spare rows.
    for atom in range(count):
        line = lines[atom][:rows]
        for row in range(rows):
            line[row] = 1.0 * (row == first + atom)
        ls.forward(factor, first, rows, line)
        for other in range(atom):
            ls.add_scaled(line, -ls.dot(line, lines[other]), lines[other])
        scale = 1.0 / math.sqrt(ls.dot(line, line) + TINY)
        for row in range(rows):
            line[row] *= scale
        along = ls.dot(line, fit.coordinates)
        loss += along * along
    return loss


@subroutine
def next_term(window: Window, part: Part, beyond: int) -> complex:
    """The residual's product with the part's last atoms times (t - t₀) to the power `beyond`."""
    row, times, residual = part.row + 2 * part.terms - 2, window.times, window.residual
    cosine, sine, real, imag = window.atoms[row], window.atoms[row + 1], 0.0, 0.0
    for n in range(len(residual)):
        value = residual[n] * times[n] * (times[n] if beyond > 1 else 1.0)
        real, imag = real + value * cosine[n], imag - value * sine[n]
    return complex(real, imag)


@subroutine
def carrier_error(model: Model, fit: WindowFit, noise: Noise, shape: Shape) -> tuple[float, bool]:
    """The fundamental's frequency less the carrier's, and whether three terms would feel that.

    (δt)³ / 6 has δ⁶ / 1575 of the fundamental's energy outside the lower terms.
    """
    envelope, density = model.envelope, envelope_noise(noise, fit.variance)
    if fit.energy[0] + fit.energy[1] < SIGNIFICANT * density:
        return 0.0, False
    value, slope, _ = polynomial(envelope, 0.0)
    carrier = envelope.pole.imag
    error = min(max(carrier + ratio(slope, value).imag, shape.lowest), shape.highest) - carrier
    felt = max(density, fit.energy[STEADY_TERMS] * (envelope.terms > STEADY_TERMS))
    cube = error * error * error
    return error, squared(value) * shape.length / 2 * cube * cube > SIGNIFICANT * felt


@subroutine
def tone_step(part: Part, model: Model, shape: Shape) -> tuple[complex, float]:
    """The Gauss-Newton step c₁ / c₀ that keeps out of the passband, and the energy that the
    second term misses for want of it."""
    step = ratio(part.amplitude[1], part.amplitude[0])
    pole = part.pole + step * (MAIN_LOBE / max(math.sqrt(squared(step)), MAIN_LOBE))
    growth = min(max(pole.real, -FASTEST_DECAY), FASTEST_GROWTH)
    omega = min(pole.imag, math.pi * shape.half - MAIN_LOBE / 2)
    if pole.imag < MAIN_LOBE / 2:  # It is a decaying offset.
        growth, omega = min(growth, -SLOWEST_DECAY), 0.0
    apart = complex(growth, omega) - model.envelope.pole
    apart *= max(PASSBAND / math.sqrt(squared(apart) + TINY), 1.0)
    step = apart + model.envelope.pole - part.pole
    power = squared(part.amplitude[1]) * math.exp(2.0 * part.pole.real * part.origin)
    missed = power * squared(step) * term_energy(STEADY_TERMS - 1, shape.length)
    return step, min(missed, squared(part.amplitude[1]) * part.exposure / STEP_EVIDENCE)


@subroutine
def _move_poles(model: Model, fit: WindowFit, noise: Noise, window: Window, stride: float) -> bool:
    """Take this share of each step that is worth taking; true if any was."""
    shape, moved, pull, information, second = window.shape, False, 0.0, TINY, 0j
    solved = model.envelope.row + 2 * model.envelope.terms
    for index in range(model.count):
        part = model.parts[index]
        if part.order == TONE:
            part.exposure = wald(fit, window.factor, solved, part.row + 2, 2) / (
                squared(part.amplitude[1]) + TINY
            )
            step, missed = tone_step(part, model, shape)
            if missed > fit.misfit:
                pole, moved = part.pole + stride * step, True
                part.pole = complex(pole.real, pole.imag * (pole.imag > MAIN_LOBE / 2))
        elif part.order == 2:  # It has no say, since it may hold a tone that is not it.
            second = part.amplitude[0]
        elif part.order > 2:
            slope = part.amplitude[1] * term_energy(1, shape.length)
            if part.terms == 1:
                slope = next_term(window, part, 1)
            pull += part.order * (slope * part.amplitude[0].conjugate()).imag
            information += squared(part.order * part.amplitude[0]) * term_energy(1, shape.length)
    error, felt = carrier_error(model, fit, noise, shape)
    error = min(max(error, -MAIN_LOBE), MAIN_LOBE)
    comb = frequency = model.envelope.pole.imag + error
    own = model.comb + pull / information
    if (own - frequency) * (own - frequency) * information > COMB_EVIDENCE * fit.misfit:
        comb = min(max(own, frequency - COMB_REACH), frequency + COMB_REACH)
    information += squared(2.0 * second) * term_energy(1, shape.length)
    gain = (comb - model.comb) * (comb - model.comb) * information
    if moved or felt or gain > fit.misfit:
        model.envelope.pole += complex(0.0, stride * error)
        model.comb += stride * (comb - model.comb)
        return True
    return False


@subroutine
def _move_edge(jump: Part, model: Model, fit: WindowFit, window: Window) -> bool:
    """Put a jump's edge where the waves either side of it meet best; true if it moved."""
    shape, edge = window.shape, jump.edge
    sign = 1.0 if jump.first == 0 and jump.end == edge else -1.0
    cost = least = now = 0.0  # Of the samples so far, were they before the edge and not after it.
    first, end = max(edge - EDGE_REACH * shape.guard, 0), edge + EDGE_REACH * shape.guard
    best, earlier, later, spill = first, math.inf, math.inf, 0.0
    for n in range(first, min(end, shape.length) + 1):
        if cost < least:
            best, least = n, cost
        if n == edge:
            now = cost
        if n - 0.5 <= fit.instant:
            earlier = min(earlier, cost)
        else:
            later = min(later, cost)
        if n == shape.length:
            break
        time, left = window.times[n], window.residual[n]
        if not window.weights[n]:
            left = window.samples[n]
            for index in range(model.count + 1):
                part = model.parts[index] if index < model.count else model.envelope
                if part.first <= n < part.end:
                    left -= (polynomial(part, time)[0] * exp(part.pole * time)).real
            spill += left * left * (edge - shape.guard <= n < edge + shape.guard)
        # With d the wave before less that after, the other side would leave r ± d.
        difference = sign * (polynomial(jump, time)[0] * exp(jump.pole * time)).real
        cost -= difference * (2.0 * left + (difference if n < edge else -difference))
    variance = max(fit.misfit, RINGING * spill / (2 * shape.guard) - RINGING * fit.misfit)
    odds = math.exp(-abs(later - earlier) / (2.0 * variance))  # That the instant lies beyond it.
    chance = max(odds / (1.0 + odds), 0.5 - abs(fit.instant - edge + 0.5))
    fit.side_variance += chance * squared(jump.amplitude[0]) / 2
    if abs(fit.instant - edge + 0.5) < shape.guard:  # It may hide more than a step's ringing.
        fit.side_variance += max(
            spill / (2 * shape.guard) - squared(jump.amplitude[0]) / 2 - RINGING * fit.misfit, 0.0
        )
    if least < now - EDGE_EVIDENCE * fit.misfit and 0 < edge <= shape.length:
        jump.edge = best
    return jump.edge != edge


@subroutine
def _is_degenerate(model: Model, fit: WindowFit) -> bool:
    """Whether parts cancel each other, or can mimic the fundamental itself."""
    largest = 0.0
    for index in range(model.count):
        part = model.parts[index]
        largest = max(largest, squared(part.amplitude[0] * exp(part.pole * part.origin)))
    return largest * DEGENERATE > fit.power or fit.exposure[0] < DEGENERATE


@kernel
def refine(
    models: Boxed[Model], fits: Boxed[WindowFit], noises: Boxed[Noise], window: Window, steps: int
) -> tuple[float, float]:
    """Fit the model, with up to so many Gauss-Newton steps, and leave its residual.

    Returns what `project` does, and J without the parts' penalties.
    """
    model, fit, noise = models[0], fits[0], noises[0]
    residual, stride, cost, excess = window.residual, 1.0, math.inf, 0.0
    for left in range(steps, -1, -1):
        if not fit.factored:
            _factor(model, fit, window)
        excess = project(model, fit, noise, window)
        solve(model, fit, window)
        for n in range(len(residual)):
            residual[n] = window.weights[n] * window.samples[n]
        rows = model.envelope.row + 2 * model.envelope.terms
        for row in range(rows):
            ls.add_scaled(residual, -fit.coefficients[row], window.atoms[row])
        fit.misfit = ls.dot(residual, residual) / (fit.freedom + fit.rows - rows) + fit.floor
        before, cost = cost, window.shape.length * math.log(fit.variance) + fit.envelope_cost
        fall = before - cost
        # Far from a fit, only another part can help.
        enough = 1.0 + PROGRESS * window.shape.length * math.log(max(excess, 1.0)) * (
            noise.windows > 0
        )
        stride = stride / 2 if fall < 0.0 else stride
        moved, last, fit.side_variance = False, not left or abs(fall) < enough, 0.0
        for index in range(model.count * (model.jumps > 0)):
            part = model.parts[index]
            edge = part.edge
            if part.order == JUMP and _move_edge(part, model, fit, window):
                moved, part.edge = True, edge if last else part.edge
        if last or not (_move_poles(model, fit, noise, window, stride) or moved):
            break
        fit.factored = False
    return (math.inf, math.inf) if _is_degenerate(model, fit) else (excess, cost)
