"""Whole-number positions that keep their distances and pull together, as a linear program."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Solution(NamedTuple):
    """The `cost` is infinite where the constraints cannot be met."""

    cost: float
    at: dict[Hashable, int]


class Positions:
    """Every constraint is on a difference, so the simplex method ends on whole numbers."""

    def __init__(self) -> None:
        self._index: dict[Hashable, int] = {}
        self._costs: list[float] = []
        self._limits: list[tuple[int, int, int]] = []

    def apart(self, first: Hashable, second: Hashable, least: int, cost: float = 0.0) -> None:
        """``second - first`` is at `least` this, and each unit of it has a `cost`."""
        low, high = self._variable(first), self._variable(second)
        self._limits.append((low, high, least))
        self._costs[low] -= cost
        self._costs[high] += cost

    def level(self, first: Hashable, second: Hashable) -> None:
        """Both are equal."""
        self.apart(first, second, 0)
        self.apart(second, first, 0)

    def pull(self, first: Hashable, second: Hashable, cost: float, offset: int = 0) -> None:
        """Each unit by which ``second - first`` misses `offset` has a `cost`."""
        lower = object()
        self.apart(lower, first, 0, cost)
        self.apart(lower, second, offset, cost)

    def solve(self, level: Iterable[tuple[Hashable, Hashable]] = ()) -> Solution:
        """The cheapest positions from zero up, with the pairs in `level` made equal as well."""
        pairs = [(self._index[first], self._index[second]) for first, second in level]
        limits = self._limits + [(*pair[::way], 0) for pair in pairs for way in (1, -1)]
        if not limits:
            return Solution(0.0, {})
        low, high, least = np.array(limits).T
        rows, ones = np.arange(len(least)), np.ones(len(least))
        matrix = sparse.coo_array(
            (np.append(ones, -ones), (np.append(rows, rows), np.append(low, high))),
            (len(rows), len(self._costs)),
        )
        # The slight pull towards zero closes the gaps that nothing else cares about.
        costs = np.array(self._costs) + 1e-3 / len(self._costs)
        found = linprog(costs, matrix, -least, method="highs-ds")
        if not found.success:
            return Solution(np.inf, {})
        places = np.rint(found.x).astype(int).tolist()
        return Solution(found.fun, dict(zip(self._index, places, strict=True)))

    def _variable(self, key: Hashable) -> int:
        if key not in self._index:
            self._index[key] = len(self._costs)
            self._costs.append(0.0)
        return self._index[key]
