import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from flowblocks.blocks.base.log_sink import LogSink
from flowblocks.core.chunks import Events, Phasors
from flowblocks.core.columns import PLACE, Columns, event_columns
from flowblocks.core.events import Event
from flowblocks.core.parameters import param
from flowblocks.formats.logs import CsvLog

_SYNC_SECONDS = 1.0
"""The disk is made to take the log at most this often: a memory card is slow at it."""


class EventLogSink(LogSink):
    """Log the events of `voltage_events` or `alarm`, or the steps that an estimator finds.

    Events have the columns `time,utc,channel,kind,duration,extreme,size,unit,cut_short`, where the
    time is that of the start, and only a rapid change has a size. Each is in the file from its
    start, as `cut_short` until its end is seen.
    Steps have `time,utc,channel,size,angle_deg`: the changes of RMS and of angle.
    """

    path: Path = param(Path("dips.csv"), "A .csv, .jsonl or .parquet file.", file="write")

    def heading(self) -> list[str]:
        if self.stream.quantities:
            return [*PLACE, "kind", "duration", "extreme", "size", "unit", "cut_short"]
        return [*PLACE, "size", "angle_deg"]

    def formats(self) -> Mapping[str, str]:
        return {"duration": "%.6f", "extreme": "%.7g", "size": "%.6g", "angle_deg": "%.4f"}

    def do_without(self, path: Path, lacking: list[str]) -> None:
        """An event that was cut short would pass for a whole one, so the file gains the column."""
        CsvLog.widen(path, lacking)

    def start(self) -> None:
        super().start()
        self._under_way: Sequence[Event] = ()
        self._unsynced, self._synced_at = False, -math.inf

    def process(self, events: Events | Phasors) -> None:
        under_way = events.under_way if isinstance(events, Events) else ()
        changed = bool(events.events or under_way or self._under_way)
        for log, part in self.parts(events, events.time):
            if changed or not log.begun:
                log.write(self.rows(part), self._table(under_way, events.utc_ns))
        self._under_way, self._unsynced = under_way, self._unsynced or changed
        # The computer may lose its power by the very event.
        if self._unsynced and time.monotonic() - self._synced_at >= _SYNC_SECONDS:
            log.sync()
            self._unsynced, self._synced_at = False, time.monotonic()

    def end_period(self) -> None:
        """What is under way moves on to the next file."""
        if self._writer:
            self._writer.write(self._table((), None))
        super().end_period()

    def rows(self, events: Events | Phasors) -> Columns:
        return self._table([event for event in events.events if event.ended], events.utc_ns)

    def _table(self, events: Sequence[Event], utc_ns: int | None) -> Columns:
        table = event_columns(events, utc_ns)
        if quantities := self.stream.quantities:
            units = {c.name: quantities[0].unit or c.unit for c in self.stream.channels}
            table["unit"] = np.array([units[event.channel] for event in events], object)
        return {name: table[name] for name in self.heading()}
