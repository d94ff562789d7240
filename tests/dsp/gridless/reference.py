"""The equations of docs/gridless.md in plain NumPy, for the kernels to be tested against."""

from math import comb, factorial

import numpy as np
from scipy.optimize import minimize

# A steady window


def atoms(times, pole, terms, origin=0.0):
    """Columns for Re[(c₀ + c₁(t - t₀) + …) exp(pole · t)]."""
    waves = [(times - origin) ** k * np.exp(pole * times) for k in range(terms)]
    return np.array([part for wave in waves for part in (wave.real, -wave.imag)]).T


def least_squares(columns, values):
    """The coefficients, the energy that they leave, and their covariance for unit noise."""
    inverse = np.linalg.pinv(columns, rcond=1e-10)
    coefficients = inverse @ values
    return coefficients, np.sum((values - columns @ coefficients) ** 2), inverse @ inverse.T


def window_reading(columns, values, carrier, terms, time):
    """From a fit whose last columns are the envelope's: the RMS phasor, the frequency in radians
    per half window, its derivative, and the phasor's variance for unit noise."""
    coefficients, _, covariance = least_squares(columns, values)
    own = coefficients[-2 * terms :]
    envelope = np.polynomial.Polynomial(own[::2] + 1j * own[1::2])
    value, slope, curve = (envelope.deriv(order)(time) for order in range(3))
    gradient = np.kron(time ** np.arange(terms), [1, 1j])
    variance = (gradient @ covariance[-2 * terms :, -2 * terms :] @ gradient.conj()).real / 2
    phasor = value * np.exp(1j * carrier * time) / np.sqrt(2)
    growth = slope / value
    return phasor, carrier + growth.imag, (curve / value - growth**2).imag, variance


def energy_left(values, times, parts):
    """By a fit of these parts, each a pole and a number of terms."""
    return least_squares(np.hstack([atoms(times, *part) for part in parts]), values)[1]


def best_pole(values, times, parts, start):
    """That of one more tone, by a general minimiser."""

    def left(pole):
        return np.log(energy_left(values, times, [*parts, (complex(*pole), 1)]))

    options = {"xatol": 1e-6, "fatol": 1e-9}
    return complex(
        *minimize(left, [start.real, start.imag], method="Nelder-Mead", options=options).x
    )


