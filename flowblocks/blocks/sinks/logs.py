"""Blocks that log reports and events as rows."""

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from flowblocks.blocks.base.file_sink import RotatingSink
from flowblocks.core.chunks import Event, Events, Phasors, Readings, Reports
from flowblocks.core.columns import (
    PLACE,
    Columns,
    column_names,
    columns,
    component_columns,
    event_columns,
)
from flowblocks.core.errors import FlowError
from flowblocks.core.files import has_content, require_idle
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.formats.logs import ADDED_COLUMNS, PHASOR_FORMATS, CsvLog, Log, ParquetLog, log_type

_SYNC_SECONDS = 1.0
"""The disk is made to take the log at most this often: a memory card is slow at it."""


class LogSink(RotatingSink[Log]):
    """Write `heading` and `rows`, and have `process` call `log`."""

    suffix: ClassVar[str | None] = None
    """The format, if it is not to follow from the file's ending."""

    _heading: list[str] | None = None

    def heading(self) -> list[str]:
        """The columns' names."""
        raise NotImplementedError

    def rows(self, reports: Any) -> Columns:
        """The rows for a chunk."""
        raise NotImplementedError

    def formats(self) -> Mapping[str, str]:
        """How CSV prints the columns that are not to have nine digits."""
        return {}

    def configure(self, stream: Stream) -> None:
        self._log_type = log_type(self.path, self.suffix)
        self.stream = stream
        if self._writer and self.heading() != self._heading:
            raise FlowError("its columns cannot change while it is writing; stop the run first")
        self._heading = self.heading()

    def start(self) -> None:
        super().start()
        if self._log_type is ParquetLog:
            require_idle(ParquetLog.spare_path(self.path))
        if self.append and not self.rotate and has_content(self.path) and not self._fits(self.path):
            raise FlowError(
                f"'{self.path}' is not a log with the columns {','.join(self.heading()):.200}; "
                "move it away, or choose another path",
                parameter="append",
            )

    def _fits(self, path: Path) -> bool:
        earlier, ours = self._log_type.columns_in(path), self.heading()
        return set(earlier) <= set(ours) and all(
            earlier.count(name) == 1 or (name in ADDED_COLUMNS and name not in earlier)
            for name in ours
        )

    def resume_writer(self, path: Path, first: Reports | None) -> Log | None:
        if not self._fits(path):
            return None
        if self._log_type is CsvLog:  # The other formats take new columns as they come.
            earlier = CsvLog.columns_in(path)
            if lacking := [name for name in self.heading() if name not in earlier]:
                self.do_without(path, lacking)
        return self._log_type(path, self.formats(), continued=True)

    def do_without(self, path: Path, lacking: list[str]) -> None:
        """A CSV file that is to be continued lacks these columns. It may be too long to rewrite."""
        self.notify(
            f"'{path.name}' goes on in its own columns, without {', '.join(lacking)}; "
            "a new file will have them"
        )

    def streams(self) -> bool:
        return self._log_type is not ParquetLog

    def open_writer(self, path: Path, first: Reports | None) -> Log:
        return self._log_type(path, self.formats())

    def log(self, reports: Reports) -> None:
        """Write a chunk's rows, each to the file of its period."""
        for log, part in self.parts(reports, reports.time):
            log.write(self.rows(part))

    def finish(self) -> None:
        if self._writer is None and self.rotate is None:
            self.only_writer(None).write({name: np.empty(0) for name in self.heading()})


class ReportSink(LogSink):
    """One row for each report and channel."""

    def heading(self) -> list[str]:
        return column_names(self.stream) + ["unit"] * self._needs_unit

    @property
    def _needs_unit(self) -> bool:
        """Whether it logs an RMS in each channel's unit. Counts must not pass for volts."""
        return any(not each.unit and each.name.startswith("rms") for each in self.stream.quantities)

    def formats(self) -> Mapping[str, str]:
        return {} if self.stream.quantities else PHASOR_FORMATS

    def process(self, reports: Phasors | Readings) -> None:
        self.log(reports)

    def rows(self, reports: Phasors | Readings) -> Columns:
        table = columns(self.stream, reports)
        if self._needs_unit:
            units = np.array([channel.unit for channel in self.stream.channels], object)
            table["unit"] = np.tile(units, len(reports))
        return table


class CsvSink(ReportSink):
    """Log phasors or readings as CSV, one row for each report and channel.

    Phasors give `time,utc,channel,magnitude,phase_deg,frequency,rocof,status`, their three
    uncertainties and `synchronised`. Readings give their own quantities in place of the four
    numbers, and have no uncertainties. Rows reach the file as they are measured.
    """

    suffix = ".csv"

    path: Path = param(Path("phasors.csv"), "The file to write.", file="write")


class JsonlSink(ReportSink):
    """Log phasors or readings as JSON Lines, with the columns of `csv_sink` as keys."""

    suffix = ".jsonl"

    path: Path = param(Path("phasors.jsonl"), "The file to write.", file="write")


class ParquetSink(ReportSink):
    """Log phasors or readings as Parquet, with the columns of `csv_sink`.

    A file appears only once it is whole. Until then its rows are also in
    `NAME.parquet.unfinished.csv`, which is left behind if the run is killed or the disk fills.
    """

    suffix = ".parquet"

    path: Path = param(Path("phasors.parquet"), "The file to write.", file="write")


class ComponentsSink(LogSink):
    """Log every harmonic and interharmonic phasor that the estimator found, one row each.

    `order` is 0 for an interharmonic, whose phase is its own at the instant. The phase of
    harmonic h is referred to a cosine at h times the nominal frequency.
    """

    path: Path = param(Path("components.csv"), "A .csv, .jsonl or .parquet file.", file="write")

    def heading(self) -> list[str]:
        return [*PLACE, "order", "frequency", "magnitude", "phase_deg", "status"]

    def formats(self) -> Mapping[str, str]:
        return {"frequency": "%.6f", "phase_deg": "%.5f"}

    def process(self, phasors: Phasors) -> None:
        self.log(phasors)

    def rows(self, phasors: Phasors) -> Columns:
        return component_columns(self.stream, phasors)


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
