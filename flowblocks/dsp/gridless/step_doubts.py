"""Whether to trust a report from beside a step, or from between two."""

import math

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.gridless import edits, reading, steps
from flowblocks.dsp.gridless.doubts import MOST_DISGUISE
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import FIRST_HARMONIC, FUNDAMENTAL, Model

TIMING = 1e-3
"""Seconds either way by which a step of the standard's size may be misplaced without a flag."""
STANDARD_STEPS = 0.02, 0.2
"""As shares of the magnitude on the larger side: 10° is 0.17."""
_SLIGHT_STEP = 0.002
_SIGMAS = 5.0
_STRONG_HARMONIC = 0.15


def _columns(model: Model) -> range:
    return range(1, model["steps"] + 1)


def _jump(fit: Fit, column: int) -> float:
    """A step's size as a share of the magnitude on its larger side."""
    before, after = steps.sides(fit, column)
    return abs(after - before) / (max(abs(before), abs(after)) or math.inf)


def is_brief(fit: Fit, segment: int) -> bool:
    """Whether two steps are under a cycle apart, so that a slope or DC passes for a phasor."""
    model = fit.model
    if not 0 < segment < model["steps"]:
        return False
    span = (model["start"][segment + 1] - model["start"][segment]) / (model["length"] // 2)
    brief = span * model["omega"][FUNDAMENTAL] < math.tau
    return bool(brief and min(_jump(fit, segment), _jump(fit, segment + 1)) > _SLIGHT_STEP)


def is_tangled(fit: Fit, segment: int, calm: Model) -> bool:
    """Whether a stretch lies among so many steps that they may be a staircase for a slope."""
    model = fit.model
    bent = model["terms"][FUNDAMENTAL, 0] > calm["terms"][FUNDAMENTAL, 0] + 1
    return bool(0 < segment < model["steps"] and (model["steps"] > 2 or bent))


def is_inrush(model: Model) -> bool:
    """Whether a step switches a strong, unsteady second harmonic, which trades with the phasor."""
    terms, power = model["terms"][FIRST_HARMONIC], model["power"]
    strong = power[FIRST_HARMONIC] > _STRONG_HARMONIC**2 * power[FUNDAMENTAL]
    return bool(strong and terms.max() > 1 and terms[1:].any())


def is_swayed(fit: Fit, segment: int, time: float) -> bool:
    """Whether the samples beyond a large step pull the phasor from where its own side puts it."""
    if not any(_jump(fit, column) > STANDARD_STEPS[1] for column in _columns(fit.model)):
        return False
    kept, phasor = fit.snapshot(), steps.fundamental(fit, segment, time)
    edits.isolate(fit.model, segment)
    fit.refit()
    pull = abs(steps.fundamental(fit, segment, time) - phasor)
    chance = reading.spreads(fit.model, fit.work, segment, time)[0] * math.sqrt(kept["noise"])
    fit.restore(kept)
    return bool(pull > max(MOST_DISGUISE * abs(phasor), _SIGMAS * chance))


def is_on_step(fit: Fit, instant: float, sample_rate: float) -> bool:
    """Whether a step may be under way at an instant in samples, or lie on its other side."""
    model = fit.model
    near = [
        column
        for column in _columns(model)
        if abs(model["start"][column] - instant) <= model["blur"][column] + 3 * fit.least_blur
    ]
    if not near:
        return False
    misfit = steps.misfits(fit)
    return any(_is_on(fit, misfit, column, instant, TIMING * sample_rate) for column in near)


def _is_on(fit: Fit, misfit: Floats, column: int, instant: float, tolerance: float) -> bool:
    """The samples that the fit left out are the witnesses."""
    model = fit.model
    start, blur = int(model["start"][column]), int(model["blur"][column])
    before, after = steps.sides(fit, column)
    jump, size = abs(after - before), max(abs(before), abs(after))
    later = instant >= start - 0.5
    own = abs(after if later else before)
    hidden = np.arange(max(start - blur, 0), min(start + blur, fit.length))
    unlike = np.abs(misfit[column - 1 + later, hidden])
    missed = hidden[unlike > max(0.008 * own, 4.5 * math.sqrt(model["noise"]))]
    # How far the instant lies beyond the samples that its own side's model holds for.
    beyond = -math.inf
    if len(missed):
        beyond = missed[-1] + 1 - instant if later else instant - missed[0] + 1
    lone = blur == fit.least_blur and model["steps"] == 1
    if lone and STANDARD_STEPS[0] * size < jump <= STANDARD_STEPS[1] * size:
        return bool(beyond > tolerance + 1)
    if beyond > 0.01 - (blur - fit.least_blur) / 3:  # A slow change shows late.
        return True
    first, costs = steps.placing_costs(fit, misfit, column)
    likely = first + (costs <= costs.min() + 9 * model["noise"]).nonzero()[0]
    earliest, latest = likely.min(initial=start) - 1, likely.max(initial=start)
    return bool(jump > 0.01 * own and earliest - 0.01 < instant < latest + 0.01)
