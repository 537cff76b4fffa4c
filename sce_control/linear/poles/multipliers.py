"""The eigenvalues of a map, as rates, and which lie on the unit circle to within rounding.

The rule is that of `locate_poles`, applied to ``z - 1``: a short period crowds all poles round 1,
where ``z`` itself has no digits left for light damping.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import eig, svdvals

from sce_control.algebra.eigen import balancing_scale
from sce_control.algebra.half_plane import POLE_ROUNDING
from sce_control.arrays import Array
from sce_control.linear.participation import participation
from sce_control.linear.poles.found import Poles
from sce_control.linear.poles.period_map import PeriodMap

_DEFECTIVE = 1e6
# Queues have repeated multipliers at zero, which rounding scatters. A motion that shrinks to less
# than this share while one value passes through cannot be told from those.
_GONE = 1e-10


def map_poles(found: PeriodMap, nstates: int) -> Poles:
    """``log(z) / period`` for the multipliers ``z`` that are not zero."""
    kept = _remembered(found.change)
    change, terms = found.change[np.ix_(kept, kept)], found.terms[np.ix_(kept, kept)]
    steps, on_circle, secular = _eigenvalues(change, terms)
    with np.errstate(divide="ignore"):
        near = np.log1p(np.maximum(2 * steps.real + np.abs(steps) ** 2, -1)) / 2
        growth = np.where(np.abs(steps) < 0.5, near, np.log(np.abs(1 + steps)))
    growth[on_circle] = 0
    shown = growth * (1 + found.memory / found.period) > np.log(_GONE)
    rates = growth / found.period + 1j * (np.angle(1 + steps) / found.period)
    factors = partial(_factors, change, steps[shown], found.places[:nstates, None] == kept)
    return Poles(rates[shown], factors, secular, period=found.period)


def _remembered(change: Array) -> Array:
    """The states left once those that are overwritten unread, or stay zero, are dropped."""
    links = change + np.eye(len(change)) != 0
    kept = np.arange(len(change))
    while not (alive := links.any(axis=0) & links.any(axis=1)).all():
        kept, links = kept[alive], links[np.ix_(alive, alive)]
    return kept


def _eigenvalues(change: Array, terms: Array) -> tuple[Array, Array, bool]:
    """The eigenvalues ``z - 1``, those on the circle, and whether one of these is defective."""
    if not len(change):
        return np.zeros(0, complex), np.zeros(0, bool), False
    scale = balancing_scale(change)
    change, terms = change * scale / scale[:, None], terms * scale / scale[:, None]
    steps, left, right = eig(change, left=True)
    left = left.conj()
    alignment = (left * right).sum(axis=0)
    simple = np.abs(alignment) > 1 / _DEFECTIVE
    with np.errstate(all="ignore"):
        # The residual is accurate entry by entry, so this restores the small eigenvalues.
        shift = (left * (change @ right - right * steps)).sum(axis=0) / alignment
        steps = steps + np.where(simple, np.where(steps.imag == 0, shift.real, shift), 0)
        error = (
            POLE_ROUNDING * (np.abs(left) * (terms @ np.abs(right))).sum(axis=0) / np.abs(alignment)
        )
        outside = (2 * steps.real + np.abs(steps) ** 2) / (1 + np.abs(1 + steps))
    size = float(np.linalg.norm(terms, 1))
    on_circle = np.abs(outside) <= np.where(simple, error + POLE_ROUNDING**2 * size, 0)
    (doubtful,) = (~simple & ~(np.abs(outside) > np.minimum(error, 1e-2 * min(size, 1)))).nonzero()
    for index in doubtful[np.argsort(-outside[doubtful])[:20]]:
        # A defective eigenvalue has no error bound. Can rounding carry it to the circle?
        inward = outside[index] * np.exp(1j * np.angle(1 + steps[index]))
        shifted = (change - (steps[index] - k * inward) * np.eye(len(change)) for k in (1, 0.5))
        on_circle[index] |= all(svdvals(each)[-1] <= POLE_ROUNDING * size for each in shifted)
    secular = on_circle.sum() > 1 and svdvals(right[:, on_circle])[-1] < 1 / _DEFECTIVE
    return steps, on_circle, bool(secular)


def _factors(change: Array, steps: Array, states: Array) -> Array:
    factors: Array = states @ participation(change, (), steps).shares
    return factors
