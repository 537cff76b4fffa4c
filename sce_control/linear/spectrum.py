"""Eigenvalues, and which of them lie on the imaginary axis to within rounding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sce_control.algebra.eigen import Eigensystem, balancing_scale, eigensystem
from sce_control.algebra.half_plane import POLE_ROUNDING, beyond_edge, locate_poles, onto_edge
from sce_control.arrays import EPS, Array

STABLE, MARGINAL, UNSTABLE = ("asymptotically stable", "marginally stable", "unstable")

UNDAMPED = 1e-12
"""A mode is undamped if its losses cancel to this share of their terms."""

_DEFECTIVE = 1e6
_LARGEST_REFINED = 1000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues with unit eigenvectors. A real part within rounding of zero is exactly zero.

    `secular` says that an eigenvalue on the axis is defective, so that the state grows like a
    power of time. For a `discrete` system the unit circle takes the place of the axis.
    """

    values: Array
    vectors: Array
    secular: bool = False
    discrete: bool = False

    @property
    def verdict(self) -> str:
        growth = beyond_edge(self.values, self.discrete)
        # No float need lie exactly on the circle.
        slack = 2 * EPS if self.discrete else 0.0
        if self.secular or (growth > slack).any():
            return UNSTABLE
        return MARGINAL if (growth >= -slack).any() else STABLE


def spectrum(matrix: Array, magnitude: Array | None = None, discrete: bool = False) -> Spectrum:
    """The spectrum of any real matrix, as `locate_poles` judges it."""
    test = locate_poles(matrix, magnitude, discrete)
    scale = balancing_scale(matrix)
    rough, right = np.linalg.eig(matrix * scale / scale[:, None])
    values = test.poles[linear_sum_assignment(np.abs(rough[:, None] - test.poles))[1]]
    on_edge = np.isin(values, test.undecided)
    vectors = right.astype(complex) * scale[:, None]
    return Spectrum(
        np.where(on_edge, onto_edge(values, discrete), values),
        vectors / np.linalg.norm(vectors, axis=0),
        _dependent(right[:, on_edge]),
        discrete,
    )


def _dependent(vectors: Array) -> bool:
    return vectors.shape[1] > 1 and bool(np.linalg.norm(vectors, -2) < 1 / _DEFECTIVE)


def dissipative_spectrum(matrix: Array, losses: Array, floor: float = 0.0) -> Spectrum:
    """The spectrum of a matrix whose symmetric part is ``-losses.T @ losses``, or nearly so.

    A unit eigenvector ``v`` has the decay rate ``|losses @ v|**2``, which keeps its digits far
    below the rounding error of the eigenvalue. Any rest of the symmetric part is added to
    that. Entries of ``v`` below `floor` count as rounding.
    """
    values, right, left = _graded_eigensystem(matrix)
    lengths = np.linalg.norm(right, axis=0)
    right, left = right / lengths, left * lengths[:, None]
    sizes = np.abs(right)
    lost = np.linalg.norm(losses @ right, axis=0)
    noise = np.linalg.norm(np.abs(losses) @ (UNDAMPED * sizes + floor), axis=0)
    noise += lost @ _mixing(matrix, Eigensystem(values, right, left))
    real, error = -(lost**2), noise**2
    rest = identity_residual(matrix, losses)
    if rest.any():
        real += (right.conj() * (rest @ right)).real.sum(axis=0)
        error += ((UNDAMPED * sizes + POLE_ROUNDING) * (np.abs(rest) @ sizes)).sum(axis=0)
    return Spectrum(np.where(np.abs(real) <= error, 0, real) + 1j * values.imag, right)


def _graded_eigensystem(matrix: Array) -> Eigensystem:
    """With the largest rows first, LAPACK keeps slow poles that a far faster one would swamp."""
    order = np.argsort(-np.abs(matrix).max(axis=1, initial=0), kind="stable")
    found = eigensystem(matrix[np.ix_(order, order)], refine=len(matrix) <= _LARGEST_REFINED)
    back = np.argsort(order)
    return Eigensystem(found.values, found.right[back], found.left[:, back])


def _mixing(matrix: Array, modes: Eigensystem) -> Array:
    """How much of eigenvector ``j`` a rounding of the entries can add to eigenvector ``i``."""
    values, right, left = modes
    with np.errstate(all="ignore"):
        coupling = POLE_ROUNDING * np.abs(left) @ np.abs(matrix) @ np.abs(right)
        shares = coupling / np.abs(values - values[:, None])
    # Without a ceiling, the damped copies of a repeated eigenvalue would cancel one another.
    return np.asarray(np.fmin(shares, 1 / _DEFECTIVE))


def identity_residual(matrix: Array, losses: Array) -> Array:
    """``(matrix + matrix.T) / 2 + losses.T @ losses``, with what is only rounding set to zero."""
    residual = (matrix + matrix.T) / 2 + losses.T @ losses
    terms = (np.abs(matrix) + np.abs(matrix.T)) / 2
    return np.where(np.abs(residual) <= POLE_ROUNDING * terms, 0.0, residual)
