"""What a price cap costs, by the agents' true utilities."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from sce_control.arrays import Array
from sce_control.market.equilibrium import (
    Equilibrium,
    competitive_equilibrium,
    socially_acceptable_equilibrium,
)
from sce_control.market.market import Market


def utilities(market: Market, x: Array) -> Array:
    """Each agent's true utility of consuming `x`."""
    values: Array = -(market.q * x / 2 + market.c) * x
    return values


def account(
    market: Market, before: tuple[float, Array], after: tuple[float, Array]
) -> pd.DataFrame:
    """Each agent's consumption, bill and gain between two outcomes ``(price, x)``."""
    (price_before, x_before), (price_after, x_after) = before, after
    bill_before = price_before * (x_before - market.a)
    bill_after = price_after * (x_after - market.a)
    # As a product, the change keeps its digits when the two utilities are nearly equal.
    utility = -(market.q * (x_after + x_before) / 2 + market.c) * (x_after - x_before)
    return pd.DataFrame(
        {
            "x_before": x_before,
            "x_after": x_after,
            "bill_before": bill_before,
            "bill_after": bill_after,
            "utility_change": utility,
            "net_gain": utility - (bill_after - bill_before),
        },
        pd.Index(market.names, name="agent"),
    )


@dataclass(frozen=True, eq=False, repr=False)
class CapCost:
    """The market `before` and `after` the cap; `to_pandas` has the agents' side of it."""

    before: Equilibrium
    after: Equilibrium

    @property
    def welfare_lost(self) -> float:
        """The fall in the sum of true utilities. Bills are transfers, and cancel."""
        return 0.0 - float(self.to_pandas()["utility_change"].sum())

    def to_pandas(self) -> pd.DataFrame:
        """Consumption and bill before and after, the change of utility, and the net gain.

        A bill is ``price * (x - a)``: negative for an agent who sells.
        """
        before, after = self.before, self.after
        return account(before.market, (before.price, before.x), (after.price, after.x))

    def __repr__(self) -> str:
        return (
            f"<CapCost: price {self.before.price:.6g} to {self.after.price:.6g}, "
            f"welfare lost {self.welfare_lost:.6g}>"
        )


def cap_cost(market: Market, price_cap: float) -> CapCost:
    """What holding the price at `price_cap` costs, in all and for each agent.

    Examples
    --------
    >>> sce.cap_cost(sce.cases.four_agents(), 4)
    <CapCost: price 8.25688 to 4, welfare lost 1.81679>
    """
    return CapCost(
        competitive_equilibrium(market), socially_acceptable_equilibrium(market, price_cap)
    )
