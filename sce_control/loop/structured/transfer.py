"""The loop's transfer functions in O(N) for each frequency.

Each agent's block is inverted in closed form, as a ratio of short polynomials in ``s``. What
remains is a Schur complement in the scalar states.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sce_control.arrays import Array
from sce_control.loop.equations import SCALARS, Equations
from sce_control.loop.structured.reduction import visible_basis

Signal = tuple[str, int]
"""A name and an agent; the agent of a scalar signal is 0."""

# Nearer than this to a pole of one agent's block, the elimination would lose digits.
# That agent's own signals lose twice as many as the scalar states.
_NEARLY_SINGULAR = 1e-6
_NEARLY_SINGULAR_OUTPUT = 2e-4
_CHUNK = 2**15


class Transfer:
    """From `inputs` to the states `outputs` of `equations`."""

    def __init__(
        self, equations: Equations, inputs: Sequence[Signal], outputs: Sequence[Signal]
    ) -> None:
        self.equations, self.inputs, self.outputs = equations, inputs, outputs
        self.hubs = equations.shared
        self.sources = (*self.hubs, *dict.fromkeys(name for name, _ in inputs))
        self.determinant, self._adjugate = _local_inverse(equations)
        self._shown = list({agent for name, agent in outputs if name not in SCALARS})
        # Between scalars through one hub, a block's pole cancels nothing and costs no digits.
        self._is_one_ratio = len(self.hubs) == 1 and all(
            name in SCALARS for name, _ in (*inputs, *outputs)
        )
        self._numerators: dict[tuple[str, str], Array] = {}
        self._summed = [
            (hub, source)
            for hub in self.hubs
            for source in self.sources
            if source in SCALARS and self._numerator(hub, source).any()
        ]
        self._stacked = np.concatenate([self._numerator(*key) for key in self._summed] or [
            np.zeros((0, equations.agents))
        ]).T  # fmt: skip

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        """The response, indexed by frequency, output and input; and the Schur determinant.

        The zeros of that determinant are the poles that the agents make together.
        """
        s = 1j * omega
        powers = s[:, None] ** np.arange(len(self.determinant))
        with np.errstate(all="ignore"):
            sums, delicate = self._sums(powers)
            schur = s[:, None, None] * np.eye(len(self.hubs))
            pushes = np.zeros((len(s), len(self.hubs), len(self.inputs)), dtype=complex)
            for row, hub in enumerate(self.hubs):
                for column, other in enumerate(self.hubs):
                    schur[:, row, column] -= self._scalar_path(sums, hub, other)
                for name, (columns, agents) in _by_name(self.inputs).items():
                    if name in SCALARS:
                        pushes[:, row, columns] = np.reshape(
                            self._scalar_path(sums, hub, name), (-1, 1)
                        )
                    else:
                        direct = self._vector(hub, name)[agents]
                        pushes[:, row, columns] = direct + self._local(powers, hub, name, agents)
            if self._is_one_ratio:
                delicate = ~np.isfinite(schur[:, 0, 0])
            determinant = np.linalg.det(schur)
            own = self.determinant[:, self._shown]
            lost = np.abs(powers @ own) < _NEARLY_SINGULAR_OUTPUT * (np.abs(powers) @ np.abs(own))
            delicate |= lost.any(axis=1) | ~(np.abs(determinant) > 0)
            schur[delicate] = np.eye(len(self.hubs))
            response = self._outputs(powers, np.linalg.solve(schur, pushes))
        for index in delicate.nonzero()[0]:
            response[index] = self._by_factorization(s[index], powers[index])
        return response, determinant

    def _vector(self, target: str, source: str) -> Array:
        return np.broadcast_to(self.equations.coefficient(target, source), self.equations.agents)

    def _numerator(self, sink: str, source: str) -> Array:
        """Through each agent's block: from `source` to a local state, or into a scalar's sum."""
        if (sink, source) not in self._numerators:
            local, terms = self.equations.local, self.equations.terms
            taps: dict[str, Any] = {sink: 1.0}
            if sink in SCALARS:
                taps = {name: self._vector(sink, name) for name in local if (sink, name) in terms}
            total = np.zeros_like(self.determinant)
            for tap, weight in taps.items():
                for entry in (name for name in local if (name, source) in terms):
                    total += self._adjugate(tap, entry) * (weight * self._vector(entry, source))
            self._numerators[sink, source] = total
        return self._numerators[sink, source]

    def _local(self, powers: Array, sink: str, source: str, agents: Array) -> Array:
        above, below = self._numerator(sink, source)[:, agents], self.determinant[:, agents]
        ratio: Array = (powers @ above) / (powers @ below)
        return ratio

    def _sums(self, powers: Array) -> tuple[dict[tuple[str, str], Array], Array]:
        """The paths between scalars, summed over agents; and where a block is nearly singular."""
        count, terms = powers.shape
        parts, sizes = np.concatenate([powers.real, -powers.imag]), np.abs(powers)
        totals = np.zeros((2 * count, self._stacked.shape[1]))
        nearest = np.full(count, np.inf)
        step = max(_CHUNK // count, 32)
        for first in range(0, self.equations.agents, step):
            determinant = self.determinant[:, first : first + step]
            conjugate = (parts @ determinant).reshape(2, count, -1)
            square = conjugate[0] ** 2 + conjugate[1] ** 2
            nearest = np.minimum(nearest, (square / (sizes @ np.abs(determinant)) ** 2).min(axis=1))
            conjugate /= square
            totals += conjugate.reshape(2 * count, -1) @ self._stacked[first : first + step]
        by_power = (totals[:count] + 1j * totals[count:]).reshape(count, -1, terms)
        sums = (by_power * powers[:, None]).sum(axis=2).T
        return dict(zip(self._summed, sums, strict=True)), ~(nearest > _NEARLY_SINGULAR**2)

    def _scalar_path(self, sums: Mapping[tuple[str, str], Array], hub: str, source: str) -> Any:
        return self.equations.coefficient(hub, source) + sums.get((hub, source), 0.0)

    def _outputs(self, powers: Array, hubs: Array) -> Array:
        response = np.zeros((len(powers), len(self.outputs), len(self.inputs)), dtype=complex)
        for name, (rows, agents) in _by_name(self.outputs).items():
            if name in SCALARS:
                response[:, rows] = hubs[:, [self.hubs.index(name)]] if name in self.hubs else 0
                continue
            paths = np.stack([self._local(powers, name, hub, agents) for hub in self.hubs], axis=2)
            response[:, rows] = paths @ hubs
            for source, (columns, senders) in _by_name(self.inputs).items():
                own = (agents[:, None] == senders) | (source in SCALARS)
                row, column = own.nonzero()
                direct = self._local(powers, name, source, agents[row])
                response[:, rows[row], columns[column]] += direct
        return response

    def _by_factorization(self, s: complex, powers: Array) -> Array:
        """Eliminate the agents for which that is safe, and solve for the rest with pivoting."""
        determinants = powers @ self.determinant
        sizes = np.abs(powers) @ np.abs(self.determinant)
        kept = np.abs(determinants) < _NEARLY_SINGULAR_OUTPUT * sizes
        kept[[agent for _, agent in (*self.inputs, *self.outputs)]] = True
        inverses = np.where(kept, 0, 1 / np.where(kept, 1, determinants))
        sums = (inverses @ self._stacked).reshape(-1, len(powers)) @ powers
        number = np.cumsum(kept) - 1

        few = self.equations.of_agents(kept.nonzero()[0])
        names, layout = list(_by_name(self.inputs)), few.layout
        places = few.slices([*few.states, *names])
        matrix = sparse.lil_array(few.matrix(None, list(places)), dtype=complex)
        for (hub, source), total in zip(self._summed, sums, strict=True):
            matrix[layout[hub].start, places[source].start] += total
        columns = [places[name].start + number[agent] for name, agent in self.inputs]
        rows = [layout[name].start + number[i] if name in layout else 0 for name, i in self.outputs]

        basis, scale = visible_basis(few.scaled())[0], few.scale()
        if any(name in ("rho", "eps") for name, _ in self.outputs):
            basis = sparse.eye_array(few.size, format="csr")[:, few.kept()]
        left = basis.T @ sparse.diags_array(1 / scale) @ matrix.tocsr()
        right = sparse.csr_array(sparse.diags_array(scale) @ basis)
        shifted = s * sparse.eye_array(basis.shape[1]) - left[:, : few.size] @ right
        try:
            solved = splu(sparse.csc_array(shifted)).solve(left[:, columns].toarray())
        except RuntimeError:  # exactly on a pole
            return np.full((len(rows), len(columns)), np.inf)
        response: Array = right[rows] @ solved * [[name in layout] for name, _ in self.outputs]
        return response


def _by_name(signals: Sequence[Signal]) -> dict[str, tuple[Array, Array]]:
    """For each name, its positions among `signals` and the agents there."""
    found: dict[str, list[tuple[int, int]]] = {}
    for position, (name, agent) in enumerate(signals):
        found.setdefault(name, []).append((position, agent))
    return {name: (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for name, pairs in found.items()}


def _local_inverse(equations: Equations) -> tuple[Array, Any]:
    """``det(s I - block)`` and a function for the adjugate, as coefficients by power and agent."""
    names, count = equations.local, equations.agents
    # A held x has no equation. The stand-in 0 = -x keeps it at zero at every frequency.
    moving = 1.0 if equations.held is None else ~equations.held

    def minor(rows: tuple[str, ...], columns: tuple[str, ...]) -> Array | None:
        total = np.zeros((len(names) + 1, count))
        if not rows:
            total[0] = 1
            return total
        row, found = rows[0], False
        for place, column in enumerate(columns):
            if row != column and (row, column) not in equations.terms:
                continue
            rest = minor(rows[1:], columns[:place] + columns[place + 1 :])
            if rest is None:
                continue
            sign, found = (-1) ** place, True
            total -= sign * equations.coefficient(row, column) * rest
            if row == column:
                slope = moving if row == "x" else 1.0
                total[1:] += sign * slope * rest[:-1]
                total += sign * (1.0 - slope) * rest
        return total if found else None

    def adjugate(row: str, column: str) -> Any:
        rest = minor(*(tuple(name for name in names if name != out) for out in (column, row)))
        return 0.0 if rest is None else (-1) ** (names.index(row) + names.index(column)) * rest

    determinant = minor(names, names)
    assert determinant is not None
    return determinant, adjugate
