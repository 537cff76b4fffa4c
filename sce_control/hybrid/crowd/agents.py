"""A crowd: agents that share their dynamics, and meet the rest of a diagram through a few sums.

An agent is linear in its entries: its states, then the weights of its inputs. So a weighted sum of
agents that are all free, or all held, moves as one more agent does. As a row, an agent has two
places for each entry, one for when it is free and one for when it is held; the other is zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sce_control.arrays import Array


@dataclass(frozen=True, eq=False)
class Crowd:
    """``z' = matrix @ z + inputs`` for each agent, with ``z[0]`` within `lower` and `upper`.

    An agent has a constant input on each state. Then come those on the states `targets`, each
    its own multiple of one of the core's outputs `signals`. Agents are on the last axis.
    """

    matrix: Array
    lower: Array
    upper: Array
    targets: Array
    signals: Array
    weights: Array
    """A row for each sum over the agents that the core reads."""
    sums: Array
    """The core's states for these, by weight, by state, and free or held."""
    knots: Array
    """The indices of the times at which the inputs jump or bend, and both ends."""
    inputs: Callable[[int, int], Array]
    """The weights of the inputs from one knot to the next."""
    clock: int | None = None
    """The core's state for the time since the last knot, if an input is a ramp."""

    @property
    def order(self) -> int:
        """The number of states of an agent."""
        return len(self.matrix)

    @cached_property
    def entering(self) -> Array:
        """The matrix from an agent's inputs to the rates of its states."""
        return np.hstack([np.eye(self.order), np.eye(self.order)[:, self.targets]])

    @cached_property
    def moving(self) -> Array:
        """Which states move: a row for a free agent, and one for a held one."""
        moving = np.ones((2, self.order))
        moving[1, 0] = 0
        return moving

    def limits(self, agents: Array, sides: Array) -> Array:
        """The least and the most for what decides a switch: ``z[0]``, or if held its force."""
        lower, upper = self.lower[agents], self.upper[agents]
        limits = np.where(sides == 0, (lower, upper), [[-np.inf], [np.inf]])
        limits[0, (sides > 0) & (lower < upper)] = 0
        limits[1, (sides < 0) & (lower < upper)] = 0
        return limits


class Population:
    """The agents at one time: their `entries`, and the `sides` at which they are held."""

    def __init__(self, crowd: Crowd, states: Array) -> None:
        self.crowd = crowd
        self.entries = np.vstack([states, crowd.inputs(*crowd.knots[:2].tolist())])
        self.states, self.inputs = np.split(self.entries, [crowd.order])
        self.sides = np.where(crowd.lower < crowd.upper, 0, -1).astype(np.int8)
        self.limits = crowd.limits(np.arange(len(self.sides)), self.sides)

    def forces(self, signals: Array) -> Array:
        """The rates of the states if none were held, given the value of each input's signal."""
        crowd = self.crowd
        forces: Array = np.hstack([crowd.matrix, crowd.entering * signals]) @ self.entries
        return forces

    def is_at_rest(self, signals: Array, share: float) -> bool:
        """Whether each rate is below `share` of its terms."""
        crowd, rates = self.crowd, np.abs(self.forces(signals))
        rates[0, self.sides != 0] = 0
        terms = np.abs(np.hstack([crowd.matrix, crowd.entering * signals])) @ np.abs(self.entries)
        return bool((rates <= share * terms).all())

    def hold(self, agents: Array, sides: Array) -> None:
        """Give the `agents` these `sides`."""
        self.sides[agents] = sides
        self.limits[:, agents] = self.crowd.limits(agents, sides)

    def rows(self, agents: Array) -> Array:
        """The `agents` as rows."""
        held = self.sides[agents] != 0
        rows: Array = self.entries.T[agents, :, None] * np.array([~held, held]).T[:, None]
        return rows.reshape(len(agents), 2 * len(self.entries))

    def sums(self) -> Array:
        """The weighted sums of all the rows."""
        weights = self.crowd.weights
        held = weights * (self.sides != 0)
        sums: Array = np.array([weights - held, held]) @ self.entries.T
        return sums.transpose(1, 2, 0).reshape(len(weights), -1)
