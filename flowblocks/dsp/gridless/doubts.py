"""Whether to trust a report from a searched model.

Error bars hold only if the model is the right one. About a step or a burst, a wrong one can fit
as well, so each of these looks for a way in which that may have happened.
"""

import math

import numpy as np

from flowblocks.dsp.gridless import reading, steps, swaps
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import DECAY, FIRST_HARMONIC, FIRST_TONE, FUNDAMENTAL, Model
from flowblocks.dsp.gridless.prices import CROWDED, TWINS

MOST_DISGUISE = 0.006
_FASTEST_CHANGE = 0.12
"""Of the phasor in an eighth of the window."""


def disguise(fit: Fit, calm: Model) -> float:
    """How much of the fundamental may have been fitted as its neighbours, as an RMS.

    That is the part in its band of the terms that they did not have in a calm window, and of any
    tone that presses against the passband and is not steady.
    """
    model, work, total = fit.model, fit.work, 0.0
    near = slice(FIRST_TONE, FIRST_HARMONIC + 1)
    for index, column in np.argwhere(model["terms"][near]).tolist():
        slot = FIRST_TONE + index
        same = np.abs(calm["omega"][near] - model["omega"][slot]) < TWINS
        held = max(calm["terms"][near, 0][same].max(initial=0), slot == FIRST_HARMONIC)
        row, terms = model["row"][slot, column], model["terms"][slot, column]
        innocent = min(held, 2) if column else held
        if terms > 2 and abs(model["omega"][slot] - model["omega"][FUNDAMENTAL]) < CROWDED:
            innocent = 0
        if terms > innocent:
            new = slice(row + 2 * innocent, row + 2 * terms)
            wave = work.coefficients[new] @ work.atoms[new]
            total += math.hypot(*work.atoms[:2] @ (wave * fit.band_filter))
    return total


def is_mimicked(model: Model, calm: Model) -> bool:
    """Whether several tones have come up beside the fundamental, as they do to make a corner."""
    known = calm["omega"][swaps.near_slots(calm)]
    near = model["omega"][swaps.near_slots(model)]
    new = sum(not (np.abs(known - omega) < TWINS).any() for omega in near)
    return bool(new + (model["terms"][DECAY, 0] > calm["terms"][DECAY, 0]) > 1)


def is_racing(fit: Fit, segment: int, time: float) -> bool:
    """Whether the fundamental changes so fast that its polynomial may be rounding off a corner."""
    now, frequency, _ = reading.read(fit.model, fit.work, FUNDAMENTAL, segment, time)
    turn = np.exp(0.25j * math.tau * frequency * fit.model["half_span"])
    earlier = steps.fundamental(fit, segment, time - 0.25) * turn
    later = steps.fundamental(fit, segment, time + 0.25) / turn
    return bool(max(abs(earlier - now), abs(later - now)) > _FASTEST_CHANGE * abs(now))


def is_noisy(fit: Fit, segment: int, time: float, magnitude: float, quiet: float) -> bool:
    """Whether the residual is too large for a report. Far above `quiet` it is not noise."""
    model, work = fit.model, fit.work
    instant, reach = round((time + 1) * (fit.length // 2)), 4 * fit.least_blur
    about = slice(max(instant - reach, 0), instant + reach + 1)
    left, weights = work.residual[about], work.weights[0, about]
    local = float(left @ left) / max(float(weights @ weights), 1)
    noise = local if local > 4 * model["noise"] else model["noise"]
    if noise > 4 * quiet > 0 and 2 * math.sqrt(noise) > reading.MOST_VECTOR_ERROR * magnitude:
        return True
    return not reading.is_precise(magnitude, reading.spreads(model, work, segment, time), noise)
