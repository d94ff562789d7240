"""The `flowblocks` command: finds its sub-commands, and turns failures into exit codes."""

import atexit
import errno
import gc
import io
import logging
import os
import pkgutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

import click

from flowblocks import __version__
from flowblocks.cli import commands
from flowblocks.core.errors import FlowError, RunError, concealed, suggest
from flowblocks.core.interrupts import HANG_UP, ending_signals, ignore_hang_ups
from flowblocks.core.memory import keep_freed_memory

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

_BROKEN_PIPE = 141
_YOUNG_OBJECTS, _START_SECONDS = 50_000, 0.7


class _CommandGroup(click.Group):
    """The modules of `commands`, and the `flowblocks.commands` entry points."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*_built_in(), *_installed().names})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _built_in():
            found: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
            return found
        for point in _installed().select(name=cmd_name):
            try:
                plugged: click.Command = point.load()
            except Exception as error:  # A broken plug-in must not take --help down.
                return _broken(cmd_name, error)
            return plugged
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        raise FlowError(f"no command '{cmd_name}'; {suggest(cmd_name, self.list_commands(ctx))}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        found = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        rows = [(name, each.get_short_help_str(90)) for name, each in found.items() if each]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


def _built_in() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(commands.__path__)]


def _installed() -> "EntryPoints":
    from importlib.metadata import entry_points  # Slow to import, and most commands need none.

    return entry_points(group="flowblocks.commands")


def _broken(name: str, error: Exception) -> click.Command:
    def refuse() -> None:
        raise FlowError(f"'{name}' does not load ({error}); reinstall the package that provides it")

    return click.Command(name, callback=refuse, help="(does not load)")


@click.group(cls=_CommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flowblocks", message="%(prog)s %(version)s")
def flowblocks() -> None:
    """An open synchrophasor instrument. Try `flowblocks run demo`."""


class _ToStderr(logging.Handler):
    """Looks up stderr for each message, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


class _StandardError:
    """Standard error. Its reader may go away, which counts as a hang-up and is no failure."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.pipe_closed = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._outliving_its_reader():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._outliving_its_reader():
            self._stream.flush()

    @contextmanager
    def _outliving_its_reader(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EIO):
                raise
            self.pipe_closed = error.errno == errno.EPIPE
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if HANG_UP:
                signal.raise_signal(HANG_UP)


def _exit_on_signals() -> None:
    messages = _StandardError(sys.stderr)
    sys.stderr = messages

    def leave(number: int, _: object) -> None:
        ignore_hang_ups()
        sys.exit(_BROKEN_PIPE if messages.pipe_closed and number == HANG_UP else 128 + number)

    for number in set(ending_signals()) - {signal.SIGINT}:
        signal.signal(number, leave)


def _collect_less_at_first() -> None:
    """Imports make objects that last. Searching them for cycles, as they come and again at the
    exit, would be a quarter of a short command's time. A long one needs its garbage collected."""
    usual = gc.get_threshold()

    def after_the_start(phase: str, _: object) -> None:
        if phase == "stop" and time.process_time() > _START_SECONDS:
            gc.set_threshold(*usual)
            gc.callbacks.remove(after_the_start)

    gc.set_threshold(_YOUNG_OBJECTS)
    gc.callbacks.append(after_the_start)
    atexit.register(gc.freeze)


def main() -> NoReturn:
    """Exit 2 for a user's mistake, 1 for a failure while running, 128 + n after signal n."""
    # Our matrices are small: BLAS threads would only spin, and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _collect_less_at_first()
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Any channel name prints on any console.
    log = logging.getLogger("flowblocks")
    log.addHandler(_ToStderr())
    log.setLevel(logging.INFO)
    log.propagate = False
    _exit_on_signals()
    try:
        # On Windows click would expand wildcards, even in a quoted pattern for channels or files.
        options: dict[str, Any] = {"standalone_mode": False, "windows_expand_args": False}
        sys.exit(flowblocks.main(prog_name="flowblocks", **options))
    except SystemExit as leaving:
        if leaving.code == 1 and isinstance(leaving.__context__, BrokenPipeError):
            sys.exit(_BROKEN_PIPE)  # Click and rich would call it a failure.
        raise
    except click.ClickException as error:
        error.show(shown := io.StringIO())
        print(concealed(shown.getvalue(), sys.argv), end="", file=sys.stderr)
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(128 + signal.SIGINT)
    except (FlowError, RunError, OSError) as error:
        if os.environ.get("FLOWBLOCKS_DEBUG"):
            raise
        origin = error.__cause__ or error.__context__ or error
        if isinstance(origin, BrokenPipeError) and sys.stdout is sys.stderr:
            sys.exit(_BROKEN_PIPE)  # The reader of `-`, such as `head`, has had enough.
        print(concealed(f"error: {error}", sys.argv), file=sys.stderr)
        sys.exit(2 if isinstance(error, FlowError) else 1)
