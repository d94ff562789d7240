"""The parameters that say what to measure and how often."""

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.parameters import param

RANGE_SHARE = 0.15
"""By default the fundamental is measured within this share of the nominal frequency."""
MIN_SAMPLES_PER_CYCLE = 4
MIN_SHORTENED_CYCLES = 1.2
"""The least that gives a report."""


class Reporting(OnGrid):
    """Shared by `frame` and by the `estimator` that holds one."""

    reporting_rate: float | None = param(
        None, "Reports a second; by default the nominal frequency.", unit="1/s", min=0.1, max=1000
    )
    min_frequency: float | None = param(
        None,
        "A lower fundamental is flagged out_of_range; by default 15 % under nominal.",
        unit="Hz",
        min=10,
        max=60,
    )
    max_frequency: float | None = param(
        None,
        "A higher fundamental is flagged out_of_range; by default 15 % over nominal.",
        unit="Hz",
        min=50,
        max=120,
    )
