"""Runs a circuit's samples through the same blocks as `analyze` does."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from flowblocks.core.block import Source
from flowblocks.core.chunks import Event, Events, Phasors, Samples
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.half_cycles import MIN_SAMPLES_PER_CYCLE

from .record import Group, MeasuredCircuit, ViewedRecord


class _Excerpt(Source):
    examines_itself = True

    def __init__(self, stream: Stream, chunks: Iterable[Samples], utc_ns: int | None) -> None:
        super().__init__()
        self._stream, self._chunks, self._utc_ns = stream, chunks, utc_ns

    def configure(self) -> Stream:
        return self._stream

    def produce(self) -> Iterator[Samples]:
        return (replace(chunk, utc_ns=self._utc_ns) for chunk in self._chunks)


def measure(
    record: ViewedRecord,
    circuit: MeasuredCircuit,
    chunks: Iterable[Samples],
    take: Callable[[Phasors], None],
    *,
    utc_ns: int | None,
    reporting_rate: float,
    cycles: float,
    dips: Mapping[Group, list[Event]] | None = None,
) -> None:
    """Give `take` the reports on chunks of the circuit's channels. `utc_ns` places the instants.

    The dips, swells and interruptions of each group in `dips` are added to its list.
    """
    channels = tuple(record.channels[number] for number in circuit.channels)
    seconds = record.length / record.rate
    stream = Stream(
        record.rate,
        channels,
        nominal=record.nominal,
        duration=seconds,
        provenance=record.recording.provenance,
    )
    settings = record.plan.settings() | {"reporting_rate": reporting_rate, "cycles": cycles}
    graph = Graph()
    graph.add("record", _Excerpt(stream, chunks, utc_ns))
    graph.add("phasors", "estimator", preset=record.settings.estimator, **settings)
    graph.connect("record", "phasors")
    if record.rate < MIN_SAMPLES_PER_CYCLE * record.nominal:
        dips = None
    watched = {f"dips{number}": each for number, each in enumerate((dips or {}).items())}
    for name, (group, _) in watched.items():
        phases = [record.channels[number].name for number in group.phases]
        graph.add(name, "voltage_events", channels=phases, declared=record.declared_voltage)
        graph.connect("record", name)
    run = Run(graph, realtime=False, on_notice=lambda *_: None)
    run.tap("phasors", lambda _, reports: take(reports))
    for name, (_, found) in watched.items():
        run.tap(name, partial(_keep_ended, found))
    run.run()


def _keep_ended(found: list[Event], _: Stream, chunk: Events) -> None:
    found += [event for event in chunk.events if event.ended]
