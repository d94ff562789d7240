"""The two recursive estimators that papers most often compare with.

flowblocks comply gridless sogi_pll kalman --plugin examples/trackers.py --reporting-rate 50 --quick
"""

import cmath
import math

import numpy as np

from flowblocks import TrackingEstimator, param


class SogiPll(TrackingEstimator):
    """A second-order generalised integrator makes the quadrature, and a PI loop locks to it."""

    gain: float = param(1.414, "The integrator's damping, k.", above=0)
    bandwidth: float = param(8.0, "The loop's natural frequency.", unit="Hz", above=0)
    settling: float = param(0.3, "Reports are flagged for this long at first.", unit="s", min=0)

    def track(self, samples, sample_rate, nominal):
        step, loop = 1 / sample_rate, 2 * math.pi * self.bandwidth
        pair, angle, frequency, rocof = 0j, 0.0, nominal, 0.0
        for sample in samples:
            turn = 2 * math.pi * frequency * step
            pair *= cmath.exp(1j * turn)  # In phase + j quadrature, integrated exactly.
            pair += self.gain * turn * (sample - pair.real)
            error = cmath.phase(pair * cmath.exp(-1j * angle))
            change = loop**2 * error / (2 * math.pi)
            frequency = min(max(frequency + change * step, 0.7 * nominal), 1.3 * nominal)
            rocof += (change - rocof) * loop * step
            yield cmath.rect(abs(pair) / math.sqrt(2), angle), frequency, rocof
            angle = (angle + turn + math.sqrt(2) * loop * error * step) % math.tau


class Kalman(TrackingEstimator):
    """An extended Kalman filter on a rotating phasor, its frequency and its ROCOF."""

    wander: float = param(0.1, "The phasor's process noise beside the samples'.", above=0)
    jerk: float = param(2000.0, "The ROCOF's process noise, likewise.", above=0)
    settling: float = param(0.3, "Reports are flagged for this long at first.", unit="s", min=0)

    def track(self, samples, sample_rate, nominal):
        step, pair, frequency, rocof = 1 / sample_rate, 0j, nominal, 0.0
        noise = np.diag([self.wander, self.wander, 0, self.jerk]) ** 2 * step
        spread, slope = np.diag([1e3, 1e3, 0, 0]), np.eye(4)
        slope[2, 3] = step
        for sample in samples:
            turn = cmath.exp(2j * math.pi * frequency * step)
            pair, frequency, size = pair * turn, frequency + rocof * step, abs(pair) or 1.0
            swing = 2j * math.pi * step * pair / size  # Per unit, so that any voltage will do.
            slope[:2, :3] = (turn.real, -turn.imag, swing.real), (turn.imag, turn.real, swing.imag)
            spread = slope @ spread @ slope.T + noise
            gain = spread[:, 0] / (spread[0, 0] + 1)
            spread -= gain[:, None] * spread[0]
            real, imaginary, faster, steeper = (gain * (sample - pair.real)).tolist()
            pair, rocof = pair + complex(real, imaginary), rocof + steeper / size
            frequency = min(max(frequency + faster / size, 0.7 * nominal), 1.3 * nominal)
            yield pair / math.sqrt(2), frequency, rocof
