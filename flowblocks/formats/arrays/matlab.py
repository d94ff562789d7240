"""The arrays in a MAT file.

Up to version 7 it goes through SciPy, which believes any size that a file claims. Version 7.3 is
HDF5, and goes through h5py.
"""

import math
import mmap
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from flowblocks.core.errors import FlowError
from flowblocks.core.extras import import_extra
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
_NOT_SAMPLES = ("char", "logical", "function_handle")
_MAX_ITEMS = 100_000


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


def load_mat73(path: Path) -> tuple[Variables, list[str]]:
    """The arrays get the names that they would have in an older MAT file."""
    h5py = import_extra("h5py", "is a version 7.3 MAT file, which", "in MATLAB, save it with '-v7'")
    try:
        with h5py.File(path, "r", locking=False) as file:
            walk = _Hdf5Walk(h5py, file)
            datasets = dict(walk.datasets("", file, 0))
            require_loadable(sum(dataset.nbytes for dataset in datasets.values()))
            # MATLAB stores by columns.
            variables: Variables = {n: np.asarray(each[()]).T.view for n, each in datasets.items()}
    except FlowError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise FlowError(f"is not a readable MAT file ({error!s:.100}); save it again") from None
    return variables, [OBJECTS_NOTICE] if walk.met_objects else []


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


class _Hdf5Walk:
    """A struct is a group. A cell, or a field of an array of structs, holds references."""

    def __init__(self, h5py: Any, file: Any) -> None:
        self._h5py, self._file, self._items = h5py, file, 0
        self.met_objects = False

    def datasets(self, name: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
        """Those of real numbers, with their names."""
        require_shallow(depth)
        self._count(1)
        marks = set(node.attrs)
        if "MATLAB_object_decode" in marks:
            self.met_objects = True
        elif marks & {"MATLAB_empty", "MATLAB_sparse"} or _class_of(node) in _NOT_SAMPLES:
            return
        elif isinstance(node, self._h5py.Group):
            yield from self._fields(name, node, depth)
        elif self._has_references(node):
            for index, item in self._referred(node):
                yield from self.datasets(name + index, item, depth + 1)
        elif node.dtype.kind in "iuf" and node.size and not (node.external or node.is_virtual):
            yield name, node

    def _fields(self, name: str, group: Any, depth: int) -> Iterator[tuple[str, Any]]:
        for field in group:
            # Other links may lead out of the file.
            is_own = isinstance(group.get(field, getlink=True), self._h5py.HardLink)
            if field.startswith("#") or not is_own:
                continue
            node = group[field]
            of_structs = self._has_references(node) and _class_of(node) != "cell"
            for index, item in self._referred(node) if of_structs else [("", node)]:
                inner = f"{name}{index}.{field}".removeprefix(".")
                yield from self.datasets(inner, item, depth + 1)

    def _has_references(self, node: Any) -> bool:
        is_dataset = isinstance(node, self._h5py.Dataset)
        return is_dataset and self._h5py.check_ref_dtype(node.dtype) is not None

    def _referred(self, node: Any) -> Iterator[tuple[str, Any]]:
        self._count(node.size)
        for number, reference in enumerate(np.ravel(node[()])):
            yield f"[{number}]" if node.size > 1 else "", self._file[reference]

    def _count(self, items: int) -> None:
        self._items += items
        if self._items > _MAX_ITEMS:
            raise FlowError(f"has over {_MAX_ITEMS} cells and fields; save the samples as arrays")
