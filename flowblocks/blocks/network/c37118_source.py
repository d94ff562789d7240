"""What another PMU sends: its phasors, and its analog and digital values."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from flowblocks.core.block import Block, Source
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, overridden_by, param
from flowblocks.core.streams import Channel, Quantity, Stream
from flowblocks.formats.c37118.receiver import Item
from flowblocks.net.pmu_client import PmuCapture, PmuClient
from flowblocks.net.pmu_reports import (
    PmuPhasors,
    PmuReports,
    PmuStream,
    chosen,
    phasor_stream,
    values_in,
)
from flowblocks.net.transport import LOOPBACK, Inbox

_UNOPENED_NAMES = ("Va", "Vb", "Vc")
"""They stand in during a check for what only the PMU knows."""
_MISWIRED = "takes its input straight from a c37118_source; wire it so"
_UNOPENED_VALUES = ("analog1",)


class C37118Source(Source):
    """Phasors from a PMU or concentrator by IEEE C37.118.2, live or from a packet capture.

    Each phasor is a channel, with its PMU's frequency and ROCOF. A missing frame is a `gap`, and
    one that STAT marks as bad is `invalid`. The run goes on through a lost connection and a change
    of configuration. For its analog and digital values, wire it to `c37118_values` too.
    """

    type_name = "c37118_source"
    output = Phasors

    host: str | None = param(
        None,
        "The PMU's address; by default this computer.",
        live=False,
        overruled=overridden_by("path"),
    )
    port: int = param(
        4712,
        "Where the PMU takes commands.",
        min=1,
        max=65535,
        live=False,
        overruled=overridden_by("path"),
    )
    idcode: int | None = param(
        None, "The stream's ID; by default 1, or a capture's first.", min=1, max=65534, live=False
    )
    transport: Literal["tcp", "udp", "tcp+udp", "listen"] = param(
        "tcp",
        "tcp+udp sends commands by TCP and takes data by UDP; listen takes UDP and sends nothing.",
        live=False,
        overruled=overridden_by("path"),
    )
    data_port: int = param(
        4713,
        "Where UDP data arrives, for tcp+udp and listen.",
        min=1,
        max=65535,
        live=False,
        overruled=only_with("transport", "tcp+udp", "listen"),
    )
    path: Path | None = param(None, "A pcap or pcapng file to read instead.", file="read")
    channels: tuple[str, ...] = param(
        (), "The phasors, or whole stations, to take; by default all.", live=False
    )
    wait: float | None = param(
        None,
        "How long to keep trying at the start; by default 5 s, or 70 s for listen.",
        unit="s",
        above=0,
        max=3600,
        live=False,
        overruled=overridden_by("path"),
    )

    _pmu: PmuClient | PmuCapture | None = None
    _reports: PmuReports | None = None

    @property
    def live(self) -> bool:  # type: ignore[override]
        return self.path is None

    def configure(self) -> Stream:
        if self._reports:
            return self._reports.stream
        if self.path:
            unread: Inbox[Item] = Inbox(self.notify)
            capture = PmuCapture(self.path, self.host, self.idcode, unread.tell)
            return PmuReports(capture.layout, self.channels, capture.duration, unread).stream
        names = self.channels or _UNOPENED_NAMES
        channels = [Channel(n, "A" if Channel(n).kind == "current" else "V") for n in names]
        return phasor_stream(channels, 50.0, 50.0)

    def open(self) -> None:
        self._inbox: Inbox[Item] = Inbox(self.notify)
        if self.path:
            self._pmu = PmuCapture(self.path, self.host, self.idcode, self._inbox.tell)
        else:
            place = self.host or LOOPBACK, self.port, self.transport, self.data_port
            self._pmu = PmuClient(*place, self.idcode, self._inbox)
        self.device_name, self.trouble = self._pmu.name, ""
        if layout := self._pmu.await_layout(self.wait, lambda: self.stop_was_asked):
            self._reports = PmuReports(layout, self.channels, self._pmu.duration, self._inbox)
            self._inbox.give_notices()
            self.notify(str(self._reports), logging.INFO)

    def produce(self) -> Iterator[Phasors | Stream | None]:
        pmu, reports = self._pmu, self._reports
        assert pmu and reports
        for batch in pmu.batches():
            trouble = f"no data comes from {pmu.name}; trying again" if pmu.silent else ""
            if trouble != self.trouble:
                self.trouble = trouble
                self.notify(trouble or "data is coming again")
            yield from reports.of(batch, (pmu.receiver.zero_second or 0) * 10**9)
            self._inbox.give_notices()
            if not batch:
                yield None

    def stop(self) -> None:
        pmu, self._pmu, self._reports = self._pmu, None, None
        if pmu:
            pmu.close()
            self._inbox.give_notices()
            if lost := [f"{n} {why}" for why, n in sorted(pmu.receiver.counts.items()) if n]:
                self.notify(f"frames: {', '.join(lost)}")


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
