"""Steps, dips, alarms and whatever else happens, which travel with the reports that found them."""

import math
from typing import NamedTuple


class Event(NamedTuple):
    """One that lasts is given twice: once it has begun, with no duration, and once it is over."""

    time: float
    """Its start, in seconds since the source's first sample."""
    channel: str
    """The channel's name; empty for what concerns a whole record."""
    kind: str
    """`step`, `dip`, `swell`, `interruption`, `rapid_change` or `alarm`. A record also has
    `trigger`, `gap`, `status` and `excursion`."""
    duration: float = 0.0
    """Seconds; NaN while it is under way."""
    extreme: float = math.nan
    """The lowest or highest RMS, or the worst value during an alarm."""
    cause: str = ""
    """The condition that raised an alarm."""
    report: int = 0
    """Number of the report that carries it."""
    size: float = math.nan
    """A step's or a rapid change's difference in RMS, in the channel's unit."""
    angle: float = math.nan
    """A step's change of phase, in degrees; NaN for a step to or from nothing."""
    cut_short: bool = False
    """Whether its start or end was not seen, so that it lasted at least `duration`."""
    text: str = ""
    """How a list words it, where the kind alone says too little."""

    @property
    def ended(self) -> bool:
        return not math.isnan(self.duration)
