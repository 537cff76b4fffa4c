"""Many ticks at once, for as long as no guard comes near zero.

Within one mode a whole cycle of the clocks is one matrix. Its powers give the state at every
tick, and a Taylor series gives the motion between them, on a lattice of equal steps.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.diagram.modes.settling import TOLERANCE
from sce_control.hybrid.clocks.schedule import Schedule, update
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.flow import NOISE, Enclosure
from sce_control.hybrid.flows.polynomial import POWERS, REACH, TERMS, bernstein
from sce_control.hybrid.flows.series import taylor_terms
from sce_control.hybrid.switching import OVERFLOW

LARGEST = 600
"""The most entries of the state for which the matrix of a cycle is formed."""

_MOST_STEPS = 4096
_MOST_NUMBERS = 2**19


class Lattice(NamedTuple):
    """Every tick is a whole number of `step` after any other. After `length` steps all repeat."""

    step: float
    length: int


def lattice_of(schedule: Schedule) -> Lattice | None:
    """The coarsest lattice of the clocks, if they have one of a useful size."""
    first, periods = schedule.clocks[0], [clock.period for clock in schedule.clocks]
    times = periods + [clock.offset - first.offset for clock in schedule.clocks]
    ratios = [Fraction(time / first.period).limit_denominator(_MOST_STEPS) for time in times]
    for ratio, time in zip(ratios, times, strict=True):
        if abs(ratio * first.period - time) > 4 * EPS * (abs(time) + abs(first.offset)):
            return None
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    length = math.lcm(*(int(ratio * parts) for ratio in ratios[: len(periods)]))
    return Lattice(first.period / parts, length) if length <= _MOST_STEPS else None


class _Tick(NamedTuple):
    """What a tick does to the state, and the guards and constraints that it must leave alone."""

    matrix: Array
    guards: Array
    constraints: Array


class Cycle:
    """One mode, through one cycle that starts just after tick 0 of the first clock, or its like."""

    def __init__(
        self, laws: Laws, law: Law, field: Field, schedule: Schedule, lattice: Lattice
    ) -> None:
        """Raises `Unsolvable` if the mode does not last through a tick, or is too stiff."""
        parts = max(math.ceil(2 * field.rate * lattice.step / REACH), 1)
        self.step, self.steps = lattice.step / parts, lattice.length * parts
        self.duration = lattice.step * lattice.length
        if self.steps > _MOST_STEPS:
            raise Unsolvable(np.zeros(0, dtype=int))
        self.law, self.field, size = law, field, field.size
        self.terms = taylor_terms(dense(law.matrix) * self.step, np.eye(size))
        self.stepped = self.terms[::-1].sum(axis=0)
        # By guard: the Bernstein coefficients over one step, as columns over the state.
        hulls = bernstein(np.transpose(law.guards @ self.terms, (2, 1, 0)))
        self.hulls, self.touching = hulls.reshape(size, -1), laws.table.on_touch[law.ways]
        self.ticks: dict[int, _Tick] = {}
        whole, built, first = np.eye(size), {}, schedule.clocks[0]
        timing = [
            (round((clock.offset - first.offset) / self.step), round(clock.period / self.step))
            for clock in schedule.clocks
        ]
        for step in range(1, self.steps + 1):
            whole = self.stepped @ whole
            due = tuple(k for k, (at, every) in enumerate(timing) if (step - at) % every == 0)
            if due:
                if due not in built:
                    built[due] = _tick(laws, law, schedule, due)
                self.ticks[step] = built[due]
                whole = built[due].matrix @ whole
        self.powers = [whole]
        width = max(size, len(law.guards) * TERMS)
        self.most = max(_MOST_NUMBERS // (self.steps * width), 1)

    def arc(self, state: Array, count: int) -> CycleArc | None:
        """Up to `count` cycles from `state`: as many as surely hold no switch, if any."""
        starts = np.empty((count + 1, len(state)))
        starts[0], done = state, 1
        for level in range(count.bit_length()):
            if level == len(self.powers):
                self.powers.append(self.powers[-1] @ self.powers[-1])
            more = min(done, count + 1 - done)
            starts[done : done + more] = starts[:more] @ self.powers[level].T
            done += more
        states = np.empty((count, self.steps, len(state)))
        current, safe = starts[:-1], np.abs(starts[1:]).max(axis=1) < OVERFLOW
        for step in range(self.steps):
            states[:, step] = current
            if len(self.law.guards):
                lowest = (current @ self.hulls).reshape(count, -1, TERMS).min(axis=2)
                noise = NOISE * np.abs(current) @ np.abs(self.law.guards).T
                safe &= np.where(self.touching, lowest > noise, lowest >= -noise).all(axis=1)
            current = current @ self.stepped.T
            if tick := self.ticks.get(step + 1):
                safe &= _undisturbed(tick, current)
                current = current @ tick.matrix.T
        good = count if safe.all() else int(safe.argmin())
        return CycleArc(self, states[:good].reshape(-1, len(state)), starts[good]) if good else None


def _tick(laws: Laws, law: Law, schedule: Schedule, due: tuple[int, ...]) -> _Tick:
    matrix = np.eye(laws.space.size)
    for index in due:
        update(schedule.clocks[index], matrix)
    wires = np.any([schedule.clocks[index].wires for index in due], axis=0)
    sampling = laws.of(law.modes, wires)
    guards, constraints = sampling.guards @ matrix, sampling.constraints @ matrix
    matrix[laws.memory[wires]] = sampling.elements[laws.timed[wires]] @ matrix
    return _Tick(matrix, guards, np.concatenate([constraints, law.constraints @ matrix]))


def _undisturbed(tick: _Tick, states: Array) -> Array:
    safe = np.ones(len(states), dtype=bool)
    for rows, signs in ((tick.guards, (1,)), (tick.constraints, (1, -1))):
        for sign in signs if len(rows) else ():
            noise = TOLERANCE * np.abs(states) @ np.abs(rows).T
            safe &= (sign * states @ rows.T >= -noise).all(axis=1)
    return safe


class CycleArc:
    """Whole cycles. `states` has the state at the start of each step, and `end` the last."""

    def __init__(self, cycle: Cycle, states: Array, end: Array) -> None:
        self.cycle, self.states, self.end = cycle, states, end
        self.cycles = len(states) // cycle.steps
        self.span = self.cycles * cycle.duration
        self.slack = 0.0
        """An output time this near to a tick shows the value after it."""

    def guards(self) -> _Steps:
        return _Steps(self.cycle.step, self.cycle.law.guards @ self.cycle.terms, self.states)

    def watched(self) -> _Steps:
        rows = np.array([self.cycle.field.watched.of(term) for term in self.cycle.terms])
        return _Steps(self.cycle.step, rows, self.states)

    def state(self, time: float) -> Array:
        """Only the end is ever asked for, since no guard fails on the way."""
        return self.end.copy()

    def recorded(self, times: Array) -> Array:
        cycle = self.cycle
        steps = np.minimum((times + self.slack) // cycle.step, len(self.states) - 1).astype(int)
        parts, states = times - steps * cycle.step, self.states[steps]
        (between,) = (parts > self.slack).nonzero()
        for chunk in np.array_split(between, len(between) * states.shape[1] // 2**14 + 1):
            weights = (parts[chunk, None] / cycle.step) ** POWERS
            states[chunk] = np.einsum("tk,knt->tn", weights, cycle.terms @ states[chunk].T)
        return cycle.field.record(states)

    def error(self, length: float) -> float:
        return NOISE + EPS * math.sqrt(len(self.states))


class _Steps(NamedTuple):
    """Curves on the lattice. `rows` gives their Taylor coefficients from the state."""

    resolution: float
    rows: Array
    states: Array

    @property
    def batch(self) -> int:
        return len(self.states)

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        first = min(round(start / self.resolution), len(self.states) - 1)
        polynomials = np.transpose(self.rows @ self.states[first : first + count].T, (2, 1, 0))
        return Enclosure(polynomials.copy(), NOISE * np.abs(polynomials[..., :1]))
