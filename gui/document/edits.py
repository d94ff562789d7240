"""The changes that the drawing and the forms make, each to the plain data of a flow."""

import re
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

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
