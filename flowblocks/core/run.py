"""The scheduler: one thread that moves a graph's data from its sources to its sinks."""

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from flowblocks.core.block import Source
from flowblocks.core.chunks import Chunk, Frames, Samples
from flowblocks.core.composite import FlatGraph
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.files import NAMED_JOB, Claim, is_device, require_free
from flowblocks.core.graph import Graph
from flowblocks.core.interrupts import deferring_signals
from flowblocks.core.network import Network, Node, Tap, cause, failure
from flowblocks.core.registry import plugin_files
from flowblocks.core.rehearsal import rehearse
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Stream

PACED_CHUNK_SECONDS = 0.02


@runtime_checkable
class Examiner(Protocol):
    """A block that depends on the grid, and can find it for a source that does not."""

    def examined(self, source: Source, stream: Stream) -> Iterator[Chunk | Stream | None]:
        """What the source produces, with marks, and a new stream where another grid shows."""


class Feed:
    """A source, how far it has come, and the chunk that it will give next."""

    def __init__(
        self, node: Node, network: Network, duration: float | None, utc_ns: int | None
    ) -> None:
        """`duration` ends it early; `utc_ns` restamps it so that it begins at that time."""
        assert isinstance(node.block, Source)
        self.source = node.block
        self.ended = False
        self.seconds = 0.0
        """Signal delivered so far."""
        self._node = node
        self._duration = duration
        self._begins_at_ns = utc_ns
        self._examiner = None
        if self.source.output is Samples and not self.source.examines_itself:
            blocks = network.graph.blocks.values()
            self._examiner = next((each for each in blocks if isinstance(each, Examiner)), None)
        if self._examiner and node.stream:
            self._chunks = self._examiner.examined(self.source, node.stream)
        else:
            self._chunks = self.source.produce()
        self._reconfigure = network.configure
        self._zero_ns: int | None = None
        self._earlier = 0.0
        """Signal delivered before the stream last changed."""
        self._held: Chunk | None = None
        self._first: int | None = None

    def fetch(self) -> None:
        """Have the next chunk ready, if there is one."""
        if self._held is not None or self.ended:
            return
        try:
            while isinstance(item := next(self._chunks), Stream):
                self._change_to(item)
            self._held = item
        except StopIteration:
            self.ended = True
        except Exception as error:
            raise failure(self.source, error) from cause(error)

    def _change_to(self, stream: Stream) -> None:
        self._earlier, self._first, node = self.seconds, None, self._node
        if self._examiner and node.stream and stream.nominal != node.stream.nominal:
            node.stream, node.found_nominal = stream, stream.nominal
            self._reconfigure("")  # Only what follows: the source knows of no change.
        else:
            self._reconfigure(self.source.name)

    def deliver(self) -> None:
        """Push the chunk that is ready, or a paced source's next slice of it, through the graph."""
        chunk, self._held = self._held, None
        if chunk is None:
            return
        stream = self._node.stream
        assert stream
        rate = stream.framing.reporting_rate if stream.framing else stream.sample_rate
        first = self._first = chunk.start if self._first is None else self._first
        size = math.ceil(rate * PACED_CHUNK_SECONDS)
        if self.source.paced and not self.source.live and len(chunk) > size:
            chunk, self._held = chunk[:size], chunk[size:]
        if self._duration is not None:
            last = first + round((self._duration - self._earlier) * rate)
            if chunk.end >= last:
                chunk, self.ended = chunk[: max(0, last - chunk.start)], True
        if self._begins_at_ns is not None and not isinstance(chunk, Frames):
            self._zero_ns = self._zero_ns or self._begins_at_ns - round(first / rate * 1e9)
            chunk = replace(chunk, utc_ns=self._zero_ns)
        self.seconds = self._earlier + (chunk.end - first) / rate
        try:
            self._node.emit(chunk)
        except Exception as error:
            raise failure(self.source, error) from cause(error)

    def close(self) -> None:
        """Let the source's generator clean up."""
        if isinstance(self._chunks, Generator):
            self._chunks.close()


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


