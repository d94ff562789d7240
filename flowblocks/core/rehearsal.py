"""Passes made-up mains through a run's blocks, so that their kernels are compiled before it starts.

A compile takes seconds, for which neither a sound card nor a concentrator would wait.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.composite import Composite
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.network import Network, Node
from flowblocks.core.streams import Stream

_LEVELS = (0.3, 0.3, 0.3, 0.1, 0.3, 0.3)
"""The peak in each chunk. The dip calls for what only a disturbance needs."""
_CHUNK_SECONDS = 0.1


def rehearse(network: Network) -> None:
    """For a network that is configured and not started. It is left so, and nobody is told."""
    with ExitStack() as restoring, suppress(FlowError, RunError):
        for block in network.graph.blocks.values():
            restoring.callback(setattr, block, "on_notice", block.on_notice)
            block.on_notice = lambda name, text: None
        twins = _twins(network, restoring)
        stand_ins = [twin for twin in twins if not twin.feeders]
        for chunks in zip(*(_mains(twin.stream) for twin in stand_ins if twin.stream), strict=True):
            for twin, chunk in zip(stand_ins, chunks, strict=True):
                twin.emit(chunk)
        for twin in twins:
            if twin.feeders and not twin.passes_on:
                twin.finish()


def _twins(network: Network, restoring: ExitStack) -> list[Node]:
    """Nodes with no taps, for the blocks that take part. One with no feeders is only a stand-in."""
    twins: dict[Node, Node] = {}
    for node, name in network.distinct().items():
        block, twin = node.block, Node(node.block)
        twin.stream = node.stream
        fed = node.feeders and all(feeder in twins for feeder in node.feeders.values())
        if fed and (node.passes_on or _only_computes(name, network.graph.blocks)):
            twin.feeders = {port: twins[feeder] for port, feeder in node.feeders.items()}
            for port, feeder in twin.feeders.items():
                feeder.targets.append((twin, port))
            if not node.passes_on:
                restoring.callback(block.configure, *node.input_streams)  # Which resets it.
                twin.configure()
                restoring.callback(block.stop)
                block.start()
        elif block.output is not Samples:
            continue
        twins[node] = twin
    return list(twins.values())


def _only_computes(name: str, blocks: Mapping[str, Block]) -> bool:
    """A user's block might do anything, and so might a part that calls the user's method."""
    block, owner = blocks[name], name.rpartition(".")[0]
    is_ours = type(block).__module__.startswith("flowblocks.")
    if not is_ours or (owner and not _only_computes(owner, blocks)):
        return False
    acts = block.output is None or block.plays or block.path_parameters("write")
    return isinstance(block, Composite) or not acts


def _mains(stream: Stream) -> Iterator[Samples]:
    count, channels = max(1, round(_CHUNK_SECONDS * stream.sample_rate)), len(stream.channels)
    noise = np.random.default_rng(0).normal(0, 1e-4, (len(_LEVELS), count, channels))
    for number, level in enumerate(_LEVELS):
        time = (number * count + np.arange(count)[:, None]) / stream.sample_rate
        angle = 2 * np.pi * (stream.nominal * time - np.arange(channels) / 3)
        values = level * (np.cos(angle) + 0.05 * np.cos(5 * angle)) + noise[number]
        yield Samples(start=number * count, values=values)
