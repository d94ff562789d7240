"""The base of blocks that log reports as rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from flowblocks.blocks.base.rotating_sink import RotatingSink
from flowblocks.core.chunks import Phasors, Readings, Reports
from flowblocks.core.columns import Columns, column_names, columns
from flowblocks.core.errors import FlowError
from flowblocks.core.files import has_content, require_idle
from flowblocks.core.streams import Stream
from flowblocks.formats.logs import ADDED_COLUMNS, PHASOR_FORMATS, CsvLog, Log, ParquetLog, log_type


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
