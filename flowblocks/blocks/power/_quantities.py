"""Lets a block take phasors and readings alike, by the names of their columns in a log."""

from collections.abc import Sequence

import numpy as np

from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.columns import phasor_values
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.streams import Quantity, Stream

_OF_PHASORS = (
    Quantity("magnitude"),
    Quantity("frequency", "Hz"),
    Quantity("rocof", "Hz/s"),
    Quantity("phase_deg", "deg"),
    Quantity("dc"),
    Quantity("residual"),
)


def quantities_of(stream: Stream) -> tuple[Quantity, ...]:
    return stream.quantities or _OF_PHASORS


def quantity_numbers(wanted: Sequence[str], stream: Stream, parameter: str) -> list[int]:
    """The position of each in `quantities_of`, or a `FlowError` about `parameter`."""
    names = [quantity.name for quantity in quantities_of(stream)]
    for name in wanted:
        if name not in names:
            raise FlowError(f"no quantity '{name}'; {suggest(name, names)}", parameter=parameter)
    return [names.index(name) for name in dict.fromkeys(wanted)]


def picked(reports: Phasors | Readings, numbers: list[int]) -> Readings:
    """Those of `quantities_of` alone."""
    if isinstance(reports, Readings):
        values = reports.values[..., numbers]
    else:
        values = np.dstack([phasor_values(reports, _OF_PHASORS[n].name) for n in numbers])
    return Readings(**reports.stamp(), status=reports.status, values=values)
