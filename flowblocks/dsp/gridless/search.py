"""Finds a window's model greedily: score tests add parts, and Wald tests take them away.

Each move lowers J = N ln(v) + Σ p, where v is the residual's variance and p a part's penalty. In
coloured noise a part pays again, in proportion to that noise at its frequency.
"""

import math

import numpy as np

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import Boxed, kernel, subroutine
from flowblocks.dsp.gridless.fitting import (
    WindowFit,
    next_term,
    place,
    sidebands,
    wald,
    write_atoms,
)
from flowblocks.dsp.gridless.model import (
    HIGHEST_ORDER,
    JUMP,
    MAIN_LOBE,
    MOST_JUMPS,
    MOST_PART_TERMS,
    MOST_PARTS,
    MOST_TONES,
    OFFSET,
    PASSBAND,
    PROBE_ATOMS,
    STEADY_TERMS,
    TINY,
    TONE,
    Model,
    Part,
    Shape,
    Window,
    add_part,
    exp,
    ratio,
    squared,
    term_energy,
)
from flowblocks.dsp.gridless.noise import Noise, colour

HARMONIC_PENALTY = 14.0
"""Each term of a harmonic. A chance of 1e-3, as a false one is harmless."""
TERM_PENALTY = 24.0
"""Each further term of a jump or the envelope. A chance of 6e-6."""
TONE_PENALTY = 40.0
"""Four atoms, and some hundred frequencies to look at."""
JUMP_PENALTY = 54.0
"""A term, and some hundred places to look at."""
KEEP = 0.5
"""The share of its penalty that a part must go on earning, so that it does not come and go."""
HARMONICS_FIRST = 1.5
"""The weight of harmonics against a tone, which could take the place of any one of them."""
JUMPS_FIRST = 2.0
"""The same for a jump, in a clear search."""
MOST_JUMP_TERMS = 3
ON_THE_COMB = 0.3
"""rad. A tone this near a harmonic is that harmonic."""
SPILLOVER = 0.01
"""Of the envelope's fourth and fifth terms: what the fastest modulation leaves beyond its last."""
FIRST_DECAY = 1.0
"""Np per half window: where the search for a decaying offset begins."""
SPACING = math.pi / 2
"""rad between the frequencies at which a tone is sought: half a bin."""
AT_NYQUIST = 0.01
"""Orders by which a harmonic may pass half the sample rate, as the frequency wanders."""
LEAST_LEFT = 1e-3
"""Of the residual: what any move is taken to leave, since its gain is only estimated."""

ALL, CLEAR, JUMPS = range(3)
"""The scopes of a search. A clear one tries nothing that could mimic modulation or a jump."""
NOTHING, HARMONICS, TERMS, NEW_TONE, NEW_JUMP = range(5)
"""The moves."""


@subroutine
def _power_spectrum(values: Floats, start: float, step: float, lines: Floats) -> None:
    """|Σ x exp(-jwn)|² in the first of four lines, for w = start + k · step radians a sample.

    This is Goertzel's recurrence, run for all frequencies at once.
    """
    power, twice, last, before = lines[0], lines[1], lines[2], lines[3]
    turn, each = exp(complex(0.0, start)), exp(complex(0.0, step))
    for k in range(len(power)):
        twice[k], last[k], before[k], turn = 2.0 * turn.real, 0.0, 0.0, turn * each
    for n in range(0, len(values), 4):  # The rows are padded to a multiple of this.
        a, b, c, d = values[n], values[n + 1], values[n + 2], values[n + 3]
        for k in range(len(power)):
            first = a + twice[k] * last[k] - before[k]
            second = b + twice[k] * first - last[k]
            third = c + twice[k] * second - first
            last[k], before[k] = d + twice[k] * third - second, third
    for k in range(len(power)):
        power[k] = last[k] * last[k] + before[k] * (before[k] - twice[k] * last[k])


