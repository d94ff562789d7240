"""The classical estimators."""

from typing import Literal

from flowblocks.blocks.base.phasor_block import PhasorBlock
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.baselines import IterativeIpdft, TrackingDft, fixed_dft, m_filter, p_filter
from flowblocks.dsp.estimates import ChannelEstimator

FEWEST_CYCLES = 1.4


def require_cycles(stream: Stream) -> None:
    """Refuse frames that do not hold a cycle and some room to slide it."""
    framed = stream.framed
    if framed.length < FEWEST_CYCLES * stream.sample_rate / framed.nominal:
        raise FlowError("needs windows of 1.5 cycles or more; raise cycles")


class Dft(PhasorBlock):
    """Frames to phasors, by a rectangular DFT over whole cycles: a baseline for comparison.

    The sum covers one cycle less than the frame, and slides half a cycle either way to give
    frequency and ROCOF. Without tracking its error is about 1 % for each Hz off nominal.
    """

    tracking: bool = param(False, "Tune the sum's frequency and length to the measured frequency.")

    def estimator(self, stream: Stream) -> ChannelEstimator:
        require_cycles(stream)
        framed = stream.framed
        if not self.tracking:
            return fixed_dft(framed.length, stream.sample_rate, framed.nominal)
        band = framed.min_frequency, framed.max_frequency
        return TrackingDft(framed.length, stream.sample_rate, framed.nominal, band)


class Ipdft(PhasorBlock):
    """Frames to phasors, by the iterative interpolated DFT: a baseline for comparison.

    It takes off the negative frequency and one interfering tone of about 6 % or more, which comes
    out as a component. The Hann window covers half a cycle less than the frame, and slides to
    give ROCOF. The model is static, so modulation shows as error.
    """

    def estimator(self, stream: Stream) -> ChannelEstimator:
        require_cycles(stream)
        framed = stream.framed
        band = framed.min_frequency, framed.max_frequency
        return IterativeIpdft(framed.length, stream.sample_rate, framed.nominal, band)


class IecFilter(PhasorBlock):
    """Frames to phasors, by a reference filter of IEC/IEEE 60255-118-1.

    It is meant for three phases: off nominal, each phase's frequency and ROCOF carry a ripple
    that cancels in their mean. A frame shorter than the filter cuts the filter short; the presets
    `iec-p` and `iec-m` choose one that fits.
    """

    performance_class: Literal["P", "M"] = param(
        "P", "P is a two-cycle triangle; M is a low-pass that suits the reporting rate."
    )

    def estimator(self, stream: Stream) -> ChannelEstimator:
        require_cycles(stream)
        framed = stream.framed
        if self.performance_class == "P":
            return p_filter(framed.length, stream.sample_rate, framed.nominal)
        return m_filter(framed.length, stream.sample_rate, framed.nominal, framed.reporting_rate)
