"""Runs an interpolation along a stream."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from flowblocks.core.chunks import Samples
from flowblocks.core.history import History
from flowblocks.core.streams import Stream
from flowblocks.dsp.interpolation import Droop, SteppingInterpolator

_CHUNK_VALUES = 1 << 18


class Interpolation:
    """Gives `stream` at another rate, or `delay` input samples late. Each end loses a little."""

    def __init__(self, stream: Stream, sample_rate: float, delay: Fraction = Fraction(0)) -> None:
        # The nearest such fraction is exact for rates that share a clock, as 48000 / 9 and 5000.
        ratio = Fraction(stream.sample_rate) / Fraction(sample_rate)
        self._step = ratio.limit_denominator(10**12)
        self._interpolator = SteppingInterpolator(self._step, -delay)
        self._history = History(len(stream.channels))
        self._next: int | None = None
        self.has_given = False
        droop = Droop(min(sample_rate, stream.sample_rate))
        wait = self._interpolator.half / stream.sample_rate
        self.stream = replace(
            stream.delayed(wait, 2 * wait),
            sample_rate=sample_rate,
            channels=tuple(replace(c, responses=(*c.responses, droop)) for c in stream.channels),
        )

    def __call__(self, samples: Samples) -> Iterator[Samples]:
        interpolator, history, half = self._interpolator, self._history, self._interpolator.half
        if self._next is None:
            self._next = max(0, interpolator.first_from(samples.start + half - 1))
        history.append(samples, keep_from=interpolator.first_input(self._next))
        end = interpolator.first_from(history.end - half)
        most = max(1, _CHUNK_VALUES // len(history.values))
        for first in range(self._next, end, most):
            count = min(most, end - first)
            self._next, self.has_given = first + count, True
            values = interpolator(history.values, history.start, first, count)
            marks = None
            if history.has_marks:
                firsts = interpolator.first_inputs(first, count)
                marks = history.marks_within(firsts, 2 * half)
            yield Samples(start=first, utc_ns=history.utc_ns, values=values, marks=marks)
