"""What the loaders of arrays have in common."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.errors import FlowError

MAX_UNPACKED_BYTES = 2 << 30
MAX_DEPTH = 32
OBJECTS_NOTICE = "MATLAB objects such as tables are not read; save their values as plain arrays"

Variables = dict[str, Callable[[], NDArray[Any]]]
"""Each is fetched when needed, so that a mapped file is let go of between chunks."""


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
