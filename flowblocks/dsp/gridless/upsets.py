"""Cuts the windows of a circuit at its switchings, and reads a channel between two of them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.compiled import boxed
from flowblocks.dsp.gridless import segments
from flowblocks.dsp.gridless.model import TINY, Model
from flowblocks.dsp.gridless.segments import TERM_PENALTY, fit_segment, next_surprise

DETECTOR_LAGS, FEWEST_DETECTOR_LAGS = 8, 2
"""With `BLOCKS` to a cycle. Fewer miss a far breaker's poles; more are blind for too long."""
FORWARD, BACKWARD = 6.0, 9.0
"""The surprise that is allowed to each block. Looking backwards, rings grow out of the noise."""
SETTLING = 0.25
"""Cycles after a switching for which its fastest rings may be too abrupt to predict."""
MOST_LAGS, BLOCKS_PER_LAG = 20, 4
SPARE_LAGS = 4
"""With so many more than it uses, a fit is made again on the rows that those took up."""
FLOOR = 2e-5
"""Of the window's RMS: detail that is not modelled."""

RIVAL_DISCOUNT = 0.7
"""The share of its penalty that a further term is let off, when it only adds to the uncertainty."""
UNSEEN = 0.15
"""The share of the variance with a further term that is added, since that term may be too small
to show. From the random faults and inrushes."""
SHORT = 2.75
"""Cycles. In a shorter segment that share grows, as few rows hide a misfit."""
LARGEST_UNSEEN = 0.02
"""Of the magnitude: the most that such a term is taken to hide."""
FASTEST_SWING = 0.105
"""Of the fundamental's frequency: just beyond the standard's 5 Hz."""
FAINT_RING, LOUDEST_RING = 0.003, 30.0
"""Of the fundamental: a ring that could not spoil a report, and one that is all there is."""
PRESENT = 16.0
"""Variances by which a fundamental must stand out beside a ring."""
ABRUPT = 8.0
"""A transient that falls by this ratio in half a cycle may be the last of a slow edge."""
STEADY_PRIOR, MOVING_PRIOR = 0.03, 1.0
"""Hz by which an upset is expected to move the frequency, if one term fits and if it does not."""
CARRIED_DOUBT = 0.003
"""Hz by which what is carried into an upset, or aliased in its means, may shift the frequency."""
ROCOF_PRIOR = 10.0
"""Hz/s."""
FLAT = 0.05
"""Of the fundamental: a wave that moves by less shows nothing of its size."""


