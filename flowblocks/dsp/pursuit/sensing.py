"""How a window x is seen, weighted or through a projection, and the atoms as they look there.

    y = sqrt(w) x        or        y = Phi x

The weights are those of the EWTFM paper, and the Gaussian matrix Phi is equation 20 of the chirplet
paper. Its rows are orthonormalised here, so that white noise stays white.

Plain tones under weights need no columns. Their inner products are the weights' moments

    M_k(omega) = sum w t^k cos(omega t) for even k, and sum w t^k sin(omega t) for odd k

at the sum and the difference of two frequencies, which a table gives by Taylor's series.

A projection costs M N products a column. An atom with a smooth envelope e needs far fewer, by
Lagrange interpolation on Chebyshev nodes t_p about the nearest DFT bin b, since the projections on
the right are the same in every window:

    Phi (e(t) exp(j b t)) = sum_p e(t_p) Phi (l_p(t) exp(j b t))
"""

import cmath
import hashlib
import math
from functools import lru_cache
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.least_squares import (
    add_scaled,
    fold,
    folded_weights,
    scaled_times,
    taylor_atoms,
)
from flowblocks.dsp.pursuit.atoms import Atoms

Weighting = Literal["rectangular", "chebyshev", "hamming", "hann"]
Singles = NDArray[np.float32]

MAX_PROJECTED = 2001
"""The most samples in a window that is projected."""
_NODES, _CACHE_LINES = 32, 127
_SERIES, _POINTS_A_BIN = 10, 8
"""So many terms give a moment to 1e-14, from a table with so many points."""
_LANES = 32
"""Vectors are padded with zeros to a multiple of this, so that no loop has a slow remainder."""

# Numba would compile each callee once more for every literal that it is passed.
ZERO, ONE, TWO = (cast(int, np.int64(number)) for number in range(3))


class Space(NamedTuple):
    """Where atoms meet the data. A vector is (parts, size): even and odd part, or one whole."""

    times: Floats
    powers: Floats  # (k, times): the root of the weights, times t^k
    operator: Floats  # orthonormal rows; none if windows are seen whole
    constant: Floats  # the DC atom's first part; zeros if DC is not modelled
    moments: Floats  # (points up to half the sample rate, k): the k-th derivative of M_0
    nyquist: float
    nodes: Floats  # none where interpolation would save nothing
    lagrange: Floats  # (nodes, times)
    cache: Floats  # (lines, 2 nodes, size)
    cached_bins: Ints  # the DFT bin in each line, or -1


@lru_cache(maxsize=4)
def root_window(weighting: Weighting, length: int) -> Floats:
    """The square root of a window, so that the atoms' coherence is that window's spectrum."""
    if weighting == "chebyshev":
        from scipy.signal.windows import chebwin

        return np.sqrt(chebwin(length, 45))
    if weighting == "hann":
        return np.sqrt(np.hanning(length + 2)[1:-1])
    return np.sqrt(np.hamming(length)) if weighting == "hamming" else np.ones(length)


def freedom_of(weighting: Weighting, length: int, operator: Floats | None) -> float:
    """How many independent samples of noise a frame holds."""
    weights = root_window(weighting, length) ** 2
    return float(np.sum(weights) ** 2 / np.sum(weights**2) if operator is None else len(operator))


@lru_cache(maxsize=4)
def gaussian_operator(measurements: int, length: int, seed: int) -> Floats:
    """Independent normal entries, scaled to keep a window's energy on average.

    Stored measurements hold only the seed, and NumPy does not promise that its normal deviates stay
    the same. So these are sums of twelve bytes of SHAKE-256, as formats/measurements.py specifies.
    """
    stream = hashlib.shake_256(f"flowblocks matrix {seed}".encode())
    drawn = np.frombuffer(stream.digest(12 * measurements * length), np.uint8)
    sums = drawn.reshape(measurements, length, 12).sum(axis=2, dtype=np.int64)
    operator = np.asarray((sums - 1530) / (256 * np.sqrt(measurements)))
    operator.flags.writeable = False  # It is shared.
    return operator


