"""What the loaders of arrays share, and the loaders of `.npy` and `.npz`, which never unpickle."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from flowblocks.core.errors import FlowError

MAX_UNPACKED_BYTES = 2 << 30
MAX_DEPTH = 32
OBJECTS_NOTICE = "MATLAB objects such as tables are not read; save their values as plain arrays"

Variables = dict[str, Callable[[], NDArray[Any]]]
"""Each is fetched when needed, so that a mapped file is let go of between chunks."""
_DAMAGE = (ValueError, EOFError, TokenError, RuntimeError, zipfile.BadZipFile, zlib.error)


def require_loadable(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise FlowError(
            f"unpacks to over {MAX_UNPACKED_BYTES >> 30} GB, the limit for a file that is loaded "
            "whole; split it, or save it as .npy or WAV, which are streamed"
        )


def require_shallow(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise FlowError(f"nests structs over {MAX_DEPTH} deep, which is the limit; flatten them")


def leaves(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The plain arrays in structs and cells, named as in `data.run[2].voltage`."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            inner = value[field]
            if inner.dtype == object and inner.size > 1:
                for number, item in enumerate(inner.ravel("F")):
                    yield from leaves(f"{name}[{number}].{field}", item)
            else:
                yield from leaves(f"{name}.{field}".removeprefix("."), inner)
    elif value.dtype == object:
        for number, item in enumerate(value.ravel("F")):
            yield from leaves(name if value.size == 1 else f"{name}[{number}]", item)
    else:
        yield name, value


def held(name: str, value: Any) -> Variables:
    """The leaves of a value that is in memory."""
    return {path: array.view for path, array in leaves(name, value)}


def load_npy(path: Path) -> tuple[Variables, list[str]]:
    """Mapped, not loaded. A cut file gives the rows that it holds."""
    try:
        with path.open("rb") as file:
            shape, by_columns, kind = _header(file)
            offset = file.tell()
    except _DAMAGE as error:
        raise _damaged(error) from None
    if kind.hasobject:
        raise FlowError("holds pickled Python objects, which are not loaded; save plain arrays")
    notices = []
    present = (path.stat().st_size - offset) // max(1, kind.itemsize)
    if present < math.prod(shape):
        rows = 0 if by_columns or not shape else present // math.prod(shape[1:])
        if not rows or shape[0] != max(shape):
            raise _too_short(shape)
        notices.append(f"the recording is truncated: it holds {rows} of {shape[0]} samples")
        shape = (rows, *shape[1:])
    if not math.prod(shape) * kind.itemsize:
        return {}, []

    def fields() -> dict[str, NDArray[Any]]:
        mapped = np.memmap(path, kind, "r", offset, shape, "F" if by_columns else "C")
        return dict(leaves("", mapped))

    def fetch(name: str) -> NDArray[Any]:
        return fields()[name]

    return {name: partial(fetch, name) for name in fields()}, notices


def load_npz(path: Path) -> tuple[Variables, list[str]]:
    variables: Variables = {}
    notices = []
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            require_loadable(sum(entry.file_size for entry in entries))
            for entry in entries:
                name = entry.filename.removesuffix(".npy")
                with archive.open(entry) as file:
                    shape, _, kind = _header(file)
                    if kind.hasobject:
                        notices.append(f"'{name}' is pickled Python, which is not loaded")
                        continue
                    # No deflated byte stands for more than 1032.
                    room = min(entry.file_size, 1032 * path.stat().st_size)
                    if math.prod(shape) * kind.itemsize > room:
                        raise _too_short(shape)
                    file.seek(0)
                    variables |= held(name, npy.read_array(file, allow_pickle=False))
    except FlowError:
        raise
    except _DAMAGE as error:
        raise _damaged(error) from None
    return variables, notices


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = npy.read_magic(file) == (1, 0)
    shape, by_columns, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
        file
    )
    if min(shape, default=0) < 0:
        raise ValueError("a negative size")
    return shape, by_columns, kind


def _too_short(shape: tuple[int, ...]) -> FlowError:
    return FlowError(f"declares an array of shape {shape} that it does not hold; save it again")


def _damaged(error: Exception) -> FlowError:
    return FlowError(f"is not a readable NumPy file ({error!s:.100}); save it again")
