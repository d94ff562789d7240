"""A MAT or NumPy file as a recording."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.arrays.columns import ArrayColumns, columns_recording
from flowblocks.formats.arrays.groups import ArrayGroup, as_columns, pick_group
from flowblocks.formats.arrays.matlab73 import load_mat73
from flowblocks.formats.arrays.numpy_files import load_npy, load_npz
from flowblocks.formats.arrays.variables import Variables
from flowblocks.formats.clipping import blank_over_range
from flowblocks.formats.dates import believable
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    Recording,
    chunk_rows,
)


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Choose the arrays that belong together, and find their time."""
    kind, (variables, notices) = _load(path)
    group = pick_group(variables, options.channels)
    table = _GroupColumns(variables, group)
    fields = [name.rpartition(".")[2] for name in table.names]
    if group.time:
        fields[0] = fields[0].rstrip("0123456789")
    units = ["s" * table.dated, *[""] * (len(fields) - 1)]
    columns = ArrayColumns(
        names=table.names,
        fields=fields,
        units=units,
        length=group.length,
        blocks=table.blocks,
        rate=group.rate,
        utc_ns=table.utc_ns,
        left_out=group.left_out,
        doubts=group.doubts,
    )
    return columns_recording(kind, path, columns, options, notices)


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


class _GroupColumns:
    """A group's arrays side by side, after its time if it has one."""

    def __init__(self, variables: Variables, group: ArrayGroup) -> None:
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
