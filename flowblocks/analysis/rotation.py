"""Says so when a recording's supply turns a, c, b."""

from collections.abc import Callable

from flowblocks.core.chunks import Phasors
from flowblocks.core.circuits import LINES, PHASES
from flowblocks.core.streams import Stream
from flowblocks.dsp.power.wiring import rotations, sequences


class RotationWatch:
    """A tap on phasors. Each three voltages are judged by their first good report that tells."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._unjudged: list[list[int]] | None = None

    def __call__(self, stream: Stream, phasors: Phasors) -> None:
        if self._unjudged is None:
            supplies = (s for s in stream.phase_sets if s.three_phase and s.kind == "voltage")
            # Vab, Vcb and Vca are no three phases as they stand.
            self._unjudged = [[*s.channels] for s in supplies if s.phases in (PHASES, LINES)]
        for three in self._unjudged.copy():
            good = phasors.valid[:, three].all(axis=1)
            seen = rotations(sequences(phasors.phasor[good][:, three]))
            if seen.any():
                self._unjudged.remove(three)
                if seen[seen != 0][0] < 0:
                    names = ", ".join(stream.names[number] for number in three)
                    self._notify(
                        f"{names} turn a, c, b; if the supply turns a, b, c, two leads are swapped"
                    )
