import math
from dataclasses import replace

from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import overridden_by, param
from flowblocks.core.streams import Stream
from flowblocks.dsp.pursuit.sensing import MAX_PROJECTED, gaussian_operator, multiply_rows

_DEFAULT_SHARE, _DEFAULT_LEAST = 0.5, 24


class GaussianProjector(Block):
    """Compress each window to a few random measurements, for `omp` to recover the phasor from.

    The measurements are a seeded Gaussian matrix times the window. Noise in the result grows as
    one over the square root of their number. By default there are half as many measurements a
    second as samples, however far the windows overlap, but at least 24 a window.
    """

    ratio: float | None = param(
        None,
        "Measurements for each sample of a window, rounded up and no more; by default one for "
        "two new samples.",
        above=0,
        max=1,
    )
    min_ratio: float | None = param(
        None,
        "The same, but with more if `min_measurements` asks for them.",
        above=0,
        max=1,
        overruled=overridden_by("ratio"),
    )
    min_measurements: int | None = param(
        None,
        "Keep at least this many, if the window holds them; with no `ratio`, by default 24.",
        min=1,
        max=MAX_PROJECTED,
        overruled=overridden_by("ratio"),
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
        operator = gaussian_operator(self._count(stream), framing.length, self.seed)
        self._transposed = operator.T.copy()
        return replace(stream, framing=replace(framing, operator=operator, operator_seed=self.seed))

    def _count(self, stream: Stream) -> int:
        length, new = stream.framed.length, stream.sample_rate / stream.framed.reporting_rate
        least = {
            "min_ratio": math.ceil((self.min_ratio or 0) * length),
            "min_measurements": min(self.min_measurements or 0, length),
        }
        if self.ratio is not None:
            count = math.ceil(self.ratio * length)
            for name, asked in least.items():
                if asked > count:
                    raise FlowError(
                        f"gives {count} measurements, but {name} asks for {asked}; remove {name}, "
                        "or raise the ratio",
                        parameter="ratio",
                    )
            return count
        wanted = least["min_ratio"] or math.ceil(_DEFAULT_SHARE * min(length, new))
        count = min(max(wanted, self.min_measurements or _DEFAULT_LEAST), length)
        if count >= new and not any(least.values()):
            self.notify(
                f"{count} measurements for every {new:.3g} new samples compress nothing; "
                "lower the reporting_rate"
            )
        return count

    def process(self, frames: Frames) -> Frames:
        reports, channels, length = frames.values.shape
        measured = multiply_rows(frames.values.reshape(-1, length), self._transposed)
        return replace(frames, values=measured.reshape(reports, channels, -1))
