"""Improves a model greedily: the best move while one pays, then cuts of what no longer does."""

from flowblocks.dsp.gridless import edits, growth, steps, swaps
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import FUNDAMENTAL, TERM_PRICE, Model
from flowblocks.dsp.gridless.pruning import prune

_MOST_MOVES = 30
_MOST_GAMBLES = 5
_GAMBLE_SHARE = 0.12
_ABSURD = 1e5


def improve(fit: Fit) -> None:
    """Take a fitted model to the nearest one that no move improves."""
    polish(fit)
    for turn in range(3):
        grown, noise = grow(fit), fit.model["noise"]
        if (turn and not grown) or not prune(fit):
            return
        if not grown and fit.model["noise"] < 1.1 * noise:
            return


def rethink(fit: Fit, margin: float) -> None:
    """Take any other explanation of the samples that is better by this much evidence."""
    best = fit.snapshot()
    for swap in swaps.ALL:
        if fit.allowance > 0 and swap(fit):
            if _regrow(fit, best) and fit.advantage(best) > margin:
                best = fit.snapshot()
            else:
                fit.restore(best)


def _regrow(fit: Fit, before: Model) -> bool:
    """Fit and complete a swapped model; false if it is too large."""
    if 2 * fit.model["terms"].sum() > fit.most_atoms:
        return False
    fit.refit()
    fit.settle()
    if fit.model["noise"] > 1.2 * before["noise"]:
        grow_within(fit, fit.model["terms"][FUNDAMENTAL, 0], with_steps=False)
        grow(fit, with_steps=False)
    prune(fit)
    return True


def polish(fit: Fit) -> None:
    """Refine the steps' places and the frequencies."""
    steps.relocate(fit)
    fit.settle()
    if edits.merge_twins(fit.model):
        fit.refit()
        fit.settle()


def grow(fit: Fit, with_steps: bool = True, enough: float = 0.0) -> bool:
    """Make the best move until none pays or the noise is low enough; true if the model changed.

    With few samples, one of two like disturbances has little evidence while the other is left. So
    a move that explains much is made as a gamble, and undone unless later ones make it good.
    """
    best, gambles, changed = fit.snapshot(), 0, False
    for _ in range(_MOST_MOVES):
        done = fit.allowance <= 0 or fit.model["noise"] < enough or fit.model["bulk"] > _ABSURD
        if done or (move := best_move(fit, with_steps)) is None:
            break
        move.make()
        fit.refit()
        polish(fit)
        if fit.advantage(best) > 0:
            best, gambles, changed = fit.snapshot(), 0, True
        elif (gambles := gambles + 1) > _MOST_GAMBLES:
            break
    if gambles:
        fit.restore(best)
    return changed


def grow_within(fit: Fit, cap: int, with_steps: bool = True) -> None:
    """Grow by steady tones first: a few more terms would mimic one, and shut it out for good."""
    fit.model["cap"] = cap
    grow(fit, with_steps)
    fit.model["cap"] = 0


def best_move(fit: Fit, with_steps: bool) -> growth.Move | None:
    """The most profitable move, or failing any the one that explains a large share."""
    model = fit.model
    if model["energy"] < TERM_PRICE / 2 * model["floor"]:
        return None
    spectrum = fit.spectrum()
    fit.spend(4 + 2 * model["steps"])
    offered = [growth.more_terms(fit, spectrum), growth.slower_step(fit)]
    if with_steps:
        offered.append(growth.new_step(fit))
    if not model["frozen"]:
        offered += growth.more_harmonics(fit, spectrum), growth.new_tone(fit, spectrum)
    moves = [move for move in offered if move is not None]
    move = max(moves, key=lambda move: move.profit, default=None)
    if move is None or move.profit > 0:
        return move
    large = _GAMBLE_SHARE * model["noise"] * model["freedom"]
    return max((m for m in moves if m.energy > large), key=lambda m: m.profit, default=None)
