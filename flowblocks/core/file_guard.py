"""Keeps a run from writing over its own files."""

from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.core.files import require_free
from flowblocks.core.graph import Graph
from flowblocks.core.registry import plugin_files
from flowblocks.core.stdio import STANDARD


def guard_files(graph: Graph, flow_file: Path | None) -> None:
    """Refuse a configured graph whose outputs clash with each other, or with what it reads."""
    blocks = graph.blocks
    inputs = [path for block in blocks.values() for path in block.files("read")]
    inputs += [*filter(None, [flow_file]), *plugin_files()]
    if inputs.count(STANDARD) > 1:
        raise FlowError("only one block, or the flow itself, can be read from '-'")
    outputs: list[Path] = []
    for name, block in blocks.items():
        for path in block.files("write"):
            with graph.blaming(name):
                if path != STANDARD:
                    require_free(path, inputs, outputs)
                elif path in outputs:
                    raise FlowError("only one block can write to '-'; give this one a file")
            outputs.append(path)
