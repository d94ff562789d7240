from dataclasses import replace

from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames
from flowblocks.core.parameters import only_with, param
from flowblocks.core.streams import Stream
from flowblocks.dsp.pursuit.atoms import Atoms, Kind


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
    other_order: int = param(
        1, "Taylor order of every other atom; lowered in windows under four cycles.", min=0, max=4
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
        framing = stream.framed
        cycles = (framing.length - 1) * framing.nominal / stream.sample_rate
        atoms = Atoms(
            kind=self.kind,
            sample_rate=stream.sample_rate,
            length=framing.length,
            nominal=framing.nominal,
            min_frequency=framing.min_frequency,
            max_frequency=framing.max_frequency,
            resolution=self.resolution or framing.nominal / max(50, round(10 * cycles)),
            order=self.order,
            other_order=self.other_order,
            harmonics=self.harmonics,
            dc=self.dc,
        )
        return replace(stream, framing=replace(framing, dictionary=atoms))

    def process(self, frames: Frames) -> Frames:
        return frames
