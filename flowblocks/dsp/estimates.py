"""What every estimator hands back for one channel."""

from typing import NamedTuple, Protocol

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints


class Estimates(NamedTuple):
    """One row a window. Phasors are complex RMS, with the phase of the cosine at the instant.

    A named tuple of arrays, so that a kernel can take it whole and fill it in.
    """

    phasor: Complexes
    frequency: Floats  # Hz
    rocof: Floats  # Hz/s
    # Standard uncertainties, the phasor's being the RMS of its complex error; NaN if not known.
    phasor_uncertainty: Floats
    frequency_uncertainty: Floats
    rocof_uncertainty: Floats
    noise: Floats  # RMS of the phasor that the usual noise beside it would give; NaN if not known
    dc: Floats
    residual: Floats  # RMS that the model leaves unexplained; NaN if the method has no model
    doubtful: Bools  # the estimator's own word that this row is not to be trusted
    # (windows, slots): every tone but the fundamental. An unused slot has a NaN frequency.
    component_frequency: Floats
    component_phasor: Complexes
    component_order: Ints  # harmonic order, or 0 for a free tone
    # (windows, slots): each step is given once, in any one row. An unused slot has a NaN time.
    step_time: Floats  # seconds after that row's instant
    step_before: Complexes  # the fundamental either side of the step, at any one common instant
    step_after: Complexes


def blank_estimates(windows: int, components: int = 0, steps: int = 0) -> Estimates:
    """Rows that say nothing yet, with that many slots for components and steps."""
    nothing = complex(np.nan, np.nan)
    return Estimates(
        phasor=np.full(windows, nothing),
        frequency=np.full(windows, np.nan),
        rocof=np.full(windows, np.nan),
        phasor_uncertainty=np.full(windows, np.nan),
        frequency_uncertainty=np.full(windows, np.nan),
        rocof_uncertainty=np.full(windows, np.nan),
        noise=np.full(windows, np.nan),
        dc=np.full(windows, np.nan),
        residual=np.full(windows, np.nan),
        doubtful=np.zeros(windows, np.bool_),
        component_frequency=np.full((windows, components), np.nan),
        component_phasor=np.full((windows, components), nothing),
        component_order=np.zeros((windows, components), np.int64),
        step_time=np.full((windows, steps), np.nan),
        step_before=np.full((windows, steps), nothing),
        step_after=np.full((windows, steps), nothing),
    )


class ChannelEstimator(Protocol):
    """Measures successive windows of one channel, and may remember the earlier ones."""

    def __call__(self, windows: Floats, offsets: Floats, /) -> Estimates:
        """`windows` is (count, length), C-contiguous, of odd length, one reporting interval apart.

        Row i describes the instant `offsets[i]` seconds after its middle sample: within half a
        sample, but up to a quarter of the window in a short capture, or more if it reads
        off-centre. A row that holds NaN is a gap: it is left blank and nothing is remembered
        across it. How the rows are shared among calls changes nothing, and every call returns the
        same number of slots.
        """
