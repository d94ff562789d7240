import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import PHASES, Role
from flowblocks.core.parameters import only_with, param
from flowblocks.core.run import PACED_CHUNK_SECONDS
from flowblocks.core.streams import Channel, Stream, nearest_nominal
from flowblocks.dsp.arrays import Floats
from flowblocks.signals.metrics import TrueValues
from flowblocks.signals.synthetic import Leads, Signal, Tone

_CHUNK_SAMPLES = 1 << 15
_REMEMBERED_CHANGES = 256
_TONE_SLOTS = 29
"""Each is half the fundamental's frequency wide, and its tone lies in its middle half."""


def _nothing_random(block: "SynthSource", _: object) -> str:
    return "" if block.snr is not None or block.random_tones else "Unused without snr"


class SynthSource(GridSource, Signal):
    """A synthetic mains signal, whose true values are known for scoring.

    Modulation and steps of magnitude or phase act on the fundamental alone. Tones above half the
    sample rate alias, as they would in an ADC with no filter.
    """

    sample_rate: float = param(5000.0, "Samples a second.", unit="Hz", min=100, max=1e7, live=False)
    duration: float | None = param(None, "Endless by default.", unit="s", above=0, live=False)
    begin: float = param(0.0, "Time of the first sample.", unit="s", min=0, max=1e9, live=False)
    channel: str = param("ch", "Channels are this name followed by 0, 1 and 2.", live=False)
    unit: str = param("", "The unit of the samples, such as V.", live=False)
    random_tones: int = param(
        0,
        "Further tones, drawn from the seed, between 1.5 and 16 times the frequency and at least a "
        "quarter of it apart.",
        min=0,
        max=_TONE_SLOTS,
        live=False,
    )
    random_level: float = param(
        0.1,
        "Their share of the fundamental's magnitude.",
        min=0,
        max=10,
        overruled=only_with("random_tones"),
    )
    seed: int = param(
        0, "Seed of the noise and the random tones.", min=0, live=False, overruled=_nothing_random
    )

    device_name = "synthetic"
    _now: float | None = None

    def configure(self) -> Stream:
        signal = Signal(**{name: getattr(self, name) for name in Signal.parameters().model_fields})
        if self.random_tones:
            signal = signal.but(interharmonics=(*self.interharmonics, *self._drawn_tones()))
        if self._now is None:
            self._eras = deque([(-math.inf, signal, Leads())], _REMEMBERED_CHANGES)
            self.found_nominal = nearest_nominal(self.frequency)
        else:  # Changed while running.
            _, before, leads = self._eras[-1]
            self._eras.append((self._now, signal, signal.going_on_from(before, leads, self._now)))
        roles = (
            [Role(phase=p, stated=True) for p in PHASES]
            if self.phases == 3
            else [Role()] * self.phases
        )
        channels = tuple(
            Channel(f"{self.channel}{n}", self.unit, role=r) for n, r in enumerate(roles)
        )
        stream = Stream(self.sample_rate, channels, duration=self.duration, truth=self._true_values)
        return self.on_grid(stream)

    def start(self) -> None:
        self.samples(self.sample_rate, 0)  # Compiles now, before a paced run reads its clock.

    def produce(self) -> Iterator[Samples]:
        random, rate = np.random.default_rng(self.seed), self.sample_rate
        start = round(self.begin * rate)
        end = start + round(self.duration * rate) if self.duration else math.inf
        size = math.ceil(rate * PACED_CHUNK_SECONDS) if self.paced else _CHUNK_SAMPLES
        while start < end:
            numbers = np.arange(start, int(min(start + size, end)))
            _, signal, leads = self._eras[-1]
            self._now = (start + len(numbers)) / rate
            yield Samples(start=start, values=signal.waveform(numbers / rate, random, leads))
            start += len(numbers)

    def stop(self) -> None:
        self._now = None

    def _drawn_tones(self) -> list[Tone]:
        random = np.random.default_rng([self.seed, 1])  # Apart from the noise.
        slots = random.permutation(_TONE_SLOTS) + random.uniform(0.25, 0.75, _TONE_SLOTS)
        phases = random.uniform(-180, 180, _TONE_SLOTS)
        return [
            Tone(frequency=self.frequency * (1.5 + slot / 2), level=self.random_level, phase=phase)
            for slot, phase in zip(slots[: self.random_tones], phases, strict=False)
        ]

    def _true_values(self, time: Floats, nominal: float) -> TrueValues:
        *earlier, (since, signal, leads) = self._eras.copy()
        truth = signal.truth(time, nominal, leads)
        while earlier and (rows := time < since).any():
            since, signal, leads = earlier.pop()
            for whole, part in zip(truth, signal.truth(time[rows], nominal, leads), strict=True):
                whole[rows] = part
        return truth
