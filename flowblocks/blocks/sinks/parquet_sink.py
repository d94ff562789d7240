from pathlib import Path

from flowblocks.blocks.base.log_sink import ReportSink
from flowblocks.core.parameters import param


class ParquetSink(ReportSink):
    """Log phasors or readings as Parquet, with the columns of `csv_sink`.

    A file appears only once it is whole. Until then its rows are also in
    `NAME.parquet.unfinished.csv`, which is left behind if the run is killed or the disk fills.
    """

    suffix = ".parquet"

    path: Path = param(Path("phasors.parquet"), "The file to write.", file="write")
