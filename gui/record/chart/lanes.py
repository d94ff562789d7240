"""Which lanes a selection has, and what is in each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from flowblocks.core.events import Event
from flowblocks.core.provenance import StatusChannel
from flowblocks.dsp.arrays import Floats

from ..model import tracks
from ..model.events import gaps_in, recorded_events
from ..model.series import Series
from ..model.tracks import Curve, Measured
from ..model.work import Work
from ..selection import Selection

_LEAST_DEGREES, _LEAST_HERTZ, _LEAST_SHARE_OF_RMS = 2.0, 0.02, 0.01


class Line(NamedTuple):
    """A waveform, or a curve with its uncertainty and its flagged parts."""

    name: str
    colour: int
    content: Series | Curve
    dashed: bool = False


@dataclass
class Lane:
    """Lines on one vertical scale, which spans at least `least` and `least_share` of its top."""

    quantity: str
    title: str
    lines: list[Line] = field(default_factory=list)
    least: float = 0.0
    least_share: float = 0.0
    most: float = math.inf
    """The scale ends here, whatever a flagged report says."""
    period: float = 0.0
    """Of a waveform's cycle, in seconds."""


@dataclass(eq=False)
class Sheet:
    """All that is drawn along the time axis, on the screen or on paper."""

    lanes: list[Lane]
    statuses: list[StatusChannel]
    events: list[Event]
    gaps: Floats
    """(gaps, 2) in seconds."""


class Sheets:
    """Makes sheets, and keeps their curves from one to the next."""

    def __init__(self, selection: Selection, work: Work) -> None:
        self._selection, self._work = selection, work
        self._curves: dict[object, Curve] = {}
        self._used: dict[object, Curve] = {}

    def state(self) -> object:
        """It differs whenever `make` would give something else."""
        selection, work = self._selection, self._work
        return (
            (selection.channels, selection.statuses, selection.lanes, selection.reference),
            selection.waveforms,
            [work.tracks[n].filled for n in selection.channels if n in work.tracks],
            (len(work.events), selection.record.waveforms.scanned),
        )

    def make(self) -> Sheet:
        selection, record = self._selection, self._selection.record
        makers = {"Waveform": self._waveforms, "RMS": self._rms}
        makers |= {"Angle": self._angles, "Frequency": self._frequencies}
        lanes = [
            lane for name, make in makers.items() if name in selection.lanes for lane in make()
        ]
        self._curves, self._used = self._used, {}
        groups = dict.fromkeys(record.group_of[number] for number in selection.channels)
        events = [*recorded_events(record, selection.channels)]
        events += [event for group in groups for event in self._work.events.get(group, ())]
        statuses = [record.statuses[n] for n in selection.statuses if "Status" in selection.lanes]
        gaps = gaps_in(record, selection.channels) / record.rate
        return Sheet(lanes, statuses, sorted(events), gaps)

    def _sharing_a_scale(self, channels: list[int]) -> list[tuple[str, str, list[int]]]:
        """Name, unit and channels of each three-phase group, and of the others by unit."""
        shared: dict[object, tuple[str, str, list[int]]] = {}
        for number in channels:
            group = self._selection.record.group_of[number]
            key = group if group.three_phase or not (group.unit or group.kind) else group.kind
            name = group.name if group.three_phase else ""
            shared.setdefault((key, group.unit), (name, group.unit, []))[2].append(number)
        return list(shared.values())

    def _line(self, number: int, content: Series | Curve, dashed: bool = False) -> Line:
        return Line(self._selection.names[number], self._selection.colours[number], content, dashed)

    def _measured(
        self, channels: list[int], quantity: Callable[..., Measured], *others: int
    ) -> list[Line]:
        lines, found = [], self._work.tracks
        for number in channels:
            if all(each in found for each in (number, *others)):
                used = [found[each] for each in (number, *others)]
                key = quantity, *used
                curve = self._used[key] = self._curves.get(key) or Curve(used, quantity)
                curve.catch_up()
                lines.append(self._line(number, curve))
        return lines

    def _waveforms(self) -> list[Lane]:
        record, lanes = self._selection.record, []
        for name, unit, channels in self._sharing_a_scale(list(self._selection.channels)):
            lines = [self._line(number, record.waveforms.series(number)) for number in channels]
            lanes.append(Lane("Waveform", _title(name, unit), lines, period=1 / record.nominal))
        return lanes

    def _rms(self) -> list[Lane]:
        lanes = []
        for name, unit, channels in self._sharing_a_scale(self._selection.waveforms):
            title, lines = _title(f"RMS {name}".strip(), unit), self._measured(channels, tracks.rms)
            most = self._selection.record.waveforms.greatest(channels)
            lanes.append(Lane("RMS", title, lines, 0, _LEAST_SHARE_OF_RMS, most))
        return lanes

    def _angles(self) -> list[Lane]:
        selection, reference = self._selection, self._selection.reference
        others = () if reference is None else (reference,)
        channels = [number for number in selection.waveforms if number != reference]
        lines = [
            line._replace(dashed=selection.record.group_of[number].kind == "A")
            for number in channels
            for line in self._measured([number], tracks.angle, *others)
        ]
        title = _title(f"Angle from {selection.reference_name}", "°")
        return [Lane("Angle", title, lines, _LEAST_DEGREES)] if channels else []

    def _frequencies(self) -> list[Lane]:
        """The channels of a circuit share one."""
        selection, record, lines = self._selection, self._selection.record, []
        for circuit in record.circuits(selection.waveforms):
            ticked = [number for number in selection.waveforms if number in circuit.channels]
            if not circuit.references:
                lines += self._measured(ticked, tracks.frequency)
                continue
            name = record.group_of[circuit.references[0]].name
            for line in self._measured(ticked[:1], tracks.frequency):
                lines.append(line._replace(name=name, colour=len(lines)))
        lane = Lane("Frequency", _title("Frequency", "Hz"), lines, _LEAST_HERTZ)
        return [lane] if selection.waveforms else []


def _title(name: str, unit: str) -> str:
    return f"{name or 'Waveform'} ({unit})" if unit else name or "Waveform"
