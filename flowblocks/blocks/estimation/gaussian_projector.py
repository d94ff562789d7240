import math
from collections.abc import Mapping
from dataclasses import replace

from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.pursuit.sensing import MAX_PROJECTED, gaussian_operator, multiply_rows


def _too_few_kept(block: "GaussianProjector", inputs: Mapping[str, Stream | None]) -> str:
    stream = inputs.get("frames")
    if stream and math.ceil(block.ratio * stream.framed.length) < block.min_measurements:
        return "Overridden by min_measurements"
    return ""


class GaussianProjector(Block):
    """Compress each window to a few random measurements, for `omp` to recover the phasor from.

    The measurements are a seeded Gaussian matrix times the window. Noise in the result grows as
    one over the square root of `ratio`.
    """

    ratio: float = param(
        0.5, "Measurements kept for each sample.", above=0, max=1, overruled=_too_few_kept
    )
    min_measurements: int = param(
        24, "Keep at least this many, if the window holds them.", min=1, max=MAX_PROJECTED
    )
    seed: int = param(0, "Seed of the matrix, which is then the same on any machine.", min=0)

    def configure(self, stream: Stream) -> Stream:
        framing = stream.framed
        if framing.operator is not None:
            raise FlowError("these frames are projected already; keep one projector")
        if framing.length > MAX_PROJECTED:
            raise FlowError(
                f"takes windows of up to {MAX_PROJECTED} samples, not {framing.length}; "
                "shorten the window or put anti_alias before it"
            )
        count = max(math.ceil(self.ratio * framing.length), self.min_measurements)
        operator = gaussian_operator(min(count, framing.length), framing.length, self.seed)
        self._transposed = operator.T.copy()
        return replace(stream, framing=replace(framing, operator=operator, operator_seed=self.seed))

    def process(self, frames: Frames) -> Frames:
        reports, channels, length = frames.values.shape
        measured = multiply_rows(frames.values.reshape(-1, length), self._transposed)
        return replace(frames, values=measured.reshape(reports, channels, -1))
