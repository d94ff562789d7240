"""What the protocols have in common."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.recording import ChannelDelay, unique_names

COUNTER_RANGE = 2**32
MAX_CHANNELS = 16


@dataclass(frozen=True)
class BoardLayout:
    """What a board sends."""

    delays: tuple[float, ...]
    """For each channel, the seconds by which it is sampled after the first."""
    sample_rate: float | None
    """None if the protocol does not say."""
    bytes_per_sample: float = field(default=0, compare=False)
    """On the wire, for all channels; 0 where the baud rate does not matter."""
    labels: tuple[str, ...] = ()
    """What the board calls each channel, if the protocol can say; empty for one with no label."""
    units: tuple[str, ...] = ()
    turns: int = 1
    """The lines of a sample, if they look alike, so that only their order tells them apart."""

    def columns(self, count: int | None, times: Sequence[int] = ()) -> list[int]:
        """The first so many that are not times, or all of those."""
        if (count or 0) > (sent := len(self.delays)):
            mend = "; for channels on lines of their own, set lines_per_sample" * bool(self.labels)
            raise FlowError(f"the board sends only {sent}{mend}", parameter="channels")
        return [n for n in range(sent) if n not in times][:count]

    def channels(
        self, columns: list[int], prefix: str, names: Sequence[str]
    ) -> tuple[Channel, ...]:
        """Named as the user says, else by their labels, else by `prefix` and their columns."""
        labels, units = dict(enumerate(self.labels)), dict(enumerate(self.units))
        stated = {k: name for k, name in enumerate(names) if not re.fullmatch(r"ch\d+", name)}
        found = []
        for k, column in enumerate(columns):
            numbered, label = f"{prefix}{column}", labels.get(column)
            if label and stated.get(k, label) != label:
                sent = ", ".join(labels[n] or f"{prefix}{n}" for n in columns)
                raise FlowError(f"the board sends {sent}; list those", parameter="names")
            found.append(numbered if numbered in names else stated.get(k, label) or numbered)
        # A channel that is reached late shows its signal early.
        delays = [(ChannelDelay(-delay),) if delay else () for delay in self.delays]
        return tuple(
            Channel(name, units.get(column, ""), responses=delays[column])
            for name, column in zip(unique_names(found), columns, strict=True)
        )


class SampleRun(NamedTuple):
    """Consecutive samples."""

    number: int | None
    """The board's count of the first, modulo `COUNTER_RANGE`; None if it does not count."""
    values: Floats
    """(samples, channels), with NaN for what was unreadable."""
    clipped: Bools

    @classmethod
    def of_counts(cls, number: int, counts: Floats, bits: int) -> "SampleRun":
        """From an ADC whose range is known."""
        return cls(number % COUNTER_RANGE, counts, (counts == 0) | (counts == 2**bits - 1))


def length_of(pieces: list[SampleRun]) -> int:
    """Samples in all."""
    return sum(len(piece.values) for piece in pieces)


class BoardProtocol:
    """Turns bytes into samples. Nothing that it is fed may raise or make it hoard."""

    default_baud: ClassVar[int] = 115200
    prefix: ClassVar[str] = "ch"
    """Channels are this followed by their number."""
    least_bytes_per_value: ClassVar[int] = 0
    mend_for_text: ClassVar[str] = "that is text, so set protocol: ascii, and the sketch's baud"
    """What to do about a board whose text is not understood."""

    layout: BoardLayout | None = None
    """Fixed by the first samples that are understood."""
    changed = False
    """The board now sends something else, which is being ignored."""
    notices: tuple[str, ...] = ()
    """What had to be assumed in fixing the layout."""
    greeting: tuple[bytes, ...] = ()
    """Commands that set the board going."""
    farewell = b""
    """The command that stops it."""

    def feed(self, data: bytes) -> list[SampleRun]:
        """The samples that these bytes complete."""
        raise NotImplementedError

    def interrupt(self) -> None:
        """The next bytes do not follow on from the last."""
        raise NotImplementedError
