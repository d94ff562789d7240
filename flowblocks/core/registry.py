"""Finds block types through the `flowblocks.blocks` entry points, importing only those used.

An entry point names a block class (`gain = "mine:Gain"`), or a package in which each module holds
the block that it is named after.
"""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError, suggest

CATEGORIES = ("sources", "conditioning", "estimation", "power", "sinks", "network")


class _Entry(NamedTuple):
    module: str
    load: Callable[[], object]


class Plugin(NamedTuple):
    """A file of blocks as it was when it was loaded, which is all that a worker needs."""

    file: Path
    source: bytes


_plugged: dict[str, type[Block]] = {}
_plugins: dict[Path, Plugin] = {}


def register(kinds: Mapping[str, type[Block]], plugin: Plugin) -> None:
    """Add the types that a plug-in's file defines, for as long as this process lasts."""
    if taken := sorted(kinds.keys() & _entries().keys()):
        problem = f"the type '{taken[0]}' is installed already; rename the class"
        raise FlowError(problem, file=plugin.file)
    _plugged.update(kinds)
    _plugins[plugin.file] = plugin
    block_class.cache_clear()


def plugin_files() -> list[Path]:
    """The files whose types have been added."""
    return sorted(_plugins)


def loaded_plugins() -> tuple[Plugin, ...]:
    """In the order in which they were first loaded."""
    return tuple(_plugins.values())


def is_loadable(kind: type[Block]) -> bool:
    """Whether a flow that names the class's type gets this class, or its twin from `class_for`."""
    if kind.type_name not in block_types():
        return False
    named = block_class(kind.type_name)
    return named is kind or ("class_for" in vars(named) and issubclass(kind, named))


def block_types() -> list[str]:
    """The name of every block type, whether installed or from a plug-in's file."""
    return sorted([*_entries(), *_plugged])


def block_categories() -> dict[str, list[str]]:
    """The types in each category: a block's folder if that names one of ours, or its package."""
    groups: dict[str, list[str]] = {category: [] for category in CATEGORIES}
    for name in sorted(_entries()):
        package, *folders = _entries()[name].module.split(".")
        groups.setdefault(next((f for f in folders if f in CATEGORIES), package), []).append(name)
    return groups | ({"plug-ins": sorted(_plugged)} if _plugged else {})


@cache
def block_class(type_name: str) -> type[Block]:
    """The class of a block type."""
    if type_name in _plugged:
        return _plugged[type_name]
    if type_name not in _entries():
        raise FlowError(f"unknown block type '{type_name}'; {_mend_for(type_name)}")
    try:
        found = _entries()[type_name].load()
        if not (isinstance(found, type) and issubclass(found, Block)):
            raise TypeError("its entry point names no Block subclass")
    except Exception as error:
        raise FlowError(
            f"block type '{type_name}' does not load ({type(error).__name__}: {error}); "
            "mend or reinstall the package that provides it"
        ) from error
    found.type_name = type_name
    return found


def _mend_for(unknown: str) -> str:
    if unknown.lower().endswith((".yaml", ".yml")):
        return f"write {{type: subflow, flow: {unknown}}}"
    guess = suggest(unknown, block_types())
    guess = guess if guess.endswith("?") else "see `flowblocks blocks`."
    return f"{guess} A block of your own needs --plugin FILE.py"


@cache
def _entries() -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    # Ours come last, so that no other package can change what a stored flow means.
    points = entry_points(group="flowblocks.blocks")
    for point in sorted(points, key=lambda p: p.module.startswith("flowblocks.")):
        if point.attr:
            entries[point.name] = _Entry(point.module, point.load)
            continue
        try:
            folders = point.load().__path__
        except Exception:  # Reported if it is asked for; the other packages still work.
            entries[point.name] = _Entry(point.module, point.load)
            continue
        for module in pkgutil.iter_modules(folders):
            if not module.ispkg and not module.name.startswith("_"):
                path = f"{point.module}.{module.name}"
                entries[module.name] = _Entry(path, partial(_block_in, path))
    return entries


def _block_in(module: str) -> object:
    for value in vars(import_module(module)).values():
        if isinstance(value, type) and issubclass(value, Block) and value.__module__ == module:
            return value
    return None
