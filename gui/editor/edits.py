"""The changes that the drawing and the forms make, each to the plain data of a flow."""

import copy
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from typing import Any

from flowblocks.core.chunks import Frames, Phasors, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire
from flowblocks.flow.variables import Substitution, escaped

Position = tuple[int, int]
Edit = Callable[[dict[str, Any]], None]


def free_name(graph: Graph, wanted: str) -> str:
    """That name, or the like of it, for a new block."""
    if (name := re.sub(r"[^\w-]", "_", wanted)) not in graph.blocks:
        return name
    stem = name.rstrip("0123456789") or name
    names = (f"{stem}{number}" for number in count(2))
    return next(name for name in names if name not in graph.blocks)


def set_parameter(name: str, parameter: str, value: Any) -> Edit:
    """Give a parameter a value, as it is to be written: it may use variables."""
    return lambda flow: flow["blocks"][name].update({parameter: value})


def set_variable(name: str, value: Any) -> Edit:
    """Give one of the flow's variables a value."""
    return lambda flow: flow["variables"].update({name: escaped(value)})


def reset_parameter(name: str, parameter: str) -> Edit:
    """Leave a parameter to its default."""
    return lambda flow: flow["blocks"][name].pop(parameter, None)


def set_switch(name: str, switch: str, on: bool) -> Edit:
    """Bypass or disable a block, or stop doing so."""
    return set_parameter(name, switch, True) if on else reset_parameter(name, switch)


def rename(graph: Graph, old: str, new: str) -> Edit:
    """Give a block another name, in its wires too."""
    if new in graph.blocks:
        raise FlowError("there is already a block of this name; choose another", block=new)

    def renamed(chain: str) -> str:
        ends = _ends(Substitution(graph.variables)(chain))
        if old not in map(_block_of, ends):
            return chain
        return " -> ".join(new + e.removeprefix(old) if _block_of(e) == old else e for e in ends)

    def edit(flow: dict[str, Any]) -> None:
        flow["blocks"] = {new if n == old else n: block for n, block in flow["blocks"].items()}
        if flow.get("connections"):
            flow["connections"] = list(map(renamed, flow["connections"]))

    return edit


def add_variables(variables: dict[str, Any]) -> Edit:
    """Declare those of them that the flow lacks."""

    def edit(flow: dict[str, Any]) -> None:
        if variables:
            declared = flow.get("variables") or {}
            flow["variables"] = declared | escaped(variables) | declared
            for later in ("blocks", "connections", "positions", "views"):  # So that they follow.
                if later in flow:
                    flow[later] = flow.pop(later)

    return edit


def add_block(name: str, type_name: str, settings: dict[str, Any]) -> Edit:
    """Add a block, with no wires."""
    block = {name: {"type": type_name, **settings}}
    return lambda flow: flow.update(blocks=(flow.get("blocks") or {}) | block)


def replace_block(name: str, type_name: str, settings: dict[str, Any]) -> Edit:
    """Put another block in one's place, with its name and wires."""
    return lambda flow: flow["blocks"].update({name: {"type": type_name, **escaped(settings)}})


def set_title(title: str) -> Edit:
    """Give the flow a title."""
    return lambda flow: flow.update(title=escaped(title))


def set_positions(positions: dict[str, Position]) -> Edit:
    """Put blocks at these places in the drawing, in place of any that the flow has."""
    return _set_or_drop("positions", {name: list(at) for name, at in positions.items()})


def set_views(settings: dict[str, Any]) -> Edit:
    """Keep these settings of the window's views, in place of any that the flow has."""
    return _set_or_drop("views", settings)


def _set_or_drop(key: str, value: dict[str, Any]) -> Edit:
    return lambda flow: flow.update({key: value}) if value else flow.pop(key, None)


def connect(graph: Graph, wire: Wire) -> Edit:
    """Add a wire, joining it to a chain that ends where it begins, and to one that goes on."""
    first = wire.port == next(iter(graph.blocks[wire.target].inputs))
    end = wire.target if first else f"{wire.target}.{wire.port}"

    def edit(flow: dict[str, Any]) -> None:
        chains = flow["connections"] = flow.get("connections") or []
        after = next((chain for chain in chains if _ends(chain)[0] == wire.target), None)
        before = next((c for c in chains if _block_of(_ends(c)[-1]) == wire.source), None)
        joined = " -> ".join([before or wire.source, end, *(_ends(after)[1:] if after else [])])
        if replaced := before or after:
            chains[chains.index(replaced)] = joined
        else:
            chains.append(joined)
        if before and after:
            chains.remove(after)

    return edit


