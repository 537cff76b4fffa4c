"""The Taylor series of a matrix exponential: its step, its terms, and long powers of it."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from sce_control.arrays import Array
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS
from sce_control.hybrid.flows.squaring.powers import Powers

_PROBED_POWER = 24
# Squaring in floats loses as many units of rounding as there are steps.
_MOST_PLAIN_STEPS = 2**12
# Smaller matrices are squared faster than they are looked up. What is kept stays under 50 MB.
_KEPT_SIZES, _MOST_KEPT = range(16, 200), 40


def growth_rate(magnitudes: Any) -> float:
    """A rate ``r`` with ``|A|**k`` about ``r**k`` at most, for the powers that a series drops.

    Unlike a norm it hardly depends on the units of the states, and is zero for a short chain
    of integrators. `magnitudes` is ``abs(A)``, dense or sparse.
    """
    if not len(vector := np.ones(magnitudes.shape[0])):
        return 0.0
    logarithm = 0.0
    for _ in range(_PROBED_POWER):
        vector = magnitudes.dot(vector)
        size = vector.item(vector.argmax())
        if size == 0:
            return 0.0
        vector /= size
        logarithm += math.log(size)
    return math.exp(logarithm / _PROBED_POWER)


def taylor_terms(matrix: Any, start: Array) -> Array:
    """``matrix**k @ start / k!``, with ``k`` on a new first axis."""
    terms = [start]
    for _ in range(TERMS - 1):
        terms.append(matrix @ terms[-1])
    weighted: Array = np.array(terms) * INVERSE_FACTORIALS.reshape(-1, *[1] * start.ndim)
    return weighted


def exponential_times(matrix: Array, start: Array, times: Array, rate: float) -> Array:
    """As `plain_exponential_times` for a real matrix, but accurate however long the times."""
    longest = float(times.max(initial=0))
    if rate * longest > 2 * _MOST_PLAIN_STEPS:
        powers = Powers(matrix, rate, longest)
        if powers.reach > longest:
            columns = powers.within_step(powers.series(start), times)
            moved = powers.advance_roughly(columns, times.repeat(start.shape[1]))[0]
            return moved.reshape(len(matrix), len(times), -1).swapaxes(0, 1)
    return plain_exponential_times(matrix, start, times, rate)


def plain_exponential_times(matrix: Array, start: Array, times: Array, rate: float) -> Array:
    """``expm(matrix * t) @ start`` for all `times` at once, with time on a new first axis.

    `rate` is the matrix's growth rate. Each time is a part of a step, done by the series,
    plus whole steps, done by repeated squaring. `start` has columns.
    """
    longest = float(times.max(initial=0)) or 1.0
    step = min(longest, 2 / rate) if rate else longest
    whole, part = np.divmod(times / step, 1)
    stepped = matrix * step
    result = np.tensordot(part[:, None] ** POWERS, taylor_terms(stepped, start), axes=1)
    powers = _squares(stepped)
    while whole.any():
        whole, odd = np.divmod(whole, 2)
        result[odd == 1] = next(powers) @ result[odd == 1]
    return result


def _squares(matrix: Array) -> Iterator[Array]:
    """``expm(matrix * 2**k)`` for each ``k``. Every search along an arc asks for the same."""
    if len(matrix) in _KEPT_SIZES:
        content = matrix.tobytes()
        yield from (_kept_square(content, matrix.dtype, len(matrix), k) for k in count())
    power = _series(matrix)
    while True:
        yield power
        power = power @ power


@lru_cache(_MOST_KEPT)
def _kept_square(content: bytes, dtype: np.dtype[Any], size: int, level: int) -> Array:
    if not level:
        return _series(np.frombuffer(content, dtype).reshape(size, size))
    half = _kept_square(content, dtype, size, level - 1)
    square: Array = half @ half
    return square


def _series(matrix: Array) -> Array:
    total: Array = taylor_terms(matrix, np.eye(len(matrix)))[::-1].sum(axis=0)
    return total
