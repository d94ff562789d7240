"""What a run has measured, in constant memory: statistics, any mains, and its rotation."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from flowblocks.analysis.planner import Notify
from flowblocks.blocks.base.grid import GridSource
from flowblocks.blocks.base.phasor_block import COVERAGE
from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.circuits import LINES, PHASES
from flowblocks.core.errors import FlowError
from flowblocks.core.run import Run
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.wiring import rotations, sequences


class ReportStatistics:
    """A tap. Statistics are (channels, quantities); for phasors those are RMS and frequency.

    They cover a channel's good reports. Where those are under half of the reports that carry
    numbers, they are no fair sample, and all of these are covered. The least and greatest RMS are
    always sought among them all, since the reports of a fault or an outage are often flagged.
    """

    def __init__(self) -> None:
        self.stream: Stream | None = None
        self.latest: Phasors | Readings | None = None
        self.reports = 0

    def __call__(self, stream: Stream, chunk: Phasors | Readings) -> None:
        if isinstance(chunk, Phasors):
            values = np.stack([np.abs(chunk.phasor), chunk.frequency], axis=2)
        else:
            values = chunk.values
        old = self.stream
        if old is None or (old.names, old.quantities) != (stream.names, stream.quantities):
            self._begin(values.shape[1:])
        self.reports += len(chunk)
        self.good += chunk.valid.sum(axis=0)
        for channel in np.flatnonzero(chunk.status.any(axis=0)):
            for flag in Status:
                if count := np.count_nonzero(chunk.status[:, channel] & flag.value):
                    self.flags[channel][flag] += int(count)
        if isinstance(chunk, Phasors):
            for step in chunk.events:
                self.steps[stream.names.index(step.channel)] += 1
            self._take_extremes(chunk, values[..., 0])
        for kind, kept in enumerate((np.where(chunk.valid[..., None], values, np.nan), values)):
            self._count[kind] += np.isfinite(kept).sum(axis=0)
            self._sum[kind] += np.nansum(kept, axis=0)
            self._low[kind] = np.fmin(self._low[kind], np.fmin.reduce(kept, axis=0))
            self._high[kind] = np.fmax(self._high[kind], np.fmax.reduce(kept, axis=0))
        self.stream, self.latest = stream, chunk[-1:]

    def _begin(self, shape: tuple[int, ...]) -> None:
        self.reports = 0
        self.good = np.zeros(shape[0], int)
        self.steps = np.zeros(shape[0], int)
        self.flags: list[Counter[Status]] = [Counter() for _ in range(shape[0])]
        self._count, self._sum = np.zeros((2, *shape)), np.zeros((2, *shape))
        self._low, self._high = np.full((2, 2, *shape), np.nan)
        self._extremes = np.full((2, shape[0]), np.nan)
        self._sureness = np.full((2, shape[0]), -np.inf)

    def _take_extremes(self, chunk: Phasors, sizes: Floats) -> None:
        """A flagged report counts only for what its uncertainty leaves sure. No signal is 0."""
        sizes = np.where(chunk.status & UNMEASURED.value == Status.NO_SIGNAL.value, 0, sizes)
        doubt = np.where(chunk.valid, 0, COVERAGE * np.nan_to_num(chunk.phasor_uncertainty))
        channels = np.arange(sizes.shape[1])
        for side, sign in enumerate((-1, 1)):
            sureness = np.nan_to_num(sign * sizes - doubt, nan=-np.inf, neginf=-np.inf)
            rows = sureness.argmax(axis=0)
            surer = sureness[rows, channels] > self._sureness[side]
            self._sureness[side, surer] = sureness[rows, channels][surer]
            self._extremes[side, surer] = sizes[rows, channels][surer]

    def _with_extreme(self, chosen: Floats, side: int) -> Floats:
        if isinstance(self.latest, Phasors):
            outer = (np.fmin, np.fmax)[side](self._extremes[side], self.mean[:, 0])
            chosen[:, 0] = np.where(self._count[1, :, 0], outer, np.nan)
        return chosen

    def _chosen(self, both: Floats) -> Floats:
        good, numbered = self._count.max(axis=2, keepdims=True)
        return np.asarray(np.where(2 * good >= numbered, both[0], both[1]))

    def averaged(self, channel: int) -> str:
        """Which reports the statistics cover, such as `the 490 ok of 497`."""
        count = int(self._chosen(self._count)[channel].max())
        if count > self.good[channel]:
            return f"{count} of {self.reports}, flagged too"
        if 0 < count < self.reports:
            return f"the {count} ok of {self.reports}"
        return "all" if count else "none"

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._chosen(np.asarray(self._sum / self._count))

    @property
    def low(self) -> Floats:
        return self._with_extreme(self._chosen(self._low), 0)

    @property
    def high(self) -> Floats:
        return self._with_extreme(self._chosen(self._high), 1)

    def verdict(self, channel: int) -> str:
        """Such as `490 ok, 7 gap`."""
        counts = [(int(self.good[channel]), "ok")]
        counts += [(n, str(flag.name).lower()) for flag, n in self.flags[channel].most_common()]
        return ", ".join(f"{count} {name}" for count, name in counts if count)


class MainsCheck:
    """Follows a run, to tell afterwards whether it ever found mains."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._reported = self._numbered = False
        self.trusted = False
        """Whether any phasor has had a good fit."""
        for name, block in run.flat.blocks.items():
            if block.output is Phasors:
                run.tap(name, self._take)

    def _take(self, _: Stream, reports: Phasors) -> None:
        if not self.trusted:
            numbered = reports.status & UNMEASURED.value == 0
            self._reported = True
            self._numbered |= bool(numbered.any())
            self.trusted = bool((reports.status[numbered] & Status.POOR_FIT.value == 0).any())

    def require(self, advice: Sequence[str], warn: Notify, file: Path | None = None) -> None:
        """Refuse a recording that had none, with the planner's advice."""
        if problem := self.problem():
            raise FlowError(": ".join([problem, *advice]), file=file)
        for text in () if self.trusted else advice:
            warn(f"no fundamental was measured well: {text}")

    def problem(self) -> str:
        """Empty if it found some, or if it only records or shows samples and so needs none."""
        sources = [b for b in self._run.flat.blocks.values() if isinstance(b, GridSource)]
        framed = [stream.framing for stream in self._run.streams.values() if stream.framing]
        if self.trusted or not (sources and framed):
            return ""
        # Noise gives a flagged number now and then, so those count only beside other evidence.
        expected = any(source.nominal or source.found_nominal for source in sources)
        if expected and (self._numbered or not self._reported):
            return ""
        if not expected:
            return "no mains was found, near 50 or 60 Hz"
        low, high = framed[-1].min_frequency, framed[-1].max_frequency
        return f"no mains was found, from {low:g} to {high:g} Hz"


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
