"""How a run reaches balance: the peak of its imbalance, and when every agent's ``x`` settles.

A run follows only the price between its samples, since most are asked for nothing else. These
figures run it again, following what they need.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import SimulationError
from sce_control.hybrid.flows.flow import Enclosure, doubtful_panels
from sce_control.hybrid.flows.polynomial import bernstein, sign_changes, value_and_slope
from sce_control.hybrid.switching import Run
from sce_control.hybrid.trace import Trace
from sce_control.loop.closed import MarketLoop, bounds_under, carried_state
from sce_control.loop.record import Schedule
from sce_control.loop.simulation import run_loop

SETTLING_BAND = 0.02

# Beyond this many agents, only those that are found to be late are followed.
_MOST_FOLLOWED = 200
_ADDED = 8
# When all agents are then checked, as shares of the time that is left.
_CHECKS = (0.0, 0.02, 0.1, 0.3)
_IMBALANCE, _FIRST_X = 1, 2
_FAR = 1e300


@dataclass(frozen=True, eq=False)
class Rerun:
    """What it takes to repeat a run. `ready` is its trace, if it has followed everything."""

    loop: MarketLoop
    schedule: Schedule
    start: Any
    max_switches: int
    ready: Trace | None = None
    memory: Any = None

    def peak_imbalance(self, times: Array, samples: Array) -> float:
        """The largest size of the imbalance, of which there are these `samples`."""
        trace, peaks = self._whole if self._is_small else self._trace(np.zeros(0, int)), []
        for sign in (1.0, -1.0):
            k = int(np.argmax(sign * samples))
            peaks.append(sign * trace.peak(times[k], samples[k], sign, _IMBALANCE)[1])
        return float(max(peaks))

    def settling_time(self, rest: Array, band: float, final: Array) -> float | None:
        """The last time that an ``x`` is further than `band` from `rest`; None if at the end."""
        first, count = float(self.schedule.times[0]), len(rest)
        if (np.abs(final[:count] - rest) > band).any():
            return None
        agents, last = np.arange(count) if self._is_small else np.zeros(0, int), first
        while True:
            if len(agents):
                trace = self._whole if self._is_small else self._trace(agents)
                lower, upper = (
                    np.append(np.full(_FIRST_X, side * np.inf), rest[agents] + side * band)
                    for side in (-1, 1)
                )
                last = first if (found := last_outside(trace, lower, upper)) is None else found
            late = agents[:0] if self._is_small else self._late_agents(rest, band, last, agents)
            if not len(late):
                return last
            agents = np.append(agents, late)

    def onwards(self, inputs: dict[str, Array], final: Array, memory: Any) -> Rerun:
        """The run that goes on from this one's end, under its last `inputs`, for as long again."""
        start, end = self.schedule.times[[0, -1]]
        tables = {name: values[:, None] for name, values in inputs.items()}
        bounds = bounds_under(self.loop, tables["c"], tables["price_cap"])
        schedule = Schedule(np.array([end, 2 * end - start]), tables, "hold")
        state = carried_state(self.loop, final, bounds)
        return Rerun(self.loop, schedule, state, self.max_switches, memory=memory)

    def run(self, agents: Array, until: float | None = None, watch_all: bool = False) -> Run:
        """The run again, on no more times than its inputs need, up to the first from `until` on."""
        times, tables = self.schedule.times, self.schedule.tables
        if all(table.shape[1] == 1 for table in tables.values()):
            times = np.array([times[0], times[-1] if until is None else until])
        elif until is not None:
            times = times[: times.searchsorted(until) + 1]
        tables = {name: table[:, : len(times)] for name, table in tables.items()}
        schedule = replace(self.schedule, times=times, tables=tables)
        run = run_loop(
            self.loop, schedule, self.start, agents, self.max_switches,
            watch_all=watch_all, resume=self.memory,
        ).run  # fmt: skip
        if run.failure:
            raise SimulationError(run.failure)
        return run

    @property
    def _is_small(self) -> bool:
        return self.ready is not None or len(self.loop.market) <= _MOST_FOLLOWED

    @cached_property
    def _whole(self) -> Trace:
        return self.ready or self._trace(np.arange(len(self.loop.market)))

    def _trace(self, agents: Array) -> Trace:
        return self.run(agents, watch_all=True).trace

    def _late_agents(self, rest: Array, band: float, after: float, known: Array) -> Array:
        """The agents, besides the `known`, that are furthest outside at some time from `after`."""
        first, end = self.schedule.times[[0, -1]]
        for share in _CHECKS:
            time = max(after + share * (end - after), first + 1e-9 * (end - first))
            gaps = np.abs(self.run(known[:0], time).state[: len(rest)] - rest)
            gaps[known] = 0
            if gaps.max() > band * (1 + 1e-9):
                worst: Array = np.argsort(-gaps)[:_ADDED]
                return np.compress(gaps[worst] > band, worst)
        return known[:0]


def last_outside(trace: Trace, lower: Array, upper: Array) -> float | None:
    """The last time that one of the first rows of `trace` is outside its bounds, if ever."""
    sides = [
        (np.flatnonzero(np.isfinite(bound)), bound, sign)
        for bound, sign in ((lower, 1), (upper, -1))
    ]

    def margin(enclosure: Enclosure) -> Array:
        hull = bernstein(enclosure.polynomials[:, : len(lower)])
        room = np.minimum(hull.min(axis=-1) - lower, upper - hull.max(axis=-1))
        rooms = np.full(enclosure.polynomials.shape[:2], _FAR)
        rooms[:, : len(lower)] = np.minimum(room, _FAR)
        return rooms

    for start, length, curves in reversed(trace.stretches):
        for panel in reversed(list(doubtful_panels(curves, 0.0, length, margin))):
            end, points = min((length - panel.start) / panel.width, 1.0), []
            for applies, bound, sign in sides:
                for row in np.intersect1d(panel.rows, applies):
                    room = sign * panel.polynomials[row]
                    room[0] -= sign * bound[row]
                    points += [point for point in sign_changes(room) if point <= end]
                    points += [end] * (value_and_slope(room.tolist(), end)[0] < 0)
            if points:
                return float(start + panel.start + max(points) * panel.width)
    return None
