"""Turns a PMU's frames into a stream of reports, through changes of configuration and clock."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Channel, Framing, Stream
from flowblocks.formats.c37118.decoding import (
    CREDIBLE_SHARE,
    PhasorField,
    PmuDecoder,
    PmuLayout,
    StreamLayout,
    ValueField,
    bodies_of,
    decode_stat,
    decode_values,
)
from flowblocks.formats.c37118.frames import NumberedFrame, is_invalid, is_synchronised
from flowblocks.formats.c37118.receiver import Item
from flowblocks.formats.ordering import NumberingJump
from flowblocks.formats.recording import unique_names
from flowblocks.net.transport import Inbox

FULL_SCALE = "FS"
"""The unit of an uncalibrated input, which our own PMU gives at the end of a phasor's name."""
_CHUNK_REPORTS = 500


class FieldPlace(NamedTuple):
    """Of a phasor among its PMU's phasors, or of a value among its values."""

    station: str
    pmu: int
    position: int
    unit: str
    in_use: bool


@dataclass(frozen=True, kw_only=True)
class PmuStream(Stream):
    """Also knows the analog and digital values in the frames, unless the PMU is yet to be asked."""

    values: tuple[tuple[str, FieldPlace], ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PmuPhasors(Phasors):
    """Phasors with the frame that each came in, or with none if they are a gap."""

    layout: StreamLayout
    frames: Sequence[NumberedFrame]

    def __getitem__(self, rows: slice) -> Self:
        return replace(super().__getitem__(rows), frames=self.frames[rows])

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        """Without the frames, whose layouts may differ."""
        return chunks[0] if len(chunks) == 1 else replace(super().join(chunks), frames=())


def phasor_stream(channels: Sequence[Channel], nominal: float, rate: float) -> PmuStream:
    """Reports that come from no samples of ours: each counts as one."""
    framing = Framing(
        nominal, rate, 1, nominal * (1 - CREDIBLE_SHARE), nominal * (1 + CREDIBLE_SHARE)
    )
    return PmuStream(
        rate, tuple(channels), nominal=round(nominal), disciplined=True, framing=framing
    )


def places(
    layout: StreamLayout, members: Callable[[PmuLayout], Sequence[PhasorField | ValueField]]
) -> dict[str, FieldPlace]:
    """By name. With several PMUs, a name begins with the station's."""
    stations = unique_names(pmu.station for pmu in layout.pmus)
    names, found = [], []
    for pmu, station in enumerate(stations):
        for position, each in enumerate(members(layout.pmus[pmu])):
            name = each.name
            if isinstance(each, PhasorField):
                name = each.name.removesuffix(f" ({FULL_SCALE})")
                unit = FULL_SCALE if name != each.name else "A" if each.is_current else "V"
                found.append(FieldPlace(station, pmu, position, unit, True))
            else:
                found.append(FieldPlace(station, pmu, position, "", each.in_use))
            names.append(f"{station}.{name}" if len(stations) > 1 else name)
    return dict(zip(unique_names(names), found, strict=True))


def chosen(wanted: Sequence[str], every: Mapping[str, FieldPlace]) -> list[str]:
    """The names that `channels` asks for. A station, or no name at all, stands for those in use."""
    names, members = list(every), []
    in_use = [name for name in names if every[name].in_use]
    if not wanted:
        return in_use
    for name in wanted:
        within = [each for each in in_use if every[each].station == name]
        members += within if within and name not in every else [name]
    return [names[number] for number in channel_numbers(members, names, "channels")]


def _by_pmu(wanted: Iterable[FieldPlace | None]) -> dict[int, list[tuple[int, int]]]:
    """For each PMU, the columns that it fills, each with its position in that PMU."""
    found: dict[int, list[tuple[int, int]]] = {}
    for column, place in enumerate(wanted):
        if place:
            found.setdefault(place.pmu, []).append((column, place.position))
    return found


class _ChosenPhasors:
    """Makes reports from the frames of one layout."""

    def __init__(
        self,
        layout: StreamLayout,
        wanted: Sequence[str],
        tell: Callable[[str], None],
        before: "_ChosenPhasors | None" = None,
    ) -> None:
        """After a change, `wanted` channels stay those of `before`, as gaps if they are gone."""
        self.layout = layout
        self._values = tuple(places(layout, lambda pmu: pmu.values).items())
        named = places(layout, lambda pmu: pmu.phasors)
        offered = {
            name: Channel(name, at.unit, calibrated=at.unit != FULL_SCALE)
            for name, at in named.items()
        }
        if before and wanted:
            self.channels: tuple[Channel, ...] = before.channels
            if gone := [
                channel.name for channel in self.channels if offered.get(channel.name) != channel
            ]:
                tell(f"the PMU no longer sends {', '.join(gone):.200}, which is now a gap")
        else:
            self.channels = tuple(offered[name] for name in chosen(wanted, named))
        by_pmu = _by_pmu(named[c.name] if offered.get(c.name) == c else None for c in self.channels)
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

    def fits_stream_of(self, other: "_ChosenPhasors") -> bool:
        """Whether the blocks that take its reports can go on as they are."""
        mine, theirs = (
            (each.channels, each.nominal, each.layout.rate, each._values) for each in (self, other)
        )
        return mine == theirs

    def blank(
        self, numbers: range, utc_ns: int, frames: Sequence[NumberedFrame] = ()
    ) -> PmuPhasors:
        """Reports that are gaps until they are filled in."""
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

    def reports(self, frames: Sequence[NumberedFrame], utc_ns: int) -> PmuPhasors:
        """Reports for consecutive frames."""
        found = self.blank(range(frames[0].number, frames[-1].number + 1), utc_ns, frames)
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


class PmuReports:
    """Makes reports of what a `FrameReceiver` gives. Its notices go to the `inbox`."""

    def __init__(
        self,
        layout: StreamLayout,
        wanted: Sequence[str],
        duration: float | None,
        inbox: Inbox[Item],
    ) -> None:
        self._wanted, self._duration, self._inbox = wanted, duration, inbox
        self._chosen = _ChosenPhasors(layout, wanted, inbox.tell)
        self._pending: StreamLayout | None = None
        self._locked = True
        self.stream = self._chosen.stream(duration)

    def __str__(self) -> str:
        chosen = self._chosen
        sends = f"{len(chosen.channels)} phasors, {chosen.layout.rate:g} times a second"
        return f"{chosen.stations:.100}: {sends}"

    def of(self, items: Sequence[Item], utc_ns: int) -> Iterator[Phasors | Stream]:
        """A new `stream` comes before the reports that do not continue the old one."""
        for are_frames, group in groupby(items, lambda item: isinstance(item, NumberedFrame)):
            if are_frames:
                yield from self._change()
                frames = [item for item in group if isinstance(item, NumberedFrame)]
                yield self._mind_lock(self._chosen.reports(frames, utc_ns))
                continue
            for item in group:
                if isinstance(item, StreamLayout):
                    self._pending = item
                elif isinstance(item, NumberingJump):
                    seconds = item.by / (self._pending or self._chosen.layout).rate
                    cause = ", or no frames came for so long" * (seconds > 0)
                    self._inbox.tell(f"the PMU's clock jumped by {seconds:+.0f} s{cause}")
                    yield self._renewed()
                elif isinstance(item, range):
                    yield from self._change()
                    for at in range(0, len(item), _CHUNK_REPORTS):
                        yield self._chosen.blank(item[at : at + _CHUNK_REPORTS], utc_ns)

    def _change(self) -> Iterator[Stream]:
        """Take up a new layout, once it has reports."""
        old, layout, self._pending = self._chosen, self._pending, None
        if layout and layout != old.layout:
            self._chosen = _ChosenPhasors(layout, self._wanted, self._inbox.tell, old)
            self._inbox.tell_again("the PMU's configuration has changed")
            if not self._chosen.fits_stream_of(old):
                yield self._renewed()

    def _renewed(self) -> Stream:
        self.stream = self._chosen.stream(self._duration)
        return self.stream

    def _mind_lock(self, reports: PmuPhasors) -> PmuPhasors:
        """Only once: the column `synchronised` follows a lock that comes and goes."""
        if self._locked and not reports.synchronised.all():
            measured = (reports.status & UNMEASURED.value == 0).any(axis=1)
            if (measured & ~reports.synchronised).any():
                self._locked = False
                self._inbox.tell_again(
                    "the PMU's clock has no lock to UTC, so its times and angles are only its "
                    "own; such reports are marked as not synchronised"
                )
        return reports


def values_in(phasors: PmuPhasors, wanted: Sequence[FieldPlace | None]) -> Readings:
    """The analogs and bits in the phasors' frames. One that has no place is a gap."""
    values = np.full((len(phasors), len(wanted)), np.nan)
    invalid, synchronised = np.zeros(values.shape, bool), np.zeros(len(phasors), bool)
    if phasors.frames and (by_pmu := _by_pmu(wanted)):
        layout, (bodies, quality) = phasors.layout, bodies_of(phasors.frames)
        synchronised[:] = True
        for pmu, pairs in by_pmu.items():
            columns, positions = np.array(pairs).T
            parts = bodies[:, layout.offsets[pmu] :]
            values[:, columns] = decode_values(layout.pmus[pmu], parts)[:, positions]
            invalid[:, columns] = is_invalid(stat := decode_stat(parts))[:, None]
            synchronised &= is_synchronised(stat, quality)
        invalid[[placed.doubted for placed in phasors.frames]] = True
    status = np.isnan(values) * np.uint8(Status.GAP) | invalid * np.uint8(Status.INVALID)
    stamp = phasors.stamp()
    stamp["synchronised"] = synchronised
    return Readings(**stamp, status=status, values=values[..., None])
