"""Finds a flow, whether it is the user's file or one that is shipped."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.stdio import STANDARD

if TYPE_CHECKING:
    from flowblocks.core.graph import Graph

LIVE_DEMO = "live-demo"
"""What the window opens when it is given nothing."""


def shipped_flows() -> dict[str, Path]:
    """The file of each shipped flow, by its bare name."""
    (folder,) = import_module("flowblocks.flows").__path__
    return {path.stem: path for path in sorted(Path(folder).glob("*.yaml"))}


def load_flow(flow: Path | str, variables: Mapping[str, Any] | None = None) -> "Graph":
    """Load a YAML file, or a shipped flow by name. Shipped flows write to the working folder.

    `variables` replace the values of those that the flow declares.
    """
    from flowblocks.flow.flowfile import parse_flow, read_flow  # Listing flows needs neither.

    path, shipped = Path(flow), shipped_flows()
    if path == STANDARD:
        return read_flow(path, Path(), variables)
    if not path.is_file() and str(flow) in shipped:
        file = shipped[str(flow)]
        graph = parse_flow(file.read_text(encoding="utf-8"), file, Path(), variables)
        graph.label = f"flow '{flow}'"
        return graph
    if not path.exists():
        mend = "check the path" if path.suffix else suggest(flow, shipped)
        raise FlowError(f"there is no such file or shipped flow; {mend}", file=flow)
    is_shipped = path.resolve() in (file.resolve() for file in shipped.values())
    return read_flow(path, Path() if is_shipped else None, variables)