def remove(graph: Graph, blocks: Iterable[str] = (), wires: Iterable[Wire] = ()) -> Edit:
    """Remove wires, and blocks with theirs."""
    names = set(blocks)
    cut = {*wires, *(wire for wire in graph.wires if names & {wire.source, wire.target})}

    def edit(flow: dict[str, Any]) -> None:
        for name in names:
            del flow["blocks"][name]
            (flow.get("positions") or {}).pop(name, None)
        if cut:
            chains = flow["connections"]
            flow["connections"] = [part for chain in chains for part in _split(graph, chain, cut)]

    return edit


def insert_after(feeder: str, name: str) -> Edit:
    """Wire a block in between another and all that it feeds."""

    def edit(flow: dict[str, Any]) -> None:
        chains, fed = flow.get("connections") or [], False
        for number, chain in enumerate(chains):
            ends = _ends(chain)
            blocks = list(map(_block_of, ends))
            if feeder in blocks[:-1]:
                at = blocks.index(feeder) + 1
                before = [] if fed else ends[:at]
                chains[number], fed = " -> ".join([*before, name, *ends[at:]]), True
        flow["connections"] = chains if fed else [*chains, f"{feeder} -> {name}"]

    return edit


def calibrate(graph: Graph, source: str, path: str) -> list[Edit]:
    """Have a source's `calibration` block use a file, adding the block if there is none."""
    if block := calibration_of(graph, source):
        return [set_parameter(block, "path", escaped(path))]
    block = free_name(graph, "calibration")
    return [add_block(block, "calibration", {"path": escaped(path)}), insert_after(source, block)]


def calibration_of(graph: Graph, source: str) -> str | None:
    """The `calibration` block that a source feeds."""
    fed = (wire.target for wire in graph.wires if wire.source == source)
    return next((name for name in fed if graph.blocks[name].type_name == "calibration"), None)


def _split(graph: Graph, chain: str, cut: set[Wire]) -> list[str]:
    first, *rest = _ends(Substitution(graph.variables)(chain))
    parts = [[first]]
    for end in rest:
        target, _, port = end.partition(".")
        port = port or next(iter(graph.blocks[target].inputs))
        if Wire(_block_of(parts[-1][-1]), target, port) in cut:
            parts.append([target])
        else:
            parts[-1].append(end)
    return [chain] if len(parts) == 1 else [" -> ".join(part) for part in parts if len(part) > 1]


def _ends(chain: str) -> list[str]:
    return [end.strip() for end in re.split("->|→", chain)]


def _block_of(end: str) -> str:
    return end.partition(".")[0]


def wire(graph: Graph, source: str, target: str, port: str) -> list[Edit]:
    """Connect to an input, in place of the wire that feeds it; a `FlowError` says why not."""
    without, replaced = _freed(graph, target, port)
    new = without.plan_wire(source, f"{target}.{port}")
    return [] if replaced == [new] else [remove(graph, (), replaced), connect(graph, new)]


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
            onward = [connect(graph, each._replace(source=name)) for each in moved]
            return [remove(graph, (), moved), connect(graph, first), *onward]
    return []


def removed(graph: Graph, blocks: list[str], wires: list[Wire]) -> list[Edit]:
    """Delete blocks and wires. What fed a block now feeds what it fed, where the types agree."""
    changes = [remove(graph, blocks, wires)]
    for each in graph.wires:
        if each.source in blocks and each.target not in blocks:
            feeder: str | None = each.source
            while feeder in blocks:
                feeder = graph.feeder(feeder, next(iter(graph.blocks[feeder].inputs), ""))
            gives = graph.blocks[feeder].output if feeder else None
            takes = graph.blocks[each.target].inputs[each.port].accepts
            if feeder and gives and issubclass(gives, takes):
                changes.append(connect(graph, each._replace(source=feeder)))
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
    changes = [remove(graph, (), replaced)]
    row = [source]
    for type_name in bridge(graph, source, target, port):
        row.append(free_name(larger, type_name))
        larger.add(row[-1], type_name)
        changes.append(add_block(row[-1], type_name, {}))
    before = len(larger.wires)
    larger.connect(*row, f"{target}.{port}")
    return changes + [connect(larger, each) for each in larger.wires[before:]]


def _freed(graph: Graph, target: str, port: str) -> tuple[Graph, list[Wire]]:
    """A copy of the graph without the wire to an input, and that wire if there is one."""
    without = copy.copy(graph)
    without.wires = [each for each in graph.wires if (each.target, each.port) != (target, port)]
    return without, [each for each in graph.wires if each not in without.wires]
