"""The blocks of a market loop, before they are wired: terms by signal name, or a ready system."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.connections import state_space
from sce_control.diagram.system import LimitedSystem
from sce_control.errors import InputError
from sce_control.loop.equations import Equations, Terms

Bounds = Mapping[str, tuple[Any, Any]]
"""The lower and upper bound of each limited state, by signal."""

AGENT_SIGNALS = frozenset({"x", "rho", "eps", "u", "pi", "c", "a"})

LARGEST_DENSE = 3100
"""The most states of a dense model: 619 agents with the paper's controller."""


def require_dense(states: int, what: str, remedy: str) -> None:
    """Refuse a dense matrix that is too large, before it is built."""
    if states > LARGEST_DENSE:
        raise InputError(
            f"The market is too large for {what}: that takes dense matrices of {states:,} states, "
            f"and the limit is {LARGEST_DENSE:,}. {remedy}"
        )


def require_dense_model(states: int) -> None:
    """Refuse a `StateSpace` that is too large."""
    require_dense(
        states,
        "a state-space model",
        "Use fewer agents; market_response, frequency_response and, with balanced gains, "
        "stability need no such model.",
    )


def require_eigenvalues(states: int) -> None:
    """Refuse an eigenvalue problem that is too large, after the reduction."""
    require_dense(
        states,
        "its eigenvalues",
        "Use balanced gains (Gains.balanced, --gains balanced), which reduce any market to a few "
        "states, or fewer agents.",
    )


class Projection(NamedTuple):
    """A signal's states are ``left @ signal``, and give it back as ``right @ states``."""

    left: Any
    right: Any
    agents: Array
    """The agent whose label each state takes."""


