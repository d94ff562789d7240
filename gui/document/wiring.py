"""What a wire drawn by hand does to the flow."""

import copy

from flowblocks.core.chunks import Frames, Phasors, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire

from . import edits
from .edits import Edit


def wire(graph: Graph, source: str, target: str, port: str) -> list[Edit]:
    """Connect to an input, in place of the wire that feeds it; a `FlowError` says why not."""
    without, replaced = _freed(graph, target, port)
    new = without.plan_wire(source, f"{target}.{port}")
    return (
        [] if replaced == [new] else [edits.remove(graph, (), replaced), edits.connect(graph, new)]
    )


def bridge(graph: Graph, source: str, target: str, port: str) -> list[str]:
    """The types of the blocks that, in a row, make what an input takes of what a block gives."""
    giver, taker = graph.blocks[source], graph.blocks[target]
    gives, takes = giver.output, taker.inputs[port].accepts if port in taker.inputs else ()
    if gives is None or issubclass(gives, takes):
        return []
    if issubclass(gives, Samples) and Frames in takes:
        return ["frame", "dictionary"] if taker.type_name == "omp" else ["frame"]
    if issubclass(gives, Samples) and Phasors in takes:
        return ["estimator"]
    if issubclass(gives, Samples) and taker.type_name == "en50160":
        return ["distortion"]
    if issubclass(gives, Frames) and Phasors in takes:
        recovering = {"gaussian_projector": ["dictionary", "omp"], "dictionary": ["omp"]}
        return recovering.get(giver.type_name, ["gridless"])
    return []


def bridged(graph: Graph, source: str, target: str, port: str) -> list[Edit]:
    """Add those blocks, and wire through them."""
    if not {source, target} <= graph.blocks.keys():
        raise FlowError("one of the two blocks is no longer in the flow")
    grown, replaced = _freed(graph, target, port)
    grown.blocks = dict(graph.blocks)
    changes = [edits.remove(graph, (), replaced)]
    row = [source]
    for type_name in bridge(graph, source, target, port):
        row.append(edits.free_name(grown, type_name))
        grown.add(row[-1], type_name)
        changes.append(edits.add_block(row[-1], type_name, {}))
    before = len(grown.wires)
    grown.connect(*row, f"{target}.{port}")
    return changes + [edits.connect(grown, each) for each in grown.wires[before:]]


def _freed(graph: Graph, target: str, port: str) -> tuple[Graph, list[Wire]]:
    """A copy of the graph without the wire to an input, and that wire if there is one."""
    without = copy.copy(graph)
    without.wires = [each for each in graph.wires if (each.target, each.port) != (target, port)]
    return without, [each for each in graph.wires if each not in without.wires]
