"""What drawing a wire, or adding or deleting a block, does to the wires of the flow."""

import copy
from contextlib import suppress
from typing import Any

from flowblocks.core.chunks import Frames, Phasors, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire
from flowblocks.flow.variables import Substitution

from . import edits
from .edits import Edit


def wire(graph: Graph, source: str, target: str, port: str) -> list[Edit]:
    """Connect to an input, in place of the wire that feeds it; a `FlowError` says why not."""
    without, replaced = _freed(graph, target, port)
    new = without.plan_wire(source, f"{target}.{port}")
    return (
        [] if replaced == [new] else [edits.remove(graph, (), replaced), edits.connect(graph, new)]
    )


def grown(graph: Graph, name: str, type_name: str, settings: dict[str, Any]) -> Graph:
    """A copy of the graph with one more block, on which to plan its wires."""
    larger = copy.copy(graph)
    larger.blocks = dict(graph.blocks)
    larger.add(name, type_name, **Substitution(graph.variables)(settings))
    return larger


def end_to_follow(graph: Graph, name: str) -> str:
    """The block itself; for a sink, the one that feeds it."""
    if name and graph.blocks[name].output is None:
        return graph.feeder(name, next(iter(graph.blocks[name].inputs), "")) or ""
    return name


def inserted(graph: Graph, name: str, feeder: str, into: list[Wire]) -> list[Edit]:
    """Feed a new block, if the types agree. If it gives what it takes, it goes into those wires."""
    block = graph.blocks[name]
    for port in block.inputs if feeder else ():
        with suppress(FlowError):
            first = graph.plan_wire(feeder, f"{name}.{port}")
            moved = into if block.output is graph.blocks[feeder].output else []
            onward = [edits.connect(graph, each._replace(source=name)) for each in moved]
            return [edits.remove(graph, (), moved), edits.connect(graph, first), *onward]
    return []


def removed(graph: Graph, blocks: list[str], wires: list[Wire]) -> list[Edit]:
    """Delete blocks and wires. What fed a block now feeds what it fed, where the types agree."""
    changes = [edits.remove(graph, blocks, wires)]
    for each in graph.wires:
        if each.source in blocks and each.target not in blocks:
            feeder: str | None = each.source
            while feeder in blocks:
                feeder = graph.feeder(feeder, next(iter(graph.blocks[feeder].inputs), ""))
            gives = graph.blocks[feeder].output if feeder else None
            takes = graph.blocks[each.target].inputs[each.port].accepts
            if feeder and gives and issubclass(gives, takes):
                changes.append(edits.connect(graph, each._replace(source=feeder)))
    return changes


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
    larger, replaced = _freed(graph, target, port)
    larger.blocks = dict(graph.blocks)
    changes = [edits.remove(graph, (), replaced)]
    row = [source]
    for type_name in bridge(graph, source, target, port):
        row.append(edits.free_name(larger, type_name))
        larger.add(row[-1], type_name)
        changes.append(edits.add_block(row[-1], type_name, {}))
    before = len(larger.wires)
    larger.connect(*row, f"{target}.{port}")
    return changes + [edits.connect(larger, each) for each in larger.wires[before:]]


def _freed(graph: Graph, target: str, port: str) -> tuple[Graph, list[Wire]]:
    """A copy of the graph without the wire to an input, and that wire if there is one."""
    without = copy.copy(graph)
    without.wires = [each for each in graph.wires if (each.target, each.port) != (target, port)]
    return without, [each for each in graph.wires if each not in without.wires]
