"""The eigenvalues of a closed loop's frequency response, with their slopes and rounding errors.

An eigenvalue ``l`` of ``L(jw)`` is the eigenvalue ``t = l / (1 + l)`` of ``T = L / (I + L)``.
``T`` is stable, so it is smooth along the axis even where ``L`` has poles. The unit circle of
``l`` is the line ``Re t = 1/2``, and the real axis stays the real axis.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals, lu_factor, lu_solve

from sce_control.algebra.realization import Realization
from sce_control.arrays import EPS, Array
from sce_control.linear.model import Model

# The relative error allowed for in each entry of the matrices.
DATA_ROUNDING = 2 * EPS
# Eigenvectors with a larger condition number are those of a defective matrix.
DEFECTIVE = 1e7
# The largest pencil that is solved for the crossings; it takes about 0.2 s.
LARGEST_PENCIL = 300
# Rounding moves a multiple zero off the axis; up to this share of its size, it is still tried.
NEAR_AXIS = 1e-2


class Sample(NamedTuple):
    """The eigenvalues of ``T`` at one frequency, their derivatives by it, and error bounds.

    `blurs` repeats the bound for the entries of ``T``, which a defective eigenvalue's far exceeds.
    """

    frequency: float
    values: Array
    slopes: Array
    errors: Array
    blurs: Array


class ClosedLoop:
    """``T = L / (I + L)`` for a square, well-posed ``L``."""

    def __init__(self, loop: Model) -> None:
        A, B, C, D = loop.system
        sensitivity = np.linalg.inv(np.eye(len(D)) + D)
        into = B @ sensitivity
        self.system = Realization(A - into @ C, into, sensitivity @ C, sensitivity @ D)
        self.model = Model(self.system, loop.delays, loop.dt)
        # The sizes of the terms that each entry was summed from, to which its error is relative.
        spread = np.abs(sensitivity) @ (np.eye(len(D)) + np.abs(D)) @ np.abs(sensitivity)
        self.magnitude = Realization(
            np.abs(A) + np.abs(B) @ spread @ np.abs(C),
            np.abs(B) @ spread,
            spread @ np.abs(C),
            spread @ np.abs(D),
        )

    def sample(self, frequency: float) -> Sample:
        """The eigenvalues at `frequency`, which may be infinite."""
        _, _, C, D = self.system
        states, costates, state_error, slope = self._solve(frequency)
        response = C @ states + D
        output_error = DATA_ROUNDING * (self.magnitude.C @ np.abs(states) + self.magnitude.D)
        entry_errors = np.abs(costates) @ state_error + output_error
        values, right, left = _eigenvectors(response, entry_errors)
        # Project before taking sizes: a resonance's large error is all in its own eigenvalue.
        seen = left @ costates
        residual = np.abs(response @ right - right * values) + output_error @ np.abs(right)
        errors = np.abs(left.T) * residual, np.abs(seen.T) * (state_error @ np.abs(right))
        slopes = -np.sum((seen * slope).T * (states @ right), axis=0)
        blurs = np.full(len(values), np.sqrt((entry_errors * entry_errors.T).max()))
        return Sample(frequency, values, slopes, np.vstack(errors).sum(axis=0), blurs)

    def error(self, frequency: float) -> float:
        """A bound on the rounding error in the norm of ``T`` at `frequency`."""
        states, costates, state_error, _ = self._solve(frequency)
        output_error = DATA_ROUNDING * (self.magnitude.C @ np.abs(states) + self.magnitude.D)
        return float(np.linalg.norm(np.abs(costates) @ state_error + output_error, 2))

    def candidates(self) -> Array:
        """Frequencies that include every crossing of either line; none if the loop is too large.

        ``T(-jw)`` has the conjugates of the eigenvalues of ``T(jw)``. So a crossing is a zero of
        ``T(s) (x) I - I (x) T(-s)`` or of ``T(s) (x) I + I (x) T(-s) - I``, in Kronecker products.
        """
        (states, channels), dt = self.system.B.shape, self.model.dt
        if not states or (2 * states + channels) * channels > LARGEST_PENCIL:
            return np.empty(0)
        unit, rate, gain = (self.model.bilinear() if dt else self.system).normalized()
        identity = np.eye(channels)
        A, B, C, D = (np.kron(matrix, identity) for matrix in unit)
        a, b, c, d = (np.kron(identity, matrix) for matrix in unit)
        gap = np.zeros_like(A)
        mass = np.diag(np.repeat([1.0, 0.0], [2 * len(A), len(D)]))
        found = []
        for sign, offset in ((-1, 0), (1, np.eye(len(D)) / gain)):
            pencil = np.block([[A, gap, B], [gap, -a, -b], [C, sign * c, D + sign * d - offset]])
            top, bottom = eigvals(pencil, mass, homogeneous_eigvals=True)
            finite = np.abs(bottom) > EPS * np.abs(top)
            zeros = top[finite] / bottom[finite]
            found.append(zeros.imag[np.abs(zeros.real) < NEAR_AXIS * zeros.imag])
        frequencies = np.unique(np.concatenate(found)) * rate
        return np.asarray(2 * np.arctan(frequencies) / dt if dt else frequencies)

    def _solve(self, frequency: float) -> tuple[Array, Array, Array, Array]:
        """``R B`` and ``C R`` for ``R = inv(v - A)``, a bound on the first's residual, and v'."""
        A, B, C, _ = self.system
        size = self.magnitude
        if frequency == np.inf or not len(A):
            return 0j * B, 0j * C, np.zeros(B.shape), np.zeros(len(A))
        variable, slope = self.model.variable(frequency)
        # Unlike a Schur form, elimination keeps the zeros that make a steep roll-off accurate.
        shifted = np.diag(variable) - A
        factors = lu_factor(shifted, check_finite=False)
        states = lu_solve(factors, B, check_finite=False)
        costates = lu_solve(factors, C.T, trans=1, check_finite=False).T
        reach = np.abs(states)
        residual = np.abs(shifted @ states - B)
        own = np.maximum(np.abs(variable), frequency * np.abs(slope))[:, None]
        residual += DATA_ROUNDING * (size.A @ reach + own * reach + size.B)
        return states, costates, residual, slope


def _eigenvectors(matrix: Array, error: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues, right eigenvectors as columns, and left ones as rows."""
    if len(matrix) == 1:
        return matrix[0], np.ones((1, 1)), np.ones((1, 1))
    values, right = np.linalg.eig(matrix)
    try:
        left = np.linalg.inv(right)
        if np.abs(left).max() < DEFECTIVE:
            return values, right, left
    except np.linalg.LinAlgError:
        pass
    # Split a Jordan block as rounding might have; first-order bounds then have the right size.
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, matrix.shape)
    nudge = (error + EPS * np.abs(matrix).max()) * np.exp(1j * phases) / 2
    values, right = np.linalg.eig(matrix + nudge)
    return values, right, np.linalg.inv(right)
