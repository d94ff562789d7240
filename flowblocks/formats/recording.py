"""What every reader makes of a file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from flowblocks.core.chunks import Samples
from flowblocks.core.provenance import Provenance
from flowblocks.core.streams import Channel
from flowblocks.core.text import checked_encoding, find_encoding


@dataclass(frozen=True)
class ReadOptions:
    """What the user says where the file says too little, or is wrong."""

    sample_rate: float | None = None
    encoding: str | None = None
    values: str = "stored"
    """`stored`, `primary` or `secondary`: the side of the instrument transformer."""
    channels: tuple[str, ...] = ()
    """Those wanted. They decide what is read of a file that holds several recordings."""

    def encoding_of(self, head: bytes) -> tuple[str, list[str]]:
        """The codec for text that begins so, and what to tell the user of it."""
        if self.encoding:
            return checked_encoding(self.encoding, head), []
        name = find_encoding(head)
        notice = f"the text is taken as {name}; if names look wrong, give --encoding"
        return name, [] if name.startswith("utf") else [notice]


@dataclass(frozen=True)
class Recording:
    """A file understood as evenly spaced samples. Nothing stays open between reads."""

    format: str
    files: tuple[Path, ...]
    """Every file that is read, so that no output overwrites one."""
    sample_rate: float | None
    """None where neither the file nor the user says."""
    channels: tuple[Channel, ...]
    length: int
    """Samples a channel, gaps included."""
    read: Callable[[int], Iterator[Samples]]
    """Chunks of bounded size, from the given sample to the end."""
    utc_ns: int | None = None
    nominal: float | None = None
    """The line frequency, if the file declares one."""
    disciplined: bool = False
    """Its time was steered to UTC."""
    not_waveforms: frozenset[str] = frozenset()
    """Channels that the file shows to be something else, such as angles or counters."""
    notices: tuple[str, ...] = ()
    """What the user should be told: truncation, skipped sections, guesses."""
    details: dict[str, str] = field(default_factory=dict)
    """Further facts for `flowblocks info`."""
    lacking: str = "holds no samples; record or export it again"
    """What to say if `length` is 0."""
    provenance: Provenance = field(default_factory=Provenance)
    """A fault record's trigger, status channels, ratios, phases and circuits."""
    skim: Callable[[int], Iterator[Samples]] | None = None
    """As `read`, but quicker for want of the marks, where that makes a difference."""

    @property
    def declared_grid(self) -> int | None:
        """50 or 60, if `nominal` is near that. Some relays declare what they measured."""
        return next((grid for grid in (50, 60) if abs((self.nominal or 0) - grid) < 5), None)


MAX_CHANNELS = 4096


def chunk_rows(channels: int) -> int:
    """Samples in a chunk, so that it stays within 16 MB however wide the file is."""
    return max(16, min(65536, 2**21 // max(1, channels)))


def is_within(name: str, group: str) -> bool:
    """Whether a channel is the one named, a column of that array or a field of that struct."""
    return name == group or name.startswith((f"{group}[", f"{group}."))


def unique_names(names: Iterable[str]) -> list[str]:
    """The names without padding; an empty one becomes `chN` and a repeated one gains `_2`."""
    given = [name.strip() or f"ch{number}" for number, name in enumerate(names)]
    reserved, times_seen = set(given), Counter[str]()
    unique = []
    for name in given:
        times_seen[name] += 1
        if times_seen[name] > 1:
            while f"{name}_{times_seen[name]}" in reserved:
                times_seen[name] += 1
            name = f"{name}_{times_seen[name]}"
            reserved.add(name)
        unique.append(name)
    return unique
