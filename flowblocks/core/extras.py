"""The packages that only some users install."""

from importlib import import_module
from typing import Any

from flowblocks.core.errors import FlowError

EXTRAS = {
    "h5py": "hdf5",
    "python_calamine": "xlsx",
    "nptdms": "tdms",
    "paho": "mqtt",
    "zmq": "zeromq",
    "pandas": "pandas",
    "distributed": "cluster",
}
"""The extra of `pyproject.toml` that brings each module."""


def install_command(module: str) -> str:
    """What installs it."""
    return f'pip install "flowblocks[{EXTRAS[module]}]"'


def import_extra(module: str, subject: str, otherwise: str = "") -> Any:
    """The module, or a `FlowError` that reads "`subject` needs an extra: ...; or `otherwise`"."""
    try:
        return import_module(module)
    except ImportError:
        problem = f"{subject} needs an extra: {install_command(module)}"
        raise FlowError(f"{problem}; or {otherwise}" if otherwise else problem) from None
