"""Lays a graph out on a grid, with the signal going from left to right."""

from collections import Counter

from flowblocks.core.graph import Graph

from .edits import Position


def placement(graph: Graph) -> dict[str, Position]:
    """Each block's column and row. A block takes its feeder's row, or the next free one below."""
    column: dict[str, int] = {}
    branches: dict[str | None, list[str]] = {name: [] for name in (None, *graph.blocks)}
    parents: dict[str, str | None] = {}
    for name in graph.order():
        feeders = [wire.source for wire in graph.wires if wire.target == name]
        parent = parents[name] = max(feeders, key=column.__getitem__, default=None)
        column[name] = 0 if parent is None else column[parent] + 1
    for name in graph.blocks:
        branches[parents[name]].append(name)

    places: dict[str, Position] = {}
    free_row = Counter[int]()

    def place(name: str, least_row: int) -> None:
        row = max(least_row, free_row[column[name]])
        places[name], free_row[column[name]] = (column[name], row), row + 1
        for branch in branches[name]:
            place(branch, row)

    for root in branches[None]:
        place(root, 0)
    return places


def wrapped(places: dict[str, Position], columns: int) -> dict[str, Position]:
    """The same in that many columns, going on below as a line of text does."""
    rows = sorted({(column // columns, row) for column, row in places.values()})
    return {
        name: (column % columns, rows.index((column // columns, row)))
        for name, (column, row) in places.items()
    }
