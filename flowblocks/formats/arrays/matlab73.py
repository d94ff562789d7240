"""MAT files of version 7.3, which are HDF5, through h5py."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.formats.arrays.variables import (
    OBJECTS_NOTICE,
    Variables,
    require_loadable,
    require_shallow,
)

_NOT_SAMPLES = ("char", "logical", "function_handle")
_MAX_ITEMS = 100_000


def load_mat73(path: Path) -> tuple[Variables, list[str]]:
    """The arrays get the names that they would have in an older MAT file."""
    try:
        h5py = import_module("h5py")
    except ImportError:
        raise FlowError(
            "is a version 7.3 (HDF5) MAT file, which needs h5py: pip install h5py; "
            "or in MATLAB, save it with '-v7'"
        ) from None
    try:
        with h5py.File(path, "r", locking=False) as file:
            walk = _Walk(h5py, file)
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


class _Walk:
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
