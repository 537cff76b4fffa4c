"""The paper's static analysis, from the welfare problem to the one that the loop solves.

Each problem is a `QuadraticProgram` that carries its closed-form optimizer and evaluates the
objective and the KKT residuals at any point. The problems are for markets with
``q > 0`` and without limits, floor or feeder.

Examples
--------
>>> problem = sce.duality.slack_problem(sce.cases.four_agents(), price_cap=4)
>>> round(problem.solution['s'], 4), problem.multipliers
(7.7333, {'price': 4.0, 'mu_s': 0.0})
>>> max(problem.kkt_residuals().values()) < 1e-12
True
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sce_control.arrays import Array, real_number, sized_vector
from sce_control.errors import InputError
from sce_control.market import equilibrium
from sce_control.market.cost import utilities
from sce_control.market.market import Market, require_curvature, require_market
from sce_control.market.program import QuadraticProgram, program

__all__ = [
    "QuadraticProgram",
    "adjustment_problem",
    "capped_dual_problem",
    "complementarity",
    "decentralized_problem",
    "demand",
    "dual_problem",
    "inverse_map_matrix",
    "map_matrix",
    "slack_problem",
    "transformed_problem",
    "welfare",
    "welfare_problem",
]


def welfare(market: Market, x: ArrayLike) -> float:
    """The sum of the agents' true utilities of consuming `x`."""
    require_market(market)
    return float(utilities(market, sized_vector("x", x, len(market))).sum())


def demand(market: Market, price: float) -> Array:
    """What each agent consumes at `price`: the paper's ``phi``, clipped to any limits."""
    require_curvature(market, "Demand as a function of the price")
    return equilibrium.demand(market, real_number("price", price))


def complementarity(market: Market, price_cap: float, price: float) -> tuple[float, float]:
    """The excess demand at `price`, and the room below the cap.

    The acceptable price is the only one at which neither is negative and one is zero.
    """
    _require_one_price(market)
    excess = float(demand(market, price).sum() - market.a.sum())
    return excess, real_number("price_cap", price_cap) - price


def welfare_problem(market: Market) -> QuadraticProgram:
    """Maximize welfare subject to ``sum(x) = sum(a)``, whose multiplier is the price."""
    best = equilibrium.competitive_equilibrium(_unlimited(market))
    return program(
        {"x": best.x},
        {"price": best.price},
        quadratic={"x": {"x": market.q}},
        linear={"x": market.c},
        equal={"price": ({"x": 1}, market.a.sum())},
        at_most={},
    )


def adjustment_problem(market: Market, price_cap: float) -> QuadraticProgram:
    """Minimize ``|u|**2 / 2`` over the competitive equilibria with a price at most the cap."""
    best, cap = _acceptable(market, price_cap)
    return program(
        {"x": best.x, "price": best.price, "u": best.u},
        {"pi_2": -best.u, "nu": best.nu, "pi_1": float(best.u.sum())},
        quadratic={"u": {"u": 1}},
        linear={},
        equal={
            "pi_2": ({"x": market.q, "price": 1, "u": 1}, -market.c),
            "nu": ({"x": 1}, market.a.sum()),
        },
        at_most={"pi_1": ({"price": 1}, cap)},
    )


def dual_problem(market: Market) -> QuadraticProgram:
    """The dual of the welfare problem: one unconstrained variable, the price."""
    price = equilibrium.competitive_equilibrium(_unlimited(market)).price
    return program({"price": price}, {}, *_dual_objective(market), equal={}, at_most={})


def capped_dual_problem(market: Market, price_cap: float) -> QuadraticProgram:
    """The dual with ``price <= price_cap``, whose multiplier is the excess demand."""
    best, cap = _acceptable(market, price_cap)
    return program(
        {"price": best.price},
        {"mu_price": best.nu * _inverse_squares(market)},
        *_dual_objective(market),
        equal={},
        at_most={"mu_price": ({"price": 1}, cap)},
    )


