"""Changes the rate of a stream, chunk by chunk: by interpolation, or by decimation."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowblocks.core.alignment import MAX_LEAD
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History, marks_in_spans
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.core.threads import in_groups
from flowblocks.dsp.decimation import LowPass, continuation, decimate, shared_low_pass
from flowblocks.dsp.interpolation import InterpolationDroop, SteppingInterpolator

SHORT_CAPTURE_SECONDS = 0.2
_CHUNK_VALUES = 1 << 18
_GROUP_PRODUCTS = 1 << 22
_JOINED_VALUES = 1 << 15
MAX_FACTOR = 200_000
MAX_RATIO = 10_000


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
        droop = InterpolationDroop(min(sample_rate, stream.sample_rate))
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


class Decimation:
    """Gives `stream` through a low-pass filter, at a whole fraction of its rate."""

    def __init__(self, stream: Stream, low_pass: LowPass) -> None:
        self._filter = low_pass
        self._next: int | None = None
        self._utc_ns: int | None = None
        self._tail: list[Samples] = []
        """The earlier samples that the next output needs."""
        self._keep_ends = stream.duration is not None and stream.duration < SHORT_CAPTURE_SECONDS
        self._capture: list[Samples] = []
        rate, duration = stream.sample_rate, stream.duration
        if duration and not self._keep_ends:  # `frame` fits a short recording's window to this.
            duration = max(0.0, duration - (2 * low_pass.half + low_pass.factor) / rate)
        self.stream = replace(
            stream,
            sample_rate=rate / low_pass.factor,
            duration=duration,
            channels=tuple(replace(c, responses=(*c.responses, low_pass)) for c in stream.channels),
            latency=stream.latency + low_pass.half / rate,
        )

    def __call__(self, samples: Samples) -> Samples | None:
        if self._keep_ends:
            self._capture.append(samples)
            return None
        return self._decimated(samples)

    def finish(self) -> Samples | None:
        """All of a short capture, which is continued at both ends so as to lose neither."""
        if not self._capture:
            return None
        whole, half = Samples.join(self._capture), self._filter.half
        before = continuation(whole.values[::-1], 2 * half, half)[::-1]
        after = continuation(whole.values, 2 * half, half)
        parts = [
            Samples(start=whole.start - half, utc_ns=whole.utc_ns, values=before),
            whole,
            Samples(start=whole.end, values=after),
        ]
        return self._decimated(Samples.join(parts))

    def _decimated(self, samples: Samples) -> Samples | None:
        """Output sample j is centred on input sample j * factor."""
        factor, half = self._filter.factor, self._filter.half
        self._utc_ns = self._utc_ns if samples.utc_ns is None else samples.utc_ns
        if self._next is None:
            self._next = -(-(samples.start + half) // factor)
        # Of a long chunk, only the beginning is copied, to be joined to the tail.
        is_long = samples.values.size > _JOINED_VALUES and len(samples) > 4 * half
        joint = Samples.join([*self._tail, samples[: 2 * half] if is_long else samples])
        outputs = self._outputs(joint) + (self._outputs(samples) if is_long else [])
        last = samples if is_long else joint
        tail = last[max(0, self._next * factor - half - last.start) :]
        is_marked = tail.marks is not None and tail.marks.any()
        marks = np.array(tail.marks) if is_marked else None
        self._tail = [Samples(start=tail.start, values=tail.values.copy(), marks=marks)]
        return Samples.join(outputs) if outputs else None

    def _outputs(self, samples: Samples) -> list[Samples]:
        """The next ones, as far as these samples give them."""
        assert self._next is not None
        factor, half, taps = self._filter.factor, self._filter.half, self._filter.taps
        start, first = self._next, self._next * factor - half - samples.start
        if (count := (samples.end - 1 - half) // factor + 1 - start) <= 0:
            return []
        self._next += count
        values, marks = np.empty((count, samples.values.shape[1])), None

        def filtered(rows: slice) -> None:
            decimate(taps, factor, samples.values[first + rows.start * factor :], values[rows])

        in_groups(filtered, count, _GROUP_PRODUCTS // (values.shape[1] * len(taps)))
        if samples.marks is not None:
            marks = marks_in_spans(samples.marks, first + factor * np.arange(count), len(taps))
        return [Samples(start=start, utc_ns=self._utc_ns, values=values, marks=marks)]


class AntiAlias(Block):
    """The prefilter: low-pass and decimate by a whole number, with aliases 80 dB down or better.

    The filter has linear phase and its delay is taken out of the time base. Estimators divide out
    what droop it has above `bandwidth`. A stream that is under twice `rate` passes untouched.
    The filter loses about 1.5 ms at each end of a recording, unless that is under 0.2 s long.
    """

    shareable = True

    bandwidth: float = param(800.0, "The band that stays flat.", unit="Hz", min=100, max=1e6)
    rate: float | None = param(
        None,
        "The lowest output rate; by default 5000, or three times the bandwidth if that is more.",
        unit="Hz",
        min=400,
        max=1e7,
    )

    def configure(self, stream: Stream) -> Stream:
        rate = self.rate or max(5000.0, 3 * self.bandwidth)
        factor = int(stream.sample_rate / rate)
        self._decimation: Decimation | None = None
        if factor < 2:
            return stream
        if factor > MAX_FACTOR:
            raise FlowError(f"takes at most {MAX_FACTOR * rate:g} samples/s; record more slowly")
        bandwidth = self.bandwidth if "bandwidth" in self.given() else min(self.bandwidth, rate / 4)
        if bandwidth > 0.45 * rate:
            raise FlowError(
                f"must be {0.45 * rate:g} Hz or less at this rate", parameter="bandwidth"
            )
        self._decimation = Decimation(
            stream, shared_low_pass(stream.sample_rate, factor, bandwidth)
        )
        return self._decimation.stream

    def process(self, samples: Samples) -> Samples | None:
        return self._decimation(samples) if self._decimation else samples

    def finish(self) -> Samples | None:
        return self._decimation.finish() if self._decimation else None


class Resample(Block):
    """Change to any sample rate, with aliases and images 80 dB down or better.

    It is flat to 0.4 of the slower rate, and estimators divide out its droop above that. Its delay
    is taken out of the time base, and it loses 28 samples of the slower rate at each end.
    """

    sample_rate: float = param(..., "The new rate.", unit="Hz", min=1, max=1e9, live=False)

    def configure(self, stream: Stream) -> Stream:
        ratio = self.sample_rate / stream.sample_rate
        if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
            raise FlowError(
                f"is over {MAX_RATIO} times from {stream.sample_rate:g} Hz; resample in two steps",
                parameter="sample_rate",
            )
        self._interpolation = None if ratio == 1 else Interpolation(stream, self.sample_rate)
        return self._interpolation.stream if self._interpolation else stream

    def process(self, samples: Samples) -> Samples | Iterator[Samples]:
        return self._interpolation(samples) if self._interpolation else samples

    def finish(self) -> None:
        if self._interpolation and not self._interpolation.has_given:
            self.notify("there are too few samples to resample; it takes 56 at the slower rate")


class Delay(Block):
    """Make the signal happen later, or earlier, so that its phasors turn: 1 ms is 18° at 50 Hz.

    Whole samples are only renumbered, so the output begins later. A part of a sample is
    interpolated as in `resample`.
    """

    seconds: float = param(0.0, "Negative for earlier.", unit="s", min=-60, max=60)

    def configure(self, stream: Stream) -> Stream:
        rate = stream.sample_rate
        delay = Fraction(self.seconds * rate).limit_denominator(10**6)
        if abs(delay) > MAX_LEAD / 2:
            problem = f"must be within {MAX_LEAD / 2 / rate:g} s at this rate; resample first"
            raise FlowError(problem, parameter="seconds")
        if delay:  # A fault record's trigger and status channels would no longer line up.
            stream = replace(stream, truth=None, provenance=None)
        if delay < 0:
            stream = stream.delayed(-self.seconds, -self.seconds)
        self._whole = int(delay)
        self._interpolation = Interpolation(stream, rate, delay) if delay % 1 else None
        return self._interpolation.stream if self._interpolation else stream

    def process(self, samples: Samples) -> Samples | Iterator[Samples]:
        if self._interpolation:
            return self._interpolation(samples)
        moved = replace(samples, start=samples.start + self._whole)
        return moved[max(0, -moved.start) :]
