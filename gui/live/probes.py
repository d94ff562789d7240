"""What the run's thread leaves for the views: the recent past of each wire, in fixed memory."""

import copy
import math
import threading
import time
from bisect import bisect_left
from collections import deque
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flowblocks.blocks.estimation.scoring import QUANTITIES as ERRORS
from flowblocks.blocks.estimation.scoring import Score
from flowblocks.blocks.power.energy import SAVE_SECONDS
from flowblocks.core.channels import channels_in
from flowblocks.core.chunks import Event, Phasors, Readings, Reports, Samples
from flowblocks.core.status import Mark
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats

from ..plot.pyramid import Pyramid

TRENDED = (
    Quantity("Frequency", "Hz"),
    Quantity("Fundamental RMS"),
    Quantity("ROCOF", "Hz/s"),
    Quantity("Angle", "°"),
    Quantity("Angle from first channel", "°"),
)
VAGUEST_ANGLE = 0.3
"""Radians of uncertainty beyond which a phasor, such as that of a dead current, has no angle."""
_STALL_SECONDS = 0.1
_SETTLING_SECONDS = 2.0
_PACE_SECONDS = 2.0
MAX_CHANNELS = 32
"""The window shows this many of a stream's channels."""
KEPT_EVENTS = 1000
_KEPT_SECONDS = 6
_KEPT_VALUES = 1 << 22
_KEPT_REPORTS = 256
_KEPT_REPORT_SECONDS = 2
_STALE_SECONDS = 1.0
_TREND_LEVELS, _TREND_BATCH, _STATUS_BITS = 6, 32, 8
_MOST_BINS, _FEWEST_BINS, _VALUES_A_LEVEL = 4096, 256, 1 << 18


def trended(phasors: Phasors) -> Floats:
    """(reports, channels, quantities and then the uncertainty of each)"""
    phasor = phasors.phasor
    angles = np.angle(phasor, deg=True), np.angle(phasor * phasor[:, :1].conj(), deg=True)
    values = phasors.frequency, np.abs(phasor), phasors.rocof, *angles
    stated = phasors.frequency_uncertainty, phasors.phasor_uncertainty, phasors.rocof_uncertainty
    angle = angle_uncertainty(phasors)
    relative = np.hypot(angle, angle[:, :1])
    relative[:, 0] = np.nan
    return np.stack([*values, *stated, angle, relative], axis=-1)


def angle_uncertainty(phasors: Phasors) -> Floats:
    """In degrees, if all of the phasor's error lay across it; at most half a turn."""
    with np.errstate(all="ignore"):
        return np.minimum(np.degrees(phasors.phasor_uncertainty / np.abs(phasors.phasor)), 180)


class RateMeter:
    """Compares the promptest arrival of the first seconds with that of the latest ones.

    A chunk can come late but never early, so the promptest ones carry the least jitter.
    """

    def __init__(self, nominal: float) -> None:
        self._nominal = nominal
        self._period_ends = -math.inf
        self._first: tuple[float, float] | None = None
        self._promptest = (math.inf, 0.0)
        self.measured: float | None = None
        """Samples a second, once two periods have passed."""
        self.span = 0.0
        """The seconds over which it was measured."""

    def count(self, samples: int, now: float) -> None:
        """Note that the samples up to this number have arrived."""
        if now >= self._period_ends:
            self._close_period()
            self._period_ends = now + _SETTLING_SECONDS
        self._promptest = min(self._promptest, (now - samples / self._nominal, now))

    def _close_period(self) -> None:
        (lag, when), self._promptest = self._promptest, (math.inf, 0.0)
        if math.isinf(lag):
            return
        if self._first and self.measured:
            drift = (1 - self.measured / self._nominal) * (when - self._first[1])
            if abs(lag - self._first[0] - drift) > _STALL_SECONDS:  # The run was catching up.
                self._first = self.measured = None
        first_lag, first_when = self._first = self._first or (lag, when)
        if when - first_when >= _SETTLING_SECONDS:
            self.span = when - first_when
            self.measured = self._nominal * (1 - (lag - first_lag) / self.span)


