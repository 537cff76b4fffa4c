"""The equations of a whole loop in the paper's signals, from which the fast paths are made.

A term ``(target, source): coefficient`` adds ``coefficient * source`` to the derivative of
``target``. Between two agent signals it acts agent by agent; a scalar source goes to every
agent, and a scalar target takes the sum over the agents.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array

Terms = dict[tuple[str, str], Any]

SCALARS = frozenset({"price", "nu", "mu", "price_cap"})
INPUTS = ("c", "a", "price_cap")
OPERATOR = frozenset({"eps", "price", "nu", "mu"})
ORDER = ("x", "rho", "eps", "price", "u", "pi", "nu", "mu")


@dataclass(frozen=True, eq=False)
class Equations:
    """Terms for a number of `agents`. Each target's right-hand side is multiplied by its gain.

    `held` marks agents whose ``x`` is fixed at a limit.
    """

    agents: int
    terms: Terms
    gains: Mapping[str, Any]
    held: Array | None = None

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The signals that have an equation, in the order of the state."""
        targets = {target for target, _ in self.terms}
        return tuple(name for name in ORDER if name in targets)

    @cached_property
    def local(self) -> tuple[str, ...]:
        """The states that each agent has one of."""
        return tuple(name for name in self.states if name not in SCALARS)

    @cached_property
    def shared(self) -> tuple[str, ...]:
        """The scalar states, through which alone the agents meet."""
        return tuple(name for name in self.states if name in SCALARS)

    @cached_property
    def layout(self) -> dict[str, slice]:
        """Where each signal lies in the state."""
        return self.slices(self.states)

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.local) * self.agents + len(self.shared)

    def slices(self, names: Sequence[str]) -> dict[str, slice]:
        """Where each signal lies in a vector of the signals `names`."""
        where, first = {}, 0
        for name in names:
            where[name] = slice(first, first := first + (1 if name in SCALARS else self.agents))
        return where

    def labels(self, names: Sequence[str], agents: Sequence[int] | None = None) -> list[str]:
        """python-control's labels for the signals `names`, of the given agents or of all."""
        agents = range(self.agents) if agents is None else agents
        return [
            label
            for name in names
            for label in ([name] if name in SCALARS else [f"{name}[{i}]" for i in agents])
        ]

    def label(self, index: int) -> str:
        """The label of one state."""
        name = next(name for name, where in self.layout.items() if index < where.stop)
        return name if name in SCALARS else f"{name}[{index - self.layout[name].start}]"

    def stack(self, values: Mapping[str, Any], default: float = 0.0) -> Array:
        """A vector in the order of the state, from `values` by name."""
        vector = np.empty(self.size)
        for name, where in self.layout.items():
            vector[where] = values.get(name, default)
        return vector

    def coefficient(self, target: str, source: str) -> Any:
        """One term with its gain; zero where there is none, or where its ``x`` is held."""
        value = self.terms.get((target, source), 0.0) * self.gains.get(target, 1.0)
        if self.held is not None and "x" in (target, source):
            return np.where(self.held, 0.0, value)
        return value

    def matrix(
        self, rows: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> Any:
        """The sparse matrix from the signals `columns` to the derivatives of `rows`."""
        values, where, shape = self._entries(rows, columns)
        return sparse.csr_array((values, where), shape)

    def array(
        self, rows: Sequence[str] | None = None, columns: Sequence[str] | None = None
    ) -> Array:
        """`matrix`, dense."""
        values, where, shape = self._entries(rows, columns)
        array = np.zeros(shape)
        array[where] = values
        return array

    def drive(self, inputs: Mapping[str, Any]) -> Array:
        """What `inputs` add to the derivative of the state."""
        drive = np.zeros(self.size)
        for target, source in self.terms:
            if source in inputs:
                term = self.coefficient(target, source) * inputs[source]
                drive[self.layout[target]] += np.sum(term) if target in SCALARS else term
        return drive

    def kept(self) -> Array:
        """The indices of the states that are not held."""
        kept = np.ones(self.size, dtype=bool)
        if self.held is not None:
            kept[self.layout["x"]] = ~self.held
        return np.flatnonzero(kept)

    def without(self, name: str) -> Equations:
        """These equations less that of `name`, which becomes an input."""
        return replace(self, terms={key: v for key, v in self.terms.items() if key[0] != name})

    def of_agents(self, agents: Array) -> Equations:
        """The equations of some of the agents."""
        terms, gains = (
            {key: value[agents] if np.ndim(value) else value for key, value in table.items()}
            for table in list[Mapping[Any, Any]]([self.terms, self.gains])
        )
        return Equations(
            len(agents), terms, gains, None if self.held is None else self.held[agents]
        )

    def scale(self) -> Array:
        """The square root of each state's gain."""
        return np.sqrt(self.stack(self.gains, 1.0))

    def scaled(self) -> Equations:
        """The same dynamics in the coordinates ``state / scale``, where ``V`` is ``|z|**2 / 2``."""
        root = {name: np.sqrt(self.gains.get(name, 1.0)) for name in self.states}
        terms = {
            (target, source): value * (root[target] * root.get(source, 1.0))
            for (target, source), value in self.terms.items()
        }
        return Equations(self.agents, terms, {}, self.held)

    def _entries(
        self, rows: Sequence[str] | None, columns: Sequence[str] | None
    ) -> tuple[Array, tuple[Array, Array], tuple[int, int]]:
        down = self.layout if rows is None else self.slices(rows)
        across = self.layout if columns is None else self.slices(columns)
        keys = [key for key in self.terms if key[0] in down and key[1] in across]
        counts = [1 if SCALARS.issuperset(key) else self.agents for key in keys]
        values, where = np.empty(sum(counts)), np.empty((2, sum(counts)), dtype=np.int32)
        agents, first = np.arange(self.agents), 0
        for (target, source), count in zip(keys, counts, strict=True):
            part = slice(first, first := first + count)
            values[part] = self.coefficient(target, source)
            where[0, part] = down[target].start + (0 if target in SCALARS else agents)
            where[1, part] = across[source].start + (0 if source in SCALARS else agents)
        height, width = (max(part.stop for part in side.values()) for side in (down, across))
        return values, (where[0], where[1]), (height, width)
