from flowblocks.core.block import Block
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.net.pmu_reports import PmuPhasors, PmuStream, chosen, values_in

_MISWIRED = "takes its input straight from a c37118_source; wire it so"
_UNOPENED_VALUES = ("analog1",)


class C37118Values(Block):
    """The analog values and digital bits that a PMU sends beside its phasors.

    Wire a `c37118_source` straight to it. Each analog or bit is a channel with the one quantity
    `value`, and a bit is 0 or 1. Its flags follow its PMU's STAT.
    """

    type_name = "c37118_values"

    channels: tuple[str, ...] = param(
        (),
        "The values, or whole stations, to take; by default all analogs and the bits in use.",
        live=False,
    )

    def configure(self, stream: Stream) -> Stream:
        if not isinstance(stream, PmuStream):
            raise FlowError(_MISWIRED)
        self._places = dict(stream.values or ())
        any_in_use = any(place.in_use for place in self._places.values())
        running = self.keeps_state()
        if stream.values is None:
            self._names = list(self.channels or _UNOPENED_VALUES)
        elif running and (self.channels or not any_in_use):
            if gone := [name for name in self._names if name not in self._places]:
                self.notify(f"the PMU no longer sends {', '.join(gone):.200}, which is now a gap")
        elif self.channels or any_in_use:
            self._names = chosen(self.channels, self._places)
        else:
            mend = "name the bits in channels" if self._places else "remove this block"
            raise FlowError(f"the PMU sends no analog, and marks no digital bit as in use; {mend}")
        return Stream(
            stream.sample_rate,
            tuple(Channel(name, calibrated=True, waveform=False) for name in self._names),
            nominal=stream.nominal,
            duration=stream.duration,
            disciplined=True,
            framing=stream.framing,
            quantities=(Quantity("value"),),
        )

    def process(self, phasors: Phasors) -> Readings:
        if not isinstance(phasors, PmuPhasors):
            raise FlowError(_MISWIRED)
        return values_in(phasors, [self._places.get(name) for name in self._names])
