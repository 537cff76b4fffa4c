"""Participation factors: how much each state takes part in each pole."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, schur
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from sce_control.algebra.eigen import balancing_scale, eigensystem
from sce_control.arrays import EPS, Array

# Poles that differ by less than this share of their size count as one repeated pole.
_REPEATED = 1e-9
_DEFECTIVE = 1e6


class Participation(NamedTuple):
    """`shares` has a row for each of `states`, and a column for each pole, which adds up to 1."""

    shares: Array
    states: tuple[str, ...]


def participation(matrix: Array, states: tuple[str, ...], poles: Array) -> Participation:
    """The factors of the eigenvalues of `matrix` that lie nearest to `poles`, in their order.

    They are the diagonal of each pole's spectral projector, which no scaling of the states changes.
    """
    values, factors = np.zeros(len(matrix), complex), np.zeros(matrix.shape)
    count, labels = connected_components(matrix != 0, connection="strong")
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        block = np.ix_(group, group)
        values[group], factors[block] = _factors(matrix[block])
    order = linear_sum_assignment(np.abs(poles[:, None] - values))[1]
    return Participation(factors[:, order] / factors[:, order].sum(axis=0), states)


def _factors(matrix: Array) -> tuple[Array, Array]:
    scale = balancing_scale(matrix)
    balanced = matrix * scale / scale[:, None]
    values, right, left = modes = eigensystem(balanced)
    conditions, size = modes.conditions(), np.linalg.norm(balanced, 1)
    # The copies of a repeated pole have no eigenvectors of their own, so they share their factors.
    gaps = np.abs(values - values[:, None])
    nearest = (gaps + np.diag(np.full(len(gaps), np.inf))).min(axis=1)
    radius = np.fmax(_REPEATED * np.abs(values), 64 * EPS * size * np.fmin(conditions, _DEFECTIVE))
    radius = np.where(conditions > _DEFECTIVE, np.fmax(radius, 2 * nearest), radius)
    count, labels = connected_components(gaps <= np.minimum(radius, radius[:, None]))
    factors = np.zeros(matrix.shape)
    for members in (labels == label for label in range(count)):
        if conditions[members].max() > _DEFECTIVE:
            diagonal = _projector_diagonal(balanced, values[members])
        else:
            diagonal = (right[:, members] * left[members].T).sum(axis=1)
        factors[:, members] = np.abs(diagonal)[:, None]
    return values, factors


def _projector_diagonal(matrix: Array, cluster: Array) -> Array:
    """From an ordered Schur form, which needs no eigenvectors."""
    count = len(cluster)
    if count == len(matrix):
        return np.ones(count)
    form, basis = schur(matrix, output="complex")
    chosen = np.zeros(len(matrix), dtype=np.int32)
    chosen[np.argsort(np.abs(form.diagonal() - cluster.mean()))[:count]] = 1
    form, basis = lapack.ztrsen(chosen, form, basis, job="N")[:2]
    first, rest = slice(count), slice(count, None)
    link, factor, _ = lapack.ztrsyl(
        form[first, first], form[rest, rest], form[first, rest], isgn=-1
    )
    left = basis[:, first].conj() + basis[:, rest].conj() @ link.T / factor
    diagonal: Array = (basis[:, first] * left).sum(axis=1)
    return diagonal
