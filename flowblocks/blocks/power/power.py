"""Power, of the fundamental and of the whole waveforms."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.derived import clear_phasors, dead_as_zero, readings, unmeasured
from flowblocks.blocks.base.harmonic_fit import CountsDc, FitReadout, Fitted, Locked, gains
from flowblocks.blocks.base.metering import Metering, Wattmeter
from flowblocks.core.chunks import Frames, Phasors, Readings, Reports, Samples
from flowblocks.core.graph import Graph
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.power.comb import element_means
from flowblocks.dsp.power.wiring import power_factor, products

_POOR_FIT = np.uint8(Status.POOR_FIT)
_UNCERTAINTIES, _NEGLIGIBLE = 4, 0.01
_WIDEBAND_RATE = 50_000.0
_KEPT_SECONDS = 0.3
"""The longest window, with the prefilter's length and some to spare."""


class Power(Metering):
    """Watts, var, VA and power factor of the fundamental, by phase and in total, on any wiring.

    Q is positive when the current lags, and the power factor has the sign of P. A total's S is
    that of its P and Q. Harmonics are left out: `true_power` counts them. Where the angles show a
    clamp on the wrong phase, the reports are `invalid` and a notice names the mend.
    """

    def configure(self, stream: Stream) -> Stream:
        self._meter = Wattmeter(self, stream)
        return self._meter.stream

    def process(self, phasors: Phasors) -> Readings:
        meter, idle = self._meter, unmeasured(phasors.status)
        phasors = dead_as_zero(phasors)
        # A dead current is a load that is off, but a dead voltage may be a blown fuse.
        idle[:, meter.voltage_channels] = False
        phasors = replace(phasors, status=phasors.status & ~(idle * _POOR_FIT))
        shifts, status = meter.check(clear_phasors(phasors), phasors.status)
        voltage = meter.voltages.of(phasors.phasor) * np.exp(1j * shifts)
        power = meter.totalled(voltage * meter.currents.of(phasors.phasor).conj())
        if (status & _POOR_FIT).any():
            # The most that each doubtful current can be. An idle phase then spoils no total.
            most = np.abs(phasors.phasor) + _UNCERTAINTIES * phasors.phasor_uncertainty
            most[:, meter.voltage_channels] = np.nan
            most[phasors.status & _POOR_FIT == 0] = 0
            doubt = np.abs(voltage * meter.currents.of(most) + meter.voltages.of(most))
            status[meter.totalled(doubt) < _NEGLIGIBLE * np.abs(power)] &= ~_POOR_FIT
        columns = [power.real, power.imag, np.abs(power), power_factor(power.real, np.abs(power))]
        return readings(phasors, status, np.stack(columns, axis=2))


class TruePower(CountsDc, Metering, Locked):
    """A wattmeter: power and RMS of the whole waveforms, over 10 cycles (12 at 60 Hz).

    P is the mean of voltage times current and S the product of their RMS, so the power factor
    counts distortion too. Q is the fundamental's, positive when the current lags. The total's S is
    the sum of the pairs', and its voltage and current are their quadratic means. DC counts, but
    a sensor's bias does not. Wirings are found and checked as in `power`.
    """

    output = Readings

    def reference_numbers(self, stream: Stream) -> list[int]:
        if self.reference:
            return super().reference_numbers(stream)
        return Wattmeter(self, stream).voltage_channels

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
        meter = self._meter = Wattmeter(self, stream, ("voltage", "V"), ("current", "A"))
        self.watch_dc(stream, meter.voltage_channels, meter.current_channels)
        # Another supply may run at another frequency than the one that is fitted.
        supplies = sum(
            not {*c.voltages}.isdisjoint(meter.voltage_channels) for c in stream.circuits
        )
        self._is_voltage = np.isin(range(len(stream.channels)), meter.voltage_channels)
        self._judged = self._is_voltage & (supplies > 1)
        return meter.stream

    def measure(self, fitted: Fitted) -> Readings:
        meter = self._meter
        tones = np.where(np.isnan(fitted.tones), fitted.combs.tones, fitted.tones)
        rest = self._wideband.rest(fitted, tones, meter)
        tones[..., 0], doubted = self.counted_dc(fitted)
        doubted |= fitted.doubted & (self._judged | self._is_voltage & fitted.noisy)
        status = fitted.status | doubted * np.uint8(Status.POOR_FIT)
        shifts, status = meter.check(np.where(fitted.noisy, np.nan, fitted.tones[..., 1]), status)
        voltage, current = meter.voltages.of(tones), meter.currents.of(tones)
        if shifts.any():
            # A balanced phase is the same waveform later. What is no harmonic of it is unknown.
            voltage *= np.exp(1j * shifts[..., None] * np.arange(tones.shape[2]))
            rest[0][shifts != 0] = 0
        means = products(voltage, current) + rest
        active, squares = means[0], np.maximum(means[1:], 0)
        reactive = (voltage[..., 1] * current[..., 1].conj()).imag
        p, q, s = map(meter.totalled, (active, reactive, np.sqrt(squares[0] * squares[1])))
        counts = meter.totalled(np.ones_like(active))
        rms = (np.sqrt(meter.totalled(square) / counts) for square in squares)
        return readings(
            fitted.frames, status, np.stack([p, q, s, power_factor(p, s), *rms], axis=2)
        )


class WidebandReadout(FitReadout):
    """Keeps the samples of each window until its fit has been measured."""

    aligns_inputs = False

    def configure(self, fits: Stream, samples: Stream) -> Stream:  # type: ignore[override]
        self.rate, self.channels = samples.sample_rate, samples.channels
        self._recent: deque[Samples] = deque()
        self._waiting: deque[Fitted] = deque()
        self._is_wider = samples.sample_rate != fits.sample_rate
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

    def rest(self, fitted: Fitted, tones: Complexes, meter: Wattmeter) -> Floats:
        """(3, reports, elements): what DC and harmonics leave of the means of v i, v² and i²."""
        v, i, rate = meter.voltages, meter.currents, self.rate
        means = np.zeros((3, len(tones), len(v.channels)))
        if not self._is_wider:
            for row, rest in fitted.combs.rests.items():
                means[:, row] = products(v.of(rest, axis=0), i.of(rest, axis=0))
            return means
        # The fit has seen only the band of the harmonics, so go back to the samples.
        middles, dc = (fitted.frames.time - fitted.frames.offset) * rate, tones[..., 0].real.copy()
        for row in np.flatnonzero(~unmeasured(fitted.status).all(axis=1)).tolist():
            span = self._span(middles[row], fitted.cycles * rate / fitted.frequency[row])
            means[:, row] = element_means(*span, v, i, dc[row])
        sampled = tones[..., 1:]
        if any(channel.responses for channel in self.channels):
            passed = gains(self.channels, fitted.frequency, np.arange(1.0, tones.shape[2]))
            sampled = np.where(np.isnan(fitted.tones[..., 1:] * passed), sampled, sampled * passed)
        return means - products(v.of(sampled), i.of(sampled))

    def _span(self, middle: float, length: float) -> tuple[Floats, float, float]:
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
