"""Refuse a market that no price can clear, and say where and by how much."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError, listing
from sce_control.market.clearing import ROUNDING, balance
from sce_control.market.feeders.feeder import Feeder, line_name, tree_of
from sce_control.market.feeders.tree import gather
from sce_control.market.market import Market, bus_numbers, spillable
from sce_control.market.units import amount


def require_clearable(market: Market) -> None:
    """Refuse a market in which the agents' limits, or the lines', leave no balance."""
    if not market.has_limits:
        return
    most = market.x_max + spillable(market)
    shortfall, surplus = balance(market.x_min, market.a), -balance(most, market.a)
    if market.feeder is not None:
        _require_carried(market, market.feeder, market.x_min, 1, shortfall)
        _require_carried(market, market.feeder, most, -1, surplus)
    if shortfall > 0:
        raise InputError(
            f"The market cannot clear: with every agent at x_min there is still a shortfall of "
            f"{amount(shortfall, market.unit)}. Add that much supply or capacity, or lower x_min."
        )
    if surplus > 0:
        raise InputError(
            f"The market cannot clear: with every agent at x_max there is still a surplus of "
            f"{amount(surplus, market.unit)}, a shortfall of demand. Curtail that much supply, "
            "or raise x_max."
        )
    if (market.x_min == most).all():
        raise InputError(
            "No agent can respond to the price, since x_min = x_max for all. Give one some room."
        )


def _require_carried(
    market: Market, feeder: Feeder, extreme: Array, sign: int, without_lines: float
) -> None:
    """Refuse lines that cannot bring in (`sign` 1) or take away (-1) the least that they must."""
    tree, bus = tree_of(feeder), bus_numbers(market)
    # Each term gives way by its rounding, so that a line that is just enough passes.
    needs = sign * (extreme - market.a) - ROUNDING * (np.abs(extreme) + np.abs(market.a))
    needed = gather(tree.above, tree.at_buses(bus, needs), tree.capacity)
    lacking = (needed - tree.capacity * (1 + ROUNDING))[tree.far]
    limit, gap = ("x_min", "shortfall") if sign > 0 else ("x_max", "surplus")
    if (lacking > 0).any():
        worst = np.argsort(-lacking)[: (lacking > 0).sum()]
        lines = [
            f"{line_name(feeder, line)} (limit {amount(feeder.limits[line], market.unit)}, "
            f"shortfall {amount(lacking[line], market.unit)})"
            for line in worst
        ]
        raise InputError(
            f"The market cannot clear behind the line {listing(lines)}: with every agent there at "
            f"{limit}, more must flow {'in' if sign > 0 else 'out'} than the limit allows. Raise "
            f"the limit by the shortfall, or {_remedy(market, sign)} behind the line."
        )
    if needed[0] > 0 and without_lines <= 0:
        full = np.flatnonzero((needed < -tree.capacity)[tree.far])
        if len(full):
            raise InputError(
                f"The market cannot clear on the head's side of the line "
                f"{listing([line_name(feeder, line) for line in full])}: with every agent there at "
                f"{limit} and the line full, there is still a {gap} of "
                f"{amount(needed[0], market.unit)}. Raise the limit, "
                f"or {_remedy(market, sign)} on that side."
            )


def _remedy(market: Market, sign: int) -> str:
    if sign > 0:
        return "add supply or lower x_min"
    return "raise x_max" + (" or set a price_floor" if market.price_floor is None else "")
