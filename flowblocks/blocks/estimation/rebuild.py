from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.estimation._pursuing import Pursuing
from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames, Samples
from flowblocks.core.parameters import param
from flowblocks.core.status import Mark, Status
from flowblocks.core.streams import Stream

_MARKS = {Status.CLIPPED: Mark.CLIPPED, Status.POOR_FIT: Mark.UNSETTLED}


class Rebuild(Block, Pursuing):
    """Measurements back to a waveform: the sum of the atoms that `omp` would choose.

    Each sample comes from the window whose middle is nearest, and one that no window covers is a
    gap. What the atoms do not hold, such as noise, weak harmonics or a spike, is lost.
    """

    max_error: float = param(
        3.0,
        "Where the atoms leave more of a window's RMS than this, its samples are marked, and "
        "reports made from them are flagged poor_fit.",
        unit="%",
        above=0,
        max=100,
    )

    def configure(self, stream: Stream) -> Stream:
        self._pursuit, self._stream = self.pursuits(stream, self.notify)(), stream
        self._next: int | None = None
        self._rest: Samples | None = None
        return replace(stream, framing=None, truth=None)

    def process(self, frames: Frames) -> Iterator[Samples]:
        rate, framing = self._stream.sample_rate, self._stream.framed
        half, channels = framing.length // 2, frames.values.shape[1]
        rebuilt = self._pursuit.waveforms(frames.values.reshape(len(frames) * channels, -1))
        left = rebuilt.unexplained.reshape(len(frames), channels)
        marks = (left > self.max_error / 100 * frames.level) * np.uint8(Mark.UNSETTLED)
        for status, mark in _MARKS.items():
            marks[frames.status & status.value != 0] |= mark.value
        marks[~frames.synchronised & self._stream.disciplined] |= Mark.UNLOCKED.value
        for row, middle in enumerate(np.rint((frames.time - frames.offset) * rate).astype(int)):
            # One sample more closes the slit that windows leave if they abut between samples.
            first = max(middle - half, middle - half if self._next is None else self._next)
            times = np.arange(first - middle, half + 2)
            values = [rebuilt.at(row * channels + n, times) for n in range(channels)]
            whole = Samples(
                start=int(first),
                utc_ns=frames.utc_ns,
                values=np.stack(values, axis=1),
                marks=np.tile(marks[row], (len(times), 1)) if marks[row].any() else None,
            )
            count = max(0, middle + round(rate / framing.reporting_rate / 2) + 1 - first)
            given, self._rest = whole[:count], whole[count:-1]
            self._next = given.end
            yield given

    def finish(self) -> Samples | None:
        return self._rest
