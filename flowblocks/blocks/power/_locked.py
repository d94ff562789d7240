"""The base of blocks that measure over 10 or 12 whole cycles, as IEC 61000-4-7 does."""

import numpy as np

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.reporting import RANGE_SHARE
from flowblocks.blocks.base.roles import Referenced
from flowblocks.blocks.power._derived import Flags
from flowblocks.blocks.power._tones import gains
from flowblocks.blocks.power._windows import WINDOWS_A_SECOND, CombFit, Fitted
from flowblocks.core.block import Block
from flowblocks.core.chunks import Reports
from flowblocks.core.composite import Composite
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.comb import HIGHEST_ORDER, orders_within


class Locked(Composite, Referenced, OnGrid):
    """Write `describe` and `measure`, and set `output`. Such blocks on one wire share one fit."""

    stream: Stream
    """That of the frames."""

    def describe(self, stream: Stream) -> Stream:
        """The output, given the stream of frames."""
        raise NotImplementedError

    def measure(self, fitted: Fitted) -> Reports:
        """The output for some reports."""
        raise NotImplementedError

    def wire(self, graph: Graph) -> str:
        graph.add("readout", FitReadout(self))
        graph.connect(self.wire_fit(graph, "samples"), "readout")
        return "readout"

    def wire_fit(self, graph: Graph, samples: str) -> str:
        """Add the parts that fit the output of this one, and return the name of the last."""
        stream = self.on_grid(self.input_streams["samples"])
        span = stream.nominal / WINDOWS_A_SECOND / (1 - RANGE_SHARE) + 0.5
        # These keep the 50th harmonic of 60 Hz flat.
        graph.add("anti_alias", "anti_alias", bandwidth=3200.0, rate=9000.0)
        graph.add(
            "frame", "frame", nominal=self.nominal, reporting_rate=WINDOWS_A_SECOND, cycles=span
        )
        graph.add("fit", CombFit(references=self.reference_numbers(stream)))
        graph.connect(samples, "anti_alias", "frame", "fit")
        return "fit"


class FitReadout(Block):
    """The last part of a `Locked` block, which has that block describe and measure the fits."""

    def __init__(self, owner: Locked) -> None:
        super().__init__()
        self._owner = owner

    def configure(self, fits: Stream) -> Stream:
        self._owner.stream = fits
        return self._owner.describe(fits)

    def process(self, fits: Fitted) -> Reports:
        return self._owner.measure(fits)


class HarmonicsBlock(Locked):
    """A `Locked` block that reports orders, and says so if some are out of its reach."""

    orders: int = param(
        HIGHEST_ORDER,
        "The highest order to report and to count in THD.",
        min=2,
        max=HIGHEST_ORDER,
        live=False,
    )

    def reach(self) -> int:
        """The highest order that the sample rate and the front end leave, at nominal frequency."""
        rate = self.stream.sample_rate
        orders = min(
            self.orders, orders_within(rate / self.stream.nominal, rate / WINDOWS_A_SECOND)
        )
        found = gains(self.stream.channels, self.stream.nominal, np.arange(1.0, orders + 1))
        return int(np.flatnonzero(~np.isnan(found).any(axis=0)).max(initial=0)) + 1

    def start(self) -> None:
        if (reach := self.reach()) < self.orders:
            self.notify(
                f"the sample rate or an earlier filter leaves only the orders up to {reach}, "
                f"so THD covers no more; set orders to {reach} to accept that"
            )

    @staticmethod
    def judged(fitted: Fitted) -> Flags:
        """The status, with every unsteady or noisy channel flagged and not only the reference."""
        return fitted.status | fitted.doubted * np.uint8(Status.POOR_FIT)
