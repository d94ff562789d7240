"""Least-mean-squares (LMS) kernels: an adaptive linear combiner, and the transversal filter.

The combiner has one complex weight w_h and one slope s_h for DC and for each harmonic:

    e = x - sum_h Re(w_h exp(j h phase))        g_h = 2 e exp(-j h phase), and g_0 = e
    w_h <- w_h + s_h + 2 z b_h g_h              s_h <- s_h + b_h^2 g_h

Each weight is thus a second-order loop of bandwidth b_h and damping z, with the step size 2 z b_h.
The transversal filter is normalised LMS, with step size mu, input u and desired signal d:

    y = w . u        w <- w + mu (d - y) u / (u . u + d^2)

That is equations 9 to 13 of the chirplet paper (docs/papers.md has the references), normalised.
The combiner is this project's stand-in for it where there is no desired signal.

The combiner starts from a least-squares fit, so that it needs no training samples. Under a Hann
window that is x(t) = c + Re(p(t) exp(j w t) + sum_h (a_h + s_h t) exp(j h w t)), where p is a
polynomial. The frequency is corrected by w <- w + Im(p'(0) / p(0)) until it converges.

The `Canceller` gives y = Re(w_1 exp(j phase)) + k * e: the combiner's fundamental, plus its error e
smoothed by a zero-phase Hann kernel k.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.least_squares import add_scaled, dot, fit, taylor_atoms

# Loop bandwidths are natural frequencies, as shares of the fundamental's frequency.
FUNDAMENTAL_BANDWIDTH = 0.3
MIN_BANDWIDTH, MAX_BANDWIDTH = 0.01, 0.16
BANDWIDTH_GAIN = 2.5
"""Times the root of a weight's recent change a cycle, which is a share of the fundamental."""
DAMPING = 0.8
FORGETTING_FACTOR = 0.95
FREQUENCY_BANDWIDTH = 0.02
"""Of the loop that tunes the references to the fundamental's frequency."""
TRANSIENT_THRESHOLD = 0.01
"""An error of this share of the fundamental, over twice its recent peak, is a sudden change."""

PHASE, OMEGA, CYCLES, PEAK, RECENT_PEAK, POWER, NORMALISER, WIDEST = range(8)
_ROUNDS = 4
_SLOPE_CYCLES = 3
"""In more cycles than this, each harmonic's slope is fitted too."""
_SIGNIFICANT = 20.0
"""A slope counts if it is this many times misfit / sqrt(samples), or about four standard errors."""
_LEAST_SHARE = 0.2
"""A tone with less of a stretch's power than this is no fundamental."""
START_CYCLES = 4
LOWEST_SHARE, HIGHEST_SHARE = 0.4, 2.4
"""The fundamental is followed between these multiples of the nominal frequency."""
_STABLE_CYCLE = 3.5
"""The fewest samples in a cycle at which the combiner is stable."""
_GOOD_FIT = 0.005


class Combiner(NamedTuple):
    """One entry a harmonic, from DC up. The model is `sum(Re(weights[h] exp(j h phase)))`."""

    weights: Complexes
    slopes: Complexes  # change of each weight a sample
    earlier: Complexes  # the weights a cycle ago
    drift: Floats
    bandwidths: Floats  # radians a sample
    references: Complexes
    state: Floats  # indexed by the names above; the peaks and the power are the error's


def combiner(
    weights: Complexes,
    slopes: Complexes,
    omega: float,
    error: Floats,
    widest: float = MAX_BANDWIDTH,
) -> Combiner:
    """One that starts from a fit, at phase zero. `error` is what that fit left.

    `widest` caps the loop bandwidth of DC and the harmonics.
    """
    bandwidths = np.zeros(len(weights))
    bandwidths[1] = FUNDAMENTAL_BANDWIDTH * omega
    drift = 0.1 * np.abs(weights / weights[1])  # Until it is known, large harmonics may drift.
    drift[0] = 0
    peak = np.abs(error).max()
    state = np.array(
        [0, omega, 0, peak, peak, np.mean(error**2), 1 / (1 + 2 * DAMPING * bandwidths[1]), widest]
    )
    return Combiner(weights, slopes, weights.copy(), drift, bandwidths, weights.copy(), state)


