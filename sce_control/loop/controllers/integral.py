"""The integral controller."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.controllers.base import Condition, Controller, Proof
from sce_control.loop.gains import Gains
from sce_control.loop.parts import Bounds, Part, closed_equations
from sce_control.loop.plant import plant_parts
from sce_control.loop.rest import Rest, cap_just_binds, resting
from sce_control.loop.structured.frequency_grid import resolved_response
from sce_control.loop.structured.reduction import reduce_classes
from sce_control.loop.structured.transfer import Transfer
from sce_control.market.equilibrium import socially_acceptable_equilibrium
from sce_control.market.market import Market


def integral_part(q: Array, gain: Any) -> Part:
    """``nu' = gain (price - price_cap)`` and ``u = nu / q``."""
    terms = {("nu", "price"): 1.0, ("nu", "price_cap"): -1.0}
    return Part("controller", terms, {("u", "nu"): 1 / q}, {"nu": gain})


class Integral(Controller):
    """The operator integrates the price's excess over the cap into ``nu``."""

    name = "integral"
    title = "the integral controller"
    explanation = (
        "The loop is linear in each of two modes. Clamped: the controller's nu is held at zero, "
        "as when the cap is slack. Free: nu moves."
    )
    holds_cap_with_limits = True
    has_integral_gain = True
    limited_state = "nu"
    structured = True
    in_format_one = True

    def own_parts(self) -> list[Part]:
        return [integral_part(self.market.q, self.gains.integral)]

    def bounds(self, c: Array, price_cap: Array) -> Bounds:
        return {"nu": (0.0, largest_useful_nu(self.market, c, price_cap))}

    def rest_at(self, market: Market, price_cap: float) -> Rest:
        best = socially_acceptable_equilibrium(market, price_cap)
        nu, on_surface = best.nu, cap_just_binds(best, price_cap)
        if nu and market.has_limits:
            # Under scarcity nu rests on its upper limit, and rounding must not put it outside.
            nu = min(nu, largest_useful_nu(market, market.c[:, None], price_cap))
        values = {"x": best.x, "price": best.price, "u": nu / market.q, "nu": nu}
        mode = "clamped" if on_surface or not nu else "free"
        return resting(market, values, mode, best.price_is_unique, self.modes if on_surface else ())

    @cached_property
    def gains(self) -> Gains:
        given = self.setting.gains
        return given if given.integral else given.replace(integral=min(self._largest.values()) / 2)

    @property
    def description(self) -> str:
        return f"integral controller (k = {self.gains.integral:.4g})"

    def proof(self) -> Proof:
        if self.setting.links:
            return Proof(False, "The frequency criterion does not cover late or sampled messages.")
        gain = self.gains.integral or 0.0
        conditions = tuple(
            Condition(
                "frequency criterion",
                gain < largest,
                f"k = {gain:.5g}; {plant} the criterion holds up to {largest:.5g}",
            )
            for plant, largest in self._largest.items()
        )
        if self.market.has_limits:
            sentence = "With limits on agents there is no proof from far away, only simulation."
            return Proof(False, sentence, conditions)
        sentence = "The gain is past the frequency criterion, so there is no proof from far away."
        if met := conditions[0].met:
            sentence = "The frequency criterion proves convergence from every start."
        return Proof(met, sentence, conditions, min(self._largest.values()))

    @cached_property
    def _largest(self) -> Mapping[str, float]:
        """The largest gain that meets the criterion, for each plant that matters."""
        plants: dict[str, Array | None] = {"with no agent held": None}
        if self.rest and self.rest.held is not None:
            plants["with agents held as at the equilibrium"] = self.rest.held
        return {
            text: criterion_gain(self.market, self.setting.gains, self.reduced, held)
            for text, held in plants.items()
        }


def criterion_gain(market: Market, gains: Gains, reduced: bool, held: Array | None) -> float:
    """The largest ``k`` with ``1/k + Re(G(jw) / jw) > 0`` at all frequencies.

    ``G`` is the plant from ``nu`` to ``-price``, with the agents in `held` at their limits.
    """
    if held is not None and held.all():
        return np.inf
    parts = [*plant_parts(market.q, vars(gains), reduced), integral_part(market.q, 1.0)]
    closed = closed_equations(parts, len(market))
    plant = reduce_classes(replace(closed, held=held).scaled()).core.without("nu")
    transfer = Transfer(plant, [("nu", 0)], [("price", 0)])
    omega, response = resolved_response(transfer)
    lag = response[:, 0, 0].imag / omega
    padded = np.pad(lag, 1, constant_values=-np.inf)
    (peaks,) = ((lag >= padded[:-2]) & (lag >= padded[2:]) & (lag > 0.8 * lag.max())).nonzero()
    edges = np.concatenate([[omega[0] / 1e3], omega, omega[-1:]])
    left, right, worst = edges[peaks], edges[peaks + 2], lag.max()
    for _ in range(4 if len(peaks) else 0):
        trials = np.linspace(left, right, 33, axis=1)
        lags = transfer(trials.ravel())[0].reshape(trials.shape).imag / trials
        best, worst = lags.argmax(axis=1), max(worst, lags.max())
        left, right = (trials[np.arange(len(best)), (best + k).clip(0, 32)] for k in (-1, 1))
    return float(1 / (worst * np.sqrt(gains.price))) if worst > 0 else np.inf


def largest_useful_nu(market: Market, c: Array, price_cap: Array | float) -> float:
    """The ``nu`` that puts every agent at ``x_min`` at the cap; more would only wind up.

    `c` has one row for each agent, and a column for each time of a schedule.
    """
    q = market.q[:, None]
    return float((q * (-(c + price_cap) - q * market.x_min[:, None])).max(initial=0))