class PaceMeter:
    """Seconds of signal played in each of the last few seconds."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float]] = deque()
        self.speed = math.inf
        """Infinite until it has been measured for long enough."""

    def count(self, played: float, now: float) -> None:
        """Note how far a run has come."""
        if self._marks and played < self._marks[-1][0]:  # It is another run.
            self._marks.clear()
            self.speed = math.inf
        self._marks.append((played, now))
        while now - self._marks[0][1] >= _PACE_SECONDS:
            before, then = self._marks.popleft()
            self.speed = (played - before) / (now - then)


class Ring:
    """Holds the rows numbered from `start` up to `end`."""

    def __init__(self, capacity: int, row: DTypeLike, first: int = 0) -> None:
        self._rows = np.zeros(capacity, row)
        self._first = self.end = first

    @property
    def start(self) -> int:
        """Number of the oldest row that is still held."""
        return max(self._first, self.end - len(self._rows))

    def append(self, rows: NDArray[Any]) -> None:
        """Add rows, forgetting the oldest."""
        self.end += len(rows)
        rows = rows[-len(self._rows) :]
        at = (self.end - len(rows)) % len(self._rows)
        fit = min(len(rows), len(self._rows) - at)
        self._rows[at : at + fit] = rows[:fit]
        self._rows[: len(rows) - fit] = rows[fit:]

    def read(self, start: int, end: int) -> NDArray[Any]:
        """A copy of those of these rows that are held."""
        start = max(start, self.start)
        count = max(0, min(end, self.end) - start)
        at = start % len(self._rows)
        head = self._rows[at : at + count]
        return np.concatenate([head, self._rows[: count - len(head)]])


class TrendRows(NamedTuple):
    """Over a long span a row holds the extremes of many reports, and the time of the first."""

    time: Floats
    low: Floats
    high: Floats
    """Both are (rows, channels, quantities)."""
    status: NDArray[np.uint8]
    """(rows, channels): every flag of those reports."""


class ReportTrend:
    """Days of reports in fixed memory, without losing an extreme or a flag.

    The pyramid's columns are the time, and then each channel's quantities and bits of status.
    """

    def __init__(self, channels: int, quantities: int) -> None:
        self._shape = channels, quantities + _STATUS_BITS
        columns = 1 + math.prod(self._shape)
        bins = min(max(_VALUES_A_LEVEL // columns, _FEWEST_BINS), _MOST_BINS)
        self._pyramid = Pyramid(columns, 1, [bins] * _TREND_LEVELS, np.float64)
        self._waiting: list[Floats] = []

    def append(self, time: Floats, values: Floats, status: NDArray[np.uint8]) -> None:
        """Add reports, with `values` as (reports, channels, quantities)."""
        rows = np.concatenate([values, np.unpackbits(status[..., None], axis=2)], axis=2)
        self._waiting.append(np.column_stack([time, rows.reshape(len(time), -1)]))
        if len(self._waiting) >= _TREND_BATCH or len(time) >= _TREND_BATCH:
            self._take_waiting()

    def _take_waiting(self) -> None:
        if self._waiting:
            self._pyramid.add(self._pyramid.end, np.concatenate(self._waiting))
            self._waiting = []

    def between(self, begin: float, end: float) -> TrendRows:
        """The finest rows that reach back to one time, up to another."""
        self._take_waiting()
        pyramid = self._pyramid
        for step in pyramid.steps:
            held = pyramid.held(step)
            if held.start == 0 or pyramid.read(step, held[:1], 0)[0, 0] <= begin:
                break
        first, last = pyramid.read(step, held, 0)[0].searchsorted([begin, end + 1e-9], "right")
        rows = pyramid.read(step, held[max(0, first - 1) : last])
        low, high = rows[:, 1:].transpose(0, 2, 1).reshape(2, -1, *self._shape)
        status = np.packbits(high[..., -_STATUS_BITS:] > 0, axis=2)[..., 0]
        return TrendRows(rows[0, 0], low[..., :-_STATUS_BITS], high[..., :-_STATUS_BITS], status)


class Probe:
    """Written by the run's thread and read by the window's, each holding the lock briefly."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.names = stream.names[:MAX_CHANNELS]
        self.main = next((n for n in channels_in("voltage", stream) if n < MAX_CHANNELS), 0)
        """The channel to show unless another is chosen: a voltage is there when no current is."""
        self.arrived = time.monotonic()
        self.utc_ns: int | None = None
        self._lock = threading.Lock()

    def suits(self, stream: Stream) -> bool:
        """Whether what is held still means the same under a changed stream."""
        return _meaning(stream) == _meaning(self.stream)

    def take(self, stream: Stream, chunk: Any) -> None:
        """Add a chunk."""
        with self._lock:
            self.stream, self.arrived, self.utc_ns = stream, time.monotonic(), chunk.utc_ns
            self._keep(chunk)

    def _keep(self, chunk: Any) -> None:
        raise NotImplementedError

    @property
    def newest(self) -> float:
        """Time of the newest item."""
        raise NotImplementedError

    @property
    def stale(self) -> bool:
        """Whether the next item is overdue."""
        framing = self.stream.framing
        allowed = _STALE_SECONDS + (1 / framing.reporting_rate if framing else 0)
        saved_first = any(quantity.over_time == "total" for quantity in self.stream.quantities)
        return time.monotonic() - self.arrived > allowed + saved_first * SAVE_SECONDS

    def frozen(self) -> Self:
        """A copy that no further chunk changes."""
        with self._lock:
            twin = copy.copy(self)
            for name, held in vars(self).items():
                if isinstance(held, Ring | ReportTrend | deque):
                    duplicate = copy.copy if isinstance(held, deque) else copy.deepcopy
                    setattr(twin, name, duplicate(held))
            return twin


