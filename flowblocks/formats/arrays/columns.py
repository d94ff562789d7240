"""Makes a recording of columns of numbers, one of which may be their time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.columns import Timer, find_roles
from flowblocks.formats.recording import ReadOptions, Recording, unique_names
from flowblocks.formats.timing.grid import Grid


class Columns(NamedTuple):
    names: list[str]
    fields: list[str]
    """What each name says of its column's role, without the structs or groups around it."""
    units: list[str]
    length: int
    blocks: Callable[[int], Iterator[tuple[int, Floats]]]
    """(rows, columns), each with the number of its first row, from the given row or earlier."""
    rate: float | None
    utc_ns: int | None
    left_out: list[str]
    doubts: list[str]
    """About `rate`, to be told if it is used."""


def columns_recording(
    kind: str, path: Path, table: Columns, options: ReadOptions, notices: list[str]
) -> Recording:
    """Go through the rows once, for their times."""
    roles = find_roles(table.fields, table.units, next(table.blocks(0))[1], table.rate)
    if not roles.channels:
        raise FlowError("holds times but no values; save the channels with them")
    channels = list(roles.channels)
    timer = Timer(roles.tick)
    if roles.clock is not None:
        for _, rows in table.blocks(0):
            timer.add(rows[:, roles.clock], rows[:, channels])
    timeline = timer.timeline(table.length, table.rate, options.sample_rate)

    def read(row: int) -> Iterator[Samples]:
        return (Samples(start=at, values=rows[:, channels]) for at, rows in table.blocks(row))

    grid = Grid(timeline, read, len(channels), table.utc_ns or roles.utc_ns)
    if not options.sample_rate:
        notices += table.doubts if roles.clock is None else roles.doubts
    if table.left_out:
        more = ", ..." if len(table.left_out) > 10 else ""
        notices.append(
            f"left out for another length or rate: {', '.join(table.left_out[:10])}{more}; "
            "name one with --channel to read it"
        )
    names = unique_names(table.names[c] for c in channels)
    named = tuple(map(Channel, names, (table.units[c] for c in channels)))
    source = roles.description or ("a rate in the file" if table.rate else "nothing")
    return grid.recording(kind, (path,), named, notices, {"Time from": source})
