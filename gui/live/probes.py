"""What the run's thread leaves for the views: the recent past of each wire, in fixed memory."""

import copy
import math
import threading
import time
from bisect import bisect_left
from collections import deque
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.estimation.score import QUANTITIES as ERRORS
from flowblocks.blocks.estimation.score import Score
from flowblocks.core.channels import channels_in
from flowblocks.core.chunks import Phasors, Readings, Reports, Samples
from flowblocks.core.events import Event
from flowblocks.core.status import Mark
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats

from .ring import Ring
from .trend import Trend

TRENDED = (
    Quantity("Frequency", "Hz"),
    Quantity("RMS"),
    Quantity("ROCOF", "Hz/s"),
    Quantity("Angle", "°"),
    Quantity("Angle from first channel", "°"),
)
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
        return time.monotonic() - self.arrived > allowed

    def frozen(self) -> Self:
        """A copy that no further chunk changes."""
        with self._lock:
            twin = copy.copy(self)
            for name, held in vars(self).items():
                if isinstance(held, Ring | Trend | deque):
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

    def read(self, start: int, end: int) -> tuple[int, Floats]:
        """Those of these samples that are held, after the number of the first of them."""
        with self._lock:
            return max(start, self._ring.start), self._ring.read(start, end)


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
        self._trend = Trend(
            len(self.names), len(self.quantities) * (1 + isinstance(first, Phasors))
        )
        self._errors = Trend(1, len(ERRORS))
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

    def trend(self, since: float) -> NDArray[Any]:
        """Rows of a `Trend` of `quantities`, and for phasors then of their uncertainties."""
        with self._lock:
            return self._trend.since(since)

    def errors(self, since: float) -> NDArray[Any]:
        """Rows of a `Trend` of TVE, FE and RFE, each of the worst channel."""
        with self._lock:
            return self._errors.since(since)
