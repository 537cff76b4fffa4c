"""Split a polynomial by the sizes of its roots. Coefficients run from the highest power down."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from sce_control.arrays import EPS, Array

# A corner this sharp in the Newton polygon proves a gap between the roots' sizes (Pellet).
_GAP = 9
# What a coefficient may be off by, relative to the terms that it is summed from.
_ROUNDING = 8 * EPS
_MOST_ROUNDS = 100


def factors_by_scale(monic: Array) -> list[Array]:
    """Monic factors whose roots are of like size, the largest roots first.

    No root is computed, so repeated ones lose nothing.
    """
    last = int(np.flatnonzero(monic)[-1])
    if 0 < last < len(monic) - 1:
        return [*factors_by_scale(monic[: last + 1]), np.eye(1, len(monic) - last)[0]]
    for degree in _corners(monic):
        if (pair := _split(monic, degree)) is not None:
            return [factor for part in pair for factor in factors_by_scale(part)]
    return [monic]


def remainders(top: Array, factors: list[Array]) -> list[Array]:
    """``r`` with ``top / prod(f) = top[0] + r[0] / f[0] + r[1] / (f[0] f[1]) + ...``, rounded once.

    `top` is padded to the length of the product of the monic `factors`.
    """
    rest, found = [Fraction(each) for each in top], []
    for factor in reversed(factors):
        divisor = [Fraction(each) for each in factor]
        kept = len(rest) - len(divisor) + 1
        for i in range(kept):
            for j in range(1, len(divisor)):
                rest[i + j] -= rest[i] * divisor[j]
        found.append(np.array([float(each) for each in rest[kept:]]))
        rest = rest[:kept]
    return found[::-1]


def _corners(monic: Array) -> list[int]:
    """The numbers of large roots at the gaps, the widest gap first."""
    hull: list[tuple[int, float]] = []
    for index in np.flatnonzero(monic).tolist():
        point = (index, float(np.log(abs(monic[index]))))
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    turns = -np.diff([_slope(*edge) for edge in pairwise(hull)])
    return [hull[k + 1][0] for k in np.argsort(-turns) if turns[k] > np.log(_GAP)]


def _slope(start: tuple[int, float], end: tuple[int, float]) -> float:
    return (end[1] - start[1]) / (end[0] - start[0])


def _split(monic: Array, degree: int) -> tuple[Array, Array] | None:
    """The factor with the `degree` largest roots and the other; None unless their product is right.

    Each is divided out in turn, from the end at which that is stable.
    """
    slow = monic[degree:] / monic[degree]
    for _ in range(_MOST_ROUNDS):
        fast, before = _quotient(monic, slow), slow
        slow = _quotient(monic[::-1], fast[::-1])[::-1]
        slow = slow / slow[0]
        if np.array_equal(slow, before):
            break
    error = np.abs(np.convolve(fast, slow) - monic)
    is_right = (error <= 4 * _ROUNDING * np.convolve(np.abs(fast), np.abs(slow))).all()
    return (fast, slow) if is_right else None


def _quotient(dividend: Array, divisor: Array) -> Array:
    quotient = np.zeros(len(dividend) - len(divisor) + 1)
    for k in range(len(quotient)):
        count = min(k, len(divisor) - 1)
        terms = np.append(-divisor[1 : count + 1] * quotient[k - count : k][::-1], dividend[k])
        # What is left of a cancellation would pass for the damping of an undamped factor.
        if abs(terms.sum()) > _ROUNDING * np.abs(terms).sum():
            quotient[k] = terms.sum() / divisor[0]
    return quotient
