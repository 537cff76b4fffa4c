"""Does a loop converge? One call for every kind of loop."""

from __future__ import annotations

from typing import Any

from sce_control.errors import InputError
from sce_control.loop.closed import (
    MarketLoop,
)
from sce_control.market.market import Market
from sce_control.studies.stability.market import market_stability
from sce_control.studies.stability.system import system_stability
from sce_control.studies.stability.verdict import (
    Stability,
)


def stability(loop: Any, inputs: Any = None) -> Stability:
    """Decide whether a loop converges, and give the evidence.

    Parameters
    ----------
    loop : MarketLoop, Diagram, StateSpace or TransferFunction
        Continuous or discrete. Delays and clocks are taken exactly.
    inputs : float, array_like or dict, optional
        For a diagram that switches: the constant inputs at whose equilibrium it is judged. Any
        that are left out are zero, with a `LoopWarning`. A market loop carries its own.

    Examples
    --------
    >>> s = sce.stability(sce.closed_loop(sce.cases.four_agents(), price_cap=4))
    >>> s.verdict, s.scope, round(s.decay_rate, 9)
    ('asymptotically stable', 'global', 0.009403051)
    """
    if isinstance(loop, Market):
        raise InputError(
            "A Market has no dynamics until its loop is closed. "
            "Use stability(closed_loop(market, price_cap))."
        )
    if not isinstance(loop, MarketLoop):
        return system_stability(loop, inputs)
    if inputs is not None:
        raise InputError(
            "A market loop carries its own inputs. Leave inputs out, or use loop.system."
        )
    return market_stability(loop)
