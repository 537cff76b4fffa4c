"""Suppliers and fixed loads in their own terms, and the market that they make together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sce_control.arrays import Array, real_number
from sce_control.errors import InputError
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Buses, Market


@dataclass(frozen=True)
class Supplier:
    """A generator whose output ``g`` costs ``quadratic_cost * g**2 + linear_cost * g``.

    Read its output from an equilibrium's `output`. In the market it is an agent with
    ``q = 2 * quadratic_cost``, ``c = -linear_cost`` and ``x = -g``. The quadratic cost may be
    zero; suppliers who then tie at the price make equal outputs, as far as their limits allow.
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
        if self.quadratic_cost < 0:
            raise InputError(
                f"quadratic_cost of {self.name!r} must not be negative; got "
                f"{self.quadratic_cost:g}. For a linear cost, give 0."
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


def combine(
    *participants: Market | Supplier | FixedLoad,
    price_floor: float | None = None,
    feeder: Feeder | None = None,
    bus: Buses | None = None,
) -> Market:
    """One market of the given markets, suppliers and fixed loads, in that order of agents.

    `price_floor`, `feeder` and `bus` are as in `Market`; by default, those of the given markets.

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
    typical = typical_q(np.concatenate([market.q for market in flexible.values()]))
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
    names = tuple(name for market in markets for name in market.names)
    price_floor = _shared(markets, "price_floor") if price_floor is None else price_floor
    feeder = _shared(markets, "feeder") if feeder is None else feeder
    if feeder is not None and (bus is None or isinstance(bus, Mapping)):
        placed = (zip(market.names, market.bus, strict=True) for market in markets if market.bus)
        bus = {name: at for pairs in placed for name, at in pairs} | dict(bus or {}) or None
    units = sorted({market.unit for market in markets if market.unit})
    if len(units) > 1:
        raise InputError(f"The markets are in {' and '.join(units)}. Give them all in one unit.")
    unit = units[0] if units else None
    return Market(
        q, c, a, names, x_min, x_max, price_floor=price_floor, feeder=feeder, bus=bus, unit=unit
    )


def typical_q(q: Array) -> float:
    """A `q` for an agent who cannot move. It changes no equilibrium, and keeps gains sensible."""
    return float(np.median(q[q > 0])) if q.any() else 1.0


def _shared(markets: list[Market], attribute: str) -> Any:
    values = {getattr(market, attribute) for market in markets} - {None}
    if len(values) > 1:
        raise InputError(
            f"The markets differ in their {attribute}. Give one for all: {attribute}=."
        )
    return values.pop() if values else None


def _supplier_market(supplier: Supplier) -> Market:
    q, c = 2 * supplier.quadratic_cost, -supplier.linear_cost
    return Market([q], [c], [0], [supplier.name], -supplier.max_output, 0.0 - supplier.min_output)
