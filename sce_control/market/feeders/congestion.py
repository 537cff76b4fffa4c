"""Clear ramps on a tree whose lines have limits, and find the signal at each bus."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, pairwise
from math import isfinite
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.market.clearing import Groups, Ramps, clear, signal_ranges
from sce_control.market.feeders.tree import Tree, gather, nearest_marked

FULL = 1 - 1e-13
"""A flow of this share of its limit is at the limit, but for rounding."""

BATCH = 8192
"""Ramps cleared at a time: few enough to stay in the cache, and to keep the bisection short."""


class Cleared(NamedTuple):
    """By ramp, its amount. By bus, the flow into it, and the signals that its own ramps allow."""

    amounts: Array
    flows: Array
    low: Array
    high: Array


class Signals(NamedTuple):
    """By bus, the `chosen` signal and the `lowest` that clears; and the `highest` at the head."""

    chosen: Array
    lowest: Array
    highest: float


@np.errstate(invalid="ignore")
def clear_tree(
    tree: Tree, ramps: Ramps, bus: Array, supply: Array, size: Array, known_flows: Array
) -> Cleared:
    """Clear the `ramps`, each at its `bus`, with a `supply` at each bus of terms of total `size`.

    `known_flows` holds by bus the flow into it, or NaN where that is to be found.

    This is the decomposition method for separable convex costs. Clear a zone as if it had no
    lines. If that overloads some, one pass tells which buses have a higher signal than the zone's
    and which a lower. Lines between the two kinds are full, and cut it into zones of their own.
    """
    count, above = len(tree), tree.above
    flows, cut = np.nan_to_num(known_flows), ~np.isnan(known_flows)
    cut[0] = True
    amounts, signals = np.empty(len(bus)), np.empty(len(bus))
    buses, members, place = np.arange(count), np.arange(len(bus)), np.arange(count)
    while len(buses):
        fixed = np.where(cut, flows, 0.0)
        own_supply = (supply + fixed - tree.at_buses(above, fixed))[buses]
        own_size = (size + np.abs(fixed) + tree.at_buses(above, np.abs(fixed)))[buses]
        # From here on, buses go by their place among those still open.
        place[buses] = local = np.arange(len(buses))
        parent = np.where(cut[buses], local, place[above[buses]])
        zone = nearest_marked(parent, cut[buses])
        members = members[np.argsort(zone[place[bus[members]]], kind="stable")]
        at = place[bus[members]]
        for span, groups in _batches(zone, zone[at], own_supply, own_size):
            amounts[members[span]], t = clear(ramps.take(members[span]), groups)
            signals[members[span]] = groups.spread(t)

        capacity = np.where(cut[buses], np.inf, tree.capacity[buses])
        demands = np.bincount(at, amounts[members], len(buses)) - own_supply
        wanted = gather(parent, demands, capacity)
        flows[buses] = np.where(cut[buses], flows[buses], wanted)
        higher, unsettled = _sides(parent, zone, wanted, capacity)
        full = higher != higher[parent]
        flows[buses[full]] = np.where(higher, capacity, -capacity)[full]
        cut[buses[full]] = True
        buses, members = buses[unsettled], members[unsettled[at]]

    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    own_low, own_high = signal_ranges(ramps, amounts, signals)
    np.maximum.at(low, bus, own_low)
    np.minimum.at(high, bus, own_high)
    flows = np.where(
        np.abs(flows) >= FULL * tree.capacity, np.copysign(tree.capacity, flows), flows
    )
    return Cleared(amounts, flows + 0.0, low, high)


def bus_signals(tree: Tree, flows: Array, low: Array, high: Array) -> Signals:
    """Signals within `low` and `high` that change only across full lines, rising with the flow.

    The head takes its lowest, or else its highest, and any other bus the nearest to the one above.
    """
    starts = np.abs(flows) == tree.capacity
    starts[0] = True
    zone = (np.cumsum(starts) - 1)[nearest_marked(tree.above, starts)]
    parents, flow = zone[tree.above[starts]].tolist(), flows[starts].tolist()
    floors, ceilings = np.full(len(flow), -np.inf), np.full(len(flow), np.inf)
    np.maximum.at(floors, zone, low)
    np.minimum.at(ceilings, zone, high)
    lowest, highest = floors.tolist(), ceilings.tolist()
    for child in range(len(flow) - 1, 0, -1):
        parent = parents[child]
        if flow[child] > 0:
            highest[parent] = min(highest[parent], highest[child])
        elif flow[child] < 0:
            lowest[parent] = max(lowest[parent], lowest[child])
    # Lines that carry nothing can leave the head free. It then borrows a signal from behind them.
    chosen = [next(filter(isfinite, chain(lowest[:1], highest, lowest)), 0.0)]
    for child in range(1, len(flow)):
        parent = parents[child]
        chosen.append(min(max(chosen[parent], lowest[child]), highest[child]))
        if flow[child] > 0:
            lowest[child] = max(lowest[child], lowest[parent])
    return Signals(np.array(chosen)[zone], np.array(lowest)[zone], highest[0])


def _batches(
    zone: Array, sorted_zones: Array, supply: Array, size: Array
) -> Iterator[tuple[slice, Groups]]:
    """The zones that have ramps, some at a time, with the span of those ramps."""
    counts = np.bincount(sorted_zones)
    present = np.flatnonzero(counts)
    counts = counts[present]
    starts = np.cumsum(counts) - counts
    totals = [np.bincount(zone, values)[present] for values in (supply, size)]
    firsts = np.unique(starts // BATCH, return_index=True)[1].tolist()
    for first, last in pairwise([*firsts, len(starts)]):
        groups = Groups(*(part[first:last] for part in (starts - starts[first], counts, *totals)))
        yield slice(starts[first], starts[first] + groups.counts.sum()), groups


def _sides(parent: Array, zone: Array, wanted: Array, capacity: Array) -> tuple[Array, Array]:
    """By bus: whether its signal is above its zone's, and whether that zone overloads a line."""
    short, glutted = wanted > capacity, wanted < -capacity
    any_short, any_glutted = (np.bincount(zone, kind, len(zone)) > 0 for kind in (short, glutted))
    # With overloads of one kind, the sign of the excess at the top is known despite rounding.
    top_is_higher = any_glutted & (~any_short | (wanted > 0))
    higher = (short | top_is_higher)[nearest_marked(parent, short | glutted)]
    return higher, (any_short | any_glutted)[zone]
