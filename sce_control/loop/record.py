"""What a run of a market loop is given, and what it records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid import grid
from sce_control.hybrid.flows.flow import Forcing
from sce_control.hybrid.switching import Run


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
