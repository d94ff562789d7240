"""The bases of a user's own dictionary and solver."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowblocks.blocks.base.phasor_block import COVERAGE, ModelBlock
from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Framing, Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import ChannelEstimator
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.estimator import Rules
from flowblocks.dsp.pursuit.plain import (
    MAX_ENTRIES,
    AtomTable,
    PlainPursuit,
    Problem,
    grid_of,
    table_of,
    tabulated,
)


def default_atoms(stream: Stream) -> Atoms:
    """The Taylor-Fourier dictionary for these frames, which must have none as yet."""
    framing = stream.framed
    if framing.dictionary is not None:
        raise FlowError("these frames have a dictionary already; keep one")
    cycles = (framing.length - 1) * framing.nominal / stream.sample_rate
    atoms = Atoms(
        kind="taylor_fourier",
        sample_rate=stream.sample_rate,
        length=framing.length,
        nominal=framing.nominal,
        min_frequency=framing.min_frequency,
        max_frequency=framing.max_frequency,
        resolution=framing.nominal / max(50, round(10 * cycles)),
    )
    return replace(atoms, other_order=min(1, atoms.resolved_order))


def dictionary_of(framing: Framing) -> Atoms | AtomTable:
    """That of these frames, if they have enough values for it."""
    found = framing.dictionary
    if not isinstance(found, Atoms | AtomTable):
        raise FlowError("needs a dictionary block before it, as in frame -> dictionary -> omp")
    given = framing.length if framing.operator is None else len(framing.operator)
    if given < (needed := (found if isinstance(found, Atoms) else found.tones).unknowns + 2):
        raise FlowError(
            f"a frame of {given} values is too few for this dictionary, which needs {needed}; "
            "lengthen the window, keep more measurements or lower the order"
        )
    return found


class OwnDictionary(Block):
    """Write `atoms`, and put the block where `dictionary` would be. Frames pass unchanged."""

    def atoms(self, time: Floats, nominal: float) -> ArrayLike:
        """(samples, atoms), at these seconds from the window's middle, for a grid of `nominal` Hz.

        A complex atom stands for its real and its imaginary part, so it has any phase.
        """
        raise FlowError(f"{type(self).__name__} needs a method atoms(self, time, nominal)")

    def disturbances(self, time: Floats, nominal: float) -> ArrayLike:
        """More atoms, which are fitted like the others but left out of what is measured."""
        return np.empty((len(time), 0))

    def configure(self, stream: Stream) -> Stream:
        tones = default_atoms(stream)
        time = (np.arange(tones.length) - tones.length // 2) / stream.sample_rate
        atoms, disturbances = (
            self._given(name, time, tones.nominal) for name in ("atoms", "disturbances")
        )
        if not atoms.any():
            raise FlowError("atoms() gives no atom that is not zero")
        table = table_of(tones, atoms, disturbances)
        return replace(stream, framing=replace(stream.framed, dictionary=table))

    def process(self, frames: Frames) -> Frames:
        return frames

    def _given(self, method: str, time: Floats, nominal: float) -> NDArray[Any]:
        atoms = np.asarray(getattr(self, method)(time.copy(), nominal))
        if atoms.ndim != 2 or len(atoms) != len(time) or atoms.dtype.kind not in "biufc":
            raise FlowError(
                f"{method}() must give numbers of shape ({len(time)}, atoms), with an atom in each "
                f"column, not {atoms.dtype} of shape {atoms.shape}"
            )
        if atoms.size > MAX_ENTRIES:
            raise FlowError(f"{method}() may give {MAX_ENTRIES // len(time)} atoms at most")
        if len(broken := np.flatnonzero(~np.isfinite(atoms).all(axis=0))):
            raise FlowError(f"{method}() gives NaN or infinity in column {broken[0]}")
        return atoms


class Solver(ModelBlock):
    """Write `solve`, and put the block where `omp` would be.

    The phasor is read from the waveform that its coefficients give, and flagged `poor_fit` unless
    the measurements bear it out.
    """

    takes_projections = True
    rows_for_threads = sys.maxsize  # `solve` need not be safe in threads.

    sensed: Floats
    """`matrix @ atoms`, worked out once."""

    def solve(self, measurements: Floats, matrix: Floats, atoms: Floats) -> ArrayLike:
        """A real coefficient for each column of `atoms`, for one window of one channel:

            measurements ~ matrix @ atoms @ coefficients

        The measurements have an RMS of 1, and the columns of `matrix @ atoms` a length of 1.
        """
        raise FlowError(
            f"{type(self).__name__} needs a method solve(self, measurements, matrix, atoms)"
        )

    def configure(self, stream: Stream) -> Stream:
        found = dictionary_of(stream.framed)
        table = _as_table(found) if isinstance(found, Atoms) else found
        dictionary_of(replace(stream.framed, dictionary=table))  # The check needs values too.
        if table.tones.length**2 > MAX_ENTRIES:
            raise FlowError("the window is too long for a plain matrix; put anti_alias before it")
        self._problem = Problem(table, stream.framed.operator)
        self.sensed = self._problem.sensed
        return super().configure(stream)

    def estimator(self, stream: Stream) -> ChannelEstimator:
        rules = Rules(max_frequency_uncertainty=self.uncertainty_limit() / COVERAGE)
        return PlainPursuit(self._problem, self._solve_each, rules, stream.framed.reporting_rate)

    def _solve_each(self, rows: Floats) -> Floats:
        problem = self._problem
        solved = np.empty((len(rows), problem.atoms.shape[1]))
        for row, measurements in enumerate(rows):
            found = np.asarray(self.solve(measurements, problem.matrix, problem.atoms))
            if found.shape != solved.shape[1:] or found.dtype.kind not in "iuf":
                raise FlowError(
                    f"solve() must give {solved.shape[1]} real numbers, one for each column of "
                    f"atoms, not {found.dtype} of shape {found.shape}"
                )
            solved[row] = found
        return solved


def _as_table(atoms: Atoms) -> AtomTable:
    if atoms.kind == "comb":
        raise FlowError(
            "a plain array cannot tie a comb's atoms together; use the kind taylor_fourier"
        )
    columns = 2 * int(np.sum(grid_of(atoms)[1] + 1)) * len(atoms.shapes()[0])
    if columns * atoms.length > MAX_ENTRIES:
        raise FlowError(
            f"the dictionary has {columns} columns, and this window allows "
            f"{MAX_ENTRIES // atoms.length}; raise its resolution, or lower its orders"
        )
    return tabulated(atoms)
