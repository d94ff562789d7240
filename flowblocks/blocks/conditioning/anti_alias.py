from dataclasses import replace

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.core.threads import in_groups
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.decimation import LowPass, continuation, decimate

MAX_FACTOR = 200_000
SHORT_CAPTURE_SECONDS = 0.2
_GROUP_PRODUCTS = 1 << 22


class AntiAlias(Block):
    """Low-pass filter and decimate by a whole number, with aliases 80 dB down or better.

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
        self._filter: LowPass | None = None
        if factor < 2:
            return stream
        if factor > MAX_FACTOR:
            raise FlowError(f"takes at most {MAX_FACTOR * rate:g} samples/s; record more slowly")
        bandwidth = self.bandwidth if "bandwidth" in self.given() else min(self.bandwidth, rate / 4)
        if bandwidth > 0.45 * rate:
            raise FlowError(
                f"must be {0.45 * rate:g} Hz or less at this rate", parameter="bandwidth"
            )
        low_pass = self._filter = LowPass(stream.sample_rate, factor, bandwidth)
        self._history = History(len(stream.channels))
        self._next: int | None = None
        self._keep_ends = stream.duration is not None and stream.duration < SHORT_CAPTURE_SECONDS
        self._capture: list[Samples] = []
        duration = stream.duration
        if duration and not self._keep_ends:  # `frame` fits a short recording's window to this.
            duration = max(0.0, duration - (2 * low_pass.half + factor) / stream.sample_rate)
        return replace(
            stream,
            sample_rate=stream.sample_rate / factor,
            duration=duration,
            channels=tuple(replace(c, responses=(*c.responses, low_pass)) for c in stream.channels),
            latency=stream.latency + low_pass.half / stream.sample_rate,
        )

    def process(self, samples: Samples) -> Samples | None:
        if self._filter is None:
            return samples
        if self._keep_ends:
            self._capture.append(samples)
            return None
        return self._decimated(self._filter, samples)

    def finish(self) -> Samples | None:
        if self._filter is None or not self._capture:
            return None
        whole, half = Samples.join(self._capture), self._filter.half
        before = continuation(whole.values[::-1], 2 * half, half)[::-1]
        after = continuation(whole.values, 2 * half, half)
        parts = [
            Samples(start=whole.start - half, utc_ns=whole.utc_ns, values=before),
            whole,
            Samples(start=whole.end, values=after),
        ]
        return self._decimated(self._filter, Samples.join(parts))

    def _decimated(self, low_pass: LowPass, samples: Samples) -> Samples | None:
        """Output sample j is centred on input sample j * factor."""
        factor, half, history = low_pass.factor, low_pass.half, self._history
        if self._next is None:
            self._next = -(-(samples.start + half) // factor)
        start, first = self._next, self._next * factor - half
        history.append(samples, keep_from=min(first, samples.start))
        count = (history.end - 1 - half) // factor + 1 - start
        if count <= 0:
            return None
        self._next += count

        def filtered(group: slice) -> Floats:
            channels = history.values[group]
            return decimate(low_pass.taps, factor, channels, first - history.start, count)

        together = _GROUP_PRODUCTS // (count * len(low_pass.taps))
        return Samples(
            start=start,
            utc_ns=history.utc_ns,
            values=np.hstack(in_groups(filtered, len(history.values), together)),
            marks=history.marks_within(first + factor * np.arange(count), 2 * half + 1),
        )
