"""The dictionaries: which atoms a pursuit may choose from.

taylor_fourier    t^k exp(j w t), for k up to the Taylor order      (Bertocco et al., 2015)
comb              the same at w, 2 w, ... H w, as one block          (Frigo et al., 2022)
chirplet          exp(-(t - u)^2 / (2 s^2) + j (w t + c t^2))        (chirplet paper, eq. 16)
gabor             a chirplet with c = 0                              (chirplet paper, eq. 15)
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from flowblocks.dsp.arrays import Complexes

Kind = Literal["taylor_fourier", "comb", "chirplet", "gabor"]

PASSBAND_SHARE = 0.3
"""Whatever lies within this share of the nominal frequency is part of the fundamental."""
MAX_CHIRP = 10.0
"""The steepest chirplet on the grid, in Hz/s."""
_CHIRP_STEP = 0.25
"""Neighbouring chirps differ by about this many radians at the ends of a window."""
_MAX_CHIRP_STEPS = 8
_ENVELOPES = [(math.inf, 0.0), (1.0, -1.0), (1.0, 0.0), (1.0, 1.0)] + [
    (0.5, shift) for shift in (-1.0, -0.5, 0.0, 0.5, 1.0)
]
"""Scale and position of each Gaussian, in half windows."""
_NARROW_ENVELOPES = [(0.2, shift / 3) for shift in range(-3, 4)]
"""For transients, in dictionaries of plain atoms."""
_SHORT_CYCLES = 2


@dataclass(frozen=True)
class Atoms:
    """A dictionary for windows of `length` samples. Frequencies are in Hz."""

    kind: Kind
    sample_rate: float
    length: int
    nominal: float
    min_frequency: float
    max_frequency: float
    resolution: float
    order: int = 2
    """Taylor order of the fundamental."""
    other_order: int = 1
    harmonics: int = 5
    """The highest harmonic in a comb."""
    dc: bool = True
    off_grid: bool = False
    """Set by the pursuit: atoms are plain, and their four parameters are refined."""
    stated: frozenset[str] = frozenset()
    """Which of these the user has set."""

    @property
    def half_span(self) -> float:
        """Seconds from the window's middle sample to its last."""
        return self.length // 2 / self.sample_rate

    @property
    def cycles(self) -> float:
        """The window in nominal cycles."""
        return self.length * self.nominal / self.sample_rate

    @property
    def short(self) -> bool:
        """Whether noise alone would set the fundamental's curvature in so short a window."""
        return self.cycles < _SHORT_CYCLES

    @property
    def fitted_order(self) -> int:
        """The derivatives of the fundamental that are fitted, as Taylor terms or as exponents."""
        return (1 if self.short else 2) if self.off_grid else self.order

    @property
    def passband(self) -> float:
        """Atoms whose `omega` is less than this from the fundamental's are part of it."""
        return self.omega(PASSBAND_SHARE * self.nominal) * (1 - 1e-9)

    @property
    def gaussian(self) -> bool:
        """Whether atoms have an envelope."""
        return self.kind in ("chirplet", "gabor")

    @property
    def nyquist(self) -> float:
        """The `omega` of half the sample rate."""
        return math.pi * (self.length // 2)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest `omega` of the fundamental."""
        return self.omega(self.min_frequency), self.omega(self.max_frequency)

    @property
    def comb_size(self) -> int:
        """Atoms in the fundamental's block: those of a comb that can never alias."""
        if self.kind != "comb" or self.cycles < 1:
            return 1
        room = (self.nyquist - math.pi / 2) / self.omega(self.max_frequency)
        return max(1, min(self.harmonics, int(room)))

    @property
    def resolved_order(self) -> int:
        """The highest `other_order` at which the window can tell neighbouring harmonics apart."""
        return max(0, int(self.cycles + 0.1) - 1)

    @property
    def higher_order(self) -> int:
        """The fundamental's, with as many more terms as another tone would have."""
        return self.order + self.other_order + 1

    @property
    def unknowns(self) -> int:
        """Real coefficients of DC and the fundamental's block."""
        harmonics = (self.comb_size - 1) * (self.other_order + 1)
        return self.dc + 2 * (self.fitted_order + 1 + harmonics)

    @property
    def envelopes(self) -> list[tuple[float, float]]:
        """Scale and position of each Gaussian in half windows, the flat one first."""
        if not self.gaussian:
            return _ENVELOPES[:1]
        return _ENVELOPES + (_NARROW_ENVELOPES if self.order == 0 and not self.short else [])

    def chirps(self, scale: float = math.inf) -> list[float]:
        """The grid's sweeps in Hz/s, the gentlest first. A short window or a narrow envelope
        cannot tell any apart, and has only the sweep that refinement finds."""
        steps = int(math.pi * MAX_CHIRP * self.half_span**2 / (1 + scale**-2) / _CHIRP_STEP)
        steps = min(steps, _MAX_CHIRP_STEPS) if self.kind == "chirplet" else 0
        return [MAX_CHIRP * n / max(steps, 1) for n in sorted(range(-steps, steps + 1), key=abs)]

    def omega(self, frequency: float) -> float:
        """Radians per half window."""
        return math.tau * frequency * self.half_span

    def shapes(self) -> tuple[Complexes, Complexes]:
        """`linear` and `quadratic` of every atom at zero frequency, the flat ones first."""
        each = [(s, u, chirp) for s, u in self.envelopes for chirp in self.chirps(s)]
        scale, position, chirp = np.transpose(each)
        quadratic = -0.5 / scale**2 + 1j * math.pi * chirp * self.half_span**2
        return position / scale**2 + 0j, quadratic
