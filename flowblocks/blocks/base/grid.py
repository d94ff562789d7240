"""The grid's nominal frequency: sources state or find it, and every other block inherits it."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from flowblocks.core.block import Source
from flowblocks.core.chunks import Samples
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.first_look import MainsSurvey, survey_array

_LOOK_SECONDS = 0.5
_GLANCE_SECONDS = 0.2
"""Plain mains shows this soon, and then the first samples are held no longer."""
_REST_STEP, _LONGEST_REST = 0.25, 10.0
"""Seconds between looks: the rest grows while they find what is already known."""
_LOOK_RATE = 8000
_MOST_HELD_VALUES = 1 << 22
_NEAR = 2.0
"""Hz from nominal, within which a dominant tone is taken for the grid's."""
_STEADY = 0.2
"""Hz from one look to the next. A machine that runs up or down moves faster."""


class OnGrid(Parameterised):
    """For a block that depends on the nominal frequency. Begin `configure` with `on_grid`."""

    nominal: Literal[50, 60] | None = param(
        None, "The grid's nominal frequency; by default that of the input.", unit="Hz"
    )

    def on_grid(self, stream: Stream) -> Stream:
        """The stream, with the nominal frequency that is stated here if one is."""
        if self.nominal is None:
            return stream
        return replace(stream, nominal=self.nominal, nominal_assumed=False)

    def examined(self, source: Source, stream: Stream) -> Iterator[Samples | Stream | None]:
        """For the run: a plug-in's samples, looked at as those of a device are."""
        return _ExaminedSource(source, stream).produce()


class GridSource(Source):
    """A source of waveforms. Pass its stream through `on_grid`."""

    nominal: Literal[50, 60] | None = param(
        None, "The grid's nominal frequency; by default that of the signal.", unit="Hz", live=False
    )

    examines_itself = True
    found_nominal: int | None = None
    """What the header or the signal has shown."""

    def on_grid(self, stream: Stream) -> Stream:
        """The stream, with the nominal frequency that is stated or found, or else assumed."""
        known = self.nominal or self.found_nominal
        return replace(stream, nominal=known or 50, nominal_assumed=not known)

    def finding_nominal(
        self, items: Iterable[Samples | Stream | None]
    ) -> Iterator[Samples | Stream | None]:
        """For `produce`, where the signal cannot be looked at beforehand.

        The first samples are held until they have been looked at. The signal is then watched, since
        it may be plugged in later, and a new stream goes before the samples that it describes.
        """
        self.found_nominal = None
        if self.nominal:
            yield from items
            return
        stream = self.configure()
        assert stream
        watch, held = _MainsWatch(stream), _HeldSamples()
        try:
            for item in watch.shown(items):
                if isinstance(item, Stream):  # What is held belongs to the stream before it.
                    yield from self._released(watch, held, stream)
                    stream = item
                    watch.restart(stream)
                    yield stream
                    continue
                if held.holding:
                    held.add(item)
                    if watch.has_looked or held.is_overdue(self.live):
                        yield from self._released(watch, held, stream)
                    else:
                        yield None
                else:
                    yield item
                    if watch.nominal != self.found_nominal:
                        yield from self._changed(watch, stream)
        except Exception:
            yield from self._released(watch, held, stream)
            raise
        yield from self._released(watch, held, stream)

    def _released(
        self, watch: "_MainsWatch", held: "_HeldSamples", stream: Stream
    ) -> Iterator[Samples | Stream]:
        if held.chunks:
            watch.look_early()
            yield from self._changed(watch, stream, quietly=True)
            yield from held.release()

    def _changed(
        self, watch: "_MainsWatch", stream: Stream, quietly: bool = False
    ) -> Iterator[Stream]:
        before, self.found_nominal = self.found_nominal or 50, watch.nominal
        if watch.nominal and watch.nominal != before:
            if not quietly:
                self.notify(f"the signal is {watch.nominal} Hz mains; measuring it so from now on")
            yield self.on_grid(stream)


class _ExaminedSource(GridSource):
    """Stands in for a plug-in. Its 60 Hz is stated, but its 50 may be only the default."""

    def __init__(self, source: Source, stream: Stream) -> None:
        super().__init__(nominal=60 if stream.nominal == 60 else None)
        self._source, self._stream = source, stream
        self.name, self.live, self.on_notice = source.name, source.live, source.on_notice

    def configure(self) -> Stream:
        return self.on_grid(self._stream)

    def produce(self) -> Iterator[Samples | Stream | None]:
        return self.finding_nominal(self._inspected())

    def _inspected(self) -> Iterator[Samples | Stream | None]:
        from flowblocks.formats.inspection import SampleInspection  # numba loads slowly.

        inspection = SampleInspection(self._stream.sample_rate)
        for item in self._source.produce():
            if isinstance(item, Stream):
                inspection = SampleInspection(item.sample_rate)
                yield self.on_grid(item)
            else:
                yield inspection.live(item) if isinstance(item, Samples) and len(item) else None


