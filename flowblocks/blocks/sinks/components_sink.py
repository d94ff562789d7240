from collections.abc import Mapping
from pathlib import Path

from flowblocks.blocks.base.log_sink import LogSink
from flowblocks.core.chunks import Phasors
from flowblocks.core.columns import PLACE, Columns, component_columns
from flowblocks.core.parameters import param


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
