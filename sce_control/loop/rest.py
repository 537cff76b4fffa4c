"""Where a loop comes to rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.market.market import Market


@dataclass(frozen=True, eq=False)
class Rest:
    """The equilibrium of a loop, by signal, with the mode that holds there.

    `held` marks the agents at a limit, if any, and `grazing` those of them with no force on
    them. `on_surface` says the same of the controller's state. `price_size` is the size of the
    terms that add up to the price.
    """

    values: dict[str, Any]
    mode: str
    held: Array | None
    grazing: Array | None
    on_surface: bool
    price_size: float
    price_is_unique: bool


def resting(
    market: Market, values: dict[str, Any], mode: str, unique: bool, on_surface: bool = False
) -> Rest:
    """The rest at which ``x``, ``price``, ``u`` and the controller's signals have `values`."""
    x, price = values["x"], values["price"]
    held = (x == market.x_min) | (x == market.x_max)
    return Rest(
        {"rho": price, "eps": x - market.a} | values,
        mode,
        held if held.any() else None,
        _grazing(market, held, x, price, values["u"]) if held.any() else None,
        bool(on_surface),
        price_size(market),
        unique and not held.all(),
    )


def price_size(market: Market) -> float:
    """The size of the terms that add up to the price."""
    return float((np.abs(market.c) / market.q + np.abs(market.a)).sum() / (1 / market.q).sum())


def same_price(market: Market, price: float, other: float) -> bool:
    """Whether two prices differ by rounding alone."""
    return abs(price - other) <= 8 * EPS * price_size(market)


def _grazing(market: Market, held: Array, x: Array, price: float, u: Any) -> Array | None:
    terms = np.array(np.broadcast_arrays(market.q * x, market.c, price, u))
    unforced = np.abs(terms.sum(axis=0)) <= 32 * EPS * np.abs(terms).sum(axis=0)
    grazing: Array = held & unforced & (market.x_min < market.x_max)
    return grazing if grazing.any() else None
