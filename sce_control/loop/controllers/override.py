"""The split-range controller on a feeder: each line that can bind overrides the signal above it."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import FREE
from sce_control.loop.controllers.base import Proof
from sce_control.loop.controllers.split_range import SplitRange, acceptable_rest
from sce_control.loop.feeder.blocks import (
    AT_AGENTS,
    CONSTANT,
    INTERNAL,
    SIDES,
    Layout,
    channel_label,
)
from sce_control.loop.feeder.reach import demand_range, sides_in_reach, tree_in
from sce_control.loop.feeder.resting import Resting
from sce_control.loop.feeder.zones import Zones
from sce_control.loop.network.pieces import Piece
from sce_control.loop.parts import Part
from sce_control.loop.rest import Rest, same_price
from sce_control.market.market import Market, bus_numbers, spillable

# The lines' integrators stop this share of the range beyond the head's, so that they never meet.
_CLEARANCE = 1e-3
# A pool creeps if its free agents have less than this share of the slope that its gain allows for.
_CREEPS = 0.1


class Override(SplitRange):
    """`SplitRange` at the head, and on each line of `layout` two integrators with moving limits.

    If no line can bind, its blocks are those of `SplitRange`.
    """

    explanation = (
        f"{SplitRange.explanation} These modes are the head's. A full line raises or lowers the "
        "signal behind it until its flow is at the limit, and each home applies the same rule to "
        "its own signal."
    )
    at_agents = SplitRange.at_agents | AT_AGENTS

    @cached_property
    def resting(self) -> Resting:
        return self._resting_at(self.market, self.price_cap)

    @cached_property
    def layout(self) -> Layout:
        market, floor = self.market, self.market.price_floor
        # Nothing bounds an agent without limits, so take those of an ordinary consumer.
        low, high = demand_range(market, market.c[:, None], 0.0 if floor is None else floor)
        low = np.where(low > -np.inf, low, high.clip(None, 0))
        sides = sides_in_reach(market, market.a[:, None], low, high, relieved=True)
        zones = Zones(tree_in(market), sides | self.resting.binding)
        return self._laid_out(zones, spillable(market), False, self.resting.span)

    @property
    def controls_lines(self) -> bool:
        return self.layout.has_zones

    @property
    def internal(self) -> frozenset[str]:
        return INTERNAL if self.layout.has_zones else frozenset()

    @property
    def description(self) -> str:
        count = len(self.layout.zones.lines)
        return f"{super().description} with override control on {count:,} of its lines"

    def with_layout(self, layout: Layout) -> Override:
        """This controller with other blocks."""
        other = copy(self)
        vars(other).pop("rest", None)
        other.layout = layout
        return other

    def with_sides(self, sides: Array) -> Override:
        """This controller with the integrators `sides`, as in `Zones`."""
        zones = Zones(tree_in(self.market), sides)
        return self.with_layout(replace(self.layout, zones=zones, metered=zones))

    def near_rest(self) -> Override:
        sides = self.layout.zones.sides
        kept = sides & self.resting.full
        return self if (kept == sides).all() else self.with_sides(kept)

    def under(self, c: Array, a: Array, price_cap: Array) -> Override:
        """This controller for a run under schedules, which have a column for each time."""
        market, own = self.market, self.layout.zones
        low, high = demand_range(market, c, market.price_floor)
        zones = Zones(own.tree, own.sides | sides_in_reach(market, a, low, high, relieved=True))
        room = a.clip(0) * (market.price_floor is not None)
        varies = len(zones.lines) > 0 and bool((room != room[:, :1]).any())
        ends = np.array([self.resting.span, self.bounds(c, price_cap)["s"]])
        span = float(ends[:, 0].min()), float(ends[:, 1].max())
        return self.with_layout(self._laid_out(zones, room.max(axis=1), varies, span))

    def plant(self) -> list[Part]:
        agents, meter, operator = super().plant()
        if not self.layout.has_zones:
            return [agents, meter, operator]
        if not self.layout.spills.any():
            formulas = {key: value for key, value in meter.formulas.items() if key[1] != "spilled"}
            meter = replace(meter, formulas=formulas)
        agents = agents.reading("price", "local_price")
        return [replace(agents, vectors=agents.vectors | {"local_price"}), meter, operator]

    def own_parts(self) -> list[Piece]:
        return self.layout.pieces() if self.layout.has_zones else super().own_parts()

    def scheduled_signals(self, a: Array) -> Mapping[str, Array]:
        if not self.layout.has_zones:
            return super().scheduled_signals(a)
        return {"spillable": self.layout.groups.T @ a.clip(0)} if self.layout.spills.any() else {}

    def spill(self, signals: Mapping[str, Array], a: Array, agents: Array) -> Array | None:
        if not self.layout.has_zones:
            return super().spill(signals, a, agents)
        if not self.layout.spills.any():
            return None
        totals = self.layout.groups.T @ a.clip(0)
        shares = np.clip(signals["zone_spilled"], 0, totals) / np.where(totals > 0, totals, 1)
        spilled: Array = a[agents].clip(0) * (self.layout.groups[agents] @ shares)
        return spilled

    def acting(self, mode: str) -> dict[str, str]:
        head, zones = super().acting(mode), self.layout.zones
        pooled = self.resting.pools.of_bus[zones.tree.far[zones.lines]] == 0
        return head | {
            channel_label(f"line_{block}", k, len(pooled)): head.get(block, FREE)
            for k in pooled.nonzero()[0].tolist()
            for block in ("cap", "floor")
        }

    def owns(self, label: str) -> bool:
        return label in ("cap", "floor")

    def mode_at(self, acting: Mapping[str, str]) -> str:
        return super().mode_at({label: side for label, side in acting.items() if self.owns(label)})

    def rest_at(self, market: Market, price_cap: float) -> Rest:
        own = market is self.market and price_cap == self.price_cap
        found = self.resting if own else self._resting_at(market, price_cap)
        rest = self.rest_of(found.best, price_cap, float(found.signals[0]))
        if not self.layout.has_zones:
            return rest
        acting, across = self._acting_at(found)
        return replace(
            rest,
            values=rest.values | {"bus_prices": found.signals.clip(*self.price_range(price_cap))},
            price_is_unique=bool(found.slopes(self.kappa, self.layout.weights).all()),
            state=np.append(found.best.x, found.integrators(self.layout.zones)),
            acting=SplitRange.acting(self, rest.mode) | acting,
            across=across,
        )

    def proof(self) -> Proof:
        plain = super().proof()
        if not self.layout.has_zones:
            return plain._replace(sentence=f"No line can bind. {plain.sentence}")
        sentence = "With controllers on the lines, nothing is proven for starts far from it."
        return Proof(False, f"{sentence} {self.slowness()}".strip())

    def slowness(self) -> str:
        if not self.layout.has_zones or self.market.feeder is None:
            return ""
        lines, gain = self.resting.pools.lines, self.gains.integral or 0.0
        rates = np.append(gain, self.layout.gains[lines]) * self.resting.slopes(
            self.kappa, self.layout.weights
        )
        pool = int(rates.argmin())
        if (share := rates[pool] / (gain * self.first_sum)) >= _CREEPS:
            return ""
        whose = "the head"
        if pool:
            whose = "the line from {!r} to {!r}".format(*self.market.feeder.lines[lines[pool - 1]])
        if not share:
            return f"At rest no free agent follows the signal of {whose}, so it is not unique."
        return (
            f"The signal of {whose} creeps: the agents that follow it at rest respond only "
            f"{100 * share:.2g}% as much as its gain has to allow for."
        )

    def _resting_at(self, market: Market, price_cap: float) -> Resting:
        span = self.bounds(market.c[:, None], np.array(price_cap))["s"]
        return Resting(acceptable_rest(market, price_cap), price_cap, span)

    def _laid_out(self, zones: Zones, room: Array, by_bus: bool, span: tuple[Any, Any]) -> Layout:
        """The agents that follow one integrator share its regime, so only the steepest counts."""
        q, bus = self.market.q, bus_numbers(self.market)
        weights = self.first_sum * room / (room.sum() or 1.0)
        regimes = (1 / q, self.kappa / q**2, weights)
        slopes = np.max([zones.tree.behind(bus, each) for each in regimes], axis=0)
        gains = (self.gains.integral or 0.0) * self.first_sum / np.where(slopes > 0, slopes, np.inf)
        return Layout(
            self.market, zones, zones, gains, self.kappa, weights, by_bus, cleared(span), room > 0
        )

    def _acting_at(self, found: Resting) -> tuple[dict[str, str], dict[str, str]]:
        """The modes of the lines' blocks, and the other modes of those about to switch."""
        zones, market = self.layout.zones, found.best.market
        acting, across = {CONSTANT: "lower"}, dict[str, str]()
        for side, line in zip(*zones.sides.nonzero(), strict=True):
            name, block, following = SIDES[side]
            if not found.binding[side, line]:
                acting[f"{block}_{name}[{line}]"] = following
                across |= {f"{block}_{name}[{line}]": FREE} if found.full[side, line] else {}
        edges = [("line_cap", "upper", 1, found.price_cap)]
        if market.price_floor is not None:
            edges.append(("line_floor", "lower", -1, market.price_floor))
        for k, s in enumerate(found.signals[zones.tree.far[zones.lines]].tolist()):
            for block, mode, sign, edge in edges:
                label = channel_label(block, k, len(zones.lines))
                if same_price(market, s, edge):
                    acting[label], across[label] = mode, FREE
                elif sign * (s - edge) > 0:
                    acting[label] = mode
        return acting, across


def cleared(span: tuple[float, float]) -> tuple[float, float]:
    """The limits of the lines' integrators, given those of the head's."""
    room = _CLEARANCE * (max(abs(end) for end in (*span, 0.0) if np.isfinite(end)) or 1.0)
    return span[0] - room, span[1] + room
