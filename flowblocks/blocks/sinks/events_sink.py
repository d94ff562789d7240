from pathlib import Path

from flowblocks.blocks.sinks.event_log_sink import EventLogSink
from flowblocks.core.chunks import Phasors
from flowblocks.core.parameters import param


class EventsSink(EventLogSink):
    """Log each step that `gridless` detected: its time, change of RMS and change of angle."""

    path: Path = param(Path("events.csv"), "A .csv, .jsonl or .parquet file.", file="write")

    def process(self, phasors: Phasors) -> None:  # type: ignore[override]
        super().process(phasors)
