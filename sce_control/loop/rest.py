"""Where a loop comes to rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.market.equilibrium import Equilibrium, competitive_equilibrium
from sce_control.market.market import Market


@dataclass(frozen=True, eq=False)
class Rest:
    """The equilibrium of a loop, by signal, with the mode that holds there.

    `held` marks the agents at a limit, if any, and `grazing` those of them with no force on
    them. On a switching surface of the controller, `touching` names the modes that meet there.
    `price_size` is the size of the terms that add up to the price.
    """

    values: dict[str, Any]
    mode: str
    held: Array | None
    grazing: Array | None
    touching: tuple[str, ...]
    price_size: float
    price_is_unique: bool
    state: Array | None = None
    """Given where `values` lack the states of a user's block, as are the following."""
    acting: Mapping[str, str] = field(default_factory=dict)
    """The mode of each limit and switching block that acts, apart from the agents'."""
    across: Mapping[str, str] = field(default_factory=dict)
    """For those that are about to switch, the mode on the other side."""
    obstacle: str = ""
    """Why no linear mode describes the neighbourhood."""

    @property
    def on_surface(self) -> bool:
        return bool(self.touching)


def resting(
    market: Market, values: dict[str, Any], mode: str, unique: bool, touching: tuple[str, ...] = ()
) -> Rest:
    """The rest at which ``x``, ``price``, ``u`` and the controller's signals have `values`."""
    x, price = values["x"], values["price"]
    held = (x == market.x_min) | (x == market.x_max)
    return Rest(
        {"rho": price, "eps": x - market.a} | values,
        mode,
        held if held.any() else None,
        _grazing(market, held, x, price, values["u"]) if held.any() else None,
        touching,
        price_size(market),
        unique and not held.all(),
    )


def price_size(market: Market) -> float:
    """The size of the terms that add up to the price."""
    return float((np.abs(market.c) / market.q + np.abs(market.a)).sum() / (1 / market.q).sum())


def same_price(market: Market, price: float, other: float) -> bool:
    """Whether two prices differ by rounding alone."""
    return abs(price - other) <= 8 * EPS * price_size(market)


def cap_just_binds(best: Equilibrium, price_cap: float) -> bool:
    """Whether the competitive price is the cap, given the acceptable equilibrium `best`."""
    market = best.market
    # The adjustment lowers the price by this much at least.
    if not same_price(market, best.price + best.nu / market.q.max(), price_cap):
        return False
    return same_price(market, competitive_equilibrium(market).price, price_cap)


def _grazing(market: Market, held: Array, x: Array, price: float, u: Any) -> Array | None:
    terms = np.array(np.broadcast_arrays(market.q * x, market.c, price, u))
    unforced = np.abs(terms.sum(axis=0)) <= 32 * EPS * np.abs(terms).sum(axis=0)
    grazing: Array = held & unforced & (market.x_min < market.x_max)
    return grazing if grazing.any() else None
