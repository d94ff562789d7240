"""Work off the window's thread: slow jobs, and one run of a flow with a probe on every wire."""

import errno
import math
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flowblocks.blocks.sinks.waveforms import WavSink
from flowblocks.core.block import Source
from flowblocks.core.chunks import Chunk, Events, Reports, Samples
from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.graph import Graph
from flowblocks.core.network import Network, Tap, failure
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream

from .lineage import giving, make_of, metered_signal, of_type
from .probes import Probe, ReportProbe, SampleProbe

Result = TypeVar("Result")
Change = tuple[str, str, Any]
"""A block, one of its parameters and the new value."""
TRUE_POWER, ENERGY = "(true power)", "(energy)"
"""Probes on what the window measures for its meters, where the flow does not."""
_WIRING = "voltages", "currents", "phase_angles"
_MOST_METERED_CHANNELS = 8
_SIDE_SECONDS = 1e9
_BRIEF_SECONDS = 1.0
_LOOK_AHEAD = 0.1, 1.0
"""The least and the most, in seconds."""


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Poll the result. Unlike an executor's, the thread does not hold up the program's exit."""
    outcome: Future[Result] = Future()

    def do() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=do, daemon=True).start()
    return outcome


def compiling() -> tuple[bool, int]:
    """Whether any thread is compiling a kernel, and how many have been compiled."""
    # Importing it would load numba, which a flow without kernels has no need of.
    watch = getattr(sys.modules.get("flowblocks.dsp.compile_watch"), "WATCH", None)
    return (watch.depth > 0, watch.compiled) if watch else (False, 0)


class SourceRecorder:
    """A `wav_sink` outside the graph, so that neither starting it nor its failure stops the run."""

    def __init__(self, source: str, path: Path, on_notice: Callable[[str, str], None]) -> None:
        self.source, self.path = source, path
        self.seconds = 0.0
        self.closed = False
        self.failure: Exception | None = None
        self._sink = WavSink(path=path)
        self._sink.name = "record"
        self._sink.on_notice = on_notice
        self._started = False
        self._lock = threading.RLock()

    def write(self, stream: Stream, samples: Samples) -> None:
        """Add a chunk, on the run's thread."""
        with self._lock:
            if self.closed:
                return
            try:
                if not self._started:
                    self._sink.configure(stream)
                    self._started = True
                    self._sink.start()
                self._sink.process(samples)
                if self._sink.out_of_room:
                    raise OSError(errno.ENOSPC, "the disk is nearly full", str(self.path))
                self.seconds += len(samples) / stream.sample_rate
            except Exception as error:
                self.failure = failure(self._sink, error)
                self.close()

    def close(self) -> None:
        """Finish the file, from any thread."""
        with self._lock:
            steps = [self._sink.finish, self._sink.stop] if self._started else []
            self._started = False
            for step in steps:
                try:
                    step()
                except Exception as error:
                    self.failure = self.failure or failure(self._sink, error)
            self.closed = True


class _Tapped(Source):
    stream: Stream

    def configure(self) -> Stream:
        return self.stream


