"""Record time as the user chooses to read it: from the first sample, from the trigger, or UTC."""

import math
from dataclasses import dataclass

import numpy as np

from flowblocks.core.chunks import lead_of

from ...plot.picture import decimals_of, round_up
from ...plot.pyramid import TimeSpan
from .record import ViewedRecord

_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_DAY = 86400


@dataclass(frozen=True)
class TimeBase:
    """Turns seconds since the first sample into text."""

    title: str
    decimals: int
    """Enough to tell one sample from the next."""
    zero: float = 0.0
    utc_ns: int | None = None

    def text(self, time: float, decimals: int | None = None) -> str:
        """Without a unit or a date."""
        decimals = self.decimals if decimals is None else decimals
        if self.utc_ns is None:
            return f"{time - self.zero:z.{decimals}f}"
        return self._utc(time, min(decimals, 9))[11:]

    def moment(self, time: float) -> str:
        """In full, to stand alone."""
        if self.utc_ns is not None:
            return f"{self.text(time)} UTC"
        return f"{self.text(time)} s{' from the trigger' if self.zero else ''}"

    def heading(self, time: float) -> str:
        """For an axis that begins at this time."""
        return self.title if self.utc_ns is None else f"UTC on {self._utc(time, 6)[:10]}"

    def parse(self, text: str) -> float | None:
        """The time that `text` would have written, if it is one."""
        try:
            parts = [float(part) for part in text.rstrip("sUTC ").replace(",", ".").split(":")]
        except ValueError:
            return None
        seconds = sum(part * 60**power for power, part in enumerate(reversed(parts)))
        if not math.isfinite(seconds) or (self.utc_ns is not None and len(parts) != 3):
            return None
        if self.utc_ns is None:
            return seconds + self.zero
        return (seconds - lead_of(self.utc_ns, _DAY) + 1) % _DAY - 1

    def ticks(self, span: TimeSpan, most: float) -> list[tuple[float, str]]:
        """Round times within a span, with their texts."""
        step, zero = round_up(span.seconds / max(1.0, most)), self.zero
        if self.utc_ns is not None:
            zero = -lead_of(self.utc_ns, _DAY)
            if step > 1:
                step = next((s for s in _CLOCK_STEPS if s * most >= span.seconds), _DAY)
        decimals = decimals_of(step)
        first, last = (span.start - zero) / step, (span.end - zero) / step
        times = (zero + n * step for n in range(math.ceil(first - 1e-6), math.floor(last) + 1))
        return [(time, self.text(time, decimals)) for time in times]

    def _utc(self, time: float, decimals: int) -> str:
        nanoseconds = round((self.utc_ns or 0) + round(time * 1e9), decimals - 9)
        return str(np.datetime64(nanoseconds, "ns"))[: 20 + decimals].rstrip(".")


def time_bases(record: ViewedRecord) -> dict[str, TimeBase]:
    """Those that the record allows, by name."""
    decimals = max(3, math.ceil(math.log10(record.rate) + 0.3))
    bases = {"Record time": TimeBase("Seconds from the first sample", decimals)}
    if record.trigger and 0 < record.trigger <= record.whole.end:
        bases["From trigger"] = TimeBase("Seconds from the trigger", decimals, record.trigger)
    if record.recording.utc_ns is not None:
        bases["UTC"] = TimeBase("UTC", decimals, utc_ns=record.recording.utc_ns)
    return bases


def duration(seconds: float) -> str:
    """Such as 62.5 ms."""
    units = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
    unit, size = next((each for each in units if abs(seconds) >= each[1]), units[0])
    return f"{seconds / size:.7g} {unit}" if size == 1 else f"{seconds / size:.5g} {unit}"
