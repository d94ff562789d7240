"""The one rule for what may be replaced, and care with output files.

A file is replaced or deleted only if the user named it as the output, or if it is the same job's
repeatable result and has not changed since. Anything else that is in the way is moved aside. What
a job reads, and what another run is writing, is not touched at all.
"""

import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.core.stdio import STANDARD, spooled_output

NAMED_JOB = "named"
"""The job of a file that goes with a named output, as a `.dat` does with its `.cfg`."""
_RESERVE_BYTES, _RESERVE_SHARE = 200_000_000, 0.1
_LOCKED_BYTE = 1 << 62
"""Far beyond any file's end, since on a network drive a lock also keeps readers out."""


@dataclass(frozen=True)
class Claim:
    """What one writer may replace. By default, nothing."""

    job: str | None = None
    """What tells this work from any other; None if it cannot be repeated."""
    named: Path | None = None
    """The output that the user named for this very run."""
    inputs: Sequence[Path] = ()
    alone: bool = False
    """Whether nothing else in the run writes a file."""
    _written: list[Path] = field(default_factory=list)

    def may_replace(self, path: Path) -> bool:
        """Whether the user named it, or this job left it just so."""
        if path == self.named:
            return True
        try:
            return self.job is not None and _mark_of(path).read_text() == self._signature(path)
        except (OSError, ValueError, RuntimeError):  # The last if the user has no home.
            return False

    def reads(self, path: Path) -> bool:
        """Whether it is one of the job's inputs."""
        return _is_stream(path, 0) or any(same_file(path, each) for each in self.inputs)

    def take(self, paths: Sequence[Path], repeatable: bool = True) -> str:
        """Call it just before writing files that belong together. Gives a notice, or nothing.

        What is not `repeatable` replaces nothing, and is itself replaced only by being named.
        """
        notice = make_way(paths, lambda path: repeatable and self.may_replace(path))
        if self.job is not None and (repeatable or self.named):
            self._written.extend(path for path in paths if path != self.named)
        return notice

    def sign(self) -> None:
        """Remember the files that were taken, which are now closed, as this job's results.

        The marks are in the user's cache. Where one is lost, a result is kept and not replaced.
        """
        while self._written:
            if has_content(path := self._written.pop()):
                with suppress(OSError, RuntimeError):
                    _mark_of(path).parent.mkdir(parents=True, exist_ok=True)
                    _mark_of(path).write_text(self._signature(path))

    def _signature(self, path: Path) -> str:
        return _digest(ascii((self.job, stamp(path))))


def _mark_of(path: Path) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache, "flowblocks", "results", _digest(ascii(os.path.realpath(path))))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def stamp(path: Path) -> list[int]:
    """Size and time of last change; empty if the file is not there."""
    try:
        facts = path.stat()
    except OSError:
        return []
    return [facts.st_size, facts.st_mtime_ns]


def make_way(paths: Sequence[Path], replaceable: Callable[[Path], bool]) -> str:
    """Move files that belong together aside, unless all may be replaced. Gives a notice if so."""
    held = [path for path in paths if has_content(path)]
    for path in held:
        require_idle(path)
    if all(map(replaceable, held)):
        return ""
    try:
        moved = _move_aside(held)
    except OSError as error:
        raise FlowError(
            f"cannot move the earlier '{held[0]}' aside ({error.strerror}); close any "
            "program that has it open, or choose another name"
        ) from None
    return f"the earlier '{held[0].name}' is kept as '{moved[0]}'"


def _move_aside(paths: Sequence[Path]) -> list[Path]:
    """Add the time of their last change to their names. A link stays, and its target moves."""
    held = [Path(os.path.realpath(path)) if path.is_symlink() else path for path in paths]
    changed = datetime.fromtimestamp(max(path.stat().st_mtime for path in held), UTC)
    endings = (f"-until-{changed:%Y%m%dT%H%M%SZ}" + f"-{n}" * (n > 1) for n in count(1))
    choices = ([path.with_stem(path.stem + ending) for path in held] for ending in endings)
    names = next(names for names in choices if not any(map(os.path.lexists, names)))
    return [path.rename(name) for path, name in zip(held, names, strict=True)]


