"""Which lines the agents can take past their limits."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.market.feeders.feeder import tree_of
from sce_control.market.feeders.tree import Tree, gather
from sce_control.market.market import Market, bus_numbers


def tree_in(market: Market) -> Tree:
    """The tree of a market that has a feeder."""
    assert market.feeder is not None
    return tree_of(market.feeder)


def demand_range(market: Market, c: Array, lowest_price: float | None) -> tuple[Array, Array]:
    """The least and the most that each agent wants, at any price from `lowest_price` up.

    `c` has a column for each time.
    """
    if lowest_price is None:
        return market.x_min, market.x_max
    wanted = -(c.min(axis=1) + lowest_price) / market.q
    return market.x_min, wanted.clip(market.x_min, market.x_max)


def sides_in_reach(market: Market, a: Array, low: Array, high: Array, relieved: bool) -> Array:
    """Two rows by line: whether ``x`` between `low` and `high` can pass its limit out, and back.

    `a` has a column for each time. If `relieved`, the lines further out keep to their limits.
    """
    tree, bus = tree_in(market), bus_numbers(market)
    kept = a.min(axis=1) if market.price_floor is None else a.min(axis=1).clip(None, 0)
    capacity = tree.capacity if relieved else np.full(len(tree), np.inf)
    flows = [
        gather(tree.above, tree.at_buses(bus, net), capacity)[tree.far]
        for net in (high - kept, a.max(axis=1) - low)
    ]
    passed: Array = np.array(flows) > tree.capacity[tree.far]
    return passed
