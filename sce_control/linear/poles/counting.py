"""The argument principle: how many roots to the right of a line have not been found?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.poles.characteristic import Characteristic

# A step is accepted if the slope of the logarithm changes by less than _BEND over the step's
# length, and the trapezoidal rule gives the logarithm's change to within _MISMATCH. A root beside
# the step, however near, bends it by at least 4.
_BEND = 1.0
_MISMATCH = 0.2
_HALVINGS = 80
# Points times their cost, which grows with the matrix: a few seconds in all.
_EFFORT = 3e6
_FEWEST_POINTS = 1000
_MOST_HINTS = 40


class Count(NamedTuple):
    """`missed` is None if the count could not be made. Missed roots lie near the `hints`."""

    missed: int | None
    hints: Array


def deflated(equation: Characteristic, known: Array, points: Array) -> tuple[Array, Array]:
    """The logarithm of ``det M(s) / prod(s - known)``, and its derivative."""
    values, slopes = equation.logarithm(points)
    for root in known:
        values, slopes = values - np.log(points - root), slopes - 1 / (points - root)
    return values, slopes


def count_missed(equation: Characteristic, known: Array, line: float) -> Count:
    """Follow the phase round the upper half of a box that holds every root right of `line`.

    The `known` roots are divided out first. So they need no small steps, however lightly damped
    they are, and the phase comes back to its start unless others are inside.
    """
    right, height = equation.box(line)
    if not np.isfinite(right + height):
        return Count(None, np.zeros(0, complex))
    if right <= line or not equation.nstates:
        return Count(0, np.zeros(0, complex))
    points = _outline(line, 2 * right, 1.1 * height, equation.longest, known)
    values, slopes = deflated(equation, known, points)
    most = max(_FEWEST_POINTS, _EFFORT / (8 + 0.15 * equation.size**2 + 0.1 * len(known)))
    missed = None
    for _ in range(_HALVINGS):
        steps = np.diff(points)
        predicted = steps * (slopes[1:] + slopes[:-1]) / 2
        mismatch = np.diff(values) - predicted
        mismatch.imag = (mismatch.imag + np.pi) % (2 * np.pi) - np.pi
        smooth = (np.abs(steps * np.diff(slopes)) <= _BEND) & (np.abs(mismatch) <= _MISMATCH)
        (rough,) = (~smooth).nonzero()
        if not len(rough):
            missed = round(float((predicted + mismatch).imag.sum()) / np.pi)
            break
        if len(points) + len(rough) > most or not np.isfinite(mismatch).all():
            break
        middles = points[rough] + steps[rough] / 2
        new_values, new_slopes = deflated(equation, known, middles)
        points = np.insert(points, rough + 1, middles)
        values = np.insert(values, rough + 1, new_values)
        slopes = np.insert(slopes, rough + 1, new_slopes)
    return Count(missed, _hints(points, slopes))


def _outline(left: float, right: float, height: float, delay: float, known: Array) -> Array:
    """From the real axis up the right side, across, and down the line, in geometric steps."""
    width = right - left
    finest = 0.1 * min(np.abs(known - left).min(initial=np.inf), 1 / delay, width)
    height = max(height, finest)

    def falling(start: float) -> Array:
        return np.append(np.geomspace(start, finest / 2, 3 + int(np.log2(start / finest))), 0)

    up = right + 1j * np.linspace(0, height, 4, endpoint=False)
    return np.concatenate(
        [up, left + falling(width)[:-1] + 1j * height, left + 1j * falling(height)]
    )


def _hints(points: Array, slopes: Array) -> Array:
    """The points at which the slope peaks, first those with a root to their right."""
    sizes = np.pad(np.abs(slopes), 1)
    (peaks,) = ((sizes[1:-1] >= sizes[:-2]) & (sizes[1:-1] >= sizes[2:])).nonzero()
    inside = peaks[np.argsort((1 / slopes[peaks]).real)[: _MOST_HINTS // 2]]
    nearest = peaks[np.argsort(-np.abs(slopes[peaks]))[: _MOST_HINTS // 2]]
    hints: Array = points[np.union1d(inside, nearest)]
    return hints