class SideBlock:
    """A block outside the graph, which is fed from a tap. If it fails, the run goes on."""

    def __init__(
        self, kind: str, settings: dict[str, Any], tap: Tap, on_notice: Callable[[str, str], None]
    ) -> None:
        self._kind, self._settings, self._tap, self._on_notice = kind, settings, tap, on_notice
        self._stream: Stream | None = None
        self._source = _Tapped()
        self._network: Network | None = None

    def take(self, stream: Stream, chunk: Chunk) -> None:
        """Measure a chunk, on the run's thread."""
        try:
            if stream is not self._stream:
                self._turn_to(stream, type(chunk))
            if self._network:
                self._network.nodes["tapped"].emit(chunk)
        except (FlowError, RunError):  # Its meters go stale, or stay empty.
            self._network = None

    def _turn_to(self, stream: Stream, kind: type[Chunk]) -> None:
        self._stream = stream
        # With an end in sight, `energy` counts from zero and keeps no file.
        self._source.stream = replace(stream, duration=stream.duration or _SIDE_SECONDS)
        paired = self._settings or any(each.voltages and each.currents for each in stream.circuits)
        if kind is Samples and not (paired and len(stream.channels) <= _MOST_METERED_CHANNELS):
            self._network = None
        elif self._network:
            self._network.configure("tapped")
        else:
            vars(self._source)["output"], graph = kind, Graph()
            graph.add("tapped", self._source)
            graph.add("meters", self._kind, **self._settings).on_notice = self._on_notice
            graph.connect("tapped", "meters")
            self._network = Network(graph)
            self._network.configure()
            self._network.nodes["meters"].taps = (self._tap,)
            self._network.start_all()


