"""The true sample rate, against the computer's clock or against a pulse per second."""

import numpy as np

from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Stream

from ..audio.messages import now
from ..timing.device_clock import ArrivalFit, MeasuredRate
from ..timing.pulses import PULSES_TO_LOCK, EdgeFinder, PulseLine, PulseTrain

_MAX_PULSES = 100_000


class ChunkTimes:
    """Hears a live source, and notes when each chunk came."""

    def __init__(self) -> None:
        self._arrivals = ArrivalFit()

    def __call__(self, _: Stream, samples: Samples) -> None:
        if np.isnan(samples.values).any():  # A gap's length may be a guess.
            self._arrivals.interrupt()
        else:
            self._arrivals.add(samples.end, now())

    def rate(self) -> MeasuredRate:
        """From the stretches between gaps."""
        if (rate := self._arrivals.rate()) is None:
            raise FlowError("too few samples came without a gap; measure for longer")
        return rate


class Pulses:
    """Hears one channel of any source, and keeps the best fit to its pulses."""

    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._parts: tuple[EdgeFinder, PulseTrain] | None = None
        self._longest: PulseLine | None = None

    def __call__(self, stream: Stream, samples: Samples) -> None:
        (number,) = channel_numbers([self._channel], stream.names, "pulse")
        rate = stream.sample_rate
        finder, train = self._parts = self._parts or (
            EdgeFinder(rate),
            PulseTrain(rate, _MAX_PULSES),
        )
        for edge in finder.feed(samples.values[:, number], samples.end):
            train.add(edge)
            if train.line and (not self._longest or train.line.second > self._longest.second):
                self._longest = train.line

    def rate(self) -> MeasuredRate:
        """From the longest train of pulses."""
        if self._longest is None:
            raise FlowError(
                f"there were no {PULSES_TO_LOCK} pulses in a row on '{self._channel}'; check that "
                "the receiver has a fix, and that its pulse lasts from 10 samples to 0.4 s"
            )
        return MeasuredRate(self._longest.period, self._longest.period_error)
