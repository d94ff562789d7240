"""Keeps a sensor's bias out of RMS and power."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from flowblocks.blocks.power._derived import unmeasured
from flowblocks.blocks.power._windows import Fitted
from flowblocks.core.block import Block
from flowblocks.core.channels import channels_in
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.power.wiring import is_bias, is_lopsided, resting_level

_MOST_MAINS_DC = 0.05
"""Of a voltage's RMS. More than this is hardly the grid's."""
_HARMLESS_DC = 0.14
"""Of the RMS, to which it adds 1 %."""
_MOST_RIPPLE = 0.05
"""Of its DC. A voltage with less is a DC supply, such as the battery that a recorder watches."""


class CountsDc(Block):
    """For blocks whose results include DC. Call `watch_dc` in `configure`."""

    dc: Literal["auto", "keep", "remove"] = param(
        "auto",
        "Whether DC counts. `auto` removes only a sensor's bias: DC that keeps a channel from "
        "reaching zero.",
    )

    def watch_dc(self, stream: Stream, voltages: Sequence[int], paired: Sequence[int] = ()) -> None:
        """`voltages` are the mains'. With `paired` currents, no other channel is in use."""
        every = np.arange(len(stream.channels))
        self._dc_names = np.array(stream.names, object)
        self._dc_mains, self._dc_paired = np.isin(every, voltages), np.isin(every, paired)
        self._dc_currents = self._dc_paired | np.isin(every, channels_in("current", stream))
        self._dc_untold = self._dc_mains | self._dc_paired | (not paired)

    def counted_dc(self, fitted: Fitted) -> tuple[Floats, Bools]:
        """(reports, channels) of the DC that is to count, and whether it is in doubt."""
        dc, alternating = fitted.combs.tones[..., 0].real, fitted.alternating
        if self.dc != "auto":
            return dc * (self.dc == "keep"), np.zeros(dc.shape, bool)
        offset, measured = is_bias(dc, alternating), ~unmeasured(fitted.status)
        ripple = alternating < _MOST_RIPPLE * np.abs(dc)
        carried = offset & ~fitted.noisy & (self._dc_currents | ~ripple)
        # With no mains on it, a channel is an idle sensor only if something else says so.
        on_a_board = (carried & self._dc_mains).any(axis=1, keepdims=True)
        biased = carried | offset & (on_a_board | self._dc_paired)
        counted = np.where(biased, 0.0, dc)
        lopsided = carried & ~self._dc_mains & measured
        if lopsided.any():
            lopsided &= is_lopsided(fitted.combs.tones, alternating, fitted.combs.error)
        for row, channel in np.argwhere(lopsided):
            rest = resting_level(fitted.frames.values[row, channel], alternating[row, channel])
            counted[row, channel] = dc[row, channel] - rest
        unknown = lopsided & np.isnan(counted)
        self._tell(
            unknown,
            "cannot be told from the sensor's bias, though its even harmonics show that some "
            "flows, so it is flagged; run `flowblocks calibrate offset`",
        )
        self._tell(
            lopsided,
            "is counted from the level at which it rests, which is taken for the sensor's bias",
        )
        self._tell(
            measured & biased & (carried | ripple),
            "is taken for the sensor's bias and left out; to count the DC that really flows, "
            "run `flowblocks calibrate offset`, or set dc: keep if it all does",
        )
        settled = ~fitted.doubted & (fitted.status & Status.POOR_FIT.value == 0)
        high = self._dc_mains & settled & (np.abs(dc) > _MOST_MAINS_DC * alternating)
        self._tell(
            measured & high & ~offset,
            "is counted, though the mains hardly has so much; if it is the sensor's, run "
            "`flowblocks calibrate offset` or set dc: remove, and if not, set dc: keep",
        )
        telling = high & ~offset & (np.abs(dc) > _HARMLESS_DC * alternating)
        return np.where(unknown, 0.0, counted), unknown | telling

    def _tell(self, found: Bools, verdict: str) -> None:
        if (new := found.any(axis=0) & self._dc_untold).any():
            self._dc_untold &= ~new
            self.notify(f"the DC of {', '.join(self._dc_names[new]):.200} {verdict}")
