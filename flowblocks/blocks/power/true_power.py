import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from flowblocks.blocks.power._bias import CountsDc
from flowblocks.blocks.power._derived import readings, unmeasured
from flowblocks.blocks.power._locked import FitReadout, Locked
from flowblocks.blocks.power._pairs import Paired, power_columns
from flowblocks.blocks.power._tones import gains
from flowblocks.blocks.power._windows import Fitted
from flowblocks.core.chunks import Frames, Readings, Reports, Samples
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.power.cycles import cycle_means

_WIDEBAND_RATE = 50_000.0
_KEPT_SECONDS = 0.3
"""The longest window, with the prefilter's length and some to spare."""


class TruePower(CountsDc, Paired, Locked):
    """Power and RMS of the whole waveforms, over 10 cycles (12 at 60 Hz), five times a second.

    P is the mean of voltage times current and S the product of their RMS, so the power factor
    counts distortion too. Q is the fundamental's, positive when the current lags. The total's S is
    the sum of the pairs', and its voltage and current are their quadratic means. DC counts, but
    a sensor's bias does not.
    """

    output = Readings

    def reference_numbers(self, stream: Stream) -> list[int]:
        if self.reference:
            return super().reference_numbers(stream)
        return [int(n) for n in dict.fromkeys(self.pair(stream).voltages)]

    def wire(self, graph: Graph) -> str:
        samples = "samples"
        # Only where it is needed, since the fit is then no longer that of `harmonics`.
        if self.input_streams[samples].sample_rate >= 2 * _WIDEBAND_RATE:
            graph.add("band_limit", "anti_alias", bandwidth=20_000.0, rate=_WIDEBAND_RATE)
            graph.connect(samples, samples := "band_limit")
        self._wideband = WidebandReadout(self)
        graph.add("readout", self._wideband)
        graph.connect(self.wire_fit(graph, samples), "readout")
        graph.connect(samples, "readout.samples")
        return "readout"

    def describe(self, stream: Stream) -> Stream:
        pairs = self._pairs = self.pair(stream, ("voltage", "V"), ("current", "A"))
        self._columns = np.column_stack([pairs.voltages, pairs.currents])
        self.watch_dc(stream, pairs.voltages.tolist(), pairs.currents.tolist())
        return pairs.stream

    def measure(self, fitted: Fitted) -> Readings:
        pairs, frames = self._pairs, fitted.frames
        if self.phases_in_doubt:
            doubted = fitted.doubted | (fitted.status != 0)
            self.check_phases(pairs, np.where(doubted, np.nan, fitted.tones[..., 1]))
        active, reactive, *squares = self._means(fitted)
        apparent = np.sqrt(squares[0] * squares[1])
        columns = power_columns(*map(pairs.totalled, (active, reactive, apparent)))
        counts = pairs.totalled(np.ones_like(active))
        columns += [np.sqrt(pairs.totalled(square) / counts) for square in squares]
        return readings(frames, pairs.status(fitted.status), np.stack(columns, axis=2))

    def _means(self, fitted: Fitted) -> list[Floats]:
        """P, Q and the mean squares of voltage and current, as (reports, pairs)."""
        pairs = self._pairs
        tones = np.where(np.isnan(fitted.tones), fitted.combs.tones, fitted.tones)
        rest = self._rest(fitted, tones)
        tones[..., 0] = self.counted_dc(fitted)
        voltage, current = tones[:, pairs.voltages], tones[:, pairs.currents]
        if pairs.shifts.any():
            # A balanced phase is the same waveform later. What is no harmonic of it is unknown.
            voltage *= np.exp(1j * np.outer(pairs.shifts, np.arange(tones.shape[2])))
            rest[0][:, pairs.shifts != 0] = 0
        means, watts = _products(voltage, current) + rest, pairs.volts * pairs.amperes
        return [
            means[0] * watts,
            (voltage[..., 1] * current[..., 1].conj()).imag * watts,
            np.maximum(means[1], 0) * pairs.volts**2,
            np.maximum(means[2], 0) * pairs.amperes**2,
        ]

    def _rest(self, fitted: Fitted, tones: Complexes) -> Floats:
        """(3, reports, pairs): what DC and the harmonics leave of the means of v i, v² and i²."""
        v, i, rate = self._pairs.voltages, self._pairs.currents, self._wideband.rate
        means = np.zeros((3, len(tones), len(v)))
        if self.stream.sample_rate == rate:
            for row, rest in fitted.combs.rests.items():
                means[:, row] = _products(rest[v], rest[i])
            return means
        # The fit has seen only the band of the harmonics, so go back to the samples.
        middles, dc = (fitted.frames.time - fitted.frames.offset) * rate, tones[..., 0].real.copy()
        for row in np.flatnonzero(~unmeasured(fitted.status).all(axis=1)).tolist():
            span = self._wideband.span(middles[row], fitted.cycles * rate / fitted.frequency[row])
            means[:, row] = cycle_means(*span, self._columns, dc[row])
        sampled, channels = tones[..., 1:], self._wideband.channels
        if any(channel.responses for channel in channels):
            passed = gains(channels, fitted.frequency, np.arange(1.0, tones.shape[2]))
            sampled = np.where(np.isnan(fitted.tones[..., 1:] * passed), sampled, sampled * passed)
        return means - _products(sampled[:, v], sampled[:, i])


class WidebandReadout(FitReadout):
    """Keeps the samples of each window until its fit has been measured."""

    aligns_inputs = False

    def configure(self, fits: Stream, samples: Stream) -> Stream:  # type: ignore[override]
        self.rate, self.channels = samples.sample_rate, samples.channels
        self._recent: deque[Samples] = deque()
        self._waiting: deque[Fitted] = deque()
        self._reach = fits.framed.length / fits.sample_rate / 2
        return super().configure(fits)

    def process(  # type: ignore[override]
        self, fits: Fitted, samples: Samples
    ) -> Iterator[Reports]:
        """Either may come first: the samples, or the fits that they complete."""
        recent = self._recent
        if samples is None:
            self._waiting.append(fits)
        else:
            while recent and recent[0].end < recent[-1].end - _KEPT_SECONDS * self.rate:
                recent.popleft()
            recent.append(samples)
        while self._waiting and recent and self._is_covered(self._waiting[0].frames):
            yield super().process(self._waiting.popleft())

    def finish(self) -> list[Reports]:
        return [FitReadout.process(self, fits) for fits in self._waiting]

    def _is_covered(self, frames: Frames) -> bool:
        end = (frames.time[-1] - frames.offset[-1] + self._reach) * self.rate
        return bool(self._recent[-1].end >= math.floor(end))

    def span(self, middle: float, length: float) -> tuple[Floats, float, float]:
        """Recent samples, and the rows among them at which a window begins and ends."""
        recent = self._recent
        # A short capture's window may reach a few samples past an end.
        first = max(min(middle - length / 2, recent[-1].end - 1 - length), recent[0].start)
        last = min(first + length, recent[-1].end - 1)
        start, end = math.floor(first), math.ceil(last) + 1
        parts = [
            chunk.values[max(0, start - chunk.start) : end - chunk.start]
            for chunk in recent
            if chunk.start < end and chunk.end > start
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts), first - start, last - start


def _products(voltage: Complexes | Floats, current: Complexes | Floats) -> Floats:
    """Re Σ v i*, Σ |v|² and Σ |i|², summed along the last axis."""
    factors = (current, voltage), (voltage, voltage), (current, current)
    return np.array([np.vecdot(one, other) for one, other in factors]).real
