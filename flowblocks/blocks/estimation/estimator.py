"""Ready wirings from samples to phasors."""

from typing import Any

from flowblocks.blocks.base.phasor_block import ModelBlock
from flowblocks.blocks.base.reporting import Referenced, Reporting
from flowblocks.blocks.estimation.gridless import CircuitChannels, Gridless, GridlessBeside
from flowblocks.blocks.estimation.presets import Parts, Preset, overridden, wiring
from flowblocks.core.chunks import Phasors
from flowblocks.core.composite import Composite
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.core.registry import block_class
from flowblocks.core.streams import Stream

_FEWEST_GRIDLESS_CYCLES = 2


class Estimator(Composite, Reporting, Referenced):
    """Samples to phasors, by a preset wiring of the public blocks.

    With `gridless`, channels whose names and units show them to be one circuit share the frequency
    of its voltages, but for one whose own clearly differs, as a current's may in an inrush. A
    dead channel is `no_signal`, as it is alone.

    Every preset begins with `anti_alias`, which passes a stream that is already slow, and `frame`.
    `flowblocks check FLOW` lists the parts; `parts` changes their settings.
    """

    output = Phasors

    preset: Preset = param("gridless", "The method.")
    reference: tuple[str, ...] = param(
        (),
        "Take all the channels for one circuit, at the frequency of these; by default each "
        "circuit has that of its own voltages.",
    )
    cycles: float | None = param(
        None, "The window in nominal cycles; by default the preset's own.", min=0.25, max=100
    )
    latency: float | None = param(
        None,
        "The signal that a report waits for, prefilter included; by default half the window. "
        "Only gridless can wait less than that.",
        unit="s",
        above=0,
    )
    max_tve: float | None = param(
        None,
        "A report whose TVE may pass this is flagged poor_fit; by default 1 %. Only for the "
        "presets that state their uncertainty.",
        unit="%",
        above=0,
        max=100,
    )
    parts: dict[str, dict[str, Any]] = param(
        {}, "Settings for the preset's blocks by their type, as in {anti_alias: {bandwidth: 2500}}."
    )

    def framing(self) -> dict[str, Any]:
        framing = super().framing()
        if self.cycles:
            framing |= {"cycles": self.cycles, "max_latency": None}
        if self.latency:
            framing |= {"latency": self.latency, "max_latency": None}
        return framing

    def stated_circuit(self, stream: Stream) -> CircuitChannels | None:
        """All the channels, if the user has said that they are one circuit."""
        return self.one_circuit(stream) if self.reference else None

    def one_circuit(self, stream: Stream) -> CircuitChannels:
        """Every waveform."""
        references = self.reference_numbers(stream)
        members = [n for n, c in enumerate(stream.channels) if c.waveform or n in references]
        return CircuitChannels(members, references)

    def wire(self, graph: Graph) -> str:
        stream = self.on_grid(self.input_streams["samples"])
        parts, circuit = self._preset_parts(stream.nominal), self.stated_circuit(stream)
        if circuit and self.preset != "gridless":
            return self._wire_beside_gridless(graph, stream, parts, circuit)
        for name, settings in parts.items():
            if circuit and name == "gridless":
                with graph.blaming(name):
                    graph.add(name, Gridless(circuit, **settings))
            else:
                graph.add(name, name, **settings)
        graph.connect("samples", *parts)
        return list(parts)[-1]

    def _preset_parts(self, nominal: int) -> Parts:
        parts = wiring(self.preset, nominal, self.reporting_rate or nominal)
        parts["frame"] = parts["frame"] | self.framing()
        if "lms" in parts:
            parts["lms"] = parts["lms"] | {"nominal": self.nominal}
        last = list(parts)[-1]
        if self.max_tve is not None:
            if not issubclass(block_class(last), ModelBlock):
                problem = f"'{self.preset}' states no uncertainty; remove it, or use gridless"
                raise FlowError(problem, parameter="max_tve")
            parts[last] = parts[last] | {"max_tve": self.max_tve}
        for name in self.parts:
            if name not in parts:
                problem = f"'{self.preset}' has no part '{name}'; {suggest(name, parts)}"
                raise FlowError(problem, parameter="parts")
        return overridden(parts, self.parts, self.cycles)

    def _wire_beside_gridless(
        self, graph: Graph, stream: Stream, parts: Parts, circuit: CircuitChannels
    ) -> str:
        """The preset measures the references, and `gridless` the rest in windows of its own."""
        nominal = stream.nominal
        framing = wiring("gridless", nominal, self.reporting_rate or nominal)["frame"]
        framing |= self.framing()
        framing["cycles"] = max(framing["cycles"], _FEWEST_GRIDLESS_CYCLES)
        others = [n for n in range(len(stream.channels)) if n not in circuit.channels]
        graph.add(
            "select", "select", channels=[stream.names[n] for n in [*circuit.references, *others]]
        )
        for name, settings in parts.items():
            graph.add(name, name, **settings)
        graph.add("gridless_filter", "anti_alias", **parts["anti_alias"])
        graph.add("gridless_frame", "frame", **framing)
        graph.add("gridless", GridlessBeside(circuit, max_tve=self.max_tve or 1.0))
        graph.connect("samples", "select", *parts, "gridless.references")
        graph.connect("samples", "gridless_filter", "gridless_frame", "gridless")
        return "gridless"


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
