"""Reports from a window's model, for as long as it fits: one solve each, with factored atoms.

A reading is Σ gₖzₖ over the orthonormal coordinates z that are read. Noise of density ν gives it
the variance ν Σ gₖ², and an unread term that may hold signal of density S adds S gₖ².
"""

import math

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import Boxed, Struct, kernel, subroutine
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless.fitting import (
    LOWEST_FLOOR,
    SIGNIFICANT,
    WindowFit,
    carrier_error,
    project,
    solve,
    tone_step,
)
from flowblocks.dsp.gridless.model import (
    JUMP,
    MAIN_LOBE,
    STEADY_GAIN,
    STEADY_TERMS,
    TINY,
    TONE,
    Model,
    Shape,
    Window,
    exp,
    polynomial,
    ratio,
    squared,
    term_energy,
)
from flowblocks.dsp.gridless.noise import Noise, modulation, usual_limit
from flowblocks.dsp.gridless.search import HARMONIC_PENALTY

FORGETTING = 0.03
"""A window's weight in the running means: they then have an uncertainty of about 10 %."""
SAMPLED = 2
"""Unread terms of the envelope in which a density is measured."""
RECENT = 0.25
"""A window's weight in the means over the last few windows."""
OUTLIER = 6.0
"""Times its mean: the most that one window may add to the density beside the fundamental."""
LEEWAY = 3.0
"""The ratio by which one window's density and the mean may differ by chance."""
LARGEST_SCATTER = 0.25
"""The most that a window adds to the squared logarithm of the residual's change."""
ENDED = 100.0
"""Modulation that has fallen by this ratio has ended."""
LASTING = 4.0
"""A term whose mean is this far above the noise is always read. Less makes the frequency of the
real recordings noisier."""
ROUGH_WINDOWS = 16.0
"""While the means hold fewer, they must be twice as high or more."""
FLATNESS, MOST_FLUTTER = 1.2, 5.0
"""Noise is flat across the envelope's terms. What rises towards the carrier by more than the
first ratio is the fundamental's own flutter, up to the second."""
SHORT_STRETCH = 0.05
"""Of the step: the uncertainty between two jumps that are less than a cycle apart."""
OWN_FREQUENCY = 0.15
"""rad for each order, by which a harmonic may stray from the comb and still be called one."""
BANDED = 3000.0
"""Noise that is this much denser beside the fundamental than on average fills only a band."""
SILENT = 300.0
"""The least such ratio that is no flutter. A fluttering current has 100."""
TIED = 1e-3
"""rad: a comb this near the carrier has been following it."""
QUIETER = 4.0
"""The ratio by which the residual must fall for what has been learnt to be out of date."""
HIGH_LEAK = 0.25
"""The share of a high harmonic's misfit that counts towards moving the comb."""
IDLE_REVIEW = 16
"""Reports within which an alarm on an idle channel is looked into."""
CHANGE_IN_DOUBT, MOST_DOUBT = 0.5, 1.0
"""The share of a change of frequency that an upset may have feigned, and the most in Hz."""
WANDER = 0.002
"""Hz by which a grid's frequency moves from one report to the next."""

CHECK, ACCEPT, LEARN, GUESS = range(4)
"""What to do with the first row: test it, or report from the fit that `refine` has left. A guess
is not learnt from."""
DONE, COLD, MOVED, REVIEW, UNUSUAL, QUIET = range(6)
"""Why `follow` has stopped."""


class Track(Struct):
    """What is carried from report to report, beside the model and the noise."""

    until_review: int  # reports until the next search for what is too weak to raise the residual
    unsettled: int  # reports until the last alarm has left the window
    phasor: complex  # of the last report that was learnt from
    variance: float
    offset: float
    frequency: float  # in Hz, smoothed over those that had a fundamental; 0 if none had
    frequency_variance: float


@subroutine
def _load(values: Floats, offset: float, fit: WindowFit, window: Window) -> bool:
    """False if the window holds a gap or nothing at all."""
    samples, energy = window.samples, 0.0
    for n in range(len(values)):
        samples[n] = values[n]
        energy += values[n] * values[n]
    fit.power = energy / len(values)
    fit.instant = window.shape.half + offset * window.shape.sample_rate
    return 1e-200 < fit.power < 1e200


