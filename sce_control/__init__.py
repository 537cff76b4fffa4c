"""Exact simulation and analysis of control loops and price-capped markets, for python-control.

The public names are listed in ``__init__.pyi``. They load on first use, so that the command line
starts without the numerical stack.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
