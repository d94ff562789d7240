from flowblocks.blocks.base.resampling import Decimation
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.decimation import LowPass

MAX_FACTOR = 200_000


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
        self._decimation = Decimation(stream, LowPass(stream.sample_rate, factor, bandwidth))
        return self._decimation.stream

    def process(self, samples: Samples) -> Samples | None:
        return self._decimation(samples) if self._decimation else samples

    def finish(self) -> Samples | None:
        return self._decimation.finish() if self._decimation else None
