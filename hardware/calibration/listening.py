"""Runs a source on its own, for a measurement."""

import logging
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from flowblocks.core.block import Source
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.run import Run
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import longest_run

from ..audio.loop import Loop
from ..audio.messages import Capture, Play
from ..blocks.sources.audio_source import AudioSource
from ..device import DeviceSource

SHORTEST_SECONDS = 0.2
MAX_VALUES = 1 << 24
_WARM_UP_SECONDS = 0.5
"""A card's coupling and its converter's own high-pass take a moment to settle."""


class Heard(NamedTuple):
    """An unbroken, unclipped stretch of signal."""

    stream: Stream
    names: list[str]
    values: Floats
    """(samples, names)"""


class Listener:
    """One thread measures with it; any other may read `progress` and call `cancel`."""

    def __init__(self, source: Source, seconds: float | None = None) -> None:
        """`seconds` replaces the time that each measurement takes by default."""
        self.source = source
        self.progress = 0.0
        """From 0 to 1."""
        self.seconds = seconds
        self._cancelled = False
        self._run: Run | None = None

    def cancel(self) -> None:
        """Make the measurement end with a `FlowError`."""
        self._cancelled = True
        if self._run:
            self._run.stop()

    def listen(self, usual_seconds: float, hear: Callable[[Stream, Samples], None]) -> Stream:
        """Show every chunk to `hear`, which may raise a `FlowError`."""
        seconds = self.seconds or usual_seconds
        if isinstance(self.source, DeviceSource):
            self.source.corrects_rate = False
        graph = Graph()
        graph.add("input", self.source)
        run = Run(graph, duration=seconds, realtime=False, on_notice=lambda _, text: _warn(text))
        self._run = run

        def tap(stream: Stream, samples: Samples) -> None:
            self.progress = min(1.0, run.seconds / min(seconds, stream.duration or seconds))
            hear(stream, samples)

        run.tap("input", tap)
        try:
            if not self._cancelled:
                run.run()
        except FlowError as error:
            error.block = None  # The user has made no block.
            raise
        if self._cancelled:
            raise FlowError("the measurement was cancelled")
        self.progress = 1.0
        return run.streams["input"]

    def echo(self, values: Floats, output: str | None, timed_by: int) -> Heard:
        """What comes back, on all channels, of a signal that the source's card plays to itself."""
        source = self.source
        assert isinstance(source, AudioSource)

        def note(share: float) -> None:
            self.progress = share
            if self._cancelled:
                raise FlowError("the measurement was cancelled")

        capture = Capture(source.device, source.sample_rate, source.channels)
        request = Play(source.device if output is None else output, source.sample_rate, 1, capture)
        with closing(Loop(request, _warn, timed_by)) as loop:
            source.device_name = loop.player.opened.device.name
            back = loop.carry(values[:, None], note)
        stream = Stream(loop.rate, tuple(Channel(f"ch{n}", "FS") for n in range(loop.inputs)))
        _require_unclipped(back, stream, list(range(loop.inputs)))
        return Heard(stream, list(stream.names), back.values)

    def record(self, usual_seconds: float, channels: list[str] | None) -> Heard:
        """The longest stretch without a gap, of these channels or of all."""
        chunks: list[Samples] = []

        def keep(stream: Stream, samples: Samples) -> None:
            channel_numbers(channels or [], stream.names, "channel")
            chunks.append(samples)
            if (samples.end - chunks[0].start) * len(stream.names) > MAX_VALUES:
                raise FlowError("that is more signal than this needs; give fewer --seconds")

        stream = self.listen(usual_seconds, keep)
        names = channels or list(stream.names)
        numbers = channel_numbers(names, stream.names, "channel")
        if not chunks:
            raise FlowError("no samples came; check the input")
        whole = Samples.join(chunks)
        whole = whole[round(_WARM_UP_SECONDS * stream.sample_rate) * self.source.live :]
        whole = whole[longest_run(whole.values[:, numbers])]
        if len(whole) < max(64, SHORTEST_SECONDS * stream.sample_rate):
            raise FlowError(
                f"it takes {SHORTEST_SECONDS} s of signal without a gap, and there was only "
                f"{len(whole) / stream.sample_rate:.2g} s; measure for longer"
            )
        _require_unclipped(whole, stream, numbers)
        return Heard(stream, names, whole.values[:, numbers])


def _warn(text: str) -> None:
    logging.getLogger("flowblocks").warning("%s", text)


def _require_unclipped(samples: Samples, stream: Stream, numbers: list[int]) -> None:
    for number in numbers:
        if samples.marks is not None and (samples.marks[:, number] & Mark.CLIPPED.value).any():
            name = stream.names[number]
            raise FlowError(f"'{name}' clips; lower the signal or the input's level")
