"""Tune the controller's gains, and leave the plant as it is."""

from __future__ import annotations

from itertools import product

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.loop.controllers.primal_dual import paper_equations
from sce_control.loop.gains import Gains
from sce_control.loop.pole_search import improve_gains
from sce_control.market.market import Market, require_curvature

MOST_TUNED_AGENTS = 150
"""Each step of the search solves two dense eigenvalue problems."""


def tune(market: Market) -> Gains:
    """Gains for the paper's controller that make the slower mode decay as fast as we can find.

    The plant keeps unit gains, and no pole gets faster than the fastest at unit gains. The
    search is local and deterministic, and never returns gains worse than unit gains. It
    ignores limits on agents. It takes from a second for a few agents to about a minute for
    the limit of 150.
    """
    require_curvature(market, "tune")
    count = len(market)
    if count > MOST_TUNED_AGENTS:
        raise InputError(
            f"tune takes up to {MOST_TUNED_AGENTS} agents; the market has {count:,}. "
            "Use Gains.balanced (--gains balanced), which costs O(N) and is faster still."
        )
    equations = paper_equations(market.q)
    matrix, agents = equations.array(), np.arange(count)
    numbers = {"u": agents, "pi": count + agents, "nu": 2 * count, "mu": 2 * count + 1}
    largest = max(np.abs(np.linalg.eigvals(mode)).max() for mode in (matrix, matrix[:-1, :-1]))
    small = count <= 20
    found = improve_gains(
        matrix,
        equations.stack(numbers, -1).astype(int),
        _starts(market.q, (10.0, 3.0, 1.0, 0.3) if small else (3.0, 1.0)),
        largest_pole=float(largest) * (1 + 1e-9),
        evaluations=160 if small else max(40, 3000 // count),
        descents=9 if count <= 8 else 4 if small else 1,
    )
    u, pi, (nu, mu) = np.split(np.exp(found), [count, 2 * count])
    return Gains(u=u, pi=pi, nu=nu, mu=mu)


def _starts(q: Array, rates: tuple[float, ...]) -> list[Array]:
    """Unit gains, then controllers whose agents all respond at about the same rate."""
    total = (1 / q**3).sum()
    starts = [np.zeros(2 * len(q) + 2)]
    for rate, shared in product(rates, (1.0, 0.2)):
        gains = [rate * q, rate / q**3, [rate * shared / total, rate * total]]
        starts.append(np.log(np.concatenate(gains)))
    return starts
