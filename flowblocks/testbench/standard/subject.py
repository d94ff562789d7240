"""What is under test: the part of a flow between its source and its phasors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from flowblocks.blocks.base.grid import GridSource
from flowblocks.blocks.sources.array_source import ArraySource
from flowblocks.blocks.sources.synth_source import SynthSource
from flowblocks.core.block import Block, Source
from flowblocks.core.chunks import Phasors, Samples
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.graph import Graph
from flowblocks.core.registry import Plugin, is_loadable, loaded_plugins
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Complexes, Floats, Ints
from flowblocks.flow.plugins import ensure_loaded
from flowblocks.testbench.standard.front_end import FrontEnd

FRONT_END = ("scale", "calibration", "pps", "select", "merge", "audio_loop")
"""Blocks that describe the transducers and their wiring, which the test signal does not pass."""
DERIVED = ("sequence", "relative_angle")
"""Blocks whose phasors are no longer those of the input channels."""

_SIGNAL = "test-signal"
_POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3
_TIMED_REPORTS = 3


class MeasuredTrack(NamedTuple):
    """One value a report: of the only channel, or of the positive sequence of three."""

    time: Floats
    phasor: Complexes
    frequency: Floats
    rocof: Floats
    status: Ints


class _SubjectPart(NamedTuple):
    name: str
    kind: str | type[Block]
    """The name of its type if it has one, since a plug-in's class cannot go to a worker."""
    parameters: frozenset[str]
    settings: dict[str, Any]
    feeders: dict[str, str]


@dataclass(frozen=True)
class Subject:
    """A recipe, from which each test signal gets fresh blocks. The last part is the one judged."""

    parts: tuple[_SubjectPart, ...]
    folder: Path
    left_out: tuple[str, ...]
    """The blocks of `FRONT_END` that the signal skips."""
    source_rate: float | None
    """The sample rate that the flow's own source asks for, if it does."""
    nominal: int
    """That of the test signals, which the parts inherit."""
    plugins: tuple[Plugin, ...] = field(default_factory=loaded_plugins)
    front_end: FrontEnd | None = None
    """If set, `measure` plays its samples through this first."""

    @classmethod
    def of(cls, graph: Graph, block: str | None = None) -> Self:
        """All that feeds `block`, by default the last to give phasors. Sinks never run."""
        graph = graph.in_effect()
        needed = {judged_block(graph, block)}
        for name in reversed(graph.order()):
            if name in needed:
                needed.update(wire.source for wire in graph.wires if wire.target == name)
        parts, left_out, rate = [], [], None
        nominal = 50
        stand_in: dict[str | None, str] = {}
        for name in filter(needed.__contains__, graph.order()):
            found = graph.blocks[name]
            feeders = {w.port: stand_in[w.source] for w in graph.wires if w.target == name}
            if isinstance(found, Source):
                stand_in[name], rate = _SIGNAL, rate or getattr(found, "sample_rate", None)
                nominal = _nominal_of(found) or nominal
            elif name in graph.bypassed:
                stand_in[name] = stand_in.get(graph.passed_on_by(name), _SIGNAL)
            elif found.type_name in FRONT_END and found.output is Samples:
                stand_in[name] = next(iter(feeders.values()), _SIGNAL)
                left_out.append(name)
            else:
                stand_in[name] = name
                kind = found.type_name if is_loadable(type(found)) else type(found)
                parameters = frozenset(found.parameters().model_fields)
                parts.append(_SubjectPart(name, kind, parameters, found.given(), feeders))
        return cls(tuple(parts), graph.folder, tuple(left_out), rate, nominal)

    def tuned(self, **settings: float) -> Self:
        """With these parameters changed in every block that has them."""

        def tune(part: _SubjectPart) -> _SubjectPart:
            changes = {name: value for name, value in settings.items() if name in part.parameters}
            return part._replace(settings=part.settings | changes)

        nominal = round(settings.get("nominal", self.nominal))
        return replace(self, parts=tuple(map(tune, self.parts)), nominal=nominal)

    def stream(self, sample_rate: float, phases: int) -> Stream:
        """What its phasors are declared to be, for a long signal."""
        silence = np.broadcast_to(0.0, (round(1000 * sample_rate), phases))
        return self._run(ArraySource(silence, sample_rate, nominal=self.nominal)).check()[
            self.parts[-1].name
        ]

    def measure(self, samples: Floats, sample_rate: float) -> MeasuredTrack:
        """Its reports on (samples, phases). It is shown nothing but those."""
        chunks: list[Phasors] = []
        if self.front_end:
            source: Source = _Returned(self.front_end, samples, self.nominal)
        else:
            source = ArraySource(samples, sample_rate, nominal=self.nominal)
        run = self._run(source)
        run.tap(self.parts[-1].name, lambda _, chunk: chunks.append(chunk))
        run.run()
        if not chunks:
            raise FlowError("gave no reports for a test signal", block=self.parts[-1].name)
        found = Phasors.join(chunks)
        phasor = found.phasor @ (_POSITIVE_SEQUENCE if found.phasor.shape[1] == 3 else [1])
        status = np.bitwise_or.reduce(found.status, axis=1).astype(np.int64)
        return MeasuredTrack(
            found.time, phasor, found.frequency.mean(1), found.rocof.mean(1), status
        )

    def latency(self, samples: Floats, sample_rate: float, head: int) -> float:
        """The longest wait for a report, when the samples after `head` come one at a time."""
        source = _Trickle(samples, sample_rate, self.nominal, head)
        run, waits = self._run(source), []

        def note(_: Stream, chunk: Phasors) -> None:
            if source.latest >= head:
                waits.append(source.latest / sample_rate - float(chunk.time[0]))
            if len(waits) >= _TIMED_REPORTS:
                source.enough = True

        run.tap(self.parts[-1].name, note)
        run.run()
        return max(waits, default=math.inf)

    def _run(self, source: Source) -> Run:
        ensure_loaded(self.plugins)
        graph = Graph(folder=self.folder)
        graph.add(_SIGNAL, source)
        for part in self.parts:
            if isinstance(part.kind, str):
                graph.add(part.name, part.kind, **part.settings)
            else:
                graph.add(part.name, part.kind(**part.settings))
            for port, feeder in part.feeders.items():
                graph.connect(feeder, f"{part.name}.{port}")
        return Run(graph, realtime=False, on_notice=lambda *_: None)


