"""The settings of a pursuit, which `omp` and `rebuild` share."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from flowblocks.blocks.base.own_method import dictionary_of
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.streams import Stream
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules, Search, most_atoms
from flowblocks.dsp.pursuit.plain import MatchingPursuit, PlainPursuit, Problem
from flowblocks.dsp.pursuit.sensing import Weighting


def _immovable(block: Any, inputs: Mapping[str, Stream | None]) -> str:
    """Which atoms `refine` cannot move, if any."""
    stream = inputs.get("frames")
    atoms = stream and stream.framed.dictionary
    if not isinstance(atoms, Atoms) or Rules(refine=True).applied_to(atoms).off_grid:
        return ""
    return "" if atoms.order or atoms.other_order else "Unused while no atom has Taylor terms"


class Pursuing(Parameterised):
    """How to search the dictionary, and when to stop."""

    search: Search = param(
        "greedy",
        "One atom at a time; two_pass takes all peaks of a Hann spectrum, twice; "
        "fixed puts the fundamental at nominal, where only refine can move it.",
    )
    weights: Weighting = param("rectangular", "The window whose square root weights the fit.")
    refine: bool = param(
        False,
        "Move each atom to where its own Taylor terms place it; or, for chirplet and gabor atoms "
        "of order 0, fit its scale, position, frequency and chirp rate. "
        "Other atoms of order 0 stay.",
        overruled=_immovable,
    )
    max_atoms: int = param(
        8, "Stop at this many; the fundamental or its comb counts as one.", min=1, max=64
    )
    tolerance: float = param(
        1e-4,
        "Stop when the residual's RMS is this share of the window's; with two_pass, "
        "at peaks of this share of the fundamental.",
        min=1e-9,
        max=1,
    )

    def pursuits(
        self, stream: Stream, notify: Callable[[str], None], **more: Any
    ) -> Callable[[], Pursuit | PlainPursuit]:
        """What makes a pursuit for one channel of these frames. Keywords are further `Rules`."""
        framing = stream.framed
        atoms, operator, rate = dictionary_of(framing), framing.operator, framing.reporting_rate
        rules = Rules(
            self.search, self.weights, self.refine, self.max_atoms, self.tolerance, **more
        )
        make: Callable[[], Pursuit | PlainPursuit]
        if isinstance(atoms, Atoms):
            self._require_usable(atoms, rules, operator is not None)
            if self.refine and _immovable(self, {"frames": stream}):
                notify("refine has nothing to move, since no atom of this dictionary has a slope")
            make = partial(Pursuit, atoms, rules, operator, rate)
            room = most_atoms(atoms, rules, operator)
        else:
            for name in ("search", "weights", "refine"):
                if getattr(self, name) != self.parameters().model_fields[name].default:
                    raise FlowError("is only for the block dictionary; remove it", parameter=name)
            problem = Problem(atoms, operator)
            solve = MatchingPursuit(problem.sensed, atoms.paired, self.max_atoms, self.tolerance)
            room, make = solve.most_atoms, partial(PlainPursuit, problem, solve, rules, rate)
        if "max_atoms" in self.given() and room < self.max_atoms:
            notify(
                f"it stops at {room} of the {self.max_atoms} atoms allowed, since a third of a "
                "frame's values must be left to tell the noise by"
            )
        return make

    def _require_usable(self, atoms: Atoms, rules: Rules, projected: bool) -> None:
        for name, needs_samples in (
            ("weights", self.weights != "rectangular"),
            ("search", self.search == "two_pass"),
        ):
            if projected and needs_samples:
                problem = (
                    f"{getattr(self, name)} needs the window's samples; remove it or the projector"
                )
                raise FlowError(problem, parameter=name)
        idle = atoms.stated & {"resolution", *["other_order"] * (atoms.other_order > 0)}
        if idle and rules.applied_to(atoms).off_grid:
            raise FlowError(
                f"takes {atoms.kind} atoms of order 0 off the grid, with no Taylor terms; remove "
                f"it, or the dictionary's {' and '.join(sorted(idle))}",
                parameter="refine",
            )
