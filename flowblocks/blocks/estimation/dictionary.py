from dataclasses import replace

from flowblocks.blocks.base.own_method import default_atoms
from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.core.streams import Stream
from flowblocks.dsp.pursuit.atoms import Kind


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
