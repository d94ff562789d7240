"""A run's output as single lines, for a log that is kept for months."""

import logging
import math
import os
import sys
import threading
from collections import Counter
from functools import partial

import numpy as np
from rich.console import Console

from flowblocks.cli import tables
from flowblocks.core.block import Source
from flowblocks.core.chunks import Events, Phasors
from flowblocks.core.events import Event
from flowblocks.core.run import Run
from flowblocks.core.status import status_text
from flowblocks.core.streams import Stream
from flowblocks.core.text import counted, printable

FIRST_STATUS_SECONDS, STATUS_SECONDS = 5, 600
_MOST_LINES_A_MINUTE = 60
_MOST_LISTED = 10
_MOST_CHANNELS = 6


class EventJournal:
    """Follows a run's voltage events and alarms, and its first phasors."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.telling = False
        """Whether each event is told as it comes."""
        self.counts: dict[str, Counter[str]] = {}
        """For each block that gives events."""
        self._listed: dict[str, list[str]] = {}
        self._latest: tuple[Stream, Phasors] | None = None
        self._minute, self._lines = 0.0, 0
        blocks = run.flat.blocks
        for name, block in blocks.items():
            if block.output is Events:
                self.counts[name], self._listed[name] = Counter(), []
                run.tap(name, partial(self._follow, name))
        if first := next((name for name in blocks if blocks[name].output is Phasors), None):
            run.tap(first, lambda *latest: setattr(self, "_latest", latest))

    def wanted(self) -> bool:
        """In place of tables: if systemd keeps the output, or the flow watches for events."""
        return bool(self.counts) or _goes_to_systemd()

    def tell_status(self, over: threading.Event) -> None:
        """A sign of life now and then, until `over` is set."""
        wait = FIRST_STATUS_SECONDS
        while not over.wait(wait):
            if self._run.seconds >= 1 and self.telling:
                _tell(self.status())
                wait = STATUS_SECONDS

    def status(self) -> str:
        parts = [f"{self._run.seconds:.0f} s measured"]
        parts += [b.trouble for b in self._run.flat.blocks.values() if isinstance(b, Source)]
        if self._latest:
            stream, phasors = self._latest
            for n, channel in enumerate(stream.channels[:_MOST_CHANNELS]):
                size = tables.number(abs(phasors.phasor[-1, n]), ".5g", channel.unit)
                frequency = tables.number(phasors.frequency[-1, n], ".3f", "Hz")
                flags = status_text(int(phasors.status[-1, n]))
                parts.append(f"{channel.name} {size} {frequency} {flags}")
        if self.counts:
            parts.append(f"{_event_counts(sum(self.counts.values(), Counter()))} so far")
        return "; ".join(filter(None, parts))

    def print_summary(self, screen: Console) -> None:
        for name, counts in self.counts.items():
            screen.print(f"\n{name}: {_event_counts(counts)}", style="bold")
            for line in self._listed[name]:
                screen.print(line, soft_wrap=True)
            if counts.total() > _MOST_LISTED:
                screen.print(f"and {counts.total() - _MOST_LISTED} more")

    def _follow(self, name: str, stream: Stream, reports: Events) -> None:
        over = {(event.time, event.kind) for event in reports.events if event.ended}
        for event in reports.events:
            line = _described(event, stream, reports.utc_ns)
            if event.ended:
                self.counts[name][event.kind] += 1
                self._listed[name] = [*self._listed[name], line][:_MOST_LISTED]
            if self.telling and (event.ended or (event.time, event.kind) not in over):
                self._tell_event(f"{name}: {line}", reports.time[-1] // 60)

    def _tell_event(self, line: str, minute: float) -> None:
        self._lines = self._lines + 1 if minute == self._minute else 1
        self._minute = minute
        if self._lines <= _MOST_LINES_A_MINUTE:
            _tell(line)
        elif self._lines == _MOST_LINES_A_MINUTE + 1:
            _tell("more events this minute are logged and counted, but not shown")


def _described(event: Event, stream: Stream, utc_ns: int | None) -> str:
    when = f"{event.time:.3f} s"
    if utc_ns is not None:
        when = f"{np.datetime64((utc_ns + round(event.time * 1e9)) // 10**6, 'ms')}Z"
    unit = stream.quantities[0].unit or stream.channels[stream.names.index(event.channel)].unit
    what = f"{event.kind} on {event.channel}" + f" ({event.cause})" * bool(event.cause)
    if math.isnan(event.duration):
        return printable(f"{what} began at {when}")
    extreme = "" if event.cause.startswith("flag") else f", reaching {event.extreme:.5g} {unit}"
    lasted = "was cut short after" if event.cut_short else "lasted"
    return printable(f"{what} at {when} {lasted} {event.duration:.3f} s{extreme}".rstrip())


def _event_counts(counts: Counter[str]) -> str:
    return ", ".join(counted(n, kind) for kind, n in counts.items()) or "no events"


def _tell(line: str) -> None:
    logging.getLogger("flowblocks").info("%s", printable(line))


def _goes_to_systemd() -> bool:
    """The variable is inherited, so it counts only if it names our own standard error."""
    try:
        ours = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{ours.st_dev}:{ours.st_ino}"
