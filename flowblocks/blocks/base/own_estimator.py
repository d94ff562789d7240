"""Bases for an estimator that gives only phasor, frequency and ROCOF.

They supply the prefilter and the reporting instants, and hand the numbers to `PhasorBlock`, which
judges them as it does those of every other method.
"""

import math
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from flowblocks.blocks.base.phasor_block import PhasorBlock
from flowblocks.blocks.base.reporting import Reporting
from flowblocks.blocks.estimation.frame import Frame
from flowblocks.core.chunks import Frames, Phasors, Samples
from flowblocks.core.composite import Composite
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import param
from flowblocks.core.status import DOUBTED, Mark
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.estimates import Estimates, blank_estimates

Measurement = tuple[complex, float, float]
"""Complex RMS, with the phase that the cosine has at that moment; Hz; and Hz/s."""

_NOTHING = math.nan, math.nan, math.nan
_ONE_FOR_ONE = "track must yield once for each sample; loop with `for sample in samples`"
_CHECKED_CYCLES = 2
_MOST_MISSED = 0.1
"""The share by which the samples may contradict a phasor that is not flagged."""
_UPSETTING = (DOUBTED | Mark.CLIPPED).value


class _OwnEstimator(Composite, Reporting):
    output = Phasors

    def _wire_frames(self, graph: Graph, frame: type[Frame], cycles: float) -> None:
        graph.add("anti_alias", "anti_alias")
        graph.add("frame", frame(cycles=cycles, **self.framing()))
        graph.connect("samples -> anti_alias -> frame")


class WindowEstimator(_OwnEstimator):
    """Samples to phasors, one window at a time. Write `measure`."""

    cycles: float = param(4.0, "The window in nominal cycles.", min=0.25, max=100)

    def measure(self, window: Floats, time: Floats, nominal: float) -> Measurement:
        """One channel's window, with each sample's seconds from the reporting instant."""
        raise NotImplementedError(f"{type(self).__name__} has no measure method")

    def wire(self, graph: Graph) -> str:
        self._wire_frames(graph, Frame, self.cycles)
        graph.add("measure", _Measuring(self))
        graph.connect("frame -> measure")
        return "measure"


class TrackingEstimator(_OwnEstimator):
    """Samples to phasors, one sample at a time, as a loop or a filter works. Write `track`."""

    settling: float = param(
        0.1,
        "Reports are flagged poor_fit for this long after the start, a gap or clipping.",
        unit="s",
        min=0,
    )

    def track(
        self, samples: Iterator[float], sample_rate: float, nominal: float
    ) -> Iterator[Measurement]:
        """Yield once for each sample. It is called anew for each channel, and after a gap."""
        raise NotImplementedError(f"{type(self).__name__} has no track method")

    def wire(self, graph: Graph) -> str:
        self._wire_frames(graph, _TrailingFrame, _CHECKED_CYCLES)
        graph.add("track", _Tracking(self))
        graph.connect("frame -> track")
        graph.connect("anti_alias -> track.samples")
        return "track"


class _TrailingFrame(Frame):
    """Its windows end just after their instants, so that judging a report hardly delays it."""

    def _samples_after_middle(self, stream: Stream) -> int:
        return self._half - 1


class _Measuring(PhasorBlock):
    samples_per_cycle = 0
    rows_for_threads = sys.maxsize  # The user's code need not be safe among threads.

    def __init__(self, method: WindowEstimator) -> None:
        super().__init__()
        self._method = method

    def estimator(self, stream: Stream) -> Any:
        def measure(windows: Floats, offsets: Floats) -> Estimates:
            times = _sample_times(stream, offsets)
            rows = [
                self._method.measure(window.copy(), time.copy(), stream.framed.nominal)
                if np.ptp(window) > 0  # Neither a gap nor silence.
                else _NOTHING
                for window, time in zip(windows, times, strict=True)
            ]
            return _estimates(_numbers(rows), windows, times)

        return measure


