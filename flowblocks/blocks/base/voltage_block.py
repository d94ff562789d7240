"""The base of blocks that follow voltages without a break, and report on the time just past."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.phasor_block import MIN_GAIN
from flowblocks.blocks.base.reporting import RANGE_SHARE
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers, channels_in, supply_voltages
from flowblocks.core.chunks import Samples, lead_of
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.status import Mark, Status
from flowblocks.core.streams import Framing, Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.power.half_cycles import MIN_SAMPLES_PER_CYCLE

_KEPT_CYCLES = 3


class VoltageBlock(Block, OnGrid):
    """Call `follow` in `configure`, and write `report`.

    Report k describes the time from instant k - 1 up to instant k. Instants are on the clock.
    """

    channels: tuple[str, ...] = param(
        (),
        "The voltages to follow; by default those named as three phases, or all but a neutral's.",
        live=False,
    )

    def reset(self, stream: Stream) -> None:
        """Begin anew with these channels."""
        raise NotImplementedError

    def report(self, stamp: dict[str, Any], edges: Floats) -> Any:
        """The reports for `history` between these positions, given their timing and flags."""
        raise NotImplementedError

    def follow(self, stream: Stream, reporting_rate: int) -> Stream:
        """The stream of reports on the chosen channels, so many a second."""
        stream = self.on_grid(stream)
        rate, nominal = stream.sample_rate, stream.nominal
        if rate < MIN_SAMPLES_PER_CYCLE * nominal:
            raise FlowError(
                f"{rate:g} samples/s is too slow for {nominal} Hz; "
                f"it needs {MIN_SAMPLES_PER_CYCLE * nominal} or more"
            )
        numbers = channel_numbers(self.channels, stream.names, "channels")
        self._numbers = numbers = numbers or supply_voltages(stream)
        if not numbers:
            raise FlowError("no channel is a voltage; name those to follow", parameter="channels")
        for channel in (stream.channels[number] for number in numbers):
            if abs(channel.gain_at(np.array([float(nominal)]))[0]) < MIN_GAIN:
                raise FlowError(
                    f"a filter before it removes {nominal} Hz from '{channel.name}'; "
                    "check nominal, or take the samples from before that filter"
                )
        neighbours = numbers == list(range(numbers[0], numbers[-1] + 1))  # These need no copy.
        self._columns = slice(numbers[0], numbers[-1] + 1) if neighbours else numbers
        others = set() if self.channels else set(channels_in("voltage", stream)) - set(numbers)
        self._left_out = [stream.names[number] for number in sorted(others)]
        self.rate, self.reporting_rate, self.cycle = rate, reporting_rate, rate / nominal
        self._disciplined = stream.disciplined
        band = (nominal * (1 - RANGE_SHARE), nominal * (1 + RANGE_SHARE))
        stream = replace(
            stream,
            channels=tuple(stream.channels[n] for n in numbers),
            framing=Framing(float(nominal), reporting_rate, 1, *band),
            truth=None,
        )
        # What is under way outlives a change of settings upstream.
        if not self.keeps_state(rate, nominal, stream.names):
            self.history = History(len(numbers))
            self._waiting: list[Samples] = []
            self._next: int | None = None
            self._starting = np.ones(len(numbers), bool)
            self.reset(stream)
        return stream

    def start(self) -> None:
        if self._left_out:
            self.notify(
                f"{self.type_name} leaves out {', '.join(self._left_out):.120}, as no phase of a "
                "supply; name the channels to follow others"
            )

    def take(self, samples: Samples, look_ahead: float) -> Any:
        """The reports that a chunk completes, once there are `look_ahead` cycles in all."""
        if self._next is None:
            self._lead = lead_of(samples.utc_ns)
            self._done = samples.start - 0.5
            self._next = self._first_after(samples.start + look_ahead * self.cycle)
        marks = None if samples.marks is None else samples.marks[:, self._columns]
        values = samples.values[:, self._columns]
        if marks is not None and (unsettled := marks & Mark.UNSETTLED.value != 0).any():
            starting = _start_up(unsettled, np.isnan(values), self._starting)
            values, self._starting = np.where(starting, np.nan, values), starting[-1]
        else:
            self._starting = np.isnan(values[-1])
        self._waiting.append(replace(samples, values=values, marks=marks))
        end = self._first_after(samples.end)
        return self._reports(end, math.inf) if end > self._next else None

    def take_rest(self) -> Any:
        """One report on what is left, flagged `SHORT_WINDOW`."""
        if self._next is None:
            return None
        end = self._waiting[-1].end if self._waiting else self.history.end
        return self._reports(self._next + 1, end - 0.5)

    def _first_after(self, sample: float) -> int:
        """The first report that needs this sample."""
        return math.floor(((sample + 1e-3) / self.rate + self._lead) * self.reporting_rate) + 1

    def _reports(self, end: int, last: float) -> Any:
        assert self._next is not None
        history = self.history
        if self._waiting:
            kept = math.floor(self._done - _KEPT_CYCLES * self.cycle)
            history.append(Samples.join(self._waiting), kept)
            self._waiting = []
        time = np.arange(self._next, end) / self.reporting_rate - self._lead
        edges = np.append(self._done, np.minimum(np.ceil(time * self.rate - 1e-3) - 0.5, last))
        status = np.zeros((len(time), len(self._numbers)), np.uint8)
        synchronised = np.full(len(time), self._disciplined)
        length = round(self.rate / self.reporting_rate)
        if last < math.inf:
            status |= Status.SHORT_WINDOW.value
            length = round(edges[1] - edges[0])
        firsts = np.ceil(edges[1:]).astype(np.int64) - length
        history.flag_reports(firsts, length, status, synchronised)
        stamp = {"start": self._next, "utc_ns": history.utc_ns, "time": time}
        self._next, self._done = end, float(edges[-1])
        return self.report(stamp | {"status": status, "synchronised": synchronised}, edges)


def _start_up(unsettled: Bools, missing: Bools, under_way: Bools) -> Bools:
    """The samples in which a filter settles from the start or a gap. They would pass for an event.

    Arrays are (samples, channels), and `under_way` is this result for the sample before them.
    """
    numbers = np.arange(len(missing))[:, None]
    began = np.maximum.accumulate(np.where(missing, numbers, np.where(under_way, -1, -2)))
    ended = np.maximum.accumulate(np.where(unsettled, -2, numbers))
    return np.asarray(missing | (began > ended))