class Run:
    """One run of a graph. `run` does the work; any other thread may call the other methods."""

    def __init__(
        self,
        graph: Graph,
        *,
        duration: float | None = None,
        realtime: bool | None = None,
        on_notice: Callable[[str, str], None] | None = None,
    ) -> None:
        """`duration` is in seconds of signal. `on_notice` is given a block's name and its text.

        By default a run goes flat out, unless a source is live or endless or a block serves others.
        """
        if not isinstance(graph, Graph):
            raise FlowError(f"Run takes a Graph, not {graph!r:.60}; load_flow opens a flow's file")
        if duration is not None and not 0 < duration < math.inf:
            raise FlowError(f"the duration must be a number of seconds above 0, not {duration}")
        self._disabled = graph.blocks.keys() - graph.in_effect().blocks.keys()
        self.graph = graph = graph.in_effect()
        """Without what is disabled."""
        self.paused = False
        """Set it to hold the sources. What a device gives meanwhile may become a gap."""
        self.started = False
        """True once every block has started."""
        self.seconds = 0.0
        """Signal that all the sources have delivered."""
        self.load = 0.0
        """Share of the last second that went into processing."""
        self._duration = duration
        self._realtime = realtime
        self._network = Network(graph)
        self.flat = FlatGraph(graph)
        """The graph with the blocks of its subflows among the others."""
        self._sources = [b for b in self.flat.blocks.values() if isinstance(b, Source)]
        self._changes: deque[tuple[str, str, Any, Future[None]]] = deque()
        self._stopping = self._used = False
        self._failures: list[Exception] = []
        if not self._sources:
            mend = "enable one" if self._disabled else "add one, such as synth_source"
            raise FlowError(f"the flow has no source; {mend}", file=graph.file)
        for block in self.flat.blocks.values():
            block.on_notice = on_notice
        for source in self._sources:
            source.stop_was_asked = source.awaited = False

    def check(self) -> dict[str, Stream]:
        """Resolve every stream without opening a device or writing anything."""
        self._network.configure()
        guard_files(self._network.graph, self.graph.file)
        return self.streams

    @property
    def streams(self) -> dict[str, Stream]:
        """The output stream of each block that has one, once resolved."""
        nodes = self._network.nodes
        return {name: stream for name in self.flat.blocks if (stream := nodes[name].stream)}

    def parts(self, name: str) -> list[str]:
        """Those of a composite, in the order in which they run, once resolved."""
        return [part.removeprefix(f"{name}.") for part in self._network.graph.members(name)]

    def tap(self, name: str, tap: Tap) -> None:
        """Have `tap(stream, chunk)` called, on the run's thread, with all that leaves a block."""
        self.flat.block(name)
        self._network.nodes[name].taps += (tap,)

    def set(self, name: str, parameter: str, value: Any) -> Future[None]:
        """Change a parameter, or `bypass`, between two chunks.

        A change that cannot work is undone; the future then holds its `FlowError`.
        """
        if name in self._disabled:
            raise FlowError("is not in this run; enable it and start another", block=name)
        self.graph.require_changeable(name, parameter, value)
        done: Future[None] = Future()
        self._changes.append((name, parameter, value, done))
        return done

    def stop(self) -> None:
        """Ask the run to drain its blocks and end."""
        self._stopping = True
        for source in self._sources:
            source.stop_was_asked = True

    def run(self) -> None:
        """Run to the end of the sources, or until stopped.

        Sinks are flushed however it ends. Raises `FlowError` for a user's mistake and `RunError`,
        naming the block, for any other failure. Ctrl-C, SIGTERM and SIGHUP take their course
        afterwards.
        """
        if self._used:
            raise FlowError("a Run runs only once; make another with Run(graph)")
        self._used = True
        with deferring_signals(self.stop):
            try:
                self._start()
                if self.started:
                    self._move_data()
                if self.seconds or not self._stopping:  # Else leave existing outputs untouched.
                    self._network.finish()
            finally:
                failure = self._network.stop()
                for block in self._network.graph.blocks.values():
                    block.claim.sign()
                while self._changes:
                    self._changes.popleft()[-1].cancel()
            if failure := next(iter(self._failures), failure):
                raise failure

    def _end_with(self, failure: Exception) -> None:
        """A sink or a device has failed. What the other blocks hold is sound, and is drained."""
        self._failures.append(failure)
        self.stop()

    @property
    def _serves(self) -> bool:
        return any(block.serves_live for block in self._network.graph.blocks.values())

    @property
    def _plays(self) -> bool:
        return any(block.plays for block in self.flat.blocks.values())

    def _start(self) -> None:
        for source in self._sources:
            source.awaited |= self._serves
            self._network.start(source.name, source.open)
            if self._stopping:
                return
        self.check()
        if self._serves or self._plays:
            rehearse(self._network)
            if self._stopping:
                return
        for block in self._network.graph.blocks.values():
            block.in_live_run = any(source.live for source in self._sources)
        for node in self._network.nodes.values():
            if node.block.output is None:
                node.on_failure = self._end_with
        self._network.start_all()
        self.started = True

    def _move_data(self) -> None:
        endless = any(self.streams[source.name].duration is None for source in self._sources)
        realtime = self._realtime
        if realtime is None:
            realtime = self._serves or (endless and not self._duration)
        paced = realtime or self._plays or any(source.live for source in self._sources)
        origin, utc_ns = time.monotonic(), None
        if paced and self._serves:  # Begin on a UTC second, so that a test signal keeps its phase.
            now = time.time()
            origin += math.ceil(now) - now
            utc_ns = math.ceil(now) * 10**9
        with ExitStack() as closing:
            feeds = []
            for source in self._sources:
                source.paced = paced
                node = self._network.nodes[source.name]
                begins_at = None if source.live else utc_ns
                feeds.append(Feed(node, self._network, self._duration, begins_at))
                closing.callback(feeds[-1].close)
            self._loop(feeds, origin if paced else -math.inf)

    def _loop(self, feeds: list[Feed], origin: float) -> None:
        since, used = time.monotonic(), time.thread_time()
        nodes = self._network.nodes.values()
        players = [node.block for node in nodes if node.block.plays and not _is_fed_live(node)]
        while not self._stopping and (feeds := [feed for feed in feeds if not feed.ended]):
            self._apply_changes()
            now = time.monotonic()
            if now - since >= 1:
                self.load = (time.thread_time() - used) / (now - since)
                since, used = now, time.thread_time()
            if self.paused:
                time.sleep(PACED_CHUNK_SECONDS)
                origin += time.monotonic() - now
                continue
            due = [feed for feed in feeds if feed.source.live]
            # The recorded source that is furthest behind goes next, so that no queue grows.
            if recorded := [feed for feed in feeds if not feed.source.live]:
                behind = min(recorded, key=lambda feed: feed.seconds)
                wait = origin + behind.seconds + PACED_CHUNK_SECONDS - now
                if players:  # A card's clock is not the computer's, and would drift from it.
                    wait = min(player.surplus() for player in players)
                if wait <= 0:
                    due = [behind]
                elif not due:
                    time.sleep(min(wait, PACED_CHUNK_SECONDS))
            for feed in due:
                try:
                    feed.fetch()
                except (FlowError, RunError) as error:
                    if not feed.source.live:
                        raise
                    self._end_with(error)
                feed.deliver()
            self.seconds = min(feed.seconds for feed in feeds)

    def _apply_changes(self) -> None:
        while self._changes:
            name, parameter, value, done = self._changes.popleft()
            if not done.set_running_or_notify_cancel():
                continue
            block = self.graph.blocks[name]
            before, was_bypassed = block.given(), name in self.graph.bypassed
            try:
                self.graph.set(name, parameter, value)
                self._network.configure(name)
            except (FlowError, RunError) as error:
                block.assign(before)
                if was_bypassed != (name in self.graph.bypassed):
                    self.graph.set(name, "bypass", was_bypassed)
                self._network.configure(name)
                block.notify(f"'{parameter}' stays as it was: {error.problem}")
                done.set_exception(error)
            else:
                done.set_result(None)


def _is_fed_live(node: Node) -> bool:
    is_live = isinstance(node.block, Source) and node.block.live
    return is_live or any(map(_is_fed_live, node.feeders.values()))
