"""Price-capped energy markets and linear systems with limited states, for python-control.

Names load on first use, so that the command line starts without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ("InputError", "LoopWarning", "SimulationError", "TableWarning"),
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

__all__ = [
    "FixedLoad",
    "Gains",
    "InputError",
    "LimitedSystem",
    "LoopWarning",
    "Market",
    "MarketLoop",
    "Meters",
    "SimulationError",
    "Supplier",
    "TableWarning",
    "cap_cost",
    "cases",
    "closed_loop",
    "combine",
    "competitive_equilibrium",
    "controller",
    "day_response",
    "duality",
    "frequency_response",
    "hybrid_response",
    "integral_controller",
    "interconnect",
    "limited",
    "limited_integrator",
    "loop_transfer",
    "lyapunov_matrix",
    "margins",
    "market_response",
    "norms",
    "plant",
    "read_case",
    "read_market",
    "read_mat",
    "read_meters",
    "sampling_limit",
    "small_gain",
    "socially_acceptable_equilibrium",
    "stability",
    "sweep",
    "tune",
    "write_case",
    "write_csv",
    "write_mat",
]

if TYPE_CHECKING:
    from sce_control.errors import InputError, LoopWarning, SimulationError, TableWarning
    from sce_control.files import cases
    from sce_control.files.case import read_case, write_case
    from sce_control.files.matlab import read_mat, write_mat
    from sce_control.files.read import read_market, read_meters
    from sce_control.files.spreadsheet import write_csv
    from sce_control.hybrid.response import hybrid_response
    from sce_control.hybrid.system import LimitedSystem, limited, limited_integrator
    from sce_control.hybrid.wiring import interconnect
    from sce_control.linear.lyapunov import lyapunov_matrix
    from sce_control.linear.margins import margins
    from sce_control.loop.blocks import controller, integral_controller, plant
    from sce_control.loop.closed import MarketLoop, closed_loop
    from sce_control.loop.gains import Gains
    from sce_control.market import duality
    from sce_control.market.cost import cap_cost
    from sce_control.market.equilibrium import (
        competitive_equilibrium,
        socially_acceptable_equilibrium,
    )
    from sce_control.market.market import Market
    from sce_control.market.meters import Meters
    from sce_control.market.participants import FixedLoad, Supplier, combine
    from sce_control.studies.day import day_response
    from sce_control.studies.frequency import frequency_response
    from sce_control.studies.robustness import loop_transfer, norms, sampling_limit, small_gain
    from sce_control.studies.stability import stability
    from sce_control.studies.sweep import sweep
    from sce_control.studies.transient import market_response
    from sce_control.studies.tuning import tune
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
