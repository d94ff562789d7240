"""Plans how a recording is measured, for `analyze`, `batch`, `report` and the window alike.

`plan` decides the method from a first look. The other functions make the graph that carries it out.
Planning loads no block, so the record view can show its waveforms first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from flowblocks.blocks.base.reporting import (
    MIN_SAMPLES_PER_CYCLE,
    MIN_SHORTENED_CYCLES,
    RANGE_SHARE,
)
from flowblocks.blocks.estimation.presets import block_for
from flowblocks.core.channels import supply_voltages
from flowblocks.core.chunks import Event, Events
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Stream
from flowblocks.formats.first_look import MainsSurvey
from flowblocks.formats.logs import log_type
from flowblocks.formats.recording import RecordingFile

if TYPE_CHECKING:
    from flowblocks.blocks.sources.file_source import FileSource

Notify = Callable[[str], None]

TOO_SHORT = f"is too short for a report, which takes over {MIN_SHORTENED_CYCLES:g} cycles"
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 10, 120
"""How far `min_frequency` and `max_frequency` reach."""
FEWEST_CYCLES, USUAL_CYCLES = 2.0, 4.0
"""In a window that follows a cursor."""
_DENSE_REPORTS, _MOST_REPORTS = 1000, 360_000
_MEASURING = ("reporting_rate", "cycles", "min_frequency", "max_frequency")
"""What `Analysis`, the plan and the block `estimator` all have."""
_MEND_RATE = "if that rate is wrong, give the right one with --sample-rate HZ"
_SINK_OF = {
    ".jsonl": "jsonl_sink",
    ".ndjson": "jsonl_sink",
    ".parquet": "parquet_sink",
    ".cfg": "comtrade_sink",
}
DIP_COLUMNS = ("dips", "swells", "interruptions", "lowest_rms", "highest_rms")


@dataclass(frozen=True)
class Analysis:
    """What the user says about a recording. None leaves it to the file or its signal."""

    estimator: str = "gridless"
    nominal: int | None = None
    reporting_rate: float | None = None
    cycles: float | None = None
    min_frequency: float | None = None
    max_frequency: float | None = None
    channels: tuple[str, ...] = ()
    sample_rate: float | None = None
    scale: float | None = None
    encoding: str | None = None
    values: str | None = None
    declared_voltage: float | None = None
    """The RMS in volts of which the thresholds of dips and swells are shares."""


@dataclass
class MeasurementPlan:
    """How a recording is to be measured. None is the estimator's default."""

    nominal: int
    reporting_rate: float | None
    cycles: float | None
    min_frequency: float | None
    max_frequency: float | None
    notices: list[str] = field(default_factory=list)
    advice: str = ""
    """Worth saying only if the run then finds no mains."""
    refusal: str = ""
    """Why it cannot be measured; empty if it can."""

    def settings(self) -> dict[str, Any]:
        """For the block `estimator`, which has the nominal frequency from its source."""
        return {name: value for name in _MEASURING if (value := getattr(self, name)) is not None}


def plan(
    recording: RecordingFile, found: MainsSurvey, how: Analysis, viewed: bool = False
) -> MeasurementPlan:
    """A record that is `viewed` gets reports to suit a screen, and any tone in reach is sought."""
    rate = recording.sample_rate
    assert rate
    nominal = how.nominal or found.nominal or recording.declared_grid or 50
    made = MeasurementPlan(
        nominal, how.reporting_rate, how.cycles, how.min_frequency, how.max_frequency
    )
    seconds = recording.length / rate
    if seconds < MIN_SHORTENED_CYCLES / 60:
        made.refusal = (
            f"{recording.length} samples at {rate:.9g} samples/s last {seconds:.3g} s, too short "
            "for a report, which is best given two cycles of 50 or 60 Hz and needs "
            f"{MIN_SHORTENED_CYCLES:g}; {_MEND_RATE}"
        )
    elif not found.nominal:
        _without_mains(made, recording, found.strongest, how, viewed)
    elif nominal != found.nominal:
        made.notices.append(
            f"the signal looks like {found.nominal} Hz mains, but --nominal is {nominal}"
        )
    if not made.refusal and rate < MIN_SAMPLES_PER_CYCLE * nominal * (1 - RANGE_SHARE):
        made.refusal = (
            f"{rate:g} samples/s is too slow for {nominal} Hz, which needs about "
            f"{MIN_SAMPLES_PER_CYCLE * nominal} or more; {_MEND_RATE}"
        )
    tone = found.strongest or nominal
    is_slow = (made.min_frequency or nominal) < tone < nominal / 2
    if is_slow and how.estimator == "gridless" and not how.cycles:
        made.cycles = math.ceil(USUAL_CYCLES * nominal / tone)
        made.notices.append(
            f"for a tone of {tone:.4g} Hz, the window is {made.cycles} cycles of {nominal} Hz long"
        )
    if viewed:
        _suit_a_screen(made, seconds * nominal)
    return made


def is_in_reach(tone: float | None) -> bool:
    """Whether a range of frequencies can be widened to take it in."""
    return tone is not None and LOWEST_FREQUENCY < tone < HIGHEST_FREQUENCY


