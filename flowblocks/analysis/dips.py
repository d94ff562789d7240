"""Voltage events in a recording, as `analyze`, `batch`, `report` and the window find them."""

from pathlib import Path
from typing import Any

from flowblocks.analysis.planner import waveform_block
from flowblocks.core.channels import supply_voltages
from flowblocks.core.chunks import Events
from flowblocks.core.events import Event
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Stream

DIP_COLUMNS = ("dips", "swells", "interruptions", "lowest_rms", "highest_rms")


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
