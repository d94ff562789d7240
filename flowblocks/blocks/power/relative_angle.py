from dataclasses import replace

import numpy as np

from flowblocks.blocks.power._derived import blanked
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, supply_voltages
from flowblocks.core.chunks import Phasors
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream


class RelativeAngle(Block):
    """Turn the phasors so that one channel lies at 0°, which holds them still off nominal.

    Harmonic h turns h times as far, and a free tone stays as it is. Every channel takes on the
    flags of the reference.
    """

    reference: str | None = param(
        None,
        "The channel at 0°; by default the first supply's phase a, or else the first waveform.",
    )

    def configure(self, stream: Stream) -> Stream:
        waveforms = [n for n, channel in enumerate(stream.channels) if channel.waveform]
        name = self.reference or stream.names[[*supply_voltages(stream), *waveforms, 0][0]]
        self._number = channel_numbers([name], stream.names, "reference")[0]
        return replace(stream, truth=None)

    def process(self, phasors: Phasors) -> Phasors:
        reference = phasors.phasor[:, self._number, None]
        angle = np.angle(reference)
        status = phasors.status | phasors.status[:, self._number, None]
        turned = phasors.phasor * np.exp(-1j * angle)
        turned[:, self._number] = np.abs(reference[:, 0])
        tones = phasors.component_phasor * np.exp(-1j * angle[..., None] * phasors.component_order)
        status |= (reference == 0) * np.uint8(Status.NO_SIGNAL)
        # Half of the reference's variance is in its angle, which now turns all the others.
        with np.errstate(all="ignore"):
            own = phasors.phasor_uncertainty[:, self._number, None]
            added = np.abs(turned / reference) * own / np.sqrt(2)
        spread = np.hypot(phasors.phasor_uncertainty, added)
        spread[:, self._number] = added[:, self._number]
        phasors = replace(phasors, phasor_uncertainty=spread)
        return blanked(replace(phasors, phasor=turned, component_phasor=tones, status=status))
