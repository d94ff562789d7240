"""An open synchrophasor instrument. `__init__.pyi` lists its public names."""

import gc

import lazy_loader

__version__ = "2.0.0"

# Each is imported on first use, so that the command line starts without NumPy.
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    was_collecting = gc.isenabled()
    gc.disable()  # What imports make lasts, so searching it for cycles only slows the start.
    try:
        return _import(name)
    finally:
        if was_collecting:
            gc.enable()
