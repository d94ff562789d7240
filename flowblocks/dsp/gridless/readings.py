"""Weighs the fits of a segment against each other, for one fundamental with true variances."""

import math
from typing import NamedTuple

from flowblocks.dsp.compiled import kernel, subroutine
from flowblocks.dsp.gridless.model import TINY, squared
from flowblocks.dsp.gridless.segments import TERM_PENALTY, Reading

OPEN = TERM_PENALTY / 4
"""The cost beyond the least, within which a fit with fewer terms is not ruled out."""
DECISIVE = 2 * TERM_PENALTY
"""The cost by which a fit that is passed over must be the likelier, to raise a doubt."""
SURER = 4.0
"""The ratio of variances for which such a fit is preferred to the likeliest."""
RIVAL_DISCOUNT = 0.7
"""The share of its penalty that a further term is let off, when it only adds to the uncertainty."""
UNSEEN = 0.15
"""The share of the variance with a further term that is added, since that term may be too small
to show. From the random faults and inrushes."""
SHORT, STEEPNESS = 2.75, 4
"""Cycles. In a shorter segment that share grows by this power, as few rows hide a misfit."""
LARGEST_UNSEEN = 0.02
"""Of the magnitude: the most that such a term is taken to hide."""
TRUNCATION = 0.5
"""Beside a switching, a third or fourth term is more often a transient than the fundamental. This
share of the square of what it has changed is added."""
FASTEST_SWING = 0.105
"""Of the fundamental's frequency: just beyond the standard's 5 Hz."""
FAINT_RING, LOUDEST_RING = 0.003, 30.0
"""Of the fundamental: a ring that could not spoil a report, and one that is all there is."""
PRESENT = 16.0
"""Variances by which a fundamental must stand out beside a ring."""
STEADY_PRIOR, MOVING_PRIOR = 0.03, 1.0
"""Hz by which an upset is expected to move the frequency, if one term fits and if it does not."""
CARRIED_DOUBT = 0.003
"""Hz by which what is carried into an upset, or aliased in its means, may shift the frequency."""
ROCOF_PRIOR = 10.0
"""Hz/s."""


class Fundamental(NamedTuple):
    """At one instant, with variances. The phasor is complex RMS."""

    phasor: complex
    variance: float
    frequency: float
    frequency_variance: float
    rocof: float
    rocof_variance: float
    innovation: float  # its variance
    lags: int
    ringing: bool  # so near the fundamental that it could pass for modulation
    contested: bool  # whether a fit that is as likely finds any transient in the passband


@subroutine
def _chosen(fits: list[Reading]) -> Reading:
    """The likeliest, unless one that it does not rule out is far more certain."""
    likeliest = fits[0]
    for index in range(len(fits)):
        if fits[index].cost < likeliest.cost:
            likeliest = fits[index]
    chosen, least = likeliest, (likeliest.variance + likeliest.doubt) / SURER
    for index in range(len(fits)):
        fit = fits[index]
        open_ = fit.terms > likeliest.terms or fit.cost < likeliest.cost + OPEN
        if open_ and fit.variance + fit.doubt < least:
            chosen, least = fit, fit.variance + fit.doubt
    return chosen


@subroutine
def _rings(fit: Reading, best: Reading) -> bool:
    """Whether it is as likely as the best, with a transient too fast to be a swing. If nothing is
    left at the carrier, that is the fundamental at a new frequency."""
    present = squared(fit.value) > max(PRESENT * fit.variance, fit.doubt / LOUDEST_RING**2)
    return present and fit.beat > FASTEST_SWING and fit.cost < best.cost + TERM_PENALTY


@subroutine
def _rivalry(rival: Reading, best: Reading) -> float:
    """Their squared difference, times the rival's posterior 1 / (1 + exp(ΔJ / 2))."""
    distance = squared(rival.value - best.value)
    if _rings(rival, best):
        return min(distance, rival.doubt)
    if rival.terms < best.terms and rival.doubt:  # Its transient may be just that.
        overruled = rival.terms == best.terms - 1 and rival.cost < best.cost - DECISIVE
        return overruled * min(distance, rival.doubt) / SURER
    discount = RIVAL_DISCOUNT * TERM_PENALTY * (rival.terms > best.terms)
    odds = math.exp(min(discount + best.cost - rival.cost, 0.0) / 2)
    return (distance - rival.doubt - rival.variance) * odds / (1.0 + odds)


@subroutine
def _unseen(best: Reading, fits: list[Reading], cycles: float, cut: bool) -> float:
    """The variance that is added for having the wrong number of terms."""
    further = fits[min(best.terms, len(fits) - 1)].variance if len(fits) > 1 else math.inf
    shortness = max(SHORT / cycles, 1.0) ** STEEPNESS
    unseen = min(UNSEEN * shortness * further, LARGEST_UNSEEN**2 * squared(best.value))
    if cut and best.terms > 2 and not fits[best.terms - 2].doubt:
        unseen += TRUNCATION * squared(best.value - fits[best.terms - 2].value)
    return unseen


@subroutine
def _shrunk(value: float, variance: float, prior: float, widest: float) -> tuple[float, float]:
    """Drawn towards zero as a Gaussian prior would draw it, with a variance that allows for the
    widest prior."""
    if not variance < math.inf:
        return 0.0, widest * widest
    drawn = value * prior * prior / (prior * prior + variance + TINY)
    trust = widest * widest / (widest * widest + variance)
    return drawn, trust * variance + (drawn - trust * value) * (drawn - trust * value)


@kernel
def weigh(
    fits: list[Reading], hertz: float, rate: float, gain: float, cycles: float, cut: bool
) -> Fundamental:
    """For a carrier of so many Hz and so many blocks a second, whose amplitudes are `gain` times
    the RMS; in a segment of so many cycles, which a switching may have `cut`."""
    best, rivalry, ringing, contested = _chosen(fits), 0.0, False, False
    power = squared(best.value) + TINY
    for index in range(len(fits)):
        fit = fits[index]
        rivalry = max(rivalry, _rivalry(fit, best))
        ringing |= _rings(fit, best) and fit.doubt > FAINT_RING**2 * squared(fit.value)
        contested |= fit.doubt > FAINT_RING**2 * power and fit.cost < best.cost + 2 * OPEN
    variance = best.variance + best.doubt + rivalry + _unseen(best, fits, cycles, cut)

    sloped = fits[min(max(best.terms, 2), len(fits)) - 1]
    inverse, scale = best.value.conjugate() * (1.0 / power), rate / math.tau
    growth = sloped.slope * inverse * (1.0 * (sloped.terms > 1))
    spread = sloped.slope_variance / power / 2 * scale * scale if sloped.terms > 1 else math.inf
    prior = MOVING_PRIOR if best.terms > 1 else STEADY_PRIOR
    shift, shift_variance = _shrunk(growth.imag * scale, spread, prior, MOVING_PRIOR)

    bent, scale = fits[min(max(best.terms, 3), len(fits)) - 1], scale * rate
    spread = bent.curve_variance / power / 2 * scale * scale if bent.terms > 2 else math.inf
    bend = (bent.curve * inverse - growth * growth).imag * scale
    rocof, rocof_variance = _shrunk(bend, spread, ROCOF_PRIOR * (best.terms > 2), ROCOF_PRIOR)
    return Fundamental(
        best.value * (1.0 / gain),
        variance / (gain * gain),
        hertz + shift,
        shift_variance + CARRIED_DOUBT**2,
        rocof,
        rocof_variance,
        best.residual,
        best.lags,
        ringing,
        contested,
    )
