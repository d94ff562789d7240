from collections.abc import Iterator

from flowblocks.blocks.base.resampling import Interpolation
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream

MAX_RATIO = 10_000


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
