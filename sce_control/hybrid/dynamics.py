"""A linear system with limited states as the simulator sees it, and the guards of a mode."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import NOISE
from sce_control.hybrid.flows.series import growth_rate

# Below this size a dense product is faster than a sparse one.
LARGEST_DENSE_PRODUCT = 150


class Guards(NamedTuple):
    """One function for each way out of a mode: ``sign * probe - offset``, never negative in it.

    The probes are the limited states, followed by their right-hand sides.
    """

    probe: Array
    sign: Array
    offset: Array
    state: Array
    """Which state switches when the guard fails."""
    target: Array
    """Where that state goes: -1 its lower bound, +1 its upper bound, 0 free."""
    of_held: Array
    """1 where the guard is a right-hand side, and so holds the forcing."""


class Dynamics:
    """``z' = A z + forcing``, where a state stops at its `lower` or `upper` bound.

    `recorded` lists the states to keep (all by default), `totals` adds rows of weighted sums,
    and `watched` is a state to follow between the samples. `sizes` are typical magnitudes of
    the states, for a caller who knows that rounding errors reach every state.
    """

    def __init__(
        self,
        matrix: Any,
        lower: Array,
        upper: Array,
        *,
        recorded: Array | None = None,
        totals: Array | None = None,
        watched: int = 0,
        sizes: Array | None = None,
    ) -> None:
        self.size = size = len(lower)
        if size <= LARGEST_DENSE_PRODUCT:
            matrix = dense(matrix)
        elif sparse.issparse(matrix) or np.count_nonzero(matrix) < size**2 / 5:
            matrix = sparse.csr_array(matrix)
        self.matrix, self.lower, self.upper = matrix, lower, upper
        self.limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.limited_rows = matrix[self.limited]
        self.limited_magnitudes = abs(self.limited_rows)
        self.rate = growth_rate(abs(matrix))
        self.recorded = np.arange(size) if recorded is None else recorded
        self.totals = np.zeros((0, size)) if totals is None else totals
        self.watched = watched
        sizes = np.zeros(size) if sizes is None else sizes
        self.probe_sizes = np.concatenate([sizes[self.limited], self.limited_magnitudes @ sizes])

    def record(self, states: Array) -> Array:
        """The recorded signals of `states`, which are on the last axis."""
        return np.concatenate([states[..., self.recorded], states @ self.totals.T], axis=-1)

    def guards(self, held: Array) -> Guards:
        """The guards of the mode in which `held` is -1, 0 or +1 for each state."""
        side = held[self.limited]
        lower, upper = self.lower[self.limited], self.upper[self.limited]
        (falling,) = ((side == 0) & np.isfinite(lower)).nonzero()
        (rising,) = ((side == 0) & np.isfinite(upper)).nonzero()
        (holding,) = ((side != 0) & (lower < upper)).nonzero()
        target = np.repeat([-1, 1, 0], [len(falling), len(rising), len(holding)])
        return Guards(
            probe=np.concatenate([falling, rising, holding + len(side)]),
            sign=np.concatenate([-target[target != 0], side[holding]]).astype(float),
            offset=np.concatenate([lower[falling], -upper[rising], np.zeros(len(holding))]),
            state=self.limited[np.concatenate([falling, rising, holding])],
            target=target,
            of_held=(target == 0).astype(float),
        )

    def holding(self, state: Array, drive: Array) -> tuple[Array, Array]:
        """For each limited state, where it is held; and whether only by a force lost in noise."""
        limited = self.limited
        value, lower, upper = state[limited], self.lower[limited], self.upper[limited]
        force = self.limited_rows @ state + drive[limited]
        terms = self.limited_magnitudes @ np.abs(state) + np.abs(drive[limited])
        noise = NOISE * (terms + self.probe_sizes[len(limited) :])
        low = (value <= lower) & (force <= noise) | (lower == upper)
        side = np.where(low, -1, (value >= upper) & (force >= -noise))
        return side, (side != 0) & (np.abs(force) <= noise) & (lower < upper)


def dense(matrix: Any) -> Array:
    """`matrix` as an array."""
    result: Array = matrix.toarray() if sparse.issparse(matrix) else matrix
    return result