@subroutine
def _profit(fit: WindowFit, energy: float, penalty: float, coloured: float) -> float:
    """By how much J falls with a part that explains so much."""
    share = (energy - penalty * coloured) / (fit.freedom * fit.misfit)
    return -fit.freedom * math.log(max(1.0 - share, LEAST_LEFT)) - penalty


@subroutine
def _explained(model: Model, fit: WindowFit, window: Window) -> tuple[float, float]:
    """What the first two probe atoms would take from the residual, and all four.

    They are orthogonalised in the factor's spare rows.
    """
    atoms, factor, along = window.atoms, window.factor, fit.coordinates
    rows, spare = model.envelope.row + 2 * model.envelope.terms, fit.rows
    pair = total = 0.0
    for new in range(PROBE_ATOMS):
        atom, line = atoms[spare + new], factor[spare + new]
        for row in range(rows):
            line[row] = ls.dot(atom, atoms[row])
        ls.forward(factor, 0, rows, line)
        energy, product = ls.dot(atom, atom), ls.dot(atom, window.residual)
        outside = energy - ls.dot(line[:rows], line)
        for other in range(new):
            earlier = factor[spare + other]
            shared = ls.dot(atom, atoms[spare + other]) - ls.dot(line[:rows], earlier)
            for row in range(spare, spare + other):
                shared -= line[row] * earlier[row]
            shared *= earlier[spare + other]
            line[spare + other], outside = shared, outside - shared * shared
            product -= shared * along[spare + other]
        line[spare + new] = 1.0 / math.sqrt(outside) if outside > ls.DEPENDENT * energy else 0.0
        along[spare + new] = product * line[spare + new]
        total += along[spare + new] * along[spare + new]
        pair = total if new < 2 else pair
    return pair, total


@subroutine
def _term_penalty(part: Part) -> float:
    return HARMONIC_PENALTY if part.order > JUMP else TERM_PENALTY


@subroutine
def _tone_penalty(pole: complex) -> float:
    return TONE_PENALTY if pole.imag else TERM_PENALTY


@subroutine
def _more_terms(
    part: Part, model: Model, fit: WindowFit, noise: Noise, window: Window
) -> tuple[float, int]:
    """The profit of one or two more terms, whichever is more, and their number."""
    if part.order > 2:  # It is nearly orthogonal to the other parts.
        length = window.shape.length
        one = squared(next_term(window, part, 1)) / term_energy(part.terms, length)
        two = one + squared(next_term(window, part, 2)) / term_energy(part.terms + 1, length)
    else:
        top, times = part.row + 2 * part.terms - 2, window.times
        for new in range(PROBE_ATOMS):
            atom = window.atoms[fit.rows + new]
            lower = window.atoms[top + new if new < 2 else fit.rows + new - 2]
            for n in range(len(atom)):
                atom[n] = lower[n] * (times[n] - part.origin)
        one, two = _explained(model, fit, window)
    spare = (MOST_JUMP_TERMS if part.order == JUMP else MOST_PART_TERMS) - part.terms
    coloured = colour(noise, float(part.order))
    one = _profit(fit, one, _term_penalty(part), coloured) * (spare > 0)
    two = _profit(fit, two, 2.0 * _term_penalty(part), coloured) * (spare > 1)
    return max(one, two), 1 + (two > one)


@subroutine
def _step_energy(time: float, terms: int) -> float:
    """The mean square of a unit step at this time, outside so many of Legendre's polynomials."""
    energy, lower, present = (1.0 - time * time) / 4, 1.0, time
    for k in range(1, terms):
        higher = ((2 * k + 1) * time * present - k * lower) / (k + 1)
        energy -= (higher - lower) * (higher - lower) / (8 * k + 4)
        lower, present = present, higher
    return energy