@kernel
def _end_cycle(model: Combiner) -> None:
    """Vary the step sizes. A weight that drifts gets a wide loop bandwidth. A steady one gets a
    narrow one, and so lets in little noise and little of the fundamental's own changes."""
    state, size = model.state, abs(model.weights[1])
    for h in range(len(model.weights)):
        moved = abs(model.weights[h] - model.earlier[h]) / size
        model.earlier[h] = model.weights[h]
        model.drift[h] = max(moved, FORGETTING_FACTOR * model.drift[h])
        bandwidth = min(
            max(BANDWIDTH_GAIN * math.sqrt(model.drift[h]), MIN_BANDWIDTH), state[WIDEST]
        )
        model.bandwidths[h] = state[OMEGA] * (FUNDAMENTAL_BANDWIDTH if h == 1 else bandwidth)
    # The update uses the error half way through it, which keeps any mix of step sizes stable.
    state[NORMALISER] = 1.0 / (1.0 + DAMPING * (2.0 * model.bandwidths.sum() - model.bandwidths[0]))
    state[RECENT_PEAK] = max(state[PEAK], 0.7 * state[RECENT_PEAK])
    state[PHASE], state[CYCLES], state[PEAK] = state[PHASE] - math.tau, state[CYCLES] + 1, 0.0


@kernel
def _predict(model: Combiner) -> float:
    turn = complex(math.cos(model.state[PHASE]), math.sin(model.state[PHASE]))
    reference, total = 1 + 0j, 0.0
    for h in range(len(model.weights)):
        model.references[h] = reference
        total += (model.weights[h] * reference).real
        reference *= turn
    return total


@kernel
def _adapt(model: Combiner, error: float) -> None:
    """The LMS update, for each weight and for its slope; then the references' frequency."""
    weights, slopes, state = model.weights, model.slopes, model.state
    for h in range(len(weights)):
        bandwidth = model.bandwidths[h]
        gradient = (2.0 if h else 1.0) * error * model.references[h].conjugate()
        weights[h] += slopes[h] + 2.0 * DAMPING * bandwidth * gradient
        slopes[h] += bandwidth * bandwidth * gradient
    power = weights[1].real ** 2 + weights[1].imag ** 2
    retune = FREQUENCY_BANDWIDTH * state[OMEGA] * (slopes[1] * weights[1].conjugate()).imag / power
    slopes[1] -= 1j * retune * weights[1]
    state[PHASE] += state[OMEGA]
    state[OMEGA] += retune


@kernel
def track(
    model: Combiner,
    band: tuple[float, float],
    samples: Floats,
    tone: Floats,
    errors: Floats,
    shares: Floats,
) -> int:
    """Split samples into the modelled fundamental and the error, and return how many were done.

    `shares` is the error's RMS over the last cycle, as a share of the fundamental's.
    It stops at a missing sample, at a sudden change, or when the fundamental is lost.
    """
    state = model.state
    for n in range(len(samples)):
        error, size = samples[n] - _predict(model), abs(model.weights[1])
        steady = abs(error) <= TRANSIENT_THRESHOLD * size + 2.0 * state[RECENT_PEAK]
        locked = band[0] < state[OMEGA] < band[1] and state[POWER] < size * size
        if not (math.isfinite(error) and (state[CYCLES] == 0 or (steady and locked))):
            return n
        tone[n] = (model.weights[1] * model.references[1]).real
        errors[n] = error * state[NORMALISER] * (1.0 + 2.0 * DAMPING * model.bandwidths[1])
        state[PEAK] = max(state[PEAK], abs(error))
        state[POWER] += (error * error - state[POWER]) * state[OMEGA] / math.tau
        shares[n] = math.sqrt(2.0 * state[POWER]) / size
        _adapt(model, error * state[NORMALISER])
        if state[PHASE] >= math.tau:
            _end_cycle(model)
    return len(samples)


@kernel
def transversal(taps: Floats, step: float, samples: Floats, desired: Floats, out: Floats) -> None:
    """Normalised LMS. `samples` begins `len(taps) - 1` before `desired` and `out` do.

    The taps rest while either signal is missing.
    """
    for n in range(len(out)):
        recent = samples[n : n + len(taps)]
        out[n] = dot(taps, recent)
        # The desired sample's share keeps the step finite as a signal starts out of silence.
        gain = step * (desired[n] - out[n]) / (dot(recent, recent) + desired[n] ** 2)
        if math.isfinite(gain):
            add_scaled(taps, gain, recent)


class Start(NamedTuple):
    """A combiner set for the first sample of a stretch."""

    model: Combiner
    misfit: float
    """RMS that it leaves of the stretch, as a share of the fundamental's."""


