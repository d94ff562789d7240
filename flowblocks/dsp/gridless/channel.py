"""One channel from report to report: steady while its window's model fits, and else upset."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import steady
from flowblocks.dsp.gridless.model import Model, Shape
from flowblocks.dsp.gridless.steady import ACCEPT, CHECK, GUESS, LEARN, follow
from flowblocks.dsp.gridless.steps import PhasorStep, StepFinder, StepSide
from flowblocks.dsp.gridless.tracking import SLIVER, Saved, Tracker, model_of
from flowblocks.dsp.gridless.upsets import (
    MOVING_PRIOR,
    ROCOF_PRIOR,
    Blocks,
    Fundamental,
    Partition,
    SegmentReader,
)

QUIET_WAIT, LONGEST_WAIT = 1.0, 4.0
"""Windows after which an upset may be the new normal: without switchings, and with them."""
BACK_OFF, MOST_BACK_OFF = 1.5, 16.0
"""The factor by which those waits grow each time that it is not, and in all."""
LONGEST_RING = 25
"""Windows for which a ring beside the fundamental is not taken for its modulation."""
RESTLESS = 2
"""Models with swelling tones: so many mean noise in a band."""
NEW_FREQUENCY = 0.1
"""Hz, beyond four uncertainties, by which the frequency must move for the carrier to follow."""
VAGUE = 0.1
"""Of the magnitude: the least uncertainty of a reading from a model that does not fit."""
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
    frequency: float  # the last good one, or 0
    waiting_since: int
    last_edge: int  # the last window that held one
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
        self._sliver, self._nominal, self._band = SLIVER * shape.guard, nominal, band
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
        elif upset:
            worth_a_try, upset.proposed = upset.proposed or reason != steady.UNUSUAL, False
            return worth_a_try and not upset.ringing and tracker.confirm()
        elif reason == steady.REVIEW:
            carried, trusted = None, tracker.review()
        else:
            carried, slid = tracker.saved(), 0 if self._jumps_at is None else start - self._jumps_at
            trusted = tracker.mend(carried, slid, alarmed=reason == steady.UNUSUAL)
        self._jumps_at = start if trusted and tracker.model["jumps"] else None
        if not trusted:
            self._begin_upset(carried)
        return trusted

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
        hertz = float(track["frequency"]) or self._nominal
        return StepSide(complex(track["phasor"]), float(track["variance"]), hertz, time)

    def _write_steps(self, row: int, steps: list[PhasorStep]) -> None:
        found = self._rows.found
        for step in steps:
            peak = np.abs(self._tracker.window.samples).max()
            if (
                max(
                    abs(step.after),
                    abs(step.before) * (step.time > self._rows.starts[row] + 3 * self._sliver),
                )
                > peak
            ):
                continue  # No fundamental is larger than its samples.
            for slot in np.flatnonzero(np.isnan(found.step_time[row]))[:1]:
                found.step_time[row, slot] = (step.time - self._rows.instants[row]) / self._rate
                found.step_before[row, slot], found.step_after[row, slot] = step.before, step.after

    def _begin_upset(self, carried: Saved | None) -> None:
        tracker, starts = self._tracker, self._rows.starts
        if carried is not None:
            self.steps.level = self._last_steady(self.row - 1)
        model = Model.new() if carried is None else model_of(carried)
        hertz, start = float(tracker.track["frequency"]), starts[self.row]
        self._upset = Upset(model, starts[self.row - 1], hertz, start, start)
        tracker.fall_back(carried)

    def load_upset(self) -> tuple[float, float]:
        """Give the window to `reader`. Returns the last good frequency or 0, and its variance."""
        tracker, upset = self._tracker, self._upset
        assert upset
        since = self._rows.starts[self.row] - upset.fitted_at
        self.reader.load(
            self._rows.windows[self.row], float(tracker.fit["power"]), upset.carried, since
        )
        return upset.frequency, float(tracker.track["frequency_variance"])

    def measure_upset(self, partition: Partition, hertz: float) -> None:
        """Report on the window, with the carrier at this frequency."""
        upset, row, found = self._upset, self.row, self._rows.found
        assert upset
        unknown = not self._tracker.noise["windows"]
        proposed = self._propose(upset, bool(partition.edges))
        if (
            proposed
            and unknown
            and not partition.edges
            and self._tracker.is_calm()
            and self._is_unbroken()
        ):
            self.row = self._follow(row + 1, ACCEPT)[0]  # As a first window would be.
            self._after_report(row)
            return
        self._follow(row + 1, LEARN if proposed else GUESS)
        # Without switchings, even a model that does not fit can tell that the frequency has moved.
        plain, doubt = float(found.frequency[row]), 4 * float(found.frequency_uncertainty[row])
        moved = abs(plain - hertz) > NEW_FREQUENCY + doubt
        if moved and not (partition.edges or upset.ringing) and self._tracker.is_in_range(plain):
            hertz = upset.frequency = plain
        self.reader.partition, self.reader.hertz = partition, hertz
        young = self._rows.starts[row] - upset.fitted_at < LONGEST_RING * self._length
        upset.ringing = self._read_segment() and upset.broken and young
        upset.white = float(found.residual[row]) ** 2
        # With no steady window before it, nothing tells a fresh ring from the signal's own tones.
        found.doubtful[row] = not upset.carried["count"] and self._follows_switching(partition)
        if upset.ringing:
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
        elif broken or upset.searched:
            return False
        upset.proposed, upset.searched = self._tracker.propose(waited), True
        restless = self._tracker.restless >= RESTLESS * (1 + (upset.broken and not waited))
        if restless and upset.white and self._tracker.forget_tones(upset.white):
            self._follow(self.row + 1, LEARN)
            self._tracker.search_beside_band()
            upset.proposed = True
        return upset.proposed

    def _read_segment(self) -> bool:
        """Put the reading of the instant's segment in place of the window's, if it is better."""
        reader, rows, found, row = self.reader, self._rows, self._rows.found, self.row
        position = reader.blocks.position(rows.instants[row] - rows.starts[row])
        first, end = reader.partition.around(position)
        read = reader.read(position, first, end)
        ringing = bool(read and read.ringing)
        guess = complex(found.phasor[row])
        size = max(abs(guess), abs(read.phasor) if read else 0.0)
        vague = max(float(found.phasor_uncertainty[row]), VAGUE * size) ** 2
        vague = min(vague, float(self._tracker.fit["power"]) + abs(guess) ** 2)
        if read and read.variance < vague:
            side = StepSide(read.phasor, read.variance, read.frequency, rows.instants[row])
            found.dc[row] = reader.offset(read, position, first, end)
        else:
            priors = reader.hertz, MOVING_PRIOR**2, 0.0, ROCOF_PRIOR**2
            side, first = None, reader.blocks.number
            read = Fundamental(guess, vague, *priors, float(found.residual[row]))
        uncertainty = math.sqrt(read.variance + reader.side_variance(read, position, first, end))
        found.phasor[row], found.phasor_uncertainty[row] = read.phasor, uncertainty
        spread = math.sqrt(read.frequency_variance)
        if not reader.partition.edges:  # Then the window's own frequency is a bound.
            plain = abs(found.frequency[row] - read.frequency) + found.frequency_uncertainty[row]
            spread = min(spread, plain + NEW_FREQUENCY)
        found.frequency[row], found.rocof[row] = read.frequency, read.rocof
        found.frequency_uncertainty[row] = spread
        found.rocof_uncertainty[row] = math.sqrt(read.rocof_variance)
        found.residual[row] = read.residual
        found.component_frequency[row], found.component_order[row] = np.nan, 0
        found.component_phasor[row] = complex(np.nan, np.nan)
        noise = read.residual * math.sqrt(SEGMENT_NOISE / self._length)
        found.noise[row] = min(uncertainty, noise) if side else 0.0
        self._write_steps(
            row, self.steps.in_upset(reader, rows.starts[row], rows.instants[row], side)
        )
        return ringing
