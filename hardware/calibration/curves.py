"""Gain and phase against frequency, from a signal that repeats.

A period is a whole number of samples on the one clock of output and input, so each tone falls on a
bin and needs no window. The periods are the segments of `Transfer`.
"""

from typing import Literal, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.dsp.transfer import Transfer

Excitation = Literal["multisine", "sweep"]

PERIOD_SECONDS = 2.0
LOWEST_HZ, HIGHEST_HZ = 4.5, 20_000.0
BAND_HZ = (20.0, 2500.0)
"""From the lowest interfering tones to the 50th harmonic."""
_POINTS_AN_OCTAVE = 12
_SWEEP_BAND = 0.01
"""A sweep's bins within this share of a point's frequency are taken together."""
_MOST_UNCERTAINTY = 0.02


class Curve(NamedTuple):
    """The points at which a response could be measured."""

    frequency: Floats
    gain: Complexes
    uncertainty: Floats
    """One standard error, in radians and as a share of the gain."""

    def at(self, frequency: float) -> complex:
        """Roughly: on a line between the points."""
        return complex(np.interp(frequency, self.frequency, self.gain))

    def describe(self) -> str:
        """For the user."""
        inside = (BAND_HZ[0] <= self.frequency) & (self.frequency <= BAND_HZ[1])
        doubt, mains = 2 * self.uncertainty[inside].max(), self.at(50)
        return (
            f"{20 * np.log10(abs(mains)):+z.2f} dB and {np.angle(mains, deg=True):+z.1f}° at "
            f"50 Hz; {len(self.gain)} points from {self.frequency[0]:.3g} to "
            f"{self.frequency[-1]:.0f} Hz, with noise of up to "
            f"±{8.686 * doubt:.3f} dB and ±{np.degrees(doubt):.3f}° from "
            f"{self.frequency[inside][0]:.0f} to {self.frequency[inside][-1]:.0f} Hz"
        )

    def rows(self) -> list[list[float]]:
        """Hz, dB and degrees, unwrapped so that the phase near the mains is within a half turn."""
        phase = np.unwrap(np.angle(self.gain))
        phase -= 2 * np.pi * round(np.interp(50, self.frequency, phase) / (2 * np.pi))
        columns = self.frequency.round(3), 20 * np.log10(np.abs(self.gain)), np.degrees(phase)
        rows: list[list[float]] = (np.column_stack(columns).round(4) + 0.0).tolist()
        return rows


def _bins(rate: float) -> Ints:
    """They are odd, so that what even-order distortion makes of two tones falls on no third."""
    highest = min(HIGHEST_HZ, 0.42 * rate)
    hertz = np.geomspace(
        LOWEST_HZ, highest, round(_POINTS_AN_OCTAVE * np.log2(highest / LOWEST_HZ))
    )
    return np.unique(2 * np.floor(hertz * PERIOD_SECONDS / 2).astype(np.int64) + 1)


def period(excitation: Excitation, rate: float) -> Floats:
    """One period, with a peak of 1. Both kinds have the same power in each octave."""
    length, bins = round(PERIOD_SECONDS * rate), _bins(rate)
    spectrum = np.zeros(length // 2 + 1, np.complex128)
    if excitation == "multisine":
        spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    else:  # The group delay rises with the logarithm of the frequency, through one period.
        swept = np.arange(bins[0] - 2, round(bins[-1] * (1 + 2 * _SWEEP_BAND)))
        arrival = np.log(swept / swept[0]) / np.log(swept[-1] / swept[0])
        spectrum[swept] = np.exp(-2j * np.pi * np.cumsum(0.9 * arrival)) / np.sqrt(swept)
    values = np.fft.irfft(spectrum, length)
    return np.asarray(values / np.abs(values).max())


def between(x: Floats, y: Floats, rate: float, excitation: Excitation) -> Curve | None:
    """From x to y, which hold two whole periods or more. None if it is unsure near the mains."""
    length, bins = round(PERIOD_SECONDS * rate), _bins(rate)
    frequency = np.fft.rfftfreq(length, 1 / rate).astype(np.float64)
    given, taken = (np.fft.rfft(each.reshape(-1, length)) for each in (x, y))
    found = Transfer.of(frequency, given, taken)
    reach = (bins * _SWEEP_BAND * (excitation == "sweep")).astype(np.int64).clip(max=20)
    found = found.in_bands(bins - reach, bins + reach + 1)
    good = found.uncertainty < _MOST_UNCERTAINTY
    # Only the unbroken run about the mains: a line across a hole would be a guess.
    mains = int(np.searchsorted(found.frequency, 55))
    bad = np.r_[-1, np.flatnonzero(~good), len(good)]
    kept = slice(bad[bad <= mains].max() + 1, bad[bad >= mains].min())
    curve = Curve(found.frequency[kept], found.gain[kept], found.uncertainty[kept])
    is_wide = len(curve.gain) and curve.frequency[0] < 40 and curve.frequency[-1] > 75
    return curve if is_wide else None
