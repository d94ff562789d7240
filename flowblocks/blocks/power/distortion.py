from dataclasses import replace

import numpy as np

from flowblocks.blocks.power._bias import CountsDc
from flowblocks.blocks.power._derived import readings
from flowblocks.blocks.power._locked import HarmonicsBlock
from flowblocks.blocks.power._tones import gains
from flowblocks.blocks.power._windows import Fitted
from flowblocks.core.chunks import Readings
from flowblocks.core.status import Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.power.en50160 import distortion_percent
from flowblocks.dsp.power.subgroups import divide_out, subgroups

_TOTALS = (
    Quantity("rms"),
    Quantity("fundamental"),
    Quantity("thd", "%"),
    Quantity("thds", "%"),
    Quantity("frequency", "Hz"),
)


class Distortion(CountsDc, HarmonicsBlock):
    """RMS, THD and the subgroups of IEC 61000-4-7, five times a second.

    `fundamental` and `h2` onwards are harmonic subgroups, and `ih0` onwards the centred
    interharmonic subgroup above each order, all as RMS in the channel's unit. `thd` is of the
    harmonics alone and `thds` of their subgroups. Windows and flags are those of `harmonics`.
    `rms` includes DC, but not a sensor's bias.
    """

    output = Readings

    def describe(self, stream: Stream) -> Stream:
        orders = self._orders = self.reach()
        names = [f"h{n}" for n in range(2, orders + 1)] + [f"ih{n}" for n in range(orders)]
        self.watch_dc(stream, self.reference_numbers(stream))
        return replace(stream, quantities=(*_TOTALS, *map(Quantity, names)), truth=None)

    def measure(self, fitted: Fitted) -> Readings:
        cycles = fitted.cycles
        multiples = np.arange(1, fitted.levels.shape[2]) / cycles
        levels = np.empty_like(fitted.levels)
        passed = np.abs(gains(self.stream.channels, fitted.frequency, multiples))
        restored = divide_out(fitted.levels, passed, levels)
        dc, doubted = self.counted_dc(fitted)
        rms = np.sqrt(dc**2 + fitted.alternating**2 + restored)
        levels = levels[..., : self._orders * cycles + 2]
        harmonic, between = subgroups(levels, cycles)
        shares = distortion_percent(np.array([levels[..., cycles:-1:cycles], harmonic]))
        thd = np.where(fitted.noisy, np.nan, shares)
        frequency = np.broadcast_to(fitted.frequency[:, None], rms.shape)
        columns = [rms, harmonic[..., 0], *thd, frequency, harmonic[..., 1:], between]
        status = self.judged(fitted) | doubted * np.uint8(Status.POOR_FIT)
        return readings(fitted.frames, status, np.dstack(columns))
