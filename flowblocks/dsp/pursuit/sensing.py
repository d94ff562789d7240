"""How a window x is seen: weighted, y = sqrt(w) x, or through a projection, y = Phi x.

The weights are those of the EWTFM paper, and the Gaussian matrix Phi is equation 20 of the chirplet
paper. Its rows are orthonormalised here, so that white noise stays white.
"""

import hashlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.least_squares import add_scaled, fold, folded_weights, scaled_times, unfold
from flowblocks.dsp.pursuit.atoms import Atoms

Weighting = Literal["rectangular", "chebyshev", "hamming", "hann"]

MAX_PROJECTED = 2001
"""The most samples in a window that is projected."""
_NODES, _CACHE_LINES = 24, 61


class Space(NamedTuple):
    """Where atoms meet the data. A vector is (parts, size): even and odd part, or one whole."""

    times: Floats
    weights: Floats  # on `times`
    operator: Floats  # orthonormal rows; none if windows are seen whole
    constant: Floats  # the DC atom as a vector; zeros if DC is not modelled
    # For the interpolation of `columns.py`. There are no nodes where it would save nothing.
    nodes: Floats
    lagrange: Floats  # (nodes, times)
    cache: Floats  # (lines, 2 nodes, measurements)
    cached_bins: Ints  # the DFT bin in each line, or -1


def root_window(weighting: Weighting, length: int) -> Floats:
    """The square root of a window, so that the atoms' coherence is that window's spectrum."""
    if weighting == "chebyshev":
        from scipy.signal.windows import chebwin

        return np.sqrt(chebwin(length, 45))
    if weighting == "hann":
        return np.sqrt(np.hanning(length + 2)[1:-1])
    return np.sqrt(np.hamming(length)) if weighting == "hamming" else np.ones(length)


def gaussian_operator(measurements: int, length: int, seed: int) -> Floats:
    """Independent normal entries, scaled to keep a window's energy on average.

    Stored measurements hold only the seed, and NumPy does not promise that its normal deviates stay
    the same. So these are sums of twelve bytes of SHAKE-256, as docs/compression.md specifies.
    """
    stream = hashlib.shake_256(f"flowblocks matrix {seed}".encode())
    drawn = np.frombuffer(stream.digest(12 * measurements * length), np.uint8)
    sums = drawn.reshape(measurements, length, 12).sum(axis=2, dtype=np.int64)
    return np.asarray((sums - 1530) / (256 * np.sqrt(measurements)))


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
        length = atoms.length
        self.projected = operator is not None
        self.weights = root_window("rectangular" if self.projected else weighting, length)
        times, weights, rows = scaled_times(length), self.weights, np.empty((0, length))
        self._folded = not (self.projected or atoms.gaussian)
        if self._folded:
            times, weights = times[length // 2 :], folded_weights(weights)
        self.freedom = float(np.sum(self.weights**2) ** 2 / np.sum(self.weights**4))
        """How many independent samples of noise a vector holds."""
        self.unit_energy = float(np.sum(self.weights**2))
        """The energy in a vector of white noise of unit power."""
        if operator is not None:
            # Mixing the measurements so that the rows are orthonormal keeps white noise white.
            basis, triangle = np.linalg.qr(operator.T)
            rows, self._whitening = np.ascontiguousarray(basis.T), np.linalg.inv(triangle)
            self.freedom = self.unit_energy = float(len(operator))
        flat = np.ones((1, length))
        self.constant = self.vectors(flat if operator is None else flat @ operator.T)[0]
        """DC as a vector, whether or not it is modelled."""
        constant = self.constant * atoms.dc
        nodes, lagrange = _interpolation(times, self.projected and length > 4 * _NODES)
        cache = np.empty((_CACHE_LINES, 2 * len(nodes), len(rows)))
        self.space = Space(
            times, weights, rows, constant, nodes, lagrange, cache, np.full(_CACHE_LINES, -1)
        )

    def vectors(self, frames: Floats) -> Floats:
        """(count, parts, size) from windows, or from their projections."""
        if self.projected:
            return multiply_rows(frames, self._whitening)[:, None]
        if not self._folded:
            return (frames * self.weights)[:, None]
        vectors = np.empty((len(frames), 2, len(self.weights) // 2 + 1))
        _fold_rows(frames * self.weights, vectors)
        return vectors

    def samples(self, vectors: Floats) -> Floats:
        """The transpose of `vectors`: correlating these with an atom correlates the vectors."""
        if self.projected:
            return multiply_rows(vectors[:, 0], self.space.operator)
        if not self._folded:
            return vectors[:, 0] * self.weights
        samples = np.empty((len(vectors), len(self.weights)))
        _unfold_rows(vectors, samples)
        samples *= self.weights
        return samples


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
def _unfold_rows(vectors: Floats, windows: Floats) -> None:
    for row in range(len(vectors)):
        unfold(vectors[row, 0], vectors[row, 1], windows[row])
