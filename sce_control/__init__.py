"""Price-capped energy markets and linear systems with limited states, for python-control.

Names load on first use, so that the command line starts without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ("InputError", "LoopWarning", "SimulationError"),
    "market": ("duality",),
    "market.market": ("Market",),
    "market.meters": ("Meters",),
    "market.participants": ("FixedLoad", "Supplier", "combine"),
    "market.equilibrium": ("competitive_equilibrium", "socially_acceptable_equilibrium"),
    "market.cost": ("cap_cost",),
    "hybrid.system": ("LimitedSystem", "limited", "limited_integrator"),
    "hybrid.wiring": ("interconnect",),
    "hybrid.response": ("hybrid_response",),
    "linear.lyapunov": ("lyapunov_matrix",),
    "linear.margins": ("margins",),
    "loop.gains": ("Gains",),
    "loop.blocks": ("controller", "integral_controller", "plant"),
    "loop.closed": ("MarketLoop", "closed_loop"),
    "studies.transient": ("market_response",),
    "studies.stability": ("stability",),
    "studies.frequency": ("frequency_response",),
    "studies.robustness": ("loop_transfer", "norms", "sampling_limit", "small_gain"),
    "studies.tuning": ("tune",),
    "studies.sweep": ("sweep",),
    "studies.day": ("day_response",),
    "files": ("cases",),
    "files.read": ("read_market", "read_meters"),
    "files.case": ("read_case", "write_case"),
    "files.matlab": ("read_mat", "write_mat"),
    "files.spreadsheet": ("write_csv",),
}
_MODULES = ("cases", "duality")
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}

__all__ = []

if TYPE_CHECKING:
    pass
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sce_control' has no attribute {name!r}")
        home = f"sce_control.{_HOMES[name]}"
        found = (
            import_module(f"{home}.{name}")
            if name in _MODULES
            else getattr(import_module(home), name)
        )
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
