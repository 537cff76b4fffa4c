"""How far a modal solution is off, for each state by itself.

Three things are measured: how far the basis is from diagonalizing the matrix, how far its inverse
is from being one, and the terms that cancel on the way to modal coordinates and back. Each error
is followed through the modes, and independent ones add as variances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import NOISE
from sce_control.hybrid.flows.modal.parts import Basis, Cluster, Parts, Push, as_real

# Rounding counts at several times its size, since the guards' noise grows with it.
_ROUNDING = 8 * EPS
_TABLE_BYTES = 2**24


def squared(values: Array) -> Array:
    squares: Array = np.square(np.abs(values))
    return squares


class Horizon(NamedTuple):
    """Variances of the modal coordinates up to the time `length`, for each unit of a cause."""

    length: float
    from_swing: Array
    from_state: Array
    """For the state's `Estimate.leaks`."""
    drift: Array
    """The part of the diagonal of `from_swing` that rounding the frequency itself would cause."""
    inverse: Array
    """Of the eigenvalues of the simple modes that swing about a rest by then; else zero."""
    gathering: Array
    """The time for which a mode adds up its drive."""


class Forced(NamedTuple):
    """What a forcing adds: where the modes rest, a swing about that, and a lasting variance."""

    rest: Array
    swing: Array
    variance: Array


class Estimate:
    """The errors of one decomposition, in the states and then in their `sums`."""

    def __init__(self, field: Field, basis: Basis, parts: Parts, sums: Array) -> None:
        left, right, self.parts = basis.left, basis.right, parts
        self.clusters = [(where, part) for where, part in parts if isinstance(part, Cluster)]
        self.values = np.concatenate([part.values for _, part in parts])
        self.simple = np.ones(len(self.values), dtype=bool)
        residual = field.matrix.dot(right) - right * self.values
        for where, cluster in self.clusters:
            residual[:, where] -= right[:, where].dot(np.triu(cluster.block, 1))
            self.simple[where] = False
        self.left_squares, self.to_signals = np.square(basis.left_sizes), squared(right)
        # The residual has a rounding error of its own, which may hide a true one.
        unseen = EPS**2 * (field.magnitudes**2).dot(self.to_signals)
        self.coupling = self.left_squares.dot(squared(residual) + unseen)
        # The error of an eigenvalue is spread over the states in step, and not at random.
        self.coupling.flat[:: len(left) + 1] += squared(np.einsum("ij,ji->i", left, residual))
        for where, cluster in self.clusters:
            self.coupling[where, where] += (EPS * cluster.rate) ** 2 * np.eye(len(cluster))
        # How each state leaks into the others on the way to modal coordinates and back.
        self.leaks = basis.to_state.T.dot(as_real(left.conj()))
        self.leaks.flat[:: field.size + 1] -= ~field.still
        self.leaks **= 2
        self.leaks.flat[:: field.size + 1] += _ROUNDING**2
        if len(sums):
            self.to_signals = np.concatenate([self.to_signals, squared(sums.dot(right))])
        self._horizons: dict[float, Horizon] = {}

    def horizon(self, length: float) -> Horizon:
        if length not in self._horizons:
            if len(self._horizons) * 3 * self.left_squares.nbytes > _TABLE_BYTES:
                self._horizons.clear()
            self._horizons[length] = self._horizon(length)
        return self._horizons[length]

    def forced(self, horizon: Horizon, push: Push) -> Forced:
        length, _, from_state, _, inverse, gathering = horizon
        drive, size = push.drive, np.abs(push.drive)
        if push.ramp is not None:
            drive, size = drive + push.ramp * inverse, size + np.abs(push.ramp) * length
        gathered = size * gathering
        levels = self.coupling.dot(self._grown(np.square(gathered), length))
        terms = np.square(push.terms)
        if push.ramp_terms is not None:
            terms += np.square(push.ramp_terms * length)
        variance = self._grown(levels, length) + from_state.dot(self.leaks.dot(terms))
        return Forced(-drive * inverse, gathered * (inverse == 0), variance * np.square(gathering))

    def _horizon(self, length: float) -> Horizon:
        values, sizes = self.values, np.abs(self.values)
        fading = np.maximum(-values.real, 1 / length)
        least = np.maximum(fading, fading[:, None])
        # One mode drives another until either fades or their phases part.
        # A real part is taken, so the drive also comes at the conjugate rate.
        gaps = np.square(values.real - values.real[:, None])
        gaps += np.square(np.abs(values.imag) - np.abs(values.imag)[:, None])
        from_swing = self.coupling / np.maximum(gaps / 4, least**2)
        from_swing = self._grown(self._grown(from_swing, length).T, length, transposed=True).T
        drift = np.minimum(from_swing.diagonal(), np.square(NOISE * values.imag / fading))
        swinging = self.simple & (sizes * length > 1)
        inverse = np.where(swinging, 1 / np.where(swinging, values, 1), 0)
        gathering = 1 / np.maximum(sizes / 2, 1 / length)
        from_state = self._grown(self.left_squares, length)
        return Horizon(length, from_swing, from_state, drift, inverse, gathering)

    def _grown(self, variances: Array, length: float, transposed: bool = False) -> Array:
        """`variances`, on the first axis, after the most that the modes can magnify them."""
        if not self.clusters and self.values.real.max() <= 0:
            return variances
        growth = np.exp(2 * length * np.maximum(self.values.real, 0))
        grown: Array = (variances.T * growth).T
        for where, cluster in self.clusters:
            largest = np.square(cluster.largest_exponential(length))
            grown[where] = (largest.T if transposed else largest).dot(variances[where])
        return grown
