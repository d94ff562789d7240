"""What `c37118_source` passes on beside its phasors, and the names of all that a stream holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from flowblocks.blocks.base.reporting import RANGE_SHARE
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Phasors
from flowblocks.core.streams import Channel, Framing, Stream
from flowblocks.formats.c37118.layout import Layout, Phasor, Pmu, Value
from flowblocks.formats.c37118.ordering import Placed
from flowblocks.formats.recording import unique_names


class Place(NamedTuple):
    """Of a phasor among its PMU's phasors, or of a value among its values."""

    station: str
    pmu: int
    position: int
    unit: str
    in_use: bool


@dataclass(frozen=True, kw_only=True)
class PmuStream(Stream):
    """Also knows the analog and digital values in the frames, unless the PMU is yet to be asked."""

    values: tuple[tuple[str, Place], ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PmuPhasors(Phasors):
    """Phasors with the frame that each came in, or with none if they are a gap."""

    layout: Layout
    frames: Sequence[Placed]

    def __getitem__(self, rows: slice) -> Self:
        return replace(super().__getitem__(rows), frames=self.frames[rows])

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        """Without the frames, whose layouts may differ."""
        return chunks[0] if len(chunks) == 1 else replace(super().join(chunks), frames=())


def phasor_stream(channels: Sequence[Channel], nominal: float, rate: float) -> PmuStream:
    """Reports that come from no samples of ours: each counts as one."""
    framing = Framing(nominal, rate, 1, nominal * (1 - RANGE_SHARE), nominal * (1 + RANGE_SHARE))
    return PmuStream(
        rate, tuple(channels), nominal=round(nominal), disciplined=True, framing=framing
    )


def places(layout: Layout, members: Callable[[Pmu], Sequence[Phasor | Value]]) -> dict[str, Place]:
    """By name. With several PMUs, a name begins with the station's."""
    stations = unique_names(pmu.station for pmu in layout.pmus)
    names, found = [], []
    for pmu, station in enumerate(stations):
        for position, each in enumerate(members(layout.pmus[pmu])):
            names.append(f"{station}.{each.name}" if len(stations) > 1 else each.name)
            if isinstance(each, Phasor):
                found.append(Place(station, pmu, position, "A" if each.is_current else "V", True))
            else:
                found.append(Place(station, pmu, position, "", each.in_use))
    return dict(zip(unique_names(names), found, strict=True))


def chosen(wanted: Sequence[str], every: Mapping[str, Place]) -> list[str]:
    """The names that `channels` asks for. A station, or no name at all, stands for those in use."""
    names, members = list(every), []
    in_use = [name for name in names if every[name].in_use]
    if not wanted:
        return in_use
    for name in wanted:
        within = [each for each in in_use if every[each].station == name]
        members += within if within and name not in every else [name]
    return [names[number] for number in channel_numbers(members, names, "channels")]