@subroutine
def _has_drifted(model: Model, fit: WindowFit, noise: Noise, shape: Shape) -> bool:
    """A quick guess at whether any pole should move."""
    error, felt = carrier_error(model, fit, noise, shape)
    # Under modulation the fundamental says little of where its harmonics are.
    stray = model.envelope.pole.imag + error - model.comb
    stray *= fit.terms == STEADY_TERMS or abs(stray - error) < TIED
    missed = 0.0
    for index in range(model.count):
        part = model.parts[index]
        if part.order == TONE:
            missed += tone_step(part, model, shape)[1]
        elif part.order > JUMP and error:  # A high one's misfit hardly reaches the fundamental.
            reach = max(part.order / (part.order - 1), part.order * HIGH_LEAK) * stray / 2
            top = reach * part.amplitude[part.terms - 1]
            missed += squared(top) * term_energy(part.terms, shape.length)
    return felt or missed > fit.variance


@subroutine
def _unread_density(fit: WindowFit, shape: Shape, first: int, count: int) -> float:
    """This window's, in so many of the envelope's unread terms from `first` on."""
    first, total = max(min(first, shape.most_terms - 1), fit.terms), 0.0
    end = min(first + count, shape.most_terms)
    for k in range(first, end):
        total += fit.energy[k]
    if end > first:
        return total / (2 * (end - first)) + LOWEST_FLOOR * LOWEST_FLOOR * fit.power
    return fit.variance


@subroutine
def _learn_noise(noise: Noise, model: Model, fit: WindowFit, shape: Shape) -> bool:
    """Take in a window; true if it is so much quieter that the means have started again."""
    # The first unread term may be modulation.
    beside = far = _unread_density(fit, shape, fit.terms + 1, SAMPLED)
    spare, limit = shape.most_terms - fit.terms, usual_limit(noise, fit.freedom) + fit.floor
    if spare > 2 * SAMPLED:
        far = _unread_density(fit, shape, shape.most_terms - SAMPLED, SAMPLED)
    if model.jumps:  # The envelope's terms may hold the jump's misfit.
        beside = far = fit.variance
    quieter = fit.variance * max(limit, 2.0 * noise.white) < noise.white * noise.white
    if quieter or not noise.windows:
        noise.windows, noise.white, noise.scatter, limit = 0, fit.variance, 0.0, fit.variance
        noise.beside = max(beside, fit.variance - fit.floor)
        noise.far = max(far, fit.variance - fit.floor)
    unread = _unread_density(fit, shape, fit.terms, spare)
    if SIGNIFICANT * unread < noise.beside and spare > STEADY_TERMS:
        noise.beside = noise.far = LEEWAY * unread
    noise.windows += 1
    weight, white = max(1.0 / (noise.windows + 1), FORGETTING), min(fit.variance, 2.0 * limit)
    change = math.log(white / noise.white)
    noise.scatter += weight * (min(change * change, LARGEST_SCATTER) - noise.scatter)
    noise.white += weight * (white - noise.white)
    noise.beside += weight * (min(beside, OUTLIER * noise.beside) - noise.beside)
    noise.far += weight * (min(far, OUTLIER * noise.far) - noise.far)
    white = fit.variance - noise.banded * (fit.floor - LOWEST_FLOOR * LOWEST_FLOOR * fit.power)
    noise.banded = noise.beside > (2.0 if noise.banded else BANDED) * white
    return quieter


@subroutine
def _learn_modulation(noise: Noise, model: Model, fit: WindowFit, shape: Shape) -> None:
    weight, turn = max(1.0 / noise.windows, FORGETTING), model.envelope.amplitude[0].conjugate()
    turn *= 1.0 / math.sqrt(squared(turn) + TINY)
    density, now, lately = noise.beside + fit.floor, 0.0, 0.0
    for k in range(STEADY_TERMS - 1, shape.most_terms):
        now, lately = now + fit.energy[k] / 2, lately + noise.recent[k]
    quick = 1.0 if ENDED * now < lately else max(weight, RECENT)
    least, noise.terms = LASTING * density * (1.0 + ROUGH_WINDOWS / noise.windows), STEADY_TERMS
    for k in range(STEADY_TERMS - 1, shape.most_terms):
        noise.recent[k] += quick * (fit.energy[k] / 2 - noise.recent[k])
        row = model.envelope.row + 2 * k
        term = turn * complex(fit.coordinates[row], -fit.coordinates[row + 1])
        for direction in range(2):
            along, lasting = term.imag if direction else term.real, noise.lasting[direction]
            lasting[k] += weight * (min(along * along, SIGNIFICANT * density) - lasting[k])
            if k < shape.most_read and modulation(noise, direction, k) > least:
                noise.terms = k + 1


