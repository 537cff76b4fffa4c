"""What a price cap costs, by the agents' true utilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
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


class Outcome(NamedTuple):
    """A price, or one for each agent, with what each consumes and spills."""

    price: Array | float
    x: Array
    spill: Array | float = 0.0


def account(market: Market, before: tuple[Any, ...], after: tuple[Any, ...]) -> pd.DataFrame:
    """Each agent's consumption, bill and gain between two outcomes, given as in `Outcome`."""
    old, new = Outcome(*before), Outcome(*after)
    bill_before, bill_after = (price * (x - market.a + spill) for price, x, spill in (old, new))
    # As a product, the change keeps its digits when the two utilities are nearly equal.
    utility = -(market.q * (new.x + old.x) / 2 + market.c) * (new.x - old.x)
    columns: dict[str, Array | float] = {"x_before": old.x, "x_after": new.x}
    if market.price_floor is not None:
        utility += market.price_floor * (new.spill - old.spill)
        columns |= {"spill_before": old.spill, "spill_after": new.spill}
    columns |= {
        "bill_before": bill_before,
        "bill_after": bill_after,
        "utility_change": utility,
        "net_gain": utility - (bill_after - bill_before),
    }
    return pd.DataFrame(columns, pd.Index(market.names, name="agent"))


@dataclass(frozen=True, eq=False, repr=False)
class CapCost:
    """The market `before` and `after` the cap; `to_pandas` has the agents' side of it.

    The bills add up to the congestion rent, so the agents' net gains and the change of the rent
    add up to minus `welfare_lost`.
    """

    before: Equilibrium
    after: Equilibrium

    @property
    def welfare_lost(self) -> float:
        """The fall in the sum of true utilities. Bills and rent are transfers, and cancel."""
        before, market = self.before, self.before.market
        # From the competitive prices no term is negative, so a small loss keeps its digits.
        moved = self.after.x - before.x
        held = (before.x == market.x_min) | (before.x == market.x_max)
        force = np.where(held, market.q * before.x + market.c + before.prices, 0.0)
        relieved = (before.flows - self.after.flows) * np.sign(before.flows)
        return float((market.q * moved / 2 + force) @ moved + before.shadow_prices @ relieved)

    @property
    def rent_before(self) -> float:
        """The congestion rent without the cap; zero without a feeder."""
        return self.before.congestion_rent

    @property
    def rent_after(self) -> float:
        """The congestion rent with the cap."""
        return self.after.congestion_rent

    def to_pandas(self) -> pd.DataFrame:
        """Consumption and bill before and after, the change of utility, and the net gain.

        A bill is ``price * (x - a + spill)``, at the agent's own price: negative for one who sells.
        Spilled energy adds the floor to its owner's utility.
        """
        outcomes = (Outcome(each.prices, each.x, each.spill) for each in (self.before, self.after))
        return account(self.before.market, *outcomes)

    def __repr__(self) -> str:
        rent = f", congestion rent {self.rent_before:.6g} to {self.rent_after:.6g}"
        return (
            f"<CapCost: price {self.before.price:.6g} to {self.after.price:.6g}, "
            f"welfare lost {self.welfare_lost:.6g}{rent if self.before.market.feeder else ''}>"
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