def search(values, carrier):
    """The harmonics' orders and the tones' poles of the model that greedily lowers
    J = N ln v + Σ p. Every candidate is fitted in full."""
    times, orders, tones = np.linspace(-1, 1, len(values)), [0, 2], []
    nyquist = np.pi * (len(values) // 2)

    def parts(orders, tones):
        harmonics = [(1j * order * carrier, 1) for order in orders]
        return [(1j * carrier, 3), *harmonics, *((pole, 2) for pole in tones)]

    def cost(model):
        penalties = 14 * len(model[0]) + 40 * len(model[1])
        return len(values) * np.log(energy_left(values, times, parts(*model))) + penalties

    while True:
        more = [([*orders, n], tones) for n in range(3, int(nyquist / carrier)) if n not in orders]
        grid = [1j * w for w in np.arange(np.pi / 2, nyquist, np.pi / 2) if abs(w - carrier) > 4]
        start = min(grid, key=lambda pole: cost((orders, [*tones, pole])))
        pole = best_pole(values, times, parts(orders, tones), start)
        if abs(pole.imag / carrier - round(pole.imag / carrier)) * carrier > 0.3:
            more.append((orders, [*tones, pole]))
        if cost(best := min(more, key=cost)) >= cost((orders, tones)):
            return sorted(orders), sorted(tones, key=np.imag)
        orders, tones = best
        for k, pole in enumerate(tones):
            tones[k] = best_pole(values, times, parts(orders, tones[:k] + tones[k + 1 :]), pole)


# Between switchings


def block_means(values, size):
    """The last block ends with the values."""
    return values[len(values) % size :].reshape(-1, size).mean(axis=1)


def offset(values, amplitude, angle, instant):
    """At the instant, of a polynomial through what the fundamental leaves."""
    n = np.arange(len(values))
    left = values - (amplitude * np.exp(1j * angle * (n - instant))).real
    degree = min(int(len(values) * angle / (2 * np.pi)) + 1, 4)
    return np.polynomial.Polynomial.fit(n, left, degree)(instant)


def regressors(values, angle, instant, terms, lags):
    """The rows of y[n] = Re[B(n) exp(jwn)] + b + Σₖ aₖ y[n - k] + e[n], and their y[n]."""
    n = np.arange(lags, len(values))
    past = [values[n - k] for k in range(1, lags + 1)]
    return np.column_stack([atoms(n - instant, 1j * angle, terms), np.ones(len(n)), *past]), values[
        n
    ]


def envelope(coefficients, angle, terms):
    """E's polynomial, from B(n) = E(n) - Σₖ aₖ exp(-jwk) E(n - k)."""
    driven = coefficients[: 2 * terms : 2] + 1j * coefficients[1 : 2 * terms : 2]
    weights = coefficients[2 * terms + 1 :]
    k = np.arange(1, len(weights) + 1)
    response = np.eye(terms, dtype=complex)
    for row in range(terms):
        for column in range(row, terms):
            delayed = weights * np.exp(-1j * angle * k) * (-k) ** (column - row)
            response[row, column] -= comb(column, row) * delayed.sum()
    return np.linalg.solve(response, driven)


def segment_reading(values, angle, instant, terms, most_lags, spare_rows=5):
    """With the number of lags that Akaike's corrected criterion picks: that number, and E and its
    derivatives at the instant with their variances."""
    columns, targets = regressors(values, angle, instant, terms, most_lags)
    rows, fixed = len(targets), 2 * terms + 1

    def criterion(used):
        left = least_squares(columns[:, :used], targets)[1]
        return rows * np.log(left / rows) + 2 * used * rows / (rows - used - 1)

    used = min(range(fixed, min(fixed + most_lags, rows - spare_rows) + 1), key=criterion)
    coefficients, left, covariance = least_squares(columns[:, :used], targets)
    scale = np.array([factorial(k) for k in range(terms)])
    found = scale * envelope(coefficients, angle, terms)
    nudges = 1e-3 * np.sqrt(np.diag(covariance) * left / rows)
    gradient = np.array(
        [
            scale
            * (
                envelope(coefficients + step, angle, terms)
                - envelope(coefficients - step, angle, terms)
            )
            for step in np.diag(nudges)
        ]
    ).T / (2 * nudges)
    variances = np.einsum("ij,jk,ik->i", gradient, covariance, gradient.conj()).real
    return used - fixed, found, variances * left / (rows - used - 2)


def innovations(values, angle, lags):
    """By how much each row raises the energy that a fit of all the rows so far leaves."""
    columns, targets = regressors(values, angle, 0, 1, lags)
    columns = np.delete(columns, 2, axis=1)  # The detector has no constant.
    left = [least_squares(columns[:end], targets[:end])[1] for end in range(1, len(targets) + 1)]
    return np.diff(left, prepend=0)


def next_surprise(channels, angle, lags, allowance):
    """The first block at which Page's sum over the channels began its rise to 20, or None."""
    count, unknowns, memory = len(channels), lags + 2, max(int(np.pi / angle), 6)
    squares = np.array([innovations(values, angle, lags)[unknowns:] for values in channels])
    total = 0.0
    for n in range(3, squares.shape[1]):
        recent = squares[:, max(n - memory, 0) : n]
        variance = np.maximum(recent.mean(axis=1), recent.max(axis=1) / 4)
        freedom = min(recent.shape[1], 8)
        own = (freedom + 1) * np.log1p(squares[:, n] / (freedom * variance))  # Student's t
        squares[:, n] = np.minimum(squares[:, n], 12 * variance)
        others = (own.sum() - own.max() - 2 * (count - 1)) * 5 / max(count - 1, 5)
        usual = allowance + 2 * np.log(count) + 3 * (8 - freedom)
        if not total:
            onset = lags + unknowns + n
        total = max(total + own.max() + max(others, 0) - usual, 0)
        if total > 20:
            return onset
    return None


def through_a_fault(channels, angle, instant):
    """Each channel's amplitude at an instant and its variance, from the segment about it."""
    first, end = 0, channels.shape[1]
    while (edge := next_surprise(channels[:, first:], angle, 8, 6)) is not None:
        if first + edge > instant:
            end = first + edge - 1
            break
        first += edge + 1
    if (edge := next_surprise(channels[:, first:end][:, ::-1], angle, 8, 9)) is not None:
        first = end - edge
    lags = min(20, (end - first) // 4)
    readings = [segment_reading(y[first:end], angle, instant - first, 1, lags) for y in channels]
    return np.array([(found[0], variances[0]) for _, found, variances in readings]).T
