"""Presets: named wirings of the public blocks.

Each is a function of the nominal frequency and the reporting rate. It returns the blocks that
follow `anti_alias`, in order, as `{type: settings}`; one of them is `frame`.
"""

from importlib import import_module
from typing import Any, Literal, get_args

from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.registry import block_class, block_types

Parts = dict[str, dict[str, Any]]
"""The settings of each block of a preset, by its type and in order."""

Preset = Literal[
    "gridless",
    "cs-tfm",
    "cs-tfm-fast",
    "cs-wtfm",
    "cs-ewtfm",
    "cs-comb",
    "cs-chirplet",
    "chirplet",
    "gabor",
    "tff",
    "f-tff",
    "dft",
    "tracking-dft",
    "i-ipdft",
    "iec-p",
    "iec-m",
]

_BASELINES = ("dft", "tracking-dft", "i-ipdft", "iec-p", "iec-m")
_SECOND_ORDER_CYCLES = 2.9
"""A shorter window cannot tell neighbouring harmonics of Taylor order 2 apart."""


def is_method(name: str) -> bool:
    """Whether it names a preset, or a type of block that turns samples into phasors."""
    if name in get_args(Preset):
        return True
    if name not in block_types() or (kind := block_class(name)).output is not Phasors:
        return False
    return any(Samples in port.accepts for port in list(kind.inputs.values())[:1])


def block_for(method: str) -> tuple[str, dict[str, Any]]:
    """The type and the settings of the block that measures samples by that method."""
    if method in get_args(Preset):
        return "estimator", {"preset": method}
    if not is_method(method):
        mend = suggest(method, get_args(Preset)).rstrip("?")
        mend += "?" if mend.startswith("did") else "."
        problem = f"cannot be {method!r:.60}; {mend} A method of your own needs its plug-in loaded"
        raise FlowError(problem, parameter="preset")
    return method, {}


def wiring(preset: str, nominal: float, reporting_rate: float) -> Parts:
    """The blocks of a preset. `cs-tfm` is the function `cs_tfm` in the module of its family."""
    family = (
        "gridless" if preset == "gridless" else "baselines" if preset in _BASELINES else "papers"
    )
    build = getattr(import_module(f"{__name__}.{family}"), preset.replace("-", "_"))
    return {"anti_alias": {}, **build(nominal, reporting_rate)}


def overridden(parts: Parts, changes: Parts, cycles: float | None) -> Parts:
    """With the user's changes, and without those settings of the preset that would work against
    them. `cycles` is the window, if the user has stated it."""
    cycles = changes.get("frame", {}).get("cycles", cycles)
    yielding = {"min_samples"} if cycles else set()
    if isinstance(cycles, int | float) and cycles < _SECOND_ORDER_CYCLES:
        yielding.add("other_order")
    if changes.get("gaussian_projector", {}).get("ratio") is not None:
        yielding |= {"min_ratio", "min_measurements"}
    return {
        name: {key: value for key, value in settings.items() if key not in yielding}
        | changes.get(name, {})
        for name, settings in parts.items()
    }