class _Tracking(PhasorBlock):
    reads_off_centre = True
    samples_per_cycle = 0
    rows_for_threads = sys.maxsize

    def __init__(self, method: TrackingEstimator) -> None:
        super().__init__()
        self._method = method

    def configure(self, stream: Stream, _: Stream) -> Stream:  # type: ignore[override]
        self._tracks: list[_TrackedChannel] = []
        return super().configure(stream)

    def estimator(self, stream: Stream) -> "_TrackedChannel":
        self._tracks.append(_TrackedChannel(self._method, stream))
        return self._tracks[-1]

    def process(self, frames: Frames, samples: Samples) -> Phasors | None:  # type: ignore[override]
        for channel, track in enumerate(self._tracks):
            marks = None if samples.marks is None else samples.marks[:, channel]
            track.follow(samples.start, samples.values[:, channel], marks, frames.time)
        return super().process(frames) if len(frames) else None


class _TrackedChannel:
    """The user's generator on one channel, and what it gave at the latest reporting instants."""

    def __init__(self, method: TrackingEstimator, stream: Stream) -> None:
        self._method, self._stream = method, stream
        self._unread: deque[float] = deque()
        self._generator: Iterator[Measurement] | None = None
        self._last_upset: int | None = None

    def follow(self, start: int, values: Floats, marks: Any, instants: Floats) -> None:
        """Take these samples, and keep the measurements at the instants that lie among them."""
        rate = self._stream.sample_rate
        rows = np.floor(instants * rate + 1e-3).astype(np.int64) - start
        rows = rows.clip(0, len(values) - 1)
        given = list(map(self._step, values.tolist()))
        self._found = _numbers([given[row] for row in rows.tolist()])
        ahead = instants - (start + rows) / rate
        with np.errstate(all="ignore"):
            self._found[:, 0] *= np.exp(2j * np.pi * self._found[:, 1].real * ahead)
            self._found[:, 1] += np.nan_to_num(self._found[:, 2].real) * ahead
        upset = np.isnan(values) if marks is None else np.isnan(values) | (marks & _UPSETTING != 0)
        before = start if self._last_upset is None else self._last_upset
        latest = np.maximum.accumulate(np.where(upset, start + np.arange(len(values)), before))
        self._last_upset = int(latest[-1])
        self._unsettled: Bools = start + rows - latest[rows] < self._method.settling * rate

    def __call__(self, windows: Floats, offsets: Floats, /) -> Estimates:
        found = _estimates(self._found, windows, _sample_times(self._stream, offsets))
        found.doubtful[self._unsettled] = True
        return found

    def _step(self, sample: float) -> Measurement:
        if math.isnan(sample):
            self._generator = None
            return _NOTHING
        if self._generator is None:
            rate, nominal = self._stream.sample_rate, self._stream.framed.nominal
            self._generator = iter(self._method.track(self._samples(), rate, nominal))
        self._unread.append(sample)
        given = next(self._generator, None)
        if given is None or self._unread:
            raise FlowError(_ONE_FOR_ONE)
        return given

    def _samples(self) -> Iterator[float]:
        while self._unread:
            yield self._unread.pop()
        raise FlowError(_ONE_FOR_ONE)


def _sample_times(stream: Stream, offsets: Floats) -> Floats:
    """(windows, length) seconds from each window's instant."""
    length = stream.framed.length
    return np.asarray((np.arange(length) - length // 2) / stream.sample_rate - offsets[:, None])


def _numbers(rows: list[Measurement]) -> Any:
    """(rows, 3), with NaN for whatever is not finite."""
    try:
        numbers = np.array(rows, np.complex128).reshape(len(rows), 3)
    except (TypeError, ValueError):
        problem = f"must give three numbers: phasor, frequency and ROCOF, not {rows[-1]!r:.80}"
        raise FlowError(problem) from None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _estimates(numbers: Any, windows: Floats, times: Floats) -> Estimates:
    """A row is doubted if its tone, taken from the samples, leaves much at that frequency.

    missed = √2 Σ w (x - √2 Re(X e^jωt)) e^-jωt / Σ w, with w a Hann window.
    """
    found = blank_estimates(len(numbers))
    phasor, frequency, rocof = numbers.T
    found.phasor[:], found.frequency[:], found.rocof[:] = phasor, frequency.real, rocof.real
    carrier = np.exp(2j * np.pi * found.frequency[:, None] * times)
    weights = np.hanning(windows.shape[1])
    weights /= weights.sum()
    left = windows - np.sqrt(2) * (phasor[:, None] * carrier).real
    left -= (left @ weights)[:, None]
    missed = np.sqrt(2) * np.abs((left * carrier.conj()) @ weights)
    found.doubtful[:] = missed > _MOST_MISSED * np.abs(phasor)
    return found
