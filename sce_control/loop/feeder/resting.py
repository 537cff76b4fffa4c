"""Where the loop on a feeder rests: the signal at each bus, and how firmly each is held there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.feeder.reach import tree_in
from sce_control.loop.feeder.zones import Zones
from sce_control.market.equilibrium import Equilibrium
from sce_control.market.feeders.congestion import bus_signals
from sce_control.market.market import bus_numbers, spillable
from sce_control.market.signals import uncapped_signals


@dataclass(frozen=True, eq=False)
class Resting:
    """The acceptable equilibrium `best` under `price_cap`, as integrators within `span` hold it."""

    best: Equilibrium
    price_cap: float
    span: tuple[float, float]

    @cached_property
    def signals(self) -> Array:
        """``s`` by bus. Where nobody responds to it, it is the nearest to that of the bus above."""
        market, tree = self.best.market, tree_in(self.best.market)
        responds = (market.x_min < market.x_max) | (spillable(market) > 0)
        fixed = tree.at_buses(bus_numbers(market), 1.0 * responds) > 0
        fixed[0] = True
        flows, given = np.zeros(len(tree)), uncapped_signals(self.best)
        flows[tree.far] = self.best.flows
        low, high = np.where(fixed, given, -np.inf), np.where(fixed, given, np.inf)
        signals: Array = bus_signals(tree, flows, low, high).chosen.clip(*self.span)
        return signals

    @cached_property
    def binding(self) -> Array:
        """Two rows by line: whether its ``up``, and its ``down``, is off ``p``."""
        tree = tree_in(self.best.market)
        steps = self.signals[tree.far] - self.signals[tree.near]
        return np.array([steps > 0, steps < 0])

    @cached_property
    def full(self) -> Array:
        """Like `binding`, and also where the flow is at the limit with no step in the signal."""
        tree, flows = tree_in(self.best.market), self.best.flows
        limits = tree.capacity[tree.far]
        full: Array = self.binding | np.array([flows >= limits, flows <= -limits])
        return full

    @cached_property
    def pools(self) -> Zones:
        """The zones between binding lines. Each has one signal, which one integrator sets."""
        return Zones(tree_in(self.best.market), self.binding)

    def integrators(self, zones: Zones) -> Array:
        """Those of `zones`."""
        side, line = zones.sides.nonzero()
        s, p = self.signals[zones.tree.far[line]], self.signals[zones.tree.near[line]]
        return np.append(self.signals[0], np.where(side, np.minimum(s, p), np.maximum(s, p)))

    def slopes(self, kappa: float, weights: Array) -> Array:
        """By pool: how fast its agents' net demand falls with its signal, on the steeper side."""
        market, x = self.best.market, self.best.x
        bus, floor = bus_numbers(market), market.price_floor
        s, free = self.signals[bus], (market.x_min < x) & (x < market.x_max)
        floor = -np.inf if floor is None else floor
        regimes = (
            (s >= self.price_cap) * free * kappa / market.q**2,
            ((floor <= s) & (s <= self.price_cap)) * free / market.q,
            (s <= floor) * weights,
        )
        pool, count = self.pools.of_bus[bus], len(self.pools.lines) + 1
        slopes: Array = np.max([np.bincount(pool, each, count) for each in regimes], axis=0)
        return slopes