@subroutine
def _measure_gains(model: Model, fit: WindowFit, window: Window, time: float) -> None:
    """Σ g² for each term of the envelope, as the mean over a reading's real and imaginary part."""
    first, line, factor, shape = model.envelope.row, fit.coefficients, window.factor, window.shape
    for derivative in range(3):
        gain = fit.gain[derivative]
        for imaginary in range(2):
            power = 1.0
            for row in range(2 * shape.most_terms):
                k, wanted = row // 2, 0.0
                if row % 2 == imaginary and k >= derivative:
                    wanted = power * (k if derivative else 1) * (k - 1 if derivative > 1 else 1)
                    power *= time
                for earlier in range(row):
                    wanted -= factor[first + row, first + earlier] * line[earlier]
                line[row] = wanted * factor[first + row, first + row]
                gain[k] = line[row] * line[row] / 2 + (gain[k] if imaginary or row % 2 else 0.0)
    fit.gained = True


@subroutine
def _variance(
    fit: WindowFit, noise: Noise, shape: Shape, new: float, derivative: int, direction: int
) -> float:
    """Of the envelope or a derivative, along the phasor (0) or across it (1).

    What is `new` in this window may be noise, or signal that the next two terms should have read.
    """
    density = min(noise.beside, max(FLATNESS * noise.far, noise.beside / MOST_FLUTTER))
    if noise.banded or noise.beside > SILENT * noise.white:
        # The band may end within the reach of the further terms, on one side or on both.
        nearest = (noise.lasting[0, STEADY_TERMS] + noise.lasting[1, STEADY_TERMS]) / 2
        density = min(max(noise.beside, nearest), LEEWAY * noise.beside)
        density *= 1.0 + shape.overlap / max(noise.windows, 1)  # So few terms are a rough measure.
    gain, total = fit.gain[derivative], 0.0
    for k in range(fit.terms):
        total += gain[k] * (density + new)
    for k in range(fit.terms, shape.most_terms):
        unread = new * (k < fit.terms + SAMPLED) + modulation(noise, direction, k)
        total += gain[k] * fit.exposure[k] * unread
    return total


@subroutine
def _short_stretch_variance(model: Model, shape: Shape) -> float:
    """In less than a cycle between two jumps, changed harmonics or a trend pass for fundamental."""
    first, end, step = -math.inf, math.inf, 0.0
    for index in range(model.count):
        part = model.parts[index]
        if part.order == JUMP:
            if part.first:  # It lies after the instant.
                end = min(end, part.edge)
            else:
                first = max(first, part.edge)
            step = max(step, squared(part.amplitude[0]))
    return SHORT_STRETCH**2 * step / 2 * ((end - first) * model.comb < math.tau * shape.half)


@subroutine
def _write_components(
    model: Model, fit: WindowFit, shape: Shape, found: Estimates, row: int, slots: int
) -> None:
    """The offset and up to so many tones at the instant. The frequency is already in."""
    slot, time, found.dc[row] = 0, fit.instant / shape.half - 1.0, 0.0
    for index in range(model.count):
        part = model.parts[index]
        value, slope, _ = polynomial(part, time)
        order, frequency = max(part.order, 0), part.order * found.frequency[row]
        if part.terms > 1:
            own = (part.pole.imag + ratio(slope, value).imag) * shape.hertz
            order *= abs(own - frequency) < OWN_FREQUENCY * order * shape.hertz
            frequency = own
        faint = squared(value) * shape.length / 2 < 2.0 * HARMONIC_PENALTY * fit.variance
        value *= exp(part.pole * time)
        if part.pole.imag < MAIN_LOBE:  # The offset, or one that decays.
            found.dc[row] += value.real
        elif part.order != JUMP and slot < slots and not (part.order == 2 and faint):
            found.component_order[row, slot] = order
            found.component_frequency[row, slot] = frequency
            found.component_phasor[row, slot] = value * math.sqrt(0.5)
            slot += 1


