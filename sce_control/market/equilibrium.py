"""The competitive and the socially acceptable equilibrium."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from sce_control.arrays import EPS, Array, read_only
from sce_control.market.dispatch import Dispatch, capped_dispatch, competitive_dispatch
from sce_control.market.feeders.feeder import COLUMNS, tree_of
from sce_control.market.market import (
    Market,
    agent_name,
    bus_numbers,
    checked_cap,
    require_market,
)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A price at which the agents' own choices clear the market.

    Attributes
    ----------
    price : float
        Where it is not unique, the lowest that clears, or else the highest. On a feeder, the
        head's.
    x : ndarray
        Consumption.
    u : ndarray
        The adjustment of each agent's utility; zero in the competitive equilibrium.
    nu : float
        The multiplier behind the adjustment: ``u = nu / q`` for agents off their limits.
        On a feeder each bus has its own, and this is the head's.
    price_range : (float, float)
        Both ends of the prices that clear.
    proven_minimum : bool
        False where `u` holds the cap but a smaller adjustment may exist.
    spill : ndarray
        The generation that each agent spills; zero without a price floor.
    flows : ndarray
        By line, in the feeder's order; positive away from the head.
    bus_prices : ndarray
        The price at each of the feeder's `buses`.
    """

    market: Market
    price: float
    x: Array
    u: Array
    nu: float
    price_range: tuple[float, float]
    proven_minimum: bool = True
    _: KW_ONLY
    spill: Array
    flows: Array
    bus_prices: Array
    _bus_nu: Array

    @property
    def prices(self) -> Array:
        """The price that each agent pays."""
        return read_only(self.bus_prices[bus_numbers(self.market)])

    @property
    def shadow_prices(self) -> Array:
        """By line, how much the price rises along its flow; zero unless the line is full.

        Without a cap, this is the welfare that one more unit of its limit would bring.
        """
        if self.market.feeder is None:
            return np.empty(0)
        tree = tree_of(self.market.feeder)
        return read_only(np.abs(self.bus_prices[tree.far] - self.bus_prices[tree.near]))

    @property
    def binding_lines(self) -> dict[tuple[str, str], float]:
        """The shadow price of each line whose flow is at its limit, by ``(from, to)``."""
        feeder, shadow = self.market.feeder, self.shadow_prices
        if feeder is None:
            return {}
        full = np.flatnonzero(np.abs(self.flows) == feeder.limits).tolist()
        return {feeder.lines[line][:2]: float(shadow[line]) for line in full}

    @property
    def congestion_rent(self) -> float:
        """What buyers pay beyond what sellers get: the sum of shadow price times flow."""
        return float(self.shadow_prices @ np.abs(self.flows))

    @property
    def lines(self) -> pd.DataFrame:
        """Each line with its `flow`, whether it is `binding`, and its `shadow_price`."""
        feeder = self.market.feeder
        table = pd.DataFrame(columns=list(COLUMNS)) if feeder is None else feeder.to_pandas()
        full = np.abs(self.flows) == table["limit"]
        return table.assign(flow=self.flows, binding=full, shadow_price=self.shadow_prices)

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
        if self.market.feeder is not None:
            table["bus"], table["price"] = self.market.bus, self.prices
        if self.market.price_floor is not None:
            table["spill"] = self.spill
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
        if np.ptp(self.bus_prices):
            notes[0] += f" at the head ({self.bus_prices.min():.6g} to {self.bus_prices.max():.6g})"
        if self.u.any():
            notes.append(f"u {np.array2string(self.u, precision=4, threshold=8)}")
        if self.spill.any():
            notes.append(f"spill {self.spill.sum():.6g}")
        if self.binding_lines:
            notes.append(f"lines that bind: {len(self.binding_lines):,}")
        if self.binding:
            notes.append(f"limits that bind: {len(self.binding):,}")
        if not self.price_is_unique:
            notes.append("any price from {:.6g} to {:.6g} clears".format(*self.price_range))
        if not self.proven_minimum:
            notes.append("u is feasible but not a proven minimum")
        return f"<Equilibrium: {', '.join(notes)}>"