class _Returned(ArraySource):
    def __init__(self, front_end: FrontEnd, samples: Floats, nominal: int) -> None:
        values, channels = front_end.carry(samples)
        super().__init__(values, front_end.sample_rate, nominal=nominal)
        self._stream = replace(self._stream, channels=channels)
        if front_end.on_played:
            front_end.on_played(len(samples) / front_end.sample_rate)


class _Trickle(ArraySource):
    def __init__(self, values: Floats, sample_rate: float, nominal: int, head: int) -> None:
        super().__init__(values, sample_rate, nominal=nominal)
        self._head, self.latest, self.enough = head, 0, False

    def produce(self) -> Iterator[Samples]:
        yield Samples(start=0, values=self._array[: self._head])
        for index in range(self._head, len(self._array)):
            if self.enough:
                return
            self.latest = index
            yield Samples(start=index, values=self._array[index : index + 1])


def _nominal_of(source: Source) -> int | None:
    """What a flow's own source says with no device or file at hand."""
    if isinstance(source, SynthSource):
        return source.configure().nominal
    return source.nominal if isinstance(source, GridSource) else None


def judged_block(graph: Graph, name: str | None) -> str:
    """The estimator of that name, or else the last."""
    measuring: list[str] = []
    for each in graph.order():
        block, feeders = graph.blocks[each], {w.source for w in graph.wires if w.target == each}
        derived = any(graph.blocks[f].output is Phasors and f not in measuring for f in feeders)
        if block.output is Phasors and block.type_name not in DERIVED and not derived:
            measuring.append(each)
    if not measuring:
        raise FlowError("has no block that gives phasors; add an estimator", file=graph.file)
    if name is not None and name not in measuring:
        raise FlowError(f"--block {name} is no estimator of this flow; {suggest(name, measuring)}")
    feeding = {wire.source for wire in graph.wires if wire.target in measuring}
    last = [name] if name else [each for each in measuring if each not in feeding]
    if len(last) > 1:
        problem = f"has several estimators; choose one of {', '.join(last)} with --block"
        raise FlowError(problem, file=graph.file)
    return last[0]
