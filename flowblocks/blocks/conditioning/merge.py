from dataclasses import replace

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream


class Merge(Block):
    """Put the channels of two streams side by side. Both must come from one sampling clock."""

    def configure(self, first: Stream, second: Stream) -> Stream:
        if shared := sorted(set(first.names) & set(second.names)):
            raise FlowError(f"both inputs have a channel '{shared[0]}'; rename one with select")
        return replace(first.beside(second), channels=first.channels + second.channels)

    def process(self, first: Samples, second: Samples) -> Samples:
        both, marks = (first, second), None
        if first.marks is not None or second.marks is not None:
            blank = [np.zeros(each.values.shape, np.uint8) for each in both]
            marks = np.hstack(
                [z if s.marks is None else s.marks for s, z in zip(both, blank, strict=True)]
            )
        return replace(first, values=np.hstack([first.values, second.values]), marks=marks)
