"""A MAT or NumPy file as a recording, of those of its arrays that were recorded together."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.arrays.variables import Variables, load_npy, load_npz
from flowblocks.formats.columns import ArrayColumns, columns_recording
from flowblocks.formats.dates import believable
from flowblocks.formats.quantities import names_time, rate_from_setting, seconds_in, words_of
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    RecordingFile,
    blank_over_range,
    chunk_rows,
    is_within,
)

Found = TypeVar("Found")
_FEWEST_SAMPLES = 3


class ArrayGroup(NamedTuple):
    arrays: list[str]
    time: str | None
    rate: float | None
    length: int
    left_out: list[str]
    doubts: list[str]


def as_columns(array: NDArray[Any]) -> NDArray[Any]:
    """Time runs along the longest axis."""
    array = np.squeeze(array)
    return array[:, None] if array.ndim == 1 else np.moveaxis(array, np.argmax(array.shape), 0)


def pick_group(variables: Variables, wanted: Sequence[str]) -> ArrayGroup:
    """The largest set with one length and one clock, or the one with the wanted channels."""
    lengths: dict[str, int] = {}
    settings: dict[str, float] = {}
    clocks: dict[str, int] = {}
    ends: dict[str | None, bytes] = {None: b""}
    for name, fetch in variables.items():
        array, field = fetch(), _field(name)
        if array.size == 1 and array.dtype.kind in "iuf":
            if rate := rate_from_setting(field, float(array.item())):
                settings[name] = rate
        elif (
            array.dtype.kind in "iufMm"
            and array.size
            and max(array.shape, default=0) >= _FEWEST_SAMPLES
        ):
            columns = as_columns(array)
            if _is_time(field, columns):
                clocks[name], ends[name] = len(columns), columns[[0, -1]].tobytes()
            elif array.dtype.kind not in "Mm":
                lengths[name] = len(columns)
    occupied = {"", *(scope for name in lengths for scope in _scopes(name))}
    # A rate overrules a step, since `Ts` or `dt` is as often that of a solver or a controller.
    ranked = sorted(settings, key=lambda name: rate_from_setting(_field(name), 2) != 2)
    rates = _with_shared({_scope(name): settings[name] for name in ranked[::-1]}, occupied)
    by_length: dict[int, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for name, length in clocks.items():
        by_length[length][_scope(name)] = (*by_length[length].get(_scope(name), ()), name)
    by_length |= {length: _with_shared(found, occupied) for length, found in by_length.items()}
    times = {
        name: _own_time(name, _nearest(name, by_length[length]) or (), ends)
        for name, length in lengths.items()
    }
    groups: dict[tuple[int, float | None, bytes], list[str]] = defaultdict(list)
    for name, length in lengths.items():
        groups[length, _nearest(name, rates), ends[times[name]]].append(name)
    if not groups:
        found = ", ".join(filter(None, list(variables)[:20])) or "nothing else"
        raise FlowError(f"holds no arrays of real samples (found {found}); save them as such")
    asked = [key for key, names in groups.items() if any(_is_asked(n, wanted) for n in names)]
    if len(asked) > 1:
        one, other = (next(n for n in groups[key] if _is_asked(n, wanted)) for key in asked[:2])
        raise FlowError(f"'{one}' and '{other}' differ in length or rate; read them one at a time")
    key = asked[0] if asked else max(groups, key=lambda k: (any(k[1:]), k[0], len(groups[k])))
    # Patterns and numbers choose later, among the whole group.
    all_named = all(any(_is_asked(name, [each]) for name in groups[key]) for each in wanted)
    chosen = [name for name in groups[key] if all_named and _is_asked(name, wanted)] or groups[key]
    left_out = [name for other, names in groups.items() if other != key for name in names]
    doubts = [
        f"'{name}' gives {rate:.7g} Hz, but {key[1]:.7g} Hz is used; else give --sample-rate"
        for name, rate in settings.items()
        if _scope(name) == _scope(chosen[0]) and key[1] and abs(rate / key[1] - 1) > 1e-5
    ]
    return ArrayGroup(chosen, times[chosen[0]], key[1], key[0], [] if asked else left_out, doubts)


def _is_time(field: str, columns: NDArray[Any]) -> bool:
    named = columns.dtype.kind in "Mm" or names_time(field.rstrip("0123456789"))
    if columns.shape[1:] != (1,) or not named:
        return False
    head = columns[:4096, 0]
    return bool(np.mean(head[1:] >= head[:-1]) > 0.9 and head[-1] > head[0])


def _own_time(name: str, offered: tuple[str, ...], ends: dict[str | None, bytes]) -> str | None:
    """Where time vectors differ, `t2` goes with `u2` and `time_a` with `a`. None if unsure."""
    if len({ends[time] for time in offered}) < 2:
        return next(iter(offered), None)
    own = _tokens(name)
    matched = [time for time in offered if (tokens := _tokens(time)) and tokens <= own]
    plain = [time for time in offered if not _tokens(time)]
    if len(found := matched or plain) == 1:
        return found[0]
    in_other_units = not any(map(_tokens, offered)) and any(map(seconds_in, offered))
    return offered[0] if in_other_units else None


def _tokens(name: str) -> frozenset[str]:
    """The words and numbers of a name, apart from those that mean time."""
    words = re.findall(r"\d+|[^\W\d]+", words_of(_field(name)))
    return frozenset(word for word in words if not names_time(word))


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _is_asked(name: str, wanted: Sequence[str]) -> bool:
    return any(is_within(name, each) or is_within(each, name) for each in wanted)


def _with_shared(by_scope: dict[str, Found], occupied: set[str]) -> dict[str, Found]:
    """A struct of settings alone speaks for the structs beside it, unless another disagrees."""
    offers: dict[str, set[Found]] = defaultdict(set)
    for scope, found in by_scope.items():
        offers[next(each for each in _scopes(f"{scope}.") if each in occupied)].add(found)
    return {scope: found.pop() for scope, found in offers.items() if len(found) == 1} | by_scope


def _scopes(name: str) -> Iterator[str]:
    """The structs around a name, from the innermost to the file itself."""
    while "." in name:
        name = _scope(name)
        yield name
    yield ""


def _nearest(name: str, by_scope: dict[str, Found]) -> Found | None:
    return next((by_scope[scope] for scope in _scopes(name) if scope in by_scope), None)


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Choose the arrays that belong together, and find their time."""
    kind, (variables, notices) = _load(path)
    group = pick_group(variables, options.channels)
    table = _GroupColumns(variables, group)
    fields = [_field(name) for name in table.names]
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
    from flowblocks.formats.arrays.matlab import load_mat, load_mat73  # SciPy loads slowly.

    if b"\x89HDF" in (head[:4], head[512:516]):
        return "MAT 7.3", load_mat73(path)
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
