"""The exact reduction of agents with equal local dynamics to a few virtual ones.

In scaled coordinates, call the agents with the same local block a class. A class meets the
scalar states along a few weight vectors only. Its motion in their span is that of as many
virtual agents; the remainder follows the local block and touches nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sce_control.arrays import EPS, Array
from sce_control.loop.equations import SCALARS, Equations

# Coefficients this close are equal: balanced gains make them so up to a few roundings.
_EQUAL = 32 * EPS


class AgentClass(NamedTuple):
    """Agents who share the local `block`, and how many copies of it their remainder holds."""

    members: Array
    block: Array
    copies: int
    held: bool


@dataclass(frozen=True, eq=False)
class Reduction:
    """`core` has the virtual agents. The orthonormal columns of `basis` give them as real ones."""

    core: Equations
    basis: Any
    classes: list[AgentClass]

    def project(self, full: Equations, vector: Array) -> Array:
        """The part of a scaled state of `full` that the core carries."""
        parts = {name: vector[where] for name, where in full.layout.items()}
        return self.core.stack(parts | {name: self.basis.T @ parts[name] for name in full.local})


class VirtualAgents(NamedTuple):
    """The orthonormal columns of `basis` give them as real agents; each is like one of `models`.

    `classes` has the members of each class with a remainder, and how many agents that is worth.
    """

    basis: Any
    models: Array
    classes: list[tuple[Array, int]]


def virtual_agents(features: list[Any], weights: list[Array], count: int) -> VirtualAgents:
    """For each class of agents with equal `features`, as few as span its share of `weights`."""
    alone = np.ones(count, dtype=bool)
    classes, bases = [], []
    for members in equal_groups(features, count):
        whole = len(members) == count
        basis = _orthonormal([vector if whole else vector[members] for vector in weights])
        if len(basis) < len(members):
            alone[members] = False
            classes.append((members, len(members) - len(basis)))
            bases += [(members, vector) for vector in basis]

    (singles,) = alone.nonzero()
    lengths = [0] + [1] * len(singles) + [len(members) for members, _ in bases]
    agents = np.concatenate([singles, *(members for members, _ in bases)])
    entries = np.concatenate([np.ones(len(singles)), *(vector for _, vector in bases)])
    starts = np.cumsum(lengths)
    matrix = sparse.csc_array((entries, agents, starts), (count, len(lengths) - 1))
    return VirtualAgents(matrix, agents[starts[:-1]], classes)


def reduce_classes(scaled: Equations, extra_weights: Array | None = None) -> Reduction:
    """Reduce `scaled`; a sum over agents with `extra_weights` is kept within the core as well."""
    count = scaled.agents
    local = [key for key in scaled.terms if set(key) <= set(scaled.local)]
    linking = [key for key in scaled.terms if len(set(key) & set(scaled.local)) == 1]
    linking = [key for key in linking if set(key) & set(scaled.shared)]
    weights = [np.broadcast_to(scaled.coefficient(*key), count) for key in linking]
    spanned = weights if extra_weights is None else [*weights, extra_weights]
    features = [scaled.coefficient(*key) for key in local]
    matrix, models, groups = virtual_agents(features, spanned, count)
    classes = [
        AgentClass(
            members,
            local_blocks(scaled, members[:1])[0],
            copies,
            scaled.held is not None and bool(scaled.held[members[0]]),
        )
        for members, copies in groups
    ]
    terms = {key: value for key, value in scaled.terms.items() if SCALARS.issuperset(key)}
    terms |= {key: np.broadcast_to(scaled.terms[key], count)[models] for key in local}
    terms |= {key: matrix.T @ vector for key, vector in zip(linking, weights, strict=True)}
    core = Equations(len(models), terms, {}, None if scaled.held is None else scaled.held[models])
    return Reduction(core, matrix, classes)


def local_blocks(equations: Equations, agents: Array) -> Array:
    """The matrices of the given agents' own states, as if the scalar states stood still."""
    names = equations.local
    blocks = np.zeros((len(agents), len(names), len(names)))
    for target, source in equations.terms:
        if target in names and source in names:
            values = np.broadcast_to(equations.coefficient(target, source), equations.agents)
            blocks[:, names.index(target), names.index(source)] = values[agents]
    return blocks


def equal_groups(features: list[Any], count: int) -> list[Array]:
    """The groups of two or more agents that agree in every feature, to rounding."""
    groups = [np.arange(count)] if count > 1 else []
    for feature in features:
        if np.ndim(feature) == 0 or not groups or _spread(feature) <= _EQUAL:
            continue
        groups = [part for members in groups for part in _split(members, feature[members])]
    return groups


def _spread(values: Array) -> float:
    low, high = float(values.min()), float(values.max())
    return (high - low) / max(abs(low), abs(high)) if high > low else 0.0


def _split(members: Array, values: Array) -> list[Array]:
    if _spread(values) <= _EQUAL:
        return [members]
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    gaps = np.diff(ordered) > _EQUAL * np.abs(ordered[1:])
    edges = np.flatnonzero(np.concatenate([[True], gaps, [True]]))
    runs = [slice(*edges[k : k + 2]) for k in np.flatnonzero(np.diff(edges) > 1)]
    # A long chain of close values is not a class.
    return [np.sort(members[order[run]]) for run in runs if _spread(ordered[run]) <= 4 * _EQUAL]


def _orthonormal(vectors: list[Array]) -> list[Array]:
    """Gram-Schmidt, twice over, dropping what is left only by rounding."""
    basis: list[Array] = []
    for vector in vectors:
        floor = _EQUAL * np.linalg.norm(vector)
        for _ in range(2):
            for unit in basis:
                vector = vector - (unit @ vector) * unit
            if np.linalg.norm(vector) <= floor:
                break
        else:
            basis.append(vector / np.linalg.norm(vector))
    return basis


def visible_basis(scaled: Equations) -> tuple[Any, Array]:
    """Orthonormal columns for the states that are not held, less what never reaches the price.

    A held agent's ``rho`` and ``eps`` form an undamped oscillator. Of several with one
    frequency, the price meets a single combination. The others' frequencies are returned too.
    """
    hidden: list[float] = []
    column, entry = np.arange(scaled.size), np.ones(scaled.size)
    present = np.isin(column, scaled.kept())
    if scaled.held is not None and "eps" in scaled.states:
        (held,) = scaled.held.nonzero()
        frequency, weight = (
            np.broadcast_to(scaled.coefficient(*key), scaled.agents)[held]
            for key in (("eps", "rho"), ("price", "eps"))
        )
        for group in equal_groups([frequency], len(held)):
            hidden += [float(frequency[group[0]])] * (len(group) - 1)
            for name in ("rho", "eps"):
                states = scaled.layout[name].start + held[group]
                column[states] = states[0]
                entry[states] = weight[group] / np.linalg.norm(weight[group])
    (rows,) = present.nonzero()
    columns = np.unique(column[rows], return_inverse=True)[1]
    basis = sparse.csr_array((entry[rows], (rows, columns)), (scaled.size, columns.max() + 1))
    return basis, np.array(hidden)
