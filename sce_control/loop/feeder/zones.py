"""The zones into which the lines that have a controller cut a feeder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.market.feeders.tree import Tree, nearest_marked


@dataclass(frozen=True, eq=False)
class Zones:
    """Zone 0 is the head's, and zone ``k + 1`` begins behind ``lines[k]``.

    The two rows of `sides` mark the lines that have the integrator ``up``, and ``down``. The
    *integrators* are the head's ``s``, every ``up`` and every ``down``, in that order.
    """

    tree: Tree
    sides: Array

    @cached_property
    def lines(self) -> Array:
        return np.flatnonzero(self.sides.any(axis=0))

    @cached_property
    def of_bus(self) -> Array:
        number = np.zeros(len(self.tree), dtype=int)
        number[self.tree.far[self.lines]] = np.arange(1, len(self.lines) + 1)
        zone: Array = number[nearest_marked(self.tree.above, number > 0)]
        return zone

    @cached_property
    def above(self) -> Array:
        """For each of `lines`, the zone that feeds it."""
        zone: Array = self.of_bus[self.tree.near[self.lines]]
        return zone

    @cached_property
    def signals(self) -> Any:
        """The matrix from the integrators to each zone's ``s = up + down - p``.

        ``p`` is the signal of the zone above, and stands in for an integrator that a line lacks.
        """
        rows: list[dict[int, float]] = [{0: 1.0}] * (len(self.lines) + 1)
        for zone, above, places in self._downwards:
            passed = {k: -v for k, v in rows[above].items()} if all(places) else {}
            rows[zone] = passed | {place: 1.0 for place in places if place}
        return _matrix(rows, 1 + int(self.sides.sum()))

    def members(self, bus: Array) -> Any:
        """A row for each agent, with a one in the column of its zone."""
        return picks(self.of_bus[bus], len(self.lines) + 1)

    def behind(self, bus: Array) -> Any:
        """A row for each of `lines`, with a one for each agent behind it."""
        rows: list[dict[int, float]] = [{}] * (len(self.lines) + 1)
        for zone, above, _ in self._downwards:
            rows[zone] = rows[above] | {zone - 1: 1.0}
        return sparse.csr_array((self.members(bus) @ _matrix(rows, len(self.lines))).T)

    def upstream(self, lines: Array) -> Any:
        """The matrix from the integrators to ``p`` of any `lines`."""
        return self.signals[self.of_bus[self.tree.near[lines]]]

    def embedding(self, wider: Zones) -> Any:
        """The matrix from the integrators to those of `wider`, whose others rest at their ``p``."""
        side, line = wider.sides.nonzero()
        places = self._places[side, line]
        own = picks(np.append(0, places), self.signals.shape[1])
        kept = np.append(True, places > 0)[:, None]
        bounds = sparse.vstack([own[[0]], self.upstream(line)])
        return sparse.csr_array(own.multiply(kept) + bounds.multiply(~kept))

    def in_order(self, integrators: Array) -> tuple[Array, Array]:
        """`integrators` with ``down <= p <= up`` on every line, and the `sides` that are off ``p``.

        As in the blocks, a bound that has passed an integrator takes it along.
        """
        values, signals = integrators.tolist(), [float(integrators[0])] * (len(self.lines) + 1)
        off, noise = np.zeros_like(self.sides), 1e-14 * np.abs(integrators).max()
        for zone, above, places in self._downwards:
            signals[zone] = p = signals[above]
            for side, (place, sign) in enumerate(zip(places, (1, -1), strict=True)):
                if place and sign * (values[place] - p) > noise:
                    off[side, self.lines[zone - 1]] = True
                    signals[zone] += values[place] - p
                elif place:
                    values[place] = p
        return np.array(values), off

    @cached_property
    def _places(self) -> Array:
        """By side and line: the place among the integrators, or 0."""
        places: Array = np.cumsum(self.sides).reshape(self.sides.shape) * self.sides
        return places

    @cached_property
    def _downwards(self) -> list[tuple[int, int, list[int]]]:
        """Each line's zone, the zone above and its `_places`, after those of the zone above."""
        order = np.argsort(self.tree.far[self.lines])
        columns = order + 1, self.above[order], self._places[:, self.lines[order]].T
        return list(zip(*(column.tolist() for column in columns), strict=True))


def picks(columns: Array, width: int, values: Any = 1.0) -> Any:
    """A sparse matrix with one entry in each row, in the given `columns`."""
    count = len(columns)
    entries = np.full(count, values, dtype=float), columns, np.arange(count + 1)
    return sparse.csr_array(entries, (count, width))


def _matrix(rows: list[dict[int, float]], width: int) -> Any:
    values = np.array([value for row in rows for value in row.values()])
    columns = np.array([column for row in rows for column in row], dtype=int)
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))
