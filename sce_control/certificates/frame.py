"""Coordinates in which a certificate has entries near 1, whatever the units and the time scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from sce_control.algebra.half_plane import balancing_ratios
from sce_control.algebra.lyapunov_equation import LyapunovEquation
from sce_control.arrays import Array
from sce_control.certificates.corners import Corner, exact_product, solved

# Directions that differ by less than this, in the frame, are the same.
SAME = 1e-9
_REWEIGHTINGS = 6
_EVEN_ENOUGH = 1e4


@dataclass(frozen=True, eq=False)
class Frame:
    """``[z, w] = axes @ e``. A first guess has ``P = root' root``, and ``V' = -|e|**2`` at rest.

    `loop_gains` say, for each channel, how far its terms exceed 1.
    """

    axes: Array
    root: Array
    loop_gains: Array

    @property
    def guess(self) -> Array:
        """The first guess at ``P``."""
        P = self.root.T @ self.root
        return np.asarray((P + P.T) / 2)

    def independent(self, columns: Array) -> Array:
        """Those of `columns`, over ``[z, w]`` or over ``z``, that span them all."""
        if not columns.shape[1]:
            return columns
        triangle, order = qr(self._unit(columns), mode="r", pivoting=True)
        return columns[:, order[: int((np.abs(triangle.diagonal()) > SAME).sum())]]

    def orthonormal(self, columns: Array) -> Array:
        """A basis in ``e`` of the span of independent `columns`."""
        return np.asarray(np.linalg.qr(self._unit(columns))[0])

    def seen(self, rows: Array, columns: Array) -> Array:
        """The cosines between `rows` and the span of `columns`."""
        rows = rows @ self.axes
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        return np.asarray(rows / np.where(sizes, sizes, 1) @ self.orthonormal(columns))

    def _unit(self, columns: Array) -> Array:
        count = len(columns)
        axes = self.axes[:count, :count]
        rows = np.abs(axes).max(axis=1, keepdims=True)
        inside = np.linalg.solve(axes / rows, columns / rows)
        return np.asarray(inside / np.linalg.norm(inside, axis=0))


def frame_of(rest: Corner) -> Frame:
    """The frame of a loop that is not unstable at `rest`."""
    lure, count = rest.lure, rest.lure.nstates
    # For the first guess, a held state returns to its bound like a lag.
    equations = [law.equation.copy() for law in rest.laws]
    for equation, law in zip(equations, rest.laws, strict=True):
        if law.fixed >= 0:
            equation[law.fixed] += max(rest.pace, abs(equation[law.fixed]))
    lift = solved(lure, equations)
    A, B = np.split(exact_product(lure.dynamics, lift), [count], axis=1)
    drives = exact_product(lure.rows([each.drive for each in lure.channels]), lift[:, :count])
    if rest.poles.undecided.size:
        A = A - min(rest.decay_rate, rest.pace) * np.eye(count)
    basis, root = _first_guess(A, np.abs(A) + np.abs(B) @ np.abs(drives))
    effect = np.linalg.norm((root @ basis).T @ root @ B, axis=0)
    cause = np.linalg.norm(drives @ basis, axis=1)
    both = effect * cause > 0
    alone = np.where(effect > 0, 1 / np.where(effect, effect, 1), np.where(cause, cause, 1))
    units = np.where(both, np.sqrt(cause / np.where(both, effect, 1)), alone)
    axes = np.hstack([lift[:, :count] @ basis, lift[:, count:] * units])
    return Frame(axes, root, np.maximum(effect * units, 1))


def _first_guess(A: Array, links: Array) -> tuple[Array, Array]:
    """A Lyapunov matrix that weighs fast and slow poles alike, with axes that make it diagonal."""
    scale = balancing_ratios(links)[0]
    for _ in range(_REWEIGHTINGS):
        scaled, used = A * scale / scale[:, None], scale
        _, sizes, turn = np.linalg.svd(scaled)
        sizes = np.maximum(sizes, 1e-14 * sizes[0])
        P = LyapunovEquation(scaled).solve(turn.T * sizes @ turn)
        weights = np.abs(P.diagonal())
        if weights.max() < _EVEN_ENOUGH * weights.min():
            break
        # Balancing cannot reach a chain of blocks with no way back.
        scale = scale / np.sqrt(weights / weights.min())
    upper = np.linalg.cholesky(P).T
    falling = np.sqrt(sizes)[:, None] * turn
    left, rates, _ = np.linalg.svd(solve_triangular(upper, falling.T, trans="T"))
    basis = used[:, None] * solve_triangular(upper, left) / rates
    return basis, left.T @ upper / used
