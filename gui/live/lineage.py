"""Which blocks of a graph give what, and what their signals came from."""

from collections.abc import Iterable, Iterator

from flowblocks.blocks.conditioning.subflow import Subflow
from flowblocks.core.block import Block, Source
from flowblocks.core.chunks import Chunk, Frames, Phasors, Samples
from flowblocks.core.graph import Graph


def gives(graph: Graph, name: str | None, kind: type[Chunk]) -> bool:
    """Whether there is such a block, with such an output."""
    output = graph.blocks[name].output if name in graph.blocks else None
    return output is not None and issubclass(output, kind)


def giving(graph: Graph, kind: type[Chunk]) -> list[str]:
    """The blocks with such an output."""
    return [name for name in graph.blocks if gives(graph, name, kind)]


def make_of(block: Block) -> object:
    """Equal for blocks that take the same settings: each subflow has a class of its own."""
    return list(block.parameters().model_fields) if isinstance(block, Subflow) else type(block)


def of_type(graph: Graph, type_name: str) -> list[str]:
    """The blocks of a type."""
    return [name for name, block in graph.blocks.items() if block.type_name == type_name]


def received(graph: Graph) -> list[str]:
    """The sources that give phasors, which another instrument has measured."""
    return [name for name in giving(graph, Phasors) if isinstance(graph.blocks[name], Source)]


def upstream(graph: Graph, name: str) -> Iterator[str]:
    """The blocks that lead to one along first inputs, nearest first."""
    while feeder := graph.feeder(name, next(iter(graph.blocks[name].inputs), "")):
        yield (name := feeder)


def as_calibrated(graph: Graph, source: str) -> str:
    """The nearest calibration block that a source leads to, or else the source."""
    paths = {name: [*upstream(graph, name)] for name in of_type(graph, "calibration")}
    found = [name for name, path in paths.items() if path[-1:] == [source]]
    return min(found, key=lambda name: len(paths[name]), default=source)


def estimators(graph: Graph) -> list[str]:
    """The blocks that measure phasors, as against deriving them from others."""
    return [
        name
        for name in giving(graph, Phasors)
        if any(gives(graph, next(upstream(graph, name), None), kind) for kind in (Samples, Frames))
    ]


def fitted_signals(graph: Graph, estimator: str) -> list[str]:
    """The waveforms that an estimator's model describes: its input, also before `anti_alias`."""
    found = []
    for name in upstream(graph, estimator):
        if gives(graph, name, Samples):
            found.append(name)
            if graph.blocks[name].type_name != "anti_alias":
                break
    return found


def metered_signal(graph: Graph) -> str:
    """The waveform whose power is shown: that which is measured, before any prefilter."""
    for name in [*of_type(graph, "true_power"), *estimators(graph)][:1]:
        return ["", *fitted_signals(graph, name)][-1]
    return ["", *giving(graph, Samples)][-1]


def can_be_scored(graph: Graph) -> bool:
    """Whether a synthetic signal reaches an estimator unaltered, or the flow scores one."""
    if of_type(graph, "score"):
        return True
    signals = (name for each in estimators(graph) for name in fitted_signals(graph, each))
    return any(graph.blocks[name].type_name == "synth_source" for name in signals)


def connected_part(graph: Graph, without: Iterable[str] = ()) -> Graph:
    """Without these blocks, the disabled and the unfed, so that a flow runs while it is drawn."""
    unfed = {
        name
        for name, block in graph.blocks.items()
        for port, kind in block.inputs.items()
        if not kind.optional and not graph.feeder(name, port)
    }
    return graph.without({*without, *unfed, *graph.disabled})
