"""The fit of 10 or 12 whole cycles of IEC 61000-4-7, and the bases of the blocks that read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flowblocks.blocks.base.derived import Flags, unmeasured
from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.phasor_block import MIN_GAIN
from flowblocks.blocks.base.reporting import RANGE_SHARE, Referenced
from flowblocks.core.block import Block
from flowblocks.core.channels import channels_in
from flowblocks.core.chunks import Chunk, Frames, Phasors, Reports
from flowblocks.core.composite import Composite
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints
from flowblocks.dsp.power.comb import (
    HIGHEST_ORDER,
    find_lock,
    fit_comb,
    orders_within,
    whole_cycles,
)
from flowblocks.dsp.power.subgroups import bin_levels, sidebands
from flowblocks.dsp.power.wiring import (
    is_bias,
    is_lopsided,
    is_rectified,
    is_ripple,
    is_switched,
    lacks_dc,
    resting_level,
)

CLEAR_OF_NOISE = 60
"""Standard errors in a fundamental that is trusted: three of them are then under 5 % of it."""
WINDOWS_A_SECOND = 5
MIN_REFERENCE_SHARE = 0.1
"""Of a reference's RMS that must be its fundamental."""
MIN_REFERENCE_ERRORS = 10
"""Standard errors in a reference's fundamental, which noise alone never reaches."""
MOST_SIDEBANDS = 0.02
"""A step of about 5 % in the middle of a window puts this share beside the fundamental."""
_SIDEBAND_ERRORS = 6
_MOST_MAINS_DC = 0.05
"""Of a voltage's RMS. More than this is hardly the grid's."""
_HARMLESS_DC = 0.14
"""Of the RMS, to which it adds 1 %."""
_LEAST_OFFSET = 0.02
"""Of the RMS about the mean. Under half a sine, a smaller one changes the RMS by under 1 %."""
_ROUNDING = 1e-9
"""Of a constant, that its fit may leave in the harmonics."""
_MOST_RIPPLE = 0.05
"""Of its DC. A voltage with less is a DC supply, such as the battery that a recorder watches."""


def gains(channels: Sequence[Channel], frequency: float | Floats, multiples: Floats) -> Complexes:
    """(..., channels, multiples) of the front end; NaN where it leaves too little of a lesser tone.

    Channels mostly pass through the same filters, and then one row stands for them all.
    """
    keys = [tuple(map(id, channel.responses)) for channel in channels]
    distinct = dict(zip(keys, channels, strict=True))
    hertz = np.multiply.outer(frequency, multiples)
    each = [channel.gain_at(hertz.ravel()).reshape(hertz.shape) for channel in distinct.values()]
    found = np.stack(each, axis=-2)
    found[(np.abs(found) < MIN_GAIN) & (multiples != 1)] = np.nan
    return found[..., list(map(list(distinct).index, keys)), :] if len(each) > 1 else found


def true_tones(sampled: Complexes, channels: Sequence[Channel], frequency: Floats) -> Complexes:
    """(reports, channels, orders) with the front end divided out. DC stays as it was sampled."""
    tones = sampled.copy()
    with np.errstate(invalid="ignore"):
        tones[..., 1:] /= gains(channels, frequency, np.arange(1.0, tones.shape[-1]))
    return tones


def lost_in_noise(tones: Complexes, error: Floats, errors: float = CLEAR_OF_NOISE) -> Bools:
    """For each channel, whether the fundamental is too weak for its angle to mean much."""
    sizes = np.abs(tones)
    return np.asarray(sizes[..., 1] <= errors * (error + 1e-12 * sizes.max(axis=-1)))


def write_tones(out: Phasors, frames: Frames, tones: Complexes, frequency: Floats) -> None:
    """Fill `out` from tones at the middle sample: at the instant, against the nominal cosine."""
    tones = tones[..., : 2 + out.component_order.shape[2]]
    orders, hertz = np.arange(tones.shape[-1]), frequency[:, None]
    turns = (frequency * frames.offset - frames.turns)[:, None, None]
    tones = tones * np.exp(2j * np.pi * orders * turns)
    out.dc[:], out.phasor[:], out.frequency[:] = tones[..., 0].real, tones[..., 1], hertz
    known, at = ~np.isnan(tones[..., 2:]), np.s_[..., : len(orders) - 2]
    out.component_phasor[at] = tones[..., 2:]
    out.component_frequency[at] = np.where(known, orders[2:] * hertz[..., None], np.nan)
    out.component_order[at] = known * orders[2:]


