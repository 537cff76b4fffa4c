"""Follow poles from one value of a parameter to the next, so that each keeps its own branch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from sce_control.arrays import Array

# A step is halved at most this often. All steps share _EXTRA more points, and get a few each.
_HALVINGS = 6
_EXTRA, _EXTRA_EACH = 150, 3
# Poles this close, as a share of their size, can swap branches unnoticed.
_TWINS = 1e-6


class _Point(NamedTuple):
    value: float
    poles: Array
    slopes: Array
    branches: Array


def follow(
    poles_at: Callable[[float], Array], values: Sequence[float], *, between: bool, whole: bool
) -> tuple[Array, Array]:
    """The values that were used, and the poles: a row for each value, a column for each branch.

    Where poles pass near one another, values are added, if any `between` the given ones may be.
    A branch is NaN where its pole does not exist. Unless the lists of poles are `whole`, one may
    leave just as another enters.
    """
    first = poles_at(values[0])
    path = [_Point(values[0], first, np.zeros_like(first), np.arange(len(first)))]
    births = len(first)
    for target in values[1:]:
        pending, spare = [target], max(_EXTRA_EACH, _EXTRA // len(values)) * between
        smallest = 1.5 * abs(target - path[-1].value) / 2**_HALVINGS
        while pending:
            last, poles = path[-1], poles_at(pending[-1])
            step = pending[-1] - last.value
            old, new, sure = _match(last.poles, last.poles + step * last.slopes, poles, whole)
            paired = len(old) == len(last.poles) and (len(new) == len(poles) or not whole)
            if not (paired and sure.all()) and spare and abs(step) > smallest:
                pending.append(last.value + step / 2)
                spare -= 1
                continue
            branches, slopes = np.full(len(poles), -1), np.zeros_like(poles)
            branches[new], slopes[new] = last.branches[old], (poles[new] - last.poles[old]) / step
            slopes[new] *= sure
            if not whole and len(new):
                # A delay's roots move as a family, so a newcomer takes its neighbour's slope.
                slopes = slopes[new[np.abs(poles[:, None] - poles[new]).argmin(axis=1)]]
            branches[branches < 0] = births + np.arange(len(poles) - len(new))
            births += len(poles) - len(new)
            path.append(_Point(pending.pop(), poles, slopes, branches))
    table = np.full((len(path), births), complex(np.nan, np.nan))
    for row, point in zip(table, path, strict=True):
        row[point.branches] = point.poles
    return np.array([point.value for point in path]), table


def _match(last: Array, expected: Array, poles: Array, whole: bool) -> tuple[Array, Array, Array]:
    """Pairs of old and new poles, and which of them have no plausible rival."""
    sizes = np.abs(np.append(last, poles))
    floor = np.quantile(sizes[sizes > 0], 0.25) if sizes.any() else 1.0
    # Relative distances, so that a fast pole's long way does not decide for the slow ones.
    apart = np.abs(expected[:, None] - poles) / (np.abs(last)[:, None] + np.abs(poles) + floor)
    old, new = linear_sum_assignment(apart**2 if whole else np.minimum(apart, 0.3) ** 2)
    near = whole | (apart[old, new] < 0.3)
    old, new = old[near], new[near]
    before, hoped, after = (z[:, None] - z for z in (last[old], expected[old], poles[new]))
    twins = np.minimum(np.abs(before), np.abs(after)) <= _TWINS * np.abs(poles[new])
    unsure = (np.abs(after - hoped) > 0.5 * np.abs(after)) | ((before * after.conj()).real < 0)
    return old, new, ~(unsure & ~twins).any(axis=1)
