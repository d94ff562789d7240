from dataclasses import replace
from typing import Any

import numpy as np

from flowblocks.blocks.power._voltages import VoltageBlock
from flowblocks.core.channels import phase_systems, size_in
from flowblocks.core.chunks import Events, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.events import Event
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.power.dips import EDGE_SECONDS, Detector, Found, SlidingReference, Thresholds
from flowblocks.dsp.power.half_cycles import LOOK_AHEAD_CYCLES, HalfCycleRms, summarise

REPORTS_A_SECOND = 5
_QUANTITIES = (Quantity("rms"), Quantity("lowest"), Quantity("highest"))


class VoltageEvents(VoltageBlock):
    """Find dips, swells and interruptions by IEC 61000-4-30, on one phase or several.

    They come from the RMS of one cycle, refreshed each half cycle. Five reports a second give its
    quadratic mean `rms` and its `lowest` and `highest`, and are flagged `event` while one is under
    way. A steady bias is left out. Log the events with `event_log_sink`.
    """

    declared: float | None = param(
        None,
        "The RMS voltage of which the thresholds are shares; by default, each channel's own over "
        "the last minute.",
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
            (size_in("V", c) or 1) / abs(c.gain_at(at_nominal)[0]) for c in stream.channels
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
        self._references = [SlidingReference(2 * stream.nominal) for _ in range(count)]
        groups = [tuple(range(count))] if self.polyphase else [(n,) for n in range(count)]
        if self.polyphase is None:
            groups = phase_systems(stream)
        limits = Thresholds(*(getattr(self, name) / 100 for name in Thresholds._fields))
        self._systems = {group: Detector(len(group), limits) for group in groups}
        self._checked, self._unjudged = False, 0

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
            for system, detector in self._systems.items()
            for found in detector.close(end)
        ]
        if kinds := sorted({event.kind for event in cut}):
            self.notify(f"the signal ends during an event ({', '.join(kinds)}), which is cut short")
        elif not last.events and np.isnan(last.values).all():
            return None
        return replace(last, events=(*last.events, *cut), under_way=())

    def report(self, stamp: dict[str, Any], edges: Floats) -> Events:
        status = stamp["status"]
        values = np.empty((*status.shape, len(_QUANTITIES)))
        events: list[Event] = []
        for system, detector in self._systems.items():
            ends, phases, rms, levels = self._windows(system, edges, values)
            times = ends / self.rate
            found, within = detector.follow(times, phases, rms, levels)
            rows = edges[1:].searchsorted(ends)
            status[rows[within, None], list(system)] |= Status.EVENT.value
            for each in found:
                row = int(rows[times.searchsorted(each.known)])
                events.append(self._event(each, system, stamp["start"] + row))
        status[np.isnan(values[..., 0])] |= Status.GAP.value
        (self._check_declared if self.declared else self._check_references)(values[..., 0])
        events.sort(key=lambda event: event.report)
        under_way = tuple(
            self._event(found, system, stamp["start"] + len(status) - 1)
            for system, detector in self._systems.items()
            for found in detector.under_way()
        )
        return Events(**stamp, values=values, events=tuple(events), under_way=under_way)

    def _windows(
        self, system: tuple[int, ...], edges: Floats, values: Floats
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """Ends, phases, RMS and levels of a system's new windows. Fills in their `values`."""
        history, columns = self.history, []
        for phase, channel in enumerate(system):
            meter = self._meters[channel]
            ends, rms, is_mains = meter.measure(history.values[channel], history.start, edges[-1])
            rms *= self._scales[channel]
            summarise(ends, rms, edges, values[:, channel])
            levels = rms / (self.declared or self._references[channel](rms, is_mains))
            columns.append((ends, np.full(len(ends), phase), rms, levels))
        ends, phases, rms, levels = map(np.concatenate, zip(*columns, strict=True))
        order = ends.argsort(kind="stable")
        return ends[order], phases[order], rms[order], levels[order]

    def _event(self, found: Found, system: tuple[int, ...], report: int) -> Event:
        name = self._names[system[found.phase]]
        event = Event(found.start, name, found.kind, found.duration, found.extreme, report=report)
        return event._replace(cut_short=found.cut_short and event.ended)

    def _check_references(self, rms: Floats) -> None:
        """Say so if there is still no level to judge by, or silence would pass for good news."""
        if self._checked or any(reference.known for reference in self._references):
            return
        self._unjudged += int(np.isfinite(rms).any(axis=1).sum())
        if self._unjudged >= REPORTS_A_SECOND:
            self._checked = True
            self.notify(
                f"finds no steady voltage near {self.rate / self.cycle:.0f} Hz to compare with, "
                "and so no events until there is one; give the declared voltage"
            )

    def _check_declared(self, rms: Floats) -> None:
        """Say so if the very first level suggests another unit, or phase against line voltage."""
        if self._checked or not self.declared or not len(first := rms[np.isfinite(rms).all(1)]):
            return
        self._checked = True
        for name, level in zip(self._names, first[0], strict=True):
            if not self.dip <= 100 * level / self.declared <= self.swell:
                self.notify(
                    f"'{name}' begins at an RMS of {level:.6g}, far from the declared "
                    f"{self.declared:g} V; if that is no event, check the declared voltage, the "
                    "scale and the choice of channels"
                )
                return