@subroutine
def _likeliest_edge(model: Model, window: Window) -> int:
    """Where a jump and its guard would explain most, by running sums."""
    shape, residual, weights = window.shape, window.residual, window.weights
    cosine, sine = window.atoms[model.envelope.row], window.atoms[model.envelope.row + 1]
    total, guarded, masked, best, most = 0j, 0.0, 0.0, 0, 0.0
    for n in range(-shape.guard, shape.length):
        entering, leaving = n + shape.guard - 1, n - shape.guard - 1
        if 0 <= entering < shape.length:
            guarded += residual[entering] * residual[entering]
            masked += 1.0 - weights[entering]
        if leaving >= 0:
            guarded -= residual[leaving] * residual[leaving]
            masked -= 1.0 - weights[leaving]
        if n > 0:
            total += complex(cosine[n - 1], sine[n - 1]) * residual[n - 1]
            outside = _step_energy(window.times[n] - 0.5 / shape.half, model.envelope.terms)
            gain = 2.0 * squared(total) / (outside * shape.length + 1.0) + guarded
            if gain > most and not masked:
                best, most = n, gain
    return best


@subroutine
def _nearest_harmonic(model: Model, pole: complex, reach: float) -> int:
    """The order that a pole lies within reach of, or 0."""
    order = int(pole.imag / model.comb + 0.5)
    near = squared(pole - complex(0.0, order * model.comb)) < reach * reach
    return order * (near and JUMP < order <= HIGHEST_ORDER)


@subroutine
def _absorbing_harmonic(model: Model, pole: complex) -> int:
    """The order whose terms can stand in for a tone, or 0. Each term reaches further."""
    order, reach = _nearest_harmonic(model, pole, math.inf), ON_THE_COMB
    for index in range(model.count):
        if model.parts[index].order == order:
            reach *= model.parts[index].terms
    return _nearest_harmonic(model, pole, reach)


@subroutine
def _is_crowded(model: Model, pole: complex) -> bool:
    """Whether a tone lies so near the passband that the envelope can mimic it."""
    return squared(pole - model.envelope.pole) < (PASSBAND + MAIN_LOBE) ** 2


@subroutine
def _spillover(model: Model, fit: WindowFit, pole: complex) -> float:
    """The energy near a pole that may be modulation, beyond what the envelope's terms can hold."""
    if fit.terms <= STEADY_TERMS + 1 or squared(pole - model.envelope.pole) > (2 * PASSBAND) ** 2:
        return 0.0
    fast = fit.energy[STEADY_TERMS] + fit.energy[STEADY_TERMS + 1]
    return float(sidebands(fit, fit.terms) + SPILLOVER * fast)


@subroutine
def _stray_pole(part: Part) -> complex:
    """That of the tone whose Taylor series a harmonic's terms are, if they are; else 0."""
    if part.terms < STEADY_TERMS:
        return 0j
    step = ratio(part.amplitude[1], part.amplitude[0])
    bend = 2.0 * ratio(part.amplitude[2], part.amplitude[0])  # For a tone, the step's square.
    stray = (
        abs(step.imag) > MAIN_LOBE / 2 and squared(bend - step * step) < squared(step * step) / 4
    )
    return (part.pole + step) * stray


