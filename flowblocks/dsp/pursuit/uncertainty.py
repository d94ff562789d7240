"""The standard uncertainty of a pursuit's phasor, frequency and ROCOF.

    u^2 = noise power * v + bias^2

All three terms come from the fit of `reference.py`. v is the variance in white noise of unit power,
and the probes give the noise power. The bias comes from the difference d to the fit of higher
Taylor order, as far as that stands above its own noise (a Hausman test):

    E[d^2] = bias^2 + noise power * v_d

`successive.py` adds what only successive windows show. Nothing here changes an estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.fit import Models, slots_in_use
from flowblocks.dsp.pursuit.reference import Design, References, weight_gains
from flowblocks.dsp.pursuit.sensing import Sensing
from flowblocks.dsp.pursuit.successive import SIGNIFICANT, Bias, Differences, Mismatch, Onsets

_LOWEST_ORDERS = np.array([1, 1, 2, 1])
"""The Taylor order that phasor, frequency, ROCOF and growth rate need, off a known frequency."""
_LEAST_DEGREES = 8
"""With fewer probes than this, the whole residual makes up the degrees of freedom."""
_SPARE_CYCLES = 1.5
"""With this many more cycles than Taylor orders, a window shows a tone outside the passband."""
_COLOUR = 8.0
"""The most by which the noise power at the fundamental is taken to exceed that at the probes."""
_MAX_PENALTY = 0.25
"""A ROCOF that the ridge penalty has shrunk by over a fifth is no measurement."""
_STEADY_GROWTH, _STEADY_CURVATURE = 2.0, 100.0
"""In 1/s and 1/s²: a little more than modulation of 10 % at 2 Hz and at 5 Hz gives."""
_BEAT_CURVATURE = 2500.0
"""In 1/s²: that of a beat with a tone of 10 %, 25 Hz away."""


class ReferenceComparison(NamedTuple):
    """A result beside the reference fit. One row a window, and a column for each of the three."""

    variance: Floats  # v; a fourth column has that of the growth rate z' / z
    alike: Complexes  # the difference from the fit of the pursuit's own order
    differences: Complexes  # (windows, 3, 2): d to the last order but one, and to the last
    variances: Floats  # their v_d
    penalty: Floats  # one column: the ridge penalty over the weight that the data give curvature


class Uncertainty:
    """For successive windows of one channel."""

    def __init__(
        self, atoms: Atoms, sensing: Sensing, design: Design, reporting_rate: float
    ) -> None:
        self._atoms, self._unit_energy = atoms, sensing.unit_energy
        self._gains = weight_gains(atoms, sensing.weights, design)
        # Only a model with curvature, in an unweighted window, would show a beat by itself.
        self._sees_beats = atoms.fitted_order >= 2 and bool(np.all(sensing.weights == 1))
        # Weights widen the main lobe, as a shorter window would.
        cycles = atoms.cycles * (1 if sensing.projected else sensing.freedom / atoms.length) ** 0.5
        self._resolving = cycles >= max(atoms.fitted_order, 2) + _SPARE_CYCLES
        self._folded_share = (1 - sensing.freedom / atoms.length) * sensing.projected
        overlap = 2 * atoms.half_span * reporting_rate
        self._bias = Bias(atoms, sensing.weights, overlap)
        self._onsets = Onsets(overlap, atoms)
        self._mismatch = Mismatch(atoms.nominal, reporting_rate)

    @np.errstate(all="ignore")
    def state(
        self,
        found: Estimates,
        growth: Complexes,
        models: Models,
        reference: References,
        times: Floats,
        spare: Floats,
    ) -> None:
        """Fill in the uncertainties of `found`, and blank a ROCOF that the window cannot tell.

        `times` are the scaled instants, and `spare` the residual's degrees of freedom.
        """
        fits = self._compare(found, models, reference, times)
        found.rocof[fits.penalty > _MAX_PENALTY] = np.nan
        # Atoms that chance alone could have given have taken up noise, from the probes too.
        absorbed = 1 + np.nan_to_num(models.chance / models.energy)
        beside = absorbed * self._probed_noise(reference, found.residual, spare)
        probed = absorbed * reference.probe_energy / self._unit_energy
        step = self._onsets.variance(found, probed)
        d = Differences(
            values=fits.differences[:, :, 1],
            variances=fits.variances[:, :, 1],
            folded=self._folded_share * found.residual**2,
            support=np.sum(models.linear.imag * slots_in_use(models), axis=1),
        )
        if self._resolving:
            usual = self._bias.noise_power(d.values[:, 0] - fits.alike[:, 0], d, np.isnan(beside))
            beside = np.clip(usual, beside, _COLOUR * beside)
            noise = beside[:, None]
        else:
            between, jump, early = self._mismatch(beside, found, growth, fits.variance)
            # So short a fit takes up nearly all of a step, and only the last report shows its size.
            step[:, 0] = np.fmax(step[:, 0], (step[:, 0] > 0) * jump / 4)
            # Until successive reports can show a beat, the window itself must rule one out.
            plain = (models.size == self._atoms.comb_size) & self._sees_beats
            found.doubtful[:] = early & ~(plain & self._steady(found, reference, beside))
            noise = np.maximum(beside[:, None], between)
        bias = self._squared_bias(fits, d, beside, noise)
        stated = np.sqrt(noise * fits.variance[:, :3] + np.maximum(bias, step)).T
        found.phasor_uncertainty[:], found.frequency_uncertainty[:] = stated[:2]
        found.rocof_uncertainty[:] = stated[2]

    def _compare(
        self, found: Estimates, models: Models, reference: References, times: Floats
    ) -> ReferenceComparison:
        span, time = self._atoms.half_span, times[:, None]
        value, slope, curve = np.moveaxis(np.cumsum(reference.envelope, axis=1), 2, 0)
        omega, chirp = reference.linear.imag[:, None], models.quadratic[:, :1].imag
        growth = slope / value
        phasor = value * np.exp(1j * (omega + chirp * time) * time) * math.sqrt(0.5)
        frequency = (omega + 2 * chirp * time + growth.imag) / (math.tau * span)
        rocof = (2 * chirp + (curve / value - growth**2).imag) / (math.tau * span**2)
        differences = (
            np.stack([phasor, frequency, rocof], axis=1) - np.stack(found[:3], axis=1)[:, :, None]
        )
        differences[:, 0] *= np.sign(found.phasor[:, None]).conj()

        units = np.array(
            [0.5, (math.tau * span) ** -2, (math.tau * span**2) ** -2, span**-2, 1 / 8]
        )
        variances = (np.cumsum(reference.variance, axis=1) * units).swapaxes(1, 2)
        penalty = models.ridge * variances[:, 4, 2]
        orders = np.maximum(
            np.where(penalty > 1, 1, self._atoms.fitted_order)[:, None], _LOWEST_ORDERS
        )
        own = np.take_along_axis(variances[:, :4], orders[:, :, None], axis=2)
        return ReferenceComparison(
            variance=own[:, :, 0] * self._gains.own[[0, 1, 2, 1]],
            alike=np.take_along_axis(differences, orders[:, :3, None], axis=2)[:, :, 0],
            differences=differences[:, :, -2:],
            variances=np.maximum(variances[:, :3, -2:] - own[:, :3], 0)
            * self._gains.higher[:, None],
            penalty=penalty,
        )

    def _probed_noise(self, reference: References, residual: Floats, spare: Floats) -> Floats:
        """Raised as Student's t is wider than a normal. NaN with too little to tell it by."""
        probes = reference.probe_count
        others = np.maximum(_LEAST_DEGREES - probes, 0)
        degrees = np.minimum(probes + others, spare)
        power = (reference.probe_energy / self._gains.probes + others * residual**2) / (
            probes + others
        )
        # Other atoms may span the fundamental's slope, which then cannot be told at all.
        distinct = reference.variance[:, :, 1].any(axis=1)
        return np.where(distinct & (degrees > 2), power * degrees / (degrees - 2), np.nan)

    def _steady(self, found: Estimates, reference: References, noise: Floats) -> Bools:
        """Whether the window by itself rules out a strong beat with another tone."""
        span, order = self._atoms.half_span, max(self._atoms.fitted_order, 2)
        size = np.abs(found.phasor) * span**2 * math.sqrt(2)
        sums = np.cumsum(reference.envelope, axis=1)
        value, slope, _ = sums[:, 1 if self._atoms.short else order].T
        chance = np.sqrt(noise * reference.variance[:, : order + 1, 4].sum(axis=1)) / size
        flat = np.abs((slope / value).real) < _STEADY_GROWTH * span
        flat &= np.abs(sums[:, order, 2]) / size < _STEADY_CURVATURE + 5 * chance
        return np.asarray(flat & (chance < _BEAT_CURVATURE))

    def _squared_bias(
        self, fits: ReferenceComparison, d: Differences, beside: Floats, noise: Floats
    ) -> Floats:
        """`beside` is the window's own noise power, and `noise` that which each quantity meets."""
        alike = np.abs(fits.alike) ** 2
        lower, squares = np.moveaxis(np.abs(fits.differences) ** 2, 2, 0)
        least = SIGNIFICANT * noise * d.variances
        if self._atoms.cycles < 1:
            bias = squares * (squares > _COLOUR * least)
        else:
            # Beside another tone, noise can swamp the highest order and leave the next one clear.
            clear = lower > np.maximum(SIGNIFICANT * noise * fits.variances[:, :, 0], 4 * alike)
            bias = np.maximum(self._bias.squared(d, beside), lower * (clear & (squares <= least)))
        # A grid, an envelope or a penalty can part the result from the fits of both orders.
        return np.asarray(np.maximum(bias, np.minimum(alike, squares + noise * d.variances)))
