"""Makes reports out of other reports, with their flags."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.phasor_block import MEASURED
from flowblocks.core.chunks import Phasors, Readings, Reports
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.dsp.arrays import Complexes, Floats

Flags = NDArray[np.uint8]

_CLEAR_UNCERTAINTIES = 10


def flags_of(status: Flags, groups: Any) -> Flags:
    """All the flags of each group of channels, given as positions along a last axis."""
    return np.asarray(np.bitwise_or.reduce(status[:, groups], axis=-1))


def unmeasured(status: Flags) -> NDArray[np.bool_]:
    """Where the flags say that a report holds no numbers."""
    return np.asarray(status & UNMEASURED.value != 0)


def clear_phasors(phasors: Phasors) -> Complexes:
    """With NaN for those whose angle is mostly noise, such as an idle current's."""
    noise = np.fmin(phasors.residual, _CLEAR_UNCERTAINTIES * phasors.phasor_uncertainty)
    return np.where(
        (np.abs(phasors.phasor) <= noise) | (phasors.phasor == 0), np.nan, phasors.phasor
    )


def dead_as_zero(phasors: Phasors, groups: Any = None) -> Phasors:
    """For sums over groups of channels, by default one of all. A dead channel whose noise is known
    counts as a `poor_fit` 0, at the frequency of a fellow that is measured, if it has one.

    So an idle current or a lost phase leaves the sum a number.
    """
    dead = phasors.status & UNMEASURED.value == Status.NO_SIGNAL.value
    if not dead.any():
        return phasors
    dead &= np.isfinite(phasors.phasor_uncertainty)
    rows, measured = np.arange(len(phasors))[:, None], ~unmeasured(phasors.status)
    fellows = np.indices(dead.shape)[1]
    for group in np.atleast_2d(fellows[0].copy() if groups is None else groups):
        fellows[:, group] = group[measured[:, group].argmax(axis=1), None]
    dead &= measured[rows, fellows]
    borrowed: dict[str, Any] = {
        name: np.where(dead, getattr(phasors, name)[rows, fellows], getattr(phasors, name))
        for name in ("frequency", "rocof", "frequency_uncertainty", "rocof_uncertainty")
    }
    flags = phasors.status & ~np.uint8(Status.NO_SIGNAL) | np.uint8(Status.POOR_FIT)
    status, phasor = np.where(dead, flags, phasors.status), np.where(dead, 0, phasors.phasor)
    return replace(phasors, status=status, phasor=phasor, **borrowed)


def readings(about: Reports, status: Flags, values: Floats) -> Readings:
    """(reports, channels, quantities) for the instants of other reports."""
    values = np.where(unmeasured(status)[..., None] | np.isinf(values), np.nan, values)
    return Readings(**about.stamp(), status=status, values=values)


def blank_phasors(about: Reports, status: Flags, components: int = 0) -> Phasors:
    """Reports of the shape of `status`, with that many slots, for the caller to fill in."""
    phasor = np.full(status.shape, complex(np.nan, np.nan))
    slots = np.full((*status.shape, components), np.nan)
    return Phasors(**about.stamp(), status=status, phasor=phasor, component_frequency=slots)


def blanked(phasors: Phasors) -> Phasors:
    """The same reports, with no numbers where the flags say that there are none."""
    where = unmeasured(phasors.status)
    if not where.any():
        return phasors
    fields = {name: getattr(phasors, name).copy() for name in (*MEASURED, "component_order")}
    for name, values in fields.items():
        values[where] = np.nan * values[where] if name in MEASURED else 0
    return replace(phasors, **fields)
