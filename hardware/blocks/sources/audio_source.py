import time
from collections.abc import Iterator

import numpy as np

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream
from flowblocks.formats.clipping import clip_marks

from ...audio.card import SILENT_SECONDS, Card
from ...audio.messages import Capture, now
from ...audio.timeline import Placed

_MUTED_SECONDS = 3
_SECONDS_BETWEEN_NOTICES = 10


class AudioSource(GridSource):
    """Read a sound card. Never connect one to the mains: see the bench guide.

    Channels are `ch0`, `ch1` and so on, in units of full scale. Time is the sample count, from the
    computer's clock at the start. Lost samples become gaps. A card that is unplugged or frozen is
    noticed within 2 s, gives gaps, and is opened again when it returns.
    """

    live = True

    device: int | str | None = param(
        None,
        "Part of its name, or its index, from `flowblocks devices`; by default the system's input.",
        live=False,
    )
    sample_rate: float = param(
        48000.0, "Samples a second.", unit="Hz", min=1000, max=1e6, live=False
    )
    channels: int | None = param(
        None,
        "Take the first so many; by default two, or one on a mono card.",
        min=1,
        max=256,
        live=False,
    )
    clip_level: float = param(
        0.999, "Samples this large or larger are flagged as clipped.", unit="FS", above=0, max=1
    )

    _card: Card | None = None

    def open(self) -> None:
        # Asked for one channel, a sound server gives the mean of both, at half the calibrated gain.
        channels = None if self.channels == 1 else self.channels
        self._card = Card(Capture(self.device, self.sample_rate, channels), self.notify)
        self.device_name = self._card.opened.device.name
        if warning := self._card.opened.warning:
            self.notify(warning)

    def configure(self) -> Stream:
        rate, count = self.sample_rate, self.channels or 2
        if self._card:
            rate, count = self._card.opened.sample_rate, self._card.opened.channels
        self._rate, self._delivered, self._count = float(rate), count, self.channels or count
        channels = tuple(Channel(f"ch{n}", "FS") for n in range(self._count))
        return self.on_grid(Stream(self._rate, channels))

    def produce(self) -> Iterator[Samples | Stream | None]:
        return self.finding_nominal(self._read())

    def _read(self) -> Iterator[Samples | None]:
        assert self._card
        card = self._card
        self._utc_ns: int | None = None
        self._heard, self._next_notice = False, 0
        while True:
            expected = card.timeline.end
            placed = card.read()
            was_gone, self.trouble = bool(self.trouble), card.trouble
            for run in _unbroken_runs(placed):
                samples = self._samples(run)
                if samples.start > expected and not was_gone:
                    self._tell_of_loss(expected, samples.start)
                expected = samples.end
                self._check_for_mute(samples)
                yield samples
            # Keep time moving while the card is gone, but behind any sample that may yet come.
            if self.trouble and (missing := card.timeline.give_up(now() - SILENT_SECONDS)):
                nothing = np.full((1, self._count), np.nan)
                yield Samples(start=missing.start, utc_ns=self._anchor(), values=nothing)
                yield Samples(start=missing[-1], utc_ns=self._anchor(), values=nothing)
            elif not placed:
                yield None

    def stop(self) -> None:
        card, self._card, self.trouble = self._card, None, ""
        if card:
            card.close()

    def _samples(self, run: list[Placed]) -> Samples:
        data = b"".join(delivery.data for _, delivery in run)
        delivered = np.frombuffer(data, np.float32).reshape(-1, self._delivered)
        values = delivered[:, : self._count].astype(np.float64)
        # A 16-bit converter's highest value is one step short of full scale.
        marks = clip_marks(np.abs(values) >= min(self.clip_level, 32767 / 32768))
        return Samples(start=run[0][0], utc_ns=self._anchor(), values=values, marks=marks)

    def _anchor(self) -> int:
        if self._utc_ns is None:
            assert self._card and self._card.timeline.origin is not None
            self._utc_ns = time.time_ns() - round((now() - self._card.timeline.origin) * 1e9)
        return self._utc_ns

    def _tell_of_loss(self, first: int, end: int) -> None:
        if first >= self._next_notice:
            self._next_notice = end + round(_SECONDS_BETWEEN_NOTICES * self._rate)
            self.notify(
                f"samples were lost at {first / self._rate:.2f} s, leaving a gap of "
                f"{(end - first) / self._rate:.2f} s; if it recurs, close other programs"
            )

    def _check_for_mute(self, samples: Samples) -> None:
        self._heard = self._heard or bool(samples.values.any())
        if not self._heard and samples.end > _MUTED_SECONDS * self._rate:
            self._heard = True
            self.notify(
                "every sample is exactly zero; unmute the input, and allow this program to use "
                "the microphone"
            )


def _unbroken_runs(placed: list[Placed]) -> list[list[Placed]]:
    runs: list[list[Placed]] = []
    end = None
    for start, delivery in placed:
        if start != end:
            runs.append([])
        runs[-1].append((start, delivery))
        end = start + delivery.length
    return runs
