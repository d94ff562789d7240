"""An open synchrophasor instrument. The names here are the public surface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from flowblocks.analysis.collector import Collector as Collector
    from flowblocks.analysis.estimate import estimate as estimate
    from flowblocks.analysis.estimate import run_stages as run_stages
    from flowblocks.analysis.result import Result as Result
    from flowblocks.blocks.sources._arrays import ArraySource as ArraySource
    from flowblocks.core.block import Block as Block
    from flowblocks.core.block import Port as Port
    from flowblocks.core.block import Source as Source
    from flowblocks.core.chunks import Frames as Frames
    from flowblocks.core.chunks import Phasors as Phasors
    from flowblocks.core.chunks import Readings as Readings
    from flowblocks.core.chunks import Samples as Samples
    from flowblocks.core.composite import Composite as Composite
    from flowblocks.core.errors import FlowError as FlowError
    from flowblocks.core.errors import RunError as RunError
    from flowblocks.core.graph import Graph as Graph
    from flowblocks.core.parameters import Record as Record
    from flowblocks.core.parameters import param as param
    from flowblocks.core.run import Run as Run
    from flowblocks.core.status import Mark as Mark
    from flowblocks.core.status import Status as Status
    from flowblocks.core.streams import Channel as Channel
    from flowblocks.core.streams import Quantity as Quantity
    from flowblocks.core.streams import Stream as Stream
    from flowblocks.flow.catalogue import load_flow as load_flow
    from flowblocks.flow.flowfile import save_flow as save_flow
    from flowblocks.flow.plugins import load_plugin as load_plugin

# Imported on first use, so that the command line starts without NumPy.
_NAMES_IN = {
    "flow.catalogue": ("load_flow",),
    "core.block": ("Block", "Port", "Source"),
    "core.chunks": ("Frames", "Phasors", "Readings", "Samples"),
    "core.composite": ("Composite",),
    "core.errors": ("FlowError", "RunError"),
    "flow.flowfile": ("save_flow",),
    "core.graph": ("Graph",),
    "core.parameters": ("Record", "param"),
    "flow.plugins": ("load_plugin",),
    "core.run": ("Run",),
    "core.status": ("Mark", "Status"),
    "core.streams": ("Channel", "Quantity", "Stream"),
    "blocks.sources._arrays": ("ArraySource",),
    "analysis.collector": ("Collector",),
    "analysis.estimate": ("estimate", "run_stages"),
    "analysis.result": ("Result",),
}
_MODULE_OF = {name: module for module, names in _NAMES_IN.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'flowblocks' has no attribute '{name}'")
        return getattr(import_module(f"flowblocks.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
