"""Solve ``sum(clip(intercept - slope * t, lower, upper)) = total`` for ``t``."""

from bisect import bisect_left

import numpy as np

from sce_control.arrays import EPS, Array


def balance(amounts: Array, supplies: Array) -> float:
    """``sum(amounts) - sum(supplies)``, or zero where that is within the rounding of the sums."""
    excess = float(amounts.sum() - supplies.sum())
    rounding = 8 * EPS * float(np.abs(amounts).sum() + np.abs(supplies).sum())
    return 0.0 if abs(excess) <= rounding < np.inf else excess


def clearing_range(
    intercept: Array, slope: Array, lower: Array, upper: Array, supplies: Array
) -> tuple[float, float]:
    """The lowest and the highest solution. One must exist, and every `slope` is positive.

    The sum falls with ``t`` and is linear between the corners where an agent meets a limit.
    Bisection on the sorted corners finds the piece in O(N log N), and the piece is solved exactly.
    """
    movable = lower < upper
    leaves_upper, meets_lower = (intercept - upper) / slope, (intercept - lower) / slope
    corners = np.concatenate([leaves_upper[movable], meets_lower[movable]])
    corners = np.unique(corners[np.isfinite(corners)])

    def amounts(t: float) -> Array:
        inside = np.where(t <= leaves_upper, upper, intercept - slope * t)
        return np.where(t >= meets_lower, lower, inside)

    def excess(index: int) -> float:
        return balance(amounts(corners[index]), supplies)

    indices = range(len(corners))
    first = bisect_left(indices, True, key=lambda index: excess(index) <= 0)
    beyond = bisect_left(indices, True, key=lambda index: excess(index) < 0)
    if first < beyond:
        flat_before = first == 0 and np.isfinite(upper).all()
        flat_after = beyond == len(corners) and np.isfinite(lower).all()
        low = -np.inf if flat_before else float(corners[first])
        high = np.inf if flat_after else float(corners[beyond - 1])
        someone_moves = (movable & (leaves_upper <= low) & (meets_lower >= high)).any()
        only_rounding = high - low <= 8 * EPS * abs(high) < np.inf
        return low, low if someone_moves or only_rounding else high
    left, right = np.concatenate([[-np.inf], corners, [np.inf]])[first : first + 2]
    free = movable & (leaves_upper <= left) & (meets_lower >= right)
    fixed = np.where(meets_lower <= left, lower, upper)
    root = float((np.where(free, intercept, fixed).sum() - supplies.sum()) / slope[free].sum())
    return root, root