@subroutine
def _write(
    model: Model, fit: WindowFit, noise: Noise, window: Window, found: Estimates, row: int
) -> None:
    shape = window.shape
    time, hertz = fit.instant / shape.half - 1.0, shape.hertz
    if not fit.gained:
        _measure_gains(model, fit, window, time)
    value, slope, curve = polynomial(model.envelope, time)
    growth, power = ratio(slope, value), squared(value) + TINY
    found.phasor[row] = value * exp(model.envelope.pole * time) * math.sqrt(0.5)
    found.frequency[row] = (model.envelope.pole.imag + growth.imag) * hertz
    found.rocof[row] = (ratio(curve, value) - growth * growth).imag * math.tau * hertz * hertz
    new = max(fit.burst - noise.beside, 0.0) + max(fit.variance - LEEWAY * noise.white, 0.0)
    new += max(fit.skirts - noise.beside, 0.0)
    variance = (
        _variance(fit, noise, shape, new, 0, 0) + _variance(fit, noise, shape, new, 0, 1)
    ) / 2
    if model.jumps:
        variance += fit.side_variance + _short_stretch_variance(model, shape)
    found.phasor_uncertainty[row] = math.sqrt(variance)
    turning = math.sqrt(_variance(fit, noise, shape, new, 1, 1) / power)
    bending = math.sqrt(_variance(fit, noise, shape, new, 2, 1) / power)
    found.frequency_uncertainty[row] = turning * hertz
    found.rocof_uncertainty[row] = bending * math.tau * hertz * hertz
    found.noise[row] = math.sqrt(
        STEADY_GAIN * max(noise.beside, fit.variance / OUTLIER) / shape.length
    )
    found.residual[row] = math.sqrt(max(fit.variance - fit.floor, 0.0))


@subroutine
def feigned(change: float) -> float:
    """The least uncertainty of a frequency that has changed so much while an alarm is in the
    window. A grid's does not leap."""
    return min(CHANGE_IN_DOUBT * abs(change), MOST_DOUBT)


@subroutine
def _remember(track: Track, found: Estimates, row: int) -> None:
    """The frequency goes through a Kalman filter, which starts again if it is left behind."""
    if track.unsettled > 0 and track.frequency:
        doubt = feigned(found.frequency[row] - track.frequency)
        found.frequency_uncertainty[row] = max(found.frequency_uncertainty[row], doubt)
    track.phasor, track.unsettled = found.phasor[row], track.unsettled - 1
    track.offset = found.dc[row]
    track.variance = found.phasor_uncertainty[row] * found.phasor_uncertainty[row]
    if squared(track.phasor) > SIGNIFICANT * track.variance:
        variance = found.frequency_uncertainty[row] * found.frequency_uncertainty[row]
        change = found.frequency[row] - track.frequency
        prior = max(track.frequency_variance + WANDER * WANDER, change * change - 4.0 * variance)
        weight = prior / (prior + variance)
        track.frequency += weight * change
        track.frequency_variance = weight * variance


@subroutine
def _stays_idle(fit: WindowFit, track: Track) -> bool:
    """Whether there was no fundamental, and what has come has none either."""
    energy = fit.energy[0] + fit.energy[1] + fit.energy[2]
    return (
        squared(track.phasor) < SIGNIFICANT * track.variance and energy < SIGNIFICANT * fit.variance
    )


@kernel
def follow(
    state: tuple[Boxed[Model], Boxed[WindowFit], Boxed[Noise], Boxed[Track], Window],
    windows: Floats,
    offsets: Floats,
    found: Estimates,
    first: int,
    end: int,
    mode: int,
) -> tuple[int, int]:
    """Fill in rows until one needs more than a solve; return that row, loaded, and the reason."""
    models, fits, noises, tracks, window = state
    model, fit, noise, track, shape = models[0], fits[0], noises[0], tracks[0], window.shape
    for row in range(first, end):
        if mode == CHECK:
            if not _load(windows[row], offsets[row], fit, window):
                model.count = 0
                continue
            if not model.count:
                return row, COLD
            if model.jumps or not fit.factored:
                return row, MOVED
            alarm = project(model, fit, noise, window) > 1.0 or fit.burst > 0.0
            if alarm and not _stays_idle(fit, track):
                track.unsettled = shape.overlap
                return row, UNUSUAL
            if alarm:
                track.until_review = min(track.until_review, IDLE_REVIEW)
            quieter = QUIETER * (fit.variance + QUIETER * fit.floor) < noise.white
            if quieter and not (noise.banded or _stays_idle(fit, track)):
                return row, QUIET
        solve(model, fit, window)
        if mode == CHECK:
            track.until_review -= 1
            if track.until_review < 0:
                return row, REVIEW
            if _has_drifted(model, fit, noise, shape):
                return row, MOVED
        if mode != GUESS and not (model.jumps and noise.windows):
            if _learn_noise(noise, model, fit, shape):
                track.until_review = 0
            _learn_modulation(noise, model, fit, shape)
        _write(model, fit, noise, window, found, row)
        slots = found.component_order.shape[1] * (mode <= ACCEPT)
        _write_components(model, fit, shape, found, row, slots)
        if mode <= ACCEPT:
            _remember(track, found, row)
        mode = CHECK
    return end, DONE