def free_name(path: Path, together: Callable[[Path], list[Path]] = lambda path: [path]) -> Path:
    """With `-2` and so on, until none of the files that go `together` with it is there."""
    names = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in count(1))
    return next(name for name in names if not any(map(os.path.lexists, together(name))))


def lock(descriptor: int) -> bool:
    """Mark an open file as ours to write, until it is closed. False if it is another run's."""
    if sys.platform != "win32":  # Windows itself will not move a file that is open.
        import fcntl

        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _LOCKED_BYTE)
        except (BlockingIOError, PermissionError):
            return False
        except OSError:  # The file system has no locks.
            pass
    return True


def is_being_written(path: Path) -> bool:
    """Whether a run in another process has it open."""
    if is_device(path):
        return False
    with suppress(OSError), path.open("r+b") as file:
        return not lock(file.fileno())
    return False


def require_idle(path: Path) -> None:
    """Refuse a file that another run is writing."""
    if is_being_written(path):
        raise FlowError(f"another run is writing '{path}'; stop it, or choose another name")


def spare_room(path: Path) -> tuple[int, int]:
    """Free bytes on a file's disk beyond those kept for logs; and how many are kept."""
    total, _, free = shutil.disk_usage(path.resolve().parent)
    reserve = min(_RESERVE_BYTES, round(_RESERVE_SHARE * total))
    return free - reserve if total else sys.maxsize, reserve  # Some drives tell no size.


def _is_stream(path: Path, descriptor: int) -> bool:
    """Whether the shell has opened that file as our standard input or output."""
    try:
        facts = os.fstat(descriptor)
        return stat.S_ISREG(facts.st_mode) and os.path.samestat(facts, path.stat())
    except OSError:
        return False


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file, through links too, whether or not it exists yet."""
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def require_free(output: Path, inputs: Iterable[Path], outputs: Iterable[Path] = ()) -> None:
    """Refuse an output that is also an input, or another output."""
    if output == STANDARD:
        if any(_is_stream(path, 1) for path in inputs):
            raise FlowError("standard output goes into an input; send it to another file")
        if STANDARD in outputs:
            raise FlowError("only one block can write to '-'; give this one a file")
    if is_device(output):
        return
    if Claim(inputs=list(inputs)).reads(output):
        raise FlowError(f"writing '{output}' would overwrite an input; choose another name")
    if any(same_file(output, path) for path in outputs):
        raise FlowError(f"two outputs would both write '{output}'; choose another name for one")


def is_device(path: Path) -> bool:
    """Whether it is a terminal, a pipe or the like, where writing destroys nothing."""
    return path == STANDARD or (path.exists() and not path.is_file() and not path.is_dir())


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, without changing it."""
    try:
        if is_device(path):
            return
        if not path.parent.is_dir():
            raise FlowError(f"the folder of '{path}' does not exist; create it or choose another")
        require_idle(path)
        existed = os.path.lexists(path)
        path.open("ab").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise FlowError(
            f"cannot write '{path}' ({error.strerror}); "
            "close any program that has it open, or choose another name"
        ) from None


def has_content(path: Path) -> bool:
    """Whether writing it anew would erase something."""
    return path != STANDARD and path.is_file() and path.stat().st_size > 0


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file beside `path` that takes its place only once it is whole."""
    if path == STANDARD:
        with spooled_output() as scratch:
            yield scratch
        return
    if is_device(path):  # Written to, never replaced.
        yield path
        return
    path = Path(os.path.realpath(path))
    scratch = path.with_name(f".{path.stem[:80]}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("ab") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    """Save text as UTF-8, never leaving half a file."""
    try:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise FlowError(
            f"cannot be saved ({error.strerror}); save it elsewhere", file=path
        ) from None