class Blocks(NamedTuple):
    """How a window is cut into blocks. A position counts them from the first one's middle."""

    size: int
    number: int
    skip: int  # samples before the first
    rate: float  # blocks a second
    cycle: float  # blocks in a nominal cycle

    @classmethod
    def of(cls, length: int, sample_rate: float, nominal: float) -> "Blocks":
        size = max(1, round(sample_rate / nominal / segments.BLOCKS))
        rate = sample_rate / size
        return cls(size, length // size, length % size, rate, rate / nominal)

    def position(self, sample: float) -> float:
        return (sample - self.skip - (self.size - 1) / 2) / self.size

    def sample(self, position: float) -> float:
        return position * self.size + self.skip + (self.size - 1) / 2

    def angle(self, hertz: float) -> float:
        return math.tau * hertz / self.rate

    def gain(self, hertz: float) -> float:
        """From a tone's RMS to the amplitude of its means."""
        half = self.angle(hertz) / 2
        return math.sqrt(2) * math.sin(half) / (self.size * math.sin(half / self.size))


class Partition:
    """The switchings that some channels share, in one window.

    An edge is the first block that the blocks before it did not predict. A segment ends before an
    edge, and begins where, looking backwards from there, its own blocks stop predicting.
    """

    def __init__(
        self, blocks: Blocks, means: Floats, floors: Floats, hertz: float, known: Sequence[int] = ()
    ) -> None:
        lags = min(DETECTOR_LAGS, round(DETECTOR_LAGS * blocks.cycle / segments.BLOCKS))
        self._scan = means, floors, blocks.angle(hertz), max(lags, FEWEST_DETECTOR_LAGS)
        self._number, self._settling = blocks.number, max(SETTLING * blocks.cycle, 2)
        self._firsts: dict[int, int] = {}
        self.edges = list(known)
        first = known[-1] + 1 if known else 0
        while (edge := next_surprise(*self._scan, first, self._number, 1, FORWARD)) < self._number:
            self.edges.append(edge)
            first = edge + 1

    def around(self, position: float) -> tuple[int, int]:
        """The blocks of the segment that holds a position, or that begins just after it."""
        before = max((edge for edge in self.edges if edge - 0.5 <= position), default=-1)
        end = min((edge - 1 for edge in self.edges if edge > before), default=self._number)
        while True:
            if end not in self._firsts:
                self._firsts[end] = next_surprise(*self._scan, end - 1, before, -1, BACKWARD) + 1
            first = self._firsts[end]
            if first <= max(position, before) + self._settling:
                return first, end
            end = first - 1  # There is a switching that looking forwards has missed.


class Fundamental(NamedTuple):
    """At one instant, with variances. The phasor is complex RMS."""

    phasor: complex
    variance: float
    frequency: float
    frequency_variance: float
    rocof: float
    rocof_variance: float
    residual: float
    ringing: bool = False  # so near the fundamental that it could pass for modulation
    lags: int = 0


class _SegmentFit(NamedTuple):
    """A `segments.Reading`, in Python."""

    cost: float
    terms: int
    lags: int
    value: complex
    variance: float
    slope: complex
    slope_variance: float
    curve: complex
    curve_variance: float
    doubt: float
    beat: float
    residual: float


class SegmentReader:
    """Reads the fundamental anywhere in one channel's window."""

    partition: Partition
    hertz: float
    """The carrier."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._rows = np.zeros((3, blocks.number))
        self._means, self._tones, self.transient = self._rows
        self._readings: Any = np.zeros(segments.MOST_TERMS, segments.Reading.dtype())

    def load(self, samples: Floats, power: float, carried: Model, since: int) -> None:
        """A window, and the model whose steady tones are carried on over so many samples."""
        segments.block_means(samples, boxed(carried), since, self.blocks.size, self._rows)
        self.floor = FLOOR**2 * power

    def read(self, position: float, first: int, end: int) -> Fundamental | None:
        """From these blocks; None if they are too few."""
        fits, lags = [], min(MOST_LAGS, (end - first) // BLOCKS_PER_LAG)
        if end > first and (fits := self._fits(position, first, end, lags)):
            used = _chosen(fits).lags
            if used <= lags - SPARE_LAGS and end - first < self.blocks.number:
                lags = max(used + 1, min(int(position - first), lags // 2))
                fits = self._fits(position, first, end, lags)
        return self._fundamental(fits, (end - first) / self.blocks.cycle) if fits else None

    def _fits(self, position: float, first: int, end: int, lags: int) -> list[_SegmentFit]:
        angle, readings = self.blocks.angle(self.hertz), self._readings
        count = fit_segment(self._rows, first, end, self.floor, angle, position, lags, readings)
        return list(map(_SegmentFit._make, readings[:count].tolist()))

    def _fundamental(self, fits: list[_SegmentFit], cycles: float) -> Fundamental:
        best = _chosen(fits)
        power, hertz = abs(best.value) ** 2 + TINY, self.blocks.rate / math.tau
        sloped, bent = (fits[min(max(best.terms, least), len(fits)) - 1] for least in (2, 3))
        growth = sloped.slope * best.value.conjugate() / power * (sloped.terms > 1)
        shift, shift_variance = _shrunk(
            growth.imag * hertz,
            sloped.slope_variance / power / 2 * hertz**2 if sloped.terms > 1 else math.inf,
            MOVING_PRIOR if best.terms > 1 else STEADY_PRIOR,
            MOVING_PRIOR,
        )
        shift_variance += CARRIED_DOUBT**2
        hertz *= self.blocks.rate
        rocof = _shrunk(
            (bent.curve * best.value.conjugate() / power - growth**2).imag * hertz,
            bent.curve_variance / power / 2 * hertz**2 if bent.terms > 2 else math.inf,
            ROCOF_PRIOR * (best.terms > 2),
            ROCOF_PRIOR,
        )
        gain = self.blocks.gain(self.hertz)
        phasor, variance = best.value / gain, _variance(best, fits, cycles) / gain**2
        ringing = any(
            _rings(fit, best) and fit.doubt > (FAINT_RING * abs(fit.value)) ** 2 for fit in fits
        )
        residual = math.sqrt(best.residual * self.blocks.size)
        return Fundamental(
            phasor,
            variance,
            self.hertz + shift,
            shift_variance,
            *rocof,
            residual,
            ringing,
            best.lags,
        )

    def wave(self, phasor: complex, hertz: float, position: float, first: int, end: int) -> Floats:
        """The means of a steady fundamental that has this phasor at a position."""
        angles = self.blocks.angle(hertz) * (np.arange(first, end) - position)
        return np.asarray((self.blocks.gain(hertz) * phasor * np.exp(1j * angles)).real)

    def side_variance(self, found: Fundamental, position: float, first: int, end: int) -> float:
        """Of a reading from these blocks, where its instant may not belong with them."""
        blocks, nearest = self.blocks, round(position)
        if not first - (first == 0) <= position <= end - 0.5 + (end == blocks.number):
            reach = max(round(SETTLING * blocks.cycle), 2)
            first, end = max(nearest - reach, 0), min(nearest + reach + 1, blocks.number)
            wave = self.wave(found.phasor, found.frequency, position, first, end)
            return float(np.mean((self.transient[first:end] - wave) ** 2))
        quarter = max(round(blocks.cycle / 4), 2)
        if (
            first > 0
            and nearest <= first + max(found.lags, quarter)
            and nearest + 3 * quarter <= end
        ):
            span = nearest, min(nearest + 4 * quarter, end)  # No row has tested the instant.
            left = self.transient[slice(*span)] - self.wave(
                found.phasor, found.frequency, position, *span
            )
            size = max(quarter // 2, 1)  # Fast rings average out.
            now = float(np.square(left[: 2 * size].reshape(2, size).mean(axis=1)).mean())
            later = left[2 * quarter :]
            if now * len(later) > ABRUPT**2 * (later @ later):
                return now
        # Between a rectifier's pulses nothing shows that its load has changed.
        edge_ahead = 0 < nearest < end < min(blocks.number, position + blocks.cycle / 2)
        if edge_ahead and np.ptp(self._means[nearest - 1 : end]) < FLAT * abs(found.phasor):
            return abs(found.phasor) ** 2 / 4
        return 0.0

    def offset(self, found: Fundamental, position: float, first: int, end: int) -> float:
        amplitude = found.phasor * self.blocks.gain(found.frequency)
        angle = self.blocks.angle(found.frequency)
        return segments.offset_at(self.transient[first:end], amplitude, angle, position - first)


def _chosen(fits: list[_SegmentFit]) -> _SegmentFit:
    """The likeliest, unless one that it does not rule out is twice as certain."""
    best = min(fits, key=lambda fit: fit.cost)
    open_ = (f for f in fits if f.terms > best.terms or f.cost < best.cost + TERM_PENALTY / 4)
    return min(open_, key=lambda fit: (fit.variance + fit.doubt) * (1 if fit is best else 4))


def _rings(fit: _SegmentFit, best: _SegmentFit) -> bool:
    """Whether it is as likely as the best, with a transient too fast to be a swing. If nothing is
    left at the carrier, that is the fundamental at a new frequency."""
    present = abs(fit.value) ** 2 > max(PRESENT * fit.variance, fit.doubt / LOUDEST_RING**2)
    return present and fit.beat > FASTEST_SWING and fit.cost < best.cost + TERM_PENALTY


def _variance(best: _SegmentFit, fits: list[_SegmentFit], cycles: float) -> float:
    """Its own, and what the other fits say against it.

    A rival adds its squared difference, times its posterior 1 / (1 + exp(ΔJ / 2)).
    """
    rivalry = 0.0
    for rival in fits:
        distance = abs(rival.value - best.value) ** 2
        if _rings(rival, best):
            rivalry = max(rivalry, min(distance, rival.doubt))
        elif rival.terms < best.terms and rival.doubt:  # Its transient may be just that.
            overruled = rival.terms == best.terms - 1 and rival.cost < best.cost - 2 * TERM_PENALTY
            rivalry = max(rivalry, overruled * min(distance, rival.doubt) / 4)
        else:
            discount = RIVAL_DISCOUNT * TERM_PENALTY * (rival.terms > best.terms)
            worse = min(max(rival.cost - discount - best.cost, 0.0), 200.0)
            beyond = distance - rival.doubt - rival.variance
            rivalry = max(rivalry, beyond / (1 + math.exp(worse / 2)))
    further = fits[best.terms].variance if best.terms < len(fits) else best.variance
    if len(fits) == 1:
        further = math.inf
    share = UNSEEN * max(SHORT / cycles, 1.0) ** 4
    unseen = min(share * further, (LARGEST_UNSEEN * abs(best.value)) ** 2)
    return best.variance + best.doubt + rivalry + unseen


def _shrunk(value: float, variance: float, prior: float, widest: float) -> tuple[float, float]:
    """Drawn towards zero as a Gaussian prior would draw it, with a variance that allows for the
    widest prior."""
    if not variance < math.inf:
        return 0.0, widest**2
    drawn = value * prior**2 / (prior**2 + variance + TINY)
    trust = widest**2 / (widest**2 + variance)
    return drawn, trust * variance + (drawn - trust * value) ** 2
