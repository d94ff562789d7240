"""Mends a text file that has no times, as a sketch's saved output: channels in turn, and pauses."""

import re
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.status import Mark
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import (
    JUDGED_SAMPLES,
    PauseFinder,
    distance_from_mains,
    lines_in_turn,
    out_of_turn,
    unbroken,
)
from flowblocks.formats.recording import RecordingFile


def as_sampled(recording: RecordingFile, rate: float) -> RecordingFile:
    """With a channel for each signal that takes its turn, and a gap at each pause in sampling."""
    if (count := lines_in_turn(head := _head(recording), rate)) > 1:
        head = _side_by_side(head, count)
        # The rate may have been given for the lines or for one channel. Only one makes it mains.
        rate = min(rate / count, rate, key=lambda each: distance_from_mains(head, each) or 0)
        recording = _parted(recording, count, rate, unbroken(head)[: round(rate / 5)].std(axis=0))
    if seams := PauseFinder.learnt(head):
        recording = _with_gaps(recording, seams)
    return recording


def _head(recording: RecordingFile) -> Floats:
    blocks: list[Floats] = []
    for samples in recording.read(0):
        blocks.append(samples.values)
        if samples.end >= JUDGED_SAMPLES:
            break
    return np.concatenate(blocks)[:JUDGED_SAMPLES]


def _side_by_side(rows: Floats, count: int) -> Floats:
    return rows[: len(rows) // count * count].reshape(-1, count * rows.shape[1])


def _parted(recording: RecordingFile, count: int, rate: float, sizes: Floats) -> RecordingFile:
    def read(first: int) -> Iterator[Samples]:
        left = np.empty((0, len(recording.channels)))
        for samples in recording.read(first * count):
            rows = np.concatenate([left, samples.values])
            values = _side_by_side(rows, count)
            if len(values):
                parted = Samples(start=first, utc_ns=samples.utc_ns, values=values)
                swapped = out_of_turn(values, sizes, rate)
                yield (
                    parted.marked(swapped[:, None] * np.uint8(Mark.UNSETTLED))
                    if swapped.any()
                    else parted
                )
            first, left = first + len(values), rows[len(values) * count :]

    channels = []
    for number, channel in enumerate(recording.channels * count):
        turn = number // len(recording.channels) + 1
        is_named = not re.fullmatch(r"ch\d+", channel.name)
        channels.append(
            replace(channel, name=f"{channel.name}_{turn}" if is_named else f"ch{number}")
        )
    notice = (
        f"{count} lines in turn carry different signals, so they are read as one sample, at "
        f"{rate:g} samples/s; angles between them hold only if they were taken together"
    )
    return replace(
        recording,
        sample_rate=rate,
        channels=tuple(channels),
        length=recording.length // count,
        read=read,
        notices=(*recording.notices, notice),
    )


def _with_gaps(recording: RecordingFile, learnt: PauseFinder) -> RecordingFile:
    def read(first: int) -> Iterator[Samples]:
        seams = copy(learnt)
        for samples in recording.read(first):
            upset = seams.among(samples.values)
            yield samples.with_values(np.where(upset[:, None], np.nan, samples.values))

    notice = (
        "its phase jumps again and again, as when sampling pauses; each jump is taken as a gap, "
        "of a length that the file does not tell"
    )
    return replace(recording, read=read, notices=(*recording.notices, notice))
