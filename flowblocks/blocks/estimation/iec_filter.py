from typing import Literal

from flowblocks.blocks.base.phasor_block import PhasorBlock
from flowblocks.blocks.estimation._whole_cycles import require_cycles
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.baselines import m_filter, p_filter
from flowblocks.dsp.estimates import Estimator


class IecFilter(PhasorBlock):
    """Frames to phasors, by a reference filter of IEC/IEEE 60255-118-1.

    It is meant for three phases: off nominal, each phase's frequency and ROCOF carry a ripple
    that cancels in their mean. A frame shorter than the filter cuts the filter short; the presets
    `iec-p` and `iec-m` choose one that fits.
    """

    performance_class: Literal["P", "M"] = param(
        "P", "P is a two-cycle triangle; M is a low-pass that suits the reporting rate."
    )

    def estimator(self, stream: Stream) -> Estimator:
        require_cycles(stream)
        framed = stream.framed
        if self.performance_class == "P":
            return p_filter(framed.length, stream.sample_rate, framed.nominal)
        return m_filter(framed.length, stream.sample_rate, framed.nominal, framed.reporting_rate)
