import logging
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.signals.metrics import TrueValues

from ...audio.loop import LOWEST_RATE, Loop
from ...audio.messages import Capture
from ...device import LoopStream
from ...playing import SECONDS_BETWEEN_NOTICES, Playing

_BATCH_SECONDS = 0.1
"""Most of a flow's work is per chunk, and nothing here is in a hurry."""


class _Stretch(NamedTuple):
    """Samples that were played without a rest, from the stream's number `first` on."""

    first: int
    shift: int
    """From the stream's numbers to the card's."""


class AudioLoop(Playing):
    """Play samples through a sound card, and give what comes back through a cable to its input.

    The delay is found to a small part of a sample and taken out, so true values still hold and
    `score` judges the converters. A faint pilot above 6 kHz is added and watched: a lost cable or a
    slipped sample gives gaps until the delay has been found again. Channels are `ch0`, `ch1` and so
    on, in the input's unit. The window never starts a flow with this block by itself.
    """

    output_device: int | str | None = param(
        None, "Where the system lists the card's output under another name.", live=False
    )
    channels: int | None = param(
        None,
        "Inputs to take; by default one for each channel that is played, or two for a lone one.",
        min=1,
        max=256,
        live=False,
    )
    timed_by: int = param(
        0, "The input whose delay is taken out, counted from 0.", min=0, max=255, live=False
    )

    _loop: Loop | None = None

    @property
    def delay(self) -> float | None:
        """Of the loop in samples, during a run; NaN while it is being sought."""
        return self._loop.delay if self._loop else None

    def configure(self, stream: Stream) -> Stream:
        if self.sample_rate < LOWEST_RATE:
            raise FlowError(f"must be {LOWEST_RATE} or more for a loop", parameter="sample_rate")
        stream = self.at_the_card(stream)
        played = stream.channels
        count = self._count = self.channels or max(2, len(played))
        if len(played) > 1 and count != len(played):
            problem = f"must be {len(played)}, as many as are played; use select to play fewer"
            raise FlowError(problem, parameter="channels")
        if self.timed_by >= count:
            raise FlowError(f"must be under {count}, the number of inputs", parameter="timed_by")
        channels = tuple(
            replace(each, name=f"ch{n}", calibrated=False, corrected=False)
            for n, each in enumerate(played if len(played) > 1 else played * count)
        )
        self._truth = stream.truth
        truth = self._truth_of_all if stream.truth and count > len(played) else stream.truth
        stream = replace(stream, channels=channels, provenance=None, truth=truth)
        facts = {each.name: getattr(stream, each.name) for each in fields(Stream)}
        return LoopStream(**facts, timed_by=f"ch{self.timed_by}")

    def _truth_of_all(self, time: Floats, nominal: float) -> TrueValues:
        assert self._truth
        return TrueValues(*(each.repeat(self._count, 1) for each in self._truth(time, nominal)))

    def start(self) -> None:
        output = self.device if self.output_device is None else self.output_device
        capture = Capture(self.device, self.sample_rate, self._count)
        request = self.request()._replace(device=output, capture=capture)
        loop = self._loop = Loop(request, self.notify, self.timed_by, self.buffer)
        self.player, self._looked_at, self._next_notice = loop.player, 0, 0
        self._stretches: list[_Stretch] = []
        if loop.player.opened.warning:
            self.notify(loop.player.opened.warning)
        self.notify(f"the loop's delay is {loop.delay:.3f} samples", logging.INFO)
        assert loop.lock
        if faint := ", ".join(f"ch{n}" for n in np.flatnonzero(np.isinf(loop.lock.noise))):
            self.notify(
                f"the pilot does not come back on {faint}, where a lost cable will go unnoticed; "
                "with a mono cable, set channels: 1"
            )

    def process(self, samples: Samples) -> Iterator[Samples]:
        loop = self._loop
        assert loop
        loop.player.poll()
        for chunk in self.in_full_scales(samples):
            if not self._stretches:
                self._next = chunk.start
            if not self._stretches or loop.player.has_run_dry:
                self._resume(loop, chunk.start)
            self._utc_ns, self._end = chunk.utc_ns, chunk.end
            loop.play(chunk.values, chunk.marks)
        if self._stretches and loop.player.position >= self._looked_at:
            self._looked_at = loop.player.position + round(_BATCH_SECONDS * loop.rate)
            if returned := loop.returned():
                yield from self._numbered(returned)
            yield from self._gap_until(loop.accounted_for)

    def finish(self) -> Iterator[Samples]:
        if self._loop and self._stretches:
            end = self._loop.player.end
            for samples in self._loop.run_out():
                yield from self._numbered(samples)
            yield from self._gap_until(end)

    def _resume(self, loop: Loop, first: int) -> None:
        """The signal waits out a stall, so that even a first compile costs only a short gap."""
        if self._stretches:
            loop.player.lengthen_lead()
            if loop.player.position >= self._next_notice:
                self._next_notice = loop.player.end + round(SECONDS_BETWEEN_NOTICES * loop.rate)
                self.notify(
                    "samples came too late to be played (an underrun), which leaves a gap; if it "
                    "recurs, close other programs or raise buffer"
                )
        self._stretches.append(
            _Stretch(first, loop.resume(after_underrun=bool(self._stretches)) - first)
        )

    def _due(self, until: int) -> Iterator[tuple[int, range]]:
        """Each stretch's shift, and its samples still to give from before the card's `until`."""
        while len(self._stretches) > 1 and self._stretches[1].first <= self._next:
            del self._stretches[0]
        ends = [each.first for each in self._stretches[1:]] + [self._end]
        for (first, shift), end in zip(self._stretches, ends, strict=True):
            if numbers := range(max(first, self._next), min(end, until - shift)):
                yield shift, numbers

    def _numbered(self, samples: Samples) -> Iterator[Samples]:
        """As they were when they came in."""
        yield from self._gap_until(samples.start)
        for shift, numbers in self._due(samples.end):
            part = samples[numbers.start + shift - samples.start :][: len(numbers)]
            self._next, values = numbers.stop, part.values * self.scales
            yield replace(part, start=numbers.start, utc_ns=self._utc_ns, values=values)

    def _gap_until(self, until: int) -> Iterator[Samples]:
        for _, numbers in self._due(until):
            self._next, nothing = numbers.stop, np.full((len(numbers), self._count), np.nan)
            yield Samples(start=numbers.start, utc_ns=self._utc_ns, values=nothing)

    def stop(self) -> None:
        loop, self._loop, self.player = self._loop, None, None
        if loop:
            loop.close()
