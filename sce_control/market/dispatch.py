"""Clear a market, on its feeder if it has one, and check the result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.market.clearing import ROUNDING, Groups, Ramps, clear, signal_ranges
from sce_control.market.feasibility import require_clearable
from sce_control.market.feeders.congestion import Cleared, Signals, bus_signals, clear_tree
from sce_control.market.feeders.feeder import tree_of
from sce_control.market.market import Market, bus_numbers, name_agents, spillable

RESIDUAL = 1e-10
"""A result is refused if it misses a condition by more than this share of its terms."""


class Dispatch(NamedTuple):
    """By agent, `x` and `spill`. By bus, the flow into it and its signals."""

    x: Array
    spill: Array
    flows: Array
    signals: Signals


def competitive_dispatch(market: Market) -> Dispatch:
    """The dispatch of the greatest welfare. Its signals are the prices."""
    require_clearable(market)
    count, bus, room = len(market), bus_numbers(market), spillable(market)
    # Below the smallest normal float, q has too few digits to place a corner.
    q = np.where(market.q < np.finfo(float).tiny, 0.0, market.q)
    equally = np.broadcast_to(0.0, count), np.broadcast_to(1.0, count)
    ramps = Ramps(-market.c, q, market.x_min, market.x_max, *equally)
    spillers = np.flatnonzero(room)
    if market.price_floor is not None and len(spillers):
        # Spill is a linear demand at the floor. In a tie it comes last, and in equal shares.
        most, zero = room[spillers], np.zeros(len(spillers))
        spills = Ramps(zero + market.price_floor, zero, zero, most, zero - 1e200, most.max() / most)
        ramps = Ramps(*map(np.concatenate, zip(ramps, spills, strict=True)))
        bus = np.concatenate([bus, bus[spillers]])
    cleared = _clear(market, ramps, bus, None)
    x, spill = cleared.amounts[:count] + 0.0, np.zeros(count)
    spill[spillers] = cleared.amounts[count:]
    if (np.isinf(x) & (market.q == 0)).any():
        raise InputError(
            f"The market has no equilibrium: {name_agents(market, np.isinf(x))} would trade "
            "without end, having q = 0 and no limit. Give a limit, or a q above zero."
        )
    signals = _signals(market, cleared)
    _verify(market, ramps, bus, cleared, signals.chosen)
    return Dispatch(x, spill, cleared.flows, signals)


def capped_dispatch(market: Market, competitive: Dispatch, cap: float) -> Dispatch:
    """The dispatch that holds the price at `cap` where it must. Its signals are ``nu``.

    The lines around the buses whose price is above the cap are full, and stay so. So nothing
    changes elsewhere, and there the agents clear on ``nu``, with ``u = nu / q``.
    """
    over, bus = competitive.signals.lowest > cap, bus_numbers(market)
    q, margin = market.q, -(market.c + cap)
    adjusted = over[bus] & (market.x_min < market.x_max)
    if (stuck := adjusted & (q == 0) & (margin > 0)).any():
        raise InputError(
            f"A cap of {cap:g} needs q > 0 for {name_agents(market, stuck)}: the adjustment "
            "u = nu / q has no value at a linear cost or utility. Give a small q (for a supplier, "
            "quadratic_cost), or raise the cap."
        )
    adjusted &= q > 0
    lower, upper = (np.where(adjusted, end, competitive.x) for end in (market.x_min, market.x_max))
    with np.errstate(over="ignore"):
        stiffness = np.where(adjusted, q**2, 1.0)
        worth = np.where(adjusted, margin * q, 0.0)
    ramps = Ramps(worth, stiffness, lower, upper, worth, stiffness)
    if not np.finfo(float).tiny <= stiffness.min() <= stiffness.max() < np.inf:
        raise _out_of_range()
    known = None
    if market.feeder is not None:
        known = np.where(over & over[tree_of(market.feeder).above], np.nan, competitive.flows)
    cleared = _clear(market, ramps, bus, known, competitive.spill)
    low, high = (np.where(over, end.clip(0), 0.0) for end in (cleared.low, cleared.high))
    signals = _signals(market, cleared._replace(low=low, high=high))
    _verify(market, ramps, bus, cleared, signals.chosen, competitive.spill)
    return Dispatch(cleared.amounts + 0.0, competitive.spill, cleared.flows, signals)


def _clear(
    market: Market, ramps: Ramps, bus: Array, known: Array | None, spill: Array | float = 0.0
) -> Cleared:
    supplies = market.a - spill
    if market.feeder is None:
        amounts, t = clear(ramps, Groups.one(len(bus), supplies))
        low, high = signal_ranges(ramps, amounts, t) if market.has_limits else (t, t)
        return Cleared(amounts, np.zeros(1), low.max(keepdims=True), high.min(keepdims=True))
    tree = tree_of(market.feeder)
    supply, size = (tree.at_buses(bus_numbers(market), v) for v in (supplies, np.abs(market.a)))
    known = np.full(len(tree), np.nan) if known is None else known
    return clear_tree(tree, ramps, bus, supply, size, known)


def _signals(market: Market, cleared: Cleared) -> Signals:
    _, flows, low, high = cleared
    if market.feeder is None:
        found = Signals(low if low[0] > -np.inf else high, low, float(high[0]))
    else:
        found = bus_signals(tree_of(market.feeder), flows, low, high)
    lowest = float(found.lowest[0])
    only_rounding = found.highest - lowest <= ROUNDING * abs(found.highest) < np.inf
    return found._replace(highest=lowest) if only_rounding else found


@np.errstate(all="ignore")
def _verify(
    market: Market,
    ramps: Ramps,
    bus: Array,
    cleared: Cleared,
    signals: Array,
    spill: Array | float = 0.0,
) -> None:
    """Refuse a result in which a bus does not balance, or someone would rather choose otherwise."""
    amounts, flows = cleared.amounts, cleared.flows
    supplies, rises = market.a - spill, np.zeros(1)
    if market.feeder is None:
        excess, t = amounts.sum() - supplies.sum(), signals
    else:
        tree, t = tree_of(market.feeder), signals[bus]
        excess = tree.at_buses(bus, amounts) - tree.at_buses(bus_numbers(market), supplies)
        excess += tree.at_buses(tree.above, flows) - flows
        rises = (signals - signals[tree.above]) * np.sign(flows)
    pull = ramps.worth - ramps.stiffness * amounts - t
    regret = np.maximum(
        pull.max(where=amounts < ramps.upper, initial=0),
        -pull.min(where=amounts > ramps.lower, initial=0),
    )
    worth = np.abs(ramps.worth).max() + np.abs(signals).max()
    size = np.abs(amounts).sum() + np.abs(market.a).sum()
    balanced = np.abs(excess).max() <= RESIDUAL * size < np.inf
    if not (balanced and np.maximum(regret, -rises.min()) <= RESIDUAL * worth < np.inf):
        raise _out_of_range()


def _out_of_range() -> InputError:
    return InputError("q, c or a is too large or too small to compute with. Use other units.")
