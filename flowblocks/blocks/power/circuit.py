from flowblocks.blocks.base.roles import Referenced
from flowblocks.blocks.estimation.estimator import Estimator
from flowblocks.blocks.estimation.presets import wiring
from flowblocks.blocks.power._follower import Follower
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Stream

_FEWEST_CYCLES = 2


class Circuit(Estimator, Referenced):
    """An `estimator` for the channels of one circuit, which share the frequency of its voltages.

    The preset measures the reference channels. The others, and a reference that it cannot measure,
    get the whole model of `gridless` at the references' frequency, so a weak or distorted current
    or a lost phase still has a phasor. A dead channel reads nearly 0, with its uncertainty, and is
    flagged `poor_fit`, since its angle means nothing.
    """

    def configure(self, *streams: Stream | None) -> None:
        (stream,) = streams
        assert stream
        self._references = [stream.names[n] for n in self.reference_numbers(stream)]
        super().configure(stream)

    def wire(self, graph: Graph) -> str:
        settings = {name: value for name, value in self.given().items() if name != "reference"}
        nominal = self._stream.nominal
        framing = wiring("gridless", nominal, self.reporting_rate or nominal)["frame"]
        framing |= self.framing()
        framing["cycles"] = max(framing["cycles"], _FEWEST_CYCLES)
        graph.add("select", "select", channels=self._references)
        graph.add("estimator", "estimator", **settings)
        graph.add("anti_alias", "anti_alias", **self.parts.get("anti_alias", {}))
        graph.add("frame", "frame", **framing)
        graph.add("follower", Follower(max_tve=self.max_tve or 1.0))
        graph.connect("samples", "select", "estimator", "follower.references")
        graph.connect("samples", "anti_alias", "frame", "follower")
        return "follower"
