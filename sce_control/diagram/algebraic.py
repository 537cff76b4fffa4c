"""Algebraic loops: solve those with one solution, and refuse the others by name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sce_control.algebra.eigen import balancing_scale
from sce_control.arrays import Array
from sce_control.diagram.form import Form, joined
from sce_control.diagram.modes.table import ModeTable
from sce_control.errors import InputError, listing

# A loop that magnifies rounding errors by more than this counts as having no solution.
_WORST_CONDITION = 1e12
_MOST_COMBINATIONS = 4096
_SHORT_CHAIN = 8
_REMEDY = "Put a lag or a delay in the loop, or change its gain."


def times(left: Any, right: Any) -> Any:
    """``left @ right``, zero where equal terms cancel, unlike the fused sums of BLAS."""
    return left @ right if sparse.issparse(left) else np.einsum("ij,jk->ik", left, right)


def solve_linear(through: Any, right: Any, name: Callable[[int], str]) -> Any:
    """The solution of ``signals = through @ signals + right``; `name` labels a signal.

    The matrices are all sparse, or all arrays.
    """
    if loops := list(_loops(through)):
        through, inverse = sparse.lil_array(through), sparse.eye_array(right.shape[0]).tolil()
        for members in loops:
            block = np.ix_(members, members)
            gains = through[block].toarray()
            if not _orientation(gains):
                raise InputError(
                    f"The algebraic loop through {listing([name(i) for i in members])} has no "
                    "solution, or many: each block on it passes its input straight to its output, "
                    f"and the gain round it is 1. {_REMEDY}"
                )
            inverse[block], through[block] = np.linalg.inv(np.eye(len(gains)) - gains), 0
        through, right = inverse.tocsr() @ through.tocsr(), inverse.tocsr() @ right
    # What is left of `through` is nilpotent, so the sum ends.
    total = term = right
    while len((term := times(through, term)).nonzero()[0]):
        total = total + term
    return total


def require_one_solution(form: Form, labels: Sequence[str]) -> None:
    """Refuse a loop through switching blocks or samplers that has no solution, or many.

    It has exactly one for every input if its determinant has one sign in all modes.
    """
    feedthrough, followers = _feedthrough(form)
    if not feedthrough.any():
        return
    reads = np.concatenate([feedthrough[place.ports].any(axis=0) for place in form.places])
    if not list(_loops(reads)):
        return
    table = ModeTable(form)
    gains = [_gains(table, channel, feedthrough) for channel in range(form.nchannels)]
    for channel, port in followers.items():
        gains[channel] = np.outer([0, 1], feedthrough[port])
    smooth, gradual = table.continuous, np.zeros(form.nchannels, dtype=bool)
    for channel in followers:
        rows = table.first[channel] + np.array(table.possible(channel))
        gradual[channel] = not table.jumps[rows].any()
    switching = np.isin(np.arange(form.nchannels), joined([p.channels for p in form.switching]))
    clocks: dict[tuple[float, float] | None, list[int]] = {None: []}
    for sampler, place in form.samplers():
        clocks.setdefault((sampler.period, sampler.offset), []).extend(place.channels)
    # A jump, as of a relay or at a tick, ends at a rate limiter; a smooth change passes it.
    ticks = [np.isin(np.arange(form.nchannels), ticking) for ticking in clocks.values()]
    paths = [switching & ~gradual | each for each in ticks] + [switching & smooth] * int(
        gradual.any()
    )
    direct = np.array([each.any(axis=0) for each in gains]) | reads & ~smooth[:, None]
    for passing in paths:
        for members in _loops(direct & passing[:, None]):
            fault = "a block on it jumps, so it has no solution for some inputs, or many"
            if smooth[members].all():
                fault = _fault([_extremes(gains[k][:, members]) for k in members])
            if fault:
                names = listing([repr(labels[k]) for k in members])
                raise InputError(f"There is an algebraic loop through {names}: {fault}. {_REMEDY}")


def _feedthrough(form: Form) -> tuple[Array, dict[int, int]]:
    """Each port's gain from each channel; and the port that each channel `follows`, if it does.

    Such a channel acts through its state.
    """
    feedthrough, followers = form.D[form.noutputs :, form.ninputs :], {}
    if places := [place for place in form.switching if place.part.element.follows]:
        feedthrough = feedthrough.copy()
    for part, ports, channels in places:
        for state, own, channel in zip(part.states, ports.T, channels.tolist(), strict=True):
            if not feedthrough[:, channel].any():
                feedthrough[:, channel] = form.C[form.noutputs :, state]
                feedthrough[own[0], channel], followers[channel] = 0, int(own[-1])
    return feedthrough, followers


def _loops(links: Any) -> Iterator[Array]:
    if not sparse.issparse(links) and _runs_out(links != 0):
        return
    links = sparse.csr_array(links != 0)
    if links.nnz:
        groups = connected_components(links, connection="strong")[1]
        looped = (np.bincount(groups)[groups] > 1) | links.diagonal()
        yield from (np.flatnonzero(groups == group) for group in np.unique(groups[looped]))


def _runs_out(links: Array) -> bool:
    """Whether every chain of `links` is short: a quick proof that there is no loop."""
    reached = links.any(axis=1)
    for _ in range(_SHORT_CHAIN):
        if not reached.any():
            return True
        reached = links[:, reached].any(axis=1)
    return False


def _orientation(gains: Array) -> float:
    """The sign of ``det(I - gains)``; zero if rounding could change it."""
    scale = balancing_scale(np.abs(gains))
    balanced = gains * scale / scale[:, None]
    matrix = np.eye(len(gains)) - balanced
    smallest = np.linalg.svd(matrix, compute_uv=False)[-1]
    singular = smallest * _WORST_CONDITION <= 1 + np.abs(balanced).max()
    return 0.0 if singular else float(np.linalg.slogdet(matrix)[0])


def _gains(table: ModeTable, channel: int, feedthrough: Array) -> Array:
    """For each mode that gives the output of `channel`, its gain from each channel's output."""
    rows = table.first[channel] + np.array(table.possible(channel))
    columns, weights = table.equations.columns[rows], table.equations.weights[rows]
    gives = weights[:, 0] != 0
    slopes = -weights[gives, 1:] / weights[gives, :1]
    gains: Array = np.einsum("mp,mpc->mc", slopes, feedthrough[columns[gives, 1:]])
    return gains if len(gains) else np.zeros((1, feedthrough.shape[1]))


def _extremes(rows: Array) -> Array:
    """The determinant is linear in each row, so rows between two others add nothing."""
    rows = np.unique(rows, axis=0)
    return rows[[0, -1]] if len(rows) > 2 and np.linalg.matrix_rank(rows - rows[0]) == 1 else rows


def _fault(choices: list[Array]) -> str:
    if prod(map(len, choices)) <= _MOST_COMBINATIONS:
        signs = {_orientation(np.array(rows)) for rows in product(*choices)}
        unique = len(signs) == 1 and 0 not in signs
        return (
            "" if unique else "its gain reaches 1, so it has no solution for some inputs, or many"
        )
    # Too many to try: the small-gain theorem, about the mean of each row's two extremes.
    mean, spread = (np.array([(r[-1] + sign * r[0]) / 2 for r in choices]) for sign in (1, -1))
    if max(map(len, choices)) == 2 and _orientation(mean):
        gain = spread @ np.linalg.inv(np.eye(len(mean)) - mean)
        if min(np.linalg.norm(gain, 2), np.abs(np.linalg.eigvals(np.abs(gain))).max()) < 1:
            return ""
    return "it has too many modes to show that its solution is unique"
