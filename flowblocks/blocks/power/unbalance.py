from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.three_phase import PhasesBlock
from flowblocks.blocks.power._derived import dead_as_zero, readings
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.streams import Quantity, Stream

_QUANTITIES = (
    Quantity("positive"),
    Quantity("negative", "%"),
    Quantity("zero", "%"),
    Quantity("frequency", "Hz"),
    Quantity("rocof", "Hz/s"),
)


class Unbalance(PhasesBlock):
    """Unbalance of each three phases, with the positive sequence's RMS, frequency and ROCOF.

    `negative` and `zero` are those sequences as percentages of the positive one, which is the
    supply's own rotation. Two line-to-line voltages give no `zero`.
    """

    def configure(self, stream: Stream) -> Stream:
        channels = tuple(self.find_sets(stream))
        return replace(stream, channels=channels, quantities=_QUANTITIES, truth=None)

    def process(self, phasors: Phasors) -> Readings:
        found = self.resolve(dead_as_zero(phasors, self._numbers))
        values = np.dstack([np.abs(found.sequences), found.frequency, found.rocof])
        with np.errstate(all="ignore"):
            values[..., 1:3] *= 100 / values[..., :1]
        values[:, self.zero_unseen, 2] = np.nan
        return readings(phasors, found.status, values)
