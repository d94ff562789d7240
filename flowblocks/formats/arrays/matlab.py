"""MAT files up to version 7, through SciPy, which believes any size that a file declares."""

import math
import mmap
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from flowblocks.core.errors import FlowError
from flowblocks.formats.arrays.variables import (
    OBJECTS_NOTICE,
    Variables,
    held,
    require_loadable,
    require_shallow,
)

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {*range(1, 8), 9, *range(12, 19)}
_SPARSE, _OPAQUE = 5, 17
_Bytes = bytes | mmap.mmap


def load_mat(path: Path) -> tuple[Variables, list[str]]:
    with path.open("rb") as file:
        head = file.read(128)
        require_loadable(size := path.stat().st_size)
        try:
            if head[126:] in (b"IM", b"MI") and 0 not in head[:4]:
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                    _check_sizes(data, "<" if head[126:] == b"IM" else ">")
            elif any(math.prod(shape) > size for _, shape, _ in whosmat(str(path))):
                raise ValueError("an array is larger than the file")
            with warnings.catch_warnings(action="ignore"):
                content = loadmat(str(path))
        except FlowError:
            raise
        except Exception as error:  # SciPy's reader raises nearly every kind there is.
            raise FlowError(
                f"is not a readable MAT file ({error!s:.100}); in MATLAB, save it with '-v7'"
            ) from None
    variables: Variables = {}
    for name, value in content.items():
        if not name.startswith("__") and name != "None":
            variables |= held(name, value)
    return variables, [OBJECTS_NOTICE] if "None" in content else []


def _check_sizes(data: _Bytes, order: str) -> None:
    unpacked = 0
    for kind, start, end in _elements(data, order, 128, len(data)):
        if kind != _COMPRESSED:
            _check_within(data, order, start, end, 1)
            continue
        tag = zlib.decompressobj().decompress(data[start : min(end, start + 4096)], 8)
        size = 8 + struct.unpack(order + "II", tag)[1]
        require_loadable(unpacked := unpacked + size)
        inner = zlib.decompressobj().decompress(data[start:end], size)
        for _, first, last in _elements(inner, order, 0, len(inner)):
            _check_within(inner, order, first, last, 1)


def _check_within(data: _Bytes, order: str, start: int, end: int, depth: int) -> None:
    """An array may not have more items than it has bytes."""
    require_shallow(depth)
    shaped = False
    for number, (kind, first, last) in enumerate(_elements(data, order, start, end)):
        if number == 0:
            shaped = struct.unpack_from(order + "I", data, first)[0] % 256 not in (_SPARSE, _OPAQUE)
        elif number == 1 and shaped:
            shape = np.frombuffer(data[first : min(last, first + 256)], order + "u4").tolist()
            if math.prod(shape) > end - start:
                raise ValueError(f"an array of shape {shape} is larger than the file")
        elif kind == _MATRIX:
            _check_within(data, order, first, last, depth + 1)


def _elements(data: _Bytes, order: str, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and end of each element in a span."""
    while at + 8 <= end:
        kind, size = struct.unpack_from(order + "II", data, at)
        start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes share the tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > end or kind not in _TYPES:
            raise ValueError("it is cut short or damaged")
        yield kind, start, start + size
