"""Split a matrix into simple modes and small clusters, with a well-conditioned basis.

Eigenvalues that are too close to be told apart stay together in a triangular block, as in
Bavely and Stewart's block diagonalization. That covers repeated and defective eigenvalues.
"""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sce_control.algebra.eigen import Eigensystem, balancing_scale, eigensystem
from sce_control.arrays import Array

# The basis may cost this factor in accuracy.
_WORST_CONDITION = 1e3
# Eigenvalues are joined when closer than (a share of their size, a share of the largest one).
_CLOSENESS = ((1e-4, 0.0), (1e-2, 1e-7), (0.2, 1e-5), (0.5, 1e-3), (2.0, 2.0))
# Above this size the Newton step costs as much as the eigenvectors themselves.
_LARGEST_REFINED = 700


class Decomposition(NamedTuple):
    """``A = Re(right @ blockdiag(diag(values), *clusters) @ left)``."""

    values: Array
    clusters: list[Array]
    right: Array
    left: Array


def decompose(matrix: Array, slowest: float) -> Decomposition:
    """Decompose `matrix`; rates below `slowest` do not show within the run."""
    order, scale, one_way = _arrange(matrix, slowest)
    arranged = matrix[order][:, order] * scale / scale[:, None]
    values, right, left = modes = eigensystem(arranged, refine=len(matrix) <= _LARGEST_REFINED)
    # A one-way coupling can be scaled to look harmless, so there closeness decides as well.
    if (modes.conditions() > _WORST_CONDITION).any() or (
        one_way and _close(values, slowest, *_CLOSENESS[0]).sum() > len(values)
    ):
        values, clusters, right, left = _with_clusters(arranged, slowest)
    else:
        kept = values.imag >= 0
        values, clusters, left = values[kept], [], left[kept]
        right = right[:, kept] * np.where(values.imag > 0, 2, 1)
    back = np.argsort(order)
    return Decomposition(values, clusters, (right * scale[:, None])[back], (left / scale)[:, back])


def _arrange(matrix: Array, slowest: float) -> tuple[Array, Array, bool]:
    """An order that is block triangular, a scale for each state, and whether blocks interact.

    In that order rounding cannot leak from a large state to a small one that it does not
    drive. The scale makes each coupling as strong as the dynamics that it joins.
    """
    count, labels = _strong_components(matrix)
    if count <= 1:
        return np.arange(len(matrix)), balancing_scale(matrix), False
    rows, columns = matrix.nonzero()
    sources: dict[int, set[int]] = {label: set() for label in range(count)}
    for target, source in zip(labels[rows].tolist(), labels[columns].tolist(), strict=True):
        if target != source:
            sources[target].add(source)
    scale, rates = np.zeros(len(matrix)), np.zeros(len(matrix))
    blocks = [np.flatnonzero(labels == k) for k in TopologicalSorter(sources).static_order()]
    for block in blocks:
        inner = matrix[block][:, block]
        own = balancing_scale(inner)
        rates[block] = max(np.abs(inner * own / own[:, None]).max(), slowest)
        inflow = np.abs(matrix[block]) * scale / own[:, None] / np.maximum(rates, rates[block[0]])
        scale[block] = np.ldexp(own, np.frexp(inflow.max())[1])
    order = np.concatenate(blocks[::-1])
    return order, scale[order], any(sources.values())


def _strong_components(matrix: Array) -> tuple[int, Array]:
    # For a small matrix, seeing that every state reaches every other beats SciPy's overhead.
    if len(matrix) <= 64:
        reach = (matrix != 0) + np.eye(len(matrix))
        for _ in range(6):
            reach = reach.dot(reach)
        if reach.all():
            return 1, np.zeros(len(matrix), dtype=int)
    count, labels = connected_components(sparse.csr_array(matrix), connection="strong")
    return count, labels


def _close(values: Array, slowest: float, relative: float, absolute: float) -> Array:
    sizes = np.maximum(np.abs(values), slowest)
    reach = relative * np.maximum(sizes, sizes[:, None]) + absolute * sizes.max()
    close: Array = np.abs(values - values[:, None]) <= reach
    return close


def _with_clusters(matrix: Array, slowest: float) -> Decomposition:
    triangle, unitary = linalg.rsf2csf(*linalg.schur(matrix))
    triangle, unitary = triangle.astype(complex), unitary.astype(complex)
    values = triangle.diagonal()
    joined = np.eye(len(matrix), dtype=bool)
    troubled = np.ones(len(matrix), dtype=bool)
    for closeness in _CLOSENESS:
        joined |= _close(values, slowest, *closeness) & (troubled | troubled[:, None])
        groups = connected_components(sparse.csr_array(joined))[1]
        basis, blocks = _decouple(triangle, groups)
        inverse = linalg.solve_triangular(basis, np.eye(len(matrix)), check_finite=False)
        troubled = Eigensystem(values, basis, inverse).conditions() > _WORST_CONDITION
        if not troubled.any():
            break
    sizes = np.bincount(groups)
    simple = np.flatnonzero(sizes[groups] == 1)
    members = [np.flatnonzero(groups == group) for group in np.flatnonzero(sizes > 1)]
    order = np.concatenate([simple, *members])
    clusters = [blocks[indices][:, indices] for indices in members]
    right, left = unitary @ basis[:, order], inverse[order] @ unitary.conj().T
    return Decomposition(values[simple], clusters, right, left)


def _decouple(triangle: Array, groups: Array) -> tuple[Array, Array]:
    """Solve ``triangle @ basis = basis @ blocks``, where `blocks` couples only within a group."""
    basis = np.eye(len(triangle), dtype=complex)
    blocks = np.diag(triangle.diagonal())
    for j in range(1, len(triangle)):
        same = groups[:j] == groups[j]
        system = triangle[:j, :j] - triangle[j, j] * np.eye(j)
        system[:, same] = -basis[:j, :j][:, same]
        column = linalg.solve_triangular(system, -triangle[:j, j], check_finite=False)
        basis[:j, j], blocks[:j, j] = np.where(same, 0, column), np.where(same, column, 0)
    return basis, blocks
