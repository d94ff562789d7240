from dataclasses import replace
from typing import Any

import numpy as np

from flowblocks.blocks.base.three_phase import PhasesBlock
from flowblocks.blocks.power._derived import blank_phasors, dead_as_zero
from flowblocks.core.chunks import UNCERTAINTIES, Phasors
from flowblocks.core.streams import Stream


class Sequence(PhasesBlock):
    """Symmetrical components of the fundamental.

    Va, Vb and Vc become V_pos, V_neg and V_zero. All three carry the frequency and ROCOF of the
    positive sequence, and the flags of every phase. A supply that turns a, c, b is measured in its
    own rotation.
    """

    def configure(self, stream: Stream) -> Stream:
        channels = tuple(
            replace(channel, name=f"{channel.name}_{kind}")
            for channel in self.find_sets(stream)
            for kind in ("pos", "neg", "zero")
        )
        return replace(stream, channels=channels, truth=None)

    def process(self, phasors: Phasors) -> Phasors:
        phasors = dead_as_zero(phasors, self._numbers)
        found = self.resolve(phasors)
        known = ~np.isnan(found.sequences)
        uncertainties: dict[str, Any] = {
            name: np.where(known, self.spreads(getattr(phasors, name)), np.nan).reshape(
                len(known), -1
            )
            for name in UNCERTAINTIES
        }
        return replace(
            blank_phasors(phasors, np.repeat(found.status, 3, axis=1)),
            phasor=found.sequences.reshape(len(phasors), -1),
            frequency=np.repeat(found.frequency, 3, axis=1),
            rocof=np.repeat(found.rocof, 3, axis=1),
            **uncertainties,
        )
