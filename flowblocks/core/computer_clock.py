"""Dates a live source's samples by the computer's clock, and follows that when it is set."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from flowblocks.core.chunks import Samples

_LEAST_STEP_NS = 100_000_000
"""NTP slews the clock by less than this, which moves the steady clock along with it."""
_SLOW_READING_NS = 2_000_000
_SECOND_NS = 10**9


class ComputerClock:
    """Follows a step with a gap for its fraction of a second, and `utc_ns` for its whole seconds.

    So reporting instants and their numbers, which hang on that fraction, go on as they were.
    """

    def __init__(
        self, notify: Callable[[str], None], steady: Callable[[], float] = time.monotonic
    ) -> None:
        """`steady` gives seconds on a clock that is never set."""
        self._notify, self._steady = notify, steady
        self._first_offset = self._offset = self._read_offset()
        self._skipped = self._seconds = 0

    def utc_ns(self, steady_time: float) -> int:
        """The UTC of an instant on the steady clock, before any step."""
        return self._first_offset + round(steady_time * 1e9)

    def stamped(self, samples: Samples, sample_rate: float) -> Samples:
        """A chunk that is dated by `utc_ns`, moved by all the steps so far."""
        if samples.utc_ns is None:
            return samples
        offset = self._read_offset()
        step, self._offset = offset - self._offset, offset
        if abs(step) >= _LEAST_STEP_NS:
            seconds = math.floor((step + _SLOW_READING_NS) / _SECOND_NS)
            self._seconds += seconds
            self._skipped += max(1, round((step / _SECOND_NS - seconds) * sample_rate))
            self._notify(
                f"the computer's clock was set {abs(step) / 1e9:.1f} s "
                f"{'on' if step > 0 else 'back'}; utc follows it from here, after a short gap"
            )
        if not self._skipped:
            return samples
        utc_ns = samples.utc_ns + self._seconds * _SECOND_NS
        return replace(samples, start=samples.start + self._skipped, utc_ns=utc_ns)

    def _read_offset(self) -> int:
        """UTC less the steady time. Another thread may come between the readings."""
        for _ in range(10):
            before, utc_ns, after = self._steady(), time.time_ns(), self._steady()
            if (after - before) * 1e9 < _SLOW_READING_NS:
                break
        return utc_ns - round(after * 1e9)
