"""Puts numbered packets in order, and finds which are missing."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

REORDER_DEPTH = 3
"""Later packets that may overtake one before it counts as lost."""
_ALLOWED_FOR_EACH = 10
"""What a packet that came adds to the allowance of missing ones."""


class NumberedPacket(Protocol):
    @property
    def number(self) -> int: ...


Packet = TypeVar("Packet", bound=NumberedPacket)


class NumberingJump(NamedTuple):
    """The packets that follow do not continue those before, as when a clock is set."""

    by: float


class PacketOrdering(Generic[Packet]):
    """Gives packets in rising order, with a `range` of numbers where some are missing.

    A packet that is out of line is believed only if others follow it, so that one wild number
    costs one packet.
    """

    def __init__(
        self,
        most_late: float,
        longest_gap: float,
        counts: Counter[str],
        allowance: float = math.inf,
    ) -> None:
        """A step back of over `most_late` is a jump, and so is one ahead of over `longest_gap`.

        So is one that the `allowance` does not cover. That keeps what is said to be missing in
        proportion to what came, however the numbers leap.
        """
        self.allowance = allowance
        self._most_late, self._longest_gap, self._counts = most_late, longest_gap, counts
        self._next: int | None = None
        self._waiting: dict[int, Packet] = {}
        self._in_line = 0

    def put(self, packet: Packet) -> Iterator[Packet | range | NumberingJump]:
        """Take a packet, and give what is now settled."""
        if packet.number == self._next and not self._waiting:  # As nearly all are.
            self._next += 1
            self.allowance += _ALLOWED_FOR_EACH
            yield packet
            return
        late = 0 if self._next is None else self._next - packet.number
        if packet.number in self._waiting or 0 < late <= self._most_late:
            self._counts["late or repeated"] += 1
            return
        self._waiting[packet.number] = packet
        yield from self._release()
        if len(self._waiting) > REORDER_DEPTH:
            yield from self._skip()

    def flush(self) -> Iterator[Packet | range | NumberingJump]:
        """Wait no longer for missing packets."""
        while self._waiting:
            if len(self._waiting) == 1 and self._is_jump(min(self._waiting)):
                self._drop_waiting()
            else:
                yield from self._skip()

    def give_up(self, count: int) -> range:
        """Count the next numbers as missed."""
        first = self._next or 0
        if self._next is None or count <= 0:
            return range(0)
        self._next += count
        self._counts["missing"] += count
        return range(first, self._next)

    def _release(self) -> Iterator[Packet]:
        while self._next in self._waiting:
            yield self._waiting.pop(self._next)
            self._next += 1
            self._in_line += 1
            self.allowance += _ALLOWED_FOR_EACH
        if not self._waiting:
            self._in_line = 0
        elif self._in_line > 2 * REORDER_DEPTH + 2:
            ahead = range(self._next or 0, (self._next or 0) + 2 * REORDER_DEPTH)
            self._drop_waiting(keep=ahead)

    def _skip(self) -> Iterator[Packet | range | NumberingJump]:
        numbers = sorted(self._waiting)
        middle = numbers[(len(numbers) - 1) // 2]
        first = next(n for n in numbers if middle - n <= self._most_late)
        if self._next is not None and not self._is_jump(numbers[0]):
            first = numbers[0]
        self._drop_waiting(keep=range(first, numbers[-1] + 1))
        if self._next is not None:
            if self._is_jump(first):
                yield NumberingJump(first - self._next)
            else:
                self.allowance -= first - self._next
                yield self.give_up(first - self._next)
        self._next, self._in_line = first, 0
        yield from self._release()

    def _is_jump(self, number: int) -> bool:
        longest = max(min(self._longest_gap, self.allowance), REORDER_DEPTH)
        return self._next is not None and not 0 <= number - self._next <= longest

    def _drop_waiting(self, keep: range = range(0)) -> None:
        kept = {number: packet for number, packet in self._waiting.items() if number in keep}
        self._counts["with a wild time"] += len(self._waiting) - len(kept)
        self._waiting, self._in_line = kept, 0
