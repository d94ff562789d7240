"""The reference filters of IEC/IEEE 60255-118-1, at any sample rate.

class P    w[k] = 1 - |k| / N, with N samples in a cycle
class M    w[k] = hamming[k] sin(a k) / (a k), with a = 4 pi f_ref / sample_rate
"""

import math

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.baselines.demodulation import FixedFilter

SAMPLES_PER_CYCLE = 16
"""The rate for which the standard's model is stated. Its differences span one such sample."""
_HIGHEST_HARMONIC = 50

# Reporting rate, reference frequency in Hz and order.
_M_FILTERS = {
    50: ((10, 1.779, 806), (25, 4.355, 338), (50, 7.75, 142), (100, 14.1, 66)),
    60: (
        (10, 1.78, 968),
        (12, 2.125, 816),
        (15, 2.64, 662),
        (20, 3.5, 502),
        (30, 5.02, 306),
        (60, 8.19, 164),
        (120, 16.25, 70),
    ),
}


def m_design(nominal: float, reporting_rate: float) -> tuple[float, float]:
    """Reference frequency, and length in cycles. Rates between the listed ones are interpolated."""
    rates, *columns = np.log(_M_FILTERS[round(nominal)]).T
    reference, order = (math.exp(np.interp(math.log(reporting_rate), rates, c)) for c in columns)
    return reference, order / SAMPLES_PER_CYCLE


def p_filter(length: int, sample_rate: float, nominal: float) -> FixedFilter:
    """A triangle over two cycles, with its droop divided out."""
    period = sample_rate / nominal
    shift, samples = _filter_layout(length, period, period)
    weights = 1 - np.abs(samples) / min(period, samples[-1] + 1)
    if samples[-1] + 1 >= period:
        weights = _with_exact_nulls(weights, 2 * np.pi * samples / period, period)
    return FixedFilter(weights, shift, sample_rate, nominal, _triangle_droop)


def m_filter(length: int, sample_rate: float, nominal: float, reporting_rate: float) -> FixedFilter:
    """A sinc under a Hamming window."""
    reference, cycles = m_design(nominal, reporting_rate)
    period = sample_rate / nominal
    shift, samples = _filter_layout(length, period, cycles * period / 2 + 1e-6)
    weights = np.hamming(len(samples)) * np.sinc(4 * reference * samples / sample_rate)
    return FixedFilter(weights, shift, sample_rate, nominal)


def _filter_layout(length: int, period: float, reach: float) -> tuple[int, Floats]:
    """The step of the differences, and the filter's sample numbers as far as the window allows."""
    shift = max(1, round(period / SAMPLES_PER_CYCLE))
    half = min(math.floor(reach), length // 2 - shift)
    return shift, np.arange(-half, half + 1, dtype=np.float64)


def _with_exact_nulls(weights: Floats, angles: Floats, period: float) -> Floats:
    """The least change that lets harmonics cancel when a cycle is no whole number of samples."""
    orders = np.arange(1, min(math.floor(period / 2), _HIGHEST_HARMONIC) + 2)
    cosines = np.cos(np.outer(orders, angles))
    return np.asarray(weights - np.linalg.lstsq(cosines, cosines @ weights, rcond=1e-6)[0])


def _triangle_droop(relative_frequency: Floats) -> Floats:
    deviation = np.clip(relative_frequency - 1, -0.5, 0.5)
    return np.asarray(np.sin(np.pi / 2 * (1 + 1.625 * deviation)))
