"""Measures through an upset. Between two switchings a channel is the fundamental and
autoregressive noise,

    y[n] = Re[B(n) exp(jwn)] + b + Σₖ aₖ y[n - k] + e[n].

The polynomial A(z) = 1 - Σ aₖ z⁻ᵏ cancels offsets, rings and coloured noise alike. With a constant
B the phasor is B / A(exp(jw)). A switching is where the innovations e of a circuit leap.

All of this works on means of blocks of samples, about `BLOCKS` to a cycle.
"""

import math

import numpy as np

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.compiled import Boxed, Struct, kernel, subroutine
from flowblocks.dsp.gridless.model import (
    JUMP,
    MAIN_LOBE,
    TINY,
    TONE,
    Model,
    exp,
    polynomial,
    ratio,
    squared,
)

BLOCKS = 32

SURPRISE = 20.0
"""The sum, beyond each block's allowance, of twice the log likelihood ratios that make a
switching. With an allowance of 6, noise reaches it in about one block of 100 000."""
NOVICE = 3.0
"""The further allowance for each degree of freedom that the variance still lacks."""
CHANCE_SURPRISE = 2.0
"""What each further channel must add: noise gives 1 on average."""
INDEPENDENT = 5.0
"""No more further channels than this count as independent witnesses."""
STUDENT = 8.0
"""The degrees of freedom of the innovations, whose tails are heavy while rings die."""
FEWEST_INNOVATIONS = 3
OUTLIER = 12.0
"""Variances: the most that an innovation adds to the running mean."""
RIDGE = 1e-12
"""Keeps the first rows' fit of the fundamental defined."""
CREST = 4.0
"""No innovation is a surprise beside one that had this many times the mean square just before."""

NEWTON_STEPS = 10
LAG_PENALTY = 2.0
"""Akaike's."""
TERM_PENALTY = 20.0
"""Each further term of B."""
MOST_TERMS = 4
OFFSET_TERMS = 5
SPARE_ROWS = 5
"""The fewest degrees of freedom that a fit may leave."""
PASSBAND = 2.0
"""Per cycle, as a distance in the s plane: 16 Hz at 50 Hz. A root of A this near the carrier may
be the fundamental's own change."""
STOPBAND = 2.0
"""The square of the distance, in such passbands, from which it cannot."""


class Reading(Struct):
    """The envelope E at an instant, whose real part is the wave. Time is in blocks."""

    cost: float  # the penalised likelihood
    terms: int
    lags: int
    value: complex
    variance: float
    slope: complex
    slope_variance: float
    curve: complex
    curve_variance: float
    doubt: float  # the square of what may be either fundamental or transient
    beat: float  # how far that lies from the carrier, as a share of its frequency
    residual: float  # the variance of the innovations


@subroutine
def _notched(values: Floats, n: int, twice: float) -> float:
    """Filtered so that neither the fundamental nor a slow offset is left."""
    return float(values[n] - values[n - 3] - (1.0 + twice) * (values[n - 1] - values[n - 2]))


@kernel
def block_means(
    samples: Floats, offset: float, models: Boxed[Model], since: int, size: int, rows: Floats
) -> None:
    """Fill three rows: the window's means less an offset, those of the tones of a model that was
    fitted so many samples ago, and their difference. The last block ends with the window."""
    carried, half, means, tones = models[0], len(samples) // 2, rows[0], rows[1]
    skip = len(samples) - size * len(means)
    for n in range(len(means)):
        means[n], tones[n] = -offset, 0.0
        for k in range(skip + n * size, skip + (n + 1) * size):
            means[n] += samples[k] / size
    for index in range(carried.count):
        part = carried.parts[index]
        if part.order > JUMP or (part.order == TONE and part.pole.imag >= MAIN_LOBE):
            value, slope, _ = polynomial(part, part.origin)
            step = ratio(slope, value)
            pole = part.pole + step * (part.order == TONE and squared(step) < MAIN_LOBE**2)
            value *= exp((part.pole - pole) * part.origin)
            pole = complex(min(pole.real, 0.0), pole.imag)
            value *= exp(pole * ((since + skip) / half - 1.0))
            step, turn, mean = exp(pole * (1.0 / half)), 1.0 + 0j, 0j
            for _ in range(size):
                mean, turn = mean + value * turn * (1.0 / size), turn * step
            for n in range(len(tones)):
                tones[n], mean = tones[n] + mean.real, mean * turn
    for n in range(len(means)):
        rows[2, n] = means[n] - tones[n]


