from pathlib import Path

import numpy as np

from flowblocks.blocks.base.log_sink import LogSink
from flowblocks.core.chunks import Phasors
from flowblocks.core.events import Events
from flowblocks.core.parameters import param
from flowblocks.formats.logs import Column, Rows


class EventLogSink(LogSink):
    """Log the events of `voltage_events` or `alarm`, or the steps that an estimator finds.

    Events have the columns `time,utc,channel,kind,duration,extreme`, where the time is that of the
    start. Steps have `time,utc,channel,size,angle_deg`: the changes of RMS and of angle.
    """

    path: Path = param(Path("dips.csv"), "A .csv, .jsonl or .parquet file.", file="write")

    def columns(self) -> list[str]:
        own = ["kind", "duration", "extreme"] if self.stream.quantities else ["size", "angle_deg"]
        return ["time", "utc", "channel", *own]

    def process(self, events: Events | Phasors) -> None:
        self.log(events)

    def rows(self, events: Events | Phasors) -> Rows:
        over = [event for event in events.events if event.ended]
        channels = np.array([self.stream.names.index(event.channel) for event in over], np.int64)
        placed = self.placed(events, np.array([event.time for event in over]), channels)
        if isinstance(events, Phasors):
            return placed | {
                "size": Column(np.array([step.size for step in over]), "%.6g"),
                "angle_deg": Column(np.array([step.angle for step in over]), "%.4f"),
            }
        return placed | {
            "kind": Column(np.array([event.kind for event in over], object)),
            "duration": Column(np.array([event.duration for event in over]), "%.6f"),
            "extreme": Column(np.array([event.extreme for event in over]), "%.7g"),
        }