def orthonormalised(operator: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows of the same span, and the W for which `measurements @ W` are theirs."""
    if 2 * len(operator) > operator.shape[1]:
        basis, triangle = np.linalg.qr(operator.T)
        return np.ascontiguousarray(basis.T), np.linalg.inv(triangle)
    # So few random rows are nearly orthogonal already, and the quicker way is as precise.
    whitening = np.linalg.inv(np.linalg.cholesky(operator @ operator.T).T)
    return whitening.T @ operator, whitening


@lru_cache(maxsize=4)
def _moment_table(weighting: Weighting, length: int, highest: int) -> Floats:
    """For products of atoms with up to the `highest` power of t."""
    half, points = length // 2, 1 << (_POINTS_A_BIN * length).bit_length()
    weighted, times = np.zeros(points), np.zeros(points)
    weighted[np.arange(-half, half + 1)] = root_window(weighting, length) ** 2
    times[np.arange(-half, half + 1)] = scaled_times(length)
    table = np.empty((points // 2 + 1, 2 * highest + _SERIES))
    for k in range(table.shape[1]):
        table[:, k] = ((-1j) ** k * np.fft.rfft(weighted)).real
        weighted *= times
    return table


def _interpolation(times: Floats, wanted: bool) -> tuple[Floats, Floats]:
    """Chebyshev nodes, and the Lagrange polynomial of each at these times."""
    if not wanted:
        return np.empty(0), np.empty((0, len(times)))
    nodes = chebyshev.chebpts1(_NODES)
    at_nodes, at_times = (chebyshev.chebvander(each, _NODES - 1) for each in (nodes, times))
    return nodes, np.ascontiguousarray(np.linalg.solve(at_nodes.T, at_times.T))


class Sensing:
    """Takes frames into a `Space`, and vectors back to the samples of a window."""

    def __init__(self, atoms: Atoms, weighting: Weighting, operator: Floats | None) -> None:
        length, highest = atoms.length, max(atoms.higher_order, atoms.fitted_order + 2, 3)
        self.projected = operator is not None
        self.weights = root_window(weighting, length).copy()
        self.parts = 1 if self.projected or atoms.gaussian else 2
        self.values = length if operator is None else len(operator)
        """In a frame."""
        self.size = -(-math.ceil(self.values / self.parts) // _LANES) * _LANES
        self.freedom = freedom_of(weighting, length, operator)
        self.unit_energy = float(np.sum(self.weights**2))
        """The energy in a vector of white noise of unit power."""
        times, weights = scaled_times(length), self.weights
        rows, moments = np.empty((0, length)), np.empty((0, 0))
        if self.parts == 2:
            times, weights = np.arange(self.size) / (length // 2), np.zeros(self.size)
            weights[: length // 2 + 1] = folded_weights(self.weights)
            moments = _moment_table(weighting, length, highest)
        if operator is not None:
            rows, self._whitening = orthonormalised(operator)
            self.unit_energy = self.freedom
        flat = np.full((1, length), float(atoms.dc))
        constant = self.vectors(flat if operator is None else flat @ operator.T)[0, 0]
        powers = weights * times ** np.arange(highest + 1)[:, None]
        nodes, lagrange = _interpolation(times, self.projected and length > 4 * _NODES)
        cache = np.zeros((_CACHE_LINES, 2 * len(nodes), self.size)), np.full(_CACHE_LINES, -1)
        self.space = Space(
            times, powers, rows, constant, moments, atoms.nyquist, nodes, lagrange, *cache
        )

    def vectors(self, frames: Floats) -> Floats:
        """(count, parts, size) from windows, or from their projections."""
        vectors = np.zeros((len(frames), self.parts, self.size))
        if self.projected:
            vectors[:, 0, : self.values] = multiply_rows(frames, self._whitening)
        elif self.parts == 1:
            vectors[:, 0, : self.values] = frames * self.weights
        else:
            _fold_rows(frames * self.weights, vectors)
        return vectors

    def samples(
        self, vectors: Floats, rows: Ints, scales: Floats, taper: Floats, out: Singles
    ) -> None:
        """The transpose of `vectors` for these rows, each times its scale and the taper.

        With the weights for a taper, correlating these with an atom correlates the vectors.
        """
        if self.parts == 2:
            _unfold_rows(vectors, rows, scales, taper, out)
            return
        whole = vectors[rows, 0, : self.values] * scales[:, None]
        whole = multiply_rows(whole, self.space.operator) if self.projected else whole
        np.multiply(whole, taper, out=out[:, : len(taper)], casting="same_kind")


def multiply_rows(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix`. Unlike BLAS, it rounds a row alike however many others there are."""
    product = np.zeros((len(rows), matrix.shape[1]))
    _multiply_rows(np.ascontiguousarray(rows), np.ascontiguousarray(matrix), product)
    return product


@kernel
def _multiply_rows(rows: Floats, matrix: Floats, product: Floats) -> None:
    """A few rows meet four lines of the matrix at a time, since loading costs the most."""
    whole = len(matrix) - len(matrix) % 4
    for first in range(0, len(rows), 8):
        for at in range(0, whole, 4):
            p, q, r, s = matrix[at], matrix[at + 1], matrix[at + 2], matrix[at + 3]
            for row in range(first, min(first + 8, len(rows))):
                total, own = product[row], rows[row]
                a, b, c, d = own[at], own[at + 1], own[at + 2], own[at + 3]
                for n in range(len(total)):
                    total[n] += a * p[n] + b * q[n] + c * r[n] + d * s[n]
    for row in range(len(rows)):
        for at in range(whole, len(matrix)):
            add_scaled(product[row], rows[row, at], matrix[at])


@kernel
def _fold_rows(windows: Floats, vectors: Floats) -> None:
    for row in range(len(windows)):
        fold(windows[row], vectors[row, 0], vectors[row, 1])


@kernel
def _unfold_rows(vectors: Floats, rows: Ints, scales: Floats, taper: Floats, out: Singles) -> None:
    middle = len(taper) // 2
    outwards = taper[middle:]
    for index, row in enumerate(rows):
        even, odd, scale = vectors[row, 0], vectors[row, 1], scales[index] * math.sqrt(0.5)
        later, earlier = out[index][middle:], out[index]
        for n in range(middle + 1):
            later[n] = scale * outwards[n] * (even[n] + odd[n])
        for n in range(middle):
            back = np.uint64(middle - n)  # Unsigned, which spares the test for a negative index.
            earlier[n] = scale * taper[n] * (even[back] - odd[back])
        later[0] = scales[index] * outwards[0] * even[0]


@subroutine
def moments_at(table: Floats, spacing: float, place: float, count: int, out: Floats) -> None:
    """The first `count` of M_k(place * spacing), given the `omega` between the table's points."""
    last = len(table) - 1
    place = place - 2 * last if place > last else place
    point = min(max(int(abs(place) + 0.5), 0), last)
    x = (abs(place) - point) * spacing
    # Signs that pass from one k to the next keep the compiler from vectorising so short a loop.
    sign, following, square = 1.0, -math.copysign(1.0, place), x * x
    for k in range(count):
        d = table[np.uint64(point)][np.uint64(k) :]
        low = d[0] + d[1] * x + (d[2] / 2 + d[3] * (x / 6)) * square
        middle = d[4] / 24 + d[5] * (x / 120) + (d[6] / 720 + d[7] * (x / 5040)) * square
        high = d[8] / 40320 + d[9] * (x / 362880)
        out[k] = sign * (low + (middle + high * square * square) * square * square)
        sign, following = following, -sign


@subroutine
def copy_row(source: Floats, target: Floats) -> None:
    """Over the length of `source`."""
    for n in range(len(source)):
        target[n] = source[n]


@subroutine
def _shape(tone: Floats, times: Floats, order: int, slope: float, quadratic: complex) -> None:
    """Multiply each pair of rows, as one complex row, by `exp(slope t + quadratic t^2)`."""
    first, step = times[0], times[1] - times[0]
    value = cmath.exp(first * (slope + quadratic * first))
    ratio = cmath.exp(step * (slope + quadratic * (2.0 * first + step)))
    growth = cmath.exp(2.0 * step * step * quadratic)
    for n in range(len(times)):
        for row in range(0, 2 * order + 2, 2):
            shaped = complex(tone[row, n], tone[row + 1, n]) * value
            tone[row, n], tone[row + 1, n] = shaped.real, shaped.imag
        value *= ratio
        ratio *= growth


@subroutine
def _project(tone: Floats, operator: Floats, rows: Floats) -> None:
    for first in range(0, len(operator), 2):  # Two lines meet two rows: loading costs the most.
        second = min(first + 1, len(operator) - 1)
        p, q = operator[first], operator[second]
        for cosine in range(0, len(rows), 2):
            x, y = tone[cosine], tone[cosine + 1]
            a = b = c = d = 0.0
            for n in range(len(p)):
                a, b, c, d = a + p[n] * x[n], b + q[n] * x[n], c + p[n] * y[n], d + q[n] * y[n]
            rows[cosine, first], rows[cosine, second] = a, b
            rows[cosine + 1, first], rows[cosine + 1, second] = c, d


@subroutine
def _cached_line(space: Space, tone: Floats, dft_bin: int) -> int:
    """The line of the cache with that bin's cosine and sine, under each node's polynomial."""
    line = dft_bin % len(space.cached_bins)
    basis = space.cache[line]
    if space.cached_bins[line] != dft_bin:
        space.cached_bins[line] = dft_bin
        for node in range(len(space.nodes)):
            taylor_atoms(tone, ZERO, space.times, space.lagrange[node], math.pi * dft_bin, ZERO)
            _project(tone, space.operator, basis[2 * node : 2 * node + 2])
    return line


@subroutine
def _interpolate(
    nodes: Floats, basis: Floats, linear: complex, quadratic: complex, lowest: int, rows: Floats
) -> None:
    rows[:] = 0.0
    for node in range(0, len(nodes), 2):  # Two at a time, since storing costs the most.
        early, late = nodes[node], nodes[node + 1]
        u = cmath.exp((linear + quadratic * early) * early) * early**lowest
        v = cmath.exp((linear + quadratic * late) * late) * late**lowest
        p, q, r, s = basis[2 * node], basis[2 * node + 1], basis[2 * node + 2], basis[2 * node + 3]
        for row in range(0, len(rows), 2):
            cosine, sine = rows[row], rows[row + 1]
            for n in range(len(cosine)):
                cosine[n] += u.real * p[n] - u.imag * q[n] + v.real * r[n] - v.imag * s[n]
            for n in range(len(sine)):
                sine[n] += u.imag * p[n] + u.real * q[n] + v.imag * r[n] + v.real * s[n]
            u, v = u * early, v * late


@subroutine
def sense_atom(
    space: Space, tone: Floats, linear: complex, quadratic: complex, lowest: int, rows: Floats
) -> None:
    """Fill `rows` with an atom's cosine and sine, times each power of t from `lowest` up."""
    # The nodes that give the envelope to 1e-7: for its turning, and for its rise and fall.
    needed = (
        14 + 2.4 * abs(quadratic.imag) + 8 * math.sqrt(abs(quadratic.real) + abs(linear.real) / 8)
    )
    if needed <= len(space.nodes):
        dft_bin = int(abs(linear.imag) / math.pi + 0.5)
        basis = space.cache[_cached_line(space, tone, dft_bin)]
        rest = linear - 1j * math.pi * dft_bin
        _interpolate(space.nodes, basis, rest, quadratic, lowest, rows)
        return
    order = len(rows) // 2 - 1
    taylor_atoms(tone, ZERO, space.times, space.powers[lowest], linear.imag, order)
    if linear.real != 0 or quadratic != 0:
        _shape(tone, space.times, order, linear.real, quadratic)
    if len(space.operator):
        _project(tone, space.operator, rows)
        return
    for row in range(len(rows)):
        copy_row(tone[row], rows[row])
