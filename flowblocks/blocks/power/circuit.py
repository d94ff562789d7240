from flowblocks.blocks.estimation.estimator import Estimator
from flowblocks.blocks.estimation.gridless import CircuitChannels
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


class Circuit(Estimator):
    """An `estimator` whose channels are all one circuit, whatever their names say.

    The preset measures the reference channels, whose frequency and flags reach every channel. The
    others, and a reference that it cannot measure, are measured by `gridless`.
    """

    reference: tuple[str, ...] = param(
        (), "The channels that give the frequency; by default the voltages, or else the first."
    )

    def stated_circuit(self, stream: Stream) -> CircuitChannels:
        return self.one_circuit(stream)
