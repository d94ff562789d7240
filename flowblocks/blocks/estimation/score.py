from dataclasses import replace

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Phasors, Readings, lead_of
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Quantity, Stream
from flowblocks.signals.metrics import TrueValues, errors

QUANTITIES = (Quantity("tve", "%"), Quantity("fe", "Hz"), Quantity("rfe", "Hz/s"))


class Score(Block):
    """The errors of each report against the true values of a `synth_source`.

    Gives total vector error, and the absolute errors of frequency and ROCOF. A report keeps its
    status, and one that holds no measurement gives NaN.
    """

    def configure(self, stream: Stream) -> Stream:
        if stream.truth is None:
            raise FlowError(
                "has no true values to score against; feed the estimator from a synth_source, "
                "with no block between them that alters the signal"
            )
        self._truth, self._nominal = stream.truth, stream.framed.nominal
        return replace(stream, quantities=QUANTITIES, truth=None)

    def process(self, phasors: Phasors) -> Readings:
        true = self._truth(phasors.time, self._nominal)
        # True phases count from the first sample, and reported ones from the UTC second.
        turn = np.exp(-2j * np.pi * self._nominal * lead_of(phasors.utc_ns))
        found = errors(phasors, TrueValues(true.phasor * turn, true.frequency, true.rocof))
        return Readings(**phasors.stamp(), status=phasors.status, values=np.stack(found, axis=-1))
