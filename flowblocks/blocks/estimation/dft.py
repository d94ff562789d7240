from flowblocks.blocks.base.phasor_block import PhasorBlock
from flowblocks.blocks.estimation._whole_cycles import require_cycles
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.baselines import TrackingDft, fixed_dft
from flowblocks.dsp.estimates import Estimator


class Dft(PhasorBlock):
    """Frames to phasors, by a rectangular DFT over whole cycles: a baseline for comparison.

    The sum covers one cycle less than the frame, and slides half a cycle either way to give
    frequency and ROCOF. Without tracking its error is about 1 % for each Hz off nominal.
    """

    tracking: bool = param(False, "Tune the sum's frequency and length to the measured frequency.")

    def estimator(self, stream: Stream) -> Estimator:
        require_cycles(stream)
        framed = stream.framed
        if not self.tracking:
            return fixed_dft(framed.length, stream.sample_rate, framed.nominal)
        band = framed.min_frequency, framed.max_frequency
        return TrackingDft(framed.length, stream.sample_rate, framed.nominal, band)