def slack_problem(market: Market, price_cap: float) -> QuadraticProgram:
    """The dual of the capped dual: welfare in `y`, with energy ``s >= 0`` bought at the cap."""
    best, cap = _acceptable(market, price_cap)
    return program(
        {"y": best.x + best.u / market.q, "s": best.nu * _inverse_squares(market)},
        {"price": best.price, "mu_s": cap - best.price},
        quadratic={"y": {"y": market.q}},
        linear={"y": market.c, "s": cap},
        equal={"price": ({"y": 1, "s": -1}, market.a.sum())},
        at_most={"mu_s": ({"s": -1}, 0)},
    )


def map_matrix(market: Market) -> Any:
    """The sparse matrix ``M`` that takes ``(x, nu)`` to ``(y, s)``."""
    return _bordered(1 / _unlimited(market).q ** 2, _inverse_squares(market))


def inverse_map_matrix(market: Market) -> Any:
    """The sparse inverse of `map_matrix`, which takes ``(y, s)`` to ``(x, nu)``."""
    total = _inverse_squares(_unlimited(market))
    return _bordered(-1 / market.q**2 / total, 1 / total)


def transformed_problem(market: Market, price_cap: float) -> QuadraticProgram:
    """The slack problem in the variables ``(x, nu)``."""
    best, cap = _acceptable(market, price_cap)
    q = market.q
    return program(
        {"x": best.x, "nu": best.nu},
        {"price": best.price, "mu": _inverse_squares(market) * (cap - best.price)},
        quadratic={"x": {"x": q, "nu": 1 / q}, "nu": {"x": 1 / q, "nu": (1 / q**3).sum()}},
        linear={"x": market.c, "nu": ((market.c + cap) / q**2).sum()},
        equal={"price": ({"x": 1}, market.a.sum())},
        at_most={"mu": ({"nu": -1}, 0)},
    )


def decentralized_problem(market: Market, price_cap: float) -> QuadraticProgram:
    """The transformed problem with a `u` and an `eps` for each agent.

    The closed loop is its primal-dual dynamics: variables descend the Lagrangian, and
    multipliers climb it.
    """
    best, cap = _acceptable(market, price_cap)
    q, price = market.q, best.price
    return program(
        {"x": best.x, "u": best.u, "nu": best.nu, "eps": best.x - market.a},
        {
            "price": price,
            "rho": np.full(len(market), price),
            "pi": (price - cap) / q**2,
            "mu": _inverse_squares(market) * (cap - price),
        },
        quadratic={"x": {"x": q, "u": 1}, "u": {"x": 1, "u": 1 / q}},
        linear={"x": market.c, "u": (market.c + cap) / q},
        equal={
            "price": ({"eps": 1}, 0),
            "rho": ({"x": 1, "eps": -1}, market.a),
            "pi": ({"u": q, "nu": -1}, 0),
        },
        at_most={"mu": ({"nu": -1}, 0)},
    )


def _unlimited(market: Market) -> Market:
    require_curvature(market, "Each of the paper's problems")
    _require_one_price(market)
    if market.has_limits:
        raise InputError(
            "The paper's problems have no limits on agents. Use Market(m.q, m.c, m.a) here, "
            "or competitive_equilibrium and socially_acceptable_equilibrium, which take limits."
        )
    return market


def _require_one_price(market: Market) -> None:
    require_market(market)
    if market.price_floor is not None or market.feeder is not None:
        raise InputError(
            "The paper's problems have no price floor and no feeder. Use Market(m.q, m.c, m.a) "
            "here, or competitive_equilibrium and socially_acceptable_equilibrium, which take both."
        )


def _acceptable(market: Market, price_cap: float) -> tuple[equilibrium.Equilibrium, float]:
    return equilibrium.socially_acceptable_equilibrium(_unlimited(market), price_cap), float(
        price_cap
    )


def _inverse_squares(market: Market) -> float:
    return float((1 / market.q**2).sum())


def _dual_objective(market: Market) -> tuple[dict[str, Any], dict[str, Any]]:
    curvature, slope = (1 / market.q).sum(), (market.c / market.q + market.a).sum()
    return {"price": {"price": curvature}}, {"price": slope}


def _bordered(column: Array, corner: float) -> Any:
    blocks = [[sparse.eye_array(len(column)), column[:, None]], [None, np.array([[corner]])]]
    return sparse.block_array(blocks, format="csr")
