"""A group of blocks that is itself a block. A run takes its parts in among the others."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import ClassVar, NamedTuple

from flowblocks.core.block import Block, Port
from flowblocks.core.chunks import Chunk, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph, Wire
from flowblocks.core.streams import Stream

MAX_NESTED_BLOCKS = 1000
EXIT = ""
"""In a flat graph, the port at which a composite takes the output of its parts."""


class Inside(NamedTuple):
    """A composite's parts."""

    graph: Graph
    entries: Sequence[Wire]
    """From the composite's inputs, by their names, to its parts."""
    exit: str | None
    """The part that gives the output, or the input that is passed on."""


class Composite(Block):
    """Write `wire`, and set `inputs` and `output` unless both are `Samples`."""

    inputs: ClassVar[Mapping[str, Port]] = {"samples": Port((Samples,))}
    output: ClassVar[type[Chunk] | None] = Samples

    input_streams: Mapping[str, Stream] = {}
    """For `wire`: what each connected input carries."""
    fixed_inside: Inside | None = None
    """The parts, if they do not depend on the inputs. These may hold sources, and be tapped."""

    def wire(self, graph: Graph) -> str | None:
        """Add and connect the parts, and return the name of the one that gives the output.

        The graph already holds each connected input, as a block named after the port.
        """
        raise NotImplementedError(f"{type(self).__name__} has no wire method")

    def configure(self, *streams: Stream | None) -> None:
        given = zip(self.inputs, streams, strict=True)
        self.input_streams = {port: stream for port, stream in given if stream}

    def wired_inside(self) -> Inside:
        """Fresh parts for the streams that it was configured with. They speak in its name."""
        graph = Graph(folder=self._flow_folder)
        for port in self.input_streams:
            vars(graph.add(port, Block()))["output"] = self.inputs[port].accepts[0]
        last = self.wire(graph)
        graph = graph.in_effect()
        require_connected(graph)
        for port in self.input_streams:
            del graph.blocks[port]
        entries = [wire for wire in graph.wires if wire.source in self.input_streams]
        graph.wires = [wire for wire in graph.wires if wire not in entries]
        for part in graph.blocks.values():
            part.on_notice, part.in_live_run = lambda _, text: self.notify(text), self.in_live_run
        return Inside(graph, entries, last)


def block_count(block: Block) -> int:
    """The block and all that are known to be nested in it."""
    inside = block.fixed_inside if isinstance(block, Composite) else None
    return 1 + sum(map(block_count, inside.graph.blocks.values() if inside else ()))


class FlatGraph(Graph):
    """A graph with the parts of its composites beside the other blocks, as in `meter.probe`."""

    def __init__(self, graph: Graph) -> None:
        """It begins with the fixed parts; `open` adds the others."""
        super().__init__(graph.title, graph.folder)
        self._graphs: dict[str, Graph] = {}
        self._take_in("", Inside(graph.in_effect(), (), None))

    def members(self, composite: str = "") -> list[str]:
        """The blocks directly within a composite, or the flow, each after all that feed it."""
        graph = self._graphs.get(composite)
        return [_joined(composite, name) for name in graph.order()] if graph else []

    def open(self, name: str, inside: Inside) -> None:
        """Give a composite these parts, in place of any that it had."""
        gone = {part for part in self.blocks if part.startswith(f"{name}.")}
        self.blocks = {part: block for part, block in self.blocks.items() if part not in gone}
        self.wires = [
            wire
            for wire in self.wires
            if wire.target not in gone and (wire.target, wire.port) != (name, EXIT)
        ]
        self._take_in(name, inside)

    def _take_in(self, owner: str, inside: Inside) -> None:
        graph = self._graphs[owner] = inside.graph
        parts = {_joined(owner, name): block for name, block in graph.blocks.items()}
        self.blocks |= parts
        for source, target, port in graph.wires:
            self.wires.append(Wire(_joined(owner, source), _joined(owner, target), port))
        for entry, target, port in inside.entries:
            if feeder := self.feeder(owner, entry):
                self.wires.append(Wire(feeder, _joined(owner, target), port))
        if inside.exit:
            passed_on = None if inside.exit in graph.blocks else self.feeder(owner, inside.exit)
            self.wires.append(Wire(passed_on or _joined(owner, inside.exit), owner, EXIT))
        for name, block in parts.items():
            block.name = name
            if isinstance(block, Composite) and block.fixed_inside and not self.bypasses(name):
                self._take_in(name, block.fixed_inside)

    def bypasses(self, name: str) -> bool:
        """Whether a block or a part is bypassed at this moment."""
        owner, _, local_name = name.rpartition(".")
        return local_name in self._graphs[owner].bypassed

    def was_stated(self, name: str, parameter: str) -> bool:
        owner, _, local_name = name.rpartition(".")
        return not owner and self._graphs[""].was_stated(local_name, parameter)

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        owner, _, local_name = name.rpartition(".")
        with ExitStack() as contexts:
            if owner:
                contexts.enter_context(self.blaming_parts(owner))
            contexts.enter_context(self._graphs[owner].blaming(local_name))
            yield

    @contextmanager
    def blaming_parts(self, name: str) -> Iterator[None]:
        """A part that no file holds is blamed at its composite, which may have set it."""
        with self.blaming(name):
            try:
                yield
            except FlowError as error:
                if error.block and error.file is None:
                    passed_on = error.parameter in self.blocks[name].parameters().model_fields
                    error.block = name.rpartition(".")[2] + f".{error.block}" * (not passed_on)
                raise


def _joined(owner: str, name: str) -> str:
    return f"{owner}.{name}" if owner else name


def require_connected(graph: Graph) -> None:
    """Refuse a graph in which a required input has no wire."""
    for name, block in graph.blocks.items():
        for index, (port, kind) in enumerate(block.inputs.items()):
            if not kind.optional and not graph.feeder(name, port):
                end = f"{name}.{port}" if index else name
                with graph.blaming(name):
                    raise FlowError(f"input '{port}' is not connected; add '... -> {end}'")
