"""Suppliers and fixed loads in their own terms, and the market that they make together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sce_control.arrays import real_number
from sce_control.errors import InputError
from sce_control.market.market import Market


@dataclass(frozen=True)
class Supplier:
    """A generator whose output ``g`` costs ``quadratic_cost * g**2 + linear_cost * g``.

    Read its output from an equilibrium's `output`. In the market it is an agent with
    ``q = 2 * quadratic_cost``, ``c = -linear_cost`` and ``x = -g``.
    """

    name: str
    quadratic_cost: float
    linear_cost: float
    min_output: float = 0.0
    max_output: float = np.inf

    def __post_init__(self) -> None:
        for field in ("quadratic_cost", "linear_cost", "min_output", "max_output"):
            value = real_number(
                f"{field} of {self.name!r}", getattr(self, field), infinite=field == "max_output"
            )
            object.__setattr__(self, field, value)
        if self.quadratic_cost <= 0:
            raise InputError(
                f"quadratic_cost of {self.name!r} must be above zero; got {self.quadratic_cost:g}. "
                "For a nearly linear cost, give a small one."
            )
        if not 0 <= self.min_output <= self.max_output:
            raise InputError(
                f"{self.name!r} needs 0 <= min_output <= max_output; got {self.min_output:g} "
                f"and {self.max_output:g}. Outputs are positive."
            )


@dataclass(frozen=True)
class FixedLoad:
    """A consumer who takes `demand` at any price: an agent with ``x_min = x_max = demand``."""

    name: str
    demand: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "demand", real_number(f"demand of {self.name!r}", self.demand))
        if self.demand < 0:
            raise InputError(
                f"demand of {self.name!r} must not be negative; got {self.demand:g}. "
                "For a fixed supply, use a Supplier with min_output = max_output."
            )


def combine(*participants: Market | Supplier | FixedLoad) -> Market:
    """One market of the given markets, suppliers and fixed loads, in that order of agents.

    Examples
    --------
    >>> market = sce.combine(
    ...     sce.Supplier('coal', 0.004, 5.3, min_output=200, max_output=450),
    ...     sce.Supplier('gas', 0.006, 5.5, min_output=150, max_output=350),
    ...     sce.FixedLoad('town', 775),
    ... )
    >>> sce.competitive_equilibrium(market).output
    {'coal': 450.0, 'gas': 325.0}
    """
    for participant in participants:
        if not isinstance(participant, Market | Supplier | FixedLoad):
            raise InputError(
                "combine takes markets, suppliers and fixed loads as separate arguments; "
                f"got a {type(participant).__name__}."
            )
    flexible = {
        index: _supplier_market(part) if isinstance(part, Supplier) else part
        for index, part in enumerate(participants)
        if not isinstance(part, FixedLoad)
    }
    if not flexible:
        raise InputError("Nobody here responds to the price. Add a Supplier or a Market.")
    # A fixed load's q moves nothing at rest. A typical one keeps the gains made from q sensible.
    typical = float(np.median(np.concatenate([market.q for market in flexible.values()])))
    markets = [
        Market([typical], [-typical * part.demand], [0], [part.name], part.demand, part.demand)
        if isinstance(part, FixedLoad)
        else flexible[index]
        for index, part in enumerate(participants)
    ]
    q, c, a, x_min, x_max = (
        np.concatenate([getattr(market, column) for market in markets])
        for column in ("q", "c", "a", "x_min", "x_max")
    )
    return Market(q, c, a, [name for market in markets for name in market.names], x_min, x_max)


def _supplier_market(supplier: Supplier) -> Market:
    q, c = 2 * supplier.quadratic_cost, -supplier.linear_cost
    return Market([q], [c], [0], [supplier.name], -supplier.max_output, 0.0 - supplier.min_output)
