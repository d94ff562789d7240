"""Kernels that allocate nothing, which compile in a fraction of the time and call for less."""

from typing import Any

import numba

from flowblocks.dsp.compiled import Function, kernel


def lean_kernel(function: Function) -> Function:
    """A kernel without reference counts, compiled once whatever constants it is called with."""
    compiled: Any = kernel(function)
    if hasattr(compiled, "targetoptions"):  # Not so with NUMBA_DISABLE_JIT.
        compiled.targetoptions["_nrt"] = False
        template = compiled.get_call_template
        compiled.get_call_template = lambda args, keywords: template(
            [numba.types.unliteral(arg) for arg in args], keywords
        )
    lean: Function = compiled
    return lean


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels may call: it has no entry point for Python."""
    compiled: Any = lean_kernel(function)
    if hasattr(compiled, "targetoptions"):
        compiled.targetoptions["no_cpython_wrapper"] = True
    inner: Function = compiled
    return inner
