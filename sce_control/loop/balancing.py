"""Gains under which every agent has the same local dynamics.

The loop's spectrum then depends on eight constants and on ``cos = S2 / sqrt(S1 S3)`` alone,
where ``Sk = sum(q**-k)``: the cosine between the weights by which the agents meet the price
and those by which they meet ``nu``.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.loop.controllers.primal_dual import paper_equations
from sce_control.loop.equations import ORDER, Equations
from sce_control.loop.pole_search import improve_gains

# Time constants of x, rho, eps, price, u, pi, nu and mu, good for a cosine of 0.5 or more.
_CONSTANTS = np.array([1, 1.6, 0.78, 2.18, 0.575, 0.48, 2.75, 0.36])
_SMALLEST_STANDARD_COSINE = 0.5


def balanced_gains(q: Array) -> dict[str, Any]:
    """The balanced gain of each equation."""
    inverse = 1 / q
    square = inverse * inverse
    cube = square * inverse
    first, third = inverse.sum(), cube.sum()
    cosine = float(square.sum() / np.sqrt(first) / np.sqrt(third))
    # Rounded, so that a change of units gives the same constants to the last bit.
    standard = cosine >= _SMALLEST_STANDARD_COSINE
    constants = _CONSTANTS if standard else _constants_for(float(f"{cosine:.3g}"))
    shapes = (inverse, q, inverse, 1 / first, q, cube, 1 / third, third)
    return {name: shape / k for name, shape, k in zip(ORDER, shapes, constants, strict=True)}


@lru_cache(maxsize=64)
def _constants_for(cosine: float) -> Array:
    """The constants with the best speed ratio, found on an equivalent loop of three agents."""
    to_price, to_nu = np.array([1.0, 0, 0]), np.array([cosine, np.sqrt(1 - cosine**2), 0])
    terms = paper_equations(np.ones(3)).terms
    for key in terms:
        if set(key) in ({"eps", "price"}, {"pi", "nu"}):
            terms[key] = terms[key] * (to_price if "price" in key else to_nu)
    equations = Equations(3, terms, {})
    owner = equations.stack({name: index for index, name in enumerate(ORDER)}).astype(int)
    generator = np.random.default_rng(0)
    standard = -np.log(_CONSTANTS)
    starts = [standard, *(standard + generator.normal(size=(5, len(ORDER))))]
    found = improve_gains(equations.array(), owner, starts, largest_pole=None, evaluations=120)
    constants: Array = np.exp(found[0] - found)
    return constants
