"""The one way in which a hot loop is compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from flowblocks.dsp import compile_watch  # noqa: F401 (listens from import on)
from flowblocks.dsp.kernel_cache import KernelStore

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk and release the GIL. Division by zero gives NaN."""
    try:
        compiled = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # No folder can be written: compile in every run.
        return cast(Function, numba.njit(**OPTIONS)(function))
    if cache := getattr(compiled, "_cache", None):  # There is none with NUMBA_DISABLE_JIT.
        name = cache._impl.filename_base
        cache._cache_file = KernelStore(cache.cache_path, name, function.__module__)
        cache.load_overload = partial(_load, cache)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A part of kernels that allocates nothing, and so is quicker to compile and to call.

    Called from Python it runs as Python.
    """
    options = {name: value for name, value in OPTIONS.items() if name != "nogil"}
    return cast(Function, register_jitable(_nrt=False, **options)(function))


def _load(cache: Any, signature: object, context: object) -> Any:
    """Numba's own would first import all that a compile needs, which takes 0.4 s."""
    rtsys.initialize(context)
    return cache._load_overload(signature, context)
