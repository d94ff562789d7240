"""Butterworth filters, with what must be known of them to keep time and phase."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.compiled import kernel

Kind = Literal["lowpass", "highpass", "bandpass", "bandstop"]

SETTLED = 1e-3
"""What is left of a transient when it counts as over."""


@dataclass(frozen=True)
class Butterworth:
    """Called with frequencies, it gives its gain once its output is moved `advance` earlier."""

    kind: Kind
    corners: tuple[float, ...]
    order: int
    sample_rate: float
    advance: int = 0
    """In samples."""

    @property
    def sections(self) -> Floats:
        """Second-order sections, as `scipy.signal.sosfilt` takes them."""
        return _sections(self.kind, self.corners, self.order, self.sample_rate)

    @cached_property
    def poles(self) -> Complexes:
        """In the z-plane."""
        return np.concatenate([np.roots(section[3:]) for section in self.sections]) + 0j

    @cached_property
    def settling(self) -> int:
        """Samples until the slowest pole p has died away: |p|^n = SETTLED."""
        radius = np.abs(self.poles).max()
        return 2 * self.order + math.ceil(math.log(SETTLED) / math.log(max(radius, SETTLED)))

    def rings_near(self, frequency: float) -> bool:
        """Whether a transient would pass for a change of this tone.

        It would if its pole is nearer to the tone than DC and the second harmonic are.
        """
        angle = 2 * np.pi * frequency / self.sample_rate
        distances = np.abs(np.log(self.poles[self.poles != 0]) - 1j * angle)
        return bool((distances < 0.9 * angle).any())

    def group_delay(self, frequency: float) -> float:
        """Seconds by which changes of a tone come out late: -dφ/dω."""
        step = 1e-3
        below, above = self(frequency + np.array([-step, step]))
        return float(np.angle(below * above.conj()) / (4 * np.pi * step))

    def __call__(self, frequencies: Floats) -> Complexes:
        with np.errstate(invalid="ignore"):  # An unmeasured frequency is NaN.
            angle = 2 * np.pi / self.sample_rate * frequencies
            gain, lag = np.exp(1j * angle * self.advance), np.exp(-1j * angle)
            for b0, b1, b2, _, a1, a2 in self.sections:
                gain *= (b0 + lag * (b1 + lag * b2)) / (1 + lag * (a1 + lag * a2))
        return np.asarray(gain)


@lru_cache(64)
def _sections(kind: Kind, corners: tuple[float, ...], order: int, sample_rate: float) -> Floats:
    from scipy.signal import butter  # Slow to import, and listing the blocks needs none of it.

    return np.asarray(butter(order, np.squeeze(corners), kind, output="sos", fs=sample_rate))


def run_sections(sections: Floats, values: Floats, state: Floats) -> tuple[Floats, bool]:
    """Filter (samples, channels), and say whether any were missing. `state` is updated in place.

    `sosfilt` takes five times as long on a live chunk, and one missing sample would stay in its
    state for ever: here it counts as zero. `state` is (channels, sections, 2).
    """
    out = np.empty(values.shape)
    return out, _run_sections(sections, np.ascontiguousarray(values, np.float64), state, out)


@kernel
def _run_sections(sections: Floats, values: Floats, state: Floats, out: Floats) -> bool:
    """Transposed direct form II. A section is b0, b1, b2, 1, a1, a2."""
    has_gaps = False
    # Flat arrays and unsigned indices spare a sixth of the time, in strides and tests of sign.
    terms, z, count, one = sections.ravel(), state.ravel(), len(sections), np.uint64(1)
    for row in range(values.shape[0]):
        for channel in range(values.shape[1]):
            x = values[row, channel]
            if not math.isfinite(x):
                x, has_gaps = 0.0, True
            for s in range(count):
                at = np.uint64(2 * (channel * count + s))
                y = terms[6 * s] * x + z[at]
                z1 = terms[6 * s + 1] * x + z[at + one] - terms[6 * s + 4] * y
                z2 = terms[6 * s + 2] * x - terms[6 * s + 5] * y
                z[at], z[at + one], x = z1, z2, y
            out[row, channel] = x
    return has_gaps
