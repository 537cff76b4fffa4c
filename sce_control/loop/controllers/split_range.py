"""The split-range controller: one integrator sets the price, the adjustment and the spill."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.blocks.saturation import saturation
from sce_control.errors import InputError
from sce_control.loop.controllers.base import Condition, Controller, Proof
from sce_control.loop.controllers.integral import largest_useful_nu
from sce_control.loop.gains import Gains
from sce_control.loop.network.pieces import Piece, ready
from sce_control.loop.parts import Bounds, Part
from sce_control.loop.plant import agents_part
from sce_control.loop.rest import Rest, resting, same_price
from sce_control.market.equilibrium import Equilibrium, socially_acceptable_equilibrium
from sce_control.market.market import Market, bus_numbers, spillable
from sce_control.market.signals import uncapped_signals


class SplitRange(Controller):
    """``s' = k imbalance``. Up to the cap ``s`` is the price, and its excess drives ``nu``.

    Below a floor, its shortfall spills generation.
    """

    name = "split-range"
    title = "the split-range controller"
    explanation = (
        "The operator integrates the imbalance into one signal s. Free: s is the price. Clamped: "
        "the price is held at the cap, and the rest of s drives the adjustment. Spilling: the "
        "price is held at the floor, and the rest of s spills generation."
    )
    holds_cap_with_limits = True
    honours_floor = True
    knows_lines = True
    has_integral_gain = True
    anti_windup = ("s",)
    at_agents = frozenset({"x", "u", "imbalance", "spilled", "spill_wanted", "spillable"})

    @property
    def reduced(self) -> bool:
        return True

    @cached_property
    def first_sum(self) -> float:
        """``S1``: how fast the demand at rest falls with ``s``, when no agent is held."""
        return float((1 / self.market.q).sum())

    @cached_property
    def kappa(self) -> float:
        """``S1 / S2``, which makes that slope the same on both sides of the cap."""
        return self.first_sum / float((1 / self.market.q**2).sum())

    @cached_property
    def gain_bound(self) -> float:
        """The gain below which the loop is proven to converge, with its links."""
        links, slowest = self.setting.links, np.min(self.setting.gains.x * self.market.q)
        return float(1 / (self.first_sum * (1 / slowest + (links.round_trip if links else 0))))

    @cached_property
    def gains(self) -> Gains:
        given = self.setting.gains
        return given if given.integral else given.replace(integral=self.gain_bound / 2)

    @property
    def description(self) -> str:
        return f"split-range controller (k = {self.gains.integral:.4g})"

    def plant(self) -> list[Part]:
        imbalance = {("imbalance", "x"): 1.0, ("imbalance", "a"): -1.0}
        if self.market.price_floor is not None:
            imbalance["imbalance", "spilled"] = 1.0
        return [
            agents_part(self.market.q, vars(self.gains), reduced=True),
            Part("meter", formulas=imbalance),
            Part("operator", {("s", "imbalance"): 1.0}, gains={"s": self.gains.integral}),
        ]

    def own_parts(self) -> list[Piece]:
        floor = self.market.price_floor
        capped = "price" if floor is None else "capped"
        excess = {("nu", "s"): self.kappa, ("nu", capped): -self.kappa}
        cap = ready(saturation(-np.inf, "price_cap", inputs="s", outputs=capped, name="cap"))
        share = Part("share", formulas={("u", "nu"): 1 / self.market.q})
        if floor is None:
            return [cap, Part("controller", formulas=excess), share]
        shortfall = {("surplus", "price"): 1.0, ("surplus", capped): -1.0}
        generates = 1.0 * (self.market.a >= 0)
        spilling = {("spill_wanted", "surplus"): self.first_sum, ("spillable", "a"): generates}
        spill = saturation(
            -np.inf, "spillable", inputs="spill_wanted", outputs="spilled", name="spill"
        )
        return [
            cap,
            ready(saturation(floor, np.inf, inputs=capped, outputs="price", name="floor")),
            Part("controller", formulas=excess | shortfall),
            share,
            Part("generation", formulas=spilling),
            ready(spill),
        ]

    def scheduled_signals(self, a: Array) -> Mapping[str, Array]:
        return {} if self.market.price_floor is None else {"spillable": a.clip(0).sum(axis=0)[None]}

    def bounds(self, c: Array, price_cap: Array) -> Bounds:
        # Beyond these every agent rests at a limit, and s would only wind up or down.
        market = self.market
        highest = np.max(price_cap) + largest_useful_nu(market, c, price_cap) / self.kappa
        lowest = (-c - (market.q * market.x_max)[:, None]).min(initial=min(0, np.min(price_cap)))
        return {"s": (float(lowest) if market.price_floor is None else -np.inf, float(highest))}

    def spill(self, signals: Mapping[str, Array], a: Array, agents: Array) -> Array | None:
        if self.market.price_floor is None:
            return None
        total = a.clip(0).sum(axis=0)
        share = np.clip(signals["spilled"], 0, total) / np.where(total > 0, total, 1)
        spilled: Array = a[agents].clip(0) * share
        return spilled

    def price_range(self, price_cap: Any) -> tuple[Any, Any]:
        floor = self.market.price_floor
        return -np.inf if floor is None else floor, price_cap

    @property
    def modes(self) -> tuple[str, ...]:
        return ("clamped", "free", "spilling")[: 2 + spillable(self.market).any()]

    def acting(self, mode: str) -> dict[str, str]:
        return {"clamped": {"cap": "upper"}, "spilling": {"floor": "lower"}}.get(mode, {})

    def rest_at(self, market: Market, price_cap: float) -> Rest:
        best = acceptable_rest(market, price_cap)
        limits = self.bounds(market.c[:, None], np.array(price_cap))["s"]
        return self.rest_of(best, price_cap, float(np.clip(uncapped_signals(best)[0], *limits)))

    def rest_of(self, best: Equilibrium, price_cap: float, s: float) -> Rest:
        """The rest at the equilibrium `best`, where the operator's integrator is at `s`."""
        market, floor = best.market, best.market.price_floor
        mode = "clamped" if best.nu else "free"
        if "spilling" in self.modes and floor is not None and s < floor:
            mode = "spilling"
        touching: tuple[str, ...] = ()
        if same_price(market, s, price_cap):
            mode, touching = "clamped", ("clamped", "free")
        elif "spilling" in self.modes and floor is not None and same_price(market, s, floor):
            mode, touching = "spilling", ("spilling", "free")
        values = {"x": best.x, "s": s, "price": best.price, "nu": best.nu}
        values["u"] = best._bus_nu[bus_numbers(market)] / market.q
        return resting(market, values, mode, best.price_is_unique, touching)

    def proof(self) -> Proof:
        gain, bound = self.gains.integral or 0.0, self.gain_bound
        links = " with these links" if self.setting.links else ""
        condition = Condition(
            "gain bound", gain < bound, f"k = {gain:.5g}; the proof holds below {bound:.5g}{links}"
        )
        sentence = (
            f"The gain {gain:.5g} is below the bound of {bound:.5g}{links}, which proves that x "
            "and the imbalance converge from every start."
            if condition.met
            else f"The gain {gain:.5g} is not below the bound of {bound:.5g}{links}, so there is "
            "no proof from far away."
        )
        one_price = socially_acceptable_equilibrium(self.market, self.price_cap).price_is_unique
        return Proof(condition.met, sentence, (condition,), bound, condition.met and one_price)

    def stored_blocks(self, bounds: Bounds) -> Mapping[str, Any]:
        return self._systems(self.parts(), bounds)


def acceptable_rest(market: Market, price_cap: float) -> Equilibrium:
    """The socially acceptable equilibrium, unless a price of it is below the floor."""
    best, floor = socially_acceptable_equilibrium(market, price_cap), market.price_floor
    lowest = best.price if market.feeder is None else float(best.prices.min())
    if floor is not None and lowest < floor and not same_price(market, lowest, floor):
        raise InputError(
            f"The loop cannot honour the price floor of {floor:g}: with all generation "
            f"spilled, the market still clears only at {lowest:.6g}. Lower the floor."
        )
    return best
