"""Harmonics, their subgroups and their levels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.derived import blank_phasors, blanked, readings, unmeasured
from flowblocks.blocks.base.harmonic_fit import CountsDc, Fitted, HarmonicsBlock, gains, write_tones
from flowblocks.blocks.base.phasor_block import CLEAR
from flowblocks.blocks.power.aggregate import Interval, Intervals
from flowblocks.core.block import Block
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.power.en50160 import (
    LEVELS,
    THD_ORDERS,
    HarmonicTally,
    distortion_percent,
    shares_of_levels,
)
from flowblocks.dsp.power.subgroups import divide_out, subgroups

_TOTALS = (
    Quantity("rms"),
    Quantity("fundamental"),
    Quantity("thd", "%"),
    Quantity("thds", "%"),
    Quantity("frequency", "Hz"),
)
_SHARE = "% of level"
_QUANTITIES = (
    Quantity("worst", _SHARE),
    Quantity("worst_order"),
    Quantity("thd", _SHARE),
    Quantity("intervals"),
    Quantity("within", "%"),
    *(Quantity(f"h{order}", _SHARE) for order in LEVELS),
)


class Harmonics(HarmonicsBlock):
    """Harmonic phasors to the 50th, five times a second, for the channels of one circuit.

    Each report is the mean over 10 cycles (12 at 60 Hz) of the strongest reference channel. A
    channel whose fundamental is lost in noise, or changes by several percent within the window, is
    flagged `poor_fit`, and one that has only noise is `no_signal`. Give it the samples unfiltered.
    `distortion` gives THD and subgroups.
    """

    output = Phasors

    def describe(self, stream: Stream) -> Stream:
        self._slots = self.reach() - 1
        return stream

    def measure(self, fitted: Fitted) -> Phasors:
        status, error = self.judged(fitted), fitted.combs.error
        dead = fitted.noisy & ~unmeasured(status)
        dead &= (np.abs(fitted.combs.tones[..., 1:]).max(axis=2) <= CLEAR * error) | (
            fitted.frames.level == 0
        )
        status[dead] = status[dead] & ~np.uint8(Status.POOR_FIT) | np.uint8(Status.NO_SIGNAL)
        out = blank_phasors(fitted.frames, status, self._slots)
        write_tones(out, fitted.frames, fitted.tones, fitted.frequency)
        out.rocof[:], out.residual[:] = fitted.rocof[:, None], fitted.combs.residual
        out = blanked(out)
        out.phasor_uncertainty[dead] = error[dead]  # How near to 0 it is.
        return out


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


class En50160(Block):
    """Compare the readings of `distortion` with the low-voltage harmonic levels of EN 50160:2010.

    One report ends each interval. `thd` and `h2` to `h25` are the interval's RMS as a percentage of
    the allowed level, so over 100 is too high; `worst` is the highest of the orders. Of the
    unflagged `intervals` so far, every level was kept in `within` percent or more: the standard
    asks for 95 over a week. Currents are left out. Wire `voltage_events` to `events`, and an
    interval with a dip, swell or interruption is flagged. A flagged interval counts only
    against the levels that it exceeds.
    """

    aligns_inputs = False

    interval: int = param(
        600, "The time to average over, kept to the clock.", unit="s", min=1, max=86400, live=False
    )

    def configure(self, stream: Stream, events: Stream | None = None) -> Stream:
        held = [quantity.name for quantity in stream.quantities]
        if "fundamental" not in held:
            raise FlowError("takes the readings of a distortion block; put one before it")
        if f"h{max(LEVELS)}" not in held:
            raise FlowError(
                f"needs the orders up to {max(LEVELS)}; raise distortion's orders, or sample at "
                f"{2 * (max(LEVELS) + 1) * stream.framed.nominal:g} Hz or more "
                "with no filter before it"
            )
        wanted = ["fundamental", *(f"h{order}" for order in range(2, THD_ORDERS + 1))]
        self._columns = [held.index(name) for name in wanted if name in held]
        self._voltages = [n for n, c in enumerate(stream.channels) if c.kind != "current"]
        if not self._voltages:
            raise FlowError("its levels are for voltages, and every channel is a current")
        # A week's count outlives a change of settings upstream.
        if not self.keeps_state(stream.names, self._columns):
            rate = stream.framed.reporting_rate
            self._intervals = Intervals(self.interval, rate, flagged=events is not None)
            self._compliance = HarmonicTally(len(self._voltages))
        return replace(
            stream,
            channels=tuple(replace(stream.channels[n], unit="") for n in self._voltages),
            quantities=_QUANTITIES,
            framing=replace(stream.framed, reporting_rate=1 / self.interval),
        )

    def process(self, readings: Readings, events: Events | None = None) -> Iterator[Readings]:
        if readings:
            values = readings.values[:, self._voltages][..., self._columns]
            needed = replace(readings, values=values, status=readings.status[:, self._voltages])
            yield from map(self._judged, self._intervals.add(needed))
        if events:
            yield from map(self._judged, self._intervals.flag(events))

    def finish(self) -> Iterator[Readings]:
        return map(self._judged, self._intervals.close())

    def _judged(self, gathered: Interval) -> Readings:
        interval = gathered.report(gathered.rms(), whole=True)
        shares = shares_of_levels(interval.values[0])
        thd, orders = shares[:, 0], shares[:, 1:]
        worst = orders.max(axis=1)
        order = np.where(np.isnan(worst), np.nan, orders.argmax(axis=1) + min(LEVELS))
        counts = self._compliance.add(shares, interval.valid[0])
        return replace(interval, values=np.column_stack([worst, order, thd, *counts, orders])[None])