@dataclass(frozen=True, eq=False)
class Part:
    """A linear block, for any number of agents.

    `terms` give the derivatives of its states, each times its entry in `gains`. `formulas` give
    its other outputs in the same way, with no dynamics. `vectors` names the signals that have a
    value for each agent, and `indices` numbers the channels of any other that has several. A
    formula for or from one of those is a sparse matrix.
    """

    name: str
    terms: Terms = field(default_factory=dict)
    formulas: Terms = field(default_factory=dict)
    gains: Mapping[str, Any] = field(default_factory=dict)
    vectors: frozenset[str] = AGENT_SIGNALS
    indices: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(target for target, _ in self.terms))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return (*dict.fromkeys(target for target, _ in self.formulas), *self.states)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        sources = dict.fromkeys(source for _, source in (*self.terms, *self.formulas))
        return tuple(name for name in sources if name not in self.states)

    def reads(self, signal: str, targets: Collection[str] | None = None) -> bool:
        """Whether `signal` enters the equation of another, or of one of `targets`."""
        return any(_reads(key, signal, targets) for key in (*self.terms, *self.formulas))

    def reading(self, signal: str, new: str, targets: Collection[str] | None = None) -> Part:
        """This block with `new` wherever it `reads` `signal`."""
        terms, formulas = (
            {(key[0], new) if _reads(key, signal, targets) else key: v for key, v in table.items()}
            for table in (self.terms, self.formulas)
        )
        vectors = self.vectors | {new} if signal in self.vectors else self.vectors
        indices = dict(self.indices)
        if signal in indices:
            indices[new] = indices[signal]
        return replace(self, terms=terms, formulas=formulas, vectors=vectors, indices=indices)

    def width(self, signal: str, agents: int) -> int:
        return agents if signal in self.vectors else len(self.indices.get(signal, [0]))

    def size(self, agents: int) -> int:
        """The number of states."""
        return sum(self.width(name, agents) for name in self.states)

    def labels(self, signals: Sequence[str], agents: int) -> list[str]:
        """python-control's labels of `signals`."""
        return [
            label
            for name in signals
            for label in (
                [f"{name}[{i}]" for i in self.indices.get(name, range(agents))]
                if name in self.vectors or name in self.indices
                else [name]
            )
        ]

    def matrices(self, agents: int, inputs: Sequence[str] | None = None) -> list[Any]:
        """``A``, ``B``, ``C`` and ``D``, sparse."""
        rates = {key: value * self.gains.get(key[0], 1.0) for key, value in self.terms.items()}
        shown = self.formulas | {(name, name): 1.0 for name in self.states}
        return [
            self._matrix(terms, rows, columns, agents)
            for terms, rows in ((rates, self.states), (shown, self.outputs))
            for columns in (self.states, self.inputs if inputs is None else inputs)
        ]

    def system(
        self,
        agents: int,
        bounds: Bounds | None = None,
        inputs: Sequence[str] | None = None,
        projections: Mapping[str, Projection] | None = None,
    ) -> Any:
        """A `StateSpace`, or a limited system if `bounds` bind any of its states."""
        require_dense_model(max(self.size(agents), agents))
        inputs = self.inputs if inputs is None else inputs
        A, B, C, D = self.matrices(agents, inputs)
        lower, upper = self.limits(agents, bounds or {})
        states = self.labels(self.states, agents)
        if projections and projections.keys() & {*self.states}:
            left, right, kept = self._projection(agents, projections)
            A, B, C = left @ A @ right, left @ B, C @ right
            lower, upper, states = lower[kept], upper[kept], [states[k] for k in kept]
        matrices = [matrix.toarray() for matrix in (A, B, C, D)]
        labels: dict[str, Any] = {"name": self.name, "states": states}
        labels |= {
            "inputs": self.labels(inputs, agents),
            "outputs": self.labels(self.outputs, agents),
        }
        if np.isinf(lower).all() and np.isinf(upper).all():
            return state_space(matrices, 0, labels)
        return LimitedSystem(matrices, lower, upper, **labels)

    def _projection(self, agents: int, projections: Mapping[str, Projection]) -> Projection:
        lefts, rights, kept, first = [], [], [], 0
        for name in self.states:
            same = sparse.eye_array(width := self.width(name, agents))
            left, right, chosen = projections.get(name, (same, same, np.arange(width)))
            lefts.append(left)
            rights.append(right)
            kept.append(first + chosen)
            first += width
        left, right = (sparse.csr_array(sparse.block_diag(each)) for each in (lefts, rights))
        return Projection(left, right, np.concatenate(kept))

    def limits(self, agents: int, bounds: Bounds) -> list[Any]:
        """The lower and the upper bound of each state."""
        pairs = [(bounds.get(name, (-np.inf, np.inf)), name) for name in self.states]
        return [
            np.concatenate(
                [[], *(np.broadcast_to(pair[k], self.width(name, agents)) for pair, name in pairs)]
            )
            for k in (0, 1)
        ]

    def _matrix(
        self, terms: Terms, rows: Sequence[str], columns: Sequence[str], agents: int
    ) -> Any:
        down, across = (
            np.cumsum([0, *(self.width(name, agents) for name in names)])
            for names in (rows, columns)
        )
        entries: list[Any] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for (target, source), value in terms.items():
            if target in rows and source in columns and sparse.issparse(value):
                block = value.tocoo()
                corner = down[rows.index(target)], across[columns.index(source)]
                entries.append((block.data, corner[0] + block.row, corner[1] + block.col))
            elif target in rows and source in columns:
                each = np.arange(max(self.width(name, agents) for name in (target, source)))
                row = down[rows.index(target)] + each * (target in self.vectors)
                column = across[columns.index(source)] + each * (source in self.vectors)
                entries.append((np.broadcast_to(value, len(each)), row, column))
        values, *where = (np.concatenate(each) for each in zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(where)), (down[-1], across[-1]))


def _reads(key: tuple[str, str], signal: str, targets: Collection[str] | None) -> bool:
    return key[1] == signal != key[0] and (targets is None or key[0] in targets)


def joined(name: str, parts: Sequence[Part]) -> Part:
    """One block with the equations of all `parts`."""
    return Part(
        name,
        {key: value for part in parts for key, value in part.terms.items()},
        {key: value for part in parts for key, value in part.formulas.items()},
        {state: part.gains.get(state, 1.0) for part in parts for state in part.states},
        AGENT_SIGNALS.union(*(part.vectors for part in parts)),
        {name: index for part in parts for name, index in part.indices.items()},
    )


def closed_equations(parts: Sequence[Part], agents: int) -> Equations:
    """The equations of `parts` together, with each formula put in where it is read."""
    whole = joined("loop", parts)
    terms = {key: value for key, value in whole.terms.items() if key[1] not in whole.outputs}
    terms |= {key: value for key, value in whole.terms.items() if key[1] in whole.states}
    for (signal, source), factor in whole.formulas.items():
        for target in whole.states:
            if (target, signal) in whole.terms and np.any(factor):
                through = whole.terms[target, signal] * factor
                terms[target, source] = terms.get((target, source), 0.0) + through
    return Equations(agents, terms, whole.gains)
