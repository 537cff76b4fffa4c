"""Where each kind of loop comes to rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sce_control.arrays import EPS, Array
from sce_control.loop.integral import largest_useful_nu
from sce_control.market.equilibrium import (
    clearing_price,
    competitive_equilibrium,
    demand,
    socially_acceptable_equilibrium,
)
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


def rest_of(market: Market, price_cap: float, controller: str) -> Rest:
    """The equilibrium of `market` under `controller`."""
    competitive = competitive_equilibrium(market)
    q, nu, extra = market.q, 0.0, {}
    price, x, unique = competitive.price, competitive.x, competitive.price_is_unique
    price_size = float((np.abs(market.c) / q + np.abs(market.a)).sum() / (1 / q).sum())
    on_surface = controller != "off" and abs(price - price_cap) <= 8 * EPS * price_size
    if controller == "primal-dual" and market.has_limits:
        nu, mu = _limited_primal_dual(market, price_cap)
        price, (low, high) = clearing_price(market, nu / q)
        x, unique = demand(market, price, nu / q), low == high
        extra = {"pi": _pi(market, price_cap, nu, x), "mu": mu}
        on_surface = nu == mu == 0 or (on_surface and not competitive.binding)
    elif controller != "off":
        best = socially_acceptable_equilibrium(market, price_cap)
        price, x, nu, unique = best.price, best.x, best.nu, best.price_is_unique
        if nu and market.has_limits:
            # Under scarcity nu rests on its upper limit, and rounding must not put it outside.
            nu = min(nu, largest_useful_nu(market, market.c[:, None], price_cap))
        pi = (price - price_cap) / q**2
        extra = {"pi": pi, "mu": 0.0 - pi.sum()}
    clamped = {"off": False, "integral": nu == 0, "primal-dual": not extra.get("mu")}[controller]
    held = (x == market.x_min) | (x == market.x_max)
    return Rest(
        {"x": x, "rho": price, "eps": x - market.a, "price": price, "u": nu / q, "nu": nu} | extra,
        "clamped" if clamped or on_surface else "free",
        held if held.any() else None,
        _grazing(market, held, x, price, nu) if held.any() else None,
        bool(on_surface),
        price_size,
        unique and not held.all(),
    )


def _grazing(market: Market, held: Array, x: Array, price: float, nu: float) -> Array | None:
    terms = np.array(np.broadcast_arrays(market.q * x, market.c, price, nu / market.q))
    unforced = np.abs(terms.sum(axis=0)) <= 32 * EPS * np.abs(terms).sum(axis=0)
    grazing: Array = held & unforced & (market.x_min < market.x_max)
    return grazing if grazing.any() else None


def _pi(market: Market, price_cap: float, nu: float, x: Array) -> Array:
    q = market.q
    pi: Array = -(nu / q**2 + x + (market.c + price_cap) / q) / q
    return pi


def _limited_primal_dual(market: Market, price_cap: float) -> tuple[float, float]:
    """``nu`` and ``mu`` at rest. A held agent reports a ``pi`` that hides the true price."""

    def pressure(nu: float) -> float:
        u = nu / market.q
        return float(
            _pi(market, price_cap, nu, demand(market, clearing_price(market, u)[0], u)).sum()
        )

    start = pressure(0.0)
    if start <= 0:
        return 0.0, 0.0 - start
    # The pressure falls with nu, and at most this fast.
    high = start / float((1 / market.q**3).sum())
    while pressure(high) > 0:
        high *= 2
    return brentq(pressure, 0, high, xtol=1e-300, rtol=4 * EPS, maxiter=500), 0.0
