"""Agents, meter data, equilibria and duality."""

import lazy_loader

# So that `sce.duality` loads on first use.
__getattr__ = lazy_loader.attach(__name__, ["duality"])[0]
