"""Condenses the rows of a record's status channels into the times at which they change."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.provenance import StatusChannel
from flowblocks.dsp.arrays import Bools
from flowblocks.formats.timing.timeline import FileTimeline

MAX_CHANGES = 10_000_000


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