@subroutine
def _without_tones(rows: Floats, angle: float, first: int, values: Floats) -> None:
    """Some of the means less the carried tones, which an upset may have scaled or ended."""
    means, tones, twice = rows[0], rows[1], 2.0 * math.cos(angle)
    shared, own, total, end = 0.0, TINY, TINY, first + len(values)
    for n in range(first + 3, end):
        mean, tone = _notched(means, n, twice), _notched(tones, n, twice)
        shared, own, total = shared + mean * tone, own + tone * tone, total + mean * mean
    scale = shared / own
    if 2.0 * scale * shared < total:  # Other things are too loud to tell more than whether.
        scale = 1.0 * (scale > 0.5)
    for n in range(first, end):
        values[n - first] = means[n] - scale * tones[n]


@kernel
def next_surprise(
    channels: Floats,
    floors: Floats,
    angle: float,
    lags: int,
    first: int,
    end: int,
    way: int,
    allowance: float,
) -> int:
    """The first block from `first` towards `end` that the blocks before it do not predict, or
    `end`. That is Page's cumulative sum over the channels' innovations. Each channel's predictor
    is recursive least squares, by Givens rotations without roots.
    """
    count, unknowns = len(channels), lags + 2
    memory = max(int(math.pi / angle), 2 * FEWEST_INNOVATIONS)  # Half a cycle.
    factors = np.zeros((count * unknowns, unknowns + 1))  # The diagonal holds squares.
    recent, line = np.zeros((count, memory)), np.zeros((1, unknowns + 1))[0]
    turn, step, rows, learnt, surprise, onset = 1.0 + 0j, exp(complex(0.0, angle)), 0, 0, 0.0, first
    for n in range(first + way * lags, end, way):
        total, largest, known = 0.0, 0.0, min(learnt, memory)
        for channel in range(count):
            line[0], line[1], weight = turn.real, turn.imag, 1.0
            for lag in range(lags + 1):
                line[unknowns - lag] = channels[channel, n - way * lag]
            for i in range(unknowns):
                row, lead = channel * unknowns + i, line[i]
                before = factors[row, i] + (0.0 if rows else floors[channel] if i > 1 else RIDGE)
                factors[row, i] = before + weight * lead * lead
                inverse = 1.0 / factors[row, i]
                gain, weight = weight * lead * inverse, weight * before * inverse
                for j in range(i + 1, unknowns + 1):
                    line[j] -= lead * factors[row, j]
                    factors[row, j] += gain * line[j]
            innovation, mean, peak = weight * line[unknowns] * line[unknowns], 0.0, 0.0
            if known >= FEWEST_INNOVATIONS:
                for k in range(known):
                    mean, peak = mean + recent[channel, k] / known, max(peak, recent[channel, k])
                freedom, variance = min(known, STUDENT), max(mean, peak / CREST) + floors[channel]
                own = (freedom + 1.0) * math.log(1.0 + innovation / (freedom * variance))
                total, largest = total + own, max(largest, own)
                innovation = min(innovation, OUTLIER * variance)
            recent[channel, learnt % memory] = innovation
        others = (total - largest - CHANCE_SURPRISE * (count - 1)) / max(count - 1, INDEPENDENT)
        usual = allowance + 2.0 * math.log(count) + NOVICE * max(STUDENT - known, 0.0)
        onset = onset if surprise else n
        surprise = max(surprise + largest + INDEPENDENT * max(others, 0.0) - usual, 0.0)
        if surprise > SURPRISE:
            return onset
        learnt += rows >= unknowns
        turn, rows = turn * step, rows + 1
    return end


@subroutine
def _taylor(terms: Complexes, count: int, derivative: int, time: float) -> complex:
    """A derivative of Σ cₖ tᵏ / k!."""
    value = 0j
    for k in range(count - 1, derivative - 1, -1):
        value = value * (time / (k - derivative + 1)) + terms[k]
    return value


