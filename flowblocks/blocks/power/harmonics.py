from flowblocks.blocks.power._derived import blank_phasors, blanked
from flowblocks.blocks.power._locked import HarmonicsBlock
from flowblocks.blocks.power._tones import write_tones
from flowblocks.blocks.power._windows import Fitted
from flowblocks.core.chunks import Phasors
from flowblocks.core.streams import Stream


class Harmonics(HarmonicsBlock):
    """Harmonic phasors to the 50th, five times a second, for the channels of one circuit.

    Each report is the mean over 10 cycles (12 at 60 Hz) of the strongest reference channel. A
    channel whose fundamental is lost in noise, or changes by several percent within the window, is
    flagged `poor_fit`. Give it the samples unfiltered. `distortion` gives THD and subgroups.
    """

    output = Phasors

    def describe(self, stream: Stream) -> Stream:
        self._slots = self.reach() - 1
        return stream

    def measure(self, fitted: Fitted) -> Phasors:
        out = blank_phasors(fitted.frames, self.judged(fitted), self._slots)
        write_tones(out, fitted.frames, fitted.tones, fitted.frequency)
        out.rocof[:], out.residual[:] = fitted.rocof[:, None], fitted.combs.residual
        return blanked(out)
