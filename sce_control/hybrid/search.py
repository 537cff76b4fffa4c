"""The search for the first guard that fails along an arc."""

from __future__ import annotations

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Curves, Enclosure, Opening, doubtful_panels, lift, lowest
from sce_control.hybrid.flows.polynomial import POWERS, bernstein, first_negative, value_and_slope

_FEW_ROWS = 2


def first_failure(
    guards: Curves, length: float, on_trial: Array | None = None
) -> tuple[float, int | None]:
    """When the first guard falls below zero by more than its noise, and which; or `length`, None.

    `on_trial` marks guards that start lost in noise. Those that rise clear of it before the
    time returned are unmarked, in place. Raises `OverflowError` if the guards overflow.
    """
    start = 0.0
    opening: Opening | None = getattr(guards, "opening", None)
    if opening is not None and on_trial is None:
        start, width = opening.clear, guards.resolution
        if opening.doubt is not None and start < length:
            row, guard, noise, hull = opening.doubt
            point, slope = first_negative([guard[0] + noise, *guard[1:]], hull)
            if start + width * point <= length and point < np.inf:
                return start + width * _sharpened(guard, noise, point, slope, start / width), row
            start += width

    def margin(enclosure: Enclosure) -> Array:
        above = lowest(enclosure)
        if on_trial is not None and on_trial.any():
            above = np.where(on_trial, np.minimum(above, lowest(enclosure, -1.0)), above)
        return above

    for panel in doubtful_panels(guards, start, length, margin):
        point, row = _earliest(lift(panel), panel.rows)
        end = min(point, (length - panel.start) / panel.width)
        if on_trial is not None and on_trial.any():
            lowered = lift(panel, -1.0)
            for other in panel.rows[on_trial[panel.rows]].tolist():
                on_trial[other] = not _first_negative(lowered[other]) < end
        if point <= end < np.inf:
            start, width, guard = panel.start, panel.width, panel.polynomials[row].tolist()
            noise = value_and_slope(panel.noise[row].tolist(), point)[0]
            slope = value_and_slope(guard, point)[1]
            return start + width * _sharpened(guard, noise, point, slope, start / width), row
    return length, None


def _earliest(polynomials: Array, rows: Array) -> tuple[float, int]:
    """The first point at which one of `rows` is negative, and that row."""
    best = (np.inf, int(rows[0]))
    for _ in range(3):  # rows that tie are never ruled out
        if len(rows) <= _FEW_ROWS:
            break
        # The hull hints at who is first; a root then rules out all that stay clear up to it.
        negative = bernstein(polynomials[rows] * min(best[0], 1.0) ** POWERS) < 0
        doubtful = negative.any(axis=1)
        rows = rows[doubtful][negative[doubtful].argmax(axis=1).argsort(kind="stable")]
        for row in rows[:1].tolist():
            best = min(best, (_first_negative(polynomials[row]), row))
        rows = rows[1:]
    for row in rows.tolist():
        best = min(best, (_first_negative(polynomials[row]), row))
    return best


def _first_negative(polynomial: Array) -> float:
    return first_negative(polynomial.tolist(), bernstein(polynomial))[0]


def _sharpened(
    guard: list[float], noise: float, point: float, slope: float, before: float
) -> float:
    """Step back from where the guard is surely negative, nearly to where it is zero.

    Nearly, so that a released state is pulled inward despite rounding. `before` is the time
    before this interval, in its widths.
    """
    step = 15 / 16 * noise / -slope if slope < 0 else 0.0
    if step < 1e-3 * (before + point):
        return point - step
    # A long step back is right only along a guard that is straight.
    straight = step < point and abs(value_and_slope(guard, point - step)[1] / slope - 1) < 1e-3
    return point - step if straight else point
