"""The quick path: refit the last window's model for as long as it still explains the samples."""

import math

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless.colour import note_colour
from flowblocks.dsp.gridless.drift import OFF_CARRIER, measure_drift, move
from flowblocks.dsp.gridless.fitting import build, form_residual, load, solve
from flowblocks.dsp.gridless.lean import inner_kernel, lean_kernel
from flowblocks.dsp.gridless.model import (
    FIRST_TONE,
    FUNDAMENTAL,
    MOST_TERMS,
    TERM_PRICE,
    Model,
    Workspace,
)
from flowblocks.dsp.gridless.offers import build_probe, probe_gains
from flowblocks.dsp.gridless.reading import is_precise, report, spreads

_SETTLED = 2.0
_MOST_MOVES = 8
_RETREAT = (1.0, 1.0), (-1.0, 0.0), (0.25, -0.75), (-0.25, -0.25)
"""Shares of the shifts that add up to all of them, the free ones, a quarter of each, and none."""
_FAR_SHARE = 0.1
_MOST_BULK = 3.0


@inner_kernel
def _settle(model: Model, work: Workspace, far: float) -> int:
    """Move frequencies while that should explain more than noise; count the builds that took.

    A move that raises the residual is cut back, then undone.
    """
    builds = 0
    for _ in range(_MOST_MOVES):
        promised = measure_drift(model, work, far, True)
        if not promised > _SETTLED * model.noise + 2 * model.futile:
            return builds
        before, noise = model.energy, model.noise
        # A carrier that is well off fits about as well, but would put the comb in the wrong place.
        off = abs(model.shift[FUNDAMENTAL]) > OFF_CARRIER
        most = before * (1.15 if off else 1.0) + 2 * _SETTLED * noise
        for attempt, (tied, free) in enumerate(_RETREAT):
            move(model, tied, free)
            build(model, work)
            solve(model, work)
            builds += 1
            if attempt == len(_RETREAT) - 1 or model.energy < most:
                break
        if attempt and model.energy > before - _SETTLED * noise:
            model.futile = promised
            break
        model.futile = 0.0
    measure_drift(model, work, far, True)
    return builds


@lean_kernel
def settle(model: Model, work: Workspace) -> int:
    """Settle the frequencies of a fitted model; count the builds that took."""
    builds = _settle(model, work, 1.0)
    if builds:
        form_residual(model, work)
    return builds


@inner_kernel
def _still_fits(model: Model, work: Workspace) -> bool:
    """Whether the noise is as usual, the tones are sane, and the fundamental has terms enough."""
    ratio = model.noise / model.usual_noise
    if not 1.0 / (model.leeway * model.leeway) < ratio < model.leeway:
        return False
    tones = work.coefficients[model.row[FIRST_TONE, 0] : model.atoms]
    if ls.dot(tones, tones) * model.mass[0] > _MOST_BULK * ls.dot(work.weighted, work.weighted):
        return False  # Tones have run into each other, and are large only to cancel.
    one, both = probe_gains(model, work, 2)
    wanted = max(one, both / 2) > TERM_PRICE * model.overlap * (model.noise + model.pink)
    if wanted and model.terms[FUNDAMENTAL, 0] < MOST_TERMS:
        return False
    note_colour(model, work, one, both)
    return True


@lean_kernel
def track(
    model: Model, work: Workspace, windows: Floats, offsets: Floats, row: int, found: Estimates
) -> int:
    """Report from `row` on with a model that has no steps; return the row that needs a search.

    The atoms stay as they are until the frequencies have drifted enough to matter.
    """
    kept, spread = work.kept, (0.0, 0.0)
    while row < len(windows) and model.until_review > 0 and load(model, work, windows[row]):
        for slot in range(len(model.omega)):
            kept[slot] = model.omega[slot]
        solve(model, work)
        adrift = (
            measure_drift(model, work, _FAR_SHARE, False)
            > _SETTLED * model.noise + 2 * model.futile
        )
        if (adrift and _settle(model, work, _FAR_SHARE)) or not spread[0]:
            build_probe(model, work, FUNDAMENTAL, 0, 2)
            spread = spreads(model, work, 0, 0.0)
        if not _still_fits(model, work):
            for slot in range(len(model.omega)):  # What upset the fit has misled them too.
                model.omega[slot] = kept[slot]
            break
        report(model, work, 0, offsets[row], found, row)
        magnitude = math.hypot(found.phasor[row].real, found.phasor[row].imag)
        found.doubtful[row] = not is_precise(magnitude, spread, min(model.usual_noise, model.noise))
        # Quick to fall but slow to rise, so that what grows gradually is noticed all the same.
        change = model.noise - model.usual_noise
        model.usual_noise += (0.02 if change > 0 else 0.04) * change
        model.until_review -= 1
        row += 1
    return row
