"""A matrix exponential at times that double, and from those at any time.

No basis is changed and no sum mixes the units of two states, so each entry is accurate at its
own size. Squaring doubles an error, which the extra bits of the products make up for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from sce_control.algebra.extended import Extended, Split
from sce_control.arrays import Array

# The series is summed to this degree, at a time so many halvings below the step.
_DEGREE = 11
_HALVINGS = 8
# Within a step, terms beyond this many after a state's first are below 2**26 / 26! < 1e-18.
_TERMS_AFTER_FIRST = 26
# Squaring stops when some mode has grown by this factor, so that zero times it stays zero.
_LARGEST_GROWTH = 1e8


class Powers:
    """``expm(matrix * step * 2**k)`` for k = 0, 1, ..., as far as `longest` needs.

    `rate` is the matrix's growth rate. The powers serve all times below `reach`. `errors` has,
    for each, what rounding errors of the true sizes and random signs have grown to.
    """

    def __init__(self, matrix: Array, rate: float, longest: float) -> None:
        # A power of two, so that a time is cut into steps without rounding.
        self.step = step = 2.0 ** math.floor(math.log2(2 / max(rate, 1 / longest)))
        self.stepped = matrix * step
        power, error = _series(self.stepped / 2**_HALVINGS).split(), np.zeros_like(matrix)
        random = np.random.default_rng(0)
        powers, errors = [], []
        self.reach = step / 2**_HALVINGS
        while True:
            powers.append(power)
            errors.append(error)
            self.reach *= 2
            tame = np.abs(power.whole.diagonal()).max(initial=0) < _LARGEST_GROWTH
            if self.reach > step and (self.reach > longest or not tame):
                break
            fresh = power.rounding(power) * random.uniform(-1, 1, matrix.shape)
            error = power.whole.dot(error) + error.dot(power.whole) + fresh
            power = power.times(power).split()
        self.powers: list[Split] = powers[_HALVINGS:]
        self.errors = np.array(errors[_HALVINGS:])

    def series(self, start: Array, transposed: bool = False) -> Array:
        """The Taylor coefficients of ``expm(matrix * step * t) @ start``, on a new first axis."""
        stepped, terms = self.stepped.T if transposed else self.stepped, [start]
        for k in range(1, len(stepped) + _TERMS_AFTER_FIRST):
            terms.append(stepped.dot(terms[-1]) / k)
        return np.array(terms)

    def within_step(self, series: Array, times: Array) -> Array:
        """`series` at what is left of `times` after whole steps, side by side in columns."""
        weights = np.vander(times / self.step % 1, len(series), increasing=True)
        values: Array = weights.dot(series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])
        return values.swapaxes(0, 1).reshape(series.shape[1], -1)

    def advance(self, columns: Extended, times: Array, transposed: bool = False) -> Extended:
        """Each of `columns` after the whole steps in its time."""
        high, low = result = Extended(columns.high.copy(), columns.low.copy())
        for power, chosen in self._factors(times):
            factor = power.transposed() if transposed else power
            high[:, chosen], low[:, chosen] = factor.times(result.columns(chosen).split())
        return result

    def advance_roughly(self, columns: Array, times: Array) -> tuple[Array, Array]:
        """As `advance`, in floats; with the sum of the sizes of the terms behind each entry."""
        both = np.array([columns.T, np.abs(columns.T)])
        for power, chosen in self._factors(times):
            both[:, chosen] = both[:, chosen] @ np.array([power.whole.T, np.abs(power.whole.T)])
        return both[0].T, both[1].T

    def _factors(self, times: Array) -> Iterator[tuple[Split, Array]]:
        """Each power, with the indices of the times that have it as a binary digit."""
        digits = np.floor(times / self.step / 2.0 ** np.arange(len(self.powers))[:, None]) % 2 == 1
        for k in digits.any(axis=1).nonzero()[0].tolist():
            yield self.powers[k], digits[k].nonzero()[0]


def _series(matrix: Array) -> Extended:
    """The exponential of a small matrix, by Horner's rule with whole coefficients."""
    identity, factor = np.eye(len(matrix)), Extended.of(matrix).split()
    total, coefficient = Extended.of(identity), 1
    for k in range(_DEGREE, 0, -1):
        coefficient *= k
        total = factor.times(total.split()).plus(coefficient * identity)
    high = 1 / coefficient
    low = float(Fraction(1, coefficient) - Fraction(high))
    # The identity is left out of the division, whose error would count as a rate.
    change = total.plus(-coefficient * identity).split()
    return Extended(high * identity, low * identity).split().times(change).plus(identity)
