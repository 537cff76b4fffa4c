"""Many ticks at once, for as long as no guard comes near zero.

Within one mode a whole cycle of the clocks is one matrix. Its powers give the state at every
tick, and a Taylor series gives the motion between them, on a lattice of equal steps.
"""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import Law, Laws
from sce_control.diagram.modes.settling import TOLERANCE
from sce_control.hybrid.clocks.schedule import Schedule, update
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.flow import NOISE, Enclosure
from sce_control.hybrid.flows.polynomial import REACH, TERMS, bernstein
from sce_control.hybrid.flows.series import taylor_terms
from sce_control.hybrid.switching import OVERFLOW

LARGEST = 600
"""The most entries of the state for which the matrix of a cycle is formed."""

_MOST_STEPS = 4096
_MOST_NUMBERS = 2**19
# One state costs as much by itself as this many in a row.
_FEW = 8
# A square whose terms are this much larger than its eigenvalues has lost too many digits.
_MOST_CANCELLED = 30


class Lattice(NamedTuple):
    """Every tick is a whole number of `step` after any other. After `length` steps all repeat."""

    step: float
    length: int


def common_step(lengths: list[float], offsets: list[float], size: float) -> float | None:
    """The longest step that divides all `lengths` and `offsets`, to rounding.

    The offsets are differences of times of about `size`.
    """
    unit, parts = min(lengths), 1
    for time, scale in [*((each, 0.0) for each in lengths), *((each, size) for each in offsets)]:
        ratio = Fraction(time / unit).limit_denominator(_MOST_STEPS)
        if abs(ratio * unit - time) > 4 * EPS * (abs(time) + scale):
            return None
        parts = math.lcm(parts, ratio.denominator)
    return unit / parts if parts <= _MOST_STEPS else None


def lattice_of(schedule: Schedule) -> Lattice | None:
    """The coarsest lattice of the clocks, if they have one of a useful size."""
    first, periods = schedule.clocks[0], [clock.period for clock in schedule.clocks]
    offsets = [clock.offset - first.offset for clock in schedule.clocks]
    if (step := common_step(periods, offsets, abs(first.offset))) is None:
        return None
    length = math.lcm(*(round(period / step) for period in periods))
    return Lattice(step, length) if length <= _MOST_STEPS else None


