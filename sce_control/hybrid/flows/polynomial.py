"""Polynomials on [0, 1]: bounds from their Bernstein form, and their sign changes.

Coefficients are in ascending powers on the last axis. A polynomial lies between its smallest
and largest Bernstein coefficient, and has no more roots than those have sign changes.
"""

from collections.abc import Iterator
from math import comb, factorial

import numpy as np

from sce_control.arrays import EPS, Array

# With |rate * step| <= REACH, the first Taylor term left out is 4**32 / 32! < 1e-16.
TERMS = 32
REACH = 4.0

POWERS = np.arange(TERMS)
INVERSE_FACTORIALS = np.array([1 / factorial(k) for k in range(TERMS)])

_TO_BERNSTEIN = np.array(
    [[comb(k, j) / comb(TERMS - 1, j) for k in range(TERMS)] for j in range(TERMS)]
)
_LEFT_HALF = np.array([[comb(k, j) / 2**k for k in range(TERMS)] for j in range(TERMS)])
_RIGHT_HALF = _LEFT_HALF[::-1, ::-1].copy()


def bernstein(coefficients: Array) -> Array:
    """The Bernstein coefficients of each polynomial."""
    flat: Array = coefficients.reshape(-1, TERMS).dot(_TO_BERNSTEIN)
    return flat.reshape(coefficients.shape)


def lower_bound(coefficients: Array) -> Array:
    """The smallest Bernstein coefficient of each polynomial."""
    # NumPy reduces the first axis faster than the last.
    hulls = _TO_BERNSTEIN.T.dot(coefficients.reshape(-1, TERMS).T)
    bounds: Array = np.minimum.reduce(hulls).reshape(coefficients.shape[:-1])
    return bounds


def value_and_slope(coefficients: list[float], point: float) -> tuple[float, float]:
    """Horner's rule on Python floats, which beats NumPy for one point."""
    value = slope = 0.0
    for coefficient in reversed(coefficients):
        slope = slope * point + value
        value = value * point + coefficient
    return value, slope


def sign_changes(coefficients: Array) -> Iterator[float]:
    """The points where the polynomial turns negative or stops being so, from left to right."""
    pending = [(0.0, 1.0, coefficients.dot(_TO_BERNSTEIN))]
    while pending:
        low, high, hull = pending.pop()
        negative = hull < 0
        (flips,) = (negative[1:] != negative[:-1]).nonzero()
        if len(flips) == 1:
            k = int(flips[0])
            before, after = hull[k : k + 2].tolist()
            guess = low + (high - low) * (k + before / (before - after)) / (TERMS - 1)
            yield _root(coefficients.tolist(), low, high, guess, rising=before < 0)[0]
        elif len(flips) and high - low > EPS * max(high, EPS):
            middle = (low + high) / 2
            pending += [(middle, high, hull.dot(_RIGHT_HALF)), (low, middle, hull.dot(_LEFT_HALF))]
        elif len(flips) % 2:
            yield high


def first_negative(coefficients: list[float], hull: Array) -> tuple[float, float]:
    """Where the polynomial with this `hull` is first negative, or infinity; and its slope there."""
    negative = (hull < 0).tobytes()
    down = negative.find(1)
    if down <= 0:
        return (0.0, coefficients[1]) if down == 0 else (np.inf, 0.0)
    up = negative.find(0, down)
    # After a single dip, a negative value inside it brackets the first of two roots.
    high = 1.0 if up < 0 else (down + up - 1) / (2 * TERMS - 2)
    if up < 0 or (negative.find(1, up) < 0 and value_and_slope(coefficients, high)[0] < 0):
        before, after = hull.item(down - 1), hull.item(down)
        guess = (down - after / (after - before)) / (TERMS - 1)
        return _root(coefficients, 0.0, high, guess, rising=False)
    point = next(sign_changes(np.array(coefficients)), np.inf)
    return point, value_and_slope(coefficients, point)[1]


def turning_points(coefficients: Array) -> Iterator[float]:
    """The local extrema inside the interval."""
    return sign_changes(np.append(coefficients[1:] * POWERS[1:], 0.0))


def _root(
    coefficients: list[float], low: float, high: float, point: float, rising: bool
) -> tuple[float, float]:
    """Newton's method, kept inside a bracket that holds exactly one root; and the slope."""
    for _ in range(200):
        value, slope = value_and_slope(coefficients, point)
        if (value < 0) == rising:
            low = point
        else:
            high = point
        step = value / slope if slope else np.inf
        if low <= point - step <= high:
            point -= step
            # Convergence is quadratic, so the next step would be lost in rounding.
            if abs(step) <= 1e-10 * point:
                break
        else:
            point = (low + high) / 2
            if high - low <= EPS * high:
                break
    return point, slope