def _without_mains(
    made: MeasurementPlan, recording: RecordingFile, tone: float | None, how: Analysis, viewed: bool
) -> None:
    at_rate = f"at {recording.sample_rate:.9g} samples/s"
    if not tone:
        made.advice = f"{at_rate}, no tone stands out; {_MEND_RATE}"
        return
    ranged = how.min_frequency or how.max_frequency
    if viewed and is_in_reach(tone) and not ranged:
        made.min_frequency = max(LOWEST_FREQUENCY, 0.8 * min(tone, made.nominal))
        made.max_frequency = min(HIGHEST_FREQUENCY, 1.2 * max(tone, made.nominal))
        made.notices.append(
            f"the strongest tone is {tone:.4g} Hz, so the fundamental is sought from "
            f"{made.min_frequency:.0f} to {made.max_frequency:.0f} Hz"
        )
        return
    made.advice = f"{at_rate}, the strongest tone is {tone:.4g} Hz; {_MEND_RATE}"
    if is_in_reach(tone):
        made.advice += f"; to measure that tone, give {_range_option(tone)}"
    if not (ranged or how.nominal or recording.declared_grid):
        made.refusal = f"no fundamental near 50 or 60 Hz: {made.advice}"
        if (recording.sample_rate or 0) > 3 * 50:
            made.refusal += "; for weak mains beside it, give --nominal"


def _range_option(tone: float) -> str:
    if tone < 50:
        return f"--min-frequency {max(LOWEST_FREQUENCY, math.floor(0.9 * tone))}"
    return f"--max-frequency {min(HIGHEST_FREQUENCY, math.ceil(1.1 * tone))}"


def _suit_a_screen(made: MeasurementPlan, cycles: float) -> None:
    """Several reports a cycle of a short record, and fewer than one of a long one."""
    made.cycles = made.cycles or (USUAL_CYCLES if cycles >= 2 * USUAL_CYCLES else FEWEST_CYCLES)
    a_cycle = max((n for n in (2, 4, 8, 16) if n * cycles <= _DENSE_REPORTS), default=1)
    made.reporting_rate = max(0.1, made.nominal * a_cycle / math.ceil(cycles / _MOST_REPORTS))


def analysis_graph(
    path: Path, how: Analysis, notify: Notify, advise: Notify | None = None
) -> Graph:
    """`recording -> [scale ->] estimator`, as planned, with no sinks yet.

    `advise`, if given, takes what is worth saying only if the run then finds no mains.
    """
    graph = unopened_graph(path, how)
    source = cast("FileSource", graph.blocks["recording"])
    source.configure()
    made = plan(source.recording(), source.first_look(), how)
    if made.refusal:
        raise FlowError(made.refusal, file=source.path)
    for name, value in made.settings().items():
        graph.set("estimator", name, value)
    for notice in made.notices:
        notify(notice)
    if made.advice:
        (advise or notify)(made.advice)
    return graph


def unopened_graph(path: Path, how: Analysis) -> Graph:
    """The same before the file is looked at, which is enough to check the settings."""
    graph = Graph(title="standard input" if path == STANDARD else path.name)

    def add(name: str, kind: str, *fields: str, **more: object) -> None:
        given = {each: getattr(how, each) for each in fields} | more
        graph.add(name, kind, **{k: v for k, v in given.items() if v is not None and v != ()})

    reading = ("channels", "sample_rate", "encoding", "values", "nominal")
    add("recording", "file_source", *reading, path=path)
    if how.scale is not None:
        add("scale", "scale", factor=how.scale, unit="")  # The file's unit no longer holds.
    kind, settings = block_for(how.estimator)
    add("estimator", kind, *_MEASURING, **settings)
    graph.connect(*graph.blocks)
    return graph


def waveform_block(graph: Graph) -> str:
    """The block of an analysis graph whose samples are measured."""
    return graph.feeder("estimator", "samples") or "recording"


def add_output(graph: Graph, path: Path) -> None:
    """Write the phasors in the format of the file's ending, or for `.cfg` the waveforms."""
    log_type(path)
    kind = _SINK_OF.get(path.suffix.lower(), "csv_sink")
    name = "output" if "output" not in graph.blocks else f"output{len(graph.blocks)}"
    graph.add(name, kind, path=path)
    graph.connect(waveform_block(graph) if kind == "comtrade_sink" else "estimator", name)


def add_dips(graph: Graph, declared: float | None = None, path: Path | None = None) -> str | None:
    """Add the block `dips` to an analysis graph, with a log if there is a path, and name it.

    If neither is given and the recording has no voltage, nothing is added.
    """
    if declared is None and path is None:
        stream = graph.block("recording").configure()
        if not (stream and supply_voltages(stream)):
            return None
    graph.add("dips", "voltage_events", declared=declared)
    graph.connect(waveform_block(graph), "dips")
    if path:
        graph.add("dips_log", "event_log_sink", path=path)
        graph.connect("dips", "dips_log")
    return "dips"


class EventList:
    """A tap that keeps the events that are over."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._names: tuple[str, ...] = ()

    def __call__(self, stream: Stream, chunk: Events) -> None:
        self._names = stream.names
        self.events += [event for event in chunk.events if event.ended]

    def columns(self, channel: str) -> dict[str, Any]:
        """Those of `DIP_COLUMNS` that apply. An event counts for the phase with its extreme."""
        if channel not in self._names:
            return {}
        own = [event for event in self.events if event.channel == channel]
        row: dict[str, Any] = {
            f"{kind}s": sum(event.kind == kind for event in own)
            for kind in ("dip", "swell", "interruption")
        }
        if lows := [event.extreme for event in own if event.kind in ("dip", "interruption")]:
            row["lowest_rms"] = min(lows)
        if highs := [event.extreme for event in own if event.kind == "swell"]:
            row["highest_rms"] = max(highs)
        return row
