from flowblocks.blocks.base.recursive_filter import RecursiveFilter
from flowblocks.core.parameters import param
from flowblocks.dsp.butterworth import Butterworth


class DcBlock(RecursiveFilter):
    """Remove an offset, with a first-order high-pass whose gain and phase estimators divide out.

    It settles in 1.1 s divided by the corner in Hz; until then reports are flagged `poor_fit`.
    """

    corner: float = param(2.0, "What is slower than this is removed.", unit="Hz", above=0)

    def design(self, sample_rate: float) -> Butterworth:
        return Butterworth("highpass", (self.corner_of("corner", sample_rate),), 1, sample_rate)
