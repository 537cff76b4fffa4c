"""A stretch of time in which only a few agents are near enough to a limit to be followed.

From the start of a window, each agent moves by its own mix of the responses to a few unit
inputs. The window follows these as agents too, called probes. A box round the probes then bounds
every other agent, and its faces are guards like any other: the window ends where one fails.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.crowd.agents import Population
from sce_control.hybrid.flows.polynomial import POWERS, bernstein

# The box is wider on each side than the probes' expected paths, by this share of their range.
_ROOM = 0.15
_INWARD = np.array([[1.0], [-1.0]])
# A guard that seems to fail sooner than this share of a step is one that starts at zero.
_AT_ONCE = 1e-7
_PAST_THE_NEXT = 1.25


class Near(NamedTuple):
    """The guards that may fail within `share` of a step: whose, which limit, and how they move."""

    share: float
    rows: Array
    ends: Array
    polynomials: Array


class Window:
    """The `rows` that are followed: the probes, and then the `agents` who may switch.

    `guide` and `noise` are the bases of what decides a switch, over the expected window.
    """

    def __init__(self, population: Population, signals: Array, guide: Array, noise: Array) -> None:
        self.population, self.order = population, population.crowd.order
        crowd, order, self.probes = population.crowd, self.order, 2 * len(signals)
        # An input counts from its value now, so that the probes of slow agents do not cancel.
        inputs = np.eye(len(signals))
        inputs[order:, :order] = -(crowd.entering * signals).T[order:]
        probes: Array = np.zeros((len(signals), 2, order + len(signals), 2))
        probes[:, 0, order:, 0] = probes[:, 1, order:, 1] = inputs
        probes = probes.reshape(self.probes, -1)
        hull = bernstein(probes @ guide)
        low, high = hull.min(axis=1), hull.max(axis=1)
        middle = (low + high) / 2
        radius = (0.5 + _ROOM) * (high - low) + 4 * np.abs(probes) @ noise.sum(axis=1)

        self.mix = np.concatenate([population.forces(signals), population.inputs[order:]])
        self.held = population.sides != 0
        centres, spreads = middle.reshape(-1, 2).T @ self.mix, radius.reshape(-1, 2).T
        spreads = spreads @ np.abs(self.mix)
        centre = np.where(self.held, centres[1], centres[0] + population.states[0])
        spread = np.where(self.held, spreads[1], spreads[0])
        lower, upper = population.limits
        (self.agents,) = ((centre - spread <= lower) | (centre + spread >= upper)).nonzero()

        self.rows = np.concatenate([probes, population.rows(self.agents)])
        box = np.array([middle - radius, middle + radius])
        self.limits = np.hstack([box, population.limits[:, self.agents]])
        self.switched = np.full(len(self.rows), -np.inf)
        """When each row last switched."""

    def near(self, guide: Array, longest: float) -> Near:
        """Look a little past the guard that seems to fail next, or else to the share `longest`."""
        values = self.rows.dot(guide)
        gaps = (values[:, 0] - self.limits) * _INWARD
        haste = values[:, 1] * _INWARD / gaps
        soonest = -float(haste.min(initial=0, where=haste > -1 / _AT_ONCE))
        share = _PAST_THE_NEXT / soonest if soonest * longest > _PAST_THE_NEXT else longest
        powers = share**POWERS
        ends, rows = (gaps < np.abs(values[:, 1:]).dot(powers[1:])).nonzero()
        polynomials = values[rows] * powers * _INWARD[ends]
        polynomials[:, 0] = gaps[ends, rows]
        return Near(share, rows, ends, polynomials)

    def advance(self, basis: Array, share: float) -> None:
        self.rows[:, : 2 * self.order] = self.rows.dot(basis.dot(share**POWERS)[:, :-1])

    def switch(self, rows: Array, sides: Array) -> Array:
        """Give `rows` these `sides`. Returns what that adds to the sums."""
        population, agents = self.population, self.agents[rows - self.probes]
        crowd, before = population.crowd, self.rows[rows]
        after = before.reshape(len(rows), -1, 2)[..., ::-1].reshape(before.shape)
        bounds = np.where(sides < 0, crowd.lower[agents], crowd.upper[agents])
        after[:, 1] = np.where(sides != 0, bounds, 0)
        population.hold(agents, sides)
        self.rows[rows], self.limits[:, rows] = after, population.limits[:, agents]
        change: Array = crowd.weights[:, agents].dot(after - before)
        return change

    def rows_of(self, agents: Array, start: Array) -> Array:
        """The present rows of any `agents`, from those at the `start` of the window."""
        rows, states = start.copy(), slice(2 * self.order)
        free, held = self.mix[:, agents].T @ self.rows[: self.probes, states].reshape(
            -1, 2, states.stop
        ).swapaxes(0, 1)
        rows[:, states] += np.where(self.held[agents, None], held, free)
        if len(self.agents):
            places = self.agents.searchsorted(agents).clip(max=len(self.agents) - 1)
            followed = self.agents[places] == agents
            rows[followed] = self.rows[self.probes + places[followed]]
        return rows

    def close(self) -> None:
        """Bring the population up to now."""
        states = self.rows[:, : 2 * self.order]
        states, population = states[:, ::2] + states[:, 1::2], self.population
        free, held = (states[k : self.probes : 2].T @ self.mix for k in (0, 1))
        population.states += np.where(self.held, held, free)
        population.states[:, self.agents] = states[self.probes :].T
