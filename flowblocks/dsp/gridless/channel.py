"""One channel from report to report: steady while its window's model fits, and else upset."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import steady
from flowblocks.dsp.gridless.model import Model, Shape
from flowblocks.dsp.gridless.readings import MOVING_PRIOR, ROCOF_PRIOR, Fundamental
from flowblocks.dsp.gridless.steady import ACCEPT, CHECK, GUESS, LEARN, feigned, follow
from flowblocks.dsp.gridless.steps import PhasorStep, StepFinder, StepSide
from flowblocks.dsp.gridless.tracking import SLIVER, Saved, Tracker, model_of
from flowblocks.dsp.gridless.upsets import Blocks, Partition, SegmentReader

QUIET_WAIT, LONGEST_WAIT = 1.0, 4.0
"""Windows after which an upset may be the new normal: without switchings, and with them."""
BACK_OFF, MOST_BACK_OFF = 1.5, 16.0
"""The factor by which those waits grow each time that it is not, and in all."""
LONGEST_RING = 25
"""Windows for which a ring beside the fundamental is not taken for its modulation."""
RESTLESS = 2
"""Models with swelling tones: so many mean noise in a band, or twice as many after a switching."""
COVERAGE = 4.0
"""Standard uncertainties that a limit on the frequency allows for."""
NEW_FREQUENCY = 0.1
"""Hz, beyond its uncertainty, by which the frequency must move for the carrier to follow."""
VAGUE = 0.1
"""Of the magnitude: the least uncertainty of a reading from a model that does not fit."""
SLIVERS_BEFORE = 3
"""A window that holds so many before a step has the peak of the wave there."""
SEGMENT_NOISE = 18.0
"""Σ g² of a reading from a quarter of a window, times the window's length."""


class ChannelRows(NamedTuple):
    """One call's windows of a channel, and where its results go."""

    windows: Floats
    offsets: Floats
    found: Estimates
    # In samples from the start of the stream, followed by those of the row before the first.
    starts: list[int]
    instants: list[float]


@dataclass
class Upset:
    """A stretch in which the window's model does not fit. Windows are known by their starts."""

    carried: Model  # the last model that did
    fitted_at: int
    offset: float  # that the samples had before
    frequency: float  # the last good one, or 0
    waiting_since: int
    last_edge: int  # the last window that held one
    vouched: bool  # for that frequency, by more than a first window
    patience: float = 1.0
    searched: bool = False  # since the last edge
    white: float = 0.0  # the variance of the last reading's innovations
    ringing: bool = False
    proposed: bool = False  # whether a new model awaits the next window
    broken: bool = False  # whether it has had any switching