def _meaning(stream: Stream) -> tuple[object, ...]:
    rate = stream.framing.nominal if stream.framing else stream.sample_rate
    return rate, stream.quantities, [(channel.name, channel.unit) for channel in stream.channels]


class SampleProbe(Probe):
    """Some seconds of a waveform, and a count of what went wrong with all of it."""

    def __init__(self, stream: Stream, first: Samples) -> None:
        super().__init__(stream)
        width = len(self.names)
        capacity = min(math.ceil(_KEPT_SECONDS * stream.sample_rate), _KEPT_VALUES // width)
        self._ring = Ring(capacity, (np.float64, (width,)), first.start)
        self.rate_meter = RateMeter(stream.sample_rate)
        self.waveforms = np.array([channel.waveform for channel in stream.channels])
        """Recorders also store angles and RMS values, which say nothing of the input's level."""
        self.gaps = self.lost = 0
        self.clipped_at = -math.inf
        """Signal time of the last clipped sample."""
        self._in_gap = False

    def _keep(self, samples: Samples) -> None:
        self._ring.append(samples.values[:, :MAX_CHANNELS])
        missing = np.asarray(np.isnan(samples.values).any(axis=1))
        if missing.any():
            self.gaps += int(np.count_nonzero(missing & ~np.append(self._in_gap, missing[:-1])))
            self.lost += int(np.count_nonzero(missing))
            self.rate_meter = RateMeter(self.stream.sample_rate)  # A gap's length is a guess.
        else:
            self.rate_meter.count(samples.end, self.arrived)
        self._in_gap = bool(missing[-1])
        marks = samples.marks
        if marks is not None and (marks[:, self.waveforms] & Mark.CLIPPED.value).any():
            self.clipped_at = samples.end / self.stream.sample_rate

    @property
    def newest(self) -> float:
        return (self.end - 1) / self.stream.sample_rate

    @property
    def start(self) -> int:
        """Number of the oldest sample that is held."""
        return self._ring.start

    @property
    def end(self) -> int:
        """Number of the sample after the newest."""
        return self._ring.end

    def centred(self, sample: int, channel: int, reach: int) -> Floats:
        """Up to `reach` samples either side of one, as many each side, short of a gap or an end."""
        reach = min(reach, sample - self.start, self.end - 1 - sample)
        return gapless_middle(self.read(sample - reach, sample + reach + 1)[1][:, channel])

    def since_gap(self, end: int, count: int, channels: list[int]) -> Floats:
        """Up to so many of these channels' samples before `end`, back to a gap."""
        values = self.read(end - count, end)[1][:, channels]
        return values[1 + np.flatnonzero(np.isnan(values).any(axis=1)).max(initial=-1) :]

    def read(self, start: int, end: int) -> tuple[int, Floats]:
        """Those of these samples that are held, after the number of the first of them."""
        with self._lock:
            return max(start, self._ring.start), self._ring.read(start, end)


def gapless_middle(values: Floats) -> Floats:
    """The middle of an odd number of samples, cut alike at both ends until it has no gap."""
    reach = len(values) // 2
    clear = int(np.abs(np.flatnonzero(~np.isfinite(values)) - reach).min(initial=reach + 1)) - 1
    return values[reach - clear : reach + clear + 1]


class ReportProbe(Probe):
    """The latest frames, phasors or readings, with their trend and, given the truth, errors."""

    def __init__(self, stream: Stream, first: Reports) -> None:
        super().__init__(stream)
        self.latest = first
        """The newest report is its last row."""
        self.quantities: tuple[Quantity, ...] = stream.quantities
        if isinstance(first, Phasors):
            self.quantities = TRENDED
        self.scored = isinstance(first, Phasors) and stream.truth is not None
        self._recent: deque[Reports] = deque(maxlen=_KEPT_REPORTS)
        self._events: deque[Event] = deque(maxlen=2 * KEPT_EVENTS)
        self._trend = ReportTrend(
            len(self.names), len(self.quantities) * (1 + isinstance(first, Phasors))
        )
        self._errors = ReportTrend(1, len(ERRORS))
        self._score = Score()
        self._nearest = math.nan, first, first

    @property
    def newest(self) -> float:
        return float(self.latest.time[-1])

    def suits(self, stream: Stream) -> bool:
        return super().suits(stream) and (stream.truth is None) == (self.stream.truth is None)

    def _keep(self, reports: Reports) -> None:
        self.latest = reports
        self._recent.append(reports[-_KEPT_REPORTS:] if len(reports) > _KEPT_REPORTS else reports)
        while reports.time[0] - self._recent[0].time[-1] > _KEPT_REPORT_SECONDS:
            self._recent.popleft()
        status = reports.status[:, :MAX_CHANNELS]
        self._events.extend(reports.events)
        if isinstance(reports, Readings):
            self._trend.append(reports.time, reports.values[:, :MAX_CHANNELS], status)
        elif isinstance(reports, Phasors):
            self._trend.append(reports.time, trended(reports)[:, :MAX_CHANNELS], status)
            self._keep_phasors(reports)

    def _keep_phasors(self, phasors: Phasors) -> None:
        if self.scored:
            self._score.configure(self.stream)
            worst = self._score.process(phasors).values.max(axis=1, keepdims=True)
            flags = np.bitwise_or.reduce(phasors.status, axis=1, keepdims=True)
            self._errors.append(phasors.time, worst, flags)

    def recent(self) -> list[Phasors]:
        """The chunks of about the last two seconds."""
        with self._lock:
            return [chunk for chunk in self._recent if isinstance(chunk, Phasors)]

    def nearest(self, time: float) -> Reports:
        """The one report nearest to a time; the newest if that is long before all that are held."""
        latest, (asked, then, found) = self.latest, self._nearest
        if asked != time or then is not latest:  # Each view asks in turn.
            self._nearest = time, latest, (found := self._search(time))
        return found

    def _search(self, time: float) -> Reports:
        with self._lock:
            chunks = list(self._recent) or [self.latest]
        if not chunks[0].time[0] - _KEPT_REPORT_SECONDS <= time <= chunks[-1].time[-1]:
            return chunks[-1][-1:]
        after = bisect_left(chunks, time, key=lambda chunk: chunk.time[-1])
        chunk = min(chunks[max(0, after - 1) : after + 1], key=lambda c: abs(c.time - time).min())
        row = int(np.argmin(abs(chunk.time - time)))
        return chunk[row : row + 1]

    def events(self) -> list[Event]:
        """The latest steps, or voltage events or alarms as they began and as they ended."""
        with self._lock:
            return list(self._events)

    def trend(self, begin: float, end: float) -> TrendRows:
        """Of `quantities`, and for phasors then of their uncertainties."""
        with self._lock:
            return self._trend.between(begin, end)

    def errors(self, begin: float, end: float) -> TrendRows:
        """Of TVE, FE and RFE, each of the worst channel."""
        with self._lock:
            return self._errors.between(begin, end)
