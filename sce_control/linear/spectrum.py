"""Eigenvalues, and which of them lie on the imaginary axis to within rounding."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sce_control.algebra.eigen import Eigensystem, balancing_scale, eigensystem
from sce_control.arrays import EPS, Array

STABLE, MARGINAL, UNSTABLE = VERDICTS = ("asymptotically stable", "marginally stable", "unstable")

UNDAMPED = 1e-12
"""A mode is undamped if its losses cancel to this share of their terms."""

_ROUNDING = 64 * EPS
_DEFECTIVE = 1e6
_LARGEST_REFINED = 1000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues with unit eigenvectors. A real part within rounding of zero is exactly zero.

    `secular` says that an eigenvalue on the axis is defective, so that the state grows like a
    power of time.
    """

    values: Array
    vectors: Array
    secular: bool = False

    @property
    def verdict(self) -> str:
        if self.secular or (self.values.real > 0).any():
            return UNSTABLE
        return MARGINAL if (self.values.real == 0).any() else STABLE


def spectrum(matrix: Array) -> Spectrum:
    """The spectrum of any matrix, judged against a rounding of each of its entries."""
    scale = balancing_scale(matrix)
    balanced = matrix * scale / scale[:, None]
    values, right, left = modes = eigensystem(balanced, refine=len(matrix) <= _LARGEST_REFINED)
    defective = modes.conditions() > _DEFECTIVE
    with np.errstate(all="ignore"):
        error = _ROUNDING * (np.abs(left).T * (np.abs(balanced) @ np.abs(right))).sum(axis=0)
    on_axis = np.abs(values.real) <= error + _ROUNDING**2 * np.abs(values).max(initial=0)
    for index in defective.nonzero()[0]:
        on_axis[index] = _reaches_axis(balanced, values[index])
    vectors = right * scale[:, None]
    return Spectrum(
        np.where(on_axis, 1j * values.imag, values),
        vectors / np.linalg.norm(vectors, axis=0),
        _dependent(right[:, on_axis]),
    )


def _reaches_axis(matrix: Array, value: complex) -> bool:
    """Whether rounding can move a defective eigenvalue, which has no error bound, to the axis."""
    size = np.linalg.norm(matrix, 1)
    if abs(value.real) > 1e-2 * size:
        return False
    shifts = (share * value.real + 1j * value.imag for share in (0.5, 0.0))
    shifted = (matrix - shift * np.eye(len(matrix)) for shift in shifts)
    return all(np.linalg.norm(each, -2) <= _ROUNDING * size for each in shifted)


def _dependent(vectors: Array) -> bool:
    return vectors.shape[1] > 1 and bool(np.linalg.norm(vectors, -2) < 1 / _DEFECTIVE)


def dissipative_spectrum(matrix: Array, losses: Array, floor: float = 0.0) -> Spectrum:
    """The spectrum of a matrix whose symmetric part is ``-losses.T @ losses``, or nearly so.

    A unit eigenvector ``v`` has the decay rate ``|losses @ v|**2``, which keeps its digits far
    below the rounding error of the eigenvalue. Any rest of the symmetric part is added to
    that. Entries of ``v`` below `floor` count as rounding.
    """
    values, right, left = eigensystem(matrix, refine=len(matrix) <= _LARGEST_REFINED)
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
        error += ((UNDAMPED * sizes + _ROUNDING) * (np.abs(rest) @ sizes)).sum(axis=0)
    return Spectrum(np.where(np.abs(real) <= error, 0, real) + 1j * values.imag, right)


def _mixing(matrix: Array, modes: Eigensystem) -> Array:
    """How much of eigenvector ``j`` a rounding of the entries can add to eigenvector ``i``."""
    values, right, left = modes
    with np.errstate(all="ignore"):
        coupling = _ROUNDING * np.abs(left) @ np.abs(matrix) @ np.abs(right)
        shares = coupling / np.abs(values - values[:, None])
    # Without a ceiling, the damped copies of a repeated eigenvalue would cancel one another.
    return np.asarray(np.fmin(shares, 1 / _DEFECTIVE))


def identity_residual(matrix: Array, losses: Array) -> Array:
    """``(matrix + matrix.T) / 2 + losses.T @ losses``, with what is only rounding set to zero."""
    residual = (matrix + matrix.T) / 2 + losses.T @ losses
    terms = (np.abs(matrix) + np.abs(matrix.T)) / 2
    return np.where(np.abs(residual) <= _ROUNDING * terms, 0.0, residual)
