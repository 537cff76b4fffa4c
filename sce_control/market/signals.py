"""An equilibrium as one uncapped signal ``s`` at each bus, from which all else follows.

price = clip(s, floor, cap),   nu = kappa max(s - cap, 0),   kappa = S1 / S2
spill = max(a, 0) min(max(floor - s, 0) / depth, 1),         depth = sum(max(a, 0)) / S1
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.market.equilibrium import Equilibrium
from sce_control.market.feeders.congestion import bus_signals
from sce_control.market.feeders.feeder import tree_of
from sce_control.market.market import bus_numbers, require_curvature, spillable


def uncapped_signals(equilibrium: Equilibrium) -> Array:
    """``s`` by bus; one value without a feeder. Index it with `bus_numbers` for the agents'.

    No ``s`` gives a price below the floor, which arises only when all generation is spilled.
    There the result is that price less ``depth``.
    """
    market = equilibrium.market
    require_curvature(market, "The signal s")
    s1, s2 = (1 / market.q).sum(), (1 / market.q**2).sum()
    depth = spillable(market).sum() / s1
    signals: Array = equilibrium.bus_prices + equilibrium._bus_nu * s2 / s1
    return signals + depth * _below_floor(equilibrium) if depth else signals


def _below_floor(equilibrium: Equilibrium) -> Array:
    """By bus: minus the share of generation that is spilled, or would be if there were any."""
    market, prices = equilibrium.market, equilibrium.bus_prices
    room, floor = spillable(market), market.price_floor or 0.0
    low, high = -1.0 * (prices <= floor), -1.0 * (prices < floor)
    bus = bus_numbers(market)[room > 0]
    low[bus] = high[bus] = -equilibrium.spill[room > 0] / room[room > 0]
    if market.feeder is None:
        return low
    tree = tree_of(market.feeder)
    flows = np.zeros(len(tree))
    flows[tree.far] = equilibrium.flows
    return bus_signals(tree, flows, low, high).chosen
