"""The one way in which a hot loop is compiled, and kept on disk.

Only this file uses what Numba does not document. A version without those names is slower to start.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from pickle import UnpicklingError
from types import ModuleType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Self,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numba
import numpy as np
from numba.extending import typeof_impl

from flowblocks.dsp import compile_watch  # noqa: F401 (listens from import on)

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound="Struct")
Boxed = tuple[Record]
"""A record in an array of one. A kernel takes that from Python in a tenth of the time."""

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Without rewrites a compile is quicker, but a kernel cannot slice a tuple.
_OPTIONS = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_FROM_IMPORT = re.compile(rb"^from (\S+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk and release the GIL. Division by zero gives NaN."""
    # Numba watches only a kernel's own file, though the constants and kernels that it imports are
    # compiled in. It files the code under this name, so a change to any of them makes a new file.
    function.__qualname__ += f"_{_stamp(function.__module__)}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written: compile in every run.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    _load_quickly(compiled)
    return cast(Function, _compile_once(compiled))


def _load_quickly(compiled: Any) -> None:
    """Before it loads a kernel, Numba imports all that a compile needs, which takes 0.4 s."""
    with suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        store, initialize = compiled._cache, rtsys.initialize
        load = store._load_overload

        def load_overload(signature: object, context: object) -> Any:
            initialize(context)
            with suppress(OSError, EOFError, UnpicklingError):  # A damaged file is made again.
                return load(signature, context)

        store.load_overload = load_overload


class _Subroutine(partial[Any]):
    """The function itself to Python, and its compiled form to kernels."""

    compiled: Any


typeof_impl.register(_Subroutine, lambda value, _: numba.typeof(value.compiled))


def subroutine(function: Function) -> Function:
    """A part of kernels that allocates nothing, and so is quicker to compile and to call.

    It must not return an array. Called from Python it runs as Python.
    """
    both, options = _Subroutine(function), {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    both.compiled = _compile_once(numba.njit(**options)(function))
    return cast(Function, both)


def _compile_once(compiled: Any) -> Any:
    """Numba would compile a callee again for each constant that it is given."""
    with suppress(AttributeError):
        template, unliteral = compiled.get_call_template, numba.types.unliteral
        compiled.get_call_template = lambda kinds, named: template(
            tuple(map(unliteral, kinds)), named
        )
    return compiled


class Struct:
    """A record that kernels take by reference. Annotate its fields as `int`, `float`, `complex`,
    `bool` or another `Struct`, and arrays as `Annotated[list[item], length]` or
    `Annotated[Floats, shape]`. Kernels read the fields as attributes, and Python as items."""

    if TYPE_CHECKING:

        def __getitem__(self, name: str) -> Any: ...
        def __setitem__(self, name: str, value: object) -> None: ...

    @classmethod
    def dtype(cls) -> np.dtype[Any]:
        return _layout(cast(Any, cls))

    @classmethod
    def new(cls, **values: object) -> Self:
        """A NumPy record with these values, and zero elsewhere."""
        record = np.zeros(1, cls.dtype())[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)


def boxed(record: Record) -> Boxed[Record]:
    """The array that holds a record from `Struct.new`."""
    return record.base  # type: ignore[attr-defined, no-any-return]


@cache
def _layout(kind: Any) -> np.dtype[Any]:
    if get_origin(kind) is Annotated:
        array, shape = get_args(kind)
        item = get_args(array)[0] if get_origin(array) is list else float
        return np.dtype((_layout(item), shape))
    if not issubclass(kind, Struct):
        return np.dtype({int: np.int64, bool: np.int64}.get(kind, kind))
    hints = get_type_hints(kind, include_extras=True)
    fields = np.dtype([(name, _layout(hint)) for name, hint in hints.items()])
    # Only `np.record` has attributes in Python, but it makes each call of a kernel slow.
    return np.dtype((np.record, fields)) if numba.config.DISABLE_JIT else fields


@cache
def _stamp(name: str) -> str:
    """Of a module's source and all that it imports from its own package or ours, however deep."""
    packages = {name.partition(".")[0], "flowblocks"}
    modules = [name]
    for module in modules:
        modules += {m for m in _imports(module) if m.partition(".")[0] in packages} - {*modules}
    return hashlib.sha256(b"\0".join(map(_source, sorted(modules)))).hexdigest()[:12]


def _imports(name: str) -> Iterator[str]:
    module = sys.modules[name]
    for source in _FROM_IMPORT.findall(_source(name)):
        yield resolve_name(source.decode(), module.__package__)
    if not hasattr(module, "__path__"):  # A package holds whichever modules happen to be loaded.
        yield from (v.__name__ for v in vars(module).values() if isinstance(v, ModuleType))


@cache
def _source(name: str) -> bytes:
    file = getattr(sys.modules[name], "__file__", None)
    return Path(file).read_bytes() if file else b""
