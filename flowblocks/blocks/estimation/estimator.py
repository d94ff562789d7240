from typing import Any

from flowblocks.blocks.base.phasor_block import ModelBlock
from flowblocks.blocks.base.reporting import Reporting
from flowblocks.blocks.estimation.presets import Preset, wiring
from flowblocks.core.chunks import Phasors
from flowblocks.core.composite import Composite
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.core.registry import block_class
from flowblocks.core.streams import Stream


class Estimator(Composite, Reporting):
    """Samples to phasors, by a preset wiring of the public blocks.

    Every preset begins with `anti_alias`, which passes a stream that is already slow, and `frame`.
    `flowblocks check FLOW` lists the parts; `parts` changes their settings.
    """

    output = Phasors

    preset: Preset = param("gridless", "The method.")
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
        """The settings that it hands to its `frame`."""
        framing = {name: getattr(self, name) for name in Reporting.parameters().model_fields}
        if self.cycles:
            framing |= {"cycles": self.cycles, "max_latency": None}
        if self.latency:
            framing |= {"latency": self.latency, "max_latency": None}
        return framing

    def configure(self, *streams: Stream | None) -> None:
        (stream,) = streams
        assert stream
        self._stream = self.on_grid(stream)
        super().configure(self._stream)

    def wire(self, graph: Graph) -> str:
        nominal = self._stream.nominal
        parts = wiring(self.preset, nominal, self.reporting_rate or nominal)
        parts["frame"] = parts["frame"] | self.framing()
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
        for name, settings in parts.items():
            graph.add(name, name, **settings | self.parts.get(name, {}))
        graph.connect("samples", *parts)
        return last
