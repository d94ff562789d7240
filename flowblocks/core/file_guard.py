"""Applies the rule of `core.files` to the blocks of a run."""

import os
import sys
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.core.files import NAMED_JOB, Claim, is_device, require_free
from flowblocks.core.graph import Graph
from flowblocks.core.registry import plugin_files
from flowblocks.core.stdio import STANDARD


def guard_files(graph: Graph, flow_file: Path | None) -> None:
    """Refuse a configured graph whose outputs clash with each other, or with what it reads.

    Each block that writes is given its `claim`.
    """
    blocks = graph.blocks
    inputs = [path for block in blocks.values() for path in block.files("read")]
    job = _job(graph, flow_file, inputs)
    inputs += [*filter(None, [flow_file]), *plugin_files()]
    if inputs.count(STANDARD) > 1:
        raise FlowError("only one block, or the flow itself, can be read from '-'")
    writers = {name: paths for name, block in blocks.items() if (paths := block.files("write"))}
    outputs: list[Path] = []
    for name, paths in writers.items():
        for path in paths:
            with graph.blaming(name):
                require_free(path, inputs, outputs)
            outputs.append(path)
        block, alone = blocks[name], len(writers) == 1
        if any(graph.was_stated(name, each) for each in block.path_parameters("write")):
            block.claim = Claim(NAMED_JOB, paths[0], inputs, alone)
        else:
            block.claim = Claim(job, None, inputs, alone)


def _job(graph: Graph, flow_file: Path | None, inputs: list[Path]) -> str | None:
    """One flow on the same files, whatever its settings. What came through a pipe is gone."""
    stated = (getattr(b, name) for b in graph.blocks.values() for name in b.path_parameters("read"))
    if any(path and is_device(path) for path in stated):
        return None
    unsaved = flow_file in (None, STANDARD)
    flow = (sys.argv[0], graph.title) if unsaved else os.path.realpath(flow_file or "")
    return ascii((flow, sorted(map(os.path.realpath, inputs))))
