"""Presets: named wirings of the public blocks.

Each is a function of the nominal frequency and the reporting rate. It returns the blocks that
follow `anti_alias`, in order, as `{type: settings}`; one of them is `frame`.
"""

from importlib import import_module
from typing import Any, Literal, get_args

from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.registry import block_class, block_types

Wiring = dict[str, dict[str, Any]]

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


def wiring(preset: str, nominal: float, reporting_rate: float) -> Wiring:
    """The blocks of a preset. `cs-tfm` is the function `cs_tfm` in the module of its family."""
    family = (
        "gridless" if preset == "gridless" else "baselines" if preset in _BASELINES else "papers"
    )
    build = getattr(import_module(f"{__name__}.{family}"), preset.replace("-", "_"))
    return {"anti_alias": {}, **build(nominal, reporting_rate)}
