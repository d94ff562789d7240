"""What every reader makes of a file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel, Provenance, StatusChannel, nearest_nominal
from flowblocks.core.text import checked_encoding, find_encoding
from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.formats.timing.timeline import FileTimeline

MAX_CHANNELS = 4096
MAX_CHANGES = 10_000_000
USUAL_CHUNK_VALUES = 1 << 18
_OVER_RANGE = 9e37
"""SCPI instruments write 9.9e37 for infinity and 9.91e37 for no reading."""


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
class RecordingFile:
    """A file understood as evenly spaced samples. Nothing stays open between reads."""

    format: str
    files: tuple[Path, ...]
    """Every file that is read, so that no output overwrites one."""
    sample_rate: float | None
    """None where neither the file nor the user says."""
    channels: tuple[Channel, ...]
    length: int = 0
    """Samples a channel, gaps included."""
    read: Callable[[int], Iterator[Samples]] = field(default=lambda _: iter(()))
    """Chunks of bounded size, from the given sample to the end."""
    utc_ns: int | None = None
    nominal: float | None = None
    """The line frequency, if the file declares one."""
    disciplined: bool = False
    """Its time was steered to UTC."""
    rate_in_doubt: bool = False
    """The file allows another rate too, so no report can be vouched for."""
    untimed: bool = False
    """A table with no time, count or rate, so its rows need not be one unbroken signal."""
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
        declared = self.nominal or 0
        return nearest_nominal(declared) if 45 < declared < 65 else None


@dataclass(frozen=True)
class ChannelDelay:
    """The signal shows in the samples this many seconds late."""

    seconds: float

    def __call__(self, frequencies: Floats) -> Complexes:
        return np.asarray(np.exp(-2j * np.pi * self.seconds * frequencies))


def no_ratios(side: str) -> FlowError:
    """The refusal of `ReadOptions.values` for a file that cannot give that side."""
    return FlowError(f"has no transformer ratios to give {side} values; use --scale")


def chunk_rows(channels: int) -> int:
    """Samples in a chunk: 2 MB, to be worth each block's call, and within 16 MB however wide."""
    channels = max(1, channels)
    return max(16, min(max(65536, USUAL_CHUNK_VALUES // channels), 2**21 // channels))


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


def with_changes(
    declared: Sequence[StatusChannel], blocks: Iterable[Bools], timeline: FileTimeline
) -> tuple[StatusChannel, ...]:
    """`blocks` are (rows, channels), from the first row on. Without any, there are no channels."""
    found, first, count = [], 0, 0
    for states in filter(len, blocks):
        if not first:
            initial = last = states[:1]
        rows, channels = np.nonzero(np.diff(states, axis=0, prepend=last))
        found.append((first + rows, channels))
        first, last, count = first + len(states), states[-1:], count + len(rows)
        if count > MAX_CHANGES:
            raise FlowError(f"the status channels change over {MAX_CHANGES} times; split the file")
    if not found:
        return ()
    rows, channels = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(channels, kind="stable")
    ends = np.cumsum(np.bincount(channels, minlength=len(declared)))
    changes = np.split(
        np.maximum.accumulate(timeline.time_of(rows.astype(np.float64)))[order], ends[:-1]
    )
    return tuple(
        replace(channel, initial=bool(state), changes=times)
        for channel, state, times in zip(declared, initial[0], changes, strict=True)
    )


def blank_over_range(values: Floats) -> Floats:
    """The same array, with NaN for what is too large to be a measurement."""
    # The extremes need no new arrays, and nearly always settle it. With a NaN they do not.
    if not -_OVER_RANGE <= values.min(initial=0) <= values.max(initial=0) <= _OVER_RANGE:
        values[np.abs(values) > _OVER_RANGE] = np.nan
    return values


def clip_marks(clipped: Bools) -> NDArray[np.uint8] | None:
    """The `marks` of a chunk."""
    return clipped * np.uint8(Mark.CLIPPED) if clipped.any() else None