class ChannelRun:
    """`advance` goes on while the model can be made to fit. It stops at an upset window, which is
    measured with the other channels that have one, by `load_upset` and `measure_upset`."""

    def __init__(
        self, shape: Shape, blocks: Blocks, nominal: float, band: tuple[float, float]
    ) -> None:
        self._tracker, self.reader = Tracker(shape, nominal, band), SegmentReader(blocks)
        self._length, self._rate = shape.length, shape.sample_rate
        self._sliver, self._nominal = SLIVER * shape.guard, nominal
        self._forget()

    def _forget(self) -> None:
        self._upset: Upset | None = None
        self._jumps_at: int | None = None  # the window that the jumps' edges are counted in
        self.steps = StepFinder(self._rate, self._sliver)

    def begin(self, rows: ChannelRows) -> None:
        self._rows, self.row = rows, 0

    def advance(self) -> None:
        """Report on every row that is left, or as far as an upset."""
        mode, end = CHECK, len(self._rows.offsets)
        while self.row < end:
            row, watched = self.row, self._upset or self._jumps_at is not None
            self.row, reason = self._follow(row + 1 if watched else end, mode)
            if watched and self.row > row:
                self._after_report(row)
            if reason != steady.DONE and not self._mend(reason):
                return
            mode = CHECK if reason == steady.DONE else ACCEPT

    def _follow(self, end: int, mode: int) -> tuple[int, int]:
        rows, state = self._rows, self._tracker.state
        return follow(state, rows.windows, rows.offsets, rows.found, self.row, end, mode)

    def _mend(self, reason: int) -> bool:
        """Make the model fit the loaded window; false if that window is upset."""
        tracker, upset, start = self._tracker, self._upset, self._rows.starts[self.row]
        if reason in (steady.COLD, steady.QUIET):
            if reason == steady.COLD:
                self._forget()
            carried, trusted = None, tracker.start(reason == steady.COLD) and self._is_unbroken()
            trusted = trusted and not self._may_ring()
        elif upset:
            worth_a_try, upset.proposed = upset.proposed or reason != steady.UNUSUAL, False
            return worth_a_try and not upset.ringing and tracker.confirm() and not self._may_ring()
        elif reason == steady.REVIEW:
            carried, trusted = None, tracker.review()
        else:
            carried, slid = tracker.saved(), 0 if self._jumps_at is None else start - self._jumps_at
            trusted = tracker.mend(carried, slid, alarmed=reason == steady.UNUSUAL)
        self._jumps_at = start if trusted and tracker.model["jumps"] else None
        if not trusted:
            self._begin_upset(carried)
        return trusted

    def _may_ring(self) -> bool:
        """Whether the model may be fitting the ring of a recent switching."""
        upset, start = self._upset, self._rows.starts[self.row]
        if not (upset and upset.broken and start < upset.last_edge + LONGEST_WAIT * self._length):
            return False
        return self._tracker.mimics_ring(upset.carried)

    def _is_unbroken(self) -> bool:
        """Whether the residual of a search is free of switchings."""
        blocks, tracker = self.reader.blocks, self._tracker
        residual = tracker.window.residual[blocks.skip : self._length]
        sums = residual.reshape(1, -1, blocks.size).sum(axis=2)
        floors = np.array([tracker.fit["misfit"] * blocks.size / 2])
        return not Partition(blocks, sums, floors, tracker.frequency).edges

    def _after_report(self, row: int) -> None:
        """From the window's model: give the steps that its instant has passed."""
        rows, found, tracker = self._rows, self._rows.found, self._tracker
        self._upset = None
        if not tracker.model["count"]:  # There was a gap.
            self._forget()
            return
        self._write_steps(row, self.steps.after_upset(self._last_steady(row)))
        if self._jumps_at is not None:
            model = tracker.model["envelope"], tracker.jumps
            self._write_steps(row, self.steps.at_jumps(*model, rows.starts[row], found.noise[row]))

    def _last_steady(self, row: int) -> StepSide:
        track, time = self._tracker.track, self._rows.instants[row]
        return StepSide(
            complex(track["phasor"]), float(track["variance"]), self._last_frequency, time
        )

    @property
    def _last_frequency(self) -> float:
        return float(self._tracker.track["frequency"]) or self._nominal

    def _write_steps(self, row: int, steps: list[PhasorStep]) -> None:
        found, start = self._rows.found, self._rows.starts[row]
        for step in steps:
            shown = step.time > start + SLIVERS_BEFORE * self._sliver
            size = max(abs(step.after), abs(step.before) * shown)
            if size > np.abs(self._tracker.window.samples).max():
                continue  # No fundamental is larger than its samples.
            for slot in np.flatnonzero(np.isnan(found.step_time[row]))[:1]:
                found.step_time[row, slot] = (step.time - self._rows.instants[row]) / self._rate
                found.step_before[row, slot], found.step_after[row, slot] = step.before, step.after

    def _begin_upset(self, carried: Saved | None) -> None:
        tracker, starts = self._tracker, self._rows.starts
        if carried is None:
            cycle = self._rows.windows[self.row, : round(self._rate / self._nominal)]
            model, offset = Model.new(), float(cycle.mean())
        else:
            model, offset = model_of(carried), float(tracker.track["offset"])
            self.steps.level = self._last_steady(self.row - 1)
        hertz, start = float(tracker.track["frequency"]), starts[self.row]
        vouched = bool(tracker.noise["windows"] > 1)
        fresh = Upset(model, starts[self.row - 1], offset, hertz, start, start, vouched)
        self._upset = self._upset or fresh
        tracker.fall_back(carried)

    def load_upset(self) -> tuple[float, float]:
        """Give the window to `reader`. Returns the last good frequency or 0, and its variance."""
        tracker, upset, rows = self._tracker, self._upset, self._rows
        assert upset
        power, since = float(tracker.fit["power"]), rows.starts[self.row] - upset.fitted_at
        self.reader.load(rows.windows[self.row], power, upset.offset, upset.carried, since)
        return upset.frequency, float(tracker.track["frequency_variance"])

    def measure_upset(self, partition: Partition, hertz: float) -> None:
        """Report on the window, with the carrier at this frequency."""
        upset, row, found = self._upset, self.row, self._rows.found
        assert upset
        proposed = self._propose(upset, bool(partition.edges))
        self._follow(row + 1, LEARN if proposed else GUESS)
        if not (partition.edges or upset.ringing):
            # Even a model that does not fit can then tell that the frequency has moved.
            plain, doubt = float(found.frequency[row]), float(found.frequency_uncertainty[row])
            moved = abs(plain - hertz) > NEW_FREQUENCY + COVERAGE * doubt
            if moved and self._tracker.is_in_range(plain):
                hertz = upset.frequency = plain
        self.reader.tune(partition, hertz)
        read = self._read_segment()
        young = self._rows.starts[row] - upset.fitted_at < LONGEST_RING * self._length
        upset.ringing = read.ringing and upset.broken and young
        upset.white = float(found.residual[row]) ** 2
        if not upset.vouched:  # Nothing then tells a ring, or noise in a band, from the signal.
            found.doubtful[row] = (
                self._follows_switching(partition) if upset.broken else read.contested
            )
        if upset.ringing or proposed:
            self._tracker.track["until_review"] = 0  # Else `follow` might pass the next window.
        self.row += 1

    def _follows_switching(self, partition: Partition) -> bool:
        """Whether the report's instant lies within a cycle after one."""
        rows, blocks = self._rows, self.reader.blocks
        position = blocks.position(rows.instants[self.row] - rows.starts[self.row])
        first, _ = partition.around(position)
        return first > 0 and (position - first) * blocks.size < self._rate / self._nominal

    def _propose(self, upset: Upset, broken: bool) -> bool:
        """Search for a new model if one is due. It ends the upset if the next window fits it."""
        start, wait = self._rows.starts[self.row], self._length * upset.patience
        if broken:
            upset.last_edge, upset.searched, upset.broken = start, False, True
        if upset.ringing:
            return False
        waited = start - upset.waiting_since >= LONGEST_WAIT * wait
        waited |= start - max(upset.last_edge, upset.waiting_since) >= QUIET_WAIT * wait
        if waited:
            upset.waiting_since = start
            upset.patience = min(BACK_OFF * upset.patience, MOST_BACK_OFF)
        elif broken or upset.searched or self._tracker.is_far_louder(upset.white):
            return False
        upset.proposed, upset.searched = self._tracker.propose(waited), True
        restless = self._tracker.restless >= RESTLESS * (1 + (upset.broken and not waited))
        if restless and upset.white and self._tracker.forget_tones(upset.white):
            self._follow(self.row + 1, LEARN)
            self._tracker.search_beside_band()
            upset.proposed = True
        return upset.proposed

    def _read_segment(self) -> Fundamental:
        """Put the reading of the instant's segment in place of the window's, if it is better."""
        reader, found, row = self.reader, self._rows.found, self.row
        start, instant = self._rows.starts[row], self._rows.instants[row]
        position = reader.blocks.position(instant - start)
        first, end = reader.partition.around(position)
        read = reader.read(position, first, end)
        guess = complex(found.phasor[row])
        size = max(abs(guess), abs(read.phasor) if read else 0.0)
        vague = max(float(found.phasor_uncertainty[row]), VAGUE * size) ** 2
        vague = min(vague, float(self._tracker.fit["power"]) + abs(guess) ** 2)
        if read and read.variance < vague:
            side = StepSide(read.phasor, read.variance, read.frequency, instant)
            found.dc[row] = reader.offset(read, position, first, end)
            found.residual[row] = residual = math.sqrt(read.innovation * reader.blocks.size)
        else:
            priors = reader.hertz, MOVING_PRIOR**2, 0.0, ROCOF_PRIOR**2
            side, first, residual = None, reader.blocks.number, 0.0
            ringing = bool(read and read.ringing)
            read = Fundamental(guess, vague, *priors, 0.0, lags=0, ringing=ringing, contested=True)
        uncertainty = math.sqrt(read.variance + reader.side_variance(read, position, first, end))
        found.phasor[row], found.phasor_uncertainty[row] = read.phasor, uncertainty
        found.noise[row] = min(uncertainty, residual * math.sqrt(SEGMENT_NOISE / self._length))
        found.frequency_uncertainty[row] = self._frequency_uncertainty(read)
        found.frequency[row], found.rocof[row] = read.frequency, read.rocof
        found.rocof_uncertainty[row] = math.sqrt(read.rocof_variance)
        self._write_steps(row, self.steps.in_upset(reader, start, instant, side))
        return read

    def _frequency_uncertainty(self, read: Fundamental) -> float:
        found, row, spread = self._rows.found, self.row, math.sqrt(read.frequency_variance)
        if not self.reader.partition.edges:  # Then the window's own frequency is a bound.
            plain = abs(found.frequency[row] - read.frequency) + found.frequency_uncertainty[row]
            spread = min(spread, plain + NEW_FREQUENCY)
        return max(spread, feigned(read.frequency - self._last_frequency))