@subroutine
def _near_root(
    values: Floats, terms: Floats, angle: float, instant: float, envelope: Complexes
) -> tuple[float, float]:
    """The squared amplitude at the instant of the transient whose root lies nearest the carrier,
    by how much it lies in the passband; and its beat. `terms` are b and the aₖ."""
    offset, weights = terms[0], terms[1:]
    lags, carrier = len(weights), exp(complex(0.0, angle))
    root, slope = carrier, 0j
    for _ in range(NEWTON_STEPS):
        value, slope = 1.0 + 0j, 0j
        for k in range(lags):
            value, slope = value * root - weights[k], slope * root + value
        root -= ratio(value, slope)
    distance = squared(root - carrier) / (PASSBAND * angle / math.tau) ** 2
    if not (lags and distance < STOPBAND):
        return 0.0, 0.0
    # A without this root leaves only its transient, which is averaged over an eighth of a cycle.
    first = min(max(int(instant), lags - 1), len(values) - BLOCKS // 8)
    total = 0j
    for n in range(max(first, lags - 1), first + BLOCKS // 8):
        tap, left = 1.0 + 0j, ratio(complex(offset, 0.0), root - 1.0)
        for k in range(lags):
            time = n - k - instant
            wave = _taylor(envelope, len(envelope), 0, time) * exp(complex(0.0, angle * time))
            left, tap = left + tap * (values[n - k] - wave.real), tap * root - weights[k]
        total = total * root + left
    size = 2.0 * ratio(total, slope) * (8.0 / BLOCKS)
    back = math.exp((instant - first - BLOCKS // 8 + lags) * math.log(squared(root)))
    return squared(size) * back * min(STOPBAND - distance, 1.0), abs(
        ratio(root, carrier).imag
    ) / angle


@subroutine
def _read(
    factor: Floats,
    weights: Floats,
    values: Floats,
    angle: float,
    instant: float,
    series: Complexes,
    reading: Reading,
) -> None:
    """Undo the polynomial: B = Σ Aₘ E⁽ᵐ⁾, with A's Taylor terms Aₘ about the carrier, so that
    E = Σ Gₘ B⁽ᵐ⁾ with the reciprocal series G. The variances follow from E's gradient."""
    terms, lags, fixed = reading.terms, reading.lags, 2 * reading.terms + 1
    response, inverse, envelope = series[0], series[1], series[2]
    delay = exp(complex(0.0, -angle))
    for m in range(terms):
        response[m], turn = 1.0 * (m == 0), 1.0 + 0j
        for k in range(1, lags + 1):
            turn, power = turn * delay, weights[fixed + k - 1]
            for lower in range(m):
                power *= -k / (lower + 1)
            response[m] -= power * turn
        inverse[m] = 1.0 * (m == 0)
        for lower in range(m):
            inverse[m] -= inverse[lower] * response[m - lower]
        inverse[m] = ratio(inverse[m], response[0])
    for r in range(terms):
        envelope[r] = 0j
        for s in range(r, terms):
            envelope[r] += inverse[s - r] * complex(weights[2 * s], -weights[2 * s + 1])
    real, imag = factor[fixed + lags], factor[fixed + lags + 1]
    for r in range(min(terms, 3)):
        turn = 1.0 + 0j
        for row in range(fixed + lags):
            gradient = 0j
            if row >= fixed:
                turn *= delay
                for s in range(r, terms):
                    gradient += inverse[s - r] * turn * _taylor(envelope, terms, s, fixed - row - 1)
            elif r <= row // 2 < terms:
                gradient = inverse[row // 2 - r] * (-1j if row % 2 else 1.0 + 0j)
            real[row], imag[row] = gradient.real, gradient.imag
        ls.forward(factor, 0, fixed + lags, real)
        ls.forward(factor, 0, fixed + lags, imag)
        variance = ls.dot(real[: fixed + lags], real) + ls.dot(imag[: fixed + lags], imag)
        variance *= reading.residual
        if r == 0:
            reading.value, reading.variance = envelope[r], variance
        elif r == 1:
            reading.slope, reading.slope_variance = envelope[r], variance
        else:
            reading.curve, reading.curve_variance = envelope[r], variance
    near = _near_root(values, weights[fixed - 1 : fixed + lags], angle, instant, envelope[:terms])
    reading.doubt, reading.beat = near


@subroutine
def _write_rows(values: Floats, angle: float, instant: float, lags: int, atoms: Floats) -> None:
    """The envelope's atoms, a constant, the lags, and last the values themselves."""
    turn, step = exp(complex(0.0, angle * (lags - instant))), exp(complex(0.0, angle))
    for n in range(len(values) - lags):
        atom, turn = turn, turn * step
        for k in range(MOST_TERMS):
            atoms[2 * k, n], atoms[2 * k + 1, n] = atom.real, atom.imag
            atom *= (n + lags - instant) / (k + 1)
        atoms[2 * MOST_TERMS, n] = 1.0
    for lag in range(lags + 1):
        line = atoms[2 * MOST_TERMS + (lag if lag else lags + 1)]
        for n in range(len(values) - lags):
            line[n] = values[n + lags - lag]


@kernel
def fit_segment(
    means: Floats,
    first: int,
    end: int,
    floor: float,
    angle: float,
    position: float,
    lags: int,
    readings: list[Reading],
) -> int:
    """A reading for each number of B's terms that is worth a try, with the best of up to so many
    lags. Returns how many there are."""
    values, instant = np.zeros((1, end - first))[0], position - first
    _without_tones(means, angle, first, values)
    rows, columns = len(values) - lags, 2 * MOST_TERMS + lags + 2
    atoms, gram = np.zeros((columns, -(-rows // 16) * 16)), np.zeros((columns, columns))
    factor, series = np.zeros((columns + 1, columns)), np.zeros((3, MOST_TERMS), np.complex128)
    _write_rows(values, angle, instant, lags, atoms)
    ls.gram_rows(atoms, 0, columns, gram)
    for terms in range(1, MOST_TERMS + 1):
        reading, fixed, skipped = readings[terms - 1], 2 * terms + 1, 2 * (MOST_TERMS - terms)
        settled = (
            terms > 2 and readings[terms - 2].cost > readings[terms - 3].cost + TERM_PENALTY / 2
        )
        if rows < fixed + SPARE_ROWS or (settled and not readings[terms - 3].doubt):
            return terms - 1
        size = fixed + lags + 1
        for row in range(size):
            source = gram[row + skipped * (row >= 2 * terms)]
            for column in range(row + 1):
                factor[row, column] = source[column + skipped * (column >= 2 * terms)]
            factor[row, row] += floor * rows * (row >= fixed)
        weights, left = atoms[0], factor[size - 1, size - 1]
        ls.cholesky_rows(factor, 0, size)
        reading.cost, reading.terms = math.inf, terms
        for used in range(min(size, rows - SPARE_ROWS + 1)):
            if used >= fixed:
                cost = rows * math.log(max(left / rows, floor)) + TERM_PENALTY * terms
                cost += LAG_PENALTY * used * rows / (rows - used - 1)
                if cost < reading.cost:
                    reading.cost, reading.lags = cost, used - fixed
                    reading.residual = max(left, floor * rows) / (rows - used - 2)
            weights[used] = factor[size - 1, used]
            left -= weights[used] * weights[used]
        ls.backward(factor, fixed + reading.lags, weights)
        _read(factor, weights, values, angle, instant, series, reading)
    return MOST_TERMS


@kernel
def offset_at(values: Floats, amplitude: complex, angle: float, instant: float) -> float:
    """Of a polynomial through what the fundamental leaves, with a term for each cycle and two
    more. Gram's recurrence gives polynomials that are orthogonal over the blocks."""
    count, middle, total = len(values), (len(values) - 1) / 2, 0.0
    lines = np.zeros((3, count + 1))
    left, now, before = lines[0], lines[1], lines[2]
    wave, step = amplitude * exp(complex(0.0, -angle * instant)), exp(complex(0.0, angle))
    for n in range(count):
        left[n] = values[n] - wave.real
        now[n], wave = 1.0, wave * step
    now[count] = 1.0  # At the instant.
    for k in range(min(int(count * angle / math.tau) + 2, OFFSET_TERMS)):
        total += now[count] * ls.dot(left, now) / ls.dot(now[:count], now)
        weight = k * k * (count * count - k * k) / (16 * k * k - 4)
        for n in range(count + 1):
            time = n - middle if n < count else instant - middle
            now[n], before[n] = time * now[n] - weight * before[n], now[n]
    return total
