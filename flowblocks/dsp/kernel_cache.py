"""Keeps compiled kernels on disk, and never hands back one that is out of date.

Numba's own store watches only a kernel's own file, though the constants, records and kernels that
it imports are compiled in. It also writes its index before the code, so an interrupted run can
leave old code under a new stamp.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.serialize import dumps

_FROM_IMPORT = re.compile(rb"^from (\S+) import", re.MULTILINE)


class KernelStore:
    """Stands in for Numba's `IndexDataCacheFile`: a file a signature, headed by its stamp."""

    def __init__(self, folder: str, name: str, module: str) -> None:
        self._folder, self._name, self._stamp = Path(folder), name, _stamp(module)

    def load(self, key: object) -> Any:
        """What was saved from the same sources, or None."""
        with (
            suppress(OSError, EOFError, pickle.UnpicklingError),
            self._path(key).open("rb") as file,
        ):
            if file.read(len(self._stamp)) == self._stamp:
                saved_key, code = pickle.load(file)
                return code if saved_key == key else None
        return None

    def save(self, key: object, code: object) -> None:
        """Whole or not at all. A full disk only means compiling again in the next run."""
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            try:
                draft.write_bytes(self._stamp + dumps((key, code)))
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{_digest(repr(key).encode()).hex()[:16]}.nbc"


@cache
def _stamp(name: str) -> bytes:
    """Of a module's source and all that it imports from its own package or ours, however deep."""
    packages = {name.partition(".")[0], "flowblocks"}
    modules = [name]
    for module in modules:
        modules += {m for m in _imports(module) if m.partition(".")[0] in packages} - {*modules}
    return _digest(b"\0".join([numba.__version__.encode(), *map(_source, sorted(modules))]))


def _imports(name: str) -> Iterator[str]:
    module = sys.modules[name]
    for source in _FROM_IMPORT.findall(_source(name)):
        yield resolve_name(source.decode(), module.__package__)
    if not hasattr(module, "__path__"):  # A package holds whichever modules happen to be loaded.
        yield from (v.__name__ for v in vars(module).values() if isinstance(v, ModuleType))


@cache
def _source(name: str) -> bytes:
    file = getattr(sys.modules[name], "__file__", None)
    return Path(file).read_bytes() if file else b""


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
