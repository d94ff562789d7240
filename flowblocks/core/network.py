"""A graph made ready to carry data: streams resolved, and chunks pushed along its wires."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from flowblocks.core.alignment import Aligner, TimeAligner, missing_samples
from flowblocks.core.block import Block
from flowblocks.core.chunks import Chunk, Reports, Samples
from flowblocks.core.composite import EXIT, Composite, FlatGraph, require_connected
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Stream

Tap = Callable[[Stream, Any], None]
"""Is shown each chunk that leaves a block, with the stream that it belongs to."""


class Node:
    """A block with its place in the network."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self._ports = list(block.inputs)
        self.feeders: dict[str, Node] = {}
        self.targets: list[tuple[Node, str]] = []
        self.taps: tuple[Tap, ...] = ()
        self.stream: Stream | None = None
        self.basis: object = None
        """The settings and the input streams for which it is configured."""
        self.bypassed = False
        """Its block is then neither configured nor started."""
        self.found_nominal: int | None = None
        """For a source that does not examine itself: what its samples have shown."""
        self._aligner: Aligner | TimeAligner | None = None
        self._next_sample: int | None = None
        self.on_failure: Callable[[Exception], None] | None = None
        """If set, a failure goes here and the block is given nothing more, while others go on."""
        self._failed = False
        # Our own blocks are held to the rule by a test instead: numba would compile each of their
        # kernels a second time for read-only arrays.
        self._guarded = bool(block.inputs) and not block.process.__module__.startswith(
            "flowblocks."
        )

    @property
    def input_streams(self) -> list[Stream | None]:
        """In the order of the block's inputs, with None for one that is not connected."""
        return [self.feeders[port].stream if port in self.feeders else None for port in self._ports]

    @property
    def passes_on(self) -> bool:
        """Whether it only gives another node's output; see `pass_on`."""
        return EXIT in self.feeders

    def configure(self) -> None:
        """Configure the block for its feeders' streams."""
        aligner = self._aligner_for({p: f.stream for p, f in self.feeders.items() if f.stream})
        stream = self.block.configure(*self.input_streams)
        if self.block.output and not isinstance(stream, Stream):
            raise TypeError("configure must return the Stream of the block's output")
        if stream and self.found_nominal:
            stream = replace(stream, nominal=self.found_nominal)
        self._aligner = aligner
        self._carry(stream if self.block.output else None)

    def pass_on(self, last: "Node | None") -> None:
        """Give another node's output: a composite's last part, or what feeds a bypassed block."""
        self._aligner = None
        self.feeders = {EXIT: last} if last else {}
        self._carry(last.stream if last else None)

    def _carry(self, stream: Stream | None) -> None:
        if self.stream and stream and self.stream.sample_rate != stream.sample_rate:
            self._next_sample = None
        self.stream = stream

    def does_the_work_of(self, block: Block, feeders: "dict[str, Node]") -> bool:
        """Whether its block is the twin of this one, with the same inputs."""
        mine = type(self.block), self.feeders, self.block.given()
        return mine == (type(block), feeders, block.given())

    def _aligner_for(self, streams: dict[str, Stream]) -> Aligner | TimeAligner | None:
        if not self.block.aligns_inputs:
            return None
        samples = {port: stream for port, stream in streams.items() if not stream.framing}
        reports = {port: stream for port, stream in streams.items() if stream.framing}
        _require_same_instants({port: s.sample_rate for port, s in samples.items()}, "samples")
        if samples and reports:
            feeds = {p: (self.feeders[p].block.output or Chunk, s) for p, s in reports.items()}
            return TimeAligner(samples, feeds, self._aligner)
        _require_same_instants({p: s.framed.reporting_rate for p, s in reports.items()}, "reports")
        return Aligner(list(streams)) if len(streams) > 1 else None

    def receive(self, port: str, chunk: Chunk) -> None:
        """Process a chunk that arrives at an input, and pass on what comes of it."""
        if self._failed:
            return
        try:
            if port == EXIT:
                self.emit(chunk)
            elif len(self._ports) == 1:
                self.emit(self.block.process(chunk.read_only() if self._guarded else chunk))
            else:
                self._process(self._aligner.put(port, chunk) if self._aligner else [{port: chunk}])
        except Exception as error:
            self._fail(error)

    def finish(self) -> None:
        """The inputs have ended: pass on what is still held back."""
        if self._failed or self.bypassed:
            return
        try:
            if isinstance(self._aligner, TimeAligner):
                self._process(self._aligner.drain())
            self.emit(self.block.finish())
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self.on_failure is None:
            raise failure(self.block, error) from cause(error)
        self._failed = True
        self.on_failure(failure(self.block, error))

    def _process(self, spans: Iterable[dict[str, Chunk]]) -> None:
        for span in spans:
            if self._guarded:
                span = {port: chunk.read_only() for port, chunk in span.items()}
            self.emit(self.block.process(*(span.get(name) for name in self._ports)))

    def emit(self, result: Chunk | Iterable[Chunk] | None) -> None:
        """Pass on whatever the block returned."""
        if isinstance(result, Samples):
            self._emit_samples(result)
        elif isinstance(result, Chunk):
            self._deliver(result)
        elif isinstance(result, Iterator | list | tuple):
            for chunk in result:
                self.emit(chunk)
        elif result is not None:
            raise TypeError(
                f"it returned {type(result).__name__}, not a chunk; use samples.with_values(...)"
            )

    def _emit_samples(self, samples: Samples) -> None:
        assert self.stream
        if samples.values.shape[1:] != (len(self.stream.channels),):
            raise ValueError(
                f"its values have shape {samples.values.shape}, "
                f"not (samples, {len(self.stream.channels)}) as its stream says"
            )
        expected = self._next_sample
        if expected is not None and samples.start != expected:
            for gap in missing_samples(expected, samples):
                self._next_sample = gap.end  # An empty chunk may follow, and the gap is given once.
                self._deliver(gap)
            samples = samples[max(0, expected - samples.start) :]
        if len(samples):
            self._next_sample = samples.end
            self._deliver(samples)

    def _deliver(self, chunk: Chunk) -> None:
        if len(chunk):
            if self._guarded:  # It may have passed an input on.
                chunk = self._with_own_names(chunk.writable())
            for tap in self.taps:
                assert self.stream
                tap(self.stream, chunk)
            for node, port in self.targets:
                node.receive(port, chunk)

    def _with_own_names(self, chunk: Chunk) -> Chunk:
        """Events that a block passed on follow its renaming of channels, or go with a channel."""
        if not (isinstance(chunk, Reports) and chunk.events and self.stream):
            return chunk
        names = {name: name for name in self.stream.names}
        for feeder in self.feeders.values():
            if feeder.stream and len(feeder.stream.names) == len(self.stream.names):
                names = dict(zip(feeder.stream.names, self.stream.names, strict=True)) | names
        kept = (e._replace(channel=names[e.channel]) for e in chunk.events if e.channel in names)
        return replace(chunk, events=tuple(kept))


