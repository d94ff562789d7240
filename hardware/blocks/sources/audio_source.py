from flowblocks.core.chunks import Samples
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream

from ...audio.card import Card, Sampler
from ...audio.messages import PROMPT_BATCH_SECONDS, Capture
from ...device import DeviceSource, DeviceStream

_THRIFTY_BATCH_SECONDS = 0.08


class AudioSource(DeviceSource):
    """Read a sound card. Never connect one to the mains: see the bench guide.

    Channels are `ch0`, `ch1` and so on, in units of full scale. Time is the sample count, from the
    computer's clock at the start, and a rate that is plainly off is corrected. Lost samples become
    gaps. A card that is unplugged or frozen is noticed within 2 s, gives gaps, and is opened again
    when it returns.
    """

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
        0.999,
        "Samples this large are clipped, as are flat tops at any level.",
        unit="FS",
        above=0,
        max=1,
    )
    batch: float | None = param(
        None,
        "Sound gathered for each pass through the flow. More costs less, but reports come later. "
        "By default 0.016 in the window or with a block that serves clients, and otherwise 0.08.",
        unit="s",
        min=0.001,
        max=0.5,
        live=False,
    )

    _sampler: Sampler | None = None

    def open(self) -> None:
        batch = self.batch or (PROMPT_BATCH_SECONDS if self.awaited else _THRIFTY_BATCH_SECONDS)
        card = Card(Capture(self.device, self.sample_rate, self.channels, batch), self.notify)
        self._sampler = Sampler(card, self.channels or card.opened.channels, self.notify)
        self.device_clock, self.computer_clock = card.clock, self._sampler.computer_clock
        self.device_name = card.opened.device.name
        if card.opened.warning:
            self.notify(card.opened.warning)

    def configure(self) -> Stream:
        rate, count, clock = self.sample_rate, self.channels or 2, None
        if sampler := self._sampler:
            rate, count, clock = sampler.rate, sampler.channels, self.device_clock
        channels = tuple(Channel(f"ch{n}", "FS") for n in range(count))
        return self.on_grid(DeviceStream(float(rate), channels, clock))

    def read(self) -> list[Samples]:
        assert self._sampler
        chunks, self.trouble = self._sampler.read(self.clip_level), self._sampler.card.trouble
        return chunks

    def stop(self) -> None:
        sampler, self._sampler, self.trouble = self._sampler, None, ""
        if sampler:
            sampler.card.close()
