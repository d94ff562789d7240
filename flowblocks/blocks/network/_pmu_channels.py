"""The chosen phasors of a PMU's stream, as channels and reports."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flowblocks.blocks.network._pmu_streams import (
    PmuPhasors,
    PmuStream,
    chosen,
    phasor_stream,
    places,
)
from flowblocks.core.errors import FlowError
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Channel
from flowblocks.formats.c37118.decoding import PmuDecoder, bodies_of
from flowblocks.formats.c37118.layout import Layout
from flowblocks.formats.c37118.ordering import Placed


class PmuChannels:
    """Makes reports from the frames of one layout."""

    def __init__(
        self,
        layout: Layout,
        wanted: Sequence[str],
        tell: Callable[[str], None],
        before: "PmuChannels | None" = None,
    ) -> None:
        """After a change, `wanted` channels stay those of `before`, as gaps if they are gone."""
        self.layout = layout
        self._values = tuple(places(layout, lambda pmu: pmu.values).items())
        named = places(layout, lambda pmu: pmu.phasors)
        offered = {name: Channel(name, at.unit, calibrated=True) for name, at in named.items()}
        if before and wanted:
            self.channels: tuple[Channel, ...] = before.channels
            if gone := [
                channel.name for channel in self.channels if offered.get(channel.name) != channel
            ]:
                tell(f"the PMU no longer sends {', '.join(gone):.200}, which is now a gap")
        else:
            self.channels = tuple(offered[name] for name in chosen(wanted, named))
        by_pmu: dict[int, list[tuple[int, int]]] = {}
        for column, channel in enumerate(self.channels):
            if offered.get(channel.name) == channel:
                place = named[channel.name]
                by_pmu.setdefault(place.pmu, []).append((column, place.position))
        self._parts = [
            (PmuDecoder(layout.pmus[pmu], tell), layout.offsets[pmu], np.array(pairs).T)
            for pmu, pairs in by_pmu.items()
        ]
        nominals = {layout.pmus[pmu].nominal for pmu in by_pmu or [0]}
        if len(nominals) > 1:
            problem = "the stream has PMUs of 50 and of 60 Hz; name those of one kind"
            raise FlowError(problem, parameter="channels")
        self.nominal = nominals.pop()
        self.stations = ", ".join(layout.pmus[pmu].station for pmu in by_pmu)

    def stream(self, duration: float | None) -> PmuStream:
        """That of its reports."""
        stream = phasor_stream(self.channels, self.nominal, self.layout.rate)
        return replace(stream, duration=duration, values=self._values)

    def fits_stream_of(self, other: "PmuChannels") -> bool:
        """Whether the blocks that take its reports can go on as they are."""
        mine, theirs = (
            (each.channels, each.nominal, each.layout.rate, each._values) for each in (self, other)
        )
        return mine == theirs

    def gap(self, numbers: range, utc_ns: int) -> PmuPhasors:
        """Reports for instants that have no frame."""
        return self._blank(numbers, utc_ns, ())

    def _blank(self, numbers: range, utc_ns: int, frames: Sequence[Placed]) -> PmuPhasors:
        shape = (len(numbers), len(self.channels))
        return PmuPhasors(
            layout=self.layout,
            frames=frames,
            start=numbers.start,
            utc_ns=utc_ns,
            time=np.arange(numbers.start, numbers.stop) / self.layout.rate,
            status=np.full(shape, Status.GAP, np.uint8),
            synchronised=np.zeros(len(numbers), bool),
            phasor=np.full(shape, complex(np.nan, np.nan)),
        )

    def reports(self, frames: Sequence[Placed], utc_ns: int) -> PmuPhasors:
        """Reports for consecutive frames."""
        found = self._blank(range(frames[0].number, frames[-1].number + 1), utc_ns, frames)
        found.time[:] = [placed.time for placed in frames]
        bodies, quality = bodies_of(frames)
        unlocked = np.zeros(len(frames), bool)
        for decoder, offset, (columns, phasors) in self._parts:
            decoded = decoder.decode(bodies[:, offset:], quality)
            status = found.status[:, columns] = decoded.status[:, phasors]
            measured = status & UNMEASURED.value == 0
            found.phasor[:, columns] = decoded.phasor[:, phasors]
            found.frequency[:, columns] = np.where(measured, decoded.frequency[:, None], np.nan)
            found.rocof[:, columns] = np.where(measured, decoded.rocof[:, None], np.nan)
            found.synchronised[decoded.synchronised] = True
            unlocked |= ~decoded.synchronised & measured.any(axis=1)
        found.synchronised[unlocked] = False
        found.status[[placed.doubted for placed in frames]] |= Status.INVALID.value
        return found