class Session:
    """Starts at once, but lets the session `after` release its devices and files first."""

    def __init__(
        self,
        graph: Graph,
        *,
        realtime: bool,
        on_notice: Callable[[str, str], None],
        begins: dict[str, float],
        hold_at: float,
        after: "Session | None",
    ) -> None:
        """`begins` seeks in sources, without counting as a change to the flow.

        The run pauses once it has all that describes the time `hold_at`.
        """
        self.hold_at = hold_at
        self.graph = graph
        self.probes: dict[str, Probe] = {}
        self.recorder: SourceRecorder | None = None
        self.failure: Exception | None = None
        self._values = _values(graph)
        self._pending: list[tuple[Change, Future[None]]] = []
        for name, seconds in begins.items():
            graph.set(name, "begin", seconds)
        self.run = Run(graph, realtime=realtime, on_notice=partial(self._heard, on_notice))
        flat = self.run.flat
        self.sources = [block for block in flat.blocks.values() if isinstance(block, Source)]
        for source in self.sources:
            source.awaited = True
        for name in dict.fromkeys([*graph.blocks, *giving(flat, Events)]):
            self.run.tap(name, partial(self._tapped, name))
        self._sides = self._side_blocks(partial(self._heard, on_notice))
        self._after = after
        self._stopped = False
        self._thread = threading.Thread(target=self._work, name="flow", daemon=True)
        self._thread.start()

    def _side_blocks(self, on_notice: Callable[[str, str], None]) -> dict[str, SideBlock]:
        """By what feeds them."""
        graph, sides = self.graph, {}
        power = next(iter(of_type(graph, "true_power")), TRUE_POWER)
        if power == TRUE_POWER:
            stated = next((graph.blocks[name].given() for name in of_type(graph, "power")), {})
            wiring = {key: stated[key] for key in _WIRING if key in stated}
            tap = partial(self._tapped, TRUE_POWER)
            sides[metered_signal(graph)] = SideBlock("true_power", wiring, tap, on_notice)
        if not of_type(graph, "energy"):
            sides[power] = SideBlock("energy", {}, partial(self._tapped, ENERGY), on_notice)
        return sides

    def _work(self) -> None:
        if self._after:
            self._after.wait()
            self._after = None
        try:
            if not self._stopped:
                self.run.run()
        except (FlowError, RunError) as error:
            self.failure = error
        except Exception as error:
            self.failure = RunError(f"{type(error).__name__}: {error}")
        finally:
            if self.recorder:
                self.recorder.close()

    def _heard(self, on_notice: Callable[[str, str], None], block: str, text: str) -> None:
        """A run that the next edit cuts short would only say that it had too little signal."""
        if not (self._stopped and self.run.started and self.run.seconds < _BRIEF_SECONDS):
            on_notice(block, text)

    def _tapped(self, name: str, stream: Stream, chunk: Chunk) -> None:
        if not len(chunk):
            return
        probe = self.probes.get(name)
        if probe is None or (probe.stream is not stream and not probe.suits(stream)):
            if isinstance(chunk, Samples):
                probe = SampleProbe(stream, chunk)
            elif isinstance(chunk, Reports):
                probe = ReportProbe(stream, chunk)
            else:
                return
        probe.take(stream, chunk)
        if self.probes.get(name) is not probe:  # Replaced whole, as the window may be reading it.
            self.probes = self.probes | {name: probe}
        if side := self._sides.get(name):
            side.take(stream, chunk)
        if isinstance(chunk, Samples):
            if (recorder := self.recorder) and recorder.source == name:
                recorder.write(stream, chunk)
            past = chunk.end / stream.sample_rate - self.hold_at
            if past >= 0 and past >= self._look_ahead():
                self.run.paused, self.hold_at = True, math.inf

    def _look_ahead(self) -> float:
        """Seconds of signal after an instant until each stream has reported on both its sides."""
        waits = [
            2 * stream.latency + 1 / stream.framing.reporting_rate
            for stream in self.run.streams.values()
            if stream.framing
        ]
        return float(np.clip(max(waits, default=0), *_LOOK_AHEAD))

    @property
    def running(self) -> bool:
        """Whether the run has neither ended nor been asked to."""
        return self._thread.is_alive() and not self._stopped

    @property
    def keeps_own_pace(self) -> bool:
        """Whether holding the sources would lose samples, or keep clients waiting."""
        serving = any(block.serves_live or block.plays for block in self.run.flat.blocks.values())
        return serving or any(source.live for source in self.sources)

    @property
    def holds_resources(self) -> bool:
        """Whether it has a sink or a device, which must be closed properly."""
        sinks = any(b.output is None or b.plays for b in self.run.flat.blocks.values())
        return sinks or any(source.live for source in self.sources)

    def stop(self) -> None:
        """Ask the run to end, without waiting."""
        self._stopped = True
        self.run.stop()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until files and devices are closed, and say whether they are."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def changes_to(self, graph: Graph) -> list[Change] | None:
        """What would make the running flow this one; None if that takes a new run."""
        if _structure(graph) != _structure(self.graph):
            return None
        changes = []
        for (name, parameter), value in _values(graph).items():
            if value != self._values[name, parameter]:
                try:
                    self.graph.require_changeable(name, parameter, value)
                except FlowError:
                    return None
                changes.append((name, parameter, value))
        return changes

    @property
    def changing(self) -> bool:
        """Whether `settle` has yet to give the outcome of `change`."""
        return bool(self._pending)

    def change(self, changes: list[Change]) -> None:
        """Ask for changes between two chunks."""
        self._pending += [(change, self.run.set(*change)) for change in changes]

    def settle(self) -> tuple[int, list[BaseException]] | None:
        """Once all changes have been tried: how many were made, and why the others were not."""
        if not self._pending or not all(done.done() for _, done in self._pending):
            return None
        tried, self._pending = self._pending, []
        made, refusals = 0, []
        for (name, parameter, value), done in tried:
            if done.cancelled():
                continue
            if error := done.exception():
                refusals.append(error)
            else:
                self._values[name, parameter] = value
                made += 1
        return made, refusals


def _structure(graph: Graph) -> tuple[object, ...]:
    return {name: make_of(block) for name, block in graph.blocks.items()}, set(graph.wires)


def _values(graph: Graph) -> dict[tuple[str, str], Any]:
    values: dict[tuple[str, str], Any] = {}
    for name, block in graph.blocks.items():
        values[name, "bypass"] = name in graph.bypassed
        for parameter, declared in block.parameters().model_fields.items():
            default = declared.get_default(call_default_factory=True)
            values[name, parameter] = block.given().get(parameter, default)
        # Saving the flow elsewhere respells its paths, which is no change to the run.
        for parameter in block.path_parameters("read", "write"):
            path = getattr(block, parameter)
            values[name, parameter] = path and os.path.realpath(path)
    return values
