"""The competitive and the socially acceptable equilibrium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sce_control.arrays import EPS, Array, read_only, real_number
from sce_control.errors import InputError
from sce_control.market.clearing import balance, clearing_range
from sce_control.market.market import Market, agent_name, require_market


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A price at which the agents' own choices clear the market.

    Attributes
    ----------
    price : float
        Where it is not unique, the lowest that clears, or else the highest.
    x : ndarray
        Consumption.
    u : ndarray
        The adjustment of each agent's utility; zero in the competitive equilibrium.
    nu : float
        The multiplier behind the adjustment: ``u = nu / q`` for agents off their limits.
    price_range : (float, float)
        Both ends of the prices that clear.
    proven_minimum : bool
        False where `u` holds the cap but a smaller adjustment may exist.
    """

    market: Market
    price: float
    x: Array
    u: Array
    nu: float
    price_range: tuple[float, float]
    proven_minimum: bool = True

    @property
    def price_is_unique(self) -> bool:
        """Whether only one price clears the market."""
        return self.price_range[0] == self.price_range[1]

    @property
    def binding(self) -> dict[str, str]:
        """``'x_min'`` or ``'x_max'`` for each agent that sits at a limit, by name."""
        market = self.market
        return {
            agent_name(market, i): "x_min" if self.x[i] == market.x_min[i] else "x_max"
            for i in np.flatnonzero((self.x == market.x_min) | (self.x == market.x_max)).tolist()
        }

    @property
    def output(self) -> dict[str, float]:
        """The positive output of each supplier, by name: of each agent with ``x_max <= 0``."""
        market = self.market
        suppliers = np.flatnonzero((market.x_max <= 0) & (market.x_min < 0)).tolist()
        return {agent_name(market, i): abs(float(self.x[i])) for i in suppliers}

    def to_pandas(self) -> pd.DataFrame:
        """One row for each agent."""
        table = pd.DataFrame({"x": self.x, "u": self.u}, pd.Index(self.market.names, name="agent"))
        if self.market.has_limits:
            table["binding"] = pd.Series(self.binding, dtype=object)
        if self.output:
            table["output"] = pd.Series(self.output)
        return table

    def __repr__(self) -> str:
        notes = [
            f"price {self.price:.6g}",
            f"x {np.array2string(self.x, precision=4, threshold=8)}",
        ]
        if self.nu:
            notes.append(f"u {np.array2string(self.u, precision=4, threshold=8)}")
        if self.binding:
            notes.append(f"limits that bind: {len(self.binding):,}")
        if not self.price_is_unique:
            notes.append("any price from {:.6g} to {:.6g} clears".format(*self.price_range))
        if not self.proven_minimum:
            notes.append("u is feasible but not a proven minimum")
        return f"<Equilibrium: {', '.join(notes)}>"


def competitive_equilibrium(market: Market) -> Equilibrium:
    """The price that clears the market when nobody adjusts, and the consumption at it.

    It takes O(N) without limits and O(N log N) with them.

    Examples
    --------
    >>> round(sce.competitive_equilibrium(sce.cases.four_agents()).price, 6)
    8.256881
    """
    require_market(market)
    price, price_range = clearing_price(market)
    zero = np.broadcast_to(0.0, len(market))
    return Equilibrium(market, price, demand(market, price), zero, 0.0, price_range)


def socially_acceptable_equilibrium(market: Market, price_cap: float) -> Equilibrium:
    """The equilibrium with the smallest adjustment `u` whose price is at most `price_cap`.

    With agents at ``x_max`` at the cap, the problem is not convex: the result then holds the
    cap, but its `proven_minimum` is false.

    Examples
    --------
    >>> sce.socially_acceptable_equilibrium(sce.cases.four_agents(), 4).u.round(3)
    array([5.308, 3.539, 0.531, 0.265])
    """
    cap, competitive = real_number("price_cap", price_cap), competitive_equilibrium(market)
    low, high = competitive.price_range
    if low <= cap:
        price, price_range = min(competitive.price, cap), (low, min(high, cap))
        return Equilibrium(market, price, competitive.x, competitive.u, 0.0, price_range)
    q = market.q
    if not market.has_limits:
        nu = float((competitive.price - cap) * (1 / q).sum() / (1 / q**2).sum())
        u = read_only(nu / q)
        return Equilibrium(market, cap, demand(market, cap, u), u, nu, (cap, cap))
    wanted = -(market.c + cap) / q
    nu = max(clearing_range(wanted, 1 / q**2, market.x_min, market.x_max, market.a)[0], 0.0)
    x = demand(market, cap, nu / q)
    # An agent at a limit needs only the part of nu / q that takes it there.
    needed = np.where(x == market.x_min, (q * (wanted - x)).clip(0, nu / q), nu / q)
    u = read_only(np.where(x == market.x_max, 0.0, needed))
    convex = not ((wanted > market.x_max) & (market.x_min < market.x_max)).any()
    return Equilibrium(market, cap, x, u, nu, (cap, cap), convex)


def demand(market: Market, price: float, u: Array | float = 0.0) -> Array:
    """What each agent chooses to consume at `price`, with its utility adjusted by `u`."""
    x = -(market.c + u + price) / market.q
    if market.has_limits:
        rounding = 4 * EPS * (np.abs(market.c) + np.abs(u) + abs(price)) / market.q
        x = np.where(x >= market.x_max - rounding, market.x_max, x)
        x = np.where(x <= market.x_min + rounding, market.x_min, x)
    return read_only(x)


def clearing_price(market: Market, u: Array | float = 0.0) -> tuple[float, tuple[float, float]]:
    """The price that clears under the adjustment `u`, and the range of all that do."""
    with np.errstate(all="ignore"):
        intercept, slope = -(market.c + u) / market.q, 1 / market.q
        price = float((intercept.sum() - market.a.sum()) / slope.sum())
        in_range = np.isfinite(price) and 0 < (slope**3).sum() < np.inf
    if not in_range:
        raise InputError("q, c or a is too large or too small to compute with. Use other units.")
    if not market.has_limits:
        return price, (price, price)
    _require_clearable(market)
    low, high = clearing_range(intercept, slope, market.x_min, market.x_max, market.a)
    return (low if low > -np.inf else high), (low, high)


def _require_clearable(market: Market) -> None:
    shortfall, surplus = balance(market.x_min, market.a), -balance(market.x_max, market.a)
    if shortfall > 0:
        raise InputError(
            f"The market cannot clear: with every agent at x_min there is still a shortfall of "
            f"{shortfall:.6g}. Add that much supply or capacity, or lower x_min."
        )
    if surplus > 0:
        raise InputError(
            f"The market cannot clear: with every agent at x_max there is still a surplus of "
            f"{surplus:.6g}, a shortfall of demand. Curtail that much supply, or raise x_max."
        )
    if (market.x_min == market.x_max).all():
        raise InputError(
            "No agent can respond to the price, since x_min = x_max for all. Give one some room."
        )
