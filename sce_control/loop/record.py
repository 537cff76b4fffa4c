"""What a run of a market loop is given, and what it records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid import grid
from sce_control.hybrid.flows.flow import Curves, Enclosure, Forcing
from sce_control.hybrid.switching import Run
from sce_control.hybrid.trace import Stretch, Trace


@dataclass(frozen=True, eq=False)
class Schedule:
    """``c``, ``a`` and ``price_cap``, with a column for each time or one for all."""

    times: Array
    tables: dict[str, Array]
    interpolation: str

    def at(self, index: int) -> dict[str, Array]:
        return {
            name: table[:, min(index, table.shape[1] - 1)] for name, table in self.tables.items()
        }

    def forcings(self, drive: Callable[[dict[str, Array]], Array]) -> Iterator[Forcing]:
        """What the inputs add to the state's derivative, given the function that says so."""
        knots = grid.breakpoints(self.times, self.tables.values(), self.interpolation)
        constant = all(table.shape[1] == 1 for table in self.tables.values())
        if constant:
            start, stop = self.times[[0, -1]].tolist()
            return iter([Forcing(start, stop, drive(self.at(0)))])
        return grid.forcings(self.times, knots, lambda k: drive(self.at(k)), self.interpolation)

    def less_generation(self, trace: Trace, row: int) -> Trace:
        """`trace`, with the total of ``a`` taken off one `row`."""
        totals = np.broadcast_to(self.tables["a"].sum(axis=0), self.times.shape)
        slopes = np.diff(totals) / np.diff(self.times) * (self.interpolation == "linear")
        stretches = []
        for start, length, curves in trace.stretches:
            k = np.clip(self.times.searchsorted(start + length / 2) - 1, 0, len(slopes) - 1)
            level = totals[k] + slopes[k] * (start - self.times[k])
            less = _LessLine(curves.resolution, curves.batch, curves, row, level, slopes[k])
            stretches.append(Stretch(start, length, less))
        return Trace(stretches)


class _LessLine(NamedTuple):
    """`curves`, with ``level + slope t`` taken off one `row`."""

    resolution: float
    batch: int
    curves: Curves
    row: int
    level: float
    slope: float

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        enclosure = self.curves.enclose(start, width, count)
        polynomials = enclosure.polynomials.copy()
        starts = start + width * np.arange(len(polynomials))
        polynomials[:, self.row, 0] -= self.level + self.slope * starts
        polynomials[:, self.row, 1] -= self.slope * width
        return enclosure._replace(polynomials=polynomials)


@dataclass(frozen=True, eq=False)
class LoopRun:
    """A run in the market's terms. Arrays have time on their last axis.

    Signals and states of agents are those of the recorded ones.
    """

    run: Run
    """Its trace follows the price divided by `price_scale`."""
    label: Callable[[int], str]
    """Names what switches in the events of `run`."""
    signals: dict[str, Array]
    """The loop's outputs, in order."""
    states: Array
    state_labels: list[str]
    total_consumption: Array
    imbalance: Array
    spill: Array | None = None
    price_scale: float = 1.0
    virtual_agents: int | None = None
    price_range: tuple[float, float] = (-np.inf, np.inf)
    """Bounds that the price never passes, though its trace may by its rounding."""
