"""A linear system with limited states as the simulator sees it, and the guards of a mode."""

from __future__ import annotations

from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.field import Field, Guards, Signals, for_products
from sce_control.hybrid.flows.flow import NOISE

_TARGETS = np.array([-1, 1, 0])


class Dynamics:
    """``z' = A z + forcing``, where a state stops at its `lower` or `upper` bound.

    `recorded` lists the states to keep (all by default), `totals` adds rows of weighted sums,
    and `watched` is a state to follow between the samples, with the rows of `also_watched`.
    `sizes` and `outputs` are those of a `Field`.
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
        also_watched: Any = None,
        sizes: Array | None = None,
        outputs: Array | None = None,
    ) -> None:
        self.size = size = len(lower)
        matrix, self.lower, self.upper = for_products(matrix), lower, upper
        self.limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        # The limited states, followed by their right-hand sides.
        self.probes = Signals(matrix[self.limited], self.limited)
        self.recorded = np.arange(size) if recorded is None else recorded
        nothing, free = np.zeros((0, size)), np.zeros(size, dtype=bool)
        self.field = Field(
            matrix,
            free,
            Guards.of(nothing)._replace(probes=self.probes),
            recorded=Signals(nothing if totals is None else totals, self.recorded),
            watched=Signals(
                nothing if also_watched is None else for_products(also_watched),
                np.array([watched] if size else [], dtype=int),
            ),
            sizes=sizes,
            outputs=outputs,
        )
        self.record = self.field.record

    def guards(self, held: Array) -> tuple[Guards, Array]:
        """The guards of the mode in which `held` is -1, 0 or +1 for each state.

        With them comes the side to which each guard's state goes when it fails.
        """
        side = held[self.limited]
        lower, upper = self.lower[self.limited], self.upper[self.limited]
        (falling,) = ((side == 0) & np.isfinite(lower)).nonzero()
        (rising,) = ((side == 0) & np.isfinite(upper)).nonzero()
        (holding,) = ((side != 0) & (lower < upper)).nonzero()
        target = _TARGETS.repeat([len(falling), len(rising), len(holding)])
        guards = Guards(
            self.probes,
            probe=np.concatenate([falling, rising, holding + len(side)]),
            sign=np.concatenate([-target[target != 0], side[holding]]).astype(float),
            offset=np.concatenate([lower[falling], -upper[rising], np.zeros(len(holding))]),
            state=self.limited[np.concatenate([falling, rising, holding])],
            forced=(target == 0).astype(float),
        )
        return guards, target

    def holding(self, state: Array, drive: Array) -> tuple[Array, Array]:
        """For each limited state, where it is held; and whether only by a force lost in noise."""
        limited = self.limited
        value, lower, upper = state[limited], self.lower[limited], self.upper[limited]
        force = self.probes.rows @ state + drive[limited]
        terms = self.probes.magnitudes.rows @ (np.abs(state) + self.field.sizes)
        noise = NOISE * (terms + np.abs(drive[limited]))
        low = (value <= lower) & (force <= noise) | (lower == upper)
        side = np.where(low, -1, (value >= upper) & (force >= -noise))
        return side, (side != 0) & (np.abs(force) <= noise) & (lower < upper)
