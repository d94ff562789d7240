from flowblocks.blocks.base.phasor_block import PhasorBlock
from flowblocks.blocks.estimation._whole_cycles import require_cycles
from flowblocks.core.streams import Stream
from flowblocks.dsp.baselines import IterativeIpdft
from flowblocks.dsp.estimates import Estimator


class Ipdft(PhasorBlock):
    """Frames to phasors, by the iterative interpolated DFT: a baseline for comparison.

    It takes off the negative frequency and one interfering tone of about 6 % or more, which comes
    out as a component. The Hann window covers half a cycle less than the frame, and slides to
    give ROCOF. The model is static, so modulation shows as error.
    """

    def estimator(self, stream: Stream) -> Estimator:
        require_cycles(stream)
        framed = stream.framed
        band = framed.min_frequency, framed.max_frequency
        return IterativeIpdft(framed.length, stream.sample_rate, framed.nominal, band)
