"""The graph that measures a recording, as `analyze`, `batch` and the window all run it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowblocks.blocks.estimation.frame import MIN_SHORTENED_CYCLES
from flowblocks.blocks.sources.file_source import FileSource
from flowblocks.core.channels import channels_in
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.stdio import STANDARD
from flowblocks.formats.first_look import Survey, live_voltages
from flowblocks.formats.logs import log_type

Notify = Callable[[str], None]

TOO_SHORT = f"is too short for a report, which takes over {MIN_SHORTENED_CYCLES:g} cycles"
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 10, 120
"""How far `min_frequency` and `max_frequency` reach."""
_SLOW_TONE_CYCLES = 4
_MEND_RATE = "if that rate is wrong, give the right one with --sample-rate HZ"
_SINK_OF = {
    ".jsonl": "jsonl_sink",
    ".ndjson": "jsonl_sink",
    ".parquet": "parquet_sink",
    ".cfg": "comtrade_sink",
}


@dataclass(frozen=True)
class Analysis:
    """How to measure a recording. None means the default, or what the file itself says."""

    estimator: str = "gridless"
    nominal: int | None = None
    reporting_rate: float | None = None
    min_frequency: float | None = None
    max_frequency: float | None = None
    channels: tuple[str, ...] = ()
    sample_rate: float | None = None
    scale: float | None = None
    encoding: str | None = None
    values: str | None = None
    circuit: bool | None = False
    """Whether the block `estimator` is a `circuit`; if None, where there is a live voltage."""


def analysis_graph(
    path: Path, how: Analysis, notify: Notify, advise: Notify | None = None
) -> Graph:
    """`recording -> [scale ->] estimator`, with no sinks yet. Finds 50 or 60 Hz if need be.

    `advise`, if given, takes what is worth saying only if the run then measures nothing.
    """
    graph = unopened_graph(path, how)
    source = graph.blocks["recording"]
    assert isinstance(source, FileSource)
    found = _first_look(source)
    nominal = _nominal(source, found, how, notify, advise or notify)
    graph.set("estimator", "nominal", nominal)
    tone = found.strongest or nominal
    if how.estimator == "gridless" and (how.min_frequency or nominal) < tone < nominal / 2:
        cycles = math.ceil(_SLOW_TONE_CYCLES * nominal / tone)
        graph.set("estimator", "cycles", cycles)
        notify(f"for a tone of {tone:.4g} Hz, the window is {cycles} cycles of {nominal} Hz long")
    if how.circuit is not False and (settings := circuit_settings(graph)):
        del graph.blocks["estimator"]  # Its wire stays.
        graph.add("estimator", "circuit", **settings)
    elif how.circuit:
        notify(
            "no channel is known to be a live voltage, so the circuit may follow the wrong one; "
            "name the channels that give the frequency with --set estimator.reference=[NAME]"
        )
    return graph


def circuit_settings(graph: Graph) -> dict[str, Any] | None:
    """For a `circuit` that does the work of the graph's estimator; None with no live voltage."""
    source = graph.blocks["recording"]
    assert isinstance(source, FileSource)
    live = live_voltages(source.recording(), _channel_numbers(source))
    if not live:
        return None
    settings = graph.blocks["estimator"].given()
    # By default it would refer to every voltage, and know them by a unit that `scale` removes.
    if "scale" in graph.blocks or len(live) < len(channels_in("voltage", source.configure())):
        return {"reference": live} | settings
    return settings


def unopened_graph(path: Path, how: Analysis) -> Graph:
    """The same before the file is looked at, which is enough to check the settings."""
    graph = Graph(title="standard input" if path == STANDARD else path.name)

    def add(name: str, kind: str, *fields: str, **more: object) -> None:
        given = {field: getattr(how, field) for field in fields} | more
        graph.add(name, kind, **{k: v for k, v in given.items() if v is not None and v != ()})

    add("recording", "file_source", "channels", "sample_rate", "encoding", "values", path=path)
    if how.scale is not None:
        add("scale", "scale", factor=how.scale, unit="")  # The file's unit no longer holds.
    fields = ("nominal", "reporting_rate", "min_frequency", "max_frequency")
    add("estimator", "circuit" if how.circuit else "estimator", *fields, preset=how.estimator)
    graph.connect(*graph.blocks)
    return graph


def add_output(graph: Graph, path: Path) -> None:
    """Write the phasors in the format of the file's ending, or for `.cfg` the waveforms."""
    log_type(path)
    kind = _SINK_OF.get(path.suffix.lower(), "csv_sink")
    name = "output" if "output" not in graph.blocks else f"output{len(graph.blocks)}"
    graph.add(name, kind, path=path)
    waveforms = graph.feeder("estimator", "samples")
    if waveforms and kind == "comtrade_sink":
        graph.set(name, "nominal", graph.block("estimator").given().get("nominal", 50))
        graph.connect(waveforms, name)
    else:
        graph.connect("estimator", name)


def _channel_numbers(source: FileSource) -> list[int]:
    """The waveforms that the source reads, by their positions in the file."""
    wanted = {channel.name for channel in source.configure().channels if channel.waveform}
    return [n for n, channel in enumerate(source.recording().channels) if channel.name in wanted]


def _first_look(source: FileSource) -> Survey:
    stream, recording = source.configure(), source.recording()
    if recording.length < MIN_SHORTENED_CYCLES / 60 * stream.sample_rate:
        raise FlowError(
            f"{recording.length} samples at {stream.sample_rate:.9g} samples/s last "
            f"{stream.duration:.3g} s, too short for a report, which is best given two cycles of "
            f"50 or 60 Hz and needs {MIN_SHORTENED_CYCLES:g}; {_MEND_RATE}",
            file=source.path,
        )
    return source.first_look()


def _nominal(
    source: FileSource, found: Survey, how: Analysis, notify: Notify, advise: Notify
) -> int:
    recording = source.recording()
    at_rate = f"at {recording.sample_rate:.9g} samples/s"
    declared = recording.declared_grid
    if found.nominal:
        if how.nominal and how.nominal != found.nominal:
            notify(
                f"the signal looks like {found.nominal} Hz mains, but --nominal is {how.nominal}"
            )
        return how.nominal or found.nominal
    nominal = how.nominal or declared
    if not found.strongest:
        advise(f"{at_rate}, no tone stands out; {_MEND_RATE}")
        return nominal or 50
    advice = f"{at_rate}, the strongest tone is {found.strongest:.4g} Hz; {_MEND_RATE}"
    if option := _range_option(found.strongest):
        advice += f"; to measure that tone, give {option}"
    if not (nominal or how.min_frequency or how.max_frequency):
        if (recording.sample_rate or 0) > 3 * 50:
            advice += "; for weak mains beside it, give --nominal"
        raise FlowError(f"no fundamental near 50 or 60 Hz: {advice}", file=source.path)
    advise(advice)
    return nominal or 50


def _range_option(tone: float) -> str:
    """The option that brings a tone into the measured range, if any can."""
    if LOWEST_FREQUENCY < tone < 50:
        return f"--min-frequency {max(LOWEST_FREQUENCY, math.floor(0.9 * tone))}"
    if 60 < tone < HIGHEST_FREQUENCY:
        return f"--max-frequency {min(HIGHEST_FREQUENCY, math.ceil(1.1 * tone))}"
    return ""
