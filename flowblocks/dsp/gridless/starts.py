"""The models that a search can start from."""

from typing import NamedTuple

import numpy as np

from flowblocks.dsp.gridless import edits, growth, search
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import (
    DECAY,
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    MODULATED_TERMS,
    NEAR,
    SLOWEST_TONE,
    STEADY_TERMS,
    Model,
)


class Band(NamedTuple):
    """Where the fundamental is sought, in radians per half window."""

    lowest: float
    highest: float
    nominal: float

    def holds(self, omega: float) -> bool:
        return bool(self.lowest <= omega <= self.highest)


def carry_on(fit: Fit, quiet: float) -> None:
    """From the last window's model. New steps go in before they can mislead the frequencies."""
    fit.refit()
    if fit.model["noise"] > 2 * quiet:
        before = fit.snapshot()
        fit.model["frozen"] = True
        search.polish(fit)
        search.grow(fit, enough=2 * quiet)
        fit.model["frozen"] = False
        if fit.model["noise"] > max(0.1 * before["noise"], 2 * quiet):
            fit.restore(before)
    search.improve(fit)


def steady(fit: Fit, band: Band) -> None:
    """From a steady fundamental, with tones before any modulation."""
    _bare(fit, band)
    search.grow_within(fit, STEADY_TERMS)
    search.improve(fit)


def modulated(fit: Fit, band: Band) -> None:
    """From a modulated fundamental, with tones before any step."""
    _bare(fit, band)
    fit.model["terms"][FUNDAMENTAL, 0] = MODULATED_TERMS
    fit.refit()
    search.grow_within(fit, MODULATED_TERMS, with_steps=False)
    search.improve(fit)


def stepped(fit: Fit, band: Band) -> None:
    """From a fundamental with a step, once the harmonics are out of the way."""
    _bare(fit, band)
    _make(fit, growth.more_harmonics(fit, fit.spectrum()))
    _make(fit, growth.new_step(fit))
    search.polish(fit)
    search.grow_within(fit, MODULATED_TERMS)
    search.improve(fit)


def afresh(fit: Fit, _: Band) -> None:
    """From the model as it is, once its prices have changed."""
    fit.refit()
    search.improve(fit)


FRESH = steady, modulated, stepped


def _make(fit: Fit, move: growth.Move | None) -> None:
    if move is not None:
        move.make()
        fit.refit()


def _bare(fit: Fit, band: Band) -> None:
    """Put the fundamental at the highest peak in the band, or failing one at the highest of all."""
    work = fit.work
    mean = work.taper**2 @ work.samples / (work.taper @ work.taper)
    spectrum = fit.spectrum_of(work.taper * (work.samples - mean), work.taper)
    peaks = 1 + ((spectrum[1:-1] > spectrum[:-2]) & (spectrum[1:-1] >= spectrum[2:])).nonzero()[0]
    omegas, heights = peaks * fit.bin_width, spectrum[peaks]
    margin = 1.5 * fit.bin_width
    within = (omegas > band.lowest - margin) & (omegas < band.highest + margin)
    omega = omegas[np.argmax(heights * np.where(within, 30, 1))] if len(peaks) else band.nominal
    edits.reset(fit.model, max(omega, SLOWEST_TONE))
    fit.refit()
    fit.settle()


def near_terms(model: Model) -> int:
    """How many free tones lie near the fundamental. A decay from before the window is one more."""
    free = slice(FIRST_TONE, FIRST_HARMONIC)
    near = np.abs(model["omega"][free] - model["omega"][FUNDAMENTAL]) < NEAR
    return int(model["terms"][free][near].any(axis=1).sum() + model["terms"][DECAY, 0])


def has_fundamental(fit: Fit) -> bool:
    """Whether the fundamental stands clear of the noise, so that the model is worth carrying."""
    model = fit.model
    return bool(model["power"][FUNDAMENTAL] > model["noise"] * max(model["freedom"], 100))
