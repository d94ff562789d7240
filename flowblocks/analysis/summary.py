"""Running statistics of a stream of reports, in constant memory."""

from collections import Counter

import numpy as np

from flowblocks.core.chunks import Phasors, Readings
from flowblocks.core.status import Status
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats


class Tally:
    """A tap. Statistics are (channels, quantities); for phasors those are RMS and frequency.

    They cover a channel's good reports. Where those are under half of the reports that carry
    numbers, they are no fair sample, and all of these are covered.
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

    def _chosen(self, both: Floats) -> Floats:
        good, numbered = self._count.max(axis=2, keepdims=True)
        return np.asarray(np.where(2 * good >= numbered, both[0], both[1]))

    @property
    def measured(self) -> bool:
        """Whether any report carries a number, flagged or not."""
        return bool(self.reports and self._count.any())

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
        return self._chosen(self._low)

    @property
    def high(self) -> Floats:
        return self._chosen(self._high)

    def verdict(self, channel: int) -> str:
        """Such as `490 ok, 7 gap`."""
        counts = [(int(self.good[channel]), "ok")]
        counts += [(n, str(flag.name).lower()) for flag, n in self.flags[channel].most_common()]
        return ", ".join(f"{count} {name}" for count, name in counts if count)
