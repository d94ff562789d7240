from flowblocks.blocks.estimation._follower import Followed
from flowblocks.blocks.estimation.estimator import Estimator
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream


class Circuit(Estimator):
    """An `estimator` whose channels are all one circuit, whatever their names say.

    The preset measures the reference channels, whose flags reach every channel. The others, and a
    reference that it cannot measure, get the model of `gridless` at the references' frequency.
    """

    reference: tuple[str, ...] = param(
        (), "The channels that give the frequency; by default the voltages, or else the first."
    )

    def circuits(self, stream: Stream) -> list[Followed]:
        return [self.one_circuit(stream)]
