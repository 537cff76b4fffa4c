"""The poles of any linear system with delays and clocks, found loop by loop."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import svdvals
from scipy.sparse.csgraph import connected_components

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.small_signal import reached
from sce_control.diagram.timed import Timed
from sce_control.linear.participation import participation
from sce_control.linear.poles.characteristic import Characteristic
from sce_control.linear.poles.delays import delay_poles
from sce_control.linear.poles.found import Poles, UndecidedError
from sce_control.linear.poles.multipliers import map_poles
from sce_control.linear.poles.period_map import PeriodMap, period_map, shared_period
from sce_control.linear.spectrum import spectrum

# Undamped poles this close, as a share of their size, are one repeated pole.
_REPEATED = 1e-7


def timed_poles(timed: Timed) -> Poles:
    """The poles of `timed` with its inputs at rest. What cannot be found is said in `doubt`."""
    whole = _autonomous(timed)
    if not len(timed.delays) and not timed.clocks:
        return _plain_poles(whole)
    n, links = len(timed.A), _links(timed, whole)
    count, labels = connected_components(links, connection="strong")
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    groups = [nodes for nodes in groups if nodes[0] < n or links[np.ix_(nodes, nodes)].any()]
    parts = [_loop_poles(_part(timed, whole, nodes)) for nodes in groups]
    values = np.concatenate([np.zeros(0, complex), *(part.values for part in parts)])
    found = Poles(
        values,
        partial(_factors, n, groups, parts),
        any(part.secular for part in parts),
        max((part.line for part in parts), default=-np.inf),
        max((part.chain for part in parts), default=-np.inf),
        shared_period(timed.clocks) if timed.clocks else None,
        next((part.doubt for part in parts if part.doubt), ""),
    )
    if found.abscissa != 0 or found.secular or (values.real == 0).sum() < 2:
        return found
    undamped = [nodes for nodes, part in zip(groups, parts, strict=True) if part.abscissa == 0]
    seeds = np.isin(np.arange(len(links)), np.concatenate(undamped))
    between = np.flatnonzero(reached(links, seeds) & reached(links.T, seeds))
    try:
        return replace(found, secular=_resonates(_part(timed, whole, between), values))
    except UndecidedError as error:
        return replace(found, doubt=f"undamped poles may drive one another, and {error}")


def discrete_poles(matrix: Array, period: float) -> Poles:
    """The poles of ``x[k + 1] = matrix x[k]``. One at zero has the rate minus infinity."""
    found = spectrum(matrix, discrete=True)
    with np.errstate(divide="ignore"):
        growth = np.log(np.abs(found.values))
    growth[np.abs(growth) <= 2 * EPS] = 0
    rates = growth / period + 1j * (np.angle(found.values) / period)
    return Poles(rates, partial(_plain_factors, matrix, found.values), found.secular, period=period)


def whole_map(timed: Timed) -> PeriodMap:
    """The map of all of `timed` over its clocks' period, with its inputs at rest."""
    whole = _autonomous(timed)
    return period_map(_part(timed, whole, np.arange(len(whole))))


def _autonomous(timed: Timed) -> Array:
    """``[x', p, s]`` from ``[x, d, h]``."""
    inner, fed = slice(timed.noutputs, None), slice(timed.ninputs, None)
    return np.block([[timed.A, timed.B[:, fed]], [timed.C[inner], timed.D[inner, fed]]])


def _plain_poles(matrix: Array) -> Poles:
    found = spectrum(matrix)
    return Poles(found.values, partial(_plain_factors, matrix, found.values), found.secular)


def _plain_factors(matrix: Array, values: Array) -> Array:
    return participation(matrix, (), values).shares


def _loop_poles(loop: Timed) -> Poles:
    try:
        if loop.clocks:
            return map_poles(period_map(loop), len(loop.A))
        return delay_poles(loop) if len(loop.delays) else _plain_poles(loop.A)
    except UndecidedError as error:
        return Poles(np.zeros(0, complex), partial(np.zeros, (len(loop.A), 0)), doubt=str(error))


def _links(timed: Timed, whole: Array) -> Array:
    """Which of the states, delayed values and held values act on which."""
    links: Array = whole != 0
    first = len(timed.A) + len(timed.delays)
    for clock in timed.clocks:
        links[np.ix_(clock.states, clock.states)] |= clock.A != 0
        links[np.ix_(clock.states, first + clock.channels)] |= clock.B != 0
    return links


def _part(timed: Timed, whole: Array, nodes: Array) -> Timed:
    """The system on `nodes` alone."""
    n, m = len(timed.A), len(timed.delays)
    states, others = nodes[nodes < n], nodes[nodes >= n]
    held = others[others >= n + m] - n - m
    clocks = []
    for clock in timed.clocks:
        own, taken = np.isin(clock.states, states), np.isin(clock.channels, held)
        if own.any() or taken.any():
            clocks.append(
                clock._replace(
                    channels=np.searchsorted(held, clock.channels[taken]),
                    states=np.searchsorted(states, clock.states[own]),
                    A=clock.A[np.ix_(own, own)],
                    B=clock.B[np.ix_(own, taken)],
                )
            )
    A, B, C, D = (whole[np.ix_(to, of)] for to in (states, others) for of in (states, others))
    return Timed(A, B, C, D, timed.delays[others[others < n + m] - n], tuple(clocks))


def _resonates(timed: Timed, values: Array) -> bool:
    """Whether a repeated pole on the axis has fewer motions ``exp(s t)`` than copies."""
    if timed.clocks:
        return map_poles(period_map(timed), len(timed.A)).secular
    if not len(timed.delays):
        return spectrum(timed.A).secular
    equation, undamped = Characteristic(timed), values[values.real == 0]
    for value in np.unique(undamped[undamped.imag >= 0]):
        copies = int((np.abs(undamped - value) <= _REPEATED * abs(value)).sum())
        rows = equation.terms(value).max(axis=1)
        matrix = equation.at(value)[0] / np.where(rows > 0, rows, 1)[:, None]
        if copies > 1 and (svdvals(matrix) <= _REPEATED).sum() < copies:
            return True
    return False


def _factors(nstates: int, groups: list[Array], parts: list[Poles]) -> Array:
    columns = [np.zeros((nstates, 0))]
    for nodes, part in zip(groups, parts, strict=True):
        columns.append(np.zeros((nstates, len(part.values))))
        columns[-1][nodes[nodes < nstates]] = part.factors()
    return np.hstack(columns)
