import logging
import time
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Literal

from flowblocks.blocks.network._notices import Notices
from flowblocks.blocks.network._pmu_capture import PmuCapture
from flowblocks.blocks.network._pmu_channels import PmuChannels
from flowblocks.blocks.network._pmu_link import PmuLink
from flowblocks.blocks.network._pmu_streams import phasor_stream
from flowblocks.core.block import Source
from flowblocks.core.chunks import Phasors
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream
from flowblocks.formats.c37118.layout import Layout
from flowblocks.formats.c37118.ordering import Jump, Placed
from flowblocks.formats.c37118.receiver import Item, Receiver

_ANSWER_SECONDS, _ANNOUNCEMENT_SECONDS = 5.0, 70.0
_POLL_SECONDS = 0.005  # Short, for another live source may be waiting its turn.
_CHUNK_REPORTS = 500
_UNOPENED_NAMES = ("Va", "Vb", "Vc")
"""They stand in during a check for what only the PMU knows."""


class C37118Source(Source):
    """Phasors from a PMU or concentrator by IEEE C37.118.2, live or from a packet capture.

    Each phasor is a channel, with its PMU's frequency and ROCOF. A missing frame is a `gap`, and
    one that STAT marks as bad is `invalid`. The run goes on through a lost connection and a change
    of configuration. For its analog and digital values, wire it to `c37118_values` too.
    """

    type_name = "c37118_source"
    output = Phasors

    host: str | None = param(None, "The PMU's address; by default this computer.", live=False)
    port: int = param(4712, "Where the PMU takes commands.", min=1, max=65535, live=False)
    idcode: int | None = param(
        None, "The stream's ID; by default 1, or a capture's first.", min=1, max=65534, live=False
    )
    transport: Literal["tcp", "udp", "tcp+udp", "listen"] = param(
        "tcp",
        "tcp+udp sends commands by TCP and takes data by UDP; listen takes UDP and sends nothing.",
        live=False,
    )
    data_port: int = param(
        4713, "Where UDP data arrives, for tcp+udp and listen.", min=1, max=65535, live=False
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
    )

    _link: PmuLink | None = None
    _capture: PmuCapture | None = None
    _stream: Stream | None = None
    _receiver: Receiver | None = None

    @property
    def live(self) -> bool:  # type: ignore[override]
        return self.path is None

    def configure(self) -> Stream:
        if self._stream:
            return self._stream
        if self.path:
            capture = PmuCapture(self.path, self.host, self.idcode)
            found = PmuChannels(capture.layout, self.channels, lambda _: None)
            return found.stream(capture.duration)
        names = self.channels or _UNOPENED_NAMES
        return phasor_stream(
            [Channel(n, "A" if Channel(n).kind == "current" else "V") for n in names], 50.0, 50.0
        )

    def open(self) -> None:
        self._notices, self.trouble = Notices(), ""
        if self.path:
            self._capture = PmuCapture(self.path, self.host, self.idcode)
            self._receiver = Receiver(self._notices.tell)
            self.device_name, layout = self.path.name, self._capture.layout
            for notice in self._capture.notices:
                self.notify(notice)
        else:
            host = self.host or "127.0.0.1"
            self.device_name = host if self.transport == "listen" else f"{host}:{self.port}"
            self._link = PmuLink(host, self.port, self.transport, self.data_port, self.idcode)
            self._notices, self._receiver = self._link.notices, self._link.receiver
            if not (awaited := self._await_layout(self._link)):
                return
            layout = awaited
        self._channels = PmuChannels(layout, self.channels, self._notices.tell)
        self._stream = self._describe()
        sends = f"{len(self._channels.channels)} phasors, {layout.rate:g} times a second"
        self._give_notice(f"{self._channels.stations:.100}: {sends}", logging.INFO)

    def _await_layout(self, link: PmuLink) -> Layout | None:
        listening = self.transport == "listen"
        seconds = self.wait or (_ANNOUNCEMENT_SECONDS if listening else _ANSWER_SECONDS)
        deadline = time.monotonic() + seconds
        while not (layout := link.receiver.layout) and not self.stop_was_asked:
            refused = isinstance(link.error, ConnectionRefusedError) and not self.wait
            if link.failure:
                raise link.failure
            if refused or time.monotonic() > deadline:
                problem = f"no configuration came from {self.device_name} in {seconds:g} s; check "
                problem += "host and data_port" if listening else "idcode and transport"
                if link.error and link.error.errno:
                    problem = f"cannot reach {self.device_name} ({link.error.strerror}); "
                    problem += "check host, port and transport, and that the PMU is running"
                raise FlowError(link.receiver.refusal or problem)
            time.sleep(_POLL_SECONDS)
        return layout

    def _describe(self) -> Stream:
        return self._channels.stream(self._capture.duration if self._capture else None)

    def produce(self) -> Iterator[Phasors | Stream | None]:
        assert self._receiver
        self._pending: Layout | None = None
        if self._capture:
            items = self._capture.items(self._receiver)
            while batch := list(islice(items, _CHUNK_REPORTS)):
                yield from self._reports(batch)
        while link := self._link:
            if link.failure:
                raise link.failure
            self._mind_trouble(link)
            yield from self._reports(batch := link.backlog.take(_POLL_SECONDS))
            if not batch:
                yield None

    def _reports(self, items: list[Item]) -> Iterator[Phasors | Stream]:
        assert self._receiver
        utc_ns = (self._receiver.zero_second or 0) * 10**9
        for are_frames, group in groupby(items, lambda item: isinstance(item, Placed)):
            if are_frames:
                yield from self._change()
                frames = [item for item in group if isinstance(item, Placed)]
                yield self._channels.reports(frames, utc_ns)
                continue
            for item in group:
                if isinstance(item, Layout):
                    self._pending = item
                elif isinstance(item, Jump):
                    self.notify(f"the PMU's clock jumped by {item.seconds:+.0f} s")
                    self._stream = self._describe()
                    yield self._stream
                elif isinstance(item, range):
                    yield from self._change()
                    for at in range(0, len(item), _CHUNK_REPORTS):
                        yield self._channels.gap(item[at : at + _CHUNK_REPORTS], utc_ns)
        self._notices.pass_on(self.notify)

    def _change(self) -> Iterator[Stream]:
        """Take up a new layout, once it has reports."""
        old, layout, self._pending = self._channels, self._pending, None
        if layout and layout != old.layout:
            new = self._channels = PmuChannels(layout, self.channels, self._notices.tell, old)
            self.notify("the PMU's configuration has changed")
            if not new.fits_stream_of(old):
                self._stream = self._describe()
                yield self._stream

    def _mind_trouble(self, link: PmuLink) -> None:
        trouble = f"no data comes from {self.device_name}; trying again" if link.silent else ""
        if trouble != self.trouble:
            self.trouble = trouble
            self.notify(trouble or "data is coming again")

    def stop(self) -> None:
        link, receiver = self._link, self._receiver
        self._link = self._capture = self._stream = self._receiver = None
        if link and receiver:
            link.close()
            receiver.counts["dropped while the run stood still"] = link.backlog.dropped
        if receiver:
            self._notices.pass_on(self.notify)
            if lost := [f"{n} {why}" for why, n in sorted(receiver.counts.items()) if n]:
                self.notify(f"frames: {', '.join(lost)}")