def find_start(
    samples: Floats, band: tuple[float, float], harmonics: int, widest: float = MAX_BANDWIDTH
) -> Start | None:
    """Fit the strongest tone within a band of radians a sample, with DC and its harmonics."""
    omega = _strongest(samples, band)
    if omega is None:
        return None
    half = (len(samples) - 1) / 2
    cycles = omega * len(samples) / math.tau
    order = min(3, max(1, int(cycles - 0.4)))
    highest = min(harmonics, int((math.pi - 0.25 * omega) / omega))
    if cycles < 1.4 or highest < 1:
        return None
    times = np.linspace(-1, 1, len(samples))
    weights = np.sqrt(np.hanning(len(samples) + 2)[1:-1])
    other_order = int(cycles > _SLOPE_CYCLES)
    count = 2 * (order + 1 + (highest - 1) * (other_order + 1)) + 1
    atoms, factor, found = np.empty((count, len(times))), np.empty((count, count)), np.empty(count)
    atoms[0] = weights
    for _ in range(_ROUNDS):
        tuned, row = omega, 1
        for h in range(1, highest + 1):
            row = taylor_atoms(
                atoms, row, times, weights, h * omega * half, order if h == 1 else other_order
            )
        residual = samples * weights
        fit(atoms, 0, count, factor, residual, found)
        terms = found[1::2] - 1j * found[2::2]
        offset = (terms[1] / terms[0]).imag
        omega += offset / half
        if not band[0] < omega < band[1]:
            return None
        if abs(offset) < 1e-4:
            break
    error = residual / weights
    misfit = math.sqrt(2 * np.sum(error**2) / (len(error) - count)) / abs(terms[0])
    if not misfit < 1:
        return None
    envelope = Polynomial(terms[: order + 1])
    levels, slopes = terms[order + 1 :: other_order + 1], np.zeros(highest + 1, np.complex128)
    if other_order:
        slopes[2:] = terms[order + 2 :: 2]
        slopes[np.abs(slopes) < _SIGNIFICANT * misfit * abs(terms[0]) / math.sqrt(len(error))] = 0
    first = np.array([found[0], envelope(-1), *(levels - slopes[2:])])
    slopes[1] = envelope.deriv()(-1)
    turns = np.exp(-1j * tuned * half * np.arange(len(first)))
    return Start(combiner(first * turns, slopes / half * turns, tuned, error, widest), misfit)


@lru_cache(maxsize=8)
def _hann(length: int) -> Floats:
    """Of unit sum."""
    window = np.hanning(length)
    return np.asarray(window / window.sum())


