"""Sample the arcs of a run at its output times."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Protocol

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Arc
from sce_control.hybrid.flows.modal.steady import SteadyArc
from sce_control.hybrid.grid import even_spacing

# An arc with no more samples than this costs mostly the overhead of its calls.
_FEW_SAMPLES = 16
_MOST_WAITING = 256


class Tables(Protocol):
    """What many short arcs share, as their `tables`."""

    def recorded(self, arcs: Any, owners: Array, times: Array) -> Array:
        """A row for each of `times`, on the one of the `arcs` that its entry of `owners` picks."""


class Recorder:
    """Fills `samples`, a row for each of `times`. Short arcs wait, to be sampled together."""

    def __init__(self, times: Array, samples: Array) -> None:
        self.times, self.samples, self.spacing = times, samples, even_spacing(times)
        self._waiting: dict[Tables, list[tuple[Arc, float, int, int]]] = defaultdict(list)
        self._count = 0

    def take(self, arc: Arc, start: float, first: int, stop: int) -> None:
        """The rows from `first` to `stop` lie on `arc`, which begins at the time `start`."""
        if stop - first <= _FEW_SAMPLES and (tables := getattr(arc, "tables", None)):
            self._waiting[tables].append((arc, start, first, stop))
            self._count += 1
            if self._count >= _MOST_WAITING:
                self.finish()
        elif self.spacing and isinstance(arc, SteadyArc):
            offset = max(self.times.item(first) - start, 0)
            arc.recorded_evenly(offset, self.spacing, self.samples[first:stop])
        else:
            self.samples[first:stop] = arc.recorded(np.maximum(self.times[first:stop] - start, 0))

    def finish(self) -> None:
        """Sample the arcs that wait."""
        for tables, waiting in self._waiting.items():
            arcs, starts, firsts, stops = zip(*waiting, strict=True)
            counts = np.subtract(stops, firsts)
            owners = np.arange(len(arcs)).repeat(counts)
            rows = np.arange(len(owners)) + (stops - counts.cumsum())[owners]
            times = np.maximum(self.times[rows] - np.array(starts)[owners], 0)
            self.samples[rows] = tables.recorded(arcs, owners, times)
        self._waiting.clear()
        self._count = 0
