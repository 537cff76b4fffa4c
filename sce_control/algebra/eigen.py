"""Eigenvalues with both sets of eigenvectors, accurate also for stiff matrices."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sce_control.arrays import Array

# A Newton step is taken only where it is small enough for its square to vanish in rounding.
_LARGEST_STEP = 1e-6
# After a step this small, the same step corrects the inverse.
_TINY_STEP = 1e-12


class Eigensystem(NamedTuple):
    """``A = right @ diag(values) @ left``; `left` is NaN where there is no such form."""

    values: Array
    right: Array
    left: Array

    def conditions(self) -> Array:
        """How much each eigenvalue magnifies a change of the matrix."""
        with np.errstate(all="ignore"):
            sizes = np.linalg.norm(self.right, axis=0) * np.linalg.norm(self.left, axis=1)
        return np.where(np.isfinite(sizes), sizes, np.inf)


def balancing_scale(matrix: Array) -> Array:
    """Powers of two ``d`` that even out the rows and columns of ``matrix * d / d[:, None]``."""
    if not len(matrix):
        return np.ones(0)
    scale: Array = lapack.dgebal(matrix, scale=1, permute=0)[3]
    return scale


def eigensystem(matrix: Array, *, refine: bool = True) -> Eigensystem:
    """Diagonalize a real matrix. Conjugates are adjacent, the upper one first.

    LAPACK's errors are relative to the largest eigenvalue, which ruins the small ones of a
    stiff matrix. The residual is accurate entry by entry, so one Newton step restores them.
    """
    values, right = (part.astype(complex, copy=False) for part in np.linalg.eig(matrix))
    upper = np.flatnonzero(values.imag > 0)
    with np.errstate(all="ignore"):
        left = _inverse(right, upper)
        if not refine or not np.isfinite(left).all():
            return Eigensystem(values, right, left)
        error = left @ (matrix @ right - right * values)
        step = error / (values - values[:, None])
        step[~(np.abs(step) < _LARGEST_STEP)] = 0
        right = right + right @ step
        real = values.imag == 0
        shift = error.diagonal()
        trusted = np.abs(shift) < _LARGEST_STEP * np.abs(values).max(initial=0)
        values = values + np.where(trusted, np.where(real, shift.real, shift), 0)
        right[:, real] = right[:, real].real
        values[upper + 1], right[:, upper + 1] = values[upper].conj(), right[:, upper].conj()
        if np.abs(step).max(initial=0) > _TINY_STEP:
            return Eigensystem(values, right, _inverse(right, upper))
        left -= step @ left
        left[real], left[upper + 1] = left[real].real, left[upper].conj()
        return Eigensystem(values, right, left)


def _inverse(right: Array, upper: Array) -> Array:
    """Invert in real arithmetic, at a quarter of the cost."""
    basis = right.real.copy()
    basis[:, upper + 1] = right[:, upper].imag
    try:
        left = np.linalg.inv(basis).astype(complex)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
    left[upper] = (left[upper] - 1j * left[upper + 1]) / 2
    left[upper + 1] = left[upper].conj()
    return left
