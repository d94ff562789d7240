"""The bases of blocks that write one file, or one for each period of time."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Chunk
from flowblocks.core.errors import FlowError
from flowblocks.core.files import (
    free_name,
    has_content,
    is_being_written,
    is_device,
    require_writable,
    spare_room,
)
from flowblocks.core.parameters import param
from flowblocks.core.stdio import STANDARD, spooled_output
from flowblocks.dsp.arrays import Floats

Part = TypeVar("Part", bound=Chunk)


class FileSink(Block):
    """Declare `path` with `file="write"`, and open it at the first chunk, not before.

    A run that fails to start then leaves an existing file as it was. Open what `next_path`
    gives, and close it in `stop`.
    """

    out_of_room = False
    """Whether it has stopped recording, to leave the rest of the disk to the logs."""
    _was_opened = False

    def start(self) -> None:
        self.out_of_room = self._was_opened = False
        for path in self.files("write"):
            require_writable(path)

    def together(self, path: Path) -> list[Path]:
        """All the files that it writes under one name."""
        return [path]

    def free_name(self, path: Path) -> Path:
        """That name or one like it, under which nothing is replaced."""
        return free_name(path, self.together)

    def next_path(self, keep: bool = False) -> Path:
        """Where to write now: `path`, or a name like it if this run has had to close that file.

        What is in the way and may not be replaced is moved aside. A live run replaces nothing.
        """
        paths = self.files("write")
        if self._was_opened:
            path = self.free_name(paths[0])
            self.notify(f"the recording goes on in '{path}'")
            return path
        repeatable = not (self.in_live_run or keep)
        if notice := self.claim.take(paths, repeatable):
            self.notify(notice)
        self._was_opened = True
        return paths[0]

    def has_room(self, path: Path, size: float) -> bool:
        """Whether so many more bytes of waveform leave the logs their share of the disk.

        It tells the user when that changes, and wants room to spare before it says yes again.
        """
        if is_device(path):
            return True
        spare, reserve = spare_room(path)
        was_out, self.out_of_room = self.out_of_room, spare - reserve * self.out_of_room < size
        if self.out_of_room and not was_out:
            self.notify(
                f"stops recording waveforms, to leave the disk's last {reserve / 1e6:.3g} MB "
                f"to the logs; make room in '{path.absolute().parent}'"
            )
        elif was_out and not self.out_of_room:
            self.notify("the disk has room again, so waveforms are recorded")
        return not self.out_of_room

    def must_yield(self, size: float) -> bool:
        """Whether a recording must stop. A conversion, which writes nothing else, never does."""
        paths = self.files("write")
        yields = bool(paths) and (self.in_live_run or not self.claim.alone)
        return yields and not self.has_room(paths[0], size)


class Writer(Protocol):
    """An open file."""

    def write(self, content: Any, /) -> None: ...

    def close(self) -> None: ...


Opened = TypeVar("Opened", bound=Writer)


class RotatingSink(Generic[Opened], FileSink):
    """Write `open_writer`, and have `process` go through `parts`."""

    path: Path
    rotate: float | None = param(
        None,
        "Begin a new file at each multiple of this time, with that time added to its name.",
        unit="s",
        min=1,
        live=False,
    )

    append: bool = param(
        False,
        "Continue the file, if an earlier run wrote the same columns or channels.",
        live=False,
    )

    _writer: Opened | None = None
    _closing: ExitStack | None = None
    _period: int | None = None
    rotated = 0
    """Files begun in this run under `rotate`."""

    def start(self) -> None:
        if self.rotate and self.path == STANDARD:
            raise FlowError("standard output is one file; name another path", parameter="rotate")
        self.rotated = 0
        super().start()

    def open_writer(self, path: Path, first: Any) -> Opened:
        """Begin a file with this chunk in view."""
        raise NotImplementedError

    def resume_writer(self, path: Path, first: Any) -> Opened | None:
        """Go on in a file that is there, with this chunk in view; None if that cannot be done."""
        raise NotImplementedError

    def streams(self) -> bool:
        """Whether the writer never goes back in its file, so that a pipe will do."""
        return False

    def only_writer(self, first: Any) -> Opened:
        """That of `path` itself, opened when first asked for."""
        writer = self._writer or self._resume(self.path, first)
        return writer or self._begin(self.next_path(keep=self.append), first)

    def parts(self, chunk: Part, time: Floats) -> Iterator[tuple[Opened, Part]]:
        """A chunk whose items have these times, cut where a period ends, each with its file."""
        if self.rotate is None:
            yield self.only_writer(chunk), chunk
            return
        microseconds = (chunk.utc_ns or 0) // 1000 + np.round(time * 1e6).astype(np.int64)
        periods = (microseconds + 1) // round(self.rotate * 1e6)
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(periods)) + 1), len(chunk)]):
            part = chunk[first:end]
            if self._writer is None or periods[first] != self._period:
                self.end_period()
                self._period = int(periods[first])
                name = self._name(round(self._period * self.rotate), chunk.utc_ns is not None)
                self._writer = self._resume(name, part) or self._begin(self.free_name(name), part)
                self.rotated += 1
            yield self._writer, part

    def break_off(self) -> None:
        """Close the file. What comes next does not follow on from it, and gets another."""
        self._was_opened |= self._writer is not None
        self.stop()

    def end_period(self) -> None:
        """Close the file of a period that is over, if there is one."""
        self.stop()

    def stop(self) -> None:
        closing, self._closing, self._writer = self._closing, None, None
        if closing:
            closing.close()

    def _resume(self, path: Path, first: Any) -> Opened | None:
        wanted = self.append and not self._was_opened and has_content(path)
        if not wanted or self.claim.reads(path) or is_being_written(path):
            return None
        if writer := self.resume_writer(path, first):
            self._writer, self._closing = writer, ExitStack()
            self._closing.callback(writer.close)
        return self._writer

    def _begin(self, path: Path, first: Any) -> Opened:
        with ExitStack() as closing:
            if path == STANDARD and not self.streams():
                path = closing.enter_context(spooled_output())
            writer = self._writer = self.open_writer(path, first)
            closing.callback(writer.close)
            self._closing = closing.pop_all()
        return writer

    def _name(self, seconds: int, is_utc: bool) -> Path:
        stamp = f"{np.datetime64(seconds, 's')}Z".replace("-", "").replace(":", "")
        stem = f"{self.path.stem}-{stamp if is_utc else f'{seconds:09d}s'}"
        return self.path.with_stem(stem)
