from flowblocks.blocks.base.phasor_block import ModelBlock
from flowblocks.blocks.base.verdict import COVERAGE
from flowblocks.blocks.estimation._pursuing import Pursuing
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.estimates import Estimator


class Omp(ModelBlock, Pursuing):
    """Orthogonal matching pursuit: frames to phasors, by the few atoms that explain them.

    It takes the fundamental first, then whichever atom of the `dictionary` correlates best with
    what is left, refitting all of them each time. It stops at `max_atoms`, at `tolerance`, or
    when only noise is left. After `gaussian_projector` it sees just the measurements and the
    operator, so it refuses `weights` and `two_pass`.

    Each report states its uncertainty, from the noise and from what its atoms have missed. It is
    flagged `poor_fit` if the phasor or the frequency may be off by more than `max_tve` of itself.
    A ROCOF that the window cannot tell is NaN.
    """

    takes_projections = True
    rows_for_threads = 24

    harmonics: bool = param(
        True, "Report harmonics. Turn it off after lms, which leaves only remnants of them."
    )

    def configure(self, stream: Stream) -> Stream:
        limit = self.uncertainty_limit() / COVERAGE
        more = {"max_frequency_uncertainty": limit, "harmonics": self.harmonics}
        self._new_pursuit = self.pursuits(stream, self.notify, **more)
        return super().configure(stream)

    def estimator(self, stream: Stream) -> Estimator:
        return self._new_pursuit()
