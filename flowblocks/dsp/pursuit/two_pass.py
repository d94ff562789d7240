"""The search of Frigo, Giorgi and Narduzzi (2016), which finds many tones at once.

    support = peaks of |FFT(hann * x)|, and then of |FFT(hann * (x - fit))|

At b bins from a tone, the side lobes of a Hann window reach 1 / (pi b (b^2 - 1)) of its height.
"""

import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.correlation import (
    Correlator,
    FrequencyLimits,
    allowed,
    is_leakage,
    vertex,
)
from flowblocks.dsp.pursuit.fit import Models
from flowblocks.dsp.pursuit.growth import NEAR, Growth, give_orders
from flowblocks.dsp.pursuit.sensing import Sensing, Singles

INTERHARMONIC_SHARE = 1e-3
"""The least amplitude of a tone between harmonics, as a share of the fundamental."""
_OVER_MEDIAN = 5.0
"""Noise rises this far above its median amplitude at one point in 30 million."""
_RESOLVED = 1.5 * math.pi
"""Peaks of a Hann spectrum that lie closer than this are not two tones."""
_DC_POINTS = 64
_CLEAR_OF_DC = 1.8 * math.pi
"""A lower peak has merged with its image, so the search for its tone starts here."""
_HARMONIC_MARGIN, _FREE_MARGIN = 1.5, 3.0
"""How far a peak must stand above the side lobes of the stronger ones."""
_HARMONIC_SLACK = 0.3 * math.pi
"""A peak this near a multiple of the fundamental is that harmonic."""


class Peaks(NamedTuple):
    """Where tones are looked for: one row a window."""

    amplitudes: Singles  # (windows, points), in units of `scale`
    scale: Floats
    base: Floats  # the fundamental's `omega`
    least_harmonic: Floats
    least_free: Floats
    spacing: float  # `omega` from one point to the next
    of_residuals: bool