class Combs(NamedTuple):
    """The fields of each report's `HarmonicFit`, together. They are 0 for what was not fitted."""

    tones: Complexes
    residual: Floats
    error: Floats
    rests: dict[int, Floats]
    """By row, since their lengths differ."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Chunk):
    """The fits of some reports. Arrays begin with an axis of reports, and then one of channels."""

    frames: Frames
    status: Flags
    """That of the frames, and the reference's flags on every channel."""
    cycles: int
    frequency: Floats
    rocof: Floats
    combs: Combs
    tones: Complexes
    """With the front end divided out, or NaN where that cannot be done. DC is as sampled."""
    levels: Floats
    """RMS in each bin, `cycles` to an order, as sampled; NaN out of reach."""
    alternating: Floats
    """RMS about the mean, as sampled."""
    noisy: Bools
    """Whether the fundamental is lost in noise."""
    doubted: Bools
    """Whether it is that, or did not hold still, in a report that has a frequency."""

    def __len__(self) -> int:
        return len(self.frames)


class CombFit(Block):
    """Fits every harmonic of each frame, over whole cycles of the strongest reference channel."""

    shareable = True

    references: tuple[int, ...] = param(..., "The positions of the reference channels.")

    def configure(self, stream: Stream) -> Stream:
        self.stream = stream
        self._cycles = stream.nominal // WINDOWS_A_SECOND
        longest = stream.sample_rate / stream.framed.min_frequency
        self._orders = max(1, orders_within(longest, self._cycles * longest))
        self._references = np.array(self.references)
        no_waveform = np.array([not channel.waveform for channel in stream.channels])
        self._unmeasured = no_waveform * np.uint8(Status.NO_SIGNAL)
        return stream

    def process(self, frames: Frames) -> Fitted:
        framing, rate, rows = self.stream.framed, self.stream.sample_rate, np.arange(len(frames))
        strongest = self._references[np.fmax(frames.level[:, self._references], -1).argmax(axis=1)]
        frequency, rocof, found = self._locks(frames, strongest)
        # Only a short capture holds fewer cycles, and that gives one report.
        cycles = np.minimum(self._cycles, framing.length * frequency / rate).astype(int)
        within = (framing.min_frequency <= frequency) & (frequency <= framing.max_frequency)
        usual = int(cycles[within].max(initial=1))
        comb, levels = self._combs(frames, rate / frequency, cycles * found, usual, within)
        found &= ~lost_in_noise(comb.tones, comb.error, MIN_REFERENCE_ERRORS)[rows, strongest]
        allowed = np.maximum(MOST_SIDEBANDS * levels[..., usual], _SIDEBAND_ERRORS * comb.error)
        noisy = lost_in_noise(comb.tones, comb.error)
        doubted = (noisy | (sidebands(levels, usual) > allowed)) & (found & within)[:, None]

        status = frames.status | self._unmeasured
        lock = np.where(found, ~within * Status.OUT_OF_RANGE.value, Status.NO_SIGNAL.value)
        lock *= status[rows, strongest] & Status.GAP.value == 0
        lock |= status[rows, strongest] | doubted[rows, strongest] * Status.POOR_FIT.value
        status |= lock.astype(np.uint8)[:, None]

        tones = true_tones(comb.tones, self.stream.channels, frequency)
        tones[np.isnan(levels[..., : self._orders * usual + 1 : usual])] = np.nan
        squares = np.vecdot(comb.tones[..., 1:], comb.tones[..., 1:]).real
        alternating = np.sqrt(squares + comb.residual**2)
        return Fitted(
            start=frames.start,
            frames=frames,
            status=status,
            cycles=usual,
            frequency=frequency,
            rocof=rocof,
            combs=comb,
            tones=tones,
            levels=levels,
            alternating=alternating,
            noisy=noisy,
            doubted=doubted,
        )

    def _locks(self, frames: Frames, references: Ints) -> tuple[Floats, Floats, Bools]:
        """Frequency, ROCOF and whether there is a fundamental; if not, the nominal frequency."""
        nominal, locks = self.stream.framed.nominal, np.full((3, len(frames)), np.nan)
        level = frames.level[np.arange(len(frames)), references]
        for row in np.flatnonzero(level > 0):
            samples = frames.values[row, references[row]]
            locks[:, row] = find_lock(samples, self.stream.sample_rate, nominal)
        found = locks[2] > MIN_REFERENCE_SHARE * level
        return np.where(found, locks[0], nominal), locks[1], found

    def _combs(
        self, frames: Frames, periods: Floats, cycles: Ints, usual: int, within: Bools
    ) -> tuple[Combs, Floats]:
        """The fits of the rows that have cycles, and the bins of those `within` range."""
        shape, rests = frames.status.shape, {}
        tones = np.zeros((*shape, self._orders + 1), np.complex128)
        residual, error = np.zeros((2, *shape))
        levels = np.full((*shape, self._orders * usual + 3), np.nan)
        for row, (period, count) in enumerate(zip(periods.tolist(), cycles.tolist(), strict=True)):
            if not count:
                continue
            orders = max(1, min(self._orders, orders_within(period, count * period)))
            comb = fit_comb(frames.values[row], whole_cycles(count, period), period, orders)
            tones[row, :, : orders + 1], rests[row] = comb.tones, comb.rest
            residual[row], error[row] = comb.residual, comb.error
            if within[row]:
                levels[row, :, : orders * count + 3] = bin_levels(comb, count, period)
        return Combs(tones, residual, error, rests), levels


