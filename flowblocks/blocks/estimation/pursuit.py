"""The compressive chain after `frame`: the projector, the dictionary and the pursuits."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flowblocks.blocks.base.own_method import default_atoms, dictionary_of
from flowblocks.blocks.base.phasor_block import COVERAGE, ModelBlock
from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import Parameterised, only_with, overridden_by, param
from flowblocks.core.status import Mark, Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.estimates import ChannelEstimator
from flowblocks.dsp.pursuit.atoms import Atoms, Kind
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules, Search, most_atoms
from flowblocks.dsp.pursuit.plain import MatchingPursuit, PlainPursuit, Problem
from flowblocks.dsp.pursuit.sensing import (
    MAX_PROJECTED,
    Weighting,
    gaussian_operator,
    multiply_rows,
)

_DEFAULT_SHARE, _DEFAULT_LEAST = 0.5, 24
_MARKS = {Status.CLIPPED: Mark.CLIPPED, Status.POOR_FIT: Mark.UNSETTLED}


class GaussianProjector(Block):
    """Compress each window to a few random measurements, for `omp` to recover the phasor from.

    The measurements are a seeded Gaussian matrix times the window. Noise in the result grows as
    one over the square root of their number. By default there are half as many measurements a
    second as samples, however far the windows overlap, but at least 24 a window.
    """

    ratio: float | None = param(
        None,
        "Measurements for each sample of a window, rounded up and no more; by default one for "
        "two new samples.",
        above=0,
        max=1,
    )
    min_ratio: float | None = param(
        None,
        "The same, but with more if `min_measurements` asks for them.",
        above=0,
        max=1,
        overruled=overridden_by("ratio"),
    )
    min_measurements: int | None = param(
        None,
        "Keep at least this many, if the window holds them; with no `ratio`, by default 24.",
        min=1,
        max=MAX_PROJECTED,
        overruled=overridden_by("ratio"),
    )
    seed: int = param(0, "Seed of the matrix, which is then the same on any machine.", min=0)

    def configure(self, stream: Stream) -> Stream:
        framing = stream.framed
        if framing.operator is not None:
            raise FlowError("these frames are projected already; keep one projector")
        if framing.length > MAX_PROJECTED:
            raise FlowError(
                f"takes windows of up to {MAX_PROJECTED} samples, not {framing.length}; "
                "shorten the window or put anti_alias before it"
            )
        operator = gaussian_operator(self._count(stream), framing.length, self.seed)
        self._transposed = operator.T.copy()
        return replace(stream, framing=replace(framing, operator=operator, operator_seed=self.seed))

    def _count(self, stream: Stream) -> int:
        length, new = stream.framed.length, stream.sample_rate / stream.framed.reporting_rate
        least = {
            "min_ratio": math.ceil((self.min_ratio or 0) * length),
            "min_measurements": min(self.min_measurements or 0, length),
        }
        if self.ratio is not None:
            count = math.ceil(self.ratio * length)
            for name, asked in least.items():
                if asked > count:
                    raise FlowError(
                        f"gives {count} measurements, but {name} asks for {asked}; remove {name}, "
                        "or raise the ratio",
                        parameter="ratio",
                    )
            return count
        wanted = least["min_ratio"] or math.ceil(_DEFAULT_SHARE * min(length, new))
        count = min(max(wanted, self.min_measurements or _DEFAULT_LEAST), length)
        if count >= new and not any(least.values()):
            self.notify(
                f"{count} measurements for every {new:.3g} new samples compress nothing; "
                "lower the reporting_rate"
            )
        return count

    def process(self, frames: Frames) -> Frames:
        reports, channels, length = frames.values.shape
        measured = multiply_rows(frames.values.reshape(-1, length), self._transposed)
        return replace(frames, values=measured.reshape(reports, channels, -1))


class Dictionary(Block):
    """Say which atoms `omp` may choose from. The frames themselves pass unchanged.

    `taylor_fourier` is a tone with a polynomial envelope at every point of a fine frequency grid.
    `comb` makes the fundamental and its first harmonics one block of such tones. `gabor` gives
    each tone Gaussian envelopes of several widths and shifts, and `chirplet` adds a linear sweep
    of frequency to those. Each works with or without `gaussian_projector` before it.

    With `order: 0` and `refine` in `omp`, Gaussian atoms have no Taylor terms at all. Their own
    scale, position, frequency and chirp rate are fitted instead.
    """

    kind: Kind = param("taylor_fourier", "The family of atoms.")
    order: int = param(
        2,
        "Taylor order of the fundamental; below 2 only refined chirplets give a ROCOF.",
        min=0,
        max=4,
    )
    other_order: int | None = param(
        None,
        "Taylor order of every other atom; by default 1, or 0 in a window under two cycles. An "
        "atom within a few bins of DC or of half the sample rate has fewer terms.",
        min=0,
        max=4,
    )
    resolution: float | None = param(
        None,
        "The grid's step; by default a fiftieth of nominal, or a tenth of a DFT bin if finer.",
        unit="Hz",
        min=0.001,
        max=5,
    )
    harmonics: int = param(
        5, "The highest harmonic in a comb.", min=2, max=50, overruled=only_with("kind", "comb")
    )
    dc: bool = param(True, "Fit a constant too. Turn it off in short windows after lms.")

    def configure(self, stream: Stream) -> Stream:
        stated = {name: value for name, value in self.given().items() if value is not None}
        atoms = replace(default_atoms(stream), **stated, stated=frozenset(stated))
        if "harmonics" in stated and self.kind != "comb":
            raise FlowError("is only for the kind comb; remove it", parameter="harmonics")
        if "harmonics" in stated and atoms.comb_size < self.harmonics:
            self.notify(
                f"the comb ends at harmonic {atoms.comb_size}, since "
                + ("the window is under a cycle" if atoms.cycles < 1 else "the next could alias")
            )
        return replace(stream, framing=replace(stream.framed, dictionary=atoms))

    def process(self, frames: Frames) -> Frames:
        return frames


_NOTHING_MOVES = "Unused while no atom has Taylor terms"


def _immovable(block: Any, inputs: Mapping[str, Stream | None]) -> str:
    """Which atoms `refine` cannot move, if any."""
    stream = inputs.get("frames")
    atoms = stream and stream.framed.dictionary
    if not isinstance(atoms, Atoms) or Rules(refine=True).applied_to(atoms).off_grid:
        return ""
    if not (atoms.order or atoms.other_order):
        return _NOTHING_MOVES
    # Any other search has placed the fundamental already.
    is_idle = not (atoms.other_order or atoms.gaussian or block.search == "fixed")
    return "Only the fundamental can move while other_order is 0" * is_idle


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
            if self.refine and _immovable(self, {"frames": stream}) == _NOTHING_MOVES:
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


class Omp(ModelBlock, Pursuing):
    """Orthogonal matching pursuit: frames to phasors, by the few atoms that explain them.

    It takes the fundamental first, then whichever atom of the `dictionary` correlates best with
    what is left, refitting all of them each time. It stops at `max_atoms`, at `tolerance`, or
    when only noise is left. After `gaussian_projector` it sees just the measurements and the
    operator, so it refuses `weights` and `two_pass`.

    Each report states its uncertainty, from the noise and from what its atoms have missed. It is
    flagged `poor_fit` if the phasor or the frequency may be off by more than `max_tve` of itself.
    A ROCOF that the window cannot tell is NaN.
    """

    takes_projections = True
    rows_for_threads = 24

    harmonics: bool = param(
        True, "Report harmonics. Turn it off after lms, which leaves only remnants of them."
    )

    def configure(self, stream: Stream) -> Stream:
        limit = self.uncertainty_limit() / COVERAGE
        more = {"max_frequency_uncertainty": limit, "harmonics": self.harmonics}
        self._new_pursuit = self.pursuits(stream, self.notify, **more)
        return super().configure(stream)

    def estimator(self, stream: Stream) -> ChannelEstimator:
        return self._new_pursuit()


class Rebuild(Block, Pursuing):
    """Measurements back to a waveform: the sum of the atoms that `omp` would choose.

    Each sample comes from the window whose middle is nearest, and one that no window covers is a
    gap. What the atoms do not hold, such as noise, weak harmonics or a spike, is lost.
    """

    max_error: float = param(
        3.0,
        "Where the atoms leave more of a window's RMS than this, its samples are marked, and "
        "reports made from them are flagged poor_fit.",
        unit="%",
        above=0,
        max=100,
    )

    def configure(self, stream: Stream) -> Stream:
        self._pursuit, self._stream = self.pursuits(stream, self.notify)(), stream
        self._next: int | None = None
        self._rest: Samples | None = None
        return replace(stream, framing=None, truth=None)

    def process(self, frames: Frames) -> Iterator[Samples]:
        rate, framing = self._stream.sample_rate, self._stream.framed
        half, channels = framing.length // 2, frames.values.shape[1]
        rebuilt = self._pursuit.waveforms(frames.values.reshape(len(frames) * channels, -1))
        left = rebuilt.unexplained.reshape(len(frames), channels)
        marks = (left > self.max_error / 100 * frames.level) * np.uint8(Mark.UNSETTLED)
        for status, mark in _MARKS.items():
            marks[frames.status & status.value != 0] |= mark.value
        marks[~frames.synchronised & self._stream.disciplined] |= Mark.UNLOCKED.value
        for row, middle in enumerate(np.rint((frames.time - frames.offset) * rate).astype(int)):
            # One sample more closes the slit that windows leave if they abut between samples.
            first = max(middle - half, middle - half if self._next is None else self._next)
            times = np.arange(first - middle, half + 2)
            values = [rebuilt.at(row * channels + n, times) for n in range(channels)]
            whole = Samples(
                start=int(first),
                utc_ns=frames.utc_ns,
                values=np.stack(values, axis=1),
                marks=np.tile(marks[row], (len(times), 1)) if marks[row].any() else None,
            )
            count = max(0, middle + round(rate / framing.reporting_rate / 2) + 1 - first)
            given, self._rest = whole[:count], whole[count:-1]
            self._next = given.end
            yield given

    def finish(self) -> Samples | None:
        return self._rest
