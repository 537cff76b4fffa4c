"""The inputs of a run that vary, and the times at which they jump or bend."""

from __future__ import annotations

import math

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.grid import breakpoints
from sce_control.hybrid.instants import slack


class Knots:
    """The `times` of the knots, with both ends of the run. The first `taken` have been passed.

    Row ``k`` of `table` holds the `varying` inputs at knot ``k``, then their slopes if `ramps`.
    """

    def __init__(self, times: Array, inputs: Array, interpolation: str) -> None:
        (self.varying,) = (inputs != inputs[:, :1]).any(axis=1).nonzero()
        self.ramps = interpolation == "linear" and len(self.varying) > 0
        indices = breakpoints(times, [inputs[self.varying]], interpolation)
        self.times, self.table = times[indices], np.zeros((len(indices), 0))
        if len(self.varying):
            self.table = inputs[np.ix_(self.varying, indices)].T
        if self.ramps:
            slopes = np.diff(self.table, axis=0) / np.diff(self.times)[:, None]
            self.table = np.hstack([self.table, np.vstack([slopes, slopes[-1:]])])
        self.skip_to(0)

    def take(self) -> Array:
        """Pass the `next` knot, and give its row."""
        self.skip_to(self.taken + 1)
        row: Array = self.table[self.taken - 1]
        return row

    def skip_to(self, taken: int) -> None:
        self.taken = taken
        self.next = float(self.times[taken]) if taken < len(self.times) else math.inf

    def at(self, times: Array) -> Array:
        """Rows like those of `table`, just after each of the increasing `times`."""
        near = slack(max(abs(times[0]), abs(times[-1])), self.times[0])
        latest = self.times.searchsorted(times + near, side="right") - 1
        rows: Array = self.table[latest]
        if self.ramps:
            since, count = times - self.times[latest], len(self.varying)
            rows[:, :count] += rows[:, count:] * np.where(since > near, since, 0)[:, None]
        return rows
