"""The run of a crowd that takes its switches in batches wherever a batch can be proven."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.crowd.batch import Batch
from sce_control.hybrid.crowd.core import CoreFlow
from sce_control.hybrid.crowd.path import REACH, PiecedTrace, Pieces
from sce_control.hybrid.crowd.simulation import CrowdSimulation
from sce_control.hybrid.flows import polynomial
from sce_control.hybrid.instants import slack
from sce_control.hybrid.switching import OVERFLOW, Event, Run

_FEWEST_CELLS, _MOST_CELLS = 24, 128
_SWITCHES_WANTED = 600
_LARGEST_CORE = 16


class BatchingSimulation(CrowdSimulation):
    """A batch needs agents with one state, one sum over them, and no delay.

    The search takes whatever a batch leaves in doubt, one switch at a time.
    """

    reach = math.inf
    """How long the next batch should be."""
    misses = 0
    next_try = -math.inf

    def run(self) -> Run:
        self.pieces: list[Pieces] = []
        return replace(super().run(), trace=PiecedTrace(self.stretches, self.pieces))

    def _leap(self, flow: CoreFlow, stop: float) -> bool:
        takes = self.crowd.sums.size == 2 and not (self.history or self.followed.watched)
        if not takes or len(self.state) > _LARGEST_CORE or self.time < self.next_try:
            return False
        # A batch costs as much as a few steps, so ticks and knots close together rule it out.
        if stop - self.time < min(flow.unit, self.span) / 2 and not self.reach < stop - self.time:
            return False
        widest = flow.unit * REACH / polynomial.REACH
        length = min(self.reach, _MOST_CELLS * widest, stop - self.time)
        for _ in range(3):
            cells = max(math.ceil(length / widest), _FEWEST_CELLS)
            batch = Batch(self.population, flow, self.state, length / cells, cells)
            expected = np.sort(batch.expected())
            if len(expected) <= 2 * _SWITCHES_WANTED:
                break
            length = max(float(expected[_SWITCHES_WANTED]), 1.0) * batch.width
        resolved = batch.width > 1e3 * slack(self.time, self.start)
        solved = (
            resolved and batch.solve() and len(self.events) + len(batch.rows) <= self.max_switches
        )
        if solved:
            self._take(batch, stop)
        self.misses = 0 if solved else self.misses + 1
        growth = min(_SWITCHES_WANTED / max(len(batch.rows), 1), 4) if solved else 0.5
        self.reach = cells * batch.width * growth
        if not solved or batch.cells < cells:
            self.next_try = self.time + batch.width * 4.0 ** min(self.misses, 8)
            self.share = min((self.next_try - self.time) / flow.unit, 1)
        return solved

    def _take(self, batch: Batch, stop: float) -> None:
        """Go along `batch`, and record what lies on the way."""
        path, started, width, population = batch.path, self.time, batch.width, self.population
        end, last = started + batch.cells * width, path.grid[batch.cells]
        end = stop if end >= stop - slack(stop, self.start) else end
        if not np.abs(path.states[last]).max() < OVERFLOW:
            raise OverflowError
        first, self.sampled = self.sampled, self.samples_before(end)
        times = np.maximum(self.times[first : self.sampled] - started, 0) / width
        along, field = path.at(batch.series, times), batch.flow.field
        self.samples[first : self.sampled] = field.record(along[:, : batch.own])
        self.agent_samples[first : self.sampled, :, 0] = batch.states(
            self.followed.agents, times, along
        )
        watched = batch.series[:, :last, : batch.own] @ field.watched.rows.T
        starts, lengths = started + path.nodes[:last] * width, path.lengths[:last] * width
        self.pieces.append(Pieces(starts, lengths, watched))

        (passed,) = (path.switches < last).nonzero()
        passed = passed[batch.times[passed].argsort(kind="stable")]
        batch.times[passed] = batch.times[passed].clip(0, batch.cells)
        batch.times[path.switches > last] = np.inf
        everyone, at_end = np.arange(len(population.sides)), np.array([float(batch.cells)])
        population.states[0] = batch.states(everyone, at_end, path.states[last, None])[0]
        rows = batch.rows[passed]
        times = np.minimum(started + batch.times[passed] * width, end)
        self._log_batch(times, batch.agents[rows], batch.sides[rows])
        population.hold(batch.agents[rows], batch.sides[rows])

        self.time, self.state, self.refused = end, path.states[last, : batch.own].copy(), []
        self.windows += 1
        if len(rows):
            self._sum()
        if self.laws.form.switching:
            self._after_arc(np.abs(self.state), end - started, None)
        if end == stop:
            self._arrive()

    def _log_batch(self, times: Array, agents: Array, sides: Array) -> None:
        subjects, codes = agents + self.laws.form.nchannels, self.side_codes
        columns = times, subjects, codes[self.population.sides[agents]], codes[sides]
        self.events += map(Event._make, zip(*(each.tolist() for each in columns), strict=True))
        self.logged = set(subjects.tolist())
