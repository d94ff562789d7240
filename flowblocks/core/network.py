"""A graph made ready to carry data: streams resolved, and chunks pushed along its wires."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flowblocks.core.block import Block
from flowblocks.core.composite import EXIT, Composite, FlatGraph, require_connected
from flowblocks.core.graph import Graph
from flowblocks.core.node import Node, cause, failure


class Network:
    """The nodes of a graph and of its composites' parts, each after all that feed it."""

    def __init__(self, graph: Graph) -> None:
        require_connected(graph.in_effect())
        self.graph = FlatGraph(graph)
        self.nodes = {name: Node(block) for name, block in self.graph.blocks.items()}
        """Parts that would do the same work have one node between them."""
        self._written = frozenset(self.nodes)
        self._started: list[Block] = []
        self._running = False

    def configure(self, changed: str | None = None) -> None:
        """Resolve every stream, or those that follow from a change to one block."""
        for name, node in self.nodes.items():
            if changed in (None, name):
                node.basis = None
        placed: dict[str, Node] = {}
        for name in self.graph.members():
            self._configure(name, placed)
        self.nodes = placed
        nodes = self._distinct()
        for node in nodes:
            node.targets = []
        for node in nodes:
            for port, feeder in node.feeders.items():
                feeder.targets.append((node, port))
        if self._running:
            if error := self.stop(keep=[node.block for node in nodes if not node.bypassed]):
                raise error
            self.start_all(only_new=True)

    def _configure(self, name: str, placed: dict[str, Node]) -> None:
        graph, block = self.graph, self.graph.blocks[name]
        wired = {port: graph.feeder(name, port) for port in block.inputs}
        feeders = {port: placed[feeder] for port, feeder in wired.items() if feeder}
        node = self._node_for(name, feeders, placed)
        streams = [feeders[port].stream if port in feeders else None for port in block.inputs]
        node.bypassed = graph.bypasses(name)
        basis = block.given(), streams, node.bypassed
        stale, node.basis = node.basis != basis, None
        if node.bypassed:
            with graph.blaming(name):
                node.pass_on(placed[feeder] if (feeder := graph.passed_on_by(name)) else None)
        elif isinstance(block, Composite):
            if stale and not block.fixed_inside:
                with _naming(block), graph.blaming_parts(name):
                    block.configure(*streams)
                    graph.open(name, block.wired_inside())
            for part in graph.members(name):
                self._configure(part, placed)
            node.pass_on(placed[last] if (last := graph.feeder(name, EXIT)) else None)
        else:
            node.feeders = feeders
            if stale:
                with _naming(block), graph.blaming(name):
                    node.configure()
        node.basis, placed[name] = basis, node

    def _node_for(self, name: str, feeders: dict[str, Node], placed: dict[str, Node]) -> Node:
        block = self.graph.blocks[name]
        if block.shareable and name not in self._written and not self.graph.bypasses(name):
            for other_name, other in [*placed.items(), *self.nodes.items()]:
                if other_name not in self._written and other.does_the_work_of(block, feeders):
                    return other
        known = self.nodes.get(name)
        return known if known and known.block is block else Node(block)

    def _distinct(self) -> dict[Node, str]:
        nodes: dict[Node, str] = {}
        for name, node in self.nodes.items():
            nodes.setdefault(node, name)
        return nodes

    def start(self, name: str, step: Callable[[], None]) -> None:
        """Take one step in starting a block, which from now on is owed a `stop`."""
        if (block := self.nodes[name].block) not in self._started:
            self._started.append(block)
            block.set_running(True)
        with _naming(block), self.graph.blaming(name):
            step()

    def start_all(self, only_new: bool = False) -> None:
        """Start the blocks, sources last so that none waits."""
        for node, name in reversed(self._distinct().items()):
            if not (node.bypassed or (only_new and node.block in self._started)):
                self.start(name, node.block.start)
        self._running = True

    def finish(self) -> None:
        """Drain every block, upstream first."""
        for node in self._distinct():
            node.finish()

    def stop(self, keep: list[Block] | None = None) -> Exception | None:
        """Stop the blocks that were started, and return the first failure in doing so."""
        failures = []
        for block in [block for block in self._started if block not in (keep or ())]:
            self._started.remove(block)
            try:
                block.stop()
            except Exception as error:
                failures.append(failure(block, error))
            block.set_running(False)
        return next(iter(failures), None)


@contextmanager
def _naming(block: Block) -> Iterator[None]:
    """Name the block in whatever goes wrong before data moves."""
    try:
        yield
    except Exception as error:
        raise failure(block, error) from cause(error)
