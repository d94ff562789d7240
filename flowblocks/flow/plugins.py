"""Blocks from a Python file that the user has asked for. No flow can ask for one."""

import sys
import threading
import traceback
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from types import ModuleType

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError, refusing_unreadable
from flowblocks.core.registry import Plugin, loaded_plugins, register
from flowblocks.core.stdio import open_input

_numbers = count(1)
_loading = threading.Lock()


def load_plugin(path: Path | str) -> list[str]:
    """Run a Python file, make the blocks that it defines known by type, and return those types.

    Loading a file again takes up its changes. An installed type cannot be replaced.
    """
    path = Path(path)
    with refusing_unreadable(path), open_input(path) as file:
        source = file.read()
    return _load(path, source)


def ensure_loaded(plugins: Iterable[Plugin]) -> None:
    """In a worker: take up those plug-ins of the process that made the job, if they are new."""
    with _loading:  # A Dask worker has several threads.
        for plugin in plugins:
            if plugin not in loaded_plugins():
                _load(*plugin)


def _load(path: Path, source: bytes) -> list[str]:
    module = _executed(path, source)
    kinds = {
        kind.type_name: kind
        for kind in vars(module).values()
        if isinstance(kind, type)
        and issubclass(kind, Block)
        and kind.__module__ == module.__name__
        and not kind.__name__.startswith("_")
    }
    if not kinds:
        raise FlowError("defines no block; derive a class from flowblocks.Block", file=path)
    register(kinds, Plugin(path.absolute(), source))
    return list(kinds)


def _executed(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"flowblocks_plugin_{next(_numbers)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Its annotations are looked up there.
    folder = str(path.absolute().parent)
    if folder not in sys.path:  # For the modules beside it; last, so that it hides no other.
        sys.path.append(folder)
    try:
        exec(compile(source, str(path), "exec"), vars(module))
        for kind in vars(module).values():
            if isinstance(kind, type) and issubclass(kind, Block):
                kind.parameters()  # A mistake in a declaration shows only now.
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        if isinstance(error, SyntaxError) and not lines:
            lines = [error.lineno]
        problem = f"does not load ({type(error).__name__}: {error}); mend it"
        raise FlowError(problem, file=path, line=lines[-1] if lines else None) from error
    return module
