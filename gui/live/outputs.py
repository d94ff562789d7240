"""What a run would do to the files that are there."""

from collections.abc import Iterable
from pathlib import Path

from flowblocks.core.composite import FlatGraph
from flowblocks.core.graph import Graph


def existing_outputs(graph: Graph) -> dict[str, list[Path]]:
    """By the block that writes them, named as in `meter.log` within a subflow."""
    blocks = FlatGraph(graph).blocks
    found = {name: list(filter(Path.is_file, b.files("write"))) for name, b in blocks.items()}
    return {name: paths for name, paths in found.items() if paths}


def cost_of_running(graph: Graph) -> str:
    """What a run would do to files that exist, such as `overwrites log.csv`; empty if nothing.

    A device's log that is to be continued loses nothing by a restart.
    """
    blocks, live, costs = FlatGraph(graph).blocks, has_device(graph), []
    for name, paths in existing_outputs(graph).items():
        if not getattr(blocks[name], "append", False):
            costs.append(f"moves {listed(paths)} aside" if live else f"overwrites {listed(paths)}")
        elif not live:
            costs.append(f"adds to {listed(paths)}")
    return " and ".join(costs)


def has_device(graph: Graph) -> bool:
    """Whether a source is live, so that what it gives cannot be had again."""
    return any(getattr(block, "live", False) for block in FlatGraph(graph).blocks.values())


def players(graph: Graph) -> set[tuple[str, object]]:
    """The blocks that would make sound, each with its device."""
    blocks = FlatGraph(graph.in_effect()).blocks
    return {(name, getattr(b, "device", None)) for name, b in blocks.items() if b.plays}


def listed(paths: Iterable[Path]) -> str:
    """For a message."""
    return ", ".join(map(str, paths))
