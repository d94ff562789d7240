import math

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.streams import Stream

from ...audio.messages import Delivery
from ...audio.player import Player
from ...playing import SECONDS_BETWEEN_NOTICES, Playing

_MOST_SURPLUS_SECONDS = 2.0
"""A live source keeps its own pace, which may be a little quicker than the card's."""


class AudioSink(Playing):
    """Play samples through a sound card, whose clock then paces the flow.

    Channels go to the outputs in order, and a lone channel to all of them. Sound fades in and out
    over 10 ms. Clipping, underruns and missing samples, which play as silence, each give a notice.
    The window never starts a flow with this block by itself.
    """

    underruns = 0
    """How often the card has run dry in this run."""

    def configure(self, stream: Stream) -> None:
        self.at_the_card(stream)

    def start(self) -> None:
        self.underruns, self._told, self._next_notice = 0, 0, -math.inf
        self._due_from = math.inf
        """The number from which the card should have had sound without a break."""
        self.player = Player(self.request(), self.buffer, self._hear)
        if self.player.opened.warning:
            self.notify(self.player.opened.warning)

    def process(self, samples: Samples) -> None:
        player = self.player
        assert player
        for chunk in self.in_full_scales(samples):
            player.poll()
            while player.surplus() > _MOST_SURPLUS_SECONDS:
                player.poll(0.05)
            if self._due_from == math.inf:
                player.skip_ahead()
                self._due_from = player.end + player.fade
            if np.isnan(chunk.values).any():
                self.notify_once("some samples are missing, and are played as silence")
            player.write(np.nan_to_num(chunk.values))
        if self.underruns > self._told and player.position >= self._next_notice:
            self._next_notice = player.position + SECONDS_BETWEEN_NOTICES * player.rate
            self._tell_of_underruns()

    def _hear(self, delivery: Delivery) -> None:
        if not self.player:
            return
        ran_dry = delivery.faded and delivery.faded.stop > self._due_from
        if ran_dry or (delivery.underflowed and delivery.first > self._due_from):
            self.underruns += 1
        if ran_dry:
            self._due_from = math.inf
            self.player.lengthen_lead()

    def _tell_of_underruns(self) -> None:
        self._told = self.underruns
        self.notify(
            f"the sound broke off because samples came too late (underruns so far: {self._told}); "
            "if it recurs, close other programs or raise buffer"
        )

    def finish(self) -> None:
        assert self.player
        self.player.poll()
        self._due_from = math.inf
        self.player.wait_until(self.player.end)
        if self.underruns > self._told:
            self._tell_of_underruns()

    def stop(self) -> None:
        player, self.player = self.player, None
        if player:
            player.close()
