from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.arithmetic import Arithmetic, common_unit, without
from flowblocks.core.streams import Channel


class Add(Arithmetic):
    """Add two streams of one rate, channel by channel. To subtract, scale one by -1 first.

    An input of one channel is added to every channel of the other.
    """

    operation = np.add

    def combined(self, first: Channel, second: Channel) -> Channel:
        shared = without(first.responses, without(first.responses, second.responses))
        return replace(first, unit=common_unit([first, second]), responses=shared)
