import logging
from typing import Literal

from flowblocks.core.block import Block
from flowblocks.core.chunks import Phasors
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.core.streams import Stream
from flowblocks.net.pmu_encoding import PmuEncoder, PmuFraming
from flowblocks.net.pmu_server import PmuServer, ServerSettings
from flowblocks.net.transport import LOOPBACK, split_address


class C37118Server(Block, PmuFraming):
    """Be a PMU: serve phasors, frequency and ROCOF by IEEE C37.118.2, over TCP or UDP.

    Every channel is one phasor; those of the optional `sequence` input follow them. A frame is
    marked invalid if any channel is flagged, but for one that is known to be near zero, and
    unsynchronised unless time is disciplined.
    With this sink a synthetic or file source runs in real time, stamped from now.
    """

    type_name = "c37118_server"
    serves_live = True

    port: int = param(4712, "To listen on; 0 takes a free one.", min=0, max=65535, live=False)
    host: str = param(
        LOOPBACK, "To listen on; 0.0.0.0 opens the PMU to the whole network.", live=False
    )
    transport: Literal["tcp", "udp", "tcp+udp"] = param(
        "tcp", "Of commands and data; tcp+udp takes commands by TCP and sends by UDP.", live=False
    )
    data_to: str | None = param(
        None,
        "With tcp+udp, the host:port that the data goes to; by default port 4713 of whoever asks.",
        live=False,
        overruled=only_with("transport", "tcp+udp"),
    )
    send_to: str | None = param(None, "Also send by UDP, unasked, to this host:port.", live=False)

    address: tuple[str, int] | None = None
    """Where it listens, while it does."""
    _server: PmuServer | None = None

    def configure(self, phasors: Stream, sequence: Stream | None) -> None:
        if self.data_to and self.transport != "tcp+udp":
            problem = "is only for transport: tcp+udp; send_to sends without being asked"
            raise FlowError(problem, parameter="data_to")
        for name, destination in (("data_to", self.data_to), ("send_to", self.send_to)):
            if destination:
                split_address(destination, name)
        if not self._server:
            self._encoder = PmuEncoder(self, self.notify_once)
        self._encoder.configure(phasors, sequence)

    def start(self) -> None:
        settings = ServerSettings(*(getattr(self, name) for name in ServerSettings._fields))
        self._server = PmuServer(settings, self._encoder.describe(), self.notify)
        host, port = self.address = self._server.address
        where = f"{host}, {self.transport[:3].upper()} port {port}"
        self.notify(f"PMU {self.idcode} listens on {where}", logging.INFO)
        if other := self._encoder.not_electrical:
            self.notify(f"sent as volts, though their unit is not V or A: {', '.join(other):.200}")

    def process(self, phasors: Phasors, sequence: Phasors | None = None) -> None:
        assert self._server
        self._server.publish(self._encoder.encode(phasors, sequence))

    def stop(self) -> None:
        server, self._server, self.address = self._server, None, None
        if server:
            server.close()