def _strongest(samples: Floats, band: tuple[float, float]) -> float | None:
    """Quick, since it is asked twice a cycle for as long as there is no fundamental."""
    window = _hann(len(samples))
    varying = samples - dot(samples, window)
    points = 4 << len(samples).bit_length()
    first, last = (min(round(edge / math.tau * points), points // 2) for edge in band)
    spectrum = np.abs(np.fft.rfft(varying * window, points)[first : last + 1])
    peak = int(spectrum.argmax())
    least = max(_LEAST_SHARE * dot(varying, varying), 1e-24 * dot(samples, samples)) / len(samples)
    return (first + peak) * math.tau / points if 2 * spectrum[peak] ** 2 > least else None


class Canceller:
    """Takes DC and harmonics out of a signal, and smooths its noise.

    The output is the combiner's fundamental plus its smoothed error, so whatever the fundamental's
    weight lags by is still there and no phase is shifted.
    """

    def __init__(self, cycle: float, harmonics: int, smoothing: int, widest: float) -> None:
        """`cycle` is a nominal cycle in samples; the smoother reaches `smoothing` either way."""
        shortest = max(cycle / HIGHEST_SHARE, _STABLE_CYCLE)
        self._band = (LOWEST_SHARE * math.tau / cycle, math.tau / shortest)
        self._harmonics, self._half, self._widest = harmonics, smoothing, widest
        self._stretch, self._hop = round(START_CYCLES * cycle), round(cycle / 2)
        taps = np.hanning(2 * smoothing + 3)[1:-1]
        self._taps = taps / taps.sum()
        self._model: Combiner | None = None
        self._waiting = np.empty(0)
        # Split, but not given out yet. The errors begin `smoothing` samples before the others.
        self._tone, self._shares = np.empty(0), np.empty(0)
        self._errors, self._begun = np.zeros(smoothing), False

    def push(self, samples: Floats, last: bool = False) -> None:
        """Take the next samples, of which these may be the `last`."""
        samples = np.concatenate([self._waiting, samples])
        tone, errors, shares = samples.copy(), np.zeros(len(samples)), np.full(len(samples), np.nan)
        done = 0
        while done < len(samples):
            if self._model:
                rest = np.s_[done:]
                done += track(
                    self._model, self._band, samples[rest], tone[rest], errors[rest], shares[rest]
                )
                self._model = self._model if done == len(samples) else None
            elif (passed := self._restart(samples[done:], last)) is None:
                break
            else:
                done += passed
        self._waiting = samples[done:]
        self._tone = np.concatenate([self._tone, tone[:done]])
        self._shares = np.concatenate([self._shares, shares[:done]])
        self._errors = np.concatenate([self._errors, errors[:done]])
        if last and len(self._errors):
            self._errors = np.pad(self._errors, (0, self._half), "reflect", reflect_type="odd")

    @property
    def weights(self) -> Floats:
        """The RMS that is learnt of DC and of each harmonic; none while there is no model."""
        sizes = np.abs(model.weights) if (model := self._model) else np.empty(0)
        sizes[1:] /= math.sqrt(2)
        return sizes

    @property
    def ready(self) -> int:
        """How many samples `take` can give."""
        return max(0, len(self._errors) - 2 * self._half)

    def take(self, count: int) -> tuple[Floats, Floats]:
        """The next output, and the error's share of it: NaN where the input passed as it was."""
        if not self._begun:  # Zeros beyond either end would put a kink in an interharmonic.
            half, self._begun = self._half, True
            self._errors[:half] = 2 * self._errors[half] - self._errors[2 * half : half : -1]
        smoothed = np.convolve(self._errors[: count + 2 * self._half], self._taps, "valid")
        taken = self._tone[:count] + smoothed, self._shares[:count]
        self._tone, self._shares = self._tone[count:], self._shares[count:]
        self._errors = self._errors[count:]
        return taken

    def _restart(self, samples: Floats, last: bool) -> int | None:
        """Try for a model. Returns how many samples must pass as they are, or None to wait."""
        stretch = self._stretch
        finite = np.isfinite(samples[: 2 * stretch])
        if not finite[0]:
            return int(finite.argmax()) or len(finite)
        whole = samples[: int(finite.argmin()) or len(finite)]
        complete = last or not finite.all() or len(whole) == 2 * stretch
        if len(whole) < stretch and not complete:
            return None
        start = self._fit(whole[:stretch])
        if start and start.misfit > _GOOD_FIT:
            if not complete:
                return None
            # A stretch with a change in it fits far worse than the one after it does.
            later = self._fit(whole[-stretch:])
            start = start if later and start.misfit < 2 * later.misfit else None
            # What is left is then noise or an interharmonic, which a longer fit keeps out better.
            if start and (both := self._fit(whole)) and both.misfit < 2 * start.misfit:
                start = both
        self._model = start.model if start else None
        return 0 if start else min(self._hop, len(whole))

    def _fit(self, samples: Floats) -> Start | None:
        if len(samples) < 3 * self._hop:
            return None
        return find_start(samples, self._band, self._harmonics, self._widest)


class TransversalFilter:
    """Normalised LMS, one cycle long, trained to turn a signal into a desired one."""

    def __init__(self, cycle: float, step: float) -> None:
        self._taps, self._step = np.zeros(round(cycle)), step
        self._past = np.full(len(self._taps) - 1, np.nan)
        # A tone's error falls by e in 2 / step samples.
        self._training_samples_left = math.ceil(20 / step)

    @property
    def weights(self) -> Floats:
        """The taps, that of the newest sample first."""
        return self._taps[::-1].copy()

    def __call__(self, samples: Floats, desired: Floats) -> tuple[Floats, Bools]:
        """The output, and where it is not clean. It is NaN until the filter has filled."""
        samples, out = np.concatenate([self._past, samples]), np.empty(len(desired))
        transversal(self._taps, self._step, samples, np.ascontiguousarray(desired), out)
        self._past = samples[len(desired) :]
        training_samples = np.cumsum(np.isfinite(out + desired) & (desired != 0))
        unclean = training_samples < self._training_samples_left
        self._training_samples_left -= int(training_samples[-1])
        return out, unclean