class Tick(NamedTuple):
    """What a tick does to the state, and the guards and constraints that it must leave alone."""

    matrix: Array
    guards: Array
    constraints: Array

    def leaves_alone(self, states: Array) -> Array:
        """Whether the mode lasts through this tick, from each row of `states`."""
        safe = np.ones(len(states), dtype=bool)
        for rows, signs in ((self.guards, (1,)), (self.constraints, (1, -1))):
            for sign in signs if len(rows) else ():
                noise = TOLERANCE * np.abs(states) @ np.abs(rows).T
                safe &= (sign * states @ rows.T >= -noise).all(axis=1)
        return safe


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
        # The Bernstein coefficients over one step, by guard, as rows over the state.
        hulls = bernstein(np.transpose(law.guards @ self.terms, (2, 1, 0)))
        self.hulls, self.touching = hulls.T.reshape(-1, size), laws.table.on_touch[law.ways, None]
        self.guarded = bool(laws.form.switching)
        self.ticks: dict[int, Tick] = {}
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
                    built[due] = tick_of(laws, law, schedule, due)
                self.ticks[step] = built[due]
                whole = built[due].matrix @ whole
        self.powers, self.squares_well = [whole], True
        width = max(size, len(law.guards) * TERMS)
        self.most = max(_MOST_NUMBERS // (self.steps * width), 1)

    def arc(self, state: Array, count: int) -> CycleArc | None:
        """Up to `count` cycles from `state`: as many as surely hold no switch, if any."""
        while self.squares_well and len(self.powers) < count.bit_length():
            self.squares_well = _squares_well(self.powers[-1])
            self.powers.append(self.powers[-1] @ self.powers[-1])
        if self.squares_well and not self.guarded:
            end = self.starts(state, np.array([count]))[0]
            if np.abs(end).max() < OVERFLOW:
                return CycleArc(self, state, count, end)
        starts = self.all_starts(state, count + 1)
        states, safe = self.within(starts[:-1])
        if not np.abs(starts).max() < OVERFLOW:
            safe &= np.abs(starts[1:]).max(axis=1) < OVERFLOW
        if not (good := count if safe.all() else int(safe.argmin())):
            return None
        return CycleArc(self, state, good, starts[good], states[:good].reshape(-1, len(state)))

    def starts(self, state: Array, cycles: Array) -> Array:
        """The state after each number of `cycles`."""
        states = np.tile(state, (len(cycles), 1))
        for level in range(int(cycles.max()).bit_length()):
            odd = (cycles >> level & 1).astype(bool)
            np.copyto(states, states.dot(self.powers[level].T), where=odd[:, None])
        return states

    def all_starts(self, state: Array, count: int) -> Array:
        """As `starts`, for every number below `count`."""
        starts = np.empty((count, len(state)))
        starts[0], done = state, 1
        if not self.squares_well:
            for before, after in pairwise(starts):
                self.powers[0].dot(before, after)
            return starts
        for power in self.powers[: (count - 1).bit_length()]:
            more = min(done, count - done)
            starts[:more].dot(power.T, starts[done : done + more])
            done += more
        return starts

    def within(self, starts: Array) -> tuple[Array, Array]:
        """The states at the steps of the cycles from `starts`, and which cycles hold no switch."""
        count, current, guards = len(starts), starts, self.law.guards
        states, safe = np.empty((count, self.steps, starts.shape[1])), np.ones(count, dtype=bool)
        for step in range(self.steps):
            states[:, step] = current
            if len(guards):
                lowest = self.hulls.dot(current.T).reshape(TERMS, -1, count).min(axis=0)
                noise = NOISE * np.abs(guards).dot(np.abs(current).T)
                safe &= np.where(self.touching, lowest > noise, lowest >= -noise).all(axis=0)
            current = current @ self.stepped.T
            if tick := self.ticks.get(step + 1):
                safe &= tick.leaves_alone(current)
                current = current @ tick.matrix.T
        return states, safe


def _squares_well(matrix: Array) -> bool:
    """Whether the square keeps its digits, in any units; not so for a slow filter's polynomial."""
    terms = matrix * matrix.T
    size = len(matrix) + abs(terms.sum()) + matrix.trace() ** 2
    return not np.abs(terms).sum() > _MOST_CANCELLED * size


def tick_of(laws: Laws, law: Law, schedule: Schedule, due: tuple[int, ...]) -> Tick:
    """The tick of the clocks `due`; raises `Unsolvable` if `law` does not last through it."""
    matrix = np.eye(laws.space.size)
    for index in due:
        update(schedule.clocks[index], matrix)
    wires = np.any([schedule.clocks[index].wires for index in due], axis=0)
    sampling = laws.of(law.modes, wires)
    guards, constraints = sampling.guards @ matrix, sampling.constraints @ matrix
    matrix[laws.memory[wires]] = sampling.elements[laws.timed[wires]] @ matrix
    return Tick(matrix, guards, np.concatenate([constraints, law.constraints @ matrix]))


class CycleArc:
    """Whole `cycles`, from the state `start` to `end`.

    `states` has the state at the start of each step. Where nothing can switch it is not needed.
    """

    def __init__(
        self, cycle: Cycle, start: Array, cycles: int, end: Array, states: Array | None = None
    ) -> None:
        self.cycle, self.start, self.cycles, self.end = cycle, start, cycles, end
        self._states, self.span = states, cycles * cycle.duration
        self.slack = 0.0
        """An output time this near to a tick shows the value after it."""

    @property
    def states(self) -> Array:
        if self._states is None:
            states = self.cycle.within(self.cycle.all_starts(self.start, self.cycles))[0]
            self._states = states.reshape(-1, len(self.start))
        return self._states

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
        last = self.cycles * cycle.steps - 1
        steps = np.minimum((times + self.slack) // cycle.step, last).astype(int)
        parts, states = times - steps * cycle.step, self._at(steps)
        (between,) = (parts > self.slack).nonzero()
        for chunk in np.array_split(between, len(between) * states.shape[1] // 2**14 + 1):
            weights = np.vander(parts[chunk] / cycle.step, TERMS, increasing=True)
            states[chunk] = np.einsum("tk,knt->tn", weights, cycle.terms @ states[chunk].T)
        return cycle.field.record(states)

    def error(self, length: float) -> float:
        return NOISE + EPS * math.sqrt(self.cycles * self.cycle.steps)

    def _at(self, steps: Array) -> Array:
        """The rows `steps` of `states`, without forming the others if these are few."""
        states: Array
        if self._states is not None or _FEW * len(steps) > self.cycles:
            states = self.states[steps]
        else:
            cycles, within = np.divmod(steps, self.cycle.steps)
            every = self.cycle.within(self.cycle.starts(self.start, cycles))[0]
            states = every[np.arange(len(steps)), within]
        return states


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
