"""What the blocks that play through a sound card have in common."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.conditioning.resampling import Interpolation
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.formats.recording import clip_marks

from .audio.messages import Play
from .audio.player import Player

SECONDS_BETWEEN_NOTICES = 10.0
_MOST_RATIO = 1000


class Playing(Block):
    """Brings a stream to the card's rate and range. Set `player` in `start`."""

    plays = True

    device: int | str | None = param(
        None,
        "Part of its name, or its index, from `flowblocks devices`; by default the system's.",
        live=False,
    )
    sample_rate: float = param(
        48000.0, "The card's; any other is resampled.", unit="Hz", min=8000, max=1e6, live=False
    )
    full_scale: float | tuple[float, ...] = param(
        1.0,
        "The value that the card plays as its largest, in the input's unit; or one a channel.",
        live=False,
    )
    buffer: float = param(
        0.3,
        "Sound that is kept waiting, against stalls. A change is heard so much later.",
        unit="s",
        min=0.1,
        max=10,
        live=False,
    )

    player: Player | None = None
    _interpolation: Interpolation | None = None
    _shape = 0.0, 0

    def at_the_card(self, stream: Stream) -> Stream:
        """For `configure`: the stream at the card's rate."""
        self.scales, count = np.array(self.full_scale, ndmin=1), len(stream.channels)
        if len(self.scales) not in (1, count) or not all(0 < s < math.inf for s in self.scales):
            problem = f"must be a number above 0, or {count} of them, one a channel"
            raise FlowError(problem, parameter="full_scale")
        if not 1 / _MOST_RATIO <= stream.sample_rate / self.sample_rate <= _MOST_RATIO:
            raise FlowError(f"cannot play {stream.sample_rate:g} samples/s; resample them first")
        if self.player and (stream.sample_rate, count) != self._shape:
            raise FlowError("its input's rate and channels cannot change while it plays")
        self._shape, self._names = (stream.sample_rate, count), stream.names
        if stream.sample_rate == self.sample_rate:
            return stream
        fresh = Interpolation(stream, self.sample_rate)
        if not self.player:  # While it plays, a new one would leave a hole.
            self._interpolation = fresh
        return fresh.stream

    def request(self) -> Play:
        """For `start`."""
        self._next_clip_notice, self._told_excess = -math.inf, 1.0
        return Play(self.device, self.sample_rate, len(self._names))

    def surplus(self) -> float:
        return self.player.surplus() if self.player else 0.0

    def in_full_scales(self, samples: Samples) -> Iterator[Samples]:
        """At the card's rate and within ±1. What had to be cut is marked, and the user is told."""
        resampled = self._shape[0] != self.sample_rate and self._interpolation
        for chunk in resampled(samples) if resampled else [samples]:
            values, marks = chunk.values / self.scales, chunk.marks
            if (cut := clip_marks(np.abs(values) > 1)) is not None:
                self._tell_of_clipping(chunk)
                values, marks = values.clip(-1, 1), cut if marks is None else cut | marks
            yield replace(chunk, values=values, marks=marks)

    def _tell_of_clipping(self, samples: Samples) -> None:
        """Now and then, and at once if it has grown much worse."""
        peaks = np.nan_to_num(np.abs(samples.values)).max(axis=0)
        worst = int(np.argmax(excess := peaks / self.scales))
        seconds = samples.start / self.sample_rate
        if seconds >= self._next_clip_notice or excess[worst] > 1.25 * self._told_excess:
            self._next_clip_notice = seconds + SECONDS_BETWEEN_NOTICES
            self._told_excess = float(excess[worst])
            self.notify(
                f"'{self._names[worst]}' reaches {peaks[worst]:.4g} at {seconds:.2f} s, and is "
                "played clipped; raise full_scale above that, or lower the signal"
            )
