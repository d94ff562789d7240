"""The selection step of OMP: correlates residuals with a whole dictionary by one FFT.

    next atom = argmax_g |P_g r|^2

P_g projects the residual r on the cosine and sine of atom g, as sensed and with DC taken out. The
FFT over frequencies is that of section 3.2.1 of the chirplet paper. Within the window an envelope
or a chirp is a sum of a few tones, so its correlations are the same sum of neighbouring points.
"""

import math
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.pursuit.atoms import PASSBAND_SHARE, Atoms
from flowblocks.dsp.pursuit.fit import Models
from flowblocks.dsp.pursuit.sensing import Sensing, Singles

Spectra = NDArray[np.complex64]

_ENVELOPE_PENALTY = 0.7
"""Taylor terms give a tone a mild envelope, so a Gaussian one must explain clearly more."""
_SHAPE_PENALTY = 0.8
"""Off the grid, refinement can shape a flat atom, and the best of many shapes is often noise."""
_MAX_RISE = 1.46
"""Of a peak half way between two of the coarser points, a third of a bin from each."""
_CLEAR_SHARE = 0.4
"""Off the grid, a steady tone that explains this much of the residual is taken at once."""
_SHAPE_ERROR = 0.02
"""The RMS error of a shape as a sum of tones. It is only to choose by."""
_FUNDAMENTAL_LEAKAGE, _OTHER_LEAKAGE = 1e-3, 0.03
"""The most that a block leaves unexplained one bin away, as a share of its own amplitude."""


class FrequencyLimits(NamedTuple):
    """Where the `omega` of an atom other than the fundamental may lie."""

    lowest: float
    highest: float
    guard: float  # least distance from the fundamental
    spacing: float  # least distance from any other atom
    order: int


def limits_for(atoms: Atoms) -> FrequencyLimits:
    """Blocks of Taylor terms that lie too close explain each other rather than the signal."""
    lowest = min(0.75 * math.pi, 0.5 * atoms.omega(atoms.min_frequency))
    highest = atoms.nyquist - 0.5 * math.pi
    if atoms.order == 0:
        return FrequencyLimits(lowest, highest, 0.0, 0.0, atoms.other_order)
    guard = max(1.2 * math.pi, atoms.omega(PASSBAND_SHARE * atoms.nominal))
    return FrequencyLimits(lowest, highest, guard, 0.7 * math.pi, atoms.other_order)


@subroutine
def allowed(limits: FrequencyLimits, linear: Complexes, size: int, slot: int, omega: float) -> bool:
    """Whether the atom in `slot` may lie at `omega`, beside the first `size` atoms."""
    if not limits.lowest <= omega <= limits.highest:
        return False
    for other in range(size):
        least = limits.guard if other == 0 or slot == 0 else limits.spacing
        if other != slot and abs(omega - linear[other].imag) < least:
            return False
    return True


@subroutine
def is_leakage(
    linear: Complexes, terms: Complexes, size: int, omega: float, amplitude: float
) -> bool:
    """Whether a peak may be only the leakage of a fitted block that is off its tone."""
    for slot in range(size):
        bins = abs(omega - linear[slot].imag) / math.pi
        share = _OTHER_LEAKAGE if slot else _FUNDAMENTAL_LEAKAGE
        if (amplitude * bins / share) ** 2 < terms[slot, 0].real ** 2 + terms[slot, 0].imag ** 2:
            return True
    return False


@subroutine
def vertex(amplitudes: Singles, point: int) -> float:
    """Where a parabola through the logarithms about a peak is highest."""
    before = math.log(amplitudes[point] / amplitudes[point - 1])
    after = math.log(amplitudes[point] / amplitudes[point + 1])
    shift = 0.5 * (before - after) / (before + after)
    return point + shift if abs(shift) <= 0.5 else float(point)


def padded_length(length: int) -> int:
    """Enough points that a peak between two of them loses under 1 dB."""
    return 1 << (2 * length - 1).bit_length()


