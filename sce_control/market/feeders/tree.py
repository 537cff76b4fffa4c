"""A feeder by numbers, and the sums along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sce_control.arrays import Array, read_only


@dataclass(frozen=True, eq=False)
class Tree:
    """Buses numbered so that each comes after the one above it; the head is 0.

    Attributes
    ----------
    above : ndarray
        By bus: the bus that feeds it. The head is above itself.
    capacity : ndarray
        By bus: the limit of the line that feeds it; infinite for the head.
    far : ndarray
        By line, in the feeder's order: its bus away from the head.
    """

    above: Array
    capacity: Array
    far: Array

    @classmethod
    def of(cls, above: Array, far: Array, limits: Array) -> Tree:
        """The tree whose lines have these `far` ends and `limits`."""
        capacity = np.full(len(above), np.inf)
        capacity[far] = limits
        return cls(read_only(above), read_only(capacity), read_only(far))

    def __len__(self) -> int:
        return len(self.above)

    @property
    def near(self) -> Array:
        """By line: its bus toward the head."""
        near: Array = self.above[self.far]
        return near

    @property
    def parent(self) -> Array:
        """By line: the line that feeds it, or -1 at the head."""
        feeding = np.full(len(self), -1)
        feeding[self.far] = np.arange(len(self.far))
        parent: Array = feeding[self.near]
        return parent

    def at_buses(self, bus: Array, values: Array) -> Array:
        """By bus: the sum of the `values` whose `bus` it is."""
        return np.bincount(bus, values, len(self))

    def behind(self, bus: Array, values: Array) -> Array:
        """By line: the sum of the `values` whose `bus` lies behind it."""
        sums: Array = gather(self.above, self.at_buses(bus, values), np.full(len(self), np.inf))
        behind: Array = sums[self.far]
        return behind


def gather(above: Array, demands: Array, capacity: Array) -> Array:
    """By bus: its own demand, plus as much of those behind it as their lines can carry.

    A bus that is above itself passes nothing on.
    """
    sums, parents, limits = demands.tolist(), above.tolist(), capacity.tolist()
    for bus in np.flatnonzero(above != np.arange(len(above)))[::-1].tolist():
        flow, limit = sums[bus], limits[bus]
        sums[parents[bus]] += limit if flow > limit else -limit if flow < -limit else flow
    return np.array(sums)


def nearest_marked(above: Array, marked: Array) -> Array:
    """By bus: the first `marked` bus on its way to the head, which may be itself or the head."""
    found = np.where(marked, np.arange(len(above)), above)
    while True:
        further = found[found]
        if (further == found).all():
            return found
        found = further