def failure(block: Block, error: Exception) -> Exception:
    """What to raise when `error` comes out of a block: it names the block, unless one is named."""
    if isinstance(error, FlowError):  # Such as a bad line deep in a file: still the user's to mend.
        if error.file is None:
            error.block = error.block or block.name
        return error
    if isinstance(error, RunError):
        error.block = error.block or block.name
        return error
    problem = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        problem = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ValueError) and "read-only" in problem:
        problem += "; other blocks share its input, so write into a copy, as in values.copy()"
    named = RunError(problem, block.name)
    named.__cause__ = error
    return named


def cause(error: Exception) -> BaseException | None:
    """The original exception, to chain a `failure` to."""
    return error.__cause__ if isinstance(error, FlowError | RunError) else error


def _require_same_instants(rates: dict[str, float], items: str) -> None:
    texts = {port: f"{rate:.12g} {items}/s" for port, rate in rates.items()}
    if len(set(texts.values())) > 1:
        found = " and ".join(f"'{port}' has {text}" for port, text in texts.items())
        raise FlowError(f"its inputs differ: {found}; give them the same rate")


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
        nodes = self.distinct()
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

    def distinct(self) -> dict[Node, str]:
        """Each node once, with the first of its names."""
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
        for node, name in reversed(self.distinct().items()):
            if not (node.bypassed or (only_new and node.block in self._started)):
                self.start(name, node.block.start)
        self._running = True

    def finish(self) -> None:
        """Drain every block, upstream first."""
        for node in self.distinct():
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
        if keep is None:  # These make cycles, which would keep the blocks' arrays long after.
            for node in self.nodes.values():
                node.targets, node.taps, node.on_failure = [], (), None
        return next(iter(failures), None)


@contextmanager
def _naming(block: Block) -> Iterator[None]:
    """Name the block in whatever goes wrong before data moves."""
    try:
        yield
    except Exception as error:
        raise failure(block, error) from cause(error)
