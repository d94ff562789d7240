"""Lets a block take phasors and readings alike, by the names of their columns in a log."""

from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.columns import PHASOR_QUANTITIES, as_readings
from flowblocks.core.streams import Quantity, Stream

_OF_PHASORS = (*PHASOR_QUANTITIES, Quantity("dc"), Quantity("residual"))


def quantities_of(stream: Stream) -> tuple[Quantity, ...]:
    return stream.quantities or _OF_PHASORS


def picked(reports: Phasors | Readings, numbers: list[int]) -> Readings:
    """Those of `quantities_of` alone."""
    if isinstance(reports, Phasors):
        return as_readings(reports, (_OF_PHASORS[number] for number in numbers))
    return Readings(**reports.stamp(), status=reports.status, values=reports.values[..., numbers])