@subroutine
def _best_harmonics(
    model: Model, fit: WindowFit, noise: Noise, shape: Shape, gain: Floats, ranked: Floats
) -> tuple[float, int]:
    """From the residual's power at each order: the profit of the strongest new harmonics, and how
    many of the `ranked` they are. They go in together, since each may explain too small a share."""
    orders = min(HIGHEST_ORDER, int(math.pi * shape.half / model.comb + AT_NYQUIST))
    for index in range(model.count):
        gain[max(model.parts[index].order, OFFSET)] = 0.0
    for order in range(2, orders + 1):
        gain[order] = 2.0 * gain[order] / shape.length
        gain[order] -= HARMONIC_PENALTY * colour(noise, float(order))
    energy, most, count = 0.0, 0.0, 0
    for taken in range(1, min(orders - 1, (shape.most_atoms - fit.rows) // 2) + 1):
        strongest = 2
        for order in range(2, orders + 1):
            strongest = order if gain[order] > gain[strongest] else strongest
        if gain[strongest] < fit.misfit:
            break
        energy, gain[strongest], ranked[taken - 1] = energy + gain[strongest], 0.0, strongest
        profit = _profit(fit, energy, taken * HARMONIC_PENALTY, 0.0) - 2 * taken
        if profit > most:
            most, count = profit, taken
    return most, count


@subroutine
def _strongest_tone(model: Model, power: Floats, clearance: float) -> float:
    """The residual's highest peak that lies so far from the carrier, or 0."""
    peak = 0
    for k in range(len(power)):
        power[k] *= k > 0 and abs(k * SPACING - model.envelope.pole.imag) > clearance
        peak = k if power[k] > power[peak] else peak
    return peak * SPACING


@kernel
def grow(
    models: Boxed[Model], fits: Boxed[WindowFit], noises: Boxed[Noise], window: Window, scope: int
) -> int:
    """After `refine`, make the move that promises most, and say which it was."""
    model, fit, noise = models[0], fits[0], noises[0]
    shape, parts, probe = window.shape, model.parts, model.parts[model.count]
    room = (shape.most_atoms - fit.rows) // 2  # In terms.

    added, spare, most, tones = np.zeros((1, model.count))[0], room, 0.0, 0
    for index in range(model.count):
        part = parts[index]
        tones += part.order == TONE
        if part.order == JUMP or (part.order > JUMP and scope != JUMPS):
            profit, terms = _more_terms(part, model, fit, noise, window)
            if profit > 0.0 and terms <= spare:
                added[index], most, spare = terms, most + HARMONICS_FIRST * profit, spare - terms
    move = TERMS if most else NOTHING

    comb = np.zeros((4, HIGHEST_ORDER + 2))
    ranked, count = comb[1], 0
    if scope != JUMPS:
        _power_spectrum(window.residual, 0.0, model.comb / shape.half, comb)
        profit, count = _best_harmonics(model, fit, noise, shape, comb[0], ranked)
        if HARMONICS_FIRST * profit > most:
            move, most = HARMONICS, HARMONICS_FIRST * profit

    pole, crowded = 0j, tones >= MOST_TONES or model.count >= MOST_PARTS - MOST_JUMPS
    if scope != JUMPS and room >= 2 and not crowded:
        spectrum = np.zeros((4, shape.length - 1))
        _power_spectrum(window.residual, 0.0, SPACING / shape.half, spectrum)
        peak = _strongest_tone(model, spectrum[0], PASSBAND + MAIN_LOBE * (scope == CLEAR))
        for start in complex(-FIRST_DECAY, 0.0), complex(0.0, peak):
            probe.order, probe.pole = TONE, start
            place(probe, model, shape, fit.instant)
            write_atoms(window, probe, PROBE_ATOMS // 2, fit.rows)
            energy = _explained(model, fit, window)[1] - _spillover(model, fit, start)
            # Beside the passband or a harmonic it pays twice: it is more often their modulation.
            beside = _is_crowded(model, start) or _nearest_harmonic(model, start, MAIN_LOBE) > 0
            coloured = colour(noise, start.imag / model.comb)
            profit = _profit(fit, energy, _tone_penalty(start) * (1 + beside), coloured)
            if profit > most and (start.imag > 0.0 or not (model.decays or scope == CLEAR)):
                move, most, pole = NEW_TONE, profit, start

    edge = _likeliest_edge(model, window)
    if edge and model.jumps < MOST_JUMPS and room >= 2:
        probe.order, probe.edge = JUMP, edge
        place(probe, model, shape, fit.instant)
        write_atoms(window, probe, PROBE_ATOMS // 2, fit.rows)
        energy = _explained(model, fit, window)[0]
        if fit.terms == shape.most_read > STEADY_TERMS and not fit.burst:
            energy -= 2.0 * fit.energy[shape.most_terms - 1]  # That is modulation.
        profit = _profit(fit, energy, JUMP_PENALTY, colour(noise, 1.0))
        if profit * (JUMPS_FIRST if scope == CLEAR else 1.0) > most:
            move = NEW_JUMP

    if move == TERMS:
        for index in range(model.count):
            parts[index].terms += int(added[index])
    elif move == HARMONICS:
        for taken in range(count):
            add_part(model, int(ranked[taken]), 1, complex(0.0, ranked[taken] * model.comb), 0)
    elif move == NEW_TONE:
        add_part(model, TONE, 2, pole, 0)
    elif move == NEW_JUMP:
        add_part(model, JUMP, 1, model.envelope.pole, edge)
    fit.factored = move == NOTHING
    return move


@kernel
def prune(
    models: Boxed[Model], fits: Boxed[WindowFit], noises: Boxed[Noise], window: Window
) -> bool:
    """After `refine`, drop the terms that no longer pay; true if there were any.

    Of the parts that can stand in for each other, only the weakest goes.
    """
    model, fit, noise = models[0], fits[0], noises[0]
    shape, parts = window.shape, model.parts
    solved = model.envelope.row + 2 * model.envelope.terms
    weakest, least, pruned, harmonic = -1, 1.0, False, 0
    for index in range(model.count):
        part = parts[index]
        pole = _stray_pole(part)
        if part.order > JUMP and pole.imag > 0.0 and model.count < MOST_PARTS - MOST_JUMPS:
            part.terms, fit.factored = 1, False
            add_part(model, TONE, 2, pole, 0)
            return True
        density = fit.misfit + colour(noise, part.pole.imag / model.comb)
        needed, top = KEEP * _term_penalty(part) * density, part.terms - 1
        if part.order > 2:
            if squared(part.amplitude[top]) * term_energy(top, shape.length) < needed:
                part.terms, pruned = top, True
            continue
        count = 2
        if part.order == TONE:
            needed, top, count = KEEP * _tone_penalty(part.pole) * density, 0, 4
            needed += KEEP * _spillover(model, fit, part.pole)
        elif part.order != JUMP and not top:  # The offset and the second harmonic always stay.
            continue
        loss = wald(fit, window.factor, solved, part.row + 2 * top, count)
        if part.order == JUMP and not top:
            needed = KEEP * JUMP_PENALTY * density
        order = _absorbing_harmonic(model, part.pole) if part.order == TONE else 0
        if loss < least * needed or (order and least > 0.0):
            weakest, least, harmonic = index, loss / needed * (not order), order
    if weakest >= 0:
        part, pruned = parts[weakest], True
        part.terms = 0 if part.order == TONE else part.terms - 1
    count, model.count = model.count, 0
    for index in range(count):
        part = parts[index]
        if harmonic and part.order == harmonic:
            part.terms, harmonic = min(part.terms + 2, MOST_PART_TERMS), 0
        if part.terms:
            parts[model.count] = part
            model.count += 1
    if harmonic:
        add_part(model, harmonic, 2, complex(0.0, harmonic * model.comb), 0)
    fit.factored = not pruned
    return pruned


@kernel
def strongest_carrier(window: Window, lowest: float, highest: float, otherwise: float) -> float:
    """The highest peak of the spectrum in a range. It overwrites the residual."""
    shape, samples, times, tapered = window.shape, window.samples, window.times, window.residual
    mean, spacing = 0.0, MAIN_LOBE / 2
    for n in range(shape.length):
        mean += samples[n] / shape.length
    for n in range(shape.length):
        taper = 1.0 - times[n] * times[n]
        tapered[n] = (samples[n] - mean) * taper * taper
    lines, peak = np.zeros((4, int((highest - lowest) / spacing) + 4)), 0
    _power_spectrum(tapered, (lowest - spacing) / shape.half, spacing / shape.half, lines)
    power = lines[0]
    for k in range(len(power)):
        peak = k if power[k] > power[peak] else peak
    if not 0 < peak < len(power) - 1:
        return otherwise
    below, above = power[peak] - power[peak - 1], power[peak] - power[peak + 1]
    return lowest + (peak - 1 + float(below - above) / float(2 * (below + above) + TINY)) * spacing
