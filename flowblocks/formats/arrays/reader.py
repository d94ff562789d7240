"""A MAT or NumPy file as a recording."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.arrays.groups import Group, as_columns, pick_group
from flowblocks.formats.arrays.matlab73 import load_mat73
from flowblocks.formats.arrays.numpy_files import load_npy, load_npz
from flowblocks.formats.arrays.variables import Variables
from flowblocks.formats.clipping import blank_over_range
from flowblocks.formats.columns import Timer, find_roles
from flowblocks.formats.dates import believable
from flowblocks.formats.rails import Rails
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    Recording,
    chunk_rows,
    unique_names,
)
from flowblocks.formats.timing.grid import Grid


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Choose the arrays that belong together, and find their time."""
    kind, (variables, notices) = _load(path)
    group = pick_group(variables, options.channels)
    table = _Columns(variables, group)
    fields = [name.rpartition(".")[2] for name in table.names]
    if group.time:
        fields[0] = fields[0].rstrip("0123456789")
    roles = find_roles(fields, [""] * len(fields), next(table.blocks(0))[1])
    if not roles.channels:
        raise FlowError("holds times but no values; save the channels with them")
    channels = list(roles.channels)
    tick = 1.0 if table.dated else roles.tick
    timer = Timer(tick)
    rails = Rails(len(channels))
    for _, rows in table.blocks(0):
        rails.add(values := rows[:, channels])
        if roles.clock is not None:
            timer.add(rows[:, roles.clock], values)
    timeline = timer.timeline(group.length, group.rate, options.sample_rate)

    def read(row: int) -> Iterator[Samples]:
        chunks = (Samples(start=at, values=rows[:, channels]) for at, rows in table.blocks(row))
        return rails.marked(chunks, timeline.rate)

    grid = Grid(timeline, read, len(channels), table.utc_ns or roles.utc_ns)
    if roles.clock is None and not options.sample_rate:
        notices += group.doubts
    if group.left_out:
        more = ", ..." if len(group.left_out) > 10 else ""
        notices.append(
            f"left out for another length or rate: {', '.join(group.left_out[:10])}{more}; "
            "name one with --channel to read it"
        )
    named = tuple(Channel(name) for name in unique_names(table.names[c] for c in channels))
    source = roles.description or ("a rate in the file" if group.rate else "nothing")
    return grid.recording(kind, (path,), named, notices, {"Time from": source})


def _load(path: Path) -> tuple[str, tuple[Variables, list[str]]]:
    with path.open("rb") as file:
        head = file.read(516)
    is_npy = head.startswith(b"\x93NUMPY")
    if head.startswith(b"PK") or (path.suffix.lower() == ".npz" and not is_npy):
        return "NumPy archive", load_npz(path)
    if is_npy or path.suffix.lower() == ".npy":
        return "NumPy", load_npy(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "MAT 7.3", load_mat73(path)
    from flowblocks.formats.arrays.matlab import load_mat  # SciPy loads slowly.

    return "MAT", load_mat(path)


class _Columns:
    """A group's arrays side by side, after its time if it has one."""

    def __init__(self, variables: Variables, group: Group) -> None:
        arrays = group.arrays if group.time is None else [group.time, *group.arrays]
        self._fetchers, self._length = [variables[name] for name in arrays], group.length
        widths = [math.prod(as_columns(fetch()).shape[1:]) for fetch in self._fetchers]
        if sum(widths) > MAX_CHANNELS:
            raise FlowError(
                f"has {sum(widths)} channels, over the limit of {MAX_CHANNELS}; "
                "pick an array with --channel, or save fewer"
            )
        self.names = [
            name if width == 1 or not name else f"{name}[{column}]"
            for name, width in zip(arrays, widths, strict=True)
            for column in range(width)
        ]
        first = self._fetchers[0]().flat[0]
        self.dated, self._origin = first.dtype.kind in "Mm", first
        self.utc_ns = None
        if first.dtype.kind == "M":
            self.utc_ns = believable(int(first.astype("M8[ns]").astype(np.int64)))
        if self.dated:
            self.names[0] = "time"

    def blocks(self, row: int) -> Iterator[tuple[int, Floats]]:
        step = chunk_rows(len(self.names))
        for first in range(row - row % step, self._length, step):
            parts = [as_columns(fetch())[first : first + step] for fetch in self._fetchers]
            if self.dated:
                parts[0] = (parts[0] - self._origin) / np.timedelta64(1, "s")
            with np.errstate(invalid="ignore"):
                rows = np.hstack([part.reshape(len(part), -1).astype(np.float64) for part in parts])
            yield first, blank_over_range(rows)
