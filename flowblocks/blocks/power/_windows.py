"""Fits windows of 10 or 12 whole cycles, as IEC 61000-4-7 takes them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowblocks.blocks.power._derived import Flags
from flowblocks.blocks.power._tones import lost_in_noise, true_tones
from flowblocks.core.block import Block
from flowblocks.core.chunks import Chunk, Frames
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.power.comb import find_lock, fit_comb, orders_within, whole_cycles
from flowblocks.dsp.power.subgroups import bin_levels, sidebands

WINDOWS_A_SECOND = 5
MIN_REFERENCE_SHARE = 0.1
"""Of a reference's RMS that must be its fundamental."""
MIN_REFERENCE_ERRORS = 10
"""Standard errors in a reference's fundamental, which noise alone never reaches."""
MOST_SIDEBANDS = 0.02
"""A step of about 5 % in the middle of a window puts this share beside the fundamental."""
_SIDEBAND_ERRORS = 6


class Combs(NamedTuple):
    """The fields of each report's `HarmonicFit`, together. They are 0 for what was not fitted."""

    tones: Complexes
    residual: Floats
    error: Floats
    rests: dict[int, Floats]
    """By row, since their lengths differ."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Chunk):
    """The fits of some reports. Arrays begin with an axis of reports, and then one of channels."""

    frames: Frames
    status: Flags
    """That of the frames, and the reference's flags on every channel."""
    cycles: int
    frequency: Floats
    rocof: Floats
    combs: Combs
    tones: Complexes
    """With the front end divided out, or NaN where that cannot be done. DC is as sampled."""
    levels: Floats
    """RMS in each bin, `cycles` to an order, as sampled; NaN out of reach."""
    alternating: Floats
    """RMS about the mean, as sampled."""
    noisy: Bools
    """Whether the fundamental is lost in noise."""
    doubted: Bools
    """Whether it is that, or did not hold still, in a report that has a frequency."""

    def __len__(self) -> int:
        return len(self.frames)


class CombFit(Block):
    """Fits every harmonic of each frame, over whole cycles of the strongest reference channel."""

    shareable = True

    references: tuple[int, ...] = param(..., "The positions of the reference channels.")

    def configure(self, stream: Stream) -> Stream:
        self.stream = stream
        self._cycles = stream.nominal // WINDOWS_A_SECOND
        longest = stream.sample_rate / stream.framed.min_frequency
        self._orders = max(1, orders_within(longest, self._cycles * longest))
        self._references = np.array(self.references)
        no_waveform = np.array([not channel.waveform for channel in stream.channels])
        self._unmeasured = no_waveform * np.uint8(Status.NO_SIGNAL)
        return stream

    def process(self, frames: Frames) -> Fitted:
        framing, rate, rows = self.stream.framed, self.stream.sample_rate, np.arange(len(frames))
        strongest = self._references[np.fmax(frames.level[:, self._references], -1).argmax(axis=1)]
        frequency, rocof, found = self._locks(frames, strongest)
        # Only a short capture holds fewer cycles, and that gives one report.
        cycles = np.minimum(self._cycles, framing.length * frequency / rate).astype(int)
        within = (framing.min_frequency <= frequency) & (frequency <= framing.max_frequency)
        usual = int(cycles[within].max(initial=1))
        comb, levels = self._combs(frames, rate / frequency, cycles * found, usual, within)
        found &= ~lost_in_noise(comb.tones, comb.error, MIN_REFERENCE_ERRORS)[rows, strongest]
        allowed = np.maximum(MOST_SIDEBANDS * levels[..., usual], _SIDEBAND_ERRORS * comb.error)
        noisy = lost_in_noise(comb.tones, comb.error)
        doubted = (noisy | (sidebands(levels, usual) > allowed)) & (found & within)[:, None]

        status = frames.status | self._unmeasured
        lock = np.where(found, ~within * Status.OUT_OF_RANGE.value, Status.NO_SIGNAL.value)
        lock *= status[rows, strongest] & Status.GAP.value == 0
        lock |= status[rows, strongest] | doubted[rows, strongest] * Status.POOR_FIT.value
        status |= lock.astype(np.uint8)[:, None]

        tones = true_tones(comb.tones, self.stream.channels, frequency)
        tones[np.isnan(levels[..., : self._orders * usual + 1 : usual])] = np.nan
        squares = np.vecdot(comb.tones[..., 1:], comb.tones[..., 1:]).real
        alternating = np.sqrt(squares + comb.residual**2)
        return Fitted(
            start=frames.start,
            frames=frames,
            status=status,
            cycles=usual,
            frequency=frequency,
            rocof=rocof,
            combs=comb,
            tones=tones,
            levels=levels,
            alternating=alternating,
            noisy=noisy,
            doubted=doubted,
        )

    def _locks(self, frames: Frames, references: Ints) -> tuple[Floats, Floats, Bools]:
        """Frequency, ROCOF and whether there is a fundamental; if not, the nominal frequency."""
        nominal, locks = self.stream.framed.nominal, np.full((3, len(frames)), np.nan)
        level = frames.level[np.arange(len(frames)), references]
        for row in np.flatnonzero(level > 0):
            samples = frames.values[row, references[row]]
            locks[:, row] = find_lock(samples, self.stream.sample_rate, nominal)
        found = locks[2] > MIN_REFERENCE_SHARE * level
        return np.where(found, locks[0], nominal), locks[1], found

    def _combs(
        self, frames: Frames, periods: Floats, cycles: Ints, usual: int, within: Bools
    ) -> tuple[Combs, Floats]:
        """The fits of the rows that have cycles, and the bins of those `within` range."""
        shape, rests = frames.status.shape, {}
        tones = np.zeros((*shape, self._orders + 1), np.complex128)
        residual, error = np.zeros((2, *shape))
        levels = np.full((*shape, self._orders * usual + 3), np.nan)
        for row, (period, count) in enumerate(zip(periods.tolist(), cycles.tolist(), strict=True)):
            if not count:
                continue
            orders = max(1, min(self._orders, orders_within(period, count * period)))
            comb = fit_comb(frames.values[row], whole_cycles(count, period), period, orders)
            tones[row, :, : orders + 1], rests[row] = comb.tones, comb.rest
            residual[row], error[row] = comb.residual, comb.error
            if within[row]:
                levels[row, :, : orders * count + 3] = bin_levels(comb, count, period)
        return Combs(tones, residual, error, rests), levels
