from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.voltage_block import VoltageBlock
from flowblocks.core.channels import declared_for, phase_systems, size_in
from flowblocks.core.chunks import Event, Events, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Quantity, Stream, Wiring
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.dips import (
    EDGE_SECONDS,
    DipThresholds,
    HalfCycles,
    SupplyWatch,
    VoltageEvent,
    VoltageRating,
)
from flowblocks.dsp.power.en50160 import rated_voltages, side_of, standard_voltage
from flowblocks.dsp.power.half_cycles import LOOK_AHEAD_CYCLES, HalfCycleRms, retime, summarise

REPORTS_A_SECOND = 5
_QUANTITIES = (Quantity("rms", watched=True), Quantity("lowest"), Quantity("highest"))
_FULL_SCALE = 1.5
"""A sound card's RMS cannot reach this unless it has been scaled."""


class VoltageEvents(VoltageBlock):
    """Find dips, swells, interruptions and rapid changes by IEC 61000-4-30.

    They come from the RMS of one cycle, refreshed each half cycle. Five reports a second give its
    quadratic mean `rms` and its `lowest` and `highest`, and are flagged `event` during a dip, swell
    or interruption. A steady bias is left out. Log the events with `event_log_sink`.
    """

    declared: float | None = param(
        None,
        "The RMS voltage of which the thresholds are shares, on either side of a record's "
        "transformer. By default the transformer's rating or the standard voltage, if the supply "
        "is near it, or else each channel's own level.",
        unit="V",
        above=0,
        live=False,
    )
    dip: float = param(90.0, "A dip begins below this.", unit="%", above=0, max=100, live=False)
    swell: float = param(110.0, "A swell begins above this.", unit="%", min=100, live=False)
    interruption: float = param(
        5.0, "An interruption begins below this.", unit="%", min=0, max=100, live=False
    )
    hysteresis: float = param(
        2.0, "An event ends this far inside its threshold.", unit="%", min=0, max=20, live=False
    )
    rapid_change: float = param(
        3.0, "A steady voltage changes rapidly by this much.", unit="%", min=0.1, live=False
    )
    polyphase: bool | None = param(
        None,
        "Whether the channels are the phases of one supply, and share their events; by default, "
        "any three that are alone or named as phases do.",
        live=False,
    )

    def configure(self, stream: Stream) -> Stream:
        if self.interruption >= self.dip:
            raise FlowError(f"must be below dip, {self.dip:g} %", parameter="interruption")
        if self.dip + self.hysteresis > 100 or self.swell - self.hysteresis < 100:
            raise FlowError(
                "would keep an event going at the declared voltage; lower it, or move dip and "
                "swell further from 100 %",
                parameter="hysteresis",
            )
        stream = self.follow(stream, REPORTS_A_SECOND)
        at_nominal = np.array([float(stream.nominal)])
        self._scales = [
            (size_in("V", c) or 1) / abs(c.gain_at(at_nominal)[0]) * self._to_declared(stream, c)
            for c in stream.channels
        ]
        channels = [
            Channel(c.name, "V" if size_in("V", c) else c.unit, c.calibrated, role=c.role)
            for c in stream.channels
        ]
        latency = stream.latency + EDGE_SECONDS + 1 / REPORTS_A_SECOND
        return replace(stream, channels=tuple(channels), quantities=_QUANTITIES, latency=latency)

    def reset(self, stream: Stream) -> None:
        self._names, count = stream.names, len(stream.names)
        self._meters = [HalfCycleRms(self.cycle) for _ in range(count)]
        groups = [tuple(range(count))] if self.polyphase else [(n,) for n in range(count)]
        if self.polyphase is None:
            groups = phase_systems(stream)
        limits = DipThresholds(*(getattr(self, name) / 100 for name in DipThresholds._fields))
        self._systems = {
            group: SupplyWatch(len(group), stream.nominal, limits, self._rating(stream, group[0]))
            for group in groups
        }
        self._reports_seen = 0

    def _rating(self, stream: Stream, number: int) -> VoltageRating:
        channel = stream.channels[number]
        if self.declared:
            declared = declared_for(channel, stream.channels, self.declared)
            in_doubt = channel.unit == "FS" and declared > _FULL_SCALE
            return (
                VoltageRating(None, (declared,), _FULL_SCALE)
                if in_doubt
                else VoltageRating(declared)
            )
        if channel.kind != "voltage" or (channel.unit and not size_in("V", channel)):
            return VoltageRating()
        if wiring := _transformer(stream, channel):
            windings = wiring.primary, wiring.secondary, wiring.side
            return VoltageRating(None, rated_voltages(*windings, channel.phase, stream.nominal))
        return VoltageRating(None, (standard_voltage(stream.nominal, len(channel.phase) == 2),))

    def _to_declared(self, stream: Stream, channel: Channel) -> float:
        """The factor that takes a channel to the side of its transformer that `declared` is on."""
        if not (self.declared and (wiring := _transformer(stream, channel))):
            return 1.0
        ratio = wiring.primary / wiring.secondary
        side = side_of(self.declared, ratio)
        return 1.0 if side == wiring.side else ratio if side == "primary" else 1 / ratio

    def process(self, samples: Samples) -> Events | None:
        events: Events | None = self.take(samples, LOOK_AHEAD_CYCLES)
        return events

    def finish(self) -> Events | None:
        last: Events | None = self.take_rest()
        if last is None:
            return None
        end = self.history.end / self.rate
        cut = [
            self._event(found, system, last.start)
            for system, watch in self._systems.items()
            for found in watch.close(end)
        ]
        if kinds := sorted(
            {event.kind for event in cut if event.time + event.duration >= end - 1e-6}
        ):
            self.notify(f"the signal ends during an event ({', '.join(kinds)}), which is cut short")
        elif not (last.events or cut) and np.isnan(last.values).all():
            return None
        return replace(last, events=(*last.events, *cut), under_way=())

    def report(self, stamp: dict[str, Any], edges: Floats) -> Events:
        status = stamp["status"]
        values = np.empty((*status.shape, len(_QUANTITIES)))
        events: list[Event] = []
        for system, watch in self._systems.items():
            windows, ends = self._windows(system, edges, values, status)
            found, within = watch.follow(windows)
            if not (found or np.count_nonzero(within)):
                continue
            rows = edges[1:].searchsorted(ends)
            status[rows[within, None], list(system)] |= Status.EVENT.value
            for each in found:
                row = int(rows[windows.times.searchsorted(each.known)])
                events.append(self._event(each, system, stamp["start"] + row))
        status[np.isnan(values[..., 0])] |= Status.GAP.value
        if events or self._reports_seen < REPORTS_A_SECOND:
            self._tell_of_references(values[..., 0], events)
        events.sort(key=lambda event: event.report)
        under_way = tuple(
            self._event(found, system, stamp["start"] + len(status) - 1)
            for system, watch in self._systems.items()
            for found in watch.under_way()
        )
        return Events(**stamp, values=values, events=tuple(events), under_way=under_way)

    def _windows(
        self, system: tuple[int, ...], edges: Floats, values: Floats, status: NDArray[np.uint8]
    ) -> tuple[HalfCycles, Floats]:
        """A system's new windows, and their ends as positions. Fills in their reports."""
        history, columns = self.history, []
        is_far = np.empty(len(status), bool)
        for channel in system:
            samples, start = history.values[channel], history.start
            ends, rms, is_mains = self._meters[channel].measure(samples, start, edges[-1])
            retime(samples, edges - start, self.cycle, ends - start, rms, is_far)
            if is_far.any():
                status[is_far, channel] |= Status.POOR_FIT.value
            rms *= self._scales[channel]
            summarise(ends, rms, edges, values[:, channel])
            columns.append((ends, rms, is_mains))
        phases = np.arange(len(system)).repeat([len(column[0]) for column in columns])
        ends, rms, is_mains = map(np.concatenate, zip(*columns, strict=True))
        order = ends.argsort(kind="stable")
        ends = ends[order]
        return HalfCycles(ends / self.rate, phases[order], rms[order], is_mains[order]), ends

    def _event(self, found: VoltageEvent, system: tuple[int, ...], report: int) -> Event:
        name = self._names[system[found.phase]]
        event = Event(found.start, name, found.kind, found.duration, found.extreme, report=report)
        return event._replace(size=found.size, cut_short=found.cut_short and event.ended)

    def references(self) -> dict[str, float]:
        """The voltage that each channel is measured against, where that is a fixed one."""
        return {
            self._names[channel]: watch.voltage
            for system, watch in self._systems.items()
            for channel in system
            if watch.voltage
        }

    def _tell_of_references(self, rms: Floats, events: list[Event]) -> None:
        """Say once what is assumed or in doubt, or silence would pass for good news."""
        measured = rms[np.isfinite(rms).all(axis=1)]
        seen, self._reports_seen = self._reports_seen, self._reports_seen + len(measured)
        fixed = self.references()
        if not self.declared and any(event.channel in fixed for event in events):
            voltages = " and ".join(f"{volts:.6g}" for volts in sorted(set(fixed.values())))
            self.notify_once(
                f"measures events against {voltages} V, as none is declared", "assumed"
            )
        if self.declared and seen == 0 < self._reports_seen:
            for name, level in zip(self._names, measured[0], strict=True):
                if name in fixed and not self.dip <= 100 * level / fixed[name] <= self.swell:
                    self.notify_once(
                        f"'{name}' begins at an RMS of {level:.6g}, far from the declared "
                        f"{self.declared:g} V; if that is no event, check the declared voltage, "
                        "the scale and the choice of channels",
                        "far",
                    )
        if seen < REPORTS_A_SECOND <= self._reports_seen:
            if self.declared and len(fixed) < len(self._names):
                self.notify(
                    "the samples are shares of full scale, not volts, so events are measured "
                    "against their own level; calibrate or scale them to use the declared voltage"
                )
            unjudged = [
                self._names[system[phase]]
                for system, watch in self._systems.items()
                for phase in watch.unjudged
            ]
            if unjudged:
                self.notify(
                    f"finds no steady voltage near {self.rate / self.cycle:.0f} Hz on "
                    f"{', '.join(unjudged):.120}, and so no events there until there is one; "
                    "give the declared voltage"
                )


def _transformer(stream: Stream, channel: Channel) -> Wiring | None:
    """What a record says of the channel's transformer, if it gives a ratio and a side."""
    wiring = stream.provenance.wiring.get(channel.name) if stream.provenance else None
    return wiring if wiring and wiring.side and wiring.primary > wiring.secondary else None
