"""A candidate for a proof, and the check that makes it one. The check trusts no solver.

With ``e = [z, w]``, ``V = z' P z`` plus what the products store, and
``V' = e' M e - 2 sum(multiplier * product)`` over the products that are never negative.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import eigvalsh, solve_triangular

from sce_control.arrays import EPS, Array
from sce_control.certificates.lure import Lure
from sce_control.certificates.still import Null, Still, no_null

# An eigenvalue must clear this many roundings of its terms, times the size of the matrix.
MARGIN = 16 * EPS
# Where M must vanish, it may miss by this share of its terms.
EXACT = 1e-12
# A region stops short of its edge by this share.
SLACK = 1e-3
# The vertices of a box are tried for up to so many states.
_LARGEST_BOX = 14


@dataclass(frozen=True, eq=False)
class Certificate:
    """`relief` has a row ``h`` for each product. If all are zero, the proof is global."""

    lure: Lure
    P: Array
    multipliers: Array
    relief: Array
    still: Still

    @property
    def is_global(self) -> bool:
        return not self.relief.any()

    def value(self, z: Array) -> Array:
        """``V`` for each column of `z`."""
        total = np.einsum("i...,i...->...", z, self.P @ z)
        for each, weight in zip(self.lure.products, self.multipliers, strict=True):
            if each.stored and weight:
                total = total + weight * each.stored(each.right[: len(z)] @ z)
        return np.asarray(total)

    @cached_property
    def matrix(self) -> Array:
        """``M``."""
        lure = self.lure
        return self._sum(self.P, lure.dynamics, lure.left, lure.right, -self.relief)

    @cached_property
    def terms(self) -> Array:
        """The size of what adds up to each entry of ``M``."""
        lure = self.lure
        parts = self.P, lure.dynamics, lure.left, lure.right_size, self.relief
        return self._sum(*map(np.abs, parts))

    @cached_property
    def ceiling(self) -> Array:
        """The matrix of a quadratic that bounds ``V`` from above, but for its linear terms."""
        rows = self.lure.rows([each.right for each in self.lure.products])[:, : len(self.P)]
        weights = self.multipliers * [each.ceiling for each in self.lure.products]
        return np.asarray(self.P + rows.T * weights @ rows)

    @cached_property
    def use(self) -> Array:
        """For each product, an upper bound on ``|h z| / reach`` while ``z' P z <= 1``."""
        if self.is_global:
            return np.zeros(len(self.relief))
        floor = self.P - MARGIN * len(self.P) ** 2 * np.diag(self.P.diagonal())
        sizes = solve_triangular(np.linalg.cholesky(floor), self.relief.T, lower=True)
        sizes, reach = np.linalg.norm(sizes, axis=0), self.lure.reach
        return np.where(reach > 0, sizes / np.where(reach, reach, 1), np.where(sizes, np.inf, 0))

    @property
    def log_volume(self) -> float:
        """The logarithm of the region's mean radius, but for a constant."""
        return float(-np.linalg.slogdet(self.ceiling)[1] / (2 * len(self.P)))

    @cached_property
    def decay_rate(self) -> float | None:
        """A rate ``a`` with ``V' <= -2 a V``, if there is one."""
        if self.still.motions:
            return None
        count, scale = len(self.P), _scale(self.matrix)
        upper = np.zeros_like(self.matrix)
        upper[:count, :count] = self.ceiling
        rounding = MARGIN * len(scale) * np.linalg.norm(self.terms * scale)
        falling = -self.matrix * scale - rounding * np.eye(len(scale))
        rate = 0.5 / eigvalsh(upper * scale, falling)[-1]
        # The linear term of a held state is paid for by what its sector has to spare.
        spare = self.multipliers * (1 - self.use) * (self.lure.reach > 0)
        for k, each in enumerate(self.lure.products):
            if each.stored and not each.ceiling and self.multipliers[k]:
                own = spare[self.lure.owners == self.lure.owners[k]].sum()
                rate = min(rate, own / (2 * self.multipliers[k]))
        return float(rate) if rate > 0 else None

    def covers(self, lower: Array, upper: Array) -> bool:
        """Whether the region holds the whole box. A convex ``V`` is largest at a vertex."""
        products = zip(self.lure.products, self.multipliers, strict=True)
        is_convex = not any(each.ceiling and weight for each, weight in products)
        if not is_convex or len(lower) > _LARGEST_BOX or not np.isfinite([lower, upper]).all():
            return False
        vertices = np.array(list(product(*zip(lower, upper, strict=True))))
        return bool((self.value(vertices.T) <= 1).all())

    def fitted(self) -> Certificate:
        """Scaled so that ``V <= 1`` is the largest region that the relief allows."""
        factor = (self.use.max() / (1 - SLACK)) ** 2
        return replace(self, P=self.P * factor, multipliers=self.multipliers * factor)

    def holds(self) -> bool:
        """Whether ``V`` is positive and grows, and falls until the watched states rest."""
        numbers = self.P, self.multipliers, self.relief
        if not all(np.isfinite(each).all() for each in numbers) or (self.multipliers < 0).any():
            return False
        if not np.array_equal(self.P, self.P.T):
            return False
        motions, drifts, needed, pace = self.still
        if drifts and not (self.is_global and self._grows_along_drifts()):
            return False
        # Every term of M may vanish along a motion, so its residual is also set beside V itself.
        sizes = np.sqrt(np.abs(self.ceiling.diagonal()))
        floor = np.sqrt(pace) * sizes @ np.abs(motions.columns[: len(sizes)])
        return (
            _positive(self.P, np.abs(self.P), drifts, sizes @ np.abs(drifts.columns))
            and _positive(-self.matrix, self.terms, motions, floor)
            and bool((self.use <= 1 - SLACK / 2).all())
            and bool((self.multipliers[needed] > 0).all())
        )

    def _grows_along_drifts(self) -> bool:
        """Whether Popov's terms weigh what ``P`` does not."""
        growing = [each.grows for each in self.lure.products]
        total = replace(self, multipliers=self.multipliers * growing).ceiling
        return _positive(total, np.abs(total), no_null(len(total)), np.zeros(0))

    def _sum(self, P: Array, F: Array, left: Array, right: Array, relief: Array) -> Array:
        right = right + np.pad(relief, [(0, 0), (0, F.shape[1] - len(P))])
        half: Array = left.T * self.multipliers @ right
        half[: len(P)] += P @ F
        return np.asarray(half + half.T)


