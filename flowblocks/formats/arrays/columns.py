"""Makes a recording of columns of numbers, one of which may be their time."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.formats.columns import Blocks, ColumnSurvey, find_groups
from flowblocks.formats.recording import ReadOptions, Recording, unique_names


class ArrayColumns(NamedTuple):
    names: list[str]
    fields: list[str]
    """What each name says of its column's role, without the structs or groups around it."""
    units: list[str]
    length: int
    blocks: Blocks
    rate: float | None
    utc_ns: int | None
    left_out: list[str]
    doubts: list[str]
    """About `rate`, to be told if it is used."""
    segments: Mapping[int, float] = {}
    """Rows for which the file states a time, in seconds since the first."""


def columns_recording(
    kind: str, path: Path, table: ArrayColumns, options: ReadOptions, notices: list[str]
) -> Recording:
    """Go through the rows once, for their times."""
    groups = find_groups(table.fields, table.units, next(table.blocks(0))[1], table.rate)
    if not groups[0].channels:
        raise FlowError("holds times but no values; save the channels with them")
    survey = ColumnSurvey(groups, table.rate, options.sample_rate, table.length)
    if groups[0].time:
        for _, rows in table.blocks(0):
            survey.add(rows)
    if not options.sample_rate and not survey.time_from:
        notices += table.doubts
    if table.left_out:
        more = ", ..." if len(table.left_out) > 10 else ""
        notices.append(
            f"left out for another length or rate: {', '.join(table.left_out[:10])}{more}; "
            "name one with --channel to read it"
        )
    names = unique_names(table.names[c] for c in survey.channels)
    channels = map(Channel, names, (table.units[c] for c in survey.channels))
    details = {"Time from": survey.time_from or ("a rate in the file" if table.rate else "nothing")}
    return survey.recording(
        kind, path, channels, table.blocks, notices, details, table.utc_ns, table.segments
    )