class Locked(Composite, Referenced, OnGrid):
    """Write `describe` and `measure`, and set `output`. Such blocks on one wire share one fit."""

    stream: Stream
    """That of the frames."""

    def describe(self, stream: Stream) -> Stream:
        """The output, given the stream of frames."""
        raise NotImplementedError

    def measure(self, fitted: Fitted) -> Reports:
        """The output for some reports."""
        raise NotImplementedError

    def wire(self, graph: Graph) -> str:
        graph.add("readout", FitReadout(self))
        graph.connect(self.wire_fit(graph, "samples"), "readout")
        return "readout"

    def wire_fit(self, graph: Graph, samples: str) -> str:
        """Add the parts that fit the output of this one, and return the name of the last."""
        stream = self.on_grid(self.input_streams["samples"])
        span = stream.nominal / WINDOWS_A_SECOND / (1 - RANGE_SHARE) + 0.5
        # These keep the 50th harmonic of 60 Hz flat.
        graph.add("anti_alias", "anti_alias", bandwidth=3200.0, rate=9000.0)
        graph.add(
            "frame", "frame", nominal=self.nominal, reporting_rate=WINDOWS_A_SECOND, cycles=span
        )
        graph.add("fit", CombFit(references=self.reference_numbers(stream)))
        graph.connect(samples, "anti_alias", "frame", "fit")
        return "fit"


class FitReadout(Block):
    """The last part of a `Locked` block, which has that block describe and measure the fits."""

    def __init__(self, owner: Locked) -> None:
        super().__init__()
        self._owner = owner

    def configure(self, fits: Stream) -> Stream:
        self._owner.stream = fits
        return self._owner.describe(fits)

    def process(self, fits: Fitted) -> Reports:
        return self._owner.measure(fits)


class HarmonicsBlock(Locked):
    """A `Locked` block that reports orders, and says so if some are out of its reach."""

    orders: int = param(
        HIGHEST_ORDER,
        "The highest order to report and to count in THD.",
        min=2,
        max=HIGHEST_ORDER,
        live=False,
    )

    def reach(self) -> int:
        """The highest order that the sample rate and the front end leave, at nominal frequency."""
        rate = self.stream.sample_rate
        orders = min(
            self.orders, orders_within(rate / self.stream.nominal, rate / WINDOWS_A_SECOND)
        )
        found = gains(self.stream.channels, self.stream.nominal, np.arange(1.0, orders + 1))
        return int(np.flatnonzero(~np.isnan(found).any(axis=0)).max(initial=0)) + 1

    def start(self) -> None:
        if (reach := self.reach()) < self.orders:
            self.notify(
                f"the sample rate or an earlier filter leaves only the orders up to {reach}, "
                f"so THD covers no more; set orders to {reach} to accept that"
            )

    @staticmethod
    def judged(fitted: Fitted) -> Flags:
        """The status, with every unsteady or noisy channel flagged and not only the reference."""
        return fitted.status | fitted.doubted * np.uint8(Status.POOR_FIT)


