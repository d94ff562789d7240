"""What can be wrong with a sample or a report."""

from enum import IntFlag
from functools import cache


class Mark(IntFlag):
    """Bits of `Samples.marks`. A missing sample needs no mark: it is NaN."""

    CLIPPED = 1
    UNLOCKED = 2
    UNSETTLED = 4  # A filter was still ringing, or had not learnt the signal.
    ALIASED = 8  # Harmonics beyond half the sample rate may have fallen on the fundamental.


DOUBTED = Mark.UNSETTLED | Mark.ALIASED
"""A report on a sample with any of these is a `POOR_FIT`."""


class Status(IntFlag):
    """Bits of a report's status; none set means that it is good."""

    GAP = 1
    CLIPPED = 2
    NO_SIGNAL = 4
    OUT_OF_RANGE = 8
    SHORT_WINDOW = 16
    POOR_FIT = 32
    EVENT = 64  # A dip, swell or interruption was under way.
    INVALID = 128  # The PMU that sent it does not vouch for it, or the wiring is amiss.


UNMEASURED = Status.GAP | Status.NO_SIGNAL | Status.OUT_OF_RANGE
"""A report with any of these holds NaN; the others still carry their numbers."""


_WORDS = [(bit.value, str(bit.name).lower()) for bit in Status]


@cache
def status_text(status: int) -> str:
    """`ok`, or the names of the bits that are set, joined by `|`."""
    return "|".join(name for bit, name in _WORDS if status & bit) or "ok"
