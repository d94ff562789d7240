"""The classical methods, and the reference filters of the standard."""

from flowblocks.blocks.estimation.presets import Parts
from flowblocks.dsp.baselines import m_design

_DIFFERENCES = 1 / 3
"""Cycles beside a reference filter for its differences: two samples at the slowest rate."""


def dft(nominal: float, reporting_rate: float) -> Parts:
    """One nominal cycle."""
    return {"frame": {"cycles": 2}, "dft": {}}


def tracking_dft(nominal: float, reporting_rate: float) -> Parts:
    """One measured cycle, with room for the longest that is in range."""
    return {"frame": {"cycles": 2.25}, "dft": {"tracking": True}}


def i_ipdft(nominal: float, reporting_rate: float) -> Parts:
    """A Hann window of four cycles."""
    return {"frame": {"cycles": 4.5}, "ipdft": {}}


def iec_p(nominal: float, reporting_rate: float) -> Parts:
    """The P-class reference."""
    return {"frame": {"cycles": 2 + _DIFFERENCES}, "iec_filter": {"performance_class": "P"}}


def iec_m(nominal: float, reporting_rate: float) -> Parts:
    """The M-class reference for this reporting rate."""
    cycles = m_design(nominal, reporting_rate)[1] + _DIFFERENCES
    return {"frame": {"cycles": cycles}, "iec_filter": {"performance_class": "M"}}
