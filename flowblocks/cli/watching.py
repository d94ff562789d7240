"""Runs a graph in a terminal: progress and live values while it runs, a summary after."""

import logging
import math
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from flowblocks.analysis.summary import MainsCheck, ReportStatistics
from flowblocks.blocks.base.file_sink import RotatingSink
from flowblocks.blocks.sinks.spectrum_sink import SpectrumSink
from flowblocks.blocks.sinks.triggered_sink import TriggeredSink
from flowblocks.cli import tables
from flowblocks.core.block import Block, Source
from flowblocks.core.chunks import Event, Events, Phasors, Readings
from flowblocks.core.run import Run
from flowblocks.core.status import status_text
from flowblocks.core.stdio import STANDARD, reserve_stdout
from flowblocks.core.streams import Stream
from flowblocks.core.text import counted, printable

FIRST_STATUS_SECONDS, STATUS_SECONDS = 5, 600
_MOST_LINES_A_MINUTE = 60
_MOST_LISTED = 10
_MOST_CHANNELS = 6
_TONES_SHOWN = 5
_LIVE_CHANNELS = 12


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


class TerminalWatcher:
    """Follows the reports that reach a sink, or that nothing takes."""

    def __init__(self, run: Run, duration: float | None = None) -> None:
        self._run, self._duration = run, duration
        graph = run.flat
        for block in graph.blocks.values():
            if STANDARD in (getattr(block, name) for name in block.path_parameters("write")):
                reserve_stdout()
        self._sources = [block for block in graph.blocks.values() if isinstance(block, Source)]
        self._journal = EventJournal(run)
        self.mains = MainsCheck(run)
        self.tallies: dict[str, ReportStatistics] = {}
        for name, block in graph.blocks.items():
            targets = [graph.blocks[wire.target] for wire in graph.wires if wire.source == name]
            is_end = not targets or any(target.output is None for target in targets)
            is_end = is_end and name not in self._journal.counts
            if is_end and block.output and issubclass(block.output, Phasors | Readings):
                self.tallies[name] = ReportStatistics()
                run.tap(name, self.tallies[name])

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Show progress on a terminal; into a pipe, tables each second or a journal's lines."""
        if sys.stderr.isatty():
            screen = Console(stderr=True)
            with Live(
                console=screen, transient=True, redirect_stdout=False, get_renderable=self._now
            ):
                yield
            return
        over = threading.Event()
        tell = self._journal.tell_status if self._journal.wanted() else self._print_each_second
        printer = threading.Thread(target=tell, args=(over,), daemon=True)
        printer.start()
        try:
            yield
        finally:
            over.set()
            printer.join()

    def _print_each_second(self, over: threading.Event) -> None:
        while not over.wait(1):
            if any(source.paced for source in self._sources):
                for values in self.latest():
                    Console(stderr=True, width=200).print(values)

    def _now(self) -> RenderableType:
        run = self._run
        if not run.started:
            return Text("Starting...")
        lengths = [run.streams[source.name].duration for source in self._sources]
        total = min(filter(None, [self._duration, *lengths]), default=None)
        troubles = [Text(source.trouble, "bold red") for source in self._sources if source.trouble]
        done = f"{run.seconds:.1f} s" + (f" of {total:.1f} s" if total else "") + "; Ctrl-C stops"
        bar: list[RenderableType] = [ProgressBar(total, run.seconds, 60), Text()] if total else []
        return Group(*self.latest(), *troubles, *bar, Text(done))

    def latest(self) -> list[RenderableType]:
        """The last report of each stream that is not too wide to follow."""
        shown: list[RenderableType] = []
        for name, tally in self.tallies.items():
            stream, latest = tally.stream, tally.latest
            if stream and latest and latest.status.shape[1] == len(stream.names) <= _LIVE_CHANNELS:
                shown += [Text(f"{name}, last report"), tables.latest_table(stream, latest)]
        return shown

    def print_summary(self, with_latest: bool) -> None:
        """What was measured and where it went."""
        screen = tables.console()
        for name, tally in self.tallies.items():
            if tally.stream is None:
                screen.print(f"{name}: no reports")
                continue
            framing = tally.stream.framed
            rate = framing.reporting_rate
            pace = f"{rate:g} a second" if rate >= 1 else f"one each {1 / rate:g} s"
            rates = f"{pace}, {framing.nominal:g} Hz nominal"
            screen.print(f"\n{name}: {counted(tally.reports, 'report')}, {rates}", style="bold")
            screen.print(tables.summary_table(tally))
            if with_latest and isinstance(tally.latest, Phasors):
                screen.print("last report:")
                screen.print(tables.latest_table(tally.stream, tally.latest))
        self._journal.print_summary(screen)
        for name, block in self._run.flat.blocks.items():
            if isinstance(block, SpectrumSink) and (spectrum := block.spectrum()):
                screen.print(f"\n{name}: strongest tones", style="bold")
                rows = [
                    [channel.name, _tones_text(spectrum.tones(c, _TONES_SHOWN), channel.unit)]
                    for c, channel in enumerate(block.stream.channels)
                ]
                screen.print(tables.table(["channel", "RMS at frequency"], rows))
        written = [text for block in self._run.flat.blocks.values() for text in _written(block)]
        if written:
            screen.print(f"\nWrote {', '.join(written)}", soft_wrap=True)

    def run(self, with_latest: bool = False) -> None:
        """Run to the end. The summary is printed after Ctrl-C or SIGTERM too."""
        self._journal.telling = with_latest
        self._warn_if_unsynchronised()
        try:
            with self.showing():
                self._run.run()
        except (KeyboardInterrupt, SystemExit):
            if self._run.seconds:
                with suppress(OSError, SystemExit):  # Nobody may be left to read it.
                    self.print_summary(with_latest)
            raise
        self.print_summary(with_latest)

    def _warn_if_unsynchronised(self) -> None:
        if not any(source.live for source in self._sources):
            return
        told = False

        def tell(stream: Stream, reports: Phasors | Readings) -> None:
            nonlocal told
            if not told and not stream.disciplined and reports.utc_ns is not None:
                told = True
                logging.getLogger("flowblocks").warning(
                    "time is unsynchronised: UTC comes from this computer's clock, so angles can "
                    "be compared only between these channels. A pps block locks it to GPS."
                )

        for name in self.tallies:
            self._run.tap(name, tell)


def _written(block: Block) -> list[str]:
    if isinstance(block, TriggeredSink):
        return _series(block.path, block.saved, "record")
    if isinstance(block, RotatingSink) and block.rotate:
        return _series(block.path, block.rotated, "file")
    return [_from_here(path) for path in block.files("write") if path.is_file()]


def _series(path: Path, count: int, noun: str) -> list[str]:
    pattern = _from_here(path.with_stem(f"{path.stem}-*"))
    return [f"{counted(count, noun)} {pattern}"] if count else []


def _from_here(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _tones_text(tones: list[tuple[float, float]], unit: str) -> str:
    strong = [(frequency, rms) for frequency, rms in tones if rms > 1e-3 * tones[0][1]]
    return ", ".join(f"{tables.number(rms, '.4g', unit)} at {f:.2f} Hz" for f, rms in strong) or "-"
