"""What is done to a searched model before it is read: the best fit may not give the best report."""

import numpy as np

from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import (
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    NEAR,
    STEADY_TERMS,
    Model,
)
from flowblocks.dsp.gridless.offers import losses

_FLUTTER_SHARE = 0.15
"""Of the energy in the third and fourth terms: modulation in the passband has less after them."""


def presume_second_harmonic(fit: Fit) -> None:
    """Fit it to a steady signal even without evidence, as the offset is on the other side.

    One that is too weak to find still shifts the frequency, and by the same in every report, since
    it beats with the fundamental at a multiple of the reporting rate. No mean removes that.
    """
    model = fit.model
    terms, omega = model["terms"], 2 * model["omega"][FUNDAMENTAL]
    free = slice(FIRST_TONE, FIRST_HARMONIC)
    crowded = (np.abs(model["omega"][free] - omega) < NEAR) & (terms[free, 0] > 0)
    steady = terms[FUNDAMENTAL, 0] == STEADY_TERMS and not model["steps"]
    room = model["atoms"] + 2 <= fit.most_atoms and omega < model["nyquist"] - NEAR / 2
    if steady and room and not (terms[FIRST_HARMONIC, 0] or crowded.any()):
        terms[FIRST_HARMONIC, 0], model["omega"][FIRST_HARMONIC] = 1, omega
        model["presumed"] = True
        fit.refit()


def drop_presumption(model: Model) -> None:
    """A search must weigh the second harmonic like anything else."""
    if model["presumed"]:
        model["terms"][FIRST_HARMONIC], model["presumed"] = 0, False


def flutters(fit: Fit) -> bool:
    """Whether the fundamental's higher terms hold something too fast to be its modulation."""
    model = fit.model
    terms = int(model["terms"][FUNDAMENTAL, 0])
    if terms <= STEADY_TERMS + 1:
        return False
    parts = np.empty(2 * (terms - 2))
    losses(model, fit.work, 2 * terms - 1, len(parts), parts)
    return bool(parts[:-4] @ parts[:-4] > _FLUTTER_SHARE * (parts[-4:] @ parts[-4:]))


def straighten(fit: Fit) -> None:
    """Leave the fundamental the terms of a steady one, and all else as it is."""
    terms = fit.model["terms"][FUNDAMENTAL]
    np.minimum(terms, STEADY_TERMS, out=terms)
    fit.refit()
