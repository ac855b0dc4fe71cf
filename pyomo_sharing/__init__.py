"""Energy sharing in microgrids: a private market with the optimum and flexibility of central dispatch."""

import lazy_loader

from pyomo_sharing import forking  # noqa: F401  # its hooks must be in place before any name loads

__version__ = "1.1.0"

# The public names are in __init__.pyi. They load on first use, so `--help` waits for no heavy library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