class _HeldSamples:
    """A device's first chunks."""

    def __init__(self) -> None:
        self.holding = True
        self.chunks: list[Samples] = []
        self._values, self._since = 0, math.inf

    def add(self, samples: Samples | None) -> None:
        if samples is not None:
            self.chunks.append(samples)
            self._values += samples.values.size
            self._since = min(self._since, time.monotonic())

    def is_overdue(self, live: bool) -> bool:
        """A sender may be very fast, or pause after a few samples."""
        paused = live and time.monotonic() - self._since > 2 * _LOOK_SECONDS
        return paused or self._values > _MOST_HELD_VALUES

    def release(self) -> list[Samples]:
        chunks, self.chunks, self.holding = self.chunks, [], False
        return chunks


class _MainsWatch:
    """Looks at a stream half a second at a time.

    Once it has seen a grid plainly, only a steady tone near the other's frequency changes its mind.
    So a generator that overspeeds is out of range, and does not pass for a healthy 60 Hz grid.
    """

    def __init__(self, stream: Stream) -> None:
        self.nominal: int | None = None
        self.has_looked = False
        self._sure = self._glanced = False
        self._last = MainsSurvey()
        self._first: int | None = None
        self._filled, self._rest = 0, 0.0
        self.restart(stream)

    def restart(self, stream: Stream) -> None:
        """Go on with samples of this stream."""
        self._step = math.ceil(stream.sample_rate / _LOOK_RATE)
        self._rate = stream.sample_rate / self._step
        self._rows = max(math.ceil(_LOOK_SECONDS * self._rate), 32)
        self._columns = [n for n, channel in enumerate(stream.channels) if channel.waveform]
        self._begin_look(None)

    def shown(self, items: Iterable[Samples | Stream | None]) -> Iterator[Samples | Stream | None]:
        """The same items, once it has seen them. A chunk is cut after a look that brings news."""
        for item in items:
            while isinstance(item, Samples) and (taken := self._add(item)) < len(item):
                yield item[:taken]
                item = item[taken:]
            yield item

    def _add(self, samples: Samples) -> int:
        """Look whenever there is enough. Gives how many of the samples it has taken."""
        start = -(-samples.start // self._step)
        thinned = samples.values[-samples.start % self._step :: self._step]
        if self._first is None:
            self._first = start
        while (end := start + len(thinned)) > self._first + self._filled:
            if start >= self._first + self._rows and not self._filled:  # After a long gap.
                self._first = start
            row = max(0, start - self._first)
            part = thinned[max(0, self._first - start) :][: max(0, self._rows - row)]
            self._values[row : row + len(part)] = part[:, self._columns]
            self._filled = min(end - self._first, self._rows)
            if self._filled == self._rows:
                known, after = (self.has_looked, self.nominal), self._first + self._rows
                self._judge(self._survey())
                self._begin_look(after + round(self._rest * self._rate))
                if (self.has_looked, self.nominal) != known:
                    return max(0, after * self._step - samples.start)
        if not (self._glanced or self.has_looked) and self._filled >= _GLANCE_SECONDS * self._rate:
            self._glanced = True
            if _is_plain(found := self._survey()):
                self._judge(found)
        return len(samples)

    def look_early(self) -> None:
        """Have a first look at what there is."""
        if self._filled and not self.has_looked:
            self._judge(self._survey())

    def _begin_look(self, first: int | None) -> None:
        self._first, self._filled = first, 0
        self._values: Floats = np.full((self._rows, len(self._columns)), np.nan)

    def _survey(self) -> MainsSurvey:
        return survey_array(self._values[: self._filled], self._rate)

    def _judge(self, found: MainsSurvey) -> None:
        last, self._last = self._last, found
        confirms = self._sure and found.nominal == self.nominal
        self._rest = min(self._rest + _REST_STEP, _LONGEST_REST) if confirms else 0.0
        if self._sure:
            moved = abs((found.frequency or math.inf) - (last.frequency or 0))
            believed = _is_plain(found) and moved < _STEADY
        else:  # One look at noise may show a weak tone, but two seldom show the same.
            believed = bool(found.frequency) or not self.has_looked or found.nominal == last.nominal
        if believed and found.nominal:
            self.nominal = found.nominal
            self._sure |= _is_plain(found)
        self.has_looked = True


def _is_plain(found: MainsSurvey) -> bool:
    return bool(found.nominal and found.frequency and abs(found.frequency - found.nominal) < _NEAR)
