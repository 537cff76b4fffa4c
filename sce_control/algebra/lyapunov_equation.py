"""Lyapunov equations, solved so that neither stiffness nor the states' units cost digits."""

from graphlib import TopologicalSorter

import numpy as np
from scipy.linalg import block_diag, rsf2csf, schur, solve_triangular

from sce_control.algebra.extended import Extended
from sce_control.algebra.half_plane import balancing_ratios, feedback_groups
from sce_control.arrays import EPS, Array

_MOST_CORRECTIONS = 12
# Precise residuals of more states would take many seconds.
_LARGEST_PRECISE = 300


class LyapunovEquation:
    """``A'P + PA + Q = 0`` for a stable `A`; if `discrete`, ``A'PA - P + Q = 0``.

    This is the method of Bartels and Stewart. LAPACK's and Slycot's versions move every sum of two
    poles that is below eps times the fastest, and warn through a filter that threads share.
    """

    def __init__(self, A: Array, discrete: bool = False) -> None:
        self.A, self.discrete = A, discrete
        self._is_small = len(A) <= _LARGEST_PRECISE
        groups = _upstream_last(A)
        ahead, back, triangles = zip(*(_schur_form(A[np.ix_(g, g)]) for g in groups), strict=True)
        places = np.argsort(np.concatenate(groups))
        self._ahead, self._back = block_diag(*ahead)[places], block_diag(*back)[:, places]
        self._triangle = np.triu(self._back @ A @ self._ahead)
        np.fill_diagonal(self._triangle, np.concatenate([each.diagonal() for each in triangles]))
        if discrete:
            # The bilinear map gives a continuous equation with the same solution.
            identity = np.eye(len(A))
            inverse = solve_triangular(self._triangle + identity, identity, check_finite=False)
            self._triangle = (self._triangle - identity) @ inverse
            self._ahead = self._ahead @ inverse * np.sqrt(2)

    def solve(self, Q: Array) -> Array:
        """``P``, as far as one pass in working precision gets."""
        triangle = self._triangle
        solution = np.asfortranarray(-self._ahead.conj().T @ Q @ self._ahead)
        shifted, poles = triangle.conj().T.copy(), triangle.diagonal()
        for j, pole in enumerate(poles):
            np.fill_diagonal(shifted, poles.conj() + pole)
            known = solution[:, j] - solution[:, :j] @ triangle[:j, j]
            solution[:, j] = solve_triangular(shifted, known, lower=True, check_finite=False)
        P = (self._back.conj().T @ solution @ self._back).real
        return np.asarray((P + P.T) / 2)

    def refine(self, P: Array, Q: Array) -> tuple[Array, float]:
        """`P` corrected by its residual, and its error beside ``sqrt(P[i,i] P[j,j])``."""
        error = np.inf
        for _ in range(_MOST_CORRECTIONS if self._is_small else 1):
            step = self.solve(self._residual(P, Q))
            P, before = P + step, error
            error = _relative_to_diagonal(step, P)
            if not 4 * EPS < error < 2 * before:
                break
        return P, error

    def _residual(self, P: Array, Q: Array) -> Array:
        if not self._is_small:
            rough = self.A.T @ P
            return np.asarray(Q + (rough @ self.A - P if self.discrete else rough + rough.T))
        A = Extended.of(self.A).split()
        product = Extended.of(P).split().times(A)
        if self.discrete:
            return A.transposed().times(product.split()).plus(-P).plus(Q).high
        return product.plus(product.high.T).plus(product.low.T).plus(Q).high


def _relative_to_diagonal(change: Array, symmetric: Array) -> float:
    """The largest entry of `change`, in the units that give `symmetric` a unit diagonal."""
    root = np.sqrt(np.abs(symmetric.diagonal()))
    root[root == 0] = np.inf
    return float(np.abs(change / root / root[:, None]).max())


def _upstream_last(A: Array) -> list[Array]:
    """The feedback groups, in an order that makes `A` block upper triangular."""
    groups = feedback_groups(A)
    owner = np.empty(len(A), int)
    for number, group in enumerate(groups):
        owner[group] = number
    readers = {k: set(owner[A[:, g].any(axis=1)].tolist()) - {k} for k, g in enumerate(groups)}
    return [groups[k] for k in TopologicalSorter(readers).static_order()]


def _schur_form(block: Array) -> tuple[Array, Array, Array]:
    """``V``, its inverse and a triangular ``T``, with ``block @ V == V @ T``."""
    ratios = balancing_ratios(block)
    triangle, unitary = rsf2csf(*schur(block * ratios))
    return ratios[0][:, None] * unitary, unitary.conj().T / ratios[0], triangle