def _scale(matrix: Array) -> Array:
    """Powers of two that bring the diagonal near 1, without rounding."""
    scale = np.ldexp(1.0, -(np.frexp(matrix.diagonal())[1] // 2))
    return np.outer(scale, scale)


def _positive(matrix: Array, terms: Array, null: Null, floor: Array) -> bool:
    """Whether `matrix` vanishes along `null`, and is positive beside it."""
    columns, kept = null.columns, null.others
    inner = np.ix_(kept, kept)
    if not (matrix.diagonal()[kept] > 0).all():
        return False
    scale = _scale(matrix[inner])
    rounding = MARGIN * len(matrix) * np.linalg.norm(terms[inner] * scale)
    if not (np.linalg.eigvalsh(matrix[inner] * scale) > rounding).all():
        return False
    rows = np.sqrt(scale.diagonal())[:, None]
    sizes = np.maximum(np.linalg.norm(rows * (terms @ np.abs(columns))[kept], axis=0), floor)
    beside = np.linalg.norm(rows * (matrix @ columns)[kept], axis=0)
    along = np.abs(columns.T @ matrix @ columns)
    allowed = np.maximum(np.abs(columns.T) @ terms @ np.abs(columns), np.outer(sizes, sizes))
    return bool((beside <= EXACT * sizes).all() and (along <= EXACT * allowed).all())
