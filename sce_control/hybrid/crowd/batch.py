"""Hundreds of switches at once: Newton's method finds their times, and bounds then prove them.

An agent that switches a little early or late changes the others only to second order, so all the
times converge together. The batch ends before the first cell of its grid that leaves any doubt.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.crowd.agents import Population
from sce_control.hybrid.crowd.core import CoreFlow
from sce_control.hybrid.crowd.path import Changes, Path
from sce_control.hybrid.delays.steps import LARGEST_TAIL, TINY
from sce_control.hybrid.flows.flow import NOISE

# The box is wider than the path without switches, by this share of its range on each side.
_ROOM = 0.3
_MOST_ITERATIONS = 8
# A last step of this share of the flow's unit leaves an error of about its square.
_LAST_STEP = 1e-7


class Batch:
    """The core from `state`, and the agents of `population`, on up to `cells` cells of `width`.

    Time is in cells. After the core's, the path's states are the probes of a free agent. A guard
    is a row over the features: the constant, the probes, and the changes of the agents' signals.
    """

    def __init__(
        self, population: Population, flow: CoreFlow, state: Array, width: float, cells: int
    ) -> None:
        self.population, self.flow, self.width = population, flow, width
        crowd, signals, self.own = population.crowd, flow.signals, len(state)
        own, count, self.pole = len(state), len(signals), float(crowd.matrix[0, 0])
        now = signals.dot(state)
        heard = signals - np.outer(np.append(0, now[1:]), signals[0])
        self.matrix = np.zeros((own + count, own + count))
        self.matrix[:own, :own], self.matrix[:own, own:] = flow.matrix.T * width, heard.T * width
        self.matrix[own:, own:] = np.eye(count) * (self.pole * width)
        self.features = np.zeros((own + count, 2 * count))
        self.features[:own, 0], self.features[own:, 1 : count + 1] = signals[0], np.eye(count)
        self.features[:own, count + 1 :] = heard[1:].T
        self.start = np.append(state, np.zeros(count))
        self.mix = np.concatenate([population.forces(now), population.inputs[1:]])

        self.rows, self.times = np.zeros(0, dtype=int), np.zeros(0)
        """The guards that fail, and when."""
        nothing = np.zeros((0, own + count))
        self.changes, self.cells = Changes(nothing, nothing, nothing), cells
        self.path = self._path()
        # The core's own switch is left to the search, with the cell that holds it.
        crossed = (self.path.states[:, :own].dot(flow.law.guards.T) < 0).any(axis=1)
        self.cells = max(int(crossed.argmax()) - 1, 0) if crossed.any() else cells
        self._choose(self.path.states[: self.cells + 1])

    def expected(self) -> Array:
        """When the guards would fail if nobody switched."""
        return self._crossings(self.path.states[: self.cells + 1])[1]

    def solve(self) -> bool:
        """Find the switches, and keep the `cells` that are proven; whether there are any."""
        for _ in range(_MOST_ITERATIONS if self.cells else 0):
            path, guards = self.path, self.guards[self.rows]
            rows, guesses = self._crossings(path.states[path.grid[: self.cells + 1]])
            states = path.states[path.switches]
            values, slopes = (
                np.einsum("ij,ij->i", guards, each.dot(self.features))
                for each in (states, path.rates(states, path.switches))
            )
            steps = -values / slopes
            small = np.abs(steps) * self.width <= _LAST_STEP * self.flow.unit
            if np.array_equal(rows, self.rows) and small.all():
                self.times = self.times + steps
                return self._prove()
            better = np.full(len(self.guards), np.nan)
            better[self.rows] = self.times + steps
            inside = np.ceil(better[rows]) == np.ceil(guesses)
            self.rows, self.times = rows, np.where(inside, better[rows], guesses)
            self.path = self._path()
        return False

    def states(self, agents: Array, times: Array, along: Array) -> Array:
        """The states of `agents` at `times`, by time, where the path's states are `along`."""
        population, path = self.population, self.path
        moved = along[:, self.own :].dot(self.mix[:, agents])
        states: Array = population.states[0, agents] + moved * (population.sides[agents] == 0)
        switches = np.full(len(population.sides), -1)
        switches[self.agents[self.rows]] = np.arange(len(self.rows))
        (columns,) = (switches[agents] >= 0).nonzero()
        switches = switches[agents[columns]]
        rows, nodes = self.rows[switches], path.switches[switches]
        then = np.einsum("ij,ji->i", path.states[nodes, self.own :], self.mix[:, agents[columns]])
        since = np.maximum(times[:, None] - path.nodes[nodes], 0) * self.width
        freed = (moved[:, columns] - then * np.exp(self.pole * since)) * self.held[rows]
        later = times[:, None] >= self.times[switches]
        states[:, columns] = np.where(later, self.bounds[rows] + freed, states[:, columns])
        return states

    def _path(self) -> Path:
        changes = Changes(*(each[self.rows] for each in self.changes))
        sums = self.population.crowd.sums[0, 0]
        return Path(self.matrix, self.start, sums, self.cells, self.times, changes)

    def _choose(self, states: Array) -> None:
        """Form the guards of those who can switch while the features stay near `states`."""
        population, crowd, count = self.population, self.population.crowd, len(self.mix)
        features = states.dot(self.features)
        self.noise = NOISE * np.abs(states).max(axis=0).dot(np.abs(self.features))
        low, high = features.min(axis=0), features.max(axis=0)
        middle, radius = (low + high) / 2, (0.5 + _ROOM) * (high - low) + 8 * self.noise + TINY
        faces = np.eye(2 * count)[1:]
        self.faces = np.concatenate([faces, -faces])
        self.faces[:, 0] = np.append((radius - middle)[1:], (radius + middle)[1:])

        of_class = [np.arange(1, count + 1), np.r_[0, count + 1 : 2 * count]]
        centres, spreads = middle[of_class] @ self.mix, radius[of_class] @ np.abs(self.mix)
        held = population.sides != 0
        centre = np.where(held, centres[1], centres[0] + population.states[0])
        spread, (lower, upper) = np.where(held, spreads[1], spreads[0]), population.limits
        ends, agents = np.array([centre - spread <= lower, centre + spread >= upper]).nonzero()

        self.agents, self.held, self.inward = agents, held[agents], 1.0 - 2 * ends
        self.sides = np.where(self.held, 0, 2 * ends - 1)
        """The side that each guard leads to."""
        start, held = population.states[0, agents], self.held
        limits = population.limits[ends, agents]
        self.bounds = np.where(held, start, limits)
        values = np.zeros((len(agents), 2 * count))
        values[:, 0], values[:, of_class[0]] = start, (self.mix[:, agents] * ~held).T
        self.forces = np.zeros_like(values)
        """The force on each agent if it is at its bound."""
        self.forces[:, of_class[1]] = self.mix[:, agents].T
        self.forces[:, 0] += self.pole * (self.bounds - start)
        self.guards = np.where(held[:, None], self.forces, values)
        self.guards[:, 0] -= limits
        self.guards *= self.inward[:, None]

        weights = (crowd.weights[0, agents] * np.where(held, 1, -1))[:, None]
        rates = np.zeros((len(agents), len(self.start)))
        rates[:, : self.own] = population.inputs[:, agents].T.dot(self.flow.signals) * self.width
        bounds = np.outer(self.bounds, self.features[:, 0])
        free = values.dot(self.features.T)
        self.changes = Changes(weights * rates, weights * free, -weights * bounds)

    def _crossings(self, states: Array) -> tuple[Array, Array]:
        """The guards that are negative at one of the grid's `states`, and about when first."""
        values = self.guards.dot(states.dot(self.features).T)
        cells = (values < 0).argmax(axis=1)
        (rows,) = cells.nonzero()
        cells = cells[rows]
        before, after = values[rows, cells - 1], values[rows, cells]
        times = cells - np.minimum(after / (after - before), 1 - 1e-9)
        # Of an agent's two limits, only the first that it reaches counts.
        order = times.argsort(kind="stable")
        first = order[np.unique(self.agents[rows[order]], return_index=True)[1]]
        return rows[first], times[first]

    def _prove(self) -> bool:
        """Cut the batch before the first cell in which a guard may do what it was not taken to."""
        path, rows, count = self.path, self.rows, len(self.guards)
        self.series = series = path.series()
        # One who is held must be pressed to the bound; one who is freed, off both bounds.
        pressed = self.forces[rows] * -self.inward[rows, None]
        crowd, freed = self.population.crowd, rows[self.held[rows]]
        widths = crowd.upper[self.agents[freed]] - crowd.lower[self.agents[freed]]
        freed, widths = freed[widths < np.inf], widths[widths < np.inf]
        short = self.guards[freed]
        short[:, 0] -= self.pole * widths
        guards = np.concatenate([self.guards, pressed, short, self.faces])

        grid = path.grid[: self.cells + 1]
        middle, radius = (each[: self.cells].T for each in path.slopes(series @ self.features))
        values = guards.dot(path.states[grid].dot(self.features).T)
        noise = np.abs(guards).dot(self.noise)[:, None]
        slopes, spread = guards.dot(middle), np.abs(guards).dot(radius) + noise
        lowest = np.minimum(values[:, :-1], values[:, 1:]) - np.maximum(spread - np.abs(slopes), 0)
        sure = (lowest > noise) | (slopes > spread) & (values[:, :-1] >= 0)

        own = grid.searchsorted(path.switches) - 1
        switching = np.full(count, self.cells)
        switching[rows] = own
        cells = np.arange(self.cells)
        sure[:count] |= cells > switching[:, None]
        sure[rows, own] = slopes[rows, own] < -spread[rows, own]
        firsts = np.append(own + self.held[rows], switching[freed])
        sure[count : count + len(firsts)] |= cells < firsts[:, None]

        core = series[:, :, : self.own] @ self.flow.law.guards.T
        clear = (core[0] + np.minimum(core[1:], 0).sum(axis=0) >= 0).all(axis=1)
        sizes = np.abs(series[:3]).sum(axis=0).max(axis=0)
        clear &= (np.abs(series[-1]) <= LARGEST_TAIL * sizes).all(axis=1)
        proven = sure.all(axis=0) & np.logical_and.reduceat(clear, path.grid[:-1])[: self.cells]
        self.cells = self.cells if proven.all() else int(proven.argmin())
        return self.cells > 0