class Shapes(NamedTuple):
    """Every shape of atom, as its correlations are made from the points of a spectrum."""

    taps: Spectra  # (shapes, offsets): the weight of each neighbouring point, centred
    reaches: Ints  # how many are in use to either side
    forms: Singles  # (shapes, 3, points): weights of re², re·im and im² in the energy explained
    spacing: float  # `omega` from one point to the next
    to_amplitude: float  # its square, from that energy
    max_rise: float


@lru_cache(maxsize=8)
def _tone_sums(atoms: Atoms, points: int) -> tuple[Complexes, Ints]:
    """`Shapes.taps` and `Shapes.reaches`, by least squares with as few tones as will do."""
    samples = np.linspace(0, atoms.length - 1, min(atoms.length, 257))
    times, found = samples / (atoms.length // 2) - 1, []
    for linear, quadratic in zip(*atoms.shapes(), strict=True):
        shape = np.exp((linear + quadratic * times) * times)
        for reach in range(points // 2):
            tones = np.exp(2j * np.pi * np.outer(samples, np.arange(-reach, reach + 1)) / points)
            taps = np.linalg.lstsq(tones, shape, rcond=1e-3)[0]
            if np.linalg.norm(tones @ taps - shape) < _SHAPE_ERROR * np.linalg.norm(shape):
                break
        found.append(taps.conj())
    reaches = np.array([len(taps) // 2 for taps in found])
    return np.array([np.pad(taps, reaches.max() - len(taps) // 2) for taps in found]), reaches


class Correlator:
    """For the models of one pursuit."""

    def __init__(self, atoms: Atoms, sensing: Sensing, limits: FrequencyLimits) -> None:
        self._atoms, self._sensing, self._limits = atoms, sensing, limits
        self._points = padded_length(atoms.length)
        if atoms.off_grid:  # Refinement makes up for coarser points, 1.5 to a bin.
            self._points = min(padded_length(atoms.length * 3 // 4), self._points * 3 // 4)
        self.spacing = 2 * atoms.nyquist / self._points
        self.linear, self.quadratic = atoms.shapes()
        self._padded = np.zeros((0, self._points), np.float32)
        self._spectra = np.zeros((0, self._points // 2 + 1), np.complex64)
        taps, reaches = _tone_sums(atoms, self._points)
        self._lines = np.zeros((5, self._points // 2 + 1 + taps.shape[1]), np.float32)
        rise = _MAX_RISE if atoms.off_grid else 1.0
        forms = np.empty((len(taps), 3, self._points // 2 + 1), np.float32)
        self._shapes = Shapes(
            taps.astype(np.complex64), reaches, forms, self.spacing, 2 / sensing.unit_energy, rise
        )
        forms[:] = self._energy_forms(taps)
        if atoms.other_order:
            forms[self.quadratic.real != 0] *= _ENVELOPE_PENALTY
        elif atoms.off_grid:
            forms[1:] *= _SHAPE_PENALTY

    def spectra(self, vectors: Floats, rows: Ints, scales: Floats, taper: Floats) -> Spectra:
        """Of the samples that `Sensing.samples` gives. Single precision is enough to choose by."""
        if len(rows) > len(self._padded):
            self._padded = np.zeros((len(rows), self._points), np.float32)
            self._spectra = np.empty((len(rows), self._points // 2 + 1), np.complex64)
        padded, spectra = self._padded[: len(rows)], self._spectra[: len(rows)]
        # NumPy is quick only with rows that are padded already, and in single precision only if it
        # scales the result.
        self._sensing.samples(vectors, rows, scales * self._points, taper, padded)
        np.fft.rfft(padded, norm="forward", out=cast(Complexes, spectra))
        return spectra

    def point_to_fundamental(self, models: Models, rows: Ints) -> Floats:
        """Put the best atom within the fundamental's range in the first slot of empty models.

        Returns the share of the residual's energy that it would explain.
        """
        # Taylor terms and refinement give the fundamental its envelope better than the grid does.
        flat = np.count_nonzero(self.quadratic.real == 0)
        shapes = flat if self._atoms.fitted_order else len(self.linear)
        return self._point(models, rows, self._atoms.band, int(shapes), 0.0, math.inf)

    def point_to_next(self, models: Models, rows: Ints, least: float) -> Floats:
        """Put the best atom in the first unused slot. Returns the share that it would explain, or
        0 if that is well under `least`."""
        clear = _CLEAR_SHARE if self._atoms.off_grid else math.inf
        return self._point(models, rows, self._limits[:2], len(self.linear), least, clear)

    def _point(
        self,
        models: Models,
        rows: Ints,
        band: tuple[float, float],
        shapes: int,
        least: float,
        clear: float,
    ) -> Floats:
        first = max(1, math.floor(band[0] / self.spacing))
        last = max(first, min(self._points // 2 - 1, math.ceil(band[1] / self.spacing)))
        scales, weights = models.energy[rows] ** -0.5, self._sensing.weights
        spectra = self.spectra(models.residual, rows, scales, weights)
        peaks = share, omega, shape = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros_like(rows)
        search = shapes, first, last, least, clear
        _best(spectra, self._shapes, search, self._limits, models, rows, self._lines, peaks)
        slots = (rows, models.size[rows])
        models.linear[slots] = self.linear[shape] + 1j * omega
        models.quadratic[slots] = self.quadratic[shape]
        return share

    def _energy_forms(self, taps: Complexes) -> Floats:
        """They orthonormalise each atom's cosine and sine as sensed, with DC taken out."""
        sensing, points = self._sensing, self._points
        norm = np.zeros((len(taps), points // 2 + 1))
        square = np.zeros(norm.shape, complex)
        vectors = np.zeros((1 + sensing.values * sensing.projected, sensing.parts, sensing.size))
        vectors[0, 0] = sensing.space.constant / (np.linalg.norm(sensing.space.constant) or 1)
        vectors[1:, 0] = np.eye(len(vectors) - 1, sensing.size)
        spectra = self.spectra(
            vectors, np.arange(len(vectors)), np.ones(len(vectors)), sensing.weights
        )
        _add_squares(spectra, self._shapes, self._lines, norm, square)
        if not sensing.projected:
            offsets = np.arange(taps.shape[1]) - taps.shape[1] // 2
            tones = np.exp(-2j * np.pi * np.outer(offsets, np.arange(sensing.values)) / points)
            weighted = sensing.weights * (taps @ tones)
            norm += np.sum(np.abs(weighted) ** 2, axis=1, keepdims=True)
            square += np.tile(np.fft.fft(weighted**2, points)[:, ::2], 2)[:, : norm.shape[1]]
        determinant = norm**2 - np.abs(square) ** 2
        usable = determinant > 1e-5 * norm.max(axis=1, keepdims=True) ** 2
        forms = np.stack([norm - square.real, -2 * square.imag, norm + square.real], axis=1)
        return np.asarray(2 * forms / np.where(usable, determinant, np.inf)[:, None])


@subroutine
def _spread(spectrum: Spectra, margin: int, lines: Singles) -> None:
    """Real and imaginary part in the first two lines, with their mirror images either side."""
    real, imag, last = lines[0][margin:], lines[1][margin:], len(spectrum) - 1
    for point in range(len(spectrum)):
        real[point], imag[point] = spectrum[point].real, spectrum[point].imag
    for n in range(1, margin + 1):
        lines[0, margin - n], lines[1, margin - n] = real[n], -imag[n]
        real[last + n], imag[last + n] = real[last - n], -imag[last - n]


@subroutine
def _shaped(taps: Spectra, reach: int, lines: Singles, real: Singles, imag: Singles) -> None:
    """One shape's correlations, from what `_spread` has left."""
    middle = len(taps) // 2
    a, b, x, y = taps[middle].real, taps[middle].imag, lines[0][middle:], lines[1][middle:]
    for point in range(len(real)):
        real[point], imag[point] = a * x[point] - b * y[point], a * y[point] + b * x[point]
    for offset in range(1, reach + 1):
        below, above = middle - offset, middle + offset
        a, b, x, y = taps[below].real, taps[below].imag, lines[0][below:], lines[1][below:]
        c, d, u, v = taps[above].real, taps[above].imag, lines[0][above:], lines[1][above:]
        for point in range(len(real)):
            real[point] += a * x[point] - b * y[point] + c * u[point] - d * v[point]
        for point in range(len(imag)):
            imag[point] += a * y[point] + b * x[point] + c * v[point] + d * u[point]


@kernel
def _add_squares(
    spectra: Spectra, shapes: Shapes, lines: Singles, norm: Floats, square: Complexes
) -> None:
    """Over all spectra but the first, which is that of DC and is taken off."""
    real, imag = lines[2][: norm.shape[1]], lines[3][: norm.shape[1]]
    for row in range(len(spectra)):
        _spread(spectra[row], shapes.taps.shape[1] // 2, lines)
        sign = 1.0 if row else -1.0
        for shape in range(len(norm)):
            _shaped(shapes.taps[shape], shapes.reaches[shape], lines, real, imag)
            for point in range(len(real)):
                x, y = float(real[point]), float(imag[point])
                norm[shape, point] += sign * (x * x + y * y)
                square[shape, point] += complex(sign * (x * x - y * y), sign * 2.0 * x * y)


@subroutine
def _score(real: Singles, imag: Singles, form: Singles, best: float, scores: Singles) -> bool:
    """Returns whether any is over `best`."""
    over, least = 0, np.float32(best)
    for point in range(len(real)):
        x, y = real[point], imag[point]
        scores[point] = (form[0, point] * x + form[1, point] * y) * x + form[2, point] * y * y
        over |= scores[point] > least
    return over > 0


@kernel
def _best(
    spectra: Spectra,
    shapes: Shapes,
    search: tuple[int, int, int, float, float],
    limits: FrequencyLimits,
    models: Models,
    rows: Ints,
    lines: Singles,
    peaks: tuple[Floats, Floats, Ints],
) -> None:
    """After the fundamental only true peaks count, not the skirts of one that is too close."""
    (shares, omegas, chosen), (count, first, last, least, clear) = peaks, search
    real, imag, scores = lines[2][: spectra.shape[1]], lines[3][: spectra.shape[1]], lines[4]
    for index, row in enumerate(rows):
        size, linear, terms = models.size[row], models.linear[row], models.terms[row]
        best, to_amplitude = least / _MAX_RISE, shapes.to_amplitude * models.energy[row]
        _spread(spectra[index], shapes.taps.shape[1] // 2, lines)
        for shape in range(count):
            if shape == 1 and shares[index] >= clear:
                break
            _shaped(shapes.taps[shape], shapes.reaches[shape], lines, real, imag)
            if not _score(real, imag, shapes.forms[shape], best, scores):
                continue
            found = 0
            for point in range(first, last + 1):
                score, omega = scores[np.uint64(point)], point * shapes.spacing
                if not score > best:
                    continue
                if size > 0:
                    rising = point > first and scores[point - 1] > score
                    if rising or scores[point + 1] > score:
                        continue
                    if not allowed(limits, linear, size, size, omega):
                        continue
                    amplitude = math.sqrt(score * to_amplitude)
                    if limits.guard > 0 and is_leakage(linear, terms, size, omega, amplitude):
                        continue
                best, found = score, point
            if found:
                top = vertex(scores, found)
                # The parabola's height, which makes up for most of the loss between two points.
                rise = (scores[found + 1] / scores[found - 1]) ** (0.25 * (top - found))
                shares[index] = best * min(rise, shapes.max_rise) if rise > 1 else best
                omegas[index], chosen[index] = top * shapes.spacing, shape