def competitive_equilibrium(market: Market) -> Equilibrium:
    """The price that clears the market when nobody adjusts, and the consumption at it.

    Agents with ``q = 0`` who tie at the price take equal amounts, as far as their limits allow.
    It takes O(N) without limits and O(N log N) with them.

    Examples
    --------
    >>> round(sce.competitive_equilibrium(sce.cases.four_agents()).price, 6)
    8.256881
    """
    require_market(market)
    return _unadjusted(market, competitive_dispatch(market), np.inf)


def socially_acceptable_equilibrium(market: Market, price_cap: float) -> Equilibrium:
    """The equilibrium with the smallest adjustment `u` at which no price exceeds `price_cap`.

    With agents at ``x_max`` at the cap, the problem is not convex: the result then holds the
    cap, but its `proven_minimum` is false. An agent who must adjust needs ``q > 0``.

    Examples
    --------
    >>> sce.socially_acceptable_equilibrium(sce.cases.four_agents(), 4).u.round(3)
    array([5.308, 3.539, 0.531, 0.265])
    """
    cap, competitive = checked_cap(market, price_cap), competitive_dispatch(market)
    before, over = _unadjusted(market, competitive, cap), competitive.signals.lowest > cap
    if not over.any():
        return before
    x, _, flows, signals = capped_dispatch(market, competitive, cap)
    q, margin, bus = market.q, -(market.c + cap), bus_numbers(market)
    u = np.divide(signals.chosen[bus], q, out=np.zeros(len(q)), where=q > 0)
    convex = True
    if market.has_limits:
        # An agent at a limit needs only the part of nu / q that takes it there.
        u = np.where(x == market.x_min, (margin - q * x).clip(0, u), u)
        u = np.where(x == market.x_max, 0.0, u)
        with np.errstate(invalid="ignore"):
            sated = (margin > q * market.x_max) & (market.x_min < market.x_max)
        convex = not (sated & over[bus]).any()
    return replace(
        before,
        x=read_only(x),
        u=read_only(u),
        nu=float(signals.chosen[0]),
        proven_minimum=convex,
        flows=_by_line(market, flows),
        _bus_nu=read_only(signals.chosen),
    )


def demand(market: Market, price: float, u: Array | float = 0.0) -> Array:
    """What each agent chooses to consume at `price`, with its utility adjusted by `u`.

    Every `q` is positive. For an equilibrium take its own `x`, which a rounded price cannot give
    where `q` is tiny.
    """
    x = -(market.c + price + u) / market.q
    if market.has_limits:
        x = x.clip(market.x_min, market.x_max)
        rounding = 4 * EPS * (np.abs(market.c) + np.abs(u) + abs(price)) / market.q
        rounding = np.minimum(rounding, 1e-12 * (np.abs(x) + np.abs(market.a)).max())
        x = np.where(x >= market.x_max - rounding, market.x_max, x)
        x = np.where(x <= market.x_min + rounding, market.x_min, x)
    return read_only(x)


def _unadjusted(market: Market, dispatch: Dispatch, cap: float) -> Equilibrium:
    """The competitive `dispatch`, with its prices cut off at `cap`."""
    chosen, lowest, highest = dispatch.signals
    prices = read_only(np.minimum(chosen, cap) + 0.0)
    return Equilibrium(
        market,
        float(prices[0]),
        read_only(dispatch.x),
        np.broadcast_to(0.0, len(market)),
        0.0,
        (min(float(lowest[0]), cap), min(highest, cap)),
        spill=read_only(dispatch.spill),
        flows=_by_line(market, dispatch.flows),
        bus_prices=prices,
        _bus_nu=np.broadcast_to(0.0, len(prices)),
    )


def _by_line(market: Market, by_bus: Array) -> Array:
    return read_only(np.empty(0) if market.feeder is None else by_bus[tree_of(market.feeder).far])
