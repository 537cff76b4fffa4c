"""The paper's controller."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sce_control.arrays import EPS, Array
from sce_control.loop.controllers.base import LYAPUNOV_NOTE, Controller, Proof, Setting
from sce_control.loop.equations import Equations, Terms
from sce_control.loop.parts import Bounds, Part, closed_equations, joined
from sce_control.loop.plant import plant_parts
from sce_control.loop.rest import Rest, cap_just_binds, resting, same_price
from sce_control.market.equilibrium import (
    Equilibrium,
    competitive_equilibrium,
    socially_acceptable_equilibrium,
)
from sce_control.market.market import Market, replaced


# fmt: off
def controller_terms(q: Array) -> Terms:
    """The paper's controller, up to the projection."""
    inverse = -1 / q
    return {
        ("u", "u"): inverse, ("u", "pi"): -q, ("u", "x"): -1.0,
        ("u", "c"): inverse, ("u", "price_cap"): inverse,
        ("pi", "u"): q, ("pi", "nu"): -1.0,
        ("nu", "pi"): 1.0, ("nu", "mu"): 1.0,
    }
# fmt: on


def paper_parts(q: Array, gains: Mapping[str, Any]) -> list[Part]:
    """The linear controller, and the projection that completes it."""
    return [
        Part("controller", controller_terms(q), gains=gains),
        Part("projection", {("mu", "nu"): -1.0}, gains=gains),
    ]


def paper_equations(q: Array) -> Equations:
    """The paper's whole loop, at unit gains."""
    return closed_equations([*plant_parts(q, {}, False), *paper_parts(q, {})], len(q))


class PrimalDual(Controller):
    """The primal-dual flow of the problem of the smallest adjustment."""

    name = "primal-dual"
    title = "the paper's controller"
    explanation = (
        "The loop is linear in each of two modes. Clamped: the controller's mu is held at zero, "
        f"as when the cap binds. Free: mu moves. {LYAPUNOV_NOTE}"
    )
    tunable = True
    dissipative = True
    small_gain = True
    limited_state = "mu"
    structured = True
    in_format_one = True

    def own_parts(self) -> list[Part]:
        return [joined("controller", paper_parts(self.market.q, vars(self.gains)))]

    def bounds(self, c: Array, price_cap: Array) -> Bounds:
        return {"mu": (0.0, np.inf)}

    def rest_at(self, market: Market, price_cap: float) -> Rest:
        q = market.q
        if market.has_limits:
            nu, mu = _limited_rest(market, price_cap)
            found = _adjusted(market, nu)
            price, x, unique = found.price, found.x, found.price_is_unique
            pi = _balanced_pi(market, nu, found) if nu else _pi(market, price_cap, nu, x)
            competitive = competitive_equilibrium(market)
            at_cap = same_price(market, competitive.price, price_cap)
            on_surface = nu == mu == 0 or (at_cap and not competitive.binding)
        else:
            best = socially_acceptable_equilibrium(market, price_cap)
            price, x, nu, unique = best.price, best.x, best.nu, best.price_is_unique
            pi = (price - price_cap) / q**2
            mu, on_surface = 0.0 - pi.sum(), cap_just_binds(best, price_cap)
        values = {"x": x, "price": price, "u": nu / q, "pi": pi, "nu": nu, "mu": mu}
        mode = "clamped" if on_surface or not mu else "free"
        return resting(market, values, mode, unique, self.modes if on_surface else ())

    def proof(self) -> Proof:
        return lasalle_proof(self.setting)

    def warnings(self) -> list[str]:
        if not (self.rest and self.market.has_limits):
            return []
        return [
            "The paper's controller does not know the agents' limits: this loop will end at a "
            f"price of {self.rest.values['price']:.4f}, with the cap at {self.price_cap:g}. "
            "The integral controller holds the cap when limits bind."
        ]

    def stored_blocks(self, bounds: Bounds) -> Mapping[str, Any]:
        parts = paper_parts(self.market.q, vars(self.gains))
        return self._systems([joined("plant", self.plant()), *parts], bounds)


def lasalle_proof(setting: Setting) -> Proof:
    """What the paper's ``V`` proves."""
    if setting.links:
        return Proof(False, "The paper's argument does not cover late or sampled messages.")
    if setting.market.has_limits:
        return Proof(
            False, "V never rises from any start, but convergence from far away is only simulated."
        )
    return Proof(True, "V and LaSalle's condition prove convergence from every start.")


def _adjusted(market: Market, nu: float) -> Equilibrium:
    return competitive_equilibrium(replaced(market, c=market.c + nu / market.q, names=None))


def _pi(market: Market, price_cap: float, nu: float, x: Array) -> Array:
    q = market.q
    pi: Array = -(nu / q**2 + x + (market.c + price_cap) / q) / q
    return pi


def _balanced_pi(market: Market, nu: float, found: Equilibrium) -> Array:
    """``pi`` from its sum of zero. `_pi` would divide the rounding of `nu` by ``q**3``."""
    q, x = market.q, found.x
    held = (x == market.x_min) | (x == market.x_max)
    forces = np.where(held, -(q * x + market.c + nu / q + found.price), 0)
    forces -= forces[q.argmin()]
    pi: Array = (forces - np.average(forces, weights=1 / q**2)) / q**2
    return pi


def _limited_rest(market: Market, price_cap: float) -> tuple[float, float]:
    """``nu`` and ``mu`` at rest. A held agent reports a ``pi`` that hides the true price."""

    def pressure(nu: float) -> float:
        return float(_pi(market, price_cap, nu, _adjusted(market, nu).x).sum())

    start = pressure(0.0)
    if start <= 0:
        return 0.0, 0.0 - start
    # The pressure falls with nu, and at most this fast.
    high = start / float((1 / market.q**3).sum())
    while pressure(high) > 0:
        high *= 2
    return brentq(pressure, 0, high, xtol=1e-300, rtol=4 * EPS, maxiter=500), 0.0
