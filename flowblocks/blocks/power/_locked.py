"""The base of blocks that measure over 10 or 12 whole cycles, as IEC 61000-4-7 does."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.roles import Referenced
from flowblocks.blocks.power._derived import Flags
from flowblocks.blocks.power._sharing import SharedFits
from flowblocks.blocks.power._tones import gains
from flowblocks.blocks.power._windows import WINDOWS_A_SECOND, Fitted
from flowblocks.core.block import Block, Port
from flowblocks.core.chunks import Samples
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.comb import HIGHEST_ORDER, orders_within


class Locked(Block, Referenced, OnGrid):
    """Write `describe` and `measure`, and set `output`."""

    inputs: ClassVar[Mapping[str, Port]] = {"samples": Port((Samples,))}

    def describe(self, stream: Stream) -> Stream:
        """The output, given the stream of frames."""
        raise NotImplementedError

    def measure(self, fitted: Fitted) -> Any:
        """The output for some reports."""
        raise NotImplementedError

    def configure(self, stream: Stream) -> Stream:
        nominal = self.on_grid(stream).nominal
        self._fits = SharedFits(self, stream, nominal, self.reference_numbers(stream))
        self.stream = self._fits.stream
        return self.describe(self.stream)

    def process(self, samples: Samples) -> list[Any]:
        return [self.measure(fitted) for fitted in self._fits.fit(samples)]

    def finish(self) -> list[Any]:
        return [self.measure(fitted) for fitted in self._fits.fit(None)]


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
