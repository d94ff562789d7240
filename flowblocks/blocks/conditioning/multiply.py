from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.arithmetic import Arithmetic
from flowblocks.core.streams import Channel


class Multiply(Arithmetic):
    """Multiply two streams of one rate, channel by channel, as for instantaneous power.

    An input of one channel multiplies every channel of the other. The product holds the sums and
    differences of the inputs' frequencies, which must stay under half the sample rate.
    """

    operation = np.multiply

    def combined(self, first: Channel, second: Channel) -> Channel:
        return replace(first, unit="·".join(filter(None, [first.unit, second.unit])), responses=())
