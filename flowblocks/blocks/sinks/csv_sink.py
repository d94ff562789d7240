from pathlib import Path

from flowblocks.blocks.base.log_sink import ReportSink
from flowblocks.core.parameters import param


class CsvSink(ReportSink):
    """Log phasors or readings as CSV, one row for each report and channel.

    Phasors give `time,utc,channel,magnitude,phase_deg,frequency,rocof,status`, their three
    uncertainties and `synchronised`. Readings give their own quantities in place of the four
    numbers, and have no uncertainties. Rows reach the file as they are measured.
    """

    suffix = ".csv"

    path: Path = param(Path("phasors.csv"), "The file to write.", file="write")