class TwoPass:
    """The first pass takes the fundamental and the tones that stand above its side lobes.

    The second looks in the residual for those that were masked, if there is room for them.
    """

    def __init__(
        self,
        atoms: Atoms,
        sensing: Sensing,
        growth: Growth,
        correlator: Correlator,
        tolerance: float,
    ) -> None:
        self._atoms, self._growth, self._correlator = atoms, growth, correlator
        self._tolerance, self._spacing = tolerance, correlator.spacing
        window = np.hanning(atoms.length + 2)[1:-1]
        self._taper = 2 * window / window.sum() / sensing.weights
        points = round(2 * atoms.nyquist / self._spacing)
        # What DC leaves beyond these points is far below a peak's own side lobes.
        self._of_dc = np.fft.rfft(window / window.sum(), points)[:_DC_POINTS].astype(np.complex64)

    def __call__(self, models: Models, rows: Ints) -> None:
        """Fill in and fit these models, which hold DC alone."""
        growth, comb_size = self._growth, self._atoms.comb_size
        amplitudes, scale = self._amplitudes(models, rows)
        base = self._fundamental(amplitudes)
        models.linear[rows, 0] = 1j * self._on_grid(base)
        growth.add_fundamental(models, rows, search=comb_size > 1)
        self._take_peaks(models, rows, self._peaks(models, rows, amplitudes, scale, base, False))
        room = (models.size[rows] < growth.slots) & (models.energy[rows] > 0)
        if len(again := rows[room]):
            peaks = self._peaks(models, again, *self._amplitudes(models, again), base[room], True)
            self._take_peaks(models, again, peaks)
        growth.refine(models, rows)

    def _amplitudes(self, models: Models, rows: Ints) -> tuple[Singles, Floats]:
        """(rows, points): the spectrum of each residual, with nothing at DC; and its unit."""
        scale = np.sqrt(models.energy[rows])
        spectra = self._correlator.spectra(models.residual, rows, 1 / scale, self._taper)
        spectra[:, :_DC_POINTS] -= spectra[:, :1] * self._of_dc
        return np.abs(spectra), scale

    def _fundamental(self, amplitudes: Singles) -> Floats:
        """The `omega` of the highest point within the range."""
        lowest, highest = self._atoms.band
        first = max(1, math.floor(lowest / self._spacing))
        last = max(first, min(amplitudes.shape[1] - 2, math.ceil(highest / self._spacing)))
        places = np.empty(len(amplitudes))
        _vertices(amplitudes, first + amplitudes[:, first : last + 1].argmax(axis=1), places)
        return np.asarray(np.clip(places * self._spacing, lowest, highest))

    def _on_grid(self, omegas: Floats) -> Floats:
        step = self._atoms.omega(self._atoms.resolution)
        return step * np.rint(omegas / step)

    def _take_peaks(self, models: Models, rows: Ints, peaks: Peaks) -> None:
        """Peaks near the fundamental come last, since they may be its modulation."""
        growth, earlier = self._growth, models.size[rows]
        tones = np.full((len(rows), growth.slots + 2), np.nan)
        room = np.empty(tones.shape[1]), np.empty(peaks.amplitudes.shape[1], np.int64)
        _list_tones(models, rows, peaks, *room, tones)
        near = np.full((2, len(rows)), np.nan)
        limits = growth.limits._replace(spacing=_RESOLVED)
        _add_far_tones(models, rows, self._on_grid(tones), limits, near)
        give_orders(models, rows, earlier, growth.limits)
        sizes = models.size[rows]
        growth.fit(models, rows[(sizes > earlier) | (not peaks.of_residuals)])
        if np.isnan(near).all():
            return
        for omegas in np.maximum(near, _CLEAR_OF_DC):
            found = np.isfinite(omegas) & (models.size[rows] < growth.slots)
            grown = rows[found]
            models.linear[grown, models.size[grown]] = 1j * omegas[found]
            growth.add_other(models, grown)
        more = models.size[rows] > sizes
        growth.keep_if_better(models, rows[more], sizes[more])

    def _peaks(
        self,
        models: Models,
        rows: Ints,
        amplitudes: Singles,
        scale: Floats,
        base: Floats,
        second: bool,
    ) -> Peaks:
        sparse = amplitudes[:, :: max(1, amplitudes.shape[1] // 128)]
        middle = sparse.shape[1] // 2
        noise = _OVER_MEDIAN * np.partition(sparse, middle)[:, middle]
        largest = np.maximum(np.abs(models.terms[rows, 0, 0]) / scale, amplitudes.max(axis=1))
        least = np.maximum(noise, self._tolerance * largest), INTERHARMONIC_SHARE * largest
        return Peaks(amplitudes, scale, base, *least, self._spacing, second)


@kernel
def _vertices(amplitudes: Singles, points: Ints, places: Floats) -> None:
    for row in range(len(points)):
        places[row] = vertex(amplitudes[row], points[row])


@subroutine
def _sorted_peaks(amplitudes: Singles, floor: float, points: Ints) -> int:
    """Fill `points` with the peaks above the floor, the highest first, and count them."""
    count = 0
    for point in range(1, len(amplitudes) - 1):
        height = amplitudes[point]
        if height > floor and amplitudes[point - 1] < height >= amplitudes[point + 1]:
            at = count
            while at > 0 and amplitudes[points[at - 1]] < height:
                points[at] = points[at - 1]
                at -= 1
            points[at], count = point, count + 1
    return count


@subroutine
def _side_lobe(omega: float) -> float:
    """The envelope of a Hann window's spectrum at this distance from a tone, and 1 close by."""
    bins = abs(omega) / math.pi
    return 1.0 / (math.pi * bins * (bins * bins - 1.0)) if bins > 1.5 else 1.0


@subroutine
def _leak(omegas: Floats, heights: Floats, omega: float) -> float:
    """The highest that the side lobes of any of these peaks can be at `omega`."""
    leak = 0.0
    for peak in range(len(omegas)):
        leak = max(leak, heights[peak] * _side_lobe(omega - omegas[peak]))
    return leak


@subroutine
def _is_tone(omegas: Floats, heights: Floats, omega: float, height: float, smeared: bool) -> bool:
    """Whether a peak between harmonics is more than what these stronger ones leak."""
    # A fit that lacked the strongest tone has spread it as widely as no window at all would.
    if smeared and len(omegas) > 0 and height * abs(omega - omegas[0]) < 1.5 * heights[0]:
        return False
    return height > _FREE_MARGIN * _leak(omegas, heights, omega)


@kernel
def _list_tones(
    models: Models, rows: Ints, peaks: Peaks, heights: Floats, points: Ints, tones: Floats
) -> None:
    """Fill the front of each row of `tones` with the `omega` of real peaks, strongest first."""
    for index, row in enumerate(rows):
        line, base, omegas = peaks.amplitudes[index], peaks.base[index], tones[index]
        floor, count = peaks.least_harmonic[index], 0
        size, linear, terms = models.size[row], models.linear[row], models.terms[row]
        for point in points[: _sorted_peaks(line, floor, points)]:
            if count == len(omegas) - 1:
                break
            height, omega = float(line[point]), vertex(line, point) * peaks.spacing
            order = round(omega / base)
            if order > 0 and abs(omega - order * base) < _HARMONIC_SLACK:
                # The fundamental's side lobes pull the peaks of the first harmonics aside.
                omega = order * base if order <= 3 else omega
                real = height > _HARMONIC_MARGIN * _leak(omegas[:count], heights, omega)
            else:
                real = _is_tone(omegas[:count], heights, omega, height, peaks.of_residuals)
                real &= height > peaks.least_free[index]
            if real and not is_leakage(linear, terms, size, omega, height * peaks.scale[index]):
                omegas[count], heights[count] = omega, height
                count += 1
        # Beside a stronger tone, the second harmonic may be a shoulder rather than a peak.
        height = line[min(round(2.0 * base / peaks.spacing), len(line) - 1)]
        leak = _HARMONIC_MARGIN * _leak(omegas[:count], heights, 2.0 * base)
        if peaks.of_residuals and height > max(floor, leak):
            omegas[count] = 2.0 * base


@kernel
def _add_far_tones(
    models: Models, rows: Ints, omegas: Floats, limits: FrequencyLimits, near: Floats
) -> None:
    """Add to the models the peaks that are clear of the fundamental.

    The strongest of the others above it and below it go to `near`, which is (2, rows) of NaN.
    """
    for index, row in enumerate(rows):
        linear = models.linear[row]
        for omega in omegas[index]:
            size, offset = models.size[row], omega - linear[0].imag
            if size == len(linear) or not allowed(limits, linear, size, size, omega):
                continue
            if abs(offset) >= NEAR:
                linear[size] = complex(0.0, omega)
                models.size[row] += 1
            elif math.isnan(near[int(offset < 0), index]):
                near[int(offset < 0), index] = omega
