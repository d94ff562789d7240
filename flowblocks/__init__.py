"""An open synchrophasor instrument. `__init__.pyi` lists its public names."""

import lazy_loader

__version__ = "1.1.0"

# Each is imported on first use, so that the command line starts without NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