class CountsDc(Block):
    """For blocks whose results include DC. Call `watch_dc` in `configure`."""

    dc: Literal["auto", "keep", "remove"] = param(
        "auto",
        "Whether DC counts. `auto` removes only a sensor's bias: DC that keeps a channel from "
        "reaching zero, or the level at which a half-wave current rests.",
    )

    def watch_dc(self, stream: Stream, voltages: Sequence[int], paired: Sequence[int] = ()) -> None:
        """`voltages` are the mains'. With `paired` currents, no other channel is in use."""
        every = np.arange(len(stream.channels))
        self._dc_names = np.array(stream.names, object)
        self._dc_mains, self._dc_paired = np.isin(every, voltages), np.isin(every, paired)
        self._dc_currents = self._dc_paired | np.isin(every, channels_in("current", stream))
        self._dc_untold = self._dc_mains | self._dc_paired | (not paired)

    def counted_dc(self, fitted: Fitted) -> tuple[Floats, Bools]:
        """(reports, channels) of the DC that is to count, and whether it is in doubt."""
        dc, alternating = fitted.combs.tones[..., 0].real, fitted.alternating
        if self.dc != "auto":
            return dc * (self.dc == "keep"), np.zeros(dc.shape, bool)
        offset, measured = is_bias(dc, alternating), ~unmeasured(fitted.status)
        ripple = alternating < _MOST_RIPPLE * np.abs(dc)
        carried = offset & ~fitted.noisy & (self._dc_currents | ~ripple)
        # With no mains on it, a channel is an idle sensor only if something else says so.
        on_a_board = (carried & self._dc_mains).any(axis=1, keepdims=True)
        biased = carried | offset & (on_a_board | self._dc_paired)
        lopsided = measured & (self._dc_currents & ~fitted.noisy | carried & ~self._dc_mains)
        if lopsided.any():
            lopsided &= is_lopsided(fitted.combs.tones, alternating, fitted.combs.error)
        rest = _resting_levels(fitted, lopsided)
        rests, least = ~np.isnan(rest), _LEAST_OFFSET * alternating
        off_zero = np.abs(rest) > least
        blocked = off_zero & (np.abs(dc) < least)
        if (restless := lopsided & ~rests).any():
            # A linear load beside a rectifier hides its rest, but not its kinks.
            tones, error = fitted.combs.tones, fitted.combs.error
            harmful = is_lopsided(tones[..., :3], alternating, error)  # By the second alone.
            blocked |= restless & harmful & lacks_dc(tones) & is_switched(tones, error)
        unknown = lopsided & biased & ~rests
        if (bridged := measured & biased & self._dc_currents & fitted.noisy).any():
            varies = alternating > _ROUNDING * np.abs(dc)
            unknown |= bridged & varies & is_ripple(fitted.combs.tones, alternating)
        counted = np.select([off_zero & ~blocked, biased], [dc - rest, 0.0], dc)
        self._tell(
            unknown,
            "cannot be told from the sensor's bias, though its even harmonics show that some "
            "flows, so it is flagged; run `flowblocks calibrate offset`, or set dc: keep if "
            "it all does",
        )
        self._tell(
            blocked,
            "seems to have been lost in the sensor, since it has the shape of a rectifier's "
            "behind a current transformer, so it is flagged; if none flows, set dc: keep",
        )
        self._tell(
            off_zero,
            "is counted from the level at which it rests, which is taken for the sensor's bias",
        )
        self._tell(
            measured & biased & (carried | ripple),
            "is taken for the sensor's bias and left out; to count the DC that really flows, "
            "run `flowblocks calibrate offset`, or set dc: keep if it all does",
        )
        settled = ~fitted.doubted & (fitted.status & Status.POOR_FIT.value == 0)
        high = self._dc_mains & settled & ~rests & (np.abs(dc) > _MOST_MAINS_DC * alternating)
        self._tell(
            measured & high & ~offset,
            "is counted, though the mains hardly has so much; if it is the sensor's, run "
            "`flowblocks calibrate offset` or set dc: remove, and if not, set dc: keep",
        )
        # What draws DC from the mains draws even harmonics too.
        stray = self._dc_currents & measured & settled & ~lopsided
        telling = (high | stray) & ~offset & (np.abs(dc) > _HARMLESS_DC * alternating)
        self._tell(
            measured & telling,
            "is counted and flagged, since no even harmonics show that it flows; if it is the "
            "sensor's, run `flowblocks calibrate offset` or set dc: remove, or else set dc: keep",
        )
        return counted, unknown | blocked | telling

    def _tell(self, found: Bools, verdict: str) -> None:
        if (new := found.any(axis=0) & self._dc_untold).any():
            self._dc_untold &= ~new
            self.notify(f"the DC of {', '.join(self._dc_names[new]):.200} {verdict}")


def _resting_levels(fitted: Fitted, wanted: Bools) -> Floats:
    """(reports, channels), with NaN for what is not wanted or rests nowhere."""
    levels = np.full(wanted.shape, np.nan)
    for at in map(tuple, np.argwhere(wanted)):
        window, noise = fitted.frames.values[at], fitted.combs.residual[at]
        level = resting_level(window, fitted.alternating[at], noise)
        if is_rectified(fitted.combs.tones[at], level):
            levels[at] = level
    return levels
