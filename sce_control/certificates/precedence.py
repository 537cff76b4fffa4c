"""First multipliers for blocks that feed each other directly, as in a cascade.

A block must outweigh those that it feeds, or ``M`` is not negative among the channels.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.solver import cvxpy, minimize

# Factors of 1 are kept if they leave this margin; without links it is 2.
_ENOUGH = 0.1


def precedence(left: Array, right: Array, own: Array) -> Array:
    """A factor for each product, whose channel is its column in `own`."""
    factors = np.ones(len(own))
    links = -left[np.arange(len(own)), own, None] * right[:, own]
    (squares,) = (links.diagonal() > 0).nonzero()
    sizes = np.sqrt(links.diagonal()[squares])
    links = links[np.ix_(squares, squares)] / np.outer(sizes, sizes)
    if (np.linalg.eigvalsh(links + links.T) > _ENOUGH).all():
        return factors
    comparison = 2 * np.eye(len(links)) - np.abs(links)
    if (np.linalg.eigvals(comparison).real > 0).all():
        # The diagonal scaling of an M-matrix.
        paths = np.linalg.inv(comparison)
        factors[squares] = paths.sum(axis=0) / paths.sum(axis=1)
    elif (found := _for_algebraic_loop(links)) is not None and (found > 0).all():
        factors[squares] = found
    return factors


def _for_algebraic_loop(links: Array) -> Array | None:
    cp, count = cvxpy(), len(links)
    factors, margin = cp.Variable(count), cp.Variable()
    half = cp.diag(factors) @ links
    constraints = [half + half.T >> margin * np.eye(count), cp.sum(factors) == count]
    return minimize(-margin, constraints, factors)
